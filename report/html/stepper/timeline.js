/* Replays the log of a run (probe/stepper/log.h) once, into a form that can be asked about any
 * time. Time counts cycles; with no pipeline it counts instructions. What is shown for a cycle is
 * the state at its end. */

/* These follow enum insn_flag, enum insn_mark, enum request_kind and enum hazard. */
const FLAG = {load: 1, store: 2, control: 4, conditional: 8, indirect: 16, trap: 128};
const MARK = {
    il1Miss: 1,
    itlbMiss: 2,
    dl1Miss: 4,
    dl2Miss: 8,
    dtlbMiss: 16,
    mispredicted: 32,
    wrongPath: 64
};
const REQUESTS = ["load", "store", "fetch", "prefetch", "write-back", "page walk"];
const HAZARDS = [
    "raw",
    "war",
    "waw",
    "unit",
    "port",
    "window",
    "storeBuffer",
    "memoryOrder",
    "control",
    "serial"
];

const NO_INSTRUCTION = -1,
    EMPTY_LINE = -1,
    USEFUL = 0,
    ROW_BYTES = 16;

/* One pass of one instruction through the pipeline. */
class Instruction {
    constructor(index, code, time) {
        this.index = index;
        this.code = code;
        this.at = {fetch: time}; /* when it last took each step */
        this.stages = []; /* the {time, name} of each that it entered */
        this.end = Infinity; /* when it was committed or squashed */
        this.marks = 0;
        this.address = null;
        this.hazards = new Map(); /* by time */
        this.operands = []; /* {register, port, value, producer}; port 0 is rs1 */
        this.writes = new Map(); /* from a register to its value */
        this.stores = []; /* {row, bytes} */
        this.output = "";
    }

    get text() {
        return this.code.text;
    }

    get isSquashed() {
        return this.at.squash !== undefined;
    }

    get isOnWrongPath() {
        return this.isSquashed || Boolean(this.marks & MARK.wrongPath);
    }

    get result() {
        return this.writes.get(this.code.destination);
    }

    is(flag) {
        return Boolean(this.code.flags & FLAG[flag]);
    }

    /* The {time, name} of the stage that it is in, or null. */
    stayAt(time) {
        if (time > this.end || time >= this.at.squash) return null;
        return this.stages.findLast(stay => stay.time <= time) ?? null;
    }

    stageAt(time) {
        return this.stayAt(time)?.name ?? null;
    }
}

class SimulatedCache {
    constructor(description) {
        Object.assign(this, description);
        this.lines = new Map(); /* from a line's number to the Changes of its {block, dirty, use} */
        this.knownFrom = new Map(); /* the time from which each set of a large cache is known */
        this.accesses = [];
        this.awaited = new Map(); /* the misses whose blocks have yet to take a line */
        this.uses = 0;
        this.counts = {};
    }

    line(number) {
        if (!this.lines.has(number))
            this.lines.set(number, new Changes({block: EMPTY_LINE, dirty: false, use: -Infinity}));
        return this.lines.get(number);
    }

    linesOf(set) {
        return Array.from({length: this.ways}, (_, way) => this.line(set * this.ways + way));
    }

    tagOf(block) {
        return Math.floor(block / this.sets);
    }

    addAccess(access) {
        const block = Math.floor(access.address / this.block),
            set = block % this.sets;
        const way = this.linesOf(set).findIndex(line => line.latest.block === block);
        this.counts = {...this.counts, [access.outcome]: (this.counts[access.outcome] ?? 0) + 1};
        Object.assign(access, {
            cache: this,
            set,
            tag: this.tagOf(block),
            counts: this.counts,
            isHit: access.outcome === "hit",
            way: way < 0 ? null : way
        });
        this.accesses.push(access);
        if (!this.knownFrom.has(set)) this.knownFrom.set(set, access.time);
        if (way >= 0) {
            const line = this.line(set * this.ways + way);
            line.add(access.time, {...line.latest, use: ++this.uses});
        } else if (!access.isHit) {
            this.awaited.set(block, access);
        }
    }

    /* A miss learns its way and its victim when its block takes a line, which may be later. */
    changeLine(time, number, block, dirty) {
        const line = this.line(number),
            old = line.latest,
            miss = this.awaited.get(block);
        line.add(time, {block, dirty, use: block === old.block ? old.use : ++this.uses});
        if (!miss || block === old.block) return;
        Object.assign(miss, {
            way: number % this.ways,
            filledAt: time,
            victim: old.block === EMPTY_LINE ? null : old
        });
        this.awaited.delete(block);
    }
}

