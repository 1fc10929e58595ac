/* The decoder, and the tables that machine.def expands to. */
#include <float.h>
#include <math.h>
#include <string.h>

#include "isa/encoding.h"
#include "isa/vector/vector.h"

_Static_assert(OP_COUNT < 1 << 10 && sizeof(struct insn) == 16, "the opcode must fit its field");

const struct form_info form_info[] = {
#define FORM(name, rd, rs1, rs2, rs3, immediate, syntax)                                           \
    {FILE_##rd, FILE_##rs1, FILE_##rs2, FILE_##rs3, IMM_##immediate, syntax},
#include "machine.def"
};

const struct opcode_info opcode_info[OP_COUNT] = {
#define INSN(name, mnemonic, encoding, form, unit, flags, semantics)                               \
    {mnemonic, MATCH_OF(encoding), MASK_OF(encoding), FORM_##form, CLASS_##unit, flags},
#include "machine.def"
};

/* Bits high to low of the word, moved so that the lowest lands at bit `to`. */
#define BITS(high, low, to) ((int32_t)((word >> (low) & ((2U << ((high) - (low))) - 1)) << (to)))
/* A sign bit, extended upwards from bit `to`. */
#define SIGN(bit, to) (-BITS(bit, bit, to))

/* FLT_MIN stands for the least normal number of the instruction's own format. */
static int32_t float_constant(int32_t index)
{
    static const float constant[32] = {
        -1,     FLT_MIN, 0x1p-16, 0x1p-15, 0x1p-8, 0x1p-7, 0.0625, 0.125,  0.25,     0.3125, 0.375,
        0.4375, 0.5,     0.625,   0.75,    0.875,  1,      1.25,   1.5,    1.75,     2,      2.5,
        3,      4,       8,       16,      128,    256,    0x1p15, 0x1p16, INFINITY, NAN};
    int32_t bits;
    memcpy(&bits, &constant[index], sizeof bits);
    return bits;
}

static int32_t immediate_of(uint32_t word, enum immediate kind)
{
    switch (kind) {
    case IMM_I:
        return SIGN(31, 11) | BITS(30, 20, 0);
    case IMM_S:
        return SIGN(31, 11) | BITS(30, 25, 5) | BITS(11, 7, 0);
    case IMM_B:
        return SIGN(31, 12) | BITS(7, 7, 11) | BITS(30, 25, 5) | BITS(11, 8, 1);
    case IMM_U:
        return BITS(31, 12, 12);
    case IMM_J:
        return SIGN(31, 20) | BITS(19, 12, 12) | BITS(20, 20, 11) | BITS(30, 21, 1);
    case IMM_SHAMT:
        return BITS(25, 20, 0);
    case IMM_CSR:
        return BITS(31, 20, 0);
    case IMM_ROUNDING:
        return BITS(14, 12, 0);
    case IMM_FLOAT:
        return float_constant(BITS(19, 15, 0));
    case IMM_VTYPE:
        return BITS(31, 31, 0) ? BITS(29, 20, 0) : BITS(30, 20, 0);
    default:
        return 0;
    }
}

static uint8_t register_of(int32_t field, enum register_file file)
{
    return (uint8_t)(file == FILE_NO ? REG_ZERO : file == FILE_F ? REG_F0 + field : field);
}

/* The registers and the scattered immediates of compressed instructions. */
#define X(number) (number)
#define FP(number) (REG_F0 + (number))
#define X7 BITS(11, 7, 0)
#define X2 BITS(6, 2, 0)
#define P7 (8 + BITS(9, 7, 0))
#define P2 (8 + BITS(4, 2, 0))
#define ANY 1
#define CI (SIGN(12, 5) | BITS(6, 2, 0))
#define CI_SH (BITS(12, 12, 5) | BITS(6, 2, 0))
#define CI_UP (SIGN(12, 17) | BITS(6, 2, 12))
#define CI_16 (SIGN(12, 9) | BITS(6, 6, 4) | BITS(5, 5, 6) | BITS(4, 3, 7) | BITS(2, 2, 5))
#define CI_W (BITS(12, 12, 5) | BITS(6, 4, 2) | BITS(3, 2, 6))
#define CI_D (BITS(12, 12, 5) | BITS(6, 5, 3) | BITS(4, 2, 6))
#define CS_W (BITS(12, 9, 2) | BITS(8, 7, 6))
#define CS_D (BITS(12, 10, 3) | BITS(9, 7, 6))
#define CIW (BITS(12, 11, 4) | BITS(10, 7, 6) | BITS(6, 6, 2) | BITS(5, 5, 3))
#define CL_B (BITS(6, 6, 0) | BITS(5, 5, 1))
#define CL_H BITS(5, 5, 1)
#define CL_W (BITS(12, 10, 3) | BITS(6, 6, 2) | BITS(5, 5, 6))
#define CL_D (BITS(12, 10, 3) | BITS(6, 5, 6))
#define CB (SIGN(12, 8) | BITS(11, 10, 3) | BITS(6, 5, 6) | BITS(4, 3, 1) | BITS(2, 2, 5))
#define CJ                                                                                         \
    (SIGN(12, 11) | BITS(11, 11, 4) | BITS(10, 9, 8) | BITS(8, 8, 10) | BITS(7, 7, 6) |            \
     BITS(6, 6, 7) | BITS(5, 3, 1) | BITS(2, 2, 5))

static struct insn illegal(uint32_t word)
{
    return (struct insn){.op = OP_ILLEGAL, .word = word};
}

#define DECODE_IF_IT_FITS(mnemonic, encoding, nonzero, operation, d, s1, s2, immediate, syntax)    \
    if (FITS(word, encoding) && (nonzero) != 0)                                                    \
        return (struct insn){.op = OP_##operation,                                                 \
                             .rd = (uint8_t)(d),                                                   \
                             .rs1 = (uint8_t)(s1),                                                 \
                             .rs2 = (uint8_t)(s2),                                                 \
                             .imm = (immediate),                                                   \
                             .word = word};

static struct insn decode_compressed(uint32_t word)
{
#define COMPRESSED DECODE_IF_IT_FITS
#include "machine.def"
    return illegal(word);
}

/* Searches the table in order. Inlined with a constant major opcode, only the few entries that
 * have it survive compilation, so there is no index to build at start-up. */
static ALWAYS_INLINE enum opcode search(uint32_t word, uint32_t major)
{
#define SCALAR_ONLY
#define RV32_INSN(...)
#define INSN(name, mnemonic, encoding, ...)                                                        \
    if ((MATCH_OF(encoding) & 0x7f) == major && FITS(word, encoding))                              \
        return OP_##name;
#include "machine.def"
    return OP_ILLEGAL;
}

#define SEARCH(major)                                                                              \
    case major:                                                                                    \
        return search(word, major)
#define SEARCH_FOUR(first)                                                                         \
    SEARCH(first);                                                                                 \
    SEARCH((first) + 4);                                                                           \
    SEARCH((first) + 8);                                                                           \
    SEARCH((first) + 12)

static enum opcode find_opcode(uint32_t word)
{
    switch (word & 0x7f) {
        SEARCH_FOUR(0x03);
        SEARCH_FOUR(0x13);
        SEARCH_FOUR(0x23);
        SEARCH_FOUR(0x33);
        SEARCH_FOUR(0x43);
        SEARCH_FOUR(0x53);
        SEARCH_FOUR(0x63);
        SEARCH_FOUR(0x73);
    default:
        return OP_ILLEGAL;
    }
}

static bool is_vector_csr(int32_t csr)
{
    return (csr >= CSR_VSTART && csr <= CSR_VXRM) || csr == CSR_VCSR ||
           (csr >= CSR_VL && csr <= CSR_VLENB);
}

bool insn_uses_vector_csrs(const struct insn *insn)
{
    if (opcode_form(insn->op)->immediate == IMM_CSR)
        return is_vector_csr(insn->imm);
    return insn->op == OP_VSETVLI || insn->op == OP_VSETIVLI || insn->op == OP_VSETVL;
}

static bool is_trapped_csr(int32_t csr, bool is_rv32)
{
#define TRAPPED_CSR(name, mnemonic, number, only_rv32)                                             \
    if (csr == CSR_##name)                                                                         \
        return is_rv32 || !(only_rv32);
#include "machine.def"
    return false;
}

static bool is_idle_counter(int32_t csr)
{
    return csr > CSR_INSTRET && csr <= CSR_HPMCOUNTER31;
}

static bool csr_access_is_legal(const struct insn *insn, bool is_rv32)
{
    int32_t csr = insn->imm;
    if (csr >= CSR_CYCLE && insn_writes_csr(insn))
        return false;
    return (csr >= CSR_FFLAGS && csr <= CSR_FCSR) || is_vector_csr(csr) || is_idle_counter(csr) ||
           is_trapped_csr(csr, is_rv32);
}

static struct insn decode_operands(uint32_t word, enum opcode op, bool is_rv32)
{
    const struct form_info *form = opcode_form(op);
    struct insn insn = {
        .op = op,
        .rd = register_of(BITS(11, 7, 0), form->rd),
        .rs1 = register_of(BITS(19, 15, 0), form->rs1),
        .rs2 = register_of(BITS(24, 20, 0), form->rs2),
        .rs3 = register_of(BITS(31, 27, 0), form->rs3),
        .imm = immediate_of(word, form->immediate),
        .word = word,
    };
    if (form->immediate == IMM_ROUNDING && insn.imm > ROUND_NEAREST_AWAY &&
        insn.imm != ROUND_DYNAMIC)
        return illegal(word);
    if (form->immediate == IMM_CSR && !csr_access_is_legal(&insn, is_rv32))
        return illegal(word);
    if (form->immediate == IMM_CSR && is_trapped_csr(insn.imm, is_rv32))
        insn.flags = INSN_TRAP;
    return insn;
}

static struct insn decode_full(uint32_t word)
{
    enum opcode op = find_opcode(word);
    return op == OP_ILLEGAL ? vector_decode(word) : decode_operands(word, op, false);
}

/* RV32 */

static bool rv32_lacks(uint32_t word)
{
#define RV32_LACKS(encoding)                                                                       \
    if (FITS(word, encoding))                                                                      \
        return true;
#include "machine.def"
    return false;
}

enum opcode opcode_in_rv32(enum opcode op)
{
    static const uint16_t used[OP_COUNT] = {
#define RV32_USES(name, other) [OP_##name] = OP_##other,
#include "machine.def"
    };
    return used[op] ? used[op] : op;
}

bool opcode_exists_in_rv32(enum opcode op)
{
    if (opcode_is_rv32(op))
        return opcode_info[op].match != MATCH_OF(NO_ENCODING);
    return op == OP_ILLEGAL || (op < OP_VSETVLI && !rv32_lacks(opcode_info[op].match));
}

/* The operation is still named as in RV64. */
static struct insn decode_rv32(uint32_t word)
{
#define RV32_COMPRESSED DECODE_IF_IT_FITS
#define RV32_INSN(name, mnemonic, encoding, ...)                                                   \
    if (FITS(word, encoding))                                                                      \
        return decode_operands(word, OP_##name, true);
#include "machine.def"
    if (rv32_lacks(word))
        return illegal(word);
    struct insn insn =
        (word & 3) == 3 ? decode_operands(word, find_opcode(word), true) : decode_compressed(word);
    return insn_uses_vector_csrs(&insn) ? illegal(word) : insn;
}

/* A move or a small constant cannot overflow, so it stays what the cores know as a move. */
static bool adds_zero(const struct insn *insn)
{
    if (insn->op == OP_ADDI)
        return insn->rs1 == REG_ZERO || insn->imm == 0;
    return insn->op == OP_ADD && (insn->rs1 == REG_ZERO || insn->rs2 == REG_ZERO);
}

/* Decoded instructions */

static bool is_link(unsigned reg)
{
    return reg == REG_RA || reg == REG_T0;
}

/* Fills in what follows from the operation and its operands. */
static struct insn complete(struct insn insn)
{
    insn.length = (insn.word & 3) == 3 ? 4 : 2;
    insn.flags |= opcode_info[insn.op].flags;
    insn.unit =
        insn_is_vector(&insn) || insn_is_wide(&insn) ? CLASS_VECTOR : opcode_info[insn.op].unit;
    if ((insn.flags & INSN_CONTROL) && is_link(insn.rd))
        insn.flags |= INSN_CALL;
    if ((insn.flags & INSN_INDIRECT) && is_link(insn.rs1) && insn.rs1 != insn.rd)
        insn.flags |= INSN_RETURN;
    if (insn.rd == REG_ZERO)
        insn.rd = REG_SINK;
    return insn;
}

struct insn insn_decode(uint32_t word)
{
    return complete((word & 3) == 3 ? decode_full(word) : decode_compressed(word & UINT16_MAX));
}

struct insn insn_decode_as(uint32_t word, bool is_rv32)
{
    if (!is_rv32)
        return insn_decode(word);
    struct insn insn = decode_rv32((word & 3) == 3 ? word : word & UINT16_MAX);
    if (!adds_zero(&insn))
        insn.op = opcode_in_rv32(insn.op);
    return complete(insn);
}

bool insn_needs_rv32(const struct insn *insn)
{
    return insn->op != insn_decode(insn->word).op &&
           insn->op == insn_decode_as(insn->word, true).op;
}

struct insn insn_illegal(uint32_t word)
{
    return complete(illegal(word));
}

const char *insn_extension(const struct insn *insn)
{
    if (opcode_form(insn->op)->immediate == IMM_CSR)
        return is_vector_csr(insn->imm) ? "V" : is_idle_counter(insn->imm) ? "Zihpm" : NULL;
    const char *extension = NULL;
    uint32_t word = insn->word;
#define EXTENSION(name) extension = name;
#define INSN(name, ...)                                                                            \
    if (insn->op == OP_##name && insn->length == 4)                                                \
        return extension;
#define COMPRESSED(mnemonic, encoding, nonzero, ...)                                               \
    if (insn->length == 2 && FITS(word, encoding) && (nonzero) != 0)                               \
        return extension;
#include "machine.def"
    return NULL;
}

struct spelling insn_spelling(const struct insn *insn)
{
    uint32_t word = insn->word;
    if (insn_is_vector(insn))
        return (struct spelling){opcode_info[insn->op].mnemonic,
                                 shape_info[vector_shape(insn)].syntax};
#define HINT(mnemonic, encoding, syntax)                                                           \
    if (FITS(word, encoding))                                                                      \
        return (struct spelling){mnemonic, syntax};
#include "machine.def"
#define RV32_COMPRESSED(mnemonic, encoding, nonzero, operation, d, s1, s2, immediate, syntax)      \
    if (FITS(word, encoding) && insn->op == opcode_in_rv32(OP_##operation))                        \
        return (struct spelling){mnemonic, syntax};
#include "machine.def"
#define COMPRESSED(mnemonic, encoding, nonzero, operation, d, s1, s2, immediate, syntax)           \
    if (FITS(word, encoding) && (nonzero) != 0)                                                    \
        return (struct spelling){mnemonic, syntax};
#include "machine.def"
    enum opcode written = find_opcode(word); /* RV32's add is done by addw */
    enum opcode op = opcode_in_rv32(written) == insn->op ? written : insn->op;
    return (struct spelling){opcode_info[op].mnemonic, opcode_form(op)->syntax};
}
