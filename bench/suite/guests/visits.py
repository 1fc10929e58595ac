"""Reads a web server's log, divides it into visits, ranks the pages, and reports in JSON."""
import heapq
import json
import re
import sys
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

LINE = re.compile(r'(\S+) \S+ \S+ \[(\d+)/(\w+)/\d+:(\d+):(\d+):(\d+) [^]]*\] '
                  r'"\w+ (\S+) [^"]*" (\d+) (\d+) "([^"]*)" "([^"]*)"')
MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()
IDLE_SECONDS = 600
DAMPING = 0.85


class Request:
    def __init__(self, fields: tuple[str, ...]) -> None:
        self.host, day, month, *clock, target, status, size, self.referrer, self.browser = fields
        hour, minute, second = map(int, clock)
        days = MONTHS.index(month) * 31 + int(day)
        self.time = ((days * 24 + hour) * 60 + minute) * 60 + second
        self.page, _, query = target.partition("?")
        self.terms = query.removeprefix("q=").split("+") if query else []
        self.status, self.size = int(status), int(size)


def visits(requests: Iterable[Request]) -> Iterator[list[Request]]:
    """A visit ends when its visitor has been idle for a while."""
    active: dict[tuple[str, str], list[Request]] = {}
    deadlines: list[tuple[int, tuple[str, str]]] = []
    for request in requests:
        while deadlines and deadlines[0][0] < request.time:
            deadline, visitor = heapq.heappop(deadlines)
            if visitor in active and active[visitor][-1].time + IDLE_SECONDS == deadline:
                yield active.pop(visitor)
        visitor = request.host, request.browser
        active.setdefault(visitor, []).append(request)
        heapq.heappush(deadlines, (request.time + IDLE_SECONDS, visitor))
    yield from active.values()


def page_rank(links: dict[str, Counter[str]]) -> dict[str, float]:
    rank = dict.fromkeys(links, 1.0)
    for _ in range(8):
        following = dict.fromkeys(links, 1 - DAMPING)
        for page, targets in links.items():
            share = DAMPING * rank[page] / targets.total()
            for target, count in targets.items():
                if target in following:
                    following[target] += share * count
        rank = following
    return rank


def report(requests: Iterable[Request]) -> dict[str, object]:
    counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
    links: defaultdict[str, Counter[str]] = defaultdict(Counter)
    sizes = []
    for visit in visits(requests):
        pages = [request.page for request in visit if not request.page.endswith(".png")]
        counts["paths"].update(" > ".join(path) for path in zip(pages, pages[1:], pages[2:]))
        counts["lengths"][f"{len(visit)} requests"] += 1
        counts["browsers"][visit[0].browser.split()[-1]] += 1
        for request in visit:
            links[request.referrer][request.page] += 1
            counts["searches"].update(request.terms)
            counts["bytes"][request.page.split("/")[1]] += request.size
            if request.status >= 400:
                counts["errors"][f"{request.status} {request.page}"] += 1
            sizes.append(request.size)
    sizes.sort()
    best = heapq.nlargest(10, page_rank(links).items(), key=lambda item: item[1])
    return {"requests": len(sizes), "ranks": {page: round(rank, 4) for page, rank in best},
            "size deciles": sizes[::len(sizes) // 10 + 1],
            **{name: dict(counter.most_common(10)) for name, counter in counts.items()}}


if __name__ == "__main__":
    with open(sys.argv[1], encoding="utf-8") as log:
        matches = filter(None, map(LINE.match, log))
        print(json.dumps(report(Request(match.groups()) for match in matches), indent=1))
