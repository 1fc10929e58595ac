/* ROIperf's check (Sabu's thesis, chapter 7): if a selection stands for a run, then its regions'
 * counters, scaled up, come to the whole run's. That can be tried on counters that cost far less
 * than a simulation in detail. docs/policies.md is the manual. */
#include "study/selection/roiperf.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "options/needs.h"
#include "report/json.h"
#include "study/selection/perf-output.h"
#include "study/selection/selection.h"
#include "util/text.h"

enum {
    RANK = 21,
};

/* The thesis's test of whether a selection and a measurement are of the same run (7.5.1). */
static const double INSTRUCTIONS_TOLERATED = 0.1;

/* Regions that are not intervals end at markers, which only a chip can follow. */
static unsigned markers_rule_out(const struct options *options)
{
    bool at_markers =
        option_text(options, "roiperf:regions") && option_count(options, "roiperf:interval") == 0;
    return at_markers ? RUN_ONE_CORE : 0;
}

static const struct option OPTIONS[] = {
    FILE_OPTION(FILE_READ, "roiperf:simpoints", "check the selection in this .simpoints file",
                .rules_out = RUN_PIPELINE),
    FILE_OPTION(FILE_READ, "roiperf:weights", "the .weights file that goes with it"),
    FILE_OPTION(FILE_READ, "roiperf:regions",
                "or the one in this CSV file, with columns region, and multiplier or weight",
                .rules_out = RUN_PIPELINE, .value_rules_out = markers_rule_out),
    {"roiperf:interval", OPTION_COUNT, "0",
     "instructions in an interval, to count by warming through a program or with perf",
     .transient = true, .refused_without = RUN_ONE_CORE},
    FILE_OPTION(
        FILE_READ, "roiperf:counters",
        "or take the counters from this CSV file: a row a region, and one for the whole run",
        .rules_out = RUN_SIMULATION | RUN_PIPELINE | RUN_PROGRAM),
    FILE_OPTION(FILE_READ, "roiperf:samples",
                "or from this output of perf script, for a group that was sampled on hardware",
                .rules_out = RUN_SIMULATION | RUN_PIPELINE | RUN_PROGRAM),
    FILE_OPTION(FILE_READ, "roiperf:stat", "the output of perf stat for the whole run",
                .needs = {REQUIRES_OPTION("roiperf:samples")}),
    {"roiperf:commands", OPTION_FLAG, NULL,
     "only print the perf commands that write those two files", .transient = true,
     .rules_out = RUN_SIMULATION | RUN_PIPELINE},
    {"roiperf:events", OPTION_TEXT, "cycles:u",
     "the events that those commands count beside instructions, as perf's -e takes them",
     .transient = true, .needs = {NEEDS_OPTION("roiperf:commands")}},
    {"roiperf:tolerance", OPTION_PERCENT, "5", "the error at which a counter fails", .max = 1000,
     .transient = true},
    {"roiperf:judge", OPTION_TEXT, NULL,
     "a counter to judge by; unset, all of a file's, or the warm level's rough_cycles",
     .repeats = true, .transient = true},
    {0},
};

enum verdict {
    HOLDS,
    FAILS,
    UNJUDGED
};

static const char *const VERDICTS[] = {"holds", "fails", "not judged"};

struct roiperf {
    struct job *job;
    struct selection selection;
    struct counter_set counters;
    bool warmed;
    struct program_result program;
};

struct projection {
    double projected;
    double error; /* as a share of the whole; infinite if that is zero and the projection is not */
    enum verdict verdict;
};

static struct selection read_selection(const struct job *job)
{
    const char *points = option_text(job->options, "roiperf:simpoints");
    const char *weights = option_text(job->options, "roiperf:weights");
    const char *regions = option_text(job->options, "roiperf:regions");
    if (regions ? points || weights : !points || !weights)
        fatal("ROIperf checks one selection; give -roiperf:simpoints and -roiperf:weights, or else "
              "-roiperf:regions");
    return regions
               ? selection_from_regions(regions, job->launch.argv[0] != NULL, job->launch.warnings)
               : selection_from_simpoints(points, weights, job->launch.warnings);
}

