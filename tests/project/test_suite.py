"""The suite: its generators, its job lists and the script that fetches its tree, all offline."""
import argparse
import array
import io
import json
import lzma
import os
import re
import shutil
import sqlite3
import sys
import wave
from random import Random

import pytest

from harness import ROOT, SIM, build, execute

sys.path.append(str(ROOT / "bench"))
import common  # noqa: E402
import make_suite  # noqa: E402
from suite import media, problems, programs, source, text  # noqa: E402

PROGRAMS = common.read_suite()


def test_half_of_the_twelve_programs_are_held_out():
    assert {program.name for program in PROGRAMS} == set(programs.RECIPES)
    assert [program.set for program in PROGRAMS] == ["tuning", "held-out"] * 6


def test_workloads_are_chosen_by_name_set_and_source():
    def chosen(words, with_suite=True):
        return [each.name for each in common.chosen_workloads(words, with_suite)]

    assert chosen("jpeg,xz") == ["xz", "jpeg"]
    assert chosen("suite/held-out") == ["python3", "cc1", "bzip2", "gnugo", "flac", "glpsol"]
    assert chosen("held-out", False) == chosen("drivers/held-out")
    for words, with_suite in (("xz", False), ("suite/hostile", True)):
        with pytest.raises(argparse.ArgumentTypeError):
            chosen(words, with_suite)


def test_a_length_takes_the_size_that_is_nearest_by_ratio():
    # The sizes are 0.05, 1 and 25 times the medium one, so the borders are at 0.224 and 5.
    assert list(map(common.nearest_size, (0.001, 0.22, 0.23, 4.9, 5.1, 1000))) == [
        "small", "small", "medium", "medium", "large", "large"]


def test_long_outputs_that_differ_in_their_last_byte_are_told_apart():
    assert common.brief(bytes(5000) + b"a") != common.brief(bytes(5000) + b"b")


def test_inputs_depend_on_the_seed_alone():
    """Python's hash seed changes the order of sets, which no input may follow."""
    code = ("import make_suite as m; print([m.digest(m.recipe(p.name, p.parameters['small'])"
            ".files.values()) for p in m.read_suite()])")
    first, second = (execute([sys.executable, "-c", code], cwd=ROOT / "bench", text=True,
                             env={"PYTHONHASHSEED": seed, "PYTHONDONTWRITEBYTECODE": "1"})
                     for seed in "12")
    assert first.returncode == 0 and first.stdout == second.stdout, first.stderr
    assert media.scene(Random(1), 3) != media.scene(Random(2), 3)


def test_the_archive_compresses_as_real_files_do():
    data = programs.archive(Random(1), 100_000)
    assert len(data) == 100_000 and 2.5 < len(data) / len(lzma.compress(data)) < 6


def test_the_c_source_compiles():
    code = programs.first(30, source.c_source(Random(1)))
    done = execute(["riscv64-linux-gnu-gcc", "-fsyntax-only", "-pedantic-errors", "-xc", "-"],
                   input=code, text=True)
    assert done.returncode == 0, done.stderr
    assert len(re.findall(r"^(static )?int \w+\(", code, re.MULTILINE)) == 30


def test_the_report_counts_every_line_of_the_log(tmp_path):
    log = programs.first(400, text.web_log(Random(1)))
    (tmp_path / "log").write_text(log)
    done = execute([sys.executable, programs.GUESTS / "visits.py", tmp_path / "log"], text=True)
    report = json.loads(done.stdout)
    assert report["requests"] == 400
    assert report["size deciles"][0] == min(int(line.split()[9]) for line in log.splitlines())


def test_the_filter_judges_every_message(tmp_path):
    mailbox = programs.first(60, text.mail(Random(1)))
    (tmp_path / "mailbox").write_text(mailbox)
    done = execute(["perl", programs.GUESTS / "mail.pl", tmp_path / "mailbox"], text=True)
    for label in ("ham", "spam"):
        judged = sum(map(int, re.findall(rf"(\d+) {label} taken for", done.stdout)))
        assert judged == mailbox.count(f"X-Label: {label}") > 0


