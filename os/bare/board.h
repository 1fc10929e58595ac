/* The board that a bare-metal program runs on: RAM, and one hart with machine and user mode but no
 * interrupts. The program reaches the host through semihosting or `tohost`. */
#ifndef OS_BARE_BOARD_H
#define OS_BARE_BOARD_H

#include "isa/insn.h"

struct Elf;
struct process;

/* A new field also needs a line in os/replay/checkpoint-memory.c. */
struct board {
    addr_t fromhost;         /* 0 if the program has none; `tohost` is the memory's doorbell */
    bool omits_program_name; /* from semihosting's command line, as picolibc supplies its own */
    int32_t last_error;      /* semihosting's errno */

    bool in_user_mode;
    bool in_handler; /* of a fault, which has not been followed by mret */
    uint64_t mstatus, mie, mtvec, mscratch, mepc, mcause, mtval;
    uint64_t cycle_offset, instret_offset; /* what writes to mcycle and minstret have added */
};

/* board.c */

/* Whether a static program shows that it was built for a board. */
bool board_is_wanted(struct Elf *elf);
/* Maps the RAM, and copies each segment to its physical address. False if a limit refuses. */
bool board_load(struct process *process, struct Elf *elf, const char *path);

/* machine-mode.c. Each of these is for the instruction at the PC. */

/* Carries out an access to a TRAPPED_CSR, but leaves the PC. False if it is illegal. */
bool machine_access_csr(struct process *process, const struct insn *insn);
/* Carries out mret, and sets the PC. False if it is illegal. */
bool machine_return(struct process *process);
/* Sets mepc, mcause and mtval. */
void machine_describe_exception(struct process *process, enum trap trap);
/* Enters the program's trap handler. False if it has none that can run. */
bool machine_take_exception(struct process *process, enum trap trap);

/* semihosting.c */

extern const uint32_t semihosting_sequence[3];

/* Whether the ebreak at the PC is a call to the host, and the function that makes that call. */
bool semihosting_is_call(const struct process *process);
void semihosting_call(struct process *process);

/* htif.c */

/* Acts on `tohost`, once a store to this address within it has completed. */
void htif_after_store(struct process *process, addr_t address, unsigned size);

#endif
