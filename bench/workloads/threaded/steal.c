/* Searches of unbalanced trees, with work stealing. Each thread has a stack of nodes behind a lock.
 * It takes its own from the top, and when it has none it tries the bottom of the others' in turn.
 * Scale: subtrees below the roots, of about 20 nodes each. */
#include <sched.h>

#include "team.h"

enum {
    MOST_THREADS = 64,
    CAPACITY = 1 << 13,
    MOST_SUBTREES = 500, /* of one root */
    CHILDREN = 4,
    FERTILE_IN_1000 = 238,
    ROUNDS_A_NODE = 120
};

struct deque {
    _Alignas(64) struct lock lock;
    volatile long bottom, top;
    uint64_t node[CAPACITY];
};

struct forest {
    struct deque deque[MOST_THREADS];
    _Alignas(64) atomic_int busy; /* the threads that have nodes, or are taking one */
    struct event planted, cleared;
    long subtrees;
    int size;
    atomic_ulong sum;
};

static void push(struct deque *deque, uint64_t node)
{
    lock_acquire(&deque->lock);
    require(deque->top - deque->bottom < CAPACITY, "keeping a node");
    deque->node[deque->top++ % CAPACITY] = node;
    lock_release(&deque->lock);
}

static bool pop(struct deque *deque, bool steals, uint64_t *node)
{
    lock_acquire(&deque->lock);
    bool found = deque->bottom < deque->top;
    if (found)
        *node = deque->node[(steals ? deque->bottom++ : --deque->top) % CAPACITY];
    lock_release(&deque->lock);
    return found;
}

static uint64_t expand(struct deque *own, uint64_t node)
{
    uint64_t state = node;
    for (int round = 0; round < ROUNDS_A_NODE; round++)
        state = state & 1 ? checksum(state, round) : state * 5 + (state >> 7);
    state = checksum(state, node);
    for (int child = 0; state % 1000 < FERTILE_IN_1000 && child < CHILDREN; child++)
        push(own, random_at(state, child));
    return state;
}

/* False once no thread has any node. */
static bool steal(struct forest *forest, int member, uint64_t *node)
{
    for (forest->busy--; forest->busy > 0; sched_yield()) {
        for (int distance = 1; distance < forest->size; distance++) {
            struct deque *victim = &forest->deque[(member + distance) % forest->size];
            if (victim->bottom == victim->top)
                continue;
            forest->busy++;
            if (pop(victim, true, node))
                return true;
            forest->busy--;
        }
    }
    return false;
}

static void work(void *shared, int member)
{
    struct forest *forest = shared;
    struct deque *own = &forest->deque[member];
    uint64_t sum = 0, node;
    for (long left = forest->subtrees, tree = 1; left > 0; tree++) {
        long subtrees = take(&left, MOST_SUBTREES);
        if (member == 0) {
            event_await(&forest->cleared, (tree - 1) * forest->size);
            for (long i = 0; i < subtrees; i++)
                push(own, random_at(tree, i));
            forest->busy = forest->size;
            event_advance(&forest->planted);
        }
        event_await(&forest->planted, tree);
        while (pop(own, false, &node) || steal(forest, member, &node))
            sum += expand(own, node);
        event_advance(&forest->cleared);
    }
    forest->sum += sum;
}

uint64_t workload(long scale)
{
    static struct forest forest;
    forest.subtrees = scale;
    forest.size = team_size() < MOST_THREADS ? team_size() : MOST_THREADS;
    for (int i = 0; i < forest.size; i++)
        lock_init(&forest.deque[i].lock);
    event_init(&forest.planted);
    event_init(&forest.cleared);
    team_run(forest.size, work, &forest);
    return forest.sum;
}
