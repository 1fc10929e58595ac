/* Knows the synchronisation libraries by their symbols. */
#ifndef SIM_SMP_SPIN_LIBRARY_H
#define SIM_SMP_SPIN_LIBRARY_H

#include "os/process.h"

/* Whether the block that ends there lies in one, or is the linker's stub that leads to one. */
bool library_holds(const struct process *process, addr_t last_pc);
/* Whether the function or stub there only looks, tries or yields, as one in a spin loop does. */
bool library_polls(const struct process *process, addr_t entry);
/* Whether the instruction begins an atomic update in an OpenMP runtime. The order of those decides
 * which thread gets which task, and that can leave one idle for a whole phase. */
bool library_schedules(const struct process *process, addr_t pc, uint32_t word);

#endif
