/* getsockopt() and setsockopt(). Defaults and limits are those of a stock Linux. */
#include <netinet/tcp.h>

#include "os/clock.h"
#include "os/net/socket.h"

/* These have other numbers on some hosts. */
enum {
    GUEST_SO_PASSCRED = 16,
    GUEST_SO_PEERCRED,
    GUEST_SO_RCVLOWAT,
    GUEST_SO_SNDLOWAT,
    GUEST_SO_RCVTIMEO,
    GUEST_SO_SNDTIMEO,
    GUEST_SO_RCVTIMEO_NEW = 66,
    GUEST_SO_SNDTIMEO_NEW,
};

enum {
    BUFFER_DEFAULT = 212992, /* also the most that may be asked for, which is then doubled */
    SEND_BUFFER_MIN = 4608,
    RECEIVE_BUFFER_MIN = 2304,
    TCP_SEND_BUFFER = 2626560, /* what Linux's tuning gives a connection on the loopback */
    TCP_RECEIVE_BUFFER = 131072,
    TCP_INFO_SIZE = 104,
    MICROSECOND = 1000,
};

/* Options whose value is an int. A row's index is its place in `option`, which checkpoints store.
 */
static const struct integer_option {
    int level, name;
    bool is_flag;
    int32_t initial;
} integers[] = {
    [SOCKET_SEND_BUFFER] = {SOL_SOCKET, SO_SNDBUF, false, BUFFER_DEFAULT},
    [SOCKET_RECEIVE_BUFFER] = {SOL_SOCKET, SO_RCVBUF, false, BUFFER_DEFAULT},
    [SOCKET_LOW_WATER_MARK] = {SOL_SOCKET, GUEST_SO_RCVLOWAT, false, 1},
    [SOCKET_REUSE_ADDRESS] = {SOL_SOCKET, SO_REUSEADDR, true, 0},
    [SOCKET_REUSE_PORT] = {SOL_SOCKET, SO_REUSEPORT, true, 0},
    [SOCKET_PASS_CREDENTIALS] = {SOL_SOCKET, GUEST_SO_PASSCRED, true, 0},
    [SOCKET_IPV6_ONLY] = {IPPROTO_IPV6, IPV6_V6ONLY, true, 0},
    /* These make no difference where nothing is delayed, lost or routed. */
    {SOL_SOCKET, SO_KEEPALIVE, true, 0},
    {SOL_SOCKET, SO_BROADCAST, true, 0},
    {SOL_SOCKET, SO_DONTROUTE, true, 0},
    {SOL_SOCKET, SO_OOBINLINE, true, 0},
    {SOL_SOCKET, SO_PRIORITY, false, 0},
    {IPPROTO_TCP, TCP_NODELAY, true, 0},
    {IPPROTO_TCP, TCP_CORK, true, 0},
    {IPPROTO_TCP, TCP_QUICKACK, true, 1},
    {IPPROTO_TCP, TCP_MAXSEG, false, 65483},
    {IPPROTO_TCP, TCP_KEEPIDLE, false, 7200},
    {IPPROTO_TCP, TCP_KEEPINTVL, false, 75},
    {IPPROTO_TCP, TCP_KEEPCNT, false, 9},
    {IPPROTO_TCP, TCP_SYNCNT, false, 6},
    {IPPROTO_TCP, TCP_LINGER2, false, 60},
    {IPPROTO_TCP, TCP_DEFER_ACCEPT, false, 0},
    {IPPROTO_TCP, TCP_USER_TIMEOUT, false, 0},
    {IPPROTO_TCP, TCP_FASTOPEN, false, 0},
    {IPPROTO_TCP, TCP_NOTSENT_LOWAT, false, 0},
    {IPPROTO_IP, IP_TOS, false, 0},
    {IPPROTO_IP, IP_TTL, false, 64},
    {IPPROTO_IP, IP_MTU_DISCOVER, false, IP_PMTUDISC_WANT},
    {IPPROTO_IP, IP_RECVERR, true, 0},
    {IPPROTO_IP, IP_MULTICAST_TTL, false, 1},
    {IPPROTO_IP, IP_MULTICAST_LOOP, true, 1},
    {IPPROTO_IP, IP_MULTICAST_ALL, true, 1},
    {IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, true, 0},
    {IPPROTO_IPV6, IPV6_TCLASS, false, 0},
    {IPPROTO_IPV6, IPV6_UNICAST_HOPS, false, 64},
    {IPPROTO_IPV6, IPV6_MTU_DISCOVER, false, IPV6_PMTUDISC_WANT},
    {IPPROTO_IPV6, IPV6_RECVERR, true, 0},
    {IPPROTO_IPV6, IPV6_MULTICAST_HOPS, false, 1},
    {IPPROTO_IPV6, IPV6_MULTICAST_LOOP, true, 1},
};

