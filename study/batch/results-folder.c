/* The batch's folder: its names, its locks, and the record that says how a job ended. A record is
 * written last and removed first, so the files beside one are complete and belong to it. */
#include <ctype.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "report/json.h"
#include "study/batch/batch.h"
#include "util/alloc.h"
#include "util/file.h"
#include "util/random.h"
#include "util/text.h"

enum {
    SLUG_LETTERS_MAX = 64,
};

/* A name that is not safe for a folder is altered, and made unique by ~ and a hash of the original.
 */
char *slug_of(const char *name)
{
    char plain[SLUG_LETTERS_MAX + 1];
    snprintf(plain, sizeof plain, "%s", name);
    for (char *c = plain; *c; c++)
        if (!isalnum((unsigned char)*c) && (c == plain || !strchr(".-+", *c)))
            *c = '_';
    if (strcmp(plain, name) == 0)
        return xstrdup(name);
    return xprintf("%s~%016" PRIx64, plain, random_stream(0, name).state);
}

/* Files */

static json_t *digest_names(const char *path)
{
    DIR *folder = opendir(path);
    if (!folder)
        return json_string("unreadable");
    uint64_t sum = 0; /* the same in any order */
    for (const struct dirent *entry; (entry = readdir(folder));)
        sum += random_stream(0, entry->d_name).state;
    closedir(folder);
    return json_sprintf("folder:%016" PRIx64, sum);
}

static json_t *digest_bytes(const char *path)
{
    struct file_hash file = file_hash(path);
    return file.readable ? json_sprintf("%" PRIu64 ":%016" PRIx64, file.size, file.hash)
                         : json_string("unreadable");
}

json_t *file_digest(const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0)
        return json_string("absent");
    if (S_ISDIR(status.st_mode))
        return digest_names(path);
    return S_ISREG(status.st_mode) ? digest_bytes(path) : json_string("special");
}

bool file_copy_to(const char *path, FILE *to)
{
    FILE *from = fopen(path, "re");
    if (!from)
        return false;
    char chunk[64 << 10];
    while (!feof(from) && !ferror(from))
        fwrite(chunk, 1, fread(chunk, 1, sizeof chunk, from), to);
    bool is_whole = !ferror(from);
    fclose(from);
    return is_whole;
}

static json_t *convert_strings(json_t *value, char *(*convert)(const char *))
{
    if (json_is_string(value)) {
        AUTO_FREE char *text = convert(json_string_value(value));
        return json_string_nocheck(text);
    }
    if (json_is_array(value)) {
        json_t *copy = json_array();
        FOR_EACH_ITEM (item, value)
            json_array_append_new(copy, convert_strings(item, convert));
        return copy;
    }
    if (!json_is_object(value))
        return json_incref(value);
    json_t *copy = json_object(), *member;
    const char *key;
    json_object_foreach(value, key, member)
    {
        AUTO_FREE char *text = convert(key);
        json_object_set_new_nocheck(copy, text, convert_strings(member, convert));
    }
    return copy;
}

json_t *json_escaped(json_t *value)
{
    return convert_strings(value, text_escape);
}

json_t *results_folder_load(const char *path)
{
    json_auto_t *stored = json_load_file(path, 0, NULL);
    return convert_strings(stored, text_unescape);
}

void results_folder_save(const char *path, json_t *value)
{
    struct output *output = output_open(path);
    json_write(output->stream, json_escaped(value));
    output_close(output);
    json_decref(value);
}

/* The folder */

static void refuse_other_contents(const char *path, const char *marker)
{
    static const char *const ours[] = {"jobs",        "slurm",        "summary.txt",
                                       "summary.csv", "summary.json", "summary.html"};
    for (size_t i = 0; i < COUNT_OF(ours); i++) {
        /* The marker is tested last, as a batch that starts at the same time writes it first. */
        if (access(PATH_FROM(path, ours[i]), F_OK) == 0 && access(marker, F_OK) != 0)
            fatal("%s is not a batch's folder, and its %s would be overwritten; give -batch:out "
                  "another",
                  path, ours[i]);
    }
}

struct results_folder results_folder_open(const char *path, bool create)
{
    const char *marker = PATH_FROM(path, "batch.json");
    if (create && access(marker, F_OK) != 0) {
        folder_create(path);
        refuse_other_contents(path, marker);
        results_folder_save(marker, json_pack("{si}", "format", BATCH_FORMAT));
    }
    json_auto_t *about = json_load_file(marker, 0, NULL);
    json_int_t format = integer_in(about, "format");
    struct results_folder folder = {.path = realpath(path, NULL)};
    if (format == 0 || !folder.path)
        fatal("%s is not a batch's folder: it has no valid batch.json; check -batch:out", path);
    if (format != BATCH_FORMAT)
        fatal("%s has batch format %lld, and this sim-sample reads %d; give -batch:out another",
              path, (long long)format, BATCH_FORMAT);

