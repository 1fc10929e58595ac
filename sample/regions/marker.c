#include "sample/regions/marker.h"

#include <stdlib.h>

#include "util/alloc.h"

enum {
    RECENT_SITES = 1 << 13, /* a direct-mapped cache in front of the hash table */
    CALLS_KEPT = 64,
};

/* A core's position in its own trace. */
struct core_cursor {
    struct site *last;
    /* The engines also end blocks at system calls, at turns and every so many bytes. Such pieces
     * are counted with the control transfer that follows. */
    addr_t start;
    uint64_t insns;

    /* A ring. The latest call would not do, as a function may end in a jump to the library. */
    addr_t return_address[CALLS_KEPT];
    unsigned depth;
    addr_t joins_at, resumes_at; /* of its calls that fork and that wait, while they last */
    uint64_t barrier;            /* how many had opened when it began to wait */
};

/* An entry of the concatenated vector that is not zero. */
struct vector_entry {
    struct site *site;
    unsigned core;
};

struct marker_tracker *markers_create(unsigned cores, struct site_classifier classifier)
{
    struct marker_tracker *markers =
        NEW(struct marker_tracker, .cores = cores, .classifier = classifier,
            .cursor = xcalloc(cores, sizeof(struct core_cursor)),
            .recent = xcalloc(RECENT_SITES, sizeof(struct site *)));
    markers_rewind(markers);
    return markers;
}

void markers_destroy(struct marker_tracker *markers)
{
    for (size_t i = 0; i < markers->site_count; i++)
        free(markers->site[i]);
    hashmap_free(&markers->numbers);
    hashmap_free(&markers->known_calls);
    free(markers->site);
    free(markers->call);
    free(markers->cursor);
    free(markers->recent);
    free(markers->touched);
    free(markers->entry);
    free(markers);
}

void markers_rewind(struct marker_tracker *markers)
{
    markers_collect(markers);
    for (size_t i = 0; i < markers->site_count; i++)
        markers->site[i]->count = markers->site[i]->awaited = 0;
    memset(markers->cursor, 0, markers->cores * sizeof *markers->cursor);
    markers->work = markers->barriers = 0;
    markers->keeps_vectors = false;
    markers_set_trigger(markers, RANK_NONE, NO_TRIGGER);
}

void markers_set_trigger(struct marker_tracker *markers, enum rank rank, uint64_t work)
{
    for (unsigned r = rank; r < RANK_COUNT; r++)
        markers->trigger.work[r] = work;
}

struct bbv markers_collect(struct marker_tracker *markers)
{
    size_t count = markers->touched_count;
    for (size_t i = 0; i < count; i++) {
        struct vector_entry t = markers->touched[i];
        markers->entry[i] = (struct bbv_entry){entry_id(t.site->pc, t.core), t.site->insns[t.core]};
        t.site->insns[t.core] = 0;
    }
    markers->touched_count = 0;
    return (struct bbv){markers->entry, count};
}

static void add_site(struct marker_tracker *markers, unsigned core, unsigned program,
                     const struct block *block)
{
    const struct insn *last = &block->insn[block->count - 1];
    struct site *site = xcalloc(1, sizeof *site + markers->cores * sizeof *site->insns);
    site->pc = block->last_pc;
    site->number = (uint32_t)markers->site_count;
    site->program = program;
    site->role = (uint8_t)markers->classifier.role(markers->classifier.self, core, block);
    site->flags = last->flags;
    site->length = last->length;
    if (site->role == SITE_PROGRAM && (last->flags & INSN_CONDITIONAL) && last->imm <= 0) {
        site->loop_head = site->pc + (addr_t)(int64_t)last->imm;
        site->rank = RANK_LOOP;
    }
    markers->touched =
        xgrow(markers->touched, markers->site_count, markers->cores * sizeof *markers->touched);
    markers->entry =
        xgrow(markers->entry, markers->site_count, markers->cores * sizeof *markers->entry);
    markers->site = xgrow(markers->site, markers->site_count, sizeof(struct site *));
    markers->site[markers->site_count++] = site;
}

