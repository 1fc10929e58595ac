/* sim-cheetah: the miss ratios of a whole family of caches, in one pass. */
#include <inttypes.h>
#include <stdlib.h>

#include "options/needs.h"
#include "report/report.h"
#include "tools/functional.h"
#include "tools/stacks.h"
#include "util/alloc.h"
#include "util/hashmap.h"

enum {
    LINES_BITS = 24, /* the most lines in one cache */
    LINE_BITS_MAX = 30,
    WAYS_BITS_MAX = 12,
    GROUPS_MAX = LINE_BITS_MAX + 1,
};

#define LOG2(option, value, most, text, families)                                                  \
    {                                                                                              \
        .name = (option), .kind = OPTION_COUNT, .initial = (value), .max = (most), .help = (text), \
        .needs = {                                                                                 \
            NEEDS_VALUE("C", families)                                                             \
        }                                                                                          \
    }

static const struct option OPTIONS[] = {
    {"refs", OPTION_TEXT, "data", .help = "the references to follow: data, inst, unified or none"},
    {"R", OPTION_TEXT, "lru", .help = "replacement: lru or opt",
     .needs = {NEEDS_OTHER_VALUE("C", "dm")}},
    {"C", OPTION_TEXT, "sa",
     .help = "the family: sa (set-associative), fa (fully associative) or dm (direct-mapped)"},
    LOG2("a", "7", LINE_BITS_MAX, "log2 of the fewest sets; for dm, of the shortest line", "sa dm"),
    LOG2("b", "14", LINE_BITS_MAX, "log2 of the most sets; for dm, of the longest line", "sa dm"),
    LOG2("l", "4", LINE_BITS_MAX, "sa and fa: log2 of the bytes in a line", "sa fa"),
    LOG2("n", "1", WAYS_BITS_MAX, "sa: log2 of the most ways", "sa"),
    {"in", OPTION_BYTES, "512", .min = 1, .help = "fa: bytes from one size to the next",
     .needs = {NEEDS_VALUE("C", "fa")}},
    {"M", OPTION_BYTES, "524288", .min = 1, .help = "fa: bytes in the largest cache",
     .needs = {NEEDS_VALUE("C", "fa")}},
    LOG2("c", "16", LINE_BITS_MAX, "dm: log2 of the bytes in the cache", "dm"),
    {0},
};

enum references {
    REFS_NONE,
    REFS_INSTRUCTIONS,
    REFS_DATA,
    REFS_UNIFIED
};
enum family {
    SET_ASSOCIATIVE,
    FULLY_ASSOCIATIVE,
    DIRECT_MAPPED
};

/* The caches with one number of sets, or for dm with one line size. */
struct cache_group {
    struct set_stacks stacks;
    unsigned line_bits;
    uint64_t *at_depth; /* references; the last entry is for those that miss in all */
};

struct cheetah {
    enum references references;
    enum family family;
    bool optimal;
    unsigned line_bits; /* the shortest */
    uint32_t depths;    /* ways, or fully associative sizes */
    uint64_t step;      /* bytes between those sizes */
    struct cache_group group[GROUPS_MAX];
    unsigned groups;
    struct deep_stack *deep;

    struct hashmap last_use;
    uint64_t now, previous_line;
    bool measuring;
    uint64_t addresses;
};

/* Setting up */

static struct cache_group *add_group(struct cheetah *c, unsigned line_bits)
{
    struct cache_group *group = &c->group[c->groups++];
    group->line_bits = line_bits;
    group->at_depth = xcalloc(c->depths + 1, sizeof *group->at_depth);
    return group;
}

