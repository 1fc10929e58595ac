"""Recordings, checkpoints, and the journal behind second passes and workers."""
import os
import random
import shutil
import struct
import zlib

import pytest

from harness import MODES, ROOT, build, qemu, sim
from test_linux import INSTRUCTION_CLOCK, guest, is_sanitized, limited

FIXTURES = ROOT / "tests" / "fixtures"
FAST = MODES["jit"]
HEADER = struct.Struct("<8s16sI")
TRAILER = struct.Struct("<QI")
every_mode = pytest.mark.parametrize("mode", MODES.values(), ids=MODES)


def count(run):
    return run.stats["sim_num_insn"]


def fast(*words, **keywords):
    return sim(*words, name="sim-fast", **keywords)


@every_mode
def test_a_recording_replays_alone_with_identical_statistics(mode, tmp_path):
    work, empty = tmp_path / "work", tmp_path / "empty"
    work.mkdir()
    empty.mkdir()
    shutil.copy(build("shell.c", static=False), work)
    (work / "data").write_text("data\n")
    original = sim(*mode, "-seed", 7, "-env", "A=b", "-guest:stack", "1M", "-eio:write", "run.eio",
                   "./shell", "cat,data", "digest,1000", "append,log,x", "write,2,complaint\n",
                   "random,/dev/urandom", "cat,/proc/self/environ", "exit,3", input=b"input",
                   cwd=work)
    assert original.status == 3 and original.stdout.startswith(b"data\n5 ")
    (work / "run.eio").rename(empty / "moved")
    shutil.rmtree(work)
    (empty / "moved").chmod(0o444)

    replay = sim(*mode, "-sysroot", empty, "moved", cwd=empty)
    assert (replay.status, replay.stdout, replay.stats) == (3, original.stdout, original.stats)
    assert replay.stderr.count("complaint") == 1
    assert [path.name for path in empty.iterdir()] == ["moved"]


@pytest.mark.parametrize("source", ["files.c", "pipes.c"])
def test_a_recording_serves_every_level(source, tmp_path):
    original = fast("-eio:write", "run.eio", build(source), cwd=tmp_path)
    replays = {name: sim(*mode, tmp_path / "run.eio") for name, mode in MODES.items()}
    assert all((run.status, run.stdout) == (0, original.stdout) for run in replays.values())
    assert count(replays["detail"]) == count(original)


@pytest.mark.parametrize("policy, rounds", [
    (["-auto:cells", 8, "-auto:units", 200, "-sample:error", 5], 60000),
    (["-sample", "smarts", "-smarts:units", 50, "-validate"], 6000),
], ids=["auto", "smarts"])
def test_sampling_reads_input_once_and_writes_files_once(policy, rounds, tmp_path):
    """The first run also has a tight `ulimit -v`, which must change nothing."""
    data = random.Random(1).randbytes(3 << 19)
    (tmp_path / "input").write_bytes(data)
    commands = ["append,log,begin ", f"digest,{rounds}", "append,log,end"]
    run = sim(*policy, "-j", 3, "-seed", 7, "-eio:write", "run.eio", build("shell.c"), *commands,
              input=data, cwd=tmp_path, preexec_fn=None if is_sanitized() else limited(256 << 10))
    replay = sim(*policy, "-j", 2, "run.eio", cwd=tmp_path)
    assert run.json["sampling"]["units"] > 0
    assert (replay.stdout, replay.stats) == (run.stdout, run.stats)
    assert (tmp_path / "log").read_text() == "begin end"
    if "-validate" in policy:  # A pass that had other input would have another CPI.
        direct = sim("-sample", "none", "-seed", 7, build("shell.c"), *commands, input=data,
                     cwd=tmp_path)
        assert run.json["validation"]["true_cpi"] == direct.stats["sim_CPI"]
    else:
        assert run.json["sampling"]["passes"] == 2
    with open(tmp_path / "input", "rb") as file:
        assert run.stdout == qemu(build("shell.c"), *commands, stdin=file, cwd=tmp_path).stdout


@pytest.mark.parametrize("mode", [["-sample", "none"], []], ids=["detail", "sampled"])
def test_a_recording_cut_short_ends_cleanly(mode, tmp_path):
    path = tmp_path / "cut.eio"
    original = sim(*mode, "-max:inst", 50001, "-eio:write", path, build("shell.c"),
                   "write,1,early", "digest,1000000", input=b"x")
    again = sim(*mode, "-max:inst", 50001, path)
    assert (again.status, again.stdout, again.stats) == (0, b"early", original.stats)
    assert again.json["warnings"] == original.json["warnings"]
    beyond = sim(*mode, path)
    assert (beyond.status, count(beyond)) == (0, 50001)
    assert any("cut.eio" in text for text in beyond.json["warnings"])


