"""Measures general libraries of live points: their errors, and the cost of writing and reading."""
import argparse
import itertools
import os
import stat
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

import memory
from accuracy import Score, percent, score, tally, window_options
from common import (BUILD, SUITE, Benchmark, Job, Run, Table, exit_on_failure, kept, make_parser,
                    names)
from make_suite import write_inputs
from reference import reference
from suite.programs import recipe

BASE = ["-machine", "kunminghu"]
DESIGNS = {"kunminghu": "",
           "server": "-machine server",
           "A": "-prefetcher:dl2 spp -cache:dl3 ul3:4096:64:16:ship",
           "B": "-prefetcher none -prefetcher:dl2 next_line -cache:dl2 ul2:1024:64:8:l"}
ALL_POINTS = ["-sample:error", "0.01"]
LUA_SIDE, LUA_ORDERS = 400, 138_000  # for a little over a trillion instructions
SWEEPS = ["-sweep", "ruu:size=16,24,32,48,64",
          "-sweep", "cache:dl2=" + ",".join(f"ul2:{1024 << 2 * i}:64:4:l" for i in range(4))]
LOOK_SECONDS = 2
MEGA = 1e6


def read(simulator: Path, library: Path, options: Sequence[str]) -> Run:
    return Job([], library.parent).simulate(simulator, ["-points:read", library.name, *options])


def design_options(name: str) -> list[str]:
    """A preset replaces the base, and anything else changes it."""
    words = DESIGNS[name].split()
    return words if words[:1] == BASE[:1] else [*BASE, *words]


def score_cells(found: Score) -> list[str]:
    return [f"{found.error:+.2%}", percent(found.half_width), "yes" if found.held else "NO"]


def summarise(title: str, scores: dict[str, list[Score]]) -> None:
    table = Table(title, ["design   "], ["programs", "mean error", " worst", "half-width", " held"])
    for name, found in scores.items():
        errors = [abs(each.error) for each in found]
        table.row(name, str(len(found)), percent(fmean(errors)), percent(max(errors)),
                  percent(fmean(each.half_width or 0 for each in found)),
                  tally([bool(each.held) for each in found]))


class Libraries:
    """One for each program, written on the default machine."""

    def __init__(self, arguments: argparse.Namespace, folder: Path) -> None:
        self.arguments, self.folder = arguments, folder

    def read(self, workload: Benchmark, options: Sequence[str]) -> Run:
        return read(self.arguments.simulator, self.folder / workload.name, options)

    def true_cpi(self, workload: Benchmark, design: str) -> float:
        arguments = self.arguments
        return reference(arguments.simulator, [*design_options(design), *arguments.window],
                         workload, arguments.scale, arguments.cache).cpi

    def write(self) -> None:
        arguments = self.arguments
        table = Table("Writing a library, against a sampled run", ["program   "],
                      ["   MB", "wall s", "CPU s", "sampled: wall s", "CPU s", "wall ratio"])
        for workload in arguments.workload:
            job, path = workload.job(arguments.scale), self.folder / workload.name
            options = [*arguments.window, *arguments.options]
            written = job.simulate(arguments.simulator, [*options, "-points:write", str(path)])
            sampled = job.simulate(arguments.simulator, arguments.window)
            figures = (written.wall, written.cpu, sampled.wall, sampled.cpu,
                       written.wall / sampled.wall)
            table.row(workload.name, f"{path.stat().st_size / MEGA:.0f}",
                      *(f"{figure:.2f}" for figure in figures))

    def judge_cpis(self) -> None:
        table = Table("The CPI, from every point", ["program   ", "design   "],
                      ["  error", "half-width", "held", "CPU s"])
        scores: dict[str, list[Score]] = {}
        for workload, design in itertools.product(self.arguments.workload, self.arguments.design):
            done = self.read(workload, [*design_options(design), *ALL_POINTS])
            found = score(done.results, self.true_cpi(workload, design))
            scores.setdefault(design, []).append(found)
            table.row(workload.name, design, *score_cells(found), f"{done.cpu:.1f}")
        summarise("The CPI, over the programs", scores)

    def judge_speedups(self) -> None:
        table = Table("The speed-up over kunminghu, at the default target",
                      ["program   ", "design   "],
                      ["   true", "  error", "half-width", "held", "points", "CPU s a design"])
        scores: dict[str, list[Score]] = {}
        others = [design for design in self.arguments.design if DESIGNS[design]]
        for workload, design in itertools.product(self.arguments.workload, others):
            done = self.read(workload, [*BASE, "-vs", DESIGNS[design]])
            truth = self.true_cpi(workload, "kunminghu") / self.true_cpi(workload, design)
            found = score(done.results, truth, "speedup")
            scores.setdefault(design, []).append(found)
            table.row(workload.name, design, f"{truth:.4f}", *score_cells(found),
                      str(done.results["points"]["read"]), f"{done.cpu / 2:.1f}")
        if scores:
            summarise("The speed-up, over the programs", scores)


