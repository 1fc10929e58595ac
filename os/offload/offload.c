/* The options, the breakpoints and the results of offloading. */
#include <fnmatch.h>
#include <inttypes.h>
#include <stdlib.h>

#include "options/needs.h"
#include "os/offload/internal.h"
#include "os/symbols.h"
#include "util/alloc.h"
#include "util/text.h"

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
     .needs = {{.unmet = needs_accelerator}}},
    {"xpu:latency", OPTION_COUNT, "1000", .help = "the host's cycles that it takes to start a copy",
     .max = COST_MAX, .needs = {{.unmet = needs_accelerator}}},
    {"xpu:bandwidth", OPTION_REAL, "8",
     .help = "bytes that are copied in each of the host's cycles; 0 is no limit", .max = 1e6,
     .needs = {{.unmet = needs_accelerator}}},
    {"xpu:bytes", OPTION_BYTES, "0",
     .help = "bytes that each call of a function of -xpu:kernel copies there, and as many back",
     .max = 1e12, .needs = {NEEDS_OPTION("xpu:kernel")}},
    {0},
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

void offload_declare_options(struct options *options, const char *heading)
{
    options_declare(options, heading, OPTIONS, ABOUT_MACHINE);
}

struct offload_state *offload_state(struct offload *offload)
{
    return &offload->state;
}

/* Breakpoints */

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

void offload_add_breakpoint(struct offload *o, addr_t pc, enum breakpoint kind)
{
    uint64_t *breakpoint = hashmap_at(&o->breakpoints, pc);
    if (*breakpoint == 0)
        spaces_invalidate_code(o->process);
    *breakpoint |= kind;
}

/* Returns whether the thread must go through the scheduler first. */
static bool follow_breakpoint(struct offload *o, uint64_t breakpoint, addr_t pc)
{
    struct placement *own = placement(o);
    if (own->resumes_at == pc) {
        /* It goes through once more, which lets the driver stop exactly here. */
        own->resumes_at = offload_finish_call(o) ? pc : 0;
        return own->resumes_at != 0;
    }
    bool was_on_accelerator = own->on_accelerator;
    offload_follow_data(o, breakpoint);
    offload_follow_teams(o, breakpoint, pc);
    offload_follow_pool(o, breakpoint);
    offload_follow_kernels(o, breakpoint, pc);
    if (relocated(o, process_hart(o->process)->pc) != pc)
        return true;
    bool waits = own->on_accelerator != was_on_accelerator ||
                 own->held_until > o->process->cpus->now ||
                 construct_innermost(o, o->process->thread, RETURNING_CALL);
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
        construct_close(o, &o->open[o->open_count - 1]);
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
    else if (!o->has_launched)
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
