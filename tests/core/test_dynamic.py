"""The scoreboard and Tomasulo's algorithm give the tables of Hennessy and Patterson's examples."""
import random
import re

import pytest

from harness import ROOT, sim
from kernels import assemble, cycles_each, detail, loop, straight


def example():
    return assemble((ROOT / "examples/scheduling/six.s").read_text())


def printed(program, options):
    run = sim(*options.split(), program)
    assert run.status == 0, run.stderr
    text = run.stderr[run.stderr.index("\n=== " if "=== " in run.stderr else "Instruction status"):]
    assert max(map(len, text.splitlines())) <= 80
    return [" ".join(line.split()) for line in text.splitlines()]


def table(program, options):
    """The cycles of each row of the instruction status, but for the three that exit."""
    rows = (re.fullmatch(r"[a-z]\S*(?: \S+)?((?: \d+){4,5})", line)
            for line in printed(program, options))
    return [tuple(map(int, row[1].split())) for row in rows if row][:-3]


def test_the_scoreboard_gives_the_table_of_the_lectures():
    assert table(example(), "-machine scoreboard") == [
        (1, 2, 3, 4), (5, 6, 7, 8), (6, 9, 19, 20), (7, 9, 11, 12), (8, 21, 61, 62),
        (13, 14, 16, 22)]


def test_tomasulo_gives_the_table_of_the_lectures():
    rows = [(1, 2, 3, 4), (2, 3, 4, 5), (3, 6, 15, 16), (4, 6, 7, 8), (5, 17, 56, 57),
            (6, 9, 10, 11)]
    assert table(example(), "-machine tomasulo") == rows
    # Each commits in the cycle after its own write or the commit before, whichever is later.
    assert table(example(), "-machine tomasulo-rob") == [
        (*row, commit) for row, commit in zip(rows, (5, 6, 17, 18, 58, 59))]


@pytest.mark.parametrize("options, cycles", [
    ("-machine scoreboard", [8, 21, 61, 62, None]),
    ("-machine tomasulo-rob -status 3", [5, 17, 56, 57, 58])])
def test_json_has_the_instruction_status(options, cycles):
    rows = sim(*options.split(), example()).json["instruction_status"]
    assert rows[4]["instruction"] == "fdiv.d f10,f0,f6" and rows[4]["pc"] + 4 == rows[5]["pc"]
    assert [rows[4][step] for step in ("issue", "start", "complete", "write", "commit")] == cycles


def test_the_set_up_can_be_shown_or_skipped_by_count():
    rows = table(example(), "-machine scoreboard -scoreboard:setup false")
    assert (len(rows), rows[0]) == (12, (1, 2, 3, 4))
    assert table(example(), "-machine tomasulo -tomasulo:setup false -fastfwd 6")[4][-1] == 57


def test_a_fence_ends_a_set_up_of_any_kind():
    program = straight("fld f4,0(sp); fdiv.d f2,f4,f4; fence; addi t0,sp,8; fld f6,0(t0)")
    assert table(program, "-machine scoreboard") == [(1, 2, 3, 4), (5, 6, 7, 8)]


@pytest.mark.parametrize("options, lines", [
    # The multiply is about to write, and the add waits for the divide to read f6.
    ("-machine scoreboard -status 19", [
        "0 Mult1 Yes fmul.d f0 f2 f4 No No", "Mult2 No", "Add Yes fadd.d f6 f8 f2 No No",
        "Divide Yes fdiv.d f10 f0 f6 Mult1 No Yes", "x17 f0 f6 f10",
        "Integer Mult1 Add Divide"]),
    # Only the first load has written.
    ("-machine tomasulo -status 4", [
        "Load1 No", "0 Load2 Yes fld R(x3) 48+x3", "Add1 Yes fsub.d [Load1] Load2",
        "Mult1 Yes fmul.d R(f4) Load2", "f0 f2 f8", "Mult1 Load2 Add1"]),
    ("-machine tomasulo-rob -status 15", [
        "0 Mult1 Yes fmul.d [#2] R(f4) #3", "Mult2 Yes fdiv.d [#1] #3 #5",
        "#3 fmul.d f0,f2,f4 Execute f0", "#4 fsub.d f8,f6,f2 Write result f8"]),
])
def test_the_status_in_a_cycle_is_that_of_the_textbook_s_figure(options, lines):
    assert set(lines) <= set(printed(example(), options))


