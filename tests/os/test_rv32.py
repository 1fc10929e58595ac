"""RV32, and programs for newlib and for bare metal. tests/isa/ has the instructions themselves."""
import shutil

import pytest

from harness import MODES, PICOLIBC, ROOT, build, execute, sim

FIXTURES = ROOT / "tests" / "fixtures"
ABI = {32: ["-march=rv32imafd_zicsr", "-mabi=ilp32d"], 64: ["-march=rv64imafd_zicsr"]}
CORES = {"out-of-order": [], "five-stage": ["-machine", "five-stage"], "u74": ["-machine", "u74"],
         "kunminghu": ["-machine", "kunminghu"], "chip": ["-cores", 2]}
DETAIL = MODES["detail"]
PRINTED = b" 42 1229 1.000 1735689600\n"  # There are 1,229 primes below 10,000.


def freestanding(source, xlen, *flags):
    return build(source, *ABI[xlen], "-nostdlib", "-Wl,--no-relax,--build-id=none", *flags)


def assemble(tmp_path, code, *flags, xlen=32):
    (tmp_path / "short.S").write_text(f".globl _start\n_start:\n{code}\n")
    return freestanding(tmp_path / "short.S", xlen, *flags)


def hosted(arch="rv32imac", abi="ilp32", crt0=("--crt0=semihost",)):
    return build("rv32/hosted.c", PICOLIBC, "--oslib=semihost", *crt0, f"-march={arch}",
                 f"-mabi={abi}", "-mcmodel=medany", "-g")


def machine(xlen):
    return freestanding("rv32/machine.S", xlen, "-Wl,-N,-Ttext=0x80000000,--no-warn-rwx-segments")


def test_the_calls_of_rv32_linux_act_as_under_qemu(tmp_path):
    program = freestanding("rv32/calls.c", 32)
    assert execute(["qemu-riscv32", program, "x"], cwd=tmp_path).returncode == 0
    run = sim(*DETAIL, program, "x", cwd=tmp_path)
    assert run.status == 0 and "warning" not in run.stderr


@pytest.mark.parametrize("xlen", ABI)
@pytest.mark.parametrize("link", [["-s"], ["-Wl,-Ttext=0x80000000", "-mcmodel=medany"]])
def test_the_calls_of_newlib(xlen, link, tmp_path):
    assert sim(*DETAIL, freestanding("rv32/calls.c", xlen, "-DNEWLIB", *link), "x",
               cwd=tmp_path).status == 0
    assert [path.name for path in tmp_path.iterdir()] == ["folder"]


@pytest.mark.parametrize("target", [("rv32imac", "ilp32"), ("rv32imafdc", "ilp32d"),
                                    ("rv64imafdc", "lp64d")])
def test_semihosting(target, tmp_path):
    run = sim(hosted(*target), "notes", input=b"cab", cwd=tmp_path)
    assert (run.status, run.stdout) == (7, b"file\nabc" + PRINTED)
    assert (tmp_path / "notes").read_text() == "hello file\n"
    assert "warning" not in run.stderr


def test_semihosting_keeps_to_the_sandbox_and_its_limits(tmp_path):
    (tmp_path / "box").mkdir()
    run = sim(*DETAIL, "-sandbox", ".", "-guest:memory", "32M", hosted(), tmp_path / "outside",
              input=b"cab", cwd=tmp_path / "box")
    assert run.stdout.startswith(b"no file: 13\n")  # EACCES
    assert run.status == 7 and not (tmp_path / "outside").exists()


@pytest.mark.parametrize("core", CORES)
def test_picolibcs_default_start_up_ends_in_its_idle_loop(core):
    run = sim(*DETAIL, *CORES[core], hosted(crt0=()))
    assert (run.status, run.stdout) == (7, PRINTED) and "jump to itself" in run.stderr


