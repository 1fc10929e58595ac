/* The decoder and disassembler against the objdump of binutils 2.44 or later. */
#include "tests/support/unit.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "isa/encoding.h"
#include "isa/vector/vector.h"
#include "util/alloc.h"
#include "util/random.h"

#define BINUTILS "tests/support/oracle.sh riscv64-linux-gnu-"
#define SUPPORTED                                                                                  \
    "rv64gcv_zicbom_zicbop_zicboz_zicond_zihintntl_zihintpause_zimop_zawrs_zfa_zfh_zcb_zcmop_zba_" \
    "zbb_zbc_zbs_zvbb_zvfh"
#define SUPPORTED_IN_RV32                                                                          \
    "rv32gc_zicbom_zicbop_zicboz_zicond_zihintntl_zihintpause_zimop_zawrs_zfa_zfh_zcb_zcmop_zba_"  \
    "zbb_zbc_zbs"

struct words {
    uint32_t *word;
    size_t count;
};

typedef void checker_t(uint32_t word, addr_t pc, const char *theirs, void *context);

static void assemble(const struct words *words, const char *arch, const char *object)
{
    char *command = xprintf(BINUTILS "as -march=%s -o %s", arch, object);
    FILE *assembler = popen(command, "w");
    assert_non_null(assembler);
    for (size_t i = 0; i < words->count; i++)
        fprintf(assembler, ".insn 0x%x\n", words->word[i]);
    assert_int_equal(pclose(assembler), 0);
    free(command);
}

/* Calls `check` with objdump's text for each word, less its symbols and comments. */
static void ask_objdump(const struct words *words, const char *arch, checker_t *check,
                        void *context)
{
    char object[] = P_tmpdir "/disassemble-XXXXXX";
    close(mkstemp(object));
    assemble(words, arch, object);
    char *command = xprintf(BINUTILS "objdump -dz -M no-aliases --no-show-raw-insn %s", object);
    FILE *listing = popen(command, "r");
    assert_non_null(listing);
    size_t seen = 0;
    for (char line[200]; fgets(line, sizeof line, listing);) {
        char *text = strstr(line, ":\t");
        if (!text || seen == words->count)
            continue;
        text += 2;
        size_t length = strcspn(text, "<#\n");
        text[text[length - 1] == ' ' ? length - 1 : length] = '\0';
        if (strchr(text, '\t'))
            *strchr(text, '\t') = ' ';
        check(words->word[seen++], strtoull(line, NULL, 16), text, context);
    }
    assert_int_equal(pclose(listing), 0);
    assert_int_equal(seen, words->count);
    unlink(object);
    free(command);
}

static bool is_unknown(const char *theirs)
{
    return *theirs == '.';
}

static bool names_any(const char *theirs, const char *const *names, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (strstr(theirs, names[i]))
            return true;
    return false;
}

/* Words that objdump spells out, although a user program may not execute them. */
static bool rightly_illegal(uint32_t word, const char *theirs, bool is_rv32)
{
    static const char *const writable[] = {",fflags,", ",frm,",  ",fcsr,", ",vstart,",
                                           ",vxsat,",  ",vxrm,", ",vcsr,"};
    static const char *const read_only[] = {",cycle,", ",time,",  ",instret,", ",hpmcounter",
                                            ",vl,",    ",vtype,", ",vlenb,"};
    if (is_rv32 && starts_with(theirs, "csrr") && strstr(theirs, ",v"))
        return true;
    /* objdump does not hold the amount of a shift, or the number of a bit, to RV32's range. */
    const char *amount = strstr(theirs, ",0x");
    if (is_rv32 && opcode_info[insn_decode(word).op].form == FORM_SHIFT && amount)
        return strtol(amount + 1, NULL, 0) >= 32;
    if (starts_with(theirs, "csrr")) {
        bool only_reads = theirs[4] != 'w' && (word >> 15 & 31) == 0;
        return !names_any(theirs, writable, COUNT_OF(writable)) &&
               !(names_any(theirs, read_only, COUNT_OF(read_only)) && only_reads &&
                 !strstr(theirs, "h,") /* RV32's upper halves */);
    }
    static const char *const others[] = {"unimp", "c.addi16sp sp,0", "ret", "sfence."};
    bool reserved_rounding = strstr(theirs, ",unknown") && !starts_with(theirs, "fence");
    return reserved_rounding || names_any(theirs, others, COUNT_OF(others));
}

/* Words that the specification allows, and that objdump may not know: fences with their unused
 * fields set, and exact conversions with a rounding mode. */
static bool rightly_legal(enum opcode op)
{
    return op == OP_FENCE || op == OP_FENCE_I || op == OP_FCVT_D_S || op == OP_FCVT_D_W ||
           op == OP_FCVT_D_WU || op == OP_FCVT_S_H || op == OP_FCVT_D_H;
}

struct comparison {
    bool is_rv32;
    bool agreed[OP_COUNT];
};

