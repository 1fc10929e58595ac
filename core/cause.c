#include "core/cause.h"

static const struct {
    const char *name, *description;
} CAUSES[CHIP_CAUSE_COUNT] = {
    [CAUSE_USEFUL] = {"useful", "part of the CPI spent committing"},
    [CAUSE_FRONT_END] = {"front_end", "part of the CPI waiting for fetch and decode"},
    [CAUSE_MISPREDICTION] = {"misprediction",
                             "part of the CPI refilling after a mispredicted branch"},
    [CAUSE_ICACHE] = {"icache", "part of the CPI waiting for code that was not in the first cache"},
    [CAUSE_L1] = {"l1", "part of the CPI waiting for data from the first cache"},
    [CAUSE_L2] = {"l2", "part of the CPI waiting for data from the second cache"},
    [CAUSE_L3] = {"l3", "part of the CPI waiting for data from the third cache"},
    [CAUSE_MEMORY] = {"memory", "part of the CPI waiting for data from memory"},
    [CAUSE_TLB] = {"tlb", "part of the CPI waiting for a page walk"},
    [CAUSE_DEPENDENCES] = {"dependences", "part of the CPI waiting for results to be computed"},
    [CAUSE_BUSY_UNITS] = {"busy_units",
                          "part of the CPI waiting for a unit, a port or an issue slot"},
    [CAUSE_COHERENCE] = {"coherence", "part of the CPI waiting for data that another core had"},
    [CAUSE_ATOMICS] = {"atomics", "part of the CPI spent on atomics and fences"},
    [CAUSE_SPINNING] = {"spinning", "part of the CPI in loops that wait for another thread"},
    [CAUSE_WAITING] = {"waiting", "part of the CPI with no thread to run"},
};

const char *cause_name(enum cause cause)
{
    return CAUSES[cause].name;
}

const char *cause_description(enum cause cause)
{
    return CAUSES[cause].description;
}
