/* A chip in detail: what sharing costs, by hand, and properties over seeded random programs. */
#include <math.h>
#include <stdlib.h>

#include "core/observer.h"
#include "isa/opcode.h"
#include "tests/mem/tables.h"
#include "tests/support/chips.h"
#include "tests/support/toy_source.h"
#include "util/alloc.h"

/* With the defaults a hop is 4, the shared cache 12, a second level 6 and memory 18 + 7 * 2. */
enum {
    TRANSFER = 4 + 12 + 4 + 6 + 4 + 4,
    ATOMIC = 10,
    CODE = 0x10000,
    DATA = 0x800000,
    BODY_MAX = 9,
};

/* Instruction words. Each loop ends in a jump to its start, which is added. */
enum {
    SD = 0x00b53023,      /* sd a1, 0(a0) */
    LD = 0x00053583,      /* ld a1, 0(a0) */
    CHASE = 0x00053503,   /* ld a0, 0(a0) */
    AMOADD = 0x00b5362f,  /* amoadd.d a2, a1, (a0) */
    AMOSWAP = 0x08b5362f, /* amoswap.d a2, a1, (a0) */
    LR = 0x1005362f,      /* lr.d a2, (a0) */
    SC = 0x18b5362f,      /* sc.d a2, a1, (a0) */
    RETRY = 0x00061063,   /* bnez a2, the loop's start */
    DIVIDE = 0x02d6c6b3,  /* div a3, a3, a3 */
    VSE = 0x02050427,     /* vse8.v v8, (a0) */
    FENCE = 0x0330000f,   /* fence rw, rw */
    READ_FENCE = 0x0230000f,
    JUMP = 0x6f,
};

/* A loop whose accesses go to one address, which moves on by `stride` each time round. With a
 * lock, the swap takes that and the store frees it. */
struct loop {
    struct source source;
    struct insn code[BODY_MAX + 1];
    size_t length;
    struct block block;
    addr_t pc, address, stride;
    uint64_t rounds; /* that are left */
    bool speculating, *lock, acquired;
};

static addr_t resume(struct source *source)
{
    struct loop *loop = (struct loop *)source;
    return loop->rounds ? loop->pc : NO_ADDRESS;
}

static const struct block *block_at(struct source *source, addr_t pc)
{
    struct loop *loop = (struct loop *)source;
    size_t first = (pc - CODE) / 4, last = first;

    if (first >= loop->length)
        return NULL;
    while (!(loop->code[last].flags & INSN_CONTROL))
        last++;
    loop->block = (struct block){.count = (uint16_t)(last - first + 1), .insn = loop->code + first};
    return &loop->block;
}

static struct outcome execute(struct source *source, const struct insn *insn, addr_t pc)
{
    struct loop *loop = (struct loop *)source;
    bool taken = insn->word == JUMP || (insn->word == RETRY && !loop->acquired);
    struct outcome outcome = {taken ? CODE : pc + 4, loop->address};

    if (loop->speculating)
        return outcome;
    loop->pc = outcome.next_pc;
    if (insn->word == AMOSWAP) {
        loop->acquired = !*loop->lock;
        *loop->lock = true;
    } else if (insn->word == SD && loop->lock) {
        *loop->lock = false;
    } else if (insn->word == JUMP) {
        loop->address += loop->stride;
        if (--loop->rounds == 0)
            source->redirect = REDIRECT_AFTER;
    }
    return outcome;
}

static void turn(struct source *source)
{
    ((struct loop *)source)->speculating ^= true;
}

/* Every core runs `body`, on data that lie `apart`. */
struct kernel {
    uint32_t body[BODY_MAX];
    addr_t apart, stride;
    bool locks;
    double clock;
};