_Static_assert(COUNT_OF(integers) <= SOCKET_OPTIONS, "each has a place");

void socket_options_init(struct socket *socket)
{
    for (size_t i = 0; i < COUNT_OF(integers); i++)
        socket->option[i] = integers[i].initial;
    if (socket_is_tcp(socket)) {
        socket->option[SOCKET_SEND_BUFFER] = TCP_SEND_BUFFER;
        socket->option[SOCKET_RECEIVE_BUFFER] = TCP_RECEIVE_BUFFER;
    }
}

/* Gives the row that the call's second and third arguments name. */
static int64_t find_integer(const struct request *r, const struct socket *socket)
{
    int level = (int)r->arg[1], name = (int)r->arg[2];
    if (level != SOL_SOCKET && socket->family == AF_UNIX)
        return -EOPNOTSUPP;
    if ((level == IPPROTO_TCP && !socket_is_tcp(socket)) ||
        (level == IPPROTO_IPV6 && socket->family != AF_INET6))
        return r->call->number == SYSCALL_getsockopt ? -EOPNOTSUPP : -ENOPROTOOPT;
    for (size_t i = 0; i < COUNT_OF(integers); i++)
        if (integers[i].level == level && integers[i].name == name)
            return (int64_t)i;
    struct warnings *warnings = process_warnings(r->process);
    if (r->call->number == SYSCALL_setsockopt && warnings &&
        warnings->notes.count < WARNINGS_MAX / 4)
        note(warnings,
             "socket option %d of level %d is not supported; the program gets ENOPROTOOPT", name,
             level);
    return -ENOPROTOOPT;
}

/* Null unless the call names a time-out. */
static uint64_t *find_timeout(const struct request *r, struct socket *socket)
{
    int name = (int)r->arg[1] == SOL_SOCKET ? (int)r->arg[2] : 0;
    if (name == GUEST_SO_RCVTIMEO || name == GUEST_SO_RCVTIMEO_NEW)
        return &socket->timeout[READING];
    return name == GUEST_SO_SNDTIMEO || name == GUEST_SO_SNDTIMEO_NEW ? &socket->timeout[WRITING]
                                                                      : NULL;
}

static bool names(const struct request *r, int level, int name)
{
    return (int)r->arg[1] == level && (int)r->arg[2] == name;
}

/* Setting */

static int64_t load_value(const struct request *r, void *value, size_t size)
{
    return (int32_t)r->arg[4] < (int32_t)size ? -EINVAL : request_load(r, r->arg[3], value, size);
}

static int64_t set_timeout(const struct request *r, uint64_t *timeout)
{
    struct guest_timeval given;
    int64_t error = load_value(r, &given, sizeof given);
    if (error || (uint64_t)given.microseconds >= NANOSECONDS / MICROSECOND)
        return error ? error : -EDOM;
    struct guest_timespec time = {given.seconds, given.microseconds * MICROSECOND};
    if (!clock_from_timespec(time, timeout))
        *timeout = 1; /* a negative one is over at once */
    *timeout = *timeout == FOREVER ? 0 : *timeout;
    return 0;
}

static int64_t set_integer(struct request *r, struct socket *socket, int64_t row)
{
    int32_t value = 0;
    bool is_byte = integers[row].level == IPPROTO_IP && (uint32_t)r->arg[4] < sizeof value;
    int64_t error = load_value(r, &value, is_byte ? 1 : sizeof value);
    if (error || (row == SOCKET_IPV6_ONLY && socket->local.port))
        return error ? error : -EINVAL;
    if (row == SOCKET_SEND_BUFFER || row == SOCKET_RECEIVE_BUFFER)
        value = (int32_t)max_u64(2 * min_u64((uint32_t)value, BUFFER_DEFAULT),
                                 row == SOCKET_SEND_BUFFER ? SEND_BUFFER_MIN : RECEIVE_BUFFER_MIN);
    socket->option[row] = integers[row].is_flag ? value != 0 : value;
    r->call->wakes |= row <= SOCKET_LOW_WATER_MARK;
    return 0;
}

