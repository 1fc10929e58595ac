"""Assembly as it is written for RARS, Ripes, Venus and QtRvSim. What the programs for RARS print is
what RARS prints; the other values follow from the tools' documents and sources."""
import pytest

from harness import ROOT, sim
from sources import printed, run_source, write

SHOW = """
.macro show(%call, %register)
    mv a0, %register
    li a7, %call
    ecall
    li a0, ' '
    li a7, 11
    ecall
.end_macro
"""


def rars(folder, text, *options, **keywords):
    write(folder, "show.s", SHOW)
    return run_source(folder, '.include "show.s"\n' + text, *options, **keywords)


def taken_for(run):
    note = next((note for note in run.json["notes"] if "is taken for" in note), "an RV64 Linux;")
    words = note.split(";")[0].split()
    return next(word for word in words if word.startswith("RV")), words[-1]


@pytest.mark.parametrize("text, tool, status, count", [
    ("_start: li t0, 9; addi t1, t0, 1; ebreak; li t0, 1", "QtRvSim", 0, 3),
    ("_start: li t0, 9; sw t0, 0x100(zero); lw a0, 0x100(zero); li a7, 93; ecall", "QtRvSim", 9, 5),
    ("_start: li t0, 1; li t1, 2; add t2, t0, t1", "QtRvSim", 0, 3),
    (".data; .space 64; x: .word 7; .text; _start: lw a0, x; li a7, 93; ecall", "Linux", 7, 4),
    ("li t0, 0x80; sw t0, 0(t0); lw a0, 0(t0); li a7, 1; ecall", "Ripes", 0, 5),
    ("li t0, 5; li t1, 0x50000000; sw t0, 0(t1); lw t2, 0(t1)", "Ripes", 0, 4),
    ("li a0, 1; li a7, 1; ecall; ret; nop", "RARS", 0, 4),
    (".eqv TOP -4; li a0, 5; sw a0, TOP; lw a0, TOP; li a7, 93; ecall", "RARS", 5, 5),
    (".space 0; lw t0, 8(zero)", "Ripes", 0, 1),
    ("li a7, 10; ecall; li t0, 1", "RARS", 0, 2),
    ("li a0, 17; li a1, 3; ecall", "Venus", 3, 3),
    (".globl main; f: nop; main: li a0, 4; ret", "Venus", 4, 2),
    ("li a0, 4; li a7, 9; ecall; ebreak; li a0, 6; li a7, 93; ecall", "RARS", 6, 7),
])
def test_the_tool_is_recognised_and_the_program_ends_as_it_would_there(tmp_path, text, tool, status,
                                                                       count):
    run = run_source(tmp_path, text, "-machine", "five-stage", name=None)
    assert (taken_for(run), run.status, run.json["warnings"]) == (("RV32", tool), status, [])
    assert run.stats["sim_num_insn"] == count


@pytest.mark.parametrize("loop", ["j done",
                                  "nop; beq x0, x0, done", "wfi; j done", "1: jal x0, 1b"])
def test_a_loop_that_does_nothing_is_the_end(tmp_path, loop):
    run = run_source(tmp_path, f"_start: li a0, 1\ndone: {loop}")
    assert run.status == 0 and "does nothing" in run.json["notes"][-1]


@pytest.mark.parametrize("loop", ["addi t1, t1, 2; j again", "bnez t0, again"])
def test_any_other_endless_loop_is_no_success(tmp_path, loop):
    assert run_source(tmp_path, f"_start: li t0, 1\nagain: {loop}").status == 124


@pytest.mark.parametrize("line, options, width", [
    ("nop", [], 32), ("nop", ["-guest:xlen", "64"], 64), ("sd x0, -8(sp)", [], 64),
    ("slli t1, t1, 40", [], 64), ("li t1, 0x100000000", [], 64), ("li t1, 0xffffffff", [], 32),
    ("lr.d.aq t1, (sp)", ["-guest:calls", "ripes"], 64), ("bseti t1, t1, 40", [], 64),
    ("sh1add.uw t1, t1, t1", [], 64), ("vs1r.v v0, (gp)", [], 64), ("csrr t1, vlenb", [], 64),
    ("nop", ["-build:flags", "-march=rv64gcv"], 64),
    ("fadd.d f0, f0, f0", ["-build:flags", "-march=rv64i2p1_m2p0_f2p2_d2p2"], 64)])
def test_the_width(tmp_path, line, options, width):
    text = f"{line}; li t0, -1; srli t0, t0, 31; sltiu a0, t0, 2; li a7, 1; ecall"
    assert printed(run_source(tmp_path, text, *options)) == ("1" if width == 32 else "0")


@pytest.mark.parametrize("call, width, status", [
    ("li a0, -1; li a7, 260", "RV64", 256 - 10),  # wait4() finds no child: ECHILD
    ("li a1, 7; li a7, 62", "RV64", 7),
    ("li a2, 7; addi a3, sp, -8; li a4, 0; li a7, 62", "RV32", 0),
    ("li a7, 124", "RV32", 0)])  # sched_yield()
