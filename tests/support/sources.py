"""Runs programs that are given as source text."""
import textwrap

from harness import sim


def write(folder, name, text):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text).lstrip("\n"))
    return path


def run_source(folder, text, *options, file="lab.s", arguments=(), name="sim-safe", **keywords):
    write(folder, file, text)
    return sim("-limit:inst", "5M", *options, file, *arguments, name=name, cwd=folder, **keywords)


def printed(run):
    assert run.status == 0 and not run.json["warnings"], run.stderr
    return run.stdout.decode()
