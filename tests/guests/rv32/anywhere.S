/* A loop whose head is its first instruction, with a call and with data in its own page. It can be
 * linked at any address, and exits with 0 after 300 * 7 + 4 instructions. */
    .globl _start
    .option norelax
head:
    jal callee
    addi s0, s0, 1
    slti t0, s0, 300
    bnez t0, head
    li a0, 0
    li a7, 93
    ecall
callee:
    auipc t1, 0
    lw t1, -28(t1)              /* the first instruction */
    ret
_start:
    j head
