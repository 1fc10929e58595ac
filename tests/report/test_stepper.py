"""The stepper of the -html page, in Chromium: against pipeline diagrams and cache contents that
were worked out by hand, and against the run's own statistics."""
import json
import re

import pytest

from browser import Browser
from harness import build, execute, sim
from kernels import loop, straight
from sources import run_source

PHONE, DESKTOP = 360, 1280
FIVE_STAGE = ["-machine", "five-stage"]
MARKUP = "</script><!--<script><img src=x onerror=alert(1)>&amp;"


class Page:
    def __init__(self, browser, folder):
        self.browser, self.path = browser, folder / "page.html"
        self.each, self.value = browser.each, browser.value

    def open(self, *words, width=DESKTOP, **keywords):
        run = sim("-html", self.path, *words, **keywords)
        assert run.json, run.stderr
        self.browser.load(self.path, width)
        return run

    def set(self, name, value, event="change"):
        self.value(f"byId('{name}').value = {json.dumps(value)};"
                   f"byId('{name}').dispatchEvent(new Event('{event}'))")

    def go(self, time):
        self.set("now", time)

    def click(self, name):
        self.value(f"byId('{name}').click()")

    @property
    def time(self):
        return int(self.value("byId('now').value"))

    def stages(self):
        """What each stage holds first: an instruction, a squashed one, "bubble" or "empty"."""
        return self.each("#stages .cards", "e.firstChild?.firstChild.textContent")

    def events(self, kind):
        return [" ".join(text.split()) for text in self.each(f"#events .{kind} span")]

    def registers(self, selector=""):
        return dict(self.each(f"#registers div{selector}",
                              "[e.children[1].textContent, e.lastChild.textContent]"))

    def rows(self):
        return self.each("#diagram tr:has(td)",
                         "[...e.cells].slice(1).map(c => c.textContent).join(' ').trim()")

    def visit(self, stride=1):
        """Draws the times of the run, and looks for anything that failed to be worked out."""
        assert self.value(f"""(() => {{
            const {{first, last}} = stepper.run;
            for (let time = first; time <= last; time += {max(stride, 1)}) {{
                stepper.goTo(time);
                const text = byId("panels").textContent;
                if (/undefined|null|NaN|Infinity|\\[object/.test(text))
                    return text;
            }}
        }})()""") is None


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    chromium = Browser(tmp_path_factory.mktemp("profile"))
    yield chromium
    chromium.close()


@pytest.fixture
def page(browser, tmp_path):
    yield Page(browser, tmp_path)
    assert browser.complaints() == []


def steps_in(path):
    return json.loads(re.search(r'id="steps">(.*?)</script>', path.read_text(), re.S)[1])


def hello():
    return build("hello.c", "-lm")


# Five stages

def test_a_load_and_its_use(page):
    """The load has argc, which is 1.
                    0  1  2  3   4   5   6   7
        ld t0       IF ID EX MEM WB
        add t1         IF ID ..  EX  MEM WB
        sd t1             IF ..  ID  EX  MEM WB"""
    page.open(*FIVE_STAGE, straight("ld t0,0(sp); add t1,t0,t0; sd t1,-8(sp)"))
    load, add, store = "ld t0,0(sp)", "add t1,t0,t0", "sd t1,-8(sp)"
    assert page.time == 0 and page.stages() == [load] + 4 * ["empty"]
    page.go(3)
    assert page.stages() == [store, add, "bubble", load, "empty"]
    assert page.events("stall") == [
        f"{add} is held in ID: it needs t0 from {load} (a RAW hazard). "
        "A load has its data only at the end of MEM: the load-use hazard."]
    assert page.registers()["t0"] == "0" and not page.each(".forwarding")
    page.click("forward")
    assert page.stages()[1:] == [store, add, "bubble", load] and not page.events("stall")
    assert page.events("forward")[0].startswith(f"t0 = 1 goes from MEM/WB to {add} in EX")
    assert len(page.each("#datapath .forwarding")) == 2  # to both inputs of the ALU
    assert page.registers(".changed") == {"t0": "1"}
    page.click("forward")
    assert page.events("forward")[0].startswith(f"t1 = 2 goes from EX/MEM to {store} in EX")
    assert not page.each("#memory .changed")
    page.click("forward")
    assert page.each("#memory .changed", "e.lastChild.textContent") == ["2", "0"]
    assert page.rows()[:3] == ["IF ID EX MEM WB", "IF ID .. EX MEM WB", "IF .. ID EX MEM"]
    for _ in range(3):
        page.click("back")
    assert page.time == 3 and page.registers()["t0"] == page.registers()["t1"] == "0"
    assert "2" not in page.each("#memory .word", "e.lastChild.textContent")


