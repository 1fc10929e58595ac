#include "core/modern/config.h"

#include <stdlib.h>
#include <strings.h>

#include "core/modern/fusion.h"
#include "options/needs.h"
#include "util/alloc.h"
#include "util/error.h"
#include "util/text.h"

#define MOVES "execute bypass eliminate"

enum {
    WIDTH_MAX = 1024,
    ENTRIES_MAX = 65536,
    DELAY_MAX = 64,
};

const struct option modern_options[] = {
    {"decode:stages", OPTION_COUNT, "2", "cycles from the fetch queue to dispatch", .min = 1,
     .max = DECODE_STAGES_MAX},
    {"decode:fuse", OPTION_TEXT, "none",
     .help = "pairs that become one operation: none, or some of '" FUSION_NAMES "'"},
    {"decode:split", OPTION_FLAG, "false",
     .help = "a call, or a conversion to or from an integer, is two operations"},
    {"decode:serialise", OPTION_FLAG, "false", .help = "an access to any CSR runs alone"},
    {"rename:moves", OPTION_TEXT, "execute", "register moves: execute, bypass or eliminate",
     .choices = MOVES},
    {"rename:freelat", OPTION_COUNT, "0",
     "cycles from commit until a freed register can be used again", .max = DELAY_MAX},
    {"dispatch:extra", OPTION_COUNT, "0", "operations dispatched a cycle beyond -decode:width",
     .max = WIDTH_MAX},
    {"dispatch:inputs", OPTION_COUNT, "0",
     "operations that an issue queue takes in a cycle; 0 is unlimited", .max = WIDTH_MAX},
    {"dispatch:groups", OPTION_FLAG, "false",
     .help = "steer each group as a whole, and hold it until all of it fits"},
    {"exec:queue", OPTION_TEXT, .repeats = true,
     .help = "'NAME: ENTRIES PORT ...': an issue queue and its ports; may be repeated",
     .needs = {NEEDS_VALUE("issue:queue", "0")}},
    {"issue:stages", OPTION_COUNT, "1", "cycles from issue to execution, to read the registers",
     .max = DELAY_MAX},
    {"issue:hold", OPTION_COUNT, "1 1 1",
     "cycles until its queue entry is free, once a computation, an access or store data issues",
     .min = 1, .max = DELAY_MAX, .words = 3},
    {"issue:bypass", OPTION_FLAG, "false",
     .help = "a ready operation that finds its queue empty issues as it is dispatched"},
    {"issue:storedata", OPTION_COUNT, "0",
     "cycles by which a store's data must follow its address; 0 is any order", .max = DELAY_MAX},
    {"issue:addend", OPTION_COUNT, "0",
     "cycles by which a multiply-add's result comes sooner as the addend of the next",
     .max = DELAY_MAX},
    {"issue:sharedbus", OPTION_COUNT, "0",
     "a long operation keeps one-cycle ones off its port so many cycles before its result; 0 is "
     "never",
     .max = DELAY_MAX},
    {"ruu:fold", OPTION_COUNT, "1", "computations of one group that can share a window entry",
     .min = 1, .max = 16},
    {"ruu:flush", OPTION_COUNT, "0",
     "recover only at commit, and stall dispatch for so many cycles; 0 recovers at once",
     .max = DELAY_MAX},
    {"commit:early", OPTION_FLAG, "false",
     .help = "commit what can no longer fault, without waiting for its result"},
    {"commit:calls", OPTION_FLAG, "false",
     .help = "a call or a return commits only as the first of its cycle"},
    {0},
};

static _Noreturn void refuse_queue(const char *text)
{
    fatal("-exec:queue cannot be '%s'; give a name of up to %d letters, a colon, from 1 to %d "
          "entries and names of ports, all in quotes, as in 'integer: 24 A B'",
          text, PORT_NAME_MAX - 1, ENTRIES_MAX);
}

/* A second description of a queue replaces the first, so that a user can change a preset's. */
static void describe_queue(struct modern_config *config, port_set *served,
                           const struct exec_ports *ports, const char *text)
{
    struct words words = words_split(text, "-exec:queue");
    if (words.count < 3 || !ends_with(words.word[0], ":"))
        refuse_queue(text);
    size_t length = strlen(words.word[0]) - 1;
    char *end;
    unsigned long entries = strtoul(words.word[1], &end, 10);
    if (length == 0 || length >= PORT_NAME_MAX || *end || entries == 0 || entries > ENTRIES_MAX)
        refuse_queue(text);
    words.word[0][length] = '\0';

    unsigned q = 0;
    while (q < config->queue_count && strcasecmp(config->queue[q].name, words.word[0]) != 0)
        q++;
    if (q == QUEUES_MAX)
        fatal("-exec:queue describes more than %d queues; merge some", QUEUES_MAX);
    config->queue_count += q == config->queue_count;
    memcpy(config->queue[q].name, words.word[0], length + 1);
    config->queue[q].entries = (uint32_t)entries;
    served[q] = 0;
    for (size_t i = 2; i < words.count; i++) {
        port_set port = exec_port_named(ports, words.word[i]);
        if (!port)
            fatal("-exec:queue '%s' names the port %s, which no -exec:port describes", text,
                  words.word[i]);
        for (unsigned other = 0; other < config->queue_count; other++)
            served[other] &= ~port;
        served[q] |= port;
    }
    words_free(&words);
}

