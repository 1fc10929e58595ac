/* The region lists of other simulators:
 *
 *     PinPoints' CSV   comment,thread,region,first instruction,end instruction,weight
 *     XS-GEM5's list   WORKLOAD_POINT PATH skip functional-warm-up detailed-warm-up sample
 *     XS-GEM5's JSON   {"WORKLOAD": {"insts": "N", "points": {"POINT": "WEIGHT", ...}}, ...}
 *
 * The list's four counts are in millions of instructions. Older JSON files put the points straight
 * under the workload. */
#include <inttypes.h>
#include <jansson.h>
#include <math.h>
#include <stdlib.h>

#include "util/alloc.h"
#include "util/file.h"
#include "util/formats/simpoints.h"
#include "util/sort.h"
#include "util/text.h"

enum pinpoints_column {
    COMMENT,
    THREAD,
    REGION,
    START,
    END,
    WEIGHT,
    PINPOINTS_COLUMNS
};
enum xs_column {
    NAME,
    PATH,
    SKIP,
    FUNCTIONAL_WARMUP,
    DETAILED_WARMUP,
    SAMPLE,
    XS_COLUMNS
};

static const double MILLION = 1e6;

struct region_reader {
    const struct region_list *list;
    struct simpoints points;
    char *origin;        /* the file and line, for messages */
    char *first_name;    /* of the first workload in the file */
    uint64_t interval;   /* zero while it is not known */
    double instructions; /* in the whole run; zero if the file does not say */
};

static char *trim(char *text)
{
    static const char padding[] = " \t\"";
    text += strspn(text, padding);
    for (char *end = text + strlen(text); end > text && strchr(padding, end[-1]);)
        *--end = '\0';
    return text;
}

static double read_number(const struct region_reader *r, const char *word, bool whole,
                          const char *what)
{
    double value;
    if (!simpoints_parse_field(word, whole, &value))
        fatal("%s: the %s should be a %snumber, zero or more, not '%.40s'", r->origin, what,
              whole ? "whole " : "", word);
    return value;
}

static struct simpoint *add_point(struct region_reader *r, double interval, double weight)
{
    struct simpoint point = {
        .interval = (uint64_t)interval, .cluster = r->points.count, .weight = weight};
    return memcpy(APPEND(r->points.point, r->points.count), &point, sizeof point);
}

/* PinPoints */

static void read_pinpoints_line(struct region_reader *r, char *line)
{
    char *cell[PINPOINTS_COLUMNS];
    for (size_t i = 0; i < PINPOINTS_COLUMNS; i++) {
        if (!line)
            fatal("%s: expected a comment, thread, region, start, end and weight, such as "
                  "'cluster 0,0,1,3000000,4000000,0.25'",
                  r->origin);
        cell[i] = trim(strsep(&line, ","));
    }
    if (strcmp(cell[THREAD], "thread-id") == 0)
        return;
    if (strncmp(cell[START], "0x", 2) == 0)
        fatal("%s: the region is bounded by addresses and not by instruction counts; make the "
              "list without --pccount_regions",
              r->origin);
    if (strcmp(cell[THREAD], "0") != 0 && strcmp(cell[THREAD], "global") != 0)
        fatal("%s: the region counts the instructions of thread %.40s alone; give regions of "
              "thread 0, or global ones",
              r->origin, cell[THREAD]);
    double start = read_number(r, cell[START], true, "start");
    double end = read_number(r, cell[END], true, "end");
    if (end <= start)
        fatal("%s: the region must end after it starts", r->origin);
    struct simpoint *point = add_point(r, start, read_number(r, cell[WEIGHT], false, "weight"));
    point->start = (uint64_t)start;
    point->length = (uint64_t)(end - start);
}

/* XS-GEM5 */

static bool is_chosen_workload(struct region_reader *r, const char *name)
{
    if (!r->first_name)
        r->first_name = xstrdup(name);
    if (r->list->workload)
        return strcmp(name, r->list->workload) == 0;
    if (strcmp(name, r->first_name) != 0)
        fatal("region list %s has several workloads, such as %.40s and %.40s; choose one with "
              "-%s:workload",
              r->list->path, r->first_name, name, r->list->prefix);
    return true;
}

/* Older lists have it in the checkpoint's path, as in mcf_40000000_0.25/0/. NaN if it has none. */
static double weight_in_path(char *path)
{
    double weight = NAN, value;
    for (char *part; (part = strsep(&path, "_/"));)
        if (strchr(part, '.') && simpoints_parse_field(part, false, &value) && value <= 1)
            weight = value;
    return weight;
}

static void read_xs_line(struct region_reader *r, char *line)
{
    struct words words = words_split(line, r->origin);
    char *point = words.count == XS_COLUMNS ? strrchr(words.word[NAME], '_') : NULL;
    if (!point)
        fatal("%s: expected a region of PinPoints or XS-GEM5, such as "
              "'mcf_1068 mcf/1068 0 0 20 20', not '%.40s'",
              r->origin, line);
    *point++ = '\0';
    if (is_chosen_workload(r, words.word[NAME])) {
        double sample = round(MILLION * read_number(r, words.word[SAMPLE], false, "sample"));
        if (sample < 1 || sample > MILLION * MILLION ||
            read_number(r, words.word[SKIP], false, "skip") > 0)
            fatal("%s: the skip must be 0, and the sample above 0 and at most a million",
                  r->origin);
        if (!r->list->interval && r->interval && r->interval != (uint64_t)sample)
            fatal("%s: the samples differ in length; give the true one with -%s:interval",
                  r->origin, r->list->prefix);
        r->interval = r->interval ? r->interval : (uint64_t)sample;
        add_point(r, read_number(r, point, true, "point"), weight_in_path(words.word[PATH]));
    }
    words_free(&words);
}

