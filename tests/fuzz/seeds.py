"""What each fuzzer starts from. A function here is named after its target, and gives its seeds."""
import gzip
import json
import shlex
import struct
import subprocess
import zlib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FIXTURES = ROOT / "tests/fixtures"
HEADER, TRAILER = 28, 12  # of an archive
NEXT_FILE = b"\f"

# For each target, the inputs that a short run tries. They take a second or two.
RUNS = {}


def target(runs):
    def register(function):
        RUNS[function.__name__] = runs
        return function
    return register


def fixture(name):
    return (FIXTURES / name).read_bytes()


def unpacked(archive):
    """As pack() in stored.c takes it."""
    return archive[:HEADER] + archive[-TRAILER:-4] + zlib.decompress(archive[HEADER:-TRAILER])


@target(runs=500)
def command(simulator, folder):
    lines = fixture("lab-lines.txt").decode().splitlines()
    lines += ["sim-sample -vs '-ruu:size 64 -machine u74' -vs '-bpred tage' -json a -csv b",
              "sim-sample -sweep ruu:size=16,32 -sweep 'mem:lat=18 2,90 4' -html c",
              "sim-sample -pipeview stderr @0x100:+20 -kanata k '#5:#9' -env A=b -roi:function f",
              "sim-sample -cache:dl3 l3:64:64:8:r -cache:victim 4 -prefetcher stride -warm 10k",
              "sim-sample -points:write p -points:count 2 -guest:stack 1M -guest:memory 64M",
              "sim-sample -cores 2 -clock:schedule 1k=0.5,2M=1 -sample pacsim -regions:write r",
              "sim-sample -cores 4 -vs '-ruu:size 8' -sample looppoint -power",
              "sim-sample -sample statistical -sweep ruu:size=8,32 -sweep:where 'lsq:size<9'",
              "sim-cheetah -R opt -C dm -a 5 -b 9 -c 14", "sim-profile -all -pcstat sim_num_refs"]
    lines += [f"sim-sample -machine {path.stem}" for path in sorted(ROOT.glob("configs/*.cfg"))]
    for line in lines:
        yield "\n".join(shlex.split(line, comments=not line.count("'#"))).encode()
    # Every option with its default, a heading at a time.
    for group in listing(simulator):
        policy = ["-sample", group[0].split()[1].rstrip(":")] if group[0][:8] == "-sample " else []
        words = [word for line in group[1:] if line.endswith("]") and line.startswith("  -")
                 for word in [line.split()[0], *line[line.rindex("[") + 1:-1].split()]]
        yield "\n".join(["sim-sample", *policy, *words]).encode()


def listing(simulator):
    text = subprocess.check_output([simulator, "--help", "all"], text=True)
    return [group.splitlines() for group in text.split("\n\n")[2:-1]]


@target(runs=600)
def config(simulator, folder):
    for path in sorted(ROOT.glob("configs/*.cfg")):
        yield path.read_bytes().replace(b"/", b" ")
    text = "-env 'A=it''s' \u2013ruu:size\u00a00x20 # note\r\n-vs \u201c-seed 1e3\u201d -roi off"
    for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32"):
        yield text.encode(encoding)
    yield b"-max:inst 1.5M -sample:error 2%" + NEXT_FILE + b"-machine u74\n-config inner.cfg"


@target(runs=2000)
def condition(simulator, folder):
    yield from (b"lsq:size <= ruu:size/2", b"2.5 * -mem:lat != 1k")


@target(runs=300)
def jobs(simulator, folder):
    yield b"a . -batch:status any p 'x y' <in >>out 2>&1\nb d -batch:after a p 0<&- 2>e &>f\n"
    yield b"# note\nc . -vs '-ruu:size 8' p\nd . -sweep ruu:size=8,32 -chkpt c -machine u74 p\n"
    yield "\u00e9 . -points:read lib\r\n".encode("utf-16")


@target(runs=500)
def debugger(simulator, folder):
    yield b"s 3\nregs\nfpregs\nprint sp+16-a0\nmem sp 64\ndis pc 4\nb pc+8\nc\ndelete\nstats sim\nq"


