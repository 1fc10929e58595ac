#include "sim/smp/spin/spin.h"

#include "isa/opcode.h"
#include "os/trap.h"

enum {
    STEPS_MAX = 2048, /* in one search, whose paths double at each branch */
    COUNTING_MAX = 4, /* additions that keep count of the tries */
    PASSES = 3,       /* round a loop, before every value's origin has settled */
    PAUSE = 0x0100000f,
};

/* Where a value comes from. The result of an operation has the highest of its operands' origins. */
enum origin {
    FIXED,   /* loop-invariant */
    POLLED,  /* read from a fixed address, and so the same until another thread writes there */
    CARRIED, /* loop-carried: from the iteration before */
};

struct loop_path {
    const struct address_space *space;
    addr_t start;
    struct insn insn[SPIN_LOOP_MAX];
    unsigned steps;
};

/* The data-flow analysis of one candidate loop. */
struct dataflow {
    const struct insn *insn;
    unsigned length;
    enum origin reg[REG_COUNT];
    enum origin slot[SPIN_LOOP_MAX]; /* of what each store puts on the stack */
    unsigned counting, atomics;
    bool polls, progresses;
};

bool spin_writes_atomically(const struct insn *insn)
{
    return (insn->flags & INSN_AMO) == INSN_AMO || is_store_conditional(insn);
}

static bool is_plain_store(const struct insn *insn)
{
    return (insn->flags & INSN_STORE) && !spin_writes_atomically(insn);
}

bool spin_counts_with(const struct insn *insn)
{
    return insn->op == OP_ADDI || insn->op == OP_ADDIW || insn->op == OP_ADD || insn->op == OP_ADDW;
}

bool spin_operands_approach(const uint64_t first[2], const uint64_t second[2])
{
    uint64_t gap = first[1] - first[0], closing = gap - (second[1] - second[0]);
    return closing != 0 && (gap == 0 || (int64_t)(gap ^ closing) >= 0);
}

/* Repeating these changes memory, so a loop of them makes progress by itself. */
static bool accumulates(const struct insn *insn)
{
    return insn->op == OP_AMOADD_W || insn->op == OP_AMOADD_D || insn->op == OP_AMOXOR_W ||
           insn->op == OP_AMOXOR_D;
}

/* Unoptimised code keeps its variables on the stack, where they are as good as registers. */
static enum origin origin_of_load(const struct dataflow *s, const struct insn *load)
{
    enum origin origin = POLLED;
    for (unsigned i = 0; i < s->length; i++) {
        const struct insn *store = &s->insn[i];
        if (!is_plain_store(store) || store->rs1 != load->rs1)
            continue;
        if (store->imm == load->imm)
            return s->slot[i];
        origin = FIXED;
    }
    return origin;
}

static void follow_insn(struct dataflow *s, unsigned i)
{
    const struct insn *insn = &s->insn[i];
    enum origin origin =
        (enum origin)max_u64(max_u64(s->reg[insn->rs1], s->reg[insn->rs2]), s->reg[insn->rs3]);
    if (insn->flags & INSN_CALL) {
        s->progresses |= s->reg[REG_A0] == CARRIED;
        s->reg[REG_A0] = POLLED;
    } else if (insn->flags & INSN_MEMORY) {
        s->progresses |= s->reg[insn->rs1] == CARRIED;
        s->atomics += spin_writes_atomically(insn);
        s->slot[i] = s->reg[insn->rs2];
        origin = s->reg[insn->rs1] == CARRIED ? CARRIED : origin_of_load(s, insn);
    } else if (insn->flags & INSN_CONDITIONAL) {
        s->polls |= origin == POLLED;
    } else if (origin == CARRIED) {
        s->progresses |= !spin_counts_with(insn) || ++s->counting > COUNTING_MAX;
    }
    s->polls |= insn->word == PAUSE;
    s->reg[insn->rd] = origin;
}

