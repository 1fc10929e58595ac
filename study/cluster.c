/* -simpoint:read_bb with no program: clusters the vectors and stops, as the SimPoint tool does. */
#include <inttypes.h>
#include <stdlib.h>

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

static int run(struct job *job)
{
    if (job_begin(job)) {
        struct clustered_file file = simpoint_cluster_file(job->options, &job->launch);
        report_points(job, &file);
        free(file.chosen.point);
    }
    return 0;
}

/* With a program, the policy clusters the vectors and then measures the points. */
static bool wanted(const struct options *options)
{
    return option_text(options, "simpoint:read_bb") && !options_program(options);
}

/* Its options are the policy's, and every other study outranks it. */
static const struct study cluster = {
    .wanted = wanted,
    .policy = "simpoint",
    .run = run,
};
PLUGIN(study, cluster);
