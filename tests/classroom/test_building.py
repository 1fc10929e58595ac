"""Programs given as source: GNU assembly and C, mistakes, the sandbox, and the other features."""
import json
import os
import shutil

import pytest

from harness import SIM, execute, sim
from sources import printed, run_source, write

SUM = """
    .data
    text: .string "é"
    .text
    main: li t0, 100
    loop: add a0, a0, t0  # a comment
        addi t0, t0, -1
        bnez t0, loop
        li a7, 1
        ecall
        la a0, text
        li a7, 4
        ecall
"""


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_files_as_windows_saves_them(tmp_path, encoding):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib/new.asm").write_bytes(SUM.replace("\n", "\r\n").encode(encoding))
    (tmp_path / "my lab.ASM").write_bytes('.include "lib\\new.asm"'.encode(encoding))
    assert printed(sim(tmp_path / "my lab.ASM", name="sim-fast")) == "5050é"


def test_the_macros_of_gnu(tmp_path):
    run = run_source(tmp_path, r"""
        .macro sum from, to=4
            addi a0, a0, \from
            .if \to - \from > 0
                sum (\from+1), \to
            .endif
        .endm
        .macro skip what:vararg
            j over\@; \what
        over\@:
        .endm
        N = 2 + 1 << 2 /* 6, as the shift
                          comes first */
        .globl _start
        _start: ld a0, 0(sp)
        sum 1
        sum to=6, from=5
        skip li a0, 0
        skip li a0, 1
        .rept N
            .irp step, 1, 2
                addi a0, a0, \step
            .endr
        .endr
        .ifdef MISSING
            li a0, 0
        .elseif N == 6
            addi a0, a0, 'A
        .else
            li a0, 0
        .endif
        li a7, 94
        ecall""", arguments=["x"])
    assert run.status == 2 + 10 + 11 + 6 * 3 + 65


def test_assembly_with_the_preprocessor_and_the_c_library(tmp_path):
    write(tmp_path, "value.h", "#define TWICE(x) (2 * (x))\n")
    run = run_source(tmp_path, r"""
        #include "value.h"
        .globl main
        main: la a0, format
            li a1, TWICE(N)
            tail printf
        .section .rodata
        format: .string "%d\n"
        """, "-build:flags", "-DN=21", file="lab.S")
    assert (run.stdout, run.status) == (b"42\n", 3)


def test_c_with_assembly_beside_it(tmp_path):
    write(tmp_path, "twice.s", ".globl twice\ntwice: add a0, a0, a0\nret\n")
    text = """
        #include <math.h>
        #include <stdio.h>
        int twice(int);
        int main(int argc, char **argv) { printf("%s %g", argv[1], sqrt(twice(argc * 4))); }"""
    run = run_source(tmp_path, text, "-sandbox", ".", "-build:with", "twice.s", "-build:write",
                     "kept", file="prog.c", arguments=["root"])
    assert printed(run) == "root 4"
    assert printed(sim(tmp_path / "kept", "again", name="sim-fast")) == "again 4"


@pytest.mark.parametrize("line, words", [
    ("addi t0, t0, 5000", "5000 does not fit in `addi`"),
    ("add t0, t0", "the form is `add t0, t1, t2`"),
    ("add t0, t9, t1", "`t9` is not a register"),
    ("li $t0, 1", "MIPS register"),
    ("subi t0, t0, 1", "use addi"),
    ("adi t0, t0, 1", "`adi` is not an instruction"),
    ("j lopo", "`lopo` is not defined; did you mean `loop`?"),
    ("loop: nop", "`loop` is defined twice"),
    ("lw t0, t1", "the register t1 stands where a label should"),
    ("lw t0, loop(t1)", "0x400000, does not fit"),
    (".data; add t0, t0, t0", "put .text before"),
    (".data; x .word 1", "`x` needs a colon"),
    (".wrod 1", "no directive .wrod"),
    ('.string "abc', "string never ends"),
    (".string \u201cabc\u201d", "typographic quote"),
    ("addi t0, t0, \u20131", "typographic dash"),
    ("nop  ; add the numbers", "a comment starts with #"),
    ("; Lab 1", "a comment starts with #"),
    ('.include "missing.s"', "no file 'missing.s'"),
    (".macro m", "never ends"),
    ("wrong(1)", "in a macro, at lab.s:2: `1` is not a register"),
    ("wrong(t0, t1)", "takes 1 argument, not 2"),
    (".data; .space 1 << 40", "over 64 MB"),
    (".data; .word 1 : 2000000000", "over 64 MB"),
    (".rept 1000; .rept 1000; .rept 1000; .endr; .endr; .endr", "grows too large"),
    (".macro m a; m \\a\\a; .endm; m x", "grows too large"),
    (".macro m; m; .end_macro; m", "nested more than 100 deep"),
    ('.include "lab.s"', "nested more than 100 deep"),
    (".eqv A B; .eqv B A; li t0, A", "by way of itself"),
])
def test_a_mistake_is_given_with_its_line(tmp_path, line, words):
    text = f".macro wrong(%r)\nmv t0, %r\n.end_macro\n\nloop: li a7, 10\n{line}\necall\n"
    run_source(tmp_path, text).assert_fatal("" if "lab.s" in line else "lab.s:6: ", words)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_mistake_in_c(tmp_path, encoding):
    write(tmp_path, "empty.h", "")
    text = '#include "empty.h"\r\nint main(void) {\r\n    return missing;\r\n}\r\n'
    (tmp_path / "prog.c").write_bytes(text.encode(encoding))
    sim(tmp_path / "prog.c").assert_fatal("prog.c:3:", "'missing' undeclared")


