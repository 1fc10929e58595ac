#include "branch/unit.h"
#include "models/predictors/bimod.h"
#include "models/predictors/twolevel.h"
#include "options/needs.h"
#include "util/alloc.h"
#include "util/error.h"

enum {
    RECORDS_MIN = 32,
};

/* SimpleScalar's default unit has its code compiled in, as a call costs more than it does. That has
 * only a bimodal predictor, a BTB and a return stack as SimpleScalar's are, and no records. */
enum unit_code {
    ANY_UNIT,
    DEFAULT_UNIT,
};

static void track(struct branch_records *records, const struct branch_tracker *tracker, void *self)
{
    if (!tracker->record_size && !tracker->speculate && !tracker->cancel && !tracker->resolve)
        return;
    records->followed |= tracker->indirect_only ? INSN_INDIRECT : INSN_CONTROL;
    records->model[records->models++] = (struct tracked_model){*tracker, self, records->stride};
    const size_t alignment = _Alignof(max_align_t);
    records->stride += (tracker->record_size + alignment - 1) / alignment * alignment;
}

static void create_target_predictor(struct bpred *bpred, const struct options *options)
{
    const struct target_predictor *model =
        target_predictor_find(option_text(options, "bpred:targets"));
    uint64_t entries = option_count(options, "bpred:indirect");
    if (entries == 0)
        return;
    bpred->target_model = model;
    bpred->targets = srams_allocate(bpred->srams, 1, model->size);
    model->init(bpred->targets, entries, options, bpred->srams);
    track(&bpred->records, &model->tracker, bpred->targets);
}

void bpred_reserve(struct bpred *bpred, uint64_t in_flight)
{
    struct branch_records *records = &bpred->records;
    return_stack_reserve(&bpred->stack, in_flight);
    if (!records->models || in_flight <= records->mask)
        return;
    records->mask = (uint32_t)power_of_two_above(in_flight) - 1;
    records->ring = srams_allocate(bpred->srams, (size_t)records->mask + 1, records->stride);
}

static bool is_default_unit(const struct bpred *bpred)
{
    return strcmp(bpred->model->name, "bimod") == 0 && bpred->btb.table && !bpred->target_model &&
           !bpred->stack.log && !bpred->needs_btb_hit && !bpred->l0;
}

struct bpred *bpred_create(const struct options *options, struct srams *srams, cycle_t penalty)
{
    size_t first_table = srams->count;
    struct bpred *bpred = srams_allocate(srams, 1, sizeof *bpred);
    bpred->srams = srams;
    bpred->model = predictor_find(option_text(options, "bpred"));
    bpred->direction = predictor_create(bpred->model, options, srams);
    bpred->history_lags =
        bpred->model->history_lags &&
        !(list_has("2lev comb", bpred->model->name) && twolevel_is_speculative(options));
    track(&bpred->records, &bpred->model->tracker, bpred->direction);
    if (!bpred->model->is_static) {
        btb_init(&bpred->btb, options, srams);
        return_stack_init(&bpred->stack, options, srams);
        create_target_predictor(bpred, options);
        bpred->l0 = l0_btb_create(options, srams);
        bpred->needs_btb_hit = option_is(options, "bpred:btb_miss", "nottaken");
    }
    bpred_reserve(bpred, RECORDS_MIN);
    bpred->is_default = is_default_unit(bpred);
    bpred_prepare_warming(bpred);
    srams_keep(srams, &bpred->now, sizeof bpred->now);
    for (size_t i = first_table; i < srams->count; i++)
        srams->table[i]->penalty = penalty;
    srams_power_on(srams);
    return bpred;
}

/* Mistakes are rare, so they are counted, and the hits are the rest. */
static void subtract(struct stats *stats, struct statistic *statistic, uint64_t *mistakes)
{
    statistic->roles |= ROLE_MORE_IS_BETTER;
    stats_add_term(stats, &statistic->numerator, mistakes, -1);
}

