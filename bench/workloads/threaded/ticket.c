/* A word count behind ticket locks. Threads cut a text into words, and enter each in one of a few
 * tables. A waiter pauses in a function of its own, for longer the further back it stands. After
 * each chapter one thread sums the tables up and empties them.
 * Scale: pages of 2 KiB. */
#include <sched.h>
#include <string.h>

#include "team.h"

enum {
    PAGE = 2048,
    CORPUS_PAGES = 256,
    MOST_PAGES = 600, /* of a chapter */
    TABLES = 16,
    SLOTS = 4096,
    PAUSES_A_YIELD = 64
};

struct ticket_lock {
    _Alignas(64) atomic_uint next;
    atomic_uint serving;
};

struct table {
    struct ticket_lock lock;
    uint32_t count[SLOTS];
};

struct library {
    struct table table[TABLES];
    struct event arrivals, departures;
    char *text;
    long pages;
    int size;
    uint64_t sum;
};

static __attribute__((noinline)) void pause_for(unsigned places)
{
    for (unsigned i = 0; i < 4 * places; i++)
        __asm__ volatile("nop");
}

static void take_ticket(struct ticket_lock *lock)
{
    unsigned mine = lock->next++;
    for (unsigned pauses = 1, serving; (serving = lock->serving) != mine; pauses++) {
        pause_for(mine - serving);
        if (pauses % PAUSES_A_YIELD == 0)
            sched_yield();
    }
}

/* Only long words are entered. */
static void count_page(struct library *library, const char *page)
{
    uint64_t hash = 0;
    for (int at = 0, length = 0; at < PAGE; at++) {
        if (page[at] > ' ') {
            hash = checksum(hash, page[at] | 32);
            length++;
            continue;
        }
        if (length > 5) {
            struct table *table = &library->table[hash % TABLES];
            take_ticket(&table->lock);
            for (uint64_t key = hash; key > SLOTS; key >>= 20)
                table->count[key % SLOTS] += length;
            table->lock.serving++;
        }
        hash = length = 0;
    }
}

static void end_chapter(struct library *library)
{
    for (struct table *table = library->table; table < library->table + TABLES; table++) {
        library->sum = checksum_bytes(library->sum, table->count, sizeof table->count);
        memset(table->count, 0, sizeof table->count);
    }
}

static void work(void *shared, int member)
{
    struct library *library = shared;
    for (long left = library->pages, chapter = 1; left > 0; chapter++) {
        long pages = take(&left, MOST_PAGES / 2 + random_at(5, chapter) % (MOST_PAGES / 2));
        for (long page = member; page < pages; page += library->size)
            count_page(library, library->text + PAGE * (random_at(chapter, page) % CORPUS_PAGES));
        event_advance(&library->arrivals);
        if (member == 0) {
            event_await(&library->arrivals, chapter * library->size);
            end_chapter(library);
            event_advance(&library->departures);
        }
        event_await(&library->departures, chapter);
    }
}

uint64_t workload(long scale)
{
    static struct library library;
    uint64_t seed = 1;
    library.pages = scale;
    library.size = team_size();
    library.text = allocate(CORPUS_PAGES * PAGE);
    generate_text(&seed, library.text, CORPUS_PAGES * PAGE);
    event_init(&library.arrivals);
    event_init(&library.departures);
    team_run(library.size, work, &library);
    return library.sum;
}
