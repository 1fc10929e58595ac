/* Translates the ends of blocks, the edges between them, and the entry points of a region. */
#include "jit/translate.h"

enum {
    /* A branch taken less often than once in this many updates the counts out of line. */
    SELDOM = 6,
    COUNTING_BYTES_MAX = 32,
};

static const struct deferred_counts no_deferred;

static const struct regmap *global_map(const struct translation *t)
{
    return &t->cache->global[t->variant];
}

/* What holds at every jump between regions. */
static struct static_state global_state(const struct translation *t)
{
    return (struct static_state){.map = global_map(t), .valid = always_valid(t)};
}

static void add_keeping_flags(struct translation *t, unsigned reg, int amount)
{
    if (amount)
        x86_binary(t->code, X86_LEA, QWORD, reg, at_reg(reg, amount));
}

/* Updates the counting registers, so that the counts still deferred are `deferred`. */
static void apply_deferred(struct translation *t, struct deferred_counts deferred)
{
    struct deferred_counts *current = &t->state.deferred;
    add_keeping_flags(t, HOST_BUDGET, deferred.insns - current->insns);
    if (t->variant & VARIANT_TRACE) {
        add_keeping_flags(t, HOST_BLOCKS, (current->blocks - deferred.blocks) * QWORD);
        add_keeping_flags(t, HOST_REFS, (current->refs - deferred.refs) * QWORD);
    }
    *current = deferred;
}

static void switch_map(struct translation *t, const struct regmap *map)
{
    regmap_switch(t->code, t->state.map, map);
    t->state.map = map;
}

static void leave_region(struct translation *t)
{
    switch_map(t, global_map(t));
    apply_deferred(t, no_deferred);
}

/* An exit between two blocks. */
static uint32_t add_exit(struct translation *t, enum exit_kind kind, unsigned node)
{
    return code_cache_add_exit(t->cache, (struct exit){.kind = kind,
                                                       .deferred = t->state.deferred,
                                                       .pc = t->region->node[node].info->pc,
                                                       .map = t->state.map,
                                                       .translated = t->translated});
}

/* One check covers every path up to the next check. */
void emit_budget_check(struct translation *t, unsigned node)
{
    x86_alu_imm(t->code, ALU_CMP, DWORD, in_reg(HOST_BUDGET), (int)t->region->node[node].longest);
    x86_jump(t->code, IF_BELOW, code_cache_emit_stub(t->cache, add_exit(t, EXIT_BUDGET, node)));
}

static void link_to(struct translation *t, uint8_t *jump, addr_t pc)
{
    const struct block_info *info = block_table_find(t->table, pc);
    if (info && info->entry[t->variant])
        x86_patch(jump, t->cache->start + info->entry[t->variant]);
    else
        code_cache_link_later(t->cache, jump, pc, t->translated);
}

static void jump_along(struct translation *t, enum x86_condition condition,
                       const struct flow_edge *edge)
{
    uint8_t *jump = x86_jump(t->code, condition, t->code->at);
    if (edge->node == OUTSIDE) {
        link_to(t, jump, edge->pc);
    } else {
        t->forward[t->forward_count].jump = jump;
        t->forward[t->forward_count++].node = edge->node;
    }
}

/* The registers that the loop at the end of the edge assumes valid, and that are not known to
 * be. */
static reg_set unproven(const struct translation *t, const struct flow_edge *edge)
{
    if (edge->node == OUTSIDE || !t->region->node[edge->node].loop)
        return 0;
    return t->label[edge->node].state.valid & ~t->state.valid;
}

/* The same for its facts about vtype and vl. */
static unsigned unproven_facts(const struct translation *t, const struct flow_edge *edge)
{
    if (edge->node == OUTSIDE || !t->region->node[edge->node].loop)
        return 0;
    struct vector_config assumed = t->label[edge->node].state.vectors;
    return assumed.known & ~common_facts(assumed, t->state.vectors);
}

/* Returns the state at the end of the edge. The first edge to a node decides its deferred
 * counts. */
static struct static_state meet(struct translation *t, const struct flow_edge *edge)
{
    if (edge->node == OUTSIDE)
        return global_state(t);
    struct label *label = &t->label[edge->node];
    if (!label->reached) {
        label->reached = true;
        label->state.deferred = t->state.deferred;
        label->state.valid = t->state.valid;
        label->state.vectors = t->state.vectors;
    } else if (!t->region->node[edge->node].loop) {
        label->state.valid &= t->state.valid;
        label->state.vectors.known = (uint8_t)common_facts(label->state.vectors, t->state.vectors);
    }
    return label->state;
}

