/* Unix sockets, TCP and UDP. Every case also holds on real Linux, and uses only socket pairs, names
 * in the working folder or with its own process id, and loopback ports that it has bound. */
#include "check.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <signal.h>
#include <stddef.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <time.h>

#define ANY_EVENT (POLLIN | POLLOUT | POLLRDHUP)

struct address {
    union {
        struct sockaddr any;
        struct sockaddr_in ipv4;
        struct sockaddr_in6 ipv6;
        struct sockaddr_un local;
    };
    socklen_t size;
};

static int ends[2];
static char bytes[1 << 18];
static volatile int caught;

static void count_signal(int number)
{
    caught++;
}

/* Waits for the first of them, as Linux's loopback may take a moment. */
static int events_after(int fd, int awaited)
{
    struct pollfd first = {fd, awaited}, all = {fd, ANY_EVENT};
    CHECK(poll(&first, 1, awaited ? 10000 : 0) >= 0 && poll(&all, 1, 0) >= 0);
    return all.revents;
}

static int get(int fd, int level, int name)
{
    int value = -1;
    CHECK(getsockopt(fd, level, name, &value, &(socklen_t){sizeof value}) == 0);
    return value;
}

static void set(int fd, int level, int name, int value)
{
    CHECK(setsockopt(fd, level, name, &value, sizeof value) == 0);
}

static void put(int fd, const char *text)
{
    CHECK(write(fd, text, strlen(text)) == (ssize_t)strlen(text));
}

static int gives(int fd, const char *text)
{
    return read(fd, bytes, 100) == (ssize_t)strlen(text) && memcmp(bytes, text, strlen(text)) == 0;
}

static struct address name_of(int fd, int (*ask)(int, __SOCKADDR_ARG, socklen_t *))
{
    struct address address = {.size = sizeof address.local};
    CHECK(ask(fd, &address.any, &address.size) == 0);
    return address;
}

static int same(struct address a, struct address b)
{
    return a.size == b.size && memcmp(&a.any, &b.any, a.size) == 0;
}

static struct address ip(const char *text, in_port_t port)
{
    struct address address = {.ipv6 = {AF_INET6, port}, .size = sizeof address.ipv6};
    if (inet_pton(AF_INET6, text, &address.ipv6.sin6_addr) == 1)
        return address;
    return (struct address){.ipv4 = {AF_INET, port, {inet_addr(text)}},
                            .size = sizeof address.ipv4};
}

static struct address path(const char *name)
{
    struct address address = {.local = {AF_UNIX}};
    strcpy(address.local.sun_path, name);
    address.size = offsetof(struct sockaddr_un, sun_path) + strlen(name) + 1;
    return address;
}

static struct address abstract(const char *name)
{
    char text[50];
    sprintf(text, "@sim-sample-test-%d-%s", getpid(), name);
    struct address address = path(text);
    address.local.sun_path[0] = '\0';
    address.size--;
    return address;
}

static int bound(int type, struct address address)
{
    int fd = socket(address.any.sa_family, type, 0);
    CHECK(fd >= 0 && bind(fd, &address.any, address.size) == 0);
    return fd;
}

static int listening(int type, struct address address)
{
    int fd = bound(type, address);
    CHECK(listen(fd, 5) == 0);
    return fd;
}

static int connect_to(int fd, struct address address)
{
    return connect(fd, &address.any, address.size);
}

/* Fills `ends` with a client and its server. */
static void connect_over(struct address address)
{
    int listener = listening(SOCK_STREAM, address);
    ends[0] = socket(address.any.sa_family, SOCK_STREAM, 0);
    CHECK(connect_to(ends[0], name_of(listener, getsockname)) == 0);
    CHECK((ends[1] = accept(listener, NULL, NULL)) >= 0 && close(listener) == 0);
}

static void pair(int type)
{
    CHECK(socketpair(AF_UNIX, type, 0, ends) == 0);
}

static void reap(pid_t child)
{
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
}

