#include "study/livepoints/point/detailed-window.h"

#include <stdlib.h>

#include "isa/execute.h"
#include "isa/vector/vector.h"
#include "util/random.h"

enum {
    FFLAGS_MAX = 31,
    FRM_MAX = 7,
    PERMISSIONS_MAX = PAGE_READ | PAGE_WRITE | PAGE_EXECUTE,
    MAJOR_OPCODE = 0x7f,
    MAJOR_ATOMIC = 0x2f,
};

static void drop_snapshots(struct detailed_window *w)
{
    while (w->snapshot_count > 0)
        page_snapshot_free(&w->snapshot[--w->snapshot_count]);
}

void window_clear(struct detailed_window *w)
{
    drop_snapshots(w);
    hashmap_clear(&w->memory);
    hashmap_clear(&w->shared_pages);
    bytes_clear(&w->vector_files);
    w->vlenb = 0;
    w->start = (struct saved_hart){0};
    w->length = w->relocation_count = w->range_count = w->event_count = w->change_count = 0;
}

void window_free(struct detailed_window *w)
{
    hashmap_free(&w->memory);
    free(w->event);
    free(w->change);
    free(w->relocation);
    drop_snapshots(w);
    free(w->snapshot);
    hashmap_free(&w->shared_pages);
    bytes_free(&w->vector_files);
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
    hart_exchange(c, &w->start.hart, &(struct hart){0});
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
        hart_exchange(c, &event->saved.hart, event_index ? &event[-1].saved.hart : &w->start.hart);
    }
    FOR_EACH_ELEMENT (change, w->change, w->change_count) {
        WORD(change->step);
        WORD(change->word);
        codec_bytes(c, &change->value, WORD_BYTES);
    }
}

void window_make_rv32(struct detailed_window *w)
{
    w->start.hart.absent_bits = RV32_ABSENT_BITS;
    for (size_t i = 0; i < w->event_count; i++)
        w->event[i].saved.hart.absent_bits = RV32_ABSENT_BITS;
}

void window_exchange_snapshots(const struct codec *c, struct detailed_window *w)
{
    FOR_EACH_ELEMENT (snapshot, w->snapshot, w->snapshot_count)
        page_snapshot_exchange(c, snapshot);
}

/* Vector state */

struct saved_hart window_save_hart(struct detailed_window *w, const struct hart *hart)
{
    struct saved_hart saved = {*hart, w->vector_files.size};
    saved.hart.vector.file = NULL;
    if (hart->vector.used || hart->masks_pointers)
        w->vlenb = hart->vector.vlenb;
    if (hart->vector.used)
        bytes_write(&w->vector_files, hart->vector.file, vector_regfile_bytes(&hart->vector));
    return saved;
}

struct hart window_load_hart(const struct detailed_window *w, const struct saved_hart *saved,
                             struct vector_regfile *file)
{
    struct hart hart = saved->hart;
    hart.vector.file = file;
    hart.vector.vlenb = w->vlenb ? w->vlenb : VLEN_MIN / 8;
    if (hart.vector.used) {
        memcpy(file, w->vector_files.data + saved->vector_file, vector_regfile_bytes(&hart.vector));
    } else {
        memset(file, 0, vector_regfile_bytes(&hart.vector));
        hart.vector.vtype = VTYPE_ILLEGAL;
    }
    return hart;
}

static void vectors_exchange(const struct codec *c, struct detailed_window *w,
                             struct saved_hart *saved)
{
    struct vector_state *v = &saved->hart.vector;
    FLAG(saved->hart.masks_pointers);
    if (!FLAG(v->used))
        return;
    v->vlenb = w->vlenb;
    FIELD(v->vtype, 0, UINT8_MAX);
    FIELD(v->vl, 0, VLEN_MAX);
    FIELD(v->vstart, 0, 8 * v->vlenb - 1);
    FIELD(v->vcsr, 0, VCSR_MASK);
    codec_require(c, vector_setting_is_sound(vector_setting_of(v)));
    if (c->reading) {
        saved->vector_file = w->vector_files.size;
        bytes_extend(&w->vector_files, vector_regfile_bytes(v));
    }
    codec_bytes(c, w->vector_files.data + saved->vector_file, vector_regfile_bytes(v));
}

