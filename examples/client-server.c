/* A key-value server and its clients, for flex points (docs/studies.md). The server's workers are
 * processes that share one hash table, with a lock for each bucket. Each has a client process,
 * which sends it batches of requests over a socket and checks the answers.
 *
 *     client-server PAIRS BATCHES
 */
#include <sched.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

enum {
    BUCKETS = 1 << 14,
    WORDS = 15,
    BATCH = 64,
    UPDATE_PERIOD = 8, /* one request in so many changes its value */
};

struct bucket {
    atomic_flag lock;
    uint64_t word[WORDS];
};

static uint64_t mix(uint64_t x)
{
    x *= UINT64_C(0x9e3779b97f4a7c15);
    return x ^ x >> 29;
}

/* An update adds to one word what it takes from another, so a bucket's words always sum to zero. */
static uint64_t answer(struct bucket *table, uint64_t request)
{
    struct bucket *bucket = &table[request / UPDATE_PERIOD % BUCKETS];
    uint64_t sum = 0;
    while (atomic_flag_test_and_set(&bucket->lock))
        sched_yield();
    if (request % UPDATE_PERIOD == 0) {
        bucket->word[mix(request) % WORDS] += request;
        bucket->word[request % WORDS] -= request;
    }
    for (int i = 0; i < WORDS; i++)
        sum += bucket->word[i];
    atomic_flag_clear(&bucket->lock);
    return mix(request + sum);
}

static int serve(int socket, struct bucket *table)
{
    uint64_t message[BATCH];
    while (recv(socket, message, sizeof message, MSG_WAITALL) == sizeof message) {
        for (int i = 0; i < BATCH; i++)
            message[i] = answer(table, message[i]);
        if (send(socket, message, sizeof message, 0) != sizeof message)
            return 1;
    }
    return 0;
}

/* The product of two random numbers makes the first keys the most popular. */
static int ask(int socket, uint64_t seed, long batches)
{
    uint64_t request[BATCH], reply[BATCH], keys = BUCKETS * UPDATE_PERIOD;
    while (batches-- > 0) {
        for (int i = 0; i < BATCH; i++, seed += 2)
            request[i] = mix(seed) % keys * (mix(seed + 1) % keys) / keys;
        if (send(socket, request, sizeof request, 0) != sizeof request ||
            recv(socket, reply, sizeof reply, MSG_WAITALL) != sizeof reply)
            return 1;
        for (int i = 0; i < BATCH; i++)
            if (reply[i] != mix(request[i]))
                return 1;
    }
    return shutdown(socket, SHUT_WR) != 0;
}

int main(int argc, char **argv)
{
    long pairs = argc > 1 ? strtol(argv[1], NULL, 10) : 4;
    long batches = argc > 2 ? strtol(argv[2], NULL, 10) : 1000;
    struct bucket *table = mmap(NULL, BUCKETS * sizeof *table, PROT_READ | PROT_WRITE,
                                MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    int failures = 0;
    for (long pair = 0; pair < pairs; pair++) {
        int end[2];
        if (table == MAP_FAILED || socketpair(AF_UNIX, SOCK_STREAM, 0, end) != 0)
            return 1;
        if (fork() == 0)
            _exit(serve(end[0], table));
        if (fork() == 0)
            _exit(ask(end[1], (uint64_t)pair << 32, batches));
    }
    for (int status; wait(&status) > 0;)
        failures += status != 0;
    printf("%ld requests, %d failures\n", pairs * batches * BATCH, failures);
    return failures != 0;
}
