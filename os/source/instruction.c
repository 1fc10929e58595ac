/* The teaching tools' instructions, where their operands or expansions differ from GNU's. */
#include <inttypes.h>

#include "isa/hart.h"
#include "options/needs.h"
#include "os/source/mnemonics.h"
#include "os/source/translate.h"

enum {
    OPERANDS_MAX = 8,
    LOW_BITS = 12,
    UPPER_MASK = 0xfffff,
};

struct written_insn {
    struct translator *t;
    const char *name;
    struct operand_list list;
    const char *text[OPERANDS_MAX]; /* of each operand */
};

static bool fits_immediate(int64_t value)
{
    return value >= -2048 && value < 2048;
}

static int64_t low_part(int64_t value)
{
    return (int64_t)(((uint64_t)value & 0xfff) ^ 0x800) - 0x800;
}

static uint64_t upper_part(int64_t value)
{
    return ((uint64_t)value + 0x800) >> LOW_BITS & UPPER_MASK;
}

static bool is_rv32(const struct written_insn *in)
{
    return in->t->build->dialect.xlen == 32;
}

/* The tools read 0xffffffff as -1. RARS does so even in the li of RV64. */
static bool constant_of(const struct written_insn *in, struct tokens operand, int64_t *value)
{
    if (!evaluate(in->t->unit, operand, value))
        return false;
    bool is_word = starts_with(operand.token->text, "0x") &&
                   strlen(operand.token->text) == strlen("0xffffffff");
    bool wraps = is_rv32(in) || strcmp(in->name, "li") != 0 ||
                 (is_word && is_for(in->t, CONVENTION_RARS) && in->t->build->dialect.is_certain);
    if (wraps && *value > INT32_MAX && *value <= UINT32_MAX)
        *value = (int32_t)*value;
    return true;
}

static bool is_register(const struct written_insn *in, size_t i)
{
    return i < in->list.count && register_operand(in->list.operand[i]) != NO_REGISTER;
}

static bool names_label(const struct written_insn *in, struct tokens operand)
{
    const struct definition *name =
        operand.count ? unit_find(in->t->unit, operand.token->text) : NULL;
    return name && name->is_label && operand.token->kind == TOKEN_NAME &&
           !(token_is(operand, 1, "-") && operand.count > 2 && operand.token[2].kind == TOKEN_NAME);
}

/* Where data lies below 2,048, a label can be an immediate. That is checked after linking. */
static const char *immediate_text(const struct written_insn *in, struct tokens operand)
{
    struct translator *t = in->t;
    int64_t value;
    if (constant_of(in, operand, &value))
        return build_printf(t->build, "%" PRId64, value);
    const char *text = tokens_text(t->build, operand);
    if (!names_label(in, operand))
        return text;
    emit(t, ".pushsection " CHECKS_SECTION "; .word %s, %zu; .popsection", text,
         t->layout->address_uses);
    *PUSH(t->build, t->layout->address_use, t->layout->address_uses) = t->statement;
    return build_printf(t->build, "%%lo(%s)", text);
}

/* RARS builds any constant of 64 bits from its upper word and three more pieces. */
static void load_long_for_rars(const struct written_insn *in, uint64_t value)
{
    const char *rd = in->text[0];
    int64_t upper = (int32_t)(value >> 32);
    emit(in->t, "lui %s, %" PRIu64, rd, upper_part(upper));
    emit(in->t, "addiw %s, %s, %" PRId64, rd, rd, low_part(upper));
    for (unsigned left = 32, bits; left > 0; left -= bits) {
        bits = (unsigned)min_u64(left, LOW_BITS - 1);
        emit(in->t, "slli %s, %s, %u", rd, rd, bits);
        emit(in->t, "addi %s, %s, %" PRIu64, rd, rd, value >> (left - bits) & ((1U << bits) - 1));
    }
}

