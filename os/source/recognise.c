/* Works out which tool a program was written for, and whether it is RV64. Constants are followed
 * through the registers in the order of the text, which shows the number of nearly every ecall. */
#include <ctype.h>

#include "isa/hart.h"
#include "options/needs.h"
#include "os/source/build.h"
#include "os/source/mnemonics.h"
#include "os/syscall/conventions.h"

#define BITS_OF_RV64 "add.uw slli.uw sh1add.uw sh2add.uw sh3add.uw clzw ctzw cpopw rolw rorw roriw"
#define RV64_ONLY                                                                                  \
    "ld sd lwu addiw slliw srliw sraiw addw subw sllw srlw sraw mulw divw divuw remw remuw negw "  \
    "sext.w zext.w lr.d sc.d amoadd.d amoswap.d amoand.d amoor.d amoxor.d amomin.d amomax.d "      \
    "amominu.d amomaxu.d fmv.x.d fmv.d.x fcvt.l.s fcvt.lu.s fcvt.l.d fcvt.lu.d fcvt.s.l "          \
    "fcvt.s.lu fcvt.d.l fcvt.d.lu c.ld c.sd c.ldsp c.sdsp c.addw c.subw c.addiw " BITS_OF_RV64
#define BIT_MANIPULATION                                                                           \
    "andn orn xnor clz ctz cpop max maxu min minu rol ror rori orc.b rev8 sh1add sh2add sh3add "   \
    "bclr bclri bext bexti binv binvi bset bseti clmul clmulh clmulr " BITS_OF_RV64
#define WITH_BIT_NUMBER SHIFTS_BY_IMMEDIATE " rori bclri bexti binvi bseti"
#define VECTOR_CSRS "vl vlenb vtype vstart vxrm vxsat vcsr"

enum {
    REG_S1 = 9,
    REG_S2 = 18,
    REG_S11 = 27,
    NULL_POINTER_END = 16, /* an access below this is more likely a mistake than a choice */
    EXIT = 93,
    EXIT_GROUP = 94,
};

/* What the program shows. */
enum sign {
    HAS_ECALL = 1 << 0,
    CALL_IN_A7 = 1 << 1,
    CALL_OF_VENUS = 1 << 2,
    CALL_OF_TOOLS = 1 << 3, /* of both RARS and Ripes, and meaning something else to Linux */
    CALL_OF_RARS = 1 << 4,
    CALL_OF_LINUX = 1 << 5, /* which neither RARS nor Ripes has */
    LINUX_EXIT = 1 << 6,    /* or a call whose number is not known */
    LOW_ADDRESS = 1 << 7,
    RARS_ADDRESS = 1 << 8,
    LIKE_RARS = 1 << 9,
    LIKE_RIPES = 1 << 10,
    LIKE_VENUS = 1 << 11,
    LIKE_COMPILER = 1 << 12,
    HAS_EBREAK = 1 << 13,
    USES_FLOAT = 1 << 14,
    PRINTS_FLOAT = 1 << 15,
    IS_RV64 = 1 << 16,
    IS_RV32 = 1 << 17,
    CALLS_MAIN = 1 << 18,
    CALLS_LIBRARY = 1 << 19, /* a name that no file defines */
    USES_MACHINE_MODE = 1 << 20,
    SETS_A7 = 1 << 21,
    NOT_GNU = 1 << 22, /* GNU as would refuse it */
    USES_USER_TRAPS = 1 << 23,
    NULL_ADDRESS = 1 << 24,
    TOOL_EXIT = 1 << 25,
    HAS_RETURN = 1 << 26,
    CALL_OF_RV64 = 1 << 27, /* as Linux has it only there */
};

struct survey {
    struct build *build;
    const struct source_unit *unit;
    unsigned signs;
    uint32_t known; /* a bit for each register that holds a constant */
    int64_t value[REG_F0];
    bool has_set_a7; /* since the last ecall or jump */
};

static bool is_one_of(int64_t number, const int16_t *list)
{
    while (*list && *list != number)
        list++;
    return *list != 0;
}

static bool constant_in(const struct survey *s, int reg, int64_t *value)
{
    bool is_known = reg == REG_ZERO || (reg > 0 && reg < REG_F0 && s->known >> reg & 1);
    *value = is_known ? s->value[reg] : 0;
    return is_known;
}

