"""Each kind of page, as a browser sees it."""
import json
import re
import shlex

import pytest

from browser import Browser
from harness import SIM, build, execute, sim
from kernels import loop

PHONE = 360
MARKUP = "</title></style><img src=x onerror=alert(1)>\"'&amp;{1}<script>alert(2)</script>"
SMARTS = ["-sample", "smarts", "-smarts:period", "5003", "-smarts:detail", "500"]


def check_page(browser, page):
    browser.load(page, PHONE)
    assert browser.value("document.documentElement.scrollWidth") <= PHONE
    assert browser.each("img, iframe") == []
    assert len(browser.each("script")) == 2 * len(browser.each("#stepping"))  # its data and code
    assert not re.search(r"\b(nan|inf)\b", browser.value("document.body.innerHTML"))
    assert not re.search(r"NaN|Infinity|undefined|null", browser.value("document.body.innerText"))
    assert browser.complaints() == []
    assert page.stat().st_size < 2e6


def show(browser, folder, *words, **keywords):
    run = sim("-html", folder / "page.html", *words, **keywords)
    assert run.status == 0, run.stderr
    check_page(browser, folder / "page.html")
    return run


def sections(browser):
    return browser.each("section", "e.id")


def hot():
    return build("reports/hot.c", "-g")


def a_sampled_run(browser, folder):
    run = show(browser, folder, "-sample:error", 10, "-auto:units", 1000, hot(), 400)
    assert sections(browser) == ["estimate", "time", "warming", "narrowing", "stack", "functions",
                                 "stepper", "command"]
    cpi, (low, high) = run.stats["sim_CPI"], run.json["bounds"]["sim_CPI"]
    assert browser.each(".headline strong") == [f"{cpi:.4f}"]
    assert browser.each(".interval") == [f"{low:.4f} to {high:.4f}, at 95% confidence."]
    assert len(browser.each("#time circle")) == run.json["sampling"]["units"]
    assert len({tip for tip in browser.each("#time title") if tip.startswith("phase")}) >= 2
    assert {"dl1, % warm", "btb, % warm"} < set(browser.each("#warming figcaption"))
    assert browser.each("#narrowing title")[-1].endswith(f"({low:.4f} to {high:.4f})")
    assert browser.each("#functions .label")[:3] == ["chase", "divide", "guess"]

    # The bars are drawn to scale, and add up.
    parts = [float(text.split()[0]) for text in browser.each("#stack .value")]
    widths = browser.each("#stack rect", "e.getBoundingClientRect().width")
    assert sum(parts) == pytest.approx(cpi, abs=0.001)
    assert [w / sum(widths) for w in widths] == pytest.approx([p / cpi for p in parts], abs=0.005)


def markup_stays_text(browser, folder):
    name = "<img/src>&lt;"
    program = folder / "program"
    execute(["riscv64-linux-gnu-objcopy", f"--redefine-sym=loop={name}", loop("nop"), program],
            check=True)
    show(browser, folder, program, MARKUP, "", "two words")
    assert MARKUP in browser.value("document.title") and MARKUP in browser.each("h1")[0]
    assert browser.each("#functions .label")[0] == name
    assert shlex.split(browser.each("#command code")[0])[-3:] == [MARKUP, "", "two words"]


def a_comparison(browser, folder):
    run = show(browser, folder, *SMARTS, "-vs", "-tlb:lat 100", hot(), 40)
    assert browser.each(".headline strong") == [f"{run.stats['speedup']:.4f}"]
    assert "slower" in browser.each(".facts dd")
    assert len(browser.each("#stack .whisker")) == 2 and browser.each("#speedup .whisker")
    assert "cpi_stack.tlb" in browser.each("#differences .name")
    assert sections(browser)[:2] == ["estimate", "causes"]
    assert browser.each("#causes .label")[0] == "Page walks"


def a_sweep(browser, folder):
    run = show(browser, folder, *SMARTS, "-sweep", "ruu:size=4,8,32", "-sweep", "bpred=taken,bimod",
               hot(), 20)
    assert browser.each("#curves h2") == ["CPI against -ruu:size"]
    assert len(browser.each("#curves polyline")) == 2
    assert len(browser.each("#curves .whisker")) == 6
    tips = "\n".join(browser.each("#curves circle"))
    for design in run.json["designs"]:
        assert f"{design['label']}: CPI {design['stats']['sim_CPI']:.4f} (" in tips


