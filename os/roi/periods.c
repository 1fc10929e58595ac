#include "os/roi/periods.h"

#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "os/roi/m5.h"
#include "util/alloc.h"

void period_plan_free(struct period_plan *plan)
{
    free(plan->closed);
}

static void plan_append(struct period_plan *plan, bool closed)
{
    uint64_t byte = plan->count / CHAR_BIT, bit = plan->count % CHAR_BIT;
    if (bit == 0)
        plan->closed = xgrow(plan->closed, byte, 1);
    plan->closed[byte] |= (uint8_t)(closed << bit);
    plan->count++;
}

bool periods_in_code(const struct memory *memory)
{
    static const uint32_t words[] = {M5_RESET_STATS, M5_DUMP_STATS, M5_DUMP_RESET_STATS};
    FOR_EACH_REGION (r, memory) {
        if (!(r->permissions & PAGE_EXECUTE) || r->kind == REGION_STACK)
            continue;
        for (size_t i = 0; i < COUNT_OF(words); i++)
            if (memmem(memory_host(memory, r->start), r->end - r->start, &words[i], sizeof *words))
                return true;
    }
    return false;
}

void periods_set_plan(struct periods *periods, struct period_plan *plan)
{
    periods->plan = plan;
    while (!plan->made && plan->count < periods->number) /* these came before a checkpoint */
        plan_append(plan, false);
    /* A checkpoint may lie within a warm-up. */
    periods->is_warm_up = periods->follows_reset && !periods_measuring(periods);
}

bool periods_planning(const struct periods *periods)
{
    return periods->plan && !periods->plan->made;
}

bool periods_in_use(const struct periods *periods)
{
    return periods->number > 0 || (periods->plan && periods->plan->count > 0);
}

bool periods_measuring(const struct periods *periods)
{
    const struct period_plan *plan = periods->plan;
    if (!plan || periods->number >= plan->count)
        return periods->follows_reset;
    return plan->closed[periods->number / CHAR_BIT] >> periods->number % CHAR_BIT & 1;
}

static uint64_t current_length(const struct periods *periods, const struct process *process)
{
    return process->icount - min_u64(process->icount, periods->start);
}

uint64_t periods_length(const struct periods *periods, const struct process *process)
{
    return periods->closed_length +
           (periods_measuring(periods) ? current_length(periods, process) : 0);
}

static void check_against_plan(const struct periods *periods, const struct process *process,
                               bool closed)
{
    if (!periods->plan)
        warn(process_warnings(process),
             "the program resets or dumps its statistics in code that it loaded later, so every "
             "period after a reset is counted, and no other; link libm5.a into the program itself");
    else if (closed != periods_measuring(periods) && current_length(periods, process) > 0)
        warn(periods->plan->warnings,
             "the resets and dumps came in another order than in the first pass, so the wrong "
             "periods may be counted; call them from one thread");
}

void periods_at_operation(struct periods *periods, const struct process *process, uint32_t word)
{
    bool closed = word != M5_RESET_STATS;
    uint64_t length = current_length(periods, process);
    if (periods_planning(periods))
        plan_append(periods->plan, closed);
    else
        check_against_plan(periods, process, closed);
    if (closed && periods->number == 0 && length > 0 && periods->plan)
        note(process_warnings(process),
             "the first dump has no reset before it, so region 1 begins with the program, as in "
             "gem5; call m5_reset_stats first to leave the start out");
    periods->closed_length += closed ? length : 0;
    periods->dumped |= closed;
    periods->follows_reset = word != M5_DUMP_STATS;
    periods->start = process->icount + 1;
    periods->number++;
    periods->is_warm_up = word == M5_RESET_STATS && !periods_measuring(periods);
}

void periods_finish_plan(struct periods *periods, const struct process *process)
{
    struct period_plan *plan = periods->plan;
    uint64_t length = current_length(periods, process);
    plan->made = true;
    plan->warnings = process_warnings(process);
    if (periods->number == 0)
        return;
    bool stopped = process_running(process);
    plan_append(plan, stopped ? periods->follows_reset : !periods->dumped);
    if (length == 0)
        return;
    if (stopped && periods->follows_reset)
        note(plan->warnings, "the run was stopped in a period that no dump had closed; as in gem5, "
                             "that period is counted, though a later reset might discard it");
    else if (!stopped && periods->dumped)
        note(plan->warnings,
             "the last %" PRIu64 " instructions are left out, as no dump closes their period",
             length);
}
