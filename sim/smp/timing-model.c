#include "sim/smp/timing-model.h"

#include <math.h>
#include <stdlib.h>

#include "core/chip/directory.h"
#include "estimate/regression.h"
#include "sram.h"
#include "util/alloc.h"
#include "util/random.h"

enum {
    FIRST_STALL = TIMING_BUCKETS,
    MISPREDICTION_FEATURE = 2 * TIMING_BUCKETS,
    SPIN_FEATURE = TIMING_FEATURES_OF_WORK,
    LIBRARY_FEATURE,
    TIMING_FEATURES,

    MISPREDICTION_SCALE = 8, /* about its cycles, so that one ridge penalty suits every feature */
    OBSERVATION_CYCLES = 6000,
    OBSERVATIONS_MAX = 2048, /* beyond this a new one replaces an old one, */
    CANDIDATES = 6,          /* which is the one of the commonest code among so many */
    /* An observation is *contended* if it has this many waits, with fewer instructions in each. */
    CONTENDED_WAITS = 4,
    SHORT_WAIT = 256,
    BUCKETS_AT_ONCE = 8,
};

/* A fit moves a cost from its last value once the observations hold about the square root of this
 * in its feature. */
static const double RIDGE_PENALTY = 3e5;
/* Before anything is known, this share of a miss's latency is taken to stall the core. */
static const double FIRST_EXPOSURE = 0.5;

struct miss_counter {
    const uint64_t *count;
    cycle_t latency;
};

/* One core's counts. */
struct core_tally {
    struct miss_counter *miss;
    size_t miss_counters;
    const uint64_t *mispredictions;
    uint64_t latency_before, mispredictions_before;

    /* The observation under way. */
    uint64_t count[TIMING_FEATURES];
    unsigned waits;
    double cycles;
};

struct timing_observation {
    struct regression_row row; /* its features are in order */
    size_t leader;             /* that with the most instructions */
    bool is_contended;
};

struct linear_fit {
    double cost[TIMING_FEATURES];
    double work_cpi; /* the mean of the buckets' costs, which an unknown block gets */
};

struct timing_model {
    unsigned cores;
    struct core_tally *core;
    uint64_t in_turn[TIMING_BUCKETS];
    double total[TIMING_FEATURES];

    struct timing_observation *observation;
    size_t observations;
    unsigned led_by[TIMING_FEATURES]; /* how many of them each feature leads */
    struct random random;

    bool is_fitted;
    bool is_known[TIMING_BUCKETS]; /* some fit has had an observation of the bucket */
    struct linear_fit of_blocks, with_events;
};

static bool is_event(size_t feature)
{
    return feature >= FIRST_STALL && feature <= MISPREDICTION_FEATURE;
}

/* The latencies of the core's misses since the last call. */
static double take_latency(struct core_tally *tally)
{
    uint64_t latency = 0, before = tally->latency_before;
    for (size_t i = 0; i < tally->miss_counters; i++)
        latency += *tally->miss[i].count * tally->miss[i].latency;
    tally->latency_before = latency;
    return (double)(latency - before);
}

static uint64_t take_mispredictions(struct core_tally *tally)
{
    uint64_t count = *tally->mispredictions - tally->mispredictions_before;
    tally->mispredictions_before += count;
    return MISPREDICTION_SCALE * count;
}

static void find_counters(struct core_tally *tally, const struct chip *chip, unsigned core)
{
    static const uint64_t none = 0;
    const struct directory *shared = chip->directory;
    const struct stats *stats = chip->machine[core]->stats;
    const struct srams *srams = chip->machine[core]->srams;
    *APPEND(tally->miss, tally->miss_counters) =
        (struct miss_counter){&shared->agent[core].coherence_misses, shared->probe};
    *APPEND(tally->miss, tally->miss_counters) =
        (struct miss_counter){&shared->agent[core].shared_misses, shared->cache->sram->penalty};
    tally->mispredictions = &none;
    for (const struct statistic *s = stats->entry; s < stats->entry + stats->count; s++) {
        if (!(s->roles & ROLE_MISSES) || s->kind != STAT_COUNTER)
            continue;
        const uint64_t *count = stats->counter[s->numerator.term[0].counter];
        if (s->roles & ROLE_PREDICTOR)
            tally->mispredictions = count;
        for (size_t i = 0; i < srams->count && !(s->roles & ROLE_PREDICTOR); i++)
            if (stat_belongs_to(s, srams->table[i]->name))
                *APPEND(tally->miss, tally->miss_counters) =
                    (struct miss_counter){count, srams->table[i]->penalty};
    }
    take_latency(tally);
    take_mispredictions(tally);
}

