/* Calls that always fail, as a guest has no privilege. Those on sockets fail only in the replay of
 * a recording that is older than os/net/. */
#include "os/syscall/syscall.h"

enum {
    FAMILY_LOCAL = 1
};

HANDLER(no_network)
{
    /* The C library tries a local socket by itself, to look up users, and manages without. */
    if ((int)arg[0] != FAMILY_LOCAL)
        warn(process_warnings(process),
             "the program asked for a socket, and got EACCES; it has no network");
    return -EACCES;
}

HANDLER(no_socket)
{
    return -ENOTSOCK;
}

int64_t call_refuse_processes(struct process *process)
{
    warn(process_warnings(process),
         "the program tried to start another process (fork, exec or system), and got ENOSYS, "
         "as it did when it was recorded; record it again");
    return -ENOSYS;
}

HANDLER(no_privilege)
{
    return -EPERM;
}

syscall_table refused_calls = {
    [SYSCALL_socket] = no_network,
    [SYSCALL_socketpair] = no_network,

    [SYSCALL_accept] = no_socket,
    [SYSCALL_accept4] = no_socket,
    [SYSCALL_bind] = no_socket,
    [SYSCALL_connect] = no_socket,
    [SYSCALL_getpeername] = no_socket,
    [SYSCALL_getsockname] = no_socket,
    [SYSCALL_getsockopt] = no_socket,
    [SYSCALL_listen] = no_socket,
    [SYSCALL_recvfrom] = no_socket,
    [SYSCALL_recvmmsg] = no_socket,
    [SYSCALL_recvmsg] = no_socket,
    [SYSCALL_sendmmsg] = no_socket,
    [SYSCALL_sendmsg] = no_socket,
    [SYSCALL_sendto] = no_socket,
    [SYSCALL_setsockopt] = no_socket,
    [SYSCALL_shutdown] = no_socket,

    [SYSCALL_acct] = no_privilege,
    [SYSCALL_chroot] = no_privilege,
    [SYSCALL_clock_settime] = no_privilege,
    [SYSCALL_delete_module] = no_privilege,
    [SYSCALL_finit_module] = no_privilege,
    [SYSCALL_init_module] = no_privilege,
    [SYSCALL_mount] = no_privilege,
    [SYSCALL_pivot_root] = no_privilege,
    [SYSCALL_ptrace] = no_privilege,
    [SYSCALL_reboot] = no_privilege,
    [SYSCALL_setdomainname] = no_privilege,
    [SYSCALL_setgroups] = no_privilege,
    [SYSCALL_sethostname] = no_privilege,
    [SYSCALL_settimeofday] = no_privilege,
    [SYSCALL_swapoff] = no_privilege,
    [SYSCALL_swapon] = no_privilege,
    [SYSCALL_syslog] = no_privilege,
    [SYSCALL_umount2] = no_privilege,
};
