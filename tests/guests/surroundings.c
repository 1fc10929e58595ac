/* What C libraries expect of their surroundings. Every case also holds on real Linux. */
#include "check.h"

#include <fcntl.h>
#include <locale.h>
#include <pthread.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#define FCHMODAT2 452

CASE(cache_sizes_are_known_or_zero)
{
    CHECK(sysconf(_SC_LEVEL1_DCACHE_LINESIZE) == 64); /* RVA23's Zic64b */
    CHECK(sysconf(_SC_LEVEL1_DCACHE_SIZE) >= 0 && sysconf(_SC_LEVEL1_ICACHE_ASSOC) >= 0);
    CHECK(sysconf(_SC_LEVEL2_CACHE_SIZE) >= 0 && sysconf(_SC_LEVEL3_CACHE_LINESIZE) >= 0);
}

CASE(attributes_without_following_a_link)
{
    struct stat status;
    char name[40];
    CHECK(close(creat("file", 0644)) == 0 && symlink("file", "link") == 0);
    CHECK(fchmodat(AT_FDCWD, "file", 0600, AT_SYMLINK_NOFOLLOW) == 0);
    CHECK(stat("file", &status) == 0 && (status.st_mode & 0777) == 0600);
    CHECK_FAILS(fchmodat(AT_FDCWD, "link", 0600, AT_SYMLINK_NOFOLLOW), EOPNOTSUPP);
    CHECK_FAILS(syscall(FCHMODAT2, AT_FDCWD, "link", 0600, AT_SYMLINK_NOFOLLOW), EOPNOTSUPP);
    CHECK(syscall(FCHMODAT2, AT_FDCWD, "file", 0640, AT_SYMLINK_NOFOLLOW) == 0);
    sprintf(name, "/proc/self/fd/%d", open("file", O_PATH));
    CHECK(utimensat(AT_FDCWD, name, (struct timespec[]){{5, 0}, {5, 0}}, 0) == 0);
    CHECK(stat("file", &status) == 0 && (status.st_mode & 0777) == 0640 && status.st_mtime == 5);
}

static pthread_barrier_t barrier;

static void *be_named(void *unused)
{
    char name[16] = "";
    CHECK(pthread_setname_np(pthread_self(), "own") == 0);
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    CHECK(read(open("/proc/thread-self/comm", O_RDONLY), name, sizeof name) == 7);
    CHECK(strcmp(name, "worker\n") == 0);
    return unused;
}

CASE(names_of_other_threads)
{
    pthread_t thread;
    char name[16];
    pthread_barrier_init(&barrier, NULL, 2);
    CHECK(pthread_create(&thread, NULL, be_named, NULL) == 0);
    pthread_barrier_wait(&barrier);
    CHECK(pthread_getname_np(thread, name, sizeof name) == 0 && strcmp(name, "own") == 0);
    CHECK(pthread_setname_np(thread, "worker") == 0);
    pthread_barrier_wait(&barrier);
    CHECK(pthread_join(thread, NULL) == 0 &&
          !pthread_getname_np(pthread_self(), name, sizeof name));
    CHECK(strcmp(name, "surroundings") == 0);
}

CASE(utf8)
{
    wchar_t letter;
    CHECK(setlocale(LC_ALL, "C.UTF-8") && mbtowc(&letter, "\xe2\x82\xac", 3) == 3 &&
          letter == 0x20ac);
}

RUN_CASES
