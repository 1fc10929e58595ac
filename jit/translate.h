/* The translation of one region, shared by the files that each handle a kind of instruction. */
#ifndef JIT_TRANSLATE_H
#define JIT_TRANSLATE_H

#include "isa/opcode.h"
#include "isa/trace.h"
#include "jit/code-cache.h"

enum {
    SLOW_JUMPS_MAX = 4,
};

/* What is known, at translation time, at a point in the code. An integer register is valid when it
 * is close enough to the guest's range that an access through it is safe; an FP register, when it
 * is a boxed single. */
struct static_state {
    const struct regmap *map;
    struct deferred_counts deferred;
    reg_set valid;
    struct vector_config vectors;
};

struct label {
    struct static_state state;
    const struct regmap *planned_map; /* that of `state`, unless local allocation replaces it */
    bool reached;                     /* the state has been set */
    enum section section;
    const uint8_t *code; /* null until the node is emitted */
};

struct translation {
    struct code_cache *cache;
    struct block_table *table;
    const struct flowgraph *region;
    struct translated_region *translated;
    enum variant variant;
    const struct block_counters *block_counters;
    struct label label[REGION_NODES];
    struct {
        uint8_t *jump;
        unsigned node;
    } forward[REGION_NODES * 3];
    unsigned forward_count;
    node_set allocated_locally;
    bool is_straight;
    const uint8_t *next_prefetch; /* where in the hot code the next one is due */

    /* The current node. */
    unsigned node;
    const struct block *block;
    struct insn insn[BLOCK_MAX]; /* the block's, after peephole_rewrite() */
    struct code *code;
    struct static_state state;
    reg_set noncanonical;
    struct {
        const uint8_t *until; /* good only while the code ends here */
        unsigned reg;
    } in_rax; /* a register that is not held, but has just passed through RAX */
    bool may_be_noncanonical[BLOCK_MAX];
    struct {
        struct regmap map;         /* changes as instructions go by; `state` points to it */
        const struct regmap *kept; /* a lasting copy of it, or null */
        uint8_t next_read[BLOCK_MAX][REG_F0]; /* after each instruction, by register */
    } local;

    /* The current instruction. */
    unsigned index;
    addr_t pc;
    bool fused;    /* the next instruction has been translated with it */
    uint32_t exit; /* zero until needed */
    const uint8_t *stub;
    uint8_t *slow_jump[SLOW_JUMPS_MAX];
    unsigned slow_count;
};

/* A result is noncanonical while it lacks its sign extension, or may be a NaN that is not
 * canonical. */
enum trait {
    NONCANONICAL_RS1 = 1 << 0, /* it accepts a noncanonical operand */
    NONCANONICAL_RS2 = 1 << 1,
    NONCANONICAL_RS3 = 1 << 2,
    NONCANONICAL_RD = 1 << 3, /* the result may be left noncanonical */
    SINGLE_IN = 1 << 4,
    SINGLE_OUT = 1 << 5,
    /* Each bit of the result depends on that bit of the operands alone. Of words it gives a word,
     * and if that may be noncanonical, so may they. */
    BITWISE = 1 << 6,
};

/* How to translate an operation. What `encoding` and `size` mean is up to `emit`. */
struct rule {
    void (*emit)(struct translation *t, const struct insn *insn, const struct rule *rule);
    uint16_t encoding;
    uint8_t size;
    uint8_t traits;
};

extern const struct rule integer_rules[OP_COUNT], access_rules[OP_COUNT], float_rules[OP_COUNT];
extern const struct rule vector_rule, configure_rule, vector_csr_rule;

/* Whether translated code may exit at the instruction, where every register must be right. */
static inline bool insn_may_exit(const struct insn *insn)
{
    return !integer_rules[insn->op].emit || insn->unit == CLASS_INT_DIV || insn->rd == REG_SP ||
           is_data_prefetch(insn);
}

/* translate.c */

/* The code cache must have room. */
void translate(struct code_cache *cache, struct block_table *table, const struct flowgraph *region,
               enum variant variant, const struct block_counters *block_counters);
const struct rule *rule_for(const struct insn *insn);
/* Call this before code that may fault. */
void prepare_exit(struct translation *t);
/* And this before more such code in another section. */
void prepare_exit_again(struct translation *t);
/* On the condition, leaves the instruction to the interpreter. */
void exit_if(struct translation *t, enum x86_condition condition);
/* On the condition, calls the interpreter for the instruction, and goes on after it. Until then
 * its code must change no guest register, and raise no flag that the instruction would not. */
