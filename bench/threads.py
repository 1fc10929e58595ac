"""Measures the run-time error and the speed of each policy for several cores."""
import argparse
import hashlib
import itertools
import json
import os
import shlex
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from statistics import fmean
from typing import Any

from accuracy import percent
from common import (BENCH, BUILD, PROGRAMS, Failure, Table, check_output, count, exit_on_failure,
                    geometric_mean, kept, make_parser, names, read_rows, simulate)
from reference import in_detail

POLICIES = ("auto", "flex", "looppoint", "viper", "pacsim")
FORMAT = 1
FINGERPRINT_SHARE = 0.002  # of a usual run's length
TIMING_SHARE = 0.04  # of the run that is scored
TIMING_LEAST = 0.01  # of a usual run's length; in less, start-up would flatter the speed-ups
SPEED_SHARE = 0.05
SPEED_CORES = 8


@dataclass(frozen=True)
class Case:
    """A line of the manifest."""
    workload: str
    cores: int
    schedule: str
    waiting: str
    scale: int
    long: bool
    group: str  # tuning or held-out

    @property
    def name(self) -> str:
        return f"{self.workload}-{self.cores}" + "-long" * self.long

    @property
    def labels(self) -> set[str]:
        """What --run may call it."""
        return {self.name, self.workload, self.group}

    @property
    def program(self) -> str:
        return f"./threaded/{self.workload}"

    def words(self, length: float, cores: int | None = None) -> list[str]:
        return ["-cores", str(cores or self.cores), "-env", f"OMP_SCHEDULE={self.schedule}",
                "-env", f"OMP_WAIT_POLICY={self.waiting}", self.program,
                str(max(1, round(self.scale * length)))]


@dataclass(frozen=True)
class Truth:
    instructions: int
    cycles: int
    output: str
    seconds: float


@dataclass(frozen=True)
class Score:
    """A sampled run against the truth. Shares are fractions; there may be no interval."""
    error: float
    half_width: float | None
    held: bool | None
    detailed: float
    speedup: float


def read_cases() -> list[Case]:
    return [Case(workload, int(cores), schedule, waiting, int(scale), length == "long", group)
            for workload, cores, schedule, waiting, scale, length, group
            in read_rows(BENCH / "threads.txt")]


def score(results: dict[str, Any], seconds: float, truth: Truth) -> Score:
    cycles = results["stats"]["sim_cycle"]
    half_width = held = None
    if "sim_cycle" in results["bounds"]:
        low, high = results["bounds"]["sim_cycle"]
        half_width, held = (high - low) / 2 / cycles, low <= truth.cycles <= high
    return Score(cycles / truth.cycles - 1, half_width, held,
                 results["sampling"]["insn_detailed"] / truth.instructions, truth.seconds / seconds)


def summary_cells(scores: Sequence[Score]) -> list[str]:
    errors = [abs(each.error) for each in scores]
    widths = [each.half_width for each in scores if each.half_width is not None]
    held = sum(each.held is True for each in scores)
    speedups = [each.speedup for each in scores]
    return [str(len(scores)), percent(fmean(errors)), percent(max(errors)),
            percent(fmean(widths) if widths else None), f"{held}/{len(widths)}" if widths else "-",
            percent(fmean(each.detailed for each in scores)), f"{geometric_mean(speedups):.1f}",
            f"{min(speedups):.1f}"]


