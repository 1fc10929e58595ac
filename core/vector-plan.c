#include "core/vector-plan.h"

#include "isa/vector/vector.h"

enum {
    TAIL_AGNOSTIC = 1 << 6, /* in vtype */
    MASK_AGNOSTIC = 1 << 7,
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

static void find_registers(struct vector_plan *plan, const struct insn *insn,
                           const struct vector_state *v, struct vector_operands o)
{
    bool stores = insn->flags & INSN_STORE;
    plan->writes = stores ? 0 : group_set(o.vd);
    plan->reads_vd = stores || merges(insn, v);
    plan->reads = group_set(o.vs2) | group_set(o.vs1) | insn_reads_v0(insn) |
                  (plan->reads_vd ? group_set(o.vd) : 0);
}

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
static void time_across_lanes(struct vector_plan *plan, const struct insn *insn,
                              struct vector_operands o)
{
    uint32_t lanes = (plan->elements + plan->beats - 1) / plan->beats;
    if (insn->op == OP_VFREDOSUM || insn->op == OP_VFWREDOSUM) /* one addition after another */
        plan->beats = (uint32_t)max_u64(plan->beats, (uint64_t)plan->elements * plan->latency);
    else if (vector_shape(insn) == SHAPE_REDUCE || vector_shape(insn) == SHAPE_REDUCE_W)
        plan->latency *= 1 + (lanes > 1 ? 1 + log2_u64(lanes - 1) : 0); /* a tree over the lanes */
    else if (insn->op == OP_VRGATHER || insn->op == OP_VRGATHEREI16 || insn->op == OP_VCOMPRESS)
        plan->beats *= o.vs2.count; /* each beat may need any of the source's registers */
}

static bool works_in_lanes(const struct insn *insn)
{
    bool permutes = insn->op >= OP_VMV_X_S && insn->op <= OP_VCOMPRESS;
    return !permutes && !(shape_info[vector_shape(insn)].traits & NO_RESUME) &&
           !(insn->flags & INSN_MEMORY);
}

struct vector_plan vector_plan(const struct core_config *config, const struct insn *insn,
                               struct vector_setting setting)
{
    struct vector_plan plan = {.beats = 1, .latency = 1};
    if (!insn_is_vector(insn) || !vector_allows(insn, setting.vtype))
        return plan;
    const struct timing *timing = &config->timing[opcode_info[insn->op].unit];
    const struct vector_state v = vector_state_with(setting);
    struct vector_operands o = vector_operands(insn, v.vtype);

    find_registers(&plan, insn, &v, o);
    plan.elements = vector_length(insn, &v);
    plan.bits = bits_of(insn, &v, o);
    plan.beats =
        (uint32_t)max_u64((plan.bits + config->vector_width - 1) / config->vector_width, 1);
    plan.latency = timing->latency;
    plan.chains = works_in_lanes(insn) && timing->repeat <= 1;
    if (!works_in_lanes(insn))
        time_across_lanes(&plan, insn, o);
    else if (timing->repeat > 1) /* every beat but the last holds the unit for this long */
        plan.beats = (plan.beats - 1) * timing->repeat + 1;
    return plan;
}
