/* RISC-V semihosting, which has the operations of Arm's. a0 names the operation, and a1 mostly
 * points to its parameters, each as wide as a register. A handle is a descriptor of the guest's,
 * and each operation is made of Linux's calls, so the sandbox and the journal apply to it. */
#include <inttypes.h>

#include "os/clock.h"
#include "os/syscall/conventions.h"
#include "os/termination.h"
#include "os/trap.h"
#include "util/alloc.h"

const uint32_t semihosting_sequence[3] = {
    0x01f01013, /* slli zero, zero, 0x1f */
    0x00100073, /* ebreak */
    0x40705013, /* srai zero, zero, 7 */
};

enum {
    PARAMETERS_MAX = 4,
    FAILURE = -1,
    APPLICATION_EXIT = 0x20026, /* the one reason to stop that is no error */
    CENTISECOND = NANOSECONDS / 100,
    TICK = NANOSECONDS / 1000000, /* picolibc takes ticks for the microseconds of clock() */
    MODES = 12,                   /* r, rb, r+, r+b, then the same for w and for a */
    MODE_UPDATES = 2,
    TERMINAL_ATTRIBUTES = 0x5401, /* TCGETS */
};

#define LINUX(name, ...) call_perform(process, SYSCALL_##name, (const uint64_t[6]){__VA_ARGS__})

static unsigned word_size(const struct process *process)
{
    return hart_is_rv32(process->hart) ? sizeof(uint32_t) : sizeof(uint64_t);
}

static addr_t parameter_block(const struct process *process)
{
    return hart_unsigned(process->hart, process->hart->reg[REG_A0 + 1]);
}

static int64_t put_word(struct process *process, addr_t array, unsigned index, uint64_t value)
{
    return call_put(process, array + (addr_t)index * word_size(process), &value,
                    word_size(process));
}

/* Files */

/* Its first byte of flags announces the extended exit, and a standard error apart from the output.
 */
static int64_t open_features(struct process *process)
{
    static const char contents[] = "SHFB\3";
    addr_t scratch = call_scratch(process);
    call_put(process, scratch, contents, sizeof contents);
    int64_t fd = LINUX(memfd_create, scratch);
    if (fd >= 0)
        LINUX(pwrite64, (uint64_t)fd, scratch, strlen(contents), 0);
    return fd;
}

HANDLER(host_open)
{
    static const uint32_t creation[] = {0, LINUX_CREATE | LINUX_TRUNCATE,
                                        LINUX_CREATE | LINUX_APPEND};
    char name[sizeof ":semihosting-features"] = "";
    uint64_t mode = arg[1], letter = mode / (MODES / COUNT_OF(creation));
    if (mode >= MODES)
        return -EINVAL;
    memory_read_string(process->memory, arg[0], name, sizeof name);
    if (strcmp(name, ":tt") == 0)
        return LINUX(dup, letter); /* r, w and a stand for the three standard streams */
    if (strcmp(name, ":semihosting-features") == 0)
        return letter == 0 ? open_features(process) : -EACCES;
    uint32_t access = mode & MODE_UPDATES ? LINUX_READ_WRITE : letter ? LINUX_WRITE_ONLY : 0;
    return LINUX(openat, LINUX_CWD, arg[0], access | creation[letter], LINUX_FILE_MODE);
}

HANDLER(host_close)
{
    return LINUX(close, arg[0]);
}

/* The result of a read or a write is the number of bytes that are left. */
static int64_t bytes_left(struct process *process, uint64_t wanted, int64_t result)
{
    if (result < 0)
        process->space->board.last_error = (int32_t)-newlib_result(result);
    return (int64_t)(min_u64(wanted, INT64_MAX) - (result < 0 ? 0 : (uint64_t)result));
}

HANDLER(host_write)
{
    return bytes_left(process, arg[2], LINUX(write, arg[0], arg[1], arg[2]));
}

HANDLER(host_read)
{
    return bytes_left(process, arg[2], LINUX(read, arg[0], arg[1], arg[2]));
}

HANDLER(host_seek)
{
    int64_t result = LINUX(lseek, arg[0], arg[1], SEEK_SET);
    return result < 0 ? result : 0;
}

HANDLER(host_length)
{
    int64_t position = LINUX(lseek, arg[0], 0, SEEK_CUR);
    if (position < 0)
        return position == -ESPIPE ? 0 : position;
    int64_t length = LINUX(lseek, arg[0], 0, SEEK_END);
    LINUX(lseek, arg[0], (uint64_t)position, SEEK_SET);
    return length;
}

HANDLER(host_is_terminal)
{
    int64_t result = LINUX(ioctl, arg[0], TERMINAL_ATTRIBUTES, call_scratch(process));
    return result == -EBADF ? result : result == 0;
}

HANDLER(host_remove)
{
    return LINUX(unlinkat, LINUX_CWD, arg[0]);
}

HANDLER(host_rename)
{
    return LINUX(renameat2, LINUX_CWD, arg[0], LINUX_CWD, arg[2]);
}

HANDLER(host_temporary_name)
{
    const char *name = SPRINTF("/tmp/semihosting-%u", (uint8_t)arg[1]);
    return strlen(name) < arg[2] ? call_put(process, arg[0], name, strlen(name) + 1) : -ERANGE;
}

/* The console */

