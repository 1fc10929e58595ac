"""What keeps auto's intervals honest: bursts, warm counts and reference stretches."""
from statistics import fmean

import pytest

from harness import ROOT, build, sim


def same_code(kind, rounds, first, slow, *words):
    return sim(*words, build("policies/same-code.c"), kind, rounds, first, slow)


def holds(run, name, truth):
    low, high = run.json["bounds"][name]
    return low <= truth <= high


@pytest.mark.parametrize("kind, machine, slow", [
    ("memory", ["-mem:lat", 200, 2], 150), ("branches", ["-fetch:mplat", 40], 400)])
def test_a_rare_slow_stretch_of_the_same_code_is_found(kind, machine, slow):
    """It is about 1% of the run, so 20 intervals at random would seldom meet it."""
    def cycles(rounds, slow_rounds):
        return same_code(kind, rounds, 50, slow_rounds, *machine, "-sample",
                         "none").stats["sim_cycle"]
    rounds, short = 30000, cycles(100, 0)
    usual = (cycles(200, 0) - short) / 100
    truth = cycles(slow + 100, slow) + (rounds - slow - 100) * usual
    assert truth > 1.02 * rounds * usual
    for seed in (1, 2):
        run = same_code(kind, rounds, 20000, slow, *machine, "-auto:cells", 20,
                        "-sample:seed", seed)
        assert run.json["sampling"]["insn_warmed"] < run.stats["sim_num_insn"] / 2
        assert run.stats["sim_cycle"] == pytest.approx(truth, rel=0.005)
        assert holds(run, "sim_cycle", truth)


@pytest.mark.parametrize("machine", [[], ["-machine", "u74"], ["-vs", "-ruu:size 32"]])
def test_misses_that_no_unit_is_likely_to_hold_are_counted(machine):
    """Six rounds of 1,500 make nearly all the misses. No wrong path adds any."""
    def run(*words):
        return same_code("memory", 1500, 1000, 6, *machine, "-bpred", "perfect", *words)
    truth, sampled = run("-sample", "none", "-guest:clock", "instructions"), run("-sample:error", 4)
    assert not sampled.json["sampling"]["exact"]
    for name in ("dl1.misses", "dtlb.misses"):
        assert truth.stats[name] > 1000
        assert sampled.stats[name] == pytest.approx(truth.stats[name], rel=0.02)


def test_designs_with_the_same_tables_get_the_same_warm_counts():
    run = sim("-sample:error", 4, "-bpred", "perfect", "-vs", "-lat:fpdiv 30 30",
              build("steps.c"), 12)
    first, second = (design["stats"] for design in run.json["designs"])
    assert not run.json["sampling"]["exact"] and first["dl1.misses"] > 100000
    assert all(first[name] == second[name] for name in ("sim_cycle", "dl1.misses", "ul2.misses"))


def test_reference_stretches_take_out_the_bias_of_a_short_warm_up():
    """With no detailed warm-up, a unit counts the cycles in which the pipeline fills."""
    machine = ["-fetch:stages", 30, "-pipeline", "modern"]

    def cpi(*words):
        return same_code("memory", 1000, 0, 0, *machine, *words).stats["sim_CPI"]
    truth = cpi("-sample", "none")
    assert cpi("-sample", "smarts", "-smarts:detail", 0, "-smarts:period", "100k") > 1.02 * truth
    assert cpi("-sample:error", 4, "-auto:units", 1000,
               "-auto:detail", 0) == pytest.approx(truth, rel=0.004)


def test_what_wrong_paths_prefetch_for_much_later_is_measured():
    def run(*words):
        return sim("-fastfwd", "5M", "-warmup", "2M", "-max:inst", "40M", *words, "./detour",
                   cwd=ROOT / "build" / "workloads")
    truth, sampled = run("-sample", "none").stats["sim_CPI"], run()
    assert sampled.stats["sim_CPI"] == pytest.approx(truth, rel=0.01)
    assert holds(sampled, "sim_CPI", truth)


def test_a_burst_of_cheap_misses_that_no_unit_holds_is_not_priced_with_confidence():
    def run(*words):
        return sim("-ruu:size", 128, "-lsq:size", 64, "-mem:lat", 400, 1, "-sample:error", 2,
                   *words, build("policies/burst.c"))
    truth = run("-sample", "none").stats["sim_CPI"]
    for seed in (2, 3):
        sampled = run("-sample:seed", seed)
        assert not sampled.json["sampling"]["exact"] and holds(sampled, "sim_CPI", truth)


def test_a_short_run_keeps_the_phase_of_counters_that_never_saturate():
    """A predictor that begins afresh anywhere in this program has some 4% fewer misses."""
    def run(*words):
        return sim(*words, "./graph", 95, cwd=ROOT / "build" / "workloads")
    truth = run("-sample", "none").stats["bpred_bimod.misses"]
    assert holds(run("-sample:error", 2), "bpred_bimod.misses", truth)


def test_a_very_short_run_is_not_warmed_many_times_over():
    sampling = sim("-sample:error", 4, build("steps.c"), 12).json["sampling"]
    assert not sampling["exact"] and sampling["insn_warmed"] < 3 * sampling["insn_total"]


def test_a_choice_of_full_detail_is_explained():
    run = sim("-machine", "u74", build("steps.c"), 5)
    note, = run.json["notes"]
    assert run.json["sampling"]["exact"] and "about as long as full detail" in note


def test_intervals_hold_at_their_rate_and_are_narrow():
    """A true rate of 95% gives fewer than 17 of 20 one time in 60."""
    def run(*words):
        return sim(*words, build("steps.c"), 10)
    truth = run("-sample", "none", "-guest:clock", "instructions").stats
    runs = [run("-sample:error", 4, "-j", 1, "-sample:seed", seed) for seed in range(20)]
    assert len({each.stats["sim_CPI"] for each in runs}) == len(runs)
    for name in ("sim_CPI", "dl1.misses", "ul2.misses", "bpred_bimod.misses"):
        assert sum(holds(each, name, truth[name]) for each in runs) >= 17, name
    width = fmean(high - low for low, high in (each.json["bounds"]["sim_CPI"] for each in runs))
    assert width / 2 < 0.005 * truth["sim_CPI"]
