"""Measures exploration: the time of a sweep of 1,792 designs, and how good its pick is."""
import argparse
import hashlib
import json
import os
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from common import (BUILD, PROGRAMS, Job, Table, Workload, exit_on_failure, kept, make_parser,
                    names, simulate)
from reference import with_power

GOAL = "energy.delay_product"
HALF_THE_WINDOW = ["-sweep:where", "lsq:size <= ruu:size/2"]


def sweep(*axes: str) -> list[str]:
    return [word for axis in axes for word in ("-sweep", axis)]


# Eeckhout and others, section 4.6. Their count of 1,792 has 28 pairs of sizes, as this has.
PAPER = [*sweep("ruu:size=8,16,32,48,64,96,128", "lsq:size=4,8,16,24,32,48,64",
                "decode:width=2,4,6,8", "issue:width=2,4,6,8", "commit:width=2,4,6,8"),
         *HALF_THE_WINDOW]
# 36 of those, with the close rivals that make a pick hard.
SUBSET = [*sweep("ruu:size=16,32,48,64", "lsq:size=8,16,24", "issue:width=4,6",
                 "commit:width=4,6"), *HALF_THE_WINDOW]


def regret(truths: Sequence[float], pick: int) -> float:
    """How much worse the pick is than the best, as a share."""
    return truths[pick] / min(truths) - 1


def first_place(ranking: dict[str, Any]) -> dict[str, Any]:
    return dict(ranking["places"][0])


def explore(arguments: argparse.Namespace, words: Sequence[str]) -> list[str]:
    return ["-power", "-sample", "statistical", *arguments.options, *words]


def measure_time(arguments: argparse.Namespace) -> None:
    table = Table("The paper's sweep, with its confirmation", ["workload  "],
                  ["designs", "seconds", "CPU seconds", "half-width", "ties", "pick"])
    for workload in arguments.workload:
        done = simulate(arguments.simulator,
                        explore(arguments, [*PAPER, *workload.command(arguments.scale)]))
        results = done.results
        places = results["confirmation"]["places"]
        low, high = places[0].get("bounds", [0, 0])
        table.row(workload.name, str(len(results["designs"])), f"{done.wall:.1f}",
                  f"{done.cpu:.1f}", f"{(high - low) / 2 / places[0]['value']:.2%}",
                  str(sum(place["verdict"] == "not distinguishable" for place in places)),
                  results["designs"][results["best"]]["label"])


def true_products(arguments: argparse.Namespace, workload: Workload) -> list[float]:
    """Every design of the subset in full detail, kept while a short run stays the same."""
    command = workload.command(arguments.scale)
    window = with_power(arguments.simulator, ["-max:inst", "300k"], Job(command))
    program = hashlib.sha256((PROGRAMS / workload.name).read_bytes()).hexdigest()
    key = json.dumps([SUBSET, command, program, window.cycles, f"{window.energy:.9e}"])

    def measure() -> dict[str, Any]:
        done = simulate(arguments.simulator, ["-power", "-sample", "none", *SUBSET, *command])
        return {GOAL: [design["stats"][GOAL] for design in done.results["designs"]]}

    name = f"{workload.name}-designs-{hashlib.sha256(key.encode()).hexdigest()[:20]}.json"
    return list(kept(arguments.cache / name, measure)[GOAL])


def measure_picks(arguments: argparse.Namespace) -> None:
    table = Table("How far each pick is from the best of the subset in full detail", ["workload  "],
                  ["designs", "  median", "screened", "best's rank", "confirmed", "sampled"])
    screened, confirmed = [], []
    for workload in arguments.workload:
        truths = true_products(arguments, workload)
        results = simulate(arguments.simulator, explore(
            arguments, [*SUBSET, *workload.command(arguments.scale)])).results
        screened.append(regret(truths, first_place(results["ranking"])["design"]))
        confirmed.append(regret(truths, results["best"]))
        median = truths.index(sorted(truths)[len(truths) // 2])
        table.row(workload.name, str(len(truths)), f"{regret(truths, median):.2%}",
                  f"{screened[-1]:.2%}", str(results["designs"][truths.index(min(truths))]["rank"]),
                  f"{confirmed[-1]:.2%}",
                  "no" if results["confirmation"]["sampling"]["exact"] else "yes")
    table.row("mean", "", "", f"{fmean(screened):.2%}", "", f"{fmean(confirmed):.2%}")
    table.row("worst", "", "", f"{max(screened):.2%}", "", f"{max(confirmed):.2%}")


PARTS = {"time": measure_time, "pick": measure_picks}


def chosen_parts(text: str) -> list[str]:
    if not set(names(text)) <= set(PARTS):
        raise argparse.ArgumentTypeError(f"the parts are {', '.join(PARTS)}")
    return names(text)


def main() -> None:
    parser = make_parser(__doc__, "tuning,held-out")
    parser.add_argument("--part", type=chosen_parts, default=",".join(PARTS), metavar="NAME,...",
                        help="default: %(default)s")
    parser.add_argument("--cache", type=Path, metavar="FOLDER",
                        default=os.environ.get("BENCH_CACHE", BUILD / "references"),
                        help="where full-detail results are kept")
    arguments = parser.parse_args()
    for part in arguments.part:
        PARTS[part](arguments)


if __name__ == "__main__":
    exit_on_failure(main)
