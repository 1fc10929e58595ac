"""auto and flex on several cores, against a run time that is derived by hand."""
import re

import pytest

from harness import build, sim

CORES, STEP, SERIAL = 2, 20_000, 10_000
LATENCY = 4
MACHINE = ["-cores", CORES, "-lat:idiv", LATENCY, 1]
SMALL_AUTO = ["-sample:error", 8]
SMALL_FLEX = ["-sample", "flex", "-flex:unit", 5000, "-flex:detail", 5000]
TINY_FLEX = ["-sample", "flex", "-flex:unit", 1000, "-flex:detail", 1000]
# The start-up and the barriers add this much at most to the longest chain of divisions.
OVERHEAD = 0.03


def run(*words, rounds=60, waiting="sleep"):
    done = sim(*MACHINE, *words, build("rounds.c"), rounds, STEP, SERIAL, waiting)
    assert done.status == 0 and done.stdout == b"2 threads\n", done.stderr
    return done


def longest_chain(rounds):
    return rounds * (CORES * STEP + SERIAL) * LATENCY


def interval_holds(done, rounds):
    low, high = done.json["bounds"]["sim_cycle"]
    return low <= longest_chain(rounds) * (1 + OVERHEAD) and longest_chain(rounds) <= high


def half_width(done):
    low, high = done.json["bounds"]["sim_cycle"]
    return (high - low) / 2 / done.stats["sim_cycle"]


def detailed_share(done):
    return done.json["sampling"]["insn_detailed"] / done.stats["sim_num_insn"]


@pytest.mark.parametrize("waiting", ["spin", "sleep"])
@pytest.mark.parametrize("policy", [["-sample:error", 3, "-auto:effort", 2], SMALL_FLEX],
                         ids=["auto", "flex"])
def test_imbalance_and_serial_code_count_by_their_time(policy, waiting):
    done = run(*policy, waiting=waiting, rounds=120)
    assert interval_holds(done, 120) and half_width(done) < 0.1
    assert detailed_share(done) < 0.3


def test_intervals_hold_for_most_seeds():
    runs = [run(*SMALL_AUTO, "-seed", seed, rounds=30) for seed in range(1, 11)]
    assert sum(interval_holds(done, 30) for done in runs) >= 9
    assert len({done.stats["sim_cycle"] for done in runs}) > 5


@pytest.mark.parametrize("policy", [SMALL_AUTO, SMALL_FLEX], ids=["auto", "flex"])
def test_a_seed_repeats(policy):
    assert run(*policy, rounds=30).stats == run(*policy, rounds=30).stats


@pytest.mark.parametrize("policy", ["auto", "flex"])
def test_a_short_run_is_exact(policy):
    done = run("-sample", policy, rounds=2)
    assert done.json["sampling"]["exact"] and not done.json["warnings"]
    assert done.stats == run("-sample", "none", rounds=2).stats


def test_auto_makes_one_pass_and_skips_most_of_a_long_run():
    short, long = run(*SMALL_AUTO, rounds=100), run(*SMALL_AUTO, rounds=1000)
    sampling = long.json["sampling"]
    assert interval_holds(long, 1000) and sampling["passes"] == 1
    assert sampling["insn_detailed"] < 3 * short.json["sampling"]["insn_detailed"]
    assert sampling["insn_warmed"] < 0.5 * long.stats["sim_num_insn"]


@pytest.mark.parametrize("words, rounds", [
    (["-sample:error", 3, "-auto:effort", 0.1], 600), (["-sample:error", 2], 110)],
    ids=["sparse", "dense"])
def test_auto_does_not_depend_on_the_hosts_cores(words, rounds):
    """The sparse sample skips between its clusters, and the dense one warms all the way."""
    def result(cores):
        done = run(*words, "-j", cores, rounds=rounds)
        assert not done.json["sampling"]["exact"]
        return done.stats, done.json["bounds"], done.json["sampling"], done.json["warnings"]
    assert result(1) == result(4)


def test_auto_is_exact_if_the_run_ends_soon_after_its_exact_start():
    """That start is 35 units, or 1,146,880 instructions. A round has 210,000."""
    done = run(*SMALL_AUTO, rounds=6)
    assert any("before a sample could be taken" in note for note in done.json["notes"])
    assert done.json["sampling"]["exact"] and done.json["sampling"]["passes"] == 2
    assert done.stats == run("-sample", "none", rounds=6).stats


