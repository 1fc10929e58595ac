#include "sim/machine-set.h"

#include <inttypes.h>
#include <stdlib.h>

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

bool machine_set_keeps(const struct statistic *statistic)
{
    return statistic->roles & ROLE_MAIN ||
           (statistic->kind == STAT_CONSTANT && !(statistic->roles & ROLE_ENERGY));
}

static bool is_main_or_cold(const struct statistic *statistic)
{
    return machine_set_keeps(statistic) || statistic->roles & ROLE_COLD;
}

/* Warming knows no time, so what it does depends on the options of an untimed machine alone. That
 * has sim-cache's name for -cache:flush. */
struct words table_options(enum table_kind kind)
{
    struct options *untimed = options_create();
    (kind == TABLES_PREDICTOR ? bpred_declare_options : hierarchy_declare_untimed_options)(untimed);
    struct words names = {0};
    FOR_EACH_OPTION (o, untimed)
        words_add(&names, xstrdup(strcmp(o->name, "flush") == 0 ? "cache:flush" : o->name));
    options_destroy(untimed);
    return names;
}

struct srams tables_of_kind(const struct machine *machine, enum table_kind kind)
{
    size_t first = kind == TABLES_PREDICTOR ? 0 : machine->predictor_tables;
    size_t end = kind == TABLES_PREDICTOR ? machine->predictor_tables : machine->srams->count;
    return (struct srams){.table = machine->srams->table + first, .count = end - first};
}

/* The values of those options, as one string. */
static char *describe_tables(const struct options *design, enum table_kind kind)
{
    struct words names = table_options(kind);
    char *text = xstrdup("");
    for (size_t i = 0; i < names.count; i++)
        for (size_t word = 0; word < option_length(design, names.word[i]); word++)
            xappend(&text, "", "%s=%s\n", names.word[i],
                    option_text_at(design, names.word[i], word));
    words_free(&names);
    return text;
}

static bool alike(const struct design_instance *a, const struct design_instance *b,
                  enum table_kind kind)
{
    return strcmp(a->tables[kind], b->tables[kind]) == 0;
}

static bool interchangeable(const struct design_instance *a, const struct design_instance *b)
{
    return alike(a, b, TABLES_PREDICTOR) && alike(a, b, TABLES_CACHES) &&
           srams_image_size(a->machine->srams) == srams_image_size(b->machine->srams) &&
           hierarchies_warm_alike(a->machine->hierarchy, b->machine->hierarchy);
}

static void join_group(struct machine_set *machines, struct design_instance *instance)
{
    for (enum table_kind kind = 0; kind < TABLE_KINDS; kind++) {
        instance->tables[kind] = describe_tables(instance->design.options, kind);
        instance->like_baseline[kind] =
            alike(instance, &machines->instance[instance->design.baseline], kind);
    }
    for (size_t k = 0; k < machines->leader_count && !instance->leader; k++)
        if (interchangeable(instance, machines->leader[k]))
            instance->leader = machines->leader[k];
    if (!instance->leader) {
        instance->leader = *APPEND(machines->leader, machines->leader_count) = instance;
        const struct srams *own = instance->machine->srams;
        for (size_t t = 0; t < own->count; t++)
            *APPEND(machines->tables.table, machines->tables.count) = own->table[t];
    }
    instance->leader->warms_timed |= instance->timed_warming != NULL;
    machines->warms_timed |= instance->timed_warming != NULL;
}

static void merge_counters(struct machine_set *machines)
{
    for (size_t i = 0; i < machines->count; i++) {
        struct design_instance *instance = &machines->instance[i];
        struct stats *own = instance->machine->stats;
        if (i > 0 && machines->count > DESIGNS_IN_FULL_MAX)
            stats_prune(own, instance->leader == instance ? is_main_or_cold : machine_set_keeps);
        if (i > 0)
            instance->first_counter = stats_add_counters(machines->instance[0].machine->stats, own);
        instance->cycle_counter = instance->first_counter + counter_named(own, "sim_cycle");
    }
}

