/* TURNS times, eight copies of BODY, under VTYPE with the greatest vl. a0 points to a buffer that is
 * aligned to a page, a1 is 64, v0 is all zeros, and v24 holds the offsets 0, 1, 2... as bytes. */
    .globl _start
_start:
    lla a0, buffer
    li a1, 64
    li s0, TURNS
    vsetvli t0, zero, e8, m8, ta, ma
    vid.v v24
    vsetvli t0, zero, VTYPE, ta, ma
1:
    .rept 8
    BODY
    .endr
    addi s0, s0, -1
    bnez s0, 1b
    li a0, 0
    li a7, 93
    ecall

    .bss
    .balign 4096
buffer:
    .space 4096
