/* Functional warming of the branch prediction unit. With no branch in flight, what one table learns
 * does not depend on the others. So the control transfers of a batch of blocks are listed by kind,
 * and each table takes its own list in a short loop: the directions, the BTB, the predictor of
 * targets, the return stack and the L0 BTB, in that order.
 *
 * The host cannot predict the kind or the outcome of the guest's next branch, so these loops test
 * neither. They count in bulk, and branch only on what is rare, such as a miss in the BTB. */
#include "branch/unit.h"
#include "isa/block-columns.h"
#include "models/predictor-warming.h"

_Static_assert(RELOCATED_END <= (addr_t)1 << (64 - LISTED_PC_SHIFT), "a PC must fit in a list");
_Static_assert((int)BATCH_BLOCKS <= COLUMN_BLOCKS, "a batch must fit in the columns");
_Static_assert(BATCH_BLOCKS <= 1 << (LISTED_PC_SHIFT - LISTED_PLACE_SHIFT), "and so must a place");

/* A batch, with what the models do not need of it. */
struct unit_batch {
    struct transfer_batch shared;
    struct transfer_list by_place; /* whatever ends each block; it is marked if it is for the BTB */
    struct transfer_list for_btb;  /* the taken branches, and all jumps but the stack's returns */
    struct transfer_list for_stack;
    struct transfer_list cold_in_btb; /* indirect jumps, whose outcomes are not known there */
    size_t counted;                   /* of the mispredicted directions */
    uint8_t repairs[BATCH_BLOCKS];    /* by place: only execution shows that fetch went astray */
    enum vector_unit unit;
};

/* Listing the transfers */

/* Describes what ends each block. `next_pc` is where the last one led. */
static ALWAYS_INLINE void describe_blocks(const struct bpred *bpred, struct unit_batch *batch,
                                          addr_t next_pc)
{
    const size_t count = batch->by_place.count;
    const uint64_t by_stack = bpred->stack.table != NULL;
    struct block_columns columns, *column = &columns;
    block_columns_fill(column, batch->shared.block, count, batch->unit);
    BLOCK_COLUMN(column, pc)[count] = next_pc;
    FOR_EACH_LANE (place, count) {
        const addr_t led_to = BLOCK_FIELD(column, place + 1, pc);
        const uint64_t flags = BLOCK_FIELD(column, place, flags) & ~(LISTED_TAKEN | LISTED_MARK);
        const uint64_t taken =
            led_to != BLOCK_FIELD(column, place, pc) + BLOCK_FIELD(column, place, bytes);
        const uint64_t for_btb = (taken | ~listed_has(flags, INSN_CONDITIONAL)) &
                                 listed_has(flags, INSN_CONTROL) &
                                 ~(listed_has(flags, INSN_RETURN) & by_stack);
        const uint64_t low = place << LISTED_PLACE_SHIFT | flags | taken | for_btb * LISTED_MARK;
        batch->by_place.at[place] = BLOCK_FIELD(column, place, last_pc) << LISTED_PC_SHIFT | low;
        batch->shared.destinations.at[place] = led_to << LISTED_PC_SHIFT | low;
        batch->shared.next_pc[place] = batch->shared.target[place] = led_to;
    }
}

static void list_by_flags(const struct unit_batch *batch, struct transfer_list *list, uint64_t any,
                          uint64_t none)
{
    list->count =
        words_keep(batch->unit, list->at, batch->by_place.at, batch->by_place.count, any, none);
}

/* Takes the flags from the branches that become predicates. `known` blocks are left in the trace,
 * from the batch's first on. */
static void hide_predicated(const struct bpred *bpred, struct unit_batch *batch, size_t known)
{
    struct transfer_batch *shared = &batch->shared;
    list_by_flags(batch, &shared->conditional, INSN_CONDITIONAL, 0);
    for (size_t k = 0, count = shared->conditional.count; k < count; k++) {
        const listed_t branch = shared->conditional.at[k];
        const struct insn *insn = batch_insn(shared, branch);
        const size_t place = listed_place(branch);
        if (likely(!is_short_forward_branch(insn)))
            continue;
        const bool follows = !listed_taken(branch) && place + 1 < known;
        if (predicates(bpred, listed_pc(branch), insn,
                       follows ? shared->block[place + 1]->insn : NULL))
            batch->by_place.at[place] = shared->destinations.at[place] = 0;
    }
}

