/* The drawing of the five-stage datapath. Places are [along, across]: each stage has 200 units
 * along the pipeline, which runs to the right, or on a phone downwards. */

const DATAPATH_LENGTH = 1000,
    DATAPATH_BREADTH = 276;

const usesMemory = insn => insn.is("load") || insn.is("store");
const usesImmediate = insn => usesMemory(insn) || insn.is("control") || /,-?\d\w*$/.test(insn.text);
const readsPort = port => insn => insn.code.sources[port] !== 0;
const writesRegister = insn => insn.code.destination !== 0;

/* A part is the box between two corners. Parts and wires are lit while their stage has an
 * instruction for which `isUsed` holds. `onlyIf` names the kind of pipeline that has them. */
const DATAPATH_PARTS = [
    {stage: "IF", label: "PC", from: [28, 92], to: [66, 148]},
    {stage: "IF", label: "Instr.\nmemory", from: [92, 72], to: [170, 168]},
    {stage: "ID", label: "Registers", from: [262, 52], to: [344, 158]},
    {stage: "ID", label: "Imm.", from: [278, 170], to: [330, 214], isUsed: usesImmediate},
    {
        stage: "ID",
        label: "=",
        from: [354, 86],
        to: [382, 114],
        shape: "round",
        onlyIf: "ID",
        isUsed: insn => insn.is("control")
    },
    {stage: "EX", from: [468, 56], to: [484, 108], shape: "round", onlyIf: "forwarding"},
    {stage: "EX", from: [468, 120], to: [484, 172], shape: "round", onlyIf: "forwarding"},
    {stage: "EX", from: [502, 136], to: [516, 202], shape: "round"},
    {stage: "EX", label: "ALU", from: [530, 60], to: [578, 190], shape: "alu"},
    {stage: "MEM", label: "Data\nmemory", from: [676, 94], to: [756, 196], isUsed: usesMemory},
    {stage: "WB", from: [858, 48], to: [874, 136], shape: "round", isUsed: writesRegister},
    ...["IF/ID", "ID/EX", "EX/MEM", "MEM/WB"].map((label, index) => ({
        label,
        from: [189 + 200 * index, 34],
        to: [211 + 200 * index, 222],
        shape: "latch"
    }))
];

const DATAPATH_WIRES = [
    {stage: "IF", path: "66,120 92,120"},
    {stage: "IF", path: "170,120 189,120"},
    {stage: "ID", path: "211,120 262,120"},
    {stage: "ID", path: "228,120 228,192 278,192", isUsed: usesImmediate},
    {stage: "ID", path: "330,192 389,192", isUsed: usesImmediate},
    {stage: "ID", path: "344,68 389,68", isUsed: readsPort(0)},
    {stage: "ID", path: "344,132 389,132", isUsed: readsPort(1)},
    {stage: "ID", path: "368,68 368,86", onlyIf: "ID", isUsed: insn => insn.is("control")},
    {stage: "ID", path: "362,132 362,113", onlyIf: "ID", isUsed: insn => insn.is("conditional")},
    {stage: "EX", path: "411,68 468,68", onlyIf: "forwarding", port: 0},
    {stage: "EX", path: "411,132 468,132", onlyIf: "forwarding", port: 1},
    {stage: "EX", path: "484,82 530,82", onlyIf: "forwarding", isUsed: readsPort(0)},
    {stage: "EX", path: "484,146 502,146", onlyIf: "forwarding", isUsed: readsPort(1)},
    {stage: "EX", path: "411,68 530,68", onlyIf: "no forwarding", port: 0},
    {stage: "EX", path: "411,132 460,132 460,146 502,146", onlyIf: "no forwarding", port: 1},
    {stage: "EX", path: "411,192 502,192", isUsed: usesImmediate},
    {stage: "EX", path: "516,168 530,168"},
    {stage: "EX", path: "578,124 589,124"},
    {stage: "EX", path: "490,146 490,212 589,212", isUsed: insn => insn.is("store")},
    {stage: "MEM", path: "611,124 676,124", isUsed: usesMemory},
    {stage: "MEM", path: "611,212 644,212 644,166 676,166", isUsed: insn => insn.is("store")},
    {stage: "MEM", path: "756,124 789,124", isUsed: insn => insn.is("load")},
    {
        stage: "MEM",
        path: "628,124 628,60 789,60",
        isUsed: insn => writesRegister(insn) && !insn.is("load")
    },
    {stage: "WB", path: "811,60 858,60", isUsed: insn => writesRegister(insn) && !insn.is("load")},
    {stage: "WB", path: "811,124 858,124", isUsed: insn => insn.is("load")},
    {stage: "WB", path: "874,92 916,92 916,266 244,266 244,144 262,144", isUsed: writesRegister}
];

