#include "probe/pipeview/range.h"

#include "util/alloc.h"
#include "util/error.h"
#include "util/number.h"

static struct range_edge parse_edge(const char *option, const char *text,
                                    const struct symbols *symbols)
{
    struct range_edge edge = {EDGE_OPEN, 0};
    if (!*text)
        return edge;
    edge.kind = *text == '#' ? EDGE_CYCLE : *text == '@' ? EDGE_PC : EDGE_COUNT;
    const char *value = text + (edge.kind != EDGE_COUNT);
    if (parse_count(value, 1000, &edge.value))
        return edge;
    if (edge.kind == EDGE_CYCLE || !symbols_address(symbols, 0, value, &edge.value))
        fatal("-%s: '%s' is neither a number nor a symbol of the program; an end of a range is N, "
              "#CYCLE or @ADDRESS",
              option, text);
    edge.kind = EDGE_PC;
    return edge;
}

struct view_range range_parse(const char *option, const char *text, const struct symbols *symbols)
{
    const char *colon = text ? strchr(text, ':') : NULL;
    if (!colon)
        fatal("-%s takes %sa range, such as 100:200, @main:+64, '#500:#600' or : for everything",
              option, ends_with(option, ":range") ? "" : "a file and then ");
    AUTO_FREE char *first = xstrndup(text, (size_t)(colon - text));
    struct view_range range = {.start = parse_edge(option, first, symbols)};
    if (colon[1] == '+') {
        uint64_t length;
        if (!parse_count(colon + 2, 1000, &length))
            fatal("-%s: the range %s needs a number after its +", option, text);
        range.end.kind = range.start.kind == EDGE_OPEN ? EDGE_COUNT : range.start.kind;
        range.end.value = range.start.value + min_u64(length, UINT64_MAX - range.start.value);
    } else {
        range.end = parse_edge(option, colon + 1, symbols);
    }
    if (range.start.kind == range.end.kind && range.end.kind != EDGE_PC &&
        range.end.value < range.start.value)
        fatal("-%s: the range %s ends before it starts; write START:END or START:+LENGTH", option,
              text);
    return range;
}
