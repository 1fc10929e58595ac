"""General libraries of live points, against full detail and against counts derived by hand."""
import functools
import re
import shutil

import pytest

from harness import ROOT, build, sim
from kernels import straight

FIXTURES = ROOT / "tests" / "fixtures"
SMALL = ["-points:unit", 500, "-points:detail", 500, "-points:warm", "20k"]
CLOCK = ["-guest:clock", "instructions"]
BEGIN, END = "slti x0,x0,0x521", "slti x0,x0,0x522"


def detail(*words, **keywords):
    return sim("-sample", "none", *CLOCK, *words, **keywords)


def read_all(library, *words):
    """No sample meets this target, so every point runs and has its final registers checked."""
    run = sim("-points:read", library, "-sample:error", 0.01, *words)
    assert run.status == 0 and run.json["points"]["read"] == run.json["points"]["count"], run.stderr
    return run


def holds(run, name, truth):
    low, high = run.json["bounds"][name]
    return low <= truth <= high


@pytest.fixture(scope="module")
def steps(tmp_path_factory):
    """A library whose program has been deleted."""
    folder = tmp_path_factory.mktemp("general")
    shutil.copy(build("steps.c", "-g"), folder / "steps")
    run = sim("-points:write", "p", "-points:count", 48, "-points:unit", 1000, "-points:detail",
              2000, "-points:warm", "50k", "./steps", 2, cwd=folder)
    assert run.status == 7 and run.stdout.count(b"\n") == 1, run.stderr
    assert run.json["points"]["read"] < run.json["points"]["count"]
    (folder / "steps").unlink()
    return folder / "p"


@pytest.mark.parametrize("machine", [
    "", "-machine kunminghu", "-cache:dl2 ul2:512:128:8:ship -prefetcher:dl2 spp -cache:victim 4",
    "-cache:flush true"], ids=["default", "kunminghu", "models", "flush"])
def test_one_library_serves_any_machine(steps, machine):
    run = sim("-points:read", steps, "-validate", *machine.split())
    assert run.json["validation"]["interval_held"], run.stderr
    assert abs(run.json["validation"]["error_percent"]) < 5


def test_the_result_does_not_depend_on_the_workers_or_the_other_designs(steps):
    other = "-prefetcher next_line -bpred tage"
    alone = read_all(steps, "-j", 1, *other.split())
    study = read_all(steps, "-j", 3, "-vs", other)
    assert study.json["designs"][1]["stats"]["sim_CPI"] == alone.stats["sim_CPI"]


def test_the_file_does_not_depend_on_the_workers(tmp_path):
    """Its 64 points are three tasks, and their stretches overlap."""
    for workers in (1, 3):
        sim("-points:write", tmp_path / f"p{workers}", "-j", workers, "-points:count", 64, *SMALL,
            "-max:inst", "1M", build("steps.c", "-g"), 2)
    assert (tmp_path / "p1").read_bytes() == (tmp_path / "p3").read_bytes()
    read_all(tmp_path / "p3")


def test_the_bias_of_one_predictor_cancels_between_other_prefetchers(tmp_path):
    """Random branches and no data, so a prefetcher of data changes nothing. Mispredictions take
    over half of the cycles, and independent bounds of 4% of them would span more than 4%."""
    program = straight("""li s0,100000; li s1,1; li s2,25173
        1: mulw s1,s1,s2; addi s1,s1,1; bgez s1,2f; nop
        2: addi s0,s0,-1; bnez s0,1b""")
    sim("-points:write", tmp_path / "p", "-points:count", 16, *SMALL, "-points:unit", 2000, program)
    run = read_all(tmp_path / "p", "-machine", "kunminghu", "-vs", "-prefetcher:dl2 spp")
    assert run.stats["cpi_stack.misprediction"] > run.stats["sim_CPI"] / 2
    low, high = run.json["bounds"]["speedup"]
    assert 0.98 < low <= 1 <= high < 1.02


def test_a_profile_needs_no_program(steps):
    run = sim("-points:read", steps, "-profile")
    assert run.json["profile"]["functions"][0]["function"] == "main"
    assert run.json["profile"]["total"]["cycles"] == pytest.approx(run.stats["sim_cycle"], rel=0.01)


def test_validation_refuses_another_run(steps):
    validate = ["-points:read", steps, "-validate"]
    sim(*validate, build("steps.c", "-g"), 3).assert_fatal("other arguments")
    sim(*validate, "-max:inst", 1000).assert_fatal("another window")
    sim(*validate, build("eventful.c"), 2).assert_fatal("another program")


