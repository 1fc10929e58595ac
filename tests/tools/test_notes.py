"""No option is lost: it takes effect, or gets a note (which is not a warning), or is refused."""
import re

import pytest

from batches import Bench
from harness import ROOT, sim
from kernels import loop, straight

# A new value for every option of the machine. Each is far enough from its default to show in
# busy(), on any machine that has the part.
CHANGES = dict(line.strip().split(" ", 1) for line in """
    -fetch:ifqsize 1; -fetch:mplat 9; -fetch:speed 2
    -bpred taken; -bpred:bimod 1; -bpred:2lev 1 2 1 0; -bpred:comb 1; -bpred:ras 0; -bpred:btb 1 1
    -bpred:indirect 64 2 4; -bpred:perceptron 1 2 1; -bpred:tage 2 2 1 2; -bpred:spec_update ID
    -bpred:tage-sc-l 1 1 1 1; -bpred:targets ittage; -bpred:ittage 1 1 1
    -fetch:block 4 4; -fetch:branches 2; -fetch:ftq 2; -fetch:prefetch true; -fetch:stages 9
    -fetch:bubbles 3 3 3 3; -fetch:repairlat 9; -fetch:lag true; -fetch:buffer 8
    -fetch:refetch true; -fetch:hungry 4; -fetch:loop 32 3
    -bpred:repair all; -bpred:btb_miss nottaken; -bpred:l0btb_for direct
    -bpred:gag 3; -bpred:gag_ahead 2; -bpred:gag_lose true; -bpred:gag_stray true
    -bpred:bimode 2 2; -bpred:bimode_pc 4 4; -bpred:bimode_fold 16 6; -bpred:bimode_row 8
    -bpred:bimode_queue 1; -bpred:onebit 1; -bpred:gshare 2; -cache:classify true
    -decode:width 1; -issue:width 1; -issue:inorder true; -issue:wrongpath false; -commit:width 1
    -ruu:size 4; -lsq:size 1
    -cache:dl1 dl1:2:32:1:l; -cache:dl1lat 3; -cache:dl2 ul2:2:64:1:l; -cache:dl2lat 15
    -cache:il1 il1:2:32:1:l; -cache:il1lat 3; -cache:il2 il2:2:64:1:l; -cache:il2lat 15
    -cache:flush true; -cache:icompress true; -mem:lat 90 5; -mem:width 4
    -tlb:itlb itlb:1:64:1:l; -tlb:dtlb dtlb:1:4096:1:l; -tlb:lat 200
    -tlb:l2 l2tlb:1:4096:8:l; -tlb:l2lat 20; -tlb:walker sv48; -tlb:walks 4; -tlb:walkcache dl2
    -tlb:pwc pwc:1:8:4:l; -tlb:prefetch true
    -page:placement random; -page:colours 4; -page:zero true; -page:huge always
    -cache:dl3 ul3:2:64:1:l; -cache:il3 il3:2:64:1:l; -cache:victim 3; -cache:writethrough true
    -cache:writealloc false; -prefetcher next_line; -prefetcher:il1 next_line
    -prefetcher:dl2 next_line; -prefetcher:degree 4; -cache:nlp true; -cache:dl3lat 90
    -cache:il3lat 90; -cache:victimlat 9; -cache:dl1mshrs 1; -cache:dl2mshrs 1; -cache:dl3mshrs 1
    -mem:bandwidth 0.1; -prefetcher:stride 1; -prefetcher:dl3 next_line; -cache:il1mshrs 1
    -cache:il1policy drrip; -cache:dl1policy drrip; -cache:dl2policy drrip; -cache:dl3policy drrip
    -cache:rules real; -cache:dl2inclusion inclusive; -cache:dl3inclusion inclusive
    -cache:il1pq 0; -cache:dl1pq 0; -cache:dl2pq 0; -cache:dl3pq 0; -cache:dl1wq 1; -cache:dl2wq 1
    -cache:dl3wq 1; -cache:dl2bandwidth 1; -cache:dl3bandwidth 1; -cache:dl1fill 4
    -cache:dl1evict 9; -cache:stream 16 1; -cache:streammiss true; -cache:streamlat 20
    -cache:streampiece 8; -prefetcher:next_code 3; -prefetcher:page_stream 2
    -prefetcher:deep_stream 2 2
    -res:ialu 1; -res:imult 2; -res:memport 1; -res:fpalu 1; -res:fpmult 2; -bugcompat true
    -lat:ialu 3 1; -lat:imult 40 1; -lat:idiv 90 19; -lat:fpadd 40 1; -lat:fpcmp 40 1
    -lat:fpcvt 40 1; -lat:fpmult 40 1; -lat:fpdiv 90 12; -lat:fpsqrt 90 24
    -vector:width 64; -vector:pipes 1
    -issue:queue 2; -ruu:iregs 34; -ruu:fpregs 33; -lsq:storebuf 1
    -pipeline:forwarding false; -pipeline:resolve ID; -pipeline:units pipelined; -lsq:bufhit true
    -scoreboard:integer 2; -scoreboard:memory 1; -scoreboard:mult 1; -scoreboard:add 2
    -scoreboard:divide 0; -scoreboard:address 2; -scoreboard:setup false; -tomasulo:load 1
    -tomasulo:store 1; -tomasulo:add 1; -tomasulo:mult 1; -tomasulo:divide 1; -tomasulo:integer 1
    -tomasulo:buses 2; -tomasulo:rob 8; -tomasulo:address 2; -tomasulo:setup false
    -bpred:spec_history true; -bpred:l0btb 4; -prefetcher:software true; -dram ddr4-3200
    -clock:ghz 1; -dram:lat 50; -dram:channels 2; -dram:ranks 1; -dram:timing 9; -dram:overtake 0
    -dram:wq 1; -dram:refresh false; -exec:port P:all; -op:mul_narrow true; -op:div_bits 1 0
    -op:div_shortcut 3; -op:fmul_shortcut 1; -op:fdiv_bits 2; -lsq:bufforward none
    -lsq:forwardlat 3; -lsq:replay 9; -lsq:merge 64; -lsq:keep 2; -lsq:drain without-load
    -lsq:fifo false; -lsq:portbytes 8; -lsq:splitlat 5; -lsq:blocking all; -lsq:split 4 4
    -lsq:allocate issue; -lsq:speculate never; -lsq:storesets 4 2; -lsq:clear 1000
    -lsq:forward bytes; -lsq:searchlat 2; -lsq:leavelat 3; -lsq:pagelat 3; -lsq:loadorder true
    -lsq:storewidth 2; -lsq:banks 2; -inorder:depth 5; -inorder:late 1; -inorder:late_readers alu
    -inorder:late_sources alu; -inorder:late_unit alu; -inorder:return 1; -inorder:csr 1 1
    -inorder:predicate true; -inorder:alone alu; -inorder:waw alu; -inorder:write_port alu
    -inorder:fp_queue 2; -decode:stages 4; -decode:fuse constant; -decode:split true
    -decode:serialise true; -rename:moves eliminate; -rename:freelat 2; -dispatch:extra 1
    -dispatch:inputs 1; -dispatch:groups true; -exec:queue Q:4; -issue:stages 3; -issue:hold 2 2 2
    -issue:bypass true; -issue:storedata 1; -issue:addend 1; -issue:sharedbus 1; -ruu:fold 2
    -ruu:flush 2; -commit:early true; -commit:calls true
    """.strip().replace("\n", ";").split(";"))
