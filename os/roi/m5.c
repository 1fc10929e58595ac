#include "os/roi/m5.h"

#include "os/clock.h"
#include "os/fs/files.h"
#include "os/termination.h"

enum {
    STATUS_ABORTED = 128 + SIGABRT, /* gem5 aborts when it panics */
    SUM_ARGUMENTS = 6,
};

struct m5_operation {
    unsigned function;
    const char *name;
    /* Returns the result, given the argument registers. */
    uint64_t (*run)(struct process *process, const struct m5_operation *op,
                    const uint64_t *argument);
    const char *reason; /* why it is not carried out as in gem5 */
};

static uint64_t ignore(struct process *process, const struct m5_operation *op,
                       const uint64_t *argument)
{
    (void)argument;
    note(process_warnings(process), "%s did nothing and returned 0: %s", op->name, op->reason);
    return 0;
}

/* For an operation that would have changed the program's timing or its output. */
static uint64_t ignore_with_warning(struct process *process, const struct m5_operation *op,
                                    const uint64_t *argument)
{
    (void)argument;
    warn(process_warnings(process), "%s did nothing and returned 0: %s", op->name, op->reason);
    return 0;
}

static uint64_t read_time(struct process *process, const struct m5_operation *op,
                          const uint64_t *argument)
{
    (void)op, (void)argument;
    return clock_read_for_guest(process, CLOCK_WALL);
}

static uint64_t add_arguments(struct process *process, const struct m5_operation *op,
                              const uint64_t *argument)
{
    (void)process, (void)op;
    uint64_t sum = 0;
    for (int i = 0; i < SUM_ARGUMENTS; i++)
        sum += argument[i];
    return sum;
}

static uint64_t end_run(struct process *process, const struct m5_operation *op, uint64_t delay,
                        int status)
{
    warn(process_warnings(process),
         "%s ended the run with status %d%s; if a gem5 script would resume the program there, "
         "take the call out",
         op->name, status, delay ? ", without its delay" : "");
    termination_end_run(process, status << STATUS_CODE_SHIFT);
    return 0;
}

static uint64_t run_exit(struct process *process, const struct m5_operation *op,
                         const uint64_t *argument)
{
    return end_run(process, op, argument[0], 0);
}

static uint64_t run_fail(struct process *process, const struct m5_operation *op,
                         const uint64_t *argument)
{
    return end_run(process, op, argument[0], (uint8_t)argument[1]);
}

static uint64_t run_panic(struct process *process, const struct m5_operation *op,
                          const uint64_t *argument)
{
    (void)argument;
    warn(process_warnings(process), "the program called %s, which aborted the run", op->name);
    termination_end_run(process, STATUS_ABORTED << STATUS_CODE_SHIFT);
    return 0;
}

static bool follows_markers(const struct process *process)
{
    return process->roi && !option_text(process->options, "roi:function");
}

static uint64_t mark_work(struct process *process, const struct m5_operation *op,
                          const uint64_t *argument)
{
    (void)argument;
    if (!follows_markers(process))
        note(process_warnings(process), "%s has no effect on the statistics %s", op->name,
             process->roi ? "under -roi:function" : "without -roi");
    return 0;
}

static uint64_t mark_period(struct process *process, const struct m5_operation *op,
                            const uint64_t *argument)
{
    if (follows_markers(process) && (argument[0] || argument[1]))
        warn(process_warnings(process),
             "%s was given a delay or a period, but took effect at once and only once; call it "
             "with (0, 0) wherever it should act",
             op->name);
    return mark_work(process, op, argument);
}

/* The checkpoint is written once this instruction has completed. */
static uint64_t take_checkpoint(struct process *process, const struct m5_operation *op,
                                const uint64_t *argument)
{
    if (!files_request_checkpoint(process->files, process->icount + 1))
        return ignore(process, op, argument);
    if (argument[0] || argument[1])
        warn(process_warnings(process),
             "%s was given a delay or a period, but took effect at once and only once", op->name);
    return 0;
}

#define NO_SUSPENSION "a core is never suspended; use nanosleep() to wait"
#define NO_KERNEL "it is for a simulated kernel, and only user programs run here"
#define USER_DEFINED "its meaning belongs to a modified gem5"

static const struct m5_operation OPERATIONS[] = {
    {0x00, "m5_arm", ignore, NO_KERNEL},
    {0x01, "m5_quiesce", ignore_with_warning, NO_SUSPENSION},
    {0x02, "m5_quiesce_ns", ignore_with_warning, NO_SUSPENSION},
    {0x03, "m5_quiesce_cycle", ignore_with_warning, NO_SUSPENSION},
    {0x04, "m5_quiesce_time", ignore, NO_SUSPENSION},
    {0x07, "m5_rpns", read_time, NULL},
    {0x09, "m5_wake_cpu", ignore, "a core is never suspended"},
    {0x21, "m5_exit", run_exit, NULL},
    {0x22, "m5_fail", run_fail, NULL},
    {0x23, "m5_sum", add_arguments, NULL},
    {0x30, "m5_init_param", ignore, "there is no such parameter; pass an argument or use -env"},
    {0x31, "m5_load_symbol", ignore, NO_KERNEL},
    {0x40, "m5_reset_stats", mark_period, NULL},
    {0x41, "m5_dump_stats", mark_period, NULL},
    {0x42, "m5_dump_reset_stats", mark_period, NULL},
    {0x43, "m5_checkpoint", take_checkpoint, "add -chkpt:m5 -chkpt:write FILE to get a checkpoint"},
    {0x4f, "m5_write_file", ignore_with_warning, "write the file with fopen() instead"},
    {0x50, "m5_read_file", ignore_with_warning, "read the file with fopen() instead"},
    {0x51, "m5_debug_break", ignore, "breakpoints are set in the debugger, -i"},
    {0x52, "m5_switch_cpu", ignore, "-fastfwd and -roi choose where detail begins"},
    {0x53, "m5_add_symbol", ignore, "symbols are read from the program's files"},
    {0x54, "m5_panic", run_panic, NULL},
    {0x55, "gem5's user operation 0x55", ignore_with_warning, USER_DEFINED},
    {0x56, "gem5's user operation 0x56", ignore_with_warning, USER_DEFINED},
    {0x57, "gem5's user operation 0x57", ignore_with_warning, USER_DEFINED},
    {0x58, "gem5's user operation 0x58", ignore_with_warning, USER_DEFINED},
    {0x59, "gem5's user operation 0x59", ignore_with_warning, USER_DEFINED},
    {0x5a, "m5_work_begin", mark_work, NULL},
    {0x5b, "m5_work_end", mark_work, NULL},
    {0x62, "m5_dist_toggle_sync", ignore, "the simulation is not distributed"},
    {0x70, "m5_workload", ignore, NO_KERNEL},
    {0x71, "m5_hypercall", ignore_with_warning, "there is no gem5 script to handle it"},
};

bool m5_run(struct process *process, uint32_t word)
{
    uint64_t *a0 = &process->hart->reg[REG_A0];
    for (const struct m5_operation *op = OPERATIONS; op < OPERATIONS + COUNT_OF(OPERATIONS); op++) {
        if (M5_WORD(op->function) == word) {
            hart_set(process->hart, REG_A0, op->run(process, op, a0));
            return true;
        }
    }
    return false;
}