void bpred_register_stats(struct bpred *b, struct stats *stats)
{
    if (b->model->is_perfect)
        return;
    uint64_t *const *updates = SUM(&b->updates);
    uint64_t *const *jr_hits = SUM(&b->ras_hits, &b->non_ras_hits);
    uint64_t *const *jr_seen = SUM(&b->used_ras, &b->non_ras_seen);
    stats_group(stats, SPRINTF("bpred_%s", b->model->name), ROLE_PREDICTOR);

    stats_counter(stats, "lookups", "predictions made, on any path", &b->lookups)->roles |=
        ROLE_ACCESSES | ROLE_TRAFFIC | ROLE_AT_FETCH;
    stats_counter(stats, "updates", "predictions checked", &b->updates)->roles |= ROLE_ACCESSES;
    subtract(stats, stats_formula(stats, "addr_hits", "next PC right", FORMAT_COUNT, updates, NULL),
             &b->wrong_addresses);
    subtract(stats,
             stats_formula(stats, "dir_hits", "direction right", FORMAT_COUNT, updates, NULL),
             &b->misses);
    if (b->model->register_stats)
        b->model->register_stats(b->direction, stats);
    if (b->target_model && b->target_model->register_stats)
        b->target_model->register_stats(b->targets, stats);
    stats_counter(stats, "misses", "direction wrong", &b->misses)->roles |= ROLE_MISSES | ROLE_MAIN;
    stats_formula(stats, "jr_hits", "indirect jumps right", FORMAT_COUNT, jr_hits, NULL)->roles |=
        ROLE_MORE_IS_BETTER;
    stats_formula(stats, "jr_seen", "indirect jumps", FORMAT_COUNT, jr_seen, NULL);
    stats_counter(stats, "jr_non_ras_hits.PP", "indirect jumps right without the return stack",
                  &b->non_ras_hits);
    stats_counter(stats, "jr_non_ras_seen.PP", "indirect jumps not using the return stack",
                  &b->non_ras_seen);
    subtract(stats,
             stats_share(stats, "bpred_addr_rate", "share with the next PC right", FORMAT_RATE,
                         updates, updates),
             &b->wrong_addresses);
    subtract(stats,
             stat_with(stats_share(stats, "bpred_dir_rate", "share with the direction right",
                                   FORMAT_RATE, updates, updates),
                       ROLE_MAIN),
             &b->misses);
    stats_share(stats, "bpred_jr_rate", "share of indirect jumps right", FORMAT_RATE, jr_hits,
                jr_seen)
        ->roles |= ROLE_MORE_IS_BETTER;
    stats_share(stats, "bpred_jr_non_ras_rate.PP", "the same, of those not using the stack",
                FORMAT_RATE, SUM(&b->non_ras_hits), SUM(&b->non_ras_seen))
        ->roles |= ROLE_MORE_IS_BETTER;
    stats_counter(stats, "retstack_pushes", "return addresses pushed", &b->pushes)->roles |=
        ROLE_AT_FETCH;
    stats_counter(stats, "retstack_pops", "return addresses popped", &b->pops)->roles |=
        ROLE_AT_FETCH;
    stats_counter(stats, "used_ras.PP", "returns predicted by the stack", &b->used_ras);
    stats_counter(stats, "ras_hits.PP", "of those, right", &b->ras_hits);
    stats_share(stats, "ras_rate.PP", "share of the stack's predictions right", FORMAT_RATE,
                SUM(&b->ras_hits), SUM(&b->used_ras))
        ->roles |= ROLE_MORE_IS_BETTER;
    stats_group(stats, NULL, 0);
}

bool bpred_is_perfect(const struct bpred *bpred)
{
    return bpred->model->is_perfect;
}

bool bpred_has_btb(const struct bpred *bpred)
{
    return bpred->btb.table;
}

struct l0_btb *bpred_l0_btb(const struct bpred *bpred)
{
    return bpred->l0;
}

bool bpred_stack_empties(const struct bpred *bpred)
{
    return bpred->stack.copy;
}

struct write_queue *bpred_write_queue(const struct bpred *bpred)
{
    return bpred->model->write_queue ? bpred->model->write_queue(bpred->direction) : NULL;
}

struct predication *bpred_start_predication(struct bpred *bpred)
{
    bpred->is_default = false;
    bpred->predication = srams_allocate_kept(bpred->srams, 1, sizeof *bpred->predication);
    srams_power_on(bpred->srams);
    return bpred->predication;
}

bool bpred_history_lags(const struct bpred *bpred)
{
    return bpred->history_lags;
}

static ALWAYS_INLINE bool keeps_records(const struct bpred *bpred, const struct prediction *p,
                                        enum unit_code code)
{
    return code == ANY_UNIT && p->flags & bpred->records.followed;
}

