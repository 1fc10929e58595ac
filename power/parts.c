#include "power/parts.h"

#include <math.h>

#include "core/core.h"
#include "util/alloc.h"

enum {
    WORD_BITS = 64,
    INSN_BITS = 32,
    ADDRESS_BITS = 48,
    FILE_REGISTERS = 32,
    REGISTER_NAME_BITS = 6,
};

static const struct technology *const T = &TECHNOLOGY;

/* Where the parts that are being added belong. */
struct site {
    struct parts *parts;
    int core;
    uint64_t *cycles;
    struct activity *activity;
    const struct core_config *config;
};

/* The part is valid until the next is added. */
static struct part *add_part(const struct site *site, enum structure structure)
{
    struct part *part = APPEND(site->parts->part, site->parts->count);
    *part = (struct part){.structure = structure, .core = site->core, .cycles = site->cycles};
    return part;
}

static struct part *add_gated(const struct site *site, enum structure structure, unsigned gate)
{
    struct part *part = add_part(site, structure);
    part->busy = &site->activity->busy[gate];
    part->has_ports = true;
    return part;
}

/* An event that can happen `most` times in a cycle. */
static void charge(struct part *part, uint64_t *counter, double energy, double most)
{
    struct event *event = &part->event[part->event_count++];
    *event = (struct event){.energy = energy};
    event->counter = counter;
    part->peak += most * energy;
}

static void charge_access(struct part *part, uint64_t *counter, double energy, double most)
{
    charge(part, counter, energy, most);
    part->event[part->event_count - 1].is_access = true;
}

static struct array_cost house(struct part *part, struct array array)
{
    struct array_cost cost = array_cost(array);
    part->leakage += cost.leakage;
    part->area += cost.area;
    return cost;
}

static void house_logic(struct part *part, struct logic logic, double copies)
{
    part->leakage += copies * logic.leakage;
    part->area += copies * logic.area;
}

static struct array plain_array(double entries, double bits, double ports)
{
    return (struct array){
        .entries = entries, .ways = 1, .ports = ports, .bits = bits, .moved = bits};
}

static double area_of(const struct site *site, unsigned structures)
{
    double area = 0;
    for (const struct part *p = site->parts->part; p < site->parts->part + site->parts->count; p++)
        if (p->core == site->core && structures >> p->structure & 1)
            area += p->area;
    return area;
}

/* The pipeline. */

static double decode_width(const struct core_config *config)
{
    return config->five_stage ? 1 : config->decode_width;
}

static double issue_width(const struct core_config *config)
{
    return config->five_stage ? 1 : config->issue_width;
}

static double memory_ports(const struct core_config *config)
{
    return config->five_stage ? 1 : config->units[POOL_MEMPORT];
}

/* Names an entry of the window. */
static double tag_bits(const struct core_config *config)
{
    return ceil(log2(config->ruu_size));
}

/* An instruction is written, and later read or squashed. */
static void add_fetch_queue(const struct site *site)
{
    const struct core_config *c = site->config;
    struct part *part = add_gated(site, STRUCTURE_ICACHE, GATE_FETCH);
    struct array_cost queue =
        house(part, plain_array(c->ifq_size, INSN_BITS, c->fetch_width + decode_width(c)));
    charge_access(part, &site->activity->fetched, queue.write + queue.read, c->fetch_width);
}

/* A source is looked up in the map, and compared with the destinations of its own group. */
static void add_rename(const struct site *site)
{
    double width = decode_width(site->config), compared = (width - 1) * REGISTER_NAME_BITS;
    struct part *part = add_gated(site, STRUCTURE_RENAME, GATE_RENAME);
    struct array_cost map =
        house(part, plain_array(2 * FILE_REGISTERS, tag_bits(site->config) + 1, 3 * width));
    house_logic(part, T->comparator, 2 * width * compared);
    charge_access(part, &site->activity->dispatched, 0, width);
    charge(part, &site->activity->sources, map.read + compared * T->comparator.energy, 2 * width);
    charge(part, &site->activity->destinations, map.write, width);
}

