/* Runs Slurm's commands, and tells their kinds of failure apart. All end with the same status, so
 * only their messages can. */
#include <errno.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "study/batch/slurm.h"
#include "util/alloc.h"

enum {
    PAUSE_SECONDS_MAX = 60 /* squeue's manual asks that it not be called in a tight loop */
};

const char *slurm_clusters(void)
{
    const char *all = getenv("SLURM_CLUSTERS");
    return all && *all ? all : getenv("SBATCH_CLUSTERS") ?: "";
}

static void prepare_environment(const char *clusters)
{
    /* These would hide jobs from squeue, keep sbatch from returning, or move the tasks' logs. */
    static const char *const unwanted[] = {"SQUEUE_ACCOUNT",   "SQUEUE_LICENSES", "SQUEUE_NAMES",
                                           "SQUEUE_PARTITION", "SQUEUE_QOS",      "SQUEUE_STATES",
                                           "SQUEUE_USERS",     "SQUEUE_FORMAT",   "SQUEUE_FORMAT2",
                                           "SQUEUE_PRIORITY",  "SBATCH_WAIT",     "SBATCH_ERROR"};
    /* Only sbatch reads SBATCH_CLUSTERS, so squeue would look for the jobs on another cluster. */
    if (*clusters) {
        setenv("SLURM_CLUSTERS", clusters, true);
        setenv("SBATCH_CLUSTERS", clusters, true);
    } else {
        unsetenv("SLURM_CLUSTERS");
        unsetenv("SBATCH_CLUSTERS");
    }
    for (size_t i = 0; i < COUNT_OF(unwanted); i++)
        unsetenv(unwanted[i]);
}

/* Reads a file in memory from its start, and closes it. */
static char *take_text(int fd)
{
    off_t size = lseek(fd, 0, SEEK_END);
    char *text = xcalloc(size > 0 ? (size_t)size + 1 : 1, 1);
    if (size > 0 && pread(fd, text, (size_t)size, 0) < 0)
        fatal("cannot read the answer of a Slurm command: %s", strerror(errno));
    close(fd);
    return text;
}

static enum slurm_outcome classify_failure(const char *errors)
{
    static const char *const busy[] = {"Socket timed out",
                                       "Unable to contact slurm controller",
                                       "standby mode",
                                       "Zero Bytes were transmitted",
                                       "Communication connection failure",
                                       "Unexpected message received",
                                       "Connection refused",
                                       "Connection reset",
                                       "Connection timed out",
                                       "temporarily"};
    if (strstr(errors, "MaxSubmitJob") || strstr(errors, "GrpSubmitJob"))
        return SLURM_FULL;
    /* This message also serves for limits on time and size, whose names then come before it. */
    if (strstr(errors, "job submit limit") && !strstr(errors, "error: QOS") &&
        !strstr(errors, "error: Assoc") && !strstr(errors, "error: Max"))
        return SLURM_FULL;
    for (size_t i = 0; i < COUNT_OF(busy); i++)
        if (strstr(errors, busy[i]))
            return SLURM_BUSY;
    return SLURM_FAILED;
}

enum slurm_outcome slurm_run(const char *const *argv, const char *clusters, char **output)
{
    int out = memfd_create("output", MFD_CLOEXEC), err = memfd_create("errors", MFD_CLOEXEC);
    if (out < 0 || err < 0)
        fatal("cannot run %s: %s", argv[0], strerror(errno));
    pid_t child = fork_dependent();
    if (child == 0) {
        prepare_environment(clusters);
        dup2(out, STDOUT_FILENO);
        dup2(err, STDERR_FILENO);
        execvp(argv[0], (char *const *)argv);
        fprintf(stderr, "%s: %s\n", argv[0], strerror(errno));
        _exit(1);
    }
    int status = 1; /* if a signal ends the wait */
    waitpid(child, &status, 0);
    *output = take_text(out);
    AUTO_FREE char *errors = take_text(err);
    enum slurm_outcome outcome = status == 0 ? SLURM_DONE : classify_failure(errors);
    if (outcome != SLURM_FULL)
        fputs(errors, stderr);
    return outcome;
}

void slurm_pause(const struct batch *batch, uint64_t seconds)
{
    if (!batch_interrupted(batch))
        sleep((unsigned)min_u64(seconds, PAUSE_SECONDS_MAX));
}

char *slurm_ask(const struct batch *batch, const char *const *argv, const char *clusters,
                bool retry)
{
    for (unsigned try = 0; !batch_interrupted(batch); try++) {
        char *output;
        enum slurm_outcome outcome = slurm_run(argv, clusters, &output);
        if (outcome == SLURM_DONE)
            return output;
        free(output);
        if (outcome != SLURM_BUSY || !retry || try + 1 == SLURM_TRIES_MAX)
            break;
        slurm_pause(batch, UINT64_C(1) << try);
    }
    return NULL;
}

void slurm_unreachable(const char *command)
{
    fatal("%s failed; run this where Slurm's commands work, or use -batch:on local", command);
}

/* scontrol takes one cluster, so the first of a list stands for all. */
static char *read_config(const struct batch *batch, bool retry)
{
    const char *clusters = strcmp(slurm_clusters(), "all") == 0 ? "" : slurm_clusters();
    const char *first = SPRINTF("%.*s", (int)strcspn(clusters, ","), clusters);
    return slurm_ask(batch, (const char *[]){"scontrol", "show", "config", NULL}, first, retry);
}

static uint64_t setting(const char *config, const char *name, uint64_t otherwise)
{
    const char *at = strstr(config, name);
    if (!at)
        return otherwise;
    at += strlen(name);
    return strtoull(at + strspn(at, " ="), NULL, 10);
}

/* Indices start at 0 and must be below MaxArraySize, where zero means that there are no arrays. */
uint64_t slurm_array_limit(const struct batch *batch)
{
    AUTO_FREE char *config = read_config(batch, true);
    if (!config && batch_interrupted(batch))
        return 0;
    if (!config)
        slurm_unreachable("scontrol");
    uint64_t limit = min_u64(setting(config, "\nMaxArraySize", 0),
                             setting(config, "max_array_tasks", UINT64_MAX));
    if (limit == 0)
        fatal("this Slurm has job arrays turned off; use -batch:on local inside one Slurm job");
    return limit;
}

bool slurm_keeps_accounts(const struct batch *batch)
{
    AUTO_FREE char *config = read_config(batch, false);
    return config && strstr(config, "accounting_storage/slurmdbd");
}
