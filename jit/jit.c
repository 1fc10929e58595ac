/* The dispatcher: decides what to translate, runs it, and makes the hart exact after each exit. */
#include "jit/jit.h"

#include <errno.h>
#include <stdlib.h>

#include "jit/translate.h"
#include "jit/x86/fault.h"
#include "util/alloc.h"

enum {
    DEFAULT_THRESHOLD = 32,
    REPROFILE_FACTOR = 8, /* how much longer a retired region's blocks are profiled */
    RETIREMENTS_MAX = 3,
    HOT_SIDE_EXIT_INSNS = 400, /* a side exit is hot if it recurs within so many instructions */
    UNCOUNTED_BLOCKS = 64,
    /* To translate an instruction costs about as much as to interpret it twice the threshold's
     * times. So a full code cache is emptied only once the interpreter has run this many thresholds
     * of instructions for each one that would be lost, and a working set that is too large spends
     * a bounded share of its time on translation. */
    FLUSH_THRESHOLDS = 8,
    RECORDS_PER_STEP = 1 << 17,
};

struct jit {
    struct code_cache cache;
    struct block_table table;
    uint64_t generation, clearings,
        suspensions; /* of the blocks, when the table last followed them */
    int threshold;
    bool is_full; /* nothing is translated until the code cache has been emptied */
    uint64_t interpreted_while_full;
    struct jit_counts counts;
    /* How many more blocks to interpret without counting them towards translation. The budget has
     * just stopped a run in mid-region, and an entry point there would be wasted. */
    unsigned uncounted_blocks;
    bool is_spent;     /* the rest of the latest budget is too short for a region */
    bool has_counters; /* the code that counts blocks is patched for some, and not for none */
};

/* One call of jit_run(). */
struct jit_call {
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
    if (!host_is_able() || !code_cache_init(&jit->cache, memory, tuning.shrink)) {
        free(jit);
        return NULL;
    }
    jit->table.blocks = blocks;
    jit->generation = blocks_generation(blocks);
    jit->clearings = blocks_clearings(blocks);
    jit->suspensions = blocks_suspensions(blocks);
    /* The last few runs before the threshold are counted in a record. */
    jit->table.cold_runs = tuning.threshold - 1 - tuning.threshold / 8;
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
    code_cache_free(&jit->cache);
    block_table_clear(&jit->table);
    free(jit);
}

struct jit_counts jit_counts(const struct jit *jit)
{
    struct jit_counts counts = jit->counts;
    counts.interpreter_calls = jit->cache.context->interpreter_calls;
    counts.block_records = jit->table.records_made;
    counts.code_prefetches = jit->cache.prefetches;
    return counts;
}

static void flush(struct jit *jit)
{
    jit->counts.flushes += jit->cache.variants != 0;
    code_cache_clear(&jit->cache);
    jit->is_full = false;
    jit->interpreted_while_full = 0;
}

static void forget_code(struct jit *jit)
{
    flush(jit);
    block_table_forget_code(&jit->table, jit->threshold - 1);
}

/* The other blocks of those regions keep their profiles, and are translated again if they stay hot.
 * No return address leads into a retired region, as each quantum starts with no calls under way. */
static void retire_regions_of(struct jit *jit, struct block_info *info)
{
    for (struct region_block *use = info->uses; use; use = use->next_use)
        if (!use->translated->retired)
            code_cache_retire(&jit->cache, use->translated);
    block_table_drop(&jit->table, info);
}

static void follow_dropped_blocks(struct jit *jit)
{
    struct blocks *blocks = jit->table.blocks;
    if (jit->clearings != blocks_clearings(blocks)) {
        flush(jit);
        block_table_clear(&jit->table);
    }
    for (const struct block *block; (block = blocks_take_dropped(blocks));)
        if (block_decoded(block)->info)
            retire_regions_of(jit, block_decoded(block)->info);
    if (jit->suspensions != blocks_suspensions(blocks))
        code_cache_suspend(&jit->cache);
    jit->suspensions = blocks_suspensions(blocks);
    jit->generation = blocks_generation(blocks);
    jit->clearings = blocks_clearings(blocks);
}