@pytest.mark.parametrize("file, package", [("lab.s", "binutils-riscv64-linux-gnu"),
                                           ("prog.c", "gcc-riscv64-linux-gnu")])
def test_a_missing_toolchain_is_named(tmp_path, file, package):
    run_source(tmp_path, SUM, file=file, env={"PATH": str(tmp_path)}).assert_fatal(package)


def test_another_prefix_serves_and_no_file_is_left(tmp_path):
    for name in ("as", "ld"):
        (tmp_path / f"riscv-none-elf-{name}").symlink_to(shutil.which(f"riscv64-linux-gnu-{name}"))
    environment = os.environ | {"PATH": str(tmp_path), "TMPDIR": str(tmp_path)}
    assert printed(run_source(tmp_path, SUM, env=environment)) == "5050é"
    run_source(tmp_path, "j nowhere", env=environment).assert_fatal("nowhere")
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize("file, text", [
    ("lab.s", '.include "../secret"'),
    ("lab.s", '.import ../secret'),
    ("lab.s", 'nop; .incbin "../secret"'),
    ("lab.s", 'nop; .INCBIN "link"'),
    ("lab.s", '.macro m a; .inc\\a "../secret"; .endm; nop; m bin'),
    ("lab.s", '.eqv read .incbin\nnop; read "../secret"'),
    ("lab.S", '#include "../secret"'),
    ("prog.c", '#include "link"\n#error'),
    ("prog.c", 'asm(".inc" "bin \\"../secret\\""); int main(void) {}'),
    ("prog.c", '#line 1 "../secret"\nint main(void) { return missing; }'),
])
def test_the_sandbox_holds_the_source_too(tmp_path, file, text):
    write(tmp_path, "secret", "#error hidden answer\n")
    (tmp_path / "box").mkdir()
    (tmp_path / "box/link").symlink_to("../secret")
    run = run_source(tmp_path / "box", text, "-sandbox", ".", file=file)
    run.assert_fatal("undeclared" if "#line" in text else "sandbox")
    assert "hidden" not in run.stderr


@pytest.mark.parametrize("line", ['nop .include "x"', '.eqv C :\na-b C .include "x" :',
                                  '"a": .include "x"', ".altmacro"])
def test_no_directive_that_reads_a_file_slips_through_to_the_assembler(tmp_path, line):
    write(tmp_path, "x", "nop")
    run = run_source(tmp_path, f"_start: nop\n{line}\n", "-guest:calls", "linux")
    run.assert_fatal("plain name" if "a-b" in line else "is not supported here")


def test_a_file_in_the_sandbox_can_be_included(tmp_path):
    write(tmp_path, "data", "inside\0")
    text = '.data; text: .incbin "data"; .text; la a0, text; li a7, 4; ecall'
    assert printed(run_source(tmp_path, text, "-sandbox", ".")) == "inside"


# With the other features

LONG = """
    .data
    array: .space 4096
    .text
    li a7, 5
    ecall
    mv s0, a0
    la s1, array
    outer: li t0, 1020
    inner: add t1, s1, t0
        lw t2, 0(t1)
        add t2, t2, s0
        sw t2, 0(t1)
        addi t0, t0, -4
        bgez t0, inner
    addi s0, s0, -1
    bnez s0, outer
    lw a0, array
    li a7, 1
    ecall
"""


