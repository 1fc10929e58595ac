#include "os/process.h"

#include <stdlib.h>
#include <string.h>

#include "loader.h"
#include "os/cpus.h"
#include "os/offload/offload.h"
#include "os/process/descriptors.h"
#include "os/replay/inputs.h"
#include "os/roi/roi.h"
#include "os/schedule.h"
#include "os/source/source.h"
#include "os/symbols.h"
#include "os/syscall/rlimit.h"
#include "os/syscall/syscall.h"
#include "os/trap.h"
#include "os/watchdog.h"
#include "util/alloc.h"

#define SYSTEM_CHOICES "auto linux newlib bare"
#define QUANTUM_MIN 100
#define QUANTUM_MAX UINT64_C(1000000000000)

static const struct option process_options[] = {
    {"env", OPTION_TEXT, NULL, "NAME=VALUE to add to the program's environment, which starts empty",
     .repeats = true, .unused_without = RUN_EXECUTABLE},
    {"guest:stack", OPTION_BYTES, "8M", "limit on the program's stack, as `ulimit -s` sets it",
     .min = 16 << 10, .max = STACK_LIMIT_MAX, .unused_without = RUN_EXECUTABLE},
    {"guest:memory", OPTION_BYTES, "0",
     "limit on all that the program maps, beyond which it gets ENOMEM; 0 is none", .min = 0,
     .unused_without = RUN_EXECUTABLE},
    {"guest:quantum", OPTION_COUNT, "50k", "mean length of a thread's time slice, in instructions",
     .min = QUANTUM_MIN, .max = QUANTUM_MAX, .unused_without = RUN_EXECUTABLE},
    {"guest:clock", OPTION_TEXT, NULL,
     .help = "what the program's clocks follow, cycles or instructions; unset, cycles for one "
             "machine in full detail",
     .choices = "cycles instructions"},
    {"guest:system", OPTION_TEXT, "auto",
     "what a static program runs on: Linux, newlib's calls, or a board with machine mode, "
     "semihosting and tohost; auto goes by the program",
     .choices = SYSTEM_CHOICES, .unused_without = RUN_EXECUTABLE},
    {0},
};

void process_declare_options(struct options *options)
{
    options_declare(options, "The program's world", process_options, ABOUT_PROGRAM);
    guest_isa_declare_options(options);
    source_declare_options(options);
    files_declare_options(options);
    watchdog_declare_options(options);
}

/* Creation */

/* A later setting of a name replaces an earlier one. The caller frees the list. */
static char **read_environment(const struct options *options)
{
    size_t given = option_length(options, "env"), count = 0;
    char **list = xcalloc(given + 1, sizeof *list);
    for (size_t i = 0; i < given; i++) {
        const char *setting = option_text_at(options, "env", i);
        size_t name_length = strcspn(setting, "="), at = 0;
        if (name_length == 0 || !setting[name_length])
            fatal("-env takes NAME=VALUE, not `%s`; nothing is taken from the host's environment",
                  setting);
        while (at < count && strncmp(list[at], setting, name_length + 1) != 0)
            at++;
        list[at] = (char *)setting;
        count += at == count;
    }
    return list;
}

static enum guest_system read_system(struct process *process)
{
    if (process->kernel.revision < REVISION_WITH_RV32)
        return SYSTEM_LINUX;
    uint64_t system = input_option(process->files,
                                   option_choice(process->options, "guest:system", SYSTEM_CHOICES));
    input_require(process->files, system <= SYSTEM_BARE);
    return (enum guest_system)system;
}

/* A recording overrides all of these with what its own run had. */
static void read_startup(struct process *process)
{
    struct files *files = process->files;
    struct startup *startup = &process->startup;
    uint64_t memory_limit = option_count(process->options, "guest:memory");
    char **environment = read_environment(process->options);
    startup->seed = input_option(files, process->launch.seed);
    calls_choose(process);
    startup->argv = input_option_list(files, "arguments", process->launch.argv);
    startup->envp = input_option_list(files, "environment", environment);
    startup->stack_limit = input_option(files, option_count(process->options, "guest:stack"));
    startup->memory_limit = input_option(files, memory_limit ? memory_limit : GUEST_UNLIMITED);
    process->kernel.quantum = input_option(files, option_count(process->options, "guest:quantum"));
    timebase_choose(process);
    guest_isa_read_options(process);
    startup->system = read_system(process);
    free(environment);
    input_require(files, startup->argv[0] && process->kernel.quantum >= QUANTUM_MIN &&
                             process->kernel.quantum <= QUANTUM_MAX);
}

static void add_first_process(struct process *process)
{
    const struct startup *startup = &process->startup;
    struct thread_group *group = group_add(process, GUEST_PID);
    group->entropy = random_stream(startup->seed, "guest entropy");
    group->space = space_create(process);
    group->space->argv = words_copy(startup->argv);
    group->space->envp = words_copy(startup->envp);
    descriptors_create(group);
    accounting_begin(process, group);
    process->kernel.last_thread_id = GUEST_PID;
    thread_reset(process, thread_add(process, group, GUEST_PID), startup->argv[0]);
    thread_select(process, 0);
}

