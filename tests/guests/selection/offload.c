/* OpenMP's device constructs. The argument names a case. */
#include <omp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    N = 1024,
    LINE = 8 /* longs */
};

static long a[N] __attribute__((aligned(64))), b[N] __attribute__((aligned(64)));

/* The comments give the elements that go there, and back. */
static void maps(int never)
{
#pragma omp target map(to : a [0:100]) map(from : b [0:10]) /* 100, 10 */
    b[0] = a[0];
#pragma omp target /* N, N */
    a[1]++;
#pragma omp target if (never)
    a[1]++;
#pragma omp target data map(tofrom : a) map(alloc : b) /* N, N */
    {
#pragma omp target
        b[1] = a[1];
#pragma omp target map(always, to : a [0:7]) /* 7, 0 */
        a[2]++;
#pragma omp target update from(b [0:3]) /* 0, 3 */
#pragma omp target data if (never) map(always, tofrom : a)
        a[3]++;
    }
#pragma omp target enter data map(to : b [0:50]) /* 50, 0 */
#pragma omp target enter data map(to : b [0:50])
#pragma omp target exit data map(from : b [0:50])
#pragma omp target exit data map(from : b [0:50]) /* 0, 50 */
#pragma omp target enter data map(to : b [0:20])  /* 20, 0 */
#pragma omp target enter data map(alloc : b [0:20])
#pragma omp target exit data map(delete : b [0:20])
#pragma omp target exit data map(from : b [0:20])
    printf("%ld\n", a[1] + b[1]);
}

static int team_size(void)
{
    int size = 0;
#pragma omp parallel reduction(+ : size)
    size++;
    return size;
}

static void teams(void)
{
    int usual, most, clause, set, limited = 0;
#pragma omp target map(from : usual, most, clause, set)
    {
        usual = team_size();
        most = omp_get_max_threads();
#pragma omp parallel num_threads(3)
#pragma omp master
        clause = omp_get_num_threads();
        omp_set_num_threads(5);
        set = team_size();
    }
#pragma omp target teams thread_limit(2) map(tofrom : limited)
    limited = team_size();
    printf("%d %d %d %d %d %d\n", team_size(), usual, most, clause, set, limited);
}

__attribute__((noipa)) static long named(int rounds)
{
    long sum = 0;
#pragma omp parallel for reduction(+ : sum)
    for (int i = 0; i < rounds; i++)
        sum += i ^ sum / (rounds + 1L) / rounds;
    return sum;
}

/* The host and a named kernel share one pool of threads. */
static void shared_pool(void)
{
    long sum = 0;
    for (int i = 0; i < 3; i++)
        sum += team_size() + named(12000);
    printf("%ld\n", sum);
}

static void concurrent(void)
{
#pragma omp parallel
#pragma omp single
    for (int k = 0; k < 4; k++) {
#pragma omp target teams distribute parallel for nowait map(tofrom : a [k * 256:256])
        for (int i = k * 256; i < (k + 1) * 256; i++)
            a[i] += i;
    }
    long sum = 0;
    for (int i = 0; i < N; i++)
        sum += a[i];
    printf("%ld\n", sum);
}

/* Ten kernels read every line of `a`, which may be sent afresh to each. */
static void resend(int each_time)
{
#pragma omp target data map(to : a)
    for (int k = 0; k < 10; k++) {
#pragma omp target update to(a) if (each_time)
#pragma omp target
        for (int i = 0; i < N; i += LINE)
            (void)((volatile long *)a)[i];
    }
}

/* Every fourth step has a second kernel, which divides and so is far slower for its length. */
static void steps(int count)
{
#pragma omp target data map(tofrom : a, b)
    for (int step = 0; step < count; step++) {
#pragma omp target teams distribute parallel for
        for (int i = 0; i < 4 * N; i++)
            b[i / 4] += i;
        if (step % 4 == 3) {
#pragma omp target teams distribute parallel for
            for (int i = 0; i < N; i++)
                a[i] = b[i] / (i + 1) / (step + 1) / (i + 2);
        }
    }
    printf("%ld\n", a[1]);
}

int main(int argc, char **argv)
{
    int number = argc > 2 ? atoi(argv[2]) : 0;
    if (strcmp(argv[1], "maps") == 0)
        maps(number);
    else if (strcmp(argv[1], "teams") == 0)
        teams();
    else if (strcmp(argv[1], "pool") == 0)
        shared_pool();
    else if (strcmp(argv[1], "concurrent") == 0)
        concurrent();
    else if (strcmp(argv[1], "resend") == 0)
        resend(number);
    else if (strcmp(argv[1], "steps") == 0)
        steps(number);
    else if (strcmp(argv[1], "distribute") == 0)
#pragma omp target teams distribute
        for (int i = 0; i < N; i++)
            a[i]++;
}
