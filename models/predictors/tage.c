/* TAGE (Seznec and Michaud, 2006): a bimodal base, and tagged tables indexed with geometrically
 * longer histories. The matching entry with the longest history provides the prediction; a wrong
 * one claims an entry with a longer history still. */
#include <math.h>

#include "models/history.h"
#include "models/predictor-warming.h"
#include "util/alloc.h"
#include "util/error.h"
#include "util/random.h"

enum {
    TABLES_MAX = 12,
    HISTORY_MAX = 128,
    BASE_SCALE = 4, /* the base has this many times the entries of a tagged table */
    TAG_BITS = 11,
    COUNTER_MIN = -4, /* three bits; taken from zero up */
    COUNTER_MAX = 3,
    USEFUL_MAX = 3,
    USE_ALT_MIN = -8,
    USE_ALT_MAX = 7,
    AGING_PERIOD = 1 << 18,
    ENTRY_BITS = TAG_BITS + 3 + 2,
    NONE = -1,
};

struct tage_entry {
    uint16_t tag; /* 0 in an empty entry */
    int8_t counter;
    uint8_t useful;
};

/* Where a branch falls in each table, and the two longest histories that match. */
struct tage_match {
    addr_t pc;
    uint32_t index[TABLES_MAX];
    struct history history;
    uint16_t tag[TABLES_MAX];
    int provider, alternate;
};

struct tage {
    struct sram *base, *table[TABLES_MAX];
    const struct sram *source[1 + TABLES_MAX]; /* the same, the base first */
    struct tage_entry *entries[TABLES_MAX];
    struct history mask[TABLES_MAX];
    int tables;
    struct {
        int32_t use_alt_on_new; /* from zero up, the alternate prediction overrules a new entry */
        uint32_t updates;
        struct tage_match latest; /* saves the host a second search; its PC is 0 after any update */
    } state;
};

static const struct option tage_options[] = {
    {"bpred:tage", OPTION_BYTES, "6 1024 4 128", .words = 4,
     .help = "TAGE: tagged tables, entries in each, shortest history, longest history"},
    {0},
};

static uint64_t low_bits(long count)
{
    return count >= 64 ? UINT64_MAX : count <= 0 ? 0 : (UINT64_C(1) << count) - 1;
}

static void init(void *self, const struct options *options, struct srams *srams)
{
    struct tage *t = self;
    const char *option = "bpred:tage";
    uint64_t tables = option_count_at(options, option, 0);
    uint64_t entries = option_count_at(options, option, 1);
    uint64_t shortest = option_count_at(options, option, 2);
    uint64_t longest = option_count_at(options, option, 3);
    if (tables < 1 || tables > TABLES_MAX || shortest < 1 || shortest > longest ||
        longest > HISTORY_MAX)
        fatal("-%s takes 1 to %d tables, their size, and two rising history lengths of 1 to %d",
              option, TABLES_MAX, HISTORY_MAX);

    t->tables = (int)tables;
    for (int i = 0; i < t->tables; i++) {
        double step = tables == 1 ? 1 : (double)i / (double)(tables - 1);
        long length = lround((double)shortest * pow((double)longest / (double)shortest, step));
        t->mask[i] = (struct history){low_bits(length), low_bits(length - 64)};
        const char *name = SPRINTF("tage_table%d", i + 1);
        struct sram_shape shape = {
            .entries = entries, .bytes = sizeof(struct tage_entry), .bits = ENTRY_BITS};
        t->source[1 + i] = t->table[i] = sram_create(srams, name, option, shape);
        t->entries[i] = t->table[i]->data;
    }
    t->source[0] = t->base = counters_create(srams, "tage_base", option, BASE_SCALE * entries);
    srams_keep(srams, &t->state, sizeof t->state);
}

static struct tage_entry *entry_at(const struct tage *t, const struct tage_match *m, int table)
{
    return &t->entries[table][m->index[table]];
}

/* The two halves of x * GOLDEN_RATIO, xor-ed. A vector has no product of 128 bits, so `in_parts`
 * builds it from those of 32 bits. */
static ALWAYS_INLINE uint64_t folded_product(uint64_t x, bool in_parts)
{
    if (!in_parts) {
        unsigned __int128 product = (unsigned __int128)x * GOLDEN_RATIO;
        return (uint64_t)product ^ (uint64_t)(product >> 64);
    }
    const uint64_t low = x & UINT32_MAX, high = x >> 32;
    const uint64_t by_low = GOLDEN_RATIO & UINT32_MAX, by_high = GOLDEN_RATIO >> 32;
    const uint64_t middle = high * by_low + (low * by_low >> 32);
    const uint64_t carry = (low * by_high + (middle & UINT32_MAX)) >> 32;
    return x * GOLDEN_RATIO ^ (high * by_high + (middle >> 32) + carry);
}

