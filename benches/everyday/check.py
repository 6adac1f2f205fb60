#!/usr/bin/env python3
"""Everyday problems beside plain Python: see docs/performance.md."""
import argparse
import sys

import functions  # noqa: F401 (these six register the problems)
import more_problems  # noqa: F401
import problems  # noqa: F401
import searches  # noqa: F401
import wide_tables  # noqa: F401
import windows  # noqa: F401
from harness import PROBLEMS, batch, live
from manual import table
from tenfold import tenfold

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("binary")
parser.add_argument("names", nargs="*")
parser.add_argument("--live", action="store_true", help="remove rows through `stream --retractable`")
parser.add_argument("--tenfold", action="store_true", help="compare with ten times the rows, and not with Python")
parser.add_argument("--table", action="store_true", help="print the table of the manual")
parser.add_argument("--scale", type=float, default=1)
parser.add_argument("--seed", type=int, default=1)
options = parser.parse_intermixed_args()

if options.table:
    print(table(options.binary, options.scale, options.seed))
    sys.exit()

results: list[bool] = []
for task in [PROBLEMS[name] for name in options.names or PROBLEMS if PROBLEMS[name].live or not options.live]:
    if options.tenfold:
        holds, figures = tenfold(options.binary, task, options.scale, options.seed, options.live)
    else:
        holds, figures = (live if options.live else batch)(options.binary, task, options.scale, options.seed)
    results.append(holds)
    print(f"{'ok  ' if holds else 'FAIL'} {task.name:22} {figures}", flush=True)
print(f"{sum(results)} passed, {len(results) - sum(results)} failed")
sys.exit(not all(results))
