#include "util/host/faults.h"

#include <signal.h>

static const int signals[] = {SIGSEGV, SIGBUS};

static struct {
    struct sigaction earlier[COUNT_OF(signals)];
    fault_resolver *resolve[FAULT_USERS];
    unsigned users;
} handlers;

static void pass_on(int signal, siginfo_t *info, void *context)
{
    const struct sigaction *earlier = &handlers.earlier[signal == signals[1]];
    if (earlier->sa_handler == SIG_DFL || earlier->sa_handler == SIG_IGN) {
        sigaction(signal, earlier, NULL);
        raise(signal);
    } else if (earlier->sa_flags & SA_SIGINFO) {
        earlier->sa_sigaction(signal, info, context);
    } else {
        earlier->sa_handler(signal);
    }
}

static void on_fault(int signal, siginfo_t *info, void *context)
{
    bool sent = info->si_code <= 0; /* by kill() or the like */
    for (size_t user = 0; user < FAULT_USERS && !sent; user++)
        if (handlers.resolve[user] && handlers.resolve[user]((uintptr_t)info->si_addr, context))
            return;
    pass_on(signal, info, context);
}

static bool installed(int signal)
{
    struct sigaction action;
    sigaction(signal, NULL, &action);
    return action.sa_sigaction == on_fault;
}

void faults_install(enum fault_user user, fault_resolver *resolve)
{
    struct sigaction action = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO | SA_ONSTACK};
    handlers.resolve[user] = resolve;
    handlers.users++;
    for (unsigned i = 0; i < COUNT_OF(signals); i++)
        if (!installed(signals[i]))
            sigaction(signals[i], &action, &handlers.earlier[i]);
}

void faults_remove(void)
{
    if (--handlers.users)
        return;
    for (unsigned i = 0; i < COUNT_OF(signals); i++)
        if (installed(signals[i]))
            sigaction(signals[i], &handlers.earlier[i], NULL);
}