/* Has a method for each kind of event that is not a step. */
class LogReader {
    constructor(run) {
        this.run = run;
        this.time = run.first;
        this.lastExecuted = null; /* on the correct path */
    }

    read(log) {
        for (const entry of log) {
            if (typeof entry === "number") {
                this.time += entry;
                continue;
            }
            const [kind, ...values] = entry,
                name = this.run.events[kind];
            if (this[name]) this[name](...values);
            else this.step(this.aged(values[0]), name);
        }
    }

    aged(age) {
        return this.run.instructions.at(-1 - age);
    }

    /* A change that no instruction of the range made counts as the last one's. Before the first it
     * has none, and is part of the initial state. */
    maker(age) {
        const insn = age === NO_INSTRUCTION ? this.lastExecuted : this.aged(age);
        if (insn && !insn.isOnWrongPath) this.lastExecuted = insn;
        return insn;
    }

    /* Where a load or store is two operations, WB is not shown for its address, nor for a store. */
    beginsStage(insn, step) {
        if (!this.run.core.splitsMemory || !(insn.is("load") || insn.is("store"))) return true;
        return step !== "writeback" && !(step === "accessed" && insn.at.access === this.time);
    }

    step(insn, step) {
        const name = this.run.stageOf(step);
        insn.at[step] = this.time;
        if (name && this.beginsStage(insn, step)) insn.stages.push({time: this.time, name});
        if (step === "commit" || step === "squash") insn.end = this.time;
    }

    fetch(number) {
        const {instructions, code} = this.run;
        instructions.push(new Instruction(instructions.length, code[number], this.time));
        this.step(instructions.at(-1), "fetch");
    }

    marks(age, marks) {
        this.aged(age).marks = marks;
    }

    address(age, address) {
        this.aged(age).address = address;
    }

    hazard(age, hazard) {
        this.aged(age).hazards.set(this.time, HAZARDS[hazard]);
    }

    lostSlots(cause, pc) {
        this.run.lostSlots.add(
            this.time,
            cause === USEFUL ? null : {cause: this.run.core.causes[cause], pc}
        );
    }

    status(table, ...lines) {
        const changes = (this.run.statusTables[table] ??= new Changes([]));
        changes.add(
            this.time,
            lines.map(line => (typeof line === "number" ? changes.latest[line] : line))
        );
    }

    register(age, register, digits) {
        const insn = this.maker(age),
            value = BigInt(`0x${digits}`);
        if (insn) insn.writes.set(register, value);
        else this.run.registers[register].changes = new Changes(value);
    }

    row(address, bytes, labels) {
        this.run.rows.set(address, {address, labels, changes: new Changes(bytes)});
    }

    store(age, address, bytes) {
        const insn = this.maker(age),
            row = this.run.rows.get(address);
        if (insn) insn.stores.push({row, bytes});
        else row.changes = new Changes(bytes);
    }

    output(age, text) {
        const insn = this.maker(age);
        if (insn) insn.output += text;
    }

    cacheAccess(cache, request, address, outcome, latency) {
        const access = {
            time: this.time,
            request: REQUESTS[request],
            address,
            latency,
            outcome: this.run.outcomes[outcome]
        };
        this.run.caches[cache].addAccess(access);
        this.run.accesses.push(access);
    }

    fetchAgain(cache, offset) {
        const {accesses, block} = this.run.caches[cache];
        const {address} = accesses.findLast(access => access.request === "fetch");
        this.cacheAccess(
            cache,
            REQUESTS.indexOf("fetch"),
            address - (address % block) + offset,
            this.run.outcomes.indexOf("hit"),
            0
        );
    }

    firstLine(cache, number, block, dirty, age) {
        const state = {block, dirty: Boolean(dirty), use: -age};
        this.run.caches[cache].lines.set(number, new Changes(state));
    }

    line(cache, number, block, dirty) {
        this.run.caches[cache].changeLine(this.time, number, block, Boolean(dirty));
    }
}

class Run {
    constructor(data) {
        Object.assign(this, data);
        this.code = data.code.map(row => this.readCode(row));
        this.codeAt = new Map(this.code.map(code => [code.pc, code]));
        this.registers = data.registers.map(name => ({name, changes: new Changes(0n)}));
        this.caches = data.caches.map(cache => new SimulatedCache(cache));
        this.instructions = [];
        this.accesses = [];
        this.rows = new Map(); /* of memory, by address */
        this.outputs = []; /* {time, text} */
        this.lostSlots = new Changes(null);
        this.statusTables = []; /* the Changes of the lines of each */
        this.isFiveStage = this.core?.model === "five-stage";
        /* With no reorder buffer there is no stage of commit, and a result is not held for one. */
        this.writesEarly = this.isFiveStage || !this.stageOf("commit");

        new LogReader(this).read(data.log);
        if (this.statusTables.length > 0) this.numberRegisters();
        this.findOperands();
        this.applyEffects();
        this.indexInstructions();
    }