def test_the_shop_refers_only_to_rows_that_exist():
    database = sqlite3.connect(":memory:")
    for file, rows in text.shop(Random(1), 50).items():
        cells = [row.split(",") for row in rows.splitlines()]
        database.execute(f"CREATE TABLE {file[:-4]} ({', '.join('abcd'[:len(cells[0])])})")
        database.executemany(f"INSERT INTO {file[:-4]} VALUES ({','.join('?' * len(cells[0]))})",
                             cells)
    (joined, items), = database.execute(
        "SELECT count(*), (SELECT count(*) FROM items) FROM items i JOIN orders o ON o.a = i.a "
        "JOIN products p ON p.a = i.b JOIN customers c ON c.a = o.b")
    assert joined == items >= 50


def test_the_video_has_whole_frames_that_move():
    header, _, rest = media.video(Random(1), 48, 32, 42).partition(b"\n")
    size = len(b"FRAME\n") + 48 * 32 * 3 // 2
    frames = [rest[start:start + size] for start in range(0, len(rest), size)]
    assert header.startswith(b"YUV4MPEG2 W48 H32 ") and len(rest) == 42 * size
    assert all(frame.startswith(b"FRAME\n") for frame in frames)

    def change(frame):
        return sum(abs(a - b) for a, b in zip(frames[frame - 1], frames[frame])) / size

    # The noise alone would change a pixel by 1.6 on average, and frame 40 follows a cut.
    assert 2 < change(39) < change(40)


def test_packed_samples_add_up_without_carries():
    total = sum(map(media.signed_samples, ([-3, 2, -1], [1, -5, 1], [0x8000 - 1] * 3)))
    assert list(array.array("H", total.to_bytes(6, "little"))) == [0x7ffd, 0x7ffc, 0x7fff]


def test_the_music_is_a_wav_file_within_the_amplitude_of_its_notes():
    with wave.open(io.BytesIO(media.music(Random(1), 6))) as file:
        assert file.getparams()[:4] == (2, 2, 44100, 6 * 8820)
        samples = array.array("h", file.readframes(6 * 8820))
    # At most twelve notes sound at once, each at up to 0.8 * 2,500.
    assert 500 < max(map(abs, samples)) <= 12 * 2000 + 8


def test_the_linear_program_has_a_row_for_each_demand_stock_and_limit():
    plan = problems.supply_plan(Random(1), 8, 2)
    # 8 markets and 5 plants, with 3 products in 2 periods.
    assert [plan.count(f" {relation} ") for relation in (">=", "=", "<=")] == [48, 30, 20]


def test_go_openings_use_each_point_once_and_colours_alternate():
    games = problems.go_games(Random(1), 9, 31).split("clear_board")[1:]
    assert [game.count("genmove") for game in games] == [30, 1]
    for game in games:
        assert len(set(re.findall(r"play \w+ ([C-G][3-7])\n", game))) == game.count("play") == 6
        assert re.fullmatch("(blackwhite)*(black)?", "".join(re.findall("black|white", game)))


def test_every_delivery_starts_and_ends_on_a_road():
    orders = problems.deliveries(Random(1), 40, 50)
    rows = re.findall("^map (.*)", orders, re.MULTILINE)
    places = re.findall(r"=(\d+),(\d+)", orders)
    assert len(places) == 100 and {rows[int(y)][int(x)] for x, y in places} == {"#"}


class Suite:
    """A suite whose tree has one program, tests/guests/relay.c, which copies its input file."""

    def __init__(self, folder, monkeypatch):
        self.folder, self.job = folder, folder / "small" / "relay"
        (folder / "root/usr/bin").mkdir(parents=True)
        shutil.copy(build("relay.c", "-nostdlib", "-ffreestanding", "-mno-relax"),
                    folder / "root/usr/bin/relay")
        self.words = "cat input"
        monkeypatch.setitem(programs.RECIPES, "relay", lambda random, length: programs.Recipe(
            f"/usr/bin/relay {self.words}", {"input": "x" * length}, {"NAME": "value"}))

    def prepare(self, length):
        tree = make_suite.tree_digest(self.folder / "root")
        return make_suite.prepare(self.job, "relay", (length,), tree)

    def batch(self):
        jobs = make_suite.job_list(self.folder, "small", [common.Program("relay", "", "", {})])
        (self.folder / "small.txt").write_text(jobs)
        return execute([SIM, "-batch", self.folder / "small.txt"], cwd=self.job, text=True)


