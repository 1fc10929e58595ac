/* The calls that send and receive, and their control messages. */
#include <stdlib.h>

#include "os/clock.h"
#include "os/net/socket.h"
#include "util/alloc.h"

enum {
    CONTROL_MAX = 20480, /* Linux's optmem_max */
    PROGRESS_SHIFT = 32, /* a call's progress is: whole messages << this | bytes of the next */
};

struct guest_msghdr {
    addr_t name;
    uint32_t name_size, padding;
    addr_t vector;
    uint64_t vector_count;
    addr_t control;
    uint64_t control_size;
    int32_t flags, more_padding;
};

struct guest_mmsghdr {
    struct guest_msghdr header;
    uint32_t size, padding;
};

struct guest_cmsghdr {
    uint64_t size; /* with this header */
    int32_t level, type;
};

struct guest_ucred {
    int32_t pid, uid, gid;
};

static uint64_t control_align(uint64_t size)
{
    return (size + sizeof(uint64_t) - 1) & -sizeof(uint64_t);
}

/* Control messages */

static int64_t load_rights(struct request *r, addr_t from, size_t count,
                           struct ancillary *ancillary)
{
    int32_t fd[RIGHTS_MAX];
    if (count > RIGHTS_MAX - ancillary->file_count)
        return -EINVAL;
    if (request_load(r, from, fd, count * sizeof *fd))
        return -EFAULT;
    for (size_t i = 0; i < count; i++) {
        struct file *file = file_lookup(r->files, (uint32_t)fd[i]);
        if (!file)
            return -EBADF;
        *APPEND(ancillary->file, ancillary->file_count) = file_hold(file);
    }
    return r->files->ipc.network->in_flight > GUEST_OPEN_MAX ? -ETOOMANYREFS : 0;
}

static int64_t check_credentials(struct request *r, addr_t from, size_t size)
{
    struct guest_ucred given;
    if (size != sizeof given)
        return -EINVAL;
    if (request_load(r, from, &given, sizeof given))
        return -EFAULT;
    bool are_own =
        given.pid == socket_caller(r) && given.uid == GUEST_UID && given.gid == GUEST_GID;
    return are_own ? 0 : -EPERM;
}

/* Those of IP choose routes and headers, which a loopback has no use for. */
static int64_t load_control(struct request *r, const struct socket *socket,
                            const struct guest_msghdr *header, struct ancillary *ancillary)
{
    int64_t error = header->control_size > CONTROL_MAX ? -ENOBUFS : 0;
    struct guest_cmsghdr item;
    for (uint64_t at = 0; !error && at + sizeof item <= header->control_size;
         at += control_align(item.size)) {
        if (request_load(r, header->control + at, &item, sizeof item))
            return -EFAULT;
        if (item.size < sizeof item || item.size > header->control_size - at)
            return -EINVAL;
        addr_t data = header->control + at + sizeof item;
        size_t size = item.size - sizeof item;
        if (item.level != SOL_SOCKET || socket->family != AF_UNIX)
            continue;
        error = item.type == SCM_RIGHTS ? load_rights(r, data, size / sizeof(int32_t), ancillary)
                : item.type == SCM_CREDENTIALS ? check_credentials(r, data, size)
                                               : -EINVAL;
    }
    return error;
}

/* Writes as much of it as fits, and moves the header's control buffer past it. */
static void store_item(struct request *r, struct guest_msghdr *header, int type, const void *data,
                       size_t size)
{
    struct guest_cmsghdr item = {min_u64(sizeof item + size, header->control_size), SOL_SOCKET,
                                 type};
    header->flags |= item.size < sizeof item + size ? MSG_CTRUNC : 0;
    if (item.size < sizeof item || request_store(r, header->control, &item, sizeof item) ||
        request_store(r, header->control + sizeof item, data, item.size - sizeof item))
        return;
    uint64_t used = min_u64(control_align(item.size), header->control_size);
    header->control += used;
    header->control_size -= used;
}

static void store_rights(struct request *r, struct guest_msghdr *header,
                         const struct socket_transfer *t)
{
    int32_t fd[RIGHTS_MAX];
    uint64_t usable = memory_span(r->process->memory, header->control,
                                  min_u64(header->control_size, CONTROL_MAX), PAGE_WRITE);
    size_t fit = (usable - min_u64(usable, sizeof(struct guest_cmsghdr))) / sizeof *fd, count = 0;
    for (; count < min_u64(fit, t->ancillary.file_count) && !file_table_full(r); count++)
        fd[count] = (int32_t)file_install(r, file_hold(t->ancillary.file[count]),
                                          t->flags & MSG_CMSG_CLOEXEC ? O_CLOEXEC : 0);
    header->flags |= count < t->ancillary.file_count ? MSG_CTRUNC : 0;
    if (count > 0)
        store_item(r, header, SCM_RIGHTS, fd, count * sizeof *fd);
}

