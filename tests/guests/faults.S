/* Makes one system call that does not exist for each argument, and then loads from address 0. */
    .globl _start
_start:
    ld   s0, 0(sp)
again:
    addi s0, s0, -1
    beqz s0, crash
    addi a7, s0, 900
    ecall
    j    again
crash:
    ld   a0, 0(zero)
