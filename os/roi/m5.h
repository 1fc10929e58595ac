/* gem5's pseudo-instructions, which programs call as m5_exit(), m5_dump_stats() and so on. On
 * RISC-V each is a custom-3 word with a function code. Arguments start in a0, which takes the
 * result. */
#ifndef OS_ROI_M5_H
#define OS_ROI_M5_H

#include "os/process.h"

#define M5_WORD(function) (0x7bU | (uint32_t)(function) << 25)

#define M5_RESET_STATS M5_WORD(0x40)
#define M5_DUMP_STATS M5_WORD(0x41)
#define M5_DUMP_RESET_STATS M5_WORD(0x42)
#define M5_WORK_BEGIN M5_WORD(0x5a)
#define M5_WORK_END M5_WORD(0x5b)

static inline bool m5_resets_or_dumps(uint32_t word)
{
    return word == M5_RESET_STATS || word == M5_DUMP_STATS || word == M5_DUMP_RESET_STATS;
}

/* Carries out the operation and returns true, or returns false if the word is not one. What the
 * operations above do to the statistics is left to os/roi/roi.h. */
bool m5_run(struct process *process, uint32_t word);

#endif
