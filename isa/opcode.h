/* The operations of machine.def, and what the table says about each. */
#ifndef ISA_OPCODE_H
#define ISA_OPCODE_H

#include "isa/insn.h"

enum opcode {
#define INSN(name, ...) OP_##name,
#include "machine.def"
    OP_COUNT,
    OP_FIRST_VECTOR = OP_VSETVL + 1, /* the entries of vector.def go on up to OP_ILLEGAL */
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
    IMM_FLOAT,    /* the constant of fli, as the bits of a single */
    IMM_VTYPE,
};

enum rounding {
    ROUND_NEAREST_EVEN,
    ROUND_TO_ZERO,
    ROUND_DOWN,
    ROUND_UP,
    ROUND_NEAREST_AWAY,
    ROUND_DYNAMIC = 7, /* as frm says */
    ROUND_TO_ODD,      /* it has no encoding, and only vfncvt.rod uses it */
};

/* Any other number makes the instruction illegal, and so does a write to one from CSR_CYCLE on. */
enum csr {
    CSR_FFLAGS = 0x001,
    CSR_FRM = 0x002,
    CSR_FCSR = 0x003,
    CSR_VSTART = 0x008,
    CSR_VXSAT = 0x009,
    CSR_VXRM = 0x00a,
    CSR_VCSR = 0x00f,
    CSR_HPMCOUNTER31 = 0xc1f, /* the counters after instret read as zero */
    CSR_VL = 0xc20,
    CSR_VTYPE = 0xc21,
    CSR_VLENB = 0xc22,
#define TRAPPED_CSR(name, mnemonic, number, ...) CSR_##name = (number),
#include "machine.def"
};

enum {
    CACHE_BLOCK_BYTES = 64 /* for cbo.zero and its kin, whatever the modelled caches have */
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

/* csrrs and csrrc only read, if their operand is x0 or 0. */
static inline bool insn_writes_csr(const struct insn *insn)
{
    return insn->op == OP_CSRRW || insn->op == OP_CSRRWI || insn_uimm(insn) != 0;
}

/* Whether only RV32 has the operation. */
static inline bool opcode_is_rv32(enum opcode op)
{
    return op > OP_ILLEGAL && op < OP_COUNT;
}

/* The operation that does its work in RV32: OP_ADDW for OP_ADD, and for most the same one. */
enum opcode opcode_in_rv32(enum opcode op);
/* Whether RV32 has an instruction with this operation's mnemonic and encoding. */
bool opcode_exists_in_rv32(enum opcode op);

static inline bool opcode_is_auipc(enum opcode op)
{
    return op == OP_AUIPC || op == OP_AUIPC_32;
}

/* vsetvl and its kin are not among these. */
static inline bool insn_is_vector(const struct insn *insn)
{
    return insn->op >= OP_FIRST_VECTOR && insn->op < OP_ILLEGAL;
}

/* vsetvl and its kin, or an access to a CSR of the V extension. */
bool insn_uses_vector_csrs(const struct insn *insn);

/* A wide access is a vector load or store, or cbo.zero. It has extents (isa/execute.h), where any
 * other access has one address and a size. */
static inline bool insn_is_wide(const struct insn *insn)
{
    return insn->op == OP_CBO_ZERO || (insn_is_vector(insn) && (insn->flags & INSN_MEMORY));
}

/* cbo.inval, cbo.clean and cbo.flush. They trap, and are no accesses, but they have an extent. */
static inline bool insn_manages_block(const struct insn *insn)
{
    return insn->op >= OP_CBO_INVAL && insn->op <= OP_CBO_FLUSH;
}

/* prefetch.r and prefetch.w, which are hints in the encodings of ori. */
static inline bool is_data_prefetch(const struct insn *insn)
{
    return insn->op == OP_ORI && insn->rd == REG_SINK && (insn->imm & 0x1d) == 1;
}

static inline bool insn_has_extents(const struct insn *insn)
{
    return insn_is_wide(insn) || insn_manages_block(insn);
}

/* The bytes that a load, store or atomic touches, unless it is wide. */
static inline unsigned insn_access_size(const struct insn *insn)
{
    return 1U << (opcode_info[insn->op].match >> 12 & 3);
}

/* How an instruction is written, which for a compressed one is not how its operation is. */
struct spelling {
    const char *mnemonic; /* with capitals in the place of fields */
    const char *syntax;
};

struct spelling insn_spelling(const struct insn *insn);

#endif