def test_a_list_of_cycles_goes_to_a_file(tmp_path):
    sim("-machine", "tomasulo", "-status", "2,5-6,end", "-status:file", tmp_path / "t", example())
    assert re.findall("=== (.*) ===", (tmp_path / "t").read_text()) == [
        "Cycle 2", "Cycle 5", "Cycle 6", "At the end"]


LATENCY = {"fadd.d": 2, "fmul.d": 10, "fdiv.d": 40}


def scoreboard_by_formula(code):
    free = {"fadd.d": [0], "fmul.d": [0, 0], "fdiv.d": [0]}
    rows, written, read = [], {}, {}
    for op, rd, *sources in code:
        free[op].sort()
        issue = max(rows[-1][0] if rows else 0, free[op][0], written.get(rd, 0)) + 1
        reads = max(issue, *(written.get(source, 0) for source in sources)) + 1
        written[rd] = free[op][0] = max(reads + LATENCY[op], read.get(rd, 0)) + 1
        read |= {source: max(reads, read.get(source, 0)) for source in sources}
        rows.append((issue, reads, reads + LATENCY[op], written[rd]))
    return rows


def tomasulo_by_formula(code):
    free = {"fadd.d": [0, 0, 0], **dict.fromkeys(["fmul.d", "fdiv.d"], [0, 0])}
    rows, written = [], {}
    for op, rd, *sources in code:
        free[op].sort()
        issue = max(rows[-1][0] if rows else 0, free[op][0]) + 1
        start = max(issue, *(written.get(source, 0) for source in sources)) + 1
        write = start + LATENCY[op]
        while any(row[3] == write for row in rows):
            write += 1
        written[rd] = free[op][0] = write
        rows.append((issue, start, start + LATENCY[op] - 1, write))
    return rows


@pytest.mark.parametrize("seed", range(3))
def test_random_code_follows_the_rules_as_formulas(seed):
    generator = random.Random(seed)
    code = [(generator.choices(list(LATENCY), (8, 3, 1))[0], *generator.choices(range(9), k=3))
            for _ in range(200)]
    program = straight(";".join("{} f{},f{},f{}".format(*each) for each in code))
    assert table(program, "-machine scoreboard -status end") == scoreboard_by_formula(code)
    assert table(program, "-machine tomasulo -status end") == tomasulo_by_formula(code)


@pytest.mark.parametrize("machine, offset, load", [
    # The product is written in cycle 12, so the store writes in 13, or commits in 14.
    ("tomasulo", -8, (3, 4, 5, 6)), ("tomasulo", -12, (3, 4, 14, 15)),
    ("tomasulo-rob", -8, (3, 4, 5, 6, 15)), ("tomasulo-rob", -12, (3, 4, 15, 16, 17))])
def test_a_load_waits_only_for_a_store_to_its_own_bytes(machine, offset, load):
    program = straight(f"fmul.d f0,f2,f4; fsd f0,-16(sp); flw f6,{offset}(sp)")
    assert table(program, f"-machine {machine}")[2] == load


