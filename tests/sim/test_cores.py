"""Threads on several cores: the guest's view, time at each level, and the other options."""
import random
import re

import pytest

from harness import GUESTS, MODES, build, qemu, sim

LEVELS = ["jit", "warm", "detail"]
every_level = pytest.mark.parametrize("level", LEVELS)

MULTIPLY = 3  # cycles for a trip of teams.c's loop: -lat:imult
TRIP = 3  # and its instructions, which take a cycle each outside detail until a CPI is measured
START = 40_000  # ample cycles or instructions for the C library, and for starting a few threads


def teams():
    return build("teams.c")


def play(scene, *options, cores=2, level="detail", **keywords):
    words = [*MODES.get(level, []), "-cores", cores, *options, teams(), *scene.split()]
    return sim(*words, **keywords)


def numbers(run):
    assert run.status == 0, run.stderr[:500]
    return [int(word) for word in run.stdout.split()]


def warnings(run):
    return "\n".join(run.json["warnings"])


def assert_passes(source, runner, *flags):
    run = runner(build(source, *flags))
    cases = re.findall(r"^CASE\((\w+)\)", (GUESTS / source).read_text(), re.MULTILINE)
    assert (run.status, run.stdout.decode().split()[1::2]) == (0, cases), run.stdout


# What the program sees

@pytest.mark.parametrize("level, cores", [("jit", 2), ("warm", 3), ("detail", 3), ("jit", 64)])
def test_threads_meet_correctly(level, cores):
    assert_passes("cores.c", lambda guest: sim(*MODES[level], "-cores", cores, guest), "-latomic")


def test_qemu_passes_the_same_checks():
    assert_passes("cores.c", qemu, "-latomic")


@pytest.mark.parametrize("seed", range(1, 4))
def test_threads_survive_short_turns(seed):
    options = [*MODES["jit"], "-cores", seed + 1, "-seed", seed, "-turn:fast", 100,
               "-guest:quantum", 300, "-wake:lat", 0]
    assert_passes("cores.c", lambda guest: sim(*options, guest), "-latomic")
    assert_passes("threads.c", lambda guest: sim(*options, guest))


@pytest.mark.parametrize("machine", ["five-stage", "u74"])
def test_other_pipelines(machine):
    options = ["-sample", "none", "-cores", 2, "-machine", machine]
    assert_passes("cores.c", lambda guest: sim(*options, guest), "-latomic")


@pytest.mark.parametrize("source, flags, static", [
    ("openmp.c", ["-fopenmp"], False), ("language.cc", [], True), ("language.go", [], True)])
def test_languages_print_what_they_do_under_qemu(source, flags, static):
    program = build(source, *flags, static=static)
    run, expected = sim(*MODES["warm"], "-cores", 4, program), qemu(program)
    assert (run.status, run.stdout) == (expected.status, expected.stdout)


@pytest.mark.parametrize("cores", [3, 64])
def test_program_counts_the_cores(cores):
    assert numbers(play("processors", cores=cores, level="jit")) == [cores] * 3


# Ends

@every_level
def test_any_thread_ends_the_program(level):
    assert play("leave 3 42", cores=3, level=level).status == 42


@every_level
def test_spinning_on_a_page_that_goes_faults(level):
    run = play("unmap 2", level=level)
    assert run.status == 139 and re.search("SIGSEGV .* in unmap: .* not mapped", warnings(run))


@every_level
@pytest.mark.parametrize("scene, first, second", [
    ("cross_mutexes", "waits in futex", "waits in futex"),
    ("cross_spin_locks", "spins", "spins"),
    ("spin_for_nobody", "waits in futex", "spins")])
def test_deadlock_is_reported(scene, first, second, level):
    run = play(f"{scene} 2", level=level)
    assert run.status == 137
    assert re.search(f"deadlock.*\nthread 1000 {first} at .*\nthread 1001 {second} at ",
                     warnings(run))


# Time

@pytest.mark.parametrize("threads, rounds", [(1, 1), (3, 1), (6, 2)])
def test_threads_run_at_once_or_share_the_cores(threads, rounds):
    trips = 40_000
    cycles = play(f"compute {threads} {trips}", "-guest:quantum", 5000, cores=3).stats["sim_cycle"]
    assert 0 < cycles - rounds * trips * MULTIPLY < START


def test_each_waking_takes_its_latency():
    """Both threads sleep in every round, so another 100 rounds are another 100 wakings."""
    def hundred_rounds(latency):
        more, fewer = (play(f"volley 2 {n}", "-wake:lat", latency) for n in (140, 40))
        return more.stats["sim_cycle"] - fewer.stats["sim_cycle"]
    assert hundred_rounds(5000) - hundred_rounds(2000) == pytest.approx(100 * 3000, rel=0.001)


