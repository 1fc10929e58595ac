"""Loops of a few instructions, for tests whose cycle counts can be worked out by hand."""
import hashlib
import os

from harness import CACHE, build, sim

# s2 points at 8 MB of zeros, s3 counts down, and s4 holds random bits that `shuffle` renews.
TEMPLATE = """
    .option norvc
    .option norelax
    .macro shuffle
    slli t0,s4,13; xor s4,s4,t0
    srli t0,s4,7;  xor s4,s4,t0
    slli t0,s4,17; xor s4,s4,t0
    .endm
    .globl _start
_start:
    lla s2,data
    li s4,88172645
    li s3,{iterations}
    {setup}
    .balign 64
loop:
    {body}
    addi s3,s3,-1
    bnez s3,loop
    li a0,0
    li a7,93
    ecall
    .bss
    .balign 4096
data:
    .zero 8388608
"""


def assemble(text):
    source = CACHE / "kernels" / (hashlib.sha256(text.encode()).hexdigest()[:16] + ".S")
    if not source.exists():
        source.parent.mkdir(parents=True, exist_ok=True)
        draft = source.with_suffix(f".{os.getpid()}")
        draft.write_text(text)
        draft.rename(source)
    return build(source, "-nostdlib")


def loop(body, setup="", iterations=2000):
    """The body, then `addi s3` and `bnez s3`. Statements are apart by semicolons."""
    return assemble(TEMPLATE.format(body=body, setup=setup, iterations=iterations))


def straight(body):
    """The body once, then the three instructions of exit(0)."""
    return assemble(f".option norvc\n.globl _start\n_start: {body}\nli a0,0; li a7,93; ecall\n")


def ring(nodes, stride):
    """Setup that leaves a0 on a ring of pointers, for `ld a0,0(a0)` to chase."""
    return (f"li a1,{stride}; li a2,{nodes - 1}; mv a0,s2; "
            "1: add a3,a0,a1; sd a3,0(a0); mv a0,a3; addi a2,a2,-1; bnez a2,1b; "
            "sd s2,0(a0); mv a0,s2")


def detail(program, options=""):
    run = sim("-sample", "none", *options.split(), program)
    assert run.status == 0, run.stderr
    return run.stats


def cycles_each(body, options="", setup=""):
    """Cycles an iteration, once the loop has settled."""
    # Both counts take two instructions to load, so the two programs lie alike in the caches.
    short, long = (detail(loop(body, setup, n), options)["sim_cycle"] for n in (2400, 4800))
    return (long - short) / 2400
