"""ROIperf's check, on a program and on tables whose answers are worked out by hand."""
import pytest

from harness import build, sim

WINDOW = ["-fastfwd", 4, "-max:inst", 16000]


def check(folder, weights, *words):
    """The weights are by interval."""
    for name, values in (("points", weights), ("weights", weights.values())):
        (folder / name).write_text("".join(f"{value} {i}\n" for i, value in enumerate(values)))
    return sim("-roiperf:simpoints", "points", "-roiperf:weights", "weights", *words, cwd=folder)


def warm(folder, weights, *words):
    return check(folder, weights, "-roiperf:interval", 4000, *words,
                 build("selection/phases.S", "-nostdlib"))


def counters(run):
    assert run.json, run.stderr
    return {row["counter"]: tuple(row.values())[1:] for row in run.json["roiperf"]["counters"]}


def test_warming_passes_true_weights_and_fails_false_ones(tmp_path):
    # Intervals 0 to 2 have 1,000 misses each and interval 3 none; each has 1,000 branches.
    true = warm(tmp_path, {1: 0.75, 3: 0.25}, *WINDOW, "-roiperf:judge", "dl1.misses")
    assert counters(true)["dl1.misses"] == (3000, 3000, 0, "holds")
    assert counters(true)["bpred_bimod.lookups"] == (4000, 4000, 0, "not judged")
    assert true.json["roiperf"]["holds"] is True and "selection holds" in true.stderr
    false = warm(tmp_path, {1: 0.5, 3: 0.5}, *WINDOW)
    assert counters(false)["dl1.misses"] == (3000, 2000, pytest.approx(-100 / 3), "not judged")
    assert false.json["roiperf"]["holds"] is False and "selection fails" in false.stderr


@pytest.mark.parametrize("predictor, wrong", [("perfect", 0), ("nottaken", 3998)])
def test_rough_cycles_weigh_events_by_their_latencies(tmp_path, predictor, wrong):
    run = warm(tmp_path, {1: 0.5, 3: 0.5}, *WINDOW, "-cache:il1", "none", "-cache:il2", "none",
               "-tlb:itlb", "none", "-tlb:dtlb", "none", "-bpred", predictor, "-issue:width", 2)
    # The second level's lines are twice as long: 1,501 misses, and 500 in interval 1. Only the last
    # branch of each loop is not taken.
    whole = 16000 / 2 + 3000 * 6 + 1501 * 18 + wrong * 3
    projected = 16000 / 2 + 2 * (1000 * 6 + 500 * 18) + wrong * 3
    assert counters(run)["rough_cycles"] == (
        whole, projected, pytest.approx(100 * (projected / whole - 1)), "fails")


def test_warming_follows_the_machine_and_runs_to_the_end(tmp_path):
    run = warm(tmp_path, {1: 1}, "-fastfwd", 4, "-cache:dl1", "dl1:64:128:1:l", "-cache:dl2",
               "none", "-cache:il2", "none")
    # Addresses 32 to 96,000 touch 751 lines of 128 bytes, 250 of them in the interval.
    assert counters(run)["dl1.misses"][:2] == (751, pytest.approx(250 * 16003 / 4000))
    assert run.status == run.json["program"]["exit_status"] == 7


def test_simpoints_own_files_are_accepted(tmp_path):
    program = build("selection/phases.S", "-nostdlib")
    sim(*WINDOW, "-sample", "simpoint", "-simpoint:interval", 2000, "-simpoint:write_simpoints",
        "p", "-simpoint:write_weights", "w", program, cwd=tmp_path)
    run = sim(*WINDOW, "-roiperf:simpoints", "p", "-roiperf:weights", "w", "-roiperf:interval",
              2000, program, cwd=tmp_path)
    assert counters(run)["dl1.misses"][:2] == (3000, 3000) and run.json["roiperf"]["holds"]


@pytest.mark.parametrize("weights, words, complaint", [
    ({1: 0.5, 5: 0.5}, [], "region 5 lies past the end"),
    ({10**15: 1}, ["-roiperf:interval", "1e12"], "past the end"),
    ({1: 1}, ["-roiperf:interval", 0], "add -roiperf:interval"),
    ({1: 1}, ["-roiperf:judge", "sim_CPI"], "names no counter"),
    ({1: 1}, ["-roiperf:regions", "r"], "one selection"),
    *(({1: 1}, words, f"{words[0]} cannot go with -roiperf") for words in (
        ["-sample", "tss"], ["-validate"], ["-sweep", "ruu:size=8,16"], ["-html", "h"],
        ["-points:write", "p"], ["-xpu:k", "2"], ["-kanata", "k", ":"])),
])
def test_refusals_with_a_program(tmp_path, weights, words, complaint):
    warm(tmp_path, weights, *words).assert_fatal(complaint)