def test_auto_warms_as_it_is_told():
    def warmed(strategy):
        done = run(*SMALL_AUTO, "-warm", strategy, rounds=200)
        assert interval_holds(done, 200)
        return done.json["sampling"]["insn_warmed"] / done.stats["sim_num_insn"] + \
            detailed_share(done)
    assert 1 <= warmed("continuous") < 1.1  # workers run the units' stretches a second time
    assert warmed("none") + 0.1 < warmed("500k") < 0.9


def test_auto_allows_for_what_no_unit_showed():
    """Every unit of this loop is like every other, but the exit is not."""
    done = sim("-cores", 2, "-sample:error", 15, build("shares.c"), 1_500_000)
    low, high = done.json["bounds"]["sim_cycle"]
    truth = sim("-cores", 2, "-sample", "none", build("shares.c"), 1_500_000).stats["sim_cycle"]
    assert low <= truth <= high


def test_auto_says_what_effort_would_reach_the_target():
    def short_rounds(effort):
        return sim(*MACHINE, "-sample:error", 0.5, "-auto:effort", effort, build("rounds.c"), 600,
                   1700, 1000, "sleep")
    starved = short_rounds(0.02)
    [warning] = starved.json["warnings"]
    effort = re.search(r"-auto:effort ([\d.]+)", warning)[1]
    assert half_width(starved) > 0.005 and float(effort) > 0.02
    assert half_width(short_rounds(effort)) < half_width(starved) / 1.5


def test_a_bias_in_the_time_reaches_only_what_it_can_change():
    """The work is counted, and no part of the CPI can be further off than all of it."""
    done = sim("-cores", 4, "-sample:error", 15, build("shares.c"), 1_500_000)
    width = {name: high - low for name, (low, high) in done.json["bounds"].items()}
    assert width["work_insn"] < 1 and 0 < width["cpi_stack.l3"] < width["sim_CPI"]


def test_auto_warns_of_waiting_that_passes_for_work():
    """The wait calls the function that does the work."""
    [warning] = run("-lat:idiv", 20, 1, rounds=60, waiting="busy").json["warnings"]
    assert "in code that also does work" in warning


@pytest.mark.parametrize("policy", [SMALL_AUTO, SMALL_FLEX], ids=["auto", "flex"])
@pytest.mark.parametrize("level", ["-O0", "-O2"])
@pytest.mark.parametrize("scene, waits", [("flag", True), ("steps", False)])
def test_a_wait_that_calls_the_program_is_told_from_work(scene, waits, level, policy):
    done = sim("-cores", 2, *policy, build("calls.c", level), scene, 200_000)
    assert (done.stats["time.spinning"] > 0.25) == waits
    assert not any("passes for work" in warning for warning in done.json["warnings"])


@pytest.mark.parametrize("level", ["-O0", "-O2"])
def test_loops_that_call_and_get_somewhere_are_work(level):
    """Only the C library's locks are left, at the start and the end."""
    done = sim("-cores", 2, "-sample", "none", build("calls.c", level), "steps", 20_000)
    assert done.stats["spin_insn"] < 1000


def test_flex_says_that_it_writes_no_regions(tmp_path):
    done = run(*SMALL_FLEX, "-regions:write", tmp_path / "regions.csv", rounds=1)
    assert any("-regions:write has no effect" in note for note in done.json["notes"])


def test_auto_warms_up_for_longer_where_misses_queue():
    """A unit and its warm-up are 20,480 instructions for each core, or else 32,768."""
    def detail_of_unit(*words):
        short, long = (run(*SMALL_AUTO, *words, rounds=n).json["sampling"] for n in (30, 90))
        return (long["insn_detailed"] - short["insn_detailed"]) / (long["units"] - short["units"])
    assert detail_of_unit("-mem:bandwidth", 8) > 1.5 * detail_of_unit()


def test_flex_measures_more_for_a_tighter_target():
    loose, tight = (run(*TINY_FLEX, "-sample:error", error) for error in (30, 4))
    assert loose.json["sampling"]["units"] <= 30 < tight.json["sampling"]["units"]
    assert half_width(tight) < half_width(loose)


