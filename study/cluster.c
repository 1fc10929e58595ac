/* -simpoint:read_bb with no program: clusters the vectors and stops, as the SimPoint tool does. */
#include <inttypes.h>
#include <stdlib.h>
#include <strings.h>

#include "options/needs.h"
#include "sample/simpoint/simpoint.h"
#include "study/selection/selection.h"
#include "util/text.h"

static void report_points(struct job *job, const struct clustered_file *file)
{
    const struct simpoints *chosen = &file->chosen;
    json_t *rows = json_array();
    fprintf(stderr, "sim: %zu interval%s of %" PRIu64 " instructions, in %zu cluster%s\n\n",
            file->intervals, plural(file->intervals), chosen->point[0].length, chosen->count,
            plural(chosen->count));
    fprintf(stderr, "%8s %9s %18s %9s\n", "cluster", "interval", "first instruction", "weight");
    for (const struct simpoint *p = chosen->point; p < chosen->point + chosen->count; p++) {
        fprintf(stderr, "%8" PRIu64 " %9" PRIu64 " %18" PRIu64 " %9.6f\n", p->cluster, p->interval,
                p->start, p->weight);
        json_array_append_new(rows, json_pack("{sIsIsIsIsf}", "cluster", (json_int_t)p->cluster,
                                              "interval", (json_int_t)p->interval, "start",
                                              (json_int_t)p->start, "length", (json_int_t)p->length,
                                              "weight", p->weight));
    }
    json_t *stats = json_pack("{sIsI}", "simpoint.intervals", (json_int_t)file->intervals,
                              "simpoint.clusters", (json_int_t)chosen->count);
    selection_publish(job, "simpoints", rows, rows, stats,
                      &(struct program_result){.fate = FATE_NOT_RUN});
}

/* -sample simpoint is welcome, though it is not needed. */
static void check_options(const struct job *job)
{
    struct job rest = *job;
    struct options *options = options_copy(job->options);
    if (strcasecmp(option_text(options, "sample"), "simpoint") == 0)
        options_forget(options, "sample");
    rest.options = options;
    selection_check_options(&rest, SIMPOINT_OPTIONS, "clustering with no program", false);
    options_destroy(options);
}

static int run(struct job *job)
{
    if (job->launch.argv[0]) {
        job->study = NULL; /* the policy clusters, and then measures the points */
        return job->tool->run(job);
    }
    check_options(job);
    if (job_begin(job)) {
        struct clustered_file file = simpoint_cluster_file(job->options, &job->launch);
        report_points(job, &file);
        free(file.chosen.point);
    }
    return 0;
}

static bool wanted(const struct options *options)
{
    return option_text(options, "simpoint:read_bb") != NULL;
}

static char *unmet_need(const struct options *options, const char *name, const char **part)
{
    return option_unmet_need_if(options, "sample", "simpoint", name, part);
}

/* Its options are the policy's, and every other study outranks it. */
static const struct study cluster = {
    .options = (const struct option[]){{0}},
    .wanted = wanted,
    .unmet_need = unmet_need,
    .run = run,
};
PLUGIN(study, cluster);
