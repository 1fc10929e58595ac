"""Statistical simulation and its saved profiles, against hand derivations and full detail."""
import os
import random
import signal
import struct
import subprocess
import zlib

import pytest
from pytest import approx

from harness import ROOT, SIM, build, sim
from kernels import loop
from published import MACHINES, published

FIXTURES = ROOT / "tests" / "fixtures"
FIXTURE = FIXTURES / "tour.sfg"
SHORT = ["-statistical:length", "10k"]
HEADER = b"\x89SIM\r\n\x1a\n" + b"flow graph".ljust(16, b"\0") + struct.pack("<I", 1)
TRAILER = 12

# Instructions in an iteration of each kernel of tests/guests/timing; two of branch-random's run
# every other time.
ITERATION = {"add-chain": 16, "add-parallel": 16, "mul-chain": 8, "fdiv-parallel": 5, "chase-l1": 6,
             "chase-l2": 6, "chase-memory": 6, "store-forward": 8, "stream-read": 9,
             "branch-random": 11, "taken-jumps": 5, "histogram": 13}


def statistical(*words):
    run = sim("-sample", "statistical", *SHORT, *words)
    assert run.json, run.stderr
    return run


def reload(path, *words):
    return sim(*SHORT, *words, "-statistical:read", path)


def mixed():
    """Random loads from 64 KB, a store, and a branch that is taken one time in four."""
    return loop("shuffle; andi t1,s4,2040; slli t1,t1,5; add t1,t1,s2; ld a1,0(t1); "
                "andi t2,s4,3; beqz t2,1f; mul a2,a1,a1; sd a2,8(t1); 1:", iterations=6000)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("profile") / "mixed.sfg"
    return path, statistical("-power", "-statistical:write", path, mixed())


@pytest.mark.parametrize("kernel, machine, cycles", published())
def test_kernel_takes_the_cycles_that_it_takes_on_simplescalar(kernel, machine, cycles):
    program = build(f"timing/{kernel}.S", "-nostdlib", "-DITERS=200000")
    run = statistical(*MACHINES[machine].split(), "-warmup", "800k", "-max:inst", "50k", program)
    assert run.stats["sim_CPI"] * ITERATION[kernel] == approx(cycles, rel=0.05)


def test_counts_are_the_program_s_and_not_the_trace_s():
    """Each load has a block of its own, in 8 MB. The graph sees a small part of the run."""
    program = loop("ld a0,0(s2); sd a0,8(s2); addi s2,s2,64", iterations=102400)
    stats = statistical("-statistical:profiled", "20k", program).stats
    assert stats["sim_num_loads"] == stats["sim_num_stores"] == stats["sim_num_branches"] == 102400
    assert stats["sim_num_insn"] == 2 + 2 + 2 + 10 + 5 * 102400 + 3  # 10 are padding
    assert stats["dl1.misses"] == 102400
    assert stats["dl1.writebacks"] == 102400 - 64 * 4  # every other set is used
    assert stats["dtlb.misses"] == 102400 * 64 // 4096
    assert stats["bpred_bimod.updates"] == 102400


def test_late_phases_get_their_weight_from_sparse_windows():
    """A million instructions at 6 cycles for each 4, then a million at 1."""
    program = loop("add a0,a0,a0; add a1,a1,a1", iterations=250000,
                   setup="li t0,250000; .balign 64; "
                         "1: mul a0,a0,a0; mul a0,a0,a0; addi t0,t0,-1; bnez t0,1b")
    stats = statistical("-statistical:profiled", "200k", program).stats
    assert stats["sim_cycle"] == approx(250000 * (6 + 1), rel=0.03)


def test_no_interval_is_claimed(saved, tmp_path):
    path, first = saved
    page = tmp_path / "page.html"
    for run in (first, reload(path, "-power", "-html", page)):
        assert run.json["bounds"] == {} and run.json["sampling"]["policy"] == "statistical"
        assert "no confidence interval" in run.stderr and "+-" not in run.stderr
        assert ", exact" not in run.stderr
    assert "no confidence interval" in page.read_text()
    for run in (statistical("-sample:error", 2, mixed()), reload(path, "-sample:error", 2)):
        assert run.json["notes"] == ["-sample:error has no effect when -sample is statistical"]


def test_the_trace_has_the_length_asked_for_but_no_more_than_the_program(saved):
    path, first = saved
    for asked, expected in ((2000, 2000), (10**7, first.stats["sim_num_insn"])):
        run = reload(path, "-statistical:length", asked)
        assert run.json["sampling"]["insn_detailed"] == approx(expected, abs=40)


@pytest.mark.parametrize("machine", [
    "", "-ruu:size 128 -lsq:size 64 -decode:width 8 -issue:width 8 -fetch:ifqsize 16",
    "-issue:inorder true", "-pipeline five-stage", "-issue:wrongpath false -lat:imult 9 9",
    "-cache:dl2lat 30 -mem:lat 200 4 -cache:dl1mshrs 1", "-fetch:mplat 20"])
