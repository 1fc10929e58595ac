#include "sram.h"

#include <inttypes.h>
#include <stdlib.h>

#include "util/alloc.h"
#include "util/error.h"
#include "util/hashmap.h"

struct kept_state {
    void *state;
    size_t size;
    void *power_on; /* a copy; null stands for zeros */
    bool captured;
    const struct sram *stamps_of; /* the table whose stamps these are, or null */
};

struct srams *srams_create(void)
{
    return xcalloc(1, sizeof(struct srams));
}

void srams_destroy(struct srams *srams)
{
    for (size_t i = 0; i < srams->map_count; i++)
        hashmap_free(srams->map[i]);
    for (size_t i = 0; i < srams->owned_count; i++)
        free(srams->owned[i]);
    free(srams->table);
    free(srams->kept);
    free(srams->owned);
    free(srams->map);
    free(srams);
}

void *srams_allocate(struct srams *srams, size_t count, size_t size)
{
    /* A set that straddled two of the host's cache lines would cost two misses to search. */
    const size_t host_line = 64;
    char *memory = xcalloc(count * size + host_line, 1);
    *APPEND(srams->owned, srams->owned_count) = memory;
    return memory + -(uintptr_t)memory % host_line;
}

void srams_keep(struct srams *srams, void *state, size_t size)
{
    *APPEND(srams->kept, srams->kept_count) = (struct kept_state){.state = state, .size = size};
}

void *srams_allocate_kept(struct srams *srams, size_t count, size_t size)
{
    void *state = srams_allocate(srams, count, size);
    srams_keep(srams, state, count * size);
    return state;
}

struct hashmap *srams_allocate_map(struct srams *srams)
{
    struct hashmap *map = srams_allocate(srams, 1, sizeof *map);
    return *APPEND(srams->map, srams->map_count) = map;
}

struct sram *sram_create(struct srams *srams, const char *name, const char *option,
                         struct sram_shape shape)
{
    uint64_t most = min_u64(SRAM_ENTRIES_MAX, SRAM_BYTES_MAX / max_u64(shape.bytes, 1));
    if (shape.entries == 0 || shape.entries > most)
        fatal("-%s asks for a table of %" PRIu64 " entries; give it from 1 to %" PRIu64, option,
              shape.entries, most);

    struct sram *sram = srams_allocate(srams, 1, sizeof *sram);
    sram->shape = shape;
    sram->shape.ways = (unsigned)max_u64(shape.ways, 1);
    sram->shape.ports = (unsigned)max_u64(shape.ports, 1);
    sram->mask = is_power_of_two(shape.entries) ? shape.entries - 1 : 0;
    sram->data = srams_allocate_kept(srams, shape.entries, shape.bytes);
    sram->stamp = srams_allocate_kept(srams, shape.entries, sizeof *sram->stamp);
    srams->kept[srams->kept_count - 1].stamps_of = sram;
    srams_keep(srams, &sram->epoch, sizeof sram->epoch);
    srams_keep(srams, &sram->cold_entries, sizeof sram->cold_entries);
    sram->name = *APPEND(srams->owned, srams->owned_count) = xstrdup(name);
    sram->list = srams;
    *APPEND(srams->table, srams->count) = sram;
    return sram;
}

void srams_power_on(struct srams *srams)
{
    for (size_t i = 0; i < srams->kept_count; i++) {
        struct kept_state *kept = &srams->kept[i];
        if (!kept->captured && !is_all_zero(kept->state, kept->size))
            kept->power_on = memcpy(srams_allocate(srams, 1, kept->size), kept->state, kept->size);
        kept->captured = true;
    }
}

static void register_table(struct sram *sram, struct stats *stats)
{
    stats_formula(stats, "cold_accesses", "accesses that more warming could have changed",
                  FORMAT_COUNT, SUM(&sram->cold_hits, &sram->cold_misses), NULL)
        ->roles |= ROLE_COLD;
    struct statistic *warm = stats_formula(stats, "warm_accesses", "all the other accesses",
                                           FORMAT_COUNT, SUM(&sram->writes), NULL);
    stats_add_term(stats, &warm->numerator, &sram->reads, sram->reads_are_accesses);
    stats_add_term(stats, &warm->numerator, &sram->cold_hits, -1);
    stats_add_term(stats, &warm->numerator, &sram->cold_misses, -1);
}

void srams_register_stats(struct srams *srams, struct stats *stats)
{
    size_t first = stats->count;
    for (size_t i = 0; i < srams->count; i++) {
        stats_group(stats, srams->table[i]->name, 0);
        register_table(srams->table[i], stats);
    }
    stats_group(stats, NULL, 0);
    for (size_t i = first; i < stats->count; i++)
        stats->entry[i].extra = true;
}

static void clear_hit_filters(struct srams *srams)
{
    for (size_t i = 0; i < srams->count; i++)
        if (srams->table[i]->hit_filter)
            memset(srams->table[i]->hit_filter, 0, srams->table[i]->hit_filter_size);
}

void srams_reset_warm(struct srams *srams)
{
    clear_hit_filters(srams);
    for (size_t i = 0; i < srams->count; i++) {
        struct sram *sram = srams->table[i];
        sram->cold_entries = (uint32_t)sram->shape.entries;
        if (++sram->epoch == 0) {
            /* The epoch has wrapped, so old stamps could match it again. */
            memset(sram->stamp, 0, sram->shape.entries * sizeof *sram->stamp);
            sram->epoch = 1;
        }
    }
}

void srams_reset(struct srams *srams)
{
    clear_hit_filters(srams);
    for (size_t i = 0; i < srams->kept_count; i++) {
        const struct kept_state *kept = &srams->kept[i];
        if (kept->power_on)
            memcpy(kept->state, kept->power_on, kept->size);
        else
            memset(kept->state, 0, kept->size);
    }
    for (size_t i = 0; i < srams->map_count; i++)
        hashmap_clear(srams->map[i]);
}

size_t srams_image_size(const struct srams *srams)
{
    size_t size = 0;
    for (size_t i = 0; i < srams->kept_count; i++)
        size += srams->kept[i].size;
    return size;
}

void srams_save(const struct srams *srams, void *image)
{
    char *at = image;
    for (size_t i = 0; i < srams->kept_count; at += srams->kept[i++].size)
        memcpy(at, srams->kept[i].state, srams->kept[i].size);
}

void srams_restore(struct srams *srams, const void *image)
{
    clear_hit_filters(srams);
    const char *at = image;
    for (size_t i = 0; i < srams->kept_count; at += srams->kept[i++].size)
        memcpy(srams->kept[i].state, at, srams->kept[i].size);
}

/* Every stamp of a wholly warm table equals its epoch. */
static bool have_equal_stamps(const struct sram *a, const struct sram *b)
{
    return a && a->cold_entries == 0 && b->cold_entries == 0 && a->epoch == b->epoch;
}

/* A table's stamps come before its epoch and its count of cold entries, so the test sees those as
 * they were. */
void srams_copy(struct srams *to, const struct srams *from)
{
    clear_hit_filters(to);
    for (size_t i = 0; i < to->kept_count; i++)
        if (!have_equal_stamps(to->kept[i].stamps_of, from->kept[i].stamps_of))
            memcpy(to->kept[i].state, from->kept[i].state, to->kept[i].size);
    for (size_t i = 0; i < to->map_count; i++)
        hashmap_copy(to->map[i], from->map[i]);
}
