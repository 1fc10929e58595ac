/* Offloading: the guest's side of an accelerator. Its cores are the guest's last CPUs (os/cpus.h),
 * and a thread runs on them for as long as it is in a *kernel*: an OpenMP target region, or a call
 * of a function that -xpu:kernel names. Threads that it starts there run there too.
 *
 * The program is an ordinary one, which runs its target regions through libgomp's host fallback.
 * Breakpoints on that library's functions show what a real runtime would launch and copy. Nothing
 * is copied, but the thread waits for as long as that would take. */
#ifndef OS_OFFLOAD_OFFLOAD_H
#define OS_OFFLOAD_OFFLOAD_H

#include "os/offload/data-map.h"

/* For the part of the run that is measured. Times are in the host's cycles. */
struct offload_totals {
    uint64_t launched, finished; /* kernels */
    uint64_t bytes[DIRECTIONS];
    uint64_t launch_cycles, transfer_cycles;
};

struct offload_state {
    struct offload_totals totals;
    unsigned running;     /* kernels that have been launched and have not returned */
    addr_t last_finished; /* the entry of the latest to finish */
    /* What has been copied, by physical address. The driver empties the list. */
    struct copy_list copied;
};

/* -xpu:kernel, and the costs. */
void offload_declare_options(struct options *options, const char *heading);

/* Null unless the process was launched with an accelerator. The program must be loaded. */
struct offload *offload_create(struct process *process);
void offload_destroy(struct offload *offload);

/* Whether offload_intercept() must see this instruction, by its relocated PC. When the answer for
 * code that has already run changes, the memory's code_epoch moves. */
bool offload_watches(struct offload *offload, addr_t pc);
/* Call this each time that the running thread is about to run a watched instruction, after
 * cpus_enter(). If it gives true, the instruction must not run: the CPU has an interrupt pending.
 */
bool offload_intercept(struct offload *offload);

struct offload_state *offload_state(struct offload *offload);

/* The thread exits or calls exec, which ends any kernel that it launched. The offload may be null.
 */
void offload_abandon(struct offload *offload, struct thread *thread);

/* Once the run is over: adds the totals, and warns if they are not what the user can have meant.
 * The offload may be null. */
void offload_conclude(const struct offload *offload, struct stats *stats);

#endif