/* Makes a batch from the trace's block number `first` on. */
static ALWAYS_INLINE void list_transfers(const struct bpred *bpred, const struct trace *trace,
                                         size_t first, struct unit_batch *batch)
{
    struct transfer_batch *shared = &batch->shared;
    const size_t left = trace->block_count - first, count = min_u64(left, BATCH_BLOCKS);
    shared->block = trace->block + first;
    batch->by_place.count = count;
    describe_blocks(bpred, batch, count < left ? shared->block[count]->pc : trace->next_pc);
    if (bpred->predication)
        hide_predicated(bpred, batch, left);

    list_by_flags(batch, &shared->all, INSN_CONTROL, 0);
    list_by_flags(batch, &shared->conditional, INSN_CONDITIONAL, 0);
    list_by_flags(batch, &shared->indirect, INSN_INDIRECT, bpred->stack.table ? INSN_RETURN : 0);
    if (bpred->l0 || bpred->records.models)
        shared->destinations.count = words_keep(batch->unit, shared->destinations.at,
                                                shared->destinations.at, count, INSN_CONTROL, 0);
    batch->counted = batch->cold_in_btb.count = 0;
    memset(batch->repairs, 0, sizeof batch->repairs);
}

DEFINE_MULTIVERSION(make_batch,
                    (const struct bpred *bpred, const struct trace *trace, size_t first,
                     struct unit_batch *batch),
                    (bpred, trace, first, batch), list_transfers(bpred, trace, first, batch))

/* Mistakes */

static ALWAYS_INLINE addr_t fall_through_of(const struct unit_batch *batch, listed_t transfer)
{
    const struct block *block = batch->shared.block[listed_place(transfer)];
    return block->pc + block->bytes;
}

/* Counts a prediction as bpred_update() does, and returns whether it was right. */
static ALWAYS_INLINE bool judge(struct bpred *bpred, struct unit_batch *batch, listed_t transfer,
                                addr_t predicted)
{
    const size_t place = listed_place(transfer);
    const bool wrong = predicted != batch->shared.next_pc[place];
    const bool missed = listed_taken(transfer) != (predicted != fall_through_of(batch, transfer));
    bpred->wrong_addresses += wrong;
    bpred->misses += missed;
    batch->repairs[place] = listed_flags(transfer) & INSN_INDIRECT ? wrong : missed;
    return !wrong;
}

/* Where fetch goes if it takes a direct branch, for which the BTB has this entry or none. */
static addr_t target_from(const struct bpred *bpred, const struct unit_batch *batch,
                          listed_t transfer, const struct btb_entry *entry)
{
    if (entry)
        return entry->target;
    if (!bpred->btb.table)
        return listed_pc(transfer) + (addr_t)batch_insn(&batch->shared, transfer)->imm;
    return bpred->needs_btb_hit && listed_flags(transfer) & INSN_CONDITIONAL
               ? fall_through_of(batch, transfer)
               : BPRED_NO_TARGET;
}

/* Directions */

static ALWAYS_INLINE void shift_history(struct bpred *bpred, struct transfer_batch *batch)
{
    const struct history before = bpred->now.history;
    const size_t count = batch->conditional.count;
    FOR_EACH_LANE (k, HISTORY_WORD_BITS)
        batch->directions[k] =
            before.older << k | before.recent >> 1 >> (HISTORY_WORD_BITS - 1 - k);
    uint64_t *directions = batch->directions + HISTORY_WORD_BITS, recent = before.recent;
#pragma GCC unroll 4
    for (size_t k = 0; k < count; k++) {
        directions[k] = recent;
        recent = 2 * recent + listed_taken(batch->conditional.at[k]);
    }
    directions[count] = recent;
    bpred->now.history = batch_history(batch, count);
}

DEFINE_MULTIVERSION(follow_history, (struct bpred * bpred, struct transfer_batch *batch),
                    (bpred, batch), shift_history(bpred, batch))

static void warm_directions(struct bpred *bpred, struct transfer_batch *batch)
{
    if (!bpred->model->ignores_history ||
        (bpred->target_model && !bpred->target_model->ignores_history))
        follow_history(bpred, batch);
    batch->record = bpred->records.models ? records_of(&bpred->records, bpred->records.next) : NULL;
    if (bpred->model->warm)
        bpred->model->warm(bpred->direction, batch);
    else
        predictor_warm_each(bpred->model, bpred->direction, batch);
}

/* Counts at least the wrong directions before a place. One that is wrongly predicted taken may do
 * no harm if the BTB lacks the branch, so this must keep ahead of each change to the BTB's set of
 * branches. */