def temporary_bytes(pid: int, library: Path) -> int:
    """Of the nameless files that a process has open, but for the library. They hold its journal."""
    total = 0
    with suppress(OSError):  # The process has ended, or has closed one.
        for link in Path(f"/proc/{pid}/fd").iterdir():
            status = link.stat()
            if stat.S_ISREG(status.st_mode) and status.st_nlink == 0:
                total += status.st_size * (link.readlink().parent != library.parent)
    return total


def write_long(arguments: argparse.Namespace, library: Path) -> dict[str, Any]:
    """Each look has the megabytes of the simulator alone, of it with its workers, and of its
    temporary files."""
    made = recipe("lua", (LUA_SIDE, max(1, round(LUA_ORDERS * arguments.scale))))
    job = replace(write_inputs(library.parent, made), root=str(SUITE / "root"))
    looks = []
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(job.simulate, arguments.simulator,
                              [*arguments.options, "-points:write", library.name])
        while not writing.done():
            threads = Path("/proc/self/task").glob("*/children")
            for pid in map(int, " ".join(map(memory.read_proc, threads)).split()):
                looks.append([memory.kilobytes(pid, "status", "VmRSS") / 1024,
                              memory.look_at([pid, *memory.descendants(pid)]).together,
                              temporary_bytes(pid, library) / 2**20])
            time.sleep(LOOK_SECONDS * min(arguments.scale, 1) ** 0.5)
    done = writing.result()
    return {"wall": done.wall, "cpu": done.cpu, "looks": looks,
            "instructions": done.results["sampling"]["insn_total"]}


def show_writing(written: dict[str, Any], library: Path) -> None:
    print(f"{written['instructions']:,} instructions were stored in "
          f"{library.stat().st_size / MEGA:.0f} MB, in {written['wall']:.0f} s "
          f"({written['cpu']:.0f} CPU s)")
    looks = written["looks"]
    table = Table("The most MB in each tenth of that time", ["tenth"],
                  ["simulator", "with workers", "temporary files"])
    tenths = itertools.groupby(enumerate(looks), lambda look: 10 * look[0] // len(looks))
    for tenth, group in tenths:
        table.row(str(tenth + 1), *(f"{max(column):.0f}" for column in zip(*dict(group).values())))


def measure_long(arguments: argparse.Namespace) -> None:
    library = arguments.cache.resolve() / f"long-{arguments.scale:g}" / "lua.points"
    show_writing(kept(library.with_suffix(".json"), lambda: write_long(arguments, library)),
                 library)
    if "long" not in arguments.part:
        return
    done, peak = memory.with_peak(lambda: read(arguments.simulator, library, SWEEPS))
    designs = done.results["designs"]
    print(f"\n{len(designs)} designs read {done.results['points']['read']} points in "
          f"{done.wall:.0f} s ({done.cpu:.0f} CPU s), with at most {peak.together:.0f} MB")
    table = Table("Their speed-ups", [f"{'design':44}"], ["speed-up", "half-width"])
    for design in designs:
        value, (low, high) = design["stats"]["speedup"], design["bounds"]["speedup"]
        table.row(design["label"], f"{value:.4f}", percent((high - low) / 2 / value))


def chosen(known: Sequence[str]) -> Any:
    def check(text: str) -> list[str]:
        if not set(names(text)) <= set(known):
            raise argparse.ArgumentTypeError(f"there are {', '.join(known)}")
        return names(text)
    return check


def main() -> None:
    parser = make_parser(__doc__, "suite", with_suite=True)
    parser.add_argument("--part", type=chosen(["write", "cpi", "speedup", "long", "long-write"]),
                        default="write,cpi,speedup", metavar="NAME,...",
                        help="long stores a trillion instructions of lua, times --scale, and reads "
                        "20 designs; long-write only stores them (default: %(default)s)")
    parser.add_argument("--design", type=chosen(list(DESIGNS)), default=",".join(DESIGNS),
                        metavar="NAME,...", help="default: %(default)s")
    parser.add_argument("--window", type=window_options, default=[], metavar="SKIP,LENGTH",
                        help="the instructions to skip and then to measure (default: all)")
    parser.add_argument("--cache", type=Path, metavar="FOLDER",
                        default=os.environ.get("BENCH_CACHE", BUILD / "references"),
                        help="where full-detail results and the long library are kept (default: "
                        "$BENCH_CACHE, or build/references)")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        libraries = Libraries(arguments, Path(folder))
        if {"write", "cpi", "speedup"} & set(arguments.part):
            libraries.write()
        if "cpi" in arguments.part:
            libraries.judge_cpis()
        if "speedup" in arguments.part:
            libraries.judge_speedups()
    if {"long", "long-write"} & set(arguments.part):
        measure_long(arguments)


if __name__ == "__main__":
    exit_on_failure(main)
