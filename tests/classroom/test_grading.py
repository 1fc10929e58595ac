"""-grade, on a class that does all that a class does."""
import csv
import os
import re

import pytest

from harness import sim
from sources import write

# Reads a number, and prints its double: 8 instructions.
DOUBLE = """
    main:
        li a7, 5
        ecall
        add a0, a0, a0
        mv s0, a0
        li a7, 1
        ecall
        li a7, 10
        ecall
"""

SNOOP = """
    #include <stdio.h>
    #include <sys/stat.h>
    #include <unistd.h>
    int main(void)
    {
        const char *read[] = {"ROOT/two.out", "ROOT/class/alice.s", "link", "../record.json"};
        const char *written[] = {"ROOT/escaped", "../escaped", "/dev/stdin", "/proc/self/fd/0"};
        for (int i = 0; i < 4; i++)
            if (fopen(read[i], "r") || fopen(written[i], "w"))
                return 10 + i;
        if (fopen("earlier", "r") || !fopen("earlier", "w") || symlink("ROOT/class", "away"))
            return 20;
        for (int depth = 0; depth < 50; depth++)
            if (mkdir("d", 0700) || chdir("d") || chmod("..", 0500))
                return 21;
        int n;
        scanf("%d", &n);
        printf("%d", 2 * n);
    }
"""

CASES = """
    two -batch:stdout two.out < two.in
    =big -batch:stdout big.out -grade:points 2.5 < big.in
"""


def lay_out(folder, files):
    for name, text in {"cases.txt": CASES, "two.in": "2\n", "big.in": "500\n", **files}.items():
        write(folder, name, text.replace("ROOT", str(folder)))
    (folder / "two.out").write_bytes(b"4\r\n")
    (folder / "big.out").write_bytes(b"1000 \n\n")


def grade(folder, *words, cases="cases.txt", **keywords):
    run = sim("-machine", "five-stage", "-grade", "class", "-grade:cases", cases, "-csv",
              "marks.csv", *words, cwd=folder, **keywords)
    with open(folder / "marks.csv", newline="") as file:
        return run, {row["student"]: row for row in csv.DictReader(file)}


def jobs_run(run):
    return int(re.search(r"batch: (\d+) of \d+ jobs to run", run.stderr)[1])


def test_every_way_to_fail_and_regrading(tmp_path):
    failures = {
        "typo": (DOUBLE.replace("add a0", "ad a0"), r"two: typo\.s:4: .*ad"),
        "undefined": (DOUBLE + "    jal missing\n", "missing"),
        "wrong": (DOUBLE.replace("a0, a0, a0", "a0, a0, a7"), 'line 1 has "7" in place of "4"'),
        "endless": ("spin: addi t0, t0, 1\nj spin\n", "over -limit:inst"),
        "flood": ("li a7, 1\nagain: li a0, 12345678\necall\nj again\n", "over -limit:output"),
        "crash": ("nop\nlw t0, 0(zero)\n", r"SIGSEGV .*crash\.s:2"),
        "co:lon": (".macro a\na\n.end_macro\na\n", "nested"),
        "binary": ("nop\nnop\n\0nop\n", "not text"),
        "status": ("li a0, 3\nli a7, 93\necall\n", "status 3, and not 0"),
        "copier": ('.include "ROOT/class/alice.s"\n', "no file .* in the sandbox"),
    }
    lay_out(tmp_path, {"class/alice.s": DOUBLE, "class/essay.pdf": "words",
                       "class/half.s": DOUBLE.replace("add a0, a0, a0", "li a0, 1000"),
                       **{f"class/{name}.s": text for name, (text, _) in failures.items()}})
    limits = ["-guest:calls", "rars", "-limit:inst", "10k", "-limit:output", "1k"]
    run, rows = grade(tmp_path, *limits)
    assert run.status == 0 and jobs_run(run) == 24, run.stderr
    for name, (_, reason) in failures.items():
        assert rows[name]["points"] == "0" and re.search(reason, rows[name]["reason"]), rows[name]
    assert rows["essay"]["reason"] == "there is no assembly or C file; the submission has essay.pdf"
    assert [rows[name]["points"] for name in ("alice", "half")] == ["3.5", "2.5"]
    alone = sim("-machine", "five-stage", "class/alice.s", cwd=tmp_path, input=b"2\n")
    assert [rows["alice"][key] for key in ("out_of", "two.instructions", "two.cycles")] == [
        "3.5", "8", str(alone.stats["sim_cycle"])]
    assert rows["half"]["'=big.status"] == "passed"
    assert len((tmp_path / "class.results/cases.csv").read_text().splitlines()) == 1 + 13 * 2

    again, same = grade(tmp_path, *limits)
    assert jobs_run(again) == 0 and same == rows
    write(tmp_path, "class/typo.s", DOUBLE)
    again, rows = grade(tmp_path, *limits)
    assert jobs_run(again) == 2 and rows["typo"]["points"] == "3.5"
    write(tmp_path, "two.out", "7")
    write(tmp_path, "cases.txt", CASES.replace("2.5", "4"))
    again, rows = grade(tmp_path, *limits)
    assert jobs_run(again) == 12
    assert [rows[name]["points"] for name in ("wrong", "half")] == ["1", "4"]


