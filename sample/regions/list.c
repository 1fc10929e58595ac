#include "sample/regions/list.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "os/symbols.h"
#include "util/alloc.h"
#include "util/file.h"
#include "util/formats/csv.h"

enum {
    FILE_FORMAT = 1,
    LISTED_MAX = 10,
};

/* A marker as the thesis writes it (4.3.1), so that it holds wherever the image is loaded. */
struct place {
    const char *image;
    addr_t offset;
};

static struct place place_of(const struct tour *tour, const struct site *site)
{
    const struct process *process = sim_process(tour->sim, site->program);
    const struct loaded_file *file = symbols_file(process->symbols, site->pc);
    if (!file)
        return (struct place){"", site->pc};
    const char *slash = strrchr(file->path, '/');
    return (struct place){slash ? slash + 1 : file->path, site->pc - file->bias};
}

static double weight_of(const struct tour *tour, const struct run_region *region)
{
    return region->multiplier * (double)region_work(region) / (double)tour->reached.work;
}

static void write_marker(struct csv *csv, const struct tour *tour, struct marker marker)
{
    if (!marker.site) {
        for (int cell = 0; cell < 4; cell++)
            csv_text(csv, NULL);
        return;
    }
    struct place place = place_of(tour, marker.site);
    char *pc = xprintf("0x%" PRIx64, place.offset);
    csv_count(csv, marker.site->program);
    csv_text(csv, place.image);
    csv_text(csv, pc);
    csv_count(csv, marker.count);
    free(pc);
}

static void write_file(const struct tour *tour, FILE *stream)
{
    fputs("region,cluster,weight,multiplier,work,start_program,start_image,start_pc,start_count,"
          "end_program,end_image,end_pc,end_count,format\n",
          stream);
    struct csv csv = {.stream = stream};
    for (size_t i = 0; i < tour->count; i++) {
        const struct run_region *region = &tour->region[i];
        if (region->multiplier == 0)
            continue;
        csv_count(&csv, i);
        csv_count(&csv, region->cluster);
        csv_number(&csv, weight_of(tour, region));
        csv_number(&csv, region->multiplier);
        csv_count(&csv, region_work(region));
        write_marker(&csv, tour, region->start.marker);
        write_marker(&csv, tour, region->end.marker);
        csv_count(&csv, FILE_FORMAT);
        csv_end_row(&csv);
    }
}

static void print_marker(FILE *stream, const struct tour *tour, struct marker marker,
                         const char *edge)
{
    if (!marker.site) {
        fputs(edge, stream);
        return;
    }
    struct place place = place_of(tour, marker.site);
    fputc('(', stream);
    if (tour->sim->programs > 1)
        fprintf(stream, "%" PRIu32 ":", marker.site->program);
    fprintf(stream, "%s%s0x%" PRIx64 ", %" PRIu64 ")", place.image, *place.image ? "+" : "",
            place.offset, marker.count);
}

static void print_region(FILE *stream, const struct tour *tour, const struct run_region *region)
{
    fprintf(stream, "sim: %7td %7" PRIu32 " %11" PRIu64 " %10.3f  ", region - tour->region,
            region->cluster, region_work(region), region->multiplier);
    print_marker(stream, tour, region->start.marker, "the start");
    fputs(" to ", stream);
    print_marker(stream, tour, region->end.marker, "the end");
    fputc('\n', stream);
}

/* Of many, those that stand for most of the run. */
static bool is_listed(const struct tour *tour, const struct run_region *region)
{
    size_t heavier = 0;
    for (size_t i = 0; i < tour->count && heavier < LISTED_MAX; i++) {
        double excess = weight_of(tour, &tour->region[i]) - weight_of(tour, region);
        heavier += excess > 0 || (excess == 0 && &tour->region[i] < region);
    }
    return heavier < LISTED_MAX;
}

static char *make_listing(const struct tour *tour)
{
    char *text = NULL;
    size_t size, left_out = 0;
    FILE *stream = xmemstream(&text, &size);
    fputs("sim:  region cluster        work multiplier  markers (PC, count)\n", stream);
    for (const struct run_region *region = tour->region; region < tour->region + tour->count;
         region++) {
        if (region->multiplier > 0 && is_listed(tour, region))
            print_region(stream, tour, region);
        else
            left_out += region->multiplier > 0;
    }
    if (left_out > 0)
        fprintf(stream, "sim: and %zu of less weight; -regions:write FILE has them all\n",
                left_out);
    fclose(stream);
    return text;
}

void regions_report(struct tour *tour)
{
    bool whole = !sim_interrupted(tour->sim);
    if (whole && tour->sampler->method)
        tour->sampler->listing = make_listing(tour);
    if (!tour->file)
        return;
    if (whole) {
        write_file(tour, tour->file->stream);
        output_finish(tour->file);
    } else {
        warn(tour->sim->launch.warnings, "%s was not written, as the run was interrupted",
             tour->file->path);
        output_discard(tour->file);
    }
}