void window_exchange_vectors(const struct codec *c, struct detailed_window *w)
{
    if (!FIELD(w->vlenb, 0, VLEN_MAX / 8))
        return;
    codec_require(c, is_power_of_two(w->vlenb) && w->vlenb >= VLEN_MIN / 8);
    vectors_exchange(c, w, &w->start);
    for (size_t i = 0; i < w->event_count; i++)
        vectors_exchange(c, w, &w->event[i].saved);
}

/* Relocation */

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
    relocations_exchange(&(struct codec){.out = bytes}, w);
    put_hashmap(bytes, &w->shared_pages, sizeof(addr_t));
}

void get_relocations(struct cursor *cursor, struct detailed_window *w)
{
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

/* Execution */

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
    for (size_t at = 0; hart->vector.used && at < vector_regfile_bytes(&hart->vector); at++)
        fingerprint = fingerprint * GOLDEN_RATIO + hart->vector.file->byte[at];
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
    addr_t address = hart_data_address(hart, insn_address(insn, hart)),
           offset = address % WORD_BYTES;
    uint8_t permission = PAGE_READ | PAGE_WRITE | PAGE_STORE;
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

/* The tables of execute_on_extents(). */
struct word_tables {
    struct hashmap *written;
    const struct hashmap *earlier;
    bool *missing;
};

/* Copies between an extent and its packed bytes. Returns how many were moved. */
static size_t move_extent(struct word_tables tables, const struct extent *extent, uint8_t *packed,
                          bool stores)
{
    size_t done = 0;
    for (size_t size; done < extent->bytes; done += size) {
        uint64_t key = (extent->address + done) / WORD_BYTES,
                 offset = (extent->address + done) % WORD_BYTES;
        size = min_u64(extent->bytes - done, WORD_BYTES - offset);
        const uint64_t *known = hashmap_find(tables.written, key);
        known = known || !tables.earlier ? known : hashmap_find(tables.earlier, key);
        uint64_t word = known ? *known : 0;
        bool is_missing = !known && !(stores && size == WORD_BYTES);
        if (is_missing && !tables.missing)
            break;
        if (is_missing)
            *tables.missing = true;
        if (stores)
            memcpy((uint8_t *)&word + offset, packed + done, size);
        else
            memcpy(packed + done, (uint8_t *)&word + offset, size);
        if (stores && !is_missing)
            *hashmap_at(tables.written, key) = word;
    }
    return done;
}

/* The same for them all, up to the first that is incomplete. */
static size_t move_extents(struct word_tables tables, const struct extent *extent, size_t count,
                           uint8_t *packed, bool stores)
{
    size_t done = 0;
    for (size_t i = 0, wanted = 0; i < count && done == wanted; wanted += extent[i++].bytes)
        done += move_extent(tables, &extent[i], packed + done, stores);
    return done;
}

enum trap execute_on_extents(const struct insn *insn, struct hart *hart,
                             const struct extent *extent, size_t count, struct hashmap *written,
                             const struct hashmap *earlier, bool *missing)
{
    struct word_tables tables = {written, earlier, NULL};
    tables.missing =
        missing; /* in the initialiser, clang-tidy would not see that it is written through */
    uint8_t packed[WIDE_BYTES_MAX];
    if (!(insn->flags & INSN_STORE))
        return insn_execute_packed(insn, hart, packed,
                                   move_extents(tables, extent, count, packed, false));
    size_t bytes = extents_bytes(extent, count);
    enum trap trap = insn_execute_packed(insn, hart, packed, bytes);
    if (trap != TRAP_NONE)
        return trap;
    return move_extents(tables, extent, count, packed, true) == bytes ? TRAP_NONE : TRAP_STORE;
}

static __attribute__((noinline)) enum trap
execute_wide_on_table(const struct insn *insn, struct hart *hart, struct hashmap *memory)
{
    struct extent extent[EXTENTS_MAX];
    size_t count = insn_extents(insn, hart, NULL, extent);
    return execute_on_extents(insn, hart, extent, count, memory, NULL, NULL);
}

enum trap execute_on_table(const struct insn *insn, struct hart *hart, struct hashmap *memory)
{
    if (unlikely(insn->unit == CLASS_VECTOR))
        return execute_wide_on_table(insn, hart, memory);
    struct footprint footprint =
        footprint_of(insn, hart_data_address(hart, insn_address(insn, hart)));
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

/* Code */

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
        *insn = insn_decode_as((uint32_t)(*high << 16 | *low), hashmap_find(code, CODE_IS_RV32));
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
