/* Two operations on arrays of words that a compiler cannot vectorise by itself. Each has a version
 * for each kind of vector unit, and all give the same result. */
#ifndef UTIL_HOST_WORDS_H
#define UTIL_HOST_WORDS_H

#include "util/host/multiversion.h"

/* Copies, in order, the words that have some bit of `any` and no bit of `none`. Returns how many.
 * `to` must have room for all `count` words, and may be `from`. */
size_t words_keep(enum vector_unit unit, uint64_t *to, const uint64_t *from, size_t count,
                  uint64_t any, uint64_t none);

enum {
    TRANSPOSED_WORDS = 4
};

/* `records` is an array of `count` pointers. Word w of record i goes to to[w * stride + i]. */
void words_transpose(enum vector_unit unit, uint64_t *to, size_t stride, const void *records,
                     size_t count);

#endif
