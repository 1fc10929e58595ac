#include "loader.h"

#include <inttypes.h>
#include <stdlib.h>

#include "options/needs.h"
#include "os/classroom/classroom.h"
#include "os/process/exec.h"
#include "os/process/initial-stack.h"
#include "os/symbols.h"
#include "util/alloc.h"

#define PIE_BASE ((addr_t)0x400000)
#define STACK_TOP (MEMORY_SIZE - GUEST_PAGE_SIZE)
#define RV32_MAP_TOP ((addr_t)0x70000000)
#define RV32_STACK_TOP ((addr_t)0x80000000)
#define RV32_STACK_MAX ((uint64_t)1 << 30)

enum {
    REGIONS_OF_SEGMENT = 8, /* at most, with room to spare for the stack and the signal return */
};

/* Mapping */

static _Noreturn void out_of_memory(const struct process *process, uint64_t more)
{
    const struct memory *memory = process->memory;
    fatal("%s needs at least %" PRIu64 " KiB to start, its stack included; raise %s, or lower "
          "-guest:stack",
          process->startup.argv[0], (memory->used + more) >> 10,
          memory->limit == process->startup.memory_limit ? "-guest:memory" : "`ulimit -v`");
}

static void map(struct process *process, struct region region)
{
    if (region.start < region.end && !memory_map_region(process->memory, region))
        out_of_memory(process, region.end - region.start);
}

static void protect(struct process *process, addr_t start, addr_t end, unsigned permissions)
{
    if (!memory_protect(process->memory, start, end - start, permissions))
        out_of_memory(process, 0);
}

static unsigned permissions_of(const Elf64_Phdr *segment)
{
    return (segment->p_flags & PF_R ? PAGE_READ : 0) | (segment->p_flags & PF_W ? PAGE_WRITE : 0) |
           (segment->p_flags & PF_X ? PAGE_EXECUTE : 0);
}

static void load_segment(struct process *process, const struct elf_file *object,
                         const Elf64_Phdr *segment)
{
    addr_t address = segment->p_vaddr + object->bias, start = page_floor(address);
    addr_t end = page_ceiling(address + segment->p_memsz);

    /* A page that it shares with the segment before keeps that one's bytes and permissions. */
    const struct region *before = memory_region(process->memory, start);
    unsigned inherited = before ? before->permissions : 0;
    addr_t fresh = before ? start + GUEST_PAGE_SIZE : start;
    addr_t zeros = segment->p_filesz ? page_ceiling(address + segment->p_filesz) : fresh;

    map(process, (struct region){.start = fresh,
                                 .end = zeros,
                                 .offset = page_floor(segment->p_offset) + (fresh - start),
                                 .kind = REGION_FILE,
                                 .backed = true});
    map(process, (struct region){.start = zeros, .end = end, .backed = true});
    protect(process, start, end, PAGE_WRITE);
    if (segment->p_filesz)
        memory_write(process->memory, address, object->bytes + segment->p_offset,
                     segment->p_filesz);
    protect(process, start, end, permissions_of(segment));
    protect(process, start, fresh, permissions_of(segment) | inherited);
}

/* A program that exec loads is known by its code, as a library is. */
static void add_symbols(struct process *process, const struct elf_file *object)
{
    const Elf64_Phdr *code = object->segment, *end = code + object->header.e_phnum;
    while (code < end && !(segment_is_loaded(code) && code->p_flags & PF_X))
        code++;
    bool is_program = object->path == process->startup.argv[0];
    if (!object->file->file)
        symbols_add(process->symbols, object->elf,
                    is_program ? files_program_path(process->files) : object->path, object->bias);
    else if (code < end)
        files_add_code(process->files, object->file->file, page_floor(code->p_vaddr + object->bias),
                       code->p_memsz, page_floor(code->p_offset));
}

/* A position-independent object goes at `base`. */
static void load_object(struct process *process, struct elf_file *object, addr_t base)
{
    object->bias = object->header.e_type == ET_DYN ? base - object->start : 0;
    addr_t start = object->start + object->bias, length = object->end - object->start;
    bool is_first = process->memory->region_count == 0;
    if (is_first && start < MEMORY_LOWEST && process->kernel.revision >= REVISION_WITH_RV32)
        memory_open_bottom(process->memory);
    else if (!memory_is_free(process->memory, start, length) || start + length > MAP_TOP)
        fatal("%s cannot be loaded at 0x%" PRIx64 "; link it at 0x%x or above, as Linux requires",
              object->path, start, MEMORY_LOWEST);
    for (size_t i = 0; i < object->header.e_phnum; i++)
        if (segment_is_loaded(&object->segment[i]))
            load_segment(process, object, &object->segment[i]);
    add_symbols(process, object);
}

static void load_on_board(struct process *process, const struct elf_file *program)
{
    if (program->header.e_type != ET_EXEC || program->interpreter)
        fatal("%s is not linked at fixed addresses, as a bare-metal program is; link it with "
              "-static -no-pie, or leave out -guest:system",
              program->path);
    if (program->start < MEMORY_LOWEST)
        memory_open_bottom(process->memory);
    if (!board_load(process, program->elf, program->path))
        out_of_memory(process, process->memory->refused - process->memory->used);
    add_symbols(process, program);
}

