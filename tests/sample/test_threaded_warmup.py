"""-warm, SMARTS and TSS on several cores, against full detail and counts derived by hand."""
import functools

import pytest

from harness import build, sim

CORES, STEPS = 2, 60_000
# A unit with its detailed warm-up is under 100 steps of the guest, which reuses a line after 256.
SMARTS = "-sample smarts -smarts:period 20k -smarts:unit 1000 -smarts:detail 200"
FLEX = "-sample flex -flex:unit 3000 -flex:detail 500 -flex:pilot 20 -sample:error 6"
REGIONS = "-regions:lead 200 -regions:detail 1"


@functools.cache
def run(options):
    done = sim("-cores", CORES, *options.split(), build("sliding-window.c", "-pthread"),
               CORES, STEPS)
    assert done.status == 0, done.stderr
    return done


def time_ratio(done):
    return done.stats["sim_cycle"] / run("-sample none").stats["sim_cycle"]


def misses_a_step(done):
    return done.stats["ul2.misses"] / (CORES * STEPS)


def cold_warnings(done):
    return [warning for warning in done.json["warnings"] if "cold" in warning]


@pytest.mark.parametrize("policy", [SMARTS, FLEX], ids=["smarts", "flex"])
@pytest.mark.parametrize("warm", ["continuous", "8k", "replay -warm:events 2k"])
def test_a_warm_up_that_covers_the_reuse_gives_the_time_of_full_detail(policy, warm):
    done = run(f"{policy} -warm {warm}")
    assert time_ratio(done) == pytest.approx(1, abs=0.03)
    assert misses_a_step(done) == pytest.approx(1, abs=0.05)
    assert done.json["sampling"]["insn_detailed"] < 0.1 * done.stats["sim_num_insn"]


@pytest.mark.parametrize("policy", [SMARTS, FLEX], ids=["smarts", "flex"])
def test_with_no_warm_up_every_load_misses_and_one_warning_names_each_table(policy):
    done = run(f"{policy} -warm none")
    assert misses_a_step(done) == pytest.approx(4, abs=0.2)
    assert time_ratio(done) > 1.5 and done.json["sampling"]["insn_warmed"] == 0
    assert len([warning for warning in cold_warnings(done) if "table ul2" in warning]) == 1


def test_a_fixed_warm_up_is_for_each_core():
    sampling = run(f"{SMARTS} -warm 8k").json["sampling"]
    assert sampling["insn_warmed"] / sampling["units"] == pytest.approx(CORES * 8000, rel=0.05)


def test_replay_gives_each_core_its_own_references():
    """The threads share no data, so a line in the wrong core's cache is the only cause of these."""
    done = run(f"{SMARTS} -warm replay -warm:events 2k")
    assert done.stats["coherence.misses"] < 0.01 * STEPS
    assert done.json["sampling"]["insn_warmed"] == 0


def test_adaptive_warm_up_waits_for_the_limit_where_new_lines_keep_coming():
    done = run(f"{SMARTS} -warm adaptive -warm:limit 10k")
    assert time_ratio(done) == pytest.approx(1, abs=0.03)
    assert len([warning for warning in done.json["warnings"] if "ul3 never warmed" in warning]) == 1


@pytest.mark.parametrize("policy", [
    "-sample smarts -smarts:units 300 -smarts:unit 200 -smarts:detail 200 -sample:error 3",
    "-sample tss -tss:interval 200 -tss:budget 10 -warm continuous"], ids=["smarts", "tss"])
def test_the_interval_holds_the_time_of_full_detail(policy):
    done = run(f"{policy} -validate")
    low, high = done.json["bounds"]["sim_cycle"]
    truth = run("-sample none").stats["sim_cycle"]
    assert done.json["validation"]["true_cycles"] == truth
    assert not done.json["sampling"]["exact"]
    assert low <= truth <= high and high - low < 0.1 * truth


@pytest.mark.parametrize("policy, warm", [
    ("looppoint", "8k"), ("looppoint", "replay -warm:events 2k"),
    ("viper", "adaptive -warm:limit 10k"), ("pacsim", "replay -warm:events 2k")])
def test_policies_of_regions_warm_as_they_are_told(policy, warm):
    options = f"-sample {policy} {'-regions:detail 1' if policy == 'pacsim' else REGIONS}"
    done, cold = run(f"{options} -warm {warm}"), run(f"{options} -warm none")
    assert time_ratio(done) == pytest.approx(1, abs=0.03)
    assert misses_a_step(cold) > 1.1 * misses_a_step(done)
    assert cold.json["sampling"]["insn_warmed"] == 0


@pytest.mark.parametrize("options, words", [
    ("-sample pacsim -warm 8k", "-warm continuous, replay or none"),
    ("-sample smarts -warm replay -warm:events 3M", "for each core"),
    ("-sample smarts -warm soon", "choose none"),
    *[(f"-sample {policy}", "smarts") for policy in
      ["simpoint", "simpoint-online", "statistical", "trs"]],
])
def test_what_cannot_work_on_several_cores_is_refused(options, words):
    sim("-cores", CORES, *options.split(), build("sliding-window.c", "-pthread"), 1, 1) \
        .assert_fatal(words)
