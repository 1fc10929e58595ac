"""-beside takes redirections, as a job list does."""
import pytest

from harness import sim
from kernels import assemble, loop

TEXT = b"0123456789" * 300


def copier():
    """Copies its input to its output a byte at a time, then writes ! as an error. It runs 15
    instructions for each byte."""
    return assemble("""
        .globl _start
    _start:
        li a0,0; mv a1,sp; li a2,1; li a7,63; ecall
        blez a0,1f
        li a0,1; mv a1,sp; li a2,1; li a7,64; ecall
        nop; nop; nop
        j _start
    1:  li t0,33; sb t0,0(sp)
        li a0,2; mv a1,sp; li a2,1; li a7,64; ecall
        li a0,0; li a7,93; ecall
    """)


def beside(folder, redirections, *words):
    (folder / "in").write_bytes(TEXT)
    return sim(*words, "-beside", f"{copier()} {redirections}", loop("nop", iterations=10),
               cwd=folder)


@pytest.mark.parametrize("words", [["-sample", "none"], ["-validate"], ["-vs", "-ruu:size 32"]])
def test_every_pass_reads_the_input_and_one_writes_the_output(words, tmp_path):
    empty, run = beside(tmp_path, "", *words), beside(tmp_path, "< in > out 2> errors", *words)
    assert run.stdout == b"" and (tmp_path / "out").read_bytes() == TEXT
    assert (tmp_path / "errors").read_bytes() == b"!"
    for full, idle in zip(run.json.get("designs", [run.json]),
                          empty.json.get("designs", [empty.json])):
        assert full["stats"]["sim_num_insn"] - idle["stats"]["sim_num_insn"] == 15 * len(TEXT)


def test_output_is_shared_unless_redirected_and_can_be_appended_and_merged(tmp_path):
    assert beside(tmp_path, "<in").stdout == TEXT
    (tmp_path / "out").write_bytes(b"before")
    beside(tmp_path, "< in >> out 2>&1")
    assert (tmp_path / "out").read_bytes() == b"before" + TEXT + b"!"
    assert beside(tmp_path, "'<' in").stdout == b""


@pytest.mark.parametrize("words, suspect", [
    ("x<in", "x<in"), ("x>out y", "x>out"), ("x;", "x;"), ("x|wc <in", "x|wc"),
    ("'x<in'", None), ("--if='x<y'", None), ("x <in", None),
])
def test_an_argument_that_a_shell_would_split_gets_a_warning(words, suspect, tmp_path):
    alone = beside(tmp_path, words, "-validate").json
    (tmp_path / "jobs.txt").write_text(
        f"job . -sweep ruu:size=8,16 -sweep:where ruu:size<=16 {copier()} {words}\n")
    batch = sim("-batch", "jobs.txt", cwd=tmp_path).json
    for results, origin in ((alone, "-beside"), (batch, "jobs.txt, line 1")):
        assert [text.split(" as one argument")[0] for text in results["warnings"]] == (
            [f"{origin}: the program gets {suspect}"] if suspect else [])


@pytest.mark.parametrize("redirections, words, complaint", [
    ("< missing", [], "cannot read 'missing'"),
    ("< .", [], "cannot read '.'"),
    ("<", [], "needs a file"),
    ("| cat", [], "no shell runs here"),
    ("< in > in", [], "would overwrite"),
    ("< in", ["-csv", "in"], "would overwrite"),
])
def test_a_bad_redirection_is_refused(redirections, words, complaint, tmp_path):
    beside(tmp_path, redirections, *words).assert_fatal("-beside", complaint)
    assert (tmp_path / "in").read_bytes() == TEXT
