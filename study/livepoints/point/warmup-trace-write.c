/* Encodes a warm-up trace (warmup-trace.h) from the log. */
#include <stdlib.h>

#include "study/livepoints/point/warmup-log.h"
#include "util/alloc.h"
#include "util/random.h"

/* A distinct block of the path. */
struct trace_node {
    struct logged_block block;
    uint32_t successors;
    uint32_t generation; /* plus one, as stored; what follows is set only if this is not 0 */
    uint32_t first_model;
    uint64_t first_word; /* in the log's ring */
};

struct trace_path {
    const struct warmup_log *log;
    struct hashmap *code;
    struct trace_node *node;
    size_t node_count, models;
    struct hashmap nodes; /* a hash of the block -> index + 1 */
    struct hashmap edges; /* from << 32 | to -> its place among the successors + 1 */
    uint32_t *step, *choice;
    size_t warming_start, length;
};

void put_local_histories(struct bytes *bytes, const struct warmup_log *log,
                         const struct hashmap *branches)
{
    AUTO_FREE struct key_value *branch = hashmap_sorted(branches);
    size_t count = 0;
    for (size_t i = 0; i < branches->count; i++)
        if (warmup_log_local_history(log, branch[i].key))
            branch[count++] = branch[i];
    put_number(bytes, count);
    for (size_t i = 0; i < count; i++) {
        const struct local_history *local_history = warmup_log_local_history(log, branch[i].key);
        unsigned wanted = branch[i].value & INSN_CONDITIONAL ? LOCAL_HISTORY_OUTCOMES : 1;
        uint32_t top = 1U << min_u64(log2_u64(local_history->outcomes), wanted);
        put_number(bytes, (local_history->pc - (i ? branch[i - 1].key : 0)) / 2);
        put_number(bytes, top | (local_history->outcomes & (top - 1)));
        if (branch[i].value & INSN_INDIRECT)
            put_step(bytes, local_history->pc, local_history->target);
    }
    end_section(bytes);
}

static uint64_t size_and_kind(const struct logged_block *v)
{
    return (uint64_t)v->bytes << 32 | (uint32_t)v->count << 24 | (uint32_t)v->refs << 16 |
           (uint32_t)v->flags << 8 | v->last_length;
}

/* Gives the node the code at `word` in the ring, unless it has other code already. */
static bool take_code(struct trace_path *p, struct trace_node *node, uint64_t word)
{
    const uint32_t *ring = p->log->word;
    if (node->generation) {
        for (unsigned i = 0; i < node->block.count; i++)
            if (ring[(word + i) % WARMING_RING] != ring[(node->first_word + i) % WARMING_RING])
                return false;
        return true;
    }
    uint32_t words[BLOCK_MAX];
    for (unsigned i = 0; i < node->block.count; i++)
        words[i] = ring[(word + i) % WARMING_RING];
    while (!code_add(p->code, node->generation++, node->block.pc, words, node->block.count))
        continue;
    node->first_word = word;
    node->first_model = (uint32_t)p->models;
    p->models += node->block.refs;
    return true;
}

/* `word` is null for a block that is only in the branch history. */
static uint32_t find_node(struct trace_path *p, const struct logged_block *block,
                          const uint64_t *word)
{
    for (uint64_t key = mix64(block->pc) + size_and_kind(block);; key++) {
        uint64_t *index = hashmap_at(&p->nodes, key);
        if (*index == 0) {
            APPEND(p->node, p->node_count)->block = *block;
            *index = p->node_count;
        }
        struct trace_node *node = &p->node[*index - 1];
        if (node->block.pc == block->pc && size_and_kind(&node->block) == size_and_kind(block) &&
            (!word || block->bytes == 0 || take_code(p, node, *word)))
            return (uint32_t)*index - 1;
    }
}

static void trace_path(struct trace_path *p, const struct cache_snapshot *snapshot)
{
    const struct warmup_log *log = p->log;
    const struct logged_block end = {.pc = log->next_pc};
    uint64_t first = snapshot->blocks - p->warming_start, word = snapshot->words;
    for (size_t i = 0; i < p->length; i++) {
        const struct logged_block *block =
            i + 1 < p->length ? &log->block[(first + i) & log->block_mask] : &end;
        p->step[i] = find_node(p, block, i >= p->warming_start ? &word : NULL);
        word += i >= p->warming_start ? block->count : 0;
        if (i == 0)
            continue;
        uint64_t *edge = hashmap_at(&p->edges, (uint64_t)p->step[i - 1] << 32 | p->step[i]);
        if (*edge == 0)
            *edge = ++p->node[p->step[i - 1]].successors;
        p->choice[i - 1] = (uint32_t)*edge - 1;
    }
}

