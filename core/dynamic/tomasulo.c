/* Tomasulo's algorithm (1967), as Hennessy and Patterson teach it. Issue renames the destination to
 * a reservation station, so there are no WAR or WAW hazards:
 *
 *     issue          waits for a free station, and copies the operands that are ready
 *     execute        waits for the other operands, and for a functional unit
 *     write result   waits for a common data bus, from which all that need the result take it
 *
 * Issue follows the predictor. Without a reorder buffer, nothing executes until all older branches
 * have. With one, instructions execute speculatively and commit in order; a store then reaches
 * memory, and a mispredicted branch squashes all that follows it. */
#include "cache.h"
#include "core/common/window-energy.h"
#include "core/dynamic/dynamic.h"
#include "options/needs.h"
#include "util/alloc.h"

/* Loads and stores have an address unit of their own. */
static bool take_unit(struct dynamic *d, const struct insn *insn)
{
    struct timing timing = d->core.config.timing[insn->unit];
    if (insn->flags & INSN_MEMORY)
        return true;
    if (!units_take(&d->units, timing.pool))
        return false;
    if (timing.repeat > 1)
        units_hold(&d->units, timing.pool, d->core.now + timing.repeat);
    return true;
}

/* A store needs only its base to begin. */
static void try_start(struct dynamic *d, struct scheduled *s, bool follows_branch)
{
    if (pending_producer(d, s, is_plain_store(&s->base.insn) ? OPERAND_BASE + 1 : OPERANDS))
        wait_for(d, s, HAZARD_RAW);
    else if (follows_branch)
        wait_for(d, s, HAZARD_CONTROL);
    else if (memory_order_delays_start(d, s))
        wait_for(d, s, HAZARD_MEMORY_ORDER);
    else if (!take_unit(d, &s->base.insn))
        wait_for(d, s, HAZARD_UNIT);
    else
        start_execution(d, s);
}

/* Only a result needs a bus. */
static enum hazard write_hazard(struct dynamic *d, struct scheduled *s, uint32_t *free_buses)
{
    if (is_plain_store(&s->base.insn)) {
        if (pending_producer(d, s, OPERANDS))
            return HAZARD_RAW;
        return d->rob_size ? NO_HAZARD : try_store(d, s);
    }
    if (s->base.insn.rd == REG_SINK)
        return NO_HAZARD;
    if (*free_buses == 0)
        return HAZARD_PORT;
    --*free_buses;
    return NO_HAZARD;
}

/* The oldest instruction goes first, to a unit and to a bus. */
static void advance(struct dynamic *d)
{
    uint32_t free_buses = d->buses;
    bool follows_branch = false;

    for (unsigned n = 0; n < d->active_count; n++) {
        struct scheduled *s = d->active[n];
        if (s->started_at == NEVER)
            try_start(d, s, follows_branch);
        if (s->started_at != NEVER && continue_execution(d, s)) {
            enum hazard hazard = write_hazard(d, s, &free_buses);
            if (hazard == NO_HAZARD)
                write_result(d, s);
            else
                wait_for(d, s, hazard);
        }
        follows_branch |= !d->rob_size && s->base.insn.flags & INSN_CONTROL &&
                          (s->written_at == NEVER || s->base.tag == d->core.mispredicted);
    }
}

static const struct scheduling_rules RULES = {.advance = advance};

static const struct option OPTIONS[] = {
    STATIONS_OPTION("tomasulo:load", "3", 1, "Tomasulo: load buffers"),
    STATIONS_OPTION("tomasulo:store", "3", 0, "store buffers; with 0 stores use the load buffers"),
    STATIONS_OPTION("tomasulo:add", "3", 1, "reservation stations of the floating-point adders"),
    STATIONS_OPTION("tomasulo:mult", "2", 1, "reservation stations of the multipliers"),
    STATIONS_OPTION("tomasulo:divide", "0", 0,
                    "reservation stations for divides; with 0 they use the multipliers'"),
    STATIONS_OPTION("tomasulo:integer", "3", 1,
                    "reservation stations for integer operations and branches"),
    STATIONS_OPTION("tomasulo:buses", "1", 1, "common data buses"),
    {"tomasulo:rob", OPTION_COUNT, "0",
     "entries in the reorder buffer; with 0 there is none, and no speculation", .max = SPAN_MAX},
    {"tomasulo:address", OPTION_COUNT, "1",
     "cycles that a load takes for its address, before the cache's", .max = LATENCY_MAX},
    {"tomasulo:setup", OPTION_FLAG, "true",
     .help = "a few instructions before the first floating-point one are set-up, and finish first"},
    {0},
};

static uint32_t count(const struct options *options, const char *kind)
{
    return option_u32(options, SPRINTF("tomasulo:%s", kind));
}

