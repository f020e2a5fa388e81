"""From a request to its response, in the caller's process."""

import json
import logging
import math
import re
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any, TypeVar, cast

from app import intake
from app.cpus import available_cpus
from app.limits import MAX_CHAIN_BODY
from app.operations import Operation, translated_errors
from app.pool.in_process import run_job
from app.problems import Problem
from app.schemas.responses import Body
from app.terminal.inputs import Source
from engine import InvalidInput, OutOfTime
from engine.hosting import Job, stopping

B = TypeVar("B", bound=Body)
R = TypeVar("R")

log = logging.getLogger("mlmc_pricer")

_FLAG = re.compile(r"(?<![\w'\"/-])--([a-z][a-z0-9-]*)")


def folded(request: object) -> Any:
    """A plain request, as the service would read it."""
    return intake.read(json.dumps(request).encode(), MAX_CHAIN_BODY)


def answer(
    operation: Operation, respond: Callable[[Any, Any], B], source: Source, workers: object
) -> B:
    count, arrival = cores(workers), time.monotonic()
    note(source.notes)
    with source.locating(), translated_errors():
        with stopping(intake.seconds_to_check(source.document, math.inf)):
            given = intake.validate(source.document, operation.schema)
            request, job = given.prepared(given.time_limit or math.inf)
        result = run_since(arrival, job, given.time_limit, count)
        response = respond(request.model_copy(update={"time_limit": given.time_limit}), result)
    return cast(B, source.located(response))


def run_since(arrival: float, job: Job[R], time_limit: float | None, workers: int) -> R:
    """Reading and checking the request count against its time limit."""
    if time_limit is not None and (time_limit := arrival + time_limit - time.monotonic()) <= 0:
        raise OutOfTime
    return run_job(job, time_limit, workers)


def note(notes: Iterable[str]) -> None:
    for text in notes:
        log.warning("%s", in_keywords(text))


def cores(workers: object) -> int:
    if isinstance(workers, str) and workers == "all":
        return available_cpus()
    if isinstance(workers, bool) or not isinstance(workers, Integral) or int(workers) < 1:
        raise InvalidInput("workers", 'must be a whole number from 1, or "all"')
    return int(workers)


def in_keywords(text: str) -> str:
    """The readers of files speak of the command line's flags."""
    return _FLAG.sub(lambda flag: flag[1].replace("-", "_"), text)


def invalid(problem: Problem, whole: str = "request") -> InvalidInput:
    """Its `field` is the first at fault, and its text has them all."""
    if not problem.details.errors:
        return InvalidInput(whole, in_keywords(problem.details.detail))
    first, *others = problem.details.errors
    lines = [first.message, *(f"{each.field}: {each.message}" for each in others)]
    return InvalidInput(in_keywords(first.field), in_keywords("\n".join(lines)))


@contextmanager
def faults_as_invalid_input() -> Iterator[None]:
    try:
        yield
    except Problem as problem:
        raise invalid(problem) from None
