#include "probe/traces.h"

#include <endian.h>
#include <errno.h>
#include <inttypes.h>
#include <zlib.h>

#include "isa/vector/vector.h"
#include "util/error.h"

/* ChampSim tells the kind of a branch from its use of three registers. Ours come after them. */
enum {
    CHAMPSIM_SP = 6,
    CHAMPSIM_FLAGS = 25,
    CHAMPSIM_IP = 26,
    CHAMPSIM_X0 = 32,
    CHAMPSIM_V0 = CHAMPSIM_X0 + REG_SINK,
    CHAMPSIM_LINE_BYTES = 64,
};

enum {
    BUFFER_BYTES = 1 << 18
};

/* Zero is an unused slot. */
struct champsim_record {
    uint64_t pc;
    uint8_t is_branch, taken;
    uint8_t writes[2], reads[4];
    uint64_t stores[2], loads[4];
};

_Static_assert(sizeof(struct champsim_record) == 64, "the format has no padding");

struct output *trace_file_open(const char *path)
{
    if (ends_with(path, ".xz") || ends_with(path, ".bz2"))
        fatal("cannot compress %s in that way; end its name in .gz", path);
    struct output *file = output_open_zlib(path, ends_with(path, "gz") ? "wb1" : "wbT");
    gzbuffer(file->zlib, BUFFER_BYTES);
    return file;
}

static uint8_t champsim_register(unsigned reg)
{
    return reg == REG_ZERO || reg == REG_SINK ? 0 : (uint8_t)(CHAMPSIM_X0 + reg);
}

/* A call has no slot left for its link register. */
static void mark_branch(struct champsim_record *record, const struct insn *insn)
{
    record->is_branch = 1;
    record->writes[1] = CHAMPSIM_IP;
    if (insn->flags & (INSN_CALL | INSN_RETURN))
        record->writes[0] = record->reads[2] = CHAMPSIM_SP;
    if (insn->flags & (INSN_CALL | INSN_CONDITIONAL))
        record->reads[3] = CHAMPSIM_IP;
    if (insn->flags & INSN_CONDITIONAL)
        record->reads[2] = CHAMPSIM_FLAGS;
}

/* The record has room for only the first register of each group. */
static void add_vector_registers(struct champsim_record *record, const struct insn *insn)
{
    struct vector_operands o = vector_operands(insn, 0);
    if (o.vs2.count)
        record->reads[2] = CHAMPSIM_V0 + o.vs2.first;
    if (o.vs1.count)
        record->reads[1] = CHAMPSIM_V0 + o.vs1.first;
    if ((insn->flags & INSN_STORE) || (shape_info[vector_shape(insn)].traits & READS_VD))
        record->reads[3] = CHAMPSIM_V0 + o.vd.first;
    if (o.vd.count && !(insn->flags & INSN_STORE))
        record->writes[0] = CHAMPSIM_V0 + o.vd.first;
}

/* Likewise for only the first few lines. */
static void add_lines(struct champsim_record *record, const struct insn *insn,
                      const struct extent *extent, size_t count)
{
    addr_t line[WIDE_BYTES_MAX];
    size_t lines = extents_lines(extent, count, CHAMPSIM_LINE_BYTES, line);
    for (size_t i = 0; i < lines; i++) {
        if ((insn->flags & INSN_LOAD) && i < COUNT_OF(record->loads))
            record->loads[i] = htole64(line[i]);
        if ((insn->flags & INSN_STORE) && i < COUNT_OF(record->stores))
            record->stores[i] = htole64(line[i]);
    }
}

static bool write_champsim(gzFile stream, const struct insn *insn, addr_t pc, addr_t next_pc,
                           const struct extent *extent, size_t count)
{
    struct champsim_record record = {
        .pc = htole64(pc),
        .writes = {champsim_register(insn->rd)},
        .reads = {champsim_register(insn->rs1), champsim_register(insn->rs2),
                  champsim_register(insn->rs3)},
        .stores = {insn->flags & INSN_STORE ? htole64(extent->address) : 0},
        .loads = {insn->flags & INSN_LOAD ? htole64(extent->address) : 0},
    };
    if (insn_is_vector(insn))
        add_vector_registers(&record, insn);
    if (insn_is_wide(insn))
        add_lines(&record, insn, extent, count);
    if (insn->flags & INSN_CONTROL) {
        mark_branch(&record, insn);
        record.taken = !(insn->flags & INSN_CONDITIONAL) || next_pc != pc + insn->length;
    }
    return gzwrite(stream, &record, sizeof record) > 0;
}

static bool write_reference(gzFile stream, char type, addr_t address, unsigned bytes)
{
    char line[32];
    int length = snprintf(line, sizeof line, "%c %" PRIx64 " %x\n", type, address, bytes);
    return gzwrite(stream, line, (unsigned)length) > 0;
}

static bool write_dinero(gzFile stream, const struct insn *insn, addr_t pc,
                         const struct extent *extent, size_t count)
{
    bool written = write_reference(stream, 'i', pc, insn->length);
    for (const struct extent *e = extent; e < extent + count && e->bytes > 0; e++) {
        if (insn->flags & INSN_LOAD)
            written &= write_reference(stream, 'r', e->address, e->bytes);
        if (insn->flags & INSN_STORE)
            written &= write_reference(stream, 'w', e->address, e->bytes);
    }
    return written;
}

uint64_t trace_file_write(struct output *file, enum trace_format format, const struct trace *trace)
{
    const uint64_t *ref = trace->ref;
    const struct extent *next_extent = trace->extent;
    uint64_t count = 0;
    for (size_t b = 0; b < trace->block_count; b++) {
        const struct block *block = trace->block[b];
        addr_t next_pc = b + 1 < trace->block_count ? trace->block[b + 1]->pc : trace->next_pc;
        FOR_EACH_INSN (insn, pc, block) {
            struct extent scalar = {0};
            if (insn->flags & INSN_MEMORY)
                scalar = (struct extent){.address = *ref++ >> 1, .bytes = insn_access_size(insn)};
            const struct extent *extent = insn_is_wide(insn) ? next_extent : &scalar;
            size_t extents = insn_is_wide(insn) ? trace_extents_of_insn(extent) : 1;
            if (insn_is_wide(insn))
                next_extent += extents;
            if (format == TRACE_CHAMPSIM
                    ? !write_champsim(file->zlib, insn, pc, next_pc, extent, extents)
                    : !write_dinero(file->zlib, insn, pc, extent, extents))
                fatal("cannot write %s: %s; make room, or trace less with -max:inst", file->path,
                      strerror(errno));
        }
        count += block->count;
    }
    return count;
}