CHANGES |= {f"-op:{kind}": "9" for kind in """
    alu shift bits vset auipc branch jump csr system mul32 mul64 div32 div64 fadd_s fadd_d fsign
    fminmax fcmp fcvt_f fcvt_to_x fcvt_of_x fmv_to_x fmv_of_x fmul_s fmul_d fma_s fma_d fdiv_s
    fdiv_d fsqrt_s fsqrt_d load fload store store_data fstore_data vector
    """.split()}

MACHINES = [
    "",
    "-machine five-stage",
    "-bpred comb -cache:dl1 dl1:4:32:1:l -cache:victim 8 -prefetcher stride "
    "-cache:dl2 dl2:4:64:1:l -cache:dl3 ul3:512:64:4:l -cache:il2 il2:4:64:1:l",
    "-bpred perfect -cache:il1 dl1 -cache:il2 none -cache:dl2 none -tlb:itlb none -tlb:dtlb none "
    "-fetch:ifqsize 16",
    "-pipeline five-stage -bpred 2lev",
    "-bpred tage",
    "-bpred tage-sc-l -bpred:indirect 2",
]


def busy():
    """Uses every kind of unit, branch and memory access."""
    return loop("""
        shuffle; andi t1,s4,1; beqz t1,1f; mul a0,s4,s4; mul a1,s4,s3; div a2,s4,s3
        1: andi t1,s3,3; bnez t1,2f; jal leaf; jal leaf
        2: andi t1,s3,1; slli t1,t1,2; lla t2,3f; add t2,t2,t1; jr t2
        .option arch,+zicbop
        3: prefetch.r 0(s5)
        fcvt.d.l f1,s4; fadd.d f2,f1,f1; fadd.d f7,f1,f1; flt.d a3,f1,f2; fmul.d f3,f1,f1
        fdiv.d f4,f1,f2; fsqrt.d f5,f3
        .option arch,+v; vsetvli t1,zero,e32,m8,ta,ma; vfdiv.vv v8,v16,v16; vfdiv.vv v24,v16,v16
        slli t3,s4,45; srli t3,t3,48; slli t3,t3,3; add t3,t3,s2
        ld a4,0(t3); ld a5,1024(t3); ld a6,0(s2); ld a6,128(s2); sd s3,-2048(s5); sd s3,2040(s5)
        ld a6,0(s5); ld a6,8(s2); addi s5,s5,512
        sd s2,16(s2); li t1,6; mv t2,s2
        5: ld t2,16(t2); addi t1,t1,-1; bnez t1,5b
        li t1,5
        8: addi t1,t1,-1; bnez t1,8b
        li t1,24
        6: ld a6,0(s6); addi s6,s6,32; andi t2,t1,2; beqz t2,7f; j 7f
        7: addi t1,t1,-1; bnez t1,6b
        andi t1,s3,31; bnez t1,4f; li a7,172; ecall; j 4f
        leaf: andi t1,s4,2; beqz t1,9f; ret
        9: ret
        4:""", setup="li s5,1048576; add s5,s5,s2; add s6,s5,s5; sub s6,s6,s2", iterations=100)


