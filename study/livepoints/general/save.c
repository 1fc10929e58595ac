/* A segment of the record ends at the start and at the end of each point. The run is cut into
 * *tasks* of some segments each, which begin with a segment that leads to a point.
 *
 * On a single core the simulation only fast-forwards, and forks a worker for each task. That
 * records the first segment, and then forks a scout (scout.h), which records the others and finds
 * the live state of the task's points. The worker fast-forwards to each point and saves that state.
 * What it hands back is a list of *items*, which the simulation stores in the order of the tasks.
 *
 * On a chip all memory is live, and the simulation runs each task itself. */
#include "study/livepoints/general/save.h"

#include "os/replay/replay.h"
#include "os/roi/roi.h"
#include "study/livepoints/general/live-memory.h"
#include "study/livepoints/general/scout.h"
#include "study/livepoints/general/segments.h"
#include "study/livepoints/points.h"
#include "util/host/host.h"
#include "util/host/worker-pool.h"

enum {
    /* Unless -points:record says otherwise, the record begins so far before each point. */
    RECORD_LEAST = 32 << 20,
    RECORD_MOST = 1 << 30,
    RECORD_RATIO = 8, /* of the mean distance between points to that */
    RECORD_LINES = 1 << 19,
    RECORD_LINE_BYTES = 64,
    RECORD_USES = 16,
    RECORD_BYTES_FOR_A_LINE = 600, /* in all its segments together */

    /* A task ends after so many points, or where the record leaves out so many instructions. To
     * fast-forward through fewer takes less time than to start another worker. */
    POINTS_IN_TASK = 24,
    SKIP_BETWEEN_TASKS = 1 << 28,

    LARGE_LIBRARY_MB = 500, /* one that grows beyond this gets a warning */
};

/* Each is its kind, a number, and bytes with their length. */
enum saved_item {
    ITEM_SEGMENT,    /* whether it lacks its start; the segment */
    ITEM_PAGE,       /* its hash; a whole page */
    ITEM_CHECKPOINT, /* the point's index; its position, period, fingerprint and checkpoint */
    ITEM_CODE,       /* the address of a line that a point's stretch executes; nothing */
};

struct planned_segment {
    uint64_t from, end;          /* of what is recorded */
    bool follows_skip;           /* `from` is beyond the end of the one before */
    bool in_point;               /* it lies in some point's stretch */
    struct general_point *point; /* the one that starts at its end, or null */
};

struct saving_task {
    const struct planned_segment *first, *end;
};

struct point_saver {
    struct sim *sim;
    struct point_library *library;
    struct general_contents *g;
    struct hashmap *code;
    struct planned_segment *segment;
    size_t segment_count;
    struct saving_task *task;
    size_t task_count;
    uint64_t room_for_segment; /* in bytes, on average */
    struct hashmap stored;     /* by the hash of a whole page: its offset in the file */
    bool is_large;

    /* The task under way. */
    struct bytes *items; /* null if they are stored at once */
    struct saving_task now;
    uint64_t room; /* for its segments that are still to come */
    struct hashmap executed;
    struct timestamps *record;
    struct scout *scout; /* in the scout's process */
    struct live_memory live;
    struct bytes bytes;
};

/* The plan */

/* The record suits caches of 16 MB, or the machine's own if they are larger. */
static void create_record(struct point_saver *s)
{
    struct timestamps_shape shape = timestamps_shape_for(s->sim);
    uint64_t bytes = (uint64_t)shape.lines * shape.line_bytes;
    s->g->line_bytes = (unsigned)min_u64(points_last_block_size(s->sim), RECORD_LINE_BYTES);
    size_t lines = max_u64(bytes / s->g->line_bytes, RECORD_LINES);
    s->record = timestamps_create((struct timestamps_shape){
        lines, s->g->line_bytes, RECORD_USES, .has_pcs = true, .has_system_calls = true});
    s->room_for_segment = (uint64_t)lines * RECORD_BYTES_FOR_A_LINE / (2 * s->g->point_count);
}

static uint64_t record_length(const struct point_saver *s)
{
    uint64_t cores = s->sim->cores, share = s->library->length / s->g->point_count / RECORD_RATIO;
    return cores * option_count(s->sim->options, "points:record")
               ?: min_u64(max_u64(share, cores * RECORD_LEAST), cores * RECORD_MOST);
}

/* Merges the starts and the ends of the points. Near the end of the window, their ends need not be
 * in the order of their starts. */
