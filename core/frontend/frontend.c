/* The front end's cycle, and its redirects. */
#include "core/frontend/frontend.h"

#include "core/common/cycle.h"
#include "core/frontend/deliver.h"
#include "core/frontend/predict.h"
#include "core/frontend/request.h"
#include "core/frontend/setup.h"

/* With no fetch target queue, a block is predicted only when the cache can take it. */
static ALWAYS_INLINE void predict_and_request(struct core *core, struct frontend *frontend,
                                              unsigned variant)
{
    uint64_t queued = frontend->predicted - frontend->requested;
    bool has_room = frontend->requested - frontend->delivered < frontend->config.in_pipeline;
    struct fetch_block *block = block_numbered(frontend, frontend->requested);

    if (has_queue(frontend, variant)) {
        if (queued < frontend->config.queue && predictor_is_free(core, frontend))
            predict_stage(core, block_numbered(frontend, frontend->predicted), queued++, variant);
        if (!queued || !has_room || core->now < frontend->request_at)
            return;
    } else if (likely(!queued)) {
        if (!has_room || !predictor_is_free(core, frontend))
            return;
        predict_stage(core, block, 0, variant);
    } else if (core->now < frontend->request_at) {
        return;
    }
    request_stage(core, block, variant);
}

/* A block can pass all three stages in one cycle, as an empty queue is bypassed. */
static ALWAYS_INLINE void run_stages(struct core *core, unsigned variant)
{
    struct frontend *frontend = core->frontend;

    if (variant & FEATURE_LAG && frontend->unrepaired && core->head > frontend->unrepaired) {
        frontend->unrepaired = 0;
        frontend->repaired_at = core->now + frontend->config.repair_latency - 1;
    }
    for (uint32_t left = variant & FEATURE_RARE ? frontend->config.speed : 1; left > 0; left--) {
        predict_and_request(core, frontend, variant);
        if (frontend->delivered != frontend->requested &&
            core->now >= delivery_time(frontend, variant))
            deliver_stage(core, frontend, variant);
    }
    if (has_one_port(frontend, variant) && frontend->port.writes->count > 0)
        offer_port(core, frontend);
}

enum {
    SIMPLE = 0,
    COUPLED = FEATURE_L0 | FEATURE_LOOP | FEATURE_LAG,
    DECOUPLED = FEATURE_QUEUE | FEATURE_L0,
    GENERAL = COUPLED | DECOUPLED | FEATURE_RARE | FEATURE_GENERAL,
};

static void simple_cycle(struct core *core)
{
    run_stages(core, SIMPLE);
}

static void l0_cycle(struct core *core)
{
    run_stages(core, FEATURE_L0);
}

static void coupled_cycle(struct core *core)
{
    run_stages(core, COUPLED);
}

static void decoupled_cycle(struct core *core)
{
    run_stages(core, DECOUPLED);
}

void frontend_general_cycle(struct core *core)
{
    run_stages(core, GENERAL);
}

void frontend_choose_variant(struct frontend *frontend)
{
    const struct frontend_config *c = &frontend->config;
    bool lags = c->history_lags || c->repair_latency || c->stack_empties || frontend->port.writes;
    unsigned features = (c->queue ? FEATURE_QUEUE : 0) | (frontend->l0 ? FEATURE_L0 : 0) |
                        (c->loop_bytes ? FEATURE_LOOP : 0) | (lags ? FEATURE_LAG : 0) |
                        (c->speed > 1 || c->buffer_bytes || c->refetches ? FEATURE_RARE : 0);

    frontend->plain_cycle = features == SIMPLE         ? simple_cycle
                            : features == FEATURE_L0   ? l0_cycle
                            : !(features & ~COUPLED)   ? coupled_cycle
                            : !(features & ~DECOUPLED) ? decoupled_cycle
                                                       : frontend_general_cycle;
}

