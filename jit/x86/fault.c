#include "jit/x86/fault.h"

#include <signal.h>

static const int signals[] = {SIGSEGV, SIGBUS};

/* Signal handlers belong to the whole process, so this cannot live in a jit. */
static struct {
    struct sigaction earlier[COUNT_OF(signals)];
    unsigned users;
} handlers;
static _Thread_local const struct code_cache *volatile watched;

static void pass_on(int signal, siginfo_t *info, void *user_context)
{
    const struct sigaction *earlier = &handlers.earlier[signal == signals[1]];
    if (earlier->sa_handler == SIG_DFL || earlier->sa_handler == SIG_IGN) {
        sigaction(signal, earlier, NULL);
        raise(signal);
    } else if (earlier->sa_flags & SA_SIGINFO) {
        earlier->sa_sigaction(signal, info, user_context);
    } else {
        earlier->sa_handler(signal);
    }
}

static void on_fault(int signal, siginfo_t *info, void *user_context)
{
    greg_t *host = ((ucontext_t *)user_context)->uc_mcontext.gregs;
    const uint8_t *address = (const uint8_t *)host[REG_RIP];
    const struct code_cache *cache = watched;
    bool sent = info->si_code <= 0; /* by kill() or the like */
    if (sent || !cache || address < cache->start || address >= cache->end) {
        pass_on(signal, info, user_context);
        return;
    }
    host[REG_RDX] = code_cache_exit_at(cache, address);
    host[REG_RIP] = (greg_t)cache->routines.leave;
}

static bool installed(int signal)
{
    struct sigaction action;
    sigaction(signal, NULL, &action);
    return action.sa_sigaction == on_fault;
}

void fault_install(void)
{
    struct sigaction action = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO | SA_ONSTACK};
    handlers.users++;
    for (unsigned i = 0; i < COUNT_OF(signals); i++)
        if (!installed(signals[i]))
            sigaction(signals[i], &action, &handlers.earlier[i]);
}

void fault_remove(void)
{
    if (--handlers.users)
        return;
    for (unsigned i = 0; i < COUNT_OF(signals); i++)
        if (installed(signals[i]))
            sigaction(signals[i], &handlers.earlier[i], NULL);
}

void fault_watch(const struct code_cache *cache)
{
    watched = cache;
}
