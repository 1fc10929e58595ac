/* Machine mode and tohost, in RV32 or RV64. It prints "ok", and exits with 0 or the number of the
 * check that failed. The handler leaves mcause in s0, mtval in s1 and mstatus in s2. */
#define EXPECT(number, reg, value) li gp, number; li t6, value; bne reg, t6, finish

    .globl _start
_start:
    lla t0, handler
    csrw mtvec, t0
    csrr a0, mhartid
    EXPECT(1, a0, 0)
    csrsi mstatus, 8            /* MIE, which a trap moves to MPIE */
    ecall
    EXPECT(2, s0, 11)
    EXPECT(3, s2, 0x1880)       /* from machine mode */
    lw a0, 8(zero)
    EXPECT(4, s0, 5)
    EXPECT(5, s1, 8)
    .4byte 0xc0001073           /* a write to cycle */
    EXPECT(6, s0, 2)
    ebreak
    EXPECT(7, s0, 3)
    li a0, 100
    csrw minstret, a0
    nop
    csrr a0, minstret
    EXPECT(8, a0, 101)

    li t0, 0x1800
    csrc mstatus, t0
    lla t0, 1f
    csrw mepc, t0
    mret                        /* to user mode */
1:  csrr a0, mscratch
    EXPECT(9, s0, 2)
    ecall
    EXPECT(10, s0, 8)

    lla s3, tohost
    li t0, 100                  /* often enough to be translated, with a plain store in the page */
    li t1, 0x01010000
    li t2, 'o'                  /* it is odd, so the low half alone would mean to exit */
1:  sw t0, 16(s3)
    sw t2, 0(s3)
    sw t1, 4(s3)
    addi t0, t0, -1
    bnez t0, 1b
    li t2, 'k'
    sw t1, 4(s3)                /* the other order */
    sw t2, 0(s3)

    lla a1, request
    lla t0, newline
    sw t0, 16(a1)
    sw zero, 8(s3)
    sw a1, 0(s3)                /* the low half alone */
    lw a0, 8(s3)
    EXPECT(11, a0, 1)
    lw a0, 0(a1)
    EXPECT(12, a0, 1)
    li gp, 0
finish:
    slli gp, gp, 1
    ori gp, gp, 1
    sw gp, tohost, t0
    unimp

    .balign 4
handler:
    csrr s0, mcause
    csrr s1, mtval
    csrr s2, mstatus
    li t5, 0x1888
    and s2, s2, t5
    csrr t5, mepc
    addi t5, t5, 4
    csrw mepc, t5
    mret

    .data
    .balign 64
tohost:   .dword 0
fromhost: .dword 0
          .dword 0
request:  .dword 64, 1, 0, 1, 0, 0, 0, 0 /* write(1, newline, 1) */
newline:  .ascii "\n"
