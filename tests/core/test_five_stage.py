"""The five-stage core gives the stalls of Patterson and Hennessy's pipeline diagrams."""
import pytest

from harness import sim
from kernels import cycles_each, detail, loop, ring, straight

PERFECT_MEMORY = ("-cache:il1 none -cache:il2 none -cache:dl1 none -cache:dl2 none"
                  " -tlb:itlb none -tlb:dtlb none")
FORWARDING = "-pipeline five-stage -bpred nottaken " + PERFECT_MEMORY
NO_FORWARDING = FORWARDING + " -pipeline:forwarding false"
FILL = 4


def stalls(body, options):
    stats = detail(straight(body), options)
    return stats["sim_cycle"] - stats["sim_num_insn"] - FILL


@pytest.mark.parametrize("body, forwarded, not_forwarded", [
    ("add t0,t1,t2; add t3,t4,t5", 0, 0),
    ("add t0,t1,t2; sub t3,t0,t5", 0, 2),
    ("add t0,t1,t2; nop; sub t3,t5,t0", 0, 1),
    ("add t0,t1,t2; nop; nop; sub t3,t0,t5", 0, 0),
    ("add zero,t1,t2; sub t3,zero,t5", 0, 0),
    ("sub t2,t1,t3; and a2,t2,t5; or a3,t6,t2; add a4,t2,t2; sd a5,-8(sp)", 0, 2),
    ("add t1,t1,t2; add t1,t1,t3; add t1,t1,t4", 0, 4),
    ("ld t0,0(sp); add t1,t0,t2", 1, 2),
    ("ld t0,0(sp); nop; add t1,t0,t2", 0, 1),
    ("ld t0,8(sp); lb t1,0(t0)", 1, 2),
    ("ld t0,0(sp); sd t0,-8(sp)", 0, 2),
    ("ld t0,8(sp); sb zero,0(t0)", 1, 2),
    # a = b + e; c = b + f, as the compiler wrote it and then reordered
    ("ld t1,0(sp); ld t2,8(sp); add t3,t1,t2; sd t3,-8(sp);"
     "ld t4,16(sp); add t5,t1,t4; sd t5,-16(sp)", 2, 8),
    ("ld t1,0(sp); ld t2,8(sp); ld t4,16(sp); add t3,t1,t2; sd t3,-8(sp);"
     "add t5,t1,t4; sd t5,-16(sp)", 0, 5),
    # A multiply holds EX for three cycles, and a divide for twenty.
    ("mul t0,t1,t2; add t3,t4,t5", 2, 2),
    ("mul t0,t1,t2; add t3,t0,t5", 2, 4),
    ("div t0,t1,t2", 19, 19),
])
def test_data_hazards(body, forwarded, not_forwarded):
    assert stalls(body, FORWARDING) == forwarded
    assert stalls(body, NO_FORWARDING) == not_forwarded


@pytest.mark.parametrize("body, in_id, in_ex, in_mem", [
    ("bnez zero,1f; nop; 1:", 0, 0, 0),
    ("beqz zero,1f; nop; nop; nop; nop; 1:", 1, 2, 3),
    ("j 1f; nop; 1:", 1, 1, 1),
    ("auipc t1,0; nop; nop; jr 20(t1); nop", 1, 2, 3),
    ("add t0,zero,zero; bnez t0,1f; nop; 1:", 1, 0, 0),
    ("add t0,zero,zero; nop; bnez t0,1f; nop; 1:", 0, 0, 0),
    ("ld t0,0(sp); beqz t0,1f; nop; 1:", 2, 1, 1),
    ("ld t0,0(sp); nop; beqz t0,1f; nop; 1:", 1, 0, 0),
    ("beqz zero,1f; ecall; ld t0,0(zero); 1:", 1, 2, 3),
])
def test_control_hazards_when_predicting_not_taken(body, in_id, in_ex, in_mem):
    found = [stalls(body, f"{FORWARDING} -pipeline:resolve {at}") for at in ("ID", "EX", "MEM")]
    assert found == [in_id, in_ex, in_mem]


@pytest.mark.parametrize("predictor, bubbles", [
    ("nottaken", 2), ("taken", 1), ("bimod", 0), ("perfect", 0),
])
def test_a_loop_branch_costs_what_its_predictor_allows(predictor, bubbles):
    assert cycles_each("nop", f"{FORWARDING} -bpred {predictor}") == 3 + bubbles


