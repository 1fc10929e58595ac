/* A core model that only this test defines: PLUGIN() and the common library are all that it takes
 * to run one alone, on a chip, under an observer and under the energy model. */
#include "core/common/cycle.h"
#include "core/common/execute.h"
#include "tests/support/chips.h"
#include "tests/support/toy_source.h"

/* It executes and commits one instruction every `interval` cycles, and takes no wrong path. */
struct serial {
    cycle_t interval, free_at;
    uint64_t waits;
    struct core core;
};

static void execute_next(struct core *core)
{
    struct entry *entry = entry_at(core, core->tail);
    struct outcome outcome;

    assert_true(execute_entry(core, entry, &outcome));
    entry->next_pc = outcome.next_pc;
    core->tail++;
    if (entry->insn.flags & INSN_CONTROL)
        fetch_redirect(core, entry, 0, CAUSE_FRONT_END);
    observe(core, entry, STEP_COMMIT, false);
    core->head++;
    if (core->source->redirect)
        follow_redirect(core);
    core->paused |= core_budget(core) == 0;
}

static void step(struct core *core, bool may_skip)
{
    (void)may_skip;
    struct serial *serial = MODEL_STATE(struct serial, core);
    bool resumes = core->paused;

    core->paused = false;
    if (!resumes) {
        serial->waits += core->now < serial->free_at;
        core->committed = core->now >= serial->free_at && core->tail != core->fetched;
        core->stall_cause = CAUSE_BUSY_UNITS;
    }
    if (!resumes && core->committed) {
        serial->free_at = core->now + serial->interval;
        execute_next(core);
    }
    if (core->paused)
        return;
    fetch_stage(core, false);
    end_cycles(core, 1, false, core->config.on_chip);
}

static void run(struct core *core)
{
    do
        step(core, true);
    while (!core->paused);
}

static struct step_result step_on_chip(struct core *core, uint64_t budget)
{
    core_set_budget(core, budget);
    step(core, true);
    return finish_step_on_chip(core);
}

static void configure(struct core_config *config, const struct options *options)
{
    (void)options;
    config->commit_width = 1;
}

static void init(struct core *core, const struct options *options, struct srams *srams)
{
    (void)srams;
    MODEL_STATE(struct serial, core)->interval = option_count(options, "serial:interval");
}

static void register_stats(struct core *core, struct stats *stats)
{
    stats_counter(stats, "serial.waits", "cycles between instructions",
                  &MODEL_STATE(struct serial, core)->waits);
}

static const struct option OPTIONS[] = {{"serial:interval", OPTION_COUNT, "1", .help = ""}, {0}};

static const struct core_model serial = {
    .name = "serial",
    .options = OPTIONS,
    .configure = configure,
    .size = sizeof(struct serial),
    .init = init,
    .run = run,
    .step = step,
    .step_on_chip = step_on_chip,
    .register_stats = register_stats,
};
PLUGIN(core_model, serial);

/* Fetch never waits, so instruction n, from 0, commits in cycle 1 + 3n. */
#define SERIAL                                                                                     \
    "-pipeline serial -serial:interval 3 -bpred perfect -cache:il1 none -cache:il2 none "          \
    "-tlb:itlb none"

static void add_cycles(void *self, addr_t pc, enum cause cause, double cycles)
{
    (void)pc;
    ((double *)self)[cause] += cycles;
}

TEST(a_new_model_runs_alone_with_its_options_and_statistics)
{
    struct machine *machine = machine_with(SERIAL " -power");
    double cycles[CHIP_CAUSE_COUNT] = {0};
    struct observer observer = {.charge = add_cycles, .self = cycles};
    struct toy toy;

    toy_start(&toy, 1, UINT64_MAX, 0);
    core_add_observer(machine->core, &observer);
    assert_int_equal(machine_run(machine, &toy.source, 100), 100);
    machine_drain(machine, &toy.source);
    assert_stat(machine, "sim_cycle", 1 + 3 * 99 + 1);
    assert_stat(machine, "serial.waits", 2 * 99);
    assert_null(stats_find(machine->stats, "RUU_count"));
    assert_int_equal(cycles[CAUSE_USEFUL], 100);
    assert_int_equal(cycles[CAUSE_BUSY_UNITS], 1 + 2 * 99);
    assert_true(stats_now(machine->stats, "energy.clock") > 0);
    assert_true(stats_now(machine->stats, "energy.window") == 0);
    machine_destroy(machine);
}

TEST(a_new_model_runs_on_a_chip)
{
    struct chip *chip = chip_with(SERIAL " -cores 2");
    struct toy toy[2];

    for (unsigned core = 0; core < 2; core++) {
        toy_start(&toy[core], core + 1, UINT64_MAX, 0);
        chip_attach(chip, core, &toy[core].source);
        chip_wake(chip, core, 30 * (cycle_t)core);
    }
    /* The second core starts 30 cycles, or 10 instructions, behind. */
    assert_int_equal(chip_run(chip, 300, UINT64_MAX), 100 + 90);
    assert_stat(chip, "core0.instructions", 100);
    assert_stat(chip, "core1.instructions", 90);
    chip_destroy(chip);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_new_model_runs_alone_with_its_options_and_statistics),
        cmocka_unit_test(a_new_model_runs_on_a_chip),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
