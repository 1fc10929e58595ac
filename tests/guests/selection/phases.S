# After 4 instructions of set-up: 12,000 that miss in every fourth, 4,000 that never miss, and 3.
    .option norvc
    .option norelax
    .globl _start
_start:
    lla a0, lines
    addi t0, zero, 1500
    slli t0, t0, 1
stream:
    addi a0, a0, 32
    ld a1, 0(a0)
    addi t0, t0, -1
    bnez t0, stream
stay:
    addi t0, t0, 1
    ld a1, 0(a0)
    slti t1, t0, 1000
    bnez t1, stay
    addi a0, zero, 7
    addi a7, zero, 93
    ecall

    .bss
    .balign 4096
lines:
    .zero 32 * 3001
