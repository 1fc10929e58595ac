/* An assembler for the part of x86-64 that the translator uses: integer, BMI2, AVX2 and FMA. */
#ifndef JIT_X86_ASSEMBLER_H
#define JIT_X86_ASSEMBLER_H

#include "util/base.h"

/* Vector registers go by plain numbers. */
enum x86_reg {
    RAX,
    RCX,
    RDX,
    RBX,
    RSP,
    RBP,
    RSI,
    RDI,
    R8,
    R9,
    R10,
    R11,
    R12,
    R13,
    R14,
    R15,
    X86_REGS,
};

enum x86_size {
    BYTE = 1,
    WORD = 2,
    DWORD = 4,
    QWORD = 8,
    XMM_BYTES = 16,
    YMM_BYTES = 32,
};

/* Flipping the lowest bit gives the opposite condition. */
enum x86_condition {
    IF_OVERFLOW = 0x0,
    IF_BELOW = 0x2,
    IF_NOT_BELOW = 0x3,
    IF_EQUAL = 0x4,
    IF_NOT_EQUAL = 0x5,
    IF_NOT_ABOVE = 0x6,
    IF_ABOVE = 0x7,
    IF_SIGN = 0x8,
    IF_UNORDERED = 0xa,
    IF_LESS = 0xc,
    IF_NOT_LESS = 0xd,
    IF_GREATER = 0xf,
    ALWAYS = 0x10,
};

/* An encoding is an opcode byte, joined with the fields below as in the manuals' tables. */
enum x86_field {
    MAP_0F = 1 << 8,
    MAP_0F38 = 2 << 8,
    MAP_0F3A = 3 << 8,
    PREFIX_66 = 1 << 10,
    PREFIX_F3 = 2 << 10,
    PREFIX_F2 = 3 << 10,
    BYTE_OPERAND = 1 << 12,
    VEX_256 = 1 << 16,
    VEX_W = 1 << 17,
};
#define DIGIT(n) ((n) << 13) /* the manuals' "/n": more opcode in place of a register */

