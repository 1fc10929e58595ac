"""Windows, SMARTS and auto, against full detail."""
import json
import re
import signal
import subprocess

import pytest

from harness import MODES, ROOT, SIM, build, sim

SMALL_AUTO = ["-sample:error", "4", "-auto:cells", "16", "-auto:units", "1200"]


def steps(*words, rounds=12, **keywords):
    return sim(*words, build("steps.c"), rounds, **keywords)


@pytest.mark.parametrize("policy", ["none", "smarts", "auto"])
def test_skip_and_measure_exactly(policy):
    run = steps("-sample", policy, "-fastfwd", "1000003", "-max:inst", "1009")
    stats = run.stats
    assert run.status == 0 and run.json["sampling"]["exact"] and not run.json["warnings"]
    assert stats["sim_num_insn"] == 1009
    assert stats["bpred_bimod.updates"] == stats["sim_num_branches"]
    assert stats["sim_num_stores"] <= stats["dl1.accesses"] <= stats["sim_total_refs"]
    assert 1009 <= stats["il1.accesses"] < 4000 and stats["sim_cycle"] < 10000


def test_windows_add_up():
    def loads(skip, count):
        return steps("-fastfwd", skip, "-max:inst", count).stats["sim_num_loads"]
    assert loads(1000, 3001) + loads(4001, 6999) == loads(1000, 10000)


def test_warmup_warms_and_is_not_counted():
    cold = steps("-fastfwd", "3M", "-max:inst", "20k").stats
    warm = steps("-fastfwd", "1M", "-warmup", "2M", "-max:inst", "20k").stats
    assert cold["sim_num_refs"] == warm["sim_num_refs"] and warm["sim_num_insn"] == 20000
    assert warm["il1.misses"] == 0 < cold["il1.misses"]


def test_a_program_that_ends_early_is_flagged():
    short = steps("-max:inst", "1G", rounds=0)
    assert short.status == 7 and "ended early" in short.json["warnings"][0]
    skipped = steps(*MODES["jit"], rounds=0)
    assert skipped.status == 7 and "before measurement began" in skipped.json["warnings"][0]
    assert skipped.stats["sim_num_insn"] == 0 and skipped.stats["sim_CPI"] is None


def test_a_short_program_is_exact_by_default():
    assert steps(rounds=1).stats == steps("-sample", "none", rounds=1).stats


@pytest.mark.parametrize("words", [["-auto:units", "2"], ["-vs", "-ruu:size 32"]])
def test_a_run_that_ends_just_after_the_exact_start_is_exact(words):
    run = steps(*words, "-sample:error", "5", "-max:inst", 2 * 2**20 + 2048 + 1)
    assert run.json["sampling"]["exact"] and not run.json["warnings"]


@pytest.fixture(scope="module")
def truth():
    return steps("-sample", "none")


@pytest.mark.parametrize("words", [
    ["-sample", "smarts", "-smarts:units", "600", "-sample:error", "5"],
    ["-sample", "smarts", "-smarts:period", "30011", "-sample:error", "20"],
    SMALL_AUTO,
])
def test_every_statistic_gets_an_interval_that_holds(truth, words):
    run = steps(*words, "-sample:confidence", "99.9", "-sample:error", "20")
    assert (run.status, run.stdout) == (7, truth.stdout)
    assert run.stats["sim_num_insn"] == truth.stats["sim_num_insn"]
    assert run.json["sampling"]["insn_detailed"] < run.stats["sim_num_insn"] / 3
    bounds = run.json["bounds"]
    for name in ("sim_CPI", "sim_IPC", "sim_cycle", "sim_num_loads", "dl1.misses", "ul2.miss_rate",
                 "bpred_bimod.bpred_dir_rate", "ruu_occupancy"):
        assert bounds[name][0] <= truth.stats[name] <= bounds[name][1], name
        assert bounds[name][1] < 1.6 * bounds[name][0], name
    constant = ("ld_", "mem.")
    assert all(name in bounds for name, value in run.stats.items()
               if value is not None and not name.startswith(constant))


def half_width(run):
    low, high = run.json["bounds"]["sim_CPI"]
    return (high - low) / 2 / run.stats["sim_CPI"]


@pytest.mark.parametrize("words", [
    ["-sample", "smarts", "-smarts:units", "30", "-sample:error", "10"],
    ["-auto:cells", "2", "-auto:units", "8", "-sample:error", "0.6"],
])
def test_a_sample_that_falls_short_is_redone(words):
    run = steps(*words, rounds=40)
    assert run.json["sampling"]["passes"] > (1 if "smarts" in words else 2)
    assert half_width(run) <= float(words[-1]) / 100