@pytest.mark.parametrize("options, add", [
    # The branch writes in cycle 17 on Tomasulo's core. On the scoreboard, the multiply writes in
    # 13, the comparison in 17 and the branch in 20.
    ("-machine scoreboard", (21, 22, 24, 25)),
    ("-machine tomasulo -bpred perfect", (4, 17, 18, 19)),
    ("-machine tomasulo-rob -bpred perfect", (4, 5, 6, 7, 19)),
    ("-machine tomasulo", (18, 19, 20, 21)),
    ("-machine tomasulo-rob", (19, 20, 21, 22, 23)),
])
def test_what_follows_a_branch(options, add):
    program = straight("fmul.d f0,f2,f4; feq.d t0,f0,f0; bnez t0,1f; fdiv.d f6,f2,f2;"
                       "1: fadd.d f8,f6,f2")
    assert table(program, options)[3] == add


def test_every_stall_is_counted_under_its_hazard():
    stats = detail(example(), "-machine scoreboard -fastfwd 6 -max:inst 6")
    # The second load waits in cycles 2-4 and the add in 9-12. The multiply waits for operands in
    # 7-8, the subtraction in 8 and the divide in 9-20. The add waits to write in 17-21.
    assert [stats[name] for name in ("issue_stalls.structural", "waits.raw", "waits.war")] == [
        3 + 4, 2 + 1 + 12, 5]


@pytest.mark.parametrize("options, cycles", [
    ("-tomasulo:integer 8", 6), ("-tomasulo:integer 8 -tomasulo:rob 2", 12),
    ("-tomasulo:integer 1", 18)])
def test_stations_and_the_reorder_buffer_limit_the_rate(options, cycles):
    """Six instructions each hold a station for three cycles, and an entry for four. The branch
    waits a cycle for its operand."""
    base = "-machine tomasulo -tomasulo:rob 32 "
    assert cycles <= cycles_each("li t0,1; li t1,1; li t2,1; li t3,1", base + options) <= cycles + 1


def mixed():
    return loop("""shuffle; andi t1,s4,1; beqz t1,1f; div a2,s4,s3; fcvt.d.l f1,s4
        1: slli t1,s4,46; srli t1,t1,49; slli t1,t1,3; add t1,t1,s2; ld a0,0(t1); sd a0,8(t1)
        fmadd.d f2,f1,f1,f2; fsd f2,0(s2); andi t1,s3,15; bnez t1,2f; amoadd.d a1,a0,(s2); fence
        .option arch,+v; vsetvli t1,zero,e32,m2,ta,ma; vle32.v v8,(s2); vadd.vv v8,v8,v8
        vse32.v v8,(s2); 2:""", iterations=12000)


@pytest.mark.parametrize("core", ["scoreboard", "tomasulo", "tomasulo -tomasulo:rob 16",
                                  "five-stage -pipeline:units pipelined"])
def test_any_program_runs_with_caches_energy_samples_and_chips(core):
    options = ["-pipeline", *core.split(), "-power"]
    full = sim(*options, "-sample", "none", mixed()).stats
    assert full["sim_num_insn"] == sim(mixed(), name="sim-fast").stats["sim_num_insn"]
    parts = [value for name, value in full.items() if name.startswith("cpi_stack.")]
    assert sum(parts) == pytest.approx(full["sim_CPI"])
    assert full["cpi_stack.useful"] == pytest.approx(1, abs=1e-4)
    assert full["energy"] > 0 and full["cpi_stack.memory"] > 0
    for more in "-sample smarts -smarts:period 5k", "-sample statistical", "-cores 2 -sample none":
        run = sim(*options, *more.split(), mixed())
        assert run.stats["sim_cycle"] == pytest.approx(full["sim_cycle"], rel=0.15), more


@pytest.mark.parametrize("options, words", [
    ("-status 3", ["-status", "scoreboard"]),
    ("-machine tomasulo -status 7-3", ["-status 7-3", "3,6,10-12"]),
    ("-machine tomasulo -status 3 -sample smarts", ["-sample none"]),
    ("-machine scoreboard -tomasulo:rob 4", ["-pipeline tomasulo"]),
    ("-machine scoreboard -scoreboard:add 0", ["-scoreboard:add"]),
])
def test_mistaken_options_are_refused(options, words):
    sim(*options.split(), example()).assert_fatal(*words)
