/* TAGE-SC-L (Seznec, "TAGE-SC-L branch predictors again", CBP-5, 2016), in 64 KiB by default.
 *
 * TAGE predicts from the longest global history that it has seen before. The statistical corrector
 * (SC) sums counters chosen by short histories of several kinds, and overrules TAGE on branches
 * that are only biased, or that follow their own past. The loop predictor (L) counts iterations.
 * Every history moves at the prediction, and is repaired after a misprediction.
 *
 * Unlike the championship's entry, each tagged table is direct-mapped and has its own storage. The
 * corrector's tables have one size and equal weights, and it has no outer-loop history. */
#include <stdlib.h>

#include "models/history.h"
#include "models/saturate.h"
#include "models/tage-warming.h"
#include "util/error.h"
#include "util/random.h"

enum {
    TABLES_MAX = 16,
    USUAL_TABLES = 12,
    BASE_ENTRIES = 8192,
    SHORT_TAG_BITS = 8, /* in the first third of the tables */
    LONG_TAG_BITS = 12,
    COUNTER_BITS = 3,
    ALLOCATIONS_MAX = 2,
    PRESSURE_MAX = 1024,
    NONE = -1,

    SC_INDEX_BITS = 9,
    SC_COUNTER_BITS = 6,
    SC_TABLES = 18,
    BIAS_TABLES = 3,
    THRESHOLD_SCALE = 8, /* the thresholds are kept in eighths */
    THRESHOLD_INITIAL = 35,
    THRESHOLDS = 64,
    LOCAL_HISTORIES = 256,
    SHARED_HISTORIES = 16,
    IMLI_BITS = 8,

    LOOP_SETS = 8,
    LOOP_WAYS = 4,
    LOOP_TAG_BITS = 10,
    LOOP_COUNT_BITS = 10,
    LOOP_CONFIDENT = 7,
    LOOP_AGE_BITS = 4,
    LOOP_AGE_NEW = 7,
};

/* By the magnitude of the providing counter. */
enum tage_confidence {
    CONFIDENCE_WEAK,
    CONFIDENCE_LOW,
    CONFIDENCE_MEDIUM,
    CONFIDENCE_HIGH,
};

/* What chooses a counter of the corrector, together with the PC. */
enum corrector_input {
    INPUT_DISAGREEMENT, /* TAGE's prediction, and whether it was a close decision */
    INPUT_CONFIDENCE,   /* TAGE's prediction and confidence */
    INPUT_PROVIDER,     /* those and the providing table, without the PC */
    INPUT_BACKWARD,
    INPUT_PATH,
    INPUT_LOCAL,
    INPUT_SHARED_1,
    INPUT_SHARED_2,
    INPUT_IMLI,
    INPUT_COUNT,
};

static const struct corrector_table {
    uint8_t input, bits;
} corrector_table[SC_TABLES] = {
    {INPUT_DISAGREEMENT, 1}, {INPUT_CONFIDENCE, 1},   {INPUT_PROVIDER, 8}, {INPUT_BACKWARD, 40},
    {INPUT_BACKWARD, 24},    {INPUT_BACKWARD, 10},    {INPUT_PATH, 25},    {INPUT_PATH, 16},
    {INPUT_PATH, 9},         {INPUT_LOCAL, 11},       {INPUT_LOCAL, 6},    {INPUT_LOCAL, 3},
    {INPUT_SHARED_1, 16},    {INPUT_SHARED_1, 11},    {INPUT_SHARED_1, 6}, {INPUT_SHARED_2, 9},
    {INPUT_SHARED_2, 4},     {INPUT_IMLI, IMLI_BITS},
};

struct loop_entry {
    uint16_t tag;     /* 0 in an empty entry */
    uint16_t repeats; /* times that the branch went `way` in the last run of the loop */
    uint16_t fetched; /* so far in this run, with the branches in flight */
    uint16_t retired; /* and without them */
    uint8_t confidence, age;
    bool way;
};

struct short_histories {
    uint64_t backward; /* whether each conditional branch was taken backward */
    uint32_t path;     /* a bit of each transfer's address */
    uint32_t imli;     /* the iteration of the innermost loop */
};

/* All that a branch carries from its prediction. */
struct scl_record {
    uint32_t index[TABLES_MAX];
    uint16_t tag[TABLES_MAX];
    uint16_t corrector_index[SC_TABLES];
    int16_t sum, threshold;
    int8_t provider, alternate, chooser, loop;
    uint8_t confidence;
    bool provider_says, alternate_says, tage_says, corrected_says, loop_says, loop_is_confident;
    bool used_loop;

    /* What `speculate` overwrote. The PC is 0 unless the branch is conditional. */
    struct short_histories histories;
    addr_t pc;
    uint16_t local[3], fetched;
};