/* Kinds of socket */

CASE(kinds_and_mistakes)
{
    struct stat status;
    int fd = socket(AF_INET6, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    CHECK(fcntl(fd, F_GETFD) == FD_CLOEXEC && fcntl(fd, F_GETFL) & O_NONBLOCK);
    CHECK(fstat(fd, &status) == 0 && S_ISSOCK(status.st_mode));
    CHECK(get(fd, SOL_SOCKET, SO_TYPE) == SOCK_DGRAM && get(fd, SOL_SOCKET, SO_DOMAIN) == AF_INET6);
    CHECK(get(fd, SOL_SOCKET, SO_PROTOCOL) == IPPROTO_UDP);
    CHECK_FAILS(listen(fd, 1), EOPNOTSUPP);
    CHECK_FAILS(write(fd, "x", 1), EDESTADDRREQ);
    CHECK_FAILS(lseek(fd, 0, SEEK_SET), ESPIPE);
    CHECK_FAILS(socket(AF_INET, SOCK_STREAM, IPPROTO_UDP), EPROTONOSUPPORT);
    CHECK_FAILS(socketpair(AF_INET, SOCK_STREAM, 0, ends), EOPNOTSUPP);
    CHECK_FAILS(listen(open(".", O_RDONLY), 1), ENOTSOCK);
    CHECK_FAILS(listen(999, 1), EBADF);

    fd = socket(AF_INET, SOCK_STREAM, 0);
    CHECK(events_after(fd, 0) == (POLLOUT | POLLHUP));
    CHECK_FAILS(read(fd, bytes, 1), ENOTCONN);
    CHECK_FAILS(send(fd, "x", 1, MSG_NOSIGNAL), EPIPE);
    CHECK_FAILS(accept(fd, NULL, NULL), EINVAL);
    CHECK_FAILS(getpeername(fd, (struct sockaddr *)bytes, &(socklen_t){100}), ENOTCONN);
    fd = socket(AF_UNIX, SOCK_STREAM, 0);
    CHECK_FAILS(read(fd, bytes, 1), EINVAL);
    CHECK_FAILS(write(fd, "x", 1), ENOTCONN);
    CHECK_FAILS(listen(fd, 1), EINVAL);
}

CASE(options)
{
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    CHECK(!get(fd, IPPROTO_TCP, TCP_NODELAY) && !get(fd, SOL_SOCKET, SO_ACCEPTCONN));
    set(fd, IPPROTO_TCP, TCP_NODELAY, 7);
    set(fd, IPPROTO_TCP, TCP_KEEPIDLE, 30);
    set(fd, SOL_SOCKET, SO_RCVBUF, 10000);
    CHECK(get(fd, IPPROTO_TCP, TCP_NODELAY) == 1 && get(fd, IPPROTO_TCP, TCP_KEEPIDLE) == 30);
    CHECK(get(fd, SOL_SOCKET, SO_RCVBUF) == 20000); /* socket(7): the kernel doubles it */
    CHECK_FAILS(setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, "x", 1), EINVAL);
    CHECK_FAILS(setsockopt(fd, SOL_SOCKET, 9999, bytes, 4), ENOPROTOOPT);
    CHECK_FAILS(setsockopt(socket(AF_UNIX, SOCK_STREAM, 0), IPPROTO_TCP, TCP_NODELAY, bytes, 4),
                EOPNOTSUPP);
}

/* Streams */