static void count_wrong_directions(struct bpred *bpred, struct unit_batch *batch, size_t place)
{
    const struct transfer_list *wrong = &batch->shared.mispredicted;
    const bool may_be_harmless = bpred->needs_btb_hit || !bpred->btb.table;
    if (!may_be_harmless)
        place = BATCH_BLOCKS;
    size_t i = batch->counted, harmful = 0, taken = 0;
    for (; i < wrong->count && listed_place(wrong->at[i]) < place; i++) {
        const listed_t branch = wrong->at[i];
        taken += listed_taken(branch);
        if (may_be_harmless && !listed_taken(branch)) {
            const struct btb_entry *entry =
                bpred->btb.table ? btb_find(&bpred->btb, listed_pc(branch)) : NULL;
            judge(bpred, batch, branch, target_from(bpred, batch, branch, entry));
        } else {
            batch->repairs[listed_place(branch)] = true;
            harmful++;
        }
    }
    /* The BTB is read for a branch that is predicted taken, but its list has those that are. */
    if (bpred->btb.table)
        bpred->btb.table->reads += i - batch->counted - 2 * taken;
    bpred->wrong_addresses += harmful;
    bpred->misses += harmful;
    batch->counted = i;
}

/* The BTB */

/* For any transfer of its list. Returns whether it was written. */
static __attribute__((noinline)) bool warm_btb_slowly(struct bpred *bpred, struct unit_batch *batch,
                                                      listed_t transfer)
{
    const struct transfer_list *wrong = &batch->shared.mispredicted;
    const size_t place = listed_place(transfer);
    const bool is_indirect = listed_flags(transfer) & INSN_INDIRECT;
    struct btb *btb = &bpred->btb;
    if (batch->counted < wrong->count && listed_place(wrong->at[batch->counted]) <= place)
        count_wrong_directions(bpred, batch, place + 1);

    const struct btb_entry *found = btb_find(btb, listed_pc(transfer));
    const addr_t target = batch->shared.target[place] = target_from(bpred, batch, transfer, found);
    bool right = false;
    if (!is_indirect && !batch->repairs[place]) /* its direction was right */
        right = judge(bpred, batch, transfer, target);
    if (!listed_taken(transfer))
        return false;

    bool was_cold;
    struct btb_entry *entry = btb->table->data;
    entry += btb_allocate(btb, listed_pc(transfer), found, &was_cold);
    entry->target = batch->shared.next_pc[place];
    entry->last_use = ++btb->clock;
    if (was_cold && is_indirect)
        batch->cold_in_btb.at[batch->cold_in_btb.count++] = transfer;
    else if (was_cold)
        sram_count_cold(btb->table, !right);
    return true;
}

/* Goes on while each transfer is taken and has a warm entry, which for a direct one has the right
 * target. Returns the number of the first that does not. */
static ALWAYS_INLINE size_t take_btb_hits(struct btb *btb, struct unit_batch *restrict batch,
                                          size_t first, bool may_be_cold)
{
    const struct sram table = *btb->table;
    const listed_t *at = batch->for_btb.at + first, *end = batch->for_btb.at + batch->for_btb.count;
    uint64_t clock = btb->clock;
    for (; at < end; at++) {
        const size_t place = listed_place(*at), line = *btb_hint(btb, listed_pc(*at));
        struct btb_entry *entry = (struct btb_entry *)table.data + line;
        if (unlikely(entry->pc != listed_pc(*at) || !listed_taken(*at) ||
                     (may_be_cold && !sram_is_warm(&table, line))))
            break;
        if (unlikely(entry->target != batch->shared.next_pc[place])) {
            if (!(*at & INSN_INDIRECT))
                break;
            batch->shared.target[place] = entry->target;
            entry->target = batch->shared.next_pc[place];
        }
        entry->last_use = ++clock;
    }
    btb->clock = clock;
    return (size_t)(at - batch->for_btb.at);
}

/* The same for a direct-mapped BTB, which also goes on past a miss. A small one has too many for
 * the host to predict. The wrong directions must have been counted. */
