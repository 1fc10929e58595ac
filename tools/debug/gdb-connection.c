#include <arpa/inet.h>
#include <ctype.h>
#include <errno.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "tools/debug/gdb.h"
#include "util/alloc.h"

enum {
    WAIT_MILLISECONDS = 100,
    CTRL_C = 3,
    ESCAPE = '}',
    ESCAPED_BIT = 0x20,
};

/* Listening */

static void listen_on_port(struct gdb_connection *c, const char *digits)
{
    unsigned long port = strtoul(digits, NULL, 10);
    if (port > UINT16_MAX)
        fatal("-gdb %s is no port; give a number up to %d, or a path", digits, UINT16_MAX);
    struct sockaddr_in name = {.sin_family = AF_INET,
                               .sin_port = htons((uint16_t)port),
                               .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    socklen_t size = sizeof name;
    c->listener = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    setsockopt(c->listener, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int));
    if (c->listener < 0 || bind(c->listener, (struct sockaddr *)&name, size) != 0 ||
        listen(c->listener, 1) != 0 ||
        getsockname(c->listener, (struct sockaddr *)&name, &size) != 0)
        fatal("-gdb cannot listen on port %lu: %s; give another, or 0 for any that is free", port,
              strerror(errno));
    c->address = xprintf("127.0.0.1:%u", ntohs(name.sin_port));
}

/* Whoever connects can make the guest do anything, so only the owner may. */
static void listen_at_path(struct gdb_connection *c, const char *path)
{
    struct sockaddr_un name = {.sun_family = AF_UNIX};
    if (!*path || strlen(path) >= sizeof name.sun_path)
        fatal("-gdb takes a port, or a socket's path of 1 to %zu bytes", sizeof name.sun_path - 1);
    memcpy(name.sun_path, path, strlen(path));
    c->listener = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    mode_t mask = umask(S_IRWXG | S_IRWXO);
    bool is_bound =
        c->listener >= 0 && bind(c->listener, (struct sockaddr *)&name, sizeof name) == 0;
    umask(mask);
    if (!is_bound || listen(c->listener, 1) != 0)
        fatal("-gdb cannot make the socket %s: %s; remove what is there, or give another path",
              path, strerror(errno));
    c->path = xstrdup(path);
    c->address = realpath(path, NULL) ?: xstrdup(path);
}

static bool is_number(const char *text)
{
    return *text && !text[strspn(text, "0123456789")];
}

void gdb_listen(struct gdb_connection *c, const char *address,
                const volatile sig_atomic_t *interrupted)
{
    static const char *const loopback[] = {":", "localhost:", "127.0.0.1:", "tcp::", NULL};
    *c = (struct gdb_connection){.socket = -1, .interrupted = interrupted, .acknowledges = true};
    const char *port = address + prefix_length(address, loopback), *colon = strrchr(address, ':');
    if (is_number(port))
        listen_on_port(c, port);
    else if (colon && is_number(colon + 1) && !strchr(address, '/'))
        fatal("-gdb listens only on the loopback, and not on %s; give just the port", address);
    else
        listen_at_path(c, address);
}

static void stop_listening(struct gdb_connection *c)
{
    if (c->listener >= 0)
        close(c->listener);
    if (c->path)
        unlink(c->path);
    free(c->path);
    c->listener = -1;
    c->path = NULL;
}

void gdb_disconnect(struct gdb_connection *c)
{
    stop_listening(c);
    if (c->socket >= 0)
        close(c->socket);
    free(c->address);
    bytes_free(&c->sent);
}

/* Bytes */

/* False if the simulator is interrupted first. */
static bool wait_for(const struct gdb_connection *c, int fd, short events)
{
    while (poll(&(struct pollfd){fd, events, 0}, 1, WAIT_MILLISECONDS) <= 0)
        if (*c->interrupted)
            return false;
    return true;
}

