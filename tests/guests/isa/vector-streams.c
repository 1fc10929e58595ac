/* vector-streams FIRST COUNT [dump]: makes up streams of vector instructions from seeds, runs them,
 * and prints a hash of what each left in the registers, the CSRs and memory, and of its signals.
 *
 * A stream is a loop, hot enough to be translated. Each turn fills every vector register with
 * awkward values, runs the random body and logs the registers. The body sets vtype, vl and vstart
 * at random, has reserved encodings, and runs into pages that it may not touch. The simulator's
 * decoder is compiled in, only to steer the choice of words; qemu-user judges the results. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <ucontext.h>

#undef REG_RA /* the C library has these names too */
#undef REG_SP
#undef REG_TP
#undef REG_A0
#include "isa/vector/vector.h"
#include "tests/support/awkward.h"

enum {
    TURNS = 48,
    POOL = 6, /* X registers that the body works on, and as many F registers */
    PAGE = 4096,
    ARENA = 4 * PAGE,
    GUARD = 32 * PAGE, /* no stride or index reaches beyond it */
    INPUT_BYTES = 4 * PAGE,
    ROW_WORDS = 2 * POOL + 4 + VECTOR_REGS * VLEN_MAX / 64,
};

/* All are the caller's to save. */
static const unsigned pool[POOL] = {5, 6, 7, 10, 11, 12};
static const unsigned float_pool[POOL] = {0, 4, 5, 10, 11, 28};
enum {
    ADDRESS = 13,
    STRIDE = 14,
    TEMPORARY = 15,
    HASH = 16, /* of the values of vstart and vl */
    IN = 17,
    OUT = 28,
    TURNS_LEFT = 29,
};

static uint32_t code[PAGE] __attribute__((aligned(PAGE)));
static uint8_t space[GUARD + ARENA + GUARD] __attribute__((aligned(PAGE)));
static uint8_t *const arena = space + GUARD;    /* the page before it is read-only */
static uint64_t input[2][4][INPUT_BYTES / 8];   /* integers and floats, of each width */
static uint64_t indices[2][4][INPUT_BYTES / 8]; /* near and far, of each width */
static uint64_t logged[TURNS][ROW_WORDS];
static uint64_t vlenb, signals, signal_hash;

struct stream {
    struct random random;
    size_t length;
    unsigned sew_shift; /* of the inputs */
    bool floating;
    unsigned vtype; /* at this point of the body */
};

static unsigned below(struct stream *s, unsigned n)
{
    return (unsigned)random_below(&s->random, n);
}

static void emit(struct stream *s, uint32_t word)
{
    code[s->length++] = word;
}

static void put(struct stream *s, enum opcode op, unsigned rd, unsigned rs1, unsigned rs2, int imm)
{
    uint32_t word = opcode_info[op].match | rd << 7 | rs1 << 15 | rs2 << 20;
    if (opcode_form(op)->immediate == IMM_S)
        emit(s, word | (imm & 31) << 7 | (uint32_t)imm >> 5 << 25);
    else
        emit(s, word | (uint32_t)imm << (opcode_form(op)->immediate == IMM_U ? 12 : 20));
}

static void put_constant(struct stream *s, unsigned rd, uintptr_t value)
{
    put(s, OP_LUI, rd, 0, 0, ((int32_t)value + 0x800) >> 12);
    put(s, OP_ADDI, rd, rd, 0, value & 0xfff);
}

static void put_registers(struct stream *s, enum opcode op, unsigned first, unsigned count,
                          unsigned base)
{
    emit(s, opcode_info[op].match | (count - 1) << 29 | base << 15 | first << 7);
}

static unsigned scratch(struct stream *s)
{
    return pool[below(s, POOL)];
}

/* Folds a CSR into the hash. vstart is cleared too, as an instruction that was skipped leaves it.
 */
static void note_csr(struct stream *s, int csr)
{
    put(s, csr == CSR_VSTART ? OP_CSRRW : OP_CSRRS, TEMPORARY, 0, 0, csr);
    put(s, OP_SH1ADD, HASH, HASH, HASH, 0);
    put(s, OP_ADD, HASH, HASH, TEMPORARY, 0);
}