/* perf's modifiers may be left out. */
static bool names_counter(const char *name, const char *counter)
{
    return strcmp(name, counter) == 0 ||
           (strlen(name) == perf_name_length(counter) && starts_with(counter, name));
}

static bool is_judged(const struct roiperf *c, const char *counter)
{
    const struct options *options = c->job->options;
    if (option_length(options, "roiperf:judge") == 0)
        return !c->warmed || strcmp(counter, ROUGH_CYCLES) == 0;
    for (size_t i = 0; i < option_length(options, "roiperf:judge"); i++)
        if (names_counter(option_text_at(options, "roiperf:judge", i), counter))
            return true;
    return false;
}

static void check_names(const struct roiperf *c)
{
    for (size_t i = 0; i < option_length(c->job->options, "roiperf:judge"); i++) {
        const char *name = option_text_at(c->job->options, "roiperf:judge", i);
        bool known = false;
        for (size_t at = 0; at < c->counters.count; at++)
            known |= names_counter(name, c->counters.counter[at].name);
        if (!known)
            fatal("-roiperf:judge %s names no counter; a run without it lists them", name);
    }
}

/* Zero if the regions lie between markers. */
static uint64_t interval_of(const struct roiperf *c)
{
    uint64_t interval = option_count(c->job->options, "roiperf:interval");
    if (c->selection.ends == AT_KERNELS)
        fatal("these regions end at kernels, and not at counts of instructions; measure them "
              "yourself, and give -roiperf:counters");
    if (c->selection.ends == AT_MARKERS && interval > 0)
        fatal("these regions end at markers, and not at intervals; leave out -roiperf:interval");
    if (c->selection.ends == AT_INTERVALS && interval == 0)
        fatal("the selection does not say how long its intervals are; add -roiperf:interval");
    return interval;
}

static uint64_t interval_for_perf(const struct roiperf *c)
{
    if (c->selection.ends == AT_MARKERS)
        fatal("these regions end at markers, which perf's samples cannot follow; give the program "
              "to check them by warming, or measure them yourself and give -roiperf:counters");
    return interval_of(c);
}

static void print_commands(const struct roiperf *c)
{
    const struct job *job = c->job;
    uint64_t interval = interval_for_perf(c);
    if (!job_begin(job))
        return;
    perf_print_commands(option_text(job->options, "roiperf:events"), interval, job->launch.argv);
    fflush(stdout);
    fputs("Run these two on the hardware. Then repeat this command without the program, and with\n"
          "-roiperf:samples " PERF_SAMPLES_FILE " -roiperf:stat " PERF_STAT_FILE
          " in place of -roiperf:commands.\n",
          stderr);
}

static void read_measured_counters(struct roiperf *c)
{
    const struct options *options = c->job->options;
    struct warnings *warnings = c->job->launch.warnings;
    const char *table = option_text(options, "roiperf:counters");
    if (table)
        c->counters = counters_from_file(table, &c->selection, warnings);
    else
        c->counters = counters_from_perf(
            (struct perf_files){option_text(options, "roiperf:samples"),
                                option_text(options, "roiperf:stat"), (double)interval_for_perf(c)},
            &c->selection, warnings);
    check_names(c);
}

/* False if there is nothing to report. */
static bool count_by_warming(struct roiperf *c)
{
    const struct job *job = c->job;
    uint64_t interval = interval_of(c);
    struct design design = {.options = job->options};
    struct sim *sim = c->selection.ends == AT_MARKERS ? smp_create(job->options, &job->launch)
                                                      : sim_create(&design, 1, &job->launch);
    c->counters = counters_of_warming(sim, &c->selection);
    check_names(c);
    bool began = job_begin(job);
    if (began)
        counters_count_by_warming(&c->counters, sim, &c->selection, interval);
    c->program = program_result_of(sim->process);
    sim_destroy(sim);
    if (!*job->launch.interrupted)
        return began;
    warn(job->launch.warnings, "interrupted, so there is no whole run to compare with");
    c->program.exit_status = job_interrupted_status(job);
    return false;
}

