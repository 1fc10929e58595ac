/* A synthetic trace dictates its own dependences, misses and mispredictions. */
#include "core/source.h"
#include "tests/support/toy_source.h"
#include "tests/support/unit.h"

enum {
    REPEATS = 1200
};

#define FIVE_STAGE "-pipeline five-stage"
#define ADD                                                                                        \
    {                                                                                              \
        .unit = CLASS_INT_ALU, .length = 4, .rd = REG_A0                                           \
    }
#define MULTIPLY                                                                                   \
    {                                                                                              \
        .unit = CLASS_INT_MUL, .length = 4, .rd = REG_A0                                           \
    }
#define LOAD                                                                                       \
    {                                                                                              \
        .unit = CLASS_LOAD, .flags = INSN_LOAD, .length = 4, .rd = REG_A0                          \
    }
#define STORE                                                                                      \
    {                                                                                              \
        .unit = CLASS_STORE, .flags = INSN_STORE, .length = 4, .rd = REG_SINK                      \
    }
#define BRANCH                                                                                     \
    {                                                                                              \
        .unit = CLASS_INT_ALU, .flags = INSN_CONTROL | INSN_CONDITIONAL, .length = 4,              \
        .rd = REG_SINK                                                                             \
    }

/* One instruction, over and over. */
struct monotone {
    struct source source;
    struct synthetic_insn synthetic;
    uint64_t completed;
    bool speculating;
};

static addr_t resume(struct source *source)
{
    return 4 * ((struct monotone *)source)->completed;
}

static struct outcome execute(struct source *source, const struct insn *insn, addr_t pc)
{
    struct monotone *trace = (struct monotone *)source;
    if (!trace->speculating)
        assert_int_equal(pc, 4 * trace->completed++);
    return (struct outcome){pc + insn->length, 2 * pc};
}

static void change_path(struct source *source)
{
    ((struct monotone *)source)->speculating ^= true;
}

static void synthetic_at(struct source *source, addr_t pc, struct synthetic_insn *synthetic)
{
    (void)pc;
    *synthetic = ((struct monotone *)source)->synthetic;
}

static void assert_cpi(const char *options, struct synthetic_insn synthetic, double expected)
{
    struct monotone trace = {
        .source = {.resume = resume,
                   .execute = execute,
                   .speculate = change_path,
                   .recover = change_path,
                   .synthetic_at = synthetic_at},
        .synthetic = synthetic,
    };
    struct machine *machine = machine_with(options);

    machine_run(machine, &trace.source, REPEATS);
    cycle_t start = machine_now(machine);
    machine_run(machine, &trace.source, REPEATS);
    assert_float_equal((double)(machine_now(machine) - start) / REPEATS, expected, 0.001);
    machine_drain(machine, &trace.source);
    assert_int_equal(stats_now(machine->stats, "il1.accesses"), 0);
    assert_int_equal(stats_now(machine->stats, "dl1.accesses"), 0);
    assert_int_equal(stats_now(machine->stats, "bpred_bimod.lookups"), 0);
    machine_destroy(machine);
}

TEST(distances_are_the_only_dependences)
{
    assert_cpi("", (struct synthetic_insn){.insn = ADD}, 0.25);
    assert_cpi("", (struct synthetic_insn){.insn = ADD, .distance = {0, 0, 1}}, 1);
    assert_cpi("", (struct synthetic_insn){.insn = ADD, .distance = {512}}, 0.25);
    assert_cpi("", (struct synthetic_insn){.insn = MULTIPLY, .distance = {0, 2}}, 1.5);
    assert_cpi(FIVE_STAGE " -pipeline:forwarding false",
               (struct synthetic_insn){.insn = ADD, .distance = {1}}, 3);
}

TEST(nothing_waits_for_a_store)
{
    assert_cpi("", (struct synthetic_insn){.insn = STORE, .distance = {1, 1}}, 0.5);
}

TEST(loads_and_fetches_take_as_long_as_they_say)
{
    struct synthetic_insn chase = {.insn = LOAD, .distance = {1}, .load_latency = 40};
    assert_cpi("", chase, 1 + 40);
    assert_cpi(FIVE_STAGE, chase, 1 + 40);
    assert_cpi("", (struct synthetic_insn){.insn = ADD, .fetch_delay = 6}, 6);
}

TEST(branches_cost_what_their_outcomes_do)
{
    assert_cpi("", (struct synthetic_insn){.insn = BRANCH}, 0.25);
    assert_cpi("", (struct synthetic_insn){.insn = BRANCH, .taken = true}, 1);
    /* Fetch to dispatch, or on to writeback; then the stall of three. */
    assert_cpi("", (struct synthetic_insn){.insn = BRANCH, .misfetched = true}, 1 + 3);
    assert_cpi("", (struct synthetic_insn){.insn = BRANCH, .mispredicted = true}, 3 + 3);
    assert_cpi(FIVE_STAGE, (struct synthetic_insn){.insn = BRANCH, .mispredicted = true}, 1 + 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(distances_are_the_only_dependences),
        cmocka_unit_test(nothing_waits_for_a_store),
        cmocka_unit_test(loads_and_fetches_take_as_long_as_they_say),
        cmocka_unit_test(branches_cost_what_their_outcomes_do),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
