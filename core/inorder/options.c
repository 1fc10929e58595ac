/* The options of the in-order core, and the rule for each opcode that follows from them. */
#include <inttypes.h>

#include "core/inorder/inorder.h"
#include "options/needs.h"
#include "util/alloc.h"
#include "util/error.h"

enum {
    DEPTH_MAX = 32
};

const struct option IN_ORDER_OPTIONS[] = {
    {"inorder:depth", OPTION_COUNT, "3", "in-order: cycles from issue to commit", .min = 1,
     .max = DEPTH_MAX},
    {"inorder:late", OPTION_COUNT, "0", "in-order: cycles from the early ALU to the late one",
     .max = DEPTH_MAX},
    {"inorder:late_readers", OPTION_TEXT, "'alu shift bits branch store_data'",
     "in-order: classes that can take their operands that late",
     .needs = {NEEDS_OPTION("inorder:late")}},
    {"inorder:late_sources", OPTION_TEXT, "all", "in-order: classes whose results they can take so",
     .needs = {NEEDS_OPTION("inorder:late")}},
    {"inorder:late_unit", OPTION_TEXT,
     .help = "in-order: classes that share one unit, which is busy until a late one has executed",
     .needs = {NEEDS_OPTION("inorder:late")}},
    {"inorder:return", OPTION_COUNT, "0",
     "in-order: cycles by which a return resolves later than another jump", .max = DEPTH_MAX},
    {"inorder:csr", OPTION_COUNT, "0 0",
     "in-order: cycles from all older results to a CSR access, if any; cycles lost after a write",
     .max = DEPTH_MAX, .words = 2},
    {"inorder:predicate", OPTION_FLAG, "false",
     .help = "in-order: turn a branch over one ALU instruction into a predicate",
     .needs = {NEEDS_OTHER_VALUE("bpred", "perfect")}},
    {"inorder:alone", OPTION_TEXT, "'csr system'",
     .help = "in-order: classes that issue alone, and hold up issue for their repeat interval"},
    {"inorder:waw", OPTION_TEXT,
     .help = "in-order: classes whose destination is reserved until a cycle after their result"},
    {"inorder:write_port", OPTION_TEXT, .repeats = true,
     .help = "in-order: 'CLASS ...: CLASS ...' share a write port, and the latter yield"},
    {"inorder:fp_queue", OPTION_COUNT, "0",
     "in-order: floating-point instructions that can wait for operands after issue",
     .max = FP_QUEUE_MAX},
    {0},
};

/* The narrowest of the three widths counts. */
static uint32_t read_width(const struct options *options)
{
    return (uint32_t)min_u64(
        min_u64(option_count(options, "decode:width"), option_count(options, "issue:width")),
        min_u64(option_count(options, "commit:width"), PORTS_MAX));
}

char *in_order_ignores(const struct options *options, const char *name)
{
    if (list_has("issue:inorder issue:queue ruu:iregs ruu:fpregs bugcompat", name))
        return xstrdup("on the in-order pipeline, which neither renames nor reorders; use "
                       "-pipeline modern or -pipeline out-of-order");
    if (ends_with(name, ":width") && option_count(options, name) > read_width(options))
        return xprintf("beyond %u on the in-order pipeline, whose width is the least of "
                       "-decode:width, -issue:width and -commit:width, and at most %d",
                       read_width(options), PORTS_MAX);
    return exec_ignores(options, name);
}

void in_order_configure(struct core_config *config, const struct options *options)
{
    exec_configure(config, options);
    config->issue_width = config->commit_width = config->result_buses = read_width(options);
    config->rename_registers[RENAME_INTEGER] = config->rename_registers[RENAME_FLOATING] = 0;
    if (option_flag(options, "inorder:predicate")) { /* a branch and its shadow go together */
        config->ifq_size = (uint32_t)max_u64(config->ifq_size, 2);
        config->ruu_size = (uint32_t)max_u64(config->ruu_size, 2);
    }
}

void in_order_describe(FILE *stream, const struct options *options)
{
    fprintf(stream, "in-order, %" PRIu32 " wide", read_width(options));
}

static operation_set read_classes(const struct options *options, const char *name)
{
    return operations_named(option_text(options, name) ?: "", name);
}

static uint32_t least_latency(const struct in_order *io, operation_set set)
{
    uint32_t least = UINT32_MAX;
    for (enum operation operation = 0; operation < OPERATION_COUNT; operation++)
        if (set & operation_bit(operation))
            least = (uint32_t)min_u64(least, io->exec.timing[operation].latency);
    return least ? least : 1; /* that of fload may be 0 */
}

/* A description that is given twice, as a preset's is by a file from -dumpconfig, counts once. */
static void add_write_port(struct in_order *io, const char *text)
{
    const char *name = "inorder:write_port", *colon = strchr(text, ':');
    if (!colon)
        fatal("-%s cannot be '%s'; put a colon before the classes that yield, as in 'int: mul div'",
              name, text);
    AUTO_FREE char *before = xstrndup(text, (size_t)(colon - text));
    operation_set first = operations_named(before, name),
                  yielding = operations_named(colon + 1, name);
    for (size_t i = 0; i < io->write_port_count; i++)
        if (io->write_port[i].first == first && io->write_port[i].yielding == yielding)
            return;
    if (io->write_port_count == WRITE_PORTS_MAX)
        fatal("-%s describes more than %d ports; leave some out", name, WRITE_PORTS_MAX);
    io->write_port[io->write_port_count++] = (struct write_port){
        .first = first, .yielding = yielding, .stages = least_latency(io, yielding)};
}