def test_with_no_forwarding_a_result_goes_through_the_registers(page):
    page.open("-machine", "five-stage-no-forwarding", straight("li t0,7; add t1,t0,t0"))
    for time in (3, 4):
        page.go(time)
        assert "it needs t0 from addi t0,zero,7" in page.events("stall")[0]
    assert "WB writes t0 in the first half" in page.events("registers")[0]
    page.go(5)
    assert page.stages()[2] == "add t1,t0,t0" and not page.each("#datapath .bypass")


def test_a_loaded_value_is_forwarded_to_a_store_in_mem(page):
    page.open(*FIVE_STAGE, straight("ld t0,0(sp); sd t0,-8(sp)"))
    page.go(3)
    assert not page.events("stall") and not page.events("forward")
    page.go(4)
    assert page.events("forward")[0].startswith("t0 = 1 goes from MEM/WB to sd t0,-8(sp) in MEM")


def test_a_branch_that_is_decided_in_id(page):
    page.open(*FIVE_STAGE, "-pipeline:resolve", "ID",
              straight("li t0,1; bnez t0,over; li t1,5; over: nop"))
    page.go(3)
    assert "decided in ID" in page.events("stall")[0]
    assert page.events("forward")[0].startswith("t0 = 1 goes from EX/MEM to bne t0,zero,over in ID")
    page.go(4)
    assert page.events("squash")[0].endswith("1 instruction is squashed.")


def test_a_taken_branch_squashes_two_that_write_nothing(page):
    page.open(*FIVE_STAGE, straight("beqz zero,over; li t1,5; li t2,6; nop; over: li t3,7"))
    page.go(3)
    assert page.events("squash") == ["beq zero,zero,over is taken, to over, but fetch had gone "
                                     "another way. 2 instructions are squashed."]
    assert page.stages()[0] == "addi t3,zero,7" and page.each("#datapath .redirecting")
    assert page.each("#stages s") == ["addi t2,zero,6", "addi t1,zero,5"]
    page.click("to-last")
    assert [page.registers()[name] for name in ("t1", "t2", "t3")] == ["0", "0", "7"]


def test_a_multiply_and_a_miss_hold_up_the_rest(page):
    page.open(*FIVE_STAGE, "-lat:imult", 3, "-cache:dl1", "dl1:4:8:1:l",
              straight("mul t0,t1,t1; ld t1,0(sp); nop"))
    page.go(3)
    assert "mul t0,t1,t1 is in its cycle 2 of EX" in page.events("stall")[0]
    page.go(6)
    assert "compulsory miss" in page.events("miss")[0]
    page.go(7)
    assert page.events("stall") == [
        "ld t1,0(sp) stays in MEM, and holds up all behind it: it has missed the data cache."]


def test_the_instruction_that_faults_is_named(page):
    assert page.open(*FIVE_STAGE, straight("li t0,8; ld t1,0(t0)")).status == 139
    page.go(2)
    assert page.events("squash")[0].startswith("ld t1,0(t0) faults, and that kills the program.")


def test_rv32_has_registers_of_32_bits(page, tmp_path):
    source = tmp_path / "negative.S"
    source.write_text(".globl _start\n_start: li t0,-2; sw t0,-4(sp); li a0,0; li a7,93; ecall\n")
    page.open(*FIVE_STAGE, build(source, "-nostdlib", "-march=rv32imc", "-mabi=ilp32"))
    page.set("radix", "hex")
    page.go(4)
    assert page.registers(".changed") == {"t0": "0xfffffffe"}
    assert page.each("#memory .changed", "e.lastChild.textContent") == ["0xfffffffe"]