def test_flex_scales_the_papers_lengths_to_a_short_run():
    """30 points of 150,000 cycles would be a third of this run, and 100 would cover it."""
    done = run("-sample", "flex", rounds=70)
    assert interval_holds(done, 70) and half_width(done) < 0.06
    assert done.json["sampling"]["units"] >= 100 and detailed_share(done) < 0.35


def test_flex_allows_for_what_no_unit_showed():
    """Every unit of this loop is alike, and 30 of them leave 3 / 30 of the run open."""
    done = sim("-cores", 2, *TINY_FLEX, "-sample:error", 20, build("shares.c"), 300_000)
    assert done.json["sampling"]["units"] <= 30 and half_width(done) == pytest.approx(0.1, abs=0.02)


def test_flex_warns_of_a_missed_target():
    """A core waits for 30% of the cores' time, and a twentieth of that is more than the target."""
    done = run("-sample", "flex", "-flex:unit", 1000, "-flex:detail", 500, "-sample:error", 1.4)
    assert not done.json["sampling"]["exact"] and half_width(done) > 0.014
    assert any("short of the 1.4% asked" in warning for warning in done.json["warnings"])


def timed(policy, divisions, microseconds, waiting):
    """Divisions take 20 cycles, and a microsecond 1000."""
    done = sim("-cores", 2, *policy, build("timer.c"), divisions, microseconds, waiting)
    assert done.status == 0, done.stderr
    return done, max(20 * divisions, 1000 * microseconds) + 20 * divisions


@pytest.mark.parametrize("policy", ["flex", "looppoint", "viper"])
def test_an_exact_run_sleeps_as_long_as_in_detail_and_not_as_in_the_first_pass(policy):
    done, cycles = timed(["-sample", policy], 10_000, 300, "sleep")
    assert done.json["sampling"]["exact"]
    assert cycles < done.stats["sim_cycle"] < cycles + 40_000
    assert done.stats == timed(["-sample", "none"], 10_000, 300, "sleep")[0].stats


@pytest.mark.parametrize("waiting", ["spin", "sleep"])
@pytest.mark.parametrize("microseconds", [4000, 8000])
def test_flex_counts_a_wait_for_a_timer_once(microseconds, waiting):
    """The sleep is what the first chain leaves of the timer, so it needs that chain's CPI."""
    done, cycles = timed(SMALL_FLEX, 200_000, microseconds, waiting)
    assert not done.json["sampling"]["exact"]
    assert done.stats["sim_cycle"] == pytest.approx(cycles, rel=0.04)


def test_a_program_keeps_its_speed_when_a_faster_one_ends():
    """The fast-forward CPI decides how much of the sleep is left when the first chain is done."""
    beside = ["-cores", 3, "-sample:error", 10, "-beside", build("brisk.c")]
    done, cycles = timed(beside, 200_000, 8000, "sleep")
    low, high = done.json["bounds"]["sim_cycle"]
    assert low <= cycles * (1 + OVERHEAD) and cycles <= high


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_auto_allows_for_a_slow_program_that_runs_on_alone(seed):
    """The other runs 6 million instructions in 2 million cycles, so the last half of the time has
    a twentieth of the work."""
    done = sim("-sample:error", 10, "-seed", seed, "-beside", f"{build('shares.c')} 200000",
               build("brisk.c"))
    low, high = done.json["bounds"]["sim_cycle"]
    assert low <= 20 * 200_000 * (1 + OVERHEAD) and 20 * 200_000 <= high


def test_flex_gives_no_interval_for_programs_side_by_side():
    done = sim(*TINY_FLEX, "-beside", f"{build('shares.c')} 50000", build("shares.c"), 100_000)
    assert "no confidence interval" in done.stderr
    assert any("one speed" in warning for warning in done.json["warnings"])


def test_auto_does_not_advise_an_effort_that_would_change_nothing():
    """With no warm-up the interval is wide for the cold tables, however many units there are."""
    done = sim("-cores", 2, "-sample:error", 5, "-warm", "none",
               build("sliding-window.c", "-pthread"), 2, 600_000)
    assert half_width(done) > 0.05
    assert any("bound on bias" in warning for warning in done.json["warnings"])
    assert not any("-auto:effort" in warning for warning in done.json["warnings"])
