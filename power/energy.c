#include "power/energy.h"

#include <stdlib.h>

#include "mem/dram/dram.h"
#include "mem/hierarchy.h"
#include "options/needs.h"
#include "power/parts.h"
#include "sram.h"
#include "util/alloc.h"

/* Wattch's styles of clock gating. */
enum style {
    STYLE_UNGATED,
    STYLE_CC1, /* a part that is used at all draws its peak, and otherwise nothing */
    STYLE_CC2, /* it draws for the ports that are used */
    STYLE_CC3, /* the same, but an idle part draws a share of its peak */
    STYLE_COUNT,
};

static const struct option OPTIONS[] = {
    {"power", OPTION_FLAG, NULL, .help = "add statistics of energy and power", .about = ABOUT_STUDY,
     .refused_without = RUN_NO_ACCELERATOR},
    {"power:frequency", OPTION_REAL, "1",
     .help = "the GHz that turn cycles into seconds; with -dram, -clock:ghz unless it is given",
     .tentative = true, .min = 0.001, .max = 100, .needs = {REQUIRES_OPTION("power")}},
    {"power:voltage", OPTION_REAL, "1", .help = "the supply, in volts", .min = 0.1, .max = 5,
     .needs = {REQUIRES_OPTION("power")}},
    {"power:idle", OPTION_PERCENT, "10",
     .help = "the share of its peak that an idle structure draws under cc3, in percent", .max = 100,
     .needs = {REQUIRES_OPTION("power")}},
    {0},
};

#define ONLY(name) (1u << STRUCTURE_##name)
#define EVERYTHING ((1u << STRUCTURE_COUNT) - 1)

/* Structures that are reported together. */
struct part_group {
    const char *name, *title;
    unsigned structures;
};

/* Between them these have every structure once. */
static const struct part_group UNITS[] = {
    {"rename", "renaming", ONLY(RENAME)},
    {"bpred", "branch prediction", ONLY(BPRED)},
    {"window", "the window", ONLY(WINDOW)},
    {"lsq", "the load/store queue", ONLY(LSQ)},
    {"regfile", "the register files", ONLY(REGFILE)},
    {"icache", "the first code cache, its TLB and the fetch queue", ONLY(ICACHE)},
    {"dcache", "the first data cache and its TLB", ONLY(DCACHE)},
    {"dcache2", "all beyond the first caches", ONLY(DCACHE2)},
    {"alu", "the functional units", ONLY(IALU) | ONLY(FALU)},
    {"resultbus", "the result buses", ONLY(RESULTBUS)},
    {"clock", "the clock and the latches", ONLY(CLOCK)},
};

static const struct part_group FLOATING = {"falu", "the floating-point units alone", ONLY(FALU)};

static const struct part_group STAGES[] = {
    {"fetch", "the fetch stage", ONLY(ICACHE) | ONLY(BPRED)},
    {"dispatch", "the dispatch stage", ONLY(RENAME)},
    {"issue", "the issue stage",
     ONLY(WINDOW) | ONLY(LSQ) | ONLY(DCACHE) | ONLY(DCACHE2) | ONLY(IALU) | ONLY(FALU) |
         ONLY(RESULTBUS)},
};

struct energy_model {
    struct stats *stats;
    const struct energy_chip *chip;
    struct parts parts;
    double hertz, idle_share;
    double voltage; /* over the technology's own */
};

void energy_declare_options(struct options *options)
{
    options_declare(options, "Energy", OPTIONS, ABOUT_MACHINE);
}

/* Adding up. With V the supply over the technology's own, a part's energy is
 *
 *     V^2 * (sum over its events of count * energy + idle share * peak * idle cycles)
 *         + V * leakage * seconds */

static void add_term(const struct energy_model *model, struct sum *sum, uint64_t *counter,
                     double weight)
{
    if (weight != 0)
        stats_merge_term(model->stats, sum, counter, weight);
}