/* A weight is a share of the instructions, so it applies to a region's events an instruction. */
static double multiplier_from_weight(const struct roiperf *c, size_t region)
{
    const struct counter_set *r = &c->counters;
    double weight = c->selection.region[region].weight;
    if (r->instructions.name)
        return weight * r->instructions.whole / r->instructions.in_region[region];
    if (r->intervals == 0)
        fatal("weights are shares of the instructions; add a column named instructions to the "
              "counters, or give -roiperf:regions with multipliers");
    warn(c->job->launch.warnings, "the counters have no column named instructions, so the "
                                  "intervals are taken to be equal in length");
    return weight * (double)r->intervals;
}

static void find_multipliers(struct roiperf *c)
{
    const struct counter_values *instructions = &c->counters.instructions;
    for (size_t i = 0; i < c->selection.count; i++) {
        struct chosen_region *region = &c->selection.region[i];
        bool is_empty = instructions->name && instructions->in_region[i] == 0;
        if (is_empty && c->warmed)
            fatal("region %" PRIu64 " lies past the end of the run, which has %.0f instructions; "
                  "check -roiperf:interval, and that the selection is for this program and input",
                  region->number, instructions->whole);
        if (is_empty && isnan(region->multiplier))
            fatal("region %" PRIu64 " has no instructions, so its weight cannot be applied",
                  region->number);
        if (isnan(region->multiplier))
            region->multiplier = multiplier_from_weight(c, i);
    }
}

static struct projection project(const struct roiperf *c, const struct counter_values *values)
{
    const struct options *options = c->job->options;
    struct projection f = {0};
    for (size_t i = 0; i < c->selection.count; i++)
        f.projected += c->selection.region[i].multiplier * values->in_region[i];
    f.error = f.projected == values->whole ? 0 : (f.projected - values->whole) / values->whole;
    if (!is_judged(c, values->name))
        f.verdict = UNJUDGED;
    else
        f.verdict =
            fabs(f.error) <= option_real(options, "roiperf:tolerance") / 100 ? HOLDS : FAILS;
    return f;
}

static void check_same_run(const struct roiperf *c)
{
    const struct counter_values *instructions = &c->counters.instructions;
    double error = instructions->name ? project(c, instructions).error : 0;
    if (fabs(error) > INSTRUCTIONS_TOLERATED)
        warn(c->job->launch.warnings,
             "the regions' instructions scale up to %.0f%% of the whole run's; are the selection "
             "and the counters of the same run?",
             100 * (1 + error));
}

/* A region's work varies a little with the threads' order. The policies let it stand for its
 * cluster's work all the same, and so must the check. */
static void fit_multipliers(struct roiperf *c)
{
    for (size_t i = 0; i < c->selection.count; i++)
        if (!isnan(c->selection.region[i].weight))
            c->selection.region[i].multiplier = multiplier_from_weight(c, i);
}

static void print_verdict(const struct roiperf *c, size_t judged, size_t failed)
{
    double tolerance = option_real(c->job->options, "roiperf:tolerance");
    if (failed == 0)
        fprintf(stderr, "\nThe selection holds: no judged counter is over %g%% off.\n", tolerance);
    else
        fprintf(stderr, "\nThe selection fails: %zu of %zu judged counters over %g%% off.\n",
                failed, judged, tolerance);
}

static json_t *region_rows(const struct selection *selection)
{
    json_t *rows = json_array();
    for (const struct chosen_region *r = selection->region;
         r < selection->region + selection->count; r++)
        json_array_append_new(rows, json_pack("{sIsoso}", "region", (json_int_t)r->number, "weight",
                                              json_number(r->weight), "multiplier",
                                              json_number(r->multiplier)));
    return rows;
}