/* Hardware folds the history with xor gates; multiplying mixes as well, and needs no state. */
static ALWAYS_INLINE uint64_t hash_of(addr_t pc, struct history history, struct history mask,
                                      bool in_parts)
{
    uint64_t mixed = pc * GOLDEN_RATIO ^ (history.recent & mask.recent);
    if (mask.older)
        mixed += mix64(history.older & mask.older);
    return folded_product(mixed, in_parts);
}

static ALWAYS_INLINE uint32_t index_of(uint64_t hash, uint64_t entries)
{
    return (uint32_t)((hash >> 32) * entries >> 32);
}

static ALWAYS_INLINE uint16_t tag_of(uint64_t hash)
{
    return (uint16_t)(1 << TAG_BITS | (hash & low_bits(TAG_BITS)));
}

/* Completes a match that has its PC and history. */
static void search(const struct tage *t, struct tage_match *m)
{
    const uint64_t entries = t->table[0]->shape.entries;
    int provider = NONE, alternate = NONE;
#pragma GCC unroll 6
    for (int i = 0; i < t->tables; i++) {
        uint64_t hash = hash_of(m->pc, m->history, t->mask[i], false);
        uint32_t index = m->index[i] = index_of(hash, entries);
        uint16_t tag = m->tag[i] = tag_of(hash);
        bool matches = t->entries[i][index].tag == tag;
        alternate = matches ? provider : alternate;
        provider = matches ? i : provider;
    }
    m->provider = provider;
    m->alternate = alternate;
}

static const struct tage_match *find(struct tage *t, const struct branch *branch)
{
    struct tage_match *m = &t->state.latest;
    struct history history = branch->history;
    if (m->pc == branch->pc && m->history.recent == history.recent &&
        m->history.older == history.older)
        return m;
    m->pc = branch->pc;
    m->history = history;
    search(t, m);
    return m;
}

static inline bool says_taken(const struct tage *t, const struct tage_match *m, int table)
{
    if (table != NONE)
        return entry_at(t, m, table)->counter >= 0;
    const uint8_t *base = t->base->data;
    return base[sram_index(t->base, bimodal_number(m->pc, t->base))] >= 2;
}

static bool is_new(const struct tage_entry *entry)
{
    return entry->useful == 0 && (entry->counter == 0 || entry->counter == -1);
}

static void count_reads(struct tage *t, uint64_t reads)
{
    t->base->reads += reads;
    for (int i = 0; i < t->tables; i++)
        t->table[i]->reads += reads;
}

static bool choose(const struct tage *t, const struct tage_match *m)
{
    bool overruled =
        m->provider != NONE && is_new(entry_at(t, m, m->provider)) && t->state.use_alt_on_new >= 0;
    return says_taken(t, m, overruled ? m->alternate : m->provider);
}

static bool predict(void *self, struct branch *branch)
{
    count_reads(self, 1);
    branch->note[0] = choose(self, find(self, branch));
    return branch->note[0];
}

static int step(int value, bool up, int least, int most)
{
    return up ? value + (value < most) : value - (value > least);
}

/* Takes the first longer table with a useless entry, or else makes them all less useful. */
static void allocate(struct tage *t, const struct tage_match *m, bool taken)
{
    for (int i = m->provider + 1; i < t->tables; i++)
        if (entry_at(t, m, i)->useful == 0) {
            struct tage_entry *entry = sram_write(t->table[i], m->index[i]);
            *entry = (struct tage_entry){.tag = m->tag[i], .counter = taken ? 0 : -1};
            return;
        }
    for (int i = m->provider + 1; i < t->tables; i++)
        ((struct tage_entry *)sram_write(t->table[i], m->index[i]))->useful--;
}

static void train_provider(struct tage *t, const struct tage_match *m, bool taken)
{
    struct tage_entry *entry = sram_write(t->table[m->provider], m->index[m->provider]);
    bool right = (entry->counter >= 0) == taken;
    bool alternate_right = says_taken(t, m, m->alternate) == taken;
    if (right != alternate_right) {
        if (is_new(entry))
            t->state.use_alt_on_new =
                step(t->state.use_alt_on_new, !right, USE_ALT_MIN, USE_ALT_MAX);
        entry->useful = (uint8_t)step(entry->useful, right, 0, USEFUL_MAX);
    }
    entry->counter = (int8_t)step(entry->counter, taken, COUNTER_MIN, COUNTER_MAX);
}

