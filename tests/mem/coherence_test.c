/* The directory: its invariants over seeded random chips and accesses, and latencies by hand. */
#include <inttypes.h>
#include <stdlib.h>

#include "tests/mem/tables.h"
#include "tests/support/chips.h"
#include "tests/support/toy_source.h"
#include "util/alloc.h"

enum {
    BASE = 0x40000,
    SPAN = 2048, /* bytes that the random accesses touch */
    STEPS = 1500,
    TOY_DATA = 0x800000, /* where the toy programs keep theirs */
};

static const char *const CHOICES[] = {
    "-cores 2|-cores 3|-cores 5",
    "-cache:dl1 dl1:2:32:2:l|-cache:dl1 dl1:1:16:4:l|-cache:dl1 dl1:1:64:8:l|-cache:dl1 "
    "dl1:3:32:1:r",
    ("-cache:dl2 ul2:2:64:4:l|-cache:dl2 ul2:1:32:8:l|-cache:dl2 ul2:2:64:2:s -prefetcher:dl2 "
     "next_line|-cache:dl2 none -cache:il2 none|-cache:dl2 ul2:1:64:1:l -cache:il2 il2:2:32:2:f"),
    "-cache:il1 il1:4:32:1:l|-cache:il1 il1:1:64:2:l -prefetcher:il1 next_line",
    ("-cache:dl3 ul3:1:64:16:l|-cache:dl3 ul3:4:128:2:l|-cache:dl3 ul3:2:64:1:l|"
     "-cache:dl3 ul3:3:64:2:r|-cache:dl3 ul3:16:64:4:p"),
    "||-cache:victim 2|-prefetcher next_line -prefetcher:degree 3|-prefetcher stride -cache:victim "
    "1",
    "|||-cache:writethrough true|-cache:writealloc false|-cache:writethrough -cache:writealloc "
    "false",
    "|-cache:dl1mshrs 1 -mem:bandwidth 2|-cache:flush true",
};

enum kind {
    LOAD,
    STORE,
    FETCH,
    SYSTEM_CALL,
};

struct step {
    unsigned core;
    enum kind kind;
    addr_t address;
};

static struct step random_step(struct random *random, unsigned cores)
{
    uint64_t kind = random_below(random, 100);
    return (struct step){(unsigned)random_below(random, cores),
                         kind < 45   ? LOAD
                         : kind < 85 ? STORE
                         : kind < 99 ? FETCH
                                     : SYSTEM_CALL,
                         BASE + 8 * random_below(random, (kind % 2 ? SPAN : SPAN / 8) / 8)};
}

static void take_step(struct chip *chip, struct step step, cycle_t now)
{
    struct hierarchy *h = chip->machine[step.core]->hierarchy;
    struct cache *cache = step.kind == FETCH ? h->il1 : h->dl1;
    if (step.kind == SYSTEM_CALL)
        hierarchy_system_call(h);
    else if (now == UNTIMED_CYCLE)
        cache_warm(cache, 0, step.address, step.kind == STORE);
    else
        cache_access(cache, 0, step.address, step.kind == STORE, now);
}

static size_t shared_line(const struct agent *agent, addr_t address)
{
    return cache_find(agent->directory->cache, address ^ agent->space);
}

/* What each core really holds of each line of the shared cache, by reading all its tags. */
struct phase_profile {
    struct {
        uint64_t holders, writers;
    } line[64];
};

static struct phase_profile take_phase_profile(const struct directory *d)
{
    struct phase_profile phase_profile = {0};
    for (const struct agent *agent = d->agent; agent < d->agent + d->cores; agent++) {
        for (size_t i = 0; i < agent->cache_count; i++) {
            const struct cache *cache = agent->cache[i];
            for (size_t own = 0; own < cache->sram->shape.entries; own++) {
                if (cache->tag[own] == 0)
                    continue;
                size_t line = shared_line(agent, cache->tag[own]);
                assert_true(line != NO_LINE); /* inclusion */
                phase_profile.line[line].holders |= agent->bit;
                phase_profile.line[line].writers |= cache->dirty[own] ? agent->bit : 0;
            }
        }
    }
    return phase_profile;
}

