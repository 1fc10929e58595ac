/* The translator against the interpreter, on random programs. JIT_TEST_SEEDS in the environment
 * sets their number for each property. */
#include "tests/support/jit_pair.h"

enum {
    PIECES_MAX = 1000,
    POINTERS = 6,
};

/* A random program is a row of pieces, any of which may be jumped to. It need not end. */
struct program {
    struct random random;
    unsigned registers; /* how many take part */
    unsigned control;   /* one piece in this many is a control transfer */
    bool hashes;        /* it is like a hash function: long runs of shifts, logic and loads */
    unsigned floating;  /* the percentage of operations that may be floating point */
    uint8_t reg[32];    /* the first few mostly hold pointers */
    unsigned rotated, shifted[2]; /* for hashing_word(): an operand, and its latest two shifts */
    unsigned pieces;
    uint32_t start[PIECES_MAX + 1];
    uint8_t byte[CODE_BYTES];
};

static unsigned below(struct program *p, unsigned n)
{
    return (unsigned)random_below(&p->random, n);
}

static bool one_in(struct program *p, unsigned n)
{
    return below(p, n) == 0;
}

static unsigned pointer_reg(struct program *p)
{
    return p->reg[below(p, one_in(p, 200) ? 32 : POINTERS)];
}

static unsigned value_reg(struct program *p)
{
    if (one_in(p, 100))
        return below(p, 32);
    return one_in(p, 20) ? REG_ZERO : p->reg[POINTERS + below(p, p->registers)];
}

static uint32_t immediate(struct program *p)
{
    static const uint32_t edge[] = {0, 1, -1, 255, 2047, -2048, 2, 3, 16, 24, 31, 32, 48, 56, 63};
    return one_in(p, 2) ? edge[below(p, COUNT_OF(edge))] : below(p, 4096);
}

/* Values at which integer and floating-point operations change their behaviour. */
static uint64_t awkward_value(struct program *p)
{
    static const double edge[] = {0,
                                  0.5,
                                  1,
                                  1.5,
                                  2.5,
                                  0x1p23,
                                  0x1p31,
                                  0x1p32,
                                  0x1p52,
                                  0x1p63,
                                  0x1p64,
                                  0x1p-126,
                                  0x1p-149,
                                  0x1p128,
                                  1e308,
                                  1e-308,
                                  5e-324,
                                  0x1p-1022,
                                  __builtin_inf()};
    uint64_t bits = random_next(&p->random), nudge = (uint64_t)below(p, 4) / 2 * (below(p, 3) - 1L);
    double real = one_in(p, 2) ? edge[below(p, COUNT_OF(edge))] - 0.5 * (below(p, 8) == 0)
                               : below(p, 4000) / 8.0;
    real = one_in(p, 3) ? -real : real;
    float single = (float)real;
    uint32_t word;
    switch (below(p, 8)) {
    case 0:
        return bits;
    case 1:
        return (uint64_t)((int64_t)bits >> below(p, 64));
    case 2:
        return (UINT64_MAX << (uint8_t[]){0, 31, 32, 63}[bits % 4]) + nudge;
    case 3:
    case 4:
        memcpy(&bits, &real, sizeof bits);
        return bits + nudge;
    default:
        memcpy(&word, &single, sizeof word);
        return (word + nudge) | UINT64_MAX << 32;
    }
}

/* Mostly of the program's own precision, as a mixture gives little but NaNs. */
static enum opcode random_op(struct program *p)
{
    bool floating = below(p, 100) < p->floating;
    for (;;) {
        enum opcode op = below(p, one_in(p, 2) ? OP_ILLEGAL : OP_FENCE);
        const struct opcode_info *info = &opcode_info[op];
        const struct form_info *form = opcode_form(op);
        bool is_double = strstr(info->mnemonic, ".d") || op == OP_FLD;
        bool is_fp = form->rd == FILE_F || form->rs1 == FILE_F || form->rs2 == FILE_F;
        if (is_fp == floating && !(info->flags & (INSN_CONTROL | INSN_TRAP)) &&
            info->form != FORM_VECTOR &&
            (!is_fp || is_double == (p->registers & 1) || one_in(p, 30)))
            return op;
    }
}

