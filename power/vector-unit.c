#include "power/vector-unit.h"

#include <math.h>

#include "isa/vector/vector.h"
#include "power/parts.h"

enum {
    PORTS_OF_PIPE = 4,   /* three operands and a result */
    PORTS_OF_MEMORY = 2, /* one for loads, and one for stores */
};

static const struct technology *const T = &TECHNOLOGY;

/* Counting */

static uint64_t words_in(uint64_t bits)
{
    return (bits + WORD_BITS - 1) / WORD_BITS;
}

static uint64_t operand_words(const struct vector_plan *plan, struct register_group group,
                              enum layout layout)
{
    bool is_one_element = layout == LAYOUT_FIRST || layout == LAYOUT_FIRST_W;
    return words_in((uint64_t)group.bits * (is_one_element ? 1 : plan->elements));
}

static void count_registers(struct vector_activity *a, const struct insn *insn,
                            const struct vector_plan *plan, struct vector_operands o)
{
    const struct shape_info *shape = &shape_info[vector_shape(insn)];
    struct vector_file_activity *file = &a->file[vector_file_index(a->vlenb)];
    uint64_t vd = opcode_info[insn->op].flags & INSN_MEMORY ? words_in(plan->bits)
                                                            : operand_words(plan, o.vd, shape->vd);
    file->reads += operand_words(plan, o.vs2, shape->vs2) + operand_words(plan, o.vs1, shape->vs1) +
                   (plan->reads_vd ? vd : 0) + (insn_reads_v0(insn) ? words_in(plan->elements) : 0);
    file->writes += plan->writes ? vd : 0;
    a->results += plan->writes ? vd : 0;
}

static bool is_multiplier(enum pool_id pool)
{
    return pool == POOL_IMULT || pool == POOL_FPMULT;
}

void activity_vector(struct vector_activity *a, const struct core_config *config,
                     const struct insn *insn, struct vector_setting setting,
                     const struct vector_plan *plan, uint32_t lines)
{
    const struct opcode_info *info = &opcode_info[insn->op];
    uint64_t words = words_in(insn->op == OP_CBO_ZERO ? 8 * CACHE_BLOCK_BYTES : plan->bits);
    if (lines > 0) {
        bool stores = info->flags & INSN_STORE;
        a->further_lines[stores] += lines - 1;
        a->further_words[stores] += words - min_u64(words, lines);
    }
    if (!a->vlenb || plan->elements == 0)
        return;
    struct vector_operands o = vector_operands(insn, setting.vtype);
    count_registers(a, insn, plan, o);
    if (info->flags & INSN_MEMORY)
        return;
    enum pool_id pool = config->timing[info->unit].pool;
    a->words[pool] += words;
    if (is_multiplier(pool))
        a->products[pool][unit_iterates(info->unit)] +=
            (uint64_t)plan->elements * o.vs2.bits * o.vs2.bits / WORD_BITS;
}

/* The parts */

static double lanes_of(const struct core_config *config)
{
    return ceil((double)config->vector_width / WORD_BITS);
}

/* `cycles` counts those for which it has power. */
static struct part *add_power_gated(const struct part_owner *owner, enum structure structure,
                                    uint64_t *cycles, double copies)
{
    struct part *part = part_add(owner, structure);
    part->cycles = cycles;
    part->is_vector = true;
    part->copies = copies;
    return part;
}

/* An adder's energy grows with its bits, so it is the same for any word. A multiplier's grows with
 * their square, so a word of b-bit elements takes b / 64 of it. Returns the area. */
static double add_lanes(const struct part_owner *owner, enum structure structure, enum pool_id pool,
                        struct logic logic)
{
    struct vector_activity *a = &owner->activity->vector;
    double copies = owner->config->vector_pipes * lanes_of(owner->config);
    struct part *part = add_power_gated(owner, structure, &a->cycles, copies);
    part_add_logic(part, logic, copies);
    part->peak = copies * logic.energy;
    part_charge_access(part, &a->words[pool], is_multiplier(pool) ? 0 : logic.energy, 0);
    if (is_multiplier(pool)) {
        part_charge(part, &a->products[pool][false], logic.energy / WORD_BITS, 0);
        part_charge(part, &a->products[pool][true], T->divide_passes * logic.energy / WORD_BITS, 0);
    }
    return part->area;
}

/* Only the file of the guest's VLEN ever has power. */
static void add_register_files(const struct part_owner *owner)
{
    double lanes = lanes_of(owner->config);
    double ports = PORTS_OF_PIPE * owner->config->vector_pipes + PORTS_OF_MEMORY;
    for (unsigned vlen = VLEN_MIN; vlen <= VLEN_MAX; vlen *= 2) {
        struct vector_file_activity *file =
            &owner->activity->vector.file[vector_file_index(vlen / 8)];
        struct part *part = add_power_gated(owner, STRUCTURE_REGFILE, &file->cycles, lanes * ports);
        struct array_cost slice = array_cost(
            plain_array((double)VECTOR_REGS * vlen / WORD_BITS / lanes, WORD_BITS, ports));
        part_add_logic(part, (struct logic){.leakage = slice.leakage, .area = slice.area}, lanes);
        part_charge_access(part, &file->reads, slice.read, lanes * ports);
        part_charge_access(part, &file->writes, slice.write, 0);
    }
}

/* As in the scalar core, but a bus runs along its own lane only. Each lane of a pipe has latches
 * after issue and after execution. */
void parts_add_vector_unit(const struct part_owner *owner)
{
    struct vector_activity *a = &owner->activity->vector;
    double pipes = owner->config->vector_pipes, lanes = lanes_of(owner->config);
    double area = add_lanes(owner, STRUCTURE_IALU, POOL_IALU, T->integer_alu);
    area += add_lanes(owner, STRUCTURE_IALU, POOL_IMULT, T->multiplier);
    area += add_lanes(owner, STRUCTURE_FALU, POOL_FPALU, T->fp_adder);
    area += add_lanes(owner, STRUCTURE_FALU, POOL_FPMULT, T->fp_multiplier);
    add_register_files(owner);

    double buses = (pipes + 1) * lanes; /* loads have one too */
    part_charge_access(add_power_gated(owner, STRUCTURE_RESULTBUS, &a->cycles, buses), &a->results,
                       bus_energy(WORD_BITS, 2 * sqrt(area / lanes)), buses);
    part_make_clock(add_power_gated(owner, STRUCTURE_CLOCK, &a->cycles, 1), 2 * pipes * lanes,
                    area);
}
