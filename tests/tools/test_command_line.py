"""Options, config files, output files and the shape of the results."""
import json
import os
import re

import pytest

from harness import ROOT, SIM, build, execute, sim


@pytest.fixture
def program():
    return [build("steps.c"), "0"]


def options(program, *words, **keywords):
    run = sim(*words, *program, **keywords)
    assert run.status == 7, run.stderr
    return run.json["options"]


@pytest.mark.parametrize("word, value", [
    ("12", 12), ("0x1f", 31), ("010", 8), ("10k", 10_000), ("5M", 5_000_000), ("2G", 2 * 10**9),
    ("1e9", 10**9), ("1.1M", 1_100_000), ("9007199254740993", 2**53 + 1),
])
def test_counts(program, word, value):
    assert options(program, "-seed", word)["seed"] == value


@pytest.mark.parametrize("word", ["1.5", "-3", "ten", "5X", "1e20", "18446744073709551616", "09"])
def test_bad_counts(program, word):
    sim("-max:inst", word, *program).assert_fatal("-max:inst", word)


def test_flags_lists_and_percentages(program):
    chosen = options(program, "-issue:inorder", "-issue:wrongpath", "Off", "-sample:error", "2%",
                     "-ruu:size", "4", "-ruu:size", "32", "-bpred:2lev", "2", "512", "4")
    assert chosen["issue:inorder"] is True and chosen["issue:wrongpath"] is False
    assert chosen["sample:error"] == 2 and chosen["ruu:size"] == 32
    assert chosen["bpred:2lev"] == [2, 512, 4, 0]


@pytest.mark.parametrize("words, named", [
    (["-ruu:sise", "8"], ["-ruu:sise", "-ruu:size"]),
    (["-ruu:size=8"], ["blank", "-ruu:size"]),
    (["-cache:dl1:2048:8:1:l"], ["blank", "-cache:dl1"]),
    (["-ruu:size", "-lsq:size", "8"], ["-ruu:size", "value"]),
    (["-sample", "best"], ["best", "smarts", "none"]),
    (["-engine", "qemu"], ["qemu", "interp"]),
    (["-sample:error", "0"], ["-sample:error"]),
    (["-sample:confidence", "100"], ["-sample:confidence"]),
    (["-sample", "smarts", "-smarts:period", "10"], ["-smarts:unit"]),
    (["-ruu:size", "1e12"], ["-ruu:size"]),
    (["-cache:dl1", "dl1:1073741824:64:64:l"], ["-cache:dl1"]),
    (["-config", "absent.cfg"], ["absent.cfg"]),
    (["-json", "/nonexistent/results.json"], ["/nonexistent/results.json"]),
    (["-json", "."], ["directory"]),
    (["-redir:prog", "/nonexistent/out"], ["/nonexistent/out"]),
    (["-dumpconfig", "/nonexistent/x.cfg"], ["/nonexistent/x.cfg"]),
])
def test_mistakes_are_refused_before_the_program_runs(program, words, named):
    run = sim(*words, *program)
    run.assert_fatal(*named)
    assert run.stdout == b""


CONFIG = "# a lab's machine\n-ruu:size 32 -lsq:size\t16  # both\n\n-bpred 2lev\n-mem:lat 40 4\n"


@pytest.mark.parametrize("saved", [
    CONFIG.encode(),
    CONFIG.rstrip().encode(),
    CONFIG.replace("\n", "\r\n").encode("utf-8-sig"),
    CONFIG.replace("\n", "\r").encode(),
    CONFIG.replace("\n", "\r\n").encode("utf-16"),
    CONFIG.encode("utf-16-be"),
    CONFIG.encode("utf-32"),
    CONFIG.replace("'", "\u2019").encode("cp1252"),
    CONFIG.replace("-", "\u2013").replace(" 2lev", "\u00a0\u201c2lev\u201d").encode(),
], ids=range(9))
def test_config_files_as_people_save_them(program, tmp_path, saved):
    (tmp_path / "lab.cfg").write_bytes(saved)
    chosen = options(program, "-lsq:size", "2", "-config", tmp_path / "lab.cfg", "-ruu:size", "64")
    assert [chosen[name] for name in ("ruu:size", "lsq:size", "bpred", "mem:lat")] == [
        64, 16, "2lev", [40, 4]]


