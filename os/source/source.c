#include <ctype.h>
#include <sys/stat.h>

#include "options/needs.h"
#include "os/source/build.h"
#include "util/file.h"

#define CALLS_CHOICES "auto linux rars venus ripes qtrvsim"
#define XLEN_CHOICES "auto 32 64"
#define ASSEMBLY_ENDINGS ".s .asm .riscv"
#define COMPILED_ENDINGS ".c .cc .cpp .cxx"

static char *needs_source(const struct options *options, const struct need *need)
{
    (void)need;
    const char *program = options_program(options);
    if (!program || is_source_file(program) || option_in_use(options, "beside"))
        return NULL;
    return xprintf("on %s, which is built already; give its source file in its place", program);
}

static const struct option OPTIONS[] = {
    {"guest:calls", OPTION_TEXT, "auto",
     "the tool that an assembly program was written for, which decides its ecalls and addresses",
     .choices = CALLS_CHOICES},
    {"guest:xlen", OPTION_TEXT, "auto",
     "bits in a register; auto is 32 for assembly that does not show otherwise, and 64 for C",
     .choices = XLEN_CHOICES},
    {"build:with", OPTION_TEXT, NULL, .help = "a further source file of the program",
     .repeats = true, .file = FILE_READ},
    {"build:flags", OPTION_WORDS, NULL,
     .help = "options for the compiler, after -O2 -g; assembly takes -march, -I and -D"},
    {"build:prefix", OPTION_TEXT, NULL,
     .help = "the start of the toolchain's names, as in riscv64-unknown-elf-; unset, a usual one"},
    FILE_OPTION(FILE_WRITTEN, "build:write", "keep the built program in this file"),
    {0},
};

void source_declare_options(struct options *options)
{
    options_declare_with(
        options, "Programs given as source", OPTIONS,
        (struct option){.about = ABOUT_PROGRAM, .needs = {{.unmet = needs_source}}});
}

static const char *ending_of(const char *path)
{
    return strrchr(path, '.') ?: "none";
}

bool is_source_file(const char *path)
{
    return list_has(ASSEMBLY_ENDINGS " " COMPILED_ENDINGS, ending_of(path));
}

static bool is_for_preprocessor(const char *line)
{
    if (skip_prefix(&line, "#define "))
        return isupper((unsigned char)*line) || *line == '_' || line[name_length(line)] == '(';
    return starts_with(line, "#include \"") || starts_with(line, "#include <");
}

/* Many a .S file for a teaching tool has comments, such as "# if n is 0", that the preprocessor
 * would refuse. So a file goes through it only if it shows the need. */
static bool needs_preprocessor(const struct build *build, const char *path, const char *text)
{
    for (size_t i = 0; i < build->flags.count; i++)
        if (starts_with(build->flags.word[i], "-D"))
            return true;
    if (strstr(text, "#pragma qtrvsim"))
        return false;
    bool has_if = false;
    for (const char *line = text; *line; line += strcspn(line, "\n")) {
        line += strspn(line, " \t\n");
        has_if |= starts_with(line, "#if");
        if ((has_if && starts_with(line, "#endif")) ||
            (ends_with(path, ".S") && is_for_preprocessor(line)))
            return true;
    }
    return false;
}

/* A unit may import others, which join the list. */
static void expand_units(struct build *build, unsigned xlen)
{
    for (size_t i = 0; i < build->units; i++) {
        struct source_unit *unit = build->unit[i];
        const char *text = build_read_text(build, unit->path);
        bool is_preprocessed = needs_preprocessor(build, unit->path, text);
        expand_unit(build, unit,
                    is_preprocessed ? preprocess_assembly(build, unit->path, xlen) : text,
                    is_preprocessed);
    }
}

static void note_choice(const struct build *build, enum convention given, unsigned given_xlen)
{
    const struct dialect *dialect = &build->dialect;
    if (!given && !(dialect->convention == CONVENTION_LINUX && (given_xlen || dialect->xlen == 64)))
        note(
            build->request->warnings,
            "%s is taken for an RV%u program for %s; -guest:xlen and -guest:calls choose otherwise",
            build->request->path, dialect->xlen, teaching_tool(dialect->convention)->name);
}

/* -build:with and -build:write are not about a program that runs beside the first. */
static bool is_first_program(const struct source_request *request)
{
    const char *first = options_program(request->options);
    return !option_in_use(request->options, "beside") || !first ||
           strcmp(first, request->path) == 0;
}

/* Reads -march. Gives the width that it or -guest:xlen asks for, or 0. */
static unsigned read_architecture(struct build *build)
{
    unsigned xlen =
        32 * (unsigned)option_choice(build->request->options, "guest:xlen", XLEN_CHOICES);
    for (size_t i = 0; i < build->flags.count; i++)
        if (starts_with(build->flags.word[i], "-march="))
            build->architecture = build->flags.word[i] + strlen("-march=");
    const char *name = build->architecture;
    if (!name)
        return xlen;
    unsigned named = starts_with(name, "rv32") ? 32 : starts_with(name, "rv64") ? 64 : 0;
    if (!named)
        fatal("-build:flags: -march=%s is no architecture; write one such as rv32im or rv64gcv",
              name);
    if (xlen && xlen != named)
        fatal("-guest:xlen %u cannot go with -march=%s in -build:flags; remove one", xlen, name);
    return named;
}

static struct bytes build_program(struct build *build)
{
    const struct options *options = build->request->options;
    enum convention given = (enum convention)option_choice(options, "guest:calls", CALLS_CHOICES);
    unsigned xlen = read_architecture(build);
    const char **compiled = NULL;
    size_t compiled_count = 0;
    size_t further = is_first_program(build->request) ? option_length(options, "build:with") : 0;
    for (size_t i = 0; i <= further; i++) {
        const char *path = i ? option_text_at(options, "build:with", i - 1) : build->request->path;
        if (list_has(COMPILED_ENDINGS, ending_of(path)))
            *PUSH(build, compiled, compiled_count) = path;
        else
            build_add_unit(build, path);
    }
    expand_units(build, xlen);
    if (compiled_count == 0) {
        recognise_dialect(build, given, xlen);
        struct bytes program = assemble_program(build);
        note_choice(build, given, xlen);
        return program;
    }
    if (given > CONVENTION_LINUX)
        fatal("a C program makes the calls of its C library; remove -guest:calls");
    if (build->units > 0)
        recognise_dialect(build, CONVENTION_LINUX, xlen);
    build->dialect.convention = CONVENTION_LINUX;
    build->dialect.xlen = xlen ?: 64;
    build->dialect.uses_c_library = true;
    build->dialect.entry = "main";
    return compile_program(build, compiled, compiled_count);
}

static void keep_program(const char *path, const struct bytes *program)
{
    struct output *output = output_open(path);
    fwrite(program->data, 1, program->size, output->stream);
    output_close(output);
}

struct bytes source_build(const struct source_request *request)
{
    const char *flags = option_text(request->options, "build:flags");
    const char *kept = option_text(request->options, "build:write");
    struct build build = {.request = request, .flags = words_split(flags ?: "", "-build:flags")};
    struct bytes program = build_program(&build);
    build_free(&build);
    if (kept && request->warnings && is_first_program(request))
        keep_program(kept, &program);
    return program;
}