enum x86_encoding {
    /* register, operand */
    X86_MOV = 0x8b,
    X86_LEA = 0x8d,
    X86_TEST = 0x85,
    X86_MOVSXD = 0x63,
    X86_MOVZX8 = MAP_0F | 0xb6 | BYTE_OPERAND,
    X86_MOVZX16 = MAP_0F | 0xb7,
    X86_MOVSX8 = MAP_0F | 0xbe | BYTE_OPERAND,
    X86_MOVSX16 = MAP_0F | 0xbf,
    X86_IMUL = MAP_0F | 0xaf,
    X86_IMUL_IMM32 = 0x69,
    X86_CMOV = MAP_0F | 0x40, /* plus a condition */
    X86_POPCNT = PREFIX_F3 | MAP_0F | 0xb8,
    X86_TZCNT = PREFIX_F3 | MAP_0F | 0xbc,
    X86_LZCNT = PREFIX_F3 | MAP_0F | 0xbd,
    /* operand, register */
    X86_STORE = 0x89,
    X86_STORE8 = 0x88,
    X86_OR8 = 0x08,
    X86_BT = MAP_0F | 0xa3,
    X86_BTS = MAP_0F | 0xab,
    X86_BTR = MAP_0F | 0xb3,
    X86_BTC = MAP_0F | 0xbb,
    /* one operand */
    X86_NOT = 0xf7 | DIGIT(2),
    X86_NEG = 0xf7 | DIGIT(3),
    X86_MUL_WIDE = 0xf7 | DIGIT(4),
    X86_IMUL_WIDE = 0xf7 | DIGIT(5),
    X86_DIV = 0xf7 | DIGIT(6),
    X86_IDIV = 0xf7 | DIGIT(7),
    X86_CALL = 0xff | DIGIT(2),
    X86_JMP = 0xff | DIGIT(4),
    X86_PUSH = 0xff | DIGIT(6),
    X86_POP = 0x8f | DIGIT(0),
    X86_SET = MAP_0F | 0x90 | BYTE_OPERAND, /* plus a condition */
    X86_LDMXCSR = MAP_0F | 0xae | DIGIT(2),
    X86_STMXCSR = MAP_0F | 0xae | DIGIT(3),
    /* one operand and an 8-bit immediate */
    X86_ROL = 0xc1 | DIGIT(0),
    X86_SHL = 0xc1 | DIGIT(4),
    X86_SHR = 0xc1 | DIGIT(5),
    X86_SAR = 0xc1 | DIGIT(7),
    X86_BTS_IMM = MAP_0F | 0xba | DIGIT(5),
    X86_BTR_IMM = MAP_0F | 0xba | DIGIT(6),
    X86_BTC_IMM = MAP_0F | 0xba | DIGIT(7),
    /* no operand */
    X86_RET = 0xc3,
    X86_SIGN_TO_RDX = 0x99, /* cdq, cqo */
    X86_BSWAP_RAX = MAP_0F | 0xc8,
    /* VEX, integer */
    X86_SHLX = PREFIX_66 | MAP_0F38 | 0xf7,
    X86_SARX = PREFIX_F3 | MAP_0F38 | 0xf7,
    X86_SHRX = PREFIX_F2 | MAP_0F38 | 0xf7,
    X86_RORX = PREFIX_F2 | MAP_0F3A | 0xf0,
    /* VEX, whole registers */
    X86_VMOVAPS = MAP_0F | 0x28,
    X86_VAND = MAP_0F | 0x54,
    X86_VOR = MAP_0F | 0x56,
    X86_VXOR = MAP_0F | 0x57,
    X86_VPTEST = PREFIX_66 | MAP_0F38 | 0x17,
    X86_VPCMPEQB = PREFIX_66 | MAP_0F | 0x74,
    X86_VMOV_FROM_INT = PREFIX_66 | MAP_0F | 0x6e,
    X86_VMOV_TO_INT = PREFIX_66 | MAP_0F | 0x7e,
    /* VEX, scalar: PREFIX_F3 makes them single and PREFIX_F2 double */
    X86_VLOAD = MAP_0F | 0x10,
    X86_VSTORE = MAP_0F | 0x11,
    X86_VCVT_FROM_INT = MAP_0F | 0x2a,
    X86_VCVT_TRUNCATE = MAP_0F | 0x2c,
    X86_VCVT_TO_INT = MAP_0F | 0x2d,
    X86_VSQRT = MAP_0F | 0x51,
    X86_VADD = MAP_0F | 0x58,
    X86_VMUL = MAP_0F | 0x59,
    X86_VCVT_PRECISION = MAP_0F | 0x5a,
    X86_VSUB = MAP_0F | 0x5c,
    X86_VMIN = MAP_0F | 0x5d,
    X86_VDIV = MAP_0F | 0x5e,
    X86_VMAX = MAP_0F | 0x5f,
    X86_VCMP = MAP_0F | 0xc2,
    /* VEX, scalar, with their own ways to give the precision */
    X86_VUCOMISS = MAP_0F | 0x2e,
    X86_VUCOMISD = PREFIX_66 | MAP_0F | 0x2e,
    X86_VROUNDSS = PREFIX_66 | MAP_0F3A | 0x0a,
    X86_VROUNDSD = PREFIX_66 | MAP_0F3A | 0x0b,
    X86_VFMADD231 = PREFIX_66 | MAP_0F38 | 0xb9,
    X86_VFMSUB231 = PREFIX_66 | MAP_0F38 | 0xbb,
    X86_VFNMADD231 = PREFIX_66 | MAP_0F38 | 0xbd,
    X86_VFNMSUB231 = PREFIX_66 | MAP_0F38 | 0xbf,
    /* VEX, packed floating point: these and the scalar ones with no prefix are for singles, and
     * PREFIX_66 or, in fused ones, VEX_W makes them double */
    X86_VANDN = MAP_0F | 0x55,
    X86_VFMADD213P = PREFIX_66 | MAP_0F38 | 0xa8,
    X86_VFMSUB213P = PREFIX_66 | MAP_0F38 | 0xaa,
    X86_VFNMADD213P = PREFIX_66 | MAP_0F38 | 0xac,
    X86_VFNMSUB213P = PREFIX_66 | MAP_0F38 | 0xae,
    X86_VFMADD231P = PREFIX_66 | MAP_0F38 | 0xb8,
    X86_VFMSUB231P = PREFIX_66 | MAP_0F38 | 0xba,
    X86_VFNMADD231P = PREFIX_66 | MAP_0F38 | 0xbc,
    X86_VFNMSUB231P = PREFIX_66 | MAP_0F38 | 0xbe,
    /* VEX, packed, of one precision */
    X86_VMOVMSKPS = MAP_0F | 0x50,
    X86_VCVTDQ2PS = MAP_0F | 0x5b,
    X86_VCVTTPS2DQ = PREFIX_F3 | MAP_0F | 0x5b,
    X86_VCVTDQ2PD = PREFIX_F3 | MAP_0F | 0xe6,
    X86_VCVTPD2DQ = PREFIX_F2 | MAP_0F | 0xe6,
    X86_VMOVMSKPD = PREFIX_66 | MAP_0F | 0x50,
    X86_VCVTPS2DQ = PREFIX_66 | MAP_0F | 0x5b,
    X86_VCVTTPD2DQ = PREFIX_66 | MAP_0F | 0xe6,
    X86_VTESTPS = PREFIX_66 | MAP_0F38 | 0x0e,
    X86_VTESTPD = PREFIX_66 | MAP_0F38 | 0x0f,
    /* VEX, packed integer arithmetic */
    X86_VPADDB = PREFIX_66 | MAP_0F | 0xfc,
    X86_VPADDW = PREFIX_66 | MAP_0F | 0xfd,
    X86_VPADDD = PREFIX_66 | MAP_0F | 0xfe,
    X86_VPADDQ = PREFIX_66 | MAP_0F | 0xd4,
    X86_VPADDUSB = PREFIX_66 | MAP_0F | 0xdc,
    X86_VPSUBB = PREFIX_66 | MAP_0F | 0xf8,
    X86_VPSUBW = PREFIX_66 | MAP_0F | 0xf9,
    X86_VPSUBD = PREFIX_66 | MAP_0F | 0xfa,
    X86_VPSUBQ = PREFIX_66 | MAP_0F | 0xfb,
    X86_VPAND = PREFIX_66 | MAP_0F | 0xdb,
    X86_VPANDN = PREFIX_66 | MAP_0F | 0xdf,
    X86_VPOR = PREFIX_66 | MAP_0F | 0xeb,
    X86_VPXOR = PREFIX_66 | MAP_0F | 0xef,
    X86_VPCMPEQW = PREFIX_66 | MAP_0F | 0x75,
    X86_VPCMPEQD = PREFIX_66 | MAP_0F | 0x76,
    X86_VPCMPEQQ = PREFIX_66 | MAP_0F38 | 0x29,
    X86_VPCMPGTB = PREFIX_66 | MAP_0F | 0x64,
    X86_VPCMPGTW = PREFIX_66 | MAP_0F | 0x65,
    X86_VPCMPGTD = PREFIX_66 | MAP_0F | 0x66,
    X86_VPCMPGTQ = PREFIX_66 | MAP_0F38 | 0x37,
    X86_VPMINUB = PREFIX_66 | MAP_0F | 0xda,
    X86_VPMINSW = PREFIX_66 | MAP_0F | 0xea,
    X86_VPMAXUB = PREFIX_66 | MAP_0F | 0xde,
    X86_VPMAXSW = PREFIX_66 | MAP_0F | 0xee,
    X86_VPMINSB = PREFIX_66 | MAP_0F38 | 0x38,
    X86_VPMINSD = PREFIX_66 | MAP_0F38 | 0x39,
    X86_VPMINUW = PREFIX_66 | MAP_0F38 | 0x3a,
    X86_VPMINUD = PREFIX_66 | MAP_0F38 | 0x3b,
    X86_VPMAXSB = PREFIX_66 | MAP_0F38 | 0x3c,
    X86_VPMAXSD = PREFIX_66 | MAP_0F38 | 0x3d,
    X86_VPMAXUW = PREFIX_66 | MAP_0F38 | 0x3e,
    X86_VPMAXUD = PREFIX_66 | MAP_0F38 | 0x3f,
    X86_VPMULDQ = PREFIX_66 | MAP_0F38 | 0x28,
    X86_VPMULLD = PREFIX_66 | MAP_0F38 | 0x40,
    X86_VPMULLW = PREFIX_66 | MAP_0F | 0xd5,
    X86_VPMULUDQ = PREFIX_66 | MAP_0F | 0xf4,
    X86_VPSLLW = PREFIX_66 | MAP_0F | 0xf1,
    X86_VPSLLD = PREFIX_66 | MAP_0F | 0xf2,
    X86_VPSLLQ = PREFIX_66 | MAP_0F | 0xf3,
    X86_VPSRLW = PREFIX_66 | MAP_0F | 0xd1,
    X86_VPSRLD = PREFIX_66 | MAP_0F | 0xd2,
    X86_VPSRLQ = PREFIX_66 | MAP_0F | 0xd3,
    X86_VPSRAW = PREFIX_66 | MAP_0F | 0xe1,
    X86_VPSRAD = PREFIX_66 | MAP_0F | 0xe2,
    X86_VPSRLV = PREFIX_66 | MAP_0F38 | 0x45,
    X86_VPSRAVD = PREFIX_66 | MAP_0F38 | 0x46,
    X86_VPSLLV = PREFIX_66 | MAP_0F38 | 0x47,
    X86_VPSRLQ_IMM = PREFIX_66 | MAP_0F | 0x73 | DIGIT(2),
    X86_VPSLLQ_IMM = PREFIX_66 | MAP_0F | 0x73 | DIGIT(6),
    /* VEX, packed integer moves */
    X86_VMOVDQU = PREFIX_F3 | MAP_0F | 0x6f,
    X86_VMOVDQU_STORE = PREFIX_F3 | MAP_0F | 0x7f,
    X86_VMOVQ_STORE = PREFIX_66 | MAP_0F | 0xd6,
    X86_VPMOVMSKB = PREFIX_66 | MAP_0F | 0xd7,
    X86_VPSHUFB = PREFIX_66 | MAP_0F38 | 0x00,
    X86_VPMOVSXBW = PREFIX_66 | MAP_0F38 | 0x20,
    X86_VPMOVZXBW = PREFIX_66 | MAP_0F38 | 0x30,
    X86_VPBROADCASTB = PREFIX_66 | MAP_0F38 | 0x78,
    X86_VPBROADCASTW = PREFIX_66 | MAP_0F38 | 0x79,
    X86_VPBROADCASTD = PREFIX_66 | MAP_0F38 | 0x58,
    X86_VPBROADCASTQ = PREFIX_66 | MAP_0F38 | 0x59,
    X86_VBROADCASTI128 = PREFIX_66 | MAP_0F38 | 0x5a,
    X86_VPALIGNR = PREFIX_66 | MAP_0F3A | 0x0f,
    X86_VPEXTRB = PREFIX_66 | MAP_0F3A | 0x14,
    X86_VPEXTRW = PREFIX_66 | MAP_0F3A | 0x15,
    X86_VEXTRACTI128 = PREFIX_66 | MAP_0F3A | 0x39,
    X86_VPBLENDVB = PREFIX_66 | MAP_0F3A | 0x4c,
    X86_VPERMQ = PREFIX_66 | MAP_0F3A | 0x00 | VEX_W,
};

