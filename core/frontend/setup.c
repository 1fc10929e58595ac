/* The front end's options, statistics and energy parts. */
#include "core/frontend/setup.h"

#include "core/frontend/config.h"
#include "core/frontend/state.h"
#include "core/machine.h"
#include "options/needs.h"
#include "power/parts.h"
#include "util/alloc.h"
#include "util/error.h"

enum {
    BLOCK_BYTES_MAX = 256,
    BLOCKS_MAX = 256, /* in the fetch target queue, and in the fetch pipeline */
    STAGES_MAX = 64,
    BUFFER_BYTES_MAX = 1024,
    LOOP_BYTES_MAX = 256,
    TARGET_QUEUE_BITS = ADDRESS_BITS + 16, /* a start, a length and the branches within */
};

#define MISPREDICTIONS NEEDS_OTHER_VALUE("bpred", "perfect")

static const struct option frontend_options[] = {
    {"fetch:block", OPTION_COUNT, "16 2", "bytes in a fetch block, and its alignment", .min = 2,
     .max = BLOCK_BYTES_MAX, .words = 2},
    {"fetch:branches", OPTION_COUNT, "0", "conditional branches in a fetch block; 0 is unlimited",
     .max = BLOCK_BYTES_MAX},
    {"fetch:ftq", OPTION_COUNT, "8",
     "blocks in the fetch target queue; 0 keeps the predictor in step with the cache",
     .max = BLOCKS_MAX},
    {"fetch:prefetch", OPTION_FLAG, "true",
     .help = "prefetch the lines of the blocks in the fetch target queue",
     .needs = {NEEDS_OPTION("fetch:ftq")}},
    {"fetch:stages", OPTION_COUNT, "1", "stages between the instruction cache and the fetch queue",
     .max = STAGES_MAX},
    {"fetch:bubbles", OPTION_COUNT, "0 0 0 2",
     "cycles lost to a target from: the BTB, return stack, indirect predictor, decoder",
     .max = STAGES_MAX, .words = 4, .needs = {MISPREDICTIONS}},
    {"fetch:repairlat", OPTION_COUNT, "0",
     "calls and indirect jumps wait this long after a mispredicted branch commits; 0 is no wait",
     .max = STAGES_MAX, .needs = {MISPREDICTIONS}},
    {"fetch:lag", OPTION_FLAG, "false",
     .help = "a block's jump misses its branches' history, and the L0 BTB the last block's call",
     .needs = {NEEDS_OPTION("bpred:indirect bpred:l0btb")}},
    {"fetch:buffer", OPTION_COUNT, "0",
     "bytes that the fetch queue holds besides its oldest instruction; 0 is unlimited",
     .max = BUFFER_BYTES_MAX},
    {"fetch:refetch", OPTION_FLAG, "false",
     .help = "fetch again the blocks behind one that finds the fetch queue full"},
    {"fetch:hungry", OPTION_COUNT, "0",
     "the L0 BTB learns only while at most this many bytes wait; 0 is always",
     .max = BUFFER_BYTES_MAX, .needs = {NEEDS_OPTION("bpred:l0btb")}},
    {"fetch:loop", OPTION_COUNT, "0 2",
     "loop buffer: bytes (0 for none), cycles lost when a loop ends", .words = 2,
     .max = LOOP_BYTES_MAX, .needs = {MISPREDICTIONS}},
    {0},
};

static char *needs_decoupled_front_end(const struct options *options, const struct need *need)
{
    (void)need;
    if (option_ruling_out(options, RUN_PIPELINE))
        return NULL;
    const struct core_model *model = core_model_chosen(options);
    return model->decoupled_front_end
               ? NULL
               : xprintf("on the %s core, which has SimpleScalar's fetch stage", model->name);
}

static char *needs_l0_btb_user(const struct options *options, const struct need *need)
{
    char *reason = needs_dynamic_predictor(options, need);
    return reason ? reason : needs_decoupled_front_end(options, need);
}

static char *needs_fetch_pipeline(const struct options *options, const struct need *need)
{
    (void)need;
    if (option_count(options, "cache:il1lat") == 1 ||
        core_model_chosen(options)->decoupled_front_end)
        return NULL;
    return xstrdup("on a fetch that hits, as fetch never waits for a hit; to lengthen the "
                   "refill after a misprediction, raise -fetch:mplat");
}

void frontend_declare_options(struct options *options)
{
    struct need decoupled = {.unmet = needs_decoupled_front_end};
    options_declare_with(options, "Decoupled front end", frontend_options,
                         (struct option){.about = ABOUT_PIPELINE, .needs = {decoupled}});
    options_require(options, "bpred:l0btb", (struct need){.unmet = needs_l0_btb_user});
    options_require(options, "cache:il1lat", (struct need){.unmet = needs_fetch_pipeline});
}

static void read_block(struct frontend_config *config, const struct options *options)
{
    uint32_t bytes = option_u32_at(options, "fetch:block", 0);
    uint32_t alignment = option_u32_at(options, "fetch:block", 1);
    if (bytes < 4 || alignment & (alignment - 1) || bytes % alignment)
        fatal(
            "-fetch:block %u %u: give at least 4 bytes, and then a power of two that divides them",
            bytes, alignment);
    uint32_t branches = option_u32(options, "fetch:branches");
    config->block_bytes = bytes;
    config->alignment_mask = -(addr_t)alignment;
    config->branches = branches ? branches : UINT32_MAX;
}

