/* The option registry. A module declares its options in a table and later reads them by name.
 * The registry owns the values, so a second design is a copy with a few more words parsed. */
#ifndef OPTIONS_OPTIONS_H
#define OPTIONS_OPTIONS_H

#include <stdio.h>

#include "util/base.h"

enum option_kind {
    OPTION_FLAG,    /* alone it means true; may be followed by true, false, yes, no, on, off... */
    OPTION_COUNT,   /* 64-bit unsigned: 12, 0x10, 010, 10k, 5M, 2G, 1e9 (k is 1,000) */
    OPTION_BYTES,   /* as a count, but k, M and G are powers of 1,024 */
    OPTION_INTEGER, /* signed */
    OPTION_REAL,
    OPTION_PERCENT, /* a real with an optional % sign; 1% reads as 1 */
    OPTION_TEXT,
    OPTION_WORDS, /* text that may itself begin with a dash, such as further options */
};

/* What an option belongs to. A table of options states it for all its rows. */
enum option_subject {
    ABOUT_TABLE,    /* in a row: the same as the table */
    ABOUT_RUN,      /* any kind of run, as the seed */
    ABOUT_HOST,     /* the simulator's own process; in a batch, the batch as a whole */
    ABOUT_REPORT,   /* a file of results; in a batch, the summary */
    ABOUT_JOB,      /* how a batch treats one of its jobs */
    ABOUT_PROGRAM,  /* the program, its environment, and the part of its run that is measured */
    ABOUT_MACHINE,  /* the simulated machine, which -vs and -sweep may vary */
    ABOUT_PIPELINE, /* the same, but a part that only detailed simulation reads */
    ABOUT_SAMPLING, /* the sampling policy and its warm-up */
    ABOUT_STUDY,    /* what is estimated, compared or observed */
};

/* What is done with the file that an option's first word names. */
enum option_file {
    FILE_NONE,
    FILE_READ,
    FILE_WRITTEN,
    FILE_CONFIG,  /* its options are applied where the option stands */
    FILE_FOLDER,  /* it is a folder */
    FILE_COMMAND, /* the word is a command line, with a program and perhaps redirections */
};

/* The features of a run, as bits. A run has each of them unless one of its options rules it out.
 * An option states which it depends on and which it rules out, and so need not name any other. */
enum run_feature {
    RUN_SIMULATION = 1 << 0,   /* anything is simulated at all */
    RUN_PIPELINE = 1 << 1,     /* some of it in detail */
    RUN_PROGRAM = 1 << 2,      /* the program runs, as opposed to a saved sample or profile of it */
    RUN_EXECUTABLE = 1 << 3,   /* it runs from its executable; a recording rules this out */
    RUN_POLICY = 1 << 4,       /* a sampling policy chooses what is measured */
    RUN_CONTINUOUS = 1 << 5,   /* the measurements are made as the program runs */
    RUN_REAL_INSNS = 1 << 6,   /* they are of its own instructions, and not of a synthetic trace */
    RUN_ONE_CORE = 1 << 7,     /* the machine is a single core, and not a chip */
    RUN_ONE_PROGRAM = 1 << 8,  /* no other program runs beside it */
    RUN_ONE_DESIGN = 1 << 9,   /* it is measured once, on one machine */
    RUN_FULL_DETAIL = 1 << 10, /* every instruction is simulated in detail */
    RUN_FROM_START = 1 << 11,  /* measurement begins at the program's first instruction */
    RUN_SYMBOLS = 1 << 12,     /* libraries have their symbols, which old recordings lack */
    RUN_REGIONS = 1 << 13,     /* its regions of interest can be followed, or have been saved */
    RUN_NO_ACCELERATOR = 1 << 14, /* all of the program runs on one machine */

    /* What it takes to follow each instruction through the pipeline. */
    RUN_EVERY_INSN = RUN_PROGRAM | RUN_CONTINUOUS | RUN_ONE_DESIGN | RUN_FULL_DETAIL,
};

