"""Each timing option of the out-of-order core, the CPI stack, and wrong paths."""
import pytest

from harness import sim
from kernels import cycles_each, detail, loop, ring, straight


def repeat(count, text):
    return "; ".join([text] * count)


ADDS = repeat(14, "add a0,t3,t4")  # sixteen, with the loop's own two
JUMPS = repeat(3, "j 1f; nop; 1:")
CHASE = "ld a0,0(a0)"
COIN = "shuffle; andi t1,s4,1; beqz t1,1f; nop; 1:"
STREAM = "addi s2,s2,64; {}"
WIDE = "-decode:width 16 -issue:width 16 -commit:width 16 -fetch:ifqsize 32 -ruu:size 128" \
       " -lsq:size 64 -res:ialu 16 "
BIG_CODE = ".rept 8190; nop; .endr"


# Each row: the loop, its setup, the machine, the one change, and cycles an iteration before and
# after, worked out from the rules.
@pytest.mark.parametrize("body, setup, machine, change, before, after", [
    (ADDS, "", "", "-fetch:ifqsize 2", 4, 8),
    (ADDS, "", "", "-decode:width 1", 4, 16),
    (ADDS, "", "", "-issue:width 2", 4, 8),
    (ADDS, "", "", "-commit:width 1", 4, 16),
    (ADDS, "", "", "-res:ialu 2", 4, 8),
    (ADDS, "", "", "-lat:ialu 1 2", 4, 8),
    # An instruction holds its entry from dispatch to commit: three cycles, or two if it can issue
    # in the cycle of its dispatch.
    (ADDS, "", "", "-ruu:size 1", 4, 48),
    (ADDS, "", "-ruu:size 1", "-bugcompat", 48, 32),
    (ADDS, "", "", "-issue:queue 1", 4, 16),
    # Fifteen of the sixteen have a result, and hold the one spare register for those three cycles.
    (ADDS, "", "", "-ruu:iregs 33", 4, 45),
    (repeat(4, "fadd.d f0,f1,f2"), "", WIDE, "-ruu:fpregs 33", 1, 16),
    # Four taken branches: fetch stops at each, or at every second.
    (JUMPS, "", "-fetch:ifqsize 16", "-fetch:speed 2", 4, 2),
    # Each iteration is mispredicted: fetch, dispatch, the add, the branch, writeback, the stall.
    ("", "", "-bpred nottaken", "-fetch:mplat 10", 4 + 3, 4 + 10),
    ("", "", "-bpred nottaken", "-bpred taken", 7, 1),
    (repeat(6, "sd a0,0(s2)"), "", WIDE, "-res:memport 1", 3, 6),
    # A load holds its entry for dispatch, the address, the access and writeback.
    (repeat(2, "ld a0,0(s2)"), "", WIDE, "-lsq:size 1", 1, 2 * 4),
    (repeat(4, "mul a0,t3,t4"), "", WIDE, "-res:imult 2", 4, 2),
    (repeat(4, "fadd.d f0,f1,f2"), "", WIDE, "-res:fpalu 1", 1, 4),
    (repeat(2, "fdiv.d f0,f1,f2"), "", "", "-res:fpmult 2", 24, 12),
    ("add a0,a0,a1; add a0,a0,a1", "", "", "-lat:ialu 2 1", 2, 4),
    ("mul a0,a0,a1", "", "", "-lat:imult 5 1", 3, 5),
    ("div a0,a0,a1", "", "", "-lat:idiv 33 1", 20, 33),
    ("div a0,a1,a2", "", "", "-lat:idiv 20 10", 19, 10),
    ("fadd.d f0,f0,f1", "", "", "-lat:fpadd 4 1", 2, 4),
    ("fmul.d f0,f0,f1", "", "", "-lat:fpmult 6 1", 4, 6),
    ("fmadd.d f0,f1,f1,f0", "", "", "-lat:fpmult 6 1", 4, 6),
    ("fdiv.d f0,f0,f1", "", "", "-lat:fpdiv 30 1", 12, 30),
    ("fsqrt.d f0,f0", "", "", "-lat:fpsqrt 9 9", 24, 9),
    ("fcvt.l.d a0,f0; fcvt.d.l f0,a0", "", "", "-lat:fpcvt 5 1", 4, 10),
    ("feq.d a0,f0,f0; fcvt.d.l f0,a0", "", "", "-lat:fpcmp 5 1", 4, 7),
    # Two chains that overlap out of order. In order, dispatch waits for the second multiply's
    # operand (1 + 3), the second and third add's (1 + 2, 2), and the loop branch's (1 + 1).
    ("mul a0,a0,a1; mul a0,a0,a1; " + repeat(3, "fadd.d f0,f0,f1"), "", "", "-issue:inorder",
     6, 4 + 5 + 2),
    # A load takes a cycle for its address, then the latency of wherever its data is.
    (CHASE, ring(64, 64), "", "-cache:dl1lat 3", 2, 4),
    (CHASE, ring(1024, 64), "", "-cache:dl2lat 10", 7, 11),
    (CHASE, ring(16384, 64), "-tlb:dtlb none", "-mem:lat 50 3", 1 + 18 + 7 * 2, 1 + 50 + 7 * 3),
    (CHASE, ring(16384, 64), "-tlb:dtlb none", "-mem:width 32", 33, 1 + 18 + 2),
    (CHASE, ring(256, 4128), "", "-tlb:lat 70", 31, 71),
    # Stores that all miss to memory, in 32 cycles, overlap as far as the buffer lets them.
    (STREAM.format("sd a0,0(s2)"), "", "-tlb:dtlb none -lsq:storebuf 1", "-lsq:storebuf 4", 32, 8),
    # Without a buffer the limit is issue: five operations, four at a time.
    (STREAM.format("sd a0,0(s2)"), "", "-tlb:dtlb none", "-lsq:storebuf 2", 5 / 4, 16),
])
def test_an_option_changes_the_cycles_as_it_says(body, setup, machine, change, before, after):
    assert cycles_each(body, machine, setup) == pytest.approx(before, rel=0.01)
    assert cycles_each(body, f"{machine} {change}", setup) == pytest.approx(after, rel=0.01)


