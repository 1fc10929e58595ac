#include "os/debug/backtrace.h"

#include <inttypes.h>
#include <stdlib.h>

#include "os/debug/unwind.h"
#include "os/process.h"
#include "util/alloc.h"

static char *without_folder(const char *path)
{
    return path ? xstrdup(basename(path)) : NULL;
}

/* A return address may lie beyond its function or its line, so the call before it is looked up. */
static void add_frames(struct backtrace *trace, const struct unwinder *u)
{
    struct source_location location[BACKTRACE_FRAMES_MAX];
    size_t count = debug_info_find_inlined(u->debug_info, unwinder_place(u), location,
                                           BACKTRACE_FRAMES_MAX - trace->count);
    for (const struct source_location *at = location; at < location + count; at++) {
        bool is_signal = is_signal_return(u->space, u->frame.pc);
        const char *name = is_signal ? "the delivery of a signal" : at->symbol;
        trace->frame[trace->count++] = (struct named_frame){
            .pc = u->frame.pc,
            .function = name ? debug_info_demangle(u->debug_info, name) : NULL,
            .file = without_folder(at->file),
            .object = without_folder(at->object),
            .line = at->file ? at->line : 0,
            .times = 1,
        };
    }
}

static bool ends_at_main(const struct backtrace *trace)
{
    const char *function = trace->frame[trace->count - 1].function;
    return function && strcmp(function, "main") == 0;
}

struct backtrace backtrace_of(const struct thread *thread)
{
    struct backtrace trace = {0};
    struct unwinder u = unwinder_start(thread);
    add_frames(&trace, &u);
    for (size_t latest = 0; !ends_at_main(&trace) && unwinder_step(&u);) {
        if (latest > 0 && trace.frame[latest].pc == u.frame.pc) {
            trace.frame[trace.count - 1].times++;
            continue;
        }
        trace.is_cut_short = trace.count == BACKTRACE_FRAMES_MAX;
        if (trace.is_cut_short)
            break;
        latest = trace.count;
        add_frames(&trace, &u);
    }
    trace.is_cut_short |= u.effort_left == 0;
    unwinder_end(&u);
    return trace;
}

void backtrace_free(struct backtrace *trace)
{
    while (trace->count > 0) {
        struct named_frame *frame = &trace->frame[--trace->count];
        free(frame->function);
        free(frame->file);
        free(frame->object);
    }
}

struct phrase frame_phrase(const struct named_frame *frame)
{
    struct phrase name =
        frame->function ? phrase("%.200s", frame->function) : phrase("0x%" PRIx64, frame->pc);
    struct phrase place = frame->line ? phrase(" (%s:%d)", frame->file, frame->line)
                          : frame->object && !frame->function ? phrase(" (%s)", frame->object)
                                                              : (struct phrase){""};
    return phrase("%s%s%s", name.text, place.text,
                  frame->times > 1 ? SPRINTF(" %" PRIu64 " times", frame->times) : "");
}
