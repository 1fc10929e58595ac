/* A build's memory, limits, files and names. */
#include "os/source/build.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "os/fs/path.h"
#include "util/file.h"
#include "util/random.h"

enum {
    CHUNK_BYTES = 256 << 10,
    ARENA_BYTES_MAX = 384 << 20,
    STEPS_MAX = 2000000,
    STEPS_OF_FILE = 200, /* finding and reading one takes about as long as so many lines */
    UNITS_MAX = 200,
};

struct arena_chunk {
    struct arena_chunk *earlier;
    size_t used, size;
    uint64_t word[];
};

void build_free(struct build *build)
{
    for (size_t i = 0; i < build->units; i++)
        hashmap_free(&build->unit[i]->definitions);
    for (size_t i = 0; i < build->temporaries; i++)
        close(build->temporary[i]);
    for (struct arena_chunk *chunk = build->arena, *earlier; chunk; chunk = earlier) {
        earlier = chunk->earlier;
        free(chunk);
    }
    words_free(&build->flags);
}

static _Noreturn void too_large(const struct build *build)
{
    build_fail(build, "the program grows too large as it is expanded; look for a macro, .eqv or "
                      ".rept that repeats far more than was meant");
}

void build_charge(struct build *build, uint64_t steps)
{
    if (steps > STEPS_MAX - build->steps)
        too_large(build);
    build->steps += steps;
}

void *build_alloc(struct build *build, size_t count, size_t size)
{
    size_t words = count * size / sizeof(uint64_t) + 1;
    struct arena_chunk *chunk = build->arena;
    if (!chunk || words > chunk->size - chunk->used) {
        size_t bytes = max_u64(CHUNK_BYTES, words * sizeof(uint64_t));
        if ((build->arena_bytes += bytes) > ARENA_BYTES_MAX)
            too_large(build);
        chunk = xcalloc(1, sizeof *chunk + bytes);
        chunk->earlier = build->arena;
        chunk->size = bytes / sizeof(uint64_t);
        build->arena = chunk;
    }
    chunk->used += words;
    return chunk->word + chunk->used - words;
}

void *build_grow(struct build *build, void *array, size_t count, size_t size)
{
    if (count > 0 && !is_power_of_two(count))
        return array;
    void *larger = build_alloc(build, max_u64(2 * count, 1), size);
    return count ? memcpy(larger, array, count * size) : larger;
}

char *build_copy(struct build *build, const char *text, size_t length)
{
    return memcpy(build_alloc(build, length + 1, 1), text, length);
}

char *build_printf(struct build *build, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    AUTO_FREE char *text = xvprintf(format, args);
    va_end(args);
    return build_copy(build, text, strlen(text));
}

void build_fail(const struct build *build, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    struct phrase message;
    vsnprintf(message.text, sizeof message.text, format, args);
    va_end(args);
    const struct origin *at = &build->at;
    if (!at->line)
        fatal("%s: %s", build->request->path, message.text);
    if (!at->in_macro)
        fatal("%s:%u: %s%s", at->file, at->line, message.text,
              at->may_be_comment ? " (a comment starts with #, and ; starts another statement)"
                                 : "");
    fatal("%s:%u: in a macro, at %s:%u: %s", at->file, at->line, at->in_macro->file,
          at->in_macro->line, message.text);
}

/* Files */

bool build_may_read(const struct build *build, const char *path)
{
    if (!build->request->sandbox)
        return true;
    AUTO_FREE char *real = realpath(path, NULL);
    return real && path_within(real, build->request->sandbox);
}

const char *build_folder_of(struct build *build, const char *path)
{
    const char *slash = strrchr(path, '/');
    return build_copy(build, path, slash ? (size_t)(slash + 1 - path) : 0);
}

static bool is_usable(const struct build *build, const char *path)
{
    struct stat status;
    return build_may_read(build, path) && stat(path, &status) == 0 && S_ISREG(status.st_mode);
}

/* Beside the file that names it, in the working folder, and then in each folder of -I. */
static const char *search(struct build *build, const char *name)
{
    const char *path = build_printf(build, "%s%s", build_folder_of(build, build->at.file), name);
    if (*name != '/' && is_usable(build, path))
        return path;
    if (is_usable(build, name))
        return name;
    for (size_t i = 0; i < build->flags.count; i++) {
        const char *folder = build->flags.word[i];
        if (!skip_prefix(&folder, "-I"))
            continue;
        path = build_printf(build, "%s/%s", *folder ? folder : build->flags.word[i + 1] ?: ".", name);
        if (is_usable(build, path))
            return path;
    }
    return NULL;
}

/* A forbidden file gets the same words as a missing one, which hides whether it exists. */
const char *build_find_file(struct build *build, const char *name)
{
    char *portable = build_copy(build, name, strlen(name));
    for (char *slash = portable; (slash = strchr(slash, '\\'));)
        *slash = '/';
    build_charge(build, STEPS_OF_FILE);
    const char *path = search(build, portable);
    if (!path)
        build_fail(build, "there is no file '%s'%s; put it beside %s", name,
                   build->request->sandbox ? " in the sandbox" : "", build->at.file);
    build->request->on_read(build->request->self, path);
    return path;
}

const char *build_read_text(struct build *build, const char *path)
{
    AUTO_FREE char *text = file_read_text(path, "the source file", SOURCE_BYTES_MAX);
    return build_copy(build, text, strlen(text));
}

/* Units and their names */

struct source_unit *build_add_unit(struct build *build, const char *path)
{
    AUTO_FREE char *real = realpath(path, NULL);
    const char *identity = build_printf(build, "%s", real ? real : path);
    for (size_t i = 0; i < build->units; i++)
        if (strcmp(build->unit[i]->real_path, identity) == 0)
            return build->unit[i];
    if (build->units == UNITS_MAX)
        build_fail(build, "a program may have at most %d files; join some", UNITS_MAX);
    struct source_unit *unit = build_alloc(build, 1, sizeof *unit);
    *unit = (struct source_unit){path, identity, .statement = build_alloc(build, 0, 0)};
    return *PUSH(build, build->unit, build->units) = unit;
}

static uint64_t name_hash(const char *name)
{
    uint64_t hash = 0;
    for (; *name; name++)
        hash = mix64(hash + (uint8_t)*name);
    return hash;
}

struct definition *unit_find(const struct source_unit *unit, const char *name)
{
    const uint64_t *address = hashmap_find(&unit->definitions, name_hash(name));
    return address ? (struct definition *)(uintptr_t)*address : NULL;
}

struct definition *unit_define(struct build *build, struct source_unit *unit, const char *name)
{
    struct definition *definition = unit_find(unit, name);
    if (definition)
        return definition;
    definition = build_alloc(build, 1, sizeof *definition);
    definition->name = name;
    *hashmap_at(&unit->definitions, name_hash(name)) = (uintptr_t)definition;
    return definition;
}