static bool operand_value(const struct survey *s, struct operand_list list, size_t i,
                          int64_t *value)
{
    if (i >= list.count)
        return false;
    int reg = register_operand(list.operand[i]);
    return reg != NO_REGISTER ? constant_in(s, reg, value)
                              : evaluate(s->unit, list.operand[i], value);
}

static unsigned signs_of_call(int64_t number)
{
    static const int16_t tools[] = {1, 2, 4, 10, 11, 30, 31, 34, 35, 36, 1024, 0};
    static const int16_t rars[] = {3,  5,  6,  7,  8,  9,  12, 32, 33, 40, 41, 42,
                                   43, 44, 50, 51, 52, 53, 54, 55, 58, 60, 0};
    static const int16_t shared[] = {17, 56, 57, 59, 62, 63, 64, 80, 214, 0};
    if (number == EXIT || number == EXIT_GROUP)
        return LINUX_EXIT | (number == EXIT_GROUP ? CALL_OF_LINUX : 0);
    if (is_one_of(number, tools))
        return CALL_OF_TOOLS | (number == 2 ? PRINTS_FLOAT : 0) | (number == 10 ? TOOL_EXIT : 0);
    if (is_one_of(number, rars))
        return CALL_OF_RARS;
    return !is_one_of(number, shared) ? CALL_OF_LINUX : number == 214 ? LIKE_RIPES : 0;
}

/* In RV32 the number of lseek() is that of llseek(), which has five arguments. */
static bool is_call_of_rv64(const struct survey *s, int64_t number)
{
    int64_t whence;
    if (number == SYSCALL_lseek)
        return !constant_in(s, REG_A0 + 4, &whence);
    return signs_of_call(number) & CALL_OF_LINUX && rv32_refuses((uint64_t)number);
}

static void see_ecall(struct survey *s)
{
    static const int16_t venus[] = {1,  4,  5,  9,  10, 11, 13,    14, 15,
                                    16, 17, 18, 19, 20, 34, 0x3cc, 0};
    int64_t number;
    s->signs |= HAS_ECALL;
    if (s->has_set_a7 && constant_in(s, REG_A7, &number))
        s->signs |=
            CALL_IN_A7 | signs_of_call(number) | (is_call_of_rv64(s, number) ? CALL_OF_RV64 : 0);
    else if (s->has_set_a7)
        s->signs |= CALL_IN_A7 | LINUX_EXIT;
    else if (constant_in(s, REG_A0, &number) && is_one_of(number, venus))
        s->signs |= CALL_OF_VENUS;
    s->has_set_a7 = false;
    s->known &= ~(1U << REG_A0);
}

static void see_access(struct survey *s, struct operand_list list)
{
    struct tokens offset = list.operand[1];
    int base = address_operand(list.operand[1], &offset);
    int64_t address = 0, displacement = 0;
    if (offset.count > 0 && !evaluate(s->unit, offset, &displacement))
        return;
    if (base == NO_REGISTER && list.count == 3 && displacement < 2048) {
        s->signs |= LIKE_RIPES;
        base = register_operand(list.operand[2]);
    }
    if (base != NO_REGISTER && !constant_in(s, base, &address))
        return;
    uint64_t sum = (uint64_t)address + (uint64_t)displacement;
    if (sum < teaching_tool(CONVENTION_RARS)->text)
        s->signs |= sum < NULL_POINTER_END ? NULL_ADDRESS : LOW_ADDRESS;
}

static bool result_of(const struct survey *s, const char *name, struct operand_list list,
                      int64_t *result)
{
    int64_t a, b = 0;
    if (!list_has("li mv lui add addi addiw ori slli", name) || !operand_value(s, list, 1, &a) ||
        (list.count > 2 && !operand_value(s, list, 2, &b)))
        return false;
    *result = (int64_t)(strcmp(name, "lui") == 0    ? (uint64_t)a << 12
                        : strcmp(name, "slli") == 0 ? (uint64_t)a << (b & 63)
                                                    : (uint64_t)a + (uint64_t)b);
    return true;
}

