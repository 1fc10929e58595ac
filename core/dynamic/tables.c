/* The textbook's status tables, as they stand at the end of a cycle. Like the textbook they call
 * registers by their numbers. No line is longer than 80 columns. */
#include <ctype.h>
#include <inttypes.h>
#include <stdarg.h>

#include "core/dynamic/dynamic.h"
#include "os/memory/memory.h"
#include "util/text.h"

enum {
    ROWS_MAX = SPAN_MAX / 2, /* older instructions may have left the ring */
    INSN_COLUMNS = 26,
    REGISTERS_ACROSS = 10,
};

struct cell {
    char text[INSN_TEXT_MAX];
};

static const struct cell BLANK = {""};

static PRINTF_LIKE(1, 2) struct cell cell(const char *format, ...)
{
    struct cell made;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(made.text, sizeof made.text, format, arguments);
    va_end(arguments);
    return made;
}

/* Leaves out the blanks of empty cells at the end. */
static void print_line(FILE *stream, struct phrase line)
{
    int length = (int)strlen(line.text);
    while (length > 0 && line.text[length - 1] == ' ')
        length--;
    fprintf(stream, "%.*s\n", length, line.text);
}

/* Names */

static struct cell register_cell(unsigned reg)
{
    return reg == REG_SINK ? BLANK : cell("%c%u", reg < REG_F0 ? 'x' : 'f', reg % REG_F0);
}

/* The word, or the number of the instruction's register that it is the ABI name of. */
static struct cell numbered(const struct insn *insn, struct cell word)
{
    const unsigned reg[] = {REG_ZERO, insn->rs1, insn->rs2, insn->rs3, insn->rd % REG_SINK};
    for (size_t n = 0; n < COUNT_OF(reg); n++)
        if (strcmp(word.text, register_name(reg[n])) == 0)
            return register_cell(reg[n]);
    return word;
}

static struct cell instruction_cell(const struct entry *entry)
{
    struct cell named, shown = BLANK;
    if (entry->insn.op == OP_NO_CODE)
        return cell("(no code)");
    insn_disassemble(&entry->insn, entry->pc % MEMORY_SIZE, named.text, sizeof named.text);
    for (const char *at = named.text; *at;) {
        int length = 1;
        while (isalnum((unsigned char)*at) && isalnum((unsigned char)at[length]))
            length++;
        shown = cell("%s%s", shown.text, numbered(&entry->insn, cell("%.*s", length, at)).text);
        at += length;
    }
    return shown;
}

static struct cell operation_cell(const struct scheduled *s)
{
    struct cell shown = instruction_cell(&s->base);
    shown.text[strcspn(shown.text, " ")] = '\0';
    return shown;
}

/* What an instruction's result is known by: its entry of the reorder buffer, or its station. */
static struct cell tag_cell(const struct dynamic *d, seq_t seq)
{
    if (d->rob_size)
        return cell("#%" PRIu64, (seq - d->first_row) % d->rob_size + 1);
    return cell("%s", d->station[scheduled_at(d, seq)->station].name);
}

/* Instruction status */

cycle_t dynamic_cycle_zero(const struct core *core)
{
    return dynamic_of(core)->cycle_zero;
}

static cycle_t table_cycle(const struct dynamic *d, cycle_t cycle)
{
    return cycle > d->core.now ? 0 : cycle - d->cycle_zero;
}

static struct status_row row_of(const struct dynamic *d, const struct scheduled *s)
{
    struct status_row row = {.pc = s->base.pc % MEMORY_SIZE,
                             .issue = table_cycle(d, s->base.dispatched_at),
                             .start = table_cycle(d, s->started_at),
                             .complete = table_cycle(d, s->base.done_at),
                             .write = table_cycle(d, s->written_at),
                             .commit = d->rob_size ? table_cycle(d, s->committed_at) : 0};
    memcpy(row.text, instruction_cell(&s->base).text, sizeof row.text);
    return row;
}

size_t dynamic_list_instructions(const struct core *core, struct status_row *row, size_t most)
{
    const struct dynamic *d = dynamic_of(core);
    size_t count = min_u64(core->tail - d->first_row, min_u64(most, ROWS_MAX));
    for (size_t i = 0; i < count; i++)
        row[i] = row_of(d, scheduled_at(d, core->tail - count + i));
    return count;
}

static struct cell cycle_cell(cycle_t cycle)
{
    return cycle ? cell("%" PRIu64, cycle) : BLANK;
}

#define INSTRUCTION_ROW "%-*.*s%7s%9s%9s%9s%9s %s"

