/* The modern out-of-order core as a whole: building one, and running its clock. */
#include <inttypes.h>

#include "core/common/cycle.h"
#include "core/modern/commit.h"
#include "core/modern/decode.h"
#include "core/modern/dispatch.h"
#include "core/modern/issue.h"
#include "core/modern/vector.h"

static void create_instructions(struct modern *m, struct srams *srams)
{
    const struct core *core = &m->core;
    char *memory = srams_allocate(srams, core->ring_mask + 3, sizeof(struct instruction));

    m->instructions =
        (struct instruction *)(memory + -(uintptr_t)memory % sizeof(struct instruction));
    for (seq_t seq = 0; seq <= core->ring_mask; seq++) {
        instruction_at(m, seq)->entry = entry_at(core, seq);
        instruction_at(m, seq)->following = instruction_at(m, seq + 1);
    }
    m->dispatched = m->decoded = core->tail;
    for (unsigned stage = 0; stage < DECODE_STAGES_MAX; stage++)
        m->stage_end[stage] = core->tail;
}

static void create_queues(struct modern *m, struct srams *srams)
{
    for (unsigned q = 0; q < m->config.queue_count; q++) {
        uint64_t entries = m->config.queue[q].entries, size = power_of_two_above(entries);
        m->queue[q] = (struct issue_queue){
            .mask = size - 1,
            .ring = srams_allocate(srams, size, sizeof(struct queue_entry)),
            .inputs = min_u64(m->config.queue_inputs, entries),
            .entries = entries,
        };
    }
}

static void empty_queue(struct issue_queue *queue)
{
    queue->taken = 0;
    queue->returned = queue->entries;
    for (uint64_t n = 0; n <= queue->mask; n++)
        queue->ring[n] = (struct queue_entry){n < queue->entries ? 0 : NEVER, NEVER};
}

static void create_ports(struct modern *m)
{
    const operation_set stores = operation_bit(OPERATION_STORE) |
                                 operation_bit(OPERATION_STORE_DATA) |
                                 operation_bit(OPERATION_FSTORE_DATA);

    m->no_uop.age = UINT64_MAX;
    for (unsigned p = 0; p < m->exec.ports.count; p++) {
        unsigned bit = m->exec.ports.port[p].operations & stores ? p : PORTS_MAX + p;
        m->port_of_bit[bit] = &m->port[p];
        m->port[p] = (struct issue_port){.ready = &m->no_uop,
                                         .recent = &m->no_uop,
                                         .queue = &m->queue[m->config.queue_of_port[p]],
                                         .bit = (uint64_t)1 << bit};
    }
    m->is_narrow = m->core.config.issue_width < m->exec.ports.count;
}

static const struct port_turn *create_turns(struct modern *m, port_set ports, struct srams *srams)
{
    size_t count = (size_t)__builtin_popcount(ports);
    struct port_turn *turn = srams_allocate(srams, count, sizeof *turn);
    for (size_t n = 0; n < count; n++, ports &= ports - 1)
        turn[n] = (struct port_turn){&m->port[__builtin_ctz(ports)], &turn[(n + 1) % count]};
    return turn;
}

static bool any_share_a_queue(const struct modern *m, port_set ports)
{
    for (port_set first = ports; first; first &= first - 1)
        for (port_set other = first & (first - 1); other; other &= other - 1)
            if (m->port[__builtin_ctz(first)].queue == m->port[__builtin_ctz(other)].queue)
                return true;
    return false;
}

/* A branch, an access or a system instruction can still redirect or fault, so these never complete
 * early. A store need not wait for its data at all then, but here it waits until that has issued.
 */
static uint32_t completion_of(const struct modern *m, enum operation operation)
{
    const struct operation_timing *timing = &m->exec.timing[operation];
    bool is_early = m->config.commits_early && operation != OPERATION_BRANCH &&
                    operation != OPERATION_CSR && operation != OPERATION_SYSTEM &&
                    operation != OPERATION_JUMP && timing->unit != UNIT_KIND_MEMORY;
    if (is_early && timing->unit == UNIT_KIND_STORE_DATA)
        return 1;
    return (uint32_t)max_u64(m->config.issue_stages + (is_early ? 0 : timing->latency), 1);
}