def test_sleep_costs_the_host_nothing():
    run = play("nap 2 3600")
    assert 0 < run.stats["sim_cycle"] - 3600 * 10**9 < START


def test_spinning_is_not_work():
    trips = 30_000
    short, long = (play(f"serial 2 {n}").stats for n in (trips, 2 * trips))
    assert long["work_insn"] - short["work_insn"] == pytest.approx(trips * TRIP, abs=100)
    spun = [each["core1.time.spinning"] * each["sim_cycle"] for each in (short, long)]
    assert spun[1] - spun[0] == pytest.approx(trips * MULTIPLY, rel=0.01)
    assert long["sim_num_insn"] == long["work_insn"] + long["spin_insn"]


@pytest.mark.parametrize("scene", ["serial", "serial_yielding", "serial_trying"])
@pytest.mark.parametrize("flags, static", [([], False), (["-O0"], True)])
def test_other_ways_to_spin_are_not_work(scene, flags, static):
    program = build("teams.c", *flags, static=static)
    short, long = (sim("-sample", "none", "-cores", 2, program, scene, 2, trips).stats
                   for trips in (10_000, 20_000))
    assert long["work_insn"] - short["work_insn"] == pytest.approx(10_000 * TRIP, abs=300)
    assert long["core1.spin_insn"] > short["core1.spin_insn"] + 1000


@every_level
def test_equal_threads_keep_abreast(level):
    trips = 20_000 if level != "detail" else 300
    assert numbers(play(f"race 4 {trips}", cores=4, level=level)) == pytest.approx([trips] * 4,
                                                                                   rel=0.02)


@pytest.mark.parametrize("level", ["jit", "warm"])
@pytest.mark.parametrize("trips, tolerance", [(300, 0.2), (3000, 0.08), (20_000, 0.02)])
def test_turns_do_not_stretch_barriers(level, trips, tolerance):
    """Each of 200 rounds lasts as long as its slowest thread, be that far less than a turn."""
    elapsed = numbers(play(f"rounds 4 {trips}", cores=4, level=level))[0]
    assert elapsed == pytest.approx(200 * 2 * trips * TRIP, rel=tolerance)


@pytest.mark.parametrize("policy", ["auto", "looppoint", "pacsim"])
def test_sample_keeps_the_time_in_which_nobody_works(policy):
    trips = 3_000_000
    run = play(f"doze 2 {trips}", "-sample", policy, level=None)
    assert run.stats["sim_cycle"] == pytest.approx(2 * trips * MULTIPLY + 20_000_000, rel=0.02)


# Skipped spin iterations

def test_a_long_spin_is_skipped_to_the_lap():
    tries = 3 * 10**11 + 7
    assert numbers(play(f"give_up 2 {tries}", level="jit")) == [tries, tries]


def random_spin(rng):
    """A loop that polls, steps some counters, and leaves when they compare, or in the end."""
    edge = rng.choice([0, 1 << 31, 1 << 32, 1 << 63, rng.getrandbits(64)])
    starts = [(edge + rng.randint(-30_000, 30_000)) % (1 << 64) for _ in range(2)]
    steps = [rng.choice([f"addi a{n},a{n},{rng.randint(-3, 3)}", f"add a{n},a{n},t2",
                         f"addiw a{n},a{n},{rng.randint(-3, 3)}", f"addi a{n},a{1 - n},1"])
             for n in range(2)]
    test = rng.choice(["beq a0,a1", "blt a0,a1", "bge a0,a1", "bltu a0,a1", "bgeu a0,a1",
                       "bltz a0", "beqz a1"])
    poll = rng.choice(["lw t0,0(a3)", "lr.w t0,(a3)", "amoswap.w t0,zero,(a3)"])
    body = [f"{poll}; bnez t0,2f", *steps, f"{test},2f", "addi a2,a2,1"]
    rng.shuffle(body)
    return (f"li a0,{starts[0]}; li a1,{starts[1]}; li a2,0; li t1,{rng.randint(1, 40_000)}; "
            f"li t2,{rng.choice([1, -1, 5, 1 << 20])}; 1: {'; '.join(body)}; bne a2,t1,1b; "
            "2: sd a0,0(a4); sd a1,8(a4); sd a2,16(a4); addi a4,a4,24")


