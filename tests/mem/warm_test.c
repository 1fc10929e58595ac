/* On random machines and random traces, warming in bulk must equal the pipeline's calls made one
 * instruction at a time. */
#include <inttypes.h>
#include <string.h>

#include "branch/l0-btb.h"
#include "isa/opcode.h"
#include "tests/mem/tables.h"
#include "util/alloc.h"
#include "util/random.h"
#include "warm/mru-filter.h"
#include "warm/timed.h"

enum {
    BLOCKS = 60,
    BLOCK_INSNS_MAX = 48,
    STEPS = 600,
};

struct program {
    struct block block[BLOCKS];
    struct insn insn[BLOCKS][BLOCK_INSNS_MAX];
    const struct block *step[STEPS + 1];
    uint64_t ref[STEPS * BLOCK_INSNS_MAX];
};

#define ANY(r, ...)                                                                                \
    ((const char *[]){__VA_ARGS__}[random_below(r, COUNT_OF(((const char *[]){__VA_ARGS__})))])

static void add(char **options, const char *words)
{
    char *longer = xprintf("%s %s", *options, words);
    free(*options);
    *options = longer;
}

static void add_cache(char **options, struct random *r, const char *option, const char *name,
                      unsigned scale)
{
    unsigned sets = random_below(r, 3) ? scale << random_below(r, 4) : 1 + random_below(r, 20);
    unsigned block = (8 * scale) << random_below(r, 4);
    unsigned ways = random_below(r, 3) ? 1U << random_below(r, 4) : 1 + random_below(r, 7);
    const char *policy = ANY(r, "l", "l", "l", "l", "l", "f", "r", "p", "s", "drrip", "ship");
    char *words = xprintf("%s %s:%u:%u:%u:%s", option, name, sets, block, ways, policy);
    add(options, words);
    free(words);
}

static char *random_machine(struct random *r)
{
    char *options = xstrdup(
        ANY(r, "-bpred taken", "-bpred:bimod 24", "-bpred 2lev", "-bpred comb",
            "-bpred tage -bpred:tage 4 50 2 90", "-bpred perceptron",
            "-bpred tage -bpred:tage 6 16 1 9", "-bpred tage -bpred:tage 3 64 2 128",
            "-bpred comb -bpred:spec_history", "-bpred gag", "-bpred bimode",
            "-bpred gag -bpred:gag_ahead 2 -bpred:gag_lose", "-bpred bimode -bpred:bimode_row 8",
            "-bpred:bimod 16", "-bpred tage-sc-l -bpred:tage-sc-l 12 20 1 70",
            "-bpred tage-sc-l -bpred:tage-sc-l 3 50 2 200"));
    add(&options, ANY(r, "", "-bpred:btb 3 2 -bpred:ras 0", "-bpred:indirect 16 -bpred:btb 4 1",
                      "-bpred:indirect 21 -bpred:targets ittage",
                      "-bpred:indirect 16 -bpred:targets tagless", "-bpred:btb 0 0"));
    add(&options, ANY(r, "", "", "-bpred:l0btb 4", "-bpred:l0btb 5 1 16 -bpred:l0btb_for returns"));
    add(&options,
        ANY(r, "", "", "-bpred:btb_miss nottaken -bpred:repair all", "-bpred:repair copy"));
    add_cache(&options, r, "-cache:dl1", "dl1", 1);
    add_cache(&options, r, "-cache:dl2", "ul2", 2);
    add_cache(&options, r, "-tlb:itlb", "itlb", 4);
    add_cache(&options, r, "-tlb:dtlb", "dtlb", 4);
    if (random_below(r, 3) == 0)
        add_cache(&options, r, "-cache:dl3", "ul3", 4);
    if (random_below(r, 4) == 0) {
        add(&options, ANY(r, "-cache:il1 dl1", "-cache:il1 dl2", "-cache:il1 none"));
    } else {
        add_cache(&options, r, "-cache:il1", "il1", 2);
        add(&options, ANY(r, "", "", "-cache:il2 none", "-cache:il2 il2:8:64:2:l"));
        add(&options, ANY(r, "", "", "-prefetcher:il1 next_line"));
    }
    add(&options, ANY(r, "", "", "-prefetcher stride", "-cache:nlp -prefetcher:degree 3"));
    add(&options, ANY(r, "", "", "-prefetcher:dl2 stride"));
    add(&options, ANY(r, "", "", "-cache:victim 3"));
    add(&options, ANY(r, "", "", "-cache:writethrough"));
    add(&options, ANY(r, "", "", "-cache:writealloc false"));
    add(&options, ANY(r, "", "", "-cache:flush", "-tlb:itlb none -tlb:dtlb none"));
    add(&options, ANY(r, "", "-cache:dl1mshrs 2 -cache:dl2mshrs 1 -mem:bandwidth 1.5"));
    return options;
}

