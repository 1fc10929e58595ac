/* Random operations on a few names, printing each result: names SEED COUNT [FOLDER].
 * With a folder, it makes that and works two levels down, and adds its processors to the seed.
 * Links never lead upwards and a path has at most one "..", so it stays within the parent folder.
 */
#include "check.h"

#include <fcntl.h>
#include <sys/stat.h>

static const char *path(char *text, int may_climb)
{
    static const char *const parts[] = {"a", "b", "c", "a", "b", ".", ".."};
    strcpy(text, parts[rand() % 3]);
    for (int more = rand() % 5 - 2; more > 0; more--) {
        int part = rand() % (may_climb ? 7 : 6);
        may_climb &= part != 6;
        strcat(strcat(text, "/"), parts[part]);
    }
    return rand() % 8 ? text : strcat(text, "/");
}

static long open_and_write(const char *name)
{
    static const int extras[] = {0,        O_CREAT,    O_CREAT | O_EXCL,     O_TRUNC,
                                 O_APPEND, O_NOFOLLOW, O_CREAT | O_NOFOLLOW, O_DIRECTORY};
    int access = rand() % 2 ? O_RDWR : O_RDONLY, extra = extras[rand() % 8];
    int fd = open(name, (extra == O_TRUNC ? O_RDWR : access) | extra, 0666);
    if (fd < 0)
        return -1;
    long written = write(fd, "abc", 3);
    close(fd);
    return written > 0;
}

static long summary(int result, const struct stat *s)
{
    return result ? -1 : S_ISDIR(s->st_mode) ? 0 : s->st_size * 1000 + s->st_nlink;
}

/* Two errors apply if a file is moved onto its own folder and either name ends in a slash. Versions
 * of Linux differ in which they give. */
static long move(const char *a, const char *b)
{
    int result = rename(a, b), error = errno;
    char name[64];
    struct stat s;
    int slash = a[strlen(a) - 1] == '/';
    snprintf(name, strlen(a) + 1 - slash, "%s", a);
    slash |= b[strlen(b) - 1] == '/';
    errno =
        error == ENOTEMPTY && slash && !lstat(name, &s) && !S_ISDIR(s.st_mode) ? ENOTDIR : error;
    return result;
}

static long operate(int which, const char *a, const char *b)
{
    char text[64];
    struct stat s;
    switch (which) {
    case 0:
        return open_and_write(a);
    case 1:
        return mkdir(a, 0777);
    case 2:
        return rmdir(a);
    case 3:
        return unlink(a);
    case 4:
        return move(a, b);
    case 5:
        return link(a, b);
    case 6:
        return symlink(rand() % 6 ? path(text, 0) : ".", a);
    case 7:
        return summary(stat(a, &s), &s);
    case 8:
        return summary(lstat(a, &s), &s);
    case 9:
        return truncate(a, 1);
    default:
        return readlink(a, text, sizeof text);
    }
}

int main(int argc, char **argv)
{
    CHECK(argc >= 3);
    for (int level = 0; argv[3] && level < 2; level++)
        CHECK(mkdir(argv[3], 0777) == 0 && chdir(argv[3]) == 0);
    srand(atoi(argv[1]) + (argv[3] ? sysconf(_SC_NPROCESSORS_ONLN) : 0));
    for (int count = atoi(argv[2]); count > 0; count--) {
        char a[64], b[64];
        int which = rand() % 11;
        path(a, 1);
        path(b, 1);
        long result = operate(which, a, b);
        printf("%d %s %s %ld %s\n", which, a, b, result, result < 0 ? strerrorname_np(errno) : "");
    }
    return 0;
}
