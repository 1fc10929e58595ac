"""Compact live points: against the same units run live and full detail, and what is refused."""
import re
import signal
import struct
import subprocess
import zlib

import pytest

from harness import ROOT, SIM, build, sim

FIXTURE = ROOT / "tests" / "fixtures" / "eventful.points"
SMALLER = ["-cache:dl1", "dl1:32:32:2:l", "-cache:il1", "il1:64:32:1:l",
           "-cache:dl2", "ul2:256:64:2:l", "-tlb:dtlb", "dtlb:8:4096:2:l", "-ruu:size", 8]
# The program has a timer, which must follow the same clock in the runs that are compared.
EVENTFUL = ["-guest:quantum", 700, "-guest:clock", "instructions"]
COMPACT = ["-points:kind", "compact"]
ROUNDS = 5
HEADER, TRAILER = 28, 12


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    path = tmp_path_factory.mktemp("points") / "steps.points"
    run = sim("-points:write", path, "-points:count", 448, "-points:history", 2000,
              build("steps.c"), ROUNDS)
    assert run.status == 7 and run.stdout.count(b"\n") == 1, run.stderr
    return path


@pytest.fixture(scope="module")
def whole_run(tmp_path_factory):
    path = tmp_path_factory.mktemp("points") / "eventful.points"
    run = sim("-points:write", path, "-points:depth", 100, *EVENTFUL, build("eventful.c"), 60)
    assert run.status == 3 and run.json["points"]["count"] == 1, run.stderr
    return path


def detail(*words):
    return sim("-sample", "none", *words)


@pytest.mark.parametrize("machine", [
    ["-bpred", "perfect"],
    ["-issue:wrongpath", "false", "-issue:inorder", "true", "-bpred", "nottaken"],
    ["-bpred", "perfect", "-decode:width", 8, *SMALLER],
], ids=["default", "in-order", "smaller"])
def test_a_point_runs_as_the_program_does(whole_run, machine):
    """Signals, threads, faults and new code included. These machines execute no wrong path."""
    live = detail(*machine, *EVENTFUL, build("eventful.c"), 60)
    saved = sim("-points:read", whole_run, *machine)
    assert saved.status == 0 and saved.stdout == b""
    assert saved.stats == live.stats
    assert saved.json["bounds"] == {}


def test_wrong_paths_find_their_code_and_data(whole_run):
    live = detail(*EVENTFUL, build("eventful.c"), 60).stats
    saved = sim("-points:read", whole_run).stats
    assert live["sim_total_insn"] > 1.05 * live["sim_num_insn"]
    for name in ("sim_cycle", "sim_total_insn", "sim_total_loads", "dl1.accesses", "il1.accesses"):
        assert saved[name] == pytest.approx(live[name], rel=0.003)


@pytest.mark.parametrize("machine", [[], ["-bpred", "2lev"], SMALLER[4:]],
                         ids=["recorded", "timed-warming", "smaller"])
def test_a_unit_starts_from_the_tables_that_warming_leaves(tmp_path, machine):
    """With a window of one unit, the point and a live run measure the same instructions."""
    path = tmp_path / "unit.points"
    window = ["-warmup", 150_000, "-max:inst", 3000]
    program = [build("steps.c"), 1]
    sim("-points:write", path, "-points:detail", 0, "-points:size", "1M", *window, *program)
    saved = sim("-points:read", path, *machine).stats
    live = detail(*window, *machine, *program).stats
    assert live["ul2.hits"] > 0 and live["ul2.misses"] > 0
    for name in ("sim_cycle", "dl1.misses", "dl1.writebacks", "ul2.misses", "dtlb.misses"):
        assert saved[name] == live[name]


