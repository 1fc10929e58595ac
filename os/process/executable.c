#include "os/process/executable.h"

#include <elf.h>
#include <string.h>

#include "util/alloc.h"

#define CROSS_COMPILE "cross-compile with `riscv64-linux-gnu-gcc -O2 -static`"

enum {
    MACHINE_LOONGARCH = 258,
    TEXT_SAMPLE = 256,
};

static const char *architecture(unsigned machine)
{
    static const struct {
        unsigned machine;
        const char *name;
    } known[] = {
        {EM_X86_64, "x86-64"},  {EM_386, "32-bit x86"}, {EM_AARCH64, "AArch64"},
        {EM_ARM, "32-bit Arm"}, {EM_MIPS, "MIPS"},      {EM_PPC, "PowerPC"},
        {EM_PPC64, "PowerPC"},  {EM_S390, "s390"},      {EM_SPARC, "SPARC"},
        {EM_SPARCV9, "SPARC"},  {EM_ALPHA, "Alpha"},    {MACHINE_LOONGARCH, "LoongArch"},
    };
    for (size_t i = 0; i < COUNT_OF(known); i++)
        if (known[i].machine == machine)
            return known[i].name;
    return "another architecture";
}

static bool has_magic(const uint8_t *bytes, size_t size, const char *magic)
{
    return size >= strlen(magic) && memcmp(bytes, magic, strlen(magic)) == 0;
}

static bool is_text(const uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < min_u64(size, TEXT_SAMPLE); i++)
        if (bytes[i] < '\t' || (bytes[i] > '\r' && bytes[i] < ' '))
            return false;
    return true;
}

static char *describe_other_format(const char *path, const uint8_t *bytes, size_t size)
{
    static const struct {
        const char *magic, *kind;
    } formats[] = {
        {"#!", "a script"},
        {"MZ", "a Windows program"},
        {"\xcf\xfa\xed\xfe", "a macOS program"},
        {"\xca\xfe\xba\xbe", "a macOS program or a Java class"},
        {"\x62\x01", "a SimpleScalar PISA program"},
        {"\x01\x60", "a SimpleScalar PISA program"},
        {"\x83\x01", "an Alpha program"},
        {"!<arch>", "a static library"},
    };
    if (size == 0)
        return xprintf("%s is empty; build it again", path);
    if (has_magic(bytes, size, "\x1f\x8b"))
        return xprintf("%s is compressed with gzip; unpack it first", path);
    for (size_t i = 0; i < COUNT_OF(formats); i++)
        if (has_magic(bytes, size, formats[i].magic))
            return xprintf("%s is %s, not a RISC-V Linux program; " CROSS_COMPILE, path,
                           formats[i].kind);
    if (is_text(bytes, size))
        return xprintf("%s is text, not a RISC-V Linux program; end the name of a source file with "
                       ".s or .c, or " CROSS_COMPILE,
                       path);
    return xprintf(
        "%s is data of some other kind than ELF, not a RISC-V Linux program; " CROSS_COMPILE, path);
}

char *executable_problem(const char *path, const uint8_t *bytes, size_t size)
{
    if (!has_magic(bytes, size, ELFMAG))
        return describe_other_format(path, bytes, size);
    if (size < sizeof(Elf64_Ehdr)) /* even RV32's header and one segment are larger */
        return xprintf("%s is truncated, at %zu bytes; copy or build it again", path, size);
    const uint8_t *field = bytes + offsetof(Elf64_Ehdr, e_machine);
    bool big_endian = bytes[EI_DATA] == ELFDATA2MSB;
    unsigned machine = field[big_endian] | (unsigned)field[!big_endian] << 8;
    if (machine != EM_RISCV)
        return xprintf("%s is a program for %s, not RISC-V; " CROSS_COMPILE, path,
                       architecture(machine));
    if (big_endian)
        return xprintf("%s is for big-endian RISC-V, which is not simulated; " CROSS_COMPILE, path);
    return NULL;
}
