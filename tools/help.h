/* What --help and -h print. */
#ifndef TOOLS_HELP_H
#define TOOLS_HELP_H

#include "tools/tool.h"

/* One screen of examples and topics if `subjects` is empty. Otherwise the options of each subject,
 * which is a topic, an option's name or "all". An unknown subject is fatal. */
void help_print(FILE *stream, const struct tool *tool, char *const *subjects);

/* Every option on a line of its own, however long, as SimpleScalar's -h lists them. */
void help_print_all(FILE *stream, const struct tool *tool);

/* The names of the topics in order, and null after the last. */
const char *help_topic_at(size_t index);

#endif
