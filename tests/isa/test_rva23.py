"""RVA23: vector instructions against qemu-user, and what the guest is told and may use.

VECTOR_STREAMS sets how many random streams to try at each vector length.
"""
import os
import re
import shutil
import subprocess

import pytest

from harness import MODES, ROOT, SYSROOT, build, build_with_decoder, qemu_rva23, sim

STREAMS = int(os.environ.get("VECTOR_STREAMS", 150))
DETAIL = ["-sample", "none"]
FAST = [*DETAIL, "-fastfwd", "1e15"]
VECTORS = "-march=rv64gcv"
FIXTURES = ROOT / "tests" / "fixtures"
# Every way in which a pipeline gets its instructions. Two designs undo each other's work.
PIPELINES = {"detail": DETAIL, "five-stage": [*DETAIL, "-pipeline", "five-stage"],
             "chip": [*DETAIL, "-cores", 2], "designs": [*DETAIL, "-vs", "-vector:width 64"]}


@pytest.fixture(scope="module")
def streams():
    return build_with_decoder("isa/vector-streams.c")


@pytest.mark.parametrize("vlen", [128, 256, 1024])
def test_random_streams_agree_with_qemu(streams, vlen):
    first = vlen * 10**6
    expected = qemu_rva23(streams, first, STREAMS, vlen=vlen).splitlines()
    assert expected[0] == b"VLEN %d" % vlen and len(expected) == 1 + STREAMS
    assert 0 < sum(b": 0 signals" in line for line in expected) < STREAMS
    for mode in ("jit", "interp"):
        run = sim(*MODES[mode], "-guest:vlen", vlen, streams, first, STREAMS)
        assert run.stdout.splitlines() == expected, mode


@pytest.mark.parametrize("pipeline", PIPELINES)
def test_random_streams_survive_wrong_paths(streams, pipeline):
    run = sim(*PIPELINES[pipeline], "-fastfwd", "5e6", streams, 0, 6)
    assert run.stdout == qemu_rva23(streams, 0, 6)


@pytest.mark.parametrize("vlen", [128, 1024])
def test_random_streams_survive_live_points_and_profiles(streams, vlen, tmp_path):
    """A point that does not end with the program's own registers is refused."""
    words = ["-guest:vlen", vlen, "-power", "-bpred", "comb", "-fastfwd", "5e6", streams, 0, 4]
    path = tmp_path / "streams.points"
    assert sim("-points:write", path, "-points:count", 16, "-points:unit", "300k",
               *words).status == 0
    assert sim("-points:read", path).stats["vector.insns"] > 0
    run = sim("-sample", "statistical", "-statistical:length", "100k", *words)
    assert run.stats["vector.insns"] == sim(*DETAIL, *words).stats["vector.insns"]


def test_the_engines_give_the_caches_the_same_lines(streams):
    jit, interp = (sim("-engine", engine, streams, 100, 40, name="sim-cache")
                   for engine in ("jit", "interp"))
    assert jit.stats == interp.stats and jit.stats["dl1.accesses"] > jit.stats["sim_num_refs"]


def test_the_estimates_agree_with_qemu():
    program = build("isa/estimates.c", VECTORS)
    assert sim(*FAST, program).stdout == qemu_rva23(program)


@pytest.mark.parametrize("words", [*MODES.values(), PIPELINES["chip"], PIPELINES["designs"],
                                   [*FAST, "-guest:vlen", 1024]], ids=str)
def test_signals_threads_and_the_calls_that_describe_the_machine(words):
    run = sim(*words, build("isa/rva23.c", VECTORS))
    assert (run.status, run.stdout.count(b"ok ")) == (0, 6), run.stdout


PROBE = r"""
#include <stdio.h>
#include <sys/auxv.h>
int main(int argc, char **argv)
{
    if (argc > 1)
        __asm__ volatile(".half 0x9d61" ::: "a0"); /* c.zext.b a0 */
    return getauxval(AT_HWCAP) >> ('V' - 'A') & 1;
}
"""


@pytest.fixture(scope="module")
def probe(tmp_path_factory):
    """The source of a program whose status says whether it was told of V."""
    source = tmp_path_factory.mktemp("probe") / "probe.c"
    source.write_text(PROBE)
    return source


@pytest.mark.parametrize("arch, told", [("rv64gc", 0), ("rv64gc_zba_zbb_zbs_zicbop", 0),
                                        ("rv64gcv", 1), ("rv64gc_zicboz", 1)])
def test_auto_follows_the_attributes_and_forbids_nothing(probe, arch, told):
    assert sim(*FAST, build(probe, f"-march={arch}"), "use Zcb").status == told


@pytest.mark.parametrize("name", ["libc.so.6", "ld-linux-riscv64-lp64d.so.1"])
def test_auto_follows_the_loader_and_the_c_library(probe, name, tmp_path):
    (tmp_path / "lib").mkdir()
    for library in ("libc.so.6", "ld-linux-riscv64-lp64d.so.1"):
        shutil.copy(f"{SYSROOT}/lib/{library}", tmp_path / "lib")
    words = [*FAST, "-sysroot", tmp_path, build(probe, static=False)]
    assert sim(*words).status == 0
    changed = tmp_path / "lib" / name
    assert b"_d2p0_" in changed.read_bytes() or b"_d2p2_" in changed.read_bytes()
    changed.write_bytes(re.sub(rb"_d2p[02]_", b"_v1p0_", changed.read_bytes()))
    assert sim("-eio:write", tmp_path / "run.eio", *words).status == 1
    (tmp_path / "launcher.c").write_text(LAUNCHER)
    shutil.copy(words[-1], tmp_path / "second")
    assert sim("-eio:write", "exec.eio", *words[:-1], build(tmp_path / "launcher.c"), "./second",
               cwd=tmp_path).status == 1
    shutil.rmtree(tmp_path / "lib")
    for recording in ("run.eio", "exec.eio"):
        assert sim(*FAST, tmp_path / recording).status == 1


