/* The writer's second pass, which saves the points of a general library and its timestamp record.
 */
#ifndef STUDY_LIVEPOINTS_GENERAL_SAVE_H
#define STUDY_LIVEPOINTS_GENERAL_SAVE_H

#include "sim/sim.h"
#include "study/livepoints/library.h"

/* How the warning about a library's size begins. */
#define LARGE_LIBRARY_WARNING "the library has passed"

/* The first pass must have ended, and the points must have been drawn. The keys of `code` become
 * the lines that the points' stretches execute. The file does not depend on -j. */
void save_points(struct sim *sim, struct point_library *library, struct hashmap *code);

#endif
