"""-batch:on slurm on clusters that are full, busy or forgetful, as slurm_mock.py plays them.
The messages are those of Slurm 22.05. slurm_batch.py tests against a real Slurm."""
import json
import os
import shlex
import sys

import pytest

from batches import Bench
from harness import ROOT
from slurm_mock import POLICY

SLURM = ["-batch:on", "slurm"]
LEAVE = [*SLURM, "-batch:wait", "false"]
COLLECT = [*SLURM, "-batch:collect"]
TIMED_OUT = "sbatch: error: Batch job submission failed: Socket timed out on send/recv operation"
CANCELLED = "slurmstepd: error: *** JOB 100 ON n1 CANCELLED AT 2025-01-01T00:00:00%s ***\n"
OUT_OF_MEMORY = "slurmstepd: error: Detected 1 oom-kill event(s) in StepId=100.batch.\n"


class Cluster(Bench):
    def jobs(self, count):
        self.list(*(f"job{i} . relay say {i}" for i in range(count)))

    def set(self, **settings):
        path = self.folder / "mock.json"
        before = json.loads(path.read_text()) if path.exists() else {"tasks": []}
        path.write_text(json.dumps(before | settings))

    @property
    def tasks(self):
        return json.loads((self.folder / "mock.json").read_text())["tasks"]

    @property
    def reasons(self):
        return [row.get("reason") for row in self.rows.values()]


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    (tmp_path / "bin").mkdir()
    for command in "sbatch", "squeue", "scontrol", "sacct":
        mock = ROOT / "tests/support/slurm_mock.py"
        words = shlex.join([sys.executable, "-S", str(mock), command])
        (tmp_path / "bin" / command).write_text(f'#!/bin/sh\nexec {words} "$@"\n')
        (tmp_path / "bin" / command).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=os.pathsep)
    monkeypatch.setenv("SLURM_MOCK", str(tmp_path / "mock.json"))
    for name in "SLURM_CLUSTERS", "SBATCH_CLUSTERS":
        monkeypatch.delenv(name, raising=False)
    cluster = Cluster(tmp_path)
    cluster.set()
    return cluster


def test_a_list_over_the_limit_goes_in_in_parts(cluster):
    cluster.jobs(7)
    cluster.set(limit=3, deaths={"0": ["TIMEOUT", ""]})
    cluster.run(*SLURM, status=2)
    assert len(cluster.tasks) == 7 and cluster.summary["batch"]["done"] == 6
    assert "TIMEOUT" in cluster.reasons[0]


def test_without_waiting_each_run_submits_what_fits(cluster):
    cluster.jobs(5)
    cluster.set(limit=3, pace=0)
    for _ in range(2):
        assert "2 tasks are left for the next run" in cluster.run(*LEAVE, status=3)
        assert len(cluster.tasks) == 3
        assert ["not yet submitted" in why for why in cluster.reasons] == [False] * 3 + [True] * 2
    cluster.set(pace=3)
    cluster.run(*SLURM)
    assert len(cluster.tasks) == 5


def test_a_limit_that_waiting_cannot_lift_is_fatal(cluster):
    cluster.jobs(2)
    cluster.set(limit=0)
    assert "no room for one" in cluster.run(*SLURM, status=1)
    too_long = "sbatch: error: QOSMaxWallDurationPerJobLimit\n" + POLICY
    cluster.set(limit=9, errors={"sbatch": [too_long]})
    assert "QOSMaxWall" in cluster.run(*SLURM, status=1) and not cluster.tasks


@pytest.mark.parametrize("banner", ["\n---\n Welcome\n---\n", "2048 cores are down\n", "\x1b[0m"])
def test_a_banner_is_no_refusal(cluster, banner):
    cluster.jobs(2)
    cluster.set(banner=banner)
    assert "submitted Slurm array 100, of 2" in cluster.run(*SLURM)
    assert len(cluster.tasks) == 2


@pytest.mark.parametrize("errors", [
    {"sbatch": [TIMED_OUT]},
    {"sbatch": ["+" + TIMED_OUT]},
    {"squeue": ["slurm_load_jobs error: Unable to contact slurm controller (connect failure)"],
     "scontrol": ["slurm_load_ctl_conf error: Slurm backup controller in standby mode"]},
], ids=["refused", "taken all the same", "no answer"])
def test_a_busy_controller_gets_each_task_once(cluster, errors):
    cluster.jobs(2)
    cluster.set(errors=errors)
    cluster.run(*SLURM)
    assert len(cluster.tasks) == 2


