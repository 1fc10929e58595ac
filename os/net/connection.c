/* Making and ending connections. */
#include <stdlib.h>
#include <string.h>

#include "os/net/socket.h"
#include "util/alloc.h"

void connection_join(struct socket *a, struct socket *b)
{
    a->state = b->state = SOCKET_CONNECTED;
    a->peer = b;
    b->peer = a;
    a->remote = b->local;
    b->remote = a->local;
    a->peer_pid = b->pid;
    b->peer_pid = a->pid;
}

bool connection_is_closed(const struct socket *socket)
{
    return socket->is_reset || (socket->has_fin && socket->shut_write);
}

void connection_reset(struct socket *socket, int error)
{
    socket->error = error;
    socket->is_reset = socket->shut_read = socket->shut_write = true;
    socket->peer = NULL;
    socket->changes++;
    if (socket->state == SOCKET_CONNECTING)
        socket->state = SOCKET_UNCONNECTED;
}

/* Closing */

/* Like Linux, TCP aborts if data would be lost, or if SO_LINGER allows no time. A Unix socket for
 * datagrams learns of it only when it next sends. */
static void lose_peer(struct socket *socket, const struct socket *gone, bool was_accepted)
{
    bool loses_data = gone->first || !was_accepted;
    socket->peer = NULL;
    socket->changes++;
    if (socket->state == SOCKET_CONNECTING) {
        connection_reset(socket, ECONNREFUSED);
    } else if (socket_is_tcp(socket)) {
        if (loses_data || (gone->linger[0] && !gone->linger[1]))
            connection_reset(socket, socket->has_fin ? EPIPE : ECONNRESET);
        else
            socket->has_fin = socket->shut_read = true;
    } else if (socket->type != SOCK_DGRAM) {
        socket->shut_read = socket->shut_write = true;
        socket->error = loses_data ? ECONNRESET : 0;
    }
    if (socket->family == AF_UNIX)
        socket->remote = gone->local;
}

static void tell_peers(struct files *files, struct socket *gone, bool was_accepted)
{
    const struct network *network = files->ipc.network;
    for (size_t i = 0; i < network->count; i++)
        if (network->socket[i]->peer == gone)
            lose_peer(network->socket[i], gone, was_accepted);
    gone->peer = NULL;
}

void connection_close(struct files *files, struct socket *socket)
{
    tell_peers(files, socket, true);
    while (socket->first) {
        if (socket->state == SOCKET_LISTENING)
            tell_peers(files, socket->first->ancillary.file[0]->state, false);
        queue_drop_first(files, socket);
    }
}

/* Returns a socket to its state before connect() or listen(). */
static void disconnect(struct request *r, struct socket *socket)
{
    if (socket_is_tcp(socket)) {
        if (socket->peer && socket->peer->peer == socket)
            connection_reset(socket->peer, ECONNRESET);
        connection_close(r->files, socket);
        socket->shut_read = socket->shut_write = false;
        socket->has_fin = socket->is_reset = socket->in_progress = false;
    }
    socket->state = SOCKET_UNCONNECTED;
    socket->peer = NULL;
    if (!socket->has_own_ip)
        address_set_wildcard(socket);
    if (!socket->has_own_port)
        socket->local.port = 0;
    socket_notify(r, socket);
}

static int64_t sys_shutdown(struct request *r)
{
    struct socket *socket;
    int how = (int)r->arg[1];
    int64_t error = socket_find(r, &socket);
    if (error || how < SHUT_RD || how > SHUT_RDWR)
        return error ? error : -EINVAL;
    bool reading = how != SHUT_WR, writing = how != SHUT_RD, is_unix = socket->family == AF_UNIX;
    if (socket_is_tcp(socket) &&
        (socket->state == SOCKET_LISTENING || socket->state == SOCKET_CONNECTING)) {
        if (reading || socket->state == SOCKET_CONNECTING)
            disconnect(r, socket);
        return 0;
    }
    bool is_connected = socket->state == SOCKET_CONNECTED && !connection_is_closed(socket);
    socket->shut_read |= reading;
    socket->shut_write |= writing;
    socket_notify(r, socket);
    struct socket *peer = socket->type == SOCK_DGRAM ? NULL : socket->peer;
    if (peer) {
        peer->shut_read |= writing;
        peer->shut_write |= reading && is_unix;
        peer->has_fin |= writing && !is_unix;
        socket_notify(r, peer);
    }
    return is_connected || is_unix ? 0 : -ENOTCONN;
}

