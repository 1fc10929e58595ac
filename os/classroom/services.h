/* The services behind the tools' ecalls. calls.c numbers them for each tool. */
#ifndef OS_CLASSROOM_SERVICES_H
#define OS_CLASSROOM_SERVICES_H

#include "os/classroom/classroom.h"

enum {
    RANDOM_STREAMS = 64
};

/* What the services remember. It is kept in guest memory, so checkpoints and workers have it. */
struct service_state {
    uint64_t random[RANDOM_STREAMS]; /* each stream's state plus one; zero until it is seeded */
    uint32_t free_blocks, blocks_in_use;
    uint64_t characters_in_line; /* that were read singly, up to two */
};

struct service_call {
    struct process *process;
    const uint64_t *arg; /* as addresses: from a0, or in Venus from a1 */
    struct service_state state;
};

typedef void service(struct service_call *call);

static inline void service_return(struct service_call *call, int64_t result)
{
    hart_set(call->process->hart, REG_A0, (uint64_t)result);
}

/* calls.c */

/* Ends the program, as the tool would with such a message. */
void service_fail(struct service_call *call, const char *format, ...) PRINTF_LIKE(2, 3);
/* Makes the range usable, or fails. */
bool service_require(struct service_call *call, addr_t address, uint64_t length,
                     unsigned permission);
void service_return_float(struct service_call *call, float value);
void service_return_double(struct service_call *call, double value);

/* console.c */
service print_integer, print_unsigned, print_character, print_string, print_hex, print_binary,
    print_float, print_double, print_float_for_ripes, read_integer, read_float, read_double,
    read_string, read_character, convert_to_integer;
/* RARS's dialogs, which use the console here. */
service ask_confirmation, ask_integer, ask_float, ask_double, ask_string, show_message,
    show_integer, show_float, show_double, show_string;

/* heap.c */
service extend_heap, check_break, allocate_for_venus;

/* random.c */
service random_seed, random_integer, random_in_range, random_float, random_double;

#endif