static uint32_t random_word(struct program *p)
{
    static const uint8_t rounding[] = {7, 7, 7, 7, 7, 0, 1, 1, 2, 3, 4};
    enum opcode op = random_op(p);
    unsigned rd = value_reg(p), rs1 = value_reg(p), rs2 = value_reg(p);
    if (one_in(p, 3))
        rs1 = one_in(p, 3) ? rs2 : rd;
    bool memory = opcode_info[op].flags & INSN_MEMORY;
    uint32_t offset = one_in(p, 10) ? immediate(p) : below(p, 64) * 8;
    if (memory)
        rs1 = pointer_reg(p);
    switch (opcode_form(op)->immediate) {
    case IMM_I:
    case IMM_SHAMT:
        return i_type(op, rd, rs1, memory ? offset : immediate(p));
    case IMM_S:
        return s_type(op, rs1, rs2, offset);
    case IMM_CSR:
        return i_type(op, rd, rs1, CSR_FFLAGS + below(p, 3));
    case IMM_ROUNDING:
        return r_type(op, rd, rs1, rs2) |
               encode(op, value_reg(p) << 27 | rounding[below(p, COUNT_OF(rounding))] << 12);
    default:
        return r_type(op, rd, rs1, rs2);
    }
}

/* Pairs that the translator may fuse, or that keep what it knows about a register. */
static void random_pair(struct program *p, uint32_t word[2])
{
    static const uint8_t second[] = {OP_SRLI, OP_SRAI, OP_SRLIW, OP_SRAIW};
    unsigned rd = value_reg(p), other = value_reg(p), pointer = pointer_reg(p);
    uint32_t shift = immediate(p), kind = below(p, COUNT_OF(second));
    bool wide = one_in(p, 2);
    switch (below(p, 6)) {
    case 0:
        word[0] = encode(wide ? OP_AUIPC : OP_LUI, rd << 7 | immediate(p) << 20);
        word[1] = i_type(kind & 1 ? OP_ADDI : OP_ADDIW, rd, rd, shift);
        break;
    case 1:
        word[0] = i_type(kind < 2 ? OP_SLLI : OP_SLLIW, rd, other, shift);
        word[1] =
            i_type(second[kind], one_in(p, 2) ? rd : value_reg(p), rd, wide ? shift : immediate(p));
        break;
    case 2:
        word[0] = i_type(OP_SLLI, rd, value_reg(p), below(p, 5));
        word[1] = r_type(OP_ADD, rd, wide ? rd : other, wide ? other : rd);
        break;
    case 3:
        word[0] = r_type(wide ? OP_LR_D : OP_LR_W, rd, pointer, 0);
        word[1] = r_type(wide ? OP_SC_D : OP_SC_W, value_reg(p), pointer, other);
        break;
    case 4:
        word[0] = encode(OP_LUI, pointer << 7 | (DATA + GUEST_PAGE_SIZE));
        word[1] = r_type(OP_ADD, pointer_reg(p), REG_ZERO, pointer);
        break;
    default:
        word[0] = i_type(OP_ADDI, pointer, wide ? pointer : pointer_reg(p), below(p, 8) * 8 - 32);
        word[1] = random_word(p);
    }
}

