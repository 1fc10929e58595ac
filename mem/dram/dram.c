#include "mem/dram/dram.h"

#include <math.h>

#include "options/needs.h"
#include "util/error.h"
#include "util/random.h"

enum {
    CHANNELS_MAX = 16,
    /* The DRAM's time at the first request. Later requests may be for earlier times. */
    START_TIME = 1 << 30,
};

#define NEEDS_DRAM .needs = {NEEDS_OTHER_VALUE("dram", "none")}

static char *needs_use_of_clock(const struct options *options, const struct need *need)
{
    return option_ruling_out(options, RUN_NO_ACCELERATOR) ? NULL : needs_none_of(options, need);
}

static const struct option dram_options[] = {
    {"dram", OPTION_TEXT, "none", "the memory chips, such as ddr4-3200; none for a fixed time",
     .choices = "none " DRAM_DEVICE_NAMES,
     .needs = {NEEDS_EITHER("cache:il1", "cache:dl1", "every access then takes one cycle")}},
    {"clock:ghz", OPTION_REAL, "3",
     "the core's clock, which turns the times of DRAM and of an accelerator into cycles",
     .min = 0.01, .max = 20, .needs = {{needs_use_of_clock, .option = "dram", .values = "none"}}},
    {"dram:lat", OPTION_REAL, "20", "nanoseconds that the controller and the wires add to a read",
     .max = 2000, NEEDS_DRAM},
    {"dram:channels", OPTION_COUNT, "1", "channels, each with a controller of its own", .min = 1,
     .max = CHANNELS_MAX, NEEDS_DRAM, .about = ABOUT_PIPELINE},
    {"dram:ranks", OPTION_COUNT, "2", "ranks on each channel", .min = 1, .max = RANKS_MAX,
     NEEDS_DRAM, .about = ABOUT_PIPELINE},
    {"dram:timing", OPTION_COUNT, "0 0 0 0",
     "CL, tRCD, tRP and tRAS in the DRAM's clocks; 0 leaves the chip's own", .words = 4, .max = 500,
     NEEDS_DRAM},
    {"dram:overtake", OPTION_COUNT, "16",
     "row hits that may pass a request for another row; 0 is first come, first served", .max = 1024,
     NEEDS_DRAM, .about = ABOUT_PIPELINE},
    {"dram:wq", OPTION_COUNT, "64", "writes that can wait in each controller", .min = 1,
     .max = WRITE_QUEUE_MAX, NEEDS_DRAM, .about = ABOUT_PIPELINE},
    {"dram:refresh", OPTION_FLAG, "true", "each rank stops for its refresh", NEEDS_DRAM,
     .about = ABOUT_PIPELINE},
    {0},
};

void dram_declare_options(struct options *options)
{
    options_declare(options, "DRAM", dram_options, ABOUT_MACHINE);
}

static struct dram_timing read_timing(const struct options *options, struct dram_timing timing)
{
    int *field[] = {&timing.cl, &timing.rcd, &timing.rp, &timing.ras};
    for (size_t i = 0; i < COUNT_OF(field); i++)
        if (option_count_at(options, "dram:timing", i) > 0)
            *field[i] = (int)option_count_at(options, "dram:timing", i);
    return timing;
}

struct dram *dram_create(const struct options *options, struct srams *srams)
{
    if (option_is(options, "dram", "none") || !option_takes_effect(options, "dram"))
        return NULL;
    struct dram *dram = srams_allocate(srams, 1, sizeof *dram);
    dram->device = dram_device_named(option_text(options, "dram"));
    dram->config =
        (struct controller_config){.timing = read_timing(options, dram->device->timing),
                                   .ranks = option_u32(options, "dram:ranks"),
                                   .banks = dram->device->groups * dram->device->banks_per_group,
                                   .groups = dram->device->groups,
                                   .write_queue = option_u32(options, "dram:wq"),
                                   .overtakers_max = option_u32(options, "dram:overtake"),
                                   .refreshes = option_flag(options, "dram:refresh")};
    dram->has_warmed = &srams->has_warmed;
    dram->ghz = option_real(options, "clock:ghz");
    dram->controller_ns = option_real(options, "dram:lat");
    dram->channels = option_u32(options, "dram:channels");
    dram->controller = srams_allocate(srams, dram->channels, sizeof *dram->controller);
    for (unsigned i = 0; i < dram->channels; i++) {
        dram->controller[i].config = &dram->config;
        dram->controller[i].counters = &dram->counters;
    }
    return dram;
}

/* Statistics */

void dram_register_stats(struct dram *dram, struct stats *stats)
{
    struct dram_counters *c = &dram->counters;
    stats_group(stats, "dram", 0);
    stats_counter(stats, "reads", "bursts of 64 bytes asked for", &c->reads);
    stats_counter(stats, "writes", "bursts of 64 bytes given to it", &c->writes);
    stats_counter(stats, "queue_hits", "of those, ones that found their burst in the write queue",
                  &c->queue_hits);
    stats_counter(stats, "row_hits", "bursts whose row was open", &c->row_hits);
    stats_counter(stats, "row_empty", "bursts whose bank had no row open", &c->row_misses);
    stats_counter(stats, "row_conflicts", "bursts that had to close another row",
                  &c->row_conflicts);
    stats_share(stats, "row_hit_rate", "the share of bursts whose row was open", FORMAT_REAL,
                SUM(&c->row_hits), SUM(&c->row_hits, &c->row_misses, &c->row_conflicts));
    stats_counter(stats, "drains", "batches of writes", &c->drains);
    stats_formula(stats, "latency", "mean cycles for a read, with its time in the queues",
                  FORMAT_REAL, SUM(&dram->read_cycles), SUM(&c->reads));
    stats_group(stats, NULL, 0);
}