static void add_idle_cycles(const struct energy_model *model, struct sum *sum,
                            const struct part *part, double energy)
{
    add_term(model, sum, part->cycles, energy);
    if (part->busy)
        add_term(model, sum, part->busy, -energy);
    for (size_t i = 0; !part->busy && i < part->event_count; i++)
        if (part->event[i].is_access)
            add_term(model, sum, part->event[i].counter, -energy / part->copies);
}

static void add_switching(const struct energy_model *model, struct sum *sum,
                          const struct part *part, enum style style, double scale)
{
    if (part->has_ports && style <= STYLE_CC1)
        add_term(model, sum, part->busy, scale * part->peak);
    else
        for (size_t i = 0; i < part->event_count; i++)
            add_term(model, sum, part->event[i].counter, scale * part->event[i].energy);
    double idle = style == STYLE_UNGATED ? 1 : style == STYLE_CC3 ? model->idle_share : 0;
    add_idle_cycles(model, sum, part, scale * idle * part->peak);
}

static bool is_driven_by(const struct part *part, const struct part *clock)
{
    return part != clock && part->cycles == clock->cycles && part->core == clock->core &&
           part->structure != STRUCTURE_DCACHE2 && part->peak > 0;
}

/* The clock is gated with what it drives: it draws the same share of its peak as they of theirs. */
static void add_clock(const struct energy_model *model, struct sum *sum, const struct part *clock,
                      enum style style, double scale)
{
    if (style == STYLE_UNGATED) {
        add_term(model, sum, clock->cycles, scale * clock->peak);
        return;
    }
    double driven = 0;
    FOR_EACH_PART (part, &model->parts)
        driven += is_driven_by(part, clock) ? part->peak : 0;
    FOR_EACH_PART (part, &model->parts)
        if (is_driven_by(part, clock))
            add_switching(model, sum, part, style, scale * clock->peak / driven);
}

static void add_leakage(const struct energy_model *model, struct sum *sum, const struct part *part,
                        double scale)
{
    add_term(model, sum, part->is_vector ? part->cycles : model->chip->elapsed,
             scale * model->voltage * part->leakage / model->hertz);
}

/* Adds `scale` times the part's joules. */
static void add_energy(const struct energy_model *model, struct sum *sum, const struct part *part,
                       enum style style, double scale)
{
    (part->structure == STRUCTURE_CLOCK ? add_clock : add_switching)(
        model, sum, part, style, scale * model->voltage * model->voltage);
    add_leakage(model, sum, part, scale);
}

static struct statistic *add_line(const struct energy_model *model, const char *name,
                                  const char *description, enum stat_format format)
{
    return stats_formula(model->stats, name, description, format, NULL, NULL);
}

static struct statistic *add_total(const struct energy_model *model, const char *name,
                                   const char *description, unsigned structures, enum style style,
                                   bool in_joules)
{
    struct statistic *s =
        add_line(model, name, description, in_joules ? FORMAT_SCIENTIFIC : FORMAT_REAL);
    FOR_EACH_PART (p, &model->parts)
        if (structures >> p->structure & 1)
            add_energy(model, &s->numerator, p, style, in_joules ? 1 : model->hertz);
    return s;
}

static void per_cycle(const struct energy_model *model, struct statistic *s)
{
    add_term(model, &s->denominator, model->chip->elapsed, 1);
}

static void per_instruction(const struct energy_model *model, struct statistic *s, bool wrong_paths)
{
    for (unsigned core = 0; core < model->chip->cores; core++) {
        struct mix *path = core_counters(model->chip->machine[core]->core)->path;
        add_term(model, &s->denominator, &path[0].insns, 1);
        add_term(model, &s->denominator, &path[1].insns, wrong_paths);
    }
}

/* Wattch's lines. Its totals are watts summed over the cycles. */

