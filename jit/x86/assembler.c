#include "jit/x86/assembler.h"

#include <string.h>

enum {
    REX = 0x40,
    REX_W = 8,
    REX_R = 4,
    REX_X = 2,
    REX_B = 1,
    VEX_SHORT = 0xc5,
    VEX_LONG = 0xc4,
    MOD_DISP8 = 0x40,
    MOD_DISP32 = 0x80,
    MOD_REGISTER = 0xc0,
    HAS_SIB = 4,      /* in place of a base; in place of an index it means none */
    RIP_RELATIVE = 5, /* in place of a base, with no MOD bits */
    ALU_TO_OPERAND = 0x01,
    ALU_TO_REGISTER = 0x03,
    ALU_IMM32 = 0x81,
    ALU_IMM8 = 0x83,
    MOV_IMM_TO_REGISTER = 0xb8,
    MOV_IMM_TO_BYTE = 0xc6,
    MOV_IMM = 0xc7,
    TEST_IMM8 = 0xf6,
    VZEROUPPER = 0x77,
    CALL_NEAR = 0xe8,
    JMP_NEAR = 0xe9,
    JCC_NEAR = MAP_0F | 0x80,
    JCC_NEAR_BYTES = 6,
    PREFETCH = MAP_0F | 0x18,
    PREFETCH_T1 = 2,
};

void x86_byte(struct code *code, unsigned value)
{
    *code->at++ = (uint8_t)value;
}

static void x86_dword(struct code *code, uint32_t value)
{
    memcpy(code->at, &value, sizeof value);
    code->at += sizeof value;
}

static unsigned map_of(unsigned encoding)
{
    return encoding >> 8 & 3;
}

static unsigned prefix_of(unsigned encoding)
{
    return encoding >> 10 & 3;
}

/* The fourth bit of each register number. */
static unsigned extension_bits(unsigned reg, struct operand operand)
{
    return (reg >= R8 ? REX_R : 0) | (operand.base >= R8 ? REX_B : 0) |
           (operand.index != X86_NONE && operand.index >= R8 ? REX_X : 0);
}

static void put_opcode(struct code *code, unsigned encoding, unsigned size, unsigned rex)
{
    static const uint8_t prefix[] = {0, 0x66, 0xf3, 0xf2};
    if (size == WORD)
        x86_byte(code, prefix[prefix_of(PREFIX_66)]);
    if (prefix_of(encoding))
        x86_byte(code, prefix[prefix_of(encoding)]);
    if (rex || size == QWORD)
        x86_byte(code, REX | rex | (size == QWORD ? REX_W : 0));
    if (map_of(encoding))
        x86_byte(code, 0x0f);
    x86_byte(code, encoding);
}

static void put_operands(struct code *code, unsigned reg, struct operand operand)
{
    unsigned base = operand.base & 7, field = (reg & 7) << 3;
    if (!operand.memory) {
        x86_byte(code, MOD_REGISTER | field | base);
        return;
    }
    /* RBP and R13 have no form without a displacement, RSP and R12 none without an SIB byte. */
    int32_t offset = operand.displacement;
    unsigned mod = offset == (int8_t)offset ? MOD_DISP8 : MOD_DISP32;
    if (offset == 0 && base != RBP)
        mod = 0;
    if (operand.index != X86_NONE || base == RSP) {
        unsigned index = operand.index == X86_NONE ? HAS_SIB : operand.index & 7;
        x86_byte(code, mod | field | HAS_SIB);
        x86_byte(code, operand.scale << 6 | index << 3 | base);
    } else {
        x86_byte(code, mod | field | base);
    }
    if (mod == MOD_DISP8)
        x86_byte(code, offset);
    else if (mod == MOD_DISP32)
        x86_dword(code, offset);
}

void x86_bare(struct code *code, unsigned encoding, unsigned size)
{
    put_opcode(code, encoding, size, 0);
}

void x86_binary(struct code *code, unsigned encoding, unsigned size, unsigned reg,
                struct operand operand)
{
    /* Without a REX prefix, byte registers 4 to 7 are AH to BH. */
    bool low_byte = (size == BYTE && reg >= RSP) ||
                    ((encoding & BYTE_OPERAND) && !operand.memory && operand.base >= RSP);
    put_opcode(code, encoding, size, extension_bits(reg, operand) | (low_byte ? REX : 0));
    put_operands(code, reg, operand);
}

void x86_unary(struct code *code, unsigned encoding, unsigned size, struct operand operand)
{
    x86_binary(code, encoding, size, encoding / DIGIT(1), operand);
}

void x86_vex(struct code *code, unsigned encoding, unsigned size, unsigned reg, unsigned source,
             struct operand operand)
{
    unsigned bits = extension_bits(reg, operand);
    unsigned tail = (~source & 15) << 3 | (encoding & VEX_256 ? 4 : 0) | prefix_of(encoding);
    bool w = size == QWORD || (encoding & VEX_W);
    if (!w && !(bits & (REX_X | REX_B)) && map_of(encoding) == map_of(MAP_0F)) {
        x86_byte(code, VEX_SHORT);
        x86_byte(code, (~bits & REX_R) << 5 | tail);
    } else {
        x86_byte(code, VEX_LONG);
        x86_byte(code, (~bits & 7) << 5 | map_of(encoding));
        x86_byte(code, (w ? 0x80 : 0) | tail);
    }
    x86_byte(code, encoding);
    put_operands(code, reg, operand);
}

