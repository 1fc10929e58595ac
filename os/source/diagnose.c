/* Says what the assembler or the linker objected to, in terms of the user's own line. */
#include <inttypes.h>
#include <stdlib.h>

#include "isa/hart.h"
#include "options/needs.h"
#include "os/source/mnemonics.h"
#include "os/source/translate.h"

enum {
    NAME_LENGTH_COMPARED = 40
};

/* Each letter of `kinds` is an operand: r a register, c a constant from `least` to `most`, a an
 * address with such an offset, and l anything. */
static const struct operand_form {
    const char *names, *kinds, *example;
    int64_t least, most;
} FORMS[] = {
    {"add sub and or xor sll srl sra slt sltu mul mulh mulhu mulhsu div divu rem remu addw subw",
     "rrr", "t0, t1, t2", 0, 0},
    {WITH_IMMEDIATE, "rrc", "t0, t1, 5", -2048, 2047},
    {SHIFTS_BY_IMMEDIATE, "rrc", "t0, t1, 2", 0, 31},
    {INTEGER_LOADS " sb sh sw sd", "ra", "t0, 8(t1)", -2048, 2047},
    {"lui auipc", "rc", "t0, 0x10010", 0, 0xfffff},
    {"li", "rc", "t0, 5", INT32_MIN, UINT32_MAX},
    {"la", "rl", "t0, label", 0, 0},
    {"mv neg not seqz snez sltz sgtz", "rr", "t0, t1", 0, 0},
    {BRANCHES, "rrl", "t0, t1, label", 0, 0},
    {BRANCHES_ON_ZERO, "rl", "t0, label", 0, 0},
    {"j b call tail", "l", "label", 0, 0},
    {"jal", "rl", "ra, label", 0, 0},
    {"jr", "r", "ra", 0, 0},
    {"jalr", "ra", "ra, 0(t0)", -2048, 2047},
};

static void check_operand(const struct translator *t, const struct operand_form *form, char kind,
                          struct tokens operand)
{
    struct build *build = t->build;
    const char *text = tokens_text(build, operand);
    int64_t value;
    if (*text == '$')
        build_fail(build, "`%s` is a MIPS register; RISC-V's have no $", text);
    if (kind == 'r' && register_operand(operand) == NO_REGISTER)
        build_fail(build, "`%s` is not a register; the form is `%s %s`", text, t->statement->name,
                   form->example);
    if (kind == 'a' && address_operand(operand, &operand) == NO_REGISTER)
        return;
    if (kind != 'c' && kind != 'a')
        return;
    if (evaluate(t->unit, operand, &value) && (value < form->least || value > form->most))
        build_fail(
            build, "%" PRId64 " does not fit in `%s`, which takes %" PRId64 " to %" PRId64 "; %s",
            value, t->statement->name, form->least, form->most,
            form->most == 2047 ? "put it in a register with li" : "use a value in that range");
    if (operand.count == 1 && operand.token->kind == TOKEN_NAME &&
        !unit_find(t->unit, operand.token->text))
        build_fail(build, "`%s` is not a constant; the form is `%s %s`%s", operand.token->text,
                   t->statement->name, form->example,
                   register_operand(operand) == NO_REGISTER ? ", and .eqv defines a name for one"
                                                            : "");
}

static _Noreturn void explain_operands(const struct translator *t)
{
    const char *name = t->statement->name, *line = tokens_text(t->build, t->statement->tokens);
    struct operand_list list = operands_of(t->build, t->statement);
    for (const struct operand_form *form = FORMS; form < FORMS + COUNT_OF(FORMS); form++) {
        if (!list_has(form->names, name))
            continue;
        for (size_t i = 0; list.count == strlen(form->kinds) && i < list.count; i++)
            check_operand(t, form, form->kinds[i], list.operand[i]);
        build_fail(t->build, "`%s` has the wrong operands; the form is `%s %s`", line, name,
                   form->example);
    }
    build_fail(t->build, "`%s` has the wrong operands for that instruction", line);
}

static _Noreturn void explain_mnemonic(const struct translator *t, const char *message)
{
    static const char *const replacements[][2] = {
        {"syscall", "ecall"}, {"move mov", "mv"},  {"subi", "addi with a negative constant"},
        {"muli", "mul"},      {"addiu", "addi"},   {"addu", "add"},
        {"jmp", "j"},         {"mod mfhi", "rem"}, {"mult", "mul"},
    };
    const char *name = t->statement->name, *written = t->statement->tokens.token->text;
    for (size_t i = 0; i < COUNT_OF(replacements); i++)
        if (list_has(replacements[i][0], name))
            build_fail(t->build, "`%s` is not a RISC-V instruction; use %s", name,
                       replacements[i][1]);
    if (strstr(message, "extension"))
        build_fail(t->build, "%s; name it with -build:flags -march=...", message);
    if (t->statement->tokens.count == 1)
        build_fail(t->build, "`%s` is not an instruction; if it is a label, add a colon", written);
    build_fail(t->build,
               "`%s` is not an instruction of RV%u, nor a macro defined above; check its spelling",
               written, t->build->dialect.xlen);
}

