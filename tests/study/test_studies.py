"""-vs, -sweep and -csv, against separate runs."""
import csv
import json
import re
import shlex
import signal
import subprocess

import pytest

from harness import SIM, build, sim

EXACT = ["-sample", "none"]
RIVALS = ["-ruu:size 64 -lsq:size 32 -decode:width 8", "-pipeline five-stage",
          "-bpred comb -cache:dl1 dl1:16:32:2:r -cache:flush", "-bpred comb -mem:lat 90 3",
          "-bpred comb -pipeline five-stage", "-bpred perfect -issue:inorder"]
WIDER = "-ruu:size 64 -lsq:size 32 -lat:idiv 8 4"
SMALL_AUTO = "-sample:error 4 -auto:cells 16 -auto:units 600"
HOST = ("sim_elapsed_time", "sim_inst_rate", "speedup")


def steps(words, rounds=1):
    return sim(*shlex.split(words), build("steps.c"), rounds)


def own_stats(design):
    return {name: value for name, value in design["stats"].items() if name not in HOST}


def assert_as_separate_runs(options, command):
    study = sim(*EXACT, *options, *(word for rival in RIVALS for word in ("-vs", rival)), *command)
    assert study.stats["sim_num_insn"] > 1000
    first = study.json["designs"][0]["stats"]["sim_cycle"]
    for rival, design in zip(["", *RIVALS], study.json["designs"], strict=True):
        alone = sim(*EXACT, *options, *rival.split(), *command)
        assert (alone.status, alone.stdout) == (study.status, study.stdout)
        assert own_stats(design) == alone.stats, rival
        assert design["stats"]["speedup"] == pytest.approx(first / alone.stats["sim_cycle"])


@pytest.mark.parametrize("source, flags, options", [
    ("signals.c", ["-fasynchronous-unwind-tables", "-lm"], ["-guest:clock", "instructions"]),
    ("mappings.c", ["-Wl,-z,execstack"], []),
    ("threads.c", [], ["-guest:quantum", 101, "-max:inst", "200k"]),
])
def test_exact_through_faults_timers_new_code_and_threads(source, flags, options):
    assert_as_separate_runs(options, [build(source, *flags)])


def test_shared_warming_is_each_designs_own():
    window = ["-fastfwd", "1000", "-warmup", "500k", "-max:inst", "50k"]
    assert_as_separate_runs(window, [build("steps.c"), 1])


@pytest.mark.parametrize("gaps", [[], ["-roi:warm"]])
def test_regions_are_followed_exactly(gaps):
    assert_as_separate_runs(["-roi:function", "memset", *gaps],
                            [build("threads.c"), "many_threads"])


def test_a_sweep_crosses_its_options(tmp_path):
    config = tmp_path / "my lab.cfg"
    config.write_text("-res:ialu 1\n-mem:lat 7 7\n-max:inst 5\n")
    (tmp_path / "empty").write_text("")
    run = steps(f"-max:inst 20k -sweep 'mem:lat=18 2, 100 4' -sweep -issue:inorder=false,true "
                f"-sweep 'config={tmp_path}/empty,{config}'")
    found = [tuple(design["options"][name] for name in ("mem:lat", "issue:inorder", "res:ialu"))
             for design in run.json["designs"]]
    assert found == [(latency, order, alus) for latency in ([18, 2], [100, 4])
                     for order in (False, True) for alus in (4, 1)]
    assert set(run.json["varied"]) == {"mem:lat", "issue:inorder", "res:ialu"}
    assert "-max:inst" in run.json["notes"][0]
    alone = steps("-max:inst 20k -mem:lat 100 4 -issue:inorder -res:ialu 1")
    assert own_stats(run.json["designs"][-1]) == alone.stats
    assert len(re.findall(r"^ +\d+ .*mem:lat=", run.stderr, re.MULTILINE)) == 8


def test_a_large_sweep_keeps_the_main_statistics(tmp_path):
    sizes = ",".join(map(str, range(8, 41)))
    run = steps(f"-max:inst 5k -sweep ruu:size={sizes} -sweep bpred=bimod,taken -csv {tmp_path}/c")
    last = own_stats(run.json["designs"][-1])
    alone = steps("-max:inst 5k -ruu:size 40 -bpred taken")
    assert {"sim_cycle", "sim_CPI", "dl1.miss_rate"} <= last.keys() and "sim_slip" not in last
    assert last.items() <= alone.stats.items()
    assert len((tmp_path / "c").read_text().splitlines()) == 67