static void create_classes(struct modern *m, struct srams *srams)
{
    for (enum operation operation = 0; operation < OPERATION_COUNT; operation++) {
        const struct operation_timing *timing = &m->exec.timing[operation];
        enum operation like = 0;
        while (m->exec.timing[like].ports != timing->ports)
            like++;
        m->class[operation] = (struct operation_class){
            .latency = timing->latency,
            .completion = completion_of(m, operation),
            .turn = &m->turn[like],
            .first =
                like < operation ? m->class[like].first : create_turns(m, timing->ports, srams),
            .operation = operation,
            .shares_queue = any_share_a_queue(m, timing->ports),
        };
    }
    for (enum operation fma = OPERATION_FMA_S; fma <= OPERATION_FMA_D; fma++)
        m->class[fma].addend_lead =
            (uint32_t)min_u64(m->config.addend_lead, m->class[fma].latency - 1);
}

/* Whatever a drained core still waits for is over, and it forgets whose turn it is. */
static void settle(struct core *core)
{
    struct modern *m = modern_of(core);

    for (unsigned q = 0; q < m->config.queue_count; q++)
        empty_queue(&m->queue[q]);
    for (unsigned p = 0; p < m->exec.ports.count; p++)
        memset(m->port[p].unit_free_at, 0, sizeof m->port[p].unit_free_at);
    memset(m->bus, 0, sizeof m->bus);
    for (enum operation operation = 0; operation < OPERATION_COUNT; operation++)
        m->turn[operation] = m->class[operation].first;
    m->decode_at = m->dispatch_at = m->last_result_at = 0;
    m->replay_ends_at = m->barrier = 0;
    m->decode_is_held = false;
    memset(m->exec.last_divide, 0, sizeof m->exec.last_divide);
    m->ideal = (struct ideal_clock){.window = core->config.window_insns};
    for (seq_t slot = 0; slot <= core->ring_mask; slot++)
        instruction_at(m, slot)->ideal_commit = slots_in(m, core->now) - core->config.window_insns;
    rename_settle(m);
    lsq_settle(&m->lsq);
    vector_unit_settle(&m->vector, core);
}

static void init(struct core *core, const struct options *options, struct srams *srams)
{
    struct modern *m = modern_of(core);

    exec_init(&m->exec, options);
    m->config = modern_config_read(options, &core->config, &m->exec.ports);
    m->resolve_at = NEVER;
    m->replay_from = NO_SEQ;
    create_instructions(m, srams);
    create_queues(m, srams);
    create_ports(m);
    create_classes(m, srams);
    decode_init(m);
    rename_init(m, srams);
    lsq_init(&m->lsq, core, options, srams);
    vector_unit_create(&m->vector, core, &modern_vector_client, srams);
    settle(core);
}

static cycle_t next_free_entry(const struct modern *m)
{
    cycle_t next = NEVER;
    for (const struct issue_queue *queue = m->queue; queue < m->queue + m->config.queue_count;
         queue++) {
        cycle_t at = queue_has_room_at(queue, max_u64(queue->demand, 1));
        next = at > m->core.now ? min_u64(next, at) : next;
    }
    return next;
}

/* After a cycle in which nothing happened, nothing can until a timer runs out. */
static cycle_t next_busy_cycle(struct modern *m)
{
    const struct core *core = &m->core;
    const cycle_t timer[] = {
        core->head == m->dispatched ? NEVER : instruction_at(m, core->head)->done_at,
        m->resolve_at,
        m->stall == STALL_ISSUE_QUEUE ? next_free_entry(m) : NEVER,
        register_free_at(&m->rename.free_list[RENAME_INTEGER]),
        register_free_at(&m->rename.free_list[RENAME_FLOATING]),
        m->dispatch_at,
        m->decode_at,
        m->replay_ends_at,
        m->decode_is_held ? m->last_result_at : NEVER,
        frontend_next_work(core),
        lsq_next_event(&m->lsq),
        core->vector_count ? vector_next_result(m) : NEVER,
    };
    cycle_t next = NEVER;

    for (size_t i = 0; i < COUNT_OF(timer); i++)
        next = timer[i] > core->now ? min_u64(next, timer[i]) : next;
    return WHEEL_NEXT(m->wheel, m->core.now, next);
}

/* The stages run from back to front, so that each sees what the one before it did a cycle ago. The
 * exception is issue, which follows dispatch so that an operation can bypass its queue. */
