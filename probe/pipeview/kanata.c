/* The Kanata log: tab-separated commands, in order of time. */
#include <inttypes.h>
#include <stdlib.h>

#include "probe/pipeview/views.h"
#include "util/alloc.h"

struct kanata {
    struct view_setup setup;
    cycle_t now; /* NOT_REACHED before the first command */
    uint64_t retired;
    /* The last stage takes its cycle, so these instructions are retired once that has passed. */
    uint64_t *committed;
    size_t committed_count;
};

static void pass_cycles(struct kanata *k, cycle_t count)
{
    if (count > 0)
        fprintf(k->setup.stream, "C\t%" PRIu64 "\n", count);
    k->now += count;
}

static void advance_to(struct kanata *k, cycle_t cycle)
{
    if (k->now == NOT_REACHED) {
        fprintf(k->setup.stream, "C=\t%" PRIu64 "\n", cycle);
        k->now = cycle;
    }
    if (cycle > k->now && k->committed_count > 0) {
        pass_cycles(k, 1);
        for (size_t i = 0; i < k->committed_count; i++)
            fprintf(k->setup.stream, "R\t%" PRIu64 "\t%" PRIu64 "\t0\n", k->committed[i],
                    k->retired++);
        k->committed_count = 0;
    }
    pass_cycles(k, cycle - k->now);
}

static void write_tooltip(FILE *out, const struct pipeline_record *p)
{
    struct phrase notes = pipeline_record_notes(p);
    if (p->touches_memory && p->at[STEP_DISPATCH] != NOT_REACHED)
        fprintf(out, "L\t%" PRIu64 "\t1\taddress 0x%" PRIx64 "%s\n", p->serial, p->address,
                *notes.text ? ", " : "");
    if (*notes.text)
        fprintf(out, "L\t%" PRIu64 "\t1\t%s\n", p->serial, notes.text);
}

static void write_step(void *self, struct pipeline_record *p, enum pipeline_step step)
{
    struct kanata *k = self;
    FILE *out = k->setup.stream;
    advance_to(k, p->at[step]);
    if (step == STEP_FETCH) {
        fprintf(out, "I\t%" PRIu64 "\t%" PRIu64 "\t0\n", p->serial, p->id);
        fprintf(out, "L\t%" PRIu64 "\t0\t%08" PRIx64 ": %s\n", p->serial, p->pc,
                pipeline_record_text(p, k->setup.labels).text);
    }
    const char *stage = stage_name(p, step, k->setup.stages);
    if (stage)
        fprintf(out, "S\t%" PRIu64 "\t0\t%s\n", p->serial, stage);
    for (size_t i = 0; step == STEP_DISPATCH && i < COUNT_OF(p->producer); i++)
        if (p->producer[i] && (i == 0 || p->producer[i] != p->producer[i - 1]))
            fprintf(out, "W\t%" PRIu64 "\t%" PRIu64 "\t0\n", p->serial, p->producer[i] - 1);
    if (step == STEP_COMMIT || step == STEP_SQUASH)
        write_tooltip(out, p);
    if (step == STEP_COMMIT)
        *APPEND(k->committed, k->committed_count) = p->serial;
    if (step == STEP_SQUASH)
        fprintf(out, "R\t%" PRIu64 "\t%" PRIu64 "\t1\n", p->serial, k->retired);
}

static void close_kanata(void *self, cycle_t cycles)
{
    struct kanata *k = self;
    (void)cycles;
    if (k->committed_count > 0)
        advance_to(k, k->now + 1);
    free(k->committed);
    free(k);
}

struct pipeline_view kanata_view(struct view_setup setup)
{
    struct kanata *k = NEW(struct kanata, .setup = setup, .now = NOT_REACHED);
    fprintf(setup.stream, "Kanata\t0004\n");
    return (struct pipeline_view){write_step, close_kanata, k};
}
