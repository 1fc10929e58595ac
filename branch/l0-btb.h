/* The L0 BTB: a few fully associative entries, fast enough to redirect fetch with no bubble. It
 * answers before the direction predictor does, and takes every branch that it has. So it never
 * decides where fetch goes in the end, only how soon. A branch that is predicted not taken loses
 * its entry, and otherwise the oldest goes first. */
#ifndef BRANCH_L0_BTB_H
#define BRANCH_L0_BTB_H

#include "isa/trace.h"
#include "options/options.h"
#include "sram.h"

enum {
    L0_BTB_BUCKETS = 1024,
    L0_BTB_OFFSET_SHIFT = 56,
};

struct l0_entry {
    uint64_t key;    /* 0 in an empty entry */
    addr_t target;   /* of an indirect jump that is not a return; else 0 */
    uint32_t doubts; /* the times that it must still be predicted taken before it redirects */
};

/* How fetch has come to a branch. */
struct l0_context {
    addr_t entered; /* the target of the last taken branch */
    bool learns;    /* neither the L0 BTB nor the decoder supplied that */
    bool passed;    /* a branch has not been taken since */
};

struct l0_btb {
    struct sram *table;
    uint8_t excluded_flags; /* enum insn_flag: what a branch that is not a return may not have */
    bool takes_returns;
    uint32_t confirmations;
    addr_t reach; /* a power of two, or 0 */
    struct {
        uint32_t victim;
        struct l0_context context; /* in warming */
        /* No part of the hardware: by a hash of the key, how many entries have it and where one
         * last was. This saves the host nearly every search. */
        struct l0_bucket {
            uint8_t count, place;
        } bucket[L0_BTB_BUCKETS];
    } state;
};

extern const struct option l0_btb_options[];

/* Null unless the options ask for one. It belongs to `srams`. */
struct l0_btb *l0_btb_create(const struct options *options, struct srams *srams);

/* Whether it holds branches with these flags. */
static inline bool l0_btb_is_for(const struct l0_btb *l0, uint8_t flags)
{
    return flags & INSN_RETURN ? l0->takes_returns : !(flags & l0->excluded_flags);
}

/* Whether it may learn the branch at `pc`. With a reach it learns only straight after a slower
 * predictor has redirected fetch: the first branch in the aligned block that was entered, or in the
 * next if its second half was; or a jump in the former. */
static inline bool l0_btb_reaches(const struct l0_btb *l0, addr_t pc, uint8_t flags,
                                  struct l0_context context)
{
    if (l0->reach == 0)
        return true;
    if (context.passed)
        return context.learns && !(flags & INSN_CONDITIONAL) && (pc ^ context.entered) < l0->reach;
    return context.learns && (pc & -l0->reach) <= context.entered + l0->reach / 2;
}

/* With a reach, an entry also depends on where the branch's block was entered. Bit 0 is set, as
 * a branch may be at address zero. */
static inline uint64_t l0_btb_key(const struct l0_btb *l0, addr_t pc, struct l0_context context)
{
    if (l0->reach == 0)
        return pc | 1;
    uint64_t offset = (pc ^ context.entered) < l0->reach ? context.entered & (l0->reach - 1) : 0;
    return (pc | 1) ^ (offset | context.passed) << L0_BTB_OFFSET_SHIFT;
}

static inline struct l0_bucket *l0_btb_bucket(struct l0_btb *l0, uint64_t key)
{
    return &l0->state.bucket[key / 2 % L0_BTB_BUCKETS];
}

struct l0_entry *l0_btb_search(struct l0_btb *l0, uint64_t key);

/* Null if it has no such entry. */
static ALWAYS_INLINE struct l0_entry *l0_btb_find(struct l0_btb *l0, uint64_t key)
{
    const struct l0_bucket *bucket = l0_btb_bucket(l0, key);
    struct l0_entry *entry = (struct l0_entry *)l0->table->data + bucket->place;
    return bucket->count == 0 ? NULL : likely(entry->key == key) ? entry : l0_btb_search(l0, key);
}

/* Whether a taken branch that it has not led to its target has anything to teach it. */
static inline bool l0_btb_would_learn(struct l0_btb *l0, uint64_t key, addr_t pc, uint8_t flags,
                                      struct l0_context context)
{
    return l0_btb_reaches(l0, pc, flags, context) || l0_btb_find(l0, key);
}

/* The entry, if it redirects fetch at this branch. */
static ALWAYS_INLINE const struct l0_entry *l0_btb_redirects(struct l0_btb *l0, uint64_t key)
{
    const struct l0_entry *entry = l0_btb_find(l0, key);
    l0->table->reads++;
    return entry && entry->doubts == 0 ? entry : NULL;
}

/* A direct branch has only one target, and a return takes its own from the stack. */
static inline addr_t l0_btb_stored_target(uint8_t flags, addr_t target)
{
    return (flags & (INSN_INDIRECT | INSN_RETURN)) == INSN_INDIRECT ? target : 0;
}

static ALWAYS_INLINE bool l0_btb_agrees(struct l0_btb *l0, uint64_t key, uint8_t flags,
                                        addr_t target)
{
    const struct l0_entry *entry = l0_btb_redirects(l0, key);
    return entry && entry->target == l0_btb_stored_target(flags, target);
}

/* For a branch that was predicted taken, and one that was not, against what the L0 BTB said. */
void l0_btb_learn(struct l0_btb *l0, uint64_t key, uint8_t flags, addr_t target);
void l0_btb_forget(struct l0_btb *l0, uint64_t key);

/* Warming: all of the above, for a branch that is predicted as it goes. Returns whether the L0 BTB
 * sent fetch the right way. */
static ALWAYS_INLINE bool l0_btb_train(struct l0_btb *l0, addr_t pc, uint8_t flags, bool taken,
                                       addr_t target)
{
    struct l0_context *context = &l0->state.context;
    uint64_t key = l0_btb_key(l0, pc, *context);

    if (!taken) {
        context->passed = true;
        if (likely(!l0_btb_redirects(l0, key)))
            return true;
        l0_btb_forget(l0, key);
        return false;
    }
    bool is_for = l0_btb_is_for(l0, flags), led = is_for && l0_btb_agrees(l0, key, flags, target);
    if (is_for && !led && l0_btb_would_learn(l0, key, pc, flags, *context))
        l0_btb_learn(l0, key, flags, target);
    *context = (struct l0_context){target, .learns = !led};
    return led;
}

#endif
