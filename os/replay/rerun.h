/* Running a process again when its threads may come in another order, so that no journal fits.
 *
 * The first run keeps the *originals*: what it read from pipes and terminals, and a copy of each
 * file as it was before the program changed it. A *rerun* carries out its calls for itself. It
 * reads those originals, prints nothing, and changes files only in a layer of its own. Files that
 * the first run left alone are read from the host again. */
#ifndef OS_REPLAY_RERUN_H
#define OS_REPLAY_RERUN_H

#include <sys/types.h>

#include "os/process.h"

/* For launch.originals. They must outlive every process that uses them; null may be destroyed. */
struct originals *originals_create(void);
void originals_destroy(struct originals *originals);

/* For the file layer. */

/* Null if the launch has no originals. */
struct rerun *rerun_create(struct files *files, const struct launch *launch);
void rerun_destroy(struct rerun *rerun);

/* For what even a rerun must say: the first run's list. */
struct warnings *rerun_warnings(const struct files *files);

/* Call it before a change at this path. In a rerun, the path may then lie elsewhere on the host. */
void rerun_will_change(struct files *files, const char *path);
/* Takes over the descriptor of a file that is standard input, and gives the one to use. */
int rerun_adopt_input(struct files *files, int host);
/* Keeps what the first run has read from a pipe or terminal. */
void rerun_keep_input(struct files *files, int host, const void *data, size_t size);
/* Gives that to a rerun, and then the end of the file. */
size_t rerun_read_input(struct files *files, int host, void *data, size_t size);

#endif
