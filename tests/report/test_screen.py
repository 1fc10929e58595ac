"""The summary that ends a run on a terminal, and the same warnings on the page."""
import contextlib
import fcntl
import json
import os
import pty
import re
import shlex
import shutil
import signal
import struct
import subprocess
import termios

import pytest

from harness import TIMEOUT, build, execute, sim, tool

NAMES = ["sim-" + name for name in
         ("sample", "outorder", "cache", "bpred", "profile", "cheetah", "safe", "fast")]
HEADING = "sim: ** summary **\n"
# So few units and so low a confidence that intervals miss.
ROUGH = "-sample smarts -smarts:period 50021 -sample:confidence 50 -validate"
SWEEP = "-sweep ruu:size=4,8,16,32 -sweep mem:width=1,8"


def loop():
    """Exits with 139 after 2,006 instructions: one load, and 1,000 branches of which 999 jump."""
    return [build("endless.S", "-nostdlib"), "ends"]


def steps():
    return [build("steps.c"), 1]


def on_terminal(words, name, columns=0, interrupt=False):
    """What the simulator writes to a terminal as its standard error."""
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, columns, 0, 0))
    command = [str(word) for word in (tool(name), *words)]
    text = b""
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
                          stderr=terminal, env=os.environ | {"TERM": "dumb"}) as process:
        os.close(terminal)
        if interrupt:
            assert process.stdout.readline() == b"ready\n"
            process.send_signal(signal.SIGINT)
        with contextlib.suppress(OSError):  # Linux ends a terminal's output with EIO.
            while chunk := os.read(screen, 65536):
                text += chunk
        process.wait(TIMEOUT)
    os.close(screen)
    return text.decode().replace("\r\n", "\n")


def summary(options, program, name="sim-sample", columns=0, rows_max=23, **keywords):
    """The rows by label, each joined into one line, once they are seen to fit the screen."""
    text = on_terminal([*shlex.split(options), *program], name, columns, **keywords)
    assert text.count(HEADING) == 1, text
    lines = text.split(HEADING)[1].splitlines()
    assert len(lines) < rows_max and max(map(len, lines)) <= (columns or 80), text
    rows = {}
    for line in lines:
        if line[0] != " ":
            label = line[:11].strip()
        rows[label] = f"{rows.get(label, '')} {line[11:]}".strip()
    return rows


@pytest.mark.parametrize("name", NAMES)
def test_every_tool_ends_with_the_fate_and_adds_nothing_else(name):
    rows = summary("", loop(), name)
    assert rows["Program"] == "endless exited with status 139"
    assert rows["Measured"].startswith("2006 instructions")
    assert ("CPI" in rows) == ("CPI stack" in rows) == (name in ("sim-sample", "sim-outorder"))

    def timeless(text):
        return re.sub(r".*(sim_elapsed_time|sim_inst_rate|simulation started).*", "", text)
    redirected = execute([tool(name), *loop()], text=True).stderr
    assert timeless(on_terminal(loop(), name).split(HEADING)[0]) == timeless(redirected)


@pytest.mark.parametrize("context", ["", "-cores 2", "-vs '-ruu:size 8'"])
def test_the_other_fates(context):
    crash, endless = [build("faults.S", "-nostdlib")], loop()[:1]
    rows = summary(context, crash)
    assert rows["Program"] == "faults was killed by SIGSEGV (status 139)"
    assert "killed by SIGSEGV at pc" in rows["Warning"]
    assert summary(f"{context} -max:inst 5000", endless)["Program"] == (
        "endless was stopped at -max:inst, and never exited")
    assert "went over -limit:inst" in summary(f"{context} -limit:inst 5000", endless)["Program"]
    assert summary(context, [*steps(), "forever"], interrupt=True)["Program"] == (
        "steps was interrupted, so the results are partial")


def test_vector_code_has_a_row_and_facts_on_the_page(tmp_path):
    """Of the loop's 10 instructions, 8 have 32 elements, and take 4 cycles each."""
    program = build("timing/vector.S", "-nostdlib", "-march=rv64gcv", "-DTURNS=50000",
                    "-DVTYPE=e32,m8", "-DBODY=vadd.vv v8, v16, v16")
    row = summary(f"-html {tmp_path / 'page'}", [program])["Vectors"]
    assert re.fullmatch(r"80% of instructions, with 32 elements each; (7\.99\d|8) elements a cycle",
                        row)
    assert re.search(r"Vector instructions\W+(\w+\W+){0,4}80%", (tmp_path / "page").read_text())
    assert "Vectors" not in summary("", loop())


