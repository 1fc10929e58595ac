/* A run on a chip: how each core spent its time, and each program's part. */
#include <math.h>

#include "report/sections.h"

/* The ways in which a core's time can pass. */
static const struct time_use {
    const char *name, *title;
    int colour;
} USES[] = {
    {"working", "Working", 0},
    {"spinning", "Spinning or synchronising", 1},
    {"idle", "Idle", COLOUR_GREY},
};

/* The statistic of one core or program, such as core3.ipc. */
static double figure(const json_t *results, const char *kind, size_t number, const char *name)
{
    return statistic_in(results, SPRINTF("%s%zu.%s", kind, number, name));
}

void mix_print(FILE *stream, const json_t *results)
{
    struct estimate weighted = estimate_in(results, "weighted_speedup");
    if (!isnan(weighted.value))
        fprintf(stream, "sim: weighted speed-up %s of %zu, harmonic %s\n",
                with_bounds(weighted, "%.4f").text, length_in(results, "programs"),
                with_bounds(estimate_in(results, "harmonic_speedup"), "%.4f").text);
}

void accelerator_print(FILE *stream, const json_t *results)
{
    double cores = statistic_in(results, "xpu.cores"),
           kernels = statistic_in(results, "xpu.kernels");
    double percent = statistic_in(results, "sim_cycle") / 100;
    if (cores > 0 && kernels >= 0 && percent > 0)
        fprintf(stream,
                "sim: %.0f kernel%s on the accelerator's %.0f core%s: %.0f%% of the time running, "
                "%.0f%% launching, %.0f%% copying\n",
                kernels, plural((uint64_t)kernels), cores, plural((uint64_t)cores),
                statistic_in(results, "xpu.busy_cycles") / percent,
                statistic_in(results, "xpu.launch_cycles") / percent,
                statistic_in(results, "xpu.transfer_cycles") / percent);
}

void cores_print(FILE *stream, const json_t *results)
{
    if (!is_threaded(results) || !(statistic_in(results, "sim_cycle") > 0))
        return;
    fputs("sim: the cores' time:", stream);
    for (size_t i = 0; i < COUNT_OF(USES); i++)
        fprintf(stream, "%s %.0f%% %s", i ? "," : "",
                100 * fmax(statistic_in(results, SPRINTF("time.%s", USES[i].name)), 0),
                USES[i].name);
    double slept = number_in(results, "sampling/cycles_slept");
    if (slept > 0)
        fprintf(stream, "; every thread slept for %s cycles", spell_count(slept).text);
    fputc('\n', stream);
    FOR_EACH_ITEM (program, member_in(results, "programs")) {
        double cpi = figure(results, "program", program_index, "cpi");
        double speed = figure(results, "program", program_index, "speed");
        fprintf(stream, "sim: program %zu, %s: %.0f cycles%s%s, exit status %.0f%s\n",
                program_index, text_in(program, "argv/0"),
                figure(results, "program", program_index, "cycles"),
                isnan(cpi) ? "" : SPRINTF(", CPI %.4f", cpi),
                isnan(speed) ? "" : SPRINTF(", %.4f of its speed alone", speed),
                number_in(program, "exit_status"),
                fate_in(program) == FATE_NEVER_EXITED ? " (it never exited)" : "");
    }
    mix_print(stream, results);
    accelerator_print(stream, results);
}

static void chart_cores(struct page *page, const json_t *results, size_t cores)
{
    struct bars bars = bars_begin(page, "cores", axis_linear("percent of the run time", 0, 100), 0);
    for (size_t core = 0; core < cores; core++) {
        struct phrase working =
            phrase("%.0f%% working", 100 * figure(results, "core", core, "time.working"));
        bar_begin(&bars, SPRINTF("Core %zu", core), working.text);
        for (const struct time_use *use = USES; use < USES + COUNT_OF(USES); use++) {
            double part = 100 * figure(results, "core", core, SPRINTF("time.%s", use->name));
            bar_part(&bars, part, use->colour, SPRINTF("%s: %.1f%%", use->title, part));
        }
        bar_end(&bars, working.text);
    }
    for (const struct time_use *use = USES; use < USES + COUNT_OF(USES); use++)
        figure_add_key(bars.figure, "square", use->colour, use->title);
    bars_end(&bars);
}

static void add_figure(struct table *table, const char *heading, double value)
{
    table_add(table, heading, COLUMN_NUMBER, "%s", isnan(value) ? "-" : compact(value).text);
}

static void write_programs(struct page *page, const json_t *results)
{
    struct table table = {0};
    for (size_t i = 0; i < length_in(results, "programs"); i++) {
        table_begin_row(&table);
        table_add_value(&table, "program", COLUMN_NAME,
                        member_in(results, SPRINTF("programs/%zu/argv", i)));
        add_figure(&table, "instructions", figure(results, "program", i, "instructions"));
        add_figure(&table, "cycles", figure(results, "program", i, "cycles"));
        add_figure(&table, "CPI", figure(results, "program", i, "cpi"));
        add_figure(&table, "cycles alone", figure(results, "program", i, "alone_cycles"));
        table_add(&table, "share of its speed alone", COLUMN_NUMBER, "%s",
                  with_bounds(estimate_in(results, SPRINTF("program%zu.speed", i)), "%.4f").text);
        add_figure(&table, "restarts", figure(results, "program", i, "restarts"));
    }
    table_write_section(page, "programs", "Each program", table);
}

void cores_write(struct page *page, const json_t *results)
{
    if (!is_threaded(results))
        return;
    struct table table = {0};
    for (size_t i = 0; i < (size_t)number_in(results, "sampling/cores"); i++) {
        table_begin_row(&table);
        table_add(&table, "core", COLUMN_NAME, "%zu", i);
        add_figure(&table, "instructions of work", figure(results, "core", i, "work_insn"));
        add_figure(&table, "of spinning", figure(results, "core", i, "spin_insn"));
        add_figure(&table, "IPC", figure(results, "core", i, "ipc"));
        add_figure(&table, "L1 data misses", figure(results, "core", i, "misses.dl1"));
    }
    EMIT(page, "section", "cores", "Each core");
    chart_cores(page, results, table.rows);
    table_write_page(page, table, table.rows);
    write_programs(page, results);
}
