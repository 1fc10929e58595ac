"""-batch on this host. BATCH_KILLS sets how many times a batch is killed."""
import csv
import json
import os
import random
import resource
import shutil
import signal
import statistics
import subprocess
import time

import pytest

from batches import SAMPLED, Bench, processes_in, wait_until
from harness import ROOT, SIM, execute, sim

FIXTURES = ROOT / "tests" / "fixtures"
FOR_EVER = "spin 1000000000000"


@pytest.fixture
def bench(tmp_path):
    return Bench(tmp_path)


def means(bench, design=None):
    return {m["statistic"]: m for m in bench.summary["means"] if m["design"] == design}


def test_a_job_is_the_run_that_one_would_type(bench):
    (bench.folder / "sub").mkdir()
    (bench.folder / "sub" / "in").write_text("input\n")
    (bench.folder / "all.cfg").write_text("-ruu:size 8\n-lsq:size 4\n")
    (bench.folder / "own.cfg").write_text("-lsq:size 2\n")
    bench.list("a sub <in -config own.cfg ../relay copy say '>' moan oh > got 2>> log",
               "b . relay say one moan two 0<&- >both 2>&1")
    (bench.folder / "sub" / "log").write_text("earlier\n")
    text = bench.run("-config", "all.cfg", "-json", "s.json", "-csv", "s.csv", "-html", "s.html")
    with open(bench.folder / "sub" / "in") as given:
        alone = sim("-ruu:size", 8, "-lsq:size", 2, "../relay", "copy", "say", ">", "moan", "oh",
                    cwd=bench.folder / "sub", stdin=given)
    assert bench.rows["a"]["stats"] == alone.stats
    assert json.loads((bench.out / "jobs/b/result.json").read_text())["options"]["lsq:size"] == 4
    assert (bench.folder / "sub" / "got").read_text() == "input\n>\n"
    assert (bench.folder / "sub" / "log").read_text() == "earlier\noh\n"
    assert (bench.folder / "both").read_text() == "one\ntwo\n"
    assert (bench.out / "jobs/a/stdout").read_text() == "input\n>\n"
    assert "simulation statistics" in (bench.out / "jobs/a/result.txt").read_text()
    assert (bench.out / "summary.txt").read_text() in text and "sim_" not in text
    assert json.loads((bench.folder / "s.json").read_text())["jobs"] == bench.summary["jobs"]
    assert (bench.folder / "s.csv").read_text() == (bench.out / "summary.csv").read_text()
    assert "<svg" in (bench.folder / "s.html").read_text()


def test_names_stay_text(bench):
    names = ["two words", "two_words", "../../up", "/", ".", "..", "$(touch hacked)", "`x`; y",
             "=1+1", "@x", "-rf", "it's \"so\"", "<script>alert(1)</script>", "é" * 200, "é" * 201]
    bench.list(*("'%s' . relay say '$(touch hacked)'" % n.replace("'", "''") for n in names))
    bench.run()
    assert list(bench.rows) == names
    assert {p.name for p in bench.folder.iterdir()} == {"relay", "jobs.txt", "out"}
    outputs = list(bench.out.glob("jobs/*/stdout"))
    assert [p.read_text() for p in outputs] == ["$(touch hacked)\n"] * len(names)
    with open(bench.out / "summary.csv", newline="") as file:
        cells = [row["job"] for row in csv.DictReader(file)][:len(names)]
    assert cells == ["'" + name if name[0] in "=+-@" else name for name in names]
    assert "<script>" not in (bench.out / "summary.html").read_text()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_lists_as_windows_saves_them(bench, encoding):
    text = "é . relay say x\r\n\r\n \t\r\n# note\r\nb\t.\trelay say y > got"
    (bench.folder / "jobs.txt").write_bytes(text.encode(encoding))
    bench.run()
    assert [row["command"] for row in bench.rows.values()] == [["relay", "say", t] for t in "xy"]
    assert list(bench.rows) == ["é", "b"] and (bench.folder / "got").read_text() == "y\n"


