"""-batch:on slurm, against a real Slurm of one node that listens on 127.0.0.1 alone.

`make test-slurm` runs this. It needs Debian's slurmctld, slurmd, slurm-client and munge, and
uses none of their system-wide files or services.
"""
import fcntl
import getpass
import os
import shutil
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from batches import SAMPLED, Bench, wait_until
from disruptions import SEEDS, STAGES, check_disruptions, fill_disk, kill_all
from resuming import RESUMED, needs_images

SLURM = ["-batch:on", "slurm"]
CONFIG = """\
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthType=auth/munge
CredType=cred/munge
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
PlugStackConfig={home}/plugstack.conf
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
MaxArraySize=3
ReturnToService=2
NodeName=node NodeHostname=localhost NodeAddr=127.0.0.1 CPUs=4
PartitionName=main Nodes=node Default=YES State=UP
"""


def free_ports():
    with socket.socket() as first, socket.socket() as second:
        for each in first, second:
            each.bind(("127.0.0.1", 0))
        return first.getsockname()[1], second.getsockname()[1]


def stop(daemon):
    daemon.terminate()
    try:
        daemon.wait(20)
    except subprocess.TimeoutExpired:
        daemon.kill()
        daemon.wait()


def slurm(*words):
    return subprocess.run(words, capture_output=True, text=True, timeout=120).stdout


def queue(columns, *words):
    return sorted(slurm("squeue", "-h", "-r", "-o", columns, *words).splitlines())


