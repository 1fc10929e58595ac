/* A chip's statistics: those of a machine, added up over the cores; those of what the cores share;
 * and the main ones for each core. */

#include "core/chip/directory.h"
#include "core/chip/lockstep.h"
#include "power/energy.h"
#include "util/alloc.h"

struct totals {
    struct lockstep *lockstep;
    struct stats *stats;
    size_t first_counter[CORES_MAX]; /* of each machine, all of which have the same ones */
};

/* Adds every core's version of a sum of the first machine's. With `elapsed`, time is the chip's. */
static void add_up(const struct totals *t, struct sum *total, const struct sum *sum, bool elapsed)
{
    struct lockstep *s = t->lockstep;
    const struct machine *machine = s->chip.machine[0];

    for (size_t i = 0; i < sum->count; i++) {
        const struct term *term = &sum->term[i];
        const uint64_t *counter = machine->stats->counter[term->counter];
        if (counter == &core_counters(machine->core)->path[0].insns)
            stats_add_term(t->stats, total, &s->insns, term->weight);
        else if (counter == core_cycles(machine->core) && elapsed)
            stats_add_term(t->stats, total, &s->cycles, term->weight);
        else
            for (unsigned core = 0; core < s->chip.cores; core++)
                *APPEND(total->term, total->count) =
                    (struct term){t->first_counter[core] + term->counter, term->weight};
    }
}

static void register_total(const struct totals *t, const struct statistic *model)
{
    struct statistic *total =
        stats_constant(t->stats, model->name, model->description, model->format, model->constant);
    /* A queue's occupancy stays that of an average core. */
    bool elapsed = model->roles & ROLE_ELAPSED;

    add_up(t, &total->numerator, &model->numerator, elapsed);
    add_up(t, &total->denominator, &model->denominator, elapsed);
    add_up(t, &total->undecided, &model->undecided, elapsed);
    total->kind =
        model->kind == STAT_COUNTER && total->numerator.count > 1 ? STAT_FORMULA : model->kind;
    total->owner_length = model->owner_length;
    total->roles = model->roles;
    total->is_count = model->is_count;
    total->extra = model->extra;
    total->may_be_negative = model->may_be_negative;
    total->is_share = model->is_share;
}

/* The mean CPI stack of `cores` cores from `first`. Each accounts for all the elapsed cycles. */
static void register_cpi_stack(struct stats *stats, struct lockstep *s, unsigned first,
                               unsigned cores, uint64_t *insns)
{
    double weight = 1.0 / (cores * s->chip.machine[first]->config.commit_width);

    for (enum cause cause = 0; cause < CHIP_CAUSE_COUNT; cause++) {
        struct statistic *part =
            stats_formula(stats, SPRINTF("cpi_stack.%s", cause_name(cause)),
                          cause_description(cause), FORMAT_REAL, NULL, SUM(insns));
        for (unsigned core = first; core < first + cores; core++)
            stats_add_term(stats, &part->numerator, &s->stack[core].slots[cause], weight);
        part->extra = true;
    }
}

/* The names are not the usual ones, so that a script that searches for those finds the totals. */
static void register_core(struct lockstep *s, struct stats *stats, unsigned core)
{
    struct agent *agent = &s->chip.directory->agent[core];
    uint64_t *insns = &core_counters(s->core_clock[core].core)->path[0].insns;
    size_t first = stats->count;

    stats_group(stats, SPRINTF("core%u", core), 0);
    stats_counter(stats, "instructions", "instructions executed", insns);
    stats_formula(stats, "ipc", "instructions per elapsed cycle", FORMAT_REAL, SUM(insns),
                  SUM(&s->cycles));
    stats_formula(stats, "cpi", "elapsed cycles per instruction", FORMAT_REAL, SUM(&s->cycles),
                  SUM(insns));
    for (size_t i = 0; i < agent->cache_count; i++) {
        struct cache *cache = agent->cache[i];
        stats_formula(stats, SPRINTF("accesses.%s", cache->config.name), "reads and writes",
                      FORMAT_COUNT, SUM(&cache->sram->reads, &cache->sram->writes), NULL);
        stats_counter(stats, SPRINTF("misses.%s", cache->config.name), "times the block was absent",
                      &cache->misses);
    }
    stats_counter(stats, "coherence_misses", "requests that another core's copy or write caused",
                  &agent->coherence_misses);
    register_cpi_stack(stats, s, core, 1, insns);
    stats_group(stats, NULL, 0);
    for (size_t i = first; i < stats->count; i++)
        stats->entry[i].extra = true;
}

void lockstep_register_stats(struct lockstep *s, const struct options *options)
{
    struct chip *chip = &s->chip;
    const struct stats *model = chip->machine[0]->stats;
    struct totals t = {.lockstep = s, .stats = chip->stats};

    for (unsigned core = 0; core < chip->cores; core++)
        t.first_counter[core] = stats_add_counters(chip->stats, chip->machine[core]->stats);
    for (const struct statistic *line = model->entry; line < model->entry + model->count; line++)
        if (!(line->roles & (ROLE_ENERGY | ROLE_CPI_PART)))
            register_total(&t, line);
    directory_register_stats(chip->directory, chip->stats);
    stats_group(chip->stats, NULL, ROLE_CPI_PART | ROLE_MAIN);
    register_cpi_stack(chip->stats, s, 0, chip->cores, &s->insns);
    for (unsigned core = 0; core < chip->cores; core++)
        register_core(s, chip->stats, core);
    struct directory *shared = chip->directory;
    energy_register_stats(chip->stats, options,
                          &(struct energy_chip){.machine = chip->machine,
                                                .cores = chip->cores,
                                                .elapsed = &s->cycles,
                                                .shared = shared->srams,
                                                .last_level = shared->cache,
                                                .transfers = &shared->blocks_sent});
}
