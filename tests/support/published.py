"""Cycle counts measured on SimpleScalar, and the machines that they were measured on."""
from harness import GUESTS

MACHINES = {
    "default": "",
    "narrow-inorder": "-issue:inorder true -fetch:ifqsize 2 -decode:width 1 -issue:width 1"
                      " -commit:width 1",
    "wide": "-fetch:ifqsize 16 -decode:width 8 -issue:width 8 -commit:width 8 -ruu:size 128"
            " -lsq:size 64 -res:ialu 8 -res:memport 4 -bpred comb -fetch:mplat 7 -cache:dl1lat 2"
            " -cache:dl2lat 12 -mem:lat 100 2",
}


def published():
    for line in (GUESTS / "timing" / "cycles.txt").read_text().splitlines():
        if not line.startswith("#"):
            kernel, *cells = line.split()
            for machine, cycles in zip(MACHINES, cells, strict=True):
                yield kernel, machine, float(cycles)
