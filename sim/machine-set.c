#include "sim/machine-set.h"

#include <fnmatch.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "bpred.h"
#include "core/live-source.h"
#include "estimate/ranking.h"
#include "mem/hierarchy.h"
#include "util/alloc.h"
#include "util/host/host.h"
#include "warm/timed.h"

enum {
    MACHINE_OVERHEAD = 400 << 10 /* host bytes beside its tables, roughly */
};

/* What a design of a large study keeps. That includes all that estimate/wrong-path-bias.c reads. */
static const char *const MAIN_STATISTICS[] = {
    "sim_num_insn",
    "sim_*_loads",
    "sim_cycle",
    "work_insn",
    "time.*",
    "sim_IPC",
    "sim_CPI",
    "cpi_stack.*",
    "*.misses",
    "*.miss_rate",
    "*.demand_misses",
    "*.demand_mpki",
    "*.bpred_dir_rate",
    "energy",
    "energy.per_insn",
    "energy.seconds",
    "energy.delay_product",
    "avg_total_power_cycle_cc3",
};

bool fleet_keeps(const struct statistic *statistic)
{
    for (size_t i = 0; i < COUNT_OF(MAIN_STATISTICS); i++)
        if (fnmatch(MAIN_STATISTICS[i], statistic->name, 0) == 0)
            return true;
    return statistic->pinned || (statistic->kind == STAT_CONSTANT && !statistic->is_energy);
}

static bool is_main_or_cold(const struct statistic *statistic)
{
    return fleet_keeps(statistic) || fnmatch("*.cold_accesses", statistic->name, 0) == 0;
}

/* The values of those options in `kind` that the design has, as one string. */
static char *describe_tables(const struct options *design, const struct options *kind)
{
    char *text = xstrdup("");
    const struct option *option;
    for (size_t i = 0; (option = options_at(kind, i, NULL)); i++) {
        /* The untimed hierarchy has sim-cache's name for this one. */
        const char *name = strcmp(option->name, "flush") == 0 ? "cache:flush" : option->name;
        for (size_t word = 0; word < option_length(design, name); word++) {
            char *longer = xprintf("%s%zu=%s\n", text, i, option_text_at(design, name, word));
            free(text);
            text = longer;
        }
    }
    return text;
}

struct description {
    char *of[TABLE_KINDS];
    size_t image_size;
};

static bool alike(const struct description *a, const struct description *b, enum table_kind kind)
{
    return strcmp(a->of[kind], b->of[kind]) == 0;
}

static bool interchangeable(const struct description *a, const struct description *b)
{
    return a->image_size == b->image_size && alike(a, b, TABLES_PREDICTOR) &&
           alike(a, b, TABLES_CACHES);
}

static void join_group(struct fleet *fleet, size_t index, const struct description *described)
{
    struct member *member = &fleet->member[index];
    for (enum table_kind kind = 0; kind < TABLE_KINDS; kind++)
        member->like_first[kind] = alike(&described[index], &described[0], kind);
    for (size_t k = 0; k < fleet->keeper_count && !member->keeper; k++)
        if (interchangeable(&described[index], &described[fleet->keeper[k] - fleet->member]))
            member->keeper = fleet->keeper[k];
    if (!member->keeper) {
        member->keeper = *APPEND(fleet->keeper, fleet->keeper_count) = member;
        const struct srams *own = member->machine->srams;
        for (size_t t = 0; t < own->count; t++)
            *APPEND(fleet->tables.table, fleet->tables.count) = own->table[t];
    }
    member->keeper->rehearses |= member->rehearsal != NULL;
    fleet->rehearses |= member->rehearsal != NULL;
}

/* Warming knows no time, so what it does depends on the options of an untimed machine alone. */
static struct options *options_of_tables(enum table_kind kind)
{
    struct options *options = options_create();
    (kind == TABLES_PREDICTOR ? bpred_declare_options : hierarchy_declare_untimed_options)(options);
    return options;
}

static void form_groups(struct fleet *fleet)
{
    struct options *kind[TABLE_KINDS] = {options_of_tables(TABLES_PREDICTOR),
                                         options_of_tables(TABLES_CACHES)};
    struct description *described = xcalloc(fleet->count, sizeof *described);
    for (size_t i = 0; i < fleet->count; i++) {
        for (size_t k = 0; k < TABLE_KINDS; k++)
            described[i].of[k] = describe_tables(fleet->member[i].design.options, kind[k]);
        described[i].image_size = srams_image_size(fleet->member[i].machine->srams);
        join_group(fleet, i, described);
    }
    for (size_t k = 0; k < TABLE_KINDS; k++) {
        for (size_t i = 0; i < fleet->count; i++)
            free(described[i].of[k]);
        options_destroy(kind[k]);
    }
    free(described);
}

static size_t count_predictor_tables(const struct machine *machine)
{
    const struct hierarchy *hierarchy = machine->hierarchy;
    for (size_t t = 0; t < machine->srams->count; t++)
        for (size_t c = 0; c < hierarchy->count; c++)
            if (machine->srams->table[t] == hierarchy->cache[c]->sram)
                return t;
    return machine->srams->count;
}

static void merge_counters(struct fleet *fleet)
{
    for (size_t i = 0; i < fleet->count; i++) {
        struct member *member = &fleet->member[i];
        struct stats *own = member->machine->stats;
        if (i > 0 && fleet->count > DESIGNS_IN_FULL_MAX)
            stats_prune(own, member->keeper == member ? is_main_or_cold : fleet_keeps);
        if (i > 0)
            member->first_counter = stats_add_counters(fleet->member[0].machine->stats, own);
        member->cycle_counter =
            member->first_counter + stats_find(own, "sim_cycle")->numerator.term[0].counter;
    }
}

