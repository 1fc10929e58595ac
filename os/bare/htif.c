/* Berkeley's host-target interface, as Spike has it. The program writes a command to the doubleword
 * `tohost`: a byte for the device, a byte for the command, and 48 bits of payload. The host clears
 * it, and may answer in `fromhost`. Here that happens at once, so no polling is counted. */
#include <inttypes.h>

#include "isa/execute.h"
#include "os/syscall/conventions.h"
#include "os/termination.h"
#include "os/trap.h"

enum {
    PAYLOAD_BITS = 48,
    SYSTEM_CALL = 0x0000, /* devices with their commands */
    CONSOLE_READ = 0x0100,
    CONSOLE_WRITE = 0x0101,
    CHARACTER_IS_VALID = 0x100,
    CALL_WORDS = 8, /* the number, and seven arguments */
    LOOK_AHEAD = 8, /* instructions */
};

static void answer(struct process *process, uint64_t command, uint64_t payload)
{
    uint64_t word = command << PAYLOAD_BITS | payload;
    call_put_optional(process, process->space->board.fromhost, &word, sizeof word);
}

/* A failure must not look like success because a shell keeps only eight bits of it. */
static void exit_with(struct process *process, uint64_t code)
{
    if (code > UINT8_MAX)
        note(process_warnings(process), "the program's exit code in `tohost` was %" PRIu64, code);
    termination_exit(process, (uint8_t)code || code == 0 ? (uint8_t)code : UINT8_MAX);
}

/* The proxied calls are Linux's, but each path is followed by its length. */
static int64_t proxy(struct process *process, uint64_t number, const uint64_t *arg)
{
    switch (number) {
    case SYSCALL_exit:
    case SYSCALL_exit_group:
        exit_with(process, arg[0]);
        return 0;
    case SYSCALL_openat:
    case SYSCALL_newfstatat:
    case SYSCALL_faccessat:
    case SYSCALL_unlinkat:
    case SYSCALL_mkdirat:
        return call_perform(process, number, (const uint64_t[6]){arg[0], arg[1], arg[3], arg[4]});
    case SYSCALL_read:
    case SYSCALL_write:
    case SYSCALL_pread64:
    case SYSCALL_pwrite64:
    case SYSCALL_close:
    case SYSCALL_lseek:
    case SYSCALL_fstat:
    case SYSCALL_ftruncate:
    case SYSCALL_getcwd:
    case SYSCALL_chdir:
        return call_perform(process, number, arg);
    default:
        warn(process_warnings(process),
             "system call %" PRIu64 " is not supported through `tohost`; the program gets ENOSYS",
             number);
        return -ENOSYS;
    }
}

/* An odd payload holds an exit code. An even one points to a call, and the result goes there. */
static void system_call(struct process *process, uint64_t payload)
{
    uint64_t word[CALL_WORDS];
    if (payload & 1) {
        exit_with(process, payload >> 1);
    } else if (memory_read(process->memory, payload, word, sizeof word)) {
        int64_t result = proxy(process, word[0], word + 1);
        call_put(process, payload, &result, sizeof result);
        answer(process, SYSTEM_CALL, 1);
    } else {
        warn(process_warnings(process),
             "the program wrote 0x%" PRIx64 " to `tohost`, which is no address of a system call; "
             "to exit, write twice the status plus one",
             payload);
        termination_exit(process, UINT8_MAX);
    }
}

static void run_command(struct process *process, uint64_t command, uint64_t payload)
{
    addr_t scratch = call_scratch(process);
    uint8_t c = (uint8_t)payload;
    if (command == SYSTEM_CALL) {
        system_call(process, payload);
    } else if (command == CONSOLE_WRITE) {
        call_put(process, scratch, &c, 1);
        call_perform(process, SYSCALL_write, (const uint64_t[6]){1, scratch, 1});
        answer(process, command, CHARACTER_IS_VALID | c);
    } else if (command != CONSOLE_READ) {
        warn(process_warnings(process),
             "`tohost` has no device %" PRIu64 " with command %u, so that was ignored",
             command >> 8, (uint8_t)command);
    } else if (call_perform(process, SYSCALL_read, (const uint64_t[6]){0, scratch, 1}) == 1) {
        memory_read(process->memory, scratch, &c, 1);
        answer(process, command, CHARACTER_IS_VALID | c);
    }
}

/* RV32 writes the two halves one after the other, in either order, or the low one alone. */
static bool other_half_follows(const struct process *process, addr_t written)
{
    struct hart hart = *process->hart;
    for (unsigned i = 0; i < LOOK_AHEAD; i++) {
        struct insn insn = trap_insn(process->memory, hart.pc);
        addr_t address = insn_address(&insn, &hart);
        if (insn.flags & (INSN_CONTROL | INSN_TRAP) || insn.unit == CLASS_VECTOR)
            return false;
        if (insn.flags & INSN_MEMORY && memory_is_doorbell(process->memory, address))
            return insn.flags & INSN_STORE && address != written;
        if (insn.flags & INSN_STORE)
            hart.pc += insn.length;
        else if (insn_execute(&insn, &hart, process->memory) != TRAP_NONE)
            return false;
    }
    return false;
}

void htif_after_store(struct process *process, addr_t address, unsigned size)
{
    const uint64_t empty = 0;
    uint64_t word = 0;
    memory_read(process->memory, process->memory->doorbell, &word, sizeof word);
    if (word == empty || (size < sizeof word && other_half_follows(process, address)))
        return;
    call_put(process, process->memory->doorbell, &empty, sizeof empty);
    run_command(process, word >> PAYLOAD_BITS, word & ((UINT64_C(1) << PAYLOAD_BITS) - 1));
}
