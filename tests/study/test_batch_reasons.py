"""What a batch says about its jobs: why one runs again, is pending, or has failed."""
import csv
import json
import os
import random
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from batches import Bench, processes_in, wait_until
from harness import ROOT, SIM, build, execute

FOR_EVER = "spin 1000000000000"


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


def test_a_file_whose_name_is_not_utf8_is_read_once(bench):
    data = bench.folder / os.fsdecode(b"caf\xe9")
    data.write_text("old")
    shutil.copy(build("latin1.c"), bench.folder)
    bench.list("a . latin1")
    bench.run()
    assert bench.reruns() == set() and bench.rows["a"]["warnings"] == []
    data.write_text("new")
    assert "a runs again: its input 'caf\ufffde9' has changed" in bench.run()
    assert (bench.out / "jobs/a/stdout").read_text() == "n"


def test_any_bytes_survive_a_record(tmp_path):
    """The pieces are broken UTF-8, whole UTF-8, and text that looks like an escape in a record."""
    pieces = [b"\xe9", b"\xff", b"\xef\xbf", b"\xbd", b"\xed\xa0\x80", "\ufffd".encode(), b"e9",
              "\ufffde9".encode(), "é".encode()]
    choose = random.Random(1).choices
    words = sorted({b"".join(choose(pieces, k=3)) for _ in range(6)} | {pieces[0], pieces[7]})
    top = tmp_path / os.fsdecode(b"top\xfe")
    top.mkdir()
    bench, lines = Bench(top), []
    for word in words:
        folder = top / os.fsdecode(word)
        folder.mkdir()
        (folder / folder.name).write_bytes(b"in")
        line = b"@ @ -env X=@ -series @.csv ../relay say @ cat @ copy < @ > @.out\n"
        lines.append(line.replace(b"@", word))
    (top / "jobs.txt").write_bytes(b"".join(lines))
    assert "line 1 is not UTF-8" in bench.run() and len(bench.rows) == len(words)
    for word in words:
        name = os.fsdecode(word)
        assert (top / name / f"{name}.out").read_bytes() == word + b"\ninin"
        assert (top / f"{name}.csv").exists()
    assert bench.reruns() == set()


def test_what_changed_is_named(bench):
    for name in "data", "fed":
        (bench.folder / name).write_text("old")
    same = ["reads . relay cat data", "fed . relay copy < fed", "lost . relay", "still . relay"]
    bench.list(*same, "option . -ruu:size 8 -lsq:size 4 relay", "command . relay say 1")
    assert "runs again" not in bench.run()
    for name in "data", "fed":
        (bench.folder / name).write_text("new")
    (bench.out / "jobs/lost/result.json").unlink()
    bench.list(*same, "option . -ruu:size 8 -lsq:size 2 relay", "command . relay say 2")
    expected = {"reads": "its input 'data' has changed", "fed": "its input 'fed' has changed",
                "lost": "its result.json was changed or deleted",
                "option": "its option -lsq:size has changed", "command": "its command has changed"}
    collected = bench.run("-batch:collect", status=3)
    rerun = bench.run()
    for name, reason in expected.items():
        assert f"pending: {reason}" in collected and f"{name} runs again: {reason}" in rerun
    assert "still runs again" not in rerun


def test_a_program_that_never_exited_and_one_over_its_limit(bench):
    bench.list(f"cut . -max:inst 1000 relay {FOR_EVER}",
               f"over . -limit:inst 1000 relay {FOR_EVER}",
               f"late . -limit:seconds 1 relay {FOR_EVER}", "own . relay exit 124")
    bench.run("-batch:status", "any", status=2)
    rows = bench.rows
    assert [row["status"] for row in rows.values()] == ["done", "failed", "failed", "done"]
    assert (rows["cut"]["fate"], rows["own"]["fate"]) == ("never exited", "exited")
    assert "-limit:inst" in rows["over"]["reason"] and "status 124" in rows["over"]["reason"]
    assert "-limit:seconds" in rows["late"]["reason"] and "reason" not in rows["own"]
    with open(bench.out / "summary.csv", newline="") as file:
        assert next(csv.DictReader(file))["note"] == "the program never exited"
    for kind in "txt", "html":
        assert "the program never exited" in (bench.out / f"summary.{kind}").read_text()


