/* What the parts of offloading share. The functions that follow a breakpoint act on the running
 * thread, which is about to run the instruction there. */
#ifndef OS_OFFLOAD_INTERNAL_H
#define OS_OFFLOAD_INTERNAL_H

#include "os/cpus.h"
#include "os/offload/offload.h"
#include "util/hashmap.h"

/* What a watched instruction is, as bits. */
enum breakpoint {
    AT_TARGET = 1 << 0,
    AT_DATA = 1 << 1,
    AT_END_DATA = 1 << 2,
    AT_UPDATE = 1 << 3,
    AT_ENTER_EXIT_DATA = 1 << 4,
    AT_TEAMS = 1 << 5,
    AT_PARALLEL = 1 << 6,
    AT_GET_MAX_THREADS = 1 << 7,
    AT_SET_NUM_THREADS = 1 << 8,
    AT_TARGET_BODY = 1 << 9,    /* the function that GCC makes of a target region */
    AT_PARALLEL_BODY = 1 << 10, /* and of a parallel region */
    AT_NAMED_KERNEL = 1 << 11,
    AT_RETURN = 1 << 12, /* from a kernel */
    AT_THREAD_CREATE = 1 << 13,
    AT_POOL_THREAD = 1 << 14, /* the function with which libgomp's threads start */
    AT_THREAD_EXIT = 1 << 15,
};

/* A construct that has begun, with its map clauses. */
struct construct {
    enum {
        DATA_REGION,
        TARGET_CALL,    /* of libgomp, which runs the kernel or defers it */
        RETURNING_CALL, /* its thread has yet to go on in the caller */
        QUEUED_KERNEL,  /* with nowait, it may run later and on another thread */
        RUNNING_KERNEL,
        POOL_THREAD,
        ENDING_THREAD, /* of a pool whose kernel has finished */
    } kind;
    int32_t thread;
    struct map_list list;
    addr_t body, return_pc, sp; /* of a kernel or a call */
    uint64_t kernels_run;       /* within a call */
    bool is_named, has_teams, has_parallel;
    struct hart *at_start; /* of a pool's thread */
};

struct offload {
    struct process *process;
    struct offload_state state;
    uint64_t launch_cycles, latency, named_bytes;
    double bandwidth;
    uint64_t link_free_at; /* copies take turns */

    size_t files_searched;
    struct hashmap breakpoints;  /* by relocated PC */
    bool has_targets, *is_found; /* the second is for each -xpu:kernel */

    bool has_launched; /* measured or not */
    struct data_map map;
    struct construct *open; /* in the order begun */
    size_t open_count;
    struct hashmap teams; /* by a parallel region's body and argument: its master's placement */
    bool counts_threads;  /* the host's code has asked for a number of threads, or set one */
    uint64_t serial_teams, host_sized_teams; /* kernels; see offload_conclude() */
};

static inline size_t named_count(const struct offload *o)
{
    return option_length(o->process->options, "xpu:kernel");
}

/* The running thread */

static inline uint64_t register_value(const struct offload *o, unsigned reg)
{
    const struct hart *hart = process_hart(o->process);
    return hart_unsigned(hart, hart->reg[reg]);
}

static inline uint64_t argument(const struct offload *o, unsigned number)
{
    return register_value(o, REG_A0 + number);
}

static inline addr_t relocated(const struct offload *o, addr_t pc)
{
    return pc % MEMORY_SIZE + o->process->memory->code_base;
}

static inline struct placement *placement(const struct offload *o)
{
    return &o->process->thread->placement;
}

static inline void return_at_once(const struct offload *o, uint64_t result)
{
    struct hart *hart = process_hart(o->process);
    hart_set(hart, REG_A0, result);
    hart->pc = register_value(o, REG_RA) & ~(addr_t)1;
}

/* offload.c */

void offload_add_breakpoint(struct offload *o, addr_t pc, enum breakpoint kind);

/* kernels.c */

struct construct *construct_open(struct offload *o, struct construct construct);
void construct_close(struct offload *o, struct construct *construct);
struct construct *construct_innermost(const struct offload *o, const struct thread *thread,
                                      unsigned kind);
struct construct *construct_of_pool_thread(const struct offload *o, const struct thread *thread);
unsigned kernel_team_size(const struct offload *o, const struct construct *kernel);
void offload_follow_data(struct offload *o, uint64_t breakpoint);
void offload_follow_kernels(struct offload *o, uint64_t breakpoint, addr_t pc);
bool offload_finish_call(struct offload *o);

/* teams.c */

void offload_follow_teams(struct offload *o, uint64_t breakpoint, addr_t pc);
void offload_follow_pool(struct offload *o, uint64_t breakpoint);

#endif
