/* The scout notes each access once, however many stretches are under way, and hands its notes to
 * those whenever one begins or ends. It goes by virtual address, whatever the process. So a child
 * that is forked within a stretch finds what it inherits. */
#include "study/livepoints/general/scout.h"

#include <stdlib.h>

#include "study/livepoints/general/live-memory.h"
#include "study/livepoints/point/detailed-window.h"

enum {
    FILTER_SLOTS = 4096,
    BYTES_SHIFT = 53, /* in the key of a block, above any relocated address */
    /* A wrong path near the end often joins the correct path beyond it. */
    SCOUTED_BEYOND = 2048,
};

enum stretch_stage {
    STRETCH_AHEAD,
    STRETCH_UNDER_WAY,
    STRETCH_BEYOND_END,
    STRETCH_DONE,
};

struct scouted_stretch {
    enum stretch_stage stage;
    uint64_t stage_end[STRETCH_DONE];
    uint64_t outside; /* the instructions outside the window, before its start */
    bool crossed_gap;
    uint64_t fingerprint;
    struct hashmap pages;
};

struct scout {
    struct sim *sim;
    struct scouted_stretch *stretch;
    size_t count;
    const struct trace_sink *sink; /* the caller's, or null */

    /* Since the notes were last handed over. */
    struct hashmap pages;                /* by address: a bit for each line */
    uint64_t line_filter[FILTER_SLOTS];  /* one more than the numbers of some lines in that */
    uint64_t block_filter[FILTER_SLOTS]; /* the keys of some blocks whose code is in it */
};

/* Notes */

static void note_range(void *self, addr_t address, uint64_t length)
{
    struct scout *scout = self;
    for (uint64_t line = address / LIVE_LINE;
         address < MEMORY_SIZE && line * LIVE_LINE < address + length; line++) {
        if (scout->line_filter[line % FILTER_SLOTS] == line + 1)
            continue;
        scout->line_filter[line % FILTER_SLOTS] = line + 1;
        *hashmap_at(&scout->pages, page_floor(line * LIVE_LINE)) |= (uint64_t)1 << line % 64;
    }
}

/* Decoding a block may look at the instruction after it. */
static void note_code(struct scout *scout, addr_t pc, uint64_t bytes)
{
    note_range(scout, pc % MEMORY_SIZE, bytes + sizeof(uint32_t));
}

static void note_blocks(struct scout *scout, const struct trace *trace)
{
    for (const struct block **b = trace->block, **end = b + trace->block_count; b < end; b++) {
        uint64_t key = (*b)->pc | (uint64_t)(*b)->bytes << BYTES_SHIFT;
        uint64_t *slot = &scout->block_filter[key / 2 % FILTER_SLOTS];
        if (unlikely(*slot != key)) {
            *slot = key;
            note_code(scout, (*b)->pc, (*b)->bytes);
        }
    }
    note_code(scout, trace->next_pc, 0);
}

/* The address of shared data is not within any process's own range, and is passed over. The filter
 * lets through any access that may reach into a second line. */
static void note_data(struct scout *scout, const struct trace *trace)
{
    const addr_t base = scout->sim->process->memory->physical_base;
    for (const uint64_t *ref = trace->ref, *end = ref + trace->ref_count; ref < end; ref++) {
        addr_t address = (*ref >> 1) - base;
        uint64_t last_line = (address + sizeof(uint64_t) - 1) / LIVE_LINE;
        if (unlikely(scout->line_filter[address / LIVE_LINE % FILTER_SLOTS] != last_line + 1))
            note_range(scout, address, sizeof(uint64_t));
    }
    for (size_t i = 0; i < trace->extent_count; i++)
        note_range(scout, trace->extent[i].address - base, trace->extent[i].bytes);
}

static void note_trace(void *self, const struct trace *trace)
{
    struct scout *scout = self;
    note_blocks(scout, trace);
    note_data(scout, trace);
    if (scout->sink)
        trace_sink_consume(*scout->sink, trace);
}

/* Stretches */

