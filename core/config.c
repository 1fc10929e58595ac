/* The options of a machine. */
#include "core/config.h"

#include <inttypes.h>
#include <stdlib.h>
#include <strings.h>

#include "bpred.h"
#include "cache.h"
#include "core/exec/exec.h"
#include "core/frontend/config.h"
#include "core/lsu/config.h"
#include "core/machine.h"
#include "core/model.h"
#include "mem/hierarchy.h"
#include "options/needs.h"
#include "power/energy.h"
#include "util/alloc.h"
#include "util/error.h"

enum {
    WIDTH_MAX = 1024,
    QUEUE_MAX = 65536,
    ARCHITECTURAL_REGISTERS = 32,
};

/* -issue:inorder false lets the core of an in-order preset reorder its instructions. */
static const char *model_name(const struct options *options)
{
    const char *name = option_text(options, "pipeline");
    bool reorders = strcasecmp(name, "in-order") == 0 && !option_requested(options, "pipeline") &&
                    option_requested(options, "issue:inorder") &&
                    !option_flag(options, "issue:inorder");
    return reorders ? "modern" : name;
}

const struct core_model *core_model_chosen(const struct options *options)
{
    char *names = NULL;
    FOR_EACH_PLUGIN (core_model, model)
        if (strcasecmp((*model)->name, model_name(options)) == 0)
            return *model;
    FOR_EACH_PLUGIN (core_model, model)
        xappend(&names, " or ", "%s", (*model)->name);
    fatal("-pipeline must be %s, not '%s'", names, option_text(options, "pipeline"));
}

/* The chosen model must use need->option, unless the run has no pipeline and so no model. */
static char *needs_model(const struct options *options, const struct need *need)
{
    const struct core_model *model =
        option_ruling_out(options, RUN_PIPELINE) ? NULL : core_model_chosen(options);
    return model && model->ignores ? model->ignores(options, need->option) : NULL;
}

/* need->option sizes a queue whose entries are also in the window. */
static char *needs_larger_window(const struct options *options, const struct need *need)
{
    uint64_t limit = option_count(options, need->option),
             window = option_count(options, "ruu:size");
    if (limit <= window || option_flag(options, "power"))
        return NULL;
    return xprintf("beyond what the window can hold; raise -ruu:size from %" PRIu64, window);
}

#define USED(name)                                                                                 \
    {                                                                                              \
        needs_model, .option = name                                                                \
    }
#define MISPREDICTIONS NEEDS_OTHER_VALUE("bpred", "perfect")

#define COUNT(name, initial, most, help)                                                           \
    {                                                                                              \
        name, OPTION_COUNT, initial, help, .min = 1, .max = most, .needs = { USED(name) }          \
    }
/* The last arguments are the option's needs. */
#define LIMIT(name, help, ...)                                                                     \
    {                                                                                              \
        name, OPTION_COUNT, "0", help, .max = QUEUE_MAX, .needs = { __VA_ARGS__ }                  \
    }
#define TIMING(name, initial, what, finer)                                                         \
    {                                                                                              \
        name, OPTION_COUNT, initial, what ": latency and repeat interval",                         \
            .min = 1, .max = LATENCY_MAX, .words = 2, .supersedes = finer, .needs = {              \
                {needs_model, .option = name, .part = "the repeat interval"}                       \
            }                                                                                      \
    }

static const struct option fetch_options[] = {
    COUNT("fetch:ifqsize", "4", QUEUE_MAX, "entries in the fetch queue"),
    {"fetch:mplat", OPTION_COUNT, "3", "cycles that fetch stalls when it is redirected", .min = 1,
     .max = LATENCY_MAX, .about = ABOUT_MACHINE, .needs = {USED("fetch:mplat"), MISPREDICTIONS}},
    COUNT("fetch:speed", "1", WIDTH_MAX, "how many times faster than decode the front end runs"),
    {0},
};

static const struct option training_options[] = {
    {"bpred:spec_update", OPTION_TEXT, .help = "train early, at ID or WB; unset is at commit",
     .needs = {{.unmet = needs_dynamic_predictor}}, .choices = "ID WB"},
    {0},
};

static const struct option window_options[] = {
    COUNT("decode:width", "4", WIDTH_MAX, "instructions dispatched a cycle"),
    {"issue:width", OPTION_COUNT, "4", "operations issued a cycle", .min = 1, .max = WIDTH_MAX,
     .about = ABOUT_MACHINE, .needs = {USED("issue:width")}},
    {"issue:inorder", OPTION_FLAG, "false", .help = "hold dispatch until operands are ready",
     .needs = {USED("issue:inorder")}},
    {"issue:wrongpath", OPTION_FLAG, "true", .help = "run on past a mispredicted branch",
     .needs = {USED("issue:wrongpath"), MISPREDICTIONS}},
    COUNT("commit:width", "4", WIDTH_MAX, "instructions committed a cycle"),
    COUNT("ruu:size", "16", QUEUE_MAX, "entries in the instruction window (RUU)"),
    COUNT("lsq:size", "8", QUEUE_MAX, "entries in the load/store queue"),
    {0},
};

