#include "study/livepoints/general/contents.h"

#include <stdlib.h>

#include "core/chip/chip.h"
#include "study/livepoints/library.h"

static const uint64_t POSITION_MAX = UINT64_C(1) << 62, STRETCH_MAX = UINT64_C(1) << 48;

static void part_exchange(const struct codec *c, struct file_part *part)
{
    WORD(part->offset);
    WORD(part->size);
}

static void periods_exchange(const struct codec *c, struct period_plan *plan)
{
    FLAG(plan->made);
    FIELD(plan->count, 0, c->reading ? CHAR_BIT * cursor_left(c->in) : UINT64_MAX);
    size_t size = (plan->count + CHAR_BIT - 1) / CHAR_BIT;
    if (size == 0)
        return;
    if (c->reading)
        plan->closed = xcalloc(size, 1);
    codec_bytes(c, plan->closed, size);
}

static void run_exchange(const struct codec *c, struct general_contents *g, uint64_t length)
{
    FLAG(g->on_chip);
    FIELD(g->cores, 1, g->on_chip ? CORES_MAX : 1);
    g->window_end = FIELD(g->window_start, 0, POSITION_MAX) + length;
    FIELD(g->insns, 0, POSITION_MAX);
    FIELD(g->slept, 0, g->on_chip ? POSITION_MAX : 0);
    FIELD(g->stalled, 0, g->on_chip ? POSITION_MAX : 0);
    periods_exchange(c, &g->periods);
    part_exchange(c, &g->recording);
    FLAG(g->keeps_writes);
    FLAG(g->is_from_checkpoint);
}

static void layout_exchange(const struct codec *c, struct point_layout *layout)
{
    FIELD(layout->warming, 0, STRETCH_MAX);
    FIELD(layout->detail, 0, STRETCH_MAX);
    FIELD(layout->unit, 1, STRETCH_MAX);
    FIELD(layout->spacing, layout->unit, STRETCH_MAX);
    FIELD(layout->units, 1, UNITS_IN_POINT_MAX);
}

static void points_exchange(const struct codec *c, struct general_contents *g)
{
    FIELD(g->strata, 1, GENERAL_STRATA_MAX);
    FIELD(g->rounds, 1, POINTS_MAX);
    uint64_t earliest = g->window_start;
    FOR_ELEMENTS (point, g->point, g->point_count, g->strata * g->rounds) {
        earliest = FIELD(point->first_unit, earliest, 2 * POSITION_MAX + STRETCH_MAX);
        BELOW(point->stratum, g->strata);
        BELOW(point->round, g->rounds);
        FIELD(point->weight, 1, POSITION_MAX);
        part_exchange(c, &point->checkpoint);
        FIELD(point->position, 0, g->window_end);
        WORD(point->period);
        WORD(point->fingerprint);
    }
}

static void segments_exchange(const struct codec *c, struct general_contents *g)
{
    FIELD(g->line_bytes, sizeof(uint64_t), GUEST_PAGE_SIZE);
    codec_require(c, is_power_of_two(g->line_bytes));
    uint64_t end = 0;
    FOR_EACH_ELEMENT (segment, g->segment, g->segment_count) {
        end = FIELD(segment->end, end, g->window_end);
        part_exchange(c, &segment->bytes);
        codec_require(c, segment->bytes.size <= POINT_BYTES_MAX);
        FLAG(segment->is_partial);
    }
}

static void pages_exchange(const struct codec *c, struct general_contents *g)
{
    uint64_t hash = 0;
    FOR_EACH_ELEMENT (page, g->page, g->page_count) {
        hash = FIELD(page->key, hash, UINT64_MAX);
        WORD(page->value);
    }
}

void general_contents_exchange(const struct codec *c, struct general_contents *g, uint64_t length)
{
    run_exchange(c, g, length);
    layout_exchange(c, &g->layout);
    points_exchange(c, g);
    segments_exchange(c, g);
    if (g->names_pages_by_hash)
        pages_exchange(c, g);
}

void general_contents_destroy(struct general_contents *g)
{
    if (!g)
        return;
    period_plan_free(&g->periods);
    free(g->point);
    free(g->segment);
    free(g->page);
    free(g);
}