def hello():
    return loop("nop", iterations=1)


def notes(*words, **keywords):
    run = sim(*words, **keywords)
    assert run.status == 0 and run.json["warnings"] == [], run.stderr
    assert "rely on this" not in run.stderr
    assert all(f"note: {note}\n" in run.stderr for note in run.json["notes"])
    return run.json["notes"]


def names(text):
    """The options that a note is about."""
    return re.findall(r"(?<![\w(])--?[A-Za-z][\w:-]*", text.split("): ")[-1].split(" no effect")[0])


def test_every_option_of_the_machine_has_a_change_to_try(tmp_path):
    sim("-dumpconfig", tmp_path / "all.cfg", hello())
    listed = re.findall(r"^(?:# )?(-\S+)", (tmp_path / "all.cfg").read_text(), re.M)
    machine = listed[listed.index("-fetch:ifqsize"):listed.index("-power")]
    assert set(machine) - set(CHANGES) == {"-pcstat", "-pipeline"}


def check_notes(machine, changes):
    words, program = ["-sample", "none", *machine.split()], busy()
    plain, wrong = sim(*words, program), []
    assert plain.json["notes"] == []
    for option, value in changes.items():
        run = sim(*words, option, *value.split(), program)
        if run.json is None:
            run.assert_fatal()
        elif any(option in names(note) for note in run.json["notes"]) != (run.stats == plain.stats):
            wrong.append((option, run.json["notes"]))
    assert wrong == []


@pytest.mark.parametrize("machine", MACHINES)
def test_an_option_gets_a_note_exactly_if_it_changes_no_statistic(machine):
    check_notes(machine, CHANGES)


@pytest.mark.parametrize("preset, changes", [
    ("scoreboard", {}),
    ("tomasulo", {"-res:ialu": "4", "-res:imult": "4", "-res:fpalu": "4", "-res:fpmult": "4"}),
    ("tomasulo-rob", {"-res:imult": None, "-res:fpmult": "1", "-tomasulo:store": None}),
    ("five-stage-fp", {"-pipeline:units": "blocking"})])