HANDLER(host_write_character)
{
    return LINUX(write, 1, parameter_block(process), 1);
}

HANDLER(host_write_string)
{
    addr_t text = parameter_block(process);
    uint64_t length = 0;
    for (char c; memory_read(process->memory, text + length, &c, 1) && c;)
        length++;
    return LINUX(write, 1, text, length);
}

HANDLER(host_read_character)
{
    addr_t scratch = call_scratch(process);
    uint8_t c = 0;
    int64_t result = LINUX(read, 0, scratch, 1);
    memory_read(process->memory, scratch, &c, 1);
    return result == 1 ? c : result == 0 ? -EIO : result;
}

/* Time */

HANDLER(host_clock)
{
    return (int64_t)(clock_read_for_guest(process, CLOCK_WALL) / CENTISECOND);
}

HANDLER(host_time)
{
    return (int64_t)((CLOCK_EPOCH + clock_read_for_guest(process, CLOCK_WALL)) / NANOSECONDS);
}

HANDLER(host_elapsed)
{
    uint64_t ticks = clock_read_for_guest(process, CLOCK_WALL) / TICK;
    return call_put(process, parameter_block(process), &ticks, sizeof ticks);
}

HANDLER(host_tick_frequency)
{
    return NANOSECONDS / TICK;
}

/* The program */

HANDLER(host_errno)
{
    return process->space->board.last_error;
}

HANDLER(host_is_error)
{
    return (int64_t)hart_signed(process->hart, arg[0]) < 0;
}

HANDLER(host_command_line)
{
    const struct words *argv = &process->space->argv;
    AUTO_FREE char *line = NULL;
    for (size_t i = process->space->board.omits_program_name; i < argv->count; i++)
        xappend(&line, " ", "%s", argv->word[i]);
    size_t length = line ? strlen(line) : 0;
    if (length >= arg[1]) {
        warn(process_warnings(process),
             "the program has room for %" PRIu64 " bytes of arguments, so it gets none", arg[1]);
        return -E2BIG;
    }
    return call_put(process, arg[0], line ? line : "", length + 1)
               ?: put_word(process, parameter_block(process), 1, length);
}

/* Zeros tell the program to place its heap and its stack itself. */
HANDLER(host_heap_info)
{
    const uint64_t unknown[4] = {0};
    return call_put(process, arg[0], unknown, COUNT_OF(unknown) * word_size(process));
}

HANDLER(host_exit_extended)
{
    termination_exit(process, arg[0] == APPLICATION_EXIT ? (uint8_t)arg[1] : 1);
    return 0;
}

/* RV32 has the reason in a1 itself, and no status. */
HANDLER(host_exit)
{
    uint64_t parameter[2] = {parameter_block(process)};
    if (!hart_is_rv32(process->hart))
        memory_read(process->memory, parameter_block(process), parameter, sizeof parameter);
    return host_exit_extended(process, parameter);
}

HANDLER(host_unknown)
{
    warn(process_warnings(process), "semihosting operation 0x%" PRIx32 " is not supported",
         (uint32_t)process->hart->reg[REG_A0]);
    return -ENOSYS;
}

static const struct operation {
    syscall_handler *run; /* it gives the result, or minus an error number */
    unsigned parameters;
} operations[] = {
    [0x01] = {host_open, 2},
    [0x02] = {host_close, 1},
    [0x03] = {host_write_character, 0},
    [0x04] = {host_write_string, 0},
    [0x05] = {host_write, 3},
    [0x06] = {host_read, 3},
    [0x07] = {host_read_character, 0},
    [0x08] = {host_is_error, 1},
    [0x09] = {host_is_terminal, 1},
    [0x0a] = {host_seek, 2},
    [0x0c] = {host_length, 1},
    [0x0d] = {host_temporary_name, 3},
    [0x0e] = {host_remove, 1},
    [0x0f] = {host_rename, 3},
    [0x10] = {host_clock, 0},
    [0x11] = {host_time, 0},
    [0x13] = {host_errno, 0},
    [0x15] = {host_command_line, 2},
    [0x16] = {host_heap_info, 1},
    [0x18] = {host_exit, 0},
    [0x20] = {host_exit_extended, 2},
    [0x30] = {host_elapsed, 0},
    [0x31] = {host_tick_frequency, 0},
};

bool semihosting_is_call(const struct process *process)
{
    uint32_t word[COUNT_OF(semihosting_sequence)];
    return memory_read(process->memory, process->hart->pc - sizeof *word, word, sizeof word) &&
           memcmp(word, semihosting_sequence, sizeof word) == 0;
}

static int64_t run_operation(struct process *process, uint32_t number)
{
    uint64_t parameter[PARAMETERS_MAX] = {0};
    if (number >= COUNT_OF(operations) || !operations[number].run)
        return host_unknown(process, parameter);
    for (size_t i = 0, size = word_size(process); i < operations[number].parameters; i++)
        if (!memory_read(process->memory, parameter_block(process) + i * size, &parameter[i], size))
            return -EFAULT;
    return operations[number].run(process, parameter);
}

void semihosting_call(struct process *process)
{
    int64_t result = run_operation(process, (uint32_t)process->hart->reg[REG_A0]);
    if (result < 0)
        process->space->board.last_error = (int32_t)-newlib_result(result);
    hart_set(process->hart, REG_A0, (uint64_t)(result < 0 ? FAILURE : result));
}
