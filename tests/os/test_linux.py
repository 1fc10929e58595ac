"""Guest Linux: memory, signals, threads and clocks, at every level and with both engines."""
import functools
import os
import re
import resource
import subprocess

import pytest

from harness import GUESTS, MODES, SIM, build, qemu, sim

FLAGS = {
    "mappings.c": ["-Wl,-z,execstack"],
    "signals.c": ["-fasynchronous-unwind-tables", "-lm"],
}
# Cases where qemu-user departs from the manual pages, or has a wider address space.
NOT_FOR_QEMU = {"holes_and_fixed_places", "own_limit", "wild_addresses", "robust_mutex"}
MIB = 1 << 20
INSTRUCTION_CLOCK = ["-guest:clock", "instructions"]

every_mode = pytest.mark.parametrize("mode", MODES)


def guest(source):
    return build(source, *FLAGS.get(source, []))


def cases(source):
    return re.findall(r"^CASE\((\w+)\)", (GUESTS / source).read_text(), re.MULTILINE)


def assert_passed(run, names):
    passed = re.findall(r"^ok (\w+)$", run.stdout.decode(), re.MULTILINE)
    assert (run.status, passed) == (0, names), run.stdout.decode() + run.stderr[-500:]


def warnings(run):
    return "\n".join(run.json["warnings"])


def limited(kilobytes):
    return lambda: resource.setrlimit(resource.RLIMIT_AS, (kilobytes << 10, kilobytes << 10))


@functools.cache
def is_sanitized():
    return b"__asan_init" in SIM.read_bytes()


@every_mode
@pytest.mark.parametrize("source", ["mappings.c", "signals.c", "threads.c", "machine.c"])
def test_guest_checks_itself_and_ulimit_changes_nothing(source, mode, tmp_path):
    # machine.c checks the clocks against its own instruction counts.
    options = MODES[mode] + (INSTRUCTION_CLOCK if source == "machine.c" else [])
    free = sim(*options, guest(source), cwd=tmp_path)
    assert_passed(free, cases(source))
    if source != "threads.c" and not is_sanitized():
        bound = sim(*options, guest(source), cwd=tmp_path, preexec_fn=limited(1_000_000))
        assert (bound.status, bound.stdout, bound.stats) == (0, free.stdout, free.stats)


def test_mappings_work_while_unwritten_pages_are_tracked(tmp_path):
    """As they are for a library. Among the cases, mremap moves an array that is partly written."""
    run = sim("-points:write", "library", guest("mappings.c"), cwd=tmp_path)
    assert_passed(run, cases("mappings.c"))


@pytest.mark.parametrize("source", ["mappings.c", "signals.c", "threads.c"])
def test_qemu_passes_the_same_checks(source, tmp_path):
    names = [name for name in cases(source) if name not in NOT_FOR_QEMU]
    assert_passed(qemu(guest(source), *names, cwd=tmp_path), names)


@pytest.mark.parametrize("seed", range(1, 5))
def test_threads_survive_short_turns(seed):
    run = sim(*MODES["jit"], "-seed", seed, "-guest:quantum", 100, guest("threads.c"))
    assert_passed(run, cases("threads.c"))


def test_each_refusal_warns_once():
    run = sim(guest("machine.c"), "refusals")
    for word in ["io_setup", "9999", "socket"]:
        assert len(re.findall(f"^warning: .*{word}", run.stderr, re.MULTILINE)) == 1


# Deaths

DEATHS = {
    "null_store": (139, r"SIGSEGV at pc 0x\w+ in null_store: address 0x8 is not mapped"),
    "null_call": (139, r"SIGSEGV at pc 0x0 \(return address in null_call\)"),
    "store_to_constant": (139, r"in store_to_constant: address 0x\w+ is not writable"),
    "big_array": (139, r"SIGSEGV .* in use_big_array.* 8192 KiB; .* -guest:stack"),
    "thread_overflow": (139, r"in recurse.* thread's stack; -guest:stack"),
    "failed_assert": (134, r"SIGABRT"),
    "quad_instruction": (132, r"SIGILL .* in quad_instruction.* Q extension.* out of -march"),
    "vector_instruction": (132, r"SIGILL .* `vadd.vv v1,v2,v3` is reserved with the present vtype"),
    "reserved_encoding": (132, r"SIGILL .* in reserved_encoding.* not a legal instruction"),
    "unhandled_alarm": (142, r"SIGALRM"),
    "deadlock": (137, r"deadlock.*\nthread 1000 waits in futex at pc 0x\w+ in \w*lock\w*"
                      r"\nthread 1001 waits in futex at pc 0x\w+ in \w*lock\w*"),
}


@every_mode
@pytest.mark.parametrize("case", DEATHS)
def test_death_is_reported(case, mode):
    status, report = DEATHS[case]
    run = sim(*MODES[mode], guest("extremes.c"), case)
    assert run.status == run.json["program"]["exit_status"] == status
    assert re.search(report, warnings(run))
    assert all(run.stderr.count(line) >= 1 for line in run.json["warnings"])
    if case == "failed_assert":
        assert run.stderr.count("Assertion `nowhere != NULL' failed") == 1


def test_reported_pc_is_the_store():
    program = guest("extremes.c")
    pc = re.search(r"at pc 0x(\w+)", warnings(sim(program, "null_store")))[1]
    listing = subprocess.check_output(
        ["riscv64-linux-gnu-objdump", "--disassemble=null_store", program], text=True)
    assert re.search(rf"^ +{pc}:.*\tsw\t", listing, re.MULTILINE)


