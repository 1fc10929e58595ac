"""Whatever a stock toolchain links runs as under qemu-user, and anything else is refused."""
import functools
import gzip
import random
import re
import struct

import pytest

from harness import MODES, SIM, build, qemu, sim

NUMBERS = b"1.5 2.25 0.5\n"
PROGRAMS = {
    "static": lambda: build("hello.c", "-lm"),
    "dynamic": lambda: build("hello.c", "-lm", static=False),
    "dynamic, fixed": lambda: build("hello.c", "-no-pie", "-lm", static=False),
    "C++": lambda: build("language.cc", static=False),
    "C++, static": lambda: build("language.cc"),
    "Fortran": lambda: build("language.f90"),
    "OpenMP": lambda: build("openmp.c", "-fopenmp", static=False),
    "Go": lambda: build("language.go"),
}

every_mode = pytest.mark.parametrize("mode", MODES)


@functools.cache
def under_qemu(*command):
    return qemu(*command, input=NUMBERS)


def assert_as_qemu(mode, *command):
    expected = under_qemu(*command)
    run = sim(*MODES[mode], *command, input=NUMBERS)
    assert expected.stdout and (run.status, run.stdout) == (expected.status, expected.stdout)
    assert "ENOSYS" not in run.stderr


@every_mode
@pytest.mark.parametrize("name", PROGRAMS)
def test_prints_what_qemu_prints(name, mode):
    assert_as_qemu(mode, PROGRAMS[name](), "", "two words", "-x")


@every_mode
def test_static_pie(mode):
    """The C library's loader is one, whatever the toolchain's version."""
    assert_as_qemu(mode, "/usr/riscv64-linux-gnu/lib/ld-linux-riscv64-lp64d.so.1", "--version")


def plugin():
    return build("plugin.c", "-shared", "-fPIC", static=False)


@every_mode
def test_dlopen(mode):
    assert_as_qemu(mode, build("host.c", static=False), plugin())


def test_crash_in_a_library_names_its_function():
    run = sim(build("host.c", static=False), plugin(), "crash")
    assert run.status == 139 and re.search(r"SIGSEGV at pc \w+ in plugin_add", run.stderr)
    run = sim(build("extremes.c", static=False), "library_fault")
    assert run.status == 139 and re.search(r"SIGSEGV at pc \w+ in strlen", run.stderr)


def test_missing_library_is_named(tmp_path):
    original = PROGRAMS["dynamic"]().read_bytes()
    (tmp_path / "program").write_bytes(original.replace(b"libm.so.6", b"libq.so.6"))
    run = sim(tmp_path / "program")
    assert run.status == 127 and "libq.so.6" in run.stderr
    assert "-sysroot" in "".join(run.json["warnings"])


def test_missing_loader_is_named(tmp_path):
    original = PROGRAMS["dynamic"]().read_bytes()
    (tmp_path / "program").write_bytes(original.replace(b"/lib/ld-linux", b"/lib/ld-other"))
    sim(tmp_path / "program").assert_fatal("ld-other", "-sysroot")


# Bad programs, made from the smallest good one

def tiny(**changes):
    """An ELF header, one segment, and exit(7)."""
    field = dict(width=2, order=1, kind=2, machine=243, entry=0x10078, table=64, entry_size=56,
                 segments=1, offset=0, address=0x10000, file_size=132, size=132) | changes
    header = struct.pack("<4sBBB9xHHIQQQIHHHHHH", b"\x7fELF", field["width"], field["order"], 1,
                         field["kind"], field["machine"], 1, field["entry"], field["table"], 0, 5,
                         64, field["entry_size"], field["segments"], 0, 0, 0)
    segment = struct.pack("<IIQQQQQQ", 1, 5, field["offset"], field["address"], 0,
                          field["file_size"], field["size"], 4096)
    return header + segment + struct.pack("<3I", 0x00700513, 0x05d00893, 0x00000073)


BAD = {
    "empty": (b"", "empty"),
    "source": (b"int main(void) {}\n", "text", "riscv64-linux-gnu-gcc"),
    "script": (b"#!/bin/sh\necho\n", "script"),
    "gzip": (gzip.compress(tiny()), "gzip"),
    "windows": (b"MZ\x90\0" + bytes(100), "Windows"),
    "pisa": (b"\x62\x01" + bytes(100), "PISA", "cross-compile"),
    "x86": (tiny(machine=62), "x86-64", "riscv64-linux-gnu-gcc"),
    "arm": (tiny(machine=183), "AArch64"),
    "mips": (tiny(order=2, machine=8 << 8), "MIPS"),
    "big-endian": (tiny(order=2, machine=243 << 8), "big-endian"),
    "wrong class": (tiny(width=1), "malformed"),
    "object": (tiny(kind=1), "object file"),
    "core": (tiny(kind=4), "not a program"),
    "library": (tiny(kind=3, entry=0), "shared library"),
    "cut header": (tiny()[:30], "truncated"),
    "cut table": (tiny()[:100], "truncated"),
    "cut code": (tiny()[:-1], "truncated"),
    "far table": (tiny(table=2**64 - 8), "truncated"),
    "far offset": (tiny(offset=2**64 - 8), "truncated"),
    "no segments": (tiny(segments=0), "malformed"),
    "overfull": (tiny(size=100), "malformed"),
    "vast": (tiny(size=2**64 - 1), "address space"),
    "too high": (tiny(address=2**47, entry=2**47), "address space"),
    "no entry": (tiny(entry=0x20000), "entry point"),
}


@pytest.mark.parametrize("changes", [{}, dict(kind=3, address=0, entry=0x78), dict(size=3 << 30),
                                     dict(address=0, entry=0x78)])
def test_smallest_program_runs(changes, tmp_path):
    (tmp_path / "program").write_bytes(tiny(**changes))
    run = sim("-sample", "none", tmp_path / "program")
    assert run.status == 7 and run.stats["sim_num_insn"] == 3


@pytest.mark.parametrize("name", BAD)
def test_bad_program_is_refused(name, tmp_path):
    contents, *words = BAD[name]
    (tmp_path / "given").write_bytes(contents)
    sim("./given", cwd=tmp_path).assert_fatal("./given", *words)


def test_other_things_are_refused(tmp_path):
    sim(tmp_path / "absent").assert_fatal("absent")
    sim(tmp_path).assert_fatal(tmp_path)
    if SIM.read_bytes()[18] != 243:
        sim(SIM).assert_fatal("not RISC-V", "cross-compile")


def test_program_must_fit_its_limits():
    sim("-guest:memory", "1M", PROGRAMS["static"]()).assert_fatal("-guest:memory")
    sim("-guest:stack", "16k", PROGRAMS["static"](), "x" * 20000).assert_fatal("-guest:stack")


def test_damaged_programs_never_crash_the_simulator(tmp_path):
    original = PROGRAMS["dynamic"]().read_bytes()
    sections = struct.unpack_from("<Q", original, 40)[0]
    generator = random.Random(1)
    refused = 0
    for _ in range(50):
        damaged = bytearray(original)
        for _ in range(4):
            at = generator.choice([generator.randrange(640),
                                   generator.randrange(sections, len(original))])
            damaged[at] = generator.choice([0, 1, 0x7f, 0xff, generator.randrange(256)])
        (tmp_path / "program").write_bytes(damaged)
        run = sim("-sample", "none", "-max:inst", 1000, "-guest:memory", "1G", "-sandbox", tmp_path,
                  tmp_path / "program", cwd=tmp_path)
        if run.json is None:
            run.assert_fatal()
            refused += 1
    assert 0 < refused < 50
