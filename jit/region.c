#include "jit/region.h"

#include "isa/opcode.h"

bool block_fixed_target(const struct block *block, addr_t *target)
{
    const struct insn *last = &block->insn[block->count - 1];
    if (!(last->flags & INSN_INDIRECT)) {
        *target = block->last_pc + last->imm;
        return true;
    }
    /* Beyond a megabyte, a direct jump is AUIPC and JALR. */
    if (block->count < 2 || !opcode_is_auipc(last[-1].op) || last[-1].rd != last->rs1)
        return false;
    *target = (block->last_pc - last[-1].length + last[-1].imm + last->imm) & ~(addr_t)1;
    if (opcode_is_rv32(last->op))
        *target %= RV32_MEMORY_SIZE;
    return true;
}

static void add_edge(struct flow_node *node, addr_t pc, unsigned weight)
{
    node->edge[node->edges++] = (struct flow_edge){pc, OUTSIDE, weight};
}

static struct flow_node make_node(struct block_info *info)
{
    const struct block *block = info->block;
    const struct decoded_block *profile = block_decoded(block);
    struct flow_node node = {.info = info, .weight = max_u64(profile->runs, 1)};
    addr_t next = block->pc + block->bytes, target;
    if (!(block->flags & INSN_CONTROL) || (block->flags & INSN_CALL)) {
        add_edge(&node, next, node.weight);
    } else if (block_fixed_target(block, &target)) {
        bool conditional = block->flags & INSN_CONDITIONAL;
        if (conditional)
            add_edge(&node, next, profile->runs - profile->taken);
        add_edge(&node, target, conditional ? profile->taken : node.weight);
    }
    return node;
}

/* Adds a node, and joins it to those that are there. */
static void add_node(struct flowgraph *region, struct block_info *info)
{
    unsigned added = region->count++;
    struct flow_node *node = &region->node[added];
    *node = make_node(info);
    for (unsigned n = 0; n <= added; n++) {
        struct flow_node *other = &region->node[n];
        for (unsigned e = 0; e < other->edges; e++)
            if (other->edge[e].pc == info->pc)
                other->edge[e].node = (int)added;
        for (unsigned e = 0; e < node->edges; e++)
            if (node->edge[e].pc == other->info->pc)
                node->edge[e].node = (int)n;
    }
}

/* Takes the heaviest edge that leads outside and has not been `tried`. */
static const struct flow_edge *next_edge(const struct flowgraph *region, node_set tried[2])
{
    const struct flow_edge *best = NULL;
    unsigned best_n = 0, best_e = 0;
    for (unsigned e = 0; e < 2; e++)
        FOR_EACH_BIT (n, region_nodes(region) & ~tried[e]) {
            const struct flow_edge *edge = &region->node[n].edge[e];
            if (edge->weight == 0 || edge->node != OUTSIDE)
                tried[e] |= bit(n);
            else if (!best || edge->weight > best->weight)
                best = edge, best_n = n, best_e = e;
        }
    if (best)
        tried[best_e] |= bit(best_n);
    return best;
}

static void gather(struct flowgraph *region, struct block_table *table, struct block_info *head,
                   enum variant variant)
{
    node_set tried[2] = {0};
    unsigned insns = head->block->count;
    region->count = 0;
    add_node(region, head);
    for (const struct flow_edge *edge;
         region->count < REGION_NODES && (edge = next_edge(region, tried));) {
        struct block_info *info = block_table_find(table, edge->pc);
        if (info && info->block && block_decoded(info->block)->runs && !info->entry[variant] &&
            insns + info->block->count <= REGION_INSNS) {
            insns += info->block->count;
            add_node(region, info);
        }
    }
}

struct depth_first {
    const struct flowgraph *region;
    node_set visited;
    unsigned unnumbered;
    int position[REGION_NODES];
};

/* The successor that is visited last ends up straight after the node. */
static void visit(struct depth_first *search, int n)
{
    if (n == OUTSIDE || (search->visited & bit(n)))
        return;
    search->visited |= bit(n);
    const struct flow_node *node = &search->region->node[n];
    unsigned likelier = node->edge[1].weight > node->edge[0].weight;
    if (node->edges == 2)
        visit(search, node->edge[!likelier].node);
    if (node->edges)
        visit(search, node->edge[likelier].node);
    search->position[n] = (int)--search->unnumbered;
}

static void put_in_order(struct flowgraph *ordered, const struct flowgraph *region)
{
    struct depth_first search = {.region = region, .unnumbered = region->count};
    visit(&search, 0);
    ordered->count = region->count;
    for (unsigned n = 0; n < region->count; n++)
        ordered->node[search.position[n]] = region->node[n];
    for (unsigned n = 0; n < region->count; n++)
        for (unsigned e = 0; e < ordered->node[n].edges; e++) {
            struct flow_edge *edge = &ordered->node[n].edge[e];
            if (edge->node != OUTSIDE) {
                edge->node = search.position[edge->node];
                ordered->node[edge->node].predecessors |= bit(n);
            }
        }
}

/* The natural loop: every node that can reach a backward edge to the head without passing the
 * head. */
static node_set loop_at(const struct flowgraph *region, unsigned head)
{
    node_set later = UINT64_MAX << head;
    node_set found = region->node[head].predecessors & later;
    node_set loop = found ? bit(head) : 0;
    while (found & ~loop) {
        unsigned n = __builtin_ctzll(found & ~loop);
        loop |= bit(n);
        found |= region->node[n].predecessors & later;
    }
    return loop;
}

static unsigned longest_path(const struct flowgraph *region, const struct flow_node *node)
{
    unsigned after = 0;
    for (unsigned e = 0; e < node->edges && !node_calls(node); e++) {
        int n = node->edge[e].node;
        if (n != OUTSIDE && !region->node[n].loop)
            after = max_u64(after, region->node[n].longest);
    }
    return node->info->block->count + after;
}

void region_form(struct flowgraph *region, struct block_table *table, struct block_info *head,
                 enum variant variant)
{
    struct flowgraph gathered;
    gather(&gathered, table, head, variant);
    put_in_order(region, &gathered);
    for (unsigned n = 0; n < region->count; n++)
        region->node[n].loop = loop_at(region, n);
    for (unsigned n = region->count; n--;)
        region->node[n].longest = longest_path(region, &region->node[n]);
}

unsigned region_crossings(const struct flowgraph *region, node_set nodes)
{
    unsigned crossings = 0;
    FOR_EACH_BIT (n, nodes) {
        const struct flow_node *node = &region->node[n];
        if (node->edges == 0 || node_calls(node)) {
            crossings += node->weight;
            continue;
        }
        for (unsigned e = 0; e < node->edges; e++)
            if (node->edge[e].node == OUTSIDE || !(nodes & bit(node->edge[e].node)))
                crossings += node->edge[e].weight;
    }
    return max_u64(crossings, 1);
}
