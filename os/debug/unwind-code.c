/* Unwinding without call frame information, by reading the code itself. */
#include "isa/opcode.h"
#include "os/debug/unwind.h"
#include "os/process.h"
#include "os/trap.h"
#include "util/hashmap.h"

enum {
    STEPS_MAX = 4096, /* instructions that are read for one frame */
    PATHS_MAX = 32,   /* branches whose other way has yet to be followed */
    STORES_MAX = 8,   /* that a path remembers */
    KEPT_BY_CALL = 1 << REG_ZERO | 1 << REG_SP | 1 << REG_FP,
};

/* One way through the code. Only what leads to the stack pointer and the return address is worked
 * out: constants, sums, and words on the stack. */
struct code_path {
    struct call_frame frame;
    struct stack_store {
        addr_t address;
        uint64_t value;
    } store[STORES_MAX]; /* of the return address and the frame pointer, by a prologue yet to run */
    size_t stores;
};

bool is_return_address(const struct address_space *space, addr_t address)
{
    const struct memory *memory = space->memory;
    if (is_signal_return(space, address))
        return true;
    for (unsigned length = 2; length <= 4; length += 2) {
        if (!memory_allows(memory, address - length, length, PAGE_EXECUTE))
            return false;
        struct insn insn = trap_insn(memory, address - length);
        if (insn.length == length && insn.flags & INSN_CONTROL && insn.rd != REG_SINK)
            return true;
    }
    return false;
}

static bool is_addi(const struct insn *insn)
{
    return insn->op == OP_ADDI || insn->op == OP_ADDIW;
}

static bool moves_whole_word(const struct memory *memory, const struct insn *insn)
{
    return memory->is_rv32 ? insn->op == OP_LW || insn->op == OP_SW
                           : insn->op == OP_LD || insn->op == OP_SD;
}

static uint64_t wrapped(const struct memory *memory, uint64_t value)
{
    return memory->is_rv32 ? (uint32_t)value : value;
}

static void follow_access(const struct memory *memory, struct code_path *path,
                          const struct insn *insn)
{
    struct call_frame *frame = &path->frame;
    addr_t address = wrapped(memory, frame->reg[insn->rs1] + (uint64_t)(int64_t)insn->imm);
    if (insn->flags & INSN_STORE) {
        if ((insn->rs2 == REG_RA || insn->rs2 == REG_FP) && path->stores < STORES_MAX)
            path->store[path->stores++] = (struct stack_store){
                address, frame_knows(frame, insn->rs2) ? frame->reg[insn->rs2] : 0};
        return;
    }
    if (insn->rd >= REG_F0)
        return;
    frame_load(frame, insn->rd, memory, address);
    for (size_t i = 0; i < path->stores; i++)
        if (path->store[i].address == address)
            frame_set(frame, insn->rd, path->store[i].value != 0, path->store[i].value);
}

/* For any instruction but a jump or a branch. */
static void follow_data(const struct memory *memory, struct code_path *path,
                        const struct insn *insn)
{
    struct call_frame *frame = &path->frame;
    bool is_known = insn->rs1 < REG_F0 && frame_knows(frame, insn->rs1);
    if (moves_whole_word(memory, insn) && is_known) {
        follow_access(memory, path, insn);
        return;
    }
    uint64_t value = (uint64_t)(int64_t)insn->imm;
    if (is_addi(insn)) {
        value += frame->reg[insn->rs1];
    } else if (insn->op == OP_AUIPC) {
        value += frame->pc;
    } else if (insn->op == OP_ADD || insn->op == OP_ADDW) {
        value = frame->reg[insn->rs1] + frame->reg[insn->rs2];
        is_known &= frame_knows(frame, insn->rs2);
    } else if (insn->op == OP_SUB || insn->op == OP_SUBW) {
        value = frame->reg[insn->rs1] - frame->reg[insn->rs2];
        is_known &= frame_knows(frame, insn->rs2);
    } else if (insn->op != OP_LUI) {
        is_known = false;
    }
    if (insn->rd < REG_F0)
        frame_set(frame, insn->rd, is_known, wrapped(memory, value));
}

/* The numbers of exit in Linux and in the teaching tools. Venus has its number in a0. */
static bool calls_exit(const struct unwinder *u, const struct call_frame *frame)
{
    bool is_venus = u->space->process->classroom.convention == CONVENTION_VENUS;
    unsigned reg = is_venus ? REG_A0 : REG_A7;
    uint64_t number = frame_knows(frame, reg) ? frame->reg[reg] : 0;
    return number == 10 || (is_venus ? number == 17 : number == 93 || number == 94);
}

static addr_t function_start(const struct unwinder *u, addr_t pc)
{
    addr_t code_base = u->space->memory->code_base;
    addr_t start = symbols_function_start(u->space->process->symbols, pc + code_base);
    return start ? start - code_base : 0;
}

/* A function whose last instruction is a call does not go on into the next function. */
static bool call_returns(const struct unwinder *u, addr_t return_address)
{
    return function_start(u, return_address - 1) == function_start(u, return_address);
}

/* A depth-first search for a return. Both ways of each branch are tried, whatever its operands. */
struct return_search {
    struct unwinder *u;
    struct hashmap visited;
    struct code_path pending[PATHS_MAX];
    size_t pending_count;
};

enum path_state {
    PATH_GOES_ON,
    PATH_RETURNS,
    PATH_ENDS,
};

