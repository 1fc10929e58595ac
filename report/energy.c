#include "report/energy.h"

#include <math.h>

static const char *const STRUCTURES[ENERGY_STRUCTURES] = {
    "rename", "bpred",   "window", "lsq",       "regfile", "icache",
    "dcache", "dcache2", "alu",    "resultbus", "clock"};

const char *energy_structure(size_t index)
{
    return STRUCTURES[index];
}

static void print_figure(FILE *stream, struct estimate estimate, const char *unit)
{
    fprintf(stream, "%.4g %s", estimate.value, unit);
    if (!isnan(estimate.low))
        fprintf(stream, " +-%.2f%%", 100 * estimate_error(estimate));
}

/* Largest first, down to those that take under a fiftieth. */
static void print_shares(FILE *stream, const struct results *results, double total)
{
    double share[COUNT_OF(STRUCTURES)];
    for (size_t i = 0; i < COUNT_OF(share); i++) {
        char name[32];
        snprintf(name, sizeof name, "energy.%s", STRUCTURES[i]);
        share[i] = results_find(results, name).value / total;
    }
    fputs("sim: spent in:", stream);
    for (const char *comma = "";; comma = ",") {
        size_t largest = 0;
        for (size_t i = 0; i < COUNT_OF(share); i++)
            largest = share[i] > share[largest] ? i : largest;
        if (!(share[largest] >= 0.02))
            break;
        fprintf(stream, "%s %.0f%% %s", comma, 100 * share[largest], STRUCTURES[largest]);
        share[largest] = 0;
    }
    fprintf(stream, "; %.0f%% of it all leaked\n",
            100 * results_find(results, "energy.leakage").value / total);
}

void energy_print(FILE *stream, const struct results *results)
{
    if (!stats_find(results->stats, "energy"))
        return;
    struct estimate energy = results_find(results, "energy");
    if (!(energy.value > 0))
        return;
    fputs("sim: ", stream);
    print_figure(stream, energy, "J");
    fprintf(stream, " at %.4g W; %.4g pJ an instruction; ",
            results_find(results, "avg_total_power_cycle_cc3").value,
            1e12 * results_find(results, "energy.per_insn").value);
    print_figure(stream, results_find(results, "energy.delay_product"), "J s");
    fputc('\n', stream);
    /* The designs of a large study keep only their totals. */
    if (stats_find(results->stats, "energy.leakage") && stats_find(results->stats, "energy.clock"))
        print_shares(stream, results, energy.value);
}

void energy_print_peak(FILE *stream, const struct results *results)
{
    const struct statistic *peak = stats_find(results->stats, "energy.peak_watts");
    if (peak)
        fprintf(stream, "\nTotal Power Consumption: %g\n", peak->constant);
}
