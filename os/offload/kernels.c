/* The constructs that threads have begun: data regions, and kernels from launch to return. */
#include <math.h>
#include <stdlib.h>

#include "os/clock.h"
#include "os/offload/internal.h"
#include "util/alloc.h"

/* Of the interface between GCC and libgomp. */
enum {
    DEVICE_HOST_FALLBACK = -2, /* a construct's device when its if clause is false */
    FLAG_EXIT_DATA = 2,
};

/* Costs */

static struct offload_totals *totals(struct offload *o, struct offload_totals *unmeasured)
{
    return o->process->accounting.is_measured ? &o->state.totals : unmeasured;
}

static uint64_t busy_until(const struct offload *o)
{
    return max_u64(o->process->cpus->now, placement(o)->held_until);
}

static void wait_for_copy(struct offload *o, uint64_t bytes, enum copy_direction direction)
{
    struct offload_totals unmeasured = {0}, *sum = totals(o, &unmeasured);
    double sending = o->bandwidth > 0 ? ceil((double)bytes / o->bandwidth) : 0;
    uint64_t cycles = o->latency + (uint64_t)fmin(sending, 1e15);
    o->link_free_at = placement(o)->held_until = max_u64(busy_until(o), o->link_free_at) + cycles;
    sum->bytes[direction] += bytes;
    sum->transfer_cycles += cycles;
}

/* Waits for the copies that the list has beyond its first `earlier`. */
static void wait_for_copies(struct offload *o, size_t earlier)
{
    const struct copy_list *copied = &o->state.copied;
    for (size_t i = earlier; i < copied->count; i++)
        wait_for_copy(o, copied->copy[i].bytes, copied->copy[i].direction);
}

/* Constructs */

static bool is_for_accelerator(const struct offload *o)
{
    return (int32_t)argument(o, 0) != DEVICE_HOST_FALLBACK && !placement(o)->on_accelerator;
}

/* The list is empty if the construct stays on the host. */
static struct map_list list_from(const struct offload *o, unsigned first)
{
    const uint64_t arguments[] = {is_for_accelerator(o) ? argument(o, first) : 0,
                                  argument(o, first + 1), argument(o, first + 2),
                                  argument(o, first + 3)};
    return map_list_read(o->process->memory, arguments);
}

struct construct *construct_open(struct offload *o, struct construct construct)
{
    construct.thread = o->process->thread->id;
    o->open = xrealloc(o->open, o->open_count + 1, sizeof *o->open);
    o->open[o->open_count] = construct;
    return &o->open[o->open_count++];
}

void construct_close(struct offload *o, struct construct *construct)
{
    free(construct->list.item);
    free(construct->at_start);
    memmove(construct, construct + 1,
            (size_t)(&o->open[--o->open_count] - construct) * sizeof *construct);
}

/* The latest of that kind that the thread has begun, or null. */
struct construct *construct_innermost(const struct offload *o, const struct thread *thread,
                                      unsigned kind)
{
    for (size_t i = o->open_count; i-- > 0;)
        if (o->open[i].kind == kind && o->open[i].thread == thread->id)
            return &o->open[i];
    return NULL;
}

/* The running thread's own if it has one, or else the oldest; or null. */
static struct construct *queued_kernel(const struct offload *o, addr_t body)
{
    struct construct *own = construct_innermost(o, o->process->thread, QUEUED_KERNEL);
    if (own && own->body == body)
        return own;
    for (size_t i = 0; i < o->open_count; i++)
        if (o->open[i].kind == QUEUED_KERNEL && o->open[i].body == body)
            return &o->open[i];
    return NULL;
}

void offload_follow_data(struct offload *o, uint64_t breakpoint)
{
    struct copy_list *copied = &o->state.copied;
    size_t earlier = copied->count;
    struct construct *region = construct_innermost(o, o->process->thread, DATA_REGION);
    if (breakpoint & AT_DATA) {
        region = construct_open(o, (struct construct){DATA_REGION, .list = list_from(o, 1)});
        data_map_enter(&o->map, region->list, copied);
    } else if (breakpoint & AT_END_DATA && region) {
        data_map_exit(&o->map, region->list, copied);
        construct_close(o, region);
    } else if (breakpoint & (AT_UPDATE | AT_ENTER_EXIT_DATA)) {
        struct map_list list = list_from(o, 1);
        if (breakpoint & AT_UPDATE)
            data_map_update(list, copied);
        else if (argument(o, 5) & FLAG_EXIT_DATA)
            data_map_exit(&o->map, list, copied);
        else
            data_map_enter(&o->map, list, copied);
        free(list.item);
    }
    wait_for_copies(o, earlier);
}

/* Kernels */

static void await_return(struct offload *o, struct construct *construct)
{
    construct->return_pc = relocated(o, register_value(o, REG_RA));
    construct->sp = register_value(o, REG_SP);
    offload_add_breakpoint(o, construct->return_pc, AT_RETURN);
}

/* The stack pointer tells its own return from that of a recursive call. */
static bool returns_at(const struct offload *o, const struct construct *construct, addr_t pc)
{
    return construct && pc == construct->return_pc && register_value(o, REG_SP) >= construct->sp;
}

