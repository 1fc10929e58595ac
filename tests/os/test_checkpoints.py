"""What survives recordings and checkpoints: symbols, source lines and regions. Many checkpoints."""
import re
import resource
import shlex
import shutil
import subprocess

import pytest

from harness import GUESTS, build, sim
from test_recording import FIXTURES, HEADER, count, fast
from test_regions import DUMP, DUMP_RESET, RESET, lengths, m5, program, said
from test_roi import BEGIN, END

CALL = 200001  # instructions in one call of the library's function
WORK_LINE = 6


def detail(*words, **keywords):
    return sim("-sample", "none", *words, **keywords)


def library():
    return build("library.c", "-g", "-DLIBRARY", "-shared", "-fPIC", "-nostdlib", static=False)


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    """A folder with a recording, whose library is gone, and checkpoints: one before the library is
    opened, and one in the second of its three calls."""
    folder = tmp_path_factory.mktemp("recorded")
    shutil.copy(library(), folder / "work.so")
    whole = fast("-eio:write", "run.eio", build("library.c", static=False), "./work.so", 0,
                 cwd=folder)
    (folder / "work.so").unlink()
    for name, at in ("before", 1000), ("inside", count(whole) - CALL - CALL // 2):
        assert fast("-chkpt:write", name, "-chkpt:at", at, "run.eio", cwd=folder).status == 0
    return folder


@pytest.mark.parametrize("resume", [[], ["-chkpt", "before"], ["-chkpt", "inside"]], ids=str)
def test_a_profile_has_the_functions_and_lines_of_a_library_that_is_gone(recorded, resume):
    profile = detail("-profile", *resume, "run.eio", cwd=recorded).json["profile"]
    assert profile["functions"][0]["function"] == "work"
    line = profile["lines"][0]
    assert (line["file"], line["line"]) == (str(GUESTS / "library.c"), WORK_LINE)


@pytest.mark.parametrize("resume", [[], ["-chkpt", "before"]], ids=str)
def test_a_library_function_is_a_region_in_a_recording(recorded, resume):
    run = detail("-roi:function", "work", *resume, "run.eio", cwd=recorded)
    assert (count(run), run.stats["roi.regions"]) == (3 * CALL, 3)


@pytest.mark.parametrize("writer", [[], ["-roi"], ["-roi:function", "work"]], ids=str)
@pytest.mark.parametrize("reader", [["-sample", "none"], ["-sample", "smarts", "-validate"]],
                         ids=str)
def test_a_checkpoint_inside_a_call_goes_on_with_that_region(writer, reader, tmp_path):
    """A recording cut 500 instructions before the end of the second call gives the place."""
    command = build("library.c", static=False), library(), 0
    fast("-roi:function", "work", "-max:inst", 2 * CALL - 500, "-eio:write", "cut", *command,
         cwd=tmp_path)
    fast(*writer, "-eio:write", "run.eio", "-chkpt:write", "x", "-chkpt:at",
         count(fast("cut", cwd=tmp_path)), *command, cwd=tmp_path)
    run = sim(*reader, "-roi:function", "work", "-chkpt", "x", "run.eio", cwd=tmp_path)
    assert (lengths(run), count(run)) == ([500, CALL], 500 + CALL)
    assert said(run, "notes", "replayed up to it") == ("work" not in writer)


# Each loop of n turns has 2 + 3 n instructions.
@pytest.mark.parametrize("steps, at, expected", [
    ((10, BEGIN, 20, END, 30, BEGIN, 40, END), 5, [62, 122]),
    ((10, BEGIN, 20, END, 30, BEGIN, 40, END), 32, [62, 122]),  # the marker is about to run
    ((10, BEGIN, 20, END, 30, BEGIN, 40, END), 33, [62, 122]),
    ((10, BEGIN, 20, END, 30, BEGIN, 40, END), 43, [52, 122]),
    ((10, BEGIN, 20, END, 30, BEGIN, 40, END), 95, [122]),
    ((BEGIN, BEGIN, 10, END, 20, END, 30), 12, [22 + 1 + 62]),
    ((10, RESET, 20, DUMP_RESET, 30, DUMP, 40), 43, [52, 92]),
    ((10, RESET, 20, RESET, 30, DUMP, 40), 43, [92]),
    ((10, RESET, 20), 43, [52 + 3]),  # with no dump, the exit closes the period
    ((RESET, 10, DUMP_RESET, 20), 43, []),
])
@pytest.mark.parametrize("writer", [[], ["-roi"]], ids=str)
def test_marked_regions_go_on_from_a_checkpoint(steps, at, expected, writer, tmp_path):
    fast(*writer, "-eio:write", "run.eio", "-chkpt:write", "x", "-chkpt:at", at, program(*steps),
         cwd=tmp_path)
    for name in "sim-safe", "sim-sample":
        run = sim("-roi", "-chkpt", "x", "run.eio", name=name, cwd=tmp_path)
        assert (lengths(run), count(run)) == (expected, sum(expected))
        assert said(run, "notes", "replayed up to it") == (not writer)


@pytest.mark.parametrize("steps, expected", [
    ((10, BEGIN, 20, END, 30, BEGIN, 40, END), [52, 122]),
    ((10, RESET, 20, DUMP_RESET, 30, DUMP, 40), [52, 92]),
    ((10, RESET, 20, RESET, 30, DUMP, 40), [92]),
], ids=["markers", "period", "discarded period"])
@pytest.mark.parametrize("writer", [[], ["-roi"]], ids=str)
def test_a_chip_goes_on_with_the_region_open_at_a_checkpoint(steps, expected, writer, tmp_path):
    """As above. On a chip a region ends with its marker's cycle, which has up to 4 instructions."""
    fast(*writer, "-eio:write", "run.eio", "-chkpt:write", "x", "-chkpt:at", 43, program(*steps),
         cwd=tmp_path)
    run = detail("-cores", 2, "-roi", "-chkpt", "x", "run.eio", cwd=tmp_path)
    assert len(lengths(run)) == len(expected)
    assert all(0 <= found - exact <= 4 for found, exact in zip(lengths(run), expected))


@pytest.mark.parametrize("build_id", ["none", "sha1"])
def test_a_rebuilt_program_lends_a_recording_no_lines(build_id, tmp_path):
    def compile_at(line):
        text = "\n" * (line - 1) + "int main(void) { for (volatile int i = 0; i < 9999; i++); }\n"
        (tmp_path / "p.c").write_text(text)
        subprocess.run(["riscv64-linux-gnu-gcc", "-g", "-static", f"-Wl,--build-id={build_id}",
                        "p.c", "-o", "p"], cwd=tmp_path, check=True)

    def lines_and_notes():
        found = detail("-profile", "run.eio", cwd=tmp_path).json
        return ({row["line"] for row in found["profile"]["lines"] if row["line"]},
                [text for text in found["notes"] if "no source lines" in text])

    compile_at(3)
    fast("-eio:write", "run.eio", "./p", cwd=tmp_path)
    assert lines_and_notes() == ({3}, [])
    compile_at(7)
    lines, notes = lines_and_notes()
    assert not lines and len(notes) == 1 and "./p" in notes[0]
    (tmp_path / "p").unlink()
    assert lines_and_notes() == ({3}, [])


def test_the_fixtures_of_version_2_still_run():
    """timed.S calls its library after 18 instructions, and the checkpoint is after 119. Its status
    would be 4 if the recorded cycles were lost."""
    recording, resume = FIXTURES / "timed.eio", ["-chkpt", FIXTURES / "timed.chkpt"]
    assert [HEADER.unpack_from(path.read_bytes())[2] for path in (recording, resume[1])] == [2, 2]
    for words, instructions in ([], 2029), (resume, 2029 - 119):
        run = fast(*words, recording)
        assert (run.status, count(run)) == (5, instructions)
    run = detail("-roi:function", "work", "-profile", *resume, recording)
    assert (run.status, lengths(run)) == (5, [900, 1001]) and not said(run, "notes", "replayed up")
    assert [(row["file"], row["line"]) for row in run.json["profile"]["lines"]] == [
        ("/source/timed.S", 10)]


# Many checkpoints. tiny.eio has 1,027 instructions.

def left_after(checkpoint):
    return count(fast("-chkpt", checkpoint, FIXTURES / "tiny.eio"))


def test_one_pass_writes_a_checkpoint_for_each_pair_of_options(tmp_path):
    places = {"a": 900, "b": 0, "c": 100, "d": 100, "late": 2000}
    run = fast(*(word for name, at in places.items()
                 for word in ("-chkpt:write", tmp_path / name, "-chkpt:at", at)),
               FIXTURES / "tiny.eio")
    assert {path.name: left_after(path) for path in tmp_path.iterdir()} == {
        "a": 127, "b": 1027, "c": 927, "d": 927}
    assert len(run.json["warnings"]) == 1 and "late" in run.json["warnings"][0]


def test_one_name_is_numbered_for_more_checkpoints_than_there_are_descriptors(tmp_path):
    fast("-chkpt:write", tmp_path / "x.chkpt", *(word for at in range(1, 61)
                                                 for word in ("-chkpt:at", 10 * at)),
         FIXTURES / "tiny.eio",
         preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (40, 40)))
    assert len(list(tmp_path.iterdir())) == 60 and left_after(tmp_path / "x-600.chkpt") == 427


