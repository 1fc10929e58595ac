"""The guest's files: calls, standard streams, /proc, the sysroot and the sandbox."""
import os
import pty
import re
import shutil
import signal
import subprocess
import threading
from pathlib import Path

import pytest

from harness import GUESTS, MODES, SIM, SYSROOT, TIMEOUT, build, qemu, sim

FAST = MODES["jit"]
every_mode = pytest.mark.parametrize("mode", MODES.values(), ids=MODES)


def shell(*commands, options=(), **keywords):
    run = sim(*FAST, *options, build("shell.c"), *commands, **keywords)
    assert run.status == 0, run.stderr
    return run.stdout.decode().splitlines()


def all_cases_pass(source):
    names = re.findall(r"^CASE\((\w+)\)", (GUESTS / source).read_text(), re.MULTILINE)
    return "".join(f"ok {name}\n" for name in names)


@pytest.mark.parametrize("source", ["files.c", "pipes.c"])
def test_the_cases_describe_real_linux(source, tmp_path):
    assert qemu(build(source), cwd=tmp_path).stdout.decode() == all_cases_pass(source)


@every_mode
def test_file_calls(mode, tmp_path):
    run = sim(*mode, build("files.c"), cwd=tmp_path)
    assert (run.stdout.decode(), run.status) == (all_cases_pass("files.c"), 0)
    assert (tmp_path / "mapped").read_bytes()[4096:] == b"!econd"


@every_mode
def test_pipes_and_polling(mode):
    run = sim(*mode, build("pipes.c"))
    assert (run.stdout.decode(), run.status) == (all_cases_pass("pipes.c"), 0)


@pytest.mark.parametrize("seed", range(int(os.environ.get("NAME_SEEDS", 4))))
def test_random_operations_on_names_agree_with_linux(seed, tmp_path):
    for name in ("real", "simulated"):
        (tmp_path / name / "top").mkdir(parents=True)
    sandbox = ["-sandbox", tmp_path / "simulated"] if seed % 2 else []
    expected = qemu(build("names.c"), seed, 3000, cwd=tmp_path / "real/top")
    run = sim(*FAST, *sandbox, build("names.c"), seed, 3000, cwd=tmp_path / "simulated/top")
    assert expected.stdout.count(b"\n") == 3000
    assert run.stdout.splitlines() == expected.stdout.splitlines()


# Standard streams

def chopped(data):
    """A pipe that delivers the data in small pieces."""
    reader, writer = os.pipe()

    def feed():
        with open(writer, "wb", buffering=0) as pipe:
            for start in range(0, len(data), 333):
                pipe.write(data[start:start + 333])

    threading.Thread(target=feed, daemon=True).start()
    return open(reader, "rb")


@every_mode
@pytest.mark.parametrize("command", ["digest,100", "lines,3"])
def test_input_from_a_file_or_a_pipe_gives_the_same_run(mode, command, tmp_path):
    data = b"".join(b"line %d\n" % i for i in range(20000 if "digest" in command else 1000))
    (tmp_path / "input").write_bytes(data)
    with open(tmp_path / "input", "rb") as file, chopped(data) as pipe:
        runs = [sim(*mode, build("shell.c"), command, stdin=source) for source in (file, pipe)]
    with open(tmp_path / "input", "rb") as file:
        expected = qemu(build("shell.c"), command, stdin=file).stdout
    assert runs[0].stdout == runs[1].stdout == expected
    assert runs[0].stats == runs[1].stats


def test_redirected_input_can_be_measured_sought_in_and_mapped(tmp_path):
    (tmp_path / "input").write_text("abcdef")
    with open(tmp_path / "input") as file:
        assert shell("measure", stdin=file) == ["6 e b"]
    assert shell("measure", input=b"abcdef") == ["ESPIPE"]


@pytest.mark.parametrize("static", [True, False])
def test_fortran_runs_alike_on_files_and_pipes_and_can_still_rewind(static, tmp_path):
    program, numbers = build("rewind.f90", static=static), b"1\n2\n3\n4\n"
    (tmp_path / "input").write_bytes(numbers)
    piped = sim("-sample", "none", program, input=numbers)
    with open(tmp_path / "input") as file, open(tmp_path / "output", "wb") as output:
        redirected = sim("-sample", "none", program, stdin=file, stdout=output)
    assert redirected.stats == piped.stats
    assert (tmp_path / "output").read_bytes() == piped.stdout == b"1 2\n"
    with open(tmp_path / "input") as file:
        assert sim(*FAST, program, "again", stdin=file).stdout == b"1 2\n2\n10 8\n"