static bool has_counting_code(const struct jit *jit)
{
    return jit->cache.variants &
           (bit(VARIANT_BLOCK_COUNTERS) | bit(VARIANT_BLOCK_COUNTERS | VARIANT_TRACE));
}

/* Each region's counting is patched when it is resumed. */
static void set_has_counters(struct jit *jit, bool has_counters)
{
    if (jit->has_counters != has_counters && has_counting_code(jit))
        code_cache_suspend(&jit->cache);
    jit->has_counters = has_counters;
}

void jit_forget_block_counters(struct jit *jit)
{
    set_has_counters(jit, false);
}

void jit_set_memory(struct jit *jit, const struct memory *memory)
{
    if (!jit->cache.context->base != !memory->base)
        forget_code(jit);
    context_set_memory(jit->cache.context, memory);
}

/* Hands the region's blocks back to the interpreter, for a longer profile and a new translation. */
static void retire(struct jit *jit, struct translated_region *translated)
{
    for (unsigned n = 0; n < translated->count; n++) {
        struct block_info *info = translated->block[n].info;
        info->execution_count[translated->variant] = (int16_t)(-jit->threshold * REPROFILE_FACTOR);
        info->retirements += info->retirements < RETIREMENTS_MAX;
    }
    code_cache_retire(&jit->cache, translated);
}

/* Whether `region` jumps back into `translated`: a path of its loop that had not run when it was
 * translated. */
static bool leads_back(const struct flowgraph *region, const struct translated_region *translated)
{
    for (unsigned m = 0; m < translated->count; m++) {
        const struct block_info *info = translated->block[m].info;
        if (!translated->block[m].entry_check || info->retirements == RETIREMENTS_MAX)
            continue;
        for (const struct flow_node *node = region->node; node < region->node + region->count;
             node++)
            for (unsigned e = 0; e < node->edges; e++)
                if (node->edge[e].pc == info->pc && !info->follows_call)
                    return true;
    }
    return false;
}

/* `origin` is the translated region that has just jumped to the block, or null. */
static void translate_at(struct jit *jit, const struct jit_call *run, struct block_info *info,
                         struct translated_region *origin)
{
    if (!code_cache_has_room(&jit->cache)) {
        jit->is_full = true;
        return;
    }
    struct flowgraph region;
    region_form(&region, &jit->table, info, run->variant);
    bool frequent = (jit->table.clock - info->counted_since) / jit->threshold < HOT_SIDE_EXIT_INSNS;
    bool retranslate = origin && !origin->retired && frequent && leads_back(&region, origin);
    for (unsigned n = 0; n < region.count; n++)
        region.node[n].info->execution_count[run->variant] =
            (int16_t)(retranslate ? -jit->threshold * REPROFILE_FACTOR : 0);
    if (retranslate) {
        retire(jit, origin);
        return;
    }
    translate(&jit->cache, &jit->table, &region, run->variant, run->block_counters);
    jit->counts.translated_insns += jit->cache.newest->insns;
}

/* Block chaining: makes a jump that came through the dispatcher go straight to the block. */
static void chain(struct jit *jit, const struct exit *exit, const struct block_info *info,
                  enum variant variant)
{
    struct code_cache *cache = &jit->cache;
    const uint8_t *entry = cache->start + info->entry[variant];
    if (exit->kind == EXIT_LINK)
        x86_patch(cache->start + exit->at, entry);
    else if (exit->kind == EXIT_LOOKUP)
        targets_add(&cache->context->targets[variant], info, entry - info->guard_bytes);
}

/* Counts a run of a block that has no entry point, and returns whether it is now hot. */
static bool count_run(struct jit *jit, struct block_info *info, enum variant variant)
{
    if (jit->is_full)
        return false;
    if (jit->uncounted_blocks) {
        jit->uncounted_blocks--;
        return false;
    }
    if (info->execution_count[variant] == 0)
        info->counted_since = jit->table.clock;
    return ++info->execution_count[variant] >= jit->threshold;
}

/* Whether the block has an entry point. It is translated here once it has run `threshold` times.
 * `exit` led to it, unless null. */