static void use_stream(void)
{
    int unread;
    put(ends[0], "one");
    put(ends[0], "two");
    CHECK(recv(ends[1], bytes, 6, MSG_PEEK | MSG_WAITALL) == 6);
    CHECK(ioctl(ends[1], FIONREAD, &unread) == 0 && unread == 6);
    CHECK(read(ends[1], bytes, 2) == 2 && gives(ends[1], "etwo"));
    CHECK_FAILS(recv(ends[1], bytes, 1, MSG_DONTWAIT), EAGAIN);
    CHECK(events_after(ends[1], 0) == POLLOUT && shutdown(ends[0], SHUT_WR) == 0);
    CHECK(events_after(ends[1], POLLIN) == ANY_EVENT && gives(ends[1], ""));
    put(ends[1], "back");
    CHECK(gives(ends[0], "back"));
    caught = 0;
    signal(SIGPIPE, count_signal);
    CHECK_FAILS(send(ends[0], "x", 1, MSG_NOSIGNAL), EPIPE);
    CHECK_FAILS(write(ends[0], "x", 1), EPIPE);
    CHECK(caught == 1 && close(ends[1]) == 0);
    CHECK(events_after(ends[0], POLLIN) == (ANY_EVENT | POLLHUP) && gives(ends[0], ""));
}

CASE(streams_and_half_closing)
{
    pair(SOCK_STREAM);
    use_stream();
    connect_over(ip("127.0.0.1", 0));
    use_stream();
    connect_over(ip("::1", 0));
    use_stream();
}

static void close_with_unread_data(void)
{
    put(ends[0], "never read");
    CHECK(events_after(ends[1], POLLIN) & POLLIN && close(ends[1]) == 0);
    CHECK(events_after(ends[0], POLLIN) == (ANY_EVENT | POLLHUP | POLLERR));
    CHECK_FAILS(read(ends[0], bytes, 1), ECONNRESET);
    CHECK(gives(ends[0], ""));
    CHECK_FAILS(send(ends[0], "x", 1, MSG_NOSIGNAL), EPIPE);
}

CASE(resets)
{
    pair(SOCK_STREAM);
    close_with_unread_data();
    connect_over(ip("127.0.0.1", 0));
    close_with_unread_data();

    connect_over(ip("127.0.0.1", 0));
    CHECK(setsockopt(ends[1], SOL_SOCKET, SO_LINGER, &(struct linger){1, 0}, 8) == 0);
    CHECK(close(ends[1]) == 0);
    CHECK_FAILS(read(ends[0], bytes, 1), ECONNRESET);

    connect_over(ip("127.0.0.1", 0));
    CHECK(close(ends[1]) == 0 && gives(ends[0], ""));
    put(ends[0], "the first write to a closed peer succeeds");
    CHECK(events_after(ends[0], POLLHUP) & POLLERR);
    CHECK_FAILS(send(ends[0], "x", 1, MSG_NOSIGNAL), EPIPE);
}

/* More than any buffer holds, so that both sides must block. */
static void move_much(void)
{
    const int rounds = 16;
    for (size_t i = 0; i < sizeof bytes; i += 997)
        bytes[i] = (char)i;
    pid_t child = fork();
    for (int i = 0; child == 0 && i < rounds; i++)
        CHECK(write(ends[0], bytes, sizeof bytes) == sizeof bytes);
    if (child == 0)
        _exit(0);
    CHECK(close(ends[0]) == 0 && usleep(1000) == 0);
    for (int round = 0; round < rounds; round++) {
        bytes[997] = 0;
        CHECK(recv(ends[1], bytes, sizeof bytes, MSG_WAITALL) == sizeof bytes);
        for (size_t i = 0; i < sizeof bytes; i += 997)
            CHECK(bytes[i] == (char)i);
    }
    CHECK(gives(ends[1], ""));
    reap(child);
}

CASE(between_processes)
{
    pair(SOCK_STREAM);
    move_much();
    connect_over(ip("127.0.0.1", 0));
    move_much();
}

