# The loop of hazards/sum.S, in an order that has no data stall with forwarding.
loop:
    ld t0, 0(s0)
    addi s0, s0, 8
    addi t0, t0, 1
    sd t0, -8(s0)
    add a0, a0, t0
    bne s0, s1, loop