/* Mostly parts of rotations of one register, which come together only now and then. */
static uint32_t hashing_word(struct program *p)
{
    static const enum opcode joins[] = {OP_OR, OP_OR, OP_XOR, OP_XOR, OP_AND, OP_ADDW, OP_SLTU};
    static const enum opcode shifts[][2] = {{OP_SLLIW, OP_SRLIW}, {OP_SLLI, OP_SRLI}};
    unsigned rd = value_reg(p), way = below(p, 2), is_whole = p->registers % 3 == 0;
    if (one_in(p, 12))
        p->rotated = value_reg(p);
    switch (below(p, 8)) {
    case 0:
        return one_in(p, 2)
                   ? random_word(p)
                   : i_type(OP_LW, rd, one_in(p, 8) ? rd : pointer_reg(p), below(p, 64) * 8);
    case 1:
        return i_type(one_in(p, 2) ? OP_XORI : OP_ANDI, rd, p->shifted[way], immediate(p));
    case 2:
    case 3:
    case 4:
        return r_type(joins[below(p, COUNT_OF(joins))], one_in(p, 3) ? rd : p->shifted[way],
                      p->shifted[0], p->shifted[1]);
    default:
        p->shifted[way] = one_in(p, 8) ? p->rotated : rd;
        unsigned by = is_whole && p->registers % 2 ? 32 : way ? 7 : is_whole ? 57 : 25;
        return i_type(shifts[is_whole][way], p->shifted[way], p->rotated, by + one_in(p, 20));
    }
}

static void random_transfer(struct program *p, unsigned piece, uint32_t word[2])
{
    unsigned reach = one_in(p, 8) ? 100 : 12, kind = below(p, 16);
    unsigned target = min_u64(max_u64(piece + below(p, 2 * reach), reach) - reach, p->pieces);
    uint32_t by = p->start[target] - p->start[piece];
    unsigned link = (uint8_t[]){REG_RA, REG_RA, REG_ZERO, value_reg(p)}[below(p, 4)];
    unsigned via = one_in(p, 2) ? REG_RA : p->reg[POINTERS];
    word[0] = i_type(OP_ADDI, p->reg[POINTERS + 1], p->reg[POINTERS + 1], 1 + below(p, 200));
    if (kind < 5) {
        word[1] = b_type(OP_BEQ + below(p, 6), value_reg(p), value_reg(p), by - 4);
    } else if (kind < 11) {
        /* A counter makes the branch go both ways. */
        word[0] = i_type(OP_ADDI, REG_TP, REG_TP, 1 + below(p, 200));
        word[1] = b_type(OP_BEQ + below(p, 6), REG_TP, value_reg(p), by - 4);
    } else if (kind < 13) {
        word[1] = jal(link, by - 4);
    } else if (kind < 15) {
        word[1] = i_type(OP_JALR, one_in(p, 4) ? link : REG_ZERO, REG_RA, below(p, 8) / 7);
    } else {
        word[0] = encode(OP_AUIPC, via << 7);
        word[1] = i_type(OP_JALR, link, via, by + below(p, 2));
    }
}

static uint16_t random_compressed(struct program *p)
{
    for (;;) {
        uint16_t half = (uint16_t)random_next(&p->random);
        struct insn insn = insn_decode(half);
        if (insn.length == 2 && !insn.flags && insn.rd == p->reg[POINTERS + below(p, 26)])
            return half;
    }
}

static void shuffle_registers(struct program *p)
{
    for (unsigned i = 0; i < 32; i++) {
        unsigned j = below(p, i + 1);
        p->reg[i] = p->reg[j];
        p->reg[j] = i;
    }
    /* sp is a pointer; zero and ra come last, where they are seldom picked. */
    static const uint8_t fixed[][2] = {{0, REG_SP}, {30, REG_RA}, {31, REG_ZERO}};
    for (unsigned f = 0; f < COUNT_OF(fixed); f++) {
        *(uint8_t *)memchr(p->reg, fixed[f][1], 32) = p->reg[fixed[f][0]];
        p->reg[fixed[f][0]] = fixed[f][1];
    }
}