static const struct option unit_options[] = {
    COUNT("res:ialu", "4", WIDTH_MAX, "integer ALUs"),
    COUNT("res:imult", "1", WIDTH_MAX, "integer multiplier/dividers"),
    COUNT("res:memport", "2", WIDTH_MAX, "ports to the first data cache"),
    COUNT("res:fpalu", "4", WIDTH_MAX, "floating-point adders"),
    COUNT("res:fpmult", "1", WIDTH_MAX, "floating-point multiplier/dividers"),
    {"bugcompat", OPTION_FLAG, "false", .help = "issue after dispatch, in the same cycle",
     .needs = {USED("bugcompat")}},
    TIMING("lat:ialu", "1 1", "integer ALU",
           "op:alu op:shift op:bits op:vset op:auipc op:branch op:jump"),
    TIMING("lat:imult", "3 1", "integer multiply", "op:mul32 op:mul64 op:mul_narrow"),
    TIMING("lat:idiv", "20 19", "integer divide", "op:div32 op:div64 op:div_bits op:div_shortcut"),
    TIMING("lat:fpadd", "2 1", "floating-point add", "op:fadd_s op:fadd_d op:fsign"),
    TIMING("lat:fpcmp", "2 1", "floating-point compare", "op:fminmax op:fcmp"),
    TIMING("lat:fpcvt", "2 1", "floating-point convert",
           "op:fcvt_f op:fcvt_to_x op:fcvt_of_x op:fmv_to_x op:fmv_of_x"),
    TIMING("lat:fpmult", "4 1", "floating-point multiply and multiply-add",
           "op:fmul_s op:fmul_d op:fma_s op:fma_d op:fmul_shortcut"),
    TIMING("lat:fpdiv", "12 12", "floating-point divide", "op:fdiv_s op:fdiv_d"),
    TIMING("lat:fpsqrt", "24 24", "square root", "op:fsqrt_s op:fsqrt_d"),
    {0},
};

static const struct option vector_options[] = {
    {"vector:width", OPTION_COUNT, "128", "bits that a vector pipe works on in a cycle", .min = 64,
     .max = VLEN_MAX},
    COUNT("vector:pipes", "2", 16,
          "vector pipes for arithmetic, besides those for loads and stores"),
    {0},
};

static const struct option limit_options[] = {
    {"issue:queue", OPTION_COUNT, "0", "instructions that can wait to issue; 0 is the whole window",
     .max = QUEUE_MAX, .supersedes = "exec:queue",
     .needs = {USED("issue:queue"), {needs_larger_window, .option = "issue:queue"}}},
    LIMIT("ruu:iregs", "physical integer registers, at least 33; 0 is unlimited",
          USED("ruu:iregs")),
    LIMIT("ruu:fpregs", "physical floating-point registers, at least 33; 0 is unlimited",
          USED("ruu:fpregs")),
    LIMIT("lsq:storebuf", "committed stores that can wait for the cache; 0 is unlimited",
          NEEDS_DATA_MISSES),
    {0},
};

static const struct option model_options[] = {
    {"pipeline", OPTION_TEXT, "out-of-order",
     .help = "out-of-order, five-stage, scoreboard, tomasulo, in-order or modern"},
    {0},
};

void machine_declare_options(struct options *options)
{
    options_declare(options, "Fetch", fetch_options, ABOUT_PIPELINE);
    bpred_declare_options(options);
    options_declare(options, "Instruction window", training_options, ABOUT_PIPELINE);
    options_declare(options, "Instruction window", window_options, ABOUT_PIPELINE);
    hierarchy_declare_options(options);
    options_declare(options, "Functional units", unit_options, ABOUT_PIPELINE);
    options_declare(options, "Functional units", vector_options, ABOUT_PIPELINE);
    frontend_declare_options(options);
    exec_declare_options(options);
    lsu_declare_options(options);
    options_declare(options, "Further limits of the pipeline", limit_options, ABOUT_PIPELINE);
    options_declare(options, "Kind of pipeline", model_options, ABOUT_PIPELINE);
    FOR_EACH_PLUGIN (core_model, model)
        options_declare_with(options, "Kind of pipeline", (*model)->options,
                             (struct option){.about = ABOUT_PIPELINE,
                                             .needs = {NEEDS_VALUE("pipeline", (*model)->name)}});
    energy_declare_options(options);
}

static enum training read_training(const struct options *options)
{
    const char *when = option_text(options, "bpred:spec_update");
    if (!when)
        return TRAIN_AT_COMMIT;
    if (strcasecmp(when, "ID") == 0)
        return TRAIN_AT_DISPATCH;
    if (strcasecmp(when, "WB") != 0)
        fatal("-bpred:spec_update must be ID or WB, not '%s'; leave it out to train at commit",
              when);
    return TRAIN_AT_WRITEBACK;
}