def test_a_call_of_linux_can_show_the_width(tmp_path, call, width, status):
    write(tmp_path, "file", "0123456789")
    run = run_source(tmp_path, f"""
        .data; name: .string "file"; .text
        _start: li a0, -100; la a1, name; li a7, 56; ecall; li a1, 0
        {call}; ecall
        li a7, 94; ecall""")
    assert (taken_for(run), run.status, run.json["warnings"]) == ((width, "Linux"), status, [])


@pytest.mark.parametrize("tool, addresses", [
    ("rars", "0x00400000 0x10010004 0x7fffeffc 0x10008000"),
    ("ripes", "0x0000 0x10000001 0x7ffffff0 0x10000000")])
def test_addresses_and_first_registers(tmp_path, tool, addresses):
    run = rars(tmp_path, """
        .data
        .byte 1
        word:
        .word 2
        .text
        auipc s0, 0
        la s1, word
        show(34, s0)
        show(34, s1)
        show(34, sp)
        show(34, gp)""", "-guest:calls", tool)
    assert printed(run).strip() == addresses


def test_the_data_of_rars(tmp_path):
    run = rars(tmp_path, r"""
        .eqv COUNT 3
        .eqv pointer s0
        .extern shared 8
        .data
        text: .string "a#;\u00e9\n"
        list: .word 1 -2, 'x'
                    4, 5
        same: .half 7 : COUNT
        end:  .byte '#'
              .align 3
        last: .word list
        .data 0x10020000
        far:  .word 9
        .text
        la pointer, list
        lw t0 4(pointer)
        show(1, t0)
        lw t0, 16 (pointer)
        show(1, t0)
        lh t0, 0x10010020
        show(1, t0)
        la t0, last
        show(34, t0)
        lw t0, 0x10020000
        show(1, t0)
        la t0, shared
        show(34, t0)
        la t0, text
        show(4, t0)""")
    assert printed(run) == "-2 5 7 0x10010028 9 0x10000000 a#;é\n "


def test_the_macros_of_rars(tmp_path):
    run = rars(tmp_path, """
        .macro count_down(%from)
            li t0, %from
        loop: show(1, t0)
            addi t0, t0, -1
            bgtz t0, loop
        .end_macro
        .macro count_down
            count_down(1)
        .end_macro
        loop: count_down(3)
        count_down 2
        count_down""")
    assert printed(run) == "3 2 1 2 1 1 "


@pytest.mark.parametrize("tool, size", [("rars", 8), ("venus", 8), ("ripes", 4)])
def test_li_is_as_long_as_in_the_tool(tmp_path, tool, size):
    run = run_source(tmp_path, "li t0, 0x12000", "-guest:calls", tool)
    assert run.stats["ld_text_size"] == size == 4 * run.stats["sim_num_insn"]


@pytest.mark.parametrize("constant, upper, count", [
    ("0xffffffff", "-1", 1), ("4294967295", "0", 8), ("0x123456789", "1", 8)])
def test_li_in_the_rv64_of_rars(tmp_path, constant, upper, count):
    run = run_source(tmp_path, f"li a0, {constant}; srai a0, a0, 32; li a7, 1; ecall",
                     "-guest:calls", "rars")
    assert (printed(run), run.stats["sim_num_insn"]) == (upper, count + 3)


def test_la_loads_nothing_and_nothing_is_compressed_or_relaxed(tmp_path):
    run = run_source(tmp_path, "_start: la a0, f; call f; li a7, 93; li a0, 0; ecall; f: ret")
    assert (run.stats["sim_num_refs"], run.stats["sim_num_insn"]) == (0, 8)


def test_the_numbers_of_rars(tmp_path):
    run = rars(tmp_path, """
        .data
        singles: .float 1, 0.1, 1e7, -1.5e-4, 1234567.9, 100
        double:  .double 0.30000000000000004
        .text
        la s0, singles
        la s1, double
        next: flw fa0, (s0)
        show(2, zero)
        addi s0, s0, 4
        blt s0, s1, next
        fld fa0, double, t0
        show(3, zero)
        li s0, 0xfffffffd
        show(36, s0)
        show(35, s0)
        li a0, 0
        li a1, 42
        li a7, 40
        ecall
        li a7, 41
        ecall
        show(1, a0)
        li a0, 0
        li a1, 1000
        li a7, 42
        ecall
        show(1, a0)""")
    assert printed(run).split() == [
        "1.0", "0.1", "1.0E7", "-1.5E-4", "1234567.9", "100.0", "0.30000000000000004", "4294967293",
        "1" * 30 + "01", "-1170105035", "763"]


READER = """
    li a7, 5
    ecall
    show(1, a0)
    li a7, 12
    ecall
    show(11, a0)
    li a0, 5
    li a7, 9
    ecall
    mv s0, a0
    li a1, 5
    li a7, 8
    ecall
    show(4, s0)
    mv a0, s0
    li a7, 8
    ecall
    show(4, s0)
    li a7, 9
    li a0, 0
    ecall
    show(34, a0)"""


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_the_input_of_rars(tmp_path, end):
    run = rars(tmp_path, READER, input=end.join([" -12 ", "y", "too long", "ab", ""]).encode())
    assert printed(run) == "-12 y too  ab\n 0x10040008 "


