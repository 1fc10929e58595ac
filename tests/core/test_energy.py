"""-power: the accounting by hand, caches against CACTI, and sampled energy against the truth."""
import re

import pytest
from pytest import approx

from harness import ROOT, build, sim
from kernels import detail, loop, straight

UNITS = "rename bpred window lsq regfile icache dcache dcache2 alu resultbus clock".split()
STYLES = ["", "_cc1", "_cc2", "_cc3"]
PERFECT = "-power -cache:il1 none -cache:il2 none -tlb:itlb none -tlb:dtlb none"
# From docs/machine.md: picojoules an operation, and picojoules leaked in a cycle of 1 ns.
ALU, MULTIPLIER, FP_ADDER, FP_MULTIPLIER = 1.2902, 50.72, 43.754, 113.763
LEAKS = {"alu": 0.00922, "others": 0.32 + 0.133 + 0.276}
LONG_CHANNEL = 0.282
CACTI_FACTORS, CACTI_LEAKAGE_FACTOR = [1.6] * 26 + [2] * 8, 1.3


def picojoules(stats, name):
    """At 1 GHz, a watt for a cycle is a nanojoule."""
    return 1000 * stats[name]


def test_the_units_of_the_five_stage_core_by_hand():
    # With exit's two li: three adds, a multiply, a divide of four passes, and a floating add.
    stats = detail(straight("add a1,a2,a3; mul a4,a2,a2; div a5,a2,a3; fadd.d f0,f1,f2"),
                   PERFECT + " -pipeline five-stage")
    cycles = stats["sim_cycle"]
    used = 3 * ALU + (1 + 4) * MULTIPLIER + FP_ADDER + cycles * (LEAKS["alu"] + LEAKS["others"])
    idle = ((cycles - 3) * ALU + (cycles - 2) * MULTIPLIER + (cycles - 1) * FP_ADDER
            + cycles * FP_MULTIPLIER)
    for style, expected in zip(STYLES, (used + idle, used, used, used + idle / 10)):
        assert picojoules(stats, "alu_power" + style) == approx(expected), style
    assert stats["energy.alu"] * 1e12 == approx(used + idle / 10)
    assert stats["total_alu_access"] == 6
    assert stats["energy.window"] == stats["energy.rename"] == stats["energy.lsq"] == 0


def test_gating_styles_of_four_alus_by_hand():
    # Four adds issue in one cycle, and exit's two li in the next.
    stats = detail(straight("add a1,s1,s2; add a2,s1,s2; add a3,s1,s2; add a4,s1,zero"),
                   PERFECT + " -res:fpalu 1")
    cycles = stats["sim_cycle"]
    leaked = cycles * (4 * LEAKS["alu"] + LEAKS["others"])
    idle = (cycles - 2) * 4 * ALU + cycles * (MULTIPLIER + FP_ADDER + FP_MULTIPLIER)
    expected = (8 * ALU + idle, 8 * ALU, 6 * ALU, 6 * ALU + idle / 10)
    for style, switched in zip(STYLES, expected):
        assert picojoules(stats, "alu_power" + style) == approx(switched + leaked), style
    # Seven instructions, with ecall. They name seven sources, and make six results.
    assert stats["total_rename_access"] == 7
    assert stats["total_regfile_access"] == 7 + 6
    assert stats["total_resultbus_access"] == 6
    assert stats["total_window_access"] == 3 * 7 + 6


def vector_energy(vtype, body, options=""):
    """Each copy of the body adds these statistics. The loop has 8 copies."""
    short, long = (sim("-sample", "none", *(PERFECT + options).split(),
                       build("timing/vector.S", "-nostdlib", "-march=rv64gcv", f"-DTURNS={turns}",
                             f"-DVTYPE={vtype}", f"-DBODY={body}")).stats for turns in (100, 200))
    return {name: (long[name] - short[name]) / 800 for name in long
            if isinstance(long[name], (int, float))}


@pytest.mark.parametrize("vtype, body, words, switched", [
    ("e32,m8", "vadd.vv v8, v16, v16", 16, 16 * ALU),
    ("e64,m8", "vfmul.vv v8, v16, v16", 16, 16 * FP_MULTIPLIER),
    ("e16,m4", "vmul.vv v8, v16, v16", 8, 8 * MULTIPLIER / 4),
    ("e64,m1", "vdiv.vv v8, v16, v16", 2, 2 * 4 * MULTIPLIER)])
def test_the_lanes_of_the_vector_unit_by_hand(vtype, body, words, switched):
    """Five stages have one pipe, of two lanes. The loop has two scalar adds for 8 copies."""
    stats = vector_energy(vtype, body, " -pipeline five-stage -bpred perfect")
    leaked = stats["sim_cycle"] * (1 + 2) * (LEAKS["alu"] + LEAKS["others"])
    assert picojoules(stats, "alu_power_cc2") == approx(switched + ALU / 4 + leaked)
    assert stats["total_alu_access"] == approx(words + 2 / 8)
    # Each word has two operands and a result; the loop reads two registers and writes one.
    assert stats["total_regfile_access"] == approx(3 * words + 3 / 8)


