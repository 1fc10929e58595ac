/* Fast-forwarding and warming: the cores take turns on the translator, furthest behind first. */
#include <math.h>

#include "os/clock.h"
#include "sample/threaded/smp-driver.h"

enum {
    /* In instructions. The shortest is still ample for a load-reserved and its store. */
    TURN_MIN = 64,
    TURN_ALONE = 1 << 20,
};

static struct seat *furthest_behind(struct driver *driver)
{
    struct seat *best = NULL;
    for (uint64_t left = driver->awake; left; left &= left - 1) {
        struct seat *seat = &driver->seat[__builtin_ctzll(left)];
        if (!best || seat->time < best->time)
            best = seat;
    }
    return best;
}

/* The time is that of the core furthest behind, or of the last one to stop. */
static void update_time(struct smp *smp)
{
    struct driver *driver = smp->driver;
    if (driver->awake)
        driver->now = max_u64(driver->now, furthest_behind(driver)->time);
    for (unsigned core = 0; !driver->awake && core < smp->cores; core++)
        if (!driver->seat[core].waking)
            driver->now = max_u64(driver->now, driver->seat[core].time);
}

static bool is_watched(const struct driver *driver)
{
    return driver->watching && driver->watcher.consume;
}

/* Turns vary, so that they cannot fall into step with a loop. They shrink as the aim draws near,
 * which leaves the cores close together for whatever runs next. */
static uint64_t draw_turn(struct smp *smp, enum level level, struct span limit, struct span aim)
{
    struct driver *driver = smp->driver;
    const struct seat *seat = driver->running;
    double pace = pace_of_work(&driver->paces, seat->core, smp->clock);
    double awake = __builtin_popcountll(driver->awake);
    bool alone = awake == 1 && !is_watched(driver);
    double turn = alone ? TURN_ALONE : (double)driver->turn_length[level];
    turn = fmin(turn, (double)min_u64(aim.insns, aim.work) / (2 * awake));
    turn = fmin(turn, (double)aim.cycles / (2 * pace));
    turn *= 0.5 + random_fraction(&driver->turns);
    turn = fmin(turn, (double)limit.work);
    turn = fmin(turn, (double)(driver->deadline - min_u64(driver->deadline, seat->time)) / pace);
    return max_u64((uint64_t)turn, TURN_MIN + random_below(&driver->turns, TURN_MIN));
}

static void begin_turn(struct smp *smp, enum level level, struct span limit, struct span aim)
{
    struct driver *driver = smp->driver;
    struct seat *seat = furthest_behind(driver);
    /* Any other core may have stored to the reserved address. */
    if (seat != driver->running)
        seat_thread(seat)->hart.reservation = NO_RESERVATION;
    driver->running = seat;
    driver->turn_left = draw_turn(smp, level, limit, aim);
    seat->waking = false;
}

static void show_watcher(void *self, const struct trace *trace)
{
    const struct driver *driver = ((const struct smp *)self)->driver;
    driver->watcher.consume(driver->watcher.self, driver->running->core, trace);
}

static void warm_and_show(void *self, const struct trace *trace)
{
    const struct smp *smp = self;
    struct trace_sink warmer = chip_warmer(smp->chip, smp->driver->running->core);
    warmer.consume(warmer.self, trace);
    show_watcher(self, trace);
}

static struct trace_sink sink_for(struct smp *smp, enum level level)
{
    if (is_watched(smp->driver))
        return (struct trace_sink){level == LEVEL_WARM ? warm_and_show : show_watcher, smp};
    return level == LEVEL_WARM ? chip_warmer(smp->chip, smp->driver->running->core)
                               : (struct trace_sink){0};
}

/* Books the instructions that the running core has just completed. */
static void charge(struct smp *smp, uint64_t insns)
{
    struct driver *driver = smp->driver;
    struct seat *seat = driver->running;
    struct smp_core *core = &smp->core[seat->core];
    uint64_t spun = seat->program->spun, work = insns - spun;
    /* Rounding up keeps time moving, however short the turn. */
    cycle_t working =
        (cycle_t)ceil((double)work * pace_of_work(&driver->paces, seat->core, smp->clock));
    cycle_t spinning =
        (cycle_t)ceil((double)spun * pace_of_spinning(&driver->paces, seat->core, smp->clock));
    seat->program->spun = 0;
    seat->time += working + spinning;
    core->insns += insns;
    core->work += work;
    core->working += working;
    core->spinning += spinning;
    driver->insns += insns;
    driver->work += work;
}

/* This ends the turn, as the kernel may have woken a core that is further behind. */
static void enter_kernel(struct smp *smp, enum trap trap)
{
    struct seat *seat = smp->driver->running;
    struct program *program = seat->program;
    uint64_t before = program->process->icount;
    cpus_enter(program->process, seat->cpu, seat->time);
    fast_service(program->fast, trap);
    charge(smp, program->process->icount - before);
    program_follow(program, seat->time);
    smp->driver->turn_left = 0;
}

static void run_turn(struct smp *smp, enum level level, uint64_t most)
{
    struct driver *driver = smp->driver;
    struct seat *seat = driver->running;
    struct program *program = seat->program;
    if (seat_is_summoned(seat)) {
        enter_kernel(smp, TRAP_NONE);
        return;
    }
    if (program->tally_epoch != program->process->memory->code_epoch)
        program_set_tally(program);
    struct trace_sink sink = sink_for(smp, level);
    cpus_enter(program->process, seat->cpu, seat->time);
    enum trap trap;
    uint64_t insns = fast_turn(program->fast, min_u64(driver->turn_left, most),
                               sink.consume ? &sink : NULL, &trap);
    charge(smp, insns);
    driver->turn_left -= insns;
    if (trap != TRAP_NONE)
        enter_kernel(smp, trap);
}

void turns_run(struct smp *smp, enum level level, struct span limit, struct span aim)
{
    struct driver *driver = smp->driver;
    if (!driver->awake) {
        programs_sleep(smp);
    } else {
        if (driver->turn_left == 0)
            begin_turn(smp, level, limit, aim);
        run_turn(smp, level, limit.insns);
    }
    update_time(smp);
    if (driver->now >= driver->deadline)
        programs_tick(smp);
}
