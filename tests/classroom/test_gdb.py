"""gdb-multiarch drives the stub, and -i stops at a fault."""
import random
import re
import signal
import subprocess

import pytest

from harness import build, sim
from remote import Client, debug, gdb_command, waiting
from sources import run_source, write

PROGRAM = """
    #include <pthread.h>
    #include <signal.h>
    #include <stdio.h>
    #include <stdlib.h>
    #include <unistd.h>
    long total;
    __thread int own = 5;
    volatile int caught;
    pthread_barrier_t barrier;
    int add(int n)
    {
        total += n;
        return n;
    }
    void handle(int number) { caught = number; }
    void *work(void *n)
    {
        own = (long)n;
        pthread_barrier_wait(&barrier);
        for (int i = 0; i < 5; i++)
            add(own);
        return n;
    }
    int main(int argc, char **argv)
    {
        char mode = argc > 1 ? *argv[1] : 0;
        double half = 0.5;
        pthread_t thread[2];
        signal(SIGUSR1, handle);
        for (int i = 1; i <= 3; i++)
            add(i);
        if (mode == 'f')
            return *(int *)argv[argc];
        if (mode == 'a')
            abort();
        if (mode == 's')
            raise(SIGUSR1);
        if (mode == 'e')
            execl(argv[2], argv[2], NULL);
        if (mode == 'l')
            for (write(1, "looping\\n", 8);;)
                caught++;
        if (mode == 't' || mode == 'd') {
            pthread_barrier_init(&barrier, NULL, mode == 't' ? 2 : 3);
            for (long i = 0; i < 2; i++)
                pthread_create(&thread[i], NULL, work, (void *)(10 + i));
            for (int i = 0; i < 2; i++)
                pthread_join(thread[i], NULL);
        }
        printf("%ld %d %g\\n", total, caught, half);
        return total;
    }
"""

LAB = """
    .data
    cell: .word 0
    .text
    main:
        li t0, 3
        la t1, cell
    loop:
        lw t2, 0(t1)
        add t2, t2, t0
        sw t2, 0(t1)
        addi t0, t0, -1
        bnez t0, loop
    done:
        mv a0, t2
        li a7, 93
        ecall
"""

PIPELINES = ["-machine five-stage", "", "-machine u74", "-machine kunminghu", "-machine tomasulo"]


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    source = write(tmp_path_factory.mktemp("gdb"), "prog.c", PROGRAM)
    return {static: build(source, "-g", "-O0", "-pthread", static=static)
            for static in (True, False)}


def assert_in_order(text, *parts):
    position = 0
    for part in parts:
        found = re.compile(part).search(text, position)
        assert found, f"{part!r} is missing after {position} in:\n{text}"
        position = found.end()


@pytest.mark.parametrize("name, static", [("sim-safe", True), ("sim-safe", False), (None, False)])
def test_a_session_changes_no_result(programs, tmp_path, name, static):
    """The dynamic program is position-independent. Its total goes 1, 3, 6."""
    text, run = debug(tmp_path, [programs[static]], "break add if n == 2", "continue", "bt",
                      "finish", "delete", "watch total", "continue", "delete", "break printf",
                      "continue", "up", "print half", "next", "monitor stats sim_num_insn",
                      "continue", name=name, address="socket")
    assert_in_order(text, r"Breakpoint 1, add \(n=2\) at .*prog.c:12", r"#1 .* in main .*prog.c:31",
                    r"Value returned is \$1 = 2", "Old value = 3\nNew value = 6",
                    r"Breakpoint 3.* in printf", r"\$2 = 0.5", r"sim_num_insn +\d+",
                    "exited with code 06")
    plain = sim(*([] if name else ["-sample", "none"]), programs[static], name=name)
    assert (run.status, run.stdout, run.stats) == (6, b"6 0 0.5\n", plain.stats)
    assert not (tmp_path / "socket").exists()


