#include "report/study/designs.h"

#include <ctype.h>
#include <inttypes.h>
#include <math.h>

#include "report/html/template.h"
#include "report/study/ranking.h"

enum {
    CYCLE_DIGITS = 13,
    LEADERS_SHOWN = 3,
};

void designs_print_label(FILE *stream, const struct design_results *design)
{
    for (const char *c = design->design->label; *c; c++)
        fputc(iscntrl((unsigned char)*c) ? ' ' : *c, stream);
}

static void print_with_interval(FILE *stream, struct estimate estimate, bool intervals)
{
    fprintf(stream, isnan(estimate.value) ? "         -" : " %9.4f", estimate.value);
    if (intervals)
        fprintf(stream, isnan(estimate.low) ? "                   " : " [%7.4f, %7.4f]",
                estimate.low, estimate.high);
}

/* With threads that spin, a lower CPI need not be a shorter run. */
static void print_run_time(FILE *stream, const struct design_results *design, bool intervals)
{
    struct estimate time = design_estimate(design, "sim_cycle");
    fprintf(stream, " %5" PRIu64 " %*s", option_count(design->design->options, "cores"),
            CYCLE_DIGITS, isnan(time.value) ? "-" : SAY("%.0f", time.value));
    if (intervals)
        fprintf(stream, " %9s",
                design->run->exact ? "exact"
                : isnan(time.low)  ? ""
                                   : SAY("+-%.2f%%", 100 * estimate_error(time)));
}

static void print_rows(FILE *stream, const struct results *results)
{
    const struct comparison *comparison = results->comparison;
    bool intervals = !isnan(comparison->design[0].speedup.low);
    bool validated = results->validation.done;
    const char *interval = intervals ? "           interval" : "";
    if (results->threaded.cores)
        fprintf(stream, "\ndesign cores %*s%s", CYCLE_DIGITS, "cycles",
                intervals ? "  interval" : "");
    else
        fprintf(stream, "\ndesign %9s%s", "CPI", interval);
    fprintf(stream, " %9s%s%s  %-19s  %s\n", "speed-up", interval, validated ? " in detail" : "",
            "verdict", "options");
    for (size_t i = 0; i < comparison->count; i++) {
        const struct design_results *design = &comparison->design[i];
        fprintf(stream, "%6zu", i + 1);
        if (results->threaded.cores)
            print_run_time(stream, design, intervals);
        else
            print_with_interval(stream, design_estimate(design, "sim_CPI"), intervals);
        print_with_interval(stream, design->speedup, intervals);
        if (validated)
            print_with_interval(stream, (struct estimate){.value = design->true_speedup}, false);
        fprintf(stream, "  %-19s  ", i == 0 ? "baseline" : verdict_name(design->verdict));
        designs_print_label(stream, design);
        fputc('\n', stream);
    }
    fputc('\n', stream);
}

static void print_speedup(FILE *stream, const struct results *results, struct estimate speedup)
{
    fprintf(stream, "speed-up %.4f", speedup.value);
    if (comparison_exact(results))
        fprintf(stream, ", exact\n");
    else if (isnan(speedup.low))
        fprintf(stream, ", with no interval to judge it by\n");
    else
        fprintf(stream, " +-%.2f%% (%.4f to %.4f, at %g%% confidence)\n",
                100 * estimate_error(speedup), speedup.low, speedup.high,
                100 * results->estimator->confidence);
}

static void print_second_validation(FILE *stream, const struct design_results *second,
                                    const char *what)
{
    if (!isnan(second->speedup.low))
        fprintf(stream, "sim: validation: %s is off by %+.2f%%; the interval %s\n", what,
                100 * (second->speedup.value / second->true_speedup - 1),
                estimate_holds(second->speedup, second->true_speedup) ? "held" : "MISSED");
}

static void print_verdict(FILE *stream, const struct results *results)
{
    const struct design_results *second = &results->comparison->design[1];
    /* The model's want of a verdict must not have the last word over a measurement. */
    if (!results->comparison->confirmation) {
        fprintf(stream,
                "sim: the second design is %s %s the first: ", verdict_name(second->verdict),
                second->verdict == VERDICT_NOT_DISTINGUISHABLE ? "from" : "than");
        print_speedup(stream, results, second->speedup);
    }
    if (results->validation.done)
        print_second_validation(stream, second, "that");
    fprintf(stream, "sim: the statistics are the first design's; each that moved ends with its "
                    "value in the second\n");
}

