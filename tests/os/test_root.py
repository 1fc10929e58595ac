"""-root: a distribution's tree; and the host's libraries and locales, where a sysroot has none."""
import os
import re
import shutil
from pathlib import Path

import pytest

from harness import SYSROOT, build, sim
from test_files import shell

MULTIARCH = Path("/usr/lib/riscv64-linux-gnu")
LINKER_SCRIPT = "ldscripts/elf64lriscv.x"  # the cross linker installs it there


@pytest.fixture
def tree(tmp_path):
    """A tree with a merged /usr and Debian's alternatives. Beside it are a working folder and a
    secret."""
    root = tmp_path / "tree"
    for folder in ("usr/bin", "usr/lib", "usr/share/data", "etc/alternatives", "tmp", "proc"):
        (root / folder).mkdir(parents=True)
    for name in ("ld-linux-riscv64-lp64d.so.1", "libc.so.6"):
        shutil.copy(f"{SYSROOT}/lib/{name}", root / "usr/lib")
    shutil.copy(build("shell.c", static=False), root / "usr/bin/shell-1.0")
    for name in ("usr/share/data/a", "etc/os-release", "tmp/hidden", "proc/hidden"):
        (root / name).write_text(f"tree {name}\n")
    (tmp_path / "secret").write_text("secret\n")
    (tmp_path / "work").mkdir()
    links = {"lib": "usr/lib", "bin": "usr/bin", "usr/bin/shell": "/etc/alternatives/shell",
             "etc/alternatives/shell": "/usr/bin/shell-1.0", "etc/data": "/usr/share/data",
             "etc/absolute": tmp_path / "secret", "etc/relative": "../../secret",
             "etc/host": "/usr/bin/env", "etc/name": "/proc/self/comm"}
    for name, target in links.items():
        (root / name).symlink_to(target)
    return root


def inside(tree, *commands, options=(), program="/bin/shell"):
    run = sim("-root", tree, *options, program, *commands, cwd=tree.parent / "work",
              name="sim-fast")
    assert (run.status, run.json["warnings"]) == (0, []), run.stderr
    return run.stdout.decode().splitlines()


def snapshot(folder):
    return {path: path.lstat().st_ctime_ns for path in folder.rglob("*")}


@pytest.mark.parametrize("program", ["/bin/shell", "../tree/usr/bin/shell"])
@pytest.mark.parametrize("options", [[], ["-sandbox", "."]], ids=str)
def test_paths_are_looked_up_in_the_tree_first(tree, program, options):
    assert inside(tree, "cat,/etc/os-release", "cat,/etc/data/a", "realpath,/proc/self/exe",
                  "ls,/usr", "catat,/,usr/share/data/a", "cat,/tmp/../etc/data/a", "cd,/etc/data",
                  "realpath,.", "cat,../../../../../etc/os-release", program=program,
                  options=options) == [
        "tree etc/os-release", "tree usr/share/data/a", "/usr/bin/shell-1.0", ". .. bin lib share ",
        "tree usr/share/data/a", "tree usr/share/data/a", "/usr/share/data", "tree etc/os-release"]


@pytest.mark.parametrize("program", ["./script", "/bin/script"])
@pytest.mark.parametrize("options", [[], ["-sandbox", "."], ["-cores", 2]], ids=str)
def test_a_script_runs_in_its_interpreter(tree, program, options):
    """As on Linux, the interpreter gets its own argument, the script's name, then the rest."""
    work = tree.parent / "work"
    shutil.copy(build("hello.c", "-lm"), tree / "usr/bin/hello")
    for folder in (work, tree / "usr/bin"):
        (folder / "script").write_text("#!/bin/hello one word\n")
    first = sim("-root", tree, *options, "-eio:write", "run.eio", program, "a b", cwd=work)
    for run in (first, sim("run.eio", cwd=work, name="sim-fast")):
        assert re.findall(r"\[(.*)\]", run.stdout.decode()) == ["one word", program, "a b"]
        assert (run.status, run.json["warnings"]) == (44, [])


def test_a_scripts_interpreter_must_be_within_the_sandbox(tree):
    work = tree.parent / "work"
    outside = shutil.copy(build("shell.c"), tree.parent)
    (work / "script").write_text(f"#!{outside}\n")
    run = sim("-root", tree, "-sandbox", work, work / "script", name="sim-fast")
    assert run.status == 1 and f"cannot run {outside}" in run.stderr
    assert "Permission denied" in run.stderr