def test_one_profile_serves_any_pipeline(saved, machine):
    """Within the errors that the paper publishes."""
    truth = sim("-sample", "none", "-power", *machine.split(), mixed()).stats
    stats = reload(saved[0], "-power", *machine.split(), "-statistical:length", "40k").stats
    assert stats["sim_IPC"] == approx(truth["sim_IPC"], rel=0.066)
    assert stats["energy"] == approx(truth["energy"], rel=0.04)


@pytest.mark.parametrize("machine", [
    "-machine kunminghu", "-prefetcher next_line -mem:lat 100 2",
    "-prefetcher:dl2 next_line -mem:bandwidth 1 -cache:dl2mshrs 4"])
def test_a_prefetched_stream_still_waits_for_memory(machine):
    words = [*machine.split(), "-warmup", "20k", "-max:inst", "50k",
             build("timing/stream-read.S", "-nostdlib", "-DITERS=200000")]
    assert statistical(*words).stats["sim_CPI"] == approx(
        sim("-sample", "none", *words).stats["sim_CPI"], rel=0.066)


def test_higher_orders_keep_a_chain_that_passes_through_several_blocks():
    """Three multiplications of 3 cycles, each in a block of its own and fed by the last. In a
    shuffle, the three instructions back from one are seldom where its producer is."""
    program = loop("mul a0,a0,a0; j 1f; nop; 1: nop; nop; nop; nop; nop; j 2f; nop; "
                   "2: mul a0,a0,a0; j 3f; nop; 3: mul a0,a0,a0", iterations=4000)
    cycles = [statistical("-statistical:order", order, program).stats["sim_cycle"] / 4000
              for order in range(3)]
    assert cycles[1:] == approx([9, 9], rel=0.02)
    assert cycles[0] != approx(9, rel=0.05)


def alternating(*words):
    """A branch that alternates is easy for a two-level predictor that is up to date."""
    return sim(*words, "-bpred", "2lev", "-bpred:2lev", 1, 4096, 2, 0, "-warmup", 2000,
               "-max:inst", 20000, build("tables/alternate.S", "-nostdlib"))


def test_delayed_update_sees_the_stale_history_that_the_pipeline_sees():
    def misses(*words):
        return alternating("-sample", *words).stats["bpred_2lev.misses"]

    assert misses("statistical", "-statistical:update", "immediate") == 0
    assert misses("statistical", "-statistical:delay", 1) == 0
    assert misses("none") > 1000
    assert misses("statistical") == approx(misses("none"), rel=0.1)


def test_a_sweep_profiles_each_stage_of_training_apart():
    """With a fetch queue of one, training at dispatch is soon enough for the next turn."""
    run = alternating("-sample", "statistical", "-fetch:ifqsize", 1, "-sweep:confirm", 0,
                      "-sweep", "bpred:spec_update=ID,WB")
    early, late = (design["stats"]["bpred_2lev.misses"] for design in run.json["designs"])
    assert early == 0 and late > 1000


def test_a_profile_with_another_delay_gets_a_warning_where_that_matters(tmp_path):
    """The delay is the fetch queue and the window: 4 + 16 by default."""
    path, lagging = tmp_path / "p", ["-bpred", "comb"]
    statistical(*lagging, "-statistical:write", path, "-max:inst", 2000, mixed())
    warning, = reload(path, *lagging, "-ruu:size", 64).json["warnings"]
    assert "by 20 instructions" in warning and "by 68" in warning
    assert reload(path, *lagging, "-ruu:size", 32).json["warnings"] == []
    assert reload(FIXTURE, "-ruu:size", 64).json["warnings"] == []


def test_the_result_depends_on_the_seed_alone(saved):
    first = saved[1].stats
    assert statistical("-power", "-engine", "interp", "-j", 1, mixed()).stats == first
    assert statistical("-power", "-seed", 2, mixed()).stats["sim_cycle"] != first["sim_cycle"]


def test_a_program_with_threads_and_signals_runs_once_and_as_usual():
    program = build("eventful.c")
    run = statistical("-guest:quantum", 700, program)
    plain = sim("-sample", "none", "-guest:clock", "instructions", "-guest:quantum", 700, program)
    assert (run.status, run.stdout) == (plain.status, plain.stdout)
    for name in ("sim_num_insn", "sim_num_loads", "sim_num_stores", "sim_num_branches"):
        assert run.stats[name] == plain.stats[name]


def test_an_empty_window_gives_an_empty_profile(tmp_path):
    run = statistical("-fastfwd", "1G", "-statistical:write", tmp_path / "p", mixed())
    for each in (run, reload(tmp_path / "p")):
        assert each.stats["sim_num_insn"] == 0 and "no instruction was measured" in each.stderr


