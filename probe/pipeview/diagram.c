/* The pipeline diagram of the textbooks. */
#include <inttypes.h>
#include <stdlib.h>

#include "probe/pipeview/views.h"
#include "report/json.h"
#include "util/alloc.h"
#include "util/sort.h"

enum {
    ROWS_MAX = 5000,
    PAGE_ROWS = 300, /* kept for the report's page */
    QUIET_MAX = 3,   /* more cycles than this in which nothing moves become one column */

    /* In characters. The last cell needs no blank after it. */
    WIDTH = 80,
    CELL = 4,
    MARGIN = 29, /* for the address and the instruction */
    ADDRESS_DIGITS = 5,
    /* In a panel. That is enough for one row's seven steps, and a column between each two. */
    COLUMNS = (WIDTH + 1 - MARGIN) / CELL,
};

struct text_diagram {
    struct view_setup setup;
    struct pipeline_record *row; /* by serial */
    size_t rows;
    bool overflowed;
};

/* Some rows, and the cycles that they are drawn over. */
struct panel {
    cycle_t event[2 * COLUMNS + STEP_COUNT]; /* in which one of the rows moves, in order */
    size_t events;
    cycle_t column[(2 * COLUMNS + STEP_COUNT) * (QUIET_MAX + 1)];
    bool elided[(2 * COLUMNS + STEP_COUNT) * (QUIET_MAX + 1)];
    size_t columns;
    cycle_t quiet_max;
};

static void keep(void *self, struct pipeline_record *p, enum pipeline_step step)
{
    struct text_diagram *d = self;
    if (p->serial >= (d->setup.stream ? ROWS_MAX : PAGE_ROWS))
        d->overflowed = true;
    else if (step == STEP_FETCH)
        *APPEND(d->row, d->rows) = *p;
    else
        d->row[p->serial] = *p;
}

static cycle_t last_cycle(const struct pipeline_record *p)
{
    cycle_t last = 0;
    for (enum pipeline_step step = 0; step <= STEP_SQUASH; step++)
        if (p->at[step] != NOT_REACHED)
            last = max_u64(last, p->at[step]);
    return last;
}

/* Layout */

static void add_event(struct panel *panel, cycle_t cycle)
{
    size_t i = FIRST_WHERE(n, panel->events, panel->event[n] >= cycle);
    if (i < panel->events && panel->event[i] == cycle)
        return;
    memmove(&panel->event[i + 1], &panel->event[i], (panel->events++ - i) * sizeof cycle);
    panel->event[i] = cycle;
}

static void add_column(struct panel *panel, cycle_t cycle, bool elided)
{
    panel->elided[panel->columns] = elided;
    panel->column[panel->columns++] = cycle;
}

/* A pipelined adder or multiplier moves its operation in every cycle. */
static void add_stages_of_unit(struct panel *panel, const struct pipeline_record *p)
{
    const cycle_t most = 7; /* that leave room for the row's other steps */
    if (!unit_is_long(p->insn.unit) || unit_iterates(p->insn.unit) ||
        p->at[STEP_ACCESS] - p->at[STEP_ISSUE] > most)
        return;
    for (cycle_t cycle = p->at[STEP_ISSUE]; cycle < p->at[STEP_ACCESS]; cycle++)
        add_event(panel, cycle);
}

static void add_row(struct panel *panel, const struct pipeline_record *p,
                    const struct stage_names *stages)
{
    if (stages->numbers_units)
        add_stages_of_unit(panel, p);
    for (enum pipeline_step step = 0; step <= STEP_SQUASH; step++)
        if (p->at[step] != NOT_REACHED)
            add_event(panel, p->at[step]);
    panel->columns = 0;
    for (size_t i = 0; i < panel->events; i++) {
        cycle_t quiet = i > 0 ? panel->event[i - 1] + 1 : panel->event[i];
        if (panel->event[i] - quiet > panel->quiet_max)
            add_column(panel, quiet, true);
        else
            for (; quiet < panel->event[i]; quiet++)
                add_column(panel, quiet, false);
        add_column(panel, panel->event[i], false);
    }
}

/* Takes rows from `first` for as long as they fit, and returns the next. If the first is too wide
 * by itself, shorter waits are left out too. */
