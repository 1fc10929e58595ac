"""The published sampling policies and the warm-up strategies, against full detail."""
import functools
import json
import signal
import subprocess

import pytest

from harness import SIM, build, sim
from kernels import loop, straight

# Intervals in proportion to guests of a few million instructions.
POLICIES = {
    "tss": "-tss:interval 1000 -tss:budget 20 -tss:window 2",
    "trs": "-trs:interval 10k",
    "simpoint-online": "-simpoint-online:interval 10k",
    "simpoint": "-simpoint:maxk 8",
}
STRATEGIES = ["none", "12k", "adaptive", "replay", "continuous"]
each_policy = pytest.mark.parametrize("policy", POLICIES)


@functools.cache
def run(guest, options):
    program = build(f"policies/{guest}", *(["-nostdlib"] if guest.endswith(".S") else []))
    done = sim(*options.split(), program)
    assert done.status in (0, 7), done.stderr
    return done


def sampled(policy, options="", guest="phases.c"):
    return run(guest, f"-sample {policy} {POLICIES[policy]} {options}".strip())


def cpi(done):
    return done.stats["sim_CPI"]


def truth(guest, options=""):
    return cpi(run(guest, f"-sample none {options}".strip()))


def share(done, level):
    return done.json["sampling"][f"insn_{level}"] / done.json["sampling"]["insn_total"]


def warned(done, words):
    return any(words in warning for warning in done.json["warnings"])


def assert_close(done, true_cpi):
    """Within the interval where there is one, and otherwise within 5%."""
    low, high = done.json["bounds"].get("sim_CPI", (0.95 * cpi(done), 1.05 * cpi(done)))
    assert low <= true_cpi <= high and high < 1.5 * low


@each_policy
def test_estimate_is_close_for_a_fraction_of_the_detail(policy):
    done = sampled(policy)
    assert_close(done, truth("phases.c"))
    assert share(done, "detailed") < 0.25
    assert done.stats["sim_num_insn"] == run("phases.c", "-sample none").stats["sim_num_insn"]
    assert ("sim_CPI" in done.json["bounds"]) == (policy == "tss")
    assert f"sim: {policy}: " in done.stderr


@each_policy
def test_engines_agree(policy):
    assert sampled(policy, "-engine interp").stats == sampled(policy).stats


@each_policy
@pytest.mark.parametrize("strategy", STRATEGIES[1:])
def test_any_policy_takes_any_warm_up(policy, strategy):
    # One run in 20 misses at 95%. That rate has a test of its own, over many seeds.
    done = sampled(policy, f"-warm {strategy} -tss:budget 40 -sample:confidence 99")
    assert_close(done, truth("phases.c"))
    if strategy == "continuous":
        assert share(done, "warmed") > 0.5 and done.stats["dl1.cold_accesses"] == 0
    elif strategy == "replay" or policy in ("tss", "trs"):
        assert share(done, "warmed") == 0
    else:
        assert 0 < share(done, "warmed") < 0.5


@each_policy
def test_window_is_respected(policy):
    window = "-fastfwd 1000003 -max:inst 3000001"
    done = sampled(policy, window)
    assert done.stats["sim_num_insn"] == 3000001
    assert_close(done, truth("phases.c", window))


@each_policy
def test_short_program_is_measured_whole(policy):
    for program in straight("nop"), loop("mul a0,a0,a0", iterations=100000):
        done = sim("-sample", policy, program)
        assert done.stats["sim_cycle"] == sim("-sample", "none", program).stats["sim_cycle"]
        assert ", exact" in done.stderr and not done.json["warnings"]


@each_policy
def test_program_that_ends_before_the_window(policy):
    done = sim("-sample", policy, "-fastfwd", "1M", straight("nop"))
    assert done.status == 0 and done.stats["sim_num_insn"] == 0
    assert warned(done, "before measurement began")


@each_policy
def test_interrupt_gives_partial_results_and_no_files(policy, tmp_path):
    command = [SIM, "-sample", policy, *POLICIES[policy].split(), "-json", tmp_path / "out.json",
               "-simpoint:write_bb", tmp_path / "out.bb",
               build("policies/phases.c"), tmp_path / "log", "for ever"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                          stderr=subprocess.PIPE) as process:
        process.stdin.write(b"x")
        process.stdin.close()
        assert process.stdout.read(1) == b"x"
        process.send_signal(signal.SIGINT)
        assert b"interrupted" in process.stderr.read()
    results = json.loads((tmp_path / "out.json").read_text())
    assert results["sampling"]["passes"] == 1 and not (tmp_path / "out.bb").exists()
    if policy == "simpoint":
        assert any("no SimPoint file" in warning for warning in results["warnings"])
    else:
        assert results["stats"]["sim_CPI"] == pytest.approx(truth("phases.c"), rel=0.2)


