/* RARS's random numbers. They follow the specification of java.util.Random, a linear congruential
 * generator of 48 bits, so a seeded program prints what it does in RARS. */
#include "os/classroom/services.h"

#define MULTIPLIER UINT64_C(0x5deece66d)
#define STATE_MASK ((UINT64_C(1) << STATE_BITS) - 1)

enum {
    STATE_BITS = 48,
    INCREMENT = 11,
};

static uint64_t *stream_of(struct service_call *call)
{
    return &call->state.random[call->arg[0] % RANDOM_STREAMS];
}

void random_seed(struct service_call *call)
{
    *stream_of(call) = 1 + (((uint64_t)(int32_t)call->arg[1] ^ MULTIPLIER) & STATE_MASK);
}

/* A stream with no seed of its own follows -seed. */
static uint64_t next_bits(struct service_call *call, unsigned bits)
{
    uint64_t *stream = stream_of(call);
    uint64_t state = *stream ? *stream - 1 : random_next(&call->process->group->entropy);
    state = (state * MULTIPLIER + INCREMENT) & STATE_MASK;
    *stream = 1 + state;
    return state >> (STATE_BITS - bits);
}

void random_integer(struct service_call *call)
{
    service_return(call, (int32_t)next_bits(call, 32));
}

/* A draw from the last, incomplete run of `bound` values is rejected. */
void random_in_range(struct service_call *call)
{
    uint64_t bound = (uint32_t)call->arg[1], draw;
    if (bound == 0 || bound > INT32_MAX) {
        service_fail(call, "a random number needs a positive bound in a1");
        return;
    }
    do
        draw = next_bits(call, 31);
    while (draw - draw % bound + bound - 1 > INT32_MAX);
    service_return(call, (int64_t)(is_power_of_two(bound) ? bound * draw >> 31 : draw % bound));
}

void random_float(struct service_call *call)
{
    service_return_float(call, (float)next_bits(call, 24) * 0x1p-24F);
}

void random_double(struct service_call *call)
{
    uint64_t upper = next_bits(call, 26);
    service_return_double(call, (double)(upper << 27 | next_bits(call, 27)) * 0x1p-53);
}