static void fill_and_drain(void)
{
    int set = epoll_create1(0);
    struct epoll_event event = {EPOLLOUT | EPOLLET};
    CHECK(fcntl(ends[0], F_SETFL, O_NONBLOCK) == 0);
    CHECK(epoll_ctl(set, EPOLL_CTL_ADD, ends[0], &event) == 0 &&
          epoll_wait(set, &event, 1, 0) == 1);
    CHECK(epoll_wait(set, &event, 1, 0) == 0);
    long total = 0;
    for (ssize_t count; (count = write(ends[0], bytes, sizeof bytes)) > 0; total += count)
        CHECK(total < 1 << 26);
    CHECK(errno == EAGAIN && total > 0);
    for (ssize_t count; total > 0; total -= count)
        CHECK((count = read(ends[1], bytes, sizeof bytes)) > 0);
    CHECK(total == 0 && epoll_wait(set, &event, 1, 10000) == 1 && event.events == EPOLLOUT);
}

CASE(buffers_are_bounded)
{
    pair(SOCK_STREAM);
    fill_and_drain();
    connect_over(ip("::1", 0));
    fill_and_drain();
}

CASE(time_outs_and_signals)
{
    struct timespec before, after;
    pair(SOCK_STREAM);
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = count_signal}, NULL);
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){{0, 5000}, {0, 5000}}, NULL) == 0);
    CHECK_FAILS(read(ends[0], bytes, 1), EINTR);
    put(ends[1], "part");
    CHECK(recv(ends[0], bytes, 10, MSG_WAITALL) == 4);
    CHECK(setitimer(ITIMER_REAL, &(struct itimerval){{0, 0}, {0, 0}}, NULL) == 0);

    CHECK(setsockopt(ends[0], SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){0, 30000}, 16) == 0);
    clock_gettime(CLOCK_MONOTONIC, &before);
    CHECK_FAILS(read(ends[0], bytes, 1), EAGAIN);
    clock_gettime(CLOCK_MONOTONIC, &after);
    CHECK((after.tv_sec - before.tv_sec) * 1000000000 + after.tv_nsec - before.tv_nsec >= 20000000);
}

CASE(sendfile_and_splice)
{
    int file = open("sent", O_RDWR | O_CREAT | O_TRUNC, 0600), tube[2];
    const off_t size = 3 * sizeof bytes;
    off_t offset = 3;
    CHECK(ftruncate(file, size) == 0 && pwrite(file, "end", 3, size - 3) == 3);
    pair(SOCK_STREAM);
    pid_t child = fork();
    if (child == 0)
        _exit(sendfile(ends[0], file, &offset, size) != size - 3 || offset != size);
    for (int i = 0; i < 3; i++)
        CHECK(recv(ends[1], bytes, sizeof bytes - 1, MSG_WAITALL) == sizeof bytes - 1);
    CHECK(memcmp(bytes + sizeof bytes - 4, "end", 3) == 0);
    reap(child);

    connect_over(ip("127.0.0.1", 0));
    put(ends[0], "echo");
    CHECK(pipe(tube) == 0 && splice(ends[1], NULL, tube[1], NULL, 100, 0) == 4);
    CHECK(splice(tube[0], NULL, ends[1], NULL, 100, 0) == 4 && gives(ends[0], "echo"));
    CHECK_FAILS(splice(tube[0], NULL, ends[1], NULL, 100, SPLICE_F_NONBLOCK), EAGAIN);
    CHECK_FAILS(splice(ends[0], NULL, ends[1], NULL, 100, 0), EINVAL);
}

/* Messages */