def assert_loopback_only(port):
    """A socket bound to every address would keep the port from being bound on another."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.2", port))


@pytest.fixture(scope="module", autouse=True)
def cluster():
    # Slurm binds to the address of the host's name, whatever NodeAddr says.
    own_address = socket.gethostbyname(socket.gethostname())
    assert own_address == "127.0.0.1", "run this with make test-slurm, which keeps it on loopback"
    with ExitStack() as stack:
        home = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm")))
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        for name in list(os.environ):
            if name.startswith(("SLURM_", "SBATCH_", "SQUEUE_", "SCANCEL_")):
                patch.delenv(name)
        patch.setenv("SLURM_CONF", str(home / "slurm.conf"))
        patch.setenv("PATH", os.environ["PATH"] + ":/usr/sbin")
        for command in "munged", "slurmctld", "slurmd", "sbatch":
            assert shutil.which(command), "install slurmctld, slurmd, slurm-client and munge"

        def start(*words):
            log = stack.enter_context(open(home / f"{words[0]}.log", "w"))
            stack.callback(lambda: print(Path(log.name).read_text()[-3000:]))
            stack.callback(stop, subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=log,
                                                  stderr=log, cwd=home))

        ports = free_ports()
        home.chmod(0o711)
        (home / "slurm.conf").write_text(CONFIG.format(home=home, ports=ports,
                                                       user=getpass.getuser()))
        for name in "state", "spool":
            (home / name).mkdir()
        (home / "munge.key").touch(0o600)
        (home / "munge.key").write_bytes(os.urandom(128))
        start("munged", "--foreground", f"--socket={home}/munge.socket",
              *(f"--{kind}-file={home}/munge.{kind}" for kind in ("key", "pid", "seed")))
        wait_until((home / "munge.socket").exists, 30)
        start("slurmctld", "-D")
        start("slurmd", "-D", "-N", "node")
        wait_until(lambda: slurm("sinfo", "-h", "-o", "%T").strip() == "idle", 60)
        for port in ports:
            assert_loopback_only(port)
        yield
        slurm("scancel", "--partition=main")
        wait_until(lambda: not queue("%i"))


@pytest.fixture
def bench(tmp_path):
    folder = tmp_path / "a b'c $(touch hacked)"
    folder.mkdir()
    return Bench(folder)


def test_slurm_and_local_agree(bench):
    (bench.folder / "in").write_text("input\n")
    (bench.folder / "all.cfg").write_text("-ruu:size 8\n")
    bench.list("'$(touch hacked)' . relay spin 100000", "fed . relay copy < in > got",
               "next . -batch:after fed relay cat got", "missing . nothing",
               "more . -issue:inorder relay spin 150000")
    words = [*SAMPLED, "-config", "all.cfg", "-vs", "-decode:width 1"]
    bench.run(*words, status=2)
    local = bench.out.rename(bench.folder / "local")
    (bench.folder / "got").unlink()
    text = bench.run(*words, *SLURM, status=2)
    assert "of 3 tasks" in text and "of 1 tasks" in text  # MaxArraySize
    assert bench.summary["batch"]["done"] == 4
    for name in "summary.json", "summary.csv", "summary.txt", "jobs/next/stdout":
        assert (bench.out / name).read_bytes() == (local / name).read_bytes()
    assert not list(bench.folder.parent.rglob("hacked"))
    assert bench.reruns(*words, status=2) == {"missing"}


def test_queued_jobs_are_not_submitted_twice_and_are_collected_later(bench):
    bench.list(*(f"job{i} . relay say {i}" for i in range(4)))
    words = [*SLURM, "-batch:wait", "false", "-j", 2, "-batch:sbatch", "--hold --time=7",
             "-batch:sbatch", "--comment='two words'"]
    bench.run(*words, status=3)
    tasks = queue("%i")
    assert queue("%l %k") == ["7:00 two words"] * 4
    first, second = sorted({int(task.split("_")[0]) for task in tasks})
    assert "ArrayTaskThrottle=2" in slurm("scontrol", "show", "job", str(first))
    assert f"Dependency=afterany:{first}" in slurm("scontrol", "show", "job", str(second))

    bench.list(*(f"job{i} . relay say new{i}" for i in range(4)))
    assert "0 tasks to submit, 4 already" in bench.run(
        *words, status=3, env=os.environ | {"SQUEUE_PARTITION": "elsewhere"})
    assert queue("%i") == tasks and "PENDING" in bench.rows["job0"]["reason"]

    slurm("scontrol", "release", f"{first},{second}")
    wait_until(lambda: not queue("%i"))
    bench.run("-batch:collect")
    assert (bench.out / "jobs/job3/stdout").read_text() == "new3\n"
    assert "0 tasks to submit, 0 already" in bench.run(*SLURM)
    bench.run(*SLURM, "-batch:collect", "-seed", 2, status=3)


def test_a_cancelled_task_fails_alone_and_is_submitted_again(bench):
    bench.list("slow . relay spin 1000000000000", "quick . relay")
    bench.run(*SLURM, "-batch:wait", "false", status=3)
    wait_until(lambda: (bench.out / "jobs/slow").exists() and "quick" in bench.records())
    slurm("scancel", *queue("%i", "--states=RUNNING")[:1])
    wait_until(lambda: not queue("%i"))
    bench.run(*SLURM, "-batch:collect", status=2)
    assert "CANCELLED" in bench.rows["slow"]["reason"]

    # After MinJobAge, with no batch that saw the end, only the task's log tells.
    for kept in bench.out.glob("slurm/*.end"):
        kept.unlink()
    (bench.folder / "squeue").symlink_to(shutil.which("true"))
    forgetful = os.environ | {"PATH": f"{bench.folder}:{os.environ['PATH']}"}
    bench.run(*SLURM, "-batch:collect", status=2, env=forgetful)
    assert "CANCELLED" in bench.rows["slow"]["reason"]
    bench.list("slow . relay", "quick . relay")
    assert bench.reruns(*SLURM) == {"slow"}


def test_a_refusal_is_reported(bench):
    bench.list("a . relay")
    text = bench.run(*SLURM, "-batch:sbatch", "--partition=nowhere", status=1)
    assert "nowhere" in text and "fatal: sbatch" in text and not queue("%i")


def running_task():
    wait_until(lambda: queue("%i", "--states=RUNNING"))
    return queue("%i", "--states=RUNNING")[0]


def start_again(task):
    """Slurm holds a requeued task back for two minutes. It must wait a little, as a node refuses a
    launch in the second in which it ended the last."""
    time.sleep(2)
    slurm("scontrol", "update", f"JobId={task}", "StartTime=now")


@needs_images
def test_a_task_is_requeued_at_its_warning_and_goes_on_after_a_kill(bench):
    bench.list("a . relay say early spin 20000000 say late > got")
    words = ["-sample", "none"]
    bench.run(*words)
    local = bench.out.rename(bench.folder / "local")

    def saves():
        return [path.stat().st_mtime_ns for path in bench.out.glob("jobs/a/progress/*/state")]

    bench.run(*words, *SLURM, "-batch:wait", "false", status=3)
    task = running_task()
    wait_until(saves)
    slurm("scancel", "--batch", "--signal=USR2", task)  # as Slurm does before the time limit
    wait_until(lambda: queue("%i", "--states=PENDING"))
    bench.run(*words, *SLURM, "-batch:collect", status=3)
    before = saves()
    start_again(task)
    wait_until(lambda: saves() != before, 300)
    slurm("scancel", "--full", "--signal=KILL", task)
    wait_until(lambda: not queue("%i"))
    assert not bench.records()
    bench.run(*words, *SLURM)
    assert RESUMED in (bench.out / "jobs/a/result.txt").read_text()
    for name in "summary.json", "jobs/a/stdout":
        assert (bench.out / name).read_bytes() == (local / name).read_bytes()


def test_tasks_that_share_a_library_agree_with_one_host_though_one_is_requeued(bench):
    bench.list("a . relay say early spin 5000000")
    words = ["-batch:long", "2M", "-points:warm", "200k", "-points:count", 32, "-points:unit", 2000,
             "-sweep", "ruu:size=4,8,16,32", "-sweep", "bpred=bimod,2lev,taken,comb"]
    bench.run(*words, "-batch:libraries", "own")
    local = bench.out.rename(bench.folder / "local")
    words += [*SLURM, "-batch:spread", 3]
    bench.run(*words, "-batch:wait", "false", status=3)
    task, rounds = running_task(), bench.out / "jobs/a/rounds"
    wait_until(lambda: any(rounds.glob("*.lock")))
    with open(next(rounds.glob("*.lock")), "r+") as locks:
        fcntl.lockf(locks, fcntl.LOCK_EX, 0, 3)  # as if another task had the pieces from 3 on
        wait_until(lambda: any(rounds.glob("*-2.round")))
        slurm("scancel", "--batch", "--signal=USR2", task)
        wait_until(lambda: queue("%i %T") == [f"{task} PENDING"])
    assert not bench.records()
    start_again(task)
    bench.run(*words)
    assert any("2 more tasks share" in log.read_text() for log in bench.out.glob("slurm/*.log"))
    for name in "summary.json", "jobs/a/stdout":
        assert (bench.out / name).read_bytes() == (local / name).read_bytes()
    wait_until(lambda: not queue("%i"))


@needs_images
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("disrupt", [kill_all, fill_disk])
def test_a_study_loses_nothing_at_any_stage(bench, disrupt, seed):
    """The kill takes the waiting batch too. The last stage is the reading, with a helper."""
    check_disruptions(bench, disrupt, seed, SLURM, [*STAGES, "jobs/long/rounds/*.round"],
                      lambda: not queue("%i"))
