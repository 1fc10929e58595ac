/* Finds the students in a folder, as Moodle, Canvas and GitHub Classroom lay it out. */
#include <dirent.h>
#include <errno.h>
#include <regex.h>
#include <stdlib.h>
#include <strings.h>
#include <sys/stat.h>

#include "os/source/source.h"
#include "study/grade/grade.h"

enum {
    FILES_MAX = 1000, /* of one student */
    DEPTH_MAX = 16,
    FILE_BYTES_MAX = 16 << 20, /* a larger file is left out, unless it is a source */
};

/* What stands between a student's name and the name of a file. The first group is the id. */
static const char MOODLE[] = "_([0-9]+)_assignsubmission_(file|onlinetext|comments)_?";
static const char CANVAS[] = "_([0-9]{3,})_[0-9]{3,}_";

/* Leaves out .git, .DS_Store and the copies that macOS adds to an archive. */
static int is_visible(const struct dirent *entry)
{
    return entry->d_name[0] != '.' && strcmp(entry->d_name, "__MACOSX") != 0;
}

static int compare_names(const struct dirent **a, const struct dirent **b)
{
    return strcasecmp((*a)->d_name, (*b)->d_name) ?: strcmp((*a)->d_name, (*b)->d_name);
}

/* False if the folder cannot be read. */
static bool list_folder(const char *path, struct words *names)
{
    struct dirent **entry;
    int count = scandir(path, &entry, is_visible, compare_names);
    for (int i = 0; i < count; i++) {
        words_add(names, xstrdup(entry[i]->d_name));
        free(entry[i]);
    }
    if (count >= 0)
        free(entry);
    return count >= 0;
}

/* Windows hides the ".txt" that Notepad adds, and then "lab.s" is "lab.s.txt". */
static char *intended_name(const char *name)
{
    size_t length = strlen(name), ending = strlen(".txt");
    char *shorter = xstrndup(name, length - min_u64(length, ending));
    if (length > ending && strcasecmp(name + length - ending, ".txt") == 0 &&
        is_source_file(shorter))
        return shorter;
    free(shorter);
    return xstrdup(name);
}

static void add_file(json_t *files, const char *path, const char *name)
{
    AUTO_FREE char *intended = intended_name(name);
    json_object_set_new_nocheck(files, json_object_get(files, intended) ? name : intended,
                                json_string_nocheck(path));
}

/* No link in a folder is followed: it could lead to a classmate's file or an expected output. */
static char *gather(json_t *files, const char *path, const char *name, unsigned depth)
{
    struct stat status;
    if ((depth == 0 ? stat : lstat)(path, &status) != 0)
        return xprintf("cannot read %s: %s", path, strerror(errno));
    if (S_ISREG(status.st_mode) && (status.st_size <= FILE_BYTES_MAX || is_source_file(name)))
        add_file(files, path, name);
    if (json_object_size(files) > FILES_MAX || depth > DEPTH_MAX)
        return xprintf("it has over %d files, or over %d levels of folders", FILES_MAX, DEPTH_MAX);
    struct words inside = {0};
    if (S_ISDIR(status.st_mode) && !list_folder(path, &inside))
        return xprintf("cannot read %s: %s", path, strerror(errno));
    char *problem = NULL;
    for (size_t i = 0; i < inside.count && !problem; i++)
        problem = gather(files, SPRINTF("%s/%s", path, inside.word[i]),
                         SPRINTF("%s%s%s", name, *name ? "/" : "", inside.word[i]), depth + 1);
    words_free(&inside);
    return problem;
}

char *files_gather(json_t *files, const char *path, const char *name)
{
    return gather(files, path, name, 0);
}

/* Names */

struct entry_name {
    struct phrase student, id, file;
};

