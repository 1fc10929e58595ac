/* Helpers for the other scripts. The program's text only ever enters the page through make() and
 * textContent, so it is never read as markup. */

const byId = id => document.getElementById(id);

/* A child is an element or a text. One that is false, null or undefined is left out. */
function make(tag, className, ...children) {
    const element = document.createElement(tag);
    if (className) element.className = className;
    element.append(...children.filter(child => child || child === 0));
    return element;
}

function makeSvg(tag, attributes, ...children) {
    const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.append(...children);
    return element;
}

/* The names whose conditions hold: classes({changed: true, read: false}) is "changed". */
function classes(conditions) {
    return Object.keys(conditions)
        .filter(name => conditions[name])
        .join(" ");
}

/* Scrolls a pane, but never the page, so that one of its rows can be seen. */
function reveal(pane, row) {
    const margin = Math.min(2 * row.offsetHeight, pane.clientHeight / 4);
    const top = row.offsetTop - pane.scrollTop;
    if (top < margin || top + row.offsetHeight > pane.clientHeight - margin)
        pane.scrollTop = row.offsetTop - pane.clientHeight / 3;
}

const hex = number => `0x${number.toString(16)}`;
const counted = (count, noun) =>
    `${count} ${noun}${count === 1 ? "" : /s$/.test(noun) ? "es" : "s"}`;

/* How many items of a sorted list have a key of at most `limit`. */
function countUpTo(list, limit, keyOf = item => item) {
    let low = 0,
        high = list.length;
    while (low < high) {
        const middle = (low + high) >> 1;
        if (keyOf(list[middle]) <= limit) low = middle + 1;
        else high = middle;
    }
    return low;
}

/* The items of a list in order of time that have exactly this time. */
function itemsAt(list, time) {
    const timeOf = item => item.time;
    return list.slice(countUpTo(list, time - 1, timeOf), countUpTo(list, time, timeOf));
}

/* The values that something takes over time. Stepping backwards is as cheap as forwards. */
class Changes {
    constructor(initial) {
        this.list = [{time: -Infinity, value: initial}];
    }

    get latest() {
        return this.list.at(-1).value;
    }

    /* No change comes before an earlier one. */
    add(time, value) {
        this.list.push({time: Math.max(time, this.list.at(-1).time), value});
    }

    /* The value takes the place of any that would have come later. */
    overrule(time, value) {
        while (this.list.at(-1).time > time) this.list.pop();
        this.add(time, value);
    }

    lastChange(time) {
        return this.list[countUpTo(this.list, time, change => change.time) - 1];
    }

    at(time) {
        return this.lastChange(time).value;
    }
}

/* Numbers */

const FIRST_FLOAT_REGISTER = 32;

/* "x5", "f10". */
function registerNumber(register) {
    return register < FIRST_FLOAT_REGISTER ? `x${register}` : `f${register - FIRST_FLOAT_REGISTER}`;
}

/* Under "mixed" a small number is decimal, and a large one, which may be an address, is not. */
function formatInteger(bits, width) {
    const signed = BigInt.asIntN(width, bits),
        radix = byId("radix").value;
    const isSmall = signed > -65536n && signed < 65536n;
    return radix === "decimal" || (radix === "mixed" && isSmall)
        ? signed.toString()
        : hex(BigInt.asUintN(width, bits));
}

/* A single is boxed: the upper half of its register is all ones. */
function formatFloat(bits) {
    if (byId("radix").value === "hex") return hex(bits);
    const view = new DataView(new ArrayBuffer(8));
    view.setBigUint64(0, bits);
    const isSingle = view.getUint32(0) === 0xffffffff;
    return String(
        Number(isSingle ? view.getFloat32(4).toPrecision(7) : view.getFloat64(0).toPrecision(12))
    );
}

function formatRegister(run, register, bits) {
    if (bits === undefined) return "?";
    return register >= FIRST_FLOAT_REGISTER ? formatFloat(bits) : formatInteger(bits, run.xlen);
}