/* The program has code in two pages and data in six. */
static void add_translation(char **options, struct random *r)
{
    add(options, "-page:placement random");
    add(options, ANY(r, "", "-tlb:itlb itlb:1:4096:1:l", "-tlb:itlb itlb:1:4096:2:p"));
    add(options, ANY(r, "", "-tlb:dtlb dtlb:1:4096:1:l", "-tlb:dtlb dtlb:1:4096:2:f"));
    add(options, ANY(r, "", "-tlb:l2 l2tlb:1:4096:3:l", "-tlb:l2 l2tlb:2:4096:1:s"));
    add(options, ANY(r, "", "-tlb:walker sv39", "-tlb:walker sv48 -tlb:walkcache dl2"));
    add(options, ANY(r, "", "-tlb:pwc pwc:1:8:2:l"));
    add(options, ANY(r, "", "-page:zero", "-page:zero -page:huge always"));
}

/* Which pages are unwritten, and whether the stream's are huge, changes with the version. */
static struct page_info describe_at_random(const struct page_table *pages, addr_t address,
                                           enum huge_pages huge_pages)
{
    bool huge = huge_pages && address >= HUGE_PAGE_SIZE && pages->version % 2;
    uint64_t number = huge ? 0 : address / GUEST_PAGE_SIZE;
    return (struct page_info){.huge_start = huge ? HUGE_PAGE_SIZE : 0,
                              .unwritten = mix64(number + 100 * pages->version) % 2};
}

static void add_ordinary_cache(char **options, struct random *r, const char *option,
                               const char *name, unsigned block)
{
    char *words = xprintf("%s %s:%u:%u:%s:l", option, name, 1U << random_below(r, 6), block,
                          ANY(r, "1", "2", "3", "4", "8", "16"));
    add(options, words);
    free(words);
}

/* One that the MRU filter takes. */
static char *ordinary_machine(struct random *r)
{
    char *options = xstrdup(ANY(r, "", "-cache:flush", "-cache:rules real"));
    add_ordinary_cache(&options, r, "-cache:dl1", "dl1", 8U << random_below(r, 4));
    add_ordinary_cache(&options, r, "-cache:il1", "il1", 8U << random_below(r, 4));
    add_ordinary_cache(&options, r, "-tlb:dtlb", "dtlb", random_below(r, 2) ? 4096 : 128);
    add_ordinary_cache(&options, r, "-tlb:itlb", "itlb", random_below(r, 2) ? 4096 : 256);
    unsigned levels = 1 + random_below(r, 3);
    if (levels == 1)
        add(&options, "-cache:dl2 none -cache:il2 none");
    else
        add_ordinary_cache(&options, r, "-cache:dl2", "ul2", 64U << random_below(r, 2));
    if (levels == 3)
        add_ordinary_cache(&options, r, "-cache:dl3", "ul3", 128);
    return options;
}

/* Its second level takes code back from the first, and its data cache may see every hit. */
static char *recalling_machine(struct random *r)
{
    char *options = xstrdup("-cache:rules real -cache:dl2inclusion inclusive -cache:il2 dl2");
    add(&options,
        ANY(r, "-cache:dl1 dl1:4:32:2:s", "-cache:dl1 dl1:8:32:4:p", "-cache:dl1 dl1:1:32:20:l"));
    add(&options, ANY(r, "", "-prefetcher stride", "-prefetcher page_stream -cache:stream 32 1"));
    add(&options, ANY(r, "", "-prefetcher:il1 next_line"));
    add_ordinary_cache(&options, r, "-cache:il1", "il1", 32);
    add(&options, ANY(r, "-cache:dl2 ul2:4:64:2:l", "-cache:dl2 ul2:8:32:4:f"));
    return options;
}

