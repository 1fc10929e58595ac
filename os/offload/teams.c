/* The threads of a kernel's parallel regions. A target region has a pool of threads of its own, but
 * a named kernel shares the host's. So with those, each thread goes to its master's side as it
 * begins a parallel region. */
#include "os/offload/internal.h"
#include "os/symbols.h"
#include "util/alloc.h"

static uint64_t team_key(addr_t body, uint64_t data)
{
    return (mix64(body) ^ data) >> 1;
}

/* Every GOMP_parallel function begins with the body, its argument, and the num_threads clause. */
static void begin_team(struct offload *o)
{
    const struct placement *master = placement(o);
    struct construct *kernel = construct_innermost(o, o->process->thread, RUNNING_KERNEL);
    if (kernel) {
        o->host_sized_teams += !kernel->has_parallel && kernel_team_size(o, kernel) == 0;
        kernel->has_parallel = true;
    }
    if ((uint32_t)argument(o, 2) == 0)
        hart_set(process_hart(o->process), REG_A0 + 2, master->team_size);
    if (named_count(o) == 0)
        return;
    addr_t body = relocated(o, argument(o, 0));
    *hashmap_at(&o->teams, team_key(body, argument(o, 1))) =
        2 * master->team_size + master->on_accelerator;
    offload_add_breakpoint(o, body, AT_PARALLEL_BODY);
}

static void join_team(struct offload *o, addr_t body)
{
    const uint64_t *master = hashmap_find(&o->teams, team_key(body, argument(o, 0)));
    if (!master || construct_innermost(o, o->process->thread, RUNNING_KERNEL))
        return;
    placement(o)->on_accelerator = *master % 2;
    placement(o)->team_size = (unsigned)(*master / 2);
}

void offload_follow_teams(struct offload *o, uint64_t breakpoint, addr_t pc)
{
    struct placement *own = placement(o);
    o->counts_threads |=
        !own->on_accelerator && breakpoint & (AT_GET_MAX_THREADS | AT_SET_NUM_THREADS);
    if (breakpoint & AT_PARALLEL) {
        begin_team(o);
    } else if (breakpoint & AT_PARALLEL_BODY) {
        join_team(o, pc);
    } else if (breakpoint & AT_SET_NUM_THREADS) {
        own->team_size = 0;
    } else if (breakpoint & AT_GET_MAX_THREADS && own->team_size > 0) {
        return_at_once(o, own->team_size);
    }
}

/* The shared library is usually stripped of all but its public names. */
static bool is_in_libgomp(const struct offload *o, addr_t pc)
{
    const char *function = symbols_function(o->process->symbols, pc);
    const struct loaded_file *file = symbols_file(o->process->symbols, pc);
    return (function && starts_with(function, "gomp_")) ||
           (file && strstr(file->path, "/libgomp.so"));
}

/* The fallback ends a kernel's threads with pthread_exit(), which unwinds their stacks. That has
 * nothing to clean up, takes longer than many a kernel, and aborts a static program that exits
 * meanwhile. So they return from their first function instead. */
void offload_follow_pool(struct offload *o, uint64_t breakpoint)
{
    struct hart *hart = process_hart(o->process);
    const struct construct *pool = construct_of_pool_thread(o, o->process->thread);
    if (!placement(o)->on_accelerator)
        return;
    if (breakpoint & AT_THREAD_CREATE && is_in_libgomp(o, relocated(o, argument(o, 2)))) {
        offload_add_breakpoint(o, relocated(o, argument(o, 2)), AT_POOL_THREAD);
    } else if (breakpoint & AT_POOL_THREAD && !pool) {
        construct_open(o,
                       (struct construct){POOL_THREAD, .at_start = xmemdup(hart, 1, sizeof *hart)});
    } else if (breakpoint & AT_THREAD_EXIT && pool) {
        uint64_t result = argument(o, 0);
        memcpy(hart->reg, pool->at_start->reg, sizeof hart->reg);
        return_at_once(o, result);
    }
}
