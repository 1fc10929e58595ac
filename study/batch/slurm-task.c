/* A Slurm task, on its node. Slurm warns it shortly before its time limit. It then has its job
 * saved, and puts itself back in the queue. */
#include <inttypes.h>
#include <libgen.h>
#include <stdlib.h>

#include "report/json.h"
#include "study/batch/slurm.h"
#include "util/host/host.h"
#include "util/number.h"

static uint64_t variable(const char *name, uint64_t otherwise)
{
    const char *text = getenv(name);
    uint64_t value;
    return text && parse_count(text, 1, &value) ? value : otherwise;
}

static bool is_chain(const json_t *chain)
{
    FOR_EACH_ITEM (spec, chain) {
        const char *text;
        if (json_unpack(spec, "{sssssss{ssss}}", "name", &text, "slug", &text, "directory", &text,
                        "work", "tool", &text, "folder", &text) != 0)
            return false;
    }
    return json_array_size(chain) > 0;
}

static void suspend_at_signal(int number)
{
    (void)number;
    jobs_suspend(true);
}

static void heed_warning(bool heeds)
{
    struct sigaction action = {.sa_handler = heeds ? suspend_at_signal : SIG_IGN,
                               .sa_flags = SA_RESTART};
    sigaction(SIGUSR2, &action, NULL);
}

/* The number of an array's last task is that of the whole array, so the index is needed too. */
static bool requeue(uint64_t index)
{
    const char *task = SPRINTF("%" PRIu64 "_%" PRIu64, variable("SLURM_ARRAY_JOB_ID", 0), index);
    batch_say("the time limit is near, so task %s is saved and requeued", task);
    AUTO_FREE char *output = NULL;
    return slurm_run((const char *[]){"scontrol", "requeue", task, NULL}, slurm_clusters(),
                     &output) == SLURM_DONE;
}

/* Gives false if the task has been requeued. If Slurm refuses that, it uses the time that is left.
 */
static bool run_chain(const struct results_folder *folder, const json_t *chain, uint64_t index)
{
    unsigned cores = (unsigned)min_u64(variable("SLURM_CPUS_PER_TASK", 1), host_cores_or(0));
    if (flag_in(json_array_get(chain, 0), "is_helper")) {
        job_help(folder, json_array_get(chain, 0), cores);
        return true;
    }
    json_auto_t *settings = results_folder_load(PATH_FROM(folder->path, SLURM_SETTINGS));
    heed_warning(variable("SLURM_RESTART_COUNT", 0) < (uint64_t)integer_in(settings, "requeues"));
    if (chain_run(folder, chain, cores))
        return true;
    if (requeue(index))
        return false;
    heed_warning(false);
    jobs_suspend(false);
    return chain_run(folder, chain, cores);
}

void slurm_run_task(const char *submission_path)
{
    heed_warning(false);
    json_auto_t *submission = results_folder_load(submission_path);
    uint64_t index = variable("SLURM_ARRAY_TASK_ID", UINT64_MAX);
    const char *slug = json_string_value(json_array_get(submission, index));
    if (!slug)
        fatal("%s has no task for this SLURM_ARRAY_TASK_ID; use -batch FILE -batch:on slurm, with "
              "a folder that the nodes share",
              submission_path);
    AUTO_FREE char *copy = xstrdup(submission_path);
    const char *slurm_folder = dirname(copy), *name = strrchr(submission_path, '/');
    name = name ? name + 1 : submission_path;
    const char *token = SPRINTF("%.*s", (int)strcspn(name, "."), name);
    const char *path = SPRINTF("%s/chains/%s.json", slurm_folder, slug);
    struct results_folder folder = results_folder_open(PATH_FROM(slurm_folder, ".."), false);
    json_auto_t *chain = results_folder_load(path);
    if (!is_chain(chain))
        fatal("%s is missing or damaged; submit the batch again", path);

    /* The time limit itself ends the task at once, and its job stays as it was last saved. */
    restore_stop_signals();
    task_set_end(&folder, token, index, NULL); /* it may have been pre-empted and requeued */
    if (run_chain(&folder, chain, index))
        task_set_end(&folder, token, index, "COMPLETED");
    results_folder_close(&folder);
}
