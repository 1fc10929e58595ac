#include "os/guest-isa.h"

#include <ctype.h>
#include <elf.h>
#include <errno.h>
#include <inttypes.h>

#include "os/fs/files.h"
#include "os/process.h"
#include "os/replay/inputs.h"
#include "util/alloc.h"

#define ISA_CHOICES "auto rv64gc rva23"

static const struct option isa_options[] = {
    {"guest:isa", OPTION_TEXT, "auto",
     "the instruction set that the program is told of; auto follows its ELF attributes, and only "
     "rv64gc makes the rest of RVA23 illegal",
     .choices = ISA_CHOICES, .unused_without = RUN_EXECUTABLE},
    {"guest:vlen", OPTION_COUNT, "128", "bits in a vector register, a power of two",
     .min = VLEN_MIN, .max = VLEN_MAX, .unused_without = RUN_EXECUTABLE},
    {0},
};

void guest_isa_declare_options(struct options *options)
{
    options_declare(options, "The program's world", isa_options, ABOUT_PROGRAM);
}

static bool is_vlen(uint64_t bits)
{
    return is_power_of_two(bits) && bits >= VLEN_MIN && bits <= VLEN_MAX;
}

void guest_isa_read_options(struct process *process)
{
    uint64_t choice = ISA_RV64GC, vlen = VLEN_MIN; /* for the recordings of older revisions */
    if (process->kernel.revision >= REVISION_WITH_RVA23) {
        vlen = option_count(process->options, "guest:vlen");
        if (!is_vlen(vlen))
            fatal("-guest:vlen must be 128, 256, 512 or 1024, not %" PRIu64, vlen);
        choice =
            input_option(process->files, option_choice(process->options, "guest:isa", ISA_CHOICES));
        vlen = input_option(process->files, vlen);
        input_require(process->files, choice <= ISA_RVA23 && is_vlen(vlen));
    }
    process->isa = (struct guest_isa){(enum isa_choice)choice, (uint8_t)(vlen / 8)};
}

/* ELF attributes */

enum {
    ATTRIBUTES_MAX = 8192 /* bytes; those of RVA23 have under 1,000 */
};

/* What a program can ask for and still run under -guest:isa rv64gc: besides the extensions with
 * instructions, there are parts of those, hints, and promises about memory and timing. */
static bool rv64gc_has(const char *name, size_t length)
{
    static const char *const names[] = {
        "i",        "m",        "a",      "f",       "d",      "c",         "b",          "g",
        "zicsr",    "zifencei", "zicntr", "zicond",  "zba",    "zbb",       "zbs",        "zmmul",
        "zaamo",    "zalrsc",   "zca",    "zcd",     "zicbop", "zic64b",    "ziccif",     "ziccrse",
        "ziccamoa", "zicclsm",  "za64rs", "za128rs", "zkt",    "zihintntl", "zihintpause"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (strlen(names[i]) == length && memcmp(names[i], name, length) == 0)
            return true;
    return false;
}

/* The length of a name such as "zvl128b1p0" without its version. */
static size_t unversioned_length(const char *name, size_t length)
{
    size_t end = length;
    while (end > 0 && isdigit((unsigned char)name[end - 1]))
        end--;
    if (end == length || end < 2 || name[end - 1] != 'p' || !isdigit((unsigned char)name[end - 2]))
        return end;
    return unversioned_length(name, end - 1);
}

/* Tag_RISCV_arch is the one string among them that starts with "rv64": "rv64i2p1_m2p0_...". */
static bool attributes_need_rva23(const char *attributes, size_t size)
{
    const char *arch = memmem(attributes, size, "rv64", strlen("rv64"));
    if (!arch || !memchr(arch, '\0', size - (size_t)(arch - attributes)))
        return false;
    for (const char *name = arch + strlen("rv64"); *name; name += *name == '_') {
        size_t length = strcspn(name, "_");
        if (length > 0 && !rv64gc_has(name, unversioned_length(name, length)))
            return true;
        name += length;
    }
    return false;
}

static bool file_needs_rva23(struct files *files, const struct program_file *file)
{
    Elf64_Ehdr header;
    Elf64_Shdr section;
    char attributes[ATTRIBUTES_MAX];
    if (!files_read_part(files, file, &header, sizeof header, 0) ||
        memcmp(header.e_ident, ELFMAG, SELFMAG) != 0)
        return false;
    /* Linkers put the attributes near the end. */
    for (size_t i = header.e_shnum; i-- > 0;) {
        if (!files_read_part(files, file, &section, sizeof section,
                             header.e_shoff + i * sizeof section))
            return false;
        size_t size = min_u64(section.sh_size, sizeof attributes);
        if (section.sh_type == SHT_RISCV_ATTRIBUTES)
            return files_read_part(files, file, attributes, size, section.sh_offset) &&
                   attributes_need_rva23(attributes, size);
    }
    return false;
}

/* False if the folder has no C library. */
static bool examine_c_library(struct files *files, const char *folder, size_t length,
                              bool *needs_rva23)
{
    struct program_file library;
    if (!files_open_library(files, SPRINTF("%.*s/libc.so.6", (int)length, folder), &library))
        return false;
    *needs_rva23 = file_needs_rva23(files, &library);
    files_close_program(files, &library);
    return true;
}

/* It searches LD_LIBRARY_PATH, and then the folders in which distributions keep the library. */
static bool c_library_needs_rva23(struct process *process)
{
    const char *given = "";
    for (char *const *setting = process->space->envp.word; *setting; setting++)
        if (starts_with(*setting, "LD_LIBRARY_PATH="))
            given = strchr(*setting, '=') + 1;
    const char *lists[] = {given, "/lib/riscv64-linux-gnu:/usr/lib/riscv64-linux-gnu:/lib:/usr/lib:"
                                  "/lib64/lp64d:/usr/lib64/lp64d:/lib64:/usr/lib64"};
    bool needs_rva23 = false;
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        for (const char *folder = lists[i]; *folder; folder += *folder == ':') {
            size_t length = strcspn(folder, ":");
            if (length > 0 && examine_c_library(process->files, folder, length, &needs_rva23))
                return needs_rva23;
            folder += length;
        }
    }
    return false;
}

