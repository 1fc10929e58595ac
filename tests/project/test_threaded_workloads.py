"""The threaded benchmark programs at a small scale, against qemu-user."""
import os
import re

import pytest

from harness import ROOT, qemu, sim

PROGRAMS = ROOT / "build" / "workloads" / "threaded"
TINY = {"stencil": 10, "sparse": 200, "irregular": 500, "task": 3, "pipeline": 3, "locks": 20,
        "ticket": 5, "wavefront": 100, "consumers": 20, "steal": 20, "frames": 1}


def checksum(workload, scale, **settings):
    run = qemu(PROGRAMS / workload, scale, env={"PATH": os.environ["PATH"], **settings})
    assert run.status == 0 and re.fullmatch(rb"checksum [0-9a-f]{16}\n", run.stdout), run.stderr
    return run.stdout


@pytest.mark.parametrize("workload, scale", TINY.items())
def test_checksum_follows_the_work_and_not_the_threads(workload, scale):
    expected = checksum(workload, scale, OMP_NUM_THREADS="1")
    assert checksum(workload, 2 * scale, OMP_NUM_THREADS="1") != expected
    assert checksum(workload, scale, OMP_NUM_THREADS="5", OMP_SCHEDULE="dynamic,3",
                    OMP_WAIT_POLICY="passive") == expected
    run = sim("-env", "OMP_NUM_THREADS=3", "-env", "OMP_SCHEDULE=static", "-env",
              "OMP_WAIT_POLICY=active", PROGRAMS / workload, scale, name="sim-fast")
    assert (run.status, run.stdout) == (0, expected), run.stderr