def test_nested_configs_are_relative_to_their_file(program, tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "top.cfg").write_text("-config sub/a.cfg")
    (tmp_path / "sub/a.cfg").write_text("-config b.cfg\n")
    (tmp_path / "sub/b.cfg").write_text("-ruu:size 48\n")
    assert options(program, "-config", tmp_path / "top.cfg")["ruu:size"] == 48
    (tmp_path / "sub/b.cfg").write_text("\n-config ../top.cfg\n")
    sim("-config", tmp_path / "top.cfg", *program).assert_fatal("includes itself", "line 2")


@pytest.mark.parametrize("text, named", [
    (b"-ruu:size 8\nlsq:size 4\n", ["line 2", "lsq:size"]),
    (b"-bpred 'comb\n", ["line 1", "quote"]),
    (b"\x7fELF\x02\x01\x01\0\0\0", ["not text"]),
    (b"#" * (2 << 20), ["limit"]),
], ids=range(4))
def test_bad_configs(program, tmp_path, text, named):
    (tmp_path / "bad.cfg").write_bytes(text)
    sim("-config", tmp_path / "bad.cfg", *program).assert_fatal("bad.cfg", *named)


def test_dumpconfig_reads_back(program, tmp_path):
    words = ["-bpred", "comb", "-env", "A=it's \"two\" words", "-env", "B=#", "-fastfwd", "1k"]
    dump = tmp_path / "all.cfg"
    sim(*words, "-dumpconfig", dump).assert_fatal("no program")
    assert "-fastfwd               1000 \n" in dump.read_text()
    assert options(program, "-config", dump) == options(program, *words)


def test_a_released_config_still_opens(program):
    chosen = options(program, "-config", ROOT / "tests/fixtures/config-1.cfg")
    assert chosen["ruu:size"] == 32 and chosen["bpred"] == "comb"


def test_help_and_version():
    helped, version = execute([SIM, "--help"]), execute([SIM, "--version"])
    assert helped.returncode == 0 and b"-sample:error" in helped.stdout
    assert version.returncode == 0 and re.fullmatch(rb"sim-sample \d+\.\d+\.\d+\n", version.stdout)
    assert execute([SIM, "-h"]).returncode == 1


def test_redirection(program, tmp_path):
    run = sim("-redir:sim", tmp_path / "sim", "-redir:prog", tmp_path / "prog", *program)
    assert (run.status, run.stdout, run.stderr) == (7, b"", "")
    assert (tmp_path / "prog").read_text() == "0\n"
    assert "sim: ** simulation statistics **" in (tmp_path / "sim").read_text()


@pytest.mark.parametrize("words", [
    ["-sample", "simpoint", "-simpoint:write_bb", "p.bb", "-simpoint:write_weights", "p.weights"],
    ["-cores", "2", "-sample", "looppoint", "-regions:write", "p.csv"],
])
def test_a_check_of_the_options_leaves_nothing(program, tmp_path, words):
    """No file; and under the sanitizers, no memory."""
    done = execute([SIM, "-q", *words, *program], cwd=tmp_path)
    assert (done.returncode, done.stdout, os.listdir(tmp_path)) == (0, b"", []), done.stderr


def test_a_failed_run_leaves_older_results_alone(program, tmp_path):
    results = tmp_path / "results.json"
    results.write_text("older")
    sim("-json", results, tmp_path / "absent").assert_fatal("absent")
    assert results.read_text() == "older" and os.listdir(tmp_path) == ["results.json"]
    full = sim("-json", "/dev/full", *program)
    assert full.status == 1 and "fatal: cannot write /dev/full" in full.stderr


