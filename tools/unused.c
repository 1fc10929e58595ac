#include "tools/unused.h"

#include <stdlib.h>
#include <string.h>

#include "core/chip/chip.h"
#include "options/needs.h"
#include "sample/policy.h"
#include "util/alloc.h"
#include "util/formats/archive.h"
#include "util/text.h"

/* These shape the world of a program that runs from its executable. */
static const char OF_WORLD[] = "env guest:stack guest:memory guest:quantum sysroot sandbox";
static const char OF_EXECUTION[] = "engine d v";

/* The options that have no effect for one reason. */
struct finding {
    char *scope; /* the designs or the job that it concerns; empty for the whole run */
    char *reason;
    struct words subjects;
};

struct check {
    const struct job *job;
    const struct options **design; /* the options of each, as its machine reads them */
    size_t designs;
    bool chips;   /* the designs have several cores, and those options are copies */
    bool replays; /* the program is a recording */
    struct finding *finding;
    size_t findings;
};

/* Takes over the three strings. */
static void add_finding(struct check *check, char *scope, char *subject, char *reason)
{
    struct finding *finding = check->finding, *end = finding + check->findings;
    while (finding < end &&
           (strcmp(finding->scope, scope) != 0 || strcmp(finding->reason, reason) != 0))
        finding++;
    if (finding == end) {
        finding = APPEND(check->finding, check->findings);
        *finding = (struct finding){.scope = scope, .reason = reason};
    } else {
        free(scope);
        free(reason);
    }
    *APPEND(finding->subjects.word, finding->subjects.count) = subject;
}

/* Programs have options of their own. One with a single letter, or a plain word after two dashes,
 * is far more likely to be meant for the program. */
static bool looks_like_ours(const struct options *options, const char *word)
{
    const char *name = after_dash(word);
    if (!name)
        return false;
    bool two_dashes = *name == '-';
    name += two_dashes;
    if (!option_exists(options, name) || strlen(name) == 1 || list_has("help version", name))
        return false;
    return !two_dashes || strchr(name, ':') || strcmp(name, "machine") == 0;
}

static bool is_omitted(const struct options *options, const char *name)
{
    for (size_t i = 0; i < option_length(options, "notes:omit"); i++)
        if (list_has(option_text_at(options, "notes:omit", i), name))
            return true;
    return false;
}

/* A user who writes -- before the program knows where the simulator's options end. */
static void check_arguments(struct check *check, const struct options *options, char *const *words,
                            char *const *argv, const char *scope)
{
    if (!argv[0] || (argv > words && strcmp(argv[-1], "--") == 0))
        return;
    for (char *const *word = argv + 1; *word; word++)
        if (looks_like_ours(options, *word))
            add_finding(check, xstrdup(scope), xstrdup(*word),
                        xprintf("on the simulator, as all that follows %s is passed to that "
                                "program; put the simulator's options first",
                                argv[0]));
}

static char *reason_of_override(const char *name, const char *overrider)
{
    if (strcmp(name, "machine") == 0)
        return xprintf("where it first stands, as the later %s replaces that preset", overrider);
    return xprintf("before %s, which overrides earlier options; put %.*s first", overrider,
                   (int)strcspn(overrider, " "), overrider);
}

/* Why the option has no effect on one design. Null if it has one, or if no one asked for it. */
static char *reason_on(const struct check *check, const struct options *design, const char *name,
                       const char **part)
{
    const char *overrider = option_overridden_by(design, name);
    if (!overrider && !option_requested(design, name))
        return NULL;
    /* -notes:omit covers the options that all designs share, and not a design's own. */
    if (is_omitted(design, name) && (overrider || options_agree(check->job->given, design, name)))
        return NULL;
    if (overrider)
        return reason_of_override(name, overrider);
    bool is_flag = options_find(design, name)->kind == OPTION_FLAG;
    if (is_flag && !option_flag(design, name) && !option_changed(design, name))
        return NULL;
    if (!check->job->launch.argv[0] && (list_has(OF_WORLD, name) || list_has(OF_EXECUTION, name)))
        return xstrdup("when no program runs");
    if (check->replays && list_has(OF_WORLD, name))
        return xstrdup("on a recording, which keeps the world that it was made in");
    const struct study *study = check->job->study;
    return (study && study->unmet_need ? study->unmet_need : option_unmet_need)(design, name, part);
}

/* An option that all designs share may well be meant for only some, so it gets a note only if none
 * uses it. One that a design sets for itself, or overrides with a preset, always gets a note. */
static bool concerns_design(const struct check *check, const struct options *design,
                            const char *name)
{
    const struct options *given = check->job->given;
    if (option_overridden_by(design, name))
        return strcmp(name, "machine") != 0;
    return !option_requested(given, name) || !options_agree(given, design, name);
}

