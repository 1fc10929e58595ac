"""-vs and -sweep on several cores, against separate runs and hand derivations."""
import csv
import math
import shlex
import signal
import subprocess
import time
from pathlib import Path

import pytest

from harness import SIM, build, sim

HOST = ("sim_elapsed_time", "sim_inst_rate", "speedup")
LATENCY = 20  # of a division, in the default machine


def shares(words, *arguments, **keywords):
    return sim(*shlex.split(words), build("shares.c"), *arguments, **keywords)


def own_stats(design):
    return {name: value for name, value in design["stats"].items() if name not in HOST}


def figures(run, name):
    return [design["stats"].get(name) for design in run.json["designs"]]


def test_every_design_is_as_a_separate_run_whatever_the_workers():
    rivals = ["-cores 3", "-lat:idiv 8 4", "-clock:schedule 0=2"]
    words = "-sample none -cores 2 " + " ".join(f"-vs '{rival}'" for rival in rivals)
    study = shares(f"{words} -j 3", 3000)
    assert study.stdout == b"2 threads\n"
    for rival, design in zip(["", *rivals], study.json["designs"], strict=True):
        alone = shares(f"-sample none -cores 2 {rival}", 3000)
        assert own_stats(design) == alone.stats, rival
        assert design["stats"]["speedup"] == pytest.approx(
            study.stats["sim_cycle"] / alone.stats["sim_cycle"])
    serial = shares(f"{words} -j 1", 3000)
    assert list(map(own_stats, serial.json["designs"])) == list(
        map(own_stats, study.json["designs"]))


def test_a_sweep_over_cores_divides_the_chain(tmp_path):
    rounds = 120_000
    run = shares(f"-sample none -sweep cores=1,2,4 -csv {tmp_path}/rows.csv", rounds)
    assert figures(run, "sim_cycle") == pytest.approx(
        [LATENCY * rounds / cores for cores in (1, 2, 4)], abs=60_000)
    assert run.json["varied"] == ["cores"] and run.json["sampling"]["exact"]
    rows = list(csv.DictReader((tmp_path / "rows.csv").open()))
    assert [(row["cores"], row["verdict"]) for row in rows] == [
        ("1", "baseline"), ("2", "faster"), ("4", "faster")]
    assert [row["core3.work_insn"] == "" for row in rows] == [True, True, False]
    table = [line.split() for line in run.stderr.splitlines() if "cores=" in line]
    assert [int(row[2]) for row in table] == figures(run, "sim_cycle")
    assert "design 3 took the fewest cycles" in run.stderr


def test_input_reaches_every_design_and_side_effects_happen_once(tmp_path):
    run = shares("-sample none -cores 2 -vs '-lat:idiv 40 39'", 10_000, "copy", input=b"abcd",
                 cwd=tmp_path)
    assert (tmp_path / "copy").read_bytes() == b"abcd"
    first, second = figures(run, "sim_cycle")
    assert second - first == pytest.approx((40 - LATENCY) * 40_000 / 2, rel=0.02)
    assert run.json["verdict"] == "slower"
    change = {entry["statistic"]: entry["change"] for entry in run.json["differences"]}
    assert change["sim_cycle"] == second - first and "sim_inst_rate" not in change


def test_a_window_is_the_same_work_on_every_design():
    run = shares("-sample none -fastfwd 100k -max:inst 60k -sweep cores=2,4", 1_000_000)
    first, second = figures(run, "work_insn")
    assert second == pytest.approx(first, rel=0.01) and run.json["warnings"] == []
    assert run.stats["speedup"] == pytest.approx(2, rel=0.02)


def test_a_limit_that_the_first_design_never_met_cuts_no_other_short():
    whole = shares("-sample none -sweep cores=1,4", 4000)
    first, second = figures(whole, "sim_num_insn")
    assert second > first + 100
    limited = shares(f"-sample none -max:inst {first + 1} -sweep cores=1,4", 4000)
    assert figures(limited, "sim_cycle") == figures(whole, "sim_cycle")


def test_a_design_on_which_the_program_fails_is_not_compared(tmp_path):
    run = shares("-sample none -sweep cores=1,2,3 -sweep:rank sim_cycle -csv rows.csv", 20_000,
                 "copy", 3, input=b"x", cwd=tmp_path)
    assert run.status == 0 and "design 3 (cores=3) the program ended with status 7" in run.stderr
    assert figures(run, "speedup")[2] is None and run.json["best"] == 1
    rows = list(csv.DictReader((tmp_path / "rows.csv").open()))
    assert (rows[2]["verdict"], rows[2]["exit_status"]) == ("not compared", "7")
    assert "nan" not in run.stderr