@pytest.mark.parametrize("when", ["ID", "WB"])
def test_early_training_does_not_wait_for_commit(when):
    # Nothing commits for 5,000 cycles. Until the loop branch is trained it has no target, and an
    # iteration takes up to seven cycles where it could take one.
    program = loop("", "div a0,a0,a1")
    machine = "-lat:idiv 5000 1 -ruu:size 4096 -commit:width 64"
    late, early = detail(program, machine), detail(program, f"{machine} -bpred:spec_update {when}")
    assert late["bpred_bimod.updates"] - late["bpred_bimod.addr_hits"] > 700
    assert early["bpred_bimod.updates"] - early["bpred_bimod.addr_hits"] < 10
    assert early["sim_cycle"] < late["sim_cycle"]


def test_a_wrong_path_takes_units_and_cache_blocks_unless_it_is_turned_off():
    # The branch is always taken, and predicted not to be. Behind it lie a load and a divide.
    program = loop(STREAM.format("mul t1,zero,s3; beqz t1,1f; ld a0,0(s2); div a1,a2,a3; 1:"))
    on = detail(program, "-bpred nottaken")
    off = detail(program, "-bpred nottaken -issue:wrongpath false")
    assert on["sim_num_loads"] == off["sim_num_loads"] == off["dl1.accesses"] == 0
    assert on["dl1.misses"] == pytest.approx(2000, abs=2)
    assert off["sim_total_insn"] == off["sim_num_insn"] < on["sim_total_insn"]
    assert on["sim_cycle"] > 19 * 2000 > off["sim_cycle"]