def test_a_recording_needs_neither_the_source_nor_a_toolchain(tmp_path):
    first = run_source(tmp_path, LONG, "-eio:write", "run.eio", input=b"20\n")
    (tmp_path / "lab.s").unlink()
    replay = sim("run.eio", name="sim-safe", cwd=tmp_path, env={"PATH": ""})
    assert printed(first) == printed(replay) == "210"


@pytest.mark.parametrize("options", [["-validate", "-sample", "smarts", "-smarts:period", "50k"],
                                     ["-vs", "-ruu:size 4"], ["-cores", "2"]])
def test_several_passes_print_once(tmp_path, options):
    run = run_source(tmp_path, LONG, *options, name=None, input=b"200\n")
    assert run.status == 0 and run.stdout == b"20100"


def test_a_program_beside_the_first_is_built_by_itself(tmp_path):
    write(tmp_path, "show.s", ".globl show\nshow: li a7, 1; ecall; li a7, 10; ecall")
    write(tmp_path, "other.s", ".globl show\nshow: li a7, 10; ecall")
    run = run_source(tmp_path, "li a0, 5; j show", "-build:with", "show.s", "-cores", "2",
                     "-beside", "other.s", name=None)
    assert (run.status, run.stdout) == (0, b"5")


@pytest.mark.parametrize("tool", ["rars", "ripes"])
def test_a_profile_has_the_lines_of_the_source(tmp_path, tool):
    printed(run_source(tmp_path, SUM, "-guest:calls", tool, "-profile:callgrind", "out", name=None))
    text = (tmp_path / "out").read_text()
    lines = {int(row.split()[1]) for row in text.splitlines() if row.startswith("0x")}
    assert str(tmp_path / "lab.s") in text and lines == set(range(4, 13))


def test_a_job_runs_again_when_an_included_file_changes(tmp_path):
    write(tmp_path, "lab.s", '.include "value.s"\nli a0, VALUE; li a7, 1; ecall')
    write(tmp_path, "jobs.txt", "lab . lab.s\n")
    outputs = []
    for value in ("1", "22"):
        write(tmp_path, "value.s", f".eqv VALUE {value}\n")
        done = execute([SIM, "-batch", "jobs.txt", "-json", "all.json"], cwd=tmp_path)
        assert done.returncode == 0 and json.loads((tmp_path / "all.json").read_text())
        outputs += [path.read_text() for path in tmp_path.glob("**/stdout*")]
    assert outputs == ["1", "22"]


def test_only_the_chosen_statistics_are_printed(tmp_path):
    run = run_source(tmp_path, SUM, "-guest:calls", "rars", "-stats", "dl1.[am]*s,sim_num_insn",
                     "-stats", "sim_num_ref", name="sim-cache")
    warning, *lines = run.stderr.splitlines()
    assert "the nearest is sim_num_refs" in warning and "il1.misses" in run.stats
    assert [line.split()[:2] for line in lines] == [
        ["dl1.accesses", "0"], ["dl1.misses", "0"], ["sim_num_insn", str(1 + 300 + 6)]]


@pytest.mark.parametrize("architecture, file", [
    ("rv32e", "lab.s"), ("rv32i", "lab.S"), ("rv64im", "lab.S"), ("rv32im", "prog.c")])
def test_an_architecture_brings_its_width_and_its_abi(tmp_path, architecture, file):
    text = {"lab.s": "li a1, 32; li a0, 17; ecall",
            "lab.S": "#define WIDTH __riscv_xlen\nli a1, WIDTH; li a0, 17; ecall",
            "prog.c": "int main(void) { return 8 * sizeof(long); }"}[file]
    run = run_source(tmp_path, text, "-build:flags", f"-march={architecture}", file=file)
    assert run.status == run.json["registers"]["xlen"] == int(architecture[2:4])


def test_an_architecture_that_cannot_be_meant_is_refused(tmp_path):
    run_source(tmp_path, "nop", "-build:flags", "-march=native").assert_fatal("native", "rv32im")
    run_source(tmp_path, "nop", "-build:flags", "-march=rv32i", "-guest:xlen", "64").assert_fatal(
        "-guest:xlen 64", "-march=rv32i")


def test_a_missing_header_is_the_only_complaint(tmp_path):
    run = run_source(tmp_path, "#include <conio.h>", file="prog.c")
    assert run.status == 1 and all("conio.h" in line for line in run.stderr.splitlines())