@target(runs=600)
def gdb(simulator, folder):
    """After the first packet, checksums are not checked."""
    sessions = [
        b"qSupported:multiprocess+;exec-events+ ? qXfer:features:read:target.xml:0,100 g p20 "
        b"qXfer:auxv:read::0,100 qXfer:exec-file:read:3e8:0,100 qXfer:siginfo:read::0,80 "
        b"qfThreadInfo qThreadExtraInfo,p3e8.3e8 Hgp3e8.3e8 qC T3e8 qGetTLSAddr:3e8,0,0 D",
        b"s Z0,10110,4 Z2,11000,8 vCont;s:p3e8.3e8;c m10000,40 M10110,4:13000000 X10114,2:}]a c "
        b"z0,10110,4 P5=0100000000000000 P44=" + b"11" * 16 + b" C0b vKill;3e8",
        b"qRcmd,7768657265 qRcmd,6379636c652033 c qRcmd,706970656c696e65 vFile:open:74696e79,0,0 "
        b"vFile:pread:0,10,0 vFile:fstat:0 vFile:close:0 G" + b"01" * 264 + b" S1e k",
    ]
    for first in (b"", b"+"):
        for session in sessions:
            yield first + b"$QStartNoAckMode#b0" + b"".join(b"$%s#00" % packet
                                                            for packet in session.split())


@target(runs=1000)
def archive(simulator, folder):
    yield fixture("tiny.eio")[:-4]


@target(runs=600)
def recording(simulator, folder):
    for name in ("tiny.eio", "tour.eio", "timed.eio", "opened.eio", "childless.eio", "rars.eio"):
        yield unpacked(fixture(name))


@target(runs=600)
def checkpoint(simulator, folder):
    yield unpacked(fixture("tour.chkpt"))


@target(runs=300)
def checkpoint_2(simulator, folder):
    yield unpacked(fixture("timed.chkpt"))


@target(runs=300)
def checkpoint_3(simulator, folder):
    yield unpacked(fixture("opened.chkpt"))


@target(runs=300)
def checkpoint_4(simulator, folder):
    yield unpacked(fixture("family.chkpt"))


@target(runs=300)
def checkpoint_5(simulator, folder):
    yield unpacked(fixture("pages.chkpt"))


@target(runs=300)
def checkpoint_6(simulator, folder):
    yield unpacked(fixture("rv32.chkpt"))


@target(runs=600)
def elf(simulator, folder):
    for flags in (["-static", "-g"], ["-pie", "-Wl,--build-id"]):
        subprocess.run(["riscv64-linux-gnu-gcc", "-nostdlib", *flags, "-o", folder / "seed",
                        "tiny.S"], cwd=FIXTURES, check=True)
        yield (folder / "seed").read_bytes()
    subprocess.run(["riscv64-linux-gnu-gcc", "-nostdlib", "-static", "-march=rv32i_zicsr",
                    "-mabi=ilp32", "-o", folder / "seed", ROOT / "tests/guests/rv32/machine.S"],
                   check=True)
    yield (folder / "seed").read_bytes()


@target(runs=300)
def profile(simulator, folder):
    for program in ("tiny.eio", "tour.eio"):
        subprocess.run([simulator, "-sample", "statistical", "-statistical:length", "1000",
                        "-max:inst", "150", "-statistical:write", folder / "seed", program],
                       cwd=FIXTURES, capture_output=True)
        yield unpacked((folder / "seed").read_bytes())
    yield unpacked(fixture("vector-loop.sfg"))
    yield unpacked(fixture("l0-btb.sfg"))
    yield unpacked(fixture("rv32.sfg"))


def directory_of(points):
    place, = struct.unpack("<Q", points[-TRAILER:-4])
    return place, zlib.decompress(points[place:-TRAILER])[8:]


@target(runs=300)
def library(simulator, folder):
    yield directory_of(fixture("eventful.points"))[1]


@target(runs=100)
def general_library(simulator, folder):
    yield directory_of(fixture("general.points"))[1]


