/* TAGE (Seznec and Michaud, 2006): a bimodal base, and tagged tables indexed with geometrically
 * longer histories. The matching entry with the longest history provides the prediction; a wrong
 * one claims an entry with a longer history still. */
#include <math.h>

#include "models/predictor.h"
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
        t->table[i] = sram_create(srams, name, option, shape);
        t->entries[i] = t->table[i]->data;
    }
    t->base = counters_create(srams, "tage_base", option, BASE_SCALE * entries);
    srams_keep(srams, &t->state, sizeof t->state);
}

static struct tage_entry *entry_at(const struct tage *t, const struct tage_match *m, int table)
{
    return &t->entries[table][m->index[table]];
}

/* Hardware folds the history with xor gates; multiplying mixes as well, and needs no state. */
static const struct tage_match *find(struct tage *t, const struct branch *branch)
{
    struct tage_match *m = &t->state.latest;
    struct history history = branch->history;
    if (m->pc == branch->pc && m->history.recent == history.recent &&
        m->history.older == history.older)
        return m;

    uint64_t entries = t->table[0]->shape.entries;
    uint64_t pc_hash = branch->pc * GOLDEN_RATIO;
    unsigned matches = 0;
    for (int i = t->tables - 1; i >= 0; i--) {
        uint64_t mixed = pc_hash ^ (history.recent & t->mask[i].recent);
        if (t->mask[i].older)
            mixed += mix64(history.older & t->mask[i].older);
        unsigned __int128 product = (unsigned __int128)mixed * GOLDEN_RATIO;
        uint64_t hash = (uint64_t)product ^ (uint64_t)(product >> 64);
        uint32_t index = m->index[i] = (uint32_t)((hash >> 32) * entries >> 32);
        uint16_t tag = m->tag[i] = (uint16_t)(1 << TAG_BITS | (hash & low_bits(TAG_BITS)));
        matches = matches << 1 | (t->entries[i][index].tag == tag);
    }
    /* A bit below those of the tables stands for the base, which always matches. */
    m->provider = (int)log2_u64(matches << 1 | 1) - 1;
    m->alternate = (int)log2_u64(((matches << 1) ^ (1U << (m->provider + 1))) | 1) - 1;
    m->pc = branch->pc;
    m->history = history;
    return m;
}

static inline bool says_taken(const struct tage *t, const struct branch *branch,
                              const struct tage_match *m, int table)
{
    if (table != NONE)
        return entry_at(t, m, table)->counter >= 0;
    const uint8_t *base = t->base->data;
    return base[sram_index(t->base, bimodal_number(branch->pc, t->base))] >= 2;
}

static bool is_new(const struct tage_entry *entry)
{
    return entry->useful == 0 && (entry->counter == 0 || entry->counter == -1);
}

static bool predict(void *self, struct branch *branch)
{
    struct tage *t = self;
    const struct tage_match *m = find(t, branch);
    t->base->reads++;
    for (int i = 0; i < t->tables; i++)
        t->table[i]->reads++;
    bool overruled =
        m->provider != NONE && is_new(entry_at(t, m, m->provider)) && t->state.use_alt_on_new >= 0;
    branch->note[0] = says_taken(t, branch, m, overruled ? m->alternate : m->provider);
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

static void train_provider(struct tage *t, const struct branch *branch, const struct tage_match *m,
                           bool taken)
{
    struct tage_entry *entry = sram_write(t->table[m->provider], m->index[m->provider]);
    bool right = (entry->counter >= 0) == taken;
    bool alternate_right = says_taken(t, branch, m, m->alternate) == taken;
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

static void update(void *self, const struct branch *branch, bool taken)
{
    struct tage *t = self;
    const struct tage_match *m = find(t, branch);
    if (branch->note[0] != taken && says_taken(t, branch, m, m->provider) != taken)
        allocate(t, m, taken);
    if (m->provider == NONE)
        counter_train(t->base, bimodal_number(branch->pc, t->base), taken);
    else
        train_provider(t, branch, m, taken);
    t->state.latest.pc = 0;
    if (++t->state.updates % AGING_PERIOD == 0)
        age(t);
}

static const struct predictor tage = {
    .name = "tage",
    .options = tage_options,
    .size = sizeof(struct tage),
    .init = init,
    .predict = predict,
    .update = update,
};
PLUGIN(predictor, tage);
