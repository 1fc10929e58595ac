/* The guest's sockets: those of Unix, and TCP and UDP over a loopback.
 *
 * They exist only in the simulator. No host socket is ever opened, and any address but the
 * loopback's is unreachable. There are no packets: sending appends to the receiver's queue at once,
 * and a connection is made at once. Results and errors are Linux's. */
#ifndef OS_NET_SOCKET_H
#define OS_NET_SOCKET_H

#include <netinet/in.h>
#include <sys/socket.h>

#include "os/fs/file.h"

_Static_assert(SOL_SOCKET == 1 && SOCK_STREAM == 1 && SOCK_NONBLOCK == O_NONBLOCK && AF_INET6 == 10,
               "generic numbers of sockets");

#define LOOPBACK_NAME "lo"

enum {
    UNIX_NAME_SIZE = 108,
    IP_SIZE = 16,
    RIGHTS_MAX = 253, /* descriptors in one message */
    BACKLOG_MAX = 4096,
    LOOPBACK_INDEX = 1,
    LOOPBACK_MTU = 65536,
};

/* An IPv4 address is held as ::ffff:a.b.c.d. Zero is a Unix socket's lack of a name. */
struct socket_address {
    uint8_t ip[IP_SIZE];
    uint16_t port;
    uint8_t length;            /* of the name, which is abstract if it starts with a zero byte */
    char name[UNIX_NAME_SIZE]; /* followed by zeros */
};

/* What a Unix socket passes besides data. It holds a reference to each file. */
struct ancillary {
    int32_t pid; /* of the sender; the user is always the same */
    struct file **file;
    size_t file_count;
};

/* A datagram, or a piece of a stream. A listener's queue has one for each connection that has not
 * been accepted, whose only file is the new socket. */
struct socket_buffer {
    struct socket_buffer *next;
    struct socket_address sender;
    struct ancillary ancillary;
    uint8_t *data;
    size_t size, taken;
};

/* Checkpoints store the values of these two enums. */
enum socket_state {
    SOCKET_UNCONNECTED,
    SOCKET_LISTENING,
    SOCKET_CONNECTING, /* by TCP, to a peer whose backlog is full */
    SOCKET_CONNECTED,
};

/* The options that have an effect. Those that are only read back follow them. */
enum socket_option {
    SOCKET_SEND_BUFFER,
    SOCKET_RECEIVE_BUFFER,
    SOCKET_LOW_WATER_MARK,
    SOCKET_REUSE_ADDRESS,
    SOCKET_REUSE_PORT,
    SOCKET_PASS_CREDENTIALS,
    SOCKET_IPV6_ONLY,
    SOCKET_OPTIONS = 40,
};

/* Whatever can change needs a line in network.c's exchange_socket(). */
struct socket {
    struct file *file;
    int family, type;
    enum socket_state state;
    struct socket_address local, remote;
    uint64_t inode;  /* the number of the file that names it, or zero */
    bool has_own_ip; /* bind() chose these, so that they outlast a connection */
    bool has_own_port;
    bool is_accepted;      /* a listener made it, and lent it its address */
    struct socket *peer;   /* null once that has been closed; never set for UDP */
    int32_t pid, peer_pid; /* of those who connected or listened, for SO_PEERCRED */
    int32_t backlog;

    bool shut_read, shut_write;
    bool has_fin;     /* TCP: the peer will send no more */
    bool is_reset;    /* TCP: the connection has been aborted or refused */
    bool in_progress; /* TCP: connect() has not reported its outcome yet */
    int32_t error;    /* SO_ERROR */

    struct socket_buffer *first, *last; /* the receive queue */
    uint64_t buffer_count, unread;      /* in that queue; the second is in bytes */
    uint64_t changes;

    int32_t option[SOCKET_OPTIONS];
    uint64_t timeout[2]; /* by enum direction, in nanoseconds; zero for none */
    int32_t linger[2];   /* whether, and how many seconds */

    bool is_reachable; /* for network_collect() */
};

struct network {
    struct socket **socket; /* in order of creation */
    size_t count;
    uint32_t next_port, next_name; /* where the searches for unused ones start */
    uint64_t in_flight;            /* descriptors in messages */
    bool is_collecting;
};

/* One message to send or receive, over all the attempts that it takes. */
struct socket_transfer {
    struct buffers buffers; /* with `done` bytes skipped already */
    uint64_t done;
    int flags, result_flags;
    bool has_address;
    struct socket_address address;
    struct ancillary ancillary;
};

static inline bool socket_is_tcp(const struct socket *socket)
{
    return socket->family != AF_UNIX && socket->type == SOCK_STREAM;
}

static inline bool socket_is_udp(const struct socket *socket)
{
    return (socket->family == AF_INET || socket->family == AF_INET6) && socket->type == SOCK_DGRAM;
}

