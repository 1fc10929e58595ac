#include "sample/bursts.h"

#include "util/alloc.h"
#include "util/random.h"

enum {
    /* Bursts come this far apart at first. A stretch between two of them is too short to matter, so
     * the distance grows with the run, until each interval has one. */
    PERIOD_MIN = 1 << 17,
    PERIOD_MAX = 1 << 20,
    PERIODS_SO_FAR_BITS = 11,

    LINE_BITS = 6,
    LINES = 512,
    CODE_LINES = 256,
    /* A footprint is the latest REGIONS regions to be touched. Each kind of far miss has regions
     * eight times as large as the last. */
    FOOTPRINTS = BURST_FARTHEST_MISS - BURST_LINE_MISS,
    REGIONS = 64,
    FIRST_REGION_BITS = 12,
    REGION_BITS_STEP = 3,
    REGION_SLOT_BITS = 10,

    COUNTERS = 4096,
    HISTORY_MASK = 0xff,
    TARGETS = 512,
};

static const float EVENT_CYCLES[BURST_EVENTS] = {4, 8, 25, 60, 12};
static const float FETCH_MISS_CYCLES = 4;

struct recent_region {
    addr_t number;
    uint64_t arrival; /* how many regions had joined the footprint before it */
};

struct recent_regions {
    struct recent_region region[1 << REGION_SLOT_BITS];
    uint64_t arrivals, arrivals_before_interval;
};

struct burst_model {
    addr_t line[LINES], code_line[CODE_LINES];
    struct recent_regions footprint[FOOTPRINTS];
    uint8_t counter[COUNTERS]; /* gshare */
    uint32_t history;
    addr_t target[TARGETS];
    uint64_t instructions, events[BURST_EVENTS], fetch_misses;
};

double burst_score(const struct burst_stalls *stalls)
{
    double cpi = BURST_BASE_CPI;
    for (size_t i = 0; i < BURST_EVENTS; i++)
        cpi += stalls->cpi[i];
    return cpi;
}

struct burst_model *burst_model_create(void)
{
    return xcalloc(1, sizeof(struct burst_model));
}

/* Adds a region to the footprint, and returns whether it has joined during this interval. All the
 * misses of a stream then count, and not just its first in each region. */
static bool is_new(struct recent_regions *f, addr_t number)
{
    struct recent_region *region = &f->region[number * GOLDEN_RATIO >> (64 - REGION_SLOT_BITS)];
    if (region->number != number || f->arrivals - region->arrival > REGIONS)
        *region = (struct recent_region){number, f->arrivals++};
    return region->arrival >= f->arrivals_before_interval;
}

static void refer(struct burst_model *m, addr_t address)
{
    addr_t line = address >> LINE_BITS;
    if (m->line[line % LINES] == line)
        return;
    m->line[line % LINES] = line;
    m->events[BURST_LINE_MISS]++;
    for (unsigned i = 0; i < FOOTPRINTS; i++)
        m->events[BURST_FAR_MISS + i] +=
            is_new(&m->footprint[i], address >> (FIRST_REGION_BITS + i * REGION_BITS_STEP));
}

/* Blocks are short, so only the line in which one begins counts. */
static void fetch(struct burst_model *m, const struct block *block)
{
    addr_t line = block->pc >> LINE_BITS;
    m->fetch_misses += m->code_line[line % CODE_LINES] != line;
    m->code_line[line % CODE_LINES] = line;
}

static bool mispredicts(struct burst_model *m, const struct block *block, addr_t next_pc)
{
    size_t index = block->last_pc >> 1 ^ m->history;
    if (block->flags & INSN_CONDITIONAL) {
        uint8_t *counter = &m->counter[index % COUNTERS];
        bool taken = next_pc != block->pc + block->bytes, predicted = *counter >= 2;
        *counter += taken ? *counter < 3 : -(*counter > 0);
        m->history = (m->history << 1 | taken) & HISTORY_MASK;
        return predicted != taken;
    }
    if (!(block->flags & INSN_INDIRECT) || block->flags & INSN_RETURN)
        return false;
    addr_t predicted = m->target[index % TARGETS];
    m->target[index % TARGETS] = next_pc;
    return predicted != next_pc;
}

static void consume(void *self, const struct trace *trace)
{
    struct burst_model *m = self;
    for (size_t i = 0; i < trace->ref_count; i++)
        refer(m, trace->ref[i] >> 1);
    for (size_t i = 0; i < trace->extent_count; i++) /* the elements of a gather, for instance */
        if (trace->extent[i].address)
            refer(m, trace->extent[i].address);
    for (size_t i = 0; i < trace->block_count; i++) {
        addr_t next_pc = i + 1 < trace->block_count ? trace->block[i + 1]->pc : trace->next_pc;
        m->events[BURST_MISPREDICTION] += mispredicts(m, trace->block[i], next_pc);
        fetch(m, trace->block[i]);
        m->instructions += trace->block[i]->count;
    }
}

/* Each period has its burst at another place, so that bursts cannot fall into step with a loop. */
static bool covers(uint64_t position, uint64_t *length)
{
    uint64_t period = (uint64_t)1 << log2_u64(max_u64(position >> PERIODS_SO_FAR_BITS, PERIOD_MIN));
    period = min_u64(period, PERIOD_MAX);
    uint64_t offset = position % period;
    uint64_t start = mix64(position - offset) % (period - BURST_LENGTH), end = start + BURST_LENGTH;
    *length = (offset < start ? start : offset < end ? end : period) - offset;
    return offset >= start && offset < end;
}

struct bursts burst_model_bursts(struct burst_model *model)
{
    return (struct bursts){covers, {consume, model}};
}

struct burst_stalls burst_model_collect(struct burst_model *m)
{
    float instructions = (float)max_u64(m->instructions, 1);
    struct burst_stalls stalls = {.fetch_cpi =
                                      FETCH_MISS_CYCLES * (float)m->fetch_misses / instructions};
    for (size_t i = 0; i < BURST_EVENTS; i++) {
        stalls.cpi[i] = EVENT_CYCLES[i] * (float)m->events[i] / instructions;
        m->events[i] = 0;
    }
    m->instructions = m->fetch_misses = 0;
    for (size_t i = 0; i < FOOTPRINTS; i++)
        m->footprint[i].arrivals_before_interval = m->footprint[i].arrivals;
    return stalls;
}
