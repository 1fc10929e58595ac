/* Makes random calls on sockets, events and System V objects: wild-ipc SEED COUNT.
 *
 * Unlike those of wild.c, most arguments make sense, so that the calls get far. It prints how many
 * kinds of call have succeeded. Never run this on a real machine or under qemu. */
#include "check.h"

#include <fcntl.h>
#include <netinet/in.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/un.h>
#include <time.h>

#define PICK(...)                                                                                  \
    (((const long[]){__VA_ARGS__})[below(sizeof(const long[]){__VA_ARGS__} / sizeof(long))])
#define CALL(name, ...) make(SYS_##name, (long[6]){__VA_ARGS__})

static uint64_t state;
static long data[9000], room[9000];
static char succeeded[500];
static long newest_id;

static uint64_t below(uint64_t bound)
{
    state = state * 6364136223846793005 + 1442695040888963407;
    return (state >> 33) % bound;
}

static long fd(void)
{
    return 3 + below(10);
}

static long address(void)
{
    static const struct sockaddr_un names[] = {{AF_UNIX, "a"}, {AF_UNIX, "\0b"}, {AF_UNSPEC}};
    static struct sockaddr_storage ip[2];
    *(struct sockaddr_in *)ip =
        (struct sockaddr_in){AF_INET, PICK(0, 0x4040, 0x4040), {PICK(0, 0x100007f)}};
    *(struct sockaddr_in6 *)(ip + 1) = (struct sockaddr_in6){AF_INET6, 0x4040};
    return below(2) ? (long)&names[below(3)] : (long)&ip[below(2)];
}

static long size(void)
{
    return PICK(0, 1, 8, 128, 3000, 70000);
}

static long flags(void)
{
    return PICK(0, MSG_DONTWAIT) | PICK(0, 0, MSG_PEEK, MSG_WAITALL, MSG_TRUNC, MSG_WAITFORONE);
}

static long messages(long *buffer)
{
    static struct {
        struct cmsghdr header;
        int fd[4];
    } control;
    static struct iovec vector[2];
    static struct mmsghdr list[2];
    static char name[128];
    control = (__typeof__(control)){{CMSG_LEN(4 * below(3)), SOL_SOCKET, SCM_RIGHTS}, {fd(), fd()}};
    for (int i = 0; i < 2; i++) {
        vector[i] = (struct iovec){buffer, size()};
        list[i].msg_hdr = (struct msghdr){memcpy(name, (void *)address(), 28),
                                          PICK(0, 0, 28),
                                          vector,
                                          below(3),
                                          &control,
                                          PICK(0, 20, 24)};
    }
    return (long)list;
}

/* Now and then an argument is nonsense. Zero or a large number is never the guest's own memory. */
static long make(long number, long *arg)
{
    if (below(10) == 0)
        arg[below(6)] = PICK(0, -1, 1L << 31, 1L << 40, INT64_MIN, INT64_MAX);
    long result = syscall(number, arg[0], arg[1], arg[2], arg[3], arg[4], arg[5]);
    succeeded[number] |= result >= 0;
    return result;
}

