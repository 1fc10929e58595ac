/* Solves (X'X + penalty I) b = X'y by conjugate gradients with a Jacobi (diagonal) preconditioner.
 * X'X is never formed: each step is one sweep over the sparse rows. */
#include "estimate/regression.h"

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
