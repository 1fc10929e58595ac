#include "study/selection/selection.h"

#include "report/results-model.h"

void selection_publish(struct job *job, const char *key, json_t *found, const json_t *rows,
                       json_t *stats, const struct program_result *program)
{
    struct results none = results_create(stats_create(), NULL, program, 1, 0, 0);
    json_t *root = model_create(&job->report, &none);
    results_free(&none);
    stats_destroy(none.stats);
    json_object_set_new(root, "stats", stats);
    json_object_set_new(root, key, found);
    report_publish(&job->report, root, table_of_objects(rows));
}
