#include "util/host/words.h"

#ifdef __x86_64__
#include <immintrin.h>
#endif

/* It writes every word and advances past those that it keeps, as the host could not predict which
 * those are. */
static size_t keep_singly(uint64_t *to, const uint64_t *from, size_t count, uint64_t any,
                          uint64_t none)
{
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        const uint64_t word = to[kept] = from[i];
        kept += ((word & any) != 0) & ((word & none) == 0);
    }
    return kept;
}

static const void *record_at(const void *records, size_t i)
{
    const void *record;
    memcpy(&record, (const char *)records + i * sizeof record, sizeof record);
    return record;
}

static void transpose_singly(uint64_t *to, size_t stride, const void *records, size_t first,
                             size_t count)
{
    for (size_t i = first; i < count; i++) {
        const char *record = record_at(records, i);
#pragma GCC unroll 4
        for (size_t w = 0; w < TRANSPOSED_WORDS; w++)
            memcpy(&to[w * stride + i], record + w * sizeof *to, sizeof *to);
    }
}

#ifdef __x86_64__

static FOR_AVX512 size_t keep_avx512(uint64_t *to, const uint64_t *from, size_t count, uint64_t any,
                                     uint64_t none)
{
    const __m512i wanted = _mm512_set1_epi64((int64_t)any),
                  barred = _mm512_set1_epi64((int64_t)none);
    size_t kept = 0, i = 0;
    for (; i + 8 <= count; i += 8) {
        const __m512i words = _mm512_loadu_si512(from + i);
        const __mmask8 keeps =
            _mm512_mask_testn_epi64_mask(_mm512_test_epi64_mask(words, wanted), words, barred);
        _mm512_storeu_si512(to + kept, _mm512_mask_compress_epi64(words, keeps, words));
        kept += (size_t)__builtin_popcount(keeps);
    }
    _mm256_zeroupper();
    return kept + keep_singly(to + kept, from + i, count - i, any, none);
}

static FOR_AVX2 size_t keep_avx2(uint64_t *to, const uint64_t *from, size_t count, uint64_t any,
                                 uint64_t none)
{
    /* For each set of four words, a bit each: the halves that it keeps, a byte each. */
    static const uint64_t halves[16] = {
        0,          0x0100,         0x0302,         0x03020100,        0x0504,     0x05040100,
        0x05040302, 0x050403020100, 0x0706,         0x07060100,        0x07060302, 0x070603020100,
        0x07060504, 0x070605040100, 0x070605040302, 0x0706050403020100};
    const __m256i wanted = _mm256_set1_epi64x((int64_t)any), zero = _mm256_setzero_si256();
    const __m256i barred = _mm256_set1_epi64x((int64_t)none);
    size_t kept = 0, i = 0;
    for (; i + 4 <= count; i += 4) {
        const __m256i words = _mm256_loadu_si256((const void *)(from + i));
        const __m256i fits = _mm256_andnot_si256(_mm256_cmpeq_epi64(words & wanted, zero),
                                                 _mm256_cmpeq_epi64(words & barred, zero));
        const unsigned keeps = (unsigned)_mm256_movemask_pd(_mm256_castsi256_pd(fits));
        const __m256i order = _mm256_cvtepu8_epi32(_mm_cvtsi64_si128((int64_t)halves[keeps]));
        _mm256_storeu_si256((void *)(to + kept), _mm256_permutevar8x32_epi32(words, order));
        kept += (size_t)__builtin_popcount(keeps);
    }
    _mm256_zeroupper();
    return kept + keep_singly(to + kept, from + i, count - i, any, none);
}

/* Records i and i + 1 in one vector. */
static FOR_AVX512 ALWAYS_INLINE __m512i load_pair(const void *records, size_t i)
{
    return _mm512_inserti64x4(_mm512_castsi256_si512(_mm256_loadu_si256(record_at(records, i))),
                              _mm256_loadu_si256(record_at(records, i + 1)), 1);
}

/* These two return how many records they did. */
static FOR_AVX512 size_t transpose_avx512(uint64_t *to, size_t stride, const void *records,
                                          size_t count)
{
    /* Each gathers two words of four records. */
    const __m512i pick[2] = {_mm512_setr_epi64(0, 4, 8, 12, 1, 5, 9, 13),
                             _mm512_setr_epi64(2, 6, 10, 14, 3, 7, 11, 15)};
    size_t i = 0;
    for (; i + 8 <= count; i += 8) {
        const __m512i a = load_pair(records, i), b = load_pair(records, i + 2);
        const __m512i c = load_pair(records, i + 4), d = load_pair(records, i + 6);
#pragma GCC unroll 2
        for (size_t half = 0; half < 2; half++) {
            const __m512i early = _mm512_permutex2var_epi64(a, pick[half], b);
            const __m512i late = _mm512_permutex2var_epi64(c, pick[half], d);
            uint64_t *row = to + 2 * half * stride + i;
            _mm512_storeu_si512(row, _mm512_shuffle_i64x2(early, late, 0x44));
            _mm512_storeu_si512(row + stride, _mm512_shuffle_i64x2(early, late, 0xee));
        }
    }
    return i;
}

static FOR_AVX2 size_t transpose_avx2(uint64_t *to, size_t stride, const void *records,
                                      size_t count)
{
    size_t i = 0;
    for (; i + 4 <= count; i += 4) {
        const __m256i a = _mm256_loadu_si256(record_at(records, i));
        const __m256i b = _mm256_loadu_si256(record_at(records, i + 1));
        const __m256i c = _mm256_loadu_si256(record_at(records, i + 2));
        const __m256i d = _mm256_loadu_si256(record_at(records, i + 3));
        /* The even words of two records, and the odd ones. */
        const __m256i early[2] = {_mm256_unpacklo_epi64(a, b), _mm256_unpackhi_epi64(a, b)};
        const __m256i late[2] = {_mm256_unpacklo_epi64(c, d), _mm256_unpackhi_epi64(c, d)};
#pragma GCC unroll 2
        for (size_t w = 0; w < 2; w++) {
            _mm256_storeu_si256((void *)(to + w * stride + i),
                                _mm256_permute2x128_si256(early[w], late[w], 0x20));
            _mm256_storeu_si256((void *)(to + (w + 2) * stride + i),
                                _mm256_permute2x128_si256(early[w], late[w], 0x31));
        }
    }
    return i;
}

#else

#define keep_avx512 keep_singly
#define keep_avx2 keep_singly
#define transpose_avx512(...) 0
#define transpose_avx2(...) 0

#endif

size_t words_keep(enum vector_unit unit, uint64_t *to, const uint64_t *from, size_t count,
                  uint64_t any, uint64_t none)
{
    if (unit == VECTORS_AVX512)
        return keep_avx512(to, from, count, any, none);
    if (unit == VECTORS_AVX2)
        return keep_avx2(to, from, count, any, none);
    return keep_singly(to, from, count, any, none);
}

void words_transpose(enum vector_unit unit, uint64_t *to, size_t stride, const void *records,
                     size_t count)
{
    size_t done = 0;
    if (unit == VECTORS_AVX512)
        done = transpose_avx512(to, stride, records, count);
    if (unit == VECTORS_AVX2)
        done = transpose_avx2(to, stride, records, count);
    transpose_singly(to, stride, records, done, count);
}
