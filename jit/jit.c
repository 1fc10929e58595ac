/* The dispatcher: decides what to translate, runs it, and makes the hart exact after each exit. */
#include "jit/jit.h"

#include <errno.h>
#include <stdlib.h>

#include "jit/translate.h"
#include "jit/x86/fault.h"
#include "util/alloc.h"

enum {
    DEFAULT_THRESHOLD = 32,
    REPROFILE_FACTOR = 8, /* how much longer a retired region's blocks are watched */
    RETIREMENTS_MAX = 3,
    REGROW_INTERVAL = 400, /* a detour that comes back within so many instructions is frequent */
    GRACE_BLOCKS = 64,
};

struct jit {
    struct store store;
    struct sites sites;
    uint64_t generation;
    int threshold;
    uint32_t clock;           /* translated instructions run; it may wrap */
    struct site *interpreted; /* the block that the caller is interpreting */
    /* Blocks that gain no heat, after the budget has stopped a run in the middle of a region. */
    unsigned grace;
};

/* One call of jit_run(). */
struct run {
    struct hart *hart;
    uint64_t left;
    struct trace *trace;
    const struct block_counters *block_counters;
    enum variant variant;
};

static bool host_is_able(void)
{
    /* Every processor with these has LZCNT and POPCNT too. */
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
           __builtin_cpu_supports("bmi") && __builtin_cpu_supports("bmi2");
}

struct jit *jit_create_tuned(const struct memory *memory, struct blocks *blocks,
                             struct jit_tuning tuning)
{
    struct jit *jit = xcalloc(1, sizeof *jit);
    if (!host_is_able() || !store_init(&jit->store, memory, tuning.shrink)) {
        free(jit);
        return NULL;
    }
    sites_init(&jit->sites, blocks);
    jit->generation = blocks_generation(blocks);
    jit->threshold = (int)tuning.threshold;
    fault_install();
    return jit;
}

const bool jit_is_built = true;

struct jit *jit_create(const struct memory *memory, struct blocks *blocks, const char **why_not)
{
    struct jit *jit = jit_create_tuned(memory, blocks, (struct jit_tuning){DEFAULT_THRESHOLD, 1});
    if (jit)
        return jit;
    if (!host_is_able())
        *why_not = "the host's processor lacks AVX2, FMA or BMI2";
    else if (errno == ENOMEM)
        *why_not = "the host has no memory for its code (ulimit -v)";
    else
        *why_not = "the host forbids writable code (MemoryDenyWriteExecute, SELinux or the like)";
    return NULL;
}

void jit_destroy(struct jit *jit)
{
    if (!jit)
        return;
    fault_remove();
    store_free(&jit->store);
    sites_free(&jit->sites);
    free(jit);
}

static void forget_code(struct jit *jit)
{
    store_clear(&jit->store);
    sites_forget_code(&jit->sites, jit->threshold - 1);
}

static void forget_blocks(struct jit *jit)
{
    struct blocks *blocks = jit->sites.blocks;
    store_clear(&jit->store);
    sites_free(&jit->sites);
    sites_init(&jit->sites, blocks);
    jit->generation = blocks_generation(blocks);
    jit->interpreted = NULL;
}

void jit_forget_block_counters(struct jit *jit)
{
    if (jit->store.variants &
        (bit(VARIANT_BLOCK_COUNTERS) | bit(VARIANT_BLOCK_COUNTERS | VARIANT_TRACE)))
        forget_code(jit);
}

/* Hands the unit's blocks back to the interpreter, for a longer profile and a new translation. */
static void retire(struct jit *jit, struct translated_region *unit)
{
    for (unsigned n = 0; n < unit->count; n++) {
        struct site *site = unit->member[n].site;
        site->execution_count[unit->variant] = (int16_t)(-jit->threshold * REPROFILE_FACTOR);
        site->retirements += site->retirements < RETIREMENTS_MAX;
    }
    if (store_has_room(&jit->store))
        store_retire(&jit->store, unit);
    else
        forget_code(jit);
}

