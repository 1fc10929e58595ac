/* Decode: takes a group of instructions from the fetch queue, and settles which operations each
 * becomes. The group then moves through -decode:stages latches, the last of which dispatch reads.
 * Groups do not close up, so one that is short wastes the rest of its slots in every stage.
 *
 * The source executes each instruction here. That gives the simulator its address and its next PC
 * long before the machine would have them. */
#ifndef CORE_MODERN_DECODE_H
#define CORE_MODERN_DECODE_H

#include "core/frontend/frontend.h"
#include "core/modern/fusion.h"
#include "core/modern/modern.h"

/* These are in decode.c. */

/* Fills in modern.decoding. */
void decode_init(struct modern *m);
/* decode_one() for an instruction with TRAIT_SPECIAL or INSN_TRAP. */
bool decode_special(struct modern *m, struct instruction *insn);
/* Makes one operation of the instruction and the one before it, if they are such a pair. */
void try_fusion(struct modern *m, struct instruction *first, struct instruction *second);
/* Takes the next group of those that are replayed. */
void decode_again(struct modern *m);

/* The register that a move copies, or REG_SINK if the instruction is not a move. */
static ALWAYS_INLINE unsigned moved_register(const struct instruction *insn)
{
    const struct insn *code = &insn->entry->insn;
    if (unlikely(code->op == OP_FSGNJ_D))
        return code->rs1 == code->rs2 ? insn->rs[0] : REG_SINK;
    /* c.mv stands for an add to the zero register. */
    bool is_add = code->op == OP_ADD;
    return (is_add ? code->rs1 : code->imm) == 0 ? insn->rs[is_add] : REG_SINK;
}

static ALWAYS_INLINE void bypass_move(struct decode_group *group, struct instruction *insn)
{
    for (size_t n = 0; n < COUNT_OF(insn->rs); n++)
        insn->rs[n] = insn->rs[n] == group->move_rd ? (uint8_t)group->move_rs : insn->rs[n];
    if (insn->rd == group->move_rd || insn->rd == group->move_rs)
        group->move_rd = REG_SINK;
}

static ALWAYS_INLINE void handle_move(struct modern *m, struct instruction *insn)
{
    unsigned source = moved_register(insn);

    insn->traits &= (uint16_t)~TRAIT_MOVE;
    if (source == REG_SINK || insn->rd == REG_SINK)
        return;
    if (m->config.moves == MOVES_ELIMINATE) {
        insn->rs[0] = (uint8_t)source;
        insn->traits |= TRAIT_MOVE;
        insn->main.action = ACTION_NONE;
        m->eliminated += !on_wrong_path(&m->core);
    } else if (source != insn->rd) {
        m->group.move_rd = insn->rd;
        m->group.move_rs = source;
    }
}

/* A synthetic trace has no real registers to compare, and may give any operation three operands. */
static ALWAYS_INLINE void simplify(struct modern *m, struct instruction *insn, seq_t seq,
                                   bool plain)
{
    if (!plain && m->core.synthetic) {
        insn->traits = (insn->traits & (uint16_t)~TRAIT_MOVE) | TRAIT_THIRD;
        return;
    }
    if (insn->traits & TRAIT_ENDS) {
        struct instruction *previous = instruction_at(m, seq - 1);
        if (previous->rd == insn->rd && seq != m->group.first &&
            (previous->traits & (TRAIT_STARTS | TRAIT_MOVE)) == TRAIT_STARTS)
            try_fusion(m, previous, insn);
    }
    if (insn->traits & TRAIT_MOVE)
        handle_move(m, insn);
}

static ALWAYS_INLINE void note_access(struct modern *m, struct instruction *insn, addr_t address)
{
    struct entry *entry = insn->entry;

    entry->address = address;
    count_reference(&m->core, &entry->insn);
    if (!(insn->traits & TRAIT_IN_LSQ) || !(entry->insn.flags & INSN_STORE))
        return;
    insn->second.class = &m->class[m->decoding[entry->insn.op].second_operation];
    insn->second.action = ACTION_STORE_DATA;
    if (unlikely(m->core.config.on_chip))
        publish_store(&m->core, entry);
}

/* False if the group ends with it. */
static ALWAYS_INLINE bool note_outcome(struct modern *m, struct instruction *insn, seq_t seq,
                                       struct outcome outcome, bool plain)
{
    struct core *core = &m->core;
    struct entry *entry = insn->entry;

