"""-resume: a run that is killed goes on, and ends as one that never was.

strace sends each signal at the Nth system call of a kind, so no test depends on the clock.
"""
import json
import os
import random
import resource
import shutil
import signal
import subprocess

import pytest

from harness import ROOT, SIM, build, execute, sim, tool
from resuming import RESUMED, needs_images, signalled

pytestmark = needs_images
INPUT = bytes(range(256)) * 2
DETAIL = ["-sample", "none"]
ALWAYS = ["-resume:every", "0"]
# A library's size is the host's too, as it holds the inode numbers and times of the inputs.
HOST_KEYS = ("sim_elapsed_time", "sim_inst_rate", "options", "bytes", "largest")


def without_host(value):
    if isinstance(value, dict):
        if "true_cpi" in value:
            del value["speedup"]  # -validate's is of the host's time.
        return {key: without_host(item) for key, item in value.items() if key not in HOST_KEYS}
    return [without_host(item) for item in value] if isinstance(value, list) else value


class Ledger:
    """Runs tests/guests/ledger.c in a folder, and compares all that it leaves with a plain run."""

    def __init__(self, folder, *options, rounds=24, steps=9000, name=None):
        self.folder, self.work, self.progress = folder, folder / "work", folder / "progress"
        self.program = shutil.copy(build("ledger.c"), folder)
        self.simulator = tool(name) if name else SIM
        self.words = [*options, self.program, rounds, steps]
        self.reset()
        self.expected = self.outcome(self.run(resume=False))
        assert self.expected["stdout"].count(b"round") == rounds
        self.reset()

    def reset(self):
        shutil.rmtree(self.work, ignore_errors=True)
        self.work.mkdir()
        (self.work / "given").write_bytes(b"as given" * 100)

    def run(self, *options, stop=(), resume=True, results="results.json", **keywords):
        (self.folder / results).unlink(missing_ok=True)
        self.results = self.folder / results
        if "stdin" not in keywords:
            keywords.setdefault("input", INPUT)
        return execute([*stop, self.simulator, "-json", self.results,
                        *(["-resume", self.progress] if resume else []), *options, *self.words],
                       cwd=self.work, **keywords)

    def kill(self, call, count, *options, **keywords):
        done = self.run(*options, stop=signalled("KILL", call, count), **keywords)
        assert done.returncode == -signal.SIGKILL, done.stderr
        assert not self.results.exists()

    def outcome(self, done):
        files = {path.name: os.readlink(path) if path.is_symlink() else
                 (path.stat().st_mode, path.is_file() and path.read_bytes())
                 for path in self.work.iterdir()}
        own = [line for line in done.stderr.splitlines() if line.startswith(b"ledger")]
        assert self.results.exists(), done.stderr
        return {"status": done.returncode, "stdout": done.stdout, "stderr": own, "files": files,
                "results": without_host(json.loads(self.results.read_text()))}

    def finish(self, *options, **keywords):
        done = self.run(*options, **keywords)
        assert RESUMED in done.stderr.decode(), done.stderr
        assert self.outcome(done) == self.expected
        assert [path.name for path in self.progress.iterdir()] == [".lock"]
        return done.stderr.decode()

    def saved(self, name):
        (path,) = self.progress.glob(f"*/{name}")
        return path


@pytest.fixture(scope="module")
def detailed_ledger(tmp_path_factory):
    return Ledger(tmp_path_factory.mktemp("ledger"), *DETAIL)


@pytest.fixture
def ledger(detailed_ledger):
    shutil.rmtree(detailed_ledger.progress, ignore_errors=True)
    detailed_ledger.reset()
    return detailed_ledger


def test_a_run_that_is_not_killed_is_the_same_and_leaves_nothing(ledger):
    assert ledger.outcome(ledger.run(*ALWAYS)) == ledger.expected
    assert [path.name for path in ledger.progress.iterdir()] == [".lock"]


def test_the_work_before_the_last_save_is_not_done_again(ledger):
    """A save follows each 2^20 instructions, and the run has under three million. The last round
    makes the 24th folder, after the second of those saves, so fewer than half are made again."""
    ledger.kill("mkdirat", 24, *ALWAYS)
    trace = ledger.folder / "calls"
    ledger.finish(stop=["strace", "-o", trace, "-e", "trace=mkdirat"])
    assert 0 < trace.read_text().count("mkdirat(") < 12


