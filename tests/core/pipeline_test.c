/* Properties of the pipeline, over seeded random machines and programs. MACHINES=N tries more. */
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "core/observer.h"
#include "core/ruu/ready.h"
#include "tests/support/plain_core.h"
#include "tests/support/toy_source.h"
#include "tests/support/unit.h"
#include "util/alloc.h"
#include "util/random.h"

enum {
    LENGTH = 3000,
    SIGNAL_EVERY = 200,
};

/* Alternatives are apart by '|'. Each line is left at its default half of the time. */
static const char *const PLAIN_CHOICES[] = {
    "-fetch:ifqsize 1|-fetch:ifqsize 3|-fetch:ifqsize 32",
    "-fetch:mplat 1|-fetch:mplat 9",
    "-fetch:speed 2|-fetch:speed 3",
    "-bpred perfect|-bpred taken|-bpred nottaken|-bpred 2lev|-bpred comb",
    "-bpred:btb 1 1|-bpred:ras 0",
    "-bpred:spec_update ID|-bpred:spec_update WB",
    "-decode:width 1|-decode:width 3|-decode:width 12",
    "-issue:width 1|-issue:width 2|-issue:width 7",
    "-commit:width 1|-commit:width 3|-commit:width 16",
    "-issue:inorder true|-issue:wrongpath false|-bugcompat true",
    "-ruu:size 1|-ruu:size 2|-ruu:size 7|-ruu:size 24",
    "-lsq:size 1|-lsq:size 3|-lsq:size 32",
    "-res:ialu 1|-res:ialu 2|-res:ialu 9",
    "-res:memport 1|-res:memport 3",
    "-res:imult 2|-res:fpalu 1|-res:fpmult 3",
    "-lat:ialu 2 1|-lat:ialu 1 3|-lat:idiv 5 40|-lat:fpmult 7 2",
    "-issue:queue 1|-issue:queue 5|-ruu:iregs 33|-ruu:iregs 38 -ruu:fpregs 34",
    "-cache:dl1 dl1:2:16:1:f|-cache:dl1lat 3|-cache:dl1mshrs 1|-prefetcher stride",
    "-cache:il1 il1:4:16:2:l|-cache:il1lat 2|-cache:il1 none|-cache:il1 dl2|-cache:il1 il1:2:8:2:r",
    "-mem:lat 60 1|-mem:lat 1 1|-tlb:lat 2|-tlb:itlb itlb:1:256:2:l|-tlb:dtlb none",
};

static const char *const ODD_CHOICES[] = {
    "-ruu:size 60|-ruu:size 61|-ruu:size 500 -lsq:size 300|-ruu:size 5000 -lsq:size 5000",
    "-decode:width 100 -fetch:ifqsize 999 -fetch:speed 5|-issue:width 1000 -commit:width 1000",
    "-lsq:storebuf 1|-lsq:storebuf 5",
    "-mem:lat 1024 1|-lat:fpdiv 2048 1500|-fetch:mplat 1100|-mem:bandwidth 0.5",
    "-cache:il1 dl1 -cache:dl1 dl1:1:8:1:r|-cache:il1 il1:1:8:1:l -prefetcher:il1 next_line",
    "-bpred tage|-bpred perceptron|-cache:dl3 l3:64:64:3:l|-cache:victim 2",
    ("-pipeline five-stage -mem:lat 9 1|-pipeline five-stage -mem:lat 9 1 -pipeline:resolve MEM|"
     "-pipeline five-stage -mem:lat 9 1 -pipeline:resolve ID -pipeline:forwarding false|"
     "-pipeline five-stage -pipeline:units pipelined -pipeline:resolve MEM -lat:imult 7 2|"
     "-pipeline scoreboard|-pipeline scoreboard -scoreboard:integer 4 -scoreboard:address 1|"
     "-pipeline tomasulo|-pipeline tomasulo -tomasulo:rob 12 -tomasulo:address 0|"
     "-pipeline modern|-pipeline modern -decode:stages 1 -rename:moves eliminate -ruu:fold 4|"
     "-pipeline modern -ruu:flush 5 -commit:early -decode:split -dispatch:groups -issue:bypass|"
     "-pipeline modern -dispatch:inputs 2 -issue:hold 2 5 3 -issue:storedata 2 -issue:sharedbus 1|"
     "-pipeline modern -rename:freelat 4 -commit:calls -decode:serialise -issue:addend 2|"
     "-pipeline modern -lsq:speculate always -decode:fuse shift-add -rename:moves bypass|"
     "-pipeline in-order|-pipeline in-order -inorder:late 2 -inorder:predicate -op:branch 3|"
     "-pipeline in-order -inorder:fp_queue 2 -inorder:waw all -inorder:write_port all:"),
};

