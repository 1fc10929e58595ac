#include "jit/block-table.h"

#include <stdlib.h>

#include "isa/vector/vector.h"
#include "util/alloc.h"

struct cached_prefix {
    struct block block;
    struct cached_prefix *next;
};

static void free_prefixes(struct block_info *info)
{
    while (info->prefixes) {
        struct cached_prefix *prefix = info->prefixes;
        info->prefixes = prefix->next;
        free(prefix);
    }
}

void block_table_clear(struct block_table *table)
{
    while (table->newest) {
        struct block_info *info = table->newest;
        table->newest = info->older;
        free_prefixes(info);
        free(info);
    }
    table->count = 0;
    hashmap_free(&table->dropped);
}

/* A jump that links into sp would change it where translated code cannot check it. */
static bool translatable(const struct block *block)
{
    if (block->watched)
        return false;
    if (block->flags & INSN_CONTROL)
        return block->insn[block->count - 1].rd != REG_SP;
    return !(block->flags & INSN_TRAP);
}

struct block_info *block_table_make(struct block_table *table, const struct block *block)
{
    const uint64_t *dropped = hashmap_find(&table->dropped, block->pc);
    struct block_info *info = dropped ? (struct block_info *)*dropped : xcalloc(1, sizeof *info);
    if (!dropped) {
        info->older = table->newest;
        table->newest = info;
        table->count++;
    }
    table->records_made++;
    info->pc = block->pc;
    info->block = translatable(block) ? block : NULL;
    info->counted_since = table->clock;
    info->execution_count[table->variant] =
        (int16_t)min_u64(block_decoded(block)->runs, table->cold_runs);
    return block_decoded(block)->info = info;
}

struct block_info *block_table_find(struct block_table *table, addr_t pc)
{
    const struct block *block = blocks_find_decoded(table->blocks, pc);
    if (!block)
        return NULL;
    const struct decoded_block *decoded = block_decoded(block);
    return decoded->info || decoded->runs == 0 ? decoded->info : block_table_make(table, block);
}

void block_table_drop(struct block_table *table, struct block_info *info)
{
    free_prefixes(info);
    struct block_info blank = {.pc = info->pc, .older = info->older};
    memcpy(blank.trampoline, info->trampoline, sizeof blank.trampoline);
    *info = blank;
    *hashmap_at(&table->dropped, info->pc) = (uintptr_t)info;
}

void block_table_forget_code(struct block_table *table, int execution_count)
{
    for (struct block_info *info = table->newest; info; info = info->older) {
        for (unsigned variant = 0; variant < VARIANT_COUNT; variant++) {
            info->execution_count[variant] = (int16_t)(info->entry[variant] ? execution_count : 0);
            info->entry[variant] = info->trampoline[variant] = 0;
        }
        info->uses = NULL;
        info->retirements = 0;
    }
}

bool block_info_note_vectors(struct block_info *info, const struct vector_state *v)
{
    if (v->vl == 0)
        return false;
    struct vector_config now = {v->vl, v->vtype % VTYPES, KNOWN_VTYPE | KNOWN_VL};
    struct vector_config before = info->vectors.vl ? info->vectors : now;
    info->vectors = (struct vector_config){(uint16_t)max_u64(now.vl, before.vl), now.vtype,
                                           (uint8_t)common_facts(before, now)};
    return info->vectors.known != before.known;
}

const struct block *block_info_prefix(struct block_info *info, unsigned count)
{
    if (count == info->block->count)
        return info->block;
    struct cached_prefix **link = &info->prefixes;
    while (*link && (*link)->block.count != count)
        link = &(*link)->next;
    if (!*link) {
        *link = xcalloc(1, sizeof **link);
        (*link)->block = block_prefix(info->block, count);
    }
    return &(*link)->block;
}