/* Whether the region is a detour from the unit's loop, which was unknown when that was made. */
static bool leads_back(const struct flowgraph *region, const struct translated_region *unit)
{
    for (unsigned m = 0; m < unit->count; m++) {
        const struct site *site = unit->member[m].site;
        if (!unit->member[m].entered || site->retirements == RETIREMENTS_MAX)
            continue;
        for (const struct node *node = region->node; node < region->node + region->count; node++)
            for (unsigned e = 0; e < node->edges; e++)
                if (node->edge[e].pc == site->pc && !site->follows_call)
                    return true;
    }
    return false;
}

/* `origin` is the unit that has just jumped to the site, if one has. */
static void translate_at(struct jit *jit, const struct run *run, struct site *site,
                         struct translated_region *origin)
{
    if (!store_has_room(&jit->store)) {
        forget_code(jit);
        origin = NULL;
    }
    struct flowgraph region;
    region_form(&region, &jit->sites, site, run->variant);
    bool frequent = (jit->clock - site->warmed_at) / jit->threshold < REGROW_INTERVAL;
    bool regrow = origin && !origin->retired && frequent && leads_back(&region, origin);
    for (unsigned n = 0; n < region.count; n++)
        region.node[n].site->execution_count[run->variant] =
            (int16_t)(regrow ? -jit->threshold * REPROFILE_FACTOR : 0);
    if (regrow)
        retire(jit, origin);
    else
        translate(&jit->store, &jit->sites, &region, run->variant, run->block_counters);
}

/* Makes a jump that had to come through here go straight to the site from now on. */
static void chain(struct jit *jit, const struct exit *exit, const struct site *site,
                  enum variant variant)
{
    struct store *store = &jit->store;
    const uint8_t *entry = store->start + site->entry[variant];
    if (exit->kind == EXIT_LINK)
        x86_patch(store->start + exit->at, entry);
    else if (exit->kind == EXIT_LOOKUP)
        targets_add(&store->context->targets[variant], site, entry - site->guard_bytes);
}

/* Whether the site has an entry, or has earned one. `exit` led to it, unless null. */
static bool make_ready(struct jit *jit, const struct run *run, struct site *site,
                       const struct exit *exit)
{
    if (site->entry[run->variant]) {
        if (exit)
            chain(jit, exit, site, run->variant);
        return true;
    }
    if (jit->grace) {
        jit->grace--;
        return false;
    }
    int16_t *execution_count = &site->execution_count[run->variant];
    if (*execution_count == 0)
        site->warmed_at = jit->clock;
    if (++*execution_count >= jit->threshold)
        translate_at(jit, run, site, exit && exit->kind == EXIT_LINK ? exit->unit : NULL);
    return site->entry[run->variant];
}

static addr_t exit_pc(const struct exit *exit, const uint64_t *host)
{
    if (exit->kind != EXIT_INSN)
        return exit->kind == EXIT_LOOKUP ? host[RAX] : exit->pc;
    return exit->site->pc + (exit->done ? site_prefix(exit->site, exit->done)->bytes : 0);
}

static void finish_noncanonical(struct hart *hart, const struct exit *exit,
                                const struct context *context)
{
    FOR_EACH_BIT (reg, exit->noncanonical) {
        uint64_t *value = &hart->reg[reg];
        if (reg < REG_F0) {
            *value = (int32_t)*value;
            continue;
        }
        /* A result is never a signalling NaN, so a NaN has all the bits of the canonical one. */
        bool single = exit->single & bit(reg - REG_F0);
        uint64_t nan = single ? context->of_single.nan.low : context->of_double.nan.low;
        if ((*value & nan) == nan)
            *value = nan;
    }
}

