/* Knows the synchronisation libraries by their symbols. */
#include <fnmatch.h>

#include "isa/opcode.h"
#include "os/symbols.h"
#include "os/trap.h"
#include "sim/smp/spin/spin.h"

enum {
    STUB_JUMP = 8 /* a stub of the procedure linkage table is auipc, ld and then jalr */
};

static const char *const POLLERS[] = {
    "sched_yield",
    "thrd_yield",
    "pthread_mutex_trylock",
    "pthread_spin_trylock",
    "pthread_rwlock_try*",
    "sem_trywait",
    "omp_test_lock",
    "omp_test_nest_lock",
    /* Unoptimised C++ calls these to read a std::atomic, and to yield. */
    "ZNKSt6atomicI*",
    "ZNKSt13__atomic_baseI*",
    "ZStanSt12memory_order*",
    "ZSt23__is_constant_evaluatedv",
    "ZNSt11this_thread5yieldEv",
    "ZL15__gthread_yieldv",
    NULL,
};

static const char *const OTHERS[] = {
    "pthread_mutex_*",
    "pthread_cond_*",
    "pthread_barrier_*",
    "pthread_rwlock_*",
    "pthread_spin_*",
    "pthread_cleanup_*",
    "pthread_enable_async*",
    "pthread_disable_async*",
    "condvar_*",
    "lll_*",
    "futex_abstimed_*",
    "do_futex_wait*",
    "new_sem_*",
    "sem_wait",
    "sem_timedwait",
    "sem_post",
    "syscall",
    "syscall_cancel*",
    "internal_syscall_cancel*",
    NULL,
};

static const char *const OPENMP[] = {"gomp_*", "GOMP_*", "kmp_*", "kmpc_*", NULL};

bool function_matches(const char *function, const char *const *pattern)
{
    for (; function && *pattern; pattern++)
        if (fnmatch(*pattern, function + strspn(function, "_"), 0) == 0)
            return true;
    return false;
}

/* Null unless a stub starts there. */
static const char *stub_target(const struct address_space *space, addr_t pc)
{
    struct insn upper = trap_insn(space->memory, pc);
    struct insn load = trap_insn(space->memory, pc + upper.length);
    if (upper.op != OP_AUIPC || load.op != OP_LD || load.rs1 != upper.rd)
        return NULL;
    return symbols_import(space->process->symbols,
                          space->memory->code_base + pc + (addr_t)((int64_t)upper.imm + load.imm));
}

static const char *name_at(const struct address_space *space, addr_t pc, addr_t stub)
{
    const char *target = stub_target(space, stub);
    return target ? target : space_function(space, pc);
}

/* A shared library is usually stripped of all but its public names. */
static bool in_openmp(const struct address_space *space, addr_t pc, const char *function)
{
    const struct loaded_file *file =
        symbols_file(space->process->symbols, space->memory->code_base + pc);
    return function_matches(function, OPENMP) ||
           (file && (strstr(file->path, "/libgomp.so") || strstr(file->path, "/libomp.so")));
}

bool is_in_sync_library(const struct address_space *space, addr_t last_pc)
{
    const char *function = name_at(space, last_pc, last_pc - STUB_JUMP);
    return function_matches(function, POLLERS) || function_matches(function, OTHERS) ||
           in_openmp(space, last_pc, function);
}

bool is_in_openmp(const struct address_space *space, addr_t pc)
{
    return in_openmp(space, pc, space_function(space, pc));
}

bool is_polling_function(const struct address_space *space, addr_t entry)
{
    return function_matches(name_at(space, entry, entry), POLLERS);
}
