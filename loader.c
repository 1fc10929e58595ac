#include "loader.h"

#include <gelf.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "options/needs.h"
#include "os/classroom/classroom.h"
#include "os/process/cache-query.h"
#include "os/process/exec.h"
#include "os/process/executable.h"
#include "os/replay/inputs.h"
#include "os/signal/sigframe.h"
#include "os/symbols.h"
#include "util/alloc.h"

#define PIE_BASE ((addr_t)0x400000)
#define MAP_TOP ((addr_t)0x3000000000)
#define STACK_TOP (MEMORY_SIZE - GUEST_PAGE_SIZE)
#define RV32_MAP_TOP ((addr_t)0x70000000)
#define RV32_STACK_TOP ((addr_t)0x80000000)
#define RV32_STACK_MAX ((uint64_t)1 << 30)

enum {
    SEGMENTS_MAX = 1024,
    REGIONS_OF_SEGMENT = 8, /* at most, with room to spare for the stack and the signal return */
    STACK_ALIGNMENT = 16,
    TICKS_PER_SECOND = 100,
};

/* One ELF file. */
struct elf_file {
    const struct program_file *file;
    const char *path; /* as the caller named it */
    uint8_t *bytes;
    size_t size;
    Elf *elf;
    bool is_rv32;
    Elf64_Ehdr header; /* these two are widened if need be */
    Elf64_Phdr *segment;
    const char *interpreter; /* its path; null for a static program */
    addr_t start, end;       /* the pages that its segments span, by its own addresses */
    addr_t bias;             /* what loading adds to those */
};

/* Reading and checking. These functions give null, or a message for the caller to free. */

static char *malformed(const struct elf_file *object, const char *why)
{
    return xprintf("%s is malformed: %s; build it again", object->path, why);
}

static char *require_bytes(const struct elf_file *object, uint64_t offset, uint64_t length)
{
    if (offset <= object->size && length <= object->size - offset)
        return NULL;
    return xprintf("%s is truncated, at %zu bytes; copy or build it again", object->path,
                   object->size);
}

static size_t segment_entry_size(const struct elf_file *object)
{
    return object->is_rv32 ? sizeof(Elf32_Phdr) : sizeof(Elf64_Phdr);
}

static char *check_header(const struct elf_file *object)
{
    const Elf64_Ehdr *header = &object->header;
    if (header->e_type == ET_REL)
        return xprintf("%s is an object file; link it into a program first", object->path);
    if (header->e_type != ET_EXEC && header->e_type != ET_DYN)
        return xprintf("%s is an ELF file, but not a program", object->path);
    if (header->e_phentsize != segment_entry_size(object) || header->e_phnum == 0 ||
        header->e_phnum > SEGMENTS_MAX)
        return malformed(object, "its table of segments makes no sense");
    return require_bytes(object, header->e_phoff, header->e_phnum * segment_entry_size(object));
}

static bool is_loaded(const Elf64_Phdr *segment)
{
    return segment->p_type == PT_LOAD && segment->p_memsz > 0;
}

static char *check_segment(const struct elf_file *object, const Elf64_Phdr *segment)
{
    char *problem =
        segment->p_filesz ? require_bytes(object, segment->p_offset, segment->p_filesz) : NULL;
    if (problem)
        return problem;
    if (segment->p_filesz > segment->p_memsz)
        return malformed(object, "a segment is smaller than its contents");
    addr_t end = object->is_rv32 ? RV32_MEMORY_SIZE + 1 : MAP_TOP;
    if (segment->p_vaddr >= end || segment->p_memsz >= end - segment->p_vaddr)
        return malformed(object, "a segment lies outside the address space");
    return NULL;
}

static char *check_segments(struct elf_file *object)
{
    bool has_entry = false;
    object->start = UINT64_MAX;
    for (size_t i = 0; i < object->header.e_phnum; i++) {
        const Elf64_Phdr *segment = &object->segment[i];
        if (!is_loaded(segment))
            continue;
        char *problem = check_segment(object, segment);
        if (problem)
            return problem;
        object->start = min_u64(object->start, page_floor(segment->p_vaddr));
        object->end = max_u64(object->end, page_ceiling(segment->p_vaddr + segment->p_memsz));
        has_entry |= object->header.e_entry - segment->p_vaddr < segment->p_memsz;
    }
    if (object->end == 0)
        return malformed(object, "it has nothing to load");
    if (object->header.e_type == ET_DYN && object->header.e_entry == 0)
        return xprintf("%s is a shared library; give a program that uses it", object->path);
    if (!has_entry || object->header.e_entry % 2)
        return malformed(object, "its entry point is not in its code");
    return NULL;
}

static const Elf64_Phdr *find_segment(const struct elf_file *object, uint32_t type)
{
    for (size_t i = 0; i < object->header.e_phnum; i++)
        if (object->segment[i].p_type == type)
            return &object->segment[i];
    return NULL;
}