static size_t fill(struct panel *panel, const struct text_diagram *d, size_t first)
{
    cycle_t quiet_max = QUIET_MAX;
    do {
        *panel = (struct panel){.quiet_max = quiet_max};
        add_row(panel, &d->row[first], d->setup.stages);
    } while (panel->columns > COLUMNS && --quiet_max > 0);
    size_t next = first + 1;
    for (; next < d->rows; next++) {
        struct panel wider = *panel;
        add_row(&wider, &d->row[next], d->setup.stages);
        if (wider.columns > max_u64(COLUMNS, panel->columns))
            break;
        *panel = wider;
    }
    return next;
}

/* Drawing */

static bool is_working(const struct pipeline_record *p, enum pipeline_step from,
                       enum pipeline_step to, cycle_t cycle)
{
    return p->at[from] < cycle && cycle < p->at[to];
}

/* The textbook numbers the stages of the adder and the multiplier. The divider has only one. */
static struct phrase stage_of_unit(const struct pipeline_record *p, cycle_t cycle, bool elided)
{
    const cycle_t most = 99; /* that fits in a cell */
    const char *name = long_unit_name(p->insn.unit);
    cycle_t stage = cycle - p->at[STEP_ISSUE] + 1;
    return unit_iterates(p->insn.unit) || elided || stage > most
               ? phrase("%s", name)
               : phrase("%s%" PRIu64, name, stage);
}

static bool is_in_long_unit(const struct pipeline_record *p, cycle_t cycle)
{
    return unit_is_long(p->insn.unit) && cycle >= p->at[STEP_ISSUE] && cycle < p->at[STEP_ACCESS] &&
           cycle < p->at[STEP_SQUASH];
}

static const char *cell_text(const struct pipeline_record *p, cycle_t cycle,
                             const struct stage_names *stages)
{
    if (cycle < p->at[STEP_FETCH] || cycle > last_cycle(p))
        return "";
    if (cycle == p->at[STEP_SQUASH])
        return "xx";
    for (enum pipeline_step step = STEP_SQUASH; step-- > 0;)
        if (p->at[step] == cycle && stage_name(p, step, stages))
            return stage_name(p, step, stages);
    bool working = (is_working(p, STEP_ISSUE, STEP_WRITEBACK, cycle) &&
                    cycle < p->at[STEP_ACCESS] && cycle < p->at[STEP_ACCESSED]) ||
                   is_working(p, STEP_ACCESS, STEP_ACCESSED, cycle);
    return working && stages->brief[STEP_WRITEBACK] ? "==" : "..";
}

static void draw_heading(FILE *out, const struct panel *panel)
{
    const cycle_t shown = 1000; /* a column has room for three digits */
    fprintf(out, "\n%-*s", MARGIN, SPRINTF("from cycle %" PRIu64, panel->column[0]));
    for (size_t i = 0; i < panel->columns; i++) {
        int width = i + 1 < panel->columns ? CELL : 0;
        if (panel->elided[i])
            fprintf(out, "%-*s", width, "~");
        else
            fprintf(out, "%-*" PRIu64, width, panel->column[i] % shown);
    }
    fputc('\n', out);
}

/* A label has a line to itself, and so has an instruction that is too long for the margin. */
static void draw_margin(const struct text_diagram *d, const struct pipeline_record *p)
{
    FILE *out = d->setup.stream;
    const char *label = labels_code_at(d->setup.labels, p->relocated_pc);
    if (label)
        fprintf(out, "%s:\n", label_as_shown(label).text);
    addr_t digits = p->pc & ((1 << 4 * ADDRESS_DIGITS) - 1);
    int width = fprintf(out, "%0*" PRIx64 " %.*s", ADDRESS_DIGITS, digits,
                        WIDTH - ADDRESS_DIGITS - 1, pipeline_record_text(p, d->setup.labels).text);
    fprintf(out, "%s%*s", width < MARGIN ? "" : "\n", width < MARGIN ? MARGIN - width : MARGIN, "");
}

