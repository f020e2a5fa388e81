"""`price` and `study`: a request file, run in this process under the server's rules."""

import sys
import time
from pathlib import Path
from typing import Any

from app import intake, operations
from app.exit_codes import BAD_INPUT, UNCONVERGED
from app.feasibility import refuse_if_hopeless
from app.limits import DEFAULT_TIME_LIMIT
from app.problems import Problem, printable
from app.schemas.requests import JobRequest
from app.terminal.figures import with_error
from app.terminal.progress import progress_bar
from engine import OutOfTime
from engine.hosting import Pricing, run, warm_up

_PICTURES = (".png", ".svg", ".pdf")


def execute(command: str, file: str, json: bool, plot: str | None = None) -> int:
    try:
        if plot and not (Path(plot).suffix.lower() in _PICTURES and Path(plot).parent.is_dir()):
            raise Problem.invalid(
                [("--plot", f"must be in a folder that exists, and end in {', '.join(_PICTURES)}")]
            )
        with operations.translated_errors():
            document = intake.read(_contents(file))
            operation = _operation(command, document)
            request, result = _run(intake.validate(document, operation.schema))
        response: Any = operation.respond(request, result)
        if json or not sys.stdout.isatty():
            print(response.model_dump_json(indent=2, ensure_ascii=True))
        else:
            from app.terminal.tables import show

            show(response)
        if plot:
            from app.terminal.plot import draw

            model, payoff = response.request.model, response.request.payoff
            title = f"{model.type}: {payoff.title}"
            draw(response.panels, Path(plot), title)
    except Problem as problem:
        faults = [f"{error.field}: {error.message}" for error in problem.details.errors or ()]
        return _fail(BAD_INPUT, *(faults or [problem.details.detail]))
    except OSError as error:
        return _fail(BAD_INPUT, f"{printable(str(error.filename or file))}: {error.strerror}")
    except OutOfTime as error:
        return _fail(UNCONVERGED, f"{error}; raise time_limit")
    return UNCONVERGED if operation.unconverged(result) else 0


def _operation(command: str, document: object) -> operations.Operation:
    if command == "study":
        return operations.STUDY
    is_batch = isinstance(document, dict) and "payoffs" in document
    return operations.BATCH if is_batch else operations.PRICE


def _contents(file: str) -> bytes:
    with sys.stdin.buffer if file == "-" else Path(file).open("rb") as stream:
        return stream.read(intake.MAX_BODY + 1)


def _run(given: JobRequest) -> tuple[JobRequest, Any]:
    seconds = given.time_limit or DEFAULT_TIME_LIMIT
    request, job = given.prepared(seconds)
    warm_up()  # as a server's workers do, off the request's clock
    with progress_bar() as show:
        started = time.monotonic()

        def report() -> None:
            elapsed = time.monotonic() - started
            if given.time_limit is None and isinstance(job, Pricing):
                refuse_if_hopeless(job, job.spent / elapsed, elapsed, seconds)
            if show:
                now = job.progress() if isinstance(job, Pricing) else None
                text = with_error(now.price, now.rmse) if now else ""
                show(max(job.fraction_done(), elapsed / seconds), text)

        return request, run(job, seconds, report)


def _fail(code: int, *lines: str) -> int:
    for line in lines:
        print(f"mlmc-pricer: {line}", file=sys.stderr)
    return code
