"""Lets whoever runs a task stop it. Every long loop in the engine calls `checkpoint`."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from engine.core.errors import OutOfTime

_should_stop: ContextVar[Callable[[], bool]] = ContextVar("should_stop", default=lambda: False)


def checkpoint() -> None:
    if _should_stop.get()():
        raise OutOfTime


@contextmanager
def stopping(seconds: float, also_when: Callable[[], bool] = lambda: False) -> Iterator[None]:
    """Make checkpoints raise `OutOfTime` after this many seconds."""
    deadline = time.monotonic() + seconds
    token = _should_stop.set(lambda: also_when() or time.monotonic() > deadline)
    try:
        yield
    finally:
        _should_stop.reset(token)
