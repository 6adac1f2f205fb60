#!/usr/bin/env python3
"""The latency of access checks on `lamvee serve`, beside one writer and one diverging query at a time.

Each client pauses between its checks, so that the figure is not that of a queue. `--pause 0` fills the machine.
"""

import argparse
import asyncio
import json
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

POLICY = Path(__file__).parents[2] / "examples/access_control/policy.lv"
CLIENTS, SECONDS, TARGET_MS = 32, 15, 10
USERS, GROUPS, FILES, FOLDERS, RULES = 200_000, 5_000, 800_000, 20_000, 100_000


def write_inputs(folder: Path, has_hubs: bool, dice: random.Random) -> None:
    def table(name: str, rows: list[str]) -> None:
        (folder / f"{name}.csv").write_text("\n".join(rows))

    def tree(name: str, count: int) -> list[str]:
        return [f"{name}{at},{name}{at // 8}" for at in range(1, count)]

    table("member_of", tree("g", GROUPS) + [f"u{at // 2},g{dice.randrange(GROUPS)}" for at in range(2 * USERS)])
    table("inside", tree("d", FOLDERS) + [f"f{at},d{dice.randrange(FOLDERS)}" for at in range(FILES)])
    table("rule", [",".join(map(str, rule(at, has_hubs, dice))) for at in range(RULES)])
    # All pairs of users and files would be far too many, so the service has no output.
    definitions = POLICY.read_text().split("def users")[0]
    (folder / "policy.lv").write_text(definitions + "def _up n = _up (n + 1)")


def rule(key: int, has_hubs: bool, dice: random.Random) -> list[Any]:
    effect = "deny" if dice.random() < 0.1 else "allow"
    group, folder = (int(count ** dice.random()) if has_hubs else dice.randrange(count) for count in (GROUPS, FOLDERS))
    return [key, effect, f"g{group}", dice.choice(["read", "edit"]), f"d{folder}"]


async def client(
    address: str, path: str, body: Callable[[], Any], pause: float, status: bytes, end: float
) -> list[float]:
    reader, writer = await asyncio.open_connection(*address.split(":"))
    times: list[float] = []
    while not times or time.monotonic() < end:
        await asyncio.sleep(2 * pause * random.random())
        text, start = json.dumps(body()), time.monotonic()
        writer.write(f"POST {path} HTTP/1.1\r\nHost: {address}\r\nContent-Length: {len(text)}\r\n\r\n{text}".encode())
        head = await reader.readuntil(b"\r\n\r\n")
        answer = await reader.readline()
        times.append(1000 * (time.monotonic() - start))
        assert head.split()[1] == status, answer
    return times


async def measure(address: str, pause: float, has_hubs: bool, dice: random.Random) -> bool:
    def check() -> Any:
        values = {"user": f"u{dice.randrange(USERS)}", "file": f"f{dice.randrange(FILES)}"}
        return {"query": 'check user "read" file', "with": values}

    def change() -> Any:
        return {"insert": "rule", "rows": [rule(dice.randrange(RULES), has_hubs, dice)]}

    # The first of each builds its indexes.
    await client(address, "/query", check, 0, b"200", 0)
    await client(address, "/transaction", change, 0, b"200", 0)
    end = time.monotonic() + SECONDS
    commits, _, *each = await asyncio.gather(
        client(address, "/transaction", change, 0.01, b"200", end),
        client(address, "/query", lambda: {"query": "_up 0"}, 0, b"400", end),
        *(client(address, "/query", check, pause, b"200", end) for _ in range(CLIENTS)),
    )
    times = sorted(own for one in each for own in one)
    median, high = times[len(times) // 2], times[len(times) * 99 // 100]
    print(
        f"{len(times) // SECONDS} checks and {len(commits) // SECONDS} commits a second: half under {median:.1f} ms, 99 in 100 under {high:.1f} ms"
    )
    return high < TARGET_MS


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary")
    parser.add_argument("--pause", type=float, default=0.05, help="seconds, on average")
    parser.add_argument("--hubs", action="store_true", help="put most rules on the top groups and folders")
    options, dice = parser.parse_args(), random.Random(30)
    with tempfile.TemporaryDirectory() as folder:
        write_inputs(Path(folder), options.hubs, dice)
        flags = ["--listen", "127.0.0.1:0", "--state", f"{folder}/state", "--query-timeout", "2"]
        with subprocess.Popen(
            [options.binary, "serve", f"{folder}/policy.lv", *flags], stderr=subprocess.PIPE, text=True
        ) as server:
            try:
                address = next(line for line in server.stderr or [] if line.startswith("listening")).split("//")[1]
                return asyncio.run(measure(address.strip(), options.pause, options.hubs, dice))
            finally:
                server.kill()


if __name__ == "__main__":
    sys.exit(not main())
