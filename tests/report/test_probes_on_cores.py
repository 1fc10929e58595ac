"""Profiles, time series, exported traces and pipeline views, with -cores and with -beside."""
import csv
import gzip
import re
from collections import Counter

import pytest

from harness import build, sim
from kernels import loop, straight

TRIPS = 5000
# teams.c's multiply(): a constant, three instructions a trip and the return. A trip takes 3 cycles.
MULTIPLY_INSNS, MULTIPLY_CYCLES = 3 * TRIPS + 2, 3 * TRIPS
SMARTS = ["-sample", "smarts", "-smarts:period", "20011", "-smarts:detail", "500"]


def threads(*options, scene=f"compute 3 {TRIPS}", cores=3):
    run = sim("-sample", "none", "-cores", cores, *options, build("teams.c"), *scene.split())
    assert run.status == 0, run.stderr
    return run


def pair(*options):
    """On core 0, 3000 trips of three instructions; on core 1, 500 of four, one of them a load."""
    run = sim("-sample", "none", *options,
              "-beside", loop("div s4,s4,s4; ld a0,0(s2)", iterations=500),
              loop("mul s4,s4,s4", iterations=3000))
    assert run.status == 0, run.stderr
    return run


def function(run, name):
    return next(row for row in run.json["profile"]["functions"] if row["function"] == name)


def cycles_awake(stats, core):
    waiting = stats[f"core{core}.cpi_stack.waiting"] * stats[f"core{core}.instructions"]
    return stats["sim_cycle"] - waiting


def read_rows(path):
    return list(csv.DictReader(path.open()))


# Profiles

def test_the_profiles_of_the_cores_add_up_to_that_of_the_chip():
    whole = threads("-profile")
    assert whole.json["profile"]["exact"] and "core" not in whole.json["profile"]
    assert function(whole, "multiply")["instructions"] == 3 * MULTIPLY_INSNS
    assert whole.json["profile"]["total"]["instructions"] == whole.stats["sim_num_insn"]
    cycles = 0
    for core in range(3):
        run = threads("-profile", "-watch:core", core)
        profile = run.json["profile"]
        assert profile["exact"] and profile["core"] == core and f"of core {core}\n" in run.stderr
        assert function(run, "multiply")["instructions"] == MULTIPLY_INSNS
        assert function(run, "multiply")["cycles"] == pytest.approx(MULTIPLY_CYCLES, rel=0.02)
        assert profile["total"]["instructions"] == run.stats[f"core{core}.instructions"]
        assert profile["total"]["cycles"] == pytest.approx(cycles_awake(run.stats, core))
        cycles += profile["total"]["cycles"]
    assert whole.json["profile"]["total"]["cycles"] == pytest.approx(cycles)


@pytest.mark.parametrize("machine", [[], ["-pipeline", "five-stage"]])
def test_programs_side_by_side_have_their_own_rows(machine, tmp_path):
    run = pair(*machine, "-profile", "-profile:callgrind", tmp_path / "out")
    profile, stats = run.json["profile"], run.stats
    for program in 0, 1:
        rows = [row for row in profile["functions"] if row["program"] == program]
        assert sum(row["instructions"] for row in rows) == stats[f"program{program}.instructions"]
        assert sum(row["cycles"] for row in rows) == pytest.approx(cycles_awake(stats, program))
        assert f"[program {program}]" in run.stderr
    # Neither spins, so each cause is the chip's, which is a mean over the two cores.
    for cause, cycles in profile["total"]["stack"].items():
        assert cycles == pytest.approx(2 * stats[f"cpi_stack.{cause}"] * stats["sim_num_insn"])

    text = (tmp_path / "out").read_text()
    events = re.search(r"^events: (.*)", text, re.M)[1].split()
    rows = [dict(zip(events, map(int, line.split()[2:]), strict=True))
            for line in text.splitlines() if line.startswith("0x")]
    counts = Counter(row["instructions"] for row in rows)
    assert (counts[3000], counts[500]) == (3, 4) and "coherence_cycles" in events


def test_a_profile_shows_who_waits_for_another_cores_data():
    run = threads("-profile", scene="rounds 3 10")
    # In each of 200 rounds each thread makes an atomic add, of at least -atomic:lat cycles.
    stack = function(run, "rounds")["stack"]
    assert stack["atomics"] >= 3 * 200 * 10
    # At least two of the three must take the counter from another core, in at least 34 cycles.
    assert stack["coherence"] >= 2 * 200 * 30


