"""Sockets, the loopback, FIFOs, timerfd, signalfd and System V objects."""
import os
import socket
import threading

import pytest

from harness import MODES, build, qemu, sim
from test_linux import assert_passed, cases

FAST = MODES["jit"]
SOURCES = ["sockets.c", "events.c", "sysv.c"]
NAME = f"NAME=/sim-sample-test-{os.getpid()}"  # for objects in /dev/shm


@pytest.fixture
def folders(tmp_path):
    """Gives a new, empty one at each call."""
    def make():
        folder = tmp_path / f"{len(os.listdir(tmp_path)):03}"
        folder.mkdir()
        return folder
    return make


def has_ipv6():
    try:
        with socket.socket(socket.AF_INET6) as probe:
            probe.bind(("::1", 0))
    except OSError:
        return False
    return True


@pytest.mark.parametrize("source", SOURCES)
def test_the_cases_describe_real_linux(source, tmp_path):
    if not has_ipv6():
        pytest.skip("this host's loopback has no IPv6")
    assert_passed(qemu("-E", NAME, build(source), cwd=tmp_path), cases(source))


@pytest.mark.parametrize("options", [*MODES.values(), ["-cores", 3], ["-sandbox", ".", *FAST],
                                     ["-guest:quantum", 100, "-seed", 5, *FAST]], ids=str)
@pytest.mark.parametrize("source", SOURCES)
def test_the_cases_pass(source, options, tmp_path):
    run = sim("-env", NAME, *options, build(source), cwd=tmp_path)
    assert_passed(run, cases(source))
    assert "ENOSYS" not in run.stderr


@pytest.mark.parametrize("source", SOURCES)
def test_later_passes_and_workers_repeat_the_first(source, folders):
    """-validate replays the run in full detail, and -j forks workers."""
    command = ["-sample", "smarts", "-validate", "-guest:clock", "instructions", "-env", NAME,
               build(source)]
    alone, parallel = (sim("-j", jobs, *command, cwd=folders()) for jobs in (1, 2))
    assert_passed(alone, cases(source))
    assert (parallel.stdout, parallel.stats) == (alone.stdout, alone.stats)
    assert "differently" not in alone.stderr + parallel.stderr


@pytest.mark.parametrize("source", SOURCES)
def test_checkpoints_anywhere_resume_to_the_same_end(source, folders):
    command = ["-env", NAME, build(source)]
    total = sim(*command, name="sim-fast", cwd=folders()).stats["sim_num_insn"]
    places, folder = [total * i // 40 for i in range(1, 40)], folders()
    whole = sim("-eio:write", "run.eio", "-chkpt:write", "x",
                *(word for at in places for word in ("-chkpt:at", at)), *command,
                name="sim-fast", cwd=folder)
    assert_passed(whole, cases(source))
    for at in places:
        rest = sim("-chkpt", f"x-{at}", "run.eio", name="sim-fast", cwd=folder)
        assert (rest.status, rest.stats["sim_num_insn"]) == (0, total - at)
        assert rest.json["warnings"] == []
        assert whole.stdout.endswith(rest.stdout)
    on_cores = sim("-cores", 2, "-sample", "none", "-chkpt", f"x-{places[20]}", "run.eio",
                   cwd=folder)
    assert on_cores.status == 0 and whole.stdout.endswith(on_cores.stdout)


def isolated(*names, options=(), **keywords):
    run = sim(*options, build("isolated.c", static=False), *names, name="sim-fast", **keywords)
    assert_passed(run, list(names))
    return run


def test_the_hosts_servers_are_out_of_reach(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as port, socket.socket(socket.AF_UNIX) as path:
        path.bind("host.socket")
        path.listen()
        run = isolated("the_hosts_servers_are_out_of_reach",
                       options=["-env", f"PORT={port.getsockname()[1]}"])
        for server in (port, path):
            server.setblocking(False)
            pytest.raises(BlockingIOError, server.accept)
    assert any("host's servers" in text for text in run.json["notes"])


def test_other_addresses_are_unreachable_and_reported():
    [warning] = isolated("other_addresses_are_unreachable").json["warnings"]
    assert "ENETUNREACH" in warning


@pytest.mark.parametrize("options", [[], ["-sandbox", "."]], ids=str)
def test_the_loopback(options):
    run = isolated("wildcards", "localhost_resolves", "every_listed_address_can_be_bound",
                   "no_capabilities", "descriptors_in_flight_are_bounded", options=options)
    assert run.json["warnings"] == []


def test_buffers_count_against_the_limit_on_memory():
    # The stack takes 8 MiB, and the program with its libraries less than 2.
    run = isolated("buffers_are_memory", options=["-guest:memory", "32M"])
    assert int(run.stdout.split()[0]) in (22, 23)


def test_the_number_of_sockets_is_limited():
    # Five listeners and the last client are among the 16,384.
    run = isolated("waiting_connections_are_bounded")
    assert int(run.stdout.split()[0]) == 16384 - 5 - 1
    assert any("16384 sockets" in warning for warning in run.json["warnings"])


def test_a_fifo_of_the_hosts_serves_whoever_opens_the_other_end(tmp_path):
    os.mkfifo(tmp_path / "fifo")
    isolated("a_fifo_of_the_hosts_joins_two_processes", cwd=tmp_path)
    threading.Thread(target=(tmp_path / "fifo").write_text, args=["host"], daemon=True).start()
    isolated("a_fifo_of_the_hosts_still_reaches_the_host", cwd=tmp_path)


@pytest.mark.parametrize("seed", range(int(os.environ.get("WILD_SEEDS", 2))))
def test_wild_calls_and_their_replay(seed, tmp_path):
    """wild-ipc.c has 39 kinds of call, and nearly all must have succeeded at some time."""
    first = sim("-sandbox", ".", "-guest:memory", "64M", "-eio:write", "run.eio",
                "-chkpt:write", "x", "-chkpt:at", "4M", build("wild-ipc.c"), seed, 40000,
                name="sim-fast", cwd=tmp_path)
    assert first.status == 0 and int(first.stdout) >= 37, first.stderr[-2000:]
    rest = sim("-chkpt", "x", "run.eio", name="sim-fast", cwd=tmp_path)
    assert rest.stdout == first.stdout
    assert rest.stats["sim_num_insn"] == first.stats["sim_num_insn"] - 4_000_000
