/* FIFOs, timerfd, signalfd and nested epoll sets. Every case also holds on real Linux. */
#include "check.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <sys/epoll.h>
#include <sys/signalfd.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <sys/timerfd.h>
#include <sys/wait.h>
#include <time.h>

#define MILLISECOND 1000000L

static char bytes[100];

static int events_of(int fd)
{
    struct pollfd item = {fd, POLLIN | POLLOUT};
    CHECK(poll(&item, 1, 0) >= 0);
    return item.revents;
}

static long now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000 * MILLISECOND + time.tv_nsec;
}

static void ignore(int number)
{
}

static void reap(pid_t child)
{
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
}

CASE(a_fifo_waits_for_its_other_end)
{
    struct stat named, opened;
    CHECK(mkfifo("fifo", 0600) == 0 && stat("fifo", &named) == 0 && S_ISFIFO(named.st_mode));
    for (int reader_is_first = 0; reader_is_first < 2; reader_is_first++) {
        pid_t child = fork();
        usleep((child == 0) == reader_is_first ? 20000 : 0);
        if (child == 0)
            _exit(write(open("fifo", O_WRONLY), "hello", 5) != 5);
        int fd = open("fifo", O_RDONLY);
        CHECK(fstat(fd, &opened) == 0 && opened.st_ino == named.st_ino);
        CHECK(read(fd, bytes, sizeof bytes) == 5 && read(fd, bytes, 1) == 0 && close(fd) == 0);
        reap(child);
    }
    CHECK(unlink("fifo") == 0);
}

CASE(a_fifo_without_blocking)
{
    CHECK(mkfifo("fifo", 0600) == 0);
    CHECK_FAILS(open("fifo", O_WRONLY | O_NONBLOCK), ENXIO);
    int reader = open("fifo", O_RDONLY | O_NONBLOCK);
    CHECK(read(reader, bytes, 1) == 0 && events_of(reader) == 0); /* no writer has left yet */
    int first = open("fifo", O_WRONLY), second = open("fifo", O_WRONLY);
    CHECK(write(first, "ab", 2) == 2 && close(first) == 0 && events_of(reader) == POLLIN);
    CHECK(close(second) == 0 && events_of(reader) == (POLLIN | POLLHUP) && close(reader) == 0);

    int both = open("fifo", O_RDWR); /* the data went with the last descriptor */
    CHECK(unlink("fifo") == 0 && events_of(both) == POLLOUT);
    CHECK(write(both, "c", 1) == 1 && read(both, bytes, 9) == 1 && *bytes == 'c');
}

CASE(a_signal_ends_the_opening_of_a_fifo)
{
    int unused = dup(0);
    CHECK(close(unused) == 0 && mkfifo("fifo", 0600) == 0);
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = ignore}, NULL);
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){{0, 5000}, {0, 5000}}, NULL) == 0);
    CHECK_FAILS(open("fifo", O_RDONLY), EINTR);
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){{0, 0}, {0, 0}}, NULL) == 0);
    CHECK_FAILS(open("fifo", O_WRONLY | O_NONBLOCK), ENXIO);
    CHECK(dup(0) == unused && unlink("fifo") == 0);
}

CASE(timers)
{
    struct itimerspec once = {{0, 0}, {0, 20 * MILLISECOND}}, left;
    uint64_t count;
    int fd = timerfd_create(CLOCK_MONOTONIC, 0);
    long start = now();
    CHECK(events_of(fd) == 0 && timerfd_settime(fd, 0, &once, NULL) == 0);
    CHECK(read(fd, &count, 8) == 8 && count == 1 && now() - start >= 20 * MILLISECOND);
    CHECK(timerfd_gettime(fd, &left) == 0 && left.it_value.tv_nsec == 0 && events_of(fd) == 0);
    CHECK_FAILS(read(fd, &count, 4), EINVAL);
    CHECK_FAILS(write(fd, &count, 8), EINVAL);

    /* Due 250, 150 and 50 seconds ago, and again in 50. */
    struct itimerspec past = {{100, 0}, {time(NULL) - 250, 0}};
    fd = timerfd_create(CLOCK_REALTIME, TFD_NONBLOCK);
    CHECK(timerfd_settime(fd, TFD_TIMER_ABSTIME, &past, NULL) == 0);
    CHECK(poll(&(struct pollfd){fd, POLLIN}, 1, -1) == 1);
    CHECK(read(fd, &count, 8) == 8 && count >= 1 && count <= 3);
    CHECK_FAILS(read(fd, &count, 8), EAGAIN);
}