def test_a_profile_is_in_nominal_cycles():
    run = threads("-profile", "-clock:schedule", "0=2")
    assert function(run, "multiply")["cycles"] == pytest.approx(3 * MULTIPLY_CYCLES / 2, rel=0.03)


def test_a_sampled_profile_is_weighted_and_the_probes_change_no_statistic(tmp_path):
    scene = "compute 3 300000"
    run = threads(*SMARTS, "-profile", "-series", tmp_path / "series", "-html", tmp_path / "page",
                  "-series:interval", 100, scene=scene)
    assert run.stats == threads(*SMARTS, scene=scene).stats
    assert not run.json["profile"]["exact"]
    assert function(run, "multiply")["instructions"] == pytest.approx(3 * 900000, rel=0.03)
    assert function(run, "multiply")["cycles"] == pytest.approx(3 * 900000, rel=0.03)
    rows = read_rows(tmp_path / "series")
    # The period is for each core.
    assert sum(row["kind"] == "unit" for row in rows) == pytest.approx(900000 / 20011, abs=1)
    for name in "sim_cycle", "core2.instructions":
        total = sum(float(row["weight"]) * float(row[name]) for row in rows)
        assert total == pytest.approx(run.stats[name], rel=1e-4)


def test_the_first_design_of_a_sweep_is_profiled():
    run = threads("-profile", "-sweep", "lat:imult=6,3")
    assert function(run, "multiply")["cycles"] == pytest.approx(3 * 6 * TRIPS, rel=0.02)


def test_pcstat_sums_over_the_cores_of_a_program():
    run = threads("-pcstat", "sim_num_insn", "-pcstat", "dl1.misses", "-warmup", 2000)
    histograms = run.json["histograms"]
    assert Counter(histograms["sim_num_insn_by_pc"].values())[3 * TRIPS] == 3
    assert sum(histograms["dl1.misses_by_pc"].values()) == run.stats["dl1.misses"]

    run = threads("-pcstat", "sim_num_insn", "-watch:core", 2)
    counts = run.json["histograms"]["sim_num_insn_by_pc"].values()
    assert Counter(counts)[TRIPS] == 3 and sum(counts) == run.stats["core2.instructions"]


def test_pcstat_keeps_programs_apart():
    histograms = pair("-pcstat", "sim_num_insn", "-pcstat", "sim_num_loads").json["histograms"]
    assert Counter(histograms["program0.sim_num_insn_by_pc"].values())[3000] == 3
    assert Counter(histograms["program1.sim_num_insn_by_pc"].values())[500] == 4
    assert histograms["program0.sim_num_loads_by_pc"] == {}
    assert list(histograms["program1.sim_num_loads_by_pc"].values()) == [500]


def test_what_is_warmed_between_regions_is_in_no_histogram_or_slice(tmp_path):
    run = threads("-roi:function", "multiply", "-roi:warm", "-pcstat", "il1.accesses",
                  "-series", tmp_path / "series", scene="rounds 1 10", cores=2)
    accesses = run.stats["il1.accesses"]
    # 200 calls of 20 trips, and what was fetched beyond each; the C library runs far more.
    assert 200 * 60 < accesses < 200 * 100
    assert sum(run.json["histograms"]["il1.accesses_by_pc"].values()) == accesses
    rows = read_rows(tmp_path / "series")
    assert {row["kind"] for row in rows} == {"slice"}
    assert sum(float(row["il1.accesses"]) for row in rows) == accesses


# Time series

def test_a_series_has_columns_for_each_core(tmp_path):
    run = pair("-series", tmp_path / "series", "-series:interval", 1500)
    rows = read_rows(tmp_path / "series")
    for name in "sim_cycle", "sim_num_insn", "core0.instructions", "core1.instructions":
        assert sum(float(row[name]) for row in rows) == run.stats[name]
    for row, after in zip(rows, rows[1:]):
        assert float(after["position"]) - float(row["position"]) == float(row["work_insn"])
        assert float(after["position"]) // 1500 > float(row["position"]) // 1500
    # Three instructions in a multiply's 3 cycles, and four in a divide's 20.
    assert float(rows[2]["core0.ipc"]) == pytest.approx(1, rel=0.01)
    assert float(rows[2]["core1.ipc"]) == pytest.approx(0.2, rel=0.03)


