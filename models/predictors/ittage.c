/* ITTAGE (Seznec and Michaud, 2006; Seznec, "A 64-Kbytes ITTAGE indirect branch predictor", 2011):
 * TAGE with targets in place of directions. The matching entry with the longest history provides
 * the target, and a wrong one claims entries with longer histories still. The BTB is the base. */
#include "models/history.h"
#include "models/saturate.h"
#include "models/tage-warming.h"
#include "util/error.h"

enum {
    TABLES_MAX = 16,
    TAG_BITS = 11,
    TARGET_BITS = 47,
    CONFIDENCE_BITS = 2,
    CONFIDENCE_MAX = (1 << CONFIDENCE_BITS) - 1,
    HISTORY_BITS = 10, /* of the target of a jump or call */
    ALLOCATIONS_MAX = 2,
    PRESSURE_BITS = 8,
    NONE = -1,
};

struct tagged_target {
    addr_t target;
    uint16_t tag; /* 0 in an empty entry */
    uint8_t confidence;
    bool useful;
};

struct ittage_record {
    uint32_t index[TABLES_MAX];
    uint16_t tag[TABLES_MAX];
    addr_t provided, alternate, predicted;
    int provider;
    bool unsure;
};

struct ittage {
    struct sram *tagged;
    struct long_history history;
    struct history_window window[TABLES_MAX];
    uint32_t entries; /* of each table */
    int tables;
    struct {
        int use_alternate; /* from zero up, it overrules a provider of no confidence */
        int pressure;      /* failed allocations, less the successful ones */
    } state;
};

static const struct option ittage_options[] = {
    {"bpred:ittage", OPTION_BYTES, "8 2 256", .words = 3,
     .help = "ITTAGE: tables that share the entries, shortest and longest history in branches"},
    {0},
};

static void init(void *self, uint64_t entries, const struct options *options, struct srams *srams)
{
    struct ittage *t = self;
    const char *option = "bpred:ittage";
    uint64_t tables = option_count_at(options, option, 0);
    uint64_t shortest = option_count_at(options, option, 1);
    uint64_t longest = option_count_at(options, option, 2);
    if (tables < 1 || tables > TABLES_MAX || shortest < 1 || shortest > longest ||
        longest > LONG_HISTORY_MAX)
        fatal("-%s takes 1 to %d tables, and two rising history lengths of 1 to %d", option,
              TABLES_MAX, LONG_HISTORY_MAX);

    tables = min_u64(tables, entries);
    struct sram_shape shape = {.entries = entries / tables * tables,
                               .bytes = sizeof(struct tagged_target),
                               .bits = TAG_BITS + TARGET_BITS + CONFIDENCE_BITS + 1,
                               .ways = (unsigned)tables};
    t->tagged = sram_create(srams, "indirect_targets", "bpred:indirect", shape);
    t->tables = (int)tables;
    t->entries = (uint32_t)(entries / tables);
    geometric_windows(t->window, (unsigned)tables, (uint32_t)shortest, (uint32_t)longest);
    long_history_init(&t->history, (uint32_t)longest, srams);
    srams_keep(srams, &t->state, sizeof t->state);
}

/* A conditional branch adds its direction, and anything else some bits of its target. */
static ALWAYS_INLINE uint64_t symbol_of(uint64_t flags, uint64_t taken, addr_t target)
{
    uint64_t bits = target * GOLDEN_RATIO >> (64 - HISTORY_BITS);
    return flags & INSN_CONDITIONAL ? taken : 2 + bits;
}

static void speculate(void *self, const struct control_transfer *transfer, void *record)
{
    (void)record;
    struct ittage *t = self;
    long_history_push(&t->history, symbol_of(transfer->flags, transfer->taken, transfer->target));
}

static void cancel(void *self, const void *record)
{
    (void)record;
    struct ittage *t = self;
    long_history_pop(&t->history);
}

static struct tagged_target *entry_at(const struct ittage *t, const struct ittage_record *r,
                                      int table)
{
    return (struct tagged_target *)t->tagged->data + r->index[table];
}

/* These two are for a hash of the PC and the table's history. */
static ALWAYS_INLINE uint32_t index_of(uint64_t hash, int table, uint32_t entries)
{
    return (uint32_t)table * entries + (uint32_t)((hash >> 32) * entries >> 32);
}

static ALWAYS_INLINE uint16_t tag_of(uint64_t hash)
{
    return 1 << TAG_BITS | (hash >> 28) % (1 << TAG_BITS);
}

