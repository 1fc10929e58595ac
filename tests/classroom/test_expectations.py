"""What a job can expect of its program, and the final registers."""
import sys

import pytest

from harness import sim
from sources import run_source, write

ECHO = """
    .data
    text: .space 64
    .text
        li a0, 0
        la a1, text
        li a2, 64
        li a7, 63
        ecall
        mv a2, a0
        li a0, 1
        li a7, 64
        ecall
        li s1, -2
        li t0, 3
        fcvt.s.w fa0, t0
        fcvt.d.w fa1, s1
        li a0, 7
        li a7, 93
        ecall
"""


@pytest.mark.parametrize("name", ["sim-safe", "sim-sample"])
@pytest.mark.parametrize("xlen", [32, 64])
def test_json_has_the_final_registers(tmp_path, name, xlen):
    """The exit call does not overwrite a0. The PC is past the last of 17 instructions."""
    run = run_source(tmp_path, ECHO, "-guest:calls", "rars", "-guest:xlen", xlen, name=name)
    wanted = {"xlen": xlen, "pc": 0x400000 + 4 * 17, "zero": 0, "a0": 7, "s1": -2, "a7": 93,
              "a1": 0x10010000, "fa0": 3.0, "fa1": -2.0}
    assert {key: run.json["registers"][key] for key in wanted} == wanted


def test_the_largest_double_in_a_register_can_be_read_back(tmp_path):
    source = "li t0, 0x7fefffffffffffff\nfmv.d.x fa0, t0\nli a7, 10\necall\n"
    run = run_source(tmp_path, source, "-guest:calls", "rars", "-guest:xlen", 64)
    assert run.json["registers"]["fa0"] == pytest.approx(sys.float_info.max, rel=1e-14)


@pytest.mark.parametrize("limit, status", [(4, 124), (5, 7)])
def test_the_limit_on_output(tmp_path, limit, status):
    run = run_source(tmp_path, ECHO, "-limit:output", limit, input=b"hello")
    assert run.status == status
    assert run.json["fate"] == ("over -limit:output" if status == 124 else "exited")


def reasons(folder, jobs):
    """Each job is its options, what the program prints, and what it should print."""
    write(folder, "echo.s", ECHO)
    lines = []
    for number, (options, printed, wanted) in enumerate(jobs):
        (folder / f"{number}.in").write_bytes(printed)
        (folder / f"{number}.out").write_bytes(wanted)
        lines.append(f"j{number} . -batch:stdout {number}.out {options} echo.s < {number}.in")
    (folder / "jobs.txt").write_text("\n".join(lines))
    run = sim("-machine", "five-stage", "-batch:status", 7, "-batch", "jobs.txt", cwd=folder)
    return [job.get("reason", "").split(".out: ")[-1] for job in run.json["jobs"]]


def test_ways_to_compare_output(tmp_path):
    cases = [
        ("exact", b"1 2\n", b"1 2\r\n", r'line 1 has "1 2\n" in place of "1 2\r\n"'),
        ("exact", b"1\n", b"1\n\n", r'it ends before "\n"'),
        ("lines", b"1 2 \n3", b"1 2\r\n3\r\n\r\n", ""),
        ("lines", b"1\n", "1\r\n".encode("utf-16"), ""),
        ("lines", b"1\n\n3\n", b"1\n3\n", 'line 2 has "" in place of "3"'),
        ("lines", b" 1\n", b"1\n", 'line 1 has " 1" in place of "1"'),
        ("lines", b"1\n2\0", b"1\n", r'line 2 has "2\x00" after the end'),
        ("words", b" 1  2\n3", b"1\n2 3\n", ""),
        ("words", b"1\n23", b"1 2 3", 'line 2 has "23" in place of "2"'),
    ]
    jobs = [(f"-batch:compare {how}", printed, wanted) for how, printed, wanted, _ in cases]
    assert reasons(tmp_path, jobs) == [reason for *_, reason in cases]


def test_registers_and_cycles(tmp_path):
    cycles = run_source(tmp_path, ECHO, "-machine", "five-stage", name=None).stats["sim_cycle"]
    cases = {
        "-batch:registers 'a0=7, x9=0xfffffffe fa0=3' -batch:registers s1=-2": "",
        "-batch:registers s1=2": "s1 is -2 (0xfffffffe), and not 2",
        "-batch:registers f11=2.5": "fa1 is -2, and not 2.5",
        f"-batch:cycles {cycles}": "",
        f"-batch:cycles {cycles - 1}": f"the program took {cycles} cycles, and may take "
                                       f"{cycles - 1}",
    }
    assert reasons(tmp_path, [(options, b"", b"") for options in cases]) == list(cases.values())


@pytest.mark.parametrize("registers", ["a0", "a0=", "q1=3", "a0=1.5", "a0=99999999999999999999"])
def test_bad_registers_are_refused(tmp_path, registers):
    write(tmp_path, "jobs.txt", f"a . -batch:registers {registers} echo.s")
    sim("-batch", "jobs.txt", cwd=tmp_path).assert_fatal("line 1", "-batch:registers")