static long call_on_sockets(void)
{
    long length = PICK(2, 28, 28, 28), in = (long)room, out = (long)data;
    data[0] = PICK(0, 1, 1, 5000), data[1] = PICK(0, 100);
    switch (below(19)) {
    case 0:
        return CALL(socket, PICK(AF_UNIX, AF_INET, AF_INET6, AF_NETLINK),
                    PICK(1, 1, 2, 5) | PICK(0, O_NONBLOCK));
    case 1:
        return CALL(socketpair, AF_UNIX, PICK(1, 2, 5), 0, in);
    case 2:
        return CALL(bind, fd(), address(), length);
    case 3:
        return CALL(listen, fd(), below(2));
    case 4:
        return CALL(accept4, fd(), in, (long)&length, 0);
    case 5:
        return CALL(shutdown, fd(), below(12));
    case 6:
        return CALL(sendto, fd(), out, size(), flags(), below(2) ? address() : 0, 28);
    case 7:
        return CALL(recvfrom, fd(), in, size(), flags(), in, (long)&length);
    case 8:
        return CALL(sendmsg, fd(), messages(data), flags());
    case 9:
        return CALL(recvmsg, fd(), messages(room), flags());
    case 10:
        return CALL(sendmmsg, fd(), messages(data), 2, flags());
    case 11:
        return CALL(recvmmsg, fd(), messages(room), 2, flags());
    case 12:
        return CALL(setsockopt, fd(), PICK(1, 1, 6, 41), below(27), out, 16);
    case 13:
        return CALL(getsockopt, fd(), PICK(1, 1, 6, 41), below(27), in, (long)&length);
    case 14:
        return CALL(getpeername, fd(), in, (long)&length);
    case 15:
        return CALL(unlinkat, AT_FDCWD, (long)"a");
    default:
        return CALL(connect, fd(), address(), length);
    }
}

static long call_on_others(void)
{
    static const long timer[] = {0, 1000, 0, 1000}, mask = 1 << (SIGPIPE - 1);
    const short operation[] = {below(3), below(3) - 1, PICK(0, 04000, 0x1000)};
    long id = newest_id - below(4), in = (long)room, out = (long)data, key = below(3);
    switch (below(22)) {
    case 0:
        return CALL(openat, AT_FDCWD, (long)"fifo", below(3) | PICK(0, O_NONBLOCK));
    case 1:
        return CALL(splice, fd(), 0, fd(), 0, size(), below(4));
    case 2:
        return CALL(timerfd_create, CLOCK_MONOTONIC);
    case 3:
        return CALL(timerfd_settime, fd(), below(2), (long)timer, in);
    case 4:
        return CALL(signalfd4, PICK(-1, fd()), (long)&mask, 8);
    case 5:
        return CALL(epoll_create1, 0);
    case 6:
        return CALL(epoll_ctl, fd(), PICK(1, 1, 2, 3), fd(), (long)&(struct epoll_event){5});
    case 7:
        return CALL(epoll_pwait, fd(), in, 4, 1);
    case 8:
        return CALL(read, fd(), in, size());
    case 9:
        return CALL(write, fd(), out, size());
    case 10:
        return newest_id = CALL(shmget, key, size(), 01600);
    case 11:
        return newest_id = CALL(semget, key, 2, 01600);
    case 12:
        return newest_id = CALL(msgget, key, 01600);
    case 13:
        return CALL(shmat, id, (1L << 33) + 4096 * below(3), PICK(0, 010000, 040000));
    case 14:
        return CALL(shmdt, (1L << 33) + 4096 * below(3));
    case 15:
        return CALL(shmctl, id, below(3), in);
    case 16:
        return CALL(semop, id, (long)operation, 1);
    case 17:
        return CALL(semctl, id, below(2), below(18), in);
    case 18:
        return CALL(msgsnd, id, out, size());
    case 19:
        return CALL(msgrcv, id, in, size(), below(3) - 1);
    case 20:
        return CALL(msgctl, id, below(3), in);
    default:
        return CALL(dup, fd());
    }
}

static void ignore(int number)
{
}

int main(int argc, char **argv)
{
    int output = dup2(1, 900), kinds = 0;
    state = strtoull(argv[1], NULL, 0);
    for (int i = 0; i < 3; i++)
        dup2(open("/dev/null", O_RDWR), i);
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = ignore}, NULL);
    signal(SIGPIPE, ignore);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 10000}, {0, 10000}}, NULL);
    mkfifo("fifo", 0600);
    for (long i = atol(argv[2]); i > 0; i--) {
        below(3) ? call_on_sockets() : call_on_others();
        close(below(20) ? 13 : fd());
        close(14);
    }
    for (size_t i = 0; i < sizeof succeeded; i++)
        kinds += succeeded[i];
    return dprintf(output, "%d\n", kinds) < 0;
}
