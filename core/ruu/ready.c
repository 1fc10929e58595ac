#include "core/ruu/ready.h"

void ready_extend_backlog(struct core *core)
{
    struct ready_list *ready = &core->ready;
    uint64_t *kept = ready->first;

    for (const uint64_t *member = ready->first; member != ready->end; member++) {
        if (member_is_urgent(*member)) {
            *kept++ = *member;
        } else {
            age_set_add(backlog_of(core, member_entry(core, *member)), member_seq(*member));
            ready->backlog_count++;
        }
    }
    ready->end = kept;
}

void ready_reenter(struct core *core, const uint64_t *first, const uint64_t *end)
{
    struct ready_list list = {.first = core->ready.spare, .end = core->ready.spare};
    bool is_long = end - first > READY_LONG;
    uint64_t youngest = 0;

    for (const uint64_t *next = first; next != end; next++) {
        uint64_t member = *next;
        member_entry(core, member)->cause = CAUSE_BUSY_UNITS;
        if (member_is_urgent(member)) {
            ready_add_urgent(&list, member_seq(member));
            core->active = true; /* the order may change again in the next cycle */
        } else if (member > youngest || is_long) {
            ready_append_if(&list, member_seq(member), true);
        } else {
            ready_add_by_age(&list, member_seq(member));
        }
        youngest = max_u64(youngest, member);
    }
    uint64_t *middle = core->ready.spare;
    core->ready.spare = core->ready.middle;
    core->ready.middle = middle;
    core->ready.first = list.first;
    core->ready.end = list.end;
    if (is_long)
        ready_extend_backlog(core);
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
