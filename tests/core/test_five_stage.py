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
