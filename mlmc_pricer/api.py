"""The service's operations as functions."""

import inspect
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeAlias, TypeVar, Unpack

from app import operations
from app.operations import Operation
from mlmc_pricer import books, sources
from mlmc_pricer.results import Batch, Fit, Price, Risk, Solution
from mlmc_pricer.running import answer, faults_as_invalid_input
from mlmc_pricer.types import (
    FitOptions,
    Market,
    Model,
    Payoff,
    Position,
    PricingOptions,
    Quote,
    Scenario,
)
from mlmc_pricer.types.values import File, Frame

F = TypeVar("F", bound=Callable[..., Any])
Workers: TypeAlias = int | Literal["all"]

_OWN_WORDS = {
    "time_limit": "Seconds, after which you get the best answer so far. If absent, it runs to the "
    "end, or until Ctrl-C.",
    "workers": 'How many processes share the work, or "all" for one on each core. The numbers are '
    "the same.",
}


def _with_keywords_of(operation: Operation) -> Callable[[F], F]:
    """Ends the docstring with the schema's own descriptions."""

    def documented(function: F) -> F:
        named = inspect.signature(function).parameters
        fields = operation.schema.model_fields
        texts = {name: field.description for name, field in fields.items() if name not in named}
        lines = (
            textwrap.fill(f"{name}: {text}", 92, initial_indent="  ", subsequent_indent="      ")
            for name, text in (texts | _OWN_WORDS).items()
        )
        ending = "\nBad input raises `InvalidInput`, whose `field` names it."
        function.__doc__ = "\n".join(
            [inspect.getdoc(function) or "", "\nKeywords:", *lines, ending]
        )
        return function

    return documented


@_with_keywords_of(operations.PRICE)
def price(
    model: Model, payoff: Payoff, *, workers: Workers = 1, **fields: Unpack[PricingOptions]
) -> Price:
    """One payoff's price, to a root-mean-square error of `epsilon` or `relative_epsilon`.

    `model` is a dict, a fit, a fit's `model`, or the path of a file that holds one of them.

        model = {"type": "black_scholes", "s0": 100, "r": 0.03, "volatility": 0.2}
        put = {"type": "european", "option": "put", "strike": 90, "maturity": 1}
        price(model, put, epsilon=0.001, greeks=["delta"]).greeks["delta"].value
    """
    with faults_as_invalid_input():
        source = sources.for_pricing(model, {"payoff": payoff, **fields})
        return answer(operations.PRICE, Price.of, source, workers)


@_with_keywords_of(operations.BATCH)
def price_batch(
    model: Model,
    payoffs: Sequence[Payoff],
    *,
    workers: Workers = 1,
    **fields: Unpack[PricingOptions],
) -> Batch:
    """Many payoffs under one model, as in `price`. Those with the same dates share their paths.

    Each has an entry in `results`, and a row in `to_frame()`.
    """
    with faults_as_invalid_input():
        source = sources.for_pricing(model, {"payoffs": payoffs, **fields})
        return answer(operations.BATCH, Batch.of, source, workers)


@_with_keywords_of(operations.SOLVE)
def solve(
    model: Model,
    payoff: Payoff,
    *,
    solve_for: str,
    target: float,
    workers: Workers = 1,
    **fields: Unpack[PricingOptions],
) -> Solution:
    """The `value` of the payoff's term `solve_for` at which its price is `target`.

    The payoff's own value of the term, if it has one, is the first guess.

        solve(model, note, solve_for="coupon", target=100, epsilon=0.01).value
    """
    with faults_as_invalid_input():
        question = {"payoff": payoff, "solve_for": solve_for, "target": target}
        source = sources.for_pricing(model, {**question, **fields})
        return answer(operations.SOLVE, Solution.of, source, workers)


@_with_keywords_of(operations.RISK)
def risk(
    market: Market | File,
    positions: Sequence[Position] | File | Frame,
    *,
    scenarios: Sequence[Scenario] | File | Frame | None = None,
    workers: Workers = 1,
    **fields: Unpack[PricingOptions],
) -> Risk:
    """A book's value, net Greeks and scenarios. The accuracy is for one unit of each position.

    `market` has a model or a fit for each asset. `positions` and `scenarios` are lists of dicts, a
    file's path or a DataFrame. If a sheet has a bad row, the others are valued, and the result is
    an `IncompleteRisk`, whose totals are None.

        book = risk({"assets": {"SPX": fit}}, "book.csv", relative_epsilon=1e-4, greeks=["delta"])
        book.value, book.net_greeks["SPX"]["delta"].value, book.to_frame()
    """
    with faults_as_invalid_input():
        return books.value(market, positions, scenarios, dict(fields), workers)


@_with_keywords_of(operations.CALIBRATE)
def calibrate(
    quotes: Sequence[Quote] | File | Frame, *, workers: Workers = 1, **fields: Unpack[FitOptions]
) -> Fit:
    """Fit a model to quotes: a list of dicts, a file's path or a DataFrame.

    A file may state `s0` and `valuation_date` itself. `expiry`, `option`, `moneyness` and `sheet`
    say what it leaves in doubt, as the command line's flags do.

        fit = calibrate("chain.csv", type="local_volatility")
        price(fit, payoff, relative_epsilon=1e-4)
    """
    with faults_as_invalid_input():
        return answer(operations.CALIBRATE, Fit.of, sources.for_fit(quotes, dict(fields)), workers)
