#include "tools/option-check.h"

#include <stdlib.h>

#include "core/chip/chip.h"
#include "options/needs.h"
#include "util/alloc.h"
#include "util/formats/archive.h"
#include "util/text.h"

/* How to speak of an option that rules out a feature, in "-NAME, which ...". */
static const struct feature_wording {
    enum run_feature feature;
    const char *lack, *fix; /* the usual fix is to leave out one of the two */
} FEATURES[] = {
    {RUN_SIMULATION, "only reads files, and simulates nothing", NULL},
    {RUN_PIPELINE, "counts events without a pipeline", NULL},
    {RUN_PROGRAM, "does not run the program", "leave it out, or give it when that file is written"},
    {RUN_REGIONS, "knows no regions", "leave it out, or give it when that file is written"},
    {RUN_POLICY, "takes live points in place of a policy's sample", NULL},
    {RUN_CONTINUOUS, "measures live points, and not a continuous run", NULL},
    {RUN_REAL_INSNS, "measures a synthetic trace, and not the program's own instructions",
     "leave it out, or use -sample auto"},
    {RUN_ONE_CORE, "simulates a chip, and not a single core", NULL},
    {RUN_ONE_PROGRAM, "runs more than one program", NULL},
    {RUN_NO_ACCELERATOR, "adds an accelerator", NULL},
    {RUN_ONE_DESIGN, "makes more than one run of one machine", NULL},
    {RUN_FULL_DETAIL, "does not follow every instruction",
     "use -sample none, with -fastfwd and -max:inst or -roi to keep the run short"},
};

/* What all the options of a subject depend on. */
static const struct {
    unsigned refused_without, unused_without;
} SUBJECTS[] = {
    [ABOUT_PROGRAM] = {RUN_SIMULATION, RUN_PROGRAM},
    [ABOUT_MACHINE] = {RUN_SIMULATION, 0},
    [ABOUT_PIPELINE] = {RUN_SIMULATION, RUN_PIPELINE},
    [ABOUT_SAMPLING] = {RUN_SIMULATION | RUN_PIPELINE, RUN_POLICY},
    [ABOUT_STUDY] = {RUN_SIMULATION | RUN_PIPELINE, 0},
};

/* The options that have no effect for one reason. */
struct unused_note {
    char *scope; /* the designs or the job that it concerns; empty for the whole run */
    char *reason;
    char *others, *last; /* the options; there are no others until there are two */
};

struct option_check {
    const struct job *job;
    size_t designs;
    bool chips;   /* if one design has several cores, every design is built as a chip */
    bool replays; /* the program is a recording */
    struct unused_note *note;
    size_t note_count;
};

static const struct options *design_at(const struct option_check *check, size_t index)
{
    return check->job->design ? check->job->design[index].options : check->job->given;
}

static struct option_check check_of(const struct job *job)
{
    const char *program = options_program(job->given);
    struct option_check check = {.job = job,
                                 .designs = max_u64(job->design_count, 1),
                                 .replays = program && archive_detect(program)};
    for (size_t d = 0; d < check.designs; d++)
        check.chips |= option_ruling_out(design_at(&check, d), RUN_ONE_CORE) != NULL;
    return check;
}

/* What an option lacks */

/* Such as "-cores, which simulates a chip", if the run lacks one of the features; otherwise null.
 * Stores the advice in `fix`. */
static char *describe_lack(const struct options *options, const struct option *option,
                           unsigned features, const char **fix)
{
    for (const struct feature_wording *f = FEATURES; f < FEATURES + COUNT_OF(FEATURES); f++) {
        const struct option *cause =
            features & f->feature ? option_ruling_out(options, f->feature) : NULL;
        if (!cause || cause == option)
            continue;
        *fix = f->fix ? f->fix : "leave out one of the two";
        if (cause->value_rules_out && cause->file == FILE_NONE)
            return xprintf("-%s %s, which %s", cause->name, option_text(options, cause->name),
                           f->lack);
        return xprintf("-%s, which %s", cause->name, f->lack);
    }
    return NULL;
}

/* Needs are judged on the options as the run will read them: a chip adds a shared cache, and a
 * study may stand for a policy other than that of -sample. */
static char *unmet_need_under(const struct option_check *check, const struct options *design,
                              const char *policy, const char *name, struct need *need)
{
    if (!policy && !check->chips)
        return option_unmet_need(design, name, need);
    struct options *completed = options_copy(design);
    if (policy)
        options_store(completed, "sample", 0, policy);
    if (check->chips)
        chip_complete_options(completed);
    if (check->chips && !option_ruling_out(design, RUN_ONE_CORE))
        options_store(completed, "cores", 0, "2"); /* so that its needs see a chip */
    char *reason = option_unmet_need(completed, name, need);
    options_destroy(completed);
    return reason;
}

