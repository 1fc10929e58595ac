"""Measures the simulator's speed and memory beside qemu-user and native code, and prints the tables
of docs/measurements.md."""
import argparse
import os
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from common import (PROGRAMS, QEMU, SIZES, SOURCES, Benchmark, Failure, Job, Program, Run, Workload,
                    check_output, count, exit_on_failure, make_parser, nearest_size)
from memory import Peak, with_peak
from speed_tables import (FAST_FORWARD, LEVELS, MACHINES, PRESETS, SHORT, Levels, LongRun, Timing,
                          detail_table, long_tables, memory_table, preset_table, ratio_table,
                          ratio_targets, speed_table, start_up_table, target_table, targets)

NATIVE = PROGRAMS / "native"
SHORT_RUN = 25e6
LONG_RUN = 21e9  # so that none falls below 20 billion
VECTORS = ("-bbv", os.devnull, "-bbv:interval", "10M")
LARGE_WINDOW = ("-ruu:size", "512", "-lsq:size", "256")
BRIEF_SECONDS, BRIEF_RUNS = 0.5, 3
START_UP_RUNS = 21
WINDOW_START, WINDOWS = 100 * 10**6, (30 * 10**6, 500 * 10**6)


def length(done: Run) -> int:
    return int(done.results["stats"]["sim_num_insn"])


def half_width(done: Run) -> float:
    cpi: float = done.results["stats"]["sim_CPI"]
    low, high = done.results["bounds"].get("sim_CPI", (cpi, cpi))
    return float(high - low) / 2 / cpi


def machine_options(machine: str) -> list[str]:
    return [] if machine == "default" else ["-machine", machine]


