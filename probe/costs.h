/* What each instruction of a program cost: a table by address, and its compact form for notes. */
#ifndef PROBE_COSTS_H
#define PROBE_COSTS_H

#include "core/cause.h"
#include "sim/sim.h"
#include "util/bytes.h"
#include "util/hashmap.h"

/* The columns. Those below COST_INSTRUCTIONS are cycles, by cause; the rest count committed
 * instructions, all of them or those that met with some event. */
enum {
    COST_INSTRUCTIONS = CAUSE_SPINNING, /* an observer is told of no later cause */
    COST_IL1_MISSES,
    COST_ITLB_MISSES,
    COST_DL1_MISSES,
    COST_DL2_MISSES,
    COST_DTLB_MISSES,
    COST_MISPREDICTIONS,
    COST_COLUMNS,
    COST_FIRST_EVENT = COST_IL1_MISSES,
};

/* A row is for an address in one program: the program's number lies above its bits. */
enum {
    COST_PC_BITS = 48
};

#define COST_PC_MASK (((addr_t)1 << COST_PC_BITS) - 1)

struct cost {
    addr_t pc;
    double amount[COST_COLUMNS];
};

/* Zero is the empty table. */
struct cost_table {
    struct cost *row; /* in order of first use */
    size_t count, latest;
    struct hashmap numbers; /* of the rows, from 1 */
    uint64_t observed;      /* the instructions that the table was estimated from */
    struct bytes notes;     /* the latest */
};

/* The row is valid until another is asked for. */
struct cost *costs_at(struct cost_table *costs, addr_t pc);
void costs_clear(struct cost_table *costs);
void costs_free(struct cost_table *costs);

/* The notes are valid until the next call. */
struct notes costs_to_notes(struct cost_table *costs);
void costs_add_notes(struct cost_table *costs, struct notes notes, double weight);

/* "dl1_misses", "front_end". */
const char *cost_name(unsigned column);
double cost_cycles(const struct cost *cost);

#endif
