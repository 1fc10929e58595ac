#include "jit/block-table.h"

#include <stdlib.h>

#include "util/alloc.h"
#include "util/random.h"

enum {
    FIRST_CAPACITY = 1024,
    RUNS_MAX = 1024, /* the counts are halved here, so that the profile follows recent behaviour */
};

struct block_slot {
    addr_t pc; /* a copy, so that a search need not visit the sites that it passes */
    struct block_info *info;
};

struct cached_prefix {
    struct block block;
    struct cached_prefix *next;
};

void block_table_init(struct block_table *table, struct blocks *blocks)
{
    *table = (struct block_table){blocks, xcalloc(FIRST_CAPACITY, sizeof *table->slot),
                                  FIRST_CAPACITY, 0};
}

static void free_info(struct block_info *info)
{
    for (struct cached_prefix *prefix = info->prefixes, *next; prefix; prefix = next) {
        next = prefix->next;
        free(prefix);
    }
    free(info);
}

void block_table_free(struct block_table *table)
{
    for (size_t i = 0; i < table->capacity; i++)
        if (table->slot[i].info)
            free_info(table->slot[i].info);
    free(table->slot);
}

static struct block_slot *slot_for(const struct block_table *table, addr_t pc)
{
    size_t mask = table->capacity - 1, i = mix64(pc) & mask;
    while (table->slot[i].info && table->slot[i].pc != pc)
        i = (i + 1) & mask;
    return &table->slot[i];
}

struct block_info *block_table_find(const struct block_table *table, addr_t pc)
{
    return slot_for(table, pc)->info;
}

static void grow(struct block_table *table)
{
    struct block_table old = *table;
    table->capacity *= 2;
    table->slot = xcalloc(table->capacity, sizeof *table->slot);
    for (size_t i = 0; i < old.capacity; i++)
        if (old.slot[i].info)
            *slot_for(table, old.slot[i].pc) = old.slot[i];
    free(old.slot);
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
    struct block_slot *slot = slot_for(table, pc);
    if (slot->info)
        return slot->info;
    const struct block *block = blocks_find(table->blocks, pc);
    if (!block)
        return NULL;
    struct block_info *info = xcalloc(1, sizeof *info);
    *slot = (struct block_slot){pc, info};
    info->pc = pc;
    info->block = translatable(block) ? block : NULL;
    if (++table->count > table->capacity / 2)
        grow(table);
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
    for (size_t i = 0; i < table->capacity; i++) {
        struct block_info *info = table->slot[i].info;
        if (!info)
            continue;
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
