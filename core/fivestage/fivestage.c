/* The textbook's in-order pipeline: IF, ID, EX, MEM and WB, with one instruction in each. The fetch
 * queue is IF, and the window is the other four stages.
 *
 * The stages take a constant `pipelined`, for -pipeline:units, so each kind has its own code. */
#include "core/common/cycle.h"
#include "core/common/data-access.h"
#include "core/common/execute.h"
#include "core/common/ordering.h"
#include "core/fivestage/long-operations.h"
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
    bool forwarding, static_prediction, pipelined_units;
    enum stage resolve_stage; /* where a branch is decided */
    struct latch latch[STAGE_COUNT];
    struct long_operations long_operations;
    bool next_slot_is_useful;
    struct core core;
};

static struct five_stage *own(const struct core *core)
{
    return MODEL_STATE(struct five_stage, core);
}

/* Whether `consumer` has an operand below `operands` that `producer` writes. */
static ALWAYS_INLINE bool reads_result(const struct core *core, const struct entry *consumer,
                                       unsigned operands, const struct entry *producer)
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

/* Whether it reads the result of a long operation that left its unit less than `delay` cycles ago.
 */
static bool awaits_long_operation(const struct core *core, const struct entry *entry,
                                  unsigned operands, cycle_t delay)
{
    const struct long_operations *all = &own(core)->long_operations;
    for (unsigned n = 0; n < all->count; n++)
        if (all->entry[n]->done_at + delay > core->now &&
            reads_result(core, entry, operands, all->entry[n]))
            return true;
    return false;
}

/* has_data_hazard(), for the results of the long operations. */
static bool has_long_data_hazard(const struct core *core, const struct entry *entry)
{
    if (!own(core)->forwarding)
        return awaits_long_operation(core, entry, OPERANDS, 2);
    if (entry->insn.flags & INSN_CONTROL && own(core)->resolve_stage == STAGE_ID)
        return awaits_long_operation(core, entry, OPERANDS, 1);
    return awaits_long_operation(core, entry,
                                 entry->insn.flags & INSN_MEMORY ? OPERAND_BASE + 1 : OPERANDS, 0);
}

/* The further checks that ID makes once instructions can finish out of order. It returns
 * HAZARD_COUNT if all pass. A load that misses can be overtaken too. */
