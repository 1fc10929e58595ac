"""A host with an accelerator: what runs where, what it costs, and XPU-Point over both."""
import csv

import pytest

from harness import build, qemu, sim

FOUR = ["-xpu:machine", "-pipeline in-order -cores 4"]


def openmp(static=True):
    return build("selection/offload.c", "-fopenmp", static=static)


def calls():
    return build("selection/calls.S", "-nostdlib")


def detail(*words):
    run = sim("-sample", "none", *words)
    assert run.status == 0, run.stderr
    return run


def named(*words):
    return detail("-xpu:kernel", "kernel", "-xpu:machine", "-bpred perfect", *words, calls()).stats


def test_a_named_function_runs_on_the_accelerator():
    stats = named()
    assert (stats["xpu.kernels"], stats["xpu.instructions"]) == (10, 10 * 3001)
    assert stats["sim_num_insn"] == sim("-sample", "none", calls()).stats["sim_num_insn"]
    # The chain takes 2,000 cycles, after 5,000 to launch. Waking takes 100 there, and 1,000 back.
    assert stats["sim_cycle"] == pytest.approx(10 * (2000 + 5000 + 100 + 1000), abs=500)
    stack = sum(value for name, value in stats.items() if name.startswith("cpi_stack."))
    assert stack == pytest.approx(stats["sim_CPI"], rel=1e-3)


@pytest.mark.parametrize("words, extra", [
    (["-xpu:launch", 6234], 1234),
    (["-xpu:bytes", 4096], 2 * (1000 + 512)),
    (["-xpu:bytes", 4096, "-xpu:latency", 50, "-xpu:bandwidth", 0.5], 2 * (50 + 8192)),
    (["-xpu:bytes", 4096, "-xpu:bandwidth", 0], 2 * 1000),
    (["-xpu:machine", "-bpred perfect -wake:lat 300"], 200),
    # The chain and the waking take twice, or half, as many of the host's cycles.
    (["-xpu:machine", "-bpred perfect -clock:ghz 1.5"], 2100),
    (["-clock:ghz", 1, "-xpu:machine", "-bpred perfect -clock:ghz 2"], -1050),
    (["-clock:ghz", 1], 0),
])
def test_each_cost_adds_to_every_call(words, extra):
    assert (named(*words)["sim_cycle"] - named()["sim_cycle"]) / 10 == pytest.approx(extra, abs=25)


@pytest.mark.parametrize("static", [True, False])
def test_map_clauses_copy_what_openmp_says(static):
    run = detail(*FOUR, openmp(static), "maps")
    there, back = 8 * (100 + 1024 + 1024 + 7 + 50 + 20), 8 * (10 + 1024 + 1024 + 3 + 50)
    stats = run.stats
    assert [stats[f"xpu.{name}"] for name in ("kernels", "bytes_to", "bytes_from")] == [
        4, there, back]
    assert stats["xpu.transfer_cycles"] == 11 * 1000 + (there + back) / 8
    assert run.stdout == qemu(openmp(static), "maps").stdout


@pytest.mark.parametrize("static", [True, False])
@pytest.mark.parametrize("policy", ["none", "xpu"])
def test_each_side_sizes_its_own_teams(static, policy):
    run = sim("-sample", policy, "-cores", 2, *FOUR, openmp(static), "teams")
    assert run.stdout == b"2 4 4 3 5 2\n" and run.json["warnings"] == []


def test_a_named_kernel_takes_the_hosts_threads_with_it():
    run = detail("-cores", 2, "-env", "OMP_WAIT_POLICY=passive", "-xpu:kernel", "named", *FOUR,
                 openmp(), "pool")
    assert run.stdout == b"%d\n" % (3 * (2 + 11999 * 6000))
    # Each of four cores has 3 times 3,000 iterations, of five instructions or more.
    assert all(run.stats[f"core{core}.work_insn"] > 45000 for core in range(2, 6))
    assert run.stats["core0.work_insn"] + run.stats["core1.work_insn"] < 45000


def test_a_named_kernel_keeps_a_number_of_threads_that_the_program_knows():
    run = detail("-env", "OMP_NUM_THREADS=2", "-xpu:kernel", "named", *FOUR, openmp(), "pool")
    assert sum(run.stats[f"core{core}.work_insn"] > 45000 for core in range(1, 5)) == 2
    assert "keep that number" in run.json["notes"][0]


@pytest.mark.parametrize("cores", [1, 3])
def test_deferred_kernels_run_beside_the_host(cores):
    run = sim("-cores", cores, *FOUR, openmp(), "concurrent")
    assert run.stdout == b"%d\n" % (1023 * 512) and run.json["warnings"] == []
    assert (run.stats["xpu.kernels"], run.stats["xpu.bytes_from"]) == (4, 8192)


def test_a_copy_takes_its_blocks_out_of_the_caches():
    kept, resent = (detail("-xpu:machine", "", openmp(), "resend", each).stats for each in (0, 1))
    assert resent["xpu.misses.ul3"] - kept["xpu.misses.ul3"] == 9 * 8192 / 64