struct trial {
    uint64_t seed;
    struct random random;
    char options[1024];
};

static void choose(struct trial *trial, const char *const *lines, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        uint64_t choices = 1;
        for (const char *c = lines[i]; *c; c++)
            choices += *c == '|';
        uint64_t choice = random_below(&trial->random, 2 * choices);
        if (choice >= choices)
            continue;
        const char *text = lines[i];
        while (choice--)
            text += strcspn(text, "|") + 1;
        size_t used = strlen(trial->options);
        snprintf(trial->options + used, sizeof trial->options - used, " %.*s",
                 (int)strcspn(text, "|"), text);
    }
}

static void for_random_machines(bool odd, void (*check)(struct trial *trial))
{
    const char *wanted = getenv("MACHINES");
    uint64_t count = wanted ? strtoull(wanted, NULL, 10) : 60;

    for (uint64_t seed = 1; seed <= count; seed++) {
        struct trial trial = {seed, random_stream(seed, "machine"), ""};
        choose(&trial, PLAIN_CHOICES, COUNT_OF(PLAIN_CHOICES));
        if (odd)
            choose(&trial, ODD_CHOICES, COUNT_OF(ODD_CHOICES));
        check(&trial);
    }
}

/* Destroys both. Statistics whose names begin with `except` may differ. */
static void assert_same_stats(const struct trial *trial, struct machine *a, struct machine *b,
                              const char *except)
{
    for (size_t i = 0; i < a->stats->count; i++) {
        const char *name = a->stats->entry[i].name;
        double first = stats_now(a->stats, name), second = stats_now(b->stats, name);
        if (first != second && !(isnan(first) && isnan(second)) &&
            !(except && strncmp(name, except, strlen(except)) == 0))
            fail_msg("seed %" PRIu64 ",%s: %s is %.4f and %.4f", trial->seed, trial->options, name,
                     first, second);
    }
    machine_destroy(a);
    machine_destroy(b);
}

static struct machine *run_whole(const struct trial *trial, const struct observer *observer)
{
    struct machine *machine = machine_with(trial->options);
    struct toy toy;

    toy_start(&toy, trial->seed, LENGTH, SIGNAL_EVERY);
    if (observer)
        core_add_observer(machine->core, observer);
    assert_int_equal(machine_run(machine, &toy.source, UINT64_MAX), LENGTH);
    assert_int_equal(machine_run(machine, &toy.source, 1), 0);
    machine_drain(machine, &toy.source);
    assert_int_equal(toy.completed, LENGTH);
    assert_int_equal(stats_now(machine->stats, "sim_num_insn"), LENGTH);
    return machine;
}

static void check_against_plain_core(struct trial *trial)
{
    struct machine *fast = machine_with(trial->options), *plain = machine_with(trial->options);
    struct toy toy;

    assert_true(fast->config.ruu_size <= READY_LONG);
    toy_start(&toy, trial->seed, UINT64_MAX, 0);
    machine_run(fast, &toy.source, LENGTH);
    toy_start(&toy, trial->seed, UINT64_MAX, 0);
    plain_core_run(plain, &toy.source, LENGTH);
    assert_same_stats(trial, fast, plain, "cpi_stack.");
}

