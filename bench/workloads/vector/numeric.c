/* Strip-mined floating-point kernels: a matrix product, a sparse product with a dot product, a
 * stencil, and the Mandelbrot set under a mask. No length is a multiple of a vector. Scale: rounds.
 */
#include <riscv_vector.h>

#include "../workload.h"

enum {
    ORDER = 61,
    ROWS = 501,
    PER_ROW = 23,
    POINTS = 10007,
    PIXELS = 1003,
    DEPTH = 24,
};

static float a[ORDER][ORDER], b[ORDER][ORDER], c[ORDER][ORDER], heat[2][POINTS];
static double entry[ROWS][PER_ROW], x[ROWS], y[ROWS];
static uint32_t offset[ROWS][PER_ROW], depth[PIXELS];

static void multiply(void)
{
    for (size_t i = 0; i < ORDER; i++) {
        for (size_t j = 0, vl; j < ORDER; j += vl) {
            vl = __riscv_vsetvl_e32m4(ORDER - j);
            vfloat32m4_t sum = __riscv_vfmv_v_f_f32m4(0, vl);
            for (size_t k = 0; k < ORDER; k++)
                sum = __riscv_vfmacc(sum, a[i][k], __riscv_vle32_v_f32m4(&b[k][j], vl), vl);
            __riscv_vse32(&c[i][j], sum, vl);
        }
    }
}

static void multiply_sparse(void)
{
    for (size_t row = 0; row < ROWS; row++) {
        vfloat64m1_t sum = __riscv_vfmv_s_f_f64m1(0, 1);
        for (size_t k = 0, vl; k < PER_ROW; k += vl) {
            vl = __riscv_vsetvl_e64m2(PER_ROW - k);
            vfloat64m2_t xs = __riscv_vluxei32(x, __riscv_vle32_v_u32m1(&offset[row][k], vl), vl);
            xs = __riscv_vfmul(xs, __riscv_vle64_v_f64m2(&entry[row][k], vl), vl);
            sum = __riscv_vfredosum(xs, sum, vl);
        }
        y[row] = __riscv_vfmv_f(sum);
    }
}

static void diffuse(float *to, const float *from)
{
    for (size_t i = 1, vl; i < POINTS - 1; i += vl) {
        vl = __riscv_vsetvl_e32m2(POINTS - 1 - i);
        vfloat32m2_t here = __riscv_vle32_v_f32m2(from + i, vl);
        vfloat32m2_t sides = __riscv_vfadd(__riscv_vfslide1up(here, from[i - 1], vl),
                                           __riscv_vfslide1down(here, from[i + vl], vl), vl);
        __riscv_vse32(to + i, __riscv_vfmacc(__riscv_vfmul(here, 0.5F, vl), 0.25F, sides, vl), vl);
    }
}

static void escape(float height)
{
    for (size_t i = 0, vl; i < PIXELS; i += vl) {
        vl = __riscv_vsetvl_e32m1(PIXELS - i);
        vfloat32m1_t real = __riscv_vfcvt_f(__riscv_vadd(__riscv_vid_v_u32m1(vl), i, vl), vl);
        real = __riscv_vfsub(__riscv_vfdiv(real, PIXELS / 2.5F, vl), 2, vl);
        vfloat32m1_t re = real, im = __riscv_vfmv_v_f_f32m1(height, vl);
        vuint32m1_t steps = __riscv_vmv_v_x_u32m1(0, vl);
        for (int step = 0; step < DEPTH; step++) {
            vfloat32m1_t re2 = __riscv_vfmul(re, re, vl), im2 = __riscv_vfmul(im, im, vl);
            vbool32_t inside = __riscv_vmflt(__riscv_vfadd(re2, im2, vl), 4, vl);
            if (__riscv_vcpop(inside, vl) == 0)
                break;
            vfloat32m1_t product = __riscv_vfmul(__riscv_vfadd(re, re, vl), im, vl);
            im = __riscv_vfadd_mu(inside, im, product, height, vl);
            re = __riscv_vfadd_mu(inside, re, __riscv_vfsub(re2, im2, vl), real, vl);
            steps = __riscv_vadd_mu(inside, steps, steps, 1, vl);
        }
        __riscv_vse32(depth + i, steps, vl);
    }
}

static float fraction(uint64_t *seed)
{
    return (float)(next_random(seed) % 1000) / 1000;
}

uint64_t workload(long scale)
{
    uint64_t seed = 1, sum = 0;
    for (size_t i = 0; i < ORDER * ORDER; i++) {
        a[i / ORDER][i % ORDER] = fraction(&seed);
        b[i / ORDER][i % ORDER] = fraction(&seed);
    }
    for (size_t i = 0; i < ROWS * PER_ROW; i++) {
        entry[i / PER_ROW][i % PER_ROW] = fraction(&seed);
        offset[i / PER_ROW][i % PER_ROW] = next_random(&seed) % ROWS * sizeof *x;
    }
    for (size_t i = 0; i < POINTS; i++)
        heat[0][i] = fraction(&seed);
    for (long round = 0; round < scale; round++) {
        a[round % ORDER][0] = x[round % ROWS] = fraction(&seed);
        multiply();
        multiply_sparse();
        diffuse(heat[1], heat[0]);
        diffuse(heat[0], heat[1]);
        escape(fraction(&seed));
        sum = checksum_bytes(sum, c[round % ORDER], sizeof c[0]);
        sum = checksum_bytes(sum, &y[round % ROWS], sizeof y[0]);
        sum = checksum(sum, depth[next_random(&seed) % PIXELS]);
    }
    return checksum_bytes(sum, heat, sizeof heat);
}