/* -guest:system is about the program that the user named. */
static enum guest_system system_of(const struct process *process, const struct elf_file *program)
{
    if (process->startup.system != SYSTEM_AUTO && !program->file->file)
        return process->startup.system;
    if (program->header.e_type != ET_EXEC || program->interpreter ||
        process->kernel.revision < REVISION_WITH_RV32)
        return SYSTEM_LINUX;
    if (!program->file->file && board_is_wanted(program->elf))
        return SYSTEM_BARE;
    return symbols_value(program->elf, "_impure_ptr") ? SYSTEM_NEWLIB : SYSTEM_LINUX;
}

static addr_t pie_base(const struct elf_file *program)
{
    addr_t base = PIE_BASE;
    for (size_t i = 0; i < program->header.e_phnum; i++) {
        uint64_t alignment = program->segment[i].p_align;
        if (segment_is_loaded(&program->segment[i]) && is_power_of_two(alignment) &&
            alignment < (program->is_rv32 ? RV32_MAP_TOP / 2 : MAP_TOP))
            base = max_u64(base, alignment);
    }
    return base;
}

/* Unwinders know a signal frame by exactly these two instructions. */
static void load_signal_return(struct process *process)
{
    static const uint32_t code[] = {0x08b00893 /* li a7, 139 */, 0x00000073 /* ecall */};
    addr_t top = process->space->image.map_top, page = top - GUEST_PAGE_SIZE;
    map(process, (struct region){.start = page, .end = top, .permissions = PAGE_WRITE});
    memory_write(process->memory, page, code, sizeof code);
    protect(process, page, top, PAGE_EXECUTE);
    process->space->image.signal_return = page;
}

static void describe_image(struct image *image, const struct elf_file *program)
{
    addr_t start[2] = {0, 0}, end[2] = {0, 0}; /* of the text, and of the data */
    for (size_t i = 0; i < program->header.e_phnum; i++) {
        const Elf64_Phdr *segment = &program->segment[i];
        if (!segment_is_loaded(segment))
            continue;
        bool is_data = segment->p_flags & PF_W;
        addr_t address = segment->p_vaddr + program->bias;
        start[is_data] = end[is_data] ? min_u64(start[is_data], address) : address;
        end[is_data] = max_u64(end[is_data], address + segment->p_memsz);
    }
    const Elf64_Phdr *stack = elf_file_segment(program, PT_GNU_STACK);
    image->stack_permissions = PAGE_WRITE | (stack ? permissions_of(stack) : 0);
    image->entry = program->header.e_entry + program->bias;
    image->text_base = start[0];
    image->text_size = end[0] - start[0];
    image->data_base = start[1];
    image->data_size = end[1] - start[1];
    image->heap_start = image->heap_end = program->end + program->bias;
}

/* The whole layout */

/* With -Ttext=0x80000000 the ELF header is loaded just below that, so the stack must make way. */
static addr_t top_of_rv32_stack(const struct elf_file *program)
{
    bool starts_below = program->start > RV32_MAP_TOP && program->start < RV32_STACK_TOP;
    return starts_below ? program->start : RV32_STACK_TOP;
}

static void place_stack(struct image *image, const struct elf_file *program, uint64_t size)
{
    bool is_rv32 = program->is_rv32;
    image->stack_top = is_rv32 ? top_of_rv32_stack(program) : STACK_TOP;
    image->stack_bottom =
        image->stack_top - page_ceiling(min_u64(size, is_rv32 ? RV32_STACK_MAX : STACK_LIMIT_MAX));
    image->map_top =
        is_rv32 ? min_u64(RV32_MAP_TOP, image->stack_bottom - GUEST_PAGE_SIZE) : MAP_TOP;
}

static bool overlaps(const struct elf_file *program, addr_t start, addr_t end)
{
    for (size_t i = 0; i < program->header.e_phnum; i++) {
        const Elf64_Phdr *segment = &program->segment[i];
        addr_t address = segment->p_vaddr + program->bias;
        if (segment_is_loaded(segment) && address < end && address + segment->p_memsz > start)
            return true;
    }
    return false;
}

static void require_room_for_stack(const struct image *image, const struct elf_file *program)
{
    addr_t signal_return = image->map_top - GUEST_PAGE_SIZE;
    if (overlaps(program, signal_return, image->map_top) ||
        overlaps(program, image->stack_bottom, image->stack_top))
        fatal("%s reaches between 0x%" PRIx64 " and 0x%" PRIx64 ", where its stack goes; link it "
              "elsewhere, or make it smaller",
              program->path, signal_return, image->stack_top);
}

static void map_stack(struct process *process)
{
    const struct image *image = &process->space->image;
    map(process, (struct region){.start = image->stack_bottom,
                                 .end = image->stack_top,
                                 .kind = REGION_STACK,
                                 .permissions = (uint8_t)image->stack_permissions});
}