static inline uint64_t socket_low_water_mark(const struct socket *socket)
{
    return max_u64((uint32_t)socket->option[SOCKET_LOW_WATER_MARK], 1);
}

/* The id of the process that makes the call. */
static inline int32_t socket_caller(const struct request *r)
{
    return r->process->group->id;
}

/* Gives minus the pending error, or 0, and clears it. */
static inline int64_t socket_take_error(struct socket *socket)
{
    int32_t error = socket->error;
    socket->error = 0;
    return -error;
}

/* Notes an event on the socket, for the threads that wait. */
static inline void socket_notify(struct request *r, struct socket *socket)
{
    socket->changes++;
    r->call->wakes = true;
}

/* Functions give 0, a count or minus an error number. */

/* socket.c */

/* Whether there are such sockets. */
int64_t socket_check_kind(int family, int type, int protocol);
/* Null if the guest has no memory left for it. Its file has one reference. */
struct socket *socket_create(struct request *r, int family, int type);
/* The socket whose descriptor is the call's first argument. */
int64_t socket_find(const struct request *r, struct socket **socket);
/* The result of a call that cannot go on yet: it blocks, unless the socket or its time-out forbid
 * that. */
int64_t socket_wait(struct request *r, const struct socket *socket, enum direction direction);

/* network.c */

void network_add(struct files *files, struct socket *socket);
void network_remove(struct files *files, struct socket *socket);
/* Appends a buffer, which takes over the ancillary data. The caller fills in its `size` bytes. */
struct socket_buffer *queue_append(struct files *files, struct socket *socket, size_t size,
                                   struct ancillary *ancillary);
/* Adds bytes to the last buffer, and gives where they go. */
uint8_t *queue_extend(struct files *files, struct socket *socket, size_t size);
/* Moves a buffer's files to the caller. */
struct ancillary queue_take_ancillary(struct files *files, struct socket *socket,
                                      struct socket_buffer *buffer);
void queue_drop_first(struct files *files, struct socket *socket);
void ancillary_free(struct files *files, struct ancillary *ancillary);

/* address.c */

/* Reads the guest's sockaddr. Gives its family, which for connect() may be AF_UNSPEC. */
int64_t address_load(struct request *r, const struct socket *socket, addr_t from, uint64_t size,
                     struct socket_address *address);
/* Writes a sockaddr as getsockname() does, and its size. With null, the size is zero. */
int64_t address_store(struct request *r, const struct socket *socket,
                      const struct socket_address *address, addr_t to, addr_t size);
bool address_is_ipv4(const struct socket_address *address);
/* Sets the address that stands for all of the socket's family. */
void address_set_wildcard(struct socket *socket);
int64_t address_bind(struct request *r, struct socket *socket, struct socket_address address);
/* Gives a socket that has no port or name an unused one. */
int64_t address_autobind(struct files *files, struct socket *socket);
/* Whether another socket keeps this one from its address. */
bool address_is_taken(const struct files *files, const struct socket *socket);
/* Checks that an IP destination is on the loopback, completes it, and gives the source. */
int64_t address_route(struct request *r, struct socket *socket, struct socket_address *to,
                      struct socket_address *from);
/* The listener or UDP socket that gets what comes from one address to another, or null. */
struct socket *address_find_ip(const struct files *files, int type, const struct socket_address *to,
                               const struct socket_address *from);
int64_t address_find_unix(struct request *r, int type, const struct socket_address *address,
                          struct socket **found);

/* connection.c */

void connection_join(struct socket *a, struct socket *b);
/* Aborts a TCP connection, as the arrival of RST does. */
void connection_reset(struct socket *socket, int error);
/* Tells the sockets whose peer this is that it has gone, and empties its queue. */
void connection_close(struct files *files, struct socket *socket);
bool connection_is_closed(const struct socket *socket);

/* transfer.c. Neither of the first two blocks; they give -EAGAIN, and count in `done`. */

int64_t transfer_send(struct request *r, struct socket *socket, struct socket_transfer *t);
int64_t transfer_receive(struct request *r, struct socket *socket, struct socket_transfer *t);
/* Whether poll() calls it writable. */
bool transfer_has_room(const struct files *files, const struct socket *socket);

/* message.c: a whole read() or write(), blocking included. */
int64_t message_transfer(struct request *r, struct file *file, struct buffers *buffers,
                         enum direction direction);

/* options.c, interface.c and netlink.c */

void socket_options_init(struct socket *socket);
int64_t socket_get_option(struct request *r);
int64_t socket_set_option(struct request *r);
/* The requests about network interfaces, which any socket answers. */
int64_t interface_ioctl(struct request *r);
/* Takes a request, and puts the answer into the socket's own queue. */
int64_t netlink_request(struct request *r, struct socket *socket, struct socket_transfer *t);

#endif
