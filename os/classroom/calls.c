/* The ecalls of RARS, Ripes and Venus. What reaches the host goes by way of Linux's calls, so it
 * is journalled and held to the sandbox. QtRvSim's calls are Linux's own. */
#include <inttypes.h>
#include <unistd.h>

#include "os/classroom/services.h"
#include "os/clock.h"
#include "os/signal/signals.h"
#include "os/syscall/conventions.h"
#include "os/termination.h"
#include "util/alloc.h"

#define STATE_ADDRESS ((addr_t)0x3000020000) /* beyond call_scratch() */
#define NAN_BOX UINT64_C(0xffffffff00000000)

enum {
    NANOSECONDS_IN_MILLISECOND = 1000000,
    RARS_APPEND = 8,
    RIPES_CREATE = 0x100,
    RIPES_EXCLUSIVE = 0x200,
    RIPES_TRUNCATE = 0x1000,
    RIPES_APPEND = 0x2000,
};

void service_fail(struct service_call *call, const char *format, ...)
{
    struct process *process = call->process;
    if (!process_running(process))
        return;
    va_list args;
    va_start(args, format);
    AUTO_FREE char *message = xvprintf(format, args);
    va_end(args);
    warn(process_warnings(process), "%s", message);
    process->hart->pc -= sizeof(uint32_t);
    signal_force(process, (struct guest_siginfo){.number = SIGSYS});
}

bool service_require(struct service_call *call, addr_t address, uint64_t length,
                     unsigned permission)
{
    struct process *process = call->process;
    bool is_null = address == 0 && process->classroom.convention == CONVENTION_RARS;
    if (!is_null && classroom_touch(process, address, length) &&
        memory_span(process->memory, address, length, permission) == length)
        return true;
    service_fail(call, "the ecall cannot use memory at 0x%" PRIx64 "; load the address with la",
                 address);
    return false;
}

void service_return_float(struct service_call *call, float value)
{
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    call->process->hart->reg[REG_F0 + REG_A0] = NAN_BOX | bits;
}

void service_return_double(struct service_call *call, double value)
{
    memcpy(&call->process->hart->reg[REG_F0 + REG_A0], &value, sizeof value);
}

/* Ending, and time */

static void exit_plainly(struct service_call *call)
{
    termination_exit(call->process, 0);
}

static void exit_with_code(struct service_call *call)
{
    termination_exit(call->process, (uint8_t)call->arg[0]);
}

static void return_halves(struct service_call *call, uint64_t value)
{
    service_return(call, (int32_t)value);
    hart_set(call->process->hart, REG_A0 + 1, value >> 32);
}

static void get_time(struct service_call *call)
{
    return_halves(call, (CLOCK_EPOCH + clock_read_for_guest(call->process, CLOCK_WALL)) /
                            NANOSECONDS_IN_MILLISECOND);
}

static void get_cycles(struct service_call *call)
{
    return_halves(call, clock_read_for_guest(call->process, CLOCK_ALL_PROCESSES));
}

static void do_nothing(struct service_call *call)
{
    (void)call;
}

static void return_zero(struct service_call *call)
{
    service_return(call, 0);
}

/* Files. Any error is -1. */

static int64_t perform(struct service_call *call, uint64_t number, const uint64_t *arg)
{
    int64_t result = call_perform(call->process, number, arg);
    service_return(call, result < 0 ? -1 : result);
    return result;
}

static void open_with(struct service_call *call, uint64_t flags)
{
    perform(call, SYSCALL_openat, (uint64_t[6]){LINUX_CWD, call->arg[0], flags, LINUX_FILE_MODE});
}

static void open_for_ripes(struct service_call *call)
{
    uint64_t mode = call->arg[1], access = mode & (LINUX_WRITE_ONLY | LINUX_READ_WRITE);
    bool truncates = mode & RIPES_TRUNCATE ||
                     (access == LINUX_WRITE_ONLY && !(mode & (RIPES_APPEND | RARS_APPEND)));
    open_with(call, access | (access || mode & RIPES_CREATE ? LINUX_CREATE : 0) |
                        (mode & RIPES_EXCLUSIVE ? LINUX_EXCLUSIVE : 0) |
                        (truncates ? LINUX_TRUNCATE : 0) |
                        (mode & (RIPES_APPEND | RARS_APPEND) ? LINUX_APPEND : 0));
}

