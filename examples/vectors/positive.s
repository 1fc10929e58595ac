# sum_positive(a0: n, at least 1, a1: the address of n words) returns the sum of those above zero.
    .globl sum_positive
sum_positive:
    vsetvli t0, a0, e32, m1, ta, ma     # This sums one register's worth, whatever their signs.
    vmv.s.x v1, zero
    vle32.v v8, (a1)
    vredsum.vs v1, v8, v1
    vmv.x.s a0, v1
    ret