static void use_messages(void)
{
    struct iovec pieces[] = {{"ab", 2}, {"cde", 3}}, room = {bytes, 4};
    struct msghdr header = {.msg_iov = &room, .msg_iovlen = 1};
    int unread;
    CHECK(writev(ends[0], pieces, 2) == 5 && write(ends[0], "", 0) == 0);
    CHECK(send(ends[0], bytes, 60000, 0) == 60000);
    CHECK(recv(ends[1], bytes, 1, MSG_PEEK | MSG_TRUNC) == 5);
    CHECK(recvmsg(ends[1], &header, 0) == 4 && header.msg_flags == MSG_TRUNC);
    CHECK(memcmp(bytes, "abcd", 4) == 0 && gives(ends[1], ""));
    CHECK(events_after(ends[1], POLLIN) == (POLLIN | POLLOUT));
    CHECK(ioctl(ends[1], FIONREAD, &unread) == 0 && unread == 60000);
    CHECK(read(ends[1], bytes, sizeof bytes) == 60000);
    set(ends[0], SOL_SOCKET, SO_SNDBUF, 10000);
    CHECK_FAILS(send(ends[0], bytes, 70000, 0), EMSGSIZE);

    struct mmsghdr list[3] = {{{.msg_iov = pieces, .msg_iovlen = 1}},
                              {{.msg_iov = pieces, .msg_iovlen = 2}}};
    CHECK(sendmmsg(ends[0], list, 2, 0) == 2 && list[0].msg_len == 2 && list[1].msg_len == 5);
    for (int i = 0; i < 3; i++)
        list[i] = (struct mmsghdr){header};
    CHECK(recvmmsg(ends[1], list, 3, MSG_WAITFORONE, NULL) == 2);
    CHECK(list[0].msg_len == 2 && list[1].msg_len == 4);
}

CASE(messages_keep_their_bounds)
{
    pair(SOCK_DGRAM);
    use_messages();
    CHECK(close(ends[1]) == 0);
    CHECK_FAILS(write(ends[0], "x", 1), ECONNREFUSED);
    CHECK_FAILS(write(ends[0], "x", 1), ENOTCONN);

    pair(SOCK_SEQPACKET);
    use_messages();
    CHECK(close(ends[1]) == 0 && gives(ends[0], ""));
    CHECK_FAILS(send(ends[0], "x", 1, MSG_NOSIGNAL), EPIPE);

    ends[0] = bound(SOCK_DGRAM, ip("127.0.0.1", 0));
    ends[1] = bound(SOCK_DGRAM, ip("127.0.0.1", 0));
    CHECK(connect_to(ends[0], name_of(ends[1], getsockname)) == 0);
    use_messages();
}

CASE(a_full_queue_blocks_unix_and_drops_udp)
{
    int sent = 0, received = 0;
    pair(SOCK_DGRAM | SOCK_NONBLOCK);
    while (write(ends[0], bytes, 10000) == 10000)
        CHECK(++sent < 10000);
    CHECK(errno == EAGAIN && events_after(ends[0], 0) == 0);
    while (read(ends[1], bytes, 1) == 1)
        received++;
    CHECK(received == sent && events_after(ends[0], 0) == POLLOUT);

    int to = bound(SOCK_DGRAM, ip("::1", 0)), from = socket(AF_INET6, SOCK_DGRAM, 0);
    set(to, SOL_SOCKET, SO_RCVBUF, 20000);
    CHECK(connect_to(from, name_of(to, getsockname)) == 0);
    for (int i = 0; i < 20; i++)
        CHECK(write(from, bytes, 10000) == 10000);
    for (received = 0; recv(to, bytes, 1, MSG_DONTWAIT) == 1;)
        received++;
    CHECK(received >= 1 && received <= 5);
}

/* Names of Unix sockets */

static void serve_at(int type, struct address address)
{
    int listener = listening(type, address), client = socket(AF_UNIX, type, 0);
    struct address peer = {.size = sizeof peer.local};
    CHECK(same(name_of(listener, getsockname), address) && events_after(listener, 0) == 0);
    CHECK_FAILS(bind(socket(AF_UNIX, type, 0), &address.any, address.size), EADDRINUSE);
    CHECK(connect_to(client, address) == 0 && events_after(listener, 0) == POLLIN);
    CHECK_FAILS(connect_to(client, address), EISCONN);
    put(client, "early");
    int server = accept4(listener, &peer.any, &peer.size, SOCK_NONBLOCK);
    CHECK(peer.size == sizeof(sa_family_t) && gives(server, "early"));
    CHECK_FAILS(read(server, bytes, 1), EAGAIN);
    CHECK(same(name_of(client, getpeername), address) &&
          same(name_of(server, getsockname), address));

    client = socket(AF_UNIX, type, 0);
    CHECK(connect_to(client, address) == 0 && close(listener) == 0);
    CHECK_FAILS(read(client, bytes, 1), ECONNRESET);
    CHECK_FAILS(connect_to(socket(AF_UNIX, type, 0), address), ECONNREFUSED);
}

