/* Programs that use memory to excess, or die. Run one case at a time. */
#include "check.h"

#include <assert.h>
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/time.h>

#define PAGE 4096L
#define MIB (1L << 20)
#define RW (PROT_READ | PROT_WRITE)
#define ANONYMOUS (MAP_PRIVATE | MAP_ANONYMOUS)

/* 160 MiB in all, each time at a new address. */
CASE(map_loop)
{
    char *hint = (char *)(1L << 32);
    for (int i = 0; i < 20; i++, hint += 2 * MIB) {
        volatile char *pages = mmap(hint, 2 * MIB, RW, ANONYMOUS, -1, 0);
        for (long at = 0; at < 2 * MIB; at += PAGE)
            CHECK(pages[at]++ == 0);
        CHECK(munmap((void *)pages, 2 * MIB) == 0);
    }
}

CASE(sparse_array)
{
    volatile char *array = calloc(3072, MIB);
    CHECK(array);
    for (long i = 0; i < 3072; i += 7)
        array[i * MIB] = (char)i;
    array = realloc((void *)array, 4096 * MIB);
    CHECK(array);
    for (long i = 0; i < 3072; i += 7)
        CHECK(array[i * MIB] == (char)i);
}

CASE(allocate_all)
{
    long megabytes = 0;
    for (volatile char *block; (block = malloc(MIB)); megabytes++)
        block[0] = 1;
    CHECK(errno == ENOMEM);
    printf("%ld\n", megabytes);
}

/* Growing 50 MiB to 60 must not need room for both. The page above forces a move. */
CASE(large_move)
{
    const size_t old = 50 << 20, step = 1 << 20;
    char *block = mmap(NULL, old, RW, ANONYMOUS, -1, 0);
    for (size_t at = 0; at < old; at += step)
        block[at + at / step] = 1 + at / step;
    char *moved = mremap(block, old, 60 << 20, MREMAP_MAYMOVE);
    CHECK(moved != MAP_FAILED && moved != block && moved[(60 << 20) - 1] == 0);
    for (size_t at = 0; at < old; at += step)
        CHECK(moved[at + at / step] == 1 + at / step);
}

/* For a limit of 64 MiB. */
CASE(refused_mapping_leaves_the_old_one)
{
    char got = 0;
    int fd = fileno(tmpfile());
    CHECK(ftruncate(fd, PAGE) == 0);
    char *room = mmap(NULL, 128 * MIB, PROT_NONE, ANONYMOUS, -1, 0);
    CHECK(mmap(room, PAGE, RW, MAP_SHARED | MAP_FIXED, fd, 0) == room);
    CHECK_FAILS(mmap(room, 128 * MIB, RW, ANONYMOUS | MAP_FIXED, -1, 0), ENOMEM);
    *room = 'x';
    CHECK(pread(fd, &got, 1, 0) == 1 && got == 'x');
}

CASE(too_many_mappings)
{
    const long most = 200000;
    char *pages = mmap(NULL, 2 * most * PAGE, PROT_NONE, ANONYMOUS, -1, 0);
    long made = 0;
    while (made < most && mprotect(pages + 2 * made * PAGE, PAGE, RW) == 0)
        made++;
    CHECK(made > 1000 && made < most && errno == ENOMEM);
    CHECK(munmap(pages, 2 * most * PAGE) == 0);
    CHECK(mmap(NULL, PAGE, RW, ANONYMOUS, -1, 0) != MAP_FAILED);
}

__attribute__((noinline)) static void *use_big_array(void *unused)
{
    volatile char array[256 * MIB];
    for (long at = sizeof array - 1; at >= 0; at -= MIB)
        array[at] = 1;
    return unused;
}

CASE(big_array)
{
    use_big_array(NULL);
}

CASE(big_array_after_setrlimit)
{
    CHECK(setrlimit(RLIMIT_STACK, &(struct rlimit){RLIM_INFINITY, RLIM_INFINITY}) == 0);
    use_big_array(NULL);
}

static void *recurse(void *depth)
{
    volatile char frame[1000] = {1};
    return frame[0] ? (char *)recurse((char *)depth + 1) + frame[1] : NULL;
}

CASE(thread_overflow)
{
    pthread_t thread;
    pthread_attr_t small;
    pthread_attr_init(&small);
    pthread_attr_setstacksize(&small, 256 << 10);
    pthread_create(&thread, &small, recurse, NULL);
    pthread_join(thread, NULL);
}

static int *volatile nowhere;

CASE(null_store)
{
    nowhere[2] = 1;
}

CASE(null_call)
{
    ((void (*)(void))nowhere)();
    CHECK(0);
}

CASE(store_to_constant)
{
    nowhere = (int *)"constant";
    *nowhere = 1;
}

CASE(library_fault)
{
    CHECK(strlen((char *)nowhere) == 1);
}

CASE(failed_assert)
{
    assert(nowhere != NULL);
}

CASE(quad_instruction)
{
    __asm__ volatile(".word 0x06c5f553"); /* fadd.q fa0, fa1, fa2 */
}

CASE(vector_instruction)
{
    __asm__ volatile(".word 0x022180d7"); /* vadd.vv v1, v2, v3, before any vsetvl */
}

CASE(reserved_encoding)
{
    __asm__ volatile(".half 0");
}

CASE(unhandled_alarm)
{
    alarm(3600);
    pause();
}

static pthread_mutex_t locks[2] = {PTHREAD_MUTEX_INITIALIZER, PTHREAD_MUTEX_INITIALIZER};
static pthread_barrier_t both_hold_one;

static void *lock_both(void *first)
{
    pthread_mutex_lock(&locks[(long)first]);
    pthread_barrier_wait(&both_hold_one);
    pthread_mutex_lock(&locks[!first]);
    return NULL;
}

/* A timer that ticks for ever, unheard, must not hide it. */
CASE(deadlock)
{
    signal(SIGALRM, SIG_IGN);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 1000}, {0, 1000}}, NULL);
    pthread_t thread;
    pthread_barrier_init(&both_hold_one, NULL, 2);
    pthread_create(&thread, NULL, lock_both, (void *)1);
    lock_both(NULL);
}

static void *outlive_main(void *main_thread)
{
    pthread_join((pthread_t)main_thread, NULL);
    puts("outlived");
    exit(5);
}

CASE(main_exits_first)
{
    pthread_t thread;
    pthread_create(&thread, NULL, outlive_main, (void *)pthread_self());
    pthread_exit(NULL);
}

RUN_CASES
