/* A synthetic trace, as those that make it and run it see it. */
#ifndef SAMPLE_SYNTHETIC_SYNTHETIC_H
#define SAMPLE_SYNTHETIC_SYNTHETIC_H

#include "sample/synthetic/sfg.h"

/* Distances count instructions back, and zero is none. */
struct trace_entry {
    uint32_t code;    /* which of the profile's instructions */
    uint32_t address; /* shared only with the store that it reads */
    uint16_t distance[LINK_OPERANDS];
    /* To the access whose block it has to wait for; or, if that was prefetched, to the one that set
     * the prefetch off. */
    uint16_t cause;
    uint8_t fetch, data; /* enum event_bit, without EVENT_FETCH */
    uint8_t outcome;     /* enum outcome_bit */
};

struct synthetic {
    const struct sfg *sfg;
    struct trace_entry *insn;
    size_t length;
};

#endif