struct tage_sc_l {
    struct sram *base, *tagged, *corrector, *local, *loops;
    struct long_history global;
    struct history_window window[TABLES_MAX];
    uint16_t tags[TABLES_MAX]; /* how many there are in each table, 0 apart */
    uint32_t entries;          /* of each tagged table */
    int tables;
    uint64_t used_corrector, used_loop;
    struct {
        struct short_histories histories;
        uint16_t shared[2][SHARED_HISTORIES]; /* local histories, each of many branches */
        struct random random;
        int use_alternate[2]; /* from zero up it overrules a weak provider; the base, or a table */
        int pressure;         /* failed allocations, less twice the successful ones */
        int threshold, own_threshold[THRESHOLDS];
        int use_corrector[2]; /* when its sum is small; for TAGE of medium and high confidence */
        int use_loop;
    } state;
};

static const struct option scl_options[] = {
    {"bpred:tage-sc-l", OPTION_BYTES, "12 2560 3 1500", .words = 4,
     .help = "TAGE-SC-L: tagged tables, entries in each, shortest and longest history in branches"},
    {0},
};

static void create_tables(struct tage_sc_l *t, const char *option, uint64_t entries,
                          struct srams *srams)
{
    unsigned tag_bits = 0;
    for (int i = 0; i < t->tables; i++) {
        unsigned bits = i < t->tables / 3 ? SHORT_TAG_BITS : LONG_TAG_BITS;
        t->tags[i] = (uint16_t)((1 << bits) - 1);
        tag_bits += bits;
    }
    unsigned tables = (unsigned)t->tables;
    t->tagged = sram_create(srams, "scl_tagged", option,
                            (struct sram_shape){tables * entries, sizeof(struct tage_entry),
                                                tag_bits / tables + COUNTER_BITS + 1, tables, 1});
    t->entries = (uint32_t)entries;
    t->base = counters_create(srams, "scl_base", option, BASE_ENTRIES);
    t->corrector = sram_create(srams, "scl_corrector", option,
                               (struct sram_shape){SC_TABLES << SC_INDEX_BITS, sizeof(int8_t),
                                                   SC_COUNTER_BITS, SC_TABLES, 1});
    t->local = sram_create(srams, "scl_local_histories", option,
                           (struct sram_shape){LOCAL_HISTORIES, sizeof(uint16_t), 11, 1, 1});
    unsigned loop_bits = LOOP_TAG_BITS + 3 * LOOP_COUNT_BITS + 3 + LOOP_AGE_BITS + 1;
    t->loops = sram_create(srams, "scl_loops", option,
                           (struct sram_shape){(uint64_t)LOOP_SETS * LOOP_WAYS,
                                               sizeof(struct loop_entry), loop_bits, LOOP_WAYS, 1});
}

static void init(void *self, const struct options *options, struct srams *srams)
{
    struct tage_sc_l *t = self;
    const char *option = "bpred:tage-sc-l";
    uint64_t tables = option_count_at(options, option, 0);
    uint64_t entries = option_count_at(options, option, 1);
    uint64_t shortest = option_count_at(options, option, 2);
    uint64_t longest = option_count_at(options, option, 3);
    if (tables < 1 || tables > TABLES_MAX || entries > SRAM_ENTRIES_MAX || shortest < 1 ||
        shortest > longest || longest > LONG_HISTORY_MAX)
        fatal("-%s takes 1 to %d tables, their size, and two rising history lengths of 1 to %d",
              option, TABLES_MAX, LONG_HISTORY_MAX);

    t->tables = (int)tables;
    create_tables(t, option, entries, srams);
    geometric_windows(t->window, (unsigned)tables, (uint32_t)shortest, (uint32_t)longest);
    long_history_init(&t->global, (uint32_t)longest, srams);
    /* The corrector starts by agreeing with TAGE, whose prediction is bit 0 of these indices. */
    int8_t *counter = t->corrector->data;
    for (int i = 0; i < BIAS_TABLES << SC_INDEX_BITS; i++)
        counter[i] = i % 2 ? 7 : -8;
    t->state.threshold = THRESHOLD_INITIAL * THRESHOLD_SCALE;
    srams_keep(srams, &t->state, sizeof t->state);
}

/* TAGE */

static struct tage_entry *tagged_at(const struct tage_sc_l *t, const struct scl_record *r,
                                    int table)
{
    return (struct tage_entry *)t->tagged->data + r->index[table];
}

/* The counter of a table or of the base, as an odd number from -7 to 7. */
static int centred(const struct tage_sc_l *t, const struct scl_record *r, int table, addr_t pc)
{
    static const int8_t of_base[] = {-7, -1, 1, 7};
    if (table != NONE)
        return 2 * tagged_at(t, r, table)->counter + 1;
    const uint8_t *base = t->base->data;
    return of_base[base[sram_index(t->base, bimodal_number(pc, t->base))]];
}

static bool is_weak_entry(const struct scl_record *r)
{
    return r->provider != NONE && r->confidence == CONFIDENCE_WEAK;
}

/* Returns the counter that decides whether the alternate prediction overrules a weak provider. */
static int *use_alternate(struct tage_sc_l *t, const struct scl_record *r)
{
    return &t->state.use_alternate[r->alternate != NONE];
}

