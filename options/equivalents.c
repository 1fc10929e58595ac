#include "options/equivalents.h"

#include <string.h>

#include "util/base.h"

static const struct {
    const char *prefix, *equivalent;
} EQUIVALENTS[] = {
    {"cache:isbuffer", "-prefetcher:il1 next_line for a stream buffer, or leave it out for none"},
    {"cache:dsbuffer", "-prefetcher next_line and -prefetcher:degree N for a stream buffer, or "
                       "leave it out for none"},
    {"ghb:", "-prefetcher stride and -prefetcher:degree N, the nearest to a history buffer"},
    {"bpred:1lev", "-bpred bimod and -bpred:bimod N for one level of counters"},
    {"bpred:bimod2", "-bpred bimod and -bpred:bimod N, or add a predictor in models/"},
    {"bpred:modpercept", "-bpred perceptron and -bpred:perceptron"},
    {"bpred:hier", "-bpred comb or -bpred tage, or add a predictor in models/"},
    {"bpred:ddep", "-bpred perceptron or -bpred tage, or add a predictor in models/"},
    {"smt:", "one thread context: a program's threads take turns of -guest:quantum instructions"},
};

const char *equivalent_of(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(EQUIVALENTS); i++)
        if (strncmp(name, EQUIVALENTS[i].prefix, strlen(EQUIVALENTS[i].prefix)) == 0)
            return EQUIVALENTS[i].equivalent;
    return NULL;
}
