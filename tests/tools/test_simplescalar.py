"""Course scripts and lab sheets keep working; and the machine presets."""
import re
import subprocess

import pytest

from harness import ROOT, SIM, build, execute, sim, tool
from kernels import cycles_each

LINES = (ROOT / "tests/fixtures/lab-lines.txt").read_text()
ACCEPTED, REFUSED = (part.splitlines()[1:] for part in LINES.split("\n#"))
PRESETS = sorted(path.stem for path in (ROOT / "configs").glob("*.cfg"))
HEADER = "sim: ** simulation statistics **\n"

# The refused lines that stay refused, and what the message must offer.
EQUIVALENTS = {"-cache:dl1:2048:8:1:l": "blank between -cache:dl1 and",
               "-cache:isbuffer": "-prefetcher:il1 next_line", "-ghb:enable": "-prefetcher stride",
               "-bpred:1lev": "-bpred:bimod"}

# The stock statistics, in print order.
SAFE = "sim_num_insn sim_num_refs sim_elapsed_time sim_inst_rate".split()
IMAGE = ("ld_text_base ld_text_size ld_data_base ld_data_size ld_stack_base ld_stack_size "
         "ld_prog_entry ld_environ_base ld_target_big_endian mem.page_count mem.page_mem "
         "mem.ptab_misses mem.ptab_accesses mem.ptab_miss_rate").split()
CACHES = [f"{cache}.{name}" for cache in ("il1", "dl1", "ul2", "itlb", "dtlb") for name in (
    "accesses hits misses replacements writebacks invalidations miss_rate repl_rate wb_rate "
    "inv_rate").split()]
PREDICTOR = ["bpred_bimod." + name for name in (
    "lookups updates addr_hits dir_hits misses jr_hits jr_seen jr_non_ras_hits.PP "
    "jr_non_ras_seen.PP bpred_addr_rate bpred_dir_rate bpred_jr_rate bpred_jr_non_ras_rate.PP "
    "retstack_pushes retstack_pops used_ras.PP ras_hits.PP ras_rate.PP").split()]
MIX = "insn refs loads stores branches".split()
PIPELINE = [
    *("sim_num_" + name for name in MIX), *SAFE[2:], *("sim_total_" + name for name in MIX),
    *"sim_cycle sim_IPC sim_CPI sim_exec_BW sim_IPB".split(),
    *(name for q in ("ifq", "ruu", "lsq") for name in (
        f"{q.upper()}_count {q.upper()}_fcount "
        f"{q}_occupancy {q}_rate {q}_latency {q}_full").split()),
    "sim_slip", "avg_sim_slip"]
STOCK = {
    "sim-fast": [SAFE[0], *SAFE[2:], *IMAGE],
    "sim-safe": SAFE + IMAGE,
    "sim-profile": SAFE + IMAGE,
    "sim-cache": SAFE + CACHES + IMAGE,
    "sim-bpred": [*SAFE, "sim_num_branches", "sim_IPB", *PREDICTOR],
    "sim-cheetah": SAFE,
    "sim-outorder": [*PIPELINE, *PREDICTOR, *CACHES, "sim_invalid_addrs", *IMAGE],
}


def hello():
    return build("hello.c", "-lm")


def run_line(line, folder):
    (folder / "new.cfg").write_text("-bpred 2lev\n")
    (folder / "cache.cfg").write_text("-cache:dl1 dl1:64:64:2:l\n")
    name, *words = line.split()
    run = sim(*words, hello(), name=name, cwd=folder)
    log = folder / "sim.out"
    return run, log.read_text() if log.exists() else run.stderr


@pytest.mark.parametrize("line", ACCEPTED + REFUSED, ids=range(len(ACCEPTED + REFUSED)))
def test_a_lab_line_runs_or_names_our_equivalent(line, tmp_path):
    run, text = run_line(line, tmp_path)
    offered = [EQUIVALENTS[word] for word in line.split() if word in EQUIVALENTS]
    if offered:
        assert line in REFUSED
        run.assert_fatal(offered[0])
        return
    assert HEADER in text and "fatal" not in text
    skips = re.search(r"-fastfwd (\d+)", line)
    whole = sim(hello(), name="sim-fast")
    assert run.status == whole.status
    left = whole.stats["sim_num_insn"] - int(skips[1] if skips else 0)
    assert run.stats["sim_num_insn"] == max(0, left)