static void print_best(FILE *stream, const struct results *results)
{
    const struct comparison *comparison = results->comparison;
    size_t best = 0;
    for (size_t i = 1; i < comparison->count; i++)
        if (comparison->design[i].speedup.value > comparison->design[best].speedup.value)
            best = i;
    if (!comparison->modelled) {
        fprintf(stream, "sim: design %zu took the fewest cycles: ", best + 1);
        print_speedup(stream, results, comparison->design[best].speedup);
    }
    fprintf(stream, "sim: the statistics are the first design's; -csv and -json have every "
                    "design's\n");
}

void designs_print(FILE *stream, const struct results *results)
{
    const struct comparison *comparison = results->comparison;
    if (!comparison)
        return;
    if (!isnan(comparison->design[0].speedup.value) &&
        !(comparison->modelled && comparison->count > 2))
        print_rows(stream, results);
    ranking_print(stream, results);
    if (isnan(comparison->design[0].speedup.value))
        return;
    if (comparison->count == 2 && design_comparable(&comparison->design[1]))
        print_verdict(stream, results);
    else if (comparison->count > 2)
        print_best(stream, results);
}

static void print_against_first(FILE *stream, const struct results *results, size_t index)
{
    const struct design_results *design = &results->comparison->design[index];
    fprintf(stream, "design %zu (", index + 1);
    designs_print_label(stream, design);
    if (index == 0) {
        fputs(") is the baseline\n", stream);
    } else if (!design_comparable(design)) {
        fputs(") was not compared\n", stream);
    } else {
        fprintf(stream, ") is %s; ", verdict_name(design->verdict));
        print_speedup(stream, results, design->speedup);
    }
}

/* The place of a design by its speed-up, from 0. Of equal designs, the earlier comes first. */
static size_t place_by_speedup(const struct comparison *comparison, size_t index)
{
    double own = comparison->design[index].speedup.value;
    size_t place = 0;
    for (size_t i = 0; i < comparison->count && place < LEADERS_SHOWN; i++) {
        double other = comparison->design[i].speedup.value;
        place += other > own || (other == own && i < index) || isnan(own);
    }
    return place;
}

void designs_print_conclusion(FILE *stream, const struct results *results)
{
    const struct comparison *comparison = results->comparison;
    if (isnan(comparison->design[0].speedup.value) || comparison->confirmation)
        return;
    if (comparison->count == 2)
        print_against_first(stream, results, 1);
    if (comparison->count <= 2 || comparison->ranking)
        return;
    fputs("these took the fewest cycles, the fastest first:\n", stream);
    for (size_t place = 0; place < LEADERS_SHOWN; place++)
        for (size_t i = 0; i < comparison->count; i++)
            if (place_by_speedup(comparison, i) == place)
                print_against_first(stream, results, i);
}

void designs_print_validation(FILE *stream, const struct results *results)
{
    const struct comparison *comparison = results->comparison;
    size_t checked = 0, missed = 0;
    for (size_t i = 1; comparison && i < comparison->count; i++) {
        const struct design_results *design = &comparison->design[i];
        if (isnan(design->speedup.low) || isnan(design->true_speedup))
            continue;
        checked++;
        missed += !estimate_holds(design->speedup, design->true_speedup);
    }
    if (checked > 0 && comparison->count == 2)
        print_second_validation(stream, &comparison->design[1], "the speed-up");
    else if (checked > 0)
        fprintf(stream, "the interval %s for %zu of %zu speed-ups\n", missed ? "MISSED" : "held",
                missed ? missed : checked, checked);
}

