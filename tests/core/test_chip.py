"""What sharing costs real threads on a chip, against the latencies in docs/multicore.md."""
import functools

import pytest
from pytest import approx

from harness import build, sim

HOP, SHARED, SECOND, BLOCK, DIVISION = 4, 12, 6, 64, 20
TRANSFER = 4 * HOP + SHARED + SECOND
# To leave a spin loop: its loads in the window drain through two ports, then the branch is put
# right, and the next instruction is fetched and dispatched.
LEAVING = 8 // 2 + 2 + 3 + 4
ROUNDS = 400


@functools.cache
def run(kernel, threads, rounds, parameter=0, options=""):
    done = sim("-sample", "none", "-cores", max(threads, 2), *options.split(),
               build("sharing.c", "-pthread"), kernel, threads, rounds, parameter)
    assert done.status == 0, done.stderr
    return done


def each_round(kernel, threads, parameter=0, options="", statistic="sim_cycle", rounds=ROUNDS):
    """Two lengths of run differ by the steady state, and a little by how their threads end."""
    short, long = (run(kernel, threads, length, parameter, options).stats[statistic]
                   for length in (rounds, 2 * rounds))
    return (long - short) / rounds


@pytest.mark.parametrize("threads", [2, 4])
def test_false_sharing_costs_a_transfer_for_each_store(threads):
    for statistic, each in [("sim_cycle", TRANSFER), ("coherence.misses", 1)]:
        assert each_round("store", threads, 8, statistic=statistic, rounds=4000) == approx(
            threads * each, rel=0.02)


def test_padding_cures_false_sharing():
    short, long = (run("store", 4, rounds, BLOCK).stats for rounds in (10_000, 40_000))
    assert long["sim_cycle"] - short["sim_cycle"] == approx(30_000, rel=0.03)
    assert long["coherence.misses"] < 400  # from starting and joining the threads


@pytest.mark.parametrize("threads", [2, 8])
def test_atomics_on_one_word_take_turns(threads):
    assert each_round("add", threads) == approx(threads * TRANSFER, rel=0.03)
    assert int(run("add", threads, ROUNDS).stdout) == threads * ROUNDS


@pytest.mark.parametrize("core", ["", "-issue:inorder", "-pipeline five-stage"])
@pytest.mark.parametrize("hop", [4, 40])
def test_a_value_takes_two_transfers_to_reach_a_spinning_core(hop, core):
    """The writer takes the block from the reader, which then takes it back."""
    transfer = 4 * hop + SHARED + SECOND
    one_way = each_round("flags", 2, options=f"-noc:lat {hop} {core}") / 2
    assert 2 * transfer <= one_way <= 2 * transfer + LEAVING + 8 * bool(core)


def test_a_lock_makes_its_sections_serial():
    """A waiter that is not the first to ask for the released block waits until that one has
    acknowledged, and is then served by the shared cache."""
    section = each_round("lock", 4, 10) / 4
    least = 10 * DIVISION + 2 * TRANSFER
    assert least <= section <= least + (2 * HOP + SHARED) + 2 * LEAVING
    assert each_round("lock", 4, 15) / 4 - section == approx(5 * DIVISION, rel=0.03)
    assert int(run("lock", 4, ROUNDS, 10).stdout) == 4 * ROUNDS


def test_waking_a_thread_takes_its_latency():
    quick, slow = (each_round("semaphores", 2, options=f"-wake:lat {cycles}")
                   for cycles in (1000, 3000))
    assert slow - quick == approx(2 * 2000, rel=0.01)
    assert 2 * 1000 < quick < 2 * 1500


@pytest.mark.parametrize("threads", [1, 2, 8])
def test_streams_share_the_bandwidth_of_memory(threads):
    limited = each_round("stream", threads, options="-mem:bandwidth 2")
    assert limited == approx(threads * BLOCK / 2, rel=0.03)


def test_streams_do_not_hinder_each_other_without_a_limit():
    one, four = (run("stream", threads, 12_000).stats["sim_cycle"] -
                 run("stream", threads, 2000).stats["sim_cycle"] for threads in (1, 4))
    assert four == approx(one, rel=0.03)


def stack(stats, prefix=""):
    prefix += "cpi_stack."
    return {name.removeprefix(prefix): value for name, value in stats.items()
            if name.startswith(prefix)}


def test_totals_are_the_sums_over_the_cores():
    stats = run("lock", 4, ROUNDS, 10).stats
    for total, each in [("sim_num_insn", "instructions"), ("sim_IPC", "ipc"),
                        ("coherence.misses", "coherence_misses"), ("dl1.accesses", "accesses.dl1"),
                        ("il1.misses", "misses.il1"), ("ul2.misses", "misses.ul2")]:
        assert stats[total] == approx(sum(stats[f"core{core}.{each}"] for core in range(4)))
        assert all(stats[f"core{core}.{each}"] > 0 for core in range(4))
    assert sum(stack(stats).values()) == approx(stats["sim_CPI"], rel=1e-3)
    for core in range(4):
        assert sum(stack(stats, f"core{core}.").values()) == approx(stats[f"core{core}.cpi"],
                                                                    rel=1e-3)


@pytest.mark.parametrize("words, cause, least, most", [
    (("store", 4, 2000, 8), "coherence", 0.8, 1),
    (("store", 4, 40_000, BLOCK), "coherence", 0, 0.05),
    (("lock", 4, 2 * ROUNDS, 15), "spinning", 0.7, 0.85),  # three of the four, and the hand-over
    (("semaphores", 2, 2 * ROUNDS, 0, "-wake:lat 3000"), "waiting", 0.85, 1),
    (("stream", 1, 12_000), "waiting", 0.5, 0.501),  # one of the two cores
    (("stream", 8, 2 * ROUNDS, 0, "-mem:bandwidth 2"), "memory", 0.55, 1),
])
def test_the_cpi_stack_names_the_cause(words, cause, least, most):
    stats = run(*words).stats
    assert least - 1e-3 <= stack(stats)[cause] / stats["sim_CPI"] <= most
