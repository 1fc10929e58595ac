/* A panel for each cache: how its latest address is split, and the sets round that address's. */

const WHOLE_CACHE_SETS = 16; /* a cache with more shows only some */
const SETS_SHOWN = 8,
    LINES_SHOWN = 64;

function describeGeometry({sets, ways, block, policy}) {
    const bytes = sets * ways * block;
    return (
        `${bytes % 1024 === 0 ? `${bytes / 1024} KB` : `${bytes} B`}: ${counted(sets, "set")} × ` +
        `${counted(ways, "way")} × ${block} B, ${policy}`
    );
}

function describeCounts(run, counts) {
    const kinds = run.outcomes.filter(outcome => outcome !== "hit" && counts[outcome]);
    const misses = kinds.reduce((sum, kind) => sum + counts[kind], 0);
    const parts = kinds.map(kind => `${counts[kind]} ${kind}`).join(", ");
    const totals = `${counted(counts.hit ?? 0, "hit")}, ${counted(misses, "miss")}`;
    return parts ? `${totals} (${parts})` : totals;
}

/* The bits are shown only where they mean something: if the number of sets is a power of two. */
function addressFields({cache, address, set, tag}) {
    const setBits = Math.log2(cache.sets),
        offset = address % cache.block;
    const bits = (value, count) =>
        Number.isInteger(setBits) && count > 0 && value.toString(2).padStart(count, "0");
    const field = (name, value, digits) =>
        make("span", `field ${name}`, make("small", "", `${name} ${value}`), digits);
    const tagBits = bits(tag, 1);
    return [
        field(
            "tag",
            hex(tag),
            tagBits && (tagBits.length > 12 ? `…${tagBits.slice(-11)}` : tagBits)
        ),
        field("set", set, bits(set, setBits)),
        field("offset", offset, bits(offset, Math.log2(cache.block)))
    ];
}

function setsToShow(cache, centre, time) {
    if (
        cache.isSmall &&
        cache.sets <= WHOLE_CACHE_SETS &&
        cache.sets * cache.ways <= 2 * LINES_SHOWN
    )
        return [...Array(cache.sets).keys()];
    const known = cache.isSmall
        ? [...Array(cache.sets).keys()]
        : [...cache.knownFrom]
              .filter(([, from]) => from <= time)
              .map(([set]) => set)
              .sort((a, b) => a - b);
    const count = Math.min(SETS_SHOWN, Math.ceil(LINES_SHOWN / cache.ways));
    /* The sets go by pages, so that they stand still while the accesses stay near. */
    const first = count * Math.floor(Math.max(known.indexOf(centre), 0) / count);
    return known.slice(first, first + count);
}

function setRow(cache, set, time, accesses) {
    const lines = cache.linesOf(set),
        states = lines.map(line => line.at(time));
    const isFull = states.every(state => state.block !== EMPTY_LINE);
    const leastUse = states.reduce((least, state) => Math.min(least, state.use), Infinity);
    const cells = states.map((state, way) => {
        const isEmpty = state.block === EMPTY_LINE,
            before = lines[way].at(time - 1);
        const isHit = accesses.some(
            access => access.set === set && access.way === way && access.isHit
        );
        const isLru = cache.isLru && cache.ways > 1 && isFull && state.use === leastUse;
        const isNew = !isEmpty && state.block !== before.block;
        const cell = make(
            "span",
            classes({way: true, empty: isEmpty, hit: isHit && !isNew, miss: isNew}),
            isEmpty ? "–" : hex(cache.tagOf(state.block)),
            make("small", "", state.dirty && " D", isLru && " LRU")
        );
        cell.title = isEmpty ? "empty" : `the block at ${hex(state.block * cache.block)}`;
        return cell;
    });
    return make(
        "div",
        classes({set: true, asked: accesses.some(access => access.set === set)}),
        make("span", "margin", `set ${set}`),
        make("span", "ways", ...cells)
    );
}

function verdictOn(access, isNow) {
    if (!access) return make("p", "verdict past", "No access yet.");
    const outcome = access.isHit ? "hit" : `${access.outcome} miss`;
    return make(
        "p",
        classes({verdict: true, past: !isNow}),
        `${isNow ? "" : "Last: "}${access.request} at ${hex(access.address)} `,
        make("b", access.isHit ? "hit" : "miss", outcome),
        !access.isHit && ` ${MISS_WORDS[access.outcome]} ${describeVictim(access)}`
    );
}

function cachePanel(run, cache) {
    const body = make("div");
    const highest = cache.accesses.reduce((tag, access) => Math.max(tag, access.tag), 0);
    body.style.setProperty("--way-width", `${hex(highest).length + 5}ch`);
    const title = make("h3", "", cache.name, " ", make("small", "", describeGeometry(cache)));
    byId("cache-panels").append(
        make(
            "div",
            "panel cache",
            title,
            body,
            make("small", "", "Each way shows its tag. D marks a dirty block.")
        )
    );
    return time => {
        const accesses = itemsAt(cache.accesses, time);
        const latest = cache.accesses[countUpTo(cache.accesses, time, access => access.time) - 1];
        const shown = accesses.find(access => !access.isHit) ?? latest;
        body.replaceChildren(
            make("p", "counts", describeCounts(run, latest?.counts ?? {})),
            verdictOn(shown, accesses.length > 0),
            make(
                "p",
                classes({fields: true, past: accesses.length === 0}),
                ...(shown ? addressFields(shown) : [])
            ),
            ...setsToShow(cache, shown?.set ?? 0, time).map(set =>
                setRow(cache, set, time, accesses)
            )
        );
    };
}

/* By level, with the data side first. A cache that is never asked gets none. */
function cachePanels(run) {
    const onlyFetches = cache => cache.accesses.every(access => access.request === "fetch");
    return run.caches
        .filter(cache => cache.accesses.length > 0)
        .sort((a, b) => a.level - b.level || onlyFetches(a) - onlyFetches(b))
        .map(cache => cachePanel(run, cache));
}
