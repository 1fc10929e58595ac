/* Local register allocation, for long straight code that uses more integer registers than the host
 * has. One map for all of it would leave many short-lived values in memory. Here a result takes the
 * host register whose value is next read furthest ahead, as in Belady's algorithm. Nothing is
 * loaded only to be read, since the host's instructions take operands from memory. */
#include "jit/translate.h"

#include "util/alloc.h"

enum {
    /* Straight code with fewer results in memory would not repay the moves at its end. */
    CROWDED_RESULTS = 24,
    /* In place of the index of the instruction that next reads a value. */
    AFTER_BLOCK = BLOCK_MAX,
    NEVER_READ,   /* it is overwritten, though an exit may come first */
    NEVER_NEEDED, /* and none can */
};

/* The node that follows this one in memory and has no other way in, or OUTSIDE. */
static int continuation(const struct flowgraph *region, unsigned n)
{
    const struct flow_node *node = &region->node[n];
    int next = node->info->block->flags & INSN_CONTROL ? OUTSIDE : node->edge[0].node;
    bool is_only_way = next > (int)n && region->node[next].predecessors == bit(n);
    return is_only_way && !region->node[next].info->block->vectors ? next : OUTSIDE;
}

static unsigned results_in_memory(const struct block *block, const struct regmap *map)
{
    unsigned count = 0;
    for (const struct insn *insn = block->insn; insn < block->insn + block->count; insn++)
        count += insn->rd < REG_F0 && !(map->held & bit(insn->rd));
    return count;
}

node_set local_regalloc_choose(const struct translation *t)
{
    node_set chosen = 0, seen = 0;
    for (unsigned first = 0; first < t->region->count; first++) {
        if (seen & bit(first) || t->region->node[first].info->block->vectors)
            continue;
        node_set run = 0;
        unsigned results = 0;
        for (int n = (int)first; n != OUTSIDE; n = continuation(t->region, n)) {
            run |= bit(n);
            results += results_in_memory(t->region->node[n].info->block, t->label[n].state.map);
        }
        seen |= run;
        chosen |= results >= CROWDED_RESULTS ? run : 0;
    }
    return chosen;
}

/* emit_srli() may go back to the operand of the instruction before. */
static reg_set integer_reads(const struct insn *insn, unsigned index)
{
    reg_set reads = insn_operands(&insn[index]);
    if (insn[index].op == OP_SRLI && index > 0)
        reads |= bit(insn[index - 1].rs1);
    return reads & INT_REGS;
}

void local_regalloc_begin(struct translation *t)
{
    uint8_t next[REG_F0];
    memset(next, AFTER_BLOCK, sizeof next);
    for (unsigned i = t->block->count; i-- > 0;) {
        const struct insn *insn = &t->insn[i];
        memcpy(t->local.next_read[i], next, sizeof next);
        if (insn->rd < REG_F0)
            next[insn->rd] = NEVER_NEEDED;
        for (unsigned reg = 0; insn_may_exit(insn) && reg < REG_F0; reg++)
            next[reg] = (uint8_t)min_u64(next[reg], NEVER_READ);
        FOR_EACH_BIT (reg, integer_reads(t->insn, i))
            next[reg] = (uint8_t)i;
    }
    t->local.map = *t->state.map;
    t->local.kept = t->state.map;
    t->state.map = &t->local.map;
}

const struct regmap *local_regalloc_keep_map(struct translation *t)
{
    if (t->state.map != &t->local.map)
        return t->state.map;
    if (!t->local.kept) {
        struct translated_region *translated = t->translated;
        translated->local_maps = NEW(struct local_map, t->local.map, translated->local_maps);
        t->local.kept = &translated->local_maps->map;
    }
    return t->local.kept;
}

/* The held register that is read last, or REG_SINK if each is read sooner than the result. */
static unsigned choose_victim(const struct translation *t, unsigned result)
{
    const uint8_t *next_read = t->local.next_read[t->index];
    unsigned victim = result;
    FOR_EACH_BIT (reg, t->local.map.held & INT_REGS & ~integer_reads(t->insn, t->index))
        if (next_read[reg] > next_read[victim])
            victim = reg;
    return victim == result ? REG_SINK : victim;
}

void local_regalloc_place_result(struct translation *t)
{
    const struct insn *insn = &t->insn[t->index];
    struct regmap *map = &t->local.map;
    if (insn->rd >= REG_F0 || insn->rd == REG_SP || map->held & bit(insn->rd))
        return;
    unsigned victim = choose_victim(t, insn->rd);
    if (victim == REG_SINK)
        return;
    bool is_needed = t->local.next_read[t->index][victim] != NEVER_NEEDED || insn_may_exit(insn);
    if (is_needed && !(map->clean & bit(victim)))
        regmap_spill(t->code, map, victim);
    map->held &= ~bit(victim);
    map->clean &= map->held;
    t->local.kept = NULL;

    /* At an exit within the instruction, the register's old value is still in memory. */
    if (insn_may_exit(insn))
        prepare_exit(t);
    map->held |= bit(insn->rd);
    map->host[insn->rd] = map->host[victim];
    t->local.kept = NULL;
    if (integer_reads(t->insn, t->index) & bit(insn->rd))
        regmap_fill(t->code, map, insn->rd);
}

void local_regalloc_end(struct translation *t)
{
    int next = continuation(t->region, t->node);
    if (next != OUTSIDE) {
        t->label[next].state.map = t->state.map = local_regalloc_keep_map(t);
        return;
    }
    regmap_switch(t->code, t->state.map, t->label[t->node].planned_map);
    t->state.map = t->label[t->node].planned_map;
}