static size_t take_direct_mapped(struct bpred *bpred, struct unit_batch *restrict batch, size_t i)
{
    const struct sram table = *bpred->btb.table;
    uint64_t clock = bpred->btb.clock, wrong = 0;
    for (; i < batch->for_btb.count; i++) {
        const listed_t transfer = batch->for_btb.at[i];
        const addr_t pc = listed_pc(transfer);
        const size_t place = listed_place(transfer);
        const size_t line = branch_number(pc, table.shape.entries) & table.mask;
        struct btb_entry *entry = (struct btb_entry *)table.data + line;
        const addr_t next_pc = batch->shared.next_pc[place];
        const uint64_t hit = entry->pc == pc, direct = 1 ^ listed_has(transfer, INSN_INDIRECT);
        if (unlikely((hit & direct & (entry->target != next_pc)) || !listed_taken(transfer) ||
                     (table.cold_entries > 0 && !sram_is_warm(&table, line))))
            break;
        batch->shared.target[place] = select_u64(hit, entry->target, BPRED_NO_TARGET);
        wrong += direct & ~hit & ~(uint64_t)batch->repairs[place];
        *entry = (struct btb_entry){pc, next_pc, ++clock};
    }
    bpred->btb.clock = clock;
    bpred->wrong_addresses += wrong;
    return i;
}

static __attribute__((noinline)) void warm_btb(struct bpred *bpred, struct unit_batch *batch)
{
    struct btb *btb = &bpred->btb;
    const bool is_direct_mapped =
        btb->table->shape.ways == 1 && btb->table->mask && !bpred->needs_btb_hit;
    list_by_flags(batch, &batch->for_btb, LISTED_MARK, 0);
    const size_t count = batch->for_btb.count;
    btb->table->reads += count;
    btb->table->writes += count;
    if (is_direct_mapped)
        count_wrong_directions(bpred, batch, BATCH_BLOCKS);
    for (size_t i = 0; i < count; i++) {
        i = is_direct_mapped               ? take_direct_mapped(bpred, batch, i)
            : btb->table->cold_entries > 0 ? take_btb_hits(btb, batch, i, true)
                                           : take_btb_hits(btb, batch, i, false);
        if (i < count && !warm_btb_slowly(bpred, batch, batch->for_btb.at[i]))
            btb->table->writes--;
    }
}

/* Indirect jumps */

/* Calls the model's functions as a pipeline would with one transfer in flight. */
static ALWAYS_INLINE void show_target_model(const struct bpred *bpred, struct unit_batch *batch)
{
    const struct target_predictor *model = bpred->target_model;
    const struct branch_tracker *tracker = &model->tracker;
    const bool sees_all = (tracker->speculate || tracker->resolve) && !tracker->indirect_only;
    struct transfer_list shown;
    struct list_places conditionals;
    list_by_flags(batch, &shown, sees_all ? INSN_CONTROL : INSN_INDIRECT, 0);
    list_places_of(&batch->shared.conditional, &conditionals);
    for (const listed_t *each = shown.at; each < shown.at + shown.count; each++) {
        if (*each & INSN_INDIRECT && !uses_stack(bpred, listed_flags(*each)))
            warm_indirect(model, bpred->targets, &batch->shared, *each,
                          list_rank(&conditionals, *each));
        else
            tracker_follow(tracker, bpred->targets, &batch->shared, *each);
    }
}

DEFINE_MULTIVERSION(warm_target_model, (const struct bpred *bpred, struct unit_batch *batch),
                    (bpred, batch), show_target_model(bpred, batch))

static void warm_indirect_jumps(struct bpred *bpred, struct unit_batch *batch)
{
    struct transfer_batch *shared = &batch->shared;
    const struct transfer_list *jumps = &shared->indirect;
    const struct branch_records *records = &bpred->records;
    for (size_t i = 0; !bpred->btb.table && i < jumps->count; i++)
        shared->target[listed_place(jumps->at[i])] = BPRED_NO_TARGET;
    if (bpred->target_model) {
        if (bpred->target_model->tracker.record_size) /* it is then the last tracked model */
            shared->record = (char *)shared->record + records->model[records->models - 1].offset;
        if (bpred->target_model->warm)
            bpred->target_model->warm(bpred->targets, shared);
        else
            warm_target_model(bpred, batch);
    }
    for (size_t i = 0; i < jumps->count; i++)
        bpred->non_ras_hits +=
            judge(bpred, batch, jumps->at[i], shared->target[listed_place(jumps->at[i])]);
    bpred->non_ras_seen += jumps->count;
    for (size_t i = 0; i < batch->cold_in_btb.count; i++)
        sram_count_cold(bpred->btb.table, batch->repairs[listed_place(batch->cold_in_btb.at[i])]);
}

/* The return stack */

