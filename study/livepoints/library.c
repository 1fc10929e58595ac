#include "study/livepoints/library.h"

#include <stdlib.h>
#include <sys/stat.h>

#include "study/livepoints/general/contents.h"
#include "util/alloc.h"

enum {
    DIRECTORY_BYTES_MAX = 1 << 28,
    REGION_ROWS_MAX = 1 << 16,
    FIRST_WITH_PAGE_HASHES = 7,
};

static const uint64_t LENGTH_MAX = UINT64_C(1) << 62;
/* A general library has a later version than any compact one. */
static const struct archive_format FORMAT = {"point library", 7};
static const struct archive_format COMPACT_FORMAT = {"point library", 5};

static struct point_library *allocate(const char *path, struct archive *archive)
{
    return NEW(struct point_library, .path = path, .archive = archive, .constants = stats_create());
}

/* The directory */

static void regions_exchange(const struct codec *c, struct point_library *library)
{
    uint64_t start = 0, rows = codec_number(c, library->region_count, 0, REGION_ROWS_MAX);
    FOR_ELEMENTS (row, library->region, library->region_count, rows) {
        FIELD(row->first, 0, LENGTH_MAX);
        row->last = row->first + codec_below(c, row->last - row->first, LENGTH_MAX);
        codec_require(c, FIELD(row->end.position, 0, library->length) > start);
        start = row->end.instructions = row->end.position;
    }
}

/* A name is stored only where it differs from the one before. It keeps its final zero, so that a
 * reader can use it where it lies. */
static void name_exchange(const struct codec *c, const char **name, const char *before)
{
    if (!codec_number(c, *name != before, false, true)) {
        *name = before;
    } else if (c->out) {
        put_bytes(c->out, *name, *name ? strlen(*name) + 1 : 0);
    } else {
        struct cursor text = get_bytes(c->in);
        *name = text.at < text.end && text.end[-1] == 0 ? (const char *)text.at : NULL;
    }
}

static void source_map_exchange(const struct codec *c, struct source_map *map)
{
    struct source_range last = {0};
    FOR_EACH_ELEMENT (range, map->range, map->count) {
        uint64_t distance = codec_number(c, range->start - last.start, 0, UINT64_MAX);
        range->start = last.start + distance;
        STEP(range->location.address, last.location.address + distance);
        range->location.line = (int)codec_number(c, (unsigned)range->location.line, 0, UINT32_MAX);
        name_exchange(c, &range->location.symbol, last.location.symbol);
        name_exchange(c, &range->location.object, last.location.object);
        name_exchange(c, &range->location.file, last.location.file);
        last = *range;
    }
}

static void general_points_exchange(const struct codec *c, struct point_library *library)
{
    struct general_contents *g = library->general =
        library->general ?: xcalloc(1, sizeof *library->general);
    g->names_pages_by_hash = archive_version(library->archive) >= FIRST_WITH_PAGE_HASHES;
    general_contents_exchange(c, g, library->length);
    library->count = g->point_count;
    codec_require(c, library->argv.count > 0 && library->length > 0 &&
                         (library->exact ? g->point_count == 1 : g->rounds > 1));
    library->point_bytes =
        c->reading ? archive_summary(library->archive) : archive_offset(library->archive);
    for (size_t i = 0; i < g->point_count; i++)
        library->largest_point = max_u64(library->largest_point, g->point[i].checkpoint.size);
}

static void compact_points_exchange(const struct codec *c, struct point_library *library,
                                    uint32_t version)
{
    hierarchy_shape_exchange(c, &library->shape);
    FIELD(library->strata, 1, STRATA_MAX);
    size_t count = codec_number(c, library->count, 1, library->exact ? 1 : POINTS_MAX);
    codec_require(c, library->argv.count > 0 && count % library->strata == 0);
    FOR_ELEMENTS (entry, library->entry, library->count, count) {
        WORD(entry->offset);
        FIELD(entry->packed_size, 0, 2 * POINT_BYTES_MAX);
        FIELD(entry->plain_size, 0, POINT_BYTES_MAX);
        if (version > 1)
            FIELD(entry->drawn, 0, WINDOW_MAX);
        library->point_bytes += entry->packed_size;
        library->largest_point = max_u64(library->largest_point, entry->packed_size);
    }
}

