"""gem5's operations, and the report of each region by itself. Counts are worked out by hand."""
import random
import re

import pytest

from harness import build, sim
from kernels import straight
from test_roi import BEGIN, END, RUNNERS, WORK_BEGIN, WORK_END, loads, two_regions


def m5(function):
    return f".word {0x7b | function << 25:#x}"


RESET, DUMP, DUMP_RESET, EXIT = m5(0x40), m5(0x41), m5(0x42), m5(0x21)
LEAVE = "li a7,93; ecall"


def program(*steps):
    """A number stands for 2 + 3 * number instructions, which hold that many loads."""
    return straight("; ".join(loads(step) if isinstance(step, int) else step for step in steps))


def divisions(turns):
    """2 + 3 * turns instructions. A division takes the default machine 20 cycles."""
    return (f"li t1,1; lui t0,%hi({turns}); addi t0,t0,%lo({turns}); "
            "1: div t1,t1,t1; addi t0,t0,-1; bnez t0,1b")


def lengths(run):
    return [region["instructions"] for region in run.json["regions"]]


def said(run, kind, words):
    return any(words in message for message in run.json[kind])


@pytest.mark.parametrize("runner", RUNNERS + [("sim-outorder", "-vs", "-issue:inorder")],
                         ids=" ".join)
def test_a_reset_discards_and_each_dump_closes_a_period(runner):
    steps = 50, RESET, 700, RESET, 100, DUMP_RESET, 200, DUMP_RESET, 300, DUMP, 400
    run = sim(*runner[1:], "-roi", program(*steps), name=runner[0])
    assert lengths(run) == [302, 602, 902]
    assert (run.stats["sim_num_insn"], run.stats["roi.regions"]) == (1806, 3)
    if runner[0] != "sim-fast":
        assert [r["stats"]["sim_num_refs"] for r in run.json["regions"]] == [100, 200, 300]
    # The tail is the last loop and the three instructions of exit(0).
    assert said(run, "notes", "last 1205 instructions") and not run.json["warnings"]


@pytest.mark.parametrize("steps, expected", [
    ((10, DUMP_RESET, 20, DUMP_RESET, 30), [32, 62]),  # statistics run from the start
    ((RESET, 10, DUMP, 20, DUMP, 30), [32, 62]),
    ((RESET, 10, DUMP, 20, RESET, 30, DUMP), [32, 92]),
    ((10, RESET, 20, RESET, 30), [92 + 3]),  # with no dump, the exit closes the period
    ((WORK_BEGIN, 10, RESET, 20, DUMP, 30, WORK_END), [62]),
    ((WORK_BEGIN, 10, WORK_END, "j 2f", RESET, "2: nop"), [32]),  # linked in, but never run
    ((10, RESET, DUMP, 20), [])])
@pytest.mark.parametrize("name", ["sim-safe", "sim-sample"])
def test_patterns_of_resets_and_dumps(name, steps, expected):
    run = sim("-roi", program(*steps), name=name)
    assert lengths(run) == expected and run.stats["sim_num_insn"] == sum(expected)
    assert said(run, "warnings", "nothing was measured") == (not expected)


@pytest.mark.parametrize("seed", range(3))
def test_random_operations_against_gem5s_counter(seed):
    """gem5 prints its counter at each dump. The total is what the dumps add to it."""
    draw = random.Random(seed)
    steps, counter, printed, expected = [], 0, 0, []
    for _ in range(30):
        turns, operation = draw.randint(1, 50), draw.choice([RESET, DUMP, DUMP_RESET])
        steps += [turns, operation]
        counter += 2 + 3 * turns
        if operation != RESET:
            expected.append(counter - printed)
            printed = counter
        if operation != DUMP:
            counter = printed = 0
    for name in "sim-fast", "sim-outorder":
        assert lengths(sim("-roi", program(*steps), name=name)) == expected


