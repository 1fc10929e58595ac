"""Turns what speed.py measured into Markdown tables, and holds it against the targets."""
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from memory import Peak
from common import geometric_mean

MEAN = "geometric mean"
LEVELS = ("native", "fast", "vectors", "caches", "warm", "detail", "window 512", "sampled")
SHORT = ("short qemu", "short caches", "short detail")
PRESETS = ("c906", "u74", "c910", "kunminghu", "server")
FLAT_MEGABYTES = 10
FAST_FORWARD, MACHINES = "fast-forward", ("default", "kunminghu", "server", "u74")


@dataclass(frozen=True)
class Levels:
    """One workload at its default length, and on a short run."""
    name: str
    instructions: int
    mips: dict[str, float]  # by the way of running it
    qemu_steady_mips: float  # without its start-up
    own_megabytes: float  # natively, or under qemu-user if there is no native build
    peak: Peak  # of the sampled run


@dataclass(frozen=True)
class LongRun:
    levels: Levels
    instructions: int
    seconds: float
    qemu_seconds: float
    half_width: float
    passes: int
    warmed: float  # as a share of the instructions
    peak: Peak

    @property
    def continuous(self) -> bool:
        return self.warmed > 0.5

    @property
    def ratio(self) -> float:
        return self.seconds / self.qemu_seconds


@dataclass(frozen=True)
class Timing:
    """One program at one size."""
    name: str
    size: str
    instructions: int
    qemu_seconds: float
    ratios: dict[str, float]  # time over qemu-user's, of fast-forward and on each machine
    half_widths: dict[str, float]  # by machine

    def cells(self) -> list[str]:
        widths = {way: f" (±{width:.1%})" for way, width in self.half_widths.items()}
        return [self.size, f"`{self.name}`", f"{self.instructions / 1e9:.1f}",
                f"{self.qemu_seconds:.2f}",
                *(f"{ratio:.2f}{widths.get(way, '')}" for way, ratio in self.ratios.items())]


def markdown(title: str, headings: Sequence[str], rows: Iterable[Sequence[str]],
             labels: int = 1) -> str:
    """The first `labels` columns are text, and the rest figures."""
    rule = "|" + "---|" * labels + "--:|" * (len(headings) - labels)
    head, *body = ("| " + " | ".join(cells) + " |" for cells in (headings, *rows))
    return "\n".join([f"{title}:", "", head, rule, *body, ""])


def relative(ratio: float) -> str:
    return f"{ratio:.2f}" if ratio >= 0.1 else f"1/{1 / ratio:.0f}"


def speed_cells(mips: dict[str, float], ways: Sequence[str], base: str = "qemu") -> list[str]:
    def rate(way: str) -> str:
        return f"{mips[way]:.{1 if mips[way] < 100 else 0}f}"

    return [rate(base), *(f"{rate(way)} ({relative(mips[way] / mips[base])})" for way in ways)]


def mean_mips(rows: Sequence[Levels]) -> dict[str, float]:
    return {way: geometric_mean(row.mips[way] for row in rows) for way in rows[0].mips}


def speed_table(title: str, rows: Sequence[Levels], ways: Sequence[str]) -> str:
    named = [*((f"`{row.name}`", row.mips) for row in rows), (MEAN, mean_mips(rows))]
    return markdown(title, ["workload", "qemu", *ways],
                    ([name, *speed_cells(mips, ways)] for name, mips in named))


def preset_table(mips: dict[str, dict[str, float]]) -> str:
    """`mips` is by workload, and then by preset or "default"."""
    mean = {machine: geometric_mean(row[machine] for row in mips.values())
            for machine in ("default", *PRESETS)}
    named = [*((f"`{name}`", row) for name, row in mips.items()), (MEAN, mean)]
    return markdown("MIPS in full detail, and in brackets the speed relative to the default",
                    ["workload", "default", *(f"`{preset}`" for preset in PRESETS)],
                    ([name, *speed_cells(row, PRESETS, "default")] for name, row in named))


