"""make install and uninstall, with the binary under test. .ci/installs tests the whole way."""
import os

import pytest

from harness import ROOT, SIM, execute

PREFIX = "opt/Ann's sim"


def make(target, stage):
    done = execute(["make", "-C", ROOT, f"BUILD={SIM.parent}", "-o", SIM, target,
                    f"DESTDIR={stage}", f"PREFIX=/{PREFIX}"], env={"PATH": os.environ["PATH"]},
                   umask=0o077)
    assert done.returncode == 0, done.stderr


def files_under(folder):
    return [path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir()]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    stage = tmp_path_factory.mktemp("stage")
    make("install", stage)
    make("install", stage)  # over itself
    # As a package would be: what was staged must not know where.
    return stage.rename(stage.with_name(stage.name + "-moved")) / PREFIX


def test_every_name_runs_and_has_its_page_and_completion(installed):
    for name in ("sample", "outorder", "cache", "bpred", "profile", "cheetah", "safe", "fast"):
        done = execute([installed / f"bin/sim-{name}", "--help"], text=True)
        assert done.stdout.startswith(f"usage: sim-{name} ")
        assert ".TH" in (installed / f"share/man/man1/sim-{name}.1").read_text()
        completion = installed / f"share/bash-completion/completions/sim-{name}"
        assert "complete -F" in completion.read_text()


def test_presets_header_and_examples_are_there_for_all_to_read(installed):
    for source, place in [("configs/u74.cfg", "share/sim-sample/configs/u74.cfg"),
                          ("examples/roi.h", "include/sim-sample/roi.h"),
                          ("docs/report.png", "share/doc/sim-sample/docs/report.png")]:
        assert (installed / place).read_bytes() == (ROOT / source).read_bytes()
    examples = installed / "share/doc/sim-sample/examples"
    assert (examples / "hazards/sum.S").exists() and (examples / "batch/mibench.txt").exists()
    assert all(path.stat().st_mode & 0o026 == 0o004 for path in installed.rglob("*"))


def test_uninstall_removes_its_own_files_alone(tmp_path):
    make("install", tmp_path)
    others = [tmp_path / PREFIX / "bin/sim-other",
              tmp_path / PREFIX / "share/sim-sample/configs/mine.cfg"]
    for path in others:
        path.touch()
    make("uninstall", tmp_path)
    assert sorted(files_under(tmp_path)) == others
    assert not (tmp_path / PREFIX / "share/doc/sim-sample").exists()
