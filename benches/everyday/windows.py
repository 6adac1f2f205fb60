"""Problems on ordered rows: neighbours, ranks, running totals and the best few."""
from bisect import bisect_left, bisect_right
from collections import defaultdict
from heapq import nlargest
from itertools import accumulate, pairwise
from random import Random
from typing import Any

from harness import Rows, problem
from wide_tables import FIRST_NANOSECOND, Tables

HOUR = 3_600 * 10**9
PAYMENTS = "import set\ninput payment(id: int, account: int, cents: int, score: float, at: int)\n"


def payments(n: int, rng: Random) -> Tables:
    moments = rng.sample(range(1_000 * HOUR), n)
    return {"payment": ((number, rng.randrange(n // 200), rng.randrange(1, 10**5), rng.random(), FIRST_NANOSECOND + at)
                        for number, at in enumerate(moments))}


def by_account(payment: Rows) -> list[Rows]:
    """Each account's rows, oldest first."""
    accounts = defaultdict(list)
    for row in sorted(payment, key=lambda row: row[4]):
        accounts[row[1]].append(row)
    return list(accounts.values())


@problem(300_000, payments, PAYMENTS + """
output answer = { (id, at - set.max (freeze { t | (_, account, _, _, t) in payment, t < at }))
                | (id, account, _, _, at) in payment }""", live="payment", duckdb_allowance=1.5)
def time_since_last(payment: Rows) -> Any:
    return {(later[0], later[4] - earlier[4]) for rows in by_account(payment) for earlier, later in pairwise(rows)}


@problem(300_000, payments, PAYMENTS + """
def scores account = freeze { s | (_, account, _, s, _) in payment }
output answer = { (id, set.rank score (scores account)) | (id, account, _, score, _) in payment }""",
         live="payment", duckdb_allowance=1.5)
def rank_by_score(payment: Rows) -> Any:
    def ranks(rows: Rows) -> Rows:
        scores = sorted(row[3] for row in rows)
        return [(row[0], 1 + bisect_left(scores, row[3])) for row in rows]
    return {rank for rows in by_account(payment) for rank in ranks(rows)}


@problem(300_000, payments, PAYMENTS + """
def last_day account now = freeze { (id, cents) | (id, account, cents, _, at) in payment, at <= now, now - at < 86400000000000 }
output answer = { (id, set.sum_by (fun (_, cents) -> cents) (last_day account at)) | (id, account, _, _, at) in payment }""",
         live="payment", duckdb_allowance=1.5)
def spent_in_a_day(payment: Rows) -> Any:
    def sums(rows: Rows) -> Rows:
        times, totals = [row[4] for row in rows], [0, *accumulate(row[2] for row in rows)]
        return [(row[0], totals[at + 1] - totals[bisect_right(times, row[4] - 24 * HOUR)]) for at, row in enumerate(rows)]
    return {total for rows in by_account(payment) for total in sums(rows)}


@problem(300_000, payments, PAYMENTS + """
output answer = set.largest_of_groups 3 (freeze { (account, cents, id) | (id, account, cents, _, _) in payment })""",
         live="payment", duckdb_allowance=1.5)
def three_largest(payment: Rows) -> Any:
    return {best for rows in by_account(payment) for best in nlargest(3, ((a, cents, id) for id, a, cents, _, _ in rows))}
