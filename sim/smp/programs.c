/* The programs of a simulation: which cores each has, and following what their kernels do. */
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "mem/hierarchy.h"
#include "os/clock.h"
#include "os/replay/replay.h"
#include "os/replay/saved-run.h"
#include "os/roi/roi.h"
#include "sim/smp/internal.h"

static int open_redirection(const struct redirection *redirection, bool writes)
{
    int flags =
        writes ? O_WRONLY | O_CREAT | (redirection->appends ? O_APPEND : O_TRUNC) : O_RDONLY;
    int fd = open(redirection->path, flags | O_CLOEXEC, 0666);
    struct stat status;
    if (fd < 0 || (fstat(fd, &status) == 0 && S_ISDIR(status.st_mode)))
        fatal("-beside cannot %s '%s': %s; check the path", writes ? "write" : "read",
              redirection->path, strerror(fd < 0 ? errno : EISDIR));
    return fd;
}

/* Unless they are redirected, a program of -beside has no input, and shares the first one's output.
 */
static void open_streams(const struct command *command, int stdio[3])
{
    stdio[STDIN_FILENO] = command->input.path ? open_redirection(&command->input, false) : -1;
    if (command->output.path)
        stdio[STDOUT_FILENO] = open_redirection(&command->output, true);
    if (command->errors.path)
        stdio[STDERR_FILENO] = open_redirection(&command->errors, true);
    if (command->merges)
        stdio[STDERR_FILENO] = stdio[STDOUT_FILENO];
}

static void close_streams(const struct command *command, const int stdio[3])
{
    const char *paths[] = {command->input.path, command->output.path, command->errors.path};
    for (size_t i = 0; i < COUNT_OF(paths); i++)
        if (paths[i])
            close(stdio[i]);
}

/* The program of -beside that has this number, from 1. Its window is read too. */
static struct command read_command(const struct options *options, unsigned number,
                                   struct window *window)
{
    struct command command =
        command_parse(option_text_at(options, "beside", number - 1), "-beside");
    window_read(window, options, command.words.word);
    if (command.words.count == 0 || !*command_after_options(command.words.word))
        fatal("-beside needs a program and its arguments, as in -beside './prog input'");
    return command;
}

void smp_check_commands(const struct options *options)
{
    for (unsigned number = 1; number <= option_length(options, "beside"); number++) {
        struct command command = read_command(options, number, &(struct window){0});
        command_free(&command);
    }
}

/* Those of -beside have a core each, the last ones. The first program has the rest. */
static void create_program(struct smp *smp, unsigned number, const struct smp *first)
{
    struct program *program = &smp->program[number];
    unsigned spare = smp->sim.cores - smp->sim.programs;
    *program = (struct program){.smp = smp,
                                .number = number,
                                .first_core = number ? spare + number : 0,
                                .cores = number ? 1 : spare + 1,
                                .launch = smp->sim.launch};
    struct launch *launch = &program->launch;
    if (number > 0) {
        program->command = read_command(smp->sim.options, number, &program->window);
        launch->argv = command_after_options(program->command.words.word);
        command_check_arguments(&program->command, launch->argv, "-beside", launch->warnings);
        if (first)
            memcpy(launch->stdio, first->program[number].launch.stdio, sizeof launch->stdio);
        else
            open_streams(&program->command, launch->stdio);
        launch->seed += number;
        launch->joins_log = true;
    } else if (sim_is_mix(&smp->sim)) {
        window_read(&program->window, smp->sim.options, NULL);
    }
    launch->cpus = program->cores;
    for (unsigned cpu = 0; cpu < program->cores; cpu++) {
        unsigned core = program->first_core + cpu;
        struct chip_side *side =
            &smp->side[core < smp->sim.chip->cores ? SIDE_HOST : SIDE_ACCELERATOR];
        smp->context[core] =
            (struct cpu_context){.program = program, .core = core, .cpu = cpu, .side = side};
        chip_set_space(side->chip, core - side->first_core, number);
    }
}

void programs_create(struct smp *smp, const struct smp *first)
{
    for (unsigned number = 0; number < smp->sim.programs; number++)
        create_program(smp, number, first);
}

static uint64_t *counter_for(void *self, addr_t last_pc)
{
    struct program *program = self;
    const struct address_space *space = program->process->space;
    enum code_kind kind = code_kind_of(kinds_of(program, space), space, last_pc % MEMORY_SIZE);
    if (!kind_is_work(kind))
        return kind == CODE_LIBRARY ? &program->library_insns : &program->spin_insns;
    if (program->smp->timing && program->smp->observed)
        return timing_model_turn_counter(program->smp->timing,
                                         program_block_address(program, last_pc));
    return program_block_counter(program, last_pc);
}

void program_set_block_counters(struct program *program)
{
    fast_set_block_counters(program->fast, &(struct block_counters){counter_for, program});
}

static void attach(struct program *program, struct process *process, cycle_t now)
{
    struct smp *smp = program->smp;
    program->process = process;
    program->fast =
        fast_create_after(program->fast, program->process, engine_chosen(smp->sim.options));
    /* Creating the engine may have recovered the regions that were open at a checkpoint. */
    roi_set_plan(program->process->roi, &smp->sim.periods);
    stops_apply(program);
    program->ended = false;
    program->cycles = now;
    program->reserving = 0;
    program_set_block_counters(program);
    for (unsigned core = program->first_core; core < program->first_core + program->cores; core++) {
        struct cpu_context *context = &smp->context[core];
        context->time = now;
        context->waking = false;
        context->insns_at_stop = 0;
        context->source = cpu_source_create(smp, context);
        chip_attach(context->side->chip, core_on_chip(context), context->source);
        hierarchy_attach(smp_machine(&smp->sim, core)->hierarchy, &process->pool.page_table);
    }
}