/* Graceful reset of the useful counters; without it, no entry that was once useful would leave. */
static void age(struct tage *t)
{
    for (int i = 0; i < t->tables; i++) {
        struct tage_entry *entry = t->table[i]->data;
        for (uint64_t j = 0; j < t->table[i]->shape.entries; j++)
            entry[j].useful >>= 1;
    }
}

static ALWAYS_INLINE void train(struct tage *t, const struct tage_match *m, bool predicted,
                                bool taken)
{
    if (predicted != taken && says_taken(t, m, m->provider) != taken)
        allocate(t, m, taken);
    if (m->provider == NONE)
        counter_train(t->base, bimodal_number(m->pc, t->base), taken);
    else
        train_provider(t, m, taken);
}

static void update(void *self, const struct branch *branch, bool taken)
{
    struct tage *t = self;
    train(t, find(t, branch), branch->note[0], taken);
    if (unlikely(++t->state.updates % AGING_PERIOD == 0))
        age(t);
    t->state.latest.pc = 0;
}

/* Warming */

static const struct predictor tage;

/* Where each conditional branch of a batch falls in each table. That depends only on the outcomes,
 * so the host works it out beforehand, in vectors. */
struct tage_places {
    _Alignas(VECTOR_BYTES) uint32_t index[1 + TABLES_MAX][BATCH_BLOCKS]; /* the base's first */
    uint16_t tag[TABLES_MAX][BATCH_BLOCKS];
};

static ALWAYS_INLINE void place_in_table(const struct tage *t, const struct transfer_batch *batch,
                                         struct tage_places *places, int table, struct history mask,
                                         bool in_parts)
{
    const uint64_t entries = t->table[0]->shape.entries;
    FOR_EACH_LANE (k, batch->conditional.count) {
        const addr_t pc = listed_pc(batch->conditional.at[k]);
        const uint64_t hash = hash_of(pc, batch_history(batch, k), mask, in_parts);
        places->index[1 + table][k] = index_of(hash, entries);
        places->tag[table][k] = tag_of(hash);
    }
}

static ALWAYS_INLINE void place_batch(const struct tage *t, const struct transfer_batch *batch,
                                      struct tage_places *places, bool in_parts)
{
    for (int i = 0; i < t->tables; i++) {
        const struct history mask = t->mask[i];
        if (mask.older)
            place_in_table(t, batch, places, i, mask, in_parts);
        else
            place_in_table(t, batch, places, i, (struct history){mask.recent, 0}, in_parts);
    }
    const struct sram base = *t->base;
    if (base.mask) {
        FOR_EACH_LANE (k, batch->conditional.count)
            places->index[0][k] =
                (uint32_t)(bimodal_number(listed_pc(batch->conditional.at[k]), &base) & base.mask);
        return;
    }
    for (size_t k = 0; k < batch->conditional.count; k++)
        places->index[0][k] =
            (uint32_t)sram_index(&base, bimodal_number(listed_pc(batch->conditional.at[k]), &base));
}

static ALWAYS_INLINE void predict_and_train(struct tage *t, struct transfer_batch *batch,
                                            const struct tage_places *places, size_t k, int tables)
{
    const listed_t branch = batch->conditional.at[k];
    struct tage_match m;
    unsigned matches = 1;
    m.pc = listed_pc(branch);
#pragma GCC unroll 6
    for (int i = 0; i < tables; i++) {
        m.index[i] = places->index[1 + i][k];
        m.tag[i] = places->tag[i][k];
        matches |= (unsigned)(entry_at(t, &m, i)->tag == m.tag[i]) << (i + 1);
    }
    m.provider = longest_matches(matches).provider;
    m.alternate = longest_matches(matches).alternate;
    const bool predicted = choose(t, &m), taken = listed_taken(branch);
    batch->srams->mistaken = predicted != taken;
    train(t, &m, predicted, taken);
    batch->mispredicted.at[batch->mispredicted.count] = branch;
    batch->mispredicted.count += predicted != taken;
}

/* An entry as a number, so that the host can choose between two without a branch. */
static ALWAYS_INLINE uint32_t as_word(struct tage_entry entry)
{
    uint32_t word;
    memcpy(&word, &entry, sizeof word);
    return word;
}