TEST(every_counter_agrees_with_a_plain_reading_of_the_rules)
{
    for_random_machines(false, check_against_plain_core);
}

/* The cache's latency hides the last cycles of a page walk, in which several fetches wait for it.
 */
TEST(each_fetch_that_waits_for_a_translation_counts_as_merged)
{
    struct trial trial = {.seed = 802,
                          .options = "-fetch:mplat 1 -fetch:speed 2 -issue:width 1 "
                                     "-issue:wrongpath false -lsq:size 1 -cache:dl1mshrs 1 "
                                     "-cache:il1lat 2 -tlb:itlb itlb:1:256:2:l"};
    check_against_plain_core(&trial);
}

static void check_split(struct trial *trial)
{
    struct machine *machine = machine_with(trial->options);
    uint64_t longest = 1 + random_below(&trial->random, 30);
    struct toy toy;

    toy_start(&toy, trial->seed, LENGTH, SIGNAL_EVERY);
    for (uint64_t done = 0; done < LENGTH;) {
        uint64_t count = random_below(&trial->random, longest + 1);
        uint64_t expected = min_u64(count, LENGTH - done);
        assert_int_equal(machine_run(machine, &toy.source, count), expected);
        done += expected;
        assert_int_equal(toy.completed, done);
        memset(toy.lent, 0xff, sizeof toy.lent);
    }
    machine_drain(machine, &toy.source);
    assert_same_stats(trial, machine, run_whole(trial, NULL), NULL);
}

TEST(any_split_of_a_run_gives_the_same_counters)
{
    for_random_machines(true, check_split);
}

static void check_stepping(struct trial *trial)
{
    struct machine *machine = machine_with(trial->options);
    uint64_t budget = LENGTH;
    struct toy toy;

    toy_start(&toy, trial->seed, LENGTH, SIGNAL_EVERY);
    for (cycle_t cycle = 1; core_step(machine->core, &toy.source, &budget); cycle++)
        assert_int_equal(machine_now(machine), cycle);
    assert_int_equal(budget, 0);
    machine_drain(machine, &toy.source);
    assert_same_stats(trial, machine, run_whole(trial, NULL), NULL);
}

TEST(skipping_idle_cycles_changes_nothing)
{
    for_random_machines(true, check_stepping);
}

/* Leaves the machine in the middle of things, often on a wrong path, and drains it. */
static void interrupt_often(struct trial *trial, struct machine *machine)
{
    struct toy toy;

    toy_start(&toy, trial->seed + 1, LENGTH, SIGNAL_EVERY);
    while (toy.completed < LENGTH) {
        uint64_t budget = LENGTH;
        machine_run(machine, &toy.source, 1 + random_below(&trial->random, 60));
        for (uint64_t steps = random_below(&trial->random, 5); steps; steps--)
            core_step(machine->core, &toy.source, &budget);
        machine_drain(machine, &toy.source);
        assert_false(toy.speculating);
        if (random_below(&trial->random, 2))
            machine_settle(machine);
    }
    assert_int_equal(stats_now(machine->stats, "sim_num_insn"), LENGTH);
}

static void check_reset(struct trial *trial)
{
    struct machine *used = machine_with(trial->options), *fresh = run_whole(trial, NULL);
    size_t count = used->stats->counter_count;
    uint64_t *before = xcalloc(count, sizeof *before);
    struct toy toy;

    interrupt_often(trial, used);
    machine_reset(used);
    stats_snapshot(used->stats, before);
    toy_start(&toy, trial->seed, LENGTH, SIGNAL_EVERY);
    machine_run(used, &toy.source, LENGTH);
    machine_drain(used, &toy.source);
    for (size_t i = 0; i < count; i++)
        *used->stats->counter[i] -= before[i];
    free(before);
    assert_same_stats(trial, used, fresh, NULL);
}

TEST(a_machine_that_was_drained_anywhere_and_reset_is_as_new)
{
    for_random_machines(true, check_reset);
}

