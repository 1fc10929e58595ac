#include "probe/series-log.h"

#include <stdlib.h>
#include <string.h>

#include "estimate/estimator.h"
#include "probe/counter.h"
#include "sram.h"
#include "util/alloc.h"

enum {
    SLICE_AT_FIRST = 125,
    SLICES_WANTED = 1024,
    SLICES_MAX = 32768,
    SKIPS_MAX = 256, /* more would not change the curves */
};

static size_t counters_in(const struct sum *sum, size_t least)
{
    for (size_t i = 0; i < sum->count; i++)
        least = max_u64(least, sum->term[i].counter + 1);
    return least;
}

struct series_log *series_log_create(struct sim *sim, uint64_t interval)
{
    struct series_log *book = xcalloc(1, sizeof *book);
    book->sim = sim;
    book->interval = interval;
    book->instruction = counter_named(sim->stats, "sim_num_insn");
    for (size_t i = 0; i < sim->stats->count; i++) {
        const struct statistic *statistic = &sim->stats->entry[i];
        book->width =
            counters_in(&statistic->denominator, counters_in(&statistic->numerator, book->width));
    }
    book->warming.table = xcalloc(sim->machine->srams->count + 1, sizeof *book->warming.table);
    return book;
}

void series_log_destroy(struct series_log *book)
{
    free(book->first.snapshot);
    free(book->latest.snapshot);
    free(book->warming.table);
    free(book->strip.instructions);
    free(book);
}

static void take_snapshot(struct series_log *book)
{
    struct slices *slices = &book->latest;
    slices->snapshot = xgrow(slices->snapshot, slices->snapshots, book->width * sizeof(uint64_t));
    uint64_t *snapshot = slices->snapshot + book->width * slices->snapshots++;
    for (size_t i = 0; i < book->width; i++)
        snapshot[i] = *book->sim->stats->counter[i];
}

void series_log_begin(struct series_log *book)
{
    book->slicing = book->sim->position == 0;
    if (!book->slicing)
        return;
    if (book->first.snapshot)
        free(book->latest.snapshot);
    else
        book->first = book->latest;
    book->latest = (struct slices){.each = book->interval ? book->interval : SLICE_AT_FIRST};
    take_snapshot(book);
}

static uint64_t sliced_so_far(const struct series_log *book)
{
    return *book->sim->stats->counter[book->instruction] - book->latest.snapshot[book->instruction];
}

static void join_pairs(struct slices *slices, size_t width)
{
    slices->snapshots = (slices->snapshots + 1) / 2;
    for (size_t i = 1; i < slices->snapshots; i++)
        memcpy(slices->snapshot + i * width, slices->snapshot + 2 * i * width,
               width * sizeof(uint64_t));
    slices->each *= 2;
}

static uint64_t pace_slices(struct series_log *book)
{
    struct slices *slices = &book->latest;
    if (sliced_so_far(book) >= slices->snapshots * slices->each)
        take_snapshot(book);
    if (slices->snapshots > (book->interval ? SLICES_MAX : SLICES_WANTED))
        join_pairs(slices, book->width);
    return slices->snapshots * slices->each - sliced_so_far(book);
}

void series_log_end(struct series_log *book)
{
    if (!book->slicing)
        return;
    struct slices *slices = &book->latest;
    slices->length = sliced_so_far(book);
    /* No slice is left with cycles and no instructions. */
    if (slices->snapshots > 1 && slices->length == (slices->snapshots - 1) * slices->each)
        slices->snapshots--;
    take_snapshot(book);
    book->slicing = false;
}

const struct slices *series_log_slices(const struct series_log *book, uint64_t length)
{
    if (length == 0)
        return NULL;
    return book->latest.length == length  ? &book->latest
           : book->first.length == length ? &book->first
                                          : NULL;
}

static unsigned age_bin(uint64_t age)
{
    return age < AGE_FIRST ? 0 : (unsigned)min_u64(log2_u64(age / AGE_FIRST) + 1, AGE_BINS - 1);
}

/* Books the step that has just run. */
static void count_accesses(struct warming *w, const struct srams *srams, uint64_t icount)
{
    for (size_t i = 0; i < srams->count; i++) {
        struct table_warming *table = &w->table[i];
        uint64_t accesses = sram_accesses(srams->table[i]);
        uint64_t cold = sram_cold_accesses(srams->table[i]);
        if (w->running) {
            table->accesses[age_bin(w->age)] += accesses - table->accesses_before;
            table->cold[age_bin(w->age)] += cold - table->cold_before;
        }
        table->accesses_before = accesses;
        table->cold_before = cold;
    }
    w->age += w->running ? icount - w->icount : 0;
    w->icount = icount;
}

static uint64_t pace_warming(struct warming *w, const struct sim *sim)
{
    const struct srams *srams = sim->machine->srams;
    if (w->pass == 0 && sim->level != LEVEL_FAST)
        w->pass = sim->passes;
    /* What a worker could be running has no tick, and would make the curves depend on -j. */
    if (w->pass != sim->passes || srams->count == 0 || !sim->tick.call)
        return UINT64_MAX;
    count_accesses(w, srams, sim->process->icount);
    if (srams->table[0]->epoch != w->epoch && sim->level != LEVEL_FAST) {
        w->epoch = srams->table[0]->epoch;
        w->cold = srams->table[0]->cold_entries > 0 && w->skips < SKIPS_MAX;
        w->skips += w->cold;
        w->age = 0;
    }
    w->running = w->cold && sim->level != LEVEL_FAST;
    return w->running ? ((uint64_t)AGE_FIRST << age_bin(w->age)) - w->age : UINT64_MAX;
}

uint64_t series_log_pace(struct series_log *book)
{
    return min_u64(pace_warming(&book->warming, book->sim),
                   book->slicing ? pace_slices(book) : UINT64_MAX);
}

void series_log_phase(struct series_log *book, uint64_t position, uint64_t length, uint32_t phase)
{
    struct phase_strip *strip = &book->strip;
    if (strip->each == 0)
        strip->each = max_u64(length, 1);
    while (strip->phases <= phase)
        *APPEND(strip->instructions, strip->phases) = 0;
    strip->instructions[phase] += length;
    /* A column has the phase at its middle. */
    for (uint64_t at; (at = strip->columns * strip->each + strip->each / 2) < position + length;) {
        strip->column[strip->columns++] = at < position ? NO_PHASE : (int32_t)phase;
        if (strip->columns < PHASE_COLUMNS)
            continue;
        strip->columns /= 2;
        strip->each *= 2;
        for (size_t i = 0; i < strip->columns; i++)
            strip->column[i] = strip->column[2 * i + 1];
    }
}
