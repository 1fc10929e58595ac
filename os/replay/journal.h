/* The stream of bytes behind replay. One process appends to it; its forked children may read on
 * behind it meanwhile, and it may later read it all again itself. Memory use is constant. */
#ifndef OS_REPLAY_JOURNAL_H
#define OS_REPLAY_JOURNAL_H

#include <sys/types.h>

#include "util/formats/archive.h"

struct journal;

/* For writing. The bytes go to the recording, if any, and with `keep` can also be read back. */
struct journal *journal_create(bool keep, struct archive *recording);
/* For reading a recording. Either way the journal takes the archive over. */
struct journal *journal_open(struct archive *recording);
void journal_destroy(struct journal *journal);

bool journal_reading(const struct journal *journal);
/* Whether it has the entries that came with this version of the format. Only a recording from an
 * earlier release lacks any. */
bool journal_has_version(const struct journal *journal, uint32_t version);

void journal_write(struct journal *journal, const void *data, size_t size);
void journal_put(struct journal *journal, uint64_t number);
/* Lets children read all that has been written. */
void journal_commit(struct journal *journal);
/* Ends writing, and completes the recording with this summary. */
void journal_finish(struct journal *journal, uint64_t summary);

/* Whether there is no more to read. In a child it waits until that is known. */
bool journal_at_end(struct journal *journal);
/* These must not meet the end. */
void journal_read(struct journal *journal, void *data, size_t size);
uint64_t journal_get(struct journal *journal);
/* Reads from the start. Writing must have finished. */
void journal_rewind(struct journal *journal);
/* For a reader that finds something other than it expects. */
_Noreturn void journal_mismatch(const struct journal *journal);

/* A place in a recording, and a digest of all that comes before it; other journals have no digest.
 */
struct journal_mark {
    uint64_t position, checksum;
};

uint64_t journal_position(const struct journal *journal);
/* Reads on to the position, or to the end if that comes first. */
void journal_skip_to(struct journal *journal, uint64_t position);

struct journal_mark journal_mark(const struct journal *journal);
/* Reads on to the mark. False if it was made in some other recording. */
bool journal_seek(struct journal *journal, struct journal_mark mark);

/* fork(), after which the child reads from the present position on. */
pid_t journal_fork(struct journal *journal);
/* Says whether the writer is now waiting for its children, who then cannot wait for it for ever. */
void journal_set_paused(struct journal *journal, bool paused);

#endif
