/* Loads an image. The addresses that it needs may be those of this very code, its heap or the C
 * library. So the work is first written down as a list of system calls. A loader of a few
 * instructions, copied to a place that neither process uses, then makes them one by one. */
#include "util/resume/image.h"

#include <errno.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "util/alloc.h"
#include "util/error.h"

/* The loader's code knows this layout. */
struct loader_step {
    int64_t call; /* or STEP_ENTER */
    uint64_t argument[6];
    uint64_t result; /* anything else is a failure */
};

enum {
    STEP_ENTER = -1, /* calls argument[0] with argument[1] */
    LOADER_STACK_BYTES = 64 << 10,
};

#define USER_SPACE_END (UINT64_C(1) << 47)
/* The loader is put above the guest's own addresses, and far below the host's mappings. */
#define LOADER_LOWEST (UINT64_C(1) << 42)
#define LOADER_ROOM (UINT64_C(1) << 32)

#define ADD_STEP(plan, number, wanted, ...)                                                        \
    (*APPEND((plan)->step, (plan)->count) = (struct loader_step){number, {__VA_ARGS__}, wanted})

/* Planning */

struct saved_region {
    uint64_t start, size, protection, traits;
};

static struct saved_region get_region(struct cursor *image)
{
    struct saved_region region = {.start = get_at_most(image, USER_SPACE_END)};
    uint64_t end = get_at_most(image, USER_SPACE_END);
    region.size = end - region.start;
    region.protection = get_at_most(image, PROT_READ | PROT_WRITE | PROT_EXEC);
    region.traits = get_number(image);
    if (end <= region.start || (region.start | end) % HOST_PAGE != 0)
        cursor_fail(image);
    return region;
}

