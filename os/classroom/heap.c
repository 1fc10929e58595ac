/* sbrk, and the malloc that Venus has as an ecall. */
#include <inttypes.h>

#include "os/classroom/services.h"

enum {
    WORD = 4,
    FREE_BLOCKS_SEARCHED = 1000, /* the program can overwrite the list, and make a loop of it */
    BLOCK_IN_USE = 1,            /* as a `next`, which is otherwise aligned */
};

enum allocator_call {
    MALLOC = 1,
    CALLOC,
    REALLOC,
    FREE,
    COUNT_BLOCKS,
};

/* It stands before each block of malloc's. */
struct block_header {
    uint32_t size, next;
};

/* Zero if there is no room. */
static addr_t take_from_heap(struct process *process, uint64_t size)
{
    struct image *image = &process->space->image;
    addr_t start = image->heap_end;
    if (start + size > image->map_top || !classroom_touch(process, start, size))
        return 0;
    image->heap_end = (start + size + WORD - 1) & -(addr_t)WORD;
    return start;
}

void extend_heap(struct service_call *call)
{
    int32_t size = (int32_t)call->arg[0];
    if (size < 0 && call->process->classroom.convention == CONVENTION_VENUS)
        return;
    addr_t start = size < 0 ? 0 : take_from_heap(call->process, (uint64_t)size);
    if (start)
        service_return(call, (int64_t)start);
    else
        service_fail(call, "sbrk cannot give %" PRId32 " more bytes", size);
}

/* Ripes's brk only says whether the address lies below the stack. */
void check_break(struct service_call *call)
{
    const struct hart *hart = call->process->hart;
    service_return(call, call->arg[0] < hart_unsigned(hart, hart->reg[REG_SP]) ? 0 : -1);
}

/* malloc */

static struct block_header header_of(const struct service_call *call, addr_t block)
{
    struct block_header header = {0};
    memory_read(call->process->memory, block - sizeof header, &header, sizeof header);
    return header;
}

static void set_header(const struct service_call *call, addr_t block, struct block_header header)
{
    memory_write(call->process->memory, block - sizeof header, &header, sizeof header);
}

/* The first free block that is large enough, or zero. */
static addr_t reuse_block(struct service_call *call, uint64_t size)
{
    addr_t before = 0, block = call->state.free_blocks;
    for (unsigned i = 0; block && i < FREE_BLOCKS_SEARCHED; i++) {
        struct block_header header = header_of(call, block);
        if (header.size >= size) {
            if (before)
                set_header(call, before,
                           (struct block_header){header_of(call, before).size, header.next});
            else
                call->state.free_blocks = header.next;
            set_header(call, block, (struct block_header){header.size, BLOCK_IN_USE});
            return block;
        }
        before = block;
        block = header.next;
    }
    return 0;
}

static addr_t allocate(struct service_call *call, uint64_t size)
{
    if (size == 0 || size > INT32_MAX)
        return 0;
    addr_t block = reuse_block(call, size);
    if (!block && (block = take_from_heap(call->process, sizeof(struct block_header) + size))) {
        block += sizeof(struct block_header);
        set_header(call, block, (struct block_header){(uint32_t)size, BLOCK_IN_USE});
    }
    call->state.blocks_in_use += block != 0;
    return block;
}

static void release(struct service_call *call, addr_t block)
{
    struct block_header header = header_of(call, block);
    if (header.next != BLOCK_IN_USE) {
        warn(process_warnings(call->process),
             "the program frees memory that malloc did not give it, or frees it twice");
        return;
    }
    set_header(call, block, (struct block_header){header.size, call->state.free_blocks});
    call->state.free_blocks = (uint32_t)block;
    call->state.blocks_in_use--;
}

/* From zero it clears. */
static void copy(const struct service_call *call, addr_t to, addr_t from, uint64_t size)
{
    for (uint64_t done = 0, part; done < size; done += part) {
        uint8_t piece[GUEST_PAGE_SIZE] = {0};
        part = min_u64(size - done, sizeof piece);
        if (from)
            memory_read(call->process->memory, from + done, piece, part);
        memory_write(call->process->memory, to + done, piece, part);
    }
}

void allocate_for_venus(struct service_call *call)
{
    uint64_t which = call->arg[5], first = (uint32_t)call->arg[0], second = (uint32_t)call->arg[1];
    uint64_t size = which == MALLOC    ? first
                    : which == CALLOC  ? first * second
                    : which == REALLOC ? second
                                       : 0;
    addr_t block = allocate(call, size);
    if (block && which == CALLOC)
        copy(call, block, 0, size);
    if (block && which == REALLOC && first)
        copy(call, block, first, min_u64(size, header_of(call, first).size));
    if (first && (which == FREE || (which == REALLOC && (block || size == 0))))
        release(call, first);
    if (which != FREE)
        service_return(call, which == COUNT_BLOCKS ? call->state.blocks_in_use : (int64_t)block);
}
