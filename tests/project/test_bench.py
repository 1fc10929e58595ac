"""The benchmark scripts: their arithmetic by hand, and short runs of the real thing."""
import subprocess
import sys

import pytest

from harness import ROOT, SIM, execute, sim

sys.path.append(str(ROOT / "bench"))
import accuracy  # noqa: E402
import common  # noqa: E402
import memory  # noqa: E402
import speed_tables  # noqa: E402
import statistical  # noqa: E402
import vector_speed  # noqa: E402


def results(cpi, *bounds):
    return {"stats": {"sim_CPI": cpi}, "bounds": {"sim_CPI": bounds} if bounds else {},
            "sampling": {"insn_total": 1000, "insn_detailed": 20, "insn_warmed": 500}}


def test_summary_of_runs_with_and_without_intervals():
    runs = [results(2.5, 2.4, 2.6), results(1.9, 1.71, 2.09), results(2.0)]
    counts = [{"a": True, "b": False}, {"a": True}, {}]
    trials = [accuracy.Trial("auto", "default", None, accuracy.score(run, 2.0), seconds,
                             misses=misses)
              for run, seconds, misses in zip(runs, (1, 2, 6), counts)]
    # Errors of +25%, -5% and 0; half-widths of 4% and 10%, of which only the second holds 2.0.
    assert accuracy.summary_cells(trials) == ["3", "10.00%", "25.00%", "7.00%", "1/2", "2/3",
                                              "2.00%", "50.00%", "3.00"]


def test_only_counts_of_misses_over_1000_with_an_interval_are_judged():
    truth = {"dl1.misses": 2000, "ul2.demand_misses": 1001, "il1.misses": 1000, "dl1.hits": 5000}
    bounds = dict.fromkeys(truth, [1500, 2000])
    assert accuracy.judge_misses({"bounds": bounds}, truth | {"dtlb.misses": 9000}) == {
        "dl1.misses": True, "ul2.demand_misses": False}


def test_an_error_that_two_designs_share_cancels_in_their_ratio():
    small, large, wrong = (statistical.Pair({"IPC": model}, {"IPC": truth})
                           for model, truth in ((1.1, 1), (2.2, 2), (2.31, 2)))
    errors = [statistical.step_error(small, large, "IPC"),
              statistical.step_error(small, wrong, "IPC")]
    assert errors == pytest.approx([0, 0.05])
    assert statistical.mean_and_worst([0.01, -0.03]) == ["2.00%", "3.00%"]


def test_speeds_are_relative_to_qemu():
    mips = {"qemu": 1000, "native": 8000, "fast": 2500, "warm": 200, "detail": 20, "sampled": 900}
    assert speed_tables.speed_cells(mips, list(mips)[1:]) == [
        "1000", "8000 (8.00)", "2500 (2.50)", "200 (0.20)", "20.0 (1/50)", "900 (0.90)"]
    assert common.geometric_mean([1, 4, 16]) == pytest.approx(4)


def test_presets_are_relative_to_the_default_machine():
    a, b = (dict.fromkeys(("default", *speed_tables.PRESETS), mips) for mips in (40, 10))
    rows = speed_tables.preset_table({"a": a | {"c906": 10}, "b": b | {"server": 0.4}}).splitlines()
    # The square roots of 40 * 10, 10 * 10 and 40 * 0.4.
    assert rows[-1] == ("| geometric mean | 20.0 | 10.0 (0.50) | 20.0 (1.00) | 20.0 (1.00) "
                        "| 20.0 (1.00) | 4.0 (0.20) |")
    assert rows[-3].startswith("| `a` | 40.0 | 10.0 (0.25) |") and rows[-2].endswith("(1/25) |")


def test_the_means_of_vector_code_leave_out_the_programs_that_have_little():
    workload = common.read_manifest("vector.txt")[0]
    rows = [vector_speed.Row(workload, share, ratios)
            for share, ratios in ((0.5, [2, 1]), (0.01, [8, 9]), (0.009, [3, 0.5]))]
    assert vector_speed.table(rows, [256]).splitlines()[-2:] == [
        "| geometric mean |  | 1% or more | 4.0 | 3.0 |",
        "| geometric mean |  | less | 3.0 | 0.5 |"]


def levels(name, **mips):
    ways = dict.fromkeys(("qemu", *speed_tables.LEVELS, *speed_tables.SHORT), 1000)
    return speed_tables.Levels(name, 10**9, ways | mips, 1000, 5, memory.Peak(40, 30))


def test_targets_are_judged_by_the_mean_or_by_the_worst():
    a, b = levels("a", fast=8000, vectors=4000, caches=100), levels("b", fast=800, vectors=800)
    runs = [speed_tables.LongRun(a, 2e10, 10, 20, 0.01, 1, 0.05, memory.Peak(45, 42)),
            speed_tables.LongRun(b, 2e10, 140, 20, 0.01, 2, 1.0, memory.Peak(125, 31))]
    cells = [target.cells()[1:] for target in speed_tables.targets([a, b], runs, 9.5)]
    # The square roots of 8 * 0.8, 2 * 1 and 0.1 * 1.
    assert cells[:4] == [["at least 2.00", "2.53", "0.80 (`b`)", "yes"],
                         ["at least 1.00", "", "0.80 (`b`)", "**no**"],
                         ["at most 1.25", "1.41", "2.00 (`a`)", "**no**"],
                         ["at least 0.33", "0.32", "0.10 (`a`)", "**no**"]]
    assert cells[-5:] == [["at most 1.00", "0.50", "0.50 (`a`)", "yes"],
                          ["at most 6.00", "7.00", "7.00 (`b`)", "**no**"],
                          ["at most 10.0 ms", "", "9.5 ms (`hello`)", "yes"],
                          ["at most 100.0 MB", "", "120.0 MB (`b`)", "**no**"],
                          ["at most 10.0 MB", "", "12.0 MB (`a`)", "**no**"]]
    sampled, continuous = speed_tables.long_tables(runs, False).split("continuous warming")
    assert "`a`" in sampled and "`b`" not in sampled and "`b`" in continuous


