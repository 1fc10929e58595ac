#include "report/text.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

#include "core/cause.h"
#include "report/cores.h"
#include "report/energy.h"
#include "report/study/designs.h"
#include "util/number.h"

void text_estimate(FILE *stream, const struct results *results)
{
    struct estimate cpi = results_find(results, "sim_CPI");
    if (isnan(cpi.value)) {
        fprintf(stream, "sim: no instruction was measured\n");
        return;
    }
    if (results->threaded.cores) {
        cores_print_time(stream, results);
        return;
    }
    fprintf(stream, "sim: CPI %.4f", cpi.value);
    if (results_exact(results))
        fprintf(stream, ", exact");
    else if (isnan(cpi.low))
        fprintf(stream, ", an estimate with no confidence interval");
    else
        fprintf(stream, " +-%.2f%% (%.4f to %.4f, at %g%% confidence)", 100 * estimate_error(cpi),
                cpi.low, cpi.high, 100 * results->estimator->confidence);
    fprintf(stream, "; IPC %.4f\n", 1 / cpi.value);
}

void text_stack(FILE *stream, const struct results *results)
{
    enum cause causes = results->threaded.cores ? CHIP_CAUSE_COUNT : CAUSE_COUNT;
    double share[CHIP_CAUSE_COUNT] = {0}, cpi = results_find(results, "sim_CPI").value;
    if (!(cpi > 0))
        return;
    for (enum cause cause = 0; cause < causes; cause++) {
        char name[64];
        snprintf(name, sizeof name, "cpi_stack.%s", cause_name(cause));
        share[cause] = results_find(results, name).value / cpi;
    }
    fputs("sim: CPI stack:", stream);
    for (const char *comma = "";; comma = ",") {
        enum cause largest = 0;
        for (enum cause cause = 0; cause < causes; cause++)
            largest = share[cause] > share[largest] ? cause : largest;
        if (!(share[largest] >= 0.02))
            break;
        fprintf(stream, "%s %.0f%% %s", comma, 100 * share[largest], cause_name(largest));
        share[largest] = 0;
    }
    fputc('\n', stream);
}

static void print_method(FILE *stream, const struct results *results)
{
    double length = (double)results_length(results);
    if (length == 0)
        return;
    if (results_exact(results)) {
        fprintf(stream, "sim: all %s instructions ran in detail\n", spell_count(length).text);
        return;
    }
    if (results->method)
        fprintf(stream, "sim: %s: %s\n", results->policy, results->method);
    fprintf(stream, "sim: of %s instructions, %.3g%% ran in detail and %.3g%% warmed the tables",
            spell_count(length).text, 100 * (double)results->work[LEVEL_DETAIL] / length,
            100 * (double)results->work[LEVEL_WARM] / length);
    if (results->passes > 1)
        fprintf(stream, ", in %u passes", results->passes);
    fputc('\n', stream);
}

void text_validation(FILE *stream, const struct results *results)
{
    const struct validation *v = &results->validation;
    if (results->threaded.cores)
        fprintf(stream, "sim: validation: full detail gives %.0f cycles", v->true_cycles);
    else
        fprintf(stream, "sim: validation: full detail gives CPI %.4f", v->true_cpi);
    fprintf(stream, ", so the error is %+.2f%%", 100 * v->error);
    if (!isnan(results_goal(results).low))
        fprintf(stream, "; the interval %s", results_interval_held(results) ? "held" : "MISSED");
    fputc('\n', stream);
}

static void print_validation(FILE *stream, const struct results *results)
{
    const struct validation *v = &results->validation;
    text_validation(stream, results);
    fprintf(stream, "sim: validation: %.2f s against %.2f s in full detail, a speed-up of %.1f\n",
            v->seconds_sampled, v->seconds_detailed, v->seconds_detailed / v->seconds_sampled);
}

void text_summary(FILE *stream, const struct report *report, const struct results *results)
{
    if (results->partial)
        fprintf(stream, "\nsim: ** interrupted: these results are partial **\n");
    if (results->fate == FATE_NEVER_EXITED)
        fprintf(stream, "\nsim: the program never exited: it was stopped while it still ran\n");
    if (!results->policy || (report->classic && results_exact(results)))
        return;
    fputc('\n', stream);
    if (results->threaded.listing)
        fputs(results->threaded.listing, stream);
    /* An exploration's first design is nothing special, and a ranking gives its winner's energy. */
    const struct comparison *study = results->comparison;
    bool explores = study && study->modelled && study->count > 2 && results_length(results) > 0;
    if (!explores)
        text_estimate(stream, results);
    print_method(stream, results);
    if (results->threaded.cores && results_find(results, "sim_cycle").value > 0)
        cores_print_shares(stream, results);
    if (!explores)
        text_stack(stream, results);
    if (!study)
        energy_print(stream, results);
    if (results->validation.done)
        print_validation(stream, results);
    size_t warnings = report->warnings->warnings.count;
    if (warnings > 0)
        fprintf(stream, "sim: read the %s above before you rely on this\n",
                warnings > 1 ? "warnings" : "warning");
}

/* Scripts know SimpleScalar's words for a missing value. Our own statistics often lack one, such as
 * the latency of misses that never happened, and that is no error. */
static void print_value(FILE *stream, const struct statistic *statistic, double value)
{
    enum stat_format format = statistic->format;
    if (isnan(value) && statistic->extra)
        fprintf(stream, "%12s", "nan");
    else if (isnan(value))
        fputs("<error: divide by zero>", stream);
    else if (format == FORMAT_COUNT)
        fprintf(stream, "%12.0f", value);
    else if (format == FORMAT_REAL)
        fprintf(stream, "%12.4f", value);
    else if (format == FORMAT_RATE)
        fprintf(stream, "%9.4f", value);
    else if (format == FORMAT_SCIENTIFIC)
        fprintf(stream, "%12.4e", value);
    else if (format == FORMAT_ADDRESS)
        fprintf(stream, "0x%010" PRIx64, (uint64_t)value);
    else
        fprintf(stream, "%11.0fk", value);
}

void text_statistics(FILE *stream, const struct report *report, const struct results *results)
{
    energy_print_peak(stream, results);
    fprintf(stream, "\nsim: ** simulation statistics **\n");
    const char *tables = report->tables ? report->tables : "";
    for (size_t i = 0; i < results->stats->count; i++) {
        const struct statistic *statistic = &results->stats->entry[i];
        const struct estimate *estimate = &results->estimate[i];
        if (statistic->extra && report->classic)
            continue;
        if (strcmp(statistic->name, "ld_text_base") == 0) {
            fputs(tables, stream);
            tables = "";
        }
        fprintf(stream, "%-22s ", statistic->name);
        print_value(stream, statistic, estimate->value);
        fprintf(stream, " # %s", statistic->description);
        int digits = statistic->format == FORMAT_COUNT ? 0 : 4;
        if (!isnan(estimate->low) && statistic->format == FORMAT_SCIENTIFIC)
            fprintf(stream, " [%.4e, %.4e]", estimate->low, estimate->high);
        else if (!isnan(estimate->low))
            fprintf(stream, " [%.*f, %.*f]", digits, estimate->low, digits, estimate->high);
        designs_print_change(stream, results, i);
        fputc('\n', stream);
    }
    fprintf(stream, "%s\n", tables);
}
