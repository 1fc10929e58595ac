#include "study/livepoints/point/detailed-window.h"

#include <stdlib.h>

#include "isa/execute.h"
#include "isa/opcode.h"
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
    hashmap_clear(&w->shared_pages);
    w->length = w->relocation_count = w->range_count = w->event_count = w->change_count = 0;
}

void window_free(struct detailed_window *w)
{
    hashmap_free(&w->memory);
    free(w->event);
    free(w->change);
    free(w->relocation);
    hashmap_free(&w->shared_pages);
}

/* Registers are stored as their difference from an earlier state, which is mostly zero. */
static void hart_exchange(const struct codec *c, struct hart *hart, const struct hart *earlier)
{
    for (unsigned reg = REG_RA; reg < REG_SINK; reg++)
        STEP(hart->reg[reg], earlier->reg[reg]);
    STEP(hart->pc, earlier->pc);
    STEP(hart->reservation, earlier->reservation);
    FIELD(hart->fflags, 0, FFLAGS_MAX);
    FIELD(hart->frm, 0, FRM_MAX);
}

void window_exchange(const struct codec *c, struct detailed_window *w)
{
    FIELD(w->length, 0, WINDOW_MAX);
    codec_bytes(c, &w->fingerprint, sizeof w->fingerprint);
    hart_exchange(c, &w->hart, &(struct hart){0});
    FIELD(w->range_count, 0, RANGES_MAX);
    for (struct mapped_range *range = w->range; range < w->range + w->range_count; range++) {
        WORD(range->start);
        range->end = min_u64(codec_step(c, range->end, range->start), MEMORY_SIZE);
        FIELD(range->permissions, 0, PERMISSIONS_MAX);
    }
    FOR_EACH_ELEMENT (event, w->event, w->event_count) {
        WORD(event->step);
        FIELD(event->redirect, 0, REDIRECT_INSTEAD);
        FIELD(event->generation, 0, GENERATION_MAX);
        hart_exchange(c, &event->hart, event_index ? &event[-1].hart : &w->hart);
    }
    FOR_EACH_ELEMENT (change, w->change, w->change_count) {
        WORD(change->step);
        WORD(change->word);
        codec_bytes(c, &change->value, WORD_BYTES);
    }
}

static void relocations_exchange(const struct codec *c, struct detailed_window *w)
{
    FOR_EACH_ELEMENT (relocation, w->relocation, w->relocation_count) {
        FIELD(relocation->generation, 0, GENERATION_MAX);
        FIELD(relocation->code_base, 0, RELOCATED_END - MEMORY_SIZE);
        FIELD(relocation->physical_base, 0, RELOCATED_END - MEMORY_SIZE);
    }
}

void put_relocations(struct bytes *bytes, struct detailed_window *w)
{
    if (w->relocation_count == 0 && w->shared_pages.count == 0)
        return;
    relocations_exchange(&(struct codec){.out = bytes}, w);
    put_hashmap(bytes, &w->shared_pages, sizeof(addr_t));
}

void get_relocations(struct cursor *cursor, struct detailed_window *w)
{
    if (cursor_left(cursor) == 0)
        return;
    relocations_exchange(&(struct codec){.in = cursor, .reading = true}, w);
    get_hashmap(cursor, &w->shared_pages, sizeof(addr_t));
    FOR_EACH_ENTRY (page, &w->shared_pages)
        if (page->value >= RELOCATED_END)
            cursor_fail(cursor);
}

struct relocation window_relocation(const struct detailed_window *w, uint32_t generation)
{
    struct relocation found = {0};
    for (size_t i = 0; i < w->relocation_count && w->relocation[i].generation <= generation; i++)
        found = w->relocation[i];
    return found;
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
    return (generation * MEMORY_SIZE + pc % MEMORY_SIZE) / 2;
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
    const uint64_t *low = pc < RELOCATED_END && pc % 2 == 0 ? hashmap_find(code, key) : NULL;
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
    AUTO_FREE struct key_value *entry = hashmap_sorted(map);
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
