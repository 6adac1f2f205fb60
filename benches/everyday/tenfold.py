"""What ten times the rows cost: a run at most 15 times the time and the memory, and a commit at most twice the time."""
import json
import random
import re
import statistics
import subprocess
import tempfile
import threading
import time
from pathlib import Path

from harness import FLAGS, LIMIT_SECONDS, Problem, prepare, run

COMMITS = 200


def median_commit(binary: str, task: Problem, folder: Path, seed: int) -> float | None:
    """Seconds to remove one row, or None if the stream has failed."""
    columns = dict(re.findall(r"input (\w+)\((.*?)\)", task.program))[task.live].split(",")
    types = [{"int": int, "float": float, "string": str}[column.split()[-1]] for column in columns]
    lines = random.Random(seed).sample((folder / f"{task.live}.facts").read_text().splitlines(), COMMITS)
    rows = [[convert(field) for convert, field in zip(types, line.split("\t"))] for line in lines]
    requests = [json.dumps({"remove": task.live, "rows": [row]}) + '\n{"commit": true}\n' for row in rows]
    command = [binary, "stream", str(folder / "program.lv"), "-F", str(folder), *FLAGS, "--retractable"]
    waits: list[float] = []
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as stream:
        assert stream.stdin and stream.stdout
        watchdog = threading.Timer(10 * LIMIT_SECONDS, stream.kill)
        watchdog.start()
        for request in ["", *requests]:
            start = time.perf_counter()
            stream.stdin.write(request.encode())
            stream.stdin.flush()
            if not any(b'"done"' in line[:40] for line in stream.stdout):
                break
            waits.append(time.perf_counter() - start)
        watchdog.cancel()
        stream.kill()
    return statistics.median(waits[1:]) if len(waits) > COMMITS else None


def costs(binary: str, task: Problem, scale: float, seed: int, is_live: bool) -> list[float]:
    """Milliseconds, and for a run its MB. Nothing after a failure."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        prepare(task, int(task.size * scale), folder, seed)
        if is_live:
            commit = median_commit(binary, task, folder, seed)
            return [commit * 1000] if commit else []
        seconds, peak, counted = run(binary, folder, "--count")
        return [seconds * 1000, peak] if counted else []


def tenfold(binary: str, task: Problem, scale: float, seed: int, is_live: bool) -> tuple[bool, str]:
    small, large = (costs(binary, task, scale * times, seed, is_live) for times in (1, 10))
    if not small or not large:
        return False, "no answer"
    figures = [f"{a:.2f} to {b:.2f} {unit}, ratio {b / a:.1f}" for a, b, unit in zip(small, large, ["ms", "MB"])]
    return all(b <= a * (2 if is_live else 15) for a, b in zip(small, large)), "; ".join(figures)
