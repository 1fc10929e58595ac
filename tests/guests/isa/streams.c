/* streams FIRST COUNT [all] [dump]: makes up instruction streams from seeds, runs them, and
 * prints a hash of what each left in the registers, the flags and memory.
 *
 * A stream is a loop, hot enough to be translated. Each turn loads a few registers with awkward
 * values, runs the random body on them and logs them. The simulator's decoder is compiled in, only
 * to tell which random words are safe to run; the results are judged against qemu-user.
 *
 * For RV32 it is built with picolibc and ../rv32/linux-start.c, and has no stream that faults. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#if __riscv_xlen == 32
#include "tests/guests/rv32/ecall.h"
#include "util/random.h"
#define random_below(random, n) (random_next(random) % (n)) /* it has no 128-bit product */
#else
#include <signal.h>
#include <sys/mman.h>
#include <ucontext.h>
#undef REG_RA /* the C library has these names too */
#undef REG_SP
#undef REG_TP
#undef REG_A0
#endif
#include "isa/opcode.h"
#include "tests/support/awkward.h"

enum {
    IS_RV32 = __riscv_xlen == 32,
    LOAD_X = IS_RV32 ? OP_LW : OP_LD,
    STORE_X = IS_RV32 ? OP_SW : OP_SD,
    TURNS = 200,
    POOL = 8,              /* registers of each file that a stream works on */
    LOGGED = 2 * POOL + 1, /* those, and fcsr */
    INPUTS = 512,
    ARENA = 3 * 4096 / 8,
};

static uint16_t code[8192] __attribute__((aligned(4096)));
static uint64_t arena[ARENA] __attribute__((aligned(4096)));
static uint64_t input[INPUTS + TURNS + POOL][4]; /* an integer, a half, a single and a double */
static uint64_t logged[TURNS][LOGGED];
static uint64_t registers[64], saved[64];

struct stream {
    struct random random;
    size_t length; /* of the code so far, in halfwords */
    unsigned x[POOL], f[POOL];
    unsigned base, link, in, out, turns; /* registers that the body may read but not write */
    unsigned precision;                  /* a column of the inputs */
    bool floating, dynamic, faults;
    /* Includes the addresses that qemu-user can map and Sv39 cannot, or in RV32 the extensions that
     * qemu-user 7.2 lacks by default. */
    bool all;
};

static unsigned below(struct stream *s, unsigned n)
{
    return (unsigned)random_below(&s->random, n);
}

static void emit(struct stream *s, uint32_t word)
{
    code[s->length++] = (uint16_t)word;
    if ((word & 3) == 3)
        code[s->length++] = (uint16_t)(word >> 16);
}

static uint32_t bits(int32_t value, unsigned high, unsigned low, unsigned to)
{
    return ((uint32_t)value >> low & ((2U << (high - low)) - 1)) << to;
}

static uint32_t encode(enum opcode op, unsigned rd, unsigned rs1, unsigned rs2, int32_t imm)
{
    uint32_t word = opcode_info[op].match | rd % 32 << 7 | rs1 % 32 << 15 | rs2 % 32 << 20;
    switch (opcode_form(op)->immediate) {
    case IMM_S:
        return word | bits(imm, 11, 5, 25) | bits(imm, 4, 0, 7);
    case IMM_B:
        return word | bits(imm, 12, 12, 31) | bits(imm, 10, 5, 25) | bits(imm, 4, 1, 8) |
               bits(imm, 11, 11, 7);
    case IMM_J:
        return word | bits(imm, 10, 1, 21); /* only short jumps forwards */
    case IMM_U:
    case IMM_ROUNDING:
        return word | (uint32_t)imm << 12;
    default:
        return word | (uint32_t)imm << 20;
    }
}

static void put(struct stream *s, enum opcode op, unsigned rd, unsigned rs1, unsigned rs2, int imm)
{
    emit(s, encode(op, rd, rs1, rs2, imm));
}

static void put_address(struct stream *s, unsigned rd, const void *pointer)
{
    int32_t address = (int32_t)(uintptr_t)pointer;
    put(s, OP_LUI, rd, 0, 0, (address + 0x800) >> 12);
    put(s, OP_ADDI, rd, rd, 0, address & 0xfff);
}

static unsigned scratch(struct stream *s)
{
    return s->x[below(s, POOL)];
}

static unsigned operand(struct stream *s, enum register_file file)
{
    if (file == FILE_F) /* mostly those that were loaded in the stream's precision */
        return s->f[below(s, below(s, 8) ? POOL - 1 : POOL)];
    return file == FILE_NO || below(s, 16) == 0 ? 0 : scratch(s);
}

