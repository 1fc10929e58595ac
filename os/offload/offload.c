#include "os/offload/offload.h"

#include <fnmatch.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "options/needs.h"
#include "os/clock.h"
#include "os/cpus.h"
#include "os/symbols.h"
#include "util/alloc.h"
#include "util/hashmap.h"
#include "util/text.h"

/* Of the interface between GCC and libgomp. */
enum {
    DEVICE_HOST_FALLBACK = -2, /* a construct's device when its if clause is false */
    FLAG_EXIT_DATA = 2,
};

enum {
    COST_MAX = 1000000000
};

static char *needs_accelerator(const struct options *options, const struct need *need)
{
    (void)need;
    return option_ruling_out(options, RUN_NO_ACCELERATOR)
               ? NULL
               : xstrdup("without an accelerator; add -xpu:machine");
}

static const struct option OPTIONS[] = {
    {"xpu:kernel", OPTION_TEXT, NULL,
     .help =
         "run this function on the accelerator, as OpenMP's target regions are; may be repeated",
     .repeats = true, .rules_out = RUN_ONE_CORE | RUN_NO_ACCELERATOR},
    {"xpu:launch", OPTION_COUNT, "5000",
     .help = "the host's cycles that it takes to launch a kernel", .max = COST_MAX,
     .needs = {{needs_accelerator}}},
    {"xpu:latency", OPTION_COUNT, "1000", .help = "the host's cycles that it takes to start a copy",
     .max = COST_MAX, .needs = {{needs_accelerator}}},
    {"xpu:bandwidth", OPTION_REAL, "8",
     .help = "bytes that are copied in each of the host's cycles; 0 is no limit", .max = 1e6,
     .needs = {{needs_accelerator}}},
    {"xpu:bytes", OPTION_BYTES, "0",
     .help = "bytes that each call of a function of -xpu:kernel copies there, and as many back",
     .max = 1e12, .needs = {NEEDS_OPTION("xpu:kernel")}},
    {0},
};

/* What a watched instruction is, as bits. */
enum breakpoint {
    AT_TARGET = 1 << 0,
    AT_DATA = 1 << 1,
    AT_END_DATA = 1 << 2,
    AT_UPDATE = 1 << 3,
    AT_ENTER_EXIT_DATA = 1 << 4,
    AT_TEAMS = 1 << 5,
    AT_PARALLEL = 1 << 6,
    AT_GET_MAX_THREADS = 1 << 7,
    AT_SET_NUM_THREADS = 1 << 8,
    AT_TARGET_BODY = 1 << 9,    /* the function that GCC makes of a target region */
    AT_PARALLEL_BODY = 1 << 10, /* and of a parallel region */
    AT_NAMED_KERNEL = 1 << 11,
    AT_RETURN = 1 << 12, /* from a kernel */
    AT_THREAD_CREATE = 1 << 13,
    AT_POOL_THREAD = 1 << 14, /* the function with which libgomp's threads start */
    AT_THREAD_EXIT = 1 << 15,
};

/* The first pattern that matches counts. */
static const struct runtime_function {
    const char *pattern;
    unsigned breakpoint;
} RUNTIME[] = {
    {"GOMP_target_ext", AT_TARGET},
    {"GOMP_target_data_ext", AT_DATA},
    {"GOMP_target_end_data", AT_END_DATA},
    {"GOMP_target_update_ext", AT_UPDATE},
    {"GOMP_target_enter_exit_data", AT_ENTER_EXIT_DATA},
    {"GOMP_teams", AT_TEAMS},
    {"GOMP_teams4", AT_TEAMS},
    {"GOMP_parallel_end", 0},
    {"GOMP_parallel*.*", 0}, /* a part that the compiler has split off */
    {"GOMP_parallel*", AT_PARALLEL},
    {"omp_get_max_threads", AT_GET_MAX_THREADS},
    {"omp_get_max_threads_", AT_GET_MAX_THREADS},
    {"omp_set_num_threads*", AT_SET_NUM_THREADS},
    {"pthread_create", AT_THREAD_CREATE},
    {"pthread_exit", AT_THREAD_EXIT},
};

