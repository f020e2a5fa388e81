"""Throughput, latency and memory at and beyond capacity, against a server that it starts itself."""

import asyncio
import json
import time
from collections import Counter
from collections.abc import Iterator

import numpy as np
import psutil

from benchmarks.common import fresh, table
from benchmarks.workloads import asian
from tests.server import Server, serving

_SECONDS = 15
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

    async def offer(self, rate: float) -> None:
        """Evenly spaced arrivals, whatever the answers."""
        started = time.perf_counter()
        async with asyncio.TaskGroup() as calls:
            for index in range(int(rate * _SECONDS)):
                await asyncio.sleep(started + index / rate - time.perf_counter())
                calls.create_task(self.call())


def rows(server: Server) -> Iterator[list[object]]:
    peak = 0.0
    for load in (None, 0.5, 1, 10, 10):
        client, started = Client(server.port), time.perf_counter()
        asyncio.run(client.saturate(6) if load is None else client.offer(load * peak))
        served = [seconds for status, seconds in client.answers if status == 200]
        throughput = len(served) / (time.perf_counter() - started)
        peak = peak or throughput
        others = Counter(status for status, _ in client.answers if status != 200)
        processes = [psutil.Process(server.process.pid), *server.workers()]
        yield [
            "6 callers in a loop" if load is None else f"{load:g} × capacity",
            throughput,
            f"{throughput / peak:.0%}",
            *(1000 * np.percentile(served, [50, 99])).tolist(),
            ", ".join(f"{count} × {status}" for status, count in others.items()) or "none",
            sum(process.memory_info().rss for process in processes) / 2**20,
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
            "MB in all",
        ]
        table(header, rows(started_server))