static void start_loop(struct loop *loop, const struct kernel *kernel, unsigned core,
                       uint64_t rounds)
{
    *loop = (struct loop){.source = {.resume = resume,
                                     .block_at = block_at,
                                     .execute = execute,
                                     .speculate = turn,
                                     .recover = turn},
                          .pc = CODE,
                          .address = DATA + core * kernel->apart,
                          .stride = kernel->stride,
                          .rounds = rounds};
    for (bool more = true; more; loop->length++) {
        more = kernel->body[loop->length];
        struct insn *insn = &loop->code[loop->length];
        *insn = insn_decode(more ? kernel->body[loop->length] : JUMP);
        if (insn->flags & INSN_CONTROL)
            insn->imm = -4 * (int32_t)loop->length;
    }
}

static void assert_stacks_add_up(const struct chip *chip, const char *prefix, const char *cpi,
                                 double tolerance)
{
    double total = 0;
    for (enum cause cause = 0; cause < CHIP_CAUSE_COUNT; cause++) {
        char name[64];
        snprintf(name, sizeof name, "%scpi_stack.%s", prefix, cause_name(cause));
        total += stats_now(chip->stats, name);
    }
    assert_true(fabs(total / stats_now(chip->stats, cpi) - 1) < tolerance);
}

static struct chip *run_kernel(const char *options, struct kernel kernel, uint64_t rounds)
{
    struct chip *chip = chip_with(options);
    struct loop *loop = xcalloc(chip->cores, sizeof *loop);
    bool lock = false;

    chip_set_clock(chip, kernel.clock == 0 ? 1 : kernel.clock);
    for (unsigned core = 0; core < chip->cores; core++) {
        start_loop(&loop[core], &kernel, core, rounds);
        loop[core].lock = kernel.locks ? &lock : NULL;
        chip_attach(chip, core, &loop[core].source);
        chip_wake(chip, core, 0);
    }
    chip_run(chip, NEVER, UINT64_MAX);
    assert_true(chip_asleep(chip));
    assert_stacks_add_up(chip, "", "sim_CPI", 0.005);
    free(loop);
    return chip;
}

/* Two lengths of run differ by the steady state alone. */
static double cycles_a_round(const char *options, struct kernel kernel)
{
    struct chip *shorter = run_kernel(options, kernel, 500);
    struct chip *longer = run_kernel(options, kernel, 1500);
    double cycles = (double)(chip_now(longer) - chip_now(shorter)) / 1000;
    chip_destroy(shorter);
    chip_destroy(longer);
    return cycles;
}

#define assert_round(cycles, options, ...)                                                         \
    assert_float_equal(cycles_a_round(options, (struct kernel){__VA_ARGS__}), cycles,              \
                       0.01 * (cycles))

static double share_of(const char *cause, const char *options, struct kernel kernel)
{
    struct chip *chip = run_kernel(options, kernel, 1000);
    double share = stats_now(chip->stats, cause) / stats_now(chip->stats, "sim_CPI");
    chip_destroy(chip);
    return share;
}

TEST(false_sharing_costs_a_transfer_for_each_store)
{
    /* Apart, each core fetches one jump a cycle. */
    assert_round(1, "-cores 4", .body = {SD}, .apart = 64);
    assert_round(2 * TRANSFER, "-cores 2", .body = {SD}, .apart = 8);
    assert_round(4 * TRANSFER, "-cores 4", .body = {SD}, .apart = 8);
    assert_round(4 * TRANSFER, "-cores 4 -lsq:storebuf 16", .body = {SD}, .apart = 8);
    assert_round(4 * TRANSFER, "-cores 4 -issue:inorder", .body = {SD}, .apart = 8);
    assert_round(4 * TRANSFER, "-cores 4 -pipeline five-stage", .body = {SD}, .apart = 8);
    assert_round(4 * (TRANSFER + 4 * 6), "-cores 4 -noc:lat 10", .body = {SD}, .apart = 8);
    assert_true(share_of("cpi_stack.coherence", "-cores 4", (struct kernel){{SD}, .apart = 8}) >
                0.95);
}