@dataclass(frozen=True)
class Bench:
    arguments: argparse.Namespace

    def seconds(self, done: Run) -> float:
        return done.cpu if self.arguments.cpu_time else done.wall

    def best(self, action: Callable[[], Run]) -> Run:
        """Other work on the host only ever adds time, so the least is the best estimate."""
        first = action()
        runs = max(self.arguments.repeat, BRIEF_RUNS if first.wall < BRIEF_SECONDS else 1)
        return min([first, *(action() for _ in range(runs - 1))], key=self.seconds)

    def simulate(self, job: Job, *options: str, name: str = "sim-sample") -> Run:
        return self.best(lambda: job.simulate(self.arguments.simulator, options, name))

    def sample(self, job: Job) -> tuple[Run, Peak]:
        return with_peak(lambda: job.simulate(self.arguments.simulator, self.arguments.options))

    def mips(self, runs: dict[str, Run], instructions: int) -> dict[str, float]:
        return {way: instructions / self.seconds(done) / 1e6 for way, done in runs.items()}

    def detail_rate(self, job: Job, instructions: int, stretch: float, *machine: str) -> float:
        """The MIPS in a stretch a third of the way in, less the time taken to get there."""
        skip = [*machine, "-sample", "none", "-fastfwd", str(instructions // 3), "-max:inst"]
        approach = self.seconds(self.simulate(job, *skip, "1"))
        done = self.simulate(job, *skip, str(max(1, round(stretch))))
        detailed: int = done.results["sampling"]["insn_detailed"]
        seconds = self.seconds(done)
        return detailed / (seconds - approach if seconds > approach else seconds) / 1e6

    def detail_mips(self, job: Job, instructions: int) -> dict[str, float]:
        stretch = SHORT_RUN * min(self.arguments.scale, 1)
        return {"detail": self.detail_rate(job, instructions, stretch),
                "window 512": self.detail_rate(job, instructions, stretch, *LARGE_WINDOW)}

    def preset_mips(self, workload: Benchmark) -> dict[str, float]:
        print(f"{workload.name}: each preset", file=sys.stderr)
        job = workload.job(self.arguments.scale)
        instructions = length(job.simulate(self.arguments.simulator, name="sim-fast"))
        return {"default": self.detail_rate(job, instructions, SHORT_RUN),
                **{preset: self.detail_rate(job, instructions, SHORT_RUN, "-machine", preset)
                   for preset in PRESETS}}

    def short_runs(self, name: str, job: Job) -> dict[str, Run]:
        runs = {"short qemu": self.best(job.emulate),
                "short caches": self.simulate(job, name="sim-cache"),
                "short detail": self.simulate(job, name="sim-outorder")}
        for way, done in runs.items():
            check_output(f"{name} ({way})", done.output, runs["short qemu"].output)
        return runs

    def scaled(self, workload: Benchmark, instructions: int, wanted: float) -> Job:
        """The job of about `wanted` instructions, which --scale multiplies too."""
        return workload.job(self.arguments.scale ** 2 * wanted / instructions)

    def levels(self, workload: Benchmark) -> Levels:
        print(f"{workload.name}: each level", file=sys.stderr)
        job = workload.job(self.arguments.scale)
        runs = {
            "qemu": self.best(job.emulate),
            "fast": self.simulate(job, name="sim-fast"),
            "vectors": self.simulate(job, *VECTORS, name="sim-fast"),
            "caches": self.simulate(job, name="sim-cache"),
            "warm": self.simulate(job, "-sample", "none", "-warmup", "1e15"),
        }
        runs["sampled"], peak = self.sample(job)
        for way, done in runs.items():
            check_output(f"{workload.name} ({way})", done.output, runs["qemu"].output)
        # Debian's programs have no native build here, so their memory is set against qemu-user's.
        alone: Callable[[], Run] = job.emulate
        if isinstance(workload, Workload):
            alone = replace(job, folder=NATIVE).run
            runs["native"] = self.best(alone)
            if workload.same_natively:
                check_output(f"{workload.name} (native)", runs["native"].output,
                             runs["qemu"].output)
        instructions = length(runs["fast"])
        short = self.short_runs(workload.name, self.scaled(workload, instructions, SHORT_RUN))
        short_instructions = length(short["short caches"])
        mips = (self.mips(runs, instructions) | self.mips(short, short_instructions)
                | self.detail_mips(job, instructions))

        more_seconds = self.seconds(runs["qemu"]) - self.seconds(short["short qemu"])
        steady = (instructions - short_instructions) / more_seconds / 1e6 if more_seconds > 0 else 0
        _, own = with_peak(alone)
        return Levels(workload.name, instructions, mips, max(steady, mips["qemu"]), own.largest,
                      peak)

    def long_run(self, workload: Benchmark, levels: Levels) -> LongRun:
        print(f"{workload.name}: a long run", file=sys.stderr)
        job = self.scaled(workload, levels.instructions, LONG_RUN)
        done, peak = self.sample(job)
        if job.expected is not None:
            check_output(f"{workload.name} (long)", done.output, job.expected)
        sampling = done.results["sampling"]
        instructions = sampling["insn_total"]
        qemu_seconds = instructions / levels.qemu_steady_mips / 1e6
        if self.arguments.long == "both":
            qemu = job.emulate()
            check_output(f"{workload.name} (long)", done.output, qemu.output)
            qemu_seconds = self.seconds(qemu)
        return LongRun(levels, instructions, self.seconds(done), qemu_seconds, half_width(done),
                       sampling["passes"], sampling["insn_warmed"] / instructions, peak)

    def timing(self, program: Program, scale: float) -> Timing:
        size = nearest_size(scale)
        print(f"{program.name}: the {size} size on each machine", file=sys.stderr)
        job = program.job(scale)
        qemu = self.best(job.emulate)
        runs = {FAST_FORWARD: self.simulate(job, name="sim-fast")}
        for machine in self.arguments.machine:
            runs[machine] = job.simulate(self.arguments.simulator,
                                         [*machine_options(machine), *self.arguments.options])
        for way, done in runs.items():
            check_output(f"{program.name} ({size}, {way})", done.output, qemu.output)
        ratios = {way: self.seconds(done) / self.seconds(qemu) for way, done in runs.items()}
        half_widths = {machine: half_width(runs[machine]) for machine in self.arguments.machine}
        timing = Timing(program.name, size, length(runs[FAST_FORWARD]), self.seconds(qemu), ratios,
                        half_widths)
        print("   ", " | ".join(timing.cells()), file=sys.stderr)
        return timing

    def against_detail(self, program: Program) -> dict[str, float]:
        """Full detail's time over that of a sampled run. Full detail runs in the shortest
        window, and its time is scaled to the others."""
        print(f"{program.name}: against full detail", file=sys.stderr)
        job = program.job(self.arguments.scale)
        speed_ups = {}
        for machine in self.arguments.machine:
            def seconds(instructions: int, *policy: str, machine: str = machine) -> float:
                return self.seconds(job.simulate(self.arguments.simulator, [
                    *machine_options(machine), "-fastfwd", str(WINDOW_START), "-max:inst",
                    str(instructions), *policy]))
            approach = seconds(1, "-sample", "none")
            each = (seconds(WINDOWS[0], "-sample", "none") - approach) / WINDOWS[0]
            for window in WINDOWS:
                speed_ups[f"{machine}, {window // 10**6}M"] = \
                    (approach + each * window) / seconds(window, *self.arguments.options)
        return speed_ups

    def report_ratios(self, programs: Sequence[Program]) -> None:
        scales = [self.arguments.scale]
        longer = self.arguments.scale * SIZES["large"] / SIZES["medium"]
        if self.arguments.long != "none" and nearest_size(longer) != nearest_size(scales[0]):
            scales.append(longer)
        timings = [self.timing(program, scale) for scale in scales for program in programs]
        print(ratio_table(timings, "processor" if self.arguments.cpu_time else "wall"))
        print(target_table(ratio_targets(timings)), flush=True)

    def start_up_milliseconds(self, name: str) -> float:
        executable = None if name == QEMU else self.arguments.simulator
        runs = [Job([name, "./hello"]).run(executable) for _ in range(START_UP_RUNS)]
        check_output(f"hello ({name})", runs[0].output, "hello, world\n")
        return 1000 * statistics.median(map(self.seconds, runs))

    def report(self, workloads: Sequence[Benchmark], hello_ms: float) -> None:
        rows = list(map(self.levels, workloads))
        print(speed_table("MIPS, and in brackets the speed relative to qemu-user", rows,
                          [way for way in LEVELS if way in rows[0].mips]))
        print(speed_table("The same on short runs, relative to qemu-user at the default length",
                          rows, SHORT), flush=True)
        runs = []
        if self.arguments.long != "none":
            runs = list(map(self.long_run, workloads, rows))
            print(long_tables(runs, qemu_ran=self.arguments.long == "both"))
        print(memory_table(rows, runs))
        print(target_table(targets(rows, runs, hello_ms)), flush=True)


def parse_arguments() -> argparse.Namespace:
    parser = make_parser(__doc__, "suite,drivers/tuning,drivers/held-out", with_suite=True)
    parser.add_argument("--repeat", type=count, default=1, metavar="N",
                        help="keep the best of N runs, but for sampled and long ones")
    parser.add_argument("--cpu-time", action="store_true",
                        help="use processor time in place of wall time, for a busy host")
    parser.add_argument("--long", choices=("none", "simulator", "both"), default="simulator",
                        help="which make the long runs: unless qemu-user does too, its time is "
                        "scaled from the default length, except in the table of --ratios "
                        "(default: %(default)s)")
    parser.add_argument("--machine", type=lambda text: text.split(","), default=MACHINES,
                        metavar="NAMES", help="the presets for --ratios and --against-detail "
                        f"(default: {','.join(MACHINES)})")
    part = parser.add_mutually_exclusive_group()
    part.add_argument("--ratios", action="store_true",
                      help="measure only the first table: the suite's time over qemu-user's, for "
                      "fast-forward and sampled on each machine")
    part.add_argument("--against-detail", action="store_true",
                      help="measure only the suite's speed-up of sampling over full detail")
    part.add_argument("--presets", action="store_true",
                      help="measure only full detail, on the presets of real cores and on the "
                      "default machine")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    bench = Bench(arguments)
    if arguments.presets:
        print(preset_table({each.name: bench.preset_mips(each) for each in arguments.workload}))
        return
    start = time.monotonic()
    programs = [each for each in arguments.workload if isinstance(each, Program)]
    if not programs and (arguments.ratios or arguments.against_detail):
        raise Failure("--ratios and --against-detail are for the suite; add one of its programs to "
                      "--workload")
    if arguments.against_detail:
        print(detail_table({each.name: bench.against_detail(each) for each in programs}))
        return
    if programs:
        bench.report_ratios(programs)
    if arguments.ratios:
        return
    hello = {name: bench.start_up_milliseconds(name) for name in (QEMU, "sim-fast", "sim-sample")}
    print(start_up_table(hello), flush=True)

    for source in SOURCES:
        workloads = [workload for workload in arguments.workload if workload.source == source]
        if workloads:
            print(f"## The {source}\n")
            bench.report(workloads, hello["sim-sample"])
    print(f"This took {(time.monotonic() - start) / 60:.1f} minutes.", file=sys.stderr)


if __name__ == "__main__":
    exit_on_failure(main)
