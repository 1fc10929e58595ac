#include "os/roi/roi.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <zlib.h>

#include "options/needs.h"
#include "os/fs/files.h"
#include "os/roi/m5.h"
#include "os/symbols.h"
#include "os/trap.h"
#include "util/alloc.h"

/* slti x0, x0, N: hints that the specification leaves for custom use. See examples/roi.h. */
#define MARKER_BEGIN 0x52102013U
#define MARKER_END 0x52202013U

enum {
    MANY_REGIONS = 100,
    SHORT_REGION = 1000, /* instructions; filling and draining a pipeline is a few percent of it */
};

static char *needs_machine(const struct options *options, const struct need *need)
{
    (void)need;
    FOR_EACH_OPTION (option, options)
        if (option_about(options, option->name) == ABOUT_MACHINE)
            return NULL;
    return xstrdup("in this tool, which has no caches or predictor to warm");
}

static const struct option OPTIONS[] = {
    {.name = "roi",
     .kind = OPTION_FLAG,
     .help = "measure only between the program's region markers or gem5 operations",
     .refused_without = RUN_REGIONS | RUN_ONE_PROGRAM,
     .rules_out = RUN_FROM_START},
    {.name = "roi:function",
     .kind = OPTION_TEXT,
     .help = "measure only the calls of this function, with all that it calls",
     .refused_without = RUN_REGIONS | RUN_ONE_PROGRAM,
     .rules_out = RUN_FROM_START,
     .unused_without = RUN_SYMBOLS},
    {.name = "roi:warm",
     .kind = OPTION_FLAG,
     .help = "warm the caches and predictor outside the regions, instead of skipping",
     .needs = {REQUIRES_OPTION("roi roi:function"), {.unmet = needs_machine}}},
    {.name = "roi:list",
     .kind = OPTION_COUNT,
     .initial = "1000",
     .help = "regions to report one by one; the rest are summed up together, and 0 lists none",
     .needs = {NEEDS_OPTION("roi roi:function")},
     .transient = true},
    {0},
};

struct addresses {
    addr_t *at;
    size_t count;
};

struct roi {
    struct process *process;
    bool warms_all_gaps;
    bool lacks_state; /* it began at a checkpoint that does not say which regions are open */

    /* By markers. */
    uint64_t depth;
    bool has_seen_marker;

    /* By gem5's resets and dumps, which replace the markers in a run that has any. */
    struct periods periods;
    bool looks_ahead;

    /* By function. */
    const char *function;
    size_t files_searched;
    struct addresses entries, return_sites;
    struct call_in_progress *call;
    size_t call_count;

    /* The last instruction asked about, and the answer. */
    uint64_t icount;
    addr_t pc;
    bool inside;

    uint64_t regions, measured; /* instructions, up to that one */
};

void roi_declare_options(struct options *options)
{
    options_declare(options, "Regions of interest", OPTIONS, ABOUT_PROGRAM);
}

/* Functions */

static bool contains(const struct addresses *set, addr_t address)
{
    for (size_t i = 0; i < set->count; i++)
        if (set->at[i] == address)
            return true;
    return false;
}

static void consider_symbol(void *self, const struct symbol *symbol)
{
    struct roi *roi = self;
    if (!symbol->is_data && symbol_names_function(symbol->name, roi->function))
        *APPEND(roi->entries.at, roi->entries.count) = symbol->start;
}

/* A library's code cannot run before it is mapped, so its names are always found in time. */
static bool is_entry(struct roi *roi, addr_t pc)
{
    const struct symbols *symbols = roi->process->symbols;
    for (; roi->files_searched < symbols_file_count(symbols); roi->files_searched++)
        symbols_visit(symbols, roi->files_searched, consider_symbol, roi);
    return contains(&roi->entries, pc);
}

static struct call_in_progress *call_of_thread(const struct roi *roi)
{
    for (size_t i = 0; i < roi->call_count; i++)
        if (roi->call[i].thread == roi->process->thread->id)
            return &roi->call[i];
    return NULL;
}

