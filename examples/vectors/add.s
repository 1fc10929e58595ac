# c[i] = a[i] + b[i] for n words, twice over. Both take n in a0, and a, b and c in a1, a2 and a3.
    .globl scalar_add, vector_add
scalar_add:
    lw   t1, 0(a1)
    lw   t2, 0(a2)
    addw t1, t1, t2
    sw   t1, 0(a3)
    addi a1, a1, 4
    addi a2, a2, 4
    addi a3, a3, 4
    addi a0, a0, -1
    bnez a0, scalar_add
    ret

vector_add:
    vsetvli t0, a0, e32, m1, ta, ma     # t0 is the number of words in this turn
    vle32.v v8, (a1)
    vle32.v v16, (a2)
    vadd.vv v8, v8, v16
    vse32.v v8, (a3)
    slli t1, t0, 2
    add  a1, a1, t1
    add  a2, a2, t1
    add  a3, a3, t1
    sub  a0, a0, t0
    bnez a0, vector_add
    ret
