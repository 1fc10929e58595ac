#include "mem/cache/prefetch.h"

#include "mem/cache/lines.h"
#include "mem/cache/warming-clock.h"

enum {
    NOTICES = 128,
    USUAL_KINDS = PREFETCH_KIND(REQUEST_LOAD) | PREFETCH_KIND(REQUEST_STORE) |
                  PREFETCH_KIND(REQUEST_FETCH) | PREFETCH_KIND(REQUEST_PREFETCH),
};

/* A fill that the model has yet to hear of. In warming, and under SimpleScalar's rules, a block has
 * its line long before it would have arrived. */
struct fill_notice {
    struct prefetch_fill fill;
    addr_t tag, virtual_address;
    uint8_t page_bits;
    bool instruction;
};

/* The model's clock, and what is due on it. It is saved and copied with the tables, so the times
 * that the model has stored keep their meaning, whichever process goes on from there. */
struct prefetch_timeline {
    cycle_t now;   /* the latest that a request has brought it to */
    cycle_t shown; /* the latest that the model has been told */
    cycle_t next_tick;
    cycle_t estimate[CACHE_CORES_MAX]; /* the time of each core's last request in warming */
    uint32_t first, count;             /* of the ring, which is in order of arrival */
    struct fill_notice notice[NOTICES];
};

struct prefetch_line {
    addr_t address; /* as the model knows it */
    uint32_t metadata;
};

struct prefetch_unit {
    struct cache *cache;
    const struct prefetcher *model;
    unsigned kinds;
    bool virtual_addresses;
    struct prefetch_timeline *time; /* null if the model needs none */
    struct prefetch_line *line;     /* null without a `fill` hook */
    cycle_t offset;                 /* the model's time less that of the requests */
    bool running;                   /* that offset is the one for timed requests */

    struct cache_request warm_hit[2]; /* what all reads in warming have in common, and all writes */

    /* While a hook runs. */
    struct cache_request trigger;
    size_t demanded;
    bool refuses;
};

struct prefetch_unit *prefetch_unit_create(struct cache *cache, struct srams *srams)
{
    const struct prefetcher *model = cache->config.prefetcher;
    struct prefetch_unit *unit = srams_allocate(srams, 1, sizeof *unit);
    unit->cache = cache;
    unit->model = model;
    unit->kinds = model->kinds ? model->kinds : USUAL_KINDS;
    unit->virtual_addresses =
        cache->config.level == FROM_L1 && (model->virtual_addresses || !model->access);
    unit->demanded = NO_LINE;
    unit->warm_hit[false] = cache_request_for(cache, REQUEST_LOAD, 0, 0, UNTIMED_CYCLE);
    unit->warm_hit[true] = cache_request_for(cache, REQUEST_STORE, 0, 0, UNTIMED_CYCLE);
    if (model->fill || model->tick || model->uses_time)
        unit->time = srams_allocate_kept(srams, 1, sizeof *unit->time);
    if (model->fill)
        unit->line = srams_allocate_kept(srams, cache->sram->shape.entries, sizeof *unit->line);
    prefetch_pause(unit);
    return unit;
}

/* Time */

void prefetch_pause(struct prefetch_unit *unit)
{
    unit->running = false;
    if (unit->time)
        unit->cache->next_event = 0;
}

static void resume(struct prefetch_unit *unit, cycle_t now)
{
    if (!unit->running)
        unit->offset = unit->time->now - now;
    unit->running = true;
}

/* Brings the model's clock up to a request. In warming the cores of a chip take long turns, and
 * each has an estimate of its own. */
static void follow(struct prefetch_unit *unit, const struct cache_request *request)
{
    struct prefetch_timeline *time = unit->time;
    if (request->warming) {
        cycle_t *estimate = &time->estimate[request->core];
        time->now += request->now - min_u64(request->now, *estimate);
        *estimate = max_u64(*estimate, request->now);
        unit->offset = time->now - *estimate;
        prefetch_pause(unit);
        return;
    }
    resume(unit, request->now);
    if ((int64_t)(request->now + unit->offset - time->now) > 0)
        time->now = request->now + unit->offset;
}