@target(runs=40)
def flex_library(simulator, folder):
    yield directory_of(fixture("flex-7.points"))[1]


@target(runs=150)
def general_point(simulator, folder):
    """The first checkpoint within the library. Its trailer follows its stream."""
    points = fixture("general-7.points")
    start = points.index(points[:8] + b"checkpoint")
    stream = zlib.decompressobj()
    plain = stream.decompress(points[start + HEADER:])
    yield points[start:start + HEADER] + stream.unused_data[:8] + plain


@target(runs=150)
def segment(simulator, folder):
    """A load and a store, each with its PC; a fetch, a clean, a flush and a system call."""
    yield bytes([0, 0x80, 0x80, 4, 0x80, 0x20, 1, 2, 3, 2, 0x80, 0x10, 3, 2, 4, 1, 5, 0])


@target(runs=300)
def point(simulator, folder):
    for points in map(fixture, ("eventful.points", "vector-loop.points", "pages.points",
                                "rv32.points")):
        rest = points[HEADER:directory_of(points)[0]]
        while rest:
            stream = zlib.decompressobj()
            yield stream.decompress(rest)
            rest = stream.unused_data


@target(runs=600)
def vectors(simulator, folder):
    text = fixture("simpoint/quirks.bb")
    yield from (text, gzip.compress(text, mtime=0), b"T:1:50\nT:2:49 :1:1\nT:2:50\n")


@target(runs=1000)
def simpoints(simulator, folder):
    yield fixture("simpoint/two.simpoints") + NEXT_FILE + fixture("simpoint/two.weights")
    yield b"0\n2\n" + NEXT_FILE + b"0.5\n0.5\n"


@target(runs=1000)
def region_list(simulator, folder):
    yield b"# comment\ncluster 0 from slice 2,0,1,100,150,0.75\nb,global,2,350,420,0.25\n"
    yield b'{"a": {"insts": "1027", "points": {"2": "0.75", "7": 0.25}}}'
    yield b"a_100 a_100_0.75/0/ 0 0 20 20\na_350 a_350_0.25/0/ 0 0 20 20\n"


@target(runs=500)
def xpu(simulator, folder):
    yield b"T:1:50\nT:2:49 :1:1\nT\nT:2:5\n" + NEXT_FILE + b"T:0:900\nT:4:7\nT:0:800 :4:1\n"
    first, second = (b"# Slice ending at kernel: k call: %d\n" % call for call in (1, 2))
    yield (first + b"T:1:5\n" + second + b"T:2:5\nT:3:1\n" + NEXT_FILE
           + first + b"tid0: T:1:9\ntid3: T:1:7\nM: k 1\n" + second + b"T:1:4\n")


@target(runs=2000)
def csv(simulator, folder):
    yield b'Title\nregion,"a ""b""",c\n# note\n,s,%\n2,"1,234.5",1.2E+03\nwhole,n/a,5%\n'
    yield "region;a\r\n0;1.234,5\r\n1;1\u00a0234,5\r\n2;'7".encode("utf-16")
    yield b"sep=|\nregion|a\n0|12,34,567\n"


@target(runs=300)
def roiperf(simulator, folder):
    counters = b"region,instructions,cycles\n0,10,15\n1,20,60\n1,20,62\n2,9,<not counted>\n"
    yield b"region,multiplier\n0,2.5\n1,1\n" + NEXT_FILE + counters + b"whole,45,99\n"
    yield fixture("regions-1.csv") + NEXT_FILE + counters + b"whole,45,99\n"
    yield b"region;weight\n0;0,25\n1;0,75\n" + NEXT_FILE + counters + b"total,1,1\n"


@target(runs=300)
def perf(simulator, folder):
    for stat in ("stat.txt", "stat-de.csv", "stat.json"):
        yield NEXT_FILE.join([b"region,weight\n1,0.5\n4,0.5\n", fixture(f"perf/{stat}"),
                              fixture("perf/script.txt")])


