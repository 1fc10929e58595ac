/* The textbook's in-order pipeline: IF, ID, EX, MEM and WB, with one instruction in each. The fetch
 * queue is IF, and the window is the other four stages. */
#include <stdlib.h>

#include "core/common/cycle.h"
#include "core/common/data-access.h"
#include "core/common/execute.h"
#include "core/common/ordering.h"
#include "options/needs.h"
#include "util/alloc.h"

enum stage {
    STAGE_IF,
    STAGE_ID,
    STAGE_EX,
    STAGE_MEM,
    STAGE_WB,
    STAGE_COUNT,
};

struct latch {
    struct entry *entry;
    uint8_t bubble; /* enum cause: why there is none */
};

struct five_stage {
    bool forwarding, static_prediction;
    enum stage resolve_stage; /* where a branch is decided */
    struct latch latch[STAGE_COUNT];
    struct core core;
};

static struct five_stage *own(const struct core *core)
{
    return MODEL_STATE(struct five_stage, core);
}

/* Whether `consumer` has an operand below `operands` that `producer` writes. */
static bool reads_result(const struct core *core, const struct entry *consumer, unsigned operands,
                         const struct entry *producer)
{
    if (!producer)
        return false;
    const uint8_t reg[OPERANDS] = {consumer->insn.rs1, consumer->insn.rs2, consumer->insn.rs3};
    for (unsigned n = 0; n < operands; n++) {
        if (core->synthetic ? core->synthetic[slot_of(core, consumer)].distance[n] ==
                                  consumer->tag - producer->tag
                            : reg[n] == producer->insn.rd)
            return true;
    }
    return false;
}

static const struct entry *if_load(const struct entry *entry)
{
    return entry && entry->insn.flags & INSN_MEMORY && reads_memory(&entry->insn) ? entry : NULL;
}

/* The hazard detection unit. The instruction was in ID a cycle ago, and those ahead of it have
 * already moved on to where they spend this cycle. */
static ALWAYS_INLINE bool has_data_hazard(const struct core *core, const struct entry *entry)
{
    const struct entry *mem = own(core)->latch[STAGE_MEM].entry,
                       *wb = own(core)->latch[STAGE_WB].entry;

    /* Registers are written in the first half of WB, and read in the second half of ID. */
    if (!own(core)->forwarding)
        return reads_result(core, entry, OPERANDS, mem) || reads_result(core, entry, OPERANDS, wb);
    /* A branch that compares in ID needs its operands a cycle sooner than EX would. */
    if (entry->insn.flags & INSN_CONTROL && own(core)->resolve_stage == STAGE_ID)
        return reads_result(core, entry, OPERANDS, mem) ||
               reads_result(core, entry, OPERANDS, if_load(wb));
    /* A store's data is not needed until MEM, and can be forwarded there. */
    unsigned needed = entry->insn.flags & INSN_MEMORY ? OPERAND_BASE + 1 : OPERANDS;
    return reads_result(core, entry, needed, if_load(mem));
}

static bool reads_vector_result(const struct core *core, const struct entry *consumer,
                                const struct entry *producer)
{
    return producer && producer->insn.unit == CLASS_VECTOR &&
           (vector_op_of(core, consumer)->plan.reads & vector_op_of(core, producer)->plan.writes);
}

/* The same for the vector registers of a vector instruction, all of which it reads in EX. */
static __attribute__((noinline)) bool has_vector_hazard(const struct core *core,
                                                        const struct entry *entry)
{
    const struct entry *mem = own(core)->latch[STAGE_MEM].entry,
                       *wb = own(core)->latch[STAGE_WB].entry;
    if (own(core)->forwarding)
        return reads_vector_result(core, entry, if_load(mem));
    return reads_vector_result(core, entry, mem) || reads_vector_result(core, entry, wb);
}

/* A direct jump needs no comparison, so ID always knows where it goes. */
static enum stage resolving_stage(const struct core *core, const struct entry *branch)
{
    bool needs_registers = branch->insn.flags & (INSN_CONDITIONAL | INSN_INDIRECT);
    return needs_registers ? own(core)->resolve_stage : STAGE_ID;
}

