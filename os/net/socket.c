/* Making sockets, and what they do as files. */
#include "os/net/socket.h"

#include <poll.h>
#include <stdlib.h>

#include "os/clock.h"
#include "util/alloc.h"
#include "util/formats/codec.h"

enum {
    TYPE_MASK = 0xf,
    GUEST_SIOCOUTQ = 0x5411,
    GUEST_SIOCINQ = 0x541b,
    GUEST_SIOCATMARK = 0x8905,
    CREATION_ROOM = 2048, /* covers a socket and its entry in a backlog */
    SOCKETS_MAX = 16384,  /* closing a socket scans all others, so this bounds the host's time */
};

int64_t socket_check_kind(int family, int type, int protocol)
{
    if (family == AF_NETLINK) /* protocol zero is NETLINK_ROUTE */
        return type != SOCK_DGRAM ? -ESOCKTNOSUPPORT : protocol ? -EPROTONOSUPPORT : 0;
    if (family != AF_UNIX && family != AF_INET && family != AF_INET6)
        return -EAFNOSUPPORT;
    if (family == AF_UNIX && protocol != 0 && protocol != PF_UNIX)
        return -EPROTONOSUPPORT;
    if (type != SOCK_STREAM && type != SOCK_DGRAM && (type != SOCK_SEQPACKET || family != AF_UNIX))
        return type == SOCK_RAW && family != AF_UNIX ? -EPERM : -ESOCKTNOSUPPORT;
    bool is_usual = family == AF_UNIX || protocol == 0 ||
                    protocol == (type == SOCK_STREAM ? IPPROTO_TCP : IPPROTO_UDP);
    return is_usual ? 0 : -EPROTONOSUPPORT;
}

struct socket *socket_create(struct request *r, int family, int type)
{
    if (ipc_room(r->files) < CREATION_ROOM)
        return NULL;
    if (r->files->ipc.network && r->files->ipc.network->count >= SOCKETS_MAX) {
        warn(process_warnings(r->process),
             "the program got ENOMEM, as it may have only %d sockets at a time, counting "
             "connections that wait to be accepted",
             SOCKETS_MAX);
        return NULL;
    }
    struct socket *socket = xcalloc(1, sizeof *socket);
    socket->file = file_create_virtual(r->files, &socket_type, O_RDWR, S_IFSOCK | ACCESSPERMS);
    socket->file->state = socket;
    socket->family = family;
    socket->type = type;
    socket->pid = socket_caller(r);
    address_set_wildcard(socket);
    socket_options_init(socket);
    network_add(r->files, socket);
    return socket;
}

int64_t socket_find(const struct request *r, struct socket **socket)
{
    const struct file *file = file_get(r->files, r->arg[0]);
    *socket = file && file->type == &socket_type ? file->state : NULL;
    return *socket ? 0 : file ? -ENOTSOCK : -EBADF;
}

int64_t socket_wait(struct request *r, const struct socket *socket, enum direction direction)
{
    struct file_call *call = r->call;
    uint64_t timeout = socket->timeout[direction];
    if (timeout && !call->resumed)
        call->until = min_u64(call->until, clock_after(call->now, timeout));
    if ((socket->file->flags & O_NONBLOCK) || call->now >= call->until)
        return -EAGAIN;
    return request_block(r, call->until == FILES_FOREVER);
}

/* The file */

static int64_t transfer_chunk(struct request *r, struct file *file, void *data, size_t size,
                              enum direction direction)
{
    struct socket_transfer t = {.buffers = {.size = size, .host = data},
                                .ancillary.pid = socket_caller(r)};
    int64_t error = (direction == READING ? transfer_receive : transfer_send)(r, file->state, &t);
    ancillary_free(r->files, &t.ancillary);
    return t.done ? (int64_t)t.done : error;
}

static int64_t socket_read(struct request *r, struct file *file, void *data, size_t size,
                           UNUSED int64_t offset)
{
    return transfer_chunk(r, file, data, size, READING);
}

static int64_t socket_write(struct request *r, struct file *file, const void *data, size_t size,
                            UNUSED int64_t offset)
{
    return transfer_chunk(r, file, (void *)data, size, WRITING);
}

static int64_t socket_ioctl(struct request *r, struct file *file)
{
    const struct socket *socket = file->state;
    int32_t value = 0;
    switch ((unsigned)r->arg[1]) {
    case GUEST_SIOCINQ:
        if (socket->state == SOCKET_LISTENING)
            return -EINVAL;
        value = (int32_t)(socket->type == SOCK_DGRAM && socket->first ? socket->first->size
                                                                      : socket->unread);
        break;
    case GUEST_SIOCOUTQ: /* all that has been sent has arrived */
    case GUEST_SIOCATMARK:
        break;
    default:
        return interface_ioctl(r);
    }
    return request_store(r, r->arg[2], &value, sizeof value);
}

