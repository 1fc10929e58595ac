/* Says which regions were measured: a table for the report, and -regions:write's file. */
#include <inttypes.h>

#include "os/symbols.h"
#include "sample/regions/regions.h"
#include "util/alloc.h"
#include "util/file.h"
#include "util/formats/csv.h"

enum {
    FILE_FORMAT = 1,
    LISTED_MAX = 10,
};

struct image_offset image_offset_of(const struct process *process, addr_t pc)
{
    const struct loaded_file *file = symbols_file(process->symbols, pc);
    if (!file)
        return (struct image_offset){"", pc};
    return (struct image_offset){basename(file->path), pc - file->bias};
}

double region_weight(const struct region_sampler *rs, const struct run_region *region)
{
    return region->multiplier * (double)region_work(region) / (double)rs->reached.work;
}

static void write_marker(struct csv *csv, const struct region_sampler *rs, struct marker marker)
{
    if (!marker.site) {
        for (int cell = 0; cell < 4; cell++)
            csv_text(csv, NULL);
        return;
    }
    struct image_offset place =
        image_offset_of(rs->sim->processes[marker.site->program], marker.site->pc);
    const char *pc = SPRINTF("0x%" PRIx64, place.offset);
    csv_count(csv, marker.site->program);
    csv_text(csv, place.image);
    csv_text(csv, pc);
    csv_count(csv, marker.count);
}

static void write_file(const struct region_sampler *rs, FILE *stream)
{
    fputs("region,cluster,weight,multiplier,work,start_program,start_image,start_pc,start_count,"
          "end_program,end_image,end_pc,end_count,format\n",
          stream);
    struct csv csv = {.stream = stream};
    for (size_t i = 0; i < rs->count; i++) {
        const struct run_region *region = &rs->region[i];
        if (region->multiplier == 0)
            continue;
        csv_count(&csv, i);
        csv_count(&csv, region->cluster);
        csv_number(&csv, region_weight(rs, region));
        csv_number(&csv, region->multiplier);
        csv_count(&csv, region_work(region));
        write_marker(&csv, rs, region->start.marker);
        write_marker(&csv, rs, region->end.marker);
        csv_count(&csv, FILE_FORMAT);
        csv_end_row(&csv);
    }
}

static void print_marker(FILE *stream, const struct region_sampler *rs, struct marker marker,
                         const char *edge)
{
    if (!marker.site) {
        fputs(edge, stream);
        return;
    }
    struct image_offset place =
        image_offset_of(rs->sim->processes[marker.site->program], marker.site->pc);
    fputc('(', stream);
    if (rs->sim->programs > 1)
        fprintf(stream, "%" PRIu32 ":", marker.site->program);
    fprintf(stream, "%s%s0x%" PRIx64 ", %" PRIu64 ")", place.image, *place.image ? "+" : "",
            place.offset, marker.count);
}

static void print_region(FILE *stream, const struct region_sampler *rs,
                         const struct run_region *region)
{
    fprintf(stream, "sim: %7td %7" PRIu32 " %11" PRIu64 " %10.3f  ", region - rs->region,
            region->cluster, region_work(region), region->multiplier);
    print_marker(stream, rs, region->start.marker, "the start");
    fputs(" to ", stream);
    print_marker(stream, rs, region->end.marker, "the end");
    fputc('\n', stream);
}

/* Of many, those that stand for most of the run. */
static bool is_listed(const struct region_sampler *rs, const struct run_region *region)
{
    size_t heavier = 0;
    for (size_t i = 0; i < rs->count && heavier < LISTED_MAX; i++) {
        double excess = region_weight(rs, &rs->region[i]) - region_weight(rs, region);
        heavier += excess > 0 || (excess == 0 && &rs->region[i] < region);
    }
    return heavier < LISTED_MAX;
}

static char *make_listing(const struct region_sampler *rs)
{
    char *text = NULL;
    size_t size, left_out = 0;
    FILE *stream = xmemstream(&text, &size);
    fputs("sim:  region cluster        work multiplier  markers (PC, count)\n", stream);
    for (const struct run_region *region = rs->region; region < rs->region + rs->count; region++) {
        if (region->multiplier > 0 && is_listed(rs, region))
            print_region(stream, rs, region);
        else
            left_out += region->multiplier > 0;
    }
    if (left_out > 0)
        fprintf(stream, "sim: and %zu of less weight; -regions:write FILE has them all\n",
                left_out);
    fclose(stream);
    return text;
}

void regions_report(struct region_sampler *rs)
{
    bool whole = !sim_interrupted(rs->sim);
    if (whole && rs->sampler->method)
        rs->sampler->policy_lines = make_listing(rs);
    if (!rs->file)
        return;
    if (whole) {
        write_file(rs, rs->file->stream);
        output_finish(rs->file);
    } else {
        warn(rs->sim->launch.warnings, "%s was not written, as the run was interrupted",
             rs->file->path);
        output_discard(rs->file);
    }
}
