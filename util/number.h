/* Numbers as people type and read them. Each parser takes the whole word, or returns false. */
#ifndef UTIL_NUMBER_H
#define UTIL_NUMBER_H

#include "util/text.h"

/* 12, 0x10, 010, 10k, 1.5M, 2G, 1T or 1e9, where k stands for `kilo`. It must come out whole. */
bool parse_count(const char *word, uint64_t kilo, uint64_t *count);
bool parse_integer(const char *word, int64_t *integer);
bool parse_real(const char *word, double *real); /* finite */
bool parse_percent(const char *word, double *percent);
bool parse_flag(const char *word, bool *flag);

/* "950", "12.3 million": for sentences, never for statistics. */
struct phrase spell_count(double count);

#endif