@pytest.mark.parametrize("line, words", [
    ("b", "NAME FOLDER"), ("b relay", "NAME FOLDER"), ("b -ruu:size 8 relay", "NAME FOLDER"),
    ("b . -ruu:size 8", "no program"), ("A . relay", "line 1"), ("'' . relay", "empty"),
    ("b . relay 'open", "quote"), ("b . relay <", "needs a file"), ("b . relay >x >y", "twice"),
    ("b . relay | wc", "no shell"), ("b . -ruu:sise 8 relay", "-ruu:size"),
    ("b . -cache:dl1 dl1:64:32:1:z relay", "dl1"), ("b . -sample guess relay", "guess"),
    ("b . -config none.cfg relay", "none.cfg"), ("b . -json x relay", "-json"),
    ("b . -vs '-ruu:size x' relay", "-ruu:size"), ("b . -batch:after c relay", "earlier"),
    ("b . -batch:status 256 relay", "256"),
])
def test_a_mistake_is_found_before_any_work(bench, line, words):
    bench.list("a . relay", "", line)
    text = bench.run(status=1)
    assert text.startswith("fatal: jobs.txt, line 3: ") and words in text
    assert not bench.out.exists()


@pytest.mark.parametrize("words", ["-sample smarts -pipeview v 0:9", "-trace:warmup 5"])
def test_options_that_cannot_go_together_fail_only_their_job(bench, words):
    bench.list(f"a . {words} relay", "b . relay")
    assert bench.run("-q", status=1).startswith("fatal: jobs.txt, line 1: ")
    assert "line 1: this job will fail" in bench.run(status=2)
    assert [row["status"] for row in bench.rows.values()] == ["failed", "done"]


@pytest.mark.parametrize("words, says", [
    (["relay"], "remove 'relay'"), (["-batch:on", "moon"], "slurm"),
    (["-eio:write", "x"], "each job"), (["-batch:sbatch", "--array=1"], "--array"),
    (["-batch:collect"], "batch.json"), (["-batch:out", "."], "summary.txt"),
])
def test_a_bad_command_line(bench, words, says):
    bench.list("a . relay")
    (bench.folder / "summary.txt").write_text("mine")
    assert says in bench.run(*words, status=1)
    assert (bench.folder / "summary.txt").read_text() == "mine"


def test_failures_are_reported_and_the_rest_goes_on(bench):
    bench.list("missing . nothing", "nowhere gone relay", "unfed . relay < nothing",
               "text . jobs.txt", "sour . relay exit 3", "child . -batch:after sour relay",
               "meant . -batch:status 3 relay exit 3", "fine . relay spin 100")
    bench.run(status=2)
    reasons = {name: row.get("reason") for name, row in bench.rows.items()}
    for name, word in {"missing": "'nothing'", "nowhere": "'gone'", "unfed": "input 'nothing'",
                       "text": "jobs.txt", "sour": "status 3", "child": "comes after"}.items():
        assert bench.rows[name]["status"] == "failed" and word in reasons[name]
    assert means(bench)["sim_CPI"]["jobs"] == ["meant", "fine"]
    shutil.copy(bench.folder / "relay", bench.folder / "nothing")
    assert bench.reruns("-batch:status", "any", status=2) == {
        "missing", "nowhere", "unfed", "text", "child"}
    assert bench.summary["batch"]["failed"] == 2


def test_means_and_their_intervals(bench):
    bench.list("a . relay spin 100000", "b . -issue:inorder relay spin 150000",
               "c . -sample none relay say exact")
    bench.run(*SAMPLED, "-sweep", "decode:width=4,1")
    rows = [row["designs"][1] for row in bench.rows.values()]
    got = means(bench, "decode:width=1")
    for name, mean in [("sim_CPI", statistics.fmean), ("sim_IPC", statistics.harmonic_mean),
                       ("speedup", statistics.geometric_mean)]:
        assert got[name]["value"] == pytest.approx(mean([row["stats"][name] for row in rows]))
        ends = [rows[0]["bounds"][name], rows[1]["bounds"][name], [rows[2]["stats"][name]] * 2]
        assert got[name]["bounds"] == pytest.approx([mean(side) for side in zip(*ends)])
    assert got["sim_CPI"]["value"] >= 1 > got["speedup"]["value"]
    assert "speedup" not in means(bench, "decode:width=4")


def test_a_mean_has_no_interval_if_a_sampled_job_has_none(bench):
    bench.list("a . relay spin 100000",
               "b . -sample simpoint -simpoint:interval 10k relay spin 100000")
    bench.run(*SAMPLED)
    assert bench.rows["a"]["bounds"] and not bench.rows["b"]["bounds"]
    assert "bounds" not in means(bench)["sim_CPI"] and not means(bench)["sim_CPI"]["exact"]


