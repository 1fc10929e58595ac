/* The steps of statistical simulation, each on a case small enough to work out by hand. */
#include <math.h>
#include <string.h>

#include "sample/synthetic/miss-timing.h"
#include "sample/synthetic/reduced-graph.h"
#include "sample/synthetic/sfg-builder.h"
#include "tests/mem/tables.h"
#include "util/alloc.h"
#include "util/random.h"

enum word {
    NOP = 0x00000013,
    SET_A0 = 0x00100513,    /* li a0, 1 */
    USE_A0 = 0x00150593,    /* addi a1, a0, 1 */
    LOAD_WORD = 0x00013603, /* ld a2, 0(sp) */
    STORE_WORD = 0x00013023,
    BRANCH_BACK = 0xfe051ee3, /* bnez a0, .-4 */
};

enum {
    L2_MISS = EVENT_MISS | FROM_MEMORY,
    L1_MISS = EVENT_MISS | FROM_L2,
    PREFETCHED = FROM_MEMORY << EVENT_PREFETCH_SHIFT,
};

/* A run is a text. Each letter is a block of one instruction, which is a nop but for these. */
static uint32_t word_of(char letter)
{
    return letter == 'W'   ? SET_A0
           : letter == 'R' ? USE_A0
           : letter == 'L' ? LOAD_WORD
           : letter == 'S' ? STORE_WORD
                           : NOP;
}

struct recorder {
    struct sfg *sfg;
    struct sfg_builder *builder;
    struct block_instance block_instance;
};

static struct recorder record(unsigned order)
{
    struct sfg *sfg = xcalloc(1, sizeof *sfg);
    sfg->order = order;
    sfg->facts = stats_create();
    return (struct recorder){sfg, sfg_builder_create(sfg, 31, 63), {.number = SFG_HORIZON + 1}};
}

static void see(struct recorder *r, char letter, addr_t address, uint8_t event)
{
    struct insn insn = insn_decode(word_of(letter));
    struct block block = {.pc = 4 * (addr_t)letter, .count = 1, .bytes = 4, .insn = &insn};
    uint64_t ref = address << 1 | (letter == 'S');
    r->block_instance.block = &block;
    r->block_instance.ref = &ref;
    r->block_instance.data[0] = event;
    sfg_builder_add(r->builder, &r->block_instance, 1);
    r->block_instance.number++;
}

static struct sfg *finish(struct recorder *r)
{
    sfg_builder_finish(r->builder);
    return r->sfg;
}

static struct sfg *profile_of(const char *run, unsigned order)
{
    struct recorder r = record(order);
    for (; *run; run++)
        see(&r, *run, 0, 0);
    return finish(&r);
}

static struct synthetic *trace_of(const struct sfg *sfg, const char *length, uint64_t seed)
{
    const struct option declared[] = {
        {.name = "statistical:length", .kind = OPTION_COUNT, .initial = length}, {0}};
    struct options *options = options_create();
    options_declare(options, "", declared, ABOUT_MACHINE);
    struct synthetic *trace = synthetic_create(sfg, options, seed);
    options_destroy(options);
    return trace;
}

static char *repeat(const char *text, size_t times)
{
    char *run = xcalloc(strlen(text) * times + 1, 1);
    for (size_t i = 0; i < strlen(text) * times; i++)
        run[i] = text[i % strlen(text)];
    return run;
}

/* The profile numbers its instructions as they first appear. */
static uint32_t code_of(const char *run, char letter)
{
    uint32_t code = 0;
    for (const char *at = run; *at != letter; at++)
        code += strchr(run, *at) == at;
    return code;
}

static uint64_t count_of_edge(const struct sfg *sfg, uint32_t edge)
{
    uint64_t count = 0;
    for (size_t i = 0; i < sfg->variant_count; i++)
        count += sfg->variant[i].edge == edge ? sfg->variant[i].count : 0;
    return count;
}

