"""Requests are read, and answers written, in threads that take turns and can be stopped."""

import asyncio
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from engine.hosting import checkpoint, stopping

T = TypeVar("T")

_SMALL = 2**12  # bytes
_TURN_SECONDS = 0.02
_THREADS = 64  # of a lane; nearly all of them are waiting for their turn


class Lane:
    """Runs `width` actions at once. A long one goes to the back of the queue at a checkpoint."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._threads = ThreadPoolExecutor(_THREADS)
        self._queue: list[threading.Event] = []
        self._moved = threading.Condition()

    async def run(self, action: Callable[[], T]) -> T:
        """Cancelling this stops the action at its next checkpoint."""
        abandoned, loop = threading.Event(), asyncio.get_running_loop()
        try:
            return await loop.run_in_executor(self._threads, self._in_turns, action, abandoned)
        finally:
            abandoned.set()

    def _in_turns(self, action: Callable[[], T], abandoned: threading.Event) -> T:
        turn_ends = self._join(abandoned)

        def should_stop() -> bool:
            nonlocal turn_ends
            if time.monotonic() > turn_ends:
                self._leave(abandoned)
                turn_ends = self._join(abandoned)
            return abandoned.is_set()

        try:
            with stopping(math.inf, should_stop):
                checkpoint()
                return action()
        finally:
            self._leave(abandoned)

    def _join(self, ticket: threading.Event) -> float:
        """Waits for a turn, and returns when it will end."""
        with self._moved:
            self._queue.append(ticket)
            self._moved.wait_for(lambda: ticket in self._queue[: self._width])
        return time.monotonic() + _TURN_SECONDS

    def _leave(self, ticket: threading.Event) -> None:
        with self._moved:
            self._queue.remove(ticket)
            self._moved.notify_all()


# Few run at once, as each busy thread lengthens the loop's wait for the interpreter.
_SMALL_LANE, _LARGE_LANE = Lane(2), Lane(1)


async def off_loop(body: bytes, action: Callable[[], T]) -> T:
    return await (_LARGE_LANE if len(body) > _SMALL else _SMALL_LANE).run(action)