/* A construct that has begun, with its map clauses. */
struct construct {
    enum {
        DATA_REGION,
        TARGET_CALL,    /* of libgomp, which runs the kernel or defers it */
        RETURNING_CALL, /* its thread has yet to go on in the caller */
        QUEUED_KERNEL,  /* with nowait, it may run later and on another thread */
        RUNNING_KERNEL,
        POOL_THREAD,
        ENDING_THREAD, /* of a pool whose kernel has finished */
    } kind;
    int32_t thread;
    struct map_list list;
    addr_t body, return_pc, sp; /* of a kernel or a call */
    uint64_t kernels_run;       /* within a call */
    bool is_named, has_teams, has_parallel;
    struct hart *at_start; /* of a pool's thread */
};

struct offload {
    struct process *process;
    struct offload_state state;
    uint64_t launch_cycles, latency, named_bytes;
    double bandwidth;
    uint64_t link_free_at; /* copies take turns */

    size_t files_searched;
    struct hashmap breakpoints;  /* by relocated PC */
    bool has_targets, *is_found; /* the second is for each -xpu:kernel */

    struct data_map map;
    struct construct *open; /* in the order begun */
    size_t open_count;
    struct hashmap teams; /* by a parallel region's body and argument: its master's placement */
    bool counts_threads;  /* the host's code has asked for a number of threads, or set one */
    uint64_t serial_teams, host_sized_teams; /* kernels; see offload_conclude() */
};

void offload_declare_options(struct options *options, const char *heading)
{
    options_declare(options, heading, OPTIONS, ABOUT_MACHINE);
}

struct offload_state *offload_state(struct offload *offload)
{
    return &offload->state;
}

/* Breakpoints */

static size_t named_count(const struct offload *o)
{
    return option_length(o->process->options, "xpu:kernel");
}

static const char *named_at(const struct offload *o, size_t index)
{
    return option_text_at(o->process->options, "xpu:kernel", index);
}

static void consider_symbol(void *self, const struct symbol *symbol)
{
    struct offload *o = self;
    if (symbol->is_data)
        return;
    unsigned found = 0;
    bool may_match =
        prefix_length(symbol->name, (const char *const[]){"GOMP_", "omp_", "pthread_", NULL});
    for (size_t i = may_match ? COUNT_OF(RUNTIME) : 0; i-- > 0;)
        found = fnmatch(RUNTIME[i].pattern, symbol->name, 0) == 0 ? RUNTIME[i].breakpoint : found;
    /* NAME._omp_fn.0 is a region of the function, and not a copy of it. */
    for (size_t i = 0; i < named_count(o); i++) {
        if (symbol_names_function(symbol->name, named_at(o, i)) &&
            (!strstr(symbol->name, "._omp_") || strcmp(symbol->name, named_at(o, i)) == 0)) {
            found |= AT_NAMED_KERNEL;
            o->is_found[i] = true;
        }
    }
    o->has_targets |= found & AT_TARGET;
    if (found)
        *hashmap_at(&o->breakpoints, symbol->start) |= found;
}

/* A library's code cannot run before it is mapped, so its names are always found in time. */
static uint64_t breakpoint_at(struct offload *o, addr_t pc)
{
    const struct symbols *symbols = o->process->symbols;
    for (; o->files_searched < symbols_file_count(symbols); o->files_searched++)
        symbols_visit(symbols, o->files_searched, consider_symbol, o);
    const uint64_t *breakpoint = hashmap_find(&o->breakpoints, pc);
    return breakpoint ? *breakpoint : 0;
}

bool offload_watches(struct offload *offload, addr_t pc)
{
    return breakpoint_at(offload, pc) != 0;
}

static void add_breakpoint(struct offload *o, addr_t pc, enum breakpoint kind)
{
    uint64_t *breakpoint = hashmap_at(&o->breakpoints, pc);
    if (*breakpoint == 0)
        spaces_invalidate_code(o->process);
    *breakpoint |= kind;
}

/* The running thread */

static uint64_t register_value(const struct offload *o, unsigned reg)
{
    const struct hart *hart = process_hart(o->process);
    return hart_unsigned(hart, hart->reg[reg]);
}

static uint64_t argument(const struct offload *o, unsigned number)
{
    return register_value(o, REG_A0 + number);
}

static addr_t relocated(const struct offload *o, addr_t pc)
{
    return pc % MEMORY_SIZE + o->process->memory->code_base;
}