static ALWAYS_INLINE struct control_transfer transfer_of(const struct prediction *p, addr_t next_pc)
{
    return (struct control_transfer){
        .pc = p->branch.pc,
        .target = p->flags & INSN_INDIRECT ? next_pc : p->branch.pc + (addr_t)p->branch.offset,
        .flags = p->flags,
        .taken = !(p->flags & INSN_CONDITIONAL) || next_pc != p->fall_through};
}

static ALWAYS_INLINE void models_speculate(const struct branch_records *records,
                                           const struct prediction *p, addr_t next_pc)
{
    struct control_transfer transfer = transfer_of(p, next_pc);
    char *record = records_of(records, p->branch.number);
    for (const struct tracked_model *m = records->model; m < records->model + records->models; m++)
        if (m->tracker.speculate)
            m->tracker.speculate(m->self, &transfer, record + m->offset);
}

static ALWAYS_INLINE void models_resolve(const struct branch_records *records,
                                         const struct prediction *p, addr_t next_pc)
{
    for (const struct tracked_model *m = records->model; m < records->model + records->models; m++)
        if (m->tracker.resolve) {
            struct control_transfer transfer = transfer_of(p, next_pc);
            m->tracker.resolve(m->self, &transfer,
                               records_of(records, p->branch.number) + m->offset);
        }
}

/* Undoes the branches from the youngest back to this number. */
static void models_cancel(struct branch_records *records, uint32_t number)
{
    while ((int32_t)(records->next - number) > 0) {
        const char *record = records_of(records, --records->next);
        for (unsigned i = 0; i < records->models; i++)
            if (records->model[i].tracker.cancel)
                records->model[i].tracker.cancel(records->model[i].self,
                                                 record + records->model[i].offset);
    }
}

static addr_t ask_target_model(struct bpred *bpred, struct branch *branch, addr_t from_btb)
{
    const struct branch_records *records = &bpred->records;
    if (bpred->target_model->tracker.record_size) /* it is then the last of the tracked models */
        branch->record =
            records_of(records, branch->number) + records->model[records->models - 1].offset;
    uint64_t recent = branch->history.recent;
    branch->history.recent >>= bpred->hidden_history;
    addr_t target = bpred->target_model->predict(bpred->targets, branch, from_btb);
    branch->history.recent = recent;
    bpred->hidden_history = 0;
    return target;
}

static ALWAYS_INLINE bool predict_direction(struct bpred *bpred, struct branch *branch,
                                            enum unit_code code)
{
    return code == DEFAULT_UNIT ? bimod_predict(bpred->direction, branch)
                                : bpred->model->predict(bpred->direction, branch);
}

static ALWAYS_INLINE void update_direction(struct bpred *bpred, const struct branch *branch,
                                           bool taken, enum unit_code code)
{
    if (code == DEFAULT_UNIT)
        bimod_update(bpred->direction, branch, taken);
    else if (bpred->model->update)
        bpred->model->update(bpred->direction, branch, taken);
}

static ALWAYS_INLINE void move_copied_stack(struct bpred *bpred, const struct prediction *p)
{
    uint32_t *top = &bpred->now.stack_top;
    if (p->flags & INSN_RETURN)
        *top = return_stack_pop_copied(&bpred->stack, *top);
    if (p->flags & INSN_CALL)
        *top = return_stack_push_copied(&bpred->stack, *top, p->fall_through);
}

/* Moves the speculative state past a branch, as if it went to `next_pc`. */
static ALWAYS_INLINE void speculate(struct bpred *bpred, const struct prediction *p, addr_t next_pc,
                                    enum unit_code code)
{
    if (keeps_records(bpred, p, code))
        models_speculate(&bpred->records, p, next_pc);
    if (p->flags & INSN_CONDITIONAL) {
        bpred->now.history = history_after(p->branch.history, next_pc != p->fall_through);
        return;
    }
    if (code == ANY_UNIT && bpred->stack.copy) {
        move_copied_stack(bpred, p);
        return;
    }
    if (uses_stack(bpred, p->flags))
        bpred->now.stack_top = return_stack_pop(&bpred->stack, bpred->now.stack_top);
    if ((p->flags & INSN_CALL) && bpred->stack.table)
        bpred->now.stack_top = return_stack_push(&bpred->stack, bpred->now.stack_top,
                                                 p->fall_through, code == ANY_UNIT);
}

