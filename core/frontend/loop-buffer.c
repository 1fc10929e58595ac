#include "core/frontend/loop-buffer.h"

#include "core/frontend/state.h"

static bool has_auipc(const struct core *core, seq_t first, seq_t end)
{
    for (seq_t seq = first; seq != end; seq++)
        if (opcode_is_auipc(entry_at(core, seq)->insn.op))
            return true;
    return false;
}

static void reject(struct loop_buffer *loop)
{
    loop->record[0].unfit = true;
    loop->state = LOOP_IDLE;
}

/* The buffer takes over from the cache, so the closing branch needs no target. */
static void start(struct loop_buffer *loop, struct fetch_block *block)
{
    loop->record[0].filled = true;
    loop->state = LOOP_STARTING;
    block->bubbles = 0;
}

/* A short loop has been closed while the buffer is idle. */
static void notice_loop(struct loop_buffer *loop, struct fetch_block *block,
                        const struct entry *branch, seq_t seq)
{
    struct loop_record *record = loop->record, newer = record[0];

    if (newer.pc != branch->pc && record[1].pc != branch->pc) {
        /* A loop round the last one would only push that out. */
        bool encloses = newer.pc < branch->pc && newer.pc > branch->pc + (addr_t)branch->insn.imm;
        record[1] = (struct loop_record){newer.pc, .unfit = newer.unfit};
        record[0] = (struct loop_record){branch->pc, .unfit = encloses};
        return;
    }
    if (record[newer.pc != branch->pc].unfit)
        return;
    if (newer.pc != branch->pc) {
        record[0] = record[1];
        record[1] = newer;
    }
    if (record[0].filled) {
        start(loop, block);
        return;
    }
    record[1].filled = false;
    loop->state = LOOP_FILLING;
    loop->body = seq + 1;
    loop->forward = 0;
}

static void fill(struct core *core, struct fetch_block *block, seq_t seq, bool taken)
{
    struct loop_buffer *loop = &core->frontend->loop;
    const struct entry *branch = entry_at(core, seq);
    addr_t last = loop->record[0].pc, target = branch->pc + (addr_t)branch->insn.imm;

    if (branch->pc == last && taken && !has_auipc(core, loop->body, seq))
        start(loop, block);
    else if (!(branch->insn.flags & INSN_CONDITIONAL) || target <= branch->pc || target > last ||
             ++loop->forward > 1)
        reject(loop);
}

bool loop_buffer_ends_block(struct core *core, struct fetch_block *block, seq_t seq)
{
    struct frontend *frontend = core->frontend;
    struct loop_buffer *loop = &frontend->loop;
    const struct entry *branch = entry_at(core, seq);
    const struct insn *insn = &branch->insn;
    addr_t next_pc = final_prediction(branch, &core->prediction[seq & core->ring_mask]);
    bool taken = next_pc != branch->pc + insn->length;

    if (loop->state == LOOP_ACTIVE) {
        bool closes = branch->pc == loop->record[0].pc;
        if (closes ? !taken : !(insn->flags & INSN_CONDITIONAL) || next_pc > loop->record[0].pc) {
            loop->state = LOOP_IDLE; /* the fetch pipeline has to fill again */
            block->bubbles = frontend->config.loop_exit_bubbles;
            frontend->context = (struct l0_context){next_pc, .learns = true};
        }
        return true;
    }
    if (loop->state == LOOP_FILLING)
        fill(core, block, seq, taken);
    else if (insn->flags & INSN_CONDITIONAL && taken && insn->imm < 0 &&
             (uint32_t)(insn->length - insn->imm) <= frontend->config.loop_bytes)
        notice_loop(loop, block, branch, seq);
    return false;
}
