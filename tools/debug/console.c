/* The debugger's own commands, for -i and for gdb's `monitor`. */
#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "isa/vector/vector.h"
#include "os/debug/backtrace.h"
#include "os/termination.h"
#include "os/trap.h"
#include "tools/debug/control.h"
#include "util/alloc.h"
#include "util/number.h"

enum {
    LINE_MAX_BYTES = 1024,
    ROW_BYTES = 16,
    SHOWN_BYTES = 64,
    SHOWN_INSTRUCTIONS = 8,
    SHOWN_MAX = 1 << 16,
    WATCHED_BYTES = 4,
    REGISTERS = 32, /* in each file */
    REGISTERS_IN_ROW = 4,
};

struct console {
    struct debugger *debugger;
    struct thread *thread;
    FILE *out;
    bool is_monitor; /* gdb runs the program, and has the breakpoints */
    int input;
    bool stopped;
    struct resumption resumption;
};

/* Reading */

/* A byte at a time, so as to leave the program the rest of a shared input. False at its end. */
static bool read_line(const struct console *c, char line[LINE_MAX_BYTES])
{
    size_t length = 0;
    char byte = 0;
    while (read(c->input, &byte, 1) == 1 && byte != '\n')
        if (length + 1 < LINE_MAX_BYTES)
            line[length++] = byte;
    line[length] = '\0';
    return byte == '\n' || length > 0;
}

static bool term_value(const struct console *c, const char *term, uint64_t *value)
{
    const struct hart *hart = &c->thread->hart;
    unsigned reg;
    if (strcmp(term, "pc") == 0 || strcmp(term, "$pc") == 0)
        *value = hart->pc;
    else if (register_find(term + (*term == '$'), &reg))
        *value = reg < REG_F0 ? hart_unsigned(hart, hart->reg[reg]) : hart->reg[reg];
    else
        return parse_count(term, 1000, value) || space_symbol(c->thread->space, term, value);
    return true;
}

/* Numbers, registers and symbols, joined by + and -. A missing one leaves the value as it is. */
static bool evaluate(const struct console *c, const char *text, uint64_t *value)
{
    if (text)
        *value = 0;
    for (const char *rest = text; rest && *rest;) {
        bool negative = *rest == '-';
        rest += *rest == '-' || *rest == '+';
        int length = (int)strcspn(rest, "+-");
        const char *term = SPRINTF("%.*s", length, rest);
        uint64_t part;
        if (length == 0 || !term_value(c, term, &part)) {
            fprintf(c->out, "'%s' is not a number, a register or a symbol\n", term);
            return false;
        }
        *value += negative ? -part : part;
        rest += length;
    }
    return true;
}

/* Showing */

/* Returns its length, or 0 if there is no code. */
static unsigned show_instruction(const struct console *c, addr_t pc)
{
    if (!memory_allows(c->thread->space->memory, pc, 2, PAGE_EXECUTE)) {
        fprintf(c->out, "0x%08" PRIx64 ": no code here\n", pc);
        return 0;
    }
    struct insn insn = trap_insn(c->thread->space->memory, pc);
    char text[INSN_TEXT_MAX];
    insn_disassemble(&insn, pc, text, sizeof text);
    const char *function = space_function(c->thread->space, pc);
    fprintf(c->out, "0x%08" PRIx64 " <", pc);
    text_print(c->out, function ? function : "?");
    fprintf(c->out, ">: %s\n", text);
    return insn.length;
}

static void show_registers(struct console *c, char *const *argument)
{
    const struct hart *hart = &c->thread->hart;
    (void)argument;
    for (unsigned reg = 0; reg < REGISTERS; reg++)
        fprintf(c->out, "%-4s 0x%0*" PRIx64 "%s", reg ? register_name(reg) : "pc",
                hart_is_rv32(hart) ? 8 : 16, hart_unsigned(hart, reg ? hart->reg[reg] : hart->pc),
                (reg + 1) % REGISTERS_IN_ROW ? "  " : "\n");
}

static void show_fp_registers(struct console *c, char *const *argument)
{
    const struct hart *hart = &c->thread->hart;
    (void)argument;
    for (unsigned reg = REG_F0; reg < REG_F0 + REGISTERS; reg++)
        fprintf(c->out, "%-4s 0x%016" PRIx64 " %.17g\n", register_name(reg), hart->reg[reg],
                register_real(hart->reg[reg]));
    fprintf(c->out, "frm  %" PRIu32 "  fflags 0x%02" PRIx32 "\n", hart->frm, hart->fflags);
}

