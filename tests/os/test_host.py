"""A host that fails, limits or ends the run: nothing may be lost or changed in silence."""
import contextlib
import ctypes
import json
import os
import resource
import signal
import subprocess
import time
from pathlib import Path

import pytest

from harness import SIM, Run, build, execute, sim, tool
from kernels import loop

FULL = "/dev/full"


def fatal_lines(text):
    return [line for line in text.splitlines() if line.startswith("fatal: ")]


def limit(which, amount):
    if which == resource.RLIMIT_AS and b"__asan_init" in SIM.read_bytes():
        pytest.skip("the sanitizer itself needs more address space")
    return lambda: resource.setrlimit(which, (amount, amount))


# Lost output

@pytest.mark.parametrize("option", ["-redir:sim", "-redir:prog", "-files:log", "-csv", "-html",
                                    "-series", "-profile:callgrind"])
def test_lost_output_fails_the_run_but_spares_the_other_files(option, tmp_path):
    spared = [] if option == "-html" else ["-html", tmp_path / "page.html"]
    run = sim(option, FULL, *spared, build("greedy.c"), "descriptors")
    [line] = fatal_lines(run.stderr)
    assert run.status == 1 and "No space left" in line
    assert (option if option == "-files:log" else FULL) in line
    assert run.stats["sim_num_insn"] > 0 and all(page.exists() for page in spared[1:])


def test_a_full_standard_error_fails_the_run(tmp_path):
    results = tmp_path / "results.json"
    with open(FULL, "w") as full:
        done = subprocess.run([tool("sim-fast"), "-json", results, build("greedy.c"), "memory"],
                              stdout=subprocess.PIPE, stderr=full)
    assert (done.returncode, done.stdout) == (1, b"1024\n") and results.exists()


@pytest.mark.parametrize("words", [["--help"], ["--version"], [build("greedy.c"), "memory"]])
def test_a_full_standard_output_fails_the_run(words):
    with open(FULL, "w") as full:
        done = execute([SIM, *words], stdout=full)
    [line] = fatal_lines(done.stderr.decode())
    assert done.returncode == 1 and "No space left" in line


def test_a_fatal_line_that_the_log_cannot_take_goes_to_standard_error():
    sim("-redir:sim", FULL, "no-such-program").assert_fatal("no-such-program")


def test_a_reader_that_has_left_is_no_failure():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe:
        assert subprocess.run([SIM, build("greedy.c"), "memory"], stdout=subprocess.DEVNULL,
                              stderr=pipe).returncode == 0


# Limits of the host

def host_warnings(run):
    return [text for text in run.json["warnings"] if "host's limit" in text]


@pytest.mark.parametrize("wanted, which, amount, remedy", [
    ("memory", resource.RLIMIT_AS, 500 << 20, "ulimit -v"),
    ("stack", resource.RLIMIT_AS, 500 << 20, "ulimit -v"),
    ("descriptors", resource.RLIMIT_NOFILE, 64, "ulimit -Hn"),
    ("file", resource.RLIMIT_FSIZE, 40000, "ulimit -f"),
])
def test_a_host_limit_that_reaches_the_program_gets_a_warning(wanted, which, amount, remedy,
                                                              tmp_path):
    words = [build("greedy.c"), wanted]
    run = sim(*words, name="sim-fast", cwd=tmp_path, preexec_fn=limit(which, amount))
    [warning] = host_warnings(run)
    assert run.status == 0 and remedy in warning
    if wanted != "descriptors" or resource.getrlimit(which)[1] >= 2048:
        assert not host_warnings(sim(*words, name="sim-fast", cwd=tmp_path))


def test_the_programs_own_limits_are_not_blamed_on_the_host():
    assert not host_warnings(sim(build("greedy.c"), "full-device"))
    run = sim("-guest:memory", "100M", build("greedy.c"), "memory",
              preexec_fn=limit(resource.RLIMIT_AS, 500 << 20))
    assert run.stdout == b"64\n" and not host_warnings(run)


def test_a_limit_that_only_a_later_design_meets_gets_a_warning():
    run = sim("-sample", "none", "-sweep", "cores=1,2", build("greedy.c"), "memory-by-core",
              preexec_fn=limit(resource.RLIMIT_AS, 1000 << 20))
    [warning] = host_warnings(run)
    assert run.stdout == b"1\n" and "design 2" in warning


def forbid_writable_code():
    set_mdwe, refuse_exec_gain = 65, 1  # From prctl(2).
    if ctypes.CDLL(None).prctl(set_mdwe, *map(ctypes.c_ulong, (refuse_exec_gain, 0, 0, 0))):
        raise OSError


@pytest.mark.parametrize("words", [[], ["-cores", 2]])
def test_a_note_says_why_the_translator_cannot_run(words):
    program = build("hello.c", "-lm")

    def notes(engine):
        run = sim(*words, "-engine", engine, program, preexec_fn=forbid_writable_code)
        return [line for line in run.stderr.splitlines() if line.startswith("note: the translator")]
    try:
        [note] = notes("jit")
    except subprocess.SubprocessError:
        pytest.skip("PR_SET_MDWE needs Linux 6.3")
    assert any(cause in note for cause in ("writable code", "this build has none", "lacks AVX2"))
    assert notes("interp") == []


# Endings

@contextlib.contextmanager
def started(folder, *words, **keywords):
    command = [str(word) for word in (SIM, "-json", folder / "results.json", *words)]
    with open(folder / "log", "w") as log, subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=log, **keywords) as process:
        try:
            yield process
        finally:
            process.kill()


def finished(folder, process):
    output = process.communicate(timeout=300)[0]
    results = folder / "results.json"
    return Run(process.returncode, output, (folder / "log").read_text(),
               json.loads(results.read_text()) if results.exists() else None)


