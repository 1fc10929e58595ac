/* The parameters that the core models have in common: those of sim-outorder, and a few more. */
#ifndef CORE_CONFIG_H
#define CORE_CONFIG_H

#include "isa/insn.h"
#include "options/options.h"

/* Functional units come in pools of identical units, and each class of operation uses one pool. */
enum pool_id {
    POOL_NONE, /* never busy */
    POOL_IALU,
    POOL_IMULT,
    POOL_MEMPORT,
    POOL_FPALU,
    POOL_FPMULT,
    POOL_COUNT,
};

struct timing {
    uint32_t latency; /* until the result can be used */
    uint32_t repeat;  /* until the unit can start again */
    enum pool_id pool;
};

/* When the branch predictor trains. */
enum training {
    TRAIN_AT_COMMIT,
    TRAIN_AT_DISPATCH,
    TRAIN_AT_WRITEBACK,
};

enum rename_class {
    RENAME_INTEGER,
    RENAME_FLOATING,
    RENAME_COUNT,
};

struct core_config {
    const struct core_model *model;
    uint32_t ifq_size, ruu_size, lsq_size;
    uint32_t window_insns; /* between the fetch queue and commit, if that can exceed ruu_size */
    uint32_t fetch_width, fetch_branches; /* a cycle: instructions, and taken branches among them */
    uint32_t decode_width, issue_width, commit_width, result_buses;
    uint32_t redirect_stall;
    bool in_order, wrong_path, late_issue;
    enum training training;
    uint32_t units[POOL_COUNT];
    struct timing timing[CLASS_COUNT];
    uint32_t vector_width, vector_pipes; /* bits, and pipes for arithmetic */

    /* Zero is unlimited. */
    uint32_t issue_queue, store_buffer;
    uint32_t rename_registers[RENAME_COUNT]; /* beyond the architectural ones */

    bool on_chip;
    uint32_t atomic_latency; /* on a chip */
};

/* The scalar operations that a multiplier, a divider or a floating-point adder does. */
static inline bool unit_is_long(enum unit_class unit)
{
    return unit >= CLASS_INT_MUL && unit <= CLASS_FP_SQRT;
}

static inline bool unit_multiplies(enum unit_class unit)
{
    return unit == CLASS_INT_MUL || unit == CLASS_FP_MUL;
}

/* Whether a -lat: option has a repeat interval that is neither its latency nor the default. */
bool repeat_is_given(const struct options *options, const char *name);

/* The -lat: option of a class, or null if it has none. */
const char *timing_option(enum unit_class unit);

/* An impossible pipeline is fatal. */
struct core_config core_config_read(const struct options *options);

#endif