bool guest_isa_announces_rva23(struct process *process, const struct program_file *program,
                               const struct program_file *loader)
{
    if (process->memory->is_rv32)
        return false;
    if (process->isa.choice != ISA_AUTO)
        return process->isa.choice == ISA_RVA23;
    return file_needs_rva23(process->files, program) ||
           (loader && (file_needs_rva23(process->files, loader) || c_library_needs_rva23(process)));
}

/* What Linux reports */

static bool is_rva23(const struct process *process)
{
    return process->space->image.is_rva23;
}

/* AT_HWCAP has a bit for each letter. B stands for Zba, Zbb and Zbs together. */
uint64_t guest_isa_hwcap(const struct process *process)
{
    uint64_t bits = 0;
    for (const char *letter = is_rva23(process) ? "imafdcbv" : "imafdcb"; *letter; letter++)
        bits |= UINT64_C(1) << (*letter - 'a');
    return bits;
}

/* The bits of RISCV_HWPROBE_KEY_IMA_EXT_0 that stand for letters. */
enum {
    PROBE_FD = 1 << 0,
    PROBE_C = 1 << 1,
    PROBE_V = 1 << 2,
    NO_PROBE_BIT = -1,
};

/* In the order of /proc/cpuinfo. The bits are those of Linux's asm/hwprobe.h. */
static const struct reported_extension {
    const char *name;
    int8_t probe_bit;
    bool in_cpuinfo_always, in_probe_always; /* and otherwise only for RVA23 */
} reported[] = {
    {"zicbom", 55, false, false},
    {"zicbop", NO_PROBE_BIT, false, false},
    {"zicboz", 6, false, false},
    {"ziccrse", NO_PROBE_BIT, false, false},
    {"zicntr", 50, true, false},
    {"zicond", 35, true, true},
    {"zicsr", NO_PROBE_BIT, true, true},
    {"zifencei", NO_PROBE_BIT, true, true},
    {"zihintntl", 29, false, false},
    {"zihintpause", 36, false, false},
    {"zihpm", 51, false, false},
    {"zimop", 42, false, false},
    {"zaamo", 56, false, false},
    {"zalrsc", 57, false, false},
    {"zawrs", 48, false, false},
    {"zfa", 32, false, false},
    {"zfh", 27, false, false},
    {"zfhmin", 28, false, false},
    {"zca", 43, false, false},
    {"zcb", 44, false, false},
    {"zcd", 45, false, false},
    {"zcmop", 47, false, false},
    {"zba", 3, true, true},
    {"zbb", 4, true, true},
    {"zbc", 7, false, false},
    {"zbs", 5, true, true},
    {"zkt", 16, false, false},
    {"zvbb", 17, false, false},
    {"zve32f", 38, false, false},
    {"zve32x", 37, false, false},
    {"zve64d", 41, false, false},
    {"zve64f", 40, false, false},
    {"zve64x", 39, false, false},
    {"zvfh", 30, false, false},
    {"zvfhmin", 31, false, false},
    {"zvkb", 19, false, false},
    {"zvkt", 26, false, false},
    {"supm", 49, false, false},
};