/* These two are for a hash of the PC and the table's history. */
static ALWAYS_INLINE uint32_t tagged_index(const struct tage_sc_l *t, int table, uint64_t hash)
{
    return (uint32_t)table * t->entries + (uint32_t)((hash >> 32) * t->entries >> 32);
}

static ALWAYS_INLINE uint16_t tagged_tag(const struct tage_sc_l *t, int table, uint64_t hash)
{
    return (uint16_t)(1 + ((uint32_t)(uint16_t)(hash >> 24) * t->tags[table] >> 16));
}

/* Returns the tables whose entries match, as longest_matches() takes them. */
static ALWAYS_INLINE unsigned search(const struct tage_sc_l *t, struct scl_record *restrict r,
                                     addr_t pc, int tables)
{
    const struct tage_entry *entry = t->tagged->data;
    unsigned matches = 1;
#pragma GCC unroll 12
    for (int i = 0; i < tables; i++) {
        uint64_t hash = long_history_fold(&t->global, t->window[i], pc * GOLDEN_RATIO);
        r->index[i] = tagged_index(t, i, hash);
        r->tag[i] = tagged_tag(t, i, hash);
        matches |= (unsigned)(entry[r->index[i]].tag == r->tag[i]) << (i + 1);
    }
    return matches;
}

static void predict_tage(struct tage_sc_l *t, struct scl_record *r, addr_t pc, unsigned matches)
{
    const struct longest_matches longest = longest_matches(matches);
    r->provider = (int8_t)longest.provider;
    r->alternate = (int8_t)longest.alternate;
    int counter = centred(t, r, r->provider, pc);
    r->confidence = (uint8_t)(abs(counter) / 2);
    r->provider_says = counter > 0;
    r->alternate_says = centred(t, r, r->alternate, pc) > 0;
    bool overruled = is_weak_entry(r) && *use_alternate(t, r) >= 0;
    r->tage_says = overruled ? r->alternate_says : r->provider_says;
    t->tagged->reads++;
    t->base->reads++;
}

/* When too many allocations fail, all entries must prove their use again. */
static void note_pressure(struct tage_sc_l *t, int change)
{
    t->state.pressure = t->state.pressure + change < 0 ? 0 : t->state.pressure + change;
    if (t->state.pressure < PRESSURE_MAX)
        return;
    t->state.pressure = 0;
    struct tage_entry *entry = t->tagged->data;
    for (uint64_t i = 0; i < t->tagged->shape.entries; i++)
        entry[i].useful = false;
}

/* Takes useless entries in longer tables, but not in neighbouring ones. Sometimes it starts a table
 * later, or two branches could keep taking the same entry from each other. */
static void allocate(struct tage_sc_l *t, const struct scl_record *r, bool taken)
{
    int table = r->provider + 1, allocated = 0, failed = 0;
    table += table + 1 < t->tables && random_below(&t->state.random, 4) == 0;
    for (; table < t->tables && allocated < ALLOCATIONS_MAX; table++) {
        if (tagged_at(t, r, table)->useful) {
            failed++;
            continue;
        }
        struct tage_entry *entry = sram_write(t->tagged, r->index[table]);
        *entry = (struct tage_entry){.tag = r->tag[table], .counter = taken ? 0 : -1};
        allocated++;
        table++;
    }
    note_pressure(t, failed - 2 * allocated);
}

/* Returns the tagged entry, or null for the base and for an entry that has since been replaced. */
static struct tage_entry *train_counter(struct tage_sc_l *t, const struct scl_record *r, int table,
                                        addr_t pc, bool taken)
{
    if (table == NONE) {
        counter_train(t->base, bimodal_number(pc, t->base), taken);
        return NULL;
    }
    struct tage_entry *entry = sram_write(t->tagged, r->index[table]);
    if (entry->tag != r->tag[table])
        return NULL;
    entry->counter = (int8_t)signed_step(entry->counter, taken, COUNTER_BITS);
    return entry;
}

static void update_tage(struct tage_sc_l *t, const struct scl_record *r, addr_t pc, bool taken)
{
    bool right = r->provider_says == taken, differ = r->provider_says != r->alternate_says;
    if (is_weak_entry(r) && differ)
        *use_alternate(t, r) = signed_step(*use_alternate(t, r), !right, 5);
    if (!right && r->tage_says != taken)
        allocate(t, r, taken);
    if (is_weak_entry(r) && !right)
        train_counter(t, r, r->alternate, pc, taken);
    struct tage_entry *entry = train_counter(t, r, r->provider, pc, taken);
    if (entry && differ)
        entry->useful = right;
}

/* The statistical corrector */

static uint16_t *local_history(struct tage_sc_l *t, addr_t pc, int which)
{
    uint64_t hash = pc * GOLDEN_RATIO;
    if (which == 0)
        return (uint16_t *)t->local->data + (hash >> 56) % LOCAL_HISTORIES;
    return &t->state.shared[which - 1][(hash >> (56 - 4 * which)) % SHARED_HISTORIES];
}

static size_t threshold_number(addr_t pc)
{
    return branch_number(pc, THRESHOLDS) % THRESHOLDS;
}

static int *own_threshold(struct tage_sc_l *t, addr_t pc)
{
    return &t->state.own_threshold[threshold_number(pc)];
}

