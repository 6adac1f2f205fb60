"""Programs as a newcomer writes them, each with the plain Python that the same person would write."""
from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import cache
from heapq import heappop, heappush
from random import Random
from typing import Any

from harness import Rows, problem


def sales(n: int, rng: Random) -> Any:
    return {"sale": ((i, rng.randrange(n // 100), rng.randrange(1, 10_000)) for i in range(n))}


def graph(n: int, rng: Random) -> Any:
    return {"edge": ((rng.randrange(n), rng.randrange(n)) for _ in range(n * 3 // 2))}


def successors(edges: Iterable[Any]) -> Any:
    after = defaultdict(list)
    for x, y in edges:
        after[x].append(y)
    return after


def search(after: dict[Any, list[Any]], start: Any, seen: set[Any]) -> Any:
    """The nodes that `start` newly adds to `seen`."""
    found = [start]
    seen.add(start)
    for x in found:
        for y in after[x]:
            if y not in seen:
                seen.add(y)
                found.append(y)
    return found


SALE = "import set\ninput sale(id: int, shop: int, amount: int)\n"
EDGE = "input edge(src: int, dst: int)\n"


# Aggregates

@problem(500_000, sales, SALE + "output answer = set.sum_by (fun (_, _, amount) -> amount) (freeze sale)", live="sale")
def total(sale: Rows) -> Any:
    return sum(amount for _, _, amount in sale)


@problem(500_000, sales, SALE + "output answer = set.max (freeze { (amount, id) | (id, _, amount) in sale })", live="sale")
def largest(sale: Rows) -> Any:
    return max((amount, i) for i, _, amount in sale)


@problem(500_000, sales, "input sale(id: int, shop: int, amount: int)\noutput answer = size (freeze sale)", live="sale")
def row_count(sale: Rows) -> Any:
    return len(sale)


@problem(300_000, sales, SALE + """
def total = set.sum_by (fun (_, _, amount) -> amount) (freeze sale)
output answer = { (id, amount * 1000000000 / total) | (id, _, amount) in sale }""")
def share_of_total(sale: Rows) -> Any:
    whole = sum(amount for _, _, amount in sale)
    return {(i, amount * 1_000_000_000 // whole) for i, _, amount in sale}


@problem(300_000, sales, SALE + """
def of_shop shop = freeze { (id, amount) | (id, shop, amount) in sale }
def mean shop = set.sum_by (fun (_, amount) -> amount) (of_shop shop) / size (of_shop shop)
output answer = { id | (id, shop, amount) in sale, amount > mean shop }""", live="sale")
def above_average(sale: Rows) -> Any:
    sums, counts = Counter(), Counter()
    for _, shop, amount in sale:
        sums[shop] += amount
        counts[shop] += 1
    return {i for i, shop, amount in sale if amount > sums[shop] // counts[shop]}


@problem(300_000, sales, """input sale(id: int, shop: int, amount: int)
output answer = { (shop, bound best) | (shop, best) in freeze { (shop, at_least amount) | (_, shop, amount) in sale } }""", live="sale")
def best_per_shop(sale: Rows) -> Any:
    best = {}
    for _, shop, amount in sale:
        best[shop] = max(amount, best.get(shop, 0))
    return set(best.items())


@problem(200_000, sales, SALE + """
def pairs = freeze { (shop, id) | (id, shop, _) in sale }
output answer = set.group pairs""", live="sale")
def grouped(sale: Rows) -> Any:
    return {(shop, frozenset(ids)) for shop, ids in successors((shop, i) for i, shop, _ in sale).items()}


# Joins on order

@problem(200_000, lambda n, rng: {"event": ((i, rng.randrange(10 * n)) for i in range(n))}, """
input event(id: int, time: int)
output answer = { (a, b) | (a, s) in event, (b, t) in event, s < t, t <= s + 20 }""", live="event")
def soon_after(event: Rows) -> Any:
    by_time = sorted((time, i) for i, time in event)
    times = [time for time, _ in by_time]
    return {(a, b) for a, s in event for _, b in by_time[bisect_right(times, s):bisect_right(times, s + 20)]}


@problem(200_000, lambda n, rng: {"block": ((i * 100, i * 100 + rng.randrange(100), i % 250) for i in range(n // 4)),
                                  "visit": ((rng.randrange(25 * n),) for _ in range(n))}, """
input block(first: int, last: int, region: int)
input visit(address: int)
output answer = { (address, region) | address in visit, (first, last, region) in block, first <= address, address <= last }""", live="visit")
def address_blocks(block: Rows, visit: Rows) -> Any:
    addresses = sorted(address for address, in visit)
    return {(address, region) for first, last, region in block
            for address in addresses[bisect_left(addresses, first):bisect_right(addresses, last)]}


# Graphs

@problem(100_000, lambda n, rng: {"before": ((x, x + rng.randrange(1, 30), rng.randrange(1, 100)) for x in range(n) for _ in range(3))}, """
input before(first: int, second: int, days: int)
def start = { (x, at_least 0) | (x, _, _) in before } \\/ { (y, day + days) | (x, day) in start, (x, y, days) in before }
output answer = start""")
def critical_path(before: Rows) -> Any:
    start = {x: 0 for x, _, _ in before}
    for x, y, days in sorted(before):
        start[y] = max(start.get(y, 0), start[x] + days)
    return set(start.items())


@problem(90_000, lambda n, rng: {"road": ((a, b, rng.randrange(1, 100)) for x in range(n) for y in (x + 1, x + int(n ** .5)) if y < n
                                          for a, b in ((x, y), (y, x)))}, """
import graph
input road(src: int, dst: int, minutes: int)
output answer = graph.distances road 0""", live="road")
def road_distances(road: Rows) -> Any:
    after, best, heap = successors((x, (y, w)) for x, y, w in road), {}, [(0, 0)]
    while heap:
        d, x = heappop(heap)
        if x not in best:
            best[x] = d
            for y, w in after[x]:
                heappush(heap, (d + w, y))
    return set(best.items())


@problem(300_000, lambda n, rng: {"edge": ((rng.randrange(n), rng.randrange(n)) for _ in range(n * 2 // 5))},
         "import graph\n" + EDGE + "output answer = graph.components (freeze edge)", live="edge")
def components(edge: Rows) -> Any:
    after, seen = successors(edge + [(y, x) for x, y in edge]), set()
    return {frozenset(search(after, x, seen)) for x in list(after) if x not in seen}


@problem(200_000, graph, "import graph\n" + EDGE + "output answer = size (freeze (graph.strongly_connected_components (freeze edge)))")
def strong_components(edge: Rows) -> Any:
    after, before = successors(edge), successors((y, x) for x, y in edge)
    seen, finished = set(), []
    for root in {*after, *before}:
        stack = [] if root in seen else [(root, iter(after[root]))]
        seen.add(root)
        while stack:
            y = next((y for y in stack[-1][1] if y not in seen), None)
            if y is None:
                finished.append(stack.pop()[0])
            else:
                seen.add(y)
                stack.append((y, iter(after[y])))
    seen = set()
    return sum(1 for x in reversed(finished) if x not in seen and search(before, x, seen))


@problem(100_000, lambda n, rng: {"edge": (e for i in range(1, n) for e in ((0, i), (i, 0), (i, i + 1)))}, EDGE + """
def link = edge \\/ { (y, x + 1) | (x, y) in link, x < 0 }
output answer = { (a, b, c) | (a, b) in link, (b, c) in link, (c, a) in link }""", live="edge")
def derived_triangles(edge: Rows) -> Any:
    after, before = defaultdict(set), defaultdict(set)
    for x, y in edge:
        after[x].add(y)
        before[y].add(x)
    return {(a, b, c) for a, b in edge for c in after[b] & before[a]}


@problem(50_000, graph, "import set\n" + EDGE + """
def degree x = size (freeze { y | (x, y) in edge })
def node = { x | (x, _) in edge } \\/ { y | (_, y) in edge }
def step ranks =
  freeze { (y, 150000 + set.sum_by (fun (_, r) -> r) (freeze { (x, r / degree x) | (x, y) in edge, (x, r) in ranks }) * 85 / 100) | y in node }
def after n = if n == 0 then freeze { (x, 1000000) | x in node } else step (after (n - 1))
output answer = { (x, r) | (x, r) in after 10 }""")
def page_rank(edge: Rows) -> Any:
    degree, rank = Counter(x for x, _ in edge), {x: 1_000_000 for e in edge for x in e}
    for _ in range(10):
        inflow = dict.fromkeys(rank, 0)
        for x, y in edge:
            inflow[y] += rank[x] // degree[x]
        rank = {y: 150_000 + r * 85 // 100 for y, r in inflow.items()}
    return set(rank.items())


# Records, functions and other values that are joined

@problem(100_000, sales, """input sale(id: int, shop: int, amount: int)
def sales = { {id = id, shop = shop, amount = amount} | (id, shop, amount) in sale }
def large = { s | s in sales, s.amount > 9000 } \\/ { s | s in sales, s.amount < 100 }
output answer = { (a.id, b.id) | a in large, b in large, a.shop == b.shop, a.amount > b.amount }""", live="sale")
def records(sale: Rows) -> Any:
    shops = successors((shop, (i, amount)) for i, shop, amount in sale if not 100 <= amount <= 9000)
    return {(a, b) for rows in shops.values() for a, x in rows for b, y in rows if x > y}


@problem(200_000, graph, EDGE + """
def visits = {{node = 0, odd = false}} \\/ { {node = x, odd = false} | (x, _) in edge, x < 10 }
def visits = { {node = y, odd = not v.odd} | v in visits, (x, y) in edge, x == v.node }
output answer = { (v.node, v.odd) | v in visits }""", live="edge")
def recursive_records(edge: Rows) -> Any:
    after = successors(((x, odd), (y, not odd)) for x, y in edge for odd in (False, True))
    seen = set()
    for x in {0} | {x for x, _ in edge if x < 10}:
        search(after, (x, False), seen)
    return seen


@problem(200_000, sales, """input sale(id: int, shop: int, amount: int)
def amount_of = for (id, _, amount) in sale -> fun key -> if key == id then amount
output answer = { (id, amount_of (id / 2)) | (id, _, _) in sale }""", live="sale")
def map_as_function(sale: Rows) -> Any:
    amount_of = {i: amount for i, _, amount in sale}
    return {(i, amount_of[i // 2]) for i in amount_of if i // 2 in amount_of}


@problem(200_000, graph, EDGE + """
def links = edge \\/ botv
output answer = { (x, z) | (x, y) in links, (y, z) in links }""", live="edge")
def set_or_botv(edge: Rows) -> Any:
    after = successors(edge)
    return {(x, z) for x, y in edge for z in after[y]}


@problem(200_000, lambda n, rng: {"update": ((i, rng.randrange(n // 2), rng.choice(["add", "add", "remove"])) for i in range(n))}, """
import crdt
input update(id: int, item: int, action: string)
def state = for (_, item, action) in update -> if action == "add" then crdt.two_phase_add item else crdt.two_phase_remove item
output answer = crdt.two_phase_value (freeze state)""", live="update")
def replicated_set(update: Rows) -> Any:
    return {item for _, item, action in update if action == "add"} - {item for _, item, action in update if action != "add"}


@problem(200_000, lambda n, rng: {"tick": ((rng.randrange(n // 20), rng.randrange(5), rng.randrange(1000)) for _ in range(n))}, """
import crdt
input tick(page: int, replica: int, views: int)
def state = for (page, replica, views) in tick -> crdt.map_update page (crdt.counter replica views)
output answer = { (page, crdt.counter_value counter) | (page, counter) in freeze (crdt.map_entries state) }""", live="tick")
def replicated_counters(tick: Rows) -> Any:
    best, sums = {}, Counter()
    for page, replica, views in tick:
        best[page, replica] = max(views, best.get((page, replica), 0))
    for (page, _), views in best.items():
        sums[page] += views
    return set(sums.items())


@problem(200_000, lambda n, rng: {**graph(n, rng), "source": ((rng.randrange(n), rng.randrange(2)) for _ in range(n // 100))}, EDGE + """
input source(node: int, secret: int)
order 'public < 'internal < 'secret
def level = { (x, if secret == 1 then 'secret else 'internal) | (x, secret) in source } \\/ { (y, l) | (x, l) in level, (x, y) in edge }
output answer = { x | (x, 'secret) in level }""", live="edge")
def ordered_labels(edge: Rows, source: Rows) -> Any:
    after, seen = successors(edge), set()
    for x, secret in source:
        if secret:
            search(after, x, seen)
    return seen


# Plain recursion

@problem(1_000, lambda n, rng: {"pair": [("".join(rng.choices("acgt", k=n)), "".join(rng.choices("acgt", k=n)))]}, """
input pair(left: string, right: string)
def least a b = if a < b then a else b
def at s i = for (i, c) in chars s -> c
def distance s t i j =
  if i == 0 then j else if j == 0 then i else
  least (least (distance s t (i - 1) j + 1) (distance s t i (j - 1) + 1))
        (distance s t (i - 1) (j - 1) + (if at s (i - 1) == at t (j - 1) then 0 else 1))
output answer = { distance s t (length s) (length t) | (s, t) in pair }""")
def edit_distance(pair: Rows) -> Any:
    (s, t), = pair

    @cache
    def distance(i: int, j: int) -> Any:
        if i == 0 or j == 0:
            return i + j
        return min(distance(i - 1, j) + 1, distance(i, j - 1) + 1, distance(i - 1, j - 1) + (s[i - 1] != t[j - 1]))
    return {[distance(i, j) for i in range(len(s) + 1) for j in range(len(t) + 1)][-1]}


@problem(30_000, lambda n, rng: {"item": ((i, rng.randrange(10 ** 6)) for i in range(n))}, """
import list
input item(id: int, value: int)
def merge xs ys = case (xs, ys) of ([], _) -> ys | (_ :: _, []) -> xs
  | (x :: a, y :: b) -> if x <= y then x :: merge a ys else y :: merge xs b end
def halves xs = case xs of [] -> ([], []) | x :: rest -> let (a, b) = halves rest in (x :: b, a) end
def sort xs = case xs of [] -> [] | [x] -> [x] | _ :: _ :: _ -> let (a, b) = halves xs in merge (sort a) (sort b) end
def values = list.fold (fun rest (_, value) -> value :: rest) [] (elements (freeze item))
output answer = list.nth 100 (sort values)""", allowance=10)
def merge_sort(item: Rows) -> Any:
    def sort(xs: list[int]) -> Any:
        if len(xs) < 2:
            return xs
        a, b, merged = sort(xs[::2])[::-1], sort(xs[1::2])[::-1], []
        while a and b:
            merged.append(a.pop() if a[-1] <= b[-1] else b.pop())
        return merged + a[::-1] + b[::-1]
    return sort([value for _, value in item])[100]