@pytest.mark.parametrize("words", [["sim-cache"], ["sim-outorder"]], ids=" ".join)
def test_the_window_cuts_periods_and_stops_an_endless_program(words):
    endless = program(5000, RESET, 100, DUMP_RESET, 200, DUMP_RESET, "1: j 1b")
    run = sim(*words[1:], "-roi", "-fastfwd", 400, "-max:inst", 1000, endless, name=words[0])
    assert [(r["region"], r["instructions"]) for r in run.json["regions"]] == [(2, 504), (3, 496)]
    assert said(run, "notes", "stopped in a period")
    dumping = program("2: nop", 10, DUMP, "j 2b")
    run = sim(*words[1:], "-roi", "-max:inst", 100, dumping, name=words[0])
    assert lengths(run) == [33, 34, 33]


@pytest.mark.parametrize("words", [
    ["sim-profile", "-all"], ["sim-outorder", "-pcstat", "sim_cycle"],
    ["sim-outorder", "-cores", "2"]], ids=" ".join)
def test_the_look_ahead_repeats_no_output(words):
    write = "li t0,'x'; sb t0,-8(sp); li a0,1; addi a1,sp,-8; li a2,1; li a7,64; ecall; li a1,0"
    run = sim(*words[1:], "-roi", program(write, "li a0,0", RESET, 10, DUMP, "li a0,7", LEAVE),
              name=words[0])
    assert (run.stdout, run.status, len(lengths(run))) == (b"x", 7, 1)


@pytest.mark.parametrize("words", [
    ["sim-cache"], ["sim-outorder"], ["sim-outorder", "-cores", "2"]], ids=" ".join)
def test_a_period_between_two_resets_warms_the_caches(words):
    before, between = "ld t0,-512(sp)", "ld t0,-256(sp)"
    steps = before, RESET, between, RESET, before, between, DUMP
    stats = sim(*words[1:], "-roi", program(*steps), name=words[0]).stats
    assert (stats["dl1.accesses"], stats["dl1.misses"]) == (2, 1)


def test_operations_that_return_a_value():
    arguments = "; ".join(f"li a{i},{1 << i}" for i in range(7))
    assert sim(program(arguments, m5(0x23), LEAVE)).status == 63
    # Without a pipeline an instruction takes a nanosecond: the first reading, a move, and the loop.
    clock = program(m5(0x07), "mv s0,a0", 10, m5(0x07), "sub a0,a0,s0", LEAVE)
    assert sim(clock, name="sim-fast").status == 2 + 32


@pytest.mark.parametrize("function, name, status", [
    (0x21, "m5_exit", 0), (0x22, "m5_fail", 9), (0x54, "m5_panic", 134)])
def test_operations_that_end_the_run_say_so(function, name, status):
    run = sim(program("li a1,9", m5(function), "li a0,1", LEAVE), name="sim-fast")
    assert run.status == status and said(run, "warnings", name)


def test_every_other_operation_is_named():
    functions = [0, 1, 2, 3, 4, 9, 0x30, 0x31, 0x40, 0x41, 0x42, 0x43, 0x4f, 0x50, 0x51, 0x52, 0x53,
                 0x55, 0x56, 0x57, 0x58, 0x59, 0x5a, 0x5b, 0x62, 0x70, 0x71]
    run = sim(program(*map(m5, functions)), name="sim-fast")
    messages = [m for m in run.json["notes"] + run.json["warnings"] if re.match("m5_|gem5's", m)]
    assert run.status == 0 and len(messages) == len(functions)
    assert said(run, "notes", "m5_dump_stats has no effect on the statistics without -roi")


@pytest.mark.parametrize("register", ["a0", "a1"])
def test_a_delay_or_a_period_gets_a_warning(register):
    run = sim("-roi", program(RESET, 10, f"li {register},1000", DUMP), name="sim-fast")
    assert said(run, "warnings", "m5_dump_stats was given a delay or a period")


