"""Runs a job with no server, on one core or several, to the same bits."""

import asyncio
import math
import multiprocessing
import threading
import time
from collections.abc import Callable, MutableSequence
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any, TypeVar

from app.pool import worker
from app.pool.base import Bundle, Outcome
from app.pool.crew import hired
from app.pool.local import LocalPool
from app.pool.runner import Runner
from app.pool.sharing import FairQueue
from engine import OutOfTime
from engine.hosting import Job, run, stopping, warm_up_for

R = TypeVar("R")


def run_job(
    job: Job[R],
    time_limit: float | None = None,
    workers: int = 1,
    report: Callable[[], None] = lambda: None,
) -> R:
    """`report` is called a few times a second, perhaps on another thread, and may raise.

    The workers are forked before the first report, so let that start any progress bar's thread.
    """
    if workers < 2:
        return run(job, time_limit, report)
    warm_up_for(job, 0)  # loads the kernels once, for all the workers that are forked
    shared: Any = multiprocessing.RawArray("q", 2)
    # The rounds have a thread of their own, as a notebook's already runs an event loop.
    with ThreadPoolExecutor(1) as thread, hired(workers, shared) as crew:
        if crew.pool is None:
            return run(job, time_limit, report)
        started = time.monotonic()
        backend = _Hired(crew.pool, crew.size, shared)
        try:
            rounds = thread.submit(_run_rounds, job, backend, time_limit or math.inf, report)
            while not wait([rounds], timeout=0.2).done:
                pass  # on Windows, Ctrl-C does not end a wait
            rounds.result()
        finally:
            backend.settle()
    return job.result(time.monotonic() - started)


class _Hired:
    """A crew as a `Backend`."""

    grain = LocalPool.grain
    depth = 2  # the next bundle waits at the worker
    fault = LocalPool.fault
    ready = True

    def __init__(self, pool: Executor, workers: int, shared: MutableSequence[int]) -> None:
        self._pool, self.workers, self._shared = pool, workers, shared
        self._sent: list[Future[Outcome]] = []
        self._sending = threading.Lock()

    def is_cancelled(self) -> bool:
        return bool(self._shared[worker.CANCELLED])

    async def start(self) -> None:
        """`hired` starts and stops the processes."""

    stop = start

    async def execute(self, bundle: Bundle) -> Outcome:
        with suppress(BrokenExecutor):  # a worker was killed, and this process does the rest
            return await asyncio.wrap_future(self._send(bundle))
        await asyncio.sleep(0)  # where the time limit can stop it
        return bundle(self.is_cancelled)

    def _send(self, bundle: Bundle) -> Future[Outcome]:
        with self._sending:
            if self.is_cancelled():
                raise OutOfTime
            future = self._pool.submit(worker.run, bundle)
            self._sent = [future, *(each for each in self._sent if not each.done())]
            return future

    def settle(self) -> None:
        """Stop the work, so that `hired` kills no worker in the middle of sending an outcome.

        It waits for the outcomes and not for the workers to exit: one that died with the lock of
        the pool's queue would keep the others from ever doing so.
        """
        with self._sending:
            self._shared[worker.CANCELLED] = 1
        wait([each for each in self._sent if not each.cancel()])


def _run_rounds(job: Job[Any], backend: _Hired, seconds: float, report: Callable[[], None]) -> None:
    async def reporting() -> None:
        report()

    async def rounds() -> None:
        async with asyncio.timeout(seconds if seconds < math.inf else None):
            await Runner(job, FairQueue(backend), time.monotonic() + seconds).run(reporting)

    with stopping(seconds, backend.is_cancelled), suppress(OutOfTime, TimeoutError):
        asyncio.run(rounds())
