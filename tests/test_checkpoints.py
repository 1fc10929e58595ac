"""What survives recordings and checkpoints: symbols, source lines and regions. Many checkpoints."""
import shutil
import subprocess

import pytest

from harness import GUESTS, build, sim
from test_recording import FIXTURES, count, fast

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
