/* A file of live points. docs/live-points.md gives the format.
 *
 * The run is cut into strata of equal length. The points are listed in rounds, each with one point
 * drawn at random from every stratum, so any number of whole rounds is a stratified random sample.
 */
#ifndef STUDY_LIVEPOINTS_LIBRARY_H
#define STUDY_LIVEPOINTS_LIBRARY_H

#include "study/livepoints/point/point.h"
#include "util/formats/archive.h"
#include "util/text.h"

enum {
    POINTS_MAX = 1 << 18,
    STRATA_MAX = 32,
};

/* Where a point lies in the file, and its size there and expanded. */
struct directory_entry {
    uint64_t place;
    uint32_t packed_size, plain_size;
};

struct library {
    const char *path;
    struct archive *archive;
    struct words argv;   /* the program's */
    struct stats *facts; /* constants about its process */
    uint64_t length;     /* of the run that the points stand for */
    bool exact;          /* the only point is that whole run, from power-on */
    struct hierarchy_shape shape;
    size_t strata;
    struct directory_entry *entry; /* number i is from stratum i % strata */
    size_t count;
};

/* Writing: the caller fills in the fields, and the entries with what library_store() returns. The
 * file appears under its name at library_finish(). */
struct library *library_create(const char *path, char *const *argv);
struct directory_entry library_store(struct library *library, const struct bytes *packed,
                                     size_t plain_size);
void library_finish(struct library *library);

/* Reading. Whatever is wrong with the file is fatal. */
struct library *library_open(const char *path);
/* Reads a point, and leaves it expanded in `plain`. */
void library_fetch(const struct library *library, size_t index, struct bytes *plain);

/* Ends either; a library that was not finished is dropped. */
void library_close(struct library *library);

#endif
