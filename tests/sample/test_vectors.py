"""Vector code under the samplers, against the same program in full detail."""
import functools
import re

import pytest
from pytest import approx

from harness import ROOT, build, sim

FIXTURES = ROOT / "tests" / "fixtures"
VECTORS = "-march=rv64gcv"
FIVE = ("-pipeline", "five-stage")
LAGGING = ("-bpred", "comb")  # It has timed warming.


def mix(*words):
    return (build("timing/vector-mix.c", VECTORS), *words)


def draws(count):
    """Those of vector-mix.c."""
    state = 1
    for _ in range(count):
        state = (state * 6364136223846793005 + 1442695040888963407) % 2**64
        yield state >> 33


@functools.cache
def truth(*words):
    return sim("-sample", "none", *words).stats


@pytest.mark.parametrize("machine", [(), FIVE, ("-guest:vlen", 512, "-power")], ids=str)
def test_a_live_point_of_the_whole_run_gives_its_statistics(machine, tmp_path):
    stats = sim("-points:write", tmp_path / "whole.points", *machine, *mix(3)).stats
    expected = truth(*machine, *mix(3))
    for name in ("vector.insns", "vector.elements", "dl1.invalidations"):
        assert stats[name] == expected[name] > 0
    for name in ("sim_cycle", "dl1.misses", *(["energy.vector"] if "-power" in machine else [])):
        assert stats[name] == approx(expected[name], rel=0.002, abs=0)


@pytest.mark.parametrize("case", ["a_fault_in_mid_vector_is_resumed", "pointer_masking",
                                  "a_child_gets_a_copy_of_the_registers", "cache_blocks"])
def test_a_live_point_follows_faults_tags_and_processes(case, tmp_path):
    """A point that does not end with the program's own registers is refused."""
    words = ("-guest:clock", "instructions", build("isa/rva23.c", VECTORS), case)
    assert sim("-points:write", tmp_path / "whole.points", *words).status == 0
    stats = sim("-points:read", tmp_path / "whole.points").stats
    assert stats["sim_num_insn"] == truth(*words)["sim_num_insn"]
    assert stats["sim_cycle"] == approx(truth(*words)["sim_cycle"], rel=0.01)


def test_live_points_warm_smaller_caches_with_every_line(tmp_path):
    path, smaller = tmp_path / "mix.points", ("-cache:dl1", "dl1:32:32:2:l", *LAGGING)
    assert sim("-points:write", path, "-points:count", 64, *mix(40)).status == 0
    run = sim("-points:read", path, *smaller)
    for name in ("sim_CPI", "dl1.misses", "vector.elements"):
        low, high = run.json["bounds"][name]
        assert low <= truth(*smaller, *mix(40))[name] <= high, name


@pytest.mark.parametrize("machine", [(), FIVE, ("-machine", "kunminghu"), ("-vector:width", 64)],
                         ids=str)
def test_a_synthetic_trace_has_the_vectors_and_their_misses(machine):
    stats = sim("-sample", "statistical", *machine, *mix(40)).stats
    expected = truth(*machine, *mix(40))
    assert stats["vector.insns"] == expected["vector.insns"]
    assert stats["vector.elements"] == expected["vector.elements"]
    assert stats["sim_CPI"] == approx(expected["sim_CPI"], rel=0.05)


def test_the_fixtures_with_vectors_are_still_read():
    """vector-loop.S derives its figures."""
    for words in (["-points:read", "vector-loop.points"], ["-statistical:read", "vector-loop.sfg"]):
        stats = sim(*words, cwd=FIXTURES).stats
        assert stats["sim_cycle"] == approx(16 * 20_000, rel=0.02), words
        assert stats["vector.elements"] == approx(2 * 64 * 20_000, rel=0.02), words


def test_auto_tells_long_vectors_from_short_ones_in_the_same_code():
    """A turn has two multiplies of 8 beats or of 2, and each has a pipe."""
    run = sim(*mix(25, "lengths"))
    turns = 25 * 400_000
    long_turns = sum(draw % 4 == 0 for draw in draws(25)) * 400_000
    assert run.json["sampling"]["insn_detailed"] < run.stats["sim_num_insn"] / 2
    assert run.stats["sim_cycle"] == approx(8 * long_turns + 2 * (turns - long_turns), rel=0.005)
    assert int(re.search(r"from (\d+) phase", run.stderr)[1]) > 1
