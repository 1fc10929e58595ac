"""Runs the fuzzers: by default all of them, briefly and from a fixed seed."""
import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import seeds

LIMITS = ["-timeout=60", "-rss_limit_mb=3000", "-malloc_limit_mb=1100"]
EXTREMES = ["0", "1", "-1", "65536", "2147483648", "4294967296", "9223372036854775808",
            "18446744073709551615", "1e308", "1e-308", "null", "true", "[]", "{}"]


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=" ".join(seeds.RUNS))
    parser.add_argument("--fuzzer", type=Path, required=True)
    parser.add_argument("--simulator", type=Path, required=True, help="makes some of the seeds")
    parser.add_argument("--times", type=int, default=1, help="so many times a short run's inputs")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--corpus", type=Path, help="a folder that keeps inputs between runs")
    parser.add_argument("--replay", type=Path, help="run one finding, and show all its output")
    arguments = parser.parse_args()
    for name in set(arguments.targets) - set(seeds.RUNS):
        parser.error(f"there is no target {name}")
    return arguments


def lay_out(folder):
    """The folders that fuzz.h promises. Returns the one to work in."""
    shutil.copytree(seeds.FIXTURES, folder / "fixtures")
    (folder / "fuzzing-here").touch()
    (folder / "work").mkdir()
    return folder / "work"


def search_flags(name, folder, arguments):
    simulator = arguments.simulator.resolve()
    (folder / "seeds").mkdir()
    for number, seed in enumerate(getattr(seeds, name)(simulator, folder)):
        (folder / "seeds" / f"{number:03}").write_bytes(seed)
    words = list(EXTREMES)
    if name in ("command", "config", "jobs"):
        words += [line.split()[0] for group in seeds.listing(simulator) for line in group[1:]]
    (folder / "words").write_text("".join(f'"{word}"\n' for word in words))
    corpus = (arguments.corpus or folder / "corpus").resolve() / name
    corpus.mkdir(parents=True, exist_ok=True)
    # Values that the code compared include process ids, so a run that must repeat does without.
    learns = int(arguments.times > 1)
    return [f"-runs={arguments.times * seeds.RUNS[name]}", f"-seed={arguments.seed}",
            f"-use_cmp={learns}", "-dict=../words", "-reload=0", "-close_fd_mask=3",
            f"-artifact_prefix={arguments.fuzzer.resolve().parent}/{name}-", corpus, "../seeds"]


def fixed_addresses():
    """Addresses reach libFuzzer through hashes and comparisons, so a seed alone fixes no run."""
    allowed = subprocess.run(["setarch", "-R", "true"], stderr=subprocess.DEVNULL).returncode == 0
    return ["setarch", "-R"] if allowed else []


def fuzz(name, arguments):
    """Whether it found nothing."""
    memory = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
    with tempfile.TemporaryDirectory(dir=memory) as scratch:
        work = lay_out(Path(scratch))
        flags = ([arguments.replay.resolve()] if arguments.replay
                 else search_flags(name, Path(scratch), arguments))
        done = subprocess.run(
            [*fixed_addresses(), arguments.fuzzer.resolve(), f"--target={name}", *LIMITS, *flags],
            cwd=work, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
            env={"UBSAN_OPTIONS": "print_stacktrace=1"} | dict(os.environ), errors="replace")
    if done.returncode != 0 or arguments.replay:
        print(f"{name}: status {done.returncode}")
        print(re.sub(r"^(#\d+\t|\tNEW_FUNC|INFO: ).*\n", "", done.stdout, flags=re.M), flush=True)
        return done.returncode == 0
    runs, edges = re.search(r"^#(\d+)\s+DONE\s+cov: (\d+)", done.stdout, re.M).groups()
    print(f"{name}: {runs} inputs reached {edges} edges, with no finding", flush=True)
    return True


def main():
    arguments = parse_arguments()
    passed = [fuzz(name, arguments) for name in arguments.targets or seeds.RUNS]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