/* The words that follow "has no effect", or null if the option has one on this design. */
static char *why_unused(const struct option_check *check, const struct options *design,
                        const struct option *option, struct need *need)
{
    const struct study *study = check->job->study;
    const char *name = option->name, *fix;
    unsigned features =
        option->unused_without | SUBJECTS[option_about(design, name)].unused_without;
    AUTO_FREE char *lack = describe_lack(design, option, features, &fix);
    if (lack)
        return xprintf("with %s", lack);
    if (check->replays && features & RUN_EXECUTABLE)
        return xstrdup("on a recording, which keeps the environment that it was made in");
    char *reason = unmet_need_under(check, design, study ? study->policy : NULL, name, need);
    if (!reason || need->refuses || !study || !study->second_policy ||
        !study->second_policy(design))
        return reason;
    free(reason);
    return unmet_need_under(check, design, study->second_policy(design), name, need);
}

/* Refusals */

/* A method that does without a pipeline still takes the options of its own table, and the name of
 * the policy that it stands for. */
static bool belongs_to_method(const struct job *job, const struct options *options,
                              const char *name)
{
    const struct option *method = option_ruling_out(options, RUN_PIPELINE);
    if (!method || !job->study)
        return false;
    if (strcmp(name, "sample") == 0 && job->study->policy)
        return list_has(job->study->policy, option_text(options, name));
    return option_heading(options, name) == option_heading(options, method->name);
}

static char *lacking_feature(const struct job *job, const struct options *options)
{
    const struct option *programless = option_ruling_out(options, RUN_PROGRAM);
    unsigned lacking = 0;
    for (size_t i = 0; i < COUNT_OF(FEATURES); i++)
        lacking |= option_ruling_out(options, FEATURES[i].feature) ? FEATURES[i].feature : 0;
    FOR_EACH_OPTION (option, options) {
        const char *name = option->name, *fix;
        if (!option_changed(options, name))
            continue;
        unsigned features = option_refused_without(options, name);
        if (!belongs_to_method(job, options, name))
            features |= SUBJECTS[option_about(options, name)].refused_without;
        AUTO_FREE char *lack = describe_lack(options, option, features & lacking, &fix);
        if (lack)
            return xprintf("-%s cannot go with %s; %s", name, lack, fix);
    }
    if (!programless || !options_program(options))
        return NULL;
    return xprintf("-%s needs no program, but '%s' follows the options; leave out one of the two",
                   programless->name, options_program(options));
}

/* An option is refused only if its need is unmet in every design. */
static char *unmet_requirement(const struct option_check *check, const struct option *option)
{
    bool refused = false;
    for (size_t d = 0; d < check->designs; d++)
        refused |= option_changed(design_at(check, d), option->name);
    for (size_t d = 0; refused && d < check->designs; d++) {
        struct need need = {0};
        AUTO_FREE char *reason = why_unused(check, design_at(check, d), option, &need);
        refused = reason && need.refuses;
        if (refused && d + 1 == check->designs)
            return xprintf("-%s has no effect %s, or leave it out", option->name, reason);
    }
    return NULL;
}

char *conflict_of_options(const struct job *job)
{
    struct option_check check = check_of(job);
    char *conflict = NULL;
    for (size_t d = 0; !conflict && d < check.designs; d++)
        conflict = lacking_feature(job, design_at(&check, d));
    FOR_EACH_OPTION (option, job->given)
        if (!conflict && (option->needs[0].refuses || option->needs[1].refuses))
            conflict = unmet_requirement(&check, option);
    return conflict;
}

/* Notes */

static void add_note(struct option_check *check, const char *scope, const char *subject,
                     const char *reason)
{
    struct unused_note *entry = NULL;
    for (size_t i = 0; i < check->note_count; i++)
        if (strcmp(check->note[i].scope, scope) == 0 && strcmp(check->note[i].reason, reason) == 0)
            entry = &check->note[i];
    if (!entry) {
        entry = APPEND(check->note, check->note_count);
        *entry = (struct unused_note){.scope = xstrdup(scope), .reason = xstrdup(reason)};
    } else {
        xappend(&entry->others, ", ", "%s", entry->last);
        free(entry->last);
    }
    entry->last = xstrdup(subject);
}

/* Programs have options of their own. One with a single letter, or a plain word after two dashes,
 * is far more likely to be meant for the program. */
static bool looks_like_ours(const struct options *options, const char *word)
{
    const char *name = option_name(word);
    if (!name || !option_exists(options, name) || strlen(name) == 1 ||
        list_has("help version", name))
        return false;
    return name == after_dash(word) || strchr(name, ':') || strcmp(name, "machine") == 0;
}