static struct placement *placement(const struct offload *o)
{
    return &o->process->thread->placement;
}

static void return_at_once(const struct offload *o, uint64_t result)
{
    struct hart *hart = process_hart(o->process);
    hart_set(hart, REG_A0, result);
    hart->pc = register_value(o, REG_RA) & ~(addr_t)1;
}

static struct offload_totals *totals(struct offload *o, struct offload_totals *unmeasured)
{
    return o->process->accounting.is_measured ? &o->state.totals : unmeasured;
}

/* Costs */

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

static struct construct *open_construct(struct offload *o, struct construct construct)
{
    construct.thread = o->process->thread->id;
    o->open = xrealloc(o->open, o->open_count + 1, sizeof *o->open);
    o->open[o->open_count] = construct;
    return &o->open[o->open_count++];
}

static void close_construct(struct offload *o, struct construct *construct)
{
    free(construct->list.item);
    free(construct->at_start);
    memmove(construct, construct + 1,
            (size_t)(&o->open[--o->open_count] - construct) * sizeof *construct);
}

/* The latest of that kind that the thread has begun, or null. */
static struct construct *innermost(const struct offload *o, const struct thread *thread,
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
    struct construct *own = innermost(o, o->process->thread, QUEUED_KERNEL);
    if (own && own->body == body)
        return own;
    for (size_t i = 0; i < o->open_count; i++)
        if (o->open[i].kind == QUEUED_KERNEL && o->open[i].body == body)
            return &o->open[i];
    return NULL;
}

static void follow_data(struct offload *o, uint64_t breakpoint)
{
    struct copy_list *copied = &o->state.copied;
    size_t earlier = copied->count;
    struct construct *region = innermost(o, o->process->thread, DATA_REGION);
    if (breakpoint & AT_DATA) {
        region = open_construct(o, (struct construct){DATA_REGION, .list = list_from(o, 1)});
        data_map_enter(&o->map, region->list, copied);
    } else if (breakpoint & AT_END_DATA && region) {
        data_map_exit(&o->map, region->list, copied);
        close_construct(o, region);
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
    add_breakpoint(o, construct->return_pc, AT_RETURN);
}

/* The stack pointer tells its own return from that of a recursive call. */
static bool returns_at(const struct offload *o, const struct construct *construct, addr_t pc)
{
    return construct && pc == construct->return_pc && register_value(o, REG_SP) >= construct->sp;
}

static void queue_kernel(struct offload *o)
{
    addr_t body = relocated(o, argument(o, 1));
    await_return(o, open_construct(o, (struct construct){TARGET_CALL, .body = body}));
    open_construct(o, (struct construct){QUEUED_KERNEL, .list = list_from(o, 2), .body = body});
    add_breakpoint(o, body, AT_TARGET_BODY);
}

/* A function that was written for the host may rely on a number of threads that it has been told.
 */
static unsigned team_size_for(const struct offload *o, const struct construct *kernel)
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
    placement(o)->team_size = team_size_for(o, kernel);
    o->state.running++;
    sum->launched++;
    sum->launch_cycles += o->launch_cycles;
}

