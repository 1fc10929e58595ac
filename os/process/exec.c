/* execve() and execveat(). Whatever can fail is checked while the old program is still there. */
#include "os/process/exec.h"

#include <stdlib.h>
#include <string.h>

#include "loader.h"
#include "os/fs/file.h"
#include "os/process/descriptors.h"
#include "os/signal/signals.h"
#include "os/syscall/futex.h"
#include "os/syscall/rlimit.h"
#include "os/syscall/syscall.h"
#include "util/alloc.h"

/* Linux's limits. */
enum {
    STRING_MAX = 32 * GUEST_PAGE_SIZE,
    STRINGS_MAX =
        6 << 20, /* bytes of all strings and their pointers; also a quarter of the stack */
    SCRIPT_LINE_MAX = 255,
    SCRIPT_DEPTH_MAX = 4, /* scripts whose interpreter is a script */
};

struct exec_request {
    struct process *process;
    char *name; /* the file as the caller named it */
    struct words argv, envp;
    uint64_t stack_size, room; /* the bytes that further strings may have */
    struct program_file program, interpreter;
    struct program_needs needs;
    bool is_first; /* for a script on the command line, which has its own messages */
};

static void exec_request_free(struct exec_request *e)
{
    free(e->name);
    words_free(&e->argv);
    words_free(&e->envp);
    files_close_program(e->process->files, &e->program);
    files_close_program(e->process->files, &e->interpreter);
}

/* Arguments */

/* Takes over the word. */
static int64_t add_string(struct exec_request *e, struct words *list, char *word)
{
    uint64_t size = strlen(word) + 1 + sizeof(addr_t);
    words_add(list, word);
    if (size > e->room)
        return -E2BIG;
    e->room -= size;
    return 0;
}

static int64_t read_strings(struct exec_request *e, addr_t array, struct words *list)
{
    const struct memory *memory = e->process->memory;
    char *text = xrealloc(NULL, STRING_MAX, 1);
    int64_t error = 0;
    *list = words_copy((char *[]){NULL});
    for (addr_t string = array; string && !error; array += sizeof string) {
        error = memory_read(memory, array, &string, sizeof string) ? 0 : -EFAULT;
        if (error || !string)
            break;
        int64_t length = memory_read_string(memory, string, text, STRING_MAX);
        error = length >= 0         ? add_string(e, list, xstrdup(text))
                : length == -EFAULT ? -EFAULT
                                    : -E2BIG;
    }
    free(text);
    return error;
}

/* Scripts */

bool is_script(const struct program_file *file)
{
    return file->size >= 2 && memcmp(file->bytes, "#!", 2) == 0;
}

/* Splits "#! INTERPRETER ARGUMENT", where the argument is all the rest of the line. False if the
 * interpreter is missing, or may have been cut short. */
static bool parse_script(const struct program_file *file, char line[SCRIPT_LINE_MAX + 1],
                         char **interpreter, char **argument)
{
    size_t size = min_u64(file->size, SCRIPT_LINE_MAX);
    memcpy(line, file->bytes, size);
    line[size] = '\0';
    size_t length = strcspn(line, "\n");
    *interpreter = line + 2 + strspn(line + 2, " \t");
    char *after = *interpreter + strcspn(*interpreter, " \t\n");
    if (after == *interpreter || after == line + SCRIPT_LINE_MAX)
        return false;
    while (line[length - 1] == ' ' || line[length - 1] == '\t')
        length--;
    line[length] = '\0';
    *argument = after + strspn(after, " \t");
    *after = '\0';
    return true;
}

/* Replaces the script by its interpreter, and argv[0] by the interpreter, its argument and `path`.
 */
static int64_t follow_script(struct exec_request *e, const char *path)
{
    char line[SCRIPT_LINE_MAX + 1], *interpreter, *argument;
    if (!parse_script(&e->program, line, &interpreter, &argument))
        return -ENOEXEC;
    struct words argv = {0};
    int64_t error = add_string(e, &argv, xstrdup(interpreter));
    if (*argument)
        error = add_string(e, &argv, xstrdup(argument)) ?: error;
    error = add_string(e, &argv, xstrdup(path)) ?: error;
    for (size_t i = 1; i < e->argv.count; i++)
        words_add(&argv, xstrdup(e->argv.word[i]));
    words_free(&e->argv);
    e->argv = argv;
    files_close_program(e->process->files, &e->program);
    return error ?: files_open_program(e->process->files, AT_FDCWD, interpreter, 0, &e->program);
}

