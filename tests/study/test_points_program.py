"""Live points with -roi, -profile, -series and -validate, against full detail and by hand."""
import csv
import shutil

import pytest

from harness import ROOT, build, sim
from kernels import straight

FIXTURES = ROOT / "tests" / "fixtures"
BEGIN, END = "slti x0,x0,0x521", "slti x0,x0,0x522"
SMALL = ["-points:count", 128, "-points:history", 500]
WIDER = ["-ruu:size", 32]


def detail(*words, **keywords):
    return sim("-sample", "none", *words, **keywords)


def loop(turns, instruction):
    """2 + 3 * turns instructions."""
    return (f"lui t0,%hi({turns}); addi t0,t0,%lo({turns}); "
            f"1: {instruction}; addi t0,t0,-1; bnez t0,1b")


def holds(results, name, truth):
    low, high = results["bounds"][name]
    return low <= truth <= high


def by(run, table, key):
    return {row[key]: row for row in run.json["profile"][table]}


@pytest.fixture(scope="module")
def steps(tmp_path_factory):
    """A folder with a program and its library `p`, and the run that wrote that."""
    folder = tmp_path_factory.mktemp("steps")
    shutil.copy(build("steps.c", "-g"), folder / "steps")
    run = sim("-points:write", "p", *SMALL, "-profile", "-validate", "-fastfwd", 5000,
              "-seed", 3, "./steps", 1, cwd=folder)
    assert run.status == 7 and run.stdout.count(b"\n") == 1 and not run.json["notes"], run.stderr
    return folder, run


def steps_in_detail(folder, *words):
    return detail(*words, "-fastfwd", 5000, "-seed", 3, "./steps", 1, cwd=folder)


# -roi

def test_a_library_is_of_the_regions_alone(tmp_path):
    gap = loop(50_000, "sd t0,-8(sp)")
    program = straight(f"li t1,1; {gap}; {BEGIN}; {loop(200_000, 'ld t2,0(sp)')}; {END}; {gap}; "
                       f"{BEGIN}; {loop(100_000, 'div t1,t1,t1')}; {END}; {gap}")
    written = sim("-points:write", tmp_path / "p", "-points:count", 384, "-points:history", 500,
                  "-roi", program)
    for machine, run in (([], written), ([], sim("-points:read", tmp_path / "p", "-roi")),
                         (WIDER, sim("-points:read", tmp_path / "p", *WIDER))):
        truth = detail("-roi", *machine, program)
        assert (run.json["sampling"]["insn_total"], run.stats["roi.regions"]) == (900_004, 2)
        assert run.stats["sim_num_stores"] == 0 and run.stats.keys() == truth.stats.keys()
        assert holds(run.json, "sim_CPI", truth.stats["sim_CPI"])
        assert [row["instructions"] for row in run.json["regions"]] == [600_002, 300_002]
        for row, true in zip(run.json["regions"], truth.json["regions"]):
            assert row["stats"]["sim_CPI"] == pytest.approx(true["stats"]["sim_CPI"], rel=0.02)


@pytest.mark.parametrize("warm", [[], ["-roi:warm"]], ids=["cold", "warm"])
def test_regions_shorter_than_a_unit(tmp_path, warm):
    """Long and short regions take turns. A short one misses unless the gap warms its block."""
    program = straight(f"""li t1,1; li s0,3000; li s1,-(1 << 20); add s1,s1,sp
        2: {BEGIN}; {loop(150, 'nop')}; {END}; addi s1,s1,64; ld t2,0(s1)
        {BEGIN}; ld t2,0(s1); {loop(10, 'div t1,t1,t1')}; {END}; addi s0,s0,-1; bnez s0,2b""")
    run = sim("-points:write", tmp_path / "p", "-points:count", 512, "-points:history", 500,
              "-roi", *warm, program)
    truth = detail("-roi", *warm, program).stats
    assert truth["dl1.misses"] == (0 if warm else 3000) and run.stats["roi.regions"] == 6000
    for name in ("sim_CPI", "dl1.misses"):
        assert holds(run.json, name, truth[name])
    assert run.stats["sim_CPI"] == pytest.approx(truth["sim_CPI"], rel=0.25)


