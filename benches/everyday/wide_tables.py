"""Problems on tables of floats, hashes and timestamps."""
from collections.abc import Iterator
from heapq import heappop, heappush
from math import fsum, sqrt
from random import Random
from typing import Any

from harness import Rows, problem
from problems import successors

Tables = dict[str, Iterator[tuple[Any, ...]]]
FIRST_NANOSECOND = 1_800_000_000_000_000_000


def trades(n: int, rng: Random) -> Tables:
    def trade(number: int) -> tuple[int, int, int, float, float]:
        return number, rng.randrange(1_500), rng.randrange(1, 900), rng.randrange(1, 10**6) / 64, rng.randrange(30) / 1_000
    return {"trade": map(trade, range(n))}


def masts(n: int, rng: Random) -> Tables:
    return {"mast": ((number, rng.random() * 900, rng.random() * 900) for number in range(n)),
            "link": ((rng.randrange(n), rng.randrange(n)) for _ in range(2 * n))}


def requests(n: int, rng: Random) -> Tables:
    return {"request": ((rng.getrandbits(62), rng.randrange(40), FIRST_NANOSECOND + rng.randrange(10**12)) for _ in range(n))}


def pipes(n: int, rng: Random) -> Tables:
    nodes = n // 5
    return {"pipe": ((rng.randrange(nodes) if number > 4 else 0, rng.randrange(nodes), rng.random() * 10) for number in range(n))}


@problem(500_000, trades, """
import set
input trade(id: int, stock: int, shares: int, price: float, fee: float)
def of_stock stock = freeze { (id, n, p, fee) | (id, stock, n, p, fee) in trade }
output answer = { (stock, size ts, set.sum_by (fun (_, n, _, _) -> n) ts, set.sum_by (fun (_, _, p, _) -> p) ts,
                   set.sum_by (fun (_, _, p, fee) -> p * (1.0 + fee)) ts, set.sum_by (fun (_, n, p, _) -> to_float n * p) ts)
                | (_, stock, _, _, _) in trade, let ts = of_stock stock }""", live="trade", duckdb_allowance=1.5)
def turnover(trade: Rows) -> Any:
    def totals(own: Rows) -> tuple[Any, ...]:
        terms = [(n, p, p * (1.0 + fee), n * p) for n, p, fee in own]
        shares, *prices = zip(*terms)
        return len(own), sum(shares), *map(fsum, prices)
    return {(stock, *totals(own)) for stock, own in successors((row[1], row[2:]) for row in trade).items()}


@problem(400_000, masts, """
input mast(id: int, east: float, north: float)
input link(one: int, other: int)
output answer = { (m, n) | (m, n) in link, (m, e, s) in mast, (n, f, t) in mast,
                           let de = e - f, let dn = s - t, sqrt (de * de + dn * dn) <= 40.0 }""", live="link", duckdb_allowance=1.5)
def masts_in_range(mast: Rows, link: Rows) -> Any:
    east, north = ({row[0]: row[column] for row in mast} for column in (1, 2))

    def distance(m: int, n: int) -> float:
        de, dn = east[m] - east[n], north[m] - north[n]
        return sqrt(de * de + dn * dn)
    return {pair for pair in link if distance(*pair) <= 40.0}


@problem(500_000, requests, """
input request(trace: int, host: int, at: int)
output answer = { (host, at - at % 60000000000, shift_right trace 40 % 8) | (trace, host, at) in request }""",
         live="request", duckdb_allowance=1.5)
def busy_minutes(request: Rows) -> Any:
    return {(host, at - at % 60_000_000_000, (trace >> 40) % 8) for trace, host, at in request}


@problem(1_000_000, pipes, """
input pipe(src: int, dst: int, loss: float)
def loss = {(0, at_most 0.0)} \\/ { (b, so_far + more) | (a, so_far) in loss, (a, b, more) in pipe }
output answer = loss""")
def least_losses(pipe: Rows) -> Any:
    onward, settled, waiting = successors((a, (b, more)) for a, b, more in pipe), {}, [(0.0, 0)]
    while waiting:
        so_far, a = heappop(waiting)
        if a not in settled:
            settled[a] = so_far
            for b, more in onward[a]:
                heappush(waiting, (so_far + more, b))
    return set(settled.items())
