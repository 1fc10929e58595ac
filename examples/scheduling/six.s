# Hennessy and Patterson's example of dynamic scheduling, after the set-up that makes it a program.
    .option norvc
    .option norelax
    .globl _start
_start:
    lla      x2, numbers
    lla      x3, numbers
    li       x5, 3
    fcvt.d.w f4, x5

    fld      f6, 32(x2)
    fld      f2, 48(x3)
    fmul.d   f0, f2, f4
    fsub.d   f8, f6, f2
    fdiv.d   f10, f0, f6
    fadd.d   f6, f8, f2

    li       a0, 0
    li       a7, 93
    ecall

    .data
numbers:
    .double  1, 2, 3, 4, 5, 6, 7
