/* The image of this process: all its memory, the C library's and the stack included, and its
 * registers. A later process replaces its own memory with the image, at the same addresses, and so
 * becomes this one. No part of the simulator, and no user's model, has to describe its state. */
#ifndef UTIL_RESUME_IMAGE_H
#define UTIL_RESUME_IMAGE_H

#include "util/hashmap.h"
#include "util/resume/state-file.h"

/* The loader is written for x86-64, and a sanitizer's shadow memory is too large to search. */
#ifndef __has_feature
#define __has_feature(feature) 0
#endif
#if defined(__x86_64__) && !defined(__SANITIZE_ADDRESS__) && !__has_feature(address_sanitizer)
#define IMAGES_WORK true
#else
#define IMAGES_WORK false
#endif

/* The extensions of this host's processor, as bits. The C library and the translator have chosen
 * their code by them, so an image runs only on a host that has them all. */
uint64_t image_host_features(void);

/* Writes the image, and returns false. In a process that has loaded it, it returns again, with true
 * and that process's message. `shared_files` gives by inode number the descriptor of each file that
 * may be mapped shared; the caller restores those. */
bool image_save(struct state_writer *writer, const struct hashmap *shared_files,
                struct bytes *message);

/* The system calls that load an image. Zero is the empty one. */
struct image_plan {
    struct loader_step *step;
    size_t count;
    uint64_t thread_pointer, entry;
    uint64_t loader; /* an address that the image leaves free */
};

/* Reads the image at the cursor, which lies in a copy of the whole `file`. False if it is damaged.
 */
bool image_plan(struct image_plan *plan, struct cursor *image, const uint8_t *file);
/* Gives the plan the descriptor of that file, which the loader will close. */
void image_read_from(struct image_plan *plan, int fd);
/* Replaces this process. The descriptors must be in place. A failure is fatal. */
_Noreturn void image_load(struct image_plan *plan, const struct bytes *message);

/* What image-save.c writes and image-load.c reads. The image is the thread pointer, the entry point
 * and the regions. Each region is a kind other than REGION_END, its start, end, protection and
 * traits; then a descriptor and an offset, or else pieces. Each piece is its offset in the region
 * plus one, and its bytes; a zero ends them. */

enum region_kind {
    REGION_END,
    REGION_PRIVATE,
    REGION_SHARED,      /* with workers */
    REGION_SHARED_FILE, /* its contents are the file's */
};

enum region_trait {
    TRAIT_STACK = 1 << 0,
    TRAIT_HUGE_PAGES = 1 << 1,
    TRAIT_SMALL_PAGES = 1 << 2,
};

enum {
    HOST_PAGE = 4096
};

/* What the entry point is given. It lies in the loader's memory. */
struct image_arrival {
    void *loader;
    size_t loader_size;
    const void *message;
    size_t message_size;
};

#endif
