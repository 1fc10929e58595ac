/* With no argument it loops for ever. With one it exits with status 139 after exactly 2,006
 * instructions: 3 to choose, 1,000 rounds of 2, and 3 to exit. */
    .globl _start
_start:
    ld   t0, 0(sp)
    addi t0, t0, -1
    li   t1, 1000
again:
    sub  t1, t1, t0
    bnez t1, again
    li   a0, 139
    li   a7, 93
    ecall
