/* Building a chip from the options. How it runs is in chip.c. */
#include <inttypes.h>
#include <stdlib.h>
#include <strings.h>

#include "core/chip/directory.h"
#include "core/chip/lockstep.h"
#include "mem/dram/dram.h"
#include "options/needs.h"
#include "util/alloc.h"
#include "util/error.h"

enum {
    WAKE_LATENCY_MAX = 1000000000,
    /* The shared cache, where the options name none. */
    SHARED_BYTES_MIN = 8 << 20,
    SHARED_BYTES_MAX = 256 << 20,
    SHARED_BLOCK_MIN = 64,
    SHARED_WAYS = 16,
};

static const struct option chip_options[] = {
    {"noc:lat", OPTION_COUNT, "4", "cycles one way between a core and the shared cache",
     .max = LATENCY_MAX, .needs = {REQUIRES_CHIP}, .unused_without = RUN_CONTINUOUS},
    {"atomic:lat", OPTION_COUNT, "10", "cycles that an atomic takes once it has its block",
     .max = LATENCY_MAX, .needs = {REQUIRES_CHIP}, .unused_without = RUN_CONTINUOUS},
    {"wake:lat", OPTION_COUNT, "1000", "cycles until a thread that another has woken runs",
     .max = WAKE_LATENCY_MAX, .needs = {REQUIRES_CHIP}, .unused_without = RUN_CONTINUOUS},
    {0},
};

void chip_declare_options(struct options *options)
{
    options_declare(options, "Several cores", chip_options, ABOUT_MACHINE);
}

/* It includes the private caches, so it has room for twice what they hold. */
static void add_shared_cache(struct options *options, unsigned cores)
{
    static const char *const private_caches[] = {"cache:il1", "cache:il2", "cache:dl1",
                                                 "cache:dl2"};
    uint64_t wanted = 0, bytes = SHARED_BYTES_MIN, block = SHARED_BLOCK_MIN;

    for (size_t i = 0; i < COUNT_OF(private_caches); i++) {
        const char *text = option_text(options, private_caches[i]);
        if (!strchr(text, ':'))
            continue;
        struct cache_config config = cache_parse(private_caches[i], text);
        wanted += (uint64_t)2 * cores * config.sets * config.ways * config.block;
        block = max_u64(block, config.block);
    }
    while (bytes < wanted && bytes < SHARED_BYTES_MAX)
        bytes *= 2;
    options_store(options, "cache:dl3", 0,
                  SPRINTF("ul3:%" PRIu64 ":%" PRIu64 ":%d:l",
                          max_u64(bytes / block / SHARED_WAYS, 1), block, SHARED_WAYS));
}

void chip_complete_options(struct options *options)
{
    if (strcasecmp(option_text(options, "cache:dl3"), "none") == 0)
        add_shared_cache(options, option_u32(options, "cores"));
}

static void list_tables(struct srams *list, const struct srams *srams)
{
    for (size_t i = 0; i < srams->count; i++)
        *APPEND(list->table, list->count) = srams->table[i];
}

static void add_core(struct lockstep *lockstep, const struct options *options, unsigned core,
                     uint64_t seed)
{
    struct chip *chip = &lockstep->chip;
    struct port *port = &chip->directory->agent[core].port;
    struct machine *machine = machine_create_on_chip(options, seed + ((uint64_t)core << 32), port);

    chip->machine[core] = machine;
    directory_connect(chip->directory, core, machine->hierarchy);
    list_tables(chip->srams, machine->srams);
    lockstep->core_clock[core] =
        (struct core_clock){.core = machine->core, .due = NEVER, .wake_at = NEVER};
}

struct chip *chip_create(const struct options *given, uint64_t seed)
{
    uint64_t cores = option_count(given, "cores");
    if (cores < 1 || cores > CORES_MAX)
        fatal("-cores must be from 1 to %d", CORES_MAX);
    struct options *options = options_copy(given);
    chip_complete_options(options);

    struct lockstep *lockstep = xcalloc(1, sizeof *lockstep);
    struct chip *chip = &lockstep->chip;
    lockstep->clock = 1;
    chip->cores = (unsigned)cores;
    chip->wake_latency = option_count(options, "wake:lat");
    chip->srams = &lockstep->tables;
    chip->stats = stats_create();
    chip->directory = directory_create(options, chip->cores, seed);
    for (unsigned core = 0; core < cores; core++)
        add_core(lockstep, options, core, seed);
    list_tables(chip->srams, chip->directory->srams);
    /* Only cores are warmed directly, and the first runs the first thread. */
    struct dram *dram = chip->directory->hierarchy->memory.dram;
    if (dram)
        dram->has_warmed = &chip->machine[0]->srams->has_warmed;
    lockstep_register_stats(lockstep, options);
    options_destroy(options);
    return chip;
}

void chip_destroy(struct chip *chip)
{
    if (!chip)
        return;
    for (unsigned core = 0; core < chip->cores; core++)
        machine_destroy(chip->machine[core]);
    directory_destroy(chip->directory);
    stats_destroy(chip->stats);
    free(chip->srams->table);
    free(lockstep_of(chip));
}
