"""Building guest programs, and running them under sim-sample and qemu-user."""
import fcntl
import hashlib
import json
import os
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
GUESTS = ROOT / "tests" / "guests"
# A guest's path is on its stack, so its length must not depend on where the checkout is.
CACHE = Path(f"/tmp/sim-sample-guests-{os.getuid():010}")
CACHE.mkdir(mode=0o700, exist_ok=True)
assert CACHE.stat().st_uid == os.getuid(), f"{CACHE} belongs to another user"
SIM = Path(os.environ.get("SIM_SAMPLE", ROOT / "build" / "sim-sample"))
SYSROOT = "/usr/riscv64-linux-gnu"
TIMEOUT = 300

# Every level, and both engines.
MODES: dict[str, list[str]] = {
    "jit": ["-sample", "none", "-fastfwd", "1e15", "-engine", "jit"],
    "interp": ["-sample", "none", "-fastfwd", "1e15", "-engine", "interp"],
    "warm": ["-sample", "none", "-warmup", "1e15"],
    "detail": ["-sample", "none"],
    "sampled": [],
}
PICOLIBC = "--specs=picolibc.specs"  # Among the flags, it chooses the bare-metal compiler.
COMPILERS = {".c": "gcc", ".S": "gcc", ".cc": "g++", ".f90": "gfortran"}


def build(source, *flags, static=True):
    """Cross-compiles a file (absolute, or under tests/guests) once, and returns the program."""
    source = GUESTS / source
    inputs = [source, *sorted(source.parent.glob("*.h"))]
    named = str(source) if "-g" in flags else ""  # Debug information holds the path.
    key = repr((flags, static, named)).encode() + b"".join(path.read_bytes() for path in inputs)
    program = CACHE / hashlib.sha256(key).hexdigest()[:16] / source.stem
    program.parent.mkdir(parents=True, exist_ok=True)
    with open(program.with_suffix(".lock"), "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not program.exists():
            compile_guest(source, program.with_suffix(".new"), flags, static)
            program.with_suffix(".new").rename(program)
    return program


def build_with_decoder(source, *flags):
    """For a guest that compiles the decoder in, and so is built afresh when that changes."""
    decoder = [ROOT / "isa/decode.c", ROOT / "isa/vector/operands.c"]
    inputs = [*decoder, ROOT / "machine.def", ROOT / "tests/support/awkward.h",
              *sorted(ROOT.glob("isa/**/*.h")), ROOT / "isa/vector/vector.def"]
    version = hashlib.sha256(b"".join(path.read_bytes() for path in inputs)).hexdigest()
    return build(source, f"-I{ROOT}", *decoder, f"-DSOURCES={version}", *flags)


def compile_guest(source, program, flags, static):
    if source.suffix == ".go":
        go = {"GOOS": "linux", "GOARCH": "riscv64", "GOCACHE": str(CACHE / "go")}
        subprocess.run(["go", "build", "-o", program, source], env=os.environ | go, check=True)
        return
    system = "unknown-elf" if PICOLIBC in flags else "linux-gnu"
    compiler = f"riscv64-{system}-{COMPILERS[source.suffix]}"
    linkage = ["-static"] if static else []
    subprocess.run([compiler, "-O2", *linkage, source, "-o", program, *flags], check=True)


def tool(name):
    """The binary under one of SimpleScalar's names."""
    link = SIM.parent / name
    try:
        link.symlink_to(SIM.name)
    except FileExistsError:
        pass
    return link


@dataclass
class Run:
    status: int
    stdout: bytes
    stderr: str
    json: dict

    @property
    def stats(self):
        """The statistics, without those of the host's speed."""
        host = ("sim_elapsed_time", "sim_inst_rate")
        return {name: value for name, value in self.json["stats"].items() if name not in host}

    def assert_fatal(self, *words):
        lines = [line for line in self.stderr.splitlines() if line.startswith("fatal: ")]
        assert self.status == 1 and len(lines) == 1, self.stderr
        assert "simulation statistics" not in self.stderr
        for word in words:
            assert str(word) in lines[0]


def execute(command, **keywords):
    if "input" not in keywords:
        keywords.setdefault("stdin", subprocess.DEVNULL)
    keywords.setdefault("stdout", subprocess.PIPE)
    return subprocess.run([str(word) for word in command], stderr=subprocess.PIPE,
                          timeout=TIMEOUT, **keywords)


def sim(*words, name=None, **keywords):
    """Runs the simulator; other keywords go to subprocess.run."""
    with tempfile.TemporaryDirectory() as folder:
        results = Path(folder) / "results.json"
        done = execute([tool(name) if name else SIM, "-json", results, *words], **keywords)
        parsed = json.loads(results.read_text()) if results.exists() else None
    return Run(done.returncode, done.stdout, done.stderr.decode(errors="replace"), parsed)


def qemu(*words, **keywords):
    keywords.setdefault("env", {"PATH": os.environ["PATH"]})
    done = execute(["qemu-riscv64", "-L", SYSROOT, *words], **keywords)
    status = done.returncode if done.returncode >= 0 else 128 - done.returncode
    return Run(status, done.stdout, done.stderr.decode(errors="replace"), None)


def qemu_rva23(*words, vlen=128):
    """qemu-user 10 or later, with every extension that the simulator has."""
    cpu = f"rva23u64,zbc=true,zfh=true,zvfh=true,vlen={vlen}"
    done = execute([ROOT / "tests/support/oracle.sh", "qemu-riscv64", "-cpu", cpu, *words])
    assert done.returncode == 0, done.stderr
    return done.stdout