#define FOR_EACH_STRETCH(s, scout)                                                                 \
    for (struct scouted_stretch *s = (scout)->stretch; s < (scout)->stretch + (scout)->count; s++)

static bool takes_notes(const struct scouted_stretch *s)
{
    return s->stage == STRETCH_UNDER_WAY || s->stage == STRETCH_BEYOND_END;
}

static void hand_over_notes(struct scout *scout)
{
    FOR_EACH_STRETCH (s, scout)
        if (takes_notes(s))
            FOR_EACH_ENTRY (page, &scout->pages)
                *hashmap_at(&s->pages, page->key) |= page->value;
    hashmap_clear(&scout->pages);
    memset(scout->line_filter, 0, sizeof scout->line_filter);
    memset(scout->block_filter, 0, sizeof scout->block_filter);
}

static void end_stage(struct scout *scout, struct scouted_stretch *s)
{
    const struct sim *sim = scout->sim;
    uint64_t outside = sim->process->icount - sim->position;
    hand_over_notes(scout);
    if (s->stage == STRETCH_AHEAD) {
        s->outside = outside;
        if (sim_running(sim))
            note_code(scout, process_hart(sim->process)->pc, 0);
    } else if (s->stage == STRETCH_UNDER_WAY) {
        s->crossed_gap = outside != s->outside;
        s->fingerprint = sim_running(sim) ? hart_fingerprint(process_hart(sim->process)) : 0;
    }
    s->stage++;
}

/* Ends the stages that are over, and returns where the next one ends. */
static uint64_t end_stages(struct scout *scout)
{
    const struct sim *sim = scout->sim;
    uint64_t next = TO_THE_END;
    FOR_EACH_STRETCH (s, scout) {
        while (s->stage < STRETCH_DONE &&
               (s->stage_end[s->stage] <= sim->position || !sim_running(sim)))
            end_stage(scout, s);
        if (s->stage < STRETCH_DONE)
            next = min_u64(next, s->stage_end[s->stage]);
    }
    return next;
}

struct scout *scout_create(struct sim *sim)
{
    struct scout *scout = NEW(struct scout, .sim = sim);
    sim->process->pool.on_kernel_read = note_range;
    sim->process->pool.on_kernel_read_self = scout;
    return scout;
}

void scout_add_stretch(struct scout *scout, uint64_t start, uint64_t end)
{
    *APPEND(scout->stretch, scout->count) =
        (struct scouted_stretch){.stage_end = {start, end, end + SCOUTED_BEYOND}};
}

static void run_step(struct scout *scout, const struct trace_sink *sink, uint64_t length)
{
    const struct trace_sink noting = {note_trace, scout};
    bool is_wanted = false;
    FOR_EACH_STRETCH (s, scout)
        is_wanted |= takes_notes(s);
    scout->sink = sink;
    if (sink)
        sim_warm_through(scout->sim, is_wanted ? &noting : sink, length);
    else if (is_wanted)
        sim_trace(scout->sim, &noting, length);
    else
        sim_run(scout->sim, LEVEL_FAST, length);
}

void scout_run_to(struct scout *scout, const struct trace_sink *sink, uint64_t position)
{
    const struct sim *sim = scout->sim;
    for (uint64_t next; next = end_stages(scout), sim->position < position && sim_running(sim);)
        run_step(scout, sink, min_u64(next, position) - sim->position);
}

void scout_finish(struct scout *scout, struct bytes *result)
{
    for (uint64_t next; (next = end_stages(scout)) != TO_THE_END;)
        run_step(scout, NULL, next - scout->sim->position);
    struct bytes found = {0};
    FOR_EACH_STRETCH (s, scout) {
        bytes_clear(&found);
        put_fixed(&found, s->fingerprint, sizeof s->fingerprint);
        FOR_EACH_ENTRY (page, &s->pages)
            bytes_write(&found, page, sizeof *page);
        put_bytes(result, found.data, s->crossed_gap ? 0 : found.size);
        hashmap_free(&s->pages);
    }
    bytes_free(&found);
    scout->sim->process->pool.on_kernel_read = NULL;
    hashmap_free(&scout->pages);
    free(scout->stretch);
    free(scout);
}
