"""What a release promises: its options, statistics, JSON keys, CSV columns and exit statuses.

Usage: release.py BINARY FOLDER
Runs FOLDER/commands.txt with a release's binary, and writes FOLDER/answers.txt.

That has a paragraph for each command: its label, and then "PART = WORDS" for its exit status, its
options, the statistics in its text, its CSV's columns, the keys of each JSON object, and the
digests and instruction counts of the stored files that it reads. There are three abbreviations:

    LABEL like OTHER    the parts that are not given are those of an earlier command
    @LABEL/PART         all the words of an earlier part
    {a b}.{x y}         a.x a.y b.x b.y
"""
import collections
import csv
import hashlib
import json
import re
import shlex
import shutil
import sys
import tempfile
import textwrap
from pathlib import Path

from harness import ROOT, build, execute

FIXTURES = ROOT / "tests" / "fixtures"
INDENT = "    "
GUESTS = {"steps": ["steps.c"], "rounds": ["markers/rounds.c", "-pthread"]}
FILES = {
    "jobs.txt": "one . -batch:status 7 tiny.eio\ntwo . -batch:status 9 tour.eio\n"
                "three . -batch:status any -vs '-ruu:size 8' tiny.eio\n",
    "failing.txt": "wrong . tiny.eio\n",
    "counters.csv": "region,cycles\nwhole,900\n5,10\n22,10\n34,10\n68,10\n",
}


def commands(release):
    """The words of each, by label."""
    lines = (shlex.split(line, comments=True) for line in
             (release / "commands.txt").read_text().splitlines())
    return {words[0]: words[1:] for words in lines if words}


def prepare(folder):
    shutil.copytree(FIXTURES, folder, dirs_exist_ok=True)
    shutil.copy(FIXTURES / "tiny.eio", folder / "batch-1")
    for name, recipe in GUESTS.items():
        shutil.copy(build(*recipe), folder / name)
    for name, text in FILES.items():
        (folder / name).write_text(text)


def add_keys(parts, path, value):
    """The elements of a list count as one object, and so do the values of a table of statistics."""
    if isinstance(value, list):
        for element in value:
            add_keys(parts, path, element)
    elif isinstance(value, dict):
        # These are keyed by what the guest happens to do.
        if not path.endswith("histograms.*"):
            parts[path] |= set(value)
        by_name = "sim_CPI" in value or path.endswith("histograms")
        for key, inner in value.items():
            add_keys(parts, f"{path}.{'*' if by_name else key}", inner)


def answer(binary, folder, words):
    """Runs one command, and gives the set of words in each part of its answer."""
    tool, outputs = folder / words[0], [folder / name for name in ("j", "c", "options.cfg")]
    for path in tool, *outputs:
        path.unlink(missing_ok=True)
    tool.symlink_to(binary)
    done = execute([tool, "-json", "j", "-csv", "c", *words[1:]], cwd=folder)
    results, table, options = (path.read_text() if path.exists() else "" for path in outputs)
    parts = collections.defaultdict(set, {
        "status": {str(done.returncode)},
        "options": set(re.findall(r"^(?:# )?(-\S+) .* $", options, re.M)),
        "text": set(re.findall(r"^([a-zA-Z]\S*) +\S+ # ", done.stderr.decode(), re.M)),
        "stored": {hashlib.sha256((FIXTURES / word).read_bytes()).hexdigest()[:12]
                   for word in words if (FIXTURES / word).is_file()},
    })
    for column in next(csv.reader(table.splitlines()), []):
        name, _, end = column.rpartition(".")
        part, word = (f"csv.*.{end}", name) if end in ("low", "high") else ("csv", column)
        parts[part].add(word)
    results = json.loads(results or "{}")
    add_keys(parts, "json", results)
    if parts["stored"]:
        runs = [results, *results.get("jobs", [])]
        parts["instructions"] = {str(run["stats"]["sim_num_insn"]) for run in runs
                                 if "sim_num_insn" in run.get("stats", {})}
    return {part: found for part, found in parts.items() if found}


def answers(binary, release, folder):
    prepare(folder)
    return {label: answer(binary, folder, words) for label, words in commands(release).items()}


def expand(text, known):
    words = set()
    for heads, tails, word in re.findall(r"\{(.*?)\}\.\{(.*?)\}|(\S+)", text):
        if word.startswith("@"):
            label, part = word[1:].split("/")
            words |= known[label][part]
        else:
            words |= {word} if word else {f"{a}.{b}" for a in heads.split() for b in tails.split()}
    return words


def read_answers(release):
    known = {}
    for paragraph in (release / "answers.txt").read_text().split("\n\n"):
        title, *lines = paragraph.replace("\n" + 2 * INDENT, " ").splitlines()
        label, _, other = title.partition(" like ")
        known[label] = dict(known[other]) if other else {}
        for line in lines:
            part, text = line.strip().split(" = ")
            known[label][part] = expand(text, known)
    return known


def factor(words):
    """Puts braces round the names that differ only before or after their last dot."""
    tails, heads = collections.defaultdict(list), collections.defaultdict(list)
    for word in sorted(words):
        head, _, tail = word.rpartition(".")
        tails[head].append(tail)
    plain = tails.pop("", [])
    for head, each in tails.items():
        heads[" ".join(each)].append(head)
    return plain + [f"{{{' '.join(each)}}}.{{{tail}}}" for tail, each in heads.items()]


def abbreviate(words, known):
    """Refers to the earlier parts that cover most of these words."""
    subsets = {f"@{label}/{part}": earlier for label, parts in known.items()
               for part, earlier in parts.items() if earlier <= words}
    rest, references = set(words), []
    while subsets:
        best = max(subsets, key=lambda name: len(subsets[name] & rest))
        if len(subsets[best] & rest) < 4:
            break
        references.append(best)
        rest -= subsets[best]
    return references + factor(rest)


def describe(label, parts, known):
    def alike(other):
        return sum(known[other][part] == parts[part] for part in known[other])

    other = max((name for name in known if set(known[name]) <= set(parts)), key=alike, default=None)
    other = other if other and alike(other) > 1 else None
    lines, known[label] = [f"{label} like {other}" if other else label], {}
    for part, words in parts.items():
        if not other or known[other].get(part) != words:
            lines += textwrap.wrap(" ".join([part, "=", *abbreviate(words, known)]), 100,
                                   initial_indent=INDENT, subsequent_indent=2 * INDENT,
                                   break_long_words=False, break_on_hyphens=False)
        known[label][part] = words
    return "\n".join(lines) + "\n"


def write_answers(binary, release):
    with tempfile.TemporaryDirectory() as folder:
        found, known = answers(binary, release, Path(folder)), {}
    (release / "answers.txt").write_text(
        "\n".join(describe(label, parts, known) for label, parts in found.items()))
    assert read_answers(release) == found


if __name__ == "__main__":
    write_answers(Path(sys.argv[1]).resolve(), Path(sys.argv[2]))