def test_sim_outorder_with_designs_from_files(bench):
    (bench.folder / "sub").mkdir()
    (bench.folder / "other.cfg").write_text("-decode:width 1\n")
    bench.list("a sub ../relay spin 1000")
    words = ["-vs", "-config other.cfg"]
    bench.run(*words, name="sim-outorder")
    assert "starting performance simulation" in (bench.out / "jobs/a/result.txt").read_text()
    assert bench.rows["a"]["stats"]["speedup"] < 1
    assert bench.reruns(*words, name="sim-outorder") == set()
    (bench.folder / "other.cfg").write_text("-decode:width 2\n")
    assert bench.reruns(*words, name="sim-outorder") == {"a"}


def test_only_what_changed_runs_again(bench):
    here = bench.folder
    for name in "data", "fed", "one", "two":
        (here / name).write_text(name)
    (here / "link").symlink_to("one")
    (here / "own.cfg").write_text("-ruu:size 8")
    shutil.copy(here / "relay", here / "copy")
    bench.list("reads . relay cat data", "fed . relay copy < fed", "own . copy",
               "config . -config own.cfg relay", "probes . relay cat later",
               "linked . relay cat link", "writes . relay to made cat data to again cat made",
               "follows . -batch:after writes relay cat made")
    bench.run()
    (here / "data").touch()
    (here / "own.cfg").write_text("# only a comment is new\n-ruu:size 8")
    assert bench.reruns("-j", 3) == set()
    (here / "fed").write_text("FED")
    (here / "later").write_text("")
    (here / "link").unlink()
    (here / "link").symlink_to("two")
    assert bench.reruns() == {"fed", "probes", "linked"}
    (here / "own.cfg").write_text("-ruu:size 32")
    (here / "copy").write_bytes((here / "copy").read_bytes() + b"\0")
    (bench.out / "jobs/fed/result.json").write_text("{")
    assert bench.reruns() == {"config", "own", "fed"}
    (here / "data").write_text("DATA")
    assert bench.reruns() == {"reads", "writes", "follows"}
    assert len(bench.reruns("-seed", 2)) == 8


def test_a_job_whose_input_changes_under_it_is_done_but_runs_again(bench):
    (bench.folder / "data").write_text("old")
    bench.list("reads . relay cat data", "spoils . relay to data say new",
               "lists . relay cat . to made")
    bench.run("-j", 1)
    warned = {name for name, row in bench.rows.items() if "changed since" in str(row["warnings"])}
    assert warned == {"reads", "lists"} and bench.summary["batch"]["done"] == 3
    bench.run("-batch:collect", status=3)
    assert [row["status"] for row in bench.rows.values()] == ["pending", "done", "done"]
    assert bench.reruns() == warned


def test_another_build_runs_everything_again(bench):
    bench.list("a . relay")
    bench.run()
    before = bench.records()
    other = bench.folder / "rebuilt"
    other.write_bytes(SIM.read_bytes() + b"\0")
    other.chmod(0o755)
    assert execute([other, *bench.command()[1:]], cwd=bench.folder).returncode == 0
    assert bench.records() != before


