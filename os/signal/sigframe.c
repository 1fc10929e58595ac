#include "os/signal/sigframe.h"

#include <string.h>

#include "isa/vector/vector.h"
#include "os/signal/signals.h"

enum {
    STACK_IN_USE = 1,
    STACK_DISABLED = 2,
    STACK_AUTODISARM = INT32_MIN,
    SMALLEST_STACK = 2048,
    STACK_ALIGNMENT = 16,
    FRM_SHIFT = 5, /* in fcsr, above the flags */
    FRM_MASK = 7,
    VECTOR_MAGIC = 0x53465457,
};

/* Each extension's state starts with one of these, and one of zeros ends the list. */
struct state_header {
    uint32_t magic, size;
};

/* It follows the frame, and the registers follow it. */
struct vector_context {
    uint64_t vstart, vl, vtype, vcsr, vlenb;
    addr_t registers;
};

struct guest_ucontext {
    uint64_t flags;
    addr_t link;
    struct guest_stack stack;
    uint64_t blocked_signals;
    uint8_t padding[128];
    uint64_t x[32]; /* with the PC in place of x0 */
    uint64_t f[32];
    uint32_t fcsr;
    uint8_t reserved[260];
    struct state_header extension;
};

struct signal_frame {
    struct guest_siginfo info;
    uint8_t padding[SIGINFO_SIZE - sizeof(struct guest_siginfo)];
    struct guest_ucontext context;
};

_Static_assert(offsetof(struct guest_ucontext, x) == 176, "the layout is Linux's");
_Static_assert(sizeof(struct signal_frame) == SIGFRAME_SIZE, "the layout is Linux's");

static bool is_on_stack(const struct thread *thread, addr_t sp)
{
    const struct guest_stack *stack = &thread->signal_stack;
    return !(stack->flags & STACK_AUTODISARM) && sp > stack->base &&
           sp - stack->base <= stack->size;
}

struct guest_stack sigframe_stack(const struct thread *thread)
{
    struct guest_stack stack = thread->signal_stack;
    if (stack.size == 0)
        stack.flags |= STACK_DISABLED;
    else if (is_on_stack(thread, thread->hart.reg[REG_SP]))
        stack.flags |= STACK_IN_USE;
    return stack;
}

int64_t sigframe_set_stack(struct thread *thread, struct guest_stack stack)
{
    int mode = stack.flags & ~STACK_AUTODISARM;
    if (is_on_stack(thread, thread->hart.reg[REG_SP]))
        return -EPERM;
    if (mode > STACK_DISABLED)
        return -EINVAL;
    if (mode == STACK_DISABLED)
        stack.base = stack.size = 0;
    else if (stack.size < SMALLEST_STACK)
        return -ENOMEM;
    thread->signal_stack = (struct guest_stack){
        .base = stack.base, .flags = stack.flags & STACK_AUTODISARM, .size = stack.size};
    return 0;
}

static uint32_t vector_state_size(unsigned vlenb)
{
    return sizeof(struct state_header) + sizeof(struct vector_context) + VECTOR_REGS * vlenb;
}

uint64_t sigframe_size_max(unsigned vlenb)
{
    return (SIGFRAME_SIZE + vector_state_size(vlenb) + STACK_ALIGNMENT - 1) & -STACK_ALIGNMENT;
}

/* The handler starts with vstart clear, or its first vector instruction would skip elements. */
static bool push_vectors(const struct memory *memory, addr_t at, struct vector_state *v)
{
    const struct state_header end = {0};
    const struct vector_context context = {v->vstart, v->vl,    vector_vtype(v),
                                           v->vcsr,   v->vlenb, at + sizeof context};
    v->vstart = 0;
    return memory_write(memory, at, &context, sizeof context) &&
           memory_write(memory, context.registers, v->file, vector_regfile_bytes(v)) &&
           memory_write(memory, context.registers + vector_regfile_bytes(v), &end, sizeof end);
}

