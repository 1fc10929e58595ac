/* Reads recordings of versions 1 and 2, which hold a *call log*: the outcome of each call on files,
 * in the order of one run on one core. A replay takes its answers from there, and has no files. */
#ifndef OS_REPLAY_CALL_LOG_H
#define OS_REPLAY_CALL_LOG_H

#include "os/fs/file.h"

struct call_log;

/* The archive must outlive it. It is freed by free(). */
struct call_log *call_log_open(struct archive *recording);
void call_log_rewind(struct call_log *log);

/* Each reads the next entry, which must be of its kind. A list is appended as by put_text(), and a
 * program lies in program_room(). */
uint64_t call_log_value(struct call_log *log);
void call_log_list(struct call_log *log, struct bytes *list);
void *call_log_program(struct call_log *log, size_t *size);
/* Repeats what the request did to the guest and printed, and gives its outcome. */
void call_log_request(struct call_log *log, struct request *r, enum request_kind kind);
/* After a mapping of executable pages: adds the symbols of its library. */
void call_log_library(struct call_log *log, struct files *files);

struct journal_mark call_log_mark(const struct call_log *log);
/* Reads on to the mark. False if that was made in some other recording. */
bool call_log_seek(struct call_log *log, struct journal_mark mark);

#endif