static bool make_ready(struct jit *jit, const struct jit_call *run, struct block_info *info,
                       const struct exit *exit)
{
    if (info->entry[run->variant]) {
        if (exit)
            chain(jit, exit, info, run->variant);
        return true;
    }
    if (count_run(jit, info, run->variant))
        translate_at(jit, run, info, exit && exit->kind == EXIT_LINK ? exit->translated : NULL);
    return info->entry[run->variant];
}

static addr_t exit_pc(const struct exit *exit, const uint64_t *host)
{
    if (exit->kind != EXIT_INSN)
        return exit->kind == EXIT_LOOKUP ? host[RAX] : exit->pc;
    return exit->info->pc + (exit->done ? block_info_prefix(exit->info, exit->done)->bytes : 0);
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

/* Adds the deferred counts, and the completed part of a block, to the trace and the block
 * counters. */
static void finish_trace_and_counters(const struct jit_call *run, const struct exit *exit,
                                      const uint64_t *host)
{
    struct trace *trace = run->trace;
    if (trace) {
        trace->block_count = (const struct block **)host[HOST_BLOCKS] - trace->block;
        trace->block_count += exit->deferred.blocks;
        trace->ref_count = (uint64_t *)host[HOST_REFS] - trace->ref + exit->deferred.refs;
        if (exit->done)
            trace->block[trace->block_count++] = block_info_prefix(exit->info, exit->done);
    }
    if (run->block_counters && exit->done)
        block_counters_add(run->block_counters, exit->info->block->last_pc, exit->done);
}

static const struct exit *run_quantum(struct jit *jit, struct jit_call *run,
                                      const struct block_info *info)
{
    struct code_cache *cache = &jit->cache;
    struct context *context = cache->context;
    uint64_t *host = context->host, quantum = min_u64(run->left, QUANTUM_MAX);
    context_load(context, run->hart, &cache->global[run->variant]);
    if (cache->has_vector_code)
        context_load_vectors(context);
    context->trace = run->trace;
    context->lookup = cache->routines.lookup[run->variant];
    host[HOST_BUDGET] = MEMORY_SIZE + quantum;
    if (run->trace) {
        host[HOST_BLOCKS] = (uintptr_t)(run->trace->block + run->trace->block_count);
        host[HOST_REFS] = (uintptr_t)(run->trace->ref + run->trace->ref_count);
    }

    fault_watch(cache);
    const uint8_t *entry = cache->start + info->entry[run->variant];
    const struct exit *exit = &cache->exit[context_run(context, &cache->routines, entry)];
    fault_watch(NULL);

    if (cache->has_vector_code)
        context_unload_vectors(context, run->hart);
    context_unload(context, run->hart, exit->map);
    run->hart->pc = exit_pc(exit, host);
    if (exit->kind == EXIT_INSN) {
        finish_noncanonical(run->hart, exit, context);
        peephole_finish(exit->info->block, exit->done, run->hart);
    }
    finish_trace_and_counters(run, exit, host);
    uint64_t done = MEMORY_SIZE + quantum - host[HOST_BUDGET] + exit->deferred.insns + exit->done;
    run->left -= done;
    jit->table.clock += done;
    return exit;
}

/* Whether translated code can take the hart as it is. */
static bool can_enter(const struct jit_call *run)
{
    const struct hart *hart = run->hart;
    return run->left && hart_unsigned(hart, hart->reg[REG_SP]) < MEMORY_SIZE &&
           hart->frm < HOST_ROUNDINGS;
}

/* How often a block must run to get a record. The more code is hot, the more of it misses the
 * host's caches and the less a translation gains, so this grows with the number of records. */
static unsigned cold_runs(const struct jit *jit)
{
    if (jit->is_full)
        return ALWAYS_COLD;
    uint64_t steps = 1 + jit->table.count * jit->cache.shrink / RECORDS_PER_STEP;
    return (unsigned)min_u64(jit->table.cold_runs * steps, PROFILE_RUNS_MAX - 1);
}

/* The record of the block at pc, or null if the interpreter can have the block without one. A block
 * to which translated code has jumped gets one at once, to find how frequent that exit is. */
static struct block_info *record_at(struct jit *jit, addr_t pc, const struct exit *exit)
{
    const struct block *block = blocks_find(jit->table.blocks, pc);
    if (!block)
        return NULL;
    const struct decoded_block *decoded = block_decoded(block);
    if (decoded->info || jit->is_full)
        return decoded->info;
    bool is_wanted = exit || block->vectors || decoded->runs >= cold_runs(jit);
    return is_wanted ? block_table_make(&jit->table, block) : NULL;
}

/* A suspended region can run again if all its blocks are back, and it can count as is now wanted.
 */
static void resume_or_retire(struct jit *jit, const struct jit_call *run,
                             struct translated_region *translated)
{
    bool is_valid = true;
    for (const struct region_block *use = translated->block;
         is_valid && use < translated->block + translated->count; use++)
        is_valid = blocks_resume(jit->table.blocks, use->info->block) &&
                   patch_counting(&jit->cache, use, run->block_counters);
    if (is_valid)
        code_cache_resume(&jit->cache, translated);
    else
        code_cache_retire(&jit->cache, translated);
}

static void dispatch(struct jit *jit, struct jit_call *run)
{
    for (const struct exit *exit = NULL; can_enter(run);) {
        struct block_info *info = record_at(jit, run->hart->pc, exit);
        if (!info || !info->block)
            return;
        if (!info->entry[run->variant])
            block_info_note_vectors(info, &run->hart->vector);
        if (!make_ready(jit, run, info, exit))
            return;
        exit = run_quantum(jit, run, info);
        if (exit->kind == EXIT_BUDGET && exit->translated->suspended) {
            resume_or_retire(jit, run, exit->translated);
            exit = NULL;
            continue;
        }
        jit->is_spent = exit->kind == EXIT_BUDGET && run->left < REGION_INSNS;
        jit->uncounted_blocks = jit->is_spent ? UNCOUNTED_BLOCKS : 0;
        if (jit->is_spent || exit->kind == EXIT_INSN)
            return;
        if (exit->kind == EXIT_MISSPECULATED) {
            /* If vtype or vl has varied, the loop may keep its other assumptions. */
            struct block_info *head = block_table_find(&jit->table, exit->pc);
            head->misspeculated |= !block_info_note_vectors(head, &run->hart->vector);
            retire(jit, exit->translated);
            return;
        }
    }
}

uint64_t jit_run(struct jit *jit, struct hart *hart, uint64_t budget, struct trace *trace,
                 const struct block_counters *block_counters)
{
    if (jit->generation != blocks_generation(jit->table.blocks))
        follow_dropped_blocks(jit);
    if (jit->is_full &&
        jit->interpreted_while_full >= jit->cache.live_insns * FLUSH_THRESHOLDS * jit->threshold)
        forget_code(jit);
    uint8_t vlenb = hart->vector.file ? hart->vector.vlenb : 0;
    if (vlenb != jit->cache.vlenb) {
        forget_code(jit);
        jit->cache.vlenb = vlenb;
    }
    if (block_counters)
        set_has_counters(jit, true);
    bool counts = block_counters || (!jit->has_counters && has_counting_code(jit));
    jit->table.variant = (trace ? VARIANT_TRACE : 0) | (counts ? VARIANT_BLOCK_COUNTERS : 0);
    jit->is_spent = false;
    struct jit_call run = {hart, budget, trace, block_counters, jit->table.variant};
    dispatch(jit, &run);
    return budget - run.left;
}

/* Whether the interpreter is to return before a block that has a record. If not, the run counts as
 * it would in make_ready(), at much less cost. */
static bool wants_block(void *self, struct block_info *info)
{
    struct jit *jit = self;
    enum variant variant = jit->table.variant;
    if (jit->is_spent || !info->block)
        return false;
    if (info->entry[variant] || info->block->vectors ||
        info->execution_count[variant] + 1 >= jit->threshold)
        return true;
    count_run(jit, info, variant);
    return false;
}

struct executed jit_interpret(struct jit *jit, struct interp *interp, struct hart *hart,
                              uint64_t enough, uint64_t limit, struct trace *trace)
{
    struct handover handover = {cold_runs(jit), wants_block, jit};
    struct executed progress = interp_run_cold(interp, hart, enough, limit, trace, &handover);
    jit->interpreted_while_full += jit->is_full ? progress.count : 0;
    return progress;
}