CASE(paths_and_abstract_names)
{
    struct stat status;
    serve_at(SOCK_STREAM, path("stream"));
    serve_at(SOCK_SEQPACKET, path("packets"));
    serve_at(SOCK_STREAM, abstract("a"));
    CHECK(close(bound(SOCK_STREAM, abstract("a"))) == 0);
    CHECK(stat("stream", &status) == 0 && S_ISSOCK(status.st_mode));
    CHECK_FAILS(open("stream", O_RDWR), ENXIO);
    CHECK(unlink("stream") == 0 && unlink("packets") == 0);
    CHECK_FAILS(connect_to(socket(AF_UNIX, SOCK_STREAM, 0), path("stream")), ENOENT);

    listening(SOCK_STREAM, path("stream"));
    CHECK(rename("stream", "moved") == 0);
    CHECK_FAILS(connect_to(socket(AF_UNIX, SOCK_DGRAM, 0), path("moved")), EPROTOTYPE);
    CHECK(connect_to(socket(AF_UNIX, SOCK_STREAM, 0), path("./moved")) == 0 && !unlink("moved"));
}

CASE(datagrams_by_name)
{
    struct address server = path("server"), sender = {.size = sizeof sender.local};
    struct address automatic = {.local = {AF_UNIX}, .size = sizeof(sa_family_t)};
    int receiver = bound(SOCK_DGRAM, server), fd = bound(SOCK_DGRAM, automatic);
    CHECK(sendto(fd, "ask", 3, 0, &server.any, server.size) == 3);
    CHECK(recvfrom(receiver, bytes, 9, 0, &sender.any, &sender.size) == 3);
    CHECK(sender.size == sizeof(sa_family_t) + 6 && same(sender, name_of(fd, getsockname)));
    CHECK(sendto(receiver, "answer", 6, 0, &sender.any, sender.size) == 6 && gives(fd, "answer"));
    CHECK(connect_to(receiver, sender) == 0);
    CHECK_FAILS(sendto(socket(AF_UNIX, SOCK_DGRAM, 0), "x", 1, 0, &server.any, server.size), EPERM);
    CHECK(unlink("server") == 0);
}

/* Descriptors and credentials */

static union {
    struct cmsghdr header;
    char bytes[100];
} control;

static void send_files(int fd, const char *text, const int *files, int count)
{
    struct iovec data = {(void *)text, strlen(text)};
    control.header = (struct cmsghdr){CMSG_LEN(count * sizeof(int)), SOL_SOCKET, SCM_RIGHTS};
    memcpy(CMSG_DATA(&control.header), files, count * sizeof(int));
    struct msghdr header = {NULL, 0, &data, 1, &control, CMSG_SPACE(count * sizeof(int))};
    CHECK(sendmsg(fd, &header, 0) == (ssize_t)data.iov_len);
}

static struct msghdr receive(int fd, const char *text, size_t room, int flags)
{
    struct iovec data = {bytes, 100};
    struct msghdr header = {NULL, 0, &data, 1, memset(&control, 0, sizeof control), room};
    CHECK(recvmsg(fd, &header, flags) == (ssize_t)strlen(text) &&
          !memcmp(bytes, text, strlen(text)));
    return header;
}