static void compare(uint32_t word, addr_t pc, const char *theirs, void *context)
{
    struct comparison *c = context;
    struct insn insn = insn_decode_as(word, c->is_rv32);
    char ours[64];
    insn_disassemble(&insn, pc, ours, sizeof ours);
    if (strcmp(ours, theirs) == 0) {
        c->agreed[insn.op] = true;
        return;
    }
    if (is_unknown(theirs) ? insn.op == OP_ILLEGAL || rightly_legal(insn.op)
                           : insn.op == OP_ILLEGAL && rightly_illegal(word, theirs, c->is_rv32))
        return;
    /* objdump names a shift by zero after what it means in RV128. */
    bool zero_shift = insn.length == 2 && opcode_info[insn.op].form == FORM_SHIFT && insn.imm == 0;
    if (zero_shift && strncmp(ours, theirs, 6) == 0 && starts_with(theirs + 6, "64 "))
        return;
    fail_msg("0x%x is \"%s\", but objdump says \"%s\"", word, ours, theirs);
}

TEST(every_compressed_word)
{
    struct words words = {0};
    for (uint32_t word = 0; word <= UINT16_MAX; word++)
        if ((word & 3) != 3)
            *APPEND(words.word, words.count) = word;
    struct comparison rv64 = {0}, rv32 = {.is_rv32 = true};
    ask_objdump(&words, SUPPORTED, compare, &rv64);
    assert_true(rv64.agreed[OP_ADDI] && rv64.agreed[OP_FSD] && rv64.agreed[OP_EBREAK]);
    ask_objdump(&words, SUPPORTED_IN_RV32, compare, &rv32);
    assert_true(rv32.agreed[OP_ADDIW] && rv32.agreed[OP_FLW] && rv32.agreed[OP_JAL_32]);
    free(words.word);
}

static void add_word(struct words *words, uint32_t word)
{
    if ((word & 3) == 3 && (word & 0x1f) != 0x1f) /* neither shorter nor longer than 32 bits */
        *APPEND(words->word, words->count) = word;
}

TEST(seeded_words_in_and_beside_every_encoding)
{
    struct random random = random_stream(1, "words");
    struct words words = {0};
    for (enum opcode op = 0; op < OP_COUNT; op++) {
        const struct opcode_info *info = &opcode_info[op];
        for (unsigned i = 0; i < (op == OP_ILLEGAL ? 50000 : 128); i++) {
            uint32_t free_bits = (uint32_t)random_next(&random);
            if (opcode_form(op)->immediate == IMM_CSR) /* lean towards the ones that exist */
                free_bits &= i % 2 ? 0x00ffffff : 0xc2307fff;
            if (op == OP_VMVR) /* and towards whole numbers of registers */
                free_bits &= 0xfff1ffff;
            uint32_t word = info->match | (free_bits & ~info->mask);
            add_word(&words, word);
            add_word(&words, word ^ 1U << i / 4 % 32);
        }
    }
    add_word(&words, 0x0ff0000f); /* fence iorw,iorw */
    add_word(&words, 0x0000100f); /* fence.i */
#define HINT(mnemonic, encoding, syntax)                                                           \
    add_word(&words, MATCH_OF(encoding) | ((uint32_t)random_next(&random) & ~MASK_OF(encoding)));
#define TRAPPED_CSR(name, mnemonic, number, ...)                                                   \
    add_word(&words, (uint32_t)(number) << 20 | 0x2573);
#include "machine.def"
    struct comparison rv64 = {.agreed[OP_ILLEGAL] = true}, rv32 = {.is_rv32 = true};
    ask_objdump(&words, SUPPORTED, compare, &rv64);
    ask_objdump(&words, SUPPORTED_IN_RV32, compare, &rv32);
    for (enum opcode op = 0; op < OP_COUNT; op++)
        if (!(opcode_is_rv32(op) ? rv32 : rv64).agreed[op])
            fail_msg("%s never came up", opcode_info[op].mnemonic);
    free(words.word);
}

TEST(zicond_and_short_buffers)
{
    char text[32];
    struct insn insn = insn_decode(0x0ec5d533); /* 0000111 a2 a1 101 a0 0110011 */
    insn_disassemble(&insn, 0, text, sizeof text);
    assert_string_equal(text, "czero.eqz a0,a1,a2");
    insn = insn_decode(0x0ec5f533);
    insn_disassemble(&insn, 0, text, 12);
    assert_string_equal(text, "czero.nez a");
}

struct extension {
    const char *arch, *name;
    size_t found;
};

static void compare_extension(uint32_t word, addr_t pc, const char *theirs, void *context)
{
    (void)pc;
    struct extension *extension = context;
    if (is_unknown(theirs) || rightly_illegal(word, theirs, false))
        return;
    const char *ours = missing_extension(word);
    if (!ours || strcmp(ours, extension->name) != 0)
        fail_msg("\"%s\" is in %s, not %s", theirs, extension->name, ours ? ours : "nothing");
    extension->found++;
}

