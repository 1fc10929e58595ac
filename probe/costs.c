#include "probe/costs.h"

#include <math.h>
#include <stdlib.h>

#include "util/alloc.h"
#include "util/random.h"

enum {
    SLOTS_AT_FIRST = 1024,
    NUMBER_BYTES_MAX = 10,
    /* Notes count in these parts of a cycle, which makes a commit slot whole at the usual widths.
     */
    PARTS = 1680,
};

static uint32_t *slot_for(const struct costs *costs, addr_t pc)
{
    for (size_t at = (size_t)mix64(pc);; at++) {
        uint32_t *slot = &costs->slot[at & (costs->slots - 1)];
        if (*slot == 0 || costs->row[*slot - 1].pc == pc)
            return slot;
    }
}

static void grow(struct costs *costs)
{
    free(costs->slot);
    costs->slots = max_u64(2 * costs->slots, SLOTS_AT_FIRST);
    costs->slot = xcalloc(costs->slots, sizeof *costs->slot);
    costs->row = xrealloc(costs->row, costs->slots / 2, sizeof *costs->row);
    for (size_t i = 0; i < costs->count; i++)
        *slot_for(costs, costs->row[i].pc) = (uint32_t)i + 1;
}

struct cost *costs_at(struct costs *costs, addr_t pc)
{
    /* Code mostly runs in the order in which it first ran. */
    for (size_t i = costs->latest; i < min_u64(costs->latest + 2, costs->count); i++)
        if (costs->row[i].pc == pc)
            return &costs->row[costs->latest = i];
    if (unlikely(costs->count == costs->slots / 2))
        grow(costs);
    uint32_t *slot = slot_for(costs, pc);
    if (unlikely(*slot == 0)) {
        costs->row[costs->count++] = (struct cost){.pc = pc};
        *slot = (uint32_t)costs->count;
    }
    return &costs->row[costs->latest = *slot - 1];
}

void costs_clear(struct costs *costs)
{
    /* Last in, first out, so that no search meets a gap in its chain. */
    for (; costs->count > 0; costs->count--)
        *slot_for(costs, costs->row[costs->count - 1].pc) = 0;
    costs->observed = 0;
}

void costs_free(struct costs *costs)
{
    free(costs->row);
    free(costs->slot);
    free(costs->bytes);
}

/* Seven bits a byte, lowest first. */
static uint8_t *put_number(uint8_t *at, uint64_t number)
{
    for (; number >= 0x80; number >>= 7)
        *at++ = (uint8_t)(number | 0x80);
    *at++ = (uint8_t)number;
    return at;
}

static uint64_t take_number(const uint8_t **at)
{
    uint64_t number = 0;
    for (unsigned shift = 0;; shift += 7) {
        uint8_t byte = *(*at)++;
        number |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80)
            return number;
    }
}

/* A row is the bits in which its address differs from the last, a mask of the columns that are not
 * zero, and those columns. */
struct notes costs_to_notes(struct costs *costs)
{
    if (costs->count == 0)
        return (struct notes){0};
    costs->bytes = xrealloc(costs->bytes, 1 + costs->count * (2 + COST_COLUMNS), NUMBER_BYTES_MAX);
    uint8_t *at = put_number(costs->bytes, costs->observed);
    addr_t last_pc = 0;
    for (const struct cost *row = costs->row; row < costs->row + costs->count; row++) {
        unsigned mask = 0;
        for (unsigned column = 0; column < COST_COLUMNS; column++)
            mask |= (unsigned)(row->amount[column] > 0) << column;
        at = put_number(put_number(at, row->pc ^ last_pc), mask);
        for (; mask; mask &= mask - 1)
            at = put_number(at, (uint64_t)llround(row->amount[__builtin_ctz(mask)] * PARTS));
        last_pc = row->pc;
    }
    return (struct notes){costs->bytes, (size_t)(at - costs->bytes)};
}

void costs_add_notes(struct costs *costs, struct notes notes, double weight)
{
    if (notes.size == 0)
        return;
    const uint8_t *at = notes.data, *end = at + notes.size;
    costs->observed += take_number(&at);
    for (addr_t pc = 0; at < end;) {
        pc ^= take_number(&at);
        struct cost *row = costs_at(costs, pc);
        for (uint64_t mask = take_number(&at); mask; mask &= mask - 1)
            row->amount[__builtin_ctzll(mask)] += weight * (double)take_number(&at) / PARTS;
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
    return column < CAUSE_COUNT ? cause_name((enum cause)column) : names[column];
}

double cost_cycles(const struct cost *cost)
{
    double cycles = 0;
    for (enum cause cause = 0; cause < CAUSE_COUNT; cause++)
        cycles += cost->amount[cause];
    return cycles;
}