def test_a_saved_profile_gives_the_same_results_with_no_program(saved):
    path, first = saved
    again = reload(path, "-power")
    assert again.stats == first.stats
    assert again.json["program"]["argv"] == first.json["program"]["argv"]
    assert len(path.read_bytes()) < len(stream_of(path)) / 3


def test_the_stored_profile_still_opens():
    truth, stats = sim("-sample", "none", FIXTURES / "tour.eio").stats, reload(FIXTURE).stats
    for name in ("sim_num_insn", "sim_num_loads", "sim_num_branches", "ld_text_size"):
        assert stats[name] == truth[name]
    assert stats["sim_IPC"] == approx(truth["sim_IPC"], rel=0.066)


@pytest.mark.parametrize("change", [
    "-cache:dl1 dl1:64:32:4:l", "-cache:dl1 dl1:128:32:4:f", "-cache:dl2 ul2:1024:64:8:l",
    "-cache:il1 dl1", "-cache:dl3 ul3:4096:64:8:l", "-cache:flush true", "-tlb:dtlb none",
    "-prefetcher stride", "-bpred comb", "-bpred:bimod 4096", "-bpred:ras 0", "-bpred:btb 64 4",
    "-bpred:spec_update ID"])
def test_other_caches_or_another_predictor_are_refused(change):
    reload(FIXTURE, *change.split()).assert_fatal(change, "profile again")


def test_the_same_tables_in_other_words_are_accepted():
    run = reload(FIXTURE, "-bpred", "BIMOD", "-bpred:bimod", "2k", "-cache:flush", "FALSE")
    assert run.stats == reload(FIXTURE).stats


def stream_of(path):
    return zlib.decompress(path.read_bytes()[len(HEADER):-TRAILER])


def archive(stream, header=HEADER):
    data = header + zlib.compress(stream) + bytes(8)
    return data + struct.pack("<I", zlib.crc32(data))


def encode(value):
    if isinstance(value, list):
        return b"".join(map(encode, value))
    if isinstance(value, str):
        return encode(len(value)) + value.encode()
    return struct.pack("<Q", value)


def by_hand(**changes):
    """As docs/formats.md lays it out: a million turns of `ld a0,0(a0); bnez a0,.-4`, in which
    every load goes to memory."""
    fields = {"command": [1, "chase"], "tables": [1, "bpred bimod"], "order": 1, "delay": 0,
              "totals": [2 * 10**6, 10**6, 0, 10**6, 2 * 10**6],
              "counters": [1, "dl1.misses", 10**6], "facts": 0,
              "code": [1, 2, 0x00053503, 1, 0xfe051ee3, 0], "edges": [1, 1, 0, 0, 0, 2],
              "variants": [1, 0, 10**6, 1, 0], "events": [1, 0, 4 + 3], "links": 0}
    return archive(encode(list((fields | changes).values())))


def test_a_profile_written_by_hand(tmp_path):
    """The address takes a cycle, and memory 18 + 7 * 2, or 100 + 7."""
    path = tmp_path / "p"
    path.write_bytes(by_hand())
    stats = reload(path).stats
    assert (stats["sim_num_insn"], stats["dl1.misses"]) == (2 * 10**6, 10**6)
    assert stats["sim_cycle"] == approx(33 * 10**6, rel=0.001)
    assert reload(path, "-mem:lat", 100, 1).stats["sim_cycle"] == approx(108 * 10**6, rel=0.001)
    reload(path, "-bpred:ras", 4).assert_fatal("without -bpred:ras")
    path.write_bytes(by_hand(tables=[2, "bpred bimod", "bpred:oracle 7"]))
    reload(path).assert_fatal("-bpred:oracle 7", "lacks")


def flipped(data, at):
    return data[:at] + bytes([data[at] ^ 16]) + data[at + 1:]


SPOILED = {
    "empty": (b"", "not a flow graph"),
    "truncated": (by_hand()[:-20], "damaged"),
    "flipped": (flipped(by_hand(), 60), "damaged"),
    "newer": (archive(b"", HEADER[:-4] + struct.pack("<I", 5)), "version 5"),
    "recording": ((FIXTURES / "tiny.eio").read_bytes(), "recording"),
    "short": (by_hand(links=[]), "damaged"),
    "long": (by_hand(links=[0, 0]), "damaged"),
    "line break": (by_hand(tables=[1, "bpred\nsim_cycle 1"]), "damaged"),
    "order": (by_hand(order=5), "damaged"),
    "loads": (by_hand(totals=[10, 11, 0, 0, 10]), "damaged"),
    "fact": (by_hand(facts=[1, "sim_cycle", "", 0, 1]), "damaged"),
    "site": (by_hand(code=[1, 2, 0x00053503, 0, 0xfe051ee3, 0]), "damaged"),
    "node": (by_hand(edges=[1, 1, 0, 1, 0, 2]), "damaged"),
    "block": (by_hand(edges=[1, 1, 0, 0, 1, 2]), "damaged"),
    "edge": (by_hand(variants=[1, 1, 10**6, 1, 0]), "damaged"),
    "count": (by_hand(variants=[1, 0, 2**63, 1, 0]), "damaged"),
    "no variant": (by_hand(variants=0, events=[]), "damaged"),
    "miss of a branch": (by_hand(events=[1, 1, 4 + 3]), "damaged"),
    "distance": (by_hand(links=[1, 512, 1]), "damaged"),
    "many links": (by_hand(links=2**28), "damaged"),
}