def measured(folder, table, *words, weights=None):
    (folder / "c.csv").write_bytes(table if isinstance(table, bytes) else table.encode())
    return check(folder, weights or {2: 0.75, 7: 0.25}, "-roiperf:counters", "c.csv", *words)


# The regions have CPIs of 1.5 and 3, so 0.75 * 1.5 + 0.25 * 3 = 1.875 against the run's 2.
PLAIN = ("region,instructions,cycles,seconds\n2,1000,1500,0.5\n7,2000,6000,1\n"
         "whole,1000000,2000000,500\n")
SAVED = {
    "plain": PLAIN,
    "Excel's UTF-8": "\ufeff" + PLAIN.replace("\n", "\r\n"),
    "Unicode text": PLAIN.replace(",", "\t").encode("utf-16"),
    "old Mac": PLAIN.replace("\n", "\r"),
    "grouped": 'Region,Instructions,cycles,seconds\n2,"1,000","1,500",0.50\n7,"2,000",6.00E+03,1\n'
               'Whole run,"10,00,000","2,000,000",500',
    "German": "sep=;\nregion;instructions;cycles;seconds\n2;1.000;1.500,00;0,5\n7;2.000;6,0E+03;1\n"
              "whole;1.000.000;2.000.000;500\n",
    "French": "region;instructions;cycles;seconds\n2;1\xa0000;1 500;0,5\n7;2000;6000;1\n"
              "whole;1\xa0000\xa0000;2000000;500\n".encode("cp1252"),
    "decorated": 'Counters, by region\n,,,\n,kernel, slice ,seconds,cycles,instructions,,\n'
                 '0,"a, ""b""\nc",7,1,6000,2000,,\n\n1,d,2,0.5,1500,1000\n# a remark\n'
                 ',,whole,500,2000000,1000000\nMeasured twice\n',
    "units and a total": PLAIN.replace("seconds\n", "seconds\n-,count,count,s\n") + "Total,1,2,3",
    "repeated": PLAIN.replace("1500", "1400") + "2,1000,1600,<not counted>\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_measured_counters_however_they_were_saved(tmp_path, form):
    run = measured(tmp_path, SAVED[form])
    assert counters(run) == {"cycles": (2e6, 1.875e6, -6.25, "fails"),
                             "seconds": (500, 500, 0, "holds")}
    assert run.status == 0 and run.json["warnings"] == []


def test_tolerance_and_results_as_csv(tmp_path):
    run = measured(tmp_path, PLAIN.replace("seconds", "=1+1"), "-roiperf:tolerance", "6.5%",
                   "-csv", "out")
    assert run.json["roiperf"]["holds"] and run.stats["roiperf.worst_error_percent"] == 6.25
    assert (tmp_path / "out").read_text().splitlines() == [
        "counter,whole,projected,error_percent,verdict", "cycles,2000000,1875000,-6.25,holds",
        "'=1+1,500,500,0,holds"]


def test_a_row_for_every_interval_gives_the_whole(tmp_path):
    run = measured(tmp_path, "interval,cycles\n0,10\n1,12\n2,14\n3,44\n", weights={1: .75, 3: .25})
    assert counters(run) == {"cycles": (80, 3 * 12 + 44, 0, "holds")}
    assert "equal in length" in run.json["warnings"][0]


def test_one_file_holds_multipliers_and_counters(tmp_path):
    (tmp_path / "r").write_text("region,multiplier,instructions,cycles,idle,gaps\n"
                                "4,10,5,7,0,1\n1,2.5,4,12,1,\nwhole,,100,125,0,1\n")
    run = sim("-roiperf:regions", "r", "-roiperf:counters", "r", cwd=tmp_path)
    assert counters(run) == {"cycles": (125, 100, -20, "fails"), "idle": (0, 2.5, None, "fails")}
    gaps, instructions = run.json["warnings"]
    assert "gaps lacks a value" in gaps and "60% of the whole" in instructions


@pytest.mark.parametrize("table, complaint", [
    ("", "needs a header"),
    ("cycles,instructions\n1,2\n", "column named region"),
    ("region,cycles\n", "nothing below"),
    (PLAIN.replace("7,2000", "8,2000"), "no row for region 7"),
    (PLAIN.partition("whole")[0], "nothing of the whole run"),
    (PLAIN.replace("whole", "mean"), "line 4: 'mean'"),
    (PLAIN.replace("6000", "6,000"), "line 3: 5 cells"),
    (PLAIN.replace("6000", "6OOO"), "line 3: '6OOO' under cycles"),
    (PLAIN.replace("6000", "-6000"), "line 3: '-6000'"),
    (PLAIN.replace("6000", '"6000'), "line 3: a quote"),
    (PLAIN.replace("seconds", "Cycles"), "two columns"),
    (PLAIN.replace("instructions", "loads"), "column named instructions"),
    (PLAIN.replace("2000,", "0,"), "region 7 has no instructions"),
    ("region;cycles\n2;1.500\n7;6\nwhole;9\n", "1.500 may be a fraction or thousands"),
    ("region,instructions\n2,1\n7,1\nwhole,9\n", "no counter to check"),
])
def test_bad_counter_files(tmp_path, table, complaint):
    measured(tmp_path, table).assert_fatal(complaint)


def test_the_chosen_regions_alone_are_not_the_whole_run(tmp_path):
    run = measured(tmp_path, "region,cycles\n0,1\n1,2\n", weights={0: 0.9, 1: 0.1})
    run.assert_fatal("nothing of the whole run")


MARKED = "region,multiplier,start_image,start_pc,start_count,end_image,end_pc,end_count\n"


def between_markers(folder, rows, *words):
    """In the rows, {0} and {1} stand for the image and PC of each loop's branch."""
    program = build("selection/phases.S", "-nostdlib")
    entry = int.from_bytes(program.read_bytes()[24:32], "little")
    (folder / "r.csv").write_text(MARKED + rows.format(*(f"phases,{entry + at:#x}"
                                                         for at in (28, 44))))
    return sim("-roiperf:regions", "r.csv", "-cores", 2, "-turn:warm", 100, *words, program,
               cwd=folder)


def test_regions_between_markers_are_counted_on_a_chip(tmp_path):
    # A third of the loop that misses, and all of the other. An edge may be a turn late.
    true = between_markers(tmp_path, "0,3,{0},1000,{0},2000\n1,1,{0},3000,,,\n",
                           "-roiperf:judge", "dl1.misses", "-roiperf:tolerance", 10)
    assert counters(true)["dl1.misses"][:2] == (3000, pytest.approx(3000, abs=150))
    assert counters(true)["elapsed"][0] == pytest.approx(16007, abs=2)
    assert true.json["roiperf"]["holds"] and true.status == 7
    false = between_markers(tmp_path, "1,8,{1},250,{1},750\n")
    assert counters(false)["dl1.misses"][:2] == (3000, 0) and not false.json["roiperf"]["holds"]


def test_rough_cycles_on_a_chip_charge_the_shared_cache_and_memory(tmp_path):
    run = between_markers(tmp_path, "0,1,,,,,,\n", "-cache:il1", "none", "-cache:il2", "none",
                          "-tlb:itlb", "none", "-tlb:dtlb", "none", "-bpred", "perfect",
                          "-cache:dl3", "ul3:8192:64:16:l", "-cache:dl3lat", 20, "-noc:lat", 5)
    misses = 3000 * 6 + 1501 * (2 * 5 + 20) + 1501 * 18
    assert counters(run)["rough_cycles"][:2] == pytest.approx([16007 / 4 + misses / 2] * 2, abs=1)


def test_looppoints_own_file_is_accepted(tmp_path):
    words = ["-cores", 2, build("shares.c"), 400_000]
    sim("-sample", "looppoint", "-regions:write", "r.csv", *words, cwd=tmp_path)
    run = sim("-roiperf:regions", "r.csv", *words, cwd=tmp_path)
    # A branch for each division, and a few thousand in the C library.
    assert counters(run)["bpred_bimod.lookups"][:2] == pytest.approx([400_000] * 2, rel=0.02)
    assert len(run.json["roiperf"]["regions"]) > 1 and run.json["warnings"] == []


@pytest.mark.parametrize("rows, words, complaint", [
    ("0,1,{0},1,{0},3001\n", [], "region 0 never came"),
    ("4,1,{1},5,{0},5\n", [], "region 4 came out of order"),
    ("0,1,phases,main,1,,,\n", [], "line 2: the start is no marker"),
    ("0,1,,,,{0},0\n", [], "line 2: the end is no marker"),
    ("0,1,,,,,,\n", ["-cores", 1, "-turn:warm", 3000, "-roiperf:interval", 100],
     "leave out -roiperf:interval"),
    ("0,1,,,,,,\n", ["-regions:k", 2], "-regions:k cannot go with -roiperf"),
])
def test_refusals_with_markers(tmp_path, rows, words, complaint):
    between_markers(tmp_path, rows, *words).assert_fatal(complaint)


@pytest.mark.parametrize("words", [["-cores", 2], ["-beside", "other"], ["-noc:lat", 9]])
def test_intervals_are_for_a_lone_machine(tmp_path, words):
    warm(tmp_path, {1: 1}, *words).assert_fatal(words[0])