static uint32_t stations(const struct options *options)
{
    return count(options, "load") + count(options, "store") + count(options, "add") +
           count(options, "mult") + count(options, "divide") + count(options, "integer");
}

/* How many units of a -res: option can be busy at once, or 0 if the stations set no such limit. A
 * squashed divide keeps its unit, although it gives up its station. */
static uint32_t usable_units(const struct options *options, const char *name)
{
    if (list_has("res:imult res:fpmult", name))
        return count(options, "rob") ? 0 : count(options, "mult") + count(options, "divide");
    return strcmp(name, "res:ialu") == 0    ? count(options, "integer")
           : strcmp(name, "res:fpalu") == 0 ? count(options, "add")
                                            : 0;
}

static char *ignores(const struct options *options, const char *name)
{
    uint32_t usable = usable_units(options, name);
    if (usable && option_count(options, name) > usable)
        return xprintf(
            "above %u on Tomasulo's core, as only so many stations feed those units; add "
            "stations with the -tomasulo: options",
            usable);
    if (starts_with(name, "lat:") || starts_with(name, "res:"))
        return NULL;
    if (strcmp(name, "ruu:size") == 0)
        return xstrdup("on Tomasulo's core, whose reorder buffer is -tomasulo:rob");
    return xstrdup("on Tomasulo's core, which issues one instruction a cycle to its reservation "
                   "stations; use -pipeline out-of-order");
}

static const struct core_model with_reorder_buffer;

static void configure(struct core_config *config, const struct options *options)
{
    dynamic_configure(config, count(options, "rob") ?: stations(options));
    config->issue_queue = stations(options);
    config->result_buses = count(options, "buses");
    if (count(options, "rob"))
        config->model = &with_reorder_buffer;
}

static void init(struct core *core, const struct options *options, struct srams *srams)
{
    struct dynamic *d = dynamic_of(core);
    (void)srams;
    dynamic_init(d, &RULES, option_flag(options, "tomasulo:setup"));
    d->address_cycles = count(options, "address");
    d->buses = count(options, "buses");
    d->rob_size = count(options, "rob");
    dynamic_add_stations(d, STATION_LOAD, "Load", count(options, "load"), STATION_LOAD);
    dynamic_add_stations(d, STATION_STORE, "Store", count(options, "store"), STATION_LOAD);
    dynamic_add_stations(d, STATION_ADD, "Add", count(options, "add"), STATION_ADD);
    dynamic_add_stations(d, STATION_MULT, "Mult", count(options, "mult"), STATION_MULT);
    dynamic_add_stations(d, STATION_DIVIDE, "Divide", count(options, "divide"), STATION_MULT);
    dynamic_add_stations(d, STATION_INTEGER, "Integer", count(options, "integer"), STATION_INTEGER);
}

static void register_stats(struct core *core, struct stats *stats)
{
    dynamic_register_stats(core, stats, 0,
                           1 << HAZARD_UNIT | 1 << HAZARD_PORT | 1 << HAZARD_CONTROL);
}

/* The stations hold the operands' values. Without a reorder buffer a result is held nowhere, and
 * only a station's busy bit takes the place of an entry. */
static void add_energy_parts(const struct part_owner *owner)
{
    bool holds_results = owner->config->model == &with_reorder_buffer;
    add_window_parts(owner, (struct window_shape){.queues = 1,
                                                  .queue_entries = owner->config->issue_queue,
                                                  .operand_bits = WORD_BITS,
                                                  .result_bits = holds_results ? WORD_BITS : 1});
}

static void describe(FILE *stream, const struct options *options)
{
    fprintf(stream, "Tomasulo with %u stations", stations(options));
    if (count(options, "rob"))
        fprintf(stream, " and a reorder buffer of %u", count(options, "rob"));
}

#define TOMASULO_MODEL                                                                             \
    .name = "tomasulo", DYNAMIC_MODEL, .options = OPTIONS, .ignores = ignores,                     \
    .configure = configure, .describe = describe, .init = init, .register_stats = register_stats,  \
    .add_energy_parts = add_energy_parts, .print_status = print_tomasulo_status

static const struct core_model tomasulo = {
    TOMASULO_MODEL,
    .stages.brief = {"IF", "IS", "EX", "WR", "MEM"},
    .stages.title = {"fetch", "issue", "execute", "write result", "memory"},
};
PLUGIN(core_model, tomasulo);

/* It differs only in having a stage more to show. */
static const struct core_model with_reorder_buffer = {
    TOMASULO_MODEL,
    .stages.brief = {"IF", "IS", "EX", "WR", "MEM", [STEP_COMMIT] = "CT"},
    .stages.title = {"fetch", "issue", "execute", "write result",
                     "memory", [STEP_COMMIT] = "commit"},
};
