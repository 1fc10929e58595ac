/* Puts the stepper together, and moves it: buttons, slider, keys, and #cycle in the address. */

/* Strides: the times at which a step may stop. */

function timesOfNewLines(run) {
    const known = run.committed.filter(insn => insn.code.source !== undefined);
    const isNew = ({code}, index) =>
        code.line !== known[index - 1]?.code.line || code.file !== known[index - 1].code.file;
    return known.filter(isNew).map(insn => insn.at.commit);
}

/* Where each stall begins, and each squash. */
function timesOfStalls(run) {
    const times = [];
    for (const insn of run.instructions) {
        times.push(...[...insn.hazards.keys()].filter(time => !insn.hazards.has(time - 1)));
        if (insn.isSquashed) times.push(insn.at.squash);
        else if (!run.isFiveStage && insn.at.commit > run.neighbour(insn, -1)?.at.commit + 1)
            times.push(run.neighbour(insn, -1).at.commit + 1);
        else if (run.isFiveStage)
            times.push(
                ...insn.stages
                    .map(stay => stay.time + 1)
                    .filter(time => insn.stayAt(time)?.time < time && waitOf(run, insn, time).words)
            );
    }
    return times;
}

/* From a name to its sorted times. Null stands for every time, and the first is the default. */
function stridesOf(run) {
    const timesOf = accesses => accesses.map(access => access.time);
    const data = run.accesses.filter(({request}) => request === "load" || request === "store");
    const own = run.core
        ? {
              "cycle": null,
              "movement": run.instructions.flatMap(insn => Object.values(insn.at)),
              "instruction": run.committed.map(insn => insn.at.commit),
              "stall or squash": timesOfStalls(run),
              "data access": timesOf(data)
          }
        : {"data access": timesOf(data), "instruction": null};
    const all = {
        ...own,
        "cache miss": timesOf(run.accesses.filter(access => !access.isHit)),
        "source line": timesOfNewLines(run),
        "output": timesOf(run.outputs)
    };
    return new Map(
        Object.entries(all)
            .filter(([, times]) => times === null || times.length > 0)
            .map(([name, times]) => [
                name,
                times && times.filter(time => time <= run.last).sort((a, b) => a - b)
            ])
    );
}

class Stepper {
    constructor(run) {
        this.run = run;
        this.strides = stridesOf(run);
        this.timer = null; /* while it plays */
        this.panels = this.createPanels();
        this.connectControls();
        byId("stepping").hidden = false;
        const firstStop = this.strides.values().next().value?.[0] ?? run.first;
        this.goTo(this.linkedTime() ?? firstStop);
    }

    createPanels() {
        const {run} = this;
        const makers = {
            "code-panel": () => codePanel(run, matches => this.runTo(matches)),
            "stages-panel": run.core && stagesPanel,
            "events-panel": eventsPanel,
            "status-panel": run.statusTables.length > 0 && statusPanel,
            "diagram-panel": run.core && diagramPanel,
            "registers-panel": registersPanel,
            "memory-panel": run.rows.size > 0 && memoryPanel,
            "output-panel": run.outputs.length > 0 && outputPanel
        };
        byId("panels").className = run.core ? "timed" : "untimed";
        for (const id of Object.keys(makers).filter(each => !makers[each])) byId(id).remove();
        return [
            ...Object.values(makers)
                .filter(Boolean)
                .map(maker => maker(run)),
            ...cachePanels(run)
        ];
    }