/* The record has the jump's index and tag in each table. */
static addr_t choose(struct ittage *t, struct ittage_record *r, addr_t from_btb)
{
    unsigned matches = 1; /* a bit for each table; bit 0 stands for the BTB */
    for (int i = 0, tables = t->tables; i < tables; i++)
        matches |= (unsigned)(entry_at(t, r, i)->tag == r->tag[i]) << (i + 1);
    const struct longest_matches longest = longest_matches(matches);
    r->provider = longest.provider;
    r->provided = r->provider == NONE ? from_btb : entry_at(t, r, r->provider)->target;
    r->alternate = longest.alternate == NONE ? from_btb : entry_at(t, r, longest.alternate)->target;
    t->tagged->reads++;
    r->unsure = r->provider != NONE && entry_at(t, r, r->provider)->confidence == 0;
    return r->predicted = r->unsure && t->state.use_alternate >= 0 ? r->alternate : r->provided;
}

static addr_t predict(void *self, struct branch *branch, addr_t from_btb)
{
    struct ittage *t = self;
    struct ittage_record *r = branch->record;
    const struct long_history history = t->history;
    for (int i = 0, tables = t->tables; i < tables; i++) {
        uint64_t hash = long_history_fold(&history, t->window[i], branch->pc * GOLDEN_RATIO);
        r->index[i] = index_of(hash, i, t->entries);
        r->tag[i] = tag_of(hash);
    }
    return choose(t, r, from_btb);
}

/* Takes useless entries in longer tables, but not in neighbouring ones. When too many are found
 * useful, all must prove their use again. */
static void allocate(struct ittage *t, const struct ittage_record *r, addr_t target)
{
    for (int i = r->provider + 1, allocated = 0; i < t->tables && allocated < ALLOCATIONS_MAX;
         i++) {
        bool useful = entry_at(t, r, i)->useful;
        t->state.pressure = unsigned_step(t->state.pressure, useful, PRESSURE_BITS);
        if (useful)
            continue;
        struct tagged_target *entry = sram_write(t->tagged, r->index[i]);
        *entry = (struct tagged_target){.target = target, .tag = r->tag[i]};
        allocated++;
        i++;
    }
    if (t->state.pressure == (1 << PRESSURE_BITS) - 1) {
        struct tagged_target *entry = t->tagged->data;
        for (uint64_t i = 0; i < t->tagged->shape.entries; i++)
            entry[i].useful = false;
        t->state.pressure = 0;
    }
}

/* A target is replaced only when its confidence has run out. */
static void train_provider(struct ittage *t, const struct ittage_record *r, addr_t target)
{
    struct tagged_target *entry = sram_write(t->tagged, r->index[r->provider]);
    if (entry->tag != r->tag[r->provider])
        return; /* it was replaced while the jump was in flight */
    bool right = r->provided == target;
    if (right != (r->alternate == target)) {
        if (r->unsure)
            t->state.use_alternate = signed_step(t->state.use_alternate, !right, 4);
        entry->useful = right;
    }
    if (entry->target != target && entry->confidence == 0)
        entry->target = target;
    else
        entry->confidence =
            (uint8_t)unsigned_step(entry->confidence, entry->target == target, CONFIDENCE_BITS);
}

static void update(void *self, const struct branch *branch, addr_t target)
{
    const struct ittage_record *r = branch->record;
    if (r->predicted != target && r->provided != target)
        allocate(self, r, target);
    if (r->provider != NONE)
        train_provider(self, r, target);
}

/* Warming */

/* Where each indirect jump of a batch falls in each table. */
struct ittage_places {
    _Alignas(VECTOR_BYTES) uint32_t index[TABLES_MAX][BATCH_BLOCKS];
    uint16_t tag[TABLES_MAX][BATCH_BLOCKS];
};

/* The history's hash at each jump, or so many symbols before. `count` is its length then. Zeros
 * fill the last vector. */
static SCALAR_LOOP void read_hashes(const struct long_history *history, const uint32_t *count,
                                    size_t jumps, uint32_t age, uint64_t *restrict hash)
{
    memset(hash + in_whole_vectors(jumps) - VECTOR_LANES, 0, VECTOR_LANES * sizeof *hash);
    for (size_t j = 0; j < jumps; j++)
        hash[j] = history->hash[(count[j] - age) & history->mask];
}

/* The whole batch has joined the history. */
static ALWAYS_INLINE void place_jumps(const struct ittage *t, const struct transfer_batch *batch,
                                      struct ittage_places *places)
{
    const size_t jumps = batch->indirect.count;
    const uint32_t before = t->history.count - (uint32_t)batch->all.count, entries = t->entries;
    struct list_places transfers;
    list_places_of(&batch->all, &transfers);
    uint32_t count[BATCH_BLOCKS];
    for (size_t j = 0; j < jumps; j++)
        count[j] = before + (uint32_t)list_rank(&transfers, batch->indirect.at[j]);
    _Alignas(VECTOR_BYTES) uint64_t latest[BATCH_BLOCKS], earlier[TABLES_MAX][BATCH_BLOCKS];
    read_hashes(&t->history, count, jumps, 0, latest);
    for (int i = 0; i < t->tables; i++)
        read_hashes(&t->history, count, jumps, t->window[i].length, earlier[i]);
    for (int i = 0; i < t->tables; i++) {
        const struct history_window window = t->window[i];
        FOR_EACH_LANE (j, jumps) {
            const uint64_t key = listed_pc(batch->indirect.at[j]) * GOLDEN_RATIO;
            const uint64_t hash = history_fold(latest[j], earlier[i][j], window, key);
            places->index[i][j] = index_of(hash, i, entries);
            places->tag[i][j] = tag_of(hash);
        }
    }
}

