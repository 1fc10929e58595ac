/* The circuits under the energy model: one table of constants, and what an array of any shape costs
 * when it is built from them. Energies are in joules, powers in watts and lengths in micrometres,
 * all at the table's own voltage. */
#ifndef POWER_TECHNOLOGY_H
#define POWER_TECHNOLOGY_H

#include "util/base.h"

/* A block of logic. */
struct logic {
    double energy; /* of one operation */
    double leakage, area;
};

struct technology {
    double volts;
    double gate;  /* farads, of a cell's access transistor */
    double wire;  /* farads a micrometre */
    double pitch; /* of the wires that each further port lays across a cell */
    double sense; /* an amplifier's energy for one bit */
    double cell_width, cell_height, match_cell_width;
    double cell_leakage, long_channel;
    struct logic flip_flop, comparator, integer_alu, multiplier, fp_adder, fp_multiplier;

    double read_swing; /* the share of the supply by which a bit line falls */
    double switching;  /* the probability that a wire of a bus changes */
    double repeaters;  /* a driven wire's capacitance over the bare wire's */
    double cell_share; /* of an array's area */
    double rows, columns;
    double latch_bits, clock_pitch, divide_passes;
};

extern const struct technology TECHNOLOGY;

struct array {
    double entries, ways, ports;
    double bits;     /* of an entry, tag included */
    double tag_bits; /* of those */
    double moved;    /* the bits that an access takes in or out */
    bool tags_first; /* it reads the data of one way only, once the tags have said which */
};

struct array_cost {
    double read, write;
    double leakage, area;
};

struct array_cost array_cost(struct array array);

/* Comparing one value with a tag in every entry of a content-addressed array. */
double search_energy(double entries, double tag_bits, double ports);

/* Sending a word down a bus. */
double bus_energy(double bits, double length);

#endif
