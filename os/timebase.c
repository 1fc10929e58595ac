#include "os/timebase.h"

#include "os/clock.h"
#include "os/fs/file.h"
#include "os/roi/roi.h"

enum {
    /* The next reading comes before a timer is due, unless the CPI is above this. */
    CPI_MAX = 256,
    /* But readings are at least this many instructions apart, which bounds how late a timer can be.
     */
    STEP_MIN = 64,
};

bool timebase_cycles_asked(const struct options *options)
{
    return option_is(options, "guest:clock", "cycles");
}

static void note_lost_option(const struct process *process)
{
    bool cycles = process->launch.cpus || process->kernel.counts_cycles;
    if (cycles ? !option_is(process->options, "guest:clock", "instructions")
               : !timebase_cycles_asked(process->options))
        return;
    note(process->launch.warnings, "-guest:clock %s has no effect: %s",
         option_text(process->options, "guest:clock"),
         process->launch.cpus ? "several cores always share a clock of cycles"
         : process->files->inputs->recording
             ? "a recording keeps the clock that it was made with"
             : "it needs one machine with a pipeline, under -sample none");
}

void timebase_choose(struct process *process)
{
    bool cycles = !option_is(process->options, "guest:clock", "instructions") &&
                  process->launch.in_full_detail;
    process->kernel.counts_cycles = process->files->inputs->version > 1 &&
                                    input_value(process->files, cycles && !process->launch.cpus) &&
                                    !process->launch.cpus;
    note_lost_option(process);
}

/* Following a pipeline */

uint64_t timebase_cycles(const struct process *process)
{
    const struct timebase *timebase = &process->timebase;
    const struct cycle_counter *counter = &timebase->counter;
    return timebase->offset + (counter->read ? counter->read(counter->self) : process->icount);
}

/* The offset changes so that the time goes on from where it is. */
static void follow(struct process *process, struct cycle_counter counter)
{
    uint64_t before = timebase_cycles(process);
    process->timebase.counter = counter;
    process->timebase.offset += before - timebase_cycles(process);
}

void timebase_enter_detail(struct process *process, struct cycle_counter counter)
{
    accounting_update(process);
    process->timebase.in_detail = true;
    follow(process, counter);
}

void timebase_leave_detail(struct process *process)
{
    accounting_update(process);
    process->timebase.in_detail = false;
    follow(process, (struct cycle_counter){0});
}

/* Reading the time */

uint64_t timebase_time_used(const struct process *process)
{
    return process->kernel.counts_cycles ? process->kernel.cycles
                                         : process->icount + process->kernel.time_less_icount;
}

void timebase_update(struct process *process)
{
    struct kernel *kernel = &process->kernel;
    if (!kernel->counts_cycles)
        return;
    uint64_t passed = input_value(process->files, timebase_cycles(process) - kernel->cycles);
    input_require(process->files, passed < END_OF_TIME - kernel->cycles);
    kernel->cycles += passed;
    kernel->cycles_icount = process->icount;
}

/* The step is min(left, max(left / CPI_MAX, STEP_MIN)) instructions. None is longer than `left`, so
 * outside the pipeline a timer is exactly on time. */
uint64_t timebase_deadline(const struct process *process, uint64_t left)
{
    if (!process->kernel.counts_cycles || left == FOREVER)
        return clock_after(process->icount, left);
    uint64_t step = min_u64(left, max_u64(left / CPI_MAX, STEP_MIN));
    return clock_after(process->kernel.cycles_icount, step);
}

/* Notes */

/* Null if the reading showed this run's cycles, or the instructions that the user asked for. */
static const char *why_not_cycles(const struct process *process)
{
    bool cycles = process->kernel.counts_cycles, in_detail = process->timebase.in_detail;
    if (process->cpus)
        return in_detail ? NULL : "outside detailed simulation, where its time is only an estimate";
    if (process->files->inputs->recording && cycles)
        return "and saw the cycles of the run that was recorded, whatever this machine takes";
    if (cycles && roi_looks_ahead(process->roi))
        return "that counts instructions, not simulated cycles, because a fast first pass must "
               "find gem5's resets and dumps";
    if (cycles)
        return in_detail ? NULL
                         : "outside detailed simulation, where an instruction counts as one cycle";
    if (option_is(process->options, "guest:clock", "instructions"))
        return NULL;
    if (process->files->inputs->recording)
        return "that counts instructions, not simulated cycles, as it did when it was recorded";
    return "that counts instructions, not simulated cycles; for it to time itself, run one "
           "machine with sim-sample -sample none";
}

void timebase_note_reading(struct process *process)
{
    const char *why = process->timebase.noted ? NULL : why_not_cycles(process);
    if (!why)
        return;
    note(process_warnings(process), "the program read a clock %s", why);
    process->timebase.noted = true;
}
