"""Regions of interest: exact counts, worked out by hand, under every tool and policy."""
import pytest

from harness import build, qemu, sim
from kernels import straight

BEGIN, END = "slti x0,x0,0x521", "slti x0,x0,0x522"
RESET, DUMP = ".word 0x8000007b", ".word 0x8200007b"
WORK_BEGIN, WORK_END = ".word 0xb400007b", ".word 0xb600007b"

RUNNERS = [("sim-fast",), ("sim-fast", "-engine", "interp"), ("sim-safe",), ("sim-cache",),
           ("sim-bpred",), ("sim-profile",), ("sim-cheetah",), ("sim-outorder",), ("sim-sample",),
           ("sim-sample", "-machine", "five-stage")]


def loads(turns):
    """2 + 3 * turns instructions."""
    return (f"lui t0,%hi({turns}); addi t0,t0,%lo({turns}); "
            "1: ld t1,0(sp); addi t0,t0,-1; bnez t0,1b")


def stores(turns):
    return f"li t0,{turns}; 1: sd t0,-8(sp); div t1,t0,t0; addi t0,t0,-1; bnez t0,1b"


def two_regions(begin=BEGIN, end=END, first=1000, second=500):
    gap = stores(first)
    return straight(f"{gap}; {begin}; {loads(first)}; {end}; {gap}; "
                    f"{begin}; {loads(second)}; {end}; {gap}")


def counts(run):
    return run.stats["sim_num_insn"], run.stats["roi.regions"]


@pytest.mark.parametrize("runner", RUNNERS, ids=" ".join)
def test_regions_add_up_under_every_tool(runner):
    run = sim(*runner[1:], "-roi", two_regions(), name=runner[0])
    assert run.status == 0 and counts(run) == (3002 + 1502, 2)
    assert run.stats.get("sim_num_refs", 1500) == 1500 and not run.json["warnings"]


@pytest.mark.parametrize("begin, end", [(WORK_BEGIN, WORK_END), (RESET, DUMP)])
@pytest.mark.parametrize("name", ["sim-safe", "sim-outorder"])
def test_gem5_operations(name, begin, end):
    assert counts(sim("-roi", two_regions(begin, end), name=name)) == (4504, 2)


@pytest.mark.parametrize("name", ["sim-safe", "sim-outorder"])
def test_nested_and_stray_markers(name):
    program = straight(f"{END}; nop; {BEGIN}; nop; {BEGIN}; nop; {END}; nop; {END}; nop; "
                       f"{BEGIN}; nop")
    # The inner markers are inside, and the last region runs through the three of exit(0).
    assert counts(sim("-roi", program, name=name)) == (5 + 4, 2)


def test_markers_do_nothing_without_roi():
    marked, plain = two_regions(), two_regions("slti x0,x0,1", "slti x0,x0,2")
    assert sim(marked).stats == sim(plain).stats
    assert qemu(build("tools/regions.c")).stdout == b"one\ntwo\n"


def test_gem5_operations_return_zero_and_can_end_the_program():
    leave = "li a7,93; ecall"
    assert sim(straight(f"li a0,5; {WORK_BEGIN}; {leave}")).status == 0
    assert sim(straight(f"li a0,5; .word 0x4200007b; li a0,6; {leave}")).status == 0
    assert sim(straight("li a1,9; .word 0x4400007b")).status == 9
    assert sim(straight(".word 0x0a00007b")).status == 128 + 4  # gem5 has no operation 5


@pytest.mark.parametrize("name", ["sim-cache", "sim-bpred", "sim-sample"])
def test_a_run_without_a_marker_is_flagged(name):
    run = sim("-roi", straight(loads(10)), name=name)
    assert counts(run) == (0, 0) and "no marker" in run.json["warnings"][0]


@pytest.mark.parametrize("name", ["sim-cache", "sim-outorder"])
def test_the_window_counts_instructions_in_regions(name):
    run = sim("-roi", "-fastfwd", 2000, "-warmup", 996, "-max:inst", 20, two_regions(), name=name)
    # The first region's last two turns, the second's two to set up, and four of its turns.
    assert (run.stats["sim_num_insn"], run.stats["sim_num_refs"]) == (20, 6)


@pytest.mark.parametrize("name", ["sim-cache", "sim-outorder"])
def test_warming_between_regions_is_not_counted(name):
    program = straight(f"ld t0,0(sp); {BEGIN}; ld t0,0(sp); {END}; ld t0,-256(sp); "
                       f"{BEGIN}; ld t0,-256(sp); {END}")
    for words, misses in ([], 2), (["-roi:warm"], 0):
        stats = sim("-roi", *words, program, name=name).stats
        assert (stats["dl1.accesses"], stats["dl1.misses"]) == (2, misses)


@pytest.mark.parametrize("policy", [
    "auto", "smarts -smarts:period 20k", "tss -tss:budget 20", "trs -trs:interval 10k",
    "simpoint -simpoint:interval 20k", "simpoint-online -simpoint-online:interval 20k",
    "none -vs -issue:inorder"])
def test_policies_sample_only_the_regions(policy):
    program = two_regions(first=200_000, second=100_000)
    run = sim("-roi", "-sample", *policy.split(), program)
    assert run.json["sampling"]["insn_total"] == 900_004 and counts(run) == (900_004, 2)
    assert run.stats["sim_num_stores"] == 0
    # One taken branch is fetched a cycle, so a turn of three instructions takes one.
    assert run.stats["sim_CPI"] == pytest.approx(1 / 3, rel=0.02)


@pytest.mark.parametrize("runner", RUNNERS[:3] + RUNNERS[-3:], ids=" ".join)
@pytest.mark.parametrize("function, expected", [("descend", (42 + 18, 2)), ("leaf", (3000, 1000))])
def test_a_function_with_recursion_and_threads(runner, function, expected):
    run = sim(*runner[1:], "-roi:function", function, build("tools/regions.c"), name=runner[0])
    assert run.stdout == b"one\ntwo\n" and counts(run) == expected


def test_the_guest_header():
    # descend(5), and the two instructions that call it.
    assert counts(sim("-roi", build("tools/regions.c"), name="sim-safe")) == (44, 1)


def test_a_function_in_a_library_is_found_again_in_a_replay():
    program = build("tools/regions.c", static=False)
    run = sim("-roi:function", "puts", "-validate", program)
    assert counts(run) == counts(sim("-roi:function", "puts", program, name="sim-safe"))
    assert run.stats["roi.regions"] == 2 and run.json["validation"]["error_percent"] == 0


def test_functions_that_are_missing_unused_or_short():
    program = build("tools/regions.c")
    sim("-roi:function", "absent", program).assert_fatal("absent", "noinline")
    assert "never called" in sim("-roi:function", "abort", program).json["warnings"][0]
    assert "empty pipeline" in sim("-roi:function", "leaf", program).json["warnings"][0]


def test_every_level_sees_the_same_regions_of_an_undisturbed_program():
    words = ["-guest:quantum", 777, "-guest:clock", "instructions", build("tools/preempted.cc")]
    plain = sim(*words, name="sim-fast")
    runs = [sim(*runner[1:], "-roi:function", "kernel", *words, name=runner[0])
            for runner in RUNNERS[:2] + RUNNERS[-3:]]
    assert {run.stdout for run in runs} == {plain.stdout}
    (instructions, regions), = {counts(run) for run in runs}
    assert 1 < regions <= 300 and 3 * 4950 < instructions < plain.stats["sim_num_insn"]
