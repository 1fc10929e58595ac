/* Says in words what happens in a cycle: stalls, forwarding, squashes and cache accesses. The core
 * tells which hazard holds an instruction; this finds the register and the other instruction. */

/* A sentence is a list of texts and elements: sentence`${insn} waits` quotes the instruction. */
function sentence(texts, ...values) {
    const quote = value => (value instanceof Instruction ? make("code", "", value.text) : value);
    return texts.flatMap((text, index) => [text, quote(values[index] ?? "")].flat());
}

/* Forwarding */

const LATCH_BEFORE = {MEM: "EX/MEM", WB: "MEM/WB"};

function comparesInDecode(run, insn) {
    return run.core.resolve === "ID" && insn.is("control");
}

/* Where the operand is needed at this time, if anywhere. A store's data that a load has yet to
 * bring is not needed before MEM. */
function placeOfNeed(run, insn, operand, time) {
    if (comparesInDecode(run, insn)) return time + 1 === insn.at.issue ? "ID" : null;
    const {producer} = operand;
    const comesLate =
        insn.is("store") &&
        operand.port === 1 &&
        (producer.is("load")
            ? !(run.writeTime(producer) <= insn.at.issue)
            : !(producer.at.access <= insn.at.issue));
    if (comesLate) return time === insn.at.access ? "MEM" : null;
    return time === insn.at.issue ? "EX" : null;
}

/* The forwarding unit of the five-stage pipeline: the {insn, operand, from, to} of each bypass. */
function forwardsAt(run, time) {
    const forwards = [];
    for (const insn of run.isFiveStage && run.core.forwarding ? run.inFlight(time) : []) {
        for (const operand of insn.operands.filter(each => each.producer && insn.stageAt(time))) {
            const from = LATCH_BEFORE[operand.producer.stageAt(time)];
            const to = placeOfNeed(run, insn, operand, time);
            /* In ID, what WB writes comes through the register file. */
            if (from && to && !(to === "ID" && from === "MEM/WB"))
                forwards.push({insn, operand, from, to});
        }
    }
    return forwards;
}

function explainForward(run, {insn, operand, from, to}) {
    const name = run.registerName(operand.register);
    const value = formatRegister(run, operand.register, operand.value);
    return {
        kind: "forward",
        words: sentence`${name} = ${value} goes from ${from} to ${insn} in ${to}. It is the
                            result of ${operand.producer}.`
    };
}

function explainSplitCycle(run, time) {
    const reader = run.isFiveStage && run.inStage("ID", time)[0];
    const operand =
        reader &&
        reader.at.issue === time + 1 &&
        reader.operands.find(({producer}) => producer?.stageAt(time) === "WB");
    if (!operand) return [];
    return [
        {
            kind: "registers",
            words: sentence`WB writes ${run.registerName(operand.register)} in the first half of the
                             cycle, and ${reader} reads it in the second.`
        }
    ];
}

/* Stalls */

/* Of the operands that may hold it up, the one that is written last. */
function awaitedOperand(run, insn, time) {
    const readyAt = ({producer}) => producer.at.writeback ?? producer.at.commit ?? Infinity;
    const isLateData = operand =>
        run.isFiveStage && run.core.forwarding && insn.is("store") && operand.port === 1;
    const pending = insn.operands.filter(operand => operand.producer && readyAt(operand) >= time);
    const needed = pending.filter(operand => !isLateData(operand));
    return (needed.length > 0 ? needed : pending).sort((a, b) => readyAt(b) - readyAt(a))[0];
}

function whyNotForwarded(run, insn, producer, time) {
    if (!run.core.forwarding)
        return "With no forwarding, ID can read it only in the cycle in which WB writes it.";
    if (comparesInDecode(run, insn))
        return "A branch that is decided in ID needs its operands a cycle before EX would.";
    if (producer.is("load") && producer.stageAt(time) !== "EX")
        return "A load has its data only at the end of MEM: the load-use hazard.";
    return "It can be forwarded only when it leaves EX.";
}

