/* The requests that name addresses: memory, breakpoints, watchpoints and thread-local variables. */
#include <inttypes.h>

#include "tools/debug/gdb-stub.h"

enum {
    LINK_MAP_PREVIOUS = 4, /* the word of the loader's struct link_map that is null in the first */
};

/* gdb may have extended the sign of an address of RV32. */
static struct request_range read_addresses(struct gdb_stub *s)
{
    struct request_range range = request_range(&s->request);
    return (struct request_range){hart_unsigned(&s->thread->hart, range.start), range.length};
}

void serve_read_memory(struct gdb_stub *s)
{
    const struct memory *memory = s->thread->space->memory;
    struct request_range range = read_addresses(s);
    uint8_t data[PACKET_BYTES_MAX / 2];
    size_t size = memory_span(memory, range.start, min_u64(range.length, sizeof data), PAGE_READ);
    if (size > 0 && !s->request.is_malformed && memory_read(memory, range.start, data, size))
        reply_hex(s->reply, data, size);
    else
        gdb_answer(s, false, ERROR_ADDRESS);
}

/* The data is hexadecimal after `M`, and binary after `X`. */
void serve_write_memory(struct gdb_stub *s)
{
    struct gdb_request *request = &s->request;
    struct request_range range = read_addresses(s);
    request_expect(request, ":");
    uint8_t decoded[PACKET_BYTES_MAX / 2];
    bool is_binary = request->data[0] == 'X';
    const void *data = is_binary ? request->at : (const void *)decoded;
    size_t size = is_binary ? (size_t)(request->end - request->at)
                            : request_hex(request, decoded, sizeof decoded);
    request->is_malformed |= size != range.length;
    gdb_answer(s,
               !request->is_malformed &&
                   debugger_write_memory(s->debugger, s->thread, range.start, data, size),
               ERROR_ADDRESS);
}

/* `Z` adds and `z` removes. Kinds 0 and 1 are software and hardware breakpoints. */
void serve_change_breakpoint(struct gdb_stub *s)
{
    static const unsigned accesses[] = {0, 0, INSN_STORE, INSN_LOAD, INSN_MEMORY};
    struct debugger *d = s->debugger;
    bool adds = s->request.data[0] == 'Z';
    uint64_t kind = request_number(&s->request);
    request_expect(&s->request, ",");
    struct request_range range = read_addresses(s);
    if (kind >= COUNT_OF(accesses))
        return;
    struct watchpoint watched = {range.start, range.length, accesses[kind]};
    bool succeeded = !adds; /* a removal may be repeated */
    if (!s->request.is_malformed && watched.accesses)
        succeeded |= adds ? watchpoint_add(d, watched) : watchpoint_remove(d, watched);
    else if (!s->request.is_malformed)
        succeeded |= adds ? breakpoint_add(d, range.start) : breakpoint_remove(d, range.start);
    gdb_answer(s, succeeded, ERROR_INVALID);
}

/* The program's own thread-local variables start at tp. Only the loader knows where a library's
 * are. */
void serve_locate_thread_local(struct gdb_stub *s)
{
    const struct thread *thread = gdb_read_thread(s);
    request_expect(&s->request, ",");
    struct request_range variable = request_range(&s->request);
    addr_t link_map = variable.length, previous = 0;
    if (link_map)
        memory_read(s->thread->space->memory, link_map + LINK_MAP_PREVIOUS * sizeof previous,
                    &previous, sizeof previous);
    if (!thread || previous || s->request.is_malformed)
        gdb_answer(s, false, ERROR_INVALID);
    else
        fprintf(s->reply, "%" PRIx64,
                hart_unsigned(&thread->hart, thread->hart.reg[REG_TP] + variable.start));
}
