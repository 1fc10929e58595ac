/* Keeps atomic updates in order of time outside detail.
 *
 * A core runs a whole turn ahead of the others, so it may come to an atomic update before a core
 * that is earlier in time. At a barrier the wrong thread is then the last to arrive, and the
 * threads leave it with leads that they would never have in detail. A unit inherits those leads,
 * and measures wrong waits at the next barrier. In a pool of tasks, the wrong thread takes a task.
 *
 * A *stop* before the update ends the turn, so that the others catch up first. Every update in an
 * OpenMP runtime is one. If the turn rules ask for it, so is every other until it proves frequent.
 * To stop at those would be slow, and gains nothing: threads that meet so often fall into their
 * true pattern within a detailed warm-up. */
#include "isa/opcode.h"
#include "sim/smp/internal.h"

enum {
    /* An update is frequent once it has come STOP_BURST times more than once in every
     * STOP_SPACING instructions of work. A burst has room for several barriers of all cores. */
    STOP_SPACING = 1000,
    STOP_BURST = 4 * CORES_MAX,
};

/* In the table of stops, in place of an amount of work. */
static const uint64_t FREQUENT = UINT64_MAX, IN_OPENMP = UINT64_MAX - 1;

static bool begins_atomic_update(uint32_t word)
{
    struct insn insn = insn_decode(word);
    return (insn.flags & INSN_AMO) == INSN_AMO || insn.op == OP_LR_W || insn.op == OP_LR_D;
}

static bool orders_atomics(const struct program *program)
{
    return program->smp->rules.orders_atomics && program->cores > 1;
}

static bool is_stop(void *self, const struct address_space *space, addr_t pc, uint32_t word)
{
    const struct program *program = self;
    if (!begins_atomic_update(word))
        return false;
    const uint64_t *paid_until = hashmap_find(&program->stops, space->memory->code_base + pc);
    bool is_frequent = paid_until && *paid_until == FREQUENT;
    return (orders_atomics(program) && !is_frequent) || is_in_openmp(space, pc);
}

void stops_apply(struct program *program)
{
    fast_set_stops(program->fast, (struct stops){is_stop, program});
}

/* Each stop is a leaky bucket. A visit is paid off by STOP_SPACING instructions of work, and the
 * table has the work at which all the visits so far will have been. */
static void count_visit(struct program *program, uint64_t *paid_until)
{
    if (*paid_until == FREQUENT)
        return;
    *paid_until = max_u64(*paid_until, program->smp->work) + STOP_SPACING;
    if (*paid_until - program->smp->work > (uint64_t)STOP_BURST * STOP_SPACING) {
        *paid_until = FREQUENT;
        stops_apply(program);
    }
}

/* An update that follows closely on another is likely to release the lock which that one took. To
 * end the turn there would make the others queue for whole turns. */
bool stops_end_turn(struct cpu_context *context)
{
    struct program *program = context->program;
    if (!orders_atomics(program))
        return true;
    uint64_t insns = program->smp->sim.core[context->core].insns;
    bool follows_closely = context->insns_at_stop && insns - context->insns_at_stop < STOP_SPACING;
    context->insns_at_stop = insns;
    const struct thread *thread = cpu_thread(context);
    uint64_t *state =
        hashmap_at(&program->stops, thread->space->memory->code_base + thread->hart.pc);
    if (*state == 0 && is_in_openmp(thread->space, thread->hart.pc))
        *state = IN_OPENMP;
    if (*state == IN_OPENMP)
        return true;
    count_visit(program, state);
    return !follows_closely;
}
