/* The registry of statistics. A component counts in its own uint64_t and registers the address
 * once. Everything derived is a sum of counters, or a ratio or product of two sums, so the
 * sampler can estimate totals first and then give every statistic a whole-program value and an
 * interval. */
#ifndef STATS_H
#define STATS_H

#include "util/base.h"

struct codec;

enum stat_kind {
    STAT_COUNTER,
    STAT_FORMULA,
    STAT_CONSTANT, /* a fact about the whole run, never sampled */
};

/* SimpleScalar's column formats, which scripts rely on. */
enum stat_format {
    FORMAT_COUNT,      /* %12.0f */
    FORMAT_REAL,       /* %12.4f */
    FORMAT_RATE,       /* %9.4f, for predictors */
    FORMAT_ADDRESS,    /* 0x and ten hex digits */
    FORMAT_KILOBYTES,  /* %11.0fk */
    FORMAT_SCIENTIFIC, /* %12.4e, for joules and seconds */
};

/* What a statistic stands for, as bits. Code that treats a class of statistics alike asks for a
 * role, and never for a pattern in the name. */
enum stat_role {
    ROLE_MAIN = 1 << 0,           /* every design of a large study keeps it */
    ROLE_MORE_IS_BETTER = 1 << 1, /* designs are ranked by it from the greatest down */
    ROLE_HOST = 1 << 2,           /* it measures the simulator, and not the simulated machine */
    ROLE_ENERGY = 1 << 3,         /* -power added it */
    ROLE_INSN_COUNT = 1 << 4,     /* instructions on the correct path, which the program decides */
    ROLE_WORK = 1 << 5,           /* those of them that do not spin or synchronise */
    ROLE_ELAPSED = 1 << 6,        /* on a chip its cycles are those elapsed, not a sum over cores */
    ROLE_CPI_PART = 1 << 7,       /* a part of the whole machine's CPI stack */
    ROLE_CACHE = 1 << 8,          /* it belongs to a cache or TLB */
    ROLE_PREDICTOR = 1 << 9,      /* it belongs to the branch predictor */
    ROLE_MISSES = 1 << 10,        /* misses or mispredictions, each of which costs time */
    ROLE_TRAFFIC = 1 << 11,       /* write-backs or predictions */
    ROLE_ACCESSES = 1 << 12,      /* it counts the predictor's uses, whatever their outcome */
    ROLE_AT_FETCH = 1 << 13,      /* the predictor counts it at fetch, and so on wrong paths too */
    ROLE_COLD = 1 << 14,          /* accesses whose outcome more warming could have changed */
    ROLE_DEMAND_MISSES = 1 << 15, /* those of a cache's misses for which the program waits */
};

struct term {
    size_t counter; /* its place in a snapshot */
    double weight;
};

struct sum {
    struct term *term;
    size_t count;
};

struct statistic {
    char *name, *description;
    size_t owner_length; /* of the name's prefix, which names a component; or zero */
    unsigned roles;      /* enum stat_role */
    enum stat_kind kind;
    enum stat_format format;
    struct sum numerator;   /* a counter is the sum of itself alone */
    struct sum denominator; /* empty unless it is a ratio */
    struct sum factor;      /* empty unless it is a product */
    /* Of a share: the growth in the number of cases whose outcome is not yet known. They belong to
     * the whole. A fall means that earlier cases were decided, and the denominator has those. */
    struct sum undecided;
    double constant;
    bool extra;           /* left out of the text under the SimpleScalar names */
    bool may_be_negative; /* otherwise an interval stops at zero */
    bool is_share;        /* an interval stops at one */
    bool biased;   /* its estimate is, by an amount that is not known, so it has no interval */
    bool is_count; /* a counter, or the total of one over the cores */
};

struct stats {
    struct statistic *entry; /* in print order */
    size_t count;
    uint64_t **counter; /* in snapshot order; a formula may bring in counters that have no line */
    size_t counter_count;
    char *prefix; /* these two are given to each statistic as it is registered */
    unsigned roles;
};

/* Counters are named by address: SUM(&c->hits, &c->misses). */
#define SUM(...) ((uint64_t *const[]){__VA_ARGS__, NULL})

struct stats *stats_create(void);
void stats_destroy(struct stats *stats);

/* Statistics that are registered from now on have these roles, and names that begin "PREFIX."
 * unless that is null. */
void stats_group(struct stats *stats, const char *prefix, unsigned roles);

/* These copy their strings, and return an entry that is valid until the next is registered.
 * Counters only ever grow. No new name or description may contain a stock statistic's name. */
struct statistic *stats_counter(struct stats *stats, const char *name, const char *description,
                                uint64_t *counter);
/* The denominator may be null. */
struct statistic *stats_formula(struct stats *stats, const char *name, const char *description,
                                enum stat_format format, uint64_t *const *numerator,
                                uint64_t *const *denominator);
/* A formula for a part of a whole. */
struct statistic *stats_share(struct stats *stats, const char *name, const char *description,
                              enum stat_format format, uint64_t *const *part,
                              uint64_t *const *whole);
struct statistic *stats_constant(struct stats *stats, const char *name, const char *description,
                                 enum stat_format format, double value);
/* Copies the constants of another registry that this one lacks. */
void stats_add_constants(struct stats *stats, const struct stats *other);
/* For a registry of nothing but the constants of a process (util/formats/codec.h). */
void stats_exchange_constants(const struct codec *c, struct stats *stats);
/* Adds roles to an entry, and returns it. */
struct statistic *stat_with(struct statistic *statistic, unsigned roles);
/* Adds weight * counter to a formula's numerator or denominator; the weight may be negative. */
void stats_add_term(struct stats *stats, struct sum *sum, uint64_t *counter, double weight);
/* The same, but into the term that the sum already has for that counter, if any. */
void stats_merge_term(struct stats *stats, struct sum *sum, uint64_t *counter, double weight);
void sum_merge(struct sum *sum, struct term term);

/* Appends all the counters of another registry, with no lines, and returns where they begin. */
size_t stats_add_counters(struct stats *stats, const struct stats *other);
/* Forgets the statistics that are not wanted, and the counters that only those used. */
void stats_prune(struct stats *stats, bool (*wanted)(const struct statistic *statistic));

struct statistic *stats_find(const struct stats *stats, const char *name); /* or null */
/* A counter's place in a snapshot, from its address or from its statistic's name. */
size_t stats_index(const struct stats *stats, const uint64_t *counter);
size_t counter_named(const struct stats *stats, const char *name);
/* Whether the statistic was registered under this prefix. */
bool stat_belongs_to(const struct statistic *statistic, const char *owner);

/* Copies all counter_count counters. */
void stats_snapshot(const struct stats *stats, uint64_t *snapshot);

/* Evaluate over `totals`, which has a value for each counter. A zero divisor gives NaN. */
double sum_value(const struct sum *sum, const double *totals);
double stat_divisor(const struct statistic *statistic, const double *totals); /* 1 if it has none */
double stat_value(const struct statistic *statistic, const double *totals);
/* A statistic as the counters stand now. */
double stats_now(const struct stats *stats, const char *name);

#endif