def test_what_the_tree_lacks_is_as_without_it(tree):
    work = tree.parent / "work"
    lines = inside(tree, "cat,/etc/hostname", f"cat,{tree.parent}/secret", "cat,/tmp/hidden",
                   "cat,/proc/hidden", "cat,/etc/name", "append,near,x", f"append,{work}/far,y",
                   "stat,/usr/bin/env")
    assert lines[:-1] == ["sim-sample", "secret", "ENOENT", "ENOENT", "shell"]
    assert int(lines[-1].split()[1]) == Path("/usr/bin/env").stat().st_size
    assert [(work / name).read_text() for name in ("near", "far")] == ["x", "y"]
    assert inside(tree, "cat,/etc/data/a", program=build("shell.c")) == ["tree usr/share/data/a"]


def test_links_of_the_tree_stay_in_it(tree):
    assert inside(tree, "cat,/etc/absolute", "cat,/etc/relative", "stat,/etc/host",
                  f"cat,{tree}/etc/absolute", f"cat,{tree}/etc/data/a") \
        == ["ENOENT"] * 4 + ["tree usr/share/data/a"]


def test_the_tree_is_read_only(tree):
    before = snapshot(tree)
    attempts = ["append,/etc/data/a,x", "append,/etc/new,x", "append,/new,x", "mkdir,/usr/new",
                "rm,/etc/os-release", "chmod,/usr", "touch,/usr", "truncate,/etc/os-release",
                "mv,/etc/os-release,got", "symlink,x,/etc/new"]
    assert inside(tree, *attempts) == ["EROFS"] * len(attempts)
    assert inside(tree, f"append,{tree}/etc/os-release,x", "mkdir,../tree/new", "mv,../tree,moved",
                  "ln,/etc/os-release,hard") == ["EACCES"] * 3 + ["EXDEV"]
    assert snapshot(tree) == before


def test_the_sandbox_holds(tree):
    secret = tree.parent / "secret"
    assert inside(tree, f"cat,{secret}", "cat,../secret", f"cat,/usr/..{secret}",
                  "cat,/etc/absolute", "stat,/usr/bin/env", "stat,/usr/bin/absent",
                  options=["-sandbox", "."]) == ["EACCES"] * 3 + ["ENOENT"] * 3


def test_a_recording_needs_no_tree(tree, tmp_path):
    commands = ["cat,/etc/data/a", "cat,/etc/hostname", "stat,/usr/bin/env", "cat,/usr/absent"]
    first = sim("-root", tree, "-eio:write", tmp_path / "run.eio", "/bin/shell", *commands)
    shutil.rmtree(tree)
    again = sim(tmp_path / "run.eio")
    assert first.stdout.startswith(b"tree usr/share/data/a\nsim-sample\n")
    assert (again.stdout, again.stats, again.json["warnings"]) == (first.stdout, first.stats, [])


def test_the_place_of_the_tree_does_not_change_the_run(tree):
    command = ["/bin/shell", "realpath,/proc/self/exe", "realpath,/etc/data/a"]
    first = sim("-root", tree, *command)
    moved = tree.rename(tree.parent / ("longer" * 10))
    assert first.status == 0 and sim("-root", moved, *command).stats == first.stats


def test_only_sources_with_compiled_forms_show_their_times(tree):
    for name in ("module.py", "header.h"):
        (tree / "usr" / name).touch()
        os.utime(tree / "usr" / name, (1800000000, 1800000000))
    lines = inside(tree, "stat,/usr/module.py", "stat,/usr/header.h")
    assert [int(line.split()[-1]) for line in lines] == [1800000000, 1735689600]  # 1 January 2025


def test_mistakes_are_fatal(tree):
    sim("-root", tree, "/usr/bin/absent").assert_fatal("/usr/bin/absent", tree)
    sim("-root", tree / "absent", "/bin/shell").assert_fatal("-root", "absent")
    sim("-root", tree, "-sysroot", SYSROOT, "/bin/shell").assert_fatal("-sysroot")


def test_the_hosts_riscv_libraries_can_be_read_but_not_changed():
    script = (MULTIARCH / LINKER_SCRIPT).read_text().splitlines()
    for folder in (MULTIARCH, "/lib/riscv64-linux-gnu"):
        assert shell(f"cat,{folder}/{LINKER_SCRIPT}") == script
    assert shell(f"append,{MULTIARCH}/ldscripts/absent/new,x", f"touch,{MULTIARCH}/ldscripts") \
        == ["ENOENT", "EROFS"]


def test_no_way_leads_from_those_libraries_out_of_a_sandbox(tmp_path):
    (tmp_path / "box").mkdir()
    (tmp_path / "secret").write_text("secret\n")
    assert shell(f"cat,{MULTIARCH}/ldscripts/../../../..{tmp_path}/secret",
                 options=["-sandbox", tmp_path / "box"]) in (["ENOENT"], ["EACCES"])