static bool is_omitted(const struct options *options, const char *name)
{
    for (size_t i = 0; i < option_length(options, "notes:omit"); i++)
        if (list_has(option_text_at(options, "notes:omit", i), name))
            return true;
    return false;
}

/* A user who writes -- before the program knows where the simulator's options end. */
static void check_arguments(struct option_check *check, const struct options *options,
                            char *const *words, char *const *argv, const char *scope)
{
    if (!argv[0] || (argv > words && strcmp(argv[-1], "--") == 0))
        return;
    for (char *const *word = argv + 1; *word; word++)
        if (looks_like_ours(options, *word))
            add_note(check, scope, *word,
                     SPRINTF("on the simulator, as all that follows %s is passed to that "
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
static char *reason_on(const struct option_check *check, const struct options *design,
                       const struct option *option, struct need *need)
{
    const char *name = option->name, *overrider = option_overridden_by(design, name);
    if (!overrider && !option_requested(design, name))
        return NULL;
    /* -notes:omit covers the options that all designs share, and not a design's own. */
    if (is_omitted(design, name) && (overrider || options_agree(check->job->given, design, name)))
        return NULL;
    if (overrider)
        return reason_of_override(name, overrider);
    if (option->kind == OPTION_FLAG && !option_flag(design, name) && !option_changed(design, name))
        return NULL;
    return why_unused(check, design, option, need);
}

/* An option that all designs share may well be meant for only some, so it gets a note only if none
 * uses it. One that a design sets for itself, or overrides with a preset, always gets a note. */
static bool concerns_design(const struct option_check *check, const struct options *design,
                            const char *name)
{
    const struct options *given = check->job->given;
    if (option_overridden_by(design, name))
        return strcmp(name, "machine") != 0;
    return !option_requested(given, name) || !options_agree(given, design, name);
}

/* As in -ruu:size 64 -sweep ruu:size=16,32. */
static bool is_swept_away(const struct option_check *check, const char *name)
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

static void check_option(struct option_check *check, const struct option *option)
{
    const char *name = option->name;
    if (is_swept_away(check, name))
        add_note(check, "", SPRINTF("-%s", name),
                 "outside -sweep, which gives every design another value");
    size_t count = 0, example = 0;
    bool concerns = false;
    for (size_t d = 0; d < check->designs; d++) {
        AUTO_FREE char *reason = reason_on(check, design_at(check, d), option, &(struct need){0});
        if (!reason)
            continue;
        bool own = concerns_design(check, design_at(check, d), name);
        if (count++ == 0 || (own && !concerns))
            example = d;
        concerns |= own;
    }
    if (count < check->designs && !concerns)
        return;
    struct need need = {0};
    AUTO_FREE char *reason = reason_on(check, design_at(check, example), option, &need);
    const char *design = check->job->design ? SPRINTF("design %zu (%s): ", example + 1,
                                                      check->job->design[example].label)
                                            : "";
    const char *scope = count == check->designs ? ""
                        : count == 1            ? SPRINTF("on %s", design)
                                     : SPRINTF("on %zu of the %zu designs, such as %s", count,
                                               check->designs, design);
    add_note(check, scope, need.part ? SPRINTF("%s of -%s", need.part, name) : SPRINTF("-%s", name),
             reason);
}

/* Frees the notes. */
static void print_notes(struct option_check *check, struct warnings *warnings)
{
    for (size_t i = 0; i < check->note_count; i++) {
        struct unused_note *entry = &check->note[i];
        note(warnings, "%s%s%s%s %s no effect %s", entry->scope, entry->others ?: "",
             entry->others ? " and " : "", entry->last, entry->others ? "have" : "has",
             entry->reason);
        free(entry->scope);
        free(entry->reason);
        free(entry->others);
        free(entry->last);
    }
    free(check->note);
}

void note_unused_options(const struct job *job)
{
    struct option_check check = check_of(job);
    check_arguments(&check, job->given, job->command, job->launch.argv, "");
    FOR_EACH_OPTION (option, job->given)
        check_option(&check, option);
    print_notes(&check, job->launch.warnings);
}

void note_misplaced_options(const struct options *options, char *const *words, char *const *argv,
                            const char *origin, struct warnings *warnings)
{
    struct option_check check = {0};
    const char *scope = SPRINTF("%s: ", origin);
    check_arguments(&check, options, words, argv, scope);
    FOR_EACH_OPTION (option, options) {
        const char *name = option->name, *overrider = option_overridden_by(options, name);
        /* A job may well choose another preset than the batch's. */
        if (!overrider || strcmp(name, "machine") == 0 || is_omitted(options, name))
            continue;
        AUTO_FREE char *reason = reason_of_override(name, overrider);
        add_note(&check, scope, SPRINTF("-%s", name), reason);
    }
    print_notes(&check, warnings);
}
