#include "estimate/processes.h"

#include <stdlib.h>

#include "util/alloc.h"
#include "util/hashmap.h"
#include "util/random.h"

struct process_rows process_rows_create(const struct sim *sim)
{
    struct process_rows rows = {0};
    bool is_several = false;
    for (unsigned i = 0; i < sim->programs; i++)
        is_several |= process_is_several(sim->processes[i]);
    for (unsigned i = 0; is_several && i < sim->programs; i++) {
        const struct accounting *accounting = &sim->processes[i]->accounting;
        accounting_update(sim->processes[i]);
        for (size_t n = 0; n < accounting->count; n++) {
            struct process_row *row = APPEND(rows.row, rows.count);
            *row = (struct process_row){i, accounting->record[n], .cycles = NAN};
            row->record.command = xstrdup(row->record.command);
        }
    }
    return rows;
}

void process_rows_free(struct process_rows *rows)
{
    for (size_t i = 0; i < rows->count; i++)
        free(rows->row[i].record.command);
    free(rows->row);
    *rows = (struct process_rows){0};
}

/* Weighted sums over measurements. */
struct work_done {
    double instructions, cycles;
    size_t units;
};

/* Such sums for each process, for each program, and for the run. */
struct work_table {
    struct hashmap numbers; /* from 1 */
    struct work_done *sum;
    size_t count;
};

static struct work_done *work_of(struct work_table *table, enum process_basis basis,
                                 uint64_t beside, uint64_t name)
{
    uint64_t *number = hashmap_at(&table->numbers, mix64(mix64(mix64(name) + beside) + basis) >> 1);
    if (*number == 0) {
        (void)APPEND(table->sum, table->count);
        *number = table->count;
    }
    return &table->sum[*number - 1];
}

static void add_work(struct work_done *sum, struct work_done more)
{
    *sum = (struct work_done){sum->instructions + more.instructions, sum->cycles + more.cycles,
                              sum->units + 1};
}

/* `basis` is BASIS_EXACT or BASIS_OWN_UNITS. */
static void add_notes(struct work_table *table, struct notes notes, enum process_basis basis,
                      double weight)
{
    if (notes.of_processes == 0)
        return;
    struct cursor cursor = cursor_at((const uint8_t *)notes.data + notes.size - notes.of_processes,
                                     notes.of_processes);
    while (cursor_left(&cursor) > 0) {
        uint64_t beside = get_number(&cursor), lineage = get_number(&cursor),
                 program = get_number(&cursor);
        struct work_done work = {.instructions = weight * (double)get_number(&cursor)};
        work.cycles = weight * (double)get_number(&cursor);
        add_work(work_of(table, basis, beside, lineage), work);
        add_work(work_of(table, BASIS_PROGRAM, beside, program), work);
        add_work(work_of(table, BASIS_RUN, 0, 0), work);
    }
}

/* Also sets the row's basis and units. */
static double cpi_of(struct work_table *table, struct process_row *row)
{
    struct work_done sums[3];
    sums[0] = *work_of(table, BASIS_OWN_UNITS, row->beside, row->record.lineage);
    sums[1] = *work_of(table, BASIS_PROGRAM, row->beside, row->record.program);
    sums[2] = *work_of(table, BASIS_RUN, 0, 0);
    row->units = sums[0].units;
    for (size_t i = 0; i < COUNT_OF(sums); i++) {
        row->basis = BASIS_OWN_UNITS + i;
        if (sums[i].instructions > 0 && sums[i].cycles > 0)
            return sums[i].cycles / sums[i].instructions;
    }
    return 1; /* for every process alike, so the scaling gives each the run's CPI */
}

void process_rows_estimate(struct process_rows rows, const struct estimator *e, double cycles)
{
    struct work_table table = {0};
    if (rows.count == 0 || isnan(cycles))
        return;
    for (size_t i = 0; i < e->exact_note_count; i++)
        add_notes(&table, e->exact_notes[i], BASIS_EXACT, 1);
    for (size_t i = 0; i < e->unit_count; i++)
        add_notes(&table, e->unit[i].notes, BASIS_OWN_UNITS, fmax(e->final_weight[i], 0));

    double *rest = xcalloc(rows.count, sizeof *rest), all_rest = 0;
    for (size_t i = 0; i < rows.count; i++) {
        struct process_row *row = &rows.row[i];
        struct work_done exact = *work_of(&table, BASIS_EXACT, row->beside, row->record.lineage);
        double unmeasured = e->exact_length == e->length
                                ? 0
                                : (double)row->record.instructions - exact.instructions;
        row->cycles = exact.cycles;
        row->basis = BASIS_EXACT;
        rest[i] = unmeasured > 0 ? unmeasured * cpi_of(&table, row) : 0;
        all_rest += rest[i];
        cycles -= exact.cycles;
    }
    for (size_t i = 0; all_rest > 0 && i < rows.count; i++)
        rows.row[i].cycles += rest[i] * fmax(cycles, 0) / all_rest;
    free(rest);
    free(table.sum);
    hashmap_free(&table.numbers);
}