@pytest.mark.parametrize("xlen", ABI)
def test_machine_mode_and_tohost_at_every_level(xlen):
    study = ["-vs", "-ruu:size 32"]
    runs = [sim(*options, machine(xlen))
            for options in [*MODES.values(), study, *(DETAIL + core for core in CORES.values())]]
    assert {(run.status, run.stdout) for run in runs} == {(0, b"o" * 100 + b"k\n")}
    fast, traced = (sim(machine(xlen), name=name).stats for name in ("sim-fast", "sim-cache"))
    assert fast["sim_num_insn"] == traced["sim_num_insn"] == runs[-2].stats["sim_num_insn"]
    assert traced["sim_num_refs"] == 3 * 100 + 2 + 5 + 1


def test_a_failure_in_tohost_is_never_status_zero(tmp_path):
    code = "li a0, 2 * 256 + 1; sw a0, tohost, t0; unimp\n.data\ntohost: .dword 0"
    run = sim(*DETAIL, assemble(tmp_path, code))
    assert run.status == 255 and "was 256" in run.stderr and run.stats["sim_num_insn"] == 3


def test_a_handler_that_only_waits_is_a_failure(tmp_path):
    code = "lla t0, 1f; csrw mtvec, t0; sw a0, 8(zero); 1: j 1b"
    run = sim(*DETAIL, assemble(tmp_path, code))
    assert run.status == 1 and "mcause 7" in run.stderr and "mtval 0x8" in run.stderr


@pytest.mark.parametrize("core, other", [("out-of-order", 0xc0000000), ("five-stage", 0xc0000000),
                                         ("chip", 0xc0000000), ("u74", 0x10000)])
def test_code_at_address_zero_takes_the_cycles_that_it_does_elsewhere(core, other):
    """On a core that walks page tables, the two places must have the same upper levels."""
    def cycles(address):
        program = freestanding("rv32/anywhere.S", 32, f"-Wl,-Ttext={address:#x}")
        run = sim(*DETAIL, *CORES[core], "-guest:system", "linux", program)
        assert run.status == 0 and run.stats["sim_num_insn"] == 300 * 7 + 4
        return run.stats["sim_cycle"]
    assert cycles(0) == cycles(other)


@pytest.mark.parametrize("mode", MODES)
def test_addresses_wrap_around(mode, tmp_path):
    code = """li s0, 100
           1: li t0, -4
              lw a0, 4(t0)          # the first instruction, which is 0x06400413
              li t0, 0x80000000
              sw a0, -4(t0)         # the top of the stack
              lbu a0, -4(t0)
              addi s0, s0, -1
              bnez s0, 1b
              li a7, 93
              ecall"""
    assert sim(*MODES[mode], assemble(tmp_path, code, "-Wl,-Ttext=0")).status == 0x13
    run = sim(*MODES[mode], assemble(tmp_path, ".4byte 0xffdff06f # j .-4", "-Wl,-Ttext=0"))
    assert run.status == 139 and "address 0xfffffffc is not mapped" in run.stderr


@pytest.mark.parametrize("code, words", [
    (".4byte 0x00053503", "`ld a0,0(a0)` is an instruction of RV64"),
    (".4byte 0x022180d7", "vectors, which are simulated only in RV64"),
    ("csrr a0, sstatus", "not among those of machine mode"),
    ("lla t0, 1f; csrw mtvec, t0; 1: unimp", "not a legal instruction")])
def test_what_cannot_run_is_named(code, words, tmp_path):
    run = sim(*DETAIL, "-guest:system", "bare", assemble(tmp_path, code))
    assert run.status == 132 and words in run.stderr


def test_a_linux_program_has_no_machine_mode(tmp_path):
    run = sim(*DETAIL, "-guest:system", "linux", assemble(tmp_path, "csrr a0, mhartid"))
    assert run.status == 132 and "-guest:system bare" in run.stderr


