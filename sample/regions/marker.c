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
    struct marker_tracker *f = NEW(struct marker_tracker, .cores = cores, .classifier = classifier,
                                   .cursor = xcalloc(cores, sizeof(struct core_cursor)),
                                   .recent = xcalloc(RECENT_SITES, sizeof(struct site *)));
    markers_rewind(f);
    return f;
}

void markers_destroy(struct marker_tracker *f)
{
    for (size_t i = 0; i < f->site_count; i++)
        free(f->site[i]);
    hashmap_free(&f->numbers);
    hashmap_free(&f->known_calls);
    free(f->site);
    free(f->call);
    free(f->cursor);
    free(f->recent);
    free(f->touched);
    free(f->entry);
    free(f);
}

void markers_rewind(struct marker_tracker *f)
{
    markers_collect(f);
    for (size_t i = 0; i < f->site_count; i++)
        f->site[i]->count = f->site[i]->awaited = 0;
    memset(f->cursor, 0, f->cores * sizeof *f->cursor);
    f->work = f->barriers = 0;
    f->keeps_vectors = false;
    markers_set_trigger(f, RANK_NONE, NO_TRIGGER);
}

void markers_set_trigger(struct marker_tracker *f, enum rank rank, uint64_t work)
{
    for (unsigned r = rank; r < RANK_COUNT; r++)
        f->trigger.work[r] = work;
}

struct bbv markers_collect(struct marker_tracker *f)
{
    size_t count = f->touched_count;
    for (size_t i = 0; i < count; i++) {
        struct vector_entry t = f->touched[i];
        f->entry[i] = (struct bbv_entry){entry_id(t.site->pc, t.core), t.site->insns[t.core]};
        t.site->insns[t.core] = 0;
    }
    f->touched_count = 0;
    return (struct bbv){f->entry, count};
}

static void add_site(struct marker_tracker *f, unsigned core, unsigned program,
                     const struct block *block)
{
    const struct insn *last = &block->insn[block->count - 1];
    struct site *site = xcalloc(1, sizeof *site + f->cores * sizeof *site->insns);
    site->pc = block->last_pc;
    site->number = (uint32_t)f->site_count;
    site->program = program;
    site->role = (uint8_t)f->classifier.role(f->classifier.self, core, block);
    site->flags = last->flags;
    site->length = last->length;
    if (site->role == SITE_PROGRAM && (last->flags & INSN_CONDITIONAL) && last->imm <= 0) {
        site->loop_head = site->pc + (addr_t)(int64_t)last->imm;
        site->rank = RANK_LOOP;
    }
    f->touched = xgrow(f->touched, f->site_count, f->cores * sizeof *f->touched);
    f->entry = xgrow(f->entry, f->site_count, f->cores * sizeof *f->entry);
    f->site = xgrow(f->site, f->site_count, sizeof(struct site *));
    f->site[f->site_count++] = site;
}

static struct site *find_site(struct marker_tracker *f, unsigned core, unsigned program,
                              const struct block *block)
{
    struct site **recent = &f->recent[((block->last_pc >> 1) + program) % RECENT_SITES];
    if (likely(*recent && (*recent)->pc == block->last_pc && (*recent)->program == program))
        return *recent;
    uint64_t *number = hashmap_at(&f->numbers, entry_id(block->last_pc, program));
    if (*number == 0) {
        add_site(f, core, program, block);
        *number = f->site_count;
    }
    return *recent = f->site[*number - 1];
}

static void note_call(struct marker_tracker *f, struct site *caller, const struct site *callee)
{
    caller->callee = callee;
    uint64_t *known = hashmap_at(&f->known_calls, (uint64_t)caller->number << 32 | callee->number);
    if (!*known)
        *APPEND(f->call, f->call_count) = (struct site_call){caller->number, callee->number};
    *known = true;
}

/* Follows a core into and out of the threading library. Returns whether the threads are aligned
 * here: at a fork, at a join, or where the first of them leaves a barrier. */
static bool crosses_barrier(struct marker_tracker *f, struct core_cursor *s,
                            const struct site *site)
{
    bool called = s->last->role == SITE_PROGRAM && !(s->last->flags & INSN_RETURN);
    if (called && site->role == SITE_FORK) {
        s->joins_at = s->return_address[s->depth % CALLS_KEPT];
        return true;
    }
    if (called && site->role == SITE_BARRIER) {
        s->resumes_at = s->return_address[s->depth % CALLS_KEPT];
        s->barrier = f->barriers;
    } else if (s->start == s->joins_at) {
        s->joins_at = 0;
        return true;
    } else if (s->start == s->resumes_at) {
        s->resumes_at = 0;
        if (s->barrier == f->barriers)
            return ++f->barriers;
    }
    return false;
}

static void count_work(struct marker_tracker *f, struct site *site, unsigned core, uint64_t insns)
{
    f->work += insns;
    if (!f->keeps_vectors)
        return;
    if (site->insns[core] == 0)
        f->touched[f->touched_count++] = (struct vector_entry){site, core};
    site->insns[core] += insns;
}

static void pass_site(struct marker_tracker *f, unsigned core, struct site *site)
{
    struct core_cursor *s = &f->cursor[core];
    enum rank rank = site->rank;
    if (likely(s->last)) {
        if (unlikely(s->last->flags & INSN_CALL) && s->last->callee != site)
            note_call(f, s->last, site);
        if (unlikely(s->last->role != site->role) && crosses_barrier(f, s, site))
            rank = RANK_BARRIER;
    }
    if (site->flags & INSN_CALL)
        s->return_address[++s->depth % CALLS_KEPT] = site->pc + site->length;
    else if (site->flags & INSN_RETURN)
        s->depth--;
    s->last = site;

    bool works = site->role < SITE_WAITING;
    if (works)
        count_work(f, site, core, s->insns);
    s->insns = 0;
    if (unlikely(++site->count == site->awaited) ||
        (unlikely(f->work >= f->trigger.work[rank]) && (works || rank == RANK_BARRIER)))
        f->trigger.fire(f->trigger.self, (struct marker){site, site->count}, rank);
}

void markers_consume(struct marker_tracker *f, unsigned core, unsigned program,
                     const struct trace *trace)
{
    struct core_cursor *s = &f->cursor[core];
    for (size_t i = 0; i < trace->block_count; i++) {
        const struct block *block = trace->block[i];
        if (s->insns == 0)
            s->start = block->pc;
        s->insns += block->count;
        if (likely(block->flags & INSN_CONTROL))
            pass_site(f, core, find_site(f, core, program, block));
    }
}
