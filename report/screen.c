#include "report/screen.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "cache.h"
#include "core/chip/chip.h"
#include "core/model.h"
#include "estimate/ranking.h"
#include "os/termination.h"
#include "os/watchdog.h"
#include "report/cores.h"
#include "report/energy.h"
#include "report/html/template.h"
#include "report/study/designs.h"
#include "report/study/ranking.h"
#include "report/text.h"
#include "util/alloc.h"
#include "util/number.h"
#include "util/text.h"
#include "util/wrap.h"

enum {
    LABEL_WIDTH = 11,
    COLUMNS_MIN = 40,
    PROGRAMS_SHOWN = 4,
    MESSAGE_ROWS_MIN = 6, /* for warnings and notes, even if the rest has filled the screen */
};

/* Below this many misses in a thousand instructions, a TLB is not worth a mention. */
static const double TLB_MPKI_MIN = 0.1;

static const char *const CACHES[] = {"cache:il1", "cache:dl1", "cache:il2",
                                     "cache:dl2", "cache:il3", "cache:dl3"};
static const char *const TLBS[] = {"tlb:itlb", "tlb:dtlb"};

/* A row of the screen has a label on the left, and lines of text that are wrapped beside it. */
struct screen {
    FILE *stream;
    size_t columns, rows_used;
    FILE *row; /* takes the lines of the next row */
    char *text;
    size_t size;
};

/* Rows */

static size_t terminal_columns(FILE *stream)
{
    struct winsize size;
    if (ioctl(fileno(stream), TIOCGWINSZ, &size) != 0 || size.ws_col == 0)
        return SCREEN_COLUMNS;
    return min_u64(max_u64(size.ws_col, COLUMNS_MIN), SCREEN_COLUMNS);
}

/* Prints a line if it takes at most `rows_max` rows of the terminal, and returns whether it did. */
static bool print_line(struct screen *screen, const char *label, const char *line, size_t rows_max)
{
    char *wrapped;
    size_t size, rows = 0;
    FILE *stream = xmemstream(&wrapped, &size);
    wrap_print(stream, label, line, LABEL_WIDTH, screen->columns);
    fclose(stream);
    for (size_t i = 0; i < size; i++)
        rows += wrapped[i] == '\n';
    if (rows <= rows_max) {
        fputs(wrapped, screen->stream);
        screen->rows_used += rows;
    }
    free(wrapped);
    return rows <= rows_max;
}

static const char *after_word(const char *line, const char *word)
{
    size_t length = strlen(word);
    if (strncasecmp(line, word, length) != 0 || (line[length] != ':' && line[length] != ' '))
        return line;
    return line + length + strspn(line + length, ": ");
}

/* Prints what has been written to `row`, if anything. Lines that the text report shares begin with
 * "sim:" and often with the label itself, and both are left out. */
static void end_row(struct screen *screen, const char *label)
{
    fclose(screen->row);
    const char *shown = label;
    for (char *rest = screen->text, *line; (line = strsep(&rest, "\n"));) {
        if (!*line)
            continue;
        print_line(screen, shown, after_word(after_word(line, "sim"), label), SIZE_MAX);
        shown = "";
    }
    free(screen->text);
    screen->row = xmemstream(&screen->text, &screen->size);
}

/* Starts the next item of a list. */
static FILE *next_item(FILE *row)
{
    if (ftell(row) > 0)
        fputs(", ", row);
    return row;
}

/* NaN if this tool or this study does not keep the statistic. */
static double value_of(const struct results *results, const char *name)
{
    return stats_find(results->stats, name) ? results_find(results, name).value : NAN;
}

/* The program */

static void print_fate(FILE *row, const struct program_result *program, bool at_max_inst)
{
    bool named = program->argv && program->argv[0];
    text_print(row, named ? SAY("%.200s", basename(program->argv[0])) : "the program");
    switch (program->fate) {
    case FATE_NOT_RUN:
        fputs(" was not run: the results come from a file", row);
        break;
    case FATE_EXITED:
        fprintf(row, " exited with status %d", program->exit_status);
        break;
    case FATE_KILLED: {
        char *name = termination_signal_name(program->exit_status - STATUS_SIGNAL_BASE);
        fprintf(row, " was killed by %s (status %d)", name, program->exit_status);
        free(name);
        break;
    }
    case FATE_NEVER_EXITED:
        fprintf(row, " was stopped %s, and never exited",
                at_max_inst ? "at -max:inst" : "while it still ran");
        break;
    case FATE_INTERRUPTED:
        fputs(" was interrupted, so the results are partial", row);
        break;
    default:
        fprintf(row, " went %s, so the results are partial", fate_name(program->fate));
    }
    fputc('\n', row);
}

