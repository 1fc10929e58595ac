#include "engines.h"

#include <stdlib.h>

#include "os/offload/offload.h"
#include "os/roi/roi.h"
#include "util/alloc.h"
#include "util/host/host.h"

enum {
    /* A build with no translator says so only in a run this long, which it would have shortened. */
    LONG_RUN = 1 << 27,
};

static bool guest_picks(void *self, addr_t pc, uint32_t word)
{
    const struct address_space *space = self;
    const struct process *process = space->process;
    pc += space->memory->code_base;
    return (process->roi && roi_watches(process->roi, pc, word)) ||
           (process->offload && offload_watches(process->offload, pc));
}

static bool guest_or_stops_pick(void *self, addr_t pc, uint32_t word)
{
    const struct engines *engines = self;
    struct stops stops = engines->pool->stops;
    return guest_picks((void *)engines->space, pc, word) ||
           stops.picks(stops.self, engines->space, pc, word);
}

static void watch_guest(struct blocks *blocks, const struct address_space *space)
{
    bool watches = space->process->roi || space->process->offload;
    blocks_set_watch(blocks, (struct watch){watches ? guest_picks : NULL, (void *)space});
}

struct blocks *guest_blocks_create(const struct address_space *space)
{
    struct blocks *blocks = blocks_create(space->memory);
    if (space->process->isa.choice == ISA_RV64GC)
        blocks_restrict_to_rv64gc(blocks);
    watch_guest(blocks, space);
    return blocks;
}

static void note_interpreter(struct engine_pool *pool)
{
    if (pool->why_no_jit)
        note(process_warnings(pool->process),
             "the translator cannot run: %s; the interpreter gives the same results, more slowly",
             pool->why_no_jit);
    pool->why_no_jit = NULL;
}

/* Spaces with the same key can use each other's engines. They have the same program and instruction
 * set, and translated code reaches their memory in the same way. */
static uint64_t reuse_key(const struct address_space *space)
{
    const struct memory *memory = space->memory;
    return memory->code_base + 4 * space->process->isa.choice + 2 * memory->is_rv32 +
           (memory->base != 0);
}

static struct engines *engines_create(struct engine_pool *pool, const struct address_space *space)
{
    const struct options *options = pool->process->options;
    struct engines *engines =
        NEW(struct engines, .blocks = guest_blocks_create(space), .key = reuse_key(space));
    if (!host_limits_mappings())
        blocks_allow_many(engines->blocks);
    if (pool->engine == ENGINE_JIT)
        engines->jit = jit_create(space->memory, engines->blocks, &pool->why_no_jit);
    if (jit_is_built || (option_exists(options, "engine") && option_given(options, "engine")))
        note_interpreter(pool);
    return engines;
}

static void engines_destroy(struct engines *engines)
{
    if (!engines)
        return;
    if (engines->jit)
        jit_destroy(engines->jit);
    interp_destroy(engines->interp);
    interp_destroy(engines->gap_interp);
    blocks_destroy(engines->blocks);
    free(engines);
}

/* Keeps the engines of a space that has gone, in place of those that have been idle longest. */
static void set_aside(struct engine_pool *pool, struct engines *engines)
{
    size_t last = host_limits_mappings() ? 0 : IDLE_ENGINES - 1;
    engines_destroy(pool->idle[last]);
    for (size_t i = last; i > 0; i--)
        pool->idle[i] = pool->idle[i - 1];
    pool->idle[0] = engines;
}

/* The first space comes last, as its engines are the most likely to be wanted again. */
static void set_aside_unused(struct engine_pool *pool, struct engines *by_space[SPACES_MAX],
                             const struct process *process)
{
    for (size_t i = SPACES_MAX; i-- > 0;) {
        const struct address_space *space = process ? process->spaces[i] : NULL;
        if (!by_space[i] || (space && space->serial == by_space[i]->serial))
            continue;
        set_aside(pool, by_space[i]);
        by_space[i] = NULL;
    }
}

/* Idle engines that have run the space's program, made ready for it; or null. */
static struct engines *take_idle(struct engine_pool *pool, const struct address_space *space)
{
    size_t i = 0;
    while (i < IDLE_ENGINES && pool->idle[i] && pool->idle[i]->key != reuse_key(space))
        i++;
    struct engines *engines = i < IDLE_ENGINES ? pool->idle[i] : NULL;
    if (!engines)
        return NULL;
    for (; i < IDLE_ENGINES; i++)
        pool->idle[i] = i + 1 < IDLE_ENGINES ? pool->idle[i + 1] : NULL;
    blocks_set_memory(engines->blocks, space->memory);
    watch_guest(engines->blocks, space);
    if (engines->jit) {
        jit_set_memory(engines->jit, space->memory);
        jit_forget_block_counters(engines->jit);
    }
    interp_destroy(engines->interp);
    interp_destroy(engines->gap_interp);
    return engines;
}

struct engines *engines_for_new(struct engine_pool *pool, const struct address_space *space)
{
    set_aside_unused(pool, pool->by_space, pool->process);
    struct engines *engines = take_idle(pool, space) ?: engines_create(pool, space);
    *engines = (struct engines){pool,
                                space,
                                space->serial,
                                .key = engines->key,
                                .blocks = engines->blocks,
                                .jit = engines->jit,
                                .stops_version = pool->stops_version};
    if (pool->stops.picks)
        blocks_set_watch(engines->blocks, (struct watch){guest_or_stops_pick, engines});
    engines->interp = interp_create(space->memory, engines->blocks);
    if (pool->process->roi)
        engines->gap_interp = interp_create(space->memory, engines->blocks);
    return engines;
}

void engine_pool_init(struct engine_pool *pool, struct process *process, enum engine engine,
                      struct engine_pool *earlier)
{
    *pool = (struct engine_pool){.process = process, .engine = engine};
    if (!earlier || earlier->engine != engine)
        return;
    memcpy(pool->idle, earlier->idle, sizeof pool->idle);
    memset(earlier->idle, 0, sizeof earlier->idle);
    set_aside_unused(pool, earlier->by_space, NULL);
}

void engine_pool_free(struct engine_pool *pool)
{
    for (size_t i = 0; i < SPACES_MAX; i++)
        engines_destroy(pool->by_space[i]);
    for (size_t i = 0; i < IDLE_ENGINES; i++)
        engines_destroy(pool->idle[i]);
}

void engine_pool_set_stops(struct engine_pool *pool, struct engines *selected, struct stops stops)
{
    pool->stops = stops;
    pool->stops_version++;
    blocks_set_watch(selected->blocks, (struct watch){guest_or_stops_pick, selected});
}

void engine_pool_note_long_run(struct engine_pool *pool)
{
    if (!jit_is_built && pool->process->icount > LONG_RUN)
        note_interpreter(pool);
}

uint64_t engine_pool_translated_insns(const struct engine_pool *pool)
{
    uint64_t insns = 0;
    for (size_t i = 0; i < SPACES_MAX + IDLE_ENGINES; i++) {
        const struct engines *engines =
            i < SPACES_MAX ? pool->by_space[i] : pool->idle[i - SPACES_MAX];
        insns += engines && engines->jit ? jit_counts(engines->jit).translated_insns : 0;
    }
    return insns;
}