/* The window is two arrays. Dispatch writes the operands and issue reads them; a unit writes the
 * result, which wakes those that wait for its tag, and commit reads it. */
static void add_window(const struct site *site)
{
    const struct core_config *c = site->config;
    struct activity *a = site->activity;
    double waiting = c->issue_queue ? fmin(c->issue_queue, c->ruu_size) : c->ruu_size;
    double operand_bits = INSN_BITS + 2 * (WORD_BITS + tag_bits(c));

    struct part *part = add_gated(site, STRUCTURE_WINDOW, GATE_WINDOW);
    struct array_cost operands =
        house(part, plain_array(waiting, operand_bits, c->decode_width + c->issue_width));
    struct array_cost results =
        house(part, plain_array(c->ruu_size, WORD_BITS, c->issue_width + c->commit_width));
    double wake_up = search_energy(2 * waiting, tag_bits(c), c->issue_width);
    /* Choosing the oldest compares a request and a grant for each entry. */
    double selection = 2 * waiting * T->comparator.energy;

    charge_access(part, &a->dispatched, operands.write, c->decode_width);
    for (enum unit_class unit = 0; unit < CLASS_COUNT; unit++)
        charge_access(part, &a->issued[unit], selection + operands.read, 0);
    part->peak += c->issue_width * (selection + operands.read);
    charge_access(part, &a->results, wake_up + results.write, c->issue_width);
    charge_access(part, &a->committed, results.read, c->commit_width);
}

/* A load searches the addresses and reads what it finds. A store is written, and read at commit. */
static void add_lsq(const struct site *site)
{
    const struct core_config *c = site->config;
    struct activity *a = site->activity;
    double ports = memory_ports(c), entries = c->lsq_size + c->store_buffer;
    struct part *part = add_gated(site, STRUCTURE_LSQ, GATE_LSQ);
    struct array_cost queue =
        house(part, plain_array(entries, ADDRESS_BITS + WORD_BITS, 2 * ports));
    double search = search_energy(entries, ADDRESS_BITS, ports);
    charge(part, &a->references, queue.write, ports);
    charge_access(part, &a->issued[CLASS_LOAD], search + queue.read, ports);
    charge_access(part, &a->issued[CLASS_STORE], queue.write, 0);
    charge(part, &a->committed_stores, queue.read, ports);
}

/* The integer and floating-point files, priced as two of their mean size. */
static void add_register_files(const struct site *site)
{
    const struct core_config *c = site->config;
    double renamed = c->rename_registers[RENAME_INTEGER] + c->rename_registers[RENAME_FLOATING];
    double reads = 2 * decode_width(c), writes = c->commit_width;
    struct array file = plain_array(FILE_REGISTERS + renamed / 2, WORD_BITS, reads + writes);
    struct part *part = add_gated(site, STRUCTURE_REGFILE, GATE_REGFILE);
    house(part, file);
    struct array_cost cost = house(part, file);
    charge_access(part, &site->activity->sources, cost.read, reads);
    charge_access(part, &site->activity->committed_results, cost.write, writes);
}

static void add_pool(const struct site *site, enum structure structure, enum pool_id pool,
                     struct logic logic)
{
    const struct core_config *c = site->config;
    double units = c->five_stage ? 1 : c->units[pool];
    struct part *part = add_gated(site, structure, GATE_POOLS + pool);
    house_logic(part, logic, units);
    part->peak = units * logic.energy;
    for (enum unit_class unit = 0; unit < CLASS_COUNT; unit++)
        if (c->timing[unit].pool == pool)
            charge_access(part, &site->activity->issued[unit], logic.energy, 0);

    /* The later passes fall in other cycles than the first, so no gating saves them. */
    for (enum unit_class unit = 0; unit < CLASS_COUNT; unit++)
        if (c->timing[unit].pool == pool && unit_iterates(unit))
            charge(add_part(site, structure), &site->activity->issued[unit],
                   (T->divide_passes - 1) * logic.energy, 0);
}

/* A bus runs along two sides of the window, the registers and the units. The five-stage core has
 * one from EX and one from MEM. */
