#include "jit/x86/regalloc.h"

#include "jit/x86/context.h"

/* Costs, in loads. A swap stores and reloads both the evicted guest register and the new one. */
enum {
    READ_COST = 1,
    WRITE_COST = 2,
    SWAP_COST = 5,
};

/* The registers that GCC and LLVM use most: the arguments, sp, ra, and the first of the rest. */
static const struct {
    uint8_t guest, host;
} pinned[] = {
    {REG_A0 + 5, RCX}, {REG_A0 + 4, RSI}, {REG_A0, RDI},      {REG_SP, RBX},
    {REG_A0 + 3, R8},  {REG_A0 + 2, R9},  {REG_A0 + 1, R10},  {8 /* s0 */, R11},
    {9 /* s1 */, R12}, {REG_RA, R13},     {18 /* s2 */, R14},
};
static const uint8_t pinned_fp[] = {15, 14, 13, 12, 11, 10, 0, 1, 2, 3, 8, 9, 18, 19};

static void hold(struct regmap *map, unsigned guest, unsigned host)
{
    map->held |= bit(guest);
    map->host[guest] = host;
}

struct regmap regmap_global(enum variant variant)
{
    struct regmap map = {0};
    for (unsigned i = 0; i < COUNT_OF(pinned); i++) {
        unsigned host = pinned[i].host;
        if (!(variant & VARIANT_TRACE) || (host != HOST_BLOCKS && host != HOST_REFS))
            hold(&map, pinned[i].guest, host);
    }
    for (unsigned i = 0; i < COUNT_OF(pinned_fp); i++)
        hold(&map, REG_F0 + pinned_fp[i], XMM1 + 1 + i);
    return map;
}

bool needs_vector_scratch(const struct insn *insn)
{
    if (!insn_is_vector(insn) || shape_info[vector_shape(insn)].vd == LAYOUT_WHOLE)
        return false;
    return !(insn->flags & INSN_MEMORY) || !is_unit_stride(insn) || insn_reads_v0(insn) ||
           insn_fields(insn) > 1;
}

static bool block_needs_scratch(const struct block *block)
{
    for (unsigned i = 0; block->vectors && i < block->count; i++)
        if (needs_vector_scratch(&block->insn[i]))
            return true;
    return false;
}

static void free_scratch(struct regmap *map)
{
    FOR_EACH_BIT (reg, map->held)
        if (reg < REG_F0 ? map->host[reg] == HOST_ELEMENT : map->host[reg] >= FIRST_VECTOR_SCRATCH)
            map->held &= ~bit(reg);
    map->clean &= map->held;
}

bool regmap_free_scratch(struct regmap *map, const struct block *block)
{
    reg_set held = map->held;
    if (block_needs_scratch(block))
        free_scratch(map);
    return map->held != held;
}

struct usage {
    unsigned cost[REG_COUNT]; /* of leaving each register in memory */
    reg_set used, written;
    unsigned scratch_weight; /* of the nodes that need the vector scratch registers */
};

static void measure(struct usage *usage, const struct flow_node *node)
{
    const struct block *block = node->info->block;
    usage->scratch_weight += block_needs_scratch(block) ? node->weight : 0;
    for (const struct insn *insn = block->insn; insn < block->insn + block->count; insn++) {
        usage->cost[insn->rs1] += READ_COST * node->weight;
        usage->cost[insn->rs2] += READ_COST * node->weight;
        usage->cost[insn->rs3] += READ_COST * node->weight;
        usage->cost[insn->rd] += WRITE_COST * node->weight;
        usage->written |= reg_bit(insn->rd);
        usage->used |= insn_operands(insn) | reg_bit(insn->rd);
    }
}

/* Replaces the least used held register with the most used other one, if that gains enough. */
static bool replace_one(struct regmap *map, const struct usage *usage, reg_set file,
                        unsigned threshold)
{
    unsigned busiest = REG_ZERO, idlest = __builtin_ctzll(map->held & file);
    FOR_EACH_BIT (reg, usage->used & ~map->held & file)
        if (usage->cost[reg] > usage->cost[busiest])
            busiest = reg;
    FOR_EACH_BIT (reg, map->held & file)
        if (usage->cost[reg] < usage->cost[idlest])
            idlest = reg;
    if (usage->cost[busiest] <= usage->cost[idlest] + threshold)
        return false;
    map->held &= ~bit(idlest);
    hold(map, busiest, map->host[idlest]);
    return true;
}

bool regmap_refine(struct regmap *map, const struct flowgraph *region, node_set nodes)
{
    struct usage usage = {0};
    FOR_EACH_BIT (n, nodes)
        measure(&usage, &region->node[n]);
    usage.cost[REG_ZERO] = 0;

    reg_set held = map->held, dirty = (held & ~map->clean) | usage.written;
    unsigned crossings = region_crossings(region, nodes), threshold = SWAP_COST * crossings;
    if (usage.scratch_weight >= crossings)
        free_scratch(map);
    while (replace_one(map, &usage, INT_REGS, threshold) ||
           replace_one(map, &usage, FP_REGS, threshold))
        continue;
    map->clean = map->held & ~dirty;
    return map->held != held;
}

void regmap_spill(struct code *code, const struct regmap *map, unsigned reg)
{
    if (reg < REG_F0)
        x86_store(code, QWORD, guest_slot(reg), map->host[reg]);
    else
        x86_vex(code, PREFIX_F2 | X86_VSTORE, DWORD, map->host[reg], 0, guest_slot(reg));
}

void regmap_fill(struct code *code, const struct regmap *map, unsigned reg)
{
    if (reg < REG_F0)
        x86_move(code, QWORD, map->host[reg], guest_slot(reg));
    else
        x86_vex(code, PREFIX_F2 | X86_VLOAD, DWORD, map->host[reg], 0, guest_slot(reg));
}

void regmap_switch(struct code *code, const struct regmap *from, const struct regmap *to)
{
    if (from == to)
        return;
    reg_set staying = 0;
    FOR_EACH_BIT (reg, from->held & to->held)
        if (from->host[reg] == to->host[reg])
            staying |= bit(reg);
    FOR_EACH_BIT (reg, from->held & ~from->clean & (~staying | to->clean))
        regmap_spill(code, from, reg);
    FOR_EACH_BIT (reg, to->held & ~staying)
        regmap_fill(code, to, reg);
}
