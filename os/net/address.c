/* Socket addresses: the guest's forms of them, who may bind one, and who is found at one. */
#include <arpa/inet.h>
#include <string.h>

#include "os/net/socket.h"
#include "util/alloc.h"

enum {
    IPV4_OFFSET = 12, /* in a mapped address */
    LOOPBACK_NET = 127,
    PRIVILEGED_PORTS = 1024,
    FIRST_EPHEMERAL_PORT = 32768,
    EPHEMERAL_PORTS = 61000 - FIRST_EPHEMERAL_PORT,
    AUTOMATIC_NAMES = 1 << 20, /* five hexadecimal digits */
    SOCKADDR_IN6_MIN = 24,
    SOCKADDR_NL_SIZE = 12,
};

/* These layouts are the same on every Linux. */
union guest_sockaddr {
    uint16_t family;
    struct sockaddr_in ipv4;
    struct sockaddr_in6 ipv6;
    struct {
        uint16_t family;
        char name[UNIX_NAME_SIZE];
    } local;
    uint8_t storage[128];
};

static const uint8_t any_ipv4[IP_SIZE] = {[10] = 0xff, 0xff};
static const uint8_t any_ipv6[IP_SIZE] = {0};
static const uint8_t loopback_ipv4[IP_SIZE] = {[10] = 0xff, 0xff, LOOPBACK_NET, 0, 0, 1};
static const uint8_t loopback_ipv6[IP_SIZE] = {[15] = 1};
static const uint8_t link_local_ipv6[IP_SIZE] = {0xfe, 0x80, [15] = 1}; /* see netlink.c */

static bool has_ip(const struct socket_address *address, const uint8_t ip[IP_SIZE])
{
    return memcmp(address->ip, ip, IP_SIZE) == 0;
}

bool address_is_ipv4(const struct socket_address *address)
{
    return memcmp(address->ip, any_ipv4, IPV4_OFFSET) == 0;
}

static bool is_wildcard(const struct socket_address *address)
{
    return has_ip(address, any_ipv4) || has_ip(address, any_ipv6);
}

static bool is_loopback(const struct socket_address *address)
{
    return address_is_ipv4(address)
               ? address->ip[IPV4_OFFSET] == LOOPBACK_NET
               : has_ip(address, loopback_ipv6) || has_ip(address, link_local_ipv6);
}

void address_set_wildcard(struct socket *socket)
{
    memcpy(socket->local.ip, socket->family == AF_INET ? any_ipv4 : any_ipv6, IP_SIZE);
}

/* The guest's forms */

static int64_t parse_unix(const union guest_sockaddr *given, size_t size,
                          struct socket_address *address)
{
    if (given->family != AF_UNIX || size > sizeof given->local)
        return -EINVAL;
    size -= sizeof given->family;
    address->length = (uint8_t)(*given->local.name ? strnlen(given->local.name, size) : size);
    memcpy(address->name, given->local.name, address->length);
    return AF_UNIX;
}

/* A UDP socket of IPv6 also takes the addresses of IPv4 in their own form. */
static int64_t parse_ip(const struct socket *socket, const union guest_sockaddr *given, size_t size,
                        struct socket_address *address)
{
    bool is_ipv4 = socket->family == AF_INET || (socket_is_udp(socket) && given->family == AF_INET);
    if (size < (is_ipv4 ? sizeof given->ipv4 : SOCKADDR_IN6_MIN))
        return -EINVAL;
    if (given->family != (is_ipv4 ? AF_INET : AF_INET6))
        return -EAFNOSUPPORT;
    address->port = ntohs(given->ipv4.sin_port);
    memcpy(address->ip, is_ipv4 ? any_ipv4 : given->ipv6.sin6_addr.s6_addr, IP_SIZE);
    if (is_ipv4)
        memcpy(address->ip + IPV4_OFFSET, &given->ipv4.sin_addr, IP_SIZE - IPV4_OFFSET);
    return given->family;
}

int64_t address_load(struct request *r, const struct socket *socket, addr_t from, uint64_t size,
                     struct socket_address *address)
{
    union guest_sockaddr given = {.storage = {0}};
    *address = (struct socket_address){0};
    size = (uint32_t)size;
    if (size < sizeof given.family || size > sizeof given)
        return -EINVAL;
    if (request_load(r, from, &given, size))
        return -EFAULT;
    if (socket->family == AF_NETLINK) /* both ends have the port zero */
        return given.family == AF_NETLINK && size >= SOCKADDR_NL_SIZE ? AF_NETLINK : -EINVAL;
    if (given.family == AF_UNSPEC && r->call->number == SYSCALL_connect)
        return AF_UNSPEC;
    return socket->family == AF_UNIX ? parse_unix(&given, size, address)
                                     : parse_ip(socket, &given, size, address);
}