/* The scripts write numbers both bare and as strings. */
static double read_json_number(const struct region_reader *r, const json_t *value, const char *what)
{
    if (json_is_number(value) && json_number_value(value) >= 0 && json_number_value(value) < 1e15)
        return json_number_value(value);
    return read_number(r, json_is_string(value) ? json_string_value(value) : "", false, what);
}

static void read_xs_workload(struct region_reader *r, json_t *workload)
{
    json_t *points = json_object_get(workload, "points"), *weight;
    if (points && json_object_get(workload, "insts"))
        r->instructions = read_json_number(r, json_object_get(workload, "insts"), "insts");
    const char *point;
    json_object_foreach(points ? points : workload, point, weight)
        add_point(r, read_number(r, point, true, "point"), read_json_number(r, weight, "weight"));
}

static void read_xs_json(struct region_reader *r, const char *text)
{
    json_error_t error;
    json_t *root = json_loads(text, JSON_REJECT_DUPLICATES, &error), *workload;
    if (!root)
        fatal("%s, line %d: %s; is it the right file?", r->origin, error.line, error.text);
    const char *name;
    json_object_foreach(root, name, workload) if (is_chosen_workload(r, name))
        read_xs_workload(r, workload);
    json_decref(root);
}

/* Newer files number the intervals. Older ones give each point's first instruction, which is a
 * multiple of the interval, and would lie beyond the run if it were an interval's number. */
static bool points_count_instructions(const struct region_reader *r)
{
    uint64_t last = 0;
    for (size_t i = 0; i < r->points.count; i++) {
        if (r->points.point[i].interval % r->interval != 0)
            return false;
        last = max_u64(last, r->points.point[i].interval);
    }
    return (double)last * (double)r->interval >= r->instructions;
}

static void place_xs_points(struct region_reader *r)
{
    if (r->interval == 0)
        fatal("%s does not say how long its intervals are; add -%s:interval (20M is usual)",
              r->list->path, r->list->prefix);
    uint64_t divisor = points_count_instructions(r) ? r->interval : 1;
    for (size_t i = 0; i < r->points.count; i++)
        r->points.point[i].interval /= divisor;
    simpoints_place(&r->points, r->interval);
}

/* Any format */

/* The first line that is no comment decides the format. */
static void read_lines(struct region_reader *r, char *text)
{
    void (*read_line)(struct region_reader * r, char *line) = NULL;
    size_t number = 0;
    for (char *line; (line = strsep(&text, "\n"));) {
        number++;
        const char *start = line + strspn(line, " \t\",");
        if (!*start || *start == '#')
            continue;
        if (!read_line)
            read_line = strchr(line, ',') ? read_pinpoints_line : read_xs_line;
        free(r->origin);
        r->origin = xprintf("region list %s, line %zu", r->list->path, number);
        read_line(r, line);
    }
}

static void refuse_overlaps(const struct simpoints *points, const char *path)
{
    for (const struct simpoint *p = points->point + 1; p < points->point + points->count; p++)
        if (p->start < p[-1].start + p[-1].length)
            fatal("region list %s: the regions at instructions %" PRIu64 " and %" PRIu64
                  " overlap; remove one",
                  path, p[-1].start, p->start);
}

bool is_region_list(const char *path)
{
    char *text = file_read_text(path, "points file", SIMPOINT_FILE_BYTES_MAX), *rest = text;
    bool found = false;
    for (char *line; !found && (line = strsep(&rest, "\n"));)
        found = strcspn(line, "{,_") < strcspn(line, "#");
    free(text);
    return found;
}

struct simpoints region_list_read(const struct region_list *list, struct warnings *warnings)
{
    struct region_reader r = {
        .list = list, .origin = xprintf("region list %s", list->path), .interval = list->interval};
    AUTO_FREE char *text = file_read_text(list->path, "region list", SIMPOINT_FILE_BYTES_MAX);
    if (text[strspn(text, " \t\n")] == '{')
        read_xs_json(&r, text);
    else
        read_lines(&r, text);
    if (r.points.count == 0 && list->workload && r.first_name)
        fatal("region list %s has no points for '%s'; give -%s:workload a name such as %.40s",
              list->path, list->workload, list->prefix, r.first_name);
    if (r.points.count == 0)
        fatal("region list %s has no regions; is it the right file?", list->path);
    if (r.first_name)
        place_xs_points(&r);
    else if (list->interval || list->workload)
        note(warnings, "-%s:%s has no effect, as %s gives the bounds of one program's regions",
             list->prefix, list->interval ? "interval" : "workload", list->path);
    SORT_BY(r.points.point, r.points.count, interval);
    refuse_overlaps(&r.points, list->path);
    simpoints_normalise(&r.points, list->path, warnings);
    free(r.origin);
    free(r.first_name);
    return r.points;
}
