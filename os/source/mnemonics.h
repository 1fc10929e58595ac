/* Lists of mnemonics for list_has(), by the form of their operands. */
#ifndef OS_SOURCE_MNEMONICS_H
#define OS_SOURCE_MNEMONICS_H

#define INTEGER_LOADS "lb lbu lh lhu lw lwu ld"
#define LOADS INTEGER_LOADS " flw fld"
#define STORES "sb sh sw sd fsw fsd"
#define WITH_IMMEDIATE "addi addiw slti sltiu andi ori xori"
#define SHIFTS_BY_IMMEDIATE "slli srli srai"
#define BRANCHES "beq bne blt bge bltu bgeu bgt ble bgtu bleu"
#define BRANCHES_ON_ZERO "beqz bnez bltz bgez bgtz blez"
#define DIRECT_JUMPS "j b jal call tail"

#endif
