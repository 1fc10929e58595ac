/* What gdb sends. A file stands in for the connection, so the replies go nowhere. */
#include <fcntl.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "tests/fuzz/fuzz.h"

static bool is_under_way, has_connected;

int __real_poll(struct pollfd *watch, nfds_t count, int milliseconds);
int __real_accept4(int listener, struct sockaddr *name, socklen_t *size, int flags);

/* The listener seems to have a client, and a file is always ready. */
int __wrap_poll(struct pollfd *watch, nfds_t count, int milliseconds)
{
    return is_under_way ? 1 : __real_poll(watch, count, milliseconds);
}

int __wrap_accept4(int listener, struct sockaddr *name, socklen_t *size, int flags)
{
    if (!is_under_way)
        return __real_accept4(listener, name, size, flags);
    int fd = has_connected ? -1 : open("packets", O_RDONLY | O_CLOEXEC);
    has_connected = true;
    return fd;
}

/* The program is a recording, so no change to its registers lets it reach the host. The first byte
 * chooses whether there is a pipeline. */
static void fuzz_gdb(struct input input)
{
    save("packets", input);
    unlink("socket");
    is_under_way = true;
    has_connected = false;
    SIMULATE(input.size > 0 && input.data[0] == '+' ? "sim-outorder" : "sim-safe", "-engine",
             "interp", "-limit:inst", "20k", "-gdb", "socket", FIXTURE("tiny.eio"));
    is_under_way = false;
}
TARGET(gdb, NULL);
