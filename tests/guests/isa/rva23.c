/* What Linux does for a program that uses RVA23, and the parts of that which qemu-user lacks. Build
 * it with -march=rv64gcv. The layouts and numbers are those of Linux's headers. */
#include "../check.h"

#include <pthread.h>
#include <signal.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <ucontext.h>

#define ASM(text, ...) __asm__ volatile(text:__VA_ARGS__ : "memory", "t0")
#define CSR(number)                                                                                \
    ({                                                                                             \
        unsigned long value;                                                                       \
        __asm__ volatile("csrr %0, " #number : "=r"(value));                                       \
        value;                                                                                     \
    })
#define CBO(kind, address) ASM(".insn i 0x0f, 2, x0, %0, " #kind, : "r"(address))

enum {
    PAGE = 4096,
    HWPROBE = 258,
    SET_VECTOR_CONTROL = 69,
    GET_VECTOR_CONTROL = 70,
};

/* A page that may be used, and then one that may not. */
static uint8_t *page_before_guard(void)
{
    uint8_t *page =
        mmap(NULL, 2 * PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    for (unsigned i = 0; i < 2 * PAGE; i++)
        page[i] = (uint8_t)(i % 251);
    CHECK(mprotect(page + PAGE, PAGE, PROT_NONE) == 0);
    return page;
}

static void catch (int number, void (*handler)(int, siginfo_t *, void *))
{
    CHECK(sigaction(number, &(struct sigaction){.sa_sigaction = handler, .sa_flags = SA_SIGINFO},
                    NULL) == 0);
}

CASE(announced)
{
    CHECK(getauxval(AT_HWCAP) >> ('V' - 'A') & 1);
    CHECK(getauxval(AT_MINSIGSTKSZ) >= 1088 + 56 + 32 * CSR(vlenb));
    uint64_t pairs[][2] = {{4}, {6}, {12}};
    CHECK(syscall(HWPROBE, pairs, 3, 0, 0, 0) == 0);
    /* V, Zicboz, Zvbb, Zvfh, Zfa, Zimop, Zcb, Zawrs, Supm and Zicbom; but neither Zvbc nor Zacas.
     */
    static const unsigned bits[] = {2, 6, 17, 30, 32, 42, 44, 48, 49, 55};
    for (size_t i = 0; i < sizeof bits / sizeof *bits; i++)
        CHECK(pairs[0][1] >> bits[i] & 1);
    CHECK(!(pairs[0][1] & (1ul << 18 | 1ul << 34)) && pairs[1][1] == 64 && pairs[2][1] == 64);

    char text[2000] = "";
    FILE *file = fopen("/proc/cpuinfo", "r");
    CHECK(fread(text, 1, sizeof text - 1, file) > 0 && fclose(file) == 0);
    CHECK(strstr(text, "rv64imafdcv_zicbom_") && strstr(text, "_zvbb_"));

    CHECK(prctl(GET_VECTOR_CONTROL) == 2);
    CHECK_FAILS(prctl(SET_VECTOR_CONTROL, 1), EPERM);
    CHECK_FAILS(prctl(SET_VECTOR_CONTROL, 3 << 2), EINVAL);
    CHECK(prctl(SET_VECTOR_CONTROL, 1 << 2 | 16) == 0 && prctl(GET_VECTOR_CONTROL) == (2 | 4 | 16));
    CHECK(CSR(0xc03) == 0 && CSR(0xc1f) == 0);
}

struct vector_frame {
    uint32_t magic, size;
    uint64_t vstart, vl, vtype, vcsr, vlenb;
    uint8_t *registers;
};

static struct vector_frame seen;
static uint8_t *seen_address;

/* Opens the page, changes v1 through the frame, and spoils all the live state. */
static void open_page(int number, siginfo_t *info, void *context)
{
    (void)number;
    memcpy(&seen, (char *)context + sizeof(ucontext_t) - 8, sizeof seen);
    seen_address = info->si_addr;
    seen.registers[seen.vlenb] = 0x5a;
    CHECK(*(uint64_t *)(seen.registers + 32 * seen.vlenb) == 0 && CSR(vstart) == 0);
    CHECK(mprotect(seen_address - (uintptr_t)seen_address % PAGE, PAGE, PROT_READ) == 0);
    ASM("vsetvli t0, zero, e8, m8, ta, ma\n vmv.v.i v0, -1\n vmv.v.i v8, -1\n csrwi vcsr, 0", :);
}

/* Six elements of four bytes, of which the fourth lies across the edge of the page. */
CASE(a_fault_in_mid_vector_is_resumed)
{
    uint8_t *from = page_before_guard() + PAGE - 14, loaded[24], first;
    catch (SIGSEGV, open_page);
    ASM("csrwi vcsr, 5\n vsetivli zero, 6, e32, m2, tu, mu\n vle32.v v8, (%0)\n vse32.v v8, (%1)",
        : "r"(from), "r"(loaded));
    CHECK(seen.magic == 0x53465457 && seen.size == 56 + 32 * CSR(vlenb));
    CHECK(seen.vstart == 3 && seen.vl == 6 && seen.vtype == 0x11 && seen.vcsr == 5);
    CHECK(seen_address == from + 14 && memcmp(loaded, from, sizeof loaded) == 0);
    CHECK(CSR(vl) == 6 && CSR(vtype) == 0x11 && CSR(vcsr) == 5 && CSR(vstart) == 0);
    ASM("vsetivli zero, 1, e8, m1, ta, ma\n vmv.x.s %0, v1", "=r"(first) :);
    CHECK(first == 0x5a);
}

/* It starts with its creator's v4, and adds to that over many of its turns. */
static void *count_in_v4(void *step)
{
    long sum;
    for (int i = 0; i < 30000; i++)
        ASM("vadd.vx v4, v4, %0", : "r"(step));
    ASM("vmv.s.x v5, zero\n vredsum.vs v5, v4, v5\n vmv.x.s %0, v5", "=r"(sum) :);
    return (void *)sum;
}

CASE(each_thread_has_its_own_registers)
{
    pthread_t thread[2];
    void *sum[2];
    ASM("vsetivli zero, 2, e64, m1, ta, ma\n vmv.v.i v4, 7", :);
    for (long i = 0; i < 2; i++)
        CHECK(pthread_create(&thread[i], NULL, count_in_v4, (void *)(i + 2)) == 0);
    CHECK((long)count_in_v4((void *)1) == 2 * (7 + 30000));
    for (long i = 0; i < 2; i++)
        CHECK(pthread_join(thread[i], &sum[i]) == 0 && (long)sum[i] == 2 * (7 + 30000 * (i + 2)));
}

/* The child's store runs from a private page into a shared one. */
CASE(a_child_gets_a_copy_of_the_registers)
{
    uint8_t *page = page_before_guard();
    long *edge = (long *)(page + PAGE) - 1, own;
    int status;
    CHECK(mmap(page + PAGE, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS | MAP_FIXED,
               -1, 0) == page + PAGE);
    edge[0] = 1;
    ASM("vsetivli zero, 2, e64, m1, ta, ma\n vmv.v.i v4, 7", :);
    pid_t child = fork();
    if (child == 0) {
        ASM("vadd.vi v4, v4, 5\n vse64.v v4, (%0)", : "r"(edge));
        _exit(edge[0]);
    }
    CHECK(waitpid(child, &status, 0) == child && WEXITSTATUS(status) == 12);
    ASM("vmv.x.s %0, v4", "=r"(own) :);
    CHECK(own == 7 && edge[0] == 1 && edge[1] == 12);
}

static volatile int faults;

static void skip(int number, siginfo_t *info, void *context)
{
    (void)number, (void)info;
    faults++;
    ((ucontext_t *)context)->uc_mcontext.__gregs[REG_PC] += 4;
}

CASE(cache_blocks)
{
    uint8_t *page = page_before_guard();
    catch (SIGSEGV, skip);
    faults = 0;
    CBO(0, page + 1);
    CBO(1, page + 2);
    CBO(2, page + 3);
    CBO(4, page + 100);
    for (unsigned i = 0; i < 200; i++)
        CHECK(page[i] == (i >= 64 && i < 128 ? 0 : i));
    CHECK(faults == 0);
    CBO(2, page + PAGE);
    CHECK(faults == 1 && mprotect(page, PAGE, PROT_READ) == 0);
    CBO(2, page);
    CHECK(faults == 1);
    CBO(4, page);
    CHECK(faults == 2 && page[1] == 1);
}

CASE(pointer_masking)
{
    static long word[4];
    long *tagged = (long *)((uintptr_t)word | 0x55ul << 57), value = 0;
    catch (SIGSEGV, skip);
    faults = 0;
    ASM(".insn s 0x23, 3, zero, 0(%0)", : "r"(tagged));
    CHECK(faults == 1 && prctl(PR_GET_TAGGED_ADDR_CTRL, 0, 0, 0, 0) == 0);
    CHECK_FAILS(prctl(PR_SET_TAGGED_ADDR_CTRL, 16ul << 24, 0, 0, 0), EINVAL);
    CHECK(prctl(PR_SET_TAGGED_ADDR_CTRL, 4ul << 24, 0, 0, 0) == 0);
    CHECK(prctl(PR_GET_TAGGED_ADDR_CTRL, 0, 0, 0, 0) == 7 << 24);
    for (int i = 0; i < 100; i++) {
        __atomic_fetch_add(tagged, 1, __ATOMIC_RELAXED);
        ASM("ld %0, 0(%1)\n sd %0, 8(%1)", "=&r"(value) : "r"(tagged));
    }
    ASM("vsetivli zero, 2, e64, m1, ta, ma\n vle64.v v1, (%0)\n vse64.v v1, (%1)",
        : "r"(tagged), "r"(tagged + 2));
    CHECK(faults == 1 && value == 100 && ((volatile long *)word)[3] == 100);
    CHECK(prctl(PR_SET_TAGGED_ADDR_CTRL, 0, 0, 0, 0) == 0);
}

RUN_CASES
