/* Process accounting: what each of the guest's processes ran, for the report. The guest never sees
 * any of it. */
#ifndef OS_PROCESS_ACCOUNTING_H
#define OS_PROCESS_ACCOUNTING_H

#include "util/base.h"

enum {
    RECORDS_MAX = 10000 /* the last stands for all later processes too */
};

struct process_record {
    int32_t id, parent_id;
    /* A hash of its parent's lineage and of how many children that had made before. Unlike the id,
     * it does not depend on the order in which processes ran. */
    uint64_t lineage;
    uint64_t processes; /* that it stands for */
    char *command;      /* the arguments of its latest program */
    unsigned program;   /* that program's number; see os/process/space.h */
    bool has_ended;
    int32_t status;                                  /* then as wait() gives it */
    uint64_t instructions;                           /* in the part of the run that is measured */
    uint64_t detailed_instructions, detailed_cycles; /* since accounting_restart_detail() */
};

struct accounting {
    struct process_record *record; /* in order of creation */
    size_t count;
    size_t *detailed; /* the records that have anything in detail */
    size_t detailed_count;
    uint64_t icount, cycles; /* on one core, how far the records are up to date */
    bool is_measured;        /* what runs now is in that part */
    bool has_called_exec;    /* some process has */
};

struct process;
struct thread_group;

void accounting_free(struct accounting *accounting);

/* A process has begun, has loaded another program, or has ended. */
void accounting_begin(struct process *process, struct thread_group *group);
void accounting_exec(struct process *process, const struct thread_group *group);
void accounting_end(struct process *process, const struct thread_group *group);

/* For the driver of several CPUs, by the number of a record. The cycles are zero outside detail. */
void accounting_add(struct process *process, size_t number, uint64_t instructions, bool in_detail,
                    uint64_t cycles);
/* On one core: gives the running process all that has run since the last call. */
void accounting_update(struct process *process);
void accounting_set_measured(struct process *process, bool is_measured);
void accounting_restart_detail(struct accounting *accounting);

#endif