static ALWAYS_INLINE uint16_t corrector_index(unsigned table, uint64_t input, addr_t pc,
                                              bool tage_says)
{
    uint64_t bits = input & ((UINT64_C(1) << corrector_table[table].bits) - 1);
    uint64_t index = corrector_table[table].input == INPUT_PROVIDER
                         ? 2 * bits
                         : (bits ^ pc * GOLDEN_RATIO) * GOLDEN_RATIO >> (64 - SC_INDEX_BITS);
    return (uint16_t)((table << SC_INDEX_BITS) +
                      (table < BIAS_TABLES ? index / 2 * 2 + tage_says : index));
}

static uint64_t provider_input(int provider, unsigned confidence)
{
    return (uint64_t)(provider + 1) << 2 | confidence;
}

/* For the bias tables, which depend on TAGE. */
static void index_by_tage(struct scl_record *r, addr_t pc)
{
    const uint64_t input[BIAS_TABLES] = {
        [INPUT_DISAGREEMENT] = is_weak_entry(r) && r->provider_says != r->alternate_says,
        [INPUT_CONFIDENCE] = r->confidence == CONFIDENCE_HIGH,
        [INPUT_PROVIDER] = provider_input(r->provider, r->confidence),
    };
#pragma GCC unroll 3
    for (unsigned i = 0; i < BIAS_TABLES; i++)
        r->corrector_index[i] =
            corrector_index(i, input[corrector_table[i].input], pc, r->tage_says);
}

static void index_by_histories(struct tage_sc_l *t, struct scl_record *r, addr_t pc)
{
    const uint64_t input[INPUT_COUNT] = {
        [INPUT_BACKWARD] = t->state.histories.backward, [INPUT_PATH] = t->state.histories.path,
        [INPUT_LOCAL] = *local_history(t, pc, 0),       [INPUT_SHARED_1] = *local_history(t, pc, 1),
        [INPUT_SHARED_2] = *local_history(t, pc, 2),    [INPUT_IMLI] = t->state.histories.imli,
    };
#pragma GCC unroll 18
    for (unsigned i = BIAS_TABLES; i < SC_TABLES; i++)
        r->corrector_index[i] = corrector_index(i, input[corrector_table[i].input], pc, false);
}

/* Each counter c stands for 2c + 1. */
static int centred_sum(int sum_of_counters)
{
    return 2 * sum_of_counters + SC_TABLES;
}

static int threshold_of(const struct tage_sc_l *t, size_t number)
{
    return (t->state.threshold + t->state.own_threshold[number]) / THRESHOLD_SCALE;
}

/* A small sum does not overrule a confident TAGE. In between, a counter learns which to follow. */
static void correct(struct tage_sc_l *t, struct scl_record *r, addr_t pc)
{
    const int8_t *counter = t->corrector->data;
    int sum = 0;
    index_by_tage(r, pc);
#pragma GCC unroll 18
    for (unsigned i = 0; i < SC_TABLES; i++)
        sum += counter[r->corrector_index[i]];
    r->sum = (int16_t)centred_sum(sum);
    t->corrector->reads++;
    t->local->reads++;
    r->threshold = (int16_t)threshold_of(t, threshold_number(pc));
    r->corrected_says = r->sum >= 0;
    r->chooser = NONE;
    if (likely(r->corrected_says == r->tage_says) || r->confidence < CONFIDENCE_MEDIUM)
        return;
    bool high = r->confidence == CONFIDENCE_HIGH, tiny = abs(r->sum) < r->threshold / 4;
    if (high ? !tiny && abs(r->sum) < r->threshold / 2 : tiny)
        r->chooser = (int8_t)high;
    if ((high && tiny) || (r->chooser != NONE && t->state.use_corrector[r->chooser] < 0))
        r->corrected_says = r->tage_says;
}

/* It learns when it is wrong or unsure. The thresholds move to make those two equally common. */
static void update_corrector(struct tage_sc_l *t, const struct scl_record *r, addr_t pc, bool taken)
{
    bool wrong = (r->sum >= 0) != taken;
    if (r->chooser != NONE)
        t->state.use_corrector[r->chooser] =
            signed_step(t->state.use_corrector[r->chooser], !wrong, 7);
    if (!wrong && abs(r->sum) >= r->threshold)
        return;
    t->state.threshold = unsigned_step(t->state.threshold, wrong, 11);
    *own_threshold(t, pc) = signed_step(*own_threshold(t, pc), wrong, 8);

    int8_t *counter = t->corrector->data;
    bool cold = false;
    for (unsigned i = 0; i < SC_TABLES; i++) {
        size_t index = r->corrector_index[i];
        counter[index] = (int8_t)signed_step(counter[index], taken, SC_COUNTER_BITS);
        if (unlikely(!sram_is_warm(t->corrector, index))) {
            cold = true;
            sram_mark_warm(t->corrector, index);
        }
    }
    t->corrector->writes += SC_TABLES;
    if (cold) /* once, as all these counters together can only cost one misprediction */
        sram_count_cold(t->corrector, t->corrector->list->mistaken);
}