def test_so_does_an_option_of_the_pipeline_on_the_textbook_s_presets(preset, changes):
    """`changes` replace those of CHANGES that the preset has already. None is for a part that
    busy() leaves idle there; nor has it any set-up."""
    groups = "fetch decode issue commit ruu lsq res lat vector pipeline scoreboard tomasulo".split()
    check_notes(f"-machine {preset}", {
        option: value for option, value in (CHANGES | changes).items()
        if value and option[1:].split(":")[0] in groups and "setup" not in option})


def test_tomasulo_s_second_multiplier_serves_a_second_divide():
    """With one, the second divide issues a cycle later, and waits for the other 39 of the first."""
    program = straight("div a0,sp,sp; div a1,sp,sp")
    one, two = (sim("-machine", "tomasulo-rob", "-res:imult", units, program) for units in (1, 2))
    assert one.json["notes"] == [] and one.stats["waits.structural"] == 39
    assert two.stats["waits.structural"] == 0


@pytest.mark.parametrize("tool, line, lost, reason", [
    (None, "-bpred bimod -machine five-stage", "-bpred", "put -machine first"),
    (None, "-machine u74 -machine five-stage", "-machine", "later -machine five-stage"),
    (None, "-bpred:2lev 1 1024 8 0", "-bpred:2lev", "add -bpred 2lev"),
    (None, "-machine five-stage -issue:width 4 -ruu:size 8", "-issue:width -ruu:size",
     "five-stage"),
    (None, "-machine five-stage -lat:fpdiv 12 1", "-lat:fpdiv", "the repeat interval of"),
    (None, "-machine five-stage -power -res:ialu 1", "-res:ialu", "five-stage"),
    (None, "-machine five-stage -cores 2 -cache:dl3lat 9", "-cache:dl3lat", "are none"),
    (None, "-cache:il1lat 20", "-cache:il1lat", "-fetch:mplat"),
    (None, "-issue:queue 32", "-issue:queue", "raise -ruu:size"),
    (None, "-points:count 100", "-points:count", "without -points:write"),
    (None, "-roi:list 3", "-roi:list", "without -roi"),
    (None, "-auto:effort 2", "-auto:effort", "add -cores"),
    (None, "-sweep cores=1,2 -auto:units 100", "-auto:units", "with -cores"),
    (None, "-sample none -validate", "-validate", "under -sample none"),
    (None, "-warm:events 10", "-warm:events", "add -warm replay"),
    (None, "-cores 2 -sample pacsim -regions:k 2", "-regions:k", "pacsim"),
    (None, "-cores 2 -sample none -turn:fast 500", "-turn:fast", "in detail"),
    (None, "-sample simpoint -simpoint:k 2 -simpoint:maxk 9", "-simpoint:maxk", "-simpoint:k"),
    ("sim-outorder", "-sample:error 2", "-sample:error", "-sample is none"),
    ("sim-outorder", "-warm 10k", "-warm", "-sample is none"),
    ("sim-bpred", "-bpred taken -bpred:btb 64 2", "-bpred:btb", "no tables"),
    ("sim-cache", "-prefetcher:degree 2", "-prefetcher:degree", "without -prefetcher"),
    ("sim-cache", "-cache:dl2 none -cache:il2 none -machine u74", "-cache:dl2 -cache:il2", "u74"),
    ("sim-cheetah", "-C fa -n 2", "-n", "add -C sa"),
    ("sim-fast", "-bbv:interval 5", "-bbv:interval", "without -bbv"),
    ("sim-profile", "-iclass -internal", "-internal", "without -tsymprof"),
    ("sim-safe", "-i:from commands", "-i:from", "without -i"),
])
def test_a_note_names_the_option_and_says_why(tool, line, lost, reason):
    note, = sim(*line.split(), hello(), name=tool).json["notes"]
    assert names(note) == lost.split() and reason in note