/* The edge that the run takes at each step, from the node in which it began. */
static void follow(const struct sfg *sfg, const char *run, uint32_t *path)
{
    uint32_t node = sfg->edge[0].from;
    for (size_t i = 0; run[i]; node = sfg->edge[path[i++]].to) {
        path[i] = 0;
        while (sfg->edge[path[i]].from != node ||
               sfg->edge[path[i]].first_insn != code_of(run, run[i]))
            assert_true(++path[i] < sfg->edge_count);
    }
}

/* Eeckhout and others, figure 2. We also have a node for each history that the start cuts short. */
TEST(the_graphs_of_the_paper_s_example)
{
    const char *run = "AABAABCABC", *counts[] = {"5535532532", "1231232132", "1121122112"};
    const size_t nodes[] = {1, 3 + 1, 5 + 2}, edges[] = {3, 5 + 1, 6 + 2};
    for (unsigned order = 0; order <= 2; order++) {
        struct sfg *sfg = profile_of(run, order);
        uint32_t path[10];
        assert_int_equal(sfg->node_count, nodes[order]);
        assert_int_equal(sfg->edge_count, edges[order]);
        follow(sfg, run, path);
        for (size_t i = 0; run[i]; i++)
            assert_int_equal(count_of_edge(sfg, path[i]), counts[order][i] - '0');
        sfg_destroy(sfg);
    }
}

static void make_up(char *run, size_t length, const char *letters, struct random *random)
{
    for (size_t i = 0; i < length; i++)
        run[i] = letters[random_below(random, 1 + random_below(random, strlen(letters)))];
    run[length] = 0;
}

TEST(an_edge_counts_its_block_after_the_same_k_blocks)
{
    for (uint64_t seed = 0; seed < tables_seeds(20); seed++) {
        struct random random = random_stream(seed, "runs");
        unsigned order = seed % (SFG_ORDER_MAX + 1);
        char run[301];
        uint32_t path[300];
        make_up(run, 300, "ABCD", &random);
        struct sfg *sfg = profile_of(run, order);
        follow(sfg, run, path);
        for (size_t i = order; run[i]; i++) {
            uint64_t alike = 0;
            for (size_t j = order; run[j]; j++)
                alike += strncmp(run + i - order, run + j - order, order + 1) == 0;
            assert_int_equal(count_of_edge(sfg, path[i]), alike);
        }
        sfg_destroy(sfg);
    }
}

static uint64_t count_of_link(const struct sfg *sfg, uint64_t slot, uint32_t value)
{
    for (size_t i = 0; i < sfg->link_count; i++)
        if (sfg->link[i].key == link_key(slot, value))
            return sfg->link[i].count;
    return 0;
}

TEST(dependence_distances_are_counted_up_to_the_horizon)
{
    char *near = repeat("A", 510), *far = repeat("A", 511);
    char *run = xprintf("WRWARWARW%sRW%sR", near, far);
    struct sfg *sfg = profile_of(run, 0);
    uint64_t slot = link_slot(1, 0, 0);
    assert_int_equal(count_of_link(sfg, slot, 1), 1);
    assert_int_equal(count_of_link(sfg, slot, 2), 2);
    assert_int_equal(count_of_link(sfg, slot, 511), 1);
    assert_int_equal(count_of_link(sfg, slot, 0), 1);
    assert_int_equal(sfg->link_count, 4);
    sfg_destroy(sfg);
    free(near);
    free(far);
    free(run);
}

/* The reader's distance is 1 after W and 2 after A. Order 0 has only its share of each. */
TEST(order_1_keeps_a_distance_with_its_path_and_order_0_does_not)
{
    char *run = repeat("WRWAR", 2000);
    for (unsigned order = 0; order <= 1; order++) {
        struct sfg *sfg = profile_of(run, order);
        struct synthetic *trace = trace_of(sfg, "10000", 1);
        size_t readers = 0, right = 0;
        for (const struct trace_entry *i = trace->insn + 2; i < trace->insn + 10000; i++) {
            if (i->code != code_of(run, 'R'))
                continue;
            readers++;
            right += i[-1].code == code_of(run, 'W')   ? i->distance[0] == 1
                     : i[-1].code == code_of(run, 'A') ? i->distance[0] == 2
                                                       : false;
        }
        assert_in_range(readers, 3998, 4000);
        /* Under order 0, W comes just before 2 times in 5, and half the draws are 1. A, which has
         * no result, does 1 time in 5, and either draw then gives 2 unless that is an A too. */
        assert_float_equal((double)right / (double)readers, order ? 1 : 0.4 * 0.5 + 0.2 * 0.8,
                           0.03);
        synthetic_destroy(trace);
        sfg_destroy(sfg);
    }
    free(run);
}

