/* Counters from Linux's perf: one run in which a group of events is read every so many
 * instructions, and one that is only counted.
 *
 * The thesis's tool reads the counters at each region's two ends (Sabu, 7.3.3). perf's samples come
 * a little late, and some are lost, so here a sample is placed by the instructions that it reports.
 * The counts at a region's ends are interpolated between the samples on either side. */
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "study/selection/perf-output.h"
#include "study/selection/roiperf.h"
#include "util/alloc.h"
#include "util/sort.h"

/* Two runs of one program may differ by this share of their instructions. */
static const double RUNS_DIFFER = 0.01;
/* A sample that spans more intervals than this says too little about any one of them. */
static const double SPAN_TOLERATED = 1.5;
static const double ALWAYS_RUNNING = 0.999; /* perf rounds its percentages */

struct perf_run {
    struct perf_files files;
    struct warnings *warnings;
    struct perf_samples samples;
    struct perf_totals totals;
    const struct perf_series *position; /* the event in which intervals are measured */
    double length;                      /* the whole run's count of that */
    double scale;                       /* by which the samples have been multiplied */
};

/* A part of the run, in the units of `position`. */
struct stretch {
    double from, to;
};

static double sampled_total(const struct perf_run *run, const struct perf_series *series)
{
    return series->so_far[run->samples.count - 1];
}

static bool same_event(const char *a, const char *b)
{
    size_t length = perf_name_length(a);
    return length == perf_name_length(b) && strncmp(a, b, length) == 0;
}

/* A group's modifiers are missing from its members' names, so a name without any matches all. */
static const struct perf_total *total_of(const struct perf_run *run, const char *name)
{
    const struct perf_total *found = NULL;
    for (size_t i = 0; i < run->totals.count; i++) {
        const struct perf_total *total = &run->totals.event[i];
        if (strcmp(total->name, name) == 0)
            return total;
        bool either_is_bare =
            !name[perf_name_length(name)] || !total->name[perf_name_length(total->name)];
        if (!found && either_is_bare && same_event(total->name, name))
            found = total;
    }
    return found;
}

/* NaN, after a warning, if perf stat has no count. */
static double whole_of(const struct perf_run *run, const struct perf_series *series)
{
    if (!run->files.stat)
        return sampled_total(run, series);
    const struct perf_total *total = total_of(run, series->name);
    if (!total || isnan(total->count)) {
        warn(run->warnings, "%.60s is %s in %s, and is left out", series->name,
             total ? "not counted or not supported" : "missing, or has other modifiers,",
             run->files.stat);
        return NAN;
    }
    if (total->running < ALWAYS_RUNNING)
        warn(run->warnings,
             "%.60s had a counter for %.0f%% of the run, so its total is perf's estimate; count "
             "fewer events at once",
             series->name, 100 * total->running);
    return total->count;
}

static const struct perf_series *find_position(const struct perf_run *run)
{
    for (size_t i = 0; i < run->samples.events; i++) {
        const char *name = run->samples.event[i].name;
        if (counts_instructions(phrase("%.*s", (int)perf_name_length(name), name).text))
            return &run->samples.event[i];
    }
    warn(run->warnings, "%s has no count of instructions, so intervals are measured in %.60s",
         run->files.samples, run->samples.event->name);
    return run->samples.event;
}

static double longest_sample(const struct perf_run *run, struct stretch stretch)
{
    const double *at = run->position->so_far;
    double longest = 0;
    for (size_t i = FIRST_WHERE(n, run->samples.count, at[n] > stretch.from);
         i < run->samples.count && (i == 0 || at[i - 1] < stretch.to); i++)
        longest = fmax(longest, at[i] - (i > 0 ? at[i - 1] : 0));
    return longest;
}

/* A group counts nothing while it is throttled, or multiplexed out. As perf does, this takes those
 * times to be spread evenly. What follows the last sample is never seen, and is no such loss. */
static void scale_to_whole(struct perf_run *run)
{
    double seen = sampled_total(run, run->position);
    double unseen = fmax(longest_sample(run, (struct stretch){0, seen}), run->files.interval);
    if (run->length >= seen * (1 - RUNS_DIFFER) && run->length <= seen * (1 + RUNS_DIFFER) + unseen)
        return;
    warn(run->warnings,
         "the samples cover %.0f%% of what perf stat counted, and are scaled to fit, so regions "
         "may be misplaced; %s",
         100 * seen / run->length,
         seen > run->length
             ? "are the two of the same run?"
             : "the group was throttled or multiplexed, the program has other threads or "
               "processes, or the two are not of the same run");
    run->scale = run->length / seen;
    for (size_t e = 0; e < run->samples.events; e++)
        for (size_t i = 0; i < run->samples.count; i++)
            run->samples.event[e].so_far[i] *= run->scale;
}

static void find_length(struct perf_run *run)
{
    run->position = find_position(run);
    run->length = whole_of(run, run->position);
    if (!(run->length > 0 && sampled_total(run, run->position) > 0))
        fatal("%.60s must be counted in both of perf's runs; -roiperf:commands prints the commands",
              run->position->name);
    if (run->samples.throttled)
        warn(run->warnings,
             "the kernel throttled the sampling, so regions may be misplaced; use longer "
             "intervals, or raise kernel.perf_event_max_sample_rate");
    scale_to_whole(run);
}

