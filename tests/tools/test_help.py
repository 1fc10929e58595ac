"""--help: one screen of examples and topics, and the options under each topic."""
import re
import shlex

import pytest

from harness import build, execute, tool

NAMES = ["sim-" + name for name in
         ("sample", "outorder", "cache", "bpred", "profile", "cheetah", "safe", "fast")]


def helped(name, *subjects):
    done = execute([tool(name), "--help", *subjects], text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def listed(text):
    return re.findall(r"^  (-\S+)", text, re.M)


def topics(name):
    table = helped(name).split("The topics are:\n")[1].split("\n\n")[0]
    return [half.split()[0] for line in table.splitlines() for half in (line[:40], line[40:])
            if half]


def width(text):
    return max(map(len, text.splitlines()))


@pytest.mark.parametrize("name", NAMES)
def test_help_is_one_screen_whose_examples_are_accepted(name, tmp_path):
    text = helped(name)
    assert len(text.splitlines()) <= 24 and width(text) <= 80
    examples = re.findall(rf"^  {name} (.*?)\./prog", text, re.M)
    assert len(examples) >= 4
    for example in examples:
        words = [tool(name), *shlex.split(example), "-q", build("tools/mix.S", "-nostdlib")]
        done = execute(words, cwd=tmp_path, text=True)
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("name", NAMES)
def test_the_topics_hold_every_option_within_eighty_columns(name):
    pages = [helped(name, topic) for topic in topics(name)]
    assert {option for page in pages for option in listed(page)} == set(listed(helped(name, "all")))
    assert max(map(width, pages)) <= 80


@pytest.mark.parametrize("subject, present, absent", [
    ("memory", "-cache:dl1", "-ruu:size"),
    ("ruu:size", "-ruu:size", "-ruu:iregs"),
    ("-ruu:size", "-ruu:size", "-ruu:iregs"),
    ("ruu", "-ruu:iregs", "-lsq:size"),
    ("-config", "-config", "-dumpconfig"),
])
def test_a_subject_gives_its_own_options(subject, present, absent):
    options = listed(helped("sim-sample", subject))
    assert present in options and absent not in options


def test_an_option_comes_with_its_default_and_machine_with_its_presets():
    text = helped("sim-sample", "ruu:size")
    assert listed(text) == ["-ruu:size"] and "[16]" in text
    assert re.search(r"\n  u74 +a dual-issue", helped("sim-sample", "machine"))


@pytest.mark.parametrize("name, subject", [("sim-sample", "nonsense"), ("sim-fast", "memory"),
                                           ("sim-sample", "-")])
def test_an_unknown_topic_is_refused_with_the_list(name, subject):
    done = execute([tool(name), "--help", subject], text=True)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.startswith("fatal: ") and done.stderr.count("\n") == 1
    assert done.stderr.endswith(", ".join([*topics(name), "all\n"]))


@pytest.mark.parametrize("name", NAMES)
def test_h_lists_every_option_under_the_simplescalar_names(name):
    done = execute([tool(name), "-h"], text=True)
    expected = helped(name) if name == "sim-sample" else helped(name, "all")
    assert (done.returncode, done.stdout, done.stderr) == (1, "", expected)
