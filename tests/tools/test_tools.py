"""The functional tools and the debugger, against counts worked out by hand."""
import random
import re

import pytest

from harness import build, sim
from kernels import assemble


def hello():
    return build("hello.c", "-lm")


@pytest.fixture
def mix():
    return build("tools/mix.S", "-nostdlib")


def test_sim_safe(mix):
    run = sim(mix, name="sim-safe")
    assert (run.status, run.stats["sim_num_insn"], run.stats["sim_num_refs"]) == (3, 127, 20)
    run = sim("-fastfwd", 3, "-max:inst", 13, mix, name="sim-safe")
    assert (run.status, run.stats["sim_num_insn"], run.stats["sim_num_refs"]) == (0, 13, 3)


@pytest.mark.parametrize("words, warning", [("-fastfwd 200", "before"), ("-max:inst 200", "early")])
def test_a_short_program_is_flagged(mix, words, warning):
    assert warning in sim(*words.split(), mix, name="sim-cache").json["warnings"][0]


@pytest.mark.parametrize("engine", ["jit", "interp"])
@pytest.mark.parametrize("words, accesses, misses", [
    ("", 20, 11),  # ten blocks of the array, and one of the stack
    ("-fastfwd 15", 18, 10),
    ("-warmup 15", 18, 9),
])
def test_sim_cache(mix, engine, words, accesses, misses):
    stats = sim("-engine", engine, "-cache:dl1", "dl1:64:32:4:l", *words.split(), mix,
                name="sim-cache").stats
    assert (stats["dl1.accesses"], stats["dl1.misses"]) == (accesses, misses)
    assert stats["il1.accesses"] == stats["sim_num_insn"] == (112 if words else 127)


@pytest.mark.parametrize("kind, misses", [("nottaken", 9), ("taken", 1)])
def test_sim_bpred(mix, kind, misses):
    stats = sim("-bpred", kind, mix, name="sim-bpred").stats
    assert stats["sim_num_branches"] == stats[f"bpred_{kind}.updates"] == 51
    assert stats[f"bpred_{kind}.misses"] == misses and stats[f"bpred_{kind}.jr_seen"] == 30
    assert stats["sim_IPB"] == pytest.approx(127 / 51)


def test_sim_profile(mix):
    histograms = sim("-all", mix, name="sim-profile").json["histograms"]
    seen = {name: {row: n for row, n in rows.items() if n} for name, rows in histograms.items()}
    assert list(seen.pop("sim_text_addr_prof").values()) == [1] * 3 + [10] * 10 + [1] * 4 + [20]
    assert seen == {
        "sim_inst_class_prof": {"load": 10, "store": 10, "uncond branch": 41, "cond branch": 10,
                                "int computation": 45, "fp computation": 10, "trap": 1},
        "sim_inst_prof": {"addi rd,rs1,imm": 34, "auipc rd,upper": 11, "jal rd,target": 11,
                          "jalr rd,imm(rs1)": 30, "bne rs1,rs2,target": 10, "ld rd,imm(rs1)": 10,
                          "sd rs2,imm(rs1)": 10, "ecall -": 1, "fadd.d rd,rs1,rs2,rm": 10},
        "sim_branch_prof": {"uncond direct": 1, "cond direct": 10, "call direct": 10,
                            "uncond indirect": 20, "call indirect": 10},
        "sim_addr_mode_prof": {"(sp + const)": 10, "(reg + const)": 10},
        "sim_addr_seg_prof": {"data segment": 10, "stack segment": 10},
        "sim_text_sym_prof": {"_start": 107, "work": 20},
        "sim_data_sym_prof": {"array": 10, "(unnamed)": 10},
    }
    internal = sim("-tsymprof", "-internal", mix, name="sim-profile").json["histograms"]
    assert internal == {"sim_text_sym_prof": {"_start": 3, "turn": 104, "work": 20}}


