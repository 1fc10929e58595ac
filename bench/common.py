"""What the benchmarks share: the manifests, timed runs and tables."""
import argparse
import hashlib
import json
import math
import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

BENCH = Path(__file__).resolve().parent
BUILD = BENCH.parent / "build"
PROGRAMS = BUILD / "workloads"
SUITE = BUILD / "suite"
USUAL_SETS = ("tuning", "held-out", "hostile")
SETS = (*USUAL_SETS, "hostile-held-out")
SIZES = {"small": 1e8, "medium": 2e9, "large": 5e10}  # of the suite, in instructions
RECORD, EXPECTED = "job.json", "expected"  # in the folder of each job of the suite
QEMU = "qemu-riscv64"
SHORT_OUTPUT = 1000  # bytes


class Failure(Exception):
    """A run went wrong, so its figures would mean nothing."""


@dataclass(frozen=True)
class Run:
    output: str  # as brief() gives it
    wall: float
    cpu: float
    results: dict[str, Any]


def brief(output: bytes) -> str:
    """Two outputs are equal if these texts are."""
    if len(output) <= SHORT_OUTPUT:
        return output.decode("latin-1")
    return f"{len(output)} bytes with the SHA-256 {hashlib.sha256(output).hexdigest()}"


def find_qemu() -> Path:
    found = shutil.which(QEMU)
    if not found:
        raise Failure(f"{QEMU} is missing; install the package qemu-user, or add it to PATH")
    return Path(found).absolute()


@dataclass(frozen=True)
class Job:
    """A program with its input, to run natively, under qemu-user or in the simulator."""
    command: Sequence[str]
    folder: Path = PROGRAMS
    root: str | None = None  # the tree that holds the program, from the folder
    environment: Sequence[str] = ()
    stream: str = "stdout"  # the output that is checked
    identity: str = ""  # in the suite, a digest of the tree, the command and the inputs
    expected: str | None = None  # its output, if that is known beforehand

    @staticmethod
    def load(folder: Path) -> "Job":
        if not (folder / RECORD).exists():
            raise Failure(f"{folder} is not made yet; run make suite")
        record = json.loads((folder / RECORD).read_text())
        return Job(record["command"], folder, record["root"], record["environment"],
                   record["stream"], record["identity"], brief((folder / EXPECTED).read_bytes()))

    def options(self, root: str | None) -> list[str]:
        """For the simulator."""
        return [*(["-root", root] if root else []),
                *(word for setting in self.environment for word in ("-env", setting))]

    def run(self, executable: Path | None = None, environment: dict[str, str] | None = None,
            keep: Path | None = None) -> Run:
        """Runs the command on the host. `keep` gets the whole output."""
        with (open(keep, "w+b") if keep else tempfile.TemporaryFile() as output,
              tempfile.TemporaryFile() as log):
            stdout, stderr = (output, log) if self.stream == "stdout" else (log, output)
            start = time.perf_counter()
            with subprocess.Popen(self.command, executable=executable, cwd=self.folder,
                                  env=environment, stdin=subprocess.DEVNULL, stdout=stdout,
                                  stderr=stderr) as process:
                _, status, usage = os.wait4(process.pid, 0)
                process.returncode = os.waitstatus_to_exitcode(status)
            wall = time.perf_counter() - start
            output.seek(0)
            log.seek(0)
            if process.returncode != 0:
                raise Failure(f"{shlex.join(self.command)} ended with status {process.returncode}\n"
                              + log.read(2000).decode(errors="replace").rstrip())
            return Run(brief(output.read()), wall, usage.ru_utime + usage.ru_stime, {})

    def emulate(self, keep: Path | None = None) -> Run:
        """As in the simulator, the program gets none of the host's environment."""
        words = [word for setting in self.environment for word in ("-E", setting)]
        words += (["-L", self.root, self.root + self.command[0], *self.command[1:]] if self.root
                  else self.command)
        return replace(self, command=[QEMU, *words]).run(find_qemu(), {}, keep)

    def simulate(self, simulator: Path, options: Sequence[str] = (),
                 name: str = "sim-sample") -> Run:
        """Runs the simulator under one of its names, and reads its results."""
        with tempfile.TemporaryDirectory() as folder:
            results = Path(folder) / "results.json"
            aside = ["-redir:sim", "/dev/stdout"] if self.stream == "stderr" else []
            done = replace(self, command=[name, "-json", str(results), *aside, *options,
                                          *self.options(self.root), *self.command]).run(simulator)
            return replace(done, results=json.loads(results.read_text()))