/* The predicates of X86_VCMP. */
enum x86_predicate {
    CMP_EQUAL_QUIET = 0,
    CMP_LESS_SIGNALLING = 1,
    CMP_AT_MOST_SIGNALLING = 2,
    CMP_UNORDERED_QUIET = 3,
    CMP_LESS_QUIET = 0x11,
    CMP_AT_MOST_QUIET = 0x12,
};

enum x86_alu {
    ALU_ADD = 0,
    ALU_OR = 1,
    ALU_SBB = 3,
    ALU_AND = 4,
    ALU_SUB = 5,
    ALU_XOR = 6,
    ALU_CMP = 7,
};

enum {
    X86_NONE = 0xff,
};

/* The register `base`, or memory at base + (index << scale) + displacement. */
struct operand {
    bool memory;
    uint8_t base, index, scale;
    int32_t displacement;
};

static inline struct operand in_reg(unsigned reg)
{
    return (struct operand){false, reg, X86_NONE, 0, 0};
}

static inline struct operand at_index(unsigned base, unsigned index, unsigned scale, int32_t offset)
{
    return (struct operand){true, base, index, scale, offset};
}

static inline struct operand at_reg(unsigned base, int32_t offset)
{
    return at_index(base, X86_NONE, 0, offset);
}

static inline struct operand displaced(struct operand operand, int32_t offset)
{
    operand.displacement += offset;
    return operand;
}