def test_one_short_region_is_one_exact_point(tmp_path):
    program = straight(f"ld t2,0(sp); {BEGIN}; {loop(500, 'ld t2,0(sp)')}; {END}; sd t0,-8(sp)")
    sim("-points:write", tmp_path / "p", "-roi", program)
    saved = sim("-points:read", tmp_path / "p", "-bpred", "perfect")
    live = detail("-roi", "-bpred", "perfect", program)
    assert saved.stats == live.stats and saved.stats["sim_num_insn"] == 1502
    assert saved.json["regions"] == live.json["regions"]


def test_a_library_of_a_function(tmp_path):
    path = tmp_path / "p"
    sim("-points:write", path, "-roi:function", "leaf", build("tools/regions.c"))
    run = sim("-points:read", path, "-roi:function", "leaf")
    assert (run.json["sampling"]["insn_total"], run.stats["roi.regions"]) == (3000, 1000)
    sim("-points:read", path, "-roi:function", "descend").assert_fatal("-roi:function descend")
    checked = sim("-points:read", path, "-validate").json["validation"]
    truth = detail("-roi:function", "leaf", build("tools/regions.c"))
    assert checked["true_cpi"] == truth.stats["sim_CPI"]


def test_a_run_with_no_region_leaves_no_library(tmp_path):
    run = sim("-points:write", tmp_path / "p", "-roi", straight("nop"))
    run.assert_fatal("no point to save")
    assert "no marker" in run.stderr and list(tmp_path.iterdir()) == []


# -profile and -series

def test_a_profile_needs_no_program(steps, tmp_path):
    folder, written = steps
    shutil.copy(folder / "p", tmp_path)
    run, on_three = (sim("-points:read", "p", "-profile", "-j", j, cwd=tmp_path) for j in (1, 3))
    assert run.json["profile"] == on_three.json["profile"] == written.json["profile"]
    profiled = run.json["profile"]["total"]["cycles"]
    assert profiled == pytest.approx(run.stats["sim_cycle"], rel=0.002)
    assert run.stats == sim("-points:read", "p", cwd=tmp_path).stats
    assert run.json["profile"]["functions"][0]["function"] == "main"


@pytest.mark.parametrize("machine", [[], WIDER], ids=["recorded", "wider"])
def test_the_lines_of_a_profile_are_near_full_detail(steps, machine):
    folder, _ = steps
    run = sim("-points:read", folder / "p", "-profile", *machine)
    truth = steps_in_detail(folder, "-profile", *machine)
    lines = by(run, "lines", "line")
    for true in truth.json["profile"]["lines"][:4]:
        assert lines[true["line"]]["file"] == true["file"]
        assert lines[true["line"]]["cycles"] == pytest.approx(true["cycles"], rel=0.15)


def test_the_profile_of_a_whole_run_is_that_of_full_detail(tmp_path):
    """The program is linked dynamically, so most of its functions are in libraries."""
    program = build("tools/regions.c", "-g", static=False)
    sim("-points:write", "p", "-guest:clock", "instructions", program, cwd=tmp_path)
    words = ["-bpred", "perfect", "-profile", "-profile:callgrind"]
    saved = sim("-points:read", "p", *words, "saved", cwd=tmp_path)
    live = detail(*words, "live", "-guest:clock", "instructions", program, cwd=tmp_path)
    assert len({row["object"] for row in live.json["profile"]["functions"]}) > 1
    assert saved.json["profile"] == live.json["profile"]
    assert (tmp_path / "saved").read_text() == (tmp_path / "live").read_text()


