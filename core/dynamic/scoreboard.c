/* The scoreboard of the CDC 6600 (Thornton, 1964), as Hennessy and Patterson teach it. Nothing is
 * renamed or forwarded, and each hazard has its own place:
 *
 *     issue           waits for a free unit, and for older writes of its destination (WAW)
 *     read operands   waits for older writes of its sources (RAW)
 *     execute         takes the operation's latency; no unit is pipelined
 *     write result    waits for older reads of its destination (WAR) */
#include "cache.h"
#include "core/dynamic/dynamic.h"
#include "power/parts.h"
#include "util/alloc.h"

/* Nothing issues past a branch, so no wrong path ever does. */
static enum hazard issue_hazard(const struct dynamic *d, const struct insn *insn, seq_t *blocker)
{
    if (is_pending(d, *blocker = d->last_branch))
        return HAZARD_CONTROL;
    return is_pending(d, *blocker = d->writer[insn->rd]) ? HAZARD_WAW : NO_HAZARD;
}

static void read_operands(struct dynamic *d, struct scheduled *s)
{
    if (pending_producer(d, s, OPERANDS))
        wait_for(d, s, HAZARD_RAW);
    else if (memory_order_delays_start(d, s))
        wait_for(d, s, HAZARD_MEMORY_ORDER);
    else
        start_execution(d, s);
}

static bool has_war_hazard(const struct dynamic *d, const struct scheduled *s)
{
    for (struct scheduled *const *older = d->active; *older != s; older++)
        for (unsigned n = 0; n < OPERANDS && (*older)->started_at >= d->core.now; n++)
            if (operand_register(&(*older)->base.insn, n) == s->base.insn.rd)
                return true;
    return false;
}

static void try_write(struct dynamic *d, struct scheduled *s)
{
    enum hazard hazard = is_plain_store(&s->base.insn) ? try_store(d, s)
                         : has_war_hazard(d, s)        ? HAZARD_WAR
                                                       : NO_HAZARD;
    if (hazard == NO_HAZARD)
        write_result(d, s);
    else
        wait_for(d, s, hazard);
}

static void advance(struct dynamic *d)
{
    for (unsigned n = 0; n < d->active_count; n++) {
        struct scheduled *s = d->active[n];
        if (s->started_at == NEVER)
            read_operands(d, s);
        else if (continue_execution(d, s))
            try_write(d, s);
    }
}

static const struct scheduling_rules RULES = {issue_hazard, advance, .read_cycles = 1};

static const struct option OPTIONS[] = {
    STATIONS_OPTION("scoreboard:integer", "1", 1, "scoreboard: integer units, for branches too"),
    STATIONS_OPTION("scoreboard:memory", "0", 0,
                    "units for loads and stores; with 0 the integer units take them"),
    STATIONS_OPTION("scoreboard:mult", "2", 1, "multipliers"),
    STATIONS_OPTION("scoreboard:add", "1", 1, "floating-point adders"),
    STATIONS_OPTION("scoreboard:divide", "1", 0, "dividers; with 0 the multipliers divide"),
    {"scoreboard:address", OPTION_COUNT, "0",
     "cycles that a load takes for its address, before the cache's", .max = LATENCY_MAX},
    {"scoreboard:setup", OPTION_FLAG, "true",
     .help = "a few instructions before the first floating-point one are set-up, and finish first"},
    {0},
};

static uint32_t count(const struct options *options, const char *kind)
{
    return option_u32(options, SPRINTF("scoreboard:%s", kind));
}

static char *ignores(const struct options *options, const char *name)
{
    if (starts_with(name, "res:"))
        return xstrdup("on the scoreboard, whose units -scoreboard:integer, -scoreboard:add, "
                       "-scoreboard:mult and the like count");
    if (!starts_with(name, "lat:"))
        return xstrdup("on the scoreboard, which issues one instruction a cycle and renames "
                       "nothing; use -pipeline out-of-order");
    return repeat_is_given(options, name)
               ? xstrdup("on the scoreboard, where an operation holds its unit until it writes")
               : NULL;
}

/* Every unit has buses of its own, and each that takes loads and stores has a port. */
static void configure(struct core_config *config, const struct options *options)
{
    uint32_t integer = count(options, "integer"), memory = count(options, "memory");
    config->units[POOL_IALU] = integer + memory;
    config->units[POOL_MEMPORT] = (memory ?: integer) + 1; /* and so has the vector unit */
    config->units[POOL_IMULT] = 1;
    config->units[POOL_FPALU] = count(options, "add");
    config->units[POOL_FPMULT] = count(options, "mult") + count(options, "divide");
    config->result_buses =
        config->units[POOL_IALU] + config->units[POOL_FPALU] + config->units[POOL_FPMULT];
    dynamic_configure(config, config->result_buses);
}

static void init(struct core *core, const struct options *options, struct srams *srams)
{
    struct dynamic *d = dynamic_of(core);
    (void)srams;
    dynamic_init(d, &RULES, option_flag(options, "scoreboard:setup"));
    d->address_cycles = count(options, "address");
    dynamic_add_stations(d, STATION_INTEGER, "Integer", count(options, "integer"), STATION_INTEGER);
    dynamic_add_stations(d, STATION_LOAD, "Mem", count(options, "memory"), STATION_INTEGER);
    dynamic_add_stations(d, STATION_STORE, "Mem", 0, STATION_LOAD);
    dynamic_add_stations(d, STATION_MULT, "Mult", count(options, "mult"), STATION_MULT);
    dynamic_add_stations(d, STATION_ADD, "Add", count(options, "add"), STATION_ADD);
    dynamic_add_stations(d, STATION_DIVIDE, "Divide", count(options, "divide"), STATION_MULT);
}

static void register_stats(struct core *core, struct stats *stats)
{
    dynamic_register_stats(core, stats, 1 << HAZARD_WAW | 1 << HAZARD_CONTROL, 1 << HAZARD_WAR);
}

/* The scoreboard holds no values. Issue writes a unit's row and a register's entry, and each result
 * is compared with the units that the rows wait for. */
static void add_energy_parts(const struct part_owner *owner)
{
    double units = owner->config->ruu_size, tag_bits = window_tag_bits(owner->config);
    struct part *part = part_add_gated(owner, STRUCTURE_WINDOW, GATE_WINDOW);
    struct array_cost row = part_add_array(part, plain_array(units, INSN_BITS + 2 * tag_bits, 1));
    struct array_cost entry = part_add_array(part, plain_array(2 * FILE_REGISTERS, tag_bits, 3));

    part_charge_access(part, &owner->activity->dispatched, row.write, 1);
    part_charge(part, &owner->activity->sources, entry.read, 2);
    part_charge(part, &owner->activity->destinations, entry.write, 1);
    part_charge_access(part, &owner->activity->results, search_energy(2 * units, tag_bits, 1),
                       units);
}

static void describe(FILE *stream, const struct options *options)
{
    fprintf(stream, "scoreboard with %u units",
            count(options, "integer") + count(options, "memory") + count(options, "mult") +
                count(options, "add") + count(options, "divide"));
}

static const struct core_model scoreboard = {
    .name = "scoreboard",
    DYNAMIC_MODEL,
    .options = OPTIONS,
    .ignores = ignores,
    .configure = configure,
    .describe = describe,
    .init = init,
    .register_stats = register_stats,
    .add_energy_parts = add_energy_parts,
    .print_status = print_scoreboard_status,
    .stages.brief = {"IF", "IS", "RO", "WR", "MEM"},
    .stages.title = {"fetch", "issue", "read operands", "write result", "memory"},
};
PLUGIN(core_model, scoreboard);