static enum path_state follow_control(struct return_search *s, struct code_path *path,
                                      const struct insn *insn)
{
    struct call_frame *frame = &path->frame;
    addr_t next = frame->pc + insn->length, offset = (uint64_t)(int64_t)insn->imm;
    if (insn->flags & INSN_CONDITIONAL) {
        if (s->pending_count < PATHS_MAX) {
            s->pending[s->pending_count] = *path;
            s->pending[s->pending_count++].frame.pc += offset;
        }
        frame->pc = next;
    } else if (insn->rd != REG_SINK) {
        frame->known &= KEPT_BY_CALL;
        frame->pc = next;
        return call_returns(s->u, next) ? PATH_GOES_ON : PATH_ENDS;
    } else if (!(insn->flags & INSN_INDIRECT)) {
        frame->pc += offset;
    } else {
        frame->pc = wrapped(s->u->space->memory, frame->reg[insn->rs1] + offset);
        if (!frame_knows(frame, insn->rs1))
            return PATH_ENDS;
        if (insn->flags & INSN_RETURN)
            return is_return_address(s->u->space, frame->pc) ? PATH_RETURNS : PATH_ENDS;
    }
    return PATH_GOES_ON;
}

static enum path_state follow_instruction(struct return_search *s, struct code_path *path)
{
    const struct memory *memory = s->u->space->memory;
    struct call_frame *frame = &path->frame;
    if (!memory_allows(memory, frame->pc, 1, PAGE_EXECUTE) || s->visited.count == STEPS_MAX ||
        (*hashmap_at(&s->visited, frame->pc))++ > 0)
        return PATH_ENDS;
    struct insn insn = trap_insn(memory, frame->pc);
    bool has_faulted = s->visited.count == 1 && !frame->is_in_call;
    if (insn.flags & INSN_CONTROL)
        return follow_control(s, path, &insn);
    if (insn.op == OP_ECALL ? calls_exit(s->u, frame) : insn.op == OP_ILLEGAL && !has_faulted)
        return PATH_ENDS;
    follow_data(memory, path, &insn);
    frame->pc += insn.length;
    return insn.op != OP_EBREAK || call_returns(s->u, frame->pc) ? PATH_GOES_ON : PATH_ENDS;
}

bool unwind_by_following(struct unwinder *u, struct call_frame *caller)
{
    if (u->frame.is_in_call && !call_returns(u, u->frame.pc))
        return false;
    struct return_search s;
    s.u = u;
    s.visited = (struct hashmap){0};
    s.pending[0] = (struct code_path){.frame = u->frame};
    enum path_state state = PATH_ENDS;
    for (s.pending_count = 1; state != PATH_RETURNS && s.pending_count > 0;) {
        struct code_path path = s.pending[--s.pending_count];
        do
            state = follow_instruction(&s, &path);
        while (state == PATH_GOES_ON);
        *caller = path.frame;
    }
    u->effort_left -= min_u64(u->effort_left, s.visited.count);
    hashmap_free(&s.visited);
    return state == PATH_RETURNS && frame_knows(caller, REG_SP);
}

static bool lowers_stack(const struct insn *insn)
{
    return is_addi(insn) && insn->rd == REG_SP && insn->rs1 == REG_SP && insn->imm < 0;
}

static bool saves_on_stack(const struct memory *memory, const struct insn *insn, unsigned reg)
{
    return moves_whole_word(memory, insn) && insn->flags & INSN_STORE && insn->rs1 == REG_SP &&
           insn->rs2 == reg;
}

/* For a stripped function that has made a call: searches backwards for the saving of the return
 * address, and then for the lowering of the stack pointer. Zero if there is none. */
static addr_t search_for_prologue(const struct memory *memory, addr_t from)
{
    bool has_saved = false;
    for (addr_t pc = from - 2; from - pc < STEPS_MAX; pc -= 2) {
        struct insn insn = trap_insn(memory, pc);
        if (has_saved && lowers_stack(&insn))
            return pc;
        has_saved |= saves_on_stack(memory, &insn, REG_RA);
    }
    return 0;
}

/* A compiler lowers the stack pointer and saves the return address once, and every epilogue between
 * there and the PC is on some other path. */
bool unwind_by_prologue(struct unwinder *u, struct call_frame *caller)
{
    const struct memory *memory = u->space->memory;
    addr_t pc = function_start(u, u->frame.pc - u->frame.is_in_call);
    if (!pc && u->frame.is_in_call && !space_function(u->space, u->frame.pc - 1))
        pc = search_for_prologue(memory, u->frame.pc);
    if (!pc)
        return false;
    addr_t end = min_u64(u->frame.pc, pc + STEPS_MAX);
    u->effort_left -= min_u64(u->effort_left, end - pc);
    uint64_t size = 0, below_cfa[REG_F0] = {0};
    for (struct insn insn; pc < end; pc += insn.length) {
        insn = trap_insn(memory, pc);
        if (lowers_stack(&insn))
            size -= (uint64_t)(int64_t)insn.imm;
        if ((saves_on_stack(memory, &insn, REG_RA) || saves_on_stack(memory, &insn, REG_FP)) &&
            !below_cfa[insn.rs2])
            below_cfa[insn.rs2] = size - (uint64_t)(int64_t)insn.imm;
    }
    *caller = u->frame;
    caller->reg[REG_SP] += size;
    for (unsigned reg = 0; reg < REG_F0; reg++)
        if (below_cfa[reg])
            frame_load(caller, reg, memory, caller->reg[REG_SP] - below_cfa[reg]);
    caller->pc = caller->reg[REG_RA];
    return frame_knows(caller, REG_RA);
}