struct watcher {
    uint64_t fetched, committed, squashed, last_committed;
    cycle_t cycle;
    double cycles[CAUSE_COUNT];
    uint8_t *last_step; /* by id */
    bool reissues;      /* the core has replays */
    bool overtakes;     /* its instructions commit out of order */
    bool writes_last;   /* it is a dynamic scheduler, which accesses memory before WRITEBACK */
};

/* A scheduler's load completes after its access, and its store before. */
static bool may_follow(const struct watcher *w, enum pipeline_step last, enum pipeline_step step)
{
    if (!w->writes_last || last < STEP_WRITEBACK || step >= STEP_COMMIT)
        return last < step;
    return last != STEP_WRITEBACK && last != step && step >= STEP_WRITEBACK;
}

static void watch_progress(void *self, const struct pipeline_event *event)
{
    struct watcher *w = self;

    assert_true(event->cycle >= w->cycle);
    w->cycle = event->cycle;
    if (event->step == STEP_FETCH) {
        *APPEND(w->last_step, w->fetched) = STEP_FETCH;
        assert_int_equal(event->id, w->fetched);
        return;
    }
    assert_in_range(event->id, 1, w->fetched);
    uint8_t *last = &w->last_step[event->id - 1];
    bool is_reissue = w->reissues && event->step == STEP_ISSUE && *last >= STEP_ISSUE;
    assert_true((may_follow(w, *last, event->step) || is_reissue) && *last < STEP_COMMIT);
    *last = event->step;
    w->squashed += event->step == STEP_SQUASH;
    if (event->step == STEP_COMMIT) {
        assert_false(event->marks & (MARK_WRONG_PATH | MARK_NO_CODE));
        assert_true(event->id > w->last_committed || w->overtakes);
        w->last_committed = event->id;
        w->committed++;
    }
}

static void watch_charge(void *self, addr_t pc, enum cause cause, double cycles)
{
    (void)pc;
    ((struct watcher *)self)->cycles[cause] += cycles;
}

static void check_observer(struct trial *trial)
{
    const char *options = trial->options;
    bool is_dynamic = strstr(options, "scoreboard") || strstr(options, "tomasulo");
    struct watcher w = {.reissues = strstr(options, "modern") != NULL,
                        .overtakes = strstr(options, "pipelined") ||
                                     (is_dynamic && !strstr(options, ":rob")),
                        .writes_last = is_dynamic};
    struct observer observer = {.event = watch_progress, .charge = watch_charge, .self = &w};
    struct machine *machine = run_whole(trial, &observer);
    double total = 0;

    assert_int_equal(w.committed, LENGTH);
    assert_int_equal(w.committed + w.squashed, w.fetched);
    for (enum cause cause = 0; cause < CAUSE_COUNT; cause++) {
        char name[64];
        snprintf(name, sizeof name, "cpi_stack.%s", cause_name(cause));
        double part = stats_now(machine->stats, name);
        assert_true(fabs(part - w.cycles[cause] / LENGTH) < 1e-6);
        total += part;
    }
    assert_true(fabs(total - stats_now(machine->stats, "sim_CPI")) < 1e-6);
    free(w.last_step);
    assert_same_stats(trial, machine, run_whole(trial, NULL), NULL);
}

TEST(an_observer_sees_every_instruction_and_cycle_and_changes_nothing)
{
    for_random_machines(true, check_observer);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_counter_agrees_with_a_plain_reading_of_the_rules),
        cmocka_unit_test(each_fetch_that_waits_for_a_translation_counts_as_merged),
        cmocka_unit_test(any_split_of_a_run_gives_the_same_counters),
        cmocka_unit_test(skipping_idle_cycles_changes_nothing),
        cmocka_unit_test(a_machine_that_was_drained_anywhere_and_reset_is_as_new),
        cmocka_unit_test(an_observer_sees_every_instruction_and_cycle_and_changes_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
