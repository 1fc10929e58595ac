/* What a job must give: its output, its final registers, and a limit on its cycles. */
#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "isa/insn.h"
#include "report/json.h"
#include "study/batch/batch.h"
#include "util/file.h"
#include "util/number.h"

enum {
    TEXT_BYTES_MAX = 256 << 20, /* of a file that is compared piece by piece */
    QUOTED_BYTES = 40,
    QUOTED_BEFORE = 20, /* of those, before the difference */
};

/* Planning */

/* An integer may be given as signed or as unsigned. Null if the text is no value. */
static json_t *register_value(unsigned reg, const char *text)
{
    char *end;
    errno = 0;
    double real;
    if (reg >= REG_F0)
        return parse_real(text, &real) ? json_real(real) : NULL;
    int base = strpbrk(text, "xX") ? 16 : 10;
    json_int_t value =
        *text == '-' ? strtoll(text, &end, base) : (json_int_t)strtoull(text, &end, base);
    return *text && !*end && !errno ? json_integer(value) : NULL;
}

static void plan_registers(json_t *registers, const char *list)
{
    AUTO_FREE char *copy = xstrdup(list);
    for (char *rest = copy, *value; (value = strsep(&rest, " \t,"));) {
        if (!*value)
            continue;
        const char *name = strsep(&value, "=");
        unsigned reg;
        json_t *wanted = value && register_find(name, &reg) ? register_value(reg, value) : NULL;
        if (!wanted)
            fatal("-batch:registers cannot be '%s'; give names and values, as in 'a0=55 x9=0xff "
                  "fa0=1.5'",
                  list);
        json_object_set_new(registers, register_name(reg), wanted);
    }
}

void expectations_plan(json_t *work, const struct options *options)
{
    json_auto_t *expects = json_object(), *registers = json_object();
    for (size_t i = 0; i < option_length(options, "batch:registers"); i++)
        plan_registers(registers, option_text_at(options, "batch:registers", i));
    if (json_object_size(registers) > 0)
        json_object_set(expects, "registers", registers);
    if (!option_is(options, "batch:compare", "exact"))
        json_set(expects, "compare",
                 json_string(option_is(options, "batch:compare", "lines") ? "lines" : "words"));
    if (option_count(options, "batch:cycles") > 0)
        json_set(expects, "cycles", json_count(option_count(options, "batch:cycles")));
    if (json_object_size(expects) > 0)
        json_object_set(work, "expects", expects);
}

/* Output */

/* A text that is read a piece at a time: by lines, or by words. */
struct compared_text {
    char *bytes;
    const char *at, *end;
    size_t line; /* of `at`, from 1 */
};

struct text_piece {
    const char *start; /* null at the end of the text */
    size_t length, line;
};

static struct compared_text read_bytes(const char *path)
{
    struct compared_text text = {.line = 1};
    size_t size;
    FILE *stream = xmemstream(&text.bytes, &size);
    if (!file_copy_to(path, stream) || fclose(stream) != 0)
        fatal("cannot read %s: %s", path, strerror(errno));
    text.at = text.bytes;
    text.end = text.bytes + size;
    return text;
}

/* Windows starts a text with a byte order mark, and PowerShell's > writes UTF-16. */
static void decode_if_marked(struct compared_text *text, const char *path)
{
    static const char *const marks[] = {"\xef\xbb\xbf", "\xff\xfe", "\xfe\xff", NULL};
    if (!prefix_length(text->bytes, marks))
        return;
    free(text->bytes);
    text->at = text->bytes = file_read_text(path, "the expected output", TEXT_BYTES_MAX);
    text->end = text->bytes + strlen(text->bytes);
}

static struct text_piece next_line(struct compared_text *text, bool trims)
{
    if (text->at == text->end)
        return (struct text_piece){.line = text->line};
    const char *start = text->at, *newline = memchr(start, '\n', (size_t)(text->end - start));
    const char *end = text->at = newline ? newline + 1 : text->end;
    while (trims && end > start && isspace((unsigned char)end[-1]))
        end--;
    return (struct text_piece){start, (size_t)(end - start), text->line++};
}

static struct text_piece next_word(struct compared_text *text)
{
    while (text->at < text->end && isspace((unsigned char)*text->at))
        text->line += *text->at++ == '\n';
    const char *start = text->at;
    while (text->at < text->end && !isspace((unsigned char)*text->at))
        text->at++;
    return (struct text_piece){start < text->end ? start : NULL, (size_t)(text->at - start),
                               text->line};
}

static struct text_piece next_piece(struct compared_text *text, const char *compare)
{
    return strcmp(compare, "words") == 0 ? next_word(text) : next_line(text, *compare);
}

