/* Recognises bare-metal programs, and loads them. */
#include "os/bare/board.h"

#include <gelf.h>
#include <inttypes.h>

#include "isa/opcode.h"
#include "os/process.h"
#include "os/symbols.h"

#define BANK_SIZE ((addr_t)256 << 20)
#define USUAL_RAM ((addr_t)0x80000000) /* where Spike and qemu's boards have it */

enum {
    BANKS_IN_LIMIT = 8,
    START_UP_LENGTH = 128, /* instructions from the entry point that may show a board */
    CSR_PRIVILEGE = 0x300, /* the bits of a register's number that say who may use it */
};

struct contents {
    const uint8_t *bytes;
    size_t size;
};

/* The loader has checked only the loaded segments against the file's size. */
static struct contents contents_of(Elf *elf, const GElf_Phdr *segment)
{
    size_t size;
    const uint8_t *bytes = (const uint8_t *)elf_rawfile(elf, &size);
    size_t offset = min_u64(segment->p_offset, size);
    return (struct contents){bytes + offset, min_u64(segment->p_filesz, size - offset)};
}

static bool next_segment(Elf *elf, uint32_t type, int *index, GElf_Phdr *segment)
{
    while (gelf_getphdr(elf, (*index)++, segment))
        if (segment->p_type == type && segment->p_memsz > 0)
            return true;
    return false;
}

#define FOR_EACH_SEGMENT(segment, elf, type)                                                       \
    for (int segment##_index = 0; next_segment(elf, type, &segment##_index, &(segment));)

/* Recognising */

static bool segments_contain(Elf *elf, uint32_t type, const uint32_t *words, size_t size)
{
    GElf_Phdr segment;
    FOR_EACH_SEGMENT (segment, elf, type) {
        struct contents contents = contents_of(elf, &segment);
        if (memmem(contents.bytes, contents.size, words, size))
            return true;
    }
    return false;
}

static bool has_linux_note(Elf *elf)
{
    static const uint32_t header[] = {sizeof "GNU", 4 * sizeof(uint32_t), NT_GNU_ABI_TAG};
    return segments_contain(elf, PT_NOTE, header, sizeof header);
}

static bool starts_in_machine_mode(struct contents code, uint64_t at, bool is_rv32)
{
    for (unsigned i = 0; i < START_UP_LENGTH && at + sizeof(uint32_t) <= code.size; i++) {
        uint32_t word;
        memcpy(&word, code.bytes + at, sizeof word);
        struct insn insn = insn_decode_as(word, is_rv32);
        if (opcode_form(insn.op)->immediate == IMM_CSR && insn.imm & CSR_PRIVILEGE)
            return true;
        at += insn.length;
    }
    return false;
}

/* Start-up code copies such a segment from ROM to RAM. Some tools leave every physical address 0.
 */
static bool has_segment_to_copy(Elf *elf)
{
    GElf_Phdr segment;
    FOR_EACH_SEGMENT (segment, elf, PT_LOAD)
        if (segment.p_paddr != segment.p_vaddr && segment.p_paddr != 0)
            return true;
    return false;
}

bool board_is_wanted(Elf *elf)
{
    GElf_Ehdr header;
    GElf_Phdr segment;
    if (!gelf_getehdr(elf, &header) || has_linux_note(elf))
        return false;
    FOR_EACH_SEGMENT (segment, elf, PT_LOAD)
        if (starts_in_machine_mode(contents_of(elf, &segment),
                                   min_u64(header.e_entry - segment.p_vaddr, MEMORY_SIZE),
                                   gelf_getclass(elf) == ELFCLASS32))
            return true;
    return header.e_entry - USUAL_RAM < BANK_SIZE || symbols_value(elf, "tohost") ||
           has_segment_to_copy(elf) ||
           segments_contain(elf, PT_LOAD, semihosting_sequence, sizeof semihosting_sequence);
}

/* Loading */

/* Banks are smaller under a limit on memory, so that several fit in it beside the stack. */
static addr_t bank_size(const struct memory *memory)
{
    uint64_t share = min_u64(memory->limit, memory->pool->limit) / BANKS_IN_LIMIT;
    return min_u64((addr_t)1 << log2_u64(max_u64(share, 2 * (uint64_t)MEMORY_LOWEST)), BANK_SIZE);
}

/* Maps every bank that the range touches. Null pointers fault unless the program starts there. */
static bool add_ram(struct memory *memory, addr_t start, addr_t end)
{
    addr_t lowest = memory->has_open_bottom ? 0 : MEMORY_LOWEST, size = bank_size(memory);
    for (addr_t bank = start & -size; bank < end; bank += size) {
        addr_t first = max_u64(bank, lowest);
        if (!memory_map(memory, first, bank + size - first, PAGE_READ | PAGE_WRITE | PAGE_EXECUTE))
            return false;
    }
    return true;
}

static bool is_possible(addr_t start, uint64_t length)
{
    return start < RV32_MEMORY_SIZE && length <= RV32_MEMORY_SIZE - start;
}

static addr_t load_address(const GElf_Phdr *segment)
{
    return segment->p_paddr ? segment->p_paddr : segment->p_vaddr;
}

/* picolibc's stack is at the end of the RAM that the linker was told of, and in no segment. */
static bool map_ram(struct memory *memory, Elf *elf, const char *path)
{
    GElf_Phdr segment;
    addr_t stack = symbols_value(elf, "__stack"), heap = symbols_value(elf, "__heap_start");
    bool fits = stack == 0 || stack > RV32_MEMORY_SIZE ||
                add_ram(memory, heap && heap < stack ? heap : stack - 1, stack);
    FOR_EACH_SEGMENT (segment, elf, PT_LOAD) {
        addr_t start = segment.p_vaddr, stored = load_address(&segment);
        if (!is_possible(start, segment.p_memsz) || !is_possible(stored, segment.p_filesz))
            fatal("%s has a segment at 0x%" PRIx64 "; link a bare-metal program below 4 GiB", path,
                  max_u64(start, stored));
        fits = fits && add_ram(memory, start, start + segment.p_memsz) &&
               (segment.p_filesz == 0 || add_ram(memory, stored, stored + segment.p_filesz));
    }
    return fits;
}

static addr_t mailbox(const struct memory *memory, Elf *elf, const char *name, const char *path)
{
    addr_t address = symbols_value(elf, name);
    if (address && (!memory_allows(memory, address, DOORBELL_BYTES, PAGE_WRITE) ||
                    page_floor(address) != page_floor(address + DOORBELL_BYTES - 1)))
        fatal("%s has `%s` at 0x%" PRIx64 ", which is not within a page of its RAM; make it an "
              "aligned doubleword of data",
              path, name, address);
    return address;
}

bool board_load(struct process *process, Elf *elf, const char *path)
{
    struct memory *memory = process->memory;
    GElf_Phdr segment;
    if (!map_ram(memory, elf, path))
        return false;
    FOR_EACH_SEGMENT (segment, elf, PT_LOAD) {
        struct contents contents = contents_of(elf, &segment);
        if (!memory_write(memory, load_address(&segment), contents.bytes, contents.size))
            fatal("%s cannot be loaded at 0x%" PRIx64 "; link its code there too, or at 0x%x or "
                  "above",
                  path, load_address(&segment), MEMORY_LOWEST);
    }
    memory->halts_at_self_jump = true;
    memory_set_doorbell(memory, mailbox(memory, elf, "tohost", path));
    process->space->board =
        (struct board){.fromhost = mailbox(memory, elf, "fromhost", path),
                       .omits_program_name = symbols_value(elf, "sys_semihost_get_cmdline") != 0};
    return true;
}