struct fleet *fleet_create(const struct design *design, size_t count, uint64_t seed)
{
    struct fleet *fleet = xcalloc(1, sizeof *fleet);
    fleet->member = xcalloc(count, sizeof *fleet->member);
    fleet->count = count;
    uint64_t available = count > 1 ? host_memory_available() : UINT64_MAX, needed = 0;
    for (size_t i = 0; i < count; i++) {
        struct machine *machine = machine_create(design[i].options, seed);
        ranking_prepare(machine->stats, design[i].options);
        fleet->member[i] =
            (struct member){.design = design[i],
                            .machine = machine,
                            .rehearsal = rehearsal_create(machine, design[i].options),
                            .predictor_tables = count_predictor_tables(machine)};
        needed += srams_image_size(machine->srams) + MACHINE_OVERHEAD;
        if (needed > available)
            fatal("the first %zu of the %zu designs would fill the host's %" PRIu64
                  " MB of free memory; split the study",
                  i + 1, count, available >> 20);
    }
    form_groups(fleet);
    merge_counters(fleet);
    return fleet;
}

void fleet_destroy(struct fleet *fleet)
{
    if (fleet->views)
        views_destroy(fleet->views);
    for (size_t i = 0; i < fleet->count; i++)
        machine_destroy(fleet->member[i].machine);
    free(fleet->tables.table);
    free(fleet->keeper);
    free(fleet->member);
    free(fleet);
}

void fleet_attach(struct fleet *fleet, struct process *process, struct source *live)
{
    fleet->live = live;
    if (fleet->count == 1)
        return;
    if (fleet->views)
        views_destroy(fleet->views);
    fleet->views = views_create(process, live);
    for (size_t i = 0; i < fleet->count; i++)
        views_add(fleet->views, fleet->member[i].machine);
}

void fleet_set_tally(struct fleet *fleet, const struct tally *tally)
{
    if (fleet->views)
        views_set_tally(fleet->views, tally);
    else
        live_source_set_tally(fleet->live, tally);
}

struct machine *fleet_machine_to_warm(struct fleet *fleet, size_t group)
{
    fleet->keeper[group]->ahead = true;
    return fleet->keeper[group]->machine;
}

static void feed(struct trace_sink sink, const struct trace *trace)
{
    sink.consume(sink.self, trace);
}

static void warm_keepers(void *self, const struct trace *trace)
{
    struct fleet *fleet = self;
    for (size_t k = 0; k < fleet->keeper_count; k++)
        feed(machine_warmer(fleet_machine_to_warm(fleet, k)), trace);
}

struct trace_sink fleet_warmer(struct fleet *fleet)
{
    return (struct trace_sink){warm_keepers, fleet};
}

/* Brings every group up to date, or only those that rehearse. */
static void copy_tables(struct fleet *fleet, bool all)
{
    for (size_t i = 0; i < fleet->count; i++) {
        const struct member *member = &fleet->member[i], *keeper = member->keeper;
        if (member != keeper && keeper->ahead && (all || keeper->rehearses))
            srams_copy(member->machine->srams, keeper->machine->srams);
    }
    for (size_t k = 0; k < fleet->keeper_count; k++)
        fleet->keeper[k]->ahead &= !(all || fleet->keeper[k]->rehearses);
}

void fleet_share_tables(struct fleet *fleet)
{
    copy_tables(fleet, true);
}

static void warm_each(void *self, const struct trace *trace)
{
    struct fleet *fleet = self;
    copy_tables(fleet, true);
    for (size_t i = 0; i < fleet->count; i++)
        feed(machine_warmer(fleet->member[i].machine), trace);
}

struct trace_sink fleet_separate_warmer(struct fleet *fleet)
{
    return (struct trace_sink){warm_each, fleet};
}

/* A rehearsal depends on the pipeline, so it cannot be shared. */
static void rehearse(void *self, const struct trace *trace)
{
    struct fleet *fleet = self;
    copy_tables(fleet, false);
    for (size_t i = 0; i < fleet->count; i++) {
        struct member *member = &fleet->member[i];
        if (member->rehearsal)
            feed(rehearsal_sink(member->rehearsal), trace);
        else if (member->keeper->rehearses || member->keeper == member)
            feed(machine_warmer(member->machine), trace);
        member->ahead = member->keeper == member && !member->rehearses;
    }
}

struct trace_sink fleet_rehearsal(struct fleet *fleet)
{
    return (struct trace_sink){rehearse, fleet};
}

void fleet_finish_rehearsal(struct fleet *fleet)
{
    for (size_t i = 0; i < fleet->count; i++)
        if (fleet->member[i].rehearsal)
            rehearsal_finish(fleet->member[i].rehearsal);
}

uint64_t fleet_run(struct fleet *fleet, uint64_t count)
{
    if (!fleet->views)
        return machine_run(fleet->member[0].machine, fleet->live, count);
    copy_tables(fleet, true);
    return views_run(fleet->views, count);
}

void fleet_drain_and_settle(struct fleet *fleet)
{
    if (fleet->views)
        views_drain(fleet->views);
    else
        machine_drain(fleet->member[0].machine, fleet->live);
    for (size_t i = 0; i < fleet->count; i++)
        machine_settle(fleet->member[i].machine);
}

void fleet_reset(struct fleet *fleet)
{
    for (size_t i = 0; i < fleet->count; i++) {
        machine_reset(fleet->member[i].machine);
        fleet->member[i].ahead = false;
    }
}

void fleet_reset_warm(struct fleet *fleet)
{
    for (size_t i = 0; i < fleet->count; i++) {
        const struct member *member = &fleet->member[i];
        if (member->keeper == member || !member->keeper->ahead)
            srams_reset_warm(member->machine->srams);
    }
}
