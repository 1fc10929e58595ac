/* Does as much work as its files say, so that a count of instructions shows what a pass has read.
 * Each argument is a command and an operand, apart by a comma. In an operand, '#' stands for the
 * number of processors. A command that fails ends the program with status 5. */
#include "check.h"

#include <dirent.h>
#include <fcntl.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <time.h>

enum {
    THREADS = 3,
    SLICE = 20000, /* bytes; no multiple of a page */
};

/* Three instructions a trip, which are all work. */
static long work(long trips)
{
    long product = 1;
    __asm__ volatile("beqz %1, 2f; 1: mul %0, %0, %0; addi %1, %1, -1; bnez %1, 1b; 2:"
                     : "+r"(product), "+r"(trips));
    return 0;
}

static long number_in(int fd)
{
    char text[16] = "";
    return read(fd, text, sizeof text - 1) < 0 ? -1 : atol(text);
}

static long work_as_told(int fd)
{
    long trips = number_in(fd);
    return trips < 0 ? -1 : work(trips);
}

static long work_as_mapped(int fd)
{
    struct stat s;
    const char *text =
        fstat(fd, &s) ? MAP_FAILED : mmap(NULL, s.st_size, PROT_READ, MAP_PRIVATE, fd, 0);
    return text == MAP_FAILED ? -1 : work(atol(text));
}

static long work_for_each_name(const char *path)
{
    DIR *directory = opendir(path);
    while (directory && readdir(directory))
        work(10000);
    return directory ? 0 : -1;
}

static long work_by_size(const char *path)
{
    struct stat s;
    return stat(path, &s) ? -1 : work(10000 * s.st_size);
}

/* Reads in pieces of as many bytes as there are processors. */
static long work_for_each_byte(void)
{
    char piece[64];
    for (long count; (count = read(0, piece, sysconf(_SC_NPROCESSORS_ONLN))) > 0;)
        work(10000 * count);
    return 0;
}

/* Reads to the end, and after waiting at `gate` reads on. */
static long follow(int fd)
{
    return work_as_told(fd) || work_as_told(open("gate", O_RDONLY)) ? -1 : work_as_told(fd);
}

static long await(const char *path)
{
    while (access(path, F_OK) != 0)
        work(100);
    return 0;
}

static long store_processors(const char *path)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0666);
    return dprintf(fd, "%ld00000", sysconf(_SC_NPROCESSORS_ONLN));
}

/* Writes a file of 64 KB, and then 512 times adds one to the count in it and reads all of it. */
static long count_in_file(const char *path)
{
    static long data[8192];
    int fd = open(path, O_RDWR | O_CREAT | O_TRUNC, 0666);
    CHECK(write(fd, data, sizeof data) == sizeof data);
    for (int i = 0; i < 512; i++) {
        CHECK(pwrite(fd, &(long){data[1000] + 1}, sizeof(long), 8000) == sizeof(long));
        CHECK(pread(fd, data, sizeof data, 0) == sizeof data);
    }
    return work(100 * data[1000]);
}

/* 60,000 times each, makes calls whose answers are all the same. */
static long repeat_calls(const char *path)
{
    int null = open("/dev/null", O_WRONLY), fd = open(path, O_RDONLY);
    for (int i = 0; i < 60000; i++) {
        char byte;
        CHECK(write(null, "x", 1) == 1 && pread(fd, &byte, 1, 0) == 1 && time(NULL) > 0);
    }
    return 0;
}

/* Threads that each sum a slice of one file, write the sum to a second, and report through a pipe.
 */

static int source, sums, reports[2];

static long now(clockid_t clock)
{
    struct timespec time;
    clock_gettime(clock, &time);
    return time.tv_sec * 1000000000 + time.tv_nsec;
}

static void *sum_slice(void *argument)
{
    long slice = (long)argument, sum = 0, time = 0, used = 0;
    unsigned char piece[1000];
    for (long at = 0; at < SLICE; at += sizeof piece) {
        CHECK(pread(source, piece, sizeof piece, slice * SLICE + at) == sizeof piece);
        for (size_t i = 0; i < sizeof piece; i++)
            sum += piece[i];
        CHECK(pwrite(sums, &sum, sizeof sum, slice * sizeof sum) == sizeof sum);
        long later = now(CLOCK_MONOTONIC), more = now(CLOCK_THREAD_CPUTIME_ID);
        CHECK(later >= time && more >= used && (!time || more - used < 10000000));
        time = later;
        used = more;
    }
    CHECK(write(reports[1], "", 1) == 1);
    return NULL;
}

static long sum_in_threads(const char *path)
{
    source = open(path, O_RDONLY);
    sums = open("sums", O_RDWR | O_CREAT | O_EXCL, 0666);
    CHECK(source >= 0 && sums >= 0 && pipe(reports) == 0);
    pthread_t thread;
    for (long slice = 0; slice < THREADS; slice++)
        CHECK(pthread_create(&thread, NULL, sum_slice, (void *)slice) == 0);
    char report;
    for (int i = 0; i < THREADS; i++)
        CHECK(read(reports[0], &report, 1) == 1);
    long sum[THREADS];
    CHECK(read(open("sums", O_RDONLY), sum, sizeof sum) == sizeof sum);
    return printf("%ld %ld %ld\n", sum[0], sum[1], sum[2]);
}

static long run(const char *command, const char *path)
{
#define COMMAND(name, action)                                                                      \
    if (!strcmp(command, name))                                                                    \
    return action
    COMMAND("read", work_as_told(open(path, O_RDONLY)));
    COMMAND("map", work_as_mapped(open(path, O_RDONLY)));
    COMMAND("list", work_for_each_name(path));
    COMMAND("size", work_by_size(path));
    COMMAND("stdin", work_as_told(0));
    COMMAND("bytes", work_for_each_byte());
    COMMAND("follow", follow(open(path, O_RDONLY)));
    COMMAND("await", await(path));
    COMMAND("print", write(1, path, strlen(path)));
    COMMAND("store", store_processors(path));
    COMMAND("count", count_in_file(path));
    COMMAND("repeat", repeat_calls(path));
    COMMAND("sum", sum_in_threads(path));
    COMMAND("work", work(atol(path)));
    abort();
}

int main(int argc, char **argv)
{
    for (int i = 1; i < argc; i++) {
        char *operand = strdup(argv[i]), *command = strsep(&operand, ",");
        char *mark = operand ? strchr(operand, '#') : NULL;
        if (mark)
            *mark = (char)('0' + sysconf(_SC_NPROCESSORS_ONLN));
        if (run(command, operand) < 0)
            return 5;
    }
    return 0;
}
