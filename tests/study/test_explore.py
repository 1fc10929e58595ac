"""Ranked studies and exploration, against separate runs and against full detail."""
import csv
import shlex
import signal
import subprocess
import time

import pytest
from pytest import approx

from harness import SIM, build, sim
from kernels import loop

GOAL = "energy.delay_product"
STATISTICAL = "-sample statistical -statistical:length 5k "
SPACE = " -sweep ruu:size=4,16,256 -sweep issue:width=1,4 "
HOST = ("sim_elapsed_time", "sim_inst_rate", "speedup")


def kernel():
    return loop("shuffle; andi t1,s4,2040; slli t1,t1,5; add t1,t1,s2; ld a1,0(t1); "
                "andi t2,s4,3; beqz t2,1f; mul a2,a1,a1; add a3,a3,a4; add a5,a5,a4; 1:")


def study(words, *command):
    run = sim(*shlex.split(words), *(command or [kernel()]))
    assert run.json, run.stderr
    return run


def values(run, name):
    return [design["stats"][name] for design in run.json["designs"]]


def order_of(ranking):
    return [place["design"] for place in ranking["places"]]


def own_stats(stats):
    return {name: value for name, value in stats.items() if name not in HOST}


def assert_ranked(run, name, sign=1):
    figures = values(run, name)
    order = sorted(range(len(figures)), key=lambda i: sign * figures[i])
    assert order_of(run.json["ranking"]) == order
    assert [run.json["designs"][i]["rank"] for i in order] == list(range(1, len(order) + 1))
    for place in run.json["ranking"]["places"]:
        assert place["behind"] == approx(sign * (figures[place["design"]] / figures[order[0]] - 1))


def assert_front(run):
    costs = list(zip(values(run, "sim_cycle"), values(run, "energy")))
    front = [i for i, own in enumerate(costs)
             if not any(t <= own[0] and e <= own[1] and (t, e) != own for t, e in costs)]
    assert run.json["pareto"] == sorted(front, key=lambda i: costs[i])
    assert [i for i, design in enumerate(run.json["designs"]) if design["pareto"]] == front
    assert 1 < len(front) < len(costs)
    text = run.stderr.split("the Pareto front")[1].split("\n\n")[1]
    assert [int(line.split()[0]) - 1 for line in text.splitlines()[1:]] == run.json["pareto"]


def test_an_ordinary_sweep_is_ranked_when_asked():
    assert "ranking" not in study("-sample none" + SPACE).json
    run = study("-sample none -power" + SPACE)
    assert_ranked(run, GOAL)
    assert_front(run)
    assert f"the best is design {order_of(run.json['ranking'])[0] + 1} " in run.stderr
    assert_ranked(study("-sample none -sweep:rank sim_IPC" + SPACE), "sim_IPC", -1)
    assert_ranked(study("-sample none -sweep:rank max:sim_cycle" + SPACE), "sim_cycle", -1)
    run = study("-sample none -sweep bpred=nottaken,bimod -sweep:rank bpred_nottaken.misses")
    assert run.json["ranking"]["places"][0]["value"] == run.json["designs"][1]["stats"][
        "bpred_bimod.misses"]


def test_screening_gives_what_separate_runs_give_whatever_the_cores():
    words = STATISTICAL + "-power -sweep:confirm 0 -sweep bpred=bimod,taken" + SPACE
    run = study("-j 3 " + words)
    assert_ranked(run, GOAL)
    assert_front(run)
    assert "from 2 profiles" in run.stderr and run.json["bounds"] == {}
    assert values(study("-j 1 " + words), GOAL) == values(run, GOAL)
    # The first design of each group decides how late its profile trains the predictor.
    for index in (0, 1, 6, 7):
        design = run.json["designs"][index]
        options = [word for name in run.json["varied"]
                   for word in ("-" + name, str(design["options"][name]))]
        alone = study(STATISTICAL + "-power " + " ".join(options))
        assert own_stats(design["stats"]) == approx(alone.stats, rel=1e-9, abs=0, nan_ok=True)


def test_the_pick_is_that_of_full_detail():
    command = [build("steps.c"), 1]
    words = "-power -max:inst 100k" + SPACE
    truth = study("-sample none " + words, *command)
    run = study(STATISTICAL + "-sweep:confirm 3 -validate " + words, *command)
    finalists = order_of(run.json["confirmation"])
    assert len(set(finalists)) == 3 and order_of(run.json["ranking"])[0] in finalists
    errors = [values(run, GOAL)[i] / values(truth, GOAL)[i] - 1 for i in finalists]
    assert run.json["confirmation"]["model_error"] == approx([min(errors), max(errors)])
    assert run.json["best"] == truth.json["best"]
    for i, design in enumerate(run.json["designs"]):
        assert ("confirmed" in design) == (i in finalists)
    for i in finalists:
        assert own_stats(run.json["designs"][i]["confirmed"]["stats"]) == own_stats(
            truth.json["designs"][i]["stats"])


