/* What is generated from the option registry. Each function prints to standard output. */
#ifndef PACKAGING_MANUAL_H
#define PACKAGING_MANUAL_H

/* Every option of every tool, and the presets. */
void reference_as_markdown(void);
void reference_as_roff(void);

/* The shell functions that packaging/completion.bash asks for names and values. */
void completion_as_bash(void);

#endif
