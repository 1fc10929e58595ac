"""What the benchmarks share: the manifest, timed runs and tables."""
import argparse
import json
import math
import os
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

BENCH = Path(__file__).resolve().parent
BUILD = BENCH.parent / "build"
PROGRAMS = BUILD / "workloads"
SETS = ("tuning", "held-out", "hostile")


class Failure(Exception):
    """A run went wrong, so its figures would mean nothing."""


@dataclass(frozen=True)
class Workload:
    name: str
    kind: str
    set: str
    scale: int
    tiny: int
    same_natively: bool

    def command(self, length: float) -> list[str]:
        """The command, from the programs' folder, for this multiple of the default length."""
        return [f"./{self.name}", str(max(1, round(self.scale * length)))]


@dataclass(frozen=True)
class Run:
    output: str
    wall: float
    cpu: float
    results: dict[str, Any]


def read_rows(manifest: Path) -> list[list[str]]:
    lines = manifest.read_text().splitlines()
    return [line.split() for line in lines if line and not line.startswith("#")]


def read_manifest() -> list[Workload]:
    rows = read_rows(BENCH / "workloads.txt")
    return [Workload(name, kind, group, int(scale), int(tiny), native == "same")
            for name, kind, group, scale, tiny, native in rows]


def run(command: Sequence[str], folder: Path = PROGRAMS, executable: Path | None = None) -> Run:
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        with subprocess.Popen(command, executable=executable, cwd=folder, stdin=subprocess.DEVNULL,
                              stdout=output, stderr=errors) as process:
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
        wall = time.perf_counter() - start
        output.seek(0)
        errors.seek(0)
        if process.returncode != 0:
            raise Failure(f"{shlex.join(command)} ended with status {process.returncode}\n"
                          + errors.read()[:2000].rstrip())
        return Run(output.read(), wall, usage.ru_utime + usage.ru_stime, {})


def simulate(simulator: Path, words: Sequence[str], name: str = "sim-sample") -> Run:
    """Runs the simulator under one of its names, and reads its results."""
    with tempfile.TemporaryDirectory() as folder:
        results = Path(folder) / "results.json"
        done = run([name, "-json", str(results), *words], executable=simulator)
        return Run(done.output, done.wall, done.cpu, json.loads(results.read_text()))


def kept(entry: Path, compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """What this file of a cache holds, computed first if there is no such file."""
    if not entry.exists():
        entry.parent.mkdir(parents=True, exist_ok=True)
        result = compute()
        with tempfile.NamedTemporaryFile("w", dir=entry.parent, delete=False) as file:
            json.dump(result, file)
        os.replace(file.name, entry)
    return dict(json.loads(entry.read_text()))


def check_output(what: str, output: str, expected: str) -> None:
    if output != expected:
        raise Failure(f"{what} printed {output!r}, not {expected!r}")


def geometric_mean(values: Iterable[float]) -> float:
    logs = [math.log(value) for value in values]
    return math.exp(sum(logs) / len(logs))


class Table:
    """Prints rows as they come. A heading's length, with its padding, is its column's width."""

    def __init__(self, title: str, labels: Sequence[str], figures: Sequence[str]) -> None:
        self.formats = ([f"<{len(heading)}" for heading in labels]
                        + [f">{len(heading)}" for heading in figures])
        print(f"\n{title}")
        self.row(*labels, *figures)

    def row(self, *cells: str) -> None:
        print("  ".join(map(format, cells, self.formats)).rstrip(), flush=True)


def names(text: str) -> list[str]:
    return text.split(",")


def positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError("must be above zero")
    return float(text)


def count(text: str) -> int:
    return int(positive(str(int(text))))


def chosen_workloads(text: str) -> list[Workload]:
    workloads = read_manifest()
    known = [*SETS, *(workload.name for workload in workloads)]
    for name in names(text):
        if name not in known:
            raise argparse.ArgumentTypeError(f"no {name!r}; there are {', '.join(known)}")
    return [workload for workload in workloads if {workload.name, workload.set} & set(names(text))]


def make_parser(description: str | None, workloads: str = "") -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--simulator", type=lambda text: Path(text).resolve(),
                        default=BUILD / "sim-sample", metavar="FILE")
    if workloads:
        parser.add_argument("--workload", type=chosen_workloads, default=workloads,
                            metavar="NAME,...", help="workloads or sets (default: %(default)s)")
    parser.add_argument("--scale", type=positive, default=1.0, metavar="FACTOR",
                        help="multiplies each workload's default length")
    parser.add_argument("--options", type=shlex.split, default=[], metavar="TEXT",
                        help="for sampled runs only, written --options='-sample:error 2'")
    return parser


def exit_on_failure(main: Callable[[], None]) -> None:
    try:
        main()
    except (Failure, OSError) as failure:
        sys.exit(f"fatal: {failure}")
