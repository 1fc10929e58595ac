"""Every pass sees what the first saw, on any number of cores; and so do recordings and checkpoints.

inputs.c works for as long as its files say, at three instructions a trip. So the work in a pass
shows what that pass has read.
"""
import os
import random
import shutil
import signal
import threading

import pytest

import test_linux
from harness import MODES, ROOT, build, qemu, sim
from test_files import all_cases_pass

TRIP = 3
MULTIPLY = 3  # cycles for a trip: -lat:imult
FIXTURES = ROOT / "tests" / "fixtures"
SLICE = 20_000  # bytes that each thread of inputs.c sums
START = 20_000  # ample instructions for the C library and the calls
DETAIL, FAST = MODES["detail"], MODES["jit"]
CORES = [*DETAIL, "-sweep", "cores=1,2"]


def guest():
    return build("inputs.c")


def designs_work(run):
    return [design["stats"]["work_insn"] for design in run.json["designs"]]


def assert_trips(work, trips):
    assert 0 < work - TRIP * trips < START


def at_gate(folder, action):
    """Makes a named pipe, `gate`. A guest that reads it waits there until the action is done."""
    os.mkfifo(folder / "gate")

    def keep():
        with open(folder / "gate", "w"):
            action()

    threading.Thread(target=keep, daemon=True).start()


def lay_out(folder):
    """With these files, COMMANDS make 30 + 30 + 50 + 40 thousand trips."""
    (folder / "names").mkdir(parents=True)
    (folder / "names/a").touch()
    (folder / "names/b").touch()
    (folder / "data").write_text("30000")
    shutil.copy(guest(), folder / "guest")
    return folder


COMMANDS = ["read,data", "map,data", "size,data", "list,names", "read,gate"]
TRIPS = 150_000


def rewrite(folder):
    (folder / "data").write_text("7")
    (folder / "names/c").touch()


def replace(folder):
    (folder / "new").write_text("90000")
    (folder / "new").rename(folder / "data")
    shutil.copy(build("hello.c", "-lm"), folder / "new")
    (folder / "new").rename(folder / "guest")


def delete(folder):
    shutil.rmtree(folder / "names")
    for name in ("data", "guest", "gate"):
        (folder / name).unlink()


every_change = pytest.mark.parametrize("change", [rewrite, replace, delete])


def disturbed(folder, change, *words, **keywords):
    """The files change after the first pass has read them, and before any other starts."""
    at_gate(lay_out(folder), lambda: change(folder))
    run = sim(*words, cwd=folder, **keywords)
    assert (run.status, run.json["warnings"]) == (0, [])
    return run


# Files that change

@every_change
def test_every_design_reads_what_the_first_did(change, tmp_path):
    for work in designs_work(disturbed(tmp_path, change, *CORES, "./guest", *COMMANDS)):
        assert_trips(work, TRIPS)


@every_change
@pytest.mark.parametrize("cores", [[], ["-cores", 2]], ids=["one", "two"])
def test_validation_reads_what_the_first_pass_did(change, cores, tmp_path):
    policy = ["-sample", "flex" if cores else "smarts", "-validate"]
    run = disturbed(tmp_path, change, *cores, *policy, "./guest", *COMMANDS)
    truth = run.json["validation"]
    cycles = truth["true_cycles"] if cores else truth["true_cpi"] * run.stats["sim_num_insn"]
    assert 0 < cycles - MULTIPLY * TRIPS < 3 * START


@every_change
def test_a_program_beside_reads_what_it_first_did(change, tmp_path):
    run = disturbed(tmp_path, change, *DETAIL, "-vs", "-ruu:size 32", "-beside",
                    f"./guest {' '.join(COMMANDS)}", guest(), "work,0")
    for work in designs_work(run):
        assert 0 < work - TRIP * TRIPS < 2 * START


