"""Measures each sampling policy's error against full detail."""
import argparse
import itertools
import os
import re
import shlex
import subprocess
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean
from typing import Any

from common import (BENCH, BUILD, SETS, SOURCES, Benchmark, Failure, Job, Run, Table, check_output,
                    count, exit_on_failure, make_parser, names)
from reference import Detailed, reference

MACHINES: dict[str, list[str]] = {"default": [], "wide": ["-config", str(BENCH / "wide.cfg")]}
PRESETS = BENCH.parent / "configs"
# The truth itself, and the policies that are meant for several threads or for an accelerator.
NOT_COMPARED = ("none", "flex", "looppoint", "viper", "pacsim", "xpu")
# NAME+memory is such a policy with -NAME:signature memory.
WITH_SIGNATURE = ("simpoint", "simpoint-online", "trs")
UNLIKE_INTERVALS = "the intervals of one phase differ"
AUTO_SEEDS = 5
GROWTH = 10
ENERGY_STATISTICS = ["energy", "avg_total_power_cycle_cc3", "energy.delay_product", "sim_CPI"]
MISS_COUNTS, MISSES_JUDGED = (".misses", ".demand_misses"), 1000
MULTIPLES = {"": 1, "K": 10**3, "M": 10**6, "G": 10**9}
LABELS = ["policy                ", "machine  "]


@dataclass(frozen=True)
class Score:
    """A sampled run against the truth. Shares are fractions; there may be no interval."""
    error: float
    half_width: float | None
    held: bool | None
    detailed: float
    warmed: float


@dataclass(frozen=True)
class Trial:
    policy: str
    machine: str
    workload: Benchmark
    score: Score
    wall: float
    statistic: str = "sim_CPI"
    misses: dict[str, bool] = field(default_factory=dict)  # as judge_misses() gives them
    warned_of_phases: bool = False


def score(results: dict[str, Any], truth: float, statistic: str = "sim_CPI") -> Score:
    value, sampling = results["stats"][statistic], results["sampling"]
    half_width = held = None
    if statistic in results["bounds"]:
        low, high = results["bounds"][statistic]
        half_width, held = (high - low) / 2 / value, low <= truth <= high
    total = sampling["insn_total"]
    return Score(value / truth - 1, half_width, held, sampling["insn_detailed"] / total,
                 sampling["insn_warmed"] / total)


def judge_misses(results: dict[str, Any], truth: dict[str, float]) -> dict[str, bool]:
    """Whether the interval held, for each count of misses that has one and is not too small."""
    return {name: low <= truth[name] <= high for name, (low, high) in results["bounds"].items()
            if name.endswith(MISS_COUNTS) and truth[name] > MISSES_JUDGED}


def tally(held: Sequence[bool]) -> str:
    return f"{sum(held)}/{len(held)}" if held else "-"


def percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.2%}"


def summary_cells(trials: Sequence[Trial]) -> list[str]:
    scores = [trial.score for trial in trials]
    errors = [abs(score.error) for score in scores]
    widths = [score.half_width for score in scores if score.half_width is not None]
    return [str(len(trials)), percent(fmean(errors)), percent(max(errors)),
            percent(fmean(widths) if widths else None),
            tally([score.held for score in scores if score.held is not None]),
            tally([held for trial in trials for held in trial.misses.values()]),
            percent(fmean(score.detailed for score in scores)),
            percent(fmean(score.warmed for score in scores)),
            f"{fmean(trial.wall for trial in trials):.2f}"]


def offered_policies(simulator: Path) -> list[str]:
    """The simulator lists its policies when it is asked for one that it does not have."""
    refusal = subprocess.run([str(simulator), "-sample", "?", "./hello"], capture_output=True,
                             text=True, check=False).stderr
    listed = re.findall(r"[\w-]+", refusal.partition("one of:")[2])
    offered = [name for name in listed if name not in NOT_COMPARED]
    if not offered:
        raise Failure(f"found no policy in this answer from {simulator}: {refusal}")
    return offered + [f"{name}+memory" for name in WITH_SIGNATURE if name in offered]


def policy_options(policy: str) -> list[str]:
    name, _, signature = policy.partition("+")
    return ["-sample", name, *[f"-{name}:signature", signature] * bool(signature)]


