# sum_positive(a0: n, at least 1, a1: the address of n words) returns the sum of those above zero.
    .globl sum_positive
sum_positive:
    vsetvli t0, a0, e32, m1, ta, ma
    vmv.s.x v1, zero                    # element 0 of v1 is the sum
.Lnext:
    vsetvli t0, a0, e32, m1, ta, ma
    vle32.v v8, (a1)
    vmsgt.vi v0, v8, 0
    vredsum.vs v1, v8, v1, v0.t
    slli t1, t0, 2
    add  a1, a1, t1
    sub  a0, a0, t0
    bnez a0, .Lnext
    vmv.x.s a0, v1
    ret
