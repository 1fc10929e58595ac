#include "jit/site.h"

#include <stdlib.h>

#include "util/alloc.h"
#include "util/random.h"

enum {
    FIRST_CAPACITY = 1024,
    RUNS_MAX = 1024, /* older runs fade, and no block outweighs a newer one for ever */
};

struct site_slot {
    addr_t pc; /* a copy, so that a search need not visit the sites that it passes */
    struct site *site;
};

struct prefix {
    struct block block;
    struct prefix *next;
};

void sites_init(struct sites *sites, struct blocks *blocks)
{
    *sites =
        (struct sites){blocks, xcalloc(FIRST_CAPACITY, sizeof *sites->slot), FIRST_CAPACITY, 0};
}

static void free_site(struct site *site)
{
    for (struct prefix *prefix = site->prefixes, *next; prefix; prefix = next) {
        next = prefix->next;
        free(prefix);
    }
    free(site);
}

void sites_free(struct sites *sites)
{
    for (size_t i = 0; i < sites->capacity; i++)
        if (sites->slot[i].site)
            free_site(sites->slot[i].site);
    free(sites->slot);
}

static struct site_slot *slot_for(const struct sites *sites, addr_t pc)
{
    size_t mask = sites->capacity - 1, i = mix64(pc) & mask;
    while (sites->slot[i].site && sites->slot[i].pc != pc)
        i = (i + 1) & mask;
    return &sites->slot[i];
}

struct site *sites_find(const struct sites *sites, addr_t pc)
{
    return slot_for(sites, pc)->site;
}

static void grow(struct sites *sites)
{
    struct sites old = *sites;
    sites->capacity *= 2;
    sites->slot = xcalloc(sites->capacity, sizeof *sites->slot);
    for (size_t i = 0; i < old.capacity; i++)
        if (old.slot[i].site)
            *slot_for(sites, old.slot[i].pc) = old.slot[i];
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

struct site *sites_get(struct sites *sites, addr_t pc)
{
    struct site_slot *slot = slot_for(sites, pc);
    if (slot->site)
        return slot->site;
    const struct block *block = blocks_find(sites->blocks, pc);
    if (!block)
        return NULL;
    struct site *site = xcalloc(1, sizeof *site);
    *slot = (struct site_slot){pc, site};
    site->pc = pc;
    site->block = translatable(block) ? block : NULL;
    if (++sites->count > sites->capacity / 2)
        grow(sites);
    return site;
}

struct site *sites_get_after(struct sites *sites, struct site *before, addr_t pc)
{
    struct site **known = &before->successor[pc != before->pc + before->block->bytes];
    if (!*known || (*known)->pc != pc)
        *known = sites_get(sites, pc);
    return *known;
}

void sites_forget_code(struct sites *sites, int execution_count)
{
    for (size_t i = 0; i < sites->capacity; i++) {
        struct site *site = sites->slot[i].site;
        if (!site)
            continue;
        for (unsigned variant = 0; variant < VARIANT_COUNT; variant++) {
            site->execution_count[variant] = (int16_t)(site->entry[variant] ? execution_count : 0);
            site->entry[variant] = 0;
        }
        site->retirements = 0;
    }
}

void site_count_run(struct site *site, addr_t next_pc)
{
    site->taken += next_pc != site->pc + site->block->bytes;
    if (++site->runs == RUNS_MAX) {
        site->runs /= 2;
        site->taken /= 2;
    }
}

const struct block *site_prefix(struct site *site, unsigned count)
{
    if (count == site->block->count)
        return site->block;
    struct prefix **link = &site->prefixes;
    while (*link && (*link)->block.count != count)
        link = &(*link)->next;
    if (!*link) {
        *link = xcalloc(1, sizeof **link);
        (*link)->block = block_prefix(site->block, count);
    }
    return &(*link)->block;
}