/* The directory knows of every copy, and a dirty one is its block's only. */
static struct phase_profile check_directory(const struct directory *d)
{
    struct phase_profile phase_profile = take_phase_profile(d);

    for (size_t line = 0; line < d->cache->sram->shape.entries; line++) {
        const struct coherence_entry *entry = directory_entry_of(d, line);
        assert_int_equal(entry->tag, d->cache->tag[line]);
        assert_int_equal(phase_profile.line[line].holders & ~entry->sharers, 0);
        assert_true(!entry->exclusive || __builtin_popcountll(entry->sharers) <= 1);
        assert_true(!phase_profile.line[line].writers || entry->exclusive);
    }
    return phase_profile;
}

/* The blocks that have been written since they came on to the chip, by line. */
struct written {
    addr_t tag[64];
};

static void check_invariants(const struct directory *d, struct step step, struct written *written,
                             uint64_t evictions_before)
{
    struct phase_profile phase_profile = check_directory(d);
    const struct agent *agent = &d->agent[step.core];
    size_t used = step.kind == SYSTEM_CALL ? NO_LINE : shared_line(agent, step.address);

    if (d->cache->replacements != evictions_before)
        *written = (struct written){0};
    if (used != NO_LINE) {
        assert_int_equal(phase_profile.line[used].writers & ~agent->bit,
                         0); /* it saw the last write */
        if (step.kind == STORE) {
            assert_int_equal(phase_profile.line[used].holders & ~agent->bit, 0); /* no stale copy */
            if (d->cache->replacements == evictions_before)
                written->tag[used] = d->cache->tag[used];
        }
    }
    for (size_t line = 0; line < d->cache->sram->shape.entries; line++)
        if (written->tag[line]) /* no write is lost */
            assert_true(phase_profile.line[line].writers || d->cache->dirty[line]);
}

static bool needs_time(const char *name)
{
    return strstr(name, "_wait") || strstr(name, "_backlog") || strstr(name, ".merged") ||
           strstr(name, ".prefetch_late");
}

static void assert_same_counts(const struct chip *timed, const struct chip *warmed)
{
    for (size_t i = 0; i < timed->stats->count; i++) {
        const struct statistic *s = &timed->stats->entry[i];
        if (s->format == FORMAT_COUNT && !needs_time(s->name))
            assert_stat(warmed, s->name, stats_now(timed->stats, s->name));
    }
}

TEST(random_accesses_keep_the_invariants_with_time_and_without)
{
    uint64_t transfers = 0, recalls = 0;
    for (uint64_t seed = 1; seed <= tables_seeds(60); seed++) {
        struct random random = random_stream(seed, "chip");
        char options[1024] = "";
        choose_options(&random, CHOICES, COUNT_OF(CHOICES), options, sizeof options);
        struct chip *timed = chip_with(options), *warmed = chip_with(options);
        struct chip *mixed = chip_with(options);
        struct written written = {0};

        for (cycle_t now = 0; now < STEPS; now++) {
            struct step step = random_step(&random, timed->cores);
            if (now % 500 == 499) {
                unsigned space = (unsigned)random_below(&random, 2);
                chip_set_space(timed, step.core, space);
                chip_set_space(warmed, step.core, space);
                chip_set_space(mixed, step.core, space);
            }
            uint64_t evictions = timed->directory->cache->replacements;
            take_step(timed, step, 3 * now);
            take_step(warmed, step, UNTIMED_CYCLE);
            take_step(mixed, step, random_below(&random, 2) ? 3 * now : UNTIMED_CYCLE);
            check_invariants(timed->directory, step, &written, evictions);
        }
        check_directory(warmed->directory);
        check_directory(mixed->directory);
        assert_same_counts(timed, mixed);
        assert_same_counts(timed, warmed);
        transfers += timed->directory->downgrades;
        recalls += timed->directory->recalls;
        chip_destroy(timed);
        chip_destroy(warmed);
        chip_destroy(mixed);
    }
    assert_true(transfers > 1000 && recalls > 1000);
}