def test_views_show_rv32s_own_instructions_and_registers(tmp_path):
    program = assemble(tmp_path, "li a0, -1; add a0, a0, a0; li a7, 93; ecall")
    log = sim("-v", program, name="sim-safe").stderr
    assert "add a0,a0,a0" in log and "a0=0xfffffffe\n" in log
    session = sim("-i", program, name="sim-safe", input=b"step 2\nregs\nprint a0\nquit\n").stderr
    assert "a0   0xfffffffe " in session and "a0 = 0xfffffffe = -2" in session
    mix = sim("-iprof", program, name="sim-profile").stderr
    counts = {words[0]: words[2] for words in map(str.split, mix.splitlines()) if len(words) > 2}
    assert (counts["add"], counts["addi"]) == ("1", "2") and "addw" not in counts


def test_a_profile_has_source_lines():
    run = sim(*DETAIL, "-profile", hosted())
    assert "count_primes" in run.stderr and "hosted.c:3" in run.stderr


def test_a_recording_and_a_checkpoint_keep_the_board(tmp_path):
    shutil.copy(machine(32), tmp_path / "program")
    whole = sim("-eio:write", "run.eio", "-chkpt:write", "run.chkpt", "-chkpt:at", 20, "./program",
                name="sim-fast", cwd=tmp_path)
    (tmp_path / "program").unlink()
    for folder, name in [(tmp_path, "run"), (FIXTURES, "rv32")]:
        rest = sim(*DETAIL, "-chkpt", f"{name}.chkpt", f"{name}.eio", cwd=folder)
        assert (rest.status, rest.stdout) == (0, whole.stdout)
        assert rest.stats["sim_num_insn"] == whole.stats["sim_num_insn"] - 20


def test_a_checkpoint_keeps_the_page_at_address_zero(tmp_path):
    sim("-eio:write", "run.eio", "-chkpt:write", "run.chkpt", "-chkpt:at", 20,
        freestanding("rv32/anywhere.S", 32, "-Wl,-Ttext=0"), name="sim-fast", cwd=tmp_path)
    rest = sim(*DETAIL, "-chkpt", "run.chkpt", "run.eio", cwd=tmp_path)
    assert (rest.status, rest.stats["sim_num_insn"]) == (0, 300 * 7 + 4 - 20)


def test_live_points_keep_rv32(tmp_path):
    exact = sim(*DETAIL, machine(32)).stats
    sim("-points:write", tmp_path / "run.points", machine(32))
    stats = sim("-points:read", tmp_path / "run.points").stats
    stored = sim("-points:read", FIXTURES / "rv32.points").stats
    assert stats["sim_num_insn"] == stored["sim_num_insn"] == exact["sim_num_insn"]
    assert stats["sim_cycle"] == exact["sim_cycle"]


def test_sampled_live_points_of_rv32_run_as_the_program_did(tmp_path):
    command = [hosted(), "notes", 8]
    sim("-points:write", "run.points", "-points:count", 40, *command, input=b"cab", cwd=tmp_path)
    exact = sim(*DETAIL, *command, input=b"cab", cwd=tmp_path).stats
    run = sim("-points:read", tmp_path / "run.points")
    assert run.status == 0 and run.stats["sim_num_insn"] == exact["sim_num_insn"]
    assert run.stats["sim_CPI"] == pytest.approx(exact["sim_CPI"], rel=0.15)


def test_a_statistical_profile_keeps_rv32(tmp_path):
    short = ["-statistical:length", "20k"]
    written = sim("-sample", "statistical", *short, "-statistical:write", tmp_path / "run.sfg",
                  hosted("rv32imafdc", "ilp32d"))
    read = sim(*short, "-statistical:read", tmp_path / "run.sfg")
    assert read.stats["sim_cycle"] == written.stats["sim_cycle"]
    stored = sim(*short, "-statistical:read", FIXTURES / "rv32.sfg")
    assert stored.stats["sim_num_insn"] == 300 * 7 + 4