/* A stage whose time has come, and which did nothing, is waiting for room. */
cycle_t frontend_next_work(const struct core *core)
{
    struct frontend *frontend = core->frontend;
    cycle_t now = core->now;
    cycle_t next = sooner_timer(NEVER, max_u64(frontend->predict_at, core->front.resume_at), now);

    if (frontend->requested != frontend->predicted)
        next = sooner_timer(next, frontend->request_at, now);
    if (frontend->delivered != frontend->requested)
        next = sooner_timer(next, delivery_time(frontend, GENERAL), now);
    return next;
}

void frontend_flush(struct core *core)
{
    struct frontend *frontend = core->frontend;

    if (unlikely(core->observer_count))
        for (seq_t seq = frontend->requested_end; seq-- > core->fetched;)
            report_event(core, entry_at(core, seq), STEP_SQUASH);
    core->front.predicted = frontend->requested_end = core->tail;
    frontend->delivered = frontend->requested = frontend->predicted;
    frontend->predict_at = frontend->request_at = frontend->deliver_at = 0;
    frontend->unrepaired = frontend->repaired_at = frontend->stale_stack = 0;
    frontend->half_fetched = 0;
    frontend->oracle.used = frontend->oracle.count = 0;
    frontend->loop.state = LOOP_IDLE;
    if (frontend->port.writes)
        memset(frontend->port.read_in, 0, sizeof frontend->port.read_in);
}

void frontend_forget_code(struct frontend *frontend)
{
    frontend->loop = (struct loop_buffer){0};
    frontend->context = (struct l0_context){0};
    frontend->prefetched = 0;
    if (frontend->port.writes)
        write_queue_settle(frontend->port.writes);
}

static struct recovery describe_recovery(const struct core *core, const struct entry *branch)
{
    struct frontend *frontend = core->frontend;
    struct recovery recovery = {
        .next_pc = branch->next_pc,
        .wrong_pc = core->front.pc,
        .stalled = frontend->requested != frontend->predicted ||
                   (frontend->delivered != frontend->requested &&
                    block_numbered(frontend, frontend->delivered)->arrives_at < core->now)};

    if (branch->insn.flags & INSN_CONDITIONAL)
        return recovery;
    for (seq_t seq = core->tail; seq < core->fetched; seq++) {
        const struct prediction *p = &core->prediction[seq & core->ring_mask];
        if (entry_at(core, seq)->insn.flags & INSN_CONDITIONAL && !was_predicated(p)) {
            recovery.strays++;
            recovery.stray_directions = recovery.stray_directions << 1 | p->taken;
        }
    }
    return recovery;
}

void frontend_redirect(struct core *core, const struct entry *branch)
{
    struct frontend *frontend = core->frontend;
    struct recovery recovery = describe_recovery(core, branch);

    fetch_redirect(core, branch, core->config.redirect_stall, CAUSE_MISPREDICTION);
    if (core->bpred)
        bpred_show_recovery(core->bpred, recovery);
    frontend->context = (struct l0_context){branch->next_pc, .learns = true};
    if (frontend->port.writes) { /* it reads for the first two branches of the new path */
        reserve_port(core, 0);
        reserve_port(core, 1);
    }
    if (frontend->config.repair_latency) {
        frontend->unrepaired = core->tail - 1;
        frontend->repaired_at = NEVER;
    }
}

void frontend_start_predication(struct core *core)
{
    if (core->machine_bpred)
        core->frontend->predication = bpred_start_predication(core->machine_bpred);
}

bool frontend_went_astray(struct core *core, struct entry *branch)
{
    if (predicts_perfectly(core) && !core->synthetic) { /* the oracle could not foresee it */
        fetch_redirect(core, branch, 0, CAUSE_FRONT_END);
        return false;
    }
    const struct prediction *p = &core->prediction[slot_of(core, branch)];
    if (!core->synthetic && !(branch->insn.flags & INSN_INDIRECT) &&
        final_prediction(branch, p) == branch->next_pc)
        return false; /* a misfetch, which has been mended */
    branch->marks |= MARK_MISPREDICTED;
    if (core->source->redirect) { /* fetch is about to restart, but the history needs repair */
        fetch_redirect(core, branch, core->config.redirect_stall, CAUSE_FRONT_END);
        return false;
    }
    return !on_wrong_path(core);
}