/* Unlike GNU as, RARS and Venus keep an addi of zero. */
static bool load_immediate(struct written_insn *in)
{
    const char *rd = in->text[0];
    int64_t value;
    if (in->list.count != 2)
        return false;
    if (names_label(in, in->list.operand[1])) {
        emit(in->t, "lui %s, %%hi(%s); addi %s, %s, %%lo(%s)", rd, in->text[1], rd, rd,
             in->text[1]);
        return true;
    }
    bool is_constant = constant_of(in, in->list.operand[1], &value);
    if (is_constant)
        in->text[1] = build_printf(in->t->build, "%" PRId64, value);
    if (!is_constant || fits_immediate(value) ||
        !(is_for(in->t, CONVENTION_RARS) || is_for(in->t, CONVENTION_VENUS)) ||
        (is_rv32(in) && value != (int32_t)value))
        return false;
    if (value != (int32_t)value) {
        load_long_for_rars(in, (uint64_t)value);
        return true;
    }
    emit(in->t, "lui %s, %" PRIu64, rd, upper_part(value));
    emit(in->t, "%s %s, %s, %" PRId64, is_rv32(in) ? "addi" : "addiw", rd, rd, low_part(value));
    return true;
}

/* Besides offset(base): a constant address, with a scratch register if need be; and the base as a
 * third operand. */
static bool access_memory(struct written_insn *in)
{
    struct tokens offset;
    int64_t value;
    if (in->list.count < 2 || in->list.count > 3)
        return false;
    int base = address_operand(in->list.operand[1], &offset);
    if (base != NO_REGISTER) {
        emit(in->t, "%s %s, %s(x%d)", in->name, in->text[0], immediate_text(in, offset), base);
        return true;
    }
    if (!constant_of(in, in->list.operand[1], &value))
        return false;
    bool has_third = in->list.count == 3;
    if (fits_immediate(value)) {
        emit(in->t, "%s %s, %" PRId64 "(%s)", in->name, in->text[0], value,
             has_third ? in->text[2] : "x0");
        return true;
    }
    if (has_third == list_has(INTEGER_LOADS, in->name) || value != (int32_t)value ||
        (has_third && !is_for(in->t, CONVENTION_RARS)))
        return false;
    const char *scratch = in->text[has_third ? 2 : 0];
    emit(in->t, "lui %s, %" PRIu64, scratch, upper_part(value));
    emit(in->t, "%s %s, %" PRId64 "(%s)", in->name, in->text[0], low_part(value), scratch);
    return true;
}

/* Venus and Ripes take 0x800 to 0xfff as the bits of a negative immediate. */
static bool compute_with_immediate(struct written_insn *in)
{
    int64_t value;
    if (in->list.count != 3)
        return false;
    in->text[2] = immediate_text(in, in->list.operand[2]);
    const char *spelled = in->list.operand[2].token->text;
    bool gives_bits = starts_with(spelled, "0x") || starts_with(spelled, "0b");
    if (gives_bits && !(is_for(in->t, CONVENTION_RARS) && in->t->build->dialect.is_certain) &&
        constant_of(in, in->list.operand[2], &value) && value >> LOW_BITS == 0)
        in->text[2] = build_printf(in->t->build, "%" PRId64, low_part(value));
    return false;
}

static bool load_upper(struct written_insn *in)
{
    int64_t value;
    if (in->list.count == 2 && constant_of(in, in->list.operand[1], &value) && value < 0 &&
        value >= -(UPPER_MASK + 1) / 2)
        in->text[1] = build_printf(in->t->build, "%" PRId64, value & UPPER_MASK);
    return false;
}

/* A number is a distance, except in QtRvSim. */
static bool transfer_control(struct written_insn *in)
{
    int64_t distance;
    size_t last = in->list.count - 1;
    if (strcmp(in->name, "b") == 0)
        in->name = "j";
    if (in->list.count > 0 && !is_for(in->t, CONVENTION_QTRVSIM) &&
        constant_of(in, in->list.operand[last], &distance))
        in->text[last] = build_printf(in->t->build, ". + %" PRId64, distance);
    return false;
}