/* Listening */

static bool backlog_is_full(const struct socket *listener)
{
    return listener->buffer_count > (uint64_t)listener->backlog;
}

/* Makes the server's end, at the address that the client has as its remote one, and queues it. */
static int64_t establish(struct request *r, struct socket *client, struct socket *listener)
{
    struct socket *server = socket_create(r, listener->family, listener->type);
    if (!server)
        return -ENOMEM;
    server->local = client->remote;
    server->is_accepted = true;
    server->pid = listener->pid;
    memcpy(server->option, listener->option, sizeof server->option);
    memcpy(server->linger, listener->linger, sizeof server->linger);
    if (socket_is_tcp(server))
        memcpy(server->timeout, listener->timeout, sizeof server->timeout);
    client->pid = socket_caller(r);
    connection_join(client, server);
    struct ancillary entry = {0};
    *APPEND(entry.file, entry.file_count) = server->file;
    queue_append(r->files, listener, 0, &entry);
    socket_notify(r, listener);
    socket_notify(r, client);
    return 0;
}

/* Lets in the clients that found the backlog full. */
static void admit_clients(struct request *r, struct socket *listener)
{
    const struct network *network = r->files->ipc.network;
    for (size_t i = 0; i < network->count && !backlog_is_full(listener); i++) {
        struct socket *client = network->socket[i];
        if (client->state == SOCKET_CONNECTING && client->peer == listener &&
            establish(r, client, listener) != 0)
            connection_reset(client, ENOMEM);
    }
    r->call->wakes = true;
}

static int64_t sys_listen(struct request *r)
{
    struct socket *socket;
    int64_t error = socket_find(r, &socket);
    if (error || socket->type == SOCK_DGRAM)
        return error ? error : -EOPNOTSUPP;
    if (socket->state > SOCKET_LISTENING || socket->in_progress ||
        (socket->family == AF_UNIX && !socket->local.length))
        return -EINVAL;
    if (socket_is_tcp(socket) && socket->state != SOCKET_LISTENING) {
        if (socket->local.port ? address_is_taken(r->files, socket)
                               : address_autobind(r->files, socket) != 0)
            return -EADDRINUSE;
        socket->shut_read = socket->shut_write = false;
    }
    socket->state = SOCKET_LISTENING;
    socket->backlog = (int32_t)min_u64((uint32_t)r->arg[1], BACKLOG_MAX);
    socket->pid = socket_caller(r);
    admit_clients(r, socket);
    return 0;
}

static int64_t sys_accept(struct request *r)
{
    struct socket *listener;
    int flags = r->call->number == SYSCALL_accept4 ? (int)r->arg[3] : 0;
    int64_t error = socket_find(r, &listener);
    if (error || (flags & ~(SOCK_NONBLOCK | SOCK_CLOEXEC)))
        return error ? error : -EINVAL;
    if (listener->state != SOCKET_LISTENING)
        return listener->type == SOCK_DGRAM ? -EOPNOTSUPP : -EINVAL;
    if (file_table_full(r))
        return -EMFILE;
    if (!listener->first)
        return listener->shut_read && !(listener->file->flags & O_NONBLOCK)
                   ? -EINVAL
                   : socket_wait(r, listener, READING);

    struct file *file = file_hold(listener->first->ancillary.file[0]);
    const struct socket *socket = file->state;
    queue_drop_first(r->files, listener);
    admit_clients(r, listener);
    file->flags |= flags & O_NONBLOCK;
    error = r->arg[1] ? address_store(r, socket, &socket->remote, r->arg[1], r->arg[2]) : 0;
    if (error)
        file_release(r->files, file);
    return error ? error : file_install(r, file, flags);
}

