/* The panels of the program: its code, registers, memory and output. Each function builds a panel,
 * and returns the function that brings it to a time. */

const WORD_BYTES = 4,
    STACK_POINTER = 2;

/* Code */

/* A listing is {title, rows, rowOf}, where rowOf() finds the row of an instruction's code. A
 * click on a row runs on to it. */
function listingRow(number, text, onClick) {
    const row = make(
        "div",
        "line",
        make("span", "badges"),
        make("span", "margin", number),
        make("span", "text", text)
    );
    row.addEventListener("click", onClick);
    return row;
}

function sourceListing(run, fileIndex, runTo) {
    const {name, lines} = run.files[fileIndex],
        rows = [],
        byLine = new Map();
    let previous = 0;
    for (const [key, text] of Object.entries(lines)) {
        const line = Number(key);
        if (line !== previous + 1) rows.push(make("div", "gap", "⋯"));
        rows.push(
            listingRow(line, text, () =>
                runTo(code => code.file === fileIndex && code.line === line)
            )
        );
        byLine.set(line, rows.at(-1));
        previous = line;
    }
    return {title: name, rows, rowOf: code => code.file === fileIndex && byLine.get(code.line)};
}

function machineListing(run, runTo) {
    const rows = [],
        byCode = new Map();
    let next = null;
    for (const code of [...run.code].sort((a, b) => a.pc - b.pc)) {
        if (code.place && !code.place.includes("+0x"))
            rows.push(make("div", "name", `${code.place}:`));
        else if (code.pc !== next) rows.push(make("div", "gap", `⋯ ${code.place}`));
        rows.push(
            listingRow(code.pc.toString(16).slice(-6), code.text, () =>
                runTo(each => each === code)
            )
        );
        byCode.set(code, rows.at(-1));
        next = code.pc + code.length;
    }
    return {rows, rowOf: code => byCode.get(code)};
}

/* Each row that has instructions in flight gets the names of their stages. Returns those rows. */
function addBadges(run, listing, time) {
    const stagesOf = new Map();
    for (const insn of run.inFlight(time).reverse()) {
        const row = listing.rowOf(insn.code),
            stage = insn.stageAt(time);
        if (row && stage) stagesOf.set(row, (stagesOf.get(row) ?? new Set()).add(stage));
    }
    for (const [row, stages] of stagesOf) {
        const badges = [...stages].slice(-2).map(stage => make("b", stageClass(run, stage), stage));
        row.firstChild.replaceChildren(...badges);
    }
    return [...stagesOf.keys()];
}

/* Code with no source, such as a library's, is listed as machine code. */
function codePanel(run, runTo) {
    const MACHINE_CODE = -1,
        pane = byId("code"),
        listings = new Map();
    let shown = null,
        marked = [];
    byId("code-view").hidden = run.code.every(code => code.source === undefined);
    return time => {
        const {code} = run.currentAt(time);
        const key =
            byId("code-view").value === "source" && code.source !== undefined
                ? code.file
                : MACHINE_CODE;
        if (!listings.has(key))
            listings.set(
                key,
                key === MACHINE_CODE ? machineListing(run, runTo) : sourceListing(run, key, runTo)
            );
        if (shown !== listings.get(key)) pane.replaceChildren(...(shown = listings.get(key)).rows);
        for (const row of marked) {
            row.firstChild.replaceChildren();
            row.classList.remove("current");
        }
        const current = shown.rowOf(code);
        marked = [current, ...addBadges(run, shown, time)];
        current.classList.add("current");
        byId("code-title").textContent = shown.title ?? (code.place || "Machine code");
        reveal(pane, current);
    };
}

/* Registers */

/* Of the floating-point registers, only those that the run names are shown. */
function registersPanel(run) {
    const named = new Set(run.code.flatMap(code => [code.destination, ...code.sources]));
    const shown = [...run.registers.keys()].filter(
        each => each < FIRST_FLOAT_REGISTER || named.has(each)
    );
    return time =>
        byId("registers").replaceChildren(
            ...shown.map(register => {
                const {name, changes} = run.registers[register],
                    change = changes.lastChange(time);
                const format = value => formatRegister(run, register, value);
                const cell = make(
                    "div",
                    classes({changed: change.time === time, unused: !named.has(register)}),
                    make("small", "", registerNumber(register)),
                    make("b", "", name),
                    make("span", "", format(change.value))
                );
                const before = format(changes.at(change.time - 1));
                cell.title = `${name} = ${format(change.value)}, and before that ${before}`;
                return cell;
            })
        );
}