function explainDataHazard(run, insn, time) {
    const operand = awaitedOperand(run, insn, time);
    if (!operand) return sentence`an operand is not ready (a RAW hazard).`;
    const why = run.isFiveStage ? whyNotForwarded(run, insn, operand.producer, time) : "";
    return sentence`it needs ${run.registerName(operand.register)} from ${operand.producer}
                    (a RAW hazard). ${why}`;
}

function explainNameHazard(run, insn, time, hazard) {
    const {destination} = insn.code;
    const conflicts = other =>
        hazard === "waw"
            ? other.code.destination === destination
            : other.code.sources.includes(destination) && !(other.at.issue < time);
    const other = run.inFlight(time).findLast(each => each.index < insn.index && conflicts(each));
    return sentence`${other ?? "an older instruction"} has yet to
                    ${hazard === "waw" ? "write" : "read"} ${run.registerName(destination)}
                    (a ${hazard.toUpperCase()} hazard).`;
}

const HAZARD_WORDS = {
    unit: "no unit of the kind that it needs is free (a structural hazard).",
    port: "another instruction has the way to the registers in that cycle (a structural hazard).",
    window: "no more instructions can be in flight.",
    storeBuffer: "the store buffer is full.",
    memoryOrder: "an older load or store must go first.",
    control: "an older branch is not decided (a control hazard).",
    serial: "it must wait for all older instructions."
};

function explainHazard(run, insn, time) {
    const hazard = insn.hazards.get(time);
    const why =
        hazard === "raw"
            ? explainDataHazard(run, insn, time)
            : (HAZARD_WORDS[hazard] ?? explainNameHazard(run, insn, time, hazard));
    return {kind: "stall", words: sentence`${insn} is held in ${insn.stageAt(time)}: ${why}`};
}

function missesOf(insn, ...marks) {
    const words = {
        il1Miss: "the instruction cache",
        itlbMiss: "the instruction TLB",
        dl1Miss: "the data cache",
        dl2Miss: "the second cache",
        dtlbMiss: "the data TLB"
    };
    return marks
        .filter(mark => insn.marks & MARK[mark])
        .map(mark => words[mark])
        .join(" and ");
}

/* In five stages, an instruction that no hazard holds is still at work, or has no room to go on. */
function waitInFiveStages(run, insn, time) {
    const {name, time: since} = insn.stayAt(time),
        stages = run.core.stages.map(stage => stage.name);
    const next = stages[stages.indexOf(name) + 1];
    const isInOwnUnit = name === "EX" && run.core.unitNames[insn.code.unit];
    if (!isInOwnUnit && run.inStage(next, time).some(other => other.stayAt(time).time < time))
        return {isStall: true, brief: `waits for ${next}`};
    if (name === "MEM") {
        const missed = missesOf(insn, "dl1Miss", "dl2Miss", "dtlbMiss");
        const why = missed ? `it has missed ${missed}` : "its access takes more than a cycle";
        return {
            isStall: true,
            brief: missed ? "waits for a miss" : "waits for the cache",
            words: sentence`${insn} stays in MEM, and holds up all behind it: ${why}.`
        };
    }
    if (name !== "EX") return {isStall: true, brief: "waits"};
    const blocks =
        !run.core.unitNames[insn.code.unit] &&
        run
            .inStage("ID", time)
            .some(other => other.stayAt(time).time < time && !other.hazards.has(time));
    return {
        brief: `cycle ${time - since + 1} in EX`,
        words:
            blocks &&
            sentence`${insn} is in its cycle ${time - since + 1} of EX, so nothing
                                      can follow it there (a structural hazard).`
    };
}

/* When the operand's producer has its result, on a core that reports that. */
function resultTime({producer}) {
    const {at} = producer;
    return (producer.is("load") ? at.accessed : at.writeback) ?? at.commit ?? Infinity;
}