/* Checking the program */

/* A shell tries any text file this way before it reads it as a script, so that is no mistake. */
static int64_t check_program(const struct exec_request *e, const struct program_file *file,
                             struct program_needs *needs)
{
    char *problem = loader_check(file, needs);
    bool is_elf = file->size >= SELFMAG && memcmp(file->bytes, ELFMAG, SELFMAG) == 0;
    if (problem && is_elf && !(e->is_first && needs->is_foreign))
        warn(process_warnings(e->process), "exec failed with ENOEXEC: %s%s", problem,
             needs->is_foreign ? "; for a shell and its tools, give a RISC-V tree with -root DIR"
                               : "");
    free(problem);
    return problem ? -ENOEXEC : 0;
}

static int64_t open_interpreter(struct exec_request *e)
{
    struct program_needs needs;
    int64_t error =
        files_open_program(e->process->files, AT_FDCWD, e->needs.interpreter, 0, &e->interpreter);
    if (error == -ENOENT)
        warn(process_warnings(e->process),
             "exec failed with ENOENT: the loader %s of %s was not found; give -root DIR or "
             "-sysroot DIR",
             e->needs.interpreter, e->program.path);
    if (error)
        return error;
    if (check_program(e, &e->interpreter, &needs) || !needs.is_position_independent)
        return -ELIBBAD;
    e->needs.bytes += needs.bytes;
    e->needs.regions += needs.regions;
    return 0;
}

static int64_t check_room(const struct exec_request *e)
{
    struct process *process = e->process;
    const struct address_space *old = process->space;
    bool old_goes = old->references == 2; /* the process's and the thread's */
    uint64_t bytes = e->needs.bytes + e->stack_size + GUEST_PAGE_SIZE;
    return bytes <= limits_on_memory(process, process->group) &&
                   space_has_room(process, bytes, e->needs.regions, old_goes ? old : NULL)
               ? 0
               : -ENOMEM;
}

/* Follows any scripts to a program, and checks that it can be loaded. */
static int64_t resolve_program(struct exec_request *e)
{
    int64_t error = 0;
    for (int depth = 0; !error && is_script(&e->program); depth++) {
        const char *script = SPRINTF("%s", depth == 0 ? e->name : e->argv.word[0]);
        error = depth > SCRIPT_DEPTH_MAX ? -ELOOP : follow_script(e, script);
    }
    error = error ?: check_program(e, &e->program, &e->needs);
    if (!error && e->needs.interpreter)
        error = open_interpreter(e);
    return error ?: check_room(e);
}

static int64_t prepare(struct exec_request *e, int folder, const char *path, const uint64_t *lists,
                       int flags)
{
    int64_t error = files_open_program(e->process->files, folder, path, flags, &e->program);
    error = error ?: read_strings(e, lists[0], &e->argv);
    error = error ?: read_strings(e, lists[1], &e->envp);
    if (!error && e->argv.count == 0)
        error = add_string(e, &e->argv, xstrdup(""));
    return error ?: resolve_program(e);
}

/* Replacing the program */

/* The caller becomes the main thread. */
static void end_other_threads(struct process *process)
{
    struct thread *caller = process->thread, *leader = thread_find(process, process->group->id);
    group_end_threads(process, caller->group, caller);
    for (size_t i = 0; i < caller->group->pending_count; i++)
        if (caller->group->pending[i].thread == caller->id)
            caller->group->pending[i].thread = caller->group->id;
    if (leader)
        leader->id = caller->id;
    caller->id = caller->group->id;
}

/* The old space goes first, so that the new one can have its place in the host's. */
static void replace_space(struct exec_request *e)
{
    struct process *process = e->process;
    struct thread_group *group = process->group;
    struct thread *thread = process->thread;
    group->usage.peak = group_usage(process, group).peak;
    space_release(thread->space);
    space_release(group->space);
    struct address_space *space = group->space = space_create(process);
    thread->space = space_hold(space);
    thread_make_current(process, thread);
    limits_apply(process, group);
    space_set_program(space, e->program.key);
    space->argv = words_copy(e->argv.word);
    space->envp = words_copy(e->envp.word);
    space->program = xstrdup(e->program.path);
}