static const char *const SUFFIX[STYLE_COUNT] = {"", "_cc1", "_cc2", "_cc3"};
static const char *const GATING[STYLE_COUNT] = {"no gating", "all-or-nothing gating",
                                                "gating by port", "gating by port, idle cost"};

static struct statistic *add_power(const struct energy_model *model, const char *stem,
                                   const char *meaning, struct part_group group, enum style style)
{
    return add_total(model, SPRINTF("%s%s", stem, SUFFIX[style]),
                     SPRINTF("%s: %s (%s)", group.title, meaning, GATING[style]), group.structures,
                     style, false);
}

static void register_group(const struct energy_model *model, struct part_group group,
                           const char *infix, enum style style)
{
    add_power(model, SPRINTF("%s%s_power", group.name, infix), "watts, summed over the cycles",
              group, style);
    per_cycle(model,
              add_power(model, SPRINTF("avg_%s_power", group.name), "mean watts", group, style));
}

static void register_style(const struct energy_model *model, enum style style)
{
    for (size_t i = 0; i < COUNT_OF(UNITS); i++)
        register_group(model, UNITS[i], "", style);
    if (style == STYLE_UNGATED)
        register_group(model, FLOATING, "", style);
    for (size_t i = 0; i < COUNT_OF(STAGES); i++)
        register_group(model, STAGES[i], "_stage", style);

    struct part_group all = {.title = "everything", .structures = EVERYTHING};
    add_power(model, style == STYLE_UNGATED ? "total_power" : "total_power_cycle",
              "watts, summed over the cycles", all, style);
    per_cycle(model, stat_with(add_power(model, "avg_total_power_cycle", "mean watts", all, style),
                               style == STYLE_CC3 ? ROLE_MAIN : 0));
    per_instruction(model,
                    add_power(model, "avg_total_power_insn",
                              "watt-cycles for each instruction dispatched", all, style),
                    true);
}

static struct statistic *add_accesses(const struct energy_model *model, const char *prefix,
                                      const char *meaning, struct part_group unit)
{
    struct statistic *s = add_line(model, SPRINTF("%s_%s_access", prefix, unit.name),
                                   SPRINTF("%s: %s", unit.title, meaning), FORMAT_COUNT);
    FOR_EACH_PART (p, &model->parts)
        for (size_t i = 0; unit.structures >> p->structure & 1 && i < p->event_count; i++)
            add_term(model, &s->numerator, p->event[i].counter, p->event[i].is_access);
    return s;
}

static void register_accesses(const struct energy_model *model)
{
    for (const struct part_group *unit = UNITS; unit->structures != ONLY(CLOCK); unit++) {
        add_accesses(model, "total", "times used", *unit);
        struct statistic *rate = add_accesses(model, "avg", "uses a cycle", *unit);
        rate->format = FORMAT_REAL;
        per_cycle(model, rate);
    }
}

/* Our own lines, in joules, seconds and watts, all under cc3. */

static struct statistic *add_joules(const struct energy_model *model, const char *name,
                                    const char *description, unsigned structures)
{
    return add_total(model, name, description, structures, STYLE_CC3, true);
}

static void register_totals(const struct energy_model *model)
{
    stats_group(model->stats, NULL, ROLE_MAIN);
    add_joules(model, "energy", "joules, leakage included (gating by port, idle cost)", EVERYTHING);
    per_instruction(
        model, add_joules(model, "energy.per_insn", "joules an instruction", EVERYTHING), false);
    struct statistic *s =
        add_line(model, "energy.seconds", "the time that it is spent in", FORMAT_SCIENTIFIC);
    add_term(model, &s->numerator, model->chip->elapsed, 1 / model->hertz);
    s = add_joules(model, "energy.delay_product", "energy-delay product, in joule-seconds",
                   EVERYTHING);
    add_term(model, &s->factor, model->chip->elapsed, 1 / model->hertz);

    stats_group(model->stats, NULL, 0);

    struct statistic *leakage =
        add_line(model, "energy.leakage", "joules of the total that leaked", FORMAT_SCIENTIFIC);
    double peak = 0;
    FOR_EACH_PART (p, &model->parts) {
        add_leakage(model, &leakage->numerator, p, 1);
        if (!p->is_vector)
            peak += model->voltage * (model->voltage * p->peak * model->hertz + p->leakage);
    }
    stats_constant(model->stats, "energy.peak_watts", "the power with every scalar port in use",
                   FORMAT_REAL, peak);
}