def endless():
    return build("steps.c"), 1, "for-ever"


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGXCPU])
@pytest.mark.parametrize("words", [[], ["-cores", 2], ["-vs", "-ruu:size 32"]])
def test_a_hang_up_or_a_time_limit_leaves_partial_results(number, words, tmp_path):
    with started(tmp_path, *words, *endless(),
                 preexec_fn=lambda: signal.signal(number, signal.SIG_DFL)) as process:
        assert process.stdout.readline() == b"ready\n"
        process.send_signal(number)
        run = finished(tmp_path, process)
    assert run.status == 128 + number and run.json["partial"]


def test_ulimit_t_leaves_partial_results():
    run = sim("-sample", "none", *endless(), preexec_fn=limit(resource.RLIMIT_CPU, 2))
    assert run.status == 128 + signal.SIGXCPU and run.json["partial"]


def test_a_hang_up_stays_ignored_under_nohup(tmp_path):
    with started(tmp_path, *endless(),
                 preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN)) as process:
        process.stdout.readline()
        status = Path(f"/proc/{process.pid}/status").read_text()
    assert int(status.split("SigIgn:")[1].split()[0], 16) >> (signal.SIGHUP - 1) & 1


# Killed workers

def is_forked(child):
    """LeakSanitizer's tracer is a child too, and leaves its parent stopped if it is killed. It has
    no exit signal, which is field 38 in proc_pid_stat(5)."""
    try:
        fields = Path(f"/proc/{child}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return False
    return int(fields[38 - 3]) == signal.SIGCHLD


def run_killing_workers(folder, words, number=signal.SIGKILL, every=1, most=2):
    """Sends the signal to every so many of the workers that it sees, up to `most` of them. It
    goes on until one kill has come in time, as a worker may have finished already."""
    if len(os.sched_getaffinity(0)) < 2:
        pytest.skip("there is no core for a worker")
    with started(folder, "-j", 2, *words) as process:
        children = Path(f"/proc/{process.pid}/task/{process.pid}/children")
        seen = set()
        while process.poll() is None and (len(seen) < every * most or
                                          "was killed" not in (folder / "log").read_text()):
            for worker in filter(is_forked, set(children.read_text().split()) - seen):
                seen.add(worker)
                if len(seen) % every == 0:
                    with contextlib.suppress(ProcessLookupError):
                        os.kill(int(worker), number)
            time.sleep(0.001)
        run = finished(folder, process)
    if "CPU quota" in run.stderr:
        pytest.skip("the control group leaves no core for a worker")
    return run


def answers(run):
    host = ("sim_elapsed_time", "sim_inst_rate")
    designs = [{name: value for name, value in design["stats"].items() if name not in host}
               for design in run.json.get("designs", [])]
    return run.status, run.stdout, run.stats, run.json["bounds"], run.json["warnings"], designs


def replayed_pass(_):
    return ["-warmup", "100k", "-sample:error", 5, "-warm", "500k", build("steps.c"), 60]


def first_pass(_):
    return ["-sample:error", 20, "-auto:cells", 36, "-auto:units", 8, "-max:inst", "1800M",
            build("steps.c"), 2000]


def designs_on_several_cores(_):
    return ["-sample", "none", "-sweep", "cores=1,2,4", build("shares.c"), 30000]


def live_points(folder):
    library = folder / "steps.points"
    sim("-points:write", library, "-points:count", 192, "-points:history", 2000,
        build("steps.c"), 3)
    return ["-points:read", library, "-sample:error", 0.1]


def screening(_):
    return ["-sample", "statistical", "-statistical:length", "100k", "-sweep",
            "ruu:size=4,8,16,32,64,128", loop("mul a1,a1,a1", iterations=100000)]


@pytest.mark.parametrize("study, every", [(replayed_pass, 1), (replayed_pass, 2), (first_pass, 3),
                                          (designs_on_several_cores, 1), (live_points, 1),
                                          (screening, 1)])
def test_a_killed_workers_task_is_run_again_with_the_same_result(study, every, tmp_path):
    words = study(tmp_path)
    run = run_killing_workers(tmp_path, words, every=every)
    assert "note: a worker process was killed" in run.stderr
    assert answers(run) == answers(sim("-j", 1, *words))


@pytest.mark.parametrize("words, rounds", [
    (["-sample:error", 3, "-auto:effort", 0.1], 600), (["-sample:error", 2], 110)],
    ids=["sparse", "dense"])
def test_a_killed_worker_on_several_cores_changes_the_sample_and_says_so(words, rounds, tmp_path):
    """The longest chain of a round has 2 * 20,000 + 10,000 divisions of 4 cycles."""
    run = run_killing_workers(tmp_path, ["-cores", 2, "-lat:idiv", 4, 1, *words, build("rounds.c"),
                                         rounds, 20_000, 10_000, "sleep"], most=1)
    assert run.status == 0 and run.stdout == b"2 threads\n"
    assert any("not the one that its -seed" in warning for warning in run.json["warnings"])
    low, high = run.json["bounds"]["sim_cycle"]
    assert low < rounds * 200_000 * 1.03 and rounds * 200_000 < high


def test_a_task_whose_workers_are_all_killed_is_given_up(tmp_path):
    run = run_killing_workers(tmp_path, replayed_pass(tmp_path), most=1000)
    run.assert_fatal("killed 3 times")


def test_a_time_limit_in_a_worker_leaves_partial_results(tmp_path):
    run = run_killing_workers(tmp_path, designs_on_several_cores(tmp_path), signal.SIGXCPU)
    assert run.status == 128 + signal.SIGXCPU and run.json["partial"]
