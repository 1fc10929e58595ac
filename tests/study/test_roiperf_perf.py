"""ROIperf on the output of Linux's perf. The fixtures are real output, for software events."""
import csv
import shlex
import subprocess

import pytest

from harness import ROOT, build, sim

REAL = ROOT / "tests/fixtures/perf"


def check(folder, weights, interval, *words, **texts):
    """The weights are by interval. `samples` and `stat` are paths or texts."""
    rows = "".join(f"{region},{weight}\n" for region, weight in weights.items())
    (folder / "regions.csv").write_text("region,weight\n" + rows)
    for name, text in texts.items():
        if isinstance(text, (str, bytes)):
            (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
            text = name
        words += (f"-roiperf:{name}", text)
    return sim("-roiperf:regions", "regions.csv", "-roiperf:interval", interval, *words, cwd=folder)


def counters(run):
    assert run.json, run.stderr
    return {row["counter"]: (row["whole"], pytest.approx(row["projected"]), row["verdict"])
            for row in run.json["roiperf"]["counters"]}


def test_real_samples_are_interpolated(tmp_path):
    # The first two samples have 239 faults in 2,008,917 ns and 312 in 998,719. The third
    # millisecond has 8,917 ns of the first and the rest of the second. These are the columns' sums.
    time, faults = 21_063_008, 6005
    third = 239 * 8917 / 2008917 + 312 * (1_000_000 - 8917) / 998719
    run = check(tmp_path, {2: 1}, "1M", samples=REAL / "script.txt")
    assert counters(run) == {"page-faults:u": (faults, third * time / 1e6, "fails")}
    assert "intervals are measured in cpu-clock:u" in run.stderr


@pytest.mark.parametrize("file, milliseconds, faults", [
    ("stat.txt", 20.37, 6044), ("stat-de.txt", 20.16, 6044), ("stat-fr.txt", 20.04, 6044),
    ("stat.csv", 19.87, 6044), ("stat-de.csv", 19.61, 6043), ("stat.json", 19.446998, 6043),
    ("stat-de.json", 20.016274, 6044)])
def test_real_totals_in_every_form(tmp_path, file, milliseconds, faults):
    run = check(tmp_path, {0: 1}, "1M", samples=REAL / "script.txt", stat=REAL / file)
    assert counters(run) == {"page-faults:u": (faults, 239 / 2.008917 * milliseconds, "fails")}
    assert "instructions:u is not counted or not supported" in run.stderr
    assert "had a counter for" not in run.stderr


def script(samples, names=("instructions:u", "cycles:u")):
    """As perf script -F tid,period,event prints a group."""
    return "".join(f" 4711 {count:10} {name:>16}: \n"
                   for sample in samples for name, count in zip(names, sample) if count)


def table(*lines):
    return "\n Performance counter stats for './prog':\n\n" + "".join(
        f"{line}\n" for line in lines) + "\n       0.001234567 seconds time elapsed\n"


def test_full_detail_passes_a_good_selection_and_fails_a_poor_one(tmp_path):
    program, window = build("selection/phases.S", "-nostdlib"), ["-fastfwd", 4, "-max:inst", 16000]
    machine = ["-machine", "five-stage", "-cache:dl1", "dl1:64:32:1:l"]
    whole = sim(*machine, *window, "-sample", "none", "-series", "series.csv", "-series:interval",
                1000, program, cwd=tmp_path).stats["sim_cycle"]
    with open(tmp_path / "series.csv") as series:
        files = {"samples": script((int(row["sim_num_insn"]), int(row["sim_cycle"]))
                                   for row in csv.DictReader(series)),
                 "stat": table("16,000 instructions:u", f"{whole:,} cycles:u")}
    verdicts = []
    for clusters in 2, 1:
        sim(*window, "-sample", "simpoint", "-simpoint:interval", 1000, "-simpoint:k", clusters,
            "-simpoint:write_simpoints", "p", "-simpoint:write_weights", "w", program, cwd=tmp_path)
        points, weights = ((tmp_path / name).read_text().split()[::2] for name in "pw")
        run = check(tmp_path, dict(zip(points, weights)), 1000, **files)
        assert run.json["warnings"] == []
        verdicts.append(run.json["roiperf"]["holds"])
    assert verdicts == [True, False]


# Six intervals of 1,000,000 at a CPI of 1, then two at 3: 12,000,000 cycles.
SAMPLES = [(10**6, 10**6)] * 6 + [(10**6, 3 * 10**6)] * 2
GOOD = {1: 0.75, 7: 0.25}
TOTALS = {
    "text": table("8,000,000   instructions:u  #  0.67  insn per cycle", "12,000,000   cycles:u"),
    "Indian": table("80,00,000 instructions:u", "1,20,00,000 cycles:u"),
    "Swiss": table("8\u2019000\u2019000 instructions:u", "12'000'000 cycles:u"),
    "spaces": table("8 000 000      instructions:u", "12 000 000      cycles:u"),
    "after the program's own errors": "3 files skipped\n" + table("8000000 instructions:u",
                                                                  "12000000 cycles:u"),
    "Windows": table("8,000,000 instructions:u", "12,000,000 cycles:u").replace("\n", "\r\n")
                                                                       .encode("utf-16"),
    "other spellings": table("8000000 instructions", "5 cycles:k", "12000000 cpu/cpu-cycles/upp"),
    "tabs": "8000000\t\tinstructions:u\t9\t100.00\t\t\n12000000\t\tcycles:u\t9\t100.00\t\t\n",
    "terms": "8000000,,instructions:u,9,100.00,0.67,insn per cycle\n,,,,,0.5,stalled\n"
             "7,,cpu/event=0x3c,umask=1/u,9,100.00,,\n12000000,,cycles:u,9,100.00,,\n",
    # A quarter of the time on one kind of core, and each count scaled up to the whole.
    "hybrid": table("4,000,000 cpu_atom/instructions:u/ (25.00%)",
                    "9,333,333.33 cpu_core/instructions:u/ # 0.7 insn per cycle (75.00%)",
                    "6,000,000 cpu_atom/cycles/u (25.00%)",
                    "14,000,000 cpu_core/cycles/u (75.00%)"),
    "hybrid, on one kind": table("<not counted> cpu_atom/instructions/u (0.00%)",
                                 "8,000,000 cpu_core/instructions/u",
                                 "<not counted> cpu_atom/cycles/u (0.00%)",
                                 "12,000,000 cpu_core/cycles/u"),
}


@pytest.mark.parametrize("form", TOTALS)
def test_totals_however_they_were_printed(tmp_path, form):
    run = check(tmp_path, GOOD, "1M", samples=script(SAMPLES), stat=TOTALS[form])
    assert counters(run) == {"cycles:u": (12e6, 12e6, "holds")} and run.json["warnings"] == []


SCRIPTS = {
    "default fields, with a header and call chains": "# cmdline : perf record -c 5 a:\n" + "".join(
        f"my prog 2 4711 [00{i % 2}] 17.{i:06}: {count} {name}: \n\t  10a76 main+0x4d (prog)\n\n"
        for i, sample in enumerate(SAMPLES)
        for name, count in zip(("instructions", "cycles"), sample)),
    "hybrid": (script(SAMPLES[:3], ["cpu_core/instructions:u/", "cpu_core/cycles:u/"])
               + script(SAMPLES[3:], ["cpu_atom/instructions/u", "cpu_atom/cycles/u"])),
    "late interrupts": script([(1_000_300, 1_000_300), (999_900, 999_900), (999_800, 999_800)]
                              + SAMPLES[3:]),
    "led by a timer": script([(7, 500_000, cycles // 2) for _, cycles in SAMPLES for _ in "ab"],
                             ["cpu-clock", "instructions:u", "cycles:u"]),
    "lost outside the regions": (script(SAMPLES[:2]) + " 4711 PERF_RECORD_LOST lost 2\n"
                                 + script([(3 * 10**6, 3 * 10**6)] + SAMPLES[5:])),
}


@pytest.mark.parametrize("form", SCRIPTS)
def test_samples_however_they_were_taken(tmp_path, form):
    run = check(tmp_path, GOOD, "1M", "-roiperf:judge", "cycles", samples=SCRIPTS[form])
    assert (12e6, 12e6, "holds") in counters(run).values() and run.json["warnings"] == []


@pytest.mark.parametrize("samples, stat, projected, warning", [
    # Intervals 5 to 7 share one sample, with a CPI of 7/3.
    (script(SAMPLES[:5] + [(3 * 10**6, 7 * 10**6)]), TOTALS["text"], 6e6 + 2e6 * 7 / 3,
     "region 7 is averaged over 3.0 intervals"),
    # The group had counters for half of the time, and so saw half of each phase.
    (script(SAMPLES[3:7]), TOTALS["text"], 12e6, "cover 50% of what perf stat counted"),
    (script(SAMPLES) + " 4711 PERF_RECORD_THROTTLE\n", TOTALS["text"], 12e6, "throttled"),
    (script(SAMPLES[:7]), TOTALS["text"], 12e6, "region 7 follows the last sample"),
    (script(SAMPLES), table("8,000,000 instructions:u", "12,000,000 cycles:u ( +- 1.5% ) (49,99%)"),
     12e6, "cycles:u had a counter for 50% of the run"),
    (script(SAMPLES), "8000000,,instructions:u,0.10%,9,100.00\n12000000,,cycles:u,0.10%,9,50.00\n",
     12e6, "cycles:u had a counter for 50% of the run"),
    (script([(*each, 5) for each in SAMPLES], ["instructions:u", "cycles:u", "branches:u"]),
     TOTALS["text"] + "<not counted> branches:u (0.00%)\n", 12e6, "branches:u is not counted"),
])
def test_imperfect_measurements_get_a_warning(tmp_path, samples, stat, projected, warning):
    run = check(tmp_path, GOOD, "1M", samples=samples, stat=stat)
    assert list(counters(run)) == ["cycles:u"]
    assert counters(run)["cycles:u"][:2] == (12e6, projected)
    assert len(run.json["warnings"]) == 1 and warning in run.json["warnings"][0]


def test_a_member_that_did_not_grow_has_no_line(tmp_path):
    run = check(tmp_path, {0: 0.5, 1: 0.5}, 10, samples=script([(10, 0), (10, 8)] * 2))
    assert counters(run) == {"cycles:u": (16, 16, "holds")}


@pytest.mark.parametrize("weights, interval, files, complaint", [
    ({8: 1}, "1M", {"stat": TOTALS["text"]}, "region 8 lies past the end"),
    (GOOD, 0, {}, "add -roiperf:interval"),
    (GOOD, "1M", {"samples": TOTALS["text"]}, "has no samples"),
    (GOOD, "1M", {"samples": script(SAMPLES) + " 4712 5 instructions:u:\n"}, "4711 and 4712"),
    (GOOD, "1M", {"samples": script(SAMPLES, ["instructions:u"])}, "no counter to check"),
    (GOOD, "1M", {"stat": script(SAMPLES)}, "has no counts"),
    (GOOD, "1M", {"stat": table("<not supported> instructions:u")}, "must be counted in both"),
    (GOOD, "1M", {"stat": table("8 instructions:k", "9 cycles:k")}, "must be counted in both"),
    (GOOD, "1M", {"stat": "1.000123456,5,,cycles:u,9,100.00\n"}, "without -I"),
    (GOOD, "1M", {"stat": table("CPU0  5 cycles:u")}, "without -I"),
    (GOOD, "1M", {"stat": '{"cpu" : "0", "counter-value" : "5", "event" : "cs"}'}, "without -I"),
    (GOOD, "1M", {"counters": "region,a\n"}, "only one of"),
])
def test_refusals(tmp_path, weights, interval, files, complaint):
    files = {"samples": script(SAMPLES)} | files
    check(tmp_path, weights, interval, **files).assert_fatal(complaint)


def test_the_commands_name_the_interval_the_events_and_the_program(tmp_path):
    run = check(tmp_path, GOOD, "10M", "-roiperf:commands", "-roiperf:events", "cycles:u,r12", "--",
                "./on the board", "$x")
    record, stat = map(shlex.split, run.stdout.decode().splitlines())
    program = ["--", "./on the board", "$x"]
    assert record[record.index("-c"):record.index(";")] == [
        "-c", "10000000", "-e", "{instructions:u,cycles:u,r12}:S", *program]
    assert stat[stat.index("-e"):] == ["-e", "instructions:u,cycles:u,r12", *program]
    assert record[-1] in run.stderr and stat[stat.index("-o") + 1] in run.stderr


def test_the_commands_count_the_instructions_once(tmp_path):
    run = check(tmp_path, GOOD, "10M", "-roiperf:commands", "-roiperf:events",
                "cycles,instructions,cpu/event=1,umask=2/u,instructions:u")
    assert b" -e '{instructions:u,cycles,cpu/event=1,umask=2/u}:S' " in run.stdout


@pytest.mark.parametrize("events", ["instructions", "{cycles,branches}", ","])
def test_events_that_make_no_group_are_refused(tmp_path, events):
    run = check(tmp_path, GOOD, "10M", "-roiperf:commands", "-roiperf:events", events)
    run.assert_fatal("-roiperf:events")


def test_the_samples_are_written_whatever_the_programs_status(tmp_path):
    """As perf does, this stand-in for `setarch -R perf record` ends with the program's status."""
    record = check(tmp_path, GOOD, "10M", "-roiperf:commands", "./prog").stdout.splitlines()[0]
    stand_ins = b"setarch() { return 3; }; perf() { echo $1; }; "
    subprocess.run(["sh", "-c", stand_ins + record], cwd=tmp_path, check=True)
    assert (tmp_path / "roiperf.samples").read_text() == "script\n"
