#include "probe/stepper/caches.h"

#include <stdlib.h>

#include "mem/cache/lines.h"
#include "util/hashmap.h"
#include "util/sort.h"

enum {
    SMALL_CACHE_LINES = 256,
    EMPTY_LINE = -1,
};

/* A miss adds its enum miss_kind. */
enum access_outcome {
    OUTCOME_HIT,
    OUTCOME_MISS,
};

/* Where an access's event has what only its end tells. */
enum {
    AT_OUTCOME = 4,
    AT_LATENCY,
};

struct logged_line {
    json_int_t block;
    bool dirty;
};

struct cache_log {
    struct cache_observer observer;
    struct cache_logs *all;
    struct cache *cache;
    uint64_t misses_of_kind[MISS_KINDS]; /* the cache's, after its last access */
    struct hashmap followed;             /* from the first line of a set to its place in `line` */
    struct logged_line *line;
    size_t lines;
    uint64_t replacements, empty_lines; /* the cache's, when it was last compared */
};

struct cache_logs {
    struct hierarchy *hierarchy;
    struct srams *srams;  /* of the classifiers that are lent to caches with none */
    struct step_log *log; /* or null */
    bool takes_untimed;
    struct cache_log cache[HIERARCHY_CACHES_MAX];
    size_t count;
    json_t *unfinished;    /* the events of the accesses under way, the innermost last */
    bool fetch_was_seen;   /* since the last instruction was fetched */
    addr_t last_fetch;     /* its physical address */
    uint64_t il1_accesses; /* those that are accounted for, as its table counts them */
    bool fetch_was_logged; /* one from that block was */
};

static json_int_t number_of(const struct cache_log *c)
{
    return c - c->all->cache;
}

/* Lines */

static struct logged_line line_of(const struct cache *cache, size_t line)
{
    addr_t tag = cache->tag[line];
    return (struct logged_line){tag ? (json_int_t)(tag >> cache->block_bits) : EMPTY_LINE,
                                cache->dirty[line]};
}

static void follow_set(struct cache_log *c, size_t set)
{
    const struct cache *cache = c->cache;
    if (hashmap_find(&c->followed, set))
        return;
    *hashmap_at(&c->followed, set) = c->lines;
    for (size_t line = set; line < set + cache->config.ways; line++) {
        struct logged_line now = *APPEND(c->line, c->lines) = line_of(cache, line);
        if (now.block != EMPTY_LINE)
            log_add(c->all->log, EVENT(LOG_FIRST_LINE, number_of(c), line, now.block, now.dirty,
                                       cache->clock - cache->last_use[line]));
    }
}

/* Returns how many of its lines hold another block than before. */
static uint64_t compare_set(struct cache_log *c, size_t set)
{
    struct logged_line *logged = &c->line[*hashmap_find(&c->followed, set)];
    uint64_t changed = 0;
    for (size_t line = set; line < set + c->cache->config.ways; line++, logged++) {
        struct logged_line now = line_of(c->cache, line);
        if (now.block != logged->block || now.dirty != logged->dirty)
            log_add(c->all->log, EVENT(LOG_LINE, number_of(c), line, now.block, now.dirty));
        changed += now.block != logged->block;
        *logged = now;
    }
    return changed;
}

/* The cache's counters tell whether any line has changed but those that are `explained`. */
static void compare_cache(struct cache_log *c, uint64_t explained)
{
    const struct cache *cache = c->cache;
    uint64_t changed = cache->replacements - c->replacements +
                       (uint64_t)llabs((long long)(cache->empty_lines - c->empty_lines));
    c->replacements = cache->replacements;
    c->empty_lines = cache->empty_lines;
    if (changed > explained)
        FOR_EACH_ENTRY (set, &c->followed)
            compare_set(c, set->key);
}

void cache_logs_compare(struct cache_logs *all)
{
    for (size_t i = 0; all->log && i < all->count; i++)
        compare_cache(&all->cache[i], 0);
}

/* Accesses */

static bool is_logged(const struct cache_logs *all, const struct cache_request *request)
{
    return all->log && (all->takes_untimed || !request->warming);
}

static void before_access(void *self, const struct cache_request *request)
{
    struct cache_log *c = self;
    struct cache_logs *all = c->all;
    all->il1_accesses += c->cache == all->hierarchy->il1;
    if (c->cache == all->hierarchy->il1 && request->kind == REQUEST_FETCH) {
        all->fetch_was_seen = true;
        all->last_fetch = request->address;
        all->fetch_was_logged = is_logged(all, request);
    }
    if (!is_logged(all, request))
        return;
    compare_cache(c, 0);
    follow_set(c, set_of(c->cache, request->address, UNTIMED));
    json_t *event =
        EVENT(LOG_ACCESS, number_of(c), request->kind, request->address, OUTCOME_HIT, 0);
    json_array_append(all->unfinished, event);
    log_add(all->log, event);
}

/* The kind whose count has grown, if the access was a miss. */
static enum miss_kind take_kind(struct cache_log *c)
{
    enum miss_kind grown = MISS_COMPULSORY;
    for (enum miss_kind kind = 0; kind < MISS_KINDS; kind++) {
        grown = c->cache->misses_of_kind[kind] != c->misses_of_kind[kind] ? kind : grown;
        c->misses_of_kind[kind] = c->cache->misses_of_kind[kind];
    }
    return grown;
}

static void after_access(void *self, const struct cache_request *request, struct access access)
{
    struct cache_log *c = self;
    struct cache_logs *all = c->all;
    enum miss_kind kind = take_kind(c);
    if (!is_logged(all, request))
        return;
    size_t innermost = json_array_size(all->unfinished) - 1;
    json_t *event = json_array_get(all->unfinished, innermost);
    if (access.cache_miss)
        json_integer_set(json_array_get(event, AT_OUTCOME), OUTCOME_MISS + kind);
    if (!request->warming)
        json_integer_set(json_array_get(event, AT_LATENCY), access.latency);
    json_array_remove(all->unfinished, innermost);
    compare_cache(c, compare_set(c, set_of(c->cache, request->address, UNTIMED)));
}