def test_the_fixtures_still_run():
    run = fast(FIXTURES / "tiny.eio")
    assert (run.status, run.stdout, count(run)) == (7, b"before,\nafter.\n", 1027)
    run = fast("-chkpt", FIXTURES / "tiny.chkpt", FIXTURES / "tiny.eio")
    assert (run.status, run.stdout, count(run)) == (7, b"after.\n", 927)


@every_mode
def test_system_calls_still_give_what_they_gave_a_stored_recording(mode):
    for resume in ([], ["-chkpt", FIXTURES / "tour.chkpt"]):
        run = sim(*mode, *resume, FIXTURES / "tour.eio")
        assert (run.status, run.stdout) == (9, b"toured\n")


def stream_of(name):
    return bytearray(zlib.decompress((FIXTURES / name).read_bytes()[HEADER.size:-TRAILER.size]))


def forge(path, name, stream):
    """A fixture with other contents, behind a good checksum."""
    data = (FIXTURES / name).read_bytes()
    data = data[:HEADER.size] + zlib.compress(stream) + data[-TRAILER.size:-4]
    path.write_bytes(data + struct.pack("<I", zlib.crc32(data)))
    return path


def test_a_recording_keeps_the_kernel_that_it_was_made_with(tmp_path):
    stream = stream_of("tiny.eio")
    assert stream[:5] == bytes([0, 1, 0, 1, 0])  # the seed, the revision, and sets of calls
    stream[3] = 99
    sim(forge(tmp_path / "later", "tiny.eio", stream)).assert_fatal("later", "release")

    # Without call 93, tiny's exit returns and it runs off its end.
    stream, at = stream_of("tiny.eio"), 4
    for _ in range(2):
        at = next(i for i in range(at + 1, len(stream)) if stream[i] < 128) + 1
    digit, bit = divmod(93 - 64, 7)
    stream[at + 1 + digit] ^= 1 << bit
    run = fast(forge(tmp_path / "earlier", "tiny.eio", stream))
    assert "exit (93) is not supported" in run.stderr and run.status > 128


@pytest.mark.parametrize("name", ["tour.eio", "tour.chkpt", "opened.eio", "opened.chkpt"])
def test_forgeries_are_refused_or_harmless(name, tmp_path):
    """FORGERIES=5000 makes a longer campaign."""
    chance, original, bad = random.Random(4), stream_of(name), tmp_path / "forged"
    is_checkpoint = name.endswith(".chkpt")
    command = ["-chkpt", bad, (FIXTURES / name).with_suffix(".eio")] if is_checkpoint else [bad]
    fields = 5200 if is_checkpoint else len(original)  # those that come before the pages
    outcomes = set()
    for _ in range(int(os.environ.get("FORGERIES", 30))):
        stream = original.copy()
        for _ in range(chance.choice([1, 1, 4])):
            at = chance.randrange(chance.choice([200, fields, fields, len(stream)]))
            value = chance.choice([0, 1, 2, 65, 2**31, 2**38, 2**62, 2**63, 2**64 - 1])
            if is_checkpoint:
                struct.pack_into("<Q", stream, min(at - at % 8, len(stream) - 8), value)
            else:
                stream[at] = chance.choice([value % 256, chance.randrange(256)])
        forge(bad, name, stream)
        run = fast("-max:inst", 100000, *command)
        outcomes.add(run.json is None)
        if run.json is None:
            run.assert_fatal()
        else:
            assert run.status == run.json["program"]["exit_status"], run.stderr[-2000:]
    assert outcomes == {True, False}


def test_a_replay_that_takes_other_instructions_gets_a_warning(tmp_path):
    """The last record is the length of the run, which is about 30,000 instructions."""
    stream = stream_of("opened-1.eio")
    stream[-1] ^= 1
    [warning] = fast(forge(tmp_path / "other", "opened-1.eio", stream)).json["warnings"]
    assert "other" in warning and "instructions" in warning


def test_the_container_is_as_documented():
    data = (FIXTURES / "tiny.eio").read_bytes()
    assert HEADER.unpack_from(data) == (b"\x89SIM\r\n\x1a\n", b"recording".ljust(16, b"\0"), 1)
    assert TRAILER.unpack(data[-TRAILER.size:]) == (2 ** 64 - 1, zlib.crc32(data[:-4]))
    assert b"\x7fELF" in zlib.decompress(data[HEADER.size:-TRAILER.size])


