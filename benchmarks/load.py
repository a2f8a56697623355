"""200 clients with mixed requests for a minute, on loopback. It fails on any reply but 200 and 503.

It also times what the tests only see happen: how soon work stops, and a small request's wait.
"""

import asyncio
import json
import random
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import psutil

from benchmarks.work import caplets, hardware, nig, print_table, seconds_of, spread
from tests.builders import case, example
from tests.processes import Server, serving, wait_for_progress, wait_until

CLIENTS, SECONDS = 200, 60
MIX = [
    ("/price/caplet", example("one-caplet"), 60),
    ("/price/caplet", example("paper-caplets"), 15),
    ("/price/swaption", example("swaption-greeks"), 8),
    ("/price/cap", example("dated-cap"), 14),
    ("/price/caplet", caplets(39, nig(12), paths=65536), 2),
    ("/price/book", example("book"), 4),
    ("/price/bermudan", example("bermudan"), 2),
    ("/price/book", case("structured-hull")["request"], 2),
    ("/calibrate", example("calibration"), 1),
]


async def call(port: int, head: str, body: bytes = b"") -> int:
    """A bare HTTP exchange: 200 httpx clients would take the processor from the service."""
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    fields = "Host: x\r\nConnection: close\r\nContent-Type: application/json\r\n"
    writer.write(f"{head} HTTP/1.1\r\n{fields}Content-Length: {len(body)}\r\n\r\n".encode() + body)
    reply = await reader.read()
    writer.close()
    return int(reply.split(maxsplit=2)[1])


async def storm(server: Server) -> list[tuple[str, str]]:
    port, end = server.http.base_url.port or 0, time.monotonic() + SECONDS
    processes = [psutil.Process(server.process.pid), *server.workers()]
    statuses: Counter[int] = Counter()
    health, memory = [], []

    async def client(seed: int) -> None:
        chance = random.Random(seed)
        while time.monotonic() < end:
            route, request, _ = chance.choices(MIX, [share for *_, share in MIX])[0]
            # A model of its own each time, so that caches fill up instead of helping.
            model = request["model"] | {
                "shift": request["model"].get("shift", 0) + 1e-4 * chance.random()
            }
            status = await call(
                port, f"POST {route}", json.dumps(request | {"model": model}).encode()
            )
            statuses[status] += 1
            await asyncio.sleep(status == 503)

    async def watch() -> None:
        while time.monotonic() < end:
            started = time.perf_counter()
            assert await call(port, "GET /health") == 200
            health.append(1e3 * (time.perf_counter() - started))
            memory.append(sum(process.memory_info().rss for process in processes) / 1e6)
            await asyncio.sleep(0.1)

    async with asyncio.timeout(5 * SECONDS):
        await asyncio.gather(watch(), *map(client, range(CLIENTS)))
    assert set(statuses) <= {200, 503}, statuses
    quarters = ", ".join(f"{part.max():.0f}" for part in np.array_split(memory, 4))
    return [
        (
            "replies",
            ", ".join(f"{count:,} × {status}" for status, count in sorted(statuses.items())),
        ),
        ("memory of the server and its workers, peak of each quarter", f"{quarters} MB"),
        (
            "`/health`",
            spread(health),
        ),
    ]


def beside_a_large_request(server: Server) -> list[tuple[str, str]]:
    large = caplets(120, nig(25), paths=1 << 21, schemes=["full", "frozen", "taylor"])
    small = example("one-caplet")
    with server.stream(large) as stream:
        wait_for_progress(stream)
        waits = []
        for count in range(20):
            time.sleep(0.01 * count)
            waits.append(1e3 * seconds_of(lambda: server.http.post("/price/caplet", json=small)))

    def is_resting() -> bool:
        return all(worker.status() == psutil.STATUS_SLEEPING for worker in server.workers())

    stop = seconds_of(lambda: wait_until(lambda: server.metric("queue") == 0 and is_resting()))
    return [
        (
            "one caplet beside a 120-rate request",
            spread(waits),
        ),
        ("until the workers rest, after that request's client leaves", f"{stop * 1e3:.0f} ms"),
    ]


if __name__ == "__main__":
    print(hardware(), end="\n\n")
    with tempfile.TemporaryDirectory() as folder, serving(Path(folder)) as service:
        print_table(
            ["measure", "measured"], asyncio.run(storm(service)) + beside_a_large_request(service)
        )