def test_standard_input_from_a_file_that_changes(tmp_path):
    (tmp_path / "input").write_text("skipped 40000")
    with open(tmp_path / "input", "rb", buffering=0) as file:
        file.seek(len("skipped "))
        run = disturbed(tmp_path / "run", lambda _: (tmp_path / "input").write_text("0" * 20),
                        *CORES, "./guest", "stdin", "read,gate", stdin=file)
    for work in designs_work(run):
        assert_trips(work, 40_000)


@pytest.mark.parametrize("change, later", [(rewrite, 7), (replace, 90_000)])
def test_a_change_during_the_first_pass_is_seen_by_all(change, later, tmp_path):
    run = disturbed(tmp_path, change, *CORES, "./guest", "read,data", "read,gate", "read,data")
    for work in designs_work(run):
        assert_trips(work, 30_000 + later)


def test_an_open_file_that_grows_is_followed_by_all(tmp_path):
    def append(folder):
        with open(folder / "data", "a") as file:
            file.write("50000")

    for work in designs_work(disturbed(tmp_path, append, *CORES, "./guest", "follow,data")):
        assert_trips(work, 30_000 + 50_000)


def test_a_program_sees_the_file_of_the_one_beside_it_in_every_pass(tmp_path):
    run = sim(*DETAIL, "-vs", "-ruu:size 32", "-beside", f"{guest()} work,20000 store,made",
              guest(), "await,made", "work,5000", "read,made", cwd=tmp_path)
    first, second = designs_work(run)
    assert run.status == 0 and first == second > TRIP * (20_000 + 100_000)


def test_a_write_that_failed_in_the_first_pass_fails_in_all():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        run = sim(*CORES, guest(), "work,10000", "print,x", "work,90000", stdout=pipe)
    assert run.status == 128 + signal.SIGPIPE
    for work in designs_work(run):
        assert_trips(work, 10_000)


# Passes that differ from the first

def test_each_design_reads_back_its_own_files_and_only_the_first_writes(tmp_path):
    (tmp_path / "old").write_text("20000")
    run = sim(*CORES, guest(), "read,old", "store,old", "read,old", "store,new#", "map,new#",
              cwd=tmp_path)
    for cores, work in enumerate(designs_work(run), 1):
        assert_trips(work, 20_000 + 2 * 100_000 * cores)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "old": "100000", "new1": "100000"}


def test_a_pipe_may_be_read_in_other_pieces():
    run = sim(*CORES, guest(), "bytes", input=b"seven b")
    for work in designs_work(run):
        assert 0 < work - TRIP * 70_000 < 2 * START


def test_a_file_that_only_a_later_design_reads_comes_from_the_host(tmp_path):
    for cores in (1, 2):
        (tmp_path / f"in{cores}").write_text(f"{cores}0000")
    run = sim(*CORES, guest(), "read,in#", cwd=tmp_path)
    assert run.json["warnings"] == []
    for cores, work in enumerate(designs_work(run), 1):
        assert_trips(work, 10_000 * cores)

    at_gate(tmp_path, lambda: change_later(tmp_path / "in2"))
    [warning] = sim(*CORES, guest(), "read,gate", "read,in#", cwd=tmp_path).json["warnings"]
    assert "in2" in warning and "first pass did not read" in warning


def change_later(path):
    """File times move in ticks of the host's kernel, so this waits for a new one."""
    path.write_text("5")
    first = path.stat().st_ctime_ns
    while path.stat().st_ctime_ns == first:
        path.write_text("5")


@pytest.mark.parametrize("seed", range(0, int(os.environ.get("NAME_SEEDS", 2)) * 10, 10))
def test_operations_that_the_first_pass_never_made_agree_with_linux(seed, tmp_path):
    """On two cores the program draws other operations than those that were recorded on one."""
    (tmp_path / "real/top").mkdir(parents=True)
    recorded = sim(*FAST, "-eio:write", "run.eio", build("names.c"), seed, 3000, "top",
                   cwd=tmp_path)
    replay = sim(*FAST, "-cores", 2, tmp_path / "run.eio")
    expected = qemu(build("names.c"), seed + 2, 3000, cwd=tmp_path / "real/top")
    assert expected.stdout.count(b"\n") == 3000 and recorded.stdout != expected.stdout
    assert replay.stdout.splitlines() == expected.stdout.splitlines()