static void build_sets(struct cheetah *c, const struct options *options)
{
    unsigned least = option_u32(options, "a"), most = option_u32(options, "b");
    unsigned size_bits = option_u32(options, "c");
    bool direct = c->family == DIRECT_MAPPED;
    unsigned ways_bits = direct ? 0 : option_u32(options, "n");
    if (least > most)
        fatal("-a %u is above -b %u; they are the two ends of a range", least, most);
    if (direct && size_bits < most)
        fatal("-c %u is too small for a line of -b %u; raise -c or lower -b", size_bits, most);
    if ((direct ? size_bits - least : most + ways_bits) > LINES_BITS)
        fatal("a cache may have 2^%d lines; %s", LINES_BITS,
              direct ? "lower -c or raise -a" : "lower -b or -n");
    c->depths = 1U << ways_bits;
    c->line_bits = direct ? least : c->line_bits;
    for (unsigned bits = least; bits <= most; bits++) {
        uint64_t sets = (uint64_t)1 << (direct ? size_bits - bits : bits);
        add_group(c, direct ? bits : c->line_bits)->stacks =
            (struct set_stacks){sets, c->depths, xcalloc(sets * c->depths, sizeof(uint64_t))};
    }
}

static void build_fully_associative(struct cheetah *c, const struct options *options)
{
    uint64_t largest = option_count(options, "M"), line = (uint64_t)1 << c->line_bits;
    c->step = option_count(options, "in");
    if (c->step % line != 0 || c->step > largest)
        fatal("-in %" PRIu64 " must be a multiple of the line, %" PRIu64 " bytes, and at most -M",
              c->step, line);
    if (largest / line > (uint64_t)1 << LINES_BITS)
        fatal("a cache may have 2^%d lines; lower -M or raise -l", LINES_BITS);
    c->depths = (uint32_t)(largest / c->step);
    add_group(c, c->line_bits);
    c->deep = deep_stack_create((uint32_t)(c->step / line), c->depths, c->optimal);
}

static void build(struct cheetah *c, const struct options *options)
{
    *c = (struct cheetah){
        .references = (enum references)option_choice(options, "refs", "none inst data unified"),
        .family = (enum family)option_choice(options, "C", "sa fa dm"),
        .optimal = option_choice(options, "R", "lru opt") == 1,
        .line_bits = option_u32(options, "l"),
        .previous_line = UINT64_MAX,
    };
    /* With one way there is nothing to choose. */
    c->optimal &= c->family != DIRECT_MAPPED;
    if (c->family == FULLY_ASSOCIATIVE)
        build_fully_associative(c, options);
    else
        build_sets(c, options);
}

static void cheetah_free(struct cheetah *c)
{
    for (unsigned i = 0; i < c->groups; i++) {
        free(c->group[i].stacks.stack);
        free(c->group[i].at_depth);
    }
    if (c->deep)
        deep_stack_destroy(c->deep);
    hashmap_free(&c->last_use);
}

/* Running. Hits at depth 0 are not counted, as they are misses in no cache. */

static void reference(struct cheetah *c, addr_t address)
{
    struct line_use use = {.line = address >> c->line_bits};
    c->addresses += c->measuring;
    if (use.line == c->previous_line)
        return;
    c->previous_line = use.line;
    if (c->optimal || c->deep) {
        uint64_t *last = hashmap_at(&c->last_use, use.line);
        use.last = *last;
        use.now = *last = ++c->now;
    }
    for (struct cache_group *group = c->group; group < c->group + c->groups; group++) {
        uint32_t depth = c->deep      ? deep_stack_use(c->deep, use)
                         : c->optimal ? set_stacks_opt(&group->stacks, use)
                                      : set_stacks_lru(&group->stacks, address >> group->line_bits);
        group->at_depth[depth] += c->measuring;
        /* The most recent line of a set is also the most recent in every cache with more sets. */
        if (depth == 0 && c->family == SET_ASSOCIATIVE && !c->optimal)
            break;
    }
}

static void consume_lines(void *self, const struct trace *trace)
{
    struct cheetah *c = self;
    const uint64_t *ref = trace->ref;
    for (size_t i = 0; c->references == REFS_DATA && i < trace->ref_count; i++)
        reference(c, ref[i] >> 1);
    if (c->references != REFS_INSTRUCTIONS && c->references != REFS_UNIFIED)
        return;
    for (size_t i = 0; i < trace->block_count; i++) {
        const uint64_t *end = ref + (c->references == REFS_UNIFIED ? trace->block[i]->refs : 0);
        FOR_EACH_INSN (insn, pc, trace->block[i]) {
            reference(c, pc);
            if (ref < end && insn->flags & INSN_MEMORY)
                reference(c, *ref++ >> 1);
        }
        while (ref < end) /* the further lines of a wide access */
            reference(c, *ref++ >> 1);
    }
}

