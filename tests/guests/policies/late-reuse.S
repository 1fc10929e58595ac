# Each step has 1,024 instructions. It writes a new line of a table, and reads the one that was
# written 4,096 steps before. The lines come in the order of a linear congruential generator with a
# full period, which has no stride.
    .equ LINES, 32768
    .macro next_line index
    mul \index, \index, s4
    addi \index, \index, 1
    and \index, \index, s3
    slli t0, \index, 6
    add t0, t0, s0
    .endm

    .globl _start
_start:
    la s0, table
    li s3, LINES - 1
    li s4, 4661
    li s5, 4096
    li s6, LINES
1:  next_line s1
    addi s5, s5, -1
    bnez s5, 1b
2:  next_line s1
    sd s1, 0(t0)
    next_line s2
    ld t1, 0(t0)
    li t2, 504
3:  addi t2, t2, -1
    bnez t2, 3b
    nop
    addi s6, s6, -1
    bnez s6, 2b
    li a0, 0
    li a7, 93
    ecall

    .bss
    .balign 4096
table:
    .zero LINES * 64
