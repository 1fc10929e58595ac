/* TAGE (Seznec and Michaud, 2006): a bimodal base, and tagged tables indexed with geometrically
 * longer histories. The matching entry with the longest history provides the prediction; a wrong
 * one claims an entry with a longer history still. */
#include <math.h>

#include "models/history.h"
#include "models/saturate.h"
#include "models/tage-warming.h"
#include "util/alloc.h"
#include "util/error.h"
#include "util/random.h"

enum {
    TABLES_MAX = 12,
    HISTORY_MAX = 128,
    BASE_SCALE = 4, /* the base has this many times the entries of a tagged table */
    TAG_BITS = 11,
    USE_ALT_MIN = -8,
    USE_ALT_MAX = 7,
    AGING_PERIOD = 1 << 18,
    ENTRY_BITS = TAG_BITS + 3 + 2,
    NONE = -1,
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

/* What a table has for the branch, or the base as if it were one. The functions that use this
 * compute with conditions rather than branch on them, as the host could not predict them. */
static ALWAYS_INLINE struct tage_entry read_entry(const struct tage *t, const struct tage_match *m,
                                                  int table)
{
    const uint8_t *base = t->base->data;
    const uint8_t counter = base[sram_index(t->base, bimodal_number(m->pc, t->base))];
    const uint32_t tagged = tage_word(*entry_at(t, m, table + (table == NONE)));
    return tage_entry_of(select_u64(table == NONE, tage_word_of_base(counter), tagged));
}

static ALWAYS_INLINE bool says_taken(struct tage_entry entry)
{
    return entry.counter >= 0;
}

/* Its counter is -1 or 0. */
static ALWAYS_INLINE bool is_new(struct tage_entry entry)
{
    return (entry.useful == 0) & ((uint8_t)(entry.counter + 1) <= 1);
}

static void count_reads(struct tage *t, uint64_t reads)
{
    t->base->reads += reads;
    for (int i = 0; i < t->tables; i++)
        t->table[i]->reads += reads;
}

static ALWAYS_INLINE bool choose(const struct tage *t, struct tage_entry provider,
                                 struct tage_entry alternate)
{
    const bool overruled = is_new(provider) & (t->state.use_alt_on_new >= 0);
    return select_u64(overruled, says_taken(alternate), says_taken(provider));
}

static bool predict(void *self, struct branch *branch)
{
    count_reads(self, 1);
    const struct tage_match *m = find(self, branch);
    branch->note[0] =
        choose(self, read_entry(self, m, m->provider), read_entry(self, m, m->alternate));
    return branch->note[0];
}

/* Takes the first longer table with a useless entry, or else makes them all less useful. */
static ALWAYS_INLINE void allocate(struct tage *t, const struct tage_match *m, bool taken,
                                   int tables)
{
    unsigned useless = 0;
    for (int i = 0; i < tables; i++)
        useless |= (unsigned)(entry_at(t, m, i)->useful == 0) << i;
    useless &= UINT32_MAX << (m->provider + 1);
    if (useless) {
        const int i = __builtin_ctz(useless);
        struct tage_entry *entry = sram_write(t->table[i], m->index[i]);
        *entry = (struct tage_entry){.tag = m->tag[i], .counter = (int8_t)(taken - 1)};
        return;
    }
    for (int i = m->provider + 1; i < tables; i++)
        ((struct tage_entry *)sram_write(t->table[i], m->index[i]))->useful--;
}

static ALWAYS_INLINE void train_provider(struct tage *t, struct tage_entry *entry,
                                         struct tage_entry alternate, bool taken)
{
    const bool right = says_taken(*entry) == taken,
               differ = says_taken(*entry) != says_taken(alternate);
    const int32_t use_alt = t->state.use_alt_on_new;
    t->state.use_alt_on_new +=
        (differ & is_new(*entry)) *
        (saturating_step(use_alt, !right, USE_ALT_MIN, USE_ALT_MAX) - use_alt);
    entry->useful = (uint8_t)select_u64(
        differ, saturating_step(entry->useful, right, 0, TAGE_USEFUL_MAX), entry->useful);
    entry->counter =
        (int8_t)saturating_step(entry->counter, taken, TAGE_COUNTER_MIN, TAGE_COUNTER_MAX);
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

static ALWAYS_INLINE void train(struct tage *t, const struct tage_match *m,
                                struct tage_entry provider, struct tage_entry alternate,
                                bool predicted, bool taken, int tables)
{
    if ((predicted != taken) & (says_taken(provider) != taken))
        allocate(t, m, taken, tables);
    if (m->provider == NONE)
        counter_train(t->base, bimodal_number(m->pc, t->base), taken);
    else
        train_provider(t, sram_write(t->table[m->provider], m->index[m->provider]), alternate,
                       taken);
}

static void update(void *self, const struct branch *branch, bool taken)
{
    struct tage *t = self;
    const struct tage_match *m = find(t, branch);
    train(t, m, read_entry(t, m, m->provider), read_entry(t, m, m->alternate), branch->note[0],
          taken, t->tables);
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
    uint32_t at_rest[BATCH_BLOCKS];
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
    FOR_EACH_LANE (k, batch->conditional.count)
        places->at_rest[k] = tage_at_rest(listed_taken(batch->conditional.at[k]));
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
                                            const struct tage_places *places, size_t k,
                                            struct tage_choice choice, int tables)
{
    const listed_t branch = batch->conditional.at[k];
    struct tage_match m;
    m.pc = listed_pc(branch);
    m.provider = (int)tage_source(choice) - 1;
#pragma GCC unroll 6
    for (int i = 0; i < tables; i++) {
        m.index[i] = places->index[1 + i][k];
        m.tag[i] = places->tag[i][k];
    }
    const struct tage_entry provider = tage_entry_of(choice.provider),
                            alternate = tage_entry_of(choice.alternate);
    const bool predicted = choose(t, provider, alternate), taken = listed_taken(branch);
    batch->srams->mistaken = predicted != taken;
    train(t, &m, provider, alternate, predicted, taken, tables);
    batch->mispredicted.at[batch->mispredicted.count] = branch;
    batch->mispredicted.count += predicted != taken;
}

/* How far a batch has been trained. */
struct tage_progress {
    size_t next;                      /* conditional branch */
    struct tage_choice choice;        /* for that one */
    uint64_t settled[1 + TABLES_MAX]; /* with the base, and then with each table */
};

/* Goes on while the branches are settled, and their entries warm. */
static ALWAYS_INLINE void skip_settled(const struct tage *t, const struct tage_places *places,
                                       size_t count, struct tage_progress *restrict at, int tables,
                                       bool may_be_cold)
{
    const uint8_t *base = t->base->data;
    size_t k = at->next;
    for (; k < count; k++) {
        struct tage_choice choice = tage_choose_base(base[places->index[0][k]]);
#pragma GCC unroll 6
        for (int i = 0; i < tables; i++)
            tage_choose_entry(&choice, &t->entries[i][places->index[1 + i][k]], places->tag[i][k],
                              i);
        const size_t source = tage_source(choice);
        if (unlikely(!tage_is_settled(choice, places->at_rest[k]) ||
                     (may_be_cold && !sram_is_warm(t->source[source], places->index[source][k])))) {
            at->choice = choice;
            break;
        }
        at->settled[source]++;
    }
    at->next = k;
}

static ALWAYS_INLINE void train_batch(struct tage *t, struct transfer_batch *batch,
                                      const struct tage_places *places, int tables)
{
    const size_t count = batch->conditional.count;
    bool may_be_cold = t->base->cold_entries > 0;
    for (int i = 0; i < tables; i++)
        may_be_cold |= t->table[i]->cold_entries > 0;
    batch->mispredicted.count = 0;
    struct tage_progress at = {0};
    for (; at.next < count; at.next++) {
        if (may_be_cold)
            skip_settled(t, places, count, &at, tables, true);
        else
            skip_settled(t, places, count, &at, tables, false);
        if (at.next < count)
            predict_and_train(t, batch, places, at.next, at.choice, tables);
    }
    t->base->writes += at.settled[0];
    for (int i = 0; i < tables; i++)
        t->table[i]->writes += at.settled[1 + i];
}

/* The loops over the tables are unrolled for the usual numbers of them. */
static SCALAR_LOOP void train_tables(struct tage *t, struct transfer_batch *batch,
                                     const struct tage_places *places)
{
    if (t->tables == 4)
        train_batch(t, batch, places, 4);
    else if (t->tables == 6)
        train_batch(t, batch, places, 6);
    else
        train_batch(t, batch, places, t->tables);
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
    train_tables(t, batch, &places);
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
