#include "tools/debugger.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "isa/insn.h"
#include "isa/vector/vector.h"
#include "os/trap.h"
#include "util/alloc.h"
#include "util/number.h"
#include "util/text.h"

enum {
    LINE_MAX_BYTES = 1024,
    BREAKS_MAX = 64,
    ROW_BYTES = 16,
    SHOWN_BYTES = 64,
    SHOWN_INSTRUCTIONS = 8,
    SHOWN_MAX = 1 << 16,
    REGISTERS = 32, /* in each file */
    REGISTERS_IN_ROW = 4,
};

struct debugger {
    struct process *process;
    const struct stats *stats;
    int input;
    bool stopped;
    uint64_t steps; /* pauses until it stops; 0 is never */
    addr_t breakpoint[BREAKS_MAX];
    size_t break_count;
};

/* Reading */

/* A byte at a time, so as to leave the program the rest of a shared input. False at its end. */
static bool read_line(const struct debugger *d, char line[LINE_MAX_BYTES])
{
    size_t length = 0;
    char byte = 0;
    while (read(d->input, &byte, 1) == 1 && byte != '\n')
        if (length + 1 < LINE_MAX_BYTES)
            line[length++] = byte;
    line[length] = '\0';
    return byte == '\n' || length > 0;
}

static bool term_value(const struct debugger *d, const char *term, uint64_t *value)
{
    const struct hart *hart = process_hart(d->process);
    unsigned reg;
    if (strcmp(term, "pc") == 0 || strcmp(term, "$pc") == 0)
        *value = hart->pc;
    else if (register_find(term + (*term == '$'), &reg))
        *value = reg < REG_F0 ? hart_unsigned(hart, hart->reg[reg]) : hart->reg[reg];
    else
        return parse_count(term, 1000, value) || space_symbol(d->process->space, term, value);
    return true;
}

/* Numbers, registers and symbols, joined by + and -. A missing one leaves the value as it is. */
static bool evaluate(const struct debugger *d, const char *text, uint64_t *value)
{
    if (text)
        *value = 0;
    for (const char *rest = text; rest && *rest;) {
        bool negative = *rest == '-';
        rest += *rest == '-' || *rest == '+';
        int length = (int)strcspn(rest, "+-");
        const char *term = SPRINTF("%.*s", length, rest);
        uint64_t part;
        if (length == 0 || !term_value(d, term, &part)) {
            fprintf(stderr, "'%s' is not a number, a register or a symbol\n", term);
            return false;
        }
        *value += negative ? -part : part;
        rest += length;
    }
    return true;
}

/* Showing */

/* Returns its length, or 0 if there is no code. */
static unsigned show_instruction(const struct debugger *d, addr_t pc)
{
    if (!memory_allows(d->process->memory, pc, 2, PAGE_EXECUTE)) {
        fprintf(stderr, "0x%08" PRIx64 ": no code here\n", pc);
        return 0;
    }
    struct insn insn = trap_insn(d->process->memory, pc);
    char text[INSN_TEXT_MAX];
    insn_disassemble(&insn, pc, text, sizeof text);
    const char *function = process_function(d->process, pc);
    fprintf(stderr, "0x%08" PRIx64 " <", pc);
    text_print(stderr, function ? function : "?");
    fprintf(stderr, ">: %s\n", text);
    return insn.length;
}

static void show_registers(struct debugger *d, char *const *argument)
{
    const struct hart *hart = process_hart(d->process);
    (void)argument;
    for (unsigned reg = 0; reg < REGISTERS; reg++)
        fprintf(stderr, "%-4s 0x%0*" PRIx64 "%s", reg ? register_name(reg) : "pc",
                hart_is_rv32(hart) ? 8 : 16, hart_unsigned(hart, reg ? hart->reg[reg] : hart->pc),
                (reg + 1) % REGISTERS_IN_ROW ? "  " : "\n");
}

static void show_fp_registers(struct debugger *d, char *const *argument)
{
    const struct hart *hart = process_hart(d->process);
    (void)argument;
    for (unsigned reg = REG_F0; reg < REG_F0 + REGISTERS; reg++)
        fprintf(stderr, "%-4s 0x%016" PRIx64 " %.17g\n", register_name(reg), hart->reg[reg],
                register_real(hart->reg[reg]));
    fprintf(stderr, "frm  %" PRIu32 "  fflags 0x%02" PRIx32 "\n", hart->frm, hart->fflags);
}

