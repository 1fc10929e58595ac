"""SimPoint's files, and the passes that make and use them."""
import gzip
import random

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


def cluster_alone(folder, lengths, *words):
    """Three quarters of the intervals run one block, and the rest another."""
    (folder / "x.bb").write_text("".join(f"T:{1 + (4 * i >= 3 * len(lengths))}:{length}\n"
                                         for i, length in enumerate(lengths)))
    return sim(*files(folder, "read", "bb"), *words)


@pytest.mark.parametrize("words", [[], ["-sample", "simpoint"]], ids=str)
def test_vectors_are_clustered_with_no_program(tmp_path, words):
    done = cluster_alone(tmp_path, [1000] * 40, *words,
                         *files(tmp_path, "write", "simpoints", "weights"))
    assert done.status == 0 and (tmp_path / "x.weights").read_text() == "0.75 0\n0.25 1\n"
    first, second = (int(line.split()[0]) for line in open(tmp_path / "x.simpoints"))
    assert 0 <= first < 30 <= second < 40
    assert [(row["start"], row["weight"]) for row in done.json["simpoints"]] == [
        (1000 * first, pytest.approx(0.75)), (1000 * second, pytest.approx(0.25))]
    cluster_alone(tmp_path, [1000], *words, "-ruu:size", 64).assert_fatal("-ruu:size")


@pytest.mark.parametrize("interval", [1 << 20, 3 << 20, 1 << 27, 10_000, 1_234_000, 100_000_000])
def test_the_interval_is_found_though_vectors_end_with_blocks(tmp_path, interval):
    """One tool carries the excess forward, and one does not and adds a partial interval."""
    chance = random.Random(interval)
    excess = [0] + [chance.randrange(30) for _ in range(40)]
    for lengths in ([interval + b - a for a, b in zip(excess, excess[1:])],
                    [interval + extra for extra in excess] + [interval // 3]):
        assert cluster_alone(tmp_path, lengths).json["simpoints"][0]["length"] == interval


def test_an_interval_of_a_power_of_two_is_kept_in_a_run(tmp_path):
    (tmp_path / "x.bb").write_text("T:1:1048580\nT:1:1048570\nT:1:1048578\n")
    done = simpoint(*files(tmp_path, "read", "bb"), "-max:inst", 1, regions())
    assert "intervals of 1048576 instructions" in done.stderr + str(done.json["sampling"])


# Each has a region at 100,000 that weighs 0.75, and one at 350,000 that weighs 0.25.
REGION_LISTS = {
    "PinPoints": ("""# Regions based on: regions.py --csv_region
comment,thread-id,region-id,simulation-region-start-icount,simulation-region-end-icount,region-weight
# Region = 1 Slice = 35 Icount = 350000 Length = 10000 Weight = 0.25
cluster 0 from slice 35,0,1,350000,360000,0.25000

cluster 1 from slice 10,0,2,100000,110000,0.75000,300000
""", []),
    "XS-GEM5 JSON": ("""{"other": {"insts": "9", "points": {"0": "1"}},
        "a_b": {"insts": "400000", "points": {"35": "0.25", "10": "0.750000"}}}""",
                     ["-simpoint:interval", "10k", "-simpoint:workload", "a_b"]),
    "XS-GEM5 summary": ('{"a": {"350000": 0.25, "100000": "0.75"}}', ["-simpoint:interval", "10k"]),
    "XS-GEM5 list": ("a_b_350000 a_b_350000_0.250000/0/ 0 0 0.01 0.01\n"
                     "a_b_100000 a_b_100000_0.750000/0/ 0 0 0.01 0.01\n", []),
}


def listed(folder, text, *words, encoding="utf-8"):
    (folder / "list").write_bytes(text.encode(encoding))
    return simpoint(*SCALAR[:4], "-simpoint:read_regions", folder / "list", *words, regions())


@pytest.mark.parametrize("text, words", REGION_LISTS.values(), ids=REGION_LISTS)
def test_region_lists_of_other_simulators_are_measured(tmp_path, text, words):
    for done in (listed(tmp_path, text, *words, "-warm", "20k"),
                 listed(tmp_path, text.replace("\n", "\r\n"), *words, "-warm", "20k",
                        encoding="utf-16")):
        assert_three_to_one(done)
        assert done.json["sampling"]["insn_detailed"] == 2 * 12000 and not done.json["warnings"]


def test_regions_may_differ_in_length(tmp_path):
    assert_three_to_one(listed(tmp_path, "a,0,1,100000,150000,.75\nb,0,2,350000,355000,.25\n"))


@pytest.mark.parametrize("text, words, named", [
    ("# nothing\n", [], "no regions"),
    ("a,0,1,5,9\n", [], "line 1"),
    ("a,0,1,9,5,1\n", [], "end after"),
    ("a,0,1,5,9,.5\nb,0,2,8,12,.5\n", [], "overlap"),
    ("a,3,1,5,9,1\n", [], "thread 3"),
    ("a,0,1,0x4029a5,mcf,0x29a5,47,0x401e47,mcf,0x1e47,24,15,30,0.04,463,simulation\n", [],
     "addresses"),
    ("mcf_1068 mcf/1068 0 0 20 20\n", [], "no weights"),
    ("1 0\n", [], "line 1"),
    ('{"a": {"1": 1}, "b": {"1": 1}}', [], "-simpoint:workload"),
    ('{"a": {"1": 1}}', ["-simpoint:workload", "b"], "such as a"),
    ('{"a": {"1": 1}}', [], "-simpoint:interval"),
    ('{"a": {"1": []}}', [], "weight should"),
    ('{"a": ', [], "line 1"),
])
def test_bad_region_lists_are_refused(tmp_path, text, words, named):
    listed(tmp_path, text, *words).assert_fatal("list", named)
