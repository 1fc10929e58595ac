/* The panels of the pipeline: what is in each stage, the diagram, and a core's status tables. */

const CARDS_MAX = 9; /* in a stage */
const DIAGRAM_ROWS = 10,
    DIAGRAM_CODE_WIDTH = 150,
    DIAGRAM_CELL_WIDTH = 36;
const PHONE = matchMedia("(max-width: 620px)");

/* Stages */

function operandsInWords(run, insn) {
    const words = insn.operands.map(
        ({register, value}) =>
            `${run.registerName(register)} = ${formatRegister(run, register, value)}`
    );
    return [...new Set(words)].join(", ");
}

/* In ID the values are the register file's, which are stale if they are to be forwarded. */
function registersRead(run, insn, time) {
    const words = insn.operands.map(
        ({register}) =>
            `${run.registerName(register)} = ` +
            formatRegister(run, register, run.registers[register].changes.at(time))
    );
    return words.length > 0 ? `reads ${[...new Set(words)].join(", ")}` : "";
}

function workInFiveStages(run, insn, stage, time) {
    const {destination, sources} = insn.code,
        result = formatRegister(run, destination, insn.result);
    const address = insn.address === null ? "?" : hex(insn.address);
    const data = insn.operands.find(({port}) => port === 1)?.value ?? 0n;
    switch (stage) {
        case "IF":
            return `PC = ${hex(insn.code.pc)}`;
        case "ID":
            return registersRead(run, insn, time);
        case "EX":
            if (usesMemory(insn)) return `address ${address}`;
            return [operandsInWords(run, insn), destination ? result : ""]
                .filter(Boolean)
                .join(" → ");
        case "MEM":
            if (insn.is("load")) return `${address} → ${result}`;
            return insn.is("store") ? `${formatRegister(run, sources[1], data)} → ${address}` : "";
        default:
            return destination ? `${run.registerName(destination)} ← ${result}` : "";
    }
}

function instructionCard(run, insn, stage, time) {
    const wait = waitOf(run, insn, time);
    const work = wait?.brief ?? (run.isFiveStage ? workInFiveStages(run, insn, stage, time) : "");
    const isDoomed = !run.isFiveStage && insn.isOnWrongPath;
    return make(
        "div",
        classes({card: true, stalled: wait?.isStall, doomed: isDoomed}),
        make("code", "", insn.text),
        make("small", "", work)
    );
}

/* An empty stage has a bubble, which is followed back to where it began. */
function bubbleCard(run, stageIndex, time) {
    for (let index = stageIndex - 1, then = time - 1; index >= 0; index--, then--) {
        const before = run.inStage(run.core.stages[index].name, then).at(-1);
        if (before?.at.squash === then + 1)
            return make(
                "div",
                "card bubble",
                make("s", "", before.text),
                make("small", "", "squashed")
            );
        if (before) return make("div", "card bubble", "bubble", make("small", "", "from a stall"));
    }
    return make("div", "card bubble", "empty");
}

function stageColumn(run, {name, title}, index, time) {
    const held = run.inStage(name, time);
    const cards = held.slice(0, CARDS_MAX).map(insn => instructionCard(run, insn, name, time));
    if (held.length > CARDS_MAX)
        cards.push(make("small", "", `and ${held.length - CARDS_MAX} more`));
    if (held.length === 0 && run.isFiveStage) cards.push(bubbleCard(run, index, time));
    return make(
        "div",
        `column ${stageClass(run, name)}`,
        make("h4", "", make("b", "", name), " ", title),
        make("div", "cards", ...cards)
    );
}

function stagesPanel(run) {
    const panel = byId("stages-panel");
    let datapath = null;
    panel.classList.add(run.isFiveStage ? "five-stage" : "windowed");
    panel.classList.toggle(
        "overlapped",
        run.isFiveStage &&
            run.instructions.some(
                ({at}) => at.issue !== undefined && run.inStage("EX", at.issue).length > 1
            )
    );
    return time => {
        byId("stages").replaceChildren(
            ...run.core.stages.map((stage, index) => stageColumn(run, stage, index, time))
        );
        if (run.isFiveStage && datapath?.isUpright !== PHONE.matches) {
            datapath?.element.remove();
            datapath = new Datapath(run, PHONE.matches);
            panel.append(datapath.element);
        }
        datapath?.draw(time);
    };
}

/* The diagram. It has the marks of -pipeview, and never shows what is yet to come. */

function isWorking(run, insn, time) {
    const {issue, writeback, access, accessed} = insn.at;
    if (run.isFiveStage) return insn.stageAt(time) === "EX" && !waitOf(run, insn, time).isStall;
    const executes = issue < time && time < writeback && !(access <= time) && !(accessed <= time);
    return executes || (access < time && time < accessed);
}

/* A wait that began before the first column has the name of its stage there. */
function diagramCell(run, insn, time, isFirst) {
    const stay = insn.stayAt(time);
    if (time === insn.at.squash) return make("td", "squashed", "xx");
    if (!stay) return make("td");
    const colour = stageClass(run, stay.name),
        unit = run.core.unitNames[insn.code.unit];
    if (unit && stay.name === "EX")
        return make("td", colour, unit === "DIV" ? unit : `${unit}${time - stay.time + 1}`);
    if (stay.time === time) return make("td", colour, stay.name);
    if (isFirst) return make("td", "waiting", `(${stay.name})`);
    return isWorking(run, insn, time) ? make("td", colour, "==") : make("td", "waiting", "..");
}

function diagramRows(run, time) {
    const fetched = run.fetchedBy(time),
        oldest = run.inFlight(time)[0]?.index ?? fetched;
    const first = Math.max(Math.min(fetched - DIAGRAM_ROWS, oldest), 0);
    return run.instructions.slice(first, Math.min(first + DIAGRAM_ROWS, fetched));
}

function diagramPanel(run) {
    return time => {
        const room = byId("diagram-panel").clientWidth - DIAGRAM_CODE_WIDTH;
        const count = Math.max(Math.floor(room / DIAGRAM_CELL_WIDTH), 1);
        const first = Math.max(time - count + 1, run.first);
        const cycles = Array.from({length: count}, (_, index) => first + index);
        const heading = cycles.map(cycle =>
            make("th", classes({now: cycle === time}), cycle % 1000)
        );
        const rows = diagramRows(run, time).map(insn =>
            make(
                "tr",
                classes({gone: insn.at.squash <= time}),
                make("th", "", insn.text),
                ...cycles.map(cycle =>
                    cycle <= time ? diagramCell(run, insn, cycle, cycle === first) : make("td")
                )
            )
        );
        byId("diagram").replaceChildren(make("tr", "", make("th"), ...heading), ...rows);
    };
}

/* A line is marked in the cycle in which it changes. */
function statusPanel(run) {
    const table = (changes, time) =>
        make(
            "pre",
            "",
            ...changes
                .at(time)
                .map(line =>
                    make(
                        "span",
                        classes({
                            changed: time > run.first && !changes.at(time - 1).includes(line)
                        }),
                        `${line}\n`
                    )
                )
        );
    return time =>
        byId("status").replaceChildren(...run.statusTables.map(changes => table(changes, time)));
}
