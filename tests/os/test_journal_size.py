"""The journal grows with what a later pass could not get again, and not with the length of the run.

A limit on the size of files bounds it here: the simulator stops if its temporary file reaches that.
"""
import filecmp
import resource
import shutil
from pathlib import Path

import pytest

from harness import SYSROOT, build, sim
from test_replay import (CORES, DETAIL, START, TRIP, assert_trips, at_gate, delete, designs_work,
                         guest, lay_out, replace, rewrite)

LARGE = 33 << 20  # a file of 32 MB or more stays on the host
TWO_PASSES = ["-sample", "smarts", "-validate"]


def within(limit, folder, *words):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))

    return sim(*words, cwd=folder, preexec_fn=limit_files)


def with_data(folder, size):
    (lay_out(folder) / "data").write_bytes(b"30000".ljust(size))
    return folder


@pytest.mark.parametrize("size, limit", [(3 << 20, 5 << 20), (LARGE, 1 << 20)])
def test_a_file_that_is_mapped_ten_times_is_stored_at_most_once(size, limit, tmp_path):
    run = within(limit, with_data(tmp_path, size), *CORES, guest(), *["map,data"] * 10)
    assert (run.status, run.json["warnings"]) == (0, [])
    for work in designs_work(run):
        assert_trips(work, 10 * 30_000)


@pytest.mark.parametrize("change", [rewrite, replace, delete])
def test_a_large_file_may_be_replaced_or_deleted_but_not_overwritten(change, tmp_path):
    at_gate(with_data(tmp_path, LARGE), lambda: change(tmp_path))
    run = sim(*CORES, "./guest", "read,data", "read,gate", cwd=tmp_path)
    if change == rewrite:
        assert "data" in run.stderr and "files that do not change" in run.stderr
        return
    assert (run.status, run.json["warnings"]) == (0, [])
    for work in designs_work(run):
        assert_trips(work, 30_000)


def test_the_program_itself_may_overwrite_a_large_file(tmp_path):
    run = sim(*CORES, guest(), "read,data", "store,data", "read,data",
              cwd=with_data(tmp_path, LARGE))
    assert (run.status, run.json["warnings"]) == (0, [])
    for cores, work in enumerate(designs_work(run), 1):
        assert_trips(work, 30_000 + cores * 100_000)


def test_a_recording_holds_even_a_large_file(tmp_path):
    sim("-eio:write", "run.eio", guest(), "read,data", name="sim-fast",
        cwd=with_data(tmp_path, LARGE))
    (tmp_path / "data").unlink()
    assert_trips(sim("run.eio", name="sim-fast", cwd=tmp_path).stats["sim_num_insn"], 30_000)


def test_a_file_that_is_read_back_again_and_again_is_kept_instead(tmp_path):
    """32 MB are read, of which the first 4 go to the journal."""
    run = within(6 << 20, tmp_path, *TWO_PASSES, guest(), "count,made")
    exact = sim(*DETAIL, guest(), "count,made", cwd=tmp_path)
    assert run.status == 0 and run.json["validation"]["true_cpi"] == exact.stats["sim_CPI"]
    assert 0 < run.stats["sim_num_insn"] - TRIP * 100 * 512 < 3 * START


def test_calls_with_the_same_answers_take_no_room(tmp_path):
    """A record has at least 10 bytes, so one for each call would outgrow the megabyte in memory."""
    run = within(1 << 19, lay_out(tmp_path), "-sample", "smarts", guest(), "repeat,data")
    assert run.status == 0


def test_libraries_are_not_stored_and_cannot_be_changed_while_they_are_mapped(tmp_path):
    """The C library alone is larger than the megabyte of the journal that is in memory."""
    (tmp_path / "sys/lib").mkdir(parents=True)
    for name in ("ld-linux-riscv64-lp64d.so.1", "libc.so.6"):
        shutil.copy(Path(SYSROOT) / "lib" / name, tmp_path / "sys/lib")
    words = [*CORES, "-sysroot", "sys", build("inputs.c", static=False)]
    run = within(1 << 19, tmp_path, *words, "work,1000")
    assert (run.status, run.json["warnings"], len(designs_work(run))) == (0, [], 2)

    assert sim(*words, "store,sys/lib/libc.so.6", cwd=tmp_path).status == 5
    assert filecmp.cmp(tmp_path / "sys/lib/libc.so.6", Path(SYSROOT, "lib/libc.so.6"), False)
