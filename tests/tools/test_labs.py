"""Runs the commands of each lab sheet, and checks what its questions take for granted."""
import os
import re
import shutil

from harness import ROOT, SIM, execute, tool


def run_lab(name, folder):
    shutil.copytree(ROOT / "examples" / name, folder / name)
    shutil.copy(ROOT / "examples/roi.h", folder)
    sheet = (folder / name / "README.md").read_text()
    script = "".join(re.findall(r"```sh\n(.*?)```", sheet, re.S))
    for used in set(re.findall(r"sim-[a-z]+", script)):
        tool(used)
    environment = os.environ | {"PATH": f"{SIM.parent}:{os.environ['PATH']}", "rounds": "3"}
    done = execute(["sh", "-ec", script], cwd=folder / name, env=environment)
    assert done.returncode == 0 and not done.stderr, done.stderr
    return done.stdout.decode()


def values(text, name):
    return [float(value) for value in re.findall(re.escape(name) + r" +([\d.]+) #", text)]


def test_hazards(tmp_path):
    cycles = values(run_lab("hazards", tmp_path), "sim_cycle")
    # 600 instructions and 4 to fill. A turn stalls once after the load, or without forwarding twice
    # for each of three pairs. 99 branches are taken; one decided in ID waits for its operand.
    assert cycles[:5] == [604 + 100 + 2 * 99, 604 + 600 + 2 * 99,
                          604 + 200 + 99, 604 + 100 + 2 * 99, 604 + 100 + 3 * 99]
    assert 604 + 100 < cycles[5] < 604 + 110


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


def test_sampling(tmp_path):
    text = run_lab("sampling", tmp_path)
    cpi = values(text, "sim_CPI")
    assert len(cpi) == 10 and max(cpi[:4]) > 1.5 * min(cpi[:4])
    assert len(re.findall(r"^sim: CPI \d", text, re.M)) == 2