def test_each_program_on_a_chip_has_its_fate():
    rows = summary(f"-cores 2 -beside {build('faults.S', '-nostdlib')}", loop())
    assert rows["Program"] == ("endless exited with status 139 "
                               "faults was killed by SIGSEGV (status 139)")
    assert rows["Machine"].startswith("2 cores") and "cycles on 2 cores" in rows["Run time"]


@pytest.mark.parametrize("options, machine, caches", [
    # A cache holds sets * block * ways bytes.
    ("-ruu:size 32 -decode:width 2 -cache:dl1 mine:6:64:4:l -cache:il1 il1:4:32:1:l -bpred 2lev",
     "out-of-order, 2 wide, window of 32, 2lev predictor", "il1 128 B, mine 1.5 KB, ul2 256 KB"),
    ("-machine five-stage",
     "five stages with forwarding, nottaken predictor, based on five-stage", "none"),
    ("-cores 2 -issue:inorder -cache:dl3 llc:4096:64:8:l",
     "2 cores, in-order, 4 wide, window of 16, bimod predictor",
     "il1 16 KB, dl1 16 KB, ul2 256 KB, llc 2 MB shared"),
    # The shared cache is the power of two that holds twice the private caches: 2 * 4 * 1,056 KB.
    ("-cores 4 -cache:dl2 ul2:4096:64:4:l",
     "4 cores, out-of-order, 4 wide, window of 16, bimod predictor",
     "il1 16 KB, dl1 16 KB, ul2 1 MB, ul3 16 MB shared"),
])
def test_the_machine(options, machine, caches):
    rows = summary(options, loop())
    assert (rows["Machine"], rows["Caches"]) == (machine, caches)


def test_miss_rates():
    """999 / 2.006 = 498.01, and 1 / 2.006 = 0.50."""
    assert summary("-bpred nottaken", loop(), "sim-bpred")["Misses"] == (
        "branches 99.90% (498.01 MPKI)")
    assert "dl1 100.00% (0.50 MPKI)" in summary("", loop(), "sim-cache")["Misses"]


def test_a_sample_agrees_with_its_json(tmp_path):
    rows = summary(f"{ROUGH} -power -prefetcher next_line -json {tmp_path}/r.json", steps())
    results = json.loads((tmp_path / "r.json").read_text())
    stats, (low, high) = results["stats"], results["bounds"]["sim_CPI"]
    assert rows["CPI"].startswith(f"{stats['sim_CPI']:.4f} +-")
    assert f"({low:.4f} to {high:.4f}, at 50% confidence)" in rows["CPI"]
    assert stats["ul2.demand_accesses"] < 0.9 * stats["ul2.accesses"]
    rate, mpki = re.search(r"ul2 (\S+)% \((\S+) \+-\S+ MPKI", rows["Misses"]).groups()
    assert float(mpki) == pytest.approx(stats["ul2.demand_mpki"], abs=0.01)
    assert float(rate) == pytest.approx(
        100 * stats["ul2.demand_misses"] / stats["ul2.demand_accesses"], abs=0.02)
    assert f"{100 * stats['cpi_stack.useful'] / stats['sim_CPI']:.0f}% useful" in rows["CPI stack"]
    assert rows["Energy"].startswith(f"{stats['energy']:.4g} J")
    assert f"CPI {results['validation']['true_cpi']:.4f}" in rows["Validation"]
    assert rows["Warning"] == " ".join(results["warnings"])


def test_the_verdicts_of_studies():
    rows = summary("-vs '-bpred nottaken'", loop())
    assert rows["Verdict"].startswith("design 2 (-bpred nottaken) is slower; speed-up 0.")
    rows = summary("-sweep lat:ialu=3,4,1,2", loop())
    assert re.findall(r"lat:ialu=(\d)", rows["Verdict"]) == ["1", "2", "3"]
    rows = summary("-sample statistical -statistical:length 20k -sweep lat:ialu=3,1,2", loop())
    assert rows["Design"] == "the best of 3 (lat:ialu=1)"
    assert "the best is design 2" in rows["Verdict"]


def test_live_points(tmp_path):
    written = summary(f"-points:write {tmp_path}/p", loop())
    read = summary(f"-points:read {tmp_path}/p", [])
    assert written["Program"] == "endless exited with status 139"
    assert read["Program"].startswith("endless was not run") and read["CPI"] == written["CPI"]


