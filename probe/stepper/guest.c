#include "probe/stepper/guest.h"

#include <inttypes.h>
#include <stdlib.h>

#include "isa/execute.h"
#include "isa/opcode.h"
#include "util/hashmap.h"

enum {
    ROW_BYTES = 16,
    WORD_BYTES = 4,
    TOUCHED_ROWS_MAX = 64,    /* by one instruction; only a vector access can need more */
    OUTPUT_BYTES_MAX = 16384, /* from one instruction */
};

struct memory_row {
    addr_t address;
    uint8_t byte[ROW_BYTES];
};

struct guest_log {
    struct step_log *log;
    struct labels *labels;
    uint64_t reg[REG_SINK];
    bool is_rv32;
    struct memory_row *row;
    size_t rows;
    struct hashmap row_at; /* from an address to its row's index */

    size_t touched[TOUCHED_ROWS_MAX]; /* the rows of the next instruction */
    size_t touched_count;
    const struct memory *memory; /* that they are in; null while that is not known */
    bool all_may_differ;         /* since the rows were last compared */
    char *output;                /* of the instruction that is being executed, or null */
};

/* Registers */

static void log_register(struct guest_log *g, int age, unsigned reg, uint64_t value)
{
    log_add(g->log, event_with(EVENT(LOG_REGISTER, age, reg), json_sprintf("%" PRIx64, value)));
}

/* Writing the value that a register already has is a write all the same. */
static void compare_registers(struct guest_log *g, int age, const struct hart *hart,
                              unsigned written)
{
    for (unsigned reg = 0; reg < REG_SINK; reg++)
        if (hart->reg[reg] != g->reg[reg] || reg == written)
            log_register(g, age, reg, g->reg[reg] = hart->reg[reg]);
}

/* Memory */

static json_t *row_in_hex(const struct memory_row *row)
{
    char text[2 * ROW_BYTES + 1];
    for (size_t i = 0; i < ROW_BYTES; i++)
        snprintf(text + 2 * i, sizeof "ff", "%02x", row->byte[i]);
    return json_string(text);
}

/* A word gets the label that begins in it. The first gets one in any case, with an offset. */
static json_t *row_labels(struct guest_log *g, addr_t row)
{
    json_t *labels = json_array();
    for (addr_t word = row; word < row + ROW_BYTES; word += WORD_BYTES) {
        addr_t named = word == row ? row : 0;
        for (addr_t byte = word + WORD_BYTES; byte-- > word;) {
            const struct symbol *symbol = labels_find(g->labels, byte);
            named = symbol && symbol->start == byte ? byte : named;
        }
        bool is_named = named || word == row;
        json_array_append_new(labels,
                              json_text(is_named ? labels_describe(g->labels, named).text : ""));
    }
    return labels;
}

static void compare_row(struct guest_log *g, int age, const struct memory *memory, size_t index)
{
    struct memory_row *row = &g->row[index], now = *row;
    if (!memory_read(memory, row->address, now.byte, ROW_BYTES) ||
        memcmp(now.byte, row->byte, ROW_BYTES) == 0)
        return;
    *row = now;
    log_add(g->log, event_with(EVENT(LOG_STORE, age, row->address), row_in_hex(row)));
}

/* Returns false if the row cannot be read. Another core may have changed one that is known. */
static bool find_row(struct guest_log *g, const struct memory *memory, addr_t address,
                     size_t *index)
{
    const uint64_t *known = hashmap_find(&g->row_at, address);
    *index = known ? *known : g->rows;
    if (known) {
        compare_row(g, NO_INSTRUCTION, memory, *index);
        return true;
    }
    struct memory_row row = {.address = address};
    if (!memory_read(memory, address, row.byte, ROW_BYTES))
        return false;
    *hashmap_at(&g->row_at, address) = g->rows;
    *APPEND(g->row, g->rows) = row;
    log_add(g->log, event_with(event_with(EVENT(LOG_ROW, address), row_in_hex(&row)),
                               row_labels(g, address)));
    return true;
}

static void touch(struct guest_log *g, const struct memory *memory, addr_t address, uint64_t bytes)
{
    for (addr_t row = address - address % ROW_BYTES;
         row < address + bytes && g->touched_count < TOUCHED_ROWS_MAX; row += ROW_BYTES) {
        size_t *index = &g->touched[g->touched_count];
        if (find_row(g, memory, row, index) && (g->touched_count == 0 || index[-1] != *index))
            g->touched_count++;
    }
}