struct timing_model *timing_model_create(const struct chip *chip)
{
    struct timing_model *model = xcalloc(1, sizeof *model);
    model->cores = chip->cores;
    model->core = xcalloc(chip->cores, sizeof *model->core);
    model->random = random_stream(0, "timing observations");
    for (unsigned core = 0; core < chip->cores; core++)
        find_counters(&model->core[core], chip, core);
    for (size_t i = 0; i < TIMING_FEATURES; i++) {
        model->of_blocks.cost[i] = is_event(i) ? 0 : 1;
        model->with_events.cost[i] = is_event(i) ? FIRST_EXPOSURE : 1;
    }
    return model;
}

void timing_model_destroy(struct timing_model *model)
{
    if (!model)
        return;
    timing_model_forget(model);
    for (unsigned core = 0; core < model->cores; core++)
        free(model->core[core].miss);
    free(model->observation);
    free(model->core);
    free(model);
}

/* Counting */

/* Neighbouring blocks get neighbouring buckets, so that those of one loop do not collide. */
static size_t bucket_of(addr_t last_pc)
{
    const unsigned granule = 16;
    return (last_pc / granule + mix64(last_pc / granule / TIMING_BUCKETS)) % TIMING_BUCKETS;
}

uint64_t *timing_model_turn_counter(struct timing_model *model, addr_t last_pc)
{
    return &model->in_turn[bucket_of(last_pc)];
}

uint64_t *timing_model_work_counter(struct timing_model *model, unsigned core, addr_t last_pc)
{
    return &model->core[core].count[bucket_of(last_pc)];
}

uint64_t *timing_model_waiting_counter(struct timing_model *model, unsigned core, bool in_library)
{
    return &model->core[core].count[in_library ? LIBRARY_FEATURE : SPIN_FEATURE];
}

void timing_model_note_wait(struct timing_model *model, unsigned core)
{
    model->core[core].waits++;
}

const double *timing_model_totals(const struct timing_model *model)
{
    return model->total;
}

const double *timing_model_costs(const struct timing_model *model, bool with_events)
{
    return (with_events ? &model->with_events : &model->of_blocks)->cost;
}

/* Observations */

/* Rare code thus keeps its observations. */
static struct timing_observation *evict_observation(struct timing_model *model)
{
    struct timing_observation *victim = NULL;
    for (unsigned i = 0; i < CANDIDATES; i++) {
        struct timing_observation *one =
            &model->observation[random_below(&model->random, OBSERVATIONS_MAX)];
        if (!victim || model->led_by[one->leader] > model->led_by[victim->leader])
            victim = one;
    }
    model->led_by[victim->leader]--;
    free((void *)victim->row.feature);
    return victim;
}

/* It copies the features, of which there must be one. */
static void add_observation(struct timing_model *model, struct regression_row row,
                            bool is_contended)
{
    const struct feature *leader = row.feature;
    for (const struct feature *f = row.feature; f < row.feature + row.count; f++)
        leader = f->amount > leader->amount && !is_event(f->index) ? f : leader;
    struct timing_observation *place = model->observations < OBSERVATIONS_MAX
                                           ? APPEND(model->observation, model->observations)
                                           : evict_observation(model);
    row.feature = xmemdup(row.feature, row.count, sizeof *row.feature);
    *place = (struct timing_observation){row, leader->index, is_contended};
    model->led_by[leader->index]++;
}

static void count_events(struct core_tally *tally, bool is_contended)
{
    double latency = take_latency(tally), work = 0;
    for (size_t i = 0; i < TIMING_BUCKETS; i++)
        work += (double)tally->count[i];
    for (size_t i = 0; i < TIMING_BUCKETS && !is_contended; i++)
        if (tally->count[i] > 0)
            tally->count[FIRST_STALL + i] =
                (uint64_t)llround(latency * (double)tally->count[i] / work);
    tally->count[MISPREDICTION_FEATURE] = take_mispredictions(tally);
}

