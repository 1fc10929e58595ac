"""Problems to solve: a linear program, games of Go, and deliveries across a map."""
import itertools
import math
from collections.abc import Iterable
from random import Random

from suite.media import texture

GO_COLUMNS = "ABCDEFGHJKLMNOPQRST"
MOVES_IN_GAME = 30
PRODUCTS, PLANTS_IN_REACH = 3, 3


def total(terms: Iterable[str]) -> str:
    return "\n  + ".join(terms)


def supply_plan(random: Random, markets: int, periods: int) -> str:
    """A linear program in CPLEX's format. Plants of limited capacity make products, keep stock and
    ship to nearby markets, whose demand is seasonal. Demand may go unmet at a price, so there is
    always an optimum."""
    plants = range(markets // 4 + PLANTS_IN_REACH)
    sites = [(random.random(), random.random()) for _ in plants]
    costs, rows = [], []
    shipments: dict[tuple[int, int, int], list[str]] = {}
    for m in range(markets):
        place, size = (random.random(), random.random()), random.uniform(10, 60)
        near = sorted((math.dist(place, sites[p]), p) for p in plants)[:PLANTS_IN_REACH]
        for k, t in itertools.product(range(PRODUCTS), range(periods)):
            ships = [f"ship_{p}_{m}_{k}_{t}" for _, p in near]
            for ship, (distance, p) in zip(ships, near):
                shipments.setdefault((p, k, t), []).append(ship)
                costs.append(f"{1 + 30 * distance:.2f} {ship}")
            costs.append(f"{random.randint(80, 120)} unmet_{m}_{k}_{t}")
            demand = size * (1 + 0.5 * math.sin(t / 2 + k)) * random.uniform(0.7, 1.3)
            rows.append(f"{total(ships)} + unmet_{m}_{k}_{t} >= {demand:.1f}")
    for p in plants:
        hours = [random.uniform(0.6, 1.5) for _ in range(PRODUCTS)]
        capacity = random.uniform(300, 600)
        for t in range(periods):
            for k in range(PRODUCTS):
                costs += [f"{random.uniform(8, 14):.2f} make_{p}_{k}_{t}", f"0.7 keep_{p}_{k}_{t}"]
                out = total([f"keep_{p}_{k}_{t}", *shipments.get((p, k, t), [])])
                rows.append(f"{out} - make_{p}_{k}_{t}" + f" - keep_{p}_{k}_{t - 1}" * (t > 0)
                            + " = 0")
            rows += [total(f"{hours[k]:.2f} make_{p}_{k}_{t}" for k in range(PRODUCTS))
                     + f" <= {capacity:.0f}",
                     total(f"keep_{p}_{k}_{t}" for k in range(PRODUCTS))
                     + f" <= {capacity / 2:.0f}"]
    constraints = "".join(f" row_{number}: {row}\n" for number, row in enumerate(rows))
    return f"Minimize\n cost: {total(costs)}\nSubject To\n{constraints}End\n"


def go_games(random: Random, board: int, moves: int) -> str:
    """In the Go Text Protocol. Each game opens with stones on the third and fourth lines, which
    take the engine out of its opening book, and then the engine plays both sides."""
    points = [f"{GO_COLUMNS[x]}{y + 1}" for x, y in itertools.product(range(board), repeat=2)
              if min(x, y, board - 1 - x, board - 1 - y) in (2, 3) and (x + y) % 2 == 0]
    lines = [f"boardsize {board}", "komi 6.5"]
    for first in range(0, moves, MOVES_IN_GAME):
        colours = itertools.cycle(["black", "white"])
        lines += ["clear_board",
                  *(f"play {next(colours)} {point}" for point in random.sample(points, board - 3)),
                  *(f"genmove {next(colours)}" for _ in range(min(MOVES_IN_GAME, moves - first))),
                  "showboard"]
    return "\n".join([*lines, "quit\n"])


def deliveries(random: Random, side: int, orders: int) -> str:
    """For guests/couriers.lua: a map of roads, fields, woods and water, and then the orders. Roads
    cross everything, and orders go between points on them, so each has a route."""
    kinds = bytes(ord("~" if value < 80 else "." if value < 120 else "^") for value in range(256))
    rows = [bytearray(row.translate(kinds)) for row in texture(random, side, side)]
    roads = range(0, side, 12)
    for road, along in itertools.product(roads, range(side)):
        rows[road][along] = rows[along][road] = ord("#")
    lines = [f"map {row.decode()}" for row in rows]
    for number in range(orders):
        x, y = random.choice(roads), random.randrange(side)
        to_x = min(side - 1, max(0, x + random.randint(-25, 25)))
        to_y = random.choice([road for road in roads if abs(road - y) <= 25])
        lines.append(f"order at={5 * number} from={x},{y} to={to_x},{to_y} "
                     f"weight={random.randint(1, 30)}")
    return "\n".join(lines) + "\n"
