/* The forms are those of perf-stat(1), perf-script(1) and perf-list(1). */
#include "study/selection/perf-output.h"

#include <ctype.h>
#include <math.h>
#include <stdlib.h>

#include "util/alloc.h"
#include "util/error.h"
#include "util/file.h"

enum {
    BYTES_MAX = 1 << 30,
    EVENTS_MAX = 256,
    VALUES_MAX = 1 << 26, /* samples times events */
    DIGITS_MAX = 30,
    STAMP_DECIMALS = 9, /* of the time that begins each line of perf stat -I */
};

static const char DIGITS[] = "0123456789";
static const char BLANKS[] = " \t";

/* Names */

static const char *without_alias(const char *name)
{
    static const char *const ALIASES[][2] = {
        {"cpu-cycles", "cycles"},   {"branch-instructions", "branches"}, {"faults", "page-faults"},
        {"cs", "context-switches"}, {"migrations", "cpu-migrations"},
    };
    for (size_t i = 0; i < COUNT_OF(ALIASES); i++)
        if (strcmp(name, ALIASES[i][0]) == 0)
            return ALIASES[i][1];
    return name;
}

static bool is_modifiers(const char *text)
{
    return text[strspn(text, "ukhIGHpPSDWebR")] == '\0';
}

size_t perf_name_length(const char *name)
{
    const char *colon = strrchr(name, ':');
    return colon && is_modifiers(colon + 1) ? (size_t)(colon - name) : strlen(name);
}

/* The spellings are EVENT:MODIFIERS, PMU/EVENT/MODIFIERS, PMU/EVENT:MODIFIERS/ and
 * EVENT/period=N/MODIFIERS. */
static struct phrase plain_name(const char *spelling, size_t length)
{
    struct phrase copy = phrase("%.*s", (int)min_u64(length, sizeof copy.text), spelling);
    char *name = copy.text, *first = strchr(name, '/'), *last = strrchr(name, '/');
    struct phrase modifiers = {""};
    if (first != last) {
        modifiers = phrase("%s", last + 1);
        *first = *last = '\0';
        if (!starts_with(first + 1, "period=") && !starts_with(first + 1, "freq="))
            name = first + 1;
    }
    char *end = name + perf_name_length(name), levels[] = ":ukh";
    size_t count = 1;
    for (const char *level = "ukh"; *level; level++)
        if (strchr(end, *level) || strchr(modifiers.text, *level))
            levels[count++] = *level;
    levels[count > 1 ? count : 0] = *end = '\0';
    return phrase("%s%s", without_alias(name), levels);
}

/* Numbers */

static bool is_decimal_mark(char c)
{
    return c == '.' || c == ',';
}

/* Any other character among the digits is taken to group them. */
static double value_of_digits(const char *text, size_t length)
{
    double value = 0;
    for (size_t i = 0, digits = 0; i < length; i++)
        if (isdigit((unsigned char)text[i]) && digits++ < DIGITS_MAX)
            value = 10 * value + (text[i] - '0');
    return value;
}

/* Reads a number that is not grouped, with either decimal mark. */
static double take_number(const char **text)
{
    size_t whole = strspn(*text, DIGITS);
    size_t decimals = is_decimal_mark((*text)[whole]) ? strspn(*text + whole + 1, DIGITS) : 0;
    double value = value_of_digits(*text, whole);
    if (decimals > 0) {
        size_t kept = min_u64(decimals, DIGITS_MAX);
        value += value_of_digits(*text + whole + 1, kept) / pow(10, (double)kept);
    }
    *text += whole + (decimals > 0) + decimals;
    return value;
}

/* perf prints no decimals or two, and no locale's last group has two digits. */
static double grouped_number(const char *text, size_t length)
{
    while (length > 0 && !isdigit((unsigned char)text[length - 1]))
        length--;
    bool has_decimals = length > 3 && is_decimal_mark(text[length - 3]);
    return value_of_digits(text, length) / (has_decimals ? 100 : 1);
}

static size_t length_of_no_count(const char *text)
{
    return prefix_length(text, (const char *const[]){"<not counted>", "<not supported>", NULL});
}

/* perf stat */

/* What one line says. */
struct stat_line {
    const char *event; /* null if the line has no count */
    size_t event_length;
    double count; /* NaN if it was not counted */
    bool in_milliseconds;
    double percent_running;
    bool is_part; /* the count is that of one interval of time, CPU or thread */
};

static bool begins_with_part(const char *line)
{
    size_t whole = strspn(line, DIGITS), letters = strspn(line, "CPUSN");
    if (strstr(line, " seconds "))
        return false;
    if (whole > 0)
        return is_decimal_mark(line[whole]) && strspn(line + whole + 1, DIGITS) == STAMP_DECIMALS;
    return letters > 0 && isdigit((unsigned char)line[letters]);
}