static unsigned socket_ready(struct request *r, const struct file *file)
{
    const struct socket *socket = file->state;
    const unsigned readable = POLLIN | POLLRDNORM, writable = POLLOUT | POLLWRNORM;
    bool has_data = socket->first && (!socket_is_tcp(socket) || socket->state == SOCKET_LISTENING ||
                                      socket->unread >= socket_low_water_mark(socket));
    bool is_idle = socket->type != SOCK_DGRAM && socket->state == SOCKET_UNCONNECTED;
    unsigned events = (has_data ? readable : 0) | (socket->error ? POLLERR : 0);
    if (socket->shut_read)
        events |= readable | POLLRDHUP;
    if (is_idle || (socket->shut_read && socket->shut_write))
        events |= POLLHUP;
    if (socket->state != SOCKET_LISTENING && socket->state != SOCKET_CONNECTING &&
        transfer_has_room(r->files, socket))
        events |= writable;
    return events;
}

static uint64_t socket_changes(UNUSED const struct request *r, const struct file *file)
{
    return ((const struct socket *)file->state)->changes;
}

static void socket_release(struct files *files, struct file *file)
{
    struct socket *socket = file->state;
    network_remove(files, socket);
    connection_close(files, socket);
    free(socket);
}

/* network_exchange() has done the work. */
static void socket_exchange(struct codec *c, UNUSED struct files *files, struct file *file)
{
    codec_require(c, file->state != NULL);
}

const struct file_type socket_type = {
    .name = "socket",
    .read = socket_read,
    .write = socket_write,
    .transfer = message_transfer,
    .ioctl = socket_ioctl,
    .ready = socket_ready,
    .changes = socket_changes,
    .release = socket_release,
    .exchange = socket_exchange,
};

/* The calls */

/* From the arguments that socket() and socketpair() share. */
static int64_t create(struct request *r, struct socket **socket)
{
    int family = (int)r->arg[0], type = (int)r->arg[1] & TYPE_MASK;
    if ((int)r->arg[1] & ~(TYPE_MASK | SOCK_NONBLOCK | SOCK_CLOEXEC))
        return -EINVAL;
    if ((family == AF_UNIX || family == AF_NETLINK) && type == SOCK_RAW)
        type = SOCK_DGRAM;
    int64_t error = socket_check_kind(family, type, (int)r->arg[2]);
    if (family == AF_PACKET || type == SOCK_RAW)
        warn(process_warnings(r->process),
             "the program asked for a raw socket, and was refused; it has Unix sockets, and TCP "
             "and UDP on a loopback of its own");
    if (error)
        return error;
    if (!(*socket = socket_create(r, family, type)))
        return -ENOMEM;
    (*socket)->file->flags |= (int)r->arg[1] & O_NONBLOCK;
    return 0;
}

static int64_t sys_socket(struct request *r)
{
    struct socket *socket = NULL;
    int64_t error = create(r, &socket);
    return socket ? file_install(r, socket->file, (int)r->arg[1]) : error;
}

static int64_t sys_socketpair(struct request *r)
{
    struct socket *a = NULL, *b = NULL;
    int64_t error = create(r, &a);
    if (!a)
        return error;
    error = a->family == AF_UNIX ? create(r, &b) : -EOPNOTSUPP;
    if (!b) {
        file_release(r->files, a->file);
        return error;
    }
    connection_join(a, b);
    return file_install_pair(r, a->file, b->file, (int)r->arg[1], r->arg[3]);
}

static int64_t sys_bind(struct request *r)
{
    struct socket *socket;
    struct socket_address address;
    int64_t error = socket_find(r, &socket);
    int64_t family = error ? error : address_load(r, socket, r->arg[1], r->arg[2], &address);
    if (family < 0 || family == AF_NETLINK)
        return family < 0 ? family : 0;
    return family == socket->family ? address_bind(r, socket, address) : -EINVAL;
}

static int64_t sys_getsockname(struct request *r)
{
    struct socket *socket;
    int64_t error = socket_find(r, &socket);
    return error ? error : address_store(r, socket, &socket->local, r->arg[1], r->arg[2]);
}

static int64_t sys_getpeername(struct request *r)
{
    struct socket *socket;
    int64_t error = socket_find(r, &socket);
    if (error || socket->state != SOCKET_CONNECTED || connection_is_closed(socket))
        return error ? error : -ENOTCONN;
    return address_store(r, socket, socket->peer ? &socket->peer->local : &socket->remote,
                         r->arg[1], r->arg[2]);
}

file_handlers socket_calls = {
    [SYSCALL_socket] = sys_socket,
    [SYSCALL_socketpair] = sys_socketpair,
    [SYSCALL_bind] = sys_bind,
    [SYSCALL_getsockname] = sys_getsockname,
    [SYSCALL_getpeername] = sys_getpeername,
    [SYSCALL_getsockopt] = socket_get_option,
    [SYSCALL_setsockopt] = socket_set_option,
};
