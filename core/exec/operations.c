#include "core/exec/operations.h"

#include <strings.h>

#include "options/needs.h"
#include "util/alloc.h"
#include "util/error.h"
#include "util/text.h"

_Static_assert(OPERATION_COUNT <= 64, "an operation_set has a bit for each class");

const struct operation_info operation_info[OPERATION_COUNT] = {
#define OPERATION(id, name, groups, unit, coarse, description)                                     \
    {name, groups, UNIT_KIND_##unit, CLASS_##coarse},
#include "core/exec/operations.def"
};

static bool is_word_sized(enum opcode op, const struct opcode_info *info)
{
    return ends_with(info->mnemonic, "w") || opcode_is_rv32(op);
}

static enum operation integer_operation(enum opcode op, const struct opcode_info *info)
{
    if (info->flags & INSN_CONTROL)
        return info->flags & INSN_CONDITIONAL ? OPERATION_BRANCH : OPERATION_JUMP;
    if (opcode_is_auipc(op))
        return OPERATION_AUIPC;
    if (op >= OP_VSETVLI && op <= OP_VSETVL)
        return OPERATION_VSET;
    if (list_has("clz ctz cpop clzw ctzw cpopw orc.b rev8", info->mnemonic))
        return OPERATION_BITS;
    static const char *const shifts[] = {"sll", "srl", "sra", "rol", "ror", NULL};
    return prefix_length(info->mnemonic, shifts) ? OPERATION_SHIFT : OPERATION_ALU;
}

static enum operation conversion(const struct opcode_info *info)
{
    const struct form_info *form = &form_info[info->form];
    bool moves = starts_with(info->mnemonic, "fmv") || starts_with(info->mnemonic, "fli");

    if (form->rd == FILE_X)
        return moves ? OPERATION_FMV_TO_X : OPERATION_FCVT_TO_X;
    if (form->rs1 == FILE_F)
        return OPERATION_FCVT_F;
    return moves ? OPERATION_FMV_OF_X : OPERATION_FCVT_OF_X;
}

/* Each class for double precision follows the one for single. */
static enum operation with_precision(enum operation single, const struct opcode_info *info)
{
    return single + ends_with(info->mnemonic, ".d");
}

enum operation operation_of_opcode(enum opcode op)
{
    const struct opcode_info *info = &opcode_info[op];
    const struct form_info *form = opcode_form(op);

    if (info->flags & INSN_MEMORY) {
        if (form->rd == FILE_F)
            return OPERATION_FLOAD;
        return info->flags & INSN_LOAD || form->rd == FILE_X ? OPERATION_LOAD : OPERATION_STORE;
    }
    if (info->form == FORM_VECTOR)
        return OPERATION_VECTOR;
    switch (info->unit) {
    case CLASS_INT_ALU:
        return integer_operation(op, info);
    case CLASS_INT_MUL:
        return is_word_sized(op, info) ? OPERATION_MUL32 : OPERATION_MUL64;
    case CLASS_INT_DIV:
        return is_word_sized(op, info) ? OPERATION_DIV32 : OPERATION_DIV64;
    case CLASS_FP_ADD:
        return info->form == FORM_FFF ? OPERATION_FSIGN : with_precision(OPERATION_FADD_S, info);
    case CLASS_FP_COMPARE:
        return form->rd == FILE_F ? OPERATION_FMINMAX : OPERATION_FCMP;
    case CLASS_FP_CONVERT:
        return conversion(info);
    case CLASS_FP_MUL:
        return with_precision(form->rs3 == FILE_F ? OPERATION_FMA_S : OPERATION_FMUL_S, info);
    case CLASS_FP_DIV:
        return with_precision(OPERATION_FDIV_S, info);
    case CLASS_FP_SQRT:
        return with_precision(OPERATION_FSQRT_S, info);
    default:
        return form->immediate == IMM_CSR ? OPERATION_CSR : OPERATION_SYSTEM;
    }
}

static _Noreturn void refuse_word(const char *word, const char *option)
{
    AUTO_FREE char *names = NULL;
    for (enum operation operation = 0; operation < OPERATION_COUNT; operation++)
        xappend(&names, " ", "%s", operation_info[operation].name);
    fatal("-%s: '%s' is no class of operation; give all, a group (int control mul div fp fadd "
          "fmisc fcvt fmv fmul fma fdiv fsqrt memory), or one of: %s",
          option, word, names);
}

operation_set operations_named(const char *list, const char *option)
{
    struct words words = words_split(list, option);
    operation_set all = 0;

    for (size_t i = 0; i < words.count; i++) {
        const char *word = words.word[i];
        operation_set set = 0;
        for (enum operation operation = 0; operation < OPERATION_COUNT; operation++) {
            const struct operation_info *info = &operation_info[operation];
            if (strcasecmp(word, info->name) == 0 || strcasecmp(word, "all") == 0 ||
                (*word && list_has(info->groups, word)))
                set |= operation_bit(operation);
        }
        if (!set)
            refuse_word(word, option);
        all |= set;
    }
    words_free(&words);
    return all;
}
