/* Fills in the syntax that machine.def gives for an instruction. */
#include <ctype.h>
#include <float.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "isa/vector/vector.h"

/* A line that silently stops growing when it is full. */
struct line {
    char *text;
    size_t size, length;
};

static PRINTF_LIKE(2, 3) void put(struct line *line, const char *format, ...)
{
    if (line->length >= line->size)
        return;
    va_list arguments;
    va_start(arguments, format);
    line->length +=
        (size_t)vsnprintf(line->text + line->length, line->size - line->length, format, arguments);
    va_end(arguments);
}

const char *register_name(unsigned reg)
{
    static const char *const names[REG_COUNT] = {
        "zero", "ra",  "sp",  "gp",   "tp",   "t0",  "t1",  "t2",   "s0",   "s1",   "a0",
        "a1",   "a2",  "a3",  "a4",   "a5",   "a6",  "a7",  "s2",   "s3",   "s4",   "s5",
        "s6",   "s7",  "s8",  "s9",   "s10",  "s11", "t3",  "t4",   "t5",   "t6",   "ft0",
        "ft1",  "ft2", "ft3", "ft4",  "ft5",  "ft6", "ft7", "fs0",  "fs1",  "fa0",  "fa1",
        "fa2",  "fa3", "fa4", "fa5",  "fa6",  "fa7", "fs2", "fs3",  "fs4",  "fs5",  "fs6",
        "fs7",  "fs8", "fs9", "fs10", "fs11", "ft8", "ft9", "ft10", "ft11", "zero",
    };
    return names[reg];
}

bool register_find(const char *name, unsigned *reg)
{
    if (strcmp(name, "fp") == 0)
        name = register_name(REG_FP);
    for (*reg = 0; *reg < REG_SINK; ++*reg) {
        char numbered[sizeof "x31"];
        snprintf(numbered, sizeof numbered, "%c%u", *reg < REG_F0 ? 'x' : 'f', *reg % REG_F0);
        if (strcmp(name, register_name(*reg)) == 0 || strcmp(name, numbered) == 0)
            return true;
    }
    return false;
}

double register_real(uint64_t bits)
{
    float single;
    double real;
    uint32_t low = (uint32_t)bits;
    memcpy(&single, &low, sizeof single);
    memcpy(&real, &bits, sizeof real);
    return bits >> 32 == UINT32_MAX ? single : real;
}

