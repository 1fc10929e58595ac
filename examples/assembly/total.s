# Reads a number n, and prints the total of the first n entries of a table.
    .data
table:  .word 3, 1, 4, 1, 5, 9, 2, 6
label:  .string "total "

    .text
main:
    li   a7, 5          # read an integer into a0
    ecall
    mv   t0, a0         # t0 counts the entries that are left
    la   t1, table      # t1 points at the next one
    li   t2, 0          # t2 is the total
next:
    beqz t0, done
    lw   t3, 0(t1)
    add  t2, t2, t3
    addi t1, t1, 4
    addi t0, t0, -1
    j    next
done:
    la   a0, label
    li   a7, 4          # print a string
    ecall
    mv   a0, t2
    li   a7, 1          # print an integer
    ecall
    li   a0, '\n'
    li   a7, 11         # print a character
    ecall
    li   a7, 10         # exit
    ecall
