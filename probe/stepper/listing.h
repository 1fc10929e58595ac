/* The instructions that the stepper shows, each once, and the source lines that they came from. */
#ifndef PROBE_STEPPER_LISTING_H
#define PROBE_STEPPER_LISTING_H

#include "os/process.h"
#include "probe/pipeview/labels.h"
#include "report/json.h"

struct code_listing;

struct code_listing *listing_create(const struct process *process, struct labels *labels);
void listing_destroy(struct code_listing *listing);

/* Gives the instruction's number, from 0. A null one stands for an address with no code. */
size_t listing_add(struct code_listing *listing, addr_t pc, const struct insn *insn);
/* What the instructions so far take as text. */
size_t listing_bytes(const struct code_listing *listing);

/* Sets two keys. "code" has a row for each instruction: its PC, length, text, place ("main+0x4"),
 * enum insn_flag, enum unit_class, destination, three sources, bytes accessed, file and line. A
 * file of -1 is none. "files" has the "name" of each file, and those of its "lines" that are worth
 * showing. */
void listing_write(struct code_listing *listing, json_t *object);

#endif