int64_t socket_set_option(struct request *r)
{
    struct socket *socket;
    int64_t error = socket_find(r, &socket);
    if (!socket)
        return error;
    if (find_timeout(r, socket))
        return set_timeout(r, find_timeout(r, socket));
    if (names(r, SOL_SOCKET, SO_LINGER)) {
        error = load_value(r, socket->linger, sizeof socket->linger);
        socket->linger[0] = socket->linger[0] != 0;
        return error;
    }
    int64_t row = find_integer(r, socket);
    return row < 0 ? row : set_integer(r, socket, row);
}

/* Getting */

static int64_t store_value(struct request *r, const void *value, size_t size)
{
    int32_t room;
    if (request_load(r, r->arg[4], &room, sizeof room))
        return -EFAULT;
    if (room < 0)
        return -EINVAL;
    room = (int32_t)min_u64((uint32_t)room, size);
    int64_t error = request_store(r, r->arg[3], value, (size_t)room);
    return error ? error : request_store(r, r->arg[4], &room, sizeof room);
}

/* The options of SOL_SOCKET that describe the socket. False if the name is not one of them. */
static bool describe(struct socket *socket, int name, int32_t *value)
{
    switch (name) {
    case SO_TYPE:
        *value = socket->type;
        return true;
    case SO_DOMAIN:
        *value = socket->family;
        return true;
    case SO_PROTOCOL:
        *value = socket_is_tcp(socket) ? IPPROTO_TCP : socket_is_udp(socket) ? IPPROTO_UDP : 0;
        return true;
    case SO_ACCEPTCONN:
        *value = socket->state == SOCKET_LISTENING;
        return true;
    case SO_ERROR:
        *value = (int32_t)-socket_take_error(socket);
        return true;
    default:
        *value = 1;
        return name == GUEST_SO_SNDLOWAT;
    }
}

static uint8_t tcp_state(const struct socket *socket)
{
    if (socket->state == SOCKET_UNCONNECTED || connection_is_closed(socket))
        return TCP_CLOSE;
    if (socket->state != SOCKET_CONNECTED)
        return socket->state == SOCKET_LISTENING ? TCP_LISTEN : TCP_SYN_SENT;
    return socket->has_fin ? TCP_CLOSE_WAIT : socket->shut_write ? TCP_FIN_WAIT2 : TCP_ESTABLISHED;
}

static int64_t store_peer_credentials(struct request *r, const struct socket *socket)
{
    int32_t pid = socket->state == SOCKET_LISTENING ? socket->pid : socket->peer_pid;
    bool is_known = socket->family == AF_UNIX && pid;
    const int32_t known[] = {pid, GUEST_UID, GUEST_GID}, unknown[] = {0, -1, -1};
    return store_value(r, is_known ? known : unknown, sizeof known);
}

int64_t socket_get_option(struct request *r)
{
    struct socket *socket;
    int32_t value;
    int64_t error = socket_find(r, &socket);
    if (!socket)
        return error;
    if (find_timeout(r, socket)) {
        struct guest_timeval time = clock_timeval(*find_timeout(r, socket));
        return store_value(r, &time, sizeof time);
    }
    if (names(r, SOL_SOCKET, SO_LINGER))
        return store_value(r, socket->linger, sizeof socket->linger);
    if (names(r, SOL_SOCKET, GUEST_SO_PEERCRED))
        return store_peer_credentials(r, socket);
    if (names(r, IPPROTO_TCP, TCP_INFO) &&
        socket_is_tcp(socket)) /* the counts and times are zero */
        return store_value(r, (uint8_t[TCP_INFO_SIZE]){tcp_state(socket)}, TCP_INFO_SIZE);
    if ((int)r->arg[1] == SOL_SOCKET && describe(socket, (int)r->arg[2], &value))
        return store_value(r, &value, sizeof value);
    int64_t row = find_integer(r, socket);
    return row < 0 ? row : store_value(r, &socket->option[row], sizeof value);
}
