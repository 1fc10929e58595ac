/* The branch target buffer (BTB): a set-associative cache of the targets of taken branches, with
 * full tags and LRU replacement. */
#ifndef BRANCH_BTB_H
#define BRANCH_BTB_H

#include "models/predictor.h"

enum {
    BRANCH_ADDRESS_BITS = 47, /* bit 0 of a PC is not stored */
    BTB_HINTS = 1 << 13,
};

struct btb_entry {
    addr_t pc, target;
    uint64_t last_use; /* 0 in an empty entry */
};

struct btb {
    struct sram *table; /* null if there is no BTB */
    uint32_t sets;
    uint64_t clock;
    /* By PC, where the branch last was. This only saves the host a search. */
    uint32_t hint[BTB_HINTS];
};

/* From -bpred:btb. */
void btb_init(struct btb *btb, const struct options *options, struct srams *srams);

/* Null if it lacks the branch. */
const struct btb_entry *btb_search(struct btb *btb, addr_t pc);
/* The line that the branch has, or else is given. `found` is its entry, or null. It says whether
 * the access was cold, which the caller must count. */
size_t btb_allocate(struct btb *btb, addr_t pc, const struct btb_entry *found, bool *was_cold);
/* btb_allocate() and that count. `mistaken` says whether the branch was mispredicted. */
size_t btb_line_to_update(struct btb *btb, addr_t pc, bool mistaken);

/* Where the branch is, if the entry there has its PC. */
static ALWAYS_INLINE uint32_t *btb_hint(struct btb *btb, addr_t pc)
{
    return &btb->hint[pc / 2 % BTB_HINTS];
}

/* btb_search(), which the hint usually spares. This is not an access. */
static ALWAYS_INLINE const struct btb_entry *btb_find(struct btb *btb, addr_t pc)
{
    const struct btb_entry *table = btb->table->data;
    const struct btb_entry *entry = &table[*btb_hint(btb, pc)];
    return likely(entry->pc == pc) ? entry : btb_search(btb, pc);
}

static ALWAYS_INLINE addr_t btb_predict(struct btb *btb, addr_t pc)
{
    btb->table->reads++;
    const struct btb_entry *entry = btb_find(btb, pc);
    return likely(entry) ? entry->target : BPRED_NO_TARGET;
}

static ALWAYS_INLINE void btb_update(struct btb *btb, addr_t pc, addr_t target, addr_t predicted)
{
    struct btb_entry *entry = btb->table->data;
    size_t line = *btb_hint(btb, pc);
    if (unlikely(entry[line].pc != pc || !sram_is_warm(btb->table, line)))
        line = btb_line_to_update(btb, pc, target != predicted);
    btb->table->writes++;
    entry[line].target = target;
    entry[line].last_use = ++btb->clock;
}

#endif
