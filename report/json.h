/* Making and reading the JSON values of the results model (report/results-model.h). */
#ifndef REPORT_JSON_H
#define REPORT_JSON_H

#include "report/report.h"
#include "util/alloc.h"
#include "util/formats/json-read.h"
#include "util/text.h"

/* Any bytes as a string, and any double as a number or null. All return a new reference. */
json_t *json_text(const char *text);
json_t *json_number(double number);
json_t *json_count(uint64_t count);
/* Takes the value over. The name may be any bytes, such as a user's name for a cache. */
void json_set(json_t *object, const char *name, json_t *value);

/* Sets the keys "warnings" and "notes". */
void json_add_messages(json_t *root, const struct warnings *all);

/* Writes the value and releases it. */
void json_write(FILE *stream, json_t *value);

/* A path is keys and array indices with slashes between them, such as "designs/0/label". What is
 * missing reads as null, "", NaN, false or no elements. */
json_t *member_in(const json_t *value, const char *path);
const char *text_in(const json_t *value, const char *path);
double number_in(const json_t *value, const char *path);
bool flag_in(const json_t *value, const char *path);
size_t length_in(const json_t *value, const char *path);
double number_at(const json_t *array, size_t index);

/* A number, and its interval from a pair [low, high]. */
struct estimate estimate_under(const json_t *value, const char *path, const char *bounds_path);
/* From the "stats" and "bounds" of a run, a region, a design or a job. */
struct estimate estimate_in(const json_t *run, const char *statistic);
double statistic_in(const json_t *run, const char *statistic);

/* Any value as a person reads it. The items of a list have blanks between them. */
struct phrase value_phrase(const json_t *value);

#endif
