"""A control group's limits bound the workers and the memory guard. The group is a mock: a folder of
limit files, mounted over every hierarchy in a mount namespace of the test's own."""
from pathlib import Path

import pytest

from harness import SIM, Run, execute
from kernels import loop

MOUNT_AND_RUN = ('group=$1; for point in $2; do mount --bind "$group" "$point" || exit; done; '
                 'shift 2; exec "$@"')


def run_in_group(folder, limits, *words):
    lines = Path("/proc/self/mountinfo").read_text().splitlines()
    points = [line.split()[4] for line in lines if " - cgroup" in line]
    if not points or execute(["unshare", "-rm", "true"]).returncode:
        pytest.skip("the host has no control groups, or forbids mount namespaces")
    for name, text in limits.items():
        (folder / name).write_text(text + "\n")
    done = execute(["unshare", "-rm", "sh", "-c", MOUNT_AND_RUN, "sh", folder, " ".join(points),
                    SIM, *words, loop("nop", iterations=10)])
    return Run(done.returncode, done.stdout, done.stderr.decode(), None)


@pytest.mark.parametrize("limits, cores", [
    ({"cpu.max": "100000 100000"}, 1), ({"cpu.max": "250000 100000"}, 3),
    ({"cpu.cfs_quota_us": "200000", "cpu.cfs_period_us": "100000"}, 2),
    ({"cpu.max": "max 100000"}, None)])
def test_a_quota_bounds_the_workers(limits, cores, tmp_path):
    run = run_in_group(tmp_path, limits, "-j", 8)
    notes = [line for line in run.stderr.splitlines() if "CPU quota" in line]
    assert run.status == 0 and [f" {cores} " in note for note in notes] == [True] * bool(cores)


@pytest.mark.parametrize("limit, fits", [(str(4 << 20), False), ("max", True)])
def test_a_memory_limit_refuses_designs_that_would_not_fit(limit, fits, tmp_path):
    """Two caches of 2^18 blocks fill 4 MB with their 8-byte tags alone."""
    run = run_in_group(tmp_path, {"memory.max": limit, "memory.current": "0"}, "-sample", "none",
                       "-sweep", "cache:dl2=ul2:65536:64:4:l,ul2:32768:64:8:l")
    if fits:
        assert run.status == 0
    else:
        run.assert_fatal("memory")