def test_the_layout_of_a_histogram(mix):
    text = sim("-segprof", mix, name="sim-profile").stderr
    name = "sim_addr_seg_prof"
    lines = text[text.index(f"\n\n{name:22} # "):text.index("ld_text_base")].split("\n")[3:]
    assert lines[:9] == [f"{name}.{line}" for line in (
        "array_size = 4", "bucket_size = 1", "count = 4", "total = 20", "imin = 0", "imax = 3",
        "average =   5.0000", "std_dev =   5.7735", "overflows = 0")]
    assert [line[0] for line in lines[9:11]] == ["#", "#"]
    rows = [("data", 10), ("heap", 0), ("stack", 10), ("text", 0)]
    assert lines[11:] == [f"{name}.start_dist",
                          *("%-16s %10u %6.2f " % (f"{row} segment", n, 5 * n) for row, n in rows),
                          f"{name}.end_dist", "", ""]


@pytest.mark.parametrize("name", ["sim-cache", "sim-profile", "sim-outorder", "sim-sample"])
def test_pcstat(mix, name):
    run = sim("-warmup", 15, "-pcstat", "sim_num_refs", mix, name=name)
    turn = run.stats["ld_prog_entry"] + 12
    assert run.json["histograms"] == {"sim_num_refs_by_pc": {hex(turn): 9, hex(turn + 4): 9}}
    assert f"start_dist\n{turn:#x} 9 50.00\n{turn + 4:#x} 9 50.00\nsim_num_refs_by" in run.stderr


@pytest.mark.parametrize("name, statistic", [
    ("sim-cache", "ul2.misses"), ("sim-bpred", "bpred_bimod.misses"),
    ("sim-outorder", "dl1.misses")])
def test_pcstat_changes_nothing_and_loses_nothing(name, statistic):
    words = ["-warmup", 1000, hello()]
    run = sim("-pcstat", statistic, *words, name=name)
    assert run.stats == sim(*words, name=name).stats
    assert sum(run.json["histograms"][statistic + "_by_pc"].values()) == run.stats[statistic] > 0


@pytest.mark.parametrize("name", ["sim-fast", "sim-cache", "sim-outorder"])
def test_the_logs_of_instructions_and_system_calls(mix, name):
    run = sim("-v", "-d", mix, name=name)
    log = re.findall(r"^ +(\d+) 0x[0-9a-f]+: (.*)$", run.stderr, re.M)
    assert [int(number) for number, _ in log] == list(range(127))
    assert log[3][1].split() == ["ld", "t0,0(s1)", "t0=0x1122334455667788",
                                 f"mem={run.stats['ld_data_base']:#x}"]
    assert "debug: 126: thread 1000 calls exit(0x3, " in run.stderr


@pytest.mark.parametrize("name", ["sim-safe", "sim-outorder"])
def test_the_debugger(mix, name):
    script = ("step 4\nprint t0\nbreak work\nc\nc\nc\nprint s2\nregs\nfpregs\n"
              "memory array+1 3\nmemory 0\ndis work 1\nstats sim_num_insn\n"
              "print nothing\nfly\ndelete work\ns 2\nquit\n")
    run = sim("-i", mix, name=name, input=script.encode())
    for text in ("t0 = 0x1122334455667788 ", "s2 = 0x9 = 9", "s2   0x0000000000000009",
                 ": 77 66 55 ", "cannot read", "<work>: jalr zero,0(ra)", "ft11 0x",
                 "'nothing' is not", "'fly' is not",
                 "\n%-22s %12d\n" % ("sim_num_insn", 3 + 12 + 4)):
        assert text in run.stderr
    assert (run.status, run.stats["sim_num_insn"]) == (0, 21)


def test_the_debugger_runs_on_when_its_commands_end(mix, tmp_path):
    (tmp_path / "commands").write_text("break work\r\ncontinue")
    run = sim("-i", "-i:from", tmp_path / "commands", mix, name="sim-outorder")
    assert run.status == 3 and run.stats == sim(mix, name="sim-outorder").stats
    assert run.stderr.count("<work>") == 2