def test_a_sampled_speedup_combines_both_intervals():
    run = shares("-sample:error 5 -cores 2 -vs '-lat:idiv 10 9' -validate", 800_000)
    (low, high), designs = run.json["bounds"]["speedup"], run.json["designs"]
    assert not run.json["sampling"]["exact"] and run.json["verdict"] == "faster"
    assert run.stats["speedup"] == pytest.approx(2, rel=0.02)
    assert designs[1]["true_speedup"] == pytest.approx(2, rel=0.01)
    (first_low, first_high), (second_low, second_high) = (
        design["bounds"]["sim_cycle"] for design in designs)
    widths = [(first_high - first_low) / run.stats["sim_cycle"],
              (second_high - second_low) / designs[1]["stats"]["sim_cycle"]]
    assert 0.99 * math.hypot(*widths) <= (high - low) / run.stats["speedup"] <= 1.01 * sum(widths)


def test_a_policy_without_intervals_gives_no_verdict_and_writes_its_file_once(tmp_path):
    words = "-sample looppoint -looppoint:slice 5k -regions:lead 1k -cores 2 -regions:write"
    run = shares(f"{words} {tmp_path}/study.csv -vs '-cores 4'", 400_000)
    assert run.stats["speedup"] == pytest.approx(2, rel=0.1)
    assert run.json["verdict"] == "not distinguishable" and "speedup" not in run.json["bounds"]
    shares(f"{words} {tmp_path}/alone.csv", 400_000)
    assert (tmp_path / "study.csv").read_text() == (tmp_path / "alone.csv").read_text()


@pytest.mark.parametrize("words, complaint", [
    ("-sweep cores=2,65", "-cores"),
    ("-cores 2 -vs '-clock:schedule soon'", "-clock:schedule"),
    ("-cores 2 -vs '-cache:dl1 dl1:128:33:1:l'", "dl1"),
    ("-cores 2 -vs '-turn:fast 500'", "-turn:fast"),
    ("-sweep cores=1,2 -sample simpoint", "simpoint"),
    ("-sweep cores=1,2 -sample statistical", "single core"),
    ("-sweep cores=1,2 -points:write library", "one number of cores"),
    ("-sweep cores=1,2 -profile -watch:core 1", "-watch:core"),
    ("-sweep cores=2,1 -beside other", "a core each"),
    ("-sweep cores=1,2 -sweep:rank sim_cylce", "sim_cycle"),
])
def test_refusals_come_before_the_program_runs(tmp_path, words, complaint):
    run = shares(words, 10, cwd=tmp_path)
    run.assert_fatal(complaint)
    assert run.stdout == b""


def test_an_interrupted_study_stops_its_workers_and_reports_what_it_has(tmp_path):
    command = [SIM, "-sample", "none", "-cores", "2", "-lat:idiv", "1", "1", "-vs",
               "-cores 64 -lat:idiv 100 100", build("shares.c"), "300000"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE,
                          text=True) as study:
        children = Path(f"/proc/{study.pid}/task/{study.pid}/children")
        while not (workers := children.read_text().split()):
            assert study.poll() is None
            time.sleep(0.001)
        study.terminate()
        text = study.stderr.read()
    assert study.returncode == 128 + signal.SIGTERM
    assert "partial" in text and "not compared" in text
    assert not Path(f"/proc/{workers[0]}").exists()


def test_a_batch_shows_run_times_and_leaves_a_failed_design_out_of_its_means(tmp_path):
    program = build("shares.c")
    (tmp_path / "input").write_text("x")
    (tmp_path / "jobs").write_text(f"good . {program} 4000\nbad . {program} 4000 copy 2 < input\n")
    run = sim("-batch", "jobs", "-sample", "none", "-sweep", "cores=1,2", cwd=tmp_path)
    covered = {(mean["design"], mean["statistic"]): mean["jobs"] for mean in run.json["means"]}
    assert covered["cores=1", "sim_CPI"] == ["good", "bad"]
    assert covered["cores=2", "sim_CPI"] == covered["cores=2", "speedup"] == ["good"]
    rows = [line.split() for line in (tmp_path / "jobs.results/summary.txt").open()]
    assert rows[0][:3] == ["job", "design", "cycles"] and rows[4][-2:] == ["not", "compared"]
    assert int(rows[2][2]) == run.json["jobs"][0]["designs"][1]["stats"]["sim_cycle"]