struct options;

/* A condition on the values of other options, without which an option has no effect.
 * options/needs.h has the common ones. */
struct need {
    /* Null if the need is met. Otherwise the words that follow "-NAME has no effect", which say why
     * and what to do. The caller frees them. */
    char *(*unmet)(const struct options *options, const struct need *need);
    const char *option, *values, *consequence; /* arguments for that function, if it takes any */
    const char *part; /* such as "the repeat interval", if the rest of the value still counts */
    bool refuses;     /* if it is not met, the run is refused instead of getting a note */
};

enum {
    NEEDS_MAX = 2 /* in one row */
};

struct option {
    const char *name; /* without the dash; null ends a table */
    enum option_kind kind;
    const char *initial; /* as it would be typed, words apart by spaces; null leaves it unset */
    const char *help;    /* must not contain the name of a stock statistic */
    double min, max;     /* for each number, checked as it is parsed; both zero: any */
    const char *choices; /* the words that it takes, for option_is() and the shell's completion */
    unsigned words;      /* a list takes up to this many; a short one keeps the rest. 0 means 1 */
    bool repeats;        /* each use adds to the earlier ones */
    bool transient;      /* it is not part of a design, so -dumpconfig comments it out */
    bool tentative;      /* the simulator may adapt its default, so -dumpconfig comments that out */

    /* For a text of which a word may give only a part: the whole new value, which the caller frees.
     */
    char *(*amend)(const char *name, const char *value, const char *word);

    enum option_subject about;
    enum option_file file;
    const char *supersedes;    /* finer options, which giving this one returns to their defaults */
    const char *may_overwrite; /* the option whose file this one's may also be */

    /* tools/option-check.c checks these. The first three are sets of enum run_feature. */
    unsigned refused_without; /* the run is refused if it lacks one of these */
    unsigned unused_without;  /* it gets a note that the option has no effect */
    unsigned rules_out;       /* once the option is changed from its default */
    unsigned (*value_rules_out)(const struct options *options); /* where that depends on values */
    struct need needs[NEEDS_MAX];
};

/* The row of an option that names a file. Further fields may follow the help text. */
#define FILE_OPTION(use, option, ...)                                                              \
    {                                                                                              \
        .name = (option), .kind = OPTION_TEXT, .file = (use), .transient = true,                   \
        .help = __VA_ARGS__                                                                        \
    }

struct options *options_create(void);
struct options *options_copy(const struct options *options);
void options_destroy(struct options *options);

/* Every config file that has been read, in order and then null. A copy has none. */
void options_note_config(struct options *options, const char *path);
const char *options_config_at(const struct options *options, size_t index);

/* Options are listed in the order declared, under `heading`. Tables and default words are not
 * copied. */
void options_declare(struct options *options, const char *heading, const struct option *table,
                     enum option_subject about);
/* The same for a table whose rows have more in common: `common` gives their subject, what they are
 * refused without, and one need. The usual need is that their model or policy is chosen. */
void options_declare_with(struct options *options, const char *heading, const struct option *table,
                          struct option common);
/* Gives a declared option a need in place of its table's. */
void options_require(struct options *options, const char *name, struct need need);
void options_set_default(struct options *options, const char *name, const char *words);
/* As if the user had not given it. */
void options_forget(struct options *options, const char *name);
/* Lists an option straight after an earlier one, and under the same heading. */
void options_move(struct options *options, const char *name, const char *earlier);

/* Applies words up to the first that is not an option, which is the program, and returns how many
 * it used. -config FILE and -machine NAME are applied where they stand. Any mistake is fatal. */
int options_parse(struct options *options, int count, char *const *words);
/* Applies options written as in a config file; `origin` names the text in messages. */
void options_parse_text(struct options *options, const char *text, const char *origin);

/* The name in "-name" or "--name", or null if the word is not an option. */
const char *option_name(const char *word);
/* The word that followed the options, or null. */
const char *options_program(const struct options *options);

