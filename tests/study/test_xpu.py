"""XPU-Point's selection, on vector files whose answers are worked out by hand."""
import csv
import gzip
import json
import random

import pytest

from harness import sim

# Three kinds of slice. A and B differ only on the accelerator, and A and C only on the CPU, whose
# counts are a millionth of the accelerator's. Each slice is its kind's vector times a size.
KINDS = {"A": ({1: 3, 2: 1}, {1: 4_000_000}), "B": ({1: 3, 2: 1}, {2: 4_000_000}),
         "C": ({3: 4}, {1: 4_000_000})}
SLICES = [("A", 1), ("B", 8), ("A", 2), ("C", 1), ("A", 4), ("B", 4)]


def lines(vectors):
    return "".join("T" + "".join(f":{block}:{count} " for block, count in vector.items()) + "\n"
                   for vector in vectors)


def select(folder, cpu, accelerator, *words):
    """Each side is a list of files, and each file a list of vectors."""
    files = []
    for side, each in (("cpu", cpu), ("accelerator", accelerator)):
        for number, vectors in enumerate(each):
            (folder / f"{side}{number}.bb").write_text(lines(vectors))
            files += [f"-xpu:{side}", f"{side}{number}.bb"]
    return sim(*files, *words, cwd=folder)


def example(side):
    return [[{block: count * size for block, count in KINDS[kind][side].items()}
             for kind, size in SLICES]]


def column(run, name):
    assert run.status == 0, run.stderr
    return [region[name] for region in run.json["xpu"]["regions"]]


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_either_side_tells_slices_apart_and_lengths_weigh_them(tmp_path, seed):
    run = select(tmp_path, example(0), example(1), "-seed", seed)
    assert run.json["xpu"]["labels"] == [0, 1, 0, 2, 0, 1]
    # Sizes add up to 7 for A, 12 for B and 1 for C, of 20.
    for region in run.json["xpu"]["regions"]:
        kind, size = SLICES[region["region"]]
        total = {"A": 7, "B": 12, "C": 1}[kind]
        assert region == {"region": region["region"], "cluster": "ABC".index(kind),
                          "weight": pytest.approx(total / 20),
                          "multiplier": pytest.approx(total / size),
                          "cpu_instructions": 4 * size, "accelerator_instructions": 4e6 * size}
    assert (run.stats["xpu.slices"], run.stats["xpu.regions"]) == (6, 3)
    assert "chose 3 of 6 slices" in run.stderr


def test_the_centre_leans_towards_long_slices(tmp_path):
    # Block 1 has shares of 0, 0.5 and 1. Their plain mean is the second; by length it is 0.925.
    run = select(tmp_path, [[{2: 10}, {1: 5, 2: 5}, {1: 180}]], [[{}] * 3], "-xpu:k", 1)
    assert (column(run, "region"), column(run, "multiplier")) == ([2], [pytest.approx(200 / 180)])


def test_the_sides_and_the_threads_have_their_own_blocks(tmp_path):
    sides = select(tmp_path, [[{1: 5}, {}] * 2], [[{}, {1: 5}] * 2])
    threads = select(tmp_path, [[{1: 5}, {}] * 2, [{}, {1: 5}] * 2], [[{1: 5}] * 4])
    assert sides.json["xpu"]["labels"] == threads.json["xpu"]["labels"] == [0, 1, 0, 1]


def test_ratio_weighs_the_accelerator(tmp_path):
    run = select(tmp_path, [[{1: 10}, {2: 30}]], [[{1: 1000}, {2: 0}]], "-xpu:ratio", 0.08,
                 "-xpu:k", 2)
    assert column(run, "weight") == pytest.approx([90 / 120, 30 / 120])


def test_code_after_the_last_kernel_is_a_slice(tmp_path):
    run = select(tmp_path, [[{1: 1}, {1: 1}, {2: 10}]], [[{1: 9}, {1: 9}]])
    assert column(run, "weight") == pytest.approx([2 / 3, 1 / 3])
    assert "one slice fewer" in run.json["warnings"][0]


