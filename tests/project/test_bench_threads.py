"""The benchmark of policies for several cores: its manifest, and its arithmetic by hand."""
import sys

from harness import ROOT

sys.path.append(str(ROOT / "bench"))
import threads  # noqa: E402


def test_twelve_runs_cover_every_schedule_wait_and_size():
    cases = threads.read_cases()
    usual = [case for case in cases if not case.long and case.group == "tuning"]
    assert (len(usual), len({case.name for case in cases})) == (12, len(cases))
    assert len({case.workload for case in usual}) == 6
    assert {(case.cores, case.schedule.split(",")[0], case.waiting) for case in usual} == {
        (cores, schedule, waiting) for cores in (4, 8) for schedule in ("static", "dynamic")
        for waiting in ("active", "passive")}


def test_no_held_out_run_shares_its_program_with_a_tuning_run():
    tuning, held_out = ({case.workload for case in threads.chosen_cases([group], long=False)}
                        for group in ("tuning", "held-out"))
    assert len(held_out) == 5 and not tuning & held_out
    assert tuning | held_out == {case.workload for case in threads.read_cases()}


def test_summary_of_runs_with_and_without_intervals():
    def score(seconds, cycles, *bounds):
        results = {"stats": {"sim_cycle": cycles}, "sampling": {"insn_detailed": 30},
                   "bounds": {"sim_cycle": bounds} if bounds else {}}
        return threads.score(results, seconds, threads.Truth(1000, 200, "", 64.0))

    # Errors of +25%, -5% and 0; half-widths of 4% and 10%, of which only the second holds 200;
    # speed-ups of 2, 8 and 32.
    scores = [score(32, 250, 240, 260), score(8, 190, 171, 209), score(2, 200)]
    assert threads.summary_cells(scores) == ["3", "10.00%", "25.00%", "7.00%", "1/2", "3.00%",
                                             "8.0", "2.0"]