def ratio_table(timings: Sequence[Timing], clock: str) -> str:
    ways = list(timings[0].ratios)
    rows = []
    for size in dict.fromkeys(each.size for each in timings):
        chosen = [each for each in timings if each.size == size]
        columns = [[each.ratios[way] for each in chosen] for way in ways]
        rows += [each.cells() for each in chosen]
        rows.append([size, MEAN, "", "", *(f"{geometric_mean(ratios):.2f}" for ratios in columns)])
        rows.append([size, "worst", "", "", *(f"{max(ratios):.2f}" for ratios in columns)])
    return markdown(f"Measured {clock} time over qemu-user's, of fast-forward and of a sampled run "
                    "on each machine", ["size", "program", "billions", "qemu, s", *ways], rows,
                    labels=2)


def detail_table(speed_ups: dict[str, dict[str, float]]) -> str:
    """`speed_ups` is by program, and then by machine and length."""
    ways = list(next(iter(speed_ups.values())))
    columns = [[row[way] for row in speed_ups.values()] for way in ways]
    rows = [*((f"`{name}`", list(row.values())) for name, row in speed_ups.items()),
            (MEAN, list(map(geometric_mean, columns))),
            ("least", [min(column) for column in columns])]
    return markdown("The time of full detail over that of a sampled run", ["program", *ways],
                    ([name, *(f"{figure:.1f}" for figure in row)] for name, row in rows))


def has_native(rows: Sequence[Levels]) -> bool:
    return "native" in rows[0].mips


def long_table(title: str, runs: Sequence[LongRun]) -> str:
    if not runs:
        return f"{title}: none.\n"
    rows = [[f"`{run.levels.name}`", f"{run.instructions / 1e9:.1f}", f"{run.qemu_seconds:.1f}",
             f"{run.seconds:.1f}", f"{run.ratio:.2f}", f"±{run.half_width:.2%}", str(run.passes),
             f"{run.warmed:.0%}"] for run in runs]
    mean = geometric_mean(run.ratio for run in runs)
    return markdown(title, ["workload", "billions", "qemu, s", "sampled, s", "ratio", "interval",
                            "passes", "warmed"],
                    [*rows, [MEAN, "", "", "", f"{mean:.2f}", "", "", ""]])


def long_tables(runs: Sequence[LongRun], qemu_ran: bool) -> str:
    source = "measured" if qemu_ran else "scaled from its steady rate"
    return "\n".join([long_table(f"Long default runs, with qemu-user's time {source}",
                                 [run for run in runs if not run.continuous]),
                      long_table("Long runs that need continuous warming",
                                 [run for run in runs if run.continuous])])


def memory_table(rows: Sequence[Levels], runs: Sequence[LongRun]) -> str:
    def cell(peak: Peak) -> str:
        return f"{peak.together:.1f} ({peak.largest:.1f})"

    long = {run.levels.name: cell(run.peak) for run in runs}
    return markdown("Peak memory in MB with the workers, and in brackets of the largest process",
                    ["workload", "native" if has_native(rows) else "qemu", "sampled", "long run"],
                    ([f"`{row.name}`", f"{row.own_megabytes:.1f}", cell(row.peak),
                      long.get(row.name, "")] for row in rows))


def start_up_table(milliseconds: dict[str, float]) -> str:
    return markdown("Hello world", ["command", "ms"],
                    ([f"`{name}`", f"{time:.1f}"] for name, time in milliseconds.items()))