def test_a_miss_holds_the_whole_pipeline():
    # Four instructions, and five more cycles in MEM for a hit in the second cache.
    assert cycles_each("ld a0,0(a0); nop", "-pipeline five-stage", ring(1024, 64)) == 4 + 5


def test_every_stall_is_put_down_to_its_cause():
    stats = detail(loop("ld t0,0(s2); mul t1,t0,t0", iterations=1000), FORWARDING)
    cycles = {cause: round(stats[f"cpi_stack.{cause}"] * stats["sim_num_insn"])
              for cause in ("dependences", "busy_units", "misprediction", "front_end")}
    assert cycles == {"dependences": 1000, "busy_units": 2000, "misprediction": 2 * 999,
                      "front_end": FILL}


@pytest.mark.parametrize("options, words", [
    ("-pipeline six-stage", ["six-stage", "five-stage"]),
    ("-pipeline five-stage -pipeline:resolve WB", ["WB", "MEM"]),
    ("-pipeline:forwarding false", ["-pipeline five-stage"]),
])
def test_mistaken_options_are_refused(options, words):
    sim(*options.split(), straight("nop")).assert_fatal(*words)


# The adder has four stages, the multiplier seven, and the divider takes 25 cycles. The three
# instructions that exit hide up to three cycles of an operation that is still under way.
@pytest.mark.parametrize("body, cycles", [
    ("fmul.d f0,f2,f4; fmul.d f6,f2,f4;" + "nop;" * 3, 0),
    ("fmul.d f0,f2,f4", 6 - 3),
    # The latencies of the textbook's table, from an operation to a use and to a store.
    ("fadd.d f0,f2,f4; fadd.d f6,f0,f4", 3),
    ("fmul.d f0,f2,f4; fadd.d f6,f0,f4", 6),
    ("fdiv.d f0,f2,f4; fadd.d f6,f0,f4", 24),
    ("fadd.d f0,f2,f4; fsd f0,-8(sp)", 2),
    ("fld f4,0(sp); fmul.d f0,f4,f6; fadd.d f2,f0,f8; fsd f2,-8(sp)", 1 + 6 + 2),
    # The second divide waits for the divider, and then for itself.
    ("fdiv.d f0,f2,f4; fdiv.d f6,f2,f4", 24 + 24 - 3),
    # The load may not overtake a write of its own register.
    ("fmul.d f0,f2,f4; fld f0,0(sp)", 6),
    # All three would write in one cycle. Once the add has waited, the load meets it again.
    ("fmul.d f0,f4,f6; nop; nop; fadd.d f2,f4,f6; nop; nop; fld f8,0(sp)", 2),
    # An integer result has a write port of its own.
    ("fadd.d f0,f2,f4; nop; nop; li t0,1", 0),
    ("mul t0,t1,t2;" + "nop;" * 5 + "li t3,1", 1),
    # A divide on a wrong path does not keep the divider.
    ("beqz zero,1f; fdiv.d f0,f2,f4; nop; 1: fdiv.d f6,f2,f4", 3 + 24 - 3),
])
def test_hazards_of_pipelined_units(body, cycles):
    assert stalls(body, "-machine five-stage-fp -pipeline:resolve MEM") == cycles


def test_without_forwarding_a_pipelined_result_is_read_as_it_is_written():
    body = "fadd.d f0,f2,f4; fadd.d f6,f0,f4"
    assert stalls(body, "-machine five-stage-fp -pipeline:forwarding false") == 3 + 2


def test_independent_operations_stall_only_blocking_units():
    body = "mul t0,t1,t2; mul t3,t1,t2; fmul.d f0,f1,f2; fadd.d f3,f1,f2"
    assert stalls(body, FORWARDING) == 2 + 2 + 3 + 1
    assert stalls(body, FORWARDING + " -pipeline:units pipelined") == 0


def test_a_diagram_numbers_the_stages_of_the_units():
    run = sim("-machine", "five-stage-fp", "-pipeview", "stderr", "0:1",
              straight("fmul.d f0,f2,f4; fadd.d f6,f2,f4"))
    rows = [line.split()[3:] for line in run.stderr.splitlines() if " IF " in line]
    assert rows == ["IF ID M1 M2 M3 M4 M5 M6 M7 MEM WB".split(), "IF ID A1 A2 A3 A4 MEM WB".split()]