static bool uses_fp(enum opcode op)
{
    const struct form_info *form = opcode_form(op);
    return form->rd == FILE_F || form->rs1 == FILE_F || form->rs2 == FILE_F;
}

static bool oracle_has(const struct stream *s, const struct insn *insn)
{
    const char *extension = insn_extension(insn);
    bool is_newer = extension ? strcmp(extension, "Zbc") != 0
                              : insn->op == OP_CZERO_EQZ || insn->op == OP_CZERO_NEZ;
    return !IS_RV32 || s->all || !is_newer;
}

static bool exists(const struct stream *s, enum opcode op)
{
    if (!IS_RV32)
        return op < OP_VSETVLI; /* vector-streams.c has the rest */
    return opcode_exists_in_rv32(op) && oracle_has(s, &(struct insn){.op = op, .length = 4});
}

static unsigned any_precision(struct stream *s)
{
    return exists(s, OP_FADD_H) ? 1 + below(s, 3) : 2 + below(s, 2);
}

static enum opcode pick(struct stream *s, bool (*wanted)(enum opcode))
{
    for (;;) {
        enum opcode op = below(s, IS_RV32 ? OP_COUNT : OP_VSETVLI);
        if (wanted(op) && exists(s, op))
            return op;
    }
}

static bool is_integer(enum opcode op)
{
    return !opcode_info[op].flags && !uses_fp(op) && opcode_form(op)->immediate != IMM_CSR;
}

static bool has_format(enum opcode op, unsigned format)
{
    return !opcode_info[op].flags && uses_fp(op) && (opcode_info[op].match >> 25 & 3) == format;
}

static bool is_half(enum opcode op)
{
    return has_format(op, 2);
}

static bool is_single(enum opcode op)
{
    return has_format(op, 0);
}

static bool is_double(enum opcode op)
{
    return has_format(op, 1);
}

static bool is_atomic(enum opcode op)
{
    return opcode_info[op].form == FORM_AMO;
}

static bool is_access(enum opcode op)
{
    return (opcode_info[op].flags & INSN_AMO) && opcode_form(op)->immediate != IMM_NONE;
}

static bool is_branch(enum opcode op)
{
    return opcode_info[op].flags & INSN_CONDITIONAL;
}

static bool is_csr(enum opcode op)
{
    return opcode_form(op)->immediate == IMM_CSR;
}

static int32_t immediate(struct stream *s, enum opcode op)
{
    if (opcode_form(op)->immediate == IMM_ROUNDING)
        return s->dynamic && below(s, 8) ? ROUND_DYNAMIC : (int32_t)below(s, 5);
    if (opcode_form(op)->immediate == IMM_NONE)
        return 0;
    return below(s, 2) ? (int32_t)below(s, 5) - 2 : (int32_t)random_next(&s->random);
}

static void computation(struct stream *s, enum opcode op)
{
    const struct form_info *form = opcode_form(op);
    unsigned rd = operand(s, form->rd), rs1 = operand(s, form->rs1), rs2 = operand(s, form->rs2);
    uint32_t word = encode(op, rd, rs1, rs2, immediate(s, op));
    word |= operand(s, form->rs3) << 27;
    if (IS_RV32 && form->immediate == IMM_SHAMT)
        word &= ~(UINT32_C(1) << 25);
    if (form->immediate == IMM_FLOAT)
        word = encode(op, rd, below(s, 32), 0, 0);
    emit(s, (word & ~opcode_info[op].mask) | opcode_info[op].match);
    /* qemu-user 10 drops one of these, with its flags, if the result is never read. */
    if (strncmp(opcode_info[op].mnemonic, "fround", strlen("fround")) == 0)
        put(s, OP_FSD, 0, s->base, rd, 0);
}

static bool in_pool(const struct stream *s, unsigned reg)
{
    for (unsigned i = 0; i < POOL; i++)
        if (reg == s->x[i] || reg == REG_F0 + s->f[i])
            return true;
    return reg == REG_SINK;
}

static void compressed(struct stream *s)
{
    for (;;) {
        uint32_t word = below(s, 1 << 14) << 2 | below(s, 3);
        struct insn insn = insn_decode_as(word, IS_RV32);
        bool wild = (insn.flags & INSN_AMO) && insn.rs1 != REG_SP && insn.rs1 != s->base;
        if (!(insn.flags & (INSN_CONTROL | INSN_TRAP)) && !wild && in_pool(s, insn.rd) &&
            oracle_has(s, &insn)) {
            emit(s, word);
            return;
        }
    }
}

