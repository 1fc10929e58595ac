/* A file of live points. docs/formats.md gives the format.
 *
 * A library is *general* (general/contents.h), or else *compact*. A compact one is as in Wenisch
 * and others' paper: its points are small, and serve only caches like those that it was written
 * for. Its run is cut into strata of equal length. The points are listed in rounds, each with one
 * point drawn at random from every stratum, so any number of whole rounds is a stratified random
 * sample.
 */
#ifndef STUDY_LIVEPOINTS_LIBRARY_H
#define STUDY_LIVEPOINTS_LIBRARY_H

#include "os/debug/source-lines.h"
#include "sim/roi-stats.h"
#include "study/livepoints/point/point.h"
#include "util/formats/archive.h"
#include "util/text.h"

enum {
    POINTS_MAX = 1 << 18,
    STRATA_MAX = 32,
};

/* Where a point lies in the file, and its size there and expanded. */
struct directory_entry {
    uint64_t offset;
    uint32_t packed_size, plain_size;
    uint32_t drawn; /* the length of the unit that its own is a piece of; 0 in version 1 */
};

struct point_library {
    const char *path;
    struct archive *archive;
    struct words argv;       /* the program's */
    struct stats *constants; /* statistics of its process */
    uint64_t length;         /* of the run that the points stand for */
    bool exact;              /* the only point is that whole run, from power-on */
    size_t count;
    uint64_t point_bytes, largest_point; /* as packed; known once it is finished or opened */

    struct general_contents *general; /* null in a compact library, which has the next four */
    struct hierarchy_shape shape;
    size_t strata;
    struct directory_entry *entry; /* number i is from stratum i % strata */
    bool has_page_states;          /* its points have; never before version 4 */

    /* In version 1 the rest is empty or zero. */
    struct words settings; /* names and values in turn, of the options that decide the run */
    uint64_t program_hash, run_hash;
    struct roi_row *region; /* only their numbers and their ends */
    size_t region_count;
    struct source_map source_map; /* for the code of the points; its strings are not its own */
    struct bytes directory;       /* once it is read, they are in here */
};

/* Writing: the caller fills in the fields, and the entries with what library_store() returns. The
 * file appears under its name at library_finish(). */
struct point_library *library_create(const char *path, bool is_general);
struct directory_entry library_store(struct point_library *library, const struct bytes *packed,
                                     size_t plain_size);
void library_finish(struct point_library *library);

/* Reading. Whatever is wrong with the file is fatal. */
struct point_library *library_open(const char *path);
/* Reads a point, and leaves it expanded in `plain`. */
void library_fetch(const struct point_library *library, size_t index, struct bytes *plain);

/* The value of an option among its settings, or null. */
const char *library_setting(const struct point_library *library, const char *name);
/* That of the run which it was written from. Version 1 does not say, and gives the default. */
uint64_t library_seed(const struct point_library *library);

/* Ends either; a library that was not finished is dropped. */
void library_close(struct point_library *library);

#endif
