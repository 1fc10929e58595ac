/* The functions of core/core.h: they do what is the same for all models, and call the model for the
 * rest. */

#include "core/common/fetch.h"
#include "core/common/vector-work.h"
#include "core/frontend/setup.h"
#include "core/machine.h"

static struct core *allocate_core(struct srams *srams, size_t model_size, size_t slots)
{
    char *memory = srams_allocate(srams, 1, model_size + (slots + 1) * SLOT_BYTES);
    char *state = memory + SLOT_BYTES - (uintptr_t)memory % SLOT_BYTES;
    return (struct core *)(state + model_size) - 1;
}

static void create_ring(struct core *core, struct srams *srams, size_t slots)
{
    core->ring_mask = slots - 1;
    for (seq_t seq = 0; seq < slots; seq++)
        entry_at(core, seq)->tag = NO_SEQ;
    core->head = core->tail = core->fetched = 1;
    core->prediction = srams_allocate(srams, slots, sizeof *core->prediction);
    core->synthetic_ring = srams_allocate(srams, slots, sizeof *core->synthetic_ring);
    core->id = srams_allocate(srams, slots, sizeof *core->id);
    core->vector_op = srams_allocate(srams, slots, sizeof *core->vector_op);
    core->vector_seq = srams_allocate(srams, slots, sizeof *core->vector_seq);
}

struct core *core_create(const struct machine *machine, const struct options *options)
{
    const struct core_config *config = &machine->config;
    struct frontend *frontend =
        config->model->decoupled_front_end ? frontend_create(machine, options) : NULL;
    size_t fetched = config->ifq_size + (frontend ? frontend_lookahead(frontend, config) : 0);
    size_t window = max_u64(config->ruu_size, config->window_insns);
    size_t slots = max_u64(32, power_of_two_above(window + fetched - 1));
    struct core *core = allocate_core(machine->srams, config->model->size, slots);

    core->config = *config;
    core->frontend = frontend;
    core->srams = machine->srams;
    core->hierarchy = machine->hierarchy;
    core->machine_bpred = bpred_is_perfect(machine->bpred) ? NULL : machine->bpred;
    core->activity = machine->activity;
    core->mispredicted = NO_SEQ;
    core->mix = &core->counters.path[0];
    core->stores.free_at =
        srams_allocate(machine->srams, config->store_buffer + 1, sizeof(cycle_t));
    create_ring(core, machine->srams, slots);
    bpred_reserve(machine->bpred, slots);
    fetch_stop(core);
    config->model->init(core, options, machine->srams);
    return core;
}

struct core_counters *core_counters(struct core *core)
{
    return &core->counters;
}

cycle_t *core_cycles(struct core *core)
{
    return &core->now;
}

static void choose_variant(struct core *core)
{
    const struct core_config *config = &core->config;
    core->plain = core->plain_config && !core->hierarchy->branch_watcher && core->bpred &&
                  config->training == TRAIN_AT_COMMIT && !core->observer_count && !core->activity &&
                  (config->on_chip || !config->store_buffer || core->frontend);
}

void core_attach(struct core *core, struct source *source)
{
    core->source = source;
    source->direct.allowed = 0; /* the process may have run on meanwhile */
    core->synthetic = source->synthetic_at ? core->synthetic_ring : NULL;
    core->bpred = core->synthetic ? NULL : core->machine_bpred;
    choose_variant(core);
    fetch_forget(core);
}

bool core_start_fetch(struct core *core)
{
    if (fetch_is_stopped(core))
        fetch_restart(core, 0);
    return !fetch_is_stopped(core);
}

uint64_t core_run(struct core *core, struct source *source, uint64_t count)
{
    core_attach(core, source);
    core_set_budget(core, count);
    if (count && core_start_fetch(core))
        core->config.model->run(core);
    return count - core_budget(core);
}

bool core_step(struct core *core, struct source *source, uint64_t *budget)
{
    cycle_t cycle = core->now;

    core_attach(core, source);
    core_set_budget(core, *budget);
    if (*budget)
        core_start_fetch(core);
    while (core_budget(core) && core->now == cycle)
        core->config.model->step(core, false);
    *budget = core_budget(core);
    return core->now != cycle;
}

void core_stop(struct core *core)
{
    if (on_wrong_path(core))
        core->config.model->squash(core);
    fetch_stop(core);
}

void core_drain(struct core *core, struct source *source)
{
    core_attach(core, source);
    core_set_budget(core, UINT64_MAX);
    core_stop(core);
    while (!pipeline_is_empty(core))
        core->config.model->step(core, true);
}

void core_settle(struct core *core)
{
    if (core->config.model->settle)
        core->config.model->settle(core);
    memset(core->stores.free_at, 0, core->config.store_buffer * sizeof(cycle_t));
    core->stores.drained_at = core->stores.held_until = 0;
    fetch_forget(core);
}

chip_step_fn *core_begin_steps(struct core *core)
{
    fetch_drop_block(core);
    choose_variant(core);
    return core->config.model->step_on_chip;
}

bool core_is_empty(const struct core *core)
{
    return pipeline_is_empty(core);
}

void core_sleep_until(struct core *core, cycle_t cycle)
{
    if (cycle <= core->now || !pipeline_is_empty(core))
        return;
    core->counters.slots[CAUSE_WAITING] += (cycle - core->now) * core->config.commit_width;
    core->now = cycle;
}
