"""The peak memory of a command and all its workers, read from /proc while it runs.

The kernel's own figure for a child will not do: it starts at the size of the Python process that
forked it, and it gives the largest worker and not their sum.
"""
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from threading import Event

from common import Run

# The run is being timed too, so the looks grow rarer as it goes on.
POLL_SECONDS_MIN, POLL_SECONDS_MAX, POLL_SHARE = 0.001, 0.05, 0.02


@dataclass(frozen=True)
class Peak:
    """In megabytes."""
    together: float
    largest: float  # of any one process


def read_proc(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:  # The process has ended.
        return ""


def kilobytes(pid: int, file: str, field: str) -> int:
    lines = read_proc(Path(f"/proc/{pid}/{file}")).splitlines()
    return sum(int(line.split()[1]) for line in lines if line.startswith(f"{field}:"))


def descendants(pid: int) -> list[int]:
    children = map(int, read_proc(Path(f"/proc/{pid}/task/{pid}/children")).split())
    return [member for child in children for member in (child, *descendants(child))]


def look_at(pids: list[int]) -> Peak:
    # Proportional sizes count a page that workers share once.
    now = sum(kilobytes(pid, "smaps_rollup", "Pss") for pid in pids)
    largest = max((kilobytes(pid, "status", "VmHWM") for pid in pids), default=0)
    return Peak(max(now, largest) / 1024, largest / 1024)


def watch_descendants(finished: Event) -> Peak:
    own_command = read_proc(Path("/proc/self/cmdline"))
    start, peak = time.monotonic(), Peak(0, 0)
    while True:
        # Until it has started its program, a child is a copy of this process.
        seen = look_at([pid for pid in descendants(os.getpid())
                        if read_proc(Path(f"/proc/{pid}/cmdline")) != own_command])
        peak = Peak(max(peak.together, seen.together), max(peak.largest, seen.largest))
        pause = POLL_SHARE * (time.monotonic() - start)
        if finished.wait(min(max(pause, POLL_SECONDS_MIN), POLL_SECONDS_MAX)):
            return peak


def with_peak(action: Callable[[], Run]) -> tuple[Run, Peak]:
    finished = Event()
    with ThreadPoolExecutor(1) as watcher:
        peak = watcher.submit(watch_descendants, finished)
        try:
            done = action()
        finally:
            finished.set()
        return done, peak.result()
