"""The problems on tables, in DuckDB, where that is installed."""
import importlib
import importlib.util
import re
import time
from pathlib import Path

QUERIES = {
    "total": "select sum(amount) from sale",
    "largest": "select max((amount, id)) from sale",
    "row_count": "select count(*) from sale",
    "share_of_total": "select count(distinct (id, amount * 1000000000 // (select sum(amount) from sale))) from sale",
    "above_average": """select count(distinct id) from sale
        join (select shop, sum(amount) // count(*) as mean from sale group by shop) using (shop) where amount > mean""",
    "best_per_shop": "select count(*) from (select shop, max(amount) from sale group by shop)",
    "soon_after": "select count(*) from event a, event b where a.time < b.time and b.time <= a.time + 20",
    "address_blocks": 'select count(*) from visit, block where "first" <= address and address <= "last"',
    "turnover": """select stock, count(*), sum(shares), fsum(price), fsum(price * (1 + fee)), fsum(shares * price)
        from trade group by stock""",
    "masts_in_range": """select count(*) from (select distinct one, other
        from link join mast m on m.id = one join mast n on n.id = other
        where sqrt((m.east - n.east) * (m.east - n.east) + (m.north - n.north) * (m.north - n.north)) <= 40)""",
    "busy_minutes": 'select count(*) from (select distinct host, "at" - "at" % 60000000000, (trace >> 40) % 8 from request)',
    "time_since_last": 'select sum(gap) from (select "at" - lag("at") over (partition by account order by "at") gap from payment)',
    "rank_by_score": "select sum(place) from (select rank() over (partition by account order by score) place from payment)",
    "spent_in_a_day": """select sum(spent) from (select sum(cents)
        over (partition by account order by "at" range 86399999999999 preceding) spent from payment)""",
    "three_largest": "select count(best) from (select unnest(max((cents, id), 3)) best from payment group by account)",
}
TYPES = {"int": "bigint", "float": "double", "string": "varchar"}


def seconds(name: str, program: str, folder: Path) -> float | None:
    """With two threads and with loading, but without DuckDB's own start."""
    if name not in QUERIES or not importlib.util.find_spec("duckdb"):
        return None
    database = importlib.import_module("duckdb").connect(config={"threads": 2})
    start = time.perf_counter()
    for table, columns in re.findall(r"input (\w+)\((.*?)\)", program):
        types = {column: TYPES[kind] for column, kind in re.findall(r"(\w+): (\w+)", columns)}
        database.execute(f"create table {table} as from read_csv(?, delim='\t', header=false, columns={types})",
                         [str(folder / f"{table}.facts")])
    database.execute(QUERIES[name]).fetchall()
    return time.perf_counter() - start
