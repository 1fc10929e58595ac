"""Limits that hold stores back, and the cache statistics that papers report. Memory takes
18 + 2 * (64 / 8 - 1) = 32 cycles for a block of 64 bytes."""
import pytest

from harness import ROOT, sim
from kernels import detail, loop

STORES = "sd a0,0(s2); addi s2,s2,64"
WIDE_BLOCKS = "-cache:dl1 dl1:64:64:8:l"
ONE_LEVEL = WIDE_BLOCKS + " -cache:dl2 none -cache:il2 none"
SMALL_SAMPLE = "-sample smarts -smarts:period 9100 -smarts:unit 1000 -smarts:detail 2000"
SMALL_AUTO = "-sample:error 10 -auto:units 400".split()
SLOW_MEMORY = "-cache:dl2 none -cache:il2 none -mem:lat 42 2".split()


@pytest.mark.parametrize("options, cycles", [
    ("-mem:bandwidth 1", 64),
    ("-mem:bandwidth 1 -issue:inorder", 64),
    ("-mem:bandwidth 1 -pipeline five-stage", 64),
    ("-mem:bandwidth 1 -prefetcher next_line -prefetcher:degree 4 " + WIDE_BLOCKS, 64),
    ("-mem:bandwidth 1 -cores 2 " + WIDE_BLOCKS, 64),
    ("-mem:bandwidth 0.25 -cache:writethrough -cache:writealloc false " + ONE_LEVEL, 8 * 4),
    ("-cache:dl1mshrs 2", 32 / 2),
    ("-cache:dl2mshrs 1", 32),
    ("-cache:dl3mshrs 1 -cache:dl3 ul3:1024:64:4:l", 32),
])
def test_a_limit_sets_the_pace_of_stores_to_new_blocks(options, cycles):
    """The blocks fit in the last cache, so none is written back to memory."""
    stats = detail(loop(STORES, iterations=2000), options)
    assert stats["sim_cycle"] / 2000 == pytest.approx(cycles, rel=0.02)


def test_write_backs_take_their_share_of_the_bandwidth():
    # All but the 512 blocks that the cache holds at the end cross the channel twice.
    stats = detail(loop(STORES, iterations=4000), "-mem:bandwidth 1 " + ONE_LEVEL)
    assert stats["sim_cycle"] == pytest.approx((2 * 4000 - 512) * 64, rel=0.01)


def test_a_sample_sees_the_cost_of_limited_stores():
    # Four instructions take the 32 cycles for which a block holds the one MSHR.
    options = f"{SMALL_SAMPLE} -cache:dl1mshrs 1 {WIDE_BLOCKS}"
    run = sim(*options.split(), loop(STORES, iterations=100000))
    assert run.stats["sim_CPI"] == pytest.approx(32 / 4, rel=0.01)


def column_stores(iterations):
    """On SLOW_MEMORY the stores share one set of four ways, and a block takes 42 + 2 * 3 = 48
    cycles. So each adds 48 / 4 cycles to the queue that the last load waits for: 12 cycles for 6
    instructions."""
    body = ("add a1,s2,a2; sd a0,0(a1); add a2,a2,a3; and a2,a2,a4; addi s3,s3,-1; "
            "bnez s3,loop; li a1,4096; add a1,a1,s2; ld a0,0(a1); li s3,1")
    return loop(body, "li a3,0x10000; li a4,0x7fffff", iterations=iterations)


def test_a_sample_warns_of_stores_that_nothing_holds_back():
    exact = sim("-sample", "none", *SLOW_MEMORY, column_stores(60000))
    sampled = sim(*SMALL_SAMPLE.split(), *SLOW_MEMORY, column_stores(60000))
    assert exact.stats["sim_CPI"] == pytest.approx(2, rel=0.01) and not exact.json["warnings"]
    assert any("store misses queue" in warning for warning in sampled.json["warnings"])
    assert sampled.json["bounds"]["sim_CPI"][1] > 0.99 * 2

    rows = sim(*SMALL_SAMPLE.split(), loop(STORES, iterations=100000))
    assert not any("store misses queue" in warning for warning in rows.json["warnings"])


def fell_back(run):
    return any("store misses queue" in note for note in run.json["notes"])


def test_auto_runs_such_stores_in_full_detail_and_says_why():
    run = sim(*SMALL_AUTO, *SLOW_MEMORY, column_stores(800_000))
    assert fell_back(run) and run.json["sampling"]["exact"] and not run.json["warnings"]
    assert run.stats["sim_CPI"] == pytest.approx(2, rel=0.001)


def test_auto_does_so_if_only_a_later_design_has_the_backlog():
    run = sim(*SMALL_AUTO, *SLOW_MEMORY, "-sweep", "cache:dl1mshrs=1,0", column_stores(800_000))
    assert fell_back(run) and run.json["sampling"]["exact"]
    assert run.json["designs"][1]["stats"]["sim_CPI"] == pytest.approx(2, rel=0.001)


