#include "util/formats/simpoints.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "util/alloc.h"
#include "util/file.h"
#include "util/number.h"
#include "util/sort.h"
#include "util/text.h"

#define POSITION_MAX (UINT64_C(1) << 62) /* beyond the end of any run */

static const double WHOLE_MAX = 1e15;     /* a double holds every whole number up to here */
static const double SUM_TOLERANCE = 0.01; /* far more than rounding to six digits explains */

struct cluster_row {
    double value;
    uint64_t cluster;
};

struct cluster_table {
    const char *path;
    const char *what, *form; /* for messages */
    bool whole;              /* the first column is */
    struct cluster_row *row; /* in order of cluster */
    size_t count;
};

bool simpoints_parse_field(const char *word, bool whole, double *value)
{
    if (strpbrk(word, "xX") || !parse_real(word, value) || *value < 0 || *value > WHOLE_MAX)
        return false;
    return !whole || *value == floor(*value);
}

static void read_row(struct cluster_table *t, const char *line, size_t number, size_t *columns)
{
    const char *origin = SPRINTF("%s %s, line %zu", t->what, t->path, number);
    struct words words = words_split(line, origin);
    if (words.count > 0) {
        double value, cluster = (double)t->count;
        if (words.count > 2 || (t->count > 0 && words.count != *columns) ||
            !simpoints_parse_field(words.word[0], t->whole, &value) ||
            (words.count == 2 && !simpoints_parse_field(words.word[1], true, &cluster)))
            fatal("%s: expected %s, not '%.40s'", origin, t->form, line);
        *APPEND(t->row, t->count) = (struct cluster_row){value, (uint64_t)cluster};
        *columns = words.count;
    }
    words_free(&words);
}

static void read_table(struct cluster_table *t)
{
    AUTO_FREE char *text = file_read_text(t->path, t->what, SIMPOINT_FILE_BYTES_MAX);
    size_t number = 0, columns = 0;
    for (char *rest = text, *line; (line = strsep(&rest, "\n"));)
        read_row(t, line, ++number, &columns);
    if (t->count == 0)
        fatal("%s %s is empty; each line should be %s", t->what, t->path, t->form);
    SORT_BY(t->row, t->count, cluster);
    for (size_t i = 1; i < t->count; i++)
        if (t->row[i].cluster == t->row[i - 1].cluster)
            fatal("%s %s names cluster %" PRIu64 " twice; each line should be %s", t->what, t->path,
                  t->row[i].cluster, t->form);
}

static void check_covers(const struct cluster_table *t, const struct cluster_table *other)
{
    for (size_t i = 0; i < other->count; i++) {
        size_t at = FIRST_WHERE(r, t->count, t->row[r].cluster >= other->row[i].cluster);
        if (at == t->count || t->row[at].cluster != other->row[i].cluster)
            fatal("%s %s lacks cluster %" PRIu64 ", which %s has; use files from one clustering",
                  t->what, t->path, other->row[i].cluster, other->path);
    }
}

void simpoints_normalise(struct simpoints *points, const char *path, struct warnings *warnings)
{
    double sum = 0;
    for (size_t i = 0; i < points->count; i++)
        sum += points->point[i].weight;
    if (isnan(sum))
        return;
    if (sum == 0)
        fatal("the weights in %s are all zero; they should add up to 1", path);
    if (fabs(sum - 1) > SUM_TOLERANCE)
        warn(warnings, "the weights in %s add up to %g, and were scaled to add up to 1", path, sum);
    for (size_t i = 0; i < points->count; i++)
        points->point[i].weight /= sum;
}

struct simpoints simpoints_read(const char *points_path, const char *weights_path,
                                struct warnings *warnings)
{
    struct cluster_table intervals = {.path = points_path,
                                      .what = "points file",
                                      .form = "an interval and a cluster, such as '12 0'",
                                      .whole = true};
    struct cluster_table weights = {.path = weights_path,
                                    .what = "weights file",
                                    .form = "a weight and a cluster, such as '0.25 0'"};
    read_table(&intervals);
    if (weights_path) {
        read_table(&weights);
        check_covers(&weights, &intervals);
        check_covers(&intervals, &weights);
    }

    struct simpoints points = {.point = xcalloc(intervals.count, sizeof *points.point),
                               .count = intervals.count};
    for (size_t i = 0; i < points.count; i++)
        points.point[i] = (struct simpoint){.interval = (uint64_t)intervals.row[i].value,
                                            .cluster = intervals.row[i].cluster,
                                            .weight = weights.row ? weights.row[i].value : NAN};
    free(intervals.row);
    free(weights.row);
    SORT_BY(points.point, points.count, interval);
    for (size_t i = 1; i < points.count; i++)
        if (points.point[i].interval == points.point[i - 1].interval)
            fatal("points file %s names interval %" PRIu64 " twice; keep it in one cluster",
                  points_path, points.point[i].interval);
    simpoints_normalise(&points, weights_path, warnings);
    return points;
}

void simpoints_place(struct simpoints *points, uint64_t interval)
{
    for (struct simpoint *p = points->point; p < points->point + points->count; p++) {
        if (__builtin_mul_overflow(p->interval, interval, &p->start) || p->start > POSITION_MAX)
            p->start = POSITION_MAX;
        p->length = interval;
    }
}