@every_mode
def test_process_outlives_its_main_thread(mode):
    run = sim(*MODES[mode], guest("extremes.c"), "main_exits_first")
    assert (run.status, run.stdout) == (5, b"outlived\n")


# Memory

@every_mode
def test_large_stack(mode):
    program = guest("extremes.c")
    assert_passed(sim(*MODES[mode], "-guest:stack", "300M", program, "big_array"), ["big_array"])
    assert_passed(sim(*MODES[mode], program, "big_array_after_setrlimit"),
                  ["big_array_after_setrlimit"])


def peak_memory(*words):
    command = [str(word) for word in (SIM, *words)]
    child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = status
    assert status == 0
    return usage.ru_maxrss << 10


@pytest.mark.parametrize("mode", ["jit", "interp", "detail"])
def test_host_memory_follows_the_pages_in_use(mode):
    program = guest("extremes.c")
    idle = peak_memory(*MODES[mode], program, "nothing")
    assert peak_memory(*MODES[mode], program, "map_loop", "sparse_array") < idle + 20 * MIB


@every_mode
def test_memory_limit_gives_enomem(mode):
    run = sim(*MODES[mode], "-guest:memory", "64M", guest("extremes.c"), "allocate_all")
    # The stack takes 8 MiB and the program less than one; each block has a page of overhead.
    assert run.status == 0 and int(run.stdout.split()[0]) in (54, 55)


def test_a_refused_mapping_leaves_the_old_one():
    run = sim(*MODES["jit"], "-guest:memory", "64M", guest("extremes.c"),
              "refused_mapping_leaves_the_old_one")
    assert run.status == 0, run.stdout


def test_too_many_mappings_give_enomem():
    run = sim(*MODES["jit"], guest("extremes.c"), "too_many_mappings")
    assert_passed(run, ["too_many_mappings"])


@pytest.mark.parametrize("megabytes", [256, 1024])
def test_ulimit_reaches_the_guest_as_enomem_and_its_replay_too(megabytes, tmp_path):
    if is_sanitized():
        pytest.skip("the sanitizer itself needs more address space")
    recording = tmp_path / "run.eio"
    run = sim("-eio:write", recording, guest("extremes.c"), "allocate_all",
              preexec_fn=limited(megabytes << 10))
    # The simulator keeps 160 MiB, and the stack takes 8; each block has a page of overhead.
    assert run.status == 0 and 0 < megabytes - 168 - int(run.stdout.split()[0]) <= 5
    assert sim(recording).stats == run.stats


def test_a_tight_ulimit_lets_a_large_block_move():
    if is_sanitized():
        pytest.skip("the sanitizer itself needs more address space")
    run = sim(guest("extremes.c"), "large_move", preexec_fn=limited(230 << 10))
    assert_passed(run, ["large_move"])


# Determinism

def fingerprint(*options, **keywords):
    run = sim(*options, guest("machine.c"), "fingerprint", **keywords)
    assert run.status == 0
    return run


def test_every_level_sees_the_same_run():
    assert len({fingerprint(*options, *INSTRUCTION_CLOCK).stdout
                for options in MODES.values()}) == 1


def test_seed_changes_randomness_and_thread_order():
    first, second = (fingerprint("-seed", seed).stdout.splitlines() for seed in (1, 2))
    assert first[0] != second[0] and first[1] != second[1]


@every_mode
def test_host_does_not_reach_the_statistics(mode, tmp_path):
    usual = fingerprint(*MODES[mode])

    def other_host():
        resource.setrlimit(resource.RLIMIT_STACK, (4 * MIB, 4 * MIB))
        resource.setrlimit(resource.RLIMIT_NOFILE, (200, 200))
        os.nice(1)

    with open(tmp_path / "output", "wb") as output:
        other = fingerprint(*MODES[mode], stdout=output, cwd=tmp_path, preexec_fn=other_host,
                            env=os.environ | {"TZ": "Asia/Tokyo", "PADDING": "x" * 5000})
    assert other.stats == usual.stats
    assert (tmp_path / "output").read_bytes() == usual.stdout


def test_environment_is_explicit():
    assert b"env " not in fingerprint().stdout
    run = fingerprint("-env", "A=1", "-env", "AB=x y=z", "-env", "A=")
    assert re.findall(rb"env (.*)", run.stdout) == [b"A=", b"AB=x y=z"]
    sim("-env", "HOME", guest("machine.c")).assert_fatal("NAME=VALUE", "HOME")


# Wild system calls. WILD_SEEDS=1000 makes a longer campaign.

@pytest.mark.parametrize("seed", range(int(os.environ.get("WILD_SEEDS", 4))))
def test_wild_system_calls(seed, tmp_path):
    box = tmp_path / "box"
    box.mkdir()

    def small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (64 * MIB, 64 * MIB))

    run = sim(*MODES["interp" if seed % 2 else "jit"], "-sandbox", box, "-guest:memory", "256M",
              build("wild.c"), seed, 50000, cwd=box, preexec_fn=small_files)
    box.chmod(0o700)
    assert run.status == 0, run.stderr[-2000:]
    assert int(re.fullmatch(rb"survived (\d+)\n", run.stdout)[1]) > 1000
    assert os.listdir(tmp_path) == ["box"]