static void configure(struct stream *s)
{
    do {
        unsigned sew_shift = below(s, 2) ? s->sew_shift : below(s, 4);
        s->vtype = below(s, 4) << 6 | sew_shift << 3 | (below(s, 2) ? below(s, 2) : below(s, 8));
    } while (!vtype_is_legal(s->vtype) && below(s, 16));
    if (below(s, 64) == 0)
        s->vtype |= 0x20 << below(s, 2) * 3; /* a reserved bit */
    unsigned rd = below(s, 2) ? TEMPORARY : scratch(s), avl = below(s, 3) ? TEMPORARY : 0;
    put(s, OP_ANDI, TEMPORARY, scratch(s), 0, (8 << below(s, 9)) - 1);
    if (below(s, 4) == 0) {
        put(s, OP_VSETIVLI, below(s, 2) ? rd : 0, below(s, 32), 0, (int)s->vtype);
    } else if (below(s, 4) == 0) {
        put(s, OP_ADDI, STRIDE, 0, 0, (int)s->vtype);
        put(s, OP_VSETVL, rd, below(s, 2) ? scratch(s) : avl, STRIDE, 0);
    } else {
        put(s, OP_VSETVLI, rd, avl, 0, (int)s->vtype);
    }
    if (below(s, 8) == 0) /* it keeps vl */
        put(s, OP_VSETVLI, 0, 0, 0, (int)(s->vtype ^= 0x40));
    if (!vtype_is_legal(s->vtype))
        s->vtype = VTYPE_ILLEGAL;
}

static bool clash(struct register_group a, struct register_group b)
{
    return (group_set(a) & group_set(b)) && a.bits != b.bits;
}

/* To read a register at two widths is reserved. The simulator allows it, and qemu-user refuses it
 * for some instructions. */
static bool reads_two_widths(const struct insn *insn, unsigned vtype)
{
    struct vector_operands o = vector_operands(insn, vtype);
    bool reads_vd =
        (insn->flags & INSN_STORE) || (shape_info[vector_shape(insn)].traits & READS_VD);
    const struct register_group read[] = {
        o.vs2, o.vs1, {0, insn_reads_v0(insn), 1, 0}, reads_vd ? o.vd : (struct register_group){0}};
    for (size_t i = 0; i < COUNT_OF(read); i++)
        for (size_t k = 0; k < i; k++)
            if (clash(read[i], read[k]))
                return true;
    return false;
}

static uint32_t with_field(uint32_t word, unsigned lowest, unsigned value)
{
    return (word & ~(31U << lowest)) | value << lowest;
}

static uint32_t random_word(struct stream *s, enum opcode op)
{
    const struct opcode_info *info = &opcode_info[op];
    uint32_t word = (uint32_t)random_next(&s->random), variant;
    do
        variant = below(s, 8);
    while (!(vector_info[op].variants >> variant & 1));
    word = (word & ~0x7000U) | variant << 12 | (below(s, 2) ? 1U << 25 : 0);
    if (below(s, 2)) /* aligned groups, which often overlap */
        word &= below(s, 2) ? ~0x00318180U : ~0x01738b80U;
    if (info->flags && below(s, 2))
        word &= ~0xe0000000U;
    if (op == OP_VMVR)
        word = with_field(word, 15, (1U << below(s, 4)) - 1);
    return (word & ~info->mask) | info->match;
}

/* Points its scalar operands at registers that the stream may use. */
static uint32_t with_scalars(struct stream *s, enum opcode op, uint32_t word)
{
    const struct insn insn = {.op = op, .word = word};
    if (opcode_info[op].flags & INSN_MEMORY) {
        word = with_field(word, 15, ADDRESS);
        return vector_shape(&insn) == SHAPE_STRIDED ? with_field(word, 20, STRIDE) : word;
    }
    const unsigned *file = insn_variant(&insn) & F_VF ? float_pool : pool;
    if (insn_variant(&insn) & (IVX | MVX | FVF))
        word = with_field(word, 15, below(s, 3) || file != pool ? file[below(s, POOL)] : STRIDE);
    if (shape_info[vector_shape(&insn)].vd == LAYOUT_SCALAR)
        word = with_field(word, 7, file[below(s, POOL)]);
    return word;
}

