/* Finds the cross toolchain and runs its programs. They work on nameless files, so nothing is left
 * behind however the simulator ends. */
#ifndef OS_SOURCE_TOOLCHAIN_H
#define OS_SOURCE_TOOLCHAIN_H

#include "os/source/build.h"

#define TEMPORARY_FOLDER "/proc/self/fd/"

struct temporary_file {
    int fd;
    const char *path; /* by which a tool can open it */
};

/* It lasts as long as the build. */
struct temporary_file temporary_create(struct build *build, const char *text);
struct bytes temporary_read(struct temporary_file file);
const char *temporary_text(struct build *build, struct temporary_file file);

/* Starts a command with "as", "ld", "gcc" or "g++". A missing one is fatal, with its package. */
struct words tool_command(struct build *build, const char *tool, unsigned xlen);
/* Adds words up to a null. */
void tool_add(struct words *command, ...) __attribute__((sentinel));
/* Adds -march for an architecture such as rv32imac, and the -mabi that suits it. */
void tool_add_architecture(struct words *command, const char *architecture);
/* Runs it within limits of time, memory and output, and frees it. Gives whether it succeeded, and
 * what it printed. */
bool tool_run(struct build *build, struct words *command, const char **output);

/* In assemble.c and compile.c. Failure is fatal. `driver` is "gcc" or "g++". */
struct layout;
struct temporary_file assemble_unit(struct build *build, struct layout *layout,
                                    const struct source_unit *unit);
struct bytes link_with_libraries(struct build *build, const char *driver,
                                 const struct temporary_file *object, size_t count);

#endif