def test_random_spin_loops_end_as_under_qemu(tmp_path):
    rng, loops = random.Random(1), 400
    source = tmp_path / "spins.S"
    source.write_text("\n".join([
        ".globl _start; _start: lla a3,flag; lla a4,ends",
        *(random_spin(rng) for _ in range(loops)),
        f"li a0,1; lla a1,ends; li a2,{24 * loops}; li a7,64; ecall; li a0,0; li a7,93; ecall",
        f".bss; .balign 8; flag: .zero 8; ends: .zero {24 * loops}\n"]))
    program = build(source, "-nostdlib", "-Wl,--no-relax")
    length = sim(program, name="sim-fast").stats["sim_num_insn"]
    run = sim("-sample", "none", "-cores", 2, "-warmup", length - 5, program)
    assert run.stdout == qemu(program).stdout and len(run.stdout) == 24 * loops
    assert run.stats["sim_num_insn"] == 5


# The same run every time

def test_run_follows_the_seed_and_not_the_engine():
    def run(seed, engine):
        done = play("race 5 2000", "-fastfwd", "1M", "-warmup", "1M", "-max:inst", "50k", "-seed",
                    seed, "-engine", engine, cores=4)
        return done.stats
    assert run(1, "jit") == run(1, "jit") == run(1, "interp") != run(2, "jit")


def test_later_passes_neither_read_nor_print_again():
    run = play("echo 2 100000", "-sample", "looppoint", "-validate", level=None, input=b"once\n")
    assert (run.status, run.stdout) == (0, b"once\n0\n0\n")


# The window

@pytest.mark.parametrize("scene", ["serial 4 1000000", "doze 4 100"])
def test_window_is_exact_while_threads_spin(scene):
    run = play(scene, "-fastfwd", 700_001, "-warmup", 300_003, "-max:inst", 20_011, cores=4)
    assert (run.status, run.stats["sim_num_insn"]) == (0, 20_011)
    assert sum(run.stats[f"core{n}.instructions"] for n in range(4)) == 20_011


@pytest.mark.parametrize("options", [[], ["-roi:warm"]])
def test_region_of_interest_covers_all_cores(options):
    """The first thread multiplies inside the region, while the second spins."""
    trips = 20_000
    stats = play(f"serial 2 {trips}", "-roi:function", "multiply", *options).stats
    assert stats["core0.work_insn"] == pytest.approx(trips * TRIP, abs=10)
    assert stats["sim_cycle"] == pytest.approx(trips * MULTIPLY, rel=0.01)
    assert stats["core1.time.spinning"] > 0.8


# Several programs

def test_programs_run_side_by_side():
    run = sim("-sample", "none", "-beside", f"{teams()} compute 1 60000",
              "-beside", f"{teams()} leave 1 9", teams(), "compute", 1, 20_000)
    assert (run.status, run.stdout) == (9, b"0\n0\n")
    for number, trips in enumerate([20_000, 60_000, 10_000]):
        assert 0 < run.stats[f"program{number}.cycles"] - trips * MULTIPLY < START
    assert run.stats["coherence.misses"] == 0


def test_deadlock_ends_only_its_own_program():
    run = play("cross_spin_locks 2", "-beside", f"{teams()} compute 1 50000", cores=3)
    assert (run.status, run.stdout) == (137, b"0\n")


# Refusals

@pytest.mark.parametrize("options, words", [
    (["-cores", 65], ["-cores", "64"]),
    (["-sample", "simpoint"], ["simpoint", "-cores", "looppoint"]),
    (["-beside", "a", "-eio:write", "run.eio"], ["-eio:write", "-beside"]),
    (["-v"], ["-v", "single core"]),
    (["-beside", "a", "-beside", "b"], ["3 programs", "2"]),
    (["-beside", ""], ["-beside", "needs a program"]),
    (["-beside", "a", "-roi"], ["-roi", "-beside"]),
    (["-clock:schedule", "5M=2,1M=1"], ["-clock:schedule", "order"]),
    (["-clock:schedule", "5M=0"], ["-clock:schedule", "0.1"]),
])
def test_refusal(options, words, tmp_path):
    run = sim("-cores", 2, *options, teams(), "compute", cwd=tmp_path)
    run.assert_fatal(*words)
    assert not run.stdout and not list(tmp_path.iterdir())


@pytest.mark.parametrize("mode", ["jit", "interp", "warm", "detail"])
def test_openmp_hands_out_work_in_order_of_time(mode):
    """Equally fast threads alternate, though a turn would last for dozens of pieces."""
    run = sim("-cores", 2, *MODES[mode], build("claims.c", "-fopenmp", "-Wl,--no-warnings"))
    pieces, changes = map(int, run.stdout.split())
    assert changes > 0.9 * pieces
