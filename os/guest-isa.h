/* The instruction set that the guest is told of and may use: -guest:isa and -guest:vlen. */
#ifndef OS_GUEST_ISA_H
#define OS_GUEST_ISA_H

#include <stdio.h>

#include "options/options.h"

/* Recordings store these values. */
enum isa_choice {
    ISA_AUTO, /* each program is told what it needs, and may use RVA23 all the same */
    ISA_RV64GC,
    ISA_RVA23,
};

struct guest_isa {
    enum isa_choice choice;
    uint8_t vlenb; /* VLEN / 8 */
};

struct process;
struct program_file;

void guest_isa_declare_options(struct options *options);

/* Reads the options, or takes what a recording's own run had. */
void guest_isa_read_options(struct process *process);

/* Whether a program that the running process is about to start is told of RVA23. Under auto, it is
 * if its RISC-V attributes, its loader's (which may be null) or its C library's name an extension
 * that -guest:isa rv64gc lacks. */
bool guest_isa_announces_rva23(struct process *process, const struct program_file *program,
                               const struct program_file *loader);

/* What Linux tells the running program: AT_HWCAP, riscv_hwprobe's word of extensions, and
 * /proc/cpuinfo's string. */
uint64_t guest_isa_hwcap(const struct process *process);
uint64_t guest_isa_probe_bits(const struct process *process);
void guest_isa_print(const struct process *process, FILE *out);

/* prctl's PR_RISCV_V_GET_CONTROL and PR_RISCV_V_SET_CONTROL. */
int64_t guest_isa_get_vector_control(const struct process *process);
int64_t guest_isa_set_vector_control(struct process *process, uint64_t control);
/* What exec leaves of a thread's control. */
uint8_t guest_isa_vector_control_after_exec(uint8_t control);
/* PR_GET_TAGGED_ADDR_CTRL and PR_SET_TAGGED_ADDR_CTRL. */
int64_t guest_isa_get_pointer_masking(const struct process *process);
int64_t guest_isa_set_pointer_masking(struct process *process, uint64_t control);

#endif