/* Turns all that follows the mispredicted branch into bubbles, and redirects fetch. */
static void flush(struct core *core)
{
    seq_t branch = core->mispredicted;

    for (enum stage stage = STAGE_ID; stage < STAGE_WB; stage++) {
        struct latch *latch = &own(core)->latch[stage];
        if (latch->entry && latch->entry->tag > branch) {
            core->lsq_count -= (latch->entry->insn.flags & INSN_MEMORY) != 0;
            *latch = (struct latch){.bubble = CAUSE_MISPREDICTION};
        }
    }
    core->tail = branch + 1;
    fetch_redirect(core, entry_at(core, branch), 0, CAUSE_MISPREDICTION);
    leave_wrong_path(core);
    core->front.resume_at = core->now;
}

/* Moves the instruction in the stage before into `stage`. A branch that leaves the stage where it
 * is decided steers this cycle's fetch. */
static struct entry *move_into(struct core *core, enum stage stage)
{
    struct entry *entry = own(core)->latch[stage - 1].entry;

    own(core)->latch[stage].entry = entry;
    own(core)->latch[stage - 1].entry = NULL;
    if (entry->tag == core->mispredicted && resolving_stage(core, entry) == stage - 1)
        flush(core);
    return entry;
}

/* Whether the stage is free and the one before has finished. If only free, it gets a bubble. */
static ALWAYS_INLINE bool can_enter(struct core *core, enum stage stage)
{
    struct latch *latch = &own(core)->latch[stage];
    const struct latch *before = latch - 1;

    if (latch->entry)
        return false;
    if (before->entry && before->entry->done_at <= core->now)
        return true;
    latch->bubble = before->entry ? before->entry->cause : before->bubble;
    return false;
}

static ALWAYS_INLINE void write_back(struct core *core)
{
    own(core)->latch[STAGE_WB].entry = NULL;
    core->committed = can_enter(core, STAGE_WB);
    core->stall_cause = own(core)->latch[STAGE_WB].bubble;
    if (!core->committed)
        return;

    struct entry *entry = move_into(core, STAGE_WB);
    if (entry->insn.flags & INSN_CONTROL) {
        train_predictor(core, entry, TRAIN_AT_WRITEBACK, false);
        train_predictor(core, entry, TRAIN_AT_COMMIT, false);
    }
    core->lsq_count -= (entry->insn.flags & INSN_MEMORY) != 0;
    core->slip += core->now - entry->dispatched_at + 1;
    observe(core, entry, STEP_COMMIT, false);
    core->head++;
}

/* A vector load or store blocks for its lines, one after the other, and for at least its beats. */
static __attribute__((noinline)) uint32_t access_lines(struct core *core, struct entry *entry)
{
    const struct vector_op *op = vector_op_of(core, entry);
    uint32_t cycles = 0, longest = 0;
    for (unsigned i = 0; i < op->lines; i++) {
        struct access access = vector_access_line(core, entry, i, core->now + cycles);
        if (access.latency > longest)
            entry->cause = blame_access(core, entry, access);
        longest = (uint32_t)max_u64(longest, access.latency);
        cycles += access.latency;
    }
    return (uint32_t)max_u64(cycles, op->plan.beats);
}

/* The cycles that it spends in MEM. The cache blocks for a load; a store goes to the buffer. */
static ALWAYS_INLINE uint32_t access_memory(struct core *core, struct entry *entry)
{
    bool reads = reads_memory(&entry->insn), writes = entry->insn.flags & INSN_STORE;
    uint32_t latency = 1;

    if (entry->insn.unit == CLASS_VECTOR)
        return access_lines(core, entry);
    if (core->config.on_chip && is_atomic(&entry->insn))
        return claim_block(core, entry, entry->address) + atomic_cycles(core, &entry->insn);
    if (reads && core->synthetic) {
        latency = synthetic_load_latency(core, entry);
    } else if (reads) {
        struct access access =
            hierarchy_load(core->hierarchy, entry->pc, entry->address, core->now);
        entry->cause = blame_access(core, entry, access);
        latency = access.latency;
    }
    if (writes) {
        entry->written = (struct fill){0};
        write_to_cache(core, entry, false, core->config.on_chip);
    }
    return latency;
}

static ALWAYS_INLINE void memory(struct core *core)
{
    if (!can_enter(core, STAGE_MEM))
        return;
    if (own(core)->latch[STAGE_EX].entry->insn.flags & INSN_STORE && store_buffer_is_full(core)) {
        own(core)->latch[STAGE_MEM].bubble = core->stores.cause;
        return;
    }
    if (core->config.on_chip && awaits_stores(core, &own(core)->latch[STAGE_EX].entry->insn)) {
        own(core)->latch[STAGE_MEM].bubble = CAUSE_ATOMICS;
        return;
    }
    struct entry *entry = move_into(core, STAGE_MEM);
    entry->done_at = core->now + (entry->insn.flags & INSN_MEMORY ? access_memory(core, entry) : 1);
    observe(core, entry, STEP_ACCESS, false);
}

