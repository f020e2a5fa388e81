"""The routes that work in the pool."""

from fastapi import APIRouter, Request, Response

from app import operations
from app.routes.documentation import documented
from app.routes.exchange import exchange
from app.schemas.calibration import CalibrationResponse
from app.schemas.responses import BatchResponse, PriceResponse, SolveResponse, StudyResponse
from app.schemas.risk import RiskResponse

router = APIRouter(tags=["Pricing"])


@router.post("/price", response_model=PriceResponse, **documented(operations.PRICE))
async def price(request: Request) -> Response:
    """One price to a target RMSE, with per-level diagnostics. Check `converged` before using it."""
    return await exchange(request, operations.PRICE)


@router.post("/price/stream", response_class=Response, **documented(operations.PRICE, events=True))
async def price_stream(request: Request) -> Response:
    """The same, as server-sent events: `progress` events, then one `result` or `error`.

    Their data are a `Progress`, a `PriceResponse` and a `ProblemDetails`. Closing the connection
    stops the work.
    """
    return await exchange(request, operations.PRICE, stream=True)


@router.post("/price/batch", response_model=BatchResponse, **documented(operations.BATCH))
async def price_batch(request: Request) -> Response:
    """Many payoffs under one model, on shared paths where they can be. Each is held to epsilon."""
    return await exchange(request, operations.BATCH)


@router.post("/solve", response_model=SolveResponse, **documented(operations.SOLVE))
async def solve(request: Request) -> Response:
    """The coupon, strike or other term that gives a target price, with its error."""
    return await exchange(request, operations.SOLVE)


@router.post("/risk", response_model=RiskResponse, **documented(operations.RISK))
async def risk(request: Request) -> Response:
    """A book's value, net Greeks by asset and scenarios, each with its error."""
    return await exchange(request, operations.RISK)


@router.post("/convergence", response_model=StudyResponse, **documented(operations.STUDY))
async def convergence(request: Request) -> Response:
    """The paper's convergence study for any model and payoff."""
    return await exchange(request, operations.STUDY)


@router.post("/calibrate", response_model=CalibrationResponse, **documented(operations.CALIBRATE))
async def calibrate(request: Request) -> Response:
    """Fit a model to option quotes, with no starting point. Read `warnings` before use."""
    return await exchange(request, operations.CALIBRATE)
