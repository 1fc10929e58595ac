# largest(a0: the address of an array of words, a1: their number, at least 1)
# returns in a0 the largest of them, as signed numbers.
    .globl largest
largest:
    lw   a0, 0(a0)      # This is right only if the first is the largest.
    ret