@pytest.mark.parametrize("words", [
    ["-sample", "tss", "-tss:interval", "1000", "-tss:budget", "5", "-warm", "none"],
    ["-vs", "-ruu:size 32", "-sample:error", "4"],
    ["-vs", "-ruu:size 32", "-sample:error", "4", "-sample", "smarts", "-smarts:detail", "0"],
])
def test_a_dumped_configuration_samples_in_the_same_way(tmp_path, words):
    first = steps(*words, "-dumpconfig", tmp_path / "dump", rounds=6)
    again = steps("-config", tmp_path / "dump", rounds=6)
    assert not first.json["sampling"]["exact"]
    for key in ("sampling", "bounds", "warnings"):
        assert first.json[key] == again.json[key]


@pytest.mark.parametrize("words", [
    ["-simpoint:write_bb", "never.bb"],
    ["-smarts:unit", "500", "-sample", "tss"],
    ["-trs:adaptive", "false", "-sample", "none"],
    ["-warm:threshold", "90"],
])
def test_an_option_that_the_policy_does_not_read_is_flagged(tmp_path, words):
    notes = steps(*words, rounds=0, cwd=tmp_path).json["notes"]
    assert len(notes) == 1 and notes[0].startswith(f"{words[0]} has no effect")


def test_a_target_out_of_reach_is_reported():
    run = steps("-sample", "smarts", "-smarts:period", "1M")
    assert any("short of the 1% asked" in warning for warning in run.json["warnings"])
    assert any("units were measured" in warning for warning in run.json["warnings"])


@pytest.mark.parametrize("warm", [[], ["-warm", "3M"]])
def test_auto_depends_on_the_seed_and_not_on_cores_or_engine(warm):
    def result(*words):
        run = steps(*SMALL_AUTO, *warm, *words, rounds=30)
        return run.stats, run.json["bounds"], run.json["sampling"]
    one = result("-j", "1")
    assert one == result("-j", "2") == result("-j", "7", "-engine", "interp")
    assert one != result("-seed", "2")


def interlude(slow, *words):
    return sim("-sample:error", "4", "-auto:cells", "20", "-auto:units", "200", *words,
               build("policies/interlude.S", "-nostdlib", f"-DSLOW={slow}"))


def cycles_with_interlude(latency):
    return 14 * (2 * 720 * 65536 + 250000 * latency)


def test_a_phase_that_a_long_run_missed_is_added():
    run = interlude("mul", "-j", "2")
    # The interlude adds 0.5%.
    assert run.stats["sim_cycle"] == pytest.approx(cycles_with_interlude(3), rel=0.002)
    assert run.json["sampling"]["passes"] == 2


def test_a_missed_phase_that_matters_calls_for_a_new_sample():
    run = interlude("div")
    assert run.stats["sim_cycle"] == pytest.approx(cycles_with_interlude(20), rel=0.015)
    assert run.json["sampling"]["passes"] > 2


def test_a_long_run_takes_one_pass_on_any_number_of_cores():
    def result(cores):
        run = steps("-sample:error", "20", "-auto:cells", "36", "-auto:units", "8", "-j", cores,
                    "-vs", "-ruu:size 32", "-max:inst", "1500M", rounds=2000)
        return run.stats, run.json["bounds"], run.json["sampling"], run.json["warnings"]
    alone = result(1)
    assert alone == result(2) and alone[2]["passes"] == 1


def test_cold_tables_widen_the_interval():
    machine = ["-cache:dl2", "ul2:4096:64:8:l", "-mem:lat", "400", "2"]
    # Every round is alike, so a few warm ones in detail stand for the run.
    steady = steps(*machine, "-sample", "none", "-warmup", "6M", "-max:inst", "3M").stats["sim_CPI"]
    run = steps(*machine, "-warm", "none", "-auto:cells", "16", "-auto:units", "400",
                "-sample:error", "20", rounds=300)
    low, high = run.json["bounds"]["sim_CPI"]
    assert run.stats["sim_CPI"] > 1.05 * steady and low < steady < high
    assert any("ul2 did not warm" in warning for warning in run.json["warnings"])
    assert run.json["bounds"]["sim_IPC"] == pytest.approx([1 / high, 1 / low])
    for name, (_, most) in run.json["bounds"].items():
        assert most <= 1 or not re.search(r"(miss|dir|addr|jr|ras)_rate|_full", name), name


def test_a_cold_cache_does_not_widen_the_count_of_accesses():
    """The TLB sees the same references, and is soon warm."""
    run = steps("-cache:dl1", "dl1:4096:64:8:l", "-warm", "none", "-auto:cells", "16",
                "-auto:units", "400", "-sample:error", "20", rounds=300)
    width = {name: high - low for name, (low, high) in run.json["bounds"].items()}
    assert width["dl1.accesses"] == pytest.approx(width["dtlb.accesses"], rel=0.02)


