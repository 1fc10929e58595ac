/* The objects that gdb reads in parts, through qXfer. */
#include "os/signal/signals.h"
#include "tools/debug/gdb-stub.h"
#include "util/alloc.h"

static void write_auxiliary_vector(const struct gdb_stub *s, FILE *object)
{
    const struct address_space *space = s->thread->space;
    uint8_t data[GUEST_PAGE_SIZE];
    size_t size = min_u64(space->image.auxiliary_size, sizeof data);
    if (memory_read(space->memory, space->image.auxiliary, data, size))
        fwrite(data, 1, size, object);
}

/* False if there is no such object. */
static bool write_object(struct gdb_stub *s, FILE *object)
{
    struct gdb_request *request = &s->request;
    if (request_skip(request, "features:read:target.xml")) {
        gdb_describe_target(object, s->process, s->thread);
    } else if (request_skip(request, "auxv:read:")) {
        write_auxiliary_vector(s, object);
    } else if (request_skip(request, "exec-file:read:")) {
        AUTO_FREE char *path = gdb_program_path(s->process, s->thread);
        fputs(path, object);
        request->at += strcspn(request->at, ":");
    } else if (!hart_is_rv32(&s->thread->hart) && request_skip(request, "siginfo:read:")) {
        uint8_t info[SIGINFO_SIZE] = {0};
        fwrite(memcpy(info, &s->stop->signal, sizeof s->stop->signal), 1, sizeof info, object);
    } else {
        return false;
    }
    return true;
}

void serve_transfer_object(struct gdb_stub *s)
{
    AUTO_FREE char *data = NULL;
    size_t size = 0;
    FILE *object = xmemstream(&data, &size);
    bool exists = write_object(s, object);
    fclose(object);
    if (!exists)
        return;
    request_expect(&s->request, ":");
    struct request_range range = request_range(&s->request);
    size_t start = min_u64(range.start, size), length = min_u64(range.length, size - start);
    if (s->request.is_malformed) {
        gdb_answer(s, false, ERROR_INVALID);
        return;
    }
    fputc(start + length < size ? 'm' : 'l', s->reply);
    fwrite(data + start, 1, length, s->reply);
}
