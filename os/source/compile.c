/* C and C++, the preprocessor, and linking with the C library. */
#include <stdlib.h>
#include <sys/stat.h>

#include "os/fs/path.h"
#include "os/source/toolchain.h"
#include "os/source/translate.h"

static bool has_picolibc(struct build *build, unsigned xlen)
{
    struct words command = tool_command(build, "gcc", xlen);
    const char *output;
    if (strstr(command.word[0], "linux")) {
        words_free(&command);
        return false;
    }
    tool_add(&command, "-print-file-name=picolibc.specs", NULL);
    return tool_run(build, &command, &output) && *output == '/';
}

/* The user's flags come last, so that they prevail. A line of a forbidden file must not be quoted,
 * whatever #line says. */
static struct words compiler_command(struct build *build, const char *driver, unsigned xlen)
{
    struct words command = tool_command(build, driver, xlen);
    tool_add(&command, "-O2", "-g", "-pipe", "-fmax-errors=10", NULL);
    if (xlen == 32)
        tool_add_architecture(&command, build->architecture ?: "rv32imafdc");
    if (has_picolibc(build, xlen))
        tool_add(&command, "--specs=picolibc.specs", "--oslib=semihost", "--crt0=semihost", NULL);
    for (size_t i = 0; i < build->flags.count; i++)
        tool_add(&command, build->flags.word[i], NULL);
    if (build->request->sandbox)
        tool_add(&command, "-fno-diagnostics-show-caret", NULL);
    return command;
}

static _Noreturn void explain_compiler(const struct build *build, const char *output)
{
    const char *line = strstr(output, "error: ");
    if (!line)
        fatal("%s: the compiler failed: %.*s", build->request->path, (int)strcspn(output, "\n"),
              output);
    if (build->request->warnings)
        fputs(output, stderr);
    const char *message = line + strlen("error: ");
    while (line > output && line[-1] != '\n')
        line--;
    const char *place_end = strstr(line, ": ");
    fatal("%.*s: %.*s", (int)(place_end - line), line, (int)strcspn(message, "\n"), message);
}

static void run_compiler(struct build *build, struct words *command)
{
    const char *output;
    if (!tool_run(build, command, &output))
        explain_compiler(build, output);
    if (build->request->warnings)
        fputs(output, stderr);
}

/* Included files */

static const char *next_line(const char *line)
{
    line += strcspn(line, "\n");
    return line + (*line == '\n');
}

static bool line_has(const char *line, const char *text)
{
    return memmem(line, strcspn(line, "\n"), text, strlen(text));
}

/* `folders` is the list that -v prints, in which each line starts with a blank. */
static bool is_toolchain_header(struct build *build, const char *folders, const char *path)
{
    AUTO_FREE char *real = realpath(path, NULL);
    for (const char *line = folders; real && *line == ' '; line = next_line(line)) {
        AUTO_FREE char *folder =
            realpath(build_copy(build, line + 1, strcspn(line + 1, "\n")), NULL);
        if (folder && path_within(real, folder))
            return true;
    }
    return false;
}

static void check_header(struct build *build, const char *folders, const char *path)
{
    if (is_toolchain_header(build, folders, path))
        return;
    if (!build_may_read(build, path))
        fatal("%s includes a file that is outside the sandbox; put all its files there",
              build->request->path);
    build->request->on_read(build->request->self, path);
}

/* The rule that -MD writes also names what #embed read. Its first two words are the target and
 * the input. */
static void check_dependencies(struct build *build, const char *folders, const char *rule)
{
    char *word = build_alloc(build, strlen(rule) + 1, 1);
    for (size_t count = 0; *(rule += strspn(rule, " \n"));) {
        if (skip_prefix(&rule, "\\\n"))
            continue;
        char *to = word;
        for (; *rule && *rule != ' ' && *rule != '\n'; rule++) {
            rule += starts_with(rule, "\\ ") || starts_with(rule, "\\#") || starts_with(rule, "$$");
            *to++ = *rule;
        }
        *to = '\0';
        if (++count > 2)
            check_header(build, folders, word);
    }
}

/* Nothing that the preprocessor made or said is used until the files that it opened have been
 * checked. -H lists those even after an error. Gives its errors, but for the one that it cannot
 * remove its nameless output after another. */
static const char *check_headers(struct build *build, const char *output, const char *rule)
{
    static const char heading[] = "#include <...> search starts here:\n";
    const char *folders = strstr(output, heading), *end = strstr(output, "End of search list.");
    if (!folders || !end)
        return strstr(output, "error: ") ? strstr(output, "error: ") : output;
    folders += strlen(heading);
    char *messages = build_alloc(build, strlen(output) + 1, 1), *to = messages;
    for (const char *line = next_line(end); *line; line = next_line(line)) {
        const char *path = line + strspn(line, ".");
        if (path > line && *path++ == ' ')
            check_header(build, folders, build_copy(build, path, strcspn(path, "\n")));
        else if (line_has(line, "error: ") && !line_has(line, "error: " TEMPORARY_FOLDER))
            to = mempcpy(to, line, (size_t)(next_line(line) - line));
    }
    check_dependencies(build, folders, rule);
    return messages;
}

