#include "core/common/vector-work.h"

#include "core/common/execute.h"
#include "isa/execute.h"
#include "isa/vector/vector.h"

enum {
    TAIL_AGNOSTIC = 1 << 6, /* in vtype */
    MASK_AGNOSTIC = 1 << 7,
    WORD_BITS = 64,
};

/* Whether some elements of the destination keep their old values. A mask's tail never has to. */
static bool merges(const struct insn *insn, const struct vector_state *v)
{
    const struct shape_info *shape = &shape_info[vector_shape(insn)];
    bool masked = insn_reads_v0(insn) && !(shape->traits & V0_IS_DATA);
    bool has_tail =
        shape->vd == LAYOUT_FIRST || shape->vd == LAYOUT_FIRST_W ||
        (shape->vd != LAYOUT_MASK && shape->vd != LAYOUT_WHOLE && v->vl < vector_vlmax(v));
    return (shape->traits & READS_VD) || (masked && !(v->vtype & MASK_AGNOSTIC)) ||
           (has_tail && !(v->vtype & TAIL_AGNOSTIC));
}

static void find_registers(struct vector_op *op, const struct insn *insn,
                           const struct vector_state *v, struct vector_operands o)
{
    bool stores = insn->flags & INSN_STORE;
    op->writes = stores ? 0 : group_set(o.vd);
    op->reads = group_set(o.vs2) | group_set(o.vs1) | insn_reads_v0(insn) |
                (stores || merges(insn, v) ? group_set(o.vd) : 0);
}

/* The bits that pass through the datapath. */
static uint32_t bits_of(const struct insn *insn, const struct vector_state *v,
                        struct vector_operands o)
{
    uint32_t elements = vector_shape(insn) == SHAPE_INSERT ? 1 : vector_length(insn, v);
    if (vector_shape(insn) == SHAPE_REGISTERS)
        return 8 * insn_fields(insn) * v->vlenb;
    if (vector_shape(insn) == SHAPE_MASK_BYTES)
        return 8 * elements;
    if (insn->flags & INSN_MEMORY)
        return elements * insn_fields(insn) * o.vd.bits;
    return elements * (uint32_t)max_u64(max_u64(o.vd.bits, o.vs2.bits), o.vs1.bits);
}

/* Those that move data between lanes take longer than the others, and cannot chain. */
static void time_across_lanes(struct vector_op *op, const struct insn *insn, uint32_t elements,
                              struct vector_operands o)
{
    uint32_t lanes = (elements + op->beats - 1) / op->beats;
    if (insn->op == OP_VFREDOSUM || insn->op == OP_VFWREDOSUM) /* one addition after another */
        op->beats = (uint32_t)max_u64(op->beats, (uint64_t)elements * op->latency);
    else if (vector_shape(insn) == SHAPE_REDUCE || vector_shape(insn) == SHAPE_REDUCE_W)
        op->latency *= 1 + (lanes > 1 ? 1 + log2_u64(lanes - 1) : 0); /* a tree over the lanes */
    else if (insn->op == OP_VRGATHER || insn->op == OP_VRGATHEREI16 || insn->op == OP_VCOMPRESS)
        op->beats *= o.vs2.count; /* each beat may need any of the source's registers */
}

static bool works_in_lanes(const struct insn *insn)
{
    bool permutes = insn->op >= OP_VMV_X_S && insn->op <= OP_VCOMPRESS;
    return !permutes && !(shape_info[vector_shape(insn)].traits & NO_RESUME) &&
           !(insn->flags & INSN_MEMORY);
}

/* The energy model takes each 64 bits of the work for one more scalar operation. */
static void count_activity(struct activity *activity, const struct insn *insn, uint32_t bits,
                           struct vector_operands o)
{
    uint64_t words = (bits + WORD_BITS - 1) / WORD_BITS;
    bool stores = insn->flags & INSN_STORE;
    if (!(insn->flags & INSN_MEMORY))
        activity->issued[opcode_info[insn->op].unit] += words;
    activity->sources += words * ((o.vs2.count > 0) + (o.vs1.count > 0) + stores);
    activity->committed_results += stores ? 0 : words;
}

