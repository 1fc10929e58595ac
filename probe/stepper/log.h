/* The log of events that the stepper replays (report/html/stepper/timeline.js).
 *
 * It is a JSON array in order of time. A bare number lets that many cycles pass. Anything else is
 * an event: an array of its kind and the values below. An event names an instruction by its *age*,
 * which is how many have been fetched after it. An age of NO_INSTRUCTION names none. */
#ifndef PROBE_STEPPER_LOG_H
#define PROBE_STEPPER_LOG_H

#include "core/observer.h"
#include "report/json.h"

enum {
    NO_INSTRUCTION = -1
};

/* The kinds begin with those of enum pipeline_step. STEP_FETCH has the instruction's number in the
 * listing, and any other step has its age. */
enum log_event {
    LOG_MARKS = STEP_COUNT, /* age, enum insn_mark */
    LOG_ADDRESS,            /* age, the address of its load or store */
    LOG_HAZARD,             /* age, enum hazard */
    LOG_LOST_SLOTS,         /* enum cause, the PC that is blamed; both hold until the next */
    LOG_STATUS,             /* table, its lines; each is a text, or the number of an earlier line */
    LOG_REGISTER,           /* age, register, its value in hexadecimal */
    LOG_ROW,                /* address, the row's bytes in hexadecimal, a label for each word */
    LOG_STORE,              /* age, the address of a row, its bytes */
    LOG_OUTPUT,             /* age, text */
    LOG_ACCESS,             /* cache, enum request_kind, address, outcome, latency */
    LOG_FETCH_AGAIN, /* cache, offset: a hit on the block of the last fetch that was logged */
    LOG_FIRST_LINE,  /* cache, line, block, is dirty, accesses since its last use */
    LOG_LINE,        /* cache, line, block, is dirty; an empty line has the block -1 */
    LOG_EVENT_COUNT,
};

struct step_log {
    json_t *events;
    const uint64_t *clock; /* cycles; or with no pipeline, instructions */
    uint64_t time;         /* of the latest event */
    size_t bytes;          /* as text, with whatever else its user adds */
};

/* A new event with these numbers, to which further values may be appended. */
#define EVENT(...)                                                                                 \
    event_create((const json_int_t[]){__VA_ARGS__}, COUNT_OF(((const json_int_t[]){__VA_ARGS__})))
json_t *event_create(const json_int_t *number, size_t count);
/* Takes the value over, and returns the event. */
json_t *event_with(json_t *event, json_t *value);

/* Appends the event at the clock's time, and takes it over. */
void log_add(struct step_log *log, json_t *event);
/* The name of each kind of event. */
json_t *log_event_names(void);

/* As compact text. */
size_t json_bytes(const json_t *value);

#endif