static void watch_return(struct roi *roi, const struct call_in_progress *call)
{
    if (!contains(&roi->return_sites, call->return_address)) {
        *APPEND(roi->return_sites.at, roi->return_sites.count) = call->return_address;
        spaces_invalidate_code(roi->process);
    }
}

static void begin_call(struct roi *roi, struct call_in_progress *call, const struct hart *hart)
{
    *call = (struct call_in_progress){roi->process->thread->id,
                                      hart_unsigned(hart, hart->reg[REG_RA]) +
                                          roi->process->memory->code_base,
                                      hart_unsigned(hart, hart->reg[REG_SP])};
    watch_return(roi, call);
}

/* The stack pointer tells the outermost call from recursive ones. A call that a longjmp or an
 * exception has left stays open until a later one returns. */
static bool follow_calls(struct roi *roi, const struct hart *hart)
{
    struct call_in_progress *call = call_of_thread(roi);
    if (call && hart_unsigned(hart, hart->reg[REG_SP]) < call->sp)
        return true;
    addr_t pc = hart->pc + roi->process->memory->code_base;
    if (is_entry(roi, pc)) {
        if (!call) {
            roi->call = xrealloc(roi->call, ++roi->call_count, sizeof *roi->call);
            call = &roi->call[roi->call_count - 1];
        }
        begin_call(roi, call, hart);
    } else if (call && pc == call->return_address) {
        *call = roi->call[--roi->call_count];
    }
    return roi->call_count > 0;
}

/* Markers */

static bool opens(uint32_t word)
{
    return word == MARKER_BEGIN || word == M5_WORK_BEGIN;
}

static bool closes(uint32_t word)
{
    return word == MARKER_END || word == M5_WORK_END;
}

static bool is_open(const struct roi *roi)
{
    if (roi->function)
        return roi->call_count > 0;
    return periods_in_use(&roi->periods) ? periods_measuring(&roi->periods) : roi->depth > 0;
}

static bool follow_markers(struct roi *roi, uint32_t word)
{
    if (m5_resets_or_dumps(word)) {
        periods_at_operation(&roi->periods, roi->process, word);
        /* The look-ahead stops after a region, so any dump must count as the end of one. */
        return periods_planning(&roi->periods);
    }
    bool was_open = is_open(roi);
    roi->has_seen_marker |= opens(word);
    if (opens(word))
        roi->depth++;
    else if (closes(word) && roi->depth > 0)
        roi->depth--;
    return was_open && is_open(roi);
}

/* Looking ahead */

bool roi_may_look_ahead(const struct options *options)
{
    return option_exists(options, "roi") && option_flag(options, "roi") &&
           !option_text(options, "roi:function");
}

bool roi_looks_ahead(const struct roi *roi)
{
    return roi && roi->looks_ahead;
}

void roi_set_plan(struct roi *roi, struct period_plan *plan)
{
    if (roi_looks_ahead(roi))
        periods_set_plan(&roi->periods, plan);
    /* Several CPUs ask only at markers. No marker begins the first period, or the rest of a region
     * that was open at a checkpoint. */
    if (roi && roi->process->cpus) {
        roi->inside = is_open(roi);
        roi->regions = roi->inside;
        roi->icount = roi->process->icount;
        roi->pc = UINT64_MAX;
    }
}

uint64_t roi_period(const struct roi *roi)
{
    return roi ? roi->periods.number : 0;
}

void roi_return_to_period(struct roi *roi, struct period_plan *plan, uint64_t period)
{
    if (!roi || !plan->made)
        return;
    roi->looks_ahead = true;
    roi->periods.number = period;
    roi_set_plan(roi, plan);
}

