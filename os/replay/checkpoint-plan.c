#include "os/replay/checkpoint-plan.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "os/replay/checkpoint.h"
#include "util/alloc.h"
#include "util/file.h"
#include "util/text.h"

static void check_options(const struct options *options)
{
    size_t paths = option_length(options, "chkpt:write");
    size_t counts = option_length(options, "chkpt:at");
    const char *points = option_text(options, "chkpt:points");
    bool m5 = option_flag(options, "chkpt:m5");
    if (points && m5)
        fatal("-chkpt:points and -chkpt:m5 both say where the checkpoints go; give one of them");
    if ((points || m5) && (paths != 1 || counts > 0))
        fatal("-chkpt:%s takes one -chkpt:write FILE, to name the checkpoints by, and no -chkpt:at",
              points ? "points" : "m5");
    if (!points && !m5 && !paths != !counts)
        fatal("-chkpt:write FILE and -chkpt:at N go together; give both, or -chkpt:points FILE in "
              "place of -chkpt:at");
    if (paths > 1 && paths != counts)
        fatal("there are %zu of -chkpt:write and %zu of -chkpt:at; give as many of each, or one "
              "-chkpt:write to name them all by",
              paths, counts);
}

/* As in the names of traces, the number goes before the endings. */
static char *numbered_path(const char *path, uint64_t number)
{
    const char *endings = strchrnul(basename(path), '.');
    return xprintf("%.*s-%" PRIu64 "%s", (int)(endings - path), path, number, endings);
}

static void plan_counts(struct checkpoint_plan *plan, const struct options *options)
{
    size_t counts = option_length(options, "chkpt:at");
    bool paired = option_length(options, "chkpt:write") == counts;
    for (size_t i = 0; i < counts; i++) {
        uint64_t at = option_count_at(options, "chkpt:at", i);
        char *path = paired ? xstrdup(option_text_at(options, "chkpt:write", i))
                            : numbered_path(option_text(options, "chkpt:write"), at);
        *APPEND(plan->checkpoint, plan->count) =
            (struct planned_checkpoint){.path = path, .at = at};
    }
}

static struct simpoints read_points(const struct options *options, struct warnings *warnings)
{
    struct region_list list = {option_text(options, "chkpt:points"), "chkpt",
                               option_count(options, "chkpt:interval"),
                               option_text(options, "chkpt:workload")};
    const char *weights = option_text(options, "chkpt:weights");
    if (!weights && is_region_list(list.path))
        return region_list_read(&list, warnings);
    if (list.interval == 0)
        fatal("%s does not say how long its intervals are; add -chkpt:interval (100M is usual)",
              list.path);
    if (list.workload)
        fatal("-chkpt:workload chooses from an XS-GEM5 list, which %s is not; leave it out",
              list.path);
    struct simpoints points = simpoints_read(list.path, weights, warnings);
    simpoints_place(&points, list.interval);
    return points;
}

/* -sample simpoint counts its intervals from wherever these options put the measurement. */
static void warn_of_other_origins(const struct options *options, struct warnings *warnings)
{
    FOR_EACH_OPTION (option, options)
        if (option->rules_out & RUN_FROM_START && option_changed(options, option->name))
            warn(warnings,
                 "-chkpt:points counts every instruction from the start of the program; points "
                 "that were chosen under -%s lie elsewhere",
                 option->name);
}

static void plan_points(struct checkpoint_plan *plan, const struct options *options,
                        struct warnings *warnings)
{
    struct simpoints points = read_points(options, warnings);
    warn_of_other_origins(options, warnings);
    for (const struct simpoint *p = points.point; p < points.point + points.count; p++) {
        uint64_t warmup = option_length(options, "chkpt:warmup")
                              ? option_count(options, "chkpt:warmup")
                              : simpoint_warmup(p->length);
        *APPEND(plan->checkpoint, plan->count) = (struct planned_checkpoint){
            numbered_path(option_text(options, "chkpt:write"), p->start),
            p->start - min_u64(p->start, warmup), *p};
    }
    free(points.point);
}

/* There may be too many to keep open, so each is tried now and opened again when it is due. A pipe
 * is not tried, as its reader would take that for the end. */
