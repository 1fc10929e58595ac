"""Profiles, time series, exported traces and progress."""
import csv
import gzip
import os
import pty
import re
import select
import signal
import struct
import subprocess
import time

import pytest

from harness import GUESTS, SIM, TIMEOUT, build, execute, sim
from kernels import assemble, loop

SMARTS = ["-sample", "smarts", "-smarts:period", "20011", "-smarts:detail", "500"]
SMALL_AUTO = ["-sample:error", "10", "-auto:units", "1000"]


@pytest.fixture(scope="module")
def hot():
    return build("reports/hot.c", "-g")


@pytest.fixture(scope="module")
def sampled(hot, tmp_path_factory):
    """A run by the default policy, and the file that has its series."""
    series = tmp_path_factory.mktemp("sampled") / "series"
    return sim(*SMALL_AUTO, "-j", 2, "-profile", "-series", series, hot, 400), series


def by_function(run):
    return {row["function"]: row for row in run.json["profile"]["functions"]}


def shares(run):
    total = run.json["profile"]["total"]["cycles"]
    return {name: row["cycles"] / total for name, row in by_function(run).items()}


def test_summary_leads_with_the_bottleneck():
    run = sim(loop("div s4,s4,s4; " * 4))
    assert re.search(r"^sim: CPI stack: 9\d% (dependences|busy_units)", run.stderr, re.M)


def test_profile_in_full_detail_accounts_for_everything(hot):
    run = sim("-sample", "none", "-profile", hot, 10)
    profile, functions = run.json["profile"], by_function(run)
    assert profile["exact"]
    assert profile["total"]["instructions"] == run.stats["sim_num_insn"]
    assert profile["total"]["cycles"] == pytest.approx(run.stats["sim_cycle"])
    for cause, cycles in profile["total"]["stack"].items():
        assert cycles == pytest.approx(run.stats[f"cpi_stack.{cause}"] * run.stats["sim_num_insn"])

    # Each of 30,000 steps is to a new page, and half of 11,000 coin tosses are guessed wrong.
    assert functions["chase"]["dl1_misses"] == pytest.approx(30000, rel=0.01)
    assert functions["chase"]["dtlb_misses"] == pytest.approx(30000, rel=0.01)
    assert functions["guess"]["mispredictions"] == pytest.approx(5500, rel=0.05)
    # 13,000 dependent divides of 20 cycles, each with an add.
    assert functions["divide"]["cycles"] == pytest.approx(13000 * 21, rel=0.02)

    source = GUESTS / "reports" / "hot.c"
    line = profile["lines"][0]
    assert line["file"] == str(source)
    assert "the missing load" in source.read_text().splitlines()[line["line"] - 1]
    assert re.search(r"^ *\d+\.\d\d% .* chase$", run.stderr, re.M)


def test_sampled_profiles_match_full_detail(hot, sampled):
    truth = shares(sim("-sample", "none", "-profile", hot, 400))
    top = list(truth)[:3]
    assert sorted(top) == ["chase", "divide", "guess"]
    for run in (sampled[0], sim(*SMARTS, "-profile", hot, 400)):
        assert not run.json["sampling"]["exact"] and not run.json["profile"]["exact"]
        assert list(shares(run))[:3] == top
        for name in top:
            assert shares(run)[name] == pytest.approx(truth[name], abs=0.04)
        # A unit (1,000 instructions) ends in mid-cycle, so the two may differ by one in each.
        assert run.json["profile"]["total"]["cycles"] == pytest.approx(
            run.stats["sim_cycle"], abs=run.stats["sim_num_insn"] / 1000)


def test_a_machine_with_no_second_level_has_no_misses_there(hot):
    run = sim("-sample", "none", "-profile", "-cache:dl2", "none", "-cache:il2", "none", hot, 1)
    total = run.json["profile"]["total"]
    assert total["dl1_misses"] > 0 and total["dl2_misses"] == 0


def test_profile_names_a_shared_library_s_functions_and_lines():
    library = build("reports/shapes.cc", "-g", "-DLIBRARY", "-shared", "-fPIC", "-nostdlib",
                    static=False)
    program = build("reports/shapes.cc", str(library), "-Wl,--as-needed", static=False)
    profile = sim("-sample", "none", "-profile", program).json["profile"]
    assert profile["functions"][0]["function"] == "double shapes::area<double>(double, int)"
    assert os.path.samefile(profile["functions"][0]["object"], library)
    assert profile["lines"][0]["file"].endswith("shapes.cc") and profile["lines"][0]["line"] == 10