static void make_block(struct block *block, struct insn *insn, addr_t pc, struct random *r)
{
    static const uint8_t body[] = {0, 0, 0, INSN_LOAD, INSN_LOAD, INSN_STORE};
    enum {
        RETURN = INSN_INDIRECT | INSN_RETURN
    };
    static const uint8_t ending[] = {INSN_CONDITIONAL,
                                     INSN_CONDITIONAL,
                                     INSN_CONDITIONAL,
                                     INSN_CONDITIONAL,
                                     0,
                                     INSN_CALL,
                                     INSN_INDIRECT,
                                     INSN_INDIRECT | INSN_CALL,
                                     RETURN,
                                     RETURN | INSN_CALL};
    bool is_call_to_system = random_below(r, 30) == 0;
    *block = (struct block){.pc = pc, .insn = insn};
    block->count =
        is_call_to_system ? 1 : 1 + random_below(r, 1 + random_below(r, BLOCK_INSNS_MAX));
    for (unsigned i = 0; i < block->count; i++) {
        insn[i] = (struct insn){.flags = body[random_below(r, COUNT_OF(body))], .imm = 8};
        insn[i].unit = random_below(r, CLASS_LOAD);
        insn[i].rd = 1 + random_below(r, 4);
        insn[i].rs1 = random_below(r, 5);
        insn[i].length = 2 << random_below(r, 2);
        if (is_call_to_system)
            insn[i] = (struct insn){.flags = INSN_TRAP, .length = 4, .op = OP_ECALL};
        else if (i + 1 == block->count && random_below(r, 8) > 0)
            insn[i].flags = INSN_CONTROL | ending[random_below(r, COUNT_OF(ending))];
        block->last_pc = pc + block->bytes;
        block->bytes += insn[i].length;
        block->refs += (insn[i].flags & INSN_MEMORY) != 0;
        block->stores += (insn[i].flags & INSN_STORE) != 0;
        block->flags = insn[i].flags;
        if (pc % BLOCK_SPAN + block->bytes >= BLOCK_SPAN)
            block->count = i + 1;
    }
}

/* Where the calls that have not returned lead back to. */
struct callers {
    size_t block[STEPS], count;
};

/* Some branches are erratic, and some strongly biased. Most returns go back to their calls. */
static size_t next_block(const struct program *p, size_t at, size_t target, struct callers *callers,
                         struct random *r)
{
    const uint8_t flags = p->block[at].flags;
    if (flags & INSN_RETURN && callers->count > 0 && random_below(r, 8) > 0)
        target = callers->block[--callers->count];
    else if (flags & INSN_INDIRECT)
        target = (at + BLOCKS - 2 + random_below(r, 6)) % BLOCKS;
    if (flags & INSN_CALL)
        callers->block[callers->count++] = (at + 1) % BLOCKS;
    bool taken = flags & INSN_CONDITIONAL ? random_below(r, 16) < (at % 3   ? 8
                                                                   : at % 2 ? 15
                                                                            : 0)
                                          : flags & INSN_CONTROL;
    return taken ? target : (at + 1) % BLOCKS; /* the last block's target is the first */
}

static struct program *random_program(struct random *r)
{
    struct program *p = xcalloc(1, sizeof *p);
    addr_t pc = random_below(r, 2) ? 0x10c00 : 0xc00;
    for (size_t i = 0; i < BLOCKS; pc += p->block[i++].bytes)
        make_block(&p->block[i], p->insn[i], pc, r);
    size_t target[BLOCKS];
    for (size_t i = 0; i < BLOCKS; i++) {
        bool loops = p->block[i].flags & INSN_CONDITIONAL && random_below(r, 4) > 0;
        target[i] = (loops ? i + BLOCKS - random_below(r, 3) : i + 1 + random_below(r, 2)) % BLOCKS;
        target[i] *= i + 1 < BLOCKS;
        p->insn[i][p->block[i].count - 1].imm =
            (int32_t)(p->block[target[i]].pc - p->block[i].last_pc);
    }

    struct callers callers = {.count = 0};
    size_t at = 0;
    size_t refs = 0;
    for (size_t step = 0; step < STEPS; step++) {
        const struct block *block = p->step[step] = &p->block[at];
        for (unsigned i = 0; i < block->count; i++) {
            addr_t address = i % 4 ? random_below(r, UINT64_C(16) << random_below(r, 9))
                                   : HUGE_PAGE_SIZE + step * 32;
            if (block->insn[i].flags & INSN_MEMORY)
                p->ref[refs++] = address << 1 | (block->insn[i].flags == INSN_STORE);
        }
        at = next_block(p, at, target[at], &callers, r);
    }
    p->step[STEPS] = &p->block[at];
    return p;
}

/* Under the real rules, warming is like accesses that do not overlap. */
static void complete(struct hierarchy *h)
{
    if (h->dl1->queues && (h->dl1->next_event != NO_EVENT || h->il1->next_event != NO_EVENT))
        hierarchy_finish_fills(h);
}