/* A long operation holds EX, and so everything behind it, for its whole latency. */
static ALWAYS_INLINE void execute(struct core *core)
{
    if (!can_enter(core, STAGE_EX))
        return;
    const struct entry *next = own(core)->latch[STAGE_ID].entry;
    if (has_data_hazard(core, next) ||
        (unlikely(next->insn.unit == CLASS_VECTOR) && has_vector_hazard(core, next))) {
        own(core)->latch[STAGE_EX].bubble = CAUSE_DEPENDENCES;
        return;
    }
    struct entry *entry = move_into(core, STAGE_EX);
    enum unit_class unit = entry->insn.flags & INSN_MEMORY ? CLASS_INT_ALU : entry->insn.unit;
    entry->done_at = core->now + core->config.timing[unit].latency;
    entry->cause = CAUSE_BUSY_UNITS;
    if (likely(entry->insn.unit != CLASS_VECTOR)) {
        observe(core, entry, STEP_ISSUE, false);
        return;
    }
    const struct vector_plan *plan = &vector_op_of(core, entry)->plan;
    if (unit == CLASS_VECTOR)
        entry->done_at = core->now + plan->beats - 1 + plan->latency;
    vector_observe_start(core, entry, STEP_ISSUE);
}

static ALWAYS_INLINE void check_prediction(struct core *core, struct entry *branch)
{
    core->mix->branches++;
    if (on_wrong_path(core))
        return;
    train_predictor(core, branch, TRAIN_AT_DISPATCH, false);
    if (prediction_result_of(core, branch, false) == PREDICTED)
        return;
    if (!predicts_perfectly(core))
        branch->marks |= MARK_MISPREDICTED;
    if (predicts_perfectly(core) || core->source->redirect)
        fetch_redirect(core, branch, 0, CAUSE_FRONT_END);
    else
        enter_wrong_path(core, branch->tag);
}

/* The simulator reads a clock, or acts on a cache block, as the instruction enters ID. That must
 * come after the time and the accesses of those ahead, so it waits for any of them that may yet
 * stall the pipeline. */
static bool must_wait_for_older(const struct core *core, const struct insn *insn)
{
    if (!(insn->flags & INSN_TRAP) ||
        (insn->imm != CSR_CYCLE && insn->imm != CSR_TIME && !insn_manages_block(insn)))
        return false;
    const struct entry *ex = own(core)->latch[STAGE_EX].entry,
                       *mem = own(core)->latch[STAGE_MEM].entry;
    return (ex && (ex->insn.flags & INSN_MEMORY || ex->done_at > core->now + 1)) ||
           (mem && mem->done_at > core->now + 1);
}

static ALWAYS_INLINE void decode(struct core *core)
{
    struct latch *id = &own(core)->latch[STAGE_ID];
    struct entry *entry = entry_at(core, core->tail);

    if (id->entry)
        return;
    id->bubble = core->front.cause;
    if (core->tail == core->fetched)
        return;
    if (on_wrong_path(core) && entry->insn.flags & INSN_TRAP && entry->insn.op != OP_NO_CODE) {
        id->bubble = CAUSE_MISPREDICTION;
        return;
    }
    if (must_wait_for_older(core, &entry->insn)) {
        id->bubble = CAUSE_DEPENDENCES;
        return;
    }
    struct outcome outcome;
    if (!execute_entry(core, entry, &outcome)) {
        follow_redirect(core);
        return;
    }
    id->entry = entry;
    entry->next_pc = outcome.next_pc;
    entry->address = outcome.address;
    entry->tag = core->tail++;
    entry->dispatched_at = core->now;
    entry->done_at = core->now + 1;
    if (entry->insn.flags & INSN_MEMORY) {
        count_reference(core, &entry->insn);
        core->lsq_count++;
    }
    if (entry->insn.flags & INSN_CONTROL)
        check_prediction(core, entry);
    else
        prefetch_at_dispatch(core, entry);
    observe(core, entry, STEP_DISPATCH, false);
    if (core->source->redirect)
        follow_redirect(core);
    core->paused |= core_budget(core) == 0;
}

