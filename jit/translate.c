/* Translates a region: plans its registers and layout, then emits node after node. */
#include "jit/translate.h"

#include "util/alloc.h"

enum {
    RARE_RATIO = 8,
    LOOP_ALIGNMENT = 32,
    ALIGNED_TRIPS = 8, /* a shorter loop would not repay the padding */
    ENTRY_ALIGNMENT = 16,
    PREFETCHED_SIZE = 4 << 20, /* less hot code than this stays in the host's caches */
    PREFETCH_DISTANCE = 2048,
    PREFETCH_SPACING = 40, /* bytes, so that most of the host's lines have one */
};

static struct exit exit_here(struct translation *t)
{
    return (struct exit){.kind = EXIT_INSN,
                         .done = t->index,
                         .deferred = t->state.deferred,
                         .at = t->code->at - t->cache->start,
                         .single = t->state.valid >> REG_F0,
                         .noncanonical = t->noncanonical,
                         .info = t->region->node[t->node].info,
                         .map = local_regalloc_keep_map(t)};
}

void prepare_exit(struct translation *t)
{
    if (!t->exit)
        t->exit = code_cache_add_exit(t->cache, exit_here(t));
}

void prepare_exit_again(struct translation *t)
{
    code_cache_add_exit(t->cache, exit_here(t));
}

static const uint8_t *exit_stub(struct translation *t)
{
    prepare_exit(t);
    if (!t->stub)
        t->stub = code_cache_emit_stub(t->cache, t->exit);
    return t->stub;
}

void exit_if(struct translation *t, enum x86_condition condition)
{
    x86_jump(t->code, condition, exit_stub(t));
}

void slow_if(struct translation *t, enum x86_condition condition)
{
    prepare_exit(t);
    t->slow_jump[t->slow_count++] = x86_jump(t->code, condition, t->code->at);
}

void test_valid(struct translation *t, unsigned reg)
{
    if (reg < REG_F0) {
        /* The budget is kept on top of MEMORY_SIZE, so its register is also the limit. */
        x86_alu(t->code, ALU_CMP, QWORD, source_for(t, reg, RAX), in_reg(HOST_BUDGET));
    } else {
        x86_vex(t->code, X86_VPTEST, DWORD, source_for(t, reg, XMM0), 0, CONTEXT(box));
    }
}

/* Leaves the instruction to the interpreter unless the registers are valid. */
static void require_valid(struct translation *t, reg_set regs)
{
    FOR_EACH_BIT (reg, regs & ~t->state.valid) {
        prepare_exit(t);
        test_valid(t, reg);
        exit_if(t, IF_NOT_BELOW);
        note_in_rax(t, reg);
    }
    t->state.valid |= regs;
}

static void call_interpreter(struct translation *t, const struct insn *insn,
                             const uint8_t *declined)
{
    struct code *code = t->code;
    const struct regmap *map = t->state.map;
    FOR_EACH_BIT (reg, map->held & insn_operands(insn))
        regmap_spill(code, map, reg);
    x86_constant(code, RAX, (uintptr_t)&t->block->insn[t->index]);
    x86_constant(code, RDX, t->pc);
    x86_call(code, t->cache->routines.interpret);
    x86_binary(code, X86_TEST, DWORD, RAX, in_reg(RAX));
    x86_jump(code, IF_NOT_EQUAL, declined);
    if (map->held & reg_bit(insn->rd))
        regmap_fill(code, map, insn->rd);
}

static void emit_slow_path(struct translation *t, const struct insn *insn)
{
    const uint8_t *declined = exit_stub(t);
    struct code *in_line = t->code, *stubs = &t->cache->section[SECTION_STUBS];
    while (t->slow_count)
        x86_patch(t->slow_jump[--t->slow_count], stubs->at);
    t->code = stubs;
    if (insn_is_wide(insn))
        trace_reference(t, insn);
    call_interpreter(t, insn, declined);
    t->code = in_line;
    x86_jump(stubs, ALWAYS, in_line->at);
    t->in_rax.until = NULL;
}

void emit_interpreted(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    (void)rule;
    if (insn->flags & INSN_MEMORY)
        trace_reference(t, insn);
    call_interpreter(t, insn, exit_stub(t));
}

