/* Wake-up: how an operation comes to be ready, with no search of the issue queues.
 *
 * Each physical register lists the operands that read it. When its producer issues, they learn
 * when the result will be there. An operation that knows this of all its operands goes on a timing
 * wheel, under the cycle of the last, and in that cycle it joins the ready list of its port. */
#ifndef CORE_MODERN_WAKEUP_H
#define CORE_MODERN_WAKEUP_H

#include "core/modern/cpi-stack.h"

static inline struct uop **wheel_list(struct modern *m, cycle_t cycle)
{
    return &m->wheel[cycle % WHEEL_SIZE];
}

static ALWAYS_INLINE void wheel_add(struct modern *m, struct uop *uop, cycle_t cycle,
                                    enum uop_state state)
{
    struct uop **list = wheel_list(m, cycle);
    uop->ready_at = cycle;
    uop->state = (uint16_t)state;
    uop->next = *list;
    *list = uop;
}

/* From the wheel's list or a port's. */
static inline void unlink_uop(struct uop **list, const struct uop *uop)
{
    while (*list != uop)
        list = &(*list)->next;
    *list = uop->next;
}

/* A list is mostly empty. A long one mostly grows at its end, near the last operation to join. */
static ALWAYS_INLINE void make_ready(struct modern *m, struct uop *uop)
{
    struct issue_port *port = uop->port;
    struct uop **place = &port->ready;

    if ((*place)->age < uop->age) {
        struct uop *recent = port->recent;
        if (recent->state == UOP_READY && recent->port == port && recent->age < uop->age)
            place = &recent->next;
        while ((*place)->age < uop->age)
            place = &(*place)->next;
        port->recent = uop;
    }
    uop->state = UOP_READY;
    uop->next = *place;
    *place = uop;
    m->ready_ports |= port->bit;
}

/* After an operation has left the port's list. */
static ALWAYS_INLINE void note_if_idle(struct modern *m, const struct issue_port *port)
{
    m->ready_ports ^= port->bit & -(uint64_t)(port->ready == &m->no_uop);
}

/* When an operation's operands are there, as far as is known. */
struct readiness {
    cycle_t at;
    int64_t ideal;
    unsigned pending;
};

/* The host would mispredict a test of whether the result is pending. So the operand joins the list
 * in any case, and the time of a pending register is zero. */
static ALWAYS_INLINE void await_operand(struct modern *m, struct uop *uop, unsigned operand,
                                        struct physical_register *source, struct readiness *ready)
{

    uop->source[operand] = source;
    uop->operands = operand + 1;
    uop->next_consumer[operand] = source->consumers;
    source->consumers = (operand_link)((char *)uop - (char *)m->instructions) + operand;
    ready->pending += source->pending;
    ready->at = max_u64(ready->at, source->ready_at);
    ready->ideal = later_of(ready->ideal, source->ideal_ready);
}

/* For the youngest operation, which is first on each list that it joined. */
static inline void forget_operands(const struct uop *uop)
{
    for (unsigned operand = uop->operands; operand--;)
        uop->source[operand]->consumers = uop->next_consumer[operand];
}

/* The operation's times are `ready`. Once they are final it goes on the wheel. */
static ALWAYS_INLINE void set_readiness(struct modern *m, struct uop *uop, struct readiness ready)
{
    uop->pending = (uint16_t)ready.pending;
    if (ready.pending) {
        uop->ready_at = ready.at;
        uop->ideal_ready = ready.ideal;
        uop->state = UOP_WAITING;
    } else {
        uop->gain = slots_in(m, ready.at) - ready.ideal;
        wheel_add(m, uop, ready.at, UOP_SCHEDULED);
    }
}

/* One more of its operands has a time, which is after this cycle. */
static ALWAYS_INLINE void wake(struct modern *m, struct uop *uop, cycle_t at, int64_t ideal)
{
    set_readiness(m, uop,
                  (struct readiness){max_u64(uop->ready_at, at), later_of(uop->ideal_ready, ideal),
                                     uop->pending - 1u});
}

/* Consumers of the result can issue `latency` cycles from now, or sooner if it is their addend. */
static ALWAYS_INLINE void broadcast_result(struct modern *m, const struct uop *uop,
                                           struct physical_register *result, cycle_t latency)
{
    cycle_t at = m->core.now + latency;
    int64_t ideal = slots_in(m, at) - uop->gain;

    result->ready_at = at;
    result->ideal_ready = ideal;
    result->pending = 0;
    for (operand_link link = result->consumers; link;) {
        unsigned operand = link % 4;
        struct uop *consumer = (struct uop *)((char *)m->instructions + (link - operand));
        link = consumer->next_consumer[operand];
        wake(m, consumer, unlikely(operand == 2) ? at - uop->class->addend_lead : at, ideal);
    }
}

/* issue.c: tells observers and the predictor that the instruction has completed. */
void report_completion(struct modern *m, struct uop *uop);

static ALWAYS_INLINE void wakeup_stage(struct modern *m)
{
    cycle_t now = m->core.now;
    struct uop **due = wheel_list(m, now), *next = *due;

    *due = NULL;
    for (struct uop *uop; (uop = next);) {
        next = uop->next;
        if (unlikely(uop->ready_at != now))
            wheel_add(m, uop, uop->ready_at, uop->state);
        else if (likely(uop->state == UOP_SCHEDULED))
            make_ready(m, uop);
        else
            report_completion(m, uop);
    }
}

#endif