@pytest.mark.parametrize("how, status", [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_one_batch_at_a_time_and_no_job_outlives_it(bench, how, status):
    bench.list("quick . relay", f"slow . relay {FOR_EVER}")
    batch = subprocess.Popen(bench.command("-j", 1), cwd=bench.folder, stderr=subprocess.DEVNULL)
    try:
        wait_until(lambda: (bench.out / "jobs/slow").exists()
                   and len(processes_in(bench.folder)) >= 3)
        assert "another batch" in bench.run(status=1)
        bench.run("-batch:collect", status=3)
        batch.send_signal(how)
        assert batch.wait() == status
    finally:
        batch.kill()
    wait_until(lambda: not processes_in(bench.folder))
    assert [row["status"] for row in bench.rows.values()] == ["done", "pending"]


def assert_undamaged(bench, output):
    for path in bench.out.rglob("*.json"):
        json.loads(path.read_text())
    for path in bench.out.glob("jobs/*/stdout"):
        assert path.read_bytes() == output
    for path in bench.out.glob("jobs/*/result.txt"):
        assert "mem.ptab_miss_rate" in path.read_text()


def test_kills_at_random_moments(bench):
    output = random.Random(1).randbytes(20000)
    (bench.folder / "data").write_bytes(output)
    bench.list(*(f"job{i} . relay spin {100 * i} cat data > copy{i}" for i in range(6)))
    start = time.monotonic()
    bench.run("-j", 2)
    span, expected, moments = time.monotonic() - start, bench.summary, random.Random(2)
    for _ in range(int(os.environ.get("BATCH_KILLS", 6))):
        if len(bench.records()) == 6:
            shutil.rmtree(bench.out)
        finished = bench.records()
        batch = subprocess.Popen(bench.command("-j", 2), cwd=bench.folder,
                                 stderr=subprocess.DEVNULL)
        time.sleep(moments.uniform(0, 0.7 * span))
        batch.kill()
        batch.wait()
        wait_until(lambda: not processes_in(bench.folder))
        assert finished.items() <= bench.records().items()
        assert_undamaged(bench, output)
        assert {path.read_bytes() for path in bench.folder.glob("copy?")} == {output}
    finished = set(bench.records())
    assert bench.reruns() == set(bench.rows) - finished
    assert bench.summary == expected


@pytest.fixture
def scarcity(bench):
    """Keywords for a run with about 300 KB to write in, and a function that ends the shortage."""
    bench.out.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=300k", "tmpfs", bench.out]
    if execute(mount).returncode != 0:
        limit = 200_000, 200_000
        yield {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, limit)}, lambda: None
        return

    def make_room():
        shutil.copytree(bench.out, bench.folder / "moved")
        subprocess.run(["umount", bench.out], check=True)
        bench.out.rmdir()
        (bench.folder / "moved").rename(bench.out)

    yield {}, make_room
    if os.path.ismount(bench.out):
        subprocess.run(["umount", bench.out], check=True)


def test_a_full_disk(bench, scarcity):
    keywords, make_room = scarcity
    (bench.folder / "big").write_bytes(bytes(400_000))
    bench.list("first . relay", "prints . relay cat big", "last . relay",
               "writes . relay to out/own cat big")
    done = execute(bench.command("-j", 1), cwd=bench.folder, **keywords)
    text = done.stderr.decode()
    assert done.returncode in (1, 2), text  # 1 if the summary did not fit either
    assert "2 done, 2 failed" in text and "prints failed: cannot write" in text
    assert_undamaged(bench, b"")
    make_room()
    assert bench.reruns() == {"prints", "writes"}
    assert (bench.out / "jobs/prints/stdout").stat().st_size == 400_000


def test_format_1_is_still_read(tmp_path):
    shutil.copytree(FIXTURES / "batch-1", tmp_path, dirs_exist_ok=True)
    shutil.copy(FIXTURES / "tiny.eio", tmp_path)
    words = [SIM, "-batch", "jobs.txt", "-batch:collect"]
    assert b"another build" in execute(words, cwd=tmp_path).stderr
    row, = json.loads((tmp_path / "jobs.results/summary.json").read_text())["jobs"]
    assert (row["status"], row["stats"]["sim_num_insn"]) == ("done", 1027)  # see tiny.S
    (tmp_path / "jobs.results/batch.json").write_text('{"format": 2}')
    assert b"batch format 2" in execute(words, cwd=tmp_path).stderr


@pytest.mark.parametrize("name", ["mibench", "spec2006", "spec2017"])
def test_the_example_lists_are_valid(name):
    done = execute([SIM, "-q", "-batch", ROOT / "examples" / "batch" / f"{name}.txt"])
    assert done.returncode == 0 and b"is valid" in done.stderr


def test_reports_go_beside_the_list_and_come_back_if_deleted(bench):
    (bench.folder / "sub").mkdir()
    bench.list("a sub -series a.csv -trace:dinero a.din ../relay spin 9", "b . relay spin 9")
    assert bench.reruns() == {"a", "b"} and list((bench.folder / "sub").iterdir()) == []
    (bench.folder / "a.din").unlink()
    assert bench.reruns("-batch:collect") == set()
    assert bench.reruns() == {"a"} and (bench.folder / "a.din").exists()
    assert bench.reruns() == set()


@pytest.mark.parametrize("second, words, complaint", [
    ("b . -profile:callgrind ./x relay", [], "line 2: an earlier job writes"),
    ("b . relay", ["-trace:dinero", "t"], "every job would write"),
    ("b . -i relay", [], "line 2: no one can type"),
    ("b . relay", ["-batch:sbatch", "--mem=1G"], "add -batch:on slurm"),
    ("b . relay", ["-batch:wait", "false"], "add -batch:on slurm"),
])
def test_what_would_be_lost_or_ignored_is_refused(bench, second, words, complaint):
    bench.list("a . -series x relay", second)
    assert complaint in bench.run(*words, status=1) and not bench.out.exists()
