/* The ready list: operations that have their operands, in the order in which they may issue.
 *
 * Memory accesses and branches are urgent, and go to the front. Any other operation goes before
 * the first that is younger. What cannot issue enters again by the same rules.
 *
 * That takes time in proportion to the length of the list, so a long list keeps only its urgent
 * members. The others form a backlog behind it, strictly by age, until they have all issued. */
#ifndef CORE_RUU_READY_H
#define CORE_RUU_READY_H

#include "core/ruu/ruu.h"

enum {
    READY_LONG = 24
};

/* A member is an instruction's number and, below it, whether it is urgent. The number is scaled so
 * that finding the entry takes no shift. */
static inline uint64_t ready_member(seq_t seq, bool urgent)
{
    return seq * SLOT_BYTES + urgent;
}

static inline seq_t member_seq(uint64_t member)
{
    return member / SLOT_BYTES;
}

static inline struct ruu_entry *member_entry(struct ruu *ruu, uint64_t member)
{
    return (struct ruu_entry *)((char *)ruu->core.ring +
                                (member & ready_member(ruu->core.ring_mask, false)));
}

static inline bool member_is_urgent(uint64_t member)
{
    return member & 1;
}

static inline void ready_add_urgent(struct ready_list *ready, seq_t seq)
{
    *--ready->first = ready_member(seq, true);
}

/* The older members at the front each move up one place. */
static ALWAYS_INLINE void ready_add_by_age(struct ready_list *ready, seq_t seq)
{
    uint64_t member = ready_member(seq, false), *place = --ready->first;

    *ready->end = UINT64_MAX;
    for (; place[1] < member; place++)
        place[0] = place[1];
    *place = member;
}

/* For an instruction that is younger than all others. The host would mispredict `is_ready`, so
 * these are branch-free: they write in any case, to a place just outside the list. */
static inline void ready_append_if(struct ready_list *ready, seq_t seq, bool is_ready)
{
    *ready->end = ready_member(seq, false);
    ready->end += is_ready;
}

static inline void ready_prepend_if(struct ready_list *ready, seq_t seq, bool is_ready)
{
    ready->first[-1] = ready_member(seq, true);
    ready->first -= is_ready;
}

/* Makes a new list of the members that did not issue, which lie in the old one. */
void ready_reenter(struct ruu *ruu, const uint64_t *first, const uint64_t *end);

/* Moves all but the urgent members to the backlog. */
void ready_extend_backlog(struct ruu *ruu);

/* Removes every instruction younger than `last` from the list, but not from the backlog. */
void ready_squash(struct ready_list *ready, seq_t last);

static inline struct age_set *backlog_of(struct ruu *ruu, const struct ruu_entry *entry)
{
    return &ruu->ready.backlog[ruu->core.config.timing[entry->unit].pool];
}

#endif
