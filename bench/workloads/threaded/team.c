#define _GNU_SOURCE
#include "team.h"

#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

struct member {
    pthread_t thread;
    void (*body)(void *shared, int member);
    void *shared;
    int index;
};

int team_size(void)
{
    const char *asked = getenv("OMP_NUM_THREADS");
    if (asked && atoi(asked) > 0)
        return atoi(asked);
    cpu_set_t allowed;
    return sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? CPU_COUNT(&allowed) : 1;
}

bool setting_is(const char *variable, const char *word)
{
    const char *value = getenv(variable);
    return value && strncasecmp(value, word, strlen(word)) == 0;
}

static void *start_member(void *argument)
{
    struct member *member = argument;
    member->body(member->shared, member->index);
    return NULL;
}

void team_run(int size, void (*body)(void *shared, int member), void *shared)
{
    struct member *members = allocate(size * sizeof *members);
    for (int i = 1; i < size; i++) {
        members[i] = (struct member){.body = body, .shared = shared, .index = i};
        require(!pthread_create(&members[i].thread, NULL, start_member, &members[i]),
                "starting a thread");
    }
    body(shared, 0);
    for (int i = 1; i < size; i++)
        pthread_join(members[i].thread, NULL);
    free(members);
}

void lock_init(struct lock *lock)
{
    lock->spins = setting_is("OMP_WAIT_POLICY", "active");
    pthread_spin_init(&lock->spin, PTHREAD_PROCESS_PRIVATE);
    pthread_mutex_init(&lock->mutex, NULL);
}

void lock_acquire(struct lock *lock)
{
    if (lock->spins)
        pthread_spin_lock(&lock->spin);
    else
        pthread_mutex_lock(&lock->mutex);
}

void lock_release(struct lock *lock)
{
    if (lock->spins)
        pthread_spin_unlock(&lock->spin);
    else
        pthread_mutex_unlock(&lock->mutex);
}

void event_init(struct event *event)
{
    atomic_init(&event->count, 0);
    event->spins = setting_is("OMP_WAIT_POLICY", "active");
    pthread_mutex_init(&event->mutex, NULL);
    pthread_cond_init(&event->risen, NULL);
}

void event_advance(struct event *event)
{
    if (event->spins) {
        event->count++;
        return;
    }
    pthread_mutex_lock(&event->mutex);
    event->count++;
    pthread_mutex_unlock(&event->mutex);
    pthread_cond_broadcast(&event->risen);
}

void event_await(struct event *event, long count)
{
    if (event->spins) {
        while (atomic_load_explicit(&event->count, memory_order_relaxed) < count)
            continue;
        atomic_thread_fence(memory_order_acquire);
        return;
    }
    pthread_mutex_lock(&event->mutex);
    while (event->count < count)
        pthread_cond_wait(&event->risen, &event->mutex);
    pthread_mutex_unlock(&event->mutex);
}
