/* The recorders behind the stepper of the -html page. Each follows the start of the measurement, or
 * the range of -html:range, and adds "steps" to the report. Recording changes no result, and once
 * it has ended the run goes on at its usual speed. */
#ifndef PROBE_STEPPER_STEPPER_H
#define PROBE_STEPPER_STEPPER_H

#include "isa/trace.h"
#include "options/needs.h"
#include "report/report.h"
#include "sim/sim.h"
#include "warm/warm.h"

#define STEPPER_RANGE_OPTION                                                                       \
    {                                                                                              \
        "html:range", OPTION_TEXT, NULL,                                                           \
            "the RANGE that the page steps through, as 5000: or @loop:; unset is from main",       \
            .transient = true, .refused_without = RUN_EVERY_INSN, .needs = {                       \
                REQUIRES_OPTION("html")                                                            \
            }                                                                                      \
    }

/* pipeline.c: by cycle, on the core that -watch:core names. */

struct pipeline_stepper;

/* Null unless there is a page, of one design that runs the program itself. */
struct pipeline_stepper *pipeline_stepper_create(struct sim *sim, struct report *report);
void pipeline_stepper_destroy(struct pipeline_stepper *s);
/* Call these from a struct sim_observer. It follows only a measurement that begins the window. */
void pipeline_stepper_begin(struct pipeline_stepper *s);
void pipeline_stepper_before_step(struct pipeline_stepper *s);
void pipeline_stepper_end(struct pipeline_stepper *s);

/* functional.c: by instruction, through the caches of a tool with no pipeline. */

struct cache_stepper;

/* Before the run. Null unless there is a page, and the warmer has caches. */
struct cache_stepper *cache_stepper_create(struct sim *sim, struct warmer *warmer,
                                           struct report *report);
/* Before each step of the window: the most instructions that the step may take. */
uint64_t cache_stepper_max_step(struct cache_stepper *s);
/* Call these round the warming of each trace of the window. */
void cache_stepper_before_trace(struct cache_stepper *s, const struct trace *trace);
void cache_stepper_after_trace(struct cache_stepper *s);
/* After the run. It frees the stepper. */
void cache_stepper_finish(struct cache_stepper *s);

#endif
