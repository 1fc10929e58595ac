#include "sim/smp/frequency.h"

#include "util/alloc.h"
#include "util/error.h"
#include "util/number.h"
#include "util/sort.h"

static const double RATIO_MIN = 0.1, RATIO_MAX = 10;

static struct clock_change read_change(char *item)
{
    struct clock_change change;
    char *equals = strchr(item, '=');
    if (!equals)
        fatal("-clock:schedule takes WORK=RATIO,..., as in 20M=0.5,60M=1; `%s` has no =", item);
    *equals = '\0';
    if (!parse_count(item, 1000, &change.work))
        fatal("-clock:schedule: `%s` is not a count of instructions, such as 20M", item);
    if (!parse_real(equals + 1, &change.ratio) || change.ratio < RATIO_MIN ||
        change.ratio > RATIO_MAX)
        fatal("-clock:schedule: `%s` is not a multiple of the nominal frequency from %g to %g",
              equals + 1, RATIO_MIN, RATIO_MAX);
    return change;
}

struct clock_schedule clock_schedule_read(const struct options *options)
{
    struct clock_schedule schedule = {0};
    const char *text = option_text(options, "clock:schedule");
    AUTO_FREE char *copy = text ? xstrdup(text) : NULL;
    for (char *rest = copy, *item; (item = strsep(&rest, ","));) {
        struct clock_change change = read_change(item);
        if (schedule.count > 0 && change.work <= schedule.change[schedule.count - 1].work)
            fatal("-clock:schedule: `%s` is not after the place before it; list them in order",
                  item);
        *APPEND(schedule.change, schedule.count) = change;
    }
    return schedule;
}

double clock_schedule_at(const struct clock_schedule *schedule, uint64_t work, uint64_t *lasts)
{
    size_t next = FIRST_WHERE(i, schedule->count, schedule->change[i].work > work);
    *lasts = next < schedule->count ? schedule->change[next].work - work : UINT64_MAX;
    return next > 0 ? schedule->change[next - 1].ratio : 1;
}
