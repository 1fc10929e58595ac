/* A teaching tool's memory, and the registers and arguments that a program starts with. */
#include "os/classroom/classroom.h"

#include "util/alloc.h"

enum {
    GRANULE = 256 << 10,    /* memory is mapped in these */
    STACK_GUARD = 16 << 20, /* stays unmapped below the stack, so that endless recursion faults */
    STACK_SIZE_MAX = 1 << 30,
    STACK_ALIGNMENT = 1 << 20, /* of its top */
    RARS_SEGMENTS_END = 0x7fffffff,
};

void classroom_identify(struct process *process, const struct program_file *program)
{
    struct cursor section = elf_section_named(program->bytes, program->size, CONVENTION_SECTION);
    struct convention_record record;
    if (process->startup.system > SYSTEM_LINUX || !cursor_read(&section, &record, sizeof record))
        return;
    if (record.version != CONVENTION_VERSION || record.convention >= CONVENTION_COUNT)
        fatal("%s was built by a later sim-sample; give its source file in its place",
              program->path);
    process->classroom = record;
    process->memory->halts_at_self_jump = true;
}

static const struct teaching_tool *tool_of(const struct process *process)
{
    return teaching_tool(process->classroom.convention);
}

void classroom_place_stack(struct process *process)
{
    struct image *image = &process->space->image;
    image->stack_top = (tool_of(process)->sp | (STACK_ALIGNMENT - 1)) + 1;
    image->stack_bottom =
        image->stack_top - page_ceiling(min_u64(process->startup.stack_limit, STACK_SIZE_MAX));
    image->map_top = (image->stack_bottom - STACK_GUARD) & -(addr_t)GRANULE;
    memory_open_bottom(process->memory);
}

/* RARS has data only from its .extern area to the top of its stack, and above its devices. */
static bool has_memory_at(const struct process *process, addr_t address)
{
    const struct teaching_tool *tool = tool_of(process);
    const struct image *image = &process->space->image;
    if (address >= RV32_MEMORY_SIZE || (address >= tool->devices && address < tool->devices_end) ||
        (address >= image->map_top && address < image->stack_bottom))
        return false;
    return process->classroom.convention != CONVENTION_RARS || !process->classroom.is_certain ||
           (address >= RARS_EXTERN && address <= RARS_SEGMENTS_END) || address >= tool->devices_end;
}

static bool map_gaps(struct memory *memory, addr_t start, addr_t end)
{
    while (start < end) {
        const struct region *next = memory_next_region(memory, start);
        addr_t gap_end = next ? min_u64(next->start, end) : end;
        if (start < gap_end && !memory_map(memory, start, gap_end - start, PAGE_READ | PAGE_WRITE))
            return false;
        start = next ? next->end : end;
    }
    return true;
}

bool classroom_touch(struct process *process, addr_t address, uint64_t length)
{
    for (addr_t at = address; at - address < length; at = page_floor(at) + GUEST_PAGE_SIZE) {
        if (memory_region(process->memory, at))
            continue;
        addr_t start = at & -(addr_t)GRANULE;
        bool is_whole =
            has_memory_at(process, start) && has_memory_at(process, start + GRANULE - 1);
        start = is_whole ? start : page_floor(at);
        if (!has_memory_at(process, at) ||
            !map_gaps(process->memory, start, start + (is_whole ? GRANULE : GUEST_PAGE_SIZE)))
            return false;
    }
    return true;
}

/* What most programs use is mapped beforehand, so that no trap disturbs the pipeline. Only RARS
 * protects its code. */
static bool map_usual_memory(struct process *process)
{
    const struct teaching_tool *tool = tool_of(process);
    struct image *image = &process->space->image;
    struct memory *memory = process->memory;
    if (image->text_size == 0) { /* code and data share one segment */
        image->text_base = image->data_base;
        image->text_size = image->data_size;
    }
    if (image->data_size == 0)
        image->data_base = tool->data;
    addr_t data_end = image->data_base + image->data_size;
    bool is_in_way = data_end > tool->heap && data_end < image->map_top;
    image->heap_start = image->heap_end = is_in_way ? (data_end + 7) & -(addr_t)8 : tool->heap;
    if (process->classroom.convention == CONVENTION_RARS)
        return classroom_touch(process, RARS_EXTERN, tool->heap + GRANULE - RARS_EXTERN);
    addr_t code_end = min_u64(page_ceiling(image->text_base + image->text_size), GRANULE << 4);
    return classroom_touch(process, 0, code_end + 1) &&
           memory_protect(memory, 0, code_end, PAGE_READ | PAGE_WRITE | PAGE_EXECUTE) &&
           (!tool->data || classroom_touch(process, tool->data, GRANULE));
}

/* Arguments. Both tools write pointers of 32 bits, and give argc in a0 and argv in a1. */

static addr_t push(struct process *process, addr_t sp, const void *data, size_t size)
{
    if (size > sp - process->space->image.stack_bottom)
        fatal("the arguments do not fit on the stack; raise -guest:stack");
    memory_write(process->memory, sp - size, data, size);
    return sp - size;
}

static addr_t push_arguments(struct process *process, char *const *argv, size_t argc, bool is_rars)
{
    const addr_t first_sp = tool_of(process)->sp;
    AUTO_FREE uint32_t *vector = xcalloc(argc + 2, sizeof *vector);
    addr_t sp = is_rars ? process->space->image.stack_top - 3 : first_sp;
    for (size_t i = 0; i < argc; i++)
        vector[1 + i] = (uint32_t)(sp = push(process, sp, argv[i], strlen(argv[i]) + 1));
    sp = min_u64(sp & -sizeof *vector, first_sp + (is_rars ? sizeof *vector : 0));
    sp = push(process, sp, vector + 1, (argc + 1) * sizeof *vector);
    hart_set(process->hart, REG_A0, argc);
    hart_set(process->hart, REG_A0 + 1, sp);
    vector[0] = (uint32_t)argc;
    return is_rars ? push(process, sp, vector, sizeof *vector) : sp;
}

bool classroom_start(struct process *process)
{
    const struct teaching_tool *tool = tool_of(process);
    const struct words *argv = &process->space->argv;
    struct image *image = &process->space->image;
    addr_t sp = tool->sp;
    if (process->classroom.convention == CONVENTION_VENUS)
        sp = push_arguments(process, argv->word, argv->count, false);
    else if (process->classroom.convention == CONVENTION_RARS && argv->count > 1)
        sp = push_arguments(process, argv->word + 1, argv->count - 1, true);
    else if (argv->count > 1)
        note(process_warnings(process), "%s gives a program no arguments, so those are left out",
             tool->name);
    image->environment = image->auxiliary = sp;
    hart_set(process->hart, REG_SP, sp);
    hart_set(process->hart, REG_GP, tool->gp);
    bool is_mapped = map_usual_memory(process);
    if (process->classroom.main_may_return)
        hart_set(process->hart, REG_RA, image->text_base + image->text_size);
    return is_mapped;
}
