#include "study/reruns.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "os/watchdog.h"
#include "report/progress.h"
#include "report/template.h"
#include "sample/ranking.h"
#include "sample/workers.h"
#include "study/clash.h"
#include "study/roles.h"
#include "util/alloc.h"
#include "util/host.h"

struct worker {
    pid_t pid; /* zero unless it is running */
    int file;  /* in memory; where it leaves its findings */
    struct findings findings;
};

struct reruns {
    const struct smp_sampler *first;
    const struct design *design;
    struct worker *worker; /* one for each design */
    size_t count, busy, done;
    unsigned at_once, cores_each; /* of the host */
    struct meter *meter;
};

/* Findings are the run's own fields, its warnings up to an empty one, and then its statistics. */

static void write_text(struct findings *findings, const char *text)
{
    findings_write(findings, text, strlen(text) + 1);
}

static const char *read_text(struct findings *findings)
{
    const char *text = findings->data + findings->read;
    findings->read += strlen(text) + 1;
    return text;
}

static bool is_kept(const struct reruns *r, const struct statistic *statistic)
{
    return r->count <= DESIGNS_IN_FULL_MAX || fleet_keeps(statistic);
}

static void write_messages(struct findings *findings, const struct messages *messages)
{
    for (size_t i = 0; i < messages->count; i++)
        write_text(findings, messages->text[i]);
    write_text(findings, "");
}

static void write_findings(const struct reruns *r, const struct results *results,
                           const struct warnings *warnings, struct findings *findings)
{
    struct separate_run run = separate_run_of(results);
    findings_write(findings, &run, sizeof run);
    write_messages(findings, &warnings->warnings);
    write_messages(findings, &warnings->notes);
    for (size_t i = 0; i < results->stats->count; i++) {
        const struct statistic *statistic = &results->stats->entry[i];
        if (!is_kept(r, statistic))
            continue;
        write_text(findings, statistic->name);
        write_text(findings, statistic->description);
        findings_write(findings, &statistic->format, sizeof statistic->format);
        findings_write(findings, &results->estimate[i], sizeof *results->estimate);
    }
}

static struct separate_run read_findings(const struct reruns *r, size_t design)
{
    struct findings *findings = &r->worker[design].findings;
    struct warnings *warnings = r->first->smp->launch.warnings;
    struct separate_run run = {.true_cycles = NAN};
    bool finished = findings_read(findings, &run, sizeof run);
    run.stats = stats_create();
    run.estimate = NULL;
    for (const char *text; finished && *(text = read_text(findings));)
        if (!messages_contain(&warnings->warnings, text))
            warn(warnings, "on design %zu (%s): %s", design + 1, r->design[design].label, text);
    for (const char *text; finished && *(text = read_text(findings));)
        if (!messages_contain(&warnings->notes, text))
            note(warnings, "on design %zu (%s): %s", design + 1, r->design[design].label, text);
    for (size_t count = 0; findings->read < findings->size;) {
        const char *name = read_text(findings), *description = read_text(findings);
        enum stat_format format = FORMAT_REAL;
        findings_read(findings, &format, sizeof format);
        struct estimate *estimate = APPEND(run.estimate, count);
        findings_read(findings, estimate, sizeof *estimate);
        stats_constant(run.stats, name, description, format, estimate->value);
    }
    return run;
}

/* One design */

static void pin_criterion(struct stats *stats, const struct options *options)
{
    struct statistic *criterion = comparison_find(stats, ranking_criterion(options).statistic);
    if (criterion)
        criterion->pinned = true;
}

/* It has its share of the host, and leaves the first design's files alone. */
static struct options *options_for(const struct reruns *r, size_t design)
{
    struct options *options = options_copy(r->design[design].options);
    options_store(options, "j", 0, SAY("%u", r->cores_each));
    const struct option *option;
    for (size_t i = 0; (option = options_at(options, i, NULL)); i++)
        if (option_writes_file(option->name))
            options_set_default(options, option->name, NULL);
    return options;
}

static void run_design(const struct reruns *r, size_t design, struct findings *findings)
{
    struct options *options = options_for(r, design);
    struct warnings warnings = {.held = true};
    struct smp_sampler sampler = smp_sampler_open_rerun(options, r->first->smp);
    sampler.smp->launch.warnings = &warnings;
    sampler.target = r->first->target;
    struct results results = smp_sampler_run(&sampler);
    pin_criterion(results.stats, options);
    if (!results.partial)
        write_findings(r, &results, &warnings, findings);
    results_free(&results);
    smp_sampler_close(&sampler);
    warnings_clear(&warnings);
    options_destroy(options);
}