uint64_t roi_left_to_plan(const struct roi *roi)
{
    const struct process *process = roi->process;
    uint64_t measured = option_count(process->options, "max:inst");
    if (measured == 0)
        return UINT64_MAX;
    uint64_t needed;
    if (__builtin_add_overflow(measured, option_count(process->options, "fastfwd"), &needed) ||
        __builtin_add_overflow(needed, option_count(process->options, "warmup"), &needed))
        return UINT64_MAX;
    uint64_t seen = periods_in_use(&roi->periods)
                        ? periods_length(&roi->periods, process)
                        : roi->measured + (roi->inside ? process->icount - roi->icount : 0);
    return needed - min_u64(needed, seen);
}

void roi_finish_plan(struct roi *roi)
{
    periods_finish_plan(&roi->periods, roi->process);
    if (periods_in_use(&roi->periods) && !roi->warms_all_gaps)
        note(process_warnings(roi->process),
             "unlike in gem5, code before m5_reset_stats warms no cache or predictor unless it "
             "follows another such call; add -roi:warm to warm them everywhere");
    if (roi->has_seen_marker && periods_in_use(&roi->periods))
        note(process_warnings(roi->process),
             "the program resets or dumps its statistics, so those periods are the regions, and "
             "m5_work_begin and roi_begin() have no effect");
}

/* Checkpoints */

static uint64_t subject_of(const struct roi *roi)
{
    if (!roi->function)
        return ROI_SUBJECT_MARKERS;
    return ROI_SUBJECT_FUNCTIONS +
           crc32_z(0, (const uint8_t *)roi->function, strlen(roi->function));
}

struct roi_state roi_save(const struct roi *roi)
{
    if (!roi)
        return (struct roi_state){.subject = ROI_SUBJECT_NONE};
    return (struct roi_state){.subject = subject_of(roi),
                              .depth = roi->depth,
                              .has_periods = roi->periods.number > 0,
                              .follows_reset = roi->periods.follows_reset,
                              .dumped = roi->periods.dumped,
                              .call = xmemdup(roi->call, roi->call_count, sizeof *roi->call),
                              .call_count = roi->call_count};
}

/* The periods before the checkpoint count as a single one. */
static void restore(struct roi *roi)
{
    const struct roi_state *state = files_resumed_regions(roi->process->files);
    roi->lacks_state = state->subject != subject_of(roi);
    if (roi->lacks_state)
        return;
    roi->depth = state->depth;
    roi->periods.number = state->has_periods;
    roi->periods.follows_reset = state->follows_reset;
    roi->periods.dumped = state->dumped;
    free(roi->call);
    roi->call = xmemdup(state->call, state->call_count, sizeof *state->call);
    roi->call_count = state->call_count;
    for (size_t i = 0; i < roi->call_count; i++)
        watch_return(roi, &roi->call[i]);
}

bool roi_lacks_state(const struct roi *roi)
{
    return roi && roi->lacks_state;
}

void roi_take_state(struct roi *roi, const struct roi *from_start)
{
    struct roi_state *state = files_resumed_regions(roi->process->files);
    free(state->call);
    *state = roi_save(from_start);
    restore(roi);
}

/* Every kind of region */

struct roi *roi_create(struct process *process)
{
    const struct options *options = process->options;
    if (!option_exists(options, "roi"))
        return NULL;
    const char *function = option_text(options, "roi:function");
    if (!function && !option_flag(options, "roi"))
        return NULL;
    struct roi *roi = xcalloc(1, sizeof *roi);
    *roi = (struct roi){.process = process, .function = function, .icount = UINT64_MAX};
    roi->periods.start = process->icount;
    if (process->icount > 0)
        restore(roi);
    roi->warms_all_gaps = option_flag(options, "roi:warm");
    roi->looks_ahead = !function && periods_in_code(process->memory);
    if (function && !is_entry(roi, process->hart->pc) && roi->entries.count == 0 &&
        !space_can_gain_code(process->space))
        fatal("-roi:function %s: the program has no such function; check the name, do not strip "
              "the program, and mark the function __attribute__((noinline))",
              function);
    return roi;
}