/* a[i] = ...; ... = a[i - 2] */
TEST(a_load_reads_the_store_that_it_read_in_the_program)
{
    struct recorder r = record(1);
    for (addr_t i = 2; i < 2002; i++) {
        see(&r, 'S', 8 * i, 0);
        see(&r, 'L', 8 * (i - 2), 0);
    }
    struct sfg *sfg = finish(&r);
    struct synthetic *trace = trace_of(sfg, "4000", 1);
    size_t paired = 0;
    for (const struct trace_entry *i = trace->insn + 5; i < trace->insn + trace->length; i++)
        paired += i->code == 1 && i[-5].code == 0 && i->address == i[-5].address;
    assert_in_range(paired, 1990, 1998);
    synthetic_destroy(trace);
    sfg_destroy(sfg);
}

/* Two loads to a block, of which the first misses. By chance alone half would follow suit. */
TEST(misses_keep_their_rhythm_and_a_hit_waits_for_its_block)
{
    struct recorder r = record(1);
    for (addr_t i = 0; i < 4000; i++)
        see(&r, 'L', 32 + 16 * i, i % 2 ? 0 : L1_MISS);
    struct sfg *sfg = finish(&r);
    struct synthetic *trace = trace_of(sfg, "1000", 1);
    size_t misses = 0, waits = 0;
    for (size_t i = 0; i < trace->length; i++) {
        misses += trace->insn[i].data == L1_MISS;
        waits += i > 0 && trace->insn[i - 1].data && trace->insn[i].cause == 1;
    }
    assert_in_range(misses, 499, 501);
    assert_in_range(waits, 495, 501);
    synthetic_destroy(trace);
    sfg_destroy(sfg);
}

static void deal_all(struct reduced_graph *reduced_graph, uint64_t *dealt)
{
    for (uint32_t edge; (edge = reduced_graph_draw_any_edge(reduced_graph)) != NO_EDGE;
         dealt[edge]++)
        assert_int_equal(reduced_graph_draw_variant(reduced_graph, edge, 0)->edge, edge);
    reduced_graph_destroy(reduced_graph);
}

TEST(reduction_divides_every_count_by_one_factor)
{
    char *run = repeat("AAAAAABBBC", 1000);
    struct sfg *sfg = profile_of(run, 0);
    uint64_t tenth[3] = {0}, whole[3] = {0};
    deal_all(reduced_graph_create(sfg, 1000, 1), tenth);
    deal_all(reduced_graph_create(sfg, 1000000, 1), whole);
    assert_memory_equal(tenth, ((uint64_t[]){600, 300, 100}), sizeof tenth);
    assert_memory_equal(whole, ((uint64_t[]){6000, 3000, 1000}), sizeof whole);
    sfg_destroy(sfg);
    free(run);
}

/* Eight blocks of one execution each: rounded down one by one, they would all be lost. */
TEST(rare_code_keeps_its_share)
{
    char *common = repeat("A", 3992), *run = xprintf("%sBCDEFGHI", common);
    struct sfg *sfg = profile_of(run, 0);
    for (uint64_t seed = 0; seed < 10; seed++) {
        uint64_t dealt[9] = {0}, rare = 0;
        deal_all(reduced_graph_create(sfg, 1000, seed), dealt);
        for (size_t edge = 1; edge < COUNT_OF(dealt); edge++)
            rare += dealt[edge];
        assert_int_equal(dealt[0], 998);
        assert_int_equal(rare, 2);
    }
    sfg_destroy(sfg);
    free(common);
    free(run);
}

