/* Building a dynamic scheduler, and its statistics. */
#include "core/dynamic/dynamic.h"
#include "util/alloc.h"

void dynamic_configure(struct core_config *config, uint32_t window)
{
    config->ifq_size = config->fetch_width = config->fetch_branches = config->redirect_stall = 1;
    config->decode_width = config->issue_width = config->commit_width = 1;
    config->ruu_size = config->lsq_size = window;
    config->window_insns = SPAN_MAX;
    config->rename_registers[RENAME_INTEGER] = config->rename_registers[RENAME_FLOATING] = 0;
    config->vector_pipes = 1;
}

void dynamic_init(struct dynamic *d, const struct scheduling_rules *rules, bool skips_setup)
{
    d->rules = rules;
    d->skips_setup = skips_setup;
    d->is_fresh = true;
    d->first_insn = d->first_row = d->core.tail;
    units_create(&d->units, &d->core.config, d->core.srams);
    dynamic_add_stations(d, STATION_VECTOR, "Vector", 1, STATION_VECTOR);
}

void dynamic_add_stations(struct dynamic *d, enum station_kind kind, const char *name,
                          uint64_t count, enum station_kind otherwise)
{
    d->stations_for[kind] = count
                                ? (struct station_range){(uint8_t)d->station_count, (uint8_t)count}
                                : d->stations_for[otherwise];
    for (unsigned number = 1; number <= count; number++) {
        struct station *station = &d->station[d->station_count++];
        /* Several integer units are Int1, Int2 and so on, to fit in a column. */
        int letters = strlen(name) + 2 < sizeof station->name ? (int)strlen(name) : 3;
        if (count == 1)
            snprintf(station->name, sizeof station->name, "%s", name);
        else
            snprintf(station->name, sizeof station->name, "%.*s%u", letters, name, number % 100);
    }
}

static const struct {
    const char *name, *reason;
} HAZARDS[HAZARD_COUNT] = {
    [HAZARD_RAW] = {"raw", "an operand"},
    [HAZARD_WAR] = {"war", "an older instruction to read the destination"},
    [HAZARD_WAW] = {"waw", "an older instruction to write the destination"},
    [HAZARD_UNIT] = {"structural", "a free unit, station or port"},
    [HAZARD_PORT] = {"bus", "a common data bus"},
    [HAZARD_WINDOW] = {"window", "the oldest instruction to make room"},
    [HAZARD_STORE_BUFFER] = {"store_buffer", "room for a store"},
    [HAZARD_MEMORY_ORDER] = {"memory_order", "an older load or store"},
    [HAZARD_CONTROL] = {"branch", "an older branch or jump"},
    [HAZARD_SERIAL] = {"serial", "all older instructions to finish"},
};

static void register_hazards(struct stats *stats, const char *group, const char *subject,
                             uint64_t *counter, unsigned hazards)
{
    stats_group(stats, group, 0);
    for (enum hazard hazard = 0; hazard < HAZARD_COUNT; hazard++)
        if (hazards >> hazard & 1)
            stats_counter(stats, HAZARDS[hazard].name,
                          SPRINTF("cycles that %s waited for %s", subject, HAZARDS[hazard].reason),
                          &counter[hazard]);
    stats_group(stats, NULL, 0);
}

void dynamic_register_stats(struct core *core, struct stats *stats, unsigned at_issue,
                            unsigned after_issue)
{
    struct dynamic *d = dynamic_of(core);
    register_queue_stats(core, stats);
    register_hazards(stats, "issue_stalls", "issue", d->issue_stalls,
                     at_issue | 1 << HAZARD_UNIT | 1 << HAZARD_WINDOW | 1 << HAZARD_SERIAL);
    register_hazards(stats, "waits", "issued instructions", d->waits,
                     after_issue | 1 << HAZARD_RAW | 1 << HAZARD_MEMORY_ORDER |
                         1 << HAZARD_STORE_BUFFER);
}
