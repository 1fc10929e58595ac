"""A crash names its source line and its callers. Each line that a report must give has a mark."""
import re

import pytest

from harness import build, sim
from sources import run_source, write

CALLS = """
    #include <assert.h>
    #include <signal.h>
    #include <string.h>
    #define APART __attribute__((noinline, noipa))
    static inline __attribute__((always_inline)) int peek(volatile int *p)
    {
        return *p; /* peek */
    }
    APART int down(int *p, int depth)
    {
        volatile char room[3000];
        if (depth == 0)
            return peek(p) + room[0]; /* bottom */
        return down(p, depth - 1) + room[depth]; /* down */
    }
    APART void check(int n)
    {
        assert(n == 0); /* check */
    }
    volatile int sink;
    APART void handle(int number)
    {
        sink = down(0, 0) + number; /* handle */
    }
    int main(int argc, char **argv)
    {
        if (*argv[1] == 'd')
            sink = down(0, 3); /* first */
        if (*argv[1] == 'l')
            sink = strlen(argv[argc]); /* library */
        if (*argv[1] == 'a')
            check(argc); /* asserts */
        if (*argv[1] == 'n')
            ((void (*)(void))argv[argc])(); /* null */
        signal(SIGUSR1, handle);
        raise(SIGUSR1); /* raises */
        return sink;
    }
"""


@pytest.fixture(scope="module")
def calls(tmp_path_factory):
    return write(tmp_path_factory.mktemp("calls"), "calls.c", CALLS)


def place(source, mark):
    """Such as "(calls.c:7)"."""
    lines = source.read_text().splitlines()
    number, = (n for n, line in enumerate(lines, 1) if re.search(rf"[*#] {mark}\b", line))
    return f"({source.name}:{number})"


def callers(run):
    found = [note for note in run.json["notes"] if note.startswith("it was called ")]
    return found[0].removeprefix("it was called from ").split(", from ") if found else []


@pytest.mark.parametrize("name", ["sim-safe", "sim-sample"])
@pytest.mark.parametrize("flags, static", [("-O0", True), ("-O2", True), ("-O2", False)])
def test_inlined_and_recursive_callers(calls, name, flags, static):
    run = sim(build(calls, "-g", flags, static=static), "d", name=name)
    assert f" in peek {place(calls, 'peek')}: address 0x0 is" in run.json["warnings"][0]
    assert callers(run) == [f"down {place(calls, 'bottom')}",
                            f"down {place(calls, 'down')} 3 times", f"main {place(calls, 'first')}"]


@pytest.mark.parametrize("static", [True, False])
@pytest.mark.parametrize("mode, frames", [
    ("library", [("main", "library")]),
    ("null", [("main", "null")]),
    ("assert", [("check", "check"), ("main", "asserts")]),
])
def test_callers_beyond_code_without_lines(calls, static, mode, frames):
    run = sim(build(calls, "-g", "-O2", static=static), mode, name="sim-safe")
    assert callers(run)[-len(frames):] == [f"{name} {place(calls, mark)}" for name, mark in frames]


def test_callers_through_a_signal_handler(calls):
    found = callers(sim(build(calls, "-g", "-O2", static=True), "signal", name="sim-safe"))
    assert found[1:3] == [f"handle {place(calls, 'handle')}", "the delivery of a signal"]
    assert found[-1] == f"main {place(calls, 'raises')}"


@pytest.mark.parametrize("level", ["-O0", "-O2"])
def test_compiled_code_without_call_frame_information(calls, level):
    program = build(calls, level, "-fno-asynchronous-unwind-tables", "-fno-unwind-tables")
    assert callers(sim(program, "d", name="sim-safe")) == ["down 3 times", "main"]
    assert callers(sim(program, "a", name="sim-safe"))[-2:] == ["check", "main"]


ASSEMBLY = """
    begin:
        li a0, 2
        jal outer  # start
        lw a0, 0(a0)  # late
        li a7, 10
        ecall
    outer:
        addi sp, sp, -8
        sw ra, 4(sp)  # save
        beqz a0, base
        addi a0, a0, -1
    again:
        jal outer  # again
        j out
    base:
        jal leaf  # base
    out:
        lw ra, 4(sp)
        addi sp, sp, 8
        ret
    leaf:
        lw t1, 0(a0)  # leaf
        bnez t1, leaf
        ret
"""


def test_assembly_with_only_labels(tmp_path):
    run, lab = run_source(tmp_path, ASSEMBLY, "-guest:calls", "rars"), tmp_path / "lab.s"
    assert f" in leaf {place(lab, 'leaf')}: address 0x0" in run.json["warnings"][0]
    assert callers(run) == [f"base {place(lab, 'base')}", f"again {place(lab, 'again')} 2 times",
                            f"begin {place(lab, 'start')}"]


def test_a_fault_at_address_0(tmp_path):
    run = run_source(tmp_path, "first: unimp", "-guest:calls", "ripes")
    assert "at pc 0x0 in first (lab.s:1)" in run.json["warnings"][0]


def test_an_old_return_address_is_no_caller(tmp_path):
    run = run_source(tmp_path, ASSEMBLY.replace("lw t1, 0(a0)", "li t1, 0"), "-guest:calls", "rars")
    assert place(tmp_path / "lab.s", "late") in run.json["warnings"][0] and not callers(run)


def test_endless_recursion_is_counted(tmp_path):
    """The stack ends at 0x80000000 and sp starts 4,100 below, so 7,680 calls can save their
    return addresses, at 8 bytes each, and the next one faults."""
    run = run_source(tmp_path, ASSEMBLY.replace("addi a0, a0, -1", "nop"), "-guest:calls", "rars",
                     "-guest:stack", "64k")
    lab = tmp_path / "lab.s"
    assert place(lab, "save") in run.json["warnings"][0]
    assert callers(run) == [f"again {place(lab, 'again')} 7680 times",
                            f"begin {place(lab, 'start')}"]