/* Warms a core with a block of loads and stores, and makes the same accesses one by one on `twin`,
 * if there is one. */
static void warm_randomly(struct chip *chip, struct chip *twin, struct random *random, addr_t data)
{
    enum {
        LENGTH = 24,
        LD = 0x00053583,
        SD = 0x00b53023,
    };
    unsigned core = (unsigned)random_below(random, chip->cores);
    addr_t pc = BASE + SPAN + 256 * random_below(random, 4);
    struct insn insn[LENGTH];
    uint64_t ref[LENGTH];

    for (size_t i = 0; i < LENGTH; i++) {
        struct step step = random_step(random, 1);
        bool write = step.kind == STORE;
        step = (struct step){core, write ? STORE : LOAD, step.address - BASE + data};
        insn[i] = insn_decode(write ? SD : LD);
        ref[i] = step.address << 1 | write;
        if (twin) {
            take_step(twin, (struct step){core, FETCH, pc + 4 * i}, UNTIMED_CYCLE);
            take_step(twin, step, UNTIMED_CYCLE);
        }
    }
    struct block block = block_prefix(&(struct block){.pc = pc, .insn = insn}, LENGTH);
    struct trace_sink sink = chip_warmer(chip, core);
    sink.consume(sink.self, &(struct trace){&(const struct block *){&block}, 1, ref, LENGTH,
                                            .next_pc = pc + block.bytes});
}

TEST(pipelines_and_warmers_in_turn_keep_the_invariants)
{
    struct toy *toy = xcalloc(5, sizeof *toy);
    uint64_t invalidations = 0;

    for (uint64_t seed = 1; seed <= tables_seeds(30); seed++) {
        struct random random = random_stream(seed, "levels");
        char options[1024] = "";
        choose_options(&random, CHOICES, COUNT_OF(CHOICES), options, sizeof options);
        struct chip *chip = chip_with(options);

        for (unsigned core = 0; core < chip->cores; core++) {
            toy_start(&toy[core], 100 * seed + core, UINT64_MAX, 0);
            chip_attach(chip, core, &toy[core].source);
        }
        for (unsigned round = 0; round < 8; round++) {
            for (unsigned core = 0; core < chip->cores; core++)
                chip_wake(chip, core, random_below(&random, 50));
            for (unsigned piece = 0; piece < 30; piece++) {
                chip_run(chip, NEVER, 1 + random_below(&random, 20));
                check_directory(chip->directory);
            }
            chip_drain_and_settle(chip);
            if (round % 3 == 2)
                srams_reset_warm(chip->srams);
            for (unsigned turn = 0; turn < 10; turn++) {
                warm_randomly(chip, NULL, &random, TOY_DATA);
                check_directory(chip->directory);
            }
        }
        invalidations += chip->directory->invalidations;
        chip_destroy(chip);
    }
    assert_true(invalidations > 1000);
    free(toy);
}

/* The shared cache is large enough here to recall nothing. A recall takes a block from the
 * instruction cache at once, whereas a warmer may already have counted later fetches from it. */
TEST(a_warmer_equals_its_accesses_one_by_one)
{
    for (uint64_t seed = 1; seed <= tables_seeds(30); seed++) {
        struct random random = random_stream(seed, "warmer");
        char options[1024] = "-tlb:itlb none -tlb:dtlb none";
        choose_options(&random, CHOICES, 4, options, sizeof options);
        snprintf(options + strlen(options), 32, " -cache:dl3 ul3:16:64:4:l");
        struct chip *chip = chip_with(options), *twin = chip_with(options);

        for (unsigned turn = 0; turn < 50; turn++)
            warm_randomly(chip, twin, &random, BASE);
        assert_same_counts(twin, chip);
        chip_destroy(chip);
        chip_destroy(twin);
    }
}

/* The textbook's protocol, for one block in caches that evict nothing. */
struct mesi {
    char state[CORES_MAX]; /* 'M', 'E', 'S', or 0 for I */
};

struct traffic {
    uint64_t downgrades, invalidations;
};