@dataclass(frozen=True)
class Target:
    what: str
    limit: float
    figures: dict[str, float]  # by workload
    at_least: bool = False
    for_each: bool = False  # it binds the worst workload, and not the geometric mean
    show: Callable[[float], str] = relative

    def cells(self) -> list[str]:
        limit = f"at {'least' if self.at_least else 'most'} {self.show(self.limit)}"
        if not self.figures:
            return [self.what, limit, "", "", "no such run"]
        name = (min if self.at_least else max)(self.figures, key=self.figures.__getitem__)
        worst = self.figures[name]
        judged = worst if self.for_each else geometric_mean(self.figures.values())
        met = judged >= self.limit if self.at_least else judged <= self.limit
        return [self.what, limit, "" if self.for_each else self.show(judged),
                f"{self.show(worst)} (`{name}`)", "yes" if met else "**no**"]


def targets(rows: Sequence[Levels], runs: Sequence[LongRun], hello_ms: float) -> list[Target]:
    def speed(way: str, other: str = "qemu") -> dict[str, float]:
        return {row.name: row.mips[way] / row.mips[other] for row in rows}

    def long(continuous: bool) -> dict[str, float]:
        return {run.levels.name: run.ratio for run in runs if run.continuous == continuous}

    def in_unit(unit: str) -> Callable[[float], str]:
        return lambda figure: f"{figure:.1f} {unit}"

    # A driver needs as much memory at any length. Debian's programs need more for larger inputs, so
    # their long runs say nothing about the simulator's share.
    flat = runs if has_native(rows) else []
    long_peak = {run.levels.name: run.peak.together for run in flat}
    extra = {row.name: max(row.peak.together, long_peak.get(row.name, 0)) - row.own_megabytes
             for row in rows}
    growth = {run.levels.name: run.peak.largest - run.levels.peak.largest for run in flat}
    return [
        Target("fast-forward: speed over qemu-user's", 2, speed("fast"), at_least=True),
        Target("the same, on every workload", 1, speed("fast"), at_least=True, for_each=True),
        Target("with vectors: time over that without", 1.25, speed("fast", "vectors")),
        Target("warming caches: speed over qemu-user's", 1 / 3, speed("caches"), at_least=True),
        Target("the same, on a short run", 1 / 3, speed("short caches"), at_least=True),
        Target("warming everything: speed over qemu-user's", 1 / 5, speed("warm"), at_least=True),
        Target("full detail: speed over qemu-user's", 1 / 50, speed("detail"), at_least=True),
        Target("the same, on a short run", 1 / 50, speed("short detail"), at_least=True),
        Target("a 512-entry window: time over the default's", 2, speed("detail", "window 512")),
        Target("a long default run: time over qemu-user's", 1, long(False)),
        Target("the same, with continuous warming", 6, long(True)),
        Target("start-up", 10, {"hello": hello_ms}, for_each=True, show=in_unit("ms")),
        Target("memory beyond " + ("the guest's own" if has_native(rows) else "qemu-user's"), 100,
               extra, for_each=True, show=in_unit("MB")),
        Target("growth of the largest process in a long run", FLAT_MEGABYTES, growth,
               for_each=True, show=in_unit("MB")),
    ]


def ratio_targets(timings: Sequence[Timing]) -> list[Target]:
    def target(size: str, way: str, limit: float, for_each: bool = False) -> Target:
        what = f"{size}, {way}{', on every program' * for_each}: time over qemu-user's"
        figures = {each.name: each.ratios[way] for each in timings
                   if each.size == size and way in each.ratios}
        return Target(what, limit, figures, for_each=for_each, show="{:.2f}".format)

    return [target("medium", FAST_FORWARD, 0.3), target("medium", FAST_FORWARD, 0.5, for_each=True),
            target("medium", "default", 1.25), target("medium", "kunminghu", 3),
            target("large", "default", 0.45), target("large", "kunminghu", 1),
            target("large", "kunminghu", 2, for_each=True)]


def target_table(wanted: Iterable[Target]) -> str:
    return markdown("Targets, beside what was measured",
                    ["what", "target", f"measured {MEAN}", "measured worst", "met"],
                    (target.cells() for target in wanted), labels=2)
