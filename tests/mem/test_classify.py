"""-cache:classify sorts misses into compulsory, capacity and conflict."""
import random

import pytest

from harness import sim
from kernels import assemble, loop

KINDS = ("compulsory", "capacity", "conflict")
BLOCK = 32


def touching(accesses):
    """A program that makes these accesses, each ld or sd and a block, or makes a system call."""
    body = "\n".join("li a7,172; ecall" if op == "ecall" else f"{op} t0,{block * BLOCK}(s2)"
                     for op, block in accesses)
    return assemble(f".option norelax\n.globl _start\n_start: lla s2,data\n{body}\n"
                    "li a0,0; li a7,93; ecall\n.bss\n.balign 4096\ndata: .zero 4096\n")


def kinds(program, *options, name="sim-cache"):
    stats = sim("-cache:classify", *options, program, name=name).stats
    return [stats[f"dl1.{kind}"] for kind in KINDS]


@pytest.mark.parametrize("name, options", [
    ("sim-cache", []), ("sim-sample", ["-pipeline", "five-stage"])])
def test_the_three_kinds_by_hand(name, options):
    # Four lines, direct-mapped, so blocks 0 and 4 share one. A fully associative cache keeps both
    # until 1, 2 and 3 push out 0, whose return pushes out 4.
    #          block  0    4    0    4    1    2    3    0    1    4    0
    #           kind  com  com  con  con  com  com  com  cap  hit  cap  con
    program = touching(("ld", block) for block in (0, 4, 0, 4, 1, 2, 3, 0, 1, 4, 0))
    assert kinds(program, "-cache:dl1", "dl1:4:32:1:l", *options, name=name) == [5, 2, 3]


def test_a_flush_makes_the_next_miss_compulsory():
    program = touching([("ld", 0), ("ecall", 0), ("ld", 0)])
    assert kinds(program, "-flush", "true") == [2, 0, 0]


def expected_kinds(accesses, sets, ways, allocates):
    def use(lines, size, block, brings):
        hit = block in lines
        if hit:
            lines.remove(block)
        if hit or brings:
            lines.append(block)
            del lines[:-size]
        return hit

    real, associative, infinite, counts = [[] for _ in range(sets)], [], [], [0, 0, 0]
    for op, block in accesses:
        brings = allocates or op == "ld"
        hits = use(infinite, 1000, block, brings) + use(associative, sets * ways, block, brings)
        counts[hits] += not use(real[block % sets], ways, block, brings)
    return counts


def test_random_accesses_agree_with_three_plain_lists():
    generator = random.Random(1)
    accesses = [(generator.choice(["ld", "sd"]), int(generator.triangular(0, 60, 0)))
                for _ in range(1500)]
    program = touching(accesses)
    for sets, ways, allocates in (1, 1, True), (16, 1, True), (4, 4, False), (1, 8, True):
        assert kinds(program, "-cache:dl1", f"dl1:{sets}:32:{ways}:l", "-cache:writealloc",
                     allocates) == expected_kinds(accesses, sets, ways, allocates)


def scattered():
    return loop("shuffle; slli t1,s4,44; srli t1,t1,47; slli t1,t1,3; add t1,t1,s2;"
                "ld a0,0(t1); sd a0,512(t1)", iterations=3000)


@pytest.mark.parametrize("machine", [
    "", "-machine c906", "-machine kunminghu", "-cores 2", "-warmup 9000",
    "-cache:victim 4 -prefetcher stride -cache:dl1 dl1:8:32:2:r",
    "-cache:rules real -cache:dl2 ul2:64:32:2:l -cache:dl2inclusion exclusive"])
def test_the_kinds_sum_to_the_misses_and_change_nothing_else(machine):
    plain = sim("-sample", "none", *machine.split(), scattered()).stats
    stats = sim(*machine.split(), "-cache:classify", scattered()).stats
    caches = [name.removesuffix(".conflict") for name in stats if name.endswith(".conflict")]
    assert len(caches) >= 2
    for cache in caches:
        assert sum(stats.pop(f"{cache}.{kind}") for kind in KINDS) == stats[f"{cache}.misses"] > 0
    assert stats == plain


def test_sampling_is_refused():
    sim("-cache:classify", "-sample", "smarts", scattered()).assert_fatal("-sample none")