/* It can read, write or append, all of which Ripes's flags include. */
static void open_for_rars(struct service_call *call)
{
    uint64_t mode = call->arg[1];
    if (mode == 0 || (mode & ~(uint64_t)RARS_APPEND) == LINUX_WRITE_ONLY ||
        !call->process->classroom.is_certain)
        open_for_ripes(call);
    else
        service_return(call, -1);
}

/* The modes are those of fopen(): r, w, a, r+, w+ and a+. */
static void open_for_venus(struct service_call *call)
{
    static const uint16_t flags[] = {0,
                                     LINUX_WRITE_ONLY | LINUX_CREATE | LINUX_TRUNCATE,
                                     LINUX_WRITE_ONLY | LINUX_CREATE | LINUX_APPEND,
                                     LINUX_READ_WRITE,
                                     LINUX_READ_WRITE | LINUX_CREATE | LINUX_TRUNCATE,
                                     LINUX_READ_WRITE | LINUX_CREATE | LINUX_APPEND};
    if (call->arg[1] < COUNT_OF(flags))
        open_with(call, flags[call->arg[1]]);
    else
        service_return(call, -1);
}

static int64_t transfer(struct service_call *call, uint64_t number, uint64_t length)
{
    if (length > INT32_MAX) {
        service_return(call, -1);
        return -1;
    }
    if (!service_require(call, call->arg[1], length,
                         number == SYSCALL_read ? PAGE_WRITE : PAGE_READ))
        return -1;
    return perform(call, number, (uint64_t[6]){call->arg[0], call->arg[1], length});
}

static void read_file(struct service_call *call)
{
    transfer(call, SYSCALL_read, call->arg[2]);
}

static void write_file(struct service_call *call)
{
    transfer(call, SYSCALL_write, call->arg[2]);
}

static void read_for_venus(struct service_call *call)
{
    if (transfer(call, SYSCALL_read, call->arg[2]) == 0)
        service_return(call, -1);
}

/* It counts items, as fwrite() does. */
static void write_for_venus(struct service_call *call)
{
    uint32_t size = (uint32_t)call->arg[3];
    int64_t count = transfer(call, SYSCALL_write, (uint64_t)(uint32_t)call->arg[2] * size);
    if (count > 0)
        service_return(call, count / size);
}

/* RARS and Ripes give no result, and keep the standard streams open. */
static void close_file(struct service_call *call)
{
    if (call->arg[0] > STDERR_FILENO)
        call_perform(call->process, SYSCALL_close, call->arg);
}

static void close_for_venus(struct service_call *call)
{
    if (call->arg[0] > STDERR_FILENO)
        perform(call, SYSCALL_close, call->arg);
    else
        service_return(call, -1);
}

/* For fflush, feof and ferror, which in Venus give 0 for any open file. */
static void check_descriptor(struct service_call *call)
{
    enum {
        GET_DESCRIPTOR_FLAGS = 1
    };
    perform(call, SYSCALL_fcntl, (uint64_t[6]){call->arg[0], GET_DESCRIPTOR_FLAGS});
}

static void seek_file(struct service_call *call)
{
    perform(call, SYSCALL_lseek,
            (uint64_t[6]){call->arg[0], (uint64_t)(int32_t)call->arg[1], call->arg[2]});
}

static void get_folder(struct service_call *call)
{
    if (call_perform(call->process, SYSCALL_getcwd, call->arg) < 0)
        service_return(call, -1);
}

/* The numbers */

struct numbered_service {
    uint16_t number;
    service *serve; /* null ends a list */
};

static const struct numbered_service RARS_CALLS[] = {
    {1, print_integer},   {2, print_float},       {3, print_double},
    {4, print_string},    {5, read_integer},      {6, read_float},
    {7, read_double},     {8, read_string},       {9, extend_heap},
    {10, exit_plainly},   {11, print_character},  {12, read_character},
    {17, get_folder},     {30, get_time},         {31, do_nothing},
    {32, do_nothing},     {33, do_nothing},       {34, print_hex},
    {35, print_binary},   {36, print_unsigned},   {40, random_seed},
    {41, random_integer}, {42, random_in_range},  {43, random_float},
    {44, random_double},  {50, ask_confirmation}, {51, ask_integer},
    {52, ask_float},      {53, ask_double},       {54, ask_string},
    {55, show_message},   {56, show_integer},     {57, close_file},
    {58, show_double},    {59, show_string},      {60, show_float},
    {62, seek_file},      {63, read_file},        {64, write_file},
    {93, exit_with_code}, {1024, open_for_rars},  {0, NULL},
};

