/* fatal() ends the process and so frees nothing, but a fuzzer must go on. Here its _exit() jumps
 * back, and the memory, mappings and files of that input are released. An input that ends well gets
 * no such help, so its leaks are found. fuzz.mk has the linker send the calls to __wrap_NAME. */
#include <iconv.h>
#include <sanitizer/allocator_interface.h>
#include <sanitizer/lsan_interface.h>
#include <setjmp.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#include "tests/fuzz/fuzz.h"

#define WRAP(name)                                                                                 \
    __typeof__(name) __real_##name;                                                                \
    __typeof__(name) __wrap_##name

WRAP(_exit) __attribute__((noreturn));
WRAP(mmap);
WRAP(munmap);
WRAP(fopen);
WRAP(fdopen);
WRAP(fclose);
WRAP(open_memstream);
WRAP(iconv_open);
WRAP(sigaction);

enum {
    BLOCKS_MAX = 1 << 20, /* any further ones leak */
    OTHERS_MAX = 256,
};

static struct {
    pid_t owner; /* a forked child really exits */
    jmp_buf start;
    void *block[BLOCKS_MAX];
    struct {
        void *start;
        size_t length;
    } mapping[OTHERS_MAX];
    struct open_stream {
        FILE *file;
        bool in_memory;
    } stream[OTHERS_MAX];
    size_t blocks, mappings, streams;
} ledger;

/* libFuzzer has a thread of its own. */
static _Thread_local bool recording;

void __wrap__exit(int status)
{
    if (recording && status == 1 && getpid() == ledger.owner)
        longjmp(ledger.start, 1);
    __real__exit(status);
}

static void note_block(const volatile void *block, size_t size)
{
    (void)size;
    if (recording && ledger.blocks < BLOCKS_MAX)
        ledger.block[ledger.blocks++] = (void *)block;
}

static void ignore_free(const volatile void *block)
{
    (void)block; /* the allocator can tell later */
}

void *__wrap_mmap(void *wanted, size_t length, int access, int flags, int fd, off_t offset)
{
    void *start = __real_mmap(wanted, length, access, flags, fd, offset);
    if (recording && start != MAP_FAILED && !(flags & MAP_FIXED) && ledger.mappings < OTHERS_MAX) {
        ledger.mapping[ledger.mappings].start = start;
        ledger.mapping[ledger.mappings++].length = length;
    }
    return start;
}

int __wrap_munmap(void *start, size_t length)
{
    for (size_t i = 0; i < ledger.mappings; i++)
        if (ledger.mapping[i].start == start)
            ledger.mapping[i] = ledger.mapping[--ledger.mappings];
    return __real_munmap(start, length);
}

static FILE *note_stream(FILE *stream, bool in_memory)
{
    if (recording && stream && ledger.streams < OTHERS_MAX)
        ledger.stream[ledger.streams++] = (struct open_stream){stream, in_memory};
    return stream;
}

FILE *__wrap_fopen(const char *path, const char *mode)
{
    return note_stream(__real_fopen(path, mode), false);
}

FILE *__wrap_fdopen(int fd, const char *mode)
{
    return note_stream(__real_fdopen(fd, mode), false);
}

int __wrap_fclose(FILE *stream)
{
    for (size_t i = 0; i < ledger.streams; i++)
        if (ledger.stream[i].file == stream)
            ledger.stream[i] = ledger.stream[--ledger.streams];
    return __real_fclose(stream);
}

/* Closing one would write to a stack frame that is gone, so it is left alone. */
FILE *__wrap_open_memstream(char **text, size_t *size)
{
    bool was = recording;
    recording = false;
    FILE *stream = __real_open_memstream(text, size);
    recording = was;
    return note_stream(stream, true);
}

/* The C library keeps what it loads for an encoding. */
iconv_t __wrap_iconv_open(const char *to, const char *from)
{
    bool was = recording;
    recording = false;
    iconv_t converter = __real_iconv_open(to, from);
    recording = was;
    return converter;
}

/* Ctrl-C stays libFuzzer's. */
int __wrap_sigaction(int number, const struct sigaction *action, struct sigaction *earlier)
{
    bool stops = number == SIGINT || number == SIGTERM;
    return __real_sigaction(number, recording && stops ? NULL : action, earlier);
}

static void release_leftovers(void)
{
    while (ledger.streams > 0) {
        struct open_stream stream = ledger.stream[--ledger.streams];
        if (stream.in_memory)
            __lsan_ignore_object(stream.file);
        else
            __real_fclose(stream.file);
    }
    for (size_t i = 0; i < ledger.mappings; i++)
        __real_munmap(ledger.mapping[i].start, ledger.mapping[i].length);
    for (size_t i = 0; i < ledger.blocks; i++)
        if (__sanitizer_get_ownership(ledger.block[i]))
            free(ledger.block[i]);
}

/* The C library allocates these at first use, and keeps them. */
static void start_ledger(void)
{
    static char buffer[2][BUFSIZ];
    setvbuf(stdout, buffer[0], _IOFBF, BUFSIZ);
    setvbuf(stderr, buffer[1], _IOLBF, BUFSIZ);
    setenv("TZ", "UTC", true);
    char date[64];
    strftime(date, sizeof date, "%c", localtime(&(time_t){0}));
    ledger.owner = getpid();
    __sanitizer_install_malloc_and_free_hooks(note_block, ignore_free);
}

void run_and_recover(const struct target *target, struct input input)
{
    if (!ledger.owner)
        start_ledger();
    /* -redir:sim replaces it. Every descriptor from this one up is the input's. */
    int errors = dup(STDERR_FILENO);
    ledger.blocks = ledger.mappings = ledger.streams = 0;
    if (setjmp(ledger.start) == 0) {
        recording = true;
        target->run(input);
        recording = false;
    } else {
        recording = false;
        release_leftovers();
    }
    fflush(stderr);
    dup2(errors, STDERR_FILENO);
    closefrom(errors);
    /* The leak checker would take these for references. */
    while (ledger.blocks > 0)
        ledger.block[--ledger.blocks] = NULL;
}
