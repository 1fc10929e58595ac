"""A guest with several processes: Linux's behaviour, the limits, and every way of running it."""
import collections
import errno
import re
import resource
import shutil
import subprocess

import pytest

from harness import GUESTS, MODES, ROOT, SIM, build, execute, qemu, sim

LIFE = GUESTS / "processes" / "life.c"
CASES = re.findall(r"^CASE\((\w+)\)", LIFE.read_text(), re.MULTILINE)
DETAIL = MODES["detail"]
FAST = MODES["jit"]


def assert_passed(status, stdout, names):
    assert (status, re.findall(r"^ok (\w+)$", stdout.decode(), re.MULTILINE)) == (0, names), stdout


@pytest.mark.parametrize("cores", [1, 3])
@pytest.mark.parametrize("mode", MODES)
def test_processes_behave_as_on_linux(mode, cores, tmp_path):
    run = sim(*MODES[mode], "-cores", cores, build(LIFE), cwd=tmp_path)
    assert_passed(run.status, run.stdout, CASES)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_dynamic_program_with_short_time_slices(seed, tmp_path):
    run = sim(*FAST, "-seed", seed, "-cores", seed, "-guest:quantum", 200,
              build(LIFE, static=False),
              cwd=tmp_path)
    assert_passed(run.status, run.stdout, CASES)


def test_the_hosts_kernel_passes_the_same_checks(tmp_path):
    """qemu-user cannot exec a RISC-V program without binfmt_misc, so Linux itself is the oracle."""
    subprocess.run(["cc", "-O2", "-pthread", LIFE, "-o", tmp_path / "life"], check=True)
    done = execute([tmp_path / "life"], cwd=tmp_path)
    assert_passed(done.returncode, done.stdout, CASES)


def test_qemu_passes_those_that_it_can(tmp_path):
    names = ["child_has_a_copy", "sigchld", "exit_ends_every_thread", "usage_of_children",
             "stop_and_continue", "signals_name_their_sender", "descriptions_are_shared", "pipes",
             "locks", "shared_counters"]
    run = qemu(build(LIFE), *names, cwd=tmp_path)
    assert_passed(run.status, run.stdout, names)


def work(*flags):
    return build("processes/work.c", *flags)


def by_pid(run):
    return {process["pid"]: process for process in run.json["processes"]}


# Ends and limits

@pytest.mark.parametrize("cores", [1, 2])
def test_the_run_lasts_while_an_orphan_can_go_on(cores):
    run = sim(*DETAIL, "-cores", cores, work(), "abandon")
    assert (run.status, run.stdout, run.json["warnings"]) == (5, b"adopted by 1\n", [])
    assert "left 1 thread of other processes waiting" in run.stderr
    assert [process["fate"] for process in run.json["processes"]] == ["exited", "exited",
                                                                      "never exited"]


@pytest.mark.parametrize("cores", [1, 4])
def test_a_fork_bomb_fills_the_table(cores):
    run = sim(*FAST, "-cores", cores, work(), "bomb")
    assert (run.status, run.stdout) == (0, b"256 256\n")
    assert "256 processes at once" in run.stderr


def test_a_fork_bomb_stays_within_the_guests_memory():
    """Each process maps 10 MiB, a stack of 1 MiB and less than 1 MiB more, so five fit in 64."""
    run = sim(*FAST, "-guest:memory", "64M", "-guest:stack", "1M", work(), "bomb", 10)
    assert run.stdout == b"5 5\n" and 55 << 10 < run.stats["mem.page_mem"] <= 64 << 10


def test_a_fork_bomb_stays_within_the_machine_that_the_guest_is_told_of():
    run = sim(*FAST, work(), "bomb", 3 << 10)
    assert run.stdout == b"5 5\n" and "more than 16 GiB" in run.stderr


@pytest.mark.skipif(b"__asan_init" in SIM.read_bytes(), reason="it needs its address space")
def test_a_fork_bomb_stays_within_the_hosts_limit():
    run = sim(*FAST, work(), "bomb",
              preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (1 << 30, 1 << 30)))
    made, refused = map(int, run.stdout.split())
    assert 2 < made == refused < 16 and "ulimit -v" in run.stderr


def test_zombies_fill_the_table():
    assert sim(*FAST, work(), "zombies").stdout == b"2047 1\n"


def test_exec_never_runs_a_host_program_or_leaves_the_sandbox(tmp_path):
    (tmp_path / "box").mkdir()
    outside = shutil.copy(build("hello.c", "-lm"), tmp_path)
    assert sim(*FAST, work(), "exec", outside).stdout == qemu(outside).stdout
    run = sim(*FAST, "-sandbox", tmp_path / "box", work(), "exec", outside)
    assert (run.status, run.stdout) == (errno.EACCES, b"")
    run = sim(*FAST, work(), "exec", SIM, "--version")
    assert (run.status, run.stdout) == (errno.ENOEXEC, b"") and "-root DIR" in run.stderr


# Address spaces

@pytest.mark.parametrize("tool, level", [("sim-cache", []), (None, DETAIL),
                                         (None, [*DETAIL, "-vs", "-ruu:size 8"])])
