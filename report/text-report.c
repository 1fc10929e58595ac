/* The text that ends a run: the summary, and the statistics. */
#include <fnmatch.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "estimate/comparison.h"
#include "report/sections.h"
#include "util/alloc.h"

static const double SHARE_SHOWN_MIN = 0.02;

bool ran_in_full(const json_t *results)
{
    return flag_in(results, "sampling/exact") || flag_in(results, "designs/0/exact");
}

struct phrase interval_phrase(const json_t *run, struct estimate estimate, const char *format)
{
    return phrase("%s to %s, at %g%% confidence", SPRINTF(format, estimate.low),
                  SPRINTF(format, estimate.high), number_in(run, "sampling/confidence"));
}

struct phrase margin_phrase(struct estimate estimate)
{
    return phrase("+-%.2f%%", 100 * estimate_error(estimate));
}

void text_estimate(FILE *stream, const json_t *results)
{
    double cpi = statistic_in(results, "sim_CPI"), cores = number_in(results, "sampling/cores");
    if (isnan(cpi)) {
        fprintf(stream, "sim: no instruction was measured\n");
        return;
    }
    bool on_chip = is_threaded(results);
    struct estimate goal = estimate_in(results, on_chip ? "sim_cycle" : "sim_CPI");
    if (on_chip)
        fprintf(stream, "sim: run time %.0f cycles on %.0f core%s", goal.value, cores,
                plural((uint64_t)cores));
    else
        fprintf(stream, "sim: CPI %.4f", cpi);
    if (ran_in_full(results))
        fputs(", exact", stream);
    else if (isnan(goal.low))
        fputs(", an estimate with no confidence interval", stream);
    else
        fprintf(stream, " %s (%s)", margin_phrase(goal).text,
                interval_phrase(results, goal, on_chip ? "%.0f" : "%.4f").text);
    fprintf(stream, "; IPC %.4f%s\n", 1 / cpi, on_chip ? " in all" : "");
}

void text_vectors(FILE *stream, const json_t *results)
{
    double insns = statistic_in(results, "vector.insns");
    if (insns > 0)
        fprintf(stream,
                "sim: vectors: %.3g%% of instructions, with %.3g elements each; %.4g elements a "
                "cycle\n",
                100 * insns / statistic_in(results, "sim_num_insn"),
                statistic_in(results, "vector.elements") / insns,
                statistic_in(results, "vector.throughput"));
}

void text_shares(FILE *stream, const json_t *run, const char *prefix, const char *const *name,
                 size_t count, double total)
{
    AUTO_FREE double *share = xcalloc(count, sizeof *share);
    for (size_t i = 0; i < count; i++)
        share[i] = statistic_in(run, SPRINTF("%s.%s", prefix, name[i])) / total;
    for (const char *comma = "";; comma = ",") {
        size_t largest = 0;
        for (size_t i = 0; i < count; i++)
            largest = share[i] > share[largest] ? i : largest;
        if (!(share[largest] >= SHARE_SHOWN_MIN))
            break;
        fprintf(stream, "%s %.0f%% %s", comma, 100 * share[largest], name[largest]);
        share[largest] = 0;
    }
}

void text_stack(FILE *stream, const json_t *results)
{
    double cpi = statistic_in(results, "sim_CPI");
    if (!(cpi > 0) || isnan(statistic_in(results, "cpi_stack.useful")))
        return;
    const char *name[CHIP_CAUSE_COUNT];
    for (enum cause cause = 0; cause < CHIP_CAUSE_COUNT; cause++)
        name[cause] = cause_name(cause);
    fputs("sim: CPI stack:", stream);
    text_shares(stream, results, "cpi_stack", name, COUNT_OF(name), cpi);
    fputc('\n', stream);
}

static void print_method(FILE *stream, const json_t *results)
{
    const json_t *sampling = member_in(results, "sampling");
    double length = number_in(sampling, "insn_total");
    if (length == 0)
        return;
    if (ran_in_full(results)) {
        fprintf(stream, "sim: all %s instructions ran in detail\n", spell_count(length).text);
        return;
    }
    if (member_in(results, "method"))
        fprintf(stream, "sim: %s: %s\n", text_in(sampling, "policy"), text_in(results, "method"));
    fprintf(stream, "sim: of %s instructions, %.3g%% ran in detail and %.3g%% warmed the tables",
            spell_count(length).text, 100 * number_in(sampling, "insn_detailed") / length,
            100 * number_in(sampling, "insn_warmed") / length);
    if (number_in(sampling, "passes") > 1)
        fprintf(stream, ", in %.0f passes", number_in(sampling, "passes"));
    fputc('\n', stream);
}

void text_summary(FILE *stream, const json_t *results)
{
    fprintf(stream, "\n%s", text_in(results, "policy_lines"));
    bool shows_first = !is_exploration(results) || number_in(results, "sampling/insn_total") == 0;
    if (shows_first)
        text_estimate(stream, results);
    print_method(stream, results);
    cores_print(stream, results);
    if (shows_first) {
        text_vectors(stream, results);
        text_stack(stream, results);
    }
    /* In a study, the ranking gives the energy of its best design. */
    if (!member_in(results, "designs"))
        energy_print(stream, results);
    validation_print(stream, results);
    if (member_in(results, "validation"))
        fprintf(stream,
                "sim: validation: %.2f s against %.2f s in full detail, a speed-up of %.1f\n",
                number_in(results, "seconds/0"), number_in(results, "seconds/1"),
                number_in(results, "validation/speedup"));
    size_t warnings = length_in(results, "warnings");
    if (warnings > 0)
        fprintf(stream, "sim: read the warning%s above before you rely on this\n",
                plural(warnings));
}

