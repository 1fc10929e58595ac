#include "os/process/initial-stack.h"

#include <stdlib.h>
#include <string.h>

#include "os/process/cache-query.h"
#include "os/replay/inputs.h"
#include "os/signal/sigframe.h"
#include "util/alloc.h"

enum {
    STACK_ALIGNMENT = 16,
    TICKS_PER_SECOND = 100,
};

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
        if (segment_is_loaded(segment) && within < segment->p_filesz)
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
void initial_stack_build(struct process *process, const struct elf_file *program, const char *name,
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
        {AT_PHENT, elf_file_entry_size(program)},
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