def test_caches_and_tlbs_tell_private_from_shared(tool, level):
    """The array has 4096 lines in 64 pages, and all of it fits."""
    tables = ["-cache:dl1", "dl1:4096:64:8:l", "-cache:dl2", "ul2:8192:64:8:l", "-tlb:dtlb",
              "dtlb:1:4096:256:l"]
    private, shared = (sim(*level, *tables, work(), mode, name=tool).stats
                       for mode in ["reread-privat", "reread-shared"])
    assert abs(private["dl1.misses"] - shared["dl1.misses"] - 4096) < 10
    assert abs(private["dtlb.misses"] - shared["dtlb.misses"] - 64) < 3


def test_warming_sees_the_addresses_that_the_pipeline_does():
    program = [work(), "exec", work(), "relay", 4]
    warmed = sim(*MODES["warm"], *program).json["warming"]
    timed = sim(*DETAIL, "-bpred", "perfect", *program).stats
    for name in ["dl1.misses", "ul2.misses", "dtlb.misses"]:
        assert warmed[name] == pytest.approx(timed[name], rel=0.02, abs=5)


def test_only_shared_memory_moves_between_cores():
    private, shared = (sim(*DETAIL, "-cores", 2, work(), mode, 2000)
                       for mode in ["contend-privat", "contend-shared"])
    assert (private.stdout, shared.stdout) == (b"2000\n", b"4000\n")
    assert private.stats["coherence.invalidations"] == 0
    assert shared.stats["coherence.invalidations"] > 500


@pytest.mark.parametrize("cores", [1, 2])
def test_programs_at_one_address_keep_their_own_names(cores):
    other = work("-DMULTIPLY=multiplx")
    run = sim(*DETAIL, "-cores", cores, "-profile", work(), "loops", 5000, other, "loops", 3000)
    counts = {row["function"]: row["instructions"] for row in run.json["profile"]["functions"]}
    assert (counts["multiply"], counts["multiplx"]) == (8 * 5000 + 1, 8 * 3000 + 1)


@pytest.mark.parametrize("cores", [1, 2])
def test_libraries_at_one_address_keep_their_own_names(cores):
    def library(name):
        return build("processes/work.c", "-shared", "-fPIC", f"-DMULTIPLY={name}",
                     static=False), name

    def profile(first, second):
        run = sim(*DETAIL, "-cores", cores, "-profile", "-profile:top", 1000,
                  build("processes/plugins.c", static=False),
                  *library(first), 5000, *library(second), 3000, *library(second), 1000)
        return {row["function"]: row["instructions"] for row in run.json["profile"]["functions"]}

    two, one = profile("left", "tfel"), profile("left", "left")
    assert (two["left"], two["tfel"]) == (4 * 5000 + 1, 4 * 4000 + 2)
    assert two["dlsym"] == one["dlsym"] and two["_Exit"] == one["_Exit"]


def test_a_region_follows_its_function_into_another_program():
    run = sim(*DETAIL, "-roi:function", "multiplx", work(), "exec",
              work("-DMULTIPLY=multiplx"), "loops", 3000)
    assert run.stats["sim_num_insn"] == by_pid(run)[1002]["instructions"] == 8 * 3000 + 1


@pytest.mark.parametrize("cores", [1, 2])
def test_a_region_ends_with_its_process(cores):
    """Other children run for more than 500,000 instructions."""
    run = sim(*DETAIL, "-cores", cores, "-roi:function", "add_and_exit", work(), "loops", 1000,
              work("-Dadd_and_exit=other"), "contend", 100000)
    assert 4000 < run.stats["sim_num_insn"] < 100000


def test_a_log_shows_the_programs_own_addresses():
    def loop(*words):
        return re.search(r" (0x\w+: mul t0.*)",
                         sim("-v", *words, "loops", 1, name="sim-safe").stderr)[1]

    assert loop(work(), "exec", work()) == loop(work())


def test_block_vectors_keep_programs_apart(tmp_path):
    sim("-bbv", tmp_path / "bb", "-bbv:interval", "10k", work(), "loops", 5000,
        work("-DMULTIPLY=multiplx"), "loops", 3000, name="sim-fast")
    totals = collections.Counter()
    for block, count in re.findall(r":(\d+):(\d+)", (tmp_path / "bb").read_text()):
        totals[block] += int(count)
    assert sorted(totals.values())[-4:] == [4 * 3000, 4 * 5000, 8 * 3000, 8 * 5000]


# Results

@pytest.mark.parametrize("cores", [1, 2])
def test_each_process_has_its_own_results(cores):
    """A multiplication takes three cycles, and two of every four instructions are a chain of
    them."""
    run = sim(*DETAIL, "-cores", cores, work(), "loops", 50000)
    first, adds, multiplies, killed = run.json["processes"]
    assert [(p["pid"], p["parent"], p["exit_status"])
            for p in (first, adds, multiplies, killed)] == [
        (1000, 999, 0), (1001, 1000, 3), (1002, 1000, 0), (1003, 1000, 128 + 15)]
    assert killed["fate"] == "killed" and adds["command"] == f"{work()} loops 50000"
    assert 0 < adds["instructions"] - 200000 < 500 and 0 < multiplies["instructions"] - 400000 < 500
    assert multiplies["cycles"] == pytest.approx(600000, rel=0.02) and adds["cycles"] < 120000
    assert sum(p["instructions"] for p in run.json["processes"]) == run.stats["sim_num_insn"]
    if cores == 1:
        assert sum(p["cycles"] for p in run.json["processes"]) == run.stats["sim_cycle"]
    assert re.search(rf"^ +1002 +{multiplies['instructions']} +{multiplies['cycles']} "
                     r"+1\.5\d+ +0 +work loops",
                     run.stderr, re.MULTILINE)