/* One in sixteen is taken whether it is legal or not. */
static struct insn choose(struct stream *s, bool memory)
{
    bool careless = below(s, 16) == 0 || s->vtype == VTYPE_ILLEGAL;
    for (;;) {
        enum opcode op = OP_FIRST_VECTOR + below(s, OP_ILLEGAL - OP_FIRST_VECTOR);
        bool floating = vector_info[op].variants & F_VF;
        if ((opcode_info[op].flags != 0) != memory ||
            (!memory && floating != s->floating && below(s, 4)))
            continue;
        for (unsigned tries = 0; tries < 6; tries++) {
            struct insn insn = insn_decode(with_scalars(s, op, random_word(s, op)));
            if (insn.op == op && (careless || insn.legal_vtypes >> s->vtype % VTYPES & 1) &&
                !reads_two_widths(&insn, s->vtype))
                return insn;
        }
    }
}

static void run_from_some_element(struct stream *s, const struct insn *insn)
{
    if (below(s, 8) == 0) {
        /* qemu-user 10 aborts if vstart lies beyond the whole registers of a load or store. */
        bool whole = vector_shape(insn) == SHAPE_REGISTERS;
        put(s, OP_ANDI, TEMPORARY, scratch(s), 0, whole ? 1 : (4 << below(s, 4)) - 1);
        put(s, OP_CSRRW, 0, TEMPORARY, 0, CSR_VSTART);
    }
    emit(s, insn->word);
    note_csr(s, CSR_VSTART);
}

static void computation(struct stream *s)
{
    struct insn insn = choose(s, false);
    put(s, OP_ANDI, STRIDE, scratch(s), 0, (4 << below(s, 6)) - 1); /* a likely index or offset */
    run_from_some_element(s, &insn);
}

/* The address is a whole number of segments before `edge`. No segment lies across the end of the
 * arena, as the specification leaves it open which of its fields would then be moved. */
static void point_before(struct stream *s, const uint8_t *edge, unsigned segment_bytes)
{
    put(s, OP_ANDI, ADDRESS, scratch(s), 0, (2 << below(s, 6)) - 1);
    put(s, OP_ADDI, TEMPORARY, 0, 0, -(int)segment_bytes);
    put(s, OP_MUL, ADDRESS, ADDRESS, TEMPORARY, 0);
    put_constant(s, TEMPORARY, (uintptr_t)edge);
    put(s, OP_ADD, ADDRESS, ADDRESS, TEMPORARY, 0);
}

static void load_indices(struct stream *s, const struct insn *insn, bool far)
{
    struct register_group group = vector_operands(insn, s->vtype).vs2;
    if (!(insn->legal_vtypes >> s->vtype % VTYPES & 1))
        return;
    put(s, OP_SH3ADD, TEMPORARY, TURNS_LEFT, 0, 0);
    put_constant(s, ADDRESS, (uintptr_t)indices[far][insn_eew_shift(insn)]);
    put(s, OP_ADD, ADDRESS, ADDRESS, TEMPORARY, 0);
    put_registers(s, OP_VLRE, group.first, group.count, ADDRESS);
}

static void memory_access(struct stream *s)
{
    struct insn insn = choose(s, true);
    enum shape shape = vector_shape(&insn);
    unsigned fields = shape == SHAPE_REGISTERS ? 1 : insn_fields(&insn);
    unsigned bytes =
        fields << (shape == SHAPE_INDEXED ? vtype_sew_shift(s->vtype) : insn_eew_shift(&insn));
    bool faults = below(s, shape == SHAPE_FAULT_FIRST ? 2 : 4) == 0 &&
                  (shape != SHAPE_INDEXED || fields == 1);
    if (shape == SHAPE_INDEXED)
        load_indices(s, &insn, faults);
    int step = faults ? (int)below(s, 5) - 1 : (int)below(s, 13) - 6;
    put(s, OP_ADDI, STRIDE, 0, 0, faults ? step * (int)bytes : step);
    if (faults)
        point_before(s, below(s, 4) ? arena + ARENA : arena, bytes);
    else
        point_before(s, arena + ARENA / 2, 1);
    run_from_some_element(s, &insn);
    if (shape == SHAPE_FAULT_FIRST)
        note_csr(s, CSR_VL);
}

