/* All that a process learns from the host, in a form that every pass can learn again.
 *
 * Every pass carries out the guest's system calls itself, but only the first is *live*: it asks the
 * host, changes the host's files, and writes the answers to the journal. Any other pass (a later
 * one, another design, a forked worker, the replay of a recording) finds them there by topic, and
 * by how often it has asked about that topic. So its threads may come in another order. On one core
 * they do not, and the pass repeats the first to the instruction.
 *
 * The functions below take the host's answer, which a pass that is not live makes up, and return
 * the one to use. Without a journal they only pass it through. */
#ifndef OS_REPLAY_INPUTS_H
#define OS_REPLAY_INPUTS_H

#include "os/replay/journal.h"
#include "util/bytes.h"

struct codec;
struct files;

/* How many times this pass has asked about the topic before. */
uint64_t input_count(struct files *files, uint64_t topic);
/* For the live pass: records the answer to a question, without its final zeros. */
void input_add(struct files *files, uint64_t topic, uint64_t number, const void *data, size_t size);
/* Reads that answer from `offset` on, followed by zeros. False if there is none. */
bool input_read(struct files *files, uint64_t topic, uint64_t number, uint64_t offset, void *data,
                size_t size);
/* Both of those, for an answer of any length. An answer that is there already is not added. */
bool input_bytes(struct files *files, uint64_t topic, uint64_t number, struct bytes *bytes);
/* For a number that is mostly the same each time, such as the error of a call. Only changes are
 * recorded, so the last result stands for all later ones, and zero for a topic that has none. */
int64_t input_result(struct files *files, uint64_t topic, int64_t result);
/* For a read of `size` bytes from a stream, which gave the host's `count` or an error. */
int64_t input_stream(struct files *files, uint64_t topic, void *data, size_t size, int64_t count);
/* Lets workers go on that wait for the answers so far. Call it before the guest runs again. */
void input_commit(struct files *files);
/* Reports that this pass needs something that the first did not read. */
void input_missing(struct files *files, const char *what);

/* Settings and readings of the clock, which every pass asks for in the same order. */
uint64_t input_value(struct files *files, uint64_t value);
/* For options. Only a recording overrides these, since a design may have its own. The list is
 * null-terminated, and the result lasts as long as `files`. */
uint64_t input_option(struct files *files, uint64_t value);
char *const *input_option_list(struct files *files, const char *name, char *const *value);
/* Refuses a recording as damaged unless what came from it is sound. */
void input_require(const struct files *files, bool is_valid);

/* Saves or restores how far the pass has come with each topic. */
void input_exchange(struct codec *c, struct files *files);

#endif
