#include "mem/cache/classify.h"

#include <string.h>

#include "util/hashmap.h"

enum {
    GROUP_BLOCKS = 64 /* that share an entry of `seen` */
};

/* A line of the fully associative cache. Lines are numbered from 1. Number 0 ends a hash chain, and
 * closes the circular list of lines in order of use: its `older` is the most recently used. */
struct shadow_line {
    uint64_t block;
    uint32_t newer, older;
    uint32_t chained;
    bool valid;
};

struct classifier {
    struct hashmap *seen; /* the cache of unlimited size: a bit for each block of a group */
    struct shadow_line *line;
    uint32_t *chain; /* the first line for each value of the hash */
    uint32_t lines, chains;
    unsigned block_bits;
};

const char *miss_kind_name(enum miss_kind kind)
{
    static const char *const names[MISS_KINDS] = {"compulsory", "capacity", "conflict"};
    return names[kind];
}

void classifier_forget_all(struct classifier *c)
{
    hashmap_clear(c->seen);
    memset(c->chain, 0, c->chains * sizeof *c->chain);
    for (uint32_t n = 0; n <= c->lines; n++)
        c->line[n] =
            (struct shadow_line){.newer = n < c->lines ? n + 1 : 0, .older = n ? n - 1 : c->lines};
}

struct classifier *classifier_create(struct srams *srams, uint64_t lines, unsigned block_bits)
{
    struct classifier *c = srams_allocate(srams, 1, sizeof *c);
    c->lines = (uint32_t)lines;
    c->chains = (uint32_t)power_of_two_above(lines);
    c->block_bits = block_bits;
    c->seen = srams_allocate_map(srams);
    c->line = srams_allocate_kept(srams, lines + 1, sizeof *c->line);
    c->chain = srams_allocate_kept(srams, c->chains, sizeof *c->chain);
    classifier_forget_all(c);
    return c;
}

/* The link that leads to the block's line, or the 0 at the end of its chain. */
static uint32_t *link_to(const struct classifier *c, uint64_t block)
{
    uint32_t *link = &c->chain[mix64(block) & (c->chains - 1)];
    while (*link && c->line[*link].block != block)
        link = &c->line[*link].chained;
    return link;
}

/* Makes line `n` the next to have been used after line `older`. */
static void move_after(struct classifier *c, uint32_t n, uint32_t older)
{
    struct shadow_line *line = c->line;
    if (n == older)
        return;
    line[line[n].older].newer = line[n].newer;
    line[line[n].newer].older = line[n].older;
    line[n].older = older;
    line[n].newer = line[older].newer;
    line[line[n].newer].older = n;
    line[older].newer = n;
}

static void empty_line(struct classifier *c, uint32_t n)
{
    if (c->line[n].valid)
        *link_to(c, c->line[n].block) = c->line[n].chained;
    c->line[n].valid = false;
}

static void replace_oldest(struct classifier *c, uint64_t block)
{
    uint32_t n = c->line[0].newer;
    empty_line(c, n);
    c->line[n].block = block;
    c->line[n].chained = 0;
    c->line[n].valid = true;
    *link_to(c, block) = n;
    move_after(c, n, c->line[0].older);
}

enum miss_kind classifier_access(struct classifier *c, addr_t address, bool allocates)
{
    uint64_t block = address >> c->block_bits, bit = UINT64_C(1) << block % GROUP_BLOCKS;
    uint32_t n = *link_to(c, block);
    if (n) {
        move_after(c, n, c->line[0].older);
        return MISS_CONFLICT;
    }
    uint64_t *seen = hashmap_at(c->seen, block / GROUP_BLOCKS);
    enum miss_kind kind = *seen & bit ? MISS_CAPACITY : MISS_COMPULSORY;
    if (allocates) {
        *seen |= bit;
        replace_oldest(c, block);
    }
    return kind;
}

void classifier_forget(struct classifier *c, addr_t address)
{
    uint64_t block = address >> c->block_bits;
    uint64_t *seen = hashmap_find(c->seen, block / GROUP_BLOCKS);
    if (seen)
        *seen &= ~(UINT64_C(1) << block % GROUP_BLOCKS);
    uint32_t n = *link_to(c, block);
    if (n) {
        empty_line(c, n);
        move_after(c, n, 0);
    }
}
