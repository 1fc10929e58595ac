#include "probe/stepper/log.h"

json_t *event_create(const json_int_t *number, size_t count)
{
    json_t *event = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(event, json_integer(number[i]));
    return event;
}

json_t *event_with(json_t *event, json_t *value)
{
    json_array_append_new(event, value);
    return event;
}

size_t json_bytes(const json_t *value)
{
    return json_dumpb(value, NULL, 0, JSON_COMPACT | JSON_ENCODE_ANY);
}

static void append(struct step_log *log, json_t *value)
{
    log->bytes += json_bytes(value) + strlen(",");
    json_array_append_new(log->events, value);
}

void log_add(struct step_log *log, json_t *event)
{
    if (*log->clock > log->time)
        append(log, json_count(*log->clock - log->time));
    log->time = max_u64(log->time, *log->clock);
    append(log, event);
}

json_t *log_event_names(void)
{
    static const char *const names[LOG_EVENT_COUNT] = {
        [STEP_FETCH] = "fetch",
        [STEP_DISPATCH] = "dispatch",
        [STEP_ISSUE] = "issue",
        [STEP_WRITEBACK] = "writeback",
        [STEP_ACCESS] = "access",
        [STEP_ACCESSED] = "accessed",
        [STEP_COMMIT] = "commit",
        [STEP_SQUASH] = "squash",
        [LOG_MARKS] = "marks",
        [LOG_ADDRESS] = "address",
        [LOG_HAZARD] = "hazard",
        [LOG_LOST_SLOTS] = "lostSlots",
        [LOG_STATUS] = "status",
        [LOG_REGISTER] = "register",
        [LOG_ROW] = "row",
        [LOG_STORE] = "store",
        [LOG_OUTPUT] = "output",
        [LOG_ACCESS] = "cacheAccess",
        [LOG_FETCH_AGAIN] = "fetchAgain",
        [LOG_FIRST_LINE] = "firstLine",
        [LOG_LINE] = "line",
    };
    json_t *list = json_array();
    for (size_t i = 0; i < COUNT_OF(names); i++)
        json_array_append_new(list, json_string(names[i]));
    return list;
}