@pytest.mark.parametrize("name, words, named", [
    ("sim-fast", "-i", "sim-safe"),
    ("sim-safe", "-i -i:from absent", "absent"),
    ("sim-safe", "-roi:warm", "-roi"),
    ("sim-bpred", "-bpred perfect", "sim-outorder"),
    ("sim-cache", "-pcstat dl1.mises", "dl1.misses"),
    ("sim-cache", "-pcstat dl1.miss_rate", "counts events"),
    ("sim-sample", "-v -sample smarts", "-sample none"),
    ("sim-sample", "-i -validate", "-validate"),
    ("sim-cheetah", "-a 9 -b 8", "-a 9"),
    ("sim-cheetah", "-b 24", "lower -b"),
    ("sim-cheetah", "-C dm -c 10", "-c 10"),
    ("sim-cheetah", "-C fa -in 24", "multiple"),
    ("sim-cheetah", "-C fa -M 1T", "lower -M"),
    ("sim-cheetah", "-R fifo", "opt"),
])
def test_mistakes(mix, name, words, named):
    sim(*words.split(), mix, name=name).assert_fatal(named)


# sim-cheetah

def cheetah(words, program):
    return sim(*words.split(), program, name="sim-cheetah").json["miss_ratios"]["caches"]


@pytest.mark.parametrize("refs, wiring, cache", [
    ("data", "-cache:il1 none -cache:dl1", "dl1"),
    ("inst", "-cache:dl1 none -cache:il1", "il1"),
    ("unified", "-cache:il1 dl1 -cache:dl1", "dl1"),
])
@pytest.mark.parametrize("family, count", [
    ("-a 2 -b 4 -n 2 -l 5", 12), ("-C fa -in 512 -M 2k", 4), ("-C dm -a 3 -b 6 -c 10", 4)])
def test_sim_cheetah_agrees_with_sim_cache(refs, wiring, cache, family, count):
    program = hello()
    caches = cheetah(f"-warmup 500 -refs {refs} {family}", program)
    assert len(caches) == count
    for c in caches:
        words = (f"-warmup 500 -cache:il2 none -cache:dl2 none {wiring} "
                 f"{cache}:{c['sets']}:{c['line']}:{c['ways']}:l")
        stats = sim(*words.split(), program, name="sim-cache").stats
        assert stats[cache + ".misses"] == c["misses"]
        assert stats[cache + ".miss_rate"] == pytest.approx(c["miss_ratio"])


def touching(lines):
    loads = "\n".join(f"ld zero,{16 * line - 2048}(s2)" for line in lines)
    return assemble(f".option norelax\n.globl _start\n_start: lla s2,data+2048\n{loads}\n"
                    "li a7,93; ecall\n.bss\n.balign 4096\ndata: .zero 4096\n")


def belady(lines, ways):
    """Misses when the line that is needed last is evicted."""
    following, seen = [0] * len(lines), {}
    for now in reversed(range(len(lines))):
        following[now] = seen.get(lines[now], len(lines))
        seen[lines[now]] = now
    held, misses = {}, 0
    for line, next_use in zip(lines, following):
        misses += line not in held
        if line not in held and len(held) == ways:
            del held[max(held, key=held.get)]
        held[line] = next_use
    return misses


def test_the_textbook_reference_string():
    program = touching([7, 0, 1, 2, 0, 3, 0, 4, 2, 3, 0, 3, 2, 1, 2, 0, 1, 7, 0, 1])
    for policy, ratio in ("lru", "0.600000"), ("opt", "0.450000"):
        text = sim("-R", policy, "-a", 0, "-b", 0, "-n", 2, program, name="sim-cheetah").stderr
        assert "libcheetah: ** end of simulation **\nAddresses processed: 20\n" in text
        assert "\nLine size: 16 bytes\n" in text
        row = re.search(r"Miss Ratios\n.*?^1\t(.*?)$", text, re.M | re.S)[1].split()
        assert (row[0], row[2]) == ("1.000000", ratio)


@pytest.mark.parametrize("seed", range(3))
def test_opt_is_beladys(seed):
    draw, lines = random.Random(seed), []
    while len(lines) < 1500:
        span = draw.choice([3, 12, 40, 200])
        lines += draw.choice([list(range(span)), [draw.randrange(span) for _ in range(60)]])
    for family in "-a 0 -b 4 -n 3", "-C fa -in 16 -M 256", "-C fa -in 112 -M 2k":
        for c in cheetah("-R opt " + family, touching(lines)):
            sets = [[line for line in lines if line % c["sets"] == s] for s in range(c["sets"])]
            assert c["misses"] == sum(belady(members, c["ways"]) for members in sets), c
