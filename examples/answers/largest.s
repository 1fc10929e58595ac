# largest(a0: the address of an array of words, a1: their number, at least 1)
# returns in a0 the largest of them, as signed numbers.
    .globl largest
largest:
    slli a1, a1, 2
    add  a1, a0, a1     # the end of the array
    lw   t0, 0(a0)      # the largest so far
next:
    lw   t1, 0(a0)
    ble  t1, t0, keep
    mv   t0, t1
keep:
    addi a0, a0, 4
    bne  a0, a1, next
    mv   a0, t0
    ret