@pytest.mark.parametrize("machine", ["", "-machine kunminghu"], ids=["default", "kunminghu"])
def test_a_short_run_is_one_point_that_runs_as_the_program_does(tmp_path, machine):
    """Signals, threads, faults and new code included. No wrong path needs what was not saved."""
    program = ["-guest:quantum", 700, *CLOCK, build("eventful.c"), 60]
    sim("-points:write", tmp_path / "p", *program)
    words = [*machine.split(), "-bpred", "perfect"]
    saved = sim("-points:read", tmp_path / "p", *words)
    assert saved.stats == detail(*words, *program).stats
    assert all(low == high == saved.stats[name]
               for name, (low, high) in saved.json["bounds"].items())


@pytest.mark.parametrize("program", [
    lambda: ["-guest:quantum", 700, build("eventful.c"), 400],
    lambda: [build(ROOT / "examples/client-server.c"), 2, 20],
    lambda: [build("kernel-reads.c")],
    lambda: [build("files.c")],
    lambda: [build("tools/regions.c", "-g", static=False)],
], ids=["threads", "processes", "kernel", "files", "dynamic"])
def test_every_point_runs_again_with_only_its_live_memory(tmp_path, program):
    sim("-points:write", "p", "-points:count", 16, "-points:unit", 100, "-points:detail", 100,
        "-points:warm", "20k", *program(), cwd=tmp_path)
    assert read_all(tmp_path / "p").json["points"]["count"] >= 16


@functools.cache
def late_reuse(folder, record):
    """The guest writes each of its lines once, and reads it 4 million instructions later."""
    path = folder / f"late-{record}"
    sim("-points:write", path, "-points:count", 16, "-points:unit", 10240, "-points:warm", "100k",
        "-points:record", record, "-warmup", "12M", "-max:inst", "16M",
        build("policies/late-reuse.S", "-nostdlib"))
    return path


@pytest.mark.parametrize("cache, misses", [("ul2:16384:64:4:l", 1), ("ul2:8192:64:8:drrip", 1),
                                           ("ul2:256:64:4:l", 2)])
def test_the_record_rebuilds_a_cache_of_any_size(steps, cache, misses):
    run = read_all(late_reuse(steps.parent, 0), "-cache:dl2", cache)
    assert run.stats["ul2.demand_misses"] / run.stats["sim_num_stores"] == pytest.approx(misses,
                                                                                         abs=0.02)
    assert run.stats["ul2.cold_accesses"] == 0


def test_too_short_a_record_widens_the_interval_to_the_truth(steps):
    run = read_all(late_reuse(steps.parent, "10k"), "-cache:dl2", "ul2:16384:64:4:l")
    steps_in_window = 16e6 / 1024
    assert run.stats["ul2.demand_misses"] > 1.3 * steps_in_window
    assert holds(run, "ul2.demand_misses", steps_in_window)


def test_too_little_warming_is_measured_and_bounded(tmp_path):
    """A period of 4,096 random branches takes the predictor several rounds of 25,000 to learn."""
    program = straight("""li s0,100; li s2,25173
        1: li s1,1; li t2,4096
        2: mulw s1,s1,s2; addi s1,s1,1; bgez s1,3f; nop
        3: addi t2,t2,-1; bnez t2,2b; addi s0,s0,-1; bnez s0,1b""")
    machine = ["-bpred", "2lev", "-bpred:2lev", 1, 1 << 20, 20, 1]
    sim("-points:write", tmp_path / "p", "-points:count", 16, *SMALL, "-points:warm", "40k",
        program)
    run, truth = read_all(tmp_path / "p", *machine), detail(*machine, program).stats["sim_CPI"]
    assert run.stats["sim_CPI"] > 1.05 * truth and run.json["points"]["hurried"] > 0.02
    assert holds(run, "sim_CPI", truth)


def test_a_library_is_of_the_regions_alone(tmp_path):
    """A gap changes the memory that the next region follows, and most stretches cross some."""
    program = straight(f"""li s0,300; sd sp,-8(sp); addi s1,sp,-8
        2: {BEGIN}; li t0,200; 1: ld t2,0(s1); addi t0,t0,-1; bnez t0,1b; {END}
        sd t2,-64(s1); addi s1,s1,-64; addi s0,s0,-1; bnez s0,2b""")
    sim("-points:write", tmp_path / "p", "-points:count", 16, *SMALL, "-roi", program)
    run = read_all(tmp_path / "p")
    assert run.json["sampling"]["insn_total"] == 300 * 601 and run.stats["sim_num_stores"] == 0
    assert holds(run, "sim_CPI", detail("-roi", program).stats["sim_CPI"])
    assert run.json["notes"] == []


