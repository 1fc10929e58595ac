#include "stats.h"

#include <math.h>
#include <stdlib.h>

#include "util/alloc.h"
#include "util/error.h"
#include "util/formats/codec.h"

enum {
    STORED_CONSTANTS_MAX = 64
};

struct stats *stats_create(void)
{
    return xcalloc(1, sizeof(struct stats));
}

static void free_statistic(struct statistic *s)
{
    free(s->name);
    free(s->description);
    free(s->numerator.term);
    free(s->denominator.term);
    free(s->factor.term);
    free(s->undecided.term);
}

void stats_destroy(struct stats *stats)
{
    for (size_t i = 0; i < stats->count; i++)
        free_statistic(&stats->entry[i]);
    free(stats->entry);
    free(stats->counter);
    free(stats->prefix);
    free(stats);
}

void stats_group(struct stats *stats, const char *prefix, unsigned roles)
{
    stats->roles = roles;
    free(stats->prefix);
    stats->prefix = prefix ? xstrdup(prefix) : NULL;
}

struct statistic *stats_find(const struct stats *stats, const char *name)
{
    for (size_t i = 0; i < stats->count; i++)
        if (strcmp(stats->entry[i].name, name) == 0)
            return &stats->entry[i];
    return NULL;
}

/* Gives counter_count for a counter that is not registered. */
static size_t search_counter(const struct stats *stats, const uint64_t *counter)
{
    size_t i = 0;
    while (i < stats->counter_count && stats->counter[i] != counter)
        i++;
    return i;
}

size_t stats_index(const struct stats *stats, const uint64_t *counter)
{
    size_t index = search_counter(stats, counter);
    if (index == stats->counter_count)
        panic("a counter was used without being registered");
    return index;
}

size_t counter_named(const struct stats *stats, const char *name)
{
    return stats_find(stats, name)->numerator.term[0].counter;
}

bool stat_belongs_to(const struct statistic *statistic, const char *owner)
{
    return strlen(owner) == statistic->owner_length && starts_with(statistic->name, owner);
}

struct statistic *stat_with(struct statistic *statistic, unsigned roles)
{
    statistic->roles |= roles;
    return statistic;
}

static size_t register_counter(struct stats *stats, uint64_t *counter)
{
    size_t index = search_counter(stats, counter);
    if (index == stats->counter_count)
        *APPEND(stats->counter, stats->counter_count) = counter;
    return index;
}

void stats_add_term(struct stats *stats, struct sum *sum, uint64_t *counter, double weight)
{
    *APPEND(sum->term, sum->count) = (struct term){register_counter(stats, counter), weight};
}

void sum_merge(struct sum *sum, struct term term)
{
    size_t at = 0;
    while (at < sum->count && sum->term[at].counter != term.counter)
        at++;
    if (at == sum->count)
        APPEND(sum->term, sum->count)->counter = term.counter;
    sum->term[at].weight += term.weight;
}

void stats_merge_term(struct stats *stats, struct sum *sum, uint64_t *counter, double weight)
{
    sum_merge(sum, (struct term){register_counter(stats, counter), weight});
}

size_t stats_add_counters(struct stats *stats, const struct stats *other)
{
    size_t first = stats->counter_count;
    for (size_t i = 0; i < other->counter_count; i++)
        *APPEND(stats->counter, stats->counter_count) = other->counter[i];
    return first;
}

static void renumber(struct stats *stats, struct sum *sum, const struct stats *old)
{
    for (size_t i = 0; i < sum->count; i++)
        sum->term[i].counter = register_counter(stats, old->counter[sum->term[i].counter]);
}

void stats_prune(struct stats *stats, bool (*wanted)(const struct statistic *statistic))
{
    struct stats old = *stats;
    *stats = (struct stats){.prefix = old.prefix};
    for (struct statistic *s = old.entry; s < old.entry + old.count; s++) {
        if (!wanted(s)) {
            free_statistic(s);
            continue;
        }
        renumber(stats, &s->numerator, &old);
        renumber(stats, &s->denominator, &old);
        renumber(stats, &s->factor, &old);
        renumber(stats, &s->undecided, &old);
        *APPEND(stats->entry, stats->count) = *s;
    }
    free(old.entry);
    free(old.counter);
}