def test_pipelined_units_have_numbered_stages(page):
    page.open(*FIVE_STAGE, "-pipeline:units", "pipelined", "-lat:imult", 3,
              straight("mul t0,t1,t1; add t2,t0,t0"))
    page.go(4)
    assert page.events("stall")[0].endswith("It can be forwarded only when it leaves EX.")
    page.go(5)
    assert page.rows()[:2] == ["IF ID M1 M2 M3 MEM", "IF ID .. .. EX"]
    assert "from EX/MEM to add t2,t0,t0 in EX" in page.events("forward")[0]


# Dynamic scheduling

@pytest.mark.parametrize("machine, renames", [
    ("scoreboard", False), ("tomasulo", True), ("tomasulo-rob", True)])
def test_dynamic_scheduling_has_its_hazards_and_tables(page, machine, renames):
    """The add waits for the divide, and the multiply overwrites the add's other operand."""
    page.open("-machine", machine, straight("fdiv.d f0,f2,f4; fadd.d f6,f0,f8; fmul.d f8,f10,f10"))
    stalls, tables = set(), set()
    for time in range(0, 30, 3):
        page.go(time)
        stalls.update(page.events("stall"))
        tables.update(page.each("#status pre:last-child"))
    assert any("it needs f0 from fdiv.d f0,f2,f4 (a RAW hazard)" in each for each in stalls)
    war = "fadd.d f6,f0,f8 has yet to read f8 (a WAR hazard)"
    assert any(war in each for each in stalls) != renames
    assert len(tables) > 2 and all("Busy" in table for table in tables)


# Controls

def test_buttons_keys_slider_and_play(page):
    run = page.open(*FIVE_STAGE, straight("li t0,3; again: addi t0,t0,-1; bnez t0,again"))
    last = run.stats["sim_cycle"] - 1
    for key, time in [("ArrowLeft", 0), ("ArrowRight", 1), ("ArrowRight", 2), ("ArrowLeft", 1),
                      ("End", last), ("ArrowRight", last), ("Home", 0)]:
        page.browser.press(key)
        assert page.time == time
    page.set("slider", 6, "input")
    assert page.time == 6
    # The two taken branches are fetched in cycles 2 and 6, and squash three cycles later.
    page.set("stride", "stall or squash")
    for button, time in ("forward", 9), ("back", 5), ("back", 0):
        page.click(button)
        assert page.time == time
    page.value("[...byId('code').children].find(e => e.textContent.includes('bne')).click()")
    assert page.time == 2
    page.set("stride", "cycle")
    page.set("speed", 40)
    page.browser.press(" ")
    assert page.each("#play") == ["Pause"]
    page.browser.call("Runtime.evaluate", awaitPromise=True, expression="""new Promise(done =>
        new MutationObserver(done).observe(byId("play"), {childList: true}))""")
    assert page.time == last and page.each("#play") == ["Play"]
    assert page.each("#totals")[0].startswith(f"10 instructions in {last + 1} cycles")


# Caches