def test_many_warnings_are_counted_and_do_not_hide_the_result():
    program = [build("faults.S", "-nostdlib"), *range(20)]
    warnings = sim(*program).json["warnings"]
    rows = summary("", program)
    shown = sum(warning in rows["Warning"] for warning in warnings)
    assert len(warnings) == 21 and shown > 1 and "CPI" in rows
    assert rows["Not shown"].startswith(f"{21 - shown} more warnings")


@pytest.mark.parametrize("columns", [80, 51, 40])
def test_a_long_name_is_cut_between_characters_and_cannot_steer_the_terminal(columns, tmp_path):
    program = shutil.copy(loop()[0], tmp_path / ("\x1b[2J" + "é" * 90))
    rows = summary("", [program, "ends"], columns=columns, rows_max=40)
    assert rows["Program"].replace(" ", "") == "?[2J" + "é" * 90 + "exitedwithstatus139"


def missed_designs(results):
    return [design for design in results["designs"][1:]
            if not design["bounds"]["speedup"][0] <= design["true_speedup"]
            <= design["bounds"]["speedup"][1]]


@pytest.mark.parametrize("study", [SWEEP, f"{SWEEP} -power"])
def test_the_screen_and_the_page_say_which_intervals_missed(study, tmp_path):
    files = f"-json {tmp_path}/r.json -html {tmp_path}/r.html"
    rows = summary(f"{ROUGH} {study} {files}", steps(), rows_max=30)
    results = json.loads((tmp_path / "r.json").read_text())
    missed = missed_designs(results)
    assert missed and f"MISSED for {len(missed)} of 7 speed-ups" in rows["Validation"]
    page = (tmp_path / "r.html").read_text()
    assert re.findall(r"speed-up of \S+ for (.*?), so the error.*The interval missed", page) == [
        design["label"] for design in missed]
    assert "first design, so the error" in page
    assert page.count("The interval missed") == len(missed) + (
        not results["validation"]["interval_held"])


def test_the_page_of_a_comparison_says_whether_its_interval_held(tmp_path):
    outcomes = set()
    for rival in ("-ruu:size 4", "-mem:width 1", "-mem:lat 200 9", "-bpred nottaken",
                  "-cache:il1 il1:16:32:1:l", "-tlb:lat 300"):
        run = sim(*ROUGH.split(), "-vs", rival, "-html", tmp_path / "r.html", *steps())
        outcome = "missed" if missed_designs(run.json) else "held"
        outcomes.add(outcome)
        assert re.search(rf"speed-up of .*The interval {outcome}",
                         (tmp_path / "r.html").read_text())
        if len(outcomes) == 2:
            break
    assert outcomes == {"held", "missed"}


def test_the_page_of_a_batch_says_that_a_job_missed_an_interval(tmp_path):
    (tmp_path / "jobs.txt").write_text(f"job . -batch:status 7 {steps()[0]} 1\n")
    execute([tool("sim-sample"), *f"{ROUGH} {SWEEP} -batch jobs.txt -batch:out out".split()],
            cwd=tmp_path)
    results = json.loads((tmp_path / "out/summary.json").read_text())
    assert missed_designs(results["jobs"][0])
    assert "an interval missed in 1 job" in (tmp_path / "out/summary.html").read_text()


@pytest.mark.parametrize("study", [[], ["-vs", "-ruu:size 8"], ["-cores", "2"]])
def test_a_batch_fits_the_terminal_and_keeps_its_lines_whole_in_a_file(study, tmp_path):
    program = loop()[0]
    (tmp_path / "jobs.txt").write_text(f"good . -batch:status 139 -bpred:comb 8 {program} ends\n"
                                       f"bad . {program} ends\n"
                                       f"endless . -max:inst 1000 {program}\n")
    words = [*study, "-batch", tmp_path / "jobs.txt", "-batch:out", tmp_path / "out"]
    shown = on_terminal(words, "sim-sample").split("\njob ")[1].split("Results are in")[0]
    assert max(map(len, shown.splitlines())) <= 80, shown
    kept = (tmp_path / "out/summary.txt").read_text()
    assert "IPC" in kept and ("IPC" in shown) == (not study)
    for remark in ("failed: .*", "note: good: .*", "the program never exited", "2 done, .*"):
        assert re.search(remark, kept)[0] in " ".join(shown.split())
    assert "add -batch:status 139\n" in kept
