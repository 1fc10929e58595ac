/* Moving data into and out of receive queues, and the flow control that bounds those. */
#include "os/net/socket.h"
#include "util/alloc.h"

enum {
    BUFFER_OVERHEAD = 256, /* what each buffer takes of the room in a queue */
    UNIX_HEADROOM = 32,    /* by which a datagram must be smaller than the send buffer */
    UDP_IPV4_MAX = 65507,
    UDP_IPV6_MAX = 65527,
    SEGMENT_SIZE = 4096, /* less room than this is not worth waking a writer for */
};

/* Flow control */

static uint64_t queued(const struct socket *socket)
{
    return socket->unread + socket->buffer_count * BUFFER_OVERHEAD;
}

/* What the two sockets' buffers on Linux could hold is all in the receiver's queue here. */
static uint64_t capacity(const struct socket *from, const struct socket *to)
{
    return (socket_is_udp(from) ? 0 : (uint32_t)from->option[SOCKET_SEND_BUFFER]) +
           (from->family == AF_UNIX ? 0 : (uint64_t)(uint32_t)to->option[SOCKET_RECEIVE_BUFFER]);
}

/* Bytes of data for which the guest's limit on memory leaves room. */
static uint64_t memory_room(const struct files *files)
{
    return ipc_room(files) - min_u64(ipc_room(files), BUFFER_OVERHEAD);
}

/* A lack of memory holds a sender back only while the receiver can give some back by reading.
 * Otherwise sending fails. */
static bool is_full(const struct files *files, const struct socket *from, const struct socket *to)
{
    return to->first && (queued(to) >= capacity(from, to) || memory_room(files) < SEGMENT_SIZE);
}

/* As on Linux, a writer is told only once a good part of the buffer is free. */
bool transfer_has_room(const struct files *files, const struct socket *socket)
{
    const struct socket *peer = socket->peer;
    if (!peer || !peer->first || (socket->shut_write && socket_is_tcp(socket)))
        return true;
    uint64_t limit = capacity(socket, peer);
    return !is_full(files, socket, peer) &&
           queued(peer) <= (socket_is_tcp(socket) ? limit * 2 / 3 : limit / 4);
}

/* Sending */

static void fill(struct request *r, struct socket_transfer *t, uint8_t *data, size_t size)
{
    buffers_advance(r, &t->buffers, data, size, WRITING);
    t->done += size;
}

static void deliver(struct request *r, struct socket_transfer *t, struct socket *to,
                    const struct socket_address *from, size_t size)
{
    struct socket_buffer *buffer = queue_append(r->files, to, size, &t->ancillary);
    buffer->sender = *from;
    fill(r, t, buffer->data, size);
    socket_notify(r, to);
}

static int64_t check_stream(struct socket *socket, const struct socket_transfer *t)
{
    if (socket->family == AF_UNIX) {
        if (t->has_address && socket->type == SOCK_STREAM)
            return socket->state == SOCKET_CONNECTED ? -EISCONN : -EOPNOTSUPP;
        return socket->state != SOCKET_CONNECTED ? -ENOTCONN : socket->shut_write ? -EPIPE : 0;
    }
    if (socket->error)
        return t->done ? -socket->error : socket_take_error(socket);
    if (socket->state == SOCKET_CONNECTING)
        return -EAGAIN;
    return socket->state != SOCKET_CONNECTED || socket->shut_write ? -EPIPE : 0;
}

static bool can_extend(const struct socket *to, const struct socket_transfer *t, size_t size)
{
    const struct socket_buffer *last = to->first ? to->last : NULL;
    return last && last->size + size <= CHUNK_SIZE && !last->ancillary.file_count &&
           !t->ancillary.file_count && last->ancillary.pid == t->ancillary.pid;
}

static int64_t send_stream(struct request *r, struct socket *socket, struct socket_transfer *t)
{
    int64_t error = check_stream(socket, t);
    if (error || t->done == t->buffers.size)
        return error;
    struct socket *to = socket->peer;
    if (!to) { /* TCP learns that the peer has been closed from the answer to this data */
        t->done = min_u64(t->buffers.size, t->done + capacity(socket, socket));
        connection_reset(socket, EPIPE);
        socket_notify(r, socket);
        return t->done < t->buffers.size ? -EPIPE : 0;
    }
    while (t->done < t->buffers.size) {
        if (is_full(r->files, socket, to))
            return -EAGAIN;
        uint64_t room = min_u64(capacity(socket, to) - queued(to), memory_room(r->files));
        size_t size = min_u64(min_u64(t->buffers.size - t->done, CHUNK_SIZE), room);
        if (size == 0)
            return -ENOBUFS;
        if (can_extend(to, t, size))
            fill(r, t, queue_extend(r->files, to, size), size);
        else
            deliver(r, t, to, &socket->local, size);
        socket_notify(r, to);
    }
    return 0;
}