TEST(a_trace_has_the_run_s_mix_and_keeps_to_its_paths)
{
    enum {
        LENGTH = 8000,
        FACTOR = 8
    };
    for (uint64_t seed = 0; seed < tables_seeds(20); seed++) {
        struct random random = random_stream(seed, "runs");
        char run[LENGTH + 1];
        make_up(run, LENGTH, "ABCD", &random);
        for (char *at = run; (at = strchr(at, 'D')) && at[1]; at++)
            at[1] = 'E'; /* the only way to reach E, and to leave D */
        struct sfg *sfg = profile_of(run, 1 + seed % 2);
        struct synthetic *trace = trace_of(sfg, "1000", seed);
        assert_int_equal(trace->length, LENGTH / FACTOR);

        double expected[5] = {0}, found[5] = {0}, strays = 0;
        for (size_t i = 0; i < LENGTH; i++)
            expected[code_of(run, run[i])] += 1.0 / FACTOR;
        for (const struct trace_entry *i = trace->insn; i < trace->insn + trace->length; i++) {
            found[i->code]++;
            strays +=
                i > trace->insn && i->code == code_of(run, 'E') && i[-1].code != code_of(run, 'D');
        }
        /* Each edge is rounded by less than one. */
        for (uint32_t code = 0; code < 5; code++) {
            double edges = 0;
            for (size_t e = 0; e < sfg->edge_count; e++)
                edges += sfg->edge[e].first_insn == code;
            assert_true(fabs(found[code] - expected[code]) < edges);
        }
        /* Only a fresh start leaves the paths. In a shuffle 19 in 20 would. */
        assert_true(strays < found[code_of(run, 'E')] / 4);
        synthetic_destroy(trace);
        sfg_destroy(sfg);
    }
}

static struct update_queue queue_for(struct bpred *bpred)
{
    static struct pending_update ring[DELAY_MAX + 1];
    return (struct update_queue){.bpred = bpred, .ring = ring, .mask = DELAY_MAX};
}

/* One branch, as instruction number `position`. */
static uint8_t branch(struct update_queue *queue, uint32_t delay, uint64_t position, bool taken)
{
    struct insn insn = insn_decode(BRANCH_BACK);
    struct block block = {.pc = 0x1000, .last_pc = 0x1000, .count = 1, .bytes = 4, .insn = &insn};
    return predict_late(queue, delay, &block, position, taken ? 0x1000 - 4 : 0x1000 + 4);
}

TEST(an_update_waits_for_the_delay_or_for_a_misprediction)
{
    struct tables t = tables_create("-bpred taken");
    struct update_queue queue = queue_for(t.bpred);
    assert_int_equal(branch(&queue, 10, 5, true), OUTCOME_PREDICTED_TAKEN);
    branch(&queue, 10, 15, true);
    assert_count(t, "bpred_taken.updates", 0);
    branch(&queue, 10, 16, true);
    assert_count(t, "bpred_taken.updates", 1);
    assert_int_equal(branch(&queue, 10, 17, false), OUTCOME_PREDICTED_TAKEN | OUTCOME_MISPREDICTED);
    assert_count(t, "bpred_taken.updates", 4);
    tables_destroy(t);
}

/* One bit of history learns an alternating branch. With a delay, the branch after a misprediction
 * has the true history; the next sees the same again, goes the same way, and is wrong. */
TEST(delay_makes_the_history_stale)
{
    for (uint32_t delay = 0; delay <= 8; delay += 8) {
        struct tables t = tables_create("-bpred 2lev -bpred:2lev 1 2 1 0");
        struct update_queue queue = queue_for(t.bpred);
        uint64_t position = 0, wrong = 0;
        for (; position < 20; position++)
            branch(&queue, 0, position, position % 2);
        for (; position < 120; position++)
            wrong += (branch(&queue, delay, position, position % 2) & OUTCOME_MISPREDICTED) != 0;
        assert_int_equal(wrong, delay ? 50 : 0);
        tables_destroy(t);
    }
}