    connectControls() {
        const {first, last, core} = this.run;
        const actions = {
            "to-first": () => this.jumpTo(first),
            "back": () => this.jumpTo(this.nextStop(-1)),
            "play": () => this.setPlaying(this.timer === null),
            "forward": () => this.jumpTo(this.nextStop(1)),
            "to-last": () => this.jumpTo(last),
            "full-screen": () =>
                document.fullscreenElement
                    ? document.exitFullscreen()
                    : byId("stepping").requestFullscreen()
        };
        for (const [id, action] of Object.entries(actions))
            byId(id).addEventListener("click", action);
        for (const [id, event] of [
            ["slider", "input"],
            ["now", "change"]
        ]) {
            Object.assign(byId(id), {min: first, max: last});
            byId(id).addEventListener(event, ({target}) =>
                this.jumpTo(Math.round(Number(target.value)))
            );
        }
        byId("unit").textContent = core ? "Cycle" : "Instruction";
        byId("full-screen").hidden = !document.fullscreenEnabled;
        byId("stride").append(...[...this.strides.keys()].map(name => make("option", "", name)));
        byId("speed").addEventListener("change", () => this.setPlaying(this.timer !== null));
        for (const id of ["radix", "code-view"])
            byId(id).addEventListener("change", () => this.goTo(this.time));
        addEventListener("resize", () => this.goTo(this.time));
        addEventListener("hashchange", () => this.jumpTo(this.linkedTime() ?? this.time));
        addEventListener("keydown", event => this.onKey(event));
    }

    /* A page that is opened as page.html#12 begins at that time. */
    linkedTime() {
        return /^#\d+$/.test(location.hash) ? Number(location.hash.slice(1)) : null;
    }

    /* The keys act while the controls are in sight. The field for the time keeps its own. */
    onKey(event) {
        const id = {
            "ArrowLeft": "back",
            "ArrowRight": "forward",
            "Home": "to-first",
            "End": "to-last",
            " ": "play"
        }[event.key];
        const {top, bottom} = byId("controls").getBoundingClientRect();
        const isTaken =
            event.target.id === "now" ||
            (event.key === " " && event.target.matches("select, summary"));
        if (
            !id ||
            isTaken ||
            event.altKey ||
            event.ctrlKey ||
            event.metaKey ||
            bottom < 0 ||
            top > innerHeight
        )
            return;
        event.preventDefault();
        byId(id).click();
    }

    /* After (1) or before (-1) the present. Beyond the last stop is the end. */
    nextStop(direction) {
        const stops = this.strides.get(byId("stride").value);
        if (!stops) return this.time + direction;
        return direction > 0
            ? (stops[countUpTo(stops, this.time)] ?? this.run.last)
            : (stops[countUpTo(stops, this.time - 1) - 1] ?? this.run.first);
    }

    /* To the next time that such code is fetched on the correct path, or else the first. */
    runTo(matches) {
        const times = this.run.committed
            .filter(insn => matches(insn.code))
            .map(insn => insn.at.fetch);
        if (times.length > 0 && getSelection().isCollapsed)
            this.jumpTo(times.find(time => time > this.time) ?? times[0]);
    }

    setPlaying(isPlaying) {
        clearInterval(this.timer);
        this.timer = null;
        byId("play").textContent = isPlaying ? "Pause" : "Play";
        if (!isPlaying) return;
        if (this.time === this.run.last) this.goTo(this.run.first);
        this.timer = setInterval(
            () => {
                this.goTo(this.nextStop(1));
                if (this.time === this.run.last) this.setPlaying(false);
            },
            1000 / Number(byId("speed").value)
        );
    }

    jumpTo(time) {
        this.setPlaying(false);
        this.goTo(time);
    }

    goTo(time) {
        const {run} = this;
        this.time = Math.min(Math.max(time, run.first), run.last);
        byId("slider").value = byId("now").value = this.time;
        for (const show of this.panels) show(this.time);
        const done = run.committedBy(this.time),
            cycles = this.time - run.first + 1;
        byId("totals").textContent = !run.core
            ? ""
            : `${counted(done, "instruction")} in ` +
              `${counted(cycles, "cycle")}${done > 0 ? `: CPI ${(cycles / done).toFixed(2)}` : ""}`;
    }
}

const stepper = new Stepper(new Run(JSON.parse(byId("steps").textContent)));
