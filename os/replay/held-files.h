/* Host files that a run holds open for its later passes, so that it need not copy them into the
 * journal. A descriptor keeps a file's contents even if it is renamed, replaced or deleted. */
#ifndef OS_REPLAY_HELD_FILES_H
#define OS_REPLAY_HELD_FILES_H

#include "util/hashmap.h"

struct held_file {
    int host;          /* -1 once it has been let go */
    uint64_t read_end; /* the first pass has read nothing beyond this */
};

/* Zero is the empty one. */
struct held_files {
    struct held_file *file;
    size_t count;
    struct hashmap index; /* by key: the place in `file` */
};

/* Null unless a file is held under this key. The pointer is valid until the next is added. */
struct held_file *held_files_find(const struct held_files *held, uint64_t key);
/* Holds a copy of the descriptor. Null if the key has been used, or descriptors are short. */
struct held_file *held_files_add(struct held_files *held, uint64_t key, int host);
void held_file_let_go(struct held_file *file);
void held_files_free(struct held_files *held);

/* Whether the descriptor is for the file with this device and inode number. */
bool is_host_file(int host, uint64_t device, uint64_t number);
/* For a worker: opens such a file that its parent has open, whatever its name is now; or gives -1.
 */
int held_files_borrow(uint64_t device, uint64_t number);

#endif
