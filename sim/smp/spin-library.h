/* Knows the synchronisation libraries by their symbols. */
#ifndef SIM_SMP_SPIN_LIBRARY_H
#define SIM_SMP_SPIN_LIBRARY_H

#include "os/process.h"

/* Whether the block that ends there lies in one, or is the linker's stub that leads to one. */
bool is_in_sync_library(const struct address_space *space, addr_t last_pc);
/* Whether the function or stub there only reads, tries a lock or yields, as one in a spin loop
 * does. */
bool is_polling_function(const struct address_space *space, addr_t entry);
/* Whether the instruction begins an atomic update in an OpenMP runtime. The order of those decides
 * which thread gets which task, and that can leave one idle for a whole phase. */
bool is_openmp_atomic(const struct address_space *space, addr_t pc, uint32_t word);

#endif