/* Returns the size. A path counts with its terminator. */
static uint32_t format(int family, const struct socket_address *address, union guest_sockaddr *out)
{
    out->family = (uint16_t)family;
    if (family == AF_NETLINK)
        return SOCKADDR_NL_SIZE;
    if (family == AF_UNIX) {
        memcpy(out->local.name, address->name, address->length);
        return (uint32_t)sizeof out->family + address->length + (*address->name != '\0');
    }
    out->ipv4.sin_port = htons(address->port);
    if (family == AF_INET)
        memcpy(&out->ipv4.sin_addr, address->ip + IPV4_OFFSET, IP_SIZE - IPV4_OFFSET);
    else
        memcpy(&out->ipv6.sin6_addr, address->ip, IP_SIZE);
    return family == AF_INET ? sizeof out->ipv4 : sizeof out->ipv6;
}

int64_t address_store(struct request *r, const struct socket *socket,
                      const struct socket_address *address, addr_t to, addr_t size)
{
    union guest_sockaddr out = {.storage = {0}};
    uint32_t whole = address ? format(socket->family, address, &out) : 0;
    int32_t room;
    if (request_load(r, size, &room, sizeof room))
        return -EFAULT;
    if (room < 0)
        return -EINVAL;
    int64_t error = request_store(r, to, &out, min_u64((uint32_t)room, whole));
    return error ? error : request_store(r, size, &whole, sizeof whole);
}

/* Binding */

/* Whether what is sent to that IP address can come to the socket. */
static bool covers(const struct socket *socket, const struct socket_address *address)
{
    if (has_ip(&socket->local, any_ipv6))
        return !address_is_ipv4(address) || !socket->option[SOCKET_IPV6_ONLY];
    return has_ip(&socket->local, any_ipv4) ? address_is_ipv4(address)
                                            : has_ip(&socket->local, address->ip);
}

static bool both_set(const struct socket *a, const struct socket *b, enum socket_option option)
{
    return a->option[option] && b->option[option];
}

static bool same_name(const struct socket_address *a, const struct socket_address *b)
{
    return a->length == b->length && memcmp(a->name, b->name, a->length) == 0;
}

static bool conflicts(const struct socket *socket, const struct socket *other, bool may_share)
{
    if (other == socket || other->type != socket->type ||
        (other->family == AF_UNIX) != (socket->family == AF_UNIX))
        return false;
    if (socket->family == AF_UNIX)
        return !other->is_accepted && same_name(&socket->local, &other->local);
    bool shares =
        both_set(socket, other, SOCKET_REUSE_PORT) ||
        (both_set(socket, other, SOCKET_REUSE_ADDRESS) && other->state != SOCKET_LISTENING);
    return other->local.port == socket->local.port && !(may_share && shares) &&
           (covers(socket, &other->local) || covers(other, &socket->local));
}

static bool is_taken(const struct files *files, const struct socket *socket, bool may_share)
{
    const struct network *network = files->ipc.network;
    for (size_t i = 0; i < network->count; i++)
        if (conflicts(socket, network->socket[i], may_share))
            return true;
    return false;
}

bool address_is_taken(const struct files *files, const struct socket *socket)
{
    return is_taken(files, socket, true);
}

/* Both are handed out in turn, where Linux draws them at random. */
int64_t address_autobind(struct files *files, struct socket *socket)
{
    struct network *network = files->ipc.network;
    struct socket_address *local = &socket->local;
    if (local->port || local->length)
        return 0;
    bool is_unix = socket->family == AF_UNIX;
    for (unsigned tries = is_unix ? AUTOMATIC_NAMES : EPHEMERAL_PORTS; tries > 0; tries--) {
        if (is_unix)
            local->length = (uint8_t)(1 + snprintf(local->name + 1, sizeof local->name - 1, "%05x",
                                                   network->next_name++ % AUTOMATIC_NAMES));
        else
            local->port = (uint16_t)(FIRST_EPHEMERAL_PORT + network->next_port++ % EPHEMERAL_PORTS);
        if (!is_taken(files, socket, false))
            return 0;
    }
    local->port = local->length = 0;
    return -EADDRINUSE;
}

static int64_t check_ip_binding(const struct socket *socket, const struct socket_address *address)
{
    if (!is_wildcard(address) && !is_loopback(address))
        return -EADDRNOTAVAIL;
    if (address->port && address->port < PRIVILEGED_PORTS)
        return -EACCES;
    bool is_excluded = address_is_ipv4(address) && socket->option[SOCKET_IPV6_ONLY];
    return socket->local.port || is_excluded ? -EINVAL : 0;
}

