/* The journal: an append-only list of records, each of which answers a question to the host.
 *
 * A question is a *topic*, such as "the status of /data/input", and a number, such as how often it
 * has been asked. The first pass appends. Its forked workers may read meanwhile, and any number of
 * later passes afterwards, each in its own order. A recording is a journal in an archive. */
#ifndef OS_REPLAY_JOURNAL_H
#define OS_REPLAY_JOURNAL_H

#include <sys/types.h>

#include "util/formats/archive.h"

struct journal;

/* Where a record's data lies. The position is zero if there is no such record. */
struct journal_record {
    uint64_t topic, number;
    uint64_t position, size;
};

/* Numbers for the pieces of a stream, which are found by their order. A short piece ends a read. */
#define JOURNAL_PIECE (UINT64_MAX - 1)
#define JOURNAL_SHORT_PIECE UINT64_MAX

/* Both take the archive over. A new journal is copied to it, unless it is null. A recording that
 * holds a call log has no records. */
struct journal *journal_create(struct archive *recording);
struct journal *journal_load(struct archive *recording, bool has_records);
/* Ends writing, and completes any recording with this summary. */
void journal_finish(struct journal *journal, uint64_t summary);
/* Writes all its records so far, as a recording holds them. */
void journal_copy(struct journal *journal, struct archive *recording);
void journal_destroy(struct journal *journal);

/* A 64-bit hash of the two texts. Topics are stored in recordings, so it must not change. */
uint64_t journal_topic(const char *kind, const char *name);

/* Returns the position after the record. */
uint64_t journal_add(struct journal *journal, uint64_t topic, uint64_t number, const void *data,
                     size_t size);
uint64_t journal_length(const struct journal *journal);
struct journal_record journal_find(struct journal *journal, uint64_t topic, uint64_t number);
/* The topic's first record from `position` on, which is zero or the end of some record. */
struct journal_record journal_next(struct journal *journal, uint64_t topic, uint64_t position);
void journal_read(struct journal *journal, uint64_t position, void *data, size_t size);
/* Refuses the recording as damaged unless what came from it is sound. */
void journal_require(const struct journal *journal, bool is_valid);

/* A length and the CRC-32 of so many bytes, by which a checkpoint knows its recording. */
struct journal_mark {
    uint64_t position, checksum;
};

/* Marks the position, or the present end if that comes first. */
struct journal_mark journal_mark(struct journal *journal, uint64_t position);

/* Workers */

/* fork(). The child dies with its parent, and may only read. When it waits for a parent that is
 * itself waiting for its children, it gives up after `patience` seconds. With zero, which is for a
 * parent that writes no more, it never waits. */
pid_t journal_fork(struct journal *journal, unsigned patience);
/* For the writer: it has recorded the answers to so many questions. */
void journal_commit(struct journal *journal, uint64_t answered);
/* For the writer: it is about to wait for its children, until its next commit. */
void journal_pause(struct journal *journal);
/* Waits until more than `answered` questions have been committed, or none will be, and returns how
 * many there are. */
uint64_t journal_await(struct journal *journal, uint64_t answered);

#endif