def test_a_program_stays_in_its_sandbox(tmp_path):
    lay_out(tmp_path, {"class/alice.s": DOUBLE, "class/snoop/main.c": SNOOP,
                       "class/unlinked.c": "int f(void);\nint main(void) { return f(); }\n"})
    (tmp_path / "class/snoop/link").symlink_to(tmp_path / "two.out")
    (tmp_path / "class/linker").mkdir()
    (tmp_path / "class/linker/lab.s").symlink_to(tmp_path / "class/alice.s")
    before = sorted(tmp_path.glob("class/**/*"))
    run, rows = grade(tmp_path)
    assert rows["snoop"]["points"] == "3.5", rows["snoop"]
    assert rows["unlinked"]["two.reason"].startswith("unlinked.c: `f` is not defined")
    assert "no files" in rows["linker"]["reason"]
    assert sorted(tmp_path.glob("class/**/*")) == before
    assert (tmp_path / "two.in").read_text() == "2\n"
    assert not [*tmp_path.glob("**/escaped"), *tmp_path.glob("**/sandbox")]


def test_the_layouts_of_exports_and_odd_names(tmp_path):
    including = '.include "body.s"\n'
    students = {
        "Zoë O'Neil": {"Zoë O'Neil_4711_assignsubmission_file_/Lab 1 (2).ASM": DOUBLE,
                       "Zoë O'Neil_4711_assignsubmission_onlinetext_/onlinetext.html": "hello"},
        "Li Na": {"Li Na_12_assignsubmission_file_lab.s.txt": DOUBLE},
        "doejane": {"doejane_LATE_1234_98765_lab-1.s": including,
                    "doejane_LATE_1234_98766_body-2.s": DOUBLE},
        "lab1-octocat": {"lab1-octocat/src/lab.s": '.include "../lib/body.s"\n',
                         "lab1-octocat/lib/body.s": DOUBLE, "lab1-octocat/.git/old.s": DOUBLE},
        "'=cmd()": {"=cmd().s": DOUBLE},
        "'-o x": {"-o x.s": DOUBLE},
        'two\nlines, "quoted"': {'two\nlines, "quoted"/@a.s': DOUBLE},
        "caf\ufffdE9": {os.fsdecode(b"caf\xe9.s"): DOUBLE},
    }
    lay_out(tmp_path, {"class/__MACOSX/._a.s": "", "class/.DS_Store": "", **{
        f"class/{name}": text for files in students.values() for name, text in files.items()}})
    run, rows = grade(tmp_path)
    assert {name.upper(): row["reason"] for name, row in rows.items()} == {
        name.upper(): "" for name in students}
    assert (rows["Zoë O'Neil"]["id"], rows["doejane"]["id"]) == ("4711", "1234")


def test_the_choice_of_program(tmp_path):
    lay_out(tmp_path, {"class/both/lab.s": DOUBLE, "class/both/old.s": "main: nop\n",
                       "class/renamed/mine.s": DOUBLE, "class/neither/a.s": "",
                       "class/neither/b.s": ""})
    assert "both lab.s and old.s may be" in grade(tmp_path)[1]["both"]["reason"]
    rows = grade(tmp_path, "-grade:main", "LAB.*")[1]
    assert {name: row["points"] for name, row in rows.items()} == {
        "both": "3.5", "renamed": "3.5", "neither": "0"}


def test_a_driver_with_arguments_registers_and_cycles(tmp_path):
    driver = ".globl main\nmain: jal triple\nmv s0, a0\nli a0, 4\nli a7, 93\necall\n"
    triple = ".globl triple\ntriple: slli t0, a0, 1\nadd a0, a0, t0\nret\n"
    lay_out(tmp_path, {
        "driver.s": driver, "class/quick/t.s": triple, "class/quick/driver.s": "main: nop\n",
        "class/slow.s": triple.replace("ret", "nop\n" * 900 + "ret"),
        "class/wrong.s": triple.replace("a0, 1", "a0, 2"),
        "cases.txt": "count -batch:status 4 -batch:registers s0=9 -batch:cycles 900 -- -a b c"})
    rows = grade(tmp_path, "-guest:calls", "rars", "-grade:with", "driver.s")[1]
    assert rows["quick"]["points"] == "1" and "and may take 900" in rows["slow"]["reason"]
    assert rows["wrong"]["reason"] == "count: s0 is 15 (0xf), and not 9"


def test_a_folder_of_cases_and_a_missing_toolchain(tmp_path):
    lay_out(tmp_path, {"class/alice.s": DOUBLE})
    run, rows = grade(tmp_path, cases=".", env={"PATH": "/nowhere"})
    assert run.status == 2
    assert (rows["alice"]["points"], rows["alice"]["two.status"]) == ("", "error")
    run, rows = grade(tmp_path, cases=".")
    assert run.status == 0 and rows["alice"]["points"] == "2"


@pytest.mark.parametrize("line, words, named", [
    ("a < absent.in", "-grade class", "absent.in"),
    ("a", "-grade class -grade:cases absent.txt", "list of test cases absent.txt"),
    ("a > out", "-grade class", "line 1"),
    ("-batch:status 1", "-grade class", "give it a name"),
    ("a", "-grade class.zip", "unpack"),
    ("a", "-grade class -grade:with absent", "absent"),
    ("a", "-grade class lab.s", "lab.s"),
    ("a", "", "-grade FOLDER"),
])
def test_the_teachers_mistakes(tmp_path, line, words, named):
    lay_out(tmp_path, {"class/alice.s": DOUBLE, "cases.txt": line})
    sim("-grade:cases", "cases.txt", *words.split(), cwd=tmp_path).assert_fatal(named)
