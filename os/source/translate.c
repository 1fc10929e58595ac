/* Labels, sections and data. */
#include "os/source/translate.h"

#include <ctype.h>
#include <inttypes.h>

#include "options/needs.h"
#include "os/source/mnemonics.h"

/* Directives that would have the assembler read a file or make up lines, unseen by us. */
#define FORBIDDEN ".include .incbin .macro .irp .irpc .irep .irepc .mri .altmacro"

enum {
    PLACED_MAX = 500,
    ALIGNMENT_BITS_MAX = 24,
};

/* This looks at the text itself, however it came about. No string in it has an escaped quote. */
static void refuse_forbidden(const struct translator *t, const char *text)
{
    if (t->statement && t->statement->kind == STATEMENT_DIRECTIVE &&
        strcmp(t->statement->name, ".incbin") == 0)
        text += strlen(".incbin"); /* expansion has checked its file */
    for (bool in_string = false; *text;) {
        size_t length = in_string ? 0 : name_length(text);
        char name[sizeof ".altmacro"] = "";
        if (*text == '.' && length < sizeof name)
            memcpy(name, text, length);
        if (*name && list_has(FORBIDDEN, name))
            build_fail(t->build, "%s is not supported here; remove it, or give it its own line",
                       name);
        in_string ^= *text == '"';
        text += max_u64(length, 1);
    }
}

void emit(struct translator *t, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    AUTO_FREE char *text = xvprintf(format, args);
    va_end(args);
    refuse_forbidden(t, text);
    *PUSH(t->build, t->line, t->lines) =
        (struct output_line){build_copy(t->build, text, strlen(text)), t->statement};
}

const char *operand_text(struct translator *t, struct tokens operand)
{
    int64_t value;
    return evaluate(t->unit, operand, &value) ? build_printf(t->build, "%" PRId64, value)
                                              : tokens_text(t->build, operand);
}

static void emit_as_written(struct translator *t)
{
    emit(t, "%s", tokens_text(t->build, t->statement->tokens));
}

/* Labels */

static size_t statement_index(const struct translator *t)
{
    return (size_t)(t->statement - t->unit->statement);
}

/* The linker needs a global name for the first instruction, and profiles like one too. */
static void offer_as_entry(struct translator *t, const char *label, bool is_at_instruction)
{
    const char *wanted = t->build->dialect.entry;
    bool suits = wanted ? strcmp(label, wanted) == 0
                        : is_at_instruction && !isdigit((unsigned char)*label) && *label != '.';
    if (t->layout->entry || !suits ||
        (t->unit != t->build->unit[0] && !unit_find(t->unit, label)->is_global))
        return;
    t->layout->entry = label;
    emit(t, ".globl %s", label);
}

static void write_labels(struct translator *t, size_t end, bool is_at_instruction)
{
    const struct statement *current = t->statement;
    for (; t->first_unwritten < end; t->first_unwritten++) {
        t->statement = &t->unit->statement[t->first_unwritten];
        if (t->statement->kind != STATEMENT_LABEL)
            continue;
        offer_as_entry(t, t->statement->name, is_at_instruction);
        emit(t, "%s:", t->statement->name);
    }
    t->statement = current;
}

static void write_waiting_labels(struct translator *t)
{
    write_labels(t, statement_index(t), false);
}

/* Sections */

static void enter_section(struct translator *t, const char *name, bool is_data)
{
    bool is_mixed = t->build->dialect.uses_org;
    t->in_data = is_data;
    t->in_bss = strcmp(name, ".bss") == 0;
    t->aligns_data = true;
    t->data_directive = NULL;
    if (starts_with(name, PLACED_SECTION))
        emit(t, ".section %s, \"%s\", @progbits", name, is_mixed ? "awx" : is_data ? "aw" : "ax");
    else
        emit(t, ".section %s", name);
}

