#include "sample/auto/units/cpi-proxy.h"

#include <stdlib.h>

#include "isa/vector/vector.h"
#include "sram.h"
#include "util/alloc.h"

/* CPI proxy = BASE_CPI + (stall cycles + vector beats) / instructions. */
static const double BASE_CPI = 0.3, DIVIDE_CYCLES = 16, MISPREDICTION_CYCLES = 8;
/* The weight of an earlier mean, in segments. */
static const double PRIOR_SEGMENTS = 1024;

struct cpi_proxy {
    struct sim *sim;
    const uint64_t *vector_work;
    struct trace_sink warmer;
    uint64_t divides;
    struct sum misses; /* the miss counters, weighted by their penalties */
    uint64_t position; /* at the last update, */
    double cycles;     /* and stall_cycles() then */
    double recent;
    double sum, segments; /* their ratio is the mean */
};

double cpi_proxy_penalty(const struct machine *machine, const struct statistic *misses)
{
    for (size_t t = 0; t < machine->srams->count; t++)
        if (stat_belongs_to(misses, machine->srams->table[t]->name))
            return (double)machine->srams->table[t]->penalty;
    return MISPREDICTION_CYCLES;
}

static void find_miss_counters(struct cpi_proxy *p)
{
    const struct stats *stats = p->sim->stats;
    for (const struct statistic *s = stats->entry; s < stats->entry + stats->count; s++)
        if (s->roles & ROLE_MISSES && s->kind == STAT_COUNTER)
            *APPEND(p->misses.term, p->misses.count) =
                (struct term){s->numerator.term[0].counter, cpi_proxy_penalty(p->sim->machine, s)};
}

struct cpi_proxy *cpi_proxy_create(const struct sampling_frame *frame, double mean)
{
    struct cpi_proxy *p =
        NEW(struct cpi_proxy, frame->sim, &frame->profile->blocks->count[VECTOR_FEATURE],
            .warmer = machine_set_warmer(frame->sim->machines));
    p->segments = mean > 0 ? PRIOR_SEGMENTS : 0;
    p->sum = mean * p->segments;
    p->recent = mean;
    find_miss_counters(p);
    return p;
}

void cpi_proxy_destroy(struct cpi_proxy *p)
{
    free(p->misses.term);
    free(p);
}

/* Divisions in a block with vector code are taken to be as long as its first vector. */
static void count_divides(void *self, const struct trace *trace)
{
    struct cpi_proxy *p = self;
    uint64_t divides = 0;
    for (size_t i = 0; i < trace->block_count; i++)
        divides += trace->block[i]->divides;
    for (size_t i = 0, n = 0; n < trace->setting_count; n += trace->block[i++]->vectors)
        if (trace->block[i]->vectors)
            divides += trace->block[i]->divides *
                       ((8U * trace->setting[n].vl << vtype_sew_shift(trace->setting[n].vtype)) /
                        p->sim->machine->config.vector_width);
    p->divides += divides;
    trace_sink_consume(p->warmer, trace);
}

struct trace_sink cpi_proxy_warmer(struct cpi_proxy *p)
{
    return (struct trace_sink){count_divides, p};
}

static double stall_cycles(const struct cpi_proxy *p)
{
    const struct core_config *config = &p->sim->machine->config;
    double vector_bits = VECTOR_WORK_BITS * (double)*p->vector_work;
    double cycles = DIVIDE_CYCLES * (double)p->divides +
                    vector_bits / (config->vector_width * config->vector_pipes);
    for (size_t i = 0; i < p->misses.count; i++)
        cycles +=
            p->misses.term[i].weight * (double)*p->sim->stats->counter[p->misses.term[i].counter];
    return cycles;
}

void cpi_proxy_begin(struct cpi_proxy *p)
{
    p->cycles = stall_cycles(p);
    p->position = p->sim->position;
}

uint64_t cpi_proxy_update(struct cpi_proxy *p)
{
    /* The last unit may have taken the simulation past some segments already. */
    double length = (double)(p->sim->position - p->position), segments = length / SEGMENT;
    if (segments < 0.5)
        return 0;
    p->recent = BASE_CPI + (stall_cycles(p) - p->cycles) / length;
    p->sum += p->recent * segments;
    p->segments += segments;
    cpi_proxy_begin(p);
    return (uint64_t)length;
}

double cpi_proxy_mean(const struct cpi_proxy *p)
{
    return p->segments > 0 ? p->sum / p->segments : 0;
}

double cpi_proxy_slowness(const struct cpi_proxy *p)
{
    return p->segments > 0 ? p->recent / cpi_proxy_mean(p) : 1;
}
