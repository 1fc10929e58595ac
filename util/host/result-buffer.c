#include "util/host/result-buffer.h"

#include <stdlib.h>
#include <string.h>

#include "util/alloc.h"

static void *extend(struct result_buffer *result, size_t size)
{
    result->size += size;
    if (result->size >= result->capacity) {
        result->capacity = 2 * result->size + 1;
        result->data = xrealloc(result->data, result->capacity, 1);
    }
    return result->data + result->size - size;
}

void result_write(struct result_buffer *result, const void *data, size_t size)
{
    if (size > 0)
        memcpy(extend(result, size), data, size);
}

bool result_read(struct result_buffer *result, void *data, size_t size)
{
    if (size > result->size - result->read)
        return false;
    memcpy(data, result->data + result->read, size);
    result->read += size;
    return true;
}

enum {
    DIGIT_BITS = 7,
    MORE_DIGITS = 1 << DIGIT_BITS,
};

void result_write_counters(struct result_buffer *result, const uint64_t *counter, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        uint64_t rest = counter[i];
        for (; rest >= MORE_DIGITS; rest >>= DIGIT_BITS)
            *(uint8_t *)extend(result, 1) = (uint8_t)(rest | MORE_DIGITS);
        *(uint8_t *)extend(result, 1) = (uint8_t)rest;
    }
}

bool result_read_counters(struct result_buffer *result, uint64_t *counter, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        uint8_t digit = MORE_DIGITS;
        counter[i] = 0;
        for (unsigned shift = 0; digit & MORE_DIGITS; shift += DIGIT_BITS) {
            if (!result_read(result, &digit, 1))
                return false;
            counter[i] |= (uint64_t)(digit % MORE_DIGITS) << shift;
        }
    }
    return true;
}

void result_clear(struct result_buffer *result)
{
    free(result->data);
    *result = (struct result_buffer){0};
}