def test_callgrind_annotate_reads_the_profile(hot, tmp_path):
    run = sim("-sample", "none", "-profile", "-profile:callgrind", tmp_path / "out", hot, 5)
    done = execute(["callgrind_annotate", "--show=Cycles,instructions", tmp_path / "out"])
    assert done.returncode == 0 and done.stderr == b""
    text = re.sub(r"\( *[\d.]+%\)|,", "", done.stdout.decode())

    def counts(label):
        return [int(n) for n in re.search(rf"^ *(\d+) +(\d+) .*{label}", text, re.M).groups()]

    assert counts("PROGRAM TOTALS") == [run.stats["sim_cycle"], run.stats["sim_num_insn"]]
    assert counts("hot.c:guess")[1] == by_function(run)["guess"]["instructions"]
    assert counts("the missing load")[0] > run.stats["sim_cycle"] / 3


@pytest.mark.parametrize("options, rounds", [
    (["-sample", "none", "-machine", "five-stage"], 10),
    ([*SMALL_AUTO, "-bpred", "comb"], 400),
    (["-sample", "trs", "-trs:interval", "10k"], 150),
    ([*SMARTS, "-vs", "-ruu:size 32"], 40),
])
def test_reports_change_no_result(hot, tmp_path, options, rounds):
    plain = sim(*options, hot, rounds)
    watched = sim(*options, "-html", tmp_path / "page", "-series", tmp_path / "series", hot, rounds)
    assert plain.status == watched.status == 0
    assert watched.stats == plain.stats and watched.json["bounds"] == plain.json["bounds"]


def read_series(path):
    with open(path) as stream:
        return list(csv.DictReader(stream))


def test_series_in_full_detail(tmp_path):
    program = loop("mul s4,s4,s4", iterations=10000)
    run = sim("-sample", "none", "-series", tmp_path / "s", "-series:interval", 3000, program)
    rows = read_series(tmp_path / "s")
    assert [int(row["position"]) for row in rows] == list(range(0, 30001, 3000))
    # An iteration is three instructions, and waits three cycles for its multiply.
    assert {(row["sim_num_insn"], row["sim_cycle"]) for row in rows[2:-1]} == {("3000", "3000")}
    assert sum(int(row["sim_cycle"]) for row in rows) == run.stats["sim_cycle"]


def test_weighted_series_adds_up_to_the_estimate(sampled):
    run, rows = sampled[0], read_series(sampled[1])
    assert {row["kind"] for row in rows} == {"slice", "unit", "adjustment"} and len(rows) < 2000
    for name in ("sim_num_insn", "sim_cycle", "dl1.misses"):
        total = sum(float(row["weight"]) * float(row[name]) for row in rows)
        assert total == pytest.approx(run.stats[name], abs=1)


TRACED = """
    .option norelax
    .globl _start
_start:
    .option norvc
    lla t1,data
    lh s9,2(t1)
    amoadd.d s10,s9,(t1)
    beq s9,zero,1f
    nop
1:  bne s9,zero,1b
    jal ra,leaf
    lla a5,leaf
    jalr ra,0(a5)
    j 2f
leaf:
    ret
2:  lla a4,3f
    jr a4
3:  mv a5,t1
    .option rvc
    c.sw a0,4(a5)
    c.fld fa0,8(a5)
    .option norvc
    li a7,93
    ecall
    .data
    .balign 64
data:
    .zero 16
"""


def address_of(program, name):
    listing = execute(["riscv64-linux-gnu-nm", program]).stdout.decode()
    return int(re.search(rf"^(\w+) \w {name}$", listing, re.M)[1], 16)


def branch_kind(writes, reads):
    """As ChampSim decides it, from its stack pointer (6), flags (25) and program counter (26)."""
    sp, flags, ip, other = 6 in reads, 25 in reads, 26 in reads, bool(reads - {0, 6, 25, 26})
    if 26 not in writes:
        return None
    if not sp and not flags and not other:
        return "jump"
    if other and not (sp or ip or flags):
        return "indirect jump"
    if ip and not sp and 6 not in writes:
        return "conditional"
    if sp and ip and not flags and 6 in writes:
        return "indirect call" if other else "call"
    return "return" if sp and not ip and 6 in writes else "other"


def test_traces_of_a_known_program(tmp_path):
    program = assemble(TRACED)
    start, data = address_of(program, "_start"), address_of(program, "data")
    run = sim("-sample", "none", "-trace:champsim", tmp_path / "t.gz",
              "-trace:dinero", tmp_path / "t.din", program)
    records = list(struct.iter_unpack("<QBB2s4s2Q4Q", gzip.open(tmp_path / "t.gz").read()))
    assert len(records) == run.stats["sim_num_insn"] == 21 and records[0][0] == start
    branches = [(branch_kind(set(r[3]), set(r[4])), r[2]) for r in records if r[1] or 26 in r[3]]
    assert branches == [("conditional", 1), ("conditional", 0), ("call", 1), ("return", 1),
                        ("indirect call", 1), ("return", 1), ("jump", 1), ("indirect jump", 1)]
    assert [(r[5], r[7]) for r in records if r[5] or r[7]] == [
        (0, data + 2), (data, data), (data + 4, 0), (0, data + 8)]
    assert records[2][3][0] in records[3][4], "the atomic reads what the load wrote"

    lines = (tmp_path / "t.din").read_text().splitlines()
    assert [int(line.split()[1], 16) for line in lines if line[0] == "i"] == [r[0] for r in records]
    assert lines[0] == f"i {start:x} 4" and sum(line.endswith(" 2") for line in lines) == 3
    assert [line for line in lines if line[0] != "i"] == [
        f"r {data + 2:x} 2", f"r {data:x} 8", f"w {data:x} 8", f"w {data + 4:x} 4",
        f"r {data + 8:x} 8"]


