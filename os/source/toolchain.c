#include "os/source/toolchain.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "os/replay/scratch.h"
#include "util/file.h"

enum {
    PROCESSOR_SECONDS_MAX = 30,
    SILENT_SECONDS_MAX = 120, /* a tool may wait for ever, as on a FIFO that the source includes */
    POLL_MILLISECONDS = 100,
    OUTPUT_MAX = 4 << 20,
    CANNOT_EXECUTE = 127,
};

#define MEMORY_MAX ((rlim_t)2 << 30)

struct temporary_file temporary_create(struct build *build, const char *text)
{
    int fd = -1;
    scratch_append(&fd, text, strlen(text));
    scratch_open(&fd);
    *PUSH(build, build->temporary, build->temporaries) = fd;
    return (struct temporary_file){fd, build_printf(build, TEMPORARY_FOLDER "%d", fd)};
}

struct bytes temporary_read(struct temporary_file file)
{
    struct bytes bytes = {0};
    off_t size = lseek(file.fd, 0, SEEK_END);
    if (size > 0)
        scratch_read(file.fd, 0, bytes_extend(&bytes, (size_t)size), (size_t)size);
    return bytes;
}

static const char *take_as_text(struct build *build, struct bytes *bytes)
{
    const char *text = bytes->size ? build_copy(build, (const char *)bytes->data, bytes->size) : "";
    bytes_free(bytes);
    return text;
}

const char *temporary_text(struct build *build, struct temporary_file file)
{
    struct bytes bytes = temporary_read(file);
    return take_as_text(build, &bytes);
}

/* Finding */

static char *find_on_path(const char *name)
{
    if (strchr(name, '/'))
        return access(name, X_OK) == 0 ? xstrdup(name) : NULL;
    for (const char *folder = getenv("PATH") ?: "/usr/local/bin:/usr/bin:/bin"; *folder;) {
        int length = (int)strcspn(folder, ":");
        const char *path = SPRINTF("%.*s/%s", length, folder, name);
        if (length > 0 && access(path, X_OK) == 0)
            return xstrdup(path);
        folder += length + (folder[length] == ':');
    }
    return NULL;
}

/* Any binutils serves both widths. A compiler must have a C library for the width. */
static char *find_tool(const char *tool, unsigned xlen)
{
    static const char *const prefixes[] = {
        "riscv64-linux-gnu-",
        "riscv64-unknown-linux-gnu-",
        "riscv64-linux-musl-",
        "riscv64-suse-linux-",
        "riscv64-conda-linux-gnu-",
        "riscv32-unknown-linux-gnu-",
        "riscv32-linux-gnu-",
        "riscv32-unknown-elf-",
        "riscv64-unknown-elf-",
        "riscv-none-elf-",
        "riscv64-elf-",
        "riscv32-elf-",
        "riscv64-none-elf-",
        "riscv32-none-elf-",
        "riscv-none-embed-",
#ifdef __riscv
        "",
#endif
    };
    for (size_t i = 0; i < COUNT_OF(prefixes); i++) {
        bool is_only_64 = starts_with(prefixes[i], "riscv64") && strstr(prefixes[i], "linux");
        if (xlen == 32 ? is_only_64 : xlen == 64 && starts_with(prefixes[i], "riscv32"))
            continue;
        char *path = find_on_path(SPRINTF("%s%s", prefixes[i], tool));
        if (path)
            return path;
    }
    return NULL;
}

struct words tool_command(struct build *build, const char *tool, unsigned xlen)
{
    const char *prefix = option_text(build->request->options, "build:prefix");
    char *path = prefix ? find_on_path(SPRINTF("%s%s", prefix, tool)) : find_tool(tool, xlen);
    if (!path && prefix)
        fatal("there is no program %s%s; correct -build:prefix", prefix, tool);
    if (!path)
        fatal("%s needs a RISC-V `%s`, and none is on the PATH; on Debian or Ubuntu install %s, or "
              "name your toolchain with -build:prefix",
              build->request->path, tool,
              *tool != 'g'     ? "binutils-riscv64-linux-gnu"
              : xlen == 32     ? "gcc-riscv64-unknown-elf and picolibc-riscv64-unknown-elf"
              : tool[1] == '+' ? "g++-riscv64-linux-gnu"
                               : "gcc-riscv64-linux-gnu and libc6-dev-riscv64-cross");
    struct words command = {0};
    words_add(&command, path);
    return command;
}

