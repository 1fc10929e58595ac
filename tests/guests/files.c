/* File calls, against their manual pages. Every case also holds on real Linux. Run it in an empty
 * folder. */
#include "check.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <sys/uio.h>

enum {
    PAGE = 4096
};

static int make(const char *path, const char *text)
{
    int fd = open(path, O_RDWR | O_CREAT | O_TRUNC, 0644);
    CHECK(fd >= 0 && write(fd, text, strlen(text)) == (ssize_t)strlen(text));
    CHECK(lseek(fd, 0, SEEK_SET) == 0);
    return fd;
}

static int holds(const char *path, const char *text)
{
    char got[64] = "";
    int fd = open(path, O_RDONLY);
    return fd >= 0 && read(fd, got, sizeof got - 1) >= 0 && !close(fd) && !strcmp(got, text);
}

CASE(reading_and_writing)
{
    char a[4] = "", b[8] = "";
    int fd = make("rw", "0123456789");
    CHECK(read(fd, a, 3) == 3 && !strcmp(a, "012"));
    CHECK(pread(fd, a, 3, 7) == 3 && !strcmp(a, "789") && lseek(fd, 0, SEEK_CUR) == 3);
    struct iovec parts[] = {{a, 2}, {NULL, 0}, {b, 7}};
    CHECK(readv(fd, parts, 3) == 7 && !strcmp(a, "349") && !strcmp(b, "56789"));
    CHECK(read(fd, a, 3) == 0);
    CHECK(pwritev(fd, parts, 1, 0) == 2 && pwrite(fd, "x", 1, 9) == 1 && holds("rw", "342345678x"));
    CHECK(lseek(fd, 5, SEEK_END) == 15 && write(fd, "y", 1) == 1);
    CHECK(pread(fd, a, 2, 14) == 2 && a[0] == 0 && a[1] == 'y');
    CHECK(ftruncate(fd, 2) == 0 && truncate("rw", 1) == 0 && holds("rw", "3"));
    int log = open("rw", O_WRONLY | O_APPEND);
    CHECK(write(log, "z", 1) == 1 && holds("rw", "3z"));
    CHECK(fsync(fd) == 0 && posix_fallocate(fd, 0, 9) == 0 && lseek(fd, 0, SEEK_END) == 9);
    CHECK(lseek(fd, 1L << 33, SEEK_SET) == 1L << 33);
}

CASE(large_transfers)
{
    static unsigned out[300000], in[300000];
    for (unsigned i = 0; i < 300000; i += 997)
        out[i] = i;
    int fd = make("large", "");
    CHECK(write(fd, out, sizeof out) == sizeof out);
    CHECK(pread(fd, in, sizeof in, 0) == sizeof in && in[997 * 300] == 997 * 300);
    int copy = make("copy", "");
    off_t offset = 4 * 997;
    CHECK(sendfile(copy, fd, &offset, 1 << 30) == sizeof out - 4 * 997 && offset == sizeof out);
    CHECK(pread(copy, in, 4, 4 * 997 * 99) == 4 && in[0] == 997 * 100);
    CHECK(lseek(fd, 4 * 997, SEEK_SET) > 0 && copy_file_range(fd, NULL, copy, NULL, 4, 0) == 4);
    CHECK(lseek(fd, 0, SEEK_CUR) == 4 * 998);
}

