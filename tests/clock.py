"""A clock that ignores the load."""

import itertools
from contextlib import contextmanager
from types import SimpleNamespace
from unittest import mock


@contextmanager
def counting_checkpoints():
    """In this block, the engine's time limits count looks at the clock, at 400 a second."""
    ticks = itertools.count()

    def now():
        return next(ticks) / 400

    with mock.patch(
        "engine.core.interrupt.time", SimpleNamespace(monotonic=now, time=now)
    ) as clock:
        yield clock
