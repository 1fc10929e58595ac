/* Solves (X'X + penalty I) b = X'y by conjugate gradients with a Jacobi (diagonal) preconditioner.
 * X'X is never formed: each step is one sweep over the sparse rows. */
#include "estimate/regression.h"

#include <math.h>
#include <stdlib.h>

#include "util/alloc.h"

/* Stopping early is a further regularisation: late steps mostly fit noise. */
enum {
    STEPS_MAX = 30
};
static const double TOLERANCE = 1e-10;

double regression_predict(const struct regression_row *row, const double *coefficient)
{
    double sum = 0;
    for (size_t i = 0; i < row->count; i++)
        sum += coefficient[row->feature[i].index] * row->feature[i].amount;
    return sum;
}

static void add_row(double *vector, const struct regression_row *row, double factor)
{
    for (size_t i = 0; i < row->count; i++)
        vector[row->feature[i].index] += factor * row->feature[i].amount;
}

static double scaled_norm(const double *residual, const double *diagonal, size_t width)
{
    double norm = 0;
    for (size_t j = 0; j < width; j++)
        norm += residual[j] * residual[j] / diagonal[j];
    return norm;
}

void regression_fit(const struct regression_row *row, size_t rows, double penalty, size_t width,
                    double *coefficient)
{
    AUTO_FREE double *residual = xcalloc(4 * width, sizeof(double));
    double *diagonal = residual + width, *direction = diagonal + width, *image = direction + width;
    for (size_t j = 0; j < width; j++) {
        coefficient[j] = 0;
        diagonal[j] = penalty;
    }
    for (size_t i = 0; i < rows; i++) {
        add_row(residual, &row[i], row[i].value);
        for (const struct feature *f = row[i].feature; f < row[i].feature + row[i].count; f++)
            diagonal[f->index] += (double)f->amount * f->amount;
    }

    double norm = scaled_norm(residual, diagonal, width), enough = TOLERANCE * norm, beta = 0;
    for (int step = 0; step < STEPS_MAX && norm > enough; step++) {
        for (size_t j = 0; j < width; j++) {
            direction[j] = residual[j] / diagonal[j] + beta * direction[j];
            image[j] = penalty * direction[j];
        }
        for (size_t i = 0; i < rows; i++)
            add_row(image, &row[i], regression_predict(&row[i], direction));
        double curvature = 0;
        for (size_t j = 0; j < width; j++)
            curvature += direction[j] * image[j];
        for (size_t j = 0; j < width; j++) {
            coefficient[j] += norm / curvature * direction[j];
            residual[j] -= norm / curvature * image[j];
        }
        double next_norm = scaled_norm(residual, diagonal, width);
        beta = next_norm / norm;
        norm = next_norm;
    }
}

/* With ranges: projected coordinate descent. Each step goes only half of the way, so that features
 * which occur together share an error, where the first would otherwise take all of it. */

enum {
    SWEEPS = 24
};

struct column_entry {
    uint32_t row;
    float amount;
};

/* The entries of feature j are those from start[j] to start[j + 1]. */
struct columns {
    size_t *start;
    struct column_entry *entry;
};

static struct columns transpose(const struct regression_row *row, size_t rows, size_t width)
{
    size_t *start = xcalloc(width + 2, sizeof *start);
    for (size_t i = 0; i < rows; i++)
        for (size_t k = 0; k < row[i].count; k++)
            start[row[i].feature[k].index + 2]++;
    for (size_t j = 0; j < width; j++)
        start[j + 2] += start[j + 1];
    struct column_entry *entry = xcalloc(start[width + 1], sizeof *entry);
    for (size_t i = 0; i < rows; i++)
        for (const struct feature *f = row[i].feature; f < row[i].feature + row[i].count; f++)
            entry[start[f->index + 1]++] = (struct column_entry){(uint32_t)i, f->amount};
    return (struct columns){start, entry};
}

static double clamp_to(struct coefficient_range range, double value)
{
    return fmin(fmax(value, range.least), range.most);
}

void regression_refit_within(const struct regression_row *row, size_t rows, double penalty,
                             const struct coefficient_range *range, size_t width,
                             double *coefficient)
{
    for (size_t j = 0; j < width; j++)
        coefficient[j] = clamp_to(range[j], coefficient[j]);
    AUTO_FREE double *initial = xmemdup(coefficient, width, sizeof *initial);
    AUTO_FREE double *residual = xcalloc(rows, sizeof *residual);
    for (size_t i = 0; i < rows; i++)
        residual[i] = row[i].value - regression_predict(&row[i], coefficient);
    struct columns columns = transpose(row, rows, width);
    for (size_t step = 0; step < SWEEPS * width; step++) {
        size_t j = step % width;
        const struct column_entry *first = &columns.entry[columns.start[j]];
        const struct column_entry *end = &columns.entry[columns.start[j + 1]];
        if (first == end || range[j].least == range[j].most)
            continue;
        double slope = penalty * (initial[j] - coefficient[j]), curvature = penalty;
        for (const struct column_entry *e = first; e < end; e++) {
            slope += e->amount * residual[e->row];
            curvature += (double)e->amount * e->amount;
        }
        double change = clamp_to(range[j], coefficient[j] + slope / curvature / 2) - coefficient[j];
        coefficient[j] += change;
        for (const struct column_entry *e = first; e < end; e++)
            residual[e->row] -= change * e->amount;
    }
    free(columns.start);
    free(columns.entry);
}