static char *check_interpreter(struct elf_file *program)
{
    const Elf64_Phdr *segment = find_segment(program, PT_INTERP);
    char *problem = segment ? require_bytes(program, segment->p_offset, segment->p_filesz) : NULL;
    if (!segment || problem)
        return problem;
    if (program->is_rv32)
        return xprintf("%s is for RV32 and needs shared libraries; link it with -static",
                       program->path);
    program->interpreter = (const char *)program->bytes + segment->p_offset;
    if (segment->p_filesz < 2 || program->interpreter[segment->p_filesz - 1] != '\0')
        return malformed(program, "the name of its loader makes no sense");
    return NULL;
}

/* Headers are copied, as a damaged file may misalign them. */
static char *read_object(struct elf_file *object, const struct program_file *file)
{
    *object = (struct elf_file){file, file->path, file->bytes, .size = file->size};
    object->segment = xcalloc(SEGMENTS_MAX, sizeof *object->segment);
    char *problem = executable_problem(file->path, file->bytes, file->size);
    if (problem)
        return problem;
    object->elf = elf_memory(file->bytes, file->size);
    object->is_rv32 = gelf_getclass(object->elf) == ELFCLASS32;
    if (!gelf_getehdr(object->elf, &object->header))
        return malformed(object, "its ELF header cannot be read");
    if ((problem = check_header(object)))
        return problem;
    for (int i = 0; i < object->header.e_phnum; i++)
        if (!gelf_getphdr(object->elf, i, &object->segment[i]))
            return malformed(object, elf_errmsg(-1));
    return check_segments(object) ?: check_interpreter(object);
}

/* Any problem is fatal. */
static struct elf_file open_object(const struct program_file *file)
{
    struct elf_file object;
    char *problem = read_object(&object, file);
    if (problem)
        fatal("%s", problem);
    return object;
}

static void close_object(struct elf_file *object)
{
    elf_end(object->elf);
    free(object->segment);
}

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
    while (code < end && !(is_loaded(code) && code->p_flags & PF_X))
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
        if (is_loaded(&object->segment[i]))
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
        if (is_loaded(&program->segment[i]) && is_power_of_two(alignment) &&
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
        if (!is_loaded(segment))
            continue;
        bool is_data = segment->p_flags & PF_W;
        addr_t address = segment->p_vaddr + program->bias;
        start[is_data] = end[is_data] ? min_u64(start[is_data], address) : address;
        end[is_data] = max_u64(end[is_data], address + segment->p_memsz);
    }
    const Elf64_Phdr *stack = find_segment(program, PT_GNU_STACK);
    image->stack_permissions = PAGE_WRITE | (stack ? permissions_of(stack) : 0);
    image->entry = program->header.e_entry + program->bias;
    image->text_base = start[0];
    image->text_size = end[0] - start[0];
    image->data_base = start[1];
    image->data_size = end[1] - start[1];
    image->heap_start = image->heap_end = program->end + program->bias;
}

/* The initial stack */

static addr_t push(struct process *process, const void *bytes, size_t length)
{
    addr_t *sp = &process->hart->reg[REG_SP];
    *sp -= length;
    if (!memory_write(process->memory, *sp, bytes, length))
        fatal("the arguments and environment do not fit on the stack; raise -guest:stack");
    return *sp;
}

static size_t word_size(const struct process *process)
{
    return process->memory->is_rv32 ? sizeof(uint32_t) : sizeof(uint64_t);
}

/* Pushes an array of this size, with each element as wide as a register. */
static addr_t push_words(struct process *process, const void *array, size_t size)
{
    for (size_t at = size; at > 0; at -= sizeof(uint64_t))
        push(process, (const char *)array + at - sizeof(uint64_t), word_size(process));
    return process->hart->reg[REG_SP];
}

static addr_t push_string(struct process *process, const char *text)
{
    return push(process, text, strlen(text) + 1);
}

static void push_strings(struct process *process, const struct words *list, addr_t *address)
{
    for (size_t i = list->count; i-- > 0;)
        address[i] = push_string(process, list->word[i]);
}

/* Where the table of segments is in memory, or zero. */
static addr_t table_address(const struct elf_file *program)
{
    for (size_t i = 0; i < program->header.e_phnum; i++) {
        const Elf64_Phdr *segment = &program->segment[i];
        uint64_t within = program->header.e_phoff - segment->p_offset;
        if (is_loaded(segment) && within < segment->p_filesz)
            return segment->p_vaddr + within + program->bias;
    }
    return 0;
}

/* Recordings of earlier revisions hold the value itself. */
static uint64_t hardware_capabilities(struct process *process)
{
    uint64_t bits = guest_isa_hwcap(process);
    return process->kernel.revision < REVISION_WITH_RVA23 ? input_value(process->files, bits)
                                                          : bits;
}

/* The last entry comes first, as the stack grows down. Only RVA23's signal frames can outgrow the
 * size that the C library assumes without AT_MINSIGSTKSZ. */