def test_notes_stand_beside_warnings(bench):
    bench.list("a . -pipeline five-stage -issue:width 2 -max:inst 1M relay")
    text = bench.run()
    (note,), (warning,) = bench.rows["a"]["notes"], bench.rows["a"]["warnings"]
    assert "-issue:width" in note and "ended early" in warning
    assert f"note: a: {note}\nwarning: a: {warning}\n" in text
    assert "-issue:width" in (bench.out / "summary.html").read_text().split('id="jobs"')[1]


def simulators_in(folder):
    """The processes that run a job's program, and are ready for signals."""
    found = []
    for pid in processes_in(folder):
        try:
            words = Path(f"/proc/{pid}/cmdline").read_bytes()
            caught = Path(f"/proc/{pid}/status").read_text().split("SigCgt:")[1].split()[0]
        except OSError:
            continue
        if b"-files:log" in words and int(caught, 16) >> (signal.SIGTERM - 1) & 1:
            found.append(pid)
    return found


@pytest.fixture
def running(bench):
    """A batch of which one job is done, and another is running."""
    bench.list("quick . relay", f"slow . -sample none relay {FOR_EVER}")
    with subprocess.Popen(bench.command("-j", 1), cwd=bench.folder, stderr=subprocess.DEVNULL,
                          preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)) as batch:
        try:
            wait_until(lambda: (bench.out / "jobs/slow").exists() and simulators_in(bench.folder))
            yield batch
        finally:
            batch.kill()


@pytest.mark.parametrize("how", [signal.SIGHUP, signal.SIGXCPU])
def test_a_stopped_batch_writes_its_summary(bench, running, how):
    running.send_signal(how)
    assert running.wait() == 128 + how
    wait_until(lambda: not processes_in(bench.folder))
    assert [row["status"] for row in bench.rows.values()] == ["done", "pending"]


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGTERM, signal.SIGXCPU])
def test_a_job_killed_from_outside_says_so(bench, running, how):
    os.kill(*simulators_in(bench.folder), how)
    assert running.wait() == 2
    assert f"killed from outside by signal {how.value}" in bench.rows["slow"]["reason"]


def test_a_folder_of_format_1_with_many_options_is_still_current(tmp_path):
    """Its record holds the options in order, and a digest of its designs' options."""
    fixtures = ROOT / "tests" / "fixtures"
    shutil.copytree(fixtures / "batch-1-options", tmp_path, dirs_exist_ok=True)
    shutil.copy(fixtures / "tiny.eio", tmp_path)
    assert execute([SIM, "-batch", "jobs.txt", "-batch:collect"], cwd=tmp_path).returncode == 0
    row, = json.loads((tmp_path / "jobs.results/summary.json").read_text())["jobs"]
    assert row["stats"]["sim_num_insn"] == 1027 and len(row["designs"]) == 2  # see tiny.S
    rerun = execute([SIM, "-batch", "jobs.txt"], cwd=tmp_path).stderr.decode()
    assert "runs again: its results are from another build" in rerun


def test_a_job_fails_if_its_output_is_not_the_expected_one(bench):
    (bench.folder / "yes").write_text("yes\n")
    bench.list("right . -batch:stdout yes -batch:stderr yes relay say yes moan yes",
               "out . -batch:stdout yes relay say yet", "err . -batch:stderr yes relay say yes",
               "status . -batch:stdout yes relay exit 3", "lost . -batch:stdout none relay",
               f"stopped . -batch:stdout yes -max:inst 1000 relay {FOR_EVER}")
    bench.run(status=2)
    assert [name for name, row in bench.rows.items() if row["status"] == "done"] == ["right",
                                                                                     "stopped"]
    for name, reason in (("out", "stdout differs"), ("err", "stderr differs"),
                         ("status", "status 3"), ("lost", "cannot read the expected output")):
        assert reason in bench.rows[name]["reason"]
    (bench.folder / "yes").write_text("yet\n")
    bench.run(status=2)
    assert (bench.rows["right"]["status"], bench.rows["out"]["status"]) == ("failed", "done")


@pytest.mark.parametrize("job", ["-batch:stdout yes relay > /dev/null",
                                 "-batch:stderr yes relay 2>&1"])
def test_output_that_is_not_kept_cannot_be_checked(bench, job):
    bench.list(f"a . {job}")
    assert "cannot check" in bench.run(status=1)
