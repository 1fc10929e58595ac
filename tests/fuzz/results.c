/* What other tools and earlier runs leave behind: vectors, regions, counters, a batch's records. */
#include <stdlib.h>

#include "report/html/page.h"
#include "report/json.h"
#include "report/sections.h"
#include "sample/simpoint/bbfile.h"
#include "sample/simpoint/pointfile.h"
#include "study/batch/batch.h"
#include "tests/fuzz/fuzz.h"
#include "tools/catalogue.h"
#include "util/formats/csv-read.h"

#define SIMPOINT(...)                                                                              \
    SIMULATE("sim-sample", "-engine", "interp", "-j", "1", "-sample", "simpoint",                  \
             "-simpoint:interval", "50", __VA_ARGS__, FIXTURE("tiny.eio"))

static void ignore_vector(void *self, struct bbv vector)
{
    (void)self, (void)vector;
}

/* The reader goes first, as it refuses most inputs in much less time than a run takes to start. */
static void fuzz_vectors(struct input input)
{
    bb_read(save("run.bb", input), (struct bbv_sink){.take = ignore_vector}, false);
    SIMPOINT("-simpoint:maxk", "3", "-simpoint:read_bb", "run.bb");
}
TARGET(vectors, NULL);

static void fuzz_simpoints(struct input input)
{
    const char *points = save("run.simpoints", take_part(&input));
    const char *weights = save("run.weights", input);
    free(simpoints_read(points, weights, NULL).point);
    SIMPOINT("-simpoint:read_simpoints", points, "-simpoint:read_weights", weights);
}
TARGET(simpoints, NULL);

static void fuzz_region_list(struct input input)
{
    const char *path = save("regions", input);
    free(region_list_read(&(struct region_list){path, "simpoint", 50, NULL}, NULL).point);
    SIMPOINT("-simpoint:read_regions", path);
}
TARGET(region_list, NULL);

static void fuzz_xpu(struct input input)
{
    const char *cpu = save("cpu.bb", take_part(&input));
    SIMULATE("sim-sample", "-j", "1", "-xpu:maxk", "3", "-xpu:tries", "1", "-xpu:cpu", cpu,
             "-xpu:accelerator", save("gpu.bb", input), "-json", "out.json", "-csv", "out.csv");
}
TARGET(xpu, NULL);

static void fuzz_csv(struct input input)
{
    struct csv_table table =
        csv_read(save("table.csv", input), "table", (const char *const[]){"region", NULL});
    for (size_t i = 0; i < table.count; i++)
        for (size_t column = 0; column < table.header.cells.count; column++)
            csv_value(&table, &table.row[i], column);
    csv_table_free(&table);
}
TARGET(csv, NULL);

static void fuzz_roiperf(struct input input)
{
    const char *regions = save("regions.csv", take_part(&input));
    SIMULATE("sim-sample", "-roiperf:regions", regions, "-roiperf:counters",
             save("counters.csv", input), "-json", "out.json", "-csv", "out.csv");
}
TARGET(roiperf, NULL);

static void fuzz_perf(struct input input)
{
    const char *regions = save("regions.csv", take_part(&input));
    const char *stat = save("stat", take_part(&input));
    SIMULATE("sim-sample", "-roiperf:regions", regions, "-roiperf:interval", "1000000",
             "-roiperf:stat", stat, "-roiperf:samples", save("samples", input), "-json",
             "out.json");
}
TARGET(perf, NULL);

#define BATCH FIXTURE("batch-1/")
#define JOB BATCH "jobs.results/jobs/tiny/"

static struct batch batch;

static void plan_batch(void)
{
    static struct job job;
    struct options *options = tool_options(tool_named(NULL));
    options_parse_text(options, "-batch:collect -batch " BATCH "jobs.txt", "fuzzer");
    job = (struct job){.tool = tool_named(NULL), .options = options};
    batch = (struct batch){.job = &job,
                           .folder = results_folder_open(BATCH "jobs.results", false),
                           .specs = json_array(),
                           .chains = json_array()};
    batch_plan(&batch, BATCH "jobs.txt");
}

/* A record holds digests of the results, which are made right, and the work of its job
 * specification. */
static void save_record(struct input input)
{
    json_t *record = json_loadb((const char *)input.data, input.size, 0, NULL);
    json_object_set_new(record, "results",
                        json_pack("{so}", "result.json", file_digest(JOB "result.json")));
    json_object_set(record, "work", json_object_get(json_array_get(batch.specs, 0), "work"));
    if (!record || json_dump_file(record, JOB "record.json", 0) != 0)
        save(JOB "record.json", input);
    json_decref(record);
}

static void fuzz_records(struct input input)
{
    struct input record = take_part(&input);
    save(JOB "result.json", input);
    save_record(record);
    job_is_done(&batch.folder, json_array_get(batch.specs, 0));
    json_t *summary = batch_summarize(&batch);
    batch_print_text(stdout, summary);
    table_write_csv(stdout, batch_table(summary));
    tidy_write(stdout, summary);
    page_write(stdout, summary, NULL);
    json_write(stdout, summary);
}
TARGET(records, plan_batch);