/* The sets of classes that the options give. */
struct class_sets {
    operation_set late_readers, late_sources, late_unit, alone, reserving, sharing, queued,
        unpipelined;
};

static operation_set classes_of_unit(enum unit_kind unit)
{
    operation_set set = 0;
    for (enum operation operation = 0; operation < OPERATION_COUNT; operation++)
        set |= operation_info[operation].unit == unit ? operation_bit(operation) : 0;
    return set;
}

static struct class_sets read_class_sets(const struct in_order *io, const struct options *options)
{
    struct class_sets sets = {
        .late_readers = read_classes(options, "inorder:late_readers") & ~operations_named("fp", ""),
        .late_sources = read_classes(options, "inorder:late_sources"),
        .late_unit = read_classes(options, "inorder:late_unit"),
        .alone = read_classes(options, "inorder:alone"),
        .reserving = read_classes(options, "inorder:waw"),
        .queued = io->fp_queue.size ? operations_named("fp fload fstore_data", "") : 0,
    };
    for (size_t i = 0; i < io->write_port_count; i++)
        sets.sharing |= io->write_port[i].first | io->write_port[i].yielding;
    for (enum operation operation = 0; operation < OPERATION_COUNT; operation++) {
        const struct operation_timing *timing = &io->exec.timing[operation];
        if ((timing->repeat > 1 && !(sets.alone & operation_bit(operation))) || timing->by_operands)
            sets.unpipelined |= classes_of_unit(timing->unit);
    }
    return sets;
}

static bool is_rare(enum opcode op)
{
    if (op == OP_COUNT)
        return true;
    const struct insn insn = {.op = op, .flags = opcode_info[op].flags};
    return opcode_info[op].unit == CLASS_NONE || lsu_is_ordered(&insn) || insn_is_vector(&insn) ||
           op == OP_CBO_ZERO || op == OP_ORI; /* the prefetches are spellings of ori */
}

/* The only late reader of a floating-point register is a store. Its data may have further to go
 * than an operand has, which is the latency of fstore_data beyond one cycle. */
static int32_t late_delay_of(const struct in_order *io, const struct class_sets *sets,
                             enum opcode op)
{
    int32_t late =
        sets->late_sources & operation_bit(io->exec.operation[op]) ? (int32_t)io->late : 0;
    if (op == OP_COUNT || opcode_form(op)->rd != FILE_F)
        return -late;
    return (int32_t)io->exec.timing[OPERATION_FSTORE_DATA].latency - 1 -
           (sets->late_readers & operation_bit(OPERATION_FSTORE_DATA) ? late : 0);
}

static struct issue_rule rule_of(const struct in_order *io, const struct class_sets *sets,
                                 enum opcode op)
{
    enum operation operation = io->exec.operation[op];
    const struct operation_timing *timing = &io->exec.timing[operation];
    operation_set bit = operation_bit(operation), second = bit; /* the class that reads rs2 */
    bool is_access = timing->unit == UNIT_KIND_MEMORY;

    if (operation == OPERATION_STORE && opcode_info[op].form != FORM_VECTOR)
        second = operation_bit(opcode_form(op)->rs2 == FILE_F ? OPERATION_FSTORE_DATA
                                                              : OPERATION_STORE_DATA);
    else if (is_access)
        second = 0;
    return (struct issue_rule){
        .pipes = timing->ports,
        .latency = timing->latency,
        .overwrite_delay = sets->reserving & bit ? 1 : 1 - (int32_t)io->depth,
        .late_delay = late_delay_of(io, sets, op),
        .read = {sets->late_readers & bit && !is_access ? READ_LATE : READ_EARLY,
                 sets->late_readers & second || second == operation_bit(OPERATION_FSTORE_DATA)
                     ? READ_LATE
                     : READ_EARLY},
        .operation = operation,
        .unit = timing->unit,
        .flags = (sets->unpipelined & bit ? RULE_CHECKS_UNIT : 0) |
                 (sets->alone & bit ? RULE_ALONE : 0) |
                 (sets->late_unit & bit ? RULE_WAITS_FOR_LATE : 0) |
                 (sets->queued & (bit | second) ? RULE_QUEUED : 0) |
                 (sets->sharing & bit ? RULE_SHARES_WRITE_PORT : 0) | (is_rare(op) ? RULE_RARE : 0),
    };
}

void in_order_read_rules(struct in_order *io, const struct options *options)
{
    io->width = io->core.config.issue_width;
    io->depth = option_u32(options, "inorder:depth");
    io->late = option_u32(options, "inorder:late");
    io->return_delay = option_u32(options, "inorder:return");
    io->csr_wait = option_u32_at(options, "inorder:csr", 0);
    io->csr_flush = option_u32_at(options, "inorder:csr", 1);
    io->fp_queue.size = option_u32(options, "inorder:fp_queue");
    for (size_t i = 0; i < option_length(options, "inorder:write_port"); i++)
        add_write_port(io, option_text_at(options, "inorder:write_port", i));

    struct class_sets sets = read_class_sets(io, options);
    for (enum opcode op = 0; op <= OP_COUNT; op++)
        io->rule[op] = rule_of(io, &sets, op);
}