static void print_instruction(const struct dynamic *d, FILE *stream, const struct scheduled *s)
{
    struct status_row row = row_of(d, s);
    print_line(stream, phrase(INSTRUCTION_ROW, INSN_COLUMNS, INSN_COLUMNS, row.text,
                              cycle_cell(row.issue).text, cycle_cell(row.start).text,
                              cycle_cell(row.complete).text, cycle_cell(row.write).text,
                              cycle_cell(row.commit).text,
                              s->base.tag > d->core.mispredicted ? "wrong path" : ""));
}

static void print_next_to_issue(const struct dynamic *d, FILE *stream)
{
    static const char *const reasons[HAZARD_COUNT + 1] = {
        [HAZARD_WAW] = "stalled: a write of its destination is pending (WAW)",
        [HAZARD_UNIT] = "stalled: none of its stations or units is free",
        [HAZARD_WINDOW] = "stalled: the oldest instruction must make room",
        [HAZARD_CONTROL] = "stalled: a branch or jump is pending",
        [HAZARD_SERIAL] = "stalled: all older instructions must finish",
        [NO_HAZARD] = "",
    };
    print_line(stream, phrase("%-*.*s  %s", INSN_COLUMNS, INSN_COLUMNS,
                              instruction_cell(entry_at(&d->core, d->core.tail)).text,
                              reasons[d->held_by]));
}

void dynamic_print_instructions(const struct core *core, FILE *stream, unsigned rows)
{
    const struct dynamic *d = dynamic_of(core);
    bool reads = d->rules->read_cycles > 0;
    uint64_t setup = d->first_row - d->first_insn, issued = core->tail - d->first_row;
    uint64_t shown = min_u64(max_u64(rows, core->tail - core->head), min_u64(issued, ROWS_MAX));

    print_line(stream, phrase(INSTRUCTION_ROW, INSN_COLUMNS, INSN_COLUMNS, "", "",
                              reads ? "Read" : "Execute", "Execute", "Write", "", ""));
    print_line(stream, phrase(INSTRUCTION_ROW, INSN_COLUMNS, INSN_COLUMNS, "Instruction status",
                              "Issue", reads ? "operands" : "start", "complete", "result",
                              d->rob_size ? "Commit" : "", ""));
    if (setup)
        fprintf(stream, "(%" PRIu64 " instruction%s of set-up finished before cycle 1)\n", setup,
                plural(setup));
    if (shown < issued)
        fprintf(stream, "(%" PRIu64 " earlier instruction%s)\n", issued - shown,
                plural(issued - shown));
    for (seq_t seq = core->tail - shown; seq < core->tail; seq++)
        print_instruction(d, stream, scheduled_at(d, seq));
    if (core->fetched != core->tail)
        print_next_to_issue(d, stream);
}

/* Stations */

static bool has_written(const struct dynamic *d, seq_t seq)
{
    return seq < d->core.head || scheduled_at(d, seq)->written_at != NEVER;
}

/* An operand x0 is there only if the instruction names it. */
static bool has_operand(const struct insn *insn, unsigned operand)
{
    const struct form_info *form = opcode_form(insn->op);
    return operand_register(insn, operand) != REG_ZERO ||
           (operand < 2 && (operand ? form->rs2 : form->rs1) == FILE_X);
}

/* The cycles of execution that are left. */
static struct cell time_cell(const struct dynamic *d, const struct scheduled *s)
{
    cycle_t done = s->base.done_at;
    return done == NEVER || done < d->core.now ? BLANK : cell("%" PRIu64, done - d->core.now);
}

/* An operand's fields, under the textbook's letters. */
struct operand_cells {
    struct cell f, v, q, r;
};

static struct operand_cells operand_cells(const struct dynamic *d, const struct scheduled *s,
                                          unsigned operand)
{
    struct operand_cells cells = {BLANK, BLANK, BLANK, BLANK};
    seq_t producer = s->producer[operand];
    if (!has_operand(&s->base.insn, operand))
        return cells;
    cells.f = register_cell(operand_register(&s->base.insn, operand));
    if (!has_written(d, producer))
        cells.q = tag_cell(d, producer);
    else
        cells.v = producer ? cell("[%s]", tag_cell(d, producer).text) : cell("R(%s)", cells.f.text);
    cells.r = cell(has_written(d, producer) && s->started_at == NEVER ? "Yes" : "No");
    return cells;
}

#define UNIT_ROW "%4s %-9s%-6s%-11.10s%-5s%-5s%-5s%-9s%-9s%-5s%s"

/* A third operand has a line to itself, in the columns of the second. */
static void print_unit(const struct dynamic *d, FILE *stream, const struct scheduled *s)
{
    struct operand_cells j = operand_cells(d, s, 0), k = operand_cells(d, s, 1),
                         third = operand_cells(d, s, 2);
    print_line(stream, phrase(UNIT_ROW, time_cell(d, s).text, d->station[s->station].name, "Yes",
                              operation_cell(s).text, register_cell(s->base.insn.rd).text, j.f.text,
                              k.f.text, j.q.text, k.q.text, j.r.text, k.r.text));
    if (*third.f.text)
        print_line(stream, phrase(UNIT_ROW, "", "", "", "", "", "", third.f.text, "", third.q.text,
                                  "", third.r.text));
}