/* The process starts in the interpreter instead. Returns its bias. */
static addr_t load_interpreter(struct process *process, const struct program_file *file)
{
    struct elf_file interpreter = elf_file_open(file);
    if (interpreter.is_rv32)
        fatal("the loader %s is for RV32, and its program for RV64", file->path);
    load_object(process, &interpreter,
                memory_find_free(process->memory, MAP_TOP, interpreter.end - interpreter.start));
    process->hart->pc = interpreter.header.e_entry + interpreter.bias;
    process->space->image.interpreter_start = interpreter.start + interpreter.bias;
    process->space->image.interpreter_end = interpreter.end + interpreter.bias;
    elf_file_close(&interpreter);
    return interpreter.bias;
}

static void set_width(struct process *process, const struct elf_file *program)
{
    process->memory->is_rv32 = program->is_rv32;
    process->hart->absent_bits = program->is_rv32 ? RV32_ABSENT_BITS : 0;
}

static void load_for_classroom(struct process *process, struct elf_file *program)
{
    struct image *image = &process->space->image;
    set_width(process, program);
    image->system = SYSTEM_LINUX;
    classroom_place_stack(process);
    load_object(process, program, pie_base(program));
    require_room_for_stack(image, program);
    describe_image(image, program);
    process->hart->pc = image->entry;
    map_stack(process);
    if (!classroom_start(process))
        out_of_memory(process, process->memory->refused - process->memory->used);
    elf_file_close(program);
}

static void load(struct process *process, struct elf_file *program,
                 const struct program_file *interpreter, const char *name, uint64_t stack_size)
{
    struct image *image = &process->space->image;
    set_width(process, program);
    image->system = system_of(process, program);
    place_stack(image, program, stack_size);
    if (image->system == SYSTEM_BARE)
        load_on_board(process, program);
    else
        load_object(process, program, pie_base(program));
    require_room_for_stack(image, program);
    load_signal_return(process);
    describe_image(image, program);
    image->is_rva23 = guest_isa_announces_rva23(process, program->file, interpreter);
    process->hart->pc = image->entry;
    addr_t interpreter_bias = interpreter ? load_interpreter(process, interpreter) : 0;
    map_stack(process);
    initial_stack_build(process, program, name, interpreter_bias);
    elf_file_close(program);
}

void loader_load(struct process *process)
{
    struct program_file file = {.path = process->startup.argv[0]}, interpreter = {0};
    file.bytes = files_read_program(process->files, file.path, &file.size);
    if (is_script(&file)) {
        exec_first_script(process, &file);
        return;
    }
    struct elf_file program = elf_file_open(&file);
    interpreter.path = (char *)program.interpreter;
    if (interpreter.path)
        interpreter.bytes =
            files_read_interpreter(process->files, interpreter.path, &interpreter.size);
    classroom_identify(process, &file);
    if (classroom_applies(process))
        load_for_classroom(process, &program);
    else
        load(process, &program, interpreter.path ? &interpreter : NULL, file.path,
             process->startup.stack_limit);
    if (interpreter.path)
        files_drop_program(interpreter.bytes, interpreter.size);
    files_drop_program(file.bytes, file.size);
}

/* exec */

/* A program and its interpreter surely fit beside each other if each lies in a half of its own. */
static char *check_placement(const struct elf_file *object)
{
    addr_t start = object->header.e_type == ET_DYN ? pie_base(object) : object->start;
    addr_t limit =
        object->is_rv32 ? RV32_STACK_TOP - RV32_STACK_MAX - 2 * GUEST_PAGE_SIZE : MAP_TOP / 2;
    if (start >= MEMORY_LOWEST && start + (object->end - object->start) < limit)
        return NULL;
    return xprintf("%s cannot be loaded at 0x%" PRIx64 "; link it between 0x%x and 0x%" PRIx64,
                   object->path, start, MEMORY_LOWEST, limit);
}

char *loader_check(const struct program_file *file, struct program_needs *needs)
{
    struct elf_file object;
    char *problem = elf_file_read(&object, file) ?: check_placement(&object);
    *needs = (struct program_needs){object.interpreter,
                                    .is_position_independent = object.header.e_type == ET_DYN,
                                    .is_foreign = !object.elf};
    for (size_t i = 0; !problem && i < object.header.e_phnum; i++) {
        needs->bytes += segment_is_loaded(&object.segment[i])
                            ? page_ceiling(object.segment[i].p_memsz) + GUEST_PAGE_SIZE
                            : 0;
        needs->regions += REGIONS_OF_SEGMENT;
    }
    elf_file_close(&object);
    return problem;
}

void loader_exec(struct process *process, const struct program_file *program,
                 const struct program_file *interpreter, const char *name, uint64_t stack_size)
{
    struct elf_file object = elf_file_open(program);
    if (object.is_rv32 && option_in_use(process->options, "points:write"))
        fatal("live points cannot hold both RV64 and RV32; name %s itself, and not a program that "
              "starts it",
              program->path);
    load(process, &object, interpreter, name, stack_size);
}