/* Only a trace has any use for it. */
static void emit_prefetch(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    if (t->variant & VARIANT_TRACE)
        emit_interpreted(t, insn, rule);
}

const struct rule *rule_for(const struct insn *insn)
{
    static const struct rule interpreted = {.emit = emit_interpreted};
    static const struct rule prefetch = {.emit = emit_prefetch};
    if (is_data_prefetch(insn))
        return &prefetch;
    if (opcode_form(insn->op)->immediate == IMM_CSR && insn->imm > CSR_FCSR)
        return &vector_csr_rule;
    if (insn->op >= OP_VSETVLI && insn->op < OP_ILLEGAL)
        return insn_is_vector(insn) ? &vector_rule : &configure_rule;
    if (integer_rules[insn->op].emit)
        return &integer_rules[insn->op];
    if (access_rules[insn->op].emit)
        return &access_rules[insn->op];
    return float_rules[insn->op].emit ? &float_rules[insn->op] : &interpreted;
}

/* Updates the state for the current instruction, and moves on to the next. */
static void advance(struct translation *t)
{
    const struct insn *insn = &t->insn[t->index];
    t->state.valid = dataflow_valid_after(insn, t->state.valid);
    if (translated_memory(t)->is_rv32)
        t->state.valid |= always_valid(t);
    t->state.deferred.refs += (insn->flags & INSN_MEMORY) != 0;
    t->noncanonical &= ~reg_bit(insn->rd);
    if (t->may_be_noncanonical[t->index])
        t->noncanonical |= reg_bit(insn->rd);
    t->index++;
    t->pc += insn->length;
    t->exit = 0;
    t->stub = NULL;
}

static void emit_instruction(struct translation *t)
{
    const struct insn *insn = &t->insn[t->index];
    const struct rule *rule = rule_for(insn);
    t->fused = false;
    require_valid(t, dataflow_must_be_valid(insn));
    rule->emit(t, insn, rule);
    if (t->slow_count)
        emit_slow_path(t, insn);
    advance(t);
    if (t->fused)
        advance(t);
    if (!(t->state.valid & bit(REG_SP))) {
        require_valid(t, bit(REG_SP));
        t->exit = 0;
        t->stub = NULL;
    }
}

/* The host prefetches data far ahead, but not instructions. Without this, straight code that is too
 * large for its caches would run more slowly than the interpreter, to which the code is data. */
static void prefetch_straight_code(struct translation *t)
{
    if (t->code->at < t->next_prefetch || t->code != &t->cache->section[SECTION_HOT] ||
        !t->is_straight || code_cache_used(t->cache, SECTION_HOT) < PREFETCHED_SIZE)
        return;
    x86_prefetch_ahead(t->code, PREFETCH_DISTANCE);
    t->cache->prefetches++;
    t->next_prefetch = t->code->at + PREFETCH_SPACING;
}

/* All of the block but a control transfer. */
static void emit_body(struct translation *t)
{
    unsigned body = t->block->count - ((t->block->flags & INSN_CONTROL) != 0);
    bool is_local = t->allocated_locally & bit(t->node);
    if (is_local)
        local_regalloc_begin(t);
    while (t->index < body) {
        prefetch_straight_code(t);
        if (is_local)
            local_regalloc_place_result(t);
        emit_instruction(t);
    }
    if (is_local)
        local_regalloc_end(t);
}

static void emit_node(struct translation *t, unsigned n)
{
    const struct flow_node *node = &t->region->node[n];
    struct label *label = &t->label[n];
    t->node = n;
    t->block = node->info->block;
    t->code = &t->cache->section[label->section];
    t->state = label->state;
    config_predict(&t->state.vectors, node->info->vectors);
    t->index = 0;
    t->pc = t->block->pc;
    t->noncanonical = 0;
    t->in_rax.until = NULL;
    peephole_rewrite(t->block, t->insn);
    dataflow_find_noncanonical(t->insn, t->block->count, t->may_be_noncanonical);

    if (node->loop && node->weight >= ALIGNED_TRIPS * region_crossings(t->region, node->loop))
        x86_align(t->code, LOOP_ALIGNMENT);
    label->code = t->code->at;
    if (node->loop)
        emit_budget_check(t, n);
    emit_body(t);
    emit_block_end(t);
}