static bool accept_client(struct gdb_connection *c)
{
    if (!wait_for(c, c->listener, POLLIN))
        return false;
    c->socket = accept4(c->listener, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);
    if (c->socket >= 0)
        setsockopt(c->socket, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    return c->socket >= 0;
}

/* Gives -1 at the end. */
static int peek_byte(struct gdb_connection *c)
{
    while (c->input_at == c->input_end) {
        if (!wait_for(c, c->socket, POLLIN))
            return -1;
        ssize_t count = read(c->socket, c->input, sizeof c->input);
        if (count == 0 || (count < 0 && errno != EINTR && errno != EAGAIN))
            return -1;
        c->input_at = 0;
        c->input_end = count < 0 ? 0 : (size_t)count;
    }
    return c->input[c->input_at];
}

static int next_byte(struct gdb_connection *c)
{
    int byte = peek_byte(c);
    c->input_at += byte >= 0;
    return byte;
}

/* A failure is left for the next read to find. */
static void send_bytes(const struct gdb_connection *c, const void *data, size_t size)
{
    for (size_t done = 0; done < size && wait_for(c, c->socket, POLLOUT);) {
        ssize_t count = write(c->socket, (const uint8_t *)data + done, size - done);
        if (count < 0 && errno != EINTR && errno != EAGAIN)
            return;
        done += count < 0 ? 0 : (size_t)count;
    }
}

bool gdb_is_interrupted(struct gdb_connection *c)
{
    while (c->input_at < c->input_end || poll(&(struct pollfd){c->socket, POLLIN, 0}, 1, 0) > 0) {
        int byte = peek_byte(c);
        if (byte < 0 || byte == '$' || next_byte(c) == CTRL_C)
            return true;
    }
    return false;
}

/* Packets */

static int hex_digit(int byte)
{
    return byte < 0 || !isxdigit(byte) ? -1 : isdigit(byte) ? byte - '0' : tolower(byte) - 'a' + 10;
}

/* Reads what follows the $. False if it is cut off, or if its checksum counts and is wrong. */
static bool read_packet(struct gdb_connection *c, struct gdb_request *request)
{
    size_t length = 0;
    uint8_t sum = 0;
    request->is_malformed = false;
    for (int byte, flipped = 0; (byte = peek_byte(c)) != '#'; next_byte(c)) {
        if (byte < 0 || byte == '$')
            return false;
        sum += (uint8_t)byte;
        if (length == PACKET_BYTES_MAX)
            request->is_malformed = true;
        else if (byte != ESCAPE || flipped)
            request->data[length++] = (char)(byte ^ flipped);
        flipped = byte == ESCAPE && !flipped ? ESCAPED_BIT : 0;
    }
    next_byte(c);
    int high = hex_digit(next_byte(c)), low = hex_digit(next_byte(c));
    request->data[length] = '\0';
    request->at = request->data;
    request->end = request->data + length;
    if (!c->acknowledges)
        return true;
    bool is_intact = high >= 0 && low >= 0 && 16 * high + low == sum;
    send_bytes(c, is_intact ? "+" : "-", 1);
    return is_intact;
}

static bool receive_from_client(struct gdb_connection *c, struct gdb_request *request)
{
    for (int byte; (byte = next_byte(c)) >= 0 && !*c->interrupted;) {
        if (byte == '$' && read_packet(c, request))
            return true;
        if (byte == '-' && c->acknowledges)
            send_bytes(c, c->sent.data, c->sent.size);
    }
    return false;
}

/* A client that leaves with no request has only checked that the port is open. */
bool gdb_receive(struct gdb_connection *c, struct gdb_request *request)
{
    if (c->listener < 0)
        return receive_from_client(c, request);
    while (!*c->interrupted && accept_client(c)) {
        if (receive_from_client(c, request)) {
            stop_listening(c);
            return true;
        }
        close(c->socket);
        c->socket = -1;
    }
    return false;
}

void gdb_send(struct gdb_connection *c, const void *data, size_t size)
{
    bytes_clear(&c->sent);
    put_fixed(&c->sent, '$', 1);
    for (size_t i = 0; i < size; i++) {
        uint8_t byte = ((const uint8_t *)data)[i];
        bool is_special = byte && strchr("$#}*", byte);
        if (is_special)
            put_fixed(&c->sent, ESCAPE, 1);
        put_fixed(&c->sent, is_special ? byte ^ ESCAPED_BIT : byte, 1);
    }
    uint8_t sum = 0;
    for (size_t i = 1; i < c->sent.size; i++)
        sum += c->sent.data[i];
    bytes_write(&c->sent, SPRINTF("#%02x", sum), strlen("#00"));
    send_bytes(c, c->sent.data, c->sent.size);
}

/* Fields */

bool request_skip(struct gdb_request *request, const char *prefix)
{
    return skip_prefix(&request->at, prefix);
}

void request_expect(struct gdb_request *request, const char *prefix)
{
    request->is_malformed |= !request_skip(request, prefix);
}

uint64_t request_number(struct gdb_request *request)
{
    uint64_t number = 0;
    request->is_malformed |= !isxdigit((uint8_t)*request->at);
    for (int digit; (digit = hex_digit((uint8_t)*request->at)) >= 0; request->at++) {
        request->is_malformed |= number >> 60 != 0;
        number = number << 4 | (unsigned)digit;
    }
    return number;
}

struct request_range request_range(struct gdb_request *request)
{
    uint64_t start = request_number(request);
    request_expect(request, ",");
    return (struct request_range){start, request_number(request)};
}

size_t request_hex(struct gdb_request *request, void *data, size_t most)
{
    size_t count = 0;
    for (; count < most && isxdigit((uint8_t)request->at[0]); request->at += 2) {
        int high = hex_digit((uint8_t)request->at[0]), low = hex_digit((uint8_t)request->at[1]);
        if (low < 0) {
            request->is_malformed = true;
            break;
        }
        ((uint8_t *)data)[count++] = (uint8_t)(16 * high + low);
    }
    return count;
}

void reply_hex(FILE *reply, const void *data, size_t size)
{
    for (size_t i = 0; i < size; i++)
        fprintf(reply, "%02x", ((const uint8_t *)data)[i]);
}