static void put_graph(struct bytes *bytes, const struct trace_path *p)
{
    put_number(bytes, p->node_count);
    addr_t end = 0;
    for (const struct trace_node *node = p->node; node < p->node + p->node_count; node++) {
        put_step(bytes, end, node->block.pc);
        put_number(bytes, node->block.bytes | (node->block.last_length == 2));
        put_number(bytes, node->block.flags);
        put_number(bytes, node->generation);
        end = node->block.pc + node->block.bytes;
    }
    end_section(bytes);

    /* Sorted by the node that they leave, and then by their number among its successors. */
    struct key_value *edge = xcalloc(p->edges.count, sizeof *edge), *unsorted = edge;
    FOR_EACH_ENTRY (e, &p->edges)
        *unsorted++ = (struct key_value){e->key >> 32 << 32 | e->value, (uint32_t)e->key};
    sort_by_key(edge, p->edges.count);
    put_number(bytes, p->edges.count);
    for (size_t i = 0, next = 0; i < p->node_count; i++) {
        put_number(bytes, p->node[i].successors);
        for (uint32_t k = 0; k < p->node[i].successors; k++)
            put_step(bytes, i, edge[next++].value);
    }
    end_section(bytes);
    free(edge);
}

static void put_choices(struct bytes *bytes, const struct trace_path *p)
{
    struct bytes choices = {0};
    uint64_t bits = 0;
    unsigned held = 0;
    for (size_t i = 0; i + 1 < p->length; i++) {
        bits |= (uint64_t)p->choice[i] << held;
        for (held += choice_bits(p->node[p->step[i]].successors); held >= 8; held -= 8, bits >>= 8)
            put_fixed(&choices, bits, 1);
    }
    put_fixed(&choices, bits, 1);
    put_number(bytes, p->warming_start);
    put_number(bytes, p->length - 1 - p->warming_start);
    put_bytes(bytes, choices.data, choices.size);
    end_section(bytes);
    bytes_free(&choices);
}

static void put_addresses(struct bytes *bytes, const struct trace_path *p,
                          const struct cache_snapshot *snapshot)
{
    const struct warmup_log *log = p->log;
    AUTO_FREE struct address_model *models = xcalloc(p->models + 1, sizeof *models);
    put_number(bytes, log->refs - snapshot->refs);
    size_t kind = bytes->size;
    bytes_extend(bytes, log->refs - snapshot->refs);
    end_section(bytes);

    addr_t previous = 0;
    uint64_t ref = snapshot->refs;
    for (size_t i = p->warming_start; i < p->length; i++) {
        const struct trace_node *node = &p->node[p->step[i]];
        for (unsigned k = 0; k < node->block.refs; k++) {
            struct address_model *model = &models[node->first_model + k];
            addr_t address = log->address[ref++ % WARMING_RING];
            bytes->data[kind] = address == model->last + model->stride       ? ADDRESS_STRIDED
                                : address == previous + model->from_previous ? ADDRESS_RELATIVE
                                                                             : ADDRESS_GIVEN;
            if (bytes->data[kind++] == ADDRESS_GIVEN)
                put_step(bytes, address_base(model, previous), address);
            address_learn(model, address, previous);
            previous = address;
        }
    }
}

void put_path(struct bytes *bytes, const struct warmup_log *log,
              const struct cache_snapshot *snapshot, uint64_t history, struct hashmap *code)
{
    struct trace_path p = {
        .log = log, .code = code, .warming_start = min_u64(history, snapshot->blocks)};
    p.length = p.warming_start + (log->blocks - snapshot->blocks) + 1;
    p.step = xcalloc(p.length, sizeof *p.step);
    p.choice = xcalloc(p.length, sizeof *p.choice);
    trace_path(&p, snapshot);
    put_graph(bytes, &p);
    put_choices(bytes, &p);
    put_addresses(bytes, &p, snapshot);
    free(p.step);
    free(p.choice);
    free(p.node);
    hashmap_free(&p.nodes);
    hashmap_free(&p.edges);
}

void put_vector_lists(struct bytes *bytes, const struct warmup_log *log,
                      const struct cache_snapshot *snapshot)
{
    struct bytes settings = {0};
    for (uint64_t i = snapshot->settings; i < log->settings; i++) {
        struct vector_setting setting = log->setting[i % WARMING_RING];
        put_number(&settings, setting.vl);
        put_number(&settings, setting.vtype);
        put_number(&settings, setting.vlenb);
    }
    put_bytes(bytes, settings.data, settings.size);
    end_section(bytes);
    for (uint64_t i = snapshot->extents; i < log->extents; i++) {
        struct extent extent = log->extent[i % EXTENT_RING];
        put_number(bytes, 2 * extent.bytes + extent.last);
        put_step(bytes, 0, extent.address);
    }
    bytes_free(&settings);
}