static const char *placed_section(struct translator *t, struct tokens expression)
{
    int64_t address;
    if (!evaluate(t->unit, expression, &address) || address < 0 || address > UINT32_MAX)
        build_fail(t->build, "%s needs a constant address of 32 bits", t->statement->name);
    if (t->layout->placed_count == PLACED_MAX)
        build_fail(t->build, "at most %d parts of a program may have their own address",
                   PLACED_MAX);
    *PUSH(t->build, t->layout->placed, t->layout->placed_count) = (uint32_t)address;
    return build_printf(t->build, PLACED_SECTION "%zu", t->layout->placed_count - 1);
}

/* The tools have one segment of code and one of data. QtRvSim's assembler has only .org. */
static void change_section(struct translator *t, struct tokens rest)
{
    const char *name = t->statement->name;
    write_waiting_labels(t);
    if (strcmp(name, ".org") == 0) {
        enter_section(t, placed_section(t, rest), false);
        return;
    }
    if (t->build->dialect.uses_org)
        return;
    if (strcmp(name, ".section") == 0 && rest.count > 0) {
        name = rest.token->kind == TOKEN_STRING ? rest.token->spelled : rest.token->text;
        rest.count = 0;
    }
    bool is_data = !starts_with(name, ".text") && !starts_with(name, ".init");
    const char **section = is_data ? &t->data_section : &t->text_section;
    if (rest.count > 0)
        *section = placed_section(t, rest);
    enter_section(t, strstr(name, "bss") && !is_for(t, CONVENTION_RARS) ? ".bss" : *section,
                  is_data);
}

/* Data */

static unsigned bytes_of_value(const char *directive)
{
    static const char *const by_size[] = {".byte", ".half .short .hword .2byte",
                                          ".word .long .int .4byte .float .single",
                                          ".dword .quad .8byte .double"};
    for (unsigned i = 0; i < COUNT_OF(by_size); i++)
        if (list_has(by_size[i], directive))
            return 1U << i;
    return 0;
}

static void reserve(struct translator *t, uint64_t bytes)
{
    if (t->in_bss)
        return;
    if (bytes > SOURCE_BYTES_MAX - t->layout->data_bytes)
        build_fail(t->build,
                   "the program's data comes to over %d MB; make it smaller, or allocate it as "
                   "the program runs",
                   SOURCE_BYTES_MAX >> 20);
    t->layout->data_bytes += bytes;
}

/* The assembler would take long to find that there is too much. */
static void reserve_for_filler(struct translator *t, const char *name, struct operand_list list)
{
    int64_t count, size = 1;
    if (list.count == 0 || !evaluate(t->unit, list.operand[0], &count))
        return;
    if (count < 0)
        build_fail(t->build, "%s needs a size that is not negative", name);
    if (strcmp(name, ".fill") == 0 && list.count > 1)
        evaluate(t->unit, list.operand[1], &size);
    reserve(t, min_u64((uint64_t)count, UINT32_MAX) * min_u64((uint64_t)size, sizeof(uint64_t)));
}

/* RARS's `value : count`. */
static bool write_repeated(struct translator *t, const char *directive, struct tokens values)
{
    size_t colon = 0;
    while (colon < values.count && !token_is(values, colon, ":"))
        colon++;
    if (colon == values.count)
        return false;
    int64_t count;
    if (colon == 0 || !evaluate(t->unit, tokens_from(values, colon + 1), &count) || count <= 0)
        build_fail(t->build, "a repeated value is written as `%s 0 : 10`", directive);
    reserve(t, min_u64((uint64_t)count, UINT32_MAX) * bytes_of_value(directive));
    const char *value = tokens_text(t->build, (struct tokens){values.token, colon});
    if (strcmp(value, "0") == 0) {
        emit(t, ".zero %" PRId64, count * bytes_of_value(directive));
        return true;
    }
    build_charge(t->build, (uint64_t)count / 4);
    emit(t, ".rept %" PRId64 "; %s %s; .endr", count, directive, value);
    return true;
}

