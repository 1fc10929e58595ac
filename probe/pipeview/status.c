#include "probe/pipeview/status.h"

#include <inttypes.h>
#include <stdlib.h>

#include "core/model.h"
#include "util/alloc.h"
#include "util/number.h"

enum {
    TABLES_MAX = 1000,
    ROWS_IN_A_CYCLE = 20, /* and any older ones that are still in flight */
    ROWS_AT_THE_END = 256,
};

struct status_log {
    struct observer observer;
    const struct machine *machine;
    struct cycle_range {
        cycle_t first, last;
    } * range;
    size_t range_count;
    bool wants_end;

    cycle_t cycle_zero; /* that the text so far counts from */
    uint64_t tables;    /* that were asked for since then */
    FILE *stream;
    char *text;
    size_t size;
};

static void add_item(struct status_log *log, char *item, const char *cycles)
{
    bool all = strcmp(item, "all") == 0;
    struct cycle_range range = {1, NEVER};
    if (strcmp(item, "end") == 0) {
        log->wants_end = true;
        return;
    }
    char *last = strchr(item, '-');
    if (last)
        *last++ = '\0';
    if (!all &&
        !(parse_count(item, 1000, &range.first) && parse_count(last ?: item, 1000, &range.last) &&
          range.first > 0 && range.first <= range.last))
        fatal("-status %s: give end, all, or cycles from 1 up, as in 3,6,10-12,end", cycles);
    *APPEND(log->range, log->range_count) = range;
}

static bool is_wanted(const struct status_log *log, cycle_t cycle)
{
    for (size_t i = 0; i < log->range_count; i++)
        if (cycle >= log->range[i].first && cycle <= log->range[i].last)
            return true;
    return false;
}

static void print_tables(struct status_log *log, const char *heading, unsigned rows)
{
    const struct core_model *model = log->machine->config.model;
    fprintf(log->stream, "\n=== %s ===\n", heading);
    model->print_instructions(log->machine->core, log->stream, rows);
    fputc('\n', log->stream);
    model->print_status(log->machine->core, log->stream);
}

/* When the core counts its cycles anew, the tables so far were of set-up or of another region. */
static void cycle_ended(void *self)
{
    struct status_log *log = self;
    cycle_t zero = log->machine->config.model->cycle_zero(log->machine->core);
    if (zero != log->cycle_zero) {
        rewind(log->stream);
        log->tables = 0;
        log->cycle_zero = zero;
    }
    cycle_t cycle = machine_now(log->machine) - zero;
    if (is_wanted(log, cycle) && ++log->tables <= TABLES_MAX)
        print_tables(log, SPRINTF("Cycle %" PRIu64, cycle), ROWS_IN_A_CYCLE);
}

struct status_log *status_log_open(const struct machine *machine, const char *cycles)
{
    struct status_log *log = NEW(struct status_log, .machine = machine);
    AUTO_FREE char *list = xstrdup(cycles);
    for (char *rest = list; rest;)
        add_item(log, strsep(&rest, ","), cycles);
    log->stream = xmemstream(&log->text, &log->size);
    log->observer = (struct observer){.cycle_ended = cycle_ended, .self = log};
    core_add_observer(machine->core, &log->observer);
    return log;
}

char *status_log_close(struct status_log *log, struct warnings *warnings)
{
    core_remove_observer(log->machine->core, &log->observer);
    if (warnings && log->tables > TABLES_MAX)
        note(warnings, "-status printed only the first %d cycles; list those that you want",
             TABLES_MAX);
    if (warnings && log->range_count > 0 && log->tables == 0)
        note(warnings, "the run ended before any cycle that -status lists, so it shows the end");
    if (warnings && (log->wants_end || log->tables == 0))
        print_tables(log, "At the end", ROWS_AT_THE_END);
    fclose(log->stream);
    char *text = log->text;
    text[log->size] = '\0';
    free(log->range);
    free(log);
    return text;
}

char *status_of_instructions(const struct machine *machine)
{
    char *text;
    size_t size;
    FILE *stream = xmemstream(&text, &size);
    fputc('\n', stream);
    machine->config.model->print_instructions(machine->core, stream, ROWS_AT_THE_END);
    fputs("\nFor the other tables, give cycles: -status 3,6,10-12 or -status all.\n", stream);
    fclose(stream);
    return text;
}

static json_t *cycle_json(cycle_t cycle)
{
    return cycle ? json_integer((json_int_t)cycle) : json_null();
}

json_t *status_rows_json(const struct machine *machine)
{
    AUTO_FREE struct status_row *rows = xcalloc(ROWS_AT_THE_END, sizeof *rows);
    size_t count = machine->config.model->list_instructions(machine->core, rows, ROWS_AT_THE_END);
    json_t *array = json_array();
    for (const struct status_row *row = rows; row < rows + count; row++)
        json_array_append_new(
            array, json_pack("{sI ss so so so so so}", "pc", (json_int_t)row->pc, "instruction",
                             row->text, "issue", cycle_json(row->issue), "start",
                             cycle_json(row->start), "complete", cycle_json(row->complete), "write",
                             cycle_json(row->write), "commit", cycle_json(row->commit)));
    return array;
}