static struct frontend_config read_config(const struct machine *machine,
                                          const struct options *options)
{
    const struct cache *il1 = machine->hierarchy->il1;
    struct frontend_config config = {
        .line_mask = il1 ? il1->offset_mask : NO_ADDRESS,
        .speed = machine->config.fetch_branches,
        .queue = option_u32(options, "fetch:ftq"),
        .depth = machine->hierarchy->fetch_latency + option_u32(options, "fetch:stages"),
        .buffer_bytes = option_u32(options, "fetch:buffer"),
        .hungry_bytes = option_u32(options, "fetch:hungry"),
        .loop_bytes = option_u32_at(options, "fetch:loop", 0),
        .loop_exit_bubbles = option_u32_at(options, "fetch:loop", 1),
        .has_btb = bpred_has_btb(machine->bpred),
        .stack_empties = bpred_stack_empties(machine->bpred),
        .prefetches = option_flag(options, "fetch:prefetch") && il1,
        .history_lags = option_flag(options, "fetch:lag"),
        .repair_latency = option_u32(options, "fetch:repairlat"),
        .refetches = option_flag(options, "fetch:refetch"),
    };
    read_block(&config, options);
    config.in_pipeline = (uint32_t)min_u64((uint64_t)config.depth * config.speed, BLOCKS_MAX);
    for (unsigned source = 0; source < TARGET_L0_BTB; source++)
        config.bubbles[source] = option_u32_at(options, "fetch:bubbles", source);
    return config;
}

struct frontend *frontend_create(const struct machine *machine, const struct options *options)
{
    struct frontend_config config = read_config(machine, options);
    size_t blocks = power_of_two_above(config.queue + config.in_pipeline);
    struct frontend *frontend =
        srams_allocate(machine->srams, 1, sizeof *frontend + blocks * sizeof *frontend->ring);

    frontend->config = config;
    frontend->block_mask = blocks - 1;
    frontend->l0 = bpred_l0_btb(machine->bpred);
    struct write_queue *writes = bpred_write_queue(machine->bpred);
    if (writes)
        frontend->port = (struct table_port){
            .writes = writes,
            .row_mask = writes->row_bytes ? writes->row_bytes - 1 : 0,
            .block_shift = log2_u64(power_of_two_above(config.block_bytes - 1))};
    frontend_choose_variant(frontend);
    return frontend;
}

size_t frontend_lookahead(const struct frontend *frontend, const struct core_config *config)
{
    const struct frontend_config *own = &frontend->config;
    /* The loop buffer looks back over one turn, which may have committed. */
    return (size_t)(own->queue + own->in_pipeline) * block_insns_max(own, config) +
           own->loop_bytes / 2;
}

void frontend_register_stats(struct frontend *frontend, struct stats *stats)
{
    struct frontend_counters *c = &frontend->counters;
    const struct {
        const char *name, *description;
        uint64_t *counter;
    } counts[] = {
        {"blocks", "fetch blocks, on any path", &c->blocks},
        {"insns", "instructions in them", &c->insns},
        {"loop_insns", "those from the loop buffer", &c->loop_insns},
        {"l0_targets", "taken branches led by the L0 BTB", &c->taken[TARGET_L0_BTB]},
        {"btb_targets", "direct ones led by the BTB", &c->taken[TARGET_BTB]},
        {"decoded_targets", "direct ones that had to be decoded first", &c->taken[TARGET_DECODE]},
        {"return_targets", "returns not led by the L0 BTB", &c->taken[TARGET_STACK]},
        {"indirect_targets", "other indirect jumps not led by it", &c->taken[TARGET_INDIRECT]},
        {"l0_overrides", "branches that the L0 BTB took and the predictor did not",
         &c->l0_overrides},
        {"bubbles", "cycles that the predictor lost between blocks", &c->bubbles},
        {"prefetches", "lines requested from the fetch target queue", &c->prefetches},
    };
    stats_group(stats, "fetch", 0);
    for (size_t i = 0; i < COUNT_OF(counts); i++)
        stats_counter(stats, counts[i].name, counts[i].description, counts[i].counter);
    stats_formula(stats, "block_size", "instructions in a fetch block", FORMAT_REAL, SUM(&c->insns),
                  SUM(&c->blocks));
    stats_formula(stats, "run_ahead", "blocks that the predictor is ahead of the cache",
                  FORMAT_REAL, SUM(&c->queued), SUM(&c->blocks));
    stats_group(stats, NULL, 0);
}

void frontend_add_energy_parts(const struct part_owner *owner, struct core *core)
{
    struct frontend *frontend = core->frontend;
    const struct frontend_config *config = &frontend->config;

    if (config->queue) {
        struct part *part = part_add_gated(owner, STRUCTURE_BPRED, GATE_FETCH);
        struct array_cost cost =
            part_add_array(part, plain_array(config->queue, TARGET_QUEUE_BITS, 2 * config->speed));
        part_charge_access(part, &frontend->counters.blocks, cost.write + cost.read, config->speed);
    }
    if (config->loop_bytes) {
        double width = owner->config->decode_width;
        struct part *part = part_add_gated(owner, STRUCTURE_ICACHE, GATE_FETCH);
        struct array_cost cost =
            part_add_array(part, plain_array(config->loop_bytes / 4.0, INSN_BITS, width));
        part_charge_access(part, &frontend->counters.loop_insns, cost.read, width);
    }
}
