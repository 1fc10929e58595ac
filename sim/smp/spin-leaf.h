/* Finds the small functions that a thread may call as it waits, to pause or to read a flag. */
#ifndef SIM_SMP_SPIN_LEAF_H
#define SIM_SMP_SPIN_LEAF_H

#include "os/process.h"

/* Sets of registers, a bit each. */
struct leaf {
    uint64_t inputs, results;
};

/* True if the function is short, calls nothing and has no lasting effect on memory. A second call
 * with the same inputs then does as the first did, until another thread writes. */
bool leaf_is_pure(const struct address_space *space, addr_t entry, struct leaf *leaf);

#endif
