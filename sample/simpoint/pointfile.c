#include "sample/simpoint/pointfile.h"

#include <inttypes.h>

#include "util/alloc.h"
#include "util/sort.h"

struct simpoints simpoints_of(const struct clustering *c)
{
    struct simpoints points = {.point = xcalloc(c->k, sizeof *points.point), .count = c->k};
    for (size_t j = 0; j < c->k; j++)
        points.point[j] = (struct simpoint){
            .interval = c->cluster[j].representative, .cluster = j, .weight = c->cluster[j].weight};
    SORT_BY(points.point, points.count, interval);
    return points;
}

void simpoints_print(FILE *stream, const struct clustering *c)
{
    for (size_t j = 0; j < c->k; j++)
        fprintf(stream, "%zu %zu\n", c->cluster[j].representative, j);
}

void weights_print(FILE *stream, const struct clustering *c)
{
    for (size_t j = 0; j < c->k; j++)
        fprintf(stream, "%g %zu\n", c->cluster[j].weight, j);
}

void labels_print(FILE *stream, const struct clustering *c)
{
    for (size_t i = 0; i < c->point_count; i++)
        fprintf(stream, "%" PRIu32 " %g\n", c->label[i], c->distance[i]);
}

struct cluster_files cluster_files_open(const struct options *options, const char *prefix)
{
    return (struct cluster_files){
        output_open(option_text(options, SPRINTF("%s:write_simpoints", prefix))),
        output_open(option_text(options, SPRINTF("%s:write_weights", prefix))),
        output_open(option_text(options, SPRINTF("%s:write_labels", prefix)))};
}

static void close_file(struct output *file, void (*print)(FILE *, const struct clustering *),
                       const struct clustering *c)
{
    if (file && c)
        print(file->stream, c);
    (c ? output_finish : output_discard)(file);
}

void cluster_files_close(struct cluster_files *files, const struct clustering *c)
{
    close_file(files->points, simpoints_print, c);
    close_file(files->weights, weights_print, c);
    close_file(files->labels, labels_print, c);
    *files = (struct cluster_files){0};
}
