/* How the simulator reports trouble. Messages are one line, without a final full stop. */
#ifndef UTIL_ERROR_H
#define UTIL_ERROR_H

#include "util/base.h"

/* The user's mistake: name the cause and the fix. Prints "fatal: ..." and exits with status 1. */
_Noreturn void fatal(const char *format, ...) PRINTF_LIKE(1, 2);

/* From now on its message begins "TEXT: ", as in "jobs.txt, line 3: "; null ends that. */
void fatal_set_context(const char *text);
/* From now on that line goes to this descriptor if standard error cannot take it. */
void fatal_fall_back_on(int fd);
/* In a worker process: the message alone goes to this descriptor, for the parent to report. */
void fatal_send_to(int fd);

/* Our mistake: prints "panic: ..." and aborts. No input may lead here. */
_Noreturn void panic(const char *format, ...) PRINTF_LIKE(1, 2);

enum {
    WARNINGS_MAX = 100 /* distinct messages kept; a guest could otherwise make millions */
};

struct messages {
    char *text[WARNINGS_MAX];
    size_t count;
};

/* The warnings and notes of one run, kept for the closing summary and the JSON. Zero is empty. */
struct warnings {
    struct messages warnings, notes;
    bool held; /* they are kept but not printed, for the owner to pass on */
};

/* For what can change the answer. Prints "warning: ..." and keeps it, once for each distinct text.
 * A null list discards it. */
void warn(struct warnings *warnings, const char *format, ...) PRINTF_LIKE(2, 3);
/* The same for a remark that cannot change the answer, which is printed as "note: ...". */
void note(struct warnings *warnings, const char *format, ...) PRINTF_LIKE(2, 3);
bool messages_contain(const struct messages *messages, const char *text);
void warnings_clear(struct warnings *warnings);

#endif