static void see_result(struct survey *s, const char *name, struct operand_list list)
{
    const struct teaching_tool *rars = teaching_tool(CONVENTION_RARS);
    int rd = register_operand(list.operand[0]);
    if (rd <= REG_ZERO || rd >= REG_F0)
        return;
    int64_t value = 0;
    bool is_known = result_of(s, name, list, &value);
    s->known = (s->known & ~(1U << rd)) | (uint32_t)is_known << rd;
    s->value[rd] = value;
    s->has_set_a7 |= rd == REG_A7;
    s->signs |= rd == REG_A7 ? SETS_A7 : 0;
    if (is_known && (addr_t)value >= rars->data && (addr_t)value <= rars->heap)
        s->signs |= RARS_ADDRESS;
    if (strcmp(name, "li") == 0 &&
        (value < INT32_MIN || (value > UINT32_MAX) ||
         (value < 0 && strlen(list.operand[1].token->text) == strlen("0xffffffffffffffff"))))
        s->signs |= IS_RV64;
}

/* Only a global name counts, outside the file that has it. */
static bool defines(const struct build *build, const struct source_unit *from, const char *name)
{
    for (size_t i = 0; i < build->units; i++) {
        const struct definition *found = unit_find(build->unit[i], name);
        if (found && (found->is_label || found->is_assigned) &&
            (found->is_global || build->unit[i] == from))
            return true;
    }
    return false;
}

static void see_jump(struct survey *s, const char *name, struct operand_list list)
{
    const uint32_t saved = 1U << REG_FP | 1U << REG_S1 | ((2U << REG_S11) - (1U << REG_S2));
    bool is_call = list_has("jal call jalr", name);
    s->known &= is_call ? saved : 0;
    s->has_set_a7 &= is_call;
    s->signs |= list_has("ret jr jalr", name) ? HAS_RETURN : 0;
    if (list.count == 0 || !list_has(DIRECT_JUMPS, name))
        return;
    const struct token *target = list.operand[list.count - 1].token;
    if (strcmp(target->text, "main") == 0)
        s->signs |= CALLS_MAIN;
    if (target->kind == TOKEN_NAME && *target->text != '.' && !list_has("j b", name) &&
        !defines(s->build, s->unit, target->text))
        s->signs |= CALLS_LIBRARY;
}

static unsigned signs_of_csr(const char *name)
{
    return list_has("mtvec mstatus mhartid mepc", name) ? USES_MACHINE_MODE
           : list_has("utvec ustatus uscratch", name)   ? USES_USER_TRAPS
                                                        : 0;
}

/* An atomic may end in .aq, .rl or .aqrl. */
static bool is_of_rv64(struct build *build, const char *name)
{
    const char *ending = strrchr(name, '.');
    if (ending && list_has(".aq .rl .aqrl", ending))
        name = build_copy(build, name, (size_t)(ending - name));
    return list_has(RV64_ONLY, name);
}

/* No other mnemonic starts with a v, but a label among the values of a .word may. */
static bool is_vector_mnemonic(const char *name)
{
    return *name == 'v' && (strchr(name, '.') || list_has("vsetvl vsetvli vsetivli", name));
}

static void see_instruction(struct survey *s, const struct statement *statement)
{
    const char *name = statement->name;
    struct operand_list list = operands_of(s->build, statement);
    struct dialect *dialect = &s->build->dialect;
    int64_t amount;
    dialect->uses_vectors |= is_vector_mnemonic(name);
    dialect->uses_bit_manipulation |= list_has(BIT_MANIPULATION, name);
    s->signs |= (is_of_rv64(s->build, name) ? IS_RV64 : 0) |
                (*name == 'f' && !starts_with(name, "fence") ? USES_FLOAT : 0) |
                (strcmp(name, "ebreak") == 0 ? HAS_EBREAK : 0);
    if (list_has(WITH_BIT_NUMBER, name) && operand_value(s, list, 2, &amount) && amount >= 32 &&
        amount < 64)
        s->signs |= IS_RV64;
    for (size_t i = 0; i < list.count && starts_with(name, "csr"); i++) {
        s->signs |= signs_of_csr(list.operand[i].token->text);
        dialect->uses_vectors |= list_has(VECTOR_CSRS, list.operand[i].token->text);
    }
    s->signs |= strcmp(name, "uret") == 0 ? USES_USER_TRAPS : 0;
    if (list.count >= 2 && list_has(LOADS " " STORES, name))
        see_access(s, list);
    if (strcmp(name, "ecall") == 0)
        see_ecall(s);
    else if (list_has(DIRECT_JUMPS " jr jalr ret", name))
        see_jump(s, name, list);
    else if (list.count > 0 && !list_has(STORES " " BRANCHES " " BRANCHES_ON_ZERO, name))
        see_result(s, name, list);
}