/* The handler may have changed the context, so its values are limited as instructions would. */
static bool pop_vectors(const struct memory *memory, addr_t at, struct state_header header,
                        struct vector_state *v)
{
    struct vector_context context;
    if (header.size != vector_state_size(v->vlenb) ||
        !memory_read(memory, at, &context, sizeof context))
        return false;
    vector_configure(v, context.vl, context.vtype);
    v->vstart = (uint16_t)(context.vstart % (8U * v->vlenb));
    v->vcsr = context.vcsr & VCSR_MASK;
    return memory_read(memory, context.registers, v->file, vector_regfile_bytes(v));
}

/* Zero if the frame would run off the alternate stack. */
static addr_t frame_address(const struct thread *thread, const struct guest_sigaction *action)
{
    const struct vector_state *v = &thread->hart.vector;
    uint64_t size = v->used ? sigframe_size_max(v->vlenb) : SIGFRAME_SIZE;
    addr_t sp = thread->hart.reg[REG_SP];
    if (is_on_stack(thread, sp)) {
        if (!is_on_stack(thread, sp - size - STACK_ALIGNMENT + 1))
            return 0;
    } else if (action->flags & GUEST_SA_ONSTACK && thread->signal_stack.size) {
        sp = thread->signal_stack.base + thread->signal_stack.size;
    }
    return (sp - size) & -(addr_t)STACK_ALIGNMENT;
}

bool sigframe_push(struct process *process, const struct guest_sigaction *action,
                   const struct guest_siginfo *info)
{
    struct thread *thread = process->thread;
    struct hart *hart = &thread->hart;
    struct signal_frame frame = {.info = *info};
    frame.context.stack = sigframe_stack(thread);
    frame.context.blocked_signals =
        thread->restore_signals ? thread->saved_signals : thread->blocked_signals;
    memcpy(frame.context.x, hart->reg, sizeof frame.context.x);
    memcpy(frame.context.f, &hart->reg[REG_F0], sizeof frame.context.f);
    frame.context.x[0] = hart->pc;
    frame.context.fcsr = hart->frm << FRM_SHIFT | hart->fflags;
    if (hart->vector.used)
        frame.context.extension =
            (struct state_header){VECTOR_MAGIC, vector_state_size(hart->vector.vlenb)};

    addr_t at = frame_address(thread, action);
    if (!memory_write(process->memory, at, &frame, sizeof frame) ||
        (hart->vector.used && !push_vectors(process->memory, at + sizeof frame, &hart->vector)))
        return false;
    if (thread->signal_stack.flags & STACK_AUTODISARM)
        thread->signal_stack = (struct guest_stack){0};
    hart->pc = action->handler & ~(addr_t)1;
    hart->reg[REG_RA] = process->space->image.signal_return;
    hart->reg[REG_SP] = at;
    hart->reg[REG_A0] = (uint64_t)info->number;
    hart->reg[REG_A0 + 1] = at + offsetof(struct signal_frame, info);
    hart->reg[REG_A0 + 2] = at + offsetof(struct signal_frame, context);
    return true;
}

bool sigframe_pop(struct process *process)
{
    struct thread *thread = process->thread;
    struct hart *hart = &thread->hart;
    struct signal_frame frame;
    if (!memory_read(process->memory, hart->reg[REG_SP], &frame, sizeof frame))
        return false;
    if (hart->vector.used && frame.context.extension.magic == VECTOR_MAGIC &&
        !pop_vectors(process->memory, hart->reg[REG_SP] + sizeof frame, frame.context.extension,
                     &hart->vector))
        return false;
    thread->blocked_signals = frame.context.blocked_signals & BLOCKABLE_SIGNALS;
    memcpy(hart->reg, frame.context.x, sizeof frame.context.x);
    memcpy(&hart->reg[REG_F0], frame.context.f, sizeof frame.context.f);
    hart->pc = frame.context.x[0] & ~(addr_t)1;
    hart->reg[REG_ZERO] = 0;
    hart->fflags = frame.context.fcsr & ((1U << FRM_SHIFT) - 1);
    hart->frm = frame.context.fcsr >> FRM_SHIFT & FRM_MASK;
    sigframe_set_stack(thread, frame.context.stack); /* Linux ignores a refusal too */
    return true;
}

bool sigframe_read_registers(const struct memory *memory, addr_t sp, uint64_t x[REG_F0])
{
    return memory_read(memory, sp + offsetof(struct signal_frame, context.x), x,
                       REG_F0 * sizeof *x);
}
