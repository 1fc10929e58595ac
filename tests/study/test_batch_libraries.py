"""The long jobs of a study get a library of live points; and a job that is stopped goes on."""
import json
import shutil
import signal
import subprocess

import pytest

from batches import Bench
from disruptions import SEEDS, check_disruptions, fill_disk, kill_all
from harness import ROOT, SIM, build, execute, sim
from resuming import RESUMED, needs_images, signalled

# relay's loop has a few instructions, so a spin of five million is long by this measure.
LONG = ["-batch:long", "2M", "-points:warm", "10k", "-points:count", "64", "-points:unit", "500",
        "-points:detail", "500"]
WIDER, NARROWER = ["-vs", "-ruu:size 64"], ["-vs", "-decode:width 1"]
SPEEDS = "sim_elapsed_time", "sim_inst_rate"


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


def libraries(bench):
    return {path: path.stat().st_mtime_ns
            for path in bench.folder.glob("jobs.libraries/jobs/*/library.points")}


def speedup(row):
    return row["designs"][1]["stats"]["speedup"]


def test_a_later_batch_reads_the_library_of_the_first(bench):
    (bench.folder / "in").write_text("input\n")
    bench.list("long . -batch:status 3 relay cat in spin 5000000 moan late exit 3 > got",
               "short . relay spin 1000")
    text = bench.run(*LONG, *WIDER)
    assert "long done, from a new library" in text and "short done, with no library" in text
    written = libraries(bench)
    (path,) = written

    (bench.folder / "got").unlink()
    bench.out.rename(bench.folder / "first")
    assert "long done, from its library" in bench.run(*LONG, "-ruu:size", 8, *NARROWER)
    assert libraries(bench) == written
    row = bench.rows["long"]
    alone = sim("-points:read", path, "-ruu:size", 8, *NARROWER).json
    assert speedup(row) == speedup(alone) < 1 and row["warnings"] == alone["warnings"]
    assert (row["status"], row["exit_status"], row["fate"]) == ("done", 3, "exited")
    assert (bench.folder / "got").read_text() == "input\n"
    assert (bench.out / "jobs/long/stderr").read_text() == "late\n"

    (bench.folder / "in").write_text("other\n")
    assert "long done, from a new library" in bench.run(*LONG, "-ruu:size", 8, *NARROWER)
    assert (bench.folder / "got").read_text() == "other\n"


@pytest.mark.parametrize("words, reason", [
    (["-sample", "none"], "because of -sample none"),
    (["-validate"], "because of -validate"),
    (["-max:inst", "1M"], "as the window is too short"),
    (["-vs", "-cores 2"], "as a library is for one number of cores")])
def test_a_study_that_no_library_serves_says_why(bench, words, reason):
    bench.list("a . relay spin 1000")
    assert f"no library of live points for 1 job, {reason}" in bench.run(*LONG, *WIDER, *words)
    assert not libraries(bench)


def test_finding_a_programs_length_leaves_its_files_alone(bench):
    """Otherwise `cat` would find the file that the trial run made."""
    bench.list("a . relay cat made to made say new")
    bench.run(*WIDER, "-batch:status", "any")
    assert (bench.out / "jobs/a/stdout").read_text() == ""
    assert (bench.folder / "made").read_text() == "new\n"


def test_runs_that_share_a_folder_divide_the_rounds(bench):
    library, share = bench.folder / "library", bench.folder / "share"
    sim("-points:write", library, *LONG[2:], bench.folder / "relay", "spin", 5000000)
    words = ["-points:read", library, *WIDER, "-j", "1"]
    alone = sim(*words)
    share.mkdir()
    with subprocess.Popen([SIM, *words, "-points:share", share], stderr=subprocess.DEVNULL):
        shared = sim(*words, "-points:share", share)
    assert (shared.stats, shared.json["bounds"]) == (alone.stats, alone.json["bounds"])
    rounds = {path: path.stat().st_ino for path in share.glob("*.round")}
    assert len(rounds) >= 2
    assert sim(*words, "-points:share", share).stats == alone.stats
    assert {path: path.stat().st_ino for path in share.glob("*.round")} == rounds
    other = ["-points:read", library, *NARROWER]
    assert speedup(sim(*other, "-points:share", share).json) == speedup(sim(*other).json)


@pytest.fixture(scope="module")
def small_library(tmp_path_factory):
    path = tmp_path_factory.mktemp("small") / "library"
    sim("-points:write", path, *LONG[2:], "-points:count", 16, build("steps.c", "-g"), 1)
    return path


