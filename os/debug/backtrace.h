/* A thread's callers, with their names and source lines. */
#ifndef OS_DEBUG_BACKTRACE_H
#define OS_DEBUG_BACKTRACE_H

#include "os/thread.h"
#include "util/text.h"

enum {
    BACKTRACE_FRAMES_MAX = 64
};

/* What is not known is null or zero. */
struct named_frame {
    addr_t pc; /* of a caller, the return address */
    char *function;
    char *file, *object; /* without their folders */
    int line;
    uint64_t times; /* in a row, as in a recursion */
};

/* The first frame is where the thread is, and the last is that of main(). A function that was
 * inlined has a frame too. Zero is the empty one. */
struct backtrace {
    struct named_frame frame[BACKTRACE_FRAMES_MAX];
    size_t count;
    bool is_cut_short;
};

struct backtrace backtrace_of(const struct thread *thread);
void backtrace_free(struct backtrace *trace);

/* "sum (lab.s:14) 3 times", or as much of that as is known. */
struct phrase frame_phrase(const struct named_frame *frame);

#endif
