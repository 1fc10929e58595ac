#include "probe/stepper/recording.h"

#include "options/needs.h"

enum {
    START_UP_MAX = 5000000, /* instructions before main */
    DATA_BYTES_SHOWN = 512, /* of a program with no C library */
};

/* The range */

/* Without -html:range it is that of the first pipeline view, which the page draws too. */
void recording_init(struct step_recording *r, const struct options *options,
                    const struct symbols *symbols)
{
    static const struct {
        const char *option;
        size_t word;
    } givers[] = {{"html:range", 0}, {"pipeview", 1}, {"kanata", 1}, {"ptrace", 1}};
    *r = (struct step_recording){0};
    for (size_t i = 0; i < COUNT_OF(givers) && !r->range_text; i++) {
        if (!option_in_use(options, givers[i].option))
            continue;
        r->range_text = option_text_at(options, givers[i].option, givers[i].word);
        r->range = range_parse(givers[i].option, r->range_text, symbols);
    }
}

/* It is glibc or musl, or else newlib or picolibc. */
static bool has_c_library(const struct process *process)
{
    addr_t address;
    return process->space->image.interpreter_end > 0 ||
           space_symbol(process->space, "__libc_start_main", &address) ||
           space_symbol(process->space, "__libc_init_array", &address);
}

void recording_skip_start_up(struct step_recording *r)
{
    addr_t main_at;
    r->awaits_main = !r->range_text && r->process->icount == 0 && has_c_library(r->process) &&
                     space_symbol(r->process->space, "main", &main_at);
    if (r->awaits_main)
        r->range.start = (struct range_edge){EDGE_PC, main_at};
}

static bool is_at(struct range_edge edge, struct range_position at)
{
    return edge.kind == EDGE_PC ? edge_is_in(edge, at.pc, at.length)
                                : (edge.kind == EDGE_CYCLE ? at.time : at.count) >= edge.value;
}

bool recording_is_due(struct step_recording *r, struct range_position at)
{
    if (r->awaits_main && at.count > START_UP_MAX)
        r->state = RECORDING_CLOSED;
    return r->state == RECORDING_WAITS && is_at(r->range.start, at);
}

bool recording_ends_at(const struct step_recording *r, struct range_position at)
{
    return r->range.end.kind != EDGE_OPEN && is_at(r->range.end, at);
}

/* Recording */

static void note_output(void *self, const char *bytes, size_t size)
{
    struct step_recording *r = self;
    if (r->state == RECORDING_OPEN)
        guest_log_output(r->guest, bytes, size);
}

void recording_attach(struct step_recording *r, struct process *process,
                      struct hierarchy *hierarchy, const uint64_t *clock)
{
    r->process = process;
    r->labels = labels_create(process->symbols);
    r->caches = cache_logs_create(hierarchy);
    r->log.clock = clock;
    process->output_observer = (struct output_observer){note_output, r};
}

void recording_open(struct step_recording *r, struct guest_view guest)
{
    r->state = RECORDING_OPEN;
    r->first_time = r->last_time = *r->log.clock;
    r->log = (struct step_log){json_array(), r->log.clock, r->first_time, 0};
    r->listing = listing_create(r->process, r->labels);
    r->guest = guest_log_create(&r->log, r->labels, guest);
    const struct image *image = &r->process->first_image;
    if (guest.memory && !has_c_library(r->process))
        guest_log_show(r->guest, guest.memory, image->data_base,
                       min_u64(image->data_size, DATA_BYTES_SHOWN));
    cache_logs_begin(r->caches, &r->log);
}

void recording_discard(struct step_recording *r)
{
    cache_logs_begin(r->caches, NULL);
    guest_log_destroy(r->guest);
    listing_destroy(r->listing);
    json_decref(r->log.events);
    r->log.events = NULL;
    r->fetched = 0;
    r->state = RECORDING_WAITS;
}

void recording_fetch(struct step_recording *r, addr_t pc, const struct insn *insn)
{
    r->fetched++;
    log_add(&r->log, EVENT(STEP_FETCH, listing_add(r->listing, pc, insn)));
}

void recording_end_cycle(struct step_recording *r, bool range_has_ended)
{
    cache_logs_compare(r->caches);
    r->last_time = *r->log.clock;
    r->is_full = r->fetched >= STEPPED_INSNS_MAX ||
                 r->log.bytes + listing_bytes(r->listing) >= STEPPED_BYTES_MAX;
    r->is_cut = r->is_full || range_has_ended;
    if (!r->is_cut)
        return;
    r->state = RECORDING_CLOSED;
    cache_logs_begin(r->caches, NULL);
}

/* The model */

static json_t *register_names(void)
{
    json_t *names = json_array();
    for (unsigned reg = 0; reg < REG_SINK; reg++)
        json_array_append_new(names, json_string(register_name(reg)));
    return names;
}

static void write_log(struct step_recording *r, json_t *steps)
{
    json_object_update_new(
        steps, json_pack("{sIsIsisbsbsosososOso}", "first", (json_int_t)r->first_time, "last",
                         (json_int_t)r->last_time, "xlen", guest_log_xlen(r->guest), "isFull",
                         r->is_full, "isCut", r->is_cut, "registers", register_names(), "outcomes",
                         cache_outcome_names(), "caches", cache_logs_describe(r->caches), "log",
                         r->log.events, "events", log_event_names()));
    json_object_set_new(steps, "isKilled",
                        json_boolean(r->process->state == PROCESS_KILLED && !r->is_cut));
    listing_write(r->listing, steps);
}

json_t *recording_detach(struct step_recording *r)
{
    json_t *steps = json_pack("{sbso*sisi}", "awaitsMain", r->awaits_main, "range",
                              r->range_text ? json_text(r->range_text) : NULL, "insnsMax",
                              STEPPED_INSNS_MAX, "bytesMax", STEPPED_BYTES_MAX);
    if (r->log.events && r->fetched > 0)
        write_log(r, steps);
    if (r->log.events)
        recording_discard(r);
    r->state = RECORDING_CLOSED;
    r->process->output_observer = (struct output_observer){0};
    r->process = NULL;
    cache_logs_destroy(r->caches);
    labels_destroy(r->labels);
    return steps;
}
