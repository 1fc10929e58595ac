"""Measures the speed of the workloads that are built for RVA23 beside qemu-user 10, at several
vector lengths, and prints the table of docs/measurements.md. Times are processor times."""
import argparse
import sys
from dataclasses import dataclass, replace
from pathlib import Path

from common import (BENCH, PROGRAMS, QEMU, Job, Run, Workload, check_output, count, exit_on_failure,
                    geometric_mean, make_parser, names, read_manifest)
from speed_tables import MEAN, markdown

ORACLE = BENCH.parent / "tests" / "support" / "oracle.sh"
PROFILED = 0.05  # of the run, to find the share of vector instructions
VECTOR_HEAVY = 0.01


@dataclass(frozen=True)
class Row:
    workload: Workload
    vector_share: float
    ratios: list[float]  # qemu-user's time over ours: fast-forwarding, then warming, for each VLEN


def vector_share(simulator: Path, job: Job) -> float:
    """Of the instructions at the least VLEN, with vsetvli."""
    results = job.simulate(simulator, ["-iprof"], "sim-profile").results
    rows = results["histograms"]["sim_inst_prof"]
    total: int = results["stats"]["sim_num_insn"]
    return sum(int(runs) for name, runs in rows.items() if name.startswith("v")) / total


def ratios(arguments: argparse.Namespace, job: Job, vlen: int) -> list[float]:
    """The ways take turns, so that a change in the host's load falls on all."""
    emulated = replace(job, command=[str(ORACLE), QEMU, "-cpu", f"max,vlen={vlen}", *job.command])

    def each_way() -> list[Run]:
        runs = [emulated.run(),
                *(job.simulate(arguments.simulator, ["-guest:vlen", str(vlen)], name)
                  for name in ("sim-fast", "sim-cache"))]
        for done in runs[1:]:
            check_output(f"{job.command[0]} at VLEN {vlen}", done.output, runs[0].output)
        return runs

    rounds = [each_way() for _ in range(arguments.repeat)]
    qemu, *ours = (min(done.cpu for done in way) for way in zip(*rounds, strict=True))
    return [qemu / seconds for seconds in ours]


def measure(arguments: argparse.Namespace, workload: Workload) -> Row:
    print(workload.name, file=sys.stderr)

    def job(length: float) -> Job:
        return Job(workload.command(length * arguments.scale), arguments.programs)

    return Row(workload, vector_share(arguments.simulator, job(PROFILED)),
               [ratio for vlen in arguments.vlen for ratio in ratios(arguments, job(1), vlen)])


def table(rows: list[Row], vlens: list[int]) -> str:
    def cells(figures: list[float]) -> list[str]:
        return [f"{figure:.1f}" for figure in figures]

    lines = [[f"`{row.workload.name}`", row.workload.set, f"{row.vector_share:.1%}",
              *cells(row.ratios)] for row in rows]
    for share, heavy in ((f"{VECTOR_HEAVY:.0%} or more", True), ("less", False)):
        chosen = [row.ratios for row in rows if (row.vector_share >= VECTOR_HEAVY) == heavy]
        if chosen:
            means = [geometric_mean(column) for column in zip(*chosen, strict=True)]
            lines.append([MEAN, "", share, *cells(means)])
    return markdown("Speed relative to qemu-user 10",
                    ["workload", "set", "vector instructions",
                     *(f"{way}, {vlen}" for vlen in vlens for way in ("fast", "caches"))],
                    lines, labels=2)


def main() -> None:
    workloads = {each.name: each for each in [*read_manifest("vector.txt"), *read_manifest()]
                 if not each.is_hostile}
    parser = make_parser(__doc__)
    parser.add_argument("--workload", type=names, default=list(workloads), metavar="NAME,...")
    parser.add_argument("--programs", type=Path, default=PROGRAMS / "rva23", metavar="DIR")
    parser.add_argument("--vlen", type=lambda text: list(map(count, names(text))),
                        default="128,512", metavar="BITS,...", help="(default: %(default)s)")
    parser.add_argument("--repeat", type=count, default=1, metavar="N",
                        help="keep the best of N runs")
    arguments = parser.parse_args()
    for name in sorted(set(arguments.workload) - set(workloads)):
        parser.error(f"no workload {name!r}; there are {', '.join(workloads)}")
    chosen = sorted((workloads[name] for name in arguments.workload), key=lambda each: each.set)
    print(table([measure(arguments, workload) for workload in chosen], arguments.vlen))


if __name__ == "__main__":
    exit_on_failure(main)