static void generate(struct program *p, uint64_t seed, unsigned pieces)
{
    *p = (struct program){.random = random_stream(seed, "program"), .pieces = pieces};
    p->registers = 2 + below(p, 23);
    p->control = 2 + below(p, one_in(p, 4) ? 60 : 8);
    p->floating = below(p, 3) * 40;
    p->hashes = seed % 5 == 4;
    p->control += p->hashes ? 40 : 0;
    shuffle_registers(p);
    for (unsigned i = 0; i < pieces; i++)
        p->start[i + 1] = p->start[i] + (one_in(p, 16) ? 2 : 8);
    for (unsigned i = 0; i < pieces; i++) {
        uint32_t word[2] = {random_word(p), random_word(p)}, length = p->start[i + 1] - p->start[i];
        if (length == 2)
            word[0] = random_compressed(p);
        else if (one_in(p, p->control))
            random_transfer(p, i, word);
        else if (p->hashes)
            word[0] = hashing_word(p), word[1] = hashing_word(p);
        else if (one_in(p, 4))
            random_pair(p, word);
        memcpy(p->byte + p->start[i], word, length);
    }
    uint32_t again = jal(REG_ZERO, -p->start[pieces]);
    memcpy(p->byte + p->start[pieces], &again, sizeof again);
}

static addr_t random_pointer(struct program *p)
{
    return DATA + 8 * below(p, DATA_BYTES / 8 - (one_in(p, 20) ? 0 : 80));
}

/* Gives the guests fresh values, so that they neither settle into one loop nor into NaNs. */
static void stir(struct pair pair, struct program *p)
{
    for (unsigned reg = 1; reg < REG_SINK; reg++)
        set_both(pair, reg, awkward_value(p));
    /* Singles are mostly boxed. */
    for (unsigned reg = REG_F0; reg < REG_SINK && !(p->registers & 1); reg++)
        while (pair.tested->hart.reg[reg] >> 32 != UINT32_MAX && !one_in(p, 100))
            set_both(pair, reg, awkward_value(p));
    for (unsigned i = 0; i < POINTERS; i++)
        set_both(pair, p->reg[i], random_pointer(p));
    for (unsigned i = 0; i < 32; i++) {
        uint64_t value = awkward_value(p), address = random_pointer(p);
        assert_true(memory_write(pair.tested->memory, address, &value, sizeof value));
        assert_true(memory_write(pair.reference->memory, address, &value, sizeof value));
    }
    set_both(pair, REG_RA, pair.tested->code + p->start[below(p, p->pieces)]);
    pair.tested->hart.frm = pair.reference->hart.frm = below(p, one_in(p, 20) ? 8 : 4);
    pair.tested->hart.fflags = pair.reference->hart.fflags = 0;
    jump_both(pair, pair.tested->code + p->start[below(p, p->pieces)]);
}

struct property {
    const char *name;
    unsigned pieces;      /* at most */
    unsigned longest_run; /* between stops */
    unsigned stops;
    unsigned shrink;
    unsigned reports; /* each run takes a random part of these */
    bool rewrites;    /* the code changes between runs */
};

/* Changes the immediates of a few ADDIs and the like, so the program keeps its shape. */
static void rewrite_some(struct pair pair, struct program *p)
{
    for (size_t at = 0; at + 4 <= sizeof p->byte; at += (p->byte[at] & 3) == 3 ? 4 : 2) {
        uint32_t word;
        memcpy(&word, p->byte + at, sizeof word);
        if (word == 0)
            break;
        enum opcode op = insn_decode(word).op;
        if ((word & 3) != 3 || !(op == OP_XORI || op == OP_ADDIW || op == OP_ADDI) || !one_in(p, 4))
            continue;
        word ^= 8 << 20;
        memcpy(p->byte + at, &word, sizeof word);
    }
    patch_code(pair, 0, p->byte, sizeof p->byte);
}

static void check_program(const struct property *property, uint64_t seed, uint64_t totals[2])
{
    struct program *p = xcalloc(1, sizeof *p);
    generate(p, seed, 4 + mix64(seed) % (property->pieces - 3));
    struct pair pair = pair_create(seed, (struct jit_tuning){1 + below(p, 6), property->shrink});
    load_code(pair, p->byte, sizeof p->byte);
    stir(pair, p);
    for (unsigned stop = 0; stop < property->stops; stop++) {
        enum report report = below(p, 4) & property->reports;
        if (run_both(pair, 1 + below(p, property->longest_run), report) || one_in(p, 2))
            stir(pair, p);
        if (property->rewrites && one_in(p, 10))
            rewrite_some(pair, p);
        if (one_in(p, 200))
            jit_forget_block_counters(pair.tested->jit);
    }
    totals[0] += pair.tested->translated;
    totals[1] += pair.tested->executed;
    pair_destroy(pair);
    free(p);
}