static void directory_exchange(const struct codec *c, struct point_library *library)
{
    uint32_t version = archive_version(library->archive);
    codec_words(c, &library->argv, 1);
    stats_exchange_constants(c, library->constants);
    FIELD(library->length, 0, LENGTH_MAX);
    FLAG(library->exact);
    if (version > COMPACT_FORMAT.version)
        general_points_exchange(c, library);
    else
        compact_points_exchange(c, library, version);
    if (version == 1)
        return;
    codec_words(c, &library->settings, 1);
    codec_require(c, library->settings.count % 2 == 0);
    WORD(library->program_hash);
    WORD(library->run_hash);
    regions_exchange(c, library);
    source_map_exchange(c, &library->source_map);
    if (version >= 4 && !library->general)
        FLAG(library->has_page_states);
}

const char *library_setting(const struct point_library *library, const char *name)
{
    for (size_t i = 0; i < library->settings.count; i += 2)
        if (strcmp(library->settings.word[i], name) == 0)
            return library->settings.word[i + 1];
    return NULL;
}

uint64_t library_seed(const struct point_library *library)
{
    return strtoull(library_setting(library, "seed") ?: "1", NULL, 10);
}

/* Writing */

struct point_library *library_create(const char *path, bool is_general)
{
    struct stat status;
    if (strcmp(path, "-") == 0 || (stat(path, &status) == 0 && !S_ISREG(status.st_mode)))
        fatal("cannot write the %s '%s': it is read back, so name an ordinary file", FORMAT.name,
              path);
    return allocate(path, archive_create(path, is_general ? &FORMAT : &COMPACT_FORMAT));
}

struct directory_entry library_store(struct point_library *library, const struct bytes *packed,
                                     size_t plain_size)
{
    if (plain_size > POINT_BYTES_MAX)
        fatal("a live point would exceed %d MB; lower -points:unit or -points:history",
              POINT_BYTES_MAX >> 20);
    uint64_t offset = archive_offset(library->archive);
    archive_write_part(library->archive, packed->data, packed->size);
    return (struct directory_entry){offset, (uint32_t)packed->size, (uint32_t)plain_size, 0};
}

void library_finish(struct point_library *library)
{
    directory_exchange(&(struct codec){.out = &library->directory}, library);
    uint64_t offset = archive_offset(library->archive);
    archive_put(library->archive, library->directory.size);
    archive_write(library->archive, library->directory.data, library->directory.size);
    archive_finish(library->archive, offset);
    library->archive = NULL;
}

/* Reading */

struct point_library *library_open(const char *path)
{
    struct archive *archive = archive_open(path, &FORMAT);
    struct point_library *library = allocate(path, archive);
    archive_seek(archive, archive_summary(archive));
    uint64_t size = archive_get(archive);
    if (size > DIRECTORY_BYTES_MAX)
        archive_damaged(archive);
    archive_read(archive, bytes_extend(&library->directory, size), size);
    struct cursor cursor = cursor_over(&library->directory);
    directory_exchange(&(struct codec){.in = &cursor, .reading = true}, library);
    if (cursor.failed || cursor_left(&cursor) > 0)
        archive_damaged(archive);
    return library;
}

void library_fetch(const struct point_library *library, size_t index, struct bytes *plain)
{
    const struct directory_entry *entry = &library->entry[index];
    struct bytes packed = {0};
    archive_read_part(library->archive, entry->offset, bytes_extend(&packed, entry->packed_size),
                      entry->packed_size);
    bool sound = bytes_expand(&packed, entry->plain_size, plain);
    bytes_free(&packed);
    if (!sound)
        archive_damaged(library->archive);
}

void library_close(struct point_library *library)
{
    archive_close(library->archive);
    words_free(&library->argv);
    words_free(&library->settings);
    stats_destroy(library->constants);
    bytes_free(&library->directory);
    general_contents_destroy(library->general);
    free(library->entry);
    free(library->region);
    free(library->source_map.range);
    free(library);
}