static void write_list(struct translator *t, const char *directive, struct tokens values)
{
    struct operand_list list = split_operands(t->build, values, false);
    bool is_real = list_has(".float .single .double", directive);
    for (size_t i = 0; i < list.count; i++) {
        const char *text =
            is_real ? tokens_text(t->build, list.operand[i]) : operand_text(t, list.operand[i]);
        if (is_real && strcmp(text, "NaN") == 0) /* GNU's is not the canonical one */
            emit(t, bytes_of_value(directive) == sizeof(float) ? ".word 0x7fc00000"
                                                               : ".dword 0x7ff8 << 48");
        else
            emit(t, "%s %s", directive, text);
    }
}

/* RARS aligns each value to its size, and takes the labels before it along. */
static void write_values(struct translator *t, const char *directive, struct tokens values)
{
    unsigned size = bytes_of_value(directive);
    unsigned alignment = is_for(t, CONVENTION_QTRVSIM) || list_has(".dword", directive) ? 4 : size;
    bool aligns = is_for(t, CONVENTION_RARS) || (is_for(t, CONVENTION_QTRVSIM) && size >= 4);
    if (aligns && t->aligns_data && size > 1 && values.count > 0)
        emit(t, ".balign %u, 0", alignment);
    if (values.count > 0)
        write_waiting_labels(t);
    t->data_directive = directive;
    t->follows_data = true;
    if (!size || !write_repeated(t, directive, values))
        write_list(t, directive, values);
}

/* Ripes counts bytes, and the others give an exponent. A guess gives way to the number. */
static bool align_counts_bytes(const struct translator *t, int64_t amount)
{
    if (t->build->dialect.is_certain)
        return is_for(t, CONVENTION_RIPES);
    return is_power_of_two((uint64_t)amount) && amount >= (is_for(t, CONVENTION_RIPES) ? 4 : 16);
}

static void write_alignment(struct translator *t, struct operand_list list)
{
    int64_t amount;
    if (list.count == 0 || !evaluate(t->unit, list.operand[0], &amount) || amount < 0)
        build_fail(t->build, "%s needs a constant that is not negative", t->statement->name);
    bool is_plain = strcmp(t->statement->name, ".align") == 0;
    bool counts_bytes =
        is_plain ? align_counts_bytes(t, amount) : starts_with(t->statement->name, ".b");
    if (amount > (counts_bytes ? 1 << ALIGNMENT_BITS_MAX : ALIGNMENT_BITS_MAX))
        build_fail(t->build, "this alignment is over %d MB; use a smaller one",
                   1 << (ALIGNMENT_BITS_MAX - 20));
    uint64_t bytes = counts_bytes ? max_u64((uint64_t)amount, 1) : (uint64_t)1 << amount;
    bool is_rars = is_plain && is_for(t, CONVENTION_RARS);
    if (!is_rars)
        write_waiting_labels(t);
    t->aligns_data &= !(is_rars && amount == 0);
    if (is_plain && !t->in_data && (is_rars || is_for(t, CONVENTION_VENUS)))
        return; /* there it concerns only the data */
    reserve(t, bytes - 1);
    emit(t, ".balign %" PRIu64, bytes);
}

static void write_with_commas(struct translator *t, const char *name, struct operand_list list)
{
    AUTO_FREE char *text = xstrdup("");
    for (size_t i = 0; i < min_u64(list.count, NESTING_MAX); i++)
        xappend(&text, ", ", "%s", operand_text(t, list.operand[i]));
    emit(t, "%s %s", name, text);
}

static bool is_ignored(const struct statement *statement)
{
    const char *name = statement->name;
    if (strcmp(name, ".option") == 0)
        return statement->tokens.count < 2 ||
               !list_has("rvc norvc push pop arch", statement->tokens.token[1].text);
    return starts_with(name, ".cfi_") ||
           list_has(".file .loc .ident .attribute .type .size .ent .end .frame .addrsig "
                    ".addrsig_sym .register_size",
                    name);
}