def test_auto_does_so_on_several_cores():
    words = ["-cores", 2, column_stores(400_000)]
    run = sim("-sample:error", 10, *words)
    assert fell_back(run) and run.stats == sim("-sample", "none", *words).stats


def test_auto_samples_stores_that_build_no_backlog():
    rows = loop("sd a0,0(s2); addi s2,s2,8; nop; nop", iterations=800_000)
    for words in ([rows], ["-lsq:storebuf", 8, column_stores(800_000)]):
        run = sim(*SMALL_AUTO, *SLOW_MEMORY, *words)
        assert not fell_back(run) and not run.json["sampling"]["exact"]


THREE_LEVELS = ("-cache:dl1 dl1:64:64:8:l -cache:dl2 ul2:64:64:1:l -cache:dl3 ul3:256:64:4:l "
                "-cache:il2 none")


@pytest.mark.parametrize("name, options", [
    ("sim-cache", ""), ("sim-cache", "-cache:victim 4"), ("sim-outorder", ""),
    ("sim-sample", "-sample none -cores 2"), ("sim-sample", SMALL_SAMPLE + " -smarts:unit 5000"),
    ("sim-sample", "-sample statistical -statistical:length 10k"),
])
def test_write_backs_and_their_reads_are_not_demand_accesses(name, options):
    """Every write-back misses the small second level, which then reads the block again."""
    blocks = 50000
    program = loop(STORES, iterations=blocks)
    stats = sim(*THREE_LEVELS.split(), *options.split(), program, name=name).stats
    for cache in ("dl1", "ul2", "ul3"):
        assert stats[cache + ".demand_accesses"] == pytest.approx(blocks, rel=0.002)
        assert stats[cache + ".demand_misses"] == pytest.approx(blocks, rel=0.002)
        assert stats[cache + ".demand_mpki"] == pytest.approx(1000 / 4, rel=0.002)
    assert stats["ul2.misses"] > 1.9 * blocks and stats["ul3.accesses"] > 2.8 * blocks


def test_loads_that_wait_for_a_fill_are_merged():
    # The next block's address depends on the loads, so one miss is under way at a time.
    program = loop("ld a0,0(s2); ld a1,8(s2); ld a2,16(s2); add s2,s2,a2; addi s2,s2,64")
    stats = detail(program, "-issue:wrongpath false")
    assert (stats["dl1.demand_misses"], stats["dl1.merged"]) == (2000, 2 * 2000)
    assert stats["dl1.miss_latency"] == stats["ul2.miss_latency"] == 32


CHAIN = "ld a0,0(s2); add s2,s2,a0; addi s2,s2,64"


@pytest.mark.parametrize("work, late", [("", 1), ("; li a1,1; div s2,s2,a1; div s2,s2,a1", 0)])
def test_a_prefetch_is_late_unless_other_work_hides_it(work, late):
    """Two divisions take 40 cycles, which is longer than memory does."""
    options = "-issue:wrongpath false -prefetcher next_line -tlb:dtlb none -cache:dl1mshrs 1 "
    stats = detail(loop(CHAIN + work), options + WIDE_BLOCKS)
    assert (stats["dl1.demand_misses"], stats["dl1.prefetch_useful"]) == (1, 1999)
    assert stats["dl1.prefetch_coverage"] == 1999 / 2000
    assert stats["dl1.prefetch_late"] == pytest.approx(1999 * late, abs=1)
    assert stats["dl1.prefetch_lateness"] == pytest.approx(late, abs=0.001)
    assert stats["ul2.demand_accesses"] == 1 + stats["il1.demand_misses"]


@pytest.mark.parametrize("name", ["sim-cache", "sim-outorder"])
def test_prefetch_accuracy_is_a_share_after_a_warm_up(name):
    # The setup prefetches 100 blocks, and the measured loop uses them. Their successors are there.
    setup = "mv a2,s2; li t0,101; 1: ld a0,0(a2); addi a2,a2,64; addi t0,t0,-1; bnez t0,1b"
    program = loop("ld a0,32(s2); addi s2,s2,64", setup, iterations=100)
    stats = sim("-warmup", 4 * 101 + 7, "-prefetcher", "next_line", program, name=name).stats
    assert stats["dl1.prefetch_useful"] >= 100 > stats["dl1.prefetch_misses"]
    assert stats["dl1.prefetch_accuracy"] == 1


def test_prefetched_blocks_that_are_never_evicted_still_lower_the_accuracy():
    # Each turn prefetches two blocks and uses one, and the cache holds them all.
    program = loop("ld a0,0(s2); ld a0,32(s2); addi s2,s2,128", iterations=50)
    stats = sim("-prefetcher", "next_line", program, name="sim-cache").stats
    assert (stats["dl1.prefetch_useless"], stats["dl1.prefetch_accuracy"]) == (0, 0.5)


def test_an_old_profile_gives_no_value_for_what_it_did_not_count():
    stats = sim("-statistical:read", ROOT / "tests/fixtures/tour.sfg").stats
    assert stats["ul2.misses"] > 0
    assert stats["ul2.demand_misses"] is stats["dl1.miss_latency"] is None
