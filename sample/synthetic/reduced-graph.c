#include "sample/synthetic/reduced-graph.h"

#include <math.h>
#include <stdlib.h>

#include "util/alloc.h"
#include "util/random.h"

/* A stretch of an array of cards. */
struct pile {
    uint32_t first, left;
};

struct recency_group {
    struct pile pile;
    uint8_t miss_recency;
};

struct reduced_graph {
    struct sfg_variant *variant; /* by edge and mood; the counts are reduced */
    size_t cards;
    uint64_t instructions;
    /* Apart, so that profiles of one run with different tables take the same path. */
    struct random paths, events;

    uint32_t *edge_card, *variant_card, *node_card;
    struct pile *of_node; /* edge cards */
    struct pile nodes;    /* node cards, one for each edge card, to start afresh from */
    struct pile *of_edge; /* mood piles */
    struct recency_group *recency_group;
    size_t recency_group_count;
};

static uint64_t rank(const struct sfg_variant *v)
{
    return (((uint64_t)v->edge * MISS_RECENCY_CLASSES + v->miss_recency) * OUTCOME_KINDS +
            v->outcome)
               << 16 |
           v->event_count;
}

/* Variants that are alike come together, so that rounding one down rounds its like up. */
static int by_rank(const void *left, const void *right)
{
    const struct sfg_variant *a = left, *b = right;
    if (rank(a) != rank(b))
        return rank(a) < rank(b) ? -1 : 1;
    if (a->first_event != b->first_event)
        return a->first_event < b->first_event ? -1 : 1;
    return (a->count > b->count) - (a->count < b->count);
}

/* Rounding each count down would drop all rare code, and with it most instruction misses. So the
 * running total is rounded instead, and what one variant loses the next may gain. */
static void reduce(struct reduced_graph *reduced_graph, const struct sfg *sfg, uint64_t length)
{
    double whole = 0, sum = 0;
    for (size_t i = 0; i < sfg->variant_count; i++) {
        reduced_graph->variant[i] = sfg->variant[i];
        whole += (double)sfg->variant[i].count * sfg->edge[sfg->variant[i].edge].length;
    }
    qsort(reduced_graph->variant, sfg->variant_count, sizeof *reduced_graph->variant, by_rank);

    double factor = fmax(whole / (double)length, 1),
           offset = random_fraction(&reduced_graph->paths);
    for (size_t i = 0; i < sfg->variant_count; i++) {
        struct sfg_variant *variant = &reduced_graph->variant[i];
        sum += (double)variant->count;
        variant->count = (uint64_t)(sum / factor + offset) - reduced_graph->cards;
        reduced_graph->cards += variant->count;
        reduced_graph->instructions += variant->count * sfg->edge[variant->edge].length;
    }
}

static void lay_out_nodes(struct reduced_graph *reduced_graph, const struct sfg *sfg)
{
    for (size_t i = 0; i < sfg->variant_count; i++)
        reduced_graph->of_node[sfg->edge[reduced_graph->variant[i].edge].from].left +=
            reduced_graph->variant[i].count;
    for (uint32_t node = 0, first = 0; node < sfg->node_count; node++) {
        uint32_t cards = reduced_graph->of_node[node].left;
        reduced_graph->of_node[node] = (struct pile){first, 0};
        first += cards;
    }
}

static struct pile *recency_group_for(struct reduced_graph *reduced_graph,
                                      const struct sfg_variant *variant)
{
    struct pile *piles = &reduced_graph->of_edge[variant->edge];
    if (piles->left == 0)
        piles->first = (uint32_t)reduced_graph->recency_group_count;
    if (piles->left == 0 ||
        reduced_graph->recency_group[reduced_graph->recency_group_count - 1].miss_recency !=
            variant->miss_recency) {
        *APPEND(reduced_graph->recency_group, reduced_graph->recency_group_count) =
            (struct recency_group){{reduced_graph->nodes.left, 0}, variant->miss_recency};
        piles->left++;
    }
    return &reduced_graph->recency_group[reduced_graph->recency_group_count - 1].pile;
}

static void add_card(uint32_t *cards, struct pile *pile, uint32_t card)
{
    cards[pile->first + pile->left++] = card;
}

