/* sim-profile: histograms of what a program executes and what it touches. */
#include <stdlib.h>

#include "isa/opcode.h"
#include "options/needs.h"
#include "os/symbols.h"
#include "report/histogram.h"
#include "tools/functional.h"
#include "tools/watch.h"
#include "util/alloc.h"
#include "util/sort.h"

static const struct option OPTIONS[] = {
    {"all", OPTION_FLAG, .help = "all eight profiles"},
    {"iclass", OPTION_FLAG, .help = "count instructions by class"},
    {"iprof", OPTION_FLAG, .help = "count instructions by operation"},
    {"brprof", OPTION_FLAG, .help = "count branches by kind"},
    {"amprof", OPTION_FLAG, .help = "count loads and stores by addressing mode"},
    {"segprof", OPTION_FLAG, .help = "count loads and stores by segment"},
    {"tsymprof", OPTION_FLAG, .help = "count instructions by function"},
    {"taddrprof", OPTION_FLAG, .help = "count instructions by address"},
    {"dsymprof", OPTION_FLAG, .help = "count loads and stores by variable"},
    {"internal", OPTION_FLAG, .help = "give local labels rows of their own",
     .needs = {NEEDS_OPTION("tsymprof dsymprof all")}},
    {0},
};

enum {
    MIX_LOAD,
    MIX_STORE,
    MIX_JUMP,
    MIX_BRANCH,
    MIX_INTEGER,
    MIX_FLOATING,
    MIX_TRAP
};
enum {
    BRANCH_JUMP,
    BRANCH_CONDITIONAL,
    BRANCH_CALL,
    BRANCH_KINDS
};
enum memory_segment {
    SEGMENT_DATA,
    SEGMENT_HEAP,
    SEGMENT_STACK,
    SEGMENT_TEXT,
    SEGMENT_COUNT
};

/* Symbols of one kind in order of address, each with a count. */
struct symbol_counts {
    bool of_data, with_internal;
    struct symbol_count {
        struct symbol symbol;
        uint64_t count;
    } * row;
    size_t count;
    size_t files_read;
    uint64_t elsewhere;
};

struct histograms {
    const struct options *options;
    const struct functional *run;        /* whose process a look-ahead may replace */
    bool by_pc, by_segment, by_variable; /* what needs more than the operations */

    bool has_run_rv64;
    uint64_t operation[OP_COUNT];
    uint64_t branch[2][BRANCH_KINDS]; /* direct, indirect */
    uint64_t base[REG_F0];            /* references, by base register */
    uint64_t segment[SEGMENT_COUNT];
    struct hashmap pcs;
    struct symbol_counts variables;
};

static bool wanted(const struct options *options, const char *name)
{
    return option_flag(options, "all") || option_flag(options, name);
}

/* Symbols */

static void add_symbol(void *self, const struct symbol *symbol)
{
    struct symbol_counts *counts = self;
    if (symbol->is_data == counts->of_data && (counts->with_internal || !symbol->is_internal))
        APPEND(counts->row, counts->count)->symbol = *symbol;
}

/* Of several names for one address, the one to show comes last: the tightest, then the plainest. */
static int by_start(const void *left, const void *right)
{
    const struct symbol *a = left, *b = right;
    return COMPARE(a->start, b->start) ?: COMPARE(b->end, a->end)
               ?: COMPARE(strspn(b->name, "_"), strspn(a->name, "_")) ?: strcmp(b->name, a->name);
}

/* Takes in any libraries that have been loaded since the last call. */
static void add_new_symbols(struct symbol_counts *counts, const struct symbols *symbols)
{
    size_t known = counts->count;
    for (; counts->files_read < symbols_file_count(symbols); counts->files_read++)
        symbols_visit(symbols, counts->files_read, add_symbol, counts);
    if (counts->count > known)
        qsort(counts->row, counts->count, sizeof *counts->row, by_start);
}

static void count_at(struct symbol_counts *counts, addr_t address, uint64_t count)
{
    size_t after = FIRST_WHERE(i, counts->count, counts->row[i].symbol.start > address);
    if (after > 0 && address < counts->row[after - 1].symbol.end)
        counts->row[after - 1].count += count;
    else
        counts->elsewhere += count;
}

static void report_symbols(struct report *report, const char *name, const char *description,
                           const struct symbol_counts *counts)
{
    AUTO_FREE struct bucket *bucket = xcalloc(counts->count + 1, sizeof *bucket);
    size_t rows = 0;
    for (size_t i = 0; i < counts->count; i++)
        if (counts->row[i].count > 0)
            bucket[rows++] = (struct bucket){counts->row[i].symbol.name, counts->row[i].count};
    if (counts->elsewhere > 0)
        bucket[rows++] = (struct bucket){"(unnamed)", counts->elsewhere};
    report_histogram(report, name, description, bucket, rows);
}

