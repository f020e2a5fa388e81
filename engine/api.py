"""The engine as plain Python calls, run in the caller's process."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict, Unpack

from engine.calibration.quotes import Limits, Quote
from engine.core.results import BatchResult, Result
from engine.jobs.base import run
from engine.jobs.book import Market, Position, Scenario
from engine.jobs.calibration import Calibrating, Calibration
from engine.jobs.pricing import Pricing, only_result
from engine.jobs.risk import Valuing
from engine.jobs.solving import Solution, Solving
from engine.jobs.study import DEFAULT_SAMPLES, Convergence, Study
from engine.jobs.totals import Risk
from engine.market.curves import Rate
from engine.market.forward import Dividend
from engine.models.base import Model
from engine.payoffs.base import Payoff
from engine.pricers.base import Pricer
from engine.pricers.registry import pricer_of
from engine.settings import Settings, accuracy, checked_seed


def _pricer(payoff: Payoff, model: Model) -> Pricer[Any]:
    return pricer_of(payoff, model.until(payoff.maturity))


# A term sheet cannot import its pricer, but these have been released as its methods.
Payoff.reference = lambda payoff, model: _pricer(payoff, model).reference()
Payoff.bounds = lambda payoff, model: _pricer(payoff, model).bounds()
Payoff.implied_volatility = lambda payoff, model, price: _pricer(payoff, model).implied_volatility(
    price
)


class Options(TypedDict, total=False):
    """As in `price`."""

    epsilon: float
    relative_epsilon: float
    estimator: str
    scheme: str
    sampling: str
    variance_reduction: bool
    greeks: Sequence[str]
    greek_tolerance: float


def _settings(
    seed: int | None,
    epsilon: float | None = None,
    relative_epsilon: float | None = None,
    **rest: Any,
) -> Settings:
    return Settings(seed=checked_seed(seed), **accuracy(epsilon, relative_epsilon), **rest)


def price(
    model: Model,
    payoff: Payoff,
    *,
    epsilon: float | None = None,
    relative_epsilon: float | None = None,
    estimator: str = "antithetic",
    scheme: str = "auto",
    sampling: str = "auto",
    variance_reduction: bool = True,
    greeks: Sequence[str] = (),
    greek_tolerance: float = 0.01,
    seed: int | None = None,
    time_limit: float | None = None,
) -> Result:
    """Price a payoff to a root-mean-square error of `epsilon`, in the price's own units.

    `relative_epsilon` may stand in its place, as a fraction of the notional or else of the spot.
    The options are those of `POST /price`, and give the same price. Without `time_limit`, in
    seconds, the call takes as long as `epsilon` needs.
    """
    settings = _settings(
        seed,
        epsilon,
        relative_epsilon,
        estimator=estimator,
        scheme=scheme,
        sampling=sampling,
        variance_reduction=variance_reduction,
        greeks=greeks,
        greek_tolerance=greek_tolerance,
    )
    return only_result(run(Pricing(model, [payoff], settings, "payoff"), time_limit))


def price_batch(
    model: Model,
    payoffs: Sequence[Payoff],
    *,
    seed: int | None = None,
    time_limit: float | None = None,
    **options: Unpack[Options],
) -> BatchResult:
    """As `price`, for many payoffs. Those that can share their paths do."""
    settings = _settings(seed, **options)
    return run(Pricing(model, payoffs, settings), time_limit)


def solve(
    model: Model,
    payoff: Payoff,
    *,
    solve_for: str,
    target: float,
    seed: int | None = None,
    time_limit: float | None = None,
    **options: Unpack[Options],
) -> Solution:
    """The value of one term, such as `coupon`, at which the price is `target`. As `POST /solve`."""
    settings = _settings(seed, **options)
    return run(Solving(model, payoff, settings, solve_for, target), time_limit)


def risk(
    market: Market,
    positions: Sequence[Position],
    scenarios: Sequence[Scenario] = (),
    *,
    seed: int | None = None,
    time_limit: float | None = None,
    **options: Unpack[Options],
) -> Risk:
    """A book's value, its net Greeks and its scenarios. As `POST /risk`."""
    return run(Valuing(market, positions, scenarios, _settings(seed, **options)), time_limit)


def study(
    model: Model,
    payoff: Payoff,
    *,
    scheme: str = "auto",
    max_level: int | None = None,
    samples: int = DEFAULT_SAMPLES,
    epsilons: Sequence[float] | None = None,
    seed: int | None = None,
    time_limit: float = 10.0,
) -> Study:
    """The paper's convergence study, with the options of `POST /convergence`."""
    job = Convergence(
        model,
        payoff,
        scheme=scheme,
        seed=checked_seed(seed),
        max_level=max_level,
        samples=samples,
        epsilons=epsilons,
        seconds=time_limit,
    )
    return run(job, time_limit)


def calibrate(
    quotes: Sequence[Quote],
    *,
    s0: float,
    type: str = "heston",
    mixing: float | None = None,
    r: Rate | None = None,
    q: Rate = 0.0,
    dividends: Sequence[Dividend] = (),
    dividend_model: str | None = None,
    fixed: Mapping[str, float] | None = None,
    feller: bool = False,
    imply_forwards: bool | None = None,
    min_maturity: float | None = None,
    max_maturity: float | None = None,
    min_strike: float | None = None,
    max_strike: float | None = None,
    time_limit: float | None = None,
) -> Calibration:
    """Fit a model to quotes, with the options of `POST /calibrate`. It needs no guess.

    `type` is "heston", "local_volatility" or "local_stochastic", whose `mixing` is 1 if absent.
    Without `r`, the rate is implied where the forwards are, and is otherwise 0.
    """
    job = Calibrating(
        quotes,
        type=type,
        mixing=mixing,
        s0=s0,
        r=r,
        q=q,
        dividends=dividends,
        dividend_model=dividend_model,
        fixed=fixed,
        feller=feller,
        imply_forwards=imply_forwards,
        limits=Limits(
            min_maturity=min_maturity,
            max_maturity=max_maturity,
            min_strike=min_strike,
            max_strike=max_strike,
        ),
    )
    return run(job, time_limit)