def test_a_series_has_a_row_for_each_point(steps, tmp_path):
    run = sim("-points:read", steps[0] / "p", "-series", tmp_path / "s")
    rows = list(csv.DictReader((tmp_path / "s").read_text().splitlines()))
    assert len(rows) == 128 and {row["kind"] for row in rows} == {"unit"}
    cycles = sum(float(row["weight"]) * float(row["sim_cycle"]) for row in rows)
    assert cycles == pytest.approx(run.stats["sim_cycle"])


# -validate

def test_validation_on_writing(steps):
    folder, run = steps
    truth = steps_in_detail(folder).stats["sim_CPI"]
    assert run.json["validation"]["true_cpi"] == truth and run.json["validation"]["interval_held"]
    assert run.json["validation"]["error_percent"] == pytest.approx(
        100 * (run.stats["sim_CPI"] / truth - 1))


@pytest.mark.parametrize("program", [[], ["./steps", 1]], ids=["found", "given"])
def test_validation_on_reading_repeats_the_run_of_the_library(steps, program):
    folder, _ = steps
    run = sim("-points:read", "p", "-validate", *WIDER, *program, cwd=folder)
    assert run.json["validation"]["true_cpi"] == steps_in_detail(folder, *WIDER).stats["sim_CPI"]
    assert run.stats == sim("-points:read", "p", *WIDER, cwd=folder).stats
    assert not any("different runs" in warning for warning in run.json["warnings"])


def test_validation_of_a_speed_up(steps):
    folder, _ = steps
    run = sim("-points:read", "p", "-validate", "-vs", "-ruu:size 32", cwd=folder)
    base, wider = (steps_in_detail(folder, *words).stats["sim_cycle"] for words in ([], WIDER))
    assert f"{base / wider:.4f}" in run.stderr.split("validation", 1)[1]
    assert holds(run.json, "speedup", base / wider)


def test_validation_refuses_another_program_or_run(steps, tmp_path):
    folder, _ = steps
    validate = ["-points:read", folder / "p", "-validate"]
    sim(*validate, cwd=tmp_path).assert_fatal("cannot find", "./steps")
    (tmp_path / "steps").write_bytes((folder / "steps").read_bytes() + b"\0")
    sim(*validate, cwd=tmp_path).assert_fatal("./steps", "has changed")
    sim(*validate, "./steps", 2, cwd=folder).assert_fatal("found a run of")


def test_validation_warns_of_a_run_that_is_only_as_long(tmp_path):
    program = straight(f"li a0,0; addi a1,sp,-8; li a2,1; li a7,63; ecall; lb s0,-8(sp); "
                       f"{loop(1000, 'nop')}")
    sim("-points:write", tmp_path / "p", "-points:kind", "compact", program, input=b"a")
    same, other = (sim("-points:read", tmp_path / "p", "-validate", input=text).json["warnings"]
                   for text in (b"a", b"b"))
    assert same == [] and "two different runs" in other[0]


def test_version_1_is_validated_with_the_options_given():
    words = ["-guest:quantum", 700, "-fastfwd", 10_000, "-max:inst", 20_000,
             "-guest:clock", "instructions", build("eventful.c"), 100]
    run = sim("-points:read", FIXTURES / "eventful.points", "-validate", *words)
    assert run.json["validation"]["true_cpi"] == detail(*words).stats["sim_CPI"]


def test_the_fixture_of_version_2_is_still_read():
    """regions.S derives its figures."""
    run = sim("-points:read", FIXTURES / "regions-2.points", "-roi", "-profile")
    assert [row["instructions"] for row in run.json["regions"]] == [60_003, 30_003]
    assert run.stats["sim_cycle"] == pytest.approx(20_000 + 20 * 10_000, rel=0.02)
    assert list(by(run, "functions", "function")) == ["dividing", "loading"]
    hottest = run.json["profile"]["lines"][0]
    source = (FIXTURES / hottest["file"]).read_text().splitlines()
    assert "div t1" in source[hottest["line"] - 1]