struct machine_set *machine_set_create(const struct design *design, size_t count, uint64_t seed)
{
    struct machine_set *machines = xcalloc(1, sizeof *machines);
    machines->instance = xcalloc(count, sizeof *machines->instance);
    machines->count = count;
    uint64_t available = count > 1 ? host_memory_available() : UINT64_MAX, needed = 0;
    for (size_t i = 0; i < count; i++) {
        struct machine *machine = machine_create(design[i].options, seed);
        ranking_prepare(machine->stats, design[i].options);
        machines->instance[i] = (struct design_instance){
            .design = design[i],
            .machine = machine,
            .timed_warming = timed_warming_create(machine, design[i].options)};
        join_group(machines, &machines->instance[i]);
        machines->needs_page_states |= mmu_needs_page_states(design[i].options);
        needed += srams_image_size(machine->srams) + MACHINE_OVERHEAD;
        if (needed > available)
            fatal("the first %zu of the %zu designs would fill the host's %" PRIu64
                  " MB of free memory; split the study",
                  i + 1, count, available >> 20);
    }
    merge_counters(machines);
    return machines;
}

void machine_set_destroy(struct machine_set *machines)
{
    if (machines->shared_source)
        shared_source_destroy(machines->shared_source);
    for (size_t i = 0; i < machines->count; i++) {
        machine_destroy(machines->instance[i].machine);
        for (enum table_kind kind = 0; kind < TABLE_KINDS; kind++)
            free(machines->instance[i].tables[kind]);
    }
    free(machines->tables.table);
    free(machines->leader);
    free(machines->instance);
    free(machines);
}

void machine_set_select(struct machine_set *machines, size_t part, size_t parts)
{
    /* By leader, the number of designs in its group; then the place of its next one in an order
     * that has each group together. */
    AUTO_FREE size_t *place = xcalloc(machines->count, sizeof *place);
    for (size_t i = 0; i < machines->count; i++)
        place[machines->instance[i].leader - machines->instance]++;
    for (size_t i = 0, before = 0; i < machines->count; i++) {
        size_t members = place[i];
        place[i] = before;
        before += members;
    }
    for (size_t i = 0; i < machines->count; i++) {
        struct design_instance *instance = &machines->instance[i];
        size_t own_place = place[instance->leader - machines->instance]++;
        instance->is_idle = i > 0 && own_place * parts / machines->count != part;
        instance->leader->is_idle &= instance->is_idle;
    }
}

void machine_set_attach_pages(struct machine_set *machines, struct process *process)
{
    for (size_t i = 0; i < machines->count; i++)
        hierarchy_attach(machines->instance[i].machine->hierarchy, &process->pool.page_table);
}

void machine_set_attach(struct machine_set *machines, struct process *process, struct source *live)
{
    machines->live = live;
    machine_set_attach_pages(machines, process);
    if (machines->count == 1)
        return;
    if (machines->shared_source)
        shared_source_destroy(machines->shared_source);
    machines->shared_source = shared_source_create(process, live);
    for (size_t i = 0; i < machines->count; i++)
        if (!machines->instance[i].is_idle)
            shared_source_add(machines->shared_source, machines->instance[i].machine);
}

void machine_set_set_block_counters(struct machine_set *machines,
                                    const struct block_counters *block_counters)
{
    if (machines->shared_source)
        shared_source_set_block_counters(machines->shared_source, block_counters);
    else
        live_source_set_block_counters(machines->live, block_counters);
}

struct machine *machine_set_machine_to_warm(struct machine_set *machines, size_t group)
{
    machines->leader[group]->ahead = true;
    return machines->leader[group]->machine;
}

static void warm_leaders(void *self, const struct trace *trace)
{
    struct machine_set *machines = self;
    for (size_t k = 0; k < machines->leader_count; k++)
        if (!machines->leader[k]->is_idle)
            trace_sink_consume(machine_warmer(machine_set_machine_to_warm(machines, k)), trace);
}

struct trace_sink machine_set_warmer(struct machine_set *machines)
{
    return (struct trace_sink){warm_leaders, machines};
}

