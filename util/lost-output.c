#include "util/lost-output.h"

#include <errno.h>
#include <poll.h>
#include <unistd.h>

#include "util/alloc.h"
#include "util/error.h"

/* Like the exit status that it decides, this belongs to the whole process. */
static char *losses;

void output_lost(const char *what, int error)
{
    const char *loss = SPRINTF("%s: %s", what, strerror(error));
    if (!losses || !strstr(losses, loss))
        xappend(&losses, ", nor ", "%s", loss);
}

/* A stream remembers that a write failed, but not why. One more write usually tells. */
static int cause_of_failure(int fd)
{
    struct pollfd reader = {.fd = fd};
    if (poll(&reader, 1, 0) > 0 && (reader.revents & (POLLERR | POLLHUP)))
        return EPIPE; /* or a terminal has hung up */
    return write(fd, "\n", 1) < 0 ? errno : EIO;
}

void output_check_stream(FILE *stream, const char *what)
{
    if (fflush(stream) == 0 && !ferror(stream))
        return;
    int error = cause_of_failure(fileno(stream));
    if (error != EPIPE)
        output_lost(what, error);
}

void output_fail_if_lost(void)
{
    if (losses)
        fatal("cannot write %s; choose another path, or make room", losses);
}