/* A register that points into the arena, at a place that depends on the data. */
static unsigned pointer(struct stream *s, int offset_mask)
{
    unsigned reg = scratch(s);
    put(s, OP_ANDI, reg, scratch(s), 0, offset_mask);
    put(s, OP_ADD, reg, reg, s->base, 0);
    return reg;
}

/* A pointer that is now and then null, or outside any address space. */
static unsigned doubtful_pointer(struct stream *s)
{
    unsigned reg = scratch(s);
    put(s, OP_ANDI, reg, s->turns, 0, 31);
    if (below(s, 2)) {
        put(s, OP_SLTU, reg, 0, reg, 0);
        put(s, OP_MUL, reg, reg, s->base, 0);
    } else {
        put(s, OP_SLTIU, reg, reg, 0, 1);
        unsigned lowest = s->all ? 38 : 48; /* qemu-user maps pages above Sv39's range */
        put(s, OP_SLLI, reg, reg, 0, (int)(lowest + below(s, 64 - lowest)));
        put(s, OP_ADD, reg, reg, s->base, 0);
    }
    return reg;
}

static void memory_access(struct stream *s)
{
    enum opcode op = pick(s, is_access);
    unsigned base = below(s, 2) ? s->base : REG_SP;
    if (below(s, 2))
        base = s->faults && below(s, 2) ? doubtful_pointer(s) : pointer(s, 31);
    int offset = below(s, 4) ? (int)below(s, 32) - 16 : (int)below(s, 4096) - 2048;
    unsigned rd = operand(s, opcode_form(op)->rd);
    put(s, op, rd, base, operand(s, opcode_form(op)->rs2), offset);
}

/* Reservations are kept simple, since the specification leaves so much about them open. */
static void atomic(struct stream *s)
{
    enum opcode op = below(s, 4) ? pick(s, is_atomic) : OP_SC_W + below(s, IS_RV32 ? 1 : 2);
    unsigned address = pointer(s, op == OP_SC_W || op == OP_AMOADD_W ? 28 : 24);
    unsigned loaded = scratch(s);
    if ((op == OP_SC_W || op == OP_SC_D) && loaded != address)
        put(s, op == OP_SC_W ? OP_LR_W : OP_LR_D, loaded, address, 0, 0);
    unsigned rd = operand(s, FILE_X);
    uint32_t word = encode(op, rd, address, operand(s, FILE_X), 0);
    emit(s, word | below(s, 4) << 25);
}

static void csr_access(struct stream *s)
{
    enum opcode op = pick(s, is_csr);
    int csr = CSR_FFLAGS + (int)below(s, 3);
    unsigned source = opcode_info[op].form == FORM_CSRI ? below(s, 32) : operand(s, FILE_X);
    bool may_spoil_frm = csr != CSR_FFLAGS && op != OP_CSRRC && op != OP_CSRRCI;
    if (may_spoil_frm && !s->faults) {
        op = OP_CSRRW;
        source = scratch(s);
        put(s, OP_ANDI, source, scratch(s), 0, csr == CSR_FRM ? ~4 : ~0x80);
    }
    put(s, op, operand(s, FILE_X), source, 0, csr);
}

static void piece(struct stream *s, unsigned depth);

/* Leaves `halves` of room for a jump, adds what it will skip, and gives the distance. */
static int32_t skipped(struct stream *s, size_t halves, unsigned depth)
{
    size_t start = s->length;
    s->length += halves;
    for (unsigned n = below(s, 4); n > 0; n--)
        piece(s, depth + 1);
    return (int32_t)(2 * (s->length - start));
}

static void patch(struct stream *s, size_t at, uint32_t word)
{
    size_t end = s->length;
    s->length = at;
    emit(s, word);
    s->length = end;
}