static json_t *report_counter(const struct counter_values *values, struct projection f)
{
    /* Counts are whole, but a column of seconds needs its fractions. */
    int places = values->whole < 1000 && values->whole != floor(values->whole) ? 6 : 0;
    fprintf(stderr, "%-28s %18.*f %18.*f %+9.2f%%  %s\n", values->name, places, values->whole,
            places, f.projected, 100 * f.error, VERDICTS[f.verdict]);
    return json_pack("{sososososs}", "counter", json_text(values->name), "whole",
                     json_number(values->whole), "projected", json_number(f.projected),
                     "error_percent", json_number(100 * f.error), "verdict", VERDICTS[f.verdict]);
}

static void report_check(const struct roiperf *c)
{
    fprintf(stderr, "ROIperf: %zu region%s against the whole run, on %s.\n\n", c->selection.count,
            plural(c->selection.count), c->warmed ? "the warm level" : "measured counters");
    fprintf(stderr, "%-28s %18s %18s %10s\n", "counter", "whole run", "projected", "error");
    json_t *rows = json_array();
    size_t judged = 0, failed = 0;
    double worst = 0;
    for (size_t i = 0; i < c->counters.count; i++) {
        struct projection f = project(c, &c->counters.counter[i]);
        if (f.verdict == UNJUDGED && c->counters.counter[i].whole == 0)
            continue;
        json_array_append_new(rows, report_counter(&c->counters.counter[i], f));
        if (f.verdict == UNJUDGED)
            continue;
        judged++;
        failed += f.verdict == FAILS;
        worst = fmax(worst, fabs(f.error));
    }
    print_verdict(c, judged, failed);
    json_t *found = json_pack("{sssososo}", "source", c->warmed ? "warm" : "file", "holds",
                              json_boolean(failed == 0), "counters", rows, "regions",
                              region_rows(&c->selection));
    json_t *stats =
        json_pack("{sIsIso}", "roiperf.judged", (json_int_t)judged, "roiperf.failed",
                  (json_int_t)failed, "roiperf.worst_error_percent", json_number(100 * worst));
    selection_publish(c->job, "roiperf", found, rows, stats, &c->program);
}

/* Returns whether the counters come from files. */
static bool check_source(const struct job *job)
{
    const struct options *options = job->options;
    bool table = option_text(options, "roiperf:counters");
    bool samples = option_text(options, "roiperf:samples");
    int sources = table + samples + option_flag(options, "roiperf:commands");
    if (sources > 1)
        fatal("give only one of -roiperf:counters, -roiperf:samples and -roiperf:commands");
    if (sources == 0 && !job->launch.argv[0])
        fatal("ROIperf needs counters; name a program to warm through, or give -roiperf:counters "
              "or -roiperf:samples; -roiperf:commands says how to get samples from perf");
    if (table && option_count(options, "roiperf:interval") > 0)
        fatal("-roiperf:interval cannot go with -roiperf:counters, which has a row for each "
              "region; leave out one of the two");
    return table || samples;
}

static int run(struct job *job)
{
    bool measured = check_source(job);
    struct roiperf check = {.job = job, .selection = read_selection(job), .warmed = !measured};
    if (measured)
        read_measured_counters(&check);
    if (option_flag(job->options, "roiperf:commands")) {
        print_commands(&check);
    } else if (measured ? job_begin(job) : count_by_warming(&check)) {
        find_multipliers(&check);
        check_same_run(&check);
        if (check.warmed && check.selection.ends == AT_MARKERS)
            fit_multipliers(&check);
        report_check(&check);
    }
    counters_free(&check.counters);
    free(check.selection.region);
    return check.program.exit_status;
}

/* Any of its options, so that one alone is refused and not ignored. */
static bool wanted(const struct options *options)
{
    return any_option_changed(options, OPTIONS);
}

static const struct study roiperf = {
    .heading = "ROIperf: check a selection of regions against the whole run, on cheap counters",
    .options = OPTIONS,
    .rank = RANK,
    .wanted = wanted,
    .run = run,
};
PLUGIN(study, roiperf);