/* Each register is shown as elements of the present width, from element 0 on. */
static void show_vector_registers(struct console *c, char *const *argument)
{
    const struct vector_state *v = &c->thread->hart.vector;
    size_t bytes = (size_t)1 << vtype_sew_shift(v->vtype);
    (void)argument;
    for (size_t reg = 0; reg < VECTOR_REGS; reg++) {
        fprintf(c->out, "v%-3zu", reg);
        for (size_t at = 0; at < v->vlenb; at += bytes) {
            uint64_t element = 0;
            memcpy(&element, &v->file->byte[reg * v->vlenb + at], bytes);
            fprintf(c->out, " %0*" PRIx64, (int)(2 * bytes), element);
        }
        fputc('\n', c->out);
    }
    fprintf(c->out, "vl   %u  vtype 0x%" PRIx64 "  vstart %u  vxrm %u  vxsat %u\n", v->vl,
            vector_vtype(v), v->vstart, v->vcsr >> VXRM_SHIFT, v->vcsr & VXSAT);
}

static void show_value(struct console *c, char *const *argument)
{
    uint64_t value = 0;
    if (!argument[0])
        fprintf(c->out, "print what? Give a register, a symbol or a number\n");
    else if (evaluate(c, argument[0], &value))
        fprintf(c->out, "%s = 0x%" PRIx64 " = %" PRId64 "\n", argument[0], value,
                (int64_t)(value >> 32 ? value : hart_signed(&c->thread->hart, value)));
}

static void show_row(const struct console *c, addr_t address, const uint8_t *byte, size_t count)
{
    fprintf(c->out, "0x%08" PRIx64 ":", address);
    for (size_t i = 0; i < count; i++)
        fprintf(c->out, " %02x", byte[i]);
    fprintf(c->out, "%*s", (int)(3 * (ROW_BYTES - count) + 2), "");
    for (size_t i = 0; i < count; i++)
        fputc(isprint(byte[i]) ? byte[i] : '.', c->out);
    fputc('\n', c->out);
}

static void show_memory(struct console *c, char *const *argument)
{
    const struct hart *hart = &c->thread->hart;
    uint64_t address = hart_unsigned(hart, hart->reg[REG_SP]), wanted = SHOWN_BYTES;
    if (!evaluate(c, argument[0], &address) || !evaluate(c, argument[1], &wanted))
        return;
    wanted = min_u64(wanted, SHOWN_MAX);
    uint64_t readable = memory_span(c->thread->space->memory, address, wanted, PAGE_READ);
    for (uint64_t done = 0; done < readable; done += ROW_BYTES) {
        uint8_t byte[ROW_BYTES];
        size_t count = min_u64(readable - done, ROW_BYTES);
        memory_read(c->thread->space->memory, address + done, byte, count);
        show_row(c, address + done, byte, count);
    }
    if (readable < wanted)
        fprintf(c->out, "0x%08" PRIx64 ": the program cannot read this\n", address + readable);
}

static void show_code(struct console *c, char *const *argument)
{
    uint64_t pc = c->thread->hart.pc, count = SHOWN_INSTRUCTIONS;
    if (!evaluate(c, argument[0], &pc) || !evaluate(c, argument[1], &count))
        return;
    unsigned length = 1;
    for (uint64_t i = 0; i < min_u64(count, SHOWN_MAX) && length > 0; i++) {
        length = show_instruction(c, pc);
        pc += length;
    }
}

static void show_statistics(struct console *c, char *const *argument)
{
    const char *part = argument[0] ? argument[0] : "";
    const struct stats *stats = c->debugger->sim->stats;
    size_t shown = 0;
    for (const struct statistic *s = stats->entry; s < stats->entry + stats->count; s++) {
        if (s->kind == STAT_CONSTANT || !strstr(s->name, part) || (s->extra && !*part))
            continue;
        fprintf(c->out, "%-22s %12.*f\n", s->name, s->denominator.count ? 4 : 0,
                stats_now(stats, s->name));
        shown++;
    }
    if (shown == 0)
        fprintf(c->out, "no statistic has '%s' in its name\n", part);
}

static void show_callers(struct console *c, char *const *argument)
{
    (void)argument;
    struct backtrace trace = backtrace_of(c->thread);
    for (size_t i = 0; i < trace.count; i++) {
        fprintf(c->out, "0x%08" PRIx64 " in ", trace.frame[i].pc);
        text_print(c->out, frame_phrase(&trace.frame[i]).text);
        fputc('\n', c->out);
    }
    fputs(trace.is_cut_short ? "and so on\n" : "", c->out);
    backtrace_free(&trace);
}

static bool has_pipeline(const struct console *c)
{
    if (!c->debugger->sim->machine)
        fprintf(c->out, "this tool has no pipeline; use sim-sample or sim-outorder\n");
    return c->debugger->sim->machine;
}