static void add_cards(struct reduced_graph *reduced_graph, const struct sfg *sfg, uint32_t index)
{
    const struct sfg_variant *variant = &reduced_graph->variant[index];
    uint32_t node = sfg->edge[variant->edge].from;
    struct pile *of_miss_recency = recency_group_for(reduced_graph, variant);
    for (uint64_t i = 0; i < variant->count; i++) {
        add_card(reduced_graph->variant_card, of_miss_recency, index);
        add_card(reduced_graph->edge_card, &reduced_graph->of_node[node], variant->edge);
        add_card(reduced_graph->node_card, &reduced_graph->nodes, node);
    }
}

struct reduced_graph *reduced_graph_create(const struct sfg *sfg, uint64_t length, uint64_t seed)
{
    struct reduced_graph *reduced_graph = xcalloc(1, sizeof *reduced_graph);
    reduced_graph->paths = random_stream(seed, "synthetic paths");
    reduced_graph->events = random_stream(seed, "synthetic events");
    reduced_graph->variant = xcalloc(sfg->variant_count + 1, sizeof *reduced_graph->variant);
    reduce(reduced_graph, sfg, length);

    reduced_graph->edge_card = xcalloc(reduced_graph->cards + 1, sizeof *reduced_graph->edge_card);
    reduced_graph->variant_card =
        xcalloc(reduced_graph->cards + 1, sizeof *reduced_graph->variant_card);
    reduced_graph->node_card = xcalloc(reduced_graph->cards + 1, sizeof *reduced_graph->node_card);
    reduced_graph->of_node = xcalloc(sfg->node_count + 1, sizeof *reduced_graph->of_node);
    reduced_graph->of_edge = xcalloc(sfg->edge_count + 1, sizeof *reduced_graph->of_edge);
    lay_out_nodes(reduced_graph, sfg);
    for (uint32_t i = 0; i < sfg->variant_count; i++)
        if (reduced_graph->variant[i].count > 0)
            add_cards(reduced_graph, sfg, i);
    return reduced_graph;
}

void reduced_graph_destroy(struct reduced_graph *reduced_graph)
{
    free(reduced_graph->variant);
    free(reduced_graph->edge_card);
    free(reduced_graph->variant_card);
    free(reduced_graph->node_card);
    free(reduced_graph->of_node);
    free(reduced_graph->of_edge);
    free(reduced_graph->recency_group);
    free(reduced_graph);
}

uint64_t reduced_graph_instructions(const struct reduced_graph *reduced_graph)
{
    return reduced_graph->instructions;
}

static uint32_t deal(uint32_t *cards, struct pile *pile, struct random *random)
{
    uint32_t *chosen = &cards[pile->first + random_below(random, pile->left)], card = *chosen;
    *chosen = cards[pile->first + --pile->left];
    return card;
}

uint32_t reduced_graph_draw_edge(struct reduced_graph *reduced_graph, uint32_t node)
{
    struct pile *pile = &reduced_graph->of_node[node];
    return pile->left ? deal(reduced_graph->edge_card, pile, &reduced_graph->paths) : NO_EDGE;
}

/* A node has had no more of its own cards dealt than of its edges', so none is left behind. */
uint32_t reduced_graph_draw_any_edge(struct reduced_graph *reduced_graph)
{
    uint32_t edge = NO_EDGE;
    while (edge == NO_EDGE && reduced_graph->nodes.left)
        edge = reduced_graph_draw_edge(
            reduced_graph,
            deal(reduced_graph->node_card, &reduced_graph->nodes, &reduced_graph->paths));
    return edge;
}

/* Failing the mood's own pile, any other, each with the chance of its cards. */
static struct pile *choose_pile(struct reduced_graph *reduced_graph, uint32_t edge,
                                uint8_t miss_recency)
{
    struct recency_group *first = &reduced_graph->recency_group[reduced_graph->of_edge[edge].first],
                         *at = first;
    uint64_t cards = 0;
    for (; at < first + reduced_graph->of_edge[edge].left; at++) {
        if (at->miss_recency == miss_recency && at->pile.left)
            return &at->pile;
        cards += at->pile.left;
    }
    uint64_t card = random_below(&reduced_graph->events, cards);
    for (at = first; card >= at->pile.left; at++)
        card -= at->pile.left;
    return &at->pile;
}

const struct sfg_variant *reduced_graph_draw_variant(struct reduced_graph *reduced_graph,
                                                     uint32_t edge, uint8_t miss_recency)
{
    return &reduced_graph->variant[deal(reduced_graph->variant_card,
                                        choose_pile(reduced_graph, edge, miss_recency),
                                        &reduced_graph->events)];
}
