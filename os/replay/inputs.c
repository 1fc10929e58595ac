#include "os/replay/inputs.h"

#include <stdlib.h>

#include "os/fs/file.h"
#include "os/replay/call-log.h"
#include "util/alloc.h"
#include "util/formats/codec.h"

/* How far one pass has come with a topic. */
struct topic_state {
    uint64_t asked;
    int64_t result;          /* the latest of input_result() */
    uint64_t position, left; /* in the latest piece of a stream, */
    bool is_short;           /* and whether that ended a read */
};

/* The pointer is valid until the next call. */
static struct topic_state *state_of(struct files *files, uint64_t key)
{
    uint64_t *number = hashmap_at(&files->topic_numbers, key);
    if (*number == 0) {
        (void)APPEND(files->topics, files->topic_count);
        *number = files->topic_count;
    }
    return &files->topics[*number - 1];
}

static struct topic_state *state_of_topic(struct files *files, uint64_t topic)
{
    return state_of(files, mix64(topic) >> 1); /* never HASHMAP_FREE */
}

/* A worker first waits until the live pass has asked as many questions. */
static struct topic_state *ask(struct files *files, uint64_t topic)
{
    if (files->give_up)
        files->give_up();
    if (!files->live)
        journal_await(files->journal, files->questions);
    files->questions++;
    return state_of_topic(files, topic);
}

void input_commit(struct files *files)
{
    if (files->live && files->journal)
        journal_commit(files->journal, files->questions);
}

uint64_t input_count(struct files *files, uint64_t topic)
{
    return files->journal ? ask(files, topic)->asked++ : 0;
}

static size_t without_final_zeros(const void *data, size_t size)
{
    for (uint64_t word; size >= sizeof word; size -= sizeof word) {
        memcpy(&word, (const uint8_t *)data + size - sizeof word, sizeof word);
        if (word != 0)
            break;
    }
    while (size > 0 && ((const uint8_t *)data)[size - 1] == 0)
        size--;
    return size;
}

void input_add(struct files *files, uint64_t topic, uint64_t number, const void *data, size_t size)
{
    if (files->journal)
        journal_add(files->journal, topic, number, data, without_final_zeros(data, size));
}

bool input_read(struct files *files, uint64_t topic, uint64_t number, uint64_t offset, void *data,
                size_t size)
{
    struct journal_record record = journal_find(files->journal, topic, number);
    if (!record.position)
        return false;
    offset = min_u64(offset, record.size);
    size_t stored = min_u64(size, record.size - offset);
    journal_read(files->journal, record.position + offset, data, stored);
    memset((uint8_t *)data + stored, 0, size - stored);
    return true;
}

bool input_bytes(struct files *files, uint64_t topic, uint64_t number, struct bytes *bytes)
{
    if (!files->journal)
        return true;
    struct journal_record record = journal_find(files->journal, topic, number);
    if (record.position) {
        bytes_clear(bytes);
        journal_read(files->journal, record.position, bytes_extend(bytes, record.size),
                     record.size);
    } else if (files->live) {
        journal_add(files->journal, topic, number, bytes->data, bytes->size);
    }
    return record.position || files->live;
}

int64_t input_result(struct files *files, uint64_t topic, int64_t result)
{
    if (!files->journal)
        return result;
    if (files->give_up && state_of_topic(files, topic)->asked > 0)
        return state_of_topic(files, topic)->result;
    struct topic_state *state = ask(files, topic);
    if (!files->live) {
        input_read(files, topic, state->asked, 0, &state->result, sizeof state->result);
    } else if (result != state->result) {
        input_add(files, topic, state->asked, &result, sizeof result);
        state->result = result;
    }
    state->asked++;
    return state->result;
}

/* Streams */

/* False if the live pass has read no more, and will not. */
static bool next_piece(struct files *files, uint64_t topic, struct topic_state *state)
{
    for (uint64_t answered = 0, before = UINT64_MAX; answered != before;) {
        before = answered;
        answered = journal_await(files->journal, answered);
        struct journal_record piece = journal_next(files->journal, topic, state->position);
        if (piece.position) {
            state->position = piece.position;
            state->left = piece.size;
            state->is_short = piece.number == JOURNAL_SHORT_PIECE;
            return true;
        }
    }
    return false;
}