/* These two convert between the clocks. Neither goes back beyond 0. */
static cycle_t model_time(const struct prefetch_unit *unit, cycle_t cycle)
{
    return (int64_t)(cycle + unit->offset) < 0 ? 0 : cycle + unit->offset;
}

static cycle_t request_time(const struct prefetch_unit *unit, cycle_t cycle)
{
    return (int64_t)(cycle - unit->offset) < 0 ? 0 : cycle - unit->offset;
}

static struct fill_notice *notice_at(struct prefetch_timeline *time, uint32_t place)
{
    return &time->notice[(time->first + place) % NOTICES];
}

static cycle_t first_notice_due(struct prefetch_timeline *time)
{
    return time->count ? notice_at(time, 0)->fill.cycle : NO_EVENT;
}

static cycle_t first_due(const struct prefetch_unit *unit)
{
    return min_u64(first_notice_due(unit->time),
                   unit->model->tick ? unit->time->next_tick : NO_EVENT);
}

static void schedule(struct prefetch_unit *unit)
{
    if (first_due(unit) != NO_EVENT)
        unit->cache->next_event =
            min_u64(unit->cache->next_event, request_time(unit, first_due(unit)));
}

/* The cycle to tell a hook that is called at `cycle` of the model's clock. */
static cycle_t show_time(struct prefetch_unit *unit, cycle_t cycle)
{
    struct prefetch_timeline *time = unit->time;
    if (!unit->model->uses_time)
        return 0;
    time->shown = max_u64(time->shown, cycle);
    if (unit->model->tick && time->next_tick == NO_EVENT) {
        time->next_tick = time->shown + 1;
        schedule(unit);
    }
    return time->shown;
}

/* Fills and ticks */

static addr_t address_for_model(const struct prefetch_unit *unit,
                                const struct cache_request *request)
{
    return unit->virtual_addresses ? request->virtual_address : request->address;
}

static void deliver_notice(struct prefetch_unit *unit, bool warming)
{
    struct cache *cache = unit->cache;
    struct prefetch_timeline *time = unit->time;
    struct fill_notice notice = *notice_at(time, 0);
    time->first = (time->first + 1) % NOTICES;
    time->count--;
    if (!unit->model->fill)
        return;
    unit->trigger =
        (struct cache_request){.address = notice.tag & ~cache->offset_mask,
                               .virtual_address = notice.virtual_address & ~cache->offset_mask,
                               .pc = notice.fill.pc,
                               .now = request_time(unit, notice.fill.cycle),
                               .core = notice.fill.core,
                               .page_bits = notice.page_bits,
                               .instruction = notice.instruction,
                               .warming = warming};
    notice.fill.cycle = show_time(unit, notice.fill.cycle);
    uint32_t metadata = unit->model->fill(cache->prefetcher, unit, &notice.fill);
    size_t line = notice.fill.line;
    if (line != NO_LINE && (cache->tag[line] | TAG_USED) == notice.tag)
        unit->line[line].metadata = metadata;
}

static void run_first_due(struct prefetch_unit *unit, bool warming)
{
    struct prefetch_timeline *time = unit->time;
    cycle_t due = first_due(unit);
    if (due == first_notice_due(time)) {
        deliver_notice(unit, warming);
        return;
    }
    unit->trigger = cache_request_for(unit->cache, REQUEST_PREFETCH, 0, 0, request_time(unit, due));
    unit->trigger.instruction = unit->cache->config.serves_fetches;
    unit->trigger.warming = warming;
    cycle_t cycle = show_time(unit, due);
    time->next_tick =
        max_u64(unit->model->tick(unit->cache->prefetcher, unit, cycle), max_u64(cycle, due) + 1);
}

cycle_t prefetch_next_event(struct prefetch_unit *unit, cycle_t now)
{
    if (!unit->time)
        return NO_EVENT;
    resume(unit, now);
    return first_due(unit) == NO_EVENT ? NO_EVENT : request_time(unit, first_due(unit));
}

