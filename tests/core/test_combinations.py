"""The in-order and modern cores work with the rest of the simulator."""
import functools

import pytest

from harness import ROOT, build, sim
from kernels import cycles_each, detail, loop

FIXTURES = ROOT / "tests" / "fixtures"
PRESETS = ["c906", "u74", "c910", "kunminghu", "server"]
ONE_OF_EACH_MODEL = ["u74", "kunminghu"]
SHORT, LONG = 500, 40000


def medley(*words, rounds=SHORT, threads=1):
    run = sim(*words, build("timing/medley.c", "-pthread"), rounds, threads)
    assert run.status == 0, run.stderr
    return run


@functools.cache
def exact(machine, *options, rounds=SHORT):
    return medley("-machine", machine, *options, "-sample", "none", rounds=rounds).stats


@pytest.mark.parametrize("machine", PRESETS)
def test_watching_a_run_and_pricing_it_leave_its_time_alone(machine, tmp_path):
    run = medley("-machine", machine, "-sample", "none", "-power", "-profile",
                 "-kanata", tmp_path / "log", "0:300", "-series", tmp_path / "series.csv")
    assert run.stats["sim_cycle"] == exact(machine)["sim_cycle"]
    assert run.stats["energy"] > 0


@pytest.mark.parametrize("machine", ONE_OF_EACH_MODEL)
def test_each_design_of_a_study_takes_as_long_as_it_does_alone(machine):
    changes = ["-pipeline in-order", "-pipeline modern", "-pipeline five-stage", "-lsq:storebuf 1"]
    run = medley("-machine", machine, "-sample", "none",
                 *(word for change in changes for word in ("-vs", change)))
    cycles = [design["stats"]["sim_cycle"] for design in run.json["designs"]]
    assert cycles == [exact(machine, *change.split())["sim_cycle"] for change in ["", *changes]]


@pytest.mark.parametrize("machine", ONE_OF_EACH_MODEL)
def test_a_recording_takes_as_long_as_its_program(machine, tmp_path):
    medley("-sample", "none", "-guest:clock", "instructions", "-eio:write", tmp_path / "run.eio")
    again = sim("-machine", machine, "-sample", "none", tmp_path / "run.eio")
    assert again.stats["sim_cycle"] == exact(machine)["sim_cycle"]


@pytest.mark.parametrize("machine", ["u74", "c910", "kunminghu"])
@pytest.mark.parametrize("policy, tolerance", [
    ("-sample smarts -smarts:period 5003", 0.04),
    ("-sample simpoint -simpoint:interval 100k", 0.1),
])
def test_a_sample_agrees_with_full_detail(machine, policy, tolerance):
    window = ("-warmup", "500k")
    sampled = medley("-machine", machine, *window, *policy.split(), rounds=LONG).stats
    truth = exact(machine, *window, rounds=LONG)
    assert sampled["sim_CPI"] == pytest.approx(truth["sim_CPI"], rel=tolerance)


@pytest.mark.parametrize("machine, policy", [("u74", "looppoint"), ("kunminghu", "pacsim")])
def test_a_sample_of_a_chip_agrees_with_full_detail(machine, policy):
    sampled, truth = (medley("-machine", machine, "-cores", 2, "-sample", name, rounds=LONG // 2,
                             threads=2) for name in (policy, "none"))
    assert "an estimate" in sampled.stderr
    assert sampled.stats["sim_cycle"] == pytest.approx(truth.stats["sim_cycle"], rel=0.05)


STATISTICAL = ("-sample", "statistical", "-statistical:length", "100k")


@pytest.mark.parametrize("machine", ["u74", "c910", "kunminghu"])
def test_a_synthetic_trace_agrees_with_full_detail_where_divides_take_a_fixed_time(machine):
    options = ("-warmup", "500k", "-op:div_bits", "0", "0")
    run = medley("-machine", machine, *options, *STATISTICAL, rounds=LONG)
    truth = exact(machine, *options, rounds=LONG)
    assert run.stats["sim_CPI"] == pytest.approx(truth["sim_CPI"], rel=0.25)
    assert "are divides" not in run.stderr


@pytest.mark.parametrize("study", [[], ["-sweep", "op:div_bits=0,1,2"]])
def test_a_synthetic_trace_warns_that_it_lacks_the_operands_of_divides(study):
    run = sim("-machine", "u74", *STATISTICAL, *study, loop("divu t0,s4,s3; nop"))
    assert run.stderr.count("25% of the instructions are divides") == 1


L0_BTB = "-pipeline modern -fetch:bubbles 2 2 2 2 -bpred:l0btb"