@pytest.fixture(scope="module")
def flex(tmp_path_factory):
    path = tmp_path_factory.mktemp("flex") / "p"
    program = [build(ROOT / "examples/client-server.c"), 4, 40]
    run = sim("-cores", 4, "-points:write", path, "-points:count", 24, *SMALL, *program)
    assert (run.status, run.stdout) == (0, b"10240 requests, 0 failures\n"), run.stderr
    return path, program


def test_flex_points_of_a_client_and_server_give_the_run_time_of_full_detail(flex):
    library, program = flex
    other = ["-ruu:size", 64, "-lsq:size", 32]
    run, truth = read_all(library, *other), sim("-sample", "none", "-cores", 4, *other, *program)
    assert holds(run, "sim_cycle", truth.stats["sim_cycle"])
    assert run.stats["sim_IPC"] == pytest.approx(truth.stats["sim_IPC"], rel=0.15)
    assert run.stats == read_all(library, *other, "-j", 1).stats


def test_flex_points_hold_the_coherence_state_and_compare_designs(tmp_path):
    """The guest has 4,096 reads of modified lines. Most come long after a point's own warming.
    Each has a loop of 500 instructions after it, which a slow interconnect outlasts."""
    sim("-cores", 2, "-points:write", tmp_path / "p", "-points:count", 16, "-points:unit", 2000,
        "-points:detail", 500, "-points:warm", "2k", build("handover.c", "-pthread"))
    run = read_all(tmp_path / "p", "-vs", "-noc:lat 200")
    assert run.stats["coherence.downgrades"] == pytest.approx(4096, rel=0.05)
    assert run.json["bounds"]["speedup"][1] < 1


def test_runs_that_share_a_chips_designs_give_each_its_own_result(flex, tmp_path):
    """A sharing run starts at any of the designs. Narrower windows take longer."""
    words = ["-points:read", flex[0], "-sweep", "ruu:size=32,2,8"]
    alone, shared = ([design["stats"]["sim_cycle"] for design in run.json["designs"]]
                     for run in (sim(*words), sim(*words, "-points:share", tmp_path)))
    assert shared == alone and alone[1] > alone[2]


def test_a_library_that_passes_500_mb_says_so_while_it_grows(tmp_path):
    """Each turn of 32,768 instructions gives 8,192 pages new contents. The points are five turns
    apart on average, so nearly each of the 20 stores 33.6 MB."""
    program = straight("""li a0,0; li a1,1<<25; li a2,3; li a3,0x22; li a4,-1; li a7,222; ecall
        li s0,100; li s1,4096; add s2,a0,a1
        1: mv t0,a0
        2: addi t1,t1,1; sd t1,0(t0); add t0,t0,s1; bne t0,s2,2b
        addi s0,s0,-1; bnez s0,1b""")
    run = sim("-cores", 2, "-points:write", tmp_path / "p", "-points:count", 20,
              "-points:unit", 100, "-points:detail", 100, "-points:warm", 100, program)
    megabytes = (tmp_path / "p").stat().st_size / 1e6
    (tmp_path / "p").unlink()
    (warning,) = [text for text in run.json["warnings"] if "passed 500 MB" in text]
    assert int(re.search(r"will have (\d+) MB", warning)[1]) == pytest.approx(megabytes, rel=0.1)
    assert run.status == 0 and "-points:count" in warning


def test_a_library_is_for_its_own_number_of_cores(flex, steps):
    sim("-points:read", flex[0], "-cores", 2).assert_fatal("-cores 4")
    sim("-points:read", flex[0], "-cores", 1).assert_fatal("for a chip")
    sim("-points:read", steps, "-cores", 2).assert_fatal("for a single core")


@pytest.mark.parametrize("name", ["general.points", "general-7.points"])
def test_the_fixture_is_still_read(name):
    """regions.S derives its figures."""
    run = read_all(FIXTURES / name, "-profile")
    assert [row["instructions"] for row in run.json["regions"]] == [60_003, 30_003]
    assert run.json["program"]["argv"] == ["./regions"]
    assert {row["function"] for row in run.json["profile"]["functions"]} == {"dividing", "loading"}


def test_the_fixture_of_a_chip_is_still_read():
    """A turn of the first region has one load, and there are 20,000. Each point resumes within a
    region, where no marker says so."""
    run = read_all(FIXTURES / "flex-7.points")
    assert run.json["options"]["cores"] == 2 and holds(run, "sim_num_loads", 20_000)
