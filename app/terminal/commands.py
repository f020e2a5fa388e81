"""The commands that run a request in this process, under the server's rules."""

import sys
import time
from pathlib import Path
from typing import Any

from app import intake, operations
from app.exit_codes import BAD_INPUT, UNCONVERGED
from app.feasibility import refuse_if_hopeless
from app.limits import DEFAULT_TIME_LIMIT
from app.problems import Problem, printable
from app.schemas.calibration import CalibrationResponse
from app.schemas.job import JobRequest
from app.schemas.responses import Body
from app.schemas.risk import RiskResponse
from app.terminal import inputs
from app.terminal.figures import with_error
from app.terminal.fit import coverage, fit_quality
from app.terminal.progress import progress_bar, say
from engine import OutOfTime
from engine.hosting import Pricing, run, stopping, warm_up_for

_PICTURES = (".png", ".svg", ".pdf")


def execute(
    command: str,
    file: str,
    json: bool,
    plot: str | None = None,
    model: str | None = None,
    out: str | None = None,
    dialect: str | None = None,
    market: str | None = None,
    scenarios: str | None = None,
    **flags: Any,
) -> int:
    """`flags` are fields of the request."""
    try:
        if plot and not (Path(plot).suffix.lower() in _PICTURES and Path(plot).parent.is_dir()):
            raise Problem.invalid(
                [("--plot", f"must be in a folder that exists, and end in {', '.join(_PICTURES)}")]
            )
        if command == "calibrate":
            source = inputs.for_calibration(file, flags)
        elif command == "solve":
            source = inputs.for_solving(file, model, flags)
        else:
            data = inputs.contents(file)
            if command == "price" and inputs.is_book(file, data, hinted=bool(model or out)):
                from app.terminal.book.command import price_book

                return price_book(
                    file, data, model=model, flags=flags, out=out, dialect=dialect, json=json
                )
            if command == "risk" and inputs.is_book(file, data, hinted=bool(market or out)):
                from app.terminal.book.risk import value_book

                return value_book(
                    file,
                    data,
                    market=market,
                    scenarios=scenarios,
                    flags=flags,
                    out=out,
                    dialect=dialect,
                    json=json,
                )
            if market or scenarios:
                flag = "--market" if market else "--scenarios"
                raise Problem.invalid([(flag, "is for a book; a JSON request has its own")])
            if out or dialect:
                flag = "--out" if out else "--dialect"
                raise Problem.invalid([(flag, "is for a book; send JSON to a file with >")])
            source = inputs.for_pricing(
                file, data, model, flags, _operation(command, None).most_bytes
            )
        say(*(f"note: {note}" for note in source.notes))
        operation = _operation(command, source.document)
        with source.locating(), operations.translated_errors():
            request, result = _run(source.document, operation.schema)
        response = source.located(operation.respond(request, result))
        _print(response, as_json=json or not sys.stdout.isatty())
        if plot:
            _draw(response, Path(plot))
    except Problem as problem:
        faults = [f"{error.field}: {error.message}" for error in problem.details.errors or ()]
        say(*(faults or [problem.details.detail]))
        return BAD_INPUT
    except OSError as error:
        say(f"{printable(str(error.filename or file))}: {error.strerror}")
        return BAD_INPUT
    except OutOfTime as error:
        say(f"{error}; raise time_limit")
        return UNCONVERGED
    return UNCONVERGED if operation.unconverged(result) else 0


def _operation(command: str, document: object) -> operations.Operation:
    if command == "calibrate":
        return operations.CALIBRATE
    if command == "solve":
        return operations.SOLVE
    if command == "risk":
        return operations.RISK
    if command == "study":
        return operations.STUDY
    is_batch = isinstance(document, dict) and "payoffs" in document
    return operations.BATCH if is_batch else operations.PRICE


def _run(document: object, schema: type[JobRequest]) -> tuple[JobRequest, Any]:
    arrival = time.monotonic()
    with stopping(intake.seconds_to_check(document, DEFAULT_TIME_LIMIT)):
        given = intake.validate(document, schema)
        limit = given.time_limit or DEFAULT_TIME_LIMIT
        request, job = given.prepared(limit)
    if (seconds := arrival + limit - time.monotonic()) <= 0:
        raise OutOfTime
    warm_up_for(job, seconds)  # off the request's clock, and only once the request is valid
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


def _print(response: Body, as_json: bool) -> None:
    if isinstance(response, RiskResponse):
        from app.terminal.book.exposure import Exposure
        from app.terminal.book.risk import deliver

        deliver(Exposure.of_request(response), None, as_json)
        return
    if not as_json:
        from app.terminal.tables import show

        show(response)
        return
    print(response.model_dump_json(indent=2, ensure_ascii=True))
    if isinstance(response, CalibrationResponse) and sys.stderr.isatty():
        # A fit is usually sent to a file, where nobody would read its warnings.
        warnings = (f"{warning.code}: {warning.message}" for warning in response.warnings)
        say(fit_quality(response), *coverage(response), *warnings)


def _draw(response: Any, path: Path) -> None:
    if isinstance(response, CalibrationResponse):
        from app.terminal.smiles import draw_smiles

        draw_smiles(response, path)
    else:
        from app.terminal.plot import draw

        model, payoff = response.request.model, response.request.payoff
        draw(response.panels, path, f"{model.type}: {payoff.title}")