def test_each_point_s_trace_is_that_window(hot, tmp_path):
    run = sim("-sample", "simpoint", "-simpoint:interval", "10k", "-simpoint:k", 3,
              "-trace:champsim", tmp_path / "t.trace", "-trace:warmup", "15k", hot, 50)
    traces = run.json["traces"]
    assert len(traces) == 3 and sum(trace["weight"] for trace in traces) == pytest.approx(1)
    assert not (tmp_path / "t.trace").exists()
    for trace in traces:
        warmup = min(15000, trace["position"])
        sim("-sample", "none", "-fastfwd", trace["position"] - warmup, "-max:inst", warmup + 10000,
            "-trace:champsim", tmp_path / "window", hot, 50)
        written = (tmp_path / f"t-{trace['position']}.trace").read_bytes()
        assert len(written) == 64 * (warmup + 10000)
        assert written == (tmp_path / "window").read_bytes()


@pytest.mark.parametrize("option", ["-html", "-series", "-profile:callgrind", "-trace:dinero"])
def test_unwritable_files_are_refused_before_the_run(option, tmp_path):
    (tmp_path / "1").touch()
    run = sim(option, "none/file", build("reports/patient.c"), "ran", cwd=tmp_path)
    run.assert_fatal("cannot write")
    assert run.stdout == b""


def test_a_full_disk_and_unknown_compression(hot, tmp_path):
    sim("-trace:champsim", "/dev/full", hot).assert_fatal("/dev/full", "No space")
    sim("-trace:champsim", tmp_path / "t.xz", hot).assert_fatal(".gz")


def read_until(descriptor, pattern):
    text = b""
    while not re.search(pattern, text):
        assert select.select([descriptor], [], [], TIMEOUT)[0], text
        chunk = os.read(descriptor, 4096)
        assert chunk, text
        text += chunk
    return text


def as_shown(text):
    """The lines that a terminal is left with."""
    lines, column = [""], 0
    for piece in re.findall(r"\x1b\[K|.", text.decode(), re.S):
        if piece == "\r":
            column = 0
        elif piece == "\n":
            lines.append("")
        elif piece == "\x1b[K":
            lines[-1] = lines[-1][:column]
        else:
            lines[-1] = lines[-1][:column] + piece + lines[-1][column + 1:]
            column += 1
    return lines


def test_progress_leaves_the_program_s_output_whole(tmp_path):
    screen, terminal = pty.openpty()
    command = [SIM, "-sample", "none", "-max:inst", "1T", build("reports/patient.c"),
               "one\n", "tw", "o\n", ""]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=terminal, stderr=terminal,
                          cwd=tmp_path, env=os.environ | {"TERM": "xterm"}) as process:
        try:
            progress = rb"instructions, \d+ MIPS, CPI about [\d.]+, .* left"
            text = read_until(screen, progress)
            (tmp_path / "1").touch()
            (tmp_path / "2").touch()
            text += read_until(screen, rb"tw")
            time.sleep(0.8)  # chances to draw over the unfinished line
            (tmp_path / "3").touch()
            text += read_until(screen, rb"(?s)o\r\n.*" + progress)
            (tmp_path / "4").touch()
            text += read_until(screen, rb"sim: CPI")
        finally:
            process.kill()
    os.close(screen)
    os.close(terminal)
    assert as_shown(text)[:2] == ["one", "two"]
    assert not any("MIPS" in line for line in as_shown(text))


def test_a_log_has_progress_only_on_request(tmp_path):
    (tmp_path / "1").touch()
    command = [SIM, "-sample", "none", build("reports/patient.c"), "ready\n", ""]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE,
                          cwd=tmp_path) as process:
        try:
            assert process.stdout.readline() == b"ready\n"
            time.sleep(0.6)
            process.send_signal(signal.SIGUSR1)
            log = read_until(process.stderr.fileno(), rb"\n")
        finally:
            (tmp_path / "2").touch()
        rest = process.stderr.read()
    assert re.fullmatch(rb"sim: .* instructions, \d+ MIPS, CPI about [\d.]+\n", log)
    assert process.returncode == 0 and b"MIPS" not in rest and b"\x1b" not in rest


@pytest.mark.parametrize("option, fix", [("-series:interval", "add -series"),
                                         ("-trace:warmup", "add -trace:"),
                                         ("-profile:top", "add -profile")])
def test_a_parameter_without_its_report_is_refused(option, fix):
    sim(option, 100, build("steps.c")).assert_fatal(option, fix)