@pytest.mark.parametrize("options", [["-sample", "smarts", "-smarts:period", "50k"],
                                     ["-sample", "smarts", "-smarts:period", "50k", "-cores", 2]])
def test_a_sample_estimates_each_process(options):
    processes = by_pid(sim(*options, work(), "loops", 2000000))
    assert 0 < processes[1002]["instructions"] - 16e6 < 500
    assert processes[1002]["cycles_from"] == "units"
    assert processes[1002]["cycles"] == pytest.approx(24e6, rel=0.06)


# Passes, workers and stored runs

RELAY = ["relay", 60]


@pytest.mark.parametrize("options", [["-sample", "simpoint", "-simpoint:interval", "200k"],
                                     ["-cores", 2]])
def test_workers_do_not_share_the_guests_shared_memory(options):
    alone, helped = (sim(*options, "-j", jobs, work(), *RELAY) for jobs in (1, 3))
    assert alone.stdout == helped.stdout == qemu(work(), *RELAY).stdout
    assert not alone.json["sampling"]["exact"]
    assert (alone.stats, alone.json["processes"]) == (helped.stats, helped.json["processes"])


@pytest.mark.parametrize("policy, cores", [
    *((name, 1) for name in "simpoint simpoint-online tss trs statistical".split()),
    *((name, 2) for name in "tss flex looppoint pacsim viper".split())])
def test_every_policy_runs_them(policy, cores):
    run = sim("-sample", policy, "-cores", cores, work(), "exec", work(), "relay", 10)
    assert (run.status, run.stdout) == (0, qemu(work(), "relay", 10).stdout)
    assert len(run.json["processes"]) == 2


def test_a_recording_replays_without_its_files(tmp_path):
    folder, recording = tmp_path / "run", tmp_path / "life.eio"
    folder.mkdir()
    first = sim(*DETAIL, "-eio:write", recording, shutil.copy(build(LIFE), folder), cwd=folder)
    shutil.rmtree(folder)
    again = sim(*DETAIL, recording)
    assert (again.stats, again.json["processes"]) == (first.stats, first.json["processes"])
    elsewhere = sim(*FAST, "-cores", 3, recording)
    assert_passed(elsewhere.status, elsewhere.stdout, CASES)


@pytest.mark.parametrize("written_on, resumed_on", [(1, 1), (1, 2), (3, 1)])
def test_checkpoints_hold_every_process(written_on, resumed_on, tmp_path):
    def functional(cores):
        return [*FAST, "-cores", cores, "-guest:clock", "instructions"]

    recording = tmp_path / "life.eio"
    length = sim("-eio:write", recording, "-guest:quantum", 500, build(LIFE), cwd=tmp_path,
                 name="sim-fast").stats["sim_num_insn"]
    places = range(5000, length * 4 // 5 if written_on > 1 else length, length // 10)
    whole = sim(*functional(written_on), "-chkpt:write", tmp_path / "at",
                *(word for place in places for word in ("-chkpt:at", place)), recording)
    assert_passed(whole.status, whole.stdout, CASES)
    for place in places:
        run = sim(*functional(resumed_on), "-chkpt", tmp_path / f"at-{place}", recording)
        assert run.status == 0 and run.stdout and whole.stdout.endswith(run.stdout), place
        assert "the replay of" not in run.stderr


def test_live_points_hold_every_process(tmp_path):
    """The time slices are short, so most points have a change of process in them."""
    program = ["-guest:quantum", 1000, work(), "exec", work(), "contend-shared", 100000]
    sim("-points:write", tmp_path / "points", "-points:count", 100, *program)
    points, whole = sim("-points:read", tmp_path / "points"), sim(*DETAIL, *program)
    assert points.status == 0 and points.json["sampling"]["units"] > 30
    assert points.stats["sim_CPI"] == pytest.approx(whole.stats["sim_CPI"], rel=0.02)


def test_an_old_recording_still_has_one_process():
    run = sim(*FAST, ROOT / "tests" / "fixtures" / "childless.eio")
    assert run.status == errno.ENOSYS + errno.ENOSYS + errno.ECHILD
    assert "record it again" in run.stderr


@pytest.mark.parametrize("cores", [1, 2])
def test_the_fixture_of_version_4_still_runs(cores):
    run = sim(*DETAIL, "-cores", cores, "-chkpt", "family.chkpt", "family.eio",
              cwd=ROOT / "tests" / "fixtures")
    assert (run.status, run.stdout, run.json["warnings"]) == (3, b"abcde\n", [])
