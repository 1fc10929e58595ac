# Calls `largest` on several arrays. The exit status is 0 if all is well, or else the number of the
# first case that is wrong.
    .data
# Each case is a length, the answer, the array, and a word that is not part of it.
cases:  .word 1, 7,    7,               99
        .word 4, 9,    2, 4, 6, 9,      99
        .word 3, 8,    8, 1, 3,         99
        .word 3, -2,   -5, -2, -9,      99
        .word 4, 5,    -1, 5, 0, -7,    99
        .word 0
right:  .string "largest is right\n"
wrong:  .string "largest gives a wrong answer, or changes sp, s0 or s1, in case "
state:  .word 0, 0, 0   # s0, s1 and sp, as they were before the call

    .text
main:
    la   s0, cases
    li   s1, 1
next:
    la   t0, state
    sw   s0, 0(t0)
    sw   s1, 4(t0)
    sw   sp, 8(t0)
    lw   a1, 0(s0)
    beqz a1, passed
    addi a0, s0, 8
    jal  largest
    la   t0, state
    lw   t1, 0(t0)
    bne  t1, s0, failed
    lw   t1, 4(t0)
    bne  t1, s1, failed
    lw   t1, 8(t0)
    bne  t1, sp, failed
    lw   t1, 4(s0)
    bne  t1, a0, failed
    lw   t1, 0(s0)      # the next case is length + 3 words on
    addi t1, t1, 3
    slli t1, t1, 2
    add  s0, s0, t1
    addi s1, s1, 1
    j    next
passed:
    la   a0, right
    li   a7, 4
    ecall
    li   a7, 10
    ecall
failed:
    la   a0, wrong
    li   a7, 4
    ecall
    la   t0, state
    lw   s1, 4(t0)
    mv   a0, s1
    li   a7, 1
    ecall
    li   a0, '\n'
    li   a7, 11
    ecall
    mv   a0, s1
    li   a7, 93
    ecall