/* Fills in what recvmsg() returns in the header at that address. */
static int64_t store_header(struct request *r, const struct socket *socket, addr_t to,
                            struct guest_msghdr header, const struct socket_transfer *t)
{
    addr_t start = header.control;
    header.flags = t->result_flags | (t->flags & MSG_CMSG_CLOEXEC);
    header.control_size = header.control ? header.control_size : 0;
    struct guest_ucred sender = {t->ancillary.pid, GUEST_UID, GUEST_GID};
    if (socket->family == AF_UNIX && socket->option[SOCKET_PASS_CREDENTIALS] && sender.pid)
        store_item(r, &header, SCM_CREDENTIALS, &sender, sizeof sender);
    store_rights(r, &header, t);
    uint64_t used = header.control - start;
    if (request_store(r, to + offsetof(struct guest_msghdr, control_size), &used, sizeof used) ||
        request_store(r, to + offsetof(struct guest_msghdr, flags), &header.flags,
                      sizeof header.flags))
        return -EFAULT;
    return header.name ? address_store(r, socket, t->has_address ? &t->address : NULL, header.name,
                                       to + offsetof(struct guest_msghdr, name_size))
                       : 0;
}

/* One message */

static int64_t check_flags(const struct request *r, const struct socket *socket, int flags,
                           enum direction direction)
{
    if (direction == READING)
        return flags & MSG_OOB ? -EINVAL : flags & MSG_ERRQUEUE ? -EAGAIN : 0;
    if (!(flags & (MSG_OOB | MSG_FASTOPEN)) && !((flags & MSG_MORE) && socket_is_udp(socket)))
        return 0;
    warn(process_warnings(r->process), "the program got EOPNOTSUPP for MSG_OOB, MSG_FASTOPEN or "
                                       "MSG_MORE on UDP, which are not supported");
    return -EOPNOTSUPP;
}

/* Makes one attempt, from where the call's last one stopped, and blocks if there is more to do. */
static int64_t attempt(struct request *r, struct socket *socket, struct socket_transfer *t,
                       enum direction direction)
{
    struct file_call *call = r->call;
    int64_t error = check_flags(r, socket, t->flags, direction);
    if (error)
        return error;
    t->done = socket->type == SOCK_STREAM ? min_u64((uint32_t)call->progress, t->buffers.size) : 0;
    buffers_advance(r, &t->buffers, NULL, t->done, direction);
    t->ancillary.pid = direction == WRITING ? socket_caller(r) : 0;
    error = (direction == READING ? transfer_receive : transfer_send)(r, socket, t);
    if (error == -EAGAIN && !(t->flags & MSG_DONTWAIT))
        error = socket_wait(r, socket, direction);
    bool keeps_place = call->blocks && !(direction == READING && (t->flags & MSG_PEEK));
    call->progress =
        (call->progress >> PROGRESS_SHIFT << PROGRESS_SHIFT) + (keeps_place ? t->done : 0);
    call->broken_pipe = error == -EPIPE && !t->done && direction == WRITING &&
                        socket->type == SOCK_STREAM && !(t->flags & MSG_NOSIGNAL);
    return t->done ? (int64_t)t->done : error;
}

/* Descriptors that came with the data and are not handed over get closed, which others may see. */
static int64_t conclude(struct request *r, struct socket_transfer *t, int64_t result)
{
    r->call->wakes |= t->ancillary.file_count > 0;
    ancillary_free(r->files, &t->ancillary);
    return result;
}

int64_t message_transfer(struct request *r, struct file *file, struct buffers *buffers,
                         enum direction direction)
{
    struct socket_transfer t = {.buffers = *buffers};
    if (direction == READING && buffers->size == 0)
        return 0;
    return conclude(r, &t, attempt(r, file->state, &t, direction));
}

static int64_t load_destination(struct request *r, const struct socket *socket, addr_t name,
                                uint32_t size, struct socket_transfer *t)
{
    t->has_address = name && size && !socket_is_tcp(socket);
    int64_t family = t->has_address ? address_load(r, socket, name, size, &t->address) : 0;
    return family < 0 ? family : 0;
}