/* Memory */

/* A row's bytes are hexadecimal digits, lowest address first, and words are little-endian. */
function wordIn(bytes, word) {
    const digits = bytes.slice(2 * WORD_BYTES * word, 2 * WORD_BYTES * (word + 1));
    return BigInt(`0x${digits.match(/../g).reverse().join("")}`);
}

function asCharacters(bytes) {
    return bytes
        .match(/../g)
        .map(digits => parseInt(digits, 16))
        .map(byte => (byte >= 32 && byte < 127 ? String.fromCharCode(byte) : "·"))
        .join("");
}

/* The loads and stores of the correct path that are made at this time. */
function referencesAt(run, time) {
    return run
        .inFlight(time)
        .filter(
            insn => insn.address !== null && !insn.isOnWrongPath && run.memoryTime(insn) === time
        );
}

function wordCell(row, word, time, {references, stackPointer}) {
    const address = row.address + WORD_BYTES * word,
        value = wordIn(row.changes.at(time), word);
    const users = references.filter(
        insn => insn.address < address + WORD_BYTES && address < insn.address + insn.code.size
    );
    const isChanged =
        value !== wordIn(row.changes.at(time - 1), word) || users.some(insn => insn.is("store"));
    return make(
        "span",
        classes({word: true, changed: isChanged, read: users.length > 0 && !isChanged}),
        make("small", "", address === stackPointer ? "sp" : row.labels[word]),
        formatInteger(value, 8 * WORD_BYTES)
    );
}

/* A run may have thousands of rows, so only those that would look different are drawn again. */
function memoryPanel(run) {
    const rows = [...run.rows.values()].sort((a, b) => a.address - b.address),
        pane = byId("memory");
    const views = rows.map((row, index) => ({
        row,
        element: make(
            "div",
            classes({
                words: true,
                apart: index > 0 && rows[index - 1].address + ROW_BYTES !== row.address
            })
        )
    }));
    const references = run.committed
        .filter(insn => insn.address !== null)
        .sort((a, b) => run.memoryTime(a) - run.memoryTime(b));
    pane.append(...views.map(view => view.element));
    let revealed = null;
    return time => {
        const now = {
            references: referencesAt(run, time),
            stackPointer: Number(
                BigInt.asUintN(run.xlen, run.registers[STACK_POINTER].changes.at(time))
            )
        };
        const latest = references[countUpTo(references, time, insn => run.memoryTime(insn)) - 1];
        let active = views[countUpTo(rows, latest?.address ?? -1, row => row.address) - 1]?.element;
        for (const view of views) {
            const {row, element} = view,
                change = row.changes.lastChange(time);
            const holds = (address, size) =>
                address < row.address + ROW_BYTES && row.address < address + size;
            const isActive =
                change.time === time ||
                now.references.some(insn => holds(insn.address, insn.code.size));
            const pointer = holds(now.stackPointer, 1) && now.stackPointer;
            const look = [change.value, isActive && time, pointer, byId("radix").value].join();
            if (look !== view.look)
                element.replaceChildren(
                    make("span", "margin", row.address.toString(16)),
                    ...row.labels.map((_, word) => wordCell(row, word, time, now)),
                    make("span", "characters", asCharacters(change.value))
                );
            view.look = look;
            active = change.time === time ? element : active;
        }
        if (active && active !== revealed) reveal(pane, active);
        revealed = active;
    };
}

/* Output */

function outputPanel(run) {
    const pane = byId("output");
    return time => {
        const textOf = outputs => outputs.map(output => output.text).join("");
        const fresh = textOf(run.outputs.filter(output => output.time === time));
        pane.replaceChildren(
            textOf(run.outputs.filter(output => output.time < time)),
            make("span", "changed", fresh)
        );
        pane.scrollTop = pane.scrollHeight;
    };
}
