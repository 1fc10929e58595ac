/* The textbook's in-order pipeline: IF, ID, EX, MEM and WB, with one instruction in each.
 *
 * It shares fetch, the ring and the counters with the out-of-order core. The fetch queue is IF, and
 * the window is the other four stages. */
#ifndef CORE_FIVESTAGE_FIVESTAGE_H
#define CORE_FIVESTAGE_FIVESTAGE_H

#include "core/core.h"

/* A cycle is these three in turn. Only the second can pause. */
void five_stage_advance(struct core *core);
void five_stage_decode(struct core *core);
void five_stage_fetch(struct core *core);

/* Turns all that follows the mispredicted branch into bubbles, and redirects fetch. */
void five_stage_flush(struct core *core);

#endif