@pytest.mark.parametrize("machine", PIPELINES)
def test_assembly_on_each_pipeline(tmp_path, machine):
    write(tmp_path, "lab.s", LAB)
    words = [*machine.split(), "lab.s"]
    text, run = debug(tmp_path, words, "stepi", "print $t0", "rwatch *(int *)&cell", "continue",
                      "delete", "monitor cycle 2", "break done", "continue",
                      "print (int)cell", "x/i $pc", "continue")
    assert_in_order(text, r"\$1 = 3", "Value = 0", r"at the end of cycle \d+",
                    r"Breakpoint 2, done \(\) at .*lab.s:14", r"\$2 = 6",
                    r"<done>:\t.*a0,.*t2", "code 06")
    assert run.stats == sim("-sample", "none", *words, cwd=tmp_path).stats


@pytest.mark.parametrize("words, name", [([], "sim-safe"), (["-machine", "five-stage"], None),
                                         (["-machine", "kunminghu"], None)])
def test_writes_to_registers_memory_and_code(tmp_path, words, name):
    """A last turn from a cell of 20 with t0 = 1 gives 21, and `addi a0, t2, 9` then gives 30."""
    write(tmp_path, "lab.s", LAB)
    text, run = debug(tmp_path, [*words, "-guest:calls", "rars", "lab.s"], "break done", "continue",
                      "set {int}&cell = 20", "set $t0 = 1", "jump *&loop",
                      "set {int}$pc = 0x00938513", "continue", name=name)
    assert text.count("Breakpoint 1, done") == 2 and run.status == 30, text
    assert any("the debugger changed" in note for note in run.json["notes"])


def test_cycle_steps_show_the_five_stages(tmp_path):
    """With no misses, `li` is fetched in cycle 0, and so has left WB when cycle 4 ends."""
    run = run_source(tmp_path, LAB, "-machine", "five-stage", "-cache:il1", "none", "-tlb:itlb",
                     "none", "-i", name=None, input=b"cycle\n" * 5)
    stages = re.search(r"at the end of cycle 4\n(.*?)\(sim\)", run.stderr, re.S)[1]
    assert re.findall(r"^(\w+) +\S+ (\w+)", stages, re.M) == [
        ("MEM", "auipc"), ("EX", "addi"), ("ID", "lw"), ("IF", "add")]


def test_monitor_steps_by_cycle_and_gdb_goes_on_from_there(tmp_path):
    """The loop starts with t0 = 3, 2 and 1, and takes more than four cycles."""
    write(tmp_path, "lab.s", LAB)
    text, run = debug(tmp_path, ["-machine", "five-stage", "lab.s"], "break *&loop", "continue",
                      "monitor cycle 4", "continue", "print $t0", "monitor cycle", "monitor cycle",
                      "maintenance flush register-cache", "print $pc > &loop", "monitor cycle 99")
    assert_in_order(text, "Breakpoint 1, ", "at the end of cycle", "earlier registers",
                    "Breakpoint 1, ", r"\$1 = 2", r"\$2 = 1", "the run has ended")
    before, after = map(int, re.findall(r"at the end of cycle (\d+)", text)[1:])
    assert after == before + 1 and "SIG" not in text
    assert (run.status, run.json["notes"][1:]) == (6, [])


def test_a_fault_during_monitor_is_reported_to_gdb(tmp_path):
    write(tmp_path, "lab.s", "nop\nlw t0, 64(zero)")
    text, run = debug(tmp_path, ["-machine", "five-stage", "-guest:calls", "rars", "lab.s"],
                      "monitor cycle 99", "continue", "continue")
    assert_in_order(text, "0x40 is not mapped", "stopped early", "received signal SIGSEGV",
                    "lab.s:2", "terminated with signal SIGSEGV")
    assert run.status == 139


def test_a_static_program_that_is_position_independent(tmp_path):
    source = write(tmp_path, "pie.S", """.globl _start
        _start: li a0, 5
        there: li a7, 93; ecall""")
    program = build(source, "-g", "-nostdlib", "-static-pie", "-Wl,--no-dynamic-linker",
                    static=False)
    text, _ = debug(tmp_path, [program], "break *&there", "continue", "print $a0", "continue")
    assert_in_order(text, "Breakpoint 1, .*pie.S:3", r"\$1 = 5", "code 05")