/* The loop predictor */

static int loop_set(addr_t pc)
{
    return (int)((pc * GOLDEN_RATIO >> 61) % LOOP_SETS) * LOOP_WAYS;
}

static uint16_t loop_tag(addr_t pc)
{
    return 1 << LOOP_TAG_BITS | (pc * GOLDEN_RATIO >> 48) % (1 << LOOP_TAG_BITS);
}

static int find_loop(const struct tage_sc_l *t, addr_t pc)
{
    const struct loop_entry *entry = t->loops->data;
    int set = loop_set(pc), found = NONE;
#pragma GCC unroll 4
    for (int i = set; i < set + LOOP_WAYS; i++)
        found = entry[i].tag == loop_tag(pc) ? i : found;
    return found;
}

static struct loop_entry *loop_at(const struct tage_sc_l *t, int index)
{
    return (struct loop_entry *)t->loops->data + index;
}

static void predict_loop(struct tage_sc_l *t, struct scl_record *r, addr_t pc)
{
    t->loops->reads++;
    r->loop_says = false;
    r->loop = (int8_t)find_loop(t, pc);
    r->loop_is_confident = r->loop != NONE && loop_at(t, r->loop)->confidence == LOOP_CONFIDENT;
    if (r->loop_is_confident) {
        const struct loop_entry *loop = loop_at(t, r->loop);
        r->loop_says = loop->way != (loop->fetched == loop->repeats);
    }
    r->used_loop = r->loop_is_confident && t->state.use_loop >= 0;
}

/* A mispredicted branch is taken for the exit of a loop. It ages its set until an entry is free. */
static void allocate_loop(struct tage_sc_l *t, addr_t pc, bool taken)
{
    int set = loop_set(pc);
    for (int i = set; i < set + LOOP_WAYS; i++)
        if (loop_at(t, i)->age == 0) {
            *(struct loop_entry *)sram_write(t->loops, (uint64_t)i) =
                (struct loop_entry){.tag = loop_tag(pc), .age = LOOP_AGE_NEW, .way = !taken};
            return;
        }
    loop_at(t, set + (int)random_below(&t->state.random, LOOP_WAYS))->age--;
}

/* Returns false if the branch is no loop with a constant count that is worth an entry. */
static bool count_iteration(struct loop_entry *loop, bool taken)
{
    if (taken == loop->way)
        return ++loop->retired < 1 << LOOP_COUNT_BITS;
    bool same = loop->retired == loop->repeats, first_run = loop->repeats == 0;
    loop->confidence += same && loop->confidence < LOOP_CONFIDENT;
    loop->repeats = loop->retired;
    loop->retired = 0;
    return (same || first_run) && loop->repeats >= 2;
}

static void update_loop(struct tage_sc_l *t, const struct scl_record *r, addr_t pc, bool taken)
{
    bool decisive = r->loop_is_confident && r->loop_says != r->corrected_says;
    if (decisive)
        t->state.use_loop = signed_step(t->state.use_loop, r->loop_says == taken, 7);
    int index = find_loop(t, pc);
    if (index == NONE) {
        if (r->corrected_says != taken)
            allocate_loop(t, pc, taken);
        return;
    }
    struct loop_entry *loop = sram_write(t->loops, (uint64_t)index);
    if (decisive)
        loop->age = (uint8_t)unsigned_step(loop->age, true, LOOP_AGE_BITS);
    if (!count_iteration(loop, taken) || (r->loop_is_confident && r->loop_says != taken))
        *loop = (struct loop_entry){0};
}

/* The whole */

/* The record has the places that depend on the histories. */
static bool decide(struct tage_sc_l *t, struct scl_record *r, addr_t pc, unsigned matches)
{
    predict_tage(t, r, pc, matches);
    correct(t, r, pc);
    predict_loop(t, r, pc);
    return r->used_loop ? r->loop_says : r->corrected_says;
}

static __attribute__((flatten)) bool predict(void *self, struct branch *branch)
{
    struct tage_sc_l *t = self;
    struct scl_record *r = branch->record;
    const addr_t pc = branch->pc;
    /* The host is faster if it knows the number of tables. */
    unsigned matches =
        t->tables == USUAL_TABLES ? search(t, r, pc, USUAL_TABLES) : search(t, r, pc, t->tables);
    index_by_histories(t, r, pc);
    return decide(t, r, pc, matches);
}

static size_t local_number(const struct tage_sc_l *t, const uint16_t *history)
{
    return (size_t)(history - (const uint16_t *)t->local->data);
}

static void update(void *self, const struct branch *branch, bool taken)
{
    struct tage_sc_l *t = self;
    const struct scl_record *r = branch->record;
    bool by_loop = r->used_loop && r->loop_says != r->corrected_says;
    t->used_loop += by_loop;
    t->used_corrector += !by_loop && r->corrected_says != r->tage_says;
    update_loop(t, r, branch->pc, taken);
    update_corrector(t, r, branch->pc, taken);
    update_tage(t, r, branch->pc, taken);
    sram_access(t->local, local_number(t, local_history(t, branch->pc, 0)));
}