LAUNCHER = r"""
#include <unistd.h>
int main(int argc, char **argv)
{
#ifdef __riscv_v
    __asm__ volatile("vsetivli zero, 2, e64, m1, ta, ma; vmv.v.i v4, 7; csrwi vcsr, 7");
#endif
    execv(argv[1], argv + 1);
}
"""
# The status is 1 if vtype has vill set, and vl, vcsr and v4 are zero.
FRESH = r"""
int main(void)
{
    long vtype, vl, vcsr, v4;
    __asm__ volatile("csrr %0, vtype; csrr %1, vl; csrr %2, vcsr;"
                     "vsetivli zero, 1, e64, m1, ta, ma; vmv.x.s %3, v4"
                     : "=r"(vtype), "=r"(vl), "=r"(vcsr), "=r"(v4));
    return vtype < 0 && !(vl | vcsr | v4);
}
"""


def test_each_exec_chooses_again_and_resets_the_registers(probe, tmp_path):
    for name, text in (("launcher", LAUNCHER), ("fresh", FRESH)):
        (tmp_path / f"{name}.c").write_text(text)
    for first, second, status in [("-march=rv64gc", build(probe, VECTORS), 1),
                                  (VECTORS, build(probe), 0),
                                  (VECTORS, build(tmp_path / "fresh.c", VECTORS), 1)]:
        shutil.copy(second, tmp_path / "second")
        launcher = build(tmp_path / "launcher.c", first)
        for mode in (FAST, DETAIL):
            assert sim(*mode, launcher, "./second", cwd=tmp_path).status == status


def test_a_given_isa_overrides_the_attributes(probe):
    assert sim(*FAST, "-guest:isa", "rva23", build(probe)).status == 1
    assert sim(*FAST, "-guest:isa", "rv64gc", build(probe, VECTORS)).status == 0
    for mode in (FAST, DETAIL):
        run = sim(*mode, "-guest:isa", "rv64gc", build(probe), "use Zcb")
        assert run.status == 132 and "Zcb extension, which -guest:isa rv64gc" in run.stderr
    sim("-guest:vlen", 384, build(probe)).assert_fatal("-guest:vlen", "384")
    sim("-guest:isa", "rv32", build(probe)).assert_fatal("-guest:isa", "rva23")


def test_a_checkpoint_holds_the_registers_of_every_thread(tmp_path):
    recording, checkpoint = tmp_path / "run.eio", tmp_path / "run.chkpt"
    case = "each_thread_has_its_own_registers"
    first = sim("-guest:vlen", 512, "-guest:quantum", 1000, "-eio:write", recording, "-chkpt:write",
                checkpoint, "-chkpt:at", 150000, build("isa/rva23.c", VECTORS), case,
                name="sim-fast")
    again = sim("-chkpt", checkpoint, recording, name="sim-fast")
    assert (first.status, again.status, again.stdout) == (0, 0, f"ok {case}\n".encode())
    assert again.stats["sim_num_insn"] == first.stats["sim_num_insn"] - 150000


def test_the_fixtures_with_vector_state_still_run():
    """The status is the sum of 32 bytes that each count to 100, as a byte, plus VLEN / 8."""
    for words in (["vectors.eio"], ["-chkpt", "vectors.chkpt", "vectors.eio"]):
        assert sim(*DETAIL, *words, cwd=FIXTURES).status == 32 * 100 % 256 + 32


def test_the_debugger_shows_the_registers():
    commands = b"step 8\nvregs\nquit\n"
    program = build("timing/vector.S", "-nostdlib", VECTORS, "-DTURNS=1", "-DVTYPE=e32,m1",
                    "-DBODY=")
    run = sim("-i", program, name="sim-safe", input=commands)
    assert "v24  03020100 07060504 0b0a0908 0f0e0d0c\n" in run.stderr
    assert "vl   4  vtype 0xd0  vstart 0" in run.stderr


def test_a_dinero_trace_has_every_extent(tmp_path):
    program = build("timing/vector.S", "-nostdlib", VECTORS, "-DTURNS=1", "-DVTYPE=e64,m1",
                    "-DBODY=vle64.v v8, (a0); vsse64.v v8, (a0), a1")
    assert sim("-trace:dinero", tmp_path / "t.din", program).status == 0
    symbols = subprocess.check_output(["riscv64-linux-gnu-nm", program], text=True)
    buffer = int(re.search(r"(\w+) b buffer", symbols)[1], 16)
    data = [line for line in (tmp_path / "t.din").read_text().splitlines() if line[0] != "i"]
    assert data == [f"r {buffer:x} 10", f"w {buffer:x} 8", f"w {buffer + 64:x} 8"] * 8