def test_a_dumped_config_can_be_edited_and_read_by_its_tool(tmp_path):
    for name in STOCK:
        sim("-dumpconfig", tmp_path / name, name=name).assert_fatal("no program")
        config = (tmp_path / name).read_text()
        (tmp_path / name).write_text(re.sub(r"(?m)^-max:inst +0 $", "-max:inst 77", config))
        assert sim("-config", tmp_path / name, hello(), name=name).stats["sim_num_insn"] == 77


@pytest.mark.parametrize("name", STOCK)
def test_statistics_come_in_simplescalars_order(name):
    text = sim(hello(), name=name).stderr.split(HEADER)[1]
    assert [line.split()[0] for line in text.split("\n\n")[0].splitlines()] == STOCK[name]


@pytest.mark.parametrize("name, own", [
    ("sim-cache", "cache:dl1=dl1:256:32:1:l cache:dl2=ul2:1024:64:4:l cache:il1=il1:256:32:1:l "
     "cache:il2=dl2 tlb:itlb=itlb:16:4096:4:l tlb:dtlb=dtlb:32:4096:4:l flush=false"),
    ("sim-bpred", "bpred=bimod bpred:bimod=2048 bpred:2lev=1 bpred:comb=1024 "
     "bpred:ras=8 bpred:btb=512"),
    ("sim-cheetah", "refs=data R=lru C=sa a=7 b=14 l=4 n=1 in=512 M=524288 c=16"),
    ("sim-outorder", "fastfwd=0 ptrace=<null> fetch:ifqsize=4 bpred=bimod decode:width=4 "
     "ruu:size=16 cache:dl1=dl1:128:32:4:l tlb:lat=30 res:fpmult=1 pcstat=<null> bugcompat=false"),
])
def test_options_are_echoed_in_order_with_their_defaults(name, own):
    wanted = ("h=false v=false d=false i=false seed=1 q=true chkpt=<null> redir:sim=<null> "
              "redir:prog=<null> nice=0 max:inst=0 " + own).split()
    run = sim("-q", hello(), name=name)
    echoed = ["=".join(pair) for pair in re.findall(r"^(?:# )?-(\S+) +(\S+)", run.stderr, re.M)]
    assert run.status == 0 and HEADER not in run.stderr
    assert [option for option in echoed if option in wanted] == wanted


MODELS = ("-cache:dl3 ul3:1024:64:8:s -cache:victim 4 -prefetcher stride -prefetcher:il1 next_line "
          "-prefetcher:dl2 next_line -roi:function main")


@pytest.mark.parametrize("name, words", [
    *((name, "-d") for name in STOCK),
    ("sim-profile", "-all -internal -v"),
    ("sim-cache", MODELS),
    *(("sim-bpred", f"-bpred {kind} -bpred:indirect 64")
      for kind in ("taken", "nottaken", "2lev", "comb", "tage", "perceptron")),
    ("sim-outorder", MODELS + " -cache:dl1mshrs 2 -pipeview stderr 0:50 -ptrace stderr 0:50"),
    ("sim-sample", MODELS + " -bpred comb -cache:dl1mshrs 2"),
    ("sim-sample", "-power -sweep ruu:size=8,16,32 -sweep:rank sim_IPC"),
    *(("sim-sample", "-machine " + preset) for preset in PRESETS),
])
def test_a_stock_name_stands_on_no_other_line(name, words):
    run = sim(*words.split(), hello(), name=name)
    suffixes = {stat.split(".", 1)[1] for stat in CACHES + PREDICTOR}
    stock = {*STOCK["sim-outorder"],
             *(stat for stat in run.stats if stat.partition(".")[2] in suffixes)}
    assert HEADER in run.stderr
    helped = execute([tool(name), "--help", "all"]).stdout.decode()
    for line in (run.stderr + helped).splitlines():
        first, _, rest = line.partition(" ")
        assert not [stat for stat in stock if stat in (rest if first in stock else line)], line