def test_finalists_are_not_all_one_design():
    # Six near-equals at 1 V lead the ranking, and 1.02 V costs under 4.1% more.
    run = study(STATISTICAL + "-power -sweep:confirm 5 -sweep power:voltage=1,1.02 "
                "-sweep lsq:size=30,31,32 -sweep bpred:ras=8,9")
    finalists = [run.json["designs"][i] for i in order_of(run.json["confirmation"])]
    assert {design["options"]["power:voltage"] for design in finalists} == {1, 1.02}
    for design, place in zip(finalists, run.json["confirmation"]["places"]):
        assert design["confirmed"]["stats"][GOAL] == place["value"]
    alone = study("-sample none -power " + " ".join(
        f"-{name} {finalists[-1]['options'][name]}" for name in run.json["varied"]))
    assert finalists[-1]["confirmed"]["stats"][GOAL] == alone.stats[GOAL]
    assert run.stderr.count("sim: spent in:") == 1


def test_output_status_and_input_happen_once(tmp_path):
    source = tmp_path / "echo.c"
    source.write_text("#include <stdio.h>\n"
                      "int main() { int c; while ((c = getchar()) >= 0) putchar(c); return 7; }")
    # More sets of tables than one pass profiles.
    sizes = ",".join(str(2 ** n) for n in range(1, 19))
    run = sim(*STATISTICAL.split(), "-sweep", "bpred:bimod=" + sizes, "-sweep:confirm", 2,
              build(source), input=b"once\n")
    assert (run.status, run.stdout) == (7, b"once\n")
    assert run.json["sampling"]["passes"] == 2 and "from 18 profiles" in run.stderr
    best = run.json["designs"][run.json["best"]]
    assert {*values(run, "sim_num_insn")} == {best["confirmed"]["stats"]["sim_num_insn"]}


def test_the_confirmed_answer_has_intervals_that_hold(tmp_path):
    command = [build("steps.c"), 12]
    words = "-power -sweep ruu:size=8,32 "
    truth = values(study("-sample none " + words, *command), GOAL)
    run = study(STATISTICAL + words + "-sample:error 4 -auto:cells 16 -auto:units 600 "
                f"-sample:confidence 99 -csv {tmp_path}/out.csv", *command)
    best, second = run.json["confirmation"]["places"]
    assert not run.json["confirmation"]["sampling"]["exact"]
    assert best["bounds"][0] < min(truth) < best["bounds"][1]
    assert 0 < second["behind_bounds"][0] < max(truth) / min(truth) - 1 < second["behind_bounds"][1]
    assert (best["verdict"], second["verdict"]) == ("best", "worse")
    with open(tmp_path / "out.csv") as file:
        row = list(csv.DictReader(file))[best["design"]]
    assert float(row["confirmed.low"]) / best["bounds"][0] == approx(1)


def test_versus_gives_the_models_difference():
    run = study(STATISTICAL + "-vs '-issue:width 1'")
    first, second = values(run, "sim_cycle")
    assert run.stats["speedup"] == approx(first / second) and first < second
    assert "confirmation" not in run.json and run.json["bounds"] == {}
    change = next(d for d in run.json["differences"] if d["statistic"] == "sim_cycle")
    assert change["change"] == second - first


def test_a_saved_profile_serves_a_sweep(tmp_path):
    saved = tmp_path / "kernel.sfg"
    written = study(STATISTICAL + f"-statistical:write {saved}" + SPACE)
    assert written.json["warnings"] == []
    words = [*STATISTICAL.split(), "-statistical:read", saved, *SPACE.split()]
    assert values(sim(*words), "sim_cycle") == values(written, "sim_cycle")
    sim(*words, "-sweep", "bpred=bimod,comb").assert_fatal("bpred")
    sim(*words, "-sweep:confirm", 2).assert_fatal("needs the program")


@pytest.mark.parametrize("policy", ["-sample none", STATISTICAL + "-sweep:confirm 0"])
def test_a_large_study_keeps_the_statistic_that_ranks_it(policy):
    sizes = ",".join(map(str, range(2, 68)))
    run = study(f"{policy} -max:inst 2k -power -sweep:rank max:energy.lsq -sweep lsq:size={sizes}")
    assert_ranked(run, "energy.lsq", -1)
    assert "energy.window" not in run.json["designs"][1]["stats"]