static int64_t sys_sendto_recvfrom(struct request *r)
{
    enum direction direction = r->call->number == SYSCALL_sendto ? WRITING : READING;
    struct guest_iovec buffer = {r->arg[1], min_u64(r->arg[2], TRANSFER_MAX)};
    struct socket_transfer t = {.buffers = {.next = &buffer, .count = 1}, .flags = (int)r->arg[3]};
    struct socket *socket;
    int64_t error = socket_find(r, &socket);
    if (!error)
        error = buffers_limit(r, &t.buffers, TRANSFER_MAX, direction);
    if (!error && direction == WRITING)
        error = load_destination(r, socket, r->arg[4], (uint32_t)r->arg[5], &t);
    if (error)
        return error;
    int64_t count = attempt(r, socket, &t, direction);
    if (count >= 0 && direction == READING && r->arg[4])
        error = address_store(r, socket, t.has_address ? &t.address : NULL, r->arg[4], r->arg[5]);
    return conclude(r, &t, error && !r->call->blocks ? error : count);
}

static int64_t transfer_message(struct request *r, struct socket *socket, addr_t at, int flags,
                                enum direction direction)
{
    struct guest_msghdr header;
    struct guest_iovec vector[VECTORS_MAX];
    if (request_load(r, at, &header, sizeof header))
        return -EFAULT;
    if (header.vector_count > VECTORS_MAX)
        return -EMSGSIZE;
    if (request_load(r, header.vector, vector, header.vector_count * sizeof *vector))
        return -EFAULT;
    struct socket_transfer t = {.buffers = {.next = vector, .count = header.vector_count},
                                .flags = flags};
    int64_t error = buffers_limit(r, &t.buffers, TRANSFER_MAX, direction);
    if (!error && direction == WRITING)
        error = load_destination(r, socket, header.name, header.name_size, &t);
    if (!error && direction == WRITING && (uint32_t)r->call->progress == 0)
        error = load_control(r, socket, &header, &t.ancillary);
    int64_t count = error ? error : attempt(r, socket, &t, direction);
    if (count >= 0 && direction == READING && !r->call->blocks)
        error = store_header(r, socket, at, header, &t);
    return conclude(r, &t, error ? error : count);
}

static int64_t sys_sendmsg_recvmsg(struct request *r)
{
    struct socket *socket;
    int64_t error = socket_find(r, &socket);
    return error ? error
                 : transfer_message(r, socket, r->arg[1], (int)r->arg[2],
                                    r->call->number == SYSCALL_sendmsg ? WRITING : READING);
}

/* Several messages */

static int64_t start_receiving(struct request *r)
{
    uint64_t timeout;
    int64_t error = clock_read_timespec(r->process, r->arg[4], &timeout);
    r->call->until = clock_after(r->call->now, timeout);
    return error;
}

static int64_t sys_sendmmsg_recvmmsg(struct request *r)
{
    struct file_call *call = r->call;
    enum direction direction = call->number == SYSCALL_sendmmsg ? WRITING : READING;
    struct socket *socket;
    int64_t result = socket_find(r, &socket);
    if (!result && direction == READING && !call->resumed)
        result = start_receiving(r);
    uint64_t done = call->progress >> PROGRESS_SHIFT;
    while (result >= 0 && done < min_u64((uint32_t)r->arg[2], VECTORS_MAX)) {
        addr_t at = r->arg[1] + done * sizeof(struct guest_mmsghdr);
        int flags = (int)r->arg[3] | (done && (r->arg[3] & MSG_WAITFORONE) ? MSG_DONTWAIT : 0);
        result = transfer_message(r, socket, at, flags, direction);
        uint32_t size = (uint32_t)result;
        if (result >= 0 &&
            request_store(r, at + offsetof(struct guest_mmsghdr, size), &size, sizeof size))
            result = -EFAULT;
        if (call->blocks) /* a signal would end the call with what has been moved so far */
            return result >= 0 || done ? (int64_t)done + (result >= 0) : result;
        done += result >= 0;
        call->progress = done << PROGRESS_SHIFT;
    }
    return done ? (int64_t)done : result;
}

file_handlers message_calls = {
    [SYSCALL_sendto] = sys_sendto_recvfrom,     [SYSCALL_recvfrom] = sys_sendto_recvfrom,
    [SYSCALL_sendmsg] = sys_sendmsg_recvmsg,    [SYSCALL_recvmsg] = sys_sendmsg_recvmsg,
    [SYSCALL_sendmmsg] = sys_sendmmsg_recvmmsg, [SYSCALL_recvmmsg] = sys_sendmmsg_recvmmsg,
};
