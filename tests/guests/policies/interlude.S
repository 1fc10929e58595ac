/* 1.5 billion instructions of one loop, with an interlude of 4 million half way. A trip round
 * either loop is 16 instructions, of which 14 form a chain: of additions, and in the interlude of
 * SLOW. Every million instructions it asks the host for the state of its standard input. */
    .option norvc
    .option norelax

.macro chain operation, trips
    li t0,\trips
1:  .rept 14
    \operation t1,t1,t2
    .endr
    addi t0,t0,-1
    bnez t0,1b
.endm

steady:
    li s0,720
2:  chain add, 65536
    li a0,0
    lla a1,status
    li a7,80 /* fstat */
    ecall
    addi s0,s0,-1
    bnez s0,2b
    ret

    .globl _start
_start:
    li t2,1
    call steady
    chain SLOW, 250000
    call steady
    li a0,0
    li a7,93
    ecall

    .bss
status:
    .zero 128