/* Scripts know SimpleScalar's words for a missing value. Our own statistics often lack one, such as
 * the latency of misses that never happened, and that is no error. */
static void print_value(FILE *stream, const struct statistic *statistic, double value)
{
    static const char *const formats[] = {
        [FORMAT_COUNT] = "%12.0f",      [FORMAT_REAL] = "%12.4f",       [FORMAT_RATE] = "%9.4f",
        [FORMAT_KILOBYTES] = "%11.0fk", [FORMAT_SCIENTIFIC] = "%12.4e",
    };
    if (isnan(value))
        fprintf(stream, "%12s", statistic->extra ? "nan" : "<error: divide by zero>");
    else if (statistic->format == FORMAT_ADDRESS)
        fprintf(stream, "0x%010" PRIx64, (uint64_t)value);
    else
        fprintf(stream, formats[statistic->format], value);
}

/* `flag` is "+" for a change, which always has its sign. */
static struct phrase unpadded(enum stat_format format, const char *flag, double value)
{
    const char *conversion = format == FORMAT_COUNT        ? ".0f"
                             : format == FORMAT_SCIENTIFIC ? ".4e"
                                                           : ".4f";
    return phrase(SPRINTF("%%%s%s", flag, conversion), value);
}

static void print_interval(FILE *stream, enum stat_format format, const char *flag,
                           struct estimate estimate)
{
    if (!isnan(estimate.low))
        fprintf(stream, " [%s, %s]", unpadded(format, flag, estimate.low).text,
                unpadded(format, flag, estimate.high).text);
}

/* How a statistic moved in the second of two designs, unless that rounds to nothing. */
static void print_change(FILE *stream, enum stat_format format, const struct difference *difference)
{
    struct phrase change = unpadded(format, "+", difference->change.value);
    if (!difference->moved || strtod(change.text, NULL) == 0)
        return;
    fprintf(stream, " -> %s, change %s", unpadded(format, "", difference->second).text,
            change.text);
    print_interval(stream, format, "+", difference->change);
}

static void print_statistic(FILE *stream, const struct results *results, size_t i)
{
    const struct statistic *statistic = &results->stats->entry[i];
    fprintf(stream, "%-22s ", statistic->name);
    print_value(stream, statistic, results->estimate[i].value);
    fprintf(stream, " # %s", statistic->description);
    print_interval(stream, statistic->format, "", results->estimate[i]);
    if (results->comparison && results->comparison->difference)
        print_change(stream, statistic->format, &results->comparison->difference[i]);
    fputc('\n', stream);
}

static void print_matching(FILE *stream, const struct report *report, const struct results *results,
                           const char *pattern)
{
    const char *nearest = "";
    size_t matches = 0;
    for (size_t i = 0; i < results->stats->count; i++) {
        const char *name = results->stats->entry[i].name;
        if (fnmatch(pattern, name, 0) == 0) {
            print_statistic(stream, results, i);
            matches++;
        } else if (edit_distance(pattern, name) < edit_distance(pattern, nearest)) {
            nearest = name;
        }
    }
    if (matches == 0)
        warn(report->warnings, "-stats names `%s`, and this run has no such statistic%s%s", pattern,
             *nearest ? "; the nearest is " : "", nearest);
}

/* In the order in which the user named them. */
static void print_chosen(FILE *stream, const struct report *report, const struct results *results)
{
    for (size_t i = 0; i < option_length(report->options, "stats"); i++) {
        AUTO_FREE char *list = xstrdup(option_text_at(report->options, "stats", i));
        char *rest;
        for (char *name = strtok_r(list, ", ", &rest); name; name = strtok_r(NULL, ", ", &rest))
            if (strcmp(name, "none") != 0)
                print_matching(stream, report, results, name);
    }
    fputs(report->inserted, stream);
}

void text_statistics(FILE *stream, const struct report *report, const struct results *results)
{
    fflush(report->among_statistics);
    if (chooses_statistics(report)) {
        print_chosen(stream, report, results);
        return;
    }
    /* Scripts for Wattch look for this line. */
    const struct statistic *peak = stats_find(results->stats, "energy.peak_watts");
    if (peak)
        fprintf(stream, "\nTotal Power Consumption: %g\n", peak->constant);
    fprintf(stream, "\nsim: ** simulation statistics **\n");
    const char *inserted = report->inserted;
    for (size_t i = 0; i < results->stats->count; i++) {
        const struct statistic *statistic = &results->stats->entry[i];
        if (statistic->extra && report->classic)
            continue;
        if (strcmp(statistic->name, "ld_text_base") == 0) {
            fputs(inserted, stream);
            inserted = "";
        }
        print_statistic(stream, results, i);
    }
    fprintf(stream, "%s\n", inserted);
}