static void plan_memory(struct image_plan *plan, struct cursor *image, struct saved_region region,
                        bool shared, const uint8_t *file)
{
    uint64_t place = get_at_most(image, region.size);
    uint64_t protection = place ? PROT_READ | PROT_WRITE : region.protection;
    uint64_t flags = MAP_FIXED | MAP_ANONYMOUS | MAP_NORESERVE |
                     (shared ? MAP_SHARED : MAP_PRIVATE) |
                     (region.traits & TRAIT_STACK ? MAP_GROWSDOWN : 0);
    ADD_STEP(plan, SYS_mmap, region.start, region.start, region.size, protection, flags,
             UINT64_MAX);
    if (region.traits & (TRAIT_HUGE_PAGES | TRAIT_SMALL_PAGES))
        ADD_STEP(plan, SYS_madvise, 0, region.start, region.size,
                 region.traits & TRAIT_HUGE_PAGES ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
    for (; place; place = get_at_most(image, region.size)) {
        struct cursor piece = get_bytes(image);
        size_t size = cursor_left(&piece);
        if (size == 0 || size > region.size - (place - 1))
            cursor_fail(image);
        else
            ADD_STEP(plan, SYS_pread64, size, 0, region.start + place - 1, size,
                     (uint64_t)(piece.at - file));
    }
    if (protection != region.protection)
        ADD_STEP(plan, SYS_mprotect, 0, region.start, region.size, region.protection);
}

/* A kernel that is built without huge pages refuses any advice about them. */
static uint64_t usable_traits(void)
{
    return madvise(NULL, 0, MADV_NOHUGEPAGE) == 0 ? UINT64_MAX : TRAIT_STACK;
}

bool image_plan(struct image_plan *plan, struct cursor *image, const uint8_t *file)
{
    uint64_t traits = usable_traits();
    plan->thread_pointer = get_number(image);
    plan->entry = get_number(image);
    plan->loader = LOADER_LOWEST;
    for (uint64_t kind; (kind = get_at_most(image, REGION_SHARED_FILE)) != REGION_END;) {
        struct saved_region region = get_region(image);
        region.traits &= traits;
        /* The regions come in the order of their addresses. */
        if (region.start < plan->loader + LOADER_ROOM)
            plan->loader = max_u64(plan->loader, region.start + region.size);
        if (kind != REGION_SHARED_FILE) {
            plan_memory(plan, image, region, kind == REGION_SHARED, file);
            continue;
        }
        uint64_t shared_file = get_at_most(image, INT_MAX), offset = get_number(image);
        ADD_STEP(plan, SYS_mmap, region.start, region.start, region.size, region.protection,
                 MAP_FIXED | MAP_SHARED, shared_file, offset);
    }
    return !image->failed;
}

void image_read_from(struct image_plan *plan, int fd)
{
    for (size_t i = 0; i < plan->count; i++)
        if (plan->step[i].call == SYS_pread64)
            plan->step[i].argument[0] = (uint64_t)fd;
    ADD_STEP(plan, SYS_close, 0, (uint64_t)fd);
}

/* Loading */

#if IMAGES_WORK
#include <asm/prctl.h>

/* loader(steps, steps after a failure, top of a stack) */
__asm__(".pushsection .rodata\n"
        "image_loader:\n"
        "    mov %rdx, %rsp\n"
        "    mov %rsi, %r12\n"
        "    mov %rdi, %rbx\n"
        "1:  mov (%rbx), %rax\n"
        "    mov 8(%rbx), %rdi\n"
        "    mov 16(%rbx), %rsi\n"
        "    test %rax, %rax\n"
        "    js 2f\n"
        "    mov 24(%rbx), %rdx\n"
        "    mov 32(%rbx), %r10\n"
        "    mov 40(%rbx), %r8\n"
        "    mov 48(%rbx), %r9\n"
        "    syscall\n"
        "    add $64, %rbx\n"
        "    cmp -8(%rbx), %rax\n"
        "    je 1b\n"
        "    mov %r12, %rbx\n"
        "    add $64, %r12\n"
        "    jmp 1b\n"
        "2:  xchg %rdi, %rsi\n"
        "    call *%rsi\n"
        "    ud2\n"
        "image_loader_end:\n"
        ".popsection\n");
extern const uint8_t image_loader[] __attribute__((visibility("hidden")));
extern const uint8_t image_loader_end[] __attribute__((visibility("hidden")));

/* The C library has these from version 2.35. */
extern const ptrdiff_t rseq_offset __asm__("__rseq_offset") __attribute__((weak));
extern const unsigned rseq_size __asm__("__rseq_size") __attribute__((weak));

static const char FAILURE[] = "fatal: the host refuses the memory of the saved run; raise `ulimit "
                              "-v` or free some memory, and run this again\n";

/* The loader's data. The steps and the message follow it. */
struct loader_data {
    uint8_t stack[LOADER_STACK_BYTES];
    struct image_arrival arrival;
    struct loader_step after_failure[2];
    char failure[sizeof FAILURE];
    struct loader_step unmap[2], step[];
};

/* The kernel writes into the area of a thread's restartable sequences, which is about to go. */
static void unregister_restartable_sequences(void)
{
    enum {
        ORIGINAL_SIZE = 32,
        UNREGISTER = 1,
        SIGNATURE = 0x53053053
    };
    if (!&rseq_size || rseq_size == 0)
        return;
    char *thread_pointer;
    __asm__("mov %%fs:0, %0" : "=r"(thread_pointer));
    if (syscall(SYS_rseq, thread_pointer + rseq_offset, max_u64(rseq_size, ORIGINAL_SIZE),
                UNREGISTER, SIGNATURE) != 0)
        fatal("cannot take over the saved run: %s; run it with "
              "GLIBC_TUNABLES=glibc.pthread.rseq=0",
              strerror(errno));
}

/* All else goes but the top of our stack, where `ps` finds the command line. */
static void fill_data(struct loader_data *data, uint64_t start, uint64_t size)
{
    uint64_t stack = (uintptr_t)__builtin_frame_address(0) / HOST_PAGE * HOST_PAGE;
    data->unmap[0] = (struct loader_step){SYS_munmap, {0, start}, 0};
    data->unmap[1] = (struct loader_step){SYS_munmap, {start + size, stack - (start + size)}, 0};
    memcpy(data->failure, FAILURE, sizeof FAILURE);
    data->after_failure[0] = (struct loader_step){
        SYS_write, {STDERR_FILENO, (uintptr_t)data->failure, strlen(FAILURE)}, strlen(FAILURE)};
    data->after_failure[1] = (struct loader_step){SYS_exit_group, {1}, 0};
}

void image_load(struct image_plan *plan, const struct bytes *message)
{
    uint8_t *code = (uint8_t *)plan->loader;
    struct loader_data *data = (struct loader_data *)(code + HOST_PAGE);
    ADD_STEP(plan, SYS_arch_prctl, 0, ARCH_SET_FS, plan->thread_pointer);
    ADD_STEP(plan, STEP_ENTER, 0, plan->entry, (uintptr_t)&data->arrival);
    size_t steps_size = plan->count * sizeof *plan->step;
    size_t size = (2 + (sizeof *data + steps_size + message->size) / HOST_PAGE) * HOST_PAGE;
    if (mmap(code, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE,
             -1, 0) != code)
        fatal("the host has no address space left for the saved run; raise `ulimit -v`");
    memcpy(code, image_loader, (size_t)(image_loader_end - image_loader));
    if (mprotect(code, HOST_PAGE, PROT_READ | PROT_EXEC) != 0)
        fatal("the host forbids the code that loads a saved run; remove it, and run this again");
    fill_data(data, plan->loader, size);
    memcpy(data->step, plan->step, steps_size);
    data->arrival = (struct image_arrival){
        code, size, memcpy(data->step + plan->count, message->data, message->size), message->size};

    sigset_t all;
    sigfillset(&all);
    sigprocmask(SIG_SETMASK, &all, NULL);
    unregister_restartable_sequences();
    ((void (*)(void *, void *, void *))code)(data->unmap, data->after_failure,
                                             data->stack + sizeof data->stack);
    __builtin_unreachable();
}

#else

void image_load(struct image_plan *plan, const struct bytes *message)
{
    (void)plan;
    (void)message;
    panic("this build cannot load an image");
}

#endif