CASE(failures)
{
    char byte, name[NAME_MAX + 2] = "";
    char *volatile wild = (char *)8;
    close(make("plain", "text"));
    int fd = open("plain", O_RDONLY), folder = open(".", O_RDONLY);
    CHECK_FAILS(open("absent", O_RDONLY), ENOENT);
    CHECK_FAILS(open("", O_RDONLY), ENOENT);
    CHECK_FAILS(open("absent/../plain", O_RDONLY), ENOENT);
    CHECK_FAILS(open("plain/..", O_RDONLY), ENOTDIR);
    CHECK_FAILS(open("plain/", O_RDONLY), ENOTDIR);
    CHECK_FAILS(open("plain", O_RDONLY | O_DIRECTORY), ENOTDIR);
    CHECK_FAILS(open("plain", O_RDWR | O_CREAT | O_EXCL, 0600), EEXIST);
    CHECK_FAILS(open("new/", O_RDWR | O_CREAT, 0600), EISDIR);
    CHECK_FAILS(open(".", O_WRONLY), EISDIR);
    CHECK_FAILS(open(memset(name, 'n', NAME_MAX + 1), O_RDONLY), ENAMETOOLONG);
    CHECK_FAILS(open(wild, O_RDONLY), EFAULT);
    CHECK_FAILS(openat(fd, "x", O_RDONLY), ENOTDIR);
    CHECK_FAILS(openat(999, "x", O_RDONLY), EBADF);
    CHECK_FAILS(read(fd, wild, 1), EFAULT);
    CHECK_FAILS(read(folder, &byte, 1), EISDIR);
    CHECK_FAILS(write(fd, "x", 1), EBADF);
    CHECK_FAILS(pread(fd, &byte, 1, -1), EINVAL);
    CHECK_FAILS(lseek(fd, -1, SEEK_SET), EINVAL);
    CHECK_FAILS(lseek(fd, 0, 99), EINVAL);
    CHECK_FAILS(lseek(fd, 4, SEEK_DATA), ENXIO);
    CHECK_FAILS(ftruncate(fd, 0), EINVAL);
    CHECK_FAILS(mkdir("plain", 0777), EEXIST);
    CHECK_FAILS(rmdir("plain"), ENOTDIR);
    CHECK_FAILS(rmdir("."), EINVAL);
    CHECK_FAILS(unlink("."), EISDIR);
    CHECK_FAILS(chdir("plain"), ENOTDIR);
    CHECK_FAILS(readlink("plain", name, 9), EINVAL);
    CHECK_FAILS(access("plain", X_OK), EACCES);
    CHECK_FAILS(close(-1), EBADF);
    CHECK(!isatty(fd) && errno == ENOTTY);
}

CASE(descriptors)
{
    char byte;
    int fd = make("shared", "abc"), twin = dup(fd), unread;
    CHECK(twin == fd + 1 && read(fd, &byte, 1) == 1 && read(twin, &byte, 1) == 1 && byte == 'b');
    CHECK(ioctl(fd, FIONREAD, &unread) == 0 && unread == 1);
    CHECK(close(fd) == 0 && dup(twin) == fd);
    CHECK(dup3(fd, 200, O_CLOEXEC) == 200 && fcntl(200, F_GETFD) == FD_CLOEXEC);
    CHECK(fcntl(fd, F_DUPFD, 200) == 201 && fcntl(201, F_GETFD) == 0);
    CHECK_FAILS(dup3(fd, fd, 0), EINVAL);
    CHECK(fcntl(fd, F_SETFL, O_APPEND) == 0 && write(twin, "d", 1) == 1 && holds("shared", "abcd"));
    CHECK((fcntl(twin, F_GETFL) & (O_ACCMODE | O_APPEND)) == (O_RDWR | O_APPEND));
    CHECK(holds("/proc/self/fd/200", "abcd"));
    CHECK(close_range(200, 201, 0) == 0);
    CHECK_FAILS(fcntl(201, F_GETFD), EBADF);

    int other = open("shared", O_RDONLY);
    CHECK(flock(fd, LOCK_EX) == 0 && lockf(fd, F_TLOCK, 0) == 0);
    CHECK_FAILS(flock(other, LOCK_SH | LOCK_NB), EWOULDBLOCK);
    CHECK(flock(twin, LOCK_UN) == 0 && flock(other, LOCK_SH | LOCK_NB) == 0);

    struct rlimit old;
    CHECK(getrlimit(RLIMIT_NOFILE, &old) == 0);
    CHECK(setrlimit(RLIMIT_NOFILE, &(struct rlimit){3, old.rlim_max}) == 0);
    CHECK_FAILS(open("never", O_RDWR | O_CREAT, 0600), EMFILE);
    CHECK(setrlimit(RLIMIT_NOFILE, &old) == 0 && access("never", F_OK) != 0);
}

CASE(a_nameless_file_gets_a_name)
{
    char link[32], got = 0;
    int fd = open(".", O_TMPFILE | O_RDWR, 0600);
    CHECK(fd >= 0 && write(fd, "x", 1) == 1);
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    CHECK(linkat(AT_FDCWD, link, AT_FDCWD, "named", AT_SYMLINK_FOLLOW) == 0 && close(fd) == 0);
    CHECK((fd = open("named", O_RDONLY)) >= 0 && read(fd, &got, 1) == 1 && got == 'x');
    CHECK(close(fd) == 0 && unlink("named") == 0);
}