static struct site *find_site(struct marker_tracker *markers, unsigned core, unsigned program,
                              const struct block *block)
{
    struct site **recent = &markers->recent[((block->last_pc >> 1) + program) % RECENT_SITES];
    if (likely(*recent && (*recent)->pc == block->last_pc && (*recent)->program == program))
        return *recent;
    uint64_t *number = hashmap_at(&markers->numbers, entry_id(block->last_pc, program));
    if (*number == 0) {
        add_site(markers, core, program, block);
        *number = markers->site_count;
    }
    return *recent = markers->site[*number - 1];
}

static void note_call(struct marker_tracker *markers, struct site *caller,
                      const struct site *callee)
{
    caller->callee = callee;
    uint64_t *known =
        hashmap_at(&markers->known_calls, (uint64_t)caller->number << 32 | callee->number);
    if (!*known)
        *APPEND(markers->call, markers->call_count) =
            (struct site_call){caller->number, callee->number};
    *known = true;
}

/* Follows a core into and out of the threading library. Returns whether the threads are aligned
 * here: at a fork, at a join, or where the first of them leaves a barrier. */
static bool crosses_barrier(struct marker_tracker *markers, struct core_cursor *s,
                            const struct site *site)
{
    bool called = s->last->role == SITE_PROGRAM && !(s->last->flags & INSN_RETURN);
    if (called && site->role == SITE_FORK) {
        s->joins_at = s->return_address[s->depth % CALLS_KEPT];
        return true;
    }
    if (called && site->role == SITE_BARRIER) {
        s->resumes_at = s->return_address[s->depth % CALLS_KEPT];
        s->barrier = markers->barriers;
    } else if (s->start == s->joins_at) {
        s->joins_at = 0;
        return true;
    } else if (s->start == s->resumes_at) {
        s->resumes_at = 0;
        if (s->barrier == markers->barriers)
            return ++markers->barriers;
    }
    return false;
}

static void count_work(struct marker_tracker *markers, struct site *site, unsigned core,
                       uint64_t insns)
{
    markers->work += insns;
    if (!markers->keeps_vectors)
        return;
    if (site->insns[core] == 0)
        markers->touched[markers->touched_count++] = (struct vector_entry){site, core};
    site->insns[core] += insns;
}

static void pass_site(struct marker_tracker *markers, unsigned core, struct site *site)
{
    struct core_cursor *s = &markers->cursor[core];
    enum rank rank = site->rank;
    if (likely(s->last)) {
        if (unlikely(s->last->flags & INSN_CALL) && s->last->callee != site)
            note_call(markers, s->last, site);
        if (unlikely(s->last->role != site->role) && crosses_barrier(markers, s, site))
            rank = RANK_BARRIER;
    }
    if (site->flags & INSN_CALL)
        s->return_address[++s->depth % CALLS_KEPT] = site->pc + site->length;
    else if (site->flags & INSN_RETURN)
        s->depth--;
    s->last = site;

    bool works = site->role < SITE_WAITING;
    if (works)
        count_work(markers, site, core, s->insns);
    s->insns = 0;
    if (unlikely(++site->count == site->awaited) ||
        (unlikely(markers->work >= markers->trigger.work[rank]) && (works || rank == RANK_BARRIER)))
        markers->trigger.fire(markers->trigger.self, (struct marker){site, site->count}, rank);
}

void markers_consume(struct marker_tracker *markers, unsigned core, unsigned program,
                     const struct trace *trace)
{
    struct core_cursor *s = &markers->cursor[core];
    for (size_t i = 0; i < trace->block_count; i++) {
        const struct block *block = trace->block[i];
        if (s->insns == 0)
            s->start = block->pc;
        s->insns += block->count;
        if (likely(block->flags & INSN_CONTROL))
            pass_site(markers, core, find_site(markers, core, program, block));
    }
}