# Recordings

def record_sums(folder, *options):
    """Gives the run, and what it should print. Only the recording and any checkpoints remain."""
    data = random.Random(1).randbytes(3 * SLICE)
    (folder / "data").write_bytes(data)
    run = sim(*options, "-eio:write", "run.eio", guest(), "sum,data", cwd=folder)
    for name in ("data", "sums"):
        (folder / name).unlink()
    printed = b"%d %d %d\n" % tuple(sum(data[at:at + SLICE]) for at in range(0, len(data), SLICE))
    assert (run.status, run.stdout) == (0, printed)
    return run, printed


@pytest.mark.parametrize("mode", [DETAIL, ["-sample", "flex", "-validate"]], ids=["detail", "flex"])
def test_a_recording_of_several_cores_replays_with_identical_statistics(mode, tmp_path):
    original, printed = record_sums(tmp_path, *mode, "-cores", 3)
    replay = sim(*mode, "-cores", 3, "run.eio", cwd=tmp_path)
    assert (replay.stdout, replay.stats, replay.json["warnings"]) == (printed, original.stats, [])
    assert [path.name for path in tmp_path.iterdir()] == ["run.eio"]


MACHINES = [DETAIL, [*DETAIL, "-cores", 2, "-machine", "u74"], [*FAST, "-cores", 4], CORES]


@pytest.mark.parametrize("cores", [[], ["-cores", 3]], ids=["one", "three"])
def test_a_recording_replays_on_other_machines(cores, tmp_path):
    _, printed = record_sums(tmp_path, *DETAIL, *cores)
    for machine in MACHINES:
        replay = sim(*machine, tmp_path / "run.eio")
        assert (replay.status, replay.stdout) == (0, printed)
        assert "recording" not in "".join(replay.json["warnings"])


def test_recordings_run_beside_each_other(tmp_path):
    _, printed = record_sums(tmp_path, *FAST)
    assert sim(*DETAIL, "-beside", "run.eio", "run.eio", cwd=tmp_path).stdout == 2 * printed


@pytest.mark.parametrize("source", ["files.c", "pipes.c"])
def test_file_calls_replay_on_several_cores(source, tmp_path):
    sim(*FAST, "-eio:write", "run.eio", build(source), cwd=tmp_path)
    assert sim(*FAST, "-cores", 3, tmp_path / "run.eio").stdout.decode() == all_cases_pass(source)


def test_a_recording_holds_a_substituted_process(tmp_path):
    reader, writer = os.pipe()
    os.write(writer, b"20000")
    os.close(writer)
    sim(*FAST, "-eio:write", "run.eio", guest(), f"read,/dev/fd/{reader}", pass_fds=[reader],
        cwd=tmp_path)
    os.close(reader)
    assert_trips(sim(*DETAIL, "-cores", 2, "run.eio", cwd=tmp_path).stats["work_insn"], 20_000)


def test_input_that_a_recording_lacks_is_named(tmp_path):
    for cores in (1, 2):
        (tmp_path / f"in{cores}").write_text("1")
    sim(*FAST, "-eio:write", "run.eio", guest(), "read,in#", cwd=tmp_path)
    run = sim(*DETAIL, "-cores", 2, "run.eio", cwd=tmp_path)
    [warning] = run.json["warnings"]
    assert run.status == 5 and "in2" in warning and "run.eio" in warning


def test_a_recording_cut_short_ends_on_several_cores(tmp_path):
    words = [*DETAIL, "-cores", 2]
    original = sim(*words, "-max:inst", 50_001, "-eio:write", "cut.eio", guest(), "work,1000000",
                   cwd=tmp_path)
    assert sim(*words, "-max:inst", 50_001, "cut.eio", cwd=tmp_path).stats == original.stats
    beyond = sim(*words, "cut.eio", cwd=tmp_path)
    assert beyond.status == 0 and 50_001 <= beyond.stats["sim_num_insn"] < 50_100
    assert any("cut.eio" in text for text in beyond.json["warnings"])