/* Counting */

static enum memory_segment segment_of(const struct image *image, addr_t address)
{
    if (address - image->data_base < image->data_size)
        return SEGMENT_DATA;
    if (address - image->text_base < image->text_size)
        return SEGMENT_TEXT;
    return address >= image->stack_bottom && address < image->stack_top ? SEGMENT_STACK
                                                                        : SEGMENT_HEAP;
}

static void count_block(struct histograms *p, const struct block *block)
{
    FOR_EACH_INSN (insn, pc, block) {
        p->operation[insn->op]++;
        if (insn->flags & INSN_MEMORY)
            p->base[insn->rs1]++;
        if (p->by_pc)
            ++*hashmap_at(&p->pcs, pc);
    }
    if (block->flags & INSN_CONTROL)
        p->branch[(block->flags & INSN_INDIRECT) != 0][block->flags & INSN_CALL ? BRANCH_CALL
                                                       : block->flags & INSN_CONDITIONAL
                                                           ? BRANCH_CONDITIONAL
                                                           : BRANCH_JUMP]++;
}

static void count_trace(void *self, const struct trace *trace)
{
    struct histograms *p = self;
    for (size_t i = 0; i < trace->block_count; i++)
        count_block(p, trace->block[i]);
    const struct address_space *space = p->run->sim->process->space;
    p->has_run_rv64 |= !space->memory->is_rv32;
    for (size_t i = 0; p->by_segment && i < trace->ref_count; i++)
        p->segment[segment_of(&space->image,
                              space_virtual(space, trace->ref[i] >> 1) % MEMORY_SIZE)]++;
    if (!p->by_variable)
        return;
    add_new_symbols(&p->variables, p->run->sim->process->symbols);
    for (size_t i = 0; i < trace->ref_count; i++)
        count_at(&p->variables,
                 space_virtual(space, trace->ref[i] >> 1) % MEMORY_SIZE + space->memory->code_base,
                 1);
}

/* Reporting */

static int class_of(enum opcode op)
{
    const struct opcode_info *info = &opcode_info[op];
    if (info->flags & INSN_MEMORY)
        return info->flags & INSN_STORE ? MIX_STORE : MIX_LOAD;
    if (info->flags & INSN_CONTROL)
        return info->flags & INSN_CONDITIONAL ? MIX_BRANCH : MIX_JUMP;
    if (op == OP_ECALL || op == OP_EBREAK || op == OP_ILLEGAL)
        return MIX_TRAP;
    return info->unit >= CLASS_FP_ADD && info->unit <= CLASS_FP_SQRT ? MIX_FLOATING : MIX_INTEGER;
}

static void report_classes(const struct histograms *p, struct report *report)
{
    struct bucket bucket[] = {
        [MIX_LOAD] = {"load", 0},
        [MIX_STORE] = {"store", 0},
        [MIX_JUMP] = {"uncond branch", 0},
        [MIX_BRANCH] = {"cond branch", 0},
        [MIX_INTEGER] = {"int computation", 0},
        [MIX_FLOATING] = {"fp computation", 0},
        [MIX_TRAP] = {"trap", 0},
    };
    for (enum opcode op = 0; op < OP_COUNT; op++)
        bucket[class_of(op)].count += p->operation[op];
    report_histogram(report, "sim_inst_class_prof", "instructions by class", bucket,
                     COUNT_OF(bucket));
}

/* As the program wrote it: RV32's add is done by addw. */
static uint64_t count_of(const struct histograms *p, enum opcode op)
{
    bool has_other = !p->has_run_rv64 && opcode_in_rv32(op) != op;
    return p->operation[op] + (has_other ? p->operation[opcode_in_rv32(op)] : 0);
}

/* Most programs use none of the hundreds in the extensions. */
static bool is_listed(const struct histograms *p, const struct insn *insn)
{
    if (!p->has_run_rv64 && !opcode_exists_in_rv32(insn->op))
        return false;
    bool is_rare = insn_extension(insn) || opcode_is_rv32(insn->op) || insn->op == OP_MRET ||
                   insn->op == OP_WFI;
    return count_of(p, insn->op) > 0 || !is_rare;
}

static void report_operations(const struct histograms *p, struct report *report)
{
    char label[OP_COUNT][INSN_TEXT_MAX];
    struct bucket bucket[OP_COUNT];
    size_t count = 0;
    for (enum opcode op = 0; op < OP_COUNT; op++) {
        struct insn insn = {.op = op, .length = 4, .word = opcode_info[op].match};
        if (!is_listed(p, &insn))
            continue;
        const char *syntax =
            insn_is_vector(&insn) ? insn_spelling(&insn).syntax : opcode_form(op)->syntax;
        snprintf(label[op], sizeof label[op], "%s %s", opcode_info[op].mnemonic,
                 *syntax ? syntax : "-");
        bucket[count++] = (struct bucket){label[op], count_of(p, op)};
    }
    report_histogram(report, "sim_inst_prof", "instructions by operation", bucket, count);
}

