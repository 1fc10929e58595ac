#include "power/technology.h"

#include <math.h>

#define FEATURE 0.045
#define PICO 1e-12
#define MILLI 1e-3

/* Sources:
 * [C] CACTI 7.0 (HP Labs), tech_params/45nm.dat: high-performance devices at 340 K, and the
 *     conservative projection for wires.
 * [A] The 40 nm Aladdin tables (Shao, Reagen, Wei and Brooks), as in data/ of Accelergy's Aladdin
 *     plug-in, at a latency of 1 ns. Their integer blocks have 32 bits: a 64-bit one is taken as
 *     two, and a multiplier as four.
 * [F] Ours, chosen so that caches come close to CACTI's; see docs/measurements.md.
 * [O] Ours, an assumption with nothing to check it against. */
const struct technology TECHNOLOGY = {
    .volts = 1.0,                                             /* [C] */
    .gate = (6.78e-16 + 5e-17) * 1.31 * FEATURE,              /* [C] ideal and fringe, by width */
    .wire = 2.65e-16,                                         /* [C] from semi-global geometry */
    .pitch = 2.5 * FEATURE,                                   /* [C] */
    .sense = 2.7e-15,                                         /* [C] */
    .cell_width = 14.6 * FEATURE,                             /* [C] 146 squares, 1.46 to 1 */
    .cell_height = 10 * FEATURE,                              /* [C] */
    .match_cell_width = 29.2 * FEATURE,                       /* [C] 292 squares, 2.92 to 1 */
    .cell_leakage = 5.02e-7 * (1.31 + 1.23 + 2.08) * FEATURE, /* [C] three transistors are off */
    .long_channel = 0.282,                                    /* [C] the leakage that it leaves */

    .flip_flop = {0.009 * PICO, 7e-5 * MILLI, 5.98},                      /* [A] one bit */
    .comparator = {0.02947 / 32 * PICO, 2.51e-5 / 32 * MILLI, 71.0 / 32}, /* [A] one bit */
    .integer_alu = {2 * (0.21 + 0.417 + 0.0181) * PICO, 2 * (0.0023 + 0.0017 + 0.00061) * MILLI,
                    2 * (278 + 250 + 50.4)}, /* [A] adder, shifter and bitwise logic */
    .multiplier = {4 * 12.68 * PICO, 4 * 0.08 * MILLI, 4 * 6350}, /* [A] */
    .fp_adder = {43.754 * PICO, 0.133 * MILLI, 9880},             /* [A] double precision */
    .fp_multiplier = {113.763 * PICO, 0.276 * MILLI, 8970},       /* [A] double precision */

    .read_swing = 0.2, /* [F] */
    .switching = 0.5,  /* [O] random data */
    .repeaters = 1.6,  /* [F] */
    .cell_share = 0.6, /* [F] */
    .rows = 256,       /* [F] the most on one bit line */
    .columns = 128,    /* [O] the most that a table of narrow entries puts on one word line */

    .latch_bits = 160,  /* [O] an instruction between two stages: two operands and control */
    .clock_pitch = 50,  /* [O] of the clock's grid */
    .divide_passes = 4, /* [O] through the multiplier, for a quotient or a root */
};

static const struct technology *const T = &TECHNOLOGY;

static double switched(double farads)
{
    return farads * T->volts * T->volts;
}

/* Each further port adds two bit lines and a word line. */
static double width_with(double width, double ports)
{
    return width + 2 * (ports - 1) * T->pitch;
}

static double height_with(double ports)
{
    return T->cell_height + (ports - 1) * T->pitch;
}

double bus_energy(double bits, double length)
{
    return bits * T->switching * switched(T->repeaters * T->wire * length);
}

/* Every cell loads a search line and a match line, and nearly every match line falls. */
double search_energy(double entries, double tag_bits, double ports)
{
    double wire = width_with(T->match_cell_width, ports) + height_with(ports);
    return entries * tag_bits * switched(2 * T->gate + T->wire * wire);
}

/* An access wakes one subarray. All the columns on its word line swing a little and are sensed, and
 * the address and the data cross the whole array. A write also pulls its own columns right down. */
struct array_cost array_cost(struct array a)
{
    double width = width_with(T->cell_width, a.ports), height = height_with(a.ports);
    double cells = a.entries * a.bits, area = cells * width * height / T->cell_share;

    bool searched = a.ways == a.entries && a.ways > 1 && a.tag_bits > 0;
    double ways = searched ? 1 : a.ways, rows = fmin(a.entries / ways, T->rows);
    double wanted = a.tags_first ? (ways - 1) * a.tag_bits + a.bits : ways * a.bits;
    double columns = fmax(wanted, fmin(cells / rows, T->columns));

    double bit_line = switched(rows * (T->gate + T->wire * height));
    double word_line = switched(2 * T->gate + T->wire * width);
    double read = columns * (word_line + T->read_swing * bit_line + T->sense) +
                  bus_energy(a.moved + a.tag_bits + log2(a.entries), sqrt(area));
    if (searched)
        read += search_energy(a.entries, a.tag_bits, a.ports);

    /* A further port is one more transistor that is off, beside the three of a cell. */
    double leakage = cells * T->cell_leakage * T->volts * T->long_channel * (a.ports + 2) / 3;
    return (struct array_cost){read, read + a.moved * bit_line, leakage, area};
}
