"""A guest with several processes: Linux's behaviour, the limits, and every way of running it."""
import os
import re
import subprocess

import pytest

from harness import GUESTS, MODES, build, execute, qemu, sim

LIFE = GUESTS / "processes" / "life.c"
CASES = re.findall(r"^CASE\((\w+)\)", LIFE.read_text(), re.MULTILINE)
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
    run = sim(*FAST, "-seed", seed, "-cores", seed, "-guest:quantum", 200, build(LIFE, static=False),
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