/* COUNT [UNIT] EVENT [# METRIC] [( +- NOISE% )] [(RUNNING%)] */
static struct stat_line read_text_line(const char *line)
{
    struct stat_line read = {.count = NAN, .percent_running = 100};
    size_t length = length_of_no_count(line);
    if (length == 0 && !isdigit((unsigned char)*line))
        return read;
    if (length == 0) {
        while (line[length] && !isalpha((unsigned char)line[length]))
            length++;
        read.count = grouped_number(line, length);
    }
    const char *word = line + length + strspn(line + length, BLANKS);
    length = strcspn(word, BLANKS);
    const char *next = word + length + strspn(word + length, BLANKS);
    if (length == 0 || starts_with(word, "seconds "))
        return read;
    bool has_unit = isalpha((unsigned char)*next);
    read.in_milliseconds = starts_with(word, "msec ");
    read.event = has_unit ? next : word;
    read.event_length = strcspn(read.event, BLANKS);
    const char *share = strrchr(word, '(');
    if (share && isdigit((unsigned char)*++share))
        read.percent_running = take_number(&share);
    return read;
}

static const char *after_field(const char *field, char separator)
{
    field = strchrnul(field, separator);
    return field + (*field != '\0');
}

/* COUNT, UNIT, EVENT, [NOISE%,] TIME RUNNING, PERCENT RUNNING, ... Nothing is quoted, though an
 * event's terms and a locale's numbers may hold the separator. */
static struct stat_line read_separated_line(const char *line)
{
    struct stat_line read = {.count = NAN, .percent_running = 100};
    const char *at = line + length_of_no_count(line);
    if (isdigit((unsigned char)*line))
        read.count = take_number(&at);
    char separator = *at;
    if (at == line || !separator || separator == ' ' || isalnum((unsigned char)separator))
        return read;
    read.in_milliseconds = starts_with(at + 1, "msec");
    const char *event = at = after_field(at + 1, separator);
    for (bool in_terms = false; *at && (in_terms || *at != separator); at++)
        in_terms ^= *at == '/';
    read.event = isalpha((unsigned char)*event) ? event : NULL;
    read.event_length = (size_t)(at - event);
    const char *noise = at = after_field(at, separator);
    take_number(&noise);
    at = after_field(*noise == '%' ? after_field(noise, separator) : at, separator);
    if (isdigit((unsigned char)*at))
        read.percent_running = take_number(&at);
    return read;
}

/* Null if the key is absent. A decimal comma makes perf's JSON invalid, so no parser would do. */
static const char *json_value(const char *line, const char *key)
{
    const char *quoted = SPRINTF("\"%s\"", key), *at = strstr(line, quoted);
    if (!at)
        return NULL;
    at += strlen(quoted);
    at += strspn(at, " \t:");
    return at + (*at == '"');
}

static struct stat_line read_json_line(const char *line)
{
    static const char *const PARTS[] = {"interval", "cpu",  "core",  "die",
                                        "socket",   "node", "thread"};
    const char *count = json_value(line, "counter-value"), *unit = json_value(line, "unit");
    const char *running = json_value(line, "pcnt-running");
    struct stat_line read = {.event = count ? json_value(line, "event") : NULL};
    if (!read.event)
        return read;
    read.event_length = strcspn(read.event, "\"");
    read.count = isdigit((unsigned char)*count) ? take_number(&count) : NAN;
    read.in_milliseconds = unit && starts_with(unit, "msec");
    read.percent_running = running ? take_number(&running) : 100;
    for (size_t i = 0; i < COUNT_OF(PARTS); i++)
        read.is_part |= json_value(line, PARTS[i]) != NULL;
    return read;
}

/* perf scales a count by the time enabled over the time running. A hybrid processor has a line for
 * each kind of core, each scaled up to the whole run, so lines are averaged by their time running.
 * Until the end `count` holds the weighted sum. */
static void add_line(struct perf_totals *totals, struct stat_line line, const char *path)
{
    struct phrase name = plain_name(line.event, line.event_length);
    size_t i = 0;
    while (i < totals->count && strcmp(totals->event[i].name, name.text) != 0)
        i++;
    if (i == EVENTS_MAX)
        fatal("%s has over %d events; is it the output of perf stat?", path, EVENTS_MAX);
    if (i == totals->count)
        APPEND(totals->event, totals->count)->name = xstrdup(name.text);
    if (isnan(line.count))
        return;
    double running = fmin(line.percent_running, 100) / 100;
    totals->event[i].count += running * line.count * (line.in_milliseconds ? 1e6 : 1);
    totals->event[i].running += running;
}