static void assign_map(struct translation *t, node_set nodes, struct regmap map, unsigned *used)
{
    struct regmap *kept = &t->translated->maps[(*used)++];
    *kept = map;
    FOR_EACH_BIT (n, nodes)
        t->label[n].state.map = kept;
}

/* Gives the nodes a map of their own, if there is a better one than `map`. */
static void allocate(struct translation *t, node_set nodes, struct regmap map, unsigned *used)
{
    if (regmap_refine(&map, t->region, nodes))
        assign_map(t, nodes, map, used);
}

/* The region as a whole improves on the global map, and each loop on what surrounds it. A block of
 * vector code frees its scratch registers itself, unless those maps have. */
static void plan_registers(struct translation *t)
{
    const struct flowgraph *region = t->region;
    unsigned maps = 1, used = 0;
    for (unsigned n = 0; n < region->count; n++) {
        t->label[n].state.map = &t->cache->global[t->variant];
        maps += (region->node[n].loop != 0) + (region->node[n].info->block->vectors != 0);
    }
    t->translated->maps = xcalloc(maps, sizeof(struct regmap));
    if (!region->node[0].loop)
        allocate(t, region_nodes(region), t->cache->global[t->variant], &used);
    for (unsigned n = 0; n < region->count; n++) {
        const struct flow_node *node = &region->node[n];
        if (node->loop) {
            allocate(t, node->loop, *t->label[n].state.map, &used);
            t->label[n].state.valid = always_valid(t) | dataflow_assume_valid(region, node);
            t->label[n].state.vectors = config_assume(region, node);
            t->label[n].reached = true;
        }
    }
    for (unsigned n = 0; n < region->count; n++) {
        struct regmap map = *t->label[n].state.map;
        if (regmap_free_scratch(&map, region->node[n].info->block))
            assign_map(t, bit(n), map, &used);
        t->label[n].planned_map = t->label[n].state.map;
    }
    t->allocated_locally = local_regalloc_choose(t);
}

/* Moves a node out of line if it runs far less often than the path that it branches from. */
static void plan_sections(struct translation *t)
{
    const struct flowgraph *region = t->region;
    unsigned path_weight[REGION_NODES], last_hot = 0;
    for (unsigned n = 0; n < region->count; n++) {
        unsigned weight = region->node[n].weight, before = 0;
        FOR_EACH_BIT (p, region->node[n].predecessors & (bit(n) - 1))
            before = max_u64(before, path_weight[p]);
        bool rare = weight * RARE_RATIO < before;
        path_weight[n] = rare ? before : weight;
        t->label[n].section = rare ? SECTION_RARE : SECTION_HOT;
        if (!rare)
            last_hot = n;
    }
    for (unsigned n = last_hot; n < region->count; n++)
        t->label[n].section = SECTION_HOT;
}

/* Whether the region has no loop or call, and ends only because it can be no larger. The code that
 * follows it in the code cache is then likely to run next. */
static bool is_straight(const struct flowgraph *region)
{
    unsigned insns = 0;
    for (const struct flow_node *node = region->node; node < region->node + region->count; node++) {
        if (node->loop || node_calls(node))
            return false;
        insns += node->info->block->count;
    }
    return region->count == REGION_NODES || insns + BLOCK_MAX > REGION_INSNS;
}

void translate(struct code_cache *cache, struct block_table *table, const struct flowgraph *region,
               enum variant variant, const struct block_counters *block_counters)
{
    struct translation t = {.cache = cache,
                            .table = table,
                            .region = region,
                            .translated = code_cache_add_region(cache, region, variant),
                            .variant = variant,
                            .block_counters = block_counters,
                            .code = &cache->section[SECTION_HOT]};
    t.is_straight = is_straight(region);
    plan_registers(&t);
    plan_sections(&t);

    x86_align(t.code, ENTRY_ALIGNMENT);
    emit_entry(&t, 0);
    for (unsigned n = 0; n < region->count; n++)
        emit_node(&t, n);

    /* A run that stops in a loop must be able to start there again. */
    t.code = &cache->section[SECTION_RARE];
    for (unsigned n = 0; n < region->count; n++)
        if (region->node[n].loop && !region->node[n].info->entry[variant])
            emit_entry(&t, n);
    for (unsigned i = 0; i < t.forward_count; i++)
        x86_patch(t.forward[i].jump, t.label[t.forward[i].node].code);
}