void dram_register_energy(struct dram *dram, struct stats *stats, uint64_t *elapsed, double hertz)
{
    if (dram->device->supply.vdd == 0)
        return;
    struct dram_counters *c = &dram->counters;
    struct dram_prices price = dram_device_prices(dram->device);
    double watts = price.standby_watts + (dram->config.refreshes ? price.refresh_watts : 0);
    struct sum *joules =
        &stats_formula(stats, "dram.energy", "joules of the memory chips, beside the processor's",
                       FORMAT_SCIENTIFIC, NULL, NULL)
             ->numerator;
    stats_add_term(stats, joules, &c->row_misses, price.activation);
    stats_add_term(stats, joules, &c->row_conflicts, price.activation);
    stats_add_term(stats, joules, &c->read_bursts, price.read);
    stats_add_term(stats, joules, &c->write_bursts, price.write);
    stats_add_term(stats, joules, elapsed, watts * dram->channels * dram->config.ranks / hertz);
}

/* Timing */

/* Rounds up, but not for a mere rounding error. */
static double round_up(double time)
{
    return ceil(time - 1e-4);
}

cycle_t dram_idle_latency(const struct dram *dram)
{
    const struct dram_timing *t = &dram->config.timing;
    double ns = dram->controller_ns + (t->rcd + t->cl + t->burst) * dram->device->clock_ns;
    return (cycle_t)round_up(ns * dram->ghz);
}

double dram_peak_bandwidth(const struct dram *dram)
{
    double burst_cycles = dram->config.timing.burst * dram->device->clock_ns * dram->ghz;
    return (double)dram->channels * BURST_BYTES / burst_cycles;
}

/* Removes the lowest digit of a number in a mixed radix. */
static unsigned take_digit(uint64_t *number, unsigned radix)
{
    unsigned digit = *number % radix;
    *number /= radix;
    return digit;
}

/* From the lowest digit: channel, one of two bank groups, column, the rest of the bank, rank, row.
 * A stream thus uses every channel, and two groups in turn, which spares it tCCD_L. A hash of the
 * row permutes the banks, so that a large stride does not stay in one (Zhang et al., MICRO 2000).
 */
static struct dram_location dram_locate(const struct dram *dram, addr_t address)
{
    const struct dram_device *device = dram->device;
    unsigned banks = dram->config.banks, pair = device->groups > 1 ? 2 : 1;
    uint64_t number = address / BURST_BYTES;
    struct dram_location where = {.channel = take_digit(&number, dram->channels)};
    unsigned bank = take_digit(&number, pair);
    where.column = take_digit(&number, device->row_bytes / BURST_BYTES);
    bank += pair * take_digit(&number, banks / pair);
    where.rank = take_digit(&number, dram->config.ranks);
    where.row = number;
    for (; number; number /= banks)
        bank ^= number % banks;
    where.bank = bank;
    where.group = bank % device->groups;
    return where;
}

/* An unknown time has passed, so the next refresh is equally likely to come at any moment. Were it
 * a fixed time away, sampling units would all miss it or all meet it. The moment is drawn from the
 * address, which does not depend on what this process simulated before. */
static void start(struct dram *dram, addr_t address, cycle_t now, double clock_ratio)
{
    for (unsigned i = 0; i < dram->channels; i++) {
        uint64_t seed = mix64(address + i);
        controller_reset(&dram->controller[i],
                         (dram_time_t)(seed % (uint64_t)dram->config.timing.refi));
        if (*dram->has_warmed)
            controller_resume(&dram->controller[i], START_TIME, seed);
    }
    dram->started = true;
    dram->origin = now;
    dram->origin_time = START_TIME;
    dram->clock_ratio = clock_ratio;
}

static double cycles_per_clock(const struct dram *dram)
{
    return dram->device->clock_ns * dram->ghz * dram->clock_ratio;
}

static double time_of(const struct dram *dram, cycle_t cycle)
{
    return dram->origin_time + (double)(int64_t)(cycle - dram->origin) / cycles_per_clock(dram);
}

static cycle_t access_burst(struct dram *dram, addr_t address, bool write, cycle_t now)
{
    struct dram_location where = dram_locate(dram, address);
    struct dram_controller *controller = &dram->controller[where.channel];
    double time = fmax(time_of(dram, now), 1);
    dram_time_t arrival = (dram_time_t)round_up(time);
    double done = write ? (double)controller_write(controller, where, arrival)
                        : (double)controller_read(controller, where, arrival) +
                              dram->controller_ns / dram->device->clock_ns;
    cycle_t cycles = (cycle_t)fmax(round_up((done - time) * cycles_per_clock(dram)), 1);
    dram->read_cycles += write ? 0 : cycles;
    return now + cycles;
}

cycle_t dram_access(struct dram *dram, addr_t address, uint32_t bytes, bool write, cycle_t now,
                    double clock_ratio)
{
    if (!dram->started)
        start(dram, address, now, clock_ratio);
    if (clock_ratio != dram->clock_ratio) {
        dram->origin_time = time_of(dram, now);
        dram->origin = now;
        dram->clock_ratio = clock_ratio;
    }
    addr_t first = address - address % bytes;
    cycle_t done = now;
    for (uint32_t offset = 0; offset < bytes; offset += BURST_BYTES)
        done = max_u64(done, access_burst(dram, first + offset, write, now));
    return done;
}