CASE(status)
{
    struct stat s, t;
    struct statx x;
    umask(027);
    int fd = make("status", "12345");
    CHECK(umask(022) == 027 && link("status", "linked") == 0 && symlink("status", "soft") == 0);
    CHECK(fstat(fd, &s) == 0 && s.st_mode == (S_IFREG | 0640) && s.st_size == 5 && s.st_nlink == 2);
    CHECK(s.st_uid == getuid() && s.st_gid == getgid());
    CHECK(stat("soft", &t) == 0 && t.st_ino == s.st_ino && t.st_dev == s.st_dev);
    CHECK(lstat("soft", &t) == 0 && S_ISLNK(t.st_mode) && t.st_size == 6 && t.st_ino != s.st_ino);
    struct timespec times[] = {{1000, 1}, {2000, 2}};
    CHECK(chmod("soft", 0711) == 0 && futimens(fd, times) == 0 && access("status", X_OK) == 0);
    CHECK(stat("linked", &t) == 0 && t.st_atime == 1000 && t.st_mtim.tv_nsec == 2);
    CHECK(statx(AT_FDCWD, "linked", 0, STATX_BASIC_STATS, &x) == 0 && x.stx_ino == s.st_ino);
    CHECK(x.stx_mode == (S_IFREG | 0711) && x.stx_size == 5 && x.stx_mtime.tv_sec == 2000);
    CHECK(write(fd, "x", 1) == 1 && fstat(fd, &t) == 0 && t.st_mtime > 2000);
    CHECK(unlink("status") == 0 && unlink("linked") == 0 && fstat(fd, &t) == 0 && t.st_nlink == 0);
}

CASE(links_and_renames)
{
    char text[8];
    CHECK(mkdir("a", 0777) == 0 && mkdir("a/b", 0777) == 0 && symlink("a/b", "deep") == 0);
    close(make("a/f", "in a"));
    CHECK(holds("deep/../f", "in a") && holds(".//a/./b/../f", "in a"));
    CHECK(readlink("deep", text, 2) == 2 && !memcmp(text, "a/", 2));
    CHECK(symlink("loop", "loop") == 0 && symlink("made", "dangling") == 0);
    CHECK_FAILS(open("loop", O_RDONLY), ELOOP);
    CHECK_FAILS(open("deep", O_RDONLY | O_NOFOLLOW), ELOOP);
    CHECK_FAILS(open("dangling", O_RDWR | O_CREAT | O_EXCL, 0600), EEXIST);
    close(make("dangling", "through"));
    CHECK(holds("made", "through"));
    CHECK_FAILS(rmdir("a"), ENOTEMPTY);
    CHECK_FAILS(rename("a", "a/b/c"), EINVAL);
    CHECK_FAILS(renameat2(AT_FDCWD, "made", AT_FDCWD, "a/f", RENAME_NOREPLACE), EEXIST);
    int folder = open("a", O_PATH);
    CHECK(rename("a", "moved") == 0 && renameat(folder, "f", AT_FDCWD, "made") == 0);
    CHECK(holds("made", "in a") && unlinkat(folder, "b", AT_REMOVEDIR) == 0);
}

CASE(working_directory)
{
    char start[PATH_MAX], now[PATH_MAX], real[PATH_MAX];
    int top = open(".", O_RDONLY);
    close(make("top", "here"));
    CHECK(getcwd(start, sizeof start) && mkdir("sub", 0777) == 0 && chdir("sub") == 0);
    CHECK(getcwd(now, sizeof now) && !strcmp(now + strlen(start), "/sub"));
    CHECK(realpath("../top", real) && holds(real, "here"));
    CHECK(!getcwd(now, 2) && errno == ERANGE);
    CHECK(chdir("/dev") == 0 && getcwd(now, sizeof now) && !strcmp(now, "/dev"));
    CHECK(chdir(start) == 0 && holds("top", "here"));
    struct stat above, found;
    CHECK(realpath("../..", real) && !stat(real, &found) && !stat("../..", &above));
    CHECK(above.st_ino == found.st_ino);
    CHECK(chdir("sub") == 0 && fchdir(top) == 0 && holds("top", "here"));
}

