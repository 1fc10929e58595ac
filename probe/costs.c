#include "probe/costs.h"

#include <math.h>
#include <stdlib.h>

#include "util/alloc.h"

enum {
    /* Notes count in these parts of a cycle, which makes a commit slot whole at the usual widths.
     */
    PARTS = 1680,
};

struct cost *costs_at(struct cost_table *costs, addr_t pc)
{
    /* Code mostly runs in the order in which it first ran. */
    for (size_t i = costs->latest; i < min_u64(costs->latest + 2, costs->count); i++)
        if (costs->row[i].pc == pc)
            return &costs->row[costs->latest = i];
    uint64_t *number = hashmap_at(&costs->numbers, pc);
    if (unlikely(*number == 0)) {
        APPEND(costs->row, costs->count)->pc = pc;
        *number = costs->count;
    }
    return &costs->row[costs->latest = *number - 1];
}

void costs_clear(struct cost_table *costs)
{
    hashmap_clear(&costs->numbers);
    costs->count = 0;
    costs->observed = 0;
}

void costs_free(struct cost_table *costs)
{
    free(costs->row);
    hashmap_free(&costs->numbers);
    bytes_free(&costs->notes);
}

/* A row is the bits in which its address differs from the last, a mask of the columns that are not
 * zero, and those columns. */
struct notes costs_to_notes(struct cost_table *costs)
{
    if (costs->count == 0)
        return (struct notes){0};
    struct bytes *notes = &costs->notes;
    bytes_clear(notes);
    put_number(notes, costs->observed);
    addr_t last_pc = 0;
    for (const struct cost *row = costs->row; row < costs->row + costs->count; row++) {
        unsigned mask = 0;
        for (unsigned column = 0; column < COST_COLUMNS; column++)
            mask |= (unsigned)(row->amount[column] > 0) << column;
        put_number(notes, row->pc ^ last_pc);
        put_number(notes, mask);
        for (; mask; mask &= mask - 1)
            put_number(notes, (uint64_t)llround(row->amount[__builtin_ctz(mask)] * PARTS));
        last_pc = row->pc;
    }
    return (struct notes){notes->data, .size = notes->size};
}

void costs_add_notes(struct cost_table *costs, struct notes notes, double weight)
{
    if (notes.size == notes.of_processes)
        return;
    struct cursor cursor = cursor_at(notes.data, notes.size - notes.of_processes);
    costs->observed += get_number(&cursor);
    for (addr_t pc = 0; cursor_left(&cursor) > 0;) {
        pc ^= get_number(&cursor);
        struct cost *row = costs_at(costs, pc);
        for (uint64_t mask = get_number(&cursor); mask; mask &= mask - 1)
            row->amount[__builtin_ctzll(mask)] += weight * (double)get_number(&cursor) / PARTS;
    }
}

const char *cost_name(unsigned column)
{
    static const char *const names[COST_COLUMNS] = {
        [COST_INSTRUCTIONS] = "instructions",     [COST_IL1_MISSES] = "il1_misses",
        [COST_ITLB_MISSES] = "itlb_misses",       [COST_DL1_MISSES] = "dl1_misses",
        [COST_DL2_MISSES] = "dl2_misses",         [COST_DTLB_MISSES] = "dtlb_misses",
        [COST_MISPREDICTIONS] = "mispredictions",
    };
    return column < COST_INSTRUCTIONS ? cause_name((enum cause)column) : names[column];
}

double cost_cycles(const struct cost *cost)
{
    double cycles = 0;
    for (unsigned cause = 0; cause < COST_INSTRUCTIONS; cause++)
        cycles += cost->amount[cause];
    return cycles;
}
