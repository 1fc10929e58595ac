"""A batch that is killed, or finds its disk full, at each stage of a long job: on any scheduler."""
import contextlib
import json
import os
import random
import shutil
import signal
import subprocess
import time
import zlib

import pytest

from batches import processes_in, wait_until
from harness import execute

STUDY = ["-batch:long", "2M", "-points:warm", "10k", "-points:count", 16, "-points:unit", 500,
         "-points:detail", 500, "-batch:libraries", "out/libraries",
         "-sweep", "ruu:size=4,8,16,32", "-sweep", "decode:width=1,2,4,8"]
# What appears in the folder of results as the long job begins, is saved, and has its library.
STAGES = ["jobs/long/.lock", "libraries/jobs/*/progress/*/state", "libraries/jobs/*/record.json"]
DATA = random.Random(1).randbytes(30000)
COMPARED = "summary.csv", "jobs/long/stdout", "../got", "../made"
SEEDS = range(int(os.environ.get("BATCH_SEEDS", 1)))


def finished_work(bench):
    """Tells each record of a success, and each piece of a library's reading, from a later one."""
    records = [path for path in bench.out.rglob("record.json")
               if json.loads(path.read_text())["failure"] is None]
    return {path: (path.stat().st_ino, path.stat().st_mtime_ns)
            for path in [*records, *bench.out.rglob("*.round")]}


def assert_kept(bench, before):
    """The pieces go once their job is done."""
    now = finished_work(bench)
    is_done = bench.out / "jobs/long/record.json" in now
    for path, stamp in before.items():
        assert now.get(path) == stamp or (is_done and path.suffix == ".round"), path


def assert_undamaged(bench):
    """By docs/formats.md, each binary file ends with the CRC-32 of the rest."""
    for path in bench.out.rglob("*.json"):
        json.loads(path.read_text())
    for pattern in "*.points", "*.round", "state":
        for path in bench.out.rglob(pattern):
            data = path.read_bytes()
            assert zlib.crc32(data[:-4]).to_bytes(4, "little") == data[-4:], path
    got = bench.folder / "got"
    assert not got.exists() or got.read_bytes() == b"early\n" + DATA


def kill_all(bench):
    for process in processes_in(bench.folder):
        with contextlib.suppress(ProcessLookupError):
            os.kill(process, signal.SIGKILL)


def fill_disk(bench, room=0):
    with open(bench.out / "ballast", "wb", buffering=0) as ballast:
        with contextlib.suppress(OSError):
            while True:
                ballast.write(bytes(1 << 20))
        ballast.truncate(max(ballast.tell() - room, 0))


@contextlib.contextmanager
def small_disk(folder):
    if execute(["mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", folder]).returncode != 0:
        pytest.skip("only root can mount a small file system")
    try:
        yield
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def take_results(bench):
    """Leaves the folder as if the batch had never run."""
    results = [(bench.out / name).read_bytes() for name in COMPARED]
    assert not list(bench.out.rglob("state*")) + list(bench.out.rglob("*.round"))
    for path in *bench.out.iterdir(), bench.folder / "got", bench.folder / "made":
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    return results


def stamps(folder, pattern):
    try:
        return {(path, path.stat().st_mtime_ns) for path in folder.glob(pattern)}
    except FileNotFoundError:
        return set()


def disrupt_at(bench, stage, delay, disrupt, words, is_idle):
    """Gives whether the batch finished all the same."""
    before, old = finished_work(bench), stamps(bench.out, stage)
    with subprocess.Popen(bench.command(*STUDY, *words), cwd=bench.folder,
                          stderr=subprocess.DEVNULL) as batch:
        wait_until(lambda: stamps(bench.out, stage) - old or batch.poll() is not None)
        time.sleep(delay)
        disrupt(bench)
    wait_until(lambda: is_idle() and not processes_in(bench.folder))
    assert_undamaged(bench)
    assert_kept(bench, before)
    (bench.out / "ballast").unlink(missing_ok=True)
    return batch.returncode == 0


def check_shortage(bench, room, words):
    """A disk that is filled later may get room again, as saves are removed. This one has room for a
    submission, but never for the results of 16 designs."""
    fill_disk(bench, room)
    done = execute(bench.command(*STUDY, *words), cwd=bench.folder)
    table = done.stderr.decode().split("Results are in")[0]
    assert done.returncode in (1, 2) and "0 done, 2 failed" in table, done.stderr
    assert table.count("room") >= 2, table
    assert_undamaged(bench)
    (bench.out / "ballast").unlink()


def check_disruptions(bench, disrupt, seed, words, stages=STAGES, is_idle=lambda: True):
    """Disrupts one run of the batch soon after each stage, and then lets one finish."""
    (bench.folder / "data").write_bytes(DATA)
    bench.list("long . relay say early spin 5000000 cat data > got",
               "short . relay spin 20000 to made cat data")
    bench.run(*STUDY)
    expected, moments = take_results(bench), random.Random(seed)
    with small_disk(bench.out) if disrupt is fill_disk else contextlib.nullcontext():
        if disrupt is fill_disk:
            check_shortage(bench, moments.randrange(80, 200) << 10, words)
        for stage in stages[disrupt is fill_disk:]:
            if disrupt_at(bench, stage, moments.uniform(0, 0.03), disrupt, words, is_idle):
                assert stage != STAGES[0] and take_results(bench) == expected
        before = finished_work(bench)
        bench.run(*STUDY, *words)
        assert_kept(bench, before)
        assert take_results(bench) == expected
