/* What the threaded workloads share. Those written with pthreads obey OpenMP's variables too, so
 * that one command line suits them all. */
#ifndef TEAM_H
#define TEAM_H

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>

#include "../workload.h"

/* OMP_NUM_THREADS, or else the number of processors. */
int team_size(void);

/* Whether an environment variable starts with this word, in either case. */
bool setting_is(const char *variable, const char *word);

/* Calls body on `size` threads, the caller among them, and waits for them all. */
void team_run(int size, void (*body)(void *shared, int member), void *shared);

/* A waiting thread spins if OMP_WAIT_POLICY is active, and sleeps otherwise. */
struct lock {
    bool spins;
    pthread_spinlock_t spin;
    pthread_mutex_t mutex;
};

void lock_init(struct lock *lock);
void lock_acquire(struct lock *lock);
void lock_release(struct lock *lock);

/* A count that only rises, and that threads wait on in the same two ways. */
struct event {
    _Alignas(64) atomic_long count;
    bool spins;
    pthread_mutex_t mutex;
    pthread_cond_t risen;
};

void event_init(struct event *event);
void event_advance(struct event *event);
void event_await(struct event *event, long count);

/* A random number for each index, so that it does not matter which thread asks. */
static inline uint64_t random_at(uint64_t stream, uint64_t index)
{
    return checksum(checksum(stream, index + 1), stream);
}

/* Below `limit`, with small values far more common than large ones. */
static inline uint32_t skewed(uint64_t random, uint32_t limit)
{
    uint64_t share = random >> 48;
    return (share * share * share >> 16) * limit >> 32;
}

#endif
