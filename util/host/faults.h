/* The one handler of SIGSEGV and SIGBUS, for the parts of the simulator that cause them on purpose.
 * A fault that none of them resolves goes to the handler that was there before. */
#ifndef UTIL_HOST_FAULTS_H
#define UTIL_HOST_FAULTS_H

#include "util/base.h"

/* In the order in which they are asked. */
enum fault_user {
    FAULTS_OF_SNAPSHOTS,
    FAULTS_OF_TRANSLATED_CODE,
    FAULT_USERS,
};

/* It gets the address that was accessed and the ucontext_t. True lets the process go on. */
typedef bool fault_resolver(uintptr_t address, void *context);

/* They come in pairs, which may overlap. The handler is there while any pair is open. */
void faults_install(enum fault_user user, fault_resolver *resolve);
void faults_remove(void);

#endif