function waitInWindow(run, insn, time) {
    if (!run.core.splitsMemory || !(insn.at.dispatch < time)) return null;
    const operand = insn.operands.find(each => each.producer && resultTime(each) > time);
    if (operand && !(insn.at.access <= time) && (insn.is("store") || !(insn.at.issue <= time))) {
        const name = run.registerName(operand.register);
        return {
            isStall: true,
            brief: `waits for ${name}`,
            words: sentence`${insn} waits for ${name} from ${operand.producer}.`
        };
    }
    if (!(insn.at.issue <= time)) return {isStall: true, brief: "waits to issue"};
    const missed = insn.is("load") && missesOf(insn, "dl1Miss", "dl2Miss", "dtlbMiss");
    if (missed && insn.at.access < time && !(insn.at.accessed <= time))
        return {
            isStall: true,
            brief: "waits for a miss",
            words: sentence`${insn} has missed ${missed}.`
        };
    return null;
}

/* Why an instruction is where it was a cycle ago: {isStall, brief, words}, or null. */
function waitOf(run, insn, time) {
    if (insn.hazards.has(time)) {
        const operand = insn.hazards.get(time) === "raw" && awaitedOperand(run, insn, time);
        return {
            isStall: true,
            brief: operand ? `waits for ${run.registerName(operand.register)}` : "stalled"
        };
    }
    if (!(insn.stayAt(time)?.time < time)) return null;
    return (run.isFiveStage ? waitInFiveStages : waitInWindow)(run, insn, time);
}

/* With a window, only the oldest instruction's wait is spelt out, as commit waits for that. */
function explainStalls(run, time) {
    const flying = run.inFlight(time).filter(insn => insn.stageAt(time));
    const waits = (run.isFiveStage ? flying : flying.slice(0, 1))
        .map(insn => waitOf(run, insn, time)?.words)
        .filter(words => words);
    return [
        ...waits.map(words => ({kind: "stall", words})),
        ...flying.filter(insn => insn.hazards.has(time)).map(insn => explainHazard(run, insn, time))
    ];
}

function explainFetch(run, time) {
    const fetched = run.fetchedBy(time),
        next = run.instructions[fetched];
    if (run.inStage("IF", time).length > 0) return [];
    const missed = next && missesOf(next, "il1Miss", "itlbMiss");
    const isAsked =
        !(next?.marks & MARK.il1Miss) ||
        run.accesses.some(
            ({request, isHit, time: asked, latency}) =>
                request === "fetch" && !isHit && asked <= time && time < asked + latency
        );
    if (missed && isAsked)
        return [
            {kind: "stall", words: sentence`Fetch waits for ${next}, which has missed ${missed}.`}
        ];
    const branch = run.isFiveStage && run.inStage("ID", time)[0];
    if (
        branch &&
        branch.is("control") &&
        branch.at.dispatch === time &&
        next?.at.fetch === time + 1
    )
        return [
            {
                kind: "stall",
                words: sentence`Nothing is fetched: ${branch} is predicted taken, and
                                                its target is not known before ID.`
            }
        ];
    return [];
}

function explainLostCycle(run, time) {
    const lost = run.lostSlots.at(time);
    if (!lost) return [];
    const code = run.codeAt.get(lost.pc);
    const where = code ? sentence`, at ${make("code", "", code.text)}` : "";
    return [
        {
            kind: "lost",
            words: sentence`The CPI stack charges this cycle to “${lost.cause}”${where}.`
        }
    ];
}

/* Squashes */

/* The {squashed, cause, next} of this cycle, or null. `cause` is the last that stays. */
function squashAt(run, time) {
    const squashed = run.inFlight(time).filter(insn => insn.at.squash === time);
    if (squashed.length === 0) return null;
    return {squashed, cause: run.neighbour(squashed[0], -1), next: run.neighbour(squashed[0], 1)};
}

/* For a squash that no instruction of the correct path follows. */
function whySquashedAtTheEnd(run, {squashed, cause}) {
    if (cause?.marks & MARK.mispredicted && squashed[0].marks & MARK.wrongPath)
        return sentence`${cause} was mispredicted.`;
    if (run.isKilled && !cause?.is("trap"))
        return sentence`${squashed[0]} faults, and that kills the program.`;
    return sentence`Fetch has run on beyond the last instruction that completes here.`;
}

