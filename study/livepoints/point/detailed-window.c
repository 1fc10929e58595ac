#include "study/livepoints/point/detailed-window.h"

#include <stdlib.h>

#include "isa/execute.h"
#include "isa/opcode.h"
#include "util/alloc.h"
#include "util/random.h"

enum {
    FFLAGS_MAX = 31,
    FRM_MAX = 7,
    PERMISSIONS_MAX = PAGE_READ | PAGE_WRITE | PAGE_EXECUTE,
    MAJOR_OPCODE = 0x7f,
    MAJOR_ATOMIC = 0x2f,
};

void window_clear(struct detailed_window *w)
{
    hashmap_clear(&w->memory);
    w->length = w->range_count = w->event_count = w->change_count = 0;
}

void window_free(struct detailed_window *w)
{
    hashmap_free(&w->memory);
    free(w->event);
    free(w->change);
}

/* Registers are stored as their difference from an earlier state, which is mostly zero. */
static void put_hart(struct bytes *bytes, const struct hart *hart, const struct hart *earlier)
{
    for (unsigned reg = REG_RA; reg < REG_SINK; reg++)
        put_step(bytes, earlier->reg[reg], hart->reg[reg]);
    put_step(bytes, earlier->pc, hart->pc);
    put_step(bytes, earlier->reservation, hart->reservation);
    put_number(bytes, hart->fflags);
    put_number(bytes, hart->frm);
}

static struct hart get_hart(struct cursor *cursor, const struct hart *earlier)
{
    struct hart hart = {0};
    for (unsigned reg = REG_RA; reg < REG_SINK; reg++)
        hart.reg[reg] = get_step(cursor, earlier->reg[reg]);
    hart.pc = get_step(cursor, earlier->pc);
    hart.reservation = get_step(cursor, earlier->reservation);
    hart.fflags = (uint32_t)get_at_most(cursor, FFLAGS_MAX);
    hart.frm = (uint32_t)get_at_most(cursor, FRM_MAX);
    return hart;
}

void put_window(struct bytes *bytes, const struct detailed_window *w)
{
    put_number(bytes, w->length);
    put_fixed(bytes, w->fingerprint, sizeof w->fingerprint);
    put_hart(bytes, &w->hart, &(struct hart){0});
    put_number(bytes, w->range_count);
    for (size_t i = 0; i < w->range_count; i++) {
        put_number(bytes, w->range[i].start);
        put_step(bytes, w->range[i].start, w->range[i].end);
        put_number(bytes, w->range[i].permissions);
    }
    put_number(bytes, w->event_count);
    for (size_t i = 0; i < w->event_count; i++) {
        put_number(bytes, w->event[i].step);
        put_number(bytes, w->event[i].redirect);
        put_number(bytes, w->event[i].generation);
        put_hart(bytes, &w->event[i].hart, i ? &w->event[i - 1].hart : &w->hart);
    }
    put_number(bytes, w->change_count);
    for (size_t i = 0; i < w->change_count; i++) {
        put_number(bytes, w->change[i].step);
        put_number(bytes, w->change[i].word);
        put_fixed(bytes, w->change[i].value, WORD_BYTES);
    }
    put_hashmap(bytes, &w->memory, WORD_BYTES);
}

void get_window(struct cursor *cursor, struct detailed_window *w)
{
    window_clear(w);
    w->length = get_at_most(cursor, WINDOW_MAX);
    w->fingerprint = get_fixed(cursor, sizeof w->fingerprint);
    w->hart = get_hart(cursor, &(struct hart){0});
    w->range_count = get_at_most(cursor, RANGES_MAX);
    for (size_t i = 0; i < w->range_count; i++) {
        w->range[i].start = get_number(cursor);
        w->range[i].end = min_u64(get_step(cursor, w->range[i].start), MEMORY_SIZE);
        w->range[i].permissions = (uint8_t)get_at_most(cursor, PERMISSIONS_MAX);
    }
    for (size_t i = 0, count = get_count(cursor); i < count && !cursor->failed; i++) {
        struct kernel_event *event = APPEND(w->event, w->event_count);
        event->step = get_number(cursor);
        event->redirect = (enum redirect)get_at_most(cursor, REDIRECT_INSTEAD);
        event->generation = (uint32_t)get_at_most(cursor, GENERATION_MAX);
        event->hart = get_hart(cursor, i ? &w->event[i - 1].hart : &w->hart);
    }
    for (size_t left = get_count(cursor); left > 0 && !cursor->failed; left--) {
        struct memory_change *change = APPEND(w->change, w->change_count);
        change->step = get_number(cursor);
        change->word = get_number(cursor);
        change->value = get_fixed(cursor, WORD_BYTES);
    }
    get_hashmap(cursor, &w->memory, WORD_BYTES);
}

unsigned window_permissions(const struct detailed_window *w, addr_t address)
{
    for (size_t i = 0; i < w->range_count; i++)
        if (w->range[i].start <= address && address < w->range[i].end)
            return w->range[i].permissions;
    return 0;
}

