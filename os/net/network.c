/* The set of all sockets, and their receive queues: memory, garbage collection and checkpoints. */
#include <stdlib.h>

#include "os/net/socket.h"
#include "util/alloc.h"
#include "util/formats/codec.h"

/* What the guest is charged, besides the data. These must not depend on the host's sizeof. */
enum {
    SOCKET_COST = 1024,
    BUFFER_COST = 256,
    BUFFER_SIZE_MAX = 1 << 24,
};

void network_add(struct files *files, struct socket *socket)
{
    if (!files->ipc.network)
        files->ipc.network = xcalloc(1, sizeof(struct network));
    *APPEND(files->ipc.network->socket, files->ipc.network->count) = socket;
    ipc_charge(files, SOCKET_COST);
}

static size_t index_of(const struct network *network, const struct socket *socket)
{
    size_t i = 0;
    while (i < network->count && network->socket[i] != socket)
        i++;
    return i;
}

void network_remove(struct files *files, struct socket *socket)
{
    struct network *network = files->ipc.network;
    size_t i = index_of(network, socket);
    memmove((void *)&network->socket[i], (void *)&network->socket[i + 1],
            (--network->count - i) * sizeof(struct socket *));
    ipc_refund(files, SOCKET_COST);
}

void network_free(struct files *files)
{
    if (files->ipc.network)
        free((void *)files->ipc.network->socket);
    free(files->ipc.network);
}

/* Queues */

static void count_in_flight(struct files *files, const struct socket *socket,
                            const struct ancillary *ancillary, int step)
{
    for (size_t i = 0; i < ancillary->file_count; i++) {
        ancillary->file[i]->in_flight += (unsigned)step;
        files->ipc.network->in_flight += socket->state == SOCKET_LISTENING ? 0 : (uint64_t)step;
    }
}

struct socket_buffer *queue_append(struct files *files, struct socket *socket, size_t size,
                                   struct ancillary *ancillary)
{
    struct socket_buffer *buffer = xcalloc(1, sizeof *buffer);
    buffer->ancillary = *ancillary;
    *ancillary = (struct ancillary){.pid = ancillary->pid};
    count_in_flight(files, socket, &buffer->ancillary, 1);
    *(socket->first ? &socket->last->next : &socket->first) = buffer;
    socket->last = buffer;
    socket->buffer_count++;
    ipc_charge(files, BUFFER_COST);
    queue_extend(files, socket, size);
    return buffer;
}

uint8_t *queue_extend(struct files *files, struct socket *socket, size_t size)
{
    struct socket_buffer *buffer = socket->last;
    buffer->data = xrealloc(buffer->data, buffer->size + size + 1, 1);
    buffer->size += size;
    socket->unread += size;
    ipc_charge(files, size);
    return buffer->data + buffer->size - size;
}

struct ancillary queue_take_ancillary(struct files *files, struct socket *socket,
                                      struct socket_buffer *buffer)
{
    struct ancillary ancillary = buffer->ancillary;
    buffer->ancillary = (struct ancillary){.pid = ancillary.pid};
    count_in_flight(files, socket, &ancillary, -1);
    return ancillary;
}

void queue_drop_first(struct files *files, struct socket *socket)
{
    struct socket_buffer *buffer = socket->first;
    struct ancillary ancillary = queue_take_ancillary(files, socket, buffer);
    socket->first = buffer->next;
    socket->buffer_count--;
    socket->unread -= buffer->size - buffer->taken;
    ipc_refund(files, BUFFER_COST + buffer->size);
    free(buffer->data);
    free(buffer);
    ancillary_free(files, &ancillary);
}

void ancillary_free(struct files *files, struct ancillary *ancillary)
{
    for (size_t i = 0; i < ancillary->file_count; i++)
        file_release(files, ancillary->file[i]);
    free((void *)ancillary->file);
    *ancillary = (struct ancillary){.pid = ancillary->pid};
}

/* Garbage collection, by mark and sweep. Sockets can be sent into each other's queues, and then
 * keep each other alive after their last descriptor has been closed. */

static void mark(struct socket *socket)
{
    if (socket->is_reachable)
        return;
    socket->is_reachable = true;
    for (const struct socket_buffer *buffer = socket->first; buffer; buffer = buffer->next)
        for (size_t i = 0; i < buffer->ancillary.file_count; i++)
            if (buffer->ancillary.file[i]->type == &socket_type)
                mark(buffer->ancillary.file[i]->state);
}

void network_collect(struct files *files)
{
    struct network *network = files->ipc.network;
    if (network->is_collecting)
        return;
    network->is_collecting = true;
    for (size_t i = 0; i < network->count; i++)
        network->socket[i]->is_reachable = false;
    for (size_t i = 0; i < network->count; i++)
        if (network->socket[i]->file->references > network->socket[i]->file->in_flight)
            mark(network->socket[i]);
    struct ancillary garbage = {0};
    for (size_t i = 0; i < network->count; i++)
        if (!network->socket[i]->is_reachable)
            *APPEND(garbage.file, garbage.file_count) = file_hold(network->socket[i]->file);
    for (size_t i = 0; i < garbage.file_count; i++)
        for (struct socket *socket = garbage.file[i]->state; socket->first;)
            queue_drop_first(files, socket);
    ancillary_free(files, &garbage);
    network->is_collecting = false;
}

/* Checkpoints */