/* The compiler gets a clean copy of a file that was saved in some other way. */
static const char *compiler_input(struct build *build, const char *path)
{
    const char *text = build_read_text(build, path);
    struct stat status;
    if (stat(path, &status) == 0 && (size_t)status.st_size == strlen(text) && !strchr("-@", *path))
        return path;
    return temporary_create(build,
                            build_printf(build, "#line 1 %s\n%s", quoted_string(build, path), text))
        .path;
}

static struct temporary_file run_preprocessor(struct build *build, const char *path,
                                              const char *language, unsigned xlen)
{
    struct temporary_file result = temporary_create(build, ""), rule = temporary_create(build, "");
    bool is_assembly = *language == 'a';
    struct words command = compiler_command(build, "gcc", is_assembly ? 0 : xlen);
    const char *folder = build_folder_of(build, path), *output;
    if (is_assembly && (build->architecture || xlen == 32))
        tool_add_architecture(&command, build->architecture ?: "rv32g");
    if (is_assembly)
        tool_add(&command, "-fno-pie", "-fno-working-directory", NULL);
    tool_add(&command, "-E", "-v", "-H", "-MD", "-MT", "target", "-MF", rule.path, "-iquote",
             *folder ? folder : ".", "-x", language, compiler_input(build, path), "-o", result.path,
             NULL);
    bool succeeded = tool_run(build, &command, &output);
    output = check_headers(build, output, succeeded ? temporary_text(build, rule) : "");
    if (!succeeded)
        explain_compiler(build, output);
    return result;
}

const char *preprocess_assembly(struct build *build, const char *path, unsigned xlen)
{
    return temporary_text(build, run_preprocessor(build, path, "assembler-with-cpp", xlen));
}

/* Compiling and linking */

/* asm() can name files too, so in a sandbox the compiler's assembly goes the way of any other. */
static struct temporary_file compile_file(struct build *build, const char *path)
{
    unsigned xlen = build->dialect.xlen;
    bool is_c = ends_with(path, ".c");
    struct temporary_file text = run_preprocessor(build, path, is_c ? "c" : "c++", xlen);
    struct temporary_file result = temporary_create(build, "");
    struct words command = compiler_command(build, is_c ? "gcc" : "g++", xlen);
    tool_add(&command, build->request->sandbox ? "-S" : "-c", "-x",
             is_c ? "cpp-output" : "c++-cpp-output", text.path, "-o", result.path, NULL);
    run_compiler(build, &command);
    if (!build->request->sandbox)
        return result;
    struct source_unit *unit = build_add_unit(build, path);
    unit->is_compiled = true;
    expand_unit(build, unit, temporary_text(build, result), false);
    text = temporary_create(
        build, translate_to_text(&(struct translator){build, &(struct layout){0}, .unit = unit}));
    result = temporary_create(build, "");
    command = compiler_command(build, "gcc", xlen);
    tool_add(&command, "-g0", "-c", "-x", "assembler", text.path, "-o", result.path, NULL);
    run_compiler(build, &command);
    return result;
}

struct bytes link_with_libraries(struct build *build, const char *driver,
                                 const struct temporary_file *object, size_t count)
{
    struct temporary_file program = temporary_create(build, "");
    struct words command = compiler_command(build, driver, build->dialect.xlen);
    tool_add(&command, "-static", "-fno-use-linker-plugin", "-Wl,--build-id=none", "-o",
             program.path, NULL);
    if (!build->dialect.uses_c_library)
        tool_add(&command, "-nostartfiles", "-Wl,--no-relax", "-e",
                 build->dialect.entry ?: "_start", NULL);
    for (size_t i = 0; i < count; i++)
        tool_add(&command, object[i].path, NULL);
    for (size_t i = 0; i < build->flags.count; i++)
        if (starts_with(build->flags.word[i], "-l")) /* it counts only after the objects */
            tool_add(&command, build->flags.word[i], NULL);
    if (strstr(command.word[0], "linux"))
        tool_add(&command, "-pthread", NULL);
    tool_add(&command, "-lm", NULL);
    const char *output;
    if (!tool_run(build, &command, &output))
        explain_linker(build, output);
    return temporary_read(program);
}

struct bytes compile_program(struct build *build, const char *const *path, size_t count)
{
    const char *driver = "gcc";
    struct layout layout = {0};
    struct temporary_file *object = NULL;
    size_t objects = 0;
    for (size_t i = 0, assembly = build->units; i < assembly; i++)
        *PUSH(build, object, objects) = assemble_unit(build, &layout, build->unit[i]);
    for (size_t i = 0; i < count; i++) {
        *PUSH(build, object, objects) = compile_file(build, path[i]);
        driver = ends_with(path[i], ".c") ? driver : "g++";
    }
    return link_with_libraries(build, driver, object, objects);
}
