"""Runs the simulator under -gdb, and talks to it through gdb-multiarch or in bare packets."""
import contextlib
import json
import shlex
import socket
import subprocess
from dataclasses import dataclass

from harness import SIM, Run, execute, tool

SECONDS = 120


@dataclass
class Target:
    child: subprocess.Popen
    address: str
    run: Run | None = None  # once the block has ended


@contextlib.contextmanager
def waiting(folder, *words, name=None, address="0"):
    """The simulator, once it has said where it waits for gdb."""
    command = [tool(name) if name else SIM, "-json", "results.json", "-gdb", address, *words]
    child = subprocess.Popen([str(word) for word in command], cwd=folder, bufsize=0,
                             stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
                             stderr=subprocess.PIPE)
    try:
        lines = iter(child.stderr.readline, b"")
        invitation = next(line for line in lines if line.startswith(b"sim: waiting for gdb"))
        target = Target(child, shlex.split(invitation.decode())[-1].removeprefix("target remote "))
        yield target
        output, errors = child.communicate(timeout=SECONDS)
        target.run = Run(child.returncode, output, errors.decode(errors="replace"),
                         json.loads((folder / "results.json").read_text()))
    finally:
        child.kill()
        child.wait()


def gdb_command(target, commands):
    lines = ["set confirm off", f"target remote {target.address}", *commands]
    return ["gdb-multiarch", "-nx", "-batch", "-iex", "set debuginfod enabled off",
            *(word for line in lines for word in ("-ex", line))]


def debug(folder, words, *commands, **keywords):
    """Gives all that gdb printed, and the run. gdb is told of no file."""
    with waiting(folder, *words, **keywords) as target:
        done = execute(["sh", "-c", '"$@" 2>&1', "sh", *gdb_command(target, commands)], cwd=folder)
    return done.stdout.decode(errors="replace"), target.run


class Client:
    def __init__(self, target):
        host, port = target.address.split(":")
        self.socket = socket.create_connection((host, int(port)), timeout=SECONDS)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.input = self.socket.makefile("rb")

    def send(self, data):
        self.socket.sendall(b"$%s#%02x" % (data, sum(data) % 256))

    def receive(self):
        packet = b"".join(iter(lambda: self.input.read(1) or b"#", b"#"))
        data = packet.partition(b"$")[2]
        assert int(self.input.read(2), 16) == sum(data) % 256
        return data

    def ask(self, data):
        self.send(data)
        return self.receive()

    def close(self):
        self.input.close()
        self.socket.close()