/* Whether the edge leads to the node that will come next in the section being written. */
static bool falls_through(const struct translation *t, const struct flow_edge *edge)
{
    for (unsigned n = 0; n < t->region->count; n++)
        if (!t->label[n].code && &t->cache->section[t->label[n].section] == t->code)
            return (int)n == edge->node;
    return false;
}

static void follow(struct translation *t, const struct flow_edge *edge)
{
    struct static_state goal = meet(t, edge);
    uint8_t *failure[REG_SINK + 2];
    unsigned failures = 0;
    switch_map(t, goal.map);
    apply_deferred(t, goal.deferred);
    FOR_EACH_BIT (reg, unproven(t, edge)) {
        test_valid(t, reg);
        failure[failures++] = x86_jump(t->code, IF_NOT_BELOW, t->code->at);
    }
    FOR_EACH_BIT (fact, unproven_facts(t, edge)) {
        config_test(t, goal.vectors, bit(fact));
        failure[failures++] = x86_jump(t->code, IF_NOT_EQUAL, t->code->at);
    }
    if (!falls_through(t, edge))
        jump_along(t, ALWAYS, edge);
    if (failures) {
        const uint8_t *stub =
            code_cache_emit_stub(t->cache, add_exit(t, EXIT_MISSPECULATED, edge->node));
        while (failures)
            x86_patch(failure[--failures], stub);
    }
}

/* Indirect jumps and returns come with their target in RAX, and may have come to the wrong place.
 */
static void emit_guard(struct translation *t, addr_t pc)
{
    if (fits_int32((int64_t)pc)) {
        x86_alu_imm(t->code, ALU_CMP, QWORD, in_reg(RAX), (int32_t)pc);
    } else {
        x86_constant(t->code, RDX, pc);
        x86_alu(t->code, ALU_CMP, QWORD, RAX, in_reg(RDX));
    }
    x86_jump(t->code, IF_NOT_EQUAL, t->cache->routines.lookup[t->variant]);
}

void emit_entry(struct translation *t, unsigned node)
{
    struct block_info *info = t->region->node[node].info;
    const uint8_t *guard = t->code->at;
    emit_guard(t, info->pc);
    const uint8_t *entry = t->code->at;
    /* The check also leaves room for the jump that retires the entry. */
    t->state = global_state(t);
    emit_budget_check(t, node);
    if (!info->entry[t->variant]) {
        info->entry[t->variant] = entry - t->cache->start;
        info->guard_bytes = entry - guard;
        t->translated->block[node].entry_check = t->code->at - t->cache->start;
    }
    follow(t, &(struct flow_edge){info->pc, (int)node, 0});
}

static enum x86_condition branch_condition(const struct insn *insn)
{
    static const uint8_t condition[OP_COUNT] = {
        [OP_BEQ] = IF_EQUAL,    [OP_BNE] = IF_NOT_EQUAL, [OP_BLT] = IF_LESS,
        [OP_BGE] = IF_NOT_LESS, [OP_BLTU] = IF_BELOW,    [OP_BGEU] = IF_NOT_BELOW,
    };
    return condition[insn->op];
}

/* Whether the conditional jump can go straight along the edge, once the deferred counts agree. */
static bool is_direct(struct translation *t, const struct flow_edge *edge, struct static_state goal)
{
    struct deferred_counts current = t->state.deferred;
    bool same_counts = goal.deferred.insns == current.insns &&
                       goal.deferred.blocks == current.blocks && goal.deferred.refs == current.refs;
    return goal.map == t->state.map && !unproven(t, edge) && !unproven_facts(t, edge) &&
           (same_counts || edge->weight * SELDOM >= t->region->node[t->node].weight);
}

static void emit_branch(struct translation *t, const struct insn *insn)
{
    const struct flow_edge *edge = t->region->node[t->node].edge;
    /* The conditional jump takes the edge that cannot fall through, or else the likelier one. */
    unsigned jumping = edge[1].weight >= edge[0].weight;
    if (falls_through(t, &edge[jumping]))
        jumping = !jumping;
    enum x86_condition condition = branch_condition(insn) ^ !jumping;

    struct static_state goal = meet(t, &edge[jumping]);
    if (is_direct(t, &edge[jumping], goal)) {
        apply_deferred(t, goal.deferred);
        compare_regs(t, insn->rs1, insn->rs2);
        jump_along(t, condition, &edge[jumping]);
    } else {
        struct code *in_line = t->code, *stubs = &t->cache->section[SECTION_STUBS];
        struct static_state state = t->state;
        compare_regs(t, insn->rs1, insn->rs2);
        x86_jump(in_line, condition, stubs->at);
        t->code = stubs;
        follow(t, &edge[jumping]);
        t->code = in_line;
        t->state = state;
    }
    follow(t, &edge[!jumping]);
}