/* A transfer adds its direction to the global history, and a few bits of its address and target. */
static ALWAYS_INLINE uint64_t symbol_of(addr_t pc, uint64_t flags, uint64_t taken, addr_t target)
{
    addr_t place = pc + (flags & INSN_INDIRECT ? target << 1 : 0);
    return place * GOLDEN_RATIO >> 61 << 1 | taken;
}

static ALWAYS_INLINE uint32_t path_after(uint32_t path, uint64_t symbol)
{
    return path << 1 ^ (uint32_t)symbol >> 1;
}

static ALWAYS_INLINE void follow_direction(struct short_histories *h, bool backward, bool taken)
{
    uint32_t iteration = (h->imli + (h->imli < (1 << IMLI_BITS) - 1)) * taken;
    h->backward = h->backward << 1 | (backward & taken);
    h->imli = (uint32_t)select_u64(backward, iteration, h->imli);
}

/* Returns it as it was. */
static ALWAYS_INLINE uint16_t shift_local(struct tage_sc_l *t, addr_t pc, int which, bool taken)
{
    uint16_t *history = local_history(t, pc, which), before = *history;
    *history = (uint16_t)(before << 1 | taken);
    return before;
}

static void count_fetch_of_loop(struct tage_sc_l *t, struct scl_record *r, bool taken)
{
    if (r->loop == NONE)
        return;
    struct loop_entry *loop = loop_at(t, r->loop);
    r->fetched = loop->fetched;
    loop->fetched = taken == loop->way ? loop->fetched + 1 : 0;
}

static void speculate(void *self, const struct control_transfer *transfer, void *record)
{
    struct tage_sc_l *t = self;
    struct scl_record *r = record;
    const bool taken = transfer->taken;
    const uint64_t symbol = symbol_of(transfer->pc, transfer->flags, taken, transfer->target);
    long_history_push(&t->global, symbol);
    r->histories = t->state.histories;
    r->pc = 0;
    t->state.histories.path = path_after(t->state.histories.path, symbol);
    if (!(transfer->flags & INSN_CONDITIONAL))
        return;
    follow_direction(&t->state.histories, transfer->target < transfer->pc, taken);
    r->pc = transfer->pc;
#pragma GCC unroll 3
    for (int i = 0; i < (int)COUNT_OF(r->local); i++)
        r->local[i] = shift_local(t, r->pc, i, taken);
    count_fetch_of_loop(t, r, taken);
}

static void cancel(void *self, const void *record)
{
    struct tage_sc_l *t = self;
    const struct scl_record *r = record;
    long_history_pop(&t->global);
    t->state.histories = r->histories;
    if (!r->pc)
        return;
    for (int i = 0; i < (int)COUNT_OF(r->local); i++)
        *local_history(t, r->pc, i) = r->local[i];
    if (r->loop != NONE)
        loop_at(t, r->loop)->fetched = r->fetched;
}

static void register_stats(void *self, struct stats *stats)
{
    struct tage_sc_l *t = self;
    stats_counter(stats, "used_corrector", "branches on which the corrector overruled TAGE",
                  &t->used_corrector);
    stats_counter(stats, "used_loop", "branches on which the loop predictor overruled both",
                  &t->used_loop);
}

/* Warming */

/* The histories depend only on the outcomes, and so do nearly all the places in the tables. So the
 * host works these out for a whole batch beforehand, in vectors. */
struct scl_places {
    /* By the number of the conditional branch. */
    _Alignas(VECTOR_BYTES) uint64_t input[INPUT_COUNT][BATCH_BLOCKS];
    uint16_t corrector_index[SC_TABLES][BATCH_BLOCKS]; /* as if TAGE were confident and right */
    uint16_t in_base[BATCH_BLOCKS], threshold[BATCH_BLOCKS];
    uint16_t loop_set[BATCH_BLOCKS], loop_tag[BATCH_BLOCKS];
    uint8_t transfer[BATCH_BLOCKS]; /* its number among all */
    /* By that number, as the hashes of the global history then lie side by side. */
    uint32_t index[TABLES_MAX][BATCH_BLOCKS];
    uint16_t tag[TABLES_MAX][BATCH_BLOCKS];
};

static void follow_global_histories(struct tage_sc_l *t, const struct transfer_batch *batch,
                                    struct scl_places *restrict places)
{
    _Static_assert((int)BATCH_BLOCKS <= SPECULATIVE_MAX, "the ring must hold a batch");
    _Alignas(VECTOR_BYTES) uint64_t symbol[BATCH_BLOCKS];
    const size_t count = batch->all.count;
    FOR_EACH_LANE (i, count) {
        const listed_t each = batch->all.at[i];
        const uint64_t taken = listed_taken(each) | (1 ^ listed_has(each, INSN_CONDITIONAL));
        symbol[i] = symbol_of(listed_pc(each), each, taken, listed_pc(batch->destinations.at[i]));
    }
    uint32_t path = t->state.histories.path;
    for (size_t i = 0, k = 0; i < count; i++) {
        places->input[INPUT_PATH][k] = path;
        places->transfer[k] = (uint8_t)i;
        k += listed_has(batch->all.at[i], INSN_CONDITIONAL);
        path = path_after(path, symbol[i]);
    }
    t->state.histories.path = path;
    long_history_push_all(&t->global, symbol, count);
}