@pytest.mark.parametrize("options", [[], ["-cache:flush", "true", "-engine", "interp"]])
def test_every_point_of_an_eventful_run_replays(tmp_path, options):
    """Writing reads each point back, and checks the registers that it ends with."""
    program = [*options, *EVENTFUL, build("eventful.c"), 400]
    path = tmp_path / "eventful.points"
    run = sim("-points:write", path, "-points:count", 64, "-points:history", 500, *program)
    live = detail(*program)
    assert (run.status, run.stdout) == (3, live.stdout), run.stderr
    assert run.stats["sim_num_insn"] == pytest.approx(live.stats["sim_num_insn"])
    assert run.stats["sim_CPI"] == pytest.approx(live.stats["sim_CPI"], rel=0.05)


@pytest.mark.parametrize("machine", [[], SMALLER], ids=["recorded", "smaller"])
def test_the_estimate_is_near_full_detail(library, machine):
    truth = detail(*machine, build("steps.c"), ROUNDS).stats
    run = sim("-points:read", library, *machine, "-sample:error", 0.1)
    assert run.stats.keys() == truth.keys()
    assert run.stats["sim_CPI"] == pytest.approx(truth["sim_CPI"], rel=0.02)
    for name in ("sim_CPI", "dl1.misses"):
        low, high = run.json["bounds"][name]
        assert low < truth[name] < high
    assert ("ul2.writebacks" in run.json["bounds"]) == (machine == [])
    assert run.json["points"]["read"] == 448 and run.json["points"]["largest"] <= 30_000
    assert run.json["program"]["argv"][1] == str(ROUNDS)
    assert re.search(r"the library ran out|bounds the bias", run.json["warnings"][0])
    assert "-points:count" in run.json["warnings"][0]  # 448 points alone cannot reach 0.1%


def test_a_biased_count_has_no_interval_as_a_difference(library):
    run = sim("-points:read", library, "-vs", " ".join(map(str, SMALLER)))
    changes = {each["statistic"]: each for each in run.json["differences"]}
    assert "bounds" in changes["ul2.misses"] and "bounds" not in changes["ul2.writebacks"]


def test_a_ranking_shows_which_designs_have_no_interval(library):
    run = sim("-points:read", library, "-vs", " ".join(map(str, SMALLER)),
              "-sweep:rank", "min:ul2.writebacks")
    # A mean over no events, such as the latency of a TLB that never missed, is rightly nan.
    without_value = [line.split()[0] for line in run.stderr.splitlines()
                     if re.search(r"\bnan\b", line)]
    assert "the best is design" in run.stderr and set(without_value) <= {"itlb.miss_latency"}


def test_reading_stops_at_the_target_on_any_number_of_cores(library):
    one, three = (sim("-points:read", library, "-sample:error", 10, "-j", j) for j in (1, 3))
    assert (one.stats, one.json["bounds"]) == (three.stats, three.json["bounds"])
    assert one.json["points"]["read"] < 448 and one.json["warnings"] == []
    assert re.findall(r"^sim: (\d+) of 448 points: CPI", one.stderr, re.M) == ["64", "128", "256"]


def test_designs_are_matched_pairs(whole_run):
    program = [*EVENTFUL, build("eventful.c"), 60]
    cycles = [detail("-bpred", "perfect", "-ruu:size", size, *program).stats["sim_cycle"]
              for size in (16, 4)]
    versus = sim("-points:read", whole_run, "-bpred", "perfect", "-vs", "-ruu:size 4")
    assert versus.stats["speedup"] == pytest.approx(cycles[0] / cycles[1], rel=1e-9)


def test_each_design_of_a_sweep_gets_what_it_would_alone():
    sweep = sim("-points:read", FIXTURE, "-sweep", "bpred=bimod,comb", "-sweep", "ruu:size=8,32")
    for design in sweep.json["designs"]:
        options = [word for name in ("bpred", "ruu:size")
                   for word in ("-" + name, design["options"][name])]
        assert design["stats"]["sim_CPI"] == sim("-points:read", FIXTURE, *options).stats["sim_CPI"]


def test_a_speed_up_is_more_certain_than_a_cpi(library):
    run = sim("-points:read", library, "-vs", "-cache:dl2lat 7", "-sample:error", 10)
    low, high = run.json["bounds"]["speedup"]
    assert low < run.stats["speedup"] < high < 1
    cpi_low, cpi_high = run.json["bounds"]["sim_CPI"]
    assert high / low - 1 < (cpi_high / cpi_low - 1) / 3


