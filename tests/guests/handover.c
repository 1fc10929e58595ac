/* In each round one thread writes every line of a buffer, and then another reads them slowly. Each
 * of those reads finds its line modified in the writer's cache. */
#include <pthread.h>

enum {
    ROUNDS = 4,
    LINES = 1024,
    LINE_WORDS = 8,
    PAUSE = 250, /* iterations after each read */
};

static _Alignas(64) volatile long buffer[LINES][LINE_WORDS];
static pthread_barrier_t barrier;

static void *write_lines(void *unused)
{
    for (int round = 0; round < ROUNDS; round++) {
        for (int line = 0; line < LINES; line++)
            buffer[line][0] = round;
        pthread_barrier_wait(&barrier);
        pthread_barrier_wait(&barrier);
    }
    return unused;
}

int main(void)
{
    pthread_t writer;
    long sum = 0;
    pthread_barrier_init(&barrier, NULL, 2);
    pthread_create(&writer, NULL, write_lines, NULL);
    for (int round = 0; round < ROUNDS; round++) {
        pthread_barrier_wait(&barrier);
        for (int line = 0; line < LINES; line++) {
            sum += buffer[line][0];
            for (int i = 0; i < PAUSE; i++)
                __asm__ volatile("" : "+r"(sum));
        }
        pthread_barrier_wait(&barrier);
    }
    return sum != LINES * ROUNDS * (ROUNDS - 1) / 2;
}