/* Turns are too long to reproduce short waits for a lock, or the misses that go with them. So in a
 * contended observation those are left out, and their time falls to the blocks. */
static void end_observation(struct timing_model *model, struct core_tally *tally)
{
    bool is_contended = tally->waits >= CONTENDED_WAITS &&
                        tally->count[SPIN_FEATURE] < (uint64_t)SHORT_WAIT * tally->waits;
    count_events(tally, is_contended);
    if (is_contended)
        tally->count[SPIN_FEATURE] = 0;
    struct feature feature[TIMING_FEATURES];
    struct regression_row row = {feature, 0, tally->cycles};
    uint64_t largest = 0;
    for (size_t i = 0; i < TIMING_FEATURES; i++)
        largest = max_u64(largest, tally->count[i]);
    /* A row may be scaled, and must be if an amount is too large for a feature. */
    double scale = fmin(1, UINT16_MAX / fmax((double)largest, 1));
    for (size_t i = 0; i < TIMING_FEATURES; i++) {
        if (tally->count[i] == 0)
            continue;
        model->total[i] += (double)tally->count[i];
        feature[row.count++] =
            (struct feature){(uint16_t)i, (uint16_t)(scale * (double)tally->count[i])};
    }
    row.value *= scale;
    if (row.count > 0)
        add_observation(model, row, is_contended);
    memset(tally->count, 0, sizeof tally->count);
    tally->cycles = tally->waits = 0;
}

void timing_model_observe(struct timing_model *model, unsigned core, cycle_t cycles, double clock)
{
    struct core_tally *tally = &model->core[core];
    tally->cycles += (double)cycles * clock;
    if (tally->cycles >= OBSERVATION_CYCLES)
        end_observation(model, tally);
}

void timing_model_settle(struct timing_model *model)
{
    for (unsigned core = 0; core < model->cores; core++)
        end_observation(model, &model->core[core]);
}

void timing_model_forget(struct timing_model *model)
{
    while (model->observations > 0)
        free((void *)model->observation[--model->observations].row.feature);
    memset(model->led_by, 0, sizeof model->led_by);
}

void timing_model_write(const struct timing_model *model, struct bytes *bytes)
{
    put_number(bytes, model->observations);
    for (size_t i = 0; i < model->observations; i++) {
        const struct regression_row *row = &model->observation[i].row;
        put_number(bytes, model->observation[i].is_contended);
        put_number(bytes, row->count);
        bytes_write(bytes, row->feature, row->count * sizeof *row->feature);
        bytes_write(bytes, &row->value, sizeof row->value);
    }
}

void timing_model_read(struct timing_model *model, struct cursor *cursor)
{
    for (size_t left = get_count(cursor); left > 0; left--) {
        struct feature feature[TIMING_FEATURES];
        bool is_contended = get_number(cursor);
        struct regression_row row = {feature, get_at_most(cursor, TIMING_FEATURES), 0};
        if (row.count > 0 && cursor_read(cursor, feature, row.count * sizeof *feature) &&
            cursor_read(cursor, &row.value, sizeof row.value))
            add_observation(model, row, is_contended);
    }
}

/* Fitting */

/* Each feature's sum over the observations, and over the contended ones. */
struct observed_amounts {
    double all[TIMING_FEATURES], contended[TIMING_FEATURES];
};

/* The mean cost of the buckets' features from `first` on, which unknown blocks are then given. */
static double price_unknown(const struct timing_model *model, struct linear_fit *fit,
                            const struct observed_amounts *observed, size_t first)
{
    double cycles = fit->cost[first], amount = 1;
    for (size_t i = first; i < first + TIMING_BUCKETS; i++) {
        cycles += fit->cost[i] * observed->all[i];
        amount += observed->all[i];
    }
    for (size_t i = 0; i < TIMING_BUCKETS; i++)
        fit->cost[first + i] = model->is_known[i] ? fit->cost[first + i] : cycles / amount;
    return cycles / amount;
}