static void print_fates(FILE *row, const struct report *report, const struct results *results)
{
    const struct threaded_results *threaded = &results->threaded;
    uint64_t limit = option_count(report->options, "max:inst");
    bool at_max_inst = limit > 0 && value_of(results, "sim_num_insn") >= (double)limit;
    if (threaded->programs <= 1 || results->partial) {
        print_fate(row, &(struct program_result){report->argv, results->exit_status, results->fate},
                   at_max_inst);
        return;
    }
    unsigned succeeded = 0;
    for (unsigned i = 0; i < threaded->programs; i++) {
        const struct program_result *program = &threaded->program[i];
        if (i < PROGRAMS_SHOWN)
            print_fate(row, program, at_max_inst);
        else
            succeeded += program->fate == FATE_EXITED && program->exit_status == 0;
    }
    if (threaded->programs > PROGRAMS_SHOWN)
        fprintf(row, "of %u more, %u exited with status 0\n", threaded->programs - PROGRAMS_SHOWN,
                succeeded);
}

/* The machine */

static void print_machine(FILE *row, const struct options *options, unsigned cores)
{
    if (cores > 0)
        fprintf(row, "%u core%s", cores, plural(cores));
    if (option_exists(options, "pipeline"))
        core_model_chosen(options)->describe(next_item(row), options);
    if (option_exists(options, "bpred"))
        fprintf(next_item(row), "%s predictor", option_text(options, "bpred"));
    if (option_exists(options, "machine") && option_text(options, "machine"))
        fprintf(next_item(row), "based on %s", option_text(options, "machine"));
}

/* False if the tool lacks the option, or its value is "none" or another level's name. */
static bool find_cache(const struct options *options, const char *option,
                       struct cache_config *config)
{
    if (!option_exists(options, option) || !strchr(option_text(options, option), ':'))
        return false;
    *config = cache_parse(option, option_text(options, option));
    return true;
}

static struct phrase spell_bytes(uint64_t bytes)
{
    return bytes >= 1 << 20   ? phrase("%.6g MB", (double)bytes / (1 << 20))
           : bytes >= 1 << 10 ? phrase("%.6g KB", (double)bytes / (1 << 10))
                              : phrase("%" PRIu64 " B", bytes);
}

static void print_caches(FILE *row, const struct options *options, bool on_chip)
{
    struct cache_config c;
    for (size_t i = 0; i < COUNT_OF(CACHES); i++)
        if (find_cache(options, CACHES[i], &c))
            fprintf(next_item(row), "%s %s%s", c.name,
                    spell_bytes((uint64_t)c.sets * c.ways * c.block).text,
                    on_chip && strcmp(CACHES[i], "cache:dl3") == 0 ? " shared" : "");
    if (ftell(row) == 0 && option_exists(options, "cache:dl1"))
        fputs("none", row);
}

/* What was measured */

static void print_coverage(FILE *row, const struct results *results)
{
    double length =
        results->policy ? (double)results_length(results) : value_of(results, "sim_num_insn");
    fprintf(row, "%s instruction%s", spell_count(length).text, plural((uint64_t)length));
    if (!results->policy || length == 0)
        return;
    if (results_exact(results))
        fputs(", all in detail", row);
    else
        fprintf(row, "; %s ran %s in detail", results->policy,
                spell_count((double)results->work[LEVEL_DETAIL]).text);
}

/* The miss rate, and the misses in a thousand instructions with their interval if they have one. */
static void print_miss_rate(FILE *row, const struct results *results, const char *label,
                            const char *misses_name, const char *accesses_name, double least_mpki)
{
    double thousands = value_of(results, "sim_num_insn") / 1000;
    double accesses = value_of(results, accesses_name);
    if (!(accesses > 0 && value_of(results, misses_name) / thousands >= least_mpki))
        return;
    struct estimate misses = results_find(results, misses_name);
    fprintf(next_item(row), "%s %.2f%% (%.2f", label, 100 * misses.value / accesses,
            misses.value / thousands);
    if (!isnan(misses.low))
        fprintf(row, " +-%.2f",
                fmax(misses.high - misses.value, misses.value - misses.low) / thousands);
    fputs(" MPKI)", row);
}

/* Prefetches and write-backs are left out, except by statistical simulation, which does not
 * count them apart. */
static void print_cache_misses(FILE *row, const struct results *results, const char *name,
                               double least_mpki)
{
    const char *kind = value_of(results, SAY("%s.demand_accesses", name)) > 0 ? "demand_" : "";
    print_miss_rate(row, results, name, SAY("%s.%smisses", name, kind),
                    SAY("%s.%saccesses", name, kind), least_mpki);
}

static void print_misses(FILE *row, const struct options *options, const struct results *results)
{
    struct cache_config config;
    for (size_t i = 0; i < COUNT_OF(CACHES); i++)
        if (find_cache(options, CACHES[i], &config))
            print_cache_misses(row, results, config.name, 0);
    for (size_t i = 0; i < COUNT_OF(TLBS); i++)
        if (find_cache(options, TLBS[i], &config))
            print_cache_misses(row, results, config.name, TLB_MPKI_MIN);
    if (!option_exists(options, "bpred"))
        return;
    const struct statistic *misses = comparison_find(results->stats, "bpred_.misses");
    const struct statistic *updates = comparison_find(results->stats, "bpred_.updates");
    if (misses && updates)
        print_miss_rate(row, results, "branches", misses->name, updates->name, 0);
}

