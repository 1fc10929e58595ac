"""Runs the commands of each lab sheet, and checks its answers, and that its checks can fail."""
import os
import re
import shutil

import pytest

from harness import ROOT, SIM, execute, sim, tool

EXAMPLES = ROOT / "examples"


def copy_lab(name, folder):
    shutil.copytree(EXAMPLES / name, folder / name)
    shutil.copy(EXAMPLES / "roi.h", folder)
    return folder / name


def run_lab(name, folder, *answers):
    lab = copy_lab(name, folder)
    for answer in answers:
        shutil.copy(EXAMPLES / "answers" / answer, lab)
    script = "".join(re.findall(r"```sh\n(.*?)```", (lab / "README.md").read_text(), re.S))
    assert "grep" not in script and "2>" not in script
    for used in set(re.findall(r"sim-[a-z]+", script)):
        tool(used)
    environment = os.environ | {"PATH": f"{SIM.parent}:{os.environ['PATH']}", "rounds": "3"}
    done = execute(["sh", "-ec", "exec 2>&1\n" + script], cwd=lab, env=environment, text=True)
    assert done.returncode == 0 and "-stats names" not in done.stdout, done.stdout
    assert name == "sampling" or "warning" not in done.stdout  # three rounds are too few
    return done.stdout


def values(text, name):
    return [float(value) for value in re.findall(re.escape(name) + r" +([\d.]+) #", text)]


def with_change(path, old, new, to):
    text = path.read_text()
    assert old in text
    to.write_text(text.replace(old, new))


def test_assembly(tmp_path):
    text = run_lab("assembly", tmp_path, "largest.s")
    assert values(text, "sim_num_insn") == [19 + 6 * n for n in (0, 3, 8)]
    assert "total 31" in text and "largest is right" in text


@pytest.mark.parametrize("old, new, case", [
    ("mv   t0, t1", "nop", 2), ("ble ", "bleu", 5), ("lw   t0, 0(a0)", "li t0, 0", 4),
    ("bne  a0, a1", "ble a0, a1", 1), ("t1", "s1", 1)])
def test_the_check_of_largest_can_fail(tmp_path, old, new, case):
    with_change(EXAMPLES / "answers/largest.s", old, new, tmp_path / "largest.s")
    run = sim("-build:with", tmp_path / "largest.s", EXAMPLES / "assembly/check.s", name="sim-safe")
    assert run.status == case and run.stdout.endswith(f"in case {case}\n".encode())


def test_hazards(tmp_path):
    cycles = values(run_lab("hazards", tmp_path), "sim_cycle")
    # 600 instructions and 4 to fill. A turn stalls once after the load, or without forwarding twice
    # for each of three pairs. 99 branches are taken; one decided in ID waits for its operand.
    assert cycles[:5] == [604 + 100 + 2 * 99, 604 + 600 + 2 * 99,
                          604 + 200 + 99, 604 + 100 + 2 * 99, 604 + 100 + 3 * 99]
    assert 604 + 100 < cycles[5] < 604 + 110


@pytest.mark.parametrize("machine, old, new, status, stalls", [
    ("five-stage", "", "", 0, 0), ("five-stage-no-forwarding", "", "", 0, 3),
    ("five-stage", "-8(s0)", "0(s0)", 2, 0), ("five-stage", "sd t0, -8(s0)", "nop", 2, 0),
    ("five-stage", "add a0, a0, t0", "add a0, a0, s0", 1, 0)])
def test_the_reordered_loop_and_its_check(tmp_path, machine, old, new, status, stalls):
    source = copy_lab("hazards", tmp_path) / "sum.S"
    loop = re.search(r"loop:.*?loop\n", source.read_text(), re.S)[0]
    with_change(source, loop, (EXAMPLES / "answers/loop.s").read_text().replace(old, new), source)
    run = sim("-machine", machine, "-roi", source)
    assert (run.status, run.stats["sim_cycle"]) == (status, 604 + 100 * stalls + 2 * 99)


def test_caches(tmp_path):
    text = run_lab("caches", tmp_path)
    whole, _, smallest, unpadded, padded = values(text, "dl1.misses")
    blocks = 128 * 128 // 4
    assert whole >= blocks + 128 * 128
    assert smallest < 2.1 * blocks and padded < 2.1 * blocks < unpadded
    lru, opt = zip(*(re.findall(rf"^{size}\t+([\d.]+)$", text, re.M) for size in (2048, 4096)))
    assert lru[0] == lru[1] and float(opt[1]) < float(opt[0]) < float(lru[0])
    slow, fast = values(text, "sim_CPI")
    assert fast < slow
    source = tmp_path / "caches/transpose.c"
    with_change(source, "to[j][i] = from", "to[i][j] = from", source)
    assert sim(source, name="sim-fast").status == 2


def test_branches(tmp_path):
    text = run_lab("branches", tmp_path)
    assert len(values(text, ".misses")) == 20
    biased, periodic, random = values(text, "bpred_bimod.misses")
    assert biased < 2000 and periodic > 13000 and 9500 < random < 10500
    by_history = values(text, "bpred_2lev.misses")[3:]
    assert by_history[0] > 5000 and by_history[-1] < 50
    short, long, perfect, also_perfect = values(text, "sim_cycle")
    assert perfect == also_perfect < short < long


def test_ilp(tmp_path):
    text = run_lab("ilp", tmp_path)
    cycles = values(text, "sim_cycle")
    assert 4 * 20480 <= cycles[3] < 4.1 * 20480 and 20480 <= cycles[7] < 1.2 * 20480
    *by_window, in_order = values(text, "sim_IPC")
    assert by_window[0] < by_window[2] and in_order < by_window[2]


def test_vectors(tmp_path):
    text = run_lab("vectors", tmp_path, "positive.s")
    for counted, in_call in zip(values(text, "sim_num_insn"), [9001, 2751, 1376, 694, 353],
                                strict=True):
        assert in_call < counted / 100 < in_call + 12
    by_width = [cycles / 100 for cycles in values(text, "sim_cycle")[5:]]
    assert 1000 <= by_width[0] < 1400 and 500 <= by_width[1] < 700 and 2 * 125 < by_width[3]
    assert text.count("sum_positive is right") == 2


@pytest.mark.parametrize("start, check", [("assembly/largest.s", "assembly/check.s"),
                                          ("vectors/positive.s", "vectors/check.c")])
def test_an_unfinished_exercise_fails(start, check):
    run = sim("-build:with", EXAMPLES / start, EXAMPLES / check, name="sim-safe")
    assert run.status != 0 and b"gives" in run.stdout


def test_sampling(tmp_path):
    text = run_lab("sampling", tmp_path)
    cpi = values(text, "sim_CPI")[2:]
    assert len(cpi) == 10 and max(cpi[:4]) > 1.5 * min(cpi[:4])
    assert len(re.findall(r"^sim: CPI \d", text, re.M)) == 1
