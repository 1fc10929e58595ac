/* Outside detail, a core that is found spinning is *parked*. It takes no turns, and its laps are
 * skipped as the others move the time on. So waiting costs the host little, and a core that waits
 * never gets ahead of the one that it waits for. */
#include "os/clock.h"
#include "os/termination.h"
#include "sim/smp/driver.h"

enum {
    LEAP_MAX = 1 << 20 /* cycles that pass at a time while all are parked */
};

static bool find_laps(struct seat *seat)
{
    struct program *program = seat->program;
    struct blocks *blocks = fast_blocks(program->fast);
    blocks_sync(blocks);
    return !seat_is_summoned(seat) && laps_find(&seat->laps, &seat_thread(seat)->hart,
                                                program->process, blocks, &program->spins);
}

bool parking_try(struct smp *smp, struct seat *seat)
{
    if (!find_laps(seat))
        return false;
    seat->lap_time =
        seat->laps.length * pace_of_spinning(&seat->program->paces, seat->core, smp->clock);
    smp->driver->parked |= cpu_bit(seat->core);
    return true;
}

static void unpark(struct driver *driver, const struct seat *seat)
{
    driver->parked &= ~cpu_bit(seat->core);
}

/* Books the wait up to `until` as spinning. */
static void wait_until(struct smp *smp, struct seat *seat, cycle_t until)
{
    smp->core[seat->core].spinning += until - min_u64(until, seat->time);
    seat->time = max_u64(seat->time, until);
}

void parking_release(struct smp *smp, cycle_t when)
{
    struct driver *driver = smp->driver;
    FOR_EACH_SEAT (seat, driver, driver->parked) {
        if (!seat_is_summoned(seat) && laps_go_on(&seat->laps, seat->program->process->memory))
            continue;
        wait_until(smp, seat, when);
        unpark(driver, seat);
    }
}

void parking_follow(struct smp *smp, cycle_t until, uint64_t most)
{
    struct driver *driver = smp->driver;
    FOR_EACH_SEAT (seat, driver, driver->parked) {
        if (seat->time >= until)
            continue;
        uint64_t due = 1 + (uint64_t)((double)(until - seat->time - 1) / seat->lap_time);
        uint64_t count = min_u64(due, seat->laps.left);
        if (count * seat->laps.length > most)
            count = most / seat->laps.length;
        uint64_t insns = count * seat->laps.length;
        laps_skip(&seat->laps, &seat_thread(seat)->hart, count);
        wait_until(smp, seat, seat->time + cycles_for(count, seat->lap_time));
        seat->program->process->icount += insns;
        smp->core[seat->core].insns += insns;
        driver->insns += insns;
        most -= insns;
        if (count < due)
            unpark(driver, seat);
    }
}

cycle_t parking_horizon(const struct smp *smp, struct span limit)
{
    struct driver *driver = smp->driver;
    uint64_t share = limit.insns / (unsigned)__builtin_popcountll(driver->parked);
    cycle_t horizon = min_u64(driver->deadline, driver->now + min_u64(limit.cycles, LEAP_MAX));
    FOR_EACH_SEAT (seat, driver, driver->parked) {
        uint64_t laps = min_u64(min_u64(seat->laps.left, share / seat->laps.length), LEAP_MAX);
        horizon = min_u64(horizon, seat->time + cycles_for(laps, seat->lap_time) + 1);
    }
    return horizon;
}

static bool spins_for_ever(struct program *program)
{
    struct driver *driver = program->smp->driver;
    if (!process_running(program->process) || program->process->cpus->deadline != FOREVER)
        return false;
    FOR_EACH_SEAT (seat, driver, driver->awake)
        if (seat->program == program &&
            !((driver->parked & cpu_bit(seat->core) || find_laps(seat)) && seat->laps.endless))
            return false;
    return true;
}

void parking_find_deadlock(struct smp *smp)
{
    for (unsigned i = 0; i < smp->programs; i++) {
        struct program *program = &smp->driver->program[i];
        if (!spins_for_ever(program))
            continue;
        obituary_deadlock(program->process);
        program_follow(program, smp->driver->now);
    }
}