static ALWAYS_INLINE void fetch(struct core *core)
{
    seq_t seq = core->fetched;
    const struct entry *entry = entry_at(core, seq);

    fetch_stage(core, false);
    /* Without a BTB, a branch that is predicted taken has no target until ID has added it up. */
    if (own(core)->static_prediction && core->fetched != seq &&
        (core->synthetic ? core->synthetic[slot_of(core, entry)].taken
                         : core->front.pc != entry->pc + entry->insn.length))
        core->front.resume_at = core->now + 2;
}

/* The stages run from back to front. Only ID can pause, and no cycle is skipped. */
static __attribute__((noinline)) void step(struct core *core, bool may_skip)
{
    (void)may_skip;
    if (!core->paused) {
        write_back(core);
        memory(core);
        execute(core);
    }
    core->paused = false;
    decode(core);
    if (core->paused)
        return;
    fetch(core);
    end_cycles(core, 1, false, core->config.on_chip);
}

static void run(struct core *core)
{
    do
        step(core, true);
    while (!core->paused);
}

static struct step_result step_on_chip(struct core *core, uint64_t budget)
{
    core_set_budget(core, budget);
    step(core, true);
    return finish_step_on_chip(core);
}

static const struct option OPTIONS[] = {
    {"pipeline:forwarding", OPTION_FLAG, "true", .help = "five-stage: bypass the register file"},
    {"pipeline:resolve", OPTION_TEXT, "EX", .help = "five-stage: decide branches in ID, EX or MEM",
     .choices = "ID EX MEM"},
    {0},
};

/* Of a unit's latency and repeat interval it ignores the second, and acts as if they were equal. */
static char *ignores(const struct options *options, const char *name)
{
    if (!starts_with(name, "lat:"))
        return xstrdup("on the five-stage pipeline, which holds one instruction in each stage, in "
                       "order; use -pipeline out-of-order");
    uint64_t repeat = option_count_at(options, name, 1);
    const char *initial = strchr(options_find(options, name)->initial, ' ');
    if (repeat == option_count(options, name) || repeat == strtoull(initial, NULL, 10))
        return NULL;
    return xstrdup("on the five-stage pipeline, where an operation holds EX for its whole latency");
}

static void configure(struct core_config *config, const struct options *options)
{
    (void)options;
    config->ifq_size = config->fetch_width = config->fetch_branches = config->redirect_stall = 1;
    config->decode_width = config->issue_width = config->commit_width = 1;
    config->ruu_size = config->lsq_size = STAGE_COUNT - STAGE_ID;
    config->rename_registers[RENAME_INTEGER] = config->rename_registers[RENAME_FLOATING] = 0;
    config->vector_pipes = 1;
    config->result_buses = 2; /* one from EX and one from MEM */
    for (enum pool_id pool = 0; pool < POOL_COUNT; pool++)
        config->units[pool] = 1;
}

static enum stage read_resolve_stage(const struct options *options)
{
    if (option_is(options, "pipeline:resolve", "ID"))
        return STAGE_ID;
    return option_is(options, "pipeline:resolve", "EX") ? STAGE_EX : STAGE_MEM;
}

static void init(struct core *core, const struct options *options, struct srams *srams)
{
    (void)srams;
    own(core)->forwarding = option_flag(options, "pipeline:forwarding");
    own(core)->static_prediction =
        !predicts_perfectly(core) && predictor_find(option_text(options, "bpred"))->is_static;
    own(core)->resolve_stage = read_resolve_stage(options);
    for (enum stage stage = STAGE_ID; stage < STAGE_COUNT; stage++)
        own(core)->latch[stage].bubble = CAUSE_FRONT_END;
}

static void describe(FILE *stream, const struct options *options)
{
    fprintf(stream, "five stages with%s forwarding",
            option_flag(options, "pipeline:forwarding") ? "" : "out");
}

static const struct core_model five_stage = {
    .name = "five-stage",
    .options = OPTIONS,
    .ignores = ignores,
    .configure = configure,
    .describe = describe,
    .size = sizeof(struct five_stage),
    .init = init,
    .run = run,
    .step = step,
    .step_on_chip = step_on_chip,
    .squash = flush,
    .register_stats = register_queue_stats,
    .stages.brief = {"IF", "ID", "EX", [STEP_ACCESS] = "MEM", [STEP_COMMIT] = "WB"},
    .stages.title = {"fetch", "decode",
                     "execute", [STEP_ACCESS] = "memory", [STEP_COMMIT] = "write back"},
};
PLUGIN(core_model, five_stage);
