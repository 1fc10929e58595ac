/* What a program has done to the terminal that it may share with the simulator. A pipe counts too,
 * as its reader may print there.
 *
 * Before the program reads or writes such a stream, the simulator's standard error is flushed. */
#ifndef OS_FS_SCREEN_H
#define OS_FS_SCREEN_H

#include "util/base.h"

struct files;

struct screen {
    uint64_t changed_at; /* an icount */
    bool mid_line;       /* the cursor was left after some text */
};

struct screen streams_screen(const struct files *files);

#endif
