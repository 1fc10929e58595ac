/* The frame that holds a thread's state while it runs a signal handler, and the alternate stack. */
#ifndef OS_SIGNAL_SIGFRAME_H
#define OS_SIGNAL_SIGFRAME_H

#include "os/process.h"

enum {
    SIGFRAME_SIZE = 1088 /* without the vector state, which follows once a thread has used it */
};

/* The size with vector registers of this many bytes. */
uint64_t sigframe_size_max(unsigned vlenb);

/* Saves the running thread and points it at the handler. False if the stack has no room. */
bool sigframe_push(struct process *process, const struct guest_sigaction *action,
                   const struct guest_siginfo *info);
/* Resumes from the frame at the stack pointer. False if it cannot be read. */
bool sigframe_pop(struct process *process);
/* The integer registers that the frame at `sp` holds, with the PC in place of x0. */
bool sigframe_read_registers(const struct memory *memory, addr_t sp, uint64_t x[REG_F0]);

/* The two halves of sigaltstack(). The second returns 0 or minus an error number. */
struct guest_stack sigframe_stack(const struct thread *thread);
int64_t sigframe_set_stack(struct thread *thread, struct guest_stack stack);

#endif