void prefetch_run_event(struct prefetch_unit *unit)
{
    run_first_due(unit, false);
}

/* In warming, no access comes in time to do this. */
static void catch_up(struct prefetch_unit *unit)
{
    while (first_due(unit) <= unit->time->now)
        run_first_due(unit, true);
}

static void add_notice(struct prefetch_unit *unit, const struct fill_notice *notice)
{
    struct prefetch_timeline *time = unit->time;
    if (time->count == NOTICES) {
        unit->refuses = true;
        deliver_notice(unit, true);
        unit->refuses = false;
    }
    uint32_t place = time->count++;
    for (; place > 0 && notice_at(time, place - 1)->fill.cycle > notice->fill.cycle; place--)
        *notice_at(time, place) = *notice_at(time, place - 1);
    *notice_at(time, place) = *notice;
    schedule(unit);
}

void prefetch_note_fill(struct prefetch_unit *unit, const struct incoming_block *block, size_t line,
                        addr_t evicted)
{
    const struct cache_request *request = &block->request;
    if (!unit->time)
        return;
    follow(unit, request);
    addr_t address = address_for_model(unit, request) & ~unit->cache->offset_mask;
    struct fill_notice notice = {
        .fill = {.address = address,
                 .pc = request->pc,
                 .cycle = model_time(unit, block->fill.ready),
                 .line = line,
                 .latency = access_until(block->fill, block->asked_at, true).latency,
                 .metadata = request->metadata,
                 .kind = request->kind,
                 .core = request->core,
                 .source = block->fill.level,
                 .prefetched = block->prefetched,
                 .demanded = block->prefetched && block->used,
                 .evicted_unused = is_unused_prefetch(evicted)},
        .tag = block->tag,
        .virtual_address = request->virtual_address,
        .page_bits = request->page_bits,
        .instruction = request->instruction};
    if (unit->line && line != NO_LINE) {
        notice.fill.evicted = evicted ? unit->line[line].address : 0;
        unit->line[line] = (struct prefetch_line){.address = address};
    }
    add_notice(unit, &notice);
}

/* The notice of a block that has a line, but has not arrived; or null. */
static struct fill_notice *find_notice(struct prefetch_unit *unit, addr_t address)
{
    struct prefetch_timeline *time = unit->time;
    for (uint32_t place = 0; place < time->count; place++)
        if (notice_at(time, place)->tag == (address | unit->cache->offset_mask))
            return notice_at(time, place);
    return NULL;
}

/* Accesses */

/* Returns how long the request would wait for its block, if that has a line but has not arrived. */
static uint32_t merge_with_notice(struct prefetch_unit *unit, const struct cache_request *request,
                                  struct cache_lookup *lookup)
{
    struct fill_notice *notice = lookup->hit ? find_notice(unit, request->address) : NULL;
    if (!notice || notice->fill.cycle <= unit->time->now)
        return 0;
    lookup->merged = true;
    if (lookup->first_use) {
        notice->fill.demanded = true;
        notice->fill.pc = request->pc;
        notice->fill.kind = request->kind;
    }
    return (uint32_t)min_u64(notice->fill.cycle - unit->time->now, INT32_MAX);
}

static void ask_simple_model(struct prefetch_unit *unit, const struct cache_request *request,
                             struct cache_lookup lookup)
{
    const struct cache_config *config = &unit->cache->config;
    struct demand demand = {.pc = request->instruction ? 0 : request->pc,
                            .address = address_for_model(unit, request),
                            .block = config->block,
                            .degree = config->prefetch_degree,
                            .write = request->writes,
                            .hit = lookup.hit};
    addr_t wanted[PREFETCH_DEGREE_MAX];
    unsigned count = unit->model->observe(unit->cache->prefetcher, &demand, wanted);
    for (unsigned i = 0; i < count; i++)
        prefetch_issue(unit, wanted[i], config->level, 0);
}