def test_redirected_output_can_be_sought_in_and_so_can_its_replay(tmp_path):
    commands = ["write,1,size ? body", "seek,5", "write,1,4"]
    recording = tmp_path / "run.eio"
    for words in (["-eio:write", recording, build("shell.c"), *commands], [recording]):
        with open(tmp_path / "output", "wb") as output:
            sim(*FAST, *words, stdout=output)
        assert (tmp_path / "output").read_text() == "size 4 body"
    assert "redirect it to a file" in sim(*FAST, recording).stderr
    assert shell(*commands) == ["size ? body4ESPIPE"]


def test_mappings_that_would_mislead_the_program_are_reported(tmp_path):
    (tmp_path / "data").write_bytes(bytes(3 * 4096))
    run = sim(build("shell.c"), "regrow,data", cwd=tmp_path)
    assert ["mremap" in text for text in run.json["warnings"]] == [True]
    assert sim(build("shell.c"), "alias,data", cwd=tmp_path).json["warnings"] == []
    assert sim(build("shell.c"), "regrow,/dev/zero").json["warnings"] == []


def test_unused_input_is_left_for_the_next_command(tmp_path):
    (tmp_path / "input").write_text("one\ntwo\n")
    with open(tmp_path / "input", "rb", buffering=0) as file:
        assert shell("lines,1", stdin=file) == ["one"]
        assert file.read() == b"two\n"


@every_mode
def test_where_output_goes_changes_nothing(mode, tmp_path):
    master, terminal = pty.openpty()
    command = [*mode, build("shell.c"), "stat,/dev/stdout", "cpus"]
    with open(tmp_path / "output", "wb") as file:
        targets = [subprocess.PIPE, file, terminal, subprocess.DEVNULL]
        runs = [sim(*command, stdout=target) for target in targets]
    assert all(run.stats == runs[0].stats for run in runs)
    assert (tmp_path / "output").read_bytes() == runs[0].stdout
    os.close(master)
    os.close(terminal)


def start(*commands, **keywords):
    return subprocess.Popen([SIM, *FAST, build("shell.c"), *commands], stdout=subprocess.PIPE,
                            stderr=subprocess.PIPE, **keywords)


def test_a_terminal_is_read_line_by_line_and_ctrl_c_ends_the_wait():
    master, terminal = pty.openpty()
    with start("lines,9", stdin=terminal) as process:
        watchdog = threading.Timer(TIMEOUT, process.kill)
        watchdog.start()
        for line in (b"first\n", b"second\n"):
            os.write(master, line)
            assert process.stdout.readline() == line
        process.send_signal(signal.SIGINT)
        assert b"simulation statistics" in process.stderr.read()
        watchdog.cancel()
    assert process.returncode == 128 + signal.SIGINT
    os.close(master)
    os.close(terminal)


def test_a_closed_reader_kills_the_guest_with_sigpipe():
    reader, writer = os.pipe()
    os.close(reader)
    run = sim(*FAST, build("shell.c"), "write,1,x", stdout=writer)
    os.close(writer)
    assert run.status == 128 + signal.SIGPIPE and "simulation statistics" in run.stderr


def test_named_pipes_and_process_substitution(tmp_path):
    os.mkfifo(tmp_path / "fifo")
    threading.Thread(target=(tmp_path / "fifo").write_text, args=["named\n"], daemon=True).start()
    with chopped(b"substituted\n") as pipe:
        lines = shell("cat,fifo", f"cat,/dev/fd/{pipe.fileno()}", cwd=tmp_path,
                      pass_fds=[pipe.fileno()])
    assert lines == ["named", "substituted"]


def test_the_simulators_descriptors_are_out_of_reach():
    commands = [f"write,{fd},x" for fd in range(3, 16)] + ["ls,/proc/self/fd"]
    assert shell(*commands) == ["EBADF"] * 13 + [". .. 0 1 2 3 "]


# The guest's view

@every_mode
def test_the_same_files_in_another_place_give_the_same_run(mode, tmp_path):
    runs = []
    for folder, names in [("a", "xyz"), ("a/much/longer/" + "name" * 20, "zyx")]:
        folder = tmp_path / folder
        (folder / "data").mkdir(parents=True)
        shutil.copy(build("shell.c"), folder)
        for name in names:
            (folder / "data" / name).write_text(name)
            os.utime(folder / "data" / name, (len(str(folder)),) * 2)
        runs.append(sim(*mode, "./shell", "ls,data", "stat,data/y", "stat,data",
                        "cat,data/../data/x", cwd=folder))
    assert runs[0].stdout.startswith(b". .. x y z \n") and runs[0].stdout.endswith(b"\nx")
    assert (runs[0].stdout, runs[0].stats) == (runs[1].stdout, runs[1].stats)