static void follow_local_histories(struct tage_sc_l *t, const struct transfer_batch *batch,
                                   struct scl_places *restrict places)
{
    struct short_histories histories = t->state.histories;
    for (size_t k = 0, count = batch->conditional.count; k < count; k++) {
        const listed_t each = batch->conditional.at[k];
        places->input[INPUT_BACKWARD][k] = histories.backward;
        places->input[INPUT_IMLI][k] = histories.imli;
        follow_direction(&histories, batch_insn(batch, each)->imm < 0, listed_taken(each));
#pragma GCC unroll 3
        for (int i = 0; i < 3; i++)
            places->input[INPUT_LOCAL + i][k] =
                shift_local(t, listed_pc(each), i, listed_taken(each));
    }
    t->state.histories = histories;
}

/* The batch has joined the global history. */
static void place_in_tagged(const struct tage_sc_l *t, const struct transfer_batch *batch,
                            struct scl_places *restrict places)
{
    const uint32_t transfers = (uint32_t)batch->all.count;
    const size_t count = in_whole_vectors(transfers);
    uint64_t spare[2][BATCH_BLOCKS];
    const uint64_t *latest = long_history_since(&t->global, transfers, count, spare[0]);
    _Alignas(VECTOR_BYTES) uint64_t key[BATCH_BLOCKS];
    FOR_EACH_LANE (i, count)
        key[i] = listed_pc(batch->all.at[i]) * GOLDEN_RATIO;
    for (int table = 0; table < t->tables; table++) {
        const struct history_window window = t->window[table];
        const uint64_t *earlier =
            long_history_since(&t->global, transfers + window.length, count, spare[1]);
        FOR_EACH_LANE (i, count) {
            uint64_t hash = history_fold(latest[i], earlier[i], window, key[i]);
            places->index[table][i] = tagged_index(t, table, hash);
            places->tag[table][i] = tagged_tag(t, table, hash);
        }
    }
}

static void place_in_corrector(const struct transfer_batch *batch,
                               struct scl_places *restrict places)
{
    FOR_EACH_LANE (k, batch->conditional.count) {
        const listed_t each = batch->conditional.at[k];
#pragma GCC unroll 18
        for (unsigned i = 0; i < SC_TABLES; i++) {
            const enum corrector_input kind = corrector_table[i].input;
            const uint64_t input =
                i < BIAS_TABLES ? kind == INPUT_CONFIDENCE : places->input[kind][k];
            if (kind != INPUT_PROVIDER)
                places->corrector_index[i][k] = corrector_index(i, input, listed_pc(each), false) +
                                                (i < BIAS_TABLES) * (each & LISTED_TAKEN);
        }
    }
}

static void place_by_pc(const struct tage_sc_l *t, const struct transfer_batch *batch,
                        struct scl_places *places)
{
    const struct sram base = *t->base;
    FOR_EACH_LANE (k, batch->conditional.count) {
        const addr_t pc = listed_pc(batch->conditional.at[k]);
        places->in_base[k] = bimodal_number(pc, &base) % BASE_ENTRIES;
        places->threshold[k] = (uint16_t)threshold_number(pc);
        places->loop_set[k] = (uint16_t)loop_set(pc);
        places->loop_tag[k] = loop_tag(pc);
    }
}

/* Returns whether the prediction was wrong. */
static __attribute__((noinline, flatten)) bool
predict_and_train(struct tage_sc_l *t, const struct scl_places *places, size_t k, listed_t each)
{
    struct scl_record r;
    unsigned matches = 1;
    const struct tage_entry *entry = t->tagged->data;
    const size_t n = places->transfer[k];
#pragma GCC unroll 4
    for (int i = t->tables - 1; i >= 0; i--) {
        r.index[i] = places->index[i][n];
        r.tag[i] = places->tag[i][n];
        matches |= (unsigned)(entry[r.index[i]].tag == r.tag[i]) << (i + 1);
    }
#pragma GCC unroll 18
    for (unsigned i = BIAS_TABLES; i < SC_TABLES; i++)
        r.corrector_index[i] = places->corrector_index[i][k];
    const struct branch branch = {listed_pc(each), .record = &r};
    const bool taken = listed_taken(each), wrong = decide(t, &r, branch.pc, matches) != taken;
    count_fetch_of_loop(t, &r, taken);
    t->base->list->mistaken = wrong;
    update(t, &branch, taken);
    return wrong;
}

/* Most branches are no loop's, and are predicted rightly by warm counters that can go no further.
 * They are settled: their update would change nothing, so it is only counted. Each part has a test
 * for that of conditional branch number `k`. */