    /* The version alone would miss a model that the user has edited and rebuilt. */
    json_auto_t *digest = file_digest("/proc/self/exe");
    folder.simulator = xprintf("%s %s", VERSION, json_string_value(digest));
    return folder;
}

void results_folder_close(struct results_folder *folder)
{
    free(folder->path);
    free(folder->simulator);
}

/* Where the host cannot keep a file without a name, a kill leaves its temporary one behind. */
static void remove_leftovers(const char *path)
{
    static const char prefix[] = ".sim-sample.";
    DIR *folder = opendir(path);
    if (!folder)
        return;
    for (const struct dirent *entry; (entry = readdir(folder));) {
        if (!starts_with(entry->d_name, prefix))
            continue;
        pid_t writer = (pid_t)strtol(entry->d_name + strlen(prefix), NULL, 10);
        if (writer > 0 && kill(writer, 0) != 0 && errno == ESRCH)
            unlinkat(dirfd(folder), entry->d_name, 0);
    }
    closedir(folder);
}

/* POSIX record locks work across NFS and are not inherited. Without support for them, nothing is
 * locked. */
static int lock_folder(const char *folder, int how)
{
    const char *path = PATH_FROM(folder, ".lock");
    int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, DEFFILEMODE);
    if (fd < 0)
        fatal("cannot write %s: %s; choose another folder, or make room", path, strerror(errno));
    struct flock whole = {.l_type = F_WRLCK, .l_whence = SEEK_SET};
    if (fcntl(fd, how, &whole) != 0 && (errno == EAGAIN || errno == EACCES))
        fatal("another batch is using %s; wait for it, or look on with -batch:collect", folder);
    remove_leftovers(folder);
    return fd;
}

int results_folder_lock(const struct results_folder *folder)
{
    return lock_folder(folder->path, F_SETLK);
}

int results_folder_lock_job(const struct results_folder *folder, const json_t *spec)
{
    folder_create(JOB_PATH(folder, spec, ""));
    return lock_folder(JOB_PATH(folder, spec, ""), F_SETLKW);
}

/* Records */

/* The name of the first file that no longer has its digest, or null. */
static const char *first_changed(const char *folder, json_t *digests)
{
    const char *name;
    const json_t *recorded;
    json_object_foreach(digests, name, recorded)
    {
        json_auto_t *digest = file_digest(PATH_FROM(folder, name));
        if (!json_equal(digest, recorded))
            return name;
    }
    return NULL;
}

/* The record of the job's last run, whatever that ran; null if it is missing or damaged. */
static json_t *last_record(const struct results_folder *folder, const json_t *spec)
{
    json_auto_t *record = results_folder_load(JOB_PATH(folder, spec, "record.json"));
    bool whole = string_in(record, "simulator") && json_is_object(member_in(record, "inputs")) &&
                 json_is_object(member_in(record, "results"));
    return whole ? json_incref(record) : NULL;
}

/* Groups the words under the name of the option that they follow. */
static json_t *values_by_option(const json_t *words)
{
    json_t *options = json_object(), *values = NULL;
    FOR_EACH_ITEM (item, words) {
        const char *word = json_string_value(item);
        if (!word || word[0] != '-' || !isalpha((unsigned char)word[1])) {
            json_array_append(values, item);
            continue;
        }
        if (!json_object_get(options, word))
            json_object_set_new_nocheck(options, word, json_array());
        values = json_object_get(options, word);
    }
    return options;
}

/* A key that the two objects do not have with equal values, or null. */
static const char *first_difference(json_t *a, json_t *b)
{
    const char *key;
    const json_t *value;
    json_object_foreach(a, key, value) if (!json_equal(value, json_object_get(b, key))) return key;
    json_object_foreach(b, key, value) if (!json_object_get(a, key)) return key;
    return NULL;
}

static char *changed_work(json_t *then, json_t *now)
{
    const char *part = first_difference(now, then);
    if (!part)
        return NULL;
    if (strcmp(part, "designs") == 0)
        return xstrdup("its designs have changed");
    if (strcmp(part, "tool") == 0)
        return xstrdup("it was run under another of the simulator's names");
    if (strcmp(part, "folder") == 0 || strcmp(part, "command") == 0)
        return xprintf("its %s has changed", part);
    if (strcmp(part, "stdout") == 0 || strcmp(part, "stderr") == 0)
        return xprintf("its option -batch:%s has changed", part);
    if (strcmp(part, "expects") == 0)
        return xstrdup("what is expected of it has changed");
    if (strcmp(part, "copies") == 0)
        return xstrdup("it has other files");
    if (strcmp(part, "long") == 0)
        return xstrdup("its option -batch:long has changed");
    if (strcmp(part, "options") != 0)
        return xstrdup("its redirections have changed");
    json_auto_t *before = values_by_option(json_object_get(then, "options"));
    json_auto_t *after = values_by_option(json_object_get(now, "options"));
    const char *option = first_difference(before, after);
    return option ? xprintf("its option %s has changed", option)
                  : xstrdup("its options have changed");
}

