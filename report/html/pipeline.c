/* The pipeline diagram: a row an instruction and a column a cycle. Many cycles in a row in which
 * no instruction moves are folded into one column. */
#include <math.h>
#include <stdlib.h>

#include "report/html/widgets.h"
#include "util/alloc.h"

enum {
    INSTRUCTIONS_MAX = 250,
    STAGES_MAX = 8,
    QUIET_CYCLES_MAX = 6, /* more are folded */
    COLUMNS_IN_TICK = 5,

    /* In pixels. */
    CODE_WIDTH = 290,
    CYCLE_WIDTH = 28,
    NOTES_WIDTH = 220,
    ROW_HEIGHT = 18,
    TOP = 32,
};

struct diagram {
    struct page *page;
    const json_t *stages;
    double *column; /* the first cycle of each, and then the cycle after the last */
    size_t columns;
};

/* Some column must begin at the cycle. */
static double edge_of(const struct diagram *d, double cycle)
{
    const double *column = bsearch(&cycle, d->column, d->columns, sizeof cycle, by_number);
    return CODE_WIDTH + CYCLE_WIDTH * (double)(column ? column - d->column : 0);
}

static int stage_colour(size_t stage)
{
    static const int colours[STAGES_MAX] = {4, 3, 2, 1, 7, 8, 6, 0};
    return colours[stage];
}

static const char *stage_name(const struct diagram *d, size_t stage)
{
    return text_in(json_array_get(d->stages, stage), "name");
}

/* "IF fetch". */
static struct phrase stage_title(const struct diagram *d, size_t stage)
{
    return phrase("%s %s", stage_name(d, stage),
                  text_in(json_array_get(d->stages, stage), "title"));
}

/* A stage lasts until the next that the instruction reached. */
static double stage_end(const json_t *instruction, size_t stage)
{
    const json_t *start = json_object_get(instruction, "start");
    double end = number_in(instruction, "end") + 1;
    for (size_t later = stage + 1; later < json_array_size(start); later++)
        end = fmin(end, number_at(start, later));
    return end;
}

static void draw_instruction(const struct diagram *d, const json_t *instruction, size_t row)
{
    bool squashed = flag_in(instruction, "squashed");
    struct phrase code = phrase("%llx  %s", json_integer_value(json_object_get(instruction, "pc")),
                                text_in(instruction, "text"));
    EMIT(d->page, "instruction", squashed ? "squashed" : "committed",
         SPRINTF("%zu", TOP + ROW_HEIGHT * row), SPRINTF("%.37s", code.text), code.text,
         squashed ? ".55" : "1", squashed ? "line-through" : "none");
    for (size_t stage = 0; stage < min_u64(json_array_size(d->stages), STAGES_MAX); stage++) {
        double from = number_at(json_object_get(instruction, "start"), stage);
        double to = stage_end(instruction, stage);
        if (from < to)
            EMIT(d->page, "stage", colour_code(stage_colour(stage)),
                 SPRINTF("%.0f", edge_of(d, from)),
                 SPRINTF("%.0f", edge_of(d, to) - edge_of(d, from)),
                 SPRINTF("%s: cycles %.0f to %.0f", stage_name(d, stage), from, to - 1),
                 stage_name(d, stage));
    }
    const char *notes = text_in(instruction, "notes");
    EMIT(d->page, "/instruction", SPRINTF("%.0f", edge_of(d, number_in(instruction, "end") + 1)),
         SPRINTF("%s%s%s", squashed ? "squashed" : "", squashed && *notes ? ", " : "", notes));
}

static void find_columns(struct diagram *d, const json_t *instructions, size_t count)
{
    AUTO_FREE double *change = xcalloc(count * (STAGES_MAX + 1), sizeof *change);
    size_t changes = 0;
    for (size_t i = 0; i < count; i++) {
        const json_t *instruction = json_array_get(instructions, i);
        for (size_t stage = 0; stage <= STAGES_MAX; stage++) {
            change[changes] = stage < STAGES_MAX
                                  ? number_at(json_object_get(instruction, "start"), stage)
                                  : number_in(instruction, "end") + 1;
            changes += !isnan(change[changes]);
        }
    }
    qsort(change, changes, sizeof *change, by_number);
    for (size_t i = 0; i < changes; i++) {
        double gap = i + 1 < changes ? change[i + 1] - change[i] : 1;
        for (int cycle = 0; cycle < (gap > QUIET_CYCLES_MAX ? 2 : gap); cycle++)
            *APPEND(d->column, d->columns) = change[i] + cycle;
    }
}

static void draw_columns(const struct diagram *d, const char *height)
{
    size_t since_fold = 0;
    for (size_t i = 0; i + 1 < d->columns; i++) {
        struct phrase edge = phrase("%.0f", edge_of(d, d->column[i]));
        double cycles = d->column[i + 1] - d->column[i];
        if (cycles > 1)
            EMIT(d->page, "fold", edge.text, SPRINTF("%d", CYCLE_WIDTH), compact(cycles).text,
                 height);
        else if (since_fold % COLUMNS_IN_TICK == 0)
            EMIT(d->page, "cycle", edge.text, SPRINTF("%.0f", d->column[i]), height);
        since_fold = cycles > 1 ? 0 : since_fold + 1;
    }
}

static void draw_diagram(const struct diagram *d, const struct figure *figure,
                         const json_t *instructions, bool on_page)
{
    size_t count = min_u64(json_array_size(instructions), INSTRUCTIONS_MAX);
    struct vertex size = {CODE_WIDTH + CYCLE_WIDTH * (double)d->columns + NOTES_WIDTH,
                          TOP + ROW_HEIGHT * (double)count};
    figure_begin(d->page, figure, size, on_page);
    draw_columns(d, SPRINTF("%.0f", size.y));
    for (size_t i = 0; i < count; i++)
        draw_instruction(d, json_array_get(instructions, i), i);
    EMIT(d->page, "/figure");
}

void page_pipeline(struct page *page, const json_t *pipeline)
{
    const json_t *instructions = json_object_get(pipeline, "instructions");
    size_t count = min_u64(json_array_size(instructions), INSTRUCTIONS_MAX);
    struct diagram d = {.page = page, .stages = json_object_get(pipeline, "stages")};
    if (count > 0)
        find_columns(&d, instructions, count);
    if (!d.column)
        return;
    EMIT(page, "section", "pipeline", "Pipeline");
    EMIT(page, "note",
         SPRINTF(
             "The first %zu instructions of the trace; cycles run across, and the diagram scrolls.",
             count));
    struct figure *figure = figure_create("pipeline", "Pipeline diagram", "");
    for (size_t stage = 0; stage < min_u64(json_array_size(d.stages), STAGES_MAX); stage++)
        figure_add_key(figure, "light", stage_colour(stage), stage_title(&d, stage).text);
    figure_add_key(figure, "pale", COLOUR_INK, "So many cycles in which nothing moves");
    EMIT(page, "division", "scroll wide-only"); /* a phone has the stepper's diagram */
    draw_diagram(&d, figure, instructions, true);
    EMIT(page, "/division");
    d.page = page_open_figure();
    draw_diagram(&d, figure, instructions, false);
    page_close_figure(page, d.page, figure->name);
    figure_destroy(figure);
    free(d.column);
}
