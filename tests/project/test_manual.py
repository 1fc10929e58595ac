"""The man page, the option reference and the bash completion, as committed."""
import re
import subprocess

import pytest

from harness import ROOT, build, execute, sim, tool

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
    ("sim-outorder --bpred ta", ["taken", "tage"]),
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
