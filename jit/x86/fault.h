/* Turns a host fault in translated code into an ordinary exit, just before the guest's access. */
#ifndef JIT_X86_FAULT_H
#define JIT_X86_FAULT_H

#include "jit/code-cache.h"

/* These come in pairs. Faults anywhere else go to the handler that was there before. */
void fault_install(void);
void fault_remove(void);

/* Says whose code this thread is about to run; null when it is done. */
void fault_watch(const struct code_cache *cache);

#endif