/* Why the record and the results beside it are not of this job specification's work; null if they
 * are. */
static char *record_mismatch(const struct results_folder *folder, const json_t *record,
                             const json_t *spec)
{
    char *change = changed_work(json_object_get(record, "work"), json_object_get(spec, "work"));
    if (change)
        return change;
    const char *result =
        first_changed(JOB_PATH(folder, spec, ""), json_object_get(record, "results"));
    return result ? xprintf("its %s was changed or deleted", result) : NULL;
}

json_t *record_load(const struct results_folder *folder, const json_t *spec)
{
    json_auto_t *record = last_record(folder, spec);
    AUTO_FREE char *mismatch = record ? record_mismatch(folder, record, spec) : NULL;
    return mismatch ? NULL : json_incref(record);
}

char *record_changed_input(const json_t *record, const json_t *spec)
{
    json_t *inputs = json_object_get(record, "inputs");
    const char *name = first_changed(string_in(spec, "directory"), inputs);
    return name ? xprintf("its input '%s' has changed since it was read", name) : NULL;
}

bool record_input_changed_in_run(const json_t *record)
{
    const char *name;
    const json_t *digest;
    json_object_foreach(json_object_get(record, "inputs"), name,
                        digest) if (strcmp(text_in(digest, ""), CHANGED_IN_RUN) == 0) return true;
    return false;
}

void record_remove(const struct results_folder *folder, const json_t *spec)
{
    unlink(JOB_PATH(folder, spec, "record.json"));
}

char *record_failure(const json_t *record, const json_t *spec)
{
    if (string_in(record, "failure"))
        return xstrdup(string_in(record, "failure"));
    const json_t *wanted = json_object_get(spec, "status");
    int status = (int)integer_in(record, "exit_status");
    if (json_is_null(wanted) || json_integer_value(wanted) == status)
        return NULL;
    return xprintf("the program ended with status %d; if that is normal, add -batch:status %d",
                   status, status);
}

/* In a way that calls for another try. */
static bool record_failed(const json_t *record, const json_t *spec)
{
    AUTO_FREE char *failure = record_failure(record, spec);
    return failure && !flag_in(record, "is_verdict");
}

bool record_is_own(const struct results_folder *folder, const json_t *record)
{
    return record && strcmp(string_in(record, "simulator"), folder->simulator) == 0;
}

bool job_is_done(const struct results_folder *folder, const json_t *spec)
{
    json_auto_t *record = record_load(folder, spec);
    bool counts = flag_in(spec, "is_library")
                      ? record && access(text_in(spec, "writes/0"), F_OK) == 0
                      : record_is_own(folder, record);
    return counts && !record_failed(record, spec) &&
           !first_changed(string_in(spec, "directory"), json_object_get(record, "inputs"));
}

/* This spoils no result, so it is a reason to run a job again but not to leave it out of a report.
 */
static char *lost_file(const json_t *record)
{
    FOR_EACH_ITEM (path, json_object_get(record, "made"))
        if (json_is_string(path) && access(json_string_value(path), F_OK) != 0)
            return xprintf("its output '%s' was deleted", json_string_value(path));
    return NULL;
}

/* What keeps a record of this job specification's work from counting, whichever binary made it; or
 * null. */
static char *record_defect(const json_t *record, const json_t *spec)
{
    char *defect = record_changed_input(record, spec);
    if (!defect && record_failed(record, spec))
        defect = xstrdup("it failed");
    return defect ? defect : lost_file(record);
}

char *job_outdated(const struct results_folder *folder, const json_t *spec)
{
    json_auto_t *record = last_record(folder, spec);
    if (!record)
        return NULL;
    char *reason = record_mismatch(folder, record, spec) ?: record_defect(record, spec);
    if (!reason && !record_is_own(folder, record))
        reason = xstrdup("its results are from another build of the simulator");
    return reason;
}

/* Gives whether the job is still to run. */
static bool job_reopen(const struct results_folder *folder, const json_t *spec)
{
    json_auto_t *record = record_load(folder, spec);
    char *defect = record ? record_defect(record, spec) : NULL;
    bool open = defect || !record_is_own(folder, record);
    if (defect)
        record_remove(folder, spec);
    AUTO_FREE char *reason = defect || !open ? defect : job_outdated(folder, spec);
    if (reason)
        batch_say("%s runs again: %s", string_in(spec, "name"), reason);
    return open;
}

bool chain_reopen(const struct results_folder *folder, const json_t *chain)
{
    bool open = false;
    FOR_EACH_ITEM (spec, chain)
        open |= job_reopen(folder, spec);
    return open;
}