static void see_directive(struct survey *s, const struct statement *statement)
{
    const char *name = statement->name;
    const char *last = statement->tokens.token[statement->tokens.count - 1].text;
    s->build->dialect.uses_org |= strcmp(name, ".org") == 0;
    if (list_has(".space .float .double .ascii .extern", name))
        s->signs |= LIKE_RARS;
    if (list_has(".zero .set .bss .long .short .2byte .4byte", name))
        s->signs |= LIKE_RIPES;
    if (strcmp(name, ".asciiz") == 0)
        s->signs |= LIKE_VENUS;
    if (list_has(".type .size .attribute .ident .cfi_startproc", name))
        s->signs |= LIKE_COMPILER;
    if (strcmp(name, ".attribute") == 0)
        s->signs |= starts_with(last, "\"rv64")   ? IS_RV64
                    : starts_with(last, "\"rv32") ? IS_RV32
                                                  : 0;
    if (list_has(".data .text", name) && isdigit((unsigned char)*last))
        s->signs |= *name == '.' && name[1] == 'd' ? LIKE_RARS | RARS_ADDRESS : 0;
}

static bool needs_a_tool(struct build *build, const struct statement *statement)
{
    struct tokens tokens = statement->tokens;
    size_t commas = 0;
    for (size_t i = 0; i < tokens.count; i++) {
        commas += token_is(tokens, i, ",");
        if (token_is(tokens, i, ":"))
            return true;
    }
    if (statement->kind == STATEMENT_DIRECTIVE && !list_has(".word .byte .half", statement->name))
        return strcmp(statement->name, ".asciiz") == 0;
    return tokens.token->kind != TOKEN_NAME || strcmp(statement->name, "b") == 0 ||
           operands_of(build, statement).count > commas + 1;
}

static unsigned survey_program(struct build *build)
{
    unsigned signs = ends_with(build->request->path, ".asm") ? LIKE_RARS : 0;
    for (size_t u = 0; u < build->units; u++) {
        struct survey s = {.build = build, .unit = build->unit[u]};
        for (size_t i = 0; i < s.unit->count; i++) {
            const struct statement *statement = &s.unit->statement[i];
            build->at = statement->origin;
            if (statement->kind == STATEMENT_LABEL)
                s.signs |= isdigit((unsigned char)*statement->name) ? LIKE_RIPES : 0;
            else if (needs_a_tool(build, statement))
                s.signs |= NOT_GNU;
            if (statement->kind == STATEMENT_INSTRUCTION)
                see_instruction(&s, statement);
            else if (statement->kind == STATEMENT_DIRECTIVE)
                see_directive(&s, statement);
        }
        signs |= s.signs;
    }
    return signs;
}

/* The decision */

static const char *start_label(const struct build *build)
{
    return defines(build, build->unit[0], "_start")    ? "_start"
           : defines(build, build->unit[0], "__start") ? "__start"
                                                       : NULL;
}

/* Most first programs suit both. */
static enum convention rars_or_ripes(unsigned signs)
{
    if (signs & LOW_ADDRESS || (signs & (NULL_ADDRESS | HAS_ECALL)) == NULL_ADDRESS ||
        (signs & (PRINTS_FLOAT | USES_FLOAT)) == PRINTS_FLOAT)
        return CONVENTION_RIPES;
    if (signs & (RARS_ADDRESS | USES_FLOAT))
        return CONVENTION_RARS;
    if (signs & LIKE_RIPES)
        return CONVENTION_RIPES;
    if (signs & (LIKE_RARS | HAS_ECALL))
        return CONVENTION_RARS;
    return signs & LIKE_VENUS ? CONVENTION_VENUS : CONVENTION_RIPES;
}