static void register_structures(const struct energy_model *model)
{
    for (size_t i = 0; i < COUNT_OF(UNITS); i++)
        add_joules(model, SPRINTF("energy.%s", UNITS[i].name),
                   SPRINTF("joules of %s", UNITS[i].title), UNITS[i].structures);
    struct statistic *vector = add_line(
        model, "energy.vector", "joules of those that the vector unit took", FORMAT_SCIENTIFIC);
    FOR_EACH_PART (p, &model->parts)
        if (p->is_vector)
            add_energy(model, &vector->numerator, p, STYLE_CC3, 1);
}

/* The cores are alike, so only the first one's are listed. */
static void register_prices(const struct energy_model *model)
{
    double switching = model->voltage * model->voltage;
    FOR_EACH_PART (p, &model->parts) {
        if (!p->table || p->core > 0)
            continue;
        stats_group(model->stats, p->table->name, 0);
        stats_constant(model->stats, "read_joules", "the price of a read", FORMAT_SCIENTIFIC,
                       switching * p->cost.read);
        stats_constant(model->stats, "write_joules", "the price of a write", FORMAT_SCIENTIFIC,
                       switching * p->cost.write);
        stats_constant(model->stats, "leakage_watts", "what the table leaks", FORMAT_SCIENTIFIC,
                       model->voltage * p->cost.leakage);
    }
    stats_group(model->stats, NULL, 0);
}

static void register_cores(const struct energy_model *model)
{
    for (int core = 0; core < (int)model->chip->cores; core++) {
        struct statistic *s = add_line(model, SPRINTF("core%d.energy", core),
                                       "joules of this core and its own caches", FORMAT_SCIENTIFIC);
        FOR_EACH_PART (p, &model->parts)
            if (p->core == core)
                add_energy(model, &s->numerator, p, STYLE_CC3, 1);
    }
}

static struct dram *dram_of(const struct energy_chip *chip)
{
    return chip->last_level ? chip->last_level->config.backing->dram
                            : chip->machine[0]->hierarchy->memory.dram;
}

static double gigahertz(const struct options *options, const struct dram *dram)
{
    bool follows_dram = dram && !option_given(options, "power:frequency");
    return follows_dram ? dram->ghz : option_real(options, "power:frequency");
}

void energy_register_stats(struct stats *stats, const struct options *options,
                           const struct energy_chip *chip)
{
    if (!chip->machine[0]->activity)
        return;
    struct dram *dram = dram_of(chip);
    struct energy_model model = {.stats = stats,
                                 .chip = chip,
                                 .hertz = 1e9 * gigahertz(options, dram),
                                 .idle_share = option_real(options, "power:idle") / 100,
                                 .voltage =
                                     option_real(options, "power:voltage") / TECHNOLOGY.volts};
    for (unsigned core = 0; core < chip->cores; core++)
        parts_add_core(&model.parts, chip->machine[core], (int)core);
    parts_add_shared(&model.parts, chip);

    size_t first = stats->count;
    for (enum style style = 0; style < STYLE_COUNT; style++)
        register_style(&model, style);
    register_accesses(&model);
    register_totals(&model);
    register_structures(&model);
    if (chip->shared)
        register_cores(&model);
    register_prices(&model);
    if (dram)
        dram_register_energy(dram, stats, chip->elapsed, model.hertz);
    for (size_t i = first; i < stats->count; i++)
        stats->entry[i].roles |= ROLE_ENERGY;
    free(model.parts.part);
}