@pytest.mark.parametrize("name", ["sim-safe", None])
def test_a_fault_can_be_examined_and_repaired(programs, tmp_path, name):
    text, run = debug(tmp_path, [programs[True], "fault"], "continue", "print argc",
                      "print $_siginfo.si_code", "set $a5 = &total", "print add(4)", "break exit",
                      "signal 0", "continue", name=name)
    assert_in_order(text, "address 0x0 is not mapped", "received signal SIGSEGV", "prog.c:33",
                    r"\$1 = 2", r"\$2 = 1", r"\$3 = 4", "Breakpoint 1, .*exit", "code 012")
    assert run.status == 10


@pytest.mark.parametrize("mode, commands, said, status, output", [
    ("fault", ["continue"] * 2, "terminated with signal SIGSEGV", 139, b""),
    ("abort", ["continue", "bt"], r"(?s)received signal SIGABRT.*prog.c:35", 134, b""),
    ("signal", ["continue"] * 2, "received signal SIGUSR1", 6, b"6 10 0.5\n"),
    ("signal", ["continue", "signal 0"], "received signal SIGUSR1", 6, b"6 0 0.5\n"),
    ("none", ["tbreak add", "continue", "signal SIGUSR1"], "code 06", 6, b"6 10 0.5\n"),
    ("none", ["tbreak add", "continue", "detach"], "detached", 6, b"6 0 0.5\n"),
    ("none", ["tbreak add", "continue", "kill"], "killed", 0, b""),
    ("deadlock", ["continue", "info threads"], "(?s)deadlock.*3 .*waiting in futex", 137, b""),
])
def test_signals_and_endings(programs, tmp_path, mode, commands, said, status, output):
    text, run = debug(tmp_path, [programs[True], mode], *commands, name="sim-safe")
    assert_in_order(text, said)
    assert (run.status, run.stdout) == (status, output)


@pytest.mark.parametrize("name", ["sim-safe", None])
def test_threads_miss_no_breakpoint(programs, tmp_path, name):
    """main calls add() 3 times, and each of two threads 5 times, in very short time slices."""
    words = ["-guest:quantum", 100, programs[True], "threads"]
    text, run = debug(tmp_path, words, "break add", "ignore 1 99", "tbreak add if n == 11",
                      "continue", "info threads", "print own", "thread 1", "print own", "continue",
                      "info breakpoints", name=name)
    assert_in_order(text, r"Thread 1000.1002\]\s+Thread . hit Temporary",
                    r"\* . +Thread 1000.1002 \(prog\)", r"\$1 = 11", r"\$2 = 5",
                    "already hit 13 times")
    assert run.stats == sim(*([] if name else ["-sample", "none"]), *words, name=name).stats


def test_gdb_follows_an_exec(programs, tmp_path):
    text, run = debug(tmp_path, [programs[True], "exec", programs[False]], "break main", "continue",
                      "continue", "print argc", "continue", name="sim-safe")
    assert_in_order(text, "executing new program", r"\$1 = 1", "code 06")