/* It also finds the provider. */
static ALWAYS_INLINE bool tagged_are_settled(const struct tage_sc_l *t,
                                             const struct scl_places *places, size_t k, bool taken,
                                             int tables, int *provider)
{
    const struct tage_entry *entries = t->tagged->data;
    const uint8_t *base = t->base->data;
    const size_t n = places->transfer[k];
    struct tage_choice choice = tage_choose_base(base[places->in_base[k]]);
#pragma GCC unroll 12
    for (int i = 0; i < tables; i++)
        tage_choose_entry(&choice, &entries[places->index[i][n]], places->tag[i][n], i);
    *provider = (int)tage_source(choice) - 1;
    /* Here `useful` has one bit, which stands for the most. */
    choice.provider |= (choice.provider & tage_word((struct tage_entry){.useful = 1})) << 1;
    return tage_is_settled(choice, tage_at_rest(taken));
}

static ALWAYS_INLINE bool is_no_loop(const struct tage_sc_l *t, const struct scl_places *places,
                                     size_t k)
{
    const struct loop_entry *set = loop_at(t, places->loop_set[k]);
#pragma GCC unroll 4
    for (int way = 0; way < LOOP_WAYS; way++)
        if (unlikely(set[way].tag == places->loop_tag[k]))
            return false;
    return true;
}

static ALWAYS_INLINE bool corrector_is_settled(const struct tage_sc_l *t,
                                               const struct scl_places *places, size_t k,
                                               bool taken, int provider)
{
    const int8_t *counter = t->corrector->data;
    int sum = 0;
#pragma GCC unroll 18
    for (unsigned i = 0; i < SC_TABLES; i++) {
        sum += counter[corrector_table[i].input == INPUT_PROVIDER
                           ? corrector_index(i, provider_input(provider, CONFIDENCE_HIGH), 0, taken)
                           : places->corrector_index[i][k]];
        __asm__("" : "+r"(sum)); /* or GCC loads all the counters first, and spills them */
    }
    const int margin = centred_sum(sum) * (2 * taken - 1);
    return margin > 0 && margin >= threshold_of(t, places->threshold[k]);
}

static ALWAYS_INLINE bool trained_entries_are_warm(struct tage_sc_l *t,
                                                   const struct scl_places *places, size_t k,
                                                   addr_t pc, int provider)
{
    const uint32_t index = places->index[provider + (provider == NONE)][places->transfer[k]];
    return sram_is_warm(t->local, local_number(t, local_history(t, pc, 0))) &&
           select_u64(provider == NONE, sram_is_warm(t->base, places->in_base[k]),
                      sram_is_warm(t->tagged, index));
}

static ALWAYS_INLINE void train_batch(struct tage_sc_l *t, struct transfer_batch *batch,
                                      const struct scl_places *places, int tables)
{
    const bool may_be_cold =
        t->tagged->cold_entries | t->base->cold_entries | t->local->cold_entries;
    size_t wrong = 0, settled = batch->conditional.count, by_base = 0;
    for (size_t k = 0; k < batch->conditional.count; k++) {
        const listed_t each = batch->conditional.at[k];
        int provider;
        if (likely(is_no_loop(t, places, k) &&
                   tagged_are_settled(t, places, k, listed_taken(each), tables, &provider) &&
                   corrector_is_settled(t, places, k, listed_taken(each), provider) &&
                   (!may_be_cold ||
                    trained_entries_are_warm(t, places, k, listed_pc(each), provider)))) {
            by_base += provider == NONE;
        } else {
            settled--;
            batch->mispredicted.at[wrong] = each;
            wrong += predict_and_train(t, places, k, each);
        }
    }
    batch->mispredicted.count = wrong;
    struct sram *const read[] = {t->tagged, t->base, t->corrector, t->local, t->loops};
    for (size_t i = 0; i < COUNT_OF(read); i++)
        read[i]->reads += settled;
    t->local->writes += settled;
    t->base->writes += by_base;
    t->tagged->writes += settled - by_base;
}

static SCALAR_LOOP void train_tables(struct tage_sc_l *t, struct transfer_batch *batch,
                                     const struct scl_places *places)
{
    if (t->tables == USUAL_TABLES)
        train_batch(t, batch, places, USUAL_TABLES);
    else
        train_batch(t, batch, places, t->tables);
}

static ALWAYS_INLINE void warm_tables(struct tage_sc_l *t, struct transfer_batch *batch)
{
    struct scl_places places;
    follow_global_histories(t, batch, &places);
    follow_local_histories(t, batch, &places);
    place_in_tagged(t, batch, &places);
    place_in_corrector(batch, &places);
    place_by_pc(t, batch, &places);
    train_tables(t, batch, &places);
}

DEFINE_VECTOR_WARM(warm_tables(self, batch))

static const struct predictor tage_sc_l = {
    .name = "tage-sc-l",
    .options = scl_options,
    .size = sizeof(struct tage_sc_l),
    .init = init,
    .predict = predict,
    .update = update,
    .warm = warm,
    .ignores_history = true,
    .register_stats = register_stats,
    .tracker = {.record_size = sizeof(struct scl_record), .speculate = speculate, .cancel = cancel},
};
PLUGIN(predictor, tage_sc_l);