/* With no BTB, a direct target is read off the instruction. */
static ALWAYS_INLINE addr_t predict_target(struct bpred *bpred, struct prediction *p,
                                           enum unit_code code)
{
    if (uses_stack(bpred, p->flags)) {
        bpred->pops++;
        if (code == ANY_UNIT && bpred->stack.copy) {
            p->stack_was_cold =
                !sram_is_warm(bpred->stack.table, return_stack_place(&bpred->stack, p->stack_top));
            return return_stack_read_copied(&bpred->stack, p->stack_top);
        }
        p->stack_was_cold = !sram_is_warm(bpred->stack.table, p->stack_top);
        return *(const addr_t *)sram_read(bpred->stack.table, p->stack_top);
    }
    if (code == DEFAULT_UNIT)
        return btb_predict(&bpred->btb, p->branch.pc);
    addr_t target = bpred->btb.table           ? btb_predict(&bpred->btb, p->branch.pc)
                    : p->flags & INSN_INDIRECT ? BPRED_NO_TARGET
                                               : p->branch.pc + (addr_t)p->branch.offset;
    if ((p->flags & INSN_INDIRECT) && bpred->target_model)
        return ask_target_model(bpred, &p->branch, target);
    bool unseen = target == BPRED_NO_TARGET && bpred->needs_btb_hit && p->flags & INSN_CONDITIONAL;
    return unseen ? p->fall_through : target;
}

/* The prediction comes with its PC, fall-through and flags. */
static ALWAYS_INLINE void look_up(struct bpred *bpred, const struct insn *insn,
                                  struct prediction *p, enum unit_code code)
{
    p->branch.history = bpred->now.history;
    p->stack_top = bpred->now.stack_top;
    if (code == ANY_UNIT) {
        p->branch.offset = (int32_t)insn->imm;
        p->branch.length = insn->length;
        p->branch.number = bpred->records.next;
        p->stack_pushes = bpred->stack.pushes;
    }
    if (keeps_records(bpred, p, code)) {
        if (bpred->model->tracker.record_size)
            p->branch.record = records_of(&bpred->records, p->branch.number);
    }
    p->taken = !(p->flags & INSN_CONDITIONAL) || predict_direction(bpred, &p->branch, code);
    p->next_pc = p->taken ? predict_target(bpred, p, code) : p->fall_through;
    if ((p->flags & INSN_CALL) && bpred->stack.table) {
        bpred->pushes++;
        bpred->stack.table->writes++;
    }
}

static ALWAYS_INLINE void train_tables(struct bpred *bpred, const struct prediction *p,
                                       addr_t next_pc, enum unit_code code)
{
    bool taken = next_pc != p->fall_through;
    bool right = next_pc == p->next_pc;
    if (unlikely(!right)) {
        bpred->wrong_addresses++;
        bpred->misses += taken != (p->next_pc != p->fall_through);
    }

    if (p->flags & INSN_CONDITIONAL) {
        bpred->srams->mistaken = taken != p->taken;
        update_direction(bpred, &p->branch, taken, code);
    } else if (uses_stack(bpred, p->flags)) {
        bpred->used_ras++;
        bpred->ras_hits += right;
        if (unlikely(p->stack_was_cold))
            sram_count_cold(bpred->stack.table, !right);
        return;
    } else if (p->flags & INSN_INDIRECT) {
        bpred->non_ras_seen++;
        bpred->non_ras_hits += right;
        bpred->srams->mistaken = !right;
        if (code == ANY_UNIT && bpred->target_model)
            bpred->target_model->update(bpred->targets, &p->branch, next_pc);
    }
    if (taken && (code == DEFAULT_UNIT || bpred->btb.table))
        btb_update(&bpred->btb, p->branch.pc, next_pc, p->next_pc);
}

static ALWAYS_INLINE void update(struct bpred *bpred, const struct prediction *p, addr_t next_pc,
                                 enum unit_code code)
{
    train_tables(bpred, p, next_pc, code);
    if (keeps_records(bpred, p, code))
        models_resolve(&bpred->records, p, next_pc);
}

/* A predicated branch moves nothing, but it too must be able to undo the younger lookups. */
static addr_t pass_over(struct bpred *bpred, struct prediction *p)
{
    bpred->lookups--;
    p->branch.history = bpred->now.history;
    p->branch.number = bpred->records.next;
    p->stack_top = bpred->now.stack_top;
    p->stack_pushes = bpred->stack.pushes;
    p->flags = 0;
    return p->next_pc = p->fall_through;
}