static const struct hart *hart_with_128_bytes(struct source *source)
{
    static struct vector_regfile file;
    static const struct hart hart = {.reg[REG_A0] = DATA,
                                     .vector = {&file, .vl = 128, .vlenb = 16, .vtype = 3}};
    (void)source;
    return &hart;
}

static size_t extents(struct source *source, const struct insn *insn, struct extent *extent)
{
    return insn_extents(insn, source->hart(source), NULL, extent);
}

/* The store spans two blocks that another core has read, and the divides keep it from committing.
 */
TEST(a_vector_store_takes_all_its_blocks_when_it_is_dispatched)
{
    struct chip *chip = chip_with("-cores 2");
    struct loop reader, writer;
    start_loop(&reader, &(struct kernel){{LD}, .stride = 64}, 1, 2);
    chip_attach(chip, 1, &reader.source);
    chip_wake(chip, 1, 0);
    chip_run(chip, NEVER, UINT64_MAX);

    start_loop(&writer, &(struct kernel){.body = {DIVIDE, DIVIDE, DIVIDE, VSE}}, 0, 1);
    writer.source.hart = hart_with_128_bytes;
    writer.source.extents = extents;
    chip_attach(chip, 0, &writer.source);
    chip_wake(chip, 0, 0);
    chip_run(chip, NEVER, 4);
    assert_true(stats_now(chip->stats, "coherence.invalidations") == 2);
    chip_run(chip, NEVER, UINT64_MAX);
    assert_true(stats_now(chip->stats, "coherence.invalidations") == 2);
    chip_destroy(chip);
}

TEST(readers_share_for_nothing)
{
    assert_round(1, "-cores 4", .body = {LD});
}

TEST(atomics_and_fences_take_time)
{
    /* The atomic hits, takes its own time and commits. The jump is then dispatched, issued,
     * written back and committed, and the next atomic is dispatched in that cycle. */
    assert_round(1 + ATOMIC + 1 + 3, "-cores 2", .body = {AMOADD}, .apart = 64);
    assert_round(1 + 25 + 1 + 3, "-cores 2 -atomic:lat 25", .body = {AMOADD}, .apart = 64);
    assert_round(1 + ATOMIC + 1, "-cores 2 -pipeline five-stage -bpred perfect", .body = {AMOADD},
                 .apart = 64);
    /* A store takes 3 cycles to commit and 40 to reach memory, and goes along with the fence before
     * it. A fence that orders only reads waits for the commit alone. */
    assert_round(3 + 40, "-cores 2 -tlb:dtlb none", .body = {SD, FENCE}, .apart = 1 << 20,
                 .stride = 64);
    assert_round(3, "-cores 2 -tlb:dtlb none", .body = {SD, READ_FENCE}, .apart = 1 << 20,
                 .stride = 64);
    assert_true(share_of("cpi_stack.atomics", "-cores 2",
                         (struct kernel){{SD, FENCE}, .apart = 1 << 20, .stride = 64}) > 0.85);
}

TEST(contended_atomics_take_turns)
{
    assert_round(2 * TRANSFER, "-cores 2", .body = {AMOADD});
    assert_round(8 * TRANSFER, "-cores 8", .body = {AMOADD});
    assert_round(8 * TRANSFER, "-cores 8", .body = {LR, SC});
    /* A slow one keeps its block to the end. The owner then looks it up, and it makes two hops. */
    assert_round(4 * (100 + 6 + 4 + 4), "-cores 4 -atomic:lat 100", .body = {AMOADD});
}

TEST(a_contended_lock_is_held_for_whole_transfers)
{
    /* From a swap, 12 cycles pass until it commits and 82 until four divides have. In that time two
     * of the seven others have tried in vain, a transfer apart, and joined the queue again. The
     * release waits behind all seven and takes its own turn, and the next try succeeds. */
    struct kernel kernel = {{AMOSWAP, RETRY, DIVIDE, DIVIDE, DIVIDE, DIVIDE, FENCE, SD},
                            .locks = true};
    assert_float_equal(cycles_a_round("-cores 8 -bpred perfect", kernel) / 8,
                       (2 + 7 + 1 + 1) * TRANSFER, 1);
    /* Alone, a core loses only the 3 cycles in which the release commits, and the 1 of its hit. */
    assert_float_equal(cycles_a_round("-cores 1 -bpred perfect", kernel), 12 + 82 + 3 + 1, 0.01);
}

