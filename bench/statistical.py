"""Measures statistical simulation against full detail: on one machine, and between designs."""
import argparse
import itertools
import os
import shlex
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from common import (BENCH, BUILD, SETS, USUAL_SETS, Table, Workload, check_output, count,
                    exit_on_failure, make_parser, names, simulate)
from reference import reference

Stats = dict[str, float]

# The parts that need many runs in full detail take this share of a workload's default length.
SHORT = 0.01
STATISTICS = {"IPC": "sim_IPC", "energy": "energy", "power": "avg_total_power_cycle_cc3",
              "delay product": "energy.delay_product"}
PAPER = ["-config", str(BENCH / "eeckhout.cfg")]
MACHINES = {"u74": ["-machine", "u74"], "kunminghu": ["-machine", "kunminghu"]}
MODELS: dict[str, list[str]] = {
    "order 0": ["-statistical:order", "0"], "order 1": [], "order 2": ["-statistical:order", "2"],
    "immediate": ["-statistical:update", "immediate"]}


@dataclass(frozen=True)
class Axis:
    """Changes to the paper's machine, in order. One profile serves them all, unless they change the
    tables."""
    designs: dict[str, str]
    changes_tables: bool = False


def widths(width: int) -> str:
    return f"-decode:width {width} -issue:width {width} -commit:width {width}"


def predictor(entries: int) -> str:
    return (f"-bpred:comb {entries} -bpred:bimod {entries} "
            f"-bpred:2lev {entries} {entries} {entries.bit_length() - 1} 1")


def caches(sets: int) -> str:
    return (f"-cache:il1 il1:{sets}:32:2:l -cache:dl1 dl1:{sets}:32:4:l "
            f"-cache:dl2 ul2:{32 * sets}:64:4:l")


# The five of the paper's table 4, over the same ranges in fewer and larger steps.
AXES = {
    "window": Axis({str(size): f"-ruu:size {size} -lsq:size {size // 2}"
                    for size in (8, 16, 32, 64, 128)}),
    "width": Axis({"2": widths(2), "4": widths(4), "8": ""}),
    "fetch queue": Axis({"4": "-fetch:ifqsize 4", "8": "-fetch:ifqsize 8", "32": ""}),
    "predictor": Axis({"1/4": predictor(2048), "1": "", "4": predictor(32768)}, True),
    "caches": Axis({"1/4": caches(32), "1": "", "4": caches(512)}, True),
}


@dataclass(frozen=True)
class Pair:
    """One design's statistics, as the model has them and in full detail."""
    model: Stats
    truth: Stats

    def error(self, statistic: str) -> float:
        return self.model[statistic] / self.truth[statistic] - 1


def step_error(start: Pair, end: Pair, statistic: str) -> float:
    """The paper's relative error: that of the ratio of the two designs."""
    return (1 + end.error(statistic)) / (1 + start.error(statistic)) - 1


def mean_and_worst(errors: Sequence[float]) -> list[str]:
    sizes = [abs(error) for error in errors]
    return [f"{fmean(sizes):.2%}", f"{max(sizes):.2%}"]


def summary_headings(labels: Sequence[str]) -> list[str]:
    return [heading for label in labels for heading in (f"{label:>7}", "  worst")]


def summary(pairs: Sequence[Pair], statistics: Sequence[str]) -> list[str]:
    return [cell for name in statistics
            for cell in mean_and_worst([pair.error(name) for pair in pairs])]