@pytest.fixture(scope="module")
def truth():
    return steps(f"-sample none -vs '{WIDER}'", 12).json


@pytest.mark.parametrize("policy", [SMALL_AUTO, "-sample smarts -smarts:period 30011"])
def test_a_sampled_speedup_is_tighter_than_the_cpi_and_holds(policy, truth):
    run = steps(f"{policy} -sample:confidence 99 -vs '{WIDER}'", 12).json
    assert not run["sampling"]["exact"] and run["verdict"] == "faster"

    def width(name):
        low, high = run["bounds"][name]
        assert low <= truth["stats"][name] <= high
        return (high - low) / run["stats"][name]

    assert width("speedup") < width("sim_CPI")
    low, high = run["designs"][1]["bounds"]["sim_CPI"]
    assert low <= truth["designs"][1]["stats"]["sim_CPI"] <= high
    changes = {entry["statistic"]: entry for entry in run["differences"]}
    true_changes = {entry["statistic"]: entry["change"] for entry in truth["differences"]}
    assert "sim_num_loads" not in changes
    for name in ("sim_cycle", "sim_CPI", "ruu_occupancy"):
        assert changes[name]["bounds"][0] <= true_changes[name] <= changes[name]["bounds"][1]


@pytest.mark.parametrize("policy", ["-sample tss -tss:interval 1000 -tss:budget 10 -tss:window 2",
                                    "-sample smarts -smarts:period 30011 -warm replay",
                                    "-sample smarts -smarts:period 30011 -warm 10k"])
def test_designs_are_warmed_as_they_would_be_alone(policy):
    """The first design of each group is warmed itself, and a twin of it gets the same tables."""
    rival = "-cache:dl1 dl1:16:32:1:l"
    designs = steps(f"{policy} -vs '{rival}' -vs '{rival} -ruu:size 16'", 2).json["designs"]
    assert own_stats(designs[1]) == own_stats(designs[2]) != own_stats(designs[0])
    if "tss" not in policy:
        assert own_stats(designs[1]) == steps(f"{policy} {rival}", 2).stats


def test_results_do_not_depend_on_the_cores_used():
    sweep = "-sweep bpred=bimod,taken -sweep ruu:size=8,32"
    one, three = (steps(f"{SMALL_AUTO} -j {cores} {sweep}", 20) for cores in (1, 3))
    assert not one.json["sampling"]["exact"]
    for a, b in zip(one.json["designs"], three.json["designs"], strict=True):
        assert (own_stats(a), a["bounds"]) == (own_stats(b), b["bounds"])


@pytest.mark.parametrize("rival, verdict", [("-mem:lat 2 1", "faster"),
                                            ("-mem:lat 200 9", "slower"),
                                            ("-res:fpalu 3", "not distinguishable")])
def test_the_verdict(rival, verdict):
    run = steps(f"-sample smarts -smarts:period 10007 -validate -vs '{rival}'")
    assert run.status == 7 and run.json["verdict"] == verdict
    assert f"the second design is {verdict}" in run.stderr
    exact = steps(f"-sample none -vs '{rival}'")
    assert run.json["designs"][1]["true_speedup"] == exact.stats["speedup"]


def test_designs_that_agree_in_every_unit_may_still_differ():
    """A few units cannot see the rare misses that cost the second design more."""
    window = "-fastfwd 1000 -bpred perfect -tlb:dtlb none -vs '-cache:il1 il1:64:32:1:l'"
    run = steps(f"-sample smarts -smarts:period 300007 {window}")
    low, high = run.json["bounds"]["speedup"]
    assert run.stats["speedup"] == 1
    assert low <= steps(f"-sample none {window}").stats["speedup"] < 1 <= high


def test_no_interval_gives_no_verdict():
    run = steps("-sample trs -trs:interval 10k -vs '-mem:lat 200 9'", 2)
    assert run.stats["speedup"] < 1 and "speedup" not in run.json["bounds"]
    assert run.json["verdict"] == "not distinguishable" and "no interval" in run.stderr