/* Connecting */

static int64_t connect_unix(struct request *r, struct socket *socket,
                            const struct socket_address *address)
{
    struct socket *other = NULL;
    int64_t error = address_find_unix(r, socket->type, address, &other);
    if (!other || error)
        return error;
    if (socket->option[SOCKET_PASS_CREDENTIALS])
        address_autobind(r->files, socket);
    if (socket->type == SOCK_DGRAM) {
        if (other->peer && other->peer != socket)
            return -EPERM;
        socket->state = SOCKET_CONNECTED;
        socket->peer = other;
        socket_notify(r, socket);
        return 0;
    }
    if (other->state != SOCKET_LISTENING || other->shut_read)
        return -ECONNREFUSED;
    if (socket->state != SOCKET_UNCONNECTED)
        return socket->state == SOCKET_CONNECTED ? -EISCONN : -EINVAL;
    if (backlog_is_full(other))
        return socket_wait(r, socket, WRITING);
    socket->remote = other->local;
    return establish(r, socket, other);
}

static int64_t set_destination(struct request *r, struct socket *socket, struct socket_address to)
{
    struct socket_address from;
    int64_t error = address_route(r, socket, &to, &from);
    if (error)
        return error;
    socket->local = from;
    socket->remote = to;
    socket->state = socket_is_udp(socket) ? SOCKET_CONNECTED : SOCKET_CONNECTING;
    return 0;
}

static void start_handshake(struct request *r, struct socket *socket)
{
    socket->in_progress = true;
    socket->shut_read = socket->shut_write = false;
    socket->peer = address_find_ip(r->files, SOCK_STREAM, &socket->remote, &socket->local);
    if (socket->peer) {
        admit_clients(r, socket->peer);
        return;
    }
    note(process_warnings(r->process),
         "the program got ECONNREFUSED on its loopback, where only its own processes can listen; "
         "the host's servers are out of its reach");
    connection_reset(socket, ECONNREFUSED);
}

/* Without blocking, the first call gives EINPROGRESS even though the outcome is known, as on
 * Linux's loopback. */
static int64_t connect_tcp(struct request *r, struct socket *socket, struct socket_address to)
{
    bool is_first = !socket->in_progress;
    if (is_first && socket->state != SOCKET_UNCONNECTED)
        return r->call->resumed ? 0 : -EISCONN;
    if (is_first) {
        int64_t error = set_destination(r, socket, to);
        if (error)
            return error;
        start_handshake(r, socket);
        if (socket->file->flags & O_NONBLOCK)
            return -EINPROGRESS;
    }
    if (socket->state == SOCKET_CONNECTING) {
        int64_t result = socket_wait(r, socket, WRITING);
        return result != -EAGAIN ? result : r->call->resumed ? -EINPROGRESS : -EALREADY;
    }
    socket->in_progress = false;
    if (!socket->is_reset)
        return 0;
    int64_t error = socket_take_error(socket);
    disconnect(r, socket);
    return error ? error : -ECONNABORTED;
}

static int64_t sys_connect(struct request *r)
{
    struct socket *socket;
    struct socket_address address;
    int64_t error = socket_find(r, &socket);
    int64_t family = error ? error : address_load(r, socket, r->arg[1], r->arg[2], &address);
    if (family < 0 || family == AF_NETLINK)
        return family < 0 ? family : 0;
    if (family == AF_UNSPEC) {
        if (socket->family == AF_UNIX && socket->type != SOCK_DGRAM)
            return -EINVAL;
        disconnect(r, socket);
        return 0;
    }
    if (socket->family == AF_UNIX)
        return connect_unix(r, socket, &address);
    return socket_is_tcp(socket) ? connect_tcp(r, socket, address)
                                 : set_destination(r, socket, address);
}

file_handlers connection_calls = {
    [SYSCALL_listen] = sys_listen,     [SYSCALL_accept] = sys_accept,
    [SYSCALL_accept4] = sys_accept,    [SYSCALL_connect] = sys_connect,
    [SYSCALL_shutdown] = sys_shutdown,
};
