/* What a program's structure says of its sites: which fork or wait at barriers, and which
 * loops are outermost. */
#include <stdlib.h>

#include "sample/regions/marker.h"
#include "sim/smp/spin/spin.h"
#include "util/alloc.h"

/* From GCC's and LLVM's OpenMP libraries and from glibc. */
static const char *const FORKS[] = {"GOMP_parallel*", "kmpc_fork_call", "pthread_create*",
                                    "pthread_join", NULL};
static const char *const BARRIERS[] = {"GOMP_barrier*", "GOMP_loop_end",        "GOMP_sections_end",
                                       "kmpc_barrier",  "pthread_barrier_wait", NULL};

enum site_role function_role(const char *name, enum site_role otherwise)
{
    if (function_matches(name, FORKS))
        return SITE_FORK;
    return function_matches(name, BARRIERS) ? SITE_BARRIER : otherwise;
}

/* A site's place in the dynamic control-flow graph. */
struct nesting {
    uint32_t function; /* the number of that function's first site */
    bool begins_function;
    bool in_loop;        /* of its own function, other than one that it closes */
    bool called_in_loop; /* kept at a function's first site */
};

static int by_place(const void *a, const void *b)
{
    const struct site *first = *(struct site *const *)a, *second = *(struct site *const *)b;
    return COMPARE(first->program, second->program) ?: COMPARE(first->pc, second->pc);
}

/* A function runs from one target of a call to the next, so no symbols are needed. */
static void find_functions(const struct marker_tracker *f, struct site *const *sorted,
                           struct nesting *nesting)
{
    for (size_t i = 0; i < f->call_count; i++)
        nesting[f->call[i].callee].begins_function = true;
    uint32_t function = 0;
    for (size_t i = 0; i < f->site_count; i++) {
        uint32_t number = sorted[i]->number;
        if (i == 0 || sorted[i]->program != sorted[i - 1]->program ||
            nesting[number].begins_function)
            function = number;
        nesting[number].function = function;
    }
}

/* A loop holds the code from its head to the branch that closes it. */
static void find_loop_bodies(const struct marker_tracker *f, struct site *const *sorted,
                             struct nesting *nesting)
{
    addr_t lowest_head = UINT64_MAX;
    for (size_t i = f->site_count; i-- > 0;) {
        const struct site *site = sorted[i];
        if (i + 1 < f->site_count && sorted[i + 1]->program != site->program)
            lowest_head = UINT64_MAX;
        nesting[site->number].in_loop = lowest_head <= (site->loop_head ?: site->pc);
        if (site->loop_head)
            lowest_head = min_u64(lowest_head, site->loop_head);
    }
}

static bool is_nested(const struct nesting *nesting, uint32_t site)
{
    return nesting[site].in_loop || nesting[nesting[site].function].called_in_loop;
}

/* Calls from the threading library pass nothing on: what it calls is a task, however many loops
 * there are round the fork. */
static void follow_calls(const struct marker_tracker *f, struct nesting *nesting)
{
    for (bool changed = true; changed;) {
        changed = false;
        for (size_t i = 0; i < f->call_count; i++) {
            struct site_call call = f->call[i];
            if (f->site[call.caller]->role == SITE_PROGRAM && is_nested(nesting, call.caller) &&
                !nesting[call.callee].called_in_loop)
                changed = nesting[call.callee].called_in_loop = true;
        }
    }
}

void markers_rank_loops(struct marker_tracker *markers)
{
    if (markers->site_count == 0)
        return;
    AUTO_FREE struct nesting *nesting = xcalloc(markers->site_count, sizeof *nesting);
    AUTO_FREE struct site **sorted =
        xmemdup(markers->site, markers->site_count, sizeof(struct site *));
    qsort(sorted, markers->site_count, sizeof(struct site *), by_place);

    find_functions(markers, sorted, nesting);
    find_loop_bodies(markers, sorted, nesting);
    follow_calls(markers, nesting);
    for (uint32_t i = 0; i < markers->site_count; i++)
        if (markers->site[i]->loop_head)
            markers->site[i]->rank = is_nested(nesting, i) ? RANK_LOOP : RANK_TASK_LOOP;
}