/* Reports the debt, and the part of a block that was done, to the trace and the tally. */
static void finish_records(const struct run *run, const struct exit *exit, const uint64_t *host)
{
    struct trace *trace = run->trace;
    if (trace) {
        trace->block_count = (const struct block **)host[HOST_BLOCKS] - trace->block;
        trace->block_count += exit->deferred.blocks;
        trace->ref_count = (uint64_t *)host[HOST_REFS] - trace->ref + exit->deferred.refs;
        if (exit->done)
            trace->block[trace->block_count++] = site_prefix(exit->site, exit->done);
    }
    if (run->block_counters && exit->done)
        block_counters_add(run->block_counters, exit->site->block->last_pc, exit->done);
}

static const struct exit *run_slice(struct jit *jit, struct run *run, const struct site *site)
{
    struct store *store = &jit->store;
    struct context *context = store->context;
    uint64_t *host = context->host, slice = min_u64(run->left, SLICE_MAX);
    context_load(context, run->hart, &store->global[run->variant]);
    context->lookup = store->routines.lookup[run->variant];
    host[HOST_BUDGET] = MEMORY_SIZE + slice;
    if (run->trace) {
        host[HOST_BLOCKS] = (uintptr_t)(run->trace->block + run->trace->block_count);
        host[HOST_REFS] = (uintptr_t)(run->trace->ref + run->trace->ref_count);
    }

    fault_watch(store);
    const uint8_t *entry = store->start + site->entry[run->variant];
    const struct exit *exit = &store->exit[context_run(context, &store->routines, entry)];
    fault_watch(NULL);

    context_unload(context, run->hart, exit->map);
    run->hart->pc = exit_pc(exit, host);
    if (exit->kind == EXIT_INSN)
        finish_noncanonical(run->hart, exit, context);
    finish_records(run, exit, host);
    uint64_t done = MEMORY_SIZE + slice - host[HOST_BUDGET] + exit->deferred.insns + exit->done;
    run->left -= done;
    jit->clock += done;
    return exit;
}

/* Whether translated code can take the hart as it is. */
static bool can_enter(const struct run *run)
{
    const struct hart *hart = run->hart;
    return run->left && hart->reg[REG_SP] < MEMORY_SIZE && hart->frm < HOST_ROUNDINGS;
}

static void dispatch(struct jit *jit, struct run *run, struct site *site)
{
    for (const struct exit *exit = NULL; site && site->block && can_enter(run);
         site = sites_get(&jit->sites, run->hart->pc)) {
        if (!make_ready(jit, run, site, exit)) {
            jit->interpreted = site;
            return;
        }
        exit = run_slice(jit, run, site);
        bool spent = exit->kind == EXIT_BUDGET && run->left < REGION_INSNS;
        jit->grace = spent ? GRACE_BLOCKS : 0;
        if (spent || exit->kind == EXIT_INSN)
            return;
        if (exit->kind == EXIT_MISGUESS) {
            sites_find(&jit->sites, exit->pc)->misguessed = true;
            retire(jit, exit->unit);
            return;
        }
    }
}

/* Finds the site at pc, and learns from the way that the interpreter came to it. */
static struct site *arrive(struct jit *jit, addr_t pc)
{
    struct site *before = jit->interpreted;
    if (!before)
        return sites_get(&jit->sites, pc);
    jit->interpreted = NULL;
    site_count_run(before, pc);
    return sites_get_after(&jit->sites, before, pc);
}

uint64_t jit_run(struct jit *jit, struct hart *hart, uint64_t budget, struct trace *trace,
                 const struct block_counters *block_counters)
{
    if (jit->generation != blocks_generation(jit->sites.blocks))
        forget_blocks(jit);
    struct run run = {hart, budget, trace, block_counters,
                      (trace ? VARIANT_TRACE : 0) | (block_counters ? VARIANT_BLOCK_COUNTERS : 0)};
    dispatch(jit, &run, arrive(jit, hart->pc));
    return budget - run.left;
}