@pytest.mark.parametrize("seed", range(4))
def test_noisy_kinds_are_found_and_multipliers_restore_the_length(tmp_path, seed):
    draw = random.Random(seed)
    kinds = [(draw.randrange(2), draw.randrange(3)) for _ in range(200)]
    cpu, accelerator = ([{kind[side]: size * 100, 9: size * draw.randint(1, 3)}
                         for kind in kinds for size in [draw.randint(1, 9) * 1000**side]]
                        for side in (0, 1))
    run = select(tmp_path, [cpu], [accelerator], "-xpu:k", 6)
    assert len(set(zip(kinds, run.json["xpu"]["labels"]))) == 6
    lengths = [sum(a.values()) + sum(b.values()) for a, b in zip(cpu, accelerator)]
    assert sum(lengths[region["region"]] * region["multiplier"]
               for region in run.json["xpu"]["regions"]) == pytest.approx(sum(lengths))


def test_files_in_and_out(tmp_path):
    (tmp_path / "c.gz").write_bytes(gzip.compress(b"M: init\n# kernel a\nT:1:1\n# b\nT:2:3\n"))
    (tmp_path / "a.bb").write_bytes("T:1:1\r\nT:1:3\r\n".encode("utf-16"))
    run = sim("-xpu:cpu", "c.gz", "-xpu:accelerator", "a.bb", "-xpu:k", 2, "-csv", "rows",
              *(word for kind in ("regions", "simpoints", "weights", "labels")
                for word in (f"-xpu:write_{kind}", kind)), cwd=tmp_path)
    assert run.status == 0, run.stderr
    assert (tmp_path / "simpoints").read_text() == "0 0\n1 1\n"
    assert (tmp_path / "weights").read_text() == "0.25 0\n0.75 1\n"
    assert (tmp_path / "labels").read_text().split()[::2] == ["0", "1"]
    assert (tmp_path / "regions").read_text() == (tmp_path / "rows").read_text() == (
        "region,cluster,weight,multiplier,cpu_instructions,accelerator_instructions\n"
        "0,0,0.25,1,1,1\n1,1,0.75,1,3,3\n")


def test_roiperf_checks_the_selection_on_timings(tmp_path):
    select(tmp_path, example(0), example(1), "-xpu:write_regions", "regions.csv")
    with open(tmp_path / "times.csv", "w") as file:
        csv.writer(file).writerows([("slice", "ticks"), *(
            (number, size * {"A": 10, "B": 30, "C": 70}[kind])
            for number, (kind, size) in enumerate(SLICES))])
    run = sim("-roiperf:regions", "regions.csv", "-roiperf:counters", "times.csv", cwd=tmp_path)
    assert run.json["roiperf"]["counters"][0]["projected"] == pytest.approx(70 + 360 + 70)
    sim("-roiperf:regions", "regions.csv", "prog", cwd=tmp_path).assert_fatal("kernels")


def test_a_dumped_configuration_and_a_batch_repeat_it(tmp_path):
    cpu = [example(0)[0], example(0)[0]]
    first = select(tmp_path, cpu, example(1), "-xpu:k", 2, "-dumpconfig", "cfg")
    assert select(tmp_path, cpu, example(1), "-config", "cfg").json["xpu"] == first.json["xpu"]
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "jobs").write_text("one elsewhere -xpu:k 2 -xpu:cpu cpu0.bb -xpu:cpu cpu1.bb "
                                   "-xpu:accelerator accelerator0.bb\n")
    batch = sim("-batch", "jobs", cwd=tmp_path)
    assert batch.status == 0, batch.stderr
    result, = tmp_path.glob("jobs.results/**/result*.json")
    assert json.loads(result.read_text())["xpu"] == first.json["xpu"]


