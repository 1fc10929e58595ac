/* Results as JSON; docs/command-line.md gives the keys. Each function returns a new reference. */
#ifndef REPORT_JSON_H
#define REPORT_JSON_H

#include <jansson.h>

#include "report/report.h"

json_t *json_report(const struct report *report, const struct results *results);

/* Any bytes as a string, and any double as a number or null. */
json_t *json_text(const char *text);
json_t *json_number(double number);

/* Sets the statistic's value in one object and its interval, if it has one, in the other. */
void json_add_statistic(json_t *stats, json_t *bounds, const struct statistic *statistic,
                        const struct estimate *estimate);

/* Writes the value and releases it. */
void json_write(FILE *stream, json_t *value);

json_t *json_program(char *const *argv, int exit_status);

/* Sets the keys "warnings" and "notes". */
void json_add_messages(json_t *root, const struct warnings *all);

#endif
