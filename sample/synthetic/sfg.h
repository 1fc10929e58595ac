/* A profile: the statistical flow graph of one run, for one set of caches and predictor.
 *
 * A node is the last k blocks, each with the way that it was left. An edge is a block that followed
 * them. What happened in the block is kept with the edge, as histograms of two kinds:
 *
 * - A variant is all the events of one execution together, so that correlated misses stay together.
 *   It also has the length of each vector, and an event for each line of a wide access.
 * - A link says which earlier instruction one of the block's instructions depended on. */
#ifndef SAMPLE_SYNTHETIC_SFG_H
#define SAMPLE_SYNTHETIC_SFG_H

#include "core/machine.h"
#include "util/text.h"

enum {
    SFG_ORDER_MAX = 4,
    DELAY_MAX = 1023, /* instructions from a prediction to its update */
    EVENT_COUNT_BITS = 30,
    SFG_HORIZON = 512, /* instructions; what lies further back has long been finished */
};

/* How a fetch or a data access went. Zero is a plain hit. */
enum event_bit {
    EVENT_LEVEL = 3 << 0, /* after a miss, the enum memory_level that had the block */
    EVENT_MISS = 1 << 2,
    EVENT_TLB_MISS = 1 << 3,
    EVENT_WRITE_BACK = 1 << 4, /* to memory */
    EVENT_PREFETCH_SHIFT = 5,  /* at the first use of a prefetched block, where that came from */
    EVENT_PREFETCH = 3 << EVENT_PREFETCH_SHIFT,
    EVENT_FETCH = 1 << 7,
};

/* What the predictor made of the block's last instruction. */
enum outcome_bit {
    OUTCOME_PREDICTED_TAKEN = 1 << 0,
    OUTCOME_MISFETCHED = 1 << 1,
    OUTCOME_MISPREDICTED = 1 << 2,
    OUTCOME_L0_OVERRIDDEN = 1 << 3, /* there is an L0 BTB, and it did not lead where fetch went */
    OUTCOME_KINDS = 1 << 4,
};

/* The first three are the operands that come from outside the block. Their value is a distance in
 * instructions. A distance to a memory instruction would depend on the path in between, so the
 * others name its site (a static memory instruction), and how often that has executed since. Zero
 * is always none. */
enum link_kind {
    LINK_OPERANDS = 3,
    LINK_STORE = LINK_OPERANDS, /* the store that a load reads */
    LINK_BLOCK,                 /* for a hit, the last access to the same cache block */
    LINK_OUTER_BLOCK,           /* for a miss, the same in the cache that had it */
    LINK_PREFETCH,              /* the access that set off the prefetch */
    LINK_KINDS,
};

/* The fields of a link's key, from the lowest. */
enum {
    AGE_BITS = 7,
    SITE_BITS = 22,
    VALUE_BITS = AGE_BITS + SITE_BITS,
    KIND_BITS = 3,
    POSITION_BITS = 7, /* in the block */
    EDGE_BITS = 24,    /* it also limits the instructions and the variants */
};

struct sfg_insn {
    struct insn insn;
    uint32_t site; /* numbers the memory instructions by address, from 1 */
};

struct sfg_edge {
    uint32_t from, to; /* nodes */
    uint32_t first_insn, length;
};

struct sfg_event {
    uint8_t position; /* in the block */
    uint8_t bits;     /* enum event_bit */
};

/* One execution of an instruction of CLASS_VECTOR. The *principal* line of a wide access is the
 * last of those that went furthest, or the first if all were plain hits. That line's event is the
 * instruction's, and only that line has links. */
struct sfg_vector {
    struct vector_setting setting;
    uint16_t lines, principal;
    uint32_t first_line; /* in the profile's line_event */
};

struct sfg_variant {
    uint64_t count;
    uint32_t edge, first_event, first_vector;
    uint16_t event_count;
    uint8_t outcome;      /* enum outcome_bit */
    uint8_t miss_recency; /* in which the block began */
};

