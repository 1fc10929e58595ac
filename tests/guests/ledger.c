/* ledger ROUNDS STEPS: in each round it computes, reads its input, prints, and changes files in
 * every way. All of that depends on what the files hold, so a change that is lost or made twice
 * shows in what follows. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static uint64_t sum = 1, table[1 << 13];

static void mix(uint64_t number)
{
    sum = (sum ^ number) * 6364136223846793005u + 1442695040888963407u;
}

static int checked(long result)
{
    if (result < 0) {
        perror("ledger");
        exit(9);
    }
    return (int)result;
}

static void compute(long steps)
{
    for (long i = 0; i < steps; i++) {
        uint64_t *entry = &table[sum >> 51];
        if (*entry & 1 << 20)
            *entry += sum >> 7;
        else
            *entry ^= sum;
        mix(*entry);
    }
}

/* Overwrites the file's first word with a function of it. */
static void update(int fd)
{
    uint64_t word = 0;
    struct stat status;
    checked(pread(fd, &word, sizeof word, 0));
    checked(fstat(fd, &status));
    mix(word + status.st_size + status.st_ino + status.st_mtime + status.st_mode);
    checked(pwrite(fd, &sum, sizeof sum, 0));
}

static void update_named(const char *path, int flags)
{
    int fd = checked(open(path, O_RDWR | flags, 0644));
    update(fd);
    close(fd);
}

static void change_names(int round)
{
    char name[32], older[32];
    sprintf(name, "folder%d", round);
    sprintf(older, "folder%d", round - 3);
    checked(mkdir(name, 0755));
    if (round >= 3)
        checked(rmdir(older));
    update_named("next", O_CREAT | O_EXCL);
    if (round > 0) {
        update_named("link", 0);
        checked(unlink("link"));
        checked(renameat2(AT_FDCWD, "next", AT_FDCWD, "latest", round % 2 ? RENAME_EXCHANGE : 0));
    }
    if (round % 2 || round == 0)
        checked(rename("next", round ? "earlier" : "latest"));
    checked(symlink("latest", "link"));
    checked(chmod("latest", round % 3 ? 0600 : 0640));
}

int main(int argc, char **argv)
{
    int log = checked(open("log", O_WRONLY | O_CREAT | O_APPEND, 0644));
    int given = checked(open("given", O_RDWR)), nameless = fileno(tmpfile());
    update_named("settings", O_CREAT);
    for (int round = 0; argc == 3 && round < atoi(argv[1]); round++) {
        compute(atol(argv[2]));
        uint64_t input = 0;
        checked(read(STDIN_FILENO, &input, sizeof input));
        mix(input);
        update(given);
        update(nameless);
        checked(ftruncate(given, 8 + sum % 5000));
        change_names(round);
        checked(dprintf(log, "%lx\n", sum));
        checked(dprintf(STDOUT_FILENO, "round %d: %lx\n", round, sum));
        if (round % 4 == 0)
            checked(dprintf(STDERR_FILENO, "ledger: at %d\n", round));
    }
    return sum % 5;
}