static inline bool is_reg(struct operand operand, unsigned reg)
{
    return !operand.memory && operand.base == reg;
}

static inline bool fits_int32(int64_t value)
{
    return value == (int32_t)value;
}

/* Where the next instruction goes. The caller sees to it that there is room. */
struct code {
    uint8_t *at;
};

void x86_byte(struct code *code, unsigned value);

void x86_bare(struct code *code, unsigned encoding, unsigned size);
void x86_unary(struct code *code, unsigned encoding, unsigned size, struct operand operand);
void x86_binary(struct code *code, unsigned encoding, unsigned size, unsigned reg,
                struct operand operand);
/* `size` is QWORD where the W bit is to be set. An unused `source` is zero. */
void x86_vex(struct code *code, unsigned encoding, unsigned size, unsigned reg, unsigned source,
             struct operand operand);

void x86_alu(struct code *code, enum x86_alu alu, unsigned size, unsigned reg, struct operand from);
void x86_alu_to(struct code *code, enum x86_alu alu, unsigned size, struct operand to,
                unsigned reg);
void x86_alu_imm(struct code *code, enum x86_alu alu, unsigned size, struct operand to,
                 int32_t value);
void x86_shift(struct code *code, unsigned encoding, unsigned size, struct operand to,
               unsigned count);