static void plan_segments(struct point_saver *s)
{
    struct general_contents *g = s->g;
    AUTO_FREE struct key_value *ends = xcalloc(g->point_count, sizeof *ends);
    for (size_t i = 0; i < g->point_count; i++)
        ends[i].key = point_end(g, &g->point[i]);
    sort_by_key(ends, g->point_count);
    uint64_t length = record_length(s), reached = 0;
    for (size_t begun = 0, ended = 0; ended < g->point_count;) {
        uint64_t start = begun < g->point_count ? point_start(g, &g->point[begun]) : TO_THE_END;
        bool in_point = ended < begun, begins = !in_point || start < ends[ended].key;
        uint64_t end = min_u64(begins ? start : ends[ended++].key, g->window_end);
        uint64_t from = in_point ? reached : max_u64(end - min_u64(end, length), reached);
        *APPEND(s->segment, s->segment_count) = (struct planned_segment){
            from, end, from > reached, in_point, begins ? &g->point[begun++] : NULL};
        reached = end;
    }
}

static void plan_tasks(struct point_saver *s)
{
    size_t points = 0;
    for (const struct planned_segment *next = s->segment; next < s->segment + s->segment_count;
         next++) {
        if (next == s->segment ||
            (next->point &&
             (points == POINTS_IN_TASK || next->from - next[-1].end >= SKIP_BETWEEN_TASKS))) {
            APPEND(s->task, s->task_count)->first = next;
            points = 0;
        }
        points += next->point != NULL;
        s->task[s->task_count - 1].end = next + 1;
    }
}

/* Items */

static struct file_part store(const struct point_saver *s, struct cursor bytes)
{
    struct file_part part = {archive_offset(s->library->archive), cursor_left(&bytes)};
    archive_write_part(s->library->archive, bytes.at, part.size);
    return part;
}

/* This comes while the library grows, so that the user can stop before the disk is full. */
static void warn_of_size(struct point_saver *s, size_t points_saved)
{
    double megabytes = (double)archive_offset(s->library->archive) / 1e6;
    if (s->is_large || megabytes <= LARGE_LIBRARY_MB)
        return;
    s->is_large = true;
    double recording = (double)s->g->recording.size / 1e6;
    double a_point = (megabytes - recording) / (double)points_saved;
    warn(s->sim->launch.warnings,
         LARGE_LIBRARY_WARNING " %d MB at point %zu of %zu, and at that rate will have %.0f MB; %s",
         LARGE_LIBRARY_MB, points_saved, s->g->point_count,
         recording + a_point * (double)s->g->point_count,
         2 * recording > megabytes
             ? "most of it is the program and what it read"
             : "points hold the memory that changes, so a lower -points:count makes it smaller");
}

static void store_item(struct point_saver *s, enum saved_item kind, uint64_t number,
                       struct cursor bytes)
{
    struct general_contents *g = s->g;
    switch (kind) {
    case ITEM_SEGMENT: {
        uint64_t end = s->segment[g->segment_count].end;
        *APPEND(g->segment, g->segment_count) =
            (struct record_segment){end, store(s, bytes), number != 0};
        break;
    }
    case ITEM_PAGE:
        if (*hashmap_at(&s->stored, number) == 0)
            *hashmap_at(&s->stored, number) = store(s, bytes).offset;
        break;
    case ITEM_CHECKPOINT:
        g->point[number].position = get_number(&bytes);
        g->point[number].period = get_number(&bytes);
        g->point[number].fingerprint = get_number(&bytes);
        g->point[number].checkpoint = store(s, bytes);
        warn_of_size(s, number + 1);
        break;
    case ITEM_CODE:
        hashmap_at(s->code, number);
    }
}

static void put_item(struct point_saver *s, enum saved_item kind, uint64_t number,
                     struct cursor bytes)
{
    if (!s->items) {
        store_item(s, kind, number, bytes);
        return;
    }
    put_numbers(s->items, (uint64_t[]){kind, number}, 2);
    put_bytes(s->items, bytes.at, cursor_left(&bytes));
}

/* Takes over the items of another process. */
static void relay_items(struct point_saver *s, struct cursor items, bool are_from_scout)
{
    while (cursor_left(&items) > 0) {
        enum saved_item kind = get_number(&items);
        uint64_t number = get_number(&items);
        if (kind == ITEM_CODE && are_from_scout)
            live_memory_note_code(&s->live, number);
        put_item(s, kind, number, get_bytes(&items));
    }
}

/* A worker knows only of the pages that were stored before it began, and of its own. */
static void put_page(void *self, uint64_t hash, const uint8_t *page)
{
    struct point_saver *s = self;
    if (hashmap_find(&s->stored, hash))
        return;
    hashmap_at(&s->stored, hash);
    put_item(s, ITEM_PAGE, hash, cursor_at(page, GUEST_PAGE_SIZE));
}

/* Segments */