static bool loop_spins(const struct loop_path *path, unsigned length)
{
    const struct insn *insn = path->insn;
    struct dataflow s = {.insn = insn, .length = length};
    for (unsigned i = 0; i < length; i++)
        s.reg[insn[i].rd] = s.slot[i] = CARRIED;
    for (unsigned pass = 0; pass < PASSES; pass++) {
        s.counting = s.atomics = 0;
        s.polls = s.progresses = false;
        for (unsigned i = 0; i < length; i++)
            follow_insn(&s, i);
    }
    /* With two atomics it may be taking a lock and giving it back. */
    return s.polls && !s.progresses && s.atomics <= 1;
}

bool spin_may_hold(const struct insn *insn)
{
    if (insn->flags & (INSN_TRAP | INSN_CALL | INSN_INDIRECT) || accumulates(insn))
        return false;
    if (insn->unit == CLASS_VECTOR || insn_uses_vector_csrs(insn)) /* no analysis follows those */
        return false;
    return !is_plain_store(insn) || insn->rs1 == REG_SP || insn->rs1 == REG_FP;
}

static bool is_harmless_call(const struct loop_path *path, unsigned at, addr_t pc)
{
    const struct insn *insn = &path->insn[at];
    addr_t entry = pc + (addr_t)(int64_t)insn->imm;
    return (insn->flags & (INSN_CALL | INSN_INDIRECT)) == INSN_CALL &&
           is_polling_function(path->space, entry);
}

/* A conditional store that succeeds has made progress, so only its failure can lead round again. */
static bool may_go(const struct loop_path *path, unsigned at, bool taken)
{
    const struct insn *branch = &path->insn[at];
    if (!(branch->flags & INSN_CONDITIONAL))
        return taken == ((branch->flags & INSN_CONTROL) != 0);
    if (at == 0 || !is_store_conditional(branch - 1) || branch->rs1 != branch[-1].rd)
        return true;
    return taken == (branch->op == OP_BNE);
}

/* The search may have begun at the branch that follows a conditional store. */
static bool closes_on_failure(const struct loop_path *path, unsigned length, bool first_taken)
{
    const struct insn *last = &path->insn[length - 1], *first = &path->insn[0];
    return !is_store_conditional(last) || first->rs1 != last->rd ||
           first_taken == (first->op == OP_BNE);
}

static bool search(struct loop_path *path, unsigned length, addr_t pc, bool first_taken)
{
    if (length > 0 && pc == path->start)
        return closes_on_failure(path, length, first_taken) && loop_spins(path, length);
    if (length == SPIN_LOOP_MAX || ++path->steps > STEPS_MAX)
        return false;
    const struct insn insn = path->insn[length] = trap_insn(path->space->memory, pc);
    if (is_harmless_call(path, length, pc))
        return search(path, length + 1, pc + insn.length, first_taken);
    if (!spin_may_hold(&insn))
        return false;
    for (int taken = 1; taken >= 0; taken--) {
        addr_t next = pc + (taken ? (addr_t)(int64_t)insn.imm : insn.length);
        if (may_go(path, length, taken) &&
            search(path, length + 1, next, length == 0 ? taken : first_taken))
            return true;
    }
    return false;
}

static enum code_kind classify(const struct address_space *space, addr_t pc)
{
    if (search(&(struct loop_path){.space = space, .start = pc}, 0, pc, false))
        return CODE_SPIN_LOOP;
    return is_in_sync_library(space, pc) ? CODE_LIBRARY : CODE_WORK;
}

void code_kinds_free(struct code_kinds *kinds)
{
    hashmap_free(&kinds->kind);
    *kinds = (struct code_kinds){0};
}

enum code_kind code_kind_of(struct code_kinds *kinds, const struct address_space *space,
                            addr_t last_pc)
{
    if (kinds->code_epoch != space->memory->code_epoch)
        code_kinds_free(kinds);
    kinds->code_epoch = space->memory->code_epoch;
    uint64_t *kind = hashmap_at(&kinds->kind, last_pc);
    if (*kind == CODE_UNKNOWN)
        *kind = classify(space, last_pc);
    return (enum code_kind) * kind;
}

void code_kinds_learn(struct code_kinds *kinds, addr_t last_pc, bool waits)
{
    uint64_t *kind = hashmap_at(&kinds->kind, last_pc);
    if (*kind == CODE_WORK || *kind == CODE_BUSY_WAIT)
        *kind = waits ? CODE_BUSY_WAIT : CODE_PROVEN_WORK;
}