static void push_end_of_auxiliary(struct process *process)
{
    const uint64_t end[] = {AT_NULL, 0};
    const uint64_t signal_stack[] = {AT_MINSIGSTKSZ, sigframe_size_max(process->isa.vlenb)};
    bool describes_caches = !process->memory->is_rv32 && cache_query_is_answered(process);
    push_words(process, end, sizeof end);
    if (process->space->image.is_rva23)
        push_words(process, signal_stack, sizeof signal_stack);
    for (uint64_t type = AT_L3_CACHESIZE; describes_caches && type >= AT_L1I_CACHESIZE; type -= 2) {
        const uint64_t size_and_geometry[] = {type, 0, type + 1, ANNOUNCED_LINE_SIZE};
        push_words(process, size_and_geometry, sizeof size_and_geometry);
    }
}

/* From the top: the strings, random bytes, the auxiliary vector, envp, argv and argc. */
static void build_stack(struct process *process, const struct elf_file *program, const char *name,
                        addr_t interpreter_bias)
{
    struct image *image = &process->space->image;
    const struct words *argv = &process->space->argv, *envp = &process->space->envp;
    size_t argc = argv->count, envc = envp->count;
    size_t words = 1 + argc + 1 + envc + 1;
    uint64_t *vector = xcalloc(words, sizeof *vector);

    process->hart->reg[REG_SP] = image->stack_top - sizeof(addr_t);
    addr_t file_name = push_string(process, name);
    push_strings(process, envp, vector + 1 + argc + 1);
    push_strings(process, argv, vector + 1);
    vector[0] = argc;
    uint64_t random[2];
    for (size_t i = 0; i < COUNT_OF(random); i++)
        random[i] = random_next(&process->group->entropy);
    process->hart->reg[REG_SP] &= -(addr_t)STACK_ALIGNMENT;
    addr_t random_address = push(process, random, sizeof random);

    const uint64_t auxiliary[][2] = {
        {AT_HWCAP, hardware_capabilities(process)},
        {AT_PAGESZ, GUEST_PAGE_SIZE},
        {AT_CLKTCK, TICKS_PER_SECOND},
        {AT_PHDR, table_address(program)},
        {AT_PHENT, segment_entry_size(program)},
        {AT_PHNUM, program->header.e_phnum},
        {AT_BASE, interpreter_bias},
        {AT_FLAGS, 0},
        {AT_ENTRY, image->entry},
        {AT_UID, GUEST_UID},
        {AT_EUID, GUEST_UID},
        {AT_GID, GUEST_GID},
        {AT_EGID, GUEST_GID},
        {AT_SECURE, 0},
        {AT_RANDOM, random_address},
        {AT_EXECFN, file_name},
    };
    /* RV64's further entries keep the alignment, and RV32 has only the last. */
    size_t all_words = words + 2 * (COUNT_OF(auxiliary) + 1);
    process->hart->reg[REG_SP] -= -(all_words * word_size(process)) % STACK_ALIGNMENT;
    addr_t auxiliary_end = process->hart->reg[REG_SP];
    push_end_of_auxiliary(process);
    image->auxiliary = push_words(process, auxiliary, sizeof auxiliary);
    image->auxiliary_size = auxiliary_end - image->auxiliary;
    image->environment = push_words(process, vector, words * sizeof *vector);
    free(vector);
}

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
        if (is_loaded(segment) && address < end && address + segment->p_memsz > start)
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
    struct elf_file interpreter = open_object(file);
    if (interpreter.is_rv32)
        fatal("the loader %s is for RV32, and its program for RV64", file->path);
    load_object(process, &interpreter,
                memory_find_free(process->memory, MAP_TOP, interpreter.end - interpreter.start));
    process->hart->pc = interpreter.header.e_entry + interpreter.bias;
    process->space->image.interpreter_start = interpreter.start + interpreter.bias;
    process->space->image.interpreter_end = interpreter.end + interpreter.bias;
    close_object(&interpreter);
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
    close_object(program);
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
    build_stack(process, program, name, interpreter_bias);
    close_object(program);
}

void loader_load(struct process *process)
{
    struct program_file file = {.path = process->startup.argv[0]}, interpreter = {0};
    file.bytes = files_read_program(process->files, file.path, &file.size);
    if (is_script(&file)) {
        exec_first_script(process, &file);
        return;
    }
    struct elf_file program = open_object(&file);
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
    char *problem = read_object(&object, file) ?: check_placement(&object);
    *needs = (struct program_needs){object.interpreter,
                                    .is_position_independent = object.header.e_type == ET_DYN,
                                    .is_foreign = !object.elf};
    for (size_t i = 0; !problem && i < object.header.e_phnum; i++) {
        needs->bytes += is_loaded(&object.segment[i])
                            ? page_ceiling(object.segment[i].p_memsz) + GUEST_PAGE_SIZE
                            : 0;
        needs->regions += REGIONS_OF_SEGMENT;
    }
    close_object(&object);
    return problem;
}

void loader_exec(struct process *process, const struct program_file *program,
                 const struct program_file *interpreter, const char *name, uint64_t stack_size)
{
    struct elf_file object = open_object(program);
    if (object.is_rv32 && option_in_use(process->options, "points:write"))
        fatal("live points cannot hold both RV64 and RV32; name %s itself, and not a program that "
              "starts it",
              program->path);
    load(process, &object, interpreter, name, stack_size);
}