def test_too_short_a_warm_up_trace_widens_the_interval(tmp_path):
    """Without a warm-up trace, a table of 65,536 counters starts every unit almost cold."""
    path = tmp_path / "short.points"
    machine = ["-bpred", "2lev", "-bpred:2lev", 1, 65536, 16, 1]
    sim("-points:write", path, "-points:count", 64, "-points:size", 1, build("steps.c"), 2)
    run = sim("-points:read", path, *machine)
    low, high = run.json["bounds"]["sim_CPI"]
    cpi = run.stats["sim_CPI"]
    bimod = sim("-points:read", path).json["points"]["hurried"]
    assert run.json["points"]["hurried"] > 0.005 > abs(bimod)
    assert (cpi - low) - (high - cpi) > 0.03 * cpi
    assert low < detail(*machine, build("steps.c"), 2).stats["sim_CPI"] < high


def test_the_fixture_is_still_read():
    run = sim("-points:read", FIXTURE)
    assert run.status == 0 and run.stats["sim_num_insn"] == pytest.approx(20_000)
    assert run.json["program"]["argv"] == ["./eventful", "100"]
    assert "only 2 units" in run.json["warnings"][0]


@pytest.mark.parametrize("options, words", [
    (["-cache:dl1", "dl1:256:32:4:l"], ["-cache:dl1", "more sets", "128:32:4"]),
    (["-cache:dl2", "ul2:256:64:8:l"], ["-cache:dl2", "more ways"]),
    (["-cache:dl1", "dl1:96:32:4:l"], ["does not divide"]),
    (["-cache:il1", "il1:256:64:1:l"], ["-cache:il1", "block size"]),
    (["-tlb:dtlb", "dtlb:32:8192:4:l"], ["-tlb:dtlb", "page size"]),
    (["-cache:dl1", "dl1:128:32:4:f"], ["fifo", "-cache:dl1"]),
    (["-cache:dl3", "ul3:1024:64:4:l"], ["-cache:dl3"]),
    (["-cache:il1", "dl1"], ["fed"]),
    (["-prefetcher", "stride"], ["stride prefetcher"]),
    (["-cache:victim", 4], ["victim"]),
    (["-cache:writethrough", "true"], ["-cache:writethrough"]),
    (["-cache:writealloc", "false"], ["-cache:writealloc"]),
    (["-cache:flush", "true"], ["-cache:flush"]),
    (["-vs", "-cache:dl2 ul2:2048:64:4:l"], ["-cache:dl2", "more sets"]),
    (["-max:inst", 5], ["-max:inst"]),
    (["-validate"], ["-validate", "cannot find", "./eventful"]),
    (["-roi"], ["not written with -roi"]),
    (["-profile"], ["version 1", "no symbols"]),
    (["program"], ["no program"]),
])
def test_what_the_library_cannot_serve_is_refused(options, words):
    sim("-points:read", FIXTURE, *options).assert_fatal(*words)


@pytest.mark.parametrize("options, words", [
    (["-prefetcher", "next_line"], ["next_line"]),
    (["-vs", "-cache:dl1 dl1:256:32:4:l"], ["more sets"]),
    (["-points:write", "/nonexistent/p"], ["/nonexistent/p"]),
    (["-points:write", "/dev/null"], ["ordinary file"]),
    (["-points:read", FIXTURE], ["-points:write cannot go with -points:read"]),
])
def test_writing_is_refused_before_the_program_runs(tmp_path, options, words):
    run = sim(*COMPACT, "-points:write", tmp_path / "p", *options,
              build("steps.c"), 1)
    run.assert_fatal(*words)
    assert run.stdout == b"" and list(tmp_path.iterdir()) == []


def sealed(body):
    return body + struct.pack("<I", zlib.crc32(body))


