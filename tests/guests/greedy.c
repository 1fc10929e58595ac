/* Takes as much as it can get of the resource that argv[1] names, and prints how much that was. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

static long megabytes(long wanted)
{
    void *volatile block;
    while (!(block = malloc(wanted << 20)))
        wanted /= 2;
    return wanted;
}

static long descriptors(const char *path)
{
    long count = 0;
    while (open(path, O_RDONLY) >= 0)
        count++;
    return count;
}

static long bytes_of_one_write(void)
{
    static char data[50000];
    return write(open("written", O_WRONLY | O_CREAT, 0600), data, sizeof data);
}

static long cores(void)
{
    cpu_set_t allowed;
    sched_getaffinity(0, sizeof allowed, &allowed);
    return CPU_COUNT(&allowed);
}

static long take(const char *resource, const char *program)
{
    if (strcmp(resource, "memory") == 0)
        return megabytes(1024);
    if (strcmp(resource, "memory-by-core") == 0)
        return megabytes(cores() > 1 ? 1024 : 1);
    if (strcmp(resource, "stack") == 0)
        return setrlimit(RLIMIT_STACK, &(struct rlimit){1 << 30, RLIM_INFINITY});
    if (strcmp(resource, "descriptors") == 0)
        return descriptors(program);
    if (strcmp(resource, "full-device") == 0)
        return write(open("/dev/full", O_WRONLY), "x", 1);
    return bytes_of_one_write();
}

int main(int argc, char **argv)
{
    printf("%ld\n", take(argv[argc - 1], argv[0]));
    return 0;
}
