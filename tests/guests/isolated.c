/* What holds only in the simulator: the guest has no network but its loopback, and its buffers
 * count as its memory. Never run this on a real machine or under qemu. */
#include "check.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <netdb.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/un.h>

static char bytes[1 << 16];

/* The test's own server listens on the host at this port, and at the path "host.socket". */
CASE(the_hosts_servers_are_out_of_reach)
{
    struct sockaddr_in port = {AF_INET, htons(atoi(getenv("PORT"))), {htonl(INADDR_LOOPBACK)}};
    struct sockaddr_un path = {AF_UNIX, "host.socket"};
    CHECK_FAILS(connect(socket(AF_INET, SOCK_STREAM, 0), &port, sizeof port), ECONNREFUSED);
    CHECK_FAILS(connect(socket(AF_UNIX, SOCK_STREAM, 0), &path, sizeof path), ECONNREFUSED);
    CHECK(bind(socket(AF_INET, SOCK_STREAM, 0), &port, sizeof port) == 0);
}

/* RFC 5737 and RFC 3849 keep these addresses for documentation, so that they name no machine. */
CASE(other_addresses_are_unreachable)
{
    struct sockaddr_in ipv4 = {AF_INET, htons(5000), {inet_addr("192.0.2.1")}};
    struct sockaddr_in6 ipv6 = {AF_INET6, htons(5000), 0, {{{0x20, 0x01, 0x0d, 0xb8, [15] = 1}}}};
    CHECK_FAILS(connect(socket(AF_INET, SOCK_STREAM, 0), &ipv4, sizeof ipv4), ENETUNREACH);
    CHECK_FAILS(sendto(socket(AF_INET6, SOCK_DGRAM, 0), "", 0, 0, &ipv6, sizeof ipv6), ENETUNREACH);
    CHECK_FAILS(bind(socket(AF_INET, SOCK_STREAM, 0), &ipv4, sizeof ipv4), EADDRNOTAVAIL);
    ipv4 = (struct sockaddr_in){AF_INET, htons(80)};
    CHECK_FAILS(bind(socket(AF_INET, SOCK_STREAM, 0), &ipv4, sizeof ipv4), EACCES);
}

CASE(wildcards)
{
    struct sockaddr_in6 any = {AF_INET6, htons(5000)};
    struct sockaddr_in ipv4 = {AF_INET, htons(5000)};
    int both = socket(AF_INET6, SOCK_STREAM, 0), only = socket(AF_INET6, SOCK_STREAM, 0);
    CHECK(bind(both, &any, sizeof any) == 0 && listen(both, 1) == 0);
    CHECK_FAILS(bind(socket(AF_INET, SOCK_STREAM, 0), &ipv4, sizeof ipv4), EADDRINUSE);
    CHECK(connect(socket(AF_INET, SOCK_STREAM, 0), &ipv4, sizeof ipv4) == 0);
    any.sin6_port = ipv4.sin_port = htons(5001);
    CHECK(setsockopt(only, IPPROTO_IPV6, IPV6_V6ONLY, &(int){1}, sizeof(int)) == 0);
    CHECK(bind(only, &any, sizeof any) == 0 && listen(only, 1) == 0);
    CHECK_FAILS(connect(socket(AF_INET, SOCK_STREAM, 0), &ipv4, sizeof ipv4), ECONNREFUSED);
    CHECK(bind(socket(AF_INET, SOCK_STREAM, 0), &ipv4, sizeof ipv4) == 0);
}

CASE(localhost_resolves)
{
    char name[IF_NAMESIZE];
    struct addrinfo *found, hints = {AI_ADDRCONFIG, AF_UNSPEC, SOCK_STREAM};
    const int families[] = {AF_UNSPEC, AF_INET, AF_INET6};
    for (int i = 0; i < 3; i++) {
        hints.ai_family = families[i];
        CHECK(getaddrinfo("localhost", "5000", &hints, &found) == 0);
        CHECK(!getnameinfo(found->ai_addr, found->ai_addrlen, bytes, 99, NULL, 0, NI_NUMERICHOST));
        CHECK(strcmp(bytes, found->ai_family == AF_INET ? "127.0.0.1" : "::1") == 0);
    }
    CHECK(if_nametoindex("lo") == 1 && strcmp(if_indextoname(1, name), "lo") == 0);
}