@dataclass(frozen=True)
class Study:
    arguments: argparse.Namespace

    def full_detail(self, simulator: Path, words: Sequence[str]) -> Truth:
        done = simulate(simulator, ["-sample", "none", *self.arguments.machine_options, *words])
        stats = done.results["stats"]
        return Truth(stats["sim_num_insn"], stats["sim_cycle"], done.output, done.cpu)

    def fingerprint(self, simulator: Path, case: Case) -> dict[str, Any]:
        """A whole run in miniature, so that every phase and kind of waiting has a say."""
        words = case.words(FINGERPRINT_SHARE / (10 if case.long else 1))
        return asdict(in_detail(simulator, [*self.arguments.machine_options, *words]))

    def truth(self, case: Case) -> Truth:
        arguments = self.arguments
        simulator = arguments.reference_simulator or arguments.simulator
        words = case.words(arguments.scale)
        program = hashlib.sha256((PROGRAMS / case.program).read_bytes()).hexdigest()
        key = json.dumps([FORMAT, program, arguments.machine_options, words,
                          self.fingerprint(simulator, case)])
        name = f"{case.name}-{hashlib.sha256(key.encode()).hexdigest()[:20]}.json"
        return Truth(**kept(arguments.cache / name,
                            lambda: asdict(self.full_detail(simulator, words))))

    def truths(self, cases: Sequence[Case]) -> dict[Case, Truth]:
        table = Table(f"Full detail, kept in {self.arguments.cache}",
                      ["run             ", "schedule  ", "waiting"],
                      ["  instructions", "        cycles", "seconds"])
        found = {}
        for case in cases:
            truth = found[case] = self.truth(case)
            table.row(case.name, case.schedule, case.waiting, f"{truth.instructions:,}",
                      f"{truth.cycles:,}", f"{truth.seconds:.1f}")
        return found

    def retimed(self, case: Case, truth: Truth) -> Truth:
        """The seconds in the cache may be another build's, or a busy host's."""
        scale = self.arguments.scale
        length = min(scale, max(scale * TIMING_SHARE, TIMING_LEAST))
        part = self.full_detail(self.arguments.simulator, case.words(length))
        return replace(truth, seconds=part.seconds * truth.instructions / part.instructions)

    def sample(self, policy: str, case: Case, seed: int, truth: Truth) -> Score:
        arguments = self.arguments
        done = simulate(arguments.simulator,
                        [*arguments.machine_options, "-sample", policy, "-sample:seed", str(seed),
                         *arguments.options, *case.words(arguments.scale)])
        check_output(f"{case.name} ({policy})", done.output, truth.output)
        return score(done.results, done.cpu, truth)

    def show_policies(self, truths: dict[Case, Truth]) -> None:
        table = Table("Sampled runs", ["policy   ", "run             "],
                      ["seed", "   error", "half-width", "held", " detail", "speed-up"])
        scores: dict[tuple[str, str], list[Score]] = {}
        for policy, case, seed in itertools.product(self.arguments.policy, truths,
                                                    range(1, self.arguments.seeds + 1)):
            result = self.sample(policy, case, seed, truths[case])
            scores.setdefault((policy, case.group), []).append(result)
            table.row(policy, case.name, str(seed), f"{result.error:+.2%}",
                      percent(result.half_width),
                      {True: "yes", False: "NO", None: "-"}[result.held],
                      percent(result.detailed), f"{result.speedup:.1f}")
        table = Table("Summary: means, with the worst error and the least speed-up",
                      ["policy   ", "set     "],
                      ["runs", "  error", "  worst", "half-width", "   held", " detail", "speed-up",
                       "least"])
        for (policy, group), results in scores.items():
            table.row(policy, group, *summary_cells(results))

    def show_speed(self, cases: Sequence[Case]) -> None:
        table = Table("Millions of instructions in detail a CPU second", ["run             "],
                      [" 1 core", f"{SPEED_CORES} cores", "ratio"])
        ratios = []
        for case in cases:
            runs = [self.full_detail(self.arguments.simulator,
                                     case.words(self.arguments.scale * SPEED_SHARE, cores))
                    for cores in (1, SPEED_CORES)]
            check_output(f"{case.name} on {SPEED_CORES} cores", runs[1].output, runs[0].output)
            one, many = (run.instructions / run.seconds / 1e6 for run in runs)
            ratios.append(many / one)
            table.row(case.name, f"{one:.1f}", f"{many:.1f}", f"{many / one:.2f}")
        table.row("geometric mean", "", "", f"{geometric_mean(ratios):.2f}")


def chosen_policies(text: str) -> list[str]:
    if not set(names(text)) <= set(POLICIES):
        raise argparse.ArgumentTypeError(f"the policies are {', '.join(POLICIES)}")
    return names(text)


def chosen_cases(wanted: Sequence[str] | None, long: bool) -> list[Case]:
    cases = [case for case in read_cases() if case.long == long]
    for name in wanted or []:
        if not any(name in case.labels for case in cases):
            raise Failure(f"no run {name!r}; there are {', '.join(case.name for case in cases)}")
    return [case for case in cases if not wanted or case.labels & set(wanted)]


def add_shared_arguments(parser: argparse.ArgumentParser) -> None:
    """Those that Study reads, but for the policy."""
    parser.add_argument("--seeds", type=count, default=1, metavar="N", help="run seeds 1 to N")
    parser.add_argument("--machine-options", type=shlex.split, default=[], metavar="TEXT",
                        help="changes to the machine, for full detail too")
    parser.add_argument("--cache", type=Path, metavar="FOLDER",
                        default=os.environ.get("BENCH_CACHE", BUILD / "references"),
                        help="where full-detail results are kept (default: $BENCH_CACHE, or "
                        "build/references)")
    parser.add_argument("--reference-simulator", type=lambda text: Path(text).resolve(),
                        metavar="FILE", help="another build, to give the full-detail results")


def parse_arguments() -> argparse.Namespace:
    parser = make_parser(__doc__)
    parser.add_argument("--policy", type=chosen_policies, default=",".join(POLICIES),
                        metavar="NAME,...", help="default: %(default)s")
    parser.add_argument("--run", type=names, metavar="NAME,...",
                        help="runs, such as stencil-8, workloads, or the sets tuning and held-out "
                        "(default: all)")
    parser.add_argument("--long", action="store_true",
                        help="the runs of ten billion instructions, in place of the others")
    add_shared_arguments(parser)
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--references", action="store_true", help="only fill the cache")
    mode.add_argument("--speed", action="store_true",
                      help=f"show the speed in detail on {SPEED_CORES} cores and on one instead")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    study, cases = Study(arguments), chosen_cases(arguments.run, arguments.long)
    if arguments.speed:
        # Spin loops are cheap to simulate, and would flatter the ratio.
        study.show_speed([case for case in cases
                          if arguments.run or (case.waiting, case.group) == ("passive", "tuning")])
    elif arguments.references:
        study.truths(cases)
    else:
        study.show_policies({case: study.retimed(case, truth)
                             for case, truth in study.truths(cases).items()})


if __name__ == "__main__":
    exit_on_failure(main)
