/* One libFuzzer program holds every target, and --target=NAME picks one. run.py has their seeds.
 *
 * A target hands its input to the simulator as a file. It may end in fatal(), which is the right
 * answer to bad input. A crash, a panic, a leak, a hang or a huge allocation is a finding. */
#ifndef TESTS_FUZZ_FUZZ_H
#define TESTS_FUZZ_FUZZ_H

#include "util/base.h"
#include "util/plugin.h"

struct input {
    const uint8_t *data;
    size_t size;
};

struct target {
    const char *name;
    void (*prepare)(void); /* optional; once, and what it allocates stays */
    void (*run)(struct input input);
};

DECLARE_PLUGINS(target);

#define TARGET(name, prepare)                                                                      \
    static const struct target name##_target = {#name, prepare, fuzz_##name};                      \
    PLUGIN(target, name##_target)

/* Targets work in an empty folder, beside a copy of tests/fixtures. */
#define FIXTURE(name) "../fixtures/" name

/* Writes a file and returns its name. */
const char *save(const char *name, struct input input);

/* Cuts off and returns what comes before the first form feed, or all: the first of two files. */
struct input take_part(struct input *input);

/* Runs the simulator's main(): SIMULATE("sim-safe", "-q", path). */
int simulate(const char *const *argv);
#define SIMULATE(...) simulate((const char *const[]){__VA_ARGS__, NULL})

/* recovery.c: calls the target. If that ends in fatal(), it releases what was left and returns. */
void run_and_recover(const struct target *target, struct input input);

#endif