/* A datagram that finds no socket or no room is lost. */
static int64_t send_udp(struct request *r, struct socket *socket, struct socket_transfer *t)
{
    if (!t->has_address && socket->state != SOCKET_CONNECTED)
        return -EDESTADDRREQ;
    struct socket_address to = t->has_address ? t->address : socket->remote, from;
    int64_t error = t->has_address && !to.port ? -EINVAL : address_route(r, socket, &to, &from);
    if (error || t->buffers.size > (address_is_ipv4(&to) ? UDP_IPV4_MAX : UDP_IPV6_MAX))
        return error ? error : -EMSGSIZE;
    if (socket->error || socket->shut_write)
        return socket->error ? socket_take_error(socket) : -EPIPE;
    struct socket *receiver = address_find_ip(r->files, SOCK_DGRAM, &to, &from);
    if (receiver && queued(receiver) < capacity(socket, receiver)) {
        if (memory_room(r->files) <= t->buffers.size)
            return -ENOBUFS;
        deliver(r, t, receiver, &from, t->buffers.size);
    } else if (!receiver && socket->state == SOCKET_CONNECTED && to.port == socket->remote.port) {
        socket->error = ECONNREFUSED;
        socket_notify(r, socket);
    }
    t->done = t->buffers.size;
    return 0;
}

static int64_t find_receiver(struct request *r, struct socket *socket,
                             const struct socket_transfer *t, struct socket **to)
{
    *to = socket->peer;
    if (socket->error || socket->shut_write)
        return socket->error ? socket_take_error(socket) : -EPIPE;
    if (t->has_address && socket->type == SOCK_DGRAM)
        return address_find_unix(r, SOCK_DGRAM, &t->address, to);
    if (*to || socket->state != SOCKET_CONNECTED)
        return *to ? 0 : -ENOTCONN;
    socket->state = SOCKET_UNCONNECTED;
    return -ECONNREFUSED;
}

static int64_t send_unix_message(struct request *r, struct socket *socket,
                                 struct socket_transfer *t)
{
    struct socket *to;
    int64_t error = find_receiver(r, socket, t, &to);
    if (error)
        return error;
    if (t->buffers.size + UNIX_HEADROOM > capacity(socket, to))
        return -EMSGSIZE;
    if (to->shut_read || (to->peer && to->peer != socket))
        return to->shut_read ? -EPIPE : -EPERM;
    if (is_full(r->files, socket, to))
        return -EAGAIN;
    if (memory_room(r->files) <= t->buffers.size)
        return -ENOBUFS;
    if (socket->option[SOCKET_PASS_CREDENTIALS])
        address_autobind(r->files, socket);
    deliver(r, t, to, &socket->local, t->buffers.size);
    return 0;
}

int64_t transfer_send(struct request *r, struct socket *socket, struct socket_transfer *t)
{
    if (socket->family == AF_NETLINK)
        return netlink_request(r, socket, t);
    if (socket->type == SOCK_STREAM)
        return send_stream(r, socket, t);
    return socket_is_udp(socket) ? send_udp(r, socket, t) : send_unix_message(r, socket, t);
}

/* Receiving */

/* Peeking gives other references to the same files. */
static void take_extras(struct request *r, struct socket *socket, struct socket_buffer *buffer,
                        struct socket_transfer *t)
{
    t->address = buffer->sender;
    t->has_address = socket->family == AF_UNIX ? buffer->sender.length > 0 : !socket_is_tcp(socket);
    if (!(t->flags & MSG_PEEK)) {
        t->ancillary = queue_take_ancillary(r->files, socket, buffer);
        return;
    }
    t->ancillary.pid = buffer->ancillary.pid;
    for (size_t i = 0; i < buffer->ancillary.file_count; i++)
        *APPEND(t->ancillary.file, t->ancillary.file_count) = file_hold(buffer->ancillary.file[i]);
}

