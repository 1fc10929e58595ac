#include "study/livepoints/point/warmup-trace.h"

#include <stdlib.h>

#include "util/alloc.h"
#include "warm/warm.h"

enum {
    BLOCK_BYTES_MAX = BLOCK_SPAN + 2,
    TRACE_BLOCKS = 1024, /* keeps a trace in the host's cache while each table takes it */
};

/* Stands for the code of a block that is only in the history. */
static const struct insn unseen = {.length = 4};

struct vertex {
    uint32_t first_successor, successors;
    uint32_t bits;
    uint32_t first_model;
    uint32_t generation; /* of its code, plus one; 0 if the lead does not pass here */
};

struct graph {
    struct vertex *vertex;
    size_t count;
    uint32_t *successor;
    size_t models;
};

static void get_habits(struct cursor *cursor, struct past *past, const struct table *code)
{
    past->habit_count = get_count(cursor);
    past->habit = xrealloc(past->habit, past->habit_count + 1, sizeof *past->habit);
    past->habit_insn = xrealloc(past->habit_insn, past->habit_count + 1, sizeof *past->habit_insn);
    addr_t pc = 0;
    for (size_t i = 0; i < past->habit_count && !cursor->failed; i++) {
        struct insn *insn = &past->habit_insn[i];
        pc += 2 * get_number(cursor);
        uint32_t outcomes = (uint32_t)get_at_most(cursor, (2 << HABIT_OUTCOMES) - 1);
        if (outcomes == 0 || !code_decode(code, 0, pc, insn)) {
            cursor_fail(cursor);
            return;
        }
        addr_t target = insn->flags & INSN_INDIRECT ? get_step(cursor, pc) : pc + (addr_t)insn->imm;
        past->habit[i] = (struct habit){pc, target, outcomes};
    }
}

static void get_blocks(struct cursor *cursor, struct past *past, struct graph *graph)
{
    past->block = xrealloc(past->block, graph->count + 1, sizeof *past->block);
    addr_t end = 0;
    for (size_t i = 0; i < graph->count; i++) {
        struct block *block = &past->block[i];
        *block = (struct block){.pc = get_step(cursor, end), .count = 1, .insn = &unseen};
        uint64_t size = get_at_most(cursor, BLOCK_BYTES_MAX + 1);
        block->bytes = (uint16_t)(size & ~UINT64_C(1));
        block->flags = (uint8_t)get_at_most(cursor, UINT8_MAX);
        end = block->pc + block->bytes;
        block->last_pc = end - (size & 1 ? 2 : 4);
        graph->vertex[i].generation = (uint32_t)get_at_most(cursor, GENERATION_MAX);
    }
}

static void get_successors(struct cursor *cursor, struct graph *graph)
{
    size_t edges = get_count(cursor), used = 0;
    graph->successor = xcalloc(edges + 1, sizeof *graph->successor);
    for (size_t i = 0; i < graph->count; i++) {
        struct vertex *vertex = &graph->vertex[i];
        vertex->first_successor = (uint32_t)used;
        vertex->successors = (uint32_t)get_at_most(cursor, edges - used);
        vertex->bits = choice_bits(vertex->successors);
        while (used < vertex->first_successor + vertex->successors) {
            uint64_t next = get_step(cursor, i);
            graph->successor[used++] = (uint32_t)(next < graph->count ? next : cursor_fail(cursor));
        }
    }
}

/* False if the code is not there, or is not a block. */
static bool decode_block(struct block *block, struct insn *insn, const struct table *code,
                         uint32_t generation)
{
    unsigned count = 0;
    for (addr_t pc = block->pc; pc - block->pc < block->bytes; pc += insn[count++].length)
        if ((count > 0 && insn[count - 1].flags & (INSN_CONTROL | INSN_TRAP)) ||
            !code_decode(code, generation, pc, &insn[count]))
            return false;
    block->insn = insn;
    *block = block_prefix(block, count);
    return true;
}