@pytest.mark.parametrize("case, warning", [("distribute", "used one core"), ("none", "no kernel")])
def test_an_idle_accelerator_gets_a_warning(case, warning):
    assert warning in detail(*FOUR, openmp(), case).json["warnings"][0]


def test_xpu_point_is_the_default_and_agrees_with_full_detail(tmp_path):
    run = sim(*FOUR, "-validate", "-xpu:write_regions", "r.csv", "-xpu:write_labels", "labels",
              openmp(), "steps", 80, cwd=tmp_path)
    sampling = run.json["sampling"]
    assert sampling["policy"] == "xpu" and run.json["warnings"] == run.json["notes"] == []
    assert run.stats["sim_cycle"] == pytest.approx(run.json["validation"]["true_cycles"], rel=0.03)
    assert sampling["insn_detailed"] < 0.15 * run.stats["sim_num_insn"]
    # A slice for each of 100 kernels, and one for the end. Every fifth has the other kernel.
    labels = (tmp_path / "labels").read_text().split()[::2]
    assert len(labels) == 101 and run.stats["xpu.kernels"] == 100
    assert not set(labels[4:100:5]) & {labels[i] for i in range(100) if i % 5 != 4}
    with open(tmp_path / "r.csv") as file:
        work = sum(float(row["multiplier"]) * (int(row["cpu_instructions"])
                                               + int(row["accelerator_instructions"]))
                   for row in csv.DictReader(file))
    assert work == pytest.approx(run.stats["work_insn"], rel=1e-3)


def test_a_kernel_at_two_speeds_gets_a_warning_or_two_clusters():
    """Launches take much of the run, and get no warning, as their time is known."""
    words = ["-xpu:kernel", "gather", "-xpu:machine", "-pipeline in-order", "-xpu:launch", "30k"]
    program = build("selection/gather.c")
    true_cycles = detail(*words, program).stats["sim_cycle"]
    code, memory = (sim(*words, "-xpu:signature", kind, program) for kind in ("code", "memory"))
    assert abs(code.stats["sim_cycle"] / true_cycles - 1) > 0.1
    assert len(code.json["warnings"]) == 1
    assert "add -xpu:signature memory" in code.json["warnings"][0]
    assert memory.stats["sim_cycle"] == pytest.approx(true_cycles, rel=0.03)
    assert memory.json["warnings"] == []


def test_the_cold_first_slice_stands_for_itself(tmp_path):
    sim("-sample", "auto", *FOUR, "-xpu:write_labels", "labels", openmp(), "steps", 24,
        cwd=tmp_path)
    assert (tmp_path / "labels").read_text().split()[::2].count("0") == 1


def test_either_engine_gives_the_same_sample():
    jit, interp = (sim("-engine", engine, *FOUR, "-xpu:k", 3, openmp(), "steps", 12).stats
                   for engine in ("jit", "interp"))
    assert jit == interp


def test_a_window_counts_the_instructions_of_both_sides():
    stats = named("-fastfwd", 4000, "-max:inst", 9000)
    assert (stats["sim_num_insn"], stats["xpu.kernels"]) == (9000, 3)


def test_a_study_compares_the_host_alone_with_accelerators():
    run = sim("-vs", "-xpu:machine '-cores 1'", "-vs", "-xpu:machine '-cores 1' -xpu:launch 6000",
              openmp(), "resend")
    alone, usual, slower = (design["stats"]["sim_cycle"] for design in run.json["designs"])
    assert usual > alone + 10 * 5000 and slower - usual == pytest.approx(10 * 1000, abs=100)


@pytest.mark.parametrize("words, complaint", [
    (["-xpu:machine", "c906"], "takes options"),
    (["-xpu:machine", "-cores 64"], "65 cores together"),
    (["-xpu:machine", "-max:inst 5"], "cannot hold -max:inst"),
    (["-xpu:machine", "-xpu:launch 5"], "cannot hold -xpu:launch"),
    (["-xpu:machine", "-cache:dl1 wrong"], "-cache:dl1"),
    (["-xpu:kernel", "absent"], "no such function"),
    (["-sample", "xpu"], "no OpenMP target region"),
    (["-xpu:k", 3], "add -xpu:machine"),
])
def test_refusals(tmp_path, words, complaint):
    sim(*words, calls(), cwd=tmp_path).assert_fatal(complaint)


@pytest.mark.parametrize("line, complaint", [
    ("-sample smarts", "use xpu or none"), ("-sample simpoint", "use xpu or none"),
    ("-warm replay", "cannot warm an accelerator"), ("-power", "adds an accelerator"),
    ("-beside x", "adds an accelerator"), ("-clock:schedule 1=2", "adds an accelerator"),
    ("-chkpt:write c -chkpt:at 5", "adds an accelerator"),
    ("-points:write p", "adds an accelerator"),
])
def test_what_cannot_go_with_an_accelerator(tmp_path, line, complaint):
    sim("-xpu:kernel", "kernel", *line.split(), calls(), cwd=tmp_path).assert_fatal(complaint)