@pytest.mark.parametrize("cpu, accelerator, words, complaint", [
    ([[{1: 1}] * 3], [[{1: 1}]], [], "has 1 slices, but cpu0.bb has 3"),
    ([[{1: 1}]], [[{1: 1}] * 2], [], "has 2 slices, but cpu0.bb has 1"),
    ([[{1: 1}, {}]], [[{1: 1}, {}]], [], "slice 1"),
    ([[{1: "x"}]], [[{1: 1}]], [], "line 1"),
    ([[{1: 1}]], [], [], "add -xpu:accelerator"),
    ([], [], ["-xpu:k", 3], "add -xpu:cpu"),
    *(([[{1: 1}]], [[{1: 1}]], words, words[0]) for words in (
        ["./prog"], ["-html", "page"], ["-vs", "-ruu:size 8"], ["-sample", "smarts"],
        ["-mem:lat", "9", "2"], ["-validate"], ["-points:read", "library"])),
])
def test_refusals_leave_no_file(tmp_path, cpu, accelerator, words, complaint):
    run = select(tmp_path, cpu, accelerator, "-xpu:write_regions", "out", *words)
    run.assert_fatal(complaint)
    assert {path.suffix for path in tmp_path.iterdir()} <= {".bb"}


def profile(calls, vectors, warps=False):
    """As XPU-Point's own profiler writes it. A vector is null where the thread did not live."""
    text = "M: SYS_init 1\n" if warps else "I: 0\nP: 0\nC: sum:dummy Command:./a\n# Program Start\n"
    for (name, number), vector in zip(calls, vectors):
        if vector is not None:
            text += f"# Slice ending at kernel: {name} call: {number}\n"
            text += ("".join(f"tid{warp}: {lines([each])}" for warp, each in vector.items())
                     if warps else lines([vector])) + f"M: {name} {number}\n"
    return text + "# Program End\nBlock id: 1 401000:401008 static instructions: 3\n"


CALLS = [("_Z3addPf", 1), ("void scale<int>(int, float)", 1), ("_Z3addPf", 2), ("_Z3addPf", 3)]


def test_the_profilers_folders_are_aligned_by_kernel_calls(tmp_path):
    # Both kernels number their blocks from 1, and a second thread lives only in the fourth slice.
    files = {"cpu/T.0.bb": profile([*CALLS, ("SYS_exit", 1)], [{1: 10}] * 4 + [{2: 5}]),
             "cpu/T.2.bb": profile(CALLS, [None, None, None, {1: 30}]),
             "gpu/global.bbv": profile(CALLS, [{1: 900, 2: 0}] * 4)}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    run = sim("-xpu:cpu", "cpu", "-xpu:accelerator", "gpu", "-xpu:k", 4, cwd=tmp_path)
    assert run.json["xpu"]["labels"] == [0, 1, 0, 2, 3] and run.json["warnings"] == []
    assert column(run, "cpu_instructions") == [10, 10, 40, 5]
    assert column(run, "accelerator_instructions") == [900, 900, 900, 0]
    assert column(run, "ends_at") == ["void scale<int>(int, float) call: 1", "_Z3addPf call: 2",
                                      "_Z3addPf call: 3", "SYS_exit call: 1"]


def test_the_profilers_warps_are_set_end_to_end(tmp_path):
    even, uneven = {0: {1: 50}, 1: {1: 50}}, {0: {1: 100}}
    (tmp_path / "cpu").write_text(profile(CALLS, [{1: 10}] * 4))
    (tmp_path / "warps").write_text(profile(CALLS, [even, even, uneven, even], warps=True))
    (tmp_path / "other").write_text(profile([("other", 1)], [{1: 10}]))
    (tmp_path / "plain").write_text(lines([{1: 10}] * 4))
    run = sim("-xpu:cpu", "cpu", "-xpu:accelerator", "warps", "-xpu:k", 3, cwd=tmp_path)
    assert run.json["xpu"]["labels"] == [0, 1, 2, 0]
    assert column(run, "accelerator_instructions") == [100] * 3
    sim("-xpu:cpu", "cpu", "-xpu:accelerator", "other", cwd=tmp_path).assert_fatal("of one run")
    sim("-xpu:cpu", "plain", "-xpu:accelerator", "warps", cwd=tmp_path).assert_fatal("each warp")
