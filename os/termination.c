#include "os/termination.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "isa/opcode.h"
#include "os/debug/backtrace.h"
#include "os/signal/signals.h"
#include "os/syscall/syscall.h"
#include "os/trap.h"
#include "os/watchdog.h"
#include "util/alloc.h"
#include "util/formats/archive.h"

enum {
    NEAR_SP = 64 << 10,    /* an access this close to the stack pointer was meant for the stack */
    THREADS_REPORTED = 64, /* in a deadlock */
    CALLERS_REPORTED = 12,
};

static const char *const signal_name[FIRST_REALTIME_SIGNAL] = {
    "",     "HUP",  "INT",  "QUIT", "ILL",    "TRAP",   "ABRT",  "BUS",  "FPE",  "KILL", "USR1",
    "SEGV", "USR2", "PIPE", "ALRM", "TERM",   "STKFLT", "CHLD",  "CONT", "STOP", "TSTP", "TTIN",
    "TTOU", "URG",  "XCPU", "XFSZ", "VTALRM", "PROF",   "WINCH", "IO",   "PWR",  "SYS",
};

/* Each of these returns text for the caller to free. */

/* The backtrace, which may be empty, adds the source line. */
static char *describe_pc(const struct thread *thread, const struct backtrace *trace)
{
    const struct hart *hart = &thread->hart;
    if (trace->count > 0 && trace->frame[0].line)
        return xprintf("pc 0x%" PRIx64 " in %s", hart->pc, frame_phrase(&trace->frame[0]).text);
    const char *function = space_function(thread->space, hart->pc);
    if (function)
        return xprintf("pc 0x%" PRIx64 " in %s", hart->pc, function);
    const char *caller = space_function(thread->space, hart_unsigned(hart, hart->reg[REG_RA] - 1));
    if (caller)
        return xprintf("pc 0x%" PRIx64 " (return address in %s)", hart->pc, caller);
    return xprintf("pc 0x%" PRIx64, hart->pc);
}

static char *describe_access(const struct thread *thread, addr_t address)
{
    const struct image *image = &thread->space->image;
    const struct region *region = memory_region(thread->space->memory, address);
    addr_t sp = hart_unsigned(&thread->hart, thread->hart.reg[REG_SP]);
    bool below_main_stack = sp >= image->map_top && sp < image->stack_bottom + NEAR_SP &&
                            address >= sp - NEAR_SP && address < image->stack_bottom;
    bool near_sp = address - sp + NEAR_SP < (addr_t)2 * NEAR_SP;
    if (below_main_stack)
        return xprintf(": address 0x%" PRIx64 " is beyond the stack's %" PRIu64
                       " KiB; raise the limit with -guest:stack",
                       address, (image->stack_top - image->stack_bottom) >> 10);
    if (thread->id != thread->group->id && near_sp && !(region && region->permissions))
        return xprintf(": address 0x%" PRIx64 " is beyond the thread's stack; -guest:stack sets "
                       "its default size",
                       address);
    const char *problem =
        !region                ? "not mapped"
        : !region->permissions ? "not accessible"
        : address - thread->hart.pc < sizeof(uint32_t) && !(region->permissions & PAGE_EXECUTE)
            ? "not executable"
            : "not writable";
    return xprintf(": address 0x%" PRIx64 " is %s", address, problem);
}

/* For an instruction that RV64 has. */
static char *describe_absence_from_rv32(const struct insn *insn, addr_t pc)
{
    char text[INSN_TEXT_MAX];
    insn_disassemble(insn, pc, text, sizeof text);
    if (insn_is_vector(insn) || insn_uses_vector_csrs(insn))
        return xprintf(": `%s` needs vectors, which are simulated only in RV64", text);
    return xprintf(": `%s` is an instruction of RV64, and the program is for RV32", text);
}

static char *describe_privileged(const struct process *process, uint32_t word)
{
    if (process->space->image.system != SYSTEM_BARE)
        return xprintf(": instruction 0x%08" PRIx32 " is privileged, and the program runs in user "
                       "mode; if it is for bare metal, give -guest:system bare",
                       word);
    return xprintf(": instruction 0x%08" PRIx32 " is privileged, and %s", word,
                   process->space->board.in_user_mode
                       ? "the program has left machine mode"
                       : "is not among those of machine mode that are simulated");
}

static char *describe_instruction(const struct process *process, addr_t pc)
{
    uint32_t word = trap_word(process->memory, pc);
    struct insn insn = trap_insn(process->memory, pc), in_rv64 = insn_decode(word);
    if (insn.op == OP_ILLEGAL && in_rv64.op != OP_ILLEGAL)
        return describe_absence_from_rv32(&in_rv64, pc);
    if (process->isa.choice == ISA_RV64GC && insn_extension(&insn))
        return xprintf(": instruction 0x%08" PRIx32 " is from the %s extension, which -guest:isa "
                       "rv64gc leaves out; %s -guest:isa rva23, or compile with -march=rv64gc",
                       word, insn_extension(&insn),
                       archive_detect(process->launch.argv[0]) ? "record it again with" : "give");
    if (insn_is_vector(&insn)) {
        char text[INSN_TEXT_MAX];
        insn_disassemble(&insn, pc, text, sizeof text);
        return xprintf(": `%s` is reserved with the present vtype, vstart or frm", text);
    }
    const char *extension = missing_extension(word);
    if (!extension)
        return xprintf(": 0x%08" PRIx32 " is not a legal instruction", word);
    if (strcmp(extension, "privileged") == 0)
        return describe_privileged(process, word);
    return xprintf(": instruction 0x%08" PRIx32 " is from the %s extension, which is not "
                   "simulated; leave it out of -march",
                   word, extension);
}