/* The tool that the program can only have been written for, if there is one. */
static enum convention proven_convention(const struct build *build, unsigned signs)
{
    if (build->syntax)
        return build->syntax;
    if (signs & USES_USER_TRAPS)
        return CONVENTION_RARS;
    if ((signs & (CALL_OF_VENUS | CALL_IN_A7)) == CALL_OF_VENUS)
        return CONVENTION_VENUS;
    if ((signs & USES_MACHINE_MODE && !build->dialect.uses_org) ||
        defines(build, build->unit[0], "tohost"))
        return CONVENTION_LINUX; /* as it stands, for the loader to put on a board */
    if (signs & CALL_OF_LINUX && !(signs & CALL_OF_TOOLS) && !build->dialect.uses_org)
        return CONVENTION_LINUX;
    bool may_be_linux = start_label(build) && signs & LINUX_EXIT && !(signs & CALL_OF_TOOLS);
    return signs & CALL_OF_RARS && !may_be_linux ? CONVENTION_RARS : CONVENTION_UNKNOWN;
}

static enum convention likely_convention(const struct build *build, unsigned signs)
{
    if (signs & CALL_OF_TOOLS)
        return rars_or_ripes(signs);
    if ((signs & (HAS_ECALL | SETS_A7)) == HAS_ECALL)
        return CONVENTION_VENUS;
    if (build->dialect.uses_org)
        return CONVENTION_QTRVSIM;
    if (signs & NOT_GNU && signs & HAS_ECALL)
        return rars_or_ripes(signs);
    if (start_label(build)) {
        if (signs & RARS_ADDRESS && !(signs & IS_RV64))
            return CONVENTION_RARS;
        return signs & LINUX_EXIT && !(signs & LOW_ADDRESS) ? CONVENTION_LINUX : CONVENTION_QTRVSIM;
    }
    if (defines(build, NULL, "main") && !(signs & IS_RV32) &&
        (signs & (CALLS_LIBRARY | LIKE_COMPILER) || (signs & IS_RV64 && !(signs & LINUX_EXIT))))
        return CONVENTION_LINUX;
    if (defines(build, NULL, "main") &&
        !(signs & (HAS_ECALL | HAS_EBREAK | RARS_ADDRESS | LIKE_RARS)))
        return CONVENTION_VENUS; /* the one tool in which main may return */
    if ((signs & (HAS_EBREAK | HAS_ECALL | RARS_ADDRESS)) == HAS_EBREAK)
        return CONVENTION_QTRVSIM;
    return rars_or_ripes(signs);
}

/* RARS starts at a global main by a setting, which a program that calls main cannot have had. */
static const char *entry_label(const struct build *build, unsigned signs)
{
    const struct dialect *dialect = &build->dialect;
    bool has_main = defines(build, NULL, "main");
    if (dialect->convention == CONVENTION_VENUS)
        return has_main ? "main" : NULL;
    if (dialect->convention == CONVENTION_RIPES && dialect->is_certain)
        return NULL;
    return start_label(build) ?: has_main && !(signs & CALLS_MAIN) ? "main" : NULL;
}

void recognise_dialect(struct build *build, enum convention given, unsigned given_xlen)
{
    struct dialect *dialect = &build->dialect;
    unsigned signs = survey_program(build);
    dialect->convention = given ?: proven_convention(build, signs);
    dialect->is_certain = dialect->convention != CONVENTION_UNKNOWN;
    if (!dialect->is_certain)
        dialect->convention = likely_convention(build, signs);
    bool is_linux = dialect->convention == CONVENTION_LINUX;
    dialect->uses_c_library =
        is_linux && !start_label(build) && defines(build, build->unit[0], "main");
    dialect->links_libraries = dialect->uses_c_library || (is_linux && signs & CALLS_LIBRARY);
    dialect->entry = dialect->uses_c_library ? "main" : entry_label(build, signs);
    bool starts_at_main = dialect->entry && strcmp(dialect->entry, "main") == 0;
    bool can_only_return = (signs & (HAS_RETURN | TOOL_EXIT | LINUX_EXIT)) == HAS_RETURN;
    dialect->may_return = dialect->is_certain
                              ? starts_at_main && dialect->convention == CONVENTION_VENUS
                              : starts_at_main || can_only_return;
    bool calls_rv64 = is_linux && (signs & (CALL_OF_RV64 | USES_MACHINE_MODE)) == CALL_OF_RV64;
    bool is_rv64 =
        signs & IS_RV64 || calls_rv64 || dialect->links_libraries || dialect->uses_vectors;
    dialect->xlen = given_xlen ?: is_rv64 && !(signs & IS_RV32) ? 64 : 32;
}