def test_sim_cache_steps_by_access(page):
    """Two sets of one line of 16 bytes. Blocks 0, 2 and 4 of the array share set 0. A fully
    associative cache of two lines would keep block 0 across block 2, but not across 2 and 4."""
    program = loop("sd s3,0(s2); ld t0,8(s2); ld t0,32(s2); ld t0,0(s2); ld t0,32(s2); "
                   "ld t0,64(s2); ld t0,0(s2); ld t0,20(s2)", iterations=1)
    page.open("-cache:dl1", "dl1:2:16:1:l", "-cache:dl2", "none", "-cache:il1", "none",
              "-cache:il2", "none", program, name="sim-cache")
    base = int(page.registers()["s2"], 16)

    def access(request, offset):
        address = base + offset
        return f"dl1: {request} at {address:#x}, set {address // 16 % 2}, tag {address // 32:#x}: "

    def evicts(offset):
        address = base + offset
        return f"It evicts tag {address // 32:#x} (the block at {address:#x}) from way 0"

    for expected in [
            access("store", 0) + "compulsory miss. It takes the empty way 0.",
            access("load", 8) + "hit in way 0.",
            access("load", 32) + f"compulsory miss. {evicts(0)}, "
                                 "which is dirty and is written back.",
            access("load", 0) + f"conflict miss. {evicts(32)}.",
            access("load", 32) + f"conflict miss. {evicts(0)}.",
            access("load", 64) + f"compulsory miss. {evicts(32)}.",
            access("load", 0) + f"capacity miss. {evicts(64)}.",
            access("load", 20) + "compulsory miss. It takes the empty way 0."]:
        assert page.events("hit") + page.events("miss") == [expected]
        page.click("forward")
    assert page.each(".cache .counts") == ["1 hit, 7 misses (4 compulsory, 1 capacity, 2 conflict)"]
    assert page.each(".cache .way") == 2 * [f"{base // 32:#x}"]


@pytest.mark.parametrize("name, machine", [
    (None, []), (None, ["-machine", "ppc405"]), (None, ["-machine", "c906"]),
    (None, ["-machine", "kunminghu"]), (None, ["-cores", 2]), ("sim-cache", []),
    ("sim-cache", ["-machine", "u74"])], ids=str)
