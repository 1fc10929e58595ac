/* What the parts of os/source/ share. All memory belongs to the build, and is freed with it. */
#ifndef OS_SOURCE_BUILD_H
#define OS_SOURCE_BUILD_H

#include "os/classroom/convention.h"
#include "os/source/source.h"
#include "util/alloc.h"
#include "util/hashmap.h"
#include "util/text.h"

enum {
    SOURCE_BYTES_MAX = 64 << 20, /* of one file, and of the data that a program starts with */
    NESTING_MAX = 100,           /* of macros, repeats, conditions, included files and brackets */
};

/* A line of the user's. Within a macro it is the line of the outermost call. */
struct origin {
    const char *file;
    unsigned line;
    const struct origin *in_macro; /* the line in the macro's body, or null */
    bool may_be_comment;           /* it follows a ; that has nothing or a blank before it */
};

enum token_kind {
    TOKEN_NAME,   /* also a directive, a register, %hi and RARS's %parameter */
    TOKEN_NUMBER, /* a character constant has become one */
    TOKEN_STRING,
    TOKEN_PUNCTUATION, /* one character */
};

struct token {
    enum token_kind kind;
    bool after_blank;
    const char *text;    /* as GNU as reads it */
    const char *spelled; /* of a string: what the user wrote between the quotes */
};

struct tokens {
    struct token *token;
    size_t count;
};

struct operand_list {
    struct tokens *operand;
    size_t count;
};

/* One label or one statement, as text without comments. */
struct source_line {
    const char *text;
    struct origin origin;
};

struct source_lines {
    struct source_line *line;
    size_t count;
};

enum statement_kind {
    STATEMENT_LABEL,
    STATEMENT_DIRECTIVE,
    STATEMENT_INSTRUCTION, /* or more values for the data directive before it */
};

struct statement {
    enum statement_kind kind;
    struct origin origin;
    const char *name;     /* in lower case, unless it is a label's */
    struct tokens tokens; /* the first is the name as it was written */
};

/* What a name stands for in one file. */
struct definition {
    const char *name;
    bool is_label, is_global, is_assigned;
    bool is_constant, is_reassigned; /* the latest assignment gave it `value` */
    int64_t value;
    struct tokens replacement; /* from .eqv */
    struct macro *macro;
};

/* A file that is assembled by itself, with all that it includes. */
struct source_unit {
    const char *path, *real_path;
    struct statement *statement;
    size_t count;
    struct hashmap definitions; /* by the hash of the name */
    bool has_replacements, is_expanded;
    bool has_own_lines; /* it has .loc */
    bool is_compiled;   /* from a C file of this build */
};

/* The tool that a program was written for, and what else it needs. */
struct dialect {
    enum convention convention;
    bool is_certain;
    unsigned xlen;
    bool uses_c_library; /* to start it */
    bool links_libraries, uses_vectors, uses_bit_manipulation, uses_org;
    bool may_return;   /* from its entry, which ends it */
    const char *entry; /* null for the first instruction */
};

struct build {
    const struct source_request *request;
    struct words flags;       /* -build:flags */
    const char *architecture; /* what follows the last -march= among them, or null */
    struct source_unit **unit;
    size_t units;
    enum convention syntax; /* the tool whose own directives were met in expansion, if any */
    struct dialect dialect;
    struct origin at; /* the line in hand, for messages */
    uint64_t steps, macro_calls;

    struct arena_chunk *arena;
    size_t arena_bytes;
    int *temporary;
    size_t temporaries;
};

/* build.c */

void build_free(struct build *build);
/* Zeroed. The limit on these stops a macro or a repeat that grows without end. */
void *build_alloc(struct build *build, size_t count, size_t size) NEVER_NULL;
char *build_printf(struct build *build, const char *format, ...) PRINTF_LIKE(2, 3) NEVER_NULL;
char *build_copy(struct build *build, const char *text, size_t length) NEVER_NULL;
/* As xgrow() and APPEND(). */
void *build_grow(struct build *build, void *array, size_t count, size_t size) NEVER_NULL;
#define PUSH(build, array, count)                                                                  \
    ((array) = build_grow(build, array, count, sizeof *(array)), &(array)[(count)++])
