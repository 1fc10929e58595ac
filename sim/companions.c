#include "sim/companions.h"

#include <stdlib.h>

#include "util/alloc.h"

enum {
    /* Copying this much takes about as long as 100,000 instructions in detail. */
    TABLE_BYTES_MAX = 64 << 20
};

struct companions {
    struct machine_set *own;
    struct machine_set *shadows, *references; /* both null, or with the same designs */
    bool shadows_run, references_run;
    struct fast *fast;
    struct shared_source *source;  /* of the designs' own machines, and then the references */
    const struct trace_sink *sink; /* the caller's, during a run */

    size_t width;      /* the number of counters */
    size_t *warmed_as; /* each counter's counterpart in the leader of its group, or SIZE_MAX */
    uint64_t *offset;  /* a warm count, less the counter that it now follows */
};

static struct stats *registry_of(const struct machine_set *machines)
{
    return machines->instance[0].machine->stats;
}

/* Creation */

static void match_terms(struct companions *c, const struct design_instance *instance,
                        const struct sum *own, const struct sum *leaders)
{
    for (size_t t = 0; t < own->count && own->count == leaders->count; t++)
        c->warmed_as[instance->first_counter + own->term[t].counter] =
            instance->leader->first_counter + leaders->term[t].counter;
}

/* Only a leader is warmed. The others' statistics of the same names get its counts. */
static void match_counters(struct companions *c, const struct design_instance *instance)
{
    const struct stats *own = instance->machine->stats;
    for (const struct statistic *s = own->entry; s < own->entry + own->count; s++) {
        const struct statistic *leaders = stats_find(instance->leader->machine->stats, s->name);
        if (leaders && s->roles & (ROLE_CACHE | ROLE_PREDICTOR)) {
            match_terms(c, instance, &s->numerator, &leaders->numerator);
            match_terms(c, instance, &s->denominator, &leaders->denominator);
        }
    }
}

static size_t leaders_bytes(const struct machine_set *machines)
{
    size_t bytes = 0;
    for (size_t k = 0; k < machines->leader_count; k++)
        bytes += srams_image_size(machines->leader[k]->machine->srams);
    return bytes;
}

struct companions *companions_create_empty(struct machine_set *machines)
{
    struct companions *c = NEW(struct companions, .own = machines);
    c->width = registry_of(machines)->counter_count;
    c->offset = xcalloc(c->width, sizeof *c->offset);
    c->warmed_as = xcalloc(c->width, sizeof *c->warmed_as);
    for (size_t i = 0; i < c->width; i++)
        c->warmed_as[i] = SIZE_MAX;
    return c;
}

struct companions *companions_create(struct machine_set *machines, uint64_t seed)
{
    struct companions *c = companions_create_empty(machines);
    if (machines->count > DESIGNS_IN_FULL_MAX ||
        leaders_bytes(machines) > TABLE_BYTES_MAX * machines->leader_count)
        return c;

    AUTO_FREE struct design *design = xcalloc(machines->count, sizeof *design);
    for (size_t i = 0; i < machines->count; i++) {
        design[i] = machines->instance[i].design;
        match_counters(c, &machines->instance[i]);
    }
    c->shadows = machine_set_create(design, machines->count, seed);
    c->references = machine_set_create(design, machines->count, seed);
    return c;
}

void companions_destroy(struct companions *c)
{
    if (c->source)
        shared_source_destroy(c->source);
    if (companions_exist(c)) {
        machine_set_destroy(c->shadows);
        machine_set_destroy(c->references);
    }
    free(c->warmed_as);
    free(c->offset);
    free(c);
}

bool companions_exist(const struct companions *c)
{
    return c->shadows != NULL;
}

size_t companions_copied_bytes(const struct companions *c)
{
    return companions_exist(c) ? leaders_bytes(c->own) : 0;
}

static void distribute_trace(void *self, const struct trace *trace)
{
    struct companions *c = self;
    if (c->sink)
        trace_sink_consume(*c->sink, trace);
    if (c->shadows_run)
        trace_sink_consume(machine_set_warmer(c->shadows), trace);
}

static uint64_t run_traced(void *self, uint64_t count)
{
    struct companions *c = self;
    return fast_run(c->fast, count, &(struct trace_sink){distribute_trace, c});
}

static void add_readers(struct companions *c, const struct machine_set *machines)
{
    for (size_t i = 0; i < machines->count; i++)
        shared_source_add(c->source, machines->instance[i].machine);
}

void companions_attach(struct companions *c, struct process *process, struct fast *fast)
{
    if (c->source)
        shared_source_destroy(c->source);
    c->fast = fast;
    c->source = shared_source_create(process, c->own->live);
    shared_source_trace(c->source, (struct segment_tracer){run_traced, {distribute_trace, c}});
    add_readers(c, c->own);
    if (!companions_exist(c))
        return;
    machine_set_attach_pages(c->shadows, process);
    machine_set_attach_pages(c->references, process);
    add_readers(c, c->references);
}

