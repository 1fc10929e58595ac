/* The bi-mode predictor (Lee, Chen and Mudge, 1997). A table of counters indexed by the PC says
 * whether a branch is mostly taken, and so chooses one of two tables indexed by the history.
 * Branches that collide in those then tend to agree. The indexes and the initial values follow the
 * XuanTie C910's.
 *
 * That core also reads its choices a row at a time, when fetch jumps or leaves the row. They can
 * then be stale, and a stale choice is also what the update starts from. If fetch is stalled when a
 * misprediction redirects it, the row is not read at all, and the wrong path's stays in use. */
#include "models/predictor-warming.h"
#include "models/write-queue.h"
#include "options/needs.h"
#include "util/error.h"

enum {
    FIELD_BITS_MAX = 32,
    ROW_MAX = 16,
    USUAL_ROW = 8,
    CHOICE_SHIFT = 2, /* note[1] has the two counters as they were read, the choice above */
};

struct bimode {
    struct sram *choice, *direction[2]; /* for branches mostly not taken, and mostly taken */
    unsigned block_bits, address_bits, older_first;
    uint64_t address_mask, older_mask;
    unsigned row_length; /* 0 if each choice is read as it is needed */
    struct {
        uint8_t choice[ROW_MAX];
        uint64_t first;     /* the block that it is taken to begin with */
        addr_t last_pc;     /* of the last branch that used it, or 0 straight after a recovery */
        uint64_t culprit;   /* the block of the last mispredicted branch, */
        uint8_t before;     /* and its choice before that update */
        uint8_t latest;     /* the last choice that was used */
        uint64_t straddled; /* the block that its branch reaches into, or 0 */
    } row;
    struct write_queue writes;
};

static const struct option bimode_options[] = {
    {"bpred:bimode", OPTION_BYTES, "1024 4096", .words = 2,
     .help = "bi-mode: counters that choose, counters in each of the two direction tables"},
    {"bpred:bimode_pc", OPTION_COUNT, "1 12",
     "the lowest bit of the PC that it uses, and how many bits are xor-ed with the history",
     .max = FIELD_BITS_MAX, .words = 2},
    {"bpred:bimode_fold", OPTION_COUNT, "0 0",
     "older bits of history that are xor-ed in above those: the first, and how many",
     .max = FIELD_BITS_MAX, .words = 2},
    {"bpred:bimode_row", OPTION_COUNT, "0",
     "choices that are read together; 0 reads each when needed", .max = ROW_MAX},
    {"bpred:bimode_queue", OPTION_COUNT, "0",
     "updates that can wait for a cycle with no read; 0 gives them a port of their own",
     .max = WRITE_QUEUE_MAX, .needs = {NEEDS_VALUE("pipeline", "in-order modern")}},
    {0},
};

static void init(void *self, const struct options *options, struct srams *srams)
{
    struct bimode *b = self;
    const char *option = "bpred:bimode";
    uint64_t entries = option_count_at(options, option, 1);

    b->choice = counters_create(srams, "bimode_choice", option, option_count(options, option));
    b->direction[0] = counters_create(srams, "bimode_not_taken", option, entries);
    b->direction[1] = counters_create(srams, "bimode_taken", option, entries);
    if (!is_power_of_two(entries))
        fatal("-%s: the second number, the size of a direction table, must be a power of two",
              option);
    counters_fill(b->choice, 0);
    counters_fill(b->direction[0], 0);
    counters_fill(b->direction[1], 3);
    b->row_length = (unsigned)option_count(options, "bpred:bimode_row");
    if (b->row_length & (b->row_length - 1))
        fatal("-bpred:bimode_row must be 0 or a power of two, not %u", b->row_length);
    srams_keep(srams, &b->row, sizeof b->row);
    b->block_bits = (unsigned)option_count_at(options, "bpred:bimode_pc", 0);
    b->address_bits = (unsigned)option_count_at(options, "bpred:bimode_pc", 1);
    b->address_mask = (UINT64_C(1) << b->address_bits) - 1;
    b->older_first = (unsigned)option_count_at(options, "bpred:bimode_fold", 0);
    b->older_mask = (UINT64_C(1) << option_count_at(options, "bpred:bimode_fold", 1)) - 1;
    b->writes.size = (uint32_t)option_count(options, "bpred:bimode_queue");
    b->writes.row_bytes = (addr_t)b->row_length << b->block_bits;
}

static uint64_t row_of(const struct bimode *b, addr_t pc)
{
    return pc >> b->block_bits & -(uint64_t)b->row_length;
}