static void control(struct stream *s, unsigned depth)
{
    size_t at = s->length;
    unsigned kind = below(s, 8), a = operand(s, FILE_X), b = operand(s, FILE_X);
    if (kind == 0) {
        patch(s, at, encode(OP_JAL, a, 0, 0, skipped(s, 2, depth)));
    } else if (kind == 1) {
        unsigned via = scratch(s);
        put(s, OP_AUIPC, via, 0, 0, 0);
        int32_t odd = (int32_t)below(s, 2);
        patch(s, at + 2, encode(OP_JALR, a, via, 0, 4 + skipped(s, 2, depth) + odd));
    } else if (kind == 2 && depth == 0) { /* a call, a jump over the callee, and its c.jr */
        put(s, OP_JAL, s->link, 0, 0, 8);
        patch(s, at + 2, encode(OP_JAL, 0, 0, 0, skipped(s, 2, depth) + 2));
        emit(s, 0x8002 | s->link << 7);
    } else if (kind == 3) { /* c.beqz or c.bnez */
        int32_t to = skipped(s, 1, depth);
        patch(s, at,
              0xc001 | below(s, 2) << 13 | below(s, 8) << 7 | bits(to, 4, 3, 10) |
                  bits(to, 7, 6, 5) | bits(to, 2, 1, 3) | bits(to, 5, 5, 2));
    } else {
        enum opcode op = pick(s, is_branch);
        patch(s, at, encode(op, 0, a, b, skipped(s, 2, depth)));
    }
}

static void piece(struct stream *s, unsigned depth)
{
    static bool (*const of_precision[])(enum opcode) = {NULL, is_half, is_single, is_double};
    unsigned kind = below(s, s->floating ? 48 : 24);
    if (kind < 3 && depth < 2)
        control(s, depth);
    else if (kind < 7)
        memory_access(s);
    else if (kind < 10)
        compressed(s);
    else if (kind < 11)
        atomic(s);
    else if (kind < 24)
        computation(s, pick(s, is_integer));
    else if (kind < 25)
        csr_access(s);
    else
        computation(s, pick(s, of_precision[below(s, 8) ? s->precision : any_precision(s)]));
}

static unsigned take(struct stream *s, uint32_t *taken, unsigned first, unsigned count)
{
    for (;;) {
        unsigned reg = first + below(s, count);
        if (!(*taken >> reg & 1)) {
            *taken |= 1U << reg;
            return reg;
        }
    }
}

static void choose_registers(struct stream *s)
{
    uint32_t x = 1 << REG_ZERO | 1 << REG_SP, f = 0;
    s->base = take(s, &x, 8, 8);
    s->link = take(s, &x, REG_RA, below(s, 2) ? 1 : 31);
    for (unsigned i = 0; i < POOL; i++) { /* some that compressed instructions can name */
        s->x[i] = i < 3 ? take(s, &x, 8, 8) : take(s, &x, 0, 32);
        s->f[i] = i < 3 ? take(s, &f, 8, 8) : take(s, &f, 0, 32);
    }
    s->in = take(s, &x, 0, 32);
    s->out = take(s, &x, 0, 32);
    s->turns = take(s, &x, 0, 32);
}

/* Stores every register in one array and loads it from another, through `via`. */
static void exchange(struct stream *s, unsigned via, uint64_t *to, const uint64_t *from)
{
    put_address(s, via, to);
    for (unsigned reg = 1; reg < 64; reg++)
        put(s, reg < REG_F0 ? STORE_X : OP_FSD, 0, via, reg, 8 * (int)reg);
    put_address(s, via, from);
    for (unsigned reg = 1; reg < 64; reg++)
        if (reg != via)
            put(s, reg < REG_F0 ? LOAD_X : OP_FLD, reg, via, 0, 8 * (int)reg);
    put(s, LOAD_X, via, via, 0, 8 * (int)via);
}

static void loop(struct stream *s)
{
    size_t top = s->length;
    for (unsigned i = 0; i < POOL; i++) {
        int row = (int)(i * sizeof input[0]);
        unsigned column = i < POOL - 1 ? s->precision : 1 + s->precision % 3;
        if (below(s, 4))
            put(s, LOAD_X, s->x[i], s->in, 0, row);
        if (s->floating)
            put(s, OP_FLD, s->f[i], s->in, 0, row + 8 * (int)column);
    }
    for (unsigned n = 2 + below(s, 30); n > 0; n--)
        piece(s, 0);
    for (unsigned i = 0; i < POOL; i++) {
        put(s, STORE_X, 0, s->out, s->x[i], 16 * (int)i);
        put(s, OP_FSD, 0, s->out, s->f[i], 16 * (int)i + 8);
    }
    if (s->floating && below(s, 4)) { /* a sticky flag would hide every later mistake in it */
        put(s, OP_CSRRCI, s->x[0], below(s, 2) ? 0x1f : 0x1e, 0, CSR_FCSR);
        put(s, STORE_X, 0, s->out, s->x[0], 16 * POOL);
    }
    put(s, OP_ADDI, s->in, s->in, 0, sizeof input[0]);
    put(s, OP_ADDI, s->out, s->out, 0, sizeof logged[0]);
    put(s, OP_ADDI, s->turns, s->turns, 0, -1);
    put(s, OP_BNE, 0, s->turns, 0, -2 * (int)(s->length - top));
}

