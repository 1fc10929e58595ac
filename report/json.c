#include "report/json.h"

#include <math.h>
#include <stdlib.h>

#include "report/cores.h"
#include "report/regions.h"
#include "util/alloc.h"
#include "util/text.h"

enum {
    JSON_FORMAT = 1
};

json_t *json_text(const char *text)
{
    char *clean = text_as_utf8(text);
    json_t *string = json_string(clean);
    free(clean);
    return string;
}

json_t *json_number(double number)
{
    return isfinite(number) ? json_real(number) : json_null();
}

static json_t *json_count(uint64_t count)
{
    return count <= INT64_MAX ? json_integer((json_int_t)count) : json_real((double)count);
}

/* Names hold users' text, as in a cache's. */
static void set(json_t *object, const char *name, json_t *value)
{
    char *key = text_as_utf8(name);
    json_object_set_new(object, key, value);
    free(key);
}

static json_t *text_array(char *const *text, size_t limit)
{
    json_t *array = json_array();
    for (size_t i = 0; i < limit && text[i]; i++)
        json_array_append_new(array, json_text(text[i]));
    return array;
}

static json_t *option_word(const struct options *options, const struct option *option, size_t index)
{
    switch (option->kind) {
    case OPTION_FLAG:
        return json_boolean(option_flag(options, option->name));
    case OPTION_COUNT:
    case OPTION_BYTES:
        return json_count(option_count_at(options, option->name, index));
    case OPTION_INTEGER:
        return json_integer((json_int_t)option_real(options, option->name));
    case OPTION_REAL:
    case OPTION_PERCENT:
        return json_number(option_real(options, option->name));
    default:
        return json_text(option_text_at(options, option->name, index));
    }
}

/* Those that describe the design and the method; unset ones are null. */
static json_t *json_options(const struct options *options)
{
    json_t *object = json_object();
    FOR_EACH_OPTION (option, options) {
        if (option->transient)
            continue;
        size_t length = option_length(options, option->name);
        json_t *value;
        if (option->words > 1 || option->repeats) {
            value = json_array();
            for (size_t word = 0; word < length; word++)
                json_array_append_new(value, option_word(options, option, word));
        } else {
            value = length ? option_word(options, option, 0) : json_null();
        }
        set(object, option->name, value);
    }
    return object;
}

static json_t *statistic_value(const struct statistic *statistic, double value)
{
    bool whole = statistic->format != FORMAT_REAL && statistic->format != FORMAT_RATE &&
                 statistic->format != FORMAT_SCIENTIFIC;
    return whole && fabs(value) < 0x1p62 ? json_integer(llround(value)) : json_number(value);
}

void json_add_statistic(json_t *stats, json_t *bounds, const struct statistic *statistic,
                        const struct estimate *estimate)
{
    set(stats, statistic->name, statistic_value(statistic, estimate->value));
    if (!isnan(estimate->low))
        set(bounds, statistic->name,
            json_pack("[oo]", statistic_value(statistic, estimate->low),
                      statistic_value(statistic, estimate->high)));
}

static void add_statistics(json_t *root, const struct results *results)
{
    json_t *stats = json_object(), *bounds = json_object();
    for (size_t i = 0; i < results->stats->count; i++)
        json_add_statistic(stats, bounds, &results->stats->entry[i], &results->estimate[i]);
    set(root, "stats", stats);
    set(root, "bounds", bounds);
}

static json_t *json_sampling(const struct results *results)
{
    const struct estimator *e = results->estimator;
    json_t *sampling = json_object();
    set(sampling, "policy", json_text(results->policy));
    set(sampling, "confidence", json_number(100 * e->confidence));
    set(sampling, "exact", json_boolean(results_exact(results)));
    set(sampling, "units", json_count(e->unit_count));
    set(sampling, "passes", json_count(results->passes));
    set(sampling, "insn_total", json_count(results_length(results)));
    set(sampling, "insn_detailed", json_count(results->work[LEVEL_DETAIL]));
    set(sampling, "insn_warmed", json_count(results->work[LEVEL_WARM]));
    return sampling;
}

static json_t *json_warming(const struct results *results)
{
    const struct stats *stats = results->stats;
    double *totals = xcalloc(stats->counter_count, sizeof *totals);
    for (size_t i = 0; i < stats->counter_count; i++)
        totals[i] = (double)results->warmup[i];
    json_t *warming = json_object();
    for (size_t i = 0; i < stats->count; i++) {
        double value = stat_value(&stats->entry[i], totals);
        if (stats->entry[i].kind != STAT_CONSTANT && value > 0)
            set(warming, stats->entry[i].name, statistic_value(&stats->entry[i], value));
    }
    free(totals);
    return warming;
}

static json_t *json_validation(const struct results *results)
{
    const struct validation *v = &results->validation;
    json_t *validation = json_object();
    set(validation, "true_cpi", json_number(v->true_cpi));
    if (results->threaded.cores)
        set(validation, "true_cycles", json_integer(llround(v->true_cycles)));
    set(validation, "error_percent", json_number(100 * v->error));
    set(validation, "interval_held",
        isnan(results_goal(results).low) ? json_null()
                                         : json_boolean(results_interval_held(results)));
    set(validation, "speedup", json_number(v->seconds_detailed / v->seconds_sampled));
    return validation;
}

void json_add_messages(json_t *root, const struct warnings *all)
{
    json_object_set_new(root, "warnings", text_array(all->warnings.text, all->warnings.count));
    json_object_set_new(root, "notes", text_array(all->notes.text, all->notes.count));
}

json_t *json_program(char *const *argv, int exit_status)
{
    return json_pack("{sosi}", "argv", text_array(argv, SIZE_MAX), "exit_status", exit_status);
}

json_t *json_report(const struct report *report, const struct results *results)
{
    json_t *root = json_object();
    set(root, "format", json_integer(JSON_FORMAT));
    set(root, "program", json_program(report->argv, results->exit_status));
    set(root, "options", json_options(report->options));
    add_statistics(root, results);
    if (results->policy)
        set(root, "sampling", json_sampling(results));
    if (results->threaded.cores)
        cores_add_json(root, results);
    regions_add_json(root, results);
    if (results->warmup)
        set(root, "warming", json_warming(results));
    if (results->validation.done)
        set(root, "validation", json_validation(results));
    set(root, "fate", json_string(fate_name(results->fate)));
    set(root, "partial", json_boolean(results->partial));
    json_add_messages(root, report->warnings);
    return root;
}

void json_write(FILE *stream, json_t *value)
{
    json_dumpf(value, stream, JSON_INDENT(1) | JSON_REAL_PRECISION(15));
    fputc('\n', stream);
    json_decref(value);
}
