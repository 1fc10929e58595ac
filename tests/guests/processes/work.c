/* Processes with known work, limits and sharing: work MODE [NUMBER [PROGRAM ARGUMENT...]]. */
#include "../check.h"

#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/wait.h>

enum {
    PAGE = 4096,
    LINE = 64,
    ARRAY = 64 * PAGE,
};

#ifndef MULTIPLY
#define MULTIPLY multiply /* another name makes another program with the same addresses */
#endif

/* Each iteration is exactly four instructions. */
__attribute__((noinline)) void add(long count)
{
    __asm__ volatile("1: add t0, t1, t1\n add t2, t1, t1\n addi %0, %0, -1\n bnez %0, 1b"
                     : "+r"(count)
                     :
                     : "t0", "t2");
}

__attribute__((noinline)) void MULTIPLY(long count)
{
    __asm__ volatile("1: mul t0, t0, t1\n mul t0, t0, t1\n addi %0, %0, -1\n bnez %0, 1b"
                     : "+r"(count)
                     :
                     : "t0");
}

static void *map(size_t size, int flags)
{
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, flags | MAP_ANONYMOUS, -1, 0);
    CHECK(memory != MAP_FAILED);
    return memory;
}

static void wait_for_all(void)
{
    while (wait(NULL) > 0)
        continue;
}

__attribute__((noinline)) void add_and_exit(long count)
{
    add(count);
    _exit(3);
}

/* One child adds, one multiplies, and one is killed. Any further words are a program for a fourth.
 */
static int loops(long count, char **program)
{
    if (fork() == 0)
        add_and_exit(count);
    if (fork() == 0) {
        MULTIPLY(2 * count);
        _exit(0);
    }
    if (fork() == 0)
        raise(SIGTERM);
    if (*program && fork() == 0)
        execv(*program, program);
    wait_for_all();
    return 0;
}

static void read_lines(const volatile char *array)
{
    for (size_t at = 0; at < ARRAY; at += LINE)
        (void)array[at];
}

/* A child reads an array after its parent has. */
static int reread(int sharing)
{
    const char *array = map(ARRAY, sharing);
    int gate[2];
    char byte = 0;
    CHECK(pipe(gate) == 0);
    if (fork() == 0) {
        CHECK(read(gate[0], &byte, 1) == 1);
        read_lines(array);
        _exit(0);
    }
    read_lines(array);
    CHECK(write(gate[1], &byte, 1) == 1);
    wait_for_all();
    return 0;
}

/* Two processes write one address at the same time. */
static int contend(int sharing, long count)
{
    long *word = map(PAGE, sharing);
    pid_t child = fork();
    for (long i = 0; i < count; i++)
        __atomic_fetch_add(word, 1, __ATOMIC_RELAXED);
    if (child == 0)
        _exit(0);
    wait_for_all();
    printf("%ld\n", *word);
    return 0;
}

/* Processes take turns to hash a shared table, so each depends on all that the others wrote. */
static int relay(long rounds)
{
    enum {
        WORDS = 8192,
        PAGES = 300 /* too many for a worker to get a copy of them all */
    };
    uint64_t *table = map(PAGES * PAGE, MAP_SHARED);
    for (size_t page = 0; page < PAGES; page++)
        table[page * PAGE / sizeof *table] = page;
    int there[2], back[2];
    char byte = 0;
    CHECK(pipe(there) == 0 && pipe(back) == 0);
    pid_t child = fork();
    for (long round = 0; round < rounds; round++) {
        CHECK(child || read(there[0], &byte, 1) == 1);
        for (size_t i = 0; i < WORDS; i++)
            if ((table[i] = table[i] * 31 + table[(i * 7 + 1) % WORDS] + i) % 3 == 0)
                table[i] /= 5;
        CHECK(write(child ? there[1] : back[1], &byte, 1) == 1);
        CHECK(!child || read(back[0], &byte, 1) == 1);
    }
    if (child == 0)
        _exit(0);
    wait_for_all();
    printf("%lx\n", table[0]);
    return 0;
}

/* Every process forks until it cannot, and stays until all have given up. Prints how many there
 * were, and how many got EAGAIN. */
static int bomb(long megabytes)
{
    int *count = map(PAGE, MAP_SHARED), gate[2];
    pid_t first = getpid(), child;
    char byte;
    CHECK(pipe(gate) == 0 && (!megabytes || map((size_t)megabytes << 20, MAP_PRIVATE)));
    for (count[0] = 1; (child = fork()) >= 0;)
        if (child > 0)
            __atomic_fetch_add(&count[0], 1, __ATOMIC_SEQ_CST);
    __atomic_fetch_add(&count[1], errno == EAGAIN, __ATOMIC_SEQ_CST);
    if (getpid() != first)
        _exit(close(gate[1]) || read(gate[0], &byte, 1));
    usleep(1000000);
    printf("%d %d\n", count[0], count[1]);
    return 0;
}

static int zombies(void)
{
    long count = 0;
    for (pid_t child; (child = vfork()) >= 0; count++)
        if (child == 0)
            _exit(0);
    printf("%ld %d\n", count, errno == EAGAIN);
    return 0;
}

/* The first process exits with 5. One orphan outlives it, and another would wait for ever. */
static int abandon(void)
{
    if (fork() == 0) {
        sleep(10);
        printf("adopted by %d\n", getppid());
        return 0;
    }
    return fork() == 0 ? pause() : 5;
}

int main(int argc, char **argv)
{
    const char *mode = argv[1];
    long number = argc > 2 ? atol(argv[2]) : 0;
    int sharing = strstr(mode, "shared") ? MAP_SHARED : MAP_PRIVATE;
    if (strcmp(mode, "loops") == 0)
        return loops(number, argv + 3);
    if (strncmp(mode, "reread", 6) == 0)
        return reread(sharing);
    if (strncmp(mode, "contend", 7) == 0)
        return contend(sharing, number);
    if (strcmp(mode, "relay") == 0)
        return relay(number);
    if (strcmp(mode, "bomb") == 0)
        return bomb(number);
    if (strcmp(mode, "exec") == 0)
        return execv(argv[2], argv + 2) ? errno : 0;
    return strcmp(mode, "zombies") == 0 ? zombies() : abandon();
}