/* Logs a hit on the block that was fetched from last. */
static void log_fetch_again(struct cache_logs *all, addr_t pc)
{
    const struct cache *il1 = all->hierarchy->il1;
    struct cache_log *c = all->cache;
    while (c->cache != il1)
        c++;
    addr_t offset = pc & il1->offset_mask, address = (all->last_fetch & ~il1->offset_mask) | offset;
    follow_set(c, set_of(il1, address, UNTIMED));
    log_add(all->log, all->fetch_was_logged ? EVENT(LOG_FETCH_AGAIN, number_of(c), offset)
                                            : EVENT(LOG_ACCESS, number_of(c), REQUEST_FETCH,
                                                    address, OUTCOME_HIT, 0));
    all->fetch_was_logged = true;
}

void cache_logs_note_fetch(struct cache_logs *all, addr_t pc)
{
    if (all->log && all->hierarchy->il1 && !all->fetch_was_seen)
        log_fetch_again(all, pc);
    all->fetch_was_seen = false;
}

static uint64_t accesses_of(const struct cache *cache)
{
    return cache ? cache->sram->reads + cache->sram->writes : 0;
}

void cache_logs_note_fetch_blocks(struct cache_logs *all)
{
    for (; all->il1_accesses < accesses_of(all->hierarchy->il1); all->il1_accesses++)
        log_fetch_again(all, all->last_fetch);
}

void cache_logs_skip_fetches(struct cache_logs *all)
{
    all->il1_accesses = accesses_of(all->hierarchy->il1);
}

/* Setting up */

/* It learns of the blocks that a warm-up has left in the cache, in the order of their use. */
static struct classifier *create_classifier(const struct cache *cache, struct srams *srams)
{
    size_t lines = cache->sram->shape.entries, count = 0;
    struct classifier *classifier = classifier_create(srams, lines, cache->block_bits);
    AUTO_FREE struct key_value *block = NULL;
    for (size_t line = 0; cache->empty_lines < lines && line < lines; line++)
        if (cache->tag[line])
            *APPEND(block, count) = (struct key_value){cache->last_use[line], cache->tag[line]};
    if (block)
        sort_by_key(block, count);
    for (size_t i = 0; i < count; i++)
        classifier_access(classifier, block[i].value, true);
    return classifier;
}

/* A victim cache serves no requests of its own. */
static bool is_shown(const struct hierarchy *hierarchy, const struct cache *cache)
{
    return !cache->config.is_tlb && !(hierarchy->dl1 && hierarchy->dl1->config.victims == cache);
}

struct cache_logs *cache_logs_create(struct hierarchy *hierarchy)
{
    struct cache_logs *all = NEW(struct cache_logs, .hierarchy = hierarchy, .srams = srams_create(),
                                 .unfinished = json_array());
    for (size_t i = 0; i < hierarchy->count; i++) {
        struct cache *cache = hierarchy->cache[i];
        if (!is_shown(hierarchy, cache))
            continue;
        struct cache_log *c = &all->cache[all->count++];
        *c = (struct cache_log){
            .observer = {before_access, after_access, c}, .all = all, .cache = cache};
        take_kind(c);
        if (!cache->config.classifies)
            cache->classifier = create_classifier(cache, all->srams);
        cache_observe(cache, &c->observer);
    }
    return all;
}

void cache_logs_destroy(struct cache_logs *all)
{
    for (struct cache_log *c = all->cache; c < all->cache + all->count; c++) {
        cache_observe(c->cache, NULL);
        if (!c->cache->config.classifies)
            c->cache->classifier = NULL;
        hashmap_free(&c->followed);
        free(c->line);
    }
    srams_destroy(all->srams);
    json_decref(all->unfinished);
    free(all);
}

static bool is_small(const struct cache *cache)
{
    return cache->sram->shape.entries <= SMALL_CACHE_LINES;
}

void cache_logs_begin(struct cache_logs *all, struct step_log *log)
{
    all->log = log;
    cache_logs_skip_fetches(all);
    all->fetch_was_seen = all->fetch_was_logged = false;
    for (struct cache_log *c = all->cache; log && c < all->cache + all->count; c++) {
        hashmap_clear(&c->followed);
        compare_cache(c, UINT64_MAX);
        free(c->line);
        c->line = NULL;
        c->lines = 0;
        for (size_t set = 0; is_small(c->cache) && set < c->cache->config.sets; set++)
            follow_set(c, set * c->cache->config.ways);
    }
}

void cache_logs_take_untimed(struct cache_logs *all, bool takes)
{
    all->takes_untimed = takes;
}

json_t *cache_logs_describe(const struct cache_logs *all)
{
    json_t *caches = json_array();
    for (const struct cache_log *c = all->cache; c < all->cache + all->count; c++) {
        const struct cache_config *config = &c->cache->config;
        json_array_append_new(
            caches, json_pack("{sosisisisisssbsb}", "name", json_text(config->name), "level",
                              config->level + 1, "sets", config->sets, "ways", config->ways,
                              "block", config->block, "policy", config->replacement->name, "isLru",
                              config->replacement->is_lru, "isSmall", is_small(c->cache)));
    }
    return caches;
}

json_t *cache_outcome_names(void)
{
    json_t *names = json_pack("[s]", "hit");
    for (enum miss_kind kind = 0; kind < MISS_KINDS; kind++)
        json_array_append_new(names, json_string(miss_kind_name(kind)));
    return names;
}
