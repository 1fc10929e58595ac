/* The pipeline trace that SimpleScalar's pipeview.pl reads. */
#include <inttypes.h>
#include <stdlib.h>

#include "probe/pipeview/views.h"
#include "util/alloc.h"

enum ptrace_event {
    EVENT_CACHE_MISS = 0x1,
    EVENT_TLB_MISS = 0x2,
    EVENT_MISPREDICTED = 0x4,
    EVENT_RESOLVED = 0x8,
    EVENT_ADDRESS = 0x10,
};

/* Out of order, a load or store has a second ID for its access. */
enum half {
    WHOLE,
    ACCESS
};

struct ptrace {
    struct view_setup setup;
    cycle_t next_cycle, last_cycle; /* of the @ lines; NOT_REACHED until the first is known */
    uint64_t ids;
};

static void mark_cycles(struct ptrace *t, cycle_t now)
{
    if (t->next_cycle == NOT_REACHED)
        t->next_cycle = now;
    for (; t->next_cycle <= min_u64(now, t->last_cycle); t->next_cycle++)
        fprintf(t->setup.stream, "@ %" PRIu64 "\n", t->next_cycle);
}

static void add_id(struct ptrace *t, struct pipeline_record *p, enum half half, const char *text)
{
    p->label[half] = ++t->ids;
    fprintf(t->setup.stream, "+ %" PRIu64 " 0x%08" PRIx64 " 0x00000000 %s\n", t->ids, p->pc, text);
}

static void enter(const struct ptrace *t, uint64_t id, const char *stage, unsigned events)
{
    fprintf(t->setup.stream, "* %" PRIu64 " %s 0x%08x\n", id, stage, events);
}

static void remove_id(const struct ptrace *t, uint64_t id, const char *stage, unsigned events)
{
    if (id && stage)
        enter(t, id, stage, events);
    if (id)
        fprintf(t->setup.stream, "- %" PRIu64 "\n", id);
}

static unsigned misses(const struct pipeline_record *p, enum insn_mark cache, enum insn_mark tlb)
{
    return (p->marks & cache ? EVENT_CACHE_MISS : 0) | (p->marks & tlb ? EVENT_TLB_MISS : 0);
}

static void write_step(void *self, struct pipeline_record *p, enum pipeline_step step)
{
    struct ptrace *t = self;
    mark_cycles(t, p->at[step]);
    if (p->at[step] > t->last_cycle)
        return;
    bool splits = t->setup.stages->splits_memory;
    bool mispredicted = p->marks & MARK_MISPREDICTED;
    unsigned data = misses(p, MARK_DL1_MISS, MARK_DTLB_MISS);
    switch (step) {
    case STEP_FETCH:
        add_id(t, p, WHOLE, p->text);
        enter(t, p->label[WHOLE], "IF", misses(p, MARK_IL1_MISS, MARK_ITLB_MISS));
        break;
    case STEP_DISPATCH:
        if (splits && p->touches_memory) {
            add_id(t, p, ACCESS, "[internal ld/st]");
            enter(t, p->label[ACCESS], "DA", 0);
        }
        enter(t, p->label[WHOLE], "DA", mispredicted ? EVENT_MISPREDICTED : 0);
        break;
    case STEP_ISSUE:
        enter(t, p->label[WHOLE], "EX", p->touches_memory ? EVENT_ADDRESS : 0);
        break;
    case STEP_WRITEBACK:
        enter(t, p->label[WHOLE], "WB", mispredicted ? EVENT_RESOLVED : 0);
        break;
    case STEP_ACCESS:
        if (!splits)
            enter(t, p->label[WHOLE], "WB", data | (mispredicted ? EVENT_RESOLVED : 0));
        else
            enter(t, p->label[ACCESS], "EX", data);
        break;
    case STEP_ACCESSED:
        if (splits)
            enter(t, p->label[ACCESS], "WB", 0);
        break;
    case STEP_COMMIT:
    case STEP_SQUASH:
        /* A load's misses were shown when it issued; a store, which took no time, meets its own
         * now. */
        data = p->at[STEP_ACCESSED] == p->at[STEP_ACCESS] ? data : 0;
        remove_id(t, p->label[ACCESS], step == STEP_COMMIT ? "CT" : NULL, data);
        remove_id(t, p->label[WHOLE], step == STEP_COMMIT ? "CT" : NULL, 0);
        break;
    default:
        break;
    }
}

static void close_ptrace(void *self, cycle_t cycles)
{
    struct ptrace *t = self;
    if (t->setup.range.end.kind == EDGE_CYCLE && t->next_cycle != NOT_REACHED && cycles > 0)
        mark_cycles(t, cycles - 1);
    free(t);
}

struct pipeline_view ptrace_view(struct view_setup setup)
{
    struct range_edge start = setup.range.start, end = setup.range.end;
    struct ptrace *t = NEW(struct ptrace, .setup = setup);
    t->next_cycle = start.kind == EDGE_CYCLE ? start.value : NOT_REACHED;
    t->last_cycle = end.kind == EDGE_CYCLE ? end.value : NOT_REACHED;
    return (struct pipeline_view){write_step, close_ptrace, t};
}
