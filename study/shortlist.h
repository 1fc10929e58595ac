/* Which designs of an exploration are measured on the program.
 *
 * The first ten of a large study are often one design with ten settings of something that hardly
 * matters. They share the model's error, so measuring them all would not find it out. */
#ifndef STUDY_SHORTLIST_H
#define STUDY_SHORTLIST_H

#include "estimate/ranking.h"
#include "study/designs.h"

/* A third are the first of the ranking. Then come the best designs to have a swept value that none
 * so far has, if they are close enough to stand a chance, and last the next in rank. Returns
 * `count` places of the ranking, which must have that many, in rising order; the caller frees them.
 */
size_t *shortlist_choose(const struct ranking *ranking, const struct designs *designs,
                         size_t count);

#endif
