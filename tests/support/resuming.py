"""What the tests of -resume share."""
import os
import platform

import pytest

from harness import SIM

RESUMED = "sim: resuming the run"
SAVES_RUNS = platform.machine() == "x86_64" and b"__asan_init" not in SIM.read_bytes()
needs_images = pytest.mark.skipif(not SAVES_RUNS, reason="this build cannot save a run")


def signalled(name, call, count):
    """The words before a command that send it a signal at its Nth system call of this kind."""
    return ["strace", "-o", os.devnull, "-e", f"trace={call}",
            "-e", f"inject={call}:signal={name}:when={count}"]