    if (unlikely(m->group.move_rd != REG_SINK))
        bypass_move(&m->group, insn);
    if (!(entry->insn.flags & (INSN_MEMORY | INSN_CONTROL))) {
        simplify(m, insn, seq, plain);
    } else if (entry->insn.flags & INSN_MEMORY) {
        note_access(m, insn, outcome.address);
    } else {
        entry->next_pc = outcome.next_pc;
        if (frontend_check_branch(core, entry, plain)) {
            enter_wrong_path(core, seq);
            return core->config.wrong_path;
        }
    }
    return true;
}

/* Executes the instruction, and moves core.tail past it if it completes. False if decode goes no
 * further in this cycle, or pauses. */
static ALWAYS_INLINE bool execute_instruction(struct modern *m, struct instruction *insn, seq_t seq,
                                              bool plain)
{
    struct core *core = &m->core;
    struct outcome outcome;
    bool completed = execute_entry(core, insn->entry, &outcome), goes_on = false;

    if (likely(completed)) {
        core->tail = seq + 1;
        goes_on = note_outcome(m, insn, seq, outcome, plain);
        if (!plain && unlikely(core->observer_count))
            report_execution(core, insn->entry);
    }
    if (unlikely(!completed || core->source->redirect)) {
        follow_redirect(core);
        core->active = true;
        goes_on = false;
    }
    if (!plain && core_budget(core) == 0)
        core->paused = true;
    return goes_on && (plain || !core->paused);
}

static ALWAYS_INLINE bool decode_one(struct modern *m, struct instruction *insn, seq_t seq,
                                     bool plain)
{
    const struct insn *code = &insn->entry->insn;
    const struct decoding *decoding = &m->decoding[code->op];
    uint8_t rd = code->rd, rs1 = code->rs1, rs2 = code->rs2;

    insn->entry->tag = seq;
    insn->main.age = 2 * seq;
    insn->main.class = decoding->class;
    insn->main.action = decoding->action;
    insn->traits = decoding->traits;
    insn->rd = rd;
    insn->rs[0] = rs1;
    insn->rs[1] = rs2;
    _Static_assert((unsigned)INSN_TRAP == TRAIT_SPECIAL, "one test finds either");
    if (unlikely((decoding->traits | code->flags) & TRAIT_SPECIAL))
        return decode_special(m, insn);
    return execute_instruction(m, insn, seq, plain);
}

/* Each group moves into the next latch if that is empty. Returns whether the first is now free. */
static ALWAYS_INLINE bool advance_groups(struct modern *m)
{
    seq_t start = m->dispatched, moved = 0;
    seq_t *last = &m->stage_end[m->config.decode_stages - 1];

    for (seq_t *end = m->stage_end; end != last; end++) {
        start = *end == start ? end[1] : *end;
        moved |= start ^ *end;
        *end = start;
    }
    m->core.active |= moved != 0;
    return start == m->decoded;
}

static ALWAYS_INLINE bool may_decode(struct modern *m)
{
    const struct core *core = &m->core;
    m->decode_is_held = m->barrier >= core->head;
    return !m->decode_is_held && (core->config.wrong_path || !on_wrong_path(core));
}

/* A misfetch takes instructions back out of the fetch queue, and a split call shortens the group.
 */
static ALWAYS_INLINE void decode_group(struct modern *m, bool plain)
{
    struct core *core = &m->core;
    struct instruction *insn = instruction_at(m, core->tail);

    for (seq_t seq = core->tail;
         seq < m->group.end && seq < core->fetched && decode_one(m, insn, seq, plain); seq++)
        insn = insn->following;
    m->decoded = core->tail;
}

/* With `resumes` it goes on with the group at which it paused. */
static ALWAYS_INLINE void decode_stage(struct modern *m, bool resumes, bool plain)
{
    struct core *core = &m->core;
    seq_t first = m->decoded;

    if (!resumes) {
        m->decode_is_held = false;
        if (!advance_groups(m) || core->now < m->decode_at)
            return;
        m->group = (struct decode_group){.first = first,
                                         .end = min_u64(first + core->config.decode_width,
                                                        core->head + core->config.window_insns),
                                         .move_rd = REG_SINK};
    }
    if (unlikely(first != core->tail))
        decode_again(m);
    else if (may_decode(m))
        decode_group(m, plain);
    m->stage_end[m->config.decode_stages - 1] = m->decoded;
    core->active |= m->decoded != first;
}

#endif
