/* Checkpoints: the whole state of a guest, and how far it has come in a recording. One that is
 * written on some number of CPUs can be resumed on any other. */
#ifndef OS_REPLAY_CHECKPOINT_H
#define OS_REPLAY_CHECKPOINT_H

#include "os/process.h"
#include "util/formats/codec.h"

extern const struct archive_format checkpoint_format;

/* Also finishes the archive. */
void checkpoint_write(struct archive *archive, struct process *process);

/* Replaces the state of a new process. False if the checkpoint belongs to another recording. */
bool checkpoint_read(struct archive *archive, struct process *process);

/* For the parts of the state. */

enum {
    CHECKPOINT_WITH_PROCESSES = 4, /* the first version that can hold several */
    CHECKPOINT_WITH_VECTORS = 4,
    CHECKPOINT_WITH_PAGE_STATES = 5,
    CHECKPOINT_WITH_RV32 = 6, /* and with bare-metal programs, and pages at address zero */
};

/* Whether the file has the fields that came with this version of the format. */
static inline bool has_version(const struct codec *c, uint32_t version)
{
    return archive_version(c->archive) >= version;
}

/* checkpoint-memory.c */

/* Every address space with its contents. The reader makes them, with a reference each. */
void checkpoint_exchange_spaces(const struct codec *c, struct process *process);
/* The regions and pages of one, which for the reader is empty. */
void checkpoint_exchange_regions(const struct codec *c, struct memory *memory);
/* For pointers to those. */
void checkpoint_exchange_space(const struct codec *c, struct process *process,
                               struct address_space **space);
void checkpoint_exchange_memory(const struct codec *c, struct process *process,
                                struct memory **memory);

#endif
