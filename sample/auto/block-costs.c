#include "sample/auto/block-costs.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "bbv.h"
#include "sample/auto/control-variates.h"
#include "util/alloc.h"

/* Holds a block's cost near the mean until it has run for about a thousand instructions. */
static const double RIDGE_PENALTY = 1e6;

/* A block with this share of the work is checked. Its gap begins to count at so many standard
 * errors, and counts in full at one more. */
static const double LACK_OF_FIT_SHARE = 0.02, LACK_OF_FIT_ERRORS = 3;

struct costs {
    struct sim *sim;
    struct bbv_hashed *blocks;
    unsigned fold;
    uint64_t executed[FOLDS][FEATURES];
    uint64_t counted[FEATURES]; /* the part of the blocks' counts that is in `executed` */
    uint64_t visited[FEATURES]; /* the part of that within visits */
    bool visiting;
    uint64_t before_unit[FEATURES];
    bool seen[FEATURES];
    uint64_t unseen;
    struct regression_row *observation; /* one for each unit */
    unsigned *fold_of;                  /* likewise */
    size_t count;
};

static uint64_t *block_counter(void *self, addr_t last_pc)
{
    struct bbv_hashed *blocks = self;
    return &blocks->count[bbv_hashed_bucket(blocks, last_pc)];
}

struct costs *costs_create(struct sim *sim)
{
    struct costs *costs = xcalloc(1, sizeof *costs);
    costs->sim = sim;
    costs->blocks = bbv_hashed_create(FEATURES, 1);
    sim_set_block_counters(sim, &(struct block_counters){block_counter, costs->blocks});
    return costs;
}

void costs_destroy(struct costs *costs)
{
    sim_set_block_counters(costs->sim, NULL);
    for (size_t i = 0; i < costs->count; i++)
        free((void *)costs->observation[i].feature);
    free(costs->observation);
    free(costs->fold_of);
    bbv_hashed_destroy(costs->blocks);
    free(costs);
}

static void catch_up(struct costs *costs)
{
    for (size_t b = 0; b < FEATURES; b++) {
        uint64_t work = costs->blocks->count[b] - costs->counted[b];
        costs->counted[b] += work;
        costs->executed[costs->fold][b] += work;
        costs->visited[b] += costs->visiting ? work : 0;
        costs->unseen += costs->seen[b] ? 0 : work;
    }
}

void costs_begin_visit(struct costs *costs)
{
    catch_up(costs);
    costs->fold = (costs->fold + 1) % FOLDS;
    costs->visiting = true;
}

void costs_end_visit(struct costs *costs)
{
    catch_up(costs);
    costs->visiting = false;
}

uint64_t costs_unseen_work(struct costs *costs)
{
    catch_up(costs);
    uint64_t unseen = costs->unseen;
    costs->unseen = 0;
    return unseen;
}

void costs_begin_unit(struct costs *costs)
{
    memcpy(costs->before_unit, costs->blocks->count, sizeof costs->before_unit);
}

void costs_end_unit(struct costs *costs)
{
    struct feature *feature = NULL;
    size_t count = 0;
    for (size_t b = 0; b < FEATURES; b++) {
        uint64_t work = costs->blocks->count[b] - costs->before_unit[b];
        costs->seen[b] |= work > 0;
        /* An amount too large for one feature takes several. */
        for (uint16_t amount; (amount = (uint16_t)min_u64(work, UINT16_MAX)); work -= amount)
            *APPEND(feature, count) = (struct feature){(uint16_t)b, amount};
    }
    costs->fold_of = xgrow(costs->fold_of, costs->count, sizeof *costs->fold_of);
    costs->fold_of[costs->count] = costs->fold;
    *APPEND(costs->observation, costs->count) = (struct regression_row){feature, count, 0};
}

static double work_in(const struct regression_row *unit, size_t bucket)
{
    double work = 0;
    for (const struct feature *f = unit->feature; f < unit->feature + unit->count; f++)
        work += f->index == bucket ? f->amount : 0;
    return work;
}

/* The units' share of work in one bucket less the true one, as far as chance does not explain it.
 */
static double bucket_lack_of_fit(const struct costs *costs, const struct estimator *e,
                                 size_t bucket, double share)
{
    double length = 0, excess = 0, variance = 0, previous = 0;
    for (size_t i = 0; i < costs->count; i++) {
        const struct unit *unit = &e->unit[i];
        double own = (work_in(&costs->observation[i], bucket) - share * (double)unit->length) /
                     unit->probability;
        length += (double)unit->length / unit->probability;
        excess += own;
        variance += (own - previous) * (own - previous) / 2;
        previous = own;
    }
    /* Units that all missed the bucket show no spread, so it is taken to be one unit's at least. */
    double error = fmax(sqrt(variance), length / (double)costs->count);
    return fabs(excess) / length * fmin(fmax(fabs(excess) / error - LACK_OF_FIT_ERRORS, 0), 1);
}

double costs_lack_of_fit(const struct costs *costs, const struct estimator *e)
{
    double work = 0, lack_of_fit = 0;
    for (size_t b = 0; b < FEATURES; b++)
        work += (double)costs->visited[b];
    for (size_t b = 0; b < FEATURES; b++)
        if ((double)costs->visited[b] > LACK_OF_FIT_SHARE * work)
            lack_of_fit += bucket_lack_of_fit(costs, e, b, (double)costs->visited[b] / work);
    return lack_of_fit;
}

void costs_conclude(struct costs *costs, struct estimator *e)
{
    catch_up(costs);
    uint64_t length = costs->sim->position;
    conclude_without_control_variates(e, length);
    if (costs->count == 0)
        return;

    size_t cycles = counter_named(e->stats, "sim_cycle");
    double sampled = (double)(length - e->exact_length);
    double mean = (e->total[cycles] - e->exact[cycles]) / sampled;
    for (size_t i = 0; i < costs->count; i++)
        costs->observation[i].value =
            estimator_row(e, i)[cycles] - mean * (double)e->unit[i].length;
    conclude_with_control_variates(
        e, &(struct control_variate_source){costs->observation, costs->fold_of, costs->count,
                                            costs->executed, RIDGE_PENALTY});
}