static void csr_access(struct stream *s)
{
    static const int csr[] = {CSR_VXSAT, CSR_VXRM,  CSR_VCSR,  CSR_VL,
                              CSR_VTYPE, CSR_VLENB, CSR_FFLAGS};
    int number = csr[below(s, COUNT_OF(csr))];
    put(s, OP_ANDI, TEMPORARY, scratch(s), 0, number == CSR_VXSAT ? 1 : number == CSR_VXRM ? 3 : 7);
    put(s, OP_CSRRW + below(s, 3), scratch(s), below(s, 2) ? TEMPORARY : 0, 0, number);
}

/* qemu-user has none of the other operations on cache blocks. */
static void cache_block(struct stream *s)
{
    point_before(s, below(s, 2) ? arena + ARENA / 2 : arena + 8, 1);
    put(s, OP_CBO_ZERO, 0, ADDRESS, 0, 0);
}

static void piece(struct stream *s)
{
    unsigned kind = below(s, 64);
    if (kind < 12)
        configure(s);
    else if (kind < 24)
        memory_access(s);
    else if (kind < 26)
        csr_access(s);
    else if (kind < 27)
        cache_block(s);
    else
        computation(s);
}

static void transfer_registers(struct stream *s, enum opcode op, unsigned base, int offset)
{
    put(s, OP_ADDI, ADDRESS, base, 0, offset);
    for (unsigned first = 0; first < VECTOR_REGS; first += 8) {
        put_registers(s, op, first, 8, ADDRESS);
        put(s, OP_ADDI, ADDRESS, ADDRESS, 0, 8 * (int)vlenb);
    }
}

static void load_inputs(struct stream *s)
{
    static const enum opcode float_load[] = {OP_FLH, OP_FLH, OP_FLW, OP_FLD};
    for (unsigned i = 0; i < POOL; i++) {
        put(s, OP_LD, pool[i], IN, 0, 8 * (int)i);
        put(s, i ? float_load[s->sew_shift] : OP_FLD, float_pool[i], IN, 0, 8 * (int)i);
    }
    transfer_registers(s, OP_VLRE, IN, 64);
}

static void log_results(struct stream *s)
{
    for (unsigned i = 0; i < POOL; i++) {
        put(s, OP_SD, 0, OUT, pool[i], 16 * (int)i);
        put(s, OP_FSD, 0, OUT, float_pool[i], 16 * (int)i + 8);
    }
    put(s, OP_SD, 0, OUT, HASH, 16 * POOL);
    /* A sticky flag would hide every later mistake in it. The inexact flag allows a fast path. */
    put(s, OP_CSRRCI, TEMPORARY, below(s, 2) ? 0x1f : 0x1e, 0, CSR_FCSR);
    put(s, OP_SD, 0, OUT, TEMPORARY, 16 * POOL + 8);
    put(s, OP_CSRRCI, TEMPORARY, VXSAT, 0, CSR_VCSR);
    put(s, OP_SD, 0, OUT, TEMPORARY, 16 * POOL + 16);
    transfer_registers(s, OP_VSR, OUT, 16 * POOL + 32);
}

static void generate(struct stream *s)
{
    s->floating = below(s, 2);
    s->sew_shift = s->floating ? 1 + below(s, 3) : below(s, 4);
    put_constant(s, IN, (uintptr_t)&input[s->floating][s->sew_shift][below(s, 1024)]);
    put_constant(s, OUT, (uintptr_t)logged);
    put(s, OP_ADDI, TURNS_LEFT, 0, 0, TURNS);
    put(s, OP_ADDI, HASH, 0, 0, 0);
    put(s, OP_CSRRWI, 0, below(s, 2) ? 0 : below(s, 16) ? below(s, 5) : 5, 0, CSR_FRM);
    put(s, OP_CSRRWI, 0, 0, 0, CSR_FFLAGS);
    put(s, OP_CSRRWI, 0, below(s, 4) << VXRM_SHIFT, 0, CSR_VCSR);

    size_t top = s->length;
    load_inputs(s);
    configure(s);
    for (unsigned n = 1 + below(s, 12); n > 0; n--)
        piece(s);
    log_results(s);
    put(s, OP_ADDI, IN, IN, 0, 56);
    put_constant(s, TEMPORARY, sizeof logged[0]);
    put(s, OP_ADD, OUT, OUT, TEMPORARY, 0);
    put(s, OP_ADDI, TURNS_LEFT, TURNS_LEFT, 0, -1);
    uint32_t back = 4 * (uint32_t)(top - s->length);
    emit(s, opcode_info[OP_BNE].match | TURNS_LEFT << 15 | (back >> 12 & 1) << 31 |
                (back >> 5 & 63) << 25 | (back >> 1 & 15) << 8 | (back >> 11 & 1) << 7);
    put(s, OP_CSRRWI, 0, 0, 0, CSR_FRM);
    put(s, OP_JALR, 0, REG_RA, 0, 0);
    __asm__ volatile("fence.i" ::: "memory");
}

