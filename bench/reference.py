"""Full-detail runs, kept on disk for as long as the simulator's timing stays the same."""
import hashlib
import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from common import Benchmark, Job, kept, simulate

FORMAT = 2
# At the default length the window starts past the workloads' set-up, 5% of the way in.
FINGERPRINT_SKIP = 55_000_000
FINGERPRINT_WINDOW = 1_000_000


@dataclass(frozen=True)
class Reference:
    instructions: int
    cycles: int
    output: str

    @property
    def cpi(self) -> float:
        return self.cycles / self.instructions


@dataclass(frozen=True)
class Detailed(Reference):
    """With every statistic, those of -power included."""
    stats: dict[str, float]

    @property
    def energy(self) -> float:
        return self.stats["energy"]


def in_detail(simulator: Path, words: Sequence[str]) -> Reference:
    done = simulate(simulator, ["-sample", "none", *words])
    stats = done.results["stats"]
    return Reference(stats["sim_num_insn"], stats["sim_cycle"], done.output)


def with_power(simulator: Path, options: Sequence[str], job: Job) -> Detailed:
    """The clock is that of sampled runs, so a program that reads it does as it does in those."""
    done = job.simulate(simulator, ["-sample", "none", "-power", "-guest:clock", "instructions",
                                    *options])
    stats = done.results["stats"]
    return Detailed(stats["sim_num_insn"], stats["sim_cycle"], done.output, stats)


def cache_key(options: Sequence[str], job: Job, window: Reference) -> str:
    """Names the simulator by what it does in a short window, so that rebuilding it changes nothing
    and a change of timing does. Files count by their contents, wherever they are."""
    words = [*options, *([job.identity] if job.identity else job.command)]
    files = [job.folder / word for word in words]
    contents = [hashlib.sha256(file.read_bytes()).hexdigest() if file.is_file() else word
                for word, file in zip(words, files)]
    timing = [window.instructions, window.cycles, window.output]
    return hashlib.sha256(json.dumps([FORMAT, contents, timing]).encode()).hexdigest()


def reference(simulator: Path, options: Sequence[str], workload: Benchmark, length: float,
              cache: Path, energy: bool = False) -> Detailed:
    """With `energy`, a change to the energy model outdates a result too."""
    job = workload.job(length)
    window = with_power(simulator, [*options, "-fastfwd", str(int(FINGERPRINT_SKIP * length)),
                                    "-max:inst", str(FINGERPRINT_WINDOW)], job)
    entry = cache / f"{workload.name}-{cache_key(options, job, window)[:20]}.json"

    def measure() -> dict[str, Any]:
        return {"window_energy": window.energy,
                "run": asdict(with_power(simulator, options, job))}

    if energy and not math.isclose(kept(entry, measure)["window_energy"], window.energy):
        entry.unlink()
    return Detailed(**kept(entry, measure)["run"])