static void show_access(struct prefetch_unit *unit, const struct cache_request *request,
                        struct cache_lookup lookup)
{
    bool has_metadata = unit->line && lookup.line != NO_LINE;
    struct prefetch_access access = {
        .request = request,
        .address = address_for_model(unit, request),
        .cycle = unit->time ? show_time(unit, model_time(unit, request->now)) : 0,
        .line = lookup.line,
        .block_metadata = has_metadata ? unit->line[lookup.line].metadata : 0,
        .hit = lookup.hit,
        .merged = lookup.merged,
        .useful = lookup.first_use};
    unit->model->access(unit->cache->prefetcher, unit, &access);
}

static void begin_hook(struct prefetch_unit *unit, const struct cache_request *request, size_t line)
{
    unit->demanded = line;
    if (unit->time)
        follow(unit, request);
    if (unit->time && unit->model->uses_time && request->warming)
        catch_up(unit);
    unit->trigger = *request;
}

/* Without a clock, warming tells the model of the fills as soon as it can. */
static void end_hook(struct prefetch_unit *unit, const struct cache_request *request)
{
    if (unit->time && !unit->model->uses_time && request->warming)
        for (uint32_t left = unit->time->count; left > 0; left--)
            deliver_notice(unit, true);
    unit->demanded = NO_LINE;
}

uint32_t prefetch_observe(struct prefetch_unit *unit, const struct cache_request *request,
                          struct cache_lookup lookup)
{
    const struct prefetcher *model = unit->model;
    if (!(unit->kinds & PREFETCH_KIND(request->kind)) ||
        (lookup.hit && !lookup.first_use && !model->sees_all_hits))
        return 0;
    begin_hook(unit, request, lookup.line);
    bool has_clock = unit->time && (model->uses_time || !request->warming);
    uint32_t wait = has_clock ? merge_with_notice(unit, request, &lookup) : 0;
    if (model->access)
        show_access(unit, request, lookup);
    else if (model->observe)
        ask_simple_model(unit, request, lookup);
    end_hook(unit, request);
    /* The block asked for stays the most recent, so that using it again changes nothing. */
    if (lookup.line != NO_LINE && unit->cache->tag[lookup.line] != 0)
        use_line(unit->cache, lookup.line);
    return wait;
}

bool prefetch_sees_hits(const struct prefetch_unit *unit, enum request_kind kind)
{
    return unit->kinds & PREFETCH_KIND(kind) && unit->model->sees_all_hits;
}

/* The request is in `trigger`. */
static ALWAYS_INLINE void show_hit(struct prefetch_unit *unit, addr_t address, size_t line)
{
    struct cache *cache = unit->cache;
    struct prefetch_access access = {
        .request = &unit->trigger, .address = address, .line = line, .hit = true};
    uint64_t clock = cache->clock;
    cache->sram->list->mistaken = true;
    unit->model->access(cache->prefetcher, unit, &access);
    if (cache->clock != clock && cache->tag[line] != 0)
        use_line(cache, line);
}

void prefetch_observe_hit(struct prefetch_unit *unit, const struct cache_request *request,
                          size_t line)
{
    if (!prefetch_sees_hits(unit, request->kind))
        return;
    unit->trigger = *request;
    show_hit(unit, address_for_model(unit, request), line);
}

/* It completes the request in place, as the host is slow to copy what it has just written. */
void prefetch_observe_warm_hit(struct prefetch_unit *unit, addr_t pc, uint64_t ref, addr_t physical,
                               unsigned page_bits, size_t line)
{
    struct cache_request *request = &unit->trigger;
    *request = unit->warm_hit[ref & 1];
    request->address = physical;
    request->virtual_address = ref >> 1;
    request->pc = pc;
    request->page_bits = (uint8_t)page_bits;
    show_hit(unit, unit->virtual_addresses ? ref >> 1 : physical, line);
}