@dataclass(frozen=True)
class Study:
    arguments: argparse.Namespace
    policies: list[str]

    def machine_options(self, machine: str) -> list[str]:
        """With the window, as full detail and the sampled runs share both."""
        return [*MACHINES.get(machine, ["-machine", machine]), *self.arguments.machine_options,
                *self.arguments.window]

    def sample(self, policy: str, machine: str, job: Job, seed: int) -> Run:
        return job.simulate(self.arguments.simulator,
                            [*self.machine_options(machine), *policy_options(policy),
                             "-sample:seed", str(seed), *["-power"] * self.arguments.power,
                             *self.arguments.options])

    def statistics(self) -> list[str]:
        """The first is shown run by run, and all in the summaries."""
        return ENERGY_STATISTICS if self.arguments.power else ["sim_CPI"]

    def references(self) -> dict[tuple[str, Benchmark], Detailed]:
        """All of these come first, so that none competes with a run that is timed."""
        arguments = self.arguments
        cases = list(itertools.product(arguments.machine, arguments.workload))

        def find(case: tuple[str, Benchmark]) -> Detailed:
            truth = reference(arguments.simulator, self.machine_options(case[0]), case[1],
                              arguments.scale, arguments.cache, arguments.power)
            if truth.instructions == 0:
                raise Failure(f"{case[1].name} ends before the window; lower its start")
            expected = case[1].job(arguments.scale).expected
            # The end of a window cuts the output short.
            if expected is not None and not arguments.window:
                check_output(f"{case[1].name} (full detail)", truth.output, expected)
            return truth

        table = Table(f"Full detail, kept in {arguments.cache}", [LABELS[1], "workload  "],
                      ["  instructions", "    CPI"])
        found = {}
        with ThreadPoolExecutor(arguments.jobs) as pool:
            for case, truth in zip(cases, pool.map(find, cases)):
                found[case] = truth
                table.row(case[0], case[1].name, f"{truth.instructions:,}", f"{truth.cpi:.4f}")
        return found

    def trials(self, truths: dict[tuple[str, Benchmark], Detailed]) -> list[Trial]:
        table = Table(f"Sampled runs: {self.statistics()[0]}", [*LABELS, "workload  "],
                      ["seed", "   error", "half-width", "held", "misses held", " detail",
                       "   warm", "seconds", "counts not held"])
        trials = []
        for policy, (machine, workload) in itertools.product(self.policies, truths):
            truth = truths[machine, workload]
            for seed in range(1, 1 + (self.arguments.seeds
                                      or (AUTO_SEEDS if policy == "auto" else 1))):
                done = self.sample(policy, machine, workload.job(self.arguments.scale), seed)
                check_output(f"{workload.name} ({policy})", done.output, truth.output)
                scores = [score(done.results, truth.stats[name], name)
                          for name in self.statistics()]
                misses = judge_misses(done.results, truth.stats)
                warned = any(UNLIKE_INTERVALS in text for text in done.results["warnings"])
                trials += [Trial(policy, machine, workload, each, done.wall, name, misses, warned)
                           for each, name in zip(scores, self.statistics())]
                result = scores[0]
                table.row(policy, machine, workload.name, str(seed), f"{result.error:+.2%}",
                          percent(result.half_width),
                          {True: "yes", False: "NO", None: "-"}[result.held],
                          tally(list(misses.values())), percent(result.detailed),
                          percent(result.warmed), f"{done.wall:.2f}",
                          " ".join(name for name, held in misses.items() if not held))
        return trials

    def show_summary(self, trials: Sequence[Trial], statistic: str) -> None:
        table = Table(f"Summary of {statistic}: means, but for the worst error and the intervals "
                      "that held",
                      [*LABELS, "source ", "set             "],
                      ["runs", "  error", "  worst", "half-width", "   held", "misses held",
                       " detail", "   warm", "seconds"])
        machines = self.arguments.machine + ["all"] * (len(self.arguments.machine) > 1)
        for source, policy, machine, group in itertools.product(SOURCES, self.policies, machines,
                                                                [*SETS, "all"]):
            chosen = [trial for trial in trials
                      if trial.policy == policy and machine in (trial.machine, "all")
                      and trial.workload.source == source and group in (trial.workload.set, "all")
                      and trial.statistic == statistic]
            if chosen:
                table.row(policy, machine, source, group, *summary_cells(chosen))

    def show_side_by_side(self, trials: Sequence[Trial]) -> None:
        table = Table(f"Errors in {self.statistics()[0]} with the first seed; ! marks a warning "
                      f"that {UNLIKE_INTERVALS}", [LABELS[1], "workload  "],
                      [f"{policy:>8}" for policy in self.policies])
        first = {(trial.machine, trial.workload, trial.policy): trial for trial in reversed(trials)}
        for machine, workload in itertools.product(self.arguments.machine, self.arguments.workload):
            row = [first[machine, workload, policy] for policy in self.policies]
            table.row(machine, workload.name,
                      *(f"{'!' * trial.warned_of_phases}{trial.score.error:+.2%}" for trial in row))

    def show_growth(self) -> None:
        table = Table(f"Millions of instructions in detail, and at {GROWTH} times the length "
                      "(in the suite, at the next size)",
                      [*LABELS, "workload  "],
                      [" length", "  detail", "  length", "  detail", "growth", "seconds"])
        for policy, machine, workload in itertools.product(self.policies, self.arguments.machine,
                                                           self.arguments.workload):
            runs = [self.sample(policy, machine, workload.job(self.arguments.scale * factor), 1)
                    for factor in (1, GROWTH)]
            counts = [done.results["sampling"][key] for done in runs
                      for key in ("insn_total", "insn_detailed")]
            table.row(policy, machine, workload.name, *(f"{value / 1e6:.1f}" for value in counts),
                      f"{counts[3] / counts[1]:.2f}", f"{runs[1].wall:.2f}")


