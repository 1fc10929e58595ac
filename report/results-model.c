#include "report/results-model.h"

#include <math.h>

#include "estimate/comparison.h"
#include "isa/insn.h"
#include "sim/roi-stats.h"
#include "util/alloc.h"

enum {
    JSON_FORMAT = 1
};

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

json_t *model_options(const struct options *options)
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
        json_set(object, option->name, value);
    }
    return object;
}

static json_t *statistic_value(const struct statistic *statistic, double value)
{
    bool whole = statistic->format != FORMAT_REAL && statistic->format != FORMAT_RATE &&
                 statistic->format != FORMAT_SCIENTIFIC;
    return whole && fabs(value) < 0x1p62 ? json_integer(llround(value)) : json_number(value);
}

/* With no estimates, both objects are empty. */
json_t *model_add_statistics(json_t *object, const struct stats *stats,
                             const struct estimate *estimate)
{
    json_t *values = json_object(), *bounds = json_object();
    for (size_t i = 0; estimate && i < stats->count; i++) {
        const struct statistic *statistic = &stats->entry[i];
        json_set(values, statistic->name, statistic_value(statistic, estimate[i].value));
        if (!isnan(estimate[i].low))
            json_set(bounds, statistic->name,
                     json_pack("[oo]", statistic_value(statistic, estimate[i].low),
                               statistic_value(statistic, estimate[i].high)));
    }
    json_set(object, "stats", values);
    json_set(object, "bounds", bounds);
    return object;
}

json_t *model_sampling(const struct results *results)
{
    const struct estimator *e = results->estimator;
    json_t *sampling = json_object();
    json_set(sampling, "policy", json_text(results->sampling.policy));
    json_set(sampling, "confidence", json_number(100 * e->confidence));
    json_set(sampling, "exact", json_boolean(comparison_exact(results)));
    json_set(sampling, "units", json_count(e->unit_count));
    json_set(sampling, "passes", json_count(results->sampling.passes));
    json_set(sampling, "insn_total", json_count(results->instructions));
    json_set(sampling, "insn_detailed", json_count(results->sampling.detailed));
    json_set(sampling, "insn_warmed", json_count(results->sampling.warmed));
    if (results->sampling.cores) {
        json_set(sampling, "cores", json_count(results->sampling.cores));
        json_set(sampling, "work_total", json_count(e->length));
        json_set(sampling, "cycles_slept", json_count(results->sampling.slept));
    }
    return sampling;
}

static json_t *model_program(char *const *argv, int exit_status)
{
    json_t *words = json_array();
    for (; *argv; argv++)
        json_array_append_new(words, json_text(*argv));
    return json_pack("{sosi}", "argv", words, "exit_status", exit_status);
}

/* An integer register is given as a signed number of the program's width. */
static json_t *model_registers(const struct hart *hart)
{
    json_t *registers =
        json_pack("{sisI}", "xlen", hart_is_rv32(hart) ? 32 : 64, "pc", (json_int_t)hart->pc);
    for (unsigned reg = 0; reg < REG_SINK; reg++)
        json_set(registers, register_name(reg),
                 reg < REG_F0 ? json_integer((json_int_t)hart->reg[reg])
                              : json_number(register_real(hart->reg[reg])));
    return registers;
}

static json_t *model_programs(const struct program_result *program, size_t count)
{
    json_t *programs = json_array();
    for (size_t i = 0; i < count; i++) {
        json_t *entry = model_program(program[i].argv, program[i].exit_status);
        json_set(entry, "fate", json_string(fate_name(program[i].fate)));
        json_array_append_new(programs, entry);
    }
    return programs;
}

static json_t *model_process(const struct process_row *row)
{
    static const char *const bases[] = {[BASIS_EXACT] = "exact",
                                        [BASIS_OWN_UNITS] = "units",
                                        [BASIS_PROGRAM] = "program",
                                        [BASIS_RUN] = "run"};
    const struct process_record *record = &row->record;
    enum fate fate = !record->has_ended                    ? FATE_NEVER_EXITED
                     : record->status & STATUS_SIGNAL_MASK ? FATE_KILLED
                                                           : FATE_EXITED;
    json_t *process = json_pack(
        "{sisisososssoso}", "pid", record->id, "parent", record->parent_id, "command",
        json_text(record->command), "count", json_count(record->processes), "fate", fate_name(fate),
        "exit_status", record->has_ended ? json_integer(shell_status(record->status)) : json_null(),
        "instructions", json_count(record->instructions));
    if (row->basis == BASIS_NONE)
        return process;
    json_set(process, "cycles", json_integer(llround(row->cycles)));
    json_set(process, "cycles_from", json_string(bases[row->basis]));
    json_set(process, "units", json_count(row->units));
    return process;
}

