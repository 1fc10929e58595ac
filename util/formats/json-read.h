/* Reading JSON. A member that is missing, or of another type, reads as null, zero or false. */
#ifndef UTIL_FORMATS_JSON_READ_H
#define UTIL_FORMATS_JSON_READ_H

#include <jansson.h>

#include "util/base.h"

#define FOR_EACH_ITEM(item, array)                                                                 \
    FOR_EACH_UNTIL_NULL(json_t *, item, item##_index, json_array_get(array, item##_index))

static inline const char *string_in(const json_t *object, const char *key)
{
    return json_string_value(json_object_get(object, key));
}

static inline json_int_t integer_in(const json_t *object, const char *key)
{
    return json_integer_value(json_object_get(object, key));
}

#endif
