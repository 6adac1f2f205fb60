#!/usr/bin/env python3
"""What an Arrow table costs, in and out of the Python package. It needs `lamvee`, built for release, and `pyarrow`."""

import random
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import lamvee
import pyarrow

ROWS = 1_000_000
RUNS = 7
MOST_SECONDS_TO_ARROW = 0.2
IDS: dict[str, Callable[[int], int | str]] = {"int": int, "string": lambda number: f"node-{number}"}


def medians(*actions: Callable[[], object]) -> list[float]:
    """The seconds of each action, when they take turns."""
    times: list[list[float]] = [[] for _ in actions]
    for _ in range(RUNS):
        for action, own in zip(actions, times):
            start = time.perf_counter()
            action()
            own.append(time.perf_counter() - start)
    return [statistics.median(own) for own in times]


def judged(figure: float, most: float) -> str:
    return f"{figure:.2f} (≤ {most}{'' if figure <= most else ', **missed**'})"


def measure(kind: str, file: Path) -> list[str]:
    dice, name = random.Random(1), IDS[kind]
    edges = [(name(dice.randrange(ROWS)), name(dice.randrange(ROWS))) for _ in range(ROWS)]
    file.write_text("src,dst\n" + "".join(f"{src},{dst}\n" for src, dst in edges))
    table = pyarrow.table({"src": [src for src, _ in edges], "dst": [dst for _, dst in edges]})
    program = lamvee.compile(f"input edge(src: {kind}, dst: {kind})  output back = {{ (y, x) | (x, y) in edge }}")
    program = program.using(workers=2)
    outputs = program.run(edge=table)
    if not outputs.count("back") == program.run(edge=file).count("back") == len(set(edges)):
        raise SystemExit(f"{kind}: the sizes differ")

    from_arrow, from_file = medians(lambda: program.run(edge=table), lambda: program.run(edge=file))
    (to_arrow,) = medians(lambda: outputs.table("back", ["dst", "src"]).to_pyarrow())
    loads = [f"{from_arrow:.3f}", f"{from_file:.3f}", judged(from_arrow / from_file, 1)]
    return [kind, *loads, judged(to_arrow, MOST_SECONDS_TO_ARROW)]


def main() -> bool:
    print("| ids | a run from Arrow | from a file | ratio of times | the result to Arrow |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        lines = [f"| {' | '.join(measure(kind, Path(folder, 'edge.csv')))} |" for kind in IDS]
    print(*lines, sep="\n")
    return any("missed" in line for line in lines)


if __name__ == "__main__":
    sys.exit(main())