struct timed {
    struct trace_entry insn;
    cycle_t now;
    uint32_t latency;
};

#define assert_latencies(options, ...)                                                             \
    check_latencies(options, (struct timed[]){__VA_ARGS__},                                        \
                    COUNT_OF(((struct timed[]){__VA_ARGS__})))

static void check_latencies(const char *options, const struct timed *access, size_t count)
{
    struct tables t = tables_create(options);
    struct trace_entry insn[8];
    struct event_timer *timer = event_timer_create(&(struct synthetic){.insn = insn}, t.h);
    for (size_t i = 0; i < count; i++) {
        insn[i] = access[i].insn;
        assert_int_equal(event_timer_access(timer, i, access[i].now, false).latency,
                         access[i].latency);
    }
    event_timer_destroy(timer);
    tables_destroy(t);
}

/* By default the second level takes 6, memory 18 + 7 * 2 for eight transfers, and a walk 30. */
TEST(events_cost_the_machine_s_latencies)
{
    assert_latencies("", {{0}, 0, 1}, {{.data = L1_MISS}, 100, 6}, {{.data = L2_MISS}, 200, 32},
                     {{.cause = 1}, 210, 22}, {{.cause = 2}, 240, 1},
                     {{.data = EVENT_TLB_MISS | L1_MISS}, 300, 30});
    assert_latencies("-cache:dl1lat 3 -mem:lat 100 1", {{0}, 0, 3}, {{.data = L2_MISS}, 0, 107});
}

TEST(misses_queue_for_mshrs_and_for_memory)
{
    assert_latencies("", {{.data = L2_MISS}, 0, 32}, {{.data = L2_MISS}, 2, 32});
    assert_latencies("-cache:dl1mshrs 1", {{.data = L2_MISS}, 0, 32},
                     {{.data = L2_MISS}, 2, 30 + 32});
    /* A block of 64 bytes holds the channel for 16 cycles, and so does one written back. */
    assert_latencies("-mem:bandwidth 4", {{.data = L2_MISS}, 0, 32},
                     {{.data = L2_MISS}, 2, 14 + 32},
                     {{.data = L2_MISS | EVENT_WRITE_BACK}, 100, 16 + 32});
}

TEST(a_prefetch_begins_with_the_access_that_set_it_off)
{
    assert_latencies("-prefetcher next_line", {{0}, 100, 1},
                     {{.data = PREFETCHED, .cause = 1}, 110, 22},
                     {{.data = PREFETCHED, .cause = 2}, 200, 1});
    /* Those from long ago are in time, but no closer together than the channel allows. */
    assert_latencies("-prefetcher next_line -mem:bandwidth 4", {{.data = PREFETCHED}, 100, 1},
                     {{.data = PREFETCHED}, 104, 12});
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_graphs_of_the_paper_s_example),
        cmocka_unit_test(an_edge_counts_its_block_after_the_same_k_blocks),
        cmocka_unit_test(dependence_distances_are_counted_up_to_the_horizon),
        cmocka_unit_test(order_1_keeps_a_distance_with_its_path_and_order_0_does_not),
        cmocka_unit_test(a_load_reads_the_store_that_it_read_in_the_program),
        cmocka_unit_test(misses_keep_their_rhythm_and_a_hit_waits_for_its_block),
        cmocka_unit_test(reduction_divides_every_count_by_one_factor),
        cmocka_unit_test(rare_code_keeps_its_share),
        cmocka_unit_test(a_trace_has_the_run_s_mix_and_keeps_to_its_paths),
        cmocka_unit_test(an_update_waits_for_the_delay_or_for_a_misprediction),
        cmocka_unit_test(delay_makes_the_history_stale),
        cmocka_unit_test(events_cost_the_machine_s_latencies),
        cmocka_unit_test(misses_queue_for_mshrs_and_for_memory),
        cmocka_unit_test(a_prefetch_begins_with_the_access_that_set_it_off),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
