#include "core/ruu/ready.h"

void ready_extend_backlog(struct ruu *ruu)
{
    struct ready_list *ready = &ruu->ready;
    uint64_t *kept = ready->first;

    for (const uint64_t *member = ready->first; member != ready->end; member++) {
        if (member_is_urgent(*member)) {
            *kept++ = *member;
        } else {
            age_set_add(backlog_of(ruu, member_entry(ruu, *member)), member_seq(*member));
            ready->backlog_count++;
        }
    }
    ready->end = kept;
}

void ready_reenter(struct ruu *ruu, const uint64_t *first, const uint64_t *end)
{
    struct ready_list list = {.first = ruu->ready.spare, .end = ruu->ready.spare};
    bool is_long = end - first > READY_LONG;
    uint64_t youngest = 0;

    for (const uint64_t *next = first; next != end; next++) {
        uint64_t member = *next;
        member_entry(ruu, member)->base.cause = CAUSE_BUSY_UNITS;
        if (member_is_urgent(member)) {
            ready_add_urgent(&list, member_seq(member));
            ruu->core.active = true; /* the order may change again in the next cycle */
        } else if (member > youngest || is_long) {
            ready_append_if(&list, member_seq(member), true);
        } else {
            ready_add_by_age(&list, member_seq(member));
        }
        youngest = max_u64(youngest, member);
    }
    uint64_t *middle = ruu->ready.spare;
    ruu->ready.spare = ruu->ready.middle;
    ruu->ready.middle = middle;
    ruu->ready.first = list.first;
    ruu->ready.end = list.end;
    if (is_long)
        ready_extend_backlog(ruu);
}

void ready_squash(struct ready_list *ready, seq_t last)
{
    uint64_t *kept = ready->first;
    for (const uint64_t *member = ready->first; member != ready->end; member++) {
        *kept = *member;
        kept += member_seq(*member) <= last;
    }
    ready->end = kept;
}