@pytest.mark.parametrize("static", [True, False])
def test_a_program_that_asks_gets_real_paths(static, tmp_path):
    (tmp_path / "inner").mkdir()
    program, here = build("shell.c", static=static), tmp_path.resolve()
    run = sim(*FAST, program, "realpath,/proc/self/exe", "realpath,.", "cd,inner", "realpath,.",
              "realpath,/proc/self/cwd/..", cwd=tmp_path)
    assert run.stdout.decode().splitlines() == [str(program), f"{here}", f"{here}/inner", f"{here}"]


def test_libraries_are_found_beside_the_program_wherever_it_lies(tmp_path):
    runs = []
    for folder in (tmp_path / "a", tmp_path / "a/much/longer/name"):
        (folder / "bin").mkdir(parents=True)
        (folder / "lib").mkdir()
        shutil.copy(build("host.c", "-Wl,-rpath,$ORIGIN/../lib", static=False), folder / "bin")
        shutil.copy(build("plugin.c", "-shared", "-fPIC", static=False), folder / "lib/libmine.so")
        runs.append(sim(*FAST, "bin/host", "libmine.so", cwd=folder))
    assert runs[0].stdout == qemu("bin/host", "libmine.so", cwd=folder).stdout
    assert (runs[0].status, runs[0].stats) == (0, runs[1].stats)


@every_mode
def test_proc_describes_the_guest(mode):
    run = sim(*mode, "-env", "A=b", "-guest:memory", "64M", build("shell.c"), "cpus",
              "cat,/proc/cpuinfo", "cat,/proc/meminfo", "cat,/proc/self/status",
              "cat,/proc/self/maps", "cat,/proc/self/stat", "cat,/proc/self/environ")
    text = run.stdout.decode()
    assert text.startswith("1 1\nprocessor\t: 0\n") and text.count("processor") == 1
    for pattern in [r"isa\s+: rv64imafdc", r"MemTotal: +65536 kB", r"Name:\tshell\n",
                    r"Threads:\t1\n", r"(?m)^00010000-\w+ r-xp", r"rw-p .*\[stack\]",
                    r"\n\d+ \(shell\) R( -?\d+){49}\nA=b\0$"]:
        assert re.search(pattern, text), pattern


def test_the_program_can_read_itself():
    run = sim(*FAST, build("shell.c"), "cat,/proc/self/exe")
    assert run.stdout == build("shell.c").read_bytes()


def test_random_devices_follow_the_seed():
    draws = [shell("random,/dev/urandom", options=["-seed", seed]) for seed in (1, 1, 2)]
    assert draws[0] == draws[1] != draws[2]


def test_the_hosts_proc_and_sys_cannot_be_reached(tmp_path):
    (tmp_path / "link").symlink_to("/proc/self")
    up = "../" * len(tmp_path.resolve().parts)
    routes = ["cat,/proc/self/mem", "cat,link/mem", f"cat,{up}proc/self/mem",
              "catat,/,proc/self/mem", "catat,/proc/self,mem", "cat,/proc/self/root/proc/self/mem",
              "cat,/dev/fd/../mem", f"cat,/proc/{os.getpid()}/limits", "cat,/lib/../proc/self/mem",
              "ls,/sys/kernel", "ls,/dev/pts", "cd,/proc/self", "cat,mem"]
    assert shell(*routes, cwd=tmp_path) == ["ENOENT"] * (len(routes) - 1)


# The sysroot

def test_the_hosts_library_settings_are_hidden():
    assert shell("stat,/etc/ld.so.cache", "stat,/etc/localtime", "ls,/usr/lib/locale") \
        == ["ENOENT"] * 3
    size = shell("stat,/lib/libc.so.6")[0].split()[1]
    assert int(size) == Path(SYSROOT, "lib/libc.so.6").stat().st_size