/* The live pass stores its `count` bytes as a piece. Any other reads pieces until the buffer is
 * full or a short piece ends, so the sizes of its reads are free. Returns -1 beyond the last. */
static int64_t transfer_piece(struct files *files, uint64_t topic, void *data, size_t size,
                              size_t count)
{
    struct topic_state *state = ask(files, topic);
    if (files->live) {
        state->is_short = count < size;
        state->position =
            journal_add(files->journal, topic,
                        state->is_short ? JOURNAL_SHORT_PIECE : JOURNAL_PIECE, data, count);
        return (int64_t)count;
    }
    size_t done = 0;
    do {
        if (state->left == 0 && !next_piece(files, topic, state))
            return done > 0 || state->is_short ? (int64_t)done : -1;
        size_t part = min_u64(size - done, state->left);
        journal_read(files->journal, state->position, (uint8_t *)data + done, part);
        state->position += part;
        state->left -= part;
        done += part;
    } while (done < size && !state->is_short);
    return (int64_t)done;
}

int64_t input_stream(struct files *files, uint64_t topic, void *data, size_t size, int64_t count)
{
    int64_t error = input_result(files, ~topic, count < 0 ? count : 0);
    if (error < 0 || !files->journal)
        return error < 0 ? error : count;
    count = transfer_piece(files, topic, data, size, (size_t)count);
    if (count < 0)
        input_missing(files, "more from a pipe or terminal");
    return count < 0 ? 0 : count;
}

void input_missing(struct files *files, const char *what)
{
    const struct run_inputs *inputs = files->inputs;
    if (inputs->recording)
        warn(inputs->warnings,
             "the program asked for %s, which the recording '%s' does not hold, so it may have run "
             "differently; record it with these -cores",
             what, inputs->recording);
    else
        warn(inputs->warnings,
             "a later pass asked for %s, which the first pass did not read and which is not to be "
             "had as it was, so the program may have run differently; keep its input in files that "
             "do not change",
             what);
    if (inputs->end != UINT64_MAX || files->process->is_worker)
        files_run_out(files);
}

/* Settings */

uint64_t input_value(struct files *files, uint64_t value)
{
    if (files->inputs->call_log)
        return call_log_value(files->inputs->call_log);
    if (!files->journal)
        return value;
    uint64_t stored = files->live ? value : 0;
    size_t size = without_final_zeros(&stored, sizeof stored);
    transfer_piece(files, journal_topic("values", ""), &stored, sizeof stored, size);
    input_commit(files);
    return stored;
}

uint64_t input_option(struct files *files, uint64_t value)
{
    uint64_t stored = input_value(files, value);
    return files->inputs->recording ? stored : value;
}

char *const *input_option_list(struct files *files, const char *name, char *const *value)
{
    const struct run_inputs *inputs = files->inputs;
    struct bytes bytes = {0};
    for (; *value && !inputs->recording; value++)
        put_text(&bytes, *value);
    if (inputs->call_log)
        call_log_list(inputs->call_log, &bytes);
    else if (files->live || inputs->recording)
        input_require(files, input_bytes(files, journal_topic("option", name), 0, &bytes));
    struct words *list = APPEND(files->lists, files->list_count);
    *list = words_copy((char *[]){NULL});
    for (struct cursor cursor = cursor_over(&bytes); cursor_left(&cursor) > 0;)
        words_add(list, get_text(&cursor));
    bytes_free(&bytes);
    return list->word;
}

void input_require(const struct files *files, bool is_valid)
{
    journal_require(files->journal, is_valid);
}

/* Checkpoints */

void input_exchange(struct codec *c, struct files *files)
{
    struct key_value *sorted = hashmap_sorted(&files->topic_numbers);
    size_t count = codec_number(c, files->topic_count, 0, UINT32_MAX);
    for (size_t i = 0; i < count; i++) {
        uint64_t key = codec_number(c, c->reading ? 0 : sorted[i].key, 0, INT64_MAX);
        struct topic_state *state = state_of(files, key);
        WORD(state->asked);
        WORD(state->result);
        WORD(state->position);
        WORD(state->left);
        FLAG(state->is_short);
    }
    free(sorted);
}