static uint32_t read_rename_registers(const struct options *options, const char *name)
{
    uint32_t physical = option_u32(options, name);
    if (physical == 0)
        return 0;
    if (physical <= ARCHITECTURAL_REGISTERS)
        fatal("-%s %u leaves no register to rename to; give more than %d, or 0 for no limit", name,
              physical, ARCHITECTURAL_REGISTERS);
    return physical - ARCHITECTURAL_REGISTERS;
}

static const struct {
    const char *option;
    enum pool_id pool;
} TIMED_CLASSES[CLASS_COUNT] = {
    [CLASS_INT_ALU] = {"lat:ialu", POOL_IALU},      [CLASS_INT_MUL] = {"lat:imult", POOL_IMULT},
    [CLASS_INT_DIV] = {"lat:idiv", POOL_IMULT},     [CLASS_FP_ADD] = {"lat:fpadd", POOL_FPALU},
    [CLASS_FP_COMPARE] = {"lat:fpcmp", POOL_FPALU}, [CLASS_FP_CONVERT] = {"lat:fpcvt", POOL_FPALU},
    [CLASS_FP_MUL] = {"lat:fpmult", POOL_FPMULT},   [CLASS_FP_DIV] = {"lat:fpdiv", POOL_FPMULT},
    [CLASS_FP_SQRT] = {"lat:fpsqrt", POOL_FPMULT},
};

const char *timing_option(enum unit_class unit)
{
    return TIMED_CLASSES[unit].option;
}

bool repeat_is_given(const struct options *options, const char *name)
{
    uint64_t repeat = option_count_at(options, name, 1);
    const char *initial = strchr(options_find(options, name)->initial, ' ');
    return repeat != option_count(options, name) && repeat != strtoull(initial, NULL, 10);
}

static void read_units(const struct options *options, struct core_config *config)
{
    for (enum unit_class unit = 0; unit < CLASS_COUNT; unit++)
        if (timing_option(unit))
            config->timing[unit] = (struct timing){
                .latency = option_u32_at(options, timing_option(unit), 0),
                .repeat = option_u32_at(options, timing_option(unit), 1),
                .pool = TIMED_CLASSES[unit].pool,
            };
    config->timing[CLASS_NONE] = (struct timing){1, 0, POOL_NONE};
    config->timing[CLASS_LOAD] = (struct timing){1, 1, POOL_MEMPORT};
    config->timing[CLASS_STORE] = (struct timing){1, 0, POOL_NONE};  /* its port comes at commit */
    config->timing[CLASS_VECTOR] = (struct timing){1, 0, POOL_NONE}; /* see core/vector-plan.h */
    config->vector_width = option_u32(options, "vector:width");
    config->vector_pipes = option_u32(options, "vector:pipes");

    config->units[POOL_NONE] = 1;
    config->units[POOL_IALU] = option_u32(options, "res:ialu");
    config->units[POOL_IMULT] = option_u32(options, "res:imult");
    config->units[POOL_MEMPORT] = option_u32(options, "res:memport");
    config->units[POOL_FPALU] = option_u32(options, "res:fpalu");
    config->units[POOL_FPMULT] = option_u32(options, "res:fpmult");
}

/* The presets of real cores set the options of their models, and -pipeline may follow a preset. So
 * those options only get a note. */
static void refuse_options_of_others(const struct options *options, const struct core_model *chosen)
{
    FOR_EACH_PLUGIN (core_model, model)
        for (const struct option *o = (*model)->options; *model != chosen && o && o->name; o++)
            if (option_changed(options, o->name) && !(*model)->decoupled_front_end &&
                !(o->kind == OPTION_TEXT && o->initial &&
                  list_has(o->initial, option_text(options, o->name))))
                fatal("-%s is for the %s core; add -pipeline %s", o->name, (*model)->name,
                      (*model)->name);
}

struct core_config core_config_read(const struct options *options)
{
    struct core_config config = {
        .model = core_model_chosen(options),
        .ifq_size = option_u32(options, "fetch:ifqsize"),
        .ruu_size = option_u32(options, "ruu:size"),
        .lsq_size = option_u32(options, "lsq:size"),
        .fetch_width = option_u32(options, "decode:width") * option_u32(options, "fetch:speed"),
        .fetch_branches = option_u32(options, "fetch:speed"),
        .decode_width = option_u32(options, "decode:width"),
        .issue_width = option_u32(options, "issue:width"),
        .commit_width = option_u32(options, "commit:width"),
        .result_buses = option_u32(options, "issue:width"),
        .redirect_stall = option_u32(options, "fetch:mplat"),
        .in_order = option_flag(options, "issue:inorder"),
        .wrong_path = option_flag(options, "issue:wrongpath"),
        .late_issue = option_flag(options, "bugcompat"),
        .training = read_training(options),
        .issue_queue = option_u32(options, "issue:queue"),
        .store_buffer = option_u32(options, "lsq:storebuf"),
        .rename_registers = {read_rename_registers(options, "ruu:iregs"),
                             read_rename_registers(options, "ruu:fpregs")},
    };
    read_units(options, &config);
    refuse_options_of_others(options, config.model);
    if (config.model->configure)
        config.model->configure(&config, options);
    return config;
}
