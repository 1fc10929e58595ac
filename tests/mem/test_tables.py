"""Caches and predictors as a user meets them: in whole programs, and in mistaken options."""
import os
import shutil
import subprocess

import pytest

from harness import ROOT, SIM, build, execute, sim
from kernels import loop

STREAM_TURN = 6  # instructions
STREAM_BLOCKS = 16384


def guest(name):
    return build(f"tables/{name}.S", "-nostdlib")


def measure(name, options="", warmup=0, count=0):
    run = sim("-sample", "none", "-warmup", warmup, "-max:inst", count, *options.split(),
              guest(name))
    assert run.status == 0, run.stderr
    return run.stats


@pytest.mark.parametrize("kind", ["bimod", "2lev", "comb", "tage", "perceptron"])
def test_a_short_branch_and_returns_from_random_calls_are_never_mispredicted(kind):
    stats = measure("calls", f"-bpred {kind}", warmup=5000, count=17000)
    count = {name.split(".", 1)[1]: n for name, n in stats.items() if name.startswith("bpred_")}
    assert count["misses"] == 0
    assert count["ras_hits.PP"] == count["used_ras.PP"] >= 1990
    assert 0.2 < count["bpred_jr_non_ras_rate.PP"] < 0.3  # one of four, at random


def test_cold_loads_miss_once_each_whatever_the_mshrs():
    one, many = (measure("cold", f"-cache:dl1mshrs {n} -cache:il1 none") for n in (1, 16))
    assert one["dl1.misses"] == many["dl1.misses"] == 200
    assert 200 * 32 <= one["sim_cycle"] < 200 * 32 + 100
    assert many["sim_cycle"] < one["sim_cycle"] / 4


@pytest.mark.parametrize("options, load_cycles", [
    ("", 32),
    ("-mem:lat 50 1 -mem:width 16", 53),
    ("-mem:bandwidth 1", 64 - 5),  # a turn cannot beat one block in 64 cycles
    ("-cache:dl2 ul2:4096:64:4:l -cache:il2 none -cache:dl2lat 9", 9),
    ("-cache:dl3 ul3:8192:64:4:l -cache:dl3lat 20", 20),
    ("-prefetcher stride -prefetcher:degree 8", 1),
    ("-prefetcher:dl2 next_line -prefetcher:degree 4", 6),
])
def test_a_dependent_stream_pays_the_latency_of_whatever_serves_it(options, load_cycles):
    turns = 4000
    stats = measure("stream", options + " -tlb:dtlb none",
                    warmup=STREAM_TURN * (STREAM_BLOCKS + 100), count=STREAM_TURN * turns)
    # Four additions and the address lie on the chain too.
    assert stats["sim_cycle"] / turns == pytest.approx(load_cycles + 5, rel=0.01)


@pytest.mark.parametrize("options, words", [
    ("-cache:dl1 dl1:128:32", ["cache:dl1", "NAME:SETS:BLOCK:WAYS:POLICY"]),
    ("-cache:dl1 dl1:-1:32:1:l", ["NAME:SETS:BLOCK:WAYS:POLICY"]),
    ("-cache:dl1 dl1:0:32:1:l", ["sets"]),
    ("-cache:dl1 dl1:128:48:1:l", ["power of two"]),
    ("-cache:dl1 dl1:128:32:1:x", ["'x'", "lru (l)"]),
    ("-cache:dl3 ul3:4096:64:16:sharp", ["'sharp'", "rrip (s)"]),
    ("-cache:dl1 dl1:128:32:1:lfu", ["'lfu'"]),
    ("-cache:victim v:1:32:4:plru2", ["'plru2'"]),
    ("-tlb:dtlb dtlb:32:4096:4:l:8", ["'l:8'"]),
    ("-cache:dl1 dl1:128:32:1:", ["lru (l)"]),
    ("-cache:dl2 ul2:16777216:64:65536:l", ["cache:dl2", "entries"]),
    ("-cache:dl1 il1:128:32:1:l", ["il1", "own name"]),
    ("-cache:dl1 none", ["add -cache:dl2 none"]),
    ("-cache:dl2 none", ["set -cache:il2 to none"]),
    ("-cache:il2 dl1", ["use dl2"]),
    ("-cache:il1 dl1 -cache:il2 il2:8:64:1:l", ["cache:il2", "never be reached"]),
    ("-cache:victim v:1:64:4:l", ["32 bytes"]),
    ("-cache:il1 none -prefetcher:il1 next_line", ["prefetcher:il1"]),
    ("-prefetcher ghb", ["next_line", "stride"]),
    ("-mem:bandwidth 0.0001", ["mem:bandwidth"]),
    ("-bpred 1lev", ["bimod", "2lev"]),
    ("-bpred:bimod 0", ["bpred:bimod"]),
    ("-bpred:bimod 1e12", ["bpred:bimod"]),
    ("-bpred 2lev -bpred:2lev 1 8 1024 0", ["history length"]),
    ("-bpred:btb 4294967296 4294967296", ["bpred:btb"]),
    ("-bpred tage -bpred:tage 6 1024 64 8", ["bpred:tage"]),
    ("-bpred perceptron -bpred:perceptron 16 8 65", ["bpred:perceptron"]),
    ("-bpred:indirect 64 9", ["bpred:indirect"]),
    ("-bpred:targets btb", ["cache", "ittage"]),
    ("-bpred:indirect 64 -bpred:targets ittage -bpred:ittage 17", ["bpred:ittage"]),
    ("-bpred tage-sc-l -bpred:tage-sc-l 12 0", ["bpred:tage-sc-l"]),
])
def test_an_impossible_table_is_refused_with_the_fix(options, words):
    sim(*options.split(), guest("cold")).assert_fatal(*words)


