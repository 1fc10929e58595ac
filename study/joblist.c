#include "study/joblist.h"

#include <stdlib.h>
#include <string.h>

#include "util/alloc.h"
#include "util/error.h"
#include "util/file.h"

enum {
    LIST_BYTES_MAX = 32 << 20,
    LINE_BYTES_MAX = 64 << 10,
};

static bool skip(const char **text, const char *prefix)
{
    bool found = strncmp(*text, prefix, strlen(prefix)) == 0;
    *text += found ? strlen(prefix) : 0;
    return found;
}

static bool is_utf8(const char *line)
{
    char *clean = text_as_utf8(line);
    bool same = strcmp(line, clean) == 0;
    free(clean);
    return same;
}

/* Takes a redirection if one starts here. One in quotes does not, and so stays an argument. */
static bool take_redirection(struct listed_job *job, const char **line)
{
    /* SPEC's tools close the input of a program that reads none. Here it is then empty. */
    if (skip(line, "0<&-") || skip(line, "<&-"))
        return true;
    if (skip(line, "2>&1"))
        return job->merges = true;
    struct redirection *redirection = &job->output;
    if (skip(line, "<") || skip(line, "0<"))
        redirection = &job->input;
    else if (skip(line, "2>"))
        redirection = &job->errors;
    else if (skip(line, "&>"))
        job->merges = true;
    else if (!skip(line, ">") && !skip(line, "1>"))
        return false;

    if (redirection->path)
        fatal("%s: a stream is redirected twice; remove one of the two", job->origin);
    redirection->appends = redirection != &job->input && skip(line, ">");
    *line = word_start(*line);
    if (!*line || strchr("<>&|", **line))
        fatal("%s: a redirection needs a file; write < FILE, > FILE, 2> FILE or 2>&1", job->origin);
    redirection->path = word_take(line, job->origin);
    return true;
}

/* As arguments these would silently measure something other than what was meant. */
static void refuse_shell_syntax(const char *start, const char *word, const char *origin)
{
    static const char *const operators[] = {"|", "||", "|&", "&", "&&", ";", "\\"};
    for (size_t i = 0; i < COUNT_OF(operators); i++)
        if (*start == *word && strcmp(word, operators[i]) == 0)
            fatal("%s: no shell runs here, so %s means nothing; write one command on one line, "
                  "or put the word in quotes",
                  origin, word);
}

static void check_job(const struct listed_job *job)
{
    if (!*job->name)
        fatal("%s: the job's name is empty; give it one", job->origin);
    for (const char *c = job->name; *c; c++)
        if ((unsigned char)*c < ' ' || *c == '\x7f')
            fatal("%s: the job's name has a control character; remove it", job->origin);
    if (!job->folder || !*job->folder || after_dash(job->folder) || job->words.count == 0)
        fatal("%s: a job is NAME FOLDER [options] program [arguments]; the folder may be .",
              job->origin);
    if (job->merges && job->errors.path)
        fatal("%s: a stream is redirected twice; remove one of the two", job->origin);
}

static void parse_job(struct listed_job *job, const char *line)
{
    job->name = word_take(&line, job->origin);
    line = word_start(line);
    if (line && !strchr("<>", *line))
        job->folder = word_take(&line, job->origin);
    while (job->folder && (line = word_start(line))) {
        if (take_redirection(job, &line))
            continue;
        const char *start = line;
        char *word = word_take(&line, job->origin);
        refuse_shell_syntax(start, word, job->origin);
        *APPEND(job->words.word, job->words.count) = word;
    }
    job->words.word = xgrow(job->words.word, job->words.count, sizeof *job->words.word);
    check_job(job);
}

struct joblist joblist_read(const char *path)
{
    struct joblist list = {0};
    char *text = file_read_text(path, "job list", LIST_BYTES_MAX), *rest = text;
    for (unsigned number = 1; rest; number++) {
        const char *line = word_start(strsep(&rest, "\n"));
        if (!line)
            continue;
        if (list.count == JOBS_MAX || strlen(line) > LINE_BYTES_MAX)
            fatal("%s, line %u: a list may have %d jobs, of %d bytes each; split it", path, number,
                  JOBS_MAX, LINE_BYTES_MAX);
        struct listed_job *job = APPEND(list.job, list.count);
        job->origin = xprintf("%s, line %u", path, number);
        parse_job(job, line);
        if (!list.first_not_utf8 && !is_utf8(line))
            list.first_not_utf8 = job->origin;
    }
    free(text);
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
        words_free(&job->words);
        free(job->input.path);
        free(job->output.path);
        free(job->errors.path);
    }
    free(list->job);
}