void x86_alu(struct code *code, enum x86_alu alu, unsigned size, unsigned reg, struct operand from)
{
    x86_binary(code, alu << 3 | ALU_TO_REGISTER, size, reg, from);
}

void x86_alu_to(struct code *code, enum x86_alu alu, unsigned size, struct operand to, unsigned reg)
{
    x86_binary(code, alu << 3 | ALU_TO_OPERAND, size, reg, to);
}

void x86_alu_imm(struct code *code, enum x86_alu alu, unsigned size, struct operand to,
                 int32_t value)
{
    if (value == (int8_t)value) {
        x86_binary(code, ALU_IMM8, size, alu, to);
        x86_byte(code, value);
    } else {
        x86_binary(code, ALU_IMM32, size, alu, to);
        x86_dword(code, value);
    }
}

void x86_shift(struct code *code, unsigned encoding, unsigned size, struct operand to,
               unsigned count)
{
    x86_unary(code, encoding, size, to);
    x86_byte(code, count);
}

void x86_multiply_imm(struct code *code, unsigned size, unsigned reg, struct operand from,
                      int32_t value)
{
    x86_binary(code, X86_IMUL_IMM32, size, reg, from);
    x86_dword(code, value);
}

void x86_test_byte(struct code *code, struct operand memory, unsigned bits)
{
    x86_unary(code, TEST_IMM8, BYTE, memory);
    x86_byte(code, bits);
}

void x86_vzeroupper(struct code *code)
{
    x86_byte(code, VEX_SHORT);
    x86_byte(code, 0xf8); /* no operand */
    x86_byte(code, VZEROUPPER);
}

void x86_move(struct code *code, unsigned size, unsigned reg, struct operand from)
{
    if (!is_reg(from, reg))
        x86_binary(code, X86_MOV, size, reg, from);
}

void x86_load_unsigned(struct code *code, unsigned size, unsigned reg, struct operand memory)
{
    unsigned encoding = size == BYTE ? X86_MOVZX8 : size == WORD ? X86_MOVZX16 : X86_MOV;
    x86_binary(code, encoding, size == QWORD ? QWORD : DWORD, reg, memory);
}

void x86_store(struct code *code, unsigned size, struct operand to, unsigned reg)
{
    if (!is_reg(to, reg))
        x86_binary(code, size == BYTE ? X86_STORE8 : X86_STORE, size, reg, to);
}

void x86_store_imm(struct code *code, unsigned size, struct operand to, int32_t value)
{
    x86_unary(code, size == BYTE ? MOV_IMM_TO_BYTE : MOV_IMM, size, to);
    for (unsigned i = 0; i < size && i < DWORD; i++)
        x86_byte(code, (uint32_t)value >> 8 * i);
}

void x86_constant(struct code *code, unsigned reg, uint64_t value)
{
    bool wide = value > UINT32_MAX;
    if (wide && fits_int32((int64_t)value)) {
        x86_store_imm(code, QWORD, in_reg(reg), (int32_t)value);
        return;
    }
    put_opcode(code, MOV_IMM_TO_REGISTER + (reg & 7), wide ? QWORD : DWORD, reg >= R8 ? REX_B : 0);
    x86_dword(code, (uint32_t)value);
    if (wide)
        x86_dword(code, value >> 32);
}

void x86_patch(uint8_t *end, const uint8_t *target)
{
    int32_t distance = (int32_t)(target - end);
    memcpy(end - sizeof distance, &distance, sizeof distance);
}

static uint8_t *put_relative(struct code *code, unsigned encoding, const uint8_t *target)
{
    put_opcode(code, encoding, DWORD, 0);
    code->at += DWORD;
    x86_patch(code->at, target);
    return code->at;
}

uint8_t *x86_jump(struct code *code, enum x86_condition condition, const uint8_t *target)
{
    return put_relative(code, condition == ALWAYS ? JMP_NEAR : JCC_NEAR + condition, target);
}

uint8_t *x86_call(struct code *code, const uint8_t *target)
{
    return put_relative(code, CALL_NEAR, target);
}

void x86_set_condition(uint8_t *end, enum x86_condition condition)
{
    struct code code = {0};
    code.at = end - JCC_NEAR_BYTES;
    if (condition == ALWAYS)
        x86_pad(&code, 1);
    put_opcode(&code, condition == ALWAYS ? JMP_NEAR : JCC_NEAR + condition, DWORD, 0);
}

void x86_prefetch_ahead(struct code *code, int32_t distance)
{
    put_opcode(code, PREFETCH, DWORD, 0);
    x86_byte(code, PREFETCH_T1 << 3 | RIP_RELATIVE);
    x86_dword(code, (uint32_t)distance);
}

void x86_pad(struct code *code, size_t bytes)
{
    /* The manuals' no-ops of one to eight bytes. */
    static const uint8_t nop[][8] = {
        {0x90},
        {0x66, 0x90},
        {0x0f, 0x1f, 0x00},
        {0x0f, 0x1f, 0x40},
        {0x0f, 0x1f, 0x44},
        {0x66, 0x0f, 0x1f, 0x44},
        {0x0f, 0x1f, 0x80},
        {0x0f, 0x1f, 0x84},
    };
    for (size_t left = bytes; left;) {
        size_t length = min_u64(left, COUNT_OF(nop));
        memcpy(code->at, nop[length - 1], length);
        code->at += length;
        left -= length;
    }
}

void x86_align(struct code *code, unsigned alignment)
{
    x86_pad(code, -(uintptr_t)code->at & (alignment - 1));
}
