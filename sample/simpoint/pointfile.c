#include "sample/simpoint/pointfile.h"

#include <inttypes.h>

#include "util/alloc.h"

struct simpoints simpoints_of(const struct clustering *c)
{
    struct simpoints points = {.point = xcalloc(c->k, sizeof *points.point), .count = c->k};
    for (size_t j = 0; j < c->k; j++)
        points.point[j] = (struct simpoint){
            .interval = c->cluster[j].representative, .cluster = j, .weight = c->cluster[j].weight};
    simpoints_sort(&points);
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