char *termination_cause(const struct process *process, const struct thread *thread,
                        const struct guest_siginfo *info)
{
    bool fault = info->code > 0;
    if (fault && info->number == SIGSEGV)
        return describe_access(thread, info->address);
    if (fault && info->number == SIGILL)
        return describe_instruction(process, info->address);
    if (fault && info->number == SIGBUS)
        return xprintf(": atomic access to misaligned address 0x%" PRIx64, info->address);
    if (fault && info->number == SIGTRAP)
        return xstrdup(": it ran an ebreak, as __builtin_trap() does");
    return xstrdup("");
}

void termination_end_run(struct process *process, int32_t status)
{
    process->state = status & STATUS_SIGNAL_MASK ? PROCESS_KILLED : PROCESS_EXITED;
    process->exit_status = shell_status(status);
}

static void keep_final_registers(struct process *process, const struct thread *thread)
{
    if (thread->group->id != GUEST_PID || process->has_final_hart)
        return;
    process->final_hart = thread->hart;
    process->has_final_hart = true;
}

void termination_exit(struct process *process, int status)
{
    keep_final_registers(process, process->thread);
    const struct image *image = &process->space->image;
    addr_t pc = process->hart->pc;
    if (status != 0 && pc >= image->interpreter_start && pc < image->interpreter_end)
        warn(process_warnings(process),
             "the dynamic loader gave up; name the folder of the program's RISC-V libraries with "
             "-sysroot or -env LD_LIBRARY_PATH=DIR, or link with -static");
    group_exit(process, process->group, status << STATUS_CODE_SHIFT);
}

char *termination_signal_name(int number)
{
    return number > 0 && number < FIRST_REALTIME_SIGNAL ? xprintf("SIG%s", signal_name[number])
                                                        : xprintf("signal %d", number);
}

static void note_callers(struct warnings *warnings, const struct backtrace *trace)
{
    AUTO_FREE char *callers = NULL;
    size_t shown = min_u64(trace->count, 1 + CALLERS_REPORTED);
    for (size_t i = 1; i < shown; i++)
        xappend(&callers, ", ", "from %s", frame_phrase(&trace->frame[i]).text);
    if (callers)
        note(warnings, "it was called %s%s", callers,
             shown < trace->count || trace->is_cut_short ? ", and so on" : "");
}

static void report_signal(struct process *process, const struct thread *thread,
                          const struct guest_siginfo *info)
{
    if (!process_warnings(process))
        return;
    struct backtrace trace = backtrace_of(thread);
    char *name = termination_signal_name(info->number);
    char *where = describe_pc(thread, &trace);
    char *cause = termination_cause(process, thread, info);
    if (thread->group->id == GUEST_PID)
        warn(process_warnings(process), "the program was killed by %s at %s%s", name, where, cause);
    else /* with no id, so that a fault in many children is reported once */
        warn(process_warnings(process), "a child process (%s) was killed by %s at %s%s",
             thread->name, name, where, cause);
    note_callers(process_warnings(process), &trace);
    backtrace_free(&trace);
    free(name);
    free(where);
    free(cause);
}

/* To signal a child is ordinary, so only its faults are reported. */
void termination_signal(struct process *process, const struct thread *thread,
                        const struct guest_siginfo *info)
{
    keep_final_registers(process, thread);
    if (thread->group->id == GUEST_PID || signal_is_fault(info))
        report_signal(process, thread, info);
    group_exit(process, thread->group, info->number);
}

void termination_deadlock(struct process *process)
{
    struct warnings *warnings = process_warnings(process);
    if (process->kernel.first_has_ended) {
        note(warnings, "the program left %zu thread%s of other processes waiting for ever",
             process->thread_count, plural(process->thread_count));
        termination_end_run(process, process->kernel.first_status);
        return;
    }
    signal_passes_debugger(process, process->threads[0], &(struct guest_siginfo){.number = SIGKILL},
                           true);
    warn(warnings, "deadlock: every thread waits, and nothing is left to wake one");
    for (size_t i = 0; i < min_u64(process->thread_count, THREADS_REPORTED); i++) {
        const struct thread *thread = process->threads[i];
        char *where = describe_pc(thread, &(struct backtrace){0});
        if (thread->group->is_stopped)
            warn(warnings, "thread %d is stopped at %s", thread->id, where);
        else if (thread->state == THREAD_READY)
            warn(warnings, "thread %d spins at %s", thread->id, where);
        else
            warn(warnings, "thread %d waits in %s at %s", thread->id,
                 syscall_name(thread->call.number), where);
        free(where);
    }
    if (process->thread_count > THREADS_REPORTED)
        warn(warnings, "%zu more threads wait", process->thread_count - THREADS_REPORTED);
    termination_end_run(process, SIGKILL);
}