static void plan_vector(struct core *core, struct vector_op *op, const struct insn *insn,
                        const struct vector_state *v)
{
    const struct timing *timing = &core->config.timing[opcode_info[insn->op].unit];
    struct vector_operands o = vector_operands(insn, v->vtype);
    uint32_t bits = bits_of(insn, v, o), width = core->config.vector_width;

    find_registers(op, insn, v, o);
    op->beats = (uint32_t)max_u64((bits + width - 1) / width, 1);
    op->latency = timing->latency;
    op->chains = works_in_lanes(insn) && timing->repeat <= 1;
    if (!works_in_lanes(insn))
        time_across_lanes(op, insn, vector_length(insn, v), o);
    else if (timing->repeat > 1) /* every beat but the last holds the unit for this long */
        op->beats = (op->beats - 1) * timing->repeat + 1;
    if (core->activity)
        count_activity(core->activity, insn, bits, o);
}

/* After a fault-only-first load has shortened vl, only its first `bytes` were accessed. */
static void plan_lines(struct core *core, struct vector_op *op, struct extent *extent, size_t count,
                       size_t bytes)
{
    op->low = UINT64_MAX;
    for (size_t i = 0; i < count; bytes -= extent[i++].bytes) {
        extent[i].bytes = (uint32_t)min_u64(extent[i].bytes, bytes);
        op->low = min_u64(op->low, extent[i].address);
        op->high = max_u64(op->high, extent[i].address + extent[i].bytes);
    }
    addr_t line[WIDE_BYTES_MAX];
    op->lines = (uint32_t)extents_lines(extent, count, hierarchy_line_bytes(core->hierarchy), line);
    if (op->lines > op->line_capacity) {
        op->line_capacity = (uint32_t)power_of_two_above(op->lines);
        op->line = srams_allocate(core->srams, op->line_capacity, sizeof *op->line);
    }
    for (size_t i = 0; i < op->lines; i++)
        op->line[i] = line[i];
}

static void count_vector(struct core *core, const struct insn *insn, uint64_t elements)
{
    if (on_wrong_path(core) || !insn_is_vector(insn))
        return;
    core->counters.vector_insns++;
    core->counters.vector_elements += elements;
}

struct outcome execute_vector(struct core *core, struct entry *entry)
{
    struct source *source = core->source;
    struct insn *insn = &entry->insn;
    struct vector_op *op = vector_op_of(core, entry);
    *op = (struct vector_op){
        .beats = 1, .latency = 1, .line = op->line, .line_capacity = op->line_capacity};

    /* The addresses are taken first, as a gather may overwrite its own indices. */
    const struct hart *hart = source->hart ? source->hart(source) : NULL;
    struct extent extent[EXTENTS_MAX];
    size_t count = hart && insn_is_wide(insn) ? source->extents(source, insn, extent) : 0;
    bool planned = hart && insn_is_vector(insn) && vector_is_legal(insn, &hart->vector);
    uint64_t elements = planned ? vector_length(insn, &hart->vector) : 0;
    if (planned)
        plan_vector(core, op, insn, &hart->vector);

    struct outcome outcome = source->execute(source, insn, entry->pc);
    if (source->redirect == REDIRECT_INSTEAD)
        return outcome;
    size_t bytes = extents_bytes(extent, count);
    if (planned && insn->op == OP_VLEFF && !source->redirect && hart->vector.vl < elements) {
        elements = hart->vector.vl;
        bytes = min_u64(bytes, elements * insn_fields(insn) << insn_eew_shift(insn));
    }
    count_vector(core, insn, elements);
    vector_forget_committed(core);
    core->vector_seq[(core->vector_first + core->vector_count++) & core->ring_mask] = core->tail;
    if (outcome.address != NO_ADDRESS)
        plan_lines(core, op, extent, count, bytes);
    outcome.address = op->lines > 0 ? op->line[0] : NO_ADDRESS;
    if (op->lines == 0 && (insn->flags & INSN_MEMORY)) {
        count_reference(core, insn);
        insn->flags &= ~INSN_MEMORY;
    }
    return outcome;
}

/* No data is ever lost here, so cbo.inval flushes, as the specification allows. */
struct outcome execute_block_management(struct core *core, const struct entry *entry)
{
    struct source *source = core->source;
    struct extent block;
    size_t count = source->extents ? source->extents(source, &entry->insn, &block) : 0;
    struct outcome outcome = source->execute(source, &entry->insn, entry->pc);
    if (count > 0 && source->redirect != REDIRECT_INSTEAD)
        hierarchy_manage_block(core->hierarchy, block.address, block.bytes,
                               entry->insn.op != OP_CBO_CLEAN, core->now);
    return outcome;
}