void tool_add(struct words *command, ...)
{
    va_list args;
    va_start(args, command);
    for (const char *word; (word = va_arg(args, const char *));)
        words_add(command, xstrdup(word));
    va_end(args);
}

/* An extension with a longer name starts with z, s or x, and runs to the next underscore. */
static bool has_extension(const char *architecture, char letter)
{
    const char *at = architecture + strlen("rv64");
    while (*at && *at != letter)
        at += strchr("zsx", *at) ? strcspn(at, "_") : 1;
    return *at != '\0';
}

void tool_add_architecture(struct words *command, const char *architecture)
{
    bool has_doubles = has_extension(architecture, 'g') || has_extension(architecture, 'd');
    const char *variant = has_extension(architecture, 'e')   ? "e"
                          : has_doubles                      ? "d"
                          : has_extension(architecture, 'f') ? "f"
                                                             : "";
    tool_add(command, SPRINTF("-march=%s", architecture),
             SPRINTF("-mabi=%s%s", starts_with(architecture, "rv32") ? "ilp32" : "lp64", variant),
             NULL);
}

/* Running */

static void lower_limit(int resource, rlim_t most)
{
    struct rlimit limit;
    if (getrlimit(resource, &limit) == 0 && limit.rlim_cur > most)
        setrlimit(resource, &(struct rlimit){most, limit.rlim_max});
}

/* It gets a process group of its own, so that it can be ended with its children. */
static _Noreturn void become_tool(const struct build *build, char *const *argv, int output)
{
    setpgid(0, 0);
    dup2(open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO);
    dup2(output, STDOUT_FILENO);
    dup2(output, STDERR_FILENO);
    for (size_t i = 0; i < build->temporaries; i++)
        fcntl(build->temporary[i], F_SETFD, 0);
    setenv("LC_ALL", "C", true);
    signal(SIGXFSZ, SIG_DFL);
    lower_limit(RLIMIT_CORE, 0);
    lower_limit(RLIMIT_CPU, PROCESSOR_SECONDS_MAX);
    lower_limit(RLIMIT_FSIZE, (rlim_t)2 * SOURCE_BYTES_MAX);
    lower_limit(RLIMIT_AS, MEMORY_MAX);
    execv(argv[0], argv);
    dprintf(STDERR_FILENO, "cannot run %s: %s\n", argv[0], strerror(errno));
    _exit(CANNOT_EXECUTE);
}

/* Null once the tool has closed its output. Otherwise, why it has to be ended. */
static const char *collect_output(const struct build *build, int fd, struct bytes *output)
{
    const volatile sig_atomic_t *interrupted = build->request->interrupted;
    for (int waited = 0; waited < SILENT_SECONDS_MAX * 1000;) {
        char chunk[BUFSIZ];
        if (interrupted && *interrupted)
            return "was interrupted";
        if (poll(&(struct pollfd){fd, POLLIN, 0}, 1, POLL_MILLISECONDS) <= 0) {
            waited += POLL_MILLISECONDS;
            continue;
        }
        ssize_t count = read(fd, chunk, sizeof chunk);
        if (count == 0 || (count < 0 && errno != EINTR))
            return NULL;
        bytes_write(output, chunk, count > 0 ? (size_t)count : 0);
        if (output->size > OUTPUT_MAX)
            return "gave messages without end";
    }
    return "took too long";
}

bool tool_run(struct build *build, struct words *command, const char **output)
{
    int ends[2], status = 0;
    pid_t child = pipe2(ends, O_CLOEXEC) == 0 ? fork() : -1;
    if (child < 0)
        fatal("cannot run %s: %s", command->word[0], strerror(errno));
    if (child == 0)
        become_tool(build, command->word, ends[1]);
    setpgid(child, child);
    close(ends[1]);
    struct bytes printed = {0};
    const char *trouble = collect_output(build, ends[0], &printed);
    close(ends[0]);
    if (trouble)
        kill(-child, SIGTERM);
    while (waitpid(child, &status, 0) < 0 && errno == EINTR)
        continue;
    *output = take_as_text(build, &printed);
    if (!trouble && WIFSIGNALED(status))
        trouble = WTERMSIG(status) == SIGXFSZ ? "wrote too much" : "ran out of time or crashed";
    if (trouble && !strstr(*output, "Error: "))
        fatal("%s: %s %s; look for something in it that is far larger than was meant",
              build->request->path, command->word[0], trouble);
    words_free(command);
    return !trouble && WEXITSTATUS(status) == 0;
}