/* Kept out of bpred_lookup(), whose common case then saves fewer of the host's registers. */
static __attribute__((noinline)) addr_t look_up_any(struct bpred *bpred, const struct insn *insn,
                                                    struct prediction *p)
{
    if (unlikely(bpred->l0_backlog))
        bpred_finish_warming(bpred);
    if (predicates(bpred, p->branch.pc, insn, NULL))
        return pass_over(bpred, p);
    look_up(bpred, insn, p, ANY_UNIT);
    speculate(bpred, p, p->next_pc, ANY_UNIT);
    bpred->records.next += keeps_records(bpred, p, ANY_UNIT);
    return p->next_pc;
}

addr_t bpred_lookup(struct bpred *bpred, addr_t pc, const struct insn *insn,
                    struct prediction *prediction)
{
    *prediction = (struct prediction){
        .branch.pc = pc, .fall_through = pc + insn->length, .flags = insn->flags};
    bpred->lookups++;
    if (!bpred->is_default)
        return look_up_any(bpred, insn, prediction);
    look_up(bpred, insn, prediction, DEFAULT_UNIT);
    speculate(bpred, prediction, prediction->next_pc, DEFAULT_UNIT);
    return prediction->next_pc;
}

void bpred_hide_history(struct bpred *bpred, unsigned branches)
{
    bpred->hidden_history = (unsigned)min_u64(branches, 63);
}

/* Whether only its execution shows that fetch has gone the wrong way. */
static ALWAYS_INLINE bool is_mispredicted(const struct prediction *p, addr_t next_pc)
{
    return p->flags & INSN_INDIRECT
               ? p->next_pc != next_pc
               : (p->next_pc == p->fall_through) != (next_pc == p->fall_through);
}

static void undo_lookups(struct bpred *bpred, const struct prediction *prediction)
{
    bpred->now = (struct speculation){prediction->branch.history, prediction->stack_top};
    if (bpred->stack.log)
        return_stack_repair(&bpred->stack, prediction->stack_top, prediction->stack_pushes);
    if (bpred->records.models)
        models_cancel(&bpred->records, prediction->branch.number);
}

void bpred_cancel(struct bpred *bpred, const struct prediction *prediction)
{
    uint32_t wrong_top = bpred->now.stack_top;
    undo_lookups(bpred, prediction);
    if (bpred->stack.copy)
        return_stack_restore(&bpred->stack, bpred->now.stack_top, wrong_top);
}

void bpred_recover(struct bpred *bpred, const struct prediction *prediction, addr_t next_pc)
{
    uint32_t wrong_top = bpred->now.stack_top;
    undo_lookups(bpred, prediction);
    if (was_predicated(prediction))
        return;
    speculate(bpred, prediction, next_pc, ANY_UNIT);
    bpred->records.next = prediction->branch.number + keeps_records(bpred, prediction, ANY_UNIT);
    /* Decoding mends the target of a direct branch, and leaves the stack alone. */
    if (bpred->stack.copy && is_mispredicted(prediction, next_pc))
        return_stack_restore(&bpred->stack, bpred->now.stack_top, wrong_top);
}

void bpred_show_recovery(struct bpred *bpred, struct recovery recovery)
{
    recovery.history = bpred->now.history;
    if (bpred->model->recovered)
        bpred->model->recovered(bpred->direction, &recovery);
}

void bpred_update(struct bpred *bpred, const struct prediction *prediction, addr_t next_pc)
{
    if (bpred->is_default) {
        bpred->updates++;
        update(bpred, prediction, next_pc, DEFAULT_UNIT);
    } else if (!was_predicated(prediction)) {
        bpred->updates++;
        update(bpred, prediction, next_pc, ANY_UNIT);
    }
}

void bpred_train(struct bpred *bpred, addr_t pc, const struct insn *insn, addr_t next_pc)
{
    struct prediction prediction;
    if (bpred_lookup(bpred, pc, insn, &prediction) != next_pc)
        bpred_recover(bpred, &prediction, next_pc);
    bpred_update(bpred, &prediction, next_pc);
    if (bpred->l0 && !was_predicated(&prediction))
        l0_btb_train(bpred->l0, pc, insn->flags, next_pc != prediction.fall_through, next_pc);
}
