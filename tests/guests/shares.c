/* shares ROUNDS [FILE [CORES]]: a thread for each processor takes an equal share of a chain of
 * divisions, and the first spins until the others are done. With a file, it appends what it read
 * from standard input there, and does ROUNDS for each byte. On CORES processors it fails. */
#define _GNU_SOURCE
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

static long share;
static atomic_int done;

static void *divide(void *unused)
{
    long value = 1000003;
    for (long i = 0; i < share; i++)
        __asm__ volatile("div %0, %0, %1" : "+r"(value) : "r"(1L));
    done++;
    return unused;
}

static long copy_input(const char *path)
{
    FILE *file = fopen(path, "a");
    long bytes = 0;
    for (int c; (c = getchar()) != EOF; bytes++)
        fputc(c, file);
    fclose(file);
    return bytes;
}

int main(int argc, char **argv)
{
    cpu_set_t allowed;
    sched_getaffinity(0, sizeof allowed, &allowed);
    int threads = CPU_COUNT(&allowed);
    if (argc > 3 && threads == atoi(argv[3]))
        return 7;
    share = atol(argv[1]) * (argc > 2 ? copy_input(argv[2]) : 1) / threads;
    for (int i = 1; i < threads; i++)
        pthread_create(&(pthread_t){0}, NULL, divide, NULL);
    divide(NULL);
    while (done < threads)
        continue;
    printf("%d threads\n", threads);
    return 0;
}