TEST(words_of_other_extensions_are_named)
{
    /* Every funct7 and funct3 of the opcodes that they use, with the rs2 values that matter. */
    static const uint32_t majors[] = {0x07, 0x0f, 0x13, 0x27, 0x33, 0x3b, 0x43, 0x53, 0x57};
    struct words words = {0};
    for (size_t m = 0; m < COUNT_OF(majors); m++) {
        bool rs2_selects = majors[m] == 0x0f || majors[m] == 0x13 || majors[m] == 0x53;
        for (uint32_t i = 0; i < (rs2_selects ? 10U : 1U) << 10; i++) {
            uint32_t word = i >> 10 << 20 | i / 8 % 128 << 25 | i % 8 << 12 | majors[m];
            word |= rs2_selects ? 0 : 1 << 20;
            if (insn_decode(word).op == OP_ILLEGAL && (majors[m] != 0x0f || i % 8 == 2))
                add_word(&words, word);
        }
    }
    struct extension extensions[] = {
        {"rv64gqc", "Q", 0},        {"rv64gc_zbkb", "Zbkb", 0},  {"rv64gc_zbkx", "Zbkx", 0},
        {"rv64gc_zknh", "Zknh", 0}, {"rv64gc_zkne", "Zkne", 0},  {"rv64gc_zksed", "Zksed", 0},
        {"rv64gc_zksh", "Zksh", 0}, {"rv64gcv_zvbc", "Zvbc", 0},
    };
    for (size_t i = 0; i < COUNT_OF(extensions); i++) {
        ask_objdump(&words, extensions[i].arch, compare_extension, &extensions[i]);
        assert_true(extensions[i].found > 0);
    }
    free(words.word);
}

/* Put together from the specifications' tables. */
TEST(instructions_beyond_rv64gc_know_their_extension)
{
    static const struct {
        uint32_t word;
        const char *name;
    } cases[] = {
        {0xf2180553, "Zfa"},    /* fli.d fa0,1.0 */
        {0x42458553, "Zfa"},    /* fround.d fa0,fa1 */
        {0x28c5a553, "Zfa"},    /* fminm.s fa0,fa1,fa2 */
        {0x8188, "Zcb"},        /* c.lbu a0,0(a1) */
        {0x9d4d, "Zcb"},        /* c.mul a0,a1 */
        {0x9d61, "Zcb"},        /* c.zext.b a0 */
        {0x6081, "Zcmop"},      /* c.mop.1 */
        {0xc2202573, "V"},      /* csrr a0,vlenb */
        {0xc0302573, "Zihpm"},  /* csrr a0,hpmcounter3 */
        {0x022180d7, "V"},      /* vadd.vv v1,v2,v3 */
        {0x0ac59533, "Zbc"},    /* clmul a0,a1,a2 */
        {0x0045200f, "Zicboz"}, /* cbo.zero (a0) */
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct insn insn = insn_decode(cases[i].word);
        assert_non_null(insn_extension(&insn));
        assert_string_equal(insn_extension(&insn), cases[i].name);
    }
    /* czero.eqz, c.mv, rdcycle, frcsr, pause and prefetch.r */
    static const uint32_t older[] = {0x0ec5d533, 0x852e,     0xc0002573,
                                     0x00302573, 0x0100000f, 0x00156013};
    for (size_t i = 0; i < COUNT_OF(older); i++) {
        struct insn insn = insn_decode(older[i]);
        assert_true(insn.op != OP_ILLEGAL && !insn_extension(&insn));
    }
}

TEST(newer_and_privileged_words_are_named)
{
    static const struct {
        uint32_t word;
        const char *name;
    } cases[] = {
        {0x28c5a52f, "Zacas"},      /* amocas.w a0,a2,(a1) */
        {0x00c5852f, "Zabha"},      /* amoadd.b a0,a2,(a1) */
        {0x10200073, "privileged"}, /* sret */
        {0x10002573, "privileged"}, /* csrr a0,sstatus */
        {0x0000000b, "custom"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_int_equal(insn_decode(cases[i].word).op, OP_ILLEGAL);
        assert_non_null(missing_extension(cases[i].word));
        assert_string_equal(missing_extension(cases[i].word), cases[i].name);
    }
    assert_null(missing_extension(0));
    assert_null(missing_extension(0xc0001073)); /* unimp */
    assert_null(missing_extension(UINT32_MAX));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_compressed_word),
        cmocka_unit_test(seeded_words_in_and_beside_every_encoding),
        cmocka_unit_test(zicond_and_short_buffers),
        cmocka_unit_test(words_of_other_extensions_are_named),
        cmocka_unit_test(instructions_beyond_rv64gc_know_their_extension),
        cmocka_unit_test(newer_and_privileged_words_are_named),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