def test_idle_lanes_draw_their_share():
    stats = vector_energy("e32,m8", "vadd.vv v8, v16, v16", " -pipeline five-stage -bpred perfect")
    peak = (1 + 2) * (ALU + MULTIPLIER + FP_ADDER + FP_MULTIPLIER)
    idle = stats["sim_cycle"] * peak - (16 + 2 / 8) * ALU
    drawn = picojoules(stats, "alu_power_cc3") - picojoules(stats, "alu_power_cc2")
    assert drawn == approx(idle / 10)


def test_the_vector_unit_costs_by_its_size_and_only_once_it_is_used():
    assert detail(straight("add a1,a2,a3"), PERFECT + " -vector:width 1024")["energy.vector"] == 0
    usual, wide, long = (vector_energy("e8,m1", "div a2, a1, a1", options) for options in
                         ("", " -vector:width 512", " -guest:vlen 1024"))
    assert 0 < usual["energy.vector"] < long["energy.vector"] < wide["energy.vector"]
    assert wide["energy.clock"] > usual["energy.clock"]
    more = wide["energy.vector"] - usual["energy.vector"]
    assert wide["energy"] - usual["energy"] == approx(more, rel=1e-6, abs=0)


def test_each_line_of_a_vector_access_is_paid_for():
    stats = vector_energy("e32,m8", "vle32.v v8, (a0); vsse32.v v8, (a0), a1", " -bpred perfect")
    assert stats["total_dcache_access"] == 4 + 32


def test_a_hit_costs_the_price_of_an_access():
    def switched(body):
        stats = detail(straight("andi sp,sp,-32; " + body), PERFECT)
        joules = picojoules(stats, "dcache_power_cc2") * 1e-12
        return joules - stats["dl1.leakage_watts"] * stats["energy.seconds"], stats

    once, _ = switched("ld a1,0(sp)")
    more, stats = switched("ld a1,0(sp); ld a2,8(sp); ld a3,0(sp); sd a1,16(sp)")
    assert stats["dl1.misses"] == 1 and stats["total_dcache_access"] == 4
    assert (more - once) * 1e12 == approx(
        (2 * stats["dl1.read_joules"] + stats["dl1.write_joules"]) * 1e12)


def test_a_second_level_pays_for_reads_fills_and_leakage():
    stats = detail(straight("ld a1,0(sp); ld a2,-1024(sp)"), PERFECT)
    assert stats["ul2.accesses"] == stats["ul2.misses"] == 2
    joules = (2 * stats["ul2.read_joules"] + 2 * stats["ul2.write_joules"]
              + stats["ul2.leakage_watts"] * stats["energy.seconds"])
    assert picojoules(stats, "dcache2_power_cc2") == approx(joules * 1e12)


def cacti_rows():
    lines = (ROOT / "tests" / "fixtures" / "cacti.txt").read_text().splitlines()
    return [line.split() for line in lines if not line.startswith("#")]


def test_caches_follow_cacti_across_sizes():
    rows, rivals = cacti_rows(), []
    for level, kilobytes, block, ways, ports, *_ in rows:
        sets = 1024 * int(kilobytes) // int(block) // int(ways)
        rivals += ["-vs", f"-cache:dl{level} it:{sets}:{block}:{ways}:l -res:memport {ports}"]
    designs = sim("-power", *rivals, straight("nop")).json["designs"][1:]
    for row, design, access_factor in zip(rows, designs, CACTI_FACTORS, strict=True):
        read, write, leakage = map(float, row[5:])
        stats = design["stats"]
        for ratio, factor in ((1e9 * stats["it.read_joules"] / read, access_factor),
                              (1e9 * stats["it.write_joules"] / write, access_factor),
                              (1e3 * stats["it.leakage_watts"] / LONG_CHANNEL / leakage,
                               CACTI_LEAKAGE_FACTOR)):
            assert 1 / factor < ratio < factor, row


def busy_loop():
    return loop("shuffle; andi t1,s4,2040; slli t1,t1,8; add t1,t1,s2; ld a1,0(t1); sd a1,8(t1); "
                "andi t2,s4,1; beqz t2,1f; mul a2,a1,a1; fdiv.d f1,f2,f3; 1:")


def test_the_five_stage_core_pays_for_no_rename_registers():
    plain, renaming = (detail(busy_loop(), "-power -pipeline five-stage " + more)["energy"]
                       for more in ("", "-ruu:iregs 200"))
    assert plain == renaming


