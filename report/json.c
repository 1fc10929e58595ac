#include "report/json.h"

#include <math.h>
#include <stdlib.h>

enum {
    KEY_BYTES_MAX = 64
};

json_t *json_text(const char *text)
{
    AUTO_FREE char *clean = text_as_utf8(text);
    return json_string(clean);
}

/* Fifteen digits are written. They would round the largest numbers up to one that no reader takes.
 */
json_t *json_number(double number)
{
    const double largest = 1.79769313486231e308;
    return isfinite(number) ? json_real(fmax(fmin(number, largest), -largest)) : json_null();
}

json_t *json_count(uint64_t count)
{
    return count <= INT64_MAX ? json_integer((json_int_t)count) : json_real((double)count);
}

void json_set(json_t *object, const char *name, json_t *value)
{
    AUTO_FREE char *key = text_as_utf8(name);
    json_object_set_new(object, key, value);
}

static json_t *json_messages(const struct messages *messages)
{
    json_t *array = json_array();
    for (size_t i = 0; i < messages->count; i++)
        json_array_append_new(array, json_text(messages->text[i]));
    return array;
}

void json_add_messages(json_t *root, const struct warnings *all)
{
    json_object_set_new(root, "warnings", json_messages(&all->warnings));
    json_object_set_new(root, "notes", json_messages(&all->notes));
}

void json_write(FILE *stream, json_t *value)
{
    json_dumpf(value, stream, JSON_INDENT(1) | JSON_REAL_PRECISION(15));
    fputc('\n', stream);
    json_decref(value);
}

json_t *member_in(const json_t *value, const char *path)
{
    for (size_t length; *path; path += length + (path[length] == '/')) {
        char key[KEY_BYTES_MAX];
        length = strcspn(path, "/");
        *(char *)mempcpy(key, path, min_u64(length, sizeof key - 1)) = '\0';
        value = json_is_array(value) ? json_array_get(value, strtoul(key, NULL, 10))
                                     : json_object_get(value, key);
    }
    return (json_t *)value;
}

const char *text_in(const json_t *value, const char *path)
{
    const char *text = json_string_value(member_in(value, path));
    return text ? text : "";
}

double number_in(const json_t *value, const char *path)
{
    const json_t *number = member_in(value, path);
    return json_is_number(number) ? json_number_value(number) : NAN;
}

bool flag_in(const json_t *value, const char *path)
{
    return member_in(value, path) == json_true();
}

size_t length_in(const json_t *value, const char *path)
{
    return json_array_size(member_in(value, path));
}

double number_at(const json_t *array, size_t index)
{
    return number_in(json_array_get(array, index), "");
}

struct estimate estimate_under(const json_t *value, const char *path, const char *bounds_path)
{
    const json_t *bounds = member_in(value, bounds_path);
    return (struct estimate){
        .value = number_in(value, path), .low = number_at(bounds, 0), .high = number_at(bounds, 1)};
}

/* A statistic's name is not a path: a cache that the user named may put a slash in it. */
double statistic_in(const json_t *run, const char *statistic)
{
    return number_in(json_object_get(json_object_get(run, "stats"), statistic), "");
}

struct estimate estimate_in(const json_t *run, const char *statistic)
{
    struct estimate estimate =
        estimate_under(json_object_get(json_object_get(run, "bounds"), statistic), "", "");
    estimate.value = statistic_in(run, statistic);
    return estimate;
}

static struct phrase scalar_phrase(const json_t *value)
{
    if (json_is_integer(value))
        return phrase("%" JSON_INTEGER_FORMAT, json_integer_value(value));
    if (json_is_real(value))
        return phrase(fabs(json_real_value(value)) < 1e4 ? "%.5g" : "%.0f", json_real_value(value));
    if (json_is_boolean(value))
        return phrase("%s", json_is_true(value) ? "true" : "false");
    return phrase("%s", json_is_string(value) ? json_string_value(value) : "–");
}

struct phrase value_phrase(const json_t *value)
{
    struct phrase all = scalar_phrase(json_is_array(value) ? json_array_get(value, 0) : value);
    for (size_t i = 1; i < json_array_size(value); i++)
        all = phrase("%s %s", all.text, scalar_phrase(json_array_get(value, i)).text);
    return all;
}