uint64_t hart_fingerprint(const struct hart *hart)
{
    uint64_t fingerprint = hart->pc;
    for (unsigned reg = REG_RA; reg < REG_SINK; reg++)
        fingerprint = mix64(fingerprint) + hart->reg[reg];
    return fingerprint;
}

struct footprint footprint_of(const struct insn *insn, addr_t address)
{
    unsigned size = insn_access_size(insn), offset = address % WORD_BYTES;
    bool plain_store = insn->flags & INSN_STORE && (insn->word & MAJOR_OPCODE) != MAJOR_ATOMIC;
    return (struct footprint){.first = address / WORD_BYTES,
                              .count = offset + size > WORD_BYTES ? 2 : 1,
                              .overwritten = plain_store && size == WORD_BYTES && offset == 0};
}

/* The words become a tiny address space, and the instruction is pointed at it through the one
 * register that no instruction reads. */
enum trap execute_on_words(const struct insn *insn, struct hart *hart, uint64_t word[2])
{
    addr_t address = insn_address(insn, hart), offset = address % WORD_BYTES;
    uint8_t permission = PAGE_READ | PAGE_WRITE;
    void *bytes = word;
    struct memory window = {.base = (uintptr_t)bytes, .permission = &permission};
    struct insn moved = *insn;
    moved.rs1 = REG_SINK;
    moved.imm = 0;
    hart->reg[REG_SINK] = offset;

    addr_t shift = address - offset;
    if (hart->reservation != NO_RESERVATION)
        hart->reservation -= shift;
    enum trap trap = insn_execute(&moved, hart, &window);
    if (hart->reservation != NO_RESERVATION)
        hart->reservation += shift;
    return trap;
}

enum trap execute_on_table(const struct insn *insn, struct hart *hart, struct hashmap *memory)
{
    struct footprint footprint = footprint_of(insn, insn_address(insn, hart));
    uint64_t word[2] = {0};
    for (unsigned i = 0; i < footprint.count && !footprint.overwritten; i++) {
        const uint64_t *known = hashmap_find(memory, footprint.first + i);
        if (!known)
            return TRAP_LOAD;
        word[i] = *known;
    }
    enum trap trap = execute_on_words(insn, hart, word);
    for (unsigned i = 0; i < footprint.count && insn->flags & INSN_STORE; i++)
        *hashmap_at(memory, footprint.first + i) = word[i];
    return trap;
}

static uint64_t code_key(uint32_t generation, addr_t pc)
{
    return (generation * MEMORY_SIZE + pc) / 2;
}

static unsigned halves_in(uint32_t word)
{
    return (word & 3) == 3 ? 2 : 1;
}

bool code_add(struct hashmap *code, uint32_t generation, addr_t pc, const uint32_t *word,
              unsigned count)
{
    uint16_t half[2 * BLOCK_MAX];
    size_t halves = 0;
    for (unsigned i = 0; i < count; i++)
        for (unsigned part = 0; part < halves_in(word[i]); part++)
            half[halves++] = (uint16_t)(word[i] >> 16 * part);

    uint64_t key = code_key(generation, pc);
    size_t known = 0;
    for (size_t i = 0; i < halves; i++) {
        const uint64_t *there = hashmap_find(code, key + i);
        if (there && *there != half[i])
            return false;
        known += there != NULL;
    }
    for (size_t i = 0; i < halves && known < halves; i++)
        *hashmap_at(code, key + i) = half[i];
    return true;
}

bool code_decode(const struct hashmap *code, uint32_t generation, addr_t pc, struct insn *insn)
{
    uint64_t key = code_key(generation, pc);
    const uint64_t *low = pc < MEMORY_SIZE && pc % 2 == 0 ? hashmap_find(code, key) : NULL;
    if (!low)
        return false;
    const uint64_t none = 0;
    const uint64_t *high = halves_in((uint32_t)*low) == 2 ? hashmap_find(code, key + 1) : &none;
    if (high)
        *insn = insn_decode((uint32_t)(*high << 16 | *low));
    return high;
}

void put_hashmap(struct bytes *bytes, const struct hashmap *map, unsigned width)
{
    struct key_value *entry = hashmap_sorted(map);
    struct bytes runs = {0};
    uint64_t next_key = 0;
    for (size_t first = 0, end = 0; first < map->count; first = end) {
        while (end < map->count && entry[end].key == entry[first].key + (end - first))
            end++;
        put_number(&runs, entry[first].key - next_key);
        put_number(&runs, end - first);
        next_key = entry[end - 1].key + 1;
    }
    put_bytes(bytes, runs.data, runs.size);
    end_section(bytes);
    for (size_t i = 0; i < map->count; i++)
        put_fixed(bytes, entry[i].value, width);
    end_section(bytes);
    bytes_free(&runs);
    free(entry);
}

void get_hashmap(struct cursor *cursor, struct hashmap *map, unsigned width)
{
    struct cursor runs = get_bytes(cursor);
    hashmap_clear(map);
    for (uint64_t key = 0; runs.at < runs.end;) {
        key += get_number(&runs);
        for (uint64_t left = get_number(&runs); left > 0 && !cursor->failed; left--)
            *hashmap_at(map, key++) = get_fixed(cursor, width);
    }
    if (runs.failed)
        cursor_fail(cursor);
}
