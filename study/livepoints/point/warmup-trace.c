#include "study/livepoints/point/warmup-trace.h"

#include <stdlib.h>

#include "isa/vector/vector.h"
#include "util/alloc.h"
#include "warm/warm.h"

enum {
    BLOCK_BYTES_MAX = BLOCK_SPAN + 2,
    TRACE_BLOCKS = 1024, /* keeps a trace in the host's cache while each table takes it */
};

/* Stands for the code of a block that is only in the history. */
static const struct insn unseen = {.length = 4};

struct known_branch {
    struct local_history history;
    struct insn insn;
};

struct trace_vertex {
    uint32_t first_successor, successors;
    uint32_t bits;
    uint32_t first_model;
    uint32_t generation; /* of its code, plus one; 0 if it is only in the branch history */
};

struct trace_graph {
    struct trace_vertex *vertex;
    size_t count;
    uint32_t *successor;
    size_t models;
};

static void get_local_histories(struct cursor *cursor, struct warmup_trace *w,
                                const struct hashmap *code)
{
    w->branch_count = get_count(cursor);
    w->branch = xrealloc(w->branch, w->branch_count, sizeof *w->branch);
    addr_t pc = 0;
    for (size_t i = 0; i < w->branch_count && !cursor->failed; i++) {
        struct insn *insn = &w->branch[i].insn;
        pc += 2 * get_number(cursor);
        uint32_t outcomes = (uint32_t)get_at_most(cursor, (2 << LOCAL_HISTORY_OUTCOMES) - 1);
        if (outcomes == 0 || !code_decode(code, 0, pc, insn)) {
            cursor_fail(cursor);
            return;
        }
        addr_t target = insn->flags & INSN_INDIRECT ? get_step(cursor, pc) : pc + (addr_t)insn->imm;
        w->branch[i].history = (struct local_history){pc, target, outcomes};
    }
}

static void get_blocks(struct cursor *cursor, struct warmup_trace *w, struct trace_graph *graph)
{
    w->block = xrealloc(w->block, graph->count + 1, sizeof *w->block);
    addr_t end = 0;
    for (size_t i = 0; i < graph->count; i++) {
        struct block *block = &w->block[i];
        *block = (struct block){.pc = get_step(cursor, end), .count = 1, .insn = &unseen};
        uint64_t size = get_at_most(cursor, BLOCK_BYTES_MAX + 1);
        block->bytes = (uint16_t)(size & ~UINT64_C(1));
        block->flags = (uint8_t)get_at_most(cursor, UINT8_MAX);
        end = block->pc + block->bytes;
        block->last_pc = end - (size & 1 ? 2 : 4);
        graph->vertex[i].generation = (uint32_t)get_at_most(cursor, GENERATION_MAX);
    }
}