def test_a_file_is_stored_once_however_often_it_is_used(tmp_path):
    """Random bytes do not compress."""
    (tmp_path / "data").write_bytes(b"1 " + random.Random(2).randbytes(1 << 20))
    sizes = []
    for commands in (["work,1"], ["map,data", "read,data"] * 10):
        sim(*FAST, "-eio:write", "run.eio", guest(), *commands, cwd=tmp_path)
        sizes.append((tmp_path / "run.eio").stat().st_size)
    assert sizes[1] - sizes[0] == pytest.approx(1 << 20, rel=0.01)


def test_an_old_recording_is_refused_on_several_cores():
    sim("-cores", 2, FIXTURES / "timed.eio").assert_fatal("timed.eio", "version 2", "record")


# Checkpoints

@pytest.mark.parametrize("written_on", [FAST, [*FAST, "-cores", 3], [*DETAIL, "-cores", 4]],
                         ids=["one", "three-fast", "four-detail"])
def test_a_checkpoint_resumes_on_other_machines(written_on, tmp_path):
    """The threads are then in the middle of their slices, and check that their clocks go on."""
    at = 120_000
    _, printed = record_sums(tmp_path, *written_on, "-chkpt:write", "run.chkpt", "-chkpt:at", at)
    whole = sim("run.eio", name="sim-fast", cwd=tmp_path).stats["sim_num_insn"]
    for machine in MACHINES:
        run = sim(*machine, "-chkpt", "run.chkpt", "run.eio", cwd=tmp_path)
        assert (run.status, run.stdout) == (0, printed), run.stdout
        if machine != [*FAST, "-cores", 4]:
            assert run.stats["sim_num_insn"] == pytest.approx(whole - at, rel=0.02)


@pytest.mark.parametrize("source", ["files.c", "pipes.c", "signals.c", "threads.c"])
def test_several_cores_resume_from_any_instruction(source, tmp_path):
    words = [*FAST, "-cores", 2]
    whole = sim("-eio:write", "run.eio", test_linux.guest(source), name="sim-fast", cwd=tmp_path)
    places = int(os.environ.get("CHECKPOINTS", 2))
    for at in random.Random(5).sample(range(whole.stats["sim_num_insn"] // 2), places):
        sim(*words, "-chkpt:write", "run.chkpt", "-chkpt:at", at, "run.eio", cwd=tmp_path)
        tail = sim(*words, "-chkpt", "run.chkpt", "run.eio", cwd=tmp_path)
        assert tail.status == 0 and tail.stdout and whole.stdout.endswith(tail.stdout), tail.stdout
        (tmp_path / "run.chkpt").unlink()


def test_regions_that_a_checkpoint_of_several_cores_lacks_are_refused(tmp_path):
    roi = ["-roi:function", "sum_slice"]
    for name, given in (("plain", []), ("with", roi)):
        record_sums(tmp_path, *DETAIL, "-cores", 2, *given, "-chkpt:write", name,
                    "-chkpt:at", 90_000)
        run = sim(*DETAIL, "-cores", 2, *roi, "-chkpt", name, "run.eio", cwd=tmp_path)
        if given:
            assert run.status == 0 and run.stats["sim_num_insn"] > 100_000
        else:
            run.assert_fatal("plain", "-roi")


@pytest.mark.parametrize("machine", [[], ["-cores", 2]], ids=["one", "two"])
def test_the_fixtures_of_version_3_still_run(machine):
    for words in (["opened.eio"], ["opened-1.eio"], ["-chkpt", "opened.chkpt", "opened.eio"]):
        run = sim(*DETAIL, *machine, *words, cwd=FIXTURES)
        assert (run.status, run.stdout, run.json["warnings"]) == (3, b"abcdefghi\n", [])
