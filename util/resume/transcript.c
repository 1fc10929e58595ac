/* The file is a `struct delivery` for each stream, and then events. An event is a stream's number
 * and bytes; or SEEK_EVENT plus that number, an offset and a whence. */
#include "util/resume/transcript.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

#include "util/error.h"
#include "util/file.h"
#include "util/resume/state-file.h"

enum {
    STREAMS = 3,
    SEEK_EVENT = 4,
    READ_BYTES = 64 << 10,
};

/* How much of a stream has reached a regular file. It is stored before each write, and the file's
 * position then tells how much of that write was made before a kill. */
struct delivery {
    uint64_t inode;    /* zero if the stream leads to something else */
    uint64_t position; /* in the file, before the write */
    uint64_t count;    /* bytes of the stream before the write */
    uint64_t pending;  /* the size of the write */
};

static struct {
    int file, stream[STREAMS];
    struct delivery delivery[STREAMS];
    uint64_t written[STREAMS]; /* by the program */
    struct transcript_place place;
} transcript;

/* Deliveries */

static struct delivery destination_of(int fd)
{
    struct stat status;
    if (fstat(fd, &status) != 0 || !S_ISREG(status.st_mode))
        return (struct delivery){0};
    off_t position = fcntl(fd, F_GETFL) & O_APPEND ? status.st_size : lseek(fd, 0, SEEK_CUR);
    return (struct delivery){.inode = status.st_ino, .position = (uint64_t)position};
}

static bool store_deliveries(void)
{
    return write_all_at(transcript.file, transcript.delivery, sizeof transcript.delivery, 0);
}

/* Returns how many of the next bytes the stream's file has already, or -1. */
static int64_t announce(int stream, size_t size)
{
    struct delivery *delivery = &transcript.delivery[stream];
    uint64_t delivered = delivery->count + delivery->pending, written = transcript.written[stream];
    uint64_t known = min_u64(size, delivered - min_u64(delivered, written));
    transcript.written[stream] += size;
    if (known == size || !delivery->inode)
        return (int64_t)known;
    *delivery = destination_of(transcript.stream[stream]);
    delivery->count = written + known;
    delivery->pending = size - known;
    return store_deliveries() ? (int64_t)known : -1;
}

/* A file that has been emptied or replaced has nothing of the stream. */
static void settle_delivery(struct delivery *delivery, int fd)
{
    struct delivery now = destination_of(fd);
    if (now.inode && now.inode == delivery->inode && now.position >= delivery->position &&
        now.position > 0)
        now.count = delivery->count + min_u64(delivery->pending, now.position - delivery->position);
    *delivery = now;
}

/* Writing */

bool transcript_begin(int file, const int stream[3])
{
    memset(&transcript, 0, sizeof transcript);
    transcript.file = file;
    transcript.place.length = sizeof transcript.delivery;
    for (int i = 0; i < STREAMS; i++) {
        transcript.stream[i] = stream[i];
        transcript.delivery[i] = destination_of(stream[i]);
    }
    return ftruncate(file, 0) == 0 && store_deliveries();
}

bool transcript_continue(int file)
{
    transcript.file = file;
    return read_all_at(file, transcript.delivery, sizeof transcript.delivery, 0) &&
           ftruncate(file, (off_t)transcript.place.length) == 0;
}

/* Takes the event over. */
static bool append(struct bytes *event)
{
    struct transcript_place *place = &transcript.place;
    bool stored = write_all_at(transcript.file, event->data, event->size, place->length);
    place->length += event->size;
    place->checksum = crc32_z(place->checksum, event->data, event->size);
    bytes_free(event);
    return stored;
}

int64_t transcript_write(int stream, const void *data, size_t size)
{
    struct bytes event = {0};
    put_number(&event, (uint64_t)stream);
    put_bytes(&event, data, size);
    return append(&event) ? announce(stream, size) : -1;
}

bool transcript_seek(int stream, int64_t offset, int whence)
{
    struct bytes event = {0};
    put_number(&event, SEEK_EVENT + (uint64_t)stream);
    put_number(&event, (uint64_t)offset);
    put_number(&event, (uint64_t)whence);
    return append(&event);
}

void transcript_read(const void *data, size_t size)
{
    struct transcript_place *place = &transcript.place;
    place->read += size;
    place->input_checksum = crc32_z(place->input_checksum, data, size);
    place->input_ended = size == 0;
}

