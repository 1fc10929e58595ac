/* A global history of any length, for a predictor's `speculate` and `cancel` to keep.
 *
 * The model chooses the symbol that each branch adds: its direction, some bits of its address or of
 * its target. Hardware folds a long history into an index with a circular shift register for each
 * table. Here the ring holds a polynomial hash of all the symbols so far,
 *
 *     h[n] = h[n - 1] * M + symbol[n]   (modulo 2^64),
 *
 * so the latest L of them fold to h[n] - h[n - L] * M^L. Adding a symbol, taking it back and
 * folding therefore cost the host the same whatever the lengths are, and however many. */
#ifndef MODELS_HISTORY_H
#define MODELS_HISTORY_H

#include "sram.h"

enum {
    LONG_HISTORY_MAX = 1 << 16,
    /* Symbols that can be taken back. A longer wrong path would overwrite the oldest of a window.
     * The ring cannot follow the size of the core, as designs copy each other's tables. */
    SPECULATIVE_MAX = 1 << 10,
};

#define HISTORY_MULTIPLIER UINT64_C(0xd1342543de82ef95)

struct long_history {
    uint64_t *hash;
    uint32_t mask;
    uint32_t count; /* of the symbols so far, modulo 2^32 */
};

/* The latest `length` symbols of a history. */
struct history_window {
    uint64_t power; /* M^length */
    uint32_t length;
};

/* All its symbols start as zero. It is reset and saved with the tables. */
void long_history_init(struct long_history *history, uint32_t longest, struct srams *srams);

struct history_window history_window(uint32_t length);
/* Fills in `count` windows whose lengths rise geometrically. Rounding makes no two equal
 * while there is a greater length to take. */
void geometric_windows(struct history_window *window, unsigned count, uint32_t shortest,
                       uint32_t longest);

static inline uint64_t long_history_at(const struct long_history *history, uint32_t age)
{
    return history->hash[(history->count - age) & history->mask];
}

static inline void long_history_push(struct long_history *history, uint64_t symbol)
{
    uint64_t hash = long_history_at(history, 0) * HISTORY_MULTIPLIER + symbol;
    history->hash[++history->count & history->mask] = hash;
}

static inline void long_history_pop(struct long_history *history)
{
    history->count--;
}

/* One symbol; the latest has age 0. */
static inline uint64_t long_history_symbol(const struct long_history *history, uint32_t age)
{
    return long_history_at(history, age) - long_history_at(history, age + 1) * HISTORY_MULTIPLIER;
}

/* Folds the symbols between two hashes, which lie a window apart, together with `key`. */
static inline uint64_t history_fold(uint64_t latest, uint64_t earlier, struct history_window window,
                                    uint64_t key)
{
    return ((latest - earlier * window.power) ^ key) * GOLDEN_RATIO;
}

/* Folds a window together with `key`, such as a PC. The high bits are the well mixed ones. */
static inline uint64_t long_history_fold(const struct long_history *history,
                                         struct history_window window, uint64_t key)
{
    return history_fold(long_history_at(history, 0), long_history_at(history, window.length),
                        window, key);
}

/* The two tables of the longest histories that match, or -1 for the base. */
struct longest_matches {
    int provider, alternate;
};

/* `matches` has bit i + 1 set if table i matches. Bit 0 stands for the base, and is always set. */
static inline struct longest_matches longest_matches(unsigned matches)
{
    unsigned highest = log2_u64(matches);
    return (struct longest_matches){(int)highest - 1,
                                    (int)log2_u64((matches ^ 1U << highest) | 1) - 1};
}

/* For warming: pushes up to SPECULATIVE_MAX symbols. */
void long_history_push_all(struct long_history *history, const uint64_t *symbol, size_t count);
/* The hashes from the one of this age on, as an array of `count`. That is `spare` if they do not
 * lie together in the ring. Those past the latest mean nothing. */
const uint64_t *long_history_since(const struct long_history *history, uint32_t age, size_t count,
                                   uint64_t *spare);

#endif
