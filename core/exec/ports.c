/* Reading the description of the ports. */
#include <strings.h>

#include "core/exec/exec.h"
#include "util/alloc.h"
#include "util/error.h"

/* SimpleScalar's pools. A class that no port lists goes to the ports of its pool's first class. */
static const struct {
    const char *option;
    enum operation first;
    const char *classes;
} POOLS[] = {
    {"res:ialu", OPERATION_ALU, "int control csr system vector"},
    {"res:imult", OPERATION_MUL64, "mul div"},
    {"res:memport", OPERATION_LOAD, "memory"},
    {"res:fpalu", OPERATION_FADD_D, "fadd fmisc fcvt fmv"},
    {"res:fpmult", OPERATION_FMUL_D, "fmul fma fdiv fsqrt"},
};

port_set exec_ports_for(const struct exec_ports *ports, enum operation operation)
{
    port_set set = 0;
    for (unsigned p = 0; p < ports->count; p++)
        if (ports->port[p].operations & operation_bit(operation))
            set |= (port_set)1 << p;
    return set;
}

port_set exec_port_named(const struct exec_ports *ports, const char *name)
{
    for (unsigned p = 0; p < ports->count && *name; p++)
        if (strcasecmp(ports->port[p].name, name) == 0)
            return (port_set)1 << p;
    return 0;
}

/* A second description of a port replaces the first, so that a user can change a preset's. */
static void describe_port(struct exec_ports *ports, const char *text)
{
    size_t length = strcspn(text, ": \t");
    if (length == 0 || length >= PORT_NAME_MAX || text[length] != ':')
        fatal("-exec:port cannot be '%s'; give a name of up to %d letters, a colon and classes of "
              "operation, all in quotes, as in 'A: int memory'",
              text, PORT_NAME_MAX - 1);
    AUTO_FREE char *name = xstrndup(text, length);
    port_set known = exec_port_named(ports, name);
    if (!known && ports->count == PORTS_MAX)
        fatal("-exec:port describes more than %d ports; merge some", PORTS_MAX);
    unsigned p = known ? log2_u64(known) : ports->count++;
    memcpy(ports->port[p].name, name, length + 1);
    ports->port[p].operations = operations_named(text + length + 1, "exec:port");
}

static void place_unlisted(struct exec_ports *ports, operation_set pool, enum operation first)
{
    if (!exec_ports_for(ports, first))
        fatal("no -exec:port executes %s; add that class to one", operation_info[first].name);
    for (unsigned p = 0; p < ports->count; p++)
        pool &= ~ports->port[p].operations;
    for (unsigned p = 0; p < ports->count; p++)
        if (ports->port[p].operations & operation_bit(first))
            ports->port[p].operations |= pool;
}

/* Leaves the operation on its first `wanted` ports. If it has fewer it gets new ones, from number
 * `fresh` on; once there can be no more, it shares those that there are. */
static void set_port_count(struct exec_ports *ports, enum operation operation, unsigned wanted,
                           unsigned fresh)
{
    operation_set bit = operation_bit(operation);
    unsigned count = 0;

    for (unsigned p = 0; p < ports->count; p++)
        if (ports->port[p].operations & bit && ++count > wanted)
            ports->port[p].operations &= ~bit;
    for (unsigned i = 0; count < wanted && i < PORTS_MAX; i++) {
        unsigned p = (fresh + i) % PORTS_MAX;
        count += !(ports->port[p].operations & bit);
        ports->port[p].operations |= bit;
        ports->count = (unsigned)max_u64(ports->count, p + 1);
    }
}

static void resize_pool(struct exec_ports *ports, operation_set pool, unsigned units)
{
    unsigned fresh = ports->count;
    for (enum operation operation = 0; operation < OPERATION_COUNT; operation++)
        if (pool & operation_bit(operation))
            set_port_count(ports, operation, units, fresh);
}

void exec_read_ports(struct exec_ports *ports, const struct options *options)
{
    size_t described = option_length(options, "exec:port");

    *ports = (struct exec_ports){0};
    for (size_t i = 0; i < described; i++)
        describe_port(ports, option_text_at(options, "exec:port", i));
    for (size_t i = 0; i < COUNT_OF(POOLS); i++) {
        const char *option = POOLS[i].option;
        operation_set pool = operations_named(POOLS[i].classes, option);
        unsigned units = option_u32(options, option);
        if (described)
            place_unlisted(ports, pool, POOLS[i].first);
        /* A preset states the size of each pool too, and repeating that changes nothing. */
        unsigned present = (unsigned)__builtin_popcount(exec_ports_for(ports, POOLS[i].first));
        if (!described || (option_requested(options, option) && units != present))
            resize_pool(ports, pool, units);
    }
}