/* Returns the sum of the latencies. */
static uint64_t run_one_at_a_time(struct tables t, const struct program *p)
{
    const uint64_t *ref = p->ref;
    uint64_t latency = 0;
    cycle_t now = 0;
    hierarchy_settle(t.h, now);
    for (size_t step = 0; step < STEPS; step++) {
        const struct block *block = p->step[step];
        addr_t pc = block->pc;
        for (const struct insn *insn = block->insn; insn < block->insn + block->count; insn++) {
            latency += hierarchy_fetch(t.h, pc, now++).latency;
            complete(t.h);
            if (insn->flags & INSN_MEMORY) {
                latency += hierarchy_data(t.h, pc, *ref >> 1, *ref & 1, now).latency;
                complete(t.h);
                ref++;
            }
            if (insn->flags & INSN_CONTROL)
                bpred_train(t.bpred, pc, insn, p->step[step + 1]->pc);
            if (insn->flags & INSN_TRAP)
                hierarchy_system_call(t.h);
            pc += insn->length;
        }
    }
    return latency;
}

static void feed(struct trace_sink sink, struct program *p, struct random *r)
{
    struct trace trace = {.block = p->step, .ref = p->ref};
    uint64_t typical_length = UINT64_C(1) << random_below(r, 9);
    for (size_t step = 0; step < STEPS; step++) {
        const struct block *block = p->step[step];
        trace.block_count++;
        trace.ref_count += block->refs;
        if (step + 1 == STEPS || (block->flags & INSN_TRAP) || !random_below(r, typical_length)) {
            trace.next_pc = p->step[step + 1]->pc;
            sink.consume(sink.self, &trace);
            trace = (struct trace){.block = &p->step[step + 1], .ref = trace.ref + trace.ref_count};
        }
    }
}

static void run_in_stretches(struct tables t, struct program *p, struct random *r)
{
    struct warmer warmer = {.hierarchy = t.h, .bpred = t.bpred, .counts = true};
    feed(warmer_sink(&warmer), p, r);

    struct warmer expected = {0};
    for (size_t step = 0; step < STEPS; step++) {
        const struct block *block = p->step[step];
        expected.insns += block->count;
        expected.refs += block->refs;
        expected.branches += (block->flags & INSN_CONTROL) != 0;
    }
    assert_true(warmer.insns == expected.insns && warmer.refs == expected.refs);
    assert_int_equal(warmer.branches, expected.branches);
}

static void zero_counters(struct tables t)
{
    for (size_t i = 0; i < t.stats->counter_count; i++)
        *t.stats->counter[i] = 0;
}

/* Warming leaves these counters alone: those of waits, and those of the L0 BTB. */
static void forget_waits(struct tables t)
{
    for (size_t i = 0; i < t.h->count; i++) {
        struct cache *c = t.h->cache[i];
        c->mshr_wait = c->merged = c->miss_cycles = c->prefetch_late = 0;
        c->backlog_rises = c->backlog_falls = 0;
    }
    struct l0_btb *l0 = bpred_l0_btb(t.bpred);
    if (l0)
        l0->table->reads = l0->table->writes = l0->table->cold_misses = 0;
    if (t.h->mmu)
        t.h->mmu->walker.cycles = t.h->mmu->walker.wait = 0;
}

static void assert_same_counters(struct tables a, struct tables b, const char *options)
{
    for (size_t i = 0; i < a.stats->counter_count; i++)
        if (*a.stats->counter[i] != *b.stats->counter[i])
            fail_msg("counter %zu is %" PRIu64 " and %" PRIu64 " with %s", i, *a.stats->counter[i],
                     *b.stats->counter[i], options);
}

/* The tables hold the same if they go on to count the same, and take the same time. */
static void assert_same_future(struct tables a, struct tables b, const struct program *p,
                               const char *options)
{
    zero_counters(a);
    zero_counters(b);
    assert_int_equal(run_one_at_a_time(a, p), run_one_at_a_time(b, p));
    assert_same_counters(a, b, options);
}

static void for_each_seed(void (*check)(struct tables a, struct tables b, struct program *p,
                                        struct random *r, const char *options))
{
    for (uint64_t seed = 0; seed < tables_seeds(200); seed++) {
        struct random r = random_stream(seed, "warming");
        bool ordinary = seed % 3 == 0;
        char *options = ordinary ? ordinary_machine(&r) : random_machine(&r);
        if (seed % 6 == 1 || seed % 6 == 2)
            add_translation(&options, &r);
        struct program *p = random_program(&r);
        struct tables a = tables_create(options);
        struct tables b = tables_create(options);
        assert_true(!ordinary || mru_filter_suits(a.h, &(struct trace){0}));
        check(a, b, p, &r, options);
        tables_destroy(a);
        tables_destroy(b);
        free(p);
        free(options);
    }
}

