/* A private layer over the host's files: copies of some paths, which hide the real ones.
 *
 * Paths are as in path.h. A copy lies in a numbered folder of its own, under its usual name; where
 * that folder is empty, the path does not exist. Running out of room for copies is fatal. */
#ifndef OS_REPLAY_OVERLAY_H
#define OS_REPLAY_OVERLAY_H

#include <limits.h>

#include "util/base.h"

struct layer;

/* It lies on `below`, which must outlive it, or with null on the host. */
struct layer *layer_create(struct layer *below);
/* Removes the copies. The lowest layer also removes any that those above have left behind. */
void layer_destroy(struct layer *layer);
/* The temporary folder of its copies, which is made if there is none yet. */
const char *layer_folder(struct layer *layer);

/* Where the path is on the host: `buffer`, or the path itself. The layer may be null. */
const char *layer_locate(const struct layer *layer, const char *path, char buffer[PATH_MAX]);
/* Copies what is seen at the path, with all below it, unless this layer has it already. */
void layer_copy(struct layer *layer, const char *path);
/* Appends the names that are seen in a folder, without the dots. The caller frees them. */
void layer_list(const struct layer *layer, const char *folder, char ***names, size_t *count);

#endif