static enum hazard hazard_of_long_operations(const struct core *core, const struct entry *entry,
                                             cycle_t latency)
{
    const struct long_operations *all = &own(core)->long_operations;
    const struct entry *mem = own(core)->latch[STAGE_MEM].entry;
    const struct insn *insn = &entry->insn;
    bool is_long = unit_is_long(insn->unit);

    if (has_long_data_hazard(core, entry))
        return HAZARD_RAW;
    if (destination_is_pending(all, core, insn) ||
        (is_long && mem && mem->insn.rd == insn->rd && insn->rd != REG_SINK &&
         mem->done_at > core->now + 1))
        return HAZARD_WAW;
    if (is_long && long_unit_is_busy(all, core, insn))
        return HAZARD_UNIT;
    return write_port_is_taken(all, core, insn, core->now + latency + 1) ? HAZARD_PORT
                                                                         : HAZARD_COUNT;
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
    long_operations_squash(&own(core)->long_operations, core);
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

/* Keeps the instruction in the stage before from entering `stage`, which gets a bubble. */
static ALWAYS_INLINE void hold(struct core *core, enum stage stage, enum hazard hazard,
                               enum cause cause)
{
    own(core)->latch[stage].bubble = cause;
    observe_hazard(core, own(core)->latch[stage - 1].entry, hazard);
}

/* An instruction that was delayed in MEM may find that a long operation has the write port. */
static ALWAYS_INLINE void write_back(struct core *core, bool pipelined)
{
    own(core)->latch[STAGE_WB].entry = NULL;
    core->committed = can_enter(core, STAGE_WB);
    if (pipelined && core->committed &&
        write_port_is_taken(&own(core)->long_operations, core,
                            &own(core)->latch[STAGE_MEM].entry->insn, core->now)) {
        hold(core, STAGE_WB, HAZARD_PORT, CAUSE_BUSY_UNITS);
        core->committed = false;
    }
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
    core->head += !pipelined;
}

/* Several instructions can be in WB at once, but the CPI stack has one slot a cycle. So a long
 * operation counts as useful in the cycle in which an integer one in its place would have been in
 * WB, which it leaves empty; or a cycle earlier, if it has overlapped a stall in MEM. */
static void count_long_operation(struct core *core, bool started_last_cycle)
{
    bool overlapped = started_last_cycle && own(core)->latch[STAGE_MEM].entry;
    core->committed |= overlapped || own(core)->next_slot_is_useful;
    own(core)->next_slot_is_useful = started_last_cycle && !overlapped;
}

/* WB, with pipelined units. The window then begins at the oldest that has not reached it. */
static void write_back_out_of_order(struct core *core)
{
    struct long_operations *all = &own(core)->long_operations;
    bool started_last_cycle = long_operations_advance(all, core);
    write_back(core, true);
    count_long_operation(core, started_last_cycle);
    if (all->count > 0 && fetch_is_stopped(core) && core->stall_cause == CAUSE_FRONT_END)
        core->stall_cause = CAUSE_BUSY_UNITS;

    const struct entry *oldest = oldest_long_operation(all, core);
    core->head = oldest ? oldest->tag : core->tail;
    for (enum stage stage = STAGE_ID; stage < STAGE_WB; stage++)
        if (own(core)->latch[stage].entry)
            core->head = min_u64(core->head, own(core)->latch[stage].entry->tag);
}

/* The cycles that it spends in MEM. The cache blocks for a load; a store goes to the buffer. */
static ALWAYS_INLINE uint32_t access_memory(struct core *core, struct entry *entry)
{
    bool reads = reads_memory(&entry->insn), writes = entry->insn.flags & INSN_STORE;
    uint32_t latency = 1;

    if (entry->insn.unit == CLASS_VECTOR)
        return vector_access_in_turn(core, entry);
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

static ALWAYS_INLINE void memory(struct core *core, bool pipelined)
{
    if (!can_enter(core, STAGE_MEM))
        return;
    const struct entry *next = own(core)->latch[STAGE_EX].entry;
    if (pipelined && next->insn.flags & INSN_STORE &&
        awaits_long_operation(core, next, OPERANDS, 0)) {
        hold(core, STAGE_MEM, HAZARD_RAW, CAUSE_DEPENDENCES);
        return;
    }
    if (next->insn.flags & INSN_STORE && store_buffer_is_full(core)) {
        hold(core, STAGE_MEM, HAZARD_STORE_BUFFER, core->stores.cause);
        return;
    }
    if (core->config.on_chip && awaits_stores(core, &next->insn)) {
        hold(core, STAGE_MEM, HAZARD_MEMORY_ORDER, CAUSE_ATOMICS);
        return;
    }
    struct entry *entry = move_into(core, STAGE_MEM);
    entry->done_at = core->now + (entry->insn.flags & INSN_MEMORY ? access_memory(core, entry) : 1);
    observe(core, entry, STEP_ACCESS, false);
}

/* Without pipelined units a long operation holds EX, and so everything behind it, for its whole
 * latency. With them it goes to its own unit, and leaves EX free. */
static ALWAYS_INLINE void execute(struct core *core, bool pipelined)
{
    if (!can_enter(core, STAGE_EX))
        return;
    const struct entry *next = own(core)->latch[STAGE_ID].entry;
    if (has_data_hazard(core, next) ||
        (unlikely(next->insn.unit == CLASS_VECTOR) && has_vector_hazard(core, next))) {
        hold(core, STAGE_EX, HAZARD_RAW, CAUSE_DEPENDENCES);
        return;
    }
    enum unit_class unit = next->insn.flags & INSN_MEMORY ? CLASS_INT_ALU : next->insn.unit;
    uint32_t latency = core->config.timing[unit].latency;
    enum hazard hazard = pipelined ? hazard_of_long_operations(core, next, latency) : HAZARD_COUNT;
    if (hazard != HAZARD_COUNT) {
        bool is_structural = hazard == HAZARD_UNIT || hazard == HAZARD_PORT;
        hold(core, STAGE_EX, hazard, is_structural ? CAUSE_BUSY_UNITS : CAUSE_DEPENDENCES);
        return;
    }
    struct entry *entry = move_into(core, STAGE_EX);
    entry->done_at = core->now + latency;
    if (pipelined && unit_is_long(unit)) {
        long_operation_start(&own(core)->long_operations, core, entry);
        own(core)->latch[STAGE_EX] = (struct latch){.bubble = CAUSE_BUSY_UNITS};
    }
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
static ALWAYS_INLINE bool must_wait_for_older(const struct core *core, const struct insn *insn)
{
    if (!(insn->flags & INSN_TRAP) ||
        (insn->imm != CSR_CYCLE && insn->imm != CSR_TIME && !insn_manages_block(insn)))
        return false;
    const struct entry *ex = own(core)->latch[STAGE_EX].entry,
                       *mem = own(core)->latch[STAGE_MEM].entry;
    return (ex && (ex->insn.flags & INSN_MEMORY || ex->done_at > core->now + 1)) ||
           (mem && mem->done_at > core->now + 1) ||
           oldest_long_operation(&own(core)->long_operations, core);
}

static ALWAYS_INLINE void decode(struct core *core, bool pipelined)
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
        observe_hazard(core, entry, HAZARD_SERIAL);
        return;
    }
    if (pipelined && core->tail - core->head == OVERTAKING_SPAN_MAX) {
        id->bubble = CAUSE_BUSY_UNITS;
        observe_hazard(core, entry, HAZARD_WINDOW);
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
static ALWAYS_INLINE void run_cycle(struct core *core, bool pipelined)
{
    if (!core->paused) {
        if (pipelined)
            write_back_out_of_order(core);
        else
            write_back(core, false);
        memory(core, pipelined);
        execute(core, pipelined);
    }
    core->paused = false;
    decode(core, pipelined);
    if (core->paused)
        return;
    fetch(core);
    end_cycles(core, 1, false, core->config.on_chip);
}

static __attribute__((noinline)) void step_pipelined(struct core *core)
{
    run_cycle(core, true);
}

static __attribute__((noinline)) void step_blocking(struct core *core)
{
    run_cycle(core, false);
}

static void step(struct core *core, bool may_skip)
{
    (void)may_skip;
    (own(core)->pipelined_units ? step_pipelined : step_blocking)(core);
}

static void run(struct core *core)
{
    void (*const next_cycle)(struct core *) =
        own(core)->pipelined_units ? step_pipelined : step_blocking;
    do
        next_cycle(core);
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
    {"pipeline:units", OPTION_TEXT, "blocking",
     .help = "five-stage: a long operation holds EX (blocking), or has its own unit (pipelined)",
     .choices = "blocking pipelined"},
    {0},
};

static bool has_pipelined_units(const struct options *options)
{
    return option_is(options, "pipeline:units", "pipelined");
}

/* A unit that is not pipelined ignores its repeat interval, and acts as if that were its latency.
 */
static char *ignores(const struct options *options, const char *name)
{
    if (!starts_with(name, "lat:"))
        return xstrdup("on the five-stage pipeline, which holds one instruction in each stage, in "
                       "order; use -pipeline out-of-order");
    bool can_be_pipelined = !list_has("lat:ialu lat:idiv lat:fpdiv lat:fpsqrt", name);
    if (!repeat_is_given(options, name) || (can_be_pipelined && has_pipelined_units(options)))
        return NULL;
    return xprintf("on the five-stage pipeline, where this operation holds its unit for its whole "
                   "latency%s",
                   can_be_pipelined ? "; add -pipeline:units pipelined" : "");
}

static const struct core_model with_pipelined_units;

static void configure(struct core_config *config, const struct options *options)
{
    config->ifq_size = config->fetch_width = config->fetch_branches = config->redirect_stall = 1;
    config->decode_width = config->issue_width = config->commit_width = 1;
    config->ruu_size = config->lsq_size = STAGE_COUNT - STAGE_ID;
    config->rename_registers[RENAME_INTEGER] = config->rename_registers[RENAME_FLOATING] = 0;
    config->vector_pipes = 1;
    config->result_buses = 2; /* one from EX and one from MEM */
    for (enum pool_id pool = 0; pool < POOL_COUNT; pool++)
        config->units[pool] = 1;
    if (has_pipelined_units(options)) {
        config->window_insns = 2 * OVERTAKING_SPAN_MAX; /* those in WB lie before the head */
        config->model = &with_pipelined_units;
    }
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
    own(core)->pipelined_units = has_pipelined_units(options);
    own(core)->resolve_stage = read_resolve_stage(options);
    for (enum stage stage = STAGE_ID; stage < STAGE_COUNT; stage++)
        own(core)->latch[stage].bubble = CAUSE_FRONT_END;
}

static void describe(FILE *stream, const struct options *options)
{
    fprintf(stream, "five stages with%s forwarding%s",
            option_flag(options, "pipeline:forwarding") ? "" : "out",
            has_pipelined_units(options) ? ", pipelined units" : "");
}

static void settle(struct core *core)
{
    struct long_operations *all = &own(core)->long_operations;
    all->count = 0;
    memset(all->free_at, 0, sizeof all->free_at);
}

#define FIVE_STAGE_MODEL                                                                           \
    .name = "five-stage", .options = OPTIONS, .ignores = ignores, .configure = configure,          \
    .describe = describe, .size = sizeof(struct five_stage), .init = init, .run = run,             \
    .step = step, .step_on_chip = step_on_chip, .squash = flush, .settle = settle,                 \
    .register_stats = register_queue_stats,                                                        \
    .stages.brief = {"IF", "ID", "EX", [STEP_ACCESS] = "MEM", [STEP_COMMIT] = "WB"},               \
    .stages.title = {"fetch", "decode",                                                            \
                     "execute", [STEP_ACCESS] = "memory", [STEP_COMMIT] = "write back"}

static const struct core_model five_stage = {FIVE_STAGE_MODEL};
PLUGIN(core_model, five_stage);

/* It differs only in how the diagrams show it. */
static const struct core_model with_pipelined_units = {FIVE_STAGE_MODEL,
                                                       .stages.numbers_units = true};