def test_json_takes_any_argument(tmp_path):
    results = tmp_path / "results.json"
    os.spawnv(os.P_WAIT, SIM, [SIM, "-redir:sim", os.devnull, "-redir:prog", os.devnull,
                               "-json", results, build("steps.c"), b'0"\n\xff'])
    parsed = json.loads(results.read_text())
    assert parsed["format"] == 1
    assert parsed["program"] == {"argv": [str(build("steps.c")), '0"\n\ufffd'], "exit_status": 7}


@pytest.mark.parametrize("name", [None, "sim-outorder"])
def test_a_stock_name_stands_only_on_its_own_line(name):
    stock = sim(build("steps.c"), "0", name="sim-outorder").stderr.split("statistics **\n")[1]
    names = [line.split()[0] for line in stock.splitlines() if line]
    assert {"sim_CPI", "sim_IPC", "sim_cycle", "dl1.miss_rate", "mem.page_count"} <= set(names)
    text = sim("-sample", "smarts", "-smarts:units", "300", "-validate", build("steps.c"), "2",
               name=name).stderr
    for line in text.splitlines():
        first, _, rest = line.partition(" ")
        found = [stat for stat in names if stat in (rest if first in names else line)]
        assert not found, line


def test_statistic_lines_have_simplescalars_columns(program):
    run = sim(*program, name="sim-outorder")
    stats = run.json["stats"]
    assert "sim: ** starting performance simulation **\n" in run.stderr
    assert "\n%-22s %12d # " % ("sim_cycle", stats["sim_cycle"]) in run.stderr
    assert "\n%-22s %12.4f # " % ("sim_IPC", stats["sim_num_insn"] / stats["sim_cycle"]) \
        in run.stderr
    assert re.search(r"\nbpred_bimod.bpred_dir_rate    0\.\d{4} # ", run.stderr)
    assert re.search(r"\nld_text_base           0x[0-9a-f]{10} # ", run.stderr)
    assert run.json["bounds"] == {}


def test_sim_fast_counts_what_the_pipeline_counts(program):
    fast = sim(*program, name="sim-fast")
    assert fast.status == 7 and "sim_cycle" not in fast.stats
    assert fast.stats["sim_num_insn"] == sim(*program).stats["sim_num_insn"]


@pytest.mark.parametrize("words, complaint", [
    (["-csv", "./prog"], "the program"),
    (["-redir:sim", "link"], "the program"),
    (["-csv", "out", "-html", "./out"], "would overwrite"),
    (["-config", "mine.cfg", "-html", "mine.cfg"], "-config"),
    (["-config", "mine.cfg", "-config", "/dev/null", "-redir:sim", "mine.cfg"], "-config"),
    (["-vs", "-config mine.cfg", "-csv", "mine.cfg"], "-config"),
    (["-config", "/dev/null", "-vs", "-config mine.cfg", "-csv", "mine.cfg"], "-config"),
    (["-sweep", "config=/dev/null,mine.cfg", "-csv", "mine.cfg"], "-config"),
    (["-beside", "mine.cfg input", "-csv", "mine.cfg"], "-beside"),
])
def test_no_result_overwrites_the_program_an_input_or_another(tmp_path, words, complaint):
    program = build("hello.c", "-lm").read_bytes()
    (tmp_path / "prog").write_bytes(program)
    (tmp_path / "link").symlink_to("prog")
    (tmp_path / "mine.cfg").write_text("-seed 2\n")
    sim(*words, "./prog", cwd=tmp_path).assert_fatal(complaint)
    assert (tmp_path / "prog").read_bytes() == program
    assert (tmp_path / "mine.cfg").read_text() == "-seed 2\n"


def test_vectors_do_not_overwrite_the_program(tmp_path):
    (tmp_path / "prog").write_bytes(build("hello.c", "-lm").read_bytes())
    sim("-bbv", "prog", "./prog", name="sim-fast", cwd=tmp_path).assert_fatal("the program")


def test_a_private_result_stays_private(tmp_path):
    path = tmp_path / "results.csv"
    path.touch(0o600)
    sim("-csv", path, build("hello.c", "-lm"))
    assert "sim_CPI" in path.read_text() and path.stat().st_mode & 0o777 == 0o600