def same_units(options):
    return run("windows.S", f"-sample smarts -smarts:period 70001 {options}")


@pytest.mark.parametrize("strategy", STRATEGIES[1:4])
def test_warm_up_restores_the_state_that_continuous_warming_keeps(strategy):
    done = same_units(f"-warm {strategy}")
    assert cpi(done) == pytest.approx(cpi(same_units("-warm continuous")), rel=0.01)


@pytest.mark.parametrize("options", ["-warm none", "-warm 1k", "-warm replay -warm:events 100"])
def test_too_little_warm_up_is_counted_and_reported(options):
    done, warm = same_units(options), same_units("-warm continuous")
    assert cpi(done) > 1.2 * cpi(warm)
    assert done.stats["ul2.cold_accesses"] > 0.9 * done.stats["ul2.accesses"]
    assert warm.stats["ul2.cold_accesses"] == 0


def test_fixed_warm_up_has_the_given_length():
    done = same_units("-warm 20k")
    sampling = done.json["sampling"]
    # Of each 20,000 the last 2,000 are in detail; the run's two ends may cut one short.
    assert sampling["insn_warmed"] == pytest.approx(18000 * sampling["units"], abs=18000)


def test_adaptive_warm_up_follows_the_size_of_the_tables():
    small = "-warm adaptive -cache:dl2 ul2:64:64:4:l -tlb:dtlb none"
    large = "-warm adaptive -cache:dl2 ul2:4096:64:4:l -tlb:dtlb none"
    lengths = [share(run("windows.S", f"-sample smarts -smarts:period 1M {options}"), "warmed")
               for options in (small, large)]
    assert lengths[1] > 2 * lengths[0]


@pytest.mark.parametrize("policy", ["tss", "trs"])
def test_table_that_never_warms_is_named(policy):
    options = "-cache:dl2 ul2:65536:64:8:l -warm:limit 30k -tss:window 20 -trs:interval 20k"
    done = sampled(policy, options, "bursts.S")
    assert warned(done, "ul2 never warmed") and warned(done, "ul2 was still cold")
    assert not warned(done, "il1") and share(done, "detailed") < 0.3


def test_measuring_as_soon_as_warm_shifts_units_into_quiet_code():
    fair, shifted = (sampled("tss", f"-tss:window 1 -tss:average {rule}", "bursts.S")
                     for rule in ("true", "false"))
    assert_close(fair, truth("bursts.S"))
    assert shifted.json["bounds"]["sim_CPI"][1] < 0.7 * truth("bursts.S")
    # Only a sample that starts in the last two of ten quiet intervals still ends in a burst.
    assert shifted.stats["dl1.misses"] == pytest.approx(0.2 * 200 * 2500, rel=0.5)
    assert warned(shifted, "quiet code") and not warned(fair, "quiet code")


@pytest.mark.parametrize("budget", [1, 5, 20])
def test_tss_keeps_to_its_budget(budget):
    done = sampled("tss", f"-tss:budget {budget} -tss:interval 200")
    assert share(done, "detailed") == pytest.approx(budget / 100, rel=0.25)
    assert done.json["sampling"]["passes"] == 1


def test_tss_is_unbiased_and_its_interval_holds_at_about_its_rate():
    options = "-sample tss -tss:interval 100 -tss:budget 1 -warm 500 -seed"
    runs = [run("phases.c", f"{options} {seed}") for seed in range(30)]
    bounds = [done.json["bounds"]["sim_CPI"] for done in runs]
    # At 95%, five misses or more in 30 have a chance of 1.6%.
    assert sum(low <= truth("phases.c") <= high for low, high in bounds) >= 26
    assert sum(map(cpi, runs)) / 30 == pytest.approx(truth("phases.c"), rel=0.05)