@pytest.mark.parametrize("entries, cycles", [(8, 1), (7, 1 + 2)])
def test_a_synthetic_trace_has_the_bubbles_of_what_the_l0_btb_lacks(entries, cycles):
    # Eight taken branches a turn, each in a block. First in, first out, seven entries hold none.
    run = sim(*L0_BTB.split(), entries, *STATISTICAL, loop("j .+8; nop; " * 7, iterations=20000))
    assert run.stats["sim_cycle"] == pytest.approx(20000 * 8 * cycles, rel=0.01)


def test_a_stored_profile_keeps_what_the_l0_btb_lacked():
    stats = sim(*L0_BTB.split(), 1, "-statistical:read", FIXTURES / "l0-btb.sfg").stats
    assert stats["fetch.l0_targets"] > 0 and stats["fetch.btb_targets"] > 0


@pytest.mark.parametrize("machine", ["c906", "u74", "c910", "kunminghu"])
def test_compact_live_points_agree_with_full_detail(machine, tmp_path):
    window = ("-warmup", "1500k", "-max:inst", "400k")
    medley("-machine", machine, *window, "-points:write", tmp_path / "points", "-points:count", 64,
           "-points:kind", "compact", rounds=LONG)
    run = sim("-machine", machine, "-points:read", tmp_path / "points")
    truth = exact(machine, *window, rounds=LONG)
    assert run.stats["sim_CPI"] == pytest.approx(truth["sim_CPI"], rel=0.1)
    assert "only roughly" in run.stderr


def test_a_live_point_has_the_operands_that_decide_a_latency(tmp_path):
    # The C906 divides in 2 to 36 cycles. A run this short becomes a single point.
    program = loop("shuffle; srl t1,s4,s4; ori t1,t1,1; divu t2,s4,t1; add a0,a0,t2",
                   iterations=300)
    point = sim("-machine", "c906", "-points:write", tmp_path / "points", program)
    assert point.stats["sim_cycle"] == detail(program, "-machine c906")["sim_cycle"]


def test_files_of_the_presets_before_these_cores_still_open():
    points = sim("-machine", "u74", "-points:read", FIXTURES / "u74.points")
    assert (points.status, points.stats["sim_num_insn"]) == (0, 10118)
    for machine in ONE_OF_EACH_MODEL:
        run = sim("-machine", machine, "-statistical:read", FIXTURES / f"{machine}.sfg")
        assert run.status == 0 and "the profile's caches" in run.stderr
    sim("-machine", "u74", "-bpred:ras", 3, "-statistical:read",
        FIXTURES / "u74.sfg").assert_fatal("-bpred:ras 12", "-bpred:ras 3")


# Each turn loads a new line, whose address depends on the last load, and prefetches 32 lines on.
PREFETCHING = ".insn i 0x13,6,x0,s2,1024+1; ld t0,0(s2); add s2,s2,t0; addi s2,s2,32"
SLOW_MEMORY = "-cache:dl2 none -cache:il2 none -tlb:dtlb none -mem:lat 50 1 -mem:width 32"


@pytest.mark.parametrize("pipeline", ["out-of-order", "five-stage", "in-order", "modern"])
def test_a_software_prefetch_turns_each_miss_into_a_hit(pipeline):
    machine = f"-pipeline {pipeline} {SLOW_MEMORY} -res:memport 2"
    hitting = cycles_each(PREFETCHING.replace("s2,s2,32", "s2,s2,0"), machine)
    assert cycles_each(PREFETCHING, machine) == hitting + 50 - 1
    assert cycles_each(PREFETCHING, machine + " -prefetcher:software") == hitting


@pytest.mark.parametrize("engine", ["jit", "interp"])
def test_warming_acts_on_software_prefetches(engine):
    run = sim("-engine", engine, "-prefetcher:software", loop(PREFETCHING), name="sim-cache")
    assert run.stats["dl1.demand_misses"] == 32


# The store's address comes after four multiplies of what the turn's load read.
LATE_STORE = "ld a0,{}(s2); " + "mul a0,a0,a1; " * 4 + "add a2,s2,a0; sd zero,8(a2)"


def test_loads_pass_a_late_store_unless_they_have_met_it():
    machine = "-pipeline modern -ruu:size 128 -lsq:size 64 -res:imult 4 -decode:width 8"
    apart = detail(loop(LATE_STORE.format(64), "li a1,1"), machine)
    assert (apart["lsu.violations"], apart["lsu.predicted_waits"]) == (0, 0)
    together = detail(loop(LATE_STORE.format(8), "li a1,1"), machine)
    assert together["lsu.violations"] == 1
    # A load, four multiplies, an add, and a cycle for the load to see the store's address.
    chain = 2 + 4 * 3 + 1 + 1
    assert cycles_each(LATE_STORE.format(8), machine, "li a1,1") == chain
    assert cycles_each(LATE_STORE.format(64), machine + " -lsq:speculate never", "li a1,1") == chain
    assert cycles_each(LATE_STORE.format(64), machine, "li a1,1") < chain / 4
