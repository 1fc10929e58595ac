/* Runs a program as the teaching simulator that it was written for would: with that tool's
 * registers at the start, its memory, its ecalls and its ways of ending. */
#ifndef OS_CLASSROOM_CLASSROOM_H
#define OS_CLASSROOM_CLASSROOM_H

#include "os/process.h"

/* start.c, for the loader, in this order. */

/* Sets process->classroom from the program that the user named. */
void classroom_identify(struct process *process, const struct program_file *program);
/* Before anything is loaded. */
void classroom_place_stack(struct process *process);
/* Once the program and its stack are mapped. False if a limit on memory refuses. */
bool classroom_start(struct process *process);

static inline bool classroom_applies(const struct process *process)
{
    return process->classroom.convention > CONVENTION_LINUX && !process->space->program;
}

/* The tools' memory needs no mapping, so it is mapped as it is first used. False if the tool has
 * none in some part of the range. */
bool classroom_touch(struct process *process, addr_t address, uint64_t length);

/* trap.c. Deals with a trap that is no fault in the tool, or else returns false. */
bool classroom_take_trap(struct process *process, enum trap trap);
/* Ends a program that has come to a jump to itself. */
void classroom_halt(struct process *process);

/* user-traps.c. The first carries out an access to one of RARS's own CSRs, or uret; the second
 * enters the program's handler. Both give false if they cannot. */
bool user_trap_execute(struct process *process);
bool user_trap_enter(struct process *process, enum trap trap);

/* calls.c. Makes the call, with the PC past the ecall. False if it is Linux's to make. */
bool classroom_call(struct process *process);
/* console.c, for the serial port too. The second gives -1 at the end of the input. */
void console_write(struct process *process, const char *text, size_t length);
int console_read(struct process *process);

#endif
