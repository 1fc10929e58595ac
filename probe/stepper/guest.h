/* Logs what the program itself can see: its registers, its memory and its output. It only compares
 * the guest's state from one instruction to the next, so it needs no help from an engine.
 *
 * Memory is logged in rows of 16 bytes, each from just before an instruction first touches it. */
#ifndef PROBE_STEPPER_GUEST_H
#define PROBE_STEPPER_GUEST_H

#include "os/memory/memory.h"
#include "probe/pipeview/labels.h"
#include "probe/stepper/log.h"

/* A thread between two instructions. Either may be null, as when it has just ended. */
struct guest_view {
    const struct hart *hart;
    const struct memory *memory;
};

struct guest_log;

/* Logs the state in which the first instruction finds the guest. */
struct guest_log *guest_log_create(struct step_log *log, struct labels *labels,
                                   struct guest_view guest);
void guest_log_destroy(struct guest_log *g);

/* The bits in an integer register. */
unsigned guest_log_xlen(const struct guest_log *g);

/* Logs these bytes, whether or not they will be touched. */
void guest_log_show(struct guest_log *g, const struct memory *memory, addr_t address,
                    uint64_t bytes);

/* An instruction of the correct path has just been executed. */
void guest_log_executed(struct guest_log *g, int age, const struct insn *insn,
                        struct guest_view guest);
/* The same for a wrong path, whose result is shown in the pipeline but never written. */
void guest_log_speculated(struct guest_log *g, int age, const struct insn *insn,
                          const struct hart *hart);
/* The correct path goes on in this thread. It matters only if the last view was incomplete. */
void guest_log_resume(struct guest_log *g, struct guest_view guest);
/* The instruction that is being executed writes this. */
void guest_log_output(struct guest_log *g, const char *bytes, size_t size);

#endif
