"""The instruction set at every level, against the specification and qemu-user.

STREAMS and CSMITH set how many random instruction streams and C programs to try.
"""
import os
import subprocess

import pytest

from harness import (GUESTS, MODES, PICOLIBC, build, build_with_decoder, execute, qemu, qemu_rva23,
                     sim)

STREAMS = int(os.environ.get("STREAMS", 600))
STREAMS_A_RUN = 5000
CSMITH_KNOWN_TO_END = 5
CSMITH = int(os.environ.get("CSMITH", CSMITH_KNOWN_TO_END))
CSMITH_SECONDS = 2  # some of its programs never end
CORNERS = ["unboxed", "payloads", "conversions", "zicond", "ctzw", "patched", "reserved",
           "hints", "wrong-path"]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("group", CORNERS)
def test_corners_of_the_specification(group, mode):
    run = sim(*MODES[mode], build("isa/corners.c"), group)
    assert run.status == 0, run.stderr


@pytest.fixture(scope="module")
def streams():
    return build_with_decoder("isa/streams.c")


@pytest.mark.parametrize("mode", MODES)
def test_random_streams_agree_with_qemu(streams, mode):
    total = STREAMS if mode in ("jit", "interp") else STREAMS // 6
    for first in range(0, total, STREAMS_A_RUN):
        count = min(STREAMS_A_RUN, total - first)
        expected = qemu_rva23(streams, first, count).splitlines()
        assert len(expected) == count
        assert sim(*MODES[mode], streams, first, count).stdout.splitlines() == expected


def test_engines_agree_where_qemu_cannot_judge(streams):
    jit, interp = (sim(*MODES[mode], streams, 10**6, 200, "all") for mode in ("jit", "interp"))
    assert len(interp.stdout.splitlines()) == 200
    assert jit.stdout.splitlines() == interp.stdout.splitlines()


@pytest.fixture(scope="module")
def streams_rv32():
    """Its code and data lie above 2 GiB, where an address differs from its register."""
    places = dict(flash=0x90000000, flash_size=1 << 20, ram=0xa0000000, ram_size=1 << 20)
    return build_with_decoder(
        "isa/streams.c", PICOLIBC, "-march=rv32imafdc", "-mabi=ilp32d", "-misa-spec=2.2", "-w",
        "-D__int128=long long", "-nostartfiles", GUESTS / "rv32/linux-start.c",
        *(f"-Wl,--defsym=__{name}={value}" for name, value in places.items()))


@pytest.mark.parametrize("mode", MODES)
def test_random_rv32_streams_agree_with_qemu(streams_rv32, mode):
    count = STREAMS // 3 if mode in ("jit", "interp") else STREAMS // 30
    expected = execute(["qemu-riscv32", streams_rv32, 0, count]).stdout.splitlines()
    assert len(expected) == count
    run = sim(*MODES[mode], "-guest:system", "linux", streams_rv32, 0, count)
    assert run.stdout.splitlines() == expected


def test_engines_agree_on_the_newer_extensions_in_rv32(streams_rv32):
    jit, interp = (sim(*MODES[mode], "-guest:system", "linux", streams_rv32, 10**6, 60, "all")
                   for mode in ("jit", "interp"))
    assert len(interp.stdout.splitlines()) == 60
    assert jit.stdout.splitlines() == interp.stdout.splitlines()


@pytest.mark.parametrize("seed", range(1, CSMITH + 1))
def test_csmith_programs_agree_with_qemu(seed, tmp_path):
    source = tmp_path / f"csmith{seed}.c"
    subprocess.run(["csmith", "--seed", str(seed), "--max-funcs", "4", "--output", source.name],
                   cwd=tmp_path, check=True)
    level = ["-O0", "-O1", "-O2", "-O3", "-Os"][seed % 5]
    arch = "-march=rv64gc" + ("_zba_zbb_zbs" if seed % 2 else "")
    program = build(source, level, arch, "-w", "-I/usr/include/csmith")
    if seed > CSMITH_KNOWN_TO_END:
        try:
            subprocess.run(["qemu-riscv64", program], capture_output=True, timeout=CSMITH_SECONDS)
        except subprocess.TimeoutExpired:
            pytest.skip("this program does not end")
    expected = qemu(program, 1)  # the argument asks for a checksum after each variable
    assert b"checksum" in expected.stdout
    for mode in ("jit", "interp", "detail"):
        run = sim(*MODES[mode], program, 1)
        assert (run.status, run.stdout) == (0, expected.stdout), mode
