"""Stands in for sbatch, squeue, scontrol and sacct: python3 slurm_mock.py COMMAND WORDS...

The cluster is the JSON file that SLURM_MOCK names. Time passes only when squeue is called: each
call ends the oldest tasks, and forgets those that it has already shown as ended, as MinJobAge does.
The file's keys:

    tasks     every task that was ever taken
    pace      how many tasks end at each call of squeue
    limit     MaxSubmitJobs
    banner    text that sbatch prints around its answer
    errors    by command, the messages with which its next calls fail; a leading + takes the jobs
    deaths    by a task's position in `tasks`: its final state, and the text of its log
    kills     a task that is to die does run, and its busiest process gets SIGKILL
    unseen    tasks are forgotten before squeue has shown their end
    accounts  there is a database for sacct
"""
import json
import os
import resource
import subprocess
import sys
from pathlib import Path

POLICY = ("sbatch: error: Batch job submission failed: Job violates accounting/QOS policy "
          "(job submit limit, user's size and/or time limits)")


def option(words, name):
    return next((word.split("=", 1)[1] for word in words if word.startswith(f"--{name}=")), None)


def pending(mock):
    return [task for task in mock["tasks"] if task["state"] == "PENDING"]


def sbatch(mock, words):
    count = int(option(words, "array").split("%")[0].split("-")[1]) + 1
    if len(pending(mock)) + count > mock.get("limit", 1000):
        return "sbatch: error: AssocMaxSubmitJobLimit\n" + POLICY
    cluster = (option(words, "cluster") or os.environ.get("SLURM_CLUSTERS")
               or os.environ.get("SBATCH_CLUSTERS", ""))
    number = 100 + len(mock["tasks"])
    log = os.path.join(option(words, "chdir"), option(words, "output"))
    mock["tasks"] += [{"number": number, "index": index, "name": option(words, "job-name"),
                       "cluster": cluster, "state": "PENDING", "command": words[-3:],
                       "log": log.replace("%a", str(index))} for index in range(count)]
    banner = mock.get("banner", "")
    print(f"{banner}{number}{';' if cluster else ''}{cluster}\n{banner}", end="")
    return None


def end(mock, task):
    death = mock.get("deaths", {}).get(str(mock["tasks"].index(task)))
    variables = os.environ | {"SLURM_ARRAY_TASK_ID": str(task["index"])}
    if not death:
        subprocess.run(task["command"], env=variables, check=True)
    elif mock.get("kills"):
        subprocess.run(task["command"], env=variables, check=True,
                       preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CPU, (1, 1)))
    task["state"], text = death or ("COMPLETED", "")
    task["forgotten"] = mock.get("unseen", False)
    Path(task["log"]).write_text(text)


def squeue(mock, words):
    for task in pending(mock)[:mock.get("pace", 1000)]:
        end(mock, task)
    for task in mock["tasks"]:
        if task["cluster"] == os.environ.get("SLURM_CLUSTERS", "") and not task.get("forgotten"):
            print(task["number"], task["index"], task["state"], task["name"])
            task["forgotten"] = task["state"] != "PENDING"


def scontrol(mock, words):
    storage = "slurmdbd" if mock.get("accounts") else "none"
    print(f"AccountingStorageType = accounting_storage/{storage}\nMaxArraySize = 1001")


def sacct(mock, words):
    for task in mock["tasks"]:
        if str(task["number"]) == option(words, "jobs"):
            print(f"{task['number']}_{task['index']}|{task['state']}")


def main(command, *words):
    path = Path(os.environ["SLURM_MOCK"])
    mock = json.loads(path.read_text())
    errors = mock.get("errors", {}).get(command)
    error = errors.pop(0) if errors else None
    if not error or error.startswith("+"):
        commands = {"sbatch": sbatch, "squeue": squeue, "scontrol": scontrol, "sacct": sacct}
        error = commands[command](mock, words) or error
    path.write_text(json.dumps(mock))
    return error


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