static void translate_directive(struct translator *t)
{
    const char *name = strcmp(t->statement->name, ".asciiz") == 0 ? ".asciz" : t->statement->name;
    struct tokens rest = tokens_from(t->statement->tokens, 1);
    struct operand_list list = split_operands(t->build, rest, false);
    if (is_ignored(t->statement))
        return;
    if (list_has(".text .data .bss .rodata .sdata .section .org", name)) {
        change_section(t, rest);
    } else if (bytes_of_value(name) || list_has(".ascii .asciz .string", name)) {
        write_values(t, name, rest);
    } else if (list_has(".align .p2align .balign", name)) {
        write_alignment(t, list);
    } else if (list_has(".globl .global", name)) {
        write_list(t, name, rest);
    } else if (strcmp(name, ".extern") == 0 && list.count == 2) {
        write_with_commas(t, ".comm", list);
    } else if (list_has(".space .zero .skip .fill", name)) {
        write_waiting_labels(t);
        reserve_for_filler(t, name, list);
        write_with_commas(t, strcmp(name, ".zero") == 0 ? ".space" : name, list);
        t->follows_data = true;
    } else if (is_for(t, CONVENTION_RARS) && rest.count == 0 &&
               !list_has(".else .endif .err .popsection", name)) {
        note(t->build->request->warnings, "%s:%u: there is no directive %s; RARS ignores it",
             t->build->at.file, t->build->at.line, name);
    } else {
        write_waiting_labels(t);
        emit_as_written(t);
    }
}

/* Instructions */

static void emit_location(struct translator *t)
{
    const struct origin *origin = &t->statement->origin;
    size_t number = t->files;
    while (number > 0 && strcmp(t->file[number - 1], origin->file) != 0)
        number--;
    if (number == 0) {
        build_charge(t->build, t->files);
        *PUSH(t->build, t->file, t->files) = origin->file;
        emit(t, ".file %zu %s", number = t->files, quoted_string(t->build, origin->file));
    }
    emit(t, ".loc %zu %u", number, origin->line);
}

static void begin_instruction(struct translator *t)
{
    if (t->follows_data)
        emit(t, ".balign 4, 0");
    t->follows_data = false;
    write_labels(t, statement_index(t), true);
    if (!t->layout->entry && !t->build->dialect.entry) {
        t->layout->entry = unit_find(t->unit, "_start") ? "_first" : "_start";
        emit(t, ".globl %s; %s:", t->layout->entry, t->layout->entry);
    }
    if (!t->unit->is_compiled && !(t->unit->has_own_lines && is_for(t, CONVENTION_LINUX)))
        emit_location(t);
}

static bool always_jumps(const char *name, struct operand_list list)
{
    int first = list.count > 1 ? register_operand(list.operand[0]) : NO_REGISTER;
    if (list.count == 3)
        return list_has("beq bge ble bgeu bleu", name) && first != NO_REGISTER &&
               first == register_operand(list.operand[1]);
    return list.count == 2 ? list_has("jal beqz bgez blez", name) && first == 0
                           : list.count == 1 && list_has("j b", name);
}

/* Whether it jumps back over nothing but nops. */
static bool closes_idle_loop(const struct translator *t, struct operand_list list)
{
    if (!always_jumps(t->statement->name, list) || list.operand[list.count - 1].count != 1)
        return false;
    const char *target = list.operand[list.count - 1].token->text;
    for (const struct statement *s = t->unit->statement + t->first_idle; s < t->statement; s++) {
        const char *rest = target;
        if (s->kind == STATEMENT_LABEL && skip_prefix(&rest, s->name) &&
            strcmp(rest, isdigit((unsigned char)*target) ? "b" : "") == 0)
            return true;
    }
    return strcmp(target, ".") == 0 || strcmp(target, "0") == 0;
}

static void write_instruction(struct translator *t, struct operand_list list)
{
    begin_instruction(t);
    if (closes_idle_loop(t, list))
        emit(t, "j ."); /* the one form that the simulator stops at */
    else
        translate_instruction(t, list);
    if (!list_has("nop wfi", t->statement->name))
        t->first_idle = statement_index(t) + 1;
}

