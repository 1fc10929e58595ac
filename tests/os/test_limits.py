"""The program's fate in the results, and -limit:inst and -limit:seconds."""
import csv
import os

import pytest
from harness import build, sim

LENGTH = 2006  # of endless.S with an argument
TOOLS = ["sim-fast", "sim-safe", "sim-cache", "sim-bpred", "sim-profile", "sim-outorder"]
METHODS = [
    "", "-sample none", "-sample smarts", "-sample simpoint", "-sample statistical", "-validate",
    "-machine five-stage", "-vs=-ruu:size=32", "-sample statistical -sweep ruu:size=16,32",
    "-cores 2", "-cores 2 -sample none", "-sweep cores=1,2",
]
RUNS = [(name, "") for name in TOOLS] + [(None, method) for method in METHODS]


def endless():
    return build("endless.S", "-nostdlib")


def words(method):
    return ["-vs", "-ruu:size 32"] if method.startswith("-vs") else method.split()


def ending(run):
    assert run.json["program"]["exit_status"] == run.status
    return run.status, run.json["fate"], run.json["partial"]


@pytest.mark.parametrize("name, method", RUNS)
def test_results_say_that_the_program_never_exited(name, method, tmp_path):
    table, page = tmp_path / "results.csv", tmp_path / "results.html"
    run = sim(*words(method), "-max:inst", "20k", "-csv", table, "-html", page, endless(),
              name=name)
    assert ending(run) == (0, "never exited", False)
    assert "never exited" in run.stderr and "never exited" in page.read_text()
    assert {row["fate"] for row in csv.DictReader(table.open())} == {"never exited"}


@pytest.mark.parametrize("name, method", RUNS)
def test_the_instruction_limit_is_exact(name, method):
    enough = sim(*words(method), "-limit:inst", LENGTH, endless(), "end", name=name)
    assert ending(enough) == (139, "exited", False)
    assert "never exited" not in enough.stderr
    short = sim(*words(method), "-limit:inst", LENGTH - 1, endless(), "end", name=name)
    assert ending(short) == (124, "over -limit:inst", True)
    assert any("-limit:inst" in warning for warning in short.json["warnings"])


@pytest.mark.parametrize("cores", [1, 2])
@pytest.mark.parametrize("part", ["-roi", "-fastfwd 1e15", "-warmup 1e15", "-sample auto"])
@pytest.mark.parametrize("limit, value", [("-limit:inst", "3M"), ("-limit:seconds", "0.05")])
def test_limits_hold_outside_the_measured_part(limit, value, part, cores):
    run = sim(limit, value, *part.split(), "-cores", cores, endless())
    assert ending(run) == (124, f"over {limit}", True)


def test_the_time_limit_ends_a_wait_for_input(tmp_path):
    source = tmp_path / "waits.c"
    source.write_text("#include <stdio.h>\nint main(void) { return getchar(); }\n")
    reading, writing = os.pipe()
    run = sim("-limit:seconds", "0.2", build(source), stdin=reading)
    os.close(reading)
    os.close(writing)
    assert ending(run) == (124, "over -limit:seconds", True)


def test_a_run_that_max_inst_ends_has_passed_no_limit():
    run = sim("-max:inst", 100, "-limit:inst", 101, "-limit:seconds", 250, endless())
    assert ending(run) == (0, "never exited", False)


def test_a_recording_that_was_cut_short_never_exits(tmp_path):
    recording = tmp_path / "cut.eio"
    assert sim("-limit:inst", 500, "-eio:write", recording, endless()).status == 124
    replay = sim(recording)
    assert ending(replay) == (0, "never exited", False)
    assert replay.stats["sim_num_insn"] == 500


def test_a_signal_is_told_from_an_exit_with_its_status(tmp_path):
    source = tmp_path / "crash.S"
    source.write_text(".globl _start\n_start: ld a0, 0(zero)\n")
    assert ending(sim(build(source, "-nostdlib"))) == (139, "killed", False)


def test_each_program_has_its_own_fate():
    run = sim("-max:inst", "50k", "-beside", endless(), endless(), "end")
    assert [program["fate"] for program in run.json["programs"]] == ["exited", "never exited"]
    assert run.json["fate"] == "never exited"


def test_live_points_of_an_endless_program(tmp_path):
    library = tmp_path / "points"
    assert sim("-limit:inst", "1M", "-points:write", library, endless()).status == 124
    assert not library.exists()
    written = sim("-max:inst", "20k", "-points:write", library, endless())
    assert ending(written) == (0, "never exited", False)
    assert ending(sim("-points:read", library)) == (0, "not run", False)