static const char *trapped_csr_name(int32_t csr)
{
#define TRAPPED_CSR(name, mnemonic, ...)                                                           \
    if (csr == CSR_##name)                                                                         \
        return mnemonic;
#include "machine.def"
    return NULL;
}

static void put_csr(struct line *line, int32_t csr)
{
    static const char *const writable[] = {
        [CSR_FFLAGS] = "fflags", [CSR_FRM] = "frm",   [CSR_FCSR] = "fcsr", [CSR_VSTART] = "vstart",
        [CSR_VXSAT] = "vxsat",   [CSR_VXRM] = "vxrm", [CSR_VCSR] = "vcsr"};
    static const char *const vector[] = {"vl", "vtype", "vlenb"};
    if (trapped_csr_name(csr))
        put(line, "%s", trapped_csr_name(csr));
    else if (csr < CSR_CYCLE)
        put(line, "%s", writable[csr]);
    else if (csr <= CSR_HPMCOUNTER31)
        put(line, "hpmcounter%" PRId32, csr - CSR_CYCLE);
    else
        put(line, "%s", vector[csr - CSR_VL]);
}

static void put_float(struct line *line, int32_t bits)
{
    float value;
    memcpy(&value, &bits, sizeof value);
    if (value == FLT_MIN)
        put(line, "min");
    else
        put(line, "%a", value);
}

/* A vtype with a reserved field is shown as a number. */
static void put_vtype(struct line *line, uint32_t vtype)
{
    static const char *const lmul[] = {"m1", "m2", "m4", "m8", NULL, "mf8", "mf4", "mf2"};
    if (vtype & ~0xdfU || !lmul[vtype & 7])
        put(line, "%" PRIu32, vtype);
    else
        put(line, "e%u,%s,t%c,m%c", 8U << vtype_sew_shift(vtype), lmul[vtype & 7],
            vtype & 0x40 ? 'a' : 'u', vtype & 0x80 ? 'a' : 'u');
}

static void put_vector_operand(struct line *line, const char *operand, const struct insn *insn)
{
    if (strcmp(operand, "vd") == 0)
        put(line, "v%u", insn_vd(insn));
    else if (strcmp(operand, "vs2") == 0)
        put(line, "v%u", insn_vs2(insn));
    else if (strcmp(operand, "op1") != 0)
        put(line, strcmp(operand, "vm") == 0 ? "v0.t" : "v0");
    else if (insn_variant(insn) & WITH_VS1)
        put(line, "v%u", insn_vs1(insn));
    else if (insn_variant(insn) == IVI)
        put(line, "%" PRId64, vector_immediate(insn));
    else
        put(line, "%s", register_name(insn->rs1));
}

static void put_fence_set(struct line *line, uint32_t set)
{
    if (set == 0)
        put(line, "unknown");
    for (unsigned i = 0; i < 4; i++)
        if (set & 8U >> i)
            put(line, "%c", "iorw"[i]);
}

static addr_t target_of(const struct insn *insn, addr_t pc)
{
    addr_t target = pc + (uint64_t)insn->imm;
    return opcode_is_rv32(insn->op) ? (uint32_t)target : target;
}

static void put_operand(struct line *line, const char *operand, const struct insn *insn, addr_t pc)
{
    static const char *const modes[] = {"rne", "rtz", "rdn", "rup", "rmm"};
    if (strcmp(operand, "rd") == 0)
        put(line, "%s", register_name(insn->rd));
    else if (strcmp(operand, "rs1") == 0)
        put(line, "%s", register_name(insn->rs1));
    else if (strcmp(operand, "rs2") == 0)
        put(line, "%s", register_name(insn->rs2));
    else if (strcmp(operand, "rs3") == 0)
        put(line, "%s", register_name(insn->rs3));
    else if (strcmp(operand, "imm") == 0)
        put(line, "%" PRId32, insn->imm);
    else if (strcmp(operand, "hex") == 0)
        put(line, "0x%" PRIx32, (uint32_t)insn->imm);
    else if (strcmp(operand, "upper") == 0)
        put(line, "0x%" PRIx32, (uint32_t)insn->imm >> 12);
    else if (strcmp(operand, "target") == 0)
        put(line, "%" PRIx64, target_of(insn, pc));
    else if (strcmp(operand, "csr") == 0)
        put_csr(line, insn->imm);
    else if (strcmp(operand, "uimm") == 0)
        put(line, "%u", insn_uimm(insn));
    else if (strcmp(operand, "rm") == 0)
        put(line, "%s", modes[insn->imm]);
    else if (strcmp(operand, "float") == 0)
        put_float(line, insn->imm);
    else if (strcmp(operand, "vtype") == 0)
        put_vtype(line, (uint32_t)insn->imm);
    else if (strcmp(operand, "line") == 0)
        put(line, "%" PRId32, insn->imm & -32);
    else if (insn_is_vector(insn))
        put_vector_operand(line, operand, insn);
    else
        put_fence_set(line, insn->word >> (strcmp(operand, "pred") == 0 ? 24 : 20) & 15);
}

static unsigned mop_number(const struct insn *insn)
{
    if (insn->length == 2)
        return insn->word >> 7 & 15;
    unsigned high = (insn->word >> 30 & 1) << 2 | (insn->word >> 26 & 3);
    return insn->op == OP_MOP_RR ? high : high << 2 | (insn->word >> 20 & 3);
}

/* Fills in the fields that capitals stand for. */
static void put_mnemonic(struct line *line, const char *mnemonic, const struct insn *insn)
{
    for (; *mnemonic; mnemonic++) {
        if (*mnemonic == 'K')
            put(line, "%c", "vvvixfx"[log2_u64(insn_variant(insn))]);
        else if (*mnemonic == 'W')
            put(line, "%u", 8U << insn_eew_shift(insn));
        else if (*mnemonic == 'N')
            put(line, "%u", insn_fields(insn));
        else if (*mnemonic == 'M')
            put(line, "%u", mop_number(insn));
        else if (*mnemonic != 'S')
            put(line, "%c", *mnemonic);
        else if (insn_fields(insn) > 1)
            put(line, "seg%u", insn_fields(insn));
    }
}

void insn_disassemble(const struct insn *insn, addr_t pc, char *text, size_t size)
{
    struct line line = {.size = size};
    line.text = text;
    if (insn->op == OP_ILLEGAL) {
        put(&line, ".%dbyte 0x%" PRIx32, insn->length, insn->word);
        return;
    }

    static const char *const orderings[] = {"", ".rl", ".aq", ".aqrl"};
    enum form form = opcode_info[insn->op].form;
    bool atomic = form == FORM_AMO || form == FORM_LR;
    struct spelling spelling = insn_spelling(insn);
    put_mnemonic(&line, spelling.mnemonic, insn);
    put(&line, "%s%s", orderings[atomic ? insn->word >> 25 & 3 : 0], *spelling.syntax ? " " : "");

    for (const char *next = spelling.syntax; *next;) {
        if ((strcmp(next, ",rm") == 0 && insn->imm == ROUND_DYNAMIC) ||
            (strcmp(next, ",vm") == 0 && !insn_reads_v0(insn)))
            break;
        char operand[sizeof "target"] = "";
        for (size_t i = 0; i + 1 < sizeof operand && isalnum((unsigned char)*next); i++)
            operand[i] = *next++;
        if (*operand)
            put_operand(&line, operand, insn, pc);
        else
            put(&line, "%c", *next++);
    }
}
