#include "study/livepoints/library.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "util/alloc.h"
#include "util/error.h"

enum {
    DIRECTORY_BYTES_MAX = 1 << 24,
    FACTS_MAX = 64,
};

static const uint64_t LENGTH_MAX = UINT64_C(1) << 62;
static const struct archive_format FORMAT = {"point library", 1};

static struct library *allocate(const char *path)
{
    struct library *library = xcalloc(1, sizeof *library);
    library->path = path;
    library->facts = stats_create();
    return library;
}

struct library *library_create(const char *path, char *const *argv)
{
    struct stat status;
    if (strcmp(path, "-") == 0 || (stat(path, &status) == 0 && !S_ISREG(status.st_mode)))
        fatal("cannot write the %s '%s': it is read back, so name an ordinary file", FORMAT.name,
              path);
    struct archive *archive = archive_create(path, &FORMAT);
    struct library *library = allocate(path);
    library->archive = archive;
    library->argv = words_copy(argv);
    return library;
}

struct directory_entry library_store(struct library *library, const struct bytes *packed,
                                     size_t plain_size)
{
    if (plain_size > POINT_BYTES_MAX)
        fatal("a live point would exceed %d MB; lower -points:unit or -points:history",
              POINT_BYTES_MAX >> 20);
    uint64_t place = archive_offset(library->archive);
    archive_write_part(library->archive, packed->data, packed->size);
    return (struct directory_entry){place, (uint32_t)packed->size, (uint32_t)plain_size};
}

static void put_program(struct bytes *bytes, const struct library *library)
{
    put_number(bytes, library->argv.count);
    for (size_t i = 0; i < library->argv.count; i++)
        put_text(bytes, library->argv.word[i]);
    put_number(bytes, library->facts->count);
    for (size_t i = 0; i < library->facts->count; i++) {
        const struct statistic *fact = &library->facts->entry[i];
        put_text(bytes, fact->name);
        put_text(bytes, fact->description);
        put_number(bytes, fact->format);
        put_number(bytes, (uint64_t)fact->constant);
    }
}

void library_finish(struct library *library)
{
    struct bytes directory = {0};
    put_program(&directory, library);
    put_number(&directory, library->length);
    put_number(&directory, library->exact);
    put_hierarchy_shape(&directory, &library->shape);
    put_number(&directory, library->strata);
    put_number(&directory, library->count);
    for (size_t i = 0; i < library->count; i++) {
        put_number(&directory, library->entry[i].place);
        put_number(&directory, library->entry[i].packed_size);
        put_number(&directory, library->entry[i].plain_size);
    }
    uint64_t place = archive_offset(library->archive);
    archive_put(library->archive, directory.size);
    archive_write(library->archive, directory.data, directory.size);
    archive_finish(library->archive, place);
    library->archive = NULL;
    bytes_free(&directory);
}

static bool is_printable(const char *text, char least)
{
    while (*text >= least && *text <= '~')
        text++;
    return *text == '\0';
}

/* These become lines of the report, so they must not pass for others. */
static void get_fact(struct cursor *cursor, struct stats *facts)
{
    char *name = get_text(cursor), *description = get_text(cursor);
    enum stat_format format = (enum stat_format)get_at_most(cursor, FORMAT_KILOBYTES);
    uint64_t value = get_at_most(cursor, LENGTH_MAX);
    bool of_process =
        strncmp(name, "ld_", strlen("ld_")) == 0 || strncmp(name, "mem.", strlen("mem.")) == 0;
    if (of_process && is_printable(name, '!') && is_printable(description, ' ') &&
        !stats_find(facts, name))
        stats_constant(facts, name, description, format, (double)value);
    else
        cursor_fail(cursor);
    free(name);
    free(description);
}

static bool get_directory(struct cursor cursor, struct library *library)
{
    for (size_t left = get_count(&cursor); left > 0; left--)
        words_add(&library->argv, get_text(&cursor));
    for (size_t left = get_at_most(&cursor, FACTS_MAX); left > 0; left--)
        get_fact(&cursor, library->facts);
    library->length = get_at_most(&cursor, LENGTH_MAX);
    library->exact = get_at_most(&cursor, 1);
    library->shape = get_hierarchy_shape(&cursor);
    library->strata = get_at_most(&cursor, STRATA_MAX);
    library->count = get_at_most(&cursor, POINTS_MAX);
    library->entry = xcalloc(library->count + 1, sizeof *library->entry);
    for (size_t i = 0; i < library->count; i++) {
        library->entry[i].place = get_number(&cursor);
        library->entry[i].packed_size = (uint32_t)get_at_most(&cursor, 2 * POINT_BYTES_MAX);
        library->entry[i].plain_size = (uint32_t)get_at_most(&cursor, POINT_BYTES_MAX);
    }
    return !cursor.failed && cursor.at == cursor.end && library->argv.count > 0 &&
           library->strata > 0 && library->count > 0 && library->count % library->strata == 0 &&
           (!library->exact || library->count == 1);
}

struct library *library_open(const char *path)
{
    struct archive *archive = archive_open(path, &FORMAT);
    struct library *library = allocate(path);
    library->archive = archive;
    archive_seek(archive, archive_summary(archive));
    uint64_t size = archive_get(archive);
    if (size > DIRECTORY_BYTES_MAX)
        archive_damaged(archive);
    struct bytes directory = {0};
    archive_read(archive, bytes_extend(&directory, size), size);
    bool sound = get_directory(cursor_over(&directory), library);
    bytes_free(&directory);
    if (!sound)
        archive_damaged(archive);
    return library;
}

void library_fetch(const struct library *library, size_t index, struct bytes *plain)
{
    const struct directory_entry *entry = &library->entry[index];
    struct bytes packed = {0};
    archive_read_part(library->archive, entry->place, bytes_extend(&packed, entry->packed_size),
                      entry->packed_size);
    bool sound = bytes_expand(&packed, entry->plain_size, plain);
    bytes_free(&packed);
    if (!sound)
        archive_damaged(library->archive);
}

void library_close(struct library *library)
{
    archive_close(library->archive);
    words_free(&library->argv);
    stats_destroy(library->facts);
    free(library->entry);
    free(library);
}
