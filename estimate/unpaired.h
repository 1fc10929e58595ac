/* Comparing two estimates that come from separate runs, and so share no units.
 *
 * Their sampling errors add in quadrature. The rest of each interval is a bound on bias, which
 * might go either way in each run, so those parts add in full. An exact value is an interval of no
 * width. If either has no interval, the result has none. */
#ifndef ESTIMATE_UNPAIRED_H
#define ESTIMATE_UNPAIRED_H

#include "estimate/estimator.h"

struct estimate unpaired_difference(struct estimate plus, struct estimate minus);

/* Of two positive quantities. */
struct estimate unpaired_ratio(struct estimate top, struct estimate bottom);

#endif