/* Workers */

/* SIGTERM lets it remove its files before it goes. */
static _Noreturn void be_worker(const struct reruns *r, size_t design, pid_t parent)
{
    struct worker *worker = &r->worker[design];
    prctl(PR_SET_PDEATHSIG, SIGTERM);
    if (getppid() != parent)
        _exit(EXIT_FAILURE);
    run_design(r, design, &worker->findings);
    if (*r->first->smp->launch.interrupted == OVER_INSTRUCTION_LIMIT)
        _exit(STATUS_OVER_LIMIT);
    size_t size = worker->findings.size;
    _exit(size == 0 || write(worker->file, worker->findings.data, size) != (ssize_t)size);
}

/* False if the host refuses another process. */
static bool start_worker(struct reruns *r, size_t design)
{
    struct worker *worker = &r->worker[design];
    worker->file = memfd_create("findings", MFD_CLOEXEC);
    if (worker->file < 0)
        return false;
    pid_t parent = getpid(), child = fork();
    if (child == 0)
        be_worker(r, design, parent);
    if (child < 0) {
        close(worker->file);
        return false;
    }
    worker->pid = child;
    r->busy++;
    return true;
}

static void finish_worker(struct reruns *r, size_t design, int status)
{
    struct worker *worker = &r->worker[design];
    if (WIFEXITED(status) && WEXITSTATUS(status) == STATUS_OVER_LIMIT)
        *r->first->smp->launch.interrupted = OVER_INSTRUCTION_LIMIT;
    if (status != 0 && !smp_interrupted(r->first->smp))
        fatal("the worker for design %zu (%s) %s", design + 1, r->design[design].label,
              WIFSIGNALED(status) ? "was killed; if memory ran out, use fewer with -j"
                                  : "failed; run that design alone to see why");
    char part[BUFSIZ];
    for (ssize_t size; status == 0 && (size = pread(worker->file, part, sizeof part,
                                                    (off_t)worker->findings.size)) > 0;)
        findings_write(&worker->findings, part, (size_t)size);
    close(worker->file);
    worker->pid = 0;
    r->busy--;
    r->done++;
}

static void wait_for_workers(struct reruns *r, size_t at_most)
{
    while (r->busy > at_most) {
        meter_count(r->meter, "designs", r->done, r->count);
        for (size_t i = 0; i < r->count && smp_interrupted(r->first->smp); i++)
            if (r->worker[i].pid)
                kill(r->worker[i].pid, SIGTERM);
        int status;
        pid_t ended = waitpid(-1, &status, 0);
        for (size_t i = 0; i < r->count && ended > 0; i++)
            if (r->worker[i].pid == ended)
                finish_worker(r, i, status);
    }
}

/* Each worker will take about the memory that the first design did. */
static void share_host(struct reruns *r)
{
    uint64_t cores = host_cores_or(option_count(r->first->options, "j"));
    uint64_t copies = host_memory_available() / 2 / max_u64(host_memory_peak(), 1);
    r->at_once = (unsigned)max_u64(min_u64(min_u64(cores, copies), r->count - 1), 1);
    r->cores_each = (unsigned)(cores / r->at_once);
}

void reruns_make(const struct smp_sampler *first, const struct design *design,
                 struct separate_run *run, size_t count)
{
    struct reruns r = {.first = first,
                       .design = design,
                       .worker = xcalloc(count, sizeof *r.worker),
                       .count = count,
                       .done = 1,
                       .meter = meter_open(first->options)};
    share_host(&r);
    for (size_t i = 1; i < count; i++) {
        wait_for_workers(&r, r.at_once - 1);
        if (smp_interrupted(first->smp) || start_worker(&r, i))
            continue;
        wait_for_workers(&r, 0);
        run_design(&r, i, &r.worker[i].findings);
        r.done++;
    }
    wait_for_workers(&r, 0);
    meter_close(r.meter);
    for (size_t i = 1; i < count; i++) {
        run[i] = read_findings(&r, i);
        findings_clear(&r.worker[i].findings);
    }
    free(r.worker);
}
