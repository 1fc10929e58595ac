/* GAg (Yeh and Patt, 1992), as the XuanTie C906 has it: the global history alone selects a counter.
 * Unlike that of -bpred 2lev, the history includes the branches in flight. The counters start at
 * strongly not taken. Three options describe the economies of a small core:
 *
 * - As the index needs no PC, the table can be read some branches ahead, which hides its latency
 *   (Seznec and Fraboulet, 2003). A prediction then misses the updates of that many more branches.
 * - With one register for an update that is waiting to be written, the update of a branch that
 *   comes straight after another is lost.
 * - If only a mispredicted conditional branch repairs the history, the wrong path of a jump leaves
 *   stray bits in it. Until the next repair, counters are read by one history and written by
 * another.
 */
#include "models/predictor-warming.h"

enum {
    HISTORY_BITS_MAX = 32,
    AHEAD_MAX = 8,
    UNSEEN_SLOTS = 2 * AHEAD_MAX,
};

/* The history that predictions use, if it has stray bits. A branch's record is a copy from before
 * the branch, as it is to be if the branch is mispredicted. */
struct stray_history {
    uint32_t bits;
    bool in_use;
};

struct gag {
    struct sram *counters;
    /* Each run of neighbouring bits of the mask, and how far down it moves to form the index. */
    struct history_field {
        uint32_t mask, shift;
    } field[HISTORY_BITS_MAX / 2];
    unsigned fields, ahead;
    bool loses_updates, keeps_strays;
    struct {
        struct gag_update {
            uint32_t index;
            uint8_t value;
            bool taken;
        } unseen[UNSEEN_SLOTS]; /* a ring */
        unsigned first_unseen, unseen_end;
        addr_t busy_pc; /* a branch here would find the register taken */
        struct stray_history stray;
    } state;
};

static const struct option gag_options[] = {
    {"bpred:gag", OPTION_COUNT, "0xfff",
     "GAg: a mask of the bits of global history that select a counter, the newest lowest", .min = 1,
     .max = UINT32_MAX},
    {"bpred:gag_ahead", OPTION_COUNT, "0", "branches by which its table is read ahead",
     .max = AHEAD_MAX},
    {"bpred:gag_lose", OPTION_FLAG, "false",
     .help = "lose the update of a branch that comes straight after one that changed a counter"},
    {"bpred:gag_stray", OPTION_FLAG, "false",
     .help = "leave in its history the branches on the wrong path of a jump"},
    {0},
};

static void init(void *self, const struct options *options, struct srams *srams)
{
    struct gag *g = self;
    uint64_t mask = option_count(options, "bpred:gag");
    unsigned bits = 0;

    while (mask) {
        uint64_t run = mask & ~(mask + (mask & -mask));
        g->field[g->fields++] = (struct history_field){(uint32_t)run, __builtin_ctzll(run) - bits};
        bits += (unsigned)__builtin_popcountll(run);
        mask ^= run;
    }
    g->counters = counters_create(srams, "gag_counters", "bpred:gag", UINT64_C(1) << bits);
    counters_fill(g->counters, 0);
    g->ahead = (unsigned)option_count(options, "bpred:gag_ahead");
    g->loses_updates = option_flag(options, "bpred:gag_lose");
    g->keeps_strays = option_flag(options, "bpred:gag_stray");
    srams_keep(srams, &g->state, sizeof g->state);
}

static uint32_t index_of(const struct gag *g, uint64_t history)
{
    uint32_t index = 0;
    for (unsigned i = 0; i < g->fields; i++)
        index |= ((uint32_t)history & g->field[i].mask) >> g->field[i].shift;
    return index;
}

struct gag_record {
    struct stray_history stray;
    uint8_t value; /* of the counter that was read */
};

static bool predict(void *self, struct branch *branch)
{
    struct gag *g = self;
    struct gag_record *record = branch->record;
    uint64_t history = g->state.stray.in_use ? g->state.stray.bits : branch->history.recent;

    record->value = *(const uint8_t *)sram_read(g->counters, index_of(g, history));
    return record->value >= 2;
}

static void speculate(void *self, const struct control_transfer *transfer, void *record)
{
    struct stray_history *stray = &((struct gag *)self)->state.stray;
    bool conditional = transfer->flags & INSN_CONDITIONAL;

    ((struct gag_record *)record)->stray =
        (struct stray_history){stray->bits, stray->in_use && !conditional};
    if (conditional)
        stray->bits = stray->bits << 1 | transfer->taken;
}

static void cancel(void *self, const void *record)
{
    ((struct gag *)self)->state.stray = ((const struct gag_record *)record)->stray;
}

static void recovered(void *self, const struct recovery *recovery)
{
    struct gag *g = self;
    struct stray_history *stray = &g->state.stray;
    uint64_t bits = stray->in_use ? stray->bits : recovery->history.recent;

    if (g->keeps_strays && recovery->strays > 0)
        *stray = (struct stray_history){
            (uint32_t)(bits << min_u64(recovery->strays, 32) | recovery->stray_directions), true};
}

/* Whether this branch's update is lost. If not, and it changes the counter, the next may be. A
 * branch whose counter still changes is erratic, so one that is rightly predicted taken is assumed
 * to miss in the BTB. Its bubbles leave time for the write. */
static bool finds_register_taken(struct gag *g, const struct branch *branch, bool taken,
                                 unsigned value)
{
    bool lost = branch->pc == g->state.busy_pc;
    bool blocks = !lost && select_u64(taken, value < 2, value != 0);
    addr_t next_pc = branch->pc + select_u64(taken, (addr_t)branch->offset, branch->length);

    g->state.busy_pc = select_u64(blocks, next_pc, 0);
    return lost;
}

/* After a misprediction the table is read again, and then lacks only that branch's update. */
static void update(void *self, const struct branch *branch, bool taken)
{
    struct gag *g = self;
    struct gag_update *queue = g->state.unseen;
    uint8_t value = ((const struct gag_record *)branch->record)->value;
    unsigned kept = (value >= 2) == taken || g->ahead == 0 ? g->ahead : 1;

    if (g->loses_updates && finds_register_taken(g, branch, taken, value))
        value = 3 * taken; /* which writes nothing */
    queue[g->state.unseen_end++ % UNSEEN_SLOTS] =
        (struct gag_update){index_of(g, branch->history.recent), value, taken};
    while (g->state.unseen_end - g->state.first_unseen > kept) {
        struct gag_update oldest = queue[g->state.first_unseen++ % UNSEEN_SLOTS];
        g->counters->list->mistaken = (oldest.value >= 2) != oldest.taken;
        counter_write_back(g->counters, oldest.index, oldest.value, oldest.taken);
    }
}

static const struct predictor gag;

/* Other transfers matter only to a history that must be repaired. It works on a copy, as the
 * compiler then knows that training a counter changes nothing else. */
static ALWAYS_INLINE void warm_copy(struct gag *real, struct transfer_batch *batch)
{
    struct gag copy = *real;
    struct sram counters = *real->counters;
    copy.counters = &counters;
    predictor_warm_conditionals(&gag, &copy, batch);
    real->state = copy.state;
    *real->counters = counters;
}

DEFINE_VECTOR_WARM(warm_copy(self, batch))

static const struct predictor gag = {
    .name = "gag",
    .options = gag_options,
    .size = sizeof(struct gag),
    .init = init,
    .predict = predict,
    .update = update,
    .warm = warm,
    .recovered = recovered,
    .tracker = {.record_size = sizeof(struct gag_record), .speculate = speculate, .cancel = cancel},
};
PLUGIN(predictor, gag);