static json_t *model_processes(const struct results *results)
{
    json_t *list = json_array();
    for (size_t i = 0; i < results->processes.count; i++) {
        json_t *process = model_process(&results->processes.row[i]);
        if (results->programs > 1)
            json_set(process, "program", json_count(results->processes.row[i].beside));
        json_array_append_new(list, process);
    }
    return list;
}

static json_t *model_regions(const struct roi_stats *regions)
{
    json_t *list = json_array();
    for (size_t i = 0; i < regions->count; i++) {
        const struct roi_row *row = &regions->row[i];
        json_t *region = json_pack(
            "{sososososo}", "region", json_count(row->first), "count",
            json_count(row->last - row->first + 1), "instructions", json_count(row->instructions),
            "exact", json_boolean(row->basis == ROI_EXACT), "units", json_count(row->units));
        json_array_append_new(list, model_add_statistics(region, regions->stats, row->estimate));
        /* A constant is a fact about the whole run. */
        for (size_t s = 0; s < regions->stats->count; s++)
            if (regions->stats->entry[s].kind == STAT_CONSTANT)
                json_object_del(json_object_get(region, "stats"), regions->stats->entry[s].name);
    }
    return list;
}

static json_t *model_warming(const struct stats *stats, const uint64_t *growth)
{
    AUTO_FREE double *totals = xcalloc(stats->counter_count, sizeof *totals);
    for (size_t i = 0; i < stats->counter_count; i++)
        totals[i] = (double)growth[i];
    json_t *warming = json_object();
    for (size_t i = 0; i < stats->count; i++) {
        double value = stat_value(&stats->entry[i], totals);
        if (stats->entry[i].kind != STAT_CONSTANT && value > 0)
            json_set(warming, stats->entry[i].name, statistic_value(&stats->entry[i], value));
    }
    return warming;
}

static json_t *model_validation(const struct results *results)
{
    const struct validation *v = &results->validation;
    struct estimate goal = results_find(results, results->sampling.cores ? "sim_cycle" : "sim_CPI");
    double truth = results->sampling.cores ? v->true_cycles : v->true_cpi;
    json_t *validation = json_pack("{so}", "true_cpi", json_number(v->true_cpi));
    if (results->sampling.cores)
        json_set(validation, "true_cycles", json_integer(llround(v->true_cycles)));
    json_set(validation, "error_percent", json_number(100 * (goal.value / truth - 1)));
    json_set(validation, "interval_held",
             isnan(goal.low) ? json_null() : json_boolean(estimate_holds(goal, truth)));
    json_set(validation, "speedup", json_number(v->seconds_detailed / v->seconds_sampled));
    return validation;
}

static void add_unpublished(struct report *report, const struct results *results)
{
    const struct validation *v = &results->validation;
    if (results->sampling.method && !results_exact(results))
        report_add_unpublished(report, "method", json_text(results->sampling.method));
    if (results->sampling.policy_lines)
        report_add_unpublished(report, "policy_lines", json_text(results->sampling.policy_lines));
    report_add_unpublished(report, "seconds",
                           json_pack("[ff]", v->seconds_sampled, v->seconds_detailed));
    json_t *descriptions = json_object();
    for (size_t i = 0; report->html && i < results->stats->count; i++)
        json_set(descriptions, results->stats->entry[i].name,
                 json_text(results->stats->entry[i].description));
    report_add_unpublished(report, "descriptions", descriptions);
}

json_t *model_create(struct report *report, const struct results *results)
{
    json_t *root = json_pack("{siso}", "format", JSON_FORMAT, "program",
                             model_program(report->argv, results->exit_status));
    if (report_has_files(report))
        json_set(root, "options", model_options(report->options));
    model_add_statistics(root, results->stats, results->estimate);
    if (results->sampling.policy)
        json_set(root, "sampling", model_sampling(results));
    if (results->programs > 1)
        json_set(root, "programs", model_programs(results->program, results->programs));
    if (results->processes.count > 0)
        json_set(root, "processes", model_processes(results));
    if (results->regions)
        json_set(root, "regions", model_regions(results->regions));
    if (results->sampling.warmup)
        json_set(root, "warming", model_warming(results->stats, results->sampling.warmup));
    if (results->validation.done)
        json_set(root, "validation", model_validation(results));
    if (results->programs > 0 && results->program->has_registers)
        json_set(root, "registers", model_registers(&results->program->registers));
    json_set(root, "fate", json_string(fate_name(results->fate)));
    json_set(root, "partial", json_boolean(results->partial));
    json_add_messages(root, report->warnings);
    if (results->comparison)
        model_add_study(root, report, results);
    add_unpublished(report, results);
    return root;
}

bool was_compared(const json_t *design)
{
    return strcmp(text_in(design, "verdict"), verdict_name(VERDICT_NOT_COMPARED)) != 0;
}

enum fate fate_in(const json_t *run)
{
    enum fate fate = FATE_TIME_LIMIT;
    while (fate != FATE_NOT_RUN && strcmp(text_in(run, "fate"), fate_name(fate)) != 0)
        fate--;
    return fate;
}