static void add_result_buses(const struct site *site)
{
    const struct core_config *c = site->config;
    double area = area_of(site, 1 << STRUCTURE_WINDOW | 1 << STRUCTURE_REGFILE |
                                    1 << STRUCTURE_IALU | 1 << STRUCTURE_FALU);
    charge_access(add_gated(site, STRUCTURE_RESULTBUS, GATE_RESULTS), &site->activity->results,
                  bus_energy(WORD_BITS + tag_bits(c), 2 * sqrt(area)),
                  c->five_stage ? 2 : c->issue_width);
}

/* The latches after fetch, decode, issue, execution and commit, and a grid over the core. */
static void add_clock(const struct site *site)
{
    const struct core_config *c = site->config;
    double slots = c->fetch_width + decode_width(c) + 2 * issue_width(c) + c->commit_width;
    struct part *part = add_part(site, STRUCTURE_CLOCK);
    house_logic(part, T->flip_flop, slots * T->latch_bits);
    double grid = 2 * area_of(site, ~(1u << STRUCTURE_DCACHE2)) / T->clock_pitch;
    part->peak = slots * T->latch_bits * T->flip_flop.energy + bus_energy(1, grid) / T->switching;
}

/* The tables. */

static struct array table_array(const struct sram *table)
{
    struct sram_shape shape = table->shape;
    struct array array = plain_array((double)shape.entries, shape.bits, shape.ports);
    array.ways = shape.ways;
    return array;
}

static struct array_cost house_table(struct part *part, const struct sram *table,
                                     struct array array)
{
    part->table = table;
    return part->cost = house(part, array);
}

/* A table that goes by its own counts of reads and writes. */
static struct part *add_table(const struct site *site, enum structure structure, struct sram *table,
                              struct array array)
{
    struct part *part = add_part(site, structure);
    struct array_cost cost = house_table(part, table, array);
    charge_access(part, &table->reads, cost.read, array.ports);
    charge_access(part, &table->writes, cost.write, 0);
    return part;
}

/* As seen by a fill or an eviction, which moves a whole line of one way. */
static struct array line_array(const struct cache *cache)
{
    struct array array = table_array(cache->sram);
    array.moved = cache->config.is_tlb ? WORD_BITS : 8.0 * cache->config.block;
    array.tag_bits = array.bits - array.moved;
    array.tags_first = true;
    return array;
}

static void add_refills(const struct site *site, enum structure structure, struct cache *cache,
                        double ports)
{
    struct array array = line_array(cache);
    array.ports = ports;
    struct array_cost line = array_cost(array);
    struct part *part = add_part(site, structure);
    charge(part, &cache->misses, line.write, 0);
    charge(part, &cache->writebacks, line.read, 0);
    if (!cache->config.prefetcher)
        return;
    array.moved = 0;
    double probe = array_cost(array).read;
    charge(part, &cache->prefetch_hits, probe, 0);
    charge(part, &cache->prefetch_misses, probe + line.write, 0);
}

/* A cache or TLB that the pipeline uses itself reads all its ways at once, to save time. */
static struct array_cost house_first_level(struct part *part, const struct cache *cache,
                                           double moved, double ports)
{
    struct array array = line_array(cache);
    array.moved = fmin(moved, array.moved);
    array.ports = ports;
    array.tags_first = false;
    return house_table(part, cache->sram, array);
}

/* Fetch reads its whole group at once. */
static void add_instruction_side(const struct site *site, struct cache *cache)
{
    double moved = cache->config.is_tlb ? WORD_BITS : (double)site->config->fetch_width * INSN_BITS;
    struct part *part = add_gated(site, STRUCTURE_ICACHE, GATE_FETCH);
    charge(part, part->busy, house_first_level(part, cache, moved, 1).read, 1);
    add_refills(site, STRUCTURE_ICACHE, cache, 1);
}