static void end_kernel(struct offload *o, struct construct *kernel)
{
    o->state.running--;
    o->serial_teams += kernel->has_teams && !kernel->has_parallel;
    close_construct(o, kernel);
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
    struct construct *call = innermost(o, o->process->thread, TARGET_CALL);
    call = call ?: open_construct(o, (struct construct){RETURNING_CALL, .body = body});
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
static bool finish_call(struct offload *o)
{
    struct offload_totals unmeasured = {0};
    struct construct *call = innermost(o, o->process->thread, RETURNING_CALL);
    if (!call)
        return false;
    totals(o, &unmeasured)->finished += call->kernels_run;
    o->state.last_finished = call->body;
    close_construct(o, call);
    return true;
}

static void follow_kernels(struct offload *o, uint64_t breakpoint, addr_t pc)
{
    struct construct *call = innermost(o, o->process->thread, TARGET_CALL);
    if (returns_at(o, call, pc) && call->kernels_run == 0) {
        close_construct(o, call);
    } else if (returns_at(o, call, pc)) {
        call->kind = RETURNING_CALL;
        placement(o)->held_until = FOREVER;
        release_calls(o);
    }
    struct construct *kernel = innermost(o, o->process->thread, RUNNING_KERNEL);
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
        kernel = open_construct(o, (struct construct){.body = pc, .is_named = true});
    if (kernel)
        launch_kernel(o, kernel);
}

static struct construct *pool_thread(const struct offload *o, const struct thread *thread)
{
    return innermost(o, thread, POOL_THREAD) ?: innermost(o, thread, ENDING_THREAD);
}

void offload_abandon(struct offload *o, struct thread *thread)
{
    if (!o)
        return;
    if (innermost(o, thread, RUNNING_KERNEL))
        end_kernel(o, innermost(o, thread, RUNNING_KERNEL));
    if (pool_thread(o, thread))
        close_construct(o, pool_thread(o, thread));
    thread->placement = (struct placement){0};
    release_calls(o);
}

/* Teams. A target region has a pool of threads of its own, but a named kernel shares the host's. So
 * with those, each thread goes to its master's side as it begins a parallel region. */

static uint64_t team_key(addr_t body, uint64_t data)
{
    return (mix64(body) ^ data) >> 1;
}

/* Every GOMP_parallel function begins with the body, its argument, and the num_threads clause. */
static void begin_team(struct offload *o)
{
    const struct placement *master = placement(o);
    struct construct *kernel = innermost(o, o->process->thread, RUNNING_KERNEL);
    if (kernel) {
        o->host_sized_teams += !kernel->has_parallel && team_size_for(o, kernel) == 0;
        kernel->has_parallel = true;
    }
    if ((uint32_t)argument(o, 2) == 0)
        hart_set(process_hart(o->process), REG_A0 + 2, master->team_size);
    if (named_count(o) == 0)
        return;
    addr_t body = relocated(o, argument(o, 0));
    *hashmap_at(&o->teams, team_key(body, argument(o, 1))) =
        2 * master->team_size + master->on_accelerator;
    add_breakpoint(o, body, AT_PARALLEL_BODY);
}

static void join_team(struct offload *o, addr_t body)
{
    const uint64_t *master = hashmap_find(&o->teams, team_key(body, argument(o, 0)));
    if (!master || innermost(o, o->process->thread, RUNNING_KERNEL))
        return;
    placement(o)->on_accelerator = *master % 2;
    placement(o)->team_size = (unsigned)(*master / 2);
}

static void follow_teams(struct offload *o, uint64_t breakpoint, addr_t pc)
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
static void follow_pool(struct offload *o, uint64_t breakpoint)
{
    struct hart *hart = process_hart(o->process);
    const struct construct *pool = pool_thread(o, o->process->thread);
    if (!placement(o)->on_accelerator)
        return;
    if (breakpoint & AT_THREAD_CREATE && is_in_libgomp(o, relocated(o, argument(o, 2)))) {
        add_breakpoint(o, relocated(o, argument(o, 2)), AT_POOL_THREAD);
    } else if (breakpoint & AT_POOL_THREAD && !pool) {
        open_construct(o,
                       (struct construct){POOL_THREAD, .at_start = xmemdup(hart, 1, sizeof *hart)});
    } else if (breakpoint & AT_THREAD_EXIT && pool) {
        uint64_t result = argument(o, 0);
        memcpy(hart->reg, pool->at_start->reg, sizeof hart->reg);
        return_at_once(o, result);
    }
}

/* Returns whether the thread must go through the scheduler first. */
static bool follow_breakpoint(struct offload *o, uint64_t breakpoint, addr_t pc)
{
    struct placement *own = placement(o);
    if (own->resumes_at == pc) {
        /* It goes through once more, which lets the driver stop exactly here. */
        own->resumes_at = finish_call(o) ? pc : 0;
        return own->resumes_at != 0;
    }
    bool was_on_accelerator = own->on_accelerator;
    follow_data(o, breakpoint);
    follow_teams(o, breakpoint, pc);
    follow_pool(o, breakpoint);
    follow_kernels(o, breakpoint, pc);
    if (relocated(o, process_hart(o->process)->pc) != pc)
        return true;
    bool waits = own->on_accelerator != was_on_accelerator ||
                 own->held_until > o->process->cpus->now ||
                 innermost(o, o->process->thread, RETURNING_CALL);
    own->resumes_at = waits ? pc : own->resumes_at;
    return waits;
}

bool offload_intercept(struct offload *o)
{
    struct cpus *cpus = o->process->cpus;
    addr_t pc = relocated(o, process_hart(o->process)->pc);
    uint64_t breakpoint = breakpoint_at(o, pc);
    if (!breakpoint || !follow_breakpoint(o, breakpoint, pc))
        return false;
    cpus->interrupt_pending |= cpu_bit(cpus->current);
    return true;
}

/* Creation */

static const char *missing_kernel(const struct offload *o)
{
    for (size_t i = 0; i < named_count(o); i++)
        if (!o->is_found[i])
            return named_at(o, i);
    return NULL;
}

static void check_program(struct offload *o)
{
    breakpoint_at(o, 0);
    if (space_can_gain_code(o->process->space))
        return;
    if (missing_kernel(o))
        fatal("-xpu:kernel %s: the program has no such function; check the name, do not strip the "
              "program, and mark the function __attribute__((noinline))",
              missing_kernel(o));
    if (!o->has_targets && named_count(o) == 0)
        fatal("the program has no OpenMP target region for the accelerator; build it with -fopenmp "
              "and do not strip it, or name a function with -xpu:kernel");
}

struct offload *offload_create(struct process *process)
{
    const struct options *options = process->options;
    if (process->launch.accelerator_cpus == 0)
        return NULL;
    struct offload *o = NEW(struct offload, .process = process,
                            .launch_cycles = option_count(options, "xpu:launch"),
                            .latency = option_count(options, "xpu:latency"),
                            .named_bytes = option_count(options, "xpu:bytes"),
                            .bandwidth = option_real(options, "xpu:bandwidth"));
    o->is_found = xcalloc(named_count(o), sizeof *o->is_found);
    for (char *const *setting = process->startup.envp; *setting; setting++)
        o->counts_threads |= starts_with(*setting, "OMP_NUM_THREADS=");
    check_program(o);
    return o;
}

void offload_destroy(struct offload *o)
{
    if (!o)
        return;
    while (o->open_count > 0)
        close_construct(o, &o->open[o->open_count - 1]);
    free(o->open);
    free(o->map.range);
    free(o->state.copied.copy);
    free(o->is_found);
    hashmap_free(&o->breakpoints);
    hashmap_free(&o->teams);
    free(o);
}

static void warn_of_idle_cores(const struct offload *o)
{
    struct warnings *warnings = o->process->launch.warnings;
    if (missing_kernel(o))
        warn(warnings,
             "-xpu:kernel %s: the program had no such function; check the name, do not strip the "
             "program, and mark the function __attribute__((noinline))",
             missing_kernel(o));
    else if (o->state.totals.launched + o->state.totals.finished + o->state.running == 0)
        warn(warnings, "no kernel ran on the accelerator; it runs OpenMP target regions, and "
                       "functions of -xpu:kernel that are not inlined");
    if (o->process->cpus->accelerator_count == 1)
        return;
    if (o->serial_teams > 0)
        warn(warnings,
             "%" PRIu64 " kernel%s had teams but no parallel region, and so used one core, as "
             "libgomp runs teams one after another; add parallel for",
             o->serial_teams, plural(o->serial_teams));
    if (o->host_sized_teams > 0)
        note(warnings, "the program sets or reads its number of threads, so the functions of "
                       "-xpu:kernel keep that number; -env OMP_NUM_THREADS=N changes it");
}

void offload_conclude(const struct offload *o, struct stats *stats)
{
    if (!o)
        return;
    const struct offload_totals *sum = &o->state.totals;
    const struct {
        const char *name, *description;
        uint64_t value;
    } facts[] = {
        {"xpu.kernels", "kernels that were launched", sum->launched},
        {"xpu.launch_cycles", "the host's cycles that launches took", sum->launch_cycles},
        {"xpu.transfer_cycles", "the host's cycles that copies took", sum->transfer_cycles},
        {"xpu.bytes_to", "bytes copied to the accelerator", sum->bytes[TO_ACCELERATOR]},
        {"xpu.bytes_from", "bytes copied back", sum->bytes[TO_HOST]},
    };
    for (size_t i = 0; i < COUNT_OF(facts); i++)
        stats_constant(stats, facts[i].name, facts[i].description, FORMAT_COUNT,
                       (double)facts[i].value);
    warn_of_idle_cores(o);
}