void roi_destroy(struct roi *roi)
{
    if (!roi)
        return;
    free(roi->entries.at);
    free(roi->return_sites.at);
    free(roi->call);
    free(roi);
}

bool roi_watches(struct roi *roi, addr_t pc, uint32_t word)
{
    if (roi->function)
        return is_entry(roi, pc) || contains(&roi->return_sites, pc);
    return opens(word) || closes(word) || m5_resets_or_dumps(word);
}

bool roi_warms_gaps(const struct roi *roi)
{
    return roi->warms_all_gaps || roi->periods.is_warm_up;
}

bool roi_follow(struct roi *roi)
{
    const struct process *process = roi->process;
    if (!process_running(process))
        return roi->inside;
    const struct hart *hart = process->hart;
    if (roi->icount == process->icount && roi->pc == hart->pc)
        return roi->inside;

    bool inside = roi->function ? follow_calls(roi, hart)
                                : follow_markers(roi, trap_word(process->memory, hart->pc));
    roi->regions += inside && !roi->inside;
    roi->measured += roi->inside ? process->icount - roi->icount : 0;
    roi->icount = process->icount;
    roi->pc = hart->pc;
    return roi->inside = inside;
}

void roi_at_marker(struct roi *roi)
{
    roi->pc = UINT64_MAX; /* so that it is not taken for the last instruction asked about */
    bool counted = roi_follow(roi); /* false at a marker that opens a region */
    roi->inside = is_open(roi);
    roi->regions += roi->inside && !counted;
}

void roi_abandon_call(struct roi *roi, int32_t thread)
{
    for (size_t i = roi ? roi->call_count : 0; i-- > 0;)
        if (roi->call[i].thread == thread)
            roi->call[i] = roi->call[--roi->call_count];
    /* One core asks again after each system call, but several ask only at watched instructions. */
    if (!roi || !roi->function || !roi->process->cpus || !roi->inside || is_open(roi))
        return;
    roi->measured += roi->process->icount - roi->icount;
    roi->icount = roi->process->icount;
    roi->inside = false;
}

bool roi_is_open(const struct roi *roi)
{
    return !roi || roi->inside;
}

uint64_t roi_number(const struct roi *roi)
{
    return roi ? roi->regions : 0;
}

static struct warnings *warnings_of(const struct roi *roi)
{
    return roi->periods.plan ? roi->periods.plan->warnings : process_warnings(roi->process);
}

static void warn_of_no_region(const struct roi *roi)
{
    struct warnings *warnings = warnings_of(roi);
    if (periods_in_use(&roi->periods))
        warn(warnings,
             "no dump closed a period with an instruction in it, so nothing was measured; "
             "call m5_reset_stats before the code to measure, and m5_dump_stats after it");
    else if (!roi->function)
        warn(warnings, "-roi met no marker that opens a region, so nothing was measured; add "
                       "roi_begin() and roi_end() from examples/roi.h, or use -roi:function NAME");
    else if (roi->entries.count == 0)
        warn(warnings,
             "neither the program nor its libraries have a function %s, so nothing was "
             "measured; check the name given to -roi:function",
             roi->function);
    else
        warn(warnings,
             "%s was never called, so nothing was measured; if it was inlined, mark it "
             "__attribute__((noinline))",
             roi->function);
}

void roi_conclude(const struct roi *roi, struct stats *stats)
{
    if (!roi)
        return;
    stats_constant(stats, "roi.regions", "regions of interest entered", FORMAT_COUNT,
                   (double)roi->regions);
    if (roi->regions == 0)
        warn_of_no_region(roi);
    else if (roi->regions >= MANY_REGIONS && roi->measured / roi->regions < SHORT_REGION &&
             stats_find(stats, "sim_cycle"))
        warn(warnings_of(roi),
             "the regions average %" PRIu64 " instructions and each starts with an empty pipeline, "
             "which adds cycles; mark the loop round them instead",
             roi->measured / roi->regions);
}