static void generate(struct stream *s)
{
    s->floating = below(s, 3);
    s->precision = any_precision(s);
    s->dynamic = below(s, 4);
    s->faults = below(s, 8) == 0 && !IS_RV32;
    choose_registers(s);
    for (unsigned reg = 0; reg < 64; reg++)
        registers[reg] = input[below(s, INPUTS)][reg < REG_F0 ? 0 : 3];
    registers[REG_SP] = registers[s->base] = (uintptr_t)arena + 4096; /* where two pages meet */
    registers[s->in] = (uintptr_t)input[below(s, INPUTS)];
    registers[s->out] = (uintptr_t)logged;
    registers[s->turns] = TURNS;

    exchange(s, REG_T0, saved, registers);
    put(s, OP_CSRRWI, 0, below(s, 2) ? ROUND_NEAREST_EVEN : below(s, 5), 0, CSR_FRM);
    loop(s);
    exchange(s, s->turns, registers, saved);
    put(s, OP_CSRRW, REG_A0, 0, 0, CSR_FCSR);
    put(s, OP_JALR, 0, REG_RA, 0, 0);
    __asm__ volatile("fence.i" ::: "memory");
}

static uint64_t digest(uint64_t hash, const uint64_t *word, size_t count, bool dump)
{
    for (size_t i = 0; i < count; i++) {
        hash = (hash ^ hash >> 29 ^ word[i]) * 0x9e3779b97f4a7c15;
        if (dump)
            printf("%zu %016" PRIx64 "\n", i, word[i]);
    }
    return hash;
}

static void run(uint64_t seed, bool all, bool dump)
{
    struct stream s = {.random = random_stream(seed, "stream"), .all = all};
    generate(&s);
    memset(logged, 0, sizeof logged);
    memcpy(arena, input, sizeof arena);
    for (size_t i = 0; dump && i < s.length; i++)
        printf(".2byte 0x%04x\n", code[i]);

    unsigned long fcsr = ((unsigned long (*)(void))code)();
    uint64_t log = digest(0, logged[0], sizeof logged / sizeof logged[0][0], dump);
    uint64_t final = digest(0, registers, COUNT_OF(registers), dump);
    printf("seed %" PRIu64 ": fcsr %02lx log %016" PRIx64 " registers %016" PRIx64
           " memory %016" PRIx64 "\n",
           seed, fcsr, log, final, digest(0, arena, ARENA, dump));
}

#if __riscv_xlen == 32

static bool prepare(void)
{
    return CALL(MPROTECT, (long)code, sizeof code, 7) == 0;
}

#else

/* It runs with the stream's gp and tp, so it can use no global. */
static void skip_instruction(int signal, siginfo_t *info, void *context)
{
    (void)signal;
    (void)info;
    ((ucontext_t *)context)->uc_mcontext.__gregs[REG_PC] += 4;
}

static bool prepare(void)
{
    static char signal_stack[1 << 16];
    stack_t stack = {.ss_sp = signal_stack, .ss_size = sizeof signal_stack};
    struct sigaction skip = {.sa_sigaction = skip_instruction, .sa_flags = SA_SIGINFO | SA_ONSTACK};
    return !mprotect(code, sizeof code, PROT_READ | PROT_WRITE | PROT_EXEC) &&
           !sigaltstack(&stack, NULL) && !sigaction(SIGSEGV, &skip, NULL) &&
           !sigaction(SIGILL, &skip, NULL);
}

#endif

static bool has_word(int argc, char **argv, const char *word)
{
    for (int i = 3; i < argc; i++)
        if (strcmp(argv[i], word) == 0)
            return true;
    return false;
}

int main(int argc, char **argv)
{
    if (argc < 3 || !prepare())
        return 2;

    struct random random = random_stream(1, "inputs");
    for (size_t i = 0; i < COUNT_OF(input); i++) {
        input[i][0] = awkward_integer(&random);
        input[i][1] = awkward_half(&random) | (i % 31 ? 0xffffffffffff0000 : input[i][0] << 16);
        input[i][2] = awkward_single(&random) | (i % 29 ? 0xffffffff00000000 : input[i][0] << 32);
        input[i][3] = awkward_double(&random);
    }
    uint64_t first = strtoull(argv[1], NULL, 0), count = strtoull(argv[2], NULL, 0);
    for (uint64_t seed = first; seed < first + count; seed++)
        run(seed, has_word(argc, argv, "all"), has_word(argc, argv, "dump"));
    return 0;
}