def damaged_copies(data):
    chance = random.Random(2)
    for at in [0, 6, 10, len(data) - 1, len(data) - 6, *chance.sample(range(len(data)), 8)]:
        yield data[:at] + bytes([data[at] ^ 0x10]) + data[at + 1:]
    for size in [0, 5, HEADER.size, len(data) // 2, len(data) - 1]:
        yield data[:size]
    yield data + b"\0"


@pytest.mark.parametrize("name", ["tiny.eio", "tiny.chkpt"])
def test_damage_is_refused_by_name(name, tmp_path):
    bad = tmp_path / "bad-file"
    command = [bad] if name == "tiny.eio" else ["-chkpt", bad, FIXTURES / "tiny.eio"]
    data = (FIXTURES / name).read_bytes()
    for copy in damaged_copies(data):
        bad.write_bytes(copy)
        run = sim(*command)
        run.assert_fatal("bad-file")
        assert run.stdout == b""
    bad.write_bytes(data[:24] + struct.pack("<I", 99) + data[28:])
    sim(*command).assert_fatal("bad-file", "version 99")


def test_misuse_is_refused(tmp_path):
    recording, checkpoint = FIXTURES / "tiny.eio", FIXTURES / "tiny.chkpt"
    program, out = build("shell.c"), tmp_path / "out"
    sim(checkpoint).assert_fatal("tiny.chkpt", "not a recording")
    sim("-chkpt", recording, recording).assert_fatal("tiny.eio", "not a checkpoint")
    sim("-chkpt", out, recording).assert_fatal(out)
    sim("-chkpt", checkpoint, program).assert_fatal("tiny.chkpt", "recording")
    sim(recording, "extra").assert_fatal("extra")
    sim("-eio:write", out, recording).assert_fatal("already")
    sim("-eio:write", program, program).assert_fatal("overwrite")
    sim("-eio:write", tmp_path / "absent" / "x", program).assert_fatal("absent")
    sim("-eio:write", out, tmp_path / "absent").assert_fatal("absent")
    sim("-chkpt:write", out, recording).assert_fatal("-chkpt:at")
    sim("-chkpt:write", out, "-chkpt:at", 5, program).assert_fatal("-eio:write")
    sim("-chkpt", checkpoint, "-chkpt:write", out, "-chkpt:at", 5, recording).assert_fatal("100")
    assert list(tmp_path.iterdir()) == []

    fast("-eio:write", out, program)
    sim("-chkpt", checkpoint, out).assert_fatal("tiny.chkpt", out)


def test_a_checkpoint_beyond_the_end_is_reported(tmp_path):
    run = fast("-chkpt:write", tmp_path / "late", "-chkpt:at", 2000, FIXTURES / "tiny.eio")
    assert "no checkpoint was written" in run.stderr and not (tmp_path / "late").exists()


@pytest.mark.parametrize("source", ["files.c", "pipes.c", "signals.c", "threads.c"])
def test_a_run_resumes_from_any_instruction(source, tmp_path):
    recording, checkpoint = tmp_path / "run.eio", tmp_path / "run.chkpt"
    whole = fast("-eio:write", recording, guest(source), cwd=tmp_path)
    edges = [0, 1, count(whole) - 1] if source == "files.c" else []
    places = int(os.environ.get("CHECKPOINTS", 3))
    for at in [*edges, *random.Random(3).sample(range(count(whole)), places)]:
        head = fast("-chkpt:write", checkpoint, "-chkpt:at", at, "-max:inst", max(at, 1), recording)
        tail = fast("-chkpt", checkpoint, recording)
        assert (tail.status, count(tail)) == (0, count(whole) - at)
        assert head.stdout + tail.stdout == whole.stdout


@every_mode
def test_a_checkpoint_is_the_same_at_every_level_and_can_be_moved(mode, tmp_path):
    def record(options, name):
        return sim(*options, *INSTRUCTION_CLOCK, "-eio:write", f"{name}.eio",
                   "-chkpt:write", f"{name}.chkpt", "-chkpt:at", 20003, build("pipes.c"),
                   cwd=tmp_path)

    whole = record(mode, "a")
    record(FAST, "b")
    moved = (tmp_path / "a.chkpt").rename(tmp_path / "moved")
    moved.chmod(0o444)
    runs = [sim(*mode, "-chkpt", path, "a.eio", cwd=tmp_path) for path in (moved, "b.chkpt")]
    assert runs[0].status == 0 and runs[0].stdout and whole.stdout.endswith(runs[0].stdout)
    assert runs[0].stats == runs[1].stats