def a_sweep_over_cores(browser, folder):
    run = show(browser, folder, "-sample", "none", "-sweep", "cores=1,2,4", build("shares.c"), 9000)
    assert browser.each("#curves h2") == ["Run time against -cores"]
    assert browser.each("#stack .value") == [
        f"{design['stats']['sim_cycle'] / 1e6:.4f}" for design in run.json["designs"]]


def energy_and_an_exploration(browser, folder):
    run = show(browser, folder, "-power", loop("mul s4,s4,s4"))
    assert len(browser.each("#energy .value")) == 11
    assert sum(map(float, browser.each("#energy .value"))) == pytest.approx(
        1e12 * run.stats["energy.per_insn"], abs=0.01)
    run = show(browser, folder, "-power", "-sample", "statistical", "-statistical:length", "2k",
               "-sweep", "ruu:size=2,8,256", "-sweep", "issue:width=1,4", "-sweep:confirm", 2,
               loop("addi a1,a1,1; addi a2,a2,1; mul a3,a1,a2"))
    labels = [design["label"] for design in run.json["designs"]]
    assert sections(browser)[:4] == ["estimate", "confirmation", "pareto", "ranking"]
    assert browser.each("#estimate dd")[0] == labels[run.json["best"]]
    assert browser.each("#pareto td.name") == [labels[i] for i in run.json["pareto"]]
    assert len(browser.each("#pareto circle")) == len(labels) + 1
    assert len(browser.each("#confirmation td.name")) == 2


def a_batch(browser, folder):
    name = "x<img src=x>&lt;"
    (folder / "jobs").write_text(f"'{name}' . {' '.join(SMARTS)} {hot()} 20\n"
                                 f"short . {loop('nop')}\nbad . {loop('unimp')}\n")
    execute([SIM, "-batch", "jobs", "-html", "page.html", "-json", "all.json"], cwd=folder)
    check_page(browser, folder / "page.html")
    jobs = json.loads((folder / "all.json").read_text())["jobs"]
    assert browser.each("#cpi .label")[:2] == [name, "short"]
    assert [text.split()[0] for text in browser.each("#cpi .value")] == [
        f"{job['stats']['sim_CPI']:.4f}" for job in jobs[:2]]
    assert len(browser.each("#cpi .whisker")) == 1
    assert "failed" in browser.each("#jobs td")


def a_batch_of_designs(browser, folder):
    """A wide window has the upright bars, a phone has rows, and both can save the figure."""
    (folder / "jobs").write_text("".join(f"job{n} . {loop('mul s4,s4,s4')}\n" for n in range(3)))
    execute([SIM, "-batch", "jobs", "-vs", f"-lat:imult 6 -name '{'long name ' * 20}'", "-vs",
             "-lat:imult 9", "-html", "page.html", "-svg", "first.svg"], cwd=folder, check=True)
    check_page(browser, folder / "page.html")
    assert sections(browser)[:2] == ["estimate", "speedup"]
    for width, upright, rows in ((PHONE, 0, 8), (1200, 8, 0)):
        browser.load(folder / "page.html", width)
        assert sum(browser.each("#speedup .mark", "e.getBoundingClientRect().width > 0")) == upright
        assert sum(browser.each("#speedup .value", "e.checkVisibility()")) == rows
        assert browser.each("#speedup .save", "e.checkVisibility()") == [True]
    browser.call("Page.setDownloadBehavior", behavior="allow", downloadPath=str(folder))
    browser.each("#speedup .save", "e.click()")
    while all(event["state"] == "inProgress" for event in browser.seen("Page.downloadProgress")):
        browser.receive()
    assert (folder / "speedup.svg").read_bytes() == (folder / "first.svg").read_bytes()


