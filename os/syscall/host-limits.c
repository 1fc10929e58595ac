#include "os/syscall/host-limits.h"

#include <inttypes.h>
#include <string.h>

#include "os/fs/file.h"
#include "util/resume/resume.h"

void host_limits_warn_of_memory(const struct process *process)
{
    warn(process->files->inputs->warnings,
         "the host's limit on memory reached the program, which could have only %" PRIu64
         " MiB in all and may have run differently; raise `ulimit -v` and `ulimit -d`%s",
         process->kernel.host_limit >> 20,
         process->files->inputs->recording ? ", and record again" : "");
}

void host_limits_check_error(const struct files *files, int error)
{
    static const struct {
        int error;
        const char *resource, *remedy;
    } limits[] = {
        {EMFILE, "open files", "raise `ulimit -Hn`"},
        {ENFILE, "open files", "raise fs.file-max"},
        {EFBIG, "file size", "raise `ulimit -f`"},
        {ENOSPC, "disk space", "make room"},
        {EDQUOT, "disk space", "make room, or raise the quota"},
        {ENOMEM, "memory", "free some"},
    };
    for (size_t i = 0; i < COUNT_OF(limits); i++) {
        if (limits[i].error != error)
            continue;
        resume_stop_saving();
        warn(files->inputs->warnings,
             "the host's limit on %s reached the program (%s), which may have run "
             "differently; %s",
             limits[i].resource, strerror(error), limits[i].remedy);
    }
}

/* The program's own limits give the same errors, but leave `errno` alone. A lack of descriptors can
 * also make a path seem not to exist. */
void host_limits_check_call(struct process *process, int64_t result)
{
    if (errno != 0 && (result == -errno || (result < 0 && (errno == EMFILE || errno == ENFILE))))
        host_limits_check_error(process->files, errno);

    const struct guest_rlimit *own = process->group->limit;
    uint64_t refused = process->memory->refused;
    process->memory->refused = 0;
    if (refused > 0 && refused <= min_u64(own[LIMIT_AS].soft, own[LIMIT_DATA].soft))
        host_limits_warn_of_memory(process);
}