static void check_warming(struct tables a, struct tables b, struct program *p, struct random *r,
                          const char *options)
{
    for (int round = 0; round < 2; round++) {
        run_one_at_a_time(a, p);
        run_in_stretches(b, p, r);
        forget_waits(a);
        assert_same_counters(a, b, options);
        srams_reset_warm(a.srams);
        srams_reset_warm(b.srams);
    }
    assert_same_future(a, b, p, options);
}

/* Each way of finding hits keeps notes, which the other must not leave out of date. */
static void check_turns(struct tables a, struct tables b, struct program *p, struct random *r,
                        const char *options)
{
    struct page_table pages = {.describe = describe_at_random};
    hierarchy_attach(a.h, &pages);
    hierarchy_attach(b.h, &pages);
    for (int round = 0; round < 2; round++) {
        run_one_at_a_time(a, p);
        run_in_stretches(b, p, r);
        bpred_finish_warming(b.bpred); /* or the L0 BTB's log would overflow */
        pages.version++;
        run_one_at_a_time(a, p);
        run_in_stretches(b, p, r);
        forget_waits(a);
        forget_waits(b);
        assert_same_counters(a, b, options);
        struct program *other = random_program(r);
        assert_same_future(a, b, other, options);
        free(other);
    }
    run_one_at_a_time(a, p);
    run_in_stretches(b, p, r);
    forget_waits(a);
    forget_waits(b);
    assert_same_counters(a, b, options);
}

static void check_reset(struct tables a, struct tables b, struct program *p, struct random *r,
                        const char *options)
{
    run_in_stretches(a, p, r);
    srams_reset_warm(a.srams);
    run_one_at_a_time(a, p);
    srams_reset(a.srams);
    assert_same_future(a, b, p, options);
}

static void check_image(struct tables a, struct tables b, struct program *p, struct random *r,
                        const char *options)
{
    srams_reset_warm(a.srams);
    run_in_stretches(a, p, r);
    void *image = malloc(srams_image_size(a.srams));
    srams_save(a.srams, image);
    srams_restore(b.srams, image);
    free(image);
    assert_same_future(a, b, p, options);
}

TEST(warming_equals_one_call_an_instruction_however_the_trace_is_split)
{
    for_each_seed(check_warming);
}

TEST(warming_and_the_pipeline_can_take_turns)
{
    for_each_seed(check_turns);
}

static void warm_one_at_a_time(struct tables t, const struct program *p)
{
    const uint64_t *ref = p->ref;
    for (size_t step = 0; step < STEPS; step++)
        FOR_EACH_INSN (insn, pc, p->step[step]) {
            hierarchy_warm_fetch(t.h, pc);
            if (insn->flags & INSN_MEMORY) {
                hierarchy_warm_data(t.h, pc, *ref >> 1, *ref & 1);
                ref++;
            }
            if (insn->flags & INSN_CONTROL)
                bpred_train(t.bpred, pc, insn, p->step[step + 1]->pc);
        }
}

/* On these machines the pipeline's walks and prefetches overlap, so it cannot be the reference. */
TEST(warming_equals_one_untimed_call_an_instruction_under_the_real_rules)
{
    for (uint64_t seed = 0; seed < tables_seeds(200); seed++) {
        struct random r = random_stream(seed, "real rules");
        AUTO_FREE char *options = recalling_machine(&r);
        if (seed % 3)
            add_translation(&options, &r);
        AUTO_FREE struct program *p = random_program(&r);
        struct tables a = tables_create(options), b = tables_create(options);
        struct page_table pages = {.describe = describe_at_random};
        hierarchy_attach(a.h, &pages);
        hierarchy_attach(b.h, &pages);
        for (; pages.version < 3; pages.version++) {
            warm_one_at_a_time(a, p);
            run_in_stretches(b, p, &r);
            assert_same_counters(a, b, options);
        }
        tables_destroy(a);
        tables_destroy(b);
    }
}

