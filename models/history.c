#include "models/history.h"

#include <math.h>

void long_history_init(struct long_history *history, uint32_t longest, struct srams *srams)
{
    size_t entries = power_of_two_above(longest + SPECULATIVE_MAX);
    history->hash = srams_allocate_kept(srams, entries, sizeof *history->hash);
    history->mask = (uint32_t)entries - 1;
    srams_keep(srams, &history->count, sizeof history->count);
}

struct history_window history_window(uint32_t length)
{
    struct history_window window = {.power = 1, .length = length};
    for (uint32_t i = 0; i < length; i++)
        window.power *= HISTORY_MULTIPLIER;
    return window;
}

void geometric_windows(struct history_window *window, unsigned count, uint32_t shortest,
                       uint32_t longest)
{
    uint32_t length = 0;
    for (unsigned i = 0; i < count; i++) {
        double exponent = count == 1 ? 1 : (double)i / (count - 1);
        long rounded = lround(shortest * pow((double)longest / shortest, exponent));
        length = (uint32_t)min_u64(max_u64((uint64_t)rounded, length + 1), longest);
        window[i] = history_window(length);
    }
}

/* Each hash waits for the one before, so two steps at once halve the host's chain of products. */
static uint64_t hash_run(uint64_t *restrict to, uint64_t hash, const uint64_t *symbol, size_t count)
{
    const uint64_t m = HISTORY_MULTIPLIER;
#pragma GCC unroll 2
    for (size_t i = 0; i + 1 < count; i += 2) {
        to[i] = hash * m + symbol[i];
        to[i + 1] = hash = hash * (m * m) + (symbol[i] * m + symbol[i + 1]);
    }
    if (count % 2)
        to[count - 1] = hash = hash * m + symbol[count - 1];
    return hash;
}

void long_history_push_all(struct long_history *history, const uint64_t *symbol, size_t count)
{
    const size_t first = (history->count + 1) & history->mask;
    const size_t to_end = min_u64(count, history->mask + 1 - first);
    uint64_t hash = hash_run(history->hash + first, long_history_at(history, 0), symbol, to_end);
    hash_run(history->hash, hash, symbol + to_end, count - to_end);
    history->count += (uint32_t)count;
}

const uint64_t *long_history_since(const struct long_history *history, uint32_t age, size_t count,
                                   uint64_t *spare)
{
    const size_t first = (history->count - age) & history->mask;
    const size_t to_end = history->mask + 1 - first;
    if (likely(count <= to_end))
        return history->hash + first;
    memcpy(spare, history->hash + first, to_end * sizeof *spare);
    memcpy(spare + to_end, history->hash, (count - to_end) * sizeof *spare);
    return spare;
}