@dataclass(frozen=True)
class Workload:
    """A small driver, of workloads.txt."""
    source: ClassVar[str] = "drivers"
    name: str
    kind: str
    set: str
    scale: int
    tiny: int
    same_natively: bool

    @property
    def is_hostile(self) -> bool:
        return self.set.startswith("hostile")

    def command(self, length: float) -> list[str]:
        """The command, from the programs' folder, for this multiple of the default length."""
        return [f"./{self.name}", str(max(1, round(self.scale * length)))]

    def job(self, length: float) -> Job:
        return Job(self.command(length))


def nearest_size(length: float) -> str:
    """The default length is the medium size's, and nearness is by ratio."""
    return min(SIZES, key=lambda size: abs(math.log(SIZES[size] / SIZES["medium"] / length)))


@dataclass(frozen=True, eq=False)
class Program:
    """One of Debian's, of suite.txt."""
    source: ClassVar[str] = "suite"
    name: str
    package: str
    set: str
    parameters: dict[str, tuple[int, ...]]  # by size

    def job(self, length: float) -> Job:
        return Job.load(SUITE / nearest_size(length) / self.name)


Benchmark = Program | Workload
SOURCES = (Program.source, Workload.source)


def read_rows(manifest: Path) -> list[list[str]]:
    lines = manifest.read_text().splitlines()
    return [line.split() for line in lines if line and not line.startswith("#")]


def read_manifest(file: str = "workloads.txt") -> list[Workload]:
    rows = read_rows(BENCH / file)
    return [Workload(name, kind, group, int(scale), int(tiny), native == "same")
            for name, kind, group, scale, tiny, native in rows]


def read_suite() -> list[Program]:
    return [Program(name, package, group, {size: tuple(map(int, names(text)))
                                           for size, text in zip(SIZES, sizes, strict=True)})
            for name, package, group, *sizes in read_rows(BENCH / "suite.txt")]


def simulate(simulator: Path, words: Sequence[str], name: str = "sim-sample") -> Run:
    """For options and a driver's command together."""
    return Job(words).simulate(simulator, name=name)


def write_whole(path: Path, contents: bytes) -> None:
    """The file appears only when it is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    new = path.with_name(f"{path.name}.{os.getpid()}.{threading.get_ident()}")
    new.write_bytes(contents)
    os.replace(new, path)


def kept(entry: Path, compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """What this file of a cache holds, computed first if there is no such file."""
    if not entry.exists():
        write_whole(entry, json.dumps(compute()).encode())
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


def chosen_workloads(text: str, with_suite: bool = False) -> list[Benchmark]:
    """Names apart by commas add up, and a slash narrows: suite/held-out,jpeg."""
    workloads: list[Benchmark] = [*(read_suite() if with_suite else []), *read_manifest()]
    known = dict.fromkeys([*SOURCES[not with_suite:], *SETS, *(each.name for each in workloads)])
    wanted = [set(name.split("/")) for name in names(text)]
    for name in sorted(set().union(*wanted) - set(known)):
        raise argparse.ArgumentTypeError(f"no {name!r}; there are {', '.join(known)}")
    chosen = [each for each in workloads
              if any(parts <= {each.name, each.set, each.source} for parts in wanted)]
    if not chosen:
        raise argparse.ArgumentTypeError(f"nothing is in {text}")
    return chosen


def make_parser(description: str | None, workloads: str = "",
                with_suite: bool = False) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--simulator", type=lambda text: Path(text).resolve(),
                        default=BUILD / "sim-sample", metavar="FILE")
    if workloads:
        parser.add_argument("--workload", type=lambda text: chosen_workloads(text, with_suite),
                            default=workloads, metavar="NAME,...",
                            help="workloads or sets, which a slash narrows (default: %(default)s)")
    parser.add_argument("--scale", type=positive, default=1.0, metavar="FACTOR",
                        help="multiplies each workload's default length"
                        + "; the suite takes its nearest size: 0.05 is small, 1 medium and 25 large"
                        * with_suite)
    parser.add_argument("--options", type=shlex.split, default=[], metavar="TEXT",
                        help="for sampled runs only, written --options='-sample:error 2'")
    return parser


def exit_on_failure(main: Callable[[], None]) -> None:
    try:
        main()
    except (Failure, OSError) as failure:
        sys.exit(f"fatal: {failure}")
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