static uint64_t digest(uint64_t hash, const uint64_t *word, size_t count, const char *label)
{
    for (size_t i = 0; i < count; i++) {
        hash = (hash ^ hash >> 29 ^ word[i]) * GOLDEN_RATIO;
        if (label)
            printf("%s %zu %016lx\n", label, i, word[i]);
    }
    return hash;
}

static void run(uint64_t seed, bool dump)
{
    struct stream s = {.random = random_stream(seed, "vector stream")};
    generate(&s);
    memcpy(arena, input[s.floating][s.sew_shift], ARENA);
    signals = signal_hash = 0;
    for (size_t i = 0; dump && i < s.length; i++)
        printf(".insn 0x%08x\n", code[i]);

    ((void (*)(void))code)();
    uint64_t log = 0;
    for (size_t turn = 0; turn < TURNS; turn++)
        log = digest(log, logged[turn], 2 * POOL + 4 + 4 * vlenb, dump ? "log" : NULL);
    printf("seed %lu: %lu signals %016lx log %016lx memory %016lx\n", seed, signals, signal_hash,
           log, digest(0, (uint64_t *)arena, ARENA / 8, dump ? "memory" : NULL));
}

/* Hashes where it happened and the page that was at fault, and skips the instruction. */
static void on_signal(int number, siginfo_t *info, void *context)
{
    unsigned long *pc = &((ucontext_t *)context)->uc_mcontext.__gregs[REG_PC];
    const uint64_t facts[] = {(uint64_t)number, *pc, (uintptr_t)info->si_addr / PAGE};
    signal_hash = digest(signal_hash, facts, COUNT_OF(facts), NULL);
    signals++;
    *pc += 4;
}

static uint64_t awkward_element(struct random *r, bool floating, unsigned shift)
{
    if (floating && shift > 0)
        return shift == 1 ? awkward_half(r) : shift == 2 ? awkward_single(r) : awkward_double(r);
    uint64_t top = UINT64_C(1) << ((8 << shift) - 1);
    return random_below(r, 8) ? awkward_integer(r) : top + random_below(r, 3) - 1;
}

static void make_inputs(void)
{
    struct random r = random_stream(1, "inputs");
    for (unsigned kind = 0; kind < 2; kind++) {
        for (unsigned shift = 0; shift < 4; shift++) {
            for (size_t at = 0; at < INPUT_BYTES; at += 1U << shift) {
                uint64_t element = awkward_element(&r, kind, shift);
                memcpy((uint8_t *)input[kind][shift] + at, &element, 1U << shift);
                if (at >= PAGE / 2)
                    continue;
                uint64_t index = kind ? 8 * random_below(&r, random_below(&r, 8) ? 8 : 4096)
                                      : random_below(&r, PAGE);
                memcpy((uint8_t *)indices[kind][shift] + at, &index, 1U << shift);
            }
        }
    }
}

int main(int argc, char **argv)
{
    struct sigaction skip = {.sa_sigaction = on_signal, .sa_flags = SA_SIGINFO};
    if (argc < 3 || mprotect(code, sizeof code, PROT_READ | PROT_WRITE | PROT_EXEC) ||
        mprotect(space, GUARD, PROT_NONE) || mprotect(arena - PAGE, PAGE, PROT_READ) ||
        mprotect(arena + ARENA, GUARD, PROT_NONE) || sigaction(SIGSEGV, &skip, NULL) ||
        sigaction(SIGILL, &skip, NULL))
        return 2;
    __asm__("csrr %0, 0xc22" : "=r"(vlenb));
    make_inputs();
    printf("VLEN %lu\n", 8 * vlenb);
    uint64_t first = strtoull(argv[1], NULL, 0), count = strtoull(argv[2], NULL, 0);
    for (uint64_t seed = first; seed < first + count; seed++)
        run(seed, argc > 3);
    return 0;
}