static void record_trace(void *self, const struct trace *trace)
{
    struct point_saver *s = self;
    timestamps_consume(s->record, s->sim->traced_core, trace);
}

/* On a single core the level of warming lets the record see what -roi:warm warms. */
static void record_segment(struct point_saver *s, const struct planned_segment *segment)
{
    struct sim *sim = s->sim;
    const struct trace_sink sink = {record_trace, s};
    if (s->scout) {
        scout_run_to(s->scout, NULL, segment->from);
        scout_run_to(s->scout, &sink, segment->end);
        return;
    }
    sim_run_to(sim, LEVEL_FAST, segment->from);
    if (segment->end > sim->position)
        (sim->chip ? sim_trace : sim_warm_through)(sim, &sink, segment->end - sim->position);
}

static void note_code(struct point_saver *s, struct recorded_accesses accesses, bool in_point)
{
    for (size_t i = 0; i < accesses.count; i++) {
        addr_t line = accesses.access[i].address;
        if (accesses.access[i].kind != RECORDED_FETCH)
            continue;
        live_memory_note_code(&s->live, line);
        if (in_point && !hashmap_find(&s->executed, line)) {
            hashmap_at(&s->executed, line);
            put_item(s, ITEM_CODE, line, (struct cursor){0});
        }
    }
}

/* A chip's record has neither -warmup nor what -roi:warm warms. */
static bool lacks_start(const struct point_saver *s, const struct planned_segment *segment)
{
    const struct sim *sim = s->sim;
    return segment->follows_skip ||
           (sim->chip && (option_flag(sim->options, "roi:warm") ||
                          (segment == s->segment && sim->warmed.insns > 0)));
}

/* It may take about twice its share of the room that is left. */
static void save_segment(struct point_saver *s, const struct planned_segment *segment)
{
    record_segment(s, segment);
    struct recorded_accesses accesses = timestamps_accesses(s->record);
    note_code(s, accesses, segment->in_point);
    size_t room = min_u64(2 * s->room / (uint64_t)(s->now.end - segment + 1), POINT_BYTES_MAX / 2);
    bool is_whole = segment_encode(accesses, s->g->line_bytes, room, &s->bytes);
    s->room -= min_u64(s->room, s->bytes.size);
    put_item(s, ITEM_SEGMENT, !is_whole || accesses.is_partial || lacks_start(s, segment),
             cursor_over(&s->bytes));
    timestamps_clear(s->record);
}

/* Points */

static void write_to_bytes(void *self, const void *data, size_t size)
{
    bytes_write(self, data, size);
}

/* `found` is from the scout, or empty. */
static void save_point(struct point_saver *s, const struct general_point *point,
                       struct cursor found)
{
    struct sim *sim = s->sim;
    if (!sim_running(sim))
        return;
    bool is_known = cursor_left(&found) > 0;
    uint64_t fingerprint = is_known ? get_fixed(&found, sizeof fingerprint) : 0;
    live_memory_set(&s->live, is_known ? &found : NULL);
    bytes_clear(&s->bytes);
    put_numbers(&s->bytes, (uint64_t[]){sim->position, roi_period(sim->process->roi), fingerprint},
                3);
    struct archive *checkpoint = archive_create_within(
        s->library->archive, (struct byte_sink){write_to_bytes, &s->bytes}, &checkpoint_format);
    saved_run_write_state(sim->process,
                          &(struct saved_point){checkpoint, live_memory_contents(&s->live)});
    put_item(s, ITEM_CHECKPOINT, (uint64_t)(point - s->g->point), cursor_over(&s->bytes));
}

/* Tasks */

#define FOR_EACH_SEGMENT(segment, from, s)                                                         \
    for (const struct planned_segment *segment = (from);                                           \
         segment < (s)->now.end && !sim_interrupted((s)->sim); segment++)

static pid_t fork_simulation(void *self)
{
    struct sim *sim = ((struct point_saver *)self)->sim;
    pid_t child = process_fork(sim->process);
    if (child == 0)
        sim->tick.call = NULL;
    return child;
}

/* The result is the items of the task's later segments, with their length; and then what
 * scout_finish() writes. */
static void run_scout(void *self, size_t task, struct bytes *result)
{
    (void)task;
    struct point_saver *s = self;
    struct bytes items = {0};
    s->items = &items;
    s->scout = scout_create(s->sim);
    FOR_EACH_SEGMENT (segment, s->now.first, s)
        if (segment->point)
            scout_add_stretch(s->scout, segment->end, point_end(s->g, segment->point));
    FOR_EACH_SEGMENT (segment, s->now.first + 1, s)
        save_segment(s, segment);
    put_bytes(result, items.data, items.size);
    scout_finish(s->scout, result);
    s->items = NULL;
    bytes_free(&items);
}