static void refit(struct timing_model *model, const struct observed_amounts *observed,
                  bool with_events)
{
    struct linear_fit *fit = with_events ? &model->with_events : &model->of_blocks;
    struct coefficient_range range[TIMING_FEATURES];
    for (size_t i = 0; i < TIMING_FEATURES; i++)
        range[i] = !is_event(i) ? (struct coefficient_range){TIMING_CPI_LEAST, INFINITY}
                                : (struct coefficient_range){0, with_events ? INFINITY : 0};
    for (size_t i = 0; i < TIMING_BUCKETS; i++)
        if (observed->contended[i] > observed->all[i] / 2)
            range[FIRST_STALL + i].most = 0;
    AUTO_FREE struct regression_row *row = xcalloc(model->observations, sizeof *row);
    for (size_t i = 0; i < model->observations; i++)
        row[i] = model->observation[i].row;
    regression_refit_within(row, model->observations, RIDGE_PENALTY, range, TIMING_FEATURES,
                            fit->cost);
    fit->work_cpi = price_unknown(model, fit, observed, 0);
    price_unknown(model, fit, observed, FIRST_STALL);
}

void timing_model_fit(struct timing_model *model)
{
    if (model->observations == 0)
        return;
    struct observed_amounts observed = {0};
    for (const struct timing_observation *one = model->observation;
         one < model->observation + model->observations; one++) {
        for (const struct feature *f = one->row.feature; f < one->row.feature + one->row.count;
             f++) {
            observed.all[f->index] += f->amount;
            observed.contended[f->index] += one->is_contended ? f->amount : 0;
        }
    }
    for (size_t i = 0; i < TIMING_BUCKETS; i++)
        model->is_known[i] |= observed.all[i] > 0;
    refit(model, &observed, false);
    refit(model, &observed, true);
    model->is_fitted = true;
}

/* Predicting */

bool timing_model_is_fitted(const struct timing_model *model)
{
    return model && model->is_fitted;
}

double timing_model_work_cpi(const struct timing_model *model)
{
    return model->of_blocks.work_cpi;
}

double timing_model_spin_cpi(const struct timing_model *model)
{
    return model->of_blocks.cost[SPIN_FEATURE];
}

static bool any_counted(const uint64_t count[BUCKETS_AT_ONCE])
{
    return count[0] | count[1] | count[2] | count[3] | count[4] | count[5] | count[6] | count[7];
}

/* Empties the turn's buckets, and returns the cost of its work. Work outside the window is in none.
 * A turn uses few buckets, so they are tested several at a time. */
static double take_work(struct timing_model *model, const struct linear_fit *fit, uint64_t work,
                        double latency)
{
    double cycles = 0, latency_each = latency / fmax((double)work, 1);
    for (size_t first = 0; first < TIMING_BUCKETS && work > 0; first += BUCKETS_AT_ONCE) {
        if (!any_counted(&model->in_turn[first]))
            continue;
        for (size_t i = first; i < first + BUCKETS_AT_ONCE; i++) {
            double count = (double)(int64_t)model->in_turn[i];
            cycles += (fit->cost[i] + fit->cost[FIRST_STALL + i] * latency_each) * count;
            model->total[i] += count;
            model->total[FIRST_STALL + i] += latency_each * count;
            work -= min_u64(work, model->in_turn[i]);
            model->in_turn[i] = 0;
        }
    }
    return cycles + model->of_blocks.work_cpi * (double)work;
}

struct turn_cycles timing_model_time_turn(struct timing_model *model, unsigned core,
                                          struct turn_counts counts, bool with_events)
{
    const struct linear_fit *fit = with_events ? &model->with_events : &model->of_blocks;
    double mispredictions = (double)take_mispredictions(&model->core[core]);
    double working = take_work(model, fit, counts.work, take_latency(&model->core[core]));
    if (counts.work > 0) {
        model->total[MISPREDICTION_FEATURE] += mispredictions;
        working += fit->cost[MISPREDICTION_FEATURE] * mispredictions;
    }
    return (struct turn_cycles){working,
                                timing_model_spin_cpi(model) * (double)counts.in_spin_loops +
                                    fit->cost[LIBRARY_FEATURE] * (double)counts.in_libraries};
}