static char *describe_scope(const struct check *check, size_t count, size_t example)
{
    if (count == check->designs)
        return xstrdup("");
    const char *label = check->job->design[example].label;
    if (count == 1)
        return xprintf("on design %zu (%s): ", example + 1, label);
    return xprintf("on %zu of the %zu designs, such as design %zu (%s): ", count, check->designs,
                   example + 1, label);
}

/* As in -ruu:size 64 -sweep ruu:size=16,32. */
static bool is_swept_away(const struct check *check, const char *name)
{
    const struct options *given = check->job->given;
    if (!option_requested(given, name) || is_omitted(given, name))
        return false;
    for (size_t d = 0; d < check->job->design_count; d++) {
        const struct options *design = check->job->design[d].options;
        if (options_agree(given, design, name) || !option_requested(design, name))
            return false;
    }
    return check->job->design_count > 0;
}

static void check_option(struct check *check, const char *name)
{
    if (is_swept_away(check, name))
        add_finding(check, xstrdup(""), xprintf("-%s", name),
                    xstrdup("outside -sweep, which gives every design another value"));
    size_t count = 0, example = 0;
    bool concerns = false;
    for (size_t d = 0; d < check->designs; d++) {
        const char *part;
        char *reason = reason_on(check, check->design[d], name, &part);
        if (!reason)
            continue;
        free(reason);
        bool own = concerns_design(check, check->design[d], name);
        if (count++ == 0 || (own && !concerns))
            example = d;
        concerns |= own;
    }
    if (count < check->designs && !concerns)
        return;
    const char *part = NULL;
    char *reason = reason_on(check, check->design[example], name, &part);
    add_finding(check, describe_scope(check, count, example),
                part ? xprintf("%s of -%s", part, name) : xprintf("-%s", name), reason);
}

static void report_finding(const struct finding *finding, struct warnings *warnings)
{
    size_t count = finding->subjects.count;
    char *list = xstrdup(finding->subjects.word[0]);
    for (size_t i = 1; i < count; i++) {
        char *longer =
            xprintf("%s%s%s", list, i + 1 < count ? ", " : " and ", finding->subjects.word[i]);
        free(list);
        list = longer;
    }
    note(warnings, "%s%s %s no effect %s", finding->scope, list, count == 1 ? "has" : "have",
         finding->reason);
    free(list);
}

/* Frees the findings. */
static void report_findings(struct check *check, struct warnings *warnings)
{
    for (size_t i = 0; i < check->findings; i++) {
        struct finding *finding = &check->finding[i];
        report_finding(finding, warnings);
        free(finding->scope);
        free(finding->reason);
        words_free(&finding->subjects);
    }
    free(check->finding);
}

/* If one design has several cores, every design is built as a chip, and so has a third level. */
static void list_designs(struct check *check)
{
    const struct job *job = check->job;
    for (size_t d = 0; d < max_u64(job->design_count, 1); d++) {
        *APPEND(check->design, check->designs) = job->design ? job->design[d].options : job->given;
        check->chips |= chip_reason(check->design[d]) != NULL;
    }
    for (size_t d = 0; check->chips && d < check->designs; d++) {
        struct options *complete = options_copy(check->design[d]);
        chip_complete_options(complete);
        check->design[d] = complete;
    }
}

void note_unused_options(const struct job *job)
{
    const char *program = job->launch.argv[0];
    struct check check = {.job = job, .replays = program && archive_detect(program)};
    list_designs(&check);
    check_arguments(&check, job->given, job->command, job->launch.argv, "");
    const struct option *option;
    for (size_t i = 0; (option = options_at(job->given, i, NULL)); i++)
        check_option(&check, option->name);
    report_findings(&check, job->launch.warnings);
    for (size_t d = 0; check.chips && d < check.designs; d++)
        options_destroy((struct options *)check.design[d]);
    free(check.design);
}

void note_misplaced_options(const struct options *options, char *const *words, char *const *argv,
                            const char *origin, struct warnings *warnings)
{
    struct check check = {0};
    char *scope = xprintf("%s: ", origin);
    check_arguments(&check, options, words, argv, scope);
    const struct option *option;
    for (size_t i = 0; (option = options_at(options, i, NULL)); i++) {
        const char *name = option->name, *overrider = option_overridden_by(options, name);
        /* A job may well choose another preset than the batch's. */
        if (overrider && strcmp(name, "machine") != 0 && !is_omitted(options, name))
            add_finding(&check, xstrdup(scope), xprintf("-%s", name),
                        reason_of_override(name, overrider));
    }
    report_findings(&check, warnings);
    free(scope);
}
