/* The array that every cache and predictor table is built on. Declaring a table here gives it warm
 * bits, statistics, a size in bits, a power-on reset and a way to be saved.
 *
 * An access is cold if its outcome could have differed had the table been kept warm since the
 * program began. Until the first srams_reset_warm() nothing is cold. */
#ifndef SRAM_H
#define SRAM_H

#include "stats.h"

enum {
    SRAM_ENTRIES_MAX = 1 << 24,
    SRAM_BYTES_MAX = 1 << 28, /* on the host */
};

struct sram_shape {
    uint64_t entries;
    unsigned bytes; /* of an entry on the host */
    unsigned bits;  /* of an entry in hardware, tag included */
    unsigned ways;  /* entries that are read together; 0 means 1 */
    unsigned ports; /* 0 means 1 */
};

struct sram {
    void *data;
    uint32_t *stamp; /* an entry is warm while its stamp equals the epoch */
    uint32_t epoch;
    uint32_t cold_entries;
    uint64_t mask; /* entries - 1 if they are a power of two, else 0 */
    struct sram_shape shape;

    /* All are registered, so stats_index() finds them in a snapshot. */
    uint64_t reads, writes;
    uint64_t cold_hits, cold_misses; /* for a predictor: predicted right, and wrong */

    /* A cache's reads and writes are all accesses. A predictor's entry is read to predict and
     * written to train, which makes one access, judged at the write. */
    bool reads_are_accesses;
    cycle_t penalty; /* the most that one wrong outcome costs */
    char *name;
    /* A cache's record of known warm hits, zeroed whenever those may change; or null. */
    void *hit_filter;
    size_t hit_filter_size;
    struct srams *list;
};

/* The tables of one machine, and the rest of the state that goes with them. */
struct srams {
    struct sram **table;
    size_t count;
    struct kept_state *kept;
    size_t kept_count;
    void **owned;
    size_t owned_count;
    struct hashmap **map;
    size_t map_count;
    /* Warming has run since power-on, so a table that it cannot train has missed part of the run.
     * A machine keeps this with its tables. */
    bool has_warmed;
    bool mistaken; /* whether the prediction that is now being trained was wrong */
};

struct srams *srams_create(void);
/* Frees the tables and all that srams_allocate() gave. */
void srams_destroy(struct srams *srams);

/* A zeroed table. One that is empty or enormous is fatal, in a message that names `option`. */
struct sram *sram_create(struct srams *srams, const char *name, const char *option,
                         struct sram_shape shape);
/* Zeroed memory that lasts as long as the tables. */
void *srams_allocate(struct srams *srams, size_t count, size_t size);
/* Registers state outside any table, such as a history register, to be reset and saved with the
 * tables. It must hold no pointers. */
void srams_keep(struct srams *srams, void *state, size_t size);
/* Zeroed memory for such state. */
void *srams_allocate_kept(struct srams *srams, size_t count, size_t size);
/* An empty hash table (util/hashmap.h) for state that grows. It is freed, reset and copied with the
 * tables, but is no part of an image. */
struct hashmap *srams_allocate_map(struct srams *srams);
/* Takes what has been declared since the last call to be in its power-on state. */
void srams_power_on(struct srams *srams);

/* NAME.cold_accesses, NAME.warm_accesses and the like for every table, all marked `extra`. */
void srams_register_stats(struct srams *srams, struct stats *stats);

/* Makes every entry cold, in a time that does not depend on the sizes of the tables. */
void srams_reset_warm(struct srams *srams);
/* Returns everything to its power-on state, in which nothing is cold. Counters run on. */
void srams_reset(struct srams *srams);

/* An image holds contents and warm bits, and fits any machine with the same tables. */
size_t srams_image_size(const struct srams *srams);
void srams_save(const struct srams *srams, void *image);
void srams_restore(struct srams *srams, const void *image);
/* Saves one and restores the other, with no image between. */
void srams_copy(struct srams *to, const struct srams *from);

static inline uint64_t sram_cold_accesses(const struct sram *sram)
{
    return sram->cold_hits + sram->cold_misses;
}

static inline uint64_t sram_accesses(const struct sram *sram)
{
    return sram->writes + (sram->reads_are_accesses ? sram->reads : 0);
}

static inline bool sram_is_warm(const struct sram *sram, size_t index)
{
    return sram->stamp[index] == sram->epoch;
}

static inline void sram_mark_warm(struct sram *sram, size_t index)
{
    sram->cold_entries -= !sram_is_warm(sram, index);
    sram->stamp[index] = sram->epoch;
}

/* A miss is warm only if no way of the set could hold something from before the reset. */
static inline bool sram_set_is_warm(const struct sram *sram, size_t first)
{
    for (unsigned way = 0; way < sram->shape.ways; way++)
        if (!sram_is_warm(sram, first + way))
            return false;
    return true;
}

static inline void sram_count_cold(struct sram *sram, bool missed)
{
    sram->cold_hits += !missed;
    sram->cold_misses += missed;
}

/* Any number, modulo the size of the table. */
static inline size_t sram_index(const struct sram *sram, uint64_t number)
{
    if (likely(sram->mask))
        return number & sram->mask;
    return sram->shape.entries == 1 ? 0 : number % sram->shape.entries;
}

/* An entry, to predict from. */
static inline const void *sram_read(struct sram *sram, uint64_t number)
{
    sram->reads++;
    return (char *)sram->data + sram_index(sram, number) * sram->shape.bytes;
}

/* Counts a cold or a warm access to an entry, leaves it warm, and returns its index. */
static inline size_t sram_access(struct sram *sram, uint64_t number)
{
    size_t index = sram_index(sram, number);
    sram->writes++;
    if (sram->cold_entries > 0 && unlikely(!sram_is_warm(sram, index))) {
        sram_count_cold(sram, sram->list->mistaken);
        sram_mark_warm(sram, index);
    }
    return index;
}

/* An entry, to train. */
static inline void *sram_write(struct sram *sram, uint64_t number)
{
    return (char *)sram->data + sram_access(sram, number) * sram->shape.bytes;
}

#endif