/* Each version has one more page of the program's stream written. */
static struct page_info describe_in_turn(const struct page_table *pages, addr_t address,
                                         enum huge_pages huge_pages)
{
    bool in_stream = address >= HUGE_PAGE_SIZE;
    if (huge_pages && in_stream)
        return (struct page_info){HUGE_PAGE_SIZE, .unwritten = pages->version == 0};
    return (struct page_info){.unwritten =
                                  address >= HUGE_PAGE_SIZE + pages->version * GUEST_PAGE_SIZE};
}

TEST(the_first_write_to_a_page_moves_its_later_reads_off_the_zero_page)
{
    for (uint64_t seed = 0; seed < tables_seeds(12); seed++) {
        struct random r = random_stream(seed, "first writes");
        const char *options = seed % 2 ? "-page:zero -cache:dl1 dl1:256:64:4:l"
                                       : "-page:zero -cache:dl1 dl1:256:64:4:l -page:huge always";
        AUTO_FREE struct program *p = random_program(&r);
        for (size_t i = 0; i < COUNT_OF(p->ref); i++)
            p->ref[i] &= ~UINT64_C(1);
        for (size_t i = 0; i < BLOCKS; i++)
            p->block[i].stores = 0;
        struct tables a = tables_create(options), b = tables_create(options);
        struct page_table pages = {.describe = describe_in_turn};
        hierarchy_attach(a.h, &pages);
        hierarchy_attach(b.h, &pages);
        while (pages.version < 5) {
            warm_one_at_a_time(a, p);
            run_in_stretches(b, p, &r);
            assert_same_counters(a, b, options);
            pages.written_page = HUGE_PAGE_SIZE + pages.version * GUEST_PAGE_SIZE;
            pages.written_version = ++pages.version;
        }
        tables_destroy(a);
        tables_destroy(b);
    }
}

/* Runs through the program often enough for counters to settle, and for TAGE's entries to age. */
TEST(predictors_that_have_settled_still_warm_as_one_call_a_branch_would)
{
    static const char *const predictors[] = {
        "-bpred tage -bpred:tage 4 64 8 119",
        "-bpred tage -bpred:tage 5 100 2 40 -bpred:btb 16 1 -bpred:ras 3",
        "-bpred tage-sc-l -bpred:indirect 64 -bpred:targets ittage",
        "-bpred tage -bpred:indirect 2048 -bpred:targets ittage -bpred:ittage 5 1 5",
        "-bpred:btb 0 0 -bpred:indirect 30 -bpred:targets ittage -bpred:ittage 3 1 3",
        "-bpred comb -bpred:2lev 1 256 6 1 -bpred:indirect 16 2 4",
        "-bpred 2lev -bpred:2lev 8 256 5 0 -bpred:btb 8 2 -bpred:btb_miss nottaken"};
    for (size_t i = 0; i < COUNT_OF(predictors); i++) {
        struct random r = random_stream(i, "settled");
        AUTO_FREE struct program *p = random_program(&r);
        struct tables a = tables_create(predictors[i]), b = tables_create(predictors[i]);
        const struct trace trace = {p->step, STEPS, .next_pc = p->step[STEPS]->pc};
        uint64_t conditionals = 0;
        for (unsigned round = 0; conditionals < (i == 0 ? 270000 : 20000); round++) {
            for (size_t step = 0; step < STEPS; step++) {
                const struct block *block = p->step[step];
                conditionals += (block->flags & INSN_CONDITIONAL) != 0;
                if (block->flags & INSN_CONTROL)
                    bpred_train(a.bpred, block->last_pc, &block->insn[block->count - 1],
                                p->step[step + 1]->pc);
            }
            bpred_warm(b.bpred, &trace);
            assert_same_counters(a, b, predictors[i]);
            if (round % 32 == 31) {
                srams_reset_warm(a.srams);
                srams_reset_warm(b.srams);
            }
        }
        tables_destroy(a);
        tables_destroy(b);
    }
}

/* Jump number n, from a PC of its own. */
static void warm_jump(struct bpred *bpred, addr_t n)
{
    static const struct insn jump = {.flags = INSN_CONTROL, .length = 4, .imm = 8};
    const struct block block = {8 * n, 8 * n, 1, 4, .flags = jump.flags, .insn = &jump};
    bpred_warm(bpred, &(struct trace){&(const struct block *){&block}, 1, .next_pc = 8 * n + 8});
}

static bool l0_btb_has_jump(struct l0_btb *l0, addr_t n)
{
    return l0_btb_find(l0, l0_btb_key(l0, 8 * n, (struct l0_context){0})) != NULL;
}

