#include "jit/x86/fault.h"

#include <ucontext.h>

#include "util/host/faults.h"

/* Signal handlers belong to the whole process, so this cannot live in a jit. */
static _Thread_local const struct code_cache *volatile watched;

static bool leave_translated_code(uintptr_t accessed, void *context)
{
    (void)accessed;
    greg_t *host = ((ucontext_t *)context)->uc_mcontext.gregs;
    const uint8_t *address = (const uint8_t *)host[REG_RIP];
    const struct code_cache *cache = watched;
    if (!cache || address < cache->start || address >= cache->end)
        return false;
    host[REG_RDX] = code_cache_exit_at(cache, address);
    host[REG_RIP] = (greg_t)cache->routines.leave;
    return true;
}

void fault_install(void)
{
    faults_install(FAULTS_OF_TRANSLATED_CODE, leave_translated_code);
}

void fault_remove(void)
{
    faults_remove();
}

void fault_watch(const struct code_cache *cache)
{
    watched = cache;
}