uint64_t guest_isa_probe_bits(const struct process *process)
{
    uint64_t bits = PROBE_FD | PROBE_C | (is_rva23(process) ? PROBE_V : 0);
    for (const struct reported_extension *e = reported; e < reported + COUNT_OF(reported); e++)
        if (e->probe_bit != NO_PROBE_BIT && (is_rva23(process) || e->in_probe_always))
            bits |= UINT64_C(1) << e->probe_bit;
    return bits;
}

void guest_isa_print(const struct process *process, FILE *out)
{
    fputs(process->memory->is_rv32 ? "rv32" : "rv64", out);
    fputs(is_rva23(process) ? "imafdcv" : "imafdc", out);
    for (const struct reported_extension *e = reported; e < reported + COUNT_OF(reported); e++)
        if (is_rva23(process) || e->in_cpuinfo_always)
            fprintf(out, "_%s", e->name);
}

/* prctl's vector control has two bits for now, two for after an exec, and one that keeps the second
 * pair through further execs. Vectors start on, and Linux lets no thread turn them off again. */

enum {
    CONTROL_OFF = 1,
    CONTROL_ON = 2,
    CONTROL_NOW_MASK = 3,
    CONTROL_NEXT_SHIFT = 2,
    CONTROL_INHERIT = 0x10,
    CONTROL_MASK = 0x1f,
};

int64_t guest_isa_get_vector_control(const struct process *process)
{
    return is_rva23(process) ? CONTROL_ON | process->thread->vector_control : -EINVAL;
}

int64_t guest_isa_set_vector_control(struct process *process, uint64_t control)
{
    uint64_t now = control & CONTROL_NOW_MASK;
    uint64_t next = control >> CONTROL_NEXT_SHIFT & CONTROL_NOW_MASK;
    if (!is_rva23(process) || control > CONTROL_MASK)
        return -EINVAL;
    if (now == CONTROL_OFF)
        return -EPERM;
    if (now > CONTROL_ON || next > CONTROL_ON)
        return -EINVAL;
    if (next == CONTROL_OFF)
        warn(process_warnings(process), "the program asked for vectors to be off after an exec, "
                                        "but they stay on; -guest:isa rv64gc turns them off");
    process->thread->vector_control = (uint8_t)(control - now);
    return 0;
}

uint8_t guest_isa_vector_control_after_exec(uint8_t control)
{
    return control & CONTROL_INHERIT ? control : 0;
}

/* The control word has the least number of bits that the thread wants ignored. System calls take no
 * tagged pointers, so PR_TAGGED_ADDR_ENABLE is refused, as under abi.tagged_addr_disabled. */

enum {
    PMLEN_SHIFT = 24
};

int64_t guest_isa_get_pointer_masking(const struct process *process)
{
    if (!is_rva23(process))
        return -EINVAL;
    return process->hart->masks_pointers ? POINTER_TAG_BITS << PMLEN_SHIFT : 0;
}

int64_t guest_isa_set_pointer_masking(struct process *process, uint64_t control)
{
    uint64_t bits = control >> PMLEN_SHIFT;
    if (!is_rva23(process) || control != bits << PMLEN_SHIFT || bits > POINTER_TAG_BITS)
        return -EINVAL;
    process->hart->masks_pointers = bits > 0;
    if (bits > 0 && !process->memory->is_relocated) { /* relocation also removes the tags */
        process->memory->is_relocated = true;
        process->memory->code_epoch++;
    }
    return 0;
}