WIDE_AND_PREFETCHING = (
    "-fetch:ifqsize 48 -decode:width 6 -commit:width 8 -ruu:size 160 -ruu:iregs 224 "
    "-ruu:fpregs 192 -lsq:size 128 -lsq:storebuf 16 -res:ialu 12 -res:imult 2 -res:fpalu 3 "
    "-res:fpmult 3 -res:memport 3 -vector:width 128 -vector:pipes 2 -bpred tage "
    "-bpred:tage 4 4096 8 119 -bpred:btb 512 4 -bpred:ras 32 -bpred:indirect 2048 2 8 "
    "-cache:dl1mshrs 16 -tlb:itlb itlb:1:4096:48:l -cache:il1 il1:256:64:4:p "
    "-cache:dl1 dl1:128:64:8:p -cache:dl1lat 3 -cache:dl2 ul2:2048:64:8:s -cache:dl2mshrs 64 "
    "-cache:il2 dl2 -tlb:dtlb dtlb:256:4096:8:l -prefetcher stride -prefetcher:il1 next_line "
    "-prefetcher:dl2 next_line -fetch:mplat 8 -lat:imult 3 1 -lat:idiv 20 20 -lat:fpadd 3 1 "
    "-lat:fpcmp 3 1 -lat:fpcvt 3 1 -lat:fpmult 4 1 -lat:fpdiv 18 18 -lat:fpsqrt 31 31 "
    "-issue:width 12 -issue:queue 128 -prefetcher:degree 2 -cache:dl2lat 14 "
    "-cache:dl3 ul3:4096:64:16:s -cache:dl3lat 40 -mem:lat 200 1 -mem:width 64 -mem:bandwidth 8 "
    "-tlb:lat 30").split()


def test_prefetching_streams_get_time_to_settle():
    def cpi(*words):
        run = sim(*WIDE_AND_PREFETCHING, "-sample:error", "4", "-fastfwd", "30M",
                  "-prefetcher:dl2", "next_line", "-cache:dl2policy", "rrip",
                  "-max:inst", "20M", *words, "./hash", 16500,
                  cwd=ROOT / "build" / "workloads")
        assert run.json["sampling"]["exact"] == ("none" in words)
        return run.stats["sim_CPI"]
    truth = cpi("-sample", "none")
    assert cpi() == pytest.approx(truth, rel=0.02)
    # A short warm-up gives a bias, which auto measures and takes out.
    assert cpi("-sample", "smarts", "-smarts:period", "100k") > 1.05 * truth
    assert cpi("-auto:detail", "2048") == pytest.approx(truth, rel=0.02)


def test_smarts_says_when_its_detailed_warm_up_is_too_short():
    def advised(*words):
        run = steps("-sample", "smarts", "-smarts:period", "1M", *words, rounds=3)
        return any("-smarts:detail 15000" in warning for warning in run.json["warnings"])
    assert advised("-prefetcher", "stride") and advised("-cache:dl1mshrs", "2")
    assert not advised() and not advised("-prefetcher", "stride", "-smarts:detail", "15000")


def test_a_run_is_exact_if_its_units_would_fill_half_of_it():
    def exact(*words):
        run = steps("-sample:error", "20", "-auto:units", "800", "-max:inst", "5M", *words)
        return run.json["sampling"]["exact"]
    # 200 units, of 3,072 or 16,384 instructions in detail.
    assert exact("-auto:detail", "15360") and not exact()


def test_validate_prints_the_real_error(truth):
    run = steps(*SMALL_AUTO, "-validate")
    validation = run.json["validation"]
    assert validation["true_cpi"] == truth.stats["sim_CPI"]
    assert validation["error_percent"] == pytest.approx(
        100 * (run.stats["sim_CPI"] / truth.stats["sim_CPI"] - 1))
    assert run.stdout == truth.stdout and "the interval held" in run.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("policy", ["none", "smarts", "auto"])
def test_an_interruption_prints_partial_results(tmp_path, policy, number):
    results = tmp_path / "results.json"
    command = [SIM, "-sample", policy, "-json", results, build("steps.c"), "1", "for-ever"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        assert child.stdout.readline() == b"ready\n"
        child.send_signal(number)
        text = child.communicate(timeout=60)[1].decode()
    parsed = json.loads(results.read_text())
    assert child.returncode == 128 + number and "partial" in text
    assert parsed["partial"] and parsed["stats"]["sim_CPI"] > 0.25