def test_tasks_on_another_cluster_are_not_submitted_twice(cluster):
    cluster.jobs(2)
    cluster.set(pace=0)
    elsewhere = os.environ | {"SBATCH_CLUSTERS": "far"}
    for variables in elsewhere, elsewhere, os.environ:
        cluster.run(*LEAVE, status=3, env=variables)
        assert [task["cluster"] for task in cluster.tasks] == ["far", "far"]
        assert cluster.reasons[1] == "Slurm task 100_1 is PENDING"


@pytest.mark.parametrize("choice", ["--cluster=far", "--clusters far --time=5", "-Mfar"])
def test_sbatchs_options_may_choose_the_cluster(cluster, choice):
    cluster.jobs(2)
    cluster.set(pace=0)
    for _ in range(2):
        cluster.run(*LEAVE, "-batch:sbatch", choice, status=3)
        assert [task["cluster"] for task in cluster.tasks] == ["far", "far"]
        assert cluster.reasons[1] == "Slurm task 100_1 is PENDING"


def test_an_end_is_remembered_after_slurm_has_forgotten_it(cluster):
    cluster.jobs(2)
    cluster.set(pace=1, deaths={"0": ["TIMEOUT", ""], "1": ["NODE_FAIL", ""]})
    for words in SLURM, COLLECT:
        cluster.run(*words, status=2)
        assert "100_0 is TIMEOUT" in cluster.reasons[0] and "--time" in cluster.reasons[0]
        assert "100_1 is NODE_FAIL" in cluster.reasons[1]
    cluster.run(*COLLECT, "-seed", 2, status=3)
    cluster.set(pace=2)
    cluster.run(*SLURM)
    assert len(cluster.tasks) == 4


@pytest.mark.parametrize("accounts", [False, True])
def test_an_end_that_nobody_saw_is_found_in_the_log_or_the_accounts(cluster, accounts):
    deaths = [("TIMEOUT", CANCELLED % " DUE TO TIME LIMIT"),
              ("PREEMPTED", CANCELLED % " DUE TO PREEMPTION"),
              ("NODE_FAIL", CANCELLED % " DUE TO NODE FAILURE, SEE SLURMCTLD LOG FOR DETAILS"),
              ("CANCELLED", CANCELLED % ""),
              ("OUT_OF_MEMORY", "x" * 9000 + OUT_OF_MEMORY),
              ("FAILED", "fatal: the disk is full\n"),
              ("CANCELLED by 0", "")]
    cluster.jobs(8)
    cluster.set(unseen=True, accounts=accounts, deaths=dict(enumerate(deaths)))
    cluster.run(*LEAVE, status=3)
    cluster.run(*COLLECT, status=2)
    for (state, _), reason in zip(deaths[:5], cluster.reasons):
        assert f"is {state}" in reason
    assert "the disk is full" in cluster.reasons[5]
    assert ("is CANCELLED" if accounts else "has left the queue") in cluster.reasons[6]
    (cluster.out / "jobs/job7/result.txt").unlink()
    cluster.run(*COLLECT, status=3)
    assert cluster.reasons[7] == "its result.txt was changed or deleted"


def test_an_old_end_does_not_hide_a_changed_input(cluster):
    cluster.list("a . relay cat data")
    cluster.set(deaths={"0": ["TIMEOUT", ""]})
    cluster.run(*SLURM, status=2)
    cluster.run()
    (cluster.folder / "data").touch()
    cluster.run(*COLLECT, status=3)
    assert "its input 'data' has changed" in cluster.reasons[0]


def test_a_job_that_its_task_outlived_is_told_why_it_was_killed(cluster):
    cluster.list("a . -sample none relay spin 1000000000000")
    cluster.set(kills=True, unseen=True, deaths={"0": ["OUT_OF_MEMORY", OUT_OF_MEMORY]})
    cluster.run(*SLURM, status=2)
    assert "signal 9" in cluster.reasons[0] and "raise --mem" in cluster.reasons[0]


def test_any_bytes_reach_the_node(cluster):
    (cluster.folder / "jobs.txt").write_bytes(b"a . relay say caf\xe9\n")
    cluster.run(*SLURM)
    assert (cluster.out / "jobs/a/stdout").read_bytes() == b"caf\xe9\n"