static void add_data_side(const struct site *site, struct cache *cache, bool also_fetched)
{
    struct activity *a = site->activity;
    double ports = memory_ports(site->config);
    bool is_tlb = cache->config.is_tlb;
    struct part *part = add_gated(site, STRUCTURE_DCACHE, GATE_DCACHE);
    struct array_cost cost = house_first_level(part, cache, WORD_BITS, ports);
    double store = is_tlb ? cost.read : cost.write;
    (is_tlb ? charge : charge_access)(part, &a->issued[CLASS_LOAD], cost.read, 0);
    (is_tlb ? charge : charge_access)(part, &a->committed_stores, store, ports);
    add_refills(site, STRUCTURE_DCACHE, cache, ports);
    if (also_fetched)
        charge(add_part(site, STRUCTURE_ICACHE), &a->busy[GATE_FETCH], cost.read, 0);
}

static enum structure add_lower_cache(const struct site *site, struct cache *cache)
{
    enum structure structure =
        cache->config.level == FROM_L1 ? STRUCTURE_DCACHE : STRUCTURE_DCACHE2;
    add_table(site, structure, cache->sram, line_array(cache));
    add_refills(site, structure, cache, 1);
    return structure;
}

static enum structure add_cache(const struct site *site, const struct hierarchy *h,
                                struct cache *cache)
{
    if (cache == h->dl1 || cache == h->dtlb) {
        add_data_side(site, cache, cache == h->il1);
        return STRUCTURE_DCACHE;
    }
    if (cache == h->itlb || (cache == h->il1 && !h->unified)) {
        add_instruction_side(site, cache);
        return STRUCTURE_ICACHE;
    }
    return add_lower_cache(site, cache);
}

static struct cache *cache_on(const struct hierarchy *h, const struct sram *table)
{
    for (size_t i = 0; i < h->count; i++)
        if (h->cache[i]->sram == table)
            return h->cache[i];
    return NULL;
}

/* The predictor's tables are declared first, and those of a cache's models straight after it. */
static void add_tables(const struct site *site, const struct machine *machine)
{
    enum structure structure = STRUCTURE_BPRED;
    for (size_t i = 0; i < machine->srams->count; i++) {
        struct sram *table = machine->srams->table[i];
        struct cache *cache = cache_on(machine->hierarchy, table);
        if (cache) {
            structure = add_cache(site, machine->hierarchy, cache);
            continue;
        }
        struct part *part = add_table(site, structure, table, table_array(table));
        if (structure == STRUCTURE_BPRED)
            part->busy = &site->activity->busy[GATE_BPRED];
    }
}

void parts_add_core(struct parts *parts, struct machine *machine, int core)
{
    struct core *pipeline = machine->core;
    struct site site = {parts, core, &pipeline->now, pipeline->activity, &pipeline->config};
    add_tables(&site, machine);
    add_fetch_queue(&site);
    if (!site.config->five_stage) {
        add_rename(&site);
        add_window(&site);
        add_lsq(&site);
    }
    add_register_files(&site);
    add_pool(&site, STRUCTURE_IALU, POOL_IALU, T->integer_alu);
    add_pool(&site, STRUCTURE_IALU, POOL_IMULT, T->multiplier);
    add_pool(&site, STRUCTURE_FALU, POOL_FPALU, T->fp_adder);
    add_pool(&site, STRUCTURE_FALU, POOL_FPMULT, T->fp_multiplier);
    add_result_buses(&site);
    add_clock(&site);
}

/* A block that passes between caches is taken to cross the chip once. */
void parts_add_shared(struct parts *parts, const struct energy_chip *chip)
{
    struct site site = {.parts = parts, .core = NO_CORE, .cycles = chip->elapsed};
    for (size_t i = 0; chip->shared && i < chip->shared->count; i++) {
        struct sram *table = chip->shared->table[i];
        if (chip->last_level && table == chip->last_level->sram)
            add_lower_cache(&site, chip->last_level);
        else
            add_table(&site, STRUCTURE_DCACHE2, table, table_array(table));
    }
    if (!chip->transfers || !chip->last_level)
        return;
    double area = 0;
    for (size_t i = 0; i < parts->count; i++)
        area += parts->part[i].area;
    charge(add_part(&site, STRUCTURE_DCACHE2), chip->transfers,
           bus_energy(8.0 * chip->last_level->config.block + ADDRESS_BITS, sqrt(area)), 0);
}
