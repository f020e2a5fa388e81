"""Worker processes on this machine, replaced when they die or hang."""

import asyncio
import logging
import multiprocessing
import os
from collections.abc import Callable, Coroutine
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

from app.pool import worker
from app.pool.base import Bundle, Outcome, Unavailable

T = TypeVar("T")

log = logging.getLogger(__name__)

_SPAWN = multiprocessing.get_context("spawn")  # forking a threaded server is unsafe
_ATTEMPTS = 5
_POLL = 0.25
_START_SECONDS = 60


class _Lost(Exception):
    """The worker died or hung."""


class _Worker:
    """One process with an executor of its own, so that losing it breaks no other work."""

    def __init__(self) -> None:
        self.shared = _SPAWN.RawArray("q", 2)
        self._executor = ProcessPoolExecutor(1, _SPAWN, worker.initialise, (self.shared,))
        others = set(multiprocessing.active_children())
        self._executor.submit(os.getpid)  # starts the process
        self._processes = set(multiprocessing.active_children()) - others

    async def call(self, patience: float, function: Callable[..., T], *arguments: Any) -> T:
        """Raises `_Lost` if the worker dies, or passes no checkpoint for `patience` seconds."""
        try:
            future = asyncio.wrap_future(self._executor.submit(function, *arguments))
            future.add_done_callback(lambda done: done.cancelled() or done.exception())
            # Counted in polls, so that a pause of the whole machine is not taken for a hang.
            pulse, silent = self.shared[worker.PULSE], 0
            while not (await asyncio.wait([future], timeout=_POLL))[0]:
                silent = silent + 1 if self.shared[worker.PULSE] == pulse else 0
                pulse = self.shared[worker.PULSE]
                if silent * _POLL >= patience:
                    raise _Lost("hung")
            return future.result()
        except BrokenExecutor:
            raise _Lost("died") from None

    async def kill(self) -> None:
        for process in self._processes:
            process.kill()
        await asyncio.to_thread(self._executor.shutdown)


class LocalPool:
    """A `Backend`."""

    grain = 4e7
    depth = 1
    fault = "No worker is available."

    def __init__(self, workers: int, hang_seconds: float, on_restart: Callable[[], None]) -> None:
        self.workers = workers
        self._hang_seconds, self._on_restart = hang_seconds, on_restart
        self._all: set[_Worker] = set()
        self._warm: set[_Worker] = set()
        self._idle: asyncio.Queue[_Worker] = asyncio.Queue()
        self._chores: set[asyncio.Task[Any]] = set()

    @property
    def ready(self) -> bool:
        return bool(self._warm)

    async def start(self) -> None:
        try:
            await asyncio.gather(*(self._add() for _ in range(self.workers)))
        except BaseException:
            await self.stop()
            raise
        self._in_background(self._check_idle())

    async def stop(self) -> None:
        for chore in self._chores:
            chore.cancel()
        await asyncio.gather(*self._chores, return_exceptions=True)
        await asyncio.gather(*(each.kill() for each in self._all))

    async def execute(self, bundle: Bundle) -> Outcome:
        for _ in range(_ATTEMPTS):
            chosen = await self._idle.get()
            chosen.shared[worker.CANCELLED] = 0
            trip = self._in_background(self._lend(chosen, worker.run, bundle))
            try:
                with suppress(_Lost):  # tasks are pure, so another worker gives the same numbers
                    return await asyncio.shield(trip)
            finally:
                if not trip.done():
                    chosen.shared[worker.CANCELLED] = 1
        raise Unavailable("Workers keep failing on this request.")

    async def _lend(self, chosen: _Worker, function: Callable[..., T], *arguments: Any) -> T:
        """Run one call, then return the worker to the pool or replace it."""
        try:
            return await chosen.call(self._hang_seconds, function, *arguments)
        except _Lost as reason:
            log.warning("A worker %s, and is being replaced.", reason)
            self._warm.discard(chosen)
            self._on_restart()
            self._in_background(self._replace(chosen))
            raise
        finally:
            if chosen in self._warm:
                self._idle.put_nowait(chosen)

    async def _add(self) -> None:
        new = _Worker()
        self._all.add(new)
        try:
            await new.call(_START_SECONDS, worker.warm_up)
        except Exception:
            await self._remove(new)
            raise
        self._warm.add(new)
        self._idle.put_nowait(new)

    async def _remove(self, old: _Worker) -> None:
        await old.kill()
        self._all.discard(old)

    async def _replace(self, old: _Worker) -> None:
        self._in_background(self._remove(old))
        while True:
            try:
                return await self._add()
            except Exception:
                log.exception("A new worker failed to start.")
                await asyncio.sleep(1)

    async def _check_idle(self) -> None:
        """Find a lost worker before a request does."""
        while True:
            await asyncio.sleep(1)
            for _ in range(self._idle.qsize()):
                self._in_background(self._lend(self._idle.get_nowait(), os.getpid))

    def _in_background(self, coroutine: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(coroutine)
        self._chores.add(task)
        task.add_done_callback(self._chores.discard)
        task.add_done_callback(lambda done: done.cancelled() or done.exception())
        return task
