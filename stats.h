/* The registry of statistics. A component counts in its own uint64_t and registers the address
 * once. Everything derived is a sum of counters, or a ratio or product of two sums, so the
 * sampler can estimate totals first and then give every statistic a whole-program value and an
 * interval. */
#ifndef STATS_H
#define STATS_H

#include "util/base.h"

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
    bool biased;    /* its estimate is, by an amount that is not known, so it has no interval */
    bool pinned;    /* a study is ranked by it, and must not prune it */
    bool is_energy; /* -power added it */
    bool is_count;  /* a counter, or the total of one over the cores */
};

struct stats {
    struct statistic *entry; /* in print order */
    size_t count;
    uint64_t **counter; /* in snapshot order; a formula may bring in counters that have no line */
    size_t counter_count;
    char *prefix;
};

/* Counters are named by address: SUM(&c->hits, &c->misses). */
#define SUM(...) ((uint64_t *const[]){__VA_ARGS__, NULL})

struct stats *stats_create(void);
void stats_destroy(struct stats *stats);

/* Names registered from now on begin "PREFIX."; null ends that. */
void stats_prefix(struct stats *stats, const char *prefix);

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
/* Adds weight * counter to a formula's numerator or denominator; the weight may be negative. */
void stats_add_term(struct stats *stats, struct sum *sum, uint64_t *counter, double weight);
/* The same, but into the term that the sum already has for that counter, if any. */
void stats_merge_term(struct stats *stats, struct sum *sum, uint64_t *counter, double weight);

/* Appends all the counters of another registry, with no lines, and returns where they begin. */
size_t stats_add_counters(struct stats *stats, const struct stats *other);
/* Forgets the statistics that are not wanted, and the counters that only those used. */
void stats_prune(struct stats *stats, bool (*wanted)(const struct statistic *statistic));

struct statistic *stats_find(const struct stats *stats, const char *name); /* or null */
size_t stats_index(const struct stats *stats, const uint64_t *counter);

/* Copies all counter_count counters. */
void stats_snapshot(const struct stats *stats, uint64_t *snapshot);

/* Evaluate over `totals`, which has a value for each counter. A zero divisor gives NaN. */
double sum_value(const struct sum *sum, const double *totals);
double stat_divisor(const struct statistic *statistic, const double *totals); /* 1 if it has none */
double stat_value(const struct statistic *statistic, const double *totals);
/* A statistic as the counters stand now. */
double stats_now(const struct stats *stats, const char *name);

#endif