void companions_set_block_counters(struct companions *c,
                                   const struct block_counters *block_counters)
{
    shared_source_set_block_counters(c->source, block_counters);
}

/* Shadows */

static uint64_t followed_counter(const struct companions *c, size_t counter)
{
    return *registry_of(c->shadows_run ? c->shadows : c->own)->counter[counter];
}

void companions_read_warm_counts(const struct companions *c, uint64_t *counters)
{
    for (size_t i = 0; i < c->width; i++) {
        size_t source = c->warmed_as[i];
        counters[i] = source == SIZE_MAX ? 0 : followed_counter(c, source) + c->offset[source];
    }
}

/* The warm counts go on from where they are. */
static void set_shadows_running(struct companions *c, bool running)
{
    for (size_t i = 0; i < c->width; i++)
        c->offset[i] += followed_counter(c, i);
    c->shadows_run = running;
    for (size_t i = 0; i < c->width; i++)
        c->offset[i] -= followed_counter(c, i);
}

static void copy_leaders(struct machine_set *to, const struct machine_set *from)
{
    for (size_t k = 0; k < to->leader_count; k++) {
        struct machine *machine = machine_set_machine_to_warm(to, k);
        srams_copy(machine->srams, from->leader[k]->machine->srams);
        machine_settle(machine);
    }
}

void companions_start_shadows(struct companions *c)
{
    if (c->shadows_run || !companions_exist(c))
        return;
    copy_leaders(c->shadows, c->own);
    set_shadows_running(c, true);
}

void companions_stop_shadows(struct companions *c)
{
    if (!c->shadows_run)
        return;
    set_shadows_running(c, false);
    if (c->references_run)
        copy_leaders(c->own, c->shadows);
}

/* References */

void companions_start_references(struct companions *c)
{
    machine_set_share_tables(c->own);
    for (size_t i = 0; i < c->own->count; i++) {
        struct machine *reference = c->references->instance[i].machine;
        srams_copy(reference->srams, c->own->instance[i].machine->srams);
        machine_settle(reference);
    }
    c->references_run = true;
}

static void drain_and_settle(struct companions *c, const struct machine_set *machines)
{
    size_t first = machines == c->own ? 0 : c->own->count;
    shared_source_select(c->source, first, first + machines->count);
    shared_source_drain(c->source);
    for (size_t i = 0; i < machines->count; i++)
        machine_settle(machines->instance[i].machine);
}

void companions_stop_references(struct companions *c)
{
    if (c->references_run)
        drain_and_settle(c, c->references);
    c->references_run = false;
}

void companions_read_references(const struct companions *c, uint64_t *counters)
{
    stats_snapshot(registry_of(c->references), counters);
}

/* Running */

uint64_t companions_run(struct companions *c, uint64_t count, bool in_detail,
                        const struct trace_sink *sink)
{
    c->sink = sink;
    if (!in_detail && !c->references_run)
        return c->shadows_run ? run_traced(c, count) : fast_run(c->fast, count, sink);
    if (in_detail)
        machine_set_share_tables(c->own);
    size_t designs = c->own->count;
    shared_source_select(c->source, in_detail ? 0 : designs,
                         c->references_run ? 2 * designs : designs);
    return shared_source_run(c->source, count);
}

void companions_drain_and_settle(struct companions *c)
{
    drain_and_settle(c, c->own);
}

static void warm_all_in_gap(void *self, const struct trace *trace)
{
    struct companions *c = self;
    distribute_trace(c, trace);
    if (c->references_run)
        trace_sink_consume(machine_set_separate_warmer(c->references), trace);
}

static void put_back(const struct machine_set *machines, const uint64_t *counters)
{
    const struct stats *stats = registry_of(machines);
    for (size_t i = 0; i < stats->counter_count; i++)
        *stats->counter[i] = counters[i];
}

void companions_cross_gap(struct companions *c, const struct trace_sink *sink)
{
    if (!sink || (!c->shadows_run && !c->references_run)) {
        fast_cross_gap(c->fast, sink, registry_of(c->own));
        return;
    }
    if (c->references_run)
        drain_and_settle(c, c->references);
    AUTO_FREE uint64_t *before = xcalloc(2 * c->width, sizeof *before);
    stats_snapshot(registry_of(c->shadows), before);
    stats_snapshot(registry_of(c->references), before + c->width);
    c->sink = sink;
    fast_cross_gap(c->fast, &(struct trace_sink){warm_all_in_gap, c}, registry_of(c->own));
    put_back(c->shadows, before);
    put_back(c->references, before + c->width);
}
