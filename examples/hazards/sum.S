/* Adds 1 to each of the numbers from 0 to 99, and sums the results. The exit status is 1 if the sum
 * is wrong, 2 if the array is, and otherwise 0. */
#include "../roi.h"

    .option norvc
    .globl _start
_start:
    lla s0, numbers
    addi s1, s0, 800
    li a0, 0

    ROI_BEGIN
loop:
    ld t0, 0(s0)
    addi t0, t0, 1
    sd t0, 0(s0)
    add a0, a0, t0
    addi s0, s0, 8
    bne s0, s1, loop
    ROI_END

    li t0, 5050
    sub a0, a0, t0
    snez a0, a0
    bnez a0, exit
    lla s0, numbers
    li t1, 0
check:
    ld t0, 0(s0)
    addi t1, t1, 1
    li a0, 2
    bne t0, t1, exit
    addi s0, s0, 8
    li t0, 100
    bne t1, t0, check
    li a0, 0
exit:
    li a7, 93
    ecall

    .data
    .balign 8
numbers:
    .set value, 0
    .rept 100
    .dword value
    .set value, value + 1
    .endr