/* The part of the samples that gives a region's counts. */
static struct stretch stretch_of(const struct perf_run *run, uint64_t region)
{
    double interval = run->files.interval, seen = sampled_total(run, run->position);
    struct stretch stretch = {(double)region * interval,
                              fmin((double)(region + 1) * interval, seen)};
    if (stretch.from >= (run->files.stat ? fmax(run->length, seen) : seen + interval))
        fatal("region %" PRIu64 " lies past the end of the run, which has %.0f %.60s; check "
              "-roiperf:interval, and that the selection is for this program and input",
              region, run->length, run->position->name);
    if (stretch.from >= seen) {
        warn(run->warnings,
             "region %" PRIu64 " follows the last sample, so the interval before stands for it",
             region);
        stretch.from = fmax(seen - interval, 0);
    }
    double span = longest_sample(run, stretch) / run->scale / interval;
    if (span > SPAN_TOLERATED)
        warn(run->warnings,
             "region %" PRIu64 " is averaged over %.1f intervals, as samples were lost or too far "
             "apart; give perf record a larger -m or a smaller -c",
             region, span);
    return stretch;
}

static double count_at(const struct perf_run *run, const struct perf_series *series, double place)
{
    const double *at = run->position->so_far;
    size_t i = FIRST_WHERE(n, run->samples.count - 1, at[n] >= place);
    double from = i > 0 ? at[i - 1] : 0, before = i > 0 ? series->so_far[i - 1] : 0;
    return at[i] > from ? before + (series->so_far[i] - before) * (place - from) / (at[i] - from)
                        : before;
}

static struct counter_values values_of(const struct perf_run *run, const struct perf_series *series,
                                       double whole, const struct stretch *stretch, size_t regions)
{
    struct counter_values values = {text_as_utf8(series->name), whole,
                                    xcalloc(regions, sizeof(double))};
    for (size_t i = 0; i < regions; i++)
        values.in_region[i] =
            count_at(run, series, stretch[i].to) - count_at(run, series, stretch[i].from);
    return values;
}

static void warn_of_unsampled(const struct perf_run *run)
{
    for (size_t i = 0; i < run->totals.count; i++) {
        const struct perf_total *total = &run->totals.event[i];
        bool sampled = total->count == 0;
        for (size_t e = 0; e < run->samples.events; e++)
            sampled |= same_event(run->samples.event[e].name, total->name);
        if (!sampled)
            note(run->warnings, "%.60s is %s, and is left out", total->name,
                 isnan(total->count) ? "not counted or not supported" : "in no sample");
    }
}

struct counter_set counters_from_perf(struct perf_files files, const struct selection *selection,
                                      struct warnings *warnings)
{
    struct perf_run run = {files, warnings, .samples = perf_read_script(files.samples), .scale = 1};
    if (files.stat)
        run.totals = perf_read_stat(files.stat);
    find_length(&run);
    AUTO_FREE struct stretch *stretch = xcalloc(selection->count, sizeof *stretch);
    for (size_t i = 0; i < selection->count; i++)
        stretch[i] = stretch_of(&run, selection->region[i].number);
    struct counter_set set = {
        .instructions = values_of(&run, run.position, run.length, stretch, selection->count)};
    for (size_t e = 0; e < run.samples.events; e++) {
        const struct perf_series *series = &run.samples.event[e];
        double whole = series == run.position ? NAN : whole_of(&run, series);
        if (!isnan(whole))
            *APPEND(set.counter, set.count) =
                values_of(&run, series, whole, stretch, selection->count);
    }
    warn_of_unsampled(&run);
    if (set.count == 0)
        fatal("perf's output has no counter to check; sample a group, as in "
              "-e '{instructions:u,cycles:u}:S', and give perf stat the same events");
    perf_samples_free(&run.samples);
    perf_totals_free(&run.totals);
    return set;
}

/* The commands */

static void print_program(char *const *program)
{
    fputs(" --", stdout);
    for (char *const *word = program; *word; word++) {
        putchar(' ');
        word_print_for_shell(stdout, *word);
    }
    fputs(*program ? "" : " PROGRAM ARGUMENTS", stdout);
}

/* The instructions, and then the user's other events. A second line of instructions in each sample
 * would be read as a sample. Commas between slashes are within an event. */
static char *events_to_count(const char *events)
{
    char *list = xstrdup("instructions:u");
    size_t others = 0;
    for (const char *at = events, *end; *at; at = end + (*end == ',')) {
        end = at;
        for (bool in_terms = false; *end && (in_terms || *end != ','); end++)
            in_terms ^= *end == '/';
        AUTO_FREE char *event = xprintf("%.*s", (int)(end - at), at);
        AUTO_FREE char *name = xprintf("%.*s", (int)perf_name_length(event), event);
        if (*event && !counts_instructions(name)) {
            xappend(&list, ",", "%s", event);
            others++;
        }
    }
    if (others == 0 || strpbrk(list, "{}"))
        fatal("-roiperf:events takes events other than instructions, with commas and no braces, "
              "as in cycles:u,branch-misses:u");
    return list;
}

/* Without --per-thread each CPU would count its own intervals. setarch -R gives both runs the same
 * addresses. perf record ends with the program's status, so perf script must not depend on that. */
void perf_print_commands(const char *events, uint64_t interval, char *const *program)
{
    AUTO_FREE char *list = events_to_count(events);
    AUTO_FREE char *group = xprintf("{%s}:S", list);
    printf("setarch -R perf record --per-thread -o roiperf.data -c %" PRIu64 " -e ", interval);
    word_print_for_shell(stdout, group);
    print_program(program);
    printf(" ; perf script -i roiperf.data -F tid,period,event > " PERF_SAMPLES_FILE "\n"
           "setarch -R perf stat -o " PERF_STAT_FILE " -e ");
    word_print_for_shell(stdout, list);
    print_program(program);
    putchar('\n');
}
