/* Projection, k-means and the BIC, and the SimPoint files that hold their input and results. */
#include <math.h>
#include <stdlib.h>

#include "sample/simpoint/bbfile.h"
#include "sample/simpoint/pointfile.h"
#include "tests/support/unit.h"
#include "util/random.h"

#define FIXTURES "tests/fixtures/simpoint/"

static struct points on_a_line(const double *place, const double *weight, size_t count)
{
    struct points points = {.dimensions = 1};
    for (size_t i = 0; i < count; i++)
        *points_add(&points, weight ? weight[i] : 1) = place[i];
    return points;
}

static struct clustering cluster(const struct points *points, size_t k_min, size_t k_max)
{
    return kmeans_cluster(points, (struct kmeans_config){k_min, k_max, 0.9, 5, 1});
}

static void assert_near(double value, double expected, double tolerance)
{
    if (!(fabs(value - expected) <= tolerance))
        fail_msg("%.12g is not %.12g", value, expected);
}

TEST(projection_is_linear_in_the_shares)
{
    double a[15], b[15], mixed[15];
    project_vector((struct bbv){(struct bbv_entry[]){{0, 9}}, 1}, 1, a, 15);
    project_vector((struct bbv){(struct bbv_entry[]){{UINT64_MAX, 2}}, 1}, 1, b, 15);
    project_vector((struct bbv){(struct bbv_entry[]){{UINT64_MAX, 10}, {0, 30}}, 2}, 1, mixed, 15);
    for (int d = 0; d < 15; d++) {
        assert_true(a[d] != b[d] && fabs(a[d]) <= 1);
        assert_near(mixed[d], 0.75 * a[d] + 0.25 * b[d], 1e-15);
    }
}

/* Two draws from U(-1, 1) differ by a mean square of 2/3. */
TEST(neighbouring_ids_project_independently)
{
    double a[1000], b[1000], squares = 0;
    project_vector((struct bbv){(struct bbv_entry[]){{1, 1}}, 1}, 1, a, 1000);
    project_vector((struct bbv){(struct bbv_entry[]){{2, 1}}, 1}, 1, b, 1000);
    for (int d = 0; d < 1000; d++)
        squares += (a[d] - b[d]) * (a[d] - b[d]);
    assert_near(squares / 1000, 2.0 / 3, 0.1);
}

/* The squares add up to 4 over 6 - 2 degrees of freedom, so the variance is 1. The log-likelihood
 * is 6 log(1/2) - 3 log(2 pi) - 4/2, and 4 parameters cost 2 log 6. */
TEST(two_groups_give_their_centres_and_bic)
{
    struct points points = on_a_line((double[]){10, 0, 11, 1, 2, 12}, NULL, 6);
    struct clustering c = cluster(&points, 2, 2);
    assert_memory_equal(c.label, ((uint32_t[]){0, 1, 0, 1, 1, 0}), 6 * sizeof(uint32_t));
    assert_memory_equal(c.centre, ((double[]){11, 1}), 2 * sizeof(double));
    assert_int_equal(c.cluster[0].representative, 2);
    assert_int_equal(c.cluster[1].representative, 3);
    assert_near(c.bic, 6 * log(0.5) - 3 * log(2 * M_PI) - 2 - 2 * log(6), 1e-12);
    clustering_free(&c);
    points_free(&points);
}

static void assert_prints(void (*print)(FILE *, const struct clustering *),
                          const struct clustering *c, const char *expected)
{
    char *text;
    size_t size;
    FILE *stream = open_memstream(&text, &size);
    print(stream, c);
    fclose(stream);
    assert_string_equal(text, expected);
    free(text);
}

TEST(weights_move_the_centre_and_are_written_to_six_digits)
{
    struct points points = on_a_line((double[]){0, 4, 100}, (double[]){1, 3, 2}, 3);
    struct clustering c = cluster(&points, 2, 2);
    assert_prints(simpoints_print, &c, "1 0\n2 1\n");
    assert_prints(weights_print, &c, "0.666667 0\n0.333333 1\n");
    assert_prints(labels_print, &c, "0 3\n0 1\n1 0\n");
    clustering_free(&c);
    points_free(&points);
}