static inline bool option_takes_number(const struct option *option)
{
    return option->kind != OPTION_FLAG && option->kind != OPTION_TEXT &&
           option->kind != OPTION_WORDS;
}

bool option_exists(const struct options *options, const char *name);

/* Reading an undeclared option is a bug, and panics. An unset one reads as false, 0 or null. */
bool option_given(const struct options *options, const char *name); /* by the user */
/* Given, and with a value other than its default. A file from -dumpconfig gives every option. */
bool option_changed(const struct options *options, const char *name);
size_t option_length(const struct options *options, const char *name);
bool option_flag(const struct options *options, const char *name);
uint64_t option_count(const struct options *options, const char *name); /* bytes too */
uint64_t option_count_at(const struct options *options, const char *name, size_t index);
/* For a count whose range fits in 32 bits. */
uint32_t option_u32(const struct options *options, const char *name);
uint32_t option_u32_at(const struct options *options, const char *name, size_t index);
double option_real(const struct options *options, const char *name); /* any kind of number */
const char *option_text(const struct options *options, const char *name);
const char *option_text_at(const struct options *options, const char *name, size_t index);

/* The index of the option's value among the words of `choices`, ignoring case. Fatal if it is not
 * among them. */
size_t option_choice(const struct options *options, const char *name, const char *choices);
/* Whether the value is this one of the option's own choices; fatal if it is set and is none of
 * them. */
bool option_is(const struct options *options, const char *name, const char *choice);

/* Visits the declarations in order. */
#define FOR_EACH_OPTION(each, options)                                                             \
    for (const struct option *const *each##_at = NULL, *(each);                                    \
         (each##_at = options_next(options, each##_at)) && ((each) = *each##_at);)
const struct option *const *options_next(const struct options *options,
                                         const struct option *const *previous);
const struct option *options_find(const struct options *options, const char *name); /* or null */

/* What an option's row and its table say together. */
const char *option_heading(const struct options *options, const char *name);
enum option_subject option_about(const struct options *options, const char *name);
unsigned option_refused_without(const struct options *options, const char *name);

/* Whether the user typed the option, or a config file changed its value. A preset's lines do not
 * count, even in a copy of its file, nor do lines that repeat the value, as most of -dumpconfig's
 * do. */
bool option_requested(const struct options *options, const char *name);
/* The preset or config file that replaced the user's value, as "-machine u74"; or null. */
const char *option_overridden_by(const struct options *options, const char *name);
/* The reason from the option's first need that is not met, which is stored in `need`; or null. */
char *option_unmet_need(const struct options *options, const char *name, struct need *need);
/* Whether all its needs are met. */
bool option_takes_effect(const struct options *options, const char *name);
/* Whether the option has the same value in both. */
bool options_agree(const struct options *a, const struct options *b, const char *name);

/* Gives an option of one word a valid value, without its counting as given. */
void options_imply(struct options *options, const char *name, const char *word);
/* For the parser: stores a word that it has checked. */
void options_store(struct options *options, const char *name, size_t index, const char *word);
void options_note_program(struct options *options, const char *program); /* it is not copied */
void options_note_preset(struct options *options, const char *name);     /* a preset stored it */
/* Returns the options that a preset stored to their defaults. */
void options_undo_preset(struct options *options);

enum option_source {
    SOURCE_PRESET,
    SOURCE_FILE_UNCHANGED, /* a config file's line that is a preset's, or keeps the value */
    SOURCE_FILE,
    SOURCE_TYPED, /* on the command line, or in -vs or -sweep */
};

/* For the parser: where the value just stored came from. `label` is as option_overridden_by() gives
 * it, and null for a typed option. */
void options_note_source(struct options *options, const char *name, enum option_source source,
                         const char *label);
/* The value in a form that is the same for all its spellings. The caller frees it. */
char *option_canonical(const struct options *options, const char *name);

#endif