static bool continues_data(const struct translator *t, struct operand_list list)
{
    if (!t->in_data)
        return t->data_directive && t->follows_data &&
               t->statement->tokens.token->kind != TOKEN_NAME;
    if (t->data_directive && !list_has("ecall ret nop " DIRECT_JUMPS, t->statement->name) &&
        (list.count == 0 || register_operand(list.operand[0]) == NO_REGISTER))
        return true;
    if (t->statement->tokens.token->kind != TOKEN_NAME)
        build_fail(t->build, "this value needs a directive before it, such as .word");
    if (list.count > 0 && *list.operand->token->text == '.')
        build_fail(t->build, "the label `%s` needs a colon", t->statement->tokens.token->text);
    build_fail(t->build, "`%s` is not data; put .text before the instructions", t->statement->name);
}

static void translate_code(struct translator *t)
{
    struct operand_list list = operands_of(t->build, t->statement);
    if (list.count > 0 &&
        list_has(".word .byte .half .string .asciz .space .zero", list.operand->token->text))
        build_fail(t->build, "the label `%s` needs a colon", t->statement->tokens.token->text);
    if (continues_data(t, list)) {
        write_values(t, t->data_directive, t->statement->tokens);
        return;
    }
    write_instruction(t, list);
}

/* A program for Linux is GNU assembly already, but one that only seems so may have the tools'
 * forms of instruction. */
static void translate_for_linux(struct translator *t)
{
    const char *name = t->statement->name;
    struct operand_list list = operands_of(t->build, t->statement);
    if (t->statement->kind == STATEMENT_INSTRUCTION) {
        if (t->build->dialect.is_certain || t->unit->is_compiled) {
            begin_instruction(t);
            write_with_commas(t, name, list);
        } else {
            write_instruction(t, list);
        }
        return;
    }
    write_waiting_labels(t);
    if (list_has(".text .data .bss .section .pushsection .popsection .previous", name))
        t->in_bss = strstr(tokens_text(t->build, t->statement->tokens), "bss") != NULL;
    if (list_has(".space .zero .skip .fill .balign", name))
        reserve_for_filler(t, name, list);
    if (!list_has(".addrsig .addrsig_sym .end", name))
        emit_as_written(t);
}

/* To Ripes and Venus, 010 is ten. Expansion has read it as GNU as does. */
static void read_zeros_as_decimal(const struct source_unit *unit)
{
    for (const struct statement *s = unit->statement; s < unit->statement + unit->count; s++) {
        for (struct token *token = s->tokens.token; token < s->tokens.token + s->tokens.count;
             token++)
            while (*token->text == '0' && isdigit((unsigned char)token->text[1]))
                token->text++;
        struct definition *name = strcmp(s->name, ".set") == 0 && s->tokens.count > 1
                                      ? unit_find(unit, s->tokens.token[1].text)
                                      : NULL;
        int64_t value;
        if (name && evaluate(unit, tokens_from(s->tokens, 3), &value)) {
            name->value = value;
            name->is_constant = true;
        }
    }
}

static const char *whole_text(const struct translator *t)
{
    size_t size = 1;
    for (size_t i = 0; i < t->lines; i++)
        size += strlen(t->line[i].text) + 1;
    char *text = build_alloc(t->build, size, 1), *to = text;
    for (size_t i = 0; i < t->lines; i++)
        to = stpcpy(stpcpy(to, t->line[i].text), "\n");
    return text;
}

const char *translate_to_text(struct translator *t)
{
    t->text_section = ".text";
    t->data_section = ".data";
    t->aligns_data = true;
    if (is_for(t, CONVENTION_RIPES) || is_for(t, CONVENTION_VENUS))
        read_zeros_as_decimal(t->unit);
    for (size_t i = 0; i < t->unit->count; i++) {
        t->statement = &t->unit->statement[i];
        t->build->at = t->statement->origin;
        if (t->statement->kind == STATEMENT_LABEL)
            continue;
        if (is_for(t, CONVENTION_LINUX))
            translate_for_linux(t);
        else if (t->statement->kind == STATEMENT_DIRECTIVE)
            translate_directive(t);
        else
            translate_code(t);
    }
    t->statement = NULL;
    write_labels(t, t->unit->count, false);
    return whole_text(t);
}