@target(runs=2000)
def records(simulator, folder):
    record = json.loads(fixture("batch-1/jobs.results/jobs/tiny/record.json"))
    record |= {"work": 0, "results": 0, "inputs": {}}
    one = {"stats": {"sim_CPI": 1.5, "sim_IPC": 0.6, "sim_num_insn": 900, "speedup": 1.1},
           "bounds": {"sim_CPI": [1.4, 1.6], "speedup": [1.0, 1.2]}, "verdict": "faster"}
    common = {"sampling": {"exact": False, "confidence": 95, "policy": "auto"}, "warnings": ["w"]}
    designs = [one | {"label": "a", "verdict": "baseline"}, one | {"label": "b", "options": {}}]
    for result in (one | common, one | common | {"designs": designs}):
        yield json.dumps(record).encode() + NEXT_FILE + json.dumps(result).encode()
    yield json.dumps(record | {"failure": "why", "inputs": {"f": "absent"}}).encode()


@target(runs=5000)
def progress(simulator, folder):
    yield fixture("progress-1.state")[:-4]
    yield b"\1\1" + b"\1\4file\0\1\2\3\4\5\3old" + b"\3\1a\1b\1\2\3\4\5\0"
    yield bytes(96) + b"\1\3out" + b"\2\3err" + b"\5\7\0"


@target(runs=100)
def slurm(simulator, folder):
    arrays = json.dumps([{"token": "ab", "clusters": "", "number": 7}]).encode()
    for answer, end, log in [
            (b"7 0 RUNNING sim-sample.ab\n8 N/A PENDING other\n", b"", b""),
            (b"7 0 TIMEOUT sim-sample.ab\n", b'{"state": "COMPLETED"}', b"fatal: why\n"),
            (b"", b"", b"*** JOB 7 ON n CANCELLED AT 0 DUE TO PREEMPTION ***\n"),
            (b"accounting_storage/slurmdbd\n7_0|CANCELLED by 0\n", b"", b"")]:
        yield NEXT_FILE.join([answer, arrays, b'["a"]', end, log])


@target(runs=300)
def source(simulator, folder):
    for path in sorted(FIXTURES.parents[1].glob("examples/*/*.s")):
        yield path.read_bytes()
    yield (b'.include "lib.s"\n.eqv N 3\n.data\na: .word 1 -2\n 4\n.half 7 : N\n.align 2\n'
           b'.string "\\u00e9\\n"\n.text 0x400100\nm(t0, N)\nlw a0 4 (sp)\nli a7, 10\necall\n' +
           NEXT_FILE + b".macro m(%r, %n)\nl: li %r, %n\nb l\n.end_macro\n")
    yield (b".macro s a, b=2, c:vararg\n.if \\a < \\b\ns (\\a+1), b=\\b\n.elseif 0\n.else\n.exitm\n"
           b".endif\nx\\@: \\c\n.endm\n_start: s 0\n.irp r, t0, t1\nli \\r, 'a'\n.endr\n"
           b".rept 2 << 1\nnop /* c */\n.endr\nN = 010 % 3\n.ifdef N\n.endif\n1: j 1b\n")
    yield (b"#define n_1 1\n.globl main\nmain: li a0 n_1\nsge a0 a0 x0\nbad-path: j bad-path\n"
           b'ecall\n.org 0x400\nd: .incbin "lib.s", 1\nlw t0, d(x0)\n.float NaN\n# 3 "f"\n')


@target(runs=200)
def library_4(simulator, folder):
    yield directory_of(fixture("pages.points"))[1]


@target(runs=200)
def checkpoint_vectors(simulator, folder):
    yield unpacked(fixture("vectors.chkpt"))


@target(runs=60)
def shared_round(simulator, folder):
    """The numbers after the key: this build's, and the fixture's."""
    subprocess.run([simulator, "-points:read", FIXTURES / "general.points", "-points:share",
                    folder], capture_output=True, check=True)
    for path in *folder.glob("*-0.round"), FIXTURES / "general-1.round":
        yield zlib.decompress(path.read_bytes()[HEADER:-TRAILER])[8:]