def a_pipeline(browser, folder):
    show(browser, folder, "-sample", "none", "-pipeview", folder / "text", "100:+12",
         loop("mul s4,s4,s4"))
    rows = browser.each("#pipeline .committed .code")
    assert 12 <= len(rows) <= 13 and sum("mul" in row for row in rows) >= 4
    assert len(browser.each("#pipeline .committed .stage")) >= 4 * len(rows)


def runs_with_little_to_show(browser, folder):
    show(browser, folder, "-fastfwd", "1G", loop("nop"))
    assert browser.each(".interval") == ["No instruction was measured."]
    assert "before measurement began" in browser.each(".warning")[0]
    run = show(browser, folder, loop("nop"), name="sim-fast")
    assert browser.each(".headline strong") == [str(run.stats["sim_num_insn"])]


def the_rates_of_sim_cache(browser, folder):
    """Each of 2,000 loads is from a new block of 32 bytes, and the others load it again."""
    program = loop("ld t0,0(s2); ld t0,8(s2); ld t0,16(s2); ld t0,24(s2); addi s2,s2,32")
    show(browser, folder, "-cache:classify", program, name="sim-cache")
    assert sections(browser) == ["estimate", "stepper", "rates", "time", "command"]
    rates = dict(zip(browser.each("#rates .bar:not(.scale) .label"), browser.each("#rates .value")))
    assert rates["dl1"] == "25.00% · 2000 of 8000"
    assert "2000 compulsory" in browser.each("#rates rect")
    parts = [re.match(r"(\d+) of (\d+)", tip).groups()
             for tip in browser.each("#time [aria-label^=dl1] .column")]
    assert 64 <= len(parts) <= 128
    assert [sum(int(part[n]) for part in parts) for n in (0, 1)] == [2000, 8000]


def the_rates_of_sim_bpred(browser, folder):
    """The loop's branch is taken in all but the last of its 2,000 turns."""
    show(browser, folder, "-bpred", "nottaken", loop("nop"), name="sim-bpred")
    assert browser.each("#rates .value")[0] == "0.05% · 1 of 2000"
    assert browser.each(".facts dd") == ["99.95%"]
    assert len(browser.each("#time polyline")) == 1


def the_curves_of_sim_cheetah(browser, folder):
    """Two lines of one set take turns: one way always misses, and two ways miss once each."""
    program = loop("ld t0,0(s2); ld t0,1024(s2)")
    show(browser, folder, "-a", 2, "-b", 3, "-n", 1, program, name="sim-cheetah")
    assert browser.each("#ratios .key") == ["1-way", "2-way"]
    assert browser.each("#ratios circle") == [
        "64 B, 1-way, lines of 16 B: 100.0000%", "128 B, 1-way, lines of 16 B: 100.0000%",
        "128 B, 2-way, lines of 16 B: 0.0500%", "256 B, 2-way, lines of 16 B: 0.0500%"]
    for family in ["-C", "fa"], ["-C", "dm", "-a", 3, "-b", 6]:
        show(browser, folder, *family, program, name="sim-cheetah")
        assert len(browser.each("#ratios polyline")) == 1


def test_every_kind_of_page(tmp_path):
    """One test, as it takes longer to start the browser than to check them all."""
    browser = Browser(tmp_path / "profile")
    try:
        for check in (a_sampled_run, markup_stays_text, a_comparison, a_sweep, a_batch, a_pipeline,
                      runs_with_little_to_show, energy_and_an_exploration, a_sweep_over_cores,
                      a_batch_of_designs, the_rates_of_sim_cache, the_rates_of_sim_bpred,
                      the_curves_of_sim_cheetah):
            (tmp_path / check.__name__).mkdir()
            check(browser, tmp_path / check.__name__)
    finally:
        browser.close()


def test_a_page_does_not_grow_with_the_run(tmp_path):
    sizes = []
    for rounds in (10, 80):
        run = sim("-html", tmp_path / "page", "-sample", "smarts", "-smarts:unit", 10,
                  "-smarts:detail", 0, "-smarts:period", 53, hot(), rounds, "'" * 100000)
        sizes.append((tmp_path / "page").stat().st_size)
    assert run.json["sampling"]["units"] > 25000
    assert sizes[1] < min(1.1 * sizes[0], 2e6)