/* Counts work against the same kind of limit. */
void build_charge(struct build *build, uint64_t steps);

/* A fatal mistake in the line `build->at`. */
_Noreturn void build_fail(const struct build *build, const char *format, ...) PRINTF_LIKE(2, 3);

/* Whether the sandbox lets the source name this file. */
bool build_may_read(const struct build *build, const char *path);
/* The path of a file that the line in hand names. Fatal if it is missing or forbidden. */
const char *build_find_file(struct build *build, const char *name);
const char *build_read_text(struct build *build, const char *path);
const char *build_folder_of(struct build *build, const char *path);

/* Adds a file to be assembled, unless it has been added. */
struct source_unit *build_add_unit(struct build *build, const char *path);
/* The first makes an empty one where there is none, and the second gives null. */
struct definition *unit_define(struct build *build, struct source_unit *unit, const char *name);
struct definition *unit_find(const struct source_unit *unit, const char *name);

/* tokens.c */

/* Appends the labels and statements of a text that starts at `origin`. With `follows_markers`,
 * lines such as `# 12 "file"` set the origin. */
void split_lines(struct build *build, struct source_lines *lines, const char *text,
                 struct origin origin, bool follows_markers);
size_t name_length(const char *text);
struct tokens tokenise(struct build *build, const char *text);
const char *tokens_text(struct build *build, struct tokens tokens);
/* A string for GNU as. */
const char *quoted_string(struct build *build, const char *bytes);

/* Splits at commas, and at blanks that no operator spans. */
struct operand_list split_operands(struct build *build, struct tokens tokens, bool keeps_empty);
/* A statement's operands, with `4 (sp)` as one. */
struct operand_list operands_of(struct build *build, const struct statement *statement);

enum {
    NO_REGISTER = -1
};
/* As in isa/hart.h, so from 32 for floating point. */
int register_named(const char *name);
int register_operand(struct tokens operand);
/* Splits `offset(register)`. Gives the register, or NO_REGISTER if it has another form. */
int address_operand(struct tokens operand, struct tokens *offset);

static inline bool token_is(struct tokens tokens, size_t i, const char *text)
{
    return i < tokens.count && strcmp(tokens.token[i].text, text) == 0;
}

static inline struct tokens tokens_from(struct tokens tokens, size_t first)
{
    return first < tokens.count ? (struct tokens){tokens.token + first, tokens.count - first}
                                : (struct tokens){0};
}

/* expression.c */

/* False unless it is a constant. Once the unit is expanded, a name with several values is not. */
bool evaluate(const struct source_unit *unit, struct tokens expression, int64_t *value);

/* expand.c */

/* Fills in the unit's statements and definitions. */
void expand_unit(struct build *build, struct source_unit *unit, const char *text,
                 bool is_preprocessed);

/* macro.c */

/* `header` is what follows .macro. */
void macro_define(struct build *build, struct source_unit *unit, struct tokens header,
                  struct source_lines body, bool is_rars);
/* The lines that a call stands for. */
struct source_lines macro_expand(struct build *build, const struct macro *macro,
                                 struct tokens arguments);
/* The same for one turn of .irp. */
struct source_lines macro_substitute(struct build *build, struct source_lines body,
                                     const char *parameter, const char *value);
/* What \name gives in GNU's macros. */
const char *macro_argument(struct build *build, struct tokens argument);

/* recognise.c */

/* Sets build->dialect from the statements and the options. */
void recognise_dialect(struct build *build, enum convention given, unsigned given_xlen);

/* assemble.c and compile.c */

struct bytes assemble_program(struct build *build);
/* These files in C or C++, with any units. */
struct bytes compile_program(struct build *build, const char *const *path, size_t count);
/* Gives text with the preprocessor's markers. */
const char *preprocess_assembly(struct build *build, const char *path, unsigned xlen);

#endif
