#include "options/clash.h"

#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "options/roles.h"
#include "util/alloc.h"
#include "util/command.h"
#include "util/error.h"
#include "util/text.h"

/* Logs append, and the others replace a file only when it has been read. */
static const char *const MAY_SHARE[][2] = {
    {"redir:sim", "redir:prog"},
    {"redir:prog", "redir:sim"},
    {"dumpconfig", "config"},
    {"chkpt:write", "chkpt"},
};

char *file_identity(const char *path)
{
    struct stat status;
    if (strcmp(path, "-") == 0 || strcmp(path, "stdout") == 0 || strcmp(path, "stderr") == 0 ||
        strncmp(path, "/dev/std", 8) == 0 || strncmp(path, "/dev/fd/", 8) == 0)
        return NULL;
    if (stat(path, &status) == 0)
        return S_ISREG(status.st_mode) ? realpath(path, NULL) : NULL;
    char *copy = xstrdup(path), *folder = realpath(dirname(copy), NULL);
    const char *slash = strrchr(path, '/');
    char *identity = folder ? xprintf("%s/%s", folder, slash ? slash + 1 : path) : NULL;
    free(folder);
    free(copy);
    return identity;
}

static bool is_file(const char *path, const char *identity)
{
    char *other = file_identity(path);
    bool same = other && strcmp(other, identity) == 0;
    free(other);
    return same;
}

static bool may_share(const char *writer, const char *other)
{
    for (size_t i = 0; i < COUNT_OF(MAY_SHARE); i++)
        if (strcmp(writer, MAY_SHARE[i][0]) == 0 && strcmp(other, MAY_SHARE[i][1]) == 0)
            return true;
    return strcmp(writer, other) == 0;
}

/* An option's later words are paths only if it repeats. */
static size_t count_paths(const struct options *options, const struct option *option)
{
    return min_u64(option_length(options, option->name), option->repeats ? SIZE_MAX : 1);
}

static void check_writer(const struct options *options, const char *writer, const char *path,
                         const char *identity)
{
    const struct option *other;
    for (size_t i = 0; (other = options_at(options, i, NULL)); i++) {
        if (may_share(writer, other->name) ||
            !(option_reads_file(other->name) || option_writes_file(other->name)))
            continue;
        for (size_t at = 0; at < count_paths(options, other); at++)
            if (is_file(option_text_at(options, other->name, at), identity))
                fatal("-%s would overwrite %s, the file of -%s; give it another", writer, path,
                      other->name);
    }
}

/* The files that are not simply an option's value. */
static void check_other_inputs(const struct options *options, const char *writer,
                               const char *identity)
{
    const char *config;
    for (size_t i = 0; !may_share(writer, "config") && (config = options_config_at(options, i));
         i++)
        if (is_file(config, identity))
            fatal("-%s would overwrite %s, a file of -config; give it another", writer, config);
    for (size_t i = 0; option_exists(options, "beside") && i < option_length(options, "beside");
         i++) {
        struct command command = command_parse(option_text_at(options, "beside", i), "-beside");
        if (command.words.count > 0 && is_file(command.words.word[0], identity))
            fatal("-%s would overwrite %s, a program of -beside; give it another", writer,
                  command.words.word[0]);
        if (command.input.path && is_file(command.input.path, identity))
            fatal("-%s would overwrite %s, the input of -beside; give it another", writer,
                  command.input.path);
        command_free(&command);
    }
}

static void check_output(const struct options *options, const char *writer, const char *path,
                         const char *program)
{
    char *identity = file_identity(path);
    if (!identity)
        return;
    if (program && is_file(program, identity))
        fatal("-%s would overwrite the program, %s; give it a file of its own", writer, program);
    check_writer(options, writer, path, identity);
    check_other_inputs(options, writer, identity);
    free(identity);
}

static void check_outputs_of_beside(const struct options *options, const char *program)
{
    for (size_t i = 0; option_exists(options, "beside") && i < option_length(options, "beside");
         i++) {
        struct command command = command_parse(option_text_at(options, "beside", i), "-beside");
        if (command.output.path)
            check_output(options, "beside", command.output.path, program);
        if (command.errors.path)
            check_output(options, "beside", command.errors.path, program);
        command_free(&command);
    }
}

void refuse_clashes(const struct options *options, const char *program)
{
    check_outputs_of_beside(options, program);
    const struct option *option;
    for (size_t i = 0; (option = options_at(options, i, NULL)); i++)
        for (size_t at = 0; option_writes_file(option->name) && at < count_paths(options, option);
             at++)
            check_output(options, option->name, option_text_at(options, option->name, at), program);
}
