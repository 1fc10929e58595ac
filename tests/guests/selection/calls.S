# Calls `kernel` ten times. Each call runs 2,000 additions in one chain, and 1,000 branches.
    .option norvc
    .globl _start
_start:
    li s0, 10
1:  li a0, 1000
    call kernel
    addi s0, s0, -1
    bnez s0, 1b
    li a0, 0
    li a7, 93
    ecall

    .type kernel, @function
kernel:                     # The loop begins at the entry, and must not count as a call.
    addi a0, a0, -2
    addi a0, a0, 1
    bnez a0, kernel
    ret
    .size kernel, . - kernel