void prefetch_observe_branch(struct prefetch_unit *unit, const struct insn *insn, addr_t pc,
                             addr_t next_pc, cycle_t now)
{
    struct cache *cache = unit->cache;
    struct cache_request cause = cache_request_for(cache, REQUEST_FETCH, pc, 0, now);
    if (!cause.warming)
        cache_advance(cache, now);
    else if (cache->warming_clock)
        cause.now = warming_now(cache);
    begin_hook(unit, &cause, NO_LINE);
    struct prefetch_branch branch = {
        .pc = pc,
        .next_pc = next_pc,
        .cycle = unit->time ? show_time(unit, model_time(unit, cause.now)) : 0,
        .conditional = insn->flags & INSN_CONDITIONAL,
        .indirect = insn->flags & INSN_INDIRECT,
        .call = insn->flags & INSN_CALL,
        .is_return = insn->flags & INSN_RETURN,
        .taken = next_pc != pc + insn->length};
    unit->model->branch(cache->prefetcher, unit, &branch);
    end_hook(unit, &cause);
}

size_t prefetch_demanded_line(const struct prefetch_unit *unit)
{
    return unit ? unit->demanded : NO_LINE;
}

/* What the model calls */

/* Completes the request's addresses from the one that the model gave. Within the page of the access
 * that set it off, they differ as that one's do. Beyond it, a physical address would be that of
 * some unrelated page. */
static bool locate(const struct prefetch_unit *unit, addr_t address, struct cache_request *request)
{
    const struct cache_request *trigger = &unit->trigger;
    struct prefetch_translator *translator = unit->cache->config.translator;
    addr_t distance = address - address_for_model(unit, trigger);
    bool same_page = ((trigger->address + distance) ^ trigger->address) >> trigger->page_bits == 0;
    bool follows = same_page && trigger->virtual_address;
    request->address = follows ? trigger->address + distance : address;
    request->virtual_address = unit->virtual_addresses ? address
                               : follows               ? trigger->virtual_address + distance
                                                       : 0;
    if (!unit->virtual_addresses)
        return same_page || !unit->cache->config.scattered_pages;
    return follows || !translator || translator->translate(translator, request);
}

/* Under SimpleScalar's rules the block that was asked for may still be on its way to the level
 * above, unknown to the directory. */
static bool endangers_trigger(const struct prefetch_unit *unit, addr_t address)
{
    const struct cache_config *config = &unit->cache->config;
    return config->port && !config->real_rules &&
           config->port->may_displace(config->port, address, unit->trigger.address);
}

bool prefetch_issue(struct prefetch_unit *unit, addr_t address, enum memory_level level,
                    uint32_t metadata)
{
    struct cache *cache = unit->cache;
    const struct cache_request *trigger = &unit->trigger;
    struct cache_request request = {.pc = trigger->pc,
                                    .now = trigger->now,
                                    .metadata = metadata,
                                    .kind = REQUEST_PREFETCH,
                                    .core = trigger->core,
                                    .level = max_u64(level, cache->config.level),
                                    .page_bits = trigger->page_bits,
                                    .instruction = trigger->instruction,
                                    .warming = trigger->warming};
    if (unit->refuses || (unit->time && unit->time->count + 1 >= NOTICES) ||
        !locate(unit, address, &request) || endangers_trigger(unit, request.address)) {
        cache->prefetch_dropped++;
        return false;
    }
    return cache_prefetch(cache, &request);
}

bool prefetch_is_present(struct prefetch_unit *unit, addr_t address)
{
    struct cache_request request = unit->trigger;
    return locate(unit, address, &request) && cache_holds(unit->cache, request.address);
}

struct cache_occupancy prefetch_occupancy(const struct prefetch_unit *unit)
{
    const struct cache *cache = unit->cache;
    bool warming = unit->trigger.warming;
    struct cache_occupancy occupancy =
        cache_occupancy(cache, warming ? NO_EVENT : unit->trigger.now);
    struct queue_occupancy *mshrs = &occupancy.mshrs;
    if (unit->model->uses_time && (warming || (!cache->queues && mshrs->size == 0)))
        mshrs->used = (unsigned)min_u64(unit->time->count, mshrs->size ? mshrs->size : NOTICES);
    return occupancy;
}