/* A worker waits for its scout, so a new one finds the same state. */
static void stay(void *self, size_t task)
{
    (void)self, (void)task;
}

static struct worker_pool *create_pool(struct point_saver *s, struct worker_tasks tasks)
{
    tasks.fork = fork_simulation;
    tasks.self = s;
    tasks.warnings = s->sim->launch.warnings;
    tasks.interrupted = s->sim->launch.interrupted;
    return worker_pool_create(tasks);
}

/* Returns false, and has done nothing, if the host refuses another process. */
static bool save_with_scout(struct point_saver *s)
{
    struct worker_pool *pool =
        create_pool(s, (struct worker_tasks){.run = run_scout, .rewind = stay});
    bool has_forked = worker_pool_fork_task(pool);
    worker_pool_wait(pool, 0);
    struct cursor *found = worker_pool_take(pool, 0);
    if (found)
        relay_items(s, get_bytes(found), true);
    FOR_EACH_SEGMENT (segment, found ? s->now.first : s->now.end, s) {
        if (!segment->point)
            continue;
        sim_run_to(s->sim, LEVEL_FAST, segment->end);
        save_point(s, segment->point, get_bytes(found));
    }
    worker_pool_destroy(pool);
    return has_forked;
}

static void save_task(struct point_saver *s, size_t task)
{
    s->now = s->task[task];
    s->room = s->room_for_segment * (uint64_t)(s->now.end - s->now.first);
    hashmap_clear(&s->executed);
    save_segment(s, s->now.first);
    if (!s->sim->chip && save_with_scout(s))
        return;
    FOR_EACH_SEGMENT (segment, s->now.first, s) {
        if (segment > s->now.first)
            save_segment(s, segment);
        if (segment->point)
            save_point(s, segment->point, (struct cursor){0});
    }
}

static void run_task(void *self, size_t task, struct bytes *result)
{
    struct point_saver *s = self;
    s->items = result;
    save_task(s, task);
    s->items = NULL;
}

static void rewind_to_start(void *self, size_t task)
{
    (void)task;
    sim_restart(((struct point_saver *)self)->sim);
}

/* Even under -j 1 each task has a worker, so that all of them start from the same state. */
static void run_in_workers(struct point_saver *s)
{
    struct sim *sim = s->sim;
    size_t workers = host_workers(option_count(sim->options, "j"), s->task_count), stored = 0;
    struct worker_pool *pool =
        create_pool(s, (struct worker_tasks){.run = run_task, .rewind = rewind_to_start});
    for (size_t task = 0; task < s->task_count && !sim_interrupted(sim); task++) {
        sim_run_to(sim, LEVEL_FAST, s->task[task].first->from);
        if (!worker_pool_fork_task(pool))
            worker_pool_run_task(pool);
        worker_pool_wait(pool, task + 1 < s->task_count && workers > 0 ? workers - 1 : 0);
        for (const struct cursor *items; (items = worker_pool_take(pool, stored)); stored++)
            relay_items(s, *items, false);
    }
    worker_pool_destroy(pool);
}

static void write_to_library(void *self, const void *data, size_t size)
{
    archive_write_part(self, data, size);
}

static void save_recording(const struct point_saver *s)
{
    struct archive *archive = s->library->archive;
    s->g->recording.offset = archive_offset(archive);
    s->g->keeps_writes = saved_run_write_inputs(
        s->sim->process,
        archive_create_within(archive, (struct byte_sink){write_to_library, archive},
                              &recording_format));
    s->g->recording.size = archive_offset(archive) - s->g->recording.offset;
}

static void run_pass(struct point_saver *s)
{
    struct sim *sim = s->sim;
    if (!sim->chip)
        sim_take_over_warming(sim, &(struct trace_sink){record_trace, s});
    sim_restart(sim);
    save_recording(s);
    for (size_t task = 0; sim->chip && task < s->task_count; task++)
        save_task(s, task);
    if (!sim->chip) {
        run_in_workers(s);
        sim_take_over_warming(sim, NULL);
    }
}

void save_points(struct sim *sim, struct point_library *library, struct hashmap *code)
{
    struct point_saver s = {sim, library, library->general, .code = code};
    s.live = (struct live_memory){.store_page = put_page, .self = &s};
    create_record(&s);
    plan_segments(&s);
    plan_tasks(&s);
    run_pass(&s);
    s.g->page = hashmap_sorted(&s.stored);
    s.g->page_count = s.stored.count;
    free(s.segment);
    free(s.task);
    hashmap_free(&s.stored);
    hashmap_free(&s.executed);
    timestamps_destroy(s.record);
    live_memory_free(&s.live);
    bytes_free(&s.bytes);
}
