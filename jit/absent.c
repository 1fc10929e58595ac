/* Stands in for the translator where it is not built. Without a jit nobody calls the rest. */
#include "jit/jit.h"

const bool jit_is_built = false;

struct jit *jit_create(const struct memory *memory, struct blocks *blocks, const char **why_not)
{
    (void)memory, (void)blocks;
    *why_not = "this build has none, as it needs an x86-64 host";
    return NULL;
}

struct jit *jit_create_tuned(const struct memory *memory, struct blocks *blocks,
                             struct jit_tuning tuning)
{
    (void)memory, (void)blocks, (void)tuning;
    return NULL;
}

void jit_destroy(struct jit *jit)
{
    (void)jit;
}

struct jit_counts jit_counts(const struct jit *jit)
{
    (void)jit;
    return (struct jit_counts){0};
}

struct executed jit_interpret(struct jit *jit, struct interp *interp, struct hart *hart,
                              uint64_t enough, uint64_t limit, struct trace *trace)
{
    (void)jit;
    return interp_run(interp, hart, enough, limit, trace);
}

uint64_t jit_run(struct jit *jit, struct hart *hart, uint64_t budget, struct trace *trace,
                 const struct block_counters *block_counters)
{
    (void)jit, (void)hart, (void)budget, (void)trace, (void)block_counters;
    return 0;
}

void jit_forget_block_counters(struct jit *jit)
{
    (void)jit;
}

void jit_set_memory(struct jit *jit, const struct memory *memory)
{
    (void)jit, (void)memory;
}
