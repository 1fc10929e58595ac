/* Strip-mined kernels on text and pixels: copying strings, changing case, dropping spaces, turning
 * RGB to grey, blending, transposing, and the sums of differences of motion search. Scale: rounds.
 */
#include <riscv_vector.h>

#include "../workload.h"

enum {
    TEXT = 20011,
    WIDTH = 157,
    HEIGHT = 83,
    AREA = WIDTH * HEIGHT,
    BLOCK = 16,
};

static uint8_t text[TEXT + 1], copy[TEXT + 1], rgb[3 * AREA], grey[AREA], past[AREA], turned[AREA];

/* Returns the bytes copied, with the terminator. */
static size_t copy_string(uint8_t *to, const uint8_t *from)
{
    for (size_t done = 0, vl;; done += vl) {
        vuint8m1_t part = __riscv_vle8ff_v_u8m1(from + done, &vl, __riscv_vsetvlmax_e8m1());
        vbool8_t ends = __riscv_vmseq(part, 0, vl);
        __riscv_vse8(__riscv_vmsif(ends, vl), to + done, part, vl);
        long end = __riscv_vfirst(ends, vl);
        if (end >= 0)
            return done + end + 1;
    }
}

/* Turns it to capitals and drops its spaces. Returns the new length. */
static size_t squeeze(uint8_t *letters, size_t length)
{
    size_t kept = 0;
    for (size_t i = 0, vl; i < length; i += vl) {
        vl = __riscv_vsetvl_e8m2(length - i);
        vuint8m2_t part = __riscv_vle8_v_u8m2(letters + i, vl);
        vbool4_t small = __riscv_vmsltu(__riscv_vsub(part, 'a', vl), 26, vl);
        part = __riscv_vsub_mu(small, part, part, 'a' - 'A', vl);
        vbool4_t keep = __riscv_vmsne(part, ' ', vl);
        size_t count = __riscv_vcpop(keep, vl);
        __riscv_vse8(letters + kept, __riscv_vcompress(part, keep, vl), count);
        kept += count;
    }
    return kept;
}

static void to_grey(void)
{
    for (size_t i = 0, vl; i < AREA; i += vl) {
        vl = __riscv_vsetvl_e8m1(AREA - i);
        vuint8m1x3_t pixel = __riscv_vlseg3e8_v_u8m1x3(rgb + 3 * i, vl);
        vuint16m2_t light = __riscv_vwmulu(__riscv_vget_u8m1(pixel, 0), 77, vl);
        light = __riscv_vwmaccu(light, 150, __riscv_vget_u8m1(pixel, 1), vl);
        light = __riscv_vwmaccu(light, 29, __riscv_vget_u8m1(pixel, 2), vl);
        __riscv_vse8(grey + i, __riscv_vnclipu(light, 8, __RISCV_VXRM_RNU, vl), vl);
    }
}

static void blend(uint8_t brighter)
{
    for (size_t i = 0, vl; i < AREA; i += vl) {
        vl = __riscv_vsetvl_e8m8(AREA - i);
        vuint8m8_t lit = __riscv_vsaddu(__riscv_vle8_v_u8m8(grey + i, vl), brighter, vl);
        vuint8m8_t old = __riscv_vle8_v_u8m8(past + i, vl);
        __riscv_vse8(past + i, __riscv_vaaddu(lit, old, __RISCV_VXRM_RNU, vl), vl);
    }
}

static void transpose(void)
{
    for (size_t x = 0; x < WIDTH; x++) {
        for (size_t y = 0, vl; y < HEIGHT; y += vl) {
            vl = __riscv_vsetvl_e8m2(HEIGHT - y);
            vuint8m2_t column = __riscv_vlse8_v_u8m2(past + y * WIDTH + x, WIDTH, vl);
            __riscv_vse8(turned + x * HEIGHT + y, column, vl);
        }
    }
}

static unsigned difference(const uint8_t *a, const uint8_t *b)
{
    vuint16m2_t sums = __riscv_vmv_v_x_u16m2(0, BLOCK);
    for (size_t y = 0; y < BLOCK; y++) {
        vuint8m1_t p = __riscv_vle8_v_u8m1(a + y * WIDTH, BLOCK);
        vuint8m1_t q = __riscv_vle8_v_u8m1(b + y * WIDTH, BLOCK);
        p = __riscv_vsub(__riscv_vmaxu(p, q, BLOCK), __riscv_vminu(p, q, BLOCK), BLOCK);
        sums = __riscv_vwaddu_wv(sums, p, BLOCK);
    }
    return __riscv_vmv_x(__riscv_vredsum(sums, __riscv_vmv_s_x_u16m1(0, 1), BLOCK));
}

uint64_t workload(long scale)
{
    uint64_t seed = 1, sum = 0;
    generate_text(&seed, (char *)text, TEXT);
    for (size_t i = 0; i < TEXT; i++)
        text[i] = text[i] == '.' ? 0 : text[i];
    generate_picture(&seed, rgb, WIDTH, HEIGHT);
    for (long round = 0; round < scale; round++) {
        for (size_t at = 0; at < TEXT;)
            at += copy_string(copy + at, text + at);
        sum = checksum(sum, squeeze(copy, TEXT - round % 100));
        to_grey();
        blend((uint8_t)(next_random(&seed) % 64));
        transpose();
        for (size_t at = 0; at < (HEIGHT - BLOCK) * WIDTH; at += 37)
            sum = checksum(sum, difference(grey + round % WIDTH, past + at));
    }
    return checksum_bytes(checksum_bytes(sum, copy, TEXT), turned, AREA);
}
