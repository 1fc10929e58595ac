/* The reduced graph, as a deck with a card for each block that the trace is to have. Cards are
 * dealt without replacement, so the trace has the profile's mix of blocks and events whatever order
 * they come in. */
#ifndef SAMPLE_SYNTHETIC_REDUCED_GRAPH_H
#define SAMPLE_SYNTHETIC_REDUCED_GRAPH_H

#include "sample/synthetic/sfg.h"

#define NO_EDGE UINT32_MAX

struct deck;

/* Divides every count by one factor, at least 1, so that about `length` instructions remain. */
struct deck *deck_create(const struct sfg *sfg, uint64_t length, uint64_t seed);
void deck_destroy(struct deck *deck);
uint64_t deck_instructions(const struct deck *deck);

/* An edge out of the node, or NO_EDGE if it has none left. */
uint32_t deck_deal_edge(struct deck *deck, uint32_t node);
/* An edge from anywhere, or NO_EDGE when the deck is spent. */
uint32_t deck_deal_any_edge(struct deck *deck);
/* For the edge just dealt: a variant, of this mood if one is left. */
const struct sfg_variant *deck_deal_variant(struct deck *deck, uint32_t edge, uint8_t mood);

#endif