@pytest.mark.parametrize("name", ["sim-safe", None])
def test_ctrl_c(programs, tmp_path, name):
    with waiting(tmp_path, programs[True], "loop", name=name) as target:
        gdb = subprocess.Popen(gdb_command(target, ["continue", "print total", "kill"]), text=True,
                               stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        assert target.child.stdout.readline() == b"looping\n"
        gdb.send_signal(signal.SIGINT)
        assert_in_order(gdb.communicate(timeout=120)[0], "received signal SIGINT", r"\$1 = 6")
    assert target.run.json["fate"] == "never exited"


def test_vector_and_floating_point_registers(tmp_path):
    write(tmp_path, "lab.s", """
        .data
        cells: .word 1, 2, 3, 4, 5, 6, 7, 8
        .text
        .globl _start
        _start:
            la t1, cells
            vsetivli t0, 8, e32, m1, ta, ma
            vle32.v v1, (t1)
            fcvt.d.w fa0, t0
        stop:
            vse32.v v1, (t1)
            fcvt.w.d a0, fa0
            li a7, 93
            ecall
        """)
    text, run = debug(tmp_path, ["-guest:vlen", 256, "lab.s"], "break stop", "continue",
                      "print $v1.i32", "print $vl", "print $fa0.double", "set $v1.i32[6] = 70",
                      "set $fa0.double = 42", "watch ((int *)&cells)[6]", "continue", "delete",
                      "continue")
    assert_in_order(text, r"\{1, 2, 3, 4, 5, 6, 7, 8\}", r"\$2 = 8", r"\$3 = 8",
                    "Old value = 7\nNew value = 70")
    assert run.status == 42


@pytest.mark.parametrize("xlen", [32, 64])
def test_c_source(tmp_path, xlen):
    """For RV32 it is built with picolibc, and runs on a board."""
    write(tmp_path, "prog.c", "int twice(int n)\n{\n    return 2 * n;\n}\n"
                              "int main(void)\n{\n    return twice(4);\n}\n")
    text, run = debug(tmp_path, ["-guest:xlen", xlen, "-build:flags", "-O0", "prog.c"],
                      "break twice", "continue", "set var n = 9", "print sizeof $pc", "continue")
    assert_in_order(text, r"twice \(n=4\) at .*prog.c:3\n3\t +return 2", rf"\$1 = {xlen // 8}")
    assert run.status == 18


def test_only_loaded_files_are_served(programs, tmp_path):
    secret = write(tmp_path, "secret", "text")
    with waiting(tmp_path, programs[True], name="sim-safe") as target:
        Client(target).close()
        client = Client(target)
        for path, flags, reply in ((secret, 0, b"F-1,2"), (programs[True], 1, b"F-1,d"),
                                   (programs[True], 0, b"F0")):
            assert client.ask(b"vFile:open:%s,%x,0" % (bytes(path).hex().encode(), flags)) == reply
        assert client.ask(b"vFile:pread:0,4,0") == b"F4;\x7fELF"
        client.socket.sendall(b"$g#00")
        assert client.input.read(1) == b"-"
        assert client.ask(b"m" + b"0" * 20000) == b"E16"
        client.close()
    assert target.run.status == 6


def test_no_request_crashes_the_stub(tmp_path):
    heads = "? g G p P m M X Z0, Z2, z0, z4, Hg Hc T qThreadExtraInfo, qGetTLSAddr: qRcmd, " \
            "qXfer:auxv:read:: qXfer:features:read:target.xml: qXfer:exec-file:read: " \
            "qXfer:siginfo:read:: vFile:open: vFile:pread: vFile:fstat: vFile:close:".split()
    fields = "0 1 4 20 41 44 64 68 400000 10010000 7fffeffc ffffffff ffffffffffffffff -1 " \
             "p3e8.3e8 0102030405060708 fffffffffffffffff }".split()
    choose = random.Random(1)
    write(tmp_path, "lab.s", LAB)
    with waiting(tmp_path, "-sandbox", ".", "-guest:xlen", 64, "lab.s") as target:
        client = Client(target)
        for _ in range(3000):
            request = choose.choice(heads) + "".join(
                choose.choice(fields) + choose.choice(",,,:=;") for _ in range(choose.randrange(4)))
            reply = client.ask(request[:choose.choice([-1, -1, None])].encode())
            while reply.startswith(b"O") and reply != b"OK":
                reply = client.receive()
        assert client.ask(b"vKill;3e8") == b"OK"
        client.close()
    assert target.run.json["fate"] == "never exited"


@pytest.mark.parametrize("words, named", [
    ("-gdb 0.0.0.0:1234", "loopback"), ("-gdb 70000", "no port"), ("-gdb lab.s", "remove"),
    ("-gdb 0 -i", "monitor"), ("-gdb 0 -cores 2", "-cores"), ("-gdb 0 -sample smarts", "-sample"),
])
def test_mistakes(tmp_path, words, named):
    run_source(tmp_path, LAB, *words.split(), name=None).assert_fatal(named)


@pytest.mark.parametrize("name", ["sim-safe", "sim-outorder"])
def test_the_console_stops_at_a_watchpoint_and_at_a_fault(programs, name):
    script = b"watch total\ncontinue\nwhere\ndelete total\ncontinue\nprint a5\ncontinue\n"
    run = sim("-i", programs[True], "fault", name=name, input=script)
    assert_in_order(run.stderr, "about to write", r"in add \(prog.c:12\)\n.* in main \(prog.c:31\)",
                    "stopped by SIGSEGV: address 0x0 is not mapped", r"in main \(prog.c:33\)",
                    "a5 = 0x0", "killed by SIGSEGV")
    assert run.status == 139 and run.stats == sim(programs[True], "fault", name=name).stats