CASE(passing_descriptors)
{
    int tube[2], *got = (int *)CMSG_DATA(&control.header);
    pair(SOCK_STREAM);
    CHECK(pipe(tube) == 0);
    pid_t child = fork();
    if (child == 0) {
        int fresh[2];
        CHECK(pipe(fresh) == 0);
        put(fresh[1], "from the child");
        send_files(ends[0], "a", (int[]){fresh[0], tube[1]}, 2);
        put(ends[0], "b");
        _exit(0);
    }
    reap(child);
    CHECK(close(tube[1]) == 0 && events_after(tube[0], 0) == 0); /* the message holds it open */
    CHECK(!(receive(ends[1], "a", sizeof control, MSG_CMSG_CLOEXEC).msg_flags & MSG_CTRUNC));
    CHECK(control.header.cmsg_type == SCM_RIGHTS && control.header.cmsg_len == CMSG_LEN(8));
    CHECK(fcntl(got[0], F_GETFD) == FD_CLOEXEC && gives(got[0], "from the child"));
    tube[1] = got[1];
    CHECK(receive(ends[1], "b", sizeof control, 0).msg_controllen == 0);

    send_files(ends[0], "c", &tube[1], 1);
    CHECK(close(tube[1]) == 0 && receive(ends[1], "c", 0, 0).msg_flags == MSG_CTRUNC);
    CHECK(gives(tube[0], ""));
}

CASE(sockets_that_hold_each_other_are_collected)
{
    int tube[2];
    pair(SOCK_DGRAM);
    CHECK(pipe(tube) == 0);
    send_files(ends[0], "x", (int[]){ends[0], ends[1], tube[1]}, 3);
    CHECK(close(tube[1]) == 0 && close(ends[0]) == 0 && events_after(tube[0], 0) == 0);
    /* Linux collects them when it next frees a socket. */
    CHECK(close(ends[1]) == 0 && close(socket(AF_UNIX, SOCK_DGRAM, 0)) == 0);
    CHECK(events_after(tube[0], POLLIN) == POLLHUP);
}

CASE(credentials)
{
    struct ucred peer, *sender = (struct ucred *)CMSG_DATA(&control.header);
    struct address address = abstract("c");
    int listener = listening(SOCK_STREAM, address);
    set(listener, SOL_SOCKET, SO_PASSCRED, 1);
    pid_t child = fork();
    if (child == 0) {
        int fd = socket(AF_UNIX, SOCK_STREAM, 0);
        CHECK(connect_to(fd, address) == 0);
        CHECK(getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer}) == 0);
        put(fd, "who");
        _exit(peer.pid != getppid() || !gives(fd, ""));
    }
    int fd = accept(listener, NULL, NULL);
    CHECK(getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer}) == 0);
    CHECK(peer.pid == child && peer.uid == getuid() && peer.gid == getgid());
    receive(fd, "who", sizeof control, 0);
    CHECK(control.header.cmsg_type == SCM_CREDENTIALS && sender->pid == child);
    CHECK(sender->uid == getuid() && close(fd) == 0);
    reap(child);
}

/* Ports */

CASE(addresses_of_a_connection)
{
    connect_over(ip("127.1.2.3", 0));
    struct address client = name_of(ends[0], getsockname), server = name_of(ends[1], getsockname);
    CHECK(same(client, name_of(ends[1], getpeername)) &&
          same(server, name_of(ends[0], getpeername)));
    CHECK(same(client, ip("127.0.0.1", client.ipv4.sin_port)) && client.ipv4.sin_port != 0);
    CHECK(same(server, ip("127.1.2.3", server.ipv4.sin_port)));

    int listener = listening(SOCK_STREAM, ip("::ffff:127.0.0.1", 0));
    int fd = socket(AF_INET, SOCK_STREAM, 0);
    CHECK(connect_to(fd, ip("127.0.0.1", name_of(listener, getsockname).ipv6.sin6_port)) == 0);
    CHECK(same(name_of(accept(listener, NULL, NULL), getpeername),
               ip("::ffff:127.0.0.1", name_of(fd, getsockname).ipv4.sin_port)));
}