def test_a_whole_run_agrees_with_its_statistics(page, name, machine):
    """2,080 is the sum of the numbers up to 64, which goes through memory."""
    program = loop("ld t0,0(s2); add t0,t0,s3; addi s2,s2,1032; sd t0,0(s2); fcvt.d.l ft0,t0",
                   iterations=64)
    run = page.open(*machine, program, name=name, width=PHONE)
    classified = sim("-cache:classify", *machine, program, name=name).stats
    page.visit(stride=page.value("stepper.run.last") // 12)
    page.click("to-last")
    assert page.registers()["t0"] == page.registers()["ft0"] == "2080"
    assert name or "-cores" in machine or page.time == run.stats["sim_cycle"] - 1
    assert page.value("stepper.run.committed.length") == run.stats["sim_num_insn"]
    caches = page.value("stepper.run.caches.map(({name, counts}) => [name, counts])")
    assert caches
    for cache, counts in caches:
        prefix = f"core0.{cache}" if f"core0.{cache}.hits" in classified else cache
        assert counts == {outcome: count for outcome, statistic in [
            ("hit", "hits"), *((kind, kind) for kind in ("compulsory", "capacity", "conflict"))]
            if (count := classified[f"{prefix}.{statistic}"])}, cache
    assert page.value("document.documentElement.scrollWidth") <= PHONE


@pytest.mark.parametrize("name, words", [
    (None, []), (None, ["-machine", "u74", "-power"]), (None, ["-machine", "kunminghu"]),
    (None, ["-machine", "c910", "-warmup", 500]), (None, ["-cores", 2]), ("sim-bpred", []),
    ("sim-cache", ["-warmup", 500]), ("sim-cache", ["-machine", "server"]),
    ("sim-cache", ["-cache:dl1", "dl1:4:32:2:r", "-flush"])], ids=str)
def test_the_page_changes_no_statistic(tmp_path, name, words):
    with_page = sim("-html", tmp_path / "page", *words, hello(), name=name)
    assert with_page.stats == sim(*words, hello(), name=name).stats


def test_sim_cache_takes_a_prefetch_in_program_order_with_or_without_the_page(tmp_path):
    """The prefetch.r of each new block comes after its load, and so too late."""
    program = loop("ld t0,0(s2); ori zero,s2,1; addi s2,s2,64", iterations=100)
    for page in [], ["-html", tmp_path / "page"]:
        run = sim(*page, "-prefetcher:software", program, name="sim-cache")
        assert run.stats["dl1.demand_misses"] == 100


# The range

def first_place(path):
    return steps_in(path)["code"][0][3]


@pytest.mark.parametrize("name", [None, "sim-cache"])
def test_a_c_program_begins_at_main_unless_a_range_is_given(tmp_path, name):
    path = tmp_path / "page"
    sim("-html", path, hello(), name=name)
    assert first_place(path) == "main" and "from main on" in path.read_text()
    sim("-html", path, "-html:range", ":9", hello(), name=name)
    assert first_place(path) == "_start" and steps_in(path)["isCut"]
    sim("-html", path, "-roi:function", "exit", hello(), name=name)
    assert first_place(path) == "exit"


@pytest.mark.parametrize("name, machine", [(None, ["-machine", "u74"]), ("sim-cache", [])])
def test_what_lies_between_regions_is_left_out(page, name, machine):
    """Each of three calls has one load, and ten more come between them."""
    program = loop("call work; .rept 10; ld t0,64(s2); .endr", iterations=3,
                   setup="j 1f; .globl work; .type work,@function; work: ld t0,0(s2); ret; 1:")
    run = page.open(*machine, "-roi:function", "work", program, name=name)
    page.visit(stride=page.value("stepper.run.last") // 5)
    assert page.value("stepper.run.committed.length") == run.stats["sim_num_insn"] == 6
    requests = page.value(
        "stepper.run.accesses.filter(a => a.cache.level === 1).map(a => a.request)")
    assert requests.count("load") == 3 and requests.count("fetch") == run.stats["il1.accesses"]


def test_another_core_begins_with_its_first_thread(tmp_path):
    run = sim("-html", tmp_path / "page", "-cores", 2, "-watch:core", 1, "-sample", "none",
              build("shares.c"), 20)
    steps = steps_in(tmp_path / "page")
    assert 0 < steps["first"] < steps["last"] < run.stats["sim_cycle"] and not steps["awaitsMain"]


def test_a_range_is_not_entered_on_a_wrong_path(page):
    program = straight("li t0,3; 1: addi t0,t0,-1; bnez t0,1b; after: li t1,1; li t2,2")
    page.open(*FIVE_STAGE, "-html:range", "after:+4", program)
    # It follows one instruction, two turns of four cycles, and one of two.
    assert page.time == 11 and page.stages()[0] == "addi t1,zero,1"
    page.click("to-last")
    assert page.time == 16 and page.registers(".changed") == {"t2": "2"}


@pytest.mark.parametrize("words, name", [(FIVE_STAGE, None), ([], "sim-cache")])
def test_an_address_within_an_instruction_stands_for_it(tmp_path, words, name):
    def span(text):
        run_source(tmp_path, "nop\n" * 9, *words, "-guest:calls", "ripes", "-html", "page",
                   "-html:range", text, name=name)
        steps = steps_in(tmp_path / "page")
        return steps["first"], steps["last"]
    assert span("@6:+8") == span("@4:@12") != span("@4:")


def test_a_long_run_states_its_limit_and_how_to_go_on(page):
    program = loop("addi t0,t0,1", iterations=5000)
    page.open(*FIVE_STAGE, program)
    assert page.value("stepper.run.instructions.length") == 10000
    assert page.path.stat().st_size < 1.5e6
    page.click("to-last")
    end, count = page.time, int(page.registers()["t0"])
    note = page.each("#stepper .note")[0]
    assert "at most 10000 fetched instructions" in note and f"-html:range '#{end + 1}:'" in note
    page.open(*FIVE_STAGE, "-html:range", f"#{end + 1}:+20", program)
    assert 1 <= page.time - end <= 3  # it begins with a fetch on the correct path
    assert count <= int(page.registers()["t0"]) <= count + 1


def test_ranges_that_are_bad_or_empty(page):
    sim("-html", page.path, "-html:range", "7", hello()).assert_fatal("-html:range takes a range")
    sim("-html:range", "7:", hello()).assert_fatal("-html:range", "-html")
    page.open("-html:range", "1M:", hello())
    assert "No instruction was fetched in the range 1M:" in page.each("#stepper .note")[0]
    assert not page.each("script")


# The program's own text

def test_source_labels_names_and_output_stay_text(page, tmp_path):
    source, label, cache = tmp_path / "<img src=x>&lt;.S", "</script><img/src>", "<img/src>"
    lines = [".option norelax", ".globl _start", f"_start: li a0,1 # {MARKUP}", "lla a1,message",
             f"li a2,{len(MARKUP) + 1}", "li a7,64", "ecall", "lb t0,0(a1)", "j finish",
             "finish: li a0,0; li a7,93; ecall", ".data", f'message: .ascii "{MARKUP}\\377"']
    source.write_bytes("\r\n".join(lines).encode())
    execute(["riscv64-linux-gnu-objcopy", f"--redefine-sym=finish={label}",
             f"--redefine-sym=message={label}2", build(source, "-nostdlib", "-g"),
             tmp_path / "program"], check=True)
    page.open(*FIVE_STAGE, "-cache:dl1", f"{cache}:4:8:1:l", tmp_path / "program", width=PHONE)
    assert page.each("#code-title") == [source.name] and page.each("#code .text") == lines
    assert page.each("#code .current .margin") == ["3"] and page.each("#output") == [""]
    assert page.each(".cache h3", "e.firstChild.textContent") == [cache]
    page.visit()
    assert page.each("#output") == [MARKUP + "\ufffd"]
    assert f"{label}2" in page.each("#memory small")
    page.set("code-view", "machine")
    assert f"{label}:" in page.each("#code .name")
    assert not page.each("img") and len(page.each("script")) == 2
    assert page.value("document.documentElement.scrollWidth") <= PHONE


@pytest.mark.parametrize("name, is_confined, is_shown", [
    ("private", False, False), ("answer.s", False, True), ("answer.s", True, False),
    ("box/own.s", True, True)])
def test_which_files_get_into_the_page(tmp_path, name, is_confined, is_shown):
    (tmp_path / "box").mkdir()
    (tmp_path / name).write_text("a line\n")
    source = tmp_path / "names.S"
    source.write_text(f'.file 1 "{tmp_path / name}"\n.globl _start\n'
                      "_start: .loc 1 1\nli a0,0\nli a7,93\necall\n")
    sim("-html", tmp_path / "page", *is_confined * ["-sandbox", tmp_path / "box"],
        build(source, "-nostdlib"))
    [file] = steps_in(tmp_path / "page")["files"]
    assert file["lines"] == ({"1": "a line"} if is_shown else {})


def test_a_source_program_is_shown_from_outside_its_sandbox(tmp_path):
    (tmp_path / "box").mkdir()
    (tmp_path / "lab.s").write_text("li a7,10\necall\n", encoding="utf-16")
    sim("-html", "page", "-sandbox", "box", "lab.s", cwd=tmp_path)
    assert steps_in(tmp_path / "page")["files"] == [
        {"name": "lab.s", "lines": {"1": "li a7,10", "2": "ecall"}}]


def test_dark_mode_keeps_its_contrast(page):
    """WCAG 2 asks for a ratio of 4.5 between the luminances of a text and its background."""
    page.open(*FIVE_STAGE, straight("ld t0,0(sp); add t1,t0,t0"))
    page.go(4)
    page.browser.call("Emulation.setEmulatedMedia",
                      features=[{"name": "prefers-color-scheme", "value": "dark"}])
    colours = page.each("body, #events li > b, #events span, #totals",
                        "getComputedStyle(e)[e === document.body ? 'backgroundColor' : 'color']")
    page.browser.call("Emulation.setEmulatedMedia", features=[])

    def luminance(colour):
        linear = [((int(part) / 255 + 0.055) / 1.055) ** 2.4 for part in re.findall(r"\d+", colour)]
        return 0.2126 * linear[0] + 0.7152 * linear[1] + 0.0722 * linear[2] + 0.05

    paper, *inks = map(luminance, colours)
    assert len(inks) > 2 and min(inks) / paper >= 4.5