def with_directory(data, change):
    place, = struct.unpack("<Q", data[-TRAILER:-4])
    directory = change(zlib.decompress(data[place:-TRAILER])[8:])
    stream = zlib.compress(struct.pack("<Q", len(directory)) + directory)
    return sealed(data[:place] + stream + data[-TRAILER:-4])


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 16]) + data[at + 1:]


@pytest.mark.parametrize("spoil, word", [
    (lambda data: data[:len(data) // 2], "damaged"),
    (lambda data: b"", "not a point library"),
    (lambda data: flipped(data, 5000), "damaged"),
    (lambda data: sealed(flipped(data, 5000)[:-4]), "damaged"),
    (lambda data: sealed(data[:-TRAILER] + b"\xff" * 8), "damaged"),
    (lambda data: flipped(data, HEADER - 4), "version 17"),
    (lambda data: with_directory(data, lambda d: d[:-1]), "damaged"),
    (lambda data: with_directory(data, lambda d: d.replace(b"ld_text_", b"ld_\nsim_")), "damaged"),
    (lambda data: (FIXTURE.parent / "tiny.eio").read_bytes(), "recording"),
], ids="truncated empty flipped resealed misplaced version short name other".split())
def test_a_bad_file_is_refused_by_name(tmp_path, spoil, word):
    path = tmp_path / "bad.points"
    path.write_bytes(spoil(FIXTURE.read_bytes()))
    sim("-points:read", path).assert_fatal(path, word)


def test_a_forged_directory_of_version_2_does_no_harm(tmp_path):
    """Its regions, settings and source map lie at the end."""
    path, data = tmp_path / "forged.points", (FIXTURE.parent / "regions-2.points").read_bytes()
    statuses = set()
    for back in range(1, 260, 2):
        path.write_bytes(with_directory(data, lambda d: flipped(d, len(d) - back)))
        run = sim("-points:read", path, "-j", 1, "-profile", "-html", tmp_path / "page")
        assert run.status == 0 or run.stderr.splitlines()[-1].startswith("fatal: "), run.stderr
        statuses.add(run.status)
    assert statuses == {0, 1}


def test_the_documented_layout_can_be_written_by_others(tmp_path):
    path = tmp_path / "same.points"
    path.write_bytes(with_directory(FIXTURE.read_bytes(), lambda directory: directory))
    assert sim("-points:read", path).stats == sim("-points:read", FIXTURE).stats


def test_an_interrupted_write_leaves_the_old_library(tmp_path):
    path = tmp_path / "p"
    path.write_bytes(b"old")
    with subprocess.Popen([SIM, "-points:write", path, build("steps.c"), "1", "forever"],
                          stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout.readline() == b"ready\n"
        process.send_signal(signal.SIGINT)
        assert process.wait() == 128 + signal.SIGINT
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"old"


def test_the_count_follows_the_error_asked(tmp_path):
    """The pilot's 1,024 points meet 20%, and fall far short of 0.5%."""
    sizes = ["-points:unit", 250, "-points:detail", 0, "-points:size", 1, "-max:inst", 270_000]
    loose, tight = (sim("-points:write", tmp_path / "p", *sizes, "-cache:dl2", "none",
                        "-cache:il2", "none", "-sample:error", error, build("steps.c"), 1)
                    for error in (20, 0.5))
    assert loose.json["points"]["count"] == 1024 < tight.json["points"]["count"]


@pytest.mark.parametrize("words", [["-trace:dinero", "t"], ["-v"], ["-kanata", "k", ":"],
                                   ["-eio:write", "e"]], ids=str)
def test_what_needs_a_run_is_refused(tmp_path, words):
    sim("-points:read", FIXTURE, *words, cwd=tmp_path).assert_fatal(words[0], "-points:read")


def test_options_with_nothing_to_do_are_named():
    run = sim("-points:read", FIXTURE, "-sample", "tss", "-env", "A=b", "-points:unit", 500,
              "-sample:error", 3, "-points:detail", "1k")
    assert run.json["notes"] == [
        "-sample has no effect with -points:read, which takes live points in place of a policy's "
        "sample",
        "-points:unit and -points:detail have no effect without -points:write",
        "-env has no effect with -points:read, which does not run the program"]