static void check_property(struct property property)
{
    const char *text = getenv("JIT_TEST_SEEDS");
    uint64_t seeds = text ? strtoull(text, NULL, 0) : 100, totals[2] = {0};
    uint64_t first = random_stream(0, property.name).state >> 40;
    pair_destroy(pair_create(0, (struct jit_tuning){1, 1})); /* skips, with nothing to free */
    for (uint64_t seed = first; seed < first + seeds; seed++)
        check_program(&property, seed, totals);
    /* Were the interpreter to do the work, the comparison would prove nothing. */
    assert_in_range(totals[0] * 100 / totals[1], 30, 100);
}

TEST(random_programs_run_alike)
{
    check_property((struct property){"plain", 200, 2000, 300, 1, 0, false});
}

TEST(short_runs_stop_exactly_and_show_each_result)
{
    check_property((struct property){"short", 12, 60, 1000, 1, 0, false});
}

TEST(traces_and_block_counts_are_alike)
{
    check_property((struct property){"reports", 100, 2000, 300, 1, TRACE | BLOCK_COUNTERS, false});
}

TEST(a_full_code_cache_is_flushed)
{
    check_property(
        (struct property){"flush", PIECES_MAX, 2000, 200, 400, TRACE | BLOCK_COUNTERS, false});
}

TEST(rewritten_programs_run_alike)
{
    check_property((struct property){"rewrite", 100, 2000, 200, 1, TRACE | BLOCK_COUNTERS, true});
}

TEST(rewritten_programs_run_alike_in_a_full_code_cache)
{
    check_property((struct property){"both", PIECES_MAX, 2000, 100, 400, TRACE, true});
}

/* Each operation alone, between loads of its operands and stores of its result and flags. */
TEST(every_operation_agrees_on_awkward_operands)
{
    struct program *p = xcalloc(1, sizeof *p);
    struct pair pair = pair_create(0, (struct jit_tuning){1, 1});
    generate(p, 0, 1);
    for (unsigned round = 0; round < 12 * OP_COUNT; round++) {
        enum opcode op = round % OP_COUNT;
        const struct form_info *form = opcode_form(op);
        if (opcode_info[op].flags || form->immediate == IMM_CSR || opcode_is_rv32(op) ||
            opcode_info[op].form == FORM_VECTOR)
            continue;
        unsigned mode = (uint8_t[]){0, 1, 2, 3, 4, 7}[round / OP_COUNT % 6];
        uint32_t word = (uint32_t)random_next(&p->random);
        word = encode(op, form->immediate == IMM_ROUNDING ? (word & ~0x7000U) | mode << 12 : word);
        const uint32_t code[] = {word, jal(REG_ZERO, -4)};
        load_code(pair, code, sizeof code);
        struct insn insn = insn_decode(word);
        for (unsigned i = 0; i < 150; i++) {
            const uint8_t source[] = {insn.rs1, insn.rs2, insn.rs3};
            set_both(pair, REG_SP, DATA);
            for (unsigned s = 0; s < COUNT_OF(source); s++)
                if (source[s] != REG_ZERO)
                    set_both(pair, source[s], awkward_value(p));
            pair.tested->hart.frm = pair.reference->hart.frm = below(p, 4);
            pair.tested->hart.fflags = pair.reference->hart.fflags = 0;
            run_both(pair, 2, 0);
        }
    }
    free(p);
    check_mostly_translated(pair);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(random_programs_run_alike),
        cmocka_unit_test(short_runs_stop_exactly_and_show_each_result),
        cmocka_unit_test(traces_and_block_counts_are_alike),
        cmocka_unit_test(a_full_code_cache_is_flushed),
        cmocka_unit_test(rewritten_programs_run_alike),
        cmocka_unit_test(rewritten_programs_run_alike_in_a_full_code_cache),
        cmocka_unit_test(every_operation_agrees_on_awkward_operands),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