struct sfg_link {
    uint64_t key, count;
};

struct sfg_counter {
    char *name;
    uint64_t value;
};

struct sfg {
    unsigned order;
    uint32_t delay; /* instructions from a prediction to its update */

    /* Over the whole window, exactly. */
    uint64_t length, loads, stores, branches, vector_insns, vector_elements;
    struct sfg_counter *counter; /* of the tables */
    size_t counter_count;

    /* From the part that was profiled, weighted to stand for the whole. */
    uint64_t profiled;
    struct sfg_insn *insn;
    struct sfg_edge *edge;
    struct sfg_variant *variant;
    struct sfg_event *event;
    struct sfg_link *link; /* in order of key */
    struct sfg_vector *vector;
    uint8_t *line_event; /* enum event_bit */
    size_t vector_count, line_count;
    size_t insn_count, edge_count, variant_count, event_count, link_count;
    size_t node_count, site_count;

    struct words tables; /* the options that shape them, as "NAME VALUE" */
    /* For a report with no program: the command that was profiled, and what the loader said. */
    struct words command;
    struct stats *facts;
};

/* An empty profile of that design, to be filled. */
struct sfg *sfg_create(const struct options *design, char *const *command);
/* Keeps those of the statistics that describe the process. */
void sfg_keep_facts(struct sfg *sfg, const struct stats *stats);

/* The counters of a machine's caches and predictor, under names that do not depend on the rest of
 * the machine. */
struct table_counters {
    struct stats *stats;
    struct words names; /* for each of its counters */
};

struct table_counters table_counters_of(struct machine *machine);
void table_counters_free(struct table_counters *counters);
/* What the profile counted under one of their names. */
double sfg_counter_value(const struct sfg *sfg, const char *name);

/* All the links of one slot make one histogram. */
static inline uint64_t link_slot(uint32_t edge, unsigned position, unsigned kind)
{
    return ((uint64_t)edge << POSITION_BITS | position) << KIND_BITS | kind;
}

static inline uint64_t link_key(uint64_t slot, uint32_t value)
{
    return slot << VALUE_BITS | value;
}

static inline uint64_t slot_of_link(const struct sfg_link *link)
{
    return link->key >> VALUE_BITS;
}

static inline uint32_t value_of_link(const struct sfg_link *link)
{
    return link->key % (1u << VALUE_BITS);
}

static inline bool accesses_memory(const struct insn *insn)
{
    return insn->flags & INSN_MEMORY;
}

/* The link that an access has to an earlier one, if any, follows from how it went. */
static inline enum link_kind link_kind_of(uint8_t event)
{
    return event & EVENT_PREFETCH ? LINK_PREFETCH
           : event & EVENT_MISS   ? LINK_OUTER_BLOCK
                                  : LINK_BLOCK;
}

/* The furthest level that the access's own block had to come from. */
static inline unsigned event_depth(uint8_t event)
{
    return (unsigned)max_u64(event & EVENT_LEVEL, (event & EVENT_PREFETCH) >> EVENT_PREFETCH_SHIFT);
}

/* Misses come in bursts, or at steady steps, and that decides how many overlap. So each variant has
 * a miss-recency class: the logarithm of the distance to the last data miss, and whether that went
 * beyond the second level. */
struct miss_history {
    uint64_t at; /* the instruction's number */
    bool far;
};

enum {
    MISS_RECENCY_CLASSES = 2 * 10
};

static inline void miss_history_add(struct miss_history *history, uint64_t number, uint8_t event)
{
    if (event_depth(event) > 0)
        *history = (struct miss_history){number, event_depth(event) > 1};
}

static inline uint8_t miss_recency_at(struct miss_history history, uint64_t number)
{
    uint64_t ago = number - history.at;
    if (history.at == 0 || ago >= SFG_HORIZON)
        return 0;
    return (uint8_t)(2 * (1 + log2_u64(ago)) + history.far);
}

#endif
