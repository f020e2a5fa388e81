"""Admission, time limits and draining: the life of a request between parsing and answering."""

import asyncio
import logging
import threading
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from concurrent.futures import Future
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import Any, TypeVar

from app.metrics import Metrics
from app.pool.base import Backend, Unavailable
from app.pool.local import LocalPool
from app.pool.runner import Runner
from app.pool.sharing import FairQueue
from app.problems import Problem
from app.settings import ServerSettings
from engine import OutOfTime
from engine.hosting import Job, is_compiled, warm_up

R = TypeVar("R")

log = logging.getLogger(__name__)


async def _load_kernels() -> None:
    """In a daemon thread, so that a server that is told to stop need not finish compiling."""
    loaded: Future[None] = Future()
    loaded.set_running_or_notify_cancel()

    def load() -> None:
        try:
            warm_up(load=True)
        except Exception as error:
            loaded.set_exception(error)
        else:
            loaded.set_result(None)

    threading.Thread(target=load, daemon=True).start()
    await asyncio.wrap_future(loaded)


class Service:
    def __init__(self, settings: ServerSettings) -> None:
        self.settings = settings
        self.metrics = Metrics()
        self.backend = self._backend()
        self._queue = FairQueue(self.backend)
        self.leaving = False  # told to stop, though it may still be serving
        self._starting: asyncio.Task[None] | None = None
        self._started = asyncio.Event()
        self._places = 0
        self._timeouts: set[asyncio.Timeout] = set()
        self._closing_time: float | None = None
        self.metrics.queue_depth.set_function(lambda: len(self._queue))
        self.metrics.admitted.set_function(lambda: self._places)
        self.metrics.workers.set_function(lambda: self.backend.workers)

    def _backend(self) -> Backend:
        settings = self.settings
        if settings.dask_scheduler is None:
            return LocalPool(settings.workers, settings.hang_seconds, self.metrics.restarts.inc)
        from app.pool.cluster import DaskCluster

        return DaskCluster(settings.dask_scheduler)

    async def start(self) -> None:
        """If there is compiling to do, it goes on while the server answers."""
        if is_compiled():
            await self._start()
        else:
            self._starting = asyncio.create_task(self._keep_starting())

    async def _start(self) -> None:
        await _load_kernels()
        await self.backend.start()
        self._started.set()

    async def _keep_starting(self) -> None:
        while True:
            try:
                return await self._start()
            except Exception:
                log.exception("The workers failed to start.")
                await asyncio.sleep(1)

    async def stop(self) -> None:
        if self._starting:
            self._starting.cancel()
            await asyncio.wait([self._starting])
        await self.backend.stop()

    async def wait_for_kernels(self) -> float:
        """Returns the seconds that this took, which no request is charged."""
        began = time.monotonic()
        await self._started.wait()
        return time.monotonic() - began

    def check_ready(self) -> None:
        if self.leaving:
            raise Problem(503, "The server is shutting down.")
        if not self._started.is_set():
            raise Problem(503, "The kernels are being compiled.")
        if not self.backend.ready:
            raise Problem(503, self.backend.fault)

    @property
    def _capacity(self) -> int:
        return self.settings.max_requests or max(16, 8 * self.backend.workers)

    def check_room(self, places: int = 1) -> None:
        if self._closing_time is not None:
            raise self._refusal("draining", "The server is shutting down.")
        if not self.backend.workers:
            raise self._refusal("no_workers", self.backend.fault)
        if self._places + places > self._capacity:
            raise self._refusal("busy", "The server is at capacity. Try again shortly.")

    @contextmanager
    def admitted(self, places: int = 1) -> Iterator[None]:
        places = min(places, self._capacity)
        self.check_room(places)
        self._places += places
        try:
            yield
        finally:
            self._places -= places

    def time_limit(self, asked: float | None) -> float:
        most = self.settings.max_time_limit
        if asked is not None and asked > most:
            raise Problem.invalid(
                [("time_limit", f"must be at most {most:g} seconds on this server")]
            )
        return asked or self.settings.default_time_limit

    async def check(self, work: Awaitable[R], arrival: float, seconds: float) -> R:
        """Read or check a request, which is given up `seconds` after its `arrival`."""
        deadline = self._deadline(arrival, min(seconds, self.settings.max_time_limit))
        try:
            async with self._until(deadline):
                return await work
        except TimeoutError:
            detail = "Time ran out while the request was checked. Split it, or raise time_limit."
            raise self._refusal("no_estimate", detail) from None

    async def run(
        self,
        job: Job[Any],
        arrival: float,
        seconds: float,
        report: Callable[[Runner], Awaitable[None]],
        finish: Callable[[], Awaitable[R]],
    ) -> R:
        """Run the job for at most `seconds` from `arrival`, and then `finish`."""
        deadline = self._deadline(arrival, seconds)
        runner = Runner(job, self._queue, deadline)
        try:
            with suppress(TimeoutError, OutOfTime):
                async with self._until(deadline):
                    await runner.run(lambda: report(runner))
            return await finish()
        except OutOfTime:
            detail = "Time ran out before there was an estimate. Try again, or raise time_limit."
            raise self._refusal("no_estimate", detail) from None
        except Unavailable as error:
            raise self._refusal("no_workers", str(error)) from None

    def _deadline(self, arrival: float, seconds: float) -> float:
        return min(arrival + seconds, self._closing_time or float("inf"))

    @asynccontextmanager
    async def _until(self, deadline: float) -> AsyncIterator[None]:
        """A timeout that a drain can bring forward."""
        async with asyncio.timeout(deadline - time.monotonic()) as timeout:
            self._timeouts.add(timeout)
            try:
                yield
            finally:
                self._timeouts.discard(timeout)

    def drain(self) -> None:
        """Admit no more, and have running requests answer with what they have by closing time."""
        if self._closing_time is not None:
            return
        self._started.set()  # those that wait for it are then refused
        self._closing_time = time.monotonic() + self.settings.drain_seconds
        when = asyncio.get_running_loop().time() + self.settings.drain_seconds
        for timeout in self._timeouts:
            if not timeout.expired():
                timeout.reschedule(min(when, timeout.when() or when))

    def _refusal(self, reason: str, detail: str) -> Problem:
        self.metrics.refusals.labels(reason).inc()
        return Problem(503, detail)