void guest_log_show(struct guest_log *g, const struct memory *memory, addr_t address,
                    uint64_t bytes)
{
    size_t index;
    for (addr_t row = address - address % ROW_BYTES; row < address + bytes; row += ROW_BYTES)
        find_row(g, memory, row, &index);
}

/* Finds the rows that the next instruction will touch, while they have their old contents. */
static void look_ahead(struct guest_log *g, struct guest_view guest)
{
    uint32_t word = 0;
    g->touched_count = 0;
    g->memory = guest.hart ? guest.memory : NULL;
    /* A compressed instruction may be the last thing on its page. */
    if (!g->memory || (!memory_read(g->memory, guest.hart->pc, &word, sizeof word) &&
                       !memory_read(g->memory, guest.hart->pc, &word, sizeof word / 2)))
        return;
    struct insn insn = insn_decode_as(word, hart_is_rv32(guest.hart));
    if (insn_is_wide(&insn)) {
        struct extent extent[EXTENTS_MAX];
        size_t count = insn_extents(&insn, guest.hart, g->memory, extent);
        for (size_t i = 0; i < count; i++)
            touch(g, g->memory, extent[i].address, extent[i].bytes);
    } else if (insn.flags & INSN_MEMORY) {
        touch(g, g->memory, hart_data_address(guest.hart, insn_address(&insn, guest.hart)),
              insn_access_size(&insn));
    }
}

/* A system call may write anywhere, and another process has other memory. */
static void compare_memory(struct guest_log *g, int age, const struct insn *insn,
                           const struct memory *memory)
{
    g->all_may_differ |= insn->flags & INSN_TRAP || memory != g->memory;
    if (!memory)
        return;
    for (size_t i = 0; i < (g->all_may_differ ? g->rows : g->touched_count); i++)
        compare_row(g, age, memory, g->all_may_differ ? i : g->touched[i]);
    g->all_may_differ = false;
}

/* Instructions */

struct guest_log *guest_log_create(struct step_log *log, struct labels *labels,
                                   struct guest_view guest)
{
    struct guest_log *g = NEW(struct guest_log, .log = log, .labels = labels);
    guest_log_resume(g, guest);
    return g;
}

void guest_log_destroy(struct guest_log *g)
{
    hashmap_free(&g->row_at);
    free(g->row);
    free(g->output);
    free(g);
}

unsigned guest_log_xlen(const struct guest_log *g)
{
    return g->is_rv32 ? 32 : 64;
}

void guest_log_resume(struct guest_log *g, struct guest_view guest)
{
    if (g->memory || !guest.hart)
        return;
    g->is_rv32 = hart_is_rv32(guest.hart);
    compare_registers(g, NO_INSTRUCTION, guest.hart, REG_SINK);
    look_ahead(g, guest);
}

void guest_log_executed(struct guest_log *g, int age, const struct insn *insn,
                        struct guest_view guest)
{
    if (guest.hart)
        compare_registers(g, age, guest.hart, insn->rd);
    compare_memory(g, age, insn, guest.memory);
    if (g->output)
        log_add(g->log, event_with(EVENT(LOG_OUTPUT, age), json_text(g->output)));
    free(g->output);
    g->output = NULL;
    look_ahead(g, guest);
}

void guest_log_speculated(struct guest_log *g, int age, const struct insn *insn,
                          const struct hart *hart)
{
    if (hart && age != NO_INSTRUCTION && insn->rd != REG_SINK)
        log_register(g, age, insn->rd, hart->reg[insn->rd]);
}

void guest_log_output(struct guest_log *g, const char *bytes, size_t size)
{
    size_t room = OUTPUT_BYTES_MAX - min_u64(g->output ? strlen(g->output) : 0, OUTPUT_BYTES_MAX);
    if (room == 0)
        return;
    AUTO_FREE char *text = xcalloc(min_u64(size, room) + 1, 1);
    for (size_t i = 0; i < min_u64(size, room); i++)
        text[i] = (char)(bytes[i] ? bytes[i] : ' ');
    xappend(&g->output, "", "%s%s", text, size > room ? "\n[The page leaves out the rest.]\n" : "");
}