CASE(every_listed_address_can_be_bound)
{
    struct ifaddrs *list;
    int count = 0;
    CHECK(getifaddrs(&list) == 0);
    for (; list; list = list->ifa_next) {
        int family = list->ifa_addr->sa_family;
        CHECK(strcmp(list->ifa_name, "lo") == 0 && list->ifa_flags & IFF_LOOPBACK);
        if (family != AF_PACKET)
            count +=
                !bind(socket(family, SOCK_DGRAM, 0), list->ifa_addr, sizeof(struct sockaddr_in6));
    }
    CHECK(count == 4);
}

CASE(no_capabilities)
{
    uint32_t header[2] = {0}, sets[6] = {1, 1, 1, 1, 1, 1};
    CHECK(syscall(SYS_capget, header, NULL) == 0 && header[0] == 0x20080522);
    CHECK(syscall(SYS_capget, header, sets) == 0 && sets[0] == 0 && sets[5] == 0);
}

/* Prints how many mebibytes fitted. */
CASE(buffers_are_memory)
{
    int ends[2];
    long total = 0;
    for (ssize_t count; socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends) == 0;)
        while ((count = write(ends[0], bytes, sizeof bytes)) > 0)
            total += count;
    CHECK(errno == ENOMEM);
    CHECK_FAILS(mmap(NULL, 1 << 20, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), ENOMEM);
    closefrom(3);
    CHECK(mmap(NULL, total, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) != MAP_FAILED);
    printf("%ld\n", total >> 20);
}

/* A connection that waits in a backlog is a socket with no descriptor. Prints how many fitted. */
CASE(waiting_connections_are_bounded)
{
    struct sockaddr_un name = {AF_UNIX};
    int waiting = 0, error = 0;
    for (; waiting < 20000 && !error; waiting += !error) {
        if (waiting % 4000 == 0) {
            int listener = socket(AF_UNIX, SOCK_STREAM, 0);
            name.sun_path[1]++;
            CHECK(bind(listener, (void *)&name, sizeof name) == 0 && listen(listener, 4096) == 0);
        }
        int client = socket(AF_UNIX, SOCK_STREAM, 0);
        error = connect(client, (void *)&name, sizeof name) == 0 ? 0 : errno;
        close(client);
    }
    CHECK(error == ENOMEM);
    printf("%d\n", waiting);
}

CASE(descriptors_in_flight_are_bounded)
{
    int ends[2], sent = 0;
    struct {
        struct cmsghdr header;
        int fd[100];
    } control = {{sizeof control, SOL_SOCKET, SCM_RIGHTS}};
    struct msghdr header = {NULL, 0, &(struct iovec){"x", 1}, 1, &control, sizeof control};
    CHECK(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends) == 0);
    while (sendmsg(ends[0], &header, 0) == 1)
        sent += 100;
    CHECK(errno == ETOOMANYREFS && sent == 1100); /* the first multiple above RLIMIT_NOFILE */
}

/* The test has made "fifo". */
CASE(a_fifo_of_the_hosts_joins_two_processes)
{
    if (fork() == 0)
        _exit(write(open("fifo", O_WRONLY), "hello", 5) != 5);
    CHECK(read(open("fifo", O_RDONLY), bytes, sizeof bytes) == 5);
}

/* The test writes to it. */
CASE(a_fifo_of_the_hosts_still_reaches_the_host)
{
    if (fork() == 0)
        _exit(0);
    CHECK(read(open("fifo", O_RDONLY), bytes, sizeof bytes) == 4);
}

RUN_CASES
