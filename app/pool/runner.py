"""Runs an engine job's rounds on a shared backend."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterator
from typing import Any

from app.pool.base import Bundle, Outcome
from app.pool.sharing import Account, FairQueue
from engine.hosting import Job, Submission

_SMALLEST_BUNDLE = 2e6  # less work than this is not worth a trip of its own
_REPORT_SECONDS = 0.25


class Runner:
    """Outcomes are delivered in the order of their tasks, whichever worker finishes first."""

    def __init__(self, job: Job[Any], queue: FairQueue, deadline: float) -> None:
        self._job, self._queue, self._deadline = job, queue, deadline
        self._account = Account()
        self._reported = time.monotonic()
        self._work = self._seconds = 0.0

    @property
    def speed(self) -> float:
        """The work a second that the whole backend would do for this job."""
        return self._work / self._seconds * self._queue.backend.workers

    async def run(self, report: Callable[[], Awaitable[None]]) -> None:
        """`report` is awaited after each round, and from time to time within a long one."""
        while (submissions := self._job.next_round()) is not None:
            self._work = self._seconds = 0.0
            await self._round(submissions, report)
            await report()

    async def _round(
        self, submissions: Iterator[Submission], report: Callable[[], Awaitable[None]]
    ) -> None:
        flying: deque[tuple[list[Submission], asyncio.Task[Outcome]]] = deque()
        bundles = self._bundles(submissions)
        try:
            while True:
                while len(flying) < 2 * self._queue.slots and (batch := next(bundles, None)):
                    bundle = Bundle(tuple(o.task for o in batch), self._deadline - time.monotonic())
                    flying.append(
                        (batch, asyncio.create_task(self._queue.execute(self._account, bundle)))
                    )
                if not flying:
                    return
                self._deliver(flying[0][0], await flying[0][1])
                flying.popleft()
                if flying and time.monotonic() > self._reported + _REPORT_SECONDS:
                    await report()
                    self._reported = time.monotonic()
        finally:
            for _, trip in flying:
                trip.cancel()
                trip.add_done_callback(lambda done: done.cancelled() or done.exception())

    def _deliver(self, batch: list[Submission], outcome: Outcome) -> None:
        for submission, value in zip(batch, outcome.values, strict=True):
            submission.deliver(value)
            self._work += submission.task.work
        self._seconds += outcome.seconds

    def _bundles(self, submissions: Iterator[Submission]) -> Iterator[list[Submission]]:
        """Full bundles while the round lasts, and its end spread over all the workers."""
        backend = self._queue.backend
        while ahead := _take(submissions, backend.grain * self._queue.slots):
            fraction = sum(submission.task.work for submission in ahead) / max(1, backend.workers)
            rest = iter(ahead)
            while batch := _take(rest, min(max(fraction, _SMALLEST_BUNDLE), backend.grain)):
                yield batch


def _take(submissions: Iterator[Submission], work: float) -> list[Submission]:
    taken = []
    for submission in submissions:
        taken.append(submission)
        work -= submission.task.work
        if work <= 0:
            break
    return taken
