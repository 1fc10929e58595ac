/* A source that runs a random program with no meaning: every kind of instruction, with outcomes
 * drawn from a hash. It fails the test if the pipeline breaks the contract of core/source.h. */
#ifndef TESTS_SUPPORT_TOY_SOURCE_H
#define TESTS_SUPPORT_TOY_SOURCE_H

#include "core/machine.h"
#include "core/source.h"

enum {
    TOY_INSNS = 400
};

struct toy {
    struct source source;
    uint64_t seed;
    uint64_t length;         /* the source ends after this many instructions */
    uint64_t redirect_every; /* instructions between signals, on average; 0 for none */
    uint64_t completed, speculated;
    bool speculating;
    addr_t pc;
    struct insn code[TOY_INSNS];
    struct insn lent[TOY_INSNS]; /* the latest block's, so that an older pointer goes wrong */
    struct block block;
};

void toy_start(struct toy *toy, uint64_t seed, uint64_t length, uint64_t redirect_every);

/* A machine with these options, which are written as in a config file. */
struct machine *machine_with(const char *text);

#endif
