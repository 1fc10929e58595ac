/* Unwinds a thread's stack, from the registers of one function to those of its caller. No frame
 * pointer is needed. Three methods are tried in turn:
 *
 *     unwind.c        DWARF's call frame information (CFI), which compilers write
 *     unwind-code.c   following the code from the PC to a return, which suits any assembly
 *     unwind-code.c   reading the prologue, for a function that never returns
 */
#ifndef OS_DEBUG_UNWIND_H
#define OS_DEBUG_UNWIND_H

#include "os/debug/source-lines.h"
#include "os/process/space.h"
#include "os/thread.h"

/* The integer registers of one call, as far as they can be recovered. */
struct call_frame {
    addr_t pc;
    bool is_in_call; /* the PC is a return address, and not that of an interrupted instruction */
    uint64_t reg[REG_F0];
    uint32_t known; /* a bit for each */
};

struct unwinder {
    const struct address_space *space;
    struct debug_info *debug_info;
    struct call_frame frame;
    uint64_t effort_left; /* in instructions followed, so that no stack takes long */
};

struct unwinder unwinder_start(const struct thread *thread);
void unwinder_end(struct unwinder *u);
/* Moves to the caller's frame. False if none can be found. */
bool unwinder_step(struct unwinder *u);

/* A relocated address within the instruction that the frame is at. */
static inline addr_t unwinder_place(const struct unwinder *u)
{
    return u->frame.pc - u->frame.is_in_call + u->space->memory->code_base;
}

/* A teaching tool's program has no code for that, and may have its own at address 0. */
static inline bool is_signal_return(const struct address_space *space, addr_t address)
{
    return address && address == space->image.signal_return;
}

static inline bool frame_knows(const struct call_frame *frame, unsigned reg)
{
    return frame->known >> reg & 1;
}

static inline void frame_set(struct call_frame *frame, unsigned reg, bool is_known, uint64_t value)
{
    frame->reg[reg] = value;
    frame->known = (frame->known & ~(1U << reg)) | (uint32_t)is_known << reg;
}

/* Sets a register from a word of the program's width, or to unknown if that cannot be read. */
void frame_load(struct call_frame *frame, unsigned reg, const struct memory *memory,
                addr_t address);

/* unwind-code.c. Each gives the registers as they will be at the return, or false. */
bool unwind_by_following(struct unwinder *u, struct call_frame *caller);
bool unwind_by_prologue(struct unwinder *u, struct call_frame *caller);
/* Whether the instruction before the address is a call, or a signal handler returns there. */
bool is_return_address(const struct address_space *space, addr_t address);

#endif