def chosen_machines(text: str) -> list[str]:
    known = [*MACHINES, *sorted(file.stem for file in PRESETS.glob("*.cfg"))]
    if not set(names(text)) <= set(known):
        raise argparse.ArgumentTypeError(f"the machines are {', '.join(known)}")
    return names(text)


def window_options(text: str) -> list[str]:
    found = re.fullmatch(r"(\d+)([KMG]?),(0*[1-9]\d*)([KMG]?)", text.upper())
    if not found:
        raise argparse.ArgumentTypeError("write two counts of instructions, such as 500M,500M; "
                                         "the second must be above zero")
    return ["-fastfwd", str(int(found[1]) * MULTIPLES[found[2]]),
            "-max:inst", str(int(found[3]) * MULTIPLES[found[4]])]


def parse_arguments() -> argparse.Namespace:
    parser = make_parser(__doc__, ",".join(SOURCES), with_suite=True)
    parser.add_argument("--policy", type=names, metavar="NAME,...",
                        help="default: all that the simulator offers; simpoint+memory and the like "
                        "have that signature")
    parser.add_argument("--machine", type=chosen_machines, default=",".join(MACHINES),
                        metavar="NAME,...", help="any preset too (default: %(default)s)")
    parser.add_argument("--window", type=window_options, default=[], metavar="SKIP,LENGTH",
                        help="the instructions to skip and then to measure, such as 500M,500M, "
                        "in full detail too (default: the whole run)")
    parser.add_argument("--machine-options", type=shlex.split, default=[], metavar="TEXT",
                        help="changes to the machine, for full detail too")
    parser.add_argument("--seeds", type=count, metavar="N",
                        help=f"run seeds 1 to N (default: {AUTO_SEEDS} for auto, 1 for the others)")
    parser.add_argument("--cache", type=Path, metavar="FOLDER",
                        default=os.environ.get("BENCH_CACHE", BUILD / "references"),
                        help="where full-detail results are kept (default: $BENCH_CACHE, or "
                        "build/references)")
    parser.add_argument("--jobs", type=count, default=len(os.sched_getaffinity(0)), metavar="N",
                        help="full-detail runs at a time")
    parser.add_argument("--power", action="store_true",
                        help="judge energy, power and energy-delay product, as well as CPI")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--references", action="store_true", help="only fill the cache")
    mode.add_argument("--growth", action="store_true",
                      help=f"show the work in detail at {GROWTH} times the length instead")
    arguments = parser.parse_args()
    if arguments.growth and arguments.window:
        parser.error("--growth lengthens the whole run, so it cannot go with --window")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    if arguments.references:
        Study(arguments, []).references()
        return
    offered = offered_policies(arguments.simulator)
    study = Study(arguments, arguments.policy or offered)
    if not set(study.policies) <= set(offered):
        raise Failure(f"the policies are {', '.join(offered)}")
    if arguments.growth:
        study.show_growth()
    else:
        trials = study.trials(study.references())
        if len(study.policies) > 1:
            study.show_side_by_side(trials)
        for statistic in study.statistics():
            study.show_summary(trials, statistic)


if __name__ == "__main__":
    exit_on_failure(main)