@pytest.mark.parametrize("name", SPOILED)
def test_a_bad_file_is_refused_by_name(name, tmp_path):
    data, word = SPOILED[name]
    (tmp_path / "bad.sfg").write_bytes(data)
    reload(tmp_path / "bad.sfg").assert_fatal("bad.sfg", word)


def test_forgeries_are_refused_or_harmless(tmp_path):
    """FORGERIES=5000 makes a longer campaign. The graph's numbers are aligned with the end."""
    chance, original, outcomes = random.Random(8), stream_of(FIXTURE), set()
    for _ in range(int(os.environ.get("FORGERIES", 30))):
        stream = bytearray(original)
        for _ in range(chance.choice([1, 1, 4])):
            at = len(stream) - 8 * chance.randint(1, len(stream) // 8)
            old, = struct.unpack_from("<Q", stream, at)
            new = chance.choice([0, 1, old + 1, old ^ 1 << chance.randrange(64), 2**51, 2**64 - 1])
            struct.pack_into("<Q", stream, at, new % 2**64)
        (tmp_path / "p").write_bytes(archive(stream))
        run = reload(tmp_path / "p", "-statistical:length", "2k")
        outcomes.add(run.json is None)
        if run.json is None:
            run.assert_fatal()
        else:
            assert run.status == 0, run.stderr[-2000:]
    assert outcomes == {True, False}


@pytest.mark.parametrize("words, phrases", [
    ("-cache:writealloc false", ["too slow"]),
    ("-cache:writethrough -lsq:storebuf 2", ["too fast"]),
    ("-cache:writethrough -mem:bandwidth 0.5", ["too fast"]),
    ("-cache:writethrough", []),
    ("-lsq:storebuf 2 -mem:bandwidth 0.5", [])])
def test_stores_that_the_model_cannot_time_get_a_warning(words, phrases, tmp_path):
    path = tmp_path / "p"
    first = statistical(*words.split(), "-max:inst", "2k", "-statistical:write", path, mixed())
    for run in first, reload(path, *words.split()):
        assert len(run.json["warnings"]) == len(phrases)
        assert all(text in warning for text, warning in zip(phrases, run.json["warnings"]))


def test_another_policys_option_gets_a_note_with_a_saved_profile():
    note, = reload(FIXTURE, "-smarts:unit", 500).json["notes"]
    assert "-smarts:unit has no effect" in note


def test_an_interrupted_run_leaves_the_old_profile(tmp_path):
    path = tmp_path / "p"
    path.write_bytes(b"old")
    command = [SIM, "-sample", "statistical", *SHORT, "-statistical:write", path, build("steps.c"),
               "1", "forever"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"ready\n"
        process.send_signal(signal.SIGINT)
        assert b"was not saved" in process.communicate()[1]
    assert process.returncode == 128 + signal.SIGINT
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"old"


@pytest.mark.parametrize("words, named", [
    ("-statistical:order 5", "-statistical:order"),
    ("-statistical:length 10", "-statistical:length"),
    ("-statistical:update soon", "delayed, immediate"),
    ("-statistical:update immediate -statistical:delay 4", "contradicts"),
    ("-statistical:write missing/p", "missing/p"),
    ("-statistical:write p -json p", "overwrite"),
    (f"-statistical:read {FIXTURE}", "needs no program"),
    ("-warm none", "-warm"),
    ("-profile", "-profile"),
    ("-cores 2", "-cores")])
def test_a_bad_command_is_refused_before_the_program_runs(words, named, tmp_path):
    run = sim("-sample", "statistical", *words.split(), build("hello.c", "-lm"), cwd=tmp_path)
    run.assert_fatal(named)
    assert run.stdout == b""


@pytest.mark.parametrize("words", ["-sample smarts", "-statistical:order 2", "-max:inst 1000",
                                   "-statistical:write p", "-validate", "-ptrace p 0:10"])
def test_what_a_saved_profile_cannot_do_is_refused(words, tmp_path):
    run = sim(*words.split(), "-statistical:read", FIXTURE, cwd=tmp_path)
    run.assert_fatal(words.split()[0])