struct process *process_build(const struct options *options, const struct launch *launch,
                              struct files *files)
{
    struct process *process = xcalloc(1, sizeof *process);
    process->options = options;
    process->launch = *launch;
    process->files = files;
    process->icount_limit = watchdog_instruction_limit(options);
    process->output_limit = watchdog_output_limit(options);
    process->symbols = symbols_create();
    read_startup(process);
    spaces_start(process);
    add_first_process(process);
    files_attach(files, process);
    process->kernel.time_slices = random_stream(process->startup.seed, "guest threads");
    limits_start(process);
    if (launch->cpus)
        cpus_create(process, launch->cpus);
    loader_load(process);
    process->first_image = process->space->image;

    files_start(files);
    process_service(process, TRAP_NONE);
    process->roi = roi_create(process);
    process->offload = offload_create(process);
    process->logs_calls = option_exists(options, "d") && option_flag(options, "d");
    return process;
}

struct process *process_create(const struct options *options, const struct launch *launch)
{
    return process_build(options, launch, files_create(options, launch, NULL));
}

void process_clear(struct process *process)
{
    while (process->thread_count > 0) {
        struct thread *thread = process->threads[--process->thread_count];
        space_release(thread->space);
        free(thread);
    }
    while (process->group_count > 0) {
        struct thread_group *group = process->groups[process->group_count - 1];
        space_release(group->space);
        descriptors_release(process->files, group);
        group_remove(process, group);
    }
}

void process_destroy(struct process *process)
{
    if (!process)
        return;
    files_stop(process->files);
    process_clear(process);
    files_destroy(process->files);
    free(process->threads);
    free(process->groups);
    accounting_free(&process->accounting);
    free(process->cpus);
    roi_destroy(process->roi);
    offload_destroy(process->offload);
    symbols_destroy(process->symbols);

    free(process);
}

/* Running */

static uint64_t limit_of(const struct process *process)
{
    return min_u64(files_deadline(process->files), process->icount_limit);
}

uint64_t process_room(const struct process *process)
{
    uint64_t limit = limit_of(process);
    return limit == UINT64_MAX ? limit : limit - min_u64(limit, process->icount);
}

bool process_check_limits(struct process *process)
{
    if (!process_running(process) || process_room(process) > 0)
        return false;
    files_service(process->files);
    watchdog_check(process);
    return !process_running(process);
}

void process_service(struct process *process, enum trap trap)
{
    /* Another CPU may have ended the thread since it last was here. */
    if (process_running(process) && process->thread->state != THREAD_EXITED)
        trap_handle(process, trap);
    if (process->cpus)
        cpus_schedule(process);
    else
        schedule(process);
    process_check_limits(process);
    if (!process->cpus) {
        uint64_t deadline = min_u64(schedule_deadline(process), limit_of(process));
        process->deadline = max_u64(deadline, process->icount + 1);
    }
}

/* Reports */

uint64_t process_take_vector_bytes(struct process *process)
{
    uint64_t bytes = process->vector_bytes;
    process->vector_bytes = 0;
    FOR_EACH_THREAD (thread, process) {
        bytes += thread->hart.vector.bytes;
        thread->hart.vector.bytes = 0;
    }
    return bytes;
}

const char *process_function(const struct process *process, addr_t address)
{
    return space_function(process->space, address);
}

void process_add_stats(const struct process *process, struct stats *stats)
{
    const struct image *image = &process->first_image;
    const struct {
        const char *name, *description;
        enum stat_format format;
        uint64_t value;
    } facts[] = {
        {"ld_text_base", "address of the program's code", FORMAT_ADDRESS, image->text_base},
        {"ld_text_size", "bytes of code and constants", FORMAT_COUNT, image->text_size},
        {"ld_data_base", "address of the program's data", FORMAT_ADDRESS, image->data_base},
        {"ld_data_size", "bytes of data, zeroed data included", FORMAT_COUNT, image->data_size},
        {"ld_stack_base", "top of the stack", FORMAT_ADDRESS, image->stack_top},
        {"ld_stack_size", "bytes on the stack at the start", FORMAT_COUNT,
         image->stack_top - image->environment},
        {"ld_prog_entry", "the program's entry point", FORMAT_ADDRESS, image->entry},
        {"ld_environ_base", "address of the arguments and environment", FORMAT_ADDRESS,
         image->environment},
        {"ld_target_big_endian", "0, as RISC-V is little-endian", FORMAT_COUNT, 0},
        {"mem.page_count", "most pages mapped at one time, the whole stack included", FORMAT_COUNT,
         process->pool.peak >> GUEST_PAGE_BITS},
        {"mem.page_mem", "the size of those pages", FORMAT_KILOBYTES, process->pool.peak >> 10},
        {"mem.ptab_misses", "0, as guest memory needs no page table", FORMAT_COUNT, 0},
        {"mem.ptab_accesses", "0, as guest memory needs no page table", FORMAT_COUNT, 0},
        {"mem.ptab_miss_rate", "0, as guest memory needs no page table", FORMAT_REAL, 0},
    };
    files_conclude(process->files);
    roi_conclude(process->roi, stats);
    offload_conclude(process->offload, stats);
    for (size_t i = 0; i < COUNT_OF(facts); i++)
        stats_constant(stats, facts[i].name, facts[i].description, facts[i].format,
                       (double)facts[i].value);
}
