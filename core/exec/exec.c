/* The options that time each class of operation. */
#include "core/exec/exec.h"

#include "cache.h"
#include "options/needs.h"
#include "util/alloc.h"

static const struct option OPTIONS[] = {
    {"exec:port", OPTION_TEXT, .repeats = true,
     .help = "'NAME: CLASS ...': a port or pipe and what it executes; may be repeated"},
#define OPERATION(id, name, groups, unit, coarse, description)                                     \
    {"op:" name,                                                                                   \
     OPTION_COUNT,                                                                                 \
     .help = description ": latency and repeat interval",                                          \
     .min = OPERATION_##id != OPERATION_FLOAD,                                                     \
     .max = LATENCY_MAX,                                                                           \
     .words = 2},
#include "core/exec/operations.def"
    {"op:mul_narrow", OPTION_FLAG, "false",
     .help = "a 64-bit multiply of 32-bit values takes the time of a 32-bit one",
     .needs = {NEEDS_OPTION("op:mul64")}},
    {"op:div_bits", OPTION_COUNT, "0 0 0", .max = 64, .words = 3,
     .help = "quotient bits a cycle, bits beyond the quotient, and its least length; 0 is a fixed "
             "time",
     .needs = {NEEDS_OPTION("op:div32 op:div64")}},
    {"op:div_shortcut", OPTION_COUNT, "0 1", .max = LATENCY_MAX, .words = 2,
     .help = "latency of a divide with a zero operand or those of the last 1 or 2; 0 is none",
     .needs = {NEEDS_OPTION("op:div32 op:div64")}},
    {"op:fmul_shortcut", OPTION_COUNT, "0", .max = LATENCY_MAX,
     .help = "latency of a float multiply or multiply-add by zero, infinity or NaN; 0 is none",
     .needs = {NEEDS_OPTION("op:fmul_s op:fmul_d op:fma_s op:fma_d")}},
    {"op:fdiv_bits", OPTION_COUNT, "0 0", .max = 64, .words = 2,
     .help = "the same as -op:div_bits for a float divide or root, which ends once it is exact",
     .needs = {NEEDS_OPTION("op:fdiv_s op:fdiv_d op:fsqrt_s op:fsqrt_d")}},
    {0},
};

void exec_declare_options(struct options *options)
{
    options_declare_with(options, "Execution units of the in-order and modern cores", OPTIONS,
                         (struct option){.about = ABOUT_PIPELINE,
                                         .needs = {NEEDS_VALUE("pipeline", "in-order modern")}});
}

/* A latency that is given alone leaves a divider unpipelined, and any other unit pipelined. */
static struct duration read_duration(const struct options *options, enum operation operation)
{
    const struct operation_info *info = &operation_info[operation];
    const char *option = SPRINTF("op:%s", info->name);

    if (option_length(options, option) == 0)
        option = timing_option(info->coarse);
    if (!option)
        return (struct duration){1, 1};
    uint32_t latency = option_u32_at(options, option, 0),
             repeat = option_u32_at(options, option, 1);
    return (struct duration){latency, repeat ? repeat : unit_iterates(info->coarse) ? latency : 1};
}

static struct early_out read_early_out(const struct options *options)
{
    return (struct early_out){
        .narrow_multiply = option_flag(options, "op:mul_narrow"),
        .divide_bits = option_u32_at(options, "op:div_bits", 0),
        .divide_extra_bits = option_u32_at(options, "op:div_bits", 1),
        .divide_least_bits = option_u32_at(options, "op:div_bits", 2),
        .recalls_two = option_u32_at(options, "op:div_shortcut", 1) > 1,
        .divide_shortcut = option_u32_at(options, "op:div_shortcut", 0),
        .fp_multiply_shortcut = option_u32_at(options, "op:fmul_shortcut", 0),
        .fp_divide_bits = option_u32_at(options, "op:fdiv_bits", 0),
        .fp_divide_extra_bits = option_u32_at(options, "op:fdiv_bits", 1),
    };
}

/* A -lat: option means a fixed time, so only a class with an -op: option of its own finishes early.
 */
static bool depends_on_operands(const struct options *options, const struct early_out *early,
                                enum operation operation)
{
    if (option_length(options, SPRINTF("op:%s", operation_info[operation].name)) == 0)
        return false;
    enum unit_kind unit = operation_info[operation].unit;
    return (operation == OPERATION_MUL64 && early->narrow_multiply) ||
           (unit == UNIT_KIND_DIVIDER && (early->divide_bits || early->divide_shortcut)) ||
           (unit == UNIT_KIND_FP_MULTIPLIER && early->fp_multiply_shortcut) ||
           (unit == UNIT_KIND_FP_DIVIDER && early->fp_divide_bits);
}

void exec_init(struct exec *exec, const struct options *options)
{
    *exec = (struct exec){.early_out = read_early_out(options)};
    exec_read_ports(&exec->ports, options);
    for (enum operation operation = 0; operation < OPERATION_COUNT; operation++) {
        struct duration duration = read_duration(options, operation);
        exec->timing[operation] = (struct operation_timing){
            .latency = duration.latency,
            .repeat = duration.repeat,
            .ports = exec_ports_for(&exec->ports, operation),
            .unit = operation_info[operation].unit,
            .by_operands = depends_on_operands(options, &exec->early_out, operation),
        };
    }
    for (enum opcode op = 0; op < OP_COUNT; op++)
        exec->operation[op] = operation_of_opcode(op);
    exec->operation[OP_COUNT] = OPERATION_ALU;
}

void exec_configure(struct core_config *config, const struct options *options)
{
    /* The class that stands for each coarse one. The first of a pool gives its number of units. */
    static const enum operation typical[] = {
        OPERATION_ALU,    OPERATION_MUL64,  OPERATION_DIV64,  OPERATION_FADD_D,  OPERATION_FCMP,
        OPERATION_FCVT_F, OPERATION_FMUL_D, OPERATION_FDIV_D, OPERATION_FSQRT_D, OPERATION_LOAD,
    };
    struct exec_ports ports;

    exec_read_ports(&ports, options);
    for (size_t i = COUNT_OF(typical); i-- > 0;) {
        struct timing *timing = &config->timing[operation_info[typical[i]].coarse];
        struct duration duration = read_duration(options, typical[i]);
        timing->latency = duration.latency;
        timing->repeat = duration.repeat;
        config->units[timing->pool] =
            (uint32_t)__builtin_popcount(exec_ports_for(&ports, typical[i]));
    }
}

char *exec_ignores(const struct options *options, const char *name)
{
    if (!starts_with(name, "res:") || option_count(options, name) <= PORTS_MAX)
        return NULL;
    return xprintf("beyond %d, which is the most ports that this core can have", PORTS_MAX);
}
