"""The out-of-order core against cycle counts measured on SimpleScalar."""
import pytest

from harness import build, sim
from published import MACHINES, published

ITERATIONS = 100_000


@pytest.mark.parametrize("kernel, machine, expected", published())
def test_kernel_takes_the_cycles_that_it_takes_on_simplescalar(kernel, machine, expected):
    def cycles(iterations):
        program = build(f"timing/{kernel}.S", "-nostdlib", f"-DITERS={iterations}")
        return sim("-sample", "none", *MACHINES[machine].split(), program).stats["sim_cycle"]

    measured = (cycles(2 * ITERATIONS) - cycles(ITERATIONS)) / ITERATIONS
    assert measured == pytest.approx(expected, rel=0.05)