static ALWAYS_INLINE void run_back_end(struct modern *m, bool plain)
{
    m->core.active = false;
    lsq_start_cycle(&m->lsq);
    wakeup_stage(m);
    if (unlikely(m->resolve_at <= m->core.now))
        recover_from_misprediction(m);
    commit_stage(m, plain);
    dispatch_stage(m, plain);
    issue_stage(m, plain);
    if (unlikely(m->replay_from != NO_SEQ)) {
        replay(m, m->replay_from);
        m->replay_from = NO_SEQ;
    }
}

static ALWAYS_INLINE void run_cycle(struct modern *m, bool may_skip, bool plain)
{
    struct core *core = &m->core;
    bool resumes = !plain && core->paused, was_held = m->decode_is_held;

    if (!resumes)
        run_back_end(m, plain);
    core->paused = false;
    decode_stage(m, resumes, plain);
    if (unlikely(core->paused))
        return;
    core->active |= m->decode_is_held != was_held;
    frontend_cycle(core, plain);
    cycle_t cycles = likely(core->active) || !may_skip ? 1 : next_busy_cycle(m) - core->now;
    if (plain)
        account_plain_cycles(m, cycles);
    else
        account_general_cycles(m, cycles);
}

static void step(struct core *core, bool may_skip)
{
    run_cycle(modern_of(core), may_skip, false);
}

/* The plain variant leaves out the tests for what few runs have. */
static bool is_plain(const struct core *core)
{
    const struct core_config *config = &core->config;
    return core->bpred && config->training != TRAIN_AT_DISPATCH && !core->observer_count &&
           !core->activity && !config->in_order && !config->late_issue;
}

/* It runs one cycle, and with `all` goes on for as long as it may. */
static __attribute__((noinline)) void run_plain_cycles(struct modern *m, bool all)
{
    do
        run_cycle(m, true, true);
    while (all && may_run_plain_cycle(&m->core, m->core.config.decode_width));
}

static void run(struct core *core)
{
    step(core, true);
    if (is_plain(core) && may_run_plain_cycle(core, core->config.decode_width))
        run_plain_cycles(modern_of(core), true);
    while (!core->paused)
        step(core, true);
}

static struct step_result step_on_chip(struct core *core, uint64_t budget)
{
    core_set_budget(core, budget);
    if (likely(is_plain(core) && may_run_plain_cycle(core, core->config.decode_width)))
        run_plain_cycles(modern_of(core), false);
    else
        step(core, true);
    return finish_step_on_chip(core);
}

static void squash(struct core *core)
{
    recover_from_misprediction(modern_of(core));
}

static const struct entry *awaited_producer(const struct core *core, const struct entry *base,
                                            unsigned operand)
{
    const struct instruction *insn = instruction_at(modern_of(core), base->tag);
    bool is_data = insn->main.action == ACTION_STORE_ADDRESS && operand == OPERAND_DATA;
    if (insn->main.action == ACTION_NONE || (!is_data && operand >= insn->main.operands))
        return NULL;

    const struct physical_register *source =
        is_data ? insn->second.source[0] : insn->main.source[operand];
    seq_t producer = base->tag - (uint32_t)((uint32_t)base->tag - source->producer);
    return (source->pending || source->ready_at > core->now) && producer >= core->head &&
                   instruction_at(modern_of(core), producer)->result == source
               ? entry_at(core, producer)
               : NULL;
}

static void describe(FILE *stream, const struct options *options)
{
    fprintf(stream, "modern %s, %" PRIu64 " wide, window of %" PRIu64,
            option_flag(options, "issue:inorder") ? "but held in order" : "out-of-order",
            option_count(options, "decode:width"), option_count(options, "ruu:size"));
}

static const struct core_model modern = {
    .name = "modern",
    .options = modern_options,
    .ignores = exec_ignores,
    .configure = modern_configure,
    .describe = describe,
    .size = sizeof(struct modern),
    .init = init,
    .run = run,
    .step = step,
    .step_on_chip = step_on_chip,
    .squash = squash,
    .settle = settle,
    .register_stats = modern_register_stats,
    .add_energy_parts = modern_add_energy_parts,
    .stages.brief = {"IF", "DA", "EX", "WB", "MEM", "WB", "CT"},
    .stages.title = {"fetch and decode", "dispatch", "execute", "write back", "memory",
                     "write back", "commit"},
    .stages.splits_memory = true,
    .producer = awaited_producer,
    .needs_timed_warming = true,
    .decoupled_front_end = true,
};
PLUGIN(core_model, modern);