/* Each register is shown as elements of the present width, from element 0 on. */
static void show_vector_registers(struct debugger *d, char *const *argument)
{
    const struct vector_state *v = &process_hart(d->process)->vector;
    size_t bytes = (size_t)1 << vtype_sew_shift(v->vtype);
    (void)argument;
    for (size_t reg = 0; reg < VECTOR_REGS; reg++) {
        fprintf(stderr, "v%-3zu", reg);
        for (size_t at = 0; at < v->vlenb; at += bytes) {
            uint64_t element = 0;
            memcpy(&element, &v->file->byte[reg * v->vlenb + at], bytes);
            fprintf(stderr, " %0*" PRIx64, (int)(2 * bytes), element);
        }
        fputc('\n', stderr);
    }
    fprintf(stderr, "vl   %u  vtype 0x%" PRIx64 "  vstart %u  vxrm %u  vxsat %u\n", v->vl,
            vector_vtype(v), v->vstart, v->vcsr >> VXRM_SHIFT, v->vcsr & VXSAT);
}

static void show_value(struct debugger *d, char *const *argument)
{
    uint64_t value = 0;
    if (!argument[0])
        fprintf(stderr, "print what? Give a register, a symbol or a number\n");
    else if (evaluate(d, argument[0], &value))
        fprintf(stderr, "%s = 0x%" PRIx64 " = %" PRId64 "\n", argument[0], value,
                (int64_t)(value >> 32 ? value : hart_signed(process_hart(d->process), value)));
}

static void show_row(addr_t address, const uint8_t *byte, size_t count)
{
    fprintf(stderr, "0x%08" PRIx64 ":", address);
    for (size_t i = 0; i < count; i++)
        fprintf(stderr, " %02x", byte[i]);
    fprintf(stderr, "%*s", (int)(3 * (ROW_BYTES - count) + 2), "");
    for (size_t i = 0; i < count; i++)
        fputc(isprint(byte[i]) ? byte[i] : '.', stderr);
    fputc('\n', stderr);
}

static void show_memory(struct debugger *d, char *const *argument)
{
    const struct hart *hart = process_hart(d->process);
    uint64_t address = hart_unsigned(hart, hart->reg[REG_SP]), wanted = SHOWN_BYTES;
    if (!evaluate(d, argument[0], &address) || !evaluate(d, argument[1], &wanted))
        return;
    wanted = min_u64(wanted, SHOWN_MAX);
    uint64_t readable = memory_span(d->process->memory, address, wanted, PAGE_READ);
    for (uint64_t done = 0; done < readable; done += ROW_BYTES) {
        uint8_t byte[ROW_BYTES];
        size_t count = min_u64(readable - done, ROW_BYTES);
        memory_read(d->process->memory, address + done, byte, count);
        show_row(address + done, byte, count);
    }
    if (readable < wanted)
        fprintf(stderr, "0x%08" PRIx64 ": the program cannot read this\n", address + readable);
}

static void show_code(struct debugger *d, char *const *argument)
{
    uint64_t pc = process_hart(d->process)->pc, count = SHOWN_INSTRUCTIONS;
    if (!evaluate(d, argument[0], &pc) || !evaluate(d, argument[1], &count))
        return;
    unsigned length = 1;
    for (uint64_t i = 0; i < min_u64(count, SHOWN_MAX) && length > 0; i++) {
        length = show_instruction(d, pc);
        pc += length;
    }
}

static void show_statistics(struct debugger *d, char *const *argument)
{
    const char *part = argument[0] ? argument[0] : "";
    size_t shown = 0;
    for (const struct statistic *s = d->stats->entry; s < d->stats->entry + d->stats->count; s++) {
        if (s->kind == STAT_CONSTANT || !strstr(s->name, part) || (s->extra && !*part))
            continue;
        fprintf(stderr, "%-22s %12.*f\n", s->name, s->denominator.count ? 4 : 0,
                stats_now(d->stats, s->name));
        shown++;
    }
    if (shown == 0)
        fprintf(stderr, "no statistic has '%s' in its name\n", part);
}

/* Running */

static void step(struct debugger *d, char *const *argument)
{
    d->steps = 1;
    d->stopped = !evaluate(d, argument[0], &d->steps) || d->steps == 0;
}

static void resume(struct debugger *d, char *const *argument)
{
    (void)argument;
    d->steps = 0;
    d->stopped = false;
}

static void quit(struct debugger *d, char *const *argument)
{
    d->process->state = PROCESS_STOPPED;
    resume(d, argument);
}

static size_t find_breakpoint(const struct debugger *d, addr_t pc)
{
    size_t i = 0;
    while (i < d->break_count && d->breakpoint[i] != pc)
        i++;
    return i;
}

