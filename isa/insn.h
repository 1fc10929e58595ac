/* A decoded instruction. A compressed one decodes to the operation that it stands for. */
#ifndef ISA_INSN_H
#define ISA_INSN_H

#include "isa/hart.h"

/* The kind of functional unit that an instruction needs. */
enum unit_class {
    CLASS_NONE, /* fences and system instructions */
    CLASS_INT_ALU,
    CLASS_INT_MUL,
    CLASS_INT_DIV,
    CLASS_FP_ADD,
    CLASS_FP_COMPARE,
    CLASS_FP_CONVERT,
    CLASS_FP_MUL,
    CLASS_FP_DIV,
    CLASS_FP_SQRT,
    CLASS_LOAD,
    CLASS_STORE,
    CLASS_VECTOR, /* with cbo.zero; opcode_info has the class of what is done to each element */
    CLASS_COUNT,
};

enum insn_flag {
    INSN_LOAD = 1 << 0,
    INSN_STORE = 1 << 1, /* an atomic read-modify-write has both */
    INSN_CONTROL = 1 << 2,
    INSN_CONDITIONAL = 1 << 3,
    INSN_INDIRECT = 1 << 4, /* without it the target is pc + imm */
    INSN_CALL = 1 << 5,     /* by the link-register hints of the specification */
    INSN_RETURN = 1 << 6,
    INSN_TRAP = 1 << 7, /* always traps: a system call, fence.i, a counter, an illegal word */

    /* Sets of the above. */
    INSN_MEMORY = INSN_LOAD | INSN_STORE, /* to test for either */
    INSN_AMO = INSN_LOAD | INSN_STORE,
    INSN_BRANCH = INSN_CONTROL | INSN_CONDITIONAL,
};

/* It names only X and F registers. isa/vector/vector.h gives the register groups of a vector
 * instruction. The pipelines copy this record, so it is kept to 16 bytes. */
struct insn {
    uint16_t op : 10; /* enum opcode, from machine.def */
    uint16_t rs3 : 6; /* REG_ZERO where unused */
    uint8_t unit;     /* enum unit_class */
    uint8_t flags;    /* enum insn_flag */
    uint8_t length;   /* 2 or 4 */
    uint8_t rd;       /* REG_SINK where there is no result */
    uint8_t rs1, rs2; /* REG_ZERO where unused; memory: rs1 is the base, rs2 the data or stride */
    union {
        int32_t imm;
        uint32_t legal_vtypes; /* of a vector instruction: a bit for each value of vtype % 32 */
    };
    uint32_t word; /* as fetched */
};

/* The sources are numbered from 0. */
static inline unsigned operand_register(const struct insn *insn, unsigned operand)
{
    return operand == 0 ? insn->rs1 : operand == 1 ? insn->rs2 : insn->rs3;
}

/* A store that has a result, such as sc, must go to the cache for it as a load does. */
static inline bool reads_memory(const struct insn *insn)
{
    return (insn->flags & INSN_LOAD) | (insn->rd != REG_SINK);
}

/* `j .`, with which a bare-metal program stops. */
static inline bool insn_jumps_to_itself(const struct insn *insn)
{
    return insn->flags == INSN_CONTROL && insn->imm == 0;
}

/* Dividers and square-root units are iterative: they produce a few bits a cycle. */
static inline bool unit_iterates(enum unit_class unit)
{
    return unit == CLASS_INT_DIV || unit == CLASS_FP_DIV || unit == CLASS_FP_SQRT;
}

/* Decodes the instruction in the low 16 or 32 bits. Anything unknown becomes an illegal one. */
struct insn insn_decode(uint32_t word);
/* The same for RV64 or for RV32. */
struct insn insn_decode_as(uint32_t word, bool is_rv32);
/* Whether it is from RV32, and its word would decode otherwise in RV64. */
bool insn_needs_rv32(const struct insn *insn);

enum {
    INSN_TEXT_MAX = 48 /* room for any instruction */
};

/* Writes the instruction as objdump -M no-aliases would, with a space for the tab. */
void insn_disassemble(const struct insn *insn, addr_t pc, char *text, size_t size);

/* The ABI name of a register: "a0", "fs1". */
const char *register_name(unsigned reg);
/* Finds a register by that name, or by one such as "x10", "f9" or "fp". */
bool register_find(const char *name, unsigned *reg);
/* The number in a floating-point register, of single precision if it is NaN-boxed. */
double register_real(uint64_t bits);

/* The extension of a legal instruction ("V", "Zfh"), or null if -guest:isa rv64gc has it. */
const char *insn_extension(const struct insn *insn);
/* The record of an illegal word, such as one from an extension that is turned off. */
struct insn insn_illegal(uint32_t word);

/* For an illegal word: the extension that it belongs to ("Q", "Zacas"), or null if none is known.
 */
const char *missing_extension(uint32_t word);

#endif
