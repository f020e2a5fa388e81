"""The seam between the mathematics and whatever runs it: this process, a pool or a cluster."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple, Protocol, TypeVar

from engine.core.errors import OutOfTime, check_positive
from engine.core.interrupt import stopping
from engine.kernels.warming import warm_up

R_co = TypeVar("R_co", covariant=True)

_SHORT_SECONDS = 2.0  # a time limit that cannot spare the time to load kernels


class Task(Protocol):
    """Pure and picklable, so it can be run anywhere, and run again."""

    @property
    def work(self) -> float:
        """Rough nanoseconds on one core."""

    def __call__(self) -> Any: ...


class Submission(NamedTuple):
    task: Task
    deliver: Callable[[Any], None]


class Job(Protocol[R_co]):
    """Does no heavy work itself. Deliver each round's outcomes in order, then ask for the next."""

    def next_round(self) -> Iterator[Submission] | None:
        """None when the job is finished."""

    def fraction_done(self) -> float: ...

    def result(self, elapsed_seconds: float) -> R_co:
        """What is known so far. Raises `OutOfTime` if that is nothing."""


def warm_up_for(job: Job[Any], seconds: float) -> None:
    if getattr(job, "uses_kernels", True):
        warm_up(load=seconds < _SHORT_SECONDS)


def run(
    job: Job[R_co],
    time_limit: float | None = None,
    report: Callable[[], None] = lambda: None,
) -> R_co:
    """Run a job in this process. `report` is called a few times a second."""
    if time_limit is not None:
        check_positive("time_limit", time_limit)
    warm_up_for(job, time_limit or math.inf)
    started = reported = time.monotonic()
    with stopping(time_limit or math.inf), suppress(OutOfTime):
        while (submissions := job.next_round()) is not None:
            for task, deliver in submissions:
                deliver(task())
                if time.monotonic() > reported + 0.2:
                    report()
                    reported = time.monotonic()
    return job.result(time.monotonic() - started)


def side_by_side(
    scripts: Sequence[Iterator[Iterator[Submission]]],
) -> Iterator[Iterator[Submission]]:
    """Independent series of rounds as one, whose each round has the next of them all."""
    while rounds := [each for script in scripts if (each := next(script, None)) is not None]:
        yield chain.from_iterable(rounds)
