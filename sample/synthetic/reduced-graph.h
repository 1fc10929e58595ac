/* The reduced flow graph: the profile's counts, scaled down to the blocks that the trace is to
 * have. Edges and variants are drawn without replacement, so the trace has the profile's mix of
 * blocks and events whatever order they come in. */
#ifndef SAMPLE_SYNTHETIC_REDUCED_GRAPH_H
#define SAMPLE_SYNTHETIC_REDUCED_GRAPH_H

#include "sample/synthetic/sfg.h"

#define NO_EDGE UINT32_MAX

struct reduced_graph;

/* Divides every count by one factor, at least 1, so that about `length` instructions remain. */
struct reduced_graph *reduced_graph_create(const struct sfg *sfg, uint64_t length, uint64_t seed);
void reduced_graph_destroy(struct reduced_graph *graph);
uint64_t reduced_graph_instructions(const struct reduced_graph *graph);

/* An edge out of the node, or NO_EDGE if it has none left. */
uint32_t reduced_graph_draw_edge(struct reduced_graph *graph, uint32_t node);
/* An edge from anywhere, or NO_EDGE when none is left. */
uint32_t reduced_graph_draw_any_edge(struct reduced_graph *graph);
/* For the edge just drawn: a variant, of this miss-recency class if one is left. */
const struct sfg_variant *reduced_graph_draw_variant(struct reduced_graph *graph, uint32_t edge,
                                                     uint8_t miss_recency);

#endif
