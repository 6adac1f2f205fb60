#!/usr/bin/env python3
"""Runs examples/tpch beside DuckDB, on a folder of TPC-H's tables in Parquet.

`tpchgen-cli parquet -s 1 --output-dir FOLDER` makes one. Lamvee's time is its whole process, and DuckDB's is its query alone.
"""

import argparse
import csv
import math
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import duckdb

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "tpch"
ALLOWANCE = 2
RUNS = 3
NET = "l_extendedprice * (1 - l_discount)"
QUERIES = {
    "q1": f"""select l_returnflag, l_linestatus, sum(l_quantity) as sum_qty, sum(l_extendedprice) as sum_base_price,
        sum({NET}) as sum_disc_price, sum({NET} * (1 + l_tax)) as sum_charge,
        avg(l_quantity) as avg_qty, avg(l_extendedprice) as avg_price, avg(l_discount) as avg_disc, count(*) as count_order
        from lineitem where l_shipdate <= date '1998-12-01' - interval 90 day
        group by l_returnflag, l_linestatus order by l_returnflag, l_linestatus""",
    "q3": f"""select l_orderkey, sum({NET}) as revenue, o_orderdate, o_shippriority from customer, orders, lineitem
        where c_mktsegment = 'BUILDING' and c_custkey = o_custkey and l_orderkey = o_orderkey
        and o_orderdate < date '1995-03-15' and l_shipdate > date '1995-03-15'
        group by l_orderkey, o_orderdate, o_shippriority order by revenue desc, o_orderdate limit 10""",
    "q5": f"""select n_name, sum({NET}) as revenue from customer, orders, lineitem, supplier, nation, region
        where c_custkey = o_custkey and l_orderkey = o_orderkey and l_suppkey = s_suppkey and c_nationkey = s_nationkey
        and s_nationkey = n_nationkey and n_regionkey = r_regionkey and r_name = 'ASIA'
        and o_orderdate >= date '1994-01-01' and o_orderdate < date '1994-01-01' + interval 1 year
        group by n_name order by revenue desc""",
    "q6": """select sum(l_extendedprice * l_discount) as revenue from lineitem
        where l_shipdate >= date '1994-01-01' and l_shipdate < date '1994-01-01' + interval 1 year
        and l_discount between 0.06 - 0.01 and 0.06 + 0.01 and l_quantity < 24""",
    "q18": """select c_name, c_custkey, o_orderkey, o_orderdate, o_totalprice, sum(l_quantity) from customer, orders, lineitem
        where o_orderkey in (select l_orderkey from lineitem group by l_orderkey having sum(l_quantity) > 300)
        and c_custkey = o_custkey and o_orderkey = l_orderkey
        group by c_name, c_custkey, o_orderkey, o_orderdate, o_totalprice order by o_totalprice desc, o_orderdate limit 100""",
}


def in_duckdb(query: str, folder: Path) -> tuple[float, list[Any]]:
    database = duckdb.connect(config={"threads": 2})
    for file in folder.glob("*.parquet"):
        database.read_parquet(str(file)).create_view(file.stem)
    start = time.perf_counter()
    rows = database.execute(query).fetchall()
    return time.perf_counter() - start, rows


def in_lamvee(binary: str, name: str, folder: Path) -> tuple[float, list[Any]]:
    command = [binary, "run", str(EXAMPLES / f"{name}.lv"), "-F", str(folder), "-j", "2", "--format", "csv"]
    start = time.perf_counter()
    printed = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, timeout=600).stdout
    return time.perf_counter() - start, list(csv.reader(printed.splitlines()))


def are_equal(ours: list[Any], theirs: list[Any]) -> bool:
    """DuckDB's sums are of decimals, and ours of the nearest floats."""

    def is_same(text: str, cell: Any) -> bool:
        return text == str(cell) or text[0].isdigit() and math.isclose(float(text), float(cell), rel_tol=1e-12)

    ours, theirs = (sorted(rows, key=lambda row: [str(cell) for cell in row[:3]]) for rows in (ours, theirs))
    return len(ours) == len(theirs) and all(
        is_same(*cells) for rows in zip(ours, theirs) for cells in zip(*rows, strict=True)
    )


def letters(text: str) -> int:
    return sum(len(word) for line in text.splitlines() for word in line.split("--")[0].split())


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=list(QUERIES))
    options = parser.parse_args()
    all_hold = True
    for name in options.names:
        runs = [
            (in_lamvee(options.binary, name, options.folder), in_duckdb(QUERIES[name], options.folder))
            for _ in range(RUNS)
        ]
        ours, theirs = (statistics.median(run[side][0] for run in runs) for side in (0, 1))
        is_right = are_equal(runs[0][0][1], runs[0][1][1])
        length = letters((EXAMPLES / f"{name}.lv").read_text()) / letters(QUERIES[name])
        holds = is_right and ours <= ALLOWANCE * theirs and length <= 2
        all_hold &= holds
        figures = (
            f"{ours:.2f} s, DuckDB {theirs:.2f} s: {ours / theirs:.1f} times; {length:.1f} times as long as the SQL"
        )
        print(f"{'ok  ' if holds else 'FAIL'} {name:4} {figures}{'' if is_right else '; the rows differ'}", flush=True)
    return all_hold


if __name__ == "__main__":
    sys.exit(not main())
