"""auto's timing model on several cores, with busy waits, clocks, input and output. The times are
derived by hand: a division takes 4 cycles and 3 instructions, and a round has 20,000 in a chain."""
import pytest

from harness import build, sim

LATENCY, STEP, ROUND_TIME = 4, 20_000, 200_000
MACHINE = ["-cores", 2, "-lat:idiv", LATENCY, 1]
SMALL = ["-sample:error", 4]
# The start-up and the hand-overs add this much at most to the longest chain of divisions.
OVERHEAD = 0.03


def run(scene, rounds, *words, level="-O2", **given):
    done = sim(*MACHINE, *words, build("busy-waits.c", level), scene, rounds, **given)
    assert done.status == 0, done.stderr
    return done


def assert_takes(done, cycles, half_width=0.03):
    low, high = done.json["bounds"]["sim_cycle"]
    assert not done.json["sampling"]["exact"]
    assert low <= cycles * (1 + OVERHEAD) and cycles <= high
    assert high - low < 2 * half_width * cycles


@pytest.mark.parametrize("scene", ["counting", "calling", "yielding"])
def test_a_home_made_wait_is_not_work(scene):
    """The waiting thread runs more instructions than the working one, until a trial meets it."""
    done = run(scene, 100, *SMALL)
    assert_takes(done, 100 * STEP * LATENCY)
    assert done.stats["work_insn"] == pytest.approx(100 * STEP * 3, rel=0.1)
    assert done.stats["time.spinning"] == pytest.approx(0.5, abs=0.05)
    assert not done.json["warnings"]


def test_full_detail_finds_such_a_wait_too():
    stats = run("calling", 30, "-sample", "none").stats
    assert 30 * STEP * 3 < stats["work_insn"] < 30 * STEP * 3 + 400_000 < stats["sim_num_insn"] / 2


def test_watching_the_clock_is_not_work():
    done = run("pacing", 50, *SMALL)
    assert_takes(done, 50 * ROUND_TIME)
    assert done.stats["work_insn"] == pytest.approx(2 * 50 * STEP * 3, rel=0.1)


def test_a_timed_loop_lasts_its_time_and_does_the_work_of_full_detail():
    """The clock, the lock and the call add some tens of cycles to each 2,000 of divisions."""
    done = run("timed", 40, *SMALL)
    assert done.stats["sim_cycle"] == pytest.approx(40 * ROUND_TIME, rel=0.01)
    assert 0.9 < int(done.stdout) / (2 * 40 * ROUND_TIME / LATENCY) < 1


def test_threads_advance_at_the_speed_of_the_code_that_they_run():
    """Both run as many instructions in a round, so at one CPI neither would wait for the other."""
    done = run("swapping", 80, "-sample:error", 3)
    assert_takes(done, 80 * STEP * LATENCY)
    assert done.stats["time.idle"] == pytest.approx((1 - 1 / LATENCY) / 2, abs=0.08)


@pytest.mark.parametrize("scene", ["logging", "signalling"])
def test_units_inherit_the_true_leads_from_a_short_barrier(scene):
    """The last thread to arrive wakes the other, which is then the last in the next round. If turns
    let them arrive out of order, every unit begins with the same thread behind."""
    truth = run(scene, 250, "-sample", "none").stats["sim_cycle"]
    for seed in (3, 4):
        done = run(scene, 250, "-sample:seed", seed)
        low, high = done.json["bounds"]["sim_cycle"]
        assert low <= truth <= high and not done.json["sampling"]["exact"]
        assert done.stats["sim_cycle"] == pytest.approx(truth, rel=0.004)


@pytest.mark.parametrize("scene", ["printing", "reading"])
def test_input_and_output_happen_once_and_the_hosts_cores_change_nothing(scene):
    one, four = (run(scene, 80, *SMALL, "-j", cores, input=b"." * 320) for cores in (1, 4))
    assert one.stdout == four.stdout == (b"." * 320 if scene == "printing" else b"")
    assert (one.stats, one.json["bounds"]) == (four.stats, four.json["bounds"])
    assert_takes(one, 80 * STEP * LATENCY, half_width=0.03 if scene == "printing" else 0.25)