def test_a_sysroot_of_ones_own(tmp_path):
    program = build("shell.c", static=False)
    sim("-sysroot", tmp_path, program).assert_fatal("ld-linux-riscv64", "-sysroot")
    (tmp_path / "lib").mkdir()
    shutil.copy(f"{SYSROOT}/lib/ld-linux-riscv64-lp64d.so.1", tmp_path / "lib")
    run = sim("-sysroot", tmp_path, program)
    assert run.status == 127
    assert any("libc.so.6" in text and "-sysroot" in text for text in run.json["warnings"])

    shutil.copy(f"{SYSROOT}/lib/libc.so.6", tmp_path / "real")
    (tmp_path / "lib/libc.so.6").symlink_to("/real")
    run = sim("-sysroot", tmp_path, program, "cpus", "append,/lib/new,x")
    assert (run.stdout, run.json["warnings"]) == (b"1 1\nEROFS\n", [])


@pytest.mark.parametrize("option", ["-sysroot", "-sandbox"])
def test_a_bad_folder_is_fatal(option, tmp_path):
    sim(option, tmp_path / "absent", build("shell.c")).assert_fatal(option, "absent")
    sim(option, build("shell.c"), build("shell.c")).assert_fatal(option, "not a folder")


# The sandbox

@pytest.fixture
def box(tmp_path):
    """A sandbox, and beside it a secret and a folder whose name begins alike."""
    for folder in ("box/inner", "boxed"):
        (tmp_path / folder).mkdir(parents=True)
    for name in ("secret", "boxed/secret"):
        (tmp_path / name).write_text("secret\n")
    (tmp_path / "box/input").write_text("input\n")
    (tmp_path / "box/out").symlink_to(tmp_path)
    (tmp_path / "box/dangling").symlink_to("../made")
    return tmp_path / "box"


def survey(folder):
    return {path: (path.lstat().st_mode, path.lstat().st_ctime_ns) for path in folder.iterdir()
            if path.name != "box"}


@every_mode
def test_nothing_outside_the_sandbox_is_touched(mode, box):
    secret = box.parent / "secret"
    paths = [secret, "../secret", "inner/../../secret", "out/secret", "mine", "../boxed/secret",
             "/proc/self/cwd/../secret", f"/lib/..{secret}", "../absent"]
    actions = ["cat,{}", "stat,{}", "append,{},x", "chmod,{}", "touch,{}", "truncate,{}",
               "ln,{},hard"]
    attempts = [action.format(path) for path in paths for action in actions]
    attempts += ["rm,../secret", "mv,../secret,got", "mv,input,../gone", "ln,input,../gone",
                 "mkdir,../new", "symlink,x,../new", "append,dangling,x", "ls,..", "ls,/",
                 "catat,inner,../../secret", "cd,..", "chmod,..", "mv,../box,../moved", "rm,../box"]
    before = survey(box.parent)
    run = sim(*mode, "-sandbox", box, build("shell.c"), "symlink,../secret,mine", *attempts,
              cwd=box)
    assert run.stdout.decode().split() == ["EACCES"] * len(attempts)
    assert survey(box.parent) == before


def test_the_sysroot_is_read_only_in_a_sandbox(box):
    root = box.parent / "root"
    (root / "lib").mkdir(parents=True)
    (root / "lib/data").write_text("data\n")
    before = survey(root / "lib")
    lines = shell("cat,/lib/data", "append,/proc/self/fd/3,x", "append,/lib/data,x",
                  f"append,{root}/lib/data,x", "fchmod,/lib/data", "ln,/lib/data,hard",
                  "ln,/proc/self/fd/3,hard", "rm,/lib/data",
                  options=["-sandbox", box, "-sysroot", root], cwd=box)
    assert lines == ["data", "EACCES", "EROFS", "EACCES", "EPERM", "EXDEV", "EXDEV", "EROFS"]
    assert survey(root / "lib") == before


def test_a_descriptor_can_be_linked_only_if_it_is_for_writing(box):
    lines = shell("fchmod,input", "ln,/proc/self/fd/3,a", "append,new,x", "ln,/proc/self/fd/4,b",
                  cwd=box)
    assert lines == ["EXDEV"] and (box / "b").samefile(box / "new")


def test_programs_work_as_usual_inside_a_sandbox(box):
    run = sim(*FAST, "-sandbox", box, build("files.c"), cwd=box / "inner")
    assert run.stdout.decode() == all_cases_pass("files.c")


def test_a_guest_launched_from_outside_starts_in_the_sandbox(box):
    run = sim(*FAST, "-sandbox", "box", build("shell.c", static=False), "cat,input",
              "cat,box/input", f"cat,{box}/input", "tmpfile", "append,result,x", "cat,secret",
              cwd=box.parent)
    assert run.stdout.decode().split() == ["input"] * 3 + ["ENOENT"]
    assert (box / "result").read_text() == "x"
