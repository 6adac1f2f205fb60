"""Recursions that look into their inputs or into frozen sets: dynamic programs, roll-ups, and searches of states."""
from collections import Counter
from random import Random
from typing import Any

from harness import Rows, problem
from problems import successors


@problem(400, lambda n, rng: {"item": ((i, rng.randrange(1, 100), rng.randrange(100)) for i in range(n))}, r"""
input item(id: int, weight: int, value: int)
def best i room = if i == 0 then 0 else for (j, w, v) in item, j == i - 1 ->
  if w > room then best j room else max (best j room) (v + best j (room - w))
output answer = best (size (freeze item)) 2000""")
def knapsack_of_rows(item: Rows) -> Any:
    best = [0] * 2001
    for _, weight, value in item:
        best = [old if weight > room else max(old, value + best[room - weight]) for room, old in enumerate(best)]
    return best[2000]


def assemblies(n: int, rng: Random) -> Any:
    return {"part": ((i, rng.randrange(1, 100)) for i in range(n)),
            "uses": ((i, rng.randrange(i // 2), rng.randrange(1, 3)) for i in range(2, n) for _ in range(rng.randrange(3)))}


@problem(200_000, assemblies, r"""
import set
input part(id: int, price: int)
input uses(whole: int, piece: int, amount: int)
def cost p = for (p, own) in part -> own + set.sum_by (fun (q, n) -> n * cost q) (freeze { (q, n) | (p, q, n) in uses })
output answer = { (p, cost p) | (p, _) in part }""")
def bill_of_materials(part: Rows, uses: Rows) -> Any:
    cost = dict(part)
    for whole, piece, amount in sorted(uses):
        cost[whole] += amount * cost[piece]
    return set(cost.items())


@problem(300_000, lambda n, rng: {"node": ((i, rng.randrange(i) if i else -1) for i in range(n))}, r"""
import set
input node(id: int, parent: int)
def children x = freeze { y | (y, x) in node }
def height x = if size (children x) == 0 then 0 else 1 + set.max (freeze { height y | y in children x })
output answer = { (x, height x) | (x, _) in node }""")
def heights(node: Rows) -> Any:
    height = {x: 0 for x, _ in node}
    for x, parent in sorted(node, reverse=True):
        if parent in height:
            height[parent] = max(height[parent], height[x] + 1)
    return set(height.items())


@problem(1500, lambda n, rng: {"edge": ((rng.randrange(n), rng.randrange(n)) for _ in range(3 * n))}, r"""
input edge(source: int, target: int)
def near steps x = {x} \/ if steps > 0 then for (x, y) in edge -> near (steps - 1) y
output answer = { (x, size (freeze (near 6 x))) | (x, _) in edge }""")
def neighbourhoods(edge: Rows) -> Any:
    after = successors(edge)

    def near(x: int) -> int:
        seen, front = {x}, {x}
        for _ in range(6):
            front = {z for y in front for z in after[y]} - seen
            seen |= front
        return len(seen)

    return {(x, near(x)) for x in {x for x, _ in edge}}


def places(n: int, rng: Random) -> Any:
    return {name: [(i, rng.random(), rng.random()) for i in range(count)] for name, count in (("city", 100), ("house", n))}


@problem(30_000, places, r"""
import set
input city(id: int, x: float, y: float)
input house(id: int, x: float, y: float)
def far x y (_, a, b) = (a - x) * (a - x) + (b - y) * (b - y)
output answer = { (h, c) | (h, x, y) in house, let (c, _) = set.min_by (far x y) (freeze city) }""")
def nearest_city(city: Rows, house: Rows) -> Any:
    return {(h, min(((a - x) * (a - x) + (b - y) * (b - y), c) for c, a, b in city)[1]) for h, x, y in house}


@problem(4000, lambda n, rng: {"cell": ((rng.randrange(n // 40), rng.randrange(100)) for _ in range(n))}, r"""
input cell(x: int, y: int)
def around (x, y) = { (x + a, y + b) | a in range (-1) 2, b in range (-1) 2, a != 0 || b != 0 }
def lives world p = let n = size (freeze { q | q in around p, member q world }) in n == 3 || n == 2 && member p world
def step world = freeze { p | c in world, p in around c, lives world p }
def run n world = if n == 0 then world else run (n - 1) (step world)
output answer = size (run 30 (freeze cell))""")
def game_of_life(cell: Rows) -> Any:
    world = set(cell)
    for _ in range(30):
        counts = Counter((x + a, y + b) for x, y in world for a in (-1, 0, 1) for b in (-1, 0, 1) if a or b)
        world = {p for p, n in counts.items() if n == 3 or n == 2 and p in world}
    return len(world)


@problem(8, lambda n, rng: {"tiles": [(min(n, 9),)]}, r"""
import list
input tiles(count: int)
def swap (a :: b :: rest) = b :: a :: rest
def rotate (a :: rest) = list.append rest [a]
def orders n = {list.between 0 n} \/ { after | before in orders n, after in {swap before, rotate before} }
output answer = for n in tiles -> size (freeze (orders n))""")
def reachable_orders(tiles: Rows) -> Any:
    start = tuple(range(tiles[0][0]))
    seen, work = {start}, [start]
    while work:
        a, b, *rest = work.pop()
        new = {(b, a, *rest), (b, *rest, a)} - seen
        seen |= new
        work += new
    return len(seen)