class Bench:
    def __init__(self, arguments: argparse.Namespace, folder: Path) -> None:
        self.arguments = arguments
        self.folder = folder
        self.truths: dict[tuple[str, ...], tuple[Stats, str]] = {}
        self.profiles: dict[tuple[str, ...], Path] = {}
        self.pairs: dict[tuple[str, ...], list[Pair]] = {}

    def ordinary_workloads(self) -> list[Workload]:
        """A hostile workload's trap needs its full length."""
        chosen: list[Workload] = self.arguments.workload
        return [workload for workload in chosen if not workload.is_hostile] or chosen

    def truth(self, machine: Sequence[str], workload: Workload, length: float) -> tuple[Stats, str]:
        key = (*machine, *workload.command(length))
        if key not in self.truths:
            found = reference(self.arguments.simulator, machine, workload, length,
                              self.arguments.cache, energy=True)
            self.truths[key] = found.stats, found.output
        return self.truths[key]

    def estimate(self, words: Sequence[str]) -> tuple[Stats, str]:
        done = simulate(self.arguments.simulator, ["-power", *self.arguments.options, *words])
        return done.results["stats"], done.output

    def profile(self, words: Sequence[str], workload: Workload, length: float, output: str) -> Path:
        key = (*words, *workload.command(length))
        if key not in self.profiles:
            path = self.profiles[key] = self.folder / f"{len(self.profiles)}.sfg"
            _, printed = self.estimate(["-sample", "statistical", "-statistical:length", "1k",
                                        "-statistical:write", str(path), *key])
            check_output(workload.name, printed, output)
        return self.profiles[key]

    def compare(self, workload: Workload, share: float, machine: Sequence[str],
                profiled_as: Sequence[str]) -> list[Pair]:
        """A pair for each seed of the trace."""
        length = share * self.arguments.scale
        truth, output = self.truth(machine, workload, length)
        profile = self.profile(profiled_as, workload, length, output)
        return [Pair(self.estimate([*machine, "-sample:seed", str(seed), "-statistical:read",
                                    str(profile)])[0], truth)
                for seed in range(1, self.arguments.seeds + 1)]

    def compare_all(self, machine: Sequence[str], profiled_as: Sequence[str]) -> list[Pair]:
        key = (*machine, "as", *profiled_as)
        if key not in self.pairs:
            self.pairs[key] = [pair for workload in self.ordinary_workloads()
                               for pair in self.compare(workload, SHORT, machine, profiled_as)]
        return self.pairs[key]

    def accuracy(self) -> None:
        table = Table("Errors on the default machine, over whole runs", ["workload  "],
                      ["true IPC", *(f"{label:>7}" for label in STATISTICS)])
        found = {}
        for workload in self.arguments.workload:
            found[workload] = self.compare(workload, 1, [], [])
            for pair in found[workload]:
                table.row(workload.name, f"{pair.truth['sim_IPC']:.3f}",
                          *(f"{pair.error(name):+.2%}" for name in STATISTICS.values()))
        table = Table("Their means", ["set     "], summary_headings(list(STATISTICS)))
        for group in (*SETS, "all"):
            pairs = [pair for workload in found if group in (workload.set, "all")
                     for pair in found[workload]]
            if pairs:
                table.row(group, *summary(pairs, list(STATISTICS.values())))

    def machines(self) -> None:
        table = Table("Mean errors on presets, over short runs", ["machine   "],
                      summary_headings(list(STATISTICS)))
        for name, machine in MACHINES.items():
            table.row(name, *summary(self.compare_all(machine, machine), list(STATISTICS.values())))

    def models(self) -> None:
        table = Table("Mean errors by order and update, on the paper's machine over short runs",
                      ["model    "], [*summary_headings(list(STATISTICS)), "mispredictions",
                                      "  worst"])
        for label, model in MODELS.items():
            pairs = self.compare_all(PAPER, [*PAPER, *model])
            table.row(label, *summary(pairs, [*STATISTICS.values(), "bpred_comb.misses"]))

    def designs(self) -> None:
        table = Table("Mean errors on the ratio of two designs, over short runs",
                      ["axis       ", "step     "],
                      ["IPC changes by", *summary_headings(list(STATISTICS))])
        steps: list[tuple[Pair, Pair]] = []
        for name, axis in AXES.items():
            pairs = {}
            for label, change in axis.designs.items():
                machine = [*PAPER, *shlex.split(change)]
                pairs[label] = self.compare_all(machine, machine if axis.changes_tables else PAPER)
            for start, end in itertools.pairwise(pairs):
                step = list(zip(pairs[start], pairs[end]))
                table.row(name, f"{start} to {end}", *step_cells(step))
                steps += step
        table.row("all", "", *step_cells(steps))


def step_cells(steps: Sequence[tuple[Pair, Pair]]) -> list[str]:
    change = fmean(abs(end.truth["sim_IPC"] / start.truth["sim_IPC"] - 1) for start, end in steps)
    return [f"{change:.1%}", *(cell for name in STATISTICS.values() for cell in mean_and_worst(
        [step_error(start, end, name) for start, end in steps]))]


PARTS = {"accuracy": Bench.accuracy, "machines": Bench.machines, "models": Bench.models,
         "designs": Bench.designs}


def chosen_parts(text: str) -> list[str]:
    if not set(names(text)) <= set(PARTS):
        raise argparse.ArgumentTypeError(f"the parts are {', '.join(PARTS)}")
    return names(text)


def main() -> None:
    parser = make_parser(__doc__, ",".join(USUAL_SETS))
    parser.add_argument("--part", type=chosen_parts, default=",".join(PARTS), metavar="NAME,...",
                        help="default: %(default)s")
    parser.add_argument("--seeds", type=count, default=1, metavar="N",
                        help="draw N traces from each profile")
    parser.add_argument("--cache", type=Path, metavar="FOLDER",
                        default=os.environ.get("BENCH_CACHE", BUILD / "references"),
                        help="where full-detail results are kept")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(arguments, Path(folder))
        for part in arguments.part:
            PARTS[part](bench)


if __name__ == "__main__":
    exit_on_failure(main)
