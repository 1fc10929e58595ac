"""Measures -vs against full detail, and -sweep against separate runs."""
import argparse
import itertools
import os
import shlex
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, median
from typing import Any

from common import (BENCH, BUILD, USUAL_SETS, Table, Workload, check_output, chosen_workloads,
                    count, exit_on_failure, geometric_mean, make_parser, names, positive, simulate)
from reference import Reference, reference

CHANGES = {
    "window": ["-ruu:size", "64", "-lsq:size", "32", "-fetch:ifqsize", "8"],
    "cache": ["-cache:dl2", "ul2:4096:64:4:l", "-cache:dl2lat", "10"],
    "predictor": ["-bpred", "comb"],
    "wide": ["-config", str(BENCH / "wide.cfg")],
}
SWEEP = {"ruu:size": ["16", "32", "64", "128"], "lsq:size": ["8", "32"],
         "issue:width": ["2", "4"], "res:memport": ["1", "2"]}
PARTS = ("accuracy", "units", "sweep")
UNITS = 1000
ROUNDING = 1e-14  # results have 15 digits


@dataclass(frozen=True)
class Trial:
    change: str
    error: float
    half_width: float
    held: bool
    units: int


def truth(arguments: argparse.Namespace, workload: Workload, options: list[str]) -> Reference:
    return reference(arguments.simulator, options, workload, arguments.scale, arguments.cache)


def compare(arguments: argparse.Namespace, workload: Workload, change: str, seed: int) -> Trial:
    first, second = truth(arguments, workload, []), truth(arguments, workload, CHANGES[change])
    done = simulate(arguments.simulator,
                    ["-vs", shlex.join(CHANGES[change]), "-sample:seed", str(seed),
                     *arguments.options, *workload.command(arguments.scale)])
    check_output(workload.name, done.output, first.output)
    speedup, true_speedup = done.results["stats"]["speedup"], first.cycles / second.cycles
    exact = speedup * (1 - ROUNDING), speedup * (1 + ROUNDING)
    low, high = done.results["bounds"].get("speedup", exact)
    return Trial(change, speedup / true_speedup - 1, (high - low) / 2 / speedup,
                 low <= true_speedup <= high, done.results["sampling"]["units"])


def show_accuracy(arguments: argparse.Namespace) -> None:
    table = Table("Speed-ups against full detail", ["change   ", "workload  "],
                  ["seed", "   error", "half-width", "held", " units"])
    trials = []
    for change, workload, seed in itertools.product(arguments.change, arguments.workload,
                                                    range(1, arguments.seeds + 1)):
        trial = compare(arguments, workload, change, seed)
        table.row(change, workload.name, str(seed), f"{trial.error:+.2%}",
                  f"{trial.half_width:.2%}", "yes" if trial.held else "NO", str(trial.units))
        trials.append(trial)
    table = Table("Summary, without the runs that went to full detail", ["change   "],
                  ["runs", "  error", "  worst", "half-width", "   held", "median units"])
    for change in [*arguments.change, "all"]:
        chosen = [trial for trial in trials if change in (trial.change, "all") and trial.units]
        if chosen:
            errors = [abs(trial.error) for trial in chosen]
            table.row(change, str(len(chosen)), f"{fmean(errors):.2%}", f"{max(errors):.2%}",
                      f"{fmean(trial.half_width for trial in chosen):.2%}",
                      f"{sum(trial.held for trial in chosen)}/{len(chosen)}",
                      f"{median(trial.units for trial in chosen):.0f}")


def relative_width(design: dict[str, Any], name: str) -> float:
    low, high = design["bounds"][name]
    return float((high - low) / design["stats"][name])


def unit_ratios(arguments: argparse.Namespace, workload: Workload) -> list[float]:
    """The units needed grow as the square of the sampling error. That error is the only part of an
    interval to grow with the confidence, so one sample at two confidences isolates it."""
    period = truth(arguments, workload, []).instructions // UNITS | 1
    rivals = [word for change in arguments.change for word in ("-vs", shlex.join(CHANGES[change]))]
    narrow, wide = (
        simulate(arguments.simulator,
                 ["-sample", "smarts", "-smarts:period", str(period), "-sample:confidence",
                  confidence, *rivals, *workload.command(arguments.scale)]).results["designs"]
        for confidence in ("50", "80"))

    def error(design: int, name: str) -> float:
        return relative_width(wide[design], name) - relative_width(narrow[design], name)

    return [(error(0, "sim_CPI") / max(error(design, "speedup"), 1e-9)) ** 2
            for design in range(1, len(wide))]


