/* A renderer with a frame rate. The threads draw a frame of the Mandelbrot set, and then sample
 * random points of it, which changes nothing that is printed, until a time has passed. They watch
 * the clock until the next frame is due, unless this one is late already, as the dearer ones are.
 * Scale: frames. */
#include <time.h>

#include "team.h"

enum {
    SIDE = 96,
    ITERATIONS = 60,
    SAMPLES_A_READING = 16,
    /* In nanoseconds from a frame's start. */
    SAMPLING_TIME = 500000,
    FRAME_TIME = 600000
};

struct film {
    struct event drawn, begun;
    long frames, start;
    int size;
    atomic_ulong sum, samples;
};

static long now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1000000000 + time.tv_nsec;
}

static int escape_time(long frame, double column, double row)
{
    double zoom = 1.0 + frame % 7 * 1.5, re = 0, im = 0;
    double x = -0.75 + (column / SIDE - 0.5) * 4 / zoom, y = 0.3 + (row / SIDE - 0.5) * 4 / zoom;
    int steps = 0;
    for (; steps < ITERATIONS && re * re + im * im < 4; steps++) {
        double next = re * re - im * im + x;
        im = 2 * re * im + y;
        re = next;
    }
    return steps;
}

static void sample_until(struct film *film, long frame, uint64_t seed, long end)
{
    while (now() < end) {
        uint64_t total = 0;
        for (int i = 0; i < SAMPLES_A_READING; i++)
            total += escape_time(frame, next_random(&seed) % (16 * SIDE) / 16.0,
                                 next_random(&seed) % (16 * SIDE) / 16.0);
        film->samples += total;
    }
}

static void work(void *shared, int member)
{
    struct film *film = shared;
    for (long frame = 0; frame < film->frames; frame++) {
        if (member == 0) {
            event_await(&film->drawn, frame * film->size);
            film->start = now();
            event_advance(&film->begun);
        }
        event_await(&film->begun, frame + 1);
        uint64_t sum = 0;
        for (int row = member; row < SIDE; row += film->size)
            for (int column = 0; column < SIDE; column++)
                sum += random_at(row * SIDE + column, escape_time(frame, column, row));
        film->sum += sum;
        sample_until(film, frame, random_at(frame, member), film->start + SAMPLING_TIME);
        while (now() < film->start + FRAME_TIME)
            continue;
        event_advance(&film->drawn);
    }
}

uint64_t workload(long scale)
{
    static struct film film;
    film.frames = scale;
    film.size = team_size();
    event_init(&film.drawn);
    event_init(&film.begun);
    team_run(film.size, work, &film);
    return film.sum;
}