/* Most branches are predicted rightly by a counter that is warm and can go no further, and whose
 * entry can become no more useful. Their update would change nothing, so it is only counted, in
 * `settled`: for the base, and then for each table. Returns the number of the first other one. */
static ALWAYS_INLINE size_t skip_settled(const struct tage *t, const struct transfer_batch *batch,
                                         const struct tage_places *places, size_t k,
                                         uint64_t *restrict settled, int tables, bool may_be_cold)
{
    /* The base as a tagged entry, with its counter scaled. */
    static const struct tage_entry of_base[] = {{0, COUNTER_MIN, USEFUL_MAX},
                                                {0, -1, USEFUL_MAX},
                                                {0, 0, USEFUL_MAX},
                                                {0, COUNTER_MAX, USEFUL_MAX}};
    const uint32_t counter_bits = as_word((struct tage_entry){.counter = -1});
    const uint32_t sign_bit = as_word((struct tage_entry){.counter = INT8_MIN});
    const uint32_t all_but_tag = ~as_word((struct tage_entry){.tag = UINT16_MAX});
    const uint8_t *base = t->base->data;
    for (const size_t count = batch->conditional.count; k < count; k++) {
        uint32_t provider = as_word(of_base[base[places->index[0][k]]]), alternate = provider;
        size_t source = 0;
#pragma GCC unroll 6
        for (int i = 0; i < tables; i++) {
            const uint32_t entry = as_word(t->entries[i][places->index[1 + i][k]]);
            const bool matches = UNPREDICTABLE((uint16_t)entry == places->tag[i][k]);
            alternate = matches ? provider : alternate;
            provider = matches ? entry : provider;
            source = matches ? (size_t)i + 1 : source;
        }
        const uint32_t at_rest = as_word(of_base[3 * listed_taken(batch->conditional.at[k])]);
        const uint32_t compared =
            UNPREDICTABLE((alternate ^ at_rest) & sign_bit) ? all_but_tag : counter_bits;
        if ((provider ^ at_rest) & compared)
            break;
        if (may_be_cold && !sram_is_warm(t->source[source], places->index[source][k]))
            break;
        settled[source]++;
    }
    return k;
}

static ALWAYS_INLINE void train_batch(struct tage *t, struct transfer_batch *batch,
                                      const struct tage_places *places, int tables)
{
    const size_t count = batch->conditional.count;
    uint64_t settled[1 + TABLES_MAX] = {0};
    bool may_be_cold = t->base->cold_entries > 0;
    for (int i = 0; i < tables; i++)
        may_be_cold |= t->table[i]->cold_entries > 0;
    batch->mispredicted.count = 0;
    for (size_t k = 0; k < count; k++) {
        k = may_be_cold ? skip_settled(t, batch, places, k, settled, tables, true)
                        : skip_settled(t, batch, places, k, settled, tables, false);
        if (k < count)
            predict_and_train(t, batch, places, k, tables);
    }
    t->base->writes += settled[0];
    for (int i = 0; i < tables; i++)
        t->table[i]->writes += settled[1 + i];
}

static __attribute__((noinline)) void warm_singly(struct tage *t, struct transfer_batch *batch)
{
    predictor_warm_conditionals(&tage, t, batch);
}

/* The rare batch in which the entries age is taken a branch at a time. */
static ALWAYS_INLINE void warm_tables(struct tage *t, struct transfer_batch *batch,
                                      enum vector_unit unit)
{
    const size_t count = batch->conditional.count;
    if (unlikely(t->state.updates % AGING_PERIOD + count >= AGING_PERIOD)) {
        warm_singly(t, batch);
        return;
    }
    struct tage_places places;
    place_batch(t, batch, &places, unit == VECTORS_AVX512);
    /* The loops over the tables are unrolled for the usual numbers of them. */
    if (t->tables == 4)
        train_batch(t, batch, &places, 4);
    else if (t->tables == 6)
        train_batch(t, batch, &places, 6);
    else
        train_batch(t, batch, &places, t->tables);
    count_reads(t, count);
    t->state.updates += (uint32_t)count;
    t->state.latest.pc = 0;
}

DEFINE_VECTOR_WARM(warm_tables(self, batch, vector_unit))

static const struct predictor tage = {
    .name = "tage",
    .options = tage_options,
    .size = sizeof(struct tage),
    .init = init,
    .predict = predict,
    .update = update,
    .warm = warm,
};
PLUGIN(predictor, tage);
