"""SimPoint's files, and the passes that make and use them."""
import gzip

import pytest

from harness import ROOT, build, sim
from kernels import assemble

FIXTURES = ROOT / "tests" / "fixtures" / "simpoint"
SCALAR = "-issue:width 1 -decode:width 1 -simpoint:interval 10k".split()
# 151 instructions that end in the first branch, 151 in the second, and 3 more.
TWO_LOOPS = """
    .option norvc; .globl _start; .balign 256
_start: li t0,75
1:  addi t0,t0,-1; bnez t0,1b
    li t0,50
2:  nop; addi t0,t0,-1; bnez t0,2b
    li a0,0; li a7,93; ecall
"""


def regions():
    return build("policies/regions.S", "-nostdlib")


def simpoint(*words, **keywords):
    return sim("-sample", "simpoint", *words, **keywords)


def files(folder, verb, *kinds):
    return [word for kind in kinds for word in (f"-simpoint:{verb}_{kind}", folder / f"x.{kind}")]


def given(folder, points, weights, *words, encoding="utf-8"):
    (folder / "x.simpoints").write_bytes(points.encode(encoding))
    (folder / "x.weights").write_bytes(weights.encode(encoding))
    return simpoint(*SCALAR, *files(folder, "read", "simpoints", "weights"), *words, regions())


def assert_three_to_one(done):
    """CPIs are averaged, not IPCs, which would give 0.8125."""
    assert done.stats["sim_CPI"] == pytest.approx(1.75, abs=0.002)
    assert done.stats["sim_IPC"] == pytest.approx(0.571, abs=0.001)
    assert not done.json["bounds"]


def warned(done, words):
    return any(words in warning for warning in done.json["warnings"])


def test_given_points_are_weighted():
    done = simpoint(*SCALAR, "-simpoint:read_simpoints", FIXTURES / "two.simpoints",
                    "-simpoint:read_weights", FIXTURES / "two.weights", regions())
    assert_three_to_one(done)
    assert done.json["sampling"]["passes"] == 1 and not done.json["warnings"]


def test_one_command_finds_the_regions(tmp_path):
    done = simpoint(*SCALAR, "-simpoint:k", 2, *files(tmp_path, "write", "weights", "labels"),
                    regions())
    assert_three_to_one(done)
    assert (tmp_path / "x.weights").read_text() == "0.75 0\n0.25 1\n"
    labels = [line.split()[0] for line in (tmp_path / "x.labels").read_text().splitlines()]
    assert labels == ["0"] * 30 + ["1"] * 10
    assert_three_to_one(simpoint(*SCALAR, regions()))


@pytest.mark.parametrize("points, detailed, warmed", [
    ("0 0\n1 1\n", 20000, 0),
    ("1 0\n9 1\n", 2 * 12000, 8000 + 18000),
])
def test_warm_up_lies_before_the_interval_clipped_at_zero(tmp_path, points, detailed, warmed):
    sampling = given(tmp_path, points, ".5 0\n.5 1\n", "-warm", "20k").json["sampling"]
    assert sampling["units"] == 2
    assert (sampling["insn_detailed"], sampling["insn_warmed"]) == (detailed, warmed)


@pytest.mark.parametrize("engine", ["jit", "interp"])
@pytest.mark.parametrize("name, opener", [("x.bb", open), ("x.bb.gz", gzip.open)])
def test_vectors_count_instructions_by_block(tmp_path, engine, name, opener):
    simpoint("-engine", engine, "-simpoint:interval", 100, "-simpoint:write_bb", tmp_path / name,
             assemble(TWO_LOOPS))
    with opener(tmp_path / name, "rb") as file:
        assert file.read() == b"T:1:100 \nT:1:51 :2:49 \nT:2:100 \n"


@pytest.mark.parametrize("words, vectors", [
    ([], "T:1:100 \nT:1:51 :2:49 \nT:2:100 \n"),
    (["-fastfwd", 101, "-max:inst", 199], "T:1:50 :2:50 \n"),
    (["-max:inst", 99], None),
])
def test_sim_fast_writes_vectors_of_whole_intervals(tmp_path, words, vectors):
    path = tmp_path / "x.bb"
    done = sim("-bbv", path, "-bbv:interval", 100, *words, assemble(TWO_LOOPS), name="sim-fast")
    assert (path.read_text() if path.exists() else None) == vectors
    assert warned(done, "shorter than -bbv:interval") == (vectors is None)


def test_each_step_can_start_from_the_files_of_the_last(tmp_path):
    program = build("policies/phases.c")
    whole = simpoint("-simpoint:maxk", 6, *files(tmp_path, "write", "bb", "simpoints", "weights"),
                     program)
    assert "of 10000 instructions" in whole.stderr
    (tmp_path / "packed").write_bytes(gzip.compress((tmp_path / "x.bb").read_bytes()))
    for name in "x.bb", "packed":
        clustered = simpoint("-simpoint:maxk", 6, "-simpoint:read_bb", tmp_path / name, program)
        assert clustered.stats == whole.stats
    measured = simpoint("-simpoint:interval", "10k",
                        *files(tmp_path, "read", "simpoints", "weights"), program)
    assert measured.stats["sim_CPI"] == pytest.approx(whole.stats["sim_CPI"], rel=1e-5)