@pytest.fixture
def suite(tmp_path, monkeypatch):
    return Suite(tmp_path / "a folder", monkeypatch)


def test_the_job_list_runs_and_checks_the_output(suite):
    suite.prepare(3)
    assert (suite.job / "expected").read_text() == "xxx"
    assert suite.batch().returncode == 0
    job = common.Job.load(suite.job)
    assert job.simulate(SIM).output == job.expected == "xxx"
    (suite.job / "input").write_text("xyx")
    done = suite.batch()
    assert done.returncode == 2 and "stdout differs" in done.stderr


def test_a_job_is_made_again_only_if_its_input_or_the_tree_has_changed(suite, monkeypatch):
    def expected():
        return (suite.job / "expected").stat().st_ino

    assert [suite.prepare(3), suite.prepare(3), suite.prepare(4)] == [True, False, True]
    assert (suite.job / "expected").read_text() == "xxxx"
    before = expected()
    (suite.job / "input").unlink()
    assert suite.prepare(4) and (suite.job / "input").exists() and expected() == before
    monkeypatch.setattr(make_suite, "generators_digest", lambda: "edited")
    assert suite.prepare(4) and expected() == before
    os.utime(suite.folder / "root/usr/bin/relay", (0, 0))
    assert suite.prepare(4) and expected() != before


def test_a_program_that_fails_leaves_no_job(suite):
    suite.words = "say half exit 3"
    with pytest.raises(common.Failure, match="status 3"):
        suite.prepare(1)
    with pytest.raises(common.Failure, match="run make suite"):
        common.Job.load(suite.job)


class Fetcher:
    """packaging/debian-tree.sh, with mocks of apt and mmdebstrap on a PATH of its own."""

    def __init__(self, folder):
        self.folder, self.tree, self.bin = folder, folder / "trees" / "tree", folder / "bin"
        self.bin.mkdir()
        for tool in "cat chmod dirname grep head id mkdir mktemp mv realpath rm tr".split():
            (self.bin / tool).symlink_to(shutil.which(tool))
        (folder / "keys").touch()
        self.mock("apt-get", "echo file:/own/debian/")
        self.mock("apt-config", "")
        self.mock("mmdebstrap", 'shift 6; mkdir "$1"; echo "$2" >"$1/mirror"; exit "${STATUS:-0}"')

    def mock(self, name, line):
        (self.bin / name).write_text(f"#!/bin/sh\n{line}\n")
        (self.bin / name).chmod(0o755)

    def run(self, *packages, **environment):
        settings = {"PATH": str(self.bin), "DEBIAN_KEYRING": str(self.folder / "keys")}
        return execute([ROOT / "packaging/debian-tree.sh", "riscv64", self.tree, *packages],
                       env=settings | environment, text=True)


@pytest.fixture
def fetcher(tmp_path):
    return Fetcher(tmp_path)


def test_the_tree_comes_from_apts_mirror_and_again_only_for_other_packages(fetcher):
    for packages, mirror in ((["a"], ""), (["a"], "file:/other"), (["a", "b"], "file:/other")):
        assert fetcher.run(*packages, DEBIAN_MIRROR=mirror).returncode == 0
        wanted = "file:/other" if "b" in packages else "file:/own/debian/"
        assert (fetcher.tree / "mirror").read_text().strip() == wanted
    assert os.listdir(fetcher.tree.parent) == ["tree"]


def test_a_failed_download_leaves_nothing_and_names_the_remedies(fetcher):
    done = fetcher.run("a", STATUS="1")
    assert done.returncode == 1 and "DEBIAN_MIRROR" in done.stderr
    assert "DEBIAN_KEYRING" in done.stderr and os.listdir(fetcher.tree.parent) == []


@pytest.mark.parametrize("file, package", [("bin/mmdebstrap", "mmdebstrap"),
                                           ("keys", "debian-archive-keyring")])
def test_what_is_missing_is_named_with_its_package(fetcher, file, package):
    (fetcher.folder / file).unlink()
    done = fetcher.run("a")
    assert done.returncode == 1 and done.stderr.startswith("fatal:") and package in done.stderr


def test_a_folder_of_the_users_is_not_replaced(fetcher):
    (fetcher.tree / "mine").mkdir(parents=True)
    assert fetcher.run("a").returncode == 1 and os.listdir(fetcher.tree) == ["mine"]
