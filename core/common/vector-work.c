#include "core/common/vector-work.h"

#include "core/common/execute.h"
#include "isa/execute.h"
#include "isa/vector/vector.h"

static void set_lines(struct core *core, struct vector_op *op, const addr_t *address, size_t count)
{
    op->lines = (uint32_t)count;
    if (op->lines > op->line_capacity) {
        op->line_capacity = (uint32_t)power_of_two_above(op->lines);
        op->line = srams_allocate(core->srams, op->line_capacity, sizeof *op->line);
    }
    for (size_t i = 0; i < count; i++)
        op->line[i] = (struct vector_line){.address = address[i]};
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
    set_lines(core, op, line,
              extents_lines(extent, count, hierarchy_line_bytes(core->hierarchy), line));
}

static struct outcome execute_on_hart(struct core *core, const struct entry *entry,
                                      struct vector_op *op)
{
    struct source *source = core->source;
    const struct insn *insn = &entry->insn;
    const struct hart *hart = source->hart(source);
    op->setting = vector_setting_of(&hart->vector);
    op->plan = vector_plan(&core->config, insn, op->setting);

    /* The addresses are taken first, as a gather may overwrite its own indices. */
    struct extent extent[EXTENTS_MAX];
    size_t count = insn_is_wide(insn) ? source->extents(source, insn, extent) : 0;
    struct outcome outcome = source->execute(source, insn, entry->pc);
    size_t bytes = extents_bytes(extent, count);
    if (insn->op == OP_VLEFF && !source->redirect && hart->vector.vl < op->plan.elements) {
        op->plan.elements = hart->vector.vl;
        bytes = min_u64(bytes, op->plan.elements * insn_fields(insn) << insn_eew_shift(insn));
    }
    if (outcome.address != NO_ADDRESS)
        plan_lines(core, op, extent, count, bytes);
    return outcome;
}

/* All its lines have the one address that matches it with other accesses. */
static struct outcome execute_synthetic(struct core *core, const struct entry *entry,
                                        struct vector_op *op)
{
    const struct synthetic_insn *synthetic = &core->synthetic[slot_of(core, entry)];
    struct outcome outcome = core->source->execute(core->source, &entry->insn, entry->pc);
    op->setting = synthetic->setting;
    op->plan = vector_plan(&core->config, &entry->insn, op->setting);
    op->low = outcome.address;
    op->high = outcome.address + 1;
    addr_t line[WIDE_BYTES_MAX];
    for (size_t i = 0; i < synthetic->lines; i++)
        line[i] = outcome.address;
    set_lines(core, op, line, synthetic->lines);
    return outcome;
}

static void count_vector(struct core *core, const struct insn *insn, const struct vector_op *op)
{
    if (on_wrong_path(core) || !insn_is_vector(insn))
        return;
    core->counters.vector_insns++;
    core->counters.vector_elements += op->plan.elements;
    if (core->activity)
        core->activity->vector.vlenb = op->setting.vlenb;
}

struct outcome execute_vector(struct core *core, struct entry *entry)
{
    struct insn *insn = &entry->insn;
    struct vector_op *op = vector_op_of(core, entry);
    *op = (struct vector_op){.line = op->line, .line_capacity = op->line_capacity};
    struct outcome outcome =
        (core->synthetic ? execute_synthetic : execute_on_hart)(core, entry, op);
    if (core->source->redirect == REDIRECT_INSTEAD)
        return outcome;
    count_vector(core, insn, op);
    vector_forget_committed(core);
    core->vector_seq[(core->vector_first + core->vector_count++) & core->ring_mask] = core->tail;
    outcome.address = op->lines > 0 ? op->line[0].address : NO_ADDRESS;
    if (op->lines == 0 && (insn->flags & INSN_MEMORY)) {
        count_reference(core, insn);
        insn->flags &= ~INSN_MEMORY;
    }
    return outcome;
}

void vector_observe_start(struct core *core, const struct entry *entry, enum pipeline_step step)
{
    const struct vector_op *op = vector_op_of(core, entry);
    observe(core, entry, step, false);
    if (!core->activity)
        return;
    /* A store on a wrong path never reaches the cache. */
    bool is_squashed_store = entry->insn.flags & INSN_STORE && entry->tag > core->mispredicted;
    activity_vector(&core->activity->vector, &core->config, &entry->insn, op->setting, &op->plan,
                    is_squashed_store ? 0 : op->lines);
}

struct access vector_access_line(struct core *core, const struct entry *entry, unsigned line,
                                 cycle_t now)
{
    struct hierarchy *h = core->hierarchy;
    addr_t address = vector_op_of(core, entry)->line[line].address;
    if (core->synthetic)
        return core->source->synthetic_access(core->source, entry->pc, line, now);
    if (h->limited && entry->tag > core->mispredicted)
        return hierarchy_squashed_load(h, entry->pc, address, now);
    return hierarchy_data(h, entry->pc, address, entry->insn.flags & INSN_STORE, now);
}

uint32_t vector_access_in_turn(struct core *core, struct entry *entry)
{
    const struct vector_op *op = vector_op_of(core, entry);
    uint32_t cycles = 0, longest = 0;
    for (unsigned i = 0; i < op->lines; i++) {
        struct access access = vector_access_line(core, entry, i, core->now + cycles);
        if (access.latency > longest)
            entry->cause = blame_access(core, entry, access);
        longest = (uint32_t)max_u64(longest, access.latency);
        cycles += access.latency;
    }
    return (uint32_t)max_u64(cycles, op->plan.beats);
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