@pytest.mark.parametrize("words", [[], ["-cores", "2"]], ids=" ".join)
@pytest.mark.parametrize("between", [DUMP_RESET, f"{DUMP}; {loads(900)}; {RESET}"])
def test_each_region_has_its_own_cycles(words, between):
    run = sim(*words, "-roi", program(RESET, 9000, between, divisions(1000), DUMP),
              name="sim-outorder")
    first, second = (region["stats"] for region in run.json["regions"])
    # A turn of loads takes a cycle, and the divisions depend on one another.
    assert first["sim_cycle"] == pytest.approx(9000, rel=0.05)
    assert second["sim_cycle"] == pytest.approx(20_000, rel=0.02)
    # On several cores a region ends with the cycle of its marker, which may dispatch three more
    # instructions, and so one more load.
    assert first["sim_num_loads"] - 9000 in ((0, 1) if words else (0,))
    assert second["sim_num_loads"] == 0
    for name in "sim_cycle", "sim_num_insn", "dl1.accesses", "il1.misses":
        assert first[name] + second[name] == run.stats[name]


def test_a_region_on_several_cores_has_its_own_sleep():
    sleep = ("sd x0,-16(sp); li t0,50000; sd t0,-8(sp); addi a0,sp,-16; li a1,0; li a7,101; ecall")
    run = sim("-cores", 2, "-roi", program(BEGIN, 100, END, BEGIN, sleep, 100, END),
              name="sim-outorder")
    first, second = (region["stats"]["sim_cycle"] for region in run.json["regions"])
    assert first < 1000 and 50_000 < second < 53_000 and first + second == run.stats["sim_cycle"]


def test_calls_beyond_the_list_are_summed_up():
    words = "-roi:function", "leaf", build("tools/regions.c")
    run = sim("-roi:list", 4, *words, name="sim-safe")
    assert [(r["region"], r["count"], r["instructions"]) for r in run.json["regions"]] == [
        (1, 1, 3), (2, 1, 3), (3, 1, 3), (4, 1, 3), (5, 996, 2988)]
    assert "sums up 996 regions" in run.stderr
    assert "regions" not in sim("-roi:list", 0, *words, name="sim-safe").json


@pytest.mark.parametrize("name", ["sim-cache", "sim-bpred", "sim-outorder"])
def test_the_text_and_the_page_list_regions_without_repeating_a_name(name, tmp_path):
    run = sim("-roi", "-html", tmp_path / "page.html", two_regions(), name=name)
    table = re.search(r"\*\* each region.*?\n\n", run.stderr, re.S).group()
    assert re.findall(r"^ +(\d) +(\d+) ", table, re.M) == [("1", "3002"), ("2", "1502")]
    assert max(map(len, table.splitlines())) <= 80
    assert not [statistic for statistic in run.stats if re.search(statistic, table)]
    assert re.search("Each region.*>3002<.*>1502<", (tmp_path / "page.html").read_text(), re.S)


SAMPLED = RESET, 1_000_000, DUMP_RESET, 50, DUMP_RESET, divisions(200_000), DUMP


def test_a_sample_estimates_the_regions_that_hold_enough_units():
    run = sim("-roi", "-sample", "smarts", "-smarts:period", "5k", "-validate", program(*SAMPLED))
    first, short, last = run.json["regions"]
    assert lengths(run) == [3_000_002, 152, 600_003]
    for region, cpi in (first, 1 / 3), (last, 20 / 3):
        low, high = region["bounds"]["sim_CPI"]
        assert not region["exact"] and low <= region["stats"]["sim_CPI"] <= high
        assert region["stats"]["sim_CPI"] == pytest.approx(cpi, rel=0.01)
    assert short["stats"] == {} and re.search(r"^ +2 +152 +no estimate$", run.stderr, re.M)


def test_points_that_stand_for_other_places_estimate_no_region():
    run = sim("-roi", "-sample", "simpoint", "-simpoint:interval", "20k", program(*SAMPLED))
    assert [region["stats"] for region in run.json["regions"]] == [{}, {}, {}]
    assert "no estimate for 3 of the rows" in run.stderr