/* Whoever sends to this socket has more room. That is an edge only if it may have been waited for.
 */
static void make_room(struct request *r, const struct socket *socket, uint64_t queued_before)
{
    const struct network *network = r->files->ipc.network;
    if (socket->type == SOCK_DGRAM && !socket_is_udp(socket)) {
        for (size_t i = 0; i < network->count; i++)
            network->socket[i]->changes += network->socket[i]->peer == socket;
    } else if (socket->peer && (socket->family == AF_UNIX ||
                                queued_before > capacity(socket->peer, socket) * 2 / 3 ||
                                memory_room(r->files) < queued_before + SEGMENT_SIZE)) {
        socket->peer->changes++;
    }
    r->call->wakes = true;
}

/* What a read gives when the queue is empty. */
static int64_t end_of_queue(struct socket *socket, const struct socket_transfer *t)
{
    if (socket->has_fin)
        return 0;
    if (socket->error)
        return t->done ? 0 : socket_take_error(socket);
    if (socket->shut_read)
        return 0;
    return socket->type != SOCK_DGRAM && socket->state < SOCKET_CONNECTING ? -ENOTCONN : -EAGAIN;
}

static int64_t receive_message(struct request *r, struct socket *socket, struct socket_transfer *t)
{
    struct socket_buffer *buffer = socket->first;
    if (socket->error)
        return socket_take_error(socket);
    if (!buffer) {
        bool waits = !(t->flags & MSG_DONTWAIT) && !(socket->file->flags & O_NONBLOCK);
        return socket->type == SOCK_DGRAM && !waits ? -EAGAIN : end_of_queue(socket, t);
    }
    size_t size = min_u64(buffer->size, t->buffers.size);
    buffers_advance(r, &t->buffers, buffer->data, size, READING);
    t->done = t->flags & MSG_TRUNC ? buffer->size : size;
    t->result_flags |= size < buffer->size ? MSG_TRUNC : 0;
    take_extras(r, socket, buffer, t);
    if (!(t->flags & MSG_PEEK)) {
        make_room(r, socket, queued(socket));
        queue_drop_first(r->files, socket);
    }
    return 0;
}

/* A read ends after data that came with descriptors, and does not mix the data of two senders whose
 * credentials are asked for. It waits until it has the least that the guest would accept. */
static int64_t receive_stream(struct request *r, struct socket *socket, struct socket_transfer *t)
{
    bool peeks = t->flags & MSG_PEEK, discards = (t->flags & MSG_TRUNC) && socket_is_tcp(socket);
    uint64_t before = queued(socket), start = t->done;
    bool is_at_boundary = false;
    for (struct socket_buffer *buffer = socket->first, *next;
         buffer && t->done < t->buffers.size && !is_at_boundary; buffer = next) {
        next = buffer->next;
        size_t size = min_u64(buffer->size - buffer->taken, t->buffers.size - t->done);
        buffers_advance(r, &t->buffers, discards ? NULL : buffer->data + buffer->taken, size,
                        READING);
        t->done += size;
        take_extras(r, socket, buffer, t);
        is_at_boundary =
            t->ancillary.file_count || (socket->option[SOCKET_PASS_CREDENTIALS] && next &&
                                        next->ancillary.pid != t->ancillary.pid);
        buffer->taken += peeks ? 0 : size;
        socket->unread -= peeks ? 0 : size;
        if (buffer->taken == buffer->size && !peeks)
            queue_drop_first(r->files, socket);
    }
    if (t->done > start && !peeks)
        make_room(r, socket, before);
    uint64_t least = t->flags & MSG_WAITALL ? UINT64_MAX : socket_low_water_mark(socket);
    bool is_enough = t->done >= min_u64(least, t->buffers.size) && (t->done || socket->first);
    return is_enough || is_at_boundary ? 0 : end_of_queue(socket, t);
}

int64_t transfer_receive(struct request *r, struct socket *socket, struct socket_transfer *t)
{
    bool is_unconnected = socket->family == AF_UNIX && socket->type != SOCK_DGRAM &&
                          socket->state != SOCKET_CONNECTED;
    if (is_unconnected || socket->state == SOCKET_LISTENING)
        return is_unconnected && socket->type == SOCK_STREAM ? -EINVAL : -ENOTCONN;
    return socket->type == SOCK_STREAM ? receive_stream(r, socket, t)
                                       : receive_message(r, socket, t);
}
