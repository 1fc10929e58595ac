/* The section of the page that steps through a run. It only states what was recorded
 * (probe/stepper/) and hands that to the script in report/html/stepper/. */
#include "report/sections.h"

enum {
    SHORT_RUN = 1000000 /* instructions */
};

bool page_leads_with_stepper(const json_t *results)
{
    return member_in(results, "steps/range") || statistic_in(results, "sim_num_insn") <= SHORT_RUN;
}

static void explain_absence(struct page *page, const json_t *steps)
{
    if (member_in(steps, "range"))
        EMIT(
            page, "note",
            SPRINTF("No instruction was fetched in the range %s. Its counts and cycles start where "
                    "measurement does.",
                    text_in(steps, "range")));
    else if (flag_in(steps, "awaitsMain"))
        EMIT(
            page, "note",
            "The part of the run that was followed did not reach main. -html:range : steps from "
            "the first instruction, and -html:range main: waits for main however long that takes.");
    else
        EMIT(page, "note", "No instruction was fetched here.");
}

static void state_extent(struct page *page, const json_t *steps)
{
    bool is_timed = member_in(steps, "core");
    AUTO_FREE char *text = xprintf("%s %.0f to %.0f", is_timed ? "Cycles" : "Instructions",
                                   number_in(steps, "first"), number_in(steps, "last"));
    if (member_in(steps, "core/number"))
        xappend(&text, "", " of core %.0f", number_in(steps, "core/number"));
    if (member_in(steps, "range"))
        xappend(&text, "", ", in the range %s.", text_in(steps, "range"));
    else if (flag_in(steps, "awaitsMain"))
        xappend(&text, "", ", from main on.");
    else
        xappend(&text, "", flag_in(steps, "isCut") ? "." : ": all that was measured.");
    if (flag_in(steps, "isFull"))
        xappend(
            &text, " ",
            "The run goes on, but a page holds at most %.0f fetched instructions, or %.3g MB of "
            "them. To see the next part, use -html:range '%s%.0f:'.",
            number_in(steps, "insnsMax"), number_in(steps, "bytesMax") / 1e6, is_timed ? "#" : "",
            number_in(steps, "last") + 1);
    else if (flag_in(steps, "isCut") && !member_in(steps, "range"))
        xappend(&text, " ", "The rest of the run was sampled; -html:range chooses another part.");
    EMIT(page, "note", text);
}

void page_stepper(struct page *page, const json_t *results)
{
    const json_t *steps = member_in(results, "steps");
    if (!steps)
        return;
    EMIT(page, "section", "stepper", "Step through the run");
    if (!member_in(steps, "log")) {
        explain_absence(page, steps);
        return;
    }
    state_extent(page, steps);
    EMIT(page, "stepper");
    page_script(page, steps);
}
