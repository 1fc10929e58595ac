"""The manual, the man page and the bash completion, as committed."""
import itertools
import os
import re
import subprocess
from pathlib import Path

import pytest

from harness import ROOT, build, execute, sim, tool

MANUAL = sorted(ROOT.glob("docs/*.md"))
PAGES = [ROOT / "README.md", *MANUAL, *sorted(ROOT.glob("examples/**/README.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))

# Paths that are built, installed or written by a run, or that belong to another project.
OUTSIDE_THE_TREE = ("build/", "bin/", "include/", "share/", "jobs/", "slurm/", "devices/", "n/a",
                    "llvm/", "src/", "slides/", "tech_params/")
# Options that the manual names and the simulator lacks: those of modified SimpleScalars and of the
# compiler.
NOT_BUILT_IN = {"-cache:isbuffer", "-cache:dsbuffer", "-ghb:enable", "-ghb:degree", "-bpred:ddep",
                "-O0", "-O2", "-g", "-march", "-D", "-I",
                "-idirafter", "-Werror", "-ffast-math"}

COMPLETE = """
source "$1"; COMP_LINE=$2 COMP_POINT=${#2} COMP_WORDBREAKS=$3
compopt() { echo FILES; }
_sim_sample "${2%% *}"; printf '%s\n' "${COMPREPLY[@]}"
"""


def complete(line, breaks=" =:"):
    done = execute(["bash", "-c", COMPLETE, "bash", ROOT / "packaging/completion.bash", line,
                    breaks], text=True)
    assert done.stderr == ""
    return done.stdout.split()


@pytest.mark.parametrize("line, expected", [
    ("sim-sample -fastf", ["-fastfwd"]),
    ("./sim-sample -seed 2 -dumpc", ["-dumpconfig"]),
    ("sim-sample -ruu:si", ["size"]),  # bash replaces only what follows the colon
    ("sim-sample --v", ["--version"]),
    ("sim-sample -machine u7", ["u74"]),
    ("sim-outorder --bpred ta", ["taken", "tage-sc-l", "tage"]),
    ("sim-sample -cores 4 -sample lo", ["looppoint"]),
    ("sim-sample -batch:on ", ["local", "slurm"]),
    ("sim-sample -ruu:size ", []),
    ("sim-sample -chkpt:at ", []),
    ("sim-sample -config ", ["FILES"]),
    ("sim-sample -validate ./pr", ["FILES"]),
    ("sim-sample ", ["FILES"]),
    ("sim-fast -ruu", []),
    ("sim-cheetah -ref", ["-refs"]),
])
def test_completion(line, expected):
    assert complete(line) == expected


def test_completion_where_colons_do_not_part_words():
    assert complete("sim-sample -ruu:si", breaks=" ") == ["-ruu:size"]


@pytest.mark.parametrize("name", ["sim-sample", "sim-cache", "sim-profile"])
def test_offered_options_exist(name):
    helped = execute([tool(name), "--help", "all"], text=True).stdout
    listed = re.findall(r"^  (-\S+)", helped, re.M)
    offered = complete(f"{name} -", breaks=" ")
    assert len(offered) > 20 and set(offered) <= set(listed)


@pytest.mark.parametrize("option, context", [
    ("-engine", ""), ("-pipeline", ""), ("-pipeline:resolve", "-pipeline five-stage"),
    ("-warm", ""), ("-bpred:spec_update", ""), ("-regions:warm", "-sample viper"),
    ("-statistical:update", "-sample statistical"),
])
def test_offered_choices_are_accepted(option, context):
    choices = complete(f"sim-sample {option} ")
    program = build("hello.c", "-lm")
    assert len(choices) >= 2
    for choice in choices:
        assert sim(*context.split(), option, choice, "-q", program).status == 0


def test_reference_gives_simplescalars_defaults():
    text = (ROOT / "docs/options.md").read_text()
    assert re.search(r"^\| `-ruu:size` \| count, .* \| `16` \|", text, re.M)
    assert re.search(r"^\| `-mem:lat` \| up to 2 counts.* \| `18 2` \|", text, re.M)
    assert "| `dl1:256:32:1:l` |" in text.split("\n## sim-cache\n")[1].split("\n## ")[0]


def test_man_page_formats_without_a_warning():
    done = subprocess.run(["groff", "-man", "-ww", "-Tascii", "-P-cbou",
                           ROOT / "packaging/sim-sample.1"], capture_output=True, text=True)
    assert done.stderr == ""
    assert re.search(r"-ruu:size count.*\n.*\[16\]\n", done.stdout)
    assert "-vs '-ruu:size 64' ./prog" in done.stdout


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)


def code_spans(page):
    return re.findall(r"`([^`]+)`", prose(page))


def anchors(page):
    """As GitHub makes them from the headings."""
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
            for heading in re.findall(r"^#+ (.*)", prose(page), re.M)}


@pytest.fixture(scope="module")
def sources():
    found = []
    for folder, subfolders, files in os.walk(ROOT):
        subfolders[:] = [name for name in subfolders
                         if name == ".ci" or not name.startswith((".", "build", "__"))]
        found += [Path(folder, name) for name in files]
    return found


@pytest.fixture(scope="module")
def all_options():
    names = ["sim-sample", "sim-fast", "sim-cache", "sim-profile", "sim-cheetah"]
    helped = "".join(execute([tool(name), "--help", "all"], text=True).stdout for name in names)
    return set(re.findall(r"^  (-\S+)", helped, re.M))


@each_page
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\(([^)]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), link


@each_page
def test_paths_exist(page, sources):
    names = {source.name for source in sources}
    for span in code_spans(page):
        path = span.split()[0]
        if re.fullmatch(r"\.?\w[\w-]*/[\w/.*-]*", path) and not path.startswith(OUTSIDE_THE_TREE):
            assert any(ROOT.glob(path)), path
        elif re.fullmatch(r"[\w-]+\.(c|h|S|def|py|md|eio|chkpt|points|sfg)", path):
            assert path in names, path


@each_page
def test_options_exist(page, all_options):
    text = page.read_text().replace("\\\n", "")
    commands = re.findall(r"^\s*(?:\./)?sim-[a-z]+ ([^|#\n]*)", text, re.M)
    spans = [span for span in code_spans(page) if re.match(r"-\w|sim-[a-z]+ ", span)]
    named = set(re.findall(r"(?<![^\s'])-[a-zA-Z][\w:-]*", " ".join(commands + spans)))
    # A name that ends in a colon stands for a family, and capitals for any name.
    unknown = {name for name in named - all_options if not re.search(r":$|[A-Z]{4}", name)}
    assert not unknown - NOT_BUILT_IN


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[\w+\]\((.*?)\)", (ROOT / "README.md").read_text(), re.M)
    assert sorted(ROOT / path for path in listed) == MANUAL


def test_the_source_names_only_pages_that_exist(sources):
    named = {(source, path.decode()) for source in sources if source.suffix
             for path in re.findall(rb"docs/[\w-]+\.md", source.read_bytes())}
    assert len(named) > 10
    assert not [(source, path) for source, path in named if not (ROOT / path).exists()]


def test_the_table_of_combinations_is_true(tmp_path):
    program = build(ROOT / "tests/fixtures/regions.S", "-nostdlib")
    library, profile = tmp_path / "library", tmp_path / "profile"
    sim("-roi", "-points:count", 2, "-points:write", library, program)
    sim("-sample", "statistical", "-statistical:write", profile, program)
    values = {"-cores": [2], "-vs": ["-ruu:size 32"], "-sweep": ["ruu:size=8,32"],
              "-warm": ["none"], "-pcstat": ["sim_cycle"], "-pipeview": ["stderr", "0:1"],
              "-points:read": [library], "-statistical:read": [profile]}
    values |= {name: [tmp_path / f"out{name}"]
               for name in ("-series", "-trace:champsim", "-eio:write", "-points:write")}

    def alternatives(cell):
        return [span.split() + values.get(span, []) for span in re.findall(r"`(.*?)`", cell)]

    table = (ROOT / "docs/scope.md").read_text().split("## What combines")[1].split("\n\n")[2]
    columns, _, *rows = [line.split("|")[1:-1] for line in table.splitlines()]
    assert len(rows) > 10
    for row in rows:
        for column, answer in zip(columns[1:], row[1:], strict=True):
            for method, option in itertools.product(alternatives(row[0]), alternatives(column)):
                reads = method[0].endswith(":read")
                runs = not reads or (method[0], option[0]) == ("-points:read", "-validate")
                done = sim("-q", *method, *option, *[program] * runs)
                found = ("no" if done.status else
                         "no effect" if f"{option[0]} has no effect" in done.stderr else "yes")
                assert found == answer.strip().split(",")[0], (method, option, done.stderr[-300:])
