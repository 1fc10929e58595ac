/* What the predictors of the TAGE family share for functional warming. Most of their predictions
 * are right, and come from an entry that can be trained no further. Such a branch is *settled*: its
 * update would change nothing, so it is only counted. The test for that has no branches, as the
 * host could not predict which tables match. */
#ifndef MODELS_TAGE_WARMING_H
#define MODELS_TAGE_WARMING_H

#include "models/predictor-warming.h"

/* Whatever stands for the two matching entries with the longest histories so far. */
struct tage_choice {
    uint64_t provider, alternate;
};

/* Takes the next table into account. GCC would make a branch of two moves on one condition. */
static ALWAYS_INLINE void tage_choose(struct tage_choice *choice, uint16_t tag, uint16_t wanted,
                                      uint64_t entry)
{
#ifdef __x86_64__
    __asm__("cmpw %[wanted], %[tag]\n"
            "cmove %[provider], %[alternate]\n"
            "cmove %[entry], %[provider]"
            : [provider] "+&r"(choice->provider), [alternate] "+&r"(choice->alternate)
            : [tag] "r"(tag), [wanted] "rm"(wanted), [entry] "r"(entry)
            : "cc");
#else
    choice->alternate = select_u64(tag == wanted, choice->provider, choice->alternate);
    choice->provider = select_u64(tag == wanted, entry, choice->provider);
#endif
}

/* The rest is for predictors of directions. Their choice holds whole entries, with the number of
 * the source in place of the tag: 0 for the base, and then 1 for the first table. */

enum {
    TAGE_COUNTER_MIN = -4, /* three bits; taken from zero up */
    TAGE_COUNTER_MAX = 3,
    TAGE_USEFUL_MAX = 3,
};

struct tage_entry {
    uint16_t tag; /* 0 in an empty entry */
    int8_t counter;
    uint8_t useful;
};

static ALWAYS_INLINE uint32_t tage_word(struct tage_entry entry)
{
    uint32_t word;
    memcpy(&word, &entry, sizeof word);
    return word;
}

static ALWAYS_INLINE struct tage_entry tage_entry_of(uint64_t word)
{
    struct tage_entry entry;
    memcpy(&entry, &(uint32_t){(uint32_t)word}, sizeof entry);
    return entry;
}

/* A two-bit counter as an entry, which is as useful as any can be. */
static ALWAYS_INLINE uint32_t tage_word_of_base(size_t counter)
{
    static const struct tage_entry scaled[] = {{0, TAGE_COUNTER_MIN, TAGE_USEFUL_MAX},
                                               {0, -1, TAGE_USEFUL_MAX},
                                               {0, 0, TAGE_USEFUL_MAX},
                                               {0, TAGE_COUNTER_MAX, TAGE_USEFUL_MAX}};
    return tage_word(scaled[counter]);
}

/* The entry that this outcome can train no further. */
static ALWAYS_INLINE uint32_t tage_at_rest(uint64_t taken)
{
    const uint32_t down = tage_word_of_base(0), up = tage_word_of_base(3);
    return down ^ ((down ^ up) & -(uint32_t)taken);
}

static ALWAYS_INLINE struct tage_choice tage_choose_base(uint8_t counter)
{
    return (struct tage_choice){tage_word_of_base(counter), tage_word_of_base(counter)};
}

static ALWAYS_INLINE void tage_choose_entry(struct tage_choice *choice,
                                            const struct tage_entry *entry, uint16_t wanted,
                                            int table)
{
    const uint32_t word = tage_word(*entry);
#ifdef __x86_64__
    uint64_t entry_word = word;
    __asm__("cmpw %[wanted], %w[entry]\n"
            "movb %b[source], %b[entry]\n"
            "cmove %[provider], %[alternate]\n"
            "cmove %[entry], %[provider]"
            : [provider] "+&r"(choice->provider), [alternate] "+&r"(choice->alternate),
              [entry] "+&r"(entry_word)
            : [wanted] "rm"(wanted), [source] "ri"(table + 1)
            : "cc");
#else
    tage_choose(choice, (uint16_t)word, wanted,
                (word & ~(uint32_t)UINT8_MAX) | (uint8_t)(table + 1));
#endif
}

static ALWAYS_INLINE size_t tage_source(struct tage_choice choice)
{
    return (uint8_t)choice.provider;
}

/* An entry that could become more useful is settled only if the alternate is right too. */
static ALWAYS_INLINE bool tage_is_settled(struct tage_choice choice, uint32_t at_rest)
{
    const uint32_t counter_bits = tage_word((struct tage_entry){.counter = -1});
    const uint32_t sign_bit = tage_word((struct tage_entry){.counter = INT8_MIN});
    /* `useful` lies just above the sign, so this product has all its bits if the signs differ. */
    const uint32_t useful_bits = -2 * ((uint32_t)(choice.alternate ^ at_rest) & sign_bit);
    return !((choice.provider ^ at_rest) & (counter_bits | useful_bits));
}

#endif
