"""-pipeview, -kanata and -ptrace, against the textbook's diagram and the formats' own rules."""
import re

import pytest

from harness import build, sim
from kernels import straight

PERFECT = "-cache:il1 none -cache:dl1 none -cache:dl2 none -tlb:itlb none -tlb:dtlb none".split()
MACHINES = [[], ["-machine", "ppc405"], ["-machine", "kunminghu"]]


def hello():
    return build("hello.c", "-lm")


def view(option, span, *words):
    run = sim("-redir:prog", "/dev/null", option, "stdout", span, *words)
    assert run.json, run.stderr
    return run.stdout.decode().splitlines(), run


def diagram(span, *words):
    """Each row's first cycle, and its cells."""
    rows = view("-pipeview", span, *words)[0][4:]
    return [(re.search(r"\S", row[29:]).start() // 4, row[29:].split("(")[0].split())
            for row in rows if re.match(r".{29} *IF\b", row)]


def test_a_load_and_its_use_as_the_textbook_draws_them():
    program = straight("ld t0,0(sp); add t1,t0,t0; nop")
    assert diagram("0:2", "-machine", "five-stage", program) == [
        (0, "IF ID EX MEM WB".split()), (1, "IF ID .. EX MEM WB".split()),
        (2, "IF .. ID EX MEM WB".split())]
    assert diagram("1:1", "-machine", "five-stage-no-forwarding", program) == [
        (0, "IF ID .. .. EX MEM WB".split())]


def test_a_taken_branch_squashes_two():
    program = straight("beqz zero,1f; nop; nop; nop; 1: nop")
    assert diagram("#0:#3", "-machine", "five-stage", program) == [
        (0, "IF ID EX MEM WB".split()), (1, ["IF", "ID", "xx"]), (2, ["IF", "xx"]),
        (3, "IF ID EX MEM WB".split())]


def test_the_out_of_order_diagram():
    assert diagram(":2", *PERFECT, straight("mul t0,t1,t1; add t2,t0,t0; ld t3,0(sp)")) == [
        (0, "IF DA EX == == WB CT".split()), (0, "IF DA .. .. .. EX WB CT".split()),
        (0, "IF DA EX MEM WB .. .. CT".split())]


def test_a_diagram_names_targets_by_their_labels():
    program = straight("li t0,2; again: addi t0,t0,-1; bnez t0,again; j .+4")
    lines, _ = view("-pipeview", ":", "-machine", "five-stage", program)
    assert lines.count("again:") == 2
    assert {"bne t0,zero,again", "jal zero,again+0xc"} < {line[6:29].strip() for line in lines}


@pytest.mark.parametrize("machine", [*MACHINES, ["-machine", "c906"]], ids=str)
def test_a_diagram_fits_80_columns(machine):
    lines, _ = view("-pipeview", "0:1500", *machine, hello())
    assert len(lines) > 1500 and max(map(len, lines)) <= 80


def test_the_ptrace_of_one_load():
    lines, run = view("-ptrace", "0:0", *PERFECT, straight("ld t0,0(sp)"))
    pc = f"0x{run.stats['ld_prog_entry']:08x} 0x00000000"
    assert lines == [
        "@ 0", f"+ 1 {pc} ld t0,0(sp)", "* 1 IF 0x00000000",
        "@ 1", f"+ 2 {pc} [internal ld/st]", "* 2 DA 0x00000000", "* 1 DA 0x00000000",
        "@ 2", "* 1 EX 0x00000010",
        "@ 3", "* 1 WB 0x00000000", "* 2 EX 0x00000000",
        "@ 4", "* 2 WB 0x00000000",
        "@ 5", "* 2 CT 0x00000000", "- 2", "* 1 CT 0x00000000", "- 1"]


def test_a_ptrace_of_cycles_has_exactly_those():
    lines, _ = view("-ptrace", "#500:+300", hello())
    assert [int(line[2:]) for line in lines if line[0] == "@"] == list(range(500, 801))


@pytest.mark.parametrize("machine", MACHINES, ids=str)
def test_a_ptrace_retires_what_it_announces_and_changes_nothing(machine):
    lines, run = view("-ptrace", "1000:1999", *machine, hello())
    assert run.stats == sim("-sample", "none", *machine, hello()).stats
    flying, committed = {}, 0
    for kind, name, *rest in (line.split() for line in lines):
        if kind == "+":
            flying[name] = rest[2] != "[internal"
        elif kind == "*":
            committed += flying[name] and rest[0] == "CT"
        elif kind == "-":
            del flying[name]
    assert committed == 1000 and not flying


@pytest.mark.parametrize("machine", MACHINES, ids=str)
def test_kanata_follows_its_rules(machine):
    lines, run = view("-kanata", ":", *machine, hello())
    assert lines[0] == "Kanata\t0004" and lines[1].startswith("C=\t")
    now, started, flying, ends = int(lines[1][3:]), 0, set(), [0, 0]
    for command, first, *rest in (line.split("\t") for line in lines[2:]):
        if command == "C":
            assert int(first) > 0
            now += int(first)
        elif command == "I":
            assert int(first) == started
            started += 1
            flying.add(first)
        else:
            assert command in "LSWR" and first in flying and len(rest) == 2
        if command == "R":
            flying.remove(first)
            ends[int(rest[1])] += 1
    assert not flying and ends[0] == run.stats["sim_num_insn"] and ends[1] > 0
    assert now == run.stats["sim_cycle"]


@pytest.mark.parametrize("span, committed", [
    ("@turn:@work", 5), ("work:", 120), ("@turn:+8", 3), ("@turn:+6", 2),
    ("120:1k", 7), (":+4", 5)])
def test_ranges(span, committed):
    lines, _ = view("-kanata", span, build("tools/mix.S", "-nostdlib"))
    assert sum(line[0] == "R" and line.endswith("\t0") for line in lines) == committed


def test_a_wrong_path_does_not_end_a_range():
    program = straight("li t0,3; 1: addi t0,t0,-1; bnez t0,1b; after: nop")
    lines, _ = view("-kanata", ":@after", "-machine", "five-stage", program)
    assert sum(line[0] == "R" and line.endswith("\t0") for line in lines) == 1 + 6 + 1


@pytest.mark.parametrize("span, named", [
    ("100", "range"), ("9:3", "before"), ("@absent:", "absent"), ("#x:", "#x"), ("1:+", "number")])
def test_bad_ranges(tmp_path, span, named):
    sim("-ptrace", tmp_path / "trace", span, hello()).assert_fatal("-ptrace", named)
    assert not list(tmp_path.iterdir())


def test_an_empty_range_is_flagged():
    assert "range" in view("-pipeview", "1M:", hello())[1].json["warnings"][0]
