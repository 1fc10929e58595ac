/* From the statements of any dialect to plain GNU assembly, with a .loc for each instruction. */
#ifndef OS_SOURCE_TRANSLATE_H
#define OS_SOURCE_TRANSLATE_H

#include "os/source/build.h"

/* Pairs of words: an address that must fit in 12 bits, and the index of its `address_use`. */
#define CHECKS_SECTION ".sim_sample.checks"

/* A section at an address of the program's own choice is named this, and then its index. */
#define PLACED_SECTION ".placed."

/* What all units of a program add up to. */
struct layout {
    uint32_t *placed; /* the address of each such section */
    size_t placed_count;
    const struct statement **address_use;
    size_t address_uses;
    uint64_t data_bytes;
    const char *entry; /* null until it has been met */
};

struct output_line {
    const char *text;
    const struct statement *statement; /* null for a line of our own */
};

struct translator {
    struct build *build;
    struct layout *layout;
    const struct source_unit *unit;
    const struct statement *statement;
    struct output_line *line;
    size_t lines;

    /* For translate.c. */
    const char **file; /* by the number that .file gave it, less one */
    size_t files;
    const char *text_section, *data_section;
    bool in_data, in_bss, follows_data, aligns_data;
    const char *data_directive; /* the latest, which a line of bare values continues */
    size_t first_unwritten;     /* labels from this statement on wait for any alignment */
    size_t first_idle;          /* only labels and nops stand from this statement on */
};

/* Adds the unit's lines, and gives them all. The first three fields must be set. */
const char *translate_to_text(struct translator *t);

/* For instruction.c: adds a line for the statement in hand. */
void emit(struct translator *t, const char *format, ...) PRINTF_LIKE(2, 3);
/* An operand as the assembler needs it: a constant as its value. */
const char *operand_text(struct translator *t, struct tokens operand);
/* Writes a teaching tool's instruction as that tool would assemble it. */
void translate_instruction(struct translator *t, struct operand_list list);

static inline bool is_for(const struct translator *t, enum convention convention)
{
    return t->build->dialect.convention == convention;
}

/* diagnose.c. Both are fatal, in the user's terms, given what the tool printed. */
_Noreturn void explain_assembler(const struct translator *whole, const char *input,
                                 const char *output);
_Noreturn void explain_linker(struct build *build, const char *output);

#endif
