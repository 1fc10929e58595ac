/* Reads the vector files of -xpu:cpu and -xpu:accelerator. A bad one gets a fatal line. */
#ifndef STUDY_SELECTION_XPU_FILES_H
#define STUDY_SELECTION_XPU_FILES_H

#include "sample/xpu/slices.h"
#include "tools/tool.h"
#include "util/text.h"

/* The slices are neither normalised nor weighted. If the files name the kernel call that ends each,
 * `calls` gets those names. */
struct xpu_slices xpu_read_files(const struct job *job, struct words *calls);

#endif