static void warm_leaders_caches(void *self, const struct trace *trace)
{
    struct machine_set *machines = self;
    for (size_t k = 0; k < machines->leader_count; k++)
        if (!machines->leader[k]->is_idle)
            trace_sink_consume(machine_cache_warmer(machine_set_machine_to_warm(machines, k)),
                               trace);
}

struct trace_sink machine_set_cache_warmer(struct machine_set *machines)
{
    return (struct trace_sink){warm_leaders_caches, machines};
}

void machine_set_reset_warm_predictors(struct machine_set *machines)
{
    for (size_t k = 0; k < machines->leader_count; k++) {
        struct srams tables =
            tables_of_kind(machine_set_machine_to_warm(machines, k), TABLES_PREDICTOR);
        srams_reset_warm(&tables);
    }
}

/* Brings every group up to date, or only those with timed warming. */
static void copy_tables(struct machine_set *machines, bool all)
{
    for (size_t i = 0; i < machines->count; i++) {
        const struct design_instance *instance = &machines->instance[i], *leader = instance->leader;
        if (instance != leader && !instance->is_idle && leader->ahead &&
            (all || leader->warms_timed))
            srams_copy(instance->machine->srams, leader->machine->srams);
    }
    for (size_t k = 0; k < machines->leader_count; k++)
        machines->leader[k]->ahead &= !(all || machines->leader[k]->warms_timed);
}

void machine_set_share_tables(struct machine_set *machines)
{
    copy_tables(machines, true);
}

static void warm_each(void *self, const struct trace *trace)
{
    struct machine_set *machines = self;
    copy_tables(machines, true);
    for (size_t i = 0; i < machines->count; i++)
        if (!machines->instance[i].is_idle)
            trace_sink_consume(machine_warmer(machines->instance[i].machine), trace);
}

struct trace_sink machine_set_separate_warmer(struct machine_set *machines)
{
    return (struct trace_sink){warm_each, machines};
}

/* Timed warming depends on the pipeline, so it cannot be shared. */
static void warm_timed(void *self, const struct trace *trace)
{
    struct machine_set *machines = self;
    copy_tables(machines, false);
    for (size_t i = 0; i < machines->count; i++) {
        struct design_instance *instance = &machines->instance[i];
        if (instance->is_idle)
            continue;
        if (instance->timed_warming)
            trace_sink_consume(timed_warming_sink(instance->timed_warming), trace);
        else if (instance->leader->warms_timed || instance->leader == instance)
            trace_sink_consume(machine_warmer(instance->machine), trace);
        instance->ahead = instance->leader == instance && !instance->warms_timed;
    }
}

struct trace_sink machine_set_timed_warming(struct machine_set *machines)
{
    return (struct trace_sink){warm_timed, machines};
}

void machine_set_finish_timed_warming(struct machine_set *machines)
{
    for (size_t i = 0; i < machines->count; i++)
        if (machines->instance[i].timed_warming && !machines->instance[i].is_idle)
            timed_warming_finish(machines->instance[i].timed_warming);
}

uint64_t machine_set_run(struct machine_set *machines, uint64_t count)
{
    if (!machines->shared_source)
        return machine_run(machines->instance[0].machine, machines->live, count);
    copy_tables(machines, true);
    return shared_source_run(machines->shared_source, count);
}

void machine_set_drain_and_settle(struct machine_set *machines)
{
    if (machines->shared_source)
        shared_source_drain(machines->shared_source);
    else
        machine_drain(machines->instance[0].machine, machines->live);
    for (size_t i = 0; i < machines->count; i++)
        if (!machines->instance[i].is_idle)
            machine_settle(machines->instance[i].machine);
}

void machine_set_reset(struct machine_set *machines)
{
    for (size_t i = 0; i < machines->count; i++) {
        machine_reset(machines->instance[i].machine);
        machines->instance[i].ahead = false;
    }
}

void machine_set_reset_warm(struct machine_set *machines)
{
    for (size_t i = 0; i < machines->count; i++) {
        const struct design_instance *instance = &machines->instance[i];
        if (instance->leader == instance || !instance->leader->ahead)
            srams_reset_warm(instance->machine->srams);
    }
}