static void check_path(const struct checkpoint_plan *plan, const char *path, size_t earlier)
{
    for (size_t i = 0; i < earlier; i++)
        if (strcmp(plan->checkpoint[i].path, path) == 0)
            fatal("two checkpoints would be written to '%s'; give each a name of its own", path);
    struct stat status;
    if (stat(path, &status) != 0 || !S_ISFIFO(status.st_mode))
        output_discard(output_open(path));
}

static int by_instruction(const void *a, const void *b)
{
    const struct planned_checkpoint *first = a, *second = b;
    return COMPARE(first->at, second->at) ?: COMPARE(first->point.start, second->point.start);
}

struct checkpoint_plan checkpoint_plan_create(const struct options *options, const char *recording,
                                              struct warnings *warnings)
{
    struct checkpoint_plan plan = {.recording = recording};
    check_options(options);
    if (!option_text(options, "chkpt:write"))
        return plan;
    if (!recording)
        fatal("a checkpoint is resumed with its recording; add -eio:write FILE to -chkpt:write");
    if (option_flag(options, "chkpt:m5")) {
        plan.m5_name = option_text(options, "chkpt:write");
        check_path(&plan, plan.m5_name, 0);
    } else if (option_text(options, "chkpt:points")) {
        plan_points(&plan, options, warnings);
    } else {
        plan_counts(&plan, options);
    }
    if (plan.count > 1)
        qsort(plan.checkpoint, plan.count, sizeof *plan.checkpoint, by_instruction);
    for (size_t i = 0; i < plan.count; i++)
        check_path(&plan, plan.checkpoint[i].path, i);
    return plan;
}

bool checkpoint_plan_request(struct checkpoint_plan *plan, uint64_t at)
{
    if (plan->m5_name)
        *APPEND(plan->checkpoint, plan->count) =
            (struct planned_checkpoint){.path = numbered_path(plan->m5_name, at), .at = at};
    return plan->m5_name != NULL;
}

void checkpoint_plan_end(struct checkpoint_plan *plan, uint64_t icount, struct warnings *warnings)
{
    if (plan->m5_name && plan->count == 0)
        warn(warnings, "no checkpoint was written: the program never called m5_checkpoint");
    for (size_t i = 0; i < plan->count; i++) {
        const struct planned_checkpoint *c = &plan->checkpoint[i];
        if (i >= plan->written)
            warn(warnings,
                 "no checkpoint was written to %s: the run ended after %" PRIu64
                 " instructions, and it was due after %" PRIu64,
                 c->path, icount, c->at);
        free(c->path);
    }
    free(plan->checkpoint);
    *plan = (struct checkpoint_plan){0};
}

/* Quotes the path if a shell would split or expand it, and keeps it from reading as an option. */
static void print_path(const char *path)
{
    fputs(*path == '-' ? "./" : "", stderr);
    word_print_for_shell(stderr, path);
}

/* Says how to simulate from the checkpoint. */
static void announce(const struct checkpoint_plan *plan, const struct planned_checkpoint *c,
                     uint64_t icount)
{
    const struct simpoint *point = &c->point;
    fprintf(stderr, "sim: wrote a checkpoint after %" PRIu64 " instructions", icount);
    if (point->length > 0)
        fprintf(stderr, ", for the point at %" PRIu64, point->start);
    if (point->length > 0 && !isnan(point->weight))
        fprintf(stderr, " of weight %.6f", point->weight);
    fputs(":\n    sim-sample -chkpt ", stderr);
    print_path(c->path);
    if (point->length > 0)
        fprintf(stderr, " -sample none -warmup %" PRIu64 " -max:inst %" PRIu64,
                point->start - min_u64(point->start, icount), point->length);
    fputc(' ', stderr);
    print_path(plan->recording);
    fputc('\n', stderr);
}

void checkpoint_plan_write(struct checkpoint_plan *plan, struct process *process)
{
    while (plan->written < plan->count && checkpoint_plan_next(plan) <= process->icount) {
        const struct planned_checkpoint *c = &plan->checkpoint[plan->written++];
        checkpoint_write(archive_create(c->path, &checkpoint_format), process);
        /* A lone checkpoint is where the user said, and under the name that they gave. */
        if (plan->count > 1 || c->point.length > 0 || plan->m5_name)
            announce(plan, c, process->icount);
    }
}