@pytest.mark.parametrize("seed", range(3))
def test_kills_at_random_calls_lose_and_double_nothing(ledger, seed):
    """These fall in the program's changes, in saves, in the undoing and in the loading."""
    choices = random.Random(seed)
    calls = {"write": 150, "pwrite64": 150, "ftruncate": 30, "rename": 3, "renameat2": 12,
             "unlinkat": 12, "mkdirat": 8, "symlinkat": 8, "fsync": 3, "pread64": 200}
    ledger.kill("mkdirat", choices.randint(1, 12), *ALWAYS)
    for call in choices.sample(sorted(calls), 6):
        done = ledger.run(*ALWAYS, stop=signalled("KILL", call, choices.randint(1, calls[call])))
        if done.returncode != -signal.SIGKILL:
            assert ledger.outcome(done) == ledger.expected
            return
        assert b"afresh" not in done.stderr
    ledger.finish()


KINDS = {
    "a real core": (["-machine", "u74", *DETAIL], 4000),
    "auto": (["-j", "2", "-sample:error", "5"], 200_000),
    "smarts": (["-sample", "smarts", "-smarts:period", "50k", "-validate"], 12_000),
    "a study": (["-sample", "smarts", "-smarts:period", "50k", "-vs", "-ruu:size 64"], 12_000),
    "a study on a chip": (["-cores", "2", *DETAIL, "-vs", "-ruu:size 64"], 3000),
    "statistical simulation": (["-sample", "statistical", "-statistical:length", "50k"], 4000),
    "a profile": ([*DETAIL, "-profile", "-series", "series.csv"], 6000),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_run_is_saved_when_it_is_told_to_stop(tmp_path, kind):
    options, steps = KINDS[kind]
    ledger = Ledger(tmp_path, *options, steps=steps)
    done = ledger.run(stop=signalled("TERM", "mkdirat", 3))
    assert done.returncode == 128 + signal.SIGTERM, done.stderr
    ledger.finish()


def test_a_run_is_saved_between_the_tasks_of_its_workers(tmp_path):
    ledger = Ledger(tmp_path, "-cores", "2", "-j", "2", "-sample:error", "10", steps=100_000)
    done = ledger.run(stop=signalled("TERM", "clone", 1))
    assert done.returncode == 128 + signal.SIGTERM, done.stderr
    ledger.finish()


def test_a_library_is_written_and_read_across_stops(tmp_path):
    library = tmp_path / "library"
    ledger = Ledger(tmp_path, "-points:write", library, "-points:count", 48, "-points:warm", "5k",
                    "-points:unit", 200, "-points:detail", 200)
    library.unlink()
    ledger.run(stop=signalled("TERM", "mkdirat", 12))
    assert not library.exists()
    ledger.finish()
    words = ["-points:read", library, "-vs", "-ruu:size 64", "-j", 1]
    execute([*signalled("TERM", "clone", 1), SIM, "-resume", ledger.progress, *words])
    run = sim("-resume", ledger.progress, *words)
    assert RESUMED in run.stderr and without_host(run.json) == without_host(sim(*words).json)


def test_a_later_command_sends_its_results_where_it_likes(tmp_path):
    ledger = Ledger(tmp_path, name="sim-outorder")
    ledger.kill("mkdirat", 15, *ALWAYS, "-csv", tmp_path / "first.csv")
    done = ledger.run("-redir:sim", tmp_path / "text", "-redir:prog", tmp_path / "output", "-j", 1,
                      "-html", tmp_path / "page.html", results="other.json")
    assert done.stdout == done.stderr == b""
    assert ledger.outcome(done)["results"] == ledger.expected["results"]
    lines = (tmp_path / "output").read_bytes().splitlines(keepends=True)
    assert b"".join(line for line in lines if line.startswith(b"r")) == ledger.expected["stdout"]
    text = (tmp_path / "text").read_text()
    assert "options follow" in text and RESUMED in text and "sim_CPI" in text
    assert (tmp_path / "page.html").exists() and not (tmp_path / "first.csv").exists()


@pytest.mark.parametrize("mode", ["wb", "ab", "shared"])
def test_a_file_gets_the_output_once(ledger, mode):
    """As after `>`, after `>>`, and in a loop whose output is redirected as a whole."""
    path = ledger.folder / "output"
    with open(path, "wb", buffering=0) as shared:
        shared.write(b"before\n")
        for rounds in 10, 3, 9, None:
            with open(path, "rb" if mode == "shared" else mode) as own:
                output = shared if mode == "shared" else own
                if rounds:
                    ledger.kill("mkdirat", rounds, *ALWAYS, stdout=output)
                else:
                    ledger.run(stdout=output)
    assert path.read_bytes() == (b"" if mode == "wb" else b"before\n") + ledger.expected["stdout"]


def test_another_machine_starts_afresh_and_keeps_the_progress(ledger):
    ledger.kill("mkdirat", 12, *ALWAYS)
    other = sim("-resume", ledger.progress, "-ruu:size", 32, build("hello.c", "-lm"))
    assert "starts afresh" in other.stderr and RESUMED not in other.stderr
    assert other.stats == sim("-ruu:size", 32, build("hello.c", "-lm")).stats
    ledger.finish()


def append(path, data=b"!"):
    with open(path, "ab") as file:
        file.write(data)


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


CHANGES = {
    "a change to": lambda ledger: append(ledger.program),
    "settings": lambda ledger: flip_a_bit(ledger.work / "settings"),
    "another build": lambda ledger: append(ledger.simulator),
    "damaged, or": lambda ledger: flip_a_bit(ledger.saved("state")),
    "is damaged, so": lambda ledger: flip_a_bit(ledger.saved("transcript")),
}


@pytest.mark.parametrize("reason", CHANGES)
def test_progress_that_no_longer_holds_is_dropped(tmp_path, reason):
    ledger = Ledger(tmp_path, *DETAIL, rounds=12)
    ledger.simulator = shutil.copy(SIM, tmp_path)
    ledger.kill("mkdirat", 11, *ALWAYS)
    CHANGES[reason](ledger)
    text = ledger.run().stderr.decode()
    assert reason in text and "starts afresh" in text and RESUMED not in text


def test_a_state_of_version_1_from_another_build_is_known_for_that(ledger):
    ledger.kill("mkdirat", 1)
    shutil.copy(ROOT / "tests/fixtures/progress-1.state", ledger.saved("state"))
    ledger.reset()
    done = ledger.run()
    assert b"from another build" in done.stderr and ledger.outcome(done) == ledger.expected


def test_a_copy_of_an_input_is_the_same_input(tmp_path):
    ledger = Ledger(tmp_path, *DETAIL)
    for name in "first", "second", "third":
        (tmp_path / name).write_bytes(INPUT)
    with open(tmp_path / "first") as first, open(tmp_path / "second") as second, \
            open(tmp_path / "third") as third:
        ledger.expected = ledger.outcome(ledger.run(stdin=first, resume=False))
        ledger.reset()
        ledger.kill("mkdirat", 12, *ALWAYS, stdin=second)
        shutil.copy(ledger.work / "given", tmp_path / "copy")
        os.replace(tmp_path / "copy", ledger.work / "given")
        ledger.finish(stdin=third)


def test_another_piped_input_is_refused(ledger):
    ledger.kill("mkdirat", 12, *ALWAYS)
    done = ledger.run(input=b"?" + INPUT[1:])
    assert done.returncode == 1 and b"fatal: standard input is not what" in done.stderr
    ledger.finish()


def test_two_runs_cannot_share_a_folder(ledger):
    with subprocess.Popen([SIM, "-resume", ledger.progress, *map(str, ledger.words)],
                          cwd=ledger.work, stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                          stderr=subprocess.DEVNULL) as first:
        first.stdin.write(INPUT[:8])
        first.stdin.flush()
        assert first.stdout.readline().startswith(b"round 0")
        sim("-resume", ledger.progress, ledger.program).assert_fatal("another run is using")
        first.terminate()  # It is waiting for input, or soon will be.
        assert first.wait(60) == 128 + signal.SIGTERM


def test_a_save_that_does_not_fit_leaves_the_last_one(ledger):
    ledger.kill("mkdirat", 12, *ALWAYS)
    state = ledger.saved("state").read_bytes()
    limit = len(state) // 2
    done = ledger.run(*ALWAYS, stop=signalled("KILL", "mkdirat", 15),
                      preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)))
    assert b"cannot save the run" in done.stderr and done.returncode == -signal.SIGKILL
    assert ledger.saved("state").read_bytes() == state
    assert not list(ledger.progress.glob("*/state.new"))
    ledger.finish()


@pytest.mark.parametrize("call, count", [("pwrite64", n) for n in (60, 61, 63, 66)] +
                         [("mkdirat", 14)])
def test_a_full_disk_loses_no_saved_work(ledger, call, count):
    """The disk is full from some write on: the program's, the undo log's or the transcript's."""
    done = ledger.run(stop=["strace", "-o", os.devnull, "-e", f"trace={call}",
                            "-e", f"inject={call}:error=ENOSPC:when={count}+"])
    assert done.returncode in (1, 9) and b"No space left" in done.stderr
    ledger.finish()


def test_processes_that_share_memory_and_libraries_go_on(tmp_path):
    words = ["-sample", "none", "-warmup", "1e15", "-guest:quantum", "1000",
             build("processes/life.c", static=False)]
    plain = sim(*words, cwd=tmp_path)
    resumed = ["-resume", tmp_path / "progress", *words]
    execute([*signalled("KILL", "rename", 2), SIM, *ALWAYS, *resumed], cwd=tmp_path)
    run = sim(*resumed, cwd=tmp_path)
    assert RESUMED in run.stderr
    assert (run.status, run.stdout, run.stats) == (plain.status, plain.stdout, plain.stats)
