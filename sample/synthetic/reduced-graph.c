#include "sample/synthetic/reduced-graph.h"

#include <math.h>
#include <stdlib.h>

#include "util/alloc.h"
#include "util/random.h"

/* Items to draw without replacement: a range of an array, with one item for each count. */
struct urn {
    uint32_t first, left;
};

struct recency_group {
    struct urn urn;
    uint8_t miss_recency;
};

struct reduced_graph {
    struct sfg_variant *variant; /* by edge and miss recency; the counts are reduced */
    size_t items;
    uint64_t instructions;
    /* Apart, so that profiles of one run with different tables take the same path. */
    struct random paths, events;

    uint32_t *edge_item, *variant_item, *node_item;
    struct urn *of_node; /* of edges */
    struct urn nodes;    /* of nodes, one for each edge item, to restart the walk from */
    struct urn *of_edge; /* not drawn from: the range of the edge's recency groups */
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
    return COMPARE(rank(a), rank(b)) ?: COMPARE(a->first_event, b->first_event) ?: COMPARE(a->count, b->count);
}

/* Systematic rounding. Rounding each count down would drop all rare code, and with it most
 * instruction misses. So the running total is rounded instead, and what one variant loses the next
 * may gain. */
static void reduce(struct reduced_graph *graph, const struct sfg *sfg, uint64_t length)
{
    double whole = 0, sum = 0;
    for (size_t i = 0; i < sfg->variant_count; i++) {
        graph->variant[i] = sfg->variant[i];
        whole += (double)sfg->variant[i].count * sfg->edge[sfg->variant[i].edge].length;
    }
    qsort(graph->variant, sfg->variant_count, sizeof *graph->variant, by_rank);

    double factor = fmax(whole / (double)length, 1), offset = random_fraction(&graph->paths);
    for (size_t i = 0; i < sfg->variant_count; i++) {
        struct sfg_variant *variant = &graph->variant[i];
        sum += (double)variant->count;
        variant->count = (uint64_t)(sum / factor + offset) - graph->items;
        graph->items += variant->count;
        graph->instructions += variant->count * sfg->edge[variant->edge].length;
    }
}

static void lay_out_nodes(struct reduced_graph *graph, const struct sfg *sfg)
{
    for (size_t i = 0; i < sfg->variant_count; i++)
        graph->of_node[sfg->edge[graph->variant[i].edge].from].left += graph->variant[i].count;
    for (uint32_t node = 0, first = 0; node < sfg->node_count; node++) {
        uint32_t items = graph->of_node[node].left;
        graph->of_node[node] = (struct urn){first, 0};
        first += items;
    }
}

static struct urn *recency_group_for(struct reduced_graph *graph, const struct sfg_variant *variant)
{
    struct urn *groups = &graph->of_edge[variant->edge];
    if (groups->left == 0)
        groups->first = (uint32_t)graph->recency_group_count;
    if (groups->left == 0 || graph->recency_group[graph->recency_group_count - 1].miss_recency !=
                                 variant->miss_recency) {
        *APPEND(graph->recency_group, graph->recency_group_count) =
            (struct recency_group){{graph->nodes.left, 0}, variant->miss_recency};
        groups->left++;
    }
    return &graph->recency_group[graph->recency_group_count - 1].urn;
}

static void add_item(uint32_t *items, struct urn *urn, uint32_t item)
{
    items[urn->first + urn->left++] = item;
}

static void add_items(struct reduced_graph *graph, const struct sfg *sfg, uint32_t index)
{
    const struct sfg_variant *variant = &graph->variant[index];
    uint32_t node = sfg->edge[variant->edge].from;
    struct urn *variants = recency_group_for(graph, variant);
    for (uint64_t i = 0; i < variant->count; i++) {
        add_item(graph->variant_item, variants, index);
        add_item(graph->edge_item, &graph->of_node[node], variant->edge);
        add_item(graph->node_item, &graph->nodes, node);
    }
}

struct reduced_graph *reduced_graph_create(const struct sfg *sfg, uint64_t length, uint64_t seed)
{
    struct reduced_graph *graph = xcalloc(1, sizeof *graph);
    graph->paths = random_stream(seed, "synthetic paths");
    graph->events = random_stream(seed, "synthetic events");
    graph->variant = xcalloc(sfg->variant_count + 1, sizeof *graph->variant);
    reduce(graph, sfg, length);

    graph->edge_item = xcalloc(graph->items + 1, sizeof *graph->edge_item);
    graph->variant_item = xcalloc(graph->items + 1, sizeof *graph->variant_item);
    graph->node_item = xcalloc(graph->items + 1, sizeof *graph->node_item);
    graph->of_node = xcalloc(sfg->node_count + 1, sizeof *graph->of_node);
    graph->of_edge = xcalloc(sfg->edge_count + 1, sizeof *graph->of_edge);
    lay_out_nodes(graph, sfg);
    for (uint32_t i = 0; i < sfg->variant_count; i++)
        if (graph->variant[i].count > 0)
            add_items(graph, sfg, i);
    return graph;
}

void reduced_graph_destroy(struct reduced_graph *graph)
{
    free(graph->variant);
    free(graph->edge_item);
    free(graph->variant_item);
    free(graph->node_item);
    free(graph->of_node);
    free(graph->of_edge);
    free(graph->recency_group);
    free(graph);
}

uint64_t reduced_graph_instructions(const struct reduced_graph *graph)
{
    return graph->instructions;
}

static uint32_t draw_from(uint32_t *items, struct urn *urn, struct random *random)
{
    uint32_t *chosen = &items[urn->first + random_below(random, urn->left)], item = *chosen;
    *chosen = items[urn->first + --urn->left];
    return item;
}

uint32_t reduced_graph_draw_edge(struct reduced_graph *graph, uint32_t node)
{
    struct urn *urn = &graph->of_node[node];
    return urn->left ? draw_from(graph->edge_item, urn, &graph->paths) : NO_EDGE;
}

/* A node has at least as many items left as its edges have, so no edge is left behind. */
uint32_t reduced_graph_draw_any_edge(struct reduced_graph *graph)
{
    uint32_t edge = NO_EDGE;
    while (edge == NO_EDGE && graph->nodes.left)
        edge = reduced_graph_draw_edge(graph,
                                       draw_from(graph->node_item, &graph->nodes, &graph->paths));
    return edge;
}

/* The class's own urn, or if that is empty another, with probability proportional to its items. */
static struct urn *choose_urn(struct reduced_graph *graph, uint32_t edge, uint8_t miss_recency)
{
    struct recency_group *first = &graph->recency_group[graph->of_edge[edge].first], *at = first;
    uint64_t items = 0;
    for (; at < first + graph->of_edge[edge].left; at++) {
        if (at->miss_recency == miss_recency && at->urn.left)
            return &at->urn;
        items += at->urn.left;
    }
    uint64_t item = random_below(&graph->events, items);
    for (at = first; item >= at->urn.left; at++)
        item -= at->urn.left;
    return &at->urn;
}

const struct sfg_variant *reduced_graph_draw_variant(struct reduced_graph *graph, uint32_t edge,
                                                     uint8_t miss_recency)
{
    return &graph->variant[draw_from(graph->variant_item, choose_urn(graph, edge, miss_recency),
                                     &graph->events)];
}