TEST(cores_share_the_bandwidth_of_memory)
{
    struct kernel stream = {{LD}, .apart = 1 << 20, .stride = 64};
    assert_float_equal(cycles_a_round("-cores 1 -mem:bandwidth 4", stream), 64 / 4.0, 0.1);
    assert_float_equal(cycles_a_round("-cores 8 -mem:bandwidth 4", stream), 8 * 64 / 4.0, 1);
    assert_float_equal(cycles_a_round("-cores 8 -mem:bandwidth 5 -cache:dl1mshrs 2", stream),
                       8 * 64 / 5.0, 1);
    stream.clock = 2;
    assert_float_equal(cycles_a_round("-cores 8 -mem:bandwidth 4", stream), 8 * 64 / 4.0, 1);
}

TEST(the_clock_speeds_up_all_but_memory)
{
    assert_round(20 / 2.0, "-cores 2", .body = {DIVIDE}, .clock = 2);
    assert_round(20 / 0.8, "-cores 2", .body = {DIVIDE}, .clock = 0.8);
    /* An address add and two hops, then memory. */
    assert_round(9 + 32, "-cores 1 -tlb:dtlb none", .body = {CHASE}, .stride = 64);
    assert_round(9 / 2.0 + 32, "-cores 1 -tlb:dtlb none", .body = {CHASE}, .stride = 64,
                 .clock = 2);
}

TEST(a_sleeping_core_waits)
{
    const cycle_t delay = 1000000000000;
    struct chip *chip = chip_with("-cores 2");
    struct loop loop;

    start_loop(&loop, &(struct kernel){.body = {DIVIDE}}, 0, 100);
    chip_attach(chip, 1, &loop.source);
    chip_wake(chip, 1, 2 * delay);
    chip_wake(chip, 1, delay);
    assert_int_equal(chip_run(chip, delay, UINT64_MAX), 0);
    assert_stat(chip, "sim_cycle", delay);
    assert_int_equal(chip_run(chip, NEVER, UINT64_MAX), 200);
    assert_in_range(chip_now(chip) - delay, 2000, 2100);
    chip_idle(chip, delay);
    assert_in_range(stats_now(chip->stats, "core1.cpi_stack.waiting") * 200, 2 * delay - 1,
                    2 * delay + 1);
    assert_stat(chip, "core0.instructions", 0);
    assert_stacks_add_up(chip, "core1.", "core1.cpi", 1e-12);
    chip_destroy(chip);
}

static const char *const CHOICES[] = {
    "-cores 2|-cores 3|-cores 6",
    ("||-issue:inorder|-pipeline five-stage|-ruu:size 100 -lsq:size 50|-pipeline scoreboard|"
     "-ruu:iregs 36 -issue:queue 4|-pipeline tomasulo|-pipeline tomasulo -tomasulo:rob 8"),
    "|-lsq:storebuf 2|-bpred perfect|-power",
    "-cache:dl3 ul3:64:64:4:l|-cache:dl3 ul3:4:64:2:r -mem:bandwidth 3 -cache:dl1mshrs 2",
    "|-prefetcher stride|-cache:dl1 none -cache:dl2 none -cache:il2 none",
};

/* The toy's instructions that both read and write become real atomics, and some others fences. */
static void start_toys(struct chip *chip, struct toy *toy, uint64_t seed, uint64_t length)
{
    for (unsigned core = 0; core < chip->cores; core++) {
        toy_start(&toy[core], 100 * seed + core, length, 200);
        for (struct insn *insn = toy[core].code; insn < toy[core].code + TOY_INSNS; insn++) {
            if ((insn->flags & INSN_MEMORY) == INSN_AMO)
                insn->op = OP_AMOADD_D;
            else if (!insn->flags && insn->unit == CLASS_NONE)
                *insn = insn_decode(FENCE);
        }
        chip_attach(chip, core, &toy[core].source);
        chip_wake(chip, core, 7 * core);
    }
}