static void get_successors(struct cursor *cursor, struct trace_graph *graph)
{
    size_t edges = get_count(cursor), used = 0;
    graph->successor = xcalloc(edges + 1, sizeof *graph->successor);
    for (size_t i = 0; i < graph->count; i++) {
        struct trace_vertex *vertex = &graph->vertex[i];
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
static bool decode_block(struct block *block, struct insn *insn, const struct hashmap *code,
                         uint32_t generation)
{
    unsigned count = 0;
    for (addr_t pc = block->pc; pc - block->pc < block->bytes; pc += insn[count++].length)
        if ((count > 0 && insn[count - 1].flags & (INSN_CONTROL | INSN_TRAP)) ||
            !code_decode(code, generation, pc, &insn[count]) ||
            (count > 0 && insn_manages_block(&insn[count])))
            return false;
    block->insn = insn;
    *block = block_prefix(block, count);
    return true;
}

static void decode_warming(struct cursor *cursor, struct warmup_trace *w, struct trace_graph *graph,
                           const struct hashmap *code)
{
    size_t room = 0, used = 0;
    for (size_t i = 0; i < graph->count; i++)
        room += graph->vertex[i].generation ? w->block[i].bytes / 2 : 0;
    if (room > (size_t)2 * WARMING_MAX) {
        cursor_fail(cursor);
        return;
    }
    w->insn = xrealloc(w->insn, room + 1, sizeof *w->insn);
    for (size_t i = 0; i < graph->count; i++) {
        struct trace_vertex *vertex = &graph->vertex[i];
        if (vertex->generation == 0)
            continue;
        if (!decode_block(&w->block[i], w->insn + used, code, vertex->generation - 1))
            cursor_fail(cursor);
        used += w->block[i].bytes ? w->block[i].count : 0;
        vertex->first_model = (uint32_t)graph->models;
        graph->models += w->block[i].refs;
    }
}

static void get_path(struct cursor *cursor, struct warmup_trace *w, const struct trace_graph *graph)
{
    w->warming_start = get_at_most(cursor, HISTORY_MAX);
    w->length = w->warming_start + get_at_most(cursor, (uint64_t)2 * WARMING_MAX) + 1;
    w->path = xrealloc(w->path, w->length, sizeof(const struct block *));
    struct cursor choices = get_bytes(cursor);
    uint64_t bits = 0;
    unsigned held = 0;
    size_t at = 0;
    for (size_t i = 0; i + 1 < w->length; i++) {
        const struct trace_vertex *vertex = &graph->vertex[at];
        w->path[i] = &w->block[at];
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
    w->path[w->length - 1] = &w->block[at];
}

/* Returns how many references the functional warming makes. */
static size_t check_warming(struct cursor *cursor, struct warmup_trace *w,
                            const struct trace_graph *graph)
{
    size_t refs = 0;
    w->warming_insns = 0;
    for (size_t i = w->warming_start; i + 1 < w->length; i++) {
        const struct block *block = w->path[i];
        if (block->bytes == 0)
            continue;
        w->warming_insns += block->count;
        refs += block->refs;
        if (graph->vertex[block - w->block].generation == 0 || w->warming_insns > WARMING_MAX)
            return cursor_fail(cursor);
    }
    return refs;
}

static void get_addresses(struct cursor *cursor, struct warmup_trace *w,
                          const struct trace_graph *graph)
{
    size_t refs = check_warming(cursor, w, graph);
    struct cursor kinds = get_bytes(cursor);
    if (cursor->failed || (size_t)(kinds.end - kinds.at) != refs) {
        cursor_fail(cursor);
        return;
    }
    AUTO_FREE struct address_model *models = xcalloc(graph->models + 1, sizeof *models);
    uint64_t *ref = w->lists.ref = xrealloc(w->lists.ref, refs + 1, sizeof *ref);
    addr_t previous = 0, all = 0;
    for (size_t i = w->warming_start; i + 1 < w->length; i++) {
        const struct block *block = w->path[i];
        struct address_model *model = &models[graph->vertex[block - w->block].first_model];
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
    if (all >= RELOCATED_END)
        cursor_fail(cursor);
}

void get_warmup_trace(struct cursor *cursor, struct warmup_trace *w, const struct hashmap *code)
{
    get_local_histories(cursor, w, code);
    struct trace_graph graph = {.count = get_count(cursor)};
    if (graph.count == 0) {
        cursor_fail(cursor);
        return;
    }
    graph.vertex = xcalloc(graph.count, sizeof *graph.vertex);
    get_blocks(cursor, w, &graph);
    get_successors(cursor, &graph);
    decode_warming(cursor, w, &graph, code);
    get_path(cursor, w, &graph);
    if (!cursor->failed)
        get_addresses(cursor, w, &graph);
    free(graph.vertex);
    free(graph.successor);
}

static struct vector_setting get_setting(struct cursor *cursor)
{
    struct vector_setting setting;
    setting.vl = (uint16_t)get_at_most(cursor, VLEN_MAX);
    setting.vtype = (uint8_t)get_at_most(cursor, UINT8_MAX);
    setting.vlenb = (uint8_t)get_at_most(cursor, VLEN_MAX / 8);
    if (!vector_setting_is_sound(setting))
        cursor_fail(cursor);
    return setting;
}

/* Those of one instruction. Only a sole extent may be empty. */
static void get_extents(struct cursor *cursor, struct trace *lists, addr_t address)
{
    struct extent extent[EXTENTS_MAX];
    size_t count = 0;
    for (uint64_t room = WIDE_BYTES_MAX, last = false; !last && !cursor->failed;) {
        uint64_t size = get_at_most(cursor, 2 * room + 1), bytes = size / 2;
        last = size % 2;
        address = get_step(cursor, address);
        if (address >= RELOCATED_END - bytes || (bytes == 0 && (count > 0 || !last)))
            cursor_fail(cursor);
        else
            extent[count++] = (struct extent){.address = address, .bytes = (uint32_t)bytes};
        room -= bytes;
    }
    trace_add_extents(lists, extent, count);
}

static bool has_vector_lists(const struct block *block)
{
    return block->vectors || (block->flags & INSN_TRAP && insn_manages_block(block->insn));
}

void get_vector_lists(struct cursor *cursor, struct warmup_trace *w)
{
    struct trace *lists = &w->lists;
    struct cursor settings = cursor_left(cursor) > 0 ? get_bytes(cursor) : *cursor;
    const uint64_t *next_ref = lists->ref;
    trace_clear(lists);
    lists->setting = xrealloc(lists->setting, w->warming_insns + 1, sizeof *lists->setting);
    for (size_t i = w->warming_start; i + 1 < w->length && !cursor->failed; i++) {
        const struct block *block = w->path[i];
        const uint64_t *ref = next_ref;
        next_ref += block->refs;
        for (size_t k = 0; block->bytes > 0 && has_vector_lists(block) && k < block->count; k++) {
            const struct insn *insn = &block->insn[k];
            addr_t address = insn->flags & INSN_MEMORY ? *ref++ >> 1 : 0;
            if (insn->unit == CLASS_VECTOR)
                lists->setting[lists->setting_count++] = get_setting(&settings);
            if (insn_has_extents(insn))
                get_extents(cursor, lists, address);
        }
    }
    if (settings.failed || cursor_left(&settings) > 0)
        cursor_fail(cursor);
}

void warmup_trace_free(struct warmup_trace *w)
{
    free(w->branch);
    free(w->block);
    free(w->insn);
    free(w->path);
    free(w->lists.ref);
    free(w->lists.extent);
    free(w->lists.setting);
}

static void train_local_history(struct bpred *bpred, const struct known_branch *branch)
{
    const struct local_history *h = &branch->history;
    for (unsigned age = log2_u64(h->outcomes); age-- > 0;)
        bpred_train(bpred, h->pc, &branch->insn,
                    h->outcomes >> age & 1 ? h->target : h->pc + branch->insn.length);
}

/* Hands steps `from` to `to` of the path to a sink, and takes what they use from the lists. */
static void feed_steps(const struct warmup_trace *w, size_t from, size_t to, struct trace *lists,
                       struct trace_sink sink)
{
    while (from < to) {
        struct trace trace = *lists;
        trace.block = w->path + from;
        while (from < to && trace.block_count < TRACE_BLOCKS && w->path[from]->bytes > 0) {
            const struct block *block = w->path[from++];
            trace.block_count++;
            trace.ref_count += block->refs;
            for (size_t i = 0; unlikely(has_vector_lists(block)) && i < block->count; i++)
                trace_take_vector(lists, &block->insn[i]);
            if (block->flags & INSN_TRAP)
                break;
        }
        trace.extent_count -= lists->extent_count;
        trace.setting_count -= lists->setting_count;
        trace.next_pc = w->path[from]->pc;
        if (trace.block_count > 0)
            sink.consume(sink.self, &trace);
        else
            from++;
        lists->ref += trace.ref_count;
    }
}

void warmup_trace_warm(const struct warmup_trace *w, struct machine *machine,
                       struct timed_warming *timed_warming, bool reduced_warming)
{
    size_t end = w->length - 1, first = reduced_warming ? end - end / 4 : 0;
    if (!bpred_is_perfect(machine->bpred)) {
        for (size_t i = 0; i < w->branch_count; i++)
            train_local_history(machine->bpred, &w->branch[i]);
        if (first < w->warming_start)
            bpred_warm(machine->bpred, &(struct trace){.block = w->path + first,
                                                       .block_count = w->warming_start - first,
                                                       .next_pc = w->path[w->warming_start]->pc});
    }
    size_t predicted = max_u64(first, w->warming_start);
    size_t timed_length =
        reduced_warming ? max_u64(predicted, (w->warming_start + end) / 2) : predicted;
    struct warmer caches_only = {.hierarchy = machine->hierarchy};
    struct trace_sink plain = machine_warmer(machine);
    struct trace lists = w->lists;
    feed_steps(w, w->warming_start, predicted, &lists, warmer_sink(&caches_only));
    feed_steps(w, predicted, timed_length, &lists, plain);
    feed_steps(w, timed_length, end, &lists,
               timed_warming ? timed_warming_sink(timed_warming) : plain);
    if (timed_warming)
        timed_warming_finish(timed_warming);
}
