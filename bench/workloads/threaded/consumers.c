/* A producer and its consumers, on a bounded queue with a mutex and two condition variables. The
 * producer draws lists of very uneven length, and the consumers sort them. In some seasons the
 * lists are short, and then the producer is the bottleneck. Scale: lists. */
#include <stdlib.h>
#include <string.h>

#include "team.h"

enum {
    SLOTS = 16,
    LONGEST = 1024,
    LISTS_A_SEASON = 400
};

struct list {
    int length;
    uint32_t value[LONGEST];
};

struct queue {
    pthread_mutex_t mutex;
    pthread_cond_t has_room, has_list;
    struct list slot[SLOTS];
    long produced, consumed, lists;
    atomic_ulong sum;
};

static void produce(struct queue *queue, long number)
{
    static struct list list;
    uint64_t seed = random_at(8, number);
    bool is_lean = random_at(9, number / LISTS_A_SEASON) % 3 == 0;
    list.length = 8 + skewed(seed, is_lean ? LONGEST / 16 : LONGEST - 8);
    for (int i = 0; i < list.length; i++)
        list.value[i] = next_random(&seed) % 1000003;
    for (int i = 0; i < 400; i++)
        list.value[i % list.length] ^= next_random(&seed) % 7;

    pthread_mutex_lock(&queue->mutex);
    while (queue->produced - queue->consumed == SLOTS)
        pthread_cond_wait(&queue->has_room, &queue->mutex);
    memcpy(&queue->slot[queue->produced++ % SLOTS], &list, (1 + list.length) * sizeof(uint32_t));
    pthread_mutex_unlock(&queue->mutex);
    if (number + 1 < queue->lists)
        pthread_cond_signal(&queue->has_list);
    else
        pthread_cond_broadcast(&queue->has_list);
}

static int compare(const void *a, const void *b)
{
    return (int)*(const uint32_t *)a - (int)*(const uint32_t *)b;
}

/* False once all the lists have been taken. */
static bool consume(struct queue *queue)
{
    struct list list = {0};
    pthread_mutex_lock(&queue->mutex);
    while (queue->consumed == queue->produced && queue->produced < queue->lists)
        pthread_cond_wait(&queue->has_list, &queue->mutex);
    if (queue->consumed < queue->produced) {
        const struct list *slot = &queue->slot[queue->consumed++ % SLOTS];
        memcpy(&list, slot, (1 + slot->length) * sizeof(uint32_t));
    }
    pthread_mutex_unlock(&queue->mutex);
    if (list.length == 0)
        return false;
    pthread_cond_signal(&queue->has_room);
    qsort(list.value, list.length, sizeof *list.value, compare);
    queue->sum += checksum_bytes(0, list.value, list.length * sizeof *list.value);
    return true;
}

static void work(void *shared, int member)
{
    struct queue *queue = shared;
    for (long number = 0; member == 0 && number < queue->lists; number++)
        produce(queue, number);
    while (member > 0 && consume(queue))
        continue;
}

uint64_t workload(long scale)
{
    static struct queue queue = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER,
                                 PTHREAD_COND_INITIALIZER};
    queue.lists = scale;
    team_run(team_size() > 1 ? team_size() : 2, work, &queue);
    return queue.sum;
}
