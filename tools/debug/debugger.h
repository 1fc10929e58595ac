/* The debugger. control.c decides when the program stops, and a front end then takes commands:
 * console.c for -i, or gdb-stub.c for -gdb. Stopping changes neither the guest nor the machine. */
#ifndef TOOLS_DEBUG_DEBUGGER_H
#define TOOLS_DEBUG_DEBUGGER_H

#include "sim/sim.h"

struct debugger;

/* Whether -i or -gdb is given. */
bool debugger_wanted(const struct options *options);

/* Null if neither is; closing takes a null. Close it before the simulation is destroyed. */
struct debugger *debugger_open(const struct sim *sim);
void debugger_close(struct debugger *debugger);

/* Call before each measured instruction. If it stops, the user may change any register or memory,
 * the PC and the code included, or end the process. */
void debugger_pause(void *self);
/* How many instructions may run before the next call. A signal can end a run sooner. */
uint64_t debugger_stride(const struct debugger *debugger);

#endif