/* RARS and Venus form the address in t1. A program that may be for Ripes may keep a value there. */
static bool call_far(struct written_insn *in)
{
    if (in->list.count != 1 || !in->t->build->dialect.is_certain ||
        !(is_for(in->t, CONVENTION_RARS) || is_for(in->t, CONVENTION_VENUS)))
        return false;
    const char *label = build_printf(in->t->build, ".Lcall%zu_", in->t->lines);
    emit(in->t, "%s: auipc t1, %%pcrel_hi(%s); jalr ra, %%pcrel_lo(%s)(t1)", label, in->text[0],
         label);
    return true;
}

static bool move(struct written_insn *in)
{
    if (in->list.count != 2 || !is_for(in->t, CONVENTION_RARS) || !is_register(in, 1))
        return false;
    emit(in->t, "add %s, x0, %s", in->text[0], in->text[1]);
    return true;
}

/* Venus's own comparisons. */
static bool set_on_comparison(struct written_insn *in)
{
    if (in->list.count != 3)
        return false;
    const char *rd = in->text[0];
    bool is_less = in->name[1] == 'l';
    if (list_has("seq sne", in->name))
        emit(in->t, "sub %s, %s, %s; %sz %s, %s", rd, in->text[1], in->text[2], in->name, rd, rd);
    else
        emit(in->t, "slt%s %s, %s, %s; xori %s, %s, 1", in->name + strlen("sle"), rd,
             in->text[1 + is_less], in->text[2 - is_less], rd, rd);
    return true;
}

/* RARS has the register first. */
static bool write_csr(struct written_insn *in)
{
    if (in->list.count != 2 || !is_register(in, 0))
        return false;
    emit(in->t, "%s %s, %s", in->name, in->text[1], in->text[0]);
    return true;
}

/* These never round, and GNU as refuses a mode for them. */
static bool convert_exactly(struct written_insn *in)
{
    in->list.count -= in->list.count == 3;
    return false;
}

/* No interrupt will come. */
static bool wait_for_interrupt(struct written_insn *in)
{
    in->name = "nop";
    return false;
}

/* A rule returns true if it has written the instruction. Otherwise it may have changed it. */
static const struct {
    const char *names;
    bool (*apply)(struct written_insn *in);
} RULES[] = {
    {"li", load_immediate},
    {LOADS " " STORES, access_memory},
    {WITH_IMMEDIATE, compute_with_immediate},
    {"lui auipc", load_upper},
    {BRANCHES " " BRANCHES_ON_ZERO " j b jal", transfer_control},
    {"call", call_far},
    {"mv", move},
    {"seq sne sge sgeu sle sleu", set_on_comparison},
    {"csrw csrs csrc", write_csr},
    {"fcvt.d.s fcvt.d.w fcvt.d.wu", convert_exactly},
    {"wfi", wait_for_interrupt},
};

void translate_instruction(struct translator *t, struct operand_list list)
{
    struct written_insn in = {.t = t, .name = t->statement->name, .list = list};
    if (list.count > OPERANDS_MAX)
        build_fail(t->build, "`%s` has too many operands", in.name);
    for (size_t i = 0; i < OPERANDS_MAX; i++)
        in.text[i] = i < list.count ? operand_text(t, list.operand[i]) : "";
    for (size_t i = 0; i < COUNT_OF(RULES); i++)
        if (list_has(RULES[i].names, t->statement->name) && RULES[i].apply(&in))
            return;
    AUTO_FREE char *operands = xstrdup("");
    for (size_t i = 0; i < in.list.count; i++)
        xappend(&operands, ", ", "%s", in.text[i]);
    if (starts_with(in.name, "c."))
        emit(t, ".option push; .option rvc; %s %s; .option pop", in.name, operands);
    else
        emit(t, "%s %s", in.name, operands);
}