def test_tss_raises_its_budget_for_an_error_target():
    met, missed = (run("phases.c", f"-sample tss -tss:interval 100 -sample:error {error}")
                   for error in (20, 0.1))
    low, high = met.json["bounds"]["sim_CPI"]
    assert (high - low) / 2 <= 0.2 * cpi(met) and not warned(met, "short of")
    assert 1 < met.json["sampling"]["passes"] < missed.json["sampling"]["passes"] == 4
    assert share(missed, "detailed") == pytest.approx(0.01 + 0.02 + 0.05 + 0.1, rel=0.15)
    assert warned(missed, "short of the 0.1% asked")


def test_trs_lengthens_a_forecast_that_is_too_short_to_warm():
    """A sweep is 16 intervals long, and no interval before its end is warm."""
    fixed, adaptive = (sampled("trs", f"-trs:interval 500 -trs:adaptive {flag}", "windows.S")
                       for flag in ("false", "true"))
    assert share(fixed, "detailed") > 0.5
    assert share(adaptive, "detailed") < 0.01 and "(0 wasted)" in adaptive.stderr


def slowing_loop(slow_iterations):
    """One loop of 400,000 iterations, whose data leaves the caches for the last so many."""
    return loop("sltu t0,s3,s5; slli t0,t0,6; add s6,s6,t0; and s6,s6,s7; add t1,s2,s6; "
                "ld t1,0(t1)", f"li s5,{slow_iterations}; li s7,8388607; li s6,0", 400000)


UNLIKE = "the intervals of one phase differ in memory behaviour"


@pytest.mark.parametrize("policy, options", [
    ("trs", "-trs:interval 10k"), ("simpoint-online", "-simpoint-online:interval 10k"),
    ("simpoint", ""),
    ("simpoint", "-simpoint:interval 200k"),  # too long to be traced whole
])
def test_same_code_at_two_speeds_gets_a_warning_or_two_phases(policy, options):
    program = slowing_loop(250000)
    true_cpi = cpi(sim("-sample", "none", program))
    code, memory = (sim("-sample", policy, *options.split(), f"-{policy}:signature", kind, program)
                    for kind in ("code", "memory"))
    assert abs(cpi(code) / true_cpi - 1) > 0.2
    assert warned(code, UNLIKE) and warned(code, f"add -{policy}:signature memory")
    assert warned(code, "too high" if cpi(code) > true_cpi else "too low")
    assert cpi(memory) == pytest.approx(true_cpi, rel=0.05) and not warned(memory, UNLIKE)


def test_memory_signature_warns_if_the_clusters_are_too_few():
    done = sim("-sample", "simpoint", "-simpoint:signature", "memory", "-simpoint:k", "1",
               slowing_loop(250000))
    assert warned(done, "ask for more clusters")


@pytest.mark.parametrize("policy", ["trs", "simpoint-online", "simpoint"])
def test_phases_that_differ_in_their_code_get_no_warning(policy):
    assert not warned(sampled(policy), UNLIKE)


def test_memory_signature_is_the_same_on_either_engine_and_any_machine():
    plain, interpreted, other = (
        sampled("simpoint-online", f"-simpoint-online:signature memory {options}".strip())
        for options in ("", "-engine interp", "-cache:dl1 4K"))
    assert plain.stats == interpreted.stats and cpi(plain) != cpi(other)
    assert plain.json["sampling"]["insn_detailed"] == other.json["sampling"]["insn_detailed"]


@pytest.mark.parametrize("policy", ["trs", "simpoint-online"])
def test_refresh_follows_a_phase_that_slows_down(policy):
    program = slowing_loop(375000)
    true_cpi = cpi(sim("-sample", "none", program))
    once, again = (sim("-sample", policy, *POLICIES[policy].split(), f"-{policy}:refresh", factor,
                       program) for factor in (0, 2))
    assert cpi(once) < 0.5 * true_cpi
    assert cpi(again) == pytest.approx(true_cpi, rel=0.1)


def test_trs_reports_the_weight_of_phases_with_no_sample():
    assert warned(sampled("trs", "-trs:weight 60"), "never sampled")


@pytest.mark.parametrize("options, named", [
    ("-sample tss -warm lukewarm", "lukewarm"),
    ("-sample tss -tss:budget 0", "tss:budget"),
    ("-sample trs -trs:buckets 24", "trs:buckets"),
    ("-sample trs -trs:signature data", "trs:signature"),
    ("-sample simpoint -simpoint:signature memory -simpoint:read_bb /dev/null", "profiled"),
    ("-sample simpoint-online -simpoint-online:interval 0", "simpoint-online:interval"),
])
def test_bad_parameters_are_refused(options, named):
    sim(*options.split(), straight("nop")).assert_fatal(named)
