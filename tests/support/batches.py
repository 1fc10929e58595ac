"""What the tests of batches share: a guest whose length is known, and a folder to run it in."""
import json
import shutil
import time
from pathlib import Path

from harness import SIM, build, execute, tool

# Left to choose, a policy would measure runs this short whole, and give no interval.
SAMPLED = ["-sample", "smarts", "-smarts:period", "20k"]


class Bench:
    """A folder with a job list, ./relay (tests/guests/relay.c) and, after a run, results in out."""

    def __init__(self, folder):
        self.folder = folder
        self.out = folder / "out"
        shutil.copy(build("relay.c", "-nostdlib", "-ffreestanding", "-mno-relax"), folder / "relay")

    def list(self, *lines):
        (self.folder / "jobs.txt").write_text("\n".join(lines) + "\n")

    def command(self, *words, name=None):
        return [str(word) for word in
                [tool(name) if name else SIM, "-batch", "jobs.txt", "-batch:out", "out", *words]]

    def run(self, *words, status=0, name=None, **keywords):
        """Gives standard error."""
        done = execute(self.command(*words, name=name), cwd=self.folder, **keywords)
        text = done.stderr.decode(errors="replace")
        assert done.returncode == status, text
        assert done.stdout == b""
        return text

    @property
    def summary(self):
        return json.loads((self.out / "summary.json").read_text())

    @property
    def rows(self):
        return {row["name"]: row for row in self.summary["jobs"]}

    def records(self):
        """Tells a record from one written later in its place."""
        return {path.parent.name: (path.stat().st_ino, path.stat().st_mtime_ns)
                for path in self.out.glob("jobs/*/record.json")}

    def reruns(self, *words, **keywords):
        """The jobs that one more run does again."""
        before = self.records()
        self.run(*words, **keywords)
        return {name for name, stamp in self.records().items() if before.get(name) != stamp}


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def processes_in(folder):
    """The ids of the live processes that work in the folder or below it."""
    found = []
    for link in Path("/proc").glob("[0-9]*/cwd"):
        try:
            if link.readlink().is_relative_to(folder):
                found.append(int(link.parent.name))
        except OSError:
            pass
    return found