void transcript_save(struct bytes *saved)
{
    const struct transcript_place *place = &transcript.place;
    fdatasync(transcript.file);
    put_number(saved, place->length);
    put_number(saved, place->read);
    put_number(saved, place->input_checksum);
    put_number(saved, place->input_ended);
    put_number(saved, place->checksum);
}

/* Reading */

struct transcript_place transcript_place_get(struct cursor *saved)
{
    struct transcript_place place = {.length = get_number(saved)};
    place.read = get_number(saved);
    place.input_checksum = get_number(saved);
    place.input_ended = get_at_most(saved, 1);
    place.checksum = get_number(saved);
    return place;
}

struct transcript_event {
    int stream;
    bool seeks;
    struct cursor data;
    off_t offset;
    int whence;
};

static struct transcript_event get_event(struct cursor *events)
{
    uint64_t kind = get_at_most(events, SEEK_EVENT + STDERR_FILENO);
    struct transcript_event event = {.stream = (int)(kind % SEEK_EVENT),
                                     .seeks = kind >= SEEK_EVENT};
    if (event.stream != STDOUT_FILENO && event.stream != STDERR_FILENO) {
        cursor_fail(events);
    } else if (event.seeks) {
        event.offset = (off_t)get_number(events);
        event.whence = (int)get_at_most(events, SEEK_END);
    } else {
        event.data = get_bytes(events);
    }
    return event;
}

static struct cursor events_in(struct cursor file, const struct transcript_place *place)
{
    if (place->length < sizeof transcript.delivery || place->length > cursor_left(&file))
        return (struct cursor){.failed = true};
    return cursor_at(file.at + sizeof transcript.delivery,
                     place->length - sizeof transcript.delivery);
}

bool transcript_is_whole(struct cursor file, const struct transcript_place *place)
{
    struct cursor events = events_in(file, place);
    if (events.failed || crc32_z(0, events.at, cursor_left(&events)) != place->checksum)
        return false;
    while (cursor_left(&events) > 0)
        get_event(&events);
    return !events.failed;
}

static ssize_t read_waiting(int fd, void *data, size_t size)
{
    ssize_t count;
    while ((count = read(fd, data, size)) < 0 && errno == EAGAIN)
        poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, -1);
    if (count < 0 && errno == EINTR)
        fatal("stopped while waiting for the input that the saved run had read");
    return count;
}

bool transcript_skip_input(int input, const struct transcript_place *place)
{
    if (isatty(input))
        return place->read == 0;
    uint8_t data[READ_BYTES];
    uint64_t checksum = 0;
    for (uint64_t left = place->read; left > 0;) {
        ssize_t count = read_waiting(input, data, min_u64(left, sizeof data));
        if (count <= 0)
            return false;
        checksum = crc32_z(checksum, data, (size_t)count);
        left -= (uint64_t)count;
    }
    return checksum == place->input_checksum &&
           (!place->input_ended || read_waiting(input, data, 1) <= 0);
}

static bool replay_event(struct transcript_event event)
{
    int fd = transcript.stream[event.stream];
    const struct delivery *delivery = &transcript.delivery[event.stream];
    if (event.seeks) {
        if (transcript.written[event.stream] >= delivery->count + delivery->pending)
            lseek(fd, event.offset, event.whence);
        return true;
    }
    size_t size = cursor_left(&event.data);
    int64_t known = announce(event.stream, size);
    return known >= 0 && write_all(fd, event.data.at + known, size - (size_t)known);
}

void transcript_replay(int file, const int stream[3], const struct transcript_place *place)
{
    struct cursor whole = file_map(file), events = events_in(whole, place);
    transcript.file = file;
    bool delivered = read_all_at(file, transcript.delivery, sizeof transcript.delivery, 0);
    for (int i = 0; i < STREAMS; i++) {
        transcript.stream[i] = stream[i];
        settle_delivery(&transcript.delivery[i], stream[i]);
    }
    delivered = delivered && store_deliveries();
    while (delivered && cursor_left(&events) > 0)
        delivered = replay_event(get_event(&events));
    if (!delivered)
        fatal("cannot write the output of the saved run: %s; choose another path, or make room",
              strerror(errno));
    file_unmap(whole);
}