function whySquashed({cause, next}) {
    const place = next.code.place || hex(next.code.pc);
    if (!cause?.is("control"))
        return sentence`The program goes on at ${place}, and that must be fetched afresh.`;
    if (!cause.is("conditional"))
        return sentence`${cause} jumps to ${place}, which fetch did not know.`;
    const isTaken = next.code.pc !== cause.code.pc + cause.code.length;
    const outcome = isTaken ? `taken, to ${place}` : "not taken";
    return sentence`${cause} is ${outcome}, but fetch had gone another way.`;
}

function explainSquash(run, time) {
    const squash = squashAt(run, time);
    if (!squash) return [];
    const {length} = squash.squashed;
    const why = squash.next ? whySquashed(squash) : whySquashedAtTheEnd(run, squash);
    return [
        {
            kind: "squash",
            words: sentence`${why} ${counted(length, "instruction")}
                                             ${length === 1 ? "is" : "are"} squashed.`
        }
    ];
}

/* Caches */

const MISS_WORDS = {
    compulsory: "The block has not been here before.",
    capacity: "A fully associative cache of this size would have lost the block too.",
    conflict: "A fully associative cache of this size would still have the block."
};

function describeVictim({cache, victim, way, filledAt, time}) {
    if (way === null) return "It takes no line here.";
    const when = filledAt > time ? `When it has come, in cycle ${filledAt}, it` : "It";
    if (!victim) return `${when} takes the empty way ${way}.`;
    return (
        `${when} evicts tag ${hex(cache.tagOf(victim.block))} (the block at ` +
        `${hex(victim.block * cache.block)}) from way ${way}` +
        `${victim.dirty ? ", which is dirty and is written back" : ""}.`
    );
}

function describeAccess(access) {
    const {cache, request, address, set, tag, way, latency} = access;
    const what = `${cache.name}: ${request} at ${hex(address)}, set ${set}, tag ${hex(tag)}:`;
    const time = latency > 1 ? ` (${latency} cycles)` : "";
    const where = way === null ? "on a block that is on its way" : `in way ${way}`;
    if (access.isHit) return `${what} hit ${where}${time}.`;
    return `${what} ${access.outcome} miss${time}. ${describeVictim(access)}`;
}

/* With a pipeline, the fetches that hit are left to their cache's own panel. */
function explainAccesses(run, time) {
    return itemsAt(run.accesses, time)
        .filter(access => !run.core || access.request !== "fetch" || !access.isHit)
        .map(access => ({kind: access.isHit ? "hit" : "miss", words: [describeAccess(access)]}));
}

function explainResults(run, time) {
    const done = run
        .inFlight(time)
        .filter(insn => !insn.isOnWrongPath && run.writeTime(insn) === time);
    return done.map(insn => {
        const writes = [...insn.writes]
            .slice(0, 3)
            .map(
                ([register, value]) =>
                    `${run.registerName(register)} = ${formatRegister(run, register, value)}`
            );
        return {
            kind: "done",
            words:
                writes.length > 0
                    ? sentence`${insn} writes ${writes.join(", ")}.`
                    : sentence`${insn} completes.`
        };
    });
}

/* All that happens at one time, each as {kind, words}. */
function explain(run, time) {
    if (!run.core) return [...explainResults(run, time), ...explainAccesses(run, time)];
    return [
        ...explainSquash(run, time),
        ...explainStalls(run, time),
        ...explainFetch(run, time),
        ...forwardsAt(run, time).map(forward => explainForward(run, forward)),
        ...explainSplitCycle(run, time),
        ...explainAccesses(run, time),
        ...explainResults(run, time),
        ...explainLostCycle(run, time)
    ];
}

function eventsPanel(run) {
    return time => {
        byId("events-title").textContent = run.core ? `In cycle ${time}` : `Instruction ${time}`;
        byId("events").replaceChildren(
            ...explain(run, time).map(({kind, words}) =>
                make("li", kind, make("b", "", kind), make("span", "", ...words))
            )
        );
    };
}