#define STATION_ROW "%4s %-9s%-5s%-10.9s%-10s%-10s%-8s%-8s%-5s%s"

static void print_station(const struct dynamic *d, FILE *stream, const struct scheduled *s)
{
    const struct insn *insn = &s->base.insn;
    struct operand_cells j = operand_cells(d, s, 0), k = operand_cells(d, s, 1),
                         third = operand_cells(d, s, 2);
    bool has_address = insn->flags & INSN_MEMORY && insn->unit != CLASS_VECTOR;
    print_line(stream, phrase(STATION_ROW, time_cell(d, s).text, d->station[s->station].name, "Yes",
                              operation_cell(s).text, j.v.text, k.v.text, j.q.text, k.q.text,
                              d->rob_size ? tag_cell(d, s->base.tag).text : "",
                              has_address ? cell("%d+%s", insn->imm, j.f.text).text : ""));
    if (*third.f.text)
        print_line(stream,
                   phrase(STATION_ROW, "", "", "", "", "", third.v.text, "", third.q.text, "", ""));
}

/* The vector station is shown only while it is busy. */
static void print_stations(const struct dynamic *d, FILE *stream,
                           void (*print_busy)(const struct dynamic *, FILE *,
                                              const struct scheduled *))
{
    for (unsigned n = 0; n < d->station_count; n++) {
        const struct station *station = &d->station[n];
        if (station->free_at == NEVER)
            print_busy(d, stream, scheduled_at(d, station->holder));
        else if (n != d->stations_for[STATION_VECTOR].first)
            fprintf(stream, "%4s %-9sNo\n", "", station->name);
    }
}

/* The other tables */

static void print_reorder_buffer(const struct dynamic *d, FILE *stream)
{
    const char *row = "%-6s%-*.*s  %-14s%s\n";
    fputs("\nReorder buffer\n", stream);
    fprintf(stream, row, "Entry", INSN_COLUMNS, INSN_COLUMNS, "Instruction", "State",
            "Destination");
    for (seq_t seq = d->core.head; seq < d->core.tail; seq++) {
        const struct scheduled *s = scheduled_at(d, seq);
        const char *state = s->written_at != NEVER   ? "Write result"
                            : s->started_at != NEVER ? "Execute"
                                                     : "Issue";
        struct cell destination = s->base.insn.rd != REG_SINK       ? register_cell(s->base.insn.rd)
                                  : s->base.insn.flags & INSN_STORE ? cell("memory")
                                                                    : cell("-");
        fprintf(stream, row, tag_cell(d, seq).text, INSN_COLUMNS, INSN_COLUMNS,
                instruction_cell(&s->base).text, state, destination.text);
    }
}

static void print_registers(const struct dynamic *d, FILE *stream)
{
    unsigned pending[REG_COUNT], count = 0;
    for (unsigned reg = 0; reg < REG_SINK; reg++)
        if (d->rob_size ? d->writer[reg] >= d->core.head : !has_written(d, d->writer[reg]))
            pending[count++] = reg;

    fprintf(stream, "\nRegister result status\n%s", count ? "" : "(no write is pending)\n");
    for (unsigned first = 0; first < count; first += REGISTERS_ACROSS) {
        struct phrase names = {""}, tags = {""};
        for (unsigned n = first; n < count && n < first + REGISTERS_ACROSS; n++) {
            names = phrase("%s%-8s", names.text, register_cell(pending[n]).text);
            tags = phrase("%s%-8s", tags.text, tag_cell(d, d->writer[pending[n]]).text);
        }
        print_line(stream, names);
        print_line(stream, tags);
    }
}

void print_scoreboard_status(const struct core *core, FILE *stream)
{
    fprintf(stream, "Functional unit status\n" UNIT_ROW "\n", "Time", "Name", "Busy", "Op", "Fi",
            "Fj", "Fk", "Qj", "Qk", "Rj", "Rk");
    print_stations(dynamic_of(core), stream, print_unit);
    print_registers(dynamic_of(core), stream);
}

void print_tomasulo_status(const struct core *core, FILE *stream)
{
    const struct dynamic *d = dynamic_of(core);
    fprintf(stream, "Reservation stations\n" STATION_ROW "\n", "Time", "Name", "Busy", "Op", "Vj",
            "Vk", "Qj", "Qk", d->rob_size ? "Dest" : "", "A");
    print_stations(d, stream, print_station);
    if (d->rob_size)
        print_reorder_buffer(d, stream);
    print_registers(d, stream);
}