@pytest.mark.parametrize("names", [
    "l lru LRU", "f fifo", "r random rand", "p plru", "s rrip srrip"])
def test_a_policy_is_the_same_under_each_of_its_names(names):
    first, *others = (measure("calls", f"-cache:il1 il1:1:8:4:{name}", count=5000)
                      for name in names.split())
    assert all(other == first for other in others)


def test_the_tutorial_shows_the_example_as_it_is():
    assert (ROOT / "examples/gshare.c").read_text() in (ROOT / "docs/extending.md").read_text()


def printed(done):
    lines = [line.split() for line in done.stderr.decode().splitlines() if " # " in line]
    return {words[0]: words[1] for words in lines}


def copy_built_tree(to):
    """The sources and their objects, so that make has only the new file to compile."""
    shutil.copytree(ROOT, to, ignore=shutil.ignore_patterns(".*", "build", "tests", "docs"),
                    symlinks=True)
    shutil.copytree(ROOT / "tests", to / "tests", ignore=shutil.ignore_patterns("*.py*", "guests"))
    for source in to.rglob("*.c"):
        compiled = source.relative_to(to).with_suffix(".o")
        if (SIM.parent / compiled).exists():
            (to / "build" / compiled).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(SIM.parent / compiled, to / "build" / compiled)


def test_the_tutorial_models_need_no_other_edit(tmp_path):
    tree = tmp_path / "tree"
    copy_built_tree(tree)
    shutil.copy(tree / "examples/gshare.c", tree / "models")
    mru = (ROOT / "docs/extending.md").read_text().split("```c\n")[2].split("```")[0]
    (tree / "models/mru.c").write_text(mru)
    make = ["make", "BUILD=build", "sim-sample"]
    make += [f"JIT={os.environ['JIT']}"] if "JIT" in os.environ else []
    subprocess.run(make, cwd=tree, env=os.environ | {"MAKEFLAGS": ""}, check=True)

    assert b"-bpred:gshare" in execute([tree / "sim-sample", "--help", "all"]).stdout
    done = execute([tree / "sim-sample", "-bpred", "gshare", "-bpred:gshare", 1024, "-sample",
                    "none", "-warmup", 1000, "-max:inst", 4000, guest("alternate")])
    stats = printed(done)
    assert stats["bpred_gshare.misses"] == stats["bpred_gshare.unsure"] == "0"
    assert int(stats["gshare_counters.warm_accesses"]) == pytest.approx(1000, abs=5)
    assert measure("alternate", warmup=1000, count=4000)["bpred_bimod.misses"] > 490

    # Of a sweep through four times the cache, LRU keeps nothing and MRU about a quarter.
    done = execute([tree / "sim-sample", "-cache:dl1", "dl1:1024:64:4:mru", "-sample", "none",
                    "-warmup", STREAM_TURN * STREAM_BLOCKS, "-max:inst",
                    STREAM_TURN * STREAM_BLOCKS, guest("stream")])
    assert float(printed(done)["dl1.miss_rate"]) == pytest.approx(0.75, abs=0.01)


@pytest.mark.parametrize("kind, misses", [("btfn", 2), ("onebit", 3), ("gshare", 0)])
def test_simple_predictors_on_a_short_loop_and_a_forward_branch(kind, misses):
    """Misses in a turn. The inner loop costs btfn one and a single bit two. The first forward
    branch alternates, which costs them a half and one. The second is taken whenever it is reached,
    in every other turn, which costs btfn a half. Global history tells all of these apart."""
    body = ("li t1,3; 1: addi t1,t1,-1; bnez t1,1b;"
            "andi t1,s3,1; beqz t1,2f; beqz zero,2f; nop; 2:")
    short, long = (sim("-bpred", kind, loop(body, iterations=turns), name="sim-bpred").stats
                   for turns in (100, 200))
    assert long[f"bpred_{kind}.misses"] - short[f"bpred_{kind}.misses"] == 100 * misses