/* Returns the prediction of jump number `j`. */
static addr_t predict_and_train(struct ittage *t, const struct ittage_places *places, size_t j,
                                addr_t from_btb, addr_t target)
{
    struct ittage_record r;
    for (int i = 0; i < t->tables; i++) {
        r.index[i] = places->index[i][j];
        r.tag[i] = places->tag[i][j];
    }
    t->tagged->list->mistaken = choose(t, &r, from_btb) != target;
    update(t, &(struct branch){.record = &r}, target);
    return r.predicted;
}

/* If jump number `j` is settled, this counts its accesses. */
static ALWAYS_INLINE bool try_settled(const struct ittage *t, const struct ittage_places *places,
                                      size_t j, addr_t from_btb, addr_t target, int tables)
{
    const struct tagged_target *entries = t->tagged->data;
    const struct tagged_target of_btb = {from_btb, 0, CONFIDENCE_MAX, true};
    struct tage_choice choice = {(uintptr_t)&of_btb, (uintptr_t)&of_btb};
#pragma GCC unroll 8
    for (int i = 0; i < tables; i++) {
        const struct tagged_target *entry = &entries[places->index[i][j]];
        tage_choose(&choice, entry->tag, places->tag[i][j], (uintptr_t)entry);
    }
    const struct tagged_target *provider = (const void *)(uintptr_t)choice.provider;
    const struct tagged_target *alternate = (const void *)(uintptr_t)choice.alternate;
    const bool is_tagged = provider != &of_btb;
    const size_t index =
        select_u64(is_tagged, (choice.provider - (uintptr_t)entries) / sizeof *entries, 0);
    if (unlikely((provider->target ^ target) | (provider->confidence ^ CONFIDENCE_MAX) |
                 (!provider->useful & (alternate->target != target)) |
                 (is_tagged & !sram_is_warm(t->tagged, index))))
        return false;
    t->tagged->reads++;
    t->tagged->writes += is_tagged;
    return true;
}

static ALWAYS_INLINE void train_batch(struct ittage *t, struct transfer_batch *batch,
                                      const struct ittage_places *places, int tables)
{
    for (size_t j = 0; j < batch->indirect.count; j++) {
        const size_t place = listed_place(batch->indirect.at[j]);
        const addr_t from_btb = batch->target[place], target = batch->next_pc[place];
        batch->target[place] = likely(try_settled(t, places, j, from_btb, target, tables))
                                   ? target
                                   : predict_and_train(t, places, j, from_btb, target);
    }
}

/* The loop over the tables is unrolled for the usual numbers of them. */
static SCALAR_LOOP void train_tables(struct ittage *t, struct transfer_batch *batch,
                                     const struct ittage_places *places)
{
    if (t->tables == 5)
        train_batch(t, batch, places, 5);
    else if (t->tables == 8)
        train_batch(t, batch, places, 8);
    else
        train_batch(t, batch, places, t->tables);
}

static ALWAYS_INLINE void warm_tables(struct ittage *t, struct transfer_batch *batch)
{
    _Static_assert((int)BATCH_BLOCKS <= SPECULATIVE_MAX, "the ring must hold a batch");
    _Alignas(VECTOR_BYTES) uint64_t symbol[BATCH_BLOCKS];
    FOR_EACH_LANE (i, batch->all.count) {
        const listed_t each = batch->destinations.at[i];
        symbol[i] = symbol_of(each, listed_taken(each), listed_pc(each));
    }
    long_history_push_all(&t->history, symbol, batch->all.count);
    if (batch->indirect.count == 0)
        return;
    struct ittage_places places;
    place_jumps(t, batch, &places);
    train_tables(t, batch, &places);
}

DEFINE_VECTOR_WARM(warm_tables(self, batch))

static const struct target_predictor ittage = {
    .name = "ittage",
    .options = ittage_options,
    .size = sizeof(struct ittage),
    .init = init,
    .predict = predict,
    .update = update,
    .warm = warm,
    .ignores_history = true,
    .tracker = {.record_size = sizeof(struct ittage_record),
                .speculate = speculate,
                .cancel = cancel},
};
PLUGIN(target_predictor, ittage);