static void set_breakpoint(struct debugger *d, char *const *argument)
{
    addr_t pc = 0;
    if (!evaluate(d, argument[0], &pc))
        return;
    if (argument[0] && d->break_count == BREAKS_MAX)
        fprintf(stderr, "there can be %d breakpoints; delete one\n", BREAKS_MAX);
    else if (argument[0] && find_breakpoint(d, pc) == d->break_count)
        d->breakpoint[d->break_count++] = pc;
    for (size_t i = 0; i < d->break_count; i++) {
        fprintf(stderr, "breakpoint at ");
        show_instruction(d, d->breakpoint[i]);
    }
}

static void delete_breakpoint(struct debugger *d, char *const *argument)
{
    addr_t pc = 0;
    if (!evaluate(d, argument[0], &pc))
        return;
    size_t i = find_breakpoint(d, pc);
    if (!argument[0])
        d->break_count = 0;
    else if (i < d->break_count)
        d->breakpoint[i] = d->breakpoint[--d->break_count];
    else
        fprintf(stderr, "there is no breakpoint at 0x%08" PRIx64 "\n", pc);
}

static void help(struct debugger *d, char *const *argument);

/* A command may be cut short; the first that fits wins. */
static const struct debugger_command {
    const char *name, *arguments, *help;
    void (*run)(struct debugger *d, char *const *argument);
} COMMANDS[] = {
    {"step", "[N]", "run one instruction, or N", step},
    {"continue", "", "run to a breakpoint, or to the end", resume},
    {"break", "[WHERE]", "set a breakpoint, and list them", set_breakpoint},
    {"delete", "[WHERE]", "remove that breakpoint, or all", delete_breakpoint},
    {"registers", "", "show the integer registers", show_registers},
    {"regs", "", "the same", show_registers},
    {"fpregs", "", "show the floating-point registers", show_fp_registers},
    {"vregs", "", "show the vector registers", show_vector_registers},
    {"print", "WHERE", "show a value", show_value},
    {"memory", "[WHERE [BYTES]]", "show memory", show_memory},
    {"disassemble", "[WHERE [N]]", "show instructions", show_code},
    {"stats", "[TEXT]", "show the statistics, or those with this in their names", show_statistics},
    {"quit", "", "stop here, and print the statistics", quit},
    {"help", "", "show this list", help},
};

static void help(struct debugger *d, char *const *argument)
{
    (void)d, (void)argument;
    for (const struct debugger_command *c = COMMANDS; c < COMMANDS + COUNT_OF(COMMANDS); c++)
        fprintf(stderr, "%-11s %-16s %s\n", c->name, c->arguments, c->help);
    fprintf(stderr, "WHERE is a number, a register or a symbol, or a sum such as sp+16.\n");
}

static void execute_command(struct debugger *d, char *line)
{
    const char *blanks = " \t\r";
    char *rest, *name = strtok_r(line, blanks, &rest), *argument[2];
    if (!name || *name == '#')
        return;
    for (size_t i = 0; i < COUNT_OF(argument); i++)
        argument[i] = strtok_r(NULL, blanks, &rest);
    for (const struct debugger_command *c = COMMANDS; c < COMMANDS + COUNT_OF(COMMANDS); c++) {
        if (starts_with(c->name, name)) {
            c->run(d, argument);
            return;
        }
    }
    fprintf(stderr, "'%s' is not a command; help lists them\n", name);
}

void debugger_pause(void *self)
{
    struct debugger *d = self;
    addr_t pc = process_hart(d->process)->pc;
    d->stopped = (d->steps > 0 && --d->steps == 0) || find_breakpoint(d, pc) < d->break_count;
    if (d->stopped)
        show_instruction(d, pc);
    while (d->stopped) {
        char line[LINE_MAX_BYTES];
        fprintf(stderr, "(sim) ");
        fflush(stderr);
        bool more = read_line(d, line);
        /* A terminal has shown the line already. */
        if (!more || !isatty(d->input))
            fprintf(stderr, "%s\n", line);
        if (more) {
            execute_command(d, line);
        } else {
            d->break_count = 0;
            resume(d, NULL);
        }
    }
}

bool debugger_may_stop(const struct debugger *debugger)
{
    return debugger->steps > 0 || debugger->break_count > 0;
}

struct debugger *debugger_open(const struct options *options, struct process *process,
                               const struct stats *stats)
{
    if (!option_flag(options, "i"))
        return NULL;
    const char *path = option_text(options, "i:from");
    int input = path ? open(path, O_RDONLY | O_CLOEXEC) : STDIN_FILENO;
    if (input < 0)
        fatal("cannot read the commands of -i:from %s: %s; check the path", path, strerror(errno));
    return NEW(struct debugger, .process = process, .stats = stats, .input = input, .steps = 1);
}

void debugger_close(struct debugger *debugger)
{
    if (debugger && debugger->input != STDIN_FILENO)
        close(debugger->input);
    free(debugger);
}