static const struct numbered_service RIPES_CALLS[] = {
    {1, print_integer},     {2, print_float_for_ripes},
    {4, print_string},      {10, exit_plainly},
    {11, print_character},  {17, get_folder},
    {30, get_time},         {31, get_cycles},
    {34, print_hex},        {35, print_binary},
    {36, print_unsigned},   {57, close_file},
    {62, seek_file},        {63, read_file},
    {64, write_file},       {80, return_zero},
    {93, exit_with_code},   {214, check_break},
    {1024, open_for_ripes}, {0, NULL},
};

static const struct numbered_service VENUS_CALLS[] = {
    {1, print_integer},
    {4, print_string},
    {5, convert_to_integer},
    {9, extend_heap},
    {10, exit_plainly},
    {11, print_character},
    {13, open_for_venus},
    {14, read_for_venus},
    {15, write_for_venus},
    {16, close_for_venus},
    {17, exit_with_code},
    {18, check_descriptor},
    {19, check_descriptor},
    {20, check_descriptor},
    {34, print_hex},
    {0x3cc, allocate_for_venus},
    {0, NULL},
};

static service *find_in(const struct numbered_service *list, uint64_t number)
{
    while (list->serve && list->number != number)
        list++;
    return list->serve;
}

/* A program that has not shown which of RARS and Ripes it is for gets the calls of both. */
static service *find_service(const struct convention_record *program, uint64_t number)
{
    if (program->convention == CONVENTION_VENUS)
        return find_in(VENUS_CALLS, number);
    bool is_rars = program->convention == CONVENTION_RARS;
    service *own = find_in(is_rars ? RARS_CALLS : RIPES_CALLS, number);
    return own || program->is_certain ? own : find_in(is_rars ? RIPES_CALLS : RARS_CALLS, number);
}

static void serve_with_state(service *serve, struct service_call *call)
{
    struct memory *memory = call->process->memory;
    struct service_state before = {0};
    memory_read(memory, STATE_ADDRESS, &before, sizeof before);
    memcpy(&call->state, &before, sizeof before);
    serve(call);
    if (!process_running(call->process) || memcmp(&call->state, &before, sizeof before) == 0)
        return;
    if (!memory_region(memory, STATE_ADDRESS))
        memory_map(memory, STATE_ADDRESS, GUEST_PAGE_SIZE, PAGE_READ | PAGE_WRITE);
    if (!memory_write(memory, STATE_ADDRESS, &call->state, sizeof before))
        service_fail(call, "the ecall has no memory left; raise -guest:memory");
}

bool classroom_call(struct process *process)
{
    enum convention convention = process->classroom.convention;
    if (convention == CONVENTION_QTRVSIM)
        return false;
    uint64_t a[REG_A7 - REG_A0 + 1];
    for (size_t i = 0; i < COUNT_OF(a); i++)
        a[i] = hart_unsigned(process->hart, process->hart->reg[REG_A0 + i]);
    bool is_venus = convention == CONVENTION_VENUS;
    uint64_t number = a[is_venus ? 0 : REG_A7 - REG_A0];
    struct service_call call = {.process = process, .arg = a + is_venus};
    service *serve = find_service(&process->classroom, number);
    if (process->logs_calls && process_warnings(process))
        fprintf(stderr,
                "debug: %" PRIu64 ": ecall %" PRIu64 "(0x%" PRIx64 ", 0x%" PRIx64 ", ...)\n",
                process->icount - 1, number, call.arg[0], call.arg[1]);
    if (serve)
        serve_with_state(serve, &call);
    else if (is_venus)
        warn(process_warnings(process),
             "Venus has no ecall %" PRIu64 ", the number in a0; the program goes on", number);
    else
        service_fail(&call,
                     "%s has no ecall %" PRIu64
                     ", the number in a7; if the program is for another tool, give -guest:calls",
                     teaching_tool(convention)->name, number);
    return true;
}
