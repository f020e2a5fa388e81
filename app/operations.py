"""The things that a caller can ask for, over HTTP or on the command line."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from app.limits import MAX_BODY, MAX_CHAIN_BODY
from app.problems import Problem
from app.schemas.calibration import CalibrationRequest, CalibrationResponse
from app.schemas.job import JobRequest
from app.schemas.requests import BatchRequest, PriceRequest, SolveRequest, StudyRequest
from app.schemas.responses import BatchResponse, Body, PriceResponse, SolveResponse, StudyResponse
from app.schemas.risk import RiskRequest, RiskResponse
from engine import BatchResult, InvalidInput, NumericalError, Risk, Study


class Operation(NamedTuple):
    schema: type[JobRequest]
    respond: Callable[[Any, Any], Body]  # from the request and the job's result
    unconverged: Callable[[Any], int]  # counted in the job's result
    most_bytes: int = MAX_BODY


def _unconverged(batch: BatchResult) -> int:
    return sum(not estimate.converged for estimate in batch.results)


def _unconverged_positions(risk: Risk) -> int:
    return sum(not holding.converged for holding in risk.positions)


def _cut_short(study: Study) -> int:
    return any(warning.code == "time_limit" for warning in study.warnings)


PRICE = Operation(PriceRequest, PriceResponse.of, _unconverged)
BATCH = Operation(BatchRequest, BatchResponse.of, _unconverged)
SOLVE = Operation(SolveRequest, SolveResponse.of, lambda solution: not solution.converged)
RISK = Operation(RiskRequest, RiskResponse.of, _unconverged_positions, MAX_CHAIN_BODY)
STUDY = Operation(StudyRequest, StudyResponse.of, _cut_short)
CALIBRATE = Operation(
    CalibrationRequest, CalibrationResponse.of, lambda fit: not fit.converged, MAX_CHAIN_BODY
)


@contextmanager
def translated_errors() -> Iterator[None]:
    """Turn the engine's objections into problems."""
    try:
        yield
    except InvalidInput as error:
        raise Problem.invalid([(error.field, error.message)]) from None
    except NumericalError as error:
        raise Problem.invalid([("model", f"is too extreme: {error}")]) from None