@pytest.mark.parametrize("text, words", [
    (READER, "wants an integer on a line of its own, and got `twelve`"),
    ("li a7, 77; ecall", "RARS has no ecall 77"),
    ("li a0, 5; li a7, 4; ecall", "cannot use memory at 0x5"),
    ("lw t0, 0x100(zero)", "address 0x100 is not mapped"),
    ("li t0, 0xffff0000; lw t0, (t0)", "belongs to a device of RARS"),
    ("f: addi sp, sp, -1024; sw ra, (sp); jal f", "is beyond the stack")])
def test_what_rars_stops_at(tmp_path, text, words):
    run = rars(tmp_path, text, input=b"twelve\n")
    assert run.status > 128 and words in run.json["warnings"][0]


def test_the_files_and_arguments_of_rars(tmp_path):
    run = rars(tmp_path, """
        show(1, a0)
        lw s0, 4(a1)
        li s1, 1
        again: mv a0, s0
        mv a1, s1
        li a7, 1024
        ecall
        mv s2, a0
        mv a1, s0
        li a2, 3
        li a7, 64
        ecall
        mv a0, s2
        li a7, 57
        ecall
        addi s1, s1, 8
        li t0, 9
        beq s1, t0, again
        lw a0, 4(sp)
        li a1, 0
        li a7, 1024
        ecall
        show(1, a0)""", arguments=["missing", "out.txt"])
    assert printed(run) == "2 -1 " and (tmp_path / "out.txt").read_text() == "outout"


def test_an_exception_handler_of_rars(tmp_path):
    run = rars(tmp_path, """
        la t0, handler
        csrw t0, utvec
        csrsi ustatus, 1
        sw t0, 8(zero)
        lw t0, 12(zero)
        li a7, 10
        ecall
        handler: csrr t1, ucause
        show(1, t1)
        csrr t1, utval
        show(1, t1)
        csrr t1, uepc
        addi t1, t1, 4
        csrw t1, uepc
        uret""")
    assert printed(run) == "7 8 5 12 "


def test_ripes(tmp_path):
    run = run_source(tmp_path, """
        .equ SIZE 010
        .data
        a: .byte 1
        .align 4
        b: .word 0x40490fdb, 6
        .bss
        c: .zero SIZE
        .text
        la s0 b
        lw a0 0 s0
        li a7 2
        ecall
        beq x0 x0 8
        ecall
        li a7 1
        andi a0 s0 0xff
        ecall
        addi a0 x0 0xfff
        ecall
        li a0 SIZE
        ecall
        li a7 34
        la a0 c
        ecall""")
    assert taken_for(run)[1] == "Ripes" and printed(run) == "3.14159" "4" "-1" "10" "0x11000000"


def test_venus(tmp_path):
    write(tmp_path, "lib/print.s", """
        #define print_int 1
        .globl show
        .data
        loop: .asciiz " "
        .text
        show: mv a1 a0
            li a0 print_int
            ecall
            la a1 loop
            li a0 4
            ecall
            ret""")
    run = run_source(tmp_path, """
        .import lib/print.s
        .globl main
        loop: j loop
        main: lw s0 4(a1)
            jal show
            mv a1 s0
            li a0 5
            ecall
            sge a0 a0 x0
            beq a0 x0 bad-path
            jal show
            li a1 100
            li a6 1
            li a0 0x3cc
            ecall
            mv s1 a0
            mv a1 a0
            li a6 4
            li a0 0x3cc
            ecall
            li a1 60
            li a6 1
            li a0 0x3cc
            ecall
            seq a0 a0 s1
            jal show
            mv a1 s0
            li a2 1
            li a0 13
            ecall
            mv a1 a0
            mv a2 s0
            li a3 1
            li a4 2
            li a0 15
            ecall
            jal show
            li a1 0xabc
            li a0 34
            ecall
        bad-path: li a0 10
            ecall""", arguments=["77"])
    assert printed(run) == "2 1 1 1 0x00000ABC" and (tmp_path / "77").read_text() == "77"


def test_qtrvsim(tmp_path):
    run = run_source(tmp_path, """
        #pragma qtrvsim show terminal
        .equ PORT, 0xffffc000 // the terminal
        .text
        _start: auipc a0, 0
            li s0, PORT
        wait: lw t0, 8(s0)
            beqz t0, wait
            lb t0, letter(x0)
            sw t0, 12(s0)
            addi a1, x0, letter
            sub a0, a1, a0
            srli a0, a0, 4
            li a7, 93
            ecall
        .data
        .org 0x400
        letter: .ascii "Q"
        """, file="lab.S")
    assert (run.stdout, run.status) == (b"Q", (0x400 - 0x200) >> 4)


def test_a_recording_of_a_built_program_of_version_1_still_has_its_calls():
    """In RARS, call 1 prints a0 as a number. See rars.sh."""
    run = sim(ROOT / "tests/fixtures/rars.eio")
    assert (run.status, run.stdout) == (3, b"42")
