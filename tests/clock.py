"""A clock that ignores the load."""

import itertools
from types import SimpleNamespace
from unittest import mock


def counting_checkpoints():
    """In this block, the engine's time limits count checkpoints, at 400 a second."""
    ticks = itertools.count()
    clock = SimpleNamespace(monotonic=lambda: next(ticks) / 400)
    return mock.patch("engine.core.interrupt.time", clock)