static void report_branches(const struct histograms *p, struct report *report)
{
    const uint64_t *direct = p->branch[0], *indirect = p->branch[1];
    const struct bucket bucket[] = {
        {"uncond direct", direct[BRANCH_JUMP]},
        {"cond direct", direct[BRANCH_CONDITIONAL]},
        {"call direct", direct[BRANCH_CALL]},
        {"uncond indirect", indirect[BRANCH_JUMP]},
        {"cond indirect", indirect[BRANCH_CONDITIONAL]},
        {"call indirect", indirect[BRANCH_CALL]},
    };
    report_histogram(report, "sim_branch_prof", "branches by kind", bucket, COUNT_OF(bucket));
}

static void report_modes(const struct histograms *p, struct report *report)
{
    uint64_t others = 0;
    for (unsigned reg = REG_ZERO + 1; reg < REG_F0; reg++)
        if (reg != REG_GP && reg != REG_SP && reg != REG_FP)
            others += p->base[reg];
    const struct bucket bucket[] = {
        {"(const)", p->base[REG_ZERO]},    {"(gp + const)", p->base[REG_GP]},
        {"(sp + const)", p->base[REG_SP]}, {"(fp + const)", p->base[REG_FP]},
        {"(reg + const)", others},         {"(reg + reg)", 0},
    };
    report_histogram(report, "sim_addr_mode_prof", "loads and stores by addressing mode", bucket,
                     COUNT_OF(bucket));
}

static void report_segments(const struct histograms *p, struct report *report)
{
    const struct bucket bucket[] = {
        {"data segment", p->segment[SEGMENT_DATA]},
        {"heap segment", p->segment[SEGMENT_HEAP]},
        {"stack segment", p->segment[SEGMENT_STACK]},
        {"text segment", p->segment[SEGMENT_TEXT]},
    };
    report_histogram(report, "sim_addr_seg_prof", "loads and stores by segment", bucket,
                     COUNT_OF(bucket));
}

static void report_functions(const struct histograms *p, struct report *report)
{
    struct symbol_counts functions = {.with_internal = p->variables.with_internal};
    add_new_symbols(&functions, p->run->sim->process->symbols);
    FOR_EACH_ENTRY (pc, &p->pcs)
        count_at(&functions, pc->key, pc->value);
    report_symbols(report, "sim_text_sym_prof", "instructions by function", &functions);
    free(functions.row);
}

static void conclude(void *self, struct report *report)
{
    const struct histograms *p = self;
    if (wanted(p->options, "iclass"))
        report_classes(p, report);
    if (wanted(p->options, "iprof"))
        report_operations(p, report);
    if (wanted(p->options, "brprof"))
        report_branches(p, report);
    if (wanted(p->options, "amprof"))
        report_modes(p, report);
    if (wanted(p->options, "segprof"))
        report_segments(p, report);
    if (wanted(p->options, "tsymprof"))
        report_functions(p, report);
    if (wanted(p->options, "dsymprof"))
        report_symbols(report, "sim_data_sym_prof", "loads and stores by variable", &p->variables);
    if (wanted(p->options, "taddrprof"))
        report_pc_histogram(report, "sim_text_addr_prof", "instructions by address", &p->pcs);
}

static void declare_profile(struct options *options)
{
    options_declare(options, "Histograms", OPTIONS, ABOUT_STUDY);
    watch_declare_pcstat(options);
}

static int run_profile(struct job *job)
{
    const struct options *options = job->options;
    struct functional run;
    functional_open(&run, job);
    struct histograms profile = {
        .options = options,
        .run = &run,
        .by_pc = wanted(options, "tsymprof") || wanted(options, "taddrprof"),
        .by_segment = wanted(options, "segprof"),
        .by_variable = wanted(options, "dsymprof"),
        .variables = {.of_data = true, .with_internal = option_flag(options, "internal")},
    };
    run.measuring = (struct trace_sink){count_trace, &profile};
    run.conclude = conclude;
    int status = functional_finish(&run);
    hashmap_free(&profile.pcs);
    free(profile.variables.row);
    return status;
}

static const struct tool sim_profile = {
    .name = "sim-profile",
    .purpose = "Runs a RISC-V Linux program, and profiles its instructions and memory references.",
    .mode = "functional simulation",
    .declare_options = declare_profile,
    .run = run_profile,
};
PLUGIN(tool, sim_profile);