/* The part of a piece that lies round a position, written as a string of C. */
static struct phrase quote(struct text_piece piece, size_t position)
{
    size_t from = position > QUOTED_BYTES ? position - QUOTED_BEFORE : 0;
    size_t to = min_u64(piece.length, max_u64(from + QUOTED_BYTES, position + 1));
    AUTO_FREE char *text = xstrdup("");
    for (size_t i = from; i < to; i++) {
        unsigned char c = (unsigned char)piece.start[i];
        if (c == '\n' || c == '\r' || c == '\t')
            xappend(&text, "", "\\%c", c == '\n' ? 'n' : c == '\r' ? 'r' : 't');
        else
            xappend(&text, "", iscntrl(c) ? "\\x%02x" : "%c", c);
    }
    return phrase("\"%s%s%s\"", from > 0 ? "..." : "", text, to < piece.length ? "..." : "");
}

/* Null if there is none. Lines that are empty once trimmed may end either text. */
static char *first_difference(struct compared_text *actual, struct compared_text *wanted,
                              const char *compare)
{
    for (;;) {
        struct text_piece a = next_piece(actual, compare), w = next_piece(wanted, compare);
        size_t same = 0;
        while (same < a.length && same < w.length && a.start[same] == w.start[same])
            same++;
        if (!a.start && !w.start)
            return NULL;
        if (same == a.length && same == w.length)
            continue;
        if (!a.start)
            return xprintf("it ends before %s", quote(w, 0).text);
        if (!w.start)
            return xprintf("line %zu has %s after the end", a.line, quote(a, 0).text);
        return xprintf("line %zu has %s in place of %s", a.line, quote(a, same).text,
                       quote(w, same).text);
    }
}

/* `stream` is "stdout" or "stderr". */
static char *check_output(const struct results_folder *folder, const json_t *spec,
                          const char *stream)
{
    const json_t *work = json_object_get(spec, "work");
    const char *expected = string_in(work, stream), *path = JOB_PATH(folder, spec, stream);
    if (!expected)
        return NULL;
    struct file_hash a = file_hash(path), w = file_hash(expected);
    if (a.readable && w.readable && a.size == w.size && a.hash == w.hash)
        return NULL;
    const char *name = flag_in(spec, "is_graded") ? basename(expected) : expected;
    const char *compare = text_in(work, "expects/compare");
    if (max_u64(a.size, w.size) > TEXT_BYTES_MAX)
        return xprintf("the program's %s differs from %s%s", stream, name,
                       *compare ? ", and is too long for any but an exact comparison" : "");
    struct compared_text actual = read_bytes(path), wanted = read_bytes(expected);
    if (*compare)
        decode_if_marked(&wanted, expected);
    AUTO_FREE char *difference = first_difference(&actual, &wanted, compare);
    free(actual.bytes);
    free(wanted.bytes);
    return difference ? xprintf("the program's %s differs from %s: %s", stream, name, difference)
                      : NULL;
}

/* Registers and cycles */

/* The register may hold a number of single precision, which the wanted one is then rounded to. */
static char *check_real(const char *name, double actual, double wanted)
{
    if (actual == wanted || actual == (float)wanted)
        return NULL;
    return xprintf("%s is %.17g, and not %.17g", name, actual, wanted);
}

static char *check_integer(const char *name, int64_t actual, int64_t wanted, bool is_rv32)
{
    if (is_rv32 && wanted == (uint32_t)wanted)
        wanted = (int32_t)wanted;
    uint64_t mask = is_rv32 ? UINT32_MAX : UINT64_MAX;
    if (actual == wanted)
        return NULL;
    return xprintf("%s is %" PRId64 " (0x%" PRIx64 "), and not %" PRId64, name, actual,
                   (uint64_t)actual & mask, wanted);
}

static char *check_registers(json_t *wanted, const json_t *registers)
{
    if (wanted && !registers)
        return xstrdup("the run has no final registers for -batch:registers to check");
    const char *name;
    const json_t *value;
    json_object_foreach(wanted, name, value)
    {
        char *failure =
            json_is_real(value)
                ? check_real(name, number_in(registers, name), json_real_value(value))
                : check_integer(name, integer_in(registers, name), json_integer_value(value),
                                integer_in(registers, "xlen") == 32);
        if (failure)
            return failure;
    }
    return NULL;
}

static char *check_cycles(double most, double cycles)
{
    if (isnan(most) || cycles <= most)
        return NULL;
    if (isnan(cycles))
        return xstrdup("the run has no cycles for -batch:cycles to check");
    return xprintf("the program took %.0f cycles, and may take %.0f", cycles, most);
}

char *expectations_check(const struct results_folder *folder, const json_t *spec,
                         const json_t *result)
{
    const json_t *expects = member_in(spec, "work/expects");
    return check_output(folder, spec, "stdout")
               ?: check_output(folder, spec, "stderr")
               ?: check_registers(member_in(expects, "registers"), member_in(result, "registers"))
               ?: check_cycles(number_in(expects, "cycles"), statistic_in(result, "sim_cycle"));
}