/* Its messages have the form "FILE:LINE: Error: TEXT". */
void explain_assembler(const struct translator *whole, const char *input, const char *output)
{
    struct translator t = *whole;
    const char *error = strstr(output, "Error: ") ?: strstr(output, "error: "), *line = error;
    t.build->at = (struct origin){0};
    if (!error)
        build_fail(t.build, "the assembler failed: %.*s", (int)strcspn(output, "\n"), output);
    while (line > output && line[-1] != '\n')
        line--;
    size_t number = skip_prefix(&line, input) && *line == ':' ? strtoul(line + 1, NULL, 10) : 0;
    error += strlen("Error: ");
    const char *message = build_copy(t.build, error, strcspn(error, "\n"));
    t.statement = number - 1 < t.lines ? t.line[number - 1].statement : NULL;
    if (!t.statement)
        build_fail(t.build, "the assembler says: %s", message);
    t.build->at = t.statement->origin;
    if (starts_with(message, "unrecognized opcode"))
        explain_mnemonic(&t, message);
    if (starts_with(message, "unknown pseudo-op"))
        build_fail(t.build, "there is no directive %s; check its spelling", t.statement->name);
    if (t.statement->kind == STATEMENT_LABEL && strstr(message, "already defined"))
        build_fail(t.build, "the label `%s` is defined twice; rename one", t.statement->name);
    if (t.statement->kind == STATEMENT_INSTRUCTION && !t.unit->has_own_lines &&
        t.statement->tokens.token->kind == TOKEN_NAME)
        explain_operands(&t);
    build_fail(t.build, "in `%s`: %s", tokens_text(t.build, t.statement->tokens), message);
}

/* The linker */

static const char *nearest_label(const struct source_unit *unit, const char *name)
{
    const char *nearest = NULL;
    size_t least = strlen(name) > 4 ? 3 : 2;
    for (const struct statement *s = unit->statement; s < unit->statement + unit->count; s++) {
        bool is_candidate = s->kind == STATEMENT_LABEL && strlen(s->name) < NAME_LENGTH_COMPARED &&
                            strlen(name) < NAME_LENGTH_COMPARED;
        size_t distance = is_candidate ? edit_distance(s->name, name) : least;
        nearest = distance < least ? s->name : nearest;
        least = min_u64(least, distance);
    }
    return nearest;
}

/* Sets the line in hand to the name's first use. */
static const struct source_unit *find_use(struct build *build, const char *name, bool is_defined)
{
    for (size_t u = 0; u < build->units; u++) {
        const struct source_unit *unit = build->unit[u];
        if (unit->is_compiled)
            continue; /* its lines are those of the compiler's assembly, which the user never sees
                       */
        const struct definition *definition = unit_find(unit, name);
        for (size_t i = 0; (is_defined || !definition || !definition->is_label) && i < unit->count;
             i++)
            for (size_t k = 1; k < unit->statement[i].tokens.count; k++)
                if (token_is(unit->statement[i].tokens, k, name) &&
                    !starts_with(unit->statement[i].name, ".glob")) {
                    build->at = unit->statement[i].origin;
                    return unit;
                }
    }
    return NULL;
}

/* The name in `quotes' after these words, or null. */
static const char *name_after(struct build *build, const char *output, const char *words)
{
    const char *at = strstr(output, words), *quote = at ? strchr(at, '`') : NULL;
    return quote ? build_copy(build, quote + 1, strcspn(quote + 1, "'\n")) : NULL;
}

void explain_linker(struct build *build, const char *output)
{
    const char *name;
    build->at = (struct origin){0};
    if ((name = name_after(build, output, "undefined reference to"))) {
        const struct source_unit *unit = find_use(build, name, false);
        const char *nearest = unit ? nearest_label(unit, name) : NULL;
        if (register_named(name) != NO_REGISTER)
            build_fail(
                build,
                "the register %s stands where a label should; an address in it is written 0(%s)",
                name, name);
        if (nearest && strcmp(nearest, name) != 0)
            build_fail(build, "`%s` is not defined; did you mean `%s`?", name, nearest);
        build_fail(build,
                   "`%s` is not defined; if another file has it as a global name, add that with "
                   "-build:with",
                   name);
    }
    if ((name = name_after(build, output, "multiple definition of")))
        build_fail(build, "`%s` is a global name in two files; rename one", name);
    if ((name = name_after(build, output, "relocation truncated"))) {
        find_use(build, name, true);
        build_fail(build, "`%s` is too far away for this instruction; reach it with la or call",
                   name);
    }
    if (strstr(output, "overlaps"))
        build_fail(build, "two parts of the program overlap; move the address of one");
    if (strstr(output, "%pcrel_lo missing")) {
        find_use(build, "%pcrel_lo", true);
        build_fail(build, "%%pcrel_lo needs the label of its auipc; la does both steps");
    }
    const char *reason = output;
    for (const char *line = output; *line; line += *line == '\n') {
        size_t length = strcspn(line, "\n");
        if (!memmem(line, length, "warning: ", strlen("warning: ")) &&
            !starts_with(line, "collect2"))
            reason = line;
        line += length;
    }
    build_fail(build, "the linker says: %.*s", (int)strcspn(reason, "\n"), reason);
}
