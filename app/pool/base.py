"""What the service needs of the place where tasks run."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from engine.hosting import Task, stopping


class Unavailable(Exception):
    """No worker can take the work just now."""


class Outcome(NamedTuple):
    values: list[Any]
    seconds: float


@dataclass(frozen=True)
class Bundle:
    """Tasks that make one trip to a worker together."""

    tasks: tuple[Task, ...]
    seconds_left: float

    def __call__(self, cancelled: Callable[[], bool] = lambda: False) -> Outcome:
        started = time.perf_counter()
        with stopping(self.seconds_left, cancelled):
            values = [task() for task in self.tasks]
        return Outcome(values, time.perf_counter() - started)


class Backend(Protocol):
    grain: float  # the work in one bundle, in the unit of `Task.work`
    depth: int  # bundles in flight for each worker
    fault: str  # why there are no workers, when there are none

    @property
    def workers(self) -> int:
        """How many there are to share the work. 0 means that requests must be refused."""

    @property
    def ready(self) -> bool: ...

    async def start(self) -> None: ...

    async def stop(self) -> None: ...

    async def execute(self, bundle: Bundle) -> Outcome:
        """Cancelling this stops the work."""