/* The rows on one machine: that of the run, or one design of a study. */
static void print_design(struct screen *screen, const struct options *given,
                         const struct results *results)
{
    unsigned cores = results->threaded.cores;
    struct options *options = options_copy(given);
    if (cores > 0)
        chip_complete_options(options);
    print_machine(screen->row, options, cores);
    end_row(screen, "Machine");
    print_caches(screen->row, options, cores > 0);
    end_row(screen, "Caches");
    print_coverage(screen->row, results);
    end_row(screen, "Measured");
    if (results->policy)
        text_estimate(screen->row, results);
    end_row(screen, cores > 0 ? "Run time" : "CPI");
    if (cores > 0 && value_of(results, "sim_CPI") > 0) {
        fprintf(screen->row, "%.4f for the whole chip, with spinning counted as instructions",
                value_of(results, "sim_CPI"));
        end_row(screen, "CPI");
    }
    print_misses(screen->row, options, results);
    end_row(screen, "Misses");
    if (stats_find(results->stats, "cpi_stack.useful"))
        text_stack(screen->row, results);
    end_row(screen, "CPI stack");
    options_destroy(options);
}

/* A study shows its first design, against which the others are set. An exploration's first design
 * is nothing special, so it shows its best. */
static void print_study(struct screen *screen, const struct results *results)
{
    const struct design_results *design = &results->comparison->design[0];
    struct results shown = *results;
    bool explores = results->comparison->modelled && results->comparison->count > 2;
    const struct results *measured =
        results->comparison->confirmation ? results->comparison->confirmation : results;
    const struct ranking *ranking = measured->comparison->ranking;
    bool shows_best = explores && ranking && ranking->count > 0;
    if (shows_best) {
        design = &measured->comparison->design[ranking->place[0].design];
        shown = *measured;
        shown.stats = design->stats;
        shown.estimate = design->estimate;
    }
    fprintf(screen->row, "the %s of %zu (", shows_best ? "best" : "first",
            results->comparison->count);
    designs_print_label(screen->row, design);
    fputc(')', screen->row);
    end_row(screen, "Design");
    print_design(screen, design->design->options, &shown);
    designs_print_conclusion(screen->row, results);
    ranking_print_conclusion(screen->row, results);
    end_row(screen, "Verdict");
}

/* Warnings and notes */

/* Prints as many as fit above row `end`, but at least `least`. Returns how many are left. */
static size_t print_messages(struct screen *screen, const char *label,
                             const struct messages *messages, size_t least, size_t end)
{
    size_t shown = 0;
    for (; shown < messages->count; shown++) {
        size_t room = shown < least ? SIZE_MAX : end - min_u64(end, screen->rows_used);
        if (!print_line(screen, label, messages->text[shown], room))
            break;
    }
    return messages->count - shown;
}

static void print_warnings(struct screen *screen, const struct warnings *all)
{
    /* The last two rows are for the count of what is left out, and for the shell's prompt. */
    size_t end = max_u64(SCREEN_ROWS - 2, screen->rows_used + MESSAGE_ROWS_MIN);
    size_t warnings = print_messages(screen, "Warning", &all->warnings, 1, end);
    size_t notes =
        warnings > 0 ? all->notes.count : print_messages(screen, "Note", &all->notes, 0, end);
    if (warnings > 0)
        fprintf(screen->row, "%zu more warning%s", warnings, plural(warnings));
    if (notes > 0)
        fprintf(next_item(screen->row), "%zu note%s", notes, plural(notes));
    if (warnings + notes > 0)
        fputs(": scroll up, or use -json", screen->row);
    end_row(screen, "Not shown");
}

void screen_print(FILE *stream, const struct report *report, const struct results *results)
{
    if (!isatty(fileno(stream)))
        return;
    struct screen screen = {.stream = stream, .columns = terminal_columns(stream), .rows_used = 1};
    screen.row = xmemstream(&screen.text, &screen.size);
    fputs("sim: ** summary **\n", stream);
    print_fates(screen.row, report, results);
    end_row(&screen, "Program");
    if (results->comparison) {
        print_study(&screen, results);
    } else {
        print_design(&screen, report->options, results);
        energy_print(screen.row, results);
        end_row(&screen, "Energy");
    }
    if (results->validation.done) {
        text_validation(screen.row, results);
        designs_print_validation(screen.row, results);
        end_row(&screen, "Validation");
    }
    print_warnings(&screen, report->warnings);
    fclose(screen.row);
    free(screen.text);
}