TEST(of_equal_points_the_middle_one_stands_for_all)
{
    struct points points = on_a_line((double[]){3, 9, 3, 3, 9, 3, 3}, NULL, 7);
    struct clustering c = cluster(&points, 2, 2);
    assert_int_equal(c.cluster[0].representative, 3);
    clustering_free(&c);
    points_free(&points);
}

TEST(there_are_no_more_clusters_than_distinct_points)
{
    struct points points = on_a_line((double[]){3, 3, 3, 7, 3, 7}, NULL, 6);
    for (size_t count = 1; count <= 6; count++) {
        points.count = count;
        struct clustering free_k = cluster(&points, 1, 30), fixed_k = cluster(&points, 9, 9);
        assert_int_equal(free_k.k, count > 3 ? 2 : 1);
        assert_int_equal(fixed_k.k, count > 3 ? 2 : 1);
        clustering_free(&free_k);
        clustering_free(&fixed_k);
    }
    points_free(&points);
}

/* Tight groups, each along an axis of its own; point i is in group i modulo `groups`. */
static void assert_groups_found(size_t groups, size_t count)
{
    struct random random = random_stream(groups, "groups");
    struct points points = {.dimensions = 15};
    for (size_t i = 0; i < count; i++) {
        double *point = points_add(&points, 1);
        for (size_t d = 0; d < 15; d++)
            point[d] = (d == i % groups) + 0.01 * random_fraction(&random);
    }
    struct clustering c = cluster(&points, 1, 16);
    assert_int_equal(c.k, groups);
    for (size_t i = 0; i < count; i++)
        assert_int_equal(c.label[i], i % groups);
    assert_near(c.cluster[0].weight, 1.0 / (double)groups, 1e-12);
    clustering_free(&c);
    points_free(&points);
}

TEST(the_bic_finds_the_number_of_groups)
{
    for (size_t groups = 2; groups <= 12; groups++)
        assert_groups_found(groups, 20 * groups);
}

TEST(points_left_out_of_the_fit_are_still_classified)
{
    assert_groups_found(3, 6000);
}

static void print_vector(void *stream, struct bbv vector)
{
    for (size_t i = 0; i < vector.count; i++)
        fprintf(stream, "%d=%d ", (int)vector.entry[i].id, (int)vector.entry[i].count);
    fputc('|', stream);
}

TEST(vectors_are_read_with_every_producers_quirks)
{
    char *text;
    size_t size;
    FILE *stream = open_memstream(&text, &size);
    bb_read(FIXTURES "quirks.bb", (struct bbv_sink){print_vector, stream}, false);
    fclose(stream);
    assert_string_equal(text, "1=500 7=1200 |9=3 0=4 |2=10 3=20 |5=6 |");
    free(text);
}

TEST(points_and_weights_are_paired_by_cluster)
{
    struct simpoints read = simpoints_read(FIXTURES "two.simpoints", FIXTURES "two.weights", NULL);
    assert_int_equal(read.count, 2);
    assert_memory_equal(read.point, ((struct simpoint[]){{10, 3, 0.75, 0, 0}, {35, 0, 0.25, 0, 0}}),
                        2 * sizeof(struct simpoint));
    free(read.point);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(projection_is_linear_in_the_shares),
        cmocka_unit_test(neighbouring_ids_project_independently),
        cmocka_unit_test(two_groups_give_their_centres_and_bic),
        cmocka_unit_test(weights_move_the_centre_and_are_written_to_six_digits),
        cmocka_unit_test(of_equal_points_the_middle_one_stands_for_all),
        cmocka_unit_test(there_are_no_more_clusters_than_distinct_points),
        cmocka_unit_test(the_bic_finds_the_number_of_groups),
        cmocka_unit_test(points_left_out_of_the_fit_are_still_classified),
        cmocka_unit_test(vectors_are_read_with_every_producers_quirks),
        cmocka_unit_test(points_and_weights_are_paired_by_cluster),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
