/* A day at an exchange, over and over, in pthreads. Orders are tallied in a hash table with striped
 * locks, paid for between accounts that have a lock each, and ranked in a heap behind one lock;
 * then one thread audits the books. Every update commutes, so their order does not matter.
 * Scale: hundreds of orders. */
#include <stdlib.h>
#include <string.h>

#include "team.h"

enum {
    MOST_HUNDREDS = 400,
    PRODUCTS = 1 << 16,
    BUCKETS = 1 << 13,
    STRIPES = 64,
    ACCOUNTS = 2048,
    BEST = 1024,
    ORDERS_A_RANKING = 4,
    CHUNK = 25
};

struct product {
    struct product *next;
    uint64_t key, volume;
};

struct account {
    _Alignas(64) struct lock lock;
    int64_t balance;
};

struct exchange {
    struct account accounts[ACCOUNTS];
    struct lock stripes[STRIPES], heap_lock;
    struct product *buckets[BUCKETS], products[PRODUCTS];
    atomic_long products_used, next_order;
    uint64_t heap[BEST]; /* the dearest orders, with the cheapest of them at the root */
    struct event arrivals, departures;
    long scale;
    int size;
    bool dynamic;
    uint64_t sum;
};

struct clerk {
    struct exchange *exchange;
    int member;
    long meetings;
};

/* The work that needs no lock. */
static uint64_t price(uint64_t order, int terms)
{
    uint64_t total = 0;
    for (int term = 0; term < terms; term++) {
        uint32_t quote = next_random(&order);
        total += quote % 8 ? quote >> 12 : quote % 1021;
    }
    return total;
}

static void tally(struct exchange *x, uint64_t order)
{
    uint64_t key = skewed(order, PRODUCTS), bucket = random_at(3, key) % BUCKETS;
    uint64_t volume = price(order, 12);
    lock_acquire(&x->stripes[bucket % STRIPES]);
    struct product *product = x->buckets[bucket];
    while (product && product->key != key)
        product = product->next;
    if (!product) {
        product = &x->products[x->products_used++];
        *product = (struct product){x->buckets[bucket], key, 0};
        x->buckets[bucket] = product;
    }
    product->volume += volume;
    lock_release(&x->stripes[bucket % STRIPES]);
}

static void pay(struct exchange *x, uint64_t order)
{
    struct account *from = &x->accounts[order % ACCOUNTS];
    struct account *to = &x->accounts[skewed(order, ACCOUNTS)];
    int64_t amount = price(order, 20);
    if (from == to)
        return;
    /* Locks are taken in order of address, so that no two clerks wait for each other. */
    lock_acquire(from < to ? &from->lock : &to->lock);
    lock_acquire(from < to ? &to->lock : &from->lock);
    from->balance -= amount;
    to->balance += amount;
    lock_release(&from->lock);
    lock_release(&to->lock);
}

static void replace_root(uint64_t *heap, uint64_t value)
{
    long at = 0;
    for (long child = 1; child < BEST; at = child, child = 2 * at + 1) {
        child += child + 1 < BEST && heap[child + 1] < heap[child];
        if (heap[child] >= value)
            break;
        heap[at] = heap[child];
    }
    heap[at] = value;
}

static void rank(struct exchange *x, uint64_t order)
{
    uint64_t value = price(order, 100);
    lock_acquire(&x->heap_lock);
    if (value > x->heap[0])
        replace_root(x->heap, value);
    lock_release(&x->heap_lock);
}

static void audit(struct exchange *x)
{
    uint64_t total = 0;
    for (long i = 0; i < x->products_used; i++)
        total += checksum(x->products[i].key, x->products[i].volume);
    for (long i = 0; i < ACCOUNTS; i++)
        total += checksum(i, x->accounts[i].balance);
    for (long i = 0; i < BEST; i++)
        total += checksum(0, x->heap[i]);
    x->sum = checksum(x->sum, total);
    x->products_used = 0;
    memset(x->buckets, 0, sizeof x->buckets);
    memset(x->heap, 0, sizeof x->heap);
}

/* A barrier, at which the first clerk may do something alone. */
static void meet(struct clerk *clerk, void (*alone)(struct exchange *))
{
    struct exchange *x = clerk->exchange;
    clerk->meetings++;
    event_advance(&x->arrivals);
    if (clerk->member == 0) {
        event_await(&x->arrivals, clerk->meetings * x->size);
        if (alone)
            alone(x);
        x->next_order = 0;
        event_advance(&x->departures);
    }
    event_await(&x->departures, clerk->meetings);
}

static void serve(const struct clerk *clerk, long day, long orders,
                  void (*handle)(struct exchange *, uint64_t))
{
    struct exchange *x = clerk->exchange;
    for (long turn = clerk->member;; turn += x->size) {
        long first = CHUNK * (x->dynamic ? x->next_order++ : turn);
        if (first >= orders)
            return;
        for (long i = first; i < first + CHUNK && i < orders; i++)
            handle(x, random_at(day, i));
    }
}

static void work(void *shared, int member)
{
    struct clerk clerk = {shared, member, 0};
    for (long left = clerk.exchange->scale, day = 1; left > 0; day++) {
        long orders = 100 * take(&left, MOST_HUNDREDS / 2 + random_at(4, day) % MOST_HUNDREDS);
        serve(&clerk, day, orders, tally);
        meet(&clerk, NULL);
        serve(&clerk, day, orders, pay);
        meet(&clerk, NULL);
        serve(&clerk, day, orders / ORDERS_A_RANKING, rank);
        meet(&clerk, audit);
    }
}

uint64_t workload(long scale)
{
    static struct exchange x;
    x.scale = scale;
    x.size = team_size();
    x.dynamic = setting_is("OMP_SCHEDULE", "dynamic");
    lock_init(&x.heap_lock);
    for (int i = 0; i < STRIPES; i++)
        lock_init(&x.stripes[i]);
    for (int i = 0; i < ACCOUNTS; i++)
        lock_init(&x.accounts[i].lock);
    event_init(&x.arrivals);
    event_init(&x.departures);
    team_run(x.size, work, &x);
    return x.sum;
}
