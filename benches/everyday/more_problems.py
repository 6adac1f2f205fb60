"""Further programs of the same kinds, written without a look at their plans."""
from bisect import bisect_left, bisect_right
from collections import Counter
from random import Random
from typing import Any

from harness import Rows, problem
from problems import EDGE, SALE, graph, sales, search, successors


def readings(n: int, rng: Random) -> Any:
    return {"reading": ((rng.randrange(20), rng.randrange(n), rng.randrange(400) / 4) for _ in range(n))}


def names(n: int, rng: Random) -> Any:
    def name() -> str:
        return "lib" + "".join(rng.choices("abcdefghij", k=7))
    return {"package": ((name(),) for _ in range(n)), "typed": ((name()[:8],) for _ in range(n // 10))}


READING = "import set\ninput reading(sensor: int, time: int, value: float)\n"


@problem(400_000, sales, SALE + """
output answer = set.sum_by (fun (_, shop, amount) -> amount * (shop % 7) / 10) (freeze sale)""", live="sale")
def taxes(sale: Rows) -> Any:
    return sum(amount * (shop % 7) // 10 for _, shop, amount in sale)


@problem(300_000, sales, SALE + """
def shops = { shop | (_, shop, _) in sale }
def amounts shop = freeze { amount | (_, shop, amount) in sale }
output answer = { (shop, set.max (amounts shop) - set.min (amounts shop)) | shop in shops }""", live="sale")
def spread_per_shop(sale: Rows) -> Any:
    return {(shop, max(amounts) - min(amounts)) for shop, amounts in successors(row[1:] for row in sale).items()}


@problem(300_000, readings, READING + """
def of_sensor s = freeze { (time, value) | (s, time, value) in reading }
output answer = { (s, set.mean_by (fun (_, value) -> value) (of_sensor s)) | (s, _, _) in reading }""", live="reading")
def mean_per_sensor(reading: Rows) -> Any:
    return {(s, sum(values) / len(values)) for s, values in successors((s, v) for s, _, v in reading).items()}


@problem(300_000, sales, SALE + """
def counts = { (size (freeze { id | (id, shop, _) in sale }), shop) | (_, shop, _) in sale }
output answer = { x | x in list.to_set (set.largest 10 (freeze counts)) }
import list""", live="sale")
def busiest_shops(sale: Rows) -> Any:
    return set(sorted((count, shop) for shop, count in Counter(shop for _, shop, _ in sale).items())[-10:])


@problem(200_000, readings, READING + """
output answer = { (s, t, u) | (s, t, _) in reading, (s, u, _) in reading, u >= t - 30, u < t }""", live="reading")
def recent_readings(reading: Rows) -> Any:
    found = set()
    for s, times in successors((s, t) for s, t, _ in reading).items():
        times.sort()
        found.update((s, t, u) for t in times for u in times[bisect_left(times, t - 30):bisect_left(times, t)])
    return found


@problem(200_000, names, """input package(name: string)
input typed(prefix: string)
output answer = { (prefix, name) | prefix in typed, name in package, prefix <= name, name < prefix ++ "~" }""", live="package")
def completions(package: Rows, typed: Rows) -> Any:
    known = sorted(name for name, in package)
    return {(p, name) for p, in typed for name in known[bisect_left(known, p):bisect_right(known, p + "~")]}


@problem(200_000, graph, EDGE + """
def walks = { {at = x, steps = 0} | (x, _) in edge, x < 20 }
def walks = { {at = y, steps = (w.steps + 1) % 3} | w in walks, (x, y) in edge, x == w.at }
output answer = { w.at | w in walks, w.steps == 0 }""", live="edge")
def every_third_step(edge: Rows) -> Any:
    after, seen = successors(((x, k), (y, (k + 1) % 3)) for x, y in edge for k in range(3)), set()
    for x in {x for x, _ in edge if x < 20}:
        search(after, (x, 0), seen)
    return {x for x, k in seen if k == 0}


@problem(200_000, graph, EDGE + """
def next = for (x, y) in edge -> fun node -> if node == x then {y}
output answer = { (x, z) | (x, y) in edge, z in next y }""", live="edge")
def adjacency_as_function(edge: Rows) -> Any:
    after = successors(edge)
    return {(x, z) for x, y in edge for z in after[y]}


@problem(300_000, sales, """input sale(id: int, shop: int, amount: int)
def sorted = for (_, shop, amount) in sale -> if amount > 9990 then ({shop}, {}) else if amount < 10 then ({}, {shop})
output answer = let (high, low) = sorted in { shop | shop in high, shop in low }""", live="sale")
def both_extremes(sale: Rows) -> Any:
    return {shop for _, shop, amount in sale if amount > 9990} & {shop for _, shop, amount in sale if amount < 10}


@problem(300, lambda n, rng: {"item": ((i, rng.randrange(1, 60), rng.randrange(1, 100)) for i in range(n))}, """
input item(id: int, weight: int, value: int)
def best = {(0, 0, at_least 0)}
def best = { (i + 1, w, v) | (i, w, v) in best, (i, _, _) in item }
def best = { (i + 1, w + weight, v + value) | (i, w, v) in best, (i, weight, value) in item, w + weight <= 2000 }
output answer = { (w, v) | (i, w, v) in best, i == size (freeze item) }""")
def knapsack(item: Rows) -> Any:
    best = {0: 0}
    for _, weight, value in item:
        for w, v in list(best.items()):
            if w + weight <= 2000:
                best[w + weight] = max(best.get(w + weight, 0), v + value)
    return set(best.items())


@problem(150_000, lambda n, rng: {"event": ((i, rng.randrange(10 * n)) for i in range(n))}, """
input event(id: int, time: int)
output answer = { (a, b) | (a, s) in event, (b, t) in event, abs (s - t) <= 7, a != b }""", live="event")
def close_in_time(event: Rows) -> Any:
    by_time = sorted((time, i) for i, time in event)
    times = [time for time, _ in by_time]
    return {(a, b) for a, s in event for _, b in by_time[bisect_left(times, s - 7):bisect_right(times, s + 7)] if a != b}


def bookings(n: int, rng: Random) -> Any:
    return {"booking": ((i, start, start + 1 + rng.randrange(30)) for i in range(n) for start in [rng.randrange(20 * n)])}


@problem(150_000, bookings, """input booking(id: int, start: int, stop: int)
output answer = { (a, b) | (a, s, e) in booking, (b, t, f) in booking, s < f, t < e, a != b }""", live="booking")
def clashes(booking: Rows) -> Any:
    by_start = sorted((start, i) for i, start, _ in booking)
    starts = [start for start, _ in by_start]
    later = [(a, b) for a, s, e in booking for _, b in by_start[bisect_left(starts, s):bisect_left(starts, e)] if a != b]
    return {*later, *((b, a) for a, b in later)}


def two_steps(edge: Rows) -> Any:
    after = successors(edge)
    return {(x, z) for x, y in edge for z in after[y]}


@problem(150_000, graph, EDGE + """
def things = { ('edge, x, y) | (x, y) in edge } \\/ { ('node, x) | (x, _) in edge }
output answer = { (x, z) | ('edge, x, y) in things, ('edge, y, z) in things }""", live="edge")
def tagged_values(edge: Rows) -> Any:
    things = {("edge", x, y) for x, y in edge} | {("node", x) for x, _ in edge}
    return two_steps([thing[1:] for thing in things if thing[0] == "edge"])


@problem(100_000, graph, EDGE + """import list
def links = list.fold (fun a b -> a \\/ b) {} [edge, { (y, x) | (x, y) in edge }]
output answer = { (x, z) | (x, y) in links, (y, z) in links }""")
def list_of_sets(edge: Rows) -> Any:
    return two_steps(list({*edge, *((y, x) for x, y in edge)}))


@problem(100_000, graph, EDGE + """import list
def roads = [{ {src = x, dst = y} | (x, y) in edge }, { {src = y, dst = x} | (x, y) in edge }]
def all = list.fold (fun a b -> a \\/ b) {} roads
output answer = { (p.src, q.dst) | p in all, q in all, p.src < q.dst, p.dst == q.src }""")
def list_of_records(edge: Rows) -> Any:
    after = successors({*edge, *((y, x) for x, y in edge)})
    return {(x, z) for x, ends in list(after.items()) for y in ends for z in after[y] if x < z}


@problem(200_000, sales, """import set
input sale(id: int, shop: int, amount: int)
def sales = freeze { {id = id, shop = shop} \\/ {net = if amount > 5000 then amount - 50 else amount} | (id, shop, amount) in sale }
output answer = { (shop, set.sum_by (fun s -> s.net) (freeze { s | s in sales, s.shop == shop })) | (_, shop, _) in sale }""", live="sale")
def frozen_records(sale: Rows) -> Any:
    sales = [{"id": i, "shop": shop} | {"net": amount - 50 if amount > 5000 else amount} for i, shop, amount in sale]
    return {(shop, sum(nets)) for shop, nets in successors((s["shop"], s["net"]) for s in sales).items()}


@problem(300_000, graph, EDGE + """
def next x = { y | (x, y) in edge }
output answer = { {node = x, degree = size (freeze (next x)), next = next x} | (x, _) in edge }""", live="edge")
def node_report(edge: Rows) -> Any:
    return {(len(ends), frozenset(ends), x) for x, ends in successors(edge).items()}


def ticks(n: int, rng: Random) -> Any:
    return {"quote": ((rng.randrange(5), time, rng.randrange(1000)) for time in rng.sample(range(10 * n), n)),
            "trade": ((i, rng.randrange(5), rng.randrange(10 * n)) for i in range(n))}


@problem(150_000, ticks, """import set
input quote(stock: int, time: int, price: int)
input trade(id: int, stock: int, time: int)
def latest stock now = set.max (freeze { (time, price) | (stock, time, price) in quote, time <= now })
output answer = { (id, price) | (id, stock, time) in trade, let (_, price) = latest stock time }""")
def latest_price(quote: Rows, trade: Rows) -> Any:
    history = successors((stock, (time, price)) for stock, time, price in sorted(quote))
    places = ((i, history[stock], bisect_left(history[stock], (time + 1,))) for i, stock, time in trade)
    return {(i, quotes[at - 1][1]) for i, quotes, at in places if at}


@problem(200_000, sales, """input sale(id: int, shop: int, amount: int)
def alert = { (id, 9990 + amount % 10) | (id, _, amount) in sale, id < 2000 }
output answer = { (a, id) | (a, limit) in alert, (id, _, amount) in sale, amount > limit }""")
def over_the_limit(sale: Rows) -> Any:
    by_amount = sorted((amount, i) for i, _, amount in sale)
    alerts = [(i, 9990 + amount % 10) for i, _, amount in sale if i < 2000]
    return {(a, i) for a, limit in alerts for _, i in by_amount[bisect_left(by_amount, (limit + 1,)):]}