CASE(directories)
{
    char name[200];
    CHECK(mkdir("many", 0777) == 0);
    for (int i = 0; i < 250; i++) { /* more than one getdents call returns */
        sprintf(name, "many/%0150d", i);
        CHECK(close(creat(name, 0600)) == 0);
    }
    DIR *directory = opendir("many");
    int sum = 0, folders = 0;
    for (struct dirent *entry; (entry = readdir(directory));) {
        folders += entry->d_type == DT_DIR;
        sum += atoi(entry->d_name);
        CHECK(entry->d_type == DT_DIR || unlinkat(dirfd(directory), entry->d_name, 0) == 0);
    }
    CHECK(folders == 2 && sum == 249 * 250 / 2);
    rewinddir(directory);
    CHECK(readdir(directory) && readdir(directory) && !readdir(directory));
    CHECK(closedir(directory) == 0 && rmdir("many") == 0);
}

CASE(temporary_files)
{
    char name[] = "tempXXXXXX";
    int number;
    FILE *file = tmpfile();
    CHECK(file && fprintf(file, "42") == 2);
    rewind(file);
    CHECK(fscanf(file, "%d", &number) == 1 && number == 42 && fclose(file) == 0);
    CHECK(mkstemp(name) >= 0 && remove(name) == 0);
    int fd = memfd_create("scratch", 0);
    CHECK(write(fd, "ab", 2) == 2 && pread(fd, name, 9, 1) == 1 && name[0] == 'b');
}

CASE(mapped_files)
{
    char byte;
    int fd = make("mapped", "first");
    CHECK(pwrite(fd, "second", 6, PAGE) == 6);
    char *own = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE, fd, PAGE);
    CHECK(!strcmp(own, "second") && own[PAGE - 1] == 0);
    own[0] = 'S';
    CHECK(munmap(own, PAGE) == 0 && pread(fd, &byte, 1, PAGE) == 1 && byte == 's');

    char *shared = mmap(NULL, 2 * PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    const volatile char *view = mmap(NULL, PAGE, PROT_READ, MAP_SHARED, fd, 0);
    shared[0] = 'F';
    CHECK(holds("mapped", "First"));
    shared[1] = 'I';
    CHECK(pwrite(fd, "R", 1, 2) == 1 && !strcmp(shared, "FIRst") && view[2] == 'R');
    shared[3] = 'S';
    CHECK(close(fd) == 0 && munmap(shared, PAGE) == 0 && holds("mapped", "FIRSt"));
    shared[PAGE] = '!'; /* it must reach the file at exit */

    fd = open("mapped", O_RDONLY);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_WRITE, MAP_SHARED, fd, 0), EACCES);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_PRIVATE, open(".", O_RDONLY), 0), ENODEV);
    CHECK_FAILS(mmap(NULL, PAGE, PROT_READ, MAP_PRIVATE, 999, 0), EBADF);
}

CASE(growing_mapping)
{
    char byte;
    int fd = make("growing", "x");
    char *data = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    CHECK(pwrite(fd, "yz", 2, 2 * PAGE) == 2);
    data = mremap(data, PAGE, 3 * PAGE, MREMAP_MAYMOVE);
    CHECK(data != MAP_FAILED && data[0] == 'x' && data[2 * PAGE] == 'y');
    data[PAGE] = 'm';
    CHECK(munmap(data, 3 * PAGE) == 0 && pread(fd, &byte, 1, PAGE) == 1 && byte == 'm');
}

CASE(devices)
{
    long word = 1, other = 1;
    struct stat s;
    int null = open("/dev/null", O_RDWR | O_CREAT | O_TRUNC, 0666);
    int random = open("/dev/urandom", O_RDONLY);
    CHECK(write(null, "abc", 3) == 3 && read(null, &word, 8) == 0);
    CHECK(fstat(null, &s) == 0 && S_ISCHR(s.st_mode));
    CHECK(read(open("/dev/zero", O_RDONLY), &word, 8) == 8 && word == 0);
    CHECK(read(random, &word, 8) == 8 && read(random, &other, 8) == 8 && word != other);
    CHECK_FAILS(write(open("/dev/full", O_WRONLY), "x", 1), ENOSPC);
}

RUN_CASES
