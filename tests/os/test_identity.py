"""The guest's users, groups and host name are its own, whatever the host's are."""
from harness import SYSROOT, build, sim


def whoami(*words, **keywords):
    run = sim(*words, build("whoami.c", static=False), name="sim-fast", **keywords)
    assert run.status == 0, run.stderr
    return run.stdout.decode().splitlines()


def test_the_c_library_reads_nothing_about_the_host(tmp_path):
    lines = whoami("-files:log", tmp_path / "log")
    assert lines == ["user user no-home", "sim-sample known", "11 sim-sample", "read-only"]
    records = (tmp_path / "log").read_text().split("\0")[:-1]
    opened = [record.split(" ", 2)[2] for record in records]
    assert opened and [path for path in opened if not path.startswith(SYSROOT)] == []


def test_a_sandbox_still_closes_etc(tmp_path):
    assert whoami("-sandbox", tmp_path)[0] == "? ? no-home"