    readCode([pc, length, text, place, flags, unit, destination, rs1, rs2, rs3, size, file, line]) {
        const source = this.files[file]?.lines[line];
        return {
            pc,
            length,
            text,
            place,
            flags,
            unit,
            destination,
            sources: [rs1, rs2, rs3],
            size,
            file,
            line,
            source
        };
    }

    /* The status tables call registers x2 and f6, so all else then does too. */
    numberRegisters() {
        const numbers = new Map(
            this.registers.map(({name}, index) => [name, registerNumber(index)])
        );
        for (const code of this.code)
            code.text = code.text.replace(
                /([ ,(])(\w+)(?=[,)]|$)/g,
                (_, before, word) => before + (numbers.get(word) ?? word)
            );
        this.registerName = registerNumber;
    }

    /* The name of the stage that a step begins, if any. */
    stageOf(step) {
        return this.core?.stageOfStep[this.events.indexOf(step)];
    }

    /* A wrong path works on a copy of the registers. */
    findOperands() {
        const correct = this.registers.map(({changes}) => ({
            value: changes.latest,
            producer: null
        }));
        let wrong = null;
        for (const insn of this.instructions) {
            wrong = insn.isOnWrongPath ? (wrong ?? [...correct]) : null;
            const state = wrong ?? correct;
            insn.operands = insn.code.sources
                .map((register, port) => ({register, port, ...state[register]}))
                .filter(operand => operand.register !== 0);
            for (const [register, value] of insn.writes) state[register] = {value, producer: null};
            if (insn.code.destination !== 0)
                state[insn.code.destination] = {value: insn.result, producer: insn};
        }
    }

    /* When its register is written; undefined if that is beyond the range. */
    writeTime(insn) {
        return (this.writesEarly ? insn.at.writeback : undefined) ?? insn.at.commit;
    }

    /* When it reads or writes memory, as the program sees that. */
    memoryTime(insn) {
        return (
            (this.writesEarly || !insn.is("store") ? insn.at.access : undefined) ?? insn.at.commit
        );
    }

    applyEffects() {
        for (const insn of this.instructions.filter(each => !each.isOnWrongPath)) {
            const written = this.writeTime(insn) ?? Infinity;
            for (const [register, value] of insn.writes)
                this.registers[register].changes.overrule(written, value);
            for (const {row, bytes} of insn.stores)
                row.changes.add(this.memoryTime(insn) ?? Infinity, bytes);
            if (insn.output) this.outputs.push({time: written, text: insn.output});
        }
    }

    indexInstructions() {
        let latestEnd = -Infinity;
        for (const insn of this.instructions)
            insn.latestEnd = latestEnd = Math.max(
                latestEnd,
                insn.end
            ); /* of it and all before it */
        this.committed = this.instructions
            .filter(insn => insn.at.commit !== undefined)
            .sort((a, b) => a.at.commit - b.at.commit);
    }

    fetchedBy(time) {
        return countUpTo(this.instructions, time, insn => insn.at.fetch);
    }

    committedBy(time) {
        return countUpTo(this.committed, time, insn => insn.at.commit);
    }

    /* Oldest first, with those that are squashed at this time. */
    inFlight(time) {
        const first = countUpTo(this.instructions, time - 1, insn => insn.latestEnd);
        return this.instructions
            .slice(first, this.fetchedBy(time))
            .filter(insn => insn.end >= time);
    }

    inStage(name, time) {
        return this.inFlight(time).filter(insn => insn.stageAt(time) === name);
    }

    /* The nearest instruction of the correct path before it (-1) or after it (1), if any. */
    neighbour(insn, direction) {
        let index = insn.index + direction;
        while (this.instructions[index]?.isOnWrongPath) index += direction;
        return this.instructions[index];
    }

    /* The instruction that the program has come to: the oldest that is yet to leave. */
    currentAt(time) {
        const last = this.instructions[Math.max(this.fetchedBy(time) - 1, 0)];
        return (
            this.inFlight(time).find(insn => !insn.isOnWrongPath) ??
            this.committed[this.committedBy(time)] ??
            last
        );
    }

    registerName(register) {
        return this.registers[register].name;
    }
}