static void count_stack_moves(struct bpred *bpred, uint64_t calls, uint64_t returns, uint64_t right)
{
    bpred->pushes += calls;
    bpred->stack.table->writes += calls;
    bpred->pops += returns;
    bpred->used_ras += returns;
    bpred->ras_hits += right;
}

static uint32_t top_after(struct return_stack *stack, uint32_t top, uint8_t flags, addr_t link)
{
    if (flags & INSN_RETURN)
        top = stack->copy ? return_stack_pop_copied(stack, top) : return_stack_pop(stack, top);
    if (flags & INSN_CALL)
        top = stack->copy ? return_stack_push_copied(stack, top, link)
                          : return_stack_push(stack, top, link, false);
    return top;
}

/* For any call or return, and any stack. */
static __attribute__((noinline)) void move_stack(struct bpred *bpred, struct unit_batch *batch,
                                                 listed_t transfer)
{
    struct return_stack *stack = &bpred->stack;
    const uint32_t top = bpred->now.stack_top;
    bool right = false;
    if (transfer & INSN_RETURN) {
        right = judge(bpred, batch, transfer,
                      stack->copy ? return_stack_read_copied(stack, top)
                                  : *(const addr_t *)sram_read(stack->table, top));
        if (!sram_is_warm(stack->table, return_stack_place(stack, top)))
            sram_count_cold(stack->table, !right);
    }
    bpred->now.stack_top =
        top_after(stack, top, listed_flags(transfer), fall_through_of(batch, transfer));
    count_stack_moves(bpred, listed_has(transfer, INSN_CALL), listed_has(transfer, INSN_RETURN),
                      right);
}

/* Goes on while each return is predicted rightly, and the entries are warm. Returns the number of
 * the first transfer for which that fails. */
static size_t take_stack_hits(struct bpred *bpred, const struct unit_batch *batch, size_t i)
{
    struct sram *table = bpred->stack.table;
    addr_t *entry = table->data;
    const size_t count = batch->for_stack.count, entries = table->shape.entries;
    const bool may_be_cold = table->cold_entries > 0;
    size_t top = bpred->now.stack_top, calls = 0, returns = 0;
    for (; i < count; i++) {
        const listed_t transfer = batch->for_stack.at[i];
        const size_t pushes = transfer / INSN_CALL % 2, pops = transfer / INSN_RETURN % 2;
        size_t moved = top + pushes - pops;
        moved = select_u64(moved >= entries, (entries - 1) & -pops, moved);
        if (unlikely((entry[top] ^ batch->shared.next_pc[listed_place(transfer)]) & -pops ||
                     (may_be_cold && !(sram_is_warm(table, top) && sram_is_warm(table, moved)))))
            break;
        top = moved;
        entry[top] = select_u64(pushes, fall_through_of(batch, transfer), entry[top]);
        calls += pushes;
        returns += pops;
    }
    bpred->now.stack_top = (uint32_t)top;
    table->reads += returns;
    count_stack_moves(bpred, calls, returns, returns);
    return i;
}

/* As bpred_recover() does, this moves the stack past the transfer again, and then repairs it. */
static void repair_copied_stack(struct bpred *bpred, const struct unit_batch *batch,
                                listed_t transfer, uint32_t top, uint16_t pushes)
{
    const uint32_t wrong_top = bpred->now.stack_top;
    return_stack_repair(&bpred->stack, top, pushes);
    bpred->now.stack_top =
        top_after(&bpred->stack, top, listed_flags(transfer), fall_through_of(batch, transfer));
    return_stack_restore(&bpred->stack, bpred->now.stack_top, wrong_top);
}

/* A stack with a copy must also see each misprediction. */
static void warm_copied_stack(struct bpred *bpred, struct unit_batch *batch)
{
    FOR_EACH_LANE (place, batch->by_place.count)
        batch->for_stack.at[place] = (batch->by_place.at[place] & ~(listed_t)LISTED_MARK) |
                                     batch->repairs[place] * LISTED_MARK;
    const size_t count =
        words_keep(batch->unit, batch->for_stack.at, batch->for_stack.at, batch->by_place.count,
                   INSN_CALL | INSN_RETURN | LISTED_MARK, 0);
    for (size_t i = 0; i < count; i++) {
        const listed_t transfer = batch->for_stack.at[i];
        const uint32_t top = bpred->now.stack_top;
        const uint16_t pushes = bpred->stack.pushes;
        if (transfer & (INSN_CALL | INSN_RETURN))
            move_stack(bpred, batch, transfer);
        if (batch->repairs[listed_place(transfer)])
            repair_copied_stack(bpred, batch, transfer, top, pushes);
    }
}