static void emit_return_point(struct translation *t, const struct flow_edge *edge)
{
    struct block_info *info = block_table_find(t->table, edge->pc);
    if (info)
        info->follows_call = true;
    if (edge->node == OUTSIDE) {
        emit_guard(t, edge->pc);
        jump_along(t, ALWAYS, edge);
    } else {
        emit_entry(t, edge->node);
    }
}

static void emit_jump(struct translation *t, const struct insn *insn)
{
    const struct flow_edge *edge = t->region->node[t->node].edge;
    bool calls = insn->flags & INSN_CALL, is_rv32 = opcode_is_rv32(insn->op);
    addr_t target;
    bool fixed = block_fixed_target(t->block, &target);
    if (!fixed) {
        x86_move(t->code, QWORD, RAX, operand_for(t, insn->rs1));
        if (is_rv32)
            x86_binary(t->code, X86_LEA, DWORD, RAX, at_reg(RAX, insn->imm));
        else
            add_keeping_flags(t, RAX, insn->imm);
    }
    addr_t link = t->pc + insn->length;
    set_constant(t, insn->rd, is_rv32 ? (uint64_t)(int32_t)link : link);
    if (fixed && !calls) {
        follow(t, edge);
        return;
    }
    leave_region(t);
    if (fixed)
        link_to(t, x86_call(t->code, t->code->at), target);
    else if (calls || !(insn->flags & INSN_RETURN))
        x86_unary(t->code, calls ? X86_CALL : X86_JMP, DWORD,
                  targets_emit_near(t->code, t->variant));
    else
        x86_bare(t->code, X86_RET, DWORD);
    if (calls)
        emit_return_point(t, edge);
}

/* Adds to the block's counter, if it has one. This may use RAX. */
static void emit_counting(struct code *code, const struct code_cache *cache,
                          const struct block_counters *block_counters, const struct block *block)
{
    const uint64_t *counter =
        block_counters ? block_counters->counter(block_counters->self, block->last_pc) : NULL;
    if (!counter)
        return;
    int64_t offset = (int64_t)((uintptr_t)counter - (uintptr_t)cache->context) - CONTEXT_BIAS;
    if (!fits_int32(offset))
        x86_constant(code, RAX, (uintptr_t)counter);
    x86_alu_imm(code, ALU_ADD, QWORD,
                fits_int32(offset) ? at_reg(HOST_CONTEXT, (int32_t)offset) : at_reg(RAX, 0),
                block->count);
}

bool patch_counting(const struct code_cache *cache, const struct region_block *use,
                    const struct block_counters *block_counters)
{
    uint8_t bytes[COUNTING_BYTES_MAX];
    struct code code = {bytes};
    emit_counting(&code, cache, block_counters, use->info->block);
    size_t length = code.at - bytes;
    if (length > use->counting_bytes)
        return false;
    x86_pad(&code, use->counting_bytes - length);
    memcpy(cache->start + use->counting_at, bytes, use->counting_bytes);
    return true;
}

static void record_block(struct translation *t)
{
    const struct block *block = t->block;
    if (t->variant & VARIANT_TRACE) {
        x86_constant(t->code, RAX, (uintptr_t)block);
        x86_store(t->code, QWORD, at_reg(HOST_BLOCKS, t->state.deferred.blocks * QWORD), RAX);
    }
    struct region_block *use = &t->translated->block[t->node];
    const uint8_t *counting = t->code->at;
    emit_counting(t->code, t->cache, t->block_counters, block);
    use->counting_at = counting - t->cache->start;
    use->counting_bytes = t->code->at - counting;
    t->state.deferred.insns += block->count;
    t->state.deferred.blocks++;
}

void emit_block_end(struct translation *t)
{
    const struct insn *last = &t->block->insn[t->block->count - 1];
    record_block(t);
    if (last->flags & INSN_CONDITIONAL)
        emit_branch(t, last);
    else if (last->flags & INSN_CONTROL)
        emit_jump(t, last);
    else
        follow(t, t->region->node[t->node].edge);
}
