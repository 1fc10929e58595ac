"""-warm timestamps, on a guest whose misses follow from its table's size."""
import pytest

from harness import build, sim

SMARTS = "-sample smarts -smarts:period 5M -smarts:unit 20k -warmup 12M -max:inst 16M".split()
# Each has a last cache of 4 MB, which holds the guest's table.
MACHINES = {"ul2": "-cache:dl2 ul2:16384:64:4:l",
            "ul3": "-machine kunminghu -prefetcher:dl2 none"}


@pytest.mark.parametrize("last", MACHINES)
def test_the_record_brings_in_lines_that_were_first_used_in_a_skip(last):
    """The guest writes each of its lines once, and reads it 4 million instructions later. So only
    the writes miss, unless the warm-up has skipped them."""
    def misses_a_step(warm):
        done = sim(*MACHINES[last].split(), *SMARTS, "-warm", warm,
                   build("policies/late-reuse.S", "-nostdlib"))
        steps = done.stats["sim_num_stores"]
        return done.stats[f"{last}.demand_misses"] / steps, done.stats[f"{last}.cold_accesses"]

    misses, cold = misses_a_step("timestamps")
    assert misses == pytest.approx(1, abs=0.05) and cold == 0
    misses, cold = misses_a_step("2M")
    assert misses > 1.3 and cold > 0