struct perf_totals perf_read_stat(const char *path)
{
    AUTO_FREE char *text = file_read_text(path, "output of perf stat", BYTES_MAX);
    /* The program's own messages may come before the table. */
    char *table = strstr(text, "Performance counter stats");
    struct perf_totals totals = {0};
    for (char *rest = table ?: text, *line; (line = strsep(&rest, "\n"));) {
        line += strspn(line, BLANKS);
        struct stat_line read = *line == '{' ? read_json_line(line)
                                : table      ? read_text_line(line)
                                             : read_separated_line(line);
        if (read.is_part || begins_with_part(line))
            fatal("%s has counts for parts of the run; use perf stat without -I, -A or --per-*",
                  path);
        if (read.event)
            add_line(&totals, read, path);
    }
    if (totals.count == 0)
        fatal("%s has no counts; give what perf stat writes to -o FILE or to its standard error",
              path);
    for (struct perf_total *e = totals.event; e < totals.event + totals.count; e++)
        e->count = e->running > 0 ? e->count / e->running : NAN;
    return totals;
}

void perf_totals_free(struct perf_totals *totals)
{
    for (size_t i = 0; i < totals->count; i++)
        free(totals->event[i].name);
    free(totals->event);
}

/* perf script */

struct script_line {
    const char *thread, *period, *event; /* null where there is none */
};

/* [COMMAND] [[PID/]TID] [[CPU]] [TIME:] PERIOD EVENT: ... The command may be any words. */
static struct script_line read_script_line(char *line)
{
    struct script_line read = {0};
    const char *previous = "";
    for (char *rest, *word = strtok_r(line, BLANKS, &rest); word;
         previous = word, word = strtok_r(NULL, BLANKS, &rest)) {
        bool follows_number = *previous && !previous[strspn(previous, DIGITS)];
        if (follows_number && isalpha((unsigned char)*word) && ends_with(word, ":"))
            return (struct script_line){read.thread, previous, word};
        if (*previous && !previous[strspn(previous, "0123456789/")])
            read.thread = previous;
    }
    return (struct script_line){0};
}

static struct perf_series *series_named(struct perf_samples *s, const char *name, const char *path)
{
    for (size_t i = 0; i < s->events; i++)
        if (strcmp(s->event[i].name, name) == 0)
            return &s->event[i];
    if (s->events == EVENTS_MAX)
        fatal("%s has over %d events; is it the output of perf script?", path, EVENTS_MAX);
    struct perf_series *series = APPEND(s->event, s->events);
    series->name = xstrdup(name);
    for (size_t count = 0; count < s->count;)
        *APPEND(series->so_far, count) = 0;
    return series;
}

static void begin_sample(struct perf_samples *s)
{
    for (struct perf_series *e = s->event; e < s->event + s->events; e++) {
        e->so_far = xgrow(e->so_far, s->count, sizeof *e->so_far);
        e->so_far[s->count] = s->count > 0 ? e->so_far[s->count - 1] : 0;
    }
    s->count++;
}

/* Under leader sampling a line's period is the event's growth since the last sample that was kept.
 * A member that has not grown has no line. */
static void add_period(struct perf_samples *s, struct script_line line, const char *path)
{
    struct perf_series *series =
        series_named(s, plain_name(line.event, strlen(line.event) - 1).text, path);
    if (series == s->event)
        begin_sample(s);
    if (s->count * s->events > VALUES_MAX)
        fatal("%s has over %d counts; sample less often, or fewer events", path, VALUES_MAX);
    series->so_far[s->count - 1] += value_of_digits(line.period, strlen(line.period));
}

struct perf_samples perf_read_script(const char *path)
{
    AUTO_FREE char *text = file_read_text(path, "output of perf script", BYTES_MAX);
    struct perf_samples samples = {0};
    const char *thread = NULL;
    for (char *rest = text, *line; (line = strsep(&rest, "\n"));) {
        samples.throttled |= strstr(line, "PERF_RECORD_THROTTLE") != NULL;
        if (*line == '#' || strstr(line, "PERF_RECORD_"))
            continue;
        struct script_line read = read_script_line(line);
        if (!read.event)
            continue;
        if (thread && read.thread && strcmp(thread, read.thread) != 0)
            fatal("%s has samples of threads %.20s and %.20s, and a count of instructions names a "
                  "place in one thread only; choose it with perf script --tid",
                  path, thread, read.thread);
        thread = thread ?: read.thread;
        add_period(&samples, read, path);
    }
    if (samples.count == 0)
        fatal("%s has no samples; give the output of perf script -F tid,period,event", path);
    return samples;
}

void perf_samples_free(struct perf_samples *samples)
{
    for (size_t i = 0; i < samples->events; i++) {
        free(samples->event[i].name);
        free(samples->event[i].so_far);
    }
    free(samples->event);
}
