#include "study/batch/joblist.h"

#include <stdlib.h>

#include "util/alloc.h"
#include "util/error.h"
#include "util/file.h"

enum {
    LIST_BYTES_MAX = 32 << 20,
    LINE_BYTES_MAX = 64 << 10,
};

static bool is_utf8(const char *line)
{
    AUTO_FREE char *clean = text_as_utf8(line);
    return strcmp(line, clean) == 0;
}

static void check_name(const struct listed_job *job)
{
    if (!*job->name)
        fatal("%s: the job's name is empty; give it one", job->origin);
    for (const char *c = job->name; *c; c++)
        if ((unsigned char)*c < ' ' || *c == '\x7f')
            fatal("%s: the job's name has a control character; remove it", job->origin);
}

static void parse_job(struct listed_job *job, const char *line)
{
    job->name = word_take(&line, job->origin);
    line = word_start(line);
    if (line && !strchr("<>", *line))
        job->folder = word_take(&line, job->origin);
    if (job->folder)
        job->command = command_parse(line, job->origin);
    check_name(job);
    if (!job->folder || !*job->folder || after_dash(job->folder) || job->command.words.count == 0)
        fatal("%s: a job is NAME FOLDER [options] program [arguments]; the folder may be .",
              job->origin);
}

static void parse_case(struct listed_job *job, const char *line)
{
    job->name = word_take(&line, job->origin);
    job->folder = xstrdup(".");
    job->command = command_parse(line, job->origin);
    check_name(job);
    if (after_dash(job->name) || *job->name == '<')
        fatal("%s: a test case is NAME [options] [arguments] [< FILE]; give it a name",
              job->origin);
}

static struct joblist read_lines(const char *path, const char *kind,
                                 void (*parse)(struct listed_job *, const char *))
{
    struct joblist list = {0};
    char *text = file_read_text(path, kind, LIST_BYTES_MAX), *rest = text;
    for (unsigned number = 1; rest; number++) {
        const char *line = word_start(strsep(&rest, "\n"));
        if (!line)
            continue;
        if (list.count == JOBS_MAX || strlen(line) > LINE_BYTES_MAX)
            fatal("%s, line %u: a list may have %d jobs, of %d bytes each; split it", path, number,
                  JOBS_MAX, LINE_BYTES_MAX);
        struct listed_job *job = APPEND(list.job, list.count);
        job->origin = xprintf("%s, line %u", path, number);
        parse(job, line);
        if (!list.first_not_utf8 && !is_utf8(line))
            list.first_not_utf8 = job->origin;
    }
    free(text);
    return list;
}

struct joblist joblist_read_cases(const char *path)
{
    struct joblist list = read_lines(path, "list of test cases", parse_case);
    if (list.count == 0)
        fatal("%s lists no test case; write one a line, as NAME [options] [arguments] [< FILE]",
              path);
    return list;
}

struct joblist joblist_read(const char *path)
{
    struct joblist list = read_lines(path, "job list", parse_job);
    if (list.count == 0)
        fatal("%s lists no job; write one a line, as NAME FOLDER [options] program [arguments]",
              path);
    return list;
}

void joblist_free(struct joblist *list)
{
    for (struct listed_job *job = list->job; job < list->job + list->count; job++) {
        free(job->origin);
        free(job->name);
        free(job->folder);
        command_free(&job->command);
    }
    free(list->job);
}
