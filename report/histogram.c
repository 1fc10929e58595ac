#include "report/histogram.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "report/json.h"

struct histogram {
    const char *name, *description;
    const struct bucket *bucket;
    size_t count;
    bool by_pc; /* the labels are addresses, in order */
};

static void print_summary(FILE *out, const struct histogram *h, uint64_t total)
{
    const char *name = h->name;
    double mean = (double)total / (double)max_u64(h->count, 1), squares = 0;
    for (size_t i = 0; i < h->count; i++)
        squares += pow((double)h->bucket[i].count - mean, 2);

    if (!h->by_pc)
        fprintf(out, "%s.array_size = %zu\n%s.bucket_size = 1\n", name, h->count, name);
    fprintf(out, "%s.count = %zu\n%s.total = %" PRIu64 "\n", name, h->count, name, total);
    if (h->by_pc && h->count > 0)
        fprintf(out, "%s.imin = %s\n%s.imax = %s\n", name, h->bucket[0].label, name,
                h->bucket[h->count - 1].label);
    else
        fprintf(out, "%s.imin = 0\n%s.imax = %zu\n", name, name, h->count - (h->count > 0));
    fprintf(out, "%s.average = %8.4f\n", name, mean);
    fprintf(out, "%s.std_dev = %8.4f\n", name,
            h->count > 1 ? sqrt(squares / (double)(h->count - 1)) : 0);
    fprintf(out, "%s.overflows = 0\n", name);
}

static void print(FILE *out, const struct histogram *h)
{
    uint64_t total = 0;
    for (size_t i = 0; i < h->count; i++)
        total += h->bucket[i].count;
    fprintf(out, "\n%-22s # %s\n", h->name, h->description);
    print_summary(out, h, total);
    fprintf(out, "# the last column is the row's share of the total\n");
    fprintf(out, "# %14s %10s %6s\n%s.start_dist\n", "index", "count", "%", h->name);
    for (const struct bucket *b = h->bucket; b < h->bucket + h->count; b++) {
        double percent = 100 * (double)b->count / (double)max_u64(total, 1);
        if (h->by_pc) {
            text_print(out, b->label);
            fprintf(out, " %" PRIu64 " %.2f\n", b->count, percent);
        } else {
            fprintf(out, "%-16s %10" PRIu64 " %6.2f \n", b->label, b->count, percent);
        }
    }
    fprintf(out, "%s.end_dist\n\n", h->name);
}

/* Two files may each have a static function of one name; the JSON adds them up. */
static void add(struct report *report, const struct histogram *h)
{
    print(report->among_statistics, h);
    if (!json_object_get(report->added, "histograms"))
        report_add(report, "histograms", json_object());
    json_t *rows = json_object();
    for (const struct bucket *b = h->bucket; b < h->bucket + h->count; b++) {
        AUTO_FREE char *label = text_as_utf8(b->label);
        json_set(rows, label,
                 json_count((uint64_t)json_integer_value(json_object_get(rows, label)) + b->count));
    }
    json_set(json_object_get(report->added, "histograms"), h->name, rows);
}

void report_histogram(struct report *report, const char *name, const char *description,
                      const struct bucket *bucket, size_t count)
{
    add(report, &(struct histogram){name, description, bucket, count, false});
}

void report_pc_histogram(struct report *report, const char *name, const char *description,
                         const struct hashmap *counts)
{
    AUTO_FREE struct key_value *sorted = hashmap_sorted(counts);
    AUTO_FREE struct bucket *bucket = xcalloc(counts->count + 1, sizeof *bucket);
    for (size_t i = 0; i < counts->count; i++)
        bucket[i] = (struct bucket){xprintf("0x%" PRIx64, sorted[i].key), sorted[i].value};
    add(report, &(struct histogram){name, description, bucket, counts->count, true});
    for (size_t i = 0; i < counts->count; i++)
        free((char *)bucket[i].label);
}
