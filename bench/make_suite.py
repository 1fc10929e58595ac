"""Makes the suite: Debian's programs, their inputs, the outputs to expect, and a job list for each
size. Run it again, and it does only what is missing or out of date.

Each expected output is what qemu-user gives on the same tree, so it follows Debian's updates."""
import argparse
import fcntl
import hashlib
import json
import os
import shlex
import subprocess
import sys
from collections.abc import Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from common import (BENCH, EXPECTED, RECORD, SIZES, SUITE, Failure, Job, Program, count,
                    exit_on_failure, find_qemu, names, read_suite, write_whole)
from suite.programs import GUESTS, Recipe, recipe

TREE_SCRIPT = BENCH.parent / "packaging" / "debian-tree.sh"
# Debian compiles Python's modules as it installs them, which unpacking leaves out. These compiled
# files do not depend on the dates of their sources, nor on where the tree is.
COMPILE_MODULES = """
import os, py_compile, runpy, sys
runpy.run_path(sys.argv[1])
for module in list(sys.modules.values()):
    if getattr(module, "__cached__", None):
        py_compile.compile(module.__file__, dfile=os.path.basename(module.__file__), doraise=True,
                           invalidation_mode=py_compile.PycInvalidationMode.UNCHECKED_HASH)
"""


def digest(parts: Iterable[object]) -> str:
    total = hashlib.sha256()
    for part in parts:
        data = part if isinstance(part, bytes) else repr(part).encode()
        total.update(hashlib.sha256(data).digest())
    return total.hexdigest()


def make_tree(root: Path) -> None:
    # base-files has the link from /lib, where every program looks for its loader.
    packages = ["base-files", *sorted(program.package for program in read_suite())]
    if subprocess.run([TREE_SCRIPT, "riscv64", root, *packages], check=False).returncode != 0:
        sys.exit(1)  # The script has said why.
    compiled = root / ".python-compiled"
    if not compiled.exists() or compiled.stat().st_mtime < (GUESTS / "visits.py").stat().st_mtime:
        Job(["/usr/bin/python3", "-B", "-S", "-c", COMPILE_MODULES, str(GUESTS / "visits.py")],
            root, root=str(root)).emulate()
        compiled.touch()


def tree_digest(root: Path) -> str:
    """A package's files have its date, so a new version changes this."""
    files = (Path(folder, name) for folder, _, files in os.walk(root / "usr") for name in files
             if not folder.endswith("__pycache__"))
    return digest(sorted((str(file.relative_to(root)), (status := file.lstat()).st_size,
                          int(status.st_mtime)) for file in files))


def generators_digest() -> str:
    files = [*sorted(GUESTS.parent.glob("*.py")), *sorted(GUESTS.glob("*.*"))]
    return digest(file.read_bytes() for file in files)


def write_inputs(folder: Path, made: Recipe) -> Job:
    for name, contents in made.files.items():
        write_whole(folder / name, contents.encode() if isinstance(contents, str) else contents)
    return Job(made.command.split(), folder, "../../root",
               [f"{name}={value}" for name, value in made.environment.items()], made.stream)


def prepare(folder: Path, name: str, parameters: tuple[int, ...], tree: str) -> bool:
    """Gives whether there was anything to do. The record is written last. qemu-user, which takes
    most of the time, runs again only if the inputs have really changed."""
    record = folder / RECORD
    old = json.loads(record.read_text()) if record.exists() else {}
    origin = digest([tree, generators_digest(), parameters])
    if old.get("origin") == origin and all((folder / file).exists() for file in old["files"]):
        return False
    record.unlink(missing_ok=True)
    made = recipe(name, parameters)
    job = write_inputs(folder, made)
    identity = digest([tree, made.command, made.environment, made.stream, *made.files,
                       *made.files.values()])
    if old.get("identity") != identity or not (folder / EXPECTED).exists():
        job.emulate(keep=folder / f"{EXPECTED}.new")
        os.replace(folder / f"{EXPECTED}.new", folder / EXPECTED)
    write_whole(record, json.dumps({
        "origin": origin, "identity": identity, "files": [*made.files, EXPECTED],
        "command": job.command, "root": job.root, "environment": job.environment,
        "stream": job.stream}, indent=1).encode())
    return True


def job_list(suite: Path, size: str, programs: Sequence[Program]) -> str:
    """The paths in options are relative to the list, so the suite's folder can be moved."""
    lines = [f"# The suite's {size} size: about {SIZES[size] / 1e9:g} billion instructions a job."]
    for program in programs:
        folder = f"{size}/{program.name}"
        job = Job.load(suite / folder)
        lines.append(shlex.join([program.name, folder, *job.options(root="root"),
                                 f"-batch:{job.stream}", f"{folder}/{EXPECTED}", *job.command]))
    return "\n".join(lines) + "\n"


def make_size(suite: Path, size: str, programs: Sequence[Program], tree: str, jobs: int) -> None:
    with ProcessPoolExecutor(jobs) as pool:
        tasks = [pool.submit(prepare, suite / size / program.name, program.name,
                             program.parameters[size], tree) for program in programs]
        try:
            for program, task in zip(programs, tasks):
                if task.result():
                    print(f"Made {size}/{program.name}", flush=True)
        finally:
            pool.shutdown(cancel_futures=True)
    write_whole(suite / f"{size}.txt", job_list(suite, size, programs).encode())
    print(f"Ready: sim-sample -batch {os.path.relpath(suite / f'{size}.txt')}", flush=True)


def chosen_sizes(text: str) -> list[str]:
    if not set(names(text)) <= set(SIZES):
        raise argparse.ArgumentTypeError(f"the sizes are {', '.join(SIZES)}")
    return [size for size in SIZES if size in names(text)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=chosen_sizes, default=",".join(SIZES), metavar="NAME,...",
                        help="default: %(default)s")
    parser.add_argument("--jobs", type=count, default=len(os.sched_getaffinity(0)), metavar="N",
                        help="programs at a time")
    arguments = parser.parse_args()
    find_qemu()
    SUITE.mkdir(parents=True, exist_ok=True)
    with open(SUITE / "lock", "w", encoding="utf-8") as lock:
        try:
            fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Failure(f"another command is making {SUITE}; wait for it to end") from None
        make_tree(SUITE / "root")
        tree = tree_digest(SUITE / "root")
        for size in arguments.sizes:
            if size == "large":
                print("The large size takes qemu-user the longest by far. It is safe to stop this "
                      "and to run it again.", flush=True)
            make_size(SUITE, size, read_suite(), tree, arguments.jobs)


if __name__ == "__main__":
    exit_on_failure(main)