void designs_print_change(FILE *stream, const struct results *results, size_t index)
{
    if (!results->comparison || !results->comparison->difference)
        return;
    const struct difference *difference = &results->comparison->difference[index];
    const struct estimate *change = &difference->change;
    enum stat_format format = results->stats->entry[index].format;
    int digits = format == FORMAT_COUNT ? 0 : 4;
    if (difference->moved && format == FORMAT_SCIENTIFIC) {
        fprintf(stream, " -> %.4e, change %+.4e", difference->second, change->value);
        if (!isnan(change->low))
            fprintf(stream, " [%+.4e, %+.4e]", change->low, change->high);
        return;
    }
    if (!difference->moved || fabs(change->value) * pow(10, digits) < 0.5)
        return;
    fprintf(stream, " -> %.*f, change %+.*f", digits, difference->second, digits, change->value);
    if (!isnan(change->low))
        fprintf(stream, " [%+.*f, %+.*f]", digits, change->low, digits, change->high);
}

json_t *designs_json_bounds(struct estimate estimate)
{
    return json_pack("[oo]", json_number(estimate.low), json_number(estimate.high));
}

/* The parts of the report that a separate run of the design would have. */
static json_t *json_design(const struct report *report, const struct design_results *design,
                           bool first)
{
    struct report own_report = *report;
    own_report.options = design->design->options;
    struct results own_results = {.stats = design->stats, .estimate = design->estimate};
    json_t *own = json_report(&own_report, &own_results);
    json_t *stats = json_object_get(own, "stats"), *bounds = json_object_get(own, "bounds");
    json_object_set_new(stats, "speedup", json_number(design->speedup.value));
    if (!isnan(design->speedup.low))
        json_object_set_new(bounds, "speedup", designs_json_bounds(design->speedup));

    json_t *row = json_pack("{sosssOsOsO}", "label", json_text(design->design->label), "verdict",
                            first ? "baseline" : verdict_name(design->verdict), "options",
                            json_object_get(own, "options"), "stats", stats, "bounds", bounds);
    if (!isnan(design->true_speedup))
        json_object_set_new(row, "true_speedup", json_number(design->true_speedup));
    if (design->run && design->stats->count > 0)
        json_object_update_new(row, json_pack("{sbsiss}", "exact", design->run->exact,
                                              "exit_status", design->run->exit_status, "fate",
                                              fate_name(design->run->fate)));
    json_decref(own);
    return row;
}

static json_t *json_varied(const json_t *designs)
{
    json_t *varied = json_array(), *value;
    json_t *first = json_object_get(json_array_get(designs, 0), "options");
    const char *name;
    json_object_foreach (first, name, value) {
        bool differs = false;
        for (size_t i = 1; i < json_array_size(designs) && !differs; i++) {
            const json_t *options = json_object_get(json_array_get(designs, i), "options");
            differs = !json_equal(value, json_object_get(options, name));
        }
        if (differs)
            json_array_append_new(varied, json_string(name));
    }
    return varied;
}

static json_t *json_differences(const struct results *results)
{
    json_t *differences = json_array();
    for (size_t i = 0; i < results->stats->count; i++) {
        const struct difference *difference = &results->comparison->difference[i];
        if (!difference->moved)
            continue;
        json_t *entry = json_pack(
            "{sosososo}", "statistic", json_text(results->stats->entry[i].name), "first",
            json_number(results->estimate[i].value), "second", json_number(difference->second),
            "change", json_number(difference->change.value));
        if (!isnan(difference->change.low))
            json_object_set_new(entry, "bounds", designs_json_bounds(difference->change));
        json_array_append_new(differences, entry);
    }
    return differences;
}

void designs_add_json(json_t *root, const struct report *report, const struct results *results)
{
    const struct comparison *comparison = results->comparison;
    if (!comparison)
        return;
    json_object_set_new(json_object_get(root, "sampling"), "exact",
                        json_boolean(comparison_exact(results)));
    json_t *designs = json_array();
    for (size_t i = 0; i < comparison->count; i++)
        json_array_append_new(designs, json_design(report, &comparison->design[i], i == 0));
    if (comparison->difference) {
        json_object_set_new(root, "verdict",
                            json_string(verdict_name(comparison->design[1].verdict)));
        json_object_set_new(root, "differences", json_differences(results));
    }
    json_object_set_new(root, "varied", json_varied(designs));
    json_object_set_new(root, "designs", designs);
    ranking_add_json(root, report, results);
}
