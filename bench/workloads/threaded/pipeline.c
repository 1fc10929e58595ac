/* An archiver as a pipeline of pthreads: one reads blocks, some filter and fingerprint them, more
 * compress them, and one writes them in order. Files of text and pictures alternate, which moves
 * the bottleneck. There is a thread a processor, and at least one a stage.
 * Scale: blocks of 8 KiB. */
#include <stdlib.h>
#include <string.h>

#include "team.h"

enum {
    BLOCK = 8192,
    SLOTS = 32,
    CORPUS_BLOCKS = 16,
    PICTURE_WIDTH = 256,
    BLOCKS_A_FILE = 60,
    HASH_BITS = 12,
    SHORTEST_MATCH = 4,
    LONGEST_MATCH = 130,
    PROBES = 12
};

enum stage {
    READ,
    FILTER,
    COMPRESS,
    WRITE,
    STAGES
};

/* Block b uses slot b % SLOTS, whose event counts the stages done on all its blocks. */
struct slot {
    struct event done;
    bool is_picture;
    uint64_t fingerprint;
    long packed_size;
    uint8_t data[BLOCK], packed[2 * BLOCK];
};

struct archive {
    struct slot slots[SLOTS];
    long blocks, corpus_size;
    int threads[STAGES];
    atomic_long next[STAGES];
    bool dynamic;
    uint8_t *text, *picture;
    uint64_t sum;
};

static void read_block(const struct archive *archive, struct slot *slot, long block)
{
    uint64_t seed = random_at(1, block);
    slot->is_picture = random_at(2, block / BLOCKS_A_FILE) % 5 < 2;
    const uint8_t *corpus = slot->is_picture ? archive->picture : archive->text;
    memcpy(slot->data, corpus + next_random(&seed) % (archive->corpus_size - BLOCK), BLOCK);
    for (int edit = 0; edit < BLOCK / 32; edit++)
        slot->data[next_random(&seed) % BLOCK] ^= 1;
}

/* Replaces each sample by its difference from the nearest of three neighbours to their plane. */
static void predict_pixels(uint8_t *data)
{
    for (int i = BLOCK - 1; i >= 3 * PICTURE_WIDTH + 3; i--) {
        int left = data[i - 3], up = data[i - 3 * PICTURE_WIDTH];
        int corner = data[i - 3 * PICTURE_WIDTH - 3], plane = left + up - corner;
        int best = abs(plane - left) <= abs(plane - up) ? left : up;
        data[i] = (data[i] - (abs(plane - best) <= abs(plane - corner) ? best : corner)) & 0xf8;
    }
}

static void filter_block(struct slot *slot)
{
    slot->fingerprint = checksum_bytes(0, slot->data, BLOCK);
    if (slot->is_picture)
        predict_pixels(slot->data);
}

static uint32_t hash_at(const uint8_t *data)
{
    uint32_t word = data[0] | data[1] << 8 | data[2] << 16;
    return word * 2654435761U >> (32 - HASH_BITS);
}

/* Follows a chain of earlier places with the same hash. */
static int longest_match(const uint8_t *data, int at, const uint16_t *earlier, int *from)
{
    int best = 0, most = BLOCK - at < LONGEST_MATCH ? BLOCK - at : LONGEST_MATCH;
    for (int probe = 0, other = earlier[at]; other && probe < PROBES; probe++) {
        int length = 0;
        while (length < most && data[other + length] == data[at + length])
            length++;
        if (length > best) {
            best = length;
            *from = other;
        }
        other = earlier[other];
    }
    return best;
}

static void compress_block(struct slot *slot)
{
    uint16_t latest[1 << HASH_BITS] = {0}, earlier[BLOCK] = {0};
    for (int at = 0; at + SHORTEST_MATCH <= BLOCK; at++) {
        uint32_t hash = hash_at(slot->data + at);
        earlier[at] = latest[hash];
        latest[hash] = at;
    }
    uint8_t *out = slot->packed;
    for (int at = 0, from = 0; at < BLOCK;) {
        int length = longest_match(slot->data, at, earlier, &from);
        if (length >= SHORTEST_MATCH) {
            *out++ = 128 + length - SHORTEST_MATCH;
            *out++ = from;
            *out++ = from >> 8;
            at += length;
        } else {
            if (slot->data[at] >= 128)
                *out++ = 255;
            *out++ = slot->data[at++];
        }
    }
    slot->packed_size = out - slot->packed;
}

static void process(struct archive *archive, enum stage stage, long block)
{
    struct slot *slot = &archive->slots[block % SLOTS];
    event_await(&slot->done, block / SLOTS * STAGES + stage);
    if (stage == READ)
        read_block(archive, slot, block);
    else if (stage == FILTER)
        filter_block(slot);
    else if (stage == COMPRESS)
        compress_block(slot);
    else
        archive->sum =
            checksum_bytes(archive->sum ^ slot->fingerprint, slot->packed, slot->packed_size);
    event_advance(&slot->done);
}

/* A stage's threads take blocks in rotation, or, under a dynamic schedule, as they come free. */
static void run_stage(void *shared, int member)
{
    struct archive *archive = shared;
    enum stage stage = READ;
    while (member >= archive->threads[stage])
        member -= archive->threads[stage++];
    for (long turn = member;; turn += archive->threads[stage]) {
        long block = archive->dynamic ? archive->next[stage]++ : turn;
        if (block >= archive->blocks)
            return;
        process(archive, stage, block);
    }
}

uint64_t workload(long scale)
{
    static struct archive archive;
    int size = team_size() > STAGES ? team_size() : STAGES, filters = size / 4;
    archive.threads[READ] = archive.threads[WRITE] = 1;
    archive.threads[FILTER] = filters;
    archive.threads[COMPRESS] = size - 2 - filters;
    archive.blocks = scale;
    archive.dynamic = setting_is("OMP_SCHEDULE", "dynamic");
    for (int i = 0; i < SLOTS; i++)
        event_init(&archive.slots[i].done);

    uint64_t seed = 1;
    long rows = (scale < CORPUS_BLOCKS ? 2 : CORPUS_BLOCKS) * BLOCK / (3 * PICTURE_WIDTH);
    archive.corpus_size = rows * 3 * PICTURE_WIDTH;
    archive.text = allocate(archive.corpus_size);
    archive.picture = allocate(archive.corpus_size);
    generate_text(&seed, (char *)archive.text, archive.corpus_size);
    generate_picture(&seed, archive.picture, PICTURE_WIDTH, rows);
    team_run(size, run_stage, &archive);
    return archive.sum;
}