void x86_multiply_imm(struct code *code, unsigned size, unsigned reg, struct operand from,
                      int32_t value);
void x86_test_byte(struct code *code, struct operand memory, unsigned bits);
void x86_vzeroupper(struct code *code);

/* These leave the flags alone. A move of a register to itself is left out, whatever the size. */
void x86_move(struct code *code, unsigned size, unsigned reg, struct operand from);
void x86_load_unsigned(struct code *code, unsigned size, unsigned reg, struct operand memory);
void x86_store(struct code *code, unsigned size, struct operand to, unsigned reg);
void x86_store_imm(struct code *code, unsigned size, struct operand to, int32_t value);
void x86_constant(struct code *code, unsigned reg, uint64_t value);

/* These return the end of the instruction, by which x86_patch() can redirect it. */
uint8_t *x86_jump(struct code *code, enum x86_condition condition, const uint8_t *target);
uint8_t *x86_call(struct code *code, const uint8_t *target);
void x86_patch(uint8_t *end, const uint8_t *target);
/* Changes the condition of a jump that was emitted as a conditional one. */
void x86_set_condition(uint8_t *end, enum x86_condition condition);

/* Asks for the code that lies this many bytes further on, in the second-level cache. */
void x86_prefetch_ahead(struct code *code, int32_t distance);

/* Pad with no-ops: by so many bytes, or to a multiple of `alignment`, which is a power of two. */
void x86_pad(struct code *code, size_t bytes);
void x86_align(struct code *code, unsigned alignment);

#endif