static void decode_lead(struct cursor *cursor, struct past *past, struct graph *graph,
                        const struct table *code)
{
    size_t room = 0, used = 0;
    for (size_t i = 0; i < graph->count; i++)
        room += graph->vertex[i].generation ? past->block[i].bytes / 2 : 0;
    if (room > (size_t)2 * LEAD_MAX) {
        cursor_fail(cursor);
        return;
    }
    past->insn = xrealloc(past->insn, room + 1, sizeof *past->insn);
    for (size_t i = 0; i < graph->count; i++) {
        struct vertex *vertex = &graph->vertex[i];
        if (vertex->generation == 0)
            continue;
        if (!decode_block(&past->block[i], past->insn + used, code, vertex->generation - 1))
            cursor_fail(cursor);
        used += past->block[i].bytes ? past->block[i].count : 0;
        vertex->first_model = (uint32_t)graph->models;
        graph->models += past->block[i].refs;
    }
}

static void get_path(struct cursor *cursor, struct past *past, const struct graph *graph)
{
    past->lead_start = get_at_most(cursor, HISTORY_MAX);
    past->length = past->lead_start + get_at_most(cursor, (uint64_t)2 * LEAD_MAX) + 1;
    past->path = xrealloc(past->path, past->length, sizeof(const struct block *));
    struct cursor choices = get_bytes(cursor);
    uint64_t bits = 0;
    unsigned held = 0;
    size_t at = 0;
    for (size_t i = 0; i + 1 < past->length; i++) {
        const struct vertex *vertex = &graph->vertex[at];
        past->path[i] = &past->block[at];
        if (unlikely(held < vertex->bits))
            for (; held <= 56 && choices.at < choices.end; held += 8)
                bits |= (uint64_t)*choices.at++ << held;
        uint64_t choice = bits & ((UINT64_C(1) << vertex->bits) - 1);
        if (unlikely(held < vertex->bits || choice >= vertex->successors)) {
            cursor_fail(cursor);
            return;
        }
        bits >>= vertex->bits;
        held -= vertex->bits;
        at = graph->successor[vertex->first_successor + choice];
    }
    past->path[past->length - 1] = &past->block[at];
}

/* How many references the lead makes. */
static size_t check_lead(struct cursor *cursor, struct past *past, const struct graph *graph)
{
    size_t refs = 0;
    past->lead_insns = 0;
    for (size_t i = past->lead_start; i + 1 < past->length; i++) {
        const struct block *block = past->path[i];
        if (block->bytes == 0)
            continue;
        past->lead_insns += block->count;
        refs += block->refs;
        if (graph->vertex[block - past->block].generation == 0 || past->lead_insns > LEAD_MAX)
            return cursor_fail(cursor);
    }
    return refs;
}

static void get_addresses(struct cursor *cursor, struct past *past, const struct graph *graph)
{
    size_t refs = check_lead(cursor, past, graph);
    struct cursor kinds = get_bytes(cursor);
    if (cursor->failed || (size_t)(kinds.end - kinds.at) != refs) {
        cursor_fail(cursor);
        return;
    }
    struct address_model *models = xcalloc(graph->models + 1, sizeof *models);
    uint64_t *ref = past->ref = xrealloc(past->ref, refs + 1, sizeof *ref);
    addr_t previous = 0, all = 0;
    for (size_t i = past->lead_start; i + 1 < past->length; i++) {
        const struct block *block = past->path[i];
        struct address_model *model = &models[graph->vertex[block - past->block].first_model];
        const uint64_t *end = ref + block->refs;
        for (const struct insn *insn = block->insn; ref < end; insn++) {
            if (!(insn->flags & INSN_MEMORY))
                continue;
            enum address_kind kind = *kinds.at++;
            addr_t address = kind == ADDRESS_STRIDED ? model->last + model->stride
                             : kind == ADDRESS_RELATIVE
                                 ? previous + model->from_previous
                                 : get_step(cursor, address_base(model, previous));
            address_learn(model++, address, previous);
            *ref++ = address << 1 | ((insn->flags & INSN_STORE) != 0);
            all |= previous = address;
        }
    }
    if (all >= MEMORY_SIZE)
        cursor_fail(cursor);
    free(models);
}