/* Where several sizes of line are simulated at once, wide accesses are split by the shortest. */
static void consume_trace(struct cheetah *c, const struct trace *trace)
{
    trace_by_lines(trace, 1U << c->line_bits, (struct trace_sink){consume_lines, c});
}

static void measure(void *self, const struct trace *trace)
{
    struct cheetah *c = self;
    c->measuring = true;
    consume_trace(c, trace);
}

static void warm(void *self, const struct trace *trace)
{
    struct cheetah *c = self;
    c->measuring = false;
    consume_trace(c, trace);
}

/* Reporting */

static void print_heading(FILE *out, const struct cheetah *c)
{
    fprintf(out, "\nlibcheetah: ** end of simulation **\nAddresses processed: %" PRIu64 "\n",
            c->addresses);
    if (c->family == DIRECT_MAPPED)
        fprintf(out, "Cache size: %" PRIu64 " bytes\n", c->group[0].stacks.sets << c->line_bits);
    else
        fprintf(out, "Line size: %u bytes\n", 1U << c->line_bits);
    fprintf(out, "\nMiss Ratios\n\n");
    if (c->family != SET_ASSOCIATIVE) {
        fprintf(out, "%s size (bytes)\tMiss ratio\n", c->deep ? "Cache" : "Line");
        return;
    }
    fprintf(out, "No. of sets");
    for (unsigned ways = 1; ways <= c->depths; ways++)
        fprintf(out, "\t%u-way   ", ways);
    fputc('\n', out);
}

static void report_group(FILE *out, json_t *caches, const struct cheetah *c,
                         const struct cache_group *group)
{
    uint64_t line = (uint64_t)1 << group->line_bits, sets = c->deep ? 1 : group->stacks.sets;
    uint64_t misses = 0;
    for (uint32_t depth = 1; depth <= c->depths; depth++)
        misses += group->at_depth[depth];
    for (uint32_t depth = 1; depth <= c->depths; misses -= group->at_depth[depth++]) {
        uint64_t ways = c->deep ? depth * c->step / line : depth;
        double ratio = (double)misses / (double)max_u64(c->addresses, 1);
        if (depth == 1 || c->deep)
            fprintf(out, "%" PRIu64 "\t",
                    c->deep                      ? ways * line
                    : c->family == DIRECT_MAPPED ? line
                                                 : sets);
        fprintf(out, "\t%.6f%s", ratio, c->deep || depth == c->depths ? "\n" : "");
        json_array_append_new(caches, json_pack("{sIsIsIsIsf}", "sets", (json_int_t)sets, "ways",
                                                (json_int_t)ways, "line", (json_int_t)line,
                                                "misses", (json_int_t)misses, "miss_ratio", ratio));
    }
}

static void conclude(void *self, struct report *report)
{
    const struct cheetah *c = self;
    json_t *caches = json_array();
    print_heading(report->among_statistics, c);
    for (unsigned i = 0; i < c->groups; i++)
        report_group(report->among_statistics, caches, c, &c->group[i]);
    report_add(report, "miss_ratios",
               json_pack("{sIso}", "addresses", (json_int_t)c->addresses, "caches", caches));
}

static void declare_cheetah(struct options *options)
{
    options_declare(options, "The family of caches", OPTIONS, ABOUT_MACHINE);
}

static int run_cheetah(struct job *job)
{
    struct cheetah cheetah;
    build(&cheetah, job->options);
    struct functional run;
    functional_open(&run, job);
    run.measuring = (struct trace_sink){measure, &cheetah};
    run.warming = (struct trace_sink){warm, &cheetah};
    run.conclude = conclude;
    run.omits_image = true;
    int status = functional_finish(&run);
    cheetah_free(&cheetah);
    return status;
}

static const struct tool sim_cheetah = {
    .name = "sim-cheetah",
    .purpose = "Runs a RISC-V Linux program through many sizes of cache at once.",
    .mode = "functional simulation",
    .declare_options = declare_cheetah,
    .run = run_cheetah,
};
PLUGIN(tool, sim_cheetah);
