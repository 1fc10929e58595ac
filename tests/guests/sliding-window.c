/* Each thread slides a window along memory of its own: sliding-window THREADS STEPS.
 *
 * A step makes 4 dependent loads, REUSE lines apart, and moves on by a line. So one load of each
 * step touches a new line, and the other three touch lines that were last used REUSE steps ago.
 * With warm caches a step has one miss to memory. After a skip with no warm-up, it has four. */
#include <pthread.h>
#include <stdlib.h>

enum {
    LINE = 64,
    REUSE = 256,
    THREADS_MAX = 4,
};

static long steps;

static void *slide(void *unused)
{
    const volatile char *at = calloc(steps + 4 * REUSE, LINE);
    for (long step = 0; step < steps; step++, at += LINE) {
        at += at[0];
        at += at[REUSE * LINE];
        at += at[2 * REUSE * LINE];
        at += at[3 * REUSE * LINE];
    }
    return unused;
}

int main(int argc, char **argv)
{
    if (argc != 3 || atoi(argv[1]) > THREADS_MAX)
        return 2;
    steps = atol(argv[2]);
    pthread_t thread[THREADS_MAX];
    for (int i = 1; i < atoi(argv[1]); i++)
        pthread_create(&thread[i], NULL, slide, NULL);
    slide(NULL);
    for (int i = 1; i < atoi(argv[1]); i++)
        pthread_join(thread[i], NULL);
    return 0;
}