@pytest.mark.parametrize("tool, line", [
    (None, "-machine five-stage -bpred bimod"),
    (None, "-bpred nottaken -machine five-stage-no-forwarding"),
    (None, "-ruu:size 8 -ruu:size 32"),
    (None, "-cores 2 -cache:dl3lat 30"),
    (None, "-cores 2 -machine five-stage"),
    (None, "-validate"),
    (None, "-sweep cores=1,2 -sweep noc:lat=5,50"),
    (None, "-sweep cores=1,2 -sweep cache:dl3lat=10,20"),
    (None, "-bpred:2lev 1 256 4 0 -sweep bpred=bimod,2lev"),
    (None, "-sample tss -warm:limit 10k -sample:error 5"),
    (None, "-bpred:2lev 1 256 4 0 -notes:omit bpred:2lev"),
    ("sim-outorder", "-bpred comb -bpred:comb 256 -bpred:bimod 256 -bpred:2lev 1 256 4 0"),
    ("sim-outorder", "-cache:il1lat 1 -cache:dl2lat 11 -cache:il2 dl2 -cache:il2lat 11"),
    ("sim-cache", "-cache:il2 none -cache:il1 dl1 -cache:dl2 none -tlb:itlb none"),
    ("sim-bpred", "-machine kunminghu"),
])
def test_options_that_take_effect_get_no_note(tool, line):
    assert sim(*line.split(), hello(), name=tool).json["notes"] == []


@pytest.mark.parametrize("preset",
                         ["five-stage-no-forwarding", "gainestown", "kunminghu", "ppc405"])
def test_presets_and_dumped_configs_get_no_note_until_they_are_edited(preset, tmp_path):
    config = tmp_path / "dumped.cfg"
    assert notes("-machine", preset, "-dumpconfig", config, hello()) == []
    assert notes("-config", config, hello()) == []
    config.write_text(re.sub(r"(?m)^-bpred:perceptron .*", "-bpred:perceptron 9",
                             config.read_text()))
    assert [names(note) for note in notes("-config", config, hello())] == [["-bpred:perceptron"]]


@pytest.mark.parametrize("preset", ["4-way", "c906", "c910", "kunminghu", "u74"])
def test_a_copy_of_a_preset_is_that_preset(preset):
    copied = sim("-config", ROOT / "configs" / f"{preset}.cfg", "-max:inst", "3k", hello())
    assert copied.json["notes"] == []
    assert copied.stats == sim("-machine", preset, "-max:inst", "3k", hello()).stats


def test_an_edited_line_in_a_copy_of_a_preset_gets_its_note(tmp_path):
    config = tmp_path / "mine.cfg"
    text = (ROOT / "configs" / "kunminghu.cfg").read_text()
    config.write_text(text.replace("-mem:lat 200 1 -mem:width 64", "-mem:lat 300 1"),
                      newline="\r\n")
    assert [names(note) for note in notes("-config", config, hello())] == [["-mem:lat"]]


@pytest.mark.parametrize("line, words", [
    ("-sample smarts -kanata k :", ["-kanata cannot go with -sample smarts", "use -sample none"]),
    ("-v -vs -bugcompat", ["-v cannot go with -vs", "more than one run"]),
    ("-pcstat sim_cycle -validate", ["-pcstat cannot go with -validate"]),
    ("-sample statistical -warm 9", ["-warm cannot go with -sample statistical", "synthetic"]),
    ("-points:write p -points:kind compact -sweep cores=1,2",
     ["-points:kind cannot go with -cores", "single core"]),
    ("-roi -beside other", ["-roi cannot go with -beside", "more than one program"]),
    ("-xpu:cpu a -xpu:accelerator a -ruu:size 8", ["-ruu:size cannot go with -xpu:cpu"]),
    ("-sweep power:idle=1,2", ["-power:idle has no effect without -power; add -power"]),
    ("-sweep noc:lat=1,2", ["-noc:lat has no effect on one core; add -cores"]),
    ("-sample statistical -vs -bugcompat -trace:dinero t", ["-trace:dinero", "exploration"]),
])
def test_a_refusal_names_both_options_alone_and_in_a_batch(line, words, tmp_path):
    sim(*line.split(), hello(), cwd=tmp_path).assert_fatal(*words)
    bench = Bench(tmp_path)
    bench.list(f"good . {hello()}", f"bad . {line} {hello()}")
    text = bench.run("-q", status=1)
    assert all(word in text for word in ["jobs.txt, line 2: ", *words]) and not bench.out.exists()