def test_times_over_qemu_have_a_mean_for_each_size_and_no_target_passes_without_a_run():
    ways = (speed_tables.FAST_FORWARD, *speed_tables.MACHINES)
    timings = [speed_tables.Timing(name, "medium", 2e9, 2, dict(zip(ways, ratios)), {"u74": 0.004})
               for name, ratios in (("a", (0.05, 1, 2, 3, 4)), ("b", (0.9, 4, 2, 12, 1)))]
    assert speed_tables.ratio_table(timings, "wall").splitlines()[-3:] == [
        "| medium | `b` | 2.0 | 2.00 | 0.90 | 4.00 | 2.00 | 12.00 | 1.00 (±0.4%) |",
        "| medium | geometric mean |  |  | 0.21 | 2.00 | 2.00 | 6.00 | 2.00 |",
        "| medium | worst |  |  | 0.90 | 4.00 | 2.00 | 12.00 | 4.00 |"]
    assert [target.cells()[-1] for target in speed_tables.ratio_targets(timings)] == [
        "yes", "**no**", "**no**", "yes", *["no such run"] * 3]


def test_speed_ups_over_detail_have_a_mean_and_a_least():
    table = speed_tables.detail_table({"a": {"u74, 30M": 2}, "b": {"u74, 30M": 8}})
    assert table.splitlines()[-2:] == ["| geometric mean | 4.0 |", "| least | 2.0 |"]


def test_a_program_with_no_native_build_is_set_against_qemu_at_one_length():
    row = levels("a")
    del row.mips["native"]
    run = speed_tables.LongRun(row, 5e10, 10, 20, 0.01, 1, 0.05, memory.Peak(500, 400))
    beyond, growth = (each.cells() for each in speed_tables.targets([row], [run], 1)[-2:])
    assert (beyond[0], beyond[3]) == ("memory beyond qemu-user's", "35.0 MB (`a`)")
    assert growth[-1] == "no such run"


def test_memory_adds_up_the_workers_and_counts_shared_pages_once():
    program = ("import os; shared = b'x' * (60 << 20); os.fork(); own = b'y' * (20 << 20); "
               "os.write(1, b'.'); os.read(0, 1)")
    with subprocess.Popen([sys.executable, "-c", program], stdin=subprocess.PIPE,
                          stdout=subprocess.PIPE) as parent:
        assert parent.stdout.read(2) == b".."
        seen = memory.look_at([parent.pid, *memory.descendants(parent.pid)])
    # The rest is Python's own.
    assert 100 <= seen.together < 130 and 80 <= seen.largest < 100


def test_a_third_of_the_real_workloads_is_held_out():
    sets = [workload.set for workload in common.read_manifest()]
    assert set(sets) == set(common.SETS) and 2 * sets.count("held-out") >= sets.count("tuning")


def measure_accuracy(cache, *words, simulator=SIM):
    return execute([sys.executable, ROOT / "bench" / "accuracy.py", "--simulator", simulator,
                    "--cache", cache, "--workload", "periodic", "--machine", "wide",
                    "--scale", "0.0002", *words], text=True)


def wrapper(path, options):
    """Stands for another build of the simulator."""
    path.write_text(f'#!/bin/sh\nexec "{SIM}" {options} "$@"\n')
    path.chmod(0o755)
    return path


def test_references_outlive_a_rebuild_but_not_a_change_of_timing(tmp_path):
    cache = tmp_path / "cache"
    for options, entries in (("", 1), ("-j 1", 1), ("-cache:il1lat 3", 2)):
        done = measure_accuracy(cache, "--references", simulator=wrapper(tmp_path / "sim", options))
        assert done.returncode == 0, done.stderr
        assert len(list(cache.iterdir())) == entries


def test_accuracy_has_a_row_for_each_seed_and_a_summary(tmp_path):
    done = measure_accuracy(tmp_path, "--policy", "smarts", "--seeds", "2")
    assert done.returncode == 0, done.stderr
    rows = [line.split()[2:5] for line in done.stdout.splitlines() if line.startswith("smarts")]
    assert [row[:2] for row in rows[:2]] == [["periodic", "1"], ["periodic", "2"]]
    assert rows[2:] == [["drivers", "hostile", "2"], ["drivers", "all", "2"]]


def test_a_preset_and_a_window_apply_to_full_detail_and_to_the_sample(tmp_path):
    done = measure_accuracy(tmp_path, "--policy", "auto", "--seeds", "1", "--machine", "u74",
                            "--window", "20K,50K")
    assert done.returncode == 0, done.stderr
    truth = sim("-sample", "none", "-machine", "u74", "-fastfwd", "20000", "-max:inst", "50000",
                common.PROGRAMS / "periodic", "14").stats["sim_CPI"]
    rows = [line.split() for line in done.stdout.splitlines()]
    detailed = next(row for row in rows if row[:2] == ["u74", "periodic"])
    assert detailed[2] == "50,000" and float(detailed[3]) == pytest.approx(truth, rel=0.01)
    # So short a window is simulated in full by auto too.
    assert ["auto", "u74", "periodic", "1", "+0.00%"] in [row[:5] for row in rows]


def test_a_failed_run_ends_the_benchmark(tmp_path):
    done = measure_accuracy(tmp_path, "--policy", "smarts", "--options=-no:such:option")
    assert done.returncode == 1 and "-no:such:option" in done.stderr
    assert "Summary" not in done.stdout