void slow_if(struct translation *t, enum x86_condition condition);
/* Calls the interpreter for the instruction. */
void emit_interpreted(struct translation *t, const struct insn *insn, const struct rule *rule);
/* Compares so that IF_NOT_BELOW means that the register is not valid. May load it into RAX. */
void test_valid(struct translation *t, unsigned reg);

/* dataflow.c */

static inline const struct memory *translated_memory(const struct translation *t)
{
    return t->cache->context->memory;
}

/* An address of RV32 is cut to 32 bits at each access, so it cannot leave the guest's range. */
static inline reg_set always_valid(const struct translation *t)
{
    return translated_memory(t)->is_rv32 ? bit(REG_F0) - 1 : bit(REG_ZERO) | bit(REG_SP);
}

reg_set dataflow_must_be_valid(const struct insn *insn);
reg_set dataflow_valid_after(const struct insn *insn, reg_set valid);
/* Loop-invariant checks: the registers worth validating once, on entry to the loop. */
reg_set dataflow_assume_valid(const struct flowgraph *region, const struct flow_node *head);
/* Finds the results that may be left noncanonical: they are overwritten before any instruction
 * reads the bits that would differ. */
void dataflow_find_noncanonical(const struct insn *insn, unsigned count, bool *may_be_noncanonical);

/* peephole.c */

/* Gives as many instructions as the block has, which leave the same registers at its end. Only
 * simple integer operations differ from the block's. */
void peephole_rewrite(const struct block *block, struct insn insn[BLOCK_MAX]);
/* At an exit after `done` of them: executes those that were removed, if their results now show. */
void peephole_finish(const struct block *block, unsigned done, struct hart *hart);

/* local-regalloc.c */

/* The nodes that gain by local allocation, given their planned maps. */
node_set local_regalloc_choose(const struct translation *t);
/* For such a node: before its instructions, before each, and before the end of the block. */
void local_regalloc_begin(struct translation *t);
void local_regalloc_place_result(struct translation *t);
void local_regalloc_end(struct translation *t);
/* For any node: the present map, in a form that lasts as long as the region. */
const struct regmap *local_regalloc_keep_map(struct translation *t);

/* control.c */

/* Emits an entry point to a node, for other regions. */
void emit_entry(struct translation *t, unsigned node);
void emit_budget_check(struct translation *t, unsigned node);
/* Emits the end of the current node: its trace record and count, its control transfer and its
 * edges. */
void emit_block_end(struct translation *t);
/* Points a translated block at its counter among these, or with null at none. False if the code for
 * that is too long for its place. */
bool patch_counting(const struct code_cache *cache, const struct region_block *use,
                    const struct block_counters *block_counters);

/* access.c */

/* Before the interpreter is called for an access. */
void trace_reference(struct translation *t, const struct insn *insn);
/* Writes the current instruction's reference, to a host register plus an offset. Uses RDX. */
void store_reference(struct translation *t, unsigned base, int32_t offset, bool stores);

/* vector/config.c */

/* What the loop is to assume of vtype and vl. */
struct vector_config config_assume(const struct flowgraph *region, const struct flow_node *head);
/* Fills in what is not known from a block's profile. */
void config_predict(struct vector_config *config, struct vector_config profile);
/* Compares so that IF_EQUAL means that the fact is true of the hart. EDX is left with vl, if that
 * was tested. */
void config_test(struct translation *t, struct vector_config config, enum vector_fact fact);

/* operand.c: guest registers as host operands. */

struct operand operand_for(const struct translation *t, unsigned reg);
/* The same, for one read by the very next host instruction, which can then use RAX. */
struct operand fresh_operand_for(const struct translation *t, unsigned reg);
/* Notes that RAX has the register's value at this point. */
void note_in_rax(struct translation *t, unsigned reg);
/* The host register that holds the guest's, or else `scratch`. */
unsigned target_for(const struct translation *t, unsigned reg, unsigned scratch);
/* The same, with the value loaded. */
unsigned source_for(struct translation *t, unsigned reg, unsigned scratch);
/* Writes a result from a host register of the same file. */
void set_reg(struct translation *t, unsigned reg, unsigned host);
/* The same for an integer result; a DWORD is sign-extended unless it may be noncanonical. */
void set_result(struct translation *t, unsigned reg, unsigned host, unsigned size);
/* May use RDX. */
void set_constant(struct translation *t, unsigned reg, uint64_t value);
/* Sets the host's flags by rs1 - rs2. May use RAX. */
void compare_regs(struct translation *t, unsigned rs1, unsigned rs2);

#endif