static void mesi_access(struct mesi *block, unsigned core, bool write, struct traffic *traffic)
{
    bool shared = false;

    if (!write && block->state[core])
        return;
    for (char *other = block->state; other < block->state + CORES_MAX; other++) {
        if (!*other || other == &block->state[core])
            continue;
        shared = true;
        traffic->invalidations += write;
        traffic->downgrades += !write && *other != 'S';
        *other = write ? 0 : 'S';
    }
    block->state[core] = (char)(write ? 'M' : shared ? 'S' : 'E');
}

static char state_on_chip(const struct directory *d, unsigned core, addr_t address)
{
    const struct agent *agent = &d->agent[core];
    struct copies copies = {0};

    for (size_t i = 0; i < agent->cache_count; i++)
        cache_snoop(agent->cache[i], address & -(addr_t)64, 64, SNOOP_LOOK, &copies);
    if (!copies.any)
        return 0;
    bool exclusive = directory_entry_of(d, shared_line(agent, address))->exclusive;
    return (char)(!exclusive ? 'S' : copies.dirty ? 'M' : 'E');
}

TEST(the_states_are_the_textbooks)
{
    for (uint64_t seed = 1; seed <= tables_seeds(10); seed++) {
        struct random random = random_stream(seed, "mesi");
        struct chip *chip = chip_with(seed % 5 ? "-cores 4 -cache:dl3 ul3:64:64:4:l"
                                               : "-cores 64 -cache:dl3 ul3:64:64:4:l");
        struct mesi model[SPAN / 64] = {0};
        struct traffic traffic = {0};

        for (cycle_t now = 0; now < STEPS; now++) {
            struct step step = random_step(&random, chip->cores);
            if (step.kind == SYSTEM_CALL)
                continue;
            struct mesi *block = &model[(step.address - BASE) / 64];
            take_step(chip, step, random_below(&random, 2) ? now : UNTIMED_CYCLE);
            mesi_access(block, step.core, step.kind == STORE, &traffic);
            for (unsigned core = 0; core < chip->cores; core++)
                assert_int_equal(state_on_chip(chip->directory, core, step.address),
                                 block->state[core]);
        }
        assert_stat(chip, "coherence.downgrades", traffic.downgrades);
        assert_stat(chip, "coherence.invalidations", traffic.invalidations);
        chip_destroy(chip);
    }
}

static struct access access_at(struct chip *chip, unsigned core, addr_t address, bool write,
                               cycle_t now)
{
    return cache_access(chip->machine[core]->hierarchy->dl1, 0, address, write, now);
}

#define assert_takes(call, cycles, source)                                                         \
    do {                                                                                           \
        struct access result = (call);                                                             \
        assert_int_equal(result.latency, cycles);                                                  \
        assert_int_equal(result.level, source);                                                    \
    } while (0)

/* With the defaults a hop is 4, the shared cache 12, a second level 6 and memory 18 + 7 * 2. */
enum {
    SHARED_HIT = 4 + 12 + 4,
    MEMORY = 4 + 32 + 4,
    TRANSFER = 4 + 12 + 4 + 6 + 4 + 4,
};

TEST(each_mesi_transition_takes_its_time)
{
    struct chip *chip = chip_with("-cores 3");

    assert_takes(access_at(chip, 0, BASE, false, 0), MEMORY, FROM_MEMORY);   /* I to E */
    assert_takes(access_at(chip, 0, BASE, true, 100), 1, FROM_L1);           /* E to M */
    assert_takes(access_at(chip, 1, BASE, false, 200), TRANSFER, FROM_PEER); /* M to S */
    assert_takes(access_at(chip, 0, BASE, false, 300), 1, FROM_L1);          /* it keeps a copy */
    assert_takes(access_at(chip, 2, BASE, false, 400), SHARED_HIT, FROM_L3); /* a third joins */
    assert_takes(access_at(chip, 0, BASE, true, 500), TRANSFER, FROM_PEER);  /* S to M */
    assert_takes(access_at(chip, 0, BASE, false, 510), TRANSFER - 10, FROM_PEER);
    assert_takes(access_at(chip, 1, BASE, false, 600), TRANSFER, FROM_PEER);
    assert_takes(access_at(chip, 2, BASE, false, 700), SHARED_HIT, FROM_PEER); /* it was robbed */
    assert_stat(chip, "coherence.misses", 4);
    assert_stat(chip, "core1.coherence_misses", 2);
    assert_stat(chip, "coherence.downgrades", 2);
    assert_stat(chip, "coherence.invalidations", 2);
    assert_stat(chip, "ul3.misses", 1);
    chip_destroy(chip);
}