def test_a_stock_name_stays_on_its_own_line():
    alone, study = steps("-max:inst 50k"), steps("-max:inst 50k -vs '-bpred comb -ruu:size 4'")
    for name in alone.stats:
        assert study.stderr.count(name) == alone.stderr.count(name)
    second = study.json["designs"][1]["stats"]
    assert re.search(rf"^sim_cycle +{alone.stats['sim_cycle']} #.* -> {second['sim_cycle']},",
                     study.stderr, re.MULTILINE)
    assert re.search(rf"^bpred_bimod.misses .* -> {second['bpred_comb.misses']},", study.stderr,
                     re.MULTILINE)


def read_rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file, strict=True))


def test_csv_has_a_row_for_each_design(tmp_path):
    run = steps(f"-sample smarts -smarts:period 30011 -sweep bpred=bimod,2lev -csv {tmp_path}/c")
    rows = read_rows(tmp_path / "c")
    assert [row["bpred"] for row in rows] == ["bimod", "2lev"]
    assert rows[0]["bpred_2lev.misses"] == "" != rows[1]["bpred_2lev.misses"]
    for row, design in zip(rows, run.json["designs"]):
        for name in ("speedup", "sim_CPI"):
            cells = [float(row[name + side]) for side in ("", ".low", ".high")]
            assert cells == [design["stats"][name], *design["bounds"][name]]


@pytest.mark.parametrize("name", ["=1+1", "+x", "@SUM(1)", ' =a,"b"', "a;=b", "\t=c", "a\n-b",
                                  "a\r=b"])
def test_csv_cells_stay_text(name, tmp_path):
    (tmp_path / name).symlink_to(build("steps.c"))
    run = sim("-csv", "c", "-max:inst", 100, "-cache:dl1", "=d:8:32:1:l", name, 1, cwd=tmp_path)
    (row,) = read_rows(tmp_path / "c")
    assert row["program"].replace("'", "") == f"{name} 1" and row["sim_num_insn"] == "100"
    assert int(row["'=d.misses"]) == run.stats["=d.misses"]
    for cell in (*row, *row.values()):
        assert not any(re.match(r"\s*[-=+@]", part) for part in re.split(r"[;\t\r\n]", cell))


@pytest.mark.parametrize("words, cause", [
    ("-vs ''", "-vs is empty"),
    ("-vs -ruu:size 64", "quotes"),
    ("-vs 'ruu:size 64'", "not an option"),
    ("-vs '-ruu:siz 64'", "-ruu:size"),
    ("-vs '-ruu:size 64 -seed 2'", "-seed"),
    ("-vs '-vs -q'", "cannot change -vs"),
    ("-vs '-cache:dl1 dl1:4:33:1:l'", "dl1:4:33:1:l"),
    ("-vs '-ruu:size 4' -sweep lsq:size=" + ",".join(map(str, range(1, 2050))), "at most 4096"),
    ("-sweep ruu:size", "NAME=V1"),
    ("-sweep ruu:size=", "empty value"),
    ("-sweep ruu:size=8,,16", "empty value"),
    ("-sweep ruu:size=8,0", "-ruu:size cannot be 0"),
    ("-sweep ruu:siz=8", "-ruu:size"),
    ("-sweep issue:inorder=true,maybe", "maybe"),
    ("-sweep 'mem:lat=1 2 3'", "1 2 3"),
    ("-sweep 'mem:lat=1 -q'", "1 -q"),
    ("-sweep bpred=bimod,oracle", "oracle"),
    ("-sweep max:inst=5,6", "-max:inst"),
    ("-sweep ruu:size=8 -sweep ruu:size=16", "twice"),
    (" ".join(f"-sweep res:{unit}=1,2,3,4,5,6,7,8,9" for unit in "ialu imult fpalu fpmult".split()),
     "at most 4096"),
    ("-csv /no/such/folder/c", "/no/such/folder/c"),
])
def test_bad_input_is_refused_before_the_program_runs(words, cause):
    run = steps(words)
    run.assert_fatal(cause)
    assert run.stdout == b""


def test_an_interrupted_study_reports_what_it_has(tmp_path):
    command = [SIM, "-vs", "-ruu:size 4", "-json", tmp_path / "j", build("steps.c"), "1", "forever"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout.readline() == b"ready\n"
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 128 + signal.SIGINT
    results = json.loads((tmp_path / "j").read_text())
    assert results["partial"] and results["stats"]["speedup"] < 1
