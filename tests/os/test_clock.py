"""-guest:clock: what a program sees when it times itself.

A round of stopwatch.c is 3 instructions, and waits 20 cycles for the divider. A cycle is 1 ns."""
import random

import pytest

from harness import MODES, build, sim

DETAIL = ["-sample", "none"]
FIVE_STAGE = ["-pipeline", "five-stage"]
ROUNDS = 10_000
FINE_CLOCKS = ["cycle", "time", "monotonic", "realtime", "process", "thread", "gettimeofday",
               "getrusage"]


def stopwatch():
    return build("stopwatch.c", "-pthread")


def shown(run):
    assert run.status == 0, run.stderr
    return {name: int(value) for name, value in map(str.split, run.stdout.decode().splitlines())}


def clock_notes(run):
    return [note for note in run.json["notes"] if "clock" in note]


# Five stages overlap nothing with a divide: they add two instructions and up to two bubbles.
@pytest.mark.parametrize("words, name, most", [
    (DETAIL, None, 20), ([], "sim-outorder", 20), (["-guest:clock", "cycles"], None, 20),
    ([*DETAIL, "-validate"], None, 20), ([*DETAIL, "-issue:inorder"], None, 22),
    ([*DETAIL, *FIVE_STAGE], None, 24), ([*DETAIL, "-cores", 2], None, 20)])
def test_every_clock_shows_cycles_in_full_detail(words, name, most):
    run = sim(*words, stopwatch(), "clocks", name=name)
    times = shown(run)
    for clock in FINE_CLOCKS:
        assert 20 * ROUNDS - 1000 <= times[clock] <= most * ROUNDS + 2000, clock
    assert 3 * ROUNDS <= times["instret"] <= 3 * ROUNDS + 500
    assert not clock_notes(run)


def test_times_counts_ticks_of_ten_million_cycles():
    assert shown(sim(*DETAIL, stopwatch(), "clocks", 510_000))["times"] == 10_000_000


@pytest.mark.parametrize("pipeline", [[], FIVE_STAGE])
def test_two_readings_enclose_the_whole_of_one_miss(pipeline):
    def load(latency):
        run = sim(*DETAIL, *pipeline, "-mem:lat", latency, 2, stopwatch(), "load", 2)
        return shown(run)["load"]

    assert load(300) - load(100) == 200


@pytest.mark.parametrize("words, name", [
    ([], None), (["-validate"], None), (["-sample", "smarts"], None), ([], "sim-fast"),
    ([], "sim-cache"), ([*DETAIL, "-vs", "-ruu:size 32"], None)])
def test_a_note_says_where_the_clock_counts_instructions(words, name):
    run = sim(*words, stopwatch(), "clocks", name=name)
    times = shown(run)
    assert times["cycle"] == times["time"] == times["instret"]
    assert len(clock_notes(run)) == 1 and "counts instructions" in clock_notes(run)[0]
    assert not run.json["warnings"]


@pytest.mark.parametrize("static", [True, False])
def test_a_program_that_reads_no_clock_gets_no_note_and_keeps_its_cycles(static):
    program = build("hello.c", "-lm", static=static)
    assert not clock_notes(sim(program))
    counting = sim(*DETAIL, "-guest:clock", "instructions", program)
    assert sim(*DETAIL, program).stats == counting.stats


def test_instructions_can_be_asked_for():
    run = sim(*DETAIL, "-guest:clock", "instructions", stopwatch(), "clocks")
    assert run.stdout == sim(stopwatch(), "clocks", name="sim-fast").stdout
    assert not clock_notes(run)
    sim("-guest:clock", "sundial", stopwatch(), "clocks").assert_fatal("cycles", "instructions")


@pytest.mark.parametrize("words, name", [
    (["cycles", "-sample", "smarts"], None), (["cycles", "-vs", "-ruu:size 32"], None),
    (["cycles"], "sim-fast"), (["instructions", "-cores", 2], None)])
def test_a_clock_that_cannot_be_had_gets_a_note(words, name):
    run = sim("-guest:clock", *words, build("hello.c", "-lm"), name=name)
    assert any(f"-guest:clock {words[0]} has no effect" in note for note in run.json["notes"])


def test_timers_and_sleeps_follow_cycles():
    # A millisecond holds 50,000 rounds. The sleeper also waits for up to two turns, of at most
    # 150 instructions each.
    for way, rounds in shown(sim(*DETAIL, "-guest:quantum", 100, stopwatch(), "timers")).items():
        assert 49_800 <= rounds <= 50_200, way


def test_each_thread_has_the_cycles_of_its_own_turns():
    used = shown(sim(*DETAIL, "-guest:quantum", 2000, stopwatch(), "threads"))
    assert used["once"] == pytest.approx(20 * ROUNDS, rel=0.03)
    assert used["twice"] == pytest.approx(40 * ROUNDS, rel=0.03)


@pytest.mark.parametrize("part", ["clocks", "timers", "threads"])
def test_outside_detail_an_instruction_is_a_cycle(part):
    skipped = sim(*MODES["jit"], stopwatch(), part)
    assert skipped.stdout == sim(stopwatch(), part, name="sim-fast").stdout
    assert bool(clock_notes(skipped)) == (part != "timers")


def test_time_goes_on_across_the_gaps_between_regions():
    run = sim(*DETAIL, "-roi", stopwatch(), "laps")
    for lap, time in shown(run).items():
        least = 2000 if int(lap) % 3 == 1 else 300
        assert least <= time <= least + 300, lap
    assert "outside detailed simulation" in clock_notes(run)[0]


@pytest.mark.parametrize("seed", range(4))
def test_time_goes_on_across_fastfwd_and_warmup(seed):
    # The laps take 9,000 instructions, and begin within the first 9,000.
    draw = random.Random(seed)
    window = ["-fastfwd", draw.randrange(2000, 6000), "-warmup", draw.randrange(3000)]
    laps = list(shown(sim(*DETAIL, *window, stopwatch(), "laps")).values())
    assert all(300 <= time <= 2300 for time in laps) and laps[-1] >= 2000


@pytest.mark.parametrize("part", ["clocks", "timers", "threads"])
def test_a_recording_keeps_its_cycles_at_every_level_and_on_any_machine(part, tmp_path):
    recording, checkpoint = tmp_path / "run.eio", tmp_path / "run.chkpt"
    original = sim(*DETAIL, "-eio:write", recording, "-chkpt:write", checkpoint,
                   "-chkpt:at", 20_001, stopwatch(), part)
    assert original.stdout != sim(stopwatch(), part, name="sim-fast").stdout
    assert original.stats == sim(*DETAIL, stopwatch(), part).stats == sim(*DETAIL, recording).stats
    for mode in [*MODES.values(), [*DETAIL, *FIVE_STAGE], ["-chkpt", checkpoint]]:
        replay = sim(*mode, recording)
        assert (replay.status, replay.stdout) == (0, original.stdout), replay.stderr
        assert any("recorded" in note for note in clock_notes(replay)) == (part != "timers")


def test_a_recording_of_instructions_keeps_them_in_full_detail(tmp_path):
    recording = tmp_path / "run.eio"
    original = sim("-eio:write", recording, stopwatch(), "clocks", name="sim-fast")
    replay = sim(*DETAIL, recording)
    assert replay.stdout == original.stdout
    assert "counts instructions" in clock_notes(replay)[0]