/* The bypasses, by their latch and by where they lead.  */
const FROM_EX_MEM = "611,124 628,124 628,240";
const FROM_MEM_WB = "874,92 916,92 916,266";
const BYPASSES = [
    {from: "EX/MEM", to: "EX", port: 0, path: `${FROM_EX_MEM} 448,240 448,96 468,96`},
    {from: "EX/MEM", to: "EX", port: 1, path: `${FROM_EX_MEM} 448,240 448,160 468,160`},
    {from: "MEM/WB", to: "EX", port: 0, path: `${FROM_MEM_WB} 430,266 430,82 468,82`},
    {from: "MEM/WB", to: "EX", port: 1, path: `${FROM_MEM_WB} 430,266 430,146 468,146`},
    {from: "MEM/WB", to: "MEM", path: `${FROM_MEM_WB} 658,266 658,182 676,182`},
    {from: "EX/MEM", to: "ID", onlyIf: "ID", path: `${FROM_EX_MEM} 374,240 374,113`}
];
const BYPASS_LABEL_AT = {"EX/MEM": [540, 240], "MEM/WB": [780, 266]};

/* A branch's outcome reaches the PC from the latch after the stage that decided it. */
const REDIRECT_FROM = {ID: 400, EX: 600, MEM: 800};

class Datapath {
    constructor(run, isUpright) {
        this.run = run;
        this.isUpright = isUpright;
        const [width, height] = this.place([DATAPATH_LENGTH, DATAPATH_BREADTH]);
        this.element = makeSvg("svg", {
            id: "datapath",
            viewBox: `0 0 ${width} ${height}`,
            role: "img",
            "aria-label": "The five-stage datapath"
        });
    }

    place([along, across]) {
        return this.isUpright ? [0.7 * across, 0.56 * along] : [along, across];
    }

    has({onlyIf}) {
        const {forwarding, resolve} = this.run.core;
        return (
            !onlyIf ||
            onlyIf === resolve ||
            onlyIf === (forwarding ? "forwarding" : "no forwarding")
        );
    }

    /* The path is a list of places, as in "66,120 92,120". It ends in an arrowhead. */
    wire(path, className) {
        const points = path.split(" ").map(point => this.place(point.split(",").map(Number)));
        const [[x0, y0], [x, y]] = points.slice(-2);
        const dx = Math.sign(x - x0),
            dy = Math.sign(y - y0),
            size = this.isUpright ? 2.5 : 3.5;
        const corner = side => [x - size * (2 * dx + side * dy), y - size * (2 * dy + side * dx)];
        return makeSvg(
            "g",
            {class: `wire ${className}`},
            makeSvg("polyline", {points: points.join(" ")}),
            makeSvg("polygon", {points: [[x, y], corner(1), corner(-1)].join(" ")})
        );
    }

    label(text, at, className, isTurned = false) {
        const [x, y] = this.place(at),
            lines = text.split("\n");
        const spans = lines.map((line, index) =>
            makeSvg("tspan", {x: 0, y: `${1.1 * (index - (lines.length - 1) / 2)}em`}, line)
        );
        return makeSvg(
            "text",
            {class: className, transform: `translate(${x} ${y}) rotate(${isTurned ? -90 : 0})`},
            ...spans
        );
    }