static __attribute__((noinline)) void warm_stack(struct bpred *bpred, struct unit_batch *batch)
{
    if (bpred->stack.copy) {
        warm_copied_stack(bpred, batch);
        return;
    }
    list_by_flags(batch, &batch->for_stack, INSN_CALL | INSN_RETURN, 0);
    for (size_t i = 0; (i = take_stack_hits(bpred, batch, i)) < batch->for_stack.count; i++)
        move_stack(bpred, batch, batch->for_stack.at[i]);
}

/* The L0 BTB */

/* A ring, in which transfer number n of the backlog is at n modulo the size. */
struct l0_log {
    listed_t transfer[L0_WARMING_TRANSFERS], destination[L0_WARMING_TRANSFERS];
    uint32_t epoch; /* of the L0 BTB's warm bits when they were logged */
};

void bpred_prepare_warming(struct bpred *bpred)
{
    if (!bpred->l0)
        return;
    bpred->l0_log = srams_allocate_kept(bpred->srams, 1, sizeof *bpred->l0_log);
    srams_keep(bpred->srams, &bpred->l0_backlog, sizeof bpred->l0_backlog);
}

/* What has left the log would have made the entries warm. What was logged before the warm bits
 * were reset makes none so. */
static void mend_l0_warm_bits(const struct bpred *bpred, const struct sram *before)
{
    struct sram *table = bpred->l0->table;
    table->reads = before->reads;
    table->writes = before->writes;
    table->cold_misses = before->cold_misses;
    if (table->epoch != before->epoch) {
        table->epoch = before->epoch;
        table->cold_entries = before->cold_entries;
    } else if (bpred->l0_backlog > L0_WARMING_TRANSFERS) {
        for (size_t place = 0; place < table->shape.entries; place++)
            sram_mark_warm(table, place);
    }
}

void bpred_finish_warming(struct bpred *bpred)
{
    const uint64_t end = bpred->l0_backlog;
    if (end == 0)
        return;
    const struct l0_log *log = bpred->l0_log;
    const struct sram before = *bpred->l0->table;
    bpred->l0->table->epoch = log->epoch;
    for (uint64_t n = end - min_u64(end, L0_WARMING_TRANSFERS); n < end; n++) {
        const listed_t transfer = log->transfer[n % L0_WARMING_TRANSFERS];
        l0_btb_train(bpred->l0, listed_pc(transfer), listed_flags(transfer), listed_taken(transfer),
                     listed_pc(log->destination[n % L0_WARMING_TRANSFERS]));
    }
    mend_l0_warm_bits(bpred, &before);
    bpred->l0_backlog = 0;
}

static void log_for_l0_btb(struct bpred *bpred, const struct transfer_batch *batch)
{
    struct l0_log *log = bpred->l0_log;
    if (log->epoch != bpred->l0->table->epoch)
        bpred_finish_warming(bpred);
    log->epoch = bpred->l0->table->epoch;
    /* GCC would turn memcpy() into a string instruction, which is slow for so little. */
    for (size_t done = 0, part; done < batch->all.count; done += part) {
        const size_t at = bpred->l0_backlog % L0_WARMING_TRANSFERS;
        part = min_u64(batch->all.count - done, L0_WARMING_TRANSFERS - at);
        memmove(&log->transfer[at], &batch->all.at[done], part * sizeof(listed_t));
        memmove(&log->destination[at], &batch->destinations.at[done], part * sizeof(listed_t));
        bpred->l0_backlog += part;
    }
}

/* The whole */

void bpred_warm(struct bpred *bpred, const struct trace *trace)
{
    struct unit_batch batch;
    batch.shared.srams = bpred->srams;
    batch.unit = host_vector_unit();
    for (size_t first = 0; first < trace->block_count; first += BATCH_BLOCKS) {
        make_batch(bpred, trace, first, &batch);
        warm_directions(bpred, &batch.shared);
        if (bpred->btb.table)
            warm_btb(bpred, &batch);
        count_wrong_directions(bpred, &batch, BATCH_BLOCKS);
        warm_indirect_jumps(bpred, &batch);
        if (bpred->stack.table)
            warm_stack(bpred, &batch);
        if (bpred->l0)
            log_for_l0_btb(bpred, &batch.shared);
        bpred->lookups += batch.shared.all.count;
        bpred->updates += batch.shared.all.count;
    }
}