@pytest.mark.parametrize("machine", [
    "", "-machine five-stage", "-machine kunminghu", "-machine ppc405", "-ruu:size 2 -lsq:size 2",
    "-cache:il1 dl1 -cache:victim 4 -prefetcher stride -bpred perceptron",
    "-cache:dl1 none -cache:dl2 none -cache:il1 none -cache:il2 none -bpred perfect",
])
def test_the_figures_agree_with_each_other(machine):
    s = detail(busy_loop(), "-power -power:frequency 2.5 " + machine)
    for style in STYLES:
        total = s["total_power_cycle" + style if style else "total_power"]
        assert sum(s[f"{unit}_power{style}"] for unit in UNITS) == approx(total)
        assert s["avg_total_power_cycle" + style] == approx(total / s["sim_cycle"])
        assert s["avg_total_power_insn" + style] == approx(total / s["sim_total_insn"])
    for unit in UNITS:
        ungated, cc1, cc2, cc3 = (s[f"{unit}_power{style}"] * (1 + 1e-9 * slack)
                                  for style, slack in zip(STYLES, (2, 1, 0, 1)))
        assert 0 <= cc2 <= cc1 <= ungated and cc2 <= cc3 <= ungated, unit
    seconds = s["sim_cycle"] / 2.5e9
    for name, value in (("energy.seconds", seconds),
                        ("energy", s["avg_total_power_cycle_cc3"] * seconds),
                        ("energy", sum(s["energy." + unit] for unit in UNITS)),
                        ("energy.per_insn", s["energy"] / s["sim_num_insn"]),
                        ("energy.delay_product", s["energy"] * seconds)):
        assert s[name] / value == approx(1), name


def test_voltage_frequency_and_idle_share():
    base = detail(busy_loop(), "-power")
    other = detail(busy_loop(), "-power -power:voltage 0.8 -power:frequency 0.5")
    assert other["sim_cycle"] == base["sim_cycle"]
    assert other["energy.leakage"] / base["energy.leakage"] == approx(0.8 * 2)
    assert ((other["energy"] - other["energy.leakage"]) / (base["energy"] - base["energy.leakage"])
            == approx(0.8 ** 2))
    for share, same in (("0", "total_power_cycle_cc2"), ("10%", "total_power_cycle_cc3")):
        stats = detail(busy_loop(), "-power -power:idle " + share)
        assert stats["total_power_cycle_cc3"] == approx(base[same])


def test_sampled_energy_has_intervals_that_hold():
    command = ["-power", build("steps.c"), 1]
    truth = sim("-sample", "none", *command).stats
    run = sim("-sample", "smarts", "-smarts:period", 3001, "-smarts:detail", 500,
              "-sample:confidence", 99, "-sample:error", 50, *command)
    for name in ("energy", "energy.delay_product", "energy.window", "avg_total_power_cycle_cc1"):
        low, high = run.json["bounds"][name]
        assert low < truth[name] < high < 1.5 * low, name
    assert re.search(r"^sim: \S+ J \+-[\d.]+% at [\d.]+ W", run.stderr, re.M)
    assert re.search(r"^energy +\d\.\d{4}e-\d\d # .* \[\d\.\d{4}e-\d\d, ", run.stderr, re.M)


def test_a_chip_adds_its_cores_and_what_they_share():
    # One thread: the second core sleeps, and so pays the idle share and leakage alone.
    s = sim("-power", "-cores", 2, "-sample", "none", "-res:fpalu", 1,
            straight("add a1,a2,a3; mul a4,a2,a2")).stats
    cycles = s["sim_cycle"]
    leaked = 2 * cycles * (4 * LEAKS["alu"] + LEAKS["others"])
    assert picojoules(s, "alu_power_cc2") == approx(3 * ALU + MULTIPLIER + leaked)
    assert picojoules(s, "alu_power") == approx(
        2 * cycles * (4 * ALU + MULTIPLIER + FP_ADDER + FP_MULTIPLIER) + leaked)
    assert sum(s["energy." + unit] for unit in UNITS) / s["energy"] == approx(1)
    assert 0 < s["core1.energy"] < s["core0.energy"]
    assert 0 < s["energy"] - s["core0.energy"] - s["core1.energy"] < s["energy.dcache2"]


def test_what_scripts_for_wattch_look_for():
    text = sim("-power", busy_loop(), name="sim-outorder").stderr
    for name in ("avg_total_power_cycle", "total_power_cycle_cc1", "avg_total_power_insn_cc3",
                 "dcache2_power_cc3", "total_resultbus_access", "Total Power Consumption:"):
        assert len(re.findall(f"^{name} +[0-9.]+", text, re.M)) == 1, name
    plain = sim(busy_loop())
    assert not [name for name in plain.stats if re.search("power|energy|joules|watts", name)]
    assert "Total Power" not in plain.stderr


@pytest.mark.parametrize("words, cause", [
    (["-power:frequency", 2], "add -power"),
    (["-power", "-power:idle", 101], "-power:idle"),
    (["-vs", "-power"], "-power"),
    (["-power", "-sample", "none", "-pcstat", "energy.delay_product"], "counts events"),
])
def test_refusals(words, cause):
    sim(*words, straight("nop")).assert_fatal(cause)