static int64_t bind_path(struct request *r, struct socket *socket, struct socket_address address)
{
    uint64_t inode;
    int64_t error = file_make_socket(r, SPRINTF("%.*s", address.length, address.name), &inode);
    if (error)
        return error == -EEXIST ? -EADDRINUSE : error;
    socket->local = address;
    socket->inode = inode;
    return 0;
}

int64_t address_bind(struct request *r, struct socket *socket, struct socket_address address)
{
    int64_t error = socket->family != AF_UNIX ? check_ip_binding(socket, &address)
                    : socket->local.length    ? -EINVAL
                                              : 0;
    if (error)
        return error;
    if (*address.name)
        return bind_path(r, socket, address);
    struct socket_address before = socket->local;
    socket->local = address;
    if (!address.port && !address.length)
        error = address_autobind(r->files, socket);
    else if (address_is_taken(r->files, socket))
        error = -EADDRINUSE;
    if (error)
        socket->local = before;
    socket->has_own_ip = !is_wildcard(&socket->local);
    socket->has_own_port = !error && address.port;
    return error;
}

/* Finding */

int64_t address_route(struct request *r, struct socket *socket, struct socket_address *to,
                      struct socket_address *from)
{
    bool is_ipv4 = address_is_ipv4(to);
    const uint8_t *loopback = is_ipv4 ? loopback_ipv4 : loopback_ipv6;
    if (is_wildcard(to))
        memcpy(to->ip, loopback, IP_SIZE);
    if (!is_loopback(to)) {
        warn(process_warnings(r->process),
             "the program tried to reach another machine, and got ENETUNREACH; it has only a "
             "loopback of its own");
        return -ENETUNREACH;
    }
    if (!covers(socket, to) &&
        (is_wildcard(&socket->local) || address_is_ipv4(&socket->local) != is_ipv4))
        return -ENETUNREACH;
    if (address_autobind(r->files, socket) != 0)
        return -EADDRNOTAVAIL;
    *from = socket->local;
    if (is_wildcard(from))
        memcpy(from->ip, loopback, IP_SIZE);
    return 0;
}

/* Zero if it cannot take this. A connected socket wins, then one with a particular address, then
 * one of IPv4. Among those that share a port by SO_REUSEPORT a hash decides, and otherwise the
 * newest. */
static uint64_t score(const struct socket *socket, const struct socket_address *to,
                      const struct socket_address *from)
{
    bool is_connected = socket->state == SOCKET_CONNECTED;
    if (!to->port || socket->local.port != to->port || !covers(socket, to) ||
        (socket_is_tcp(socket) && socket->state != SOCKET_LISTENING) ||
        (is_connected && (socket->remote.port != from->port || !has_ip(&socket->remote, from->ip))))
        return 0;
    uint64_t rank =
        1 + 4 * is_connected + 2 * !is_wildcard(&socket->local) + address_is_ipv4(&socket->local);
    uint32_t hash = (uint32_t)mix64(mix64(socket->file->number) + from->port);
    return rank << 32 | (socket->option[SOCKET_REUSE_PORT] ? hash : 0);
}

struct socket *address_find_ip(const struct files *files, int type, const struct socket_address *to,
                               const struct socket_address *from)
{
    const struct network *network = files->ipc.network;
    struct socket *best = NULL;
    uint64_t best_score = 1;
    for (size_t i = 0; i < network->count; i++) {
        struct socket *socket = network->socket[i];
        uint64_t its =
            socket->family != AF_UNIX && socket->type == type ? score(socket, to, from) : 0;
        if (its >= best_score) {
            best = socket;
            best_score = its;
        }
    }
    return best;
}

/* Gives the guest's number for the file, which is zero if it is not a socket's. */
static int64_t find_inode(struct request *r, const struct socket_address *address, uint64_t *inode)
{
    DECLARE_LOOKUP(lookup);
    int64_t error =
        path_resolve_text(r, (uint64_t)AT_FDCWD, SPRINTF("%.*s", address->length, address->name),
                          RESOLVE_FOLLOW, &lookup);
    *inode = !error && lookup.inode && S_ISSOCK(lookup.mode) ? lookup.inode->number : 0;
    return error;
}

int64_t address_find_unix(struct request *r, int type, const struct socket_address *address,
                          struct socket **found)
{
    uint64_t inode = 0;
    int64_t error = !address->length ? -EINVAL
                    : *address->name ? find_inode(r, address, &inode)
                                     : 0;
    const struct network *network = r->files->ipc.network;
    for (size_t i = 0; i < network->count && !error; i++) {
        struct socket *socket = network->socket[i];
        bool matches = *address->name ? inode && socket->inode == inode
                                      : socket->type == type && same_name(&socket->local, address);
        if (matches && !socket->is_accepted) {
            *found = socket;
            return socket->type == type ? 0 : -EPROTOTYPE;
        }
    }
    return error ? error : -ECONNREFUSED;
}
