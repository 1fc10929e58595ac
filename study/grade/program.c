/* Which of a submission's files make its program. */
#include <ctype.h>
#include <fnmatch.h>
#include <stdlib.h>

#include "os/source/source.h"
#include "study/grade/grade.h"

enum {
    SEARCHED_BYTES = 1 << 20, /* of each source */
    LISTED_NAMES = 4,
};

struct candidate {
    const char *name; /* relative to the submission */
    char *text;
    bool has_main;
};

struct candidates {
    struct candidate *file;
    size_t count;
};

#define FOR_EACH_CANDIDATE(each, all)                                                              \
    FOR_EACH_UNTIL_NULL(const struct candidate *, each, each##_index,                              \
                        each##_index < (all)->count ? &(all)->file[each##_index] : NULL)

/* Without the zeros of UTF-16. That is enough to search it, and cannot fail on any file. */
static char *rough_text(const char *path)
{
    char *text = xcalloc(SEARCHED_BYTES + 1, 1);
    FILE *file = fopen(path, "re");
    size_t length = 0;
    for (int c, i = 0; file && i < SEARCHED_BYTES && (c = getc(file)) != EOF; i++)
        if (c)
            text[length++] = (char)c;
    if (file)
        fclose(file);
    return xrealloc(text, length + 1, 1);
}

static const char *line_start(const char *text, const char *at)
{
    while (at > text && at[-1] != '\n' && at[-1] != '\r')
        at--;
    return at;
}

/* Looks for the label, or the function, outside a comment to the end of the line. */
static bool defines(const char *text, const char *name)
{
    for (const char *at = text; (at = strstr(at, name)); at++) {
        const char *after = at + strlen(name);
        after += strspn(after, " \t");
        if ((at > text && (isalnum((unsigned char)at[-1]) || at[-1] == '_')) ||
            (*after != ':' && *after != '('))
            continue;
        const char *line = line_start(text, at);
        if (line + strcspn(line, "#/*\r\n") >= at)
            return true;
    }
    return false;
}

static bool includes(const char *text, const char *name)
{
    for (const char *at = text; (at = strstr(at, name)); at++) {
        if (at == text || !strchr("\"/\\ \t", at[-1]))
            continue;
        const char *line = line_start(text, at);
        line += strspn(line, " \t\xef\xbb\xbf");
        if (starts_with(line, ".include") || starts_with(line, ".import") ||
            starts_with(line, "#include"))
            return true;
    }
    return false;
}

static void add_candidate(struct candidates *all, const char *name, const json_t *original)
{
    char *text = rough_text(json_string_value(original));
    *APPEND(all->file, all->count) =
        (struct candidate){name, text, defines(text, "main") || defines(text, "_start")};
}

static void free_candidates(struct candidates *all)
{
    for (size_t i = 0; i < all->count; i++)
        free(all->file[i].text);
    free(all->file);
}

static bool is_included(const struct candidates *all, const struct candidate *file)
{
    FOR_EACH_CANDIDATE (other, all)
        if (other != file && includes(other->text, basename(file->name)))
            return true;
    return false;
}

/* The original's name counts too, as Canvas's marks have been taken out of the other. */
static bool fits(const char *pattern, const char *name, const json_t *original)
{
    return fnmatch(pattern, name, FNM_CASEFOLD) == 0 ||
           fnmatch(SPRINTF("*/%s", pattern), name, FNM_CASEFOLD) == 0 ||
           fnmatch(SPRINTF("*[0-9][0-9][0-9]_%s", pattern), basename(json_string_value(original)),
                   FNM_CASEFOLD) == 0;
}

/* With no pattern, all sources. A file that has the name of one of the teacher's is replaced. */
static struct candidates find_sources(json_t *files, const char *pattern, const json_t *teachers)
{
    struct candidates found = {0};
    const char *name;
    const json_t *original;
    json_object_foreach(files, name, original)
    {
        if (!json_object_get(teachers, basename(name)) &&
            (pattern ? fits(pattern, name, original) : is_source_file(name)))
            add_candidate(&found, name, original);
    }
    return found;
}

static char *describe_absence(json_t *files, const char *pattern)
{
    AUTO_FREE char *names = NULL;
    size_t count = 0;
    const char *name;
    const json_t *original;
    json_object_foreach(files, name, original)
    {
        if (count++ <= LISTED_NAMES)
            xappend(&names, ", ", "%s", count <= LISTED_NAMES ? name : "and more");
    }
    return xprintf("there is no %s; the submission has %s", pattern ?: "assembly or C file",
                   names ?: "no files");
}

/* Of the files that no other includes: the one with a main, or the only one. Sets `rival` if a
 * second has as good a claim. */
static const struct candidate *find_program(const struct candidates *all,
                                            const struct candidate **rival)
{
    const struct candidate *best = NULL;
    *rival = NULL;
    FOR_EACH_CANDIDATE (file, all) {
        if (is_included(all, file) || (best && best->has_main && !file->has_main))
            continue;
        bool is_better = !best || file->has_main != best->has_main;
        *rival = is_better ? NULL : file;
        best = is_better ? file : best;
    }
    return best ?: all->file;
}

/* The length of its folder, with the slash. */
static int folder_length(const char *name)
{
    return (int)(basename(name) - name);
}

/* A name that starts like an option must not reach the toolchain as one. */
static void add_source(json_t *sources, const char *name)
{
    json_array_append_new(sources, json_string_nocheck(SPRINTF(
                                       "%s%s", isalnum((unsigned char)*name) ? "" : "./", name)));
}

/* The student's files are those of the program's folder. */
static json_t *list_sources(const struct candidates *students, const struct candidate *own,
                            const struct candidates *teachers, const struct candidate *driver)
{
    json_t *sources = json_array();
    int folder = folder_length(own->name);
    add_source(sources, driver ? driver->name : own->name + folder);
    FOR_EACH_CANDIDATE (f, students) {
        bool is_beside =
            folder_length(f->name) == folder && strncmp(f->name, own->name, (size_t)folder) == 0;
        if (is_beside && (driver || f != own) && !is_included(students, f) &&
            !is_included(teachers, f))
            add_source(sources, f->name + folder);
    }
    FOR_EACH_CANDIDATE (f, teachers)
        if (!f->has_main && !is_included(students, f) && !is_included(teachers, f))
            add_source(sources, f->name);
    return sources;
}

static void add_teachers_files(json_t *files, const char *folder, json_t *teachers_files)
{
    const char *name;
    json_t *original;
    json_object_foreach(teachers_files, name, original)
        json_object_set_nocheck(files, SPRINTF("%s%s", folder, name), original);
}

/* A file of the teacher's with a main is a driver, which calls the student's functions. */
static char *choose_among(json_t *submission, const struct candidates *students,
                          json_t *teachers_files)
{
    struct candidates teachers = find_sources(teachers_files, NULL, NULL);
    const struct candidate *rival, *driver = find_program(&teachers, &rival);
    const struct candidate *own = find_program(students, &rival);
    driver = driver && driver->has_main ? driver : NULL;
    char *problem = NULL;
    if (rival && (!driver || rival->has_main)) {
        problem = xprintf("both %s and %s may be the program; name one with -grade:main", own->name,
                          rival->name);
    } else {
        const char *folder = SPRINTF("%.*s", folder_length(own->name), own->name);
        json_object_set_new(submission, "folder", json_string_nocheck(folder));
        json_object_set_new(submission, "sources", list_sources(students, own, &teachers, driver));
        add_teachers_files(json_object_get(submission, "files"), folder, teachers_files);
    }
    free_candidates(&teachers);
    return problem;
}

/* A student's only source is taken whatever its name. */
void submission_choose_program(json_t *submission, const char *pattern, json_t *teachers_files)
{
    if (json_object_get(submission, "problem"))
        return;
    json_t *files = json_object_get(submission, "files");
    struct candidates students = find_sources(files, pattern, teachers_files);
    bool is_found = students.count > 0;
    if (!is_found && pattern) {
        students = find_sources(files, NULL, teachers_files);
        is_found = students.count == 1;
    }
    AUTO_FREE char *problem = is_found ? choose_among(submission, &students, teachers_files)
                                       : describe_absence(files, pattern);
    if (problem)
        json_object_set_new(submission, "problem", json_string_nocheck(problem));
    free_candidates(&students);
}
