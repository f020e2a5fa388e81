"""Fair shares of a backend, by start-time fair queueing (Goyal, Vin and Cheng, 1996)."""

import asyncio
import heapq
import itertools
from dataclasses import dataclass

from app.pool.base import Backend, Bundle, Outcome


@dataclass
class Account:
    """One request's place in virtual time, which advances by the work it has asked for."""

    position: float = 0.0


class FairQueue:
    """The request that has had least goes next, so a small one passes a heavy one."""

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self._waiting: list[tuple[float, int, asyncio.Future[None]]] = []
        self._arrivals = itertools.count()
        self._now = 0.0
        self._running = 0

    @property
    def slots(self) -> int:
        return max(1, self.backend.workers * self.backend.depth)

    def __len__(self) -> int:
        return sum(not turn.done() for _, _, turn in self._waiting)

    async def execute(self, account: Account, bundle: Bundle) -> Outcome:
        start = max(self._now, account.position)
        account.position = start + sum(task.work for task in bundle.tasks)
        turn: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        heapq.heappush(self._waiting, (start, next(self._arrivals), turn))
        self._dispatch()
        try:
            await turn
            return await self.backend.execute(bundle)
        finally:
            if not turn.cancelled():
                self._running -= 1
                self._dispatch()

    def _dispatch(self) -> None:
        while self._waiting and self._running < self.slots:
            start, _, turn = heapq.heappop(self._waiting)
            if not turn.done():
                self._now = max(self._now, start)
                self._running += 1
                turn.set_result(None)