static unsigned queue_serving(const port_set *served, unsigned queues, unsigned port)
{
    unsigned q = 0;
    while (q < queues && !(served[q] >> port & 1))
        q++;
    return q;
}

/* A port that no queue names, such as one that a -res: option added, gets a queue of its own. That
 * is as large as the queue of the first port that does any of the same work. */
static void add_missing_queue(struct modern_config *config, const struct exec_ports *ports,
                              unsigned port)
{
    unsigned like = 0;
    while (like < port && !(ports->port[like].operations & ports->port[port].operations))
        like++;
    unsigned model = like < port ? config->queue_of_port[like] : 0;
    if (config->queue_count == QUEUES_MAX) {
        config->queue_of_port[port] = (uint8_t)model;
        return;
    }
    config->queue_of_port[port] = (uint8_t)config->queue_count;
    config->queue[config->queue_count++].entries = config->queue[model].entries;
}

/* -issue:queue asks for one queue for all ports, in place of any that are described. */
static void read_queues(struct modern_config *config, const struct options *options,
                        const struct core_config *core, const struct exec_ports *ports)
{
    port_set served[QUEUES_MAX] = {0};
    for (size_t i = 0; i < option_length(options, "exec:queue"); i++)
        describe_queue(config, served, ports, option_text_at(options, "exec:queue", i));

    unsigned described = config->queue_count;
    if (!described || core->issue_queue) {
        config->queue_count = 1;
        config->queue[0] = (struct queue_config){
            .entries = core->issue_queue ? core->issue_queue : 2 * core->window_insns};
        /* A preset's limit is that of each of its own queues. */
        if (!option_requested(options, "dispatch:inputs"))
            config->queue_inputs = UINT32_MAX;
        return;
    }
    for (unsigned port = 0; port < ports->count; port++) {
        config->queue_of_port[port] = (uint8_t)queue_serving(served, described, port);
        if (config->queue_of_port[port] == described)
            add_missing_queue(config, ports, port);
    }
}

struct modern_config modern_config_read(const struct options *options,
                                        const struct core_config *core,
                                        const struct exec_ports *ports)
{
    uint32_t inputs = option_u32(options, "dispatch:inputs");
    struct modern_config config = {
        .decode_stages = option_u32(options, "decode:stages"),
        .fusions = fusions_named(option_text(options, "decode:fuse")),
        .splits = option_flag(options, "decode:split"),
        .serialises_csrs = option_flag(options, "decode:serialise"),
        .moves = (enum move_handling)option_choice(options, "rename:moves", MOVES),
        .dispatch_width = core->decode_width + option_u32(options, "dispatch:extra"),
        .queue_inputs = inputs ? inputs : UINT32_MAX,
        .dispatches_groups = option_flag(options, "dispatch:groups"),
        .issue_stages = option_u32(options, "issue:stages"),
        .store_data_delay = option_u32(options, "issue:storedata"),
        .addend_lead = option_u32(options, "issue:addend"),
        .hold = {option_u32_at(options, "issue:hold", 0), option_u32_at(options, "issue:hold", 1),
                 option_u32_at(options, "issue:hold", 2)},
        .bypasses_queues = option_flag(options, "issue:bypass"),
        .bus_lead = option_u32(options, "issue:sharedbus"),
        .fold = option_u32(options, "ruu:fold"),
        .retire_width = option_u32(options, "commit:width"),
        .commits_early = option_flag(options, "commit:early"),
        .calls_lead = option_flag(options, "commit:calls"),
        .free_latency = option_u32(options, "rename:freelat"),
        .flush_latency = option_u32(options, "ruu:flush"),
    };
    read_queues(&config, options, core, ports);
    return config;
}

/* The instructions in the reorder buffer and on their way to it. Nearly all that share an entry
 * have a result, so the registers bound them too. */
static uint32_t window_insns(const struct core_config *config, const struct options *options)
{
    const uint32_t *registers = config->rename_registers;
    uint64_t insns = (uint64_t)config->ruu_size * option_u32(options, "ruu:fold");
    if (registers[RENAME_INTEGER] && registers[RENAME_FLOATING])
        insns = min_u64(insns,
                        config->ruu_size + registers[RENAME_INTEGER] + registers[RENAME_FLOATING]);
    if (fusions_named(option_text(options, "decode:fuse")))
        insns += config->ruu_size / 2;
    return (uint32_t)insns + option_u32(options, "decode:stages") * config->decode_width +
           option_u32(options, "dispatch:extra");
}

void modern_configure(struct core_config *config, const struct options *options)
{
    exec_configure(config, options);
    config->window_insns = window_insns(config, options);
    /* The CPI stack counts instructions, of which an entry may hold several. */
    if (option_u32(options, "ruu:fold") > 1 || fusions_named(option_text(options, "decode:fuse")))
        config->commit_width = (uint32_t)max_u64(config->commit_width, config->decode_width);
}
