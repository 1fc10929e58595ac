/* Translates vsetvli and the vector CSRs, and tracks vtype and vl through a region.
 *
 * The context always has their true values. What is known of them at translation time comes from
 * vsetvli, from a guard, or from what a loop assumes on entry; the rest is predicted from the
 * profile. */
#include "jit/x86/vector/vector.h"

/* These fields are written and tested as one double word. */
_Static_assert(offsetof(struct vector_state, vtype) == offsetof(struct vector_state, vstart) + 3 &&
                   offsetof(struct vector_state, vlenb) + 1 == offsetof(struct vector_state, vtype),
               "vstart, vlenb and vtype must lie side by side");

static int32_t packed_vtype(unsigned vlenb, unsigned vtype)
{
    return (int32_t)(vlenb << 16 | vtype << 24);
}

unsigned config_vlmax(const struct translation *t)
{
    return vector_vlmax(
        &(struct vector_state){.vlenb = t->cache->vlenb, .vtype = t->state.vectors.vtype});
}

void config_test(struct translation *t, struct vector_config config, enum vector_fact fact)
{
    if (fact == KNOWN_VL) {
        x86_load_unsigned(t->code, WORD, RDX, CONTEXT(hart.vector.vl));
        x86_alu_imm(t->code, ALU_CMP, DWORD, in_reg(RDX), config.vl);
        return;
    }
    x86_move(t->code, DWORD, RDX, CONTEXT(hart.vector.vstart));
    x86_alu_imm(t->code, ALU_AND, DWORD, in_reg(RDX), packed_vtype(0, VTYPES - 1) | UINT16_MAX);
    x86_alu_imm(t->code, ALU_CMP, DWORD, in_reg(RDX), packed_vtype(0, config.vtype));
}

void require_vtype(struct translation *t)
{
    if (t->state.vectors.known & KNOWN_VTYPE)
        return;
    prepare_exit(t);
    config_test(t, t->state.vectors, KNOWN_VTYPE);
    exit_if(t, IF_NOT_EQUAL);
    t->state.vectors.known |= KNOWN_VTYPE;
}

static bool keeps_vl(const struct insn *insn)
{
    return insn->op == OP_VSETVLI && insn->rs1 == REG_ZERO && insn->rd == REG_SINK;
}

/* What the loop would have to find out before its first vsetvli sets it. */
static unsigned needed_on_entry(const struct flowgraph *region, node_set loop)
{
    FOR_EACH_BIT (n, loop) {
        const struct block *block = region->node[n].info->block;
        for (const struct insn *insn = block->insn; insn < block->insn + block->count; insn++) {
            if (insn_is_vector(insn) && vector_shape(insn) != SHAPE_REGISTERS)
                return KNOWN_VTYPE | KNOWN_VL;
            if (insn->op == OP_VSETVLI || insn->op == OP_VSETIVLI || insn->op == OP_VSETVL)
                return keeps_vl(insn) ? KNOWN_VL : 0;
        }
    }
    return 0;
}

struct vector_config config_assume(const struct flowgraph *region, const struct flow_node *head)
{
    struct vector_config config = head->info->vectors;
    if (config.known)
        config.known &= head->info->misspeculated ? 0 : needed_on_entry(region, head->loop);
    return config;
}

void config_predict(struct vector_config *config, struct vector_config profile)
{
    if (!(config->known & KNOWN_VTYPE))
        config->vtype = profile.vl ? profile.vtype : VTYPE_ILLEGAL;
    if (!(config->known & KNOWN_VL))
        config->vl = profile.vl;
}

void config_note_used(struct translation *t)
{
    if (!(t->state.vectors.known & KNOWN_VTYPE))
        x86_store_imm(t->code, BYTE, CONTEXT(hart.vector.used), true);
}

static void set_constant_vl(struct translation *t, const struct insn *insn, unsigned vl)
{
    struct vector_config *config = &t->state.vectors;
    if (!(config->known & KNOWN_VL) || config->vl != vl) {
        x86_constant(t->code, RAX, vl); /* a 16-bit immediate would stall the host's decoder */
        x86_store(t->code, WORD, CONTEXT(hart.vector.vl), RAX);
    }
    set_constant(t, insn->rd, vl);
    config->vl = (uint16_t)vl;
    config->known |= KNOWN_VL;
}