CASE(sharing_a_port)
{
    int fd[3];
    struct address address = ip("127.0.0.1", 0);
    for (int i = 0; i < 3; i++) {
        fd[i] = socket(AF_INET, SOCK_STREAM, 0);
        set(fd[i], SOL_SOCKET, SO_REUSEADDR, i < 2);
        CHECK(bind(fd[i], &address.any, address.size) == (i < 2 ? 0 : -1));
        address = name_of(fd[0], getsockname);
    }
    CHECK(errno == EADDRINUSE && listen(fd[0], 1) == 0);
    CHECK_FAILS(listen(fd[1], 1), EADDRINUSE);
    CHECK_FAILS(bind(fd[0], &address.any, address.size), EINVAL);

    address = ip("127.0.0.1", 0);
    for (int i = 0; i < 2; i++) {
        fd[i] = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
        set(fd[i], SOL_SOCKET, SO_REUSEPORT, 1);
        CHECK(bind(fd[i], &address.any, address.size) == 0 && listen(fd[i], 64) == 0);
        address = name_of(fd[0], getsockname);
    }
    for (int i = 0; i < 40; i++)
        CHECK(connect_to(socket(AF_INET, SOCK_STREAM, 0), address) == 0);
    CHECK(accept(fd[0], NULL, NULL) >= 0 && accept(fd[1], NULL, NULL) >= 0);
}

CASE(connecting_without_blocking)
{
    int listener = bound(SOCK_STREAM, ip("127.0.0.1", 0));
    struct address address = name_of(listener, getsockname);
    CHECK_FAILS(connect_to(socket(AF_INET, SOCK_STREAM, 0), address), ECONNREFUSED);
    int fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
    CHECK_FAILS(connect_to(fd, address), EINPROGRESS);
    CHECK(events_after(fd, POLLOUT) == (ANY_EVENT | POLLHUP | POLLERR));
    CHECK(get(fd, SOL_SOCKET, SO_ERROR) == ECONNREFUSED && get(fd, SOL_SOCKET, SO_ERROR) == 0);

    CHECK(listen(listener, 1) == 0);
    for (int i = 0; i < 3; i++) { /* a backlog of n holds n + 1 */
        fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
        CHECK_FAILS(connect_to(fd, address), EINPROGRESS);
        if (i < 2)
            CHECK(events_after(fd, POLLOUT) == POLLOUT && connect_to(fd, address) == 0);
    }
    CHECK_FAILS(connect_to(fd, address), EALREADY);
    CHECK(events_after(fd, 0) == 0 && accept(listener, NULL, NULL) >= 0);
    CHECK(events_after(fd, POLLOUT) == POLLOUT && get(fd, SOL_SOCKET, SO_ERROR) == 0);
    CHECK(shutdown(listener, SHUT_RDWR) == 0);
    CHECK_FAILS(accept(listener, NULL, NULL), EINVAL);
}

CASE(udp_peers)
{
    int server = bound(SOCK_DGRAM, ip("127.0.0.1", 0)), client = socket(AF_INET, SOCK_DGRAM, 0);
    struct address address = name_of(server, getsockname), sender = {.size = sizeof sender.local};
    CHECK(connect_to(client, address) == 0);
    put(client, "ask");
    CHECK(recvfrom(server, bytes, 9, 0, &sender.any, &sender.size) == 3);
    CHECK(same(sender, name_of(client, getsockname)));

    /* A connected socket hears its peer alone, and so refuses any other. */
    int stranger = socket(AF_INET, SOCK_DGRAM, 0);
    CHECK(connect_to(stranger, sender) == 0);
    put(stranger, "noise");
    CHECK(events_after(stranger, POLLERR) == (POLLOUT | POLLERR));
    CHECK_FAILS(read(stranger, bytes, 1), ECONNREFUSED);
    CHECK(sendto(server, "answer", 6, 0, &sender.any, sender.size) == 6 && gives(client, "answer"));

    CHECK(connect(client, &(struct sockaddr){AF_UNSPEC}, sizeof(struct sockaddr)) == 0);
    CHECK(same(name_of(client, getsockname), ip("0.0.0.0", 0)));
}

RUN_CASES