static void load(struct program *program, struct process *process)
{
    program->smp->sim.processes[program->number] = process;
    program->estimates = (struct cpi_estimates){0};
    attach(program, process, 0);
}

/* Returns the process that was first loaded, which is all that is left but for the engines. */
static struct process *unload(struct program *program)
{
    for (unsigned cpu = 0; cpu < program->cores; cpu++)
        cpu_source_destroy(program->smp->context[program->first_core + cpu].source);
    for (size_t i = 0; i < SPACES_MAX; i++)
        code_kinds_free(&program->kinds[i]);
    hashmap_free(&program->stops);
    struct process *first = program->smp->sim.processes[program->number];
    if (program->process != first)
        process_destroy(program->process);
    return first;
}

void program_restart(struct program *program)
{
    struct smp *smp = program->smp;
    attach(program, process_rerun(unload(program), smp->sim.options, &program->launch), smp->now);
    struct cpus *cpus = program->process->cpus;
    cpus->started = smp->now;
    cpus->woken = cpus_all(program->process);
    if (smp->sim.level == LEVEL_DETAIL)
        timebase_enter_detail(program->process, (struct cycle_counter){0});
    program_after_kernel(program, smp->now);
}

/* After a checkpoint, several of a program's cores may have a thread already. */
static void start_programs(struct smp *smp)
{
    smp->awake = smp->parked = smp->polling = 0;
    FOR_EACH_PROGRAM (smp, program)
        program_after_kernel(program, 0);
}

void programs_load(struct smp *smp, const struct smp *first)
{
    const struct options *options = smp->sim.options;
    FOR_EACH_PROGRAM (smp, program)
        load(program, first ? process_rerun(first->program[program->number].process, options,
                                            &program->launch)
                            : process_create(options, &program->launch));
    start_programs(smp);
}

void programs_reload(struct smp *smp, const struct saved_point *state)
{
    FOR_EACH_PROGRAM (smp, program)
        load(program,
             state ? saved_run_resume(unload(program), state) : process_replay(unload(program)));
    start_programs(smp);
}

void programs_destroy(struct smp *smp)
{
    FOR_EACH_PROGRAM (smp, program) {
        process_destroy(unload(program));
        fast_destroy(program->fast);
        if (!smp->is_rerun)
            close_streams(&program->command, program->launch.stdio);
        command_free(&program->command);
        window_release(&program->window);
    }
}

uint64_t programs_insns_to_limit(const struct smp *smp)
{
    uint64_t least = UINT64_MAX;
    for (unsigned i = 0; i < smp->sim.programs; i++)
        if (process_running(smp->program[i].process))
            least = min_u64(least, process_room(smp->program[i].process));
    return least;
}

void programs_enforce_limit(struct smp *smp)
{
    FOR_EACH_PROGRAM (smp, program)
        if (process_check_limits(program->process))
            program_after_kernel(program, smp->now);
}

static void wake_core(struct smp *smp, struct cpu_context *context, cycle_t now)
{
    const struct chip_side *side = context->side;
    context->time =
        max_u64(context->time, now + cycles_for(side->chip->wake_latency, 1 / side->clock));
    context->waking = true;
    if (smp->sim.level == LEVEL_DETAIL)
        detail_wake(context);
}

static void find_deadline(struct smp *smp)
{
    cycle_t before = smp->deadline;
    smp->deadline = FOREVER;
    FOR_EACH_PROGRAM (smp, program)
        if (program_is_active(program))
            smp->deadline = min_u64(smp->deadline, program->process->cpus->deadline);
    if (smp->deadline < before)
        smp_interrupt_detail(smp);
}

void program_after_kernel(struct program *program, cycle_t now)
{
    struct smp *smp = program->smp;
    struct cpus *cpus = program->process->cpus;
    bool running = process_running(program->process);
    for (unsigned cpu = 0; cpu < program->cores; cpu++) {
        struct cpu_context *context = &smp->context[program->first_core + cpu];
        smp->awake &= ~cpu_bit(context->core);
        if (!program_is_active(program) || !cpus->cpu[cpu].thread)
            continue;
        smp->awake |= cpu_bit(context->core);
        if (cpus->woken & cpu_bit(cpu))
            wake_core(smp, context, now);
    }
    cpus->woken = 0;
    smp->parked &= smp->awake;
    smp->polling &= smp->awake;
    if (!running && !program->ended) {
        program->ended = true;
        program->cycles = max_u64(program->cycles, now);
        cpus->interrupt_pending = UINT64_MAX; /* to find that they have nothing more to run */
        if (sim_is_mix(&smp->sim) && smp->sim.level == LEVEL_DETAIL)
            chip_interrupt(smp->sim.chip); /* its window closes now */
    }
    find_deadline(smp);
}

void programs_tick(struct smp *smp)
{
    cycle_t now = smp->now;
    FOR_EACH_PROGRAM (smp, program) {
        if (!program_is_active(program) || program->process->cpus->deadline > now)
            continue;
        cpus_tick(program->process, now);
        program_after_kernel(program, now);
    }
}

void programs_sleep(struct smp *smp)
{
    cycle_t skipped = smp->deadline - min_u64(smp->deadline, smp->now);
    smp->now += skipped;
    smp->slept += skipped;
    FOR_EACH_SIDE (smp, side)
        side->lag += skipped;
    smp->worked_until += skipped;
    programs_tick(smp);
}
