/* The page's section on energy. */
#include "report/energy.h"
#include "report/html/sections.h"

enum {
    COLOUR_BAR = 4
};

void page_energy(struct page *page, const json_t *run)
{
    struct estimate total = estimate_in(run, "energy");
    if (!(total.value > 0))
        return;
    EMIT(page, "section", "energy", "Where the energy went");
    EMIT(page, "facts");
    EMIT(page, "fact", "Joules", in_five_figures(total).text);
    EMIT(page, "fact", "Watts", SAY("%.4g", estimate_in(run, "avg_total_power_cycle_cc3").value));
    EMIT(page, "fact", "Joule-seconds",
         in_five_figures(estimate_in(run, "energy.delay_product")).text);
    EMIT(page, "fact", "Leaked",
         SAY("%.0f%%", 100 * estimate_in(run, "energy.leakage").value / total.value));
    EMIT(page, "/facts");

    double scale = 1e12 / estimate_in(run, "sim_num_insn").value;
    struct contender structure[ENERGY_STRUCTURES];
    for (size_t i = 0; i < ENERGY_STRUCTURES; i++) {
        struct estimate e = estimate_in(run, SAY("energy.%s", energy_structure(i)));
        structure[i] = (struct contender){
            phrase("%s", energy_structure(i)),
            {.value = scale * e.value, .low = scale * e.low, .high = scale * e.high},
            NULL,
            COLOUR_BAR};
    }
    chart_estimates(page, "picojoules an instruction", 0, structure, ENERGY_STRUCTURES);
    EMIT(page, "note", "This model ranks designs. It does not predict what a chip would draw.");
    EMIT(page, "/section");
}
