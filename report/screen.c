/* The last lines of a run on a terminal. They repeat what a person needs, within 80 columns and
 * about one screen. */
#include <fnmatch.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <strings.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "cache.h"
#include "core/chip/chip.h"
#include "core/model.h"
#include "estimate/comparison.h"
#include "os/termination.h"
#include "os/watchdog.h"
#include "report/sections.h"
#include "util/alloc.h"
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
static const char *const TLBS[] = {"tlb:itlb", "tlb:dtlb", "tlb:l2"};

/* A row of the screen has a label on the left, and lines of text that are wrapped beside it. */
struct terminal_summary {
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
static bool print_line(struct terminal_summary *screen, const char *label, const char *line,
                       size_t rows_max)
{
    AUTO_FREE char *wrapped;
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
static void end_row(struct terminal_summary *screen, const char *label)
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

/* The program */

static void print_fate(FILE *row, const json_t *program, enum fate fate, bool at_max_inst)
{
    const char *path = text_in(program, "argv/0");
    int status = (int)number_in(program, "exit_status");
    text_print(row, *path ? SPRINTF("%.200s", basename(path)) : "the program");
    switch (fate) {
    case FATE_NOT_RUN:
        fputs(" was not run: the results come from a file", row);
        break;
    case FATE_EXITED:
        fprintf(row, " exited with status %d", status);
        break;
    case FATE_KILLED: {
        AUTO_FREE char *name = termination_signal_name(status - STATUS_SIGNAL_BASE);
        fprintf(row, " was killed by %s (status %d)", name, status);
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
        fprintf(row, " went %s, so the results are partial", fate_name(fate));
    }
    fputc('\n', row);
}

static void print_fates(FILE *row, const json_t *results, uint64_t limit)
{
    bool at_max_inst = limit > 0 && statistic_in(results, "sim_num_insn") >= (double)limit;
    size_t programs = flag_in(results, "partial") ? 0 : length_in(results, "programs");
    size_t succeeded = 0;
    if (programs == 0)
        print_fate(row, member_in(results, "program"), fate_in(results), at_max_inst);
    for (size_t i = 0; i < programs; i++) {
        const json_t *program = json_array_get(member_in(results, "programs"), i);
        if (i < PROGRAMS_SHOWN)
            print_fate(row, program, fate_in(program), at_max_inst);
        else
            succeeded += fate_in(program) == FATE_EXITED && number_in(program, "exit_status") == 0;
    }
    if (programs > PROGRAMS_SHOWN)
        fprintf(row, "of %zu more, %zu exited with status 0\n", programs - PROGRAMS_SHOWN,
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

static void print_coverage(FILE *row, const json_t *run)
{
    const json_t *sampling = member_in(run, "sampling");
    double length = number_in(run, sampling ? "sampling/insn_total" : "stats/sim_num_insn");
    fprintf(row, "%s instruction%s", spell_count(length).text, plural((uint64_t)length));
    if (!sampling || length == 0)
        return;
    if (ran_in_full(run))
        fputs(", all in detail", row);
    else
        fprintf(row, "; %s ran %s in detail", text_in(sampling, "policy"),
                spell_count(number_in(sampling, "insn_detailed")).text);
}

/* The miss rate, and the misses in a thousand instructions with their interval if they have one.
 * The names of the two statistics begin with `prefix`. */
static void print_miss_rate(FILE *row, const json_t *run, const char *label, const char *prefix,
                            const char *accesses_name, double least_mpki)
{
    double thousands = statistic_in(run, "sim_num_insn") / 1000;
    double accesses = statistic_in(run, SPRINTF("%s%s", prefix, accesses_name));
    struct estimate misses = estimate_in(run, SPRINTF("%smisses", prefix));
    if (!(accesses > 0 && misses.value / thousands >= least_mpki))
        return;
    fprintf(next_item(row), "%s %.2f%% (%.2f", label, 100 * misses.value / accesses,
            misses.value / thousands);
    if (!isnan(misses.low))
        fprintf(row, " +-%.2f",
                fmax(misses.high - misses.value, misses.value - misses.low) / thousands);
    fputs(" MPKI)", row);
}

/* Prefetches and write-backs are left out, except by statistical simulation, which does not
 * count them apart. */
static void print_cache_misses(FILE *row, const json_t *run, const char *name, double least_mpki)
{
    const char *kind = statistic_in(run, SPRINTF("%s.demand_accesses", name)) > 0 ? "demand_" : "";
    print_miss_rate(row, run, name, SPRINTF("%s.%s", name, kind), "accesses", least_mpki);
}

static void print_misses(FILE *row, const struct options *options, const json_t *run)
{
    struct cache_config config;
    for (size_t i = 0; i < COUNT_OF(CACHES); i++)
        if (find_cache(options, CACHES[i], &config))
            print_cache_misses(row, run, config.name, 0);
    for (size_t i = 0; i < COUNT_OF(TLBS); i++)
        if (find_cache(options, TLBS[i], &config))
            print_cache_misses(row, run, config.name, TLB_MPKI_MIN);
    /* A predictor's statistics have its kind in their names. */
    const char *name;
    json_t *stats = member_in(run, "stats"), *value;
    json_object_foreach(stats, name, value) if (fnmatch("bpred_*.updates", name, 0) == 0)
        print_miss_rate(row, run, "branches", SPRINTF("%.*s.", (int)strcspn(name, "."), name),
                        "updates", 0);
}

/* The rows on one machine: that of the run, or one design of a study. */
static void print_design(struct terminal_summary *screen, const struct options *given,
                         const json_t *run)
{
    unsigned cores = is_threaded(run) ? (unsigned)number_in(run, "sampling/cores") : 0;
    struct options *options = options_copy(given);
    if (cores > 0)
        chip_complete_options(options);
    double of_accelerator = fmax(statistic_in(run, "xpu.cores"), 0);
    print_machine(screen->row, options, cores - (unsigned)of_accelerator);
    end_row(screen, "Machine");
    print_caches(screen->row, options, cores > 0);
    end_row(screen, "Caches");
    print_coverage(screen->row, run);
    end_row(screen, "Measured");
    if (member_in(run, "sampling"))
        text_estimate(screen->row, run);
    end_row(screen, cores > 0 ? "Run time" : "CPI");
    if (cores > 0 && statistic_in(run, "sim_CPI") > 0)
        fprintf(screen->row, "%.4f for the whole chip, with spinning counted as instructions",
                statistic_in(run, "sim_CPI"));
    end_row(screen, "CPI");
    mix_print(screen->row, run);
    end_row(screen, "Mix");
    accelerator_print(screen->row, run);
    end_row(screen, "Offload");
    text_vectors(screen->row, run);
    end_row(screen, "Vectors");
    print_misses(screen->row, options, run);
    end_row(screen, "Misses");
    text_stack(screen->row, run);
    end_row(screen, "CPI stack");
    options_destroy(options);
}

/* A study shows its first design, against which the others are set. An exploration shows its best,
 * as it was confirmed if it was. */
static void print_study(struct terminal_summary *screen, const json_t *results,
                        const struct comparison *study)
{
    bool shows_best = is_exploration(results) && member_in(results, "best");
    size_t index = shows_best ? (size_t)number_in(results, "best") : 0;
    json_t *design = json_array_get(member_in(results, "designs"), index);
    json_t *shown = json_copy((json_t *)results);
    if (shows_best) {
        json_object_update(shown, design);
        json_object_update(shown, member_in(design, "confirmed"));
        json_object_update(shown, member_in(results, "confirmation"));
    }
    fprintf(screen->row, "the %s of %zu (%s)", shows_best ? "best" : "first", study->count,
            design_label(design).text);
    end_row(screen, "Design");
    print_design(screen, study->design[index].design->options, shown);
    json_decref(shown);
    designs_print_conclusion(screen->row, results);
    ranking_print_conclusion(screen->row, results);
    end_row(screen, "Verdict");
}

/* Warnings and notes */

/* Prints as many as fit above row `end`, but at least `least`. Returns how many are left. */
static size_t print_messages(struct terminal_summary *screen, const char *label,
                             const json_t *messages, size_t least, size_t end)
{
    size_t shown = 0;
    for (; shown < json_array_size(messages); shown++) {
        size_t room = shown < least ? SIZE_MAX : end - min_u64(end, screen->rows_used);
        if (!print_line(screen, label, json_string_value(json_array_get(messages, shown)), room))
            break;
    }
    return json_array_size(messages) - shown;
}

static void print_warnings(struct terminal_summary *screen, const json_t *results)
{
    /* The last two rows are for the count of what is left out, and for the shell's prompt. */
    size_t end = max_u64(SCREEN_ROWS - 2, screen->rows_used + MESSAGE_ROWS_MIN);
    size_t warnings = print_messages(screen, "Warning", member_in(results, "warnings"), 1, end);
    size_t notes = warnings > 0
                       ? length_in(results, "notes")
                       : print_messages(screen, "Note", member_in(results, "notes"), 0, end);
    if (warnings > 0)
        fprintf(screen->row, "%zu more warning%s", warnings, plural(warnings));
    if (notes > 0)
        fprintf(next_item(screen->row), "%zu note%s", notes, plural(notes));
    if (warnings + notes > 0)
        fputs(": scroll up, or use -json", screen->row);
    end_row(screen, "Not shown");
}

void screen_print(FILE *stream, const json_t *results, const struct options *options,
                  const struct comparison *study)
{
    if (!isatty(fileno(stream)))
        return;
    struct terminal_summary screen = {
        .stream = stream, .columns = terminal_columns(stream), .rows_used = 1};
    screen.row = xmemstream(&screen.text, &screen.size);
    fputs("sim: ** summary **\n", stream);
    print_fates(screen.row, results, option_count(options, "max:inst"));
    end_row(&screen, "Program");
    if (study) {
        print_study(&screen, results, study);
    } else {
        print_design(&screen, options, results);
        energy_print(screen.row, results);
        end_row(&screen, "Energy");
    }
    validation_print(screen.row, results);
    validation_print_speedups(screen.row, results, "the speed-up");
    end_row(&screen, "Validation");
    print_warnings(&screen, results);
    fclose(screen.row);
    free(screen.text);
}