def without_speeds(designs):
    return [({name: value for name, value in design["stats"].items() if name not in SPEEDS},
             design["bounds"]) for design in designs]


# Four designs in each group of equal tables; and groups of one, with timed warming and prefetchers.
@pytest.mark.parametrize("study", [
    ["-sweep", "ruu:size=4,8,16,32", "-sweep", "bpred=bimod,2lev,taken,comb"],
    ["-machine", "u74", "-sweep", "mem:lat=18 2,30 2,60 2,90 4", "-sweep", "bpred=bimod,tage",
     "-sweep", "prefetcher:dl2=next_line,spp"]], ids=["default", "u74"])
def test_sixteen_designs_are_measured_in_two_parts(small_library, tmp_path, study):
    words = ["-points:read", small_library, *study, "-j", 1]
    alone, shared = sim(*words), sim(*words, "-points:share", tmp_path)
    assert len(alone.json["designs"]) == 16 and shared.json["warnings"] == alone.json["warnings"]
    assert without_speeds(shared.json["designs"]) == without_speeds(alone.json["designs"])
    # The library is so small that any study reads it all, and one design has a file for each round.
    (tmp_path / "one").mkdir()
    sim("-points:read", small_library, "-points:share", tmp_path / "one")
    assert len(list(tmp_path.glob("*.round"))) == 2 * len(list(tmp_path.glob("one/*.round"))) > 0


def test_a_round_of_version_1_from_another_build_is_known_for_that(small_library, tmp_path):
    words = ["-points:read", small_library, "-points:share", tmp_path]
    sim(*words)
    (path,) = tmp_path.glob("*-0.round")
    shutil.copy(ROOT / "tests/fixtures/general-1.round", path)
    sim(*words).assert_fatal(path.name, "another round, study or build")
    path.write_bytes(path.read_bytes()[:-1])
    sim(*words).assert_fatal(path.name, "damaged")
    path.unlink()
    assert sim(*words).status == 0


def test_the_next_trial_run_puts_back_what_a_killed_one_changed(bench):
    bench.list("a . relay cat made to made say new")
    (bench.folder / "made").write_text("old\n")
    # The trial run's second write to the file; the first has put its "n" there.
    stop = ["strace", "-f", "-P", bench.folder / "made", *signalled("KILL", "pwrite64", 2)[1:]]
    done = execute([*stop, *bench.command(*WIDER)], cwd=bench.folder)
    assert b"its trial run failed" in done.stderr and (bench.folder / "made").read_text() == "n"
    bench.run(*WIDER)
    assert (bench.out / "jobs/a/stdout").read_text() == "old\n"
    assert not (bench.out / "jobs/a/trial.undo").exists()


def test_a_file_of_the_users_is_not_taken_for_a_log_of_changes(bench):
    (bench.folder / "notes").write_text("mine")
    sim("-files:restore", "-files:undo", "notes", "relay", cwd=bench.folder).assert_fatal("notes")
    assert (bench.folder / "notes").read_text() == "mine"


@needs_images
def test_a_killed_job_goes_on(bench):
    bench.list("a . relay say early spin 600000 to made say late")
    words = ["-sample", "none", "-resume:every", 0]
    bench.run(*words)
    expected = bench.summary["jobs"][0]["stats"]
    bench.out.rename(bench.folder / "plain")
    # Of all the batch's processes, only the job's simulator syncs data, once in each save.
    stop = ["strace", "-f", *signalled("KILL", "fdatasync", 3)[1:]]
    done = execute([*stop, *bench.command(*words, "-resume", "saved")], cwd=bench.folder)
    assert done.returncode == 2 and f"signal {signal.SIGKILL.value}".encode() in done.stderr
    bench.run(*words, "-resume", "saved")
    assert RESUMED in (bench.out / "jobs/a/result.txt").read_text()
    assert bench.summary["jobs"][0]["stats"] == expected
    assert (bench.out / "jobs/a/stdout").read_text() == "early\n"
    assert "relay" in json.loads((bench.out / "jobs/a/record.json").read_text())["inputs"]
    assert not list((bench.folder / "saved").iterdir())


@needs_images
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("disrupt", [kill_all, fill_disk])
def test_a_study_loses_nothing_at_any_stage(bench, disrupt, seed):
    check_disruptions(bench, disrupt, seed, ["-resume", "out/saved"])
