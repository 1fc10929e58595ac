#include "phase.h"

#include <math.h>
#include <stdlib.h>

#include "util/alloc.h"
#include "util/random.h"

enum {
    GROUP = 8 /* dimensions that are compared at once */
};

struct phases *phases_create(size_t dimensions, double threshold, uint32_t limit)
{
    size_t stride = (dimensions + GROUP - 1) / GROUP * GROUP;
    return NEW(struct phases, .limit = limit, .threshold = threshold, .dimensions = dimensions,
               .stride = stride, .padded = xcalloc(stride, sizeof(float)));
}

void phases_destroy(struct phases *phases)
{
    free(phases->phase);
    free(phases->centre);
    free(phases->padded);
    free(phases);
}

static float *centre_of(const struct phases *phases, uint32_t phase)
{
    return phases->centre + phase * phases->stride;
}

/* The sums are paired so that the compiler can vectorise them. */
static float group_distance(const float *a, const float *b)
{
    float pair[GROUP / 2];
    for (int i = 0; i < GROUP / 2; i++)
        pair[i] = fabsf(a[i] - b[i]) + fabsf(a[i + GROUP / 2] - b[i + GROUP / 2]);
    return (pair[0] + pair[2]) + (pair[1] + pair[3]);
}

/* Gives up once the sum has passed `enough`. */
static float manhattan(const float *a, const float *b, size_t length, float enough)
{
    float sum = 0;
    for (size_t i = 0; i < length && sum <= enough; i += GROUP)
        sum += group_distance(a + i, b + i);
    return sum;
}

double phases_distance(const struct phases *phases, uint32_t a, uint32_t b)
{
    return manhattan(centre_of(phases, a), centre_of(phases, b), phases->stride, INFINITY) / 2;
}

/* Returns the count of phases if none is near enough. The last phase is tried first: it is usually
 * the nearest, and the others can then be dropped after a few dimensions. */
static uint32_t nearest_phase(const struct phases *phases, const float *signature)
{
    float least = phases->count < phases->limit ? (float)(2 * phases->threshold) : INFINITY;
    uint32_t nearest = phases->count, phase = phases->last;
    for (uint32_t tried = 0; tried < phases->count; tried++) {
        float distance = manhattan(signature, centre_of(phases, phase), phases->stride, least);
        if (distance < least || (distance == least && nearest == phases->count)) {
            least = distance;
            nearest = phase;
        }
        phase = phase + 1 < phases->count ? phase + 1 : 0;
    }
    return nearest;
}

uint32_t phases_classify(struct phases *phases, const float *signature, uint64_t instructions)
{
    memcpy(phases->padded, signature, phases->dimensions * sizeof *signature);
    uint32_t number = nearest_phase(phases, phases->padded);
    if (number == phases->count) {
        phases->centre = xgrow(phases->centre, phases->count, phases->stride * sizeof(float));
        *APPEND(phases->phase, phases->count) = (struct phase){0};
    }
    struct phase *phase = &phases->phase[number];
    phase->intervals++;
    phase->instructions += instructions;
    phases->instructions += instructions;
    phases->last = number;

    float *centre = centre_of(phases, number), share = 1 / (float)phase->intervals;
    for (size_t d = 0; d < phases->dimensions; d++)
        centre[d] += (signature[d] - centre[d]) * share;
    return number;
}

struct phase_history {
    struct {
        uint32_t phase, length;
    } run[PHASE_HISTORY_MAX]; /* the latest first */
    unsigned depth;
};

struct successor {
    uint64_t tag;
    uint32_t phase;
    bool valid;
};

struct phase_predictor {
    struct phase_history history;
    struct successor *table;
    size_t entries;
};

struct phase_predictor *phase_predictor_create(unsigned history, size_t entries)
{
    return NEW(struct phase_predictor, .history.depth = history, .entries = entries,
               .table = xcalloc(entries, sizeof(struct successor)));
}

void phase_predictor_destroy(struct phase_predictor *predictor)
{
    free(predictor->table);
    free(predictor);
}

static uint64_t hash_history(const struct phase_history *history)
{
    uint64_t hash = 0;
    for (unsigned i = 0; i < history->depth; i++)
        hash = mix64(hash + ((uint64_t)history->run[i].phase << 32 | history->run[i].length));
    return hash;
}

static void extend_history(struct phase_history *history, uint32_t phase)
{
    if (phase != history->run[0].phase) {
        memmove(&history->run[1], &history->run[0], (history->depth - 1) * sizeof *history->run);
        history->run[0].phase = phase;
        history->run[0].length = 0;
    }
    history->run[0].length++;
}

/* Only changes of phase are stored, so that a long run does not flush the table. */
void phase_predictor_update(struct phase_predictor *predictor, uint32_t phase)
{
    uint64_t hash = hash_history(&predictor->history);
    struct successor *entry = &predictor->table[hash % predictor->entries];
    if (phase != predictor->history.run[0].phase)
        *entry = (struct successor){hash, phase, true};
    else if (entry->tag == hash)
        entry->valid = false;
    extend_history(&predictor->history, phase);
}

void phase_predictor_forecast(const struct phase_predictor *predictor, uint32_t *phase,
                              size_t count)
{
    struct phase_history history = predictor->history;
    for (size_t i = 0; i < count; i++) {
        uint64_t hash = hash_history(&history);
        const struct successor *entry = &predictor->table[hash % predictor->entries];
        phase[i] = entry->valid && entry->tag == hash ? entry->phase : history.run[0].phase;
        extend_history(&history, phase[i]);
    }
}
