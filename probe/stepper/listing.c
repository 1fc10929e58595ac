#include "probe/stepper/listing.h"

#include <stdlib.h>

#include "isa/opcode.h"
#include "options/needs.h"
#include "os/debug/source-lines.h"
#include "os/fs/path.h"
#include "probe/stepper/log.h"
#include "util/hashmap.h"

enum {
    NO_FILE = -1,
    FILE_BYTES_MAX = 16 << 20,
    WHOLE_FILE_LINES = 600, /* a longer file shows only the lines near those that ran */
    NEARBY_LINES = 6,
    LINE_BYTES_MAX = 200,
    SOURCE_BYTES_MAX = 100000, /* of all files */
};

static const char SOURCE_SUFFIXES[] =
    ".s .asm .a .inc .c .h .cc .cpp .cxx .hh .hpp .tcc .rs .go .zig .d .f .f90 .adb .ads";

struct source_file {
    const char *path;
    struct hashmap lines_run;
};

struct code_listing {
    const struct process *process;
    struct labels *labels;
    struct debug_info *debug_info;
    json_t *code;
    struct hashmap number_of; /* by a hash of the PC and the word; each is one too high */
    struct source_file *file;
    size_t files;
    size_t bytes;
};

struct code_listing *listing_create(const struct process *process, struct labels *labels)
{
    return NEW(struct code_listing, .process = process, .labels = labels,
               .debug_info = debug_info_create(process->symbols, NULL, NULL), .code = json_array());
}

void listing_destroy(struct code_listing *listing)
{
    for (size_t i = 0; i < listing->files; i++)
        hashmap_free(&listing->file[i].lines_run);
    free(listing->file);
    hashmap_free(&listing->number_of);
    json_decref(listing->code);
    debug_info_destroy(listing->debug_info);
    free(listing);
}

/* Returns the number of its file. */
static int note_line(struct code_listing *listing, struct source_location location)
{
    if (!location.file || location.line <= 0)
        return NO_FILE;
    size_t i = 0;
    while (i < listing->files && strcmp(listing->file[i].path, location.file) != 0)
        i++;
    if (i == listing->files)
        APPEND(listing->file, listing->files)->path = location.file;
    hashmap_at(&listing->file[i].lines_run, (uint64_t)location.line);
    return (int)i;
}

static json_t *describe(struct code_listing *listing, addr_t pc, const struct insn *insn)
{
    static const struct insn no_code = {.length = 4, .rd = REG_SINK};
    struct phrase text = insn ? labels_disassemble(listing->labels, insn, pc) : phrase("(no code)");
    struct source_location location = debug_info_find(listing->debug_info, pc);
    insn = insn ?: &no_code;
    bool has_size = insn->flags & INSN_MEMORY && !insn_is_wide(insn);
    return json_pack("[Iiooiiiiiiiii]", (json_int_t)pc, insn->length, json_text(text.text),
                     json_text(labels_describe(listing->labels, pc).text), insn->flags, insn->unit,
                     insn->rd == REG_SINK ? REG_ZERO : insn->rd, insn->rs1, insn->rs2, insn->rs3,
                     has_size ? insn_access_size(insn) : 0, note_line(listing, location),
                     location.line);
}

size_t listing_add(struct code_listing *listing, addr_t pc, const struct insn *insn)
{
    uint64_t *number =
        hashmap_at(&listing->number_of, mix64(mix64(pc) + (insn ? insn->word : 0)) / 2);
    if (*number == 0) {
        json_t *row = describe(listing, pc, insn);
        listing->bytes += json_bytes(row);
        json_array_append_new(listing->code, row);
        *number = json_array_size(listing->code);
    }
    return *number - 1;
}

size_t listing_bytes(const struct code_listing *listing)
{
    return listing->bytes;
}

/* Source files */

static bool leads_to(const char *path, const char *real_path)
{
    AUTO_FREE char *resolved = realpath(path, NULL);
    return resolved && strcmp(resolved, real_path) == 0;
}

/* A program's debugging information can name any file of the host, and its page may be passed on.
 * So it must be a source file, and under -sandbox one that lies there or that the user named. */
static bool may_be_shown(const struct process *process, const char *path)
{
    const struct options *options = process->options;
    const char *suffix = strrchr(basename(path), '.'), *sandbox = option_text(options, "sandbox");
    AUTO_FREE char *real_path = realpath(path, NULL);
    if (!real_path || !suffix || !list_has(SOURCE_SUFFIXES, suffix))
        return false;
    AUTO_FREE char *folder = sandbox ? realpath(sandbox, NULL) : NULL;
    bool is_allowed = !sandbox || (folder && path_within(real_path, folder)) ||
                      leads_to(process->launch.argv[0], real_path);
    for (size_t i = 0; i < option_length(options, "build:with"); i++)
        is_allowed |= leads_to(option_text_at(options, "build:with", i), real_path);
    return is_allowed;
}

static bool is_near_a_line_that_ran(const struct source_file *file, uint64_t line)
{
    for (uint64_t other = line - min_u64(line, NEARBY_LINES); other <= line + NEARBY_LINES; other++)
        if (hashmap_find(&file->lines_run, other))
            return true;
    return false;
}

static size_t count_lines(const char *text)
{
    size_t count = 1;
    for (; *text; text++)
        count += *text == '\n';
    return count;
}

/* An object from numbers to texts, which is empty if the file is not at hand. */
static json_t *lines_of(const struct process *process, const struct source_file *file, size_t *room)
{
    json_t *lines = json_object();
    AUTO_FREE char *text =
        may_be_shown(process, file->path) ? file_try_text(file->path, FILE_BYTES_MAX) : NULL;
    bool is_whole = text && count_lines(text) <= WHOLE_FILE_LINES;
    uint64_t number = 1;
    for (const char *at = text; at && *at && *room > 0; number++) {
        size_t length = strcspn(at, "\n");
        if (is_whole || is_near_a_line_that_ran(file, number)) {
            json_t *line = json_text(SPRINTF("%.*s%s", (int)min_u64(length, LINE_BYTES_MAX), at,
                                             length > LINE_BYTES_MAX ? "…" : ""));
            *room -= min_u64(*room, json_bytes(line) + strlen("\"1000\":,"));
            json_object_set_new(lines, SPRINTF("%llu", (unsigned long long)number), line);
        }
        at += length + (at[length] == '\n');
    }
    return lines;
}

void listing_write(struct code_listing *listing, json_t *object)
{
    json_t *files = json_array();
    size_t room = SOURCE_BYTES_MAX;
    for (size_t i = 0; i < listing->files; i++) {
        const struct source_file *file = &listing->file[i];
        json_array_append_new(files, json_pack("{soso}", "name",
                                               json_text(phrase("%s", basename(file->path)).text),
                                               "lines", lines_of(listing->process, file, &room)));
    }
    json_object_set(object, "code", listing->code);
    json_object_set_new(object, "files", files);
}