static void ignore_progress(void *self, const struct pipeline_event *event)
{
    (void)self;
    (void)event;
}

/* An observer makes a core take the general code for its cycles. */
TEST(a_run_in_pieces_equals_one_run)
{
    enum {
        LENGTH = 1000
    };
    static const struct observer observer = {.event = ignore_progress};
    struct toy *toy = xcalloc(6, sizeof *toy);

    for (uint64_t seed = 1; seed <= tables_seeds(30); seed++) {
        struct random random = random_stream(seed, "chip");
        char options[512] = "";
        choose_options(&random, CHOICES, COUNT_OF(CHOICES), options, sizeof options);
        struct chip *whole = chip_with(options), *pieces = chip_with(options);
        uint64_t left = (uint64_t)whole->cores * LENGTH;

        start_toys(whole, toy, seed, LENGTH);
        assert_int_equal(chip_run(whole, NEVER, UINT64_MAX), left);
        start_toys(pieces, toy, seed, LENGTH);
        core_add_observer(pieces->machine[0]->core, &observer);
        while (!chip_asleep(pieces)) {
            uint64_t count = 1 + random_below(&random, 50);
            cycle_t until = chip_now(pieces) + 1 + random_below(&random, 50);
            uint64_t ran = chip_run(pieces, until, count);
            assert_true(ran == count || chip_now(pieces) == until || chip_asleep(pieces));
            assert_true(ran <= count);
            left -= ran;
        }
        assert_int_equal(left, 0);
        for (size_t i = 0; i < whole->stats->counter_count; i++)
            assert_int_equal(*whole->stats->counter[i], *pieces->stats->counter[i]);
        assert_stacks_add_up(whole, "", "sim_CPI", 1e-9);
        chip_destroy(whole);
        chip_destroy(pieces);
    }
    free(toy);
}

TEST(a_reset_chip_runs_as_a_new_one)
{
    struct toy *toy = xcalloc(6, sizeof *toy);

    for (uint64_t seed = 1; seed <= tables_seeds(20); seed++) {
        struct random random = random_stream(seed, "reset");
        char options[512] = "";
        choose_options(&random, CHOICES, COUNT_OF(CHOICES), options, sizeof options);
        struct chip *chip = chip_with(options);
        cycle_t taken[2];

        for (unsigned pass = 0; pass < 2; pass++) {
            cycle_t start = chip_now(chip);
            start_toys(chip, toy, seed, UINT64_MAX);
            assert_int_equal(chip_run(chip, NEVER, 2000), 2000);
            chip_drain_and_settle(chip);
            assert_true(chip_asleep(chip));
            assert_stacks_add_up(chip, "", "sim_CPI", 1e-9);
            taken[pass] = chip_now(chip) - start;
            chip_reset(chip);
        }
        assert_int_equal(taken[0], taken[1]);
        chip_destroy(chip);
    }
    free(toy);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(false_sharing_costs_a_transfer_for_each_store),
        cmocka_unit_test(a_vector_store_takes_all_its_blocks_when_it_is_dispatched),
        cmocka_unit_test(readers_share_for_nothing),
        cmocka_unit_test(atomics_and_fences_take_time),
        cmocka_unit_test(contended_atomics_take_turns),
        cmocka_unit_test(a_contended_lock_is_held_for_whole_transfers),
        cmocka_unit_test(cores_share_the_bandwidth_of_memory),
        cmocka_unit_test(the_clock_speeds_up_all_but_memory),
        cmocka_unit_test(a_sleeping_core_waits),
        cmocka_unit_test(a_run_in_pieces_equals_one_run),
        cmocka_unit_test(a_reset_chip_runs_as_a_new_one),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