    outline({from, to, shape}) {
        if (shape === "alu") {
            const [start, top] = from,
                [end, bottom] = to,
                middle = (top + bottom) / 2;
            const corners = [
                from,
                [end, top + 36],
                [end, bottom - 36],
                [start, bottom],
                [start, middle + 12],
                [start + 10, middle],
                [start, middle - 12]
            ];
            return makeSvg("polygon", {
                points: corners.map(corner => this.place(corner)).join(" ")
            });
        }
        const [x, y] = this.place(from),
            [right, bottom] = this.place(to);
        const width = right - x,
            height = bottom - y;
        return makeSvg("rect", {
            x,
            y,
            width,
            height,
            rx: shape === "round" ? Math.min(width, height) / 2 : 3
        });
    }

    part(part, className) {
        const {from, to, shape} = part;
        const centre = [(from[0] + to[0]) / 2 + (shape === "alu" ? 5 : 0), (from[1] + to[1]) / 2];
        return makeSvg(
            "g",
            {class: `part ${shape ?? ""} ${className}`},
            this.outline(part),
            this.label(part.label ?? "", centre, "", shape === "latch" && !this.isUpright)
        );
    }

    /* A wire with a `port` carries that operand from the register file, unless it is forwarded. */
    lightOf({stage, isUsed, port}, time, forwards) {
        const insn = this.run.inStage(stage, time).at(-1);
        const isBypassed = forwards.some(({operand, to}) => to === "EX" && operand.port === port);
        const isLit =
            insn &&
            (port === undefined ? !isUsed || isUsed(insn) : readsPort(port)(insn) && !isBypassed);
        return isLit ? `lit ${stageClass(this.run, stage)}` : "";
    }

    bypasses(forwards) {
        const carries =
            ({from, to, port}) =>
            forward =>
                forward.from === from &&
                forward.to === to &&
                (port === undefined || port === Math.min(forward.operand.port, 1));
        const all = BYPASSES.filter(bypass => this.run.core.forwarding && this.has(bypass));
        const lit = all.filter(bypass => forwards.some(carries(bypass)));
        return {
            idle: all
                .filter(bypass => !lit.includes(bypass))
                .map(({path}) => this.wire(path, "bypass")),
            lit: lit.map(({path}) => this.wire(path, "bypass forwarding"))
        };
    }

    /* The values that are forwarded stand on their wires. */
    bypassLabels(forwards) {
        return Object.entries(BYPASS_LABEL_AT).map(([latch, at]) => {
            const values = forwards
                .filter(({from}) => from === latch)
                .map(
                    ({operand}) =>
                        `${this.run.registerName(operand.register)} = ` +
                        formatRegister(this.run, operand.register, operand.value)
                );
            return this.label([...new Set(values)].join(", "), at, "carried", this.isUpright);
        });
    }

    redirect(time) {
        const branch = squashAt(this.run, time)?.cause,
            isLit = branch?.is("control");
        const isDirectJump = isLit && !branch.is("conditional") && !branch.is("indirect");
        const along = REDIRECT_FROM[isDirectJump ? "ID" : this.run.core.resolve];
        return this.wire(`${along},34 ${along},14 10,14 10,120 28,120`, isLit ? "redirecting" : "");
    }

    draw(time) {
        const forwards = forwardsAt(this.run, time),
            bypasses = this.bypasses(forwards);
        const wires = DATAPATH_WIRES.filter(wire => this.has(wire)).map(wire =>
            this.wire(wire.path, this.lightOf(wire, time, forwards))
        );
        const parts = DATAPATH_PARTS.filter(part => this.has(part)).map(part =>
            this.part(part, part.stage ? this.lightOf(part, time, forwards) : "")
        );
        this.element.replaceChildren(
            ...bypasses.idle,
            ...wires,
            this.redirect(time),
            ...bypasses.lit,
            ...parts,
            ...this.bypassLabels(forwards)
        );
    }
}

/* Gives a stage its colour. */
function stageClass(run, name) {
    return `stage-${run.core.stages.findIndex(stage => stage.name === name)}`;
}