def test_the_time_in_which_all_sleep_has_a_row(tmp_path):
    run = threads("-series", tmp_path / "series", scene="nap 3 1")
    rows = read_rows(tmp_path / "series")
    assert rows[-1]["kind"] == "rest" and float(rows[-1]["sim_num_insn"]) == 0
    assert float(rows[-1]["sim_cycle"]) == pytest.approx(1e9, rel=1e-3)  # a second at 1 GHz
    assert sum(float(row["sim_cycle"]) for row in rows) == run.stats["sim_cycle"]


# Exported traces

def test_each_core_has_a_trace(tmp_path):
    run = pair("-trace:dinero", tmp_path / "t.din", "-trace:champsim", tmp_path / "t.trace.gz")
    for core, trips, body, loads in (0, 3000, 3, 0), (1, 500, 4, 500):
        lines = (tmp_path / f"t-core{core}.din").read_text().splitlines()
        fetches = Counter(line for line in lines if line[0] == "i")
        assert Counter(fetches.values())[trips] == body
        assert sum(line[0] == "r" for line in lines) == loads
        count = run.stats[f"core{core}.instructions"]
        assert sum(fetches.values()) == count
        records = gzip.decompress((tmp_path / f"t-core{core}.trace.gz").read_bytes())
        assert len(records) == 64 * count
        listed = [trace["instructions"] for trace in run.json["traces"] if trace["core"] == core]
        assert listed == [count, count]
    assert len(list(tmp_path.iterdir())) == 4 and "skips most spinning" not in run.stderr


def test_one_threads_trace_keeps_the_name_given(tmp_path):
    run = threads("-trace:dinero", tmp_path / "t.din", "-watch:core", 1)
    assert "skips most spinning" in run.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["t.din"]
    assert Counter(Counter((tmp_path / "t.din").read_text().splitlines()).values())[TRIPS] == 3


# Pipeline views

def test_a_diagram_is_of_the_core_chosen_and_its_programs_symbols(tmp_path):
    beside = straight("lla a1,_start; ld a0,0(a1); j 1f; .balign 32; .globl here; here: 1:"
                      "ld a0,0(a1); add a2,a0,a0")
    run = sim("-pipeline", "five-stage", "-bpred", "perfect", "-watch:core", 1,
              "-pipeview", tmp_path / "view", "@here:+4", "-beside", beside, loop("nop"))
    assert run.status == 0, run.stderr
    rows = [line[29:].split("(")[0].split() for line in (tmp_path / "view").read_text().splitlines()
            if re.match(r".{29} *IF\b", line)]
    # The textbook's load-use stall: the add is held in ID for one cycle.
    assert rows[-2:] == [["IF", "ID", "EX", "MEM", "WB"], ["IF", "ID", "..", "EX", "MEM", "WB"]]


@pytest.mark.parametrize("choice, core", [([], 0), (["-watch:core", 2], 2)])
def test_the_logs_follow_every_instruction_of_one_core(choice, core, tmp_path):
    run = threads(*choice, "-kanata", tmp_path / "kanata", ":", "-ptrace", tmp_path / "ptrace", ":",
                  scene="rounds 3 1")
    kanata = [line.split("\t") for line in (tmp_path / "kanata").read_text().splitlines()]
    ends = Counter(line[3] for line in kanata if line[0] == "R")
    assert ends["0"] == run.stats[f"core{core}.instructions"]
    assert sum(ends.values()) == sum(line[0] == "I" for line in kanata)
    ptrace = (tmp_path / "ptrace").read_text()
    assert ptrace.count("\n+ ") == ptrace.count("\n- ") and ptrace.count(" amoadd") >= 200


def test_the_page_has_a_diagram_a_curve_and_a_profile(tmp_path):
    pair("-html", tmp_path / "page", "-watch:core", 1, "-pipeview", tmp_path / "view", "100:+8")
    page = (tmp_path / "page").read_text()
    for section in "pipeline", "time", "functions":
        assert f'id="{section}"' in page
    assert "div s4,s4,s4" in page and "mul s4,s4,s4" not in page


@pytest.mark.parametrize("probe", [["-profile"], ["-pcstat", "sim_cycle"],
                                   ["-kanata", "stdout", ":"], ["-trace:dinero", "t.din"]])
def test_a_core_that_does_not_exist_is_refused(probe, tmp_path):
    run = sim("-cores", 2, "-watch:core", 2, *probe, loop("nop"), cwd=tmp_path)
    run.assert_fatal("-watch:core 2", "the last is 1")
    assert not list(tmp_path.iterdir())