@pytest.mark.parametrize("pipeline", ["out-of-order", "five-stage -pipeline:resolve MEM"])
@pytest.mark.parametrize("mischief", [
    "fdiv.d f2,f1,f0; div a1,a1,zero",
    "ld a1,0(zero); sd a1,0(zero)",
    "li t2,-8; ld a1,0(t2); amoadd.d a1,a1,(t2)",
    "addi t2,s2,1; amoswap.w a1,s3,(t2)",
    "sd s3,0(s2); li s5,1",
    "fsflags s3; fsrm s3",
    "li a7,93; li a0,1; ecall",
    "ebreak",
    ".word 0xffffffff",
    "jr zero",
])
def test_a_wrong_path_leaves_no_trace(pipeline, mischief):
    check = "frcsr t3; ld t4,0(s2); or t3,t3,t4; or t3,t3,s5; beqz t3,2f; ebreak; 2:"
    program = loop(f"div t1,zero,s3; beqz t1,1f; {mischief}; 1: {check}",
                   "li t0,1; fcvt.d.l f1,t0; fcvt.d.l f0,zero; li s5,0", 50)
    stats = detail(program, f"-bpred nottaken -pipeline {pipeline}")
    assert stats["bpred_nottaken.misses"] >= 100
    assert stats["sim_invalid_addrs"] == 0


def test_an_atomic_both_reads_and_writes_the_cache():
    stats = detail(loop("amoadd.d a0,s3,(s2); ecall", "li a7,172", 100), "-issue:wrongpath false")
    assert stats["dl1.accesses"] == 200
    assert stats["sim_num_stores"] == stats["sim_num_refs"] == 100


@pytest.mark.parametrize("pipeline", ["out-of-order", "five-stage"])
def test_a_window_has_exactly_its_own_instructions(pipeline):
    # The loop is ten instructions long.
    program = loop("shuffle; ld a0,0(s2); sd a0,8(s2)", iterations=200_000)
    stats = detail(program, f"-pipeline {pipeline} -fastfwd 1000003 -max:inst 1010")
    assert stats["sim_num_insn"] == 1010
    assert stats["sim_num_loads"] == stats["sim_num_stores"] == stats["sim_num_branches"] == 101
    assert stats["bpred_bimod.updates"] == 101


@pytest.mark.parametrize("cause, body, setup, machine", [
    ("useful", ADDS, "", ""),
    ("front_end", JUMPS, "", ""),
    ("misprediction", COIN, "", "-fetch:mplat 20"),
    ("icache", BIG_CODE, "", ""),
    ("l1", CHASE, ring(64, 64), "-cache:dl1lat 4"),
    ("l2", CHASE, ring(1024, 64), ""),
    ("l3", CHASE, ring(1024, 64), "-cache:dl2 ul2:64:64:4:l -cache:dl3 ul3:1024:64:8:l"),
    ("memory", STREAM.format("ld a0,0(s2)"), "", ""),
    ("memory", STREAM.format("sd a0,0(s2)"), "", "-lsq:storebuf 2"),
    ("tlb", CHASE, ring(256, 4128), ""),
    ("dependences", repeat(8, "add a0,a0,a1"), "", ""),
    ("dependences", "div a0,a0,a1", "", ""),
    ("busy_units", "fdiv.d f0,f1,f2", "", ""),
    ("busy_units", "fdiv.d f0,f1,f2", "", "-ruu:size 512"),
    ("busy_units", ADDS, "", "-res:ialu 1"),
])
def test_the_cpi_stack_names_the_bottleneck(cause, body, setup, machine):
    stats = detail(loop(body, setup, 20 if body == BIG_CODE else 20_000), machine)
    stack = {name.split(".")[1]: part for name, part in stats.items() if "cpi_stack." in name}
    assert max(stack, key=stack.get) == cause, stack
    assert sum(stack.values()) == pytest.approx(stats["sim_CPI"])


@pytest.mark.parametrize("options, words", [
    ("-ruu:size 0", ["ruu:size"]),
    ("-ruu:size 1G", ["ruu:size"]),
    ("-decode:width 1M", ["decode:width"]),
    ("-res:memport 0", ["res:memport"]),
    ("-ruu:iregs 32", ["ruu:iregs", "more than 32"]),
    ("-bpred:spec_update CT", ["CT", "ID or WB"]),
])
def test_an_impossible_machine_is_refused(options, words):
    sim(*options.split(), straight("nop")).assert_fatal(*words)
