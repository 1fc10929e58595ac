"""The benchmark programs at their smallest scale, against qemu-user."""
import functools
import re
import sys

import pytest

from harness import MODES, ROOT, qemu, sim

sys.path.append(str(ROOT / "bench"))
from common import PROGRAMS, read_manifest  # noqa: E402

ENGINES = ("jit", "interp")

pytestmark = pytest.mark.parametrize("workload", read_manifest(), ids=lambda each: each.name)


def command(workload):
    return [PROGRAMS / workload.name, workload.tiny]


@functools.cache
def expected_output(workload):
    run = qemu(*command(workload))
    assert run.status == 0 and re.fullmatch(rb"checksum [0-9a-f]{16}\n", run.stdout), run.stderr
    return run.stdout


def test_checksum_follows_the_work(workload):
    assert qemu(PROGRAMS / workload.name, 2 * workload.tiny).stdout != expected_output(workload)


def test_every_level_runs_the_same_program(workload):
    runs = [sim("-engine", engine, *command(workload), name="sim-fast") for engine in ENGINES]
    # Duktape seeds its generator from the clock, so every level must show it the same time.
    runs.append(sim(*MODES["detail"], "-guest:clock", "instructions", *command(workload)))
    for run in runs:
        assert (run.status, run.stdout) == (0, expected_output(workload)), run.stderr
    counts = {run.stats["sim_num_insn"] for run in runs}
    assert len(counts) == 1 and 2e6 < counts.pop() < 1e7


def test_both_engines_warm_alike(workload):
    jit, interp = (sim(*MODES["warm"], "-engine", engine, *command(workload))
                   for engine in ENGINES)
    assert jit.stdout == interp.stdout == expected_output(workload)
    assert jit.json["warming"]["dl1.misses"] > 0
    assert jit.json["warming"] == interp.json["warming"]