static void read_row(struct bimode *b, uint64_t first)
{
    const uint8_t *choice = b->choice->data;
    if (b->row_length == USUAL_ROW && b->choice->mask >= USUAL_ROW) {
        memcpy(b->row.choice, &choice[first & b->choice->mask], USUAL_ROW);
        return;
    }
    for (unsigned i = 0; i < b->row_length; i++)
        b->row.choice[i] = choice[sram_index(b->choice, first + i)];
}

static unsigned read_choice(struct bimode *b, const struct branch *branch)
{
    uint64_t block = branch->pc >> b->block_bits, first = row_of(b, branch->pc);
    unsigned current = *(const uint8_t *)sram_read(b->choice, block);
    if (b->row_length == 0)
        return current;
    /* Jumps are not seen here, but most of them leave the row or go back. */
    bool has_jumped =
        b->row.last_pc && (branch->history.recent & 1 || branch->pc <= b->row.last_pc);
    if (has_jumped || first != b->row.first)
        read_row(b, first);
    b->row.first = first;
    /* A branch that straddles two blocks lends its choice to the others of the second. */
    bool borrows = !has_jumped && b->row.straddled == block;
    b->row.last_pc = branch->pc;
    if (!borrows) {
        b->row.latest = b->row.choice[block - first];
        b->row.straddled =
            (branch->pc + branch->length - 1) >> b->block_bits != block ? block + 1 : 0;
    }
    return b->row.latest;
}

/* The row is read before the mispredicted branch's update is written. */
static void recovered(void *self, const struct recovery *recovery)
{
    struct bimode *b = self;
    uint64_t first = row_of(b, recovery->stalled ? recovery->wrong_pc : recovery->next_pc);

    if (!recovery->stalled || first != b->row.first) {
        read_row(b, first);
        if (b->row.culprit && b->row.culprit - first < b->row_length)
            b->row.choice[b->row.culprit - first] = b->row.before;
    }
    b->row.first = row_of(b, recovery->next_pc);
    b->row.last_pc = b->row.culprit = b->row.straddled = 0;
}

static bool predict(void *self, struct branch *branch)
{
    struct bimode *b = self;
    uint64_t history = branch->history.recent, block = branch->pc >> b->block_bits;
    uint64_t number = history ^ (block & b->address_mask) ^
                      (history >> b->older_first & b->older_mask) << b->address_bits;
    unsigned choice = read_choice(b, branch);
    unsigned counter = *(const uint8_t *)sram_read(b->direction[choice >= 2], number);

    branch->note[0] = (uint32_t)number;
    branch->note[1] = choice << CHOICE_SHIFT | counter;
    return counter >= 2;
}

/* Both counters move on from the values that were read, or neither does. They stand if the
 * direction's is saturated, and the choice is too or has led to it against its own bias. */
static void update(void *self, const struct branch *branch, bool taken)
{
    struct bimode *b = self;
    unsigned choice = branch->note[1] >> CHOICE_SHIFT, counter = branch->note[1] & 3;
    uint64_t block = branch->pc >> b->block_bits;
    struct queued_write write = {
        {sram_write(b->choice, block), sram_write(b->direction[choice >= 2], branch->note[0])},
        {counter_after(choice, taken), counter_after(counter, taken)}};

    if (write.value[1] == counter && (write.value[0] == choice || (choice >= 2) != taken))
        return;
    if (b->writes.is_timed) {
        write_queue_add(&b->writes, write);
        return;
    }
    if ((counter >= 2) != taken) {
        b->row.culprit = block;
        b->row.before = *write.counter[0];
    }
    write_counters(&write);
}

static struct write_queue *queue_of(void *self)
{
    struct bimode *b = self;
    return b->writes.size ? &b->writes : NULL;
}

static void register_stats(void *self, struct stats *stats)
{
    struct bimode *b = self;
    if (b->writes.size)
        stats_counter(stats, "dropped_writes", "updates lost because their queue was full",
                      &b->writes.dropped);
}

static const struct predictor bimode;
DEFINE_VECTOR_WARM(predictor_warm_conditionals(&bimode, self, batch))

static const struct predictor bimode = {
    .name = "bimode",
    .options = bimode_options,
    .size = sizeof(struct bimode),
    .init = init,
    .predict = predict,
    .update = update,
    .warm = warm,
    .recovered = recovered,
    .write_queue = queue_of,
    .register_stats = register_stats,
};
PLUGIN(predictor, bimode);