struct statistic *stats_constant(struct stats *stats, const char *name, const char *description,
                                 enum stat_format format, double value)
{
    char *full_name = stats->prefix ? xprintf("%s.%s", stats->prefix, name) : xstrdup(name);
    if (stats_find(stats, full_name))
        fatal("two statistics are named %s; give each cache and table its own name", full_name);
    struct statistic *s = APPEND(stats->entry, stats->count);
    s->name = full_name;
    s->owner_length = stats->prefix ? strlen(stats->prefix) : 0;
    s->roles = stats->roles;
    s->description = xstrdup(description);
    s->kind = STAT_CONSTANT;
    s->format = format;
    s->constant = value;
    return s;
}

void stats_exchange_constants(const struct codec *c, struct stats *stats)
{
    size_t count = codec_number(c, stats->count, 0, STORED_CONSTANTS_MAX);
    for (size_t i = 0; i < count; i++) {
        struct statistic s = c->reading ? (struct statistic){0} : stats->entry[i];
        codec_string(c, &s.name, '!', '~');
        codec_string(c, &s.description, ' ', '~');
        FIELD(s.format, 0, FORMAT_KILOBYTES);
        FIELD(s.constant, 0, UINT64_C(1) << 52);
        if (!c->reading)
            continue;
        bool is_valid = !stats_find(stats, s.name) &&
                        (starts_with(s.name, "ld_") || starts_with(s.name, "mem.") ||
                         starts_with(s.name, "roi."));
        codec_require(c, is_valid);
        if (is_valid)
            stats_constant(stats, s.name, s.description, s.format, s.constant);
        free(s.name);
        free(s.description);
    }
}

void stats_add_constants(struct stats *stats, const struct stats *other)
{
    for (size_t i = 0; i < other->count; i++) {
        const struct statistic *s = &other->entry[i];
        if (s->kind == STAT_CONSTANT && !stats_find(stats, s->name))
            stats_constant(stats, s->name, s->description, s->format, s->constant);
    }
}

struct statistic *stats_formula(struct stats *stats, const char *name, const char *description,
                                enum stat_format format, uint64_t *const *numerator,
                                uint64_t *const *denominator)
{
    struct statistic *s = stats_constant(stats, name, description, format, 0);
    s->kind = STAT_FORMULA;
    for (; numerator && *numerator; numerator++)
        stats_add_term(stats, &s->numerator, *numerator, 1);
    for (; denominator && *denominator; denominator++)
        stats_add_term(stats, &s->denominator, *denominator, 1);
    return s;
}

struct statistic *stats_share(struct stats *stats, const char *name, const char *description,
                              enum stat_format format, uint64_t *const *part,
                              uint64_t *const *whole)
{
    struct statistic *s = stats_formula(stats, name, description, format, part, whole);
    s->is_share = true;
    return s;
}

struct statistic *stats_counter(struct stats *stats, const char *name, const char *description,
                                uint64_t *counter)
{
    struct statistic *s = stats_formula(stats, name, description, FORMAT_COUNT, SUM(counter), NULL);
    s->kind = STAT_COUNTER;
    s->is_count = true;
    return s;
}

void stats_snapshot(const struct stats *stats, uint64_t *snapshot)
{
    for (size_t i = 0; i < stats->counter_count; i++)
        snapshot[i] = *stats->counter[i];
}

double sum_value(const struct sum *sum, const double *totals)
{
    double value = 0;
    for (size_t i = 0; i < sum->count; i++)
        value += sum->term[i].weight * totals[sum->term[i].counter];
    return value;
}

double stat_divisor(const struct statistic *statistic, const double *totals)
{
    if (statistic->denominator.count == 0)
        return 1;
    return sum_value(&statistic->denominator, totals) +
           fmax(sum_value(&statistic->undecided, totals), 0);
}

double stat_value(const struct statistic *statistic, const double *totals)
{
    if (statistic->kind == STAT_CONSTANT)
        return statistic->constant;
    double numerator = sum_value(&statistic->numerator, totals);
    if (statistic->factor.count > 0)
        numerator *= sum_value(&statistic->factor, totals);
    double divisor = stat_divisor(statistic, totals);
    return divisor == 0 ? NAN : numerator / divisor;
}

double stats_now(const struct stats *stats, const char *name)
{
    const struct statistic *statistic = stats_find(stats, name);
    if (!statistic)
        panic("no statistic is named %s", name);
    AUTO_FREE double *totals = xcalloc(stats->counter_count, sizeof *totals);
    for (size_t i = 0; i < stats->counter_count; i++)
        totals[i] = (double)*stats->counter[i];
    return stat_value(statistic, totals);
}