def test_interval_is_inferred_from_vectors_cut_at_block_ends(tmp_path):
    lines = [f"T:{int(i >= 30)}:{10000 + (7 if i % 2 else -6)} \r\n" for i in range(40)]
    (tmp_path / "x.bb").write_text("".join(lines), encoding="utf-16")
    done = simpoint(*SCALAR[:4], *files(tmp_path, "read", "bb"), regions())
    assert "intervals of 10000 instructions" in done.stderr and not done.json["warnings"]
    assert done.stats["sim_CPI"] == pytest.approx(1.75, abs=0.02)


def test_input_is_read_once_and_files_are_written_once(tmp_path):
    done = simpoint("-simpoint:maxk", 4, build("policies/phases.c"), tmp_path / "log",
                    input=b"once\n")
    assert done.status == 7 and done.json["sampling"]["passes"] == 3
    assert done.stdout == (tmp_path / "log").read_bytes() == b"once\n"


def test_long_last_interval_is_measured_too():
    done = simpoint(*SCALAR, "-simpoint:interval", "300k", regions())
    assert_three_to_one(done)


@pytest.mark.parametrize("points, weights, encoding", [
    ("10 0\r\n35 1\r\n", "0.75 0\r\n0.25 1", "utf-8-sig"),
    ("# mine\n 010\t0 \n\n035\t1\n", "2.5e-1 1\n.75 0\n\n", "utf-16"),
    ("10\n35\n", "0.75\n0.25\n", "utf-8"),
    ("10 0\n35 1\n2 2\n", "75 0\n25 1\n0 2\n", "utf-8"),
])
def test_files_as_people_save_them(tmp_path, points, weights, encoding):
    done = given(tmp_path, points, weights, encoding=encoding)
    assert_three_to_one(done)
    assert warned(done, "add up to 100") == weights.startswith("75")


def test_files_of_another_run_are_reported(tmp_path):
    done = given(tmp_path, "10 0\n999999999999999 1\n", "0.75 0\n0.25 1\n")
    assert warned(done, "25% of the run were never sampled")
    assert done.stats["sim_CPI"] == pytest.approx(1, abs=0.002)
    (tmp_path / "x.bb").write_text("T:1:500\n" * 12)
    done = simpoint(*SCALAR, *files(tmp_path, "read", "bb"), regions())
    assert warned(done, "about 500 instructions") and warned(done, "12 intervals and the run 40")


@pytest.mark.parametrize("points, weights, named", [
    ("", "1 0\n", "empty"),
    ("1 0\n2 1\n", "1 0\n", "lacks cluster 1"),
    ("1 0\n2 0\n", "1 0\n", "cluster 0 twice"),
    ("1 0\n1 1\n", ".5 0\n.5 1\n", "interval 1 twice"),
    ("0.75 0\n", "1 0\n", "line 1"),
    ("-1 0\n", "1 0\n", "line 1"),
    ("1 0\n2\n", ".5 0\n.5 1\n", "line 2"),
    ("1 0\n", "0,75 0\n", "0,75"),
    ("1 0\n", "nan 0\n", "nan"),
    ("1 0\n", "0 0\n", "all zero"),
    pytest.param("1 0\n", "1 " * 500_000 + " " * 8_000_000, "line 1", id="a long line"),
])
def test_bad_points_are_refused(tmp_path, points, weights, named):
    given(tmp_path, points, weights).assert_fatal(named)


@pytest.mark.parametrize("content, named", [
    (b"", "no line"),
    (b"T:1:5 \nT:2:\n", "line 2"),
    (b"T:1:5.5\n", ":1:5.5"),
    (b"T:1:99999999999999999999\n", "line 1"),
    (b"T:1:5\n:2:6\n", "one line"),
    (b"T:1:5\nT\nT:1:5\n", "line 2"),
    (gzip.compress(b"T:1:5\n" * 100, mtime=0)[:-6], "cut short"),
    (b"\x7fELF\x02\0\0\0", "not text"),
])
def test_bad_vectors_are_refused_before_the_program_runs(tmp_path, content, named):
    (tmp_path / "x.bb").write_bytes(content)
    done = simpoint(*files(tmp_path, "read", "bb"), *files(tmp_path, "write", "weights"),
                    build("policies/phases.c"), tmp_path / "log")
    done.assert_fatal("x.bb", named)
    assert [path.name for path in tmp_path.iterdir()] == ["x.bb"]


def test_options_that_do_not_go_together_are_refused(tmp_path):
    both = files(tmp_path, "read", "simpoints", "weights")
    simpoint(*both[:2], regions()).assert_fatal("read_weights")
    simpoint(*both, regions()).assert_fatal("-simpoint:interval")
    simpoint(*both, *files(tmp_path, "write", "bb"), regions()).assert_fatal("nothing is clustered")
    simpoint(*files(tmp_path / "absent", "write", "bb"), regions()).assert_fatal("cannot write")