static void draw_row(const struct text_diagram *d, const struct panel *panel,
                     const struct pipeline_record *p)
{
    FILE *out = d->setup.stream;
    draw_margin(d, p);
    int width = MARGIN;
    cycle_t last = last_cycle(p);
    for (size_t i = 0; i < panel->columns && panel->column[i] <= last; i++)
        width += fprintf(out, "%-*s", panel->column[i] < last ? CELL : 0,
                         d->setup.stages->numbers_units && is_in_long_unit(p, panel->column[i])
                             ? stage_of_unit(p, panel->column[i], panel->elided[i]).text
                             : cell_text(p, panel->column[i], d->setup.stages));
    struct phrase notes = pipeline_record_notes(p);
    int length = (int)strlen(notes.text) + (int)strlen("  ()");
    if (*notes.text && width + length > WIDTH)
        fprintf(out, "\n%*s", length < WIDTH - ADDRESS_DIGITS ? ADDRESS_DIGITS - 1 : 0, "");
    if (*notes.text)
        fprintf(out, "  (%s)", notes.text);
    fputc('\n', out);
}

static void draw_legend(FILE *out, const struct stage_names *stages)
{
    int width = 0;
    for (const enum pipeline_step *step = STAGE_ORDER; *step != STEP_COUNT; step++) {
        if (!stages->brief[*step])
            continue;
        struct phrase item = phrase("%s %s", stages->brief[*step], stages->title[*step]);
        bool wraps = width + strlen(item.text) + strlen(", ,") > WIDTH;
        fputs(width == 0 ? "" : wraps ? ",\n" : ", ", out);
        width = (wraps ? 0 : width) + fprintf(out, "%s", item.text) + (int)strlen(", ");
    }
    fprintf(out, "\n%s.. waiting, xx squashed, ~ cycles left out in which nothing moves\n",
            stages->brief[STEP_WRITEBACK] ? "== working, " : "");
}

static void draw(const struct text_diagram *d)
{
    FILE *out = d->setup.stream;
    draw_legend(out, d->setup.stages);
    for (size_t first = 0, next; first < d->rows; first = next) {
        struct panel panel;
        next = fill(&panel, d, first);
        draw_heading(out, &panel);
        for (size_t i = first; i < next; i++)
            draw_row(d, &panel, &d->row[i]);
    }
    if (d->overflowed)
        note(d->setup.warnings,
             "-pipeview drew only the first %d instructions; use -kanata for more", ROWS_MAX);
}

/* The page */

static json_t *row_json(const struct pipeline_record *p, const struct view_setup *setup)
{
    const struct stage_names *stages = setup->stages;
    json_t *start = json_array();
    for (const enum pipeline_step *step = STAGE_ORDER; *step != STEP_COUNT; step++) {
        if (!stages->brief[*step])
            continue;
        bool is_result = *step == STEP_WRITEBACK && p->touches_memory && stages->splits_memory;
        cycle_t at = p->at[is_result ? STEP_ACCESSED : *step];
        json_array_append_new(start,
                              at == NOT_REACHED ? json_null() : json_integer((json_int_t)at));
    }
    struct phrase notes = pipeline_record_notes(p);
    return json_pack("{sIsososIsbss*}", "pc", (json_int_t)p->pc, "text",
                     json_text(pipeline_record_text(p, setup->labels).text), "start", start, "end",
                     (json_int_t)last_cycle(p), "squashed", p->at[STEP_SQUASH] != NOT_REACHED,
                     "notes", *notes.text ? notes.text : NULL);
}

static void add_to_page(const struct text_diagram *d)
{
    json_t *stages = stages_json(d->setup.stages), *rows = json_array();
    for (size_t i = 0; i < d->rows; i++)
        json_array_append_new(rows, row_json(&d->row[i], &d->setup));
    report_add_unpublished(d->setup.report, "pipeline",
                           json_pack("{soso}", "stages", stages, "instructions", rows));
}

static void close_diagram(void *self, cycle_t cycles)
{
    struct text_diagram *d = self;
    (void)cycles;
    if (d->setup.stream)
        draw(d);
    else if (d->rows > 0)
        add_to_page(d);
    free(d->row);
    free(d);
}

struct pipeline_view diagram_view(struct view_setup setup)
{
    return (struct pipeline_view){keep, close_diagram, NEW(struct text_diagram, .setup = setup)};
}