/* vl = min(AVL, VLMAX). A strip-mined loop gets VLMAX on every trip but the last. */
static void set_variable_vl(struct translation *t, const struct insn *insn, unsigned vlmax)
{
    struct vector_config *config = &t->state.vectors;
    struct operand avl = keeps_vl(insn) ? in_reg(RDX) : operand_for(t, insn->rs1);
    if (keeps_vl(insn))
        x86_load_unsigned(t->code, WORD, RDX, CONTEXT(hart.vector.vl));
    x86_constant(t->code, RAX, vlmax);
    x86_alu(t->code, ALU_CMP, QWORD, RAX, avl);
    x86_binary(t->code, X86_CMOV + IF_ABOVE, QWORD, RAX, avl);
    x86_store(t->code, WORD, CONTEXT(hart.vector.vl), RAX);
    set_reg(t, insn->rd, RAX);
    config->vl = keeps_vl(insn) ? config->vl : (uint16_t)vlmax;
    config->known &= ~KNOWN_VL;
}

static void emit_configure(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    struct vector_config *config = &t->state.vectors;
    if (insn->op == OP_VSETVL || !t->cache->vlenb || !vtype_is_legal((uint64_t)insn->imm)) {
        emit_interpreted(t, insn, rule);
        *config = (struct vector_config){.vtype = VTYPE_ILLEGAL};
        return;
    }
    unsigned vl_at_most = config->known & KNOWN_VTYPE ? config_vlmax(t) : UINT16_MAX;
    config_note_used(t);
    x86_store_imm(t->code, DWORD, CONTEXT(hart.vector.vstart),
                  packed_vtype(t->cache->vlenb, insn->imm));
    config->vtype = insn->imm % VTYPES;
    config->known |= KNOWN_VTYPE;

    unsigned vlmax = config_vlmax(t);
    if (insn->op == OP_VSETIVLI)
        set_constant_vl(t, insn, min_u64(insn_uimm(insn), vlmax));
    else if (insn->rs1 == REG_ZERO && !keeps_vl(insn))
        set_constant_vl(t, insn, vlmax);
    else if (keeps_vl(insn) && (config->known & KNOWN_VL))
        set_constant_vl(t, insn, min_u64(config->vl, vlmax));
    else if (!keeps_vl(insn) || vl_at_most > vlmax)
        set_variable_vl(t, insn, vlmax);
}

static void set_vxrm(struct translation *t, unsigned vxrm)
{
    x86_load_unsigned(t->code, BYTE, RAX, CONTEXT(hart.vector.vcsr));
    x86_alu_imm(t->code, ALU_AND, DWORD, in_reg(RAX), VXSAT);
    x86_alu_imm(t->code, ALU_OR, DWORD, in_reg(RAX), vxrm << VXRM_SHIFT & VCSR_MASK);
    x86_store(t->code, BYTE, CONTEXT(hart.vector.vcsr), RAX);
}

/* Compilers read vlenb and vl, and set vxrm. The decoder allows no write to the first two. */
static void emit_csr(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    if (insn->imm == CSR_VLENB && t->cache->vlenb) {
        set_constant(t, insn->rd, t->cache->vlenb);
    } else if (insn->imm == CSR_VL) {
        x86_load_unsigned(t->code, WORD, RAX, CONTEXT(hart.vector.vl));
        set_reg(t, insn->rd, RAX);
    } else if (insn->imm == CSR_VXRM && insn->op == OP_CSRRWI && insn->rd == REG_SINK) {
        set_vxrm(t, insn_uimm(insn));
    } else {
        emit_interpreted(t, insn, rule);
        if (insn->imm == CSR_VSTART)
            t->state.vectors.known &= ~KNOWN_VTYPE;
        return;
    }
    config_note_used(t);
}

const struct rule configure_rule = {.emit = emit_configure}, vector_csr_rule = {.emit = emit_csr};