def test_a_config_file_can_override_and_be_overridden(tmp_path):
    config = tmp_path / "lab.cfg"
    config.write_text("-bpred bimod\n-ruu:size 16\n")
    note, = notes("-ruu:size", 64, "-config", config, hello())
    assert names(note) == ["-ruu:size"] and "lab.cfg" in note
    note, = notes("-config", config, "-machine", "five-stage", hello())
    assert names(note) == ["-bpred"]
    assert notes("-config", config, "-ruu:size", 64, hello()) == []


def test_an_option_after_the_program_gets_a_note():
    note, = notes(hello(), "-machine", "five-stage", "--ruu:size", 8)
    assert names(note) == ["-machine", "--ruu:size"] and "passed to that program" in note
    assert notes(hello(), "-v", "-d", "--help", "--json", "-level") == []
    assert notes("--", hello(), "-machine", "five-stage") == []


@pytest.mark.parametrize("words, start", [
    (["-machine", "five-stage", "-sweep", "issue:width=1,2,4"], "-issue:width has"),
    (["-sample", "statistical", "-sweep", "cache:dl3lat=9,20"], "-cache:dl3lat has"),
    (["-cores", 2, "-sweep", "bpred:comb=16,32"], "-bpred:comb has"),
    (["-ruu:size", 64, "-sweep", "ruu:size=16,32"], "-ruu:size has no effect outside -sweep"),
    (["-vs", "-bpred:tage 4"], "on design 2 (-bpred:tage 4): -bpred:tage has"),
    (["-bpred", "2lev", "-vs", "-machine five-stage"], "on design 2 (-machine five-stage): -bpred"),
    (["-sweep", "bpred=bimod,2lev", "-sweep", "bpred:bimod=16,32"],
     "on 2 of the 4 designs, such as design 3 (bpred=2lev, bpred:bimod=16): -bpred:bimod has"),
])
def test_each_design_is_checked(words, start):
    note, = sim(*words, busy()).json["notes"]
    assert note.startswith(start)


def test_a_recording_keeps_its_own_world(tmp_path):
    assert notes("-env", "A=1", "-eio:write", tmp_path / "run.eio", hello()) == []
    note, = notes("-env", "A=2", tmp_path / "run.eio")
    assert names(note) == ["-env"] and "recording" in note


def test_a_probe_of_landlock_is_no_reason_to_doubt_the_answer():
    note, = notes(loop("li a7,444; ecall", iterations=1))
    assert "landlock_create_ruleset" in note


def test_a_batch_gives_each_jobs_notes(tmp_path):
    sim("-machine", "gainestown", "-dumpconfig", tmp_path / "dumped.cfg", hello())
    bench = Bench(tmp_path)
    bench.list(f"quiet . -config dumped.cfg {hello()}",
               f"idle . -config dumped.cfg -bpred:perceptron 8 {hello()}",
               f"early . -bpred bimod -machine five-stage {hello()} -ruu:size 8")
    text = bench.run()
    assert {name: [names(note) for note in row["notes"]] for name, row in bench.rows.items()} == {
        "quiet": [], "idle": [["-bpred:perceptron"]], "early": []}
    assert [note.split(" has no effect")[0] for note in bench.summary["notes"]] == [
        "jobs.txt, line 3: -ruu:size", "jobs.txt, line 3: -bpred"]
    for shown in (text, (bench.out / "summary.html").read_text()):
        assert "-bpred:perceptron has no effect" in shown and "line 3: -bpred has" in shown


def test_vectors_clustered_with_no_program_use_the_policys_options(tmp_path):
    vectors = tmp_path / "run.bb"
    vectors.write_text("T:1:1000\nT:2:1000\n" * 6)
    assert notes("-simpoint:read_bb", vectors, "-simpoint:k", 2) == []
    note, = notes("-simpoint:read_bb", vectors, hello())
    assert names(note) == ["-simpoint:read_bb"] and "add -sample simpoint" in note


def test_roiperf_has_no_pipeline(tmp_path):
    (tmp_path / "one").write_text("1 0\n")
    run = sim("-roiperf:simpoints", "one", "-roiperf:weights", "one", "-roiperf:interval", 2000,
              "-ruu:size", 64, "-issue:width", 2, "-mem:lat", 90, busy(), cwd=tmp_path)
    assert [names(note) for note in run.json["notes"]] == [["-ruu:size"]]