@pytest.mark.parametrize("name", ["sim-fast", "sim-outorder", "sim-sample"])
def test_the_program_can_ask_for_checkpoints(name, tmp_path):
    """The loops have 32, 62 and 92 instructions, and the exit has 3."""
    ask = "li a0,0; li a1,0; " + m5(0x43)
    sim("-eio:write", "run.eio", "-chkpt:write", "x", "-chkpt:m5", program(10, ask, 20, ask, 30),
        name=name, cwd=tmp_path)
    assert {path.name: count(fast("-chkpt", path, tmp_path / "run.eio"))
            for path in tmp_path.glob("x*")} == {"x-35": 62 + 3 + 92 + 3, "x-100": 92 + 3}
    run = sim("-chkpt:write", tmp_path / "y", "-chkpt:m5", FIXTURES / "tiny.eio", name=name)
    assert said(run, "warnings", "never called m5_checkpoint")


@pytest.mark.parametrize("points, words", [
    ("1 0\n35 1\n", ["-chkpt:interval", "10k", "-chkpt:weights", "weights"]),
    ("b,0,2,350000,360000,0.25\na,0,1,10000,20000,0.75\n", []),
    ('{"p": {"points": {"1": "0.75", "35": "0.25"}}}', ["-chkpt:interval", "10k"]),
], ids=["SimPoint", "PinPoints", "XS-GEM5"])
def test_each_point_gets_a_checkpoint_and_a_command(points, words, tmp_path):
    """The program's CPI is 1 at the first point and 4 at the second."""
    (tmp_path / "points").write_text(points)
    (tmp_path / "weights").write_text("0.75 0\n0.25 1\n")
    run = fast("-eio:write", "it's $x.eio", "-chkpt:write", "p.chkpt", "-chkpt:points", "points",
               "-chkpt:warmup", "30k", *words, build("policies/regions.S", "-nostdlib"),
               cwd=tmp_path)
    told = re.findall(r"after (\d+) instructions.* weight (\S+):\n +sim-sample (.*)", run.stderr)
    assert [row[:2] for row in told] == [("0", "0.750000"), ("320000", "0.250000")]
    for (_, _, command), warmup, cpi in zip(told, [10000, 30000], [1, 4]):
        assert f"-warmup {warmup} " in command
        done = sim("-issue:width", 1, "-decode:width", 1, *shlex.split(command), cwd=tmp_path)
        assert count(done) == 10000 and done.stats["sim_CPI"] == pytest.approx(cpi, abs=0.01)


@pytest.mark.parametrize("words, named", [
    ("-chkpt:write a -chkpt:write b -chkpt:at 5", "as many"),
    ("-chkpt:write a -chkpt:at 5 -chkpt:write a -chkpt:at 6", "two checkpoints"),
    ("-chkpt:write a -chkpt:at 5 -chkpt:write absent/b -chkpt:at 6", "absent/b"),
    ("-chkpt:write a -chkpt:at 5 -chkpt:write b -chkpt:at 6 -dumpconfig b", "overwrite"),
    ("-chkpt:write a -chkpt:at 5 -chkpt:warmup 1", "-chkpt:points"),
    ("-chkpt:points points", "-chkpt:write"),
    ("-chkpt:write a -chkpt:points points", "-chkpt:interval"),
])
def test_a_bad_plan_of_checkpoints_is_refused_at_once(words, named, tmp_path):
    (tmp_path / "points").write_text("1 0\n")
    run = fast(*words.split(), FIXTURES / "tiny.eio", cwd=tmp_path)
    run.assert_fatal(named)
    assert run.stdout == b"" and [path.name for path in tmp_path.iterdir()] == ["points"]
