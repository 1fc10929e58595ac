#include "sample/synthetic/reduced-graph.h"

#include <math.h>
#include <stdlib.h>

#include "util/alloc.h"
#include "util/random.h"

/* A stretch of an array of cards. */
struct pile {
    uint32_t first, left;
};

struct mood_pile {
    struct pile pile;
    uint8_t mood;
};

struct deck {
    struct sfg_variant *variant; /* by edge and mood; the counts are reduced */
    size_t cards;
    uint64_t instructions;
    /* Apart, so that profiles of one run with different tables take the same path. */
    struct random paths, events;

    uint32_t *edge_card, *variant_card, *node_card;
    struct pile *of_node; /* edge cards */
    struct pile nodes;    /* node cards, one for each edge card, to start afresh from */
    struct pile *of_edge; /* mood piles */
    struct mood_pile *mood_pile;
    size_t mood_pile_count;
};

static uint64_t rank(const struct sfg_variant *v)
{
    return (((uint64_t)v->edge * MOODS + v->mood) * OUTCOME_KINDS + v->outcome) << 16 |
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
static void reduce(struct deck *deck, const struct sfg *sfg, uint64_t length)
{
    double whole = 0, sum = 0;
    for (size_t i = 0; i < sfg->variant_count; i++) {
        deck->variant[i] = sfg->variant[i];
        whole += (double)sfg->variant[i].count * sfg->edge[sfg->variant[i].edge].length;
    }
    qsort(deck->variant, sfg->variant_count, sizeof *deck->variant, by_rank);

    double factor = fmax(whole / (double)length, 1), offset = random_fraction(&deck->paths);
    for (size_t i = 0; i < sfg->variant_count; i++) {
        struct sfg_variant *variant = &deck->variant[i];
        sum += (double)variant->count;
        variant->count = (uint64_t)(sum / factor + offset) - deck->cards;
        deck->cards += variant->count;
        deck->instructions += variant->count * sfg->edge[variant->edge].length;
    }
}

static void lay_out_nodes(struct deck *deck, const struct sfg *sfg)
{
    for (size_t i = 0; i < sfg->variant_count; i++)
        deck->of_node[sfg->edge[deck->variant[i].edge].from].left += deck->variant[i].count;
    for (uint32_t node = 0, first = 0; node < sfg->node_count; node++) {
        uint32_t cards = deck->of_node[node].left;
        deck->of_node[node] = (struct pile){first, 0};
        first += cards;
    }
}

static struct pile *mood_pile_for(struct deck *deck, const struct sfg_variant *variant)
{
    struct pile *piles = &deck->of_edge[variant->edge];
    if (piles->left == 0)
        piles->first = (uint32_t)deck->mood_pile_count;
    if (piles->left == 0 || deck->mood_pile[deck->mood_pile_count - 1].mood != variant->mood) {
        *APPEND(deck->mood_pile, deck->mood_pile_count) =
            (struct mood_pile){{deck->nodes.left, 0}, variant->mood};
        piles->left++;
    }
    return &deck->mood_pile[deck->mood_pile_count - 1].pile;
}

static void add_card(uint32_t *cards, struct pile *pile, uint32_t card)
{
    cards[pile->first + pile->left++] = card;
}

static void add_cards(struct deck *deck, const struct sfg *sfg, uint32_t index)
{
    const struct sfg_variant *variant = &deck->variant[index];
    uint32_t node = sfg->edge[variant->edge].from;
    struct pile *of_mood = mood_pile_for(deck, variant);
    for (uint64_t i = 0; i < variant->count; i++) {
        add_card(deck->variant_card, of_mood, index);
        add_card(deck->edge_card, &deck->of_node[node], variant->edge);
        add_card(deck->node_card, &deck->nodes, node);
    }
}

struct deck *deck_create(const struct sfg *sfg, uint64_t length, uint64_t seed)
{
    struct deck *deck = xcalloc(1, sizeof *deck);
    deck->paths = random_stream(seed, "synthetic paths");
    deck->events = random_stream(seed, "synthetic events");
    deck->variant = xcalloc(sfg->variant_count + 1, sizeof *deck->variant);
    reduce(deck, sfg, length);

    deck->edge_card = xcalloc(deck->cards + 1, sizeof *deck->edge_card);
    deck->variant_card = xcalloc(deck->cards + 1, sizeof *deck->variant_card);
    deck->node_card = xcalloc(deck->cards + 1, sizeof *deck->node_card);
    deck->of_node = xcalloc(sfg->node_count + 1, sizeof *deck->of_node);
    deck->of_edge = xcalloc(sfg->edge_count + 1, sizeof *deck->of_edge);
    lay_out_nodes(deck, sfg);
    for (uint32_t i = 0; i < sfg->variant_count; i++)
        if (deck->variant[i].count > 0)
            add_cards(deck, sfg, i);
    return deck;
}

void deck_destroy(struct deck *deck)
{
    free(deck->variant);
    free(deck->edge_card);
    free(deck->variant_card);
    free(deck->node_card);
    free(deck->of_node);
    free(deck->of_edge);
    free(deck->mood_pile);
    free(deck);
}

uint64_t deck_instructions(const struct deck *deck)
{
    return deck->instructions;
}

static uint32_t deal(uint32_t *cards, struct pile *pile, struct random *random)
{
    uint32_t *chosen = &cards[pile->first + random_below(random, pile->left)], card = *chosen;
    *chosen = cards[pile->first + --pile->left];
    return card;
}

uint32_t deck_deal_edge(struct deck *deck, uint32_t node)
{
    struct pile *pile = &deck->of_node[node];
    return pile->left ? deal(deck->edge_card, pile, &deck->paths) : NO_EDGE;
}

/* A node has had no more of its own cards dealt than of its edges', so none is left behind. */
uint32_t deck_deal_any_edge(struct deck *deck)
{
    uint32_t edge = NO_EDGE;
    while (edge == NO_EDGE && deck->nodes.left)
        edge = deck_deal_edge(deck, deal(deck->node_card, &deck->nodes, &deck->paths));
    return edge;
}

/* Failing the mood's own pile, any other, each with the chance of its cards. */
static struct pile *choose_pile(struct deck *deck, uint32_t edge, uint8_t mood)
{
    struct mood_pile *first = &deck->mood_pile[deck->of_edge[edge].first], *at = first;
    uint64_t cards = 0;
    for (; at < first + deck->of_edge[edge].left; at++) {
        if (at->mood == mood && at->pile.left)
            return &at->pile;
        cards += at->pile.left;
    }
    uint64_t card = random_below(&deck->events, cards);
    for (at = first; card >= at->pile.left; at++)
        card -= at->pile.left;
    return &at->pile;
}

const struct sfg_variant *deck_deal_variant(struct deck *deck, uint32_t edge, uint8_t mood)
{
    return &deck->variant[deal(deck->variant_card, choose_pile(deck, edge, mood), &deck->events)];
}