TEST(the_l0_btb_learns_from_the_last_transfers_alone)
{
    struct tables t = tables_create("-bpred:l0btb 4");
    struct l0_btb *l0 = bpred_l0_btb(t.bpred);
    srams_reset_warm(t.srams);
    warm_jump(t.bpred, 1);
    warm_jump(t.bpred, 2);
    for (int i = 1; i < L0_WARMING_TRANSFERS; i++)
        warm_jump(t.bpred, 3);
    bpred_finish_warming(t.bpred);
    assert_true(!l0_btb_has_jump(l0, 1) && l0_btb_has_jump(l0, 2) && l0_btb_has_jump(l0, 3));
    assert_int_equal(l0->table->cold_entries, 0);

    /* What came before the warm bits were reset is learnt, but leaves the entries cold. */
    warm_jump(t.bpred, 4);
    srams_reset_warm(t.srams);
    warm_jump(t.bpred, 5);
    bpred_finish_warming(t.bpred);
    assert_true(l0_btb_has_jump(l0, 4) && l0_btb_has_jump(l0, 5));
    assert_int_equal(l0->table->cold_entries, 3);
    tables_destroy(t);
}

TEST(a_reset_machine_behaves_as_a_new_one)
{
    for_each_seed(check_reset);
}

TEST(a_restored_machine_behaves_as_the_saved_one)
{
    for_each_seed(check_image);
}

struct timed_length {
    struct machine *machine;
    struct timed_warming *timed_warming;
    struct tables t;
};

static struct timed_length timed_length_create(const char *text, const char *more)
{
    struct options *options = options_create();
    machine_declare_options(options);
    options_parse_text(options, text, "the test");
    options_parse_text(options, more, "the test");
    struct machine *m = machine_create(options, 1);
    struct timed_length result = {
        m, timed_warming_create(m, options), {m->srams, m->stats, m->hierarchy, m->bpred}};
    options_destroy(options);
    return result;
}

static void warm_with_time(struct timed_length m, struct program *p, struct random *r)
{
    feed(timed_warming_sink(m.timed_warming), p, r);
    timed_warming_finish(m.timed_warming);
}

static void check_timed_warming(struct tables plain, struct tables unused, struct program *p,
                                struct random *r, const char *options)
{
    (void)unused;
    const char *lagging = "-bpred comb -bpred:spec_history false";
    struct timed_length a = timed_length_create(options, lagging);
    struct timed_length b = timed_length_create(options, lagging);
    warm_with_time(a, p, r);
    run_in_stretches(plain, p, r);
    /* Under the real rules, misses that overlap take their lines in another order. */
    for (size_t i = 0; i < plain.h->count && !plain.h->dl1->queues; i++) {
        assert_int_equal(a.t.h->cache[i]->misses, plain.h->cache[i]->misses);
        assert_int_equal(cache_hits(a.t.h->cache[i]), cache_hits(plain.h->cache[i]));
    }
    assert_count(a.t, "bpred_comb.updates", count_of(a.t, "bpred_comb.lookups"));

    machine_reset(a.machine);
    zero_counters(a.t);
    warm_with_time(a, p, r);
    warm_with_time(b, p, r);
    assert_same_counters(a.t, b.t, options);
    machine_destroy(a.machine);
    machine_destroy(b.machine);
}

TEST(timed_warming_warms_the_same_caches_whatever_the_splits_or_the_past)
{
    for_each_seed(check_timed_warming);
}

/* The updates made by the time that the last of 40 untaken branches is fetched. */
static uint64_t updates_behind_fetch(const char *options)
{
    enum {
        BRANCHES = 40
    };
    static const struct insn insn = {.flags = INSN_CONTROL | INSN_CONDITIONAL,
                                     .unit = CLASS_INT_ALU,
                                     .rd = REG_SINK,
                                     .length = 4};
    struct block block[BRANCHES];
    const struct block *step[BRANCHES];
    for (addr_t i = 0; i < BRANCHES; i++) {
        block[i] = (struct block){.pc = 4 * i,
                                  .last_pc = 4 * i,
                                  .count = 1,
                                  .bytes = 4,
                                  .flags = insn.flags,
                                  .insn = &insn};
        step[i] = &block[i];
    }
    struct timed_length m =
        timed_length_create("-bpred 2lev -cache:il1 none -tlb:itlb none", options);
    struct trace_sink sink = timed_warming_sink(m.timed_warming);
    sink.consume(sink.self, &(struct trace){.block = step,
                                            .block_count = BRANCHES,
                                            .next_pc = sizeof(uint32_t) * BRANCHES});
    uint64_t updates = count_of(m.t, "bpred_2lev.updates");
    machine_destroy(m.machine);
    return updates;
}