static void commit(struct exec_request *e)
{
    struct process *process = e->process;
    struct thread_group *group = process->group;
    end_other_threads(process);
    futex_exit(process, process->thread);
    group_release_vfork(process, group);
    descriptors_close_on_exec(process->files);
    call_wake(process, NULL, WAIT_FILE);
    signal_reset_handlers(group);
    memset(&group->timer[INTERVAL_TIMERS], 0,
           (TIMERS_MAX - INTERVAL_TIMERS) * sizeof *group->timer);
    group->has_called_exec = true;
    group->exit_signal = SIGCHLD;

    replace_space(e);
    thread_reset(process, process->thread, e->name);
    loader_exec(process, &e->program, e->needs.interpreter ? &e->interpreter : NULL, e->name,
                e->stack_size);
    accounting_exec(process, group);
}

static int64_t exec_at(struct process *process, int folder, const uint64_t *arg, int flags)
{
    char path[PATH_MAX];
    if (!process_may_fork(process))
        return call_refuse_processes(process);
    if (flags & ~(AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW))
        return -EINVAL;
    int64_t length = memory_read_string(process->memory, arg[0], path, sizeof path);
    if (length < 0)
        return length;

    struct exec_request e = {.process = process, .stack_size = limits_stack_for_exec(process)};
    e.name = folder == AT_FDCWD || *path == '/'
                 ? xstrdup(path)
                 : xprintf("/dev/fd/%d%s%s", folder, *path ? "/" : "", path);
    e.room = min_u64(e.stack_size / 4, STRINGS_MAX);
    int64_t error = prepare(&e, folder, path, &arg[1], flags);
    if (!error)
        commit(&e);
    exec_request_free(&e);
    return error;
}

/* A script on the command line */

/* The user's name for it will not do if the guest starts in another folder, as in a sandbox. */
static const char *first_script_name(const struct process *process)
{
    const struct path_context *paths = &process->files->paths;
    const char *given = process->startup.argv[0];
    return *given == '/' || strcmp(paths->first_cwd, paths->launch_folder) == 0
               ? given
               : path_in_root(paths, paths->program) ?: paths->program;
}

static _Noreturn void refuse_first_script(const struct exec_request *e, int64_t error)
{
    const char *script = e->process->startup.argv[0], *interpreter = e->argv.word[0];
    if (strcmp(interpreter, script) == 0)
        fatal("the script %s names no usable interpreter after #!; mend its first line", script);
    if (error == -ENOMEM || error == -E2BIG)
        fatal("%s, the interpreter of the script %s, has no room to start; raise %s", interpreter,
              script, error == -ENOMEM ? "-guest:memory" : "-guest:stack");
    fatal("cannot run %s, the interpreter of the script %s: %s; give a RISC-V tree that has it "
          "with -root DIR",
          interpreter, script,
          error == -ENOEXEC ? "it is not a RISC-V program" : strerror((int)-error));
}

void exec_first_script(struct process *process, const struct program_file *script)
{
    struct exec_request e = {process,
                             xstrdup(first_script_name(process)),
                             .argv = words_copy(process->startup.argv),
                             .envp = words_copy(process->startup.envp),
                             .stack_size = process->startup.stack_limit,
                             .room = STRINGS_MAX,
                             .is_first = true,
                             .program = {.bytes = script->bytes, .size = script->size}};
    int64_t error = resolve_program(&e);
    if (error)
        refuse_first_script(&e, error);
    commit(&e);
    exec_request_free(&e);
}

/* The system calls */

HANDLER(sys_execve)
{
    return exec_at(process, AT_FDCWD, arg, 0);
}

HANDLER(sys_execveat)
{
    return exec_at(process, (int)arg[0], &arg[1], (int)arg[4]);
}

syscall_table exec_calls = {
    [SYSCALL_execve] = sys_execve,
    [SYSCALL_execveat] = sys_execveat,
};
