#include "jit/block-table.h"

#include <stdlib.h>

#include "isa/vector/vector.h"
#include "util/alloc.h"

enum {
    RUNS_MAX = 1024, /* the counts are halved here, so that the profile follows recent behaviour */
};

struct cached_prefix {
    struct block block;
    struct cached_prefix *next;
};

static void free_info(struct block_info *info)
{
    for (struct cached_prefix *prefix = info->prefixes, *next; prefix; prefix = next) {
        next = prefix->next;
        free(prefix);
    }
    free(info);
}

void block_table_clear(struct block_table *table)
{
    FOR_EACH_ENTRY (entry, &table->by_pc)
        free_info((struct block_info *)entry->value);
    hashmap_free(&table->by_pc);
}

struct block_info *block_table_find(const struct block_table *table, addr_t pc)
{
    const uint64_t *info = hashmap_find(&table->by_pc, pc);
    return info ? (struct block_info *)*info : NULL;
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

struct block_info *block_table_get(struct block_table *table, addr_t pc)
{
    struct block_info *info = block_table_find(table, pc);
    if (info)
        return info;
    const struct block *block = blocks_find(table->blocks, pc);
    if (!block)
        return NULL;
    info = xcalloc(1, sizeof *info);
    *hashmap_at(&table->by_pc, pc) = (uintptr_t)info;
    info->pc = pc;
    info->block = translatable(block) ? block : NULL;
    return info;
}

struct block_info *block_table_get_after(struct block_table *table, struct block_info *before,
                                         addr_t pc)
{
    struct block_info **known = &before->successor[pc != before->pc + before->block->bytes];
    if (!*known || (*known)->pc != pc)
        *known = block_table_get(table, pc);
    return *known;
}

void block_table_forget_code(struct block_table *table, int execution_count)
{
    FOR_EACH_ENTRY (entry, &table->by_pc) {
        struct block_info *info = (struct block_info *)entry->value;
        for (unsigned variant = 0; variant < VARIANT_COUNT; variant++) {
            info->execution_count[variant] = (int16_t)(info->entry[variant] ? execution_count : 0);
            info->entry[variant] = 0;
        }
        info->retirements = 0;
    }
}

void block_info_count_run(struct block_info *info, addr_t next_pc)
{
    info->taken += next_pc != info->pc + info->block->bytes;
    if (++info->runs == RUNS_MAX) {
        info->runs /= 2;
        info->taken /= 2;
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
