"""-vs with -sweep: the gain of a change at each setting, against derivations and full detail."""
import csv
import functools
import re
import shlex

import pytest

from batches import Bench
from harness import build, sim
from kernels import loop

# Each trip of chain() takes one division and then one multiplication, which the changes shorten.
DIVISIONS, MULTIPLICATIONS = (20, 60), (33, 13, 3)
STUDY = "-lat:imult 33 -sweep lat:idiv=20,60 -vs '-lat:imult 13' -vs '-lat:imult 3'"
GAINS = [(divide + 33) / (divide + multiply) for divide in DIVISIONS
         for multiply in MULTIPLICATIONS]
LABELS = [f"lat:idiv={divide}{change}" for divide in DIVISIONS
          for change in ("", " with -lat:imult 13", " with -lat:imult 3")]


def chain(iterations=1000):
    return loop("div a0,a0,a1; mul a0,a0,a1", setup="li a1,1", iterations=iterations)


def column(designs, name):
    return [design["stats"][name] for design in designs]


def assert_derived_gains(designs):
    assert [design["label"] for design in designs] == LABELS
    assert [design["baseline"] for design in designs] == [0, 0, 0, 3, 3, 3]
    assert column(designs, "speedup") == pytest.approx(GAINS, rel=0.01)
    assert [design["verdict"] == "baseline" for design in designs] == [True, False, False] * 2


@pytest.mark.parametrize("method", [
    "-sample none", "-cores 2 -sample none", "-sample statistical -statistical:length 4000"])
def test_each_change_is_compared_with_its_own_setting(method):
    run = sim(*shlex.split(f"{method} {STUDY}"), chain())
    assert_derived_gains(run.json["designs"])
    assert f"the gain is greatest at {LABELS[2]}: " in run.stderr
    assert f"the gain is least at {LABELS[4]}: " in run.stderr
    rows = [re.search(rf"^ +\d .* (\d) +(\d\.\d{{4}}) .*  {label}$", run.stderr, re.M).groups()
            for label in LABELS]
    assert [against for against, _ in rows] == list("111444")
    assert [float(gain) for _, gain in rows] == pytest.approx(GAINS, rel=0.01)


def test_live_points_give_each_gain_an_interval(tmp_path):
    sim("-points:write", tmp_path / "p", "-points:count", 40, "-points:unit", 200,
        "-points:detail", 100, chain(10_000))
    run = sim("-points:read", tmp_path / "p", *shlex.split(STUDY))
    assert_derived_gains(run.json["designs"])
    for design, gain in zip(run.json["designs"], GAINS):
        assert design["bounds"]["speedup"][0] <= gain <= design["bounds"]["speedup"][1]
    assert "intervals overlap" not in run.stderr
    # The chain has no floating point, so this change gains nothing at either setting.
    run = sim("-points:read", tmp_path / "p", "-sweep", "lat:idiv=20,60", "-vs", "-res:fpalu 1",
              "-vs", "-res:fpalu 2")
    assert "intervals overlap" in run.stderr


@functools.cache
def true_cycles(words):
    return sim("-sample", "none", *words.split(), build("steps.c"), 6).stats["sim_cycle"]


@pytest.mark.parametrize("policy", ["-auto:cells 16 -auto:units 600", "-sample smarts"])
def test_sampled_gains_hold_those_of_separate_runs_in_full_detail(policy):
    """The settings differ in their caches, and so in their warming. A true rate of 95% gives fewer
    than 8 of 10 one time in 87."""
    caches, change = ["dl1:8:32:1:l", "dl1:256:32:4:l"], "-ruu:size 64 -lsq:size 32"
    held = 0
    for seed in range(5):
        run = sim(*policy.split(), "-sample:error", 5, "-sample:seed", seed, "-sweep",
                  f"cache:dl1={','.join(caches)}", "-vs", change, build("steps.c"), 6)
        for cache, design in zip(caches, run.json["designs"][1::2], strict=True):
            before, after = (true_cycles(f"-cache:dl1 {cache} {words}") for words in ("", change))
            low, high = design["bounds"]["speedup"]
            assert 1 < low < high < 1.12 * low and design["verdict"] == "faster"
            assert 0.99 * low < before / after < 1.01 * high
            held += low < before / after < high
    assert held >= 8


def test_validation_counts_only_the_changes():
    run = sim(*shlex.split(STUDY), "-validate", "-sample", "smarts", "-smarts:period", 1000,
              "-smarts:unit", 200, "-smarts:detail", 100, "-html", "page.html", chain(10_000))
    assert [design["true_speedup"] for design in run.json["designs"]] == pytest.approx(GAINS, 0.01)
    with open("page.html") as page:
        assert "for 4 of 4 speed-ups" in page.read()


def test_the_csv_and_the_page_name_each_baseline(tmp_path):
    sim("-sweep", "fetch:mplat=3,9", "-lat:imult", 33, "-vs", "-lat:imult 3", "-csv", "c",
        "-html", "h", chain(), cwd=tmp_path)
    with open(tmp_path / "c", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["baseline"] for row in rows] == ["fetch:mplat=3"] * 2 + ["fetch:mplat=9"] * 2
    assert [float(row["speedup"]) for row in rows] == pytest.approx([1, 53 / 23] * 2, rel=0.01)
    assert "Speed-up against -fetch:mplat" in (tmp_path / "h").read_text()


def test_a_condition_keeps_or_drops_a_setting_with_its_changes():
    run = sim(*shlex.split(STUDY), "-sweep:where", "lat:idiv > lat:imult", chain())
    assert [design["label"] for design in run.json["designs"]] == LABELS[3:]
    assert column(run.json["designs"], "speedup") == pytest.approx(GAINS[3:], rel=0.01)


def test_a_batch_takes_the_mean_of_each_gain(tmp_path):
    bench = Bench(tmp_path)
    bench.list(f"chain . {chain()}", f"idle . {loop('nop', iterations=1000)}")
    bench.run(*shlex.split(STUDY))
    assert_derived_gains(bench.rows["chain"]["designs"])
    means = {mean["design"]: mean["value"] for mean in bench.summary["means"]
             if mean["statistic"] == "speedup"}
    # The second job gains nothing, so each geometric mean is a square root.
    assert means == pytest.approx({label: gain ** 0.5 for label, gain in zip(LABELS, GAINS)
                                   if " with " in label}, rel=0.01)