def show_units(arguments: argparse.Namespace) -> None:
    table = Table("Units for a CPI over units for a speed-up, to the same sampling error",
                  ["workload      "], [f"{change:>12}" for change in [*arguments.change, "all"]])
    rows = []
    for workload in arguments.workload:
        rows.append(unit_ratios(arguments, workload))
        table.row(workload.name, *(f"{ratio:.1f}" for ratio in rows[-1]))
    columns = [list(column) for column in zip(*rows)] + [[ratio for row in rows for ratio in row]]
    table.row("median", *(f"{median(column):.1f}" for column in columns))
    table.row("geometric mean", *(f"{geometric_mean(column):.1f}" for column in columns))


def show_sweep(arguments: argparse.Namespace) -> None:
    workload = arguments.sweep_workload[0]
    command = [*arguments.options, *workload.command(arguments.sweep_scale)]
    axes = [word for name, values in SWEEP.items()
            for word in ("-sweep", f"{name}={','.join(values)}")]
    sweep = simulate(arguments.simulator, [*axes, *command])
    designs = sweep.results["designs"]
    length = sweep.results["stats"]["sim_num_insn"]
    table = Table(f"{len(designs)} designs on {workload.name}, {length:,} instructions",
                  ["run               "], ["CPU seconds", "wall seconds", "units"])
    table.row("sweep", f"{sweep.cpu:.1f}", f"{sweep.wall:.1f}",
              str(sweep.results["sampling"]["units"]))
    timed = min(arguments.separate, len(designs))
    runs = []
    for index in (i * (len(designs) - 1) // max(timed - 1, 1) for i in range(timed)):
        options = [str(word) for name in SWEEP
                   for word in (f"-{name}", designs[index]["options"][name])]
        runs.append(simulate(arguments.simulator, [*options, *command]))
        table.row(f"design {index + 1} alone", f"{runs[-1].cpu:.1f}", f"{runs[-1].wall:.1f}",
                  str(runs[-1].results["sampling"]["units"]))
    table.row("sweep / separate", f"{sweep.cpu / len(designs) / fmean(r.cpu for r in runs):.3f}",
              f"{sweep.wall / len(designs) / fmean(r.wall for r in runs):.3f}")
    widest = max(relative_width(design, "speedup") for design in designs) / 2
    print(f"The least certain speed-up is +-{widest:.2%}.")


def parse_arguments() -> argparse.Namespace:
    parser = make_parser(__doc__, ",".join(USUAL_SETS))
    parser.add_argument("--part", type=names, default=",".join(PARTS), metavar="NAME,...",
                        help="default: %(default)s")
    parser.add_argument("--change", type=names, default="window,cache,predictor",
                        metavar="NAME,...", help=f"of {', '.join(CHANGES)} (default: %(default)s)")
    parser.add_argument("--seeds", type=count, default=3, metavar="N", help="run seeds 1 to N")
    parser.add_argument("--cache", type=Path, metavar="FOLDER",
                        default=os.environ.get("BENCH_CACHE", BUILD / "references"),
                        help="where full-detail results are kept")
    parser.add_argument("--sweep-workload", type=chosen_workloads, default="json", metavar="NAME")
    parser.add_argument("--sweep-scale", type=positive, default=19, metavar="FACTOR",
                        help="default: %(default)s, for about 20 billion instructions")
    parser.add_argument("--separate", type=count, default=32, metavar="N",
                        help="separate runs to time; their mean stands for the rest")
    arguments = parser.parse_args()
    if not set(arguments.part) <= set(PARTS) or not set(arguments.change) <= set(CHANGES):
        parser.error(f"the parts are {', '.join(PARTS)}, and the changes {', '.join(CHANGES)}")
    return arguments


def main() -> None:
    arguments = parse_arguments()
    for part, show in zip(PARTS, (show_accuracy, show_units, show_sweep)):
        if part in arguments.part:
            show(arguments)


if __name__ == "__main__":
    exit_on_failure(main)