TEST(timed_warming_holds_updates_back_as_the_pipeline_would)
{
    /* Four are fetched a cycle; they are dispatched one cycle later, and commit after four. */
    assert_int_equal(updates_behind_fetch(""), 40 - 4 * 4);
    assert_int_equal(updates_behind_fetch("-bpred:spec_update ID"), 40 - 4);
    /* With one ALU the window of 16 and the fetch queue of 4 fill up. */
    assert_int_equal(updates_behind_fetch("-res:ialu 1"), 40 - 16 - 4);

    struct timed_length m = timed_length_create("-bpred bimod", "");
    assert_null(m.timed_warming);
    machine_destroy(m.machine);
}

/* The cycles that each further copy of a vector instruction adds. It has 32 elements of 32 bits,
 * which are 8 beats; a load or store has these extents. */
static cycle_t cycles_of_vector(const char *options, uint32_t word, struct extent extent)
{
    enum {
        COPIES = 100
    };
    struct insn insn = insn_decode(word);
    struct block block = block_prefix(&(struct block){.insn = &insn}, 1);
    const struct block *only = &block;
    uint64_t ref = extent.address << 1 | block.stores;
    struct vector_setting e32_m8 = {.vl = 32, .vtype = 0xd3, .vlenb = 16};
    struct trace trace = {
        &only, 1, &ref, block.refs, 4, &extent, block.wide, .setting = &e32_m8, .setting_count = 1};
    struct timed_length m = timed_length_create("-bpred 2lev", options);
    struct trace_sink sink = timed_warming_sink(m.timed_warming);
    cycle_t start = 0;
    for (int i = 0; i < 2 * COPIES; i++) {
        start = i == COPIES ? timed_warming_now(m.timed_warming) : start;
        sink.consume(sink.self, &trace);
    }
    cycle_t cycles = timed_warming_now(m.timed_warming) - start;
    machine_destroy(m.machine);
    assert_int_equal(cycles % COPIES, 0);
    return cycles / COPIES;
}

TEST(timed_warming_gives_vectors_their_beats_and_lines)
{
    const uint32_t add = 0x03080457;    /* vadd.vv v8, v16, v16 */
    const uint32_t square = 0x92841457; /* vfmul.vv v8, v8, v8 */
    const uint32_t slide = 0x3e80b457;  /* vslidedown.vi v8, v8, 1 */
    const uint32_t load = 0x02056407;   /* vle32.v v8, (a0) */
    const uint32_t store = 0x02056427;  /* vse32.v v8, (a0) */
    const struct extent none = {0}, bytes = {0x8000, 128, true};
    assert_int_equal(cycles_of_vector("", add, none), 8 / 2);
    assert_int_equal(cycles_of_vector("-vector:pipes 1 -vector:width 64", add, none), 16);
    /* With pipes to spare, a chain goes at the latency; a slide waits for all the beats. */
    assert_int_equal(cycles_of_vector("-vector:pipes 4", square, none), 4);
    assert_int_equal(cycles_of_vector("-vector:pipes 4", slide, none), 8);
    assert_int_equal(cycles_of_vector("", load, bytes), 8);
    assert_int_equal(cycles_of_vector("", store, bytes), 8);
    /* One beat, but four lines. */
    assert_int_equal(cycles_of_vector("-vector:width 1024", load, bytes), 4);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(warming_equals_one_call_an_instruction_however_the_trace_is_split),
        cmocka_unit_test(warming_and_the_pipeline_can_take_turns),
        cmocka_unit_test(warming_equals_one_untimed_call_an_instruction_under_the_real_rules),
        cmocka_unit_test(the_first_write_to_a_page_moves_its_later_reads_off_the_zero_page),
        cmocka_unit_test(predictors_that_have_settled_still_warm_as_one_call_a_branch_would),
        cmocka_unit_test(the_l0_btb_learns_from_the_last_transfers_alone),
        cmocka_unit_test(a_reset_machine_behaves_as_a_new_one),
        cmocka_unit_test(a_restored_machine_behaves_as_the_saved_one),
        cmocka_unit_test(timed_warming_warms_the_same_caches_whatever_the_splits_or_the_past),
        cmocka_unit_test(timed_warming_holds_updates_back_as_the_pipeline_would),
        cmocka_unit_test(timed_warming_gives_vectors_their_beats_and_lines),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