CASE(a_periodic_timer_in_epoll)
{
    struct itimerspec often = {{0, 5 * MILLISECOND}, {0, 5 * MILLISECOND}}, old;
    struct epoll_event event = {EPOLLIN | EPOLLET};
    int fd = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK), set = epoll_create1(0);
    long start = now(), total = 0;
    CHECK(epoll_ctl(set, EPOLL_CTL_ADD, fd, &event) == 0 && !timerfd_settime(fd, 0, &often, NULL));
    for (uint64_t count; total < 4; total += count)
        CHECK(epoll_wait(set, &event, 1, -1) == 1 && read(fd, &count, 8) == 8);
    CHECK(now() - start >= total * 5 * MILLISECOND);
    CHECK(usleep(21000) == 0 && read(fd, &total, 8) == 8 && total >= 4);
    CHECK(timerfd_settime(fd, 0, &(struct itimerspec){{0, 0}, {0, 0}}, &old) == 0);
    CHECK(old.it_interval.tv_nsec == 5 * MILLISECOND && epoll_wait(set, &event, 1, 10) == 0);
}

CASE(signals_as_data)
{
    struct signalfd_siginfo info[3];
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGUSR1);
    sigaddset(&set, SIGUSR2);
    CHECK(sigprocmask(SIG_BLOCK, &set, NULL) == 0);
    int fd = signalfd(-1, &set, 0);
    CHECK(events_of(fd) == 0 && sigqueue(getpid(), SIGUSR2, (union sigval){42}) == 0);
    CHECK(kill(getpid(), SIGUSR1) == 0 && events_of(fd) == POLLIN);
    CHECK_FAILS(read(fd, info, 8), EINVAL);
    CHECK(read(fd, info, sizeof info) == 2 * sizeof *info && events_of(fd) == 0);
    CHECK(info[0].ssi_signo == SIGUSR1 && info[0].ssi_code == SI_USER);
    CHECK(info[0].ssi_pid == (unsigned)getpid() && info[0].ssi_uid == getuid());
    CHECK(info[1].ssi_signo == SIGUSR2 && info[1].ssi_code == SI_QUEUE && info[1].ssi_int == 42);

    sigaddset(&set, SIGALRM);
    sigaddset(&set, SIGCHLD);
    CHECK(sigprocmask(SIG_BLOCK, &set, NULL) == 0 && signalfd(fd, &set, 0) == fd);
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){{0, 0}, {0, 5000}}, NULL) == 0);
    CHECK(read(fd, info, sizeof info) == sizeof *info && info[0].ssi_signo == SIGALRM);
    pid_t child = fork();
    if (child == 0)
        _exit(usleep(5000) + 7);
    CHECK(poll(&(struct pollfd){fd, POLLIN}, 1, -1) == 1 && read(fd, info, sizeof info) > 0);
    CHECK(info[0].ssi_code == CLD_EXITED && info[0].ssi_pid == (unsigned)child);
    CHECK(info[0].ssi_status == 7 && wait(NULL) == child);
}

CASE(a_set_within_a_set)
{
    int outer = epoll_create1(0), inner = epoll_create1(0);
    int fd = timerfd_create(CLOCK_MONOTONIC, 0);
    struct epoll_event event = {EPOLLIN, {.u32 = 1}};
    CHECK(epoll_ctl(outer, EPOLL_CTL_ADD, inner, &event) == 0);
    CHECK_FAILS(epoll_ctl(inner, EPOLL_CTL_ADD, outer, &event), ELOOP);
    event.data.u32 = 2;
    CHECK(epoll_ctl(inner, EPOLL_CTL_ADD, fd, &event) == 0 && epoll_wait(outer, &event, 1, 0) == 0);
    CHECK(timerfd_settime(fd, 0, &(struct itimerspec){{0, 0}, {0, MILLISECOND}}, NULL) == 0);
    CHECK(epoll_wait(outer, &event, 1, -1) == 1 && event.data.u32 == 1);
    CHECK(close(fd) == 0 && epoll_wait(outer, &event, 1, 0) == 0);
}

RUN_CASES