@pytest.mark.parametrize("script, value", [
    ("grep sim_num_insn | awk '{print $2}'", "127"),
    ("awk '$1 == \"sim_num_branches\" {print $2}'", "51"),
    ("grep 'sim_num_loads ' | cut -c1-35 | awk '{print $NF}'", "10"),
    ("grep 'dl1.miss_rate  ' | cut -c1-35", "dl1.miss_rate                0.5500"),
    ("grep dl1.misses | grep -oE '[0-9]+' | sed -n 2p", "11"),
    ("grep '\\.misses ' | grep -v bpred | cut -d. -f1 | xargs", "il1 dl1 ul2 itlb dtlb"),
    ("grep bpred_taken.bpred_dir_rate | awk '{print $2}'", "%.4f" % (50 / 51)),
    ("grep -c '^sim_IPC'", "1"),
    ("sed -n '/simulation statistics/,$p' | sed 's/#.*//' | awk 'NF == 2' | sed -n 4p | xargs",
     "sim_num_stores 10.0000"),
])
def test_what_scripts_extract(script, value):
    # Without wrong paths or forwarding from stores, the data cache sees the program's 20 accesses.
    text = sim("-bpred", "taken", "-issue:wrongpath", "false",
               build("tools/mix.S", "-nostdlib"), name="sim-outorder").stderr
    done = subprocess.run(script, shell=True, input=text, capture_output=True, text=True)
    assert done.stdout == value + "\n"


def test_the_first_match_of_a_pattern_is_the_statistic():
    run = sim(hello(), name="sim-outorder")
    cycles = int(re.search(r"sim_cycle\s+(\d+)", run.stderr)[1])
    assert cycles == run.stats["sim_cycle"]
    ipc = re.search(r"sim_IPC\s+([\d.]+)", run.stderr)[1]
    assert ipc == "%.4f" % (run.stats["sim_num_insn"] / cycles)


# Presets

def options(*words, name=None):
    return sim(*words, build("tools/mix.S", "-nostdlib"), name=name).json["options"]


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_is_listed_and_equals_its_file(preset, tmp_path):
    helped = execute([SIM, "--help", "machines"], cwd=tmp_path).stdout.decode()
    assert re.search(rf"\n  {preset} +\w", helped)
    chosen = options("-machine", preset)
    assert chosen == options("-config", ROOT / "configs" / f"{preset}.cfg") | {"machine": preset}
    assert options("-machine", preset, name="sim-cache")["cache:dl1"] == chosen["cache:dl1"]
    assert options("-machine", preset, name="sim-bpred")["bpred"] == chosen["bpred"]


@pytest.mark.parametrize("preset, kilobytes", [
    ("ppc405", {"il1": 8, "dl1": 8}), ("4-way", {"il1": 64, "dl1": 64}),
    ("8-way", {"il1": 32, "dl1": 32, "dl2": 1024}), ("16-way", {"il1": 64, "dl1": 64, "dl2": 2048}),
    ("gainestown", {"il1": 32, "dl1": 32, "dl2": 256, "dl3": 8192}),
    ("u74", {"il1": 32, "dl1": 32, "dl2": 2048}),
    ("kunminghu", {"il1": 64, "dl1": 64, "dl2": 1024}),
])
def test_caches_have_the_published_sizes(preset, kilobytes):
    chosen = options("-machine", preset)
    for cache, size in kilobytes.items():
        sets, block, ways = map(int, chosen["cache:" + cache].split(":")[1:4])
        assert sets * block * ways == size * 1024


@pytest.mark.parametrize("preset, cycles", [("u74", 3), ("kunminghu", 4)])
def test_the_published_time_from_a_load_to_its_use(preset, cycles):
    short, long = (cycles_each("ld a0,0(a0); " * n, "-machine " + preset, "sd s2,0(s2); mv a0,s2")
                   for n in (4, 8))
    assert long - short == 4 * cycles


def test_a_preset_applies_where_it_stands():
    chosen = options("-ruu:size", 8, "-lat:ialu", 2, "-machine", "8-WAY", "-lsq:size", 4)
    assert [chosen[name] for name in ("ruu:size", "lat:ialu", "lsq:size")] == [128, [2, 1], 4]
    assert options("-machine", "kunminghu", "-machine", "ppc405") == options("-machine", "ppc405")
    sim("-machine", "cray", "program").assert_fatal("cray", *PRESETS)