@pytest.mark.parametrize("condition, kept", [
    ("lsq:size <= ruu:size/2", [(8, 4), (16, 4), (16, 8)]),
    ("2*lsq:size==-ruu:size", [(8, 4), (16, 8)]),
    (" lsq:size * ruu:size > 0.064k ", [(16, 8)]),
    ("lsq:size != decode:width", [(8, 8), (16, 8)]),
])
def test_conditions(condition, kept):
    run = study(f"-max:inst 10 -sweep ruu:size=8,16 -sweep lsq:size=4,8 -sweep:where '{condition}'")
    options = [design["options"] for design in run.json["designs"]]
    assert [(each["ruu:size"], each["lsq:size"]) for each in options] == kept


def test_a_condition_counts_a_size_s_k_as_its_option_does():
    run = study("-max:inst 10 -sweep bpred:bimod=1k,2k,4k -sweep:where 'bpred:bimod <= 2k'")
    assert [design["options"]["bpred:bimod"] for design in run.json["designs"]] == [1024, 2048]


@pytest.mark.parametrize("predictor, warns", [("2lev", True), ("bimod", False)])
def test_a_sweep_warns_if_one_delay_cannot_serve_all_designs(predictor, warns):
    run = study(f"-sample statistical -bpred {predictor} -sweep ruu:size=8,256")
    assert any("delayed the predictor" in warning for warning in run.json["warnings"]) == warns


def test_a_confirmed_pair_is_not_called_indistinguishable():
    words = STATISTICAL + "-max:inst 5k -sweep issue:width=1,4"
    confirmed = study(words).stderr
    assert "the best is design 2" in confirmed and "the second design is" not in confirmed
    assert "the second design is not distinguishable" in study(words + " -sweep:confirm 0").stderr


def test_the_options_of_a_confirmation_that_is_not_made_get_a_note():
    words = STATISTICAL + "-max:inst 2k -auto:units 500 -sweep issue:width=1,4"
    assert study(words).json["notes"] == []
    note, = study(words + " -sweep:confirm 0").json["notes"]
    assert "-auto:units has no effect" in note


def test_any_design_whose_stores_the_model_cannot_time_gets_a_warning():
    run = study(STATISTICAL + "-max:inst 2k -sweep cache:writealloc=true,false")
    warning, = run.json["warnings"]
    assert "-cache:writealloc false" in warning


def test_an_empty_window_ranks_nothing():
    run = study(STATISTICAL + "-power -fastfwd 1G" + SPACE)
    assert "before measurement began" in run.stderr and "best" not in run.json


def test_an_interruption_leaves_partial_results(tmp_path):
    sizes = ",".join(map(str, range(2, 200)))
    saved = tmp_path / "kernel.sfg"
    words = [SIM, "-sample", "statistical", "-j", "2", "-statistical:write", saved, "-sweep",
             "ruu:size=" + sizes, loop("mul a1,a1,a1", iterations=300000)]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        while not saved.exists() and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        text = process.communicate()[1]
    assert process.returncode == 128 + signal.SIGINT
    assert "results are partial" in text and "measured on the program" not in text


@pytest.mark.parametrize("words, cause", [
    ("-sweep:rank sim_IPC", "add -sweep"),
    ("-sweep:where 1<2", "add -sweep"),
    ("-sweep:confirm 2" + SPACE, "-sample statistical"),
    ("-sweep:rank energy" + SPACE, "add -power"),
    (STATISTICAL + "-sweep:rank sim_cycles" + SPACE, "nearest is sim_cycle"),
    ("-sweep:rank bpred_bimod.misses -sweep bpred=bimod,perfect", "not every design"),
    ("-sweep:rank sim_elapsed_time" + SPACE, "about the host"),
    ("-sweep:where ruu:size>256" + SPACE, "no design"),
    ("-sweep:where ruu:size" + SPACE, "compare two"),
    ("-sweep:where 1<2<3" + SPACE, "compare two"),
    ("-sweep:where issue:queue/lsq:storebuf=7" + SPACE, "divides by zero"),
    ("-sweep:where bpred=1" + SPACE, "not a number"),
    (STATISTICAL + "-sweep cache:dl1=dl1:128:32:4:l,dl1:0:32:4:l", "cache:dl1"),
    (STATISTICAL + "-statistical:write out.sfg -sweep bpred=bimod,comb", "one profile"),
    (STATISTICAL + "-validate -sweep:confirm 0" + SPACE, "-validate"),
    (STATISTICAL + "-profile" + SPACE, "-profile"),
])
def test_refusals(words, cause, tmp_path):
    sim(*words.split(), kernel(), cwd=tmp_path).assert_fatal(cause)
