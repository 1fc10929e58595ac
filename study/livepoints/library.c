#include "study/livepoints/library.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "util/alloc.h"

enum {
    DIRECTORY_BYTES_MAX = 1 << 28,
    CONSTANTS_MAX = 64,
    REGION_ROWS_MAX = 1 << 16,
    LOCATION_NAMES = 3,
};

static const uint64_t LENGTH_MAX = UINT64_C(1) << 62;
static const struct archive_format FORMAT = {"point library", 2};

static struct point_library *allocate(const char *path, struct archive *archive)
{
    struct point_library *library = xcalloc(1, sizeof *library);
    *library =
        (struct point_library){.path = path, .archive = archive, .constants = stats_create()};
    return library;
}

/* Writing */

struct point_library *library_create(const char *path)
{
    struct stat status;
    if (strcmp(path, "-") == 0 || (stat(path, &status) == 0 && !S_ISREG(status.st_mode)))
        fatal("cannot write the %s '%s': it is read back, so name an ordinary file", FORMAT.name,
              path);
    return allocate(path, archive_create(path, &FORMAT));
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

static void put_words(struct bytes *bytes, const struct words *words)
{
    put_number(bytes, words->count);
    for (size_t i = 0; i < words->count; i++)
        put_text(bytes, words->word[i]);
}

/* A name is stored only where it differs from that of the range before, with its final zero. */
static void put_source_map(struct bytes *bytes, const struct source_map *map)
{
    struct source_range last = {0};
    put_number(bytes, map->count);
    for (size_t i = 0; i < map->count; last = map->range[i++]) {
        const struct source_location *own = &map->range[i].location, *before = &last.location;
        const char *name[] = {own->symbol, own->object, own->file};
        const char *earlier[] = {before->symbol, before->object, before->file};
        put_number(bytes, map->range[i].start - last.start);
        put_step(bytes, before->address + (map->range[i].start - last.start), own->address);
        put_number(bytes, (unsigned)own->line);
        for (size_t n = 0; n < LOCATION_NAMES; n++) {
            put_number(bytes, name[n] != earlier[n]);
            if (name[n] != earlier[n])
                put_bytes(bytes, name[n], name[n] ? strlen(name[n]) + 1 : 0);
        }
    }
}

static void put_directory(struct bytes *bytes, const struct point_library *library)
{
    put_words(bytes, &library->argv);
    put_number(bytes, library->constants->count);
    for (size_t i = 0; i < library->constants->count; i++) {
        const struct statistic *statistic = &library->constants->entry[i];
        put_text(bytes, statistic->name);
        put_text(bytes, statistic->description);
        put_number(bytes, statistic->format);
        put_number(bytes, (uint64_t)statistic->constant);
    }
    put_number(bytes, library->length);
    put_number(bytes, library->exact);
    put_hierarchy_shape(bytes, &library->shape);
    put_number(bytes, library->strata);
    put_number(bytes, library->count);
    for (size_t i = 0; i < library->count; i++) {
        put_number(bytes, library->entry[i].offset);
        put_number(bytes, library->entry[i].packed_size);
        put_number(bytes, library->entry[i].plain_size);
        put_number(bytes, library->entry[i].drawn);
    }
    put_words(bytes, &library->settings);
    put_number(bytes, library->program_hash);
    put_number(bytes, library->run_hash);
    put_number(bytes, library->region_count);
    for (size_t i = 0; i < library->region_count; i++) {
        put_number(bytes, library->region[i].first);
        put_number(bytes, library->region[i].last - library->region[i].first);
        put_number(bytes, library->region[i].end.position);
    }
    put_source_map(bytes, &library->source_map);
}

void library_finish(struct point_library *library)
{
    put_directory(&library->directory, library);
    uint64_t offset = archive_offset(library->archive);
    archive_put(library->archive, library->directory.size);
    archive_write(library->archive, library->directory.data, library->directory.size);
    archive_finish(library->archive, offset);
    library->archive = NULL;
}

/* Reading */

static struct words get_words(struct cursor *cursor)
{
    struct words words = {0};
    for (size_t left = get_count(cursor); left > 0; left--)
        words_add(&words, get_text(cursor));
    return words;
}

static bool is_printable(const char *text, char least)
{
    while (*text >= least && *text <= '~')
        text++;
    return *text == '\0';
}

/* These become lines of the report, so they must not pass for others. */
static void get_constant(struct cursor *cursor, struct stats *constants)
{
    char *name = get_text(cursor), *description = get_text(cursor);
    enum stat_format format = (enum stat_format)get_at_most(cursor, FORMAT_KILOBYTES);
    uint64_t value = get_at_most(cursor, LENGTH_MAX);
    bool of_process =
        starts_with(name, "ld_") || starts_with(name, "mem.") || starts_with(name, "roi.");
    if (of_process && is_printable(name, '!') && is_printable(description, ' ') &&
        !stats_find(constants, name))
        stats_constant(constants, name, description, format, (double)value);
    else
        cursor_fail(cursor);
    free(name);
    free(description);
}

static void get_regions(struct cursor *cursor, struct point_library *library)
{
    for (uint64_t left = get_at_most(cursor, REGION_ROWS_MAX), start = 0; left > 0; left--) {
        struct roi_row *row = APPEND(library->region, library->region_count);
        row->first = get_at_most(cursor, LENGTH_MAX);
        row->last = row->first + get_at_most(cursor, LENGTH_MAX - 1);
        row->end.position = row->end.instructions = get_at_most(cursor, library->length);
        if (row->end.position <= start)
            cursor_fail(cursor);
        start = row->end.position;
    }
}

static void get_source_map(struct cursor *cursor, struct source_map *map)
{
    struct source_range range = {0};
    const char **name[] = {&range.location.symbol, &range.location.object, &range.location.file};
    for (size_t left = get_count(cursor); left > 0 && !cursor->failed; left--) {
        uint64_t distance = get_number(cursor);
        range.start += distance;
        range.location.address = get_step(cursor, range.location.address + distance);
        range.location.line = (int)get_at_most(cursor, UINT_MAX);
        for (size_t n = 0; n < LOCATION_NAMES; n++) {
            if (!get_at_most(cursor, 1))
                continue;
            struct cursor text = get_bytes(cursor);
            *name[n] = text.at < text.end && text.end[-1] == 0 ? (const char *)text.at : NULL;
        }
        *APPEND(map->range, map->count) = range;
    }
}

static bool get_directory(struct cursor cursor, struct point_library *library, uint32_t version)
{
    library->argv = get_words(&cursor);
    for (size_t left = get_at_most(&cursor, CONSTANTS_MAX); left > 0; left--)
        get_constant(&cursor, library->constants);
    library->length = get_at_most(&cursor, LENGTH_MAX);
    library->exact = get_at_most(&cursor, 1);
    library->shape = get_hierarchy_shape(&cursor);
    library->strata = get_at_most(&cursor, STRATA_MAX);
    library->count = get_at_most(&cursor, POINTS_MAX);
    library->entry = xcalloc(library->count + 1, sizeof *library->entry);
    for (size_t i = 0; i < library->count; i++) {
        library->entry[i].offset = get_number(&cursor);
        library->entry[i].packed_size = (uint32_t)get_at_most(&cursor, 2 * POINT_BYTES_MAX);
        library->entry[i].plain_size = (uint32_t)get_at_most(&cursor, POINT_BYTES_MAX);
        library->entry[i].drawn = version > 1 ? (uint32_t)get_at_most(&cursor, WINDOW_MAX) : 0;
    }
    if (version > 1) {
        library->settings = get_words(&cursor);
        library->program_hash = get_number(&cursor);
        library->run_hash = get_number(&cursor);
        get_regions(&cursor, library);
        get_source_map(&cursor, &library->source_map);
    }
    return !cursor.failed && cursor.at == cursor.end && library->argv.count > 0 &&
           library->strata > 0 && library->count > 0 && library->count % library->strata == 0 &&
           (!library->exact || library->count == 1) && library->settings.count % 2 == 0;
}

struct point_library *library_open(const char *path)
{
    struct archive *archive = archive_open(path, &FORMAT);
    struct point_library *library = allocate(path, archive);
    archive_seek(archive, archive_summary(archive));
    uint64_t size = archive_get(archive);
    if (size > DIRECTORY_BYTES_MAX)
        archive_damaged(archive);
    archive_read(archive, bytes_extend(&library->directory, size), size);
    if (!get_directory(cursor_over(&library->directory), library, archive_version(archive)))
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

struct point_sizes library_sizes(const struct point_library *library)
{
    struct point_sizes sizes = {0};
    for (size_t i = 0; i < library->count; i++) {
        sizes.total += library->entry[i].packed_size;
        sizes.largest = max_u64(sizes.largest, library->entry[i].packed_size);
    }
    return sizes;
}

void library_close(struct point_library *library)
{
    archive_close(library->archive);
    words_free(&library->argv);
    words_free(&library->settings);
    stats_destroy(library->constants);
    bytes_free(&library->directory);
    free(library->entry);
    free(library->region);
    free(library->source_map.range);
    free(library);
}
