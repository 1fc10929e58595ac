/* An ordinary C program, for picolibc's semihosting. It works on the file that it is given, sorts a
 * line of its input, and then computes for long enough to be sampled. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

static int initialised = 41; /* the start-up code copies it from ROM */

static int by_value(const void *a, const void *b)
{
    return *(const char *)a - *(const char *)b;
}

static void use_file(const char *path)
{
    char word[8] = "";
    FILE *file = fopen(path, "w");
    if (!file) {
        printf("no file: %d\n", errno);
        return;
    }
    fputs("hello file\n", file);
    fclose(file);
    file = fopen(path, "r");
    fseek(file, -5, SEEK_END);
    printf("%s", fgets(word, sizeof word, file));
    fclose(file);
}

__attribute__((noinline)) static unsigned count_primes(unsigned limit)
{
    char *composite = calloc(limit, 1);
    unsigned count = 0;
    for (unsigned n = 2; n < limit; n++) {
        count += !composite[n];
        for (unsigned multiple = 2 * n; !composite[n] && multiple < limit; multiple += n)
            composite[multiple] = 1; /* the hot line */
    }
    free(composite);
    return count;
}

int main(int argc, char **argv)
{
    char line[4] = "";
    if (argc > 1) {
        use_file(argv[1]);
        for (int i = 0; i < 3; i++)
            line[i] = (char)getchar();
        qsort(line, 3, 1, by_value);
    }
    unsigned primes = 0;
    for (int round = 0; round < (argc > 2 ? atoi(argv[2]) : 1); round++)
        primes += count_primes(10000);
    printf("%s %d %u %.3f %lld\n", line, ++initialised, primes, 1.0 / primes * 1229,
           (long long)time(NULL));
    return 7;
}
