/* A write-ahead log that takes the host's files back to the latest saved state. The guest goes on
 * changing them after a save, and will make the same changes again once it is resumed.
 *
 * Each function is called before the change that it names, and does nothing unless a log is open.
 * If the log cannot be written the change must not happen, so that is fatal. */
#ifndef UTIL_RESUME_UNDO_LOG_H
#define UTIL_RESUME_UNDO_LOG_H

#include "util/bytes.h"

/* Empties this file, and from now on logs to it the changes since the save of this number. */
void undo_log_begin(int fd, uint64_t save);
void undo_log_end(void);

/* A write or a truncation that leaves the bytes below `offset` alone. */
void undo_before_write(int fd, uint64_t offset);
/* A change of permissions or times. */
void undo_before_touch(const char *path);
void undo_before_create(const char *path);
void undo_before_remove(const char *path);
void undo_before_rename(const char *from, const char *to, bool exchanges);

enum undo_action {
    UNDO_CREATE,
    UNDO_CHANGE,
    UNDO_REMOVE,
    UNDO_RENAME,
    UNDO_EXCHANGE,
};

/* A file as it was before the action. */
struct undo_record {
    uint64_t start; /* in the log */
    enum undo_action action;
    char *path;
    char *other; /* the new name, or the target of a symbolic link */
    uint64_t mode, number, size, seconds, nanoseconds;
    struct cursor contents; /* its first bytes, if they were about to be lost */
};

/* The whole records of a log that belongs to this save. */
struct undo_record *undo_log_read(struct cursor log, uint64_t save, size_t *count);
void undo_records_free(struct undo_record *record, size_t count);
/* Undoes what the log holds, latest first. It can be killed and called again. A lack of room is
 * fatal; any other failure shows when the files are checked (util/resume/known-files.h). */
void undo_log_apply(int fd, uint64_t save);
/* Whether the file is empty, or starts as the log that follows this save does. */
bool undo_log_is_of(int fd, uint64_t save);

#endif
