/* The *CPI proxy* is a rough CPI from the events that functional warming sees: misses,
 * mispredictions, divisions and vector work. It only sets inclusion probabilities, so a poor proxy
 * costs precision and never biases the estimate. */
#ifndef SAMPLE_AUTO_UNITS_CPI_PROXY_H
#define SAMPLE_AUTO_UNITS_CPI_PROXY_H

#include "sample/auto/frame.h"

struct cpi_proxy;

/* `mean` is from an earlier cpi_proxy_mean(), or zero if there was none. */
struct cpi_proxy *cpi_proxy_create(const struct sampling_frame *frame, double mean);
void cpi_proxy_destroy(struct cpi_proxy *proxy);

/* Warms all tables, and lets the proxy see the trace. */
struct trace_sink cpi_proxy_warmer(struct cpi_proxy *proxy);
/* Call these at the start of a sampled interval, and after each of its segments. The second returns
 * the instructions that it has judged. */
void cpi_proxy_begin(struct cpi_proxy *proxy);
uint64_t cpi_proxy_update(struct cpi_proxy *proxy);

/* Over all segments so far; zero if there were none. */
double cpi_proxy_mean(const struct cpi_proxy *proxy);
/* The proxy of the latest segment, over that mean. */
double cpi_proxy_slowness(const struct cpi_proxy *proxy);

/* The cycles that it charges for each of a count of misses or mispredictions. */
double cpi_proxy_penalty(const struct machine *machine, const struct statistic *misses);

#endif