static void queue_kernel(struct offload *o)
{
    addr_t body = relocated(o, argument(o, 1));
    await_return(o, construct_open(o, (struct construct){TARGET_CALL, .body = body}));
    construct_open(o, (struct construct){QUEUED_KERNEL, .list = list_from(o, 2), .body = body});
    offload_add_breakpoint(o, body, AT_TARGET_BODY);
}

/* A function that was written for the host may rely on a number of threads that it has been told.
 */
unsigned kernel_team_size(const struct offload *o, const struct construct *kernel)
{
    return kernel->is_named && o->counts_threads ? 0 : o->process->cpus->accelerator_count;
}

static void launch_kernel(struct offload *o, struct construct *kernel)
{
    struct offload_totals unmeasured = {0}, *sum = totals(o, &unmeasured);
    kernel->kind = RUNNING_KERNEL;
    kernel->thread = o->process->thread->id;
    await_return(o, kernel);

    size_t earlier = o->state.copied.count;
    data_map_enter(&o->map, kernel->list, &o->state.copied);
    wait_for_copies(o, earlier);
    if (kernel->is_named && o->named_bytes > 0)
        wait_for_copy(o, o->named_bytes, TO_ACCELERATOR);
    placement(o)->held_until = busy_until(o) + o->launch_cycles;
    placement(o)->on_accelerator = true;
    placement(o)->team_size = kernel_team_size(o, kernel);
    o->state.running++;
    o->has_launched = true;
    sum->launched++;
    sum->launch_cycles += o->launch_cycles;
}

static void end_kernel(struct offload *o, struct construct *kernel)
{
    o->state.running--;
    o->serial_teams += kernel->has_teams && !kernel->has_parallel;
    construct_close(o, kernel);
}

static void return_from_kernel(struct offload *o, struct construct *kernel)
{
    addr_t body = kernel->body;
    size_t earlier = o->state.copied.count;
    data_map_exit(&o->map, kernel->list, &o->state.copied);
    wait_for_copies(o, earlier);
    if (kernel->is_named && o->named_bytes > 0)
        wait_for_copy(o, o->named_bytes, TO_HOST);
    placement(o)->on_accelerator = false;
    placement(o)->team_size = 0;
    end_kernel(o, kernel);
    struct construct *call = construct_innermost(o, o->process->thread, TARGET_CALL);
    call = call ?: construct_open(o, (struct construct){RETURNING_CALL, .body = body});
    call->kernels_run++;
    /* Otherwise a pool may be that of another kernel, or one that the host shares. */
    if (o->state.running == 0 && named_count(o) == 0)
        for (size_t i = 0; i < o->open_count; i++)
            o->open[i].kind = o->open[i].kind == POOL_THREAD ? ENDING_THREAD : o->open[i].kind;
}

/* A call returns once its kernel's threads have all ended, so the next one's get the same cores. */
static void release_calls(const struct offload *o)
{
    for (size_t i = 0; i < o->open_count; i++)
        if (o->open[i].kind == ENDING_THREAD)
            return;
    FOR_EACH_THREAD (thread, o->process)
        if (thread->placement.held_until == FOREVER)
            thread->placement.held_until = 0;
}

/* A kernel counts as finished when its caller runs again, as the state of the run there does not
 * depend on the timing of the kernel's threads. Returns whether one has. */
bool offload_finish_call(struct offload *o)
{
    struct offload_totals unmeasured = {0};
    struct construct *call = construct_innermost(o, o->process->thread, RETURNING_CALL);
    if (!call)
        return false;
    totals(o, &unmeasured)->finished += call->kernels_run;
    o->state.last_finished = call->body;
    construct_close(o, call);
    return true;
}

void offload_follow_kernels(struct offload *o, uint64_t breakpoint, addr_t pc)
{
    struct construct *call = construct_innermost(o, o->process->thread, TARGET_CALL);
    if (returns_at(o, call, pc) && call->kernels_run == 0) {
        construct_close(o, call);
    } else if (returns_at(o, call, pc)) {
        call->kind = RETURNING_CALL;
        placement(o)->held_until = FOREVER;
        release_calls(o);
    }
    struct construct *kernel = construct_innermost(o, o->process->thread, RUNNING_KERNEL);
    if (returns_at(o, kernel, pc))
        return_from_kernel(o, kernel);
    else if (kernel)
        kernel->has_teams |= breakpoint & AT_TEAMS;
    if (breakpoint & AT_TARGET && is_for_accelerator(o))
        queue_kernel(o);
    if (placement(o)->on_accelerator)
        return;
    kernel = breakpoint & AT_TARGET_BODY ? queued_kernel(o, pc) : NULL;
    if (!kernel && breakpoint & AT_NAMED_KERNEL)
        kernel = construct_open(o, (struct construct){.body = pc, .is_named = true});
    if (kernel)
        launch_kernel(o, kernel);
}

struct construct *construct_of_pool_thread(const struct offload *o, const struct thread *thread)
{
    return construct_innermost(o, thread, POOL_THREAD)
               ?: construct_innermost(o, thread, ENDING_THREAD);
}

void offload_abandon(struct offload *o, struct thread *thread)
{
    if (!o)
        return;
    if (construct_innermost(o, thread, RUNNING_KERNEL))
        end_kernel(o, construct_innermost(o, thread, RUNNING_KERNEL));
    if (construct_of_pool_thread(o, thread))
        construct_close(o, construct_of_pool_thread(o, thread));
    thread->placement = (struct placement){0};
    release_calls(o);
}