static const char *latest_stage(const struct pipeline_record *record,
                                const struct stage_names *stages)
{
    const char *latest = "";
    cycle_t since = 0;
    for (const enum pipeline_step *step = STAGE_ORDER; *step != STEP_COUNT; step++) {
        const char *name = stage_name(record, *step, stages);
        if (name && record->at[*step] != NOT_REACHED && record->at[*step] >= since) {
            latest = name;
            since = record->at[*step];
        }
    }
    return latest;
}

static void show_pipeline(struct console *c, char *const *argument)
{
    (void)argument;
    const struct debugger *d = c->debugger;
    if (!has_pipeline(c))
        return;
    fprintf(c->out, "%s cycle %" PRIu64 "\n", d->cycle_has_ended ? "at the end of" : "during",
            machine_now(d->sim->machine));
    for (size_t i = 0; i < d->tracer.in_flight_count; i++) {
        const struct pipeline_record *record = &d->tracer.in_flight[i];
        struct phrase notes = pipeline_record_notes(record);
        fprintf(c->out, "%-4s 0x%08" PRIx64 ": %s%s%s\n",
                latest_stage(record, &d->sim->machine->config.model->stages), record->pc,
                record->text, *notes.text ? "; " : "", notes.text);
    }
}

/* Running */

static void step(struct console *c, char *const *argument)
{
    uint64_t steps = 1;
    c->stopped = !evaluate(c, argument[0], &steps) || steps == 0;
    c->resumption.steps = c->stopped ? 0 : steps;
}

static void resume(struct console *c, char *const *argument)
{
    (void)argument;
    c->stopped = false;
}

static void run_cycles(struct console *c, char *const *argument)
{
    uint64_t cycles = 1;
    if (!has_pipeline(c) || !evaluate(c, argument[0], &cycles))
        return;
    debugger_stop_after_cycles(c->debugger, cycles);
    c->stopped = cycles == 0;
}

static void quit(struct console *c, char *const *argument)
{
    c->resumption.ends_run = true;
    resume(c, argument);
}

static void set_breakpoint(struct console *c, char *const *argument)
{
    struct debugger *d = c->debugger;
    addr_t pc = 0;
    if (!evaluate(c, argument[0], &pc))
        return;
    if (argument[0] && !breakpoint_add(d, pc))
        fprintf(c->out, "there can be %d breakpoints, at even addresses\n", BREAKPOINTS_MAX);
    AUTO_FREE struct key_value *entry = hashmap_sorted(&d->breakpoints);
    for (size_t i = 0; i < d->breakpoints.count; i++) {
        if (!entry[i].value)
            continue;
        fprintf(c->out, "breakpoint at ");
        show_instruction(c, entry[i].key);
    }
}

static void set_watchpoint(struct console *c, char *const *argument)
{
    struct debugger *d = c->debugger;
    struct watchpoint added = {0, WATCHED_BYTES, INSN_STORE};
    if (!evaluate(c, argument[0], &added.address) || !evaluate(c, argument[1], &added.length))
        return;
    if (argument[0] && !watchpoint_add(d, added))
        fprintf(c->out, "there can be %d watchpoints, of a byte or more\n", WATCHPOINTS_MAX);
    for (const struct watchpoint *w = d->watchpoint; w < d->watchpoint + d->watchpoint_count; w++)
        fprintf(c->out, "watchpoint at 0x%08" PRIx64 ", of %" PRIu64 " byte%s\n", w->address,
                w->length, plural(w->length));
}

static void delete_breakpoint(struct console *c, char *const *argument)
{
    addr_t address = 0;
    if (!argument[0])
        debugger_remove_all(c->debugger);
    else if (evaluate(c, argument[0], &address) && !breakpoint_remove(c->debugger, address) &&
             !watchpoint_remove(c->debugger, (struct watchpoint){.address = address}))
        fprintf(c->out, "there is no breakpoint at 0x%08" PRIx64 "\n", address);
}

static void help(struct console *c, char *const *argument);