TEST(a_block_changes_hands_once_at_a_time)
{
    struct chip *chip = chip_with("-cores 64");

    access_at(chip, 0, BASE, true, 0);
    for (unsigned core = 1; core < 64; core++)
        assert_takes(access_at(chip, core, BASE + core % 8 * 8, true, 100), core * TRANSFER,
                     FROM_PEER);
    chip_destroy(chip);
}

TEST(a_dropped_copy_costs_nothing)
{
    struct chip *chip = chip_with("-cores 2 -cache:dl1 dl1:1:64:1:l -cache:dl2 ul2:1:64:1:l");

    access_at(chip, 0, BASE, false, 0);
    access_at(chip, 0, BASE + 64, false, 100);
    assert_takes(access_at(chip, 1, BASE, false, 200), SHARED_HIT, FROM_L3);
    assert_takes(access_at(chip, 1, BASE, true, 300), 1, FROM_L1);
    assert_stat(chip, "coherence.misses", 0);
    chip_destroy(chip);
}

TEST(address_spaces_share_no_data)
{
    struct chip *chip = chip_with("-cores 64");

    for (unsigned core = 0; core < 64; core++) {
        chip_set_space(chip, core, core);
        assert_takes(access_at(chip, core, BASE, true, 0), MEMORY, FROM_MEMORY);
    }
    /* Sixty-four copies would not fit in one set. */
    for (unsigned core = 0; core < 64; core++)
        assert_takes(access_at(chip, core, BASE, true, 100), 1, FROM_L1);
    chip_destroy(chip);
}

TEST(a_later_booking_of_memory_does_not_delay_an_earlier_one)
{
    /* A block takes the channel for 64 / 4 cycles. */
    struct chip *chip = chip_with("-cores 2 -mem:bandwidth 4 -cache:dl1mshrs 1");

    assert_int_equal(access_at(chip, 0, BASE, false, 0).latency, MEMORY);
    assert_int_equal(access_at(chip, 0, BASE + 64, false, 0).latency, 2 * MEMORY);
    assert_int_equal(access_at(chip, 1, BASE + 128, false, 0).latency, 16 + MEMORY);
    assert_stat(chip, "mem.channel_wait", 16);
    chip_destroy(chip);
}

TEST(a_copy_from_before_a_skip_is_cold)
{
    struct chip *chip = chip_with("-cores 2");

    access_at(chip, 0, BASE, false, 0);
    access_at(chip, 1, BASE, false, 100);
    srams_reset_warm(chip->srams);
    for (cycle_t now = 200; now < 204; now++)
        access_at(chip, now % 2, BASE, false, now);
    assert_stat(chip, "dl1.cold_accesses", 2);
    access_at(chip, 0, BASE + 64, false, 300);
    assert_stat(chip, "ul3.cold_accesses", 1);
    chip_destroy(chip);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(random_accesses_keep_the_invariants_with_time_and_without),
        cmocka_unit_test(pipelines_and_warmers_in_turn_keep_the_invariants),
        cmocka_unit_test(a_warmer_equals_its_accesses_one_by_one),
        cmocka_unit_test(the_states_are_the_textbooks),
        cmocka_unit_test(each_mesi_transition_takes_its_time),
        cmocka_unit_test(a_block_changes_hands_once_at_a_time),
        cmocka_unit_test(a_dropped_copy_costs_nothing),
        cmocka_unit_test(address_spaces_share_no_data),
        cmocka_unit_test(a_later_booking_of_memory_does_not_delay_an_earlier_one),
        cmocka_unit_test(a_copy_from_before_a_skip_is_cold),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