static bool split_name(const char *name, const char *pattern, struct entry_name *parts)
{
    regex_t compiled;
    regmatch_t match[2];
    if (regcomp(&compiled, pattern, REG_EXTENDED) != 0)
        panic("%s is no regular expression", pattern);
    bool fits = regexec(&compiled, name, COUNT_OF(match), match, 0) == 0 && match[0].rm_so > 0;
    regfree(&compiled);
    if (fits)
        *parts = (struct entry_name){
            phrase("%.*s", (int)match[0].rm_so, name),
            phrase("%.*s", (int)(match[1].rm_eo - match[1].rm_so), name + match[1].rm_so),
            phrase("%s", name + match[0].rm_eo)};
    return fits;
}

/* Canvas marks late work in the student's name, and calls a file that is handed in again
 * "lab-1.s". */
static void undo_canvas_marks(struct entry_name *parts)
{
    char *late = strrchr(parts->student.text, '_');
    if (late && strcasecmp(late, "_LATE") == 0)
        *late = '\0';
    char *dash = strrchr(parts->file.text, '-');
    size_t digits = dash ? strspn(dash + 1, "0123456789") : 0;
    if (digits > 0 && dash > parts->file.text && dash[1 + digits] == '.')
        memmove(dash, dash + 1 + digits, strlen(dash + digits));
}

static struct entry_name read_name(const char *name, bool is_folder)
{
    struct entry_name parts;
    if (split_name(name, MOODLE, &parts))
        return parts;
    if (!is_folder && split_name(name, CANVAS, &parts)) {
        undo_canvas_marks(&parts);
        return parts;
    }
    AUTO_FREE char *file = intended_name(name);
    const char *dot = is_folder ? NULL : strrchr(file, '.');
    return (struct entry_name){dot ? phrase("%.*s", (int)(dot - file), file) : phrase("%s", name),
                               .file = phrase("%s", name)};
}

/* The folder */

static json_t *submission_of(json_t *by_student, const struct entry_name *parts)
{
    const char *key = SPRINTF("%s/%s", parts->student.text, parts->id.text);
    if (!json_object_get(by_student, key))
        json_object_set_new_nocheck(by_student, key,
                                    json_pack("{sosss{}}", "student",
                                              json_string_nocheck(parts->student.text), "id",
                                              parts->id.text, "files"));
    return json_object_get(by_student, key);
}

static void add_entry(json_t *by_student, const char *path, const char *name)
{
    struct stat status;
    bool is_folder = stat(path, &status) == 0 && S_ISDIR(status.st_mode);
    struct entry_name parts = read_name(name, is_folder);
    json_t *submission = submission_of(by_student, &parts);
    json_t *files = json_object_get(submission, "files");
    bool is_usable =
        parts.file.text[strspn(parts.file.text, ".")] && !json_object_get(files, parts.file.text);
    AUTO_FREE char *problem = files_gather(files, path,
                                           is_folder   ? ""
                                           : is_usable ? parts.file.text
                                                       : name);
    if (problem)
        json_object_set_new(submission, "problem", json_string_nocheck(problem));
}

static bool is_among(const json_t *real_paths, const char *path)
{
    AUTO_FREE char *real = realpath(path, NULL);
    FOR_EACH_ITEM (item, real_paths)
        if (real && strcmp(real, json_string_value(item)) == 0)
            return true;
    return false;
}

json_t *submissions_find(const char *folder, const json_t *ignored)
{
    AUTO_FREE char *real = realpath(folder, NULL);
    struct words names = {0};
    if (!real || !list_folder(real, &names))
        fatal("-grade cannot read the folder %s: %s; %s", folder, strerror(errno),
              ends_with(folder, ".zip") ? "unpack it first" : "give the folder of the submissions");
    json_auto_t *by_student = json_object();
    for (size_t i = 0; i < names.count; i++) {
        const char *path = SPRINTF("%s/%s", real, names.word[i]);
        if (!is_among(ignored, path))
            add_entry(by_student, path, names.word[i]);
    }
    words_free(&names);
    if (json_object_size(by_student) == 0)
        fatal("-grade finds no submission in %s; it needs a file or a folder for each student",
              folder);
    json_t *submissions = json_array(), *submission;
    const char *key;
    json_object_foreach(by_student, key, submission) json_array_append(submissions, submission);
    return submissions;
}