void get_past(struct cursor *cursor, struct past *past, const struct table *code)
{
    get_habits(cursor, past, code);
    struct graph graph = {.count = get_count(cursor)};
    if (graph.count == 0) {
        cursor_fail(cursor);
        return;
    }
    graph.vertex = xcalloc(graph.count, sizeof *graph.vertex);
    get_blocks(cursor, past, &graph);
    get_successors(cursor, &graph);
    decode_lead(cursor, past, &graph, code);
    get_path(cursor, past, &graph);
    if (!cursor->failed)
        get_addresses(cursor, past, &graph);
    free(graph.vertex);
    free(graph.successor);
}

void past_free(struct past *past)
{
    free(past->habit);
    free(past->habit_insn);
    free(past->block);
    free(past->insn);
    free(past->path);
    free(past->ref);
}

static void teach_habit(struct bpred *bpred, const struct habit *habit, const struct insn *insn)
{
    for (unsigned age = log2_u64(habit->outcomes); age-- > 0;) {
        addr_t next_pc = habit->outcomes >> age & 1 ? habit->target : habit->pc + insn->length;
        struct prediction prediction;
        if (bpred_lookup(bpred, habit->pc, insn, &prediction) != next_pc)
            bpred_recover(bpred, &prediction, next_pc);
        bpred_update(bpred, &prediction, next_pc);
    }
}

/* Hands steps `from` to `to` of the lead to a sink, and returns where their references end. */
static uint64_t *lead_through(const struct past *past, size_t from, size_t to, uint64_t *ref,
                              struct trace_sink sink)
{
    while (from < to) {
        struct trace trace = {.block = past->path + from, .ref = ref};
        while (from < to && trace.block_count < TRACE_BLOCKS && past->path[from]->bytes > 0) {
            const struct block *block = past->path[from++];
            trace.block_count++;
            trace.ref_count += block->refs;
            if (block->flags & INSN_TRAP)
                break;
        }
        trace.next_pc = past->path[from]->pc;
        if (trace.block_count > 0)
            sink.consume(sink.self, &trace);
        else
            from++;
        ref += trace.ref_count;
    }
    return ref;
}

void past_warm(const struct past *past, struct machine *machine, struct rehearsal *rehearsal,
               bool hurried)
{
    size_t end = past->length - 1, first = hurried ? end - end / 4 : 0;
    if (!bpred_is_perfect(machine->bpred)) {
        for (size_t i = 0; i < past->habit_count; i++)
            teach_habit(machine->bpred, &past->habit[i], &past->habit_insn[i]);
        if (first < past->lead_start)
            bpred_warm(machine->bpred,
                       &(struct trace){.block = past->path + first,
                                       .block_count = past->lead_start - first,
                                       .next_pc = past->path[past->lead_start]->pc});
    }
    size_t predicted = max_u64(first, past->lead_start);
    size_t rehearsed = hurried ? max_u64(predicted, (past->lead_start + end) / 2) : predicted;
    struct warmer caches_only = {.hierarchy = machine->hierarchy};
    struct trace_sink plain = machine_warmer(machine);
    uint64_t *ref =
        lead_through(past, past->lead_start, predicted, past->ref, warmer_sink(&caches_only));
    ref = lead_through(past, predicted, rehearsed, ref, plain);
    lead_through(past, rehearsed, end, ref, rehearsal ? rehearsal_sink(rehearsal) : plain);
    if (rehearsal)
        rehearsal_finish(rehearsal);
}