/* A command may be cut short; the first that fits wins. */
static const struct console_command {
    const char *name, *arguments, *help;
    void (*run)(struct console *c, char *const *argument);
    bool is_for_monitor;
} COMMANDS[] = {
    {"step", "[N]", "run one instruction, or N", step, false},
    {"continue", "", "run to a breakpoint, a fault or the end", resume, false},
    {"cycle", "[N]", "run until one more cycle has ended, or N", run_cycles, true},
    {"break", "[WHERE]", "set a breakpoint, and list them", set_breakpoint, false},
    {"watch", "[WHERE [BYTES]]", "stop before a store to those bytes, or to 4", set_watchpoint,
     false},
    {"delete", "[WHERE]", "remove that breakpoint or watchpoint, or all", delete_breakpoint, false},
    {"registers", "", "show the integer registers", show_registers, true},
    {"regs", "", "the same", show_registers, true},
    {"fpregs", "", "show the floating-point registers", show_fp_registers, true},
    {"vregs", "", "show the vector registers", show_vector_registers, true},
    {"print", "WHERE", "show a value", show_value, false},
    {"memory", "[WHERE [BYTES]]", "show memory", show_memory, false},
    {"disassemble", "[WHERE [N]]", "show instructions", show_code, false},
    {"where", "", "show the source line and the callers", show_callers, true},
    {"pipeline", "", "show the instructions in flight, oldest first", show_pipeline, true},
    {"stats", "[TEXT]", "show the statistics, or those with this in their names", show_statistics,
     true},
    {"quit", "", "stop here, and print the statistics", quit, false},
    {"help", "", "show this list", help, true},
};

static void help(struct console *c, char *const *argument)
{
    (void)argument;
    for (const struct console_command *k = COMMANDS; k < COMMANDS + COUNT_OF(COMMANDS); k++)
        if (k->is_for_monitor || !c->is_monitor)
            fprintf(c->out, "%-11s %-16s %s\n", k->name, k->arguments, k->help);
    if (!c->is_monitor)
        fprintf(c->out, "WHERE is a number, a register or a symbol, or a sum such as sp+16.\n");
}

static void execute_command(struct console *c, char *line)
{
    const char *blanks = " \t\r";
    char *rest, *name = strtok_r(line, blanks, &rest), *argument[2];
    if (!name || *name == '#')
        return;
    for (size_t i = 0; i < COUNT_OF(argument); i++)
        argument[i] = strtok_r(NULL, blanks, &rest);
    for (const struct console_command *k = COMMANDS; k < COMMANDS + COUNT_OF(COMMANDS); k++) {
        if (starts_with(k->name, name) && (k->is_for_monitor || !c->is_monitor)) {
            k->run(c, argument);
            return;
        }
    }
    fprintf(c->out, "'%s' is not a command; help lists them\n", name);
}

bool console_monitor(struct debugger *d, struct thread *thread, char *line, FILE *out)
{
    struct console console = {d, thread, out, .is_monitor = true, .stopped = true};
    execute_command(&console, line);
    return !console.stopped;
}

/* The front end of -i */

static void show_stop(struct console *c, const struct debug_stop *stop)
{
    if (stop->reason == STOP_CYCLE) {
        show_pipeline(c, NULL);
        return;
    }
    if (stop->reason == STOP_WATCHPOINT)
        fprintf(c->out, "about to write to 0x%08" PRIx64 "\n", stop->watchpoint.address);
    if (stop->reason == STOP_SIGNAL) {
        AUTO_FREE char *name = termination_signal_name(stop->signal.number);
        AUTO_FREE char *cause = termination_cause(c->debugger->process, c->thread, &stop->signal);
        fprintf(c->out, "stopped by %s%s\n", stop->signal.number == SIGKILL ? "a deadlock" : name,
                cause);
        show_callers(c, NULL);
    }
    show_instruction(c, c->thread->hart.pc);
}

static void take_command(struct console *c)
{
    char line[LINE_MAX_BYTES];
    fprintf(c->out, "(sim) ");
    fflush(c->out);
    bool more = read_line(c, line);
    /* A terminal has shown the line already. */
    if (!more || !isatty(c->input))
        fprintf(c->out, "%s\n", line);
    c->stopped = more;
    c->resumption.detaches = !more;
    if (more)
        execute_command(c, line);
}

/* The program always gets its signal. */
static struct resumption take_commands(void *self, const struct debug_stop *stop)
{
    struct console *c = self;
    c->thread = stop->thread;
    c->stopped = true;
    c->resumption = (struct resumption){.signal = stop->signal.number};
    debugger_stop_after_cycles(c->debugger, 0);
    show_stop(c, stop);
    while (c->stopped)
        take_command(c);
    return c->resumption;
}

static void close_console(void *self)
{
    struct console *c = self;
    if (c->input != STDIN_FILENO)
        close(c->input);
    free(c);
}

struct debug_front_end console_open(struct debugger *d)
{
    const char *path = option_text(d->sim->options, "i:from");
    int input = path ? open(path, O_RDONLY | O_CLOEXEC) : STDIN_FILENO;
    if (input < 0)
        fatal("cannot read the commands of -i:from %s: %s; check the path", path, strerror(errno));
    return (struct debug_front_end){take_commands, .close = close_console,
                                    .self = NEW(struct console, d, .out = stderr, .input = input)};
}
