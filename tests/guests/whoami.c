/* Asks the C library who and where it is, as Python, Perl and shells do when they start. */
#include <fcntl.h>
#include <grp.h>
#include <locale.h>
#include <netdb.h>
#include <pwd.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>
#include <utmp.h>

/* The file's size as stat gives it, and then as much of it as fstat and mmap give. */
static void show(const char *path)
{
    struct stat named = {0}, opened = {0};
    int fd = open(path, O_RDONLY);
    stat(path, &named);
    fstat(fd, &opened);
    const char *text = mmap(NULL, opened.st_size, PROT_READ, MAP_PRIVATE, fd, 0);
    printf("%ld %.*s", (long)named.st_size, text == MAP_FAILED ? 0 : (int)opened.st_size, text);
}

int main(void)
{
    const struct passwd *user = getpwuid(getuid());
    const struct group *group = getgrgid(getgid());
    printf("%s %s %s\n", user ? user->pw_name : "?", group ? group->gr_name : "?",
           user && access(user->pw_dir, F_OK) == 0 ? "home" : "no-home");
    char name[64] = "";
    gethostname(name, sizeof name);
    struct addrinfo *address;
    printf("%s %s\n", name, getaddrinfo(name, NULL, NULL, &address) == 0 ? "known" : "unknown");
    show("/etc/hostname");
    printf("%s\n", open("/etc/passwd", O_WRONLY) < 0 ? "read-only" : "writable");
    gethostid();
    getlogin();
    getutent();
    getusershell();
    setlocale(LC_ALL, "german");
    tzset();
    return 0;
}