static void exchange_address(const struct codec *c, struct socket_address *address)
{
    codec_bytes(c, address->ip, sizeof address->ip);
    FIELD(address->port, 0, UINT16_MAX);
    FIELD(address->length, 0, UNIX_NAME_SIZE);
    codec_bytes(c, address->name, address->length);
}

static void exchange_socket(const struct codec *c, struct socket *socket)
{
    INT32(socket->family);
    INT32(socket->type);
    codec_require(c, socket_check_kind(socket->family, socket->type, 0) == 0);
    FIELD(socket->state, SOCKET_UNCONNECTED, SOCKET_CONNECTED);
    exchange_address(c, &socket->local);
    exchange_address(c, &socket->remote);
    WORD(socket->inode);
    FLAG(socket->has_own_ip);
    FLAG(socket->has_own_port);
    FLAG(socket->is_accepted);
    INT32(socket->pid);
    INT32(socket->peer_pid);
    FIELD(socket->backlog, 0, BACKLOG_MAX);
    FLAG(socket->shut_read);
    FLAG(socket->shut_write);
    FLAG(socket->has_fin);
    FLAG(socket->is_reset);
    FLAG(socket->in_progress);
    FIELD(socket->error, 0, ERRNO_MAX);
    WORD(socket->changes);
    for (size_t i = 0; i < SOCKET_OPTIONS; i++)
        INT32(socket->option[i]);
    for (size_t i = 0; i < 2; i++) {
        WORD(socket->timeout[i]);
        INT32(socket->linger[i]);
    }
}

static void exchange_ancillary(struct codec *c, struct files *files, struct ancillary *ancillary)
{
    INT32(ancillary->pid);
    FOR_ELEMENTS (file, ancillary->file, ancillary->file_count,
                  codec_number(c, ancillary->file_count, 0, RIGHTS_MAX)) {
        file_exchange(c, files, file);
        codec_require(c, *file && ((*file)->type != &socket_type || (*file)->state));
    }
}

/* Only a listener's queue holds connections, and only that of a connected stream holds data. */
static bool can_hold(const struct socket *socket, const struct ancillary *ancillary)
{
    if (socket->state != SOCKET_LISTENING)
        return socket->type == SOCK_DGRAM || socket->state == SOCKET_CONNECTED;
    return ancillary->file_count == 1 && ancillary->file[0]->type == &socket_type &&
           ((const struct socket *)ancillary->file[0]->state)->state == SOCKET_CONNECTED;
}

static void exchange_queue(struct codec *c, struct files *files, struct socket *socket)
{
    struct socket_buffer *buffer = socket->first;
    for (uint64_t left = codec_number(c, socket->buffer_count, 0, UINT32_MAX); left > 0; left--) {
        struct socket_buffer header = buffer ? *buffer : (struct socket_buffer){0};
        exchange_ancillary(c, files, &header.ancillary);
        codec_require(c, can_hold(socket, &header.ancillary));
        FIELD(header.size, 0, BUFFER_SIZE_MAX);
        buffer = buffer ? buffer : queue_append(files, socket, header.size, &header.ancillary);
        exchange_address(c, &buffer->sender);
        codec_bytes(c, buffer->data, buffer->size);
        FIELD(buffer->taken, 0, buffer->size);
        socket->unread -= c->reading ? buffer->taken : 0;
        buffer = buffer->next;
    }
}

static bool has_possible_peer(const struct socket *socket)
{
    const struct socket *peer = socket->peer;
    if (peer && peer->type != socket->type)
        return false;
    if (socket->state == SOCKET_CONNECTED)
        return !peer || socket->type == SOCK_DGRAM || peer->state == SOCKET_CONNECTED;
    if (socket->state == SOCKET_CONNECTING)
        return socket_is_tcp(socket) && peer && peer->state == SOCKET_LISTENING;
    return !peer && (socket->type != SOCK_DGRAM || socket->state == SOCKET_UNCONNECTED);
}

/* A peer is stored as its index, with the count of sockets for none. */
static void exchange_peer(const struct codec *c, const struct network *network,
                          struct socket *socket)
{
    size_t i = codec_number(c, socket->peer ? index_of(network, socket->peer) : network->count, 0,
                            network->count);
    socket->peer = i < network->count ? network->socket[i] : NULL;
    codec_require(c, has_possible_peer(socket));
}

void network_exchange(struct codec *c, struct files *files)
{
    struct network *network = files->ipc.network;
    if (!network)
        network = files->ipc.network = xcalloc(1, sizeof *network);
    UINT32(network->next_port);
    UINT32(network->next_name);
    for (size_t i = 0, count = codec_number(c, network->count, 0, UINT32_MAX); i < count; i++) {
        struct file *file = c->reading ? NULL : network->socket[i]->file;
        file_exchange(c, files, &file);
        if (!file || file->type != &socket_type || (c->reading && file->state))
            archive_damaged(c->archive);
        if (c->reading) {
            file->state = xmemdup(&(struct socket){.file = file}, 1, sizeof(struct socket));
            network_add(files, file->state);
        }
        exchange_socket(c, file->state);
    }
    for (size_t i = 0; i < network->count; i++) {
        exchange_peer(c, network, network->socket[i]);
        exchange_queue(c, files, network->socket[i]);
    }
    codec_require(c, network->in_flight <= GUEST_OPEN_MAX + RIGHTS_MAX);
    /* This list holds no reference, and some descriptor or message must. */
    for (size_t i = 0; c->reading && i < network->count; i++)
        codec_require(c, --network->socket[i]->file->references > 0);
}
