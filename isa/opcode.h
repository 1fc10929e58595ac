/* The operations of machine.def, and what the table says about each. */
#ifndef ISA_OPCODE_H
#define ISA_OPCODE_H

#include "isa/insn.h"

enum opcode {
#define INSN(name, ...) OP_##name,
#include "machine.def"
    OP_COUNT,
};

enum form {
#define FORM(name, ...) FORM_##name,
#include "machine.def"
};

enum register_file {
    FILE_NO,
    FILE_X,
    FILE_F,
};

/* What insn->imm holds. */
enum immediate {
    IMM_NONE, /* zero */
    IMM_I,
    IMM_S,
    IMM_B,
    IMM_U, /* already shifted into place */
    IMM_J,
    IMM_SHAMT,
    IMM_CSR,      /* the register's number; insn_uimm() is the operand of csrrwi and its kin */
    IMM_ROUNDING, /* an enum rounding, never a reserved one */
};

enum rounding {
    ROUND_NEAREST_EVEN,
    ROUND_TO_ZERO,
    ROUND_DOWN,
    ROUND_UP,
    ROUND_NEAREST_AWAY,
    ROUND_DYNAMIC = 7, /* as frm says */
};

/* Any other number makes the instruction illegal, and so does a write to a counter. */
enum csr {
    CSR_FFLAGS = 0x001,
    CSR_FRM = 0x002,
    CSR_FCSR = 0x003,
    CSR_CYCLE = 0xc00,
    CSR_TIME = 0xc01,
    CSR_INSTRET = 0xc02,
};

struct form_info {
    uint8_t rd, rs1, rs2, rs3; /* enum register_file */
    uint8_t immediate;         /* enum immediate */
    const char *syntax;        /* "rd,imm(rs1)" */
};

struct opcode_info {
    const char *mnemonic;
    uint32_t match, mask; /* a word is this operation if (word & mask) == match */
    uint8_t form;         /* enum form */
    uint8_t unit;         /* enum unit_class */
    uint8_t flags;        /* enum insn_flag, but for those that depend on the operands */
};

extern const struct form_info form_info[];
extern const struct opcode_info opcode_info[OP_COUNT];

static inline const struct form_info *opcode_form(enum opcode op)
{
    return &form_info[opcode_info[op].form];
}

static inline unsigned insn_uimm(const struct insn *insn)
{
    return insn->word >> 15 & 31;
}

static inline bool is_store_conditional(const struct insn *insn)
{
    return insn->op == OP_SC_W || insn->op == OP_SC_D;
}

/* The bytes that a load, store or atomic touches. */
static inline unsigned insn_access_size(const struct insn *insn)
{
    return 1U << (opcode_info[insn->op].match >> 12 & 3);
}

/* How an instruction is written, which for a compressed one is not how its operation is. */
struct spelling {
    const char *mnemonic;
    const char *syntax;
};

struct spelling insn_spelling(const struct insn *insn);

#endif
