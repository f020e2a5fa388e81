"""Throughput, latency and memory at and beyond capacity, against a server that it starts itself."""

import asyncio
import json
import math
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from statistics import mean
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.common import fresh, table
from benchmarks.workloads import asian
from tests.server import Server, serving

_SECONDS = 5
_REPEATS = 6
_REQUEST = asian(12) | {"epsilon": 1e-3}


class Client:
    """Bare HTTP on kept connections: a full client would take a core from the server."""

    def __init__(self, port: int) -> None:
        self._port = port
        self._idle: list[tuple[asyncio.StreamReader, asyncio.StreamWriter]] = []
        self.answers: list[tuple[int, float]] = []

    async def call(self) -> None:
        body = json.dumps(fresh(_REQUEST))
        head = "POST /price HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\n"
        started = time.perf_counter()
        reader, writer = (
            self._idle.pop()
            if self._idle
            else await asyncio.open_connection("127.0.0.1", self._port)
        )
        writer.write(f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode())
        headers = await reader.readuntil(b"\r\n\r\n")
        await reader.readexactly(int(headers.split(b"content-length: ")[1].split(b"\r")[0]))
        self.answers.append((int(headers.split()[1]), time.perf_counter() - started))
        self._idle.append((reader, writer))

    async def saturate(self, callers: int) -> None:
        async def caller(until: float) -> None:
            while time.perf_counter() < until:
                await self.call()

        await asyncio.gather(*(caller(time.perf_counter() + _SECONDS) for _ in range(callers)))
        self._close()

    async def offer(self, rate: float) -> None:
        """Evenly spaced arrivals, whatever the answers."""
        started = time.perf_counter()
        async with asyncio.TaskGroup() as calls:
            for index in range(int(rate * _SECONDS)):
                await asyncio.sleep(started + index / rate - time.perf_counter())
                calls.create_task(self.call())
        self._close()

    def _close(self) -> None:
        for _, writer in self._idle:
            writer.close()


class Spell(NamedTuple):
    throughput: float
    of_peak: float
    answers: list[tuple[int, float]]
    megabytes: float


def _spell(server: Server, load: float | None, peak: float = math.nan) -> Spell:
    client, started = Client(server.port), time.perf_counter()
    asyncio.run(client.saturate(6) if load is None else client.offer(load * peak))
    served = sum(status == 200 for status, _ in client.answers)
    throughput = served / (time.perf_counter() - started)
    processes = [psutil.Process(server.process.pid), *server.workers()]
    memory = sum(process.memory_info().rss for process in processes) / 2**20
    return Spell(throughput, 1.0 if load is None else throughput / peak, client.answers, memory)


def rows(server: Server) -> Iterator[list[object]]:
    """The machine's speed drifts, so capacity is measured afresh before each spell of load."""
    spells: defaultdict[str, list[Spell]] = defaultdict(list)
    for load in (0.5, 1, 10) * _REPEATS:
        peak = _spell(server, None)
        spells["capacity: 6 callers in a loop"].append(peak)
        spells[f"{load:g} × capacity"].append(_spell(server, load, peak.throughput))
    for name, alike in spells.items():
        answers = [answer for spell in alike for answer in spell.answers]
        served = [seconds for status, seconds in answers if status == 200]
        others = Counter(status for status, _ in answers if status != 200)
        yield [
            name,
            mean(spell.throughput for spell in alike),
            f"{mean(spell.of_peak for spell in alike):.0%}",
            *(1000 * np.percentile(served, [50, 99])).tolist(),
            ", ".join(f"{count:,} × {status}" for status, count in others.items()) or "none",
            f"{alike[0].megabytes:.0f}, {alike[-1].megabytes:.0f}",
        ]


if __name__ == "__main__":
    with serving("--workers", "2") as started_server:
        header = [
            "load",
            "prices a second",
            "of peak",
            "p50 ms",
            "p99 ms",
            "other answers",
            "MB in all: first, last",
        ]
        table(header, rows(started_server))
