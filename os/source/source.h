/* Programs that are given as source: assembly in any dialect of docs/classroom.md, C or C++.
 *
 *     file -> lines -> statements -> dialect -> GNU assembly -> as, ld -> ELF
 *        tokens.c   expand.c   recognise.c   translate.c     assemble.c
 *
 * Macros and included files are expanded here and never by the assembler, so that every file that
 * is read is held to the sandbox, and every statement knows the line that it came from. */
#ifndef OS_SOURCE_SOURCE_H
#define OS_SOURCE_SOURCE_H

#include <signal.h>

#include "options/options.h"
#include "util/bytes.h"
#include "util/error.h"

struct source_request {
    const char *path;
    const struct options *options;
    const char *sandbox;                /* with no links in it; null for none */
    struct warnings *warnings;          /* null if the same has been built and reported before */
    volatile sig_atomic_t *interrupted; /* may be null */
    /* Told of each further file that the program is built from. */
    void (*on_read)(void *self, const char *path);
    void *self;
};

/* -guest:calls, -guest:xlen and -build:NAME. */
void source_declare_options(struct options *options);

/* By the ending of its name. */
bool is_source_file(const char *path);

/* Gives the ELF program. Any mistake is fatal, with the file and the line. */
struct bytes source_build(const struct source_request *request);

#endif
