/* timer DIVISIONS MICROSECONDS spin|sleep: one thread sleeps for so long, while another runs a
 * chain of divisions and then waits for it. Then the first runs such a chain too. So the run takes
 * the longer of the sleep and a chain, and a chain. */
#include <pthread.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static long divisions;
static atomic_int awake;
static sem_t woken;

static void divide(void)
{
    long value = 1000003;
    for (long i = 0; i < divisions; i++)
        __asm__ volatile("div %0, %0, %1" : "+r"(value) : "r"(1L));
}

static void *divide_and_wait(void *waiting)
{
    divide();
    if (strcmp(waiting, "sleep") == 0)
        sem_wait(&woken);
    while (!awake)
        continue;
    return NULL;
}

int main(int argc, char **argv)
{
    if (argc != 4)
        return 2;
    divisions = atol(argv[1]);
    sem_init(&woken, 0, 0);
    pthread_t other;
    pthread_create(&other, NULL, divide_and_wait, argv[3]);
    usleep(atol(argv[2]));
    awake = 1;
    sem_post(&woken);
    pthread_join(other, NULL);
    divide();
    return 0;
}
